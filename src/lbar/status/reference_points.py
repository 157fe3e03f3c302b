"""Compute the spawning potential ratio (SPR), and the reference points per recruit.

In every function, `lc` is the length of a knife edge or a Selectivity, and F is fully selected.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from lbar.biology.life_history import LifeHistory
from lbar.biology.per_recruit import LARGEST_F, PerRecruit
from lbar.core.arrays import Floats
from lbar.errors import InputError
from lbar.lengths import Selectivity
from lbar.status.cohort import LARGEST_FMAX, as_selectivity, cohort

Rounding = Literal["nearest", "up", "down"]
CurveOrLc = Selectivity | float
_ROUNDINGS = {"nearest": lambda age: math.floor(age + 0.5), "up": math.ceil, "down": math.floor}


def _maturity_length(life: LifeHistory) -> float:
    if life.l_mat is None:
        raise InputError("Spawning potential needs a length at maturity. Give l_mat.")
    return life.l_mat


def _per_recruit(life: LifeHistory, lc: CurveOrLc) -> PerRecruit:
    selectivity = as_selectivity(life, lc)
    _maturity_length(life)
    return cohort(life, selectivity).per_recruit()


def _root(function: Callable[[float], float], lower: float, upper: float) -> float | None:
    """Return the root between two bounds, or None if the function has one sign at both."""
    from scipy.optimize import brentq

    if function(lower) * function(upper) > 0:
        return None
    return brentq(function, lower, upper, xtol=1e-10)


def spr(life: LifeHistory, lc: CurveOrLc, f: ArrayLike) -> Floats:
    """Return the spawning biomass per recruit at F, over that with no fishing."""
    return _per_recruit(life, lc).spr(f)


def f_at_spr(life: LifeHistory, lc: CurveOrLc, target: float = 0.3) -> float | None:
    """Return the F that brings SPR down to the target, or None when no F can."""
    return _per_recruit(life, lc).finite_f_at(target)


def annual_f_at_spr(
    life: LifeHistory, lc: CurveOrLc, target: float = 0.3, rounding: Rounding = "nearest"
) -> float | None:
    """Return `f_at_spr` with whole ages and a plus group (Huynh's dissertation, appendix D).

    Maturity is knife-edge and M constant. The ages at Lmat and at a knife edge are rounded as
    `rounding` says. A logistic selectivity is read at each age's length.
    """
    selectivity = as_selectivity(life, lc)
    if life.t0 is None or life.max_age is None:
        raise InputError("SPR with annual ages needs t0 and max_age.")
    oldest = round(life.max_age)
    # The plus group is written out, as older ages that keep the last age's weight.
    ages = np.arange(life.max_age + 50 / life.m)[None]

    def knife_edge(length: float) -> Floats:
        first_age = min(_ROUNDINGS[rounding](life.age_at(length)), oldest)
        return np.where(ages >= first_age, 1.0, 0)

    size = np.maximum(-np.expm1(-life.k * (ages.clip(max=oldest) - life.t0)), 0)
    spawning = np.exp(-life.m * ages) * size**life.b * knife_edge(_maturity_length(life))
    selected = selectivity.at(size * life.linf) if selectivity.rise else knife_edge(selectivity.l50)
    largest_f = LARGEST_FMAX if selectivity.rise else LARGEST_F
    exposure = selected.cumsum() - selected
    return PerRecruit(exposure, spawning, spawning, largest_f).finite_f_at(target)


@dataclass(frozen=True)
class ReferencePoints:
    """The reference points, with None for any that does not exist.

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


def points_of(per_recruit: PerRecruit, f: float, target: float) -> ReferencePoints:
    """Return the reference points, with NaN for `lc_for_target`."""
    slope = per_recruit.yield_slope
    # Yield can rise again at an absurd F, from fish on the tail of the selectivity curve.
    past_the_peak = (level for level in np.geomspace(0.05, LARGEST_FMAX, 12) if slope(level) < 0)
    fmax = _root(slope, 0, next(past_the_peak, LARGEST_FMAX))
    tenth = 0.1 * slope(0)
    f01 = _root(lambda level: slope(level) - tenth, 0, fmax or LARGEST_FMAX)
    f_target, f30, f40 = map(per_recruit.finite_f_at, (target, 0.3, 0.4))
    return ReferencePoints(f_target, f30, f40, f01, fmax, float(per_recruit.spr(f)), math.nan)


def reference_points(
    life: LifeHistory, lc: CurveOrLc, f: float, target: float = 0.3
) -> ReferencePoints:
    """Return the reference points. `current_spr` and `lc_for_target` are at this F, for life."""
    rise = as_selectivity(life, lc).rise

    def excess(l50: float) -> float:
        return float(spr(life, Selectivity(l50, l50 + rise), f)) - target

    points = points_of(_per_recruit(life, lc), f, target)
    return replace(points, lc_for_target=_root(excess, 0.03 * life.linf, 0.9999 * life.linf))
