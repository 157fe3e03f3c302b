"""Turn a fit's Z into a status: F by year, and F relative to its limit, the F at the target SPR.

SPR is the spawning potential ratio. Lc is the length from which fish count in the mean lengths.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lbar.biology.life_history import LifeHistory
from lbar.biology.per_recruit import PerRecruit
from lbar.core.arrays import Bools, Floats
from lbar.lengths import Selectivity
from lbar.models.lbspr import LbsprFit, f_over_m_at
from lbar.models.mean_length.resampling import natural_mortality_of
from lbar.models.result import Fit
from lbar.status.cohort import ReferencePoints, cohort, reference_points

# A Z under this many times M counts as below M, since a fit whose lower bound on Z is M stops
# there.
ON_THE_FLOOR = 1.005


class LatestStatus(NamedTuple):
    """The latest year of a status. A refit keeps only this, as whole fits would fill memory."""

    z: float
    f: float
    limit: float
    spr: float


@dataclass(frozen=True, eq=False)
class Status:
    """Z and F by year. F is NaN where Z is below M: the inputs then disagree, and F is not known.

    `m_from_lc` is the M of the fish from Lc up. It differs from the adults' M when `life.lorenzen`
    makes M fall with weight. `limit` is the F at the target SPR: infinite when no F reaches the
    target, and NaN when maturity is unknown. `lc` is NaN for a model that uses no Lc.
    """

    life: LifeHistory
    selectivity: Selectivity
    lc: float
    z: Floats
    f: Floats
    m_from_lc: float
    limit: float

    @cached_property
    def schedule(self) -> PerRecruit:
        """The per-recruit sums under today's selectivity."""
        return cohort(self.life, self.selectivity, self.lc).per_recruit()

    def with_size_limit(self, limit: float, release_mortality: float) -> PerRecruit:
        """Return the per-recruit sums if fish shorter than the length `limit` are released.

        The share `release_mortality` of the released fish dies.
        """
        fish = cohort(self.life, self.selectivity, limit)
        is_kept = fish.size * self.life.linf > limit
        while_short = np.minimum(fish.exposure, fish.exposure[is_kept].min(initial=np.inf))
        exposure = fish.exposure - (1 - release_mortality) * while_short
        selected = np.where(is_kept, fish.selected, 0)
        return fish._replace(exposure=exposure, selected=selected).per_recruit()

    @property
    def spr(self) -> float:
        """The SPR at the latest F."""
        return float(self.schedule.spr(self.f[-1]))

    @property
    def latest(self) -> LatestStatus:
        return LatestStatus(self.z.item(-1), self.f.item(-1), self.limit, self.spr)

    def f_at(self, target: float) -> Floats:
        """Return the F at an SPR: one value, or one for each year."""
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
    """A status from the length-based SPR model (LBSPR).

    Its fish vary in Linf, so `spr` and `limit` come from that model and not from `schedule`.
    """

    spr: float = math.nan


def lbspr_status(fit: LbsprFit, life: LifeHistory, target: float) -> Status:
    """Return the status from an LBSPR fit, under the selectivity that it estimated."""
    curve = fit.selectivity
    limit = life.m * f_over_m_at(fit.life, curve.l50, curve.l95, target)
    z = fit.histories[0].z_by_year
    f = np.where(z < life.m * ON_THE_FLOOR, np.nan, z - life.m)
    spr = fit.spr if f[-1] > 0 else math.nan
    return LbsprStatus(life, curve, math.nan, z, f, life.m, limit, spr)


def status_of(
    fit: Fit, life: LifeHistory, target: float, stock: int, selectivity: Selectivity | None
) -> Status:
    """Return the status of one of a fit's stocks, with the growth and M that the fit used.

    `stock` is an index into `fit.stocks`, and `target` is the target SPR. With no `selectivity`,
    selection is a knife edge at Lc.
    """
    data = fit.stocks[stock]
    lc = data.lc
    m = natural_mortality_of(fit, stock)
    life = replace(life, linf=data.linf, k=data.k, m=life.m if math.isnan(m) else m)
    knife_edge = Selectivity(lc, lc)
    fish = cohort(life, selectivity or knife_edge, lc)
    m_from_lc = life.m
    if life.lorenzen:
        m_from_lc = cohort(life, knife_edge, lc).apparent_z(lc, np.zeros((1, 1))).item()
    z = fit.histories[stock].z_by_year
    # The effort model rightly gives Z = M in a year with no effort, so that counts as an F of 0.
    is_below_m = z < m_from_lc * (1 - 1e-9 if fit.model == "effort" else ON_THE_FLOOR)
    f = np.where(is_below_m, np.nan, fish.fishing_mortality(lc, z[None])[0])
    limit = fish.per_recruit().f_at(target).item()
    return Status(life, selectivity or knife_edge, lc, z, f, m_from_lc, limit)
