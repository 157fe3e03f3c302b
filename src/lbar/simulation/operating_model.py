"""Monthly cohorts followed through age and time. Deliberately independent of the kernel."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from lbar.arrays import Floats, Ints

STEPS = 12


@dataclass(frozen=True, eq=False)
class Fishery:
    """`lengths` and `selectivity` have a row per growth group and a column per month of age."""

    lengths: Floats
    selectivity: Floats
    m: float


@dataclass(frozen=True, eq=False)
class Cohorts:
    """`vulnerable` has shape (times, groups, ages), per recruit a year.

    `birth_year` has shape (times, ages), and counts from the oldest year class present.
    """

    lengths: Floats
    vulnerable: Floats
    birth_year: Ints

    @property
    def year_classes(self) -> int:
        return int(self.birth_year.max()) + 1

    def total(self, recruits: Floats, power: float = 0) -> Floats:
        """The sum of length ** power over vulnerable fish, for each row of `recruits`."""
        by_age = (self.vulnerable * self.lengths**power).sum(axis=1)
        by_class = [
            np.bincount(born, row, self.year_classes)
            for born, row in zip(self.birth_year, by_age, strict=True)
        ]
        return recruits @ np.array(by_class).T

    def mean_length(self, recruits: Floats) -> Floats:
        return self.total(recruits, 1) / self.total(recruits)


def knife_edge_fishery(
    linf: float, k: float, m: float, lc: float, *, growth_cv: float = 0.0, dome: float = 1.0
) -> Fishery:
    """Fish from length zero, at the middle of each month, fished from Lc.

    Selectivity falls in a straight line from 1 at Lc to `dome` at Linf.
    """
    from scipy.special import ndtri

    groups = 15 if growth_cv else 1
    deviates = ndtri((np.arange(groups) + 0.5) / groups)
    asymptotes = linf * (1 + growth_cv * deviates / (deviates.std() or 1))[:, None]
    capture = -math.log1p(-lc / linf) / k
    # Months are laid so that the average fish reaches Lc exactly between two of them.
    edges = np.arange(capture % (1 / STEPS), capture + min(12 / m, 150), 1 / STEPS)
    at_edges = asymptotes * -np.expm1(-k * edges)
    lengths = asymptotes * -np.expm1(-k * (edges[1:] - 0.5 / STEPS))
    share_above = np.clip((at_edges[:, 1:] - lc) / np.maximum(np.diff(at_edges), 1e-12), 0, 1)
    return Fishery(lengths, share_above * np.interp(lengths, [lc, linf], [1, dome]), m)


def _monthly_survival(fishery: Fishery, f: float) -> Floats:
    """From each age to the next, under the average of their two selectivities."""
    between = (fishery.selectivity[:, :-1] + fishery.selectivity[:, 1:]) / 2
    return np.exp(-(fishery.m + f * between) / STEPS)


def equilibrium(fishery: Fishery, f: float) -> Floats:
    survival = np.cumprod(_monthly_survival(fishery, f), axis=1)
    return np.hstack([np.ones((len(survival), 1)), survival]) / (STEPS * len(survival))


def project(
    fishery: Fishery, f_before: float, f_by_month: Floats, observed_months: Ints
) -> Cohorts:
    """Start at equilibrium in month 0, and look at the stock at the start of some months."""
    numbers, seen, wanted = equilibrium(fishery, f_before), {}, set(observed_months.tolist())
    for month in range(max(wanted) + 1):
        if month in wanted:
            seen[month] = numbers * fishery.selectivity
        if month < len(f_by_month):
            numbers[:, 1:] = numbers[:, :-1] * _monthly_survival(fishery, f_by_month[month])
    born = (observed_months[:, None] - np.arange(numbers.shape[1])) // STEPS
    return Cohorts(fishery.lengths, np.array([seen[m] for m in observed_months]), born - born.min())


def lognormal_recruits(sd: float, shape: tuple[int, int], rng: np.random.Generator) -> Floats:
    """Year-class strengths with a mean of 1."""
    return np.exp(sd * rng.standard_normal(shape) - sd**2 / 2)


def true_f_at_spr(fishery: Fishery, l_mat: float, b: float, target: float) -> float:
    """The fully selected F that gives the target SPR; infinite when none does."""
    from scipy.optimize import brentq

    growth = np.maximum(np.gradient(fishery.lengths, axis=1), 1e-12)
    spawning = fishery.lengths**b * np.clip((fishery.lengths - l_mat) / growth + 0.5, 0, 1)
    unfished = (equilibrium(fishery, 0) * spawning).sum()

    def excess(f: float) -> float:
        return float((equilibrium(fishery, f) * spawning).sum() / unfished - target)

    return math.inf if excess(200) > 0 else float(brentq(excess, 0, 200))
