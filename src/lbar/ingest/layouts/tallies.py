"""Tell a tally, whose rows are length classes, from a list whose rows are single fish.

In a list of fish, a length repeats within a sample as often as chance predicts. In a tally a length
never repeats, once the columns that split the table into samples have been found. A "repeat" is a
pair of rows with the same length in the same group. Here, `groups` and each key are arrays that
number each row's group from 0.
"""

from collections.abc import Iterable
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from lbar.core.arrays import Floats, Ints
from lbar.ingest.layouts.classes import commonest, steps_of

# Repeats are too few for single fish when they are under this share of those expected, and also
# this many standard deviations below them.
FEW_REPEATS = 0.4
STANDARD_DEVIATIONS = 3.5
FEWEST_CLASSES = 4
# A serial number rises by 1 on over this share of the rows, as it may start again in each sample.
SERIAL_SHARE = 0.6


def _numbered(values: Any) -> Ints:
    return pd.factorize(values, use_na_sentinel=False)[0]


def crossed(first: Ints, second: Ints) -> Ints:
    """Return a group for each combination of two groupings."""
    return _numbered(first * (int(second.max()) + 1) + second)


def is_serial(values: Floats) -> bool:
    """Return whether a column numbers its rows."""
    return len(values) > 3 and (np.diff(values) == 1).mean() > SERIAL_SHARE


def varies_within(groups: Ints, values: Floats) -> bool:
    """Return whether any group has more than one distinct value."""
    return crossed(groups, _numbered(values)).max() > groups.max()


def _pairs(groups: Ints) -> float:
    """Count the pairs of rows that are in the same group."""
    sizes = np.bincount(groups)
    return (sizes * (sizes - 1)).sum() / 2


def thins_with_length(values: Floats, lengths: Floats) -> bool:
    """Return whether `values` behave like counts of fish, where the samples are very small.

    Such counts are mostly 1, and less often 2 or 3 (or a constant times those). Counts above 1 are
    more frequent at common lengths than among the longest fish. Age and weight rise with length
    instead, and most other columns do not vary with it.
    """
    distinct, times = np.unique(values, return_counts=True)
    if len(distinct) < 3 or distinct[0] <= 0 or times[0] < 0.4 * len(values):
        return False
    if not (times[0] > times[1] > times[2] and np.allclose(distinct[:3] / distinct[0], [1, 2, 3])):
        return False
    low, high, top = np.quantile(lengths, [0.15, 0.6, 0.75])
    is_several = values > distinct[0]
    common = is_several[(lengths >= low) & (lengths <= high)]
    longest = is_several[lengths > top]
    if not len(longest) or not len(common):
        return False
    error = is_several.std() * np.sqrt(1 / len(common) + 1 / len(longest))
    return common.mean() - longest.mean() > STANDARD_DEVIATIONS * error


def _are_ladders(lengths: Floats, groups: Ints) -> bool:
    """Return whether each group's sorted lengths mostly rise by one fixed step, as classes do."""
    if len(groups) < FEWEST_CLASSES * (groups.max() + 1):
        return False
    order = np.lexsort([lengths, groups])
    steps = steps_of(lengths[order])[np.diff(groups[order]) == 0]
    step = commonest(steps)
    return step > 0 and (steps == step).mean() >= 0.7 and (steps == 0).mean() < 0.05


def _are_stacked_ladders(lengths: Floats, groups: Ints) -> bool:
    """Return whether evenly spaced lengths occur equally often, as in several stacked tallies.

    This happens when the column that told the samples apart is missing from the file.
    """
    cells = crossed(groups, _numbered(lengths))
    _, first, times = np.unique(cells, return_index=True, return_counts=True)
    is_flat = np.bincount(times).max() >= 0.8 * len(times)
    return is_flat and _are_ladders(lengths[first], groups[first])


def _order_of_trial(key: Ints) -> tuple[bool, int]:
    """Return a sort key for trying columns as sample identifiers, those with few values first.

    A column with one very common value goes last, since it may be the counts.
    """
    sizes = np.bincount(key)
    return sizes.max() > max(0.3, 2 / len(sizes)) * len(key), len(sizes)


def samples_of_tally(
    lengths: Floats, years: Any, columns: Iterable[Any] = (), *, is_likely: bool = False
) -> Ints | None:
    """Return each row's sample if the rows look like length classes, or None if like fish.

    Any of the `columns` may split a year into samples. `is_likely` says that the columns' names
    already suggest classes.
    """
    by_length = _numbered(lengths)
    by_year = _numbered(years)
    steps = steps_of(np.unique(lengths))
    if len(steps) < 2 or (not is_likely and (steps == commonest(steps)).mean() < 0.4):
        return None
    # The chance that two fish have the same length: the observed share of such pairs, but no less
    # than if lengths were spread evenly over their range.
    chance = max(
        _pairs(by_length) / _pairs(np.zeros_like(by_length)),
        1 / (steps.sum() / max(steps.min(), 1e-6) + 1),
    )

    def repeats(groups: Ints) -> float:
        return _pairs(crossed(groups, by_length))

    def are_samples(groups: Ints) -> bool:
        expected = chance * _pairs(groups)
        observed = repeats(groups)
        if observed < min(FEW_REPEATS * expected, expected - STANDARD_DEVIATIONS * expected**0.5):
            return True
        return observed < len(groups) / 10 and _are_ladders(lengths, groups)

    repeats_left = repeats(by_year)
    # Lengths in whole or half units that never repeat in a year are classes, if those are likely.
    if (is_likely and not repeats_left and not (lengths % 0.5).any()) or are_samples(by_year):
        return by_year
    # Split the years by one column after another, until the groups look like samples of classes.
    groups = by_year
    keys = []
    for key in sorted(map(_numbered, columns), key=_order_of_trial):
        finer = crossed(groups, key)
        # Skip a column that leaves most rows alone in their groups, or that explains no repeat.
        if _pairs(finer) < len(finer) / 4 or repeats(finer) == repeats_left:
            continue
        groups = finer
        repeats_left = repeats(finer)
        keys.append(key)
        if are_samples(groups):
            # Drop the keys that are not needed, since the counts themselves may be among them.
            for at in reversed(range(len(keys))):
                if are_samples(reduce(crossed, keys[:at] + keys[at + 1 :], by_year)):
                    del keys[at]
            return reduce(crossed, keys, by_year)
        # This column may mark the samples by itself, without the ones before it.
        if are_samples(crossed(by_year, key)):
            return crossed(by_year, key)
    # With no column to mark them, samples may show as runs of rising or of falling lengths.
    for signed in (lengths, -lengths):
        runs = crossed(by_year, np.cumsum(np.diff(signed, prepend=np.inf) <= 0))
        if _are_ladders(lengths, runs):
            return runs
    return by_year if _are_stacked_ladders(lengths, by_year) else None
