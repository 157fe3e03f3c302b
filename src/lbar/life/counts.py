"""Fish as counts by age and length, so that a fit's cost does not grow with their number."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from lbar.arrays import Floats, Ints

# Up to this many pairs of age and length are fitted exactly. More are put into fine classes.
MOST_CELLS, AGE_CLASSES, LENGTH_CLASSES = 3000, 80, 120


class AgedCounts(NamedTuple):
    """Each cell has `counts` aged fish, each of which stands for `raised` measured fish."""

    ages: Floats
    lengths: Floats
    counts: Floats
    raised: Floats


def quantile(values: Floats, counts: Floats, share: float) -> float:
    """Return the quantile of values that each occur `counts` times."""
    return float(np.quantile(values, share, weights=counts, method="inverted_cdf"))


def quantile_of(fish: pd.DataFrame, column: str, share: float) -> float:
    return quantile(fish[column].to_numpy(), fish["count"].to_numpy(), share)


def number_of(fish: pd.DataFrame) -> int:
    return round(fish["count"].sum())


def classes_of(values: Floats, most: int) -> Ints:
    """Number the distinct values from 0, or their equal classes if there are over `most`."""
    codes, distinct = pd.factorize(values)
    if len(distinct) <= most:
        return codes
    return pd.factorize(np.floor((values - values.min()) / np.ptp(values) * (most - 1e-6)))[0]


def class_means(values: Floats, classes: Ints, counts: Floats) -> Floats:
    return np.bincount(classes, counts * values) / np.bincount(classes, counts)


def tally(aged: pd.DataFrame) -> AgedCounts:
    """Count rows by `age` and `length`. A class takes the mean age and length of its fish."""
    ages, lengths, counts, raised = aged[["age", "length", "count", "raised"]].to_numpy().T
    cells = pd.factorize(ages + 1j * lengths)[0]
    if cells.max(initial=0) >= MOST_CELLS:
        # Young fish grow fastest and small fish vary least, so their classes are narrower.
        by_age = classes_of(np.sqrt(ages - ages.min()), AGE_CLASSES)
        by_length = classes_of(np.log(lengths), LENGTH_CLASSES)
        cells = pd.factorize(by_age * LENGTH_CLASSES + by_length)[0]
    return AgedCounts(
        ages=class_means(ages, cells, counts).round(9),
        lengths=class_means(lengths, cells, counts).round(9),
        counts=np.bincount(cells, counts).astype(float),
        raised=class_means(raised, cells, counts),
    )
