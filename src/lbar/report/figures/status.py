"""Figures of a stock's status, of its uncertainty, and of what would change it.

The limit is the F that would leave the target share of the unfished spawning per recruit (SPR).
Relative F, the column `f_over_f_target`, is F over that limit; above 1 there is overfishing.
"""

import numpy as np
import pandas as pd

from lbar.core.wording import percent
from lbar.report.figures import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    RATIO_CAP,
    RED,
    Panel,
    Picture,
    new_panel,
    new_panels,
    split,
)
from lbar.report.loaded import StockResults

STATUS_COLOURS = {"overfishing": RED, "uncertain": GREY, "not overfishing": BLUE}
# An axis of relative F reaches at least this, so that the limit never lies along its edge.
PAST_THE_LIMIT = 1.15


def _lacks_limit(rows: pd.DataFrame, ratio: str) -> pd.Series:
    """Mark the years in which no F would reach the target. The tables give them a ratio of 0."""
    return (rows[ratio] == 0) & (rows["f"] > 0)


def plot_relative_f(panel: Panel, rows: pd.DataFrame) -> None:
    """Plot F over its limit by year, with its interval, and shade the years that have no limit."""
    lacks_limit = _lacks_limit(rows, "f_over_f_target")
    rows = rows.mask(lacks_limit, axis=0).assign(year=rows["year"])
    panel.plot_band(rows, "year", "f_over_f_target_")
    panel.plot_line(rows, "year", "f_over_f_target", "Estimate", linewidth=2)
    # A year between two blanks makes neither a line nor a band.
    ratio = rows["f_over_f_target"]
    lone = rows[ratio.notna() & ratio.shift().isna() & ratio.shift(-1).isna()]
    if len(lone):
        panel.plot_points(lone, "year", "f_over_f_target")
        ends = lone["f_over_f_target_lower"], lone["f_over_f_target_upper"]
        panel.vlines(lone["year"], *ends, color=BLUE, alpha=0.18, linewidth=4)
    panel.mark_y(1, "Overfishing above this line", RED, "--")
    for year in rows["year"][lacks_limit]:
        panel.axvspan(year - 0.5, year + 0.5, color="#fbf0d4", zorder=0, label="No limit")


def draw_status(results: StockResults) -> Picture | None:
    """Draw relative F by year, or Z if there is none. Its words are plain, for the first page."""
    rows = results("status_by_year")
    if rows.empty:
        return None
    status = results.status
    figure, panel = new_panel(1.9)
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
        panel.plot_band(rows, "year", "z_")
        panel.plot_line(rows, "year", "z", "Estimate", linewidth=2)
        panel.mark_y(status["m"], "Natural deaths")
        panel.scale_from_zero(4 * max(rows["z"].max(), status["m"]))
    start, end = rows["year"].iloc[[0, -1]]
    if unseen_years := status["unseen_years"]:
        label = "A change would not yet show"
        panel.axvspan(max(end - unseen_years, start), end, color="#ececec", zorder=0, label=label)
    panel.set_xlim(start - 0.5, end + 0.5)
    panel.name_yearly_axes(name)

    lacks_limit = _lacks_limit(rows, column)
    if rows[column].hasnans:
        caption += " It is blank where fish seemed to die more slowly than they would unfished."
    if lacks_limit.any():
        caption += (
            " There is no limit in years when so few sizes were caught that no rate of fishing"
            " would have been too much."
        )
    if rows[f"{column}_upper"].notna().any():
        caption += " The band allows for chance in the samples" + (
            ", doubt about the biology, and error in the method itself."
            if status["model_error"]
            else " and doubt about the biology, but takes the method to be right."
        )
    if panel.get_yscale() != "linear":
        caption += " The top of the scale is squeezed, so that all of it shows."
    first = rows[~lacks_limit].dropna(subset=column).iloc[0]
    alt = (
        f"{name} goes from {first[column]:.2f} in {first['year']:.0f} to"
        f" {rows[column].iloc[-1]:.2f} in {end:.0f}."
    )
    return Picture(figure, caption, alt)


def draw_per_recruit(results: StockResults) -> Picture | None:
    rows = results("per_recruit")
    if rows.empty:
        return None
    status = results.status
    figure, (left, right) = new_panels(2.7, 2)
    left.plot_line(rows, "f", "spr")
    left.mark_y(status["target_spr"], "Target SPR")
    left.set(xlabel="F (per year)", ylabel="Spawning potential ratio", ylim=(0, 1.02))
    right.plot_line(rows, "f", "yield_per_recruit")
    right.set(xlabel="F (per year)", ylabel="Yield per recruit (Winf = 1)", ylim=(0, None))
    for panel in (left, right):
        if not results.is_inconclusive:
            panel.mark_x(status["f"], "Latest F", INK, ":")
        if status["f_target"] <= rows["f"].max():
            panel.mark_x(status["f_target"], results.limit_name, RED, "--")
    alt = (
        "Spawning potential falls as F rises. The latest F is not known."
        if results.is_inconclusive
        else f"At the latest F, spawning potential is {status['spr']:.0%} of the unfished level."
    )
    return Picture(figure, "Spawning potential and yield per recruit at equilibrium.", alt)


def draw_uncertainty(results: StockResults) -> Picture | None:
    """Draw the Monte Carlo draws of relative F, or of F, and each input's share of the variance."""
    draws = results("draws")
    if draws.empty:
        return None
    figure, (left, right) = new_panels(2.9, 2, width_ratios=(3, 2))
    has_limit = draws["f_over_f_target"].notna().any()
    values = draws["f_over_f_target" if has_limit else "f"]
    top = max(values.quantile(0.98), 1.2 if has_limit else 0.05)
    # One class edge falls on 1, so that no bar lies on both sides of it.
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
        left.mark_x(1, "", INK, "--")
        alt = f"Overfishing occurs in {percent(results.status['p_overfishing'])} of the draws. "
    if len(drivers):
        alt += f"The largest source is {drivers['input'].iloc[0].lower()}."
    return Picture(
        figure,
        "The Monte Carlo draws (left; the last bar holds all beyond it) and what drives their"
        " spread (right).",
        alt,
    )


def _plot_refits(
    panel: Panel, results: StockResults, refits: pd.DataFrame, *, across: bool
) -> tuple[str, pd.Series]:
    """Plot each refit's latest relative F, or Z, at its `position`, against the base case's.

    The values run along x if `across`. Return the name of what is plotted, and its values.
    """
    column = "f_over_f_target" if results.has_ratio else "z"
    values, positions = refits[column], refits["position"]
    x, y = (values, positions) if across else (positions, values)
    panel.scatter(x, y, 22, color=refits["status"].map(STATUS_COLOURS).fillna(GREY), zorder=3)
    mark = panel.mark_x if across else panel.mark_y
    mark(results.status[column], "Base")
    if results.has_ratio:
        mark(1, "Overfishing limit", RED, "--")
    panel.scale_from_zero(RATIO_CAP, across=across)
    return f"Latest F/{results.limit_name}" if results.has_ratio else "Latest Z (per year)", values


def draw_sensitivities(results: StockResults) -> Picture | None:
    rows = results("sensitivities").query("kind not in ['base', 'year left out']")
    rows = rows.dropna(subset="z")
    if rows.empty:
        return None
    figure, panel = new_panel(min(0.17 * len(rows) + 0.9, 8.5))
    name, values = _plot_refits(panel, results, panel.list_rows(rows, "case"), across=True)
    panel.name_axes(name)
    caption = "The status model refitted with one assumption changed at a time."
    if values.hasnans:
        caption += " A case with no dot has Z below M, or no overfishing limit."
    alt = f"{name} runs from {values.min():.2f} to {values.max():.2f} across the cases."
    return Picture(figure, caption, alt)


def draw_stability(results: StockResults) -> Picture | None:
    """Draw the retrospective, and the refits that each leave one year out."""
    peels, refits = results("retrospective"), results("sensitivities", kind="year left out")
    if peels.empty and refits.empty:
        return None
    figure, panels = new_panels(2.9, 2 if len(peels) and len(refits) else 1)
    captions, findings = [], []
    if len(peels):
        panel = panels[0]
        # The fit to all years is peel 0, and is drawn last so that it lies on top.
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
        refits = refits.assign(position=refits["case"].astype(float))
        name, _ = _plot_refits(panel, results, refits, across=False)
        panel.name_yearly_axes(name, "One year left out", "Year left out")
        captions.append("the latest result with each year left out in turn")
        findings.append(
            f"Leaving out one year puts the latest Z between {refits['z'].min():.2f} and"
            f" {refits['z'].max():.2f}."
        )
    return Picture(figure, f"Stability: {', and '.join(captions)}.", " ".join(findings))


def draw_outside(results: StockResults) -> Picture | None:
    """Draw lbar's models beside an assessment that was made by other means."""
    rows = results("outside")
    if rows.empty:
        return None
    rows = rows.assign(relative_f=rows["relative_f"].mask(_lacks_limit(rows, "relative_f")))
    figure, (left, right) = new_panels(3.2, 2)
    left.plot_lines(split(rows, "series"), "year", "scaled_f")
    left.name_yearly_axes("Scaled F (standard deviations)")
    right.plot_lines(split(rows, "series"), "year", "relative_f")
    right.mark_y(1)
    right.scale_from_zero(RATIO_CAP, PAST_THE_LIMIT)
    right.name_yearly_axes("F over its own reference point")
    latest = rows.query("year == year.max()")["relative_f"]
    return Picture(
        figure,
        "lbar's models and the outside assessment: the trend in F (left) and relative F (right).",
        f"In the last shared year, {sum(latest > 1)} of {latest.count()} series show overfishing.",
    )


def draw_simulation(results: StockResults) -> Picture | None:
    rows = results("simulation").dropna(subset="percent_bias")
    if rows.empty:
        return None
    figure, panel = new_panel(2.7)
    rows = panel.list_rows(rows, "scenario")
    panel.hlines("position", "lower", "upper", BLUE, data=rows, label="90% of estimates")
    panel.plot_points(rows, "relative_f", "position", "Median estimate", size=6)
    panel.plot(
        rows["true_relative_f"], rows["position"], "|", color=INK, ms=12, mew=2, label="Truth"
    )
    panel.mark_x(1, "Overfishing limit", RED, "--")
    panel.scale_from_zero(RATIO_CAP, [*rows["upper"], PAST_THE_LIMIT], across=True)
    panel.name_axes(f"Latest F/{results.limit_name} (simulated)")
    return Picture(
        figure,
        "Simulated data: status estimated when an assumption is broken.",
        f"The bias runs from {rows['percent_bias'].min():+.0f}% to"
        f" {rows['percent_bias'].max():+.0f}% across the scenarios.",
    )


FIGURES = (
    draw_status,
    draw_per_recruit,
    draw_uncertainty,
    draw_sensitivities,
    draw_stability,
    draw_outside,
    draw_simulation,
)
