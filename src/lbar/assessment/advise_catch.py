"""Stage advise_catch: each rule's advice, or why there is none and which rule needs less."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

from lbar.advice import ices, size_limit
from lbar.advice.futures import Wandering
from lbar.advice.limits import Limit
from lbar.advice.projections import Projections
from lbar.advice.result import Advice, NoAdviceError
from lbar.assessment.assess_status import StockStatus
from lbar.assessment.catch_rules import ahead
from lbar.assessment.catch_rules.obstacles import (
    counts_numbers,
    last_year_of,
    obstacle_to,
    subjects_of,
)
from lbar.assessment.catch_rules.rules import ICES_RULES, EstimatedStatus, StatusRules, ices_choices
from lbar.assessment.doubts.weighing import OtherReading, catch_by_year, much_the_same
from lbar.assessment.inputs.observations import Observations
from lbar.assessment.inputs.series.yearly import by_year
from lbar.config.advice import LIMIT_RULES, AdviceSettings, Rule
from lbar.config.stock import StockSettings
from lbar.ingest.series.names import meaning
from lbar.lengths import classes
from lbar.messages import Message, say
from lbar.messages.notes import Notes
from lbar.seeds import seed_for
from lbar.status.uncertainty import StatusDraws
from lbar.wording import RULE_NAMES, join_words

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
    catch = catch_by_year(sample, status.answer and status.answer.model.data)
    index = by_year(series, "index")
    return ices.Indicators(
        catch=catch, index=index, mean_length=means, lc=lc, linf=life.linf, k=life.k
    )


def _judge(status: StockStatus) -> EstimatedStatus:
    if (answer := status.answer) is None:
        has_fits = status.verdict == "undetermined"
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


def _apply(rule: Rule, data: ices.Indicators, rules: StatusRules) -> Advice:
    if rule in ICES_RULES:
        return ices.ices_advice(rule, data, ices_choices(rule, rules.settings.advice))
    return rules.apply(rule)


def _is_same_under(
    reading: OtherReading,
    rule: Rule,
    data: ices.Indicators,
    rules: StatusRules,
    status: StockStatus,
) -> bool:
    """Whether a doubt's other reading gives much the same advice."""
    if reading.doubt.subject not in subjects_of(rule, status, rules.settings):
        return True
    if reading.doubt.subject == "length" and not reading.has_same_status:
        return False
    catch, index = reading.inputs.catch, reading.inputs.index

    def judge() -> EstimatedStatus:
        return rules.judged._replace(model=reading.model or rules.judged.model)

    other_data = replace(data, catch=catch, index=index)
    other_rules = replace(rules, judge=judge, catch=catch, index=index)
    # The limits stand or fall together.
    compared = [rule]
    if rule in LIMIT_RULES:
        compared = ["ofl", "acl"] if "acl" in rules.settings.advice.rules else ["ofl"]
    try:
        return all(
            much_the_same(
                _size(_apply(name, data, rules)), _size(_apply(name, other_data, other_rules))
            )
            for name in compared
        )
    except NoAdviceError:
        return False


def _size(advice: Advice) -> float:
    return advice.min_length if math.isnan(advice.catch) else advice.catch


def _attempt(
    rule: Rule, data: ices.Indicators, rules: StatusRules, status: StockStatus
) -> Advice | str:
    """Return a rule's advice, or why there is none."""
    if obstacle := obstacle_to(rule, data.catch, data.index, status, rules.settings):
        return obstacle
    try:
        advice = _apply(rule, data, rules)
    except NoAdviceError as error:
        return str(error)
    if rule in ICES_RULES and counts_numbers(status.fits.means.sample.observed, rules.settings):
        advice = replace(advice, warnings=(*advice.warnings, say("index_in_numbers")))
    for reading in status.readings:
        if not _is_same_under(reading, rule, data, rules, status):
            return reading.doubt.question
    return advice


def _instead(rule: Rule, data: ices.Indicators, rules: StatusRules, status: StockStatus) -> str:
    """A rule that asks less of the data, and would give advice from these."""
    others: list[Rule] = [ices.rule_for(data.k) or "rb", "rb", "size_limit"]
    for other in others if rule != "size_limit" else others[:2]:
        if other != rule and isinstance(_attempt(other, data, rules, status), Advice):
            if other in rules.settings.advice.rules:
                return f"{_NEEDS_LESS[other]}, and does give advice here."
            return f"{_NEEDS_LESS[other]}, and would give advice here: add {other} to advice.rules."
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


def _steer(rules: StatusRules, data: ices.Indicators, status: StockStatus, notes: Notes) -> None:
    """Lengths lag behind a cut in the catch, so a limit from them alone would cut it again."""
    if isinstance(rules.limit.future, Wandering):
        has_index = isinstance(_attempt("indexed", data, rules, status), Advice)
        notes.warn("limit_not_standing_indexed" if has_index else "limit_not_standing")


def _size_limits(rules: StatusRules, stock: StockStatus) -> list[size_limit.Option]:
    """The table is of use even when no limit would be enough."""
    asked = rules.settings.advice
    if obstacle_to("size_limit", {}, {}, stock, rules.settings):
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


def _projections(
    rules: StatusRules, given: Mapping[Rule, Advice], data: ices.Indicators, status: StockStatus
) -> Projections | None:
    """Whatever the rules, wherever the data would bear an OFL."""
    if isinstance(_attempt("ofl", data, rules, status), Advice):
        return ahead.projections(rules, given)
    return None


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
    found: dict[Rule, Advice | Refusal] = {}
    # An ACL is never given without the ABC and OFL above it.
    for rule in dict.fromkeys([*asked.rules, *LIMIT_RULES * ("acl" in asked.rules)]):
        one = _attempt(rule, data, rules, status)
        found[rule] = (
            one if isinstance(one, Advice) else Refusal(one, _instead(rule, data, rules, status))
        )
    _warn(found, asked, status, notes := Notes())
    catch_unit = _catch_unit(asked.catch_unit, means.sample.observed, notes)
    given = {rule: one for rule, one in found.items() if isinstance(one, Advice)}
    if has_limit := bool(given.keys() & {*LIMIT_RULES}):
        given |= ahead.over_the_years(rules, given)
        _steer(rules, data, status, notes)
    _note_of_references(data, given, notes)
    return StockAdvice(
        key,
        found | given,
        {"catch": catch_unit, "length": means.sample.observed.unit or ""},
        replace(rules.limit, future=None) if has_limit else None,
        rules.recent_catch if data.catch else math.nan,
        _size_limits(rules, status) if "size_limit" in found else [],
        notes,
        _projections(rules, given, data, status),
    )
