"""Length classes: defaults for optional columns, bin widths and histograms."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from lbar import limits
from lbar.errors import InputError

# Unit conversions leave rounding noise far below any measurement.
TOLERANCE = 1e-7


def complete(lengths: pd.DataFrame) -> pd.DataFrame:
    """The table with every optional column present."""
    if missing := [name for name in ("year", "length") if name not in lengths]:
        raise InputError(f"The table of lengths needs a column named {missing[0]!r}.")
    defaults = {"count": 1.0, "width": 0.0, "trip": -1, "time": np.nan, "month": np.nan}
    table = lengths.assign(**{k: v for k, v in defaults.items() if k not in lengths})
    if table[["year", "length"]].isna().any(axis=None):
        raise InputError("Every row of the table of lengths needs a year and a length.")
    return table.assign(abundance=table.get("abundance", table["count"]).astype(float))


def resolution(lengths: pd.DataFrame) -> float:
    """The step to which nearly all exact lengths are rounded, or 0 if there is none."""
    values = lengths.loc[lengths["width"] == 0, "length"].to_numpy()[:20_000]
    for step in (50, 25.4, 10, 5, 2.54, 2, 1, 0.5, 0.1):
        if len(values) and (np.abs(values / step - np.round(values / step)) < 1e-6).mean() > 0.98:
            return float(step)
    return 0.0


def default_bin_width(lengths: pd.DataFrame) -> float:
    """The data's own class width, or a round number near a thirtieth of the median length."""
    if len(widths := lengths.loc[lengths["width"] > 0, "width"]):
        return float(widths.median())
    median = np.quantile(
        lengths["length"], 0.5, weights=lengths["abundance"], method="inverted_cdf"
    )
    target = float(median) / 30
    rounds = np.array([1, 2, 5, 10]) * 10.0 ** math.floor(math.log10(target))
    width, step = float(rounds[np.abs(np.log(rounds / target)).argmin()]), resolution(lengths)
    # A width that is no multiple of the rounding would give alternate classes more fish.
    return round(step * max(round(width / step), 1), 9) if step else width


def histogram(lengths: pd.DataFrame, width: float) -> pd.DataFrame:
    """Abundance by year (rows) and lower edge (columns), with no class skipped."""
    binned = lengths[lengths["width"] > 0]
    origin = float((binned["length"] - binned["width"] / 2).min()) if len(binned) else 0.0
    number = np.floor((lengths["length"] - origin) / width + TOLERANCE)
    if number.max() - number.min() > limits.MAX_LENGTH_CLASSES:
        raise InputError(
            f"Lengths from {lengths['length'].min():g} to {lengths['length'].max():g} make over "
            f"{limits.MAX_LENGTH_CLASSES:,} classes of {width:g}. Set length_range to drop "
            "mistyped lengths, or widen lc.bin_width."
        )
    number = number.astype(int)
    table = lengths.groupby([lengths["year"], number])["abundance"].sum().unstack(fill_value=0.0)
    table = table.reindex(columns=range(number.min(), number.max() + 1), fill_value=0.0)
    table.columns = pd.Index(np.round(origin + table.columns.to_numpy() * width, 9), name="lower")
    return table


def above(lengths: pd.DataFrame, lc: float, inclusive: bool = True) -> pd.DataFrame:
    """Fish from Lc up. A class is kept when its midpoint is."""
    counts_equal = inclusive | (lengths["width"] > 0)
    return lengths[lengths["length"] > lc + np.where(counts_equal, -TOLERANCE, TOLERANCE)]
