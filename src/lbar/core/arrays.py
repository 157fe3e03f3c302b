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


_USUAL_ROUNDING_STEPS = (50, 25.4, 10, 5, 2.54, 2, 1, 0.5, 0.25, 0.1, 0.01)


def as_stored(values: Any) -> Floats:
    """Round the values as a result table would store them."""
    array = np.asarray(values, dtype=float)
    return np.array([float(NUMBER_FORMAT % value) for value in array.flat]).reshape(array.shape)


def rounding_step(lengths: Floats) -> float:
    """Return the largest usual step of which nearly all the lengths are multiples, or 0."""
    values = lengths[:20_000]
    for step in _USUAL_ROUNDING_STEPS:
        if len(values) and (np.abs(values / step - np.round(values / step)) < 1e-6).mean() > 0.98:
            return float(step)
    return 0.0


def round_numbers(low: float, high: float, steps: tuple[int, ...] = (1, 5, 2)) -> list[float]:
    """List the numbers from `low` to `high` that are round: a step times a power of ten."""
    powers = range(math.floor(math.log10(low)), math.floor(math.log10(high)) + 1)
    numbers = (step * 10.0**power for step in steps for power in powers)
    return [number for number in numbers if low <= number <= high]


def round_step(span: float, most: int) -> float:
    """Return the least of 1, 2, 5, 10 and so on that covers a span in `most` steps."""
    return min(step for step in round_numbers(span / most / 2, span) if step * most >= span)
