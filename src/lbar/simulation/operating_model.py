"""Follow monthly cohorts through age and time, to simulate a fishery with a known truth.

This shares no code with the estimators, on purpose, so that it can test them. The fish may be
split into growth groups, which differ in Linf. Rates are per year. Size limits, curved domes and
Beverton and Holt's recruits serve the benchmarks' fisheries.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lbar.core.arrays import Floats, Ints

# Time steps in a year.
STEPS = 12
GROWTH_GROUPS = 15
# The recruitment of a stock that starts under an F it could not bear for ever.
DEPLETED = 0.05
# What is assumed of any simulated fishery, where nothing else says.
RECRUITMENT_AUTOCORRELATION = 0.4
FISH_A_TRIP = 12
# Log SDs of the errors of observation.
INDEX_SD = 0.2
EFFORT_SD = 0.1
CATCH_SD = 0.05


@dataclass(frozen=True, eq=False)
class TrueFishery:
    """`lengths` and `selectivity` have a row per growth group and a column per month of age."""

    lengths: Floats
    selectivity: Floats
    m: float

    def share_above(self, length: float) -> Floats:
        """Return the share of each month of age that its fish spend above a length."""
        growth = np.gradient(self.lengths, axis=1).clip(1e-12)
        return np.clip((self.lengths - length) / growth + 0.5, 0, 1)

    def with_size_limit(self, limit: float) -> TrueFishery:
        """Return the fishery in which shorter fish are released, and survive."""
        return replace(self, selectivity=self.selectivity * self.share_above(limit))

    def spawning(self, l_mat: float, b: float) -> Floats:
        """Return the mature weight of a fish of each group and age, up to a constant."""
        return self.lengths**b * self.share_above(l_mat)


class Cohorts(NamedTuple):
    """The stock at some times. `alive` and `vulnerable` have shape (times, groups, ages).

    They are per recruit a year. `birth_year` has shape (times, ages), and counts from the oldest
    year class present. `recruits` below has a column for each year class.
    """

    lengths: Floats
    alive: Floats
    vulnerable: Floats
    birth_year: Ints

    @property
    def year_classes(self) -> int:
        return self.birth_year.max() + 1

    def by_year_class(self, values: Floats) -> Floats:
        """Sum values by time, group and age into shape (times, year classes)."""
        by_time = zip(self.birth_year, values.sum(axis=1), strict=True)
        n_classes = self.year_classes
        return np.array([np.bincount(born, by_age, n_classes) for born, by_age in by_time])

    def total(self, recruits: Floats, power: float = 0) -> Floats:
        """Sum length ** power over the vulnerable fish, for each row of `recruits` and time."""
        return recruits @ self.by_year_class(self.vulnerable * self.lengths**power).T

    def mean_length(self, recruits: Floats) -> Floats:
        return self.total(recruits, 1) / self.total(recruits)


def growth_groups(cv: float, groups: int) -> Floats:
    """Return a column of factors on Linf for equal groups with this CV, or for one with no CV."""
    from scipy.special import ndtri

    if not cv:
        return np.ones((1, 1))
    deviates = ndtri((np.arange(groups) + 0.5) / groups)[:, None]
    return 1 + cv * deviates / deviates.std()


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
    """Return the length and selectivity of fish in the middle of each month from length zero.

    Selectivity is logistic, or knife-edge at L50 without an L95. From the top of that rise it
    falls to `dome` at Linf, in a straight line or, with a `dome_power` of 2, a parabola.
    """
    from scipy.special import expit

    asymptotes = linf * growth_groups(growth_cv, GROWTH_GROUPS)
    age_at_l50 = -math.log1p(-l50 / linf) / k
    # Months are laid so that the average fish reaches L50 exactly between two of them.
    edges = np.arange(age_at_l50 % (1 / STEPS), age_at_l50 + min(12 / m, 150), 1 / STEPS)
    lengths = asymptotes * -np.expm1(-k * (edges[1:] - 0.5 / STEPS))
    l95 = l95 or l50
    if l95 == l50:
        at_edges = asymptotes * -np.expm1(-k * edges)
        rising = np.clip((at_edges[:, 1:] - l50) / np.diff(at_edges).clip(1e-12), 0, 1)
    else:
        rising = expit(math.log(19) * (lengths - l50) / (l95 - l50))
    past_top = np.interp(lengths, [min(l95, 0.95 * linf), linf], [0, 1])
    return TrueFishery(lengths, rising * (1 - (1 - dome) * past_top**dome_power), m)


def monthly_survival(fishery: TrueFishery, f: float) -> Floats:
    """Return survival from each age to the next, under the mean of their two selectivities."""
    selected = (fishery.selectivity[:, :-1] + fishery.selectivity[:, 1:]) / 2
    return np.exp(-(fishery.m + f * selected) / STEPS)


def equilibrium(fishery: TrueFishery, f: float) -> Floats:
    """Return the numbers by group and age under a constant F, per recruit a year."""
    survival = monthly_survival(fishery, f).cumprod(axis=1)
    return np.insert(survival, 0, 1, axis=1) / (STEPS * len(survival))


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
    numbers = equilibrium(fishery, f_before)
    survival = functools.lru_cache(1)(monthly_survival)
    wanted = set(observed_months)
    by_month = {}
    for month in range(max(wanted) + 1):
        fishery = (later or {}).get(month, fishery)
        if month in wanted:
            by_month[month] = numbers.copy(), numbers * fishery.selectivity
        if month < len(f_by_month):
            numbers[:, 1:] = numbers[:, :-1] * survival(fishery, f_by_month[month])
    born = (observed_months[:, None] - np.arange(numbers.shape[1])) // STEPS
    alive, vulnerable = np.array([by_month[month] for month in observed_months]).swapaxes(0, 1)
    return Cohorts(fishery.lengths, alive, vulnerable, born - born.min())


def autocorrelated(deviates: Floats, rho: float) -> Floats:
    """Make independent deviates into AR(1) series of the same variance, along the last axis."""
    series = deviates.T.copy()
    for year in range(1, len(series) if rho else 0):
        series[year] = rho * series[year - 1] + math.sqrt(1 - rho**2) * series[year]
    return series.T


def lognormal_factors(
    sd: float, shape: int | tuple[int, int], rng: np.random.Generator, autocorrelation: float = 0.0
) -> Floats:
    """Draw factors with a mean of 1, such as year-class strengths. Time is the last axis."""
    return np.exp(sd * autocorrelated(rng.standard_normal(shape), autocorrelation) - sd**2 / 2)


def beverton_holt_recruits(spawning: Floats, steepness: float, strengths: Floats) -> Floats:
    """Return recruits by year class, relative to an unfished stock's, from an equilibrium start.

    `spawning` has a row for each consecutive year and a column for each year class: its
    spawning biomass per recruit, over the whole unfished stock's.
    """
    first_spr = spawning[0].sum()
    level = (4 * steepness * first_spr - 1 + steepness) / ((5 * steepness - 1) * first_spr)
    recruits = max(level, DEPLETED) * strengths
    # The last year classes are those born in the years of `spawning`.
    for year, row in enumerate(spawning, -len(spawning)):
        depletion = row @ recruits
        expected = 4 * steepness * depletion / (1 - steepness + (5 * steepness - 1) * depletion)
        recruits[year] = expected * strengths[year]
    return recruits


def true_spr(fishery: TrueFishery, l_mat: float, b: float, f: float) -> float:
    """Return the spawning biomass per recruit at F, over that with no fishing."""
    spawning = fishery.spawning(l_mat, b)
    return (equilibrium(fishery, f) * spawning).sum() / (equilibrium(fishery, 0) * spawning).sum()


def true_f_at_spr(fishery: TrueFishery, l_mat: float, b: float, target: float) -> float:
    """Return the fully selected F that gives the target SPR, or infinity when none does."""
    from scipy.optimize import brentq

    def excess(f: float) -> float:
        return true_spr(fishery, l_mat, b, f) - target

    return math.inf if excess(200) > 0 else brentq(excess, 0, 200, rtol=1e-7)
