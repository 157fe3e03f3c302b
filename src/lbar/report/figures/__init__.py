"""The style that all figures share, and the panels that they are drawn on.

In the modules of this package, each `draw_` function makes one `Picture` from result tables. It
makes some panels, plots on them, and calls `finish_figure` on any one of them. A module's `FIGURES`
maps each `draw_` function to a result table, and the function is called only if that table has
rows. A function may still return None if it finds nothing to show.
"""

import functools
import itertools
import math
import pickle
import textwrap
from collections.abc import Collection, Iterable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.style import use as use_style

from lbar.core.arrays import round_numbers
from lbar.resources import REPORT_SOURCES

T = TypeVar("T")
# Keyword arguments that set how a line or a marker looks.
Style = dict[str, Any]
# A table in groups of rows, each with its label.
LabelledRows = list[tuple[Any, pd.DataFrame]]

# Okabe and Ito's colours, which stay distinct with colour-blindness.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
RED = "#D55E00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
INK = "#222222"
GREY = "#767676"
COLOURS = BLUE, ORANGE, GREEN, PURPLE, RED, SKY, INK
WIDTH_INCHES = 7.0
DPI = 140
# An axis of F over its limit turns partly logarithmic if its values pass this. On a linear axis,
# the limit of 1 would then be too close to zero to see.
RATIO_CAP = 10

# Start from the default style, so that a user's matplotlibrc cannot change a figure.
use_style(["default", REPORT_SOURCES / "figures.mplstyle"])


class Picture(NamedTuple):
    """A figure and its caption. `alt` states the finding, for readers who cannot see the figure."""

    figure: Figure
    caption: str
    alt: str


class Panel(Axes):
    """Matplotlib's axes, with the marks that the reports use.

    Where a method takes `rows`, its `x` and `y` name two of their columns. A mark with a `label`
    appears in the figure's legend.
    """

    figure: Figure
    # Small texts to write inside the panel, each as (x, y, text).
    cell_texts: Iterable[Any] = ()

    def plot_line(
        self, rows: pd.DataFrame, x: str, y: str, label: str = "", color: str = BLUE, **style: Any
    ) -> None:
        """Plot a line. If `y` has no values, plot nothing, so that the legend gets no entry."""
        if rows[y].count():
            self.plot(rows[x], rows[y], label=label, color=color, **style)

    def plot_lines(self, rows_by_label: LabelledRows, x: str, y: str, **options: Any) -> None:
        """Plot several lines, each in a colour and dash of its own."""
        for (label, rows), style in with_styles(rows_by_label):
            self.plot_line(rows, x, y, label, **style, **options)

    def plot_points(
        self,
        rows: pd.DataFrame,
        x: str,
        y: str,
        label: str = "",
        color: str = BLUE,
        marker: str = "o",
    ) -> None:
        self.plot(rows[x], rows[y], marker, label=label, color=color)

    def plot_bubbles(
        self, rows: pd.DataFrame, x: str, y: str, areas: Any, label: str = "", color: str = INK
    ) -> None:
        """Plot translucent points over the lines, with `areas` in square points."""
        self.scatter(
            rows[x], rows[y], areas, label=label, color=color, alpha=0.65, linewidths=0, zorder=3
        )

    def plot_band(
        self,
        rows: pd.DataFrame,
        x: str,
        prefix: str = "",
        label: str = "90% interval",
        color: str = BLUE,
    ) -> None:
        """Shade between the columns `{prefix}lower` and `{prefix}upper`, if they have values."""
        lower, upper = rows[f"{prefix}lower"], rows[f"{prefix}upper"]
        if lower.count():
            self.fill_between(rows[x], lower, upper, label=label, color=color, alpha=0.18, lw=0)

    def plot_estimate(self, rows: pd.DataFrame, x: str, y: str, label: str = "Estimate") -> None:
        """Plot a line over its 90% interval, if it has one.

        The interval is in the columns `{y}_lower` and `{y}_upper`, or else `lower` and `upper`.
        """
        self.plot_band(rows, x, f"{y}_" if f"{y}_lower" in rows else "")
        self.plot_line(rows, x, y, label, linewidth=2)

    def plot_intervals(
        self,
        rows: pd.DataFrame,
        centre: str,
        prefix: str,
        label: str,
        color: str,
        marker: str = "o",
    ) -> None:
        """Plot each row's `centre` as a point on a horizontal line, at the row's `position`.

        The line runs from `{prefix}lower` to `{prefix}upper`. `list_rows` adds `position`.
        """
        self.hlines(rows["position"], rows[f"{prefix}lower"], rows[f"{prefix}upper"], color)
        self.plot_points(rows, centre, "position", label, color, marker)

    def plot_bars(
        self, left: Any, height: Any, width: Any, label: str = "", color: Any = BLUE, floor: Any = 0
    ) -> None:
        """Plot vertical bars, given their left edges, that rise from `floor`.

        They are drawn as one Matplotlib artist, since an artist for each bar is slow.
        """
        left, right, floor, top = np.broadcast_arrays(
            left, left + width, floor, floor + np.nan_to_num(height)
        )
        corners = np.transpose([[left, left, right, right], [floor, top, top, floor]])
        bars = PolyCollection(
            list(corners), label=label, color=color, linewidths=0, antialiased=False
        )
        bars.sticky_edges.y.append(0)
        self.add_collection(bars)
        self.autoscale_view()

    def mark_x(self, x: float, label: str = "", color: str = RED) -> None:
        """Draw a thin vertical line. A red one is for a limit or a target, and is dashed."""
        self.axvline(x, label=label, color=color, ls="--" if color == RED else "-", lw=1.1)

    def mark_y(self, y: float, label: str = "", color: str = RED) -> None:
        """Draw a thin horizontal line, styled like those of `mark_x`."""
        self.axhline(y, label=label, color=color, ls="--" if color == RED else "-", lw=1.1)

    def name_axes(self, x_name: str, y_name: str = "", title: str = "") -> None:
        self.set(xlabel=x_name, ylabel=y_name, title=title)

    def name_yearly_axes(self, y_name: str, title: str = "", x_name: str = "Year") -> None:
        """Name the axes, and put round years along x, as many as suit the panel's width."""
        most_ticks = np.clip(round(13 * self.get_position().width), 3, 8)
        self.xaxis.set_major_locator(
            ticker.MaxNLocator(most_ticks, integer=True, steps=[1, 2, 5, 10])
        )
        self.name_axes(x_name, y_name, title)

    def label_y(self, positions: Any, labels: Iterable[str]) -> None:
        """Put words along the y axis in place of numbers."""
        # `set_yticks` would make an artist for each tick, which is slow.
        self.yaxis.set_major_locator(ticker.FixedLocator(positions))
        self.yaxis.set_major_formatter(ticker.FixedFormatter(list(labels)))

    def list_rows(self, rows: pd.DataFrame, label_column: str, wrap: int = 48) -> pd.DataFrame:
        """Give each row a labelled horizontal line, with the first row at the top.

        Return the rows with a new column, `position`, which has each line's y value.
        """
        positions = range(len(rows))
        labels = (textwrap.fill(shorten(label, 48), wrap) for label in rows[label_column])
        self.label_y(positions, labels)
        self.set_ylim(len(rows) - 0.4, -0.6)
        across = self.get_yaxis_transform()
        self.hlines(positions, 0, 1, "#eeeeee", transform=across, linewidth=0.8, zorder=0)
        return rows.assign(position=positions)

    def scale_from_zero(self, cap: float = np.inf, *also: Any, across: bool = False) -> None:
        """Make the y axis, or the x axis if `across`, span zero, all that is plotted, and `also`.

        If the values pass `cap`, the axis is linear near zero and logarithmic beyond, so that one
        very wide interval does not flatten the rest. The linear part takes about two fifths of the
        axis or more. Call this after plotting.
        """
        axis = self.xaxis if across else self.yaxis
        values = np.concatenate([axis.get_data_interval(), *also], axis=None)
        values = values[np.isfinite(values)]
        top = values.max(initial=0) or 1.0
        if top > cap > 0:
            # The axis turns from linear to logarithmic at the knee.
            knee = max(round_numbers(cap / 40, cap / 4))
            set_scale = self.set_xscale if across else self.set_yscale
            set_scale("symlog", linthresh=knee, linscale=max(0.4, 0.65 * math.log10(top / knee)))
            # Take the roundest ticks first, and skip any that would crowd those already taken.
            place = axis.get_transform().transform
            ticks: list[float] = []
            for tick in (0, knee, knee / 2, *round_numbers(knee, top)):
                if np.all(abs(place(ticks) - place(tick)) > place(top) / 7.5):
                    ticks.append(tick)
            axis.set_major_locator(ticker.FixedLocator(sorted(ticks)))
            axis.set_major_formatter("{x:,g}")
        scale = axis.get_transform()
        ends = scale.transform([values.min(initial=0), top])
        set_limits = self.set_xlim if across else self.set_ylim
        set_limits(*scale.inverted().transform(ends + np.diff(ends) * [-0.02, 0.06]))

    def finish_figure(self, caption: str, alt: str) -> Picture:
        """Return the whole figure that this panel is in, with its caption and alt text."""
        return Picture(self.figure, caption, alt)


@functools.lru_cache(maxsize=64)
def _pickled_figure(rows: int, columns: int, **options: Any) -> bytes:
    """Return an empty figure, pickled. Unpickling is several times quicker than making one."""
    figure = Figure(dpi=DPI)
    figure.subplots(rows, columns, subplot_kw={"axes_class": Panel}, **options)
    return pickle.dumps(figure)


def new_panels(height: float, columns: int, rows: int = 1, **options: Any) -> list[Panel]:
    """Return the panels of a new figure, `height` inches tall. `options` are for `subplots`."""
    figure = pickle.loads(_pickled_figure(rows, columns, **options))
    figure.set_size_inches(WIDTH_INCHES, height)
    return figure.axes


def new_panel(height: float) -> Panel:
    """Return the only panel of a new figure, `height` inches tall."""
    return new_panels(height, 1)[0]


def panel_for_each(
    subjects: Collection[T],
    most_columns: int,
    row_height: float,
    tallest: float = 9,
    **options: Any,
) -> Iterator[tuple[Panel, T]]:
    """Make a figure with a grid of panels, and pair each subject with its panel.

    Each row is `row_height` inches tall, up to `tallest` inches for all the rows together. The
    figure has 0.7 inches more, for the legend.
    """
    columns = min(len(subjects), most_columns)
    rows = math.ceil(len(subjects) / columns)
    panels = new_panels(min(row_height * rows, tallest) + 0.7, columns, rows, **options)
    return zip(panels, subjects, strict=False)


def split(rows: pd.DataFrame, by: str | list[str]) -> LabelledRows:
    """Return each value of one or more columns with its rows, in order of first appearance."""
    return list(rows.groupby(by, sort=False))


def in_parts(rows: pd.DataFrame, most: int) -> Iterable[tuple[int, pd.DataFrame]]:
    """Split rows into parts of nearly equal size, with at most `most` rows in each.

    The parts are numbered from 1. The old index becomes a column, and the new index counts from 0
    through all the parts.
    """
    count = math.ceil(len(rows) / most)
    return rows.reset_index().groupby(lambda place: place * count // len(rows) + 1)


def with_styles(subjects: Iterable[T], *, as_points: bool = False) -> Iterator[tuple[T, Style]]:
    """Pair each subject with a colour, and a dash or marker that tells it apart in greyscale."""
    key, shapes = ("marker", "osD^vP<>X*h") if as_points else ("linestyle", ("-", "--", "-.", ":"))
    for subject, colour, shape in zip(subjects, itertools.cycle(COLOURS), itertools.cycle(shapes)):
        yield subject, {"color": colour, key: shape}


def shorten(text: str, width: int = 32) -> str:
    """Shorten a long text by cutting out its middle, since names often differ only at the end."""
    text = " ".join(text.split())
    if len(text) <= width:
        return text
    tail = width * 2 // 5
    start, end = text[: width - tail - 1], text[-tail:]
    return f"{start.rsplit(' ', 1)[0]}\u2026 {end.split(' ', 1)[-1]}"


def first_to_last(values: pd.Series, style: str = ".2f") -> str:
    """Return a series' two ends in words, such as "0.30 to 0.70"."""
    return f"{values.iloc[0]:{style}} to {values.iloc[-1]:{style}}"


def point_areas(sample_sizes: pd.Series) -> Any:
    """Return marker areas, in square points, in proportion to sample size but never tiny.

    If the sample sizes are all equal, return one number.
    """
    if sample_sizes.nunique() < 2:
        return 22
    return np.maximum(sample_sizes / sample_sizes.max() * 70, 4)
