"""A change-point model and its data, in the form that the compiled optimiser takes.

A change point is a time at which total mortality Z steps to a new value. The likelihood has a kink
wherever a change passes an observation, so the search works in cells: boxes that give each change
one interval between observation times. An array of cells has shape (cells, changes, 2), and holds
the earliest and latest time of each change. kernel.py defines terms, features and log rates.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lbar.core.arrays import Bools, Floats
from lbar.core.limits import MAX_CHANGES
from lbar.core.wording import describe_changes
from lbar.errors import CannotFitError, InputError
from lbar.models.data import Search, Stock
from lbar.models.mean_length import kernel

Link = Literal["free", "separable", "proportional"]
# Linked models estimate log F, so F needs a floor above 0.
SMALLEST_F = 1e-4
# Keeps the likelihood finite for data that a model fits exactly.
RELATIVE_FLOOR = 1e-18
# Above this many observation times a year, cells are whole years, as the kinks are then slight.
MAX_TIMES_A_YEAR = 2


class Series(NamedTuple):
    """A stock's mean lengths or its index. An observation's variance is sigma ** 2 / weight."""

    kind: int
    years: Floats
    values: Floats
    weight: Floats
    terms: Floats
    k: float

    def predict(self, times: Floats, z: ArrayLike, changes: ArrayLike) -> tuple[Floats, Floats]:
        """Return predictions and their Jacobian. Those of an index leave out catchability."""
        return kernel.predict(
            times, z, changes, self.k, self.terms, self.kind == kernel.MEAN_LENGTH
        )

    def transform(self, values: Floats) -> Floats:
        """Return values on the scale on which their errors are normal."""
        return np.log(values) if self.kind == kernel.LOGNORMAL_INDEX else values

    @property
    def smallest_squares(self) -> float:
        """The sum of squares that is credited to an exact fit."""
        if self.kind == kernel.LOGNORMAL_INDEX:
            return RELATIVE_FLOOR * self.weight.sum()
        return RELATIVE_FLOOR * float(self.weight @ self.values**2)

    def squares(self, predicted: Floats) -> float:
        """Return the weighted sum of squared residuals."""
        residuals = self.transform(self.values) - self.transform(predicted)
        return float(self.weight @ residuals**2) + self.smallest_squares

    def nll(self, squares: float) -> float:
        """Return the negative log-likelihood of a sum of squares, with sigma at its best value."""
        n = len(self.years)
        return float(n * (math.log(2 * math.pi * squares / n) + 1) - np.log(self.weight).sum()) / 2


def length_series(stock: Stock) -> Series:
    terms = kernel.length_terms(stock.linf, stock.lc)
    return Series(kernel.MEAN_LENGTH, stock.years, stock.mean_length, stock.n, terms, stock.k)


def index_series(stock: Stock) -> Series:
    index = stock.index
    assert index
    power = stock.b if index.kind == "weight" else 0
    if power is None:
        raise InputError("An index by weight needs the length-weight exponent b. Give b.")
    kind = kernel.LOGNORMAL_INDEX if index.error == "lognormal" else kernel.NORMAL_INDEX
    terms = kernel.power_terms(stock.linf, stock.lc, power)
    return Series(kind, index.years, index.values, index.precision, terms, stock.k)


class LifeDraws(NamedTuple):
    """Many life histories of some stocks, each with shape (draws, stocks). M and b may be NaN."""

    linf: Floats
    k: Floats
    m: Floats
    b: Floats


class Change(NamedTuple):
    """A change point: the positions of the stocks that feel it, and when it may fall."""

    stocks: tuple[int, ...]
    earliest: float = -math.inf
    latest: float = math.inf

    @property
    def is_fixed(self) -> bool:
        return self.earliest == self.latest


@dataclass(frozen=True)
class Structure:
    """The shape of a change-point model, apart from its data.

    `link` says how Z moves at a change: freely, or with F times a factor. That factor is one for
    the change times one for the stock when separable (MSM2), and the same for all stocks when
    proportional (MSM3). Only a model of one stock may use an index.
    """

    n_stocks: int
    changes: tuple[Change, ...]
    search: Search
    link: Link = "free"
    uses_index: bool = False

    def rates_of(self, stock: int) -> list[int]:
        """Return the positions of a stock's log rates among the features."""
        return [*range(self.rate_start[stock], self.rate_start[stock + 1])]

    def changes_of(self, stock: int) -> list[int]:
        """Return the positions, among the changes, of those that a stock feels."""
        return [i for i, change in enumerate(self.changes) if stock in change.stocks]

    @cached_property
    def rate_start(self) -> list[int]:
        """Where each stock's log rates start among the features, and then where all end."""
        periods = (len(self.changes_of(stock)) + 1 for stock in range(self.n_stocks))
        return [0, *itertools.accumulate(periods)]

    @cached_property
    def pairs(self) -> list[tuple[int, int]]:
        """The pairs of changes that must be kept apart. Two fixed years are the analyst's call."""
        return [
            (i, j)
            for (i, a), (j, b) in itertools.combinations(enumerate(self.changes), 2)
            if set(a.stocks) & set(b.stocks) and not (a.is_fixed and b.is_fixed)
        ]

    @cached_property
    def design(self) -> Floats:
        """The matrix from coefficients to log rates.

        A linked model's coefficients are the logs of each stock's first F, of each change's factor
        delta, and of the factor epsilon of each stock but the first.
        """
        if self.link == "free":
            return np.eye(self.rate_start[-1])
        periods = len(self.changes) + 1
        stocks = np.eye(self.n_stocks)
        blocks: list[Floats] = [
            stocks.repeat(periods, axis=0),
            np.tile(np.tri(periods, periods - 1, -1), (self.n_stocks, 1)),
        ]
        if self.link == "separable" and self.changes:
            blocks.append(np.kron(stocks[:, 1:], np.arange(periods)[:, None]))
        return np.hstack(blocks)

    @cached_property
    def rows(self) -> Floats:
        """The matrix from parameters to log rates, change points and the gaps of `pairs`."""
        n_rates, n_coefficients = self.design.shape
        changes = np.eye(n_coefficients + len(self.changes))[n_coefficients:]
        rates = np.hstack([self.design, np.zeros((n_rates, len(changes)))])
        return np.vstack([rates, changes, *(changes[j] - changes[i] for i, j in self.pairs)])

    @property
    def n_free_changes(self) -> int:
        return sum(not change.is_fixed for change in self.changes)

    @property
    def n_parameters(self) -> int:
        """The count for AIC, which includes each series' sigma and an index's catchability."""
        nuisance = 3 if self.uses_index else self.n_stocks
        return self.design.shape[1] + self.n_free_changes + nuisance

    def times(self, stock: Stock) -> Floats:
        """Return the times at which the model observes a stock."""
        if self.uses_index and stock.index:
            return np.union1d(stock.years, stock.index.years)
        return stock.years

    def floors_and_offsets(self, m: Floats) -> tuple[Floats, Floats]:
        """Return the least Z allowed, and the offset of the log rates, for each value of M."""
        zeros = np.zeros(m.shape)
        floors = np.fmax(self.search.z_min, m if self.search.at_least_m else zeros)
        return floors, zeros if self.link == "free" else m.copy()

    def problem(self, stocks: Sequence[Stock], lives: LifeDraws | None = None) -> kernel.Problem:
        """Lay out the model and data for compiled code, under `lives` or the stocks' own values."""
        series = [length_series(stock) for stock in stocks]
        series_weight = np.ones(len(stocks))
        index = stocks[0].index if self.uses_index else None
        if index:
            series.append(index_series(stocks[0]))
            series_weight = np.array([stocks[0].length_weight, index.weight], dtype=float)
        kinds, times, _, weights, base_terms, base_k = zip(*series, strict=True)
        is_unlinked = self.link == "free"
        for stock in stocks:
            if not (is_unlinked or (stock.m or math.inf) < self.search.z_max):
                raise InputError(
                    f"MSM2 and MSM3 need natural mortality M, below z_max, for {stock.name}."
                )
            self.search.floor(stock)  # This refuses a floor at or above z_max.

        if lives:
            k, m = lives.k.copy(), lives.m
            terms: list[Floats] = [
                kernel.length_terms(lives.linf[:, [i]], stock.lc) for i, stock in enumerate(stocks)
            ]
            if index:
                power = lives.b if index.kind == "weight" else 0
                terms.append(kernel.power_terms(lives.linf, stocks[0].lc, power))
        else:
            k = np.array([base_k[: len(stocks)]], dtype=float)
            m = np.array([[stock.m for stock in stocks]], dtype=float)
            terms = [values[None] for values in base_terms]
        floors, offsets = self.floors_and_offsets(m)
        smallest = floors if is_unlinked else np.maximum(floors - offsets, SMALLEST_F)
        bounds = np.log(np.dstack([smallest, self.search.z_max - offsets]))
        has_change = [[i in change.stocks for change in self.changes] for i in range(len(stocks))]
        return kernel.Problem(
            times=np.concatenate(times),
            observed=np.concatenate([part.transform(part.values) for part in series]),
            root_weight=np.sqrt(np.concatenate(weights)),
            series_start=np.cumsum([0, *map(len, times)]),
            term_start=np.cumsum([0, *(values.shape[1] for values in terms)]),
            series_kind=np.array(kinds),
            series_weight=series_weight,
            smallest_squares=np.array([part.smallest_squares for part in series]),
            terms=np.hstack(terms).copy(),
            k=k,
            offset=offsets,
            rate_bounds=bounds.repeat(np.diff(self.rate_start), axis=1),
            rate_start=np.array(self.rate_start),
            has_change=np.array(has_change, dtype=bool),
            rows=self.rows,
            pairs=np.array(self.pairs, dtype=int).reshape(-1, 2),
            min_gap=float(self.search.min_gap),
            coefficients_from_rates=(
                self.design if is_unlinked else np.linalg.pinv(self.design).copy()
            ),
            is_unlinked=is_unlinked,
            constant=sum(series_weight * [part.nll(1.0) for part in series]),
        )


def shared_structure(
    n_stocks: int, count: int, search: Search | None, link: Link = "free", uses_index: bool = False
) -> Structure:
    """Return a model whose stocks all feel `count` changes: the known ones, and then free ones.

    A count of 0 ignores the known changes.
    """
    search = search or Search()
    if not 0 <= count <= MAX_CHANGES:
        raise InputError.of("too_many_changes", count=count, most=MAX_CHANGES)
    all_stocks = tuple(range(n_stocks))
    known = [Change(all_stocks, *window) for window in sorted(search.windows)] if count else []
    if count < len(known):
        raise CannotFitError.of("more_known_than_asked", known=len(known), count=count)
    changes = (*known, *[Change(all_stocks)] * (count - len(known)))
    return Structure(n_stocks, changes, search, link, uses_index)


def require_enough_data(structure: Structure, stocks: Sequence[Stock]) -> None:
    """Refuse a series that the model could pass through exactly, as its likelihood is unbounded."""
    for i, stock in enumerate(stocks):
        changes = [change for change in structure.changes if i in change.stocks]
        n_free = 1 + sum(1 if change.is_fixed else 2 for change in changes)
        needs = [("mean lengths", len(stock.years), n_free + 3)]
        if structure.uses_index and stock.index:
            needs.append(("index values", len(stock.index.years), n_free + 2))
        for what, size, needed in needs:
            if size < needed:
                raise CannotFitError.of(
                    "too_few_years_for_changes",
                    changes=describe_changes(len(changes)),
                    needed=needed,
                    what=what,
                    whose=f" of {stock.name}" if len(stocks) > 1 else "",
                    size=size,
                    fewer=" or ask for fewer changes" if changes else "",
                )


class Grid(NamedTuple):
    """The intervals that each change may fall in. A cell picks one interval for each change."""

    structure: Structure
    # For each change: its (earliest, latest) time, and the same for each of its intervals.
    spans: Floats
    intervals: list[Floats]

    def _open_intervals(self, cells: Floats, change: int, in_order: bool) -> Bools:
        """Return, by (cell, interval), where one change can keep its distance from the others.

        A change whose interval is NaN has not been placed yet. With `in_order`, a change must
        follow those that it is interchangeable with.
        """
        changes, min_gap = self.structure.changes, self.structure.search.min_gap
        starts, ends = self.intervals[change].T
        is_open = np.ones((len(cells), len(starts)), dtype=bool)
        any_known = any(math.isfinite(known.earliest) for known in changes)
        for neighbour in (sum(pair) - change for pair in self.structure.pairs if change in pair):
            # A cell that is feasible only at one corner shares that corner with a roomier one,
            # except beside a known change or in a series with no room to spare.
            room = self.spans[change, 1] - self.spans[neighbour, 0]
            gap = min_gap + (-1e-9 if any_known or room <= min_gap * len(changes) else 1e-9)
            earliest, latest = cells[:, neighbour].T[..., None]
            is_close = ends <= earliest + gap
            if not (in_order and changes[neighbour] == changes[change]):
                is_close &= starts >= latest - gap
            is_open &= ~is_close
        return is_open

    def _place(self, cells: Floats, change: int, is_open: Bools) -> Floats:
        """Return a copy of each cell for each interval that is open to one change."""
        parent, interval = np.nonzero(is_open)
        placed = cells[parent]
        placed[:, change] = self.intervals[change][interval]
        return placed

    def all_cells(self, most: int) -> Floats | None:
        """Return every feasible cell, or None when there are more than `most`."""
        cells = np.full((1, len(self.spans), 2), np.nan)
        for change in range(len(self.spans)):
            is_open = self._open_intervals(cells, change, in_order=True)
            if is_open.sum() > most:
                return None
            cells = self._place(cells, change, is_open)
        return cells

    def moves(self, cells: Floats, movable: Iterable[int]) -> Floats:
        """Return the distinct cells that are reached by moving one movable change anywhere."""
        moved = np.vstack(
            [self._place(cells, i, self._open_intervals(cells, i, in_order=False)) for i in movable]
        )
        # Interchangeable changes go in order of time, so that each cell has only one form.
        for kind in set(self.structure.changes):
            alike = [change == kind for change in self.structure.changes]
            moved[:, alike] = np.sort(moved[:, alike], axis=1)
        return np.unique(moved, axis=0)


def make_grid(structure: Structure, stocks: Sequence[Stock]) -> Grid:
    """Cut the time open to each change at every whole year, and at every observation."""
    times_by_stock = [structure.times(stock) for stock in stocks]
    all_times = np.unique(np.concatenate(times_by_stock))
    is_dense = len(all_times) > MAX_TIMES_A_YEAR * (np.ptp(all_times) + 1)
    spans, intervals = [], []
    for change in structure.changes:
        times = np.concatenate([times_by_stock[i] for i in change.stocks])
        first, last = times.min(), times.max() - 1
        earliest, latest = max(change.earliest, first), min(change.latest, last)
        if earliest > latest and math.isfinite(change.earliest):
            when = f"{change.earliest:g}" + ("" if change.is_fixed else f" to {change.latest:g}")
            raise InputError.of("known_change_outside", when=when, first=first, last=last)
        cuts = np.union1d([] if is_dense else times, np.arange(math.ceil(first), last))
        cuts = cuts[(cuts > earliest + 1e-9) & (cuts < latest - 1e-9)]
        edges = np.hstack([earliest, cuts, latest]) if earliest <= latest else cuts
        spans.append((earliest, latest))
        intervals.append(np.column_stack([edges[:-1], edges[1:]]))
    return Grid(structure, np.array(spans, dtype=float).reshape(-1, 2), intervals)
