"""The ICES length-based indicators."""

from __future__ import annotations

import numpy as np
import pandas as pd

from lbar.lengths import classes
from lbar.lengths.lc import half_mode
from lbar.lengths.means import mean_lengths

# The good side of each is above its threshold; Lmean/LF=M may also equal it.
THRESHOLDS = {
    "Lc/Lmat": 1.0,
    "L25/Lmat": 1.0,
    "Lmax5%/Linf": 0.8,
    "Pmega": 0.3,
    "Lmean/Lopt": 0.9,
    "Lmean/LF=M": 1.0,
}


def _tidy(wide: pd.DataFrame) -> pd.DataFrame:
    present = [name for name in THRESHOLDS if name in wide]
    table = wide[present].rename_axis("year").reset_index()
    table = table.melt("year", var_name="indicator").dropna().reset_index(drop=True)
    table["threshold"] = table["indicator"].map(THRESHOLDS)
    on_the_line = (table["indicator"] == "Lmean/LF=M") & (table["value"] == table["threshold"])
    return table.assign(good=(table["value"] > table["threshold"]) | on_the_line)


def _from_means(
    means: pd.Series, lc: float | pd.Series, linf: float, l_mat: float | None
) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Lc/Lmat": lc / (l_mat or np.nan),
            "Lmean/Lopt": means / (2 / 3 * linf),
            "Lmean/LF=M": means / (0.75 * lc + 0.25 * linf),
        }
    )


def indicators_from_means(
    means: pd.DataFrame, lc: float, linf: float, l_mat: float | None
) -> pd.DataFrame:
    """The three indicators that need only mean lengths."""
    return _tidy(_from_means(means.set_index("year")["mean_length"], lc, linf, l_mat))


def _from_distribution(year: pd.DataFrame, linf: float, l_mat: float | None) -> dict[str, float]:
    tally = year.groupby("length")["abundance"].sum()
    sizes, shares = tally.index.to_numpy(dtype=float), tally.to_numpy() / tally.sum()
    cumulative = np.cumsum(shares)
    in_top = np.clip(cumulative - 0.95, 0, shares)
    return {
        "L25/Lmat": sizes[np.searchsorted(cumulative, 0.25 - 1e-12)] / (l_mat or np.nan),
        "Lmax5%/Linf": np.average(sizes, weights=in_top) / linf,
        "Pmega": shares[sizes >= 1.1 * 2 / 3 * linf - classes.TOLERANCE].sum(),
    }


def length_indicators(
    lengths: pd.DataFrame,
    linf: float,
    l_mat: float | None = None,
    *,
    bin_width: float | None = None,
) -> pd.DataFrame:
    """Columns `year`, `indicator`, `value`, `threshold` and `good`.

    Lc here is the ICES one, at half of each year's own modal count, so it follows a size limit.
    """
    lengths = classes.complete(lengths)
    lengths = lengths[lengths["abundance"] > 0]
    table = classes.histogram(lengths, bin_width or classes.default_bin_width(lengths))
    lc = table.apply(half_mode, axis=1)
    excess = lengths.assign(length=lengths["length"] - lengths["year"].map(lc))
    means = lc + mean_lengths(excess, 0, sample_size="equal").set_index("year")["mean_length"]
    by_year = {
        year: _from_distribution(rows, linf, l_mat) for year, rows in lengths.groupby("year")
    }
    shapes = pd.DataFrame.from_dict(by_year, orient="index")
    return _tidy(shapes.join(_from_means(means, lc, linf, l_mat)))
