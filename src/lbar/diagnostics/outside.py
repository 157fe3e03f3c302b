"""Prepare a series of F for comparison with another assessment's, as in Huynh's dissertation.

Chapter 5 of the dissertation compares the trends, and the shares of years with overfishing.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from lbar.core.arrays import Floats


class Compared(NamedTuple):
    """One series by year, and its share of years with overfishing in each of four windows.

    `relative_f` is F over its limit. `scaled_f` is the z-score of F, or of `relative_f` if no F is
    given. A constant series scales to 0.
    """

    year: Floats
    f: Floats
    scaled_f: Floats
    relative_f: Floats
    shares: dict[str, float]


def compare(by_year: pd.DataFrame, split: int) -> Compared:
    """Summarise a table of `f` and `relative_f` that is indexed by year.

    The four windows are the years before `split`, those from `split` on, the last five and the
    last.
    """
    years, f, relative_f = by_year[["f", "relative_f"]].reset_index().to_numpy(float).T
    trend = pd.Series(f if np.isfinite(f).any() else relative_f)
    scaled = (trend - trend.mean()) / trend.std() if trend.std() > 1e-12 else trend * 0
    overfishing = pd.Series(np.where(np.isfinite(relative_f), relative_f > 1, np.nan))
    shares = {
        f"Before {split}": overfishing[years < split].mean(),
        f"From {split}": overfishing[years >= split].mean(),
        "Last five years": overfishing[years > years[-1] - 5].mean(),
        "Last year": overfishing.iloc[-1],
    }
    return Compared(years, f, scaled.to_numpy(), relative_f, shares)
