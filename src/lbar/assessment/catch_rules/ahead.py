"""Beyond the first year: the later years' advice, and the projections."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from lbar.advice.futures import FittedFuture
from lbar.advice.projections import Course, Projections, under_catches, under_f
from lbar.advice.result import Advice
from lbar.advice.schedules import Planned, Policy, constant_catch, steady
from lbar.assessment.catch_rules.rules import StatusRules
from lbar.config.advice import LIMIT_RULES, Rule
from lbar.simulation.loop.scores import NO_FISHING, TODAYS_CATCH

# By default a projection runs for this many natural lifetimes, 1/M, within these years.
LIFETIMES, YEARS = 3, (15, 50)


def _lowest(given: Mapping[Rule, Advice]) -> Rule:
    return next(rule for rule in LIMIT_RULES if rule in given)


def over_the_years(rules: StatusRules, given: Mapping[Rule, Advice]) -> dict[Rule, Advice]:
    """Each year's OFL, ABC and ACL take the lowest of them to have been caught until then."""
    plan, found = rules.plan(_lowest(given)), {}
    for rule in (one for one in LIMIT_RULES if one in given):
        later = [rules.at(rule, plan[at].limit, plan[:at]) for at in range(1, len(plan))]
        pairs = [*zip(plan, [given[rule], *later], strict=True)]
        own = [Planned(year.limit, one.catch) for year, one in pairs]
        constant = constant_catch(own) if later else math.nan
        first, *later = (
            replace(one, p_overfishing=year.limit.risk(one.catch), constant_catch=constant)
            for year, one in pairs
        )
        found[rule] = replace(first, later=tuple(later))
    return found


def _held(advice: Advice, until_then: float) -> Policy:
    return lambda limit, _: advice.catch if limit.year >= advice.year else until_then


def _with_size_limit(rules: StatusRules, future: FittedFuture, length: float, years: int) -> Course:
    """Each draw keeps the F that today's catch would need without the limit."""
    stock = future.with_size_limit(length, rules.settings.advice.release_mortality)
    return under_f(stock, np.asarray(future.after(rules.recent_catch).f), years)


def projections(rules: StatusRules, given: Mapping[Rule, Advice]) -> Projections | None:
    """None without a model of the population."""
    asked, first, recent = rules.settings.advice, rules.limit, rules.recent_catch
    if not isinstance(future := first.future, FittedFuture):
        return None
    usual = int(np.clip(round(LIFETIMES / future.status.life.m), *YEARS))
    years, courses = max(asked.projection_years or usual, asked.years), {}
    for rule, one in given.items():
        if rule != "size_limit":
            policy = rules.policy(rule) if rule in LIMIT_RULES else _held(one, recent)
            courses[str(rule)] = under_catches(first, policy, years)
        elif one.min_length:
            courses[rule] = _with_size_limit(rules, future, one.min_length, years)
    catches = {f"catch {catch:.10g}": catch for catch in asked.catches}
    if asked.years > 1 and given.keys() & {*LIMIT_RULES}:
        catches = {f"constant {_lowest(given)}": given[_lowest(given)].constant_catch} | catches
    for name, catch in (catches | {TODAYS_CATCH: recent, NO_FISHING: 0}).items():
        courses[name] = under_catches(first, steady(catch), years)
    return Projections(
        years=first.year + np.arange(years),
        last_year=future.last_year,
        today=future.today.depletion,
        target=asked.target_biomass or rules.settings.status.target_spr,
        overfished_below=rules.settings.status.overfished_below,
        courses=courses,
    )
