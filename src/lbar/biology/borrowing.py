"""Borrow a life history from FishLife's prediction for a taxon, given what is known of the stock.

The prediction is a multivariate normal distribution. It is widened, put into the stock's type of
length, and conditioned on each known value and on the longest fish seen.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from lbar.biology.growth import quantile
from lbar.core.arrays import Floats
from lbar.core.curves import cv_of_log_sd

NAMES = ("linf", "k", "m", "l_mat", "max_age")
# The log SDs by which FishLife's values miss those of accepted assessments. Longevity has M's.
REAL_ERRORS = {"linf": 0.30, "k": 0.47, "m": 0.40, "l_mat": 0.24, "max_age": 0.40}
# FishLife's lengths are total lengths. These assumed shares of one are typical of no one species.
SHARE_OF_TOTAL = {"total": 1.0, "fork": 0.93, "standard": 0.83}
OTHER_SHARE = 0.85
SHARE_SD = 0.07
# A year's longest fish are at this quantile, if it has this many fish.
LONGEST_QUANTILE = 0.99
FEWEST_FISH = 30
# The stock's longest fish are at this quantile of the years, and measure Linf to this log SD.
YEARS_QUANTILE = 0.9
LONGEST_SD = 0.15
# A usual, lightly fished stock: its CV of Linf, its length at first capture over Linf, and its Z/M.
GROWTH_CV = 0.1
FIRST_CAUGHT = 0.45
Z_OVER_M = 1.5
# As a share of Linf.
LATEST_MATURITY = 0.9


def cv_of(log_sd: float) -> float:
    """Return a lognormal's CV, to four decimals."""
    return round(cv_of_log_sd(log_sd), 4)


class Prediction(NamedTuple):
    """A normal distribution of the logs of the values in NAMES, in that order."""

    means: Floats
    covariance: Floats

    def widened(self) -> Prediction:
        """Raise each SD to its real error, as a stock differs even from a well-known species."""
        factors = np.maximum([REAL_ERRORS[name] / self.log_sd(name) for name in NAMES], 1)
        return self._replace(covariance=self.covariance * np.outer(factors, factors))

    def in_lengths(self, factor: float, sd: float) -> Prediction:
        """Multiply Linf and Lmat by one factor, which has this log SD."""
        powers = np.array([1, 0, 0, 1, 0])
        shared = sd**2 * np.outer(powers, powers)
        return Prediction(self.means + math.log(factor) * powers, self.covariance + shared)

    def given(self, name: str, value: float, log_sd: float) -> Prediction:
        """Return the distribution conditional on a measurement of one value."""
        position = NAMES.index(name)
        row = self.covariance[position]
        gain = row / (row[position] + log_sd**2)
        means = self.means + gain * (math.log(value) - self.means[position])
        return Prediction(means, self.covariance - np.outer(gain, row))

    @property
    def m_over_k(self) -> float:
        return math.exp(self.means[2] - self.means[1])

    def log_sd(self, name: str) -> float:
        return math.sqrt(self.covariance.diagonal()[NAMES.index(name)])

    @property
    def growth_correlation(self) -> float:
        return float(self.covariance[0, 1] / (self.log_sd("linf") * self.log_sd("k")))

    def medians(self, known: Mapping[str, float]) -> dict[str, float]:
        """Return the values that are not `known`, such that the fish mature before Linf."""
        values = dict(zip(NAMES, np.exp(self.means).tolist(), strict=True), **known)
        if "l_mat" in known:
            values["linf"] = max(values["linf"], values["l_mat"] / LATEST_MATURITY)
        values["l_mat"] = min(values["l_mat"], LATEST_MATURITY * values["linf"])
        return {name: values[name] for name in NAMES if name not in known}


def longest_over_linf(m_over_k: float) -> float:
    """Return `longest_fish` over Linf at equilibrium, in a usual stock that is lightly fished."""
    from scipy.optimize import brentq
    from scipy.special import ndtri

    asymptotes = 1 + GROWTH_CV * ndtri((np.arange(200) + 0.5) / 200)

    def share_shorter(length: float) -> float:
        growth_left = np.maximum(asymptotes - length, 0) / (asymptotes - FIRST_CAUGHT)
        return 1 - np.mean(growth_left ** (Z_OVER_M * m_over_k))

    return brentq(lambda length: share_shorter(length) - LONGEST_QUANTILE, FIRST_CAUGHT, 2)


def longest_fish(lengths: pd.DataFrame) -> float:
    """Return the length of the longest fish, in the years when fishing had shortened them least."""
    by_year = [
        quantile(fish["length"], fish["abundance"], LONGEST_QUANTILE)
        for _, fish in lengths[lengths["abundance"] > 0].groupby(lengths["year"] // 1)
        if not fish["count"].sum(min_count=1) < FEWEST_FISH
    ]
    if by_year:
        return float(np.quantile(by_year, YEARS_QUANTILE))
    return quantile(lengths["length"], lengths["abundance"], LONGEST_QUANTILE)
