"""Cells: the boxes of change points between observation times."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lbar.arrays import Bools, Floats, Ints
from lbar.errors import InputError
from lbar.models.changepoint.structure import Change, Structure
from lbar.models.data import Stock

# Above this many observation times a year, cells are whole years and the best are refined.
MAX_TIMES_A_YEAR = 2


@dataclass(frozen=True)
class Grid:
    """The intervals that each change may fall in. A cell picks one interval per change."""

    structure: Structure
    lower: tuple[Floats, ...]
    upper: tuple[Floats, ...]
    # Observation times that lie inside cells rather than on their edges.
    skipped_times: Floats

    def bounds(self, cells: Ints) -> tuple[Floats, Floats]:
        lower, upper = np.empty(cells.shape), np.empty(cells.shape)
        for change in range(cells.shape[1]):
            lower[:, change] = self.lower[change][cells[:, change]]
            upper[:, change] = self.upper[change][cells[:, change]]
        return lower, upper

    def _compatible(self, a: int, b: int, in_order: bool) -> Bools:
        """Which intervals of change a can keep their distance from which of change b."""
        changes = self.structure.changes
        room = self.upper[b] - self.lower[a][:, None]
        if not (in_order and changes[a] == changes[b]):
            room = np.maximum(room, self.upper[a][:, None] - self.lower[b])
        spare = room - self.structure.search.min_gap
        # A cell that is feasible only at one corner shares that corner with a roomier one,
        # except beside a known change or in a series with no room to spare.
        is_tight = any(math.isfinite(change.earliest) for change in changes) or (
            self.upper[b][-1] - self.lower[a][0] <= self.structure.search.min_gap * len(changes)
        )
        return spare > (-1e-9 if is_tight else 1e-9)

    def placements(self, cells: Ints, change: int, in_order: bool) -> Bools:
        """For each cell, the intervals open to one change, given those of the others."""
        allowed = np.ones((len(cells), len(self.lower[change])), dtype=bool)
        for pair in self.structure.pairs:
            other = pair[0] + pair[1] - change
            if change in pair and other < cells.shape[1]:
                allowed &= self._compatible(other, change, in_order)[cells[:, other]]
        return allowed

    def all_cells(self, most: int) -> Ints | None:
        """Every feasible cell, or None when there are more than `most`."""
        cells = np.zeros((1, 0), dtype=np.int64)
        for change in range(len(self.lower)):
            allowed = self.placements(cells, change, in_order=True)
            if allowed.sum() > most:
                return None
            parent, interval = np.nonzero(allowed)
            cells = np.column_stack([cells[parent], interval])
        return cells

    def canonical(self, cells: Ints) -> Ints:
        """Distinct cells, with interchangeable changes put in order of time."""
        cells, changes = cells.copy(), self.structure.changes
        for kind in dict.fromkeys(changes):
            alike = [i for i, change in enumerate(changes) if change == kind]
            cells[:, alike] = np.sort(cells[:, alike], axis=1)
        return np.unique(cells, axis=0)


def _edges(change: Change, times: Floats, kinks: Floats) -> Floats:
    first, last = times[0], times[-1] - 1
    earliest, latest = max(change.earliest, first), min(change.latest, last)
    if earliest > latest and math.isfinite(change.earliest):
        when = f"{change.earliest:g}" + ("" if change.is_fixed else f" to {change.latest:g}")
        raise InputError(
            f"The known change ({when}) lies outside the years in which these data can show "
            f"one, {first:g} to {last:g}. Correct or remove it."
        )
    if earliest >= latest:
        return np.array([earliest, latest] if earliest == latest else [])
    inside = np.union1d(kinks, np.arange(math.ceil(first), last))
    inside = inside[(inside > earliest + 1e-9) & (inside < latest - 1e-9)]
    return np.concatenate([[earliest], inside, [latest]])


def make_grid(structure: Structure, stocks: Sequence[Stock]) -> Grid:
    by_stock = [structure.times(stock) for stock in stocks]
    every = np.unique(np.concatenate(by_stock))
    is_dense = len(every) > MAX_TIMES_A_YEAR * (np.ptp(every) + 1)
    by_kind = {}
    for change in dict.fromkeys(structure.changes):
        times = np.unique(np.concatenate([by_stock[i] for i in change.stocks]))
        by_kind[change] = _edges(change, times, times[:0] if is_dense else times)
    edges = [by_kind[change] for change in structure.changes]
    return Grid(
        structure,
        tuple(edge[:-1] for edge in edges),
        tuple(edge[1:] for edge in edges),
        every if is_dense else every[:0],
    )
