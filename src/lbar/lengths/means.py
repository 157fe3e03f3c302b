"""Mean lengths above Lc, and how well each year was sampled."""

from __future__ import annotations

from typing import Literal

import numpy as np
import pandas as pd

from lbar.errors import InputError
from lbar.lengths import classes

Period = Literal["year", "month", "day"]
SampleSize = Literal["fish", "trips", "equal"]


def periods(lengths: pd.DataFrame, by: Period) -> pd.Series:
    """The time of the mean that each row belongs to."""
    if by == "year":
        return lengths["year"].astype(float)
    times = lengths["time"]
    if by == "month":
        times = times.floordiv(1).fillna(lengths["year"]) + (lengths["month"] - 0.5) / 12
    if missing := int(times.isna().sum()):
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
    """Columns `year`, `mean_length` and `n`, for each period with a fish at or above Lc.

    Months and days are decimal years, at their middle. `inclusive` keeps fish of exactly Lc.
    """
    kept = classes.above(classes.complete(lengths), lc, inclusive)
    kept = kept[kept["abundance"] > 0]
    groups = kept.assign(total=kept["length"] * kept["abundance"]).groupby(periods(kept, by))
    mean = groups["total"].sum() / groups["abundance"].sum()
    if sample_size == "trips":
        if (kept["trip"] < 0).any():
            raise InputError(
                "Trips as sample size need a trip for every fish. Map the trip column, or count"
                " fish."
            )
        n = groups["trip"].nunique().to_numpy(dtype=float)
    elif sample_size == "fish":
        if kept["count"].isna().any():
            raise InputError(
                "Raised numbers and proportions are not sample sizes. Add a column with the number "
                "of fish measured, or weight all years equally."
            )
        n = groups["count"].sum().to_numpy()
    else:
        n = np.ones(len(mean))
    return pd.DataFrame({"year": mean.index.to_numpy(), "mean_length": mean.to_numpy(), "n": n})


def sampling_by_year(lengths: pd.DataFrame, lc: float, inclusive: bool = True) -> pd.DataFrame:
    """Fish and trips by year, and the share of the mean that rests on its two largest trips."""
    kept = classes.above(lengths, lc, inclusive)
    on_trips = kept[kept["trip"] >= 0].groupby(["year", "trip"])["abundance"].sum()
    top_two = on_trips.sort_values(ascending=False).groupby("year").head(2).groupby("year").sum()
    fish = lengths.groupby("year")["count"].sum(min_count=1)
    table = pd.DataFrame(
        {
            "fish": fish,
            "fish_above_lc": kept.groupby("year")["count"].sum().reindex(fish.index, fill_value=0),
            "trips": lengths[lengths["trip"] >= 0].groupby("year")["trip"].nunique(),
            "top_two_trip_share": top_two / kept.groupby("year")["abundance"].sum(),
        }
    )
    table["fish_above_lc"] = table["fish_above_lc"].where(fish.notna())
    return table.rename_axis("year").reset_index()
