"""The negative log posterior, its gradient, and Fisher's information."""

from __future__ import annotations

import functools

import numpy as np

from lbar.core.arrays import Floats, Ints
from lbar.models.integrated import model
from lbar.models.integrated.derivatives import Population
from lbar.models.integrated.design import Design
from lbar.models.integrated.dimensions import FIXED, Logs
from lbar.models.integrated.observations import Residuals

_COLUMNS = ("position", "given", "slope", "mean", "sd", "bend", "is_ceiling")


@functools.lru_cache(maxsize=4)
def _prior_table(design: Design, names: tuple[str, ...]) -> dict[str, Floats]:
    """model.priors, with a row for each value that is estimated, and means in terms of theta."""
    parts = []
    on_positions, on_start = (model.priors(p, design) for p in (design.positions, design.start))
    for at, start in zip(on_positions, on_start, strict=True):
        if not names or at.name in names:
            mean = start.mean + start.slope * start.given - start.value
            columns = at.value, at.given, at.slope, mean, at.sd, at.bend, at.is_ceiling
            parts.append(part := np.empty((len(_COLUMNS), np.size(at.value))))
            for row, values in zip(part, columns, strict=True):
                row[:] = values
    table = np.hstack(parts)
    return dict(zip(_COLUMNS, table[:, table[0] != FIXED], strict=True))


class PriorTerms:
    """The priors, or those of some names, at one set of parameters."""

    def __init__(self, design: Design, theta: Floats, names: tuple[str, ...] = ()) -> None:
        table, self._size = _prior_table(design, names), design.size
        self._pair = np.array([table["position"], table["given"]], dtype=int)
        self._signs = np.array([np.ones_like(table["slope"]), -table["slope"]])
        above = (self._signs * theta[self._pair]).sum(axis=0) - table["mean"]
        self._sd = np.where(table["is_ceiling"] * above < 0, np.inf, table["sd"])
        self._z = above / self._sd
        self._softened = np.sqrt(1 + (self._z / table["bend"]) ** 2)
        self._parts = self._z**2 / (1 + self._softened)
        self.nll = float(self._parts.sum())

    def nll_of(self, positions: Ints) -> float:
        return float(self._parts[np.isin(self._pair[0], positions)].sum())

    def gradient(self) -> Floats:
        slopes = self._signs * self._z / self._softened / self._sd
        return np.bincount(self._pair.ravel(), slopes.ravel(), self._size).astype(float)

    def information(self) -> Floats:
        values = self._signs[:, None] * self._signs / self._softened / self._sd**2
        cells = self._pair[:, None] * self._size + self._pair
        summed = np.bincount(cells.ravel(), values.ravel(), self._size**2)
        return np.asarray(summed, dtype=float).reshape(self._size, -1)


class Objective:
    """Evaluated at one set of parameters. The gradient and information leave out FIXED."""

    def __init__(self, design: Design, theta: Floats) -> None:
        self.design, self.theta = design, theta
        self.population = population = Population(design, theta)
        self.residuals = population.residuals()
        weights = design.level_weights[years := np.flatnonzero(design.level_weights)][None]
        level = Logs(*(weights @ part for part in population.loglog_spr(years)))
        self.level = Residuals.normal(level, *design.level_prior)
        self.prior = PriorTerms(design, theta)
        self._parts = [*self.residuals.values(), self.level]
        self.nll = self.prior.nll + sum(part.nll for part in self._parts)

    def gradient(self) -> Floats:
        return (self.prior.gradient() + sum(one.values @ one.jacobian for one in self._parts))[1:]

    def information(self) -> Floats:
        total = self.prior.information()
        for part in self._parts:
            total += part.jacobian.T @ part.jacobian
        return total[1:, 1:]
