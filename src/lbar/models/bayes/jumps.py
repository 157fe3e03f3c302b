"""A Metropolis-Hastings proposal that jumps between the modes of the change points."""

from __future__ import annotations

import numpy as np

from lbar.arrays import Floats, Ints
from lbar.models.bayes.posterior import BayesPosterior
from lbar.models.changepoint import prediction
from lbar.models.changepoint.search import Landscape

MAX_CELLS = 3000
DEGREES_OF_FREEDOM = 6
# Some proposals go to every cell, in case the normal approximation misjudges one.
EVEN_SHARE = 0.1


class CellJumps:
    """Pick a cell by its approximate mass, years within it, and levels from a Student's t.

    The proposal ignores the current point, so any mode is one step from any other.
    """

    def __init__(self, posterior: BayesPosterior, landscape: Landscape) -> None:
        self.posterior = posterior
        self.lower, self.upper = landscape.lower[:MAX_CELLS], landscape.upper[:MAX_CELLS]
        self.position = {cell.tobytes(): i for i, cell in enumerate(landscape.cells[:MAX_CELLS])}
        approximations = [self._approximate(landscape, x) for x in landscape.x[:MAX_CELLS]]
        self.centre, self.root, self.variance, log_mass = (
            np.array(column) for column in zip(*approximations, strict=True)
        )
        log_volume = np.log((self.upper - self.lower)[:, posterior.is_free]).sum(axis=1)
        mass = np.exp(log_mass + log_volume - (log_mass + log_volume).max())
        self.share = (1 - EVEN_SHARE) * mass / mass.sum() + EVEN_SHARE / len(mass)
        self.log_height = np.log(self.share) - log_volume + np.linalg.slogdet(self.root)[1]
        self.spread = np.linalg.inv(self.root)

    def _approximate(self, landscape: Landscape, x: Floats) -> tuple[Floats, Floats, float, float]:
        """A cell's normal approximation: centre, root of the precision, variance, log mass."""
        posterior, (_, periods) = self.posterior, self.posterior.shape
        size = posterior.levels.stop - posterior.levels.start
        information, squares = np.zeros((size, size)), 1e-12
        for i, stock in enumerate(posterior.stocks):
            z, changes = landscape.structure.steps(i, 0.0, x)
            mean, jacobian = prediction.mean_length(stock, stock.years, z, changes)
            by_level, block = jacobian[:, :periods] * z, slice(i * periods, (i + 1) * periods)
            information[block, block] = by_level.T * stock.n @ by_level
            squares += float(stock.n @ (stock.mean_length - mean) ** 2)
        variance = squares / max(posterior.n - size, 1)
        information /= variance
        prior_mean, prior_sd = posterior.z_prior
        precision = information + np.eye(size) / prior_sd**2
        centre = np.linalg.solve(precision, information @ x[:size] + prior_mean / prior_sd**2)
        pull = (centre - x[:size]) @ information @ (centre - x[:size])
        pull += (((centre - prior_mean) / prior_sd) ** 2).sum()
        log_mass = -(posterior.n * np.log(squares) + pull + np.linalg.slogdet(precision)[1]) / 2
        return centre, np.linalg.cholesky(precision).T, variance, log_mass

    def sample(self, points: Floats, rng: np.random.Generator) -> tuple[Floats, Ints]:
        """Copies of the points with new levels and changes, and the cells they fell in."""
        posterior, count = self.posterior, len(points)
        cells = rng.choice(len(self.share), count, p=self.share)
        noise = rng.standard_normal((count, self.centre.shape[1]))
        noise /= np.sqrt(rng.chisquare(DEGREES_OF_FREEDOM, (count, 1)) / DEGREES_OF_FREEDOM)
        moved = points.copy()
        moved[:, posterior.levels] = self.centre[cells] + np.einsum(
            "nij,nj->ni", self.spread[cells], noise
        )
        years = rng.uniform(self.lower[cells], self.upper[cells])
        moved[:, posterior.levels.stop :] = years[:, posterior.is_free]
        return moved, cells

    def _log_density(self, points: Floats, cells: Ints) -> Floats:
        offsets = points[:, self.posterior.levels] - self.centre[cells]
        distance = (np.einsum("nij,nj->ni", self.root[cells], offsets) ** 2).sum(axis=1)
        power = (DEGREES_OF_FREEDOM + offsets.shape[1]) / 2
        density = self.log_height[cells] - power * np.log1p(distance / DEGREES_OF_FREEDOM)
        return np.where(cells >= 0, density, -np.inf)

    def _cells_of(self, points: Floats) -> Ints:
        changes = self.posterior.parameters(points).changes
        intervals = np.zeros(changes.shape, dtype=np.int64)
        for column, lower in enumerate(self.posterior.grid.lower):
            intervals[:, column] = np.searchsorted(lower, changes[:, column], side="right") - 1
        return np.array([self.position.get(row.tobytes(), -1) for row in intervals])

    def __call__(self, points: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The proposed points and the log Hastings ratio."""
        moved, cells = self.sample(points, rng)
        backwards = self._log_density(points, self._cells_of(points))
        return moved, backwards - self._log_density(moved, cells)
