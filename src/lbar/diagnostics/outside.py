"""Comparison with another assessment's F, as in chapter 5 of Huynh's dissertation."""

from __future__ import annotations

import math

import numpy as np

from lbar.arrays import Floats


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
