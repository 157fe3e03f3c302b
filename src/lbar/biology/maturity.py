"""The maturity ogive, by logistic regression on length, and the length-weight relation."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from lbar.core.arrays import Bools, Floats
from lbar.core.curves import LOG_19
from lbar.errors import CannotFitError

FEWEST_OF_EACH, FEWEST_WEIGHTS = 3, 10
# A weight this many times off the line, or a length so far on the wrong side of the ogive,
# is a slip, or in another unit.
FAR_OFF = 3.0


class Ogive(NamedTuple):
    """Where no immature fish is longer than a mature one, there is no `l95`."""

    l50: float
    l50_se: float
    l95: float = math.nan
    l95_se: float = math.nan


class LengthWeight(NamedTuple):
    a: float
    b: float
    b_se: float
    is_used: Bools


def far_off(staged: pd.DataFrame) -> Bools:
    """Mark mature fish far under the length that best parts the kinds, and immature far over it."""
    signed = staged["count"] * (1 - 2 * staged["mature"])
    cut = signed.groupby(staged["length"]).sum().cumsum().idxmax()
    is_mature, ratios = staged["mature"].to_numpy() == 1, staged["length"].to_numpy() / cut
    # A cut at the end of the lengths parts nothing, as when nearly all the fish are of one kind.
    if min(np.sum(ratios <= 1), np.sum(ratios > 1)) < FEWEST_OF_EACH:
        ratios = staged["length"].to_numpy() / staged["length"].median()
    return np.where(is_mature, ratios < 1 / FAR_OFF, ratios > FAR_OFF)


def fit_ogive(staged: pd.DataFrame) -> Ogive:
    """Fit to the counts by `length` and `mature`, or raise CannotFitError."""
    from scipy.special import expit

    cells = staged.groupby(["length", "mature"], as_index=False)["count"].sum()
    lengths, counts = cells["length"].to_numpy(), cells["count"].to_numpy()
    is_mature = cells["mature"].to_numpy() == 1
    n_mature, n_immature = round(counts[is_mature].sum()), round(counts[~is_mature].sum())
    if min(n_mature, n_immature) < FEWEST_OF_EACH:
        raise CannotFitError.of("too_few_staged", mature=n_mature, immature=n_immature)
    mature, immature = lengths[is_mature], lengths[~is_mature]
    is_longer = np.average(mature, weights=counts[is_mature]) > np.average(lengths, weights=counts)
    if not is_longer or mature.max() <= immature.min():
        raise CannotFitError.of("maturity_falls")
    gap = mature.min() - immature.max()
    if gap >= 0:
        return Ogive(mature.min() - gap / 2, max(gap / math.sqrt(12), 0.01 * mature.min()))
    centre, scale = lengths.mean(), lengths.std()
    x, beta = np.c_[np.ones(len(lengths)), (lengths - centre) / scale], np.zeros(2)
    for _ in range(100):
        share = expit(x @ beta)
        covariance = np.linalg.inv(x.T * counts * share * (1 - share) @ x)
        step = covariance @ x.T @ (counts * (is_mature - share))
        beta += step
        if np.abs(step).max() < 1e-10:
            break
    at = (np.array([0, LOG_19]) - beta[0]) / beta[1]
    slopes = np.c_[np.ones(2), at] / beta[1]
    (l50, l95), ses = centre + scale * at, scale * np.sqrt(np.vecdot(slopes @ covariance, slopes))
    if not lengths.min() < l50 < lengths.max():
        raise CannotFitError.of("ogive_beyond_sample")
    return Ogive(float(l50), float(ses[0]), float(l95), float(ses[1]))


def fit_length_weight(lengths: Floats, weights: Floats) -> LengthWeight:
    """W = a L^b, by least squares in logs."""
    from scipy.stats import linregress

    x, y = np.log(lengths), np.log(weights)
    is_used = np.abs(y - 3 * x - np.median(y - 3 * x)) < math.log(FAR_OFF) + 0.5 * np.abs(
        x - np.median(x)
    )
    if is_used.sum() < FEWEST_WEIGHTS or not np.ptp(x[is_used]):
        raise CannotFitError.of("too_few_weights", fewest=FEWEST_WEIGHTS)
    line = linregress(x[is_used], y[is_used])
    return LengthWeight(math.exp(line.intercept), float(line.slope), float(line.stderr), is_used)
