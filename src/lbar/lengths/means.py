"""Summarise the measured fish as the estimators take them: mean lengths and their sample sizes.

The tables of fish are those that `lbar.lengths` describes. `count` is the fish measured, and
`abundance` a row's weight in a mean.
"""

from typing import Literal

import pandas as pd

from lbar.errors import InputError
from lbar.lengths import classes

Period = Literal["year", "month", "day"]
SampleSize = Literal["fish", "trips", "equal"]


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
