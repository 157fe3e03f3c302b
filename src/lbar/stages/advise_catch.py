"""Stage advise_catch: give each catch rule's advice, or say why there is none.

Beside the advice go its arithmetic, the risk of other catches, and any projections.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lbar.advice import ices
from lbar.advice.adviser import Adviser
from lbar.advice.futures import Wandering
from lbar.advice.limits import Limit
from lbar.advice.projections import Projections
from lbar.advice.result import Advice
from lbar.advice.rules import ICES_RULES, lowest_limit
from lbar.config.advice import LIMIT_RULES, Rule
from lbar.config.stock import StockSettings
from lbar.core.arrays import round_step
from lbar.core.messages import Message, Notes, say
from lbar.core.seeds import seed_for
from lbar.core.wording import RULE_NAMES, join_words
from lbar.data.sample import Sample
from lbar.diagnostics.doubts.weighing import WeighedDoubt
from lbar.ingest.series.names import meaning
from lbar.results import Tables
from lbar.status.model import StockStatus
from lbar.status.uncertainty import LEVEL

# The table of risk has about this many rows, up to this chance of overfishing or so many OFLs.
RISK_ROWS, HIGHEST_RISK, MOST_OFLS = 12, 0.9, 2.5
_ADVICE_COLUMNS = "year catch landings min_length valid_years p_overfishing constant_catch"


class AdvisedStock(NamedTuple):
    """These notes are this stage's alone. The summary puts them after the diagnostics'."""

    advice_notes: Notes


def advise_catch(
    key: str,
    sample: Sample,
    means: pd.DataFrame,
    status: StockStatus,
    doubts: list[WeighedDoubt],
    settings: StockSettings,
    seed: int,
    tables: Tables,
    notes: Notes,
) -> AdvisedStock:
    notes.clear()
    options = settings.advice
    if not options.rules:
        return AdvisedStock(notes)
    adviser = Adviser(sample, means, status, doubts, settings, seed_for(seed, key, "advice"))
    rules = adviser.rules
    # An ACL is never given without the ABC and OFL above it.
    wanted = [*options.rules, *LIMIT_RULES] if "acl" in options.rules else options.rules
    outcomes = {rule: adviser.attempt(rule) for rule in dict.fromkeys(wanted)}
    by_rule = {rule: outcome for rule, outcome in outcomes.items() if isinstance(outcome, Advice)}
    recent_catch = rules.recent_catch if rules.catch else math.nan

    _add_warnings(by_rule, options.has_stepped_acl, notes)
    if "catch" in sample.observed.doubts:
        notes.warn("advice_for_some_gears")
    stated_unit = sample.observed.catch_and_indices.stated("catch", "unit")
    unit = options.catch_unit or stated_unit
    if stated_unit and meaning(f"({options.catch_unit})").unit not in ("", stated_unit):
        notes.warn("advice_unit_differs", label=unit, stated=stated_unit)
        unit = stated_unit
    if lowest := lowest_limit(by_rule):
        # Each later year's limits take the lowest of them to have been caught until then.
        plan = rules.plan(lowest)
        for rule in by_rule.keys() & LIMIT_RULES:
            by_rule[rule] = rules.with_later_years(rule, by_rule[rule], plan)
        _add_risks(rules.limit, by_rule, recent_catch, tables)
        # Lengths lag behind a cut in the catch, so a limit from them alone would cut it again.
        if isinstance(rules.limit.future, Wandering):
            has_index = adviser.gives("indexed")
            notes.warn("limit_not_standing_indexed" if has_index else "limit_not_standing")
    _note_references(by_rule, adviser.indicators.k, notes)

    units = {"catch": unit, "length": sample.observed.unit or ""}
    for rule, outcome in outcomes.items():
        row = {"stock": key, "rule": rule, "unit": unit}
        if rule not in by_rule:
            tables.add("advice", **row, reason=outcome, instead=adviser.instead_of(rule))
            continue
        first = by_rule[rule]
        for advice in (first, *first.later):
            lower, upper = advice.interval
            row |= {name: getattr(advice, name) for name in _ADVICE_COLUMNS.split()}
            tables.add(
                "advice",
                **row,
                lower=lower,
                upper=upper,
                recent_catch=recent_catch,
                reason="",
                instead="",
            )
        for step in first.steps:
            step_unit = units.get(step.kind, "")
            tables.add_rows(
                "advice_steps", [(rule, step.quantity, step.value, step_unit, step.how)]
            )
    if "size_limit" in outcomes:
        tables.add_rows("size_limits", adviser.size_limits(outcomes["size_limit"]))
    # Projections are made wherever the data would bear an OFL, whatever the rules.
    if projections := adviser.gives("ofl") and rules.projections(by_rule):
        _add_projections(projections, unit, tables)
    return AdvisedStock(notes)


def _add_warnings(by_rule: dict[Rule, Advice], has_stepped_acl: bool, notes: Notes) -> None:
    """Give each warning once, with the rules that it is about."""
    rule_names: dict[Message, list[str]] = {}
    for rule, advice in by_rule.items():
        for warning in advice.warnings:
            if not (warning.code == "biomass_low" and has_stepped_acl):
                rule_names.setdefault(warning, []).append(RULE_NAMES[rule])
    for warning, names in rule_names.items():
        start = say("on_the_advice", rules=names)
        notes.add(warning.after(f"{start} "), is_warning=True, topic="advice")


def _note_references(by_rule: dict[Rule, Advice], k: float, notes: Notes) -> None:
    """Say which rule ICES would use, and which settings the next assessment should keep."""
    if ices_rule := ices.rule_for(k):
        notes.note("ices_rule_for_k", k=k, rule=ices_rule)
    else:
        notes.note("no_ices_rule_for_k", k=k, most=ices.CHR_K)
    for code, rules in (("ices_references", ICES_RULES), ("indexed_rate", ["indexed"])):
        keys: dict[str, float] = {}
        for rule, advice in by_rule.items():
            if rule in rules:
                keys |= advice.held
        if lines := [
            f"{name} {value:.6g}" for name, value in keys.items() if name != "last_advice"
        ]:
            notes.note(code, lines=join_words(lines))


def _add_risks(
    limit: Limit, by_rule: dict[Rule, Advice], recent_catch: float, tables: Tables
) -> None:
    """Tabulate the chance of overfishing at round catches, the recent catch and each rule's."""
    highest = min(limit.catch_at(HIGHEST_RISK), MOST_OFLS * limit.catch_at(0.5))
    step = round_step(highest, RISK_ROWS)
    names: dict[float, list[str]] = {
        step * (row + 1): [] for row in range(math.ceil(highest / step))
    }
    if recent_catch:
        names[recent_catch] = ["recent catch"]
    for rule, advice in by_rule.items():
        if not math.isnan(advice.catch):
            names.setdefault(advice.catch, []).append(rule)
    for catch in sorted(names):
        tables.add_rows("advice_risk", [(catch, ", ".join(names[catch]), limit.risk(catch))])


def _add_projections(projections: Projections, unit: str, tables: Tables) -> None:
    today = projections.today
    target = projections.target
    quantiles = {"": 0.5, "_lower": (1 - LEVEL) / 2, "_upper": (1 + LEVEL) / 2}
    divisors: dict[str, Any] = {"depletion": 1, "over_today": today, "over_target": target}
    for name, course in projections.courses.items():
        scenario = {"scenario": name, "year": projections.years, "catch": course.catch}
        columns = {
            "unit": unit,
            "ofl": course.ofl,
            "p_overfishing": course.p_overfishing,
            "p_catch_not_taken": course.is_short.mean(axis=1),
            "p_above_target": (course.depletion >= target).mean(axis=1),
            "p_overfished": (course.depletion < projections.overfished_below).mean(axis=1),
        }
        for quantity, divisor in divisors.items():
            for suffix, quantile in quantiles.items():
                columns[quantity + suffix] = np.quantile(
                    course.depletion / divisor, quantile, axis=1
                )
        tables.extend("projections", scenario | columns)
        for state, draws in projections.states():
            columns = {
                "state": state,
                "today": np.median(today[draws]),
                "p_overfishing": course.is_overfishing[:, draws].mean(axis=1),
                "depletion": np.median(course.depletion[:, draws], axis=1),
            }
            tables.extend("decision_table", scenario | columns)
        year = projections.year_rebuilt(course) or math.nan
        tables.add(
            "rebuilding",
            scenario=name,
            today_year=projections.last_year,
            today=np.median(today),
            target=target,
            year_rebuilt=year,
            years_to_rebuild=np.maximum(year - projections.years[0] + 1, 0),
        )
