"""What becomes of the integrated model's stock under each course of catches.

Depletion is spawning biomass over its unfished level. The limit is the catch that the F at the
target SPR would take.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lbar.advice.futures import FittedFuture, Forecast
from lbar.advice.limits import Limit, Policy, schedule
from lbar.core.arrays import Bools, Floats, Ints

# The shares of the draws, by today's depletion, that make each state of the stock.
STATES = {"low": (0, 0.25), "middle": (0.25, 0.75), "high": (0.75, 1)}
# A draw yields its catch if it gives this share of it, which allows for the error in its F.
NEARLY_ALL = 0.99


class Course(NamedTuple):
    """The first three are by year, and the rest by year and draw.

    A draw `is_short` if it cannot yield the year's catch.
    """

    catch: Floats
    ofl: Floats
    p_overfishing: Floats
    is_overfishing: Bools
    is_short: Bools
    depletion: Floats


@dataclass(frozen=True, eq=False)
class Projections:
    """`today` has each draw's depletion in `last_year`, the last of the data."""

    years: Ints
    last_year: int
    today: Floats
    target: float
    overfished_below: float
    courses: dict[str, Course]

    def states(self) -> Iterator[tuple[str, Ints]]:
        """Yield each state's name, and the draws that are in it."""
        order = np.argsort(self.today)
        for name, (first, last) in STATES.items():
            yield name, order[round(first * len(order)) : round(last * len(order))]

    def year_rebuilt(self, course: Course) -> int | None:
        """Return the first year in which half of the draws are at the target."""
        is_there = np.median(np.vstack([self.today, course.depletion]), axis=1) >= self.target
        return [self.last_year, *self.years][is_there.argmax()] if is_there.any() else None


def under_catches(first: Limit, policy: Policy, years: int) -> Course:
    """Take each year's catch by a policy, whatever the stock turns out to be."""
    *plan, _ = with_year_after = schedule(first, policy, years + 1)
    assert isinstance(first.future, FittedFuture)
    later: list[Any] = [year.limit.future for year in with_year_after[1:]]
    catch = np.array([year.catch for year in plan])
    limits = [stock.limit for stock in (first.future.forecast, *later[:-1])]
    return Course(
        catch=catch,
        ofl=np.array([year.limit.of_draws(0.5) for year in plan]),
        p_overfishing=np.array([year.risk for year in plan]),
        is_overfishing=catch[:, None] > limits,
        is_short=NEARLY_ALL * catch[:, None] > [stock.catch for stock in later],
        depletion=np.array([stock.depletion for stock in later]),
    )


def under_f(stock: Forecast, f: Floats, years: int) -> Course:
    """Hold each draw at its own F. The catch is the median of the draws."""
    stocks = [stock]
    for _ in range(years):
        stocks.append(stocks[-1].at_f(f))
    is_overfishing = np.tile(f > stock.f_limit, (years, 1))
    return Course(
        catch=np.median([year.catch for year in stocks[1:]], axis=1),
        p_overfishing=is_overfishing.mean(axis=1),
        is_overfishing=is_overfishing,
        is_short=np.zeros_like(is_overfishing),
        ofl=np.median([year.limit for year in stocks[:-1]], axis=1),
        depletion=np.array([year.depletion for year in stocks[1:]]),
    )
