"""Array types shared by the numerical packages.

Rounding: of lengths, of axes, and of the numbers in result tables.
"""

from __future__ import annotations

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


_STEPS = (50, 25.4, 10, 5, 2.54, 2, 1, 0.5, 0.25, 0.1, 0.01)


def as_stored(values: Any) -> Floats:
    """The numbers that a result table would give back."""
    array = np.asarray(values, dtype=float)
    return np.array([float(NUMBER_FORMAT % one) for one in array.flat]).reshape(array.shape)


def rounding_step(lengths: Floats) -> float:
    """The largest usual step of which nearly all the lengths are multiples, or 0."""
    values = lengths[:20_000]
    for step in _STEPS:
        if len(values) and (np.abs(values / step - np.round(values / step)) < 1e-6).mean() > 0.98:
            return float(step)
    return 0.0


def round_numbers(low: float, high: float, steps: tuple[int, ...] = (1, 5, 2)) -> list[float]:
    """Those from `low` to `high`: for each of the steps in turn, that times each power of ten."""
    powers = range(math.floor(math.log10(low)), math.floor(math.log10(high)) + 1)
    return [one for step in steps for n in powers if low <= (one := step * 10.0**n) <= high]


def round_step(span: float, most: int) -> float:
    """The least of 1, 2, 5, 10 and so on that covers a span in so many steps."""
    return min(one for one in round_numbers(span / most / 2, span) if one * most >= span)
