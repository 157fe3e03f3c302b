"""Signs, in the lengths of aged fish, that they are no random sample of their ages."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from lbar.arrays import Bools, Floats
from lbar.life.counts import quantile
from lbar.rounding import round_step

# A size limit leaves at most this share of the fish under it, and at least so many just over it.
UNDERSIZED, FEWEST_AT_A_LIMIT = 0.01, 10
# The width of that class, as a share of the median length, and how many times the one below it has.
EDGE_WIDTH, EDGE_RATIO = 0.05, 6
# As a share of the longest fish. Under it, a sudden start is that of the youngest year class.
SMALLEST_LIMIT = 0.25
FEWEST_CLASSES, FEWEST_IN_A_CLASS = 8, 4
RAISED_CLASSES, CHANCE = 25, 0.001
# Lengths are even when the numbers in six equal classes have a CV under this.
EVEN = 0.17
# Shares are steady when their SD is under this part of what chance gives, or under this outright.
STEADY_SHARE, LEAST_SHARE_SD = 0.75, 0.04


def _frequencies(fish: pd.DataFrame) -> tuple[Floats, Floats]:
    """Return the distinct lengths in order, and the number of fish at each."""
    counts = fish.groupby("length")["count"].sum()
    return counts.index.to_numpy(), counts.to_numpy()


def size_limit_in(fish: pd.DataFrame) -> float | None:
    """Return the length at which the fish start all at once, if they do."""
    lengths, counts = _frequencies(fish)
    shorter = np.r_[0, np.cumsum(counts)]
    edges = lengths[shorter[:-1] <= UNDERSIZED * counts.sum()]
    step = np.diff(lengths).min(initial=np.inf)
    width = max(EDGE_WIDTH * quantile(lengths, counts, 0.5), step)
    ends = np.add.outer(width * np.arange(-1, 3), edges) - 1e-9
    below, above, beyond = np.diff(shorter[np.searchsorted(lengths, ends)], axis=0)
    # A year class rises gently from its smallest fish, so its next class has many more.
    is_edge = (above >= FEWEST_AT_A_LIMIT) & (above > EDGE_RATIO * below) & (2 * above > beyond)
    is_edge &= edges > SMALLEST_LIMIT * quantile(lengths, counts, 0.98)
    if not is_edge.any():
        return None
    # Lengths are taken to be rounded to the nearest step.
    return float(edges[np.argmax(np.where(is_edge, above - EDGE_RATIO * below, 0))] - step / 2)


def raising_factors(fish: pd.DataFrame, is_aged: Bools) -> Floats | None:
    """Return, for each row, the fish measured in its class over those aged, if these differ."""
    from scipy.stats import chi2_contingency

    lengths, counts = fish[["length", "count"]].to_numpy().T
    if is_aged.all() or not np.ptp(lengths[is_aged]):
        return None
    width = round_step(float(np.ptp(lengths[is_aged])), RAISED_CLASSES)
    classes = pd.factorize(np.floor(lengths / width))[0]
    measured, aged = np.bincount(classes, counts), np.bincount(classes, counts * is_aged)
    if chi2_contingency([aged, measured - aged]).pvalue > CHANCE:
        return None
    return measured[classes] / np.maximum(aged[classes], 1e-9)


def _is_quota(filled: Floats) -> bool:
    """Whether more classes are filled to one number than chance would leave so."""
    from scipy.stats import binom, poisson

    quota, full = filled.max(), np.sum(filled == filled.max())
    if quota < FEWEST_IN_A_CLASS or full < max(4, len(filled) / 3):
        return False
    # At random, the classes that are at least half full would vary as Poisson counts do.
    rivals = filled[filled >= quota / 2]
    tie = poisson.pmf(round(quota), rivals.mean())
    none_fuller = poisson.cdf(quota, rivals.mean()) ** (len(rivals) - full)
    return bool(binom.sf(full - 1, len(rivals), tie) * none_fuller < CHANCE / 10)


def _full_classes(fish: pd.DataFrame) -> pd.Series:
    """Return the class of each length whose class is filled to a quota. It is empty with none."""
    lengths, counts = _frequencies(fish)
    span = float(np.ptp(lengths))
    widths = np.outer(10.0 ** np.arange(-2, 3), [1, 2, 2.5, 2.54, 3, 4, 5]).ravel()
    for width in widths[(span / widths >= FEWEST_CLASSES) & (span / widths <= 100)]:
        for start in (0, lengths[0]):
            classes = pd.factorize(np.floor((lengths - start) / width + 1e-9))[0]
            filled = np.bincount(classes, counts).astype(float)
            if _is_quota(filled):
                return pd.Series(classes, lengths)[filled[classes] == filled.max()]
    return pd.Series(dtype=int)


def has_quota(fish: pd.DataFrame) -> bool:
    return not _full_classes(fish).empty


def has_quota_for_all_seasons(aged: pd.DataFrame) -> bool:
    """Whether the fish were chosen from the whole year at once, and not season by season.

    A quota for each season gives every full class the same share of fish from each half of the
    year. One quota for the year lets that share vary at least as much as chance does.
    """
    classes = aged["length"].map(_full_classes(aged))
    quota = aged["count"].groupby(classes).sum()
    if quota.empty:
        return False
    for start in np.arange(12) / 24:
        is_in_half = (aged["age"] - start + 1e-6) % 1 < 0.5
        shares = aged["count"].where(is_in_half, 0).groupby(classes).sum() / quota
        by_chance = math.sqrt(shares.mean() * (1 - shares.mean()) / quota.max())
        if shares.std() < max(STEADY_SHARE * by_chance, LEAST_SHARE_SD):
            return False
    return True


def are_even(fish: pd.DataFrame) -> bool:
    """Whether the lengths are spread as evenly as sampling by length class would leave them."""
    lengths, counts = _frequencies(fish)
    # Each fish is spread over its rounding step, or rounded lengths would fall unevenly.
    shares = (np.cumsum(counts) - counts / 2) / counts.sum()
    low, high = np.interp([0.05, 0.95], shares, lengths)
    in_classes = np.diff(np.interp(np.linspace(low, high, 7), lengths, shares))
    return bool(in_classes.std() < EVEN * in_classes.mean())
