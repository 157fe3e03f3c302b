"""Recognise gears that are too small, or too like another, to be fitted on their own.

How a file happens to list its gears must not change the answer. So one with a trifling catch, or
one that is split into parts with like lengths, is fitted together with others.
"""

import numpy as np
import pandas as pd

from lbar.lengths.samples import UNKNOWN_SIZE

# A gear is trifling with under this share of the catch, in the sampled years and in the last few.
TRIFLING_SHARE, LAST_YEARS = 0.02, 5
# The greatest gap between two gears' cumulative shares at length that always counts as none, and
# the least that never does. Between them, Kolmogorov and Smirnov's test at 1% decides.
SMALL_GAP, LARGE_GAP, CRITICAL_GAP = 0.03, 0.1, 1.63
# That test's squared statistic averages 0.82 by chance, so single years may average this.
YEARLY_SCATTER = 1.2
# The share of their sampled years that the parts of a gear have in common, if they have any.
MOSTLY_SHARED = 2 / 3
# Gears that share no sampled year are compared in years that are at most this far apart.
NEAR_YEARS = 3


def is_trifling(catch: pd.Series, by_gear: pd.DataFrame, sampled_years: pd.Series) -> bool:
    """Return whether a catch by year is a trifling part of a table with a column for each gear."""
    shares = []
    for start in (sampled_years.min() // 1, sampled_years.max() // 1 - LAST_YEARS + 1):
        if total := by_gear.loc[start:].sum().sum():
            shares.append(catch.loc[start:].sum() / total)
    return max(shares, default=1) < TRIFLING_SHARE


def have_like_lengths(first: pd.DataFrame, second: pd.DataFrame) -> bool:
    """Return whether two gears look like parts of one: sampled together or in turn, and alike.

    Each table has a row for each year that adds up to its sample size, and the same length classes.
    """
    shared = len(first.index.intersection(second.index))
    years_apart = abs(first.index.to_numpy()[:, None] - second.index.to_numpy())
    first_rows, second_rows = np.nonzero(years_apart <= (0 if shared else NEAR_YEARS))
    if not len(first_rows) or 0 < shared < MOSTLY_SHARED * (len(first) + len(second) - shared):
        return False
    # The axes are gear, pair of years, and length class.
    cumulative = np.cumsum([first.iloc[first_rows], second.iloc[second_rows]], axis=2)
    gaps = np.subtract(*cumulative / cumulative[..., -1:])
    precision = 1 / (1 / cumulative[..., -1]).sum(axis=0)
    yearly_gaps = abs(gaps).max(axis=1)
    is_beyond_chance = np.mean(yearly_gaps**2 * precision) > YEARLY_SCATTER
    if shared and is_beyond_chance and yearly_gaps.mean() > SMALL_GAP:
        return False
    # A year that is in several pairs still counts once.
    fish = precision.mean() * min(len({*first_rows}), len({*second_rows}))
    gap = abs(np.average(gaps, axis=0, weights=precision)).max()
    return bool(gap < np.clip(CRITICAL_GAP / np.sqrt(fish), SMALL_GAP, LARGE_GAP))


def scaled_to_sample_sizes(counts: pd.DataFrame, sizes: pd.Series) -> pd.DataFrame:
    """Scale each year's row to its sample size, or to an assumed one where that is unknown."""
    counts = counts[counts.any(axis=1)]
    return counts.mul(sizes.reindex(counts.index).fillna(UNKNOWN_SIZE) / counts.sum(axis=1), axis=0)
