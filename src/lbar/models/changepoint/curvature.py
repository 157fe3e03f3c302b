"""Covariance at the best point of a landscape, holding active constraints fixed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lbar.arrays import Bools, Floats
from lbar.models.changepoint.engine.optimiser import evaluate
from lbar.models.changepoint.search import Landscape

ON_EDGE = 1e-6
STEP = 1e-6


@dataclass(frozen=True, eq=False)
class Curvature:
    """The masks have one entry per constraint row."""

    covariance: Floats
    at_lower: Bools
    at_upper: Bools
    uninformed: Bools
    converged: bool

    @property
    def held(self) -> Bools:
        return self.at_lower | self.at_upper | self.uninformed


def inverse_if_definite(hessian: Floats) -> Floats:
    """The inverse of a positive definite matrix; NaN for any other."""
    diagonal = np.diag(hessian)
    if len(diagonal) and (diagonal > 0).all() and np.isfinite(hessian).all():
        scale = np.outer(diagonal, diagonal) ** -0.5
        if np.linalg.eigvalsh(hessian * scale)[0] > 1e-9:
            inverse: Floats = np.linalg.inv(hessian * scale) * scale
            return inverse
    return np.full(hessian.shape, np.nan)


def _null_space(rows: Floats) -> Floats:
    if not len(rows):
        return np.eye(rows.shape[1])
    _, singular, directions = np.linalg.svd(rows)
    return directions[int((singular > 1e-9).sum()) :].T


def _row_limits(landscape: Landscape) -> tuple[Floats, Floats]:
    """Bounds on each row. A cell's edge counts only where it is a kink or the search ends."""
    problem, grid, x = landscape.problem, landscape.grid, landscape.x[0]
    lower, upper = problem.lower.copy(), problem.upper.copy()
    first = int(problem.feature_start[-1])
    levels = problem.rows @ x
    for change in range(len(grid.lower)):
        row = first + change
        lower[row], upper[row] = grid.lower[change][0], grid.upper[change][-1]
        if np.abs(problem.times - levels[row]).min() < ON_EDGE:
            lower[row] = levels[row]
    gaps = slice(first + len(grid.lower), None)
    lower[gaps] = np.where(levels[gaps] > 0, problem.min_gap, -np.inf)
    upper[gaps] = np.where(levels[gaps] > 0, np.inf, -problem.min_gap)
    return lower, upper


def curvature(landscape: Landscape) -> Curvature:
    """The Hessian comes from central differences of the exact gradient."""
    problem, x = landscape.problem, landscape.x[0]
    n, steps = len(x), STEP * np.eye(len(x))
    points = np.vstack([x, x + steps, x - steps])
    _, gradients, informations = evaluate(problem, landscape.lower[0], landscape.upper[0], points)
    hessian = (gradients[1 : n + 1] - gradients[n + 1 :]) / (2 * STEP)

    (lower, upper), levels = _row_limits(landscape), problem.rows @ x
    at_lower, at_upper = levels < lower + ON_EDGE, levels > upper - ON_EDGE
    # In a complex, a period can lie wholly after one stock's data.
    uninformed = np.abs(problem.rows) @ np.diag(informations[0]) == 0
    free = _null_space(problem.rows[at_lower | at_upper | uninformed])
    covariance = free @ inverse_if_definite(free.T @ (hessian + hessian.T) / 2 @ free) @ free.T
    slope, information = free.T @ gradients[0], free.T @ informations[0] @ free
    decrement = slope @ np.linalg.lstsq(information + 1e-3 * np.eye(len(slope)), slope)[0]
    return Curvature(covariance, at_lower, at_upper, uninformed, bool(decrement < 2e-3))
