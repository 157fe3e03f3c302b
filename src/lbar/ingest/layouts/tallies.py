"""Tell a frequency table from a list of fish.

Among fish, a length comes up again within a sample as often as chance has it. In a frequency table
it never does, once the columns that split the table into samples have been found.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lbar.core.arrays import Floats, Ints
from lbar.ingest.layouts.classes import commonest, steps_of

# Repeats are too few when they are under this share of those expected, by this many SDs.
FEW_REPEATS, STANDARD_DEVIATIONS = 0.4, 3.5
FEWEST_CLASSES = 4


def codes(values: Any) -> Ints:
    return pd.factorize(values, use_na_sentinel=False)[0]


def crossed(first: Ints, second: Ints) -> Ints:
    return codes(first * (int(second.max()) + 1) + second)


def is_serial(values: Floats) -> bool:
    """Whether a column numbers its rows, perhaps starting again with each sample."""
    return len(values) > 3 and bool((np.diff(values) == 1).mean() > 0.6)


def varies_within(groups: Ints, values: Floats) -> bool:
    return bool(crossed(groups, codes(values)).max() > groups.max())


def _pairs(groups: Ints) -> float:
    sizes = np.bincount(groups)
    return float((sizes * (sizes - 1)).sum() / 2)


def _is_lopsided(key: Ints) -> bool:
    sizes = np.bincount(key)
    return len(sizes) > 2 and bool(sizes.max() > max(0.3, 2 / len(sizes)) * len(key))


def thins_with_length(values: Floats, lengths: Floats) -> bool:
    """Whether a column is like the counts of a table too finely split to show its samples.

    Those are mostly one fish, less often two or three, and more where lengths are common than
    among the longest fish. Age and weight go the other way, and most columns neither.
    """
    distinct, times = np.unique(values, return_counts=True)
    if len(distinct) < 3 or distinct[0] <= 0 or times[0] < 0.4 * len(values):
        return False
    if (np.diff(times[:3]) >= 0).any() or not np.allclose(distinct[:3] / distinct[0], [1, 2, 3]):
        return False
    low, high, top = np.quantile(lengths, [0.15, 0.6, 0.75])
    is_more = values > distinct[0]
    common, long = is_more[(lengths >= low) & (lengths <= high)], is_more[lengths > top]
    if not len(long) or not len(common):
        return False
    error = is_more.std() * math.sqrt(1 / len(common) + 1 / len(long))
    return bool(common.mean() - long.mean() > STANDARD_DEVIATIONS * error)


class _Lengths:
    def __init__(self, values: Floats) -> None:
        self.values, self.codes = values, codes(values)
        self.steps = steps_of(np.unique(values))
        # The chance that two fish are equally long is never less than on an even spread.
        least = 1 / (self.steps.sum() / max(self.steps.min(initial=np.inf), 1e-6) + 1)
        self.chance = max(_pairs(self.codes) / max(len(values) * (len(values) - 1) / 2, 1), least)

    def repeats(self, groups: Ints) -> float:
        return _pairs(crossed(groups, self.codes))

    def are_ladders(self, groups: Ints) -> bool:
        """Whether each group climbs through the lengths a step at a time."""
        if len(groups) < FEWEST_CLASSES * (groups.max() + 1):
            return False
        order = np.lexsort([self.values, groups])
        steps = steps_of(self.values[order])[np.diff(groups[order]) == 0]
        step = commonest(steps)
        return step > 0 and (steps == step).mean() >= 0.7 and (steps == 0).mean() < 0.05

    def are_tallied(self, groups: Ints) -> bool:
        expected, found = self.chance * _pairs(groups), self.repeats(groups)
        most = min(FEW_REPEATS * expected, expected - STANDARD_DEVIATIONS * math.sqrt(expected))
        return found < most or (found < len(groups) / 10 and self.are_ladders(groups))

    def are_flat(self, groups: Ints) -> bool:
        """Whether every length is there equally often, as when the splitting column was lost."""
        cells = crossed(groups, self.codes)
        times, first = np.bincount(cells), np.unique(cells, return_index=True)[1]
        is_flat = np.bincount(times).max() >= 0.8 * len(times)
        return bool(is_flat) and _Lengths(self.values[first]).are_ladders(groups[first])


def samples_of_tally(
    lengths: Floats, years: Any, keys: Mapping[str, Any], *, is_likely: bool = False
) -> Ints | None:
    """Each row's sample if the rows look like length classes, and None if they look like fish.

    `is_likely` says that the columns' names already suggest classes.
    """
    sizes, base = _Lengths(lengths), codes(years)
    if len(sizes.steps) < 2:
        return None
    if is_likely and not sizes.repeats(base) and not (2 * lengths % 1).any():
        return base
    if not is_likely and (sizes.steps == commonest(sizes.steps)).mean() < 0.4:
        return None
    if sizes.are_tallied(base):
        return base
    groups, repeats, used = base, sizes.repeats(base), []
    # The counts are among the keys, and would cut the samples too fine if they came first.
    ranked = sorted(map(codes, keys.values()), key=lambda key: (_is_lopsided(key), key.max()))
    for key in ranked:
        finer = crossed(groups, key)
        if _pairs(finer) < len(finer) / 4 or (fewer := sizes.repeats(finer)) == repeats:
            continue
        groups, repeats = finer, fewer
        used.append(key)
        if sizes.are_tallied(groups):
            return _fewest_keys(sizes, base, used)
        if sizes.are_tallied(alone := crossed(base, key)):
            return alone
    ascents = crossed(base, np.cumsum(np.diff(lengths, prepend=np.inf) <= 0))
    descents = crossed(base, np.cumsum(np.diff(lengths, prepend=-np.inf) >= 0))
    ladders = (runs for runs in (ascents, descents) if sizes.are_ladders(runs))
    return next(ladders, base if sizes.are_flat(base) else None)


def _fewest_keys(sizes: _Lengths, base: Ints, keys: list[Ints]) -> Ints:
    """The counts themselves may have been tried as a key on the way."""

    def grouped(chosen: list[Ints]) -> Ints:
        groups = base
        for key in chosen:
            groups = crossed(groups, key)
        return groups

    for key in keys[::-1]:
        if sizes.are_tallied(grouped(rest := [one for one in keys if one is not key])):
            keys = rest
    return grouped(keys)
