"""The shape of a change-point model, and its translation for the compiled engine.

Cells: the boxes of change points between observation times.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from lbar.core.arrays import Bools, Floats, Ints
from lbar.errors import InputError
from lbar.models.data import Search, Stock
from lbar.models.mean_length import kernel
from lbar.models.mean_length import kernel as objective

SMALLEST_F = 1e-4
# Keeps the likelihood finite for data that a model fits exactly.
RELATIVE_FLOOR = 1e-18


def squares_floor(observed: Floats, weight: Floats, in_logs: bool = False) -> float:
    return RELATIVE_FLOOR * float(weight.sum() if in_logs else weight @ observed**2)


def index_terms(stock: Stock) -> Floats:
    if stock.index is None or stock.index.kind == "numbers":
        return kernel.NUMBERS
    if stock.b is None:
        raise InputError("An index by weight needs the length-weight exponent b. Give b.")
    return kernel.power_terms(stock.linf, stock.lc, stock.b)


@dataclass(frozen=True)
class Change:
    """A change point: the positions of the stocks that feel it, and when it may fall."""

    stocks: tuple[int, ...]
    earliest: float = -math.inf
    latest: float = math.inf

    @property
    def is_fixed(self) -> bool:
        return self.earliest == self.latest


class LifeDraws(NamedTuple):
    """Many life histories of some stocks, each with shape (draws, stocks). M may be NaN."""

    linf: Floats
    k: Floats
    m: Floats
    b: Floats


class _DataSeries(NamedTuple):
    kind: int
    stock: int
    times: Floats
    observed: Floats
    weight: Floats
    data_weight: float
    floor: float
    terms: Floats


@dataclass(frozen=True)
class Structure:
    """`link` says how Z moves at a change: freely, or F times a factor as in MSM2 and MSM3."""

    n_stocks: int
    changes: tuple[Change, ...]
    search: Search
    link: Literal["free", "separable", "proportional"] = "free"
    uses_index: bool = False

    def changes_of(self, stock: int) -> list[int]:
        return [i for i, change in enumerate(self.changes) if stock in change.stocks]

    @functools.cached_property
    def feature_start(self) -> list[int]:
        periods = (len(self.changes_of(stock)) + 1 for stock in range(self.n_stocks))
        return [0, *itertools.accumulate(periods)]

    @functools.cached_property
    def pairs(self) -> list[tuple[int, int]]:
        """Pairs of changes that must be kept apart. Two fixed years are the analyst's call."""
        return [
            (i, j)
            for (i, a), (j, b) in itertools.combinations(enumerate(self.changes), 2)
            if set(a.stocks) & set(b.stocks) and not (a.is_fixed and b.is_fixed)
        ]

    @functools.cached_property
    def design(self) -> Floats:
        """Maps coefficients to log(Z - offset). Linked: first F's, deltas, then epsilons."""
        if self.link == "free":
            return np.eye(self.feature_start[-1])
        periods, stocks = len(self.changes) + 1, np.eye(self.n_stocks)
        blocks = [
            np.kron(stocks, np.ones((periods, 1))),
            np.tile(np.tri(periods, periods - 1, -1), (self.n_stocks, 1)),
        ]
        if self.link == "separable" and self.changes:
            blocks.append(np.kron(stocks[:, 1:], np.arange(periods)[:, None]))
        return np.hstack(blocks)

    @functools.cached_property
    def _inverse_design(self) -> Floats:
        return self.design if self.link == "free" else np.linalg.pinv(self.design).copy()

    @functools.cached_property
    def rows(self) -> Floats:
        (n_rates, n_coefficients), n_changes = self.design.shape, len(self.changes)
        rows = np.zeros((n_rates + n_changes + len(self.pairs), n_coefficients + n_changes))
        rows[:n_rates, :n_coefficients] = self.design
        rows[n_rates : n_rates + n_changes, n_coefficients:] = np.eye(n_changes)
        for row, (i, j) in enumerate(self.pairs, n_rates + n_changes):
            rows[row, n_coefficients + i], rows[row, n_coefficients + j] = -1, 1
        return rows

    @property
    def n_parameters(self) -> int:
        free_changes = sum(not change.is_fixed for change in self.changes)
        variances_and_q = self.n_stocks * (3 if self.uses_index else 1)
        return int(self.design.shape[1]) + free_changes + variances_and_q

    def times(self, stock: Stock) -> Floats:
        if self.uses_index and stock.index is not None:
            return np.union1d(stock.years, stock.index.years)
        return stock.years

    def offsets(self, stocks: Sequence[Stock]) -> Floats:
        if self.link == "free":
            return np.zeros(len(stocks))
        for stock in stocks:
            if stock.m is None or stock.m >= self.search.z_max:
                raise InputError(
                    f"MSM2 and MSM3 need natural mortality M, below z_max, for {stock.name}."
                )
        return np.array([stock.m for stock in stocks], dtype=float)

    def _series(self, stocks: Sequence[Stock]) -> list[_DataSeries]:
        found = []
        for i, stock in enumerate(stocks):
            data_weight = stock.length_weight if self.uses_index else 1.0
            lengths = stock.years, stock.mean_length, stock.n, data_weight
            floor = squares_floor(stock.mean_length, stock.n)
            terms = kernel.length_terms(stock.linf, stock.lc)
            found.append(_DataSeries(objective.MEAN_LENGTH, i, *lengths, floor, terms))
            if self.uses_index and (index := stock.index) is not None:
                in_logs, weight = index.error == "lognormal", index.precision
                kind = objective.LOGNORMAL_INDEX if in_logs else objective.NORMAL_INDEX
                observed = np.log(index.values) if in_logs else index.values
                floor = squares_floor(index.values, weight, in_logs)
                terms = index_terms(stock)
                found.append(
                    _DataSeries(kind, i, index.years, observed, weight, index.weight, floor, terms)
                )
        return found

    def _bounds(self, floors: Floats, offsets: Floats) -> tuple[Floats, Floats]:
        """Of each constraint row, from values by stock, for one life history or for many."""
        smallest = np.maximum(floors - offsets, SMALLEST_F * (self.link != "free"))
        rates = np.log([smallest, self.search.z_max - offsets]).repeat(
            np.diff(self.feature_start), -1
        )
        free = np.full((*floors.shape[:-1], len(self.rows) - rates.shape[-1]), np.inf)
        return np.append(rates[0], -free, -1), np.append(rates[1], free, -1)

    def problem(self, stocks: Sequence[Stock]) -> objective.Problem:
        series, offsets = self._series(stocks), self.offsets(stocks)
        lower, upper = self._bounds(np.array([self.search.floor(s) for s in stocks]), offsets)
        constant = sum(
            s.data_weight
            / 2
            * (n * (math.log(2 * math.pi / n) + 1) - float(np.log(s.weight).sum()))
            for s in series
            if (n := len(s.times))
        )
        affected = [[i in change.stocks for change in self.changes] for i in range(len(stocks))]
        return objective.Problem(
            times=np.concatenate([s.times for s in series]),
            observed=np.concatenate([s.observed for s in series]),
            root_weight=np.sqrt(np.concatenate([s.weight for s in series])),
            series_start=np.cumsum([0, *(len(s.times) for s in series)], dtype=np.int64),
            series_kind=np.array([s.kind for s in series], dtype=np.int64),
            series_stock=np.array([s.stock for s in series], dtype=np.int64),
            series_weight=np.array([s.data_weight for s in series], dtype=float),
            series_floor=np.array([s.floor for s in series]),
            term_start=np.cumsum([0, *(len(s.terms) for s in series)], dtype=np.int64),
            terms=np.concatenate([s.terms for s in series], dtype=float),
            k=np.array([stock.k for stock in stocks], dtype=float),
            offset=offsets,
            feature_start=np.array(self.feature_start, dtype=np.int64),
            has_change=np.array(affected, dtype=bool),
            rows=self.rows,
            lower=lower,
            upper=upper,
            pairs=np.array(self.pairs, dtype=np.int64).reshape(-1, 2),
            min_gap=float(self.search.min_gap),
            coefficients_from_features=self._inverse_design,
            is_identity=self.link == "free",
            constant=float(constant),
        )

    def floors(self, lives: LifeDraws) -> Floats:
        return np.fmax(self.search.z_min, lives.m * self.search.at_least_m)

    def variants(
        self, stocks: Sequence[Stock], lives: LifeDraws
    ) -> tuple[objective.Problem, Floats]:
        """A problem, and for each draw a row of its K, offsets, terms and bounds."""
        problem, terms = self.problem(stocks), []
        for kind, i in zip(problem.series_kind, problem.series_stock, strict=True):
            stock, linf = stocks[i], lives.linf[:, i]
            if kind == objective.MEAN_LENGTH:
                terms.append(np.column_stack([linf, stock.lc - linf]))
            elif stock.index and stock.index.kind == "weight":
                terms.append(kernel.power_terms_by_row(linf, stock.lc, lives.b[:, i]))
            else:
                terms.append(np.ones((len(linf), 1)))
        lower, upper = self._bounds(self.floors(lives), offsets := self.offsets_of(lives))
        starts = np.cumsum([0, *(one.shape[1] for one in terms)], dtype=np.int64)
        problem = problem._replace(term_start=starts, terms=np.empty(starts[-1]))
        return problem, np.hstack([lives.k, offsets, *terms, lower, upper])

    def offsets_of(self, lives: LifeDraws) -> Floats:
        return np.zeros_like(lives.m) if self.link == "free" else lives.m

    def features_of(self, stock: int, x: Floats) -> tuple[list[int], list[int]]:
        """The constraint rows of a stock's rates, and of its changes in order of time."""
        rates = list(range(self.feature_start[stock], self.feature_start[stock + 1]))
        in_order = sorted(self.changes_of(stock), key=lambda i: x[self.design.shape[1] + i])
        return rates, [self.feature_start[-1] + i for i in in_order]

    def steps(self, stock: int, offset: float, x: Floats) -> tuple[Floats, Floats]:
        """A stock's Z by period and its change points, at parameters x."""
        rates, changes = self.features_of(stock, x)
        features = self.rows @ x
        return offset + np.exp(features[rates]), features[changes]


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
