"""Lay out a figure's panels, and draw their axes and labels.

Matplotlib plots the data and chooses the ticks. Its own layout and tick artists took three
quarters of the time that a report needs, so text is measured and drawn once here, then reused.
"""

from __future__ import annotations

import functools
import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.scale import SymmetricalLogTransform
from PIL import Image, ImageDraw

from lbar.report.figures.style import DPI, GREY

# In pixels: around a panel, between a label and what it labels, and a tick's length.
MARGIN, GAP, TICK = 8, 5, 6


@functools.lru_cache(maxsize=4096)
def _lettering(text: str, points: float, align: float = 0.5) -> Image.Image:
    """The ink of some lines of text, as a mask."""
    font, lines = FontProperties(size=points), text.split("\n")
    leading, ruler = round(1.25 * points * DPI / 72), RendererAgg(1, 1, DPI)
    widths = [ruler.get_text_width_height_descent(line, font, False)[0] for line in lines]
    size = math.ceil(max(widths)) + 2, leading * len(lines) if text else 0
    paper = RendererAgg(size[0], size[1] or 1, DPI)
    for number, (line, width) in enumerate(zip(lines, widths, strict=True)):
        left, baseline = round(align * (max(widths) - width)), round((number + 0.78) * leading)
        paper.draw_text(paper.new_gc(), left, baseline, line, font, 0)
    return Image.fromarray(np.asarray(paper.buffer_rgba())).getchannel("A").crop((0, 0, *size))


def _title(axes: Axes) -> Image.Image:
    return _lettering(axes.title.get_text(), axes.title.get_fontsize(), 0)


class _Scale(NamedTuple):
    """An axis's ticks, as shares of its length, with their labels, and its own name."""

    places: list[float]
    labels: list[Image.Image]
    tick: int
    name: Image.Image


def _scale(axis: Axis) -> _Scale:
    values, transform = axis.get_majorticklocs(), axis.get_transform()
    start, end = transform.transform(axis.get_view_interval())
    style, is_x = axis.get_tick_params(), isinstance(axis, XAxis)
    texts, name = axis.get_major_formatter().format_ticks(list(values)), axis.label.get_text()
    if not style.get("labelbottom" if is_x else "labelleft", True):
        texts = [""] * len(texts)
    elif isinstance(transform, SymmetricalLogTransform):
        name += (" " if is_x else "\n") + f"(log above {transform.linthresh:g})"
    places = (transform.transform(values) - start) / (end - start)
    shown = [
        (place, _lettering(text, style.get("labelsize", 9), 0.5 if is_x else 1))
        for place, text in zip(places, texts, strict=True)
        if -1e-9 <= place <= 1 + 1e-9
    ]
    return _Scale(
        [one[0] for one in shown],
        [one[1] for one in shown],
        style.get("length", TICK),
        _lettering(name.strip(), axis.label.get_fontsize()),
    )


def _spans(start: float, end: float, before: Any, after: Any, ratios: Any) -> Any:
    """Each row's or column's first and last pixel, with room before and after it."""
    sizes = (end - start - sum(before) - sum(after)) * np.array(ratios) / sum(ratios)
    ends = start + np.cumsum(before + sizes + after) - after
    return np.round([ends - sizes, ends]).astype(int).T


def _lay_out(figure: Figure, panels: dict[tuple[int, int], Axes], foot: float) -> dict[Any, Any]:
    """Each panel's box in pixels from the top left. Heights come first, as they set the ticks."""
    (width, height), grid = figure.bbox.size, next(iter(panels.values())).get_gridspec()
    assert grid is not None
    above, below = np.full((2, grid.nrows), MARGIN)
    left, right = np.full((2, grid.ncols), MARGIN)
    for (row, _), axes in panels.items():
        above[row] = max(above[row], MARGIN + GAP + _title(axes).height)
        x = _scale(axes.xaxis)
        numbers = max((one.height for one in x.labels), default=0)
        below[row] = max(below[row], MARGIN + TICK + GAP + numbers + x.name.height)
    rows = _spans(0, height - foot, above, below, grid.get_height_ratios())
    for (row, column), axes in panels.items():
        axes.set_position((0, 0, 0.8 / grid.ncols, np.ptp(rows[row]) / height))
        y = _scale(axes.yaxis)
        numbers = max((one.width for one in y.labels), default=0)
        left[column] = max(left[column], 2 * MARGIN + TICK + GAP + numbers + y.name.height)
    # Half of the last tick's label may stand beyond the last panel.
    right[-1] = 3 * MARGIN
    columns = _spans(0, width, left, right, grid.get_width_ratios())
    for (row, column), axes in panels.items():
        (top, bottom), (first, last) = rows[row] / height, columns[column] / width
        axes.set_position((first, 1 - bottom, last - first, bottom - top))
    return {place: (*columns[place[1]], *rows[place[0]]) for place in panels}


def _draw_frame(pen: ImageDraw.ImageDraw, axes: Axes, box: tuple[int, int, int, int]) -> None:
    def write(mask: Image.Image, x: float, y: float, across: float, down: float) -> None:
        if mask.width and mask.height:
            pen.bitmap(
                (round(x - across * mask.width), round(y - down * mask.height)), mask, "black"
            )

    left, right, top, bottom = box
    x, y = _scale(axes.xaxis), _scale(axes.yaxis)
    pen.line([(left, top), (left, bottom), (right, bottom)], GREY, 2)
    for place, label in zip(x.places, x.labels, strict=True):
        at = round(left + place * (right - left))
        pen.line([(at, bottom), (at, bottom + x.tick)], GREY, 2)
        write(label, at, bottom + TICK + GAP / 2, 0.5, 0)
    for place, label in zip(y.places, y.labels, strict=True):
        at = round(bottom - place * (bottom - top))
        pen.line([(left - y.tick, at), (left, at)], GREY, 2)
        write(label, left - TICK - GAP / 2, at, 1, 0.5)
    below = bottom + TICK + GAP + max((one.height for one in x.labels), default=0)
    beside = left - TICK - 2 * GAP - max((one.width for one in y.labels), default=0)
    write(x.name, (left + right) / 2, below, 0.5, 0)
    write(y.name.rotate(90, expand=True), beside, (top + bottom) / 2, 1, 0.5)
    write(_title(axes), left, top - GAP, 0, 1)


def save(figure: Figure, path: Path) -> None:
    renderer = FigureCanvasAgg(figure).get_renderer()
    panels = {
        (spec.rowspan.start, spec.colspan.start): axes
        for axes in figure.axes
        if axes.get_visible() and (spec := axes.get_subplotspec())
    }
    foot = max((one.get_window_extent(renderer).y1 for one in figure.legends), default=0)
    boxes = _lay_out(figure, panels, foot)
    for axes in panels.values():
        data = (*axes.collections, *axes.patches, *axes.lines)
        for artist in sorted(data, key=lambda one: one.zorder):
            artist.draw(renderer)
    for legend in figure.legends:
        legend.draw(renderer)
    drawn = Image.fromarray(np.asarray(renderer.buffer_rgba()))
    picture = Image.new("RGB", drawn.size, "white")
    picture.paste(drawn, mask=drawn)
    for place, axes in panels.items():
        _draw_frame(ImageDraw.Draw(picture), axes, boxes[place])
    picture.save(path, dpi=(DPI, DPI), compress_level=2)
