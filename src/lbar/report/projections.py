"""The report's projections, in words and tables."""

from __future__ import annotations

import pandas as pd

from lbar.report.loaded import StockResults
from lbar.wording import amount, plural, scenario_name

# The decision table looks this many years ahead, if the projection does.
DECISION_YEARS = 10


def _named(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.assign(name=rows["scenario"].map(scenario_name))


def _when(r: StockResults, year: float) -> str:
    if pd.isna(year):
        return f"not by {r('projections')['year'].max()}"
    return "already" if year < r("projections")["year"].min() else f"in {year:.0f}"


def outlook(r: StockResults, rule: str) -> str:
    """For the first page: when a stock that is under its target would reach it."""
    rows = r("rebuilding").set_index("scenario")
    if rule not in rows.index or (own := rows.loc[rule])["today"] >= own["target"]:
        return ""
    fished, closed = (_when(r, rows["year_rebuilt"][one]) for one in (rule, "no fishing"))
    return (
        f"The spawning stock is projected to reach its target, {own['target']:.0%} of unfished,"
        f" {fished} under this rule, and {closed} with no fishing."
    )


def by_year(r: StockResults, advice_years: int) -> pd.DataFrame:
    rows = r("projections")
    first, last = rows["year"].min(), rows["year"].max()
    shown = [first, first + max(advice_years, 3) - 1, decision_year(r), last]
    rows = rows[rows["year"].isin(shown)]
    return _named(rows).assign(shown=rows["catch"].map(amount))


def rebuilding(r: StockResults) -> pd.DataFrame:
    rows, last = r("rebuilding"), r("projections").groupby("scenario").last()
    return _named(rows).assign(
        when=[_when(r, year).removeprefix("in ") for year in rows["year_rebuilt"]],
        years=[plural(one, "year") if one > 0 else "" for one in rows["years_to_rebuild"]],
        **{
            name: rows["scenario"].map(last[name])
            for name in ("p_above_target", "p_catch_not_taken")
        },
    )


def decision_year(r: StockResults) -> int:
    return int(r("projections")["year"].unique()[:DECISION_YEARS][-1])


def decisions(r: StockResults) -> pd.DataFrame:
    """By state: the depletion in that year, and the mean chance of overfishing until then."""
    rows = r("decision_table")
    groups = rows[rows["year"] <= decision_year(r)].groupby(["scenario", "state"], sort=False)
    wide = groups.agg(left=("depletion", "last"), risk=("p_overfishing", "mean")).unstack(
        sort=False
    )
    return _named(wide.set_axis(map("_".join, wide.columns), axis=1).reset_index())
