"""Choose Lc, the length from which all fish are equally likely to be caught.

A histogram here has a row for each year and a column for each length class, labelled by its lower
edge. Its sum over the years is the pooled histogram. The mode is the class with the most fish.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from lbar.core.messages import Message, say
from lbar.errors import InputError
from lbar.lengths.classes import TOLERANCE, above, complete, default_bin_width, histogram

Rule = Literal["fixed", "mode", "recent_mode", "half_mode"]
# A year needs this many measured fish for its own mode to be used.
FISH_FOR_A_MODE = 30
# A mode above this share of Linf gets a warning. With Lc so close to Linf, mean length responds
# little to mortality.
MODE_NEAR_LINF = 0.75
# A trend needs this many years, and a slope of this many standard errors.
YEARS_FOR_A_TREND = 6
CLEAR_TREND = 2.5


@dataclass(frozen=True)
class Lc:
    """The chosen Lc. For length classes, `value` is the lower edge of the first one kept."""

    value: float
    rule: Rule
    bin_width: float
    notes: tuple[Message, ...] = ()
    warnings: tuple[Message, ...] = ()


def half_mode(counts: pd.Series) -> float:
    """Return the lower edge of the first class with at least half the modal count (ICES)."""
    return float((counts >= counts.max() / 2).idxmax())


def _well_sampled_years(lengths: pd.DataFrame, by_year: pd.DataFrame) -> pd.DataFrame:
    """Drop from a histogram the years that are known to have too few fish to show a mode."""
    return by_year[~(lengths.groupby("year")["count"].sum(min_count=1) < FISH_FOR_A_MODE)]


def yearly_modes(lengths: pd.DataFrame, width: float) -> pd.Series:
    """Return the lower edge of the modal class, in each year with enough fish to show one."""
    return _well_sampled_years(lengths, histogram(lengths, width)).idxmax(axis=1).astype(float)


def _clear_shift(series: pd.Series) -> float:
    """Return the change in a fitted line from first year to last, or 0 if it is not significant."""
    if len(series) < YEARS_FOR_A_TREND or series.nunique() == 1:
        return 0.0
    years = series.index.to_numpy(float)
    r_squared = np.corrcoef(years, series)[0, 1] ** 2
    is_clear = r_squared * (len(years) - 2) > CLEAR_TREND**2 * (1 - r_squared)
    return np.polyfit(years, series, 1)[0] * np.ptp(years) if is_clear else 0.0


def _drift_warnings(by_year: pd.DataFrame, width: float) -> list[Message]:
    """Return a warning if the mode and the ascending limb both shift over the years.

    Mortality alone can move the mode of a flat peak, but it does not move the ascending limb.
    """
    modes = by_year.idxmax(axis=1)
    shift = _clear_shift(modes)
    is_large = abs(shift) > width and abs(shift) > 0.1 * modes.median()
    if is_large and _clear_shift(by_year.apply(half_mode, axis=1)) / shift >= 0.3:
        return [say("mode_drifts", direction="rises" if shift > 0 else "falls", size=abs(shift))]
    return []


def _peak_warnings(pooled: pd.Series, width: float, linf: float | None) -> list[Message]:
    """Return warnings if the mode is near Linf, or if the peak is too broad to fix a mode."""
    warnings = []
    mode = pooled.idxmax()
    if linf is not None and mode > MODE_NEAR_LINF * linf:
        warnings.append(say("mode_near_linf", mode=mode, linf=linf))
    cumulative = pooled.cumsum() / pooled.sum()
    body = pooled.index[cumulative.between(0.025, 0.975, "neither")]
    peak = pooled.index[pooled >= 0.8 * pooled.max()]
    if len(body) and np.ptp(peak) > max(0.4 * np.ptp(body), 2 * width):
        warnings.append(say("no_clear_peak", first=peak[0], last=peak[-1] + width))
    return warnings


def class_edge(lengths: pd.DataFrame, lc: float, size_limit: float | None = None) -> float:
    """Return the lower edge of the first class whose midpoint is at or above Lc.

    If that edge is under `size_limit`, return the next edge. If the lengths from Lc up are all
    exact, return Lc itself.
    """
    binned = above(lengths[lengths["width"] > 0], lc)
    if binned.empty:
        return lc
    edges = (binned["length"] - binned["width"] / 2).round(9)
    edge = float(edges.min())
    width = float(binned["width"].iloc[edges.argmin()])
    # Empty classes have no rows, so step down through any that lie between Lc and this edge.
    edge -= width * math.floor((edge + width / 2 - lc) / width + TOLERANCE)
    if size_limit is not None and edge < size_limit - TOLERANCE:
        edge += width
    if (abs(lengths["length"] - edge) < lengths["width"] / 2 - 1e-6 * width).any():
        raise InputError(
            f"The length classes do not share an edge near Lc ({edge:g}), so one would be cut in "
            "two. Choose an Lc on an edge common to all of them, or use one source."
        )
    return round(edge, 9)


def choose_lc(
    lengths: pd.DataFrame,
    rule: Rule | float = "mode",
    *,
    bin_width: float | None = None,
    recent_years: int = 5,
    size_limit: float | None = None,
    linf: float | None = None,
) -> Lc:
    """Choose Lc by a rule, or take it as fixed if `rule` is a number.

    'mode' uses the mode of all years pooled, and 'recent_mode' that of the last `recent_years`.
    'half_mode' uses the first class with at least half the pooled modal count. Each rule gives the
    lower edge of its class. Lc is never below `size_limit`.
    """
    lengths = complete(lengths)
    width = bin_width or default_bin_width(lengths)
    by_year = histogram(lengths, width)
    pooled = by_year.sum()
    if rule == "mode":
        value = pooled.idxmax()
    elif rule == "recent_mode":
        value = by_year[by_year.index > by_year.index.max() - recent_years].sum().idxmax()
    elif rule == "half_mode":
        value = half_mode(pooled)
    elif isinstance(rule, str):
        raise InputError(f"Lc is a number, 'mode', 'recent_mode' or 'half_mode', not {rule!r}.")
    else:
        value = rule
        rule = "fixed"
    value = float(value)
    notes = []
    if size_limit is not None and value < size_limit:
        notes.append(say("lc_raised_to_limit", value=value, size_limit=size_limit))
        value = size_limit
    edge = class_edge(lengths, value, size_limit)
    if abs(edge - value) > TOLERANCE:
        notes.append(say("lc_moved_to_edge", value=value, edge=edge))
    warnings = [] if rule == "fixed" else _peak_warnings(pooled, width, linf)
    warnings += _drift_warnings(_well_sampled_years(lengths, by_year), width)
    return Lc(edge, rule, width, tuple(notes), tuple(warnings))
