"""A life history from FishLife's prediction for a taxon, given what is known of the stock."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from lbar.core.arrays import Floats
from lbar.core.curves import cv_of_log_sd

NAMES = ("linf", "k", "m", "l_mat", "max_age")
# The log SDs by which FishLife's values miss those of accepted assessments. Longevity has M's.
REAL_ERRORS = {"linf": 0.30, "k": 0.47, "m": 0.40, "l_mat": 0.24, "max_age": 0.40}
# FishLife's lengths are total lengths. These assumed shares of one are typical of no one species.
SHARE_OF_TOTAL = {"total": 1.0, "fork": 0.93, "standard": 0.83}
OTHER_SHARE, SHARE_SD = 0.85, 0.07
# The longest fish are at this quantile of the years with the longest, and measure Linf to this SD.
LONGEST, OF_THE_YEARS, LONGEST_SD = 0.99, 0.9, 0.15
GROWTH_CV, FIRST_CAUGHT, Z_OVER_M = 0.1, 0.45, 1.5
FEWEST_FISH = 30
LATEST_MATURITY = 0.9


def cv_of(log_sd: float) -> float:
    return round(cv_of_log_sd(log_sd), 4)


class Prediction(NamedTuple):
    """Of the logs of NAMES."""

    means: Floats
    covariance: Floats

    def widened(self) -> Prediction:
        """A stock differs from its species, however well the species is known."""
        sds = np.sqrt(self.covariance.diagonal())
        by = np.maximum([REAL_ERRORS[name] for name in NAMES], sds) / sds
        return self._replace(covariance=self.covariance * np.outer(by, by))

    def in_lengths(self, factor: float, sd: float) -> Prediction:
        is_length = np.isin(NAMES, ("linf", "l_mat"))
        shared = sd**2 * np.outer(is_length, is_length)
        return Prediction(self.means + math.log(factor) * is_length, self.covariance + shared)

    def given(self, name: str, value: float, log_sd: float) -> Prediction:
        """The normal distribution, conditional on one measurement."""
        at = NAMES.index(name)
        gain = self.covariance[at] / (self.covariance[at, at] + log_sd**2)
        means = self.means + gain * (math.log(value) - self.means[at])
        return Prediction(means, self.covariance - np.outer(gain, self.covariance[at]))

    @property
    def m_over_k(self) -> float:
        return math.exp(self.means[NAMES.index("m")] - self.means[NAMES.index("k")])

    def log_sd(self, name: str) -> float:
        return math.sqrt(self.covariance[NAMES.index(name), NAMES.index(name)])

    @property
    def growth_correlation(self) -> float:
        return float(self.covariance[0, 1] / (self.log_sd("linf") * self.log_sd("k")))

    def medians(self, known: Mapping[str, float]) -> dict[str, float]:
        """Of the values that are not `known`. Whichever are, the fish mature before Linf."""
        found = dict(zip(NAMES, np.exp(self.means).tolist(), strict=True)) | dict(known)
        if "l_mat" in known:
            found["linf"] = max(found["linf"], found["l_mat"] / LATEST_MATURITY)
        found["l_mat"] = min(found["l_mat"], LATEST_MATURITY * found["linf"])
        return {name: value for name, value in found.items() if name not in known}


def longest_over_linf(m_over_k: float) -> float:
    """What `longest_fish` would be at equilibrium, in a usual stock that is lightly fished."""
    from scipy.optimize import brentq
    from scipy.special import ndtri

    own = 1 + GROWTH_CV * ndtri((np.arange(200) + 0.5) / 200)

    def longer(length: float) -> float:
        left = np.maximum(own - length, 0) / (own - FIRST_CAUGHT)
        return float(np.mean(left ** (Z_OVER_M * m_over_k)))

    return float(brentq(lambda length: longer(length) - 1 + LONGEST, FIRST_CAUGHT, 2))


def longest_fish(lengths: pd.DataFrame) -> float:
    """Fishing shortens the longest fish, so the years in which they were longest tell most."""

    def longest(rows: pd.DataFrame) -> float:
        weights = rows["abundance"].to_numpy()
        return float(np.quantile(rows["length"], LONGEST, weights=weights, method="inverted_cdf"))

    years = lengths[lengths["abundance"] > 0].groupby(lengths["year"] // 1)
    enough = [
        longest(rows) for _, rows in years if not rows["count"].sum(min_count=1) < FEWEST_FISH
    ]
    return float(np.quantile(enough, OF_THE_YEARS)) if enough else longest(lengths)
