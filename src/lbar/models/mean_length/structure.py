"""A change-point model and its data, in the form that the compiled optimiser takes.

A change point, or change, is a time at which total mortality Z steps to a new value, and a period
is the time between changes. The likelihood has a kink wherever a change passes an observation, so
the search works in cells. A cell confines each change to one interval between observation times,
such as 1990-1991 for the first change and 2003-2004 for the second. An array of cells has shape
(cells, changes, 2), and holds the earliest and latest time of each change.

A linked model ties together the changes in several stocks' fishing mortality F. A log rate is log F
in a linked model, and log Z otherwise, for one stock in one period. The parameters are some
coefficients, which give the log rates, and then the change points. The features are the log rates
and then the change points. An argument `stock` that is an int is a position among the stocks.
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
# This relative amount is added to each sum of squares, so that an exact fit has a finite
# likelihood.
RELATIVE_FLOOR = 1e-18
# With more observation times a year than this, the kinks are slight, so intervals are whole years.
MAX_TIMES_A_YEAR = 2


class Series(NamedTuple):
    """A stock's mean lengths or its index. An observation's variance is sigma ** 2 / weight.

    `kind` is one of kernel.py's MEAN_LENGTH, LOGNORMAL_INDEX and NORMAL_INDEX. `terms` are the
    weights from `kernel.length_terms` or `kernel.power_terms`, and `k` is the von Bertalanffy K.
    """

    kind: int
    years: Floats
    values: Floats
    weight: Floats
    terms: Floats
    k: float

    def predict(self, times: Floats, z: ArrayLike, changes: ArrayLike) -> tuple[Floats, Floats]:
        """Return predictions at `times`, and their derivatives by each Z and then each change.

        An index's predictions are not yet multiplied by its catchability.
        """
        return kernel.predict(
            times, z, changes, self.k, self.terms, self.kind == kernel.MEAN_LENGTH
        )

    def transform(self, values: Floats) -> Floats:
        """Return values on the scale on which their errors are normal."""
        return np.log(values) if self.kind == kernel.LOGNORMAL_INDEX else values

    @property
    def smallest_squares(self) -> float:
        """The tiny amount that is added to the sum of squares, so that its log is finite."""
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
    """Random draws of life history. Each array has shape (draws, stocks).

    `m` (natural mortality) and `b` (the length-weight exponent) are NaN if they are not known.
    """

    linf: Floats
    k: Floats
    m: Floats
    b: Floats


class Change(NamedTuple):
    """A change point: the positions of the stocks whose Z changes, and the limits on its time."""

    stocks: tuple[int, ...]
    earliest: float = -math.inf
    latest: float = math.inf

    @property
    def is_fixed(self) -> bool:
        return self.earliest == self.latest


@dataclass(frozen=True)
class Structure:
    """The form of a change-point model, apart from its data.

    `link` says how mortality moves at a change:

    - "free": each stock's Z takes any new value.
    - "separable": F is multiplied by delta, a factor for the change, times epsilon, a factor for
      the stock. This is multispecies model 2 (MSM2).
    - "proportional": every stock's F is multiplied by the same delta (MSM3).

    Only a model of one stock may use an index of abundance.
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
        """Return the positions in `changes` of the changes that apply to a stock."""
        return [i for i, change in enumerate(self.changes) if stock in change.stocks]

    @cached_property
    def rate_start(self) -> list[int]:
        """The position of each stock's first log rate, and lastly the total number of log rates.

        For two stocks with three periods each, it is [0, 3, 6].
        """
        periods = (len(self.changes_of(stock)) + 1 for stock in range(self.n_stocks))
        return [0, *itertools.accumulate(periods)]

    @cached_property
    def pairs(self) -> list[tuple[int, int]]:
        """The pairs of changes, by position, that must be at least `search.min_gap` years apart.

        They are the pairs that share a stock, unless the user has fixed the years of both.
        """
        return [
            (i, j)
            for (i, a), (j, b) in itertools.combinations(enumerate(self.changes), 2)
            if set(a.stocks) & set(b.stocks) and not (a.is_fixed and b.is_fixed)
        ]

    @cached_property
    def design(self) -> Floats:
        """The matrix that multiplies the coefficients to give the log rates.

        It is the identity for an unlinked model. A linked model's coefficients are the logs of each
        stock's first F, of each change's factor delta and, if the model is separable, of the factor
        epsilon of each stock but the first.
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
        """The matrix that turns parameters into log rates, change points and gaps, in that order.

        There is one gap for each (i, j) in `pairs`: the time of change j minus that of change i.
        """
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
        """Return the lowest Z allowed, and the offset, for each value of natural mortality `m`.

        Z = offset + exp(log rate), so the offset is M in a linked model and otherwise 0.
        """
        zeros = np.zeros(m.shape)
        floors = np.fmax(self.search.z_min, m if self.search.at_least_m else zeros)
        return floors, zeros if self.link == "free" else m.copy()

    def problem(self, stocks: Sequence[Stock], lives: LifeDraws | None = None) -> kernel.Problem:
        """Pack the model and its data into the arrays that the compiled code takes.

        The problem has one draw for each row of `lives`, or else one with the stocks' own values.
        """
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
    """Return a model with `count` changes that all the stocks share.

    The changes that the user gave in `search.known` come first, and the rest may fall at any time.
    A `count` of 0 ignores the known changes.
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
    """Raise CannotFitError if a series has too few values for the model's parameters.

    A model that can fit a series exactly has an unbounded likelihood.
    """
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
    # `spans` has each change's (earliest, latest) time overall. `intervals` has an array for each
    # change, with a (start, end) row for each interval in its span.
    spans: Floats
    intervals: list[Floats]

    def _open_intervals(self, cells: Floats, change: int, in_order: bool) -> Bools:
        """Return, by (cell, interval), whether `change` could go there and keep the minimum gap.

        In `cells`, a change that has not been placed yet has NaN times. Changes with the same
        stocks and limits are interchangeable. With `in_order`, `change` must come later than any
        such change that is already placed, so that no cell is listed twice.
        """
        changes, min_gap = self.structure.changes, self.structure.search.min_gap
        starts, ends = self.intervals[change].T
        is_open = np.ones((len(cells), len(starts)), dtype=bool)
        any_known = any(math.isfinite(known.earliest) for known in changes)
        for neighbour in (sum(pair) - change for pair in self.structure.pairs if change in pair):
            # A cell that meets the minimum gap only at one corner is normally skipped, since a
            # neighbouring cell includes that corner. It is kept if the model has a known change or
            # the series is short, because there may then be no such neighbour.
            room = self.spans[change, 1] - self.spans[neighbour, 0]
            gap = min_gap + (-1e-9 if any_known or room <= min_gap * len(changes) else 1e-9)
            earliest, latest = cells[:, neighbour].T[..., None]
            is_close = ends <= earliest + gap
            if not (in_order and changes[neighbour] == changes[change]):
                is_close &= starts >= latest - gap
            is_open &= ~is_close
        return is_open

    def _place(self, cells: Floats, change: int, is_open: Bools) -> Floats:
        """Return a copy of each cell for each interval in `is_open`, with `change` placed there."""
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
        """Return the distinct cells made by moving one `movable` change to any open interval."""
        moved = np.vstack(
            [self._place(cells, i, self._open_intervals(cells, i, in_order=False)) for i in movable]
        )
        # Interchangeable changes go in order of time, so that each cell has only one form.
        for kind in set(self.structure.changes):
            alike = [change == kind for change in self.structure.changes]
            moved[:, alike] = np.sort(moved[:, alike], axis=1)
        return np.unique(moved, axis=0)


def make_grid(structure: Structure, stocks: Sequence[Stock]) -> Grid:
    """Divide each change's allowed time into intervals, at whole years and observation times.

    A change may fall from the first observation until a year before the last.
    """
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
