import numpy as np
import pandas as pd
import pytest
from PIL import Image
from support.figures import clipped

from lbar.report.figures import RATIO_CAP, frame, new_panel


def runs(is_ink):
    """The middle of each run of inked pixels."""
    edges = np.flatnonzero(np.diff(np.r_[False, is_ink, False]))
    return (edges[::2] + edges[1::2]) / 2


@pytest.mark.parametrize("cap", [np.inf, 8])
def test_ticks_stand_where_their_values_are_plotted(tmp_path, cap):
    axes = new_panel(3)
    for across in (True, False):
        axes.scale_from_zero(cap, 30, across=across)
    for value in (10, 20, 30):
        axes.axvline(value, color="#ff0000")
        axes.axhline(value, color="#0000ff")
    axes.set(xlim=(3, 34), ylim=(38, 7), xticks=[10, 20, 30], yticks=[10, 20, 30], ylabel="A\nB")
    frame.save(axes.figure, tmp_path / "a.png")
    pixels = np.asarray(Image.open(tmp_path / "a.png"))
    red, blue, grey = (
        (pixels == colour).all(axis=2) for colour in ([255, 0, 0], [0, 0, 255], [0x76] * 3)
    )
    bottom, left = grey.sum(axis=1).argmax(), grey.sum(axis=0).argmax()
    assert runs(grey[bottom + 4]) == pytest.approx(runs(red.any(axis=0)), abs=1.5)
    assert runs(grey[:, left - 3]) == pytest.approx(runs(blue.any(axis=1)), abs=1.5)


@pytest.mark.parametrize("top", [11, 300, 1e7])
def test_a_wild_interval_is_whole_and_leaves_room_for_the_limit(top):
    axes = new_panel(3)
    axes.plot([0.5, top, np.nan, np.inf])
    axes.scale_from_zero(RATIO_CAP)
    ticks = axes.get_yticks()
    heights = (axes.transScale + axes.transLimits).transform([(0, y) for y in (*ticks, 1, top)])
    *of_ticks, of_limit, of_top = heights[:, 1]
    assert 0.18 < of_limit < of_top < 1
    assert ticks[:3].tolist() == [0, 1, 2]
    assert np.diff(of_ticks).min() > 0.1


@pytest.mark.parametrize(
    "draw",
    [
        lambda axes: axes.plot([0, 1], [0, 2]),
        lambda axes: axes.scatter([0, 2], [0, 1]),
        lambda axes: axes.fill_between([0, 1], 0, [1, 2]),
        lambda axes: axes.hlines(0.5, 0, 2),
        lambda axes: axes.axhline(2),
        lambda axes: axes.barh([0.5], [2]),
        lambda axes: axes.plot_bars(np.array([0.2]), 2, 0.1),
    ],
)
def test_the_check_for_clipping_sees_every_kind_of_mark(draw):
    axes = new_panel(3)
    draw(axes)
    axes.set(xlim=(0, 2), ylim=(0, 2))
    assert clipped(axes.figure) == []
    axes.set(xlim=(0, 1.9), ylim=(0, 1.9))
    assert len(clipped(axes.figure)) == 1


def test_long_labels_get_their_room(tmp_path):
    axes = new_panel(3)
    rows = axes.list_rows(pd.DataFrame({"name": ["W" * 38, "short"]}), "name")
    for number in range(4):
        axes.plot(
            [1, 2], rows["position"], label=f"The long name of a gear, which is number {number}"
        )
    axes.set(xlabel="Below", title="Above")
    frame.save(axes.figure, tmp_path / "a.png")
    is_white = (np.asarray(Image.open(tmp_path / "a.png")) == 255).all(axis=2)
    assert is_white[[0, -1]].all()
    assert is_white[:, [0, -1]].all()
    assert not is_white[:, :40].all()


def test_a_name_that_starts_with_an_underscore_is_in_the_legend(tmp_path):
    axes = new_panel(3)
    axes.plot([1, 2], label="_trap")
    axes.plot([2, 1])
    axes.mark_y(1)
    frame.save(axes.figure, tmp_path / "a.png")
    assert [text.get_text() for text in axes.figure.legends[0].get_texts()] == ["_trap"]
