"""Runs in residuals, and the correlation of length residuals with index residuals."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lbar.core.arrays import Floats
from lbar.models.result import Fit


@dataclass(frozen=True)
class Runs:
    """`p_value` is the exact chance of this few runs or fewer, were the signs in random order."""

    runs: int
    longest: int
    p_value: float


@dataclass(frozen=True)
class Correlation:
    """Pearson's r over the years that have both residuals. `p_value` is two-sided, for `raw`."""

    years: int
    raw: float
    standardised: float
    p_value: float


def run_lengths(residuals: Floats) -> Floats:
    turns = np.flatnonzero(np.diff(residuals > 0))
    return np.diff(np.concatenate([[-1], turns, [len(residuals) - 1]])).astype(float)


def runs_test(residuals: ArrayLike) -> Runs:
    """The Wald-Wolfowitz test on residuals in order of time. NaNs are skipped."""
    values = np.asarray(residuals, dtype=float)
    values = values[np.isfinite(values)]
    lengths, up = run_lengths(values), int((values > 0).sum())
    down = len(values) - up
    if not up or not down:
        return Runs(1, len(values), math.nan)

    def orderings(runs: int) -> int:
        more, fewer = (runs + 1) // 2 - 1, runs // 2 - 1
        starting_up = math.comb(up - 1, more) * math.comb(down - 1, fewer)
        return starting_up + math.comb(up - 1, fewer) * math.comb(down - 1, more)

    as_few = sum(orderings(runs) for runs in range(2, len(lengths) + 1))
    return Runs(len(lengths), int(lengths.max()), as_few / math.comb(len(values), up))


def paired_correlation(fit: Fit) -> Correlation | None:
    """For an MLCR fit. Variable recruitment makes it negative: many recruits, small mean length."""
    from scipy.special import betainc

    if [series.series for series in fit.fitted] != ["mean_length", "index"]:
        return None
    lengths, index = fit.fitted
    _, i, j = np.intersect1d(lengths.years, index.years, return_indices=True)
    both = np.isfinite(lengths.observed[i]) & np.isfinite(index.observed[j])
    if both.sum() < 4:
        return None
    i, j = i[both], j[both]
    raw = float(np.corrcoef(lengths.residuals[i], index.residuals[j])[0, 1])
    standardised = float(np.corrcoef(lengths.standardised[i], index.standardised[j])[0, 1])
    return Correlation(len(i), raw, standardised, float(betainc(len(i) / 2 - 1, 0.5, 1 - raw**2)))
