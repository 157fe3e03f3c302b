"""Figures of the integrated model's ensemble, and of its diagnostics."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.ticker import NullLocator

from lbar.report.figures import style
from lbar.report.figures.style import BLUE, GREY, INK, Picture
from lbar.report.loaded import StockResults
from lbar.wording import source_name

MOST_HINDCASTS, MOST_DRAWS = 9, 500
# In log-likelihood. Beyond it a scale is ruled out, and the axis turns logarithmic.
PROFILE_TOP = 20


def members(r: StockResults) -> Picture | None:
    rows = r("ensemble_by_year")
    if rows["member"].nunique() < 2:
        return None
    figure, axes = style.panels(1, 2, 3.3)
    titles = {"spr": "SPR", "depletion": "Spawning biomass over unfished"}
    limits = r.status["target_spr"], r.status["overfished_below"]
    for one, (name, title), limit in zip(axes, titles.items(), limits, strict=True):
        pooled = r("population", quantity=name)
        style.band(one, pooled, "lower", "upper", "90% interval", GREY)
        for (member, own), line in zip(
            rows.groupby("member", sort=False), style.line_styles(), strict=False
        ):
            one.plot(own["year"], own[name], label=member, linewidth=1.1, **line)
        one.plot(pooled["year"], pooled["value"], color=INK, label="Estimate")
        one.axhline(limit, color=style.RED, linewidth=0.8, label="Limit")
        style.from_zero(one, [*rows[name], *pooled["upper"], 1.1], style.RATIO_CAP)
        one.set_title(title)
        style.year_axis(one, ticks=5)
    style.legend(figure, 3)
    latest = r("ensemble")["spr"]
    return Picture(
        figure,
        "The ensemble's members, and their pooled estimate.",
        f"Their latest SPRs run from {latest.min():.2f} to {latest.max():.2f}.",
    )


def kobe(r: StockResults) -> Picture | None:
    draws, limit = r("draws").head(MOST_DRAWS), r.status["overfished_below"]
    if not (r.is_integrated and r.has_ratio and pd.notna(limit)):
        return None
    path = r("population", quantity="depletion").merge(r("status_by_year"), on="year")
    path = path.dropna(subset="f_over_f_target")
    x, y = path["value"] / limit, path["f_over_f_target"]
    figure, (axes,) = style.panels(height=3.9)
    cloud = draws["depletion"] / limit, draws["f_over_f_target"]
    style.from_zero(axes, [*x, *cloud[0], 2], 6, across=True)
    style.from_zero(axes, [*y, *cloud[1], 2], 6)
    (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    for across, up, colour in (
        ((left, 1), (1, top), style.RED),
        ((left, 1), (bottom, 1), style.ORANGE),
        ((1, right), (1, top), style.ORANGE),
        ((1, right), (bottom, 1), style.GREEN),
    ):
        axes.fill_between(across, *up, color=colour, alpha=0.16, linewidth=0)
    year = f"{path['year'].iloc[-1]:.0f}"
    axes.scatter(*cloud, 5, color=GREY, alpha=0.45, linewidths=0, label=f"Draws for {year}")
    axes.plot(x, y, ".-", color=BLUE, linewidth=1, markersize=4, label="Each year's estimate")
    axes.plot(x.iloc[0], y.iloc[0], "s", color=BLUE, label=f"{path['year'].iloc[0]:.0f}")
    axes.plot(x.iloc[-1], y.iloc[-1], "o", color=INK, markeredgecolor="white", ms=9, label=year)
    axes.set(
        xlim=(left, right),
        ylim=(bottom, top),
        xlabel=f"Spawning biomass over its limit ({limit:.0%} of unfished)",
        ylabel=f"F/{r.target}",
    )
    style.legend(figure)
    return Picture(
        figure,
        "Kobe plot. Above 1 there is overfishing, and left of 1 the stock is overfished.",
        f"In {year}, F is {y.iloc[-1]:.2f} times its limit, and biomass {x.iloc[-1]:.2f} times.",
    )


def scale_profile(r: StockResults) -> Picture | None:
    rows = r("scale_profile")
    if rows["scale"].nunique() < 3:
        return None
    sources = rows.groupby(["series", "fleet"], sort=False)
    figure, (axes,) = style.panels(height=2.9 + 0.2 * np.ceil((len(sources) + 1) / 3))
    total = rows.groupby("scale").agg(nll=("delta_nll", "sum"), spr=("spr", "first"))
    axes.plot(total["nll"] - total["nll"].min(), color=INK, linewidth=2.4, label="Total")
    for ((series, gear), own), line in zip(sources, style.line_styles(), strict=False):
        above = own["delta_nll"] - own["delta_nll"].min()
        name = style.short(source_name(str(series), str(gear)), 30)
        label = name if gear else name.title()
        axes.plot(own["scale"], above, label=label, linewidth=1.2, **line)
    axes.set_xscale("log")
    axes.xaxis.set_minor_locator(NullLocator())
    axes.set_xticks(total.index, [f"{at:.2f}\n{spr:.2f}" for at, spr in total["spr"].items()])
    style.from_zero(axes, np.concatenate([line.get_ydata() for line in axes.lines]), PROFILE_TOP)
    axes.set(
        xlabel="The stock's size over its estimate, and below it the latest SPR",
        ylabel="Misfit above its least",
    )
    style.legend(figure, 3)
    return Picture(
        figure,
        "Likelihood profile over the stock's scale, for the first member. Each line is lowest where"
        " that source would put the stock, and rules out any scale where it is about 2 higher.",
        f"Over this range, SPR runs from {total['spr'].min():.2f} to {total['spr'].max():.2f}.",
    )


def hindcasts(r: StockResults) -> Picture | None:
    rows = r("hindcasts")
    if rows.empty:
        return None
    rows = rows[rows["member"] == rows["member"].iloc[0]].sort_values(
        "series", ascending=False, kind="stable"
    )
    shown = list(rows.groupby(["series", "fleet"], sort=False))[:MOST_HINDCASTS]
    columns = min(len(shown), 3)
    depth = -(-len(shown) // columns)
    figure, axes = style.panels(depth, columns, 1.7 * depth + 0.7, len(shown))
    for one, ((series, name), own) in zip(axes, shown, strict=False):
        seen = r("fitted", label=r.integrated, series=series, fleet=name)
        seen = seen[seen["year"] >= own["year"].min() - 6]
        one.plot(seen["year"], seen["observed"], ".-", color=GREY, linewidth=0.8, label="Observed")
        one.plot(own["year"], own["predicted"], "o", color=BLUE, ms=4, label="Predicted")
        what = "Index" if series == "index" else f"Mean length ({r.unit})"
        one.set(
            title=f"{style.short(str(name), 22)}\nMASE {own['mase'].iloc[0]:.2f}".strip(),
            ylabel=what,
        )
        style.year_axis(one, "", 3)
    style.legend(figure)
    skilled = sum(own["mase"].iloc[0] < 1 for _, own in shown)
    return Picture(
        figure,
        "Hindcasts by the first member. Each point is predicted from earlier years and the catch.",
        f"{skilled} of the {len(shown)} series have a MASE under 1.",
    )


FIGURES = (members, kobe, scale_profile, hindcasts)
