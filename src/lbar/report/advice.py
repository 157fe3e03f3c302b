"""The report's catch advice, in words and tables.

The report's projections, in words and tables.
"""

from __future__ import annotations

from typing import Any

import pandas as pd

from lbar.config.advice import LIMIT_RULES
from lbar.core.wording import (
    RULE_NAMES,
    advised,
    amount,
    basis_name,
    join_words,
    percent,
    plural,
    scenario_name,
)
from lbar.report import markdown
from lbar.report.figures import advice as figures
from lbar.report.loaded import StockResults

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


def projections_by_year(r: StockResults, advice_years: int) -> pd.DataFrame:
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


FIGURES = (figures.catch_risk, figures.projections, figures.size_limits)
# The first page lists the ACL of so many years, and names a cut to under this share.
SAID_YEARS, NOTABLE = 5, 0.995
_IN_PLAIN_WORDS = {
    "ofl": "the catch at the limit (OFL)",
    "abc": "the acceptable catch (ABC)",
    "acl": "the annual catch limit (ACL)",
    "indexed": "a catch that follows the index",
    "size_limit": "a size limit",
}


def _years(row: Any) -> str:
    first = int(row.year)
    return join_words(map(str, range(first, first + int(row.valid_years))))


def _firsts(r: StockResults, **equal: Any) -> pd.DataFrame:
    """Each rule's first year."""
    return r("advice", **equal).drop_duplicates("rule")


def _plainly(rule: str) -> str:
    return _IN_PLAIN_WORDS.get(rule, f"ICES's {rule} rule")


def answer(r: StockResults, row: Any) -> str:
    """A row's catch or length, with its unit."""
    value, unit = (row.min_length, r.unit) if row.rule == "size_limit" else (row.catch, row.unit)
    return advised(row.rule, value, unit)


def _sentence(r: StockResults, row: Any) -> str:
    if row.rule == "size_limit":
        if not row.min_length:
            return "At today's fishing, no new size limit is needed to meet the target."
        return f"With fishing as it is, a minimum length of {answer(r, row)} would meet the target."
    if row.rule == "ofl":
        return f"The catch at the limit (OFL) for {_years(row)} is {answer(r, row)}."
    risks = r("advice_risk")
    own = risks["p_overfishing"][risks["basis"].str.contains(rf"\b{row.rule}\b")]
    risk = percent(own.iloc[0]) if len(own) else ""
    if row.rule == "abc":
        return (
            f"The acceptable catch (ABC) for {_years(row)} is {answer(r, row)} (chance of"
            f" overfishing {risk})."
        )
    # The risks are for the year of the limit, which need not be one of this rule's.
    risk = risk and f" (chance of overfishing {risk}, if taken in {year_of_limit(r)})"
    if row.rule == "indexed":
        return f"Following the index, the catch for {_years(row)} is {answer(r, row)}{risk}."
    return f"ICES's {row.rule} rule gives {answer(r, row)} for {_years(row)}{risk}."


def year_of_limit(r: StockResults) -> int:
    return int(r("advice", rule=LIMIT_RULES)["year"].min())


def _recent(row: Any) -> str:
    same = "" if row.unit else ", in the same unit"
    return f"The recent catch is {amount(row.recent_catch, row.unit)}{same}."


def catch_limit(r: StockResults) -> tuple[str, str] | None:
    """What the first page leads with: the ACL, and what a manager should know beside it."""
    if not (rows := list(r("advice", rule="acl", reason="").itertuples())):
        return None
    first: Any = rows[0]
    by_year = [f"{answer(r, row)} for {_years(row)}" for row in rows]
    if len(rows) > SAID_YEARS:
        by_year = [f"{by_year[0]}, moving to {by_year[-1]}"]
    said = [
        _recent(first),
        f"The chance of overfishing in {_years(first)} is {percent(first.p_overfishing)}.",
    ]
    if len(rows) > 1:
        constant = amount(first.constant_catch, first.unit)
        said += [f"One limit for all these years, at the same risk, is {constant}."]
    return f"The annual catch limit (ACL) is {join_words(by_year)}.", " ".join(
        [*said, outlook(r, "acl")]
    )


def _why_under_the_abc(r: StockResults) -> str:
    values = r("advice_steps", rule="acl").set_index("step")["value"]
    reasons = ["the stock may be depleted"] * bool(values.get("Share on the ramp", 1) < NOTABLE)
    unlimited = values.get("ABC on the ramp", r("advice", rule="abc")["catch"].iloc[0])
    reasons += ["it may rise only in steps"] * bool(values["ACL"] < unlimited)
    return f"The ACL is under the ABC because {join_words(reasons)}." if reasons else ""


def headline(r: StockResults) -> str:
    """The rest of the advice for the first page. Blank when none was asked for."""
    given = _firsts(r, reason="")
    said = [_sentence(r, row) for row in given.itertuples() if row.rule != "acl"]
    if "acl" in {*given["rule"]}:
        said.insert(0, _why_under_the_abc(r))
    elif len(caught := given.dropna(subset=["catch", "recent_catch"])):
        said += [_recent(caught.iloc[0])]
    if refused := list(r("advice").query("reason != ''")["rule"]):
        said += [
            f"No advice can be given for {join_words(map(_plainly, refused))}. The section on"
            " catch advice says why, and what could stand in."
        ]
    return " ".join(said)


def in_brief(r: StockResults) -> str:
    """The same for a cell of the comparison."""
    return "; ".join(
        f"{RULE_NAMES[row.rule]} {answer(r, row)}"
        + ("" if row.reason or row.rule == "size_limit" else f" in {row.year:.0f}")
        for row in _firsts(r).itertuples()
    )


def by_year(r: StockResults) -> pd.DataFrame:
    """A column for each of the OFL, ABC and ACL, and the chance at the lowest of them."""
    rows = r("advice", rule=LIMIT_RULES, reason="")
    table = rows.pivot(index="year", columns="rule", values="catch")
    table.loc["Constant, at the same risk"] = rows.groupby("rule")["constant_catch"].first()
    table = table.map(amount).reindex(columns=LIMIT_RULES)
    risks = rows.groupby("year")["p_overfishing"].min()
    years = [*(f"{year:.0f}" for year in risks.index), table.index[-1]]
    return table.assign(when=years, p_overfishing=[*risks, risks.mean()])


def catch_unit(r: StockResults) -> str:
    return str(next(iter(r("advice").query("rule != 'size_limit'")["unit"]), ""))


def overview(r: StockResults) -> pd.DataFrame:
    rows = _firsts(r)
    return rows.assign(
        name=rows["rule"].map(RULE_NAMES),
        years=["" if row.reason else _years(row) for row in rows.itertuples()],
        answer=[answer(r, row) for row in rows.itertuples()],
        change=rows["catch"] / rows["recent_catch"].where(rows["recent_catch"] > 0) - 1,
    )


def steps(r: StockResults, rule: str) -> pd.DataFrame:
    """With one more digit than the advice, so that the sums can be followed."""
    rows = r("advice_steps", rule=rule)
    shown = [
        "" if pd.isna(value) else f"{markdown.significant(value, 4)} {unit}".strip()
        for value, unit in zip(rows["value"], rows["unit"], strict=True)
    ]
    return rows.assign(shown=shown)


def risks(r: StockResults) -> pd.DataFrame:
    rows = r("advice_risk")
    names = [basis_name(basis) for basis in rows["basis"]]
    return rows.assign(name=names, shown=rows["catch"].map(amount))
