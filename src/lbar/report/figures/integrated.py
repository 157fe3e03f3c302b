"""Figures of the integrated model, and of LBSPR's composition.

Figures of the integrated model's ensemble, and of its diagnostics.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from lbar.core.wording import source_name
from lbar.report.figures import style
from lbar.report.figures.style import BLUE, GREY, INK, ORANGE, Picture
from lbar.report.loaded import StockResults
from lbar.report.markdown import parameter_name

MOST_PANELS, COLUMNS = 12, 4
_SHADE = "#c9c9c9"


def _closed(rows: pd.DataFrame) -> pd.DataFrame:
    """The open classes at each end, drawn as wide as their neighbours."""
    edges = np.unique(rows["lower"])[1:]
    first, last = np.diff(edges)[[0, -1]]
    return rows.assign(
        lower=rows["lower"].clip(lower=edges[0] - first),
        upper=rows["upper"].fillna(edges[-1] + last),
    )


def _fleets(r: StockResults) -> list[tuple[str, pd.DataFrame]]:
    rows = r("compositions", label=r.integrated)
    return [(str(name), _closed(part)) for name, part in rows.groupby("fleet", sort=False)]


def _draw_composition(axes: Axes, rows: pd.DataFrame) -> None:
    width = rows["upper"] - rows["lower"]
    style.bars(axes, rows["lower"], 100 * rows["observed"], width, color=_SHADE, label="Observed")
    axes.plot(rows["lower"] + width / 2, 100 * rows["predicted"], color=BLUE, label="Fitted")


def compositions(r: StockResults) -> Picture | None:
    """For each fleet, all years together and then evenly spaced ones."""
    if not (fleets := _fleets(r)):
        return None
    shown, each = [], max(MOST_PANELS // len(fleets) // COLUMNS, 1) * COLUMNS
    for name, rows in fleets:
        years, whose = rows["year"].unique(), f"{style.short(name, 14)}, " * bool(name)
        pooled = rows.groupby("lower", as_index=False)[["upper", "observed", "predicted"]].mean()
        shown.append((f"{whose}all years" if name else "All years", pooled))
        for year in np.unique(years[np.linspace(0, len(years) - 1, each - 1).round().astype(int)]):
            shown.append((f"{whose}{year:.0f}", rows[rows["year"] == year]))
    depth = -(-len(shown) // COLUMNS)
    figure, axes = style.panels(
        depth, COLUMNS, 1.1 * depth + 0.6, len(shown), sharex=True, sharey=True
    )
    for at, (one, (title, rows)) in enumerate(zip(axes, shown, strict=False)):
        _draw_composition(one, rows)
        one.set_title(title)
        one.locator_params(nbins=4)
        one.set_ylabel("Share (%)" if at % COLUMNS == 0 else "")
        one.set_xlabel(f"Length ({r.unit})" if at >= len(shown) - COLUMNS else "")
    axes[0].set_ylim(
        0, 105 * max(rows[["observed", "predicted"]].max(axis=None) for _, rows in shown)
    )
    style.legend(figure)
    worst = max((rows["observed"] - rows["predicted"]).abs().max() for _, rows in shown)
    return Picture(
        figure,
        "The integrated model's fit to the compositions, on average and in evenly spaced years. The"
        " first and last classes hold all shorter and longer fish.",
        f"No class shown is missed by more than {100 * worst:.0f} percentage points.",
    )


def composition_residuals(r: StockResults) -> Picture | None:
    if not (fleets := _fleets(r)):
        return None
    largest = min(90, 200 / len(fleets))
    figure, axes = style.panels(len(fleets), 1, min(2.4 * len(fleets), 7.5) + 0.6, sharex=True)
    every = r("compositions", label=r.integrated)["residual"].abs()
    for one, (name, rows) in zip(axes, fleets, strict=True):
        for sign, colour, label in ((1, BLUE, "More fish than fitted"), (-1, ORANGE, "Fewer")):
            part = rows[sign * rows["residual"] > 0]
            areas = part["residual"].abs() / every.max() * largest
            middles = (part["lower"] + part["upper"]) / 2
            one.scatter(
                part["year"], middles, areas, color=colour, alpha=0.75, linewidths=0, label=label
            )
        one.set(ylabel=f"Length ({r.unit})", title=style.short(name))
    style.year_axis(axes[-1])
    style.legend(figure)
    return Picture(
        figure,
        f"Pearson residuals of the compositions, by area; the largest is {every.max():.1f}. Bands"
        " along a row point to growth or selectivity, and rising diagonals to year classes.",
        f"{(every > 2).sum()} of {len(every)} residuals are beyond 2.",
    )


def integrated_series(r: StockResults) -> Picture | None:
    rows = r("fitted", label=r.integrated)
    if rows.empty:
        return None
    names = {
        "composition": f"Mean of all\nlengths ({r.unit})",
        "catch": "Catch\n(own unit)",
        "index": "Index over\nits mean",
    }
    kinds = list(rows.groupby("series", sort=False))
    gears = rows["fleet"].nunique()
    height = 1.1 if len(kinds) > 2 and gears < 3 else 1.55
    figure, axes = style.panels(len(kinds), 1, height * len(kinds) + 0.6, sharex=True)
    lines = dict(zip(rows["fleet"].unique(), style.line_styles(), strict=False))
    for one, (kind, table) in zip(axes, kinds, strict=True):
        if kind == "index":
            means = table.groupby("fleet")["observed"].transform("mean")
            table = table.assign(**table[["observed", "predicted"]].div(means, axis=0))
        for fleet, part in table.groupby("fleet", sort=False):
            line = lines[fleet]
            colour = line["color"] if fleet else INK
            one.scatter(
                part["year"],
                part["observed"],
                12,
                color=colour,
                alpha=0.7,
                linewidths=0,
                zorder=3,
                label="" if fleet else "Observed",
            )
            one.plot(part["year"], part["predicted"], label=fleet or "Fitted", **line)
        if kind != "composition":
            style.from_zero(one, table[["observed", "predicted"]])
        one.set_ylabel(names[str(kind)])
    style.year_axis(axes[-1])
    style.legend(figure)
    fitted = ", ".join(["mean length", *(f"the {kind}" for kind, _ in kinds[1:])])
    return Picture(
        figure,
        "The integrated model's fit through the years. Points are observed, and lines fitted.",
        f"It is fitted to {fitted}, from {rows['year'].min():.0f} to {rows['year'].max():.0f}.",
    )


def fleet_selectivity(r: StockResults) -> Picture | None:
    rows = r("fleet_selectivity")
    if rows.empty:
        return None
    fleets = list(rows.groupby("fleet", sort=False))
    columns = min(len(fleets), 2)
    depth = -(-len(fleets) // columns)
    figure, axes = style.panels(depth, columns, min(2.3 * depth, 7) + 0.6, len(fleets), sharey=True)
    lines = dict(zip(np.unique(rows["year"])[::-1], style.line_styles(), strict=False))
    for one, (name, table) in zip(axes, fleets, strict=False):
        for year, part in table.groupby("year"):
            one.plot(part["length"], part["selected"], label=f"{year:.0f}", **lines[year])
        style.band(one, part.assign(year=part["length"]), "lower", "upper", "90% band, latest year")
        one.axvline(r.life("l_mat"), color=GREY, linewidth=1, label="Lmat")
        one.set(title=style.short(str(name)), xlabel=f"Length ({r.unit})")
    style.from_zero(axes[0], rows[["selected", "upper"]], 4)
    axes[0].set_ylabel("Selectivity")
    style.legend(figure, 5)
    latest = fleets[0][1].query("year == year.max()")
    return Picture(
        figure,
        "The integrated model's selectivity, in the first and last sampled years and on both sides"
        " of each step.",
        f"In the latest year, the longest fish are {latest['selected'].iloc[-1]:.0%} selected.",
    )


def population(r: StockResults) -> Picture | None:
    if r("population").empty:
        return None
    figure, axes = style.panels(1, 2, 2.9)
    titles = {"depletion": "Spawning biomass", "recruits": "Recruits"}
    for one, (quantity, title) in zip(axes, titles.items(), strict=True):
        rows = r("population", quantity=quantity)
        style.band(one, rows, "lower", "upper", "90% interval")
        one.plot(rows["year"], rows["value"], color=BLUE, label="Estimate")
        one.axhline(1, color=GREY, linewidth=1, label="Unfished level")
        style.from_zero(one, [*rows["value"], *rows["upper"], 1.1], style.RATIO_CAP)
        one.set(title=title, ylabel="Relative to unfished")
        style.year_axis(one, ticks=5)
    style.legend(figure)
    ends = r("population", quantity="depletion")["value"].iloc[[0, -1]].tolist()
    return Picture(
        figure,
        "Spawning biomass and recruits under the integrated model. The latest year classes are too"
        " small to be seen yet.",
        f"Spawning biomass goes from {ends[0]:.0%} to {ends[1]:.0%} of the unfished level.",
    )


def priors(r: StockResults) -> Picture | None:
    rows = r("priors").query("prior_upper > prior_lower")
    if rows.empty:
        return None
    figure, (axes,) = style.panels(height=0.32 * len(rows) + 1.0)
    positions = style.row_labels(axes, [parameter_name(name) for name in rows["parameter"]])
    change = 100 * (rows.drop(columns="parameter").div(rows["prior"], axis=0) - 1)
    for prefix, centre, shift, colour in (
        ("prior_", "prior", -0.15, GREY),
        ("", "posterior", 0.15, BLUE),
    ):
        axes.hlines(
            positions + shift, change[f"{prefix}lower"], change[f"{prefix}upper"], color=colour
        )
        axes.plot(
            change[centre],
            positions + shift,
            "o",
            color=colour,
            markersize=4,
            label=centre.capitalize(),
        )
    axes.set_xlabel("Difference from the value given (%)")
    style.legend(figure)
    most = change["posterior"].abs().idxmax()
    return Picture(
        figure,
        "Prior beside posterior, with 90% intervals.",
        f"The data move {parameter_name(rows['parameter'][most])} most, by"
        f" {change['posterior'][most]:+.0f}%.",
    )


def lbspr(r: StockResults) -> Picture | None:
    rows = r("compositions", label="LBSPR")
    if rows.empty:
        return None
    figure, (axes,) = style.panels(height=2.5)
    _draw_composition(axes, rows)
    axes.set(xlabel=f"Length ({r.unit})", ylabel="Share (%)")
    style.legend(figure)
    worst = (rows["observed"] - rows["predicted"]).abs().max()
    return Picture(
        figure,
        "LBSPR's fit to the latest years' lengths, pooled.",
        f"No class is missed by more than {100 * worst:.1f} percentage points.",
    )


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
