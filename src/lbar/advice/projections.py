"""What becomes of the integrated model's stock under each course of catches."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lbar.advice.forecast import Forecast
from lbar.advice.futures import FittedFuture
from lbar.advice.limits import Limit, Policy, schedule
from lbar.core.arrays import Bools, Floats, Ints

# The shares of the draws, by today's depletion, that make each state of the stock.
STATES = {"low": (0, 0.25), "middle": (0.25, 0.75), "high": (0.75, 1)}
# A draw yields its catch if it gives this share of it.
NEARLY_ALL = 0.99


class Course(NamedTuple):
    """The first three are by year, and the rest by year and draw."""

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
        order = np.argsort(self.today)
        for name, (first, last) in STATES.items():
            yield name, order[round(first * len(order)) : round(last * len(order))]

    def year_rebuilt(self, course: Course) -> int | None:
        """The first in which half of the draws are at the target."""
        is_there = np.median(np.vstack([self.today, course.depletion]), axis=1) >= self.target
        return [self.last_year, *self.years][is_there.argmax()] if is_there.any() else None


def under_catches(first: Limit, policy: Policy, years: int) -> Course:
    """Each catch is taken whatever the stock turns out to be."""
    *plan, _ = whole = schedule(first, policy, years + 1)
    stocks = [one.limit.future for one in whole]
    assert isinstance(stocks[0], FittedFuture)
    drawn = [one for one in (stocks[0].forecast, *stocks[1:]) if isinstance(one, Forecast)]
    catch, limit = (
        np.array([one.catch for one in plan]),
        np.array([one.limit for one in drawn[:-1]]),
    )
    return Course(
        catch=catch,
        p_overfishing=np.array([one.risk for one in plan]),
        is_overfishing=limit < catch[:, None],
        is_short=np.array([one.catch for one in drawn[1:]]) < NEARLY_ALL * catch[:, None],
        ofl=np.array([one.limit.of_draws(0.5) for one in plan]),
        depletion=np.array([one.depletion for one in drawn[1:]]),
    )


def under_f(stock: Forecast, f: Floats, years: int) -> Course:
    """Its catch is the median of the draws."""
    drawn = [stock]
    for _ in range(years):
        drawn.append(drawn[-1].at_f(f))
    is_overfishing = np.tile(f > stock.f_limit, (years, 1))
    return Course(
        catch=np.median([one.catch for one in drawn[1:]], axis=1),
        p_overfishing=is_overfishing.mean(axis=1),
        is_overfishing=is_overfishing,
        is_short=np.zeros_like(is_overfishing),
        ofl=np.median([one.limit for one in drawn[:-1]], axis=1),
        depletion=np.array([one.depletion for one in drawn[1:]]),
    )
