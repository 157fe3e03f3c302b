"""Stage advise_catch: give each catch rule's advice, or say why there is none.

The stage also tabulates each rule's arithmetic, the risk of other catches, and any projections. The
three limit rules are the overfishing limit (OFL), the acceptable biological catch (ABC) and the
annual catch limit (ACL). Depletion is spawning biomass over its unfished level.
"""

import math
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lbar.advice import ices
from lbar.advice.adviser import Adviser
from lbar.advice.futures import FittedFuture
from lbar.advice.limits import Limit, constant_catch
from lbar.advice.projections import Course, courses
from lbar.advice.result import Advice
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
from lbar.status.uncertainty import INTERVAL

# The table of risk has about RISK_ROWS catches. They run up to the catch whose chance of
# overfishing is HIGHEST_RISK, or to MOST_OFLS times the OFL if that is less.
RISK_ROWS, HIGHEST_RISK, MOST_OFLS = 12, 0.9, 2.5
# The decision table splits the draws into low, middle and high states of nature, at these quantiles
# of today's depletion.
MIDDLE_STATE = 0.25, 0.75
_ADVICE_COLUMNS = "year catch lower upper landings min_length valid_years"


class AdvisedStock(NamedTuple):
    """`advice_notes` has only this stage's notes. The summary appends them to the other stages'."""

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
    """Fill the advice tables. `notes` is emptied first, so that only this stage's are returned."""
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
    # Later years' limits assume that the lowest advice given (ACL, else ABC, else OFL) is caught.
    lowest = next((rule for rule in LIMIT_RULES if rule in by_rule), None)
    plan = rules.plan(lowest) if lowest else []
    if lowest:
        _add_risks(rules.limit, by_rule, recent_catch, tables)
        # Mean lengths lag behind a cut in the catch, so repeating this advice would cut it again.
        if not isinstance(rules.limit.future, FittedFuture):
            has_index = adviser.gives("indexed")
            notes.warn("limit_not_standing_indexed" if has_index else "limit_not_standing")
    _note_references(by_rule, adviser.indicators.k, notes)

    units = {"catch": unit, "length": sample.observed.unit or ""}
    constant_catches = {}
    for rule, outcome in outcomes.items():
        row: dict[str, Any] = {"stock": key, "rule": rule, "unit": unit}
        if not isinstance(outcome, Advice):
            tables.add("advice", **row, reason=outcome, instead=adviser.instead_of(rule))
            continue
        by_year = [outcome]
        if rule in LIMIT_RULES:
            by_year += [rules.for_year(rule, limit) for limit in plan[1:]]
            catches = [advice.catch for advice in by_year]
            row["p_overfishing"] = [*map(Limit.risk, plan, catches)]
            if options.years > 1:
                row["constant_catch"] = constant_catch(plan, catches)
                if rule == lowest:
                    constant_catches[f"constant {rule}"] = row["constant_catch"]
        row |= pd.DataFrame(by_year)[_ADVICE_COLUMNS.split()].to_dict("list")
        tables.extend("advice", row | {"recent_catch": recent_catch, "reason": "", "instead": ""})
        for quantity, value, how, kind in outcome.steps:
            tables.add_rows("advice_steps", [(rule, quantity, value, units.get(kind, ""), how)])
    if "size_limit" in outcomes:
        tables.add_rows("size_limits", adviser.size_limits(outcomes["size_limit"]))
    # Project whenever the integrated model can give an OFL, even if no rule asks for one.
    if adviser.gives("ofl") and isinstance(rules.limit.future, FittedFuture):
        future = rules.limit.future
        for name, course in courses(rules, future, by_rule, constant_catches):
            _add_course(name, course, future, settings, unit, tables)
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
    kept: dict[str, dict[str, float]] = {"ices_references": {}, "indexed_rate": {}}
    for rule, advice in by_rule.items():
        kept["indexed_rate" if rule == "indexed" else "ices_references"] |= advice.settings_to_keep
    for code, keys in kept.items():
        if keys:
            notes.note(code, lines=join_words(f"{name} {keys[name]:.6g}" for name in keys))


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


def _add_course(
    name: str,
    course: Course,
    future: FittedFuture,
    settings: StockSettings,
    unit: str,
    tables: Tables,
) -> None:
    """Tabulate one catch policy's projection, its decision table and its rebuilding year."""
    today = future.today.depletion
    target = settings.advice.target_biomass or settings.status.target_spr
    columns = course._asdict()
    is_overfishing = columns.pop("is_overfishing")
    depletion = course.depletion
    years = future.year + np.arange(len(depletion))
    scenario = {"scenario": name, "year": years, "catch": course.catch}
    columns |= {
        "unit": unit,
        "p_above_target": (depletion >= target).mean(axis=1),
        "p_overfished": (depletion < settings.status.overfished_below).mean(axis=1),
    }
    for quantity, divisor in ("depletion", 1), ("over_today", today), ("over_target", target):
        quantiles = np.quantile(depletion / divisor, (0.5, *INTERVAL), axis=1)
        columns |= zip((quantity, f"{quantity}_lower", f"{quantity}_upper"), quantiles, strict=True)
    tables.extend("projections", scenario | columns)

    ends = [round(share * len(today)) for share in MIDDLE_STATE]
    for state, draws in zip(
        ("low", "middle", "high"), np.split(today.argsort(), ends), strict=True
    ):
        columns = {
            "state": state,
            "today": np.median(today[draws]),
            "p_overfishing": is_overfishing[:, draws].mean(axis=1),
            "depletion": np.median(depletion[:, draws], axis=1),
        }
        tables.extend("decision_table", scenario | columns)

    # The stock is rebuilt in the first year in which half of the draws are at the target.
    is_rebuilt = np.median([today, *depletion], axis=1) >= target
    year = next(compress([future.last_year, *years], is_rebuilt), math.nan)
    tables.add(
        "rebuilding",
        scenario=name,
        today_year=future.last_year,
        today=np.median(today),
        target=target,
        year_rebuilt=year,
        years_to_rebuild=np.maximum(year - future.year + 1, 0),
    )
