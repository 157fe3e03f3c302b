"""What a mode says of the stock, with errors by the delta method."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lbar.arrays import Floats, Ints
from lbar.models.integrated.biology import LEAST_RISE, LIFE, gear_columns
from lbar.models.integrated.objective import Prior, Weights
from lbar.models.integrated.optimiser import Mode
from lbar.models.integrated.parameters import HELD
from lbar.models.integrated.population import Model, Population


class Logs(NamedTuple):
    """The logs of some quantities, and their derivatives by the parameters."""

    values: Floats
    jacobian: Floats


@dataclass(frozen=True, eq=False)
class Posterior:
    """A normal approximation at one mode. `share` is its weight among the modes."""

    model: Model
    weights: Weights
    theta: Floats
    covariance: Floats
    share: float

    @classmethod
    def of(cls, mode: Mode, share: float = 1.0) -> Posterior:
        at, narrow = mode.at, mode.covariance
        # The held priors' remaining variance, through the pull that each has on the estimates.
        pull = Prior(at.model.parameters.held, at.theta).information()
        covariance = narrow + (1 / HELD**2 - 1) * narrow @ pull @ narrow
        return cls(at.model, at.weights, at.theta, covariance, share)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "population"}

    @cached_property
    def population(self) -> Population:
        return Population(self.model, self.theta)

    def sd(self, logs: Logs) -> Floats:
        return np.sqrt(np.maximum((logs.jacobian @ self.covariance * logs.jacobian).sum(axis=1), 0))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Deviations of the parameters, a row for each draw."""
        own = self.covariance[1:, 1:]
        factor = np.linalg.cholesky(own + 1e-12 * np.eye(len(own)) * own.diagonal().max())
        return np.pad(rng.standard_normal((count, len(own))) @ factor.T, ((0, 0), (1, 0)))

    def _of_slots(self, slots: Ints, base: Floats) -> Logs:
        return Logs(base + self.theta[slots], np.eye(len(self.theta))[slots])

    def life(self) -> Logs:
        """The values in LIFE, for the females if the sexes differ."""
        fishery = self.model.fishery
        given = [fishery.l_mat if n == "l_mat" else getattr(fishery.growth, n) for n in LIFE]
        return self._of_slots(self.model.parameters.slots[0, : len(LIFE)], np.log(given))

    def compensation(self) -> Logs:
        """Goodyear's ratio less 1, which is (5 h - 1) / (1 - h) for a steepness of h."""
        h, slot = self.model.fishery.assumptions.steepness, self.model.parameters.compensation
        return self._of_slots(np.array([slot]), np.log([(5 * h - 1) / (1 - h)]))

    def rising_limb(self, fleet: int, year: int) -> Logs:
        """L50 and L95, in the unit of the lengths."""
        parameters, columns = self.model.parameters, gear_columns(fleet)[1:3]
        logs = self._of_slots(parameters.slots[year, columns], parameters.base[year, columns])
        l50, rise = np.exp(logs.values)
        l95 = l50 + rise + LEAST_RISE
        mixing = np.array([[1, 0], [l50 / l95, rise / l95]])
        return Logs(np.log([l50, l95]) + math.log(self.model.cells.scale), mixing @ logs.jacobian)

    def f_at_length(self, years: Ints, classes: Ints, fleets: slice = slice(None)) -> Logs:
        """For pairs of a year and a fine class."""
        population = self.population
        parts = np.zeros((len(years), *population.selected.shape[1:3]))
        parts[:, fleets] = (
            population.selected[years, :, :, classes] * population.f[years, :, None]
        )[:, fleets]
        total = parts[..., 0].sum(axis=1) + 1e-300
        local = np.pad(parts.reshape(len(years), -1) / total[:, None], ((0, 0), (len(LIFE), 0)))
        return Logs(np.log(total), population.by_parameter(local, years))

    def f(self, years: Ints) -> Logs:
        """The F of the length, up to Linf, that all the fleets together fish hardest."""
        at_length, possible = self.population.f_at_length[years], self.model.layout.lengths < 1
        return self.f_at_length(years, at_length[:, possible].argmax(axis=1))

    def intensity(self, years: Ints) -> Logs:
        return Logs(*self.population.intensity(years))

    def depletion(self, years: Ints) -> Logs:
        """Spawning biomass over the unfished level, on average through each year."""
        course = self.population.course
        level = course.depletion[years]
        return Logs(np.log(level), course.d_depletion[years] / level[:, None])

    def recruits(self, years: Ints) -> Logs:
        """Over the unfished level. The derivatives take a year's spawning biomass as steady."""
        spawners, by_ratio = self.depletion(years), self.compensation()
        level, ratio = np.exp(spawners.values)[:, None], math.exp(by_ratio.values[0])
        crowding = 1 + ratio * level
        jacobian = np.eye(len(self.theta))[self.model.parameters.strengths[years]]
        jacobian += spawners.jacobian / crowding
        jacobian += by_ratio.jacobian * (ratio / (1 + ratio) - ratio * level / crowding)
        return Logs(np.log(self.population.course.recruits[years]), jacobian)
