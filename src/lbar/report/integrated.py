"""Sentences about the integrated model and LBSPR, true whatever the outcome."""

from __future__ import annotations

import math

from lbar.report.loaded import StockResults
from lbar.report.markdown import interval, is_missing, significant
from lbar.wording import join_words, plural

# A difference in SPR below this needs no explanation.
SMALL = 0.05
_WHY = {
    "compositions": (
        "ML takes every fish to grow alike and uses only the mean from Lc up, while this model lets"
        " lengths spread at each age and fits the whole shape"
    ),
    "year_classes": (
        "ML reads every change in the lengths as a change in fishing, while this model can put it"
        " down to strong or weak year classes, or to a shift in the sizes that are caught"
    ),
    "dome": (
        "ML takes missing large fish to be dead, while this model allows that the gear misses some"
    ),
    "catch": (
        "lengths carry the past decade or more of fishing, while the catch shows how it has changed"
        " lately"
    ),
    "index": "the index shows how the stock's size answered to the fishing",
}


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
    for kind, what in (("composition", "lengths"), ("catch", "catch"), ("index", "the index")):
        if len(years := rows["year"][rows["series"] == kind].unique()):
            parts.append(
                f"{plural(len(years), 'year')} of {what} ({min(years):.0f} to {max(years):.0f})"
            )
    fleets = [name for name in rows["fleet"].unique() if name]
    sizes = r("compositions", label=r.integrated)["effective_n"]
    return (
        f"It is fitted to {join_words(parts)}."
        + f" The fleets are {join_words(fleets)}." * (len(fleets) > 1)
        + f" From the residuals, a year's lengths count as about {sizes.median():.0f}"
        " independent fish."
    )


def selectivity(r: StockResults) -> str:
    rows, parts = r("estimates", label=r.integrated).set_index("parameter")["value"], []
    for name, curve in r("fleet_selectivity").groupby("fleet", sort=False):
        l50 = rows.get(f"l50[{name}]", rows.get("l50"))
        longest = curve[curve["year"] == curve["year"].max()].iloc[-1]
        parts.append(
            f"{name or 'the fishery'} now selects about half of the fish of {significant(l50)}"
            f" {r.unit}, and {min(longest['selected'], 1):.0%} of those of"
            f" {significant(longest['length'])} {r.unit}"
        )
    return f"Relative to the length that it catches best, {'; '.join(parts)}."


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
    why = _WHY[rows["code"][moves.idxmax()]]
    return (
        f"{opening} The largest step between them, of {100 * moves.max():.0f} points, comes because"
        f" {why}. Each row of the table adds to those above it, so the shares depend on that order."
    )


def lbspr(r: StockResults) -> str:
    rows = r("estimates", label="LBSPR").set_index("parameter")
    if "spr" not in rows.index or r("fits", label="LBSPR", failed_checks="").empty:
        return ""
    own = rows.loc["spr"]
    spread = (
        ""
        if is_missing(own["lower"])
        else f" (95% interval {interval(own['lower'], own['upper'])}, from sampling error alone)"
    )
    return (
        f"As a cross-check, LBSPR puts SPR at {own['value']:.2f}{spread}. The LBSPR package would"
        f" report {rows['value']['package_spr']:.2f}, a figure that rises with the width of the"
        " classes."
    )
