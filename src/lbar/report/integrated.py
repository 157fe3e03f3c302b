"""Sentences about the integrated model and LBSPR, true whatever the outcome."""

from __future__ import annotations

import math

import pandas as pd

from lbar.messages import say
from lbar.report.loaded import StockResults
from lbar.report.markdown import is_missing, significant
from lbar.wording import join_words, plural

# A difference in SPR below this needs no explanation.
SMALL = 0.05


def history(r: StockResults) -> str:
    rows = r("population", quantity="spr")
    lowest, last = rows.loc[rows["value"].idxmin()], rows.iloc[-1]
    text = (
        f"The latest fishing would in time leave {last['value']:.0%} of the unfished spawning per"
        " recruit"
    )
    if lowest["year"] == last["year"]:
        return f"{text}, the least in the series."
    return f"{text}; it was heaviest in {lowest['year']:.0f}, at {lowest['value']:.0%}."


def data_used(r: StockResults) -> str:
    rows, parts = r("fitted", label=r.integrated), []
    count = rows["fleet"][rows["series"] == "index"].nunique()
    indices = f"{count} indices" if count > 1 else "the index"
    for kind, what in (("composition", "lengths"), ("catch", "catch"), ("index", indices)):
        if len(years := rows["year"][rows["series"] == kind].unique()):
            parts.append(
                f"{plural(len(years), 'year')} of {what} ({min(years):.0f} to {max(years):.0f})"
            )
    fleets, surveys = (r("fleets", is_survey=one)["fleet"].unique() for one in (False, True))
    sizes = r("compositions", label=r.integrated)["effective_n"]
    return (
        f"It is fitted to {join_words(parts)}."
        + f" The fleets are {join_words(fleets)}." * (len(fleets) > 1)
        + f" The lengths of {join_words(surveys)} are a survey's." * (len(surveys) > 0)
        + f" From the residuals, a year's lengths count as about {sizes.median():.0f}"
        " independent fish."
    )


def selectivity(r: StockResults) -> str:
    rows, parts = r("estimates", label=r.integrated).set_index("parameter")["value"], []
    surveys = {*r("fleets", is_survey=True)["fleet"]}
    for name, curve in r("fleet_selectivity").groupby("fleet", sort=False):
        if name in surveys:
            continue
        l50 = rows.get(f"l50[{name}]", rows.get("l50"))
        longest = curve[curve["year"] == curve["year"].max()].iloc[-1]
        parts.append(
            f"{name or 'the fishery'} now selects about half of the fish of {significant(l50)}"
            f" {r.unit}, and {min(longest['selected'], 1):.0%} of those of"
            f" {significant(longest['length'])} {r.unit}"
        )
    return f"Relative to the length that it catches best, {'; '.join(parts)}."


def members(r: StockResults) -> str:
    rows, target = r("ensemble"), r.status["target_spr"]
    spread = f"Their latest SPRs run from {rows['spr'].min():.2f} to {rows['spr'].max():.2f}"
    if (over := (rows["spr"] < target).sum()) in (0, len(rows)):
        return f"{spread}, all {'under' if over else 'over'} the target of {target:g}."
    return f"{spread}, with {over} of {len(rows)} under the target of {target:g}."


def hindcast_table(r: StockResults) -> pd.DataFrame:
    """A row for each series, and a column of MASE for each member."""
    rows = r("hindcasts")
    kinds = rows["series"].replace("composition", "mean length")
    rows = rows.assign(what=(rows["fleet"] + " " + kinds).str.strip())
    table = rows.pivot_table("mase", "what", "member", sort=False, dropna=False)
    return table.assign(years=rows.groupby("what")["year"].nunique()).reset_index()


def member_columns(r: StockResults) -> list[tuple[str, str]]:
    names = r("hindcasts")["member"].unique()
    return [(name, name if len(names) > 1 else "MASE") for name in names]


def difference(r: StockResults) -> str:
    rows = r("differences")
    if rows.empty:
        return ""
    first, last = rows.iloc[0], rows.iloc[-1]
    if is_missing(first["spr"]):
        return (
            f"{first['step']} gives a Z below M, and so no F. This model can give one because it"
            " lets fish outgrow Linf, and lets the data move growth and M. Each row of the table"
            " adds to those above it."
        )
    opening = f"SPR is {last['spr']:.0%} here and {first['spr']:.0%} under {first['step']}."
    if abs(gap := last["spr"] - first["spr"]) < SMALL:
        return f"{opening} They agree."
    moves = rows["spr"].diff().iloc[1:] * math.copysign(1, gap)
    code, points = rows["code"][moves.idxmax()], 100 * moves.max()
    return say("largest_step", opening=opening, points=points, why=say(f"because_{code}"))


def lbspr(r: StockResults) -> str:
    rows = r("estimates", label="LBSPR").set_index("parameter")
    if "spr" not in rows.index or r("fits", label="LBSPR", failed_checks="").empty:
        return ""
    return (
        f"As a cross-check, LBSPR puts SPR at {rows['value']['spr']:.2f}. The LBSPR package would"
        f" report {rows['value']['package_spr']:.2f}, a figure that rises with the width of the"
        " classes."
    )
