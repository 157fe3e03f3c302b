"""Signs, in the lengths of aged fish, that they are no random sample of their ages."""

from __future__ import annotations

import numpy as np

from lbar.arrays import Bools, Floats
from lbar.rounding import round_step

# A size limit leaves at most this share of the fish under it, and at least so many just over it.
UNDERSIZED, FEWEST_AT_A_LIMIT = 0.01, 10
# The width of that class, as a share of the median length, and how many times the one below it has.
EDGE_WIDTH, EDGE_RATIO = 0.05, 6
# As a share of the longest fish. Under it, a sudden start is that of the youngest year class.
SMALLEST_LIMIT = 0.25
FEWEST_CLASSES, FEWEST_IN_A_CLASS = 8, 4
RAISED_CLASSES, CHANCE = 25, 0.001
# With no quota, a sample by length class is even but for this CV, and has no long tail.
FEWEST_FOR_EVEN, UNEVEN, LONGEST_TAIL = 150, 0.05, 0.3


def size_limit_in(lengths: Floats) -> float | None:
    """The length at which the fish start all at once, if they do."""
    ordered = np.sort(lengths)
    edges = np.unique(ordered[: int(UNDERSIZED * len(ordered)) + 1])
    step = np.diff(np.unique(ordered)).min(initial=np.inf)
    width = max(EDGE_WIDTH * float(np.median(ordered)), step)
    before, at, after = (np.searchsorted(ordered, edges + by * width - 1e-9) for by in (-1, 0, 1))
    beyond = np.searchsorted(ordered, edges + 2 * width - 1e-9)
    above, below = after - at, at - before
    # A year class rises gently from its smallest fish, so its next class has many more.
    is_edge = (
        (above >= FEWEST_AT_A_LIMIT) & (above > EDGE_RATIO * below) & (2 * above > beyond - after)
    )
    is_edge &= edges > SMALLEST_LIMIT * np.quantile(ordered, 0.98)
    if not is_edge.any():
        return None
    # Lengths are taken to be rounded to the nearest step.
    return float(edges[np.argmax(np.where(is_edge, above - EDGE_RATIO * below, 0))] - step / 2)


def raising_factors(lengths: Floats, is_aged: Bools) -> Floats | None:
    """For each aged fish, those measured in its class over those aged; None if these are alike."""
    from scipy.stats import chi2_contingency

    if is_aged.all() or not np.ptp(lengths):
        return None
    width = round_step(float(np.ptp(lengths)), RAISED_CLASSES)
    classes = np.unique(np.floor(lengths / width), return_inverse=True)[1]
    measured, aged = np.bincount(classes), np.bincount(classes, is_aged)
    if chi2_contingency([aged, measured - aged]).pvalue > CHANCE:
        return None
    return measured[classes[is_aged]] / aged[classes[is_aged]]


def is_by_length_class(lengths: Floats) -> bool:
    """Whether many classes are filled to one quota, or the numbers are too even for chance."""
    span = float(np.ptp(lengths))
    widths = np.outer(10.0 ** np.arange(-2, 3), [1, 2, 2.5, 2.54, 3, 4, 5]).ravel()
    for width in widths[(span / widths >= FEWEST_CLASSES) & (span / widths <= 100)]:
        for start in (0, lengths.min()):
            counts = np.unique(np.floor((lengths - start) / width + 1e-9), return_counts=True)[1]
            is_full = counts == counts.max()
            if counts.max() >= FEWEST_IN_A_CLASS and is_full.sum() >= max(4, len(counts) / 3):
                return True
    low, high, longest = np.quantile(lengths, [0.02, 0.9, 0.99])
    # Rounded lengths would fall unevenly into the classes.
    steps = np.unique(lengths)
    edges = steps[np.searchsorted(steps, np.linspace(low, high, FEWEST_CLASSES + 1))]
    if len(lengths) < FEWEST_FOR_EVEN or not np.diff(edges).all():
        return False
    counts = np.diff(np.searchsorted(np.sort(lengths), edges))
    even = counts.sum() * np.diff(edges) / np.ptp(edges)
    misfit = np.sum((counts - even) ** 2 / (even + (UNEVEN * even) ** 2))
    return bool(misfit < 2 * FEWEST_CLASSES and longest - high < LONGEST_TAIL * (high - low))
