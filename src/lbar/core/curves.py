"""The logistic curve of selectivity and maturity, and the spread of a lognormal value.

A curve is given by `l50`, the length at which half the fish are selected or mature, and by `rise`,
which is L95 minus L50. Both are in the unit of the lengths, and neither is a logarithm.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from lbar.core.arrays import Floats

LOG_19 = math.log(19)


def logistic(lengths: ArrayLike, l50: Floats | float, rise: Floats | float) -> Floats:
    """Return the share selected or mature at each length.

    If `rise` is 0, the curve is a knife edge: 0 below L50, and 1 at L50 and above.
    """
    below_l50 = l50 - np.asarray(lengths, dtype=float)
    if not np.any(rise):
        return np.where(below_l50 <= 0, 1.0, 0.0)
    return 1 / (1 + np.exp(np.minimum(below_l50 * (LOG_19 / np.maximum(rise, 1e-12)), 300)))


def mean_logistic(edges: Floats, l50: Floats | float, rise: Floats | float) -> Floats:
    """Return the curve's mean over each length class: n values for n + 1 class edges.

    Unlike the value at a class's midpoint, the mean changes smoothly with L50 even when the curve
    is very steep. `rise` must be above 0.
    """
    logits = LOG_19 * (edges - l50) / rise
    return np.diff(np.logaddexp(0, logits)) / np.diff(logits)


def cv_of_log_sd(log_sd: float) -> float:
    """Return the CV of a lognormal value, given the SD of its natural logarithm."""
    return math.sqrt(math.expm1(log_sd**2))
