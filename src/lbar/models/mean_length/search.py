"""The change-point search, which optimises a model inside every cell and ranks the cells.

A change point is a time at which total mortality Z steps to a new value. A cell confines each
change point to one interval between observation times. The negative log-likelihood (NLL) has many
local minima, but is smooth inside a cell. When there are too many cells to try, a beam search adds
one change to the best cells of the model with one change fewer.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lbar.core.arrays import Bools, Floats, Ints
from lbar.errors import CannotFitError
from lbar.models.data import Stock
from lbar.models.mean_length.kernel import Problem
from lbar.models.mean_length.optimiser import optimise
from lbar.models.mean_length.structure import Grid, Structure, make_grid

# With more cells than this, the beam search is used, and the fit is marked as not `exhaustive`.
MAX_CELLS = 200_000
# The beam search starts from this many best cells of the smaller model. That model is itself
# searched by beam if it has more than MAX_CELLS_FOR_SEEDS cells.
BEAM_WIDTH = 12
MAX_CELLS_FOR_SEEDS = 10_000
# Cells within this many NLL units of the best are optimised precisely, since likelihood profiles
# and model weights depend on them.
CONTENDER_MARGIN = 4.0
# One cell in this many is optimised first. That gives a good NLL to compare with, so that poor
# cells can be abandoned early.
SAMPLE_STRIDE = 23
# The best cells are restarted to look for a second minimum inside them. This many are restarted, or
# this share of all cells if that is more.
RESTARTED_CELLS = 12
RESTARTED_SHARE = 0.02
# This many of the best cells are optimised to full precision, which the Hessian needs.
POLISHED_CELLS = 4


@dataclass(eq=False)
class Landscape:
    """The lowest NLL found in each cell, and the parameters `x` that give it, with a row per cell.

    `search_cells` returns the cells best first, so x[0] is the best fit. `cells` has shape (cells,
    changes, 2), and holds each change's earliest and latest time. `exhaustive` says that every cell
    was tried. An argument `stock` is a position in `stocks`.
    """

    structure: Structure
    stocks: Sequence[Stock]
    problem: Problem
    grid: Grid
    exhaustive: bool
    cells: Floats
    nll: Floats
    x: Floats

    def change_points(self, x: Floats) -> Floats:
        """Return a view of the parameters that are change points."""
        return x[..., self.structure.design.shape[1] :]

    def change_rows(self, stock: int, x: Floats) -> list[int]:
        """Return the positions in `structure.rows @ x` of a stock's changes, earliest first."""
        years = self.change_points(x)
        changes = sorted(self.structure.changes_of(stock), key=lambda i: years[i])
        return [self.structure.rate_start[-1] + i for i in changes]

    def steps(self, stock: int, x: Floats) -> tuple[Floats, Floats]:
        """Return a stock's Z by period and its change points, at parameters x."""
        features = self.structure.rows @ x
        z = self.problem.offset[0, stock] + np.exp(features[self.structure.rates_of(stock)])
        return z, features[self.change_rows(stock, x)]

    def named_changes(self) -> list[tuple[str, str, int]]:
        """Return each change's name, stock and position, in order of time at the best fit.

        The stock is "" for a change that several share.
        """
        named = []
        for number, position in enumerate(self.change_points(self.x[0]).argsort(kind="stable"), 1):
            stock, *others = self.structure.changes[position].stocks
            owner = "" if others else self.stocks[stock].name
            named.append((f"change_point[{number}]", owner, position))
        return named

    def best(self, count: int) -> Ints:
        """Return the positions of the best feasible cells, best first."""
        order = self.nll.argsort(kind="stable")[:count]
        return order[np.isfinite(self.nll[order])]

    def retry(self, positions: Ints, starts: Floats, tolerance: float = 1e-5) -> bool:
        """Optimise some cells again from other starts, and return whether the best NLL improved.

        `nll` and `x` are updated in place wherever the new result is better.
        """
        best = self.nll.min()
        nll, x = optimise(
            self.problem, self.cells[positions], starts, tolerance=tolerance, margin=1.0, best=best
        )
        # A cell may have several starts. Assign the worst first, so that the best overwrites it.
        better = np.flatnonzero(nll < self.nll[positions])
        better = better[np.argsort(-nll[better], kind="stable")]
        self.nll[positions[better]], self.x[positions[better]] = nll[better], x[better]
        return self.nll.min() < best - 1e-4


def touches(cells: Floats, cell: Floats) -> Bools:
    """Return which of the cells share at least a corner with `cell`."""
    return np.all((cells[..., 0] <= cell[:, 1]) & (cells[..., 1] >= cell[:, 0]), axis=1)


def _move_single_changes(landscape: Landscape) -> None:
    """Add cells to `landscape` by moving one change of its best three, until none is better."""
    best = math.inf
    while landscape.nll.min() < best - 1e-3:
        best = landscape.nll.min()
        cells = landscape.cells
        moves = landscape.grid.moves(cells[landscape.best(3)], range(cells.shape[1]))
        tried = {cell.tobytes() for cell in cells}
        moves = moves[[cell.tobytes() not in tried for cell in moves]]
        nll, x = optimise(landscape.problem, moves, margin=CONTENDER_MARGIN, best=best)
        landscape.cells = np.vstack([cells, moves])
        landscape.nll = np.append(landscape.nll, nll)
        landscape.x = np.vstack([landscape.x, x])


def _restart_from_extremes(landscape: Landscape) -> None:
    """Retry the best cells with one Z very low or high, or with the changes at their edges.

    A short pulse of very high or very low mortality can be a second local minimum inside a cell.
    """
    problem = landscape.problem
    leaders = landscape.best(max(RESTARTED_CELLS, int(RESTARTED_SHARE * len(landscape.nll))))
    x = landscape.x[leaders]
    starts = []
    for rate, (lower, upper) in enumerate(problem.rate_bounds[0]):
        level = x @ problem.rows[rate]
        direction = np.append(
            problem.coefficients_from_rates[:, rate], np.zeros(len(landscape.grid.spans))
        )
        direction /= direction @ problem.rows[rate]
        for target in (np.maximum(level - 2.5, lower), upper):
            starts.append(x + (target - level)[:, None] * direction)
    for edges in landscape.cells[leaders].T:
        starts.append(x.copy())
        landscape.change_points(starts[-1])[:] = edges.T
    landscape.retry(np.tile(leaders, len(starts)), np.vstack(starts))


def _restart_neighbours(landscape: Landscape) -> bool:
    """Restart the cells that touch the best two from those two's parameters.

    Return whether the best NLL improved.
    """
    leaders = landscape.best(2)
    leader, neighbour = np.nonzero([touches(landscape.cells, landscape.cells[i]) for i in leaders])
    return landscape.retry(neighbour, landscape.x[leaders[leader]])


def search_cells(structure: Structure, stocks: Sequence[Stock], most: int = MAX_CELLS) -> Landscape:
    """Return a model's feasible cells and their optima, best first.

    If there are more than `most` cells, only those that the beam search reaches are tried.
    """
    problem, grid = structure.problem(stocks), make_grid(structure, stocks)
    cells = grid.all_cells(most)
    exhaustive = cells is not None
    if cells is None:
        smaller = replace(structure, changes=structure.changes[:-1])
        seeds = search_cells(smaller, stocks, min(most, MAX_CELLS_FOR_SEEDS)).cells[:BEAM_WIDTH]
        last = len(smaller.changes)
        cells = grid.moves(np.insert(seeds, last, np.nan, axis=1), [last])
    best = math.inf
    if len(cells) > 4 * SAMPLE_STRIDE:
        best = optimise(problem, cells[SAMPLE_STRIDE // 2 :: SAMPLE_STRIDE], margin=0.0)[0].min()
    nll, x = optimise(problem, cells, margin=CONTENDER_MARGIN, best=best)
    if not np.isfinite(nll).any():
        raise CannotFitError.of(
            "no_room_for_changes", count=len(structure.changes), min_gap=structure.search.min_gap
        )

    landscape = Landscape(structure, stocks, problem, grid, exhaustive, cells, nll, x)
    if not exhaustive:
        _move_single_changes(landscape)
    if structure.changes:
        _restart_from_extremes(landscape)
        while _restart_neighbours(landscape):
            pass
    leaders = landscape.best(POLISHED_CELLS)
    landscape.retry(leaders, landscape.x[leaders], tolerance=1e-12)
    order = landscape.best(len(landscape.nll))
    return replace(
        landscape, cells=landscape.cells[order], nll=landscape.nll[order], x=landscape.x[order]
    )
