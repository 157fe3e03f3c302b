"""What the search minimises: the negative log posterior, its gradient and Fisher's information."""

import functools
from typing import Any

import numpy as np

from lbar.core.arrays import Floats
from lbar.models.integrated.derivatives import Population
from lbar.models.integrated.design import Design
from lbar.models.integrated.dimensions import FIXED, Logs
from lbar.models.integrated.model import Prior, priors
from lbar.models.integrated.observations import Residuals


@functools.lru_cache(maxsize=4)
def prior_table(design: Design) -> Prior:
    """Return all of model.py's priors as one, with an entry for each value that is estimated.

    `value` and `predictor` hold positions in theta, and `mean` is in terms of theta.
    """
    rows: list[tuple[float, ...]] = []
    pairs = zip(priors(design.positions, design), priors(design.start, design), strict=True)
    for on_positions, at_start in pairs:
        rows += np.broadcast(*on_positions._replace(mean=-at_start.excess))
    return Prior._make(map(np.array, zip(*(row for row in rows if row[1] != FIXED), strict=True)))


class PriorTerms:
    """The priors at one set of parameters. `nlls` has a term for each row of `prior_table`."""

    def __init__(self, design: Design, theta: Floats) -> None:
        table = prior_table(design)
        self._size = design.size
        self._positions = np.array([table.value, table.predictor])
        self._slopes = np.array([np.ones_like(table.slope), -table.slope])
        self._excess = (self._slopes * theta[self._positions]).sum(axis=0) - table.mean
        variance = np.where(table.is_ceiling & (self._excess < 0), np.inf, table.sd**2)
        squares = self._excess**2 / variance
        softening = np.sqrt(1 + squares / table.bend**2)
        self._precision = 1 / variance / softening
        self.nlls = squares / (1 + softening)

    def gradient(self) -> Any:
        terms = self._slopes * self._excess * self._precision
        return np.bincount(self._positions.ravel(), terms.ravel(), self._size)

    def information(self) -> Any:
        terms = self._slopes[:, None] * self._slopes * self._precision
        cells = self._positions[:, None] * self._size + self._positions
        return np.bincount(cells.ravel(), terms.ravel(), self._size**2).reshape(self._size, -1)


class Objective:
    """The posterior at one set of parameters. The gradient and information leave out FIXED.

    `level` is the prior on the level of fishing, as a residual.
    """

    def __init__(self, design: Design, theta: Floats) -> None:
        self.design = design
        self.theta = theta
        self.population = Population(design, theta)
        self.residuals = self.population.residuals()
        years = np.flatnonzero(design.level_weights)
        weights = design.level_weights[None, years]
        level = Logs(*(weights @ part for part in self.population.loglog_spr(years)))
        self.level = Residuals.normal(level, *design.level_prior)
        self.prior = PriorTerms(design, theta)
        self._parts = [*self.residuals.values(), self.level]
        self.nll = float(self.prior.nlls.sum() + sum(part.nll for part in self._parts))

    def gradient(self) -> Floats:
        return sum((part.values @ part.jacobian for part in self._parts), self.prior.gradient())[1:]

    def information(self) -> Floats:
        total = self.prior.information()
        for part in self._parts:
            total += part.jacobian.T @ part.jacobian
        return total[1:, 1:]
