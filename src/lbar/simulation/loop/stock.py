"""Take the closed loop's true stock through one year at a time, by growth group and age.

Growth groups are equal shares of the recruits that differ in Linf, and each sex has its own groups.
A year has several time steps, and an age class is one step wide. Unfished recruitment is 1 a year,
and unfished spawning biomass is scaled to 1, so spawning biomass equals depletion. SPR is spawning
biomass per recruit over its unfished level. F is per year, for fully selected fish.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lbar.biology import per_recruit
from lbar.core.arrays import Floats
from lbar.core.curves import logistic
from lbar.models.compiling import on_demand
from lbar.simulation.operating_model import DEPLETED, growth_groups

GROWTH_GROUPS = 11
# The year is cut into steps, 2 to 24 of them, so that K and M / 2 per step are at most this.
LARGEST_STEP = 0.1
# The highest F that the fishery can exert, or twice M if that is higher.
LARGEST_F = 4.0
# A stock that has survived its past fishing is assumed to keep at least this share of its unfished
# recruitment at equilibrium.
LASTING_RECRUITS = 0.25
# The search for the F that takes a catch ends at this error in log catch, or after MOST_TRIES
# tries.
CATCH_TOLERANCE = 1e-3
MOST_TRIES = 30


class TrueBiology(NamedTuple):
    """The true stock's life history.

    `sexes` has one (Linf, K, M) for all the fish, or one for females and then one for males.
    `l_mat` and `l_mat95` are the lengths at 50% and 95% maturity; with no `l_mat95`, maturity is
    knife-edge. `b` is the exponent of weight on length, and `growth_cv` the CV of Linf among fish.
    With `lorenzen`, M falls as fish grow. `steepness` is that of the Beverton-Holt curve.
    """

    sexes: tuple[tuple[float, float, float], ...]
    l_mat: float
    l_mat95: float | None
    b: float
    growth_cv: float
    lorenzen: bool
    steepness: float
    catch_in_numbers: bool = False


@dataclass(eq=False)
class Gear:
    """A selectivity curve. `curve[i]` applies between the lengths `edges[i]` and `edges[i + 1]`."""

    edges: Floats
    curve: Floats


class Vulnerability(NamedTuple):
    """How a gear and any size limit act on each growth group and age, per unit of F.

    `kept` is the selectivity for fish that are landed, and `killed` adds the released fish that
    die. `landed` is `kept` times weight, or just `kept` if the catch is in numbers. Any variable
    named `selection` holds a Vulnerability.
    """

    killed: Floats
    kept: Floats
    landed: Floats


class Year(NamedTuple):
    """The state of the stock in one year.

    `average` has the mean numbers through the year, and `left` the numbers at its end, by growth
    group and age. `depletion` is the year's mean spawning biomass over the unfished level. `catch`
    is on the simulation's own scale, not in the real data's unit.
    """

    selection: Vulnerability
    f: float
    catch: float
    depletion: float
    average: Floats
    left: Floats


@on_demand
def project_year(
    start: Floats, m: Floats, killed: Floats, f: float, recruits: float, steps: int
) -> tuple[Floats, Floats]:
    """Return the mean numbers through a year and the numbers at its end, by group and age.

    `m` is natural mortality per step, and `recruits` enter each group at each step, but `f` is per
    year. `killed` is the share of F that each group and age suffers. This is the innermost loop, so
    numba compiles it.
    """
    end = start.copy()
    average = np.zeros(start.shape)
    survival = np.empty(start.shape[1])
    oldest = len(survival) - 1
    f_a_step = f / steps
    for group in range(len(start)):
        alive = end[group]
        total = average[group]
        for age in range(oldest + 1):
            survival[age] = math.exp(-m[group, age] - f_a_step * killed[group, age])
        for _ in range(steps):
            alive[0] = recruits
            total += alive
            staying = alive[oldest] * survival[oldest]
            for age in range(oldest, 0, -1):
                alive[age] = alive[age - 1] * survival[age - 1]
            alive[oldest] += staying
        for age in range(oldest + 1):
            total[age] *= (1 - survival[age]) / (steps * m[group, age] + f * killed[group, age])
    return average, end


class AgeStructure:
    """A stock's dynamics. Arrays have shape (groups, ages), and the last age is a plus group."""

    def __init__(self, traits: TrueBiology) -> None:
        on_linf = growth_groups(traits.growth_cv, GROWTH_GROUPS)
        linf, k, m = np.repeat(traits.sexes, len(on_linf), axis=0).T[..., None]
        self.traits = traits
        self.steepness = traits.steepness
        self.largest_f = max(LARGEST_F, 2 * m.max())
        self.steps = int(np.clip(math.ceil(max(k.max(), m.max() / 2) / LARGEST_STEP), 2, 24))
        # The ages run until the fish have nearly all grown up or died.
        ages = np.arange(np.minimum(4.5 / k, 6 / m).max() * self.steps + 2) / self.steps
        # `_edges` has the lengths at the start and end of each age. `self.m` is per step.
        self._edges = linf * np.resize(on_linf, linf.shape) * -np.expm1(-k * ages)
        self.lengths = lengths = (self._edges[:, 1:] + self._edges[:, :-1]) / 2
        self.m = np.full_like(lengths, m / self.steps)
        if traits.lorenzen:
            self.m = per_recruit.lorenzen_m(self.m, lengths, traits.l_mat, traits.b)
        self.weight = (lengths / linf[0]) ** traits.b
        if traits.l_mat95:
            mature = logistic(lengths, traits.l_mat, traits.l_mat95 - traits.l_mat)
        else:
            mature = self._share_above(traits.l_mat)
        # Only the first sex counts as spawners.
        mature[len(on_linf) :] = 0
        # The share of a year's recruits that enters one group in one step.
        self._recruits = 1 / (self.steps * len(lengths))
        self._spawning = self.weight * mature
        self._spawning /= per_recruit.spawning_per_recruit(self.m, self._spawning) * self._recruits

    def _share_above(self, length: float) -> Floats:
        """Return the share of each step's growth that lies above a length."""
        return np.clip((self._edges[:, 1:] - length) / np.diff(self._edges), 0, 1)

    def mean_length(self, caught: Floats, lc: float) -> float:
        """Return the mean length of the fish `caught` that are at least `lc`, or NaN with none."""
        above = caught * self._share_above(lc)
        middles = (np.maximum(self._edges[:, :-1], lc) + self._edges[:, 1:]) / 2
        return np.vdot(above, middles) / above.sum() if above.any() else math.nan

    def select(
        self, gear: Gear, min_length: float = 0, release_mortality: float = 0
    ) -> Vulnerability:
        """Return the vulnerability to a gear, when fish under `min_length` are released.

        The gear's curve is averaged over the lengths that a fish grows through in each step.
        """
        area = np.append(0, np.cumsum(gear.curve * np.diff(gear.edges)))
        areas = np.interp([self._edges, self._edges.clip(min_length)], gear.edges, area)
        caught, kept = np.diff(areas) / np.diff(self._edges)
        landed = kept if self.traits.catch_in_numbers else kept * self.weight
        return Vulnerability(kept + release_mortality * (caught - kept), kept, landed)

    def spr(self, selection: Vulnerability, f: float) -> float:
        z = self.m + f / self.steps * selection.killed
        return float(per_recruit.spawning_per_recruit(z, self._spawning)) * self._recruits

    def f_at(self, selection: Vulnerability, spr: float) -> float:
        """Return the F that gives an SPR, or infinity if that F would be above `largest_f`."""
        from scipy.optimize import brentq

        if self.spr(selection, self.largest_f) > spr:
            return math.inf
        return brentq(
            lambda f: math.log(self.spr(selection, f) / spr), 0, self.largest_f, xtol=1e-9
        )

    def raise_steepness(self, spr: float) -> None:
        """Increase `self.steepness`, if need be, so that the stock can persist at this SPR.

        Recruitment at equilibrium is then at least LASTING_RECRUITS times the unfished level.
        """
        least = (1 - LASTING_RECRUITS * spr) / (1 + (4 - 5 * LASTING_RECRUITS) * spr)
        self.steepness = max(self.steepness, least)

    def _year(self, selection: Vulnerability, f: float, average: Floats, left: Floats) -> Year:
        catch = f * float(np.vdot(average, selection.landed))
        depletion = max(float(np.vdot(average, self._spawning)), 1e-30)
        return Year(selection, f, catch, depletion, average, left)

    def equilibrium(self, selection: Vulnerability, f: float) -> Year:
        """Return a year at equilibrium under F.

        Recruitment is at least DEPLETED times the unfished level. If F is too high to sustain that,
        the stock is not truly at equilibrium, and will decline from this state.
        """
        recruits = per_recruit.equilibrium_recruits(self.spr(selection, f), self.steepness)
        recruits = max(recruits, DEPLETED) * self._recruits
        start, average = per_recruit.survivorship(self.m + f / self.steps * selection.killed)
        return self._year(selection, f, recruits * average, recruits * start)

    def year_at_f(self, before: Year, selection: Vulnerability, f: float, strength: float) -> Year:
        """Return the year after `before` under an F. `strength` multiplies its expected recruits.

        Recruits follow the Beverton-Holt curve from the previous year's spawners, and enter evenly
        through the year.
        """
        recruits = per_recruit.beverton_holt_recruits(before.depletion, self.steepness)
        recruits *= strength * self._recruits
        numbers = project_year(
            before.left, self.m, selection.killed, float(f), recruits, self.steps
        )
        return self._year(selection, f, *numbers)

    def year_at_catch(
        self, before: Year, selection: Vulnerability, catch: float, strength: float
    ) -> Year:
        """Return the year after `before` under a catch, or at `largest_f` if that takes less.

        F is found by the secant method, in logs.
        """
        fishable = float(np.vdot(before.average, selection.landed)) + 1e-300
        f = min(catch / fishable, self.largest_f)
        # A first guess at the slope of log catch on log F, as if all fish were fully selected.
        slope = 1 / (1 + f / 2.5)
        year = self.year_at_f(before, selection, f, strength)
        for _ in range(MOST_TRIES if year.catch else 0):
            shortfall = math.log(catch / year.catch)
            if abs(shortfall) < CATCH_TOLERANCE or (shortfall > 0 and f == self.largest_f):
                break
            f = min(f * math.exp(min(shortfall / slope, 3)), self.largest_f)
            last_try = year
            year = self.year_at_f(before, selection, f, strength)
            slope = max(math.log(year.catch / last_try.catch) / math.log(f / last_try.f), 0.05)
        return year
