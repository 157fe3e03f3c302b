"""Find the steps, spikes and shortfalls in a yearly series that a slip could have made.

A step is the ratio of a year's value to the one before. It lasts if the next few years stay on
the new side of the last few. It stands out if it is much larger than the steps around it.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from lbar.core.arrays import ByYear, Floats
from lbar.core.units import KILOGRAMS
from lbar.data import MINOR_SHARE
from lbar.data.series_entries import stray_years
from lbar.models.integrated.checks import BROKEN_JUMP, ODD_JUMP, SPIKE, jumps_in

# The last catch is set against the least of so many years before it. Under the first share of that
# it is in doubt, and under the second it is if the fall also stands out.
YEARS_BEFORE, FAR_SHORT, SHORT = 3, 0.27, 0.7
# A step stands out when it is this many times the root mean square of the nearest steps.
STANDS_OUT, NEAREST_STEPS, FEWEST_STEPS = 3.0, 12, 4
# The least ratios at which a step in the whole catch, or one year of any series, can stand out.
LEAST_STEP, SMALLEST_SPIKE = 3.0, 4.0
POUNDS_PER_KG = 1 / KILOGRAMS["lb"]
# Ratios between units of catch.
UNITS_OF_CATCH = (POUNDS_PER_KG, 10, 100, 1000 / POUNDS_PER_KG, 1000, 1000 * POUNDS_PER_KG)
# In logs, how near to such a ratio a step must be: this many usual steps, within these limits.
NEAR_A_UNIT, NEAREST, FARTHEST = 2.5, 0.15, 0.5


def size_of(ratio: float) -> float:
    return max(ratio, 1 / ratio)


def _positive(series: ByYear) -> Floats:
    """Return two rows: the years with a value above 0, and those values."""
    return np.reshape([pair for pair in series.items() if pair[1] > 0], (-1, 2)).T


def _usual_step(values: Floats, position: int) -> float:
    """Return the size, in logs, of the steps around the one that leads to this position."""
    steps = np.diff(np.log(values))
    by_distance = np.argsort(np.abs(np.arange(len(steps)) - (position - 1)), kind="stable")
    nearest = steps[by_distance[1 : NEAREST_STEPS + 1]]
    return math.sqrt(np.mean(nearest**2)) if len(nearest) >= FEWEST_STEPS else math.inf


def _least_before(catch: ByYear, year: int) -> float:
    return min(
        (catch[past] for past in range(year - YEARS_BEFORE, year) if past in catch), default=0
    )


def shortfall_in(catch: ByYear, year: int) -> float:
    """Return how far a year's catch is under those before it, or 0 if that could be ordinary."""
    least = _least_before(catch, year)
    if year not in catch or catch[year] >= SHORT * least:
        return 0.0
    if catch[year] >= FAR_SHORT * least:
        years, values = _positive(catch)
        values = values[years <= year]
        if math.log(values[-2] / values[-1]) < STANDS_OUT * _usual_step(values, len(values) - 1):
            return 0.0
    return least - catch[year]


def are_last_two_short(catch: ByYear) -> bool:
    """Say whether the last two years both look incomplete, so that neither shows up the other."""
    last = max(catch)
    if last - 1 not in catch or catch[last] > catch[last - 1] / SHORT:
        return False
    least = _least_before(catch, last - 1)
    is_far_short = catch[last] < FAR_SHORT * least and catch[last - 1] < SHORT * least
    return is_far_short or bool(shortfall_in(catch, last - 1))


def _is_spike(values: Floats, position: int) -> bool:
    value = values[position]
    beside = np.delete(values[max(position - 2, 0) : position + 3], min(position, 2))
    if not beside.min() / SPIKE <= value <= beside.max() * SPIKE:
        return True
    # In a smooth series, a smaller one stands out.
    over_last, over_next = np.log(value / values[[position - 1, position + 1]])
    size = min(abs(over_last), abs(over_next)) if over_last * over_next > 0 else 0
    usual = _usual_step(np.delete(values, position), position)
    return size > max(math.log(SMALLEST_SPIKE), 1.5 * STANDS_OUT * usual)


def odd_years(series: ByYear) -> set[int]:
    """Return the years that are far off those on both sides, in value or in time."""
    years, values = _positive(series)
    spikes = (years[at] for at in range(1, len(values) - 1) if _is_spike(values, at))
    return {*map(int, (*spikes, *stray_years(years)))}


class YearlyStep(NamedTuple):
    """`lasting` is the size of the part of `ratio` that lasts. `usual` is in logs."""

    year: int
    position: int
    ratio: float
    lasting: float
    usual: float

    def as_change_of_unit(self, units: Iterable[float]) -> float | None:
        """Return the ratio between units that would explain this step, if any would."""
        log_size = abs(math.log(self.ratio))
        unit = min(units, key=lambda unit: abs(log_size - math.log(unit)))
        log_unit = math.log(unit)
        is_near = abs(log_size - log_unit) < np.clip(NEAR_A_UNIT * self.usual, NEAREST, FARTHEST)
        is_lasting = math.log(self.lasting) > log_unit / 3
        is_striking = log_unit > 1.5 * STANDS_OUT * self.usual or self.lasting > ODD_JUMP
        # A fishery's first years grow fast, and weigh little.
        if self.position >= YEARS_BEFORE and is_near and is_lasting and is_striking:
            return unit if self.ratio > 1 else 1 / unit
        return None


def steps_of(series: ByYear) -> list[YearlyStep]:
    years, values = _positive(series)
    return [
        YearlyStep(year, at, values[at] / values[at - 1], size_of(lasting), _usual_step(values, at))
        for at, (year, lasting) in enumerate(jumps_in(years, values), 1)
    ]


def large_steps(steps: list[YearlyStep], least: float) -> dict[int, float]:
    """Return, by year, each lasting step that is very large, or is over `least` and stands out."""
    # A trend hides part of a jump, so each large step's own size is tried as a ratio between units.
    # One that is under ODD_JUMP needs three years to show that it lasts.
    units = [POUNDS_PER_KG]
    for step in steps:
        if size_of(step.ratio) > (least if step.position < len(steps) - 1 else ODD_JUMP):
            units.append(size_of(step.ratio))
    ratios = {}
    for step in steps:
        if ratio := step.ratio if step.lasting >= ODD_JUMP else step.as_change_of_unit(units):
            ratios[step.year] = ratio
    return ratios


def steps_in_catch(catch: ByYear, whole: ByYear, *, is_of_gear: bool = False) -> dict[int, float]:
    """Return, by year, the steps in the whole catch, or in one gear's part of it, to be doubted."""
    steps = steps_of(catch)
    large = large_steps(steps, ODD_JUMP if is_of_gear else LEAST_STEP)
    ratios = {
        year: ratio
        for year, ratio in large.items()
        # The gear took much of the whole, before the step or after it.
        if catch[year] / min(ratio, 1) > MINOR_SHARE * whole.get(year, math.inf)
        # A fall in the last year alone is doubted as a partial year instead.
        and (ratio > 1 or year < max(whole))
    }
    for step in steps:
        # A larger change of unit in one gear shows in the whole.
        if ratio := step.as_change_of_unit([POUNDS_PER_KG] if is_of_gear else UNITS_OF_CATCH):
            ratios[step.year] = ratio
    return ratios


def is_seldom_real(ratio: float) -> bool:
    """Say whether a step in the whole catch is unlike both a closure and a good year."""
    is_unit = bool(np.isclose(1 / ratio, UNITS_OF_CATCH[1:]).any())
    return is_unit or not 1 / BROKEN_JUMP < ratio < ODD_JUMP
