"""Figures of several stocks: a complex, or the whole comparison."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import pandas as pd

from lbar.report.figures import style
from lbar.report.figures.fits import draw_series, draw_z
from lbar.report.figures.status import draw_relative_f
from lbar.report.figures.style import BLUE, GREY, INK, RATIO_CAP, RED, Picture
from lbar.report.loaded import Results, StockResults


def complex_fits(
    r: Results, labels: list[str], names: dict[str, str], units: dict[str, str]
) -> Picture:
    figure, axes = style.panels(len(names), 2, 1.5 * len(names) + 0.95, sharex=True)
    for (key, name), left, right in zip(names.items(), axes[::2], axes[1::2], strict=True):
        draw_series(left, r, labels, key, "mean_length")
        draw_z(right, r, labels, key)
        left.set(title=style.short(name, 40), ylabel=f"Mean length\n({units[key]})")
        for one in (left, right):
            style.year_axis(one, "Year" if one in axes[-2:] else "", 5)
    for one in axes[1::2]:
        for shape in one.collections:
            shape.set_label("")
    style.legend(figure, 3)
    latest = r("status_by_model", label=labels[0], stock=list(names))["z"]
    caption = (
        "Mean length (left; the area of a point follows its sample size) and Z (right) under the"
        f" best fit of each model. Bands are one standard error either side of {labels[0]}."
    )
    return Picture(
        figure,
        caption,
        f"The latest Z is between {latest.min():.2f} and {latest.max():.2f} per year for these"
        " stocks.",
    )


def _which(count: int, start: int, total: int) -> str:
    return f": stocks {start + 1} to {start + count} of {total}" * (count < total)


def forest(ranked: pd.DataFrame, part: slice) -> Picture:
    """A part of the ranked stocks, on the scale of them all."""
    rows = ranked.iloc[part]
    figure, (axes,) = style.panels(height=0.16 * len(rows) + 0.95)
    positions, ratio = style.row_labels(axes, rows["shown_name"], 44), rows["f_over_f_target"]
    for verdict, colour, marker in (
        ("overfishing", RED, "s"),
        ("uncertain", GREY, "D"),
        ("not overfishing", BLUE, "o"),
    ):
        has_it = (rows["status"] == verdict).to_numpy()
        ends = rows["f_over_f_target_lower"][has_it], rows["f_over_f_target_upper"][has_it]
        axes.hlines(positions[has_it], *ends, color=colour)
        look: dict[str, Any] = {"color": colour, "markersize": 5, "label": verdict.capitalize()}
        axes.plot(ratio[has_it], positions[has_it], marker, **look)
    axes.axvline(1, color=INK, linestyle="--", linewidth=1)
    axes.set_xlabel("Latest F over the stock's limit")
    every = [*ranked["f_over_f_target"], *ranked["f_over_f_target_upper"], 1.4]
    style.from_zero(axes, every, RATIO_CAP, across=True)
    style.legend(figure)
    return Picture(
        figure,
        "The latest F over its limit with its 90% interval, highest first"
        f"{_which(len(rows), part.start, len(ranked))}.",
        f"F is above its limit for {(ratio > 1).sum()} of these {len(rows)} stocks.",
    )


def small_multiples(every: Sequence[tuple[str, StockResults]], part: slice) -> Picture:
    """A part of the named stocks, on the scale of them all."""
    stocks, columns = every[part], min(len(every), 3 if len(every) < 10 else 4)
    depth = math.ceil(len(stocks) / columns)
    height = min(1.55 * depth + 0.6, 4)
    figure, axes = style.panels(depth, columns, height, len(stocks), sharey=True)
    for one, (name, r) in zip(axes, stocks, strict=False):
        draw_relative_f(one, r("status_by_year"))
        one.set_title(style.wrapped(name, 92 // columns), fontsize=8)
        one.tick_params(labelsize=7.5)
        style.year_axis(one, "", 3)
    for one in axes[::columns]:
        one.set_ylabel("F / limit", fontsize=8)
    ratios = ["f_over_f_target", "f_over_f_target_upper"]
    tops = [r("status_by_year")[ratios].max(axis=None) for _, r in every]
    style.from_zero(axes[0], [*tops, 1.15], RATIO_CAP if columns < 4 else RATIO_CAP / 2)
    style.legend(figure)
    histories = [r("status_by_year")["z"] for _, r in stocks]
    rising = sum(z.iloc[-1] > z.iloc[0] + 1e-9 for z in histories)
    return Picture(
        figure,
        f"F over its limit by year, on one scale{_which(len(stocks), part.start, len(every))}.",
        f"F is higher at the end than at the start for {rising} of these {len(stocks)} stocks.",
    )
