import pytest
from support.figures import clipped

from lbar.report.figures import frame


@pytest.fixture(autouse=True)
def no_figure_is_clipped(monkeypatch):
    """Checked of every figure that any of these tests saves."""
    clipped_marks = []
    save = frame.save

    def checked(figure, path):
        save(figure, path)
        clipped_marks.extend(f"{path.name}: {what}" for what in clipped(figure))

    monkeypatch.setattr(frame, "save", checked)
    yield
    assert clipped_marks == []
