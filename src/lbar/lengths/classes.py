"""Length classes: defaults for optional columns, bin widths and histograms."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from lbar.core import limits
from lbar.core.arrays import Floats, rounding_step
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
    return rounding_step(lengths.loc[lengths["width"] == 0, "length"].to_numpy())


def default_bin_width(lengths: pd.DataFrame) -> float:
    """The data's own class width, or a round number near a thirtieth of the median length."""
    if len(widths := lengths.loc[lengths["width"] > 0, "width"]):
        return float(widths.quantile(0.5, interpolation="lower"))
    median = np.quantile(
        lengths["length"], 0.5, weights=lengths["abundance"], method="inverted_cdf"
    )
    target = float(median) / 30
    rounds = np.array([1, 2, 5, 10]) * 10.0 ** math.floor(math.log10(target))
    width, step = float(rounds[np.abs(np.log(rounds / target)).argmin()]), resolution(lengths)
    # A width that is no multiple of the rounding would give alternate classes more fish.
    return round(step * max(round(width / step), 1), 9) if step else width


def _uneven_extents(lengths: pd.DataFrame, origin: float, width: float) -> Floats:
    """The span that each row stands for where it sits unevenly in the classes, and otherwise 0."""
    own = lengths["width"].to_numpy(dtype=float)
    step = lengths["step"].fillna(0).to_numpy() if "step" in lengths else np.zeros(len(own))
    steps_a_class = width / np.where(step > 0, step, width)
    is_uneven = np.abs(steps_a_class - np.maximum(steps_a_class.round(), 1)) > 1e-6
    lower = (lengths["length"].to_numpy() - own / 2 - origin) / width
    crosses_an_edge = lower + own / width > np.floor(lower + 1e-6) + 1 + 1e-6
    return np.where(own > 0, own * crosses_an_edge, step * is_uneven)


def _spread(rows: pd.DataFrame) -> pd.DataFrame:
    """Share each row among the classes that its `extent` about its `position` overlaps."""
    rows = rows.groupby(["year", "position", "extent"], as_index=False)["abundance"].sum()
    lower = (rows["position"] - rows["extent"] / 2).to_numpy()
    upper = lower + rows["extent"].to_numpy()
    first = np.floor(lower + TOLERANCE)
    spans = np.maximum(np.ceil(upper - TOLERANCE) - first, 1).astype(int)
    which = np.repeat(np.arange(len(rows)), spans)
    number = first[which] + np.arange(len(which)) - (np.cumsum(spans) - spans)[which]
    overlap = np.minimum(upper[which], number + 1) - np.maximum(lower[which], number)
    parts = rows.iloc[which]
    return parts.assign(position=number, abundance=parts["abundance"] * overlap / parts["extent"])


def histogram(lengths: pd.DataFrame, width: float, start: float | None = None) -> pd.DataFrame:
    """Abundance by year (rows) and lower edge (columns), with no class skipped.

    A class that crosses an edge is spread over its own width, and an exact length over its
    `step` when the width is no multiple of that. Otherwise some classes would get more fish by
    the accident of where the lengths fall. With `start`, the classes are laid from there up.
    """
    binned = lengths[lengths["width"] > 0]
    origin = float((binned["length"] - binned["width"] / 2).min()) if len(binned) else 0.0
    origin = origin if start is None else start
    rows = lengths[["year", "abundance"]].assign(
        position=(lengths["length"] - origin) / width,
        extent=_uneven_extents(lengths, origin, width) / width,
    )
    if rows["position"].max() - rows["position"].min() > limits.MAX_LENGTH_CLASSES:
        raise InputError(
            f"Lengths from {lengths['length'].min():g} to {lengths['length'].max():g} make over "
            f"{limits.MAX_LENGTH_CLASSES:,} classes of {width:g}. Set length_range to drop "
            "mistyped lengths, or widen lc.bin_width."
        )
    if (is_spread := rows["extent"] > 0).any():
        rows = pd.concat([rows[~is_spread], _spread(rows[is_spread])], ignore_index=True)
    number = np.floor(rows["position"] + TOLERANCE).astype(int)
    table = rows.groupby([rows["year"], number])["abundance"].sum().unstack(fill_value=0.0)
    first = number.min() if start is None else max(number.min(), 0)
    table = table.reindex(columns=range(first, number.max() + 1), fill_value=0.0)
    table.columns = pd.Index(np.round(origin + table.columns.to_numpy() * width, 9), name="lower")
    return table


def above(lengths: pd.DataFrame, lc: float, inclusive: bool = True) -> pd.DataFrame:
    """Fish from Lc up. A class is kept when its midpoint is."""
    counts_equal = inclusive | (lengths["width"] > 0)
    return lengths[lengths["length"] > lc + np.where(counts_equal, -TOLERANCE, TOLERANCE)]
