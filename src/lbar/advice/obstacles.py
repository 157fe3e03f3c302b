"""Faults in the data that stop a catch rule. A wrong catch passes straight into the advice."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from lbar.advice.ices import OTHER_UNIT
from lbar.advice.result import between, mean_of
from lbar.advice.rules import ICES_RULES
from lbar.config.advice import LIMIT_RULES, AdviceSettings, Rule
from lbar.config.stock import StockSettings
from lbar.core.arrays import ByYear
from lbar.core.messages import Message, say
from lbar.core.wording import join_words
from lbar.data.observations import Observations
from lbar.data.sample import MeanLengths
from lbar.diagnostics.doubts.weighing import open_questions
from lbar.errors import Problems
from lbar.stages.assess_status import StockStatus

# A catch or index may end this many years before the lengths do.
OLDEST_SERIES = 2
# A recent catch this many times off that of so many years before is news to the mean lengths.
CATCH_CHANGE, YEARS_SEEN = 1.5, 5
# As a share of Linf. A shorter length is in another unit.
SHORTEST = 0.11
# An older ACL says nothing of how fast the catch may rise now.
OLDEST_ACL = 10
# A trigger this many times beyond the whole index is in another unit.
TRIGGER_RANGE = 10
_OF_AN_INDEX: tuple[Rule, ...] = ("indexed", *ICES_RULES)
# The checks that find fault with the data, and with which.
_DATA_CHECKS = {
    **dict.fromkeys(
        ("catch_units_steady", "catch_attainable", "catch_complete", "catch_agrees"), "catch"
    ),
    **dict.fromkeys(("length_units_steady", "lengths_within_reach"), "length"),
    "index_units_steady": "index",
}


def check_advice(means: MeanLengths, linf: float, settings: StockSettings) -> list[str]:
    """Raises on settings that the data show to be mistakes. Returns what the rules will lack."""
    asked, observed, problems = settings.advice, means.sample.observed, Problems()
    if asked.year is not None and asked.year <= (last := last_year_of(means)):
        problems.say("advice_year_past", year=asked.year, last=last)
    if not asked.rules and asked != AdviceSettings():
        problems.say("advice_without_rules")
    first = asked.year or last_year_of(means) + 1
    if asked.last_acl and not first - OLDEST_ACL <= (year := max(asked.last_acl)) < first:
        problems.say("last_acl_year", year=year, first=first, oldest=OLDEST_ACL)
    largest = observed.series["catch"].max() if "catch" in observed.series else np.nan
    for key, catches in (("last_acl", asked.last_acl.values()), ("catches", asked.catches)):
        if (catch := max(catches, default=0)) > OTHER_UNIT * largest > 0:
            problems.say("advice_catch_impossible", key=key, catch=catch, ratio=catch / largest)
    if asked.i_trigger and "index" in observed.series:
        lowest, highest = observed.series["index"].agg(["min", "max"])
        if not lowest / TRIGGER_RANGE <= asked.i_trigger <= highest * TRIGGER_RANGE:
            problems.say(
                "trigger_impossible", trigger=asked.i_trigger, lowest=lowest, highest=highest
            )
    lc = means.sample.lc.value
    if observed.lengths is None and not np.isclose(asked.lc or lc, lc):
        problems.say("advice_lc_of_means", lc=lc)
    given = [("lc", asked.lc), ("reference_length", asked.reference_length)]
    for key, length in given + [("min_lengths", one) for one in asked.min_lengths]:
        if length and not SHORTEST * linf < length < linf:
            problems.say("advice_length_impossible", key=key, length=length, linf=linf)
    problems.raise_any()
    needs: dict[str, Sequence[Rule]] = {"catch": LIMIT_RULES, "index": _OF_AN_INDEX}
    return [
        f"There will be no advice from {join_words(rules)}, as the sources have no {column}."
        for column, needed_by in needs.items()
        if (rules := [rule for rule in asked.rules if rule in needed_by])
        and column not in observed.series
    ]


def last_year_of(means: MeanLengths) -> int:
    observed = means.sample.observed
    years = [*observed.series.dropna(how="all").index, *means.table["year"]]
    lengths = observed.all_lengths
    return int(max(years + ([] if lengths is None else [lengths["year"].max()])))


def subjects_of(rule: Rule, status: StockStatus, settings: StockSettings) -> set[str]:
    """Name what a rule rests on: any of "catch", "index", "length" and the status "model"."""
    asked = settings.advice
    if rule in ICES_RULES:
        is_from_data = rule == "chr" and not asked.harvest_rate
        uses = {"index": True, "catch": is_from_data or not asked.last_advice}
        uses["length"] = is_from_data or rule == "rfb"
    elif rule == "indexed" and asked.catch_per_index:
        uses = {"index": True}
    else:
        is_mlcr = bool(status.answer and status.answer.model.fit.model == "mlcr")
        has_index = is_mlcr or rule == "indexed"
        uses = {"model": True, "length": True, "catch": rule != "size_limit", "index": has_index}
    return {name for name, is_used in uses.items() if is_used}


def lag_of_mean_lengths(
    rule: Rule, catch: ByYear, status: StockStatus, asked: AdviceSettings
) -> Message | None:
    """Lengths lag behind the catch, so their F cannot be set beside a catch that has just moved."""
    answer = status.answer
    is_from_f = rule in LIMIT_RULES or (rule == "indexed" and not asked.catch_per_index)
    if not (is_from_f and catch and answer) or answer.model.has_dynamics:
        return None
    if asked.last_acl:
        return say("second_limit")
    last = int(answer.model.history.years[-1])
    recent = between(catch, last - asked.recent_years + 1, last)
    if not recent:
        return None
    before = between(catch, min(recent) - YEARS_SEEN, min(recent) - 1)
    if not any(before.values()):
        return None
    ratio = mean_of(recent) / mean_of(before)
    if 1 / CATCH_CHANGE < ratio < CATCH_CHANGE:
        return None
    return say("catch_change_unseen", ratio=ratio, before=before)


def _obstacles(
    rule: Rule, catch: ByYear, index: ByYear, status: StockStatus
) -> Iterator[tuple[str, Message | None]]:
    """Yield each test's subject, with its finding if it has one."""
    for check in (check for model in status.models for check in model.fit.failures):
        if check.name in _DATA_CHECKS:
            said = say(
                "data_failed_check", name=check.name, message=check.message, remedy=check.remedy
            )
            yield _DATA_CHECKS[check.name], said
    yield "model", open_questions(status.readings)
    lengths = status.fits.means.sample.observed.all_lengths
    sampled = int((status.fits.means.table if lengths is None else lengths)["year"].max())
    for subject, series in (("catch", catch), ("index", index if rule in _OF_AN_INDEX else {})):
        if series and max(series) < sampled - OLDEST_SERIES:
            yield subject, say("series_stale", series=subject, last=max(series), sampled=sampled)


def obstacle_to(
    rule: Rule, catch: ByYear, index: ByYear, status: StockStatus, settings: StockSettings
) -> Message | None:
    """Return the first fault in the data that a rule rests on, if there is one."""
    subjects = subjects_of(rule, status, settings)
    found = _obstacles(rule, catch, index, status)
    return next((finding for subject, finding in found if finding and subject in subjects), None)


def counts_numbers(observed: Observations, settings: StockSettings) -> bool:
    """Whether the config or its file says that the index is in numbers."""
    models = settings.models
    kinds = [model.index for model in (models.mlcr, models.integrated) if model]
    return "numbers" in (*kinds, observed.catch_and_indices.stated("index", "kind"))
