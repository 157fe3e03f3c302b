"""What a mode says of the stock, with errors by the delta method."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lbar.core.arrays import Floats, Ints
from lbar.models.integrated import constants as c
from lbar.models.integrated.derivatives import BY_FLEETS, CURVE, Population
from lbar.models.integrated.design import Design
from lbar.models.integrated.dimensions import LOG_ZERO, OF_FLEETS, Logs
from lbar.models.integrated.members import Member
from lbar.models.integrated.objective import PriorTerms
from lbar.models.integrated.search import Mode
from lbar.models.result import delta_se

MOST_STEPS, LARGEST_LOG_F = 30, math.log(20)


@dataclass(frozen=True, eq=False)
class Posterior:
    """A normal approximation at one mode. `share` is its weight among all members' modes."""

    design: Design
    theta: Floats
    covariance: Floats
    share: float
    member: Member

    @classmethod
    def of(cls, mode: Mode, share: float, member: Member) -> Posterior:
        at, narrow = mode.at, mode.covariance
        # The narrowed priors' remaining variance, through the pull that each has on the estimates.
        pull = PriorTerms(at.design, at.theta, ("linf", "k", "m")).information()
        own = pull.any(axis=0)
        remaining = narrow[:, own] @ pull[np.ix_(own, own)] @ narrow[own]
        covariance = narrow + (1 / c.NARROWING**2 - 1) * remaining
        found = cls(at.design, at.theta, covariance, share, member)
        vars(found)["population"] = at.population
        return found

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "population"}

    @cached_property
    def population(self) -> Population:
        return Population(self.design, self.theta)

    def sd(self, logs: Logs) -> Floats:
        return delta_se(logs.jacobian, self.covariance)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Deviations of theta, a row for each draw."""
        own = self.covariance[1:, 1:]
        factor = np.linalg.cholesky(own + 1e-12 * np.eye(len(own)) * own.diagonal().max())
        return np.pad(rng.standard_normal((count, len(own))) @ factor.T, ((0, 0), (1, 0)))

    def parameter(self, name: str, at: Any = ()) -> Logs:
        """`at` indexes one that goes by year, or by year and fleet."""
        start, positions = (
            np.ravel(np.asarray(getattr(one, name))[at])
            for one in (self.design.start, self.design.positions)
        )
        jacobian = 1.0 * (positions[:, None] == np.arange(len(self.theta)))
        return Logs(start + self.theta[positions], jacobian)

    def life(self, name: str) -> Logs:
        """A life-history value itself, for the females if the sexes differ."""
        fishery, factor = self.design.fishery, self.parameter(name)
        given = getattr(fishery if name == "l_mat" else fishery.growth, name)
        return Logs(factor.values + math.log(given), factor.jacobian)

    def rising_limb(self, fleet: int, year: int) -> tuple[Logs, Logs]:
        """L50 and L95, in the unit of the lengths."""
        l50, rise = (self.parameter(name, (year, fleet)) for name in ("l50", "rise"))
        parts, unit = np.exp([l50.values, rise.values]), math.log(self.design.dims.unit)
        l95 = parts.sum(axis=0) + c.LEAST_RISE
        jacobian = (parts[0] * l50.jacobian + parts[1] * rise.jacobian) / l95
        return Logs(l50.values + unit, l50.jacobian), Logs(np.log(l95) + unit, jacobian)

    def selectivity(self, gear: int, year: int) -> Logs:
        """By fine class."""
        curve, *slopes = self.population.selected[year, gear]
        jacobian = np.zeros((len(curve), len(self.theta)))
        for name, slope in zip(CURVE, slopes, strict=True):
            jacobian[:, getattr(self.design.positions, name)[year, gear]] = slope / (curve + 1e-300)
        return Logs(np.log(curve + 1e-300), jacobian)

    def f(self, years: Ints) -> Logs:
        """The F of the length, up to Linf, that all the fleets together fish hardest."""
        at_length, possible = self.population.f_at_length[years], self.design.dims.lengths < 1
        parts = self.population.f_by_fleet[years, :, :, at_length[:, possible].argmax(axis=1)]
        # F's derivative by its own log is itself, so the values stand first among the derivatives.
        total = parts[..., 0].sum(axis=1) + 1e-300
        derivatives = parts.reshape(len(years), -1) / total[:, None]
        return Logs(np.log(total), self.population.by_theta(derivatives, years, BY_FLEETS))

    def log_f_giving(self, years: Ints, loglog_spr: Floats) -> Floats:
        """The log F that would leave these SPRs under this mode's selectivity, or come nearest."""
        own, shift = self.f(years).values, np.zeros(len(years))
        # A closure has no selectivity to scale.
        is_fished, most = own > LOG_ZERO / 2, np.maximum(LARGEST_LOG_F - own, 1)
        for _ in range(MOST_STEPS):
            spr, d_log = self.population.spr(years, np.exp(shift))
            loss = 1e-12 - np.log(spr)
            # Scaling every fleet's F is the sum of scaling each.
            slope = -d_log[:, BY_FLEETS][:, :: len(OF_FLEETS)].sum(axis=1) / loss
            step = is_fished * (loglog_spr - np.log(loss)) / np.maximum(slope, 1e-3)
            before, shift = shift, np.minimum(shift + np.clip(step, -2, 2), most)
            if np.abs(shift - before).max() < 1e-9:
                break
        return own + shift

    def loglog_spr(self, years: Ints) -> Logs:
        return self.population.loglog_spr(years)

    def depletion(self, years: Ints) -> Logs:
        """Spawning biomass over the unfished level, on average through each year."""
        found = self.population.trajectory
        level = found.depletion[years]
        return Logs(np.log(level), found.d_depletion[years] / level[:, None])

    def recruits(self, years: Ints) -> Logs:
        """Over the unfished level. The derivatives take a year's spawning biomass as steady."""
        spawners, compensation = self.depletion(years), self.parameter("compensation")
        level, ratio = np.exp(spawners.values)[:, None], math.exp(compensation.values[0])
        crowding = 1 + ratio * level
        jacobian = self.parameter("recruit_deviations", years).jacobian
        jacobian += spawners.jacobian / crowding
        jacobian += compensation.jacobian * (ratio / (1 + ratio) - ratio * level / crowding)
        return Logs(np.log(self.population.trajectory.recruits[years]), jacobian)
