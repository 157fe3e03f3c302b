"""Spawning potential ratio, yield per recruit, and the reference points that follow."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from lbar.arrays import Floats
from lbar.errors import InputError
from lbar.status.life_history import LifeHistory
from lbar.status.natural_mortality import LORENZEN_EXPONENT

Rounding = Literal["nearest", "up", "down"]
LARGEST_F = 1e4
LARGEST_FMAX = 20.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
# Panels widen away from each break in the schedule, to follow exp(-F * age) at any F.
_PANELS = np.concatenate([[0], np.geomspace(1e-7, 1, 32)])


@dataclass(frozen=True, eq=False)
class Schedule:
    """An unfished cohort at quadrature ages: years of exposure to fishing, and biomass."""

    exposure: Floats
    spawning: Floats
    fishable: Floats

    def spr(self, f: ArrayLike) -> Floats:
        survival = np.exp(-np.multiply.outer(f, self.exposure))
        return np.asarray(survival @ self.spawning / self.spawning.sum())

    def yield_per_recruit(self, f: Floats) -> Floats:
        """In units of W_inf, per fish that reaches Lc."""
        return np.asarray(f * (np.exp(-np.multiply.outer(f, self.exposure)) @ self.fishable))

    def yield_slope(self, f: float) -> float:
        return float((np.exp(-f * self.exposure) * (1 - f * self.exposure)) @ self.fishable)


def _maturity_length(life: LifeHistory) -> float:
    if life.l_mat is None:
        raise InputError("Spawning potential needs a length at maturity. Give l_mat.")
    return life.l_mat


def _check_lc(life: LifeHistory, lc: float) -> None:
    if not 0 < lc < life.linf:
        raise InputError(
            f"Lc ({lc:g}) must be above 0 and below Linf ({life.linf:g}). Check that both are in "
            "one unit and one length type."
        )


def _quadrature(breaks: list[float], step: float) -> tuple[Floats, Floats]:
    edges = [start + (stop - start) * _PANELS for start, stop in itertools.pairwise(breaks)]
    even = np.arange(breaks[0], breaks[-2] + 30 * step, step)
    grid = np.unique(np.concatenate([*edges, even[even < breaks[-1]]]))
    half = np.diff(grid)[:, None] / 2
    return (grid[:-1, None] + half * (_NODES + 1)).ravel(), (half * _WEIGHTS).ravel()


def _lorenzen_hazard(
    life: LifeHistory, ages: Floats, weights: Floats, size: Floats, mature: Floats
) -> Floats:
    from scipy.integrate import cumulative_trapezoid

    shape = size ** (LORENZEN_EXPONENT * life.b)
    cumulative, scale = cumulative_trapezoid(shape, ages, initial=0), life.m
    for _ in range(30):
        adults = weights * mature * np.exp(-scale * cumulative)
        scale = life.m * adults.sum() / (adults @ shape)
    return np.asarray(scale * cumulative)


def schedule(life: LifeHistory, lc: float) -> Schedule:
    """Age is continuous, as in the estimators, so neither t0 nor a maximum age matters."""
    _check_lc(life, lc)
    l_mat, origin = _maturity_length(life), life.t0 or 0.0
    capture, maturity = life.age_at(lc) - origin, life.age_at(l_mat) - origin
    breaks = {capture, maturity}
    if life.l_mat95 is not None:
        breaks.add(life.age_at(0.02 * life.linf) - origin)
    ages, weights = _quadrature([*sorted(breaks), max(breaks) + 50 / life.m], 0.1 / life.k)
    size = -np.expm1(-life.k * ages)
    if life.l_mat95 is None:
        mature = (ages > maturity) * 1.0
    else:
        distance = (size * life.linf - l_mat) / (life.l_mat95 - l_mat)
        mature = (1 + np.tanh(math.log(19) * distance / 2)) / 2
    hazard = _lorenzen_hazard(life, ages, weights, size, mature) if life.lorenzen else life.m * ages
    biomass = weights * size**life.b * np.exp(np.interp(capture, ages, hazard) - hazard)
    return Schedule(np.maximum(ages - capture, 0), biomass * mature, biomass * (ages > capture))


def _root(function: Callable[[float], float], lower: float, upper: float) -> float | None:
    from scipy.optimize import brentq

    if function(lower) * function(upper) > 0:
        return None
    return float(brentq(function, lower, upper, xtol=1e-10))


def _f_at(cohort: Schedule, target: float) -> float | None:
    """Newton's method on log SPR, which is convex in F and so is approached from below."""
    if not 0 < target < 1:
        raise InputError(f"The SPR target is {target:g}. Give a fraction, such as 0.3.")
    shares, f = cohort.spawning / cohort.spawning.sum(), 0.0
    if shares[cohort.exposure == 0].sum() >= target:
        return None
    while f < LARGEST_F:
        left = shares * np.exp(-f * cohort.exposure)
        step = math.log(left.sum() / target) * left.sum() / (left @ cohort.exposure)
        f += float(step)
        if step < 1e-9 * f:
            return f
    return None


def spr(life: LifeHistory, lc: float, f: ArrayLike) -> Floats:
    """Spawning biomass per recruit at F, over that with no fishing."""
    return schedule(life, lc).spr(f)


def f_at_spr(life: LifeHistory, lc: float, target: float = 0.3) -> float | None:
    """The F that brings SPR down to the target, or None when no F can."""
    return _f_at(schedule(life, lc), target)


def annual_f_at_spr(
    life: LifeHistory, lc: float, target: float = 0.3, rounding: Rounding = "nearest"
) -> float | None:
    """As `f_at_spr` with whole ages and a plus group (Huynh's dissertation, appendix D).

    Maturity is knife-edge and M constant. The ages at Lc and Lmat are rounded as asked.
    """
    _check_lc(life, lc)
    if life.t0 is None or life.max_age is None:
        raise InputError("SPR with annual ages needs t0 and max_age.")
    whole = {"nearest": lambda age: math.floor(age + 0.5), "up": math.ceil, "down": math.floor}
    capture, maturity = (
        min(max(whole[rounding](life.age_at(length)), 0), round(life.max_age))
        for length in (lc, _maturity_length(life))
    )
    # The plus group is written out: older ages that keep the last age's weight.
    ages = np.arange(life.max_age + 50 / life.m)
    size = np.maximum(-np.expm1(-life.k * (np.minimum(ages, round(life.max_age)) - life.t0)), 0)
    spawning = np.exp(-life.m * ages) * size**life.b * (ages >= maturity)
    return _f_at(Schedule(np.maximum(ages - capture, 0), spawning, spawning), target)


@dataclass(frozen=True)
class ReferencePoints:
    """None marks a point that does not exist. `lc_for_target` is None when any Lc would do."""

    f_target: float | None
    f30: float | None
    f40: float | None
    f01: float | None
    fmax: float | None
    current_spr: float
    lc_for_target: float | None


def reference_points(
    life: LifeHistory, lc: float, f: float, target: float = 0.3
) -> ReferencePoints:
    """`current_spr` and `lc_for_target` are at the given F, held for a lifetime."""
    cohort = schedule(life, lc)
    fmax = _root(cohort.yield_slope, 0, LARGEST_FMAX)
    tenth = 0.1 * cohort.yield_slope(0)
    return ReferencePoints(
        f_target=_f_at(cohort, target),
        f30=_f_at(cohort, 0.3),
        f40=_f_at(cohort, 0.4),
        f01=_root(lambda f: cohort.yield_slope(f) - tenth, 0, fmax or LARGEST_FMAX),
        fmax=fmax,
        current_spr=float(cohort.spr(f)),
        lc_for_target=_root(
            lambda lc: float(spr(life, lc, f)) - target, 0.03 * life.linf, 0.9999 * life.linf
        ),
    )
