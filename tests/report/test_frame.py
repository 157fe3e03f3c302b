import numpy as np
import pytest
from PIL import Image

from lbar.report.figures import frame, style


def runs(is_ink):
    """The middle of each run of inked pixels."""
    edges = np.flatnonzero(np.diff(np.r_[False, is_ink, False]))
    return (edges[::2] + edges[1::2]) / 2


def test_ticks_stand_where_their_values_are_plotted(tmp_path):
    figure, (axes,) = style.panels()
    for value in (10, 20, 30):
        axes.axvline(value, color="#ff0000")
        axes.axhline(value, color="#0000ff")
    axes.set(xlim=(3, 34), ylim=(38, 7), xticks=[10, 20, 30], yticks=[10, 20, 30], ylabel="A\nB")
    frame.save(figure, tmp_path / "a.png")
    pixels = np.asarray(Image.open(tmp_path / "a.png"))
    red, blue, grey = (
        (pixels == colour).all(axis=2) for colour in ([255, 0, 0], [0, 0, 255], [0x76] * 3)
    )
    bottom, left = grey.sum(axis=1).argmax(), grey.sum(axis=0).argmax()
    assert runs(grey[bottom + 4]) == pytest.approx(runs(red.any(axis=0)), abs=1.5)
    assert runs(grey[:, left - 3]) == pytest.approx(runs(blue.any(axis=1)), abs=1.5)


def test_long_labels_get_their_room(tmp_path):
    figure, (axes,) = style.panels()
    axes.plot([1, 2], style.row_labels(axes, ["W" * 38, "short"]), label="In the legend")
    axes.set(xlabel="Below", title="Above")
    style.legend(figure)
    frame.save(figure, tmp_path / "a.png")
    is_white = (np.asarray(Image.open(tmp_path / "a.png")) == 255).all(axis=2)
    assert is_white[[0, -1]].all()
    assert is_white[:, [0, -1]].all()
    assert not is_white[:, :40].all()
