"""Compute the ICES length-based indicators, and compare each with its threshold.

Lc is the length at first capture, Lmat the length at 50% maturity, L25 the lower quartile of
length, and Lmean the mean length from Lc up. Lopt is two thirds of Linf. LF=M is the mean length at
equilibrium when F equals M and M/K is 1.5. Lmax5% is the mean length of the longest 5% of the fish,
and Pmega is the share of fish that are at least 1.1 Lopt.
"""

import numpy as np
import pandas as pd

from lbar.lengths import classes
from lbar.lengths.lc import half_mode

# An indicator is `good` when it is above its threshold. Lmean/LF=M is also good when equal to it.
THRESHOLDS = {
    "Lc/Lmat": 1.0,
    "L25/Lmat": 1.0,
    "Lmax5%/Linf": 0.8,
    "Pmega": 0.3,
    "Lmean/Lopt": 0.9,
    "Lmean/LF=M": 1.0,
}


def indicators_from_means(
    means: pd.DataFrame, lc: float | pd.Series, linf: float, l_mat: float | None
) -> pd.DataFrame:
    """Return the indicators that `means` allows, with a row for each indicator and year.

    `means` needs the columns `year` and `mean_length`, and may have `L25`, `Lmax5%/Linf` and
    `Pmega`. `lc` is one number, or a Series indexed by year.
    """
    by_year = means.set_index("year")
    by_year["Lc/Lmat"] = lc / (l_mat or np.nan)
    by_year["L25/Lmat"] = by_year.get("L25", np.nan) / (l_mat or np.nan)
    by_year["Lmean/Lopt"] = by_year["mean_length"] / (2 / 3 * linf)
    by_year["Lmean/LF=M"] = by_year["mean_length"] / (0.75 * lc + 0.25 * linf)
    table = by_year.reindex(columns=THRESHOLDS).melt(var_name="indicator", ignore_index=False)
    table = table.dropna().reset_index()
    table["threshold"] = table["indicator"].map(THRESHOLDS)
    margin = table["value"] - table["threshold"]
    return table.assign(good=np.where(table["indicator"] == "Lmean/LF=M", margin >= 0, margin > 0))


def length_indicators(
    lengths: pd.DataFrame,
    linf: float,
    l_mat: float | None = None,
    *,
    bin_width: float | None = None,
) -> pd.DataFrame:
    """Return a table with the columns `year`, `indicator`, `value`, `threshold` and `good`.

    Lc follows the ICES definition: the first class with at least half the modal count. It is found
    for each year separately, so it moves when a size limit changes.
    """
    lengths = classes.complete(lengths)
    lengths = lengths[lengths["abundance"] > 0]
    histogram = classes.histogram(lengths, bin_width or classes.default_bin_width(lengths))
    lc = histogram.apply(half_mode, axis=1)
    rows = []
    for year, fish in lengths.groupby("year"):
        tally = fish.groupby("length")["abundance"].sum()
        sizes = tally.index.to_numpy(float)
        shares = tally.to_numpy() / tally.sum()
        mean = np.average(sizes, weights=np.where(sizes > lc[year] - classes.TOLERANCE, shares, 0))
        cumulative = shares.cumsum()
        quartile = sizes[cumulative.searchsorted(0.25 - 1e-12)]
        longest = np.average(sizes, weights=np.clip(cumulative - 0.95, 0, shares))
        mega_spawners = shares[sizes >= 1.1 * 2 / 3 * linf - classes.TOLERANCE].sum()
        rows.append((year, mean, quartile, longest / linf, mega_spawners))
    table = pd.DataFrame(rows, columns=["year", "mean_length", "L25", "Lmax5%/Linf", "Pmega"])
    return indicators_from_means(table, lc, linf, l_mat)
