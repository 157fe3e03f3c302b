"""Save a figure as a PNG: lay out its panels, and draw their axes, labels and legend.

Matplotlib plots the data and chooses the ticks. Its own layout and tick artists took three
quarters of the time that a report needs, so text is measured and drawn once here, then reused.
"""

import functools
import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axis import Axis, XAxis
from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.scale import SymmetricalLogTransform
from PIL import Image, ImageDraw

from lbar.report.figures import DPI, GREY, Panel, shorten

# In pixels: the room around a panel, that between a label and what it labels, and a tick's length.
MARGIN = 8
GAP = 5
TICK = 6
# In letters: the most that a legend can span, and one entry's sample line with its gaps.
LEGEND_WIDTH = 108
LEGEND_KEY = 8
CELL_TEXT_POINTS = 6.5


@functools.lru_cache(maxsize=4096)
def _text_mask(text: str, points: float, align: float = 0.5) -> Image.Image:
    """Return the ink of some lines of text. `align` runs from 0, flush left, to 1, flush right."""
    font = FontProperties(size=points)
    lines = text.split("\n")
    line_height = round(1.25 * points * DPI / 72)
    ruler = RendererAgg(1, 1, DPI)
    widths = [ruler.get_text_width_height_descent(line, font, False)[0] for line in lines]
    paper = RendererAgg(math.ceil(max(widths)) + 2, line_height * len(lines), DPI)
    for row, line in enumerate(lines):
        left = round(align * (max(widths) - widths[row]))
        paper.draw_text(paper.new_gc(), left, round((row + 0.78) * line_height), line, font, 0)
    ink = np.asarray(paper.buffer_rgba())[..., 3]
    # No text takes no height.
    return Image.fromarray(ink if text else ink[:0])


def _title(panel: Panel) -> Image.Image:
    return _text_mask(panel.get_title(), panel.title.get_fontsize(), 0)


class _AxisText:
    """The text along an axis.

    `labels` has each tick's label by its place, from 0 to 1 along the axis. `depth` is how many
    pixels the labels stand out from the axis.
    """

    def __init__(self, axis: Axis) -> None:
        is_x = isinstance(axis, XAxis)
        style = axis.get_tick_params()
        values = axis.get_majorticklocs()
        texts = axis.get_major_formatter().format_ticks(list(values))
        name = axis.get_label_text()
        scale = axis.get_transform()
        if not style.get("labelbottom" if is_x else "labelleft", True):
            # An axis that panels share is labelled only at the edge of the figure.
            texts = [""] * len(texts)
            name = ""
        elif isinstance(scale, SymmetricalLogTransform):
            name += (" " if is_x else "\n") + f"(log above {scale.linthresh:g})"
        start, end = scale.transform(axis.get_view_interval())
        places = (scale.transform(values) - start) / (end - start)
        self.labels = {
            place: _text_mask(text, style.get("labelsize", 9), 0.5 if is_x else 1)
            for place, text in zip(places, texts, strict=True)
            if -1e-9 <= place <= 1 + 1e-9
        }
        depths = (mask.height if is_x else mask.width for mask in self.labels.values())
        self.depth = max(depths, default=0)
        self.tick_length = style.get("length", TICK)
        self.name = _text_mask(name.strip(), axis.label.get_fontsize())


def _spans(length: float, before: Any, after: Any, ratios: Any) -> Any:
    """Return each row's or column's first and last pixel, with room before and after it."""
    sizes = (length - sum(before + after)) * np.array(ratios) / sum(ratios)
    ends = np.cumsum(before + sizes + after) - after
    return np.round([ends - sizes, ends]).T


def _lay_out(panels: list[Any], width: float, height: float, legend_height: float) -> list[Any]:
    """Position the panels, and return each one's (left, right, top, bottom) in pixels.

    Heights come first, because they set the ticks of y, whose labels set the widths.
    """
    grid = panels[0].get_gridspec()
    above, below = np.full((2, grid.nrows), MARGIN)
    left, right = np.full((2, grid.ncols), MARGIN)
    cells = [(panel, *divmod(place, grid.ncols)) for place, panel in enumerate(panels)]
    for panel, row, _ in cells:
        x = _AxisText(panel.xaxis)
        above[row] = max(above[row], MARGIN + GAP + _title(panel).height)
        below[row] = max(below[row], MARGIN + TICK + GAP + x.depth + x.name.height)
    rows = _spans(height - legend_height, above, below, grid.get_height_ratios())
    for panel, row, column in cells:
        panel.set_position((0, 0, 0.8 / grid.ncols, np.ptp(rows[row]) / height))
        y = _AxisText(panel.yaxis)
        left[column] = max(left[column], 2 * MARGIN + TICK + GAP + y.depth + y.name.height)
    # Half of the last tick's label may stand beyond the last panel.
    right[-1] = 3 * MARGIN
    columns = _spans(width, left, right, grid.get_width_ratios())
    for panel, row, column in cells:
        top, bottom = rows[row] / height
        first, last = columns[column] / width
        panel.set_position((first, 1 - bottom, last - first, bottom - top))
    return [(*columns[column], *rows[row]) for _, row, column in cells]


def _draw_frame(pen: ImageDraw.ImageDraw, panel: Panel, box: Any) -> None:
    def write(mask: Image.Image, x: float, y: float, across: float, down: float) -> None:
        """Put the point that is `across` and `down` the text, each from 0 to 1, at (x, y)."""
        pen.bitmap((round(x - across * mask.width), round(y - down * mask.height)), mask, "black")

    left, right, top, bottom = box
    x_text, y_text = _AxisText(panel.xaxis), _AxisText(panel.yaxis)
    pen.line([left, top, left, bottom, right, bottom], GREY, 2)
    for place, label in x_text.labels.items():
        x = round(left + place * (right - left))
        pen.line([x, bottom, x, bottom + x_text.tick_length], GREY, 2)
        write(label, x, bottom + TICK + GAP / 2, 0.5, 0)
    for place, label in y_text.labels.items():
        y = round(bottom - place * (bottom - top))
        pen.line([left - y_text.tick_length, y, left, y], GREY, 2)
        write(label, left - TICK - GAP / 2, y, 1, 0.5)
    write(x_text.name, (left + right) / 2, bottom + TICK + GAP + x_text.depth, 0.5, 0)
    upright_name = y_text.name.rotate(90, expand=True)
    write(upright_name, left - TICK - 2 * GAP - y_text.depth, (top + bottom) / 2, 1, 0.5)
    write(_title(panel), left, top - GAP, 0, 1)
    for *point, text in panel.cell_texts:
        x, y = panel.transData.transform(point)
        # Matplotlib counts pixels from the bottom.
        write(_text_mask(text, CELL_TEXT_POINTS), x, bottom + panel.bbox.y0 - y, 0.5, 0.5)


def _draw_legend(figure: Figure, renderer: RendererAgg) -> float:
    """Draw any legend below the panels, where it can cover no data. Return its height in pixels."""
    marks: dict[str, Any] = {}
    for panel in figure.axes:
        for mark, label in zip(*panel.get_legend_handles_labels(), strict=True):
            marks.setdefault(label, mark)
    if not marks:
        return 0
    labels = [shorten(label, 44) for label in marks]
    # Use as many columns as would fit if each held one of the widest labels.
    widths = sorted((len(label) + LEGEND_KEY for label in labels), reverse=True)
    columns = sum(np.cumsum(widths) <= LEGEND_WIDTH)
    legend = figure.legend(marks.values(), labels, loc="lower center", ncols=columns)
    legend.draw(renderer)
    return legend.get_window_extent(renderer).y1


def save(figure: Figure, path: Path) -> None:
    renderer = FigureCanvasAgg(figure).get_renderer()
    figure.patch.draw(renderer)
    legend_height = _draw_legend(figure, renderer)
    panels: list[Any] = [panel for panel in figure.axes if panel.get_visible()]
    boxes = _lay_out(panels, figure.bbox.width, figure.bbox.height, legend_height)
    for panel in panels:
        artists = *panel.collections, *panel.patches, *panel.lines
        for artist in sorted(artists, key=lambda artist: artist.zorder):
            artist.draw(renderer)
    image = Image.fromarray(np.asarray(renderer.buffer_rgba())).convert("RGB")
    for panel, box in zip(panels, boxes, strict=True):
        _draw_frame(ImageDraw.Draw(image), panel, box)
    image.save(path, dpi=(DPI, DPI), compress_level=2)
