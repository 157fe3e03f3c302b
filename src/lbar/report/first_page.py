"""Work out the sentences of a stock's first page, which is in plain words for a manager.

The sentences that are only a choice of words are in the template, _summary.qmd.
"""

from collections.abc import Iterable

import pandas as pd

from lbar.core.messages import catalogue, say
from lbar.core.wording import join_words, percent, plural
from lbar.errors import BEYOND_LINF
from lbar.report.loaded import StockResults
from lbar.report.markdown import parameter_name
from lbar.results.columns import rank_of_topic

_PLAIN_NAMES = {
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
# Each source of uncertainty in drivers.csv: its plain name, and what would reduce it.
_DRIVERS = {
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
_PARAMETERS_OF_DRIVER = {
    "Growth (Linf and K)": ("linf", "k"),
    "Natural mortality": ("m",),
    "Length at maturity": ("l_mat",),
}
# Reasons for having no status, as codes or topics of messages, from the most telling.
_OBSTACLES = "doubt_open", BEYOND_LINF, "failed_check", "too_few_years"


def explain_no_status(results: StockResults, part: str) -> str:
    """Return the "meaning" of the chief reason for having no status, or its "remedy"."""
    codes = results.reason_codes
    topics = [catalogue()[code][0] for code in codes if code in catalogue()]
    chief = next((reason for reason in _OBSTACLES if reason in codes + topics), "other")
    return say(f"{part}_{chief}")


def _in_plain_words(parameters: Iterable[str]) -> str:
    return join_words(_PLAIN_NAMES.get(name, parameter_name(name).lower()) for name in parameters)


def _most_worth_measuring(results: StockResults, borrowed: list[str]) -> list[str]:
    """Return the borrowed values behind most of the uncertainty."""
    for driver in results("drivers")["input"]:
        if parameters := [
            name for name in _PARAMETERS_OF_DRIVER.get(driver, ()) if name in borrowed
        ]:
            return parameters
    # Without a verdict the first is growth, which sets all the rest.
    return borrowed[:1]


def describe_assumed_values(results: StockResults) -> str:
    """Say which life-history values were borrowed or assumed, or nothing if none was."""
    borrowed = results.status["borrowed_values"].split(", ")
    assumed = [
        name for name in results.status["assumed_values"].split(", ") if name not in borrowed
    ]
    text = ""
    if any(borrowed):
        text += f"Borrowed from other stocks or species: {_in_plain_words(borrowed)}."
    if len(borrowed) > 1:
        worst = _in_plain_words(_most_worth_measuring(results, borrowed))
        text += f" Most worth measuring here: {worst}."
    if any(assumed):
        text += f" Assumed, not measured for this stock: {_in_plain_words(assumed)}."
    return text


def list_evidence(results: StockResults) -> str:
    """List the kinds of data that the status model was fitted to."""
    # The integrated model may have the lengths of more gears, and so years, than the means have.
    years = results("compositions", label=results.label)["year"].nunique()
    kinds = [f"{plural(years or results.status['years_sampled'], 'year')} of fish lengths"]
    if len(results("fitted", label=results.label, series="catch")):
        kinds.append("the catch")
    if indices := results("fitted", label=results.label, series="index")["fleet"].nunique():
        kinds.append(f"{indices} indices of abundance" if indices > 1 else "an index of abundance")
    if results.status["model"] == "effort":
        kinds.append("fishing effort")
    return join_words(kinds)


def what_would_settle_it(results: StockResults) -> str:
    """Say so if the integrated model's verdict turns on whether selectivity is dome-shaped."""
    chances = results("by_selectivity").set_index("selectivity")["p_overfishing"]
    if not results.is_integrated or (chances > 0.5).nunique() < 2:
        return ""
    return (
        "The answer turns on whether the gear misses the largest fish. If it does not, the"
        f" probability of overfishing is {percent(chances['flat'])}; if it may, it is"
        f" {percent(chances['either'])}. Those who know the fishery may be able to settle that."
    )


def describe_largest_doubt(results: StockResults) -> str:
    """Say what would most sharpen the verdict, and which uncertainty that would reduce."""
    driver, share = results("drivers").iloc[0]
    doubt, remedy = _DRIVERS[driver]
    fitted = set(results("fitted")["series"])
    could_fit_catch = (
        results("series")["catch"].notna().any()
        and len(results("length_frequencies"))
        and results("fits", model="integrated").empty
    )
    if driver == "Model error" and "catch" in fitted:
        remedy = (
            "An assessment from ages" if "index" in fitted else "An index of abundance, or ages"
        )
    elif driver in ("Model error", "Unseen recent change") and could_fit_catch:
        remedy = "A model that fits the catch too, since the data include it"
    return f"{remedy}. The largest share of the doubt, {share:.0%}, comes from {doubt}."


def _ranked_warnings(results: StockResults) -> pd.DataFrame:
    warnings = results("notes", level="warning")
    return warnings.sort_values(
        "topic", key=lambda topics: topics.map(rank_of_topic), kind="stable"
    )


def in_full(results: StockResults) -> list[str]:
    """Return the stock's warnings as a reviewer reads them, the gravest first."""
    return list(_ranked_warnings(results)["message"])


def plain_warnings(results: StockResults) -> list[str]:
    """Return the warnings in plain words. The analyst's own caveats stay as they were written."""
    warnings = _ranked_warnings(results).query("plain != ''")
    if not results.has_status_model:
        # The headline says why there is no result, and there is none to doubt.
        warnings = warnings.query("topic not in ['status', 'selectivity', 'fit', 'diagnostics']")
    return list(warnings["plain"].unique())
