"""The logistic curve of selectivity and maturity. `rise` is L95 less L50.

The spread of a lognormal value.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from lbar.core.arrays import Floats

LOG_19 = math.log(19)


def logistic(lengths: ArrayLike, l50: Floats | float, rise: Floats | float) -> Floats:
    """With no rise, a knife edge that includes L50 itself."""
    short = l50 - np.asarray(lengths, dtype=float)
    if not np.any(rise):
        return (short <= 0) * 1.0
    return 1 / (1 + np.exp(np.minimum(short * (LOG_19 / np.maximum(rise, 1e-12)), 300)))


def mean_logistic(edges: Floats, l50: Floats | float, rise: Floats | float) -> Floats:
    """The mean over each length class, so that even a knife edge moves the answer smoothly."""
    logits = LOG_19 * (edges - l50) / rise
    return np.diff(np.logaddexp(0, logits)) / np.diff(logits)


def cv_of_log_sd(log_sd: float) -> float:
    return math.sqrt(math.expm1(log_sd**2))
