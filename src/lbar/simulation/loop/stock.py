"""Fish by growth group and age, taken through one year at a time. Unfished recruitment is 1.

The closed loop's innermost loops. They are compiled when it first runs.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lbar.biology.per_recruit import (
    beverton_holt_recruits,
    equilibrium_recruits,
    lorenzen_m,
    spawning_per_recruit,
    survivorship,
)
from lbar.core.arrays import Floats
from lbar.core.curves import logistic
from lbar.models.compiling import on_demand
from lbar.simulation.operating_model import DEPLETED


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


GROUPS = 11
# In a step, a fish grows, and a cohort thins, by at most about this share.
LARGEST_STEP, STEPS = 0.1, (2, 24)
# No fleet can fish harder than this, unless M is more than half of it.
LARGEST_F = 4.0
# The share of its unfished recruitment that a stock which has lasted is taken to keep.
LASTING_RECRUITS = 0.25
CLOSE_ENOUGH, MOST_TRIES = 1e-3, 30


@dataclass(frozen=True, kw_only=True)
class TrueBiology:
    """`sexes` has Linf, K and M for all the fish, or for the females and then the males."""

    sexes: tuple[tuple[float, float, float], ...]
    l_mat: float
    l_mat95: float | None = None
    b: float = 3.0
    growth_cv: float = 0.0
    lorenzen: bool = False
    steepness: float = 1.0
    catch_in_numbers: bool = False


class Gear(NamedTuple):
    """The selectivity of each length class, which lies between two `edges`."""

    edges: Floats
    curve: Floats


class Vulnerability(NamedTuple):
    """For each cell, as shares of F: the fish that die, those landed, and the latter's catch."""

    killed: Floats
    kept: Floats
    landed: Floats


class Year(NamedTuple):
    """`average` has the numbers through the year, and `left` those at its end."""

    f: float
    catch: float
    depletion: float
    average: Floats
    left: Floats


class AgeStructure:
    """Arrays have shape (groups, ages). An age is one step long, and the last holds all older."""

    def __init__(self, traits: TrueBiology) -> None:
        from scipy.special import ndtri

        groups = GROUPS if traits.growth_cv else 1
        deviates = ndtri((np.arange(groups) + 0.5) / groups)
        spread = np.tile(1 + traits.growth_cv * deviates / (deviates.std() or 1), len(traits.sexes))
        linf, k, m = np.repeat(traits.sexes, groups, axis=0).T[..., None]
        self.traits, self.steepness = traits, traits.steepness
        self.largest_f = max(LARGEST_F, 2 * m.max())
        self.steps = int(np.clip(math.ceil(max(k.max(), m.max() / 2) / LARGEST_STEP), *STEPS))
        ages = np.arange(np.minimum(4.5 / k, 6 / m).max() * self.steps + 2) / self.steps
        self._edges = linf * spread[:, None] * -np.expm1(-k * ages)
        self.lengths = (self._edges[:, 1:] + self._edges[:, :-1]) / 2
        self.m = m / self.steps * np.ones_like(self.lengths)
        if traits.lorenzen:
            self.m = lorenzen_m(self.m, self.lengths, traits.l_mat, traits.b)
        self.weight = (self.lengths / linf[0]) ** traits.b
        if traits.l_mat95:
            mature = logistic(self.lengths, traits.l_mat, traits.l_mat95 - traits.l_mat)
        else:
            mature = self.share_above(traits.l_mat)
        self._recruits = 1 / (self.steps * len(self.m))
        self._spawning = self.weight * mature * (np.arange(len(self.m)) < groups)[:, None]
        self._spawning /= spawning_per_recruit(self.m, self._spawning) * self._recruits

    def share_above(self, length: float) -> Floats:
        return np.clip((self._edges[:, 1:] - length) / np.diff(self._edges), 0, 1)

    def mean_length(self, caught: Floats, lc: float) -> float:
        above = caught * self.share_above(lc)
        middles = (np.maximum(self._edges[:, :-1], lc) + self._edges[:, 1:]) / 2
        return float(np.vdot(above, middles) / above.sum()) if above.any() else math.nan

    def select(
        self, gear: Gear, min_length: float = 0, release_mortality: float = 0
    ) -> Vulnerability:
        """The curve is averaged over the lengths that a fish grows through in a step."""
        area = np.append(0, np.cumsum(gear.curve * np.diff(gear.edges)))
        caught, kept = (
            np.diff(np.interp(np.maximum(self._edges, shortest), gear.edges, area))
            / np.diff(self._edges)
            for shortest in (0, min_length)
        )
        landed = kept if self.traits.catch_in_numbers else kept * self.weight
        return Vulnerability(kept + release_mortality * (caught - kept), kept, landed)

    def spr(self, selection: Vulnerability, f: float) -> float:
        z = self.m + f / self.steps * selection.killed
        return float(spawning_per_recruit(z, self._spawning)) * self._recruits

    def f_at(self, selection: Vulnerability, spr: float) -> float:
        """Infinite when no F that a fleet could reach gives that SPR."""
        from scipy.optimize import brentq

        if self.spr(selection, self.largest_f) > spr:
            return math.inf
        return float(
            brentq(lambda f: math.log(self.spr(selection, f) / spr), 0, self.largest_f, xtol=1e-9)
        )

    def raise_steepness(self, spr: float) -> None:
        """Raise the steepness, if need be, so that the stock could bear this SPR for ever."""
        least = (1 - LASTING_RECRUITS * spr) / (1 + (4 - 5 * LASTING_RECRUITS) * spr)
        self.steepness = max(self.steepness, least)

    def equilibrium(self, selection: Vulnerability, f: float) -> Year:
        """A stock that could not bear this F for ever is taken to be on its way down."""
        spr = self.spr(selection, f)
        recruits = max(equilibrium_recruits(spr, self.steepness), DEPLETED)
        start, average = np.multiply(
            survivorship(self.m + f / self.steps * selection.killed), recruits * self._recruits
        )
        return Year(
            f, f * float(np.vdot(average, selection.landed)), recruits * spr, average, start
        )

    def year_at_f(self, before: Year, selection: Vulnerability, f: float, strength: float) -> Year:
        """Beverton-Holt recruits come from the year before's spawners, evenly through the year."""
        recruits = beverton_holt_recruits(before.depletion, self.steepness)
        recruits *= strength * self._recruits
        average, numbers = project_year(
            before.left, self.m, selection.killed, float(f), recruits, self.steps
        )
        catch, depletion = f * np.vdot(average, selection.landed), np.vdot(average, self._spawning)
        return Year(f, float(catch), max(float(depletion), 1e-30), average, numbers)

    def year_at_catch(
        self, before: Year, selection: Vulnerability, catch: float, strength: float
    ) -> Year:
        """The catch, or what the largest F takes if that is less. By secants, in logs."""
        fishable = float(np.vdot(before.average, selection.landed)) + 1e-300
        f = min(catch / fishable, self.largest_f)
        # The slope of log catch on log F, were all the fish fully selected.
        slope = 1 / (1 + f / 2.5)
        year = self.year_at_f(before, selection, f, strength)
        for _ in range(MOST_TRIES if year.catch else 0):
            short = math.log(catch / year.catch)
            if abs(short) < CLOSE_ENOUGH or (short > 0 and year.f == self.largest_f):
                break
            f = min(year.f * math.exp(min(short / slope, 3)), self.largest_f)
            old, year = year, self.year_at_f(before, selection, f, strength)
            slope = max(math.log(year.catch / old.catch) / math.log(year.f / old.f), 0.05)
        return year
