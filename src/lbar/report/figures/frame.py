"""Save a figure as a PNG: lay out its panels, and draw their axes, labels and legend.

Matplotlib plots the data and chooses the ticks. Its own layout and tick artists are slow, so the
axes and their text are drawn here with Pillow. Each distinct text is rendered once, and reused.
"""

import functools
import itertools
import math
import re
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import get_data_path
from matplotlib.axis import Axis, XAxis
from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.figure import Figure
from matplotlib.scale import SymmetricalLogTransform
from PIL import Image, ImageDraw, ImageFont

from lbar.report.figures import DPI, GREY, shorten

# In pixels: the margin around a panel, the gap between a label and what it labels, and a tick's
# length.
MARGIN = 8
GAP = 5
TICK = 6
# In characters: the legend's greatest width, and the width of one entry's sample line and gaps.
LEGEND_WIDTH = 108
LEGEND_KEY = 8
TEXT_POINTS = 9
CELL_TEXT_POINTS = 6.5
# Matches an empty label, or one that Matplotlib made up. Matplotlib's own rule skips every label
# that starts with an underscore, which could drop a gear's name from the legend.
_NO_LABEL = re.compile(r"_child\d+|_nolegend_|")
_FONT = f"{get_data_path()}/fonts/ttf/DejaVuSans.ttf"


@functools.lru_cache(maxsize=4096)
def _text_mask(text: str, points: float, align: str = "center") -> Image.Image:
    """Return a text as a greyscale mask, white on black. An empty text has a height of 0."""
    # Pillow's other layout engine depends on the libraries installed, so would vary by machine.
    font = ImageFont.truetype(_FONT, points * DPI / 72, layout_engine=ImageFont.Layout.BASIC)
    lines = text.splitlines()
    width = max(map(font.getlength, lines), default=0)
    mask = Image.new("L", (math.ceil(width), math.ceil(1.2 * font.size * len(lines))))
    ImageDraw.Draw(mask).text((0, 0), text, "white", font, align=align)
    return mask


class _AxisText:
    """The text along an axis, as masks from `_text_mask`.

    `labels` maps each tick's position, from 0 to 1 along the axis, to its label. `depth` is how
    many pixels the labels stand out from the axis. `name` is the axis's title.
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
            place: _text_mask(
                text, style.get("labelsize", TEXT_POINTS), "center" if is_x else "right"
            )
            for place, text in zip(places, texts, strict=True)
            if -1e-9 <= place <= 1 + 1e-9
        }
        depths = (mask.height if is_x else mask.width for mask in self.labels.values())
        self.depth = max(depths, default=0)
        self.name = _text_mask(name.strip(), TEXT_POINTS)


class _Frame:
    """The text around a panel. `room` is the pixels it needs: left, right, above and below."""

    def __init__(self, panel: Any) -> None:
        self.panel = panel
        self.x = x = _AxisText(panel.xaxis)
        self.y = y = _AxisText(panel.yaxis)
        self.title = _text_mask(panel.get_title(), TEXT_POINTS, "left")
        self.room = (
            2 * MARGIN + TICK + GAP + y.depth + y.name.height,
            MARGIN,
            MARGIN + GAP + self.title.height,
            MARGIN + TICK + GAP + x.depth + x.name.height,
        )

    def draw(self, pen: ImageDraw.ImageDraw, height: int) -> None:
        """Draw the panel's axes and text on an image that is `height` pixels tall.

        The image's y counts down from the top, whereas Matplotlib's counts up from the bottom.
        """

        def write(mask: Image.Image, x: float, y: float, across: float, down: float) -> None:
            """Write a text at (x, y), anchored by shares of its width and height.

            `across` and `down` are (0, 0) for its top left corner, and (0.5, 0.5) for its centre.
            """
            corner = round(x - across * mask.width), round(y - down * mask.height)
            pen.bitmap(corner, mask, "black")

        left, right = self.panel.bbox.intervalx.round()
        bottom, top = height - self.panel.bbox.intervaly.round()
        pen.line([left, top, left, bottom, right, bottom], GREY, 2)
        for place, label in self.x.labels.items():
            x = round(left + place * (right - left))
            pen.line([x, bottom, x, bottom + TICK], GREY, 2)
            write(label, x, bottom + TICK + GAP / 2, 0.5, 0)
        for place, label in self.y.labels.items():
            y = round(bottom - place * (bottom - top))
            pen.line([left - TICK, y, left, y], GREY, 2)
            write(label, left - TICK - GAP / 2, y, 1, 0.5)
        write(self.x.name, (left + right) / 2, bottom + TICK + GAP + self.x.depth, 0.5, 0)
        upright_name = self.y.name.rotate(90, expand=True)
        write(upright_name, left - TICK - 2 * GAP - self.y.depth, (top + bottom) / 2, 1, 0.5)
        write(self.title, left, top - GAP, 0, 1)
        for *point, text in self.panel.cell_texts:
            x, y = self.panel.transData.transform(point)
            write(_text_mask(text, CELL_TEXT_POINTS), x, height - y, 0.5, 0.5)


def _spans(length: float, before: Any, after: Any, ratios: Any) -> Any:
    """Return where each row or column of panels starts and ends, as shares of `length`.

    `length` is the figure's height or width in pixels. `before` and `after` are the pixels kept
    free on each side of each row or column. The rest is divided in proportion to `ratios`.
    """
    sizes = (length - sum(before + after)) * np.array(ratios) / sum(ratios)
    ends = np.cumsum(before + sizes + after) - after
    return np.round([ends - sizes, ends]).T / length


def _lay_out(figure: Any, frames: list[_Frame], legend_height: float) -> None:
    """Position the panels, with as much room in each row and column as any of its frames needs."""
    grid = figure.axes[0].get_gridspec()
    # Each of these four arrays has shape (grid columns, grid rows).
    left, right, above, below = np.reshape([frame.room for frame in frames], (-1, grid.ncols, 4)).T
    # Half of the last tick's label may stand beyond the last panel.
    right[-1] = 3 * MARGIN
    below[:, -1] += round(legend_height)
    columns = _spans(
        figure.bbox.width, left.max(axis=1), right.max(axis=1), grid.get_width_ratios()
    )
    rows = _spans(
        figure.bbox.height, above.max(axis=0), below.max(axis=0), grid.get_height_ratios()
    )
    for panel, ((top, bottom), (start, end)) in zip(
        figure.axes, itertools.product(rows, columns), strict=True
    ):
        panel.set_position((start, 1 - bottom, end - start, bottom - top))


def _marks(panel: Any) -> list[Any]:
    return [*panel.collections, *panel.patches, *panel.lines]


def _draw_legend(figure: Figure, renderer: RendererAgg) -> float:
    """Draw any legend below the panels, where it can cover no data. Return its height in pixels."""
    marks = {
        mark.get_label(): mark
        for panel in figure.axes
        for mark in _marks(panel)
        if not _NO_LABEL.fullmatch(mark.get_label())
    }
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
    """Lay out a figure, which moves its panels, and write it as a PNG."""
    renderer = FigureCanvasAgg(figure).get_renderer()
    figure.patch.draw(renderer)
    frames = list(map(_Frame, figure.axes))
    _lay_out(figure, frames, _draw_legend(figure, renderer))
    for panel in figure.axes:
        for mark in sorted(_marks(panel), key=lambda mark: mark.zorder):
            mark.draw(renderer)
    image = Image.fromarray(np.asarray(renderer.buffer_rgba())).convert("RGB")
    for frame in frames:
        # A grid's last row may have panels that are not used.
        if frame.panel.has_data():
            frame.draw(ImageDraw.Draw(image), image.height)
    image.save(path, dpi=(DPI, DPI), compress_level=2)
