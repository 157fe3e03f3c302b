"""What the estimators that need more than a mean take from the fish."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from lbar.core.arrays import Floats
from lbar.errors import CannotFitError
from lbar.lengths import classes

FEWEST_WEIGHTS = 20
# The fish that a year of proportions is taken to stand for.
UNKNOWN_SIZE = 100


def bootstrap_units(fish: pd.DataFrame | None) -> dict[str, Floats]:
    """`fit_beverton_holt`'s units: trips, or else fish tallied by length, or else none."""
    if fish is None or fish["count"].isna().any():
        return {}
    if (fish["trip"] >= 0).all():
        totals = fish.assign(total=fish["length"] * fish["abundance"])
        trips = totals.groupby("trip")[["total", "abundance"]].sum()
        units = {"means": trips["total"] / trips["abundance"], "sizes": trips["abundance"]}
    else:
        tally = fish.groupby("length")[["abundance", "count"]].sum()
        sizes = tally["abundance"] / tally["count"]
        units = {"means": tally.index, "sizes": sizes, "repeats": tally["count"]}
    return {name: values.to_numpy(dtype=float) for name, values in units.items()}


def classes_from(fish: pd.DataFrame, lc: float, width: float) -> tuple[Floats, Floats]:
    """Midpoints and numbers in classes laid from Lc, so that the first one is whole."""
    counts = classes.histogram(fish, width, start=lc).sum()
    return counts.index.to_numpy() + width / 2, counts.to_numpy()


def mean_weight(fish: pd.DataFrame, doubt: str | None = None) -> tuple[float, float]:
    """The mean and its standard error, in kg. `doubt` is why weights may be missing."""
    weighed = fish[fish["count"] == 1].dropna(subset="weight_kg")
    if len(weighed) < FEWEST_WEIGHTS:
        raise CannotFitError(
            doubt or f"Under {FEWEST_WEIGHTS} fish above Lc were weighed in the latest years."
        )
    shares = weighed["abundance"] / weighed["abundance"].sum()
    mean = float(shares @ weighed["weight_kg"])
    return mean, math.sqrt(((shares * (weighed["weight_kg"] - mean)) ** 2).sum())


def effective_sizes(fish: pd.DataFrame) -> pd.Series:
    """By year, the independent fish that would give as precise a mean. NaN without counts.

    Unequal raising factors lower it, and so do the likeness of one trip's fish, pooled over years.
    """
    fish = fish[fish["abundance"] > 0]
    year, weight = fish["year"] // 1, fish["abundance"]
    share = weight / weight.groupby(year).transform("sum")
    sizes = 1 / (share**2 / fish["count"]).groupby(year).sum(min_count=1)
    sizes = sizes.where(fish["count"].notna().groupby(year).all())
    trips = fish["trip"].groupby(year).nunique().where((fish["trip"] >= 0).groupby(year).all())
    if not (is_told := (trips > 1) & sizes.notna()).any():
        return sizes
    deviation = fish["length"] - (share * fish["length"]).groupby(year).transform("sum")
    of_trips = ((share * deviation).groupby([year, fish["trip"]]).sum() ** 2).groupby(level=0).sum()
    of_fish = (share * deviation**2).groupby(year).sum() / sizes
    # A trip of n fish has the variance of 1 + (n - 1) r independent ones, for a correlation r.
    others = (
        (share.groupby([year, fish["trip"]]).sum() ** 2).groupby(level=0).sum() * sizes - 1
    ).clip(lower=0)
    excess = (of_trips / of_fish.where(of_fish > 0) * trips / (trips - 1) - 1)[is_told]
    weights = trips[is_told] - 1
    correlation = (excess * weights).sum() / max((others[is_told] * weights).sum(), 1e-9)
    return sizes / (1 + others.where(trips.notna(), 0) * np.clip(correlation, 0, 1))


def pooled_composition(fish: pd.DataFrame, width: float) -> tuple[Floats, Floats]:
    """Edges, and counts that add up to the effective sample size."""
    counts = classes.histogram(fish, width).sum()
    size = effective_sizes(fish).fillna(UNKNOWN_SIZE).sum()
    counts = counts[counts.index >= 0]
    edges = np.append(counts.index, counts.index[-1] + width)
    return edges, counts.to_numpy() / counts.sum() * size
