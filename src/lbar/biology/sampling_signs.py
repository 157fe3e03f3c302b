"""Look in the lengths of aged fish for signs that they are no random sample of their ages.

The signs are a size limit, a share aged that differs by length, and a quota: the same number of
fish taken from each length class. Each row of `fish` is `count` fish of one `length`.
"""

import math

import numpy as np
import pandas as pd

from lbar.biology.growth import quantile
from lbar.core.arrays import Floats, round_step

# A size limit leaves at most this share of the fish under it, and at least so many just over it.
UNDERSIZED = 0.01
FEWEST_AT_A_LIMIT = 10
# The width of the class just over it, as a share of the median length.
EDGE_WIDTH = 0.05
# That class has over this many times the fish of the class just under it.
EDGE_RATIO = 6
# As a share of the longest fish. Under it, a sudden start is that of the youngest year class.
SMALLEST_LIMIT = 0.25
# A quota is looked for in at least this many classes, and is of at least this many fish.
FEWEST_CLASSES = 8
SMALLEST_QUOTA = 4
# The share aged is compared among about this many classes, at this significance level.
RAISED_CLASSES = 25
SIGNIFICANCE = 0.001
# Lengths are even when the numbers in six equal classes have a CV under this.
EVEN_CV = 0.17
# Shares are steady when their SD is under this part of what chance gives, or under this outright.
STEADY_SHARE = 0.75
LEAST_SHARE_SD = 0.04


def _frequencies(fish: pd.DataFrame) -> tuple[Floats, Floats]:
    """Return the distinct lengths in order, and the number of fish at each."""
    counts = fish.groupby("length")["count"].sum()
    return counts.index.to_numpy(), counts.to_numpy()


def size_limit_in(fish: pd.DataFrame) -> float:
    """Return the length at which the fish start all at once, or 0 if they do not."""
    lengths, counts = _frequencies(fish)
    shorter = np.append(0, counts.cumsum())
    edges = lengths[shorter[:-1] <= UNDERSIZED * counts.sum()]
    step = np.diff(lengths).min(initial=np.inf)
    width = max(EDGE_WIDTH * quantile(lengths, counts, 0.5), step)
    # The numbers in the class under each possible edge, and in the two classes over it.
    ends = np.add.outer(width * np.arange(-1, 3), edges) - 1e-9
    below, above, beyond = np.diff(shorter[lengths.searchsorted(ends)], axis=0)
    jump = above - EDGE_RATIO * below
    # A year class rises gently from its smallest fish, so its next class has many more.
    is_edge = (above >= FEWEST_AT_A_LIMIT) & (jump > 0) & (2 * above > beyond)
    is_edge &= edges > SMALLEST_LIMIT * quantile(lengths, counts, 0.98)
    # Lengths are taken to be rounded to the nearest step.
    return float(edges[is_edge][jump[is_edge].argmax()] - step / 2) if is_edge.any() else 0


def raising_factors(fish: pd.DataFrame) -> Floats | None:
    """Return, for each row, the fish measured in its class over those aged, if that varies."""
    from scipy.stats import chi2_contingency

    lengths, counts = fish[["length", "count"]].to_numpy().T
    is_aged = fish["age"].notna()
    if is_aged.all() or not np.ptp(lengths[is_aged]):
        return None
    width = round_step(np.ptp(lengths[is_aged]), RAISED_CLASSES)
    classes = pd.factorize(np.floor(lengths / width))[0]
    measured = np.bincount(classes, counts)
    aged = np.bincount(classes, np.where(is_aged, counts, 0))
    if chi2_contingency([aged, measured - aged]).pvalue > SIGNIFICANCE:
        return None
    return (measured / aged.clip(1e-9))[classes]


def _is_quota(counts: Floats) -> bool:
    """Say whether more classes are filled to one number than chance would leave so."""
    from scipy.stats import binom, poisson

    quota = counts.max()
    n_full = np.sum(counts == quota)
    if quota < SMALLEST_QUOTA or n_full < max(4, len(counts) / 3):
        return False
    # At random, the classes that are at least half full would vary as Poisson counts do.
    rivals = counts[counts >= quota / 2]
    tie = poisson.pmf(round(quota), rivals.mean())
    none_fuller = poisson.cdf(quota, rivals.mean()) ** (len(rivals) - n_full)
    return binom.sf(n_full - 1, len(rivals), tie) * none_fuller < SIGNIFICANCE / 10


def classes_at_quota(fish: pd.DataFrame) -> dict[float, int]:
    """Return the class of each length whose class is filled to a quota, if there is a quota."""
    lengths, counts = _frequencies(fish)
    for width in np.outer(10.0 ** np.arange(-2, 3), [1, 2, 2.5, 2.54, 3, 4, 5]).flat:
        if FEWEST_CLASSES <= np.ptp(lengths) / width <= 100:
            for start in (0, lengths[0]):
                classes = pd.factorize(np.floor((lengths - start) / width + 1e-9))[0]
                totals = np.bincount(classes, counts).astype(float)
                if _is_quota(totals):
                    return pd.Series(classes, lengths)[totals[classes] == totals.max()].to_dict()
    return {}


def has_quota_for_all_seasons(aged: pd.DataFrame) -> bool:
    """Say whether the fish were chosen from the whole year at once, and not season by season.

    A quota for each season gives every full class the same share of fish from each half of the
    year. One quota for the year lets that share vary at least as much as chance does.
    """
    classes = aged["length"].map(classes_at_quota(aged))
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


def has_even_lengths(fish: pd.DataFrame) -> bool:
    """Say whether the lengths are spread as evenly as sampling by length class would leave them."""
    lengths, counts = _frequencies(fish)
    # Each fish is spread over its rounding step, or rounded lengths would fall unevenly.
    cumulative = (counts.cumsum() - counts / 2) / counts.sum()
    low, high = np.interp([0.05, 0.95], cumulative, lengths)
    shares = np.diff(np.interp(np.linspace(low, high, 7), lengths, cumulative))
    return shares.std() < EVEN_CV * shares.mean()
