"""What the equilibrium estimators take from fish at or above Lc."""

from __future__ import annotations

import math

import pandas as pd

from lbar.arrays import Floats
from lbar.errors import CannotFitError
from lbar.lengths import classes

FEWEST_WEIGHTS = 20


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
