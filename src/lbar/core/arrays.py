"""The array types of the numerical packages, and the rounding of their values."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lbar.core.limits import NUMBER_FORMAT

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
ByYear = Mapping[int, float]


# Largest first. 25.4 and 2.54 are one inch in mm and in cm.
_USUAL_ROUNDING_STEPS = (50, 25.4, 10, 5, 2.54, 2, 1, 0.5, 0.25, 0.1, 0.01)


def as_stored(values: Any) -> Floats:
    """Round the values to the ten significant digits that a result table stores."""
    array = np.asarray(values, dtype=float)
    return np.array([float(NUMBER_FORMAT % value) for value in array.flat]).reshape(array.shape)


def rounding_step(lengths: Floats) -> float:
    """Return the precision to which the lengths were recorded, in their own unit.

    It is the largest usual step that divides over 98% of the first 20,000 values, or 0 if none
    does.
    """
    values = lengths[:20_000]
    for step in _USUAL_ROUNDING_STEPS:
        if len(values) and (np.abs(values / step - np.round(values / step)) < 1e-6).mean() > 0.98:
            return float(step)
    return 0.0


def round_numbers(low: float, high: float, steps: tuple[int, ...] = (1, 5, 2)) -> list[float]:
    """List the numbers from `low` to `high` that are one of `steps` times a power of ten.

    The list is not sorted: round_numbers(1, 10) gives [1, 10, 5, 2].
    """
    powers = range(math.floor(math.log10(low)), math.floor(math.log10(high)) + 1)
    numbers = (step * 10.0**power for step in steps for power in powers)
    return [number for number in numbers if low <= number <= high]


def round_step(span: float, most: int) -> float:
    """Return the smallest round step that covers `span` in at most `most` steps.

    A round step is 1, 2 or 5 times a power of ten. For example, round_step(37, 10) is 5.
    """
    return min(step for step in round_numbers(span / most / 2, span) if step * most >= span)
