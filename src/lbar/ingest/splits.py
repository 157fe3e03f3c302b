"""How a column of unknown meaning divides the lengths. `logs` are the lengths' logarithms."""

from __future__ import annotations

import numpy as np
import pandas as pd

from lbar.arrays import Floats

MOST_LEVELS, FEW_LEVELS, FEWEST_ROWS = 50, 6, 8
# Groups are apart when their means differ by this many of their own SDs.
SPECIES_SDS = 2.0


def _is_cut_by_size(logs: Floats, weights: Floats, levels: np.ndarray) -> bool:
    """Whether the groups are slices of one distribution, as market grades are."""
    ends = pd.Series(logs).groupby(levels).agg(["min", "max"]).sort_values("min").to_numpy()
    if (ends[1:, 0] < ends[:-1, 1]).any():
        return False
    spread = np.sqrt(np.cov(logs, aweights=weights, ddof=0))
    step = np.median(np.diff(np.exp(np.unique(logs))))
    for below, above in zip(ends[:-1, 1], ends[1:, 0], strict=True):
        # Where two species meet there are few fish; a cut goes through the thick of them.
        reach = max(spread / 4, above - below)
        near = weights[np.abs(logs - (below + above) / 2) < reach].sum() / weights.sum()
        is_adjacent = np.exp(above) - np.exp(below) < max(1.5 * step, 0.02 * np.exp(above))
        if is_adjacent and near * spread / reach > 0.2:
            return True
    return False


def _skew(values: Floats, weights: Floats) -> float:
    centred = values - np.average(values, weights=weights)
    second, third = (np.average(centred**power, weights=weights) for power in (2, 3))
    return float(third / max(second, 1e-12) ** 1.5)


def separation(values: Floats, logs: Floats, weights: Floats) -> float:
    """The ratio of the groups' longest mean length to their shortest, or 1 if they overlap."""
    levels, distinct = pd.factorize(values)
    is_full = np.bincount(levels) >= FEWEST_ROWS
    if len(distinct) > MOST_LEVELS or is_full.sum() < 2:
        return 1.0
    totals = np.bincount(levels, weights)
    means = np.bincount(levels, weights * logs) / totals
    within = np.sqrt(np.average((logs - means[levels]) ** 2, weights=weights))
    gap = np.ptp(means[is_full])
    between = np.sqrt(np.cov(means, aweights=totals, ddof=0))
    is_apart = gap > SPECIES_SDS * within if is_full.sum() <= FEW_LEVELS else between > 1.2 * within
    if not is_apart:
        return 1.0
    ranks = pd.DataFrame({"value": distinct[is_full], "mean": means[is_full]})
    # Age and its like rise with length.
    is_graded = len(ranks) >= 4 and abs(ranks.rank().corr().iloc[0, 1]) > 0.95
    # Maturity and its like cut one distribution roughly, leaving its two tails on the outer groups.
    short, long = (levels == np.flatnonzero(means == end(means[is_full]))[0] for end in (min, max))
    tails = _skew(logs[long], weights[long]) - _skew(logs[short], weights[short])
    is_sliced = (tails > 0.8 and gap < 4 * within) or _is_cut_by_size(logs, weights, levels)
    return 1.0 if is_graded or is_sliced else float(np.exp(gap))


def raises(values: Floats, logs: Floats, weights: Floats) -> bool:
    """Whether a column is 1 for many rows and more for others, and would move the mean."""
    if values.min() != 1 or (values == 1).mean() < 0.15:
        return False
    distinct = np.unique(values)
    is_code = not (distinct % 1).any() and len(distinct) >= 0.75 * distinct[-1]
    if is_code or len(distinct) > len(values) / 4:
        return False
    centred = logs - np.average(logs, weights=weights)
    pulls = weights * (values / np.average(values, weights=weights) - 1) * centred / weights.sum()
    return bool(abs(pulls.sum()) > max(0.01, 2.5 * np.sqrt((pulls**2).sum())))
