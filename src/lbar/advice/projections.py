"""Project the integrated (age-structured) model's stock under each of several catch policies.

A course is the projection under one policy. Depletion is spawning biomass over its unfished level.
The limit is the catch that the F at the target spawning potential ratio would take, and the
overfishing limit (OFL) is its median over the Monte Carlo draws.
"""

from collections.abc import Iterator, Mapping
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from lbar.advice.futures import FittedFuture, Forecast
from lbar.advice.limits import Limit, Policy, schedule, steady
from lbar.advice.result import Advice
from lbar.advice.rules import NO_FISHING, TODAYS_CATCH, StatusRules
from lbar.config.advice import LIMIT_RULES, Rule
from lbar.core.arrays import Bools, Floats

# A catch counts as taken if a draw yields this share of it, since F is solved only roughly.
NEARLY_ALL = 0.99
# By default a projection runs for LIFETIMES / M years, kept within the range PROJECTION_YEARS.
LIFETIMES, PROJECTION_YEARS = 3, (15, 50)


class Course(NamedTuple):
    """One projection. The first four arrays are by year, and the last two by year and draw.

    `p_catch_not_taken` is the share of the draws whose stock is too small to yield the catch.
    """

    catch: Floats
    ofl: Floats
    p_overfishing: Floats
    p_catch_not_taken: Floats
    is_overfishing: Bools
    depletion: Floats


def under_catches(first: Limit, policy: Policy, years: int) -> Course:
    """Project with the catch that `policy` sets each year, which is the same in every draw."""
    plan = schedule(first, policy, years + 1)
    start: Any = first.future
    later: list[Any] = [limit.future for limit in plan[1:]]
    catch = np.array(plan.pop().earlier_catches)
    is_short = NEARLY_ALL * catch[:, None] > [stock.catch for stock in later]
    return Course(
        catch=catch,
        ofl=np.array([limit.of_draws(0.5) for limit in plan]),
        p_overfishing=np.array([*map(Limit.risk, plan, catch)]),
        p_catch_not_taken=is_short.mean(axis=1),
        is_overfishing=catch[:, None] > [stock.limit for stock in (start.forecast, *later[:-1])],
        depletion=np.array([stock.depletion for stock in later]),
    )


def under_f(stock: Forecast, f: Floats, years: int) -> Course:
    """Hold each draw at its own F. The catch is the median of the draws."""
    stocks = [*accumulate([f] * years, Forecast.at_f, initial=stock)]
    is_overfishing = np.tile(f > stock.f_limit, (years, 1))
    return Course(
        catch=np.median([year.catch for year in stocks[1:]], axis=1),
        ofl=np.median([year.limit for year in stocks[:-1]], axis=1),
        p_overfishing=is_overfishing.mean(axis=1),
        p_catch_not_taken=np.zeros(years),
        is_overfishing=is_overfishing,
        depletion=np.array([year.depletion for year in stocks[1:]]),
    )


def courses(
    rules: StatusRules,
    future: FittedFuture,
    by_rule: Mapping[Rule, Advice],
    constant_catches: dict[str, float],
) -> Iterator[tuple[str, Course]]:
    """Yield the name and course of each rule's advice, and then of each constant catch."""
    options = rules.options
    recent = rules.recent_catch
    usual_years = np.clip(round(LIFETIMES / future.status.life.m), *PROJECTION_YEARS)
    years = max(options.projection_years or usual_years, options.years)

    def repeating(advice: Advice) -> Policy:
        """Take the advised catch in every year from its own, and the recent catch until then."""
        return lambda limit: advice.catch if limit.year >= advice.year else recent

    for rule, advice in by_rule.items():
        if rule != "size_limit":
            policy = rules.policy(rule) if rule in LIMIT_RULES else repeating(advice)
            yield rule, under_catches(rules.limit, policy, years)
        elif advice.min_length:
            # Each draw keeps the F that today's catch would need without the size limit.
            stock = future.with_size_limit(advice.min_length, options.release_mortality)
            yield rule, under_f(stock, future.after(recent).f, years)
    catches = constant_catches | {f"catch {catch:.10g}": catch for catch in options.catches}
    for name, catch in (catches | {TODAYS_CATCH: recent, NO_FISHING: 0}).items():
        yield name, under_catches(rules.limit, steady(catch), years)
