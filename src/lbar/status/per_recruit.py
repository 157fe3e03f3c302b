"""Spawning potential ratio, yield per recruit, and the reference points that follow."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from lbar.arrays import Floats
from lbar.errors import InputError
from lbar.lengths.selectivity import Selectivity
from lbar.status.cohort import LARGEST_FMAX, Cohort, as_selectivity, cohort
from lbar.status.life_history import LifeHistory

Rounding = Literal["nearest", "up", "down"]
LARGEST_F = 1e4
# A selectivity curve, or the length of a knife edge.
Selection = Selectivity | float


def _maturity_length(life: LifeHistory) -> float:
    if life.l_mat is None:
        raise InputError("Spawning potential needs a length at maturity. Give l_mat.")
    return life.l_mat


@dataclass(frozen=True, eq=False)
class Schedule:
    """An unfished cohort at quadrature ages: years of exposure to fishing, and biomass."""

    exposure: Floats
    spawning: Floats
    fishable: Floats
    largest_f: float = LARGEST_F

    def spr(self, f: ArrayLike) -> Floats:
        survival = np.exp(-np.multiply.outer(f, self.exposure))
        return np.asarray(survival @ self.spawning / self.spawning.sum())

    def yield_per_recruit(self, f: Floats) -> Floats:
        """In units of W_inf, per fish that would reach L50 with no fishing."""
        return np.asarray(f * (np.exp(-np.multiply.outer(f, self.exposure)) @ self.fishable))

    def yield_slope(self, f: float) -> float:
        return float((np.exp(-f * self.exposure) * (1 - f * self.exposure)) @ self.fishable)


def schedule_of(fish: Cohort) -> Schedule:
    _maturity_length(fish.life)
    biomass = fish.numbers * fish.size**fish.life.b
    # A logistic's tail catches some fish of every length, but only at an absurd F does that tell.
    largest = LARGEST_FMAX if fish.selectivity.rise else LARGEST_F
    return Schedule(fish.exposure, biomass * fish.mature, biomass * fish.selected, largest)


def schedule(life: LifeHistory, selection: Selection) -> Schedule:
    return schedule_of(cohort(life, as_selectivity(life, selection)))


def _root(function: Callable[[float], float], lower: float, upper: float) -> float | None:
    from scipy.optimize import brentq

    if function(lower) * function(upper) > 0:
        return None
    return float(brentq(function, lower, upper, xtol=1e-10))


def f_at(stages: Schedule, target: float) -> float | None:
    """Newton's method on log SPR, which is convex in F and so is approached from below."""
    if not 0 < target < 1:
        raise InputError(f"The SPR target is {target:g}. Give a fraction, such as 0.3.")
    shares, f = stages.spawning / stages.spawning.sum(), 0.0
    if shares[stages.exposure == 0].sum() >= target:
        return None
    while f < stages.largest_f:
        left = shares * np.exp(-f * stages.exposure)
        step = math.log(left.sum() / target) * left.sum() / (left @ stages.exposure)
        f += float(step)
        if step < 1e-9 * f:
            return f
    return None


def spr(life: LifeHistory, lc: Selection, f: ArrayLike) -> Floats:
    """Spawning biomass per recruit at F, over that with no fishing.

    Here and below, `lc` is the length of a knife edge or a Selectivity, and F is fully selected.
    """
    return schedule(life, lc).spr(f)


def f_at_spr(life: LifeHistory, lc: Selection, target: float = 0.3) -> float | None:
    """The F that brings SPR down to the target, or None when no F can."""
    return f_at(schedule(life, lc), target)


def annual_f_at_spr(
    life: LifeHistory, lc: Selection, target: float = 0.3, rounding: Rounding = "nearest"
) -> float | None:
    """As `f_at_spr` with whole ages and a plus group (Huynh's dissertation, appendix D).

    Maturity is knife-edge and M constant. The ages at Lmat and at a knife edge are rounded as
    asked; a logistic selectivity is read at each age's length.
    """
    selectivity = as_selectivity(life, lc)
    if life.t0 is None or life.max_age is None:
        raise InputError("SPR with annual ages needs t0 and max_age.")
    whole = {"nearest": lambda age: math.floor(age + 0.5), "up": math.ceil, "down": math.floor}
    oldest = round(life.max_age)

    def first_age(length: float) -> int:
        return min(max(whole[rounding](life.age_at(length)), 0), oldest)

    # The plus group is written out: older ages that keep the last age's weight.
    ages = np.arange(life.max_age + 50 / life.m)
    size = np.maximum(-np.expm1(-life.k * (np.minimum(ages, oldest) - life.t0)), 0)
    spawning = np.exp(-life.m * ages) * size**life.b * (ages >= first_age(_maturity_length(life)))
    if selectivity.rise:
        selected, largest = selectivity.at(size * life.linf), LARGEST_FMAX
    else:
        selected, largest = (ages >= first_age(selectivity.l50)) * 1.0, LARGEST_F
    return f_at(Schedule(np.cumsum(selected) - selected, spawning, spawning, largest), target)


@dataclass(frozen=True)
class ReferencePoints:
    """None marks a point that does not exist.

    `lc_for_target` is the knife edge, or the L50 of a curve as steep as today's, that would give
    the target. It is None when any would do.
    """

    f_target: float | None
    f30: float | None
    f40: float | None
    f01: float | None
    fmax: float | None
    current_spr: float
    lc_for_target: float | None


def reference_points(
    life: LifeHistory, lc: Selection, f: float, target: float = 0.3
) -> ReferencePoints:
    """`current_spr` and `lc_for_target` are at the given F, held for a lifetime."""
    selectivity = as_selectivity(life, lc)
    stages = schedule(life, selectivity)
    fmax = _root(stages.yield_slope, 0, LARGEST_FMAX)
    tenth = 0.1 * stages.yield_slope(0)

    def excess(l50: float) -> float:
        return float(spr(life, Selectivity(l50, l50 + selectivity.rise), f)) - target

    return ReferencePoints(
        f_target=f_at(stages, target),
        f30=f_at(stages, 0.3),
        f40=f_at(stages, 0.4),
        f01=_root(lambda f: stages.yield_slope(f) - tenth, 0, fmax or LARGEST_FMAX),
        fmax=fmax,
        current_spr=float(stages.spr(f)),
        lc_for_target=_root(excess, 0.03 * life.linf, 0.9999 * life.linf),
    )
