"""The members' modes, pooled into one distribution for each year's SPR and biomass."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lbar.core.arrays import Floats, Ints
from lbar.models.integrated import constants as c
from lbar.models.integrated.dimensions import Logs
from lbar.models.integrated.members import Member
from lbar.models.integrated.observations import LengthData
from lbar.models.integrated.posterior import Posterior

# The default of `status.model_error`. The estimate does not move when the analyst changes that.
USUAL_ERROR = 0.1
LARGEST_SD = 10


class Mixture(NamedTuple):
    """Of normals. `means` and `sds` have a row for each year and a column for each of `shares`."""

    means: Floats
    sds: Floats
    shares: Floats

    def below(self, values: ArrayLike) -> Floats:
        from scipy.special import ndtr

        return ndtr((np.asarray(values)[..., None] - self.means) / self.sds) @ self.shares

    def quantile(self, chance: Floats | float) -> Floats:
        """By bisection, between the lowest and highest of the parts' own."""
        from scipy.special import ndtri

        own = self.means + self.sds * ndtri(chance)[..., None]
        low, high = own.min(axis=-1), own.max(axis=-1)
        for _ in range(40 * (len(self.shares) > 1)):
            is_low = self.below(middle := (low + high) / 2) < chance
            low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
        return (low + high) / 2

    def about(self, centre: Floats, chances: ArrayLike) -> Floats:
        """Quantiles, with a row for each chance, moved so that the median is at `centre`."""
        found = self.quantile(np.append(chances, 0.5)[:, None])
        return centre + found[:-1] - found[-1]


@dataclass(frozen=True, eq=False)
class Ensemble:
    """`modes` go by member, each one's best first. `years` run to that of the status."""

    modes: tuple[Posterior, ...]
    years: Floats

    @property
    def members(self) -> dict[Member, Ensemble]:
        return {one.member: self.only([one.member]) for one in self.modes}

    def only(self, members: Sequence[Member]) -> Ensemble:
        return Ensemble(tuple(one for one in self.modes if one.member in members), self.years)

    def at(self, mode: Posterior) -> Ints:
        return mode.design.dims.at(self.years)

    def model_error(self, least: float) -> float:
        """A log SD of F. Lengths that stray from the model tell of broken assumptions."""
        design = self.modes[0].design
        overdispersion = design.of_kind(LengthData)[0].weighting.overdispersion
        scatter = min(c.ERROR_PER_SCATTER * math.sqrt(overdispersion), c.MOST_ERROR_FROM_SCATTER)
        no_catch = c.ERROR_WITHOUT_CATCH * design.fishery.share_without_catch
        no_index = 0 if design.fishery.all_indices else c.ERROR_WITHOUT_INDEX
        return math.hypot(least, scatter, no_catch, no_index) if least else 0.0

    def pool(self, quantity: Callable[[Posterior, Ints], Logs]) -> Mixture:
        """With no model error."""
        modes = self.modes
        found = [(quantity(mode, self.at(mode)), mode) for mode in modes]
        means = np.transpose([logs.values for logs, _ in found])
        sds = np.transpose([mode.sd(logs) for logs, mode in found]).clip(1e-9, LARGEST_SD)
        shares = np.array([mode.share for mode in modes])
        return Mixture(means, sds, shares / shares.sum())

    @cached_property
    def _loglog_spr(self) -> Mixture:
        return self.pool(Posterior.loglog_spr)

    @cached_property
    def _log_depletion(self) -> Mixture:
        return self.pool(Posterior.depletion)

    def loglog_sprs(self, least_error: float) -> Mixture:
        found = self._loglog_spr
        return found._replace(sds=np.hypot(found.sds, self.model_error(least_error)))

    def log_depletions(self, least_error: float) -> Mixture:
        """An error in F matters only as far as fishing has reduced the stock."""
        found = self._log_depletion
        error = self.model_error(least_error) * np.maximum(-np.expm1(found.means), 0)
        return found._replace(sds=np.hypot(found.sds, error))

    @cached_property
    def loglog_spr(self) -> Floats:
        return self.loglog_sprs(USUAL_ERROR).quantile(0.5)

    @cached_property
    def log_depletion(self) -> Floats:
        return self.log_depletions(USUAL_ERROR).quantile(0.5)

    @cached_property
    def reference(self) -> Posterior:
        """The first mode whose selectivity can give the latest SPR. F is stated under that."""
        for mode in self.modes:
            at = self.at(mode)[-1:]
            factor = np.exp(mode.log_f_giving(at, self.loglog_spr[-1:]) - mode.f(at).values)
            if mode.population.spr(at, factor)[0][0] < np.exp(-np.exp(self.loglog_spr[-1])) + 1e-6:
                return mode
        return self.modes[0]

    @cached_property
    def log_f(self) -> Floats:
        return self.reference.log_f_giving(self.at(self.reference), self.loglog_spr)
