"""One visual style for every figure."""

from __future__ import annotations

import functools
import itertools
import math
import pickle
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import FixedFormatter, FixedLocator, MaxNLocator, StrMethodFormatter

from lbar.core.arrays import round_numbers

# Okabe and Ito's colours, which stay distinct with colour-blindness.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, INK, GREY = (
    "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#222222", "#767676",
)  # fmt: skip
STATUS_COLOURS = {"overfishing": RED, "not overfishing": BLUE}
WIDTH, DPI = 7.0, 140
Z_LABEL = "Z (per year)"
# The cap for an axis of F over its limit. Any higher, and the limit would lie along the floor.
RATIO_CAP = 10

# A matplotlibrc, here or in the user's home, must not change a figure.
mpl.rcdefaults()
mpl.rcParams.update(
    {
        "axes.titlesize": 9.5,
        "axes.formatter.useoffset": False,
        "axes.formatter.limits": (-20, 20),
        "font.size": 9,
        "legend.frameon": False,
        "legend.fontsize": 8.5,
        "lines.linewidth": 1.6,
        # A dollar sign in a stock's name is text.
        "text.parse_math": False,
    }
)


@dataclass(frozen=True)
class Picture:
    """`alt` states the finding, for readers who cannot see the figure."""

    figure: Figure
    caption: str
    alt: str


@functools.lru_cache(maxsize=64)
def _blank(rows: int, columns: int, **options: Any) -> bytes:
    """Unpickling empty panels is several times quicker than making them."""
    figure = Figure(dpi=DPI)
    figure.subplots(rows, columns, **options)
    return pickle.dumps(figure)


def panels(
    rows: int = 1, columns: int = 1, height: float = 3.0, used: int = 0, **options: Any
) -> tuple[Figure, list[Axes]]:
    """Panels beyond the first `used` are hidden."""
    figure = pickle.loads(_blank(rows, columns, **options))
    figure.set_size_inches(WIDTH, height)
    axes = figure.axes
    for unused in axes[used or len(axes) :]:
        unused.set_visible(False)
    return figure, axes


def bars(axes: Axes, left: Any, height: Any, width: Any, floor: Any = 0, **options: Any) -> None:
    """Upright bars from their left edges, as one artist, since one for each bar is slow."""
    left, right = np.asarray(left), np.add(left, width)
    floor, top = np.broadcast_arrays(floor, floor + np.nan_to_num(height))
    corners = np.array([[left, floor], [left, top], [right, top], [right, floor]])
    shapes = PolyCollection(
        list(corners.transpose(2, 0, 1)), linewidths=0, antialiased=False, **options
    )
    shapes.sticky_edges.y.append(0)
    axes.add_collection(shapes)
    axes.autoscale_view()


def line_styles() -> Iterator[dict[str, Any]]:
    colours, dashes = [BLUE, ORANGE, GREEN, PURPLE, RED, SKY, INK], ["-", "--", "-.", ":"]
    return (
        {"color": c, "linestyle": d}
        for c, d in zip(itertools.cycle(colours), itertools.cycle(dashes))
    )


def year_axis(axes: Axes, label: str = "Year", ticks: int = 8) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(ticks, integer=True, steps=[1, 2, 5, 10]))
    axes.set_xlabel(label)


def legend(figure: Figure, columns: int = 4) -> None:
    """Below the panels, where it can cover no data."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries = dict(zip(labels, handles, strict=True)) | entries
    if entries:
        figure.legend(
            entries.values(),
            [short(label, 44) for label in entries],
            loc="lower center",
            ncols=columns,
        )


def short(text: str, width: int = 32) -> str:
    """The cut is made in the middle, since names often differ, or are labelled, at the end."""
    text, tail = " ".join(text.split()), width * 2 // 5
    if len(text) <= width:
        return text
    start, end = text[: width - tail - 1], text[-tail:]
    return f"{start.rsplit(' ', 1)[0]}\u2026 {end.split(' ', 1)[-1]}"


def wrapped(text: str, width: int) -> str:
    return textwrap.fill(short(text, 2 * width - 4), width)


def band(
    axes: Axes,
    rows: pd.DataFrame,
    lower: str,
    upper: str,
    label: str = "",
    colour: str = BLUE,
    **options: Any,
) -> None:
    if rows[lower].notna().any():
        axes.fill_between(
            rows["year"],
            rows[lower],
            rows[upper],
            color=colour,
            alpha=0.18,
            linewidth=0,
            label=label,
            **options,
        )


def point_areas(n: pd.Series) -> Any:
    """Area in proportion to sample size, and never too small to see."""
    if n.isna().all() or n.nunique() == 1:
        return 22
    return np.maximum(n / n.max() * (90 if len(n) < 80 else 40), 4)


def _compress(axes: Axes, axis: Axis, knee: float, top: float) -> None:
    """Linear up to the knee, for at least two fifths of its length, and logarithmic beyond."""
    linear = max(0.4, 0.65 * math.log10(top / knee))
    scale = axes.set_xscale if axis is axes.xaxis else axes.set_yscale
    scale("symlog", linthresh=knee, linscale=linear)
    wanted = np.array([0, knee, knee / 2, *round_numbers(knee, top), top])
    places, kept = axis.get_transform().transform(wanted), list[int]()
    for at, place in enumerate(places[:-1]):
        if all(abs(place - places[other]) > places[-1] / 7.5 for other in kept):
            kept.append(at)
    axis.set_major_locator(FixedLocator(sorted(wanted[kept])))
    axis.set_major_formatter(StrMethodFormatter("{x:,g}"))


def from_zero(axes: Axes, values: Any, cap: float = np.inf, *, across: bool = False) -> None:
    """The y axis, or the x axis, from zero to all the values.

    If they pass `cap` it turns logarithmic, so that a wild interval does not flatten the rest.
    """
    known, axis = np.asarray(values, dtype=float), axes.xaxis if across else axes.yaxis
    known = known[np.isfinite(known)]
    bottom, top = known.min(initial=0), known.max(initial=0) or 1.0
    if top > cap > 0:
        _compress(axes, axis, max(round_numbers(cap / 40, cap / 4)), top)
    scale = axis.get_transform()
    start, end = scale.transform(np.array([bottom, top]))
    ends = scale.inverted().transform([start, end] + (end - start) * np.array([-0.02, 0.06]))
    (axes.set_xlim if across else axes.set_ylim)(*ends)


def label_rows(axes: Axes, positions: Any, labels: list[str]) -> None:
    axes.yaxis.set(major_locator=FixedLocator(positions), major_formatter=FixedFormatter(labels))
    axes.tick_params(axis="y", length=0)


def row_labels(axes: Axes, labels: Any, width: int = 38) -> np.ndarray:
    """Label one row per item, the first at the top. Returns their positions."""
    positions = np.arange(len(labels))
    label_rows(axes, positions, [short(str(label), width) for label in labels])
    axes.set_ylim(len(labels) - 0.4, -0.6)
    across = axes.get_yaxis_transform()
    rules = LineCollection(
        [np.array([[0, y], [1, y]]) for y in positions], colors="#eeeeee", zorder=0
    )
    axes.add_collection(rules, autolim=False).set(transform=across, linewidth=0.8)
    return positions
