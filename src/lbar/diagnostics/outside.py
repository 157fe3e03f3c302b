"""Comparison with another assessment's F, as in chapter 5 of Huynh's dissertation."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from lbar.core.arrays import Floats


def scaled(f: Floats) -> Floats:
    """F less its mean, over its standard deviation. A constant series scales to 0."""
    spread = float(np.nanstd(f, ddof=1)) if np.isfinite(f).sum() > 1 else 0.0
    return (f - np.nanmean(f)) / spread if spread > 1e-12 else f * 0.0


def overfishing_shares(years: Floats, relative_f: Floats, split_year: int) -> dict[str, float]:
    """The share of years with relative F above 1, in four windows."""
    windows = {
        f"Before {split_year}": years < split_year,
        f"From {split_year}": years >= split_year,
        "Last five years": years > years[-1] - 5,
        "Last year": years == years[-1],
    }
    known = np.isfinite(relative_f)
    return {
        name: float((relative_f[inside & known] > 1).mean()) if (inside & known).any() else math.nan
        for name, inside in windows.items()
    }


class Compared(NamedTuple):
    """One series by year, and its share of years with overfishing in each window."""

    year: Floats
    f: Floats
    scaled_f: Floats
    relative_f: Floats
    shares: dict[str, float]


def compare(by_year: pd.DataFrame, split: int) -> Compared:
    years, f, relative_f = by_year[["f", "relative_f"]].reset_index().to_numpy(dtype=float).T
    trend = scaled(f if np.isfinite(f).any() else relative_f)
    return Compared(years, f, trend, relative_f, overfishing_shares(years, relative_f, split))
