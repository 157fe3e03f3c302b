"""Follow monthly cohorts through age and time, to simulate a fishery with a known truth.

This module shares no code with the estimators, on purpose, so that it can test them. The fish may
be split into growth groups: equal shares of the recruits that differ in Linf. Rates are per year, F
is that of fully selected fish, and ages count from length zero. L50 and L95 are the lengths at 50%
and 95% selectivity, `l_mat` is the length at maturity, and `b` is the exponent of weight on length.
SPR is spawning biomass per recruit over its unfished level.

Size limits, parabolic domes and Beverton-Holt recruitment are here for the project's benchmarks.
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
# The least recruitment at the start, over unfished recruitment. It keeps a stock alive whose
# starting F would leave no recruits at equilibrium.
DEPLETED = 0.05
# Defaults for any simulated fishery: the correlation between successive years' log recruitment, and
# the number of fish measured on one trip.
RECRUITMENT_AUTOCORRELATION = 0.4
FISH_A_TRIP = 12
# The SDs of observation error, on the log scale.
INDEX_SD = 0.2
EFFORT_SD = 0.1
CATCH_SD = 0.05


@dataclass(frozen=True, eq=False)
class TrueFishery:
    """The true lengths, selectivity and natural mortality of a simulated stock.

    `lengths` and `selectivity` have a row for each growth group and a column for each month of age.
    """

    lengths: Floats
    selectivity: Floats
    m: float

    def share_above(self, length: float) -> Floats:
        """Return, by group and age, the share of the month that a fish spends above `length`."""
        growth = np.gradient(self.lengths, axis=1).clip(1e-12)
        return np.clip((self.lengths - length) / growth + 0.5, 0, 1)

    def with_size_limit(self, limit: float) -> TrueFishery:
        """Return the fishery in which fish shorter than `limit` are released, and all survive."""
        return replace(self, selectivity=self.selectivity * self.share_above(limit))

    def spawning(self, l_mat: float, b: float) -> Floats:
        """Return the mature weight of a fish of each group and age, up to a constant."""
        return self.lengths**b * self.share_above(l_mat)


class Cohorts(NamedTuple):
    """The stock at the times when it is observed, if one recruit entered each year.

    `alive` has the numbers of fish, and `vulnerable` those numbers times selectivity. Both have
    shape (times, groups, ages). `birth_year` has shape (times, ages), and is 0 for the oldest year
    class. The methods' argument `recruits` scales the year classes: it has a column for each year
    class, and a row for each replicate.
    """

    lengths: Floats
    alive: Floats
    vulnerable: Floats
    birth_year: Ints

    @property
    def year_classes(self) -> int:
        """The number of year classes."""
        return self.birth_year.max() + 1

    def by_year_class(self, values: Floats) -> Floats:
        """Sum `values`, of shape (times, groups, ages), into shape (times, year classes)."""
        by_time = zip(self.birth_year, values.sum(axis=1), strict=True)
        n_classes = self.year_classes
        return np.array([np.bincount(born, by_age, n_classes) for born, by_age in by_time])

    def total(self, recruits: Floats, power: float = 0) -> Floats:
        """Sum length ** power over the vulnerable fish, into shape (replicates, times).

        A power of 0 gives their numbers, and a power of `b` their biomass up to a constant.
        """
        return recruits @ self.by_year_class(self.vulnerable * self.lengths**power).T

    def mean_length(self, recruits: Floats) -> Floats:
        return self.total(recruits, 1) / self.total(recruits)


def growth_groups(cv: float, groups: int) -> Floats:
    """Return each growth group's multiplier of Linf, with shape (groups, 1).

    The multipliers are normal quantiles with a mean of 1 and this CV. A CV of 0 gives one group.
    """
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
    """Return a fishery with von Bertalanffy growth, at the middle of each month of age.

    Selectivity is logistic, or knife-edge at L50 if there is no L95. From L95 it falls to `dome` at
    Linf, in a straight line or, with a `dome_power` of 2, a parabola.
    """
    from scipy.special import expit

    asymptotes = linf * growth_groups(growth_cv, GROWTH_GROUPS)
    age_at_l50 = -math.log1p(-l50 / linf) / k
    # The months are shifted so that a fish of average Linf reaches L50 just as a month ends.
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
    """Return survival from each month of age to the next, at the two ages' mean selectivity."""
    selected = (fishery.selectivity[:, :-1] + fishery.selectivity[:, 1:]) / 2
    return np.exp(-(fishery.m + f * selected) / STEPS)


def equilibrium(fishery: TrueFishery, f: float) -> Floats:
    """Return the numbers by group and age under a constant F, with one recruit a year."""
    survival = monthly_survival(fishery, f).cumprod(axis=1)
    return np.insert(survival, 0, 1, axis=1) / (STEPS * len(survival))


def project(
    fishery: TrueFishery,
    f_before: float,
    f_by_month: Floats,
    observed_months: Ints,
    later: Mapping[int, TrueFishery] | None = None,
) -> Cohorts:
    """Project the stock month by month, and return it at the start of each observed month.

    Month 0 starts at equilibrium under `f_before`. `later` holds fisheries with another
    selectivity, keyed by the month in which each takes over.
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
    """Turn independent deviates into AR(1) series of the same variance, along the last axis."""
    series = deviates.T.copy()
    for year in range(1, len(series) if rho else 0):
        series[year] = rho * series[year - 1] + math.sqrt(1 - rho**2) * series[year]
    return series.T


def lognormal_factors(
    sd: float, shape: int | tuple[int, int], rng: np.random.Generator, autocorrelation: float = 0.0
) -> Floats:
    """Draw lognormal factors with a mean of 1, such as year-class strengths.

    `sd` and `autocorrelation` are on the log scale. Time is the last axis.
    """
    return np.exp(sd * autocorrelated(rng.standard_normal(shape), autocorrelation) - sd**2 / 2)


def beverton_holt_recruits(spawning: Floats, steepness: float, strengths: Floats) -> Floats:
    """Return each year class's recruits over unfished recruitment, starting from equilibrium.

    `spawning` has a row for each consecutive year and a column for each year class. A cell is that
    class's spawning biomass per recruit in that year, over the spawning biomass of the whole
    unfished stock. `strengths` multiplies each year class's expected recruits.
    """
    first_spr = spawning[0].sum()
    level = (4 * steepness * first_spr - 1 + steepness) / ((5 * steepness - 1) * first_spr)
    recruits = max(level, DEPLETED) * strengths
    # `year` is negative, since the classes born in the years of `spawning` are the last ones.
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
