"""The change-point search: optimise inside every cell and keep the best.

Covariance at the best point of a landscape, holding active constraints fixed.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lbar.core.arrays import Bools, Floats, Ints
from lbar.errors import CannotFitError
from lbar.models.data import Stock
from lbar.models.mean_length.kernel import Problem
from lbar.models.mean_length.optimiser import evaluate, optimise
from lbar.models.mean_length.structure import Grid, Structure, make_grid

# More cells than this are searched by the beam method, and the fit says so.
MAX_CELLS = 200_000
MAX_CELLS_FOR_SEEDS = 10_000
BEAM_WIDTH = 12
# Cells within this many NLL units of the best are optimised closely, for profiles and weights.
CONTENDER_MARGIN = 4.0
SAMPLE_STRIDE = 23
RESTARTED_CELLS = 12
RESTARTED_SHARE = 0.02
POLISHED_CELLS = 4


@dataclass(frozen=True, eq=False)
class Landscape:
    """The minimum found in each cell, best first."""

    stocks: tuple[Stock, ...]
    problem: Problem
    grid: Grid
    cells: Ints
    lower: Floats
    upper: Floats
    nll: Floats
    x: Floats
    exhaustive: bool

    @property
    def structure(self) -> Structure:
        return self.grid.structure


class _CellTable:
    """Cells and the best point seen in each."""

    def __init__(self, problem: Problem, grid: Grid, cells: Ints) -> None:
        self.problem, self.grid, self.cells = problem, grid, cells
        self.lower, self.upper = grid.bounds(cells)
        # A scattered sample first, so that poor cells are known to be poor from the start.
        sample = slice(SAMPLE_STRIDE // 2, None, SAMPLE_STRIDE)
        best = math.inf
        if len(cells) > 4 * SAMPLE_STRIDE:
            best = optimise(problem, self.lower[sample], self.upper[sample], margin=0.0)[0].min()
        self.nll, self.x = optimise(
            problem, self.lower, self.upper, margin=CONTENDER_MARGIN, best=best
        )

    def best(self, count: int) -> Ints:
        order = np.argsort(self.nll, kind="stable")[:count]
        return order[np.isfinite(self.nll[order])]

    def retry(self, which: Ints, starts: Floats, tolerance: float = 1e-5) -> bool:
        """Optimise some cells again from other starts. Returns whether the best improved."""
        best = float(self.nll.min())
        nll, x = optimise(
            self.problem,
            self.lower[which],
            self.upper[which],
            starts,
            tolerance=tolerance,
            margin=1.0,
            best=best,
        )
        # Written worst first, so that the best of several starts in one cell stays.
        better = np.flatnonzero(nll < self.nll[which])
        better = better[np.argsort(-nll[better], kind="stable")]
        self.nll[which[better]], self.x[which[better]] = nll[better], x[better]
        return bool(self.nll.min() < best - 1e-4)

    def add(self, cells: Ints) -> None:
        seen = {cell.tobytes() for cell in self.cells}
        new = cells[[cell.tobytes() not in seen for cell in cells]]
        lower, upper = self.grid.bounds(new)
        nll, x = optimise(self.problem, lower, upper, margin=CONTENDER_MARGIN, best=self.nll.min())
        self.cells = np.vstack([self.cells, new])
        self.lower, self.upper = np.vstack([self.lower, lower]), np.vstack([self.upper, upper])
        self.nll, self.x = np.concatenate([self.nll, nll]), np.vstack([self.x, x])


def _extreme_starts(table: _CellTable, which: Ints) -> tuple[Ints, Floats]:
    """Starts with one Z at a bound, or the changes at a cell's edges.

    A short pulse of very high or very low mortality is a separate mode inside a cell.
    """
    problem, x = table.problem, table.x[which]
    n_rates, n_coefficients = problem.feature_start[-1], len(problem.coefficients_from_features)
    starts = []
    for rate in range(n_rates):
        level = x @ problem.rows[rate]
        direction = np.zeros(x.shape[1])
        direction[:n_coefficients] = problem.coefficients_from_features[:, rate]
        direction /= direction @ problem.rows[rate]
        for target in (np.maximum(level - 2.5, problem.lower[rate]), problem.upper[rate]):
            starts.append(x + (target - level)[:, None] * direction)
    for edge in (table.lower, table.upper):
        starts.append(np.hstack([x[:, :n_coefficients], edge[which]]))
    return np.tile(which, len(starts)), np.vstack(starts)


def _neighbour_starts(table: _CellTable, which: Ints) -> tuple[Ints, Floats]:
    """Hand the solutions of some cells to the cells that touch them."""
    targets = [
        np.flatnonzero((np.abs(table.cells - table.cells[cell]) <= 1).all(axis=1)) for cell in which
    ]
    return np.concatenate(targets), np.repeat(table.x[which], [len(t) for t in targets], axis=0)


def _restart(table: _CellTable) -> None:
    count = max(RESTARTED_CELLS, int(RESTARTED_SHARE * len(table.nll)))
    table.retry(*_extreme_starts(table, table.best(count)))
    while table.retry(*_neighbour_starts(table, table.best(2))):
        pass


def _relocate(table: _CellTable) -> None:
    """Move one change of the best cells anywhere, until that stops helping."""
    grid, best = table.grid, math.inf
    while table.nll.min() < best - 1e-3:
        best, leaders, moves = table.nll.min(), table.cells[table.best(3)], []
        for change in range(leaders.shape[1]):
            parent, interval = np.nonzero(grid.placements(leaders, change, in_order=False))
            moves.append(leaders[parent])
            moves[-1][:, change] = interval
        table.add(grid.canonical(np.vstack(moves)))


def _beam(problem: Problem, grid: Grid, smaller: Landscape) -> _CellTable:
    """Add a change in every place to the best cells of the model with one change fewer."""
    seeds = smaller.cells[:BEAM_WIDTH]
    parent, interval = np.nonzero(grid.placements(seeds, seeds.shape[1], in_order=False))
    table = _CellTable(problem, grid, grid.canonical(np.column_stack([seeds[parent], interval])))
    if np.isfinite(table.nll).any():
        _relocate(table)
    return table


def _refine_between_times(table: _CellTable) -> None:
    """In yearly cells, restart each change of the best from every observation time inside."""
    n_coefficients = len(table.problem.coefficients_from_features)
    times, which, starts = table.grid.skipped_times, [], []
    for cell in table.best(POLISHED_CELLS):
        for change, (lower, upper) in enumerate(
            zip(table.lower[cell], table.upper[cell], strict=True)
        ):
            for time in times[(times > lower) & (times < upper)]:
                which.append(cell)
                starts.append(table.x[cell].copy())
                starts[-1][n_coefficients + change] = time
    if which:
        table.retry(np.array(which), np.array(starts))


def search(structure: Structure, stocks: Sequence[Stock], most: int = MAX_CELLS) -> Landscape:
    """Find the best parameters of a model in each of its cells."""
    problem, grid = structure.problem(stocks), make_grid(structure, stocks)
    cells = (
        grid.all_cells(most) if all(len(lower) for lower in grid.lower) else np.zeros((0, 0), int)
    )
    if cells is None:
        fewer = replace(structure, changes=structure.changes[:-1])
        table = _beam(problem, grid, search(fewer, stocks, min(most, MAX_CELLS_FOR_SEEDS)))
    else:
        table = _CellTable(problem, grid, cells)
    if not np.isfinite(table.nll).any():
        raise CannotFitError.of(
            "no_room_for_changes", count=len(structure.changes), min_gap=structure.search.min_gap
        )
    if structure.changes:
        _restart(table)
        _refine_between_times(table)
    leaders = table.best(POLISHED_CELLS)
    table.retry(leaders, table.x[leaders], tolerance=1e-12)
    order = table.best(len(table.nll))
    return Landscape(
        tuple(stocks), problem, grid, table.cells[order], table.lower[order], table.upper[order],
        table.nll[order], table.x[order], exhaustive=cells is not None,
    )  # fmt: skip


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
