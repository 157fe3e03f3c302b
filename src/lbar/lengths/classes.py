"""Put measured fish into length classes.

`lengths` is the table of fish that `lbar.lengths` describes. Each of its rows is either an exact
length, with a `width` of 0, or a length class, whose `length` is its midpoint. `abundance` is the
number of fish that a row represents, and `step` is the rounding step of an exact length.
"""

import math

import numpy as np
import pandas as pd

from lbar.core.arrays import Floats, rounding_step
from lbar.core.limits import MAX_LENGTH_CLASSES
from lbar.errors import InputError

# Lengths this close count as equal, since unit conversions leave floating-point noise.
TOLERANCE = 1e-7


def complete(lengths: pd.DataFrame) -> pd.DataFrame:
    """Return the table with a default for each optional column that it lacks."""
    for name in ("year", "length"):
        if name not in lengths:
            raise InputError(f"The table of lengths needs a column named {name!r}.")
        if lengths[name].hasnans:
            raise InputError("Every row of the table of lengths needs a year and a length.")
    defaults = {"count": 1.0, "width": 0.0, "trip": -1, "time": np.nan, "month": np.nan}
    table = lengths.assign(**{name: defaults[name] for name in defaults if name not in lengths})
    return table.assign(abundance=table.get("abundance", table["count"]).astype(float))


def resolution(lengths: pd.DataFrame) -> float:
    """Return the step to which nearly all exact lengths are rounded, or 0 if there is none."""
    return rounding_step(lengths["length"][lengths["width"] == 0].to_numpy())


def default_bin_width(lengths: pd.DataFrame) -> float:
    """Return the data's class width, or a round number near a thirtieth of the median length."""
    class_widths = lengths["width"][lengths["width"] > 0]
    if len(class_widths):
        return float(class_widths.quantile(interpolation="lower"))
    weights = lengths["abundance"]
    target = np.quantile(lengths["length"], 0.5, weights=weights, method="inverted_cdf") / 30
    round_widths = np.array([1, 2, 5, 10]) * 10.0 ** math.floor(math.log10(target))
    width = float(round_widths[abs(np.log(round_widths / target)).argmin()])
    # Make the width a multiple of the rounding step, or some classes would cover more steps.
    step = resolution(lengths)
    return round(step * max(round(width / step), 1), 9) if step else width


def _spans_to_spread(lengths: pd.DataFrame, origin: float, width: float) -> Floats:
    """Return the range of length over which to spread each row's fish, or 0 for no spreading.

    `origin` and `width` define the new classes. See `histogram` for which rows are spread.
    """
    row_width = lengths["width"].to_numpy(float)
    lower = (lengths["length"].to_numpy() - row_width / 2 - origin) / width
    crosses_an_edge = lower + row_width / width > np.floor(lower + 1e-6) + 1 + 1e-6
    step = np.nan_to_num(lengths.get("step", 0))
    steps_a_class = width / np.where(step > 0, step, width)
    is_uneven = abs(steps_a_class - np.maximum(steps_a_class.round(), 1)) > 1e-6
    return np.select([crosses_an_edge, is_uneven & (row_width == 0)], [row_width, step])


def _spread(rows: pd.DataFrame) -> pd.DataFrame:
    """Split each row's abundance among the classes that it overlaps, with a row for each part.

    `position` (the row's midpoint, from the origin) and `span` are in class widths. In the result,
    `position` is the class number.
    """
    rows = rows.groupby(["year", "position", "span"], as_index=False).sum()
    rows["lower"] = rows["position"] - rows["span"] / 2
    rows["upper"] = rows["lower"] + rows["span"]
    rows["first"] = np.floor(rows["lower"] + TOLERANCE)
    class_counts = np.ceil(rows["upper"] - TOLERANCE) - rows["first"]
    parts = rows.loc[rows.index.repeat(class_counts.clip(1))]
    number = parts["first"] + parts.groupby(level=0).cumcount()
    overlap = np.minimum(parts["upper"], number + 1) - np.maximum(parts["lower"], number)
    return parts.assign(position=number, abundance=parts["abundance"] * overlap / parts["span"])


def histogram(lengths: pd.DataFrame, width: float, start: float | None = None) -> pd.DataFrame:
    """Return abundance by year (rows) and lower edge (columns), with no class skipped.

    An input class that crosses an edge of the new classes is shared among them by overlap. An exact
    length is likewise spread over its rounding `step`, if `width` is not a multiple of that step.
    Otherwise some classes would get more fish merely because of where their edges fall. With
    `start`, the edges are counted from that length, and shorter fish are dropped.
    """
    origin = start
    if origin is None:
        binned = lengths[lengths["width"] > 0]
        origin = (binned["length"] - binned["width"] / 2).min() if len(binned) else 0.0
    rows = lengths[["year", "abundance"]]
    rows["position"] = (lengths["length"] - origin) / width
    rows["span"] = _spans_to_spread(lengths, origin, width) / width
    if rows["position"].max() - rows["position"].min() > MAX_LENGTH_CLASSES:
        raise InputError(
            f"Lengths from {lengths['length'].min():g} to {lengths['length'].max():g} make over "
            f"{MAX_LENGTH_CLASSES:,} classes of {width:g}. Set length_range to drop "
            "mistyped lengths, or widen lc.bin_width."
        )
    is_spread = rows["span"] > 0
    if is_spread.any():
        rows = pd.concat([rows[~is_spread], _spread(rows[is_spread])], ignore_index=True)
    number = np.floor(rows["position"] + TOLERANCE).astype(int)
    table = rows.groupby(["year", number])["abundance"].sum().unstack(fill_value=0.0)
    first = number.min() if start is None else max(number.min(), 0)
    table = table.reindex(columns=range(first, number.max() + 1), fill_value=0.0)
    table.columns = np.round(origin + table.columns * width, 9).rename("lower")
    return table


def above(lengths: pd.DataFrame, lc: float, inclusive: bool = True) -> pd.DataFrame:
    """Return the rows at or above the length `lc`. A length class is judged by its midpoint.

    Unless `inclusive`, an exact length that equals `lc` is left out.
    """
    keeps_equal = inclusive | (lengths["width"] > 0)
    return lengths[lengths["length"] > lc + np.where(keeps_equal, -TOLERANCE, TOLERANCE)]
