"""Summarise the measured fish in the forms that the estimators of mortality need.

Most estimators take mean lengths and their sample sizes. Some need units to bootstrap, a length
composition or a mean weight. The tables of fish are those that `lbar.lengths` describes. `count` is
the number of fish measured, `abundance` is a row's statistical weight in a mean, and a `trip` of -1
is unknown. Lc is the length from which fish are fully selected.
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
# The effective sample size that is assumed for a year whose number of fish measured is unknown.
UNKNOWN_SIZE = 100


def periods(lengths: pd.DataFrame, by: Period) -> pd.Series:
    """Return the period that each row is averaged in: its year, or its mid-month or date.

    Months and dates are decimal years.
    """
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
    """Return each year's numbers of fish and trips, and how much two trips dominate its mean.

    `top_two_trip_share` is the share of the abundance from Lc up that is in the two largest trips.
    """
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
    """Return the keyword arguments that tell `fit_beverton_holt` what to resample.

    The units are trips if every fish has one, and otherwise single fish tallied by length. The
    result is empty if `fish` is None, or the number measured is not known.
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
    """Return the midpoints and numbers of length classes whose edges are counted from Lc.

    Lc is then an edge, so no class is partly below it. All years are pooled.
    """
    counts = classes.histogram(fish, width, start=lc).sum()
    return counts.index.to_numpy() + width / 2, counts.to_numpy()


def mean_weight(fish: pd.DataFrame, doubt: str | None = None) -> tuple[float, float]:
    """Return the mean weight in kg of the fish that were weighed singly, and its standard error.

    Too few weights raise CannotFitError. `doubt` replaces that error's message when the cause is
    known, such as a column of weights with no stated unit.
    """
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

    This effective sample size is lower when fish carry unequal weights in the mean, and when the
    lengths of one trip's fish are correlated. That correlation is estimated from all years
    together. The result is NaN for a year whose number of fish measured is not known.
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

    # The variance of each year's mean, first with trips as the sampling units and then with fish.
    deviation = fish["length"] - (share * fish["length"]).groupby(year).transform("sum")
    by_trips = sum_of_squared_trip_totals(share * deviation) * trips / (trips - 1)
    by_fish = (share * deviation**2).groupby(year).sum() / sizes
    excess = by_trips / by_fish.where(by_fish > 0) - 1
    # With n fish per trip and a correlation r, `excess` is (n - 1) r. `trip_mates` is the n - 1.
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
