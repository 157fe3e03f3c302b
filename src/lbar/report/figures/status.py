"""Figures of a stock's status, its uncertainty, what would change it, and its catch advice.

SPR is spawning per recruit over its unfished level, and the limit is the F that gives the target
SPR. Relative F, the column `f_over_f_target`, is F over that limit; above 1 there is overfishing. Z
is total mortality. The status model is the fit that gave the stock's status.
"""

import numpy as np
import pandas as pd

from lbar.core.wording import amount, basis_name, percent, scenario_name
from lbar.report.figures import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    RATIO_CAP,
    RED,
    Panel,
    Picture,
    first_to_last,
    new_panel,
    new_panels,
    split,
    with_styles,
)
from lbar.report.loaded import StockResults

STATUS_COLOURS = {"overfishing": RED, "uncertain": GREY, "not overfishing": BLUE}
# An axis of relative F reaches at least this, so that the limit never lies along its edge.
PAST_THE_LIMIT = 1.15
# Two projections are shown only for comparison. They are grey, with these line styles.
_YARDSTICK_DASHES = {"today's catch": "-", "no fishing": ":"}


def _lacks_limit(rows: pd.DataFrame, ratio: str) -> pd.Series:
    """Return which years have no limit, because no F would bring SPR down to the target.

    The tables give such a year a relative F, in the column `ratio`, of 0 although F is above 0.
    """
    return (rows[ratio] == 0) & (rows["f"] > 0)


def plot_relative_f(panel: Panel, rows: pd.DataFrame) -> None:
    """Plot F over its limit by year, with its interval, and shade the years that have no limit."""
    lacks_limit = _lacks_limit(rows, "f_over_f_target")
    # Blank every column but the year, where there is no limit.
    rows = rows.mask(lacks_limit, axis=0).assign(year=rows["year"])
    panel.plot_estimate(rows, "year", "f_over_f_target")
    # A year between two blank years would show no line or band, so it gets a point and a bar.
    ratio = rows["f_over_f_target"]
    lone = rows[ratio.notna() & ratio.shift().isna() & ratio.shift(-1).isna()]
    panel.plot_points(lone, "year", "f_over_f_target")
    panel.vlines(lone["year"], lone["f_over_f_target_lower"], lone["f_over_f_target_upper"], BLUE)
    panel.mark_y(1, "Overfishing above this line")
    for year in rows["year"][lacks_limit]:
        panel.axvspan(year - 0.5, year + 0.5, color="#fbf0d4", zorder=0, label="No limit")


def draw_status(results: StockResults) -> Picture:
    """Draw relative F by year, or Z if there is no relative F, worded for the first page."""
    rows = results("status_by_year")
    status = results.status
    panel = new_panel(1.9)
    if results.has_ratio:
        column = "f_over_f_target"
        name = "Fishing rate / limit"
        caption = "The rate of fishing as a multiple of its limit."
        plot_relative_f(panel, rows)
        panel.scale_from_zero(RATIO_CAP, PAST_THE_LIMIT)
    else:
        column = "z"
        name = "Death rate (per year)"
        caption = "The rate at which fish die. Fishing causes the part above the grey line."
        panel.plot_estimate(rows, "year", "z")
        panel.mark_y(status["m"], "Natural deaths", GREY)
        panel.scale_from_zero(4 * max(rows["z"].max(), status["m"]))
    start, end = rows["year"].iloc[[0, -1]]
    if unseen_years := status["unseen_years"]:
        label = "A change would not yet show"
        panel.axvspan(max(end - unseen_years, start), end, color="#ececec", zorder=0, label=label)
    panel.name_yearly_axes(name)

    lacks_limit = _lacks_limit(rows, column)
    if rows[column].hasnans:
        caption += " It is blank where fish seemed to die more slowly than they would unfished."
    if lacks_limit.any():
        caption += (
            " There is no limit in years when so few sizes were caught that no rate of fishing"
            " would have been too much."
        )
    if rows[f"{column}_upper"].count():
        caption += " The band allows for chance in the samples" + (
            ", doubt about the biology, and error in the method itself."
            if status["model_error"]
            else " and doubt about the biology, but takes the method to be right."
        )
    if panel.get_yscale() != "linear":
        caption += " The top of the scale is squeezed, so that all of it shows."
    first = rows[~lacks_limit].dropna(subset=column).iloc[0]
    return panel.finish_figure(
        caption,
        f"{name} goes from {first[column]:.2f} in {first['year']:.0f} to"
        f" {rows[column].iloc[-1]:.2f} in {end:.0f}.",
    )


def draw_per_recruit(results: StockResults) -> Picture:
    rows = results("per_recruit")
    status = results.status
    left, right = new_panels(2.7, 2)
    left.plot_line(rows, "f", "spr")
    left.mark_y(status["target_spr"], "Target SPR", GREY)
    left.set(xlabel="F (per year)", ylabel="Spawning potential ratio", ylim=(0, 1.02))
    right.plot_line(rows, "f", "yield_per_recruit")
    right.set(xlabel="F (per year)", ylabel="Yield per recruit (Winf = 1)", ylim=(0, None))
    for panel in (left, right):
        if not results.is_inconclusive:
            panel.mark_x(status["f"], "Latest F", INK)
        if status["f_target"] <= rows["f"].max():
            panel.mark_x(status["f_target"], results.limit_name)
    alt = (
        "Spawning potential falls as F rises. The latest F is not known."
        if results.is_inconclusive
        else f"At the latest F, spawning potential is {status['spr']:.0%} of the unfished level."
    )
    return right.finish_figure("Spawning potential and yield per recruit at equilibrium.", alt)


def draw_uncertainty(results: StockResults) -> Picture:
    """Draw the Monte Carlo draws of relative F, or of F, and each input's share of the variance."""
    draws = results("draws")
    left, right = new_panels(2.9, 2, width_ratios=(3, 2))
    has_limit = draws["f_over_f_target"].count() > 0
    values = draws["f_over_f_target" if has_limit else "f"]
    top = max(values.quantile(0.98), 1.2 if has_limit else 0.05)
    # One bin edge falls on 1, so that no bar straddles the limit.
    step = 1 / np.ceil(30 / top)
    counts, edges = np.histogram(values.clip(upper=top), np.arange(0, top + step, step))
    colours = np.where(has_limit & (edges[:-1] > 1 - 1e-9), RED, BLUE)
    left.plot_bars(edges[:-1], 100 * counts / len(values), step, color=colours)
    name = f"Latest F/{results.limit_name}" if has_limit else "Latest F (per year)"
    left.name_axes(name, "Share of draws (%)")
    drivers = right.list_rows(results("drivers"), "input", wrap=22)
    right.barh(drivers["position"], 100 * drivers["share"], color=GREY)
    right.set(xlabel="Variance explained (%)", xlim=(0, 100))
    alt = ""
    if has_limit:
        left.mark_x(1, "", INK)
        alt = f"Overfishing occurs in {percent(results.status['p_overfishing'])} of the draws. "
    if len(drivers):
        alt += f"The largest source is {drivers['input'].iloc[0].lower()}."
    return right.finish_figure(
        "The Monte Carlo draws (left; the last bar holds all beyond it) and what drives their"
        " spread (right).",
        alt,
    )


def _plot_refits(
    panel: Panel, results: StockResults, refits: pd.DataFrame, *, across: bool
) -> tuple[str, pd.Series]:
    """Plot each refit's latest relative F, or else Z, with a line at the status model's value.

    If `across`, the values run along x and the column `position` along y; otherwise the reverse.
    Return the name of the quantity plotted, and its values.
    """
    column = "f_over_f_target" if results.has_ratio else "z"
    values, positions = refits[column], refits["position"]
    x, y = (values, positions) if across else (positions, values)
    panel.scatter(x, y, 22, color=refits["status"].map(STATUS_COLOURS).fillna(GREY), zorder=3)
    mark = panel.mark_x if across else panel.mark_y
    mark(results.status[column], "Base", GREY)
    if results.has_ratio:
        mark(1, "Overfishing limit")
    panel.scale_from_zero(RATIO_CAP, across=across)
    return f"Latest F/{results.limit_name}" if results.has_ratio else "Latest Z (per year)", values


def draw_sensitivities(results: StockResults) -> Picture | None:
    rows = results("sensitivities").query("kind not in ['base', 'year left out']")
    rows = rows.dropna(subset="z")
    if rows.empty:
        return None
    panel = new_panel(min(0.17 * len(rows) + 0.9, 8.5))
    name, values = _plot_refits(panel, results, panel.list_rows(rows, "case"), across=True)
    panel.name_axes(name)
    caption = "The status model refitted with one assumption changed at a time."
    if values.hasnans:
        caption += " A case with no dot has Z below M, or no overfishing limit."
    return panel.finish_figure(
        caption, f"{name} runs from {values.min():.2f} to {values.max():.2f} across the cases."
    )


def draw_stability(results: StockResults) -> Picture | None:
    """Draw the retrospective analysis, and the refits that each leave one year out."""
    peels, refits = results("retrospective"), results("sensitivities", kind="year left out")
    if peels.empty and refits.empty:
        return None
    panels = new_panels(2.9, 2 if len(peels) and len(refits) else 1)
    captions, findings = [], []
    if len(peels):
        panel = panels[0]
        # Peel n is a refit without the last n years. Peel 0 has every year, and is drawn last so
        # that it lies on top.
        for peel, years in reversed(split(peels, "peel")):
            label, colour, width = ("Peels", ORANGE, 1) if peel else ("All years", BLUE, 2)
            panel.plot_line(
                years, "year", "z", label, colour, linewidth=width, marker="o", markevery=[-1]
            )
        panel.scale_from_zero()
        panel.name_yearly_axes("Z (per year)", "Retrospective")
        rho = results.first("tests", "statistic", test="Mohn's rho")
        captions.append("Z with the latest years peeled off; a dot ends each peel")
        findings.append(f"Mohn's rho is {rho:.2f}.")
    if len(refits):
        panel = panels[-1]
        refits["position"] = refits["case"].astype(float)
        name, _ = _plot_refits(panel, results, refits, across=False)
        panel.name_yearly_axes(name, "One year left out", "Year left out")
        captions.append("the latest result with each year left out in turn")
        findings.append(
            f"Leaving out one year puts the latest Z between {refits['z'].min():.2f} and"
            f" {refits['z'].max():.2f}."
        )
    return panel.finish_figure(f"Stability: {', and '.join(captions)}.", " ".join(findings))


def draw_outside(results: StockResults) -> Picture:
    """Draw lbar's models beside an assessment that was made by other means."""
    rows = results("outside")
    rows["relative_f"] = rows["relative_f"].mask(_lacks_limit(rows, "relative_f"))
    left, right = new_panels(3.2, 2)
    left.plot_lines(split(rows, "series"), "year", "scaled_f")
    left.name_yearly_axes("Scaled F (standard deviations)")
    right.plot_lines(split(rows, "series"), "year", "relative_f")
    right.mark_y(1)
    right.scale_from_zero(RATIO_CAP, PAST_THE_LIMIT)
    right.name_yearly_axes("F over its own reference point")
    latest = rows.query("year == year.max()")["relative_f"]
    return right.finish_figure(
        "lbar's models and the outside assessment: the trend in F (left) and relative F (right).",
        f"In the last shared year, {sum(latest > 1)} of {latest.count()} series show overfishing.",
    )


def draw_simulation(results: StockResults) -> Picture | None:
    rows = results("simulation").dropna(subset="percent_bias")
    if rows.empty:
        return None
    panel = new_panel(2.7)
    rows = panel.list_rows(rows, "scenario")
    panel.plot_intervals(rows, "relative_f", "", "Median and 90% of estimates", BLUE)
    panel.plot_points(rows, "true_relative_f", "position", "Truth", INK, "x")
    panel.mark_x(1, "Overfishing limit")
    panel.scale_from_zero(RATIO_CAP, PAST_THE_LIMIT, across=True)
    panel.name_axes(f"Latest F/{results.limit_name} (simulated)")
    return panel.finish_figure(
        "Simulated data: status estimated when an assumption is broken.",
        f"The bias runs from {rows['percent_bias'].min():+.0f}% to"
        f" {rows['percent_bias'].max():+.0f}% across the scenarios.",
    )


def draw_catch_risk(results: StockResults) -> Picture:
    rows = results("advice_risk")
    rows["percent"] = 100 * rows["p_overfishing"]
    panel = new_panel(2.8)
    panel.plot([0, *rows["catch"]], [0, *rows["percent"]], color=GREY)
    named = split(rows.query("basis != ''"), "basis")
    for (basis, point), style in with_styles(named, as_points=True):
        panel.plot_points(point, "catch", "percent", basis_name(basis), **style)
    panel.name_axes(f"Catch{results.catch_unit_suffix()}", "Chance of overfishing (%)")
    panel.set_ylim(-2, 102)
    first, last = rows.iloc[0], rows.iloc[-1]
    return panel.finish_figure(
        "The chance that each catch is above the overfishing limit.",
        f"The chance rises from {percent(first['p_overfishing'])} at {amount(first['catch'])} to"
        f" {percent(last['p_overfishing'])} at {amount(last['catch'])}.",
    )


def draw_projections(results: StockResults) -> Picture:
    rows = results("projections")
    today = results("rebuilding").iloc[0]
    scenarios = split(rows, "scenario")
    catch, risk, biomass = new_panels(6.6, 1, 3, sharex=True)
    for (scenario, years), style in with_styles(scenarios):
        if dash := _YARDSTICK_DASHES.get(scenario):
            style = {"color": GREY, "linestyle": dash}
        catch.plot_line(years, "year", "catch", scenario_name(scenario), **style)
        risk.plot(years["year"], 100 * years["p_overfishing"], **style)
        biomass.plot(
            [today["today_year"], *years["year"]], [today["today"], *years["depletion"]], **style
        )
    scenario, years = scenarios[0]
    biomass.plot_band(years, "year", "depletion_", f"{scenario_name(scenario)}: 90% interval")
    biomass.mark_y(today["target"], "Target")
    catch.scale_from_zero()
    catch.set_ylabel(f"Catch{results.catch_unit_suffix()}")
    risk.set(ylabel="Chance of overfishing (%)", ylim=(-3, 103))
    biomass.scale_from_zero(2)
    biomass.name_yearly_axes("Spawners over unfished")
    last = rows.groupby("scenario")["depletion"].last()
    return biomass.finish_figure(
        "Each course of catches, its chance of overfishing, and the median spawning biomass.",
        f"Biomass ends at {last.min():.0%} to {last.max():.0%} of unfished.",
    )


def draw_size_limits(results: StockResults) -> Picture | None:
    rows = results("size_limits")
    if len(rows) < 2:
        return None
    x_name = f"Minimum length ({results.unit})"
    left, right = new_panels(2.8, 2)
    left.plot_estimate(rows, "min_length", "spr", "")
    left.mark_y(results.status["target_spr"], "Target")
    left.set(xlabel=x_name, ylabel="SPR", ylim=(-0.02, 1.02))
    right.plot(rows["min_length"], 100 * rows["relative_yield"], BLUE)
    right.mark_y(100, "Today", GREY)
    right.scale_from_zero()
    right.name_axes(x_name, "Yield per recruit (% of today's)")
    return right.finish_figure(
        "What each minimum length would give at today's F, once the stock had settled.",
        f"SPR rises from {first_to_last(rows['spr'])}.",
    )


# Each figure is drawn only if the result table named here has rows.
FIGURES = {
    draw_status: "status_by_year",
    draw_per_recruit: "per_recruit",
    draw_uncertainty: "draws",
    draw_sensitivities: "sensitivities",
    draw_stability: "status",
    draw_outside: "outside",
    draw_simulation: "simulation",
    draw_catch_risk: "advice_risk",
    draw_projections: "projections",
    draw_size_limits: "size_limits",
}
