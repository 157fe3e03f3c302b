"""Look for patterns in a fit's residuals: runs of one sign, and correlation between series."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lbar.core.arrays import Floats
from lbar.models.result import Fit


@dataclass(frozen=True)
class Runs:
    """The number of runs of residuals with one sign, and the length of the longest run.

    `p_value` is the exact chance of this few runs or fewer if the signs were in random order. It is
    NaN if all the residuals have one sign.
    """

    runs: int
    longest: int
    p_value: float


@dataclass(frozen=True)
class Correlation:
    """Pearson's r between raw residuals, and between standardised ones.

    `years` counts the years that have both residuals. `p_value` is two-sided, and is for `raw`.
    """

    years: int
    raw: float
    standardised: float
    p_value: float


def run_lengths(residuals: Floats) -> Floats:
    """Return the length of each run of residuals of one sign."""
    turns = np.flatnonzero(np.diff(residuals > 0)) + 1.0
    return np.diff(turns, prepend=0, append=len(residuals))


def runs_test(residuals: ArrayLike) -> Runs:
    """Apply the Wald-Wolfowitz test to residuals in order of time. NaNs are skipped."""
    values = np.asarray(residuals, float)
    values = values[np.isfinite(values)]
    positive = np.count_nonzero(values > 0)
    negative = len(values) - positive
    if not positive or not negative:
        return Runs(1, len(values), math.nan)
    lengths = run_lengths(values)
    # Count the orderings with this many runs or fewer. Runs alternate in sign, so the sign that
    # comes first has the extra run when their number is odd.
    orderings = sum(
        math.comb(first - 1, (runs - 1) // 2) * math.comb(second - 1, runs // 2 - 1)
        for runs in range(2, len(lengths) + 1)
        for first, second in ((positive, negative), (negative, positive))
    )
    return Runs(len(lengths), int(lengths.max()), orderings / math.comb(len(values), positive))


def paired_correlation(fit: Fit) -> Correlation | None:
    """Correlate the length and index residuals of a mean-length fit with catch rates (MLCR).

    Return None for a fit with other series, or if under four years have both residuals. Variable
    recruitment makes the correlation negative: many recruits raise the index and lower the mean
    length.
    """
    from scipy.special import betainc

    if [series.series for series in fit.fitted] != ["mean_length", "index"]:
        return None
    lengths, index = fit.fitted
    years = np.intersect1d(
        lengths.years[np.isfinite(lengths.observed)], index.years[np.isfinite(index.observed)]
    )
    if len(years) < 4:
        return None
    i = lengths.years.searchsorted(years)
    j = index.years.searchsorted(years)
    raw = np.corrcoef(lengths.residuals[i], index.residuals[j]).item(0, 1)
    standardised = np.corrcoef(lengths.standardised[i], index.standardised[j]).item(0, 1)
    return Correlation(len(i), raw, standardised, float(betainc(len(i) / 2 - 1, 0.5, 1 - raw**2)))
