"""Figures of the two models that fit whole length compositions: the integrated model and LBSPR.

LBSPR is the length-based spawning potential ratio method. The integrated model is an ensemble of
members: alternative structures, with gears apart or pooled and with different shapes of
selectivity. The first member is the one that assumes least. SPR is spawning per recruit, and
depletion is spawning biomass, each over its unfished level.
"""

import numpy as np
import pandas as pd

from lbar.core.wording import source_name
from lbar.report.figures import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    RATIO_CAP,
    LabelledRows,
    Picture,
    first_to_last,
    new_panel,
    panel_for_each,
    shorten,
    split,
    with_styles,
)
from lbar.report.figures.data import plot_composition
from lbar.report.loaded import StockResults
from lbar.report.markdown import parameter_name

# More than these would crowd a figure.
COMPOSITION_ROWS = 3
COMPOSITION_COLUMNS = 4
MOST_HINDCASTS = 9
MOST_DRAWS = 500
# A stock size whose negative log-likelihood is this far above the best is ruled out. If a profile
# rises further, its axis turns partly logarithmic.
SCALE_RULED_OUT = 20


def _compositions_by_fleet(results: StockResults) -> LabelledRows:
    """Return each fleet's name with its rows of length classes.

    The first and last classes are open-ended, and are given their neighbours' width for drawing.
    """
    fleets = split(results("compositions", label=results.integrated_label), "fleet")
    for _, classes in fleets:
        edges = np.unique(classes["lower"])
        classes["lower"] = classes["lower"].clip(lower=2 * edges[1] - edges[2])
        classes["upper"] = classes["upper"].fillna(2 * edges[-1] - edges[-2])
    return fleets


def draw_compositions(results: StockResults) -> Picture:
    """Draw each fleet's lengths in all years together, and then in evenly spaced years."""
    fleets = _compositions_by_fleet(results)
    years_per_fleet = max(COMPOSITION_ROWS // len(fleets), 1) * COMPOSITION_COLUMNS - 1
    compositions = []
    for fleet, classes in fleets:
        prefix = f"{shorten(fleet, 14)}, " if fleet else ""
        pooled = classes.groupby("lower", as_index=False).mean(numeric_only=True)
        compositions.append((f"{prefix}all years" if fleet else "All years", pooled))
        years = [(f"{prefix}{year:.0f}", rows) for year, rows in split(classes, "year")]
        places = np.linspace(0, len(years) - 1, years_per_fleet).round().astype(int)
        compositions += [years[place] for place in np.unique(places)]
    for panel, (title, classes) in panel_for_each(
        compositions, COMPOSITION_COLUMNS, 1.1, sharex=True, sharey=True
    ):
        plot_composition(panel, classes)
        panel.name_axes(f"Length ({results.unit})", "Share (%)", title)
        panel.locator_params(nbins=4)
    worst = max(_worst_miss(classes) for _, classes in compositions)
    return panel.finish_figure(
        "The integrated model's fit to the compositions, on average and in evenly spaced years. The"
        " first and last classes hold all shorter and longer fish.",
        f"No class shown is missed by more than {worst:.0f} percentage points.",
    )


def _worst_miss(classes: pd.DataFrame) -> float:
    """Return the largest gap between an observed and a predicted share, in percentage points."""
    return 100 * max(abs(classes["observed"] - classes["predicted"]))


def draw_lbspr(results: StockResults) -> Picture | None:
    classes = results("compositions", label="LBSPR")
    if classes.empty:
        return None
    panel = new_panel(2.5)
    plot_composition(panel, classes)
    panel.name_axes(f"Length ({results.unit})", "Share (%)")
    return panel.finish_figure(
        "LBSPR's fit to the latest years' lengths, pooled.",
        f"No class is missed by more than {_worst_miss(classes):.1f} percentage points.",
    )


def draw_composition_residuals(results: StockResults) -> Picture:
    fleets = _compositions_by_fleet(results)
    sizes = results("compositions", label=results.integrated_label)["residual"].abs()
    area_per_unit = 70 / sizes.max()
    for panel, (fleet, classes) in panel_for_each(fleets, 1, 2.4, 7.5, sharex=True):
        classes["middle"] = (classes["lower"] + classes["upper"]) / 2
        for side, label, colour in (
            (classes.query("residual > 0"), "More fish than fitted", BLUE),
            (classes.query("residual < 0"), "Fewer", ORANGE),
        ):
            areas = area_per_unit * side["residual"].abs()
            panel.plot_bubbles(side, "year", "middle", areas, label, colour)
        panel.name_yearly_axes(f"Length ({results.unit})", shorten(fleet))
    return panel.finish_figure(
        f"Pearson residuals of the compositions, by area; the largest is {sizes.max():.1f}. Bands"
        " along a row point to growth or selectivity, and rising diagonals to year classes.",
        f"{sum(sizes > 2)} of {len(sizes)} residuals are beyond 2.",
    )


def draw_integrated_series(results: StockResults) -> Picture:
    rows = results("fitted", label=results.integrated_label)
    names = {
        "composition": f"Mean of all\nlengths ({results.unit})",
        "catch": "Catch\n(own unit)",
        "index": "Index over\nits mean",
    }
    styles = dict(with_styles(rows["fleet"].unique()))
    for panel, (kind, series) in panel_for_each(split(rows, "series"), 1, 1.55, 3.6, sharex=True):
        for fleet, years in split(series, "fleet"):
            if kind == "index":
                years[["observed", "predicted"]] /= years["observed"].mean()
            label, colour = ("", styles[fleet]["color"]) if fleet else ("Observed", INK)
            panel.plot_bubbles(years, "year", "observed", 12, label, colour)
            panel.plot_line(years, "year", "predicted", fleet or "Fitted", **styles[fleet])
        if kind != "composition":
            panel.scale_from_zero()
        panel.name_yearly_axes(names[kind])
    fitted = ", the ".join(["mean length", *rows["series"].unique()[1:]])
    return panel.finish_figure(
        "The integrated model's fit through the years. Points are observed, and lines fitted.",
        f"It is fitted to {fitted}, from {rows['year'].min():.0f} to {rows['year'].max():.0f}.",
    )


def draw_fleet_selectivity(results: StockResults) -> Picture:
    rows = results("fleet_selectivity")
    fleets = split(rows, "fleet")
    styles = dict(with_styles(np.unique(rows["year"])[::-1]))
    for panel, (fleet, curves) in panel_for_each(fleets, 2, 2.3, 7, sharey=True):
        for year, curve in curves.groupby("year"):
            panel.plot_line(curve, "length", "selected", f"{year:.0f}", **styles[year])
        # The loop ends on the latest year's curve.
        panel.plot_band(curve, "length", label="90% band, latest year")
        panel.mark_x(results.life_history("l_mat"), "Lmat", GREY)
        panel.name_axes(f"Length ({results.unit})", "Selectivity", shorten(fleet))
    # The panels share their y axis, so this scales them all.
    panel.scale_from_zero(4, rows[["selected", "upper"]])
    longest = fleets[0][1].query("year == year.max()").iloc[-1]
    return panel.finish_figure(
        "The integrated model's selectivity, in the first and last sampled years and on both sides"
        " of each step.",
        f"In the latest year, the longest fish are {longest['selected']:.0%} selected.",
    )


def draw_population(results: StockResults) -> Picture:
    titles = {"depletion": "Spawning biomass", "recruits": "Recruits"}
    for panel, quantity in panel_for_each(titles, 2, 2.2):
        panel.plot_estimate(results("population", quantity=quantity), "year", "value")
        panel.mark_y(1, "Unfished level", GREY)
        panel.scale_from_zero(RATIO_CAP, 1.1)
        panel.name_yearly_axes("Relative to unfished", titles[quantity])
    biomass = results("population", quantity="depletion")
    return panel.finish_figure(
        "Spawning biomass and recruits under the integrated model. The latest year classes are too"
        " small to be seen yet.",
        f"Spawning biomass goes from {first_to_last(biomass['value'], '.0%')} of the unfished"
        " level.",
    )


def draw_priors(results: StockResults) -> Picture | None:
    """Draw each parameter's prior and posterior, as percent differences from the prior value."""
    rows = results("priors").query("prior_upper > prior_lower").set_index("parameter")
    if rows.empty:
        return None
    percents = 100 * (rows.div(rows["prior"], axis=0) - 1).rename(parameter_name)
    panel = new_panel(0.32 * len(rows) + 1.0)
    positioned = panel.list_rows(percents.reset_index(), "parameter")
    panel.plot_intervals(
        positioned.assign(position=positioned["position"] - 0.25), "prior", "prior_", "Prior", GREY
    )
    panel.plot_intervals(positioned, "posterior", "", "Posterior", BLUE)
    panel.name_axes("Difference from the value given (%)")
    most_moved = percents["posterior"].abs().idxmax()
    return panel.finish_figure(
        "Prior beside posterior, with 90% intervals.",
        f"The data move {most_moved} most, by {percents['posterior'][most_moved]:+.0f}%.",
    )


def draw_members(results: StockResults) -> Picture | None:
    """Draw SPR and depletion by year for each member and pooled, if there are several members."""
    members = split(results("ensemble_by_year"), "member")
    if len(members) < 2:
        return None
    quantities = [
        ("spr", "SPR", "target_spr"),
        ("depletion", "Spawning biomass over unfished", "overfished_below"),
    ]
    for panel, (quantity, title, limit) in panel_for_each(quantities, 2, 2.6):
        pooled = results("population", quantity=quantity)
        panel.plot_band(pooled, "year", color=GREY)
        panel.plot_lines(members, "year", quantity)
        panel.plot_line(pooled, "year", "value", "Estimate", INK)
        panel.mark_y(results.status[limit], "Limit")
        panel.scale_from_zero(RATIO_CAP, 1.1)
        panel.name_yearly_axes("", title)
    latest = results("ensemble")["spr"]
    return panel.finish_figure(
        "The ensemble's members, and their pooled estimate.",
        f"Their latest SPRs run from {latest.min():.2f} to {latest.max():.2f}.",
    )


def draw_kobe(results: StockResults) -> Picture | None:
    """Draw F against biomass, each over its limit, with the draws for the latest year."""
    limit = results.status["overfished_below"]
    if not (results.is_integrated and results.has_ratio and pd.notna(limit)):
        return None
    years = results("population", quantity="depletion").merge(results("status_by_year"), on="year")
    years = years.dropna(subset="f_over_f_target")
    years["biomass"] = years["value"] / limit
    draws = results("draws").head(MOST_DRAWS)
    first, last = years.iloc[0], years.iloc[-1]
    panel = new_panel(3.9)
    panel.plot(
        draws["depletion"] / limit,
        draws["f_over_f_target"],
        ".",
        color=GREY,
        alpha=0.3,
        label=f"Draws for {last['year']:.0f}",
    )
    x_and_y = "biomass", "f_over_f_target"
    panel.plot_line(years, *x_and_y, "Each year's estimate", marker=".", linewidth=1)
    panel.plot_points(first, *x_and_y, f"{first['year']:.0f}", BLUE, "s")
    panel.plot_points(last, *x_and_y, f"{last['year']:.0f}", INK, "D")
    for across in (True, False):
        panel.scale_from_zero(6, 2, across=across)
    left, right, bottom, top = panel.axis()
    # A quadrant is red, yellow or green as the stock is within none, one or both of the limits.
    limits_kept = [[1, 2], [0, 1]]
    panel.pcolormesh([left, 1, right], [bottom, 1, top], limits_kept, cmap="RdYlGn", alpha=0.2)
    panel.name_axes(
        f"Spawning biomass over its limit ({limit:.0%} of unfished)", f"F/{results.limit_name}"
    )
    return panel.finish_figure(
        "Kobe plot. Above 1 there is overfishing, and left of 1 the stock is overfished.",
        f"In {last['year']:.0f}, F is {last['f_over_f_target']:.2f} times its limit, and biomass"
        f" {last['biomass']:.2f} times.",
    )


def draw_scale_profile(results: StockResults) -> Picture | None:
    """Draw how the misfit to each source of data changes with the size of the stock."""
    rows = results("scale_profile")
    if rows["scale"].nunique() < 3:
        return None
    sources = []
    for (series, gear), misfits in split(rows, ["series", "fleet"]):
        misfits["delta_nll"] -= misfits["delta_nll"].min()
        name = source_name(series, gear)
        sources.append((name if gear else name.title(), misfits))
    total = rows.groupby("scale")["delta_nll"].sum()
    spr = rows.groupby("scale")["spr"].first()
    panel = new_panel(3.5)
    panel.plot(total - total.min(), color=INK, linewidth=3, label="Total")
    panel.plot_lines(sources, "scale", "delta_nll")
    panel.set_xscale("log")
    panel.set_xticks(spr.index, [f"{scale:.2f}\n{value:.2f}" for scale, value in spr.items()])
    panel.scale_from_zero(SCALE_RULED_OUT)
    panel.name_axes(
        "The stock's size over its estimate, and below it the latest SPR", "Misfit above its least"
    )
    return panel.finish_figure(
        "Likelihood profile over the stock's scale, for the first member. Each line is lowest where"
        " that source would put the stock, and rules out any scale where it is about 2 higher.",
        f"Over this range, SPR runs from {spr.min():.2f} to {spr.max():.2f}.",
    )


def draw_hindcasts(results: StockResults) -> Picture:
    """Draw the first member's predictions of the last years, each made from earlier years.

    MASE is the mean absolute scaled error. Under 1, the model predicts better than repeating the
    previous observation does.
    """
    rows = results("hindcasts", member=results.first("hindcasts", "member"))
    indices_first = rows.sort_values("series", ascending=False, kind="stable")
    hindcasts = split(indices_first, ["series", "fleet"])[:MOST_HINDCASTS]
    skilled = 0
    for panel, ((series, fleet), predictions) in panel_for_each(hindcasts, 3, 1.7):
        years = results("fitted", label=results.integrated_label, series=series, fleet=fleet)
        years = years[years["year"] >= predictions["year"].min() - 6]
        panel.plot_line(years, "year", "observed", "Observed", GREY, marker="o", linewidth=0.8)
        panel.plot_points(predictions, "year", "predicted", "Predicted")
        mase = predictions["mase"].iloc[0]
        skilled += mase < 1
        name = "Index" if series == "index" else f"Mean length ({results.unit})"
        panel.name_yearly_axes(name, f"{shorten(fleet, 22)}\nMASE {mase:.2f}".strip(), x_name="")
    return panel.finish_figure(
        "Hindcasts by the first member. Each point is predicted from earlier years and the catch.",
        f"{skilled} of the {len(hindcasts)} series have a MASE under 1.",
    )


# Each figure is drawn only if the result table named here has rows. Only the integrated model fills
# "population".
FIGURES = {
    draw_compositions: "population",
    draw_lbspr: "compositions",
    draw_composition_residuals: "population",
    draw_integrated_series: "population",
    draw_fleet_selectivity: "fleet_selectivity",
    draw_population: "population",
    draw_priors: "priors",
    draw_members: "ensemble",
    draw_kobe: "population",
    draw_scale_profile: "scale_profile",
    draw_hindcasts: "hindcasts",
}
