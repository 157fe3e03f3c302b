"""Figures of several stocks: a complex, or the whole comparison."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from lbar.report.figures import style
from lbar.report.figures.fits import draw_series, draw_z
from lbar.report.figures.status import draw_relative_f
from lbar.report.figures.style import BLUE, GREY, INK, RED, Picture
from lbar.report.loaded import Results, StockResults


def complex_fits(
    r: Results, labels: list[str], names: dict[str, str], units: dict[str, str]
) -> Picture:
    figure, axes = style.panels(len(names), 2, 1.75 * len(names) + 0.9, sharex=True)
    for (key, name), left, right in zip(names.items(), axes[::2], axes[1::2], strict=True):
        draw_series(left, r, labels, key, "mean_length")
        draw_z(right, r, labels, key)
        left.set(title=style.short(name, 40), ylabel=f"Mean length ({units[key]})")
        for one in (left, right):
            style.year_axis(one, "Year" if one in axes[-2:] else "", 5)
    for one in axes[1::2]:
        for shape in one.collections:
            shape.set_label("")
    style.legend(figure, 3)
    latest = r("status_by_model", label=labels[0], stock=list(names))["z"]
    caption = (
        "Mean length (left; the area of a point follows its sample size) and Z (right) under the"
        f" best fit of each model. Bands are 95% intervals for {labels[0]}."
    )
    return Picture(
        figure,
        caption,
        f"The latest Z is between {latest.min():.2f} and {latest.max():.2f} per year for these"
        " stocks.",
    )


def forest(summary: pd.DataFrame) -> Picture:
    """`summary` holds the stocks to show, in order."""
    figure, (axes,) = style.panels(height=0.2 * len(summary) + 1.3)
    positions, ratio = style.row_labels(axes, summary["shown_name"], 44), summary["f_over_f30"]
    right = max(min(summary["f_over_f30_upper"].max(), 2.5 * ratio.max()), 1.5, 1.05 * ratio.max())
    for is_over, colour, marker, label in (
        (True, RED, "s", "F above F30%"),
        (False, BLUE, "o", "F at or below F30%"),
    ):
        own = ((ratio > 1) == is_over).to_numpy()
        axes.hlines(
            positions[own],
            summary["f_over_f30_lower"][own],
            summary["f_over_f30_upper"][own].clip(upper=right),
            color=colour,
        )
        axes.plot(ratio[own], positions[own], marker, color=colour, markersize=5, label=label)
    cut = (summary["f_over_f30_upper"] > right).to_numpy()
    axes.plot(
        np.full(cut.sum(), right),
        positions[cut],
        ">",
        color=GREY,
        markersize=4,
        label="Interval goes on" if cut.any() else "",
    )
    axes.axvline(1, color=INK, linestyle="--", linewidth=1)
    axes.set(xlabel="Latest F/F30%", xlim=(-0.02 * right, 1.02 * right))
    style.legend(figure)
    return Picture(
        figure,
        "The latest F/F30% with its 90% interval, highest first.",
        f"F is above F30% for {(ratio > 1).sum()} of these {len(summary)} stocks.",
    )


def small_multiples(stocks: Sequence[tuple[str, StockResults]]) -> Picture:
    columns = min(len(stocks), 3 if len(stocks) < 10 else 4)
    depth = math.ceil(len(stocks) / columns)
    figure, axes = style.panels(depth, columns, 1.55 * depth + 0.6, len(stocks))
    for one, (name, r) in zip(axes, stocks, strict=False):
        draw_relative_f(one, r("status_by_year"))
        one.set_title(style.wrapped(name, 92 // columns), fontsize=8)
        one.tick_params(labelsize=7.5)
        style.year_axis(one, "", 3)
    for one in axes[::columns]:
        one.set_ylabel("F over its limit")
    style.legend(figure)
    histories = [r("status_by_year")["z"] for _, r in stocks]
    rising = sum(z.iloc[-1] > z.iloc[0] + 1e-9 for z in histories)
    return Picture(
        figure,
        "Relative fishing mortality by year. Each panel has its own scale.",
        f"F is higher at the end than at the start for {rising} of these {len(stocks)} stocks.",
    )
