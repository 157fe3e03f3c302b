"""From Z to F, to F relative to its reference point, to a status in words."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from lbar.arrays import Bools, Floats
from lbar.lengths.selectivity import Selectivity
from lbar.models.changepoint.resampling import natural_mortality_of
from lbar.models.result import Fit
from lbar.status.cohort import Cohort, cohort
from lbar.status.life_history import LifeHistory
from lbar.status.per_recruit import schedule_of

OVERFISHING, NOT_OVERFISHING = "overfishing", "not overfishing"
UNKNOWN, INCONCLUSIVE = "unknown", "inconclusive"
# A Z this near M is held there by a floor, and the data would take it lower.
ON_THE_FLOOR = 1.005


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

    @property
    def is_below_m(self) -> Bools:
        return np.isnan(self.f)

    @property
    def relative_f(self) -> Floats:
        return self.f / self.limit

    @property
    def verdict(self) -> str:
        if self.is_below_m[-1]:
            return INCONCLUSIVE
        if math.isnan(self.limit):
            return UNKNOWN
        return OVERFISHING if self.f[-1] > self.limit else NOT_OVERFISHING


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
        life, selectivity, data.lc, z, f, m_from_lc, float(schedule_of(fish).f_at(target)[0])
    )
