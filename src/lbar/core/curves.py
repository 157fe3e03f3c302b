"""The logistic curve of selectivity and maturity, and the spread of a lognormal value.

A logistic is given by L50 and by `rise`, which is L95 less L50.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from lbar.core.arrays import Floats

LOG_19 = math.log(19)


def logistic(lengths: ArrayLike, l50: Floats | float, rise: Floats | float) -> Floats:
    """Return the curve at these lengths. With no rise, it is a knife edge that includes L50."""
    below_l50 = l50 - np.asarray(lengths, dtype=float)
    if not np.any(rise):
        return np.where(below_l50 <= 0, 1.0, 0.0)
    return 1 / (1 + np.exp(np.minimum(below_l50 * (LOG_19 / np.maximum(rise, 1e-12)), 300)))


def mean_logistic(edges: Floats, l50: Floats | float, rise: Floats | float) -> Floats:
    """Return the mean over each length class, so that even a knife edge acts smoothly."""
    logits = LOG_19 * (edges - l50) / rise
    return np.diff(np.logaddexp(0, logits)) / np.diff(logits)


def cv_of_log_sd(log_sd: float) -> float:
    return math.sqrt(math.expm1(log_sd**2))
