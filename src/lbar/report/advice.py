"""The report's catch advice, in words and tables."""

from __future__ import annotations

from typing import Any

import pandas as pd

from lbar.report import markdown
from lbar.report.figures import advice as figures
from lbar.report.loaded import StockResults
from lbar.wording import RULE_NAMES, advised, amount, basis_name, join_words, percent

FIGURES = (figures.catch_risk, figures.size_limits)
_IN_PLAIN_WORDS = {
    "ofl": "the catch at the limit (OFL)",
    "abc": "the acceptable catch (ABC)",
    "size_limit": "a size limit",
}


def _years(row: Any) -> str:
    first = int(row.year)
    return join_words(map(str, range(first, first + int(row.valid_years))))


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
    return f"ICES's {row.rule} rule gives {answer(r, row)} for {_years(row)}{risk}."


def year_of_limit(r: StockResults) -> int:
    return int(r("advice", rule=["ofl", "abc"])["year"].max())


def headline(r: StockResults) -> str:
    """The advice for the first page. Blank when none was asked for."""
    given = r("advice", reason="")
    said = [_sentence(r, row) for row in given.itertuples()]
    if len(caught := given.dropna(subset=["catch", "recent_catch"])):
        recent, unit = caught[["recent_catch", "unit"]].iloc[0]
        said += [
            f"The recent catch is {amount(recent, unit)}{'' if unit else ', in the same unit'}."
        ]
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
        for row in r("advice").itertuples()
    )


def catch_unit(r: StockResults) -> str:
    return str(next(iter(r("advice").query("rule != 'size_limit'")["unit"]), ""))


def overview(r: StockResults) -> pd.DataFrame:
    rows = r("advice")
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
