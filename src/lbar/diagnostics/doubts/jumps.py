"""Find the steps, spikes and shortfalls in a yearly series that a slip could have made."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence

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
# Ratios between units of catch. A larger step in one gear shows in the whole, or is a closure.
UNITS_OF_CATCH = (POUNDS_PER_KG, 10, 100, 1000 / POUNDS_PER_KG, 1000, 1000 * POUNDS_PER_KG)
# In logs, how near to such a ratio a step must be: this many usual steps, within these limits.
NEAR_A_UNIT, NEAREST, FARTHEST = 2.5, 0.15, 0.5


def _positive(series: ByYear) -> tuple[Floats, Floats]:
    """Return the years with a value above 0, and those values."""
    years = [year for year, value in series.items() if value > 0]
    return np.array(years, dtype=float), np.array([series[year] for year in years])


def _usual_step(values: Floats, at: int) -> float:
    """Return the size of the log steps around the one that leads to value number `at`."""
    steps = np.diff(np.log(values))
    nearest = np.argsort(np.abs(np.arange(len(steps)) - (at - 1)), kind="stable")
    others = steps[nearest[1 : NEAREST_STEPS + 1]]
    return math.sqrt(np.mean(others**2)) if len(others) >= FEWEST_STEPS else math.inf


def shortfall_in(catch: ByYear, year: int) -> float:
    """Return how far a year's catch is under those before it, or 0 if that could be ordinary."""
    before = [catch[past] for past in range(year - YEARS_BEFORE, year) if past in catch]
    if year not in catch or not before or catch[year] >= SHORT * min(before):
        return 0.0
    if catch[year] >= FAR_SHORT * min(before):
        values = _positive({past: size for past, size in catch.items() if past <= year})[1]
        if math.log(values[-2] / values[-1]) < STANDS_OUT * _usual_step(values, len(values) - 1):
            return 0.0
    return min(before) - catch[year]


def are_last_two_short(catch: ByYear) -> bool:
    """Whether the last two years both look incomplete, so that neither shows up the other."""
    last = max(catch)
    if last - 1 not in catch or catch[last] > catch[last - 1] / SHORT:
        return False
    before = [catch[past] for past in range(last - 1 - YEARS_BEFORE, last - 1) if past in catch]
    least = min(before, default=0)
    is_far_short = catch[last] < FAR_SHORT * least and catch[last - 1] < SHORT * least
    return is_far_short or bool(shortfall_in(catch, last - 1))


def _unit_steps(series: ByYear, units: Sequence[float]) -> Iterator[tuple[int, float]]:
    """Yield each year with a lasting step of about a ratio between units, and that ratio."""
    years, values = _positive(series)
    for at, (year, lasting) in enumerate(jumps_in(years, values), 1):
        step, usual = math.log(values[at] / values[at - 1]), _usual_step(values, at)
        unit = min(units, key=lambda ratio: abs(abs(step) - math.log(ratio)))
        is_near = abs(abs(step) - math.log(unit)) < np.clip(NEAR_A_UNIT * usual, NEAREST, FARTHEST)
        is_lasting = abs(math.log(lasting)) > math.log(unit) / 3
        stands_out = math.log(unit) > 1.5 * STANDS_OUT * usual
        # A fishery's first years grow fast, and weigh little.
        if (
            at >= YEARS_BEFORE
            and is_near
            and is_lasting
            and (stands_out or max(lasting, 1 / lasting) > ODD_JUMP)
        ):
            yield year, unit if step > 0 else 1 / unit


def lasting_steps(series: ByYear, least: float) -> dict[int, float]:
    """Return each year whose lasting step is very large, or is over `least` and stands out."""
    years, values = _positive(series)
    # A trend hides part of a jump, so each step is also tried as a ratio between units.
    sizes = np.exp(np.abs(np.diff(np.log(values))))
    is_large = sizes > ODD_JUMP
    # A smaller one needs three years to show that it lasts.
    is_large[:-2] = sizes[:-2] > least
    steps = dict(_unit_steps(series, [POUNDS_PER_KG, *sizes[is_large]]))
    for at, (year, lasting) in enumerate(jumps_in(years, values), 1):
        if max(lasting, 1 / lasting) >= ODD_JUMP:
            steps[year] = values[at] / values[at - 1]
    return steps


def _is_spike(values: Floats, at: int) -> bool:
    beside = np.delete(values[max(at - 2, 0) : at + 3], min(at, 2))
    if not beside.min() / SPIKE <= values[at] <= beside.max() * SPIKE:
        return True
    # In a smooth series, a smaller one stands out.
    before, after = np.log(values[at] / values[[at - 1, at + 1]])
    size = min(abs(before), abs(after)) if before * after > 0 else 0
    usual = _usual_step(np.delete(values, at), at)
    return bool(size > max(math.log(SMALLEST_SPIKE), 1.5 * STANDS_OUT * usual))


def odd_years(series: ByYear, real: Collection[int]) -> list[int]:
    """Return the years that are far off those on both sides, in value or in time."""
    years, values = _positive(series)
    spikes = (years[at] for at in range(1, len(values) - 1) if _is_spike(values, at))
    return sorted({*map(int, (*spikes, *stray_years(years)))} - {*real})


def steps_in_catch(catch: ByYear, whole: ByYear) -> dict[int, float]:
    """Return the steps, by year, of the whole catch or of a gear's that is much of it then."""
    least, units = (LEAST_STEP, UNITS_OF_CATCH) if catch is whole else (ODD_JUMP, [POUNDS_PER_KG])
    large_steps = {
        year: ratio
        for year, ratio in lasting_steps(catch, least).items()
        if catch[year] / min(ratio, 1) > MINOR_SHARE * whole.get(year, math.inf)
        # A fall in the last year alone is doubted as a partial year.
        and (ratio > 1 or year < max(whole))
    }
    return large_steps | dict(_unit_steps(catch, units))


def is_seldom_real(ratio: float) -> bool:
    """Whether a step in the whole catch is unlike both a closure and a good year."""
    is_unit = bool(np.isclose(1 / ratio, UNITS_OF_CATCH[1:]).any())
    return is_unit or not 1 / BROKEN_JUMP < ratio < ODD_JUMP
