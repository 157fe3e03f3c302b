"""The first page of a stock's report, for a manager: plain words, true whatever the outcome.

A stock's warnings: in full for a reviewer, and in plain words for the first page.
"""

from __future__ import annotations

from collections.abc import Iterable

import pandas as pd

from lbar.core.messages import catalogue, say
from lbar.core.wording import join_words, percent, plural
from lbar.errors import BEYOND_LINF
from lbar.report.loaded import StockResults
from lbar.report.markdown import interval, is_missing, parameter_name
from lbar.results.columns import rank_of_topic

_VALUES = {
    "linf": "the size that old fish reach",
    "k": "the rate of growth",
    "m": "the natural death rate",
    "l_mat": "the length at maturity",
    "l_mat95": "the length by which nearly all are mature",
    "b": "how weight rises with length",
    "t0": "the start of the growth curve",
    "max_age": "the greatest age",
    "w_inf": "the weight that old fish reach",
    "cv_length": "the spread of lengths at one age",
}
# Each source of uncertainty, and what would reduce it.
_DOUBTS = {
    "Growth (Linf and K)": ("how the fish grow", "An age and growth study of this stock"),
    "Natural mortality": (
        "how many fish die naturally",
        "A direct estimate of the natural death rate, for instance from ages or tagging",
    ),
    "Length at maturity": (
        "the length at maturity",
        "A study of the size at which the fish mature",
    ),
    "Length-weight exponent": ("how weight rises with length", "More weights of measured fish"),
    "Sampling error and choice of model": (
        "chance in the samples, with the choice of model",
        "More trips sampled each year",
    ),
    "Selectivity": ("which sizes are caught", "More fish measured, of every size that is caught"),
    "Selection of the longest fish": (
        "whether the gear misses the largest fish",
        "Lengths from a gear or survey that catches the largest fish",
    ),
    "Structure of the model": (
        "which of the model's structures is right",
        "Knowing whether each gear misses the largest fish",
    ),
    "Size of the stock": (
        "the size of the stock",
        "An index of abundance that spans a change in the catch, or ages",
    ),
    "Model error": (
        "error in the method itself",
        "Data of another kind, such as ages, or catches with an index of abundance",
    ),
    "Unseen recent change": (
        "a recent change that lengths cannot yet show",
        "A record of recent catch or effort",
    ),
}
_OF_A_DOUBT = {
    "Growth (Linf and K)": ("linf", "k"),
    "Natural mortality": ("m",),
    "Length at maturity": ("l_mat",),
}
_CHECK_BIOLOGY = (
    "A check of the growth and natural death rate that were given, and that they are for lengths"
    " measured in the same way as these."
)


def _obstacle(r: StockResults, part: str) -> str:
    """What the chief reason for having no status means, or what would help."""
    kinds = {*r.reason_codes, *(catalogue().get(code, ("",))[0] for code in r.reason_codes)}
    if r.is_in_doubt and part == "remedy":
        return str(r.status["reason"])
    chief = (
        kind
        for kind in ("doubt_open", BEYOND_LINF, "failed_check", "too_few_years")
        if kind in kinds
    )
    return say(f"{part}_{next(chief, 'other')}")


def _rough_guide(r: StockResults) -> str:
    """LBSPR needs only one sample, but is too often wrong to give a verdict."""
    rows = r("status_by_model", model="lbspr", failed_checks="").dropna(subset="spr")
    if rows.empty or r.status["status"] != "not fitted":
        return ""
    return (
        f" As a rough guide, the lengths suggest that the stock spawns {rows['spr'].iloc[0]:.0%} as"
        f" much as it would unfished, against a limit of {r.status['target_spr']:.0%}."
    )


def finding(r: StockResults) -> str:
    """What stands behind the headline."""
    row = r.status
    if not r.has_status_model:
        return _obstacle(r, "meaning") + _rough_guide(r)
    if r.is_inconclusive:
        return (
            "The fish seem to die no faster than they would with no fishing, so an input is"
            " probably wrong. It does not show that fishing is light."
        )
    if row["status"] == "unknown":
        return (
            f"In {row['year']:.0f}, among fish of the sizes fully open to the gear, fishing killed"
            f" an estimated {row['f_over_m']:.2f} times as many as natural causes did."
        )
    if r.has_ratio:
        return f"The rate of fishing is estimated at {row['f_over_f_target']:.2f} times its limit."
    return "So many fish spawn before they can be caught that no rate of fishing passes the limit."


def _in_words(names: Iterable[str]) -> str:
    return join_words(_VALUES.get(name, parameter_name(name).lower()) for name in names)


def _most_worth_measuring(r: StockResults, borrowed: list[str]) -> str:
    """The borrowed value behind most of the doubt. Without a verdict, growth sets all the rest."""
    by_doubt = (
        [one for one in _OF_A_DOUBT.get(name, ()) if one in borrowed]
        for name in r("drivers")["input"]
    )
    return _in_words(next(filter(None, by_doubt), borrowed[:1]))


def assumed(r: StockResults) -> str:
    every, borrowed = (
        [name for name in r.status.get(column, "").split(", ") if name]
        for column in ("assumed_values", "borrowed_values")
    )
    said = []
    if borrowed:
        said += [f"Borrowed from other stocks or species: {_in_words(borrowed)}."]
        said += [f"Most worth measuring here: {_most_worth_measuring(r, borrowed)}."] * (
            len(borrowed) > 1
        )
    if others := [name for name in every if name not in borrowed]:
        said += [f"Assumed, not measured for this stock: {_in_words(others)}."]
    return " ".join(said)


def _evidence(r: StockResults) -> str:
    fitted = {*r("fitted", label=r.label)["series"], r.status["model"]}
    count = r("fitted", label=r.label, series="index")["fleet"].nunique()
    indices = f"{count} indices of abundance" if count > 1 else "an index of abundance"
    others = {"catch": "the catch", "index": indices, "effort": "fishing effort"}
    # The integrated model may have the lengths of more gears than the means have.
    years = r("compositions", label=r.label)["year"].nunique() if r.is_integrated else 0
    kinds = [f"{plural(years or r.status['years_sampled'], 'year')} of fish lengths"]
    kinds += [words for kind, words in others.items() if kind in fitted]
    return f"The result rests on {join_words(kinds)}."


def _unseen(r: StockResults) -> str:
    if is_missing(count := r.status["unseen_years"]) or not count:
        return ""
    last = r.status["year"]
    span = f"{count:.0f} years ({last - count + 1:.0f} to {last:.0f})" if count > 1 else "year"
    return f"Lengths cannot yet show a moderate change in fishing in the last {span}."


def certainty(r: StockResults) -> str:
    row = r.status
    if not r.has_status_model or r.is_inconclusive or row["status"] == "unknown":
        return "There is no verdict to be sure of: overfishing is neither shown nor ruled out."
    if is_missing(row["p_overfishing"]):
        return f"That is not known, as no interval could be computed. {_evidence(r)} {_unseen(r)}"
    parts = []
    if "uncertain" in (row["status"], row["biomass_status"]):
        needed = row["verdict_probability"]
        parts.append(f"A verdict needs a probability over {needed:.0%} or up to {1 - needed:.0%}.")
    ends = row["f_over_f_target_lower"], row["f_over_f_target_upper"]
    if r.has_ratio and not is_missing(ends[0]):
        parts.append(
            f"The rate could well be from {interval(*ends)} times the limit (90% interval)."
        )
    if not row["model_error"]:
        parts.append("That allows for no error in the method itself, so the true doubt is greater.")
    return " ".join([*parts, _evidence(r), _unseen(r)])


def overfished(r: StockResults) -> str:
    row = r.status
    if is_missing(row["p_overfished"]):
        return ""
    return (
        "The spawning stock is estimated at"
        f" {row['depletion']:.0%} of its unfished size (90% interval {row['depletion_lower']:.0%}"
        f" to {row['depletion_upper']:.0%}), against a limit of {row['overfished_below']:.0%}."
    )


def what_would_settle_it(r: StockResults) -> str:
    """Where the members with and without a dome give opposite verdicts."""
    rows = r("by_selectivity").set_index("selectivity")["p_overfishing"]
    if not r.is_integrated or len(rows) < 2 or (rows > 0.5).nunique() < 2:
        return ""
    return (
        "The answer turns on whether the gear misses the largest fish. If it does not, the"
        f" probability of overfishing is {percent(rows['flat'])}; if it may, it is"
        f" {percent(rows['either'])}. Those who know the fishery may be able to settle that."
    )


def _could_fit_catch(r: StockResults) -> bool:
    has_both = r("series")["catch"].notna().any() and not r("length_frequencies").empty
    return bool(has_both) and r("fits", model="integrated").empty


def next_step(r: StockResults) -> str:
    """What would most sharpen the verdict, or give one."""
    if not r.has_status_model:
        return _obstacle(r, "remedy")
    if r.is_inconclusive:
        return _CHECK_BIOLOGY
    if r.status["status"] == "unknown":
        return "The length at which the fish mature. Without it the limit cannot be worked out."
    if r("drivers").empty:
        is_drawn = not is_missing(r.status["draws"])
        return "No one source of doubt stands out." if is_drawn else _CHECK_BIOLOGY
    name, share = r("drivers").iloc[0]
    doubt, step = _DOUBTS[name]
    if name == "Model error" and not r("fitted", series="catch").empty:
        has_index = not r("fitted", series="index").empty
        step = "An assessment from ages" if has_index else "An index of abundance, or ages"
    elif name in ("Model error", "Unseen recent change") and _could_fit_catch(r):
        step = "A model that fits the catch too, since the data include it"
    return f"{step}. The largest share of the doubt, {share:.0%}, comes from {doubt}."


def _in_order(r: StockResults) -> pd.DataFrame:
    return r("notes", level="warning").sort_values(
        "topic", key=lambda topics: topics.map(rank_of_topic), kind="stable"
    )


def in_full(r: StockResults) -> list[str]:
    return list(_in_order(r)["message"])


def in_plain_words(r: StockResults) -> list[str]:
    """The analyst's own caveats stay as they were written."""
    rows = _in_order(r)
    if not r.has_status_model:
        # The verdict says why there is no result, and there is none to doubt.
        rows = rows[~rows["topic"].isin(["status", "selectivity", "fit", "diagnostics"])]
    return list(dict.fromkeys(filter(None, rows["plain"])))
