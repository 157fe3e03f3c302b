"""Ways of listing the same data that must not change the answer.

They are a gear that is split into like parts, a gear with a trifling catch, and a copy of an index.
"""

from __future__ import annotations

from collections.abc import Sequence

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
# Two independent indices never keep this close, as a log SD, for this many years.
COPY_SD, COPY_YEARS = 0.03, 4


def is_trifling(catch: pd.Series, by_gear: pd.DataFrame, sampled_years: pd.Series) -> bool:
    """Whether a catch is a trifling part of `by_gear`, which has a column for each gear."""
    starts = sampled_years.min() // 1, sampled_years.max() // 1 - LAST_YEARS + 1
    totals = [by_gear.loc[start:].sum().sum() for start in starts]
    shares = [
        catch.loc[start:].sum() / total
        for start, total in zip(starts, totals, strict=True)
        if total
    ]
    return max(shares, default=1) < TRIFLING_SHARE


def have_like_lengths(first: pd.DataFrame, second: pd.DataFrame) -> bool:
    """Whether two gears look like parts of one: sampled together or in turn, with like lengths.

    Each table has a row for each year, with the same classes, that adds up to its sample size.
    """
    shared, either = first.index.intersection(second.index), first.index.union(second.index)
    years_apart = np.abs(first.index.to_numpy()[:, None] - second.index.to_numpy())
    rows, other_rows = np.nonzero(years_apart <= (0 if len(shared) else NEAR_YEARS))
    if not len(rows) or 0 < len(shared) < MOSTLY_SHARED * len(either):
        return False
    counts = first.to_numpy()[rows], second.to_numpy()[other_rows]
    sizes = [table.sum(axis=1) for table in counts]
    below = [table.cumsum(axis=1) / table.sum(axis=1, keepdims=True) for table in counts]
    gaps, precision = below[0] - below[1], 1 / (1 / sizes[0] + 1 / sizes[1])
    yearly_gaps = np.abs(gaps).max(axis=1)
    is_beyond_chance = np.mean(yearly_gaps**2 * precision) > YEARLY_SCATTER
    if len(shared) and is_beyond_chance and yearly_gaps.mean() > SMALL_GAP:
        return False
    # A year that is in several pairs still counts once.
    fish = precision.mean() * min(len({*rows}), len({*other_rows}))
    gap = np.abs(np.average(gaps, axis=0, weights=precision)).max()
    return bool(gap < np.clip(CRITICAL_GAP / np.sqrt(fish), SMALL_GAP, LARGE_GAP))


def scaled_to_sample_sizes(counts: pd.DataFrame, sizes: pd.Series) -> pd.DataFrame:
    """Scale each year's row to its sample size, or to an assumed one where that is unknown."""
    counts = counts[counts.sum(axis=1) > 0]
    sizes = sizes.reindex(counts.index).fillna(UNKNOWN_SIZE)
    return counts.mul(sizes / counts.sum(axis=1), axis=0)


def copies_of_indices(indices: pd.DataFrame, names: Sequence[str]) -> dict[str, str]:
    """Map each index that only rescales another to the one that is kept.

    The longer is kept, or else the earlier in `names`.
    """
    positive = indices[indices["value"] > 0]
    logs = np.log(positive.pivot(index="year", columns="name", values="value").astype(float))
    logs = logs.reindex(columns=names)
    kept, copies = list[str](), {}
    for name in sorted(names, key=lambda name: -logs[name].count()):
        for original in kept:
            gaps = (logs[name] - logs[original]).dropna()
            is_mostly_shared = len(gaps) >= max(COPY_YEARS, logs[name].count() / 2)
            if is_mostly_shared and gaps.std() < COPY_SD:
                copies[name] = original
                break
        else:
            kept.append(name)
    return copies
