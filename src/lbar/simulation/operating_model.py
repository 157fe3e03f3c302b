"""Monthly cohorts followed through age and time. Deliberately independent of the kernel."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from lbar.core.arrays import Floats, Ints

STEPS = 12
# The recruitment of a stock that starts under an F it could not bear for ever.
DEPLETED = 0.05


@dataclass(frozen=True, eq=False)
class TrueFishery:
    """`lengths` and `selectivity` have a row per growth group and a column per month of age."""

    lengths: Floats
    selectivity: Floats
    m: float

    def share_above(self, length: float) -> Floats:
        """The share of each month of age that its fish spend above a length."""
        growth = np.maximum(np.gradient(self.lengths, axis=1), 1e-12)
        return np.clip((self.lengths - length) / growth + 0.5, 0, 1)

    def with_size_limit(self, limit: float) -> TrueFishery:
        """Shorter fish are released, and survive."""
        return replace(self, selectivity=self.selectivity * self.share_above(limit))

    def spawning(self, l_mat: float, b: float) -> Floats:
        return self.lengths**b * self.share_above(l_mat)


@dataclass(frozen=True, eq=False)
class Cohorts:
    """`alive` and `vulnerable` have shape (times, groups, ages), per recruit a year.

    `birth_year` has shape (times, ages), and counts from the oldest year class present.
    """

    lengths: Floats
    alive: Floats
    vulnerable: Floats
    birth_year: Ints

    @property
    def year_classes(self) -> int:
        return int(self.birth_year.max()) + 1

    def at(self, times: slice) -> Cohorts:
        return Cohorts(
            self.lengths, self.alive[times], self.vulnerable[times], self.birth_year[times]
        )

    def by_year_class(self, values: Floats) -> Floats:
        """Sums values by time, group and age into shape (times, year classes)."""
        by_age = zip(self.birth_year, values.sum(axis=1), strict=True)
        return np.array([np.bincount(born, row, self.year_classes) for born, row in by_age])

    def total(self, recruits: Floats, power: float = 0) -> Floats:
        """The sum of length ** power over vulnerable fish, for each row of `recruits`."""
        return recruits @ self.by_year_class(self.vulnerable * self.lengths**power).T

    def mean_length(self, recruits: Floats) -> Floats:
        return self.total(recruits, 1) / self.total(recruits)


def make_fishery(
    linf: float,
    k: float,
    m: float,
    l50: float,
    l95: float | None = None,
    *,
    growth_cv: float = 0.0,
    dome: float = 1.0,
    dome_power: float = 1.0,
) -> TrueFishery:
    """Fish from length zero, at the middle of each month.

    Selectivity is logistic, or knife-edge at L50 without an L95. From the top of that rise it
    falls to `dome` at Linf, in a straight line or, with a `dome_power` of 2, a parabola.
    """
    from scipy.special import expit, ndtri

    groups = 15 if growth_cv else 1
    deviates = ndtri((np.arange(groups) + 0.5) / groups)
    asymptotes = linf * (1 + growth_cv * deviates / (deviates.std() or 1))[:, None]
    capture = -math.log1p(-l50 / linf) / k
    # Months are laid so that the average fish reaches L50 exactly between two of them.
    edges = np.arange(capture % (1 / STEPS), capture + min(12 / m, 150), 1 / STEPS)
    lengths = asymptotes * -np.expm1(-k * (edges[1:] - 0.5 / STEPS))
    if l95 is None or l95 == l50:
        at_edges = asymptotes * -np.expm1(-k * edges)
        rising = np.clip((at_edges[:, 1:] - l50) / np.maximum(np.diff(at_edges), 1e-12), 0, 1)
    else:
        rising = expit(math.log(19) * (lengths - l50) / (l95 - l50))
    past_top = np.interp(lengths, [min(l95 or l50, 0.95 * linf), linf], [0, 1])
    return TrueFishery(lengths, rising * (1 - (1 - dome) * past_top**dome_power), m)


def monthly_survival(fishery: TrueFishery, f: float) -> Floats:
    """From each age to the next, under the average of their two selectivities."""
    between = (fishery.selectivity[:, :-1] + fishery.selectivity[:, 1:]) / 2
    return np.exp(-(fishery.m + f * between) / STEPS)


def equilibrium(fishery: TrueFishery, f: float) -> Floats:
    survival = np.cumprod(monthly_survival(fishery, f), axis=1)
    return np.hstack([np.ones((len(survival), 1)), survival]) / (STEPS * len(survival))


def project(
    fishery: TrueFishery,
    f_before: float,
    f_by_month: Floats,
    observed_months: Ints,
    later: Mapping[int, TrueFishery] | None = None,
) -> Cohorts:
    """Start at equilibrium in month 0, and look at the stock at the start of some months.

    `later` holds fisheries with another selectivity, by the month in which each takes over.
    """
    numbers, seen, wanted = equilibrium(fishery, f_before), {}, set(observed_months.tolist())
    in_force, survival = (fishery, f_before), monthly_survival(fishery, f_before)
    for month in range(max(wanted) + 1):
        fishery = (later or {}).get(month, fishery)
        if month in wanted:
            seen[month] = numbers.copy(), numbers * fishery.selectivity
        if month < len(f_by_month):
            if in_force != (fishery, f_by_month[month]):
                in_force = fishery, f_by_month[month]
                survival = monthly_survival(*in_force)
            numbers[:, 1:] = numbers[:, :-1] * survival
    born = (observed_months[:, None] - np.arange(numbers.shape[1])) // STEPS
    alive, vulnerable = np.array([seen[month] for month in observed_months]).swapaxes(0, 1)
    return Cohorts(fishery.lengths, alive, vulnerable, born - born.min())


def autocorrelated(deviates: Floats, rho: float) -> Floats:
    """Independent deviates made into series, along the last axis, of the same variance."""
    series = deviates.copy()
    for year in range(1, series.shape[-1] if rho else 0):
        series[..., year] = rho * series[..., year - 1] + math.sqrt(1 - rho**2) * series[..., year]
    return series


def lognormal_recruits(
    sd: float, shape: tuple[int, int], rng: np.random.Generator, autocorrelation: float = 0.0
) -> Floats:
    """Year-class strengths with a mean of 1, a row for each replicate."""
    return np.exp(sd * autocorrelated(rng.standard_normal(shape), autocorrelation) - sd**2 / 2)


def beverton_holt_recruits(spawning: Floats, steepness: float, strengths: Floats) -> Floats:
    """Recruits by year class, relative to an unfished stock's, from an equilibrium start.

    `spawning` has a row for each consecutive year and a column for each year class: its
    spawning biomass per recruit, over the whole unfished stock's.
    """
    first_spr, born_before = spawning[0].sum(), spawning.shape[1] - len(spawning)
    level = (4 * steepness * first_spr - 1 + steepness) / ((5 * steepness - 1) * first_spr)
    recruits = max(level, DEPLETED) * strengths
    for year, row in enumerate(spawning, born_before):
        depletion = row @ recruits
        expected = 4 * steepness * depletion / (1 - steepness + (5 * steepness - 1) * depletion)
        recruits[year] = expected * strengths[year]
    return recruits


def true_spr(fishery: TrueFishery, l_mat: float, b: float, f: float) -> float:
    spawning = fishery.spawning(l_mat, b)
    fished, unfished = ((equilibrium(fishery, one) * spawning).sum() for one in (f, 0))
    return float(fished / unfished)


def true_f_at_spr(fishery: TrueFishery, l_mat: float, b: float, target: float) -> float:
    """The fully selected F that gives the target SPR; infinite when none does."""
    from scipy.optimize import brentq

    def excess(f: float) -> float:
        return true_spr(fishery, l_mat, b, f) - target

    return math.inf if excess(200) > 0 else float(brentq(excess, 0, 200, rtol=1e-7))
