"""Spawning potential ratio, yield per recruit, and the reference points that follow."""

from __future__ import annotations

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
from lbar.lengths.selectivity import Selectivity
from lbar.status.cohort import LARGEST_FMAX, Cohort, as_selectivity, cohort

Rounding = Literal["nearest", "up", "down"]
# A selectivity curve, or the length of a knife edge.
CurveOrLc = Selectivity | float


def _maturity_length(life: LifeHistory) -> float:
    if life.l_mat is None:
        raise InputError("Spawning potential needs a length at maturity. Give l_mat.")
    return life.l_mat


def per_recruit_of(one: Cohort) -> PerRecruit:
    """Its SPR and limits are NaN without maturity."""
    biomass = one.numbers * one.size**one.fish.b
    spawning = biomass * np.where(one.fish.l_mat > 0, one.mature, np.nan)
    # A logistic's tail catches some fish of every length, but only at an absurd F does that tell.
    largest = LARGEST_FMAX if (one.fish.l95 > one.fish.l50).any() else LARGEST_F
    return PerRecruit(one.exposure, spawning, biomass * one.selected, largest)


def schedule(life: LifeHistory, selection: CurveOrLc) -> PerRecruit:
    selectivity = as_selectivity(life, selection)
    _maturity_length(life)
    return per_recruit_of(cohort(life, selectivity))


def _root(function: Callable[[float], float], lower: float, upper: float) -> float | None:
    from scipy.optimize import brentq

    if function(lower) * function(upper) > 0:
        return None
    return float(brentq(function, lower, upper, xtol=1e-10))


def spr(life: LifeHistory, lc: CurveOrLc, f: ArrayLike) -> Floats:
    """Spawning biomass per recruit at F, over that with no fishing.

    Here and below, `lc` is the length of a knife edge or a Selectivity, and F is fully selected.
    """
    return schedule(life, lc).spr(f)


def f_at_spr(life: LifeHistory, lc: CurveOrLc, target: float = 0.3) -> float | None:
    """The F that brings SPR down to the target, or None when no F can."""
    return schedule(life, lc).only_f_at(target)


def annual_f_at_spr(
    life: LifeHistory, lc: CurveOrLc, target: float = 0.3, rounding: Rounding = "nearest"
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
    exposure = np.cumsum(selected) - selected
    return PerRecruit(exposure[None], spawning[None], spawning[None], largest).only_f_at(target)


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


def points_of(per_recruit: PerRecruit, f: float, target: float) -> ReferencePoints:
    """All but `lc_for_target`, which is NaN."""
    # Yield can rise again at an absurd F, from fish on the tail of the selectivity curve.
    falling = (f for f in np.geomspace(0.05, LARGEST_FMAX, 12) if per_recruit.yield_slope(f) < 0)
    fmax = _root(per_recruit.yield_slope, 0, next(falling, LARGEST_FMAX))
    tenth = 0.1 * per_recruit.yield_slope(0)
    return ReferencePoints(
        f_target=per_recruit.only_f_at(target),
        f30=per_recruit.only_f_at(0.3),
        f40=per_recruit.only_f_at(0.4),
        f01=_root(lambda f: per_recruit.yield_slope(f) - tenth, 0, fmax or LARGEST_FMAX),
        fmax=fmax,
        current_spr=float(per_recruit.spr(f)),
        lc_for_target=math.nan,
    )


def reference_points(
    life: LifeHistory, lc: CurveOrLc, f: float, target: float = 0.3
) -> ReferencePoints:
    """`current_spr` and `lc_for_target` are at the given F, held for a lifetime."""
    selectivity = as_selectivity(life, lc)

    def excess(l50: float) -> float:
        return float(spr(life, Selectivity(l50, l50 + selectivity.rise), f)) - target

    points = points_of(schedule(life, selectivity), f, target)
    return replace(points, lc_for_target=_root(excess, 0.03 * life.linf, 0.9999 * life.linf))
