"""Summarise the measured fish as the estimators take them.

Most take mean lengths and their sample sizes. Some need bootstrap units, a length composition or a
mean weight. The tables of fish are those that `lbar.lengths` describes. `count` is the fish
measured, and `abundance` a row's weight in a mean.
"""

import math
from typing import Any, Literal

import numpy as np
import pandas as pd

from lbar.core.arrays import Floats
from lbar.errors import CannotFitError, InputError
from lbar.lengths import classes

Period = Literal["year", "month", "day"]
SampleSize = Literal["fish", "trips", "equal"]
FEWEST_WEIGHTS = 20
# The number of fish that a year of proportions is taken to stand for.
UNKNOWN_SIZE = 100


def periods(lengths: pd.DataFrame, by: Period) -> pd.Series:
    """Return the time, as a decimal year, of the mean that each row belongs to."""
    if by == "year":
        return lengths["year"].astype(float)
    times = lengths["time"]
    if by == "month":
        times = (times // 1).fillna(lengths["year"]) + (lengths["month"] - 0.5) / 12
    if missing := times.isna().sum():
        raise InputError(
            f"Means by {by} need a date for every fish, and {missing:,} row(s) have none. Add the "
            "dates, or take means by year."
        )
    return times


def mean_lengths(
    lengths: pd.DataFrame,
    lc: float,
    *,
    inclusive: bool = True,
    by: Period = "year",
    sample_size: SampleSize = "fish",
) -> pd.DataFrame:
    """Return `year`, `mean_length` and `n` for each period with a fish at or above Lc.

    Months and days are decimal years, at their middle. `inclusive` keeps fish of exactly Lc.
    """
    fish = classes.above(classes.complete(lengths), lc, inclusive)
    fish = fish[fish["abundance"] > 0]
    groups = fish.assign(total=fish["length"] * fish["abundance"]).groupby(periods(fish, by))
    n = 1.0
    if sample_size == "trips":
        if fish["trip"].min() < 0:
            raise InputError(
                "Trips as sample size need a trip for every fish. Map the trip column, or count"
                " fish."
            )
        n = groups["trip"].nunique().astype(float)
    elif sample_size == "fish":
        if fish["count"].hasnans:
            raise InputError(
                "Raised numbers and proportions are not sample sizes. Add a column with the number "
                "of fish measured, or weight all years equally."
            )
        n = groups["count"].sum()
    means = groups["total"].sum() / groups["abundance"].sum()
    return means.to_frame("mean_length").assign(n=n).reset_index(names="year")


def sampling_by_year(lengths: pd.DataFrame, lc: float, inclusive: bool = True) -> pd.DataFrame:
    """Return each year's fish and trips, and the share of its mean from its two largest trips."""
    from_lc = classes.above(lengths, lc, inclusive)
    by_trip = from_lc[from_lc["trip"] >= 0].groupby(["year", "trip"])["abundance"].sum()
    top_two = by_trip.sort_values(ascending=False).groupby("year").head(2).groupby("year").sum()
    totals = from_lc.groupby("year")[["count", "abundance"]].sum()
    fish = lengths.groupby("year")["count"].sum(min_count=1)
    columns = {
        "fish": fish,
        "fish_above_lc": totals["count"].reindex(fish.index, fill_value=0).mask(fish.isna()),
        "trips": lengths[lengths["trip"] >= 0].groupby("year")["trip"].nunique(),
        "top_two_trip_share": top_two / totals["abundance"],
    }
    return pd.DataFrame(columns).reset_index(names="year")


def bootstrap_units(fish: pd.DataFrame | None) -> dict[str, Any]:
    """Return what `fit_beverton_holt` resamples: trips, or else fish tallied by length.

    There is nothing to resample if the number of fish measured is not known.
    """
    if fish is None or fish["count"].hasnans:
        return {}
    if (fish["trip"] >= 0).all():
        totals = fish.assign(total=fish["length"] * fish["abundance"])
        trips = totals.groupby("trip")[["total", "abundance"]].sum()
        return {"means": trips["total"] / trips["abundance"], "sizes": trips["abundance"]}
    tally = fish.groupby("length")[["abundance", "count"]].sum()
    sizes = tally["abundance"] / tally["count"]
    return {"means": tally.index, "sizes": sizes, "repeats": tally["count"]}


def classes_from(fish: pd.DataFrame, lc: float, width: float) -> tuple[Floats, Floats]:
    """Return midpoints and numbers in classes laid from Lc, so that the first one is whole."""
    counts = classes.histogram(fish, width, start=lc).sum()
    return counts.index.to_numpy() + width / 2, counts.to_numpy()


def mean_weight(fish: pd.DataFrame, doubt: str | None = None) -> tuple[float, float]:
    """Return the mean weight in kg and its standard error. `doubt` says why weights may lack."""
    weighed = fish[fish["count"] == 1].dropna(subset="weight_kg")
    if len(weighed) < FEWEST_WEIGHTS:
        raise CannotFitError(
            doubt or f"Under {FEWEST_WEIGHTS} fish above Lc were weighed in the latest years."
        )
    shares = weighed["abundance"] / weighed["abundance"].sum()
    mean = float(shares @ weighed["weight_kg"])
    return mean, math.sqrt(shares**2 @ (weighed["weight_kg"] - mean) ** 2)


def effective_sizes(fish: pd.DataFrame) -> pd.Series:
    """Return, by year, how many independent fish would give as precise a mean length.

    Unequal raising factors lower it. So does the correlation among the lengths of one trip's fish,
    which is estimated from all years together. It is NaN in a year without counts.
    """
    fish = fish[fish["abundance"] > 0]
    year = fish["year"] // 1
    share = fish["abundance"] / fish["abundance"].groupby(year).transform("sum")
    sizes = 1 / (share**2 / fish["count"]).groupby(year).sum(skipna=False)
    trip_numbers = fish["trip"].groupby(year)
    trips = trip_numbers.nunique().where(trip_numbers.min() >= 0)
    shows_correlation = (trips > 1) & sizes.notna()
    if not shows_correlation.any():
        return sizes

    def sum_of_squared_trip_totals(values: pd.Series) -> pd.Series:
        return (values.groupby([year, fish["trip"]]).sum() ** 2).groupby(level=0).sum()

    # The variance of each year's mean, as its trips show it and as independent fish would give it.
    deviation = fish["length"] - (share * fish["length"]).groupby(year).transform("sum")
    by_trips = sum_of_squared_trip_totals(share * deviation) * trips / (trips - 1)
    by_fish = (share * deviation**2).groupby(year).sum() / sizes
    excess = by_trips / by_fish.where(by_fish > 0) - 1
    # With n fish to a trip and a correlation r, that excess is (n - 1) r.
    trip_mates = (sum_of_squared_trip_totals(share) * sizes - 1).clip(0)
    weights = trips.where(shows_correlation) - 1
    correlation = (excess * weights).sum() / max((trip_mates * weights).sum(), 1e-9)
    return sizes / (1 + trip_mates.mask(trips.isna(), 0) * np.clip(correlation, 0, 1))


def pooled_composition(fish: pd.DataFrame, width: float) -> tuple[Floats, Floats]:
    """Return class edges, and counts over all years that add up to the effective sample size."""
    counts = classes.histogram(fish, width).sum().loc[0:]
    size = effective_sizes(fish).fillna(UNKNOWN_SIZE).sum()
    edges = np.append(counts.index, counts.index[-1] + width)
    return edges, counts.to_numpy() / counts.sum() * size
