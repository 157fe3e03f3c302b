"""Compute the length-based indicators of ICES, and say which are on the good side of a threshold.

Lopt is two thirds of Linf. LF=M is the mean length at equilibrium when F equals M and M/K is 1.5.
Lmax5% is the mean length of the longest 5% of the fish, and Pmega the share over 1.1 Lopt.
"""

import numpy as np
import pandas as pd

from lbar.lengths import classes
from lbar.lengths.lc import half_mode

# The good side of each is above its threshold; Lmean/LF=M may also equal it.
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

    It needs `year` and `mean_length`. It may have columns `L25`, `Lmax5%/Linf` and `Pmega` too.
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

    Lc here is the ICES one, at half of each year's own modal count, so it follows a size limit.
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
