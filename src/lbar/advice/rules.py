"""A stock's settings applied to the catch rules. Real advice and the closed loop both use this.

Beyond the first year: the later years' advice, and the projections.

The catch rules applied to a stock, for real and in closed loop.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lbar.advice import ices, limits, size_limit
from lbar.advice.acl import Before, ControlRule, catch_before_closure, indexed_catch
from lbar.advice.futures import FittedFuture
from lbar.advice.limits import Planned, Policy, constant_catch, schedule, steady
from lbar.advice.projections import Course, Projections, under_catches, under_f
from lbar.advice.result import Advice, NoAdviceError, last_years, mean_of
from lbar.config.advice import LIMIT_RULES, AdviceSettings, Rule
from lbar.config.stock import StockSettings
from lbar.core.messages import Message, say
from lbar.core.wording import year_ranges
from lbar.simulation.loop.scores import NO_FISHING, TODAYS_CATCH
from lbar.status.model import Outlook, StatusModel
from lbar.status.uncertainty import StatusDraws

ICES_RULES: tuple[ices.IcesRule, ...] = ("rfb", "chr", "rb")
# Years from the status to the advice: with a warning, and at all.
STALE, TOO_OLD = 3, 10
# A limit this many times the recent catch rests on little but the estimate that fishing is light.
# An ACL that holds the catch back leaves only a larger one worth a warning.
LARGEST_RISE, LARGEST_HELD_RISE = 2.0, 4.0


class EstimatedStatus(NamedTuple):
    """A model with an F and a maturity, and a way to its draws."""

    model: StatusModel[Any]
    draws: Callable[[], StatusDraws]


def ices_choices(rule: ices.IcesRule, asked: AdviceSettings) -> ices.Choices:
    given = {one.name: getattr(asked, one.name) for one in fields(ices.Choices)}
    given["multiplier"] = asked.multiplier.get(rule)
    return ices.Choices(**given)


@dataclass(frozen=True, eq=False, kw_only=True)
class StatusRules:
    """The rules that rest on a status. `judge` gives it, or raises NoAdviceError."""

    judge: Callable[[], EstimatedStatus]
    catch: Mapping[int, float]
    index: Mapping[int, float]
    settings: StockSettings
    year: int
    seed: int

    @cached_property
    def judged(self) -> EstimatedStatus:
        if self.year - (found := self.judge()).model.history.years[-1] > TOO_OLD:
            raise NoAdviceError.of("status_too_old", age=self._age(found))
        return found

    def _age(self, found: EstimatedStatus) -> Message:
        last = int(found.model.history.years[-1])
        return say("status_age", last=last, years=self.year - last, year=self.year)

    @property
    def recent_catch(self) -> float:
        return mean_of(last_years(self.catch, self.settings.advice.recent_years))

    @cached_property
    def limit(self) -> limits.Limit:
        (model, draws), asked = self.judged, self.settings.advice
        if not any(self.catch.values()):
            raise NoAdviceError.of("no_catch")
        if model.status.limit == np.inf:
            raise NoAdviceError.of("no_limit_f")
        interim = self.recent_catch if asked.interim_catch is None else asked.interim_catch
        outlook = Outlook(self.catch, interim, self.year, np.random.default_rng(self.seed))
        found = model.project(outlook, draws, self.settings)
        warnings = (*self._warn_of_a_large_rise(found.of_draws(0.5)), *found.warnings)
        return replace(found, least_sigma=asked.least_sigma, warnings=warnings)

    def _warn_of_a_large_rise(self, limit: float) -> list[Message]:
        is_held, recent = self.settings.advice.has_stepped_acl, self.recent_catch
        if limit <= (LARGEST_HELD_RISE if is_held else LARGEST_RISE) * recent:
            return []
        size = f"{limit / recent:.1f} times" if recent else "far above"
        record = ", and above any catch on record" * bool(limit > max(self.catch.values()))
        return [say("ofl_untested" if is_held else "ofl_far_above_catch", size=size, record=record)]

    def _before(self, plan: Sequence[Planned]) -> Before:
        last, recent = max(self.settings.advice.last_acl.items(), default=None), self.recent_catch
        if plan:
            return Before(plan[-1].catch, bool(last) or min(one.catch for one in plan) < recent)
        if last:
            return Before(last[1], True, self.year - last[0], how=f"Set for {last[0]}")
        years = year_ranges(last_years(self.catch, self.settings.advice.recent_years))
        how, closure = f"The mean of {years}", catch_before_closure(self.catch)
        return Before(recent, False, name="Recent catch", how=how, before_closure=closure)

    def at(self, rule: Rule, limit: limits.Limit, plan: Sequence[Planned] = ()) -> Advice:
        """A year's OFL, ABC or ACL. `plan` has the years before it."""
        asked = self.settings.advice
        if rule == "acl":
            control = ControlRule(asked.p_star, asked.ramp, asked.largest_rise)
            return control.acl(limit, self._before(plan))
        return limit.ofl() if rule == "ofl" else limit.abc(asked.p_star)

    def policy(self, rule: Rule) -> Policy:
        return lambda limit, plan: self.at(rule, limit, plan).catch

    def plan(self, rule: Rule) -> list[Planned]:
        """For the years of the advice, if this rule's catches are taken."""
        return schedule(self.limit, self.policy(rule), self.settings.advice.years)

    def _anchor(self) -> tuple[Advice, range]:
        acl, last = self.apply("acl"), int(self.judged.model.history.years[-1])
        return acl, range(last - self.settings.advice.recent_years + 1, last + 1)

    def apply(self, rule: Rule) -> Advice:
        asked = self.settings.advice
        if rule == "indexed":
            return indexed_catch(self.index, self.year, asked.catch_per_index, self._anchor)
        if rule == "size_limit":
            found = size_limit.least_limit(
                self.judged.model.status,
                target=self.settings.status.target_spr,
                release_mortality=asked.release_mortality,
                year=self.year,
            )
        else:
            found = self.at(rule, self.limit)
        if self.year - self.judged.model.history.years[-1] <= STALE:
            return found
        stale = say("status_stale", age=self._age(self.judged))
        return replace(found, warnings=(stale, *found.warnings))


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
