"""The priors and the log posterior density.

A Metropolis-Hastings proposal that jumps between the modes of the change points.

Differential-evolution MCMC, mixed with jumps between cells.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from lbar.core.arrays import Floats, Ints
from lbar.errors import CannotFitError, InputError
from lbar.models.data import Stock
from lbar.models.mean_length import kernel, prediction
from lbar.models.mean_length.search import Landscape
from lbar.models.mean_length.structure import Grid

Pooling = Literal["none", "periods", "areas"]
SPREAD_NODES = 24


@dataclass(frozen=True, kw_only=True)
class Priors:
    """Lognormal priors by mean and CV. The means of K and Linf are the stock's values.

    A CV of 0 fixes K or Linf. In a hierarchical fit the prior on Z is on the shared level,
    and the SD of log Z around it is half-normal with scale `spread`. `variance` is the
    (mean, SD) of a normal prior on sigma squared, which is otherwise flat in logs.
    `growth_correlation` is of log Linf with log K: 0 as in the workshop memo, while a project
    uses that of its draws.
    """

    z_mean: float = 0.6
    z_cv: float = 1.0
    linf_cv: float = 0.1
    k_cv: float = 0.1
    spread: float = 0.5
    variance: tuple[float, float] | None = None
    growth_correlation: float = 0.0

    def __post_init__(self) -> None:
        if not (min(self.z_mean, self.z_cv, self.spread) > 0 and min(self.linf_cv, self.k_cv) >= 0):
            raise InputError("z_mean, z_cv and spread must be above 0, and no CV below 0.")
        if not -1 <= self.growth_correlation <= 1:
            raise InputError("growth_correlation must be from -1 to 1.")


def log_moments(mean: float, cv: float) -> tuple[float, float]:
    """The mean and SD of the log of a lognormal."""
    variance = math.log1p(cv**2)
    return math.log(mean) - variance / 2, math.sqrt(variance)


class BayesParameters(NamedTuple):
    """One row per point. `z` has shape (points, stocks, periods)."""

    k: Floats
    linf: Floats
    variance: Floats
    z: Floats
    changes: Floats


class BayesPosterior:
    """Columns of a point: two normal deviates for growth, log variance, levels, free changes.

    A level is log Z less the shift that growth gives the Beverton-Holt estimate. That shear
    has unit Jacobian, and removes the ridge between growth and Z.
    """

    def __init__(self, stocks: Sequence[Stock], grid: Grid, priors: Priors, pool: Pooling) -> None:
        self.stocks, self.grid, self.priors, self.pool = stocks, grid, priors, pool
        self.earliest = np.array([lower[0] for lower in grid.lower])
        self.latest = np.array([upper[-1] for upper in grid.upper])
        self.is_free = self.earliest < self.latest
        self.shape = len(stocks), len(self.earliest) + 1
        self.levels = slice(3, 3 + math.prod(self.shape))
        self.size = self.levels.stop + int(self.is_free.sum())
        self.n = sum(len(stock.years) for stock in stocks)
        weighted = sum(stock.n @ stock.mean_length for stock in stocks)
        self.overall_mean = float(weighted / sum(stock.n.sum() for stock in stocks))
        self.z_prior = log_moments(priors.z_mean, priors.z_cv)

    def parameters(self, points: Floats) -> BayesParameters:
        base = self.stocks[0]
        k_mean, k_sd = log_moments(base.k, self.priors.k_cv)
        linf_mean, linf_sd = log_moments(base.linf, self.priors.linf_cv)
        rho = self.priors.growth_correlation
        k_deviate = rho * points[:, 1] + math.sqrt(1 - rho**2) * points[:, 0]
        k, linf = np.exp(k_mean + k_sd * k_deviate), np.exp(linf_mean + linf_sd * points[:, 1])
        shift = k * (linf - self.overall_mean) / (base.k * (base.linf - self.overall_mean))
        z = (np.exp(points[:, self.levels]) * shift[:, None]).reshape(-1, *self.shape)
        changes = np.tile(self.earliest, (len(points), 1))
        changes[:, self.is_free] = points[:, self.levels.stop :]
        return BayesParameters(k, linf, np.exp(points[:, 2]), z, changes)

    def mean_lengths(self, at: BayesParameters, stock: int, times: Floats) -> Floats:
        changes, lc = np.sort(at.changes, axis=1), self.stocks[stock].lc
        return kernel.mean_lengths(times, at.z[:, stock], changes, at.k, at.linf, lc)

    def _log_z_prior(self, log_z: Floats) -> Floats:
        mean, sd = self.z_prior
        if self.pool == "none":
            return -(((log_z - mean) / sd) ** 2).sum(axis=(1, 2)) / 2
        # The shared level and its spread are integrated out, so there is no funnel to sample.
        groups = log_z if self.pool == "periods" else log_z.transpose(0, 2, 1)
        size, centre = groups.shape[2], groups.mean(axis=2)
        within = ((groups - centre[..., None]) ** 2).sum(axis=(1, 2))[:, None]
        between = ((centre - mean) ** 2).sum(axis=1)[:, None]
        scaled = (np.arange(SPREAD_NODES) + 0.5) * 3.6 / SPREAD_NODES
        tau2 = (scaled * self.priors.spread) ** 2
        centre_variance = sd**2 + tau2 / size
        norm = groups.shape[1] * ((size - 1) * np.log(tau2) + np.log(centre_variance))
        by_spread = -(scaled**2 + within / tau2 + between / centre_variance + norm) / 2
        density: Floats = np.logaddexp.reduce(by_spread, axis=1)
        return density

    def log_density(self, points: Floats) -> Floats:
        with np.errstate(all="ignore"):
            at, structure = self.parameters(points), self.grid.structure
            squares = sum(
                (stock.mean_length - self.mean_lengths(at, i, stock.years)) ** 2 @ stock.n
                for i, stock in enumerate(self.stocks)
            )
            density = self._log_z_prior(np.log(at.z)) - (points[:, :2] ** 2).sum(axis=1) / 2
            density -= (self.n * points[:, 2] + squares / at.variance) / 2
            if self.priors.variance is not None:
                mean, sd = self.priors.variance
                density += points[:, 2] - ((at.variance - mean) / sd) ** 2 / 2
        allowed = ((at.changes >= self.earliest) & (at.changes <= self.latest)).all(axis=1)
        for i, j in structure.pairs:
            gap = at.changes[:, j] - at.changes[:, i]
            is_ordered = structure.changes[i] == structure.changes[j]
            allowed &= (gap if is_ordered else np.abs(gap)) >= structure.search.min_gap
        return np.where(allowed & np.isfinite(density), density, -np.inf)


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


ENSEMBLES = 2
WALKERS_PER_PARAMETER = 6
THINNING = 4
JUMP_SHARE = 0.3


def _starting_points(jumps: CellJumps, count: int, rng: np.random.Generator) -> Floats:
    posterior = jumps.posterior
    points, cells = jumps.sample(rng.standard_normal((50 * count, posterior.size)), rng)
    points[:, 2] = np.log(jumps.variance[cells]) + 0.2 * points[:, 2]
    density = posterior.log_density(points)
    if np.isfinite(density).sum() < 2 * count:
        raise CannotFitError.of("priors_impossible")
    # The better half only: a walker that starts far out can stay there.
    usable = np.flatnonzero(density >= np.median(density[np.isfinite(density)]))
    return points[usable[:count]]


def sample_posterior(jumps: CellJumps, steps: int, rng: np.random.Generator) -> Floats:
    """Draws after burn-in, with shape (parameters, walkers, steps), an ensemble after another.

    The ensembles never borrow each other's walkers, but are stepped together, since the density
    of many points costs little more than that of one.
    """
    log_density, size = jumps.posterior.log_density, jumps.posterior.size
    half = max(32, WALKERS_PER_PARAMETER * size) // 2
    points = _starting_points(jumps, 2 * half * ENSEMBLES, rng)
    density, scale, chain = log_density(points), 2.38 / math.sqrt(2 * size), []
    walkers = np.arange(len(points)).reshape(ENSEMBLES, -1)

    def consider(which: np.ndarray, proposed: Floats, log_ratio: Floats | float) -> None:
        there = log_density(proposed)
        taken = there - density[which] + log_ratio > -rng.standard_exponential(len(which))
        points[which[taken]], density[which[taken]] = proposed[taken], there[taken]

    for step in range(steps):
        if rng.random() < JUMP_SHARE:
            consider(walkers.ravel(), *jumps(points, rng))
        else:
            # Each half moves by the difference of two walkers of the other half.
            halves = rng.permuted(walkers, axis=1).reshape(ENSEMBLES, 2, half).swapaxes(0, 1)
            for moving, still in (halves, halves[::-1]):
                first, second = points[still.ravel()], points[np.roll(still, 1, axis=1).ravel()]
                # A sign of its own makes each walker's proposal symmetric.
                stride = rng.uniform(-0.2, 0.2, (len(first), 1))
                stride = scale * (stride + np.copysign(0.9, stride)) * (first - second)
                consider(moving.ravel(), points[moving.ravel()] + stride, 0.0)
        if step >= steps // 4 and step % THINNING == 0:
            chain.append(points.copy())
    return np.array(chain).T
