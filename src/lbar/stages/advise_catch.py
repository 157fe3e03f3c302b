"""Stage advise_catch: each rule's advice, or why there is none and which rule needs less.

A stock's advice, its arithmetic, and the options beside it.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lbar.advice import ices, size_limit
from lbar.advice import rules as ahead
from lbar.advice.futures import Wandering
from lbar.advice.limits import Limit
from lbar.advice.obstacles import (
    counts_numbers,
    lag_of_mean_lengths,
    last_year_of,
    obstacle_to,
    subjects_of,
)
from lbar.advice.projections import Projections
from lbar.advice.result import Advice, NoAdviceError
from lbar.advice.rules import ICES_RULES, EstimatedStatus, StatusRules, ices_choices
from lbar.config.advice import LIMIT_RULES, AdviceSettings, Rule
from lbar.config.stock import StockSettings
from lbar.core.arrays import round_step
from lbar.core.messages import Message, Notes, as_message, say
from lbar.core.seeds import seed_for
from lbar.core.wording import RULE_NAMES, join_words
from lbar.data.observations import Observations
from lbar.data.series_entries import by_year
from lbar.diagnostics.doubts.weighing import OtherReading, catch_by_year, much_the_same
from lbar.ingest.series.names import meaning
from lbar.lengths import classes
from lbar.results import Tables
from lbar.stages.assess_status import StockStatus
from lbar.status.uncertainty import LEVEL, StatusDraws
from lbar.status.verdict import UNDETERMINED

# A year is too thin for a mean with under this many fish, and under this share of the usual number.
FEWEST_FOR_A_MEAN, STRAY_SHARE = 20, 0.1
_NEEDS_LESS = {
    "rfb": "ICES's rfb rule needs no status",
    "chr": "ICES's chr rule needs no status",
    "rb": "ICES's rb rule needs only catch and an index",
    "size_limit": "A size limit needs no catch",
}


class Refusal(NamedTuple):
    reason: str
    instead: str


@dataclass(frozen=True, eq=False)
class StockAdvice:
    """`limit` is there when an OFL, ABC or ACL is. `notes` holds only this stage's."""

    key: str
    by_rule: Mapping[Rule, Advice | Refusal] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    limit: Limit | None = None
    recent_catch: float = math.nan
    size_limits: list[size_limit.Option] = field(default_factory=list)
    notes: Notes = field(default_factory=Notes)
    projections: Projections | None = None


def indicators_of(status: StockStatus, settings: StockSettings) -> ices.Indicators:
    sample, life = status.fits.means.sample, status.biology.life.history
    lengths, series, lc = sample.observed.lengths, sample.observed.series, sample.lc.value
    if lengths is None:
        means = by_year(series, "mean_length")
    else:
        table = classes.histogram(lengths.assign(year=lengths["year"] // 1), sample.lc.bin_width)
        counts = dict(zip(table.index.astype(int).tolist(), table.to_numpy(), strict=True))
        labels = table.columns.to_numpy(dtype=float)
        lc = settings.advice.lc or ices.first_capture(labels, counts)
        means = ices.mean_labels(labels, counts, lc)
    # These rules take a single year's mean as it is, so a few stray fish must not give one.
    fish = series.get("n", pd.Series()) if lengths is None else lengths.set_index("year")["count"]
    fish = fish.groupby(fish.index.to_numpy(dtype=float) // 1).sum(min_count=1)
    stray = fish.index[fish < min(FEWEST_FOR_A_MEAN, STRAY_SHARE * fish.median())]
    means = {year: mean for year, mean in means.items() if year not in stray}
    catch = catch_by_year(sample, status.answer and status.answer.model.data)
    index = by_year(series, "index")
    return ices.Indicators(
        catch=catch, index=index, mean_length=means, lc=lc, linf=life.linf, k=life.k
    )


def _judge(status: StockStatus) -> EstimatedStatus:
    if (answer := status.answer) is None:
        has_fits = status.verdict == UNDETERMINED
        why = "the fit failed a check" if has_fits else "no model could be fitted"
        raise NoAdviceError.of("no_status", why=why)
    if not answer.has_f:
        raise NoAdviceError.of("status_inconclusive")
    if answer.points is None:
        raise NoAdviceError.of("status_lacks_maturity")

    def draws() -> StatusDraws:
        if answer.draws is None:
            raise NoAdviceError.of("status_lacks_draws")
        return answer.draws

    return EstimatedStatus(answer.model, draws)


class _Basis(NamedTuple):
    """The series and the status under one reading of the input."""

    data: ices.Indicators
    rules: StatusRules

    def advice(self, rule: Rule) -> Advice:
        if rule in ICES_RULES:
            return ices.ices_advice(rule, self.data, ices_choices(rule, self.rules.settings.advice))
        return self.rules.apply(rule)

    def size_of(self, rule: Rule) -> float:
        advice = self.advice(rule)
        return advice.min_length if math.isnan(advice.catch) else advice.catch

    def under(self, other: OtherReading) -> _Basis:
        catch, index = other.inputs.catch, other.inputs.index

        def judge() -> EstimatedStatus:
            return self.rules.judged._replace(model=other.model or self.rules.judged.model)

        return _Basis(
            replace(self.data, catch=catch, index=index),
            replace(self.rules, judge=judge, catch=catch, index=index),
        )


class _Adviser:
    """Gives a rule's advice only where every reading of the input gives much the same."""

    def __init__(self, base: _Basis, status: StockStatus) -> None:
        self.base, self.status, self.settings = base, status, base.rules.settings
        self._others = [(other, base.under(other)) for other in status.readings]

    def _is_same(self, rule: Rule, other: OtherReading, reading: _Basis) -> bool:
        subjects, answer = subjects_of(rule, self.status, self.settings), self.status.answer
        is_refitted = answer is not None and other.model is not answer.model
        if other.doubt.subject not in subjects and not ("model" in subjects and is_refitted):
            return True
        if other.doubt.subject == "length" and not other.has_same_status:
            return False
        # The limits stand or fall together.
        compared = [rule]
        if rule in LIMIT_RULES:
            compared = ["ofl", "acl"] if "acl" in self.settings.advice.rules else ["ofl"]
        try:
            return all(
                much_the_same(self.base.size_of(name), reading.size_of(name)) for name in compared
            )
        except NoAdviceError:
            return False

    def attempt(self, rule: Rule) -> Advice | str:
        """Return a rule's advice, or why there is none."""
        data = self.base.data
        if obstacle := obstacle_to(rule, data.catch, data.index, self.status, self.settings):
            return obstacle
        try:
            advice = self.base.advice(rule)
        except NoAdviceError as error:
            return str(error)
        observed = self.status.fits.means.sample.observed
        if rule in ICES_RULES and counts_numbers(observed, self.settings):
            advice = replace(advice, warnings=(*advice.warnings, say("index_in_numbers")))
        for other, reading in self._others:
            if not self._is_same(rule, other, reading):
                return other.doubt.question
        return lag_of_mean_lengths(rule, data.catch, self.status, self.settings.advice) or advice

    def gives(self, rule: Rule) -> bool:
        return isinstance(self.attempt(rule), Advice)

    def instead_of(self, rule: Rule) -> str:
        """Name a rule that asks less of the data, and would give advice from these."""
        data = self.base.data
        others: list[Rule] = [ices.rule_for(data.k) or "rb", "rb", "size_limit"]
        for other in others if rule != "size_limit" else others[:2]:
            if other != rule and self.gives(other):
                needs = _NEEDS_LESS[other]
                if other in self.settings.advice.rules:
                    return f"{needs}, and does give advice here."
                return f"{needs}, and would give advice here: add {other} to advice.rules."
        if rule != "rb" and not (data.index and data.catch):
            return f"{_NEEDS_LESS['rb']}."
        return "No rule that needs less can give advice from these data."


def _note_of_references(data: ices.Indicators, given: Mapping[Rule, Advice], notes: Notes) -> None:
    if chosen := ices.rule_for(data.k):
        notes.note("ices_rule_for_k", k=data.k, rule=chosen)
    else:
        notes.note("no_ices_rule_for_k", k=data.k, most=ices.CHR_K)
    for code, rules in (("ices_references", ICES_RULES), ("indexed_rate", ["indexed"])):
        held = {
            key: one for rule in given if rule in rules for key, one in given[rule].held.items()
        }
        if lines := [f"{key} {one:.6g}" for key, one in held.items() if key != "last_advice"]:
            notes.note(code, lines=join_words(lines))


def _size_limits(
    rules: StatusRules, stock: StockStatus, outcome: Advice | Refusal
) -> list[size_limit.Option]:
    """The table is of use even when no limit would be enough."""
    asked = rules.settings.advice
    is_in_doubt = isinstance(outcome, Refusal) and as_message(outcome.reason).code == "doubt_open"
    if is_in_doubt or obstacle_to("size_limit", {}, {}, stock, rules.settings):
        return []
    try:
        status, draws = rules.judged.model.status, rules.judged.draws()
    except NoAdviceError:
        return []
    return size_limit.options(
        status,
        draws,
        sorted({*asked.min_lengths}) or size_limit.round_lengths(status),
        target=rules.settings.status.target_spr,
        release_mortality=asked.release_mortality,
    )


def _warn(
    found: Mapping[Rule, Advice | Refusal], asked: AdviceSettings, status: StockStatus, notes: Notes
) -> None:
    """Each warning once, with the rules that it is about."""
    whose: dict[Message, list[str]] = {}
    for rule, one in found.items():
        for warning in one.warnings if isinstance(one, Advice) else ():
            if not (warning.code == "biomass_low" and asked.has_stepped_acl):
                whose.setdefault(warning, []).append(rule)
    for warning, rules in whose.items():
        start = say("on_the_advice", rules=[RULE_NAMES[rule] for rule in rules])
        notes.add(warning.after(f"{start} "), is_warning=True, topic="advice")
    if "catch" in status.fits.means.sample.observed.doubts:
        notes.warn("advice_for_some_gears")


def _catch_unit(label: str, observed: Observations, notes: Notes) -> str:
    stated = observed.catch_and_indices.stated("catch", "unit")
    if stated and meaning(f"({label})").unit not in ("", stated):
        notes.warn("advice_unit_differs", label=label, stated=stated)
        return stated
    return label or stated


def advise_catch(status: StockStatus, settings: StockSettings, seed: int) -> StockAdvice:
    asked, key, means = settings.advice, status.fits.key, status.fits.means
    if not asked.rules:
        return StockAdvice(key)
    data, year = indicators_of(status, settings), asked.year or last_year_of(means) + 1
    rules = StatusRules(
        judge=partial(_judge, status),
        catch=data.catch,
        index=data.index,
        settings=settings,
        year=year,
        seed=seed_for(seed, key, "advice"),
    )
    adviser = _Adviser(_Basis(data, rules), status)
    found: dict[Rule, Advice | Refusal] = {}
    # An ACL is never given without the ABC and OFL above it.
    for rule in dict.fromkeys([*asked.rules, *LIMIT_RULES * ("acl" in asked.rules)]):
        outcome = adviser.attempt(rule)
        found[rule] = (
            outcome if isinstance(outcome, Advice) else Refusal(outcome, adviser.instead_of(rule))
        )
    _warn(found, asked, status, notes := Notes())
    catch_unit = _catch_unit(asked.catch_unit, means.sample.observed, notes)
    given = {rule: one for rule, one in found.items() if isinstance(one, Advice)}
    if has_limit := bool(given.keys() & {*LIMIT_RULES}):
        given |= ahead.over_the_years(rules, given)
        # Lengths lag behind a cut in the catch, so a limit from them alone would cut it again.
        if isinstance(rules.limit.future, Wandering):
            has_index = adviser.gives("indexed")
            notes.warn("limit_not_standing_indexed" if has_index else "limit_not_standing")
    _note_of_references(data, given, notes)
    return StockAdvice(
        key,
        found | given,
        {"catch": catch_unit, "length": means.sample.observed.unit or ""},
        replace(rules.limit, future=None) if has_limit else None,
        rules.recent_catch if data.catch else math.nan,
        _size_limits(rules, status, found["size_limit"]) if "size_limit" in found else [],
        notes,
        # Projections are made wherever the data would bear an OFL, whatever the rules.
        ahead.projections(rules, given) if adviser.gives("ofl") else None,
    )


RISK_ROWS = 12
# The table of risk runs to this chance of overfishing, or to this many times the OFL.
HIGHEST_RISK, FURTHEST = 0.9, 2.5
_OF_ADVICE = "year catch landings min_length valid_years p_overfishing constant_catch"


def _add_risks(found: StockAdvice, tables: Tables) -> None:
    if (limit := found.limit) is None:
        return
    named = {found.recent_catch: "recent catch"} if found.recent_catch else {}
    for rule, one in found.by_rule.items():
        if not isinstance(one, Refusal) and not math.isnan(one.catch):
            named[one.catch] = f"{named[one.catch]}, {rule}" if one.catch in named else rule
    top = min(limit.catch_at(HIGHEST_RISK), FURTHEST * limit.catch_at(0.5))
    step = round_step(top, RISK_ROWS)
    levels = dict.fromkeys(step * np.arange(1, math.ceil(top / step) + 1), "") | named
    tables.add_rows("advice_risk", ((c, levels[c], limit.risk(c)) for c in sorted(levels)))


def _add_projections(found: Projections, unit: str, tables: Tables) -> None:
    chances = {"": 0.5, "_lower": (1 - LEVEL) / 2, "_upper": (1 + LEVEL) / 2}
    bases: dict[str, Any] = {"depletion": 1, "over_today": found.today, "over_target": found.target}
    for name, course in found.courses.items():
        each = {"scenario": name, "year": found.years, "catch": course.catch}
        columns = dict(
            each,
            **{
                quantity + end: np.quantile(course.depletion / base, chance, axis=1)
                for quantity, base in bases.items()
                for end, chance in chances.items()
            },
            unit=unit,
            ofl=course.ofl,
            p_overfishing=course.p_overfishing,
            p_catch_not_taken=course.is_short.mean(axis=1),
            p_above_target=(course.depletion >= found.target).mean(axis=1),
            p_overfished=(course.depletion < found.overfished_below).mean(axis=1),
        )
        tables.extend("projections", columns)
        for state, draws in found.states():
            columns = dict(
                each,
                state=state,
                today=np.median(found.today[draws]),
                p_overfishing=course.is_overfishing[:, draws].mean(axis=1),
                depletion=np.median(course.depletion[:, draws], axis=1),
            )
            tables.extend("decision_table", columns)
        year = found.year_rebuilt(course) or math.nan
        tables.add(
            "rebuilding",
            scenario=name,
            today_year=found.last_year,
            today=np.median(found.today),
            target=found.target,
            year_rebuilt=year,
            years_to_rebuild=np.maximum(year - found.years[0] + 1, 0),
        )


def of_advice(found: StockAdvice) -> Tables:
    tables = Tables("advise_catch")
    for rule, one in found.by_rule.items():
        row = {"stock": found.key, "rule": rule, "unit": found.units["catch"]}
        if isinstance(one, Refusal):
            tables.add("advice", **row, **one._asdict())
            continue
        for year in (one, *one.later):
            tables.add(
                "advice",
                **row,
                **{name: getattr(year, name) for name in _OF_ADVICE.split()},
                lower=year.interval[0],
                upper=year.interval[1],
                recent_catch=found.recent_catch,
                reason="",
                instead="",
            )
        tables.add_rows(
            "advice_steps",
            ((rule, s.quantity, s.value, found.units.get(s.kind, ""), s.how) for s in one.steps),
        )
    _add_risks(found, tables)
    if found.projections:
        _add_projections(found.projections, found.units["catch"], tables)
    tables.add_rows("size_limits", found.size_limits)
    return tables
