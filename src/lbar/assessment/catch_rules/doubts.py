"""Doubts about the data behind a catch rule. A wrong catch passes straight into the advice."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lbar.advice.ices import OTHER_UNIT
from lbar.advice.result import ByYear, between
from lbar.assessment.assess_status import StockStatus
from lbar.assessment.catch_rules.rules import ICES_RULES
from lbar.assessment.compute_mean_lengths import MeanLengths
from lbar.config.advice import LIMIT_RULES, AdviceSettings, Rule
from lbar.config.stock import StockSettings
from lbar.errors import Problems
from lbar.messages import Message, say
from lbar.models.integrated.checks import SPIKE
from lbar.models.integrated.unit_checks import BROKEN_JUMP, ODD_JUMP, jumps_in
from lbar.wording import join_words

# The years before a rule's own that a break in the series is judged against.
YEARS_BEFORE = 3
# A last catch this many times below each of those before may be of part of a year.
PART_OF_A_YEAR = 3.0
# As a share of Linf. A shorter length is in another unit.
SHORTEST = 0.11
# An older ACL says nothing of how fast the catch may rise now.
OLDEST_ACL = 10
_OF_AN_INDEX: tuple[Rule, ...] = ("indexed", *ICES_RULES)
# The checks that find fault with the data, and with which.
_DATA_CHECKS = {
    **dict.fromkeys(
        ("catch_units_steady", "catch_attainable", "catch_complete", "catch_agrees"), "catch"
    ),
    **dict.fromkeys(("length_units_steady", "lengths_within_reach"), "length"),
    "index_units_steady": "index",
}


class Doubt(NamedTuple):
    """`about` is "catch", "index" or "length"."""

    about: str
    message: Message
    is_fatal: bool = False


def _breaks(about: str, series: ByYear, real: Sequence[int]) -> Iterator[Doubt]:
    known = {year: value for year, value in series.items() if value > 0}
    years, values = np.array(list(known)), np.array(list(known.values()))
    for year, ratio in jumps_in(years, values):
        if (size := max(ratio, 1 / ratio)) >= ODD_JUMP and year not in real:
            direction = "rises" if ratio > 1 else "falls"
            found = say("series_jumps", about=about, direction=direction, size=size, year=year)
            yield Doubt(about, found, size >= BROKEN_JUMP)
    for at in range(1, len(values) - 1):
        beside = np.delete(values[max(at - 2, 0) : at + 3], min(at, 2))
        size = max(values[at] / beside.max(), beside.min() / values[at])
        if size > SPIKE and years[at] not in real:
            found = say("series_spikes", about=about, year=years[at], size=size)
            yield Doubt(about, found, size >= BROKEN_JUMP)


def _unfinished(catch: ByYear) -> Iterator[Doubt]:
    *before, last = [*catch.values()][-YEARS_BEFORE - 1 :]
    if before and PART_OF_A_YEAR * last < min(before):
        yield Doubt(
            "catch",
            say("last_catch_unfinished", year=max(catch)),
        )


def _failed_checks(status: StockStatus) -> Iterator[Doubt]:
    """When a model finds fault with the data, the next model's status hides that."""
    for check in (one for model in status.models for one in model.fit.failures):
        if check.name not in _DATA_CHECKS:
            continue
        said = say("data_failed_check", name=check.name, message=check.message, remedy=check.remedy)
        yield Doubt(_DATA_CHECKS[check.name], said, is_fatal=True)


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


def _uses(rule: Rule, status: StockStatus, settings: StockSettings) -> set[str]:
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
        uses = {"length": True, "catch": rule != "size_limit", "index": has_index}
    return {name for name, is_used in uses.items() if is_used}


def doubts_of(
    rule: Rule, catch: ByYear, index: ByYear, status: StockStatus, settings: StockSettings
) -> list[Doubt]:
    models, found = settings.models, list(_failed_checks(status))
    real = models.integrated.real_jumps if models.integrated else []
    if catch:
        last = max(catch)
        if rule not in ICES_RULES:
            last = min(last, int(status.fits.means.table["year"].max()))
        first = 0 if rule == "chr" else last - settings.advice.recent_years - YEARS_BEFORE
        found += [*_breaks("catch", between(catch, first, np.inf), real), *_unfinished(catch)]
    if rule in _OF_AN_INDEX:
        found += _breaks("index", index, real)
    in_numbers = any(one and one.index == "numbers" for one in (models.mlcr, models.integrated))
    if rule in ICES_RULES and in_numbers:
        found.append(Doubt("index", say("index_in_numbers")))
    return [doubt for doubt in found if doubt.about in _uses(rule, status, settings)]
