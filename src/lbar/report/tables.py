"""Rearrange result tables into the ones that a stock's report shows.

The overfishing limit (OFL) is the catch at the F that gives the target spawning potential ratio
(SPR). The acceptable biological catch (ABC) is lower, to allow for uncertainty, and the annual
catch limit (ACL) may be lower still. A scenario is a series of future catches.
"""

from typing import Any

import pandas as pd

from lbar.config.advice import LIMIT_RULES
from lbar.core import wording
from lbar.report.loaded import Results, StockResults
from lbar.report.markdown import WORDS, number, significant

# The decision table looks this many years ahead, or to the end of a shorter projection.
DECISION_YEARS = 10
# The formats of the estimates that are not shown to three significant digits.
_PARAMETER_STYLES = {"change_point": ".1f", "rhat": ".3f"}


def hindcast_table(results: StockResults) -> pd.DataFrame:
    """Return a row for each series, with each member's MASE and the number of years predicted.

    A member is one of the integrated model's alternative structures. MASE, the mean absolute scaled
    error, is the error of the member's predictions over that of repeating the previous observation.
    """
    rows = results("hindcasts")
    series = rows["series"].replace("composition", "mean length")
    rows["name"] = (rows["fleet"] + " " + series).str.strip()
    table = rows.pivot_table("mase", "name", "member", sort=False, dropna=False)
    return table.assign(years=rows.groupby("name")["year"].nunique()).reset_index()


def estimates_table(results: Results, **where: Any) -> pd.DataFrame:
    """Return the rows of estimates.csv that match `where`, with each value as text in `shown`."""
    rows = results("estimates", **where)
    styles = (_PARAMETER_STYLES.get(name.partition("[")[0], "sig") for name in rows["parameter"])
    rows["shown"] = list(map(number, rows["value"], styles))
    return rows


def status_table(results: StockResults) -> pd.DataFrame:
    """Return the latest Z, F, F over its limit and SPR, with their 90% intervals."""
    columns = dict(WORDS["status_rows"])
    columns.setdefault(f"F/{results.limit_name}", "f_over_f_target")
    rows = [
        (name, *map(results.status.get, (column, f"{column}_lower", f"{column}_upper")))
        for name, column in columns.items()
    ]
    table = pd.DataFrame(rows, columns=["quantity", "value", "lower", "upper"])
    return table.dropna(how="all", subset=["value", "lower"])


def reference_table(results: StockResults) -> pd.DataFrame:
    """Return each reference point's name, and its value as text.

    F30% or F40% is left out if it is the overfishing limit, which has a row of its own.
    """
    values = results("reference_points").set_index("quantity")["value"]
    rows = []
    for quantity, (name, form) in WORDS["reference_points"].items():
        if quantity in values and name != results.limit_name:
            value = values[quantity]
            if pd.isna(value):
                form = "any" if quantity == "lc_for_target" else "does not exist"
            shown = form.format(value=value, length=f"{significant(value)} {results.unit}")
            rows.append((name.format(limit=results.limit_name), shown))
    return pd.DataFrame(rows, columns=["quantity", "shown"])


def tests_table(results: StockResults) -> pd.DataFrame:
    """Return the diagnostic tests, with each p-value as text in the column `shown`."""
    rows = results("tests")
    rows["shown"] = [
        f"at most {test.p_value:.3g}" if test.p_is_bound is True else number(test.p_value, "p")
        for test in rows.itertuples()
    ]
    return rows


def _answer_and_years(row: Any, length_unit: str) -> tuple[str, str]:
    """Return as text a row of advice's catch or minimum length, and the years it applies to."""
    advised = (row.min_length, length_unit) if row.rule == "size_limit" else (row.catch, row.unit)
    count = 0 if row.reason else int(row.valid_years)
    years = wording.join_words(f"{row.year + later:.0f}" for later in range(count))
    return wording.advised(row.rule, *advised), years


def advice_table(results: StockResults) -> pd.DataFrame:
    """Return advice.csv with the text columns `name`, `answer` and `years`, and with `change`.

    `change` is the advised catch over the recent catch, less 1. A row that has a `reason` is a
    rule's refusal to advise.
    """
    rows = results("advice")
    rows["name"] = rows["rule"].map(wording.RULE_NAMES)
    rows["change"] = rows["catch"] / rows["recent_catch"].where(rows["recent_catch"] > 0) - 1
    words = [_answer_and_years(row, results.unit) for row in rows.itertuples()]
    return rows.join(pd.DataFrame(words, columns=["answer", "years"]))


def steps_table(results: StockResults, rule: str) -> pd.DataFrame:
    """Return the steps of a catch rule's calculation, with each value as text in `shown`.

    The values have one more digit than the advice, so that a reader can check the arithmetic.
    """
    rows = results("advice_steps", rule=rule)
    values = rows["value"].dropna().apply(significant, digits=4)
    rows["shown"] = (values + " " + rows["unit"]).str.strip()
    return rows


def limits_by_year(results: StockResults) -> pd.DataFrame:
    """Return a row for each year, with the ACL, ABC, OFL and a probability of overfishing.

    The probability is that of the lowest of the three catches. A last row has, for each of them,
    the constant catch that has the same mean probability over the years.
    """
    rows = results("advice", rule=LIMIT_RULES, reason="")
    table = rows.pivot(index="year", columns="rule", values="catch")
    table["p_overfishing"] = rows.groupby("year")["p_overfishing"].min()
    constant = rows.groupby("rule")["constant_catch"].first()
    constant["p_overfishing"] = table["p_overfishing"].mean()
    table.loc["Constant, at the same risk"] = constant
    return table.reindex(columns=[*LIMIT_RULES, "p_overfishing"]).reset_index()


def decision_year(results: StockResults) -> int:
    """Return the year that the decision table looks ahead to."""
    return results("projections")["year"].unique()[:DECISION_YEARS][-1]


def projections_table(results: StockResults, advice_years: int) -> pd.DataFrame:
    """Return the projections for up to four years.

    They are the first year, the last year of the advice (but no earlier than the third year), the
    decision table's year, and the last year.
    """
    first, last = results("projections")["year"].agg(["min", "max"])
    years = [first, first + max(advice_years, 3) - 1, decision_year(results), last]
    return results("projections", year=years)


def rebuilding_table(results: StockResults) -> pd.DataFrame:
    """Return when each scenario reaches the target biomass, with its last projected year's row.

    The added text columns are `when` ("in 2031"), `year_shown` ("2031") and `wait` ("5 years").
    """
    projections = results("projections")

    def when(year: float) -> str:
        if pd.isna(year):
            return f"not by {projections['year'].max()}"
        return "already" if year < projections["year"].min() else f"in {year:.0f}"

    rows = results("rebuilding").join(projections.groupby("scenario").last(), on="scenario")
    rows["when"] = rows["year_rebuilt"].map(when)
    rows["year_shown"] = rows["when"].str.removeprefix("in ")
    rows["wait"] = [
        wording.plural(years, "year") if years > 0 else "" for years in rows["years_to_rebuild"]
    ]
    return rows


def decision_table(results: StockResults) -> pd.DataFrame:
    """Return a row for each scenario, with two columns for each state: low, middle and high.

    The states group the Monte Carlo draws by today's spawning biomass. `depletion_{state}` is
    spawning biomass over unfished in the decision year. `p_overfishing_{state}` is the mean yearly
    probability of overfishing up to that year.
    """
    rows = results("decision_table")
    rows = rows[rows["year"] <= decision_year(results)]
    by_state = rows.groupby(["scenario", "state"], sort=False)
    table = by_state.agg({"depletion": "last", "p_overfishing": "mean"}).unstack(sort=False)
    table.columns = table.columns.map("_".join)
    return table.reset_index()
