"""Look in the lengths of aged fish for signs that the fish were not sampled at random.

There are three signs: a minimum size limit; a share of fish aged that differs by length; and a
quota, which is the same number of fish taken from each length class. Each row of `fish` is `count`
fish of one `length`.
"""

import math

import numpy as np
import pandas as pd

from lbar.biology.growth import quantile
from lbar.core.arrays import Floats, round_step

# At a size limit, at most this share of the fish are shorter, and the class just above the limit
# has at least this many fish.
UNDERSIZED = 0.01
FEWEST_AT_A_LIMIT = 10
# The width of the classes on either side of a limit, as a share of the median length.
EDGE_WIDTH = 0.05
# The class just above a limit has over this many times the fish of the class just below it.
EDGE_RATIO = 6
# A limit must be above this share of the longest fish's length. An abrupt start at a smaller length
# is more likely the start of the youngest year class.
SMALLEST_LIMIT = 0.25
# A quota needs lengths that span at least this many classes, and at least this many fish per class.
FEWEST_CLASSES = 8
SMALLEST_QUOTA = 4
# The share aged is compared among about this many classes, at this significance level.
RAISED_CLASSES = 25
SIGNIFICANCE = 0.001
# Lengths are even when the numbers in six equal classes have a CV under this.
EVEN_CV = 0.17
# The classes' shares of fish from one half of the year count as equal if their SD is under this
# fraction of the binomial SD, or under this absolute value.
STEADY_SHARE = 0.75
LEAST_SHARE_SD = 0.04


def _frequencies(fish: pd.DataFrame) -> tuple[Floats, Floats]:
    """Return the distinct lengths in order, and the number of fish at each."""
    counts = fish.groupby("length")["count"].sum()
    return counts.index.to_numpy(), counts.to_numpy()


def size_limit_in(fish: pd.DataFrame) -> float:
    """Return the length at which the length distribution starts abruptly, or 0 if it does not."""
    lengths, counts = _frequencies(fish)
    shorter = np.append(0, counts.cumsum())
    edges = lengths[shorter[:-1] <= UNDERSIZED * counts.sum()]
    step = np.diff(lengths).min(initial=np.inf)
    width = max(EDGE_WIDTH * quantile(lengths, counts, 0.5), step)
    # The numbers in the class under each possible edge, and in the two classes over it.
    ends = np.add.outer(width * np.arange(-1, 3), edges) - 1e-9
    below, above, beyond = np.diff(shorter[lengths.searchsorted(ends)], axis=0)
    jump = above - EDGE_RATIO * below
    # The rising side of a year class is no limit. There, the second class has far more than the
    # first.
    is_edge = (above >= FEWEST_AT_A_LIMIT) & (jump > 0) & (2 * above > beyond)
    is_edge &= edges > SMALLEST_LIMIT * quantile(lengths, counts, 0.98)
    # Lengths are taken to be rounded to the nearest step.
    return float(edges[is_edge][jump[is_edge].argmax()] - step / 2) if is_edge.any() else 0


def raising_factors(fish: pd.DataFrame) -> Floats | None:
    """Return, for each row, the number of fish measured per fish aged in its length class.

    Return None if the share that was aged does not differ significantly among the classes.
    """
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
    """Return whether more length classes tie for the largest count than chance can explain."""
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
    """Return {length: class number} for the lengths whose classes are filled to a quota.

    The sampler's classes are not known, so the usual widths are tried (2.54 is an inch in cm). The
    result is empty if no width shows a quota.
    """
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
    """Return whether one quota covered the whole year, as opposed to a quota for each season.

    With a quota for each season, every full length class has the same share of its fish from each
    half of the year. With one quota for the year, that share varies among classes at least as much
    as chance predicts. The time of year is the fractional part of age. With no quota, return False.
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
    # Interpolate the cumulative shares, since rounded lengths would fall unevenly into the classes.
    cumulative = (counts.cumsum() - counts / 2) / counts.sum()
    low, high = np.interp([0.05, 0.95], cumulative, lengths)
    shares = np.diff(np.interp(np.linspace(low, high, 7), lengths, cumulative))
    return shares.std() < EVEN_CV * shares.mean()
