"""From Z to F, and to F relative to its reference point."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lbar.biology.life_history import LifeHistory
from lbar.biology.per_recruit import PerRecruit
from lbar.core.arrays import Bools, Floats
from lbar.lengths.selectivity import Selectivity
from lbar.models.lbspr import f_over_m_at
from lbar.models.mean_length.equilibrium import LbsprFit
from lbar.models.mean_length.resampling import natural_mortality_of
from lbar.models.result import Fit
from lbar.status.cohort import Cohort, cohort
from lbar.status.reference_points import ReferencePoints, per_recruit_of, reference_points

# A Z this near M is held there by a floor, and the data would take it lower.
ON_THE_FLOOR = 1.005


class LatestStatus(NamedTuple):
    """All that is kept of a refit, since a large stock's fits would fill the memory."""

    z: float
    f: float
    limit: float
    spr: float


@dataclass(frozen=True, eq=False)
class Status:
    """F by year, which is NaN where Z is below M: the inputs then disagree, and F is not known.

    `m_from_lc` is the M of the fish in the means, which differs from the adults' with
    `lorenzen`. `limit` is the F at the SPR target: infinite when no F reaches it, and NaN
    without maturity.
    """

    life: LifeHistory
    selectivity: Selectivity
    lc: float
    z: Floats
    f: Floats
    m_from_lc: float
    limit: float

    @property
    def cohort(self) -> Cohort:
        return cohort(self.life, self.selectivity, self.lc)

    @cached_property
    def schedule(self) -> PerRecruit:
        return per_recruit_of(self.cohort)

    def with_size_limit(self, limit: float, release_mortality: float) -> PerRecruit:
        """Shorter fish are still caught, but are released, and this share of them dies."""
        fish = cohort(self.life, self.selectivity, limit)
        is_kept = fish.size * self.life.linf > limit
        as_young = np.minimum(fish.exposure, fish.exposure[is_kept].min(initial=np.inf))
        exposure = fish.exposure - (1 - release_mortality) * as_young
        return per_recruit_of(replace(fish, exposure=exposure, selected=fish.selected * is_kept))

    @property
    def spr(self) -> float:
        """At the latest F."""
        return float(self.schedule.spr(self.f[-1]))

    @property
    def latest(self) -> LatestStatus:
        return LatestStatus(float(self.z[-1]), float(self.f[-1]), self.limit, self.spr)

    def f_at(self, target: float) -> Floats:
        """The F at an SPR: one value, or one for each year."""
        return self.schedule.f_at(target)

    def points(self, target: float) -> ReferencePoints:
        return reference_points(self.life, self.selectivity, np.nan_to_num(self.f[-1]), target)

    @property
    def is_below_m(self) -> Bools:
        return np.isnan(self.f)

    @property
    def relative_f(self) -> Floats:
        return self.f / self.limit


@dataclass(frozen=True, eq=False)
class LbsprStatus(Status):
    """LBSPR's fish differ in growth, so its SPR and limit are its own."""

    own_spr: float

    @property
    def spr(self) -> float:
        return self.own_spr


def lbspr_status(fit: LbsprFit, life: LifeHistory, target: float) -> Status:
    found, z, m = fit.found.fine, fit.histories[0].z_by_year, life.m
    curve = Selectivity(found.sl50, found.sl95)
    limit = f_over_m_at(fit.life, found.sl50, found.sl95, target)
    f = np.where(z < m * ON_THE_FLOOR, np.nan, z - m)
    return LbsprStatus(
        life, curve, math.nan, z, f, m, m * limit, fit.found.spr if f[-1] > 0 else math.nan
    )


def _m_from_lc(life: LifeHistory, lc: float) -> float:
    if not life.lorenzen:
        return life.m
    return float(cohort(life, Selectivity(lc, lc), lc).apparent_z(lc, np.zeros((1, 1)))[0, 0])


def status_of(
    fit: Fit,
    life: LifeHistory,
    target: float,
    stock: int = 0,
    selectivity: Selectivity | None = None,
) -> Status:
    """Growth and M are those that the fit used. Selection is by default a knife edge at Lc."""
    data, z = fit.stocks[stock], fit.histories[stock].z_by_year
    m = natural_mortality_of(fit, stock)
    life = replace(life, linf=data.linf, k=data.k, m=life.m if math.isnan(m) else m)
    selectivity = selectivity or Selectivity(data.lc, data.lc)
    fish = cohort(life, selectivity, data.lc)
    m_from_lc = _m_from_lc(life, data.lc)
    # With no effort, a Z of M is the effort model's answer and not its floor.
    is_below = z < m_from_lc * (1 - 1e-9 if fit.model == "effort" else ON_THE_FLOOR)
    f = np.where(is_below, np.nan, fish.fishing_mortality(data.lc, z[None])[0])
    return Status(
        life, selectivity, data.lc, z, f, m_from_lc, float(per_recruit_of(fish).f_at(target)[0])
    )
