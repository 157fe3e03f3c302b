"""Differential-evolution MCMC, mixed with jumps between cells."""

from __future__ import annotations

import math

import numpy as np

from lbar.arrays import Floats
from lbar.errors import CannotFitError
from lbar.models.bayes.jumps import CellJumps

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
