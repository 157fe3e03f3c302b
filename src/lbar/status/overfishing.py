"""From Z to F, to F relative to its reference point, to a status in words."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from lbar.arrays import Floats
from lbar.models.resampling import natural_mortality_of
from lbar.models.result import Fit
from lbar.status.life_history import LifeHistory
from lbar.status.per_recruit import f_at_spr

OVERFISHING, NOT_OVERFISHING, UNKNOWN = "overfishing", "not overfishing", "unknown"


@dataclass(frozen=True, eq=False)
class Status:
    """`limit` is the F at the SPR target: infinite when no F reaches it, NaN without maturity."""

    life: LifeHistory
    z: Floats
    f: Floats
    limit: float

    @property
    def relative_f(self) -> Floats:
        return self.f / self.limit

    @property
    def verdict(self) -> str:
        if math.isnan(self.limit):
            return UNKNOWN
        return OVERFISHING if self.f[-1] > self.limit else NOT_OVERFISHING


def f_limit(life: LifeHistory, lc: float, target: float) -> float:
    if life.l_mat is None:
        return math.nan
    return f_at_spr(life, lc, target) or math.inf


def status_of(fit: Fit, life: LifeHistory, target: float, stock: int = 0) -> Status:
    """F = Z - M by year, and 0 where Z is below M. Growth and M are those that the fit used."""
    data, z = fit.stocks[stock], fit.histories[stock].z_by_year
    m = natural_mortality_of(fit, stock)
    life = replace(life, linf=data.linf, k=data.k, m=life.m if math.isnan(m) else m)
    return Status(life, z, np.maximum(z - life.m, 0), f_limit(life, data.lc, target))
