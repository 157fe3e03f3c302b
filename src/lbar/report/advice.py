"""Make the tables and figures of a stock's catch advice and projections.

The OFL is the catch at the overfishing limit. The acceptable biological catch (ABC) is lower, to
allow for uncertainty, and the annual catch limit (ACL) may be lower still. A scenario is a course
of future catches.
"""

from typing import Any

import pandas as pd

from lbar.config.advice import LIMIT_RULES
from lbar.core import wording
from lbar.core.wording import amount, join_words, percent
from lbar.report.figures import GREY, INK, Picture, new_panel, new_panels, split, with_styles
from lbar.report.loaded import StockResults
from lbar.report.markdown import significant

# The decision table looks this many years ahead, if the projection does.
DECISION_YEARS = 10
# A cut in the ACL that leaves more than this share of the ABC is too small to mention.
NOTABLE_SHARE = 0.995
# The scenarios that are no advice are grey, with these dashes.
_YARDSTICK_DASHES = {"today's catch": "-", "no fishing": ":"}


def _answer(row: Any, length_unit: str) -> str:
    """Return a row's catch or minimum length, with its unit."""
    if row.rule == "size_limit":
        return wording.advised(row.rule, row.min_length, length_unit)
    return wording.advised(row.rule, row.catch, row.unit)


def _years(row: Any) -> str:
    if row.reason:
        return ""
    return join_words(f"{row.year + later:.0f}" for later in range(int(row.valid_years)))


def advice_table(results: StockResults) -> pd.DataFrame:
    """Return advice.csv, with each row's name, years and answer in words, and its change in catch.

    A row that has a `reason` is a rule's refusal to advise.
    """
    rows = results("advice")
    return rows.assign(
        name=rows["rule"].map(wording.RULE_NAMES),
        years=list(map(_years, rows.itertuples())),
        answer=[_answer(row, results.unit) for row in rows.itertuples()],
        change=rows["catch"] / rows["recent_catch"].where(rows["recent_catch"] > 0) - 1,
    )


def advice_in_brief(results: StockResults) -> str:
    """Return each rule's first advice, for a cell of the comparison page."""
    parts = []
    for row in results("advice").drop_duplicates("rule").itertuples():
        when = "" if row.reason or row.rule == "size_limit" else f" in {row.year:.0f}"
        parts.append(f"{wording.RULE_NAMES[row.rule]} {_answer(row, results.unit)}{when}")
    return "; ".join(parts)


def catch_unit_suffix(results: StockResults) -> str:
    """Return the catch's unit as it follows a heading, such as " (t)", or nothing."""
    units = results("advice").query("rule != 'size_limit'")["unit"]
    return f" ({units.iloc[0]})" if any(units[:1]) else ""


def year_of_limits(results: StockResults) -> int:
    """Return the first year of the OFL, which is the year that advice_risk.csv is about."""
    return int(results("advice", rule=LIMIT_RULES)["year"].min())


def chance_of_overfishing(results: StockResults, rule: str) -> str:
    """Return the chance in words if a rule's catch were taken in that year, or nothing."""
    risks = results("advice_risk")
    chances = risks["p_overfishing"][risks["basis"].str.contains(rf"\b{rule}\b")]
    return percent(chances.iloc[0]) if len(chances) else ""


def why_acl_is_under_abc(results: StockResults) -> str:
    """Return the reasons in words, or nothing if the ACL is the ABC."""
    steps = results("advice_steps", rule="acl").set_index("step")["value"]
    reasons = []
    if steps.get("Share on the ramp", 1) < NOTABLE_SHARE:
        reasons.append("the stock may be depleted")
    if steps["ACL"] < steps.get("ABC on the ramp", results.first("advice", "catch", rule="abc")):
        reasons.append("it may rise only in steps")
    return join_words(reasons)


def steps_table(results: StockResults, rule: str) -> pd.DataFrame:
    """Return a rule's arithmetic, with one more digit than the advice, so that it adds up."""
    rows = results("advice_steps", rule=rule)
    values = rows["value"].dropna().apply(significant, digits=4)
    return rows.assign(shown=(values + " " + rows["unit"]).str.strip())


def limits_by_year(results: StockResults) -> pd.DataFrame:
    """Return a column for each of the OFL, ABC and ACL, and the chance at the lowest of them."""
    rows = results("advice", rule=LIMIT_RULES, reason="")
    table = rows.pivot(index="year", columns="rule", values="catch")
    table["p_overfishing"] = rows.groupby("year")["p_overfishing"].min()
    constant = rows.groupby("rule")["constant_catch"].first()
    constant["p_overfishing"] = table["p_overfishing"].mean()
    table.loc["Constant, at the same risk"] = constant
    return table.reindex(columns=[*LIMIT_RULES, "p_overfishing"]).reset_index()


def decision_year(results: StockResults) -> int:
    return results("projections")["year"].unique()[:DECISION_YEARS][-1]


def projections_table(results: StockResults, advice_years: int) -> pd.DataFrame:
    """Return the first and last years, that of the next assessment, and that of the decisions."""
    first, last = results("projections")["year"].agg(["min", "max"])
    years = [first, first + max(advice_years, 3) - 1, decision_year(results), last]
    return results("projections", year=years)


def rebuilding_table(results: StockResults) -> pd.DataFrame:
    """Return when each scenario reaches the target biomass, with its chances in the last year."""
    projections = results("projections")

    def when(year: float) -> str:
        if pd.isna(year):
            return f"not by {projections['year'].max()}"
        return "already" if year < projections["year"].min() else f"in {year:.0f}"

    rows = results("rebuilding").join(projections.groupby("scenario").last(), on="scenario")
    rows["when"] = rows["year_rebuilt"].map(when)
    return rows.assign(
        year_shown=rows["when"].str.removeprefix("in "),
        wait=[
            wording.plural(years, "year") if years > 0 else "" for years in rows["years_to_rebuild"]
        ],
    )


def decision_table(results: StockResults) -> pd.DataFrame:
    """Return, by state, the biomass in the decision year and the mean risk until then."""
    rows = results("decision_table")
    rows = rows[rows["year"] <= decision_year(results)]
    by_state = rows.groupby(["scenario", "state"], sort=False)
    table = by_state.agg({"depletion": "last", "p_overfishing": "mean"}).unstack(sort=False)
    table.columns = table.columns.map("_".join)
    return table.reset_index()


def draw_catch_risk(results: StockResults) -> Picture | None:
    rows = results("advice_risk")
    if rows.empty:
        return None
    rows = rows.assign(percent=100 * rows["p_overfishing"])
    figure, panel = new_panel(2.8)
    panel.plot([0, *rows["catch"]], [0, *rows["percent"]], color=GREY)
    named = split(rows.query("basis != ''"), "basis")
    for (basis, point), style in with_styles(named, as_points=True):
        panel.plot_points(point, "catch", "percent", wording.basis_name(basis), size=6, **style)
    panel.name_axes(f"Catch{catch_unit_suffix(results)}", "Chance of overfishing (%)")
    panel.set_ylim(-2, 102)
    first, last = rows.iloc[0], rows.iloc[-1]
    return Picture(
        figure,
        "The chance that each catch is above the overfishing limit.",
        f"The chance rises from {percent(first['p_overfishing'])} at {amount(first['catch'])} to"
        f" {percent(last['p_overfishing'])} at {amount(last['catch'])}.",
    )


def draw_projections(results: StockResults) -> Picture | None:
    rows = results("projections")
    if rows.empty:
        return None
    today = results("rebuilding").iloc[0]
    scenarios = split(rows, "scenario")
    figure, (catch, risk, biomass) = new_panels(6.6, 1, 3, sharex=True)
    for (scenario, years), style in with_styles(scenarios):
        if dash := _YARDSTICK_DASHES.get(scenario):
            style = {"color": GREY, "linestyle": dash}
        catch.plot_line(years, "year", "catch", wording.scenario_name(scenario), **style)
        risk.plot(years["year"], 100 * years["p_overfishing"], **style)
        biomass.plot(
            [today["today_year"], *years["year"]], [today["today"], *years["depletion"]], **style
        )
    scenario, years = scenarios[0]
    biomass.plot_band(
        years, "year", "depletion_", f"{wording.scenario_name(scenario)}: 90% interval"
    )
    biomass.mark_y(today["target"], "Target", INK, "--")
    catch.scale_from_zero()
    catch.set_ylabel(f"Catch{catch_unit_suffix(results)}")
    risk.set(ylabel="Chance of overfishing (%)", ylim=(-3, 103))
    biomass.scale_from_zero(2)
    biomass.name_yearly_axes("Spawners over unfished")
    last = rows.groupby("scenario")["depletion"].last()
    return Picture(
        figure,
        "Each course of catches, its chance of overfishing, and the median spawning biomass.",
        f"Biomass ends at {last.min():.0%} to {last.max():.0%} of unfished.",
    )


def draw_size_limits(results: StockResults) -> Picture | None:
    rows = results("size_limits")
    if len(rows) < 2:
        return None
    x_name = f"Minimum length ({results.unit})"
    figure, (left, right) = new_panels(2.8, 2)
    left.plot_band(rows, "min_length", "spr_")
    left.plot_line(rows, "min_length", "spr")
    left.mark_y(results.status["target_spr"], "Target", INK, "--")
    left.set(xlabel=x_name, ylabel="SPR", ylim=(-0.02, 1.02))
    right.plot_line(rows.assign(percent=100 * rows["relative_yield"]), "min_length", "percent")
    right.mark_y(100, "Today", dash=":")
    right.scale_from_zero()
    right.name_axes(x_name, "Yield per recruit (% of today's)")
    first, last = rows["spr"].iloc[[0, -1]]
    return Picture(
        figure,
        "What each minimum length would give at today's F, once the stock had settled.",
        f"SPR rises from {first:.2f} to {last:.2f}.",
    )


FIGURES = draw_catch_risk, draw_projections, draw_size_limits
