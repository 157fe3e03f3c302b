"""The closed loop's innermost loops. They are compiled when it first runs."""

from __future__ import annotations

import math

import numpy as np

from lbar.arrays import Floats
from lbar.models.compiling import on_demand


@on_demand
def project_year(
    start: Floats, m: Floats, vulnerable: Floats, f: float, recruits: float, steps: int
) -> tuple[Floats, Floats]:
    """The numbers on average through the year, and at its end. `m` is for one step."""
    end, average, survival = start.copy(), np.zeros(start.shape), np.empty(start.shape[1])
    oldest, f_a_step = len(survival) - 1, f / steps
    for group in range(len(start)):
        alive, total = end[group], average[group]
        for age in range(oldest + 1):
            survival[age] = math.exp(-m[group, age] - f_a_step * vulnerable[group, age])
        for _ in range(steps):
            alive[0], staying = recruits, alive[oldest] * survival[oldest]
            total += alive
            for age in range(oldest, 0, -1):
                alive[age] = alive[age - 1] * survival[age - 1]
            alive[oldest] += staying
        for age in range(oldest + 1):
            total[age] *= (1 - survival[age]) / (steps * m[group, age] + f * vulnerable[group, age])
    return average, end


@on_demand
def measure(
    lengths: Floats,
    caught: Floats,
    of_trips: Floats,
    of_fish: Floats,
    correlation: float,
    jitter: float,
) -> Floats:
    """A sample from the numbers caught at rising lengths. A normal copula makes a trip's alike.

    There is a standard normal for each trip, and two for each fish: the second blurs its length.
    """
    below, found = np.cumsum(caught) - caught / 2, np.empty(len(of_fish))
    total, shared, own = caught.sum(), math.sqrt(correlation / 2), math.sqrt((1 - correlation) / 2)
    for fish in range(len(found)):
        deviate = shared * of_trips[fish % len(of_trips)] + own * of_fish[fish, 0]
        place = min(max(total * math.erfc(-deviate) / 2, below[0]), below[-1])
        at = max(np.searchsorted(below, place), 1)
        part = (below[at] - place) / (below[at] - below[at - 1] + 1e-300)
        length = lengths[at] - part * (lengths[at] - lengths[at - 1])
        found[fish] = length * (1 + jitter * of_fish[fish, 1])
    return found


@on_demand
def tally(lengths: Floats, edges: Floats, lc: float) -> tuple[Floats, int, float]:
    """Counts in even classes that are open at both ends; the fish from Lc up, and their sum."""
    counts, above, total = np.zeros(len(edges)), 0, 0.0
    for length in lengths:
        number = int((length - edges[0]) / (edges[1] - edges[0]))
        counts[min(max(number, 0), len(edges) - 1)] += 1
        if length >= lc:
            above, total = above + 1, total + length
    return counts, above, total
