"""Lc, the length from which all fish are equally likely to be caught."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from lbar.core.messages import Message, say
from lbar.errors import InputError
from lbar.lengths import classes

Rule = Literal["fixed", "mode", "recent_mode", "half_mode"]
FISH_FOR_A_MODE = 30
MODE_NEAR_LINF = 0.75


@dataclass(frozen=True)
class Lc:
    """`value` is what the models use: for classes, the lower edge of the first one kept."""

    value: float
    rule: Rule
    bin_width: float
    notes: tuple[Message, ...] = ()
    warnings: tuple[Message, ...] = ()


def half_mode(pooled: pd.Series) -> float:
    """The lower edge of the first class with at least half the modal count (ICES)."""
    return float(pooled.index[(pooled >= pooled.max() / 2).to_numpy().argmax()])


def _well_sampled(lengths: pd.DataFrame, histogram: pd.DataFrame) -> pd.DataFrame:
    fish = lengths.groupby("year")["count"].sum(min_count=1).fillna(np.inf)
    return histogram[fish >= FISH_FOR_A_MODE]


def yearly_modes(lengths: pd.DataFrame, width: float) -> pd.Series:
    """The lower edge of the modal class, in years with enough fish to show one."""
    return _well_sampled(lengths, classes.histogram(lengths, width)).idxmax(axis=1).astype(float)


def _clear_shift(by_year: pd.Series) -> float:
    """The linear trend over the whole series, or 0 when chance could explain it."""
    if len(by_year) < 6 or by_year.nunique() == 1:
        return 0.0
    years = by_year.index.to_numpy(dtype=float)
    r = np.corrcoef(years, by_year)[0, 1]
    is_clear = abs(r) * math.sqrt(len(years) - 2) > 2.5 * math.sqrt(max(1 - r**2, 0))
    return float(np.polyfit(years, by_year, 1)[0] * np.ptp(years)) if is_clear else 0.0


def _drift(table: pd.DataFrame, width: float) -> Message | None:
    """Mortality alone can move a flat peak, so the rising limb must move with it."""
    if table.empty:
        return None
    modes = table.idxmax(axis=1).astype(float)
    shift, limb_shift = _clear_shift(modes), _clear_shift(table.apply(half_mode, axis=1))
    if abs(shift) <= max(width, 0.1 * modes.median()) or limb_shift / shift < 0.3:
        return None
    return say("mode_drifts", direction="rises" if shift > 0 else "falls", size=abs(shift))


def _shape_warnings(pooled: pd.Series, width: float, linf: float | None) -> list[Message]:
    found, mode = [], float(pooled.idxmax())
    if linf is not None and mode > MODE_NEAR_LINF * linf:
        found.append(say("mode_near_linf", mode=mode, linf=linf))
    share = pooled.cumsum() / pooled.sum()
    body = pooled.index[(share > 0.025) & (share < 0.975)].to_numpy(dtype=float)
    peak = pooled.index[pooled >= 0.8 * pooled.max()].to_numpy(dtype=float)
    if len(body) and np.ptp(peak) > max(0.4 * np.ptp(body), 2 * width):
        found.append(say("no_clear_peak", first=peak[0], last=peak[-1] + width))
    return found


def class_edge(lengths: pd.DataFrame, lc: float, size_limit: float | None = None) -> float:
    """For binned data, the lower edge of the first class whose midpoint is at or above Lc."""
    binned = classes.above(lengths[lengths["width"] > 0], lc)
    if binned.empty:
        return lc
    edges = (binned["length"] - binned["width"] / 2).round(9)
    edge, width = float(edges.min()), float(binned["width"].to_numpy()[edges.to_numpy().argmin()])
    # Classes that happen to be empty just above Lc still count.
    edge -= width * math.floor((edge + width / 2 - lc) / width + classes.TOLERANCE)
    if size_limit is not None and edge < size_limit - classes.TOLERANCE:
        edge += width
    straddles = (lengths["length"] - edge).abs() < lengths["width"] / 2 - 1e-6 * width
    if straddles.any():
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
    """Lc as a fixed value, or by a rule: 'mode', 'recent_mode' or 'half_mode'.

    A rule gives the lower edge of its class. Lc is never below `size_limit`.
    """
    lengths = classes.complete(lengths)
    width = bin_width or classes.default_bin_width(lengths)
    table = classes.histogram(lengths, width)
    pooled, notes = table.sum(), []
    if rule == "mode":
        value = float(pooled.idxmax())
    elif rule == "recent_mode":
        value = float(table[table.index > table.index.max() - recent_years].sum().idxmax())
    elif rule == "half_mode":
        value = half_mode(pooled)
    elif isinstance(rule, str):
        raise InputError(f"Lc is a number, 'mode', 'recent_mode' or 'half_mode', not {rule!r}.")
    else:
        value = float(rule)
    if size_limit is not None and value < size_limit:
        notes.append(say("lc_raised_to_limit", value=value, size_limit=size_limit))
        value = size_limit
    if abs((edge := class_edge(lengths, value, size_limit)) - value) > classes.TOLERANCE:
        notes.append(say("lc_moved_to_edge", value=value, edge=edge))
    warnings = _shape_warnings(pooled, width, linf) if isinstance(rule, str) else []
    if drift := _drift(_well_sampled(lengths, table), width):
        warnings.append(drift)
    name = rule if isinstance(rule, str) else "fixed"
    return Lc(edge, name, width, tuple(notes), tuple(warnings))
