"""The length classes, the model's years, and a row for each number that was observed."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from lbar.arrays import Floats, Ints
from lbar.errors import CannotFitError
from lbar.models.integrated.biology import Cells
from lbar.models.integrated.data import Fishery

# As shares of Linf.
FINE_WIDTH, LONGEST = 0.025, 1.6
FEWEST_CLASSES, MOST_CLASSES = 5, 22
# The share of the fish that is pooled at each end.
TAIL = 0.01
# The first years of a long series are left out while they add up to less than this share.
TRIFLING_CATCH = 0.005


@dataclass(frozen=True, eq=False)
class Sampled:
    """One fleet's compositions, with the tails pooled. `edges` run from 0 to infinity."""

    years: Floats
    edges: Floats
    shares: Floats
    rows: Ints  # (years, classes)


@dataclass(frozen=True, eq=False)
class Series:
    """Log catches or log indices, with the fleet and the year's position of each."""

    fleet: Ints
    at: Ints
    logs: Floats
    rows: Ints

    @property
    def centre(self) -> float:
        """Taken off the logs, so that their unit does not matter."""
        return float(self.logs.mean()) if len(self.logs) else 0.0


@dataclass(frozen=True, eq=False)
class Layout:
    """A row sums one year's fish of some lengths, as one fleet selects them. Rows go by year.

    `edges` are those of the fine classes on which selectivity acts, over `Cells.scale`.
    """

    years: Floats
    first_fished: int
    edges: Floats
    samples: list[Sampled]
    catch: Series
    index: Series
    row_year: Ints
    row_fleet: Ints
    row_kind: Ints
    kinds: Floats  # (kinds, fine classes): how much a fish of each length adds to a row

    @property
    def lengths(self) -> Floats:
        return (self.edges[1:] + self.edges[:-1]) / 2

    def at(self, years: Any) -> Ints:
        """The positions of some years, or of the nearest that the model has."""
        return np.clip(np.asarray(years) - self.years[0], 0, len(self.years) - 1).astype(int)


def pooled_classes(edges: Floats, compositions: Floats) -> tuple[Floats, Floats]:
    """The inner edges and shares of few classes. The first may be empty, and both ends are open."""
    shares = compositions / compositions.sum(axis=1, keepdims=True)
    below = np.append(0, np.cumsum(shares.mean(axis=0)))[:-1]
    first, last = np.flatnonzero(below <= TAIL)[-1], np.flatnonzero(1 - below >= TAIL)[-1]
    starts = np.arange(last, first - 1, -math.ceil((last - first + 1) / MOST_CLASSES))[::-1]
    starts = starts[edges[starts] > 0]
    if len(starts) < FEWEST_CLASSES:
        raise CannotFitError(
            f"The lengths fill under {FEWEST_CLASSES} classes, too few to show a composition."
        )
    pooled = np.add.reduceat(shares, starts, axis=1)
    return edges[starts], np.column_stack([shares[:, : starts[0]].sum(axis=1), pooled])


def _fine_edges(observed: Floats) -> Floats:
    ends = np.unique(np.concatenate([[0], observed, [max(LONGEST, observed.max() + 0.1)]]))
    parts = np.ceil(np.diff(ends) / FINE_WIDTH - 0.3).clip(min=1)
    parts[-1] = math.ceil(parts[-1] / 2)
    return np.interp(np.arange(parts.sum() + 1), np.append(0, np.cumsum(parts)), ends)


def _first_year(fishery: Fishery) -> float:
    first = min([fishery.years[0], *(np.floor(fishery.index.years[:1]) if fishery.index else [])])
    if not fishery.has_catch:
        return first
    catches = sorted(pair for fleet in fishery.fleets for pair in fleet.catch.items())
    years, sizes = np.array(catches).T
    return min(first, years[np.argmax(np.cumsum(sizes) > TRIFLING_CATCH * sizes.sum())])


def memory(fishery: Fishery) -> int:
    """Years before the first sample in which a year class could still show in it."""
    slowest = min(fishery.sexes, key=lambda sex: sex.k)
    return math.ceil(min(2 / slowest.k, 0.7 / slowest.k + 1.2 / slowest.m, 35))


def _observed(fishery: Fishery, first: float) -> tuple[Floats, Floats]:
    """Rows of (year, fleet, value): the catches from a first year, and the index."""
    caught = [
        (year, number, one)
        for number, fleet in enumerate(fishery.fleets)
        for year, one in fleet.catch.items()
        if one > 0 and year >= first
    ]
    index = fishery.index
    indexed = (
        zip(np.floor(index.years), 0 * index.years, index.values, strict=True) if index else ()
    )
    return np.reshape(caught, (-1, 3)), np.reshape(list(indexed), (-1, 3))


def layout_of(fishery: Fishery, cells: Cells) -> Layout:
    first = _first_year(fishery)
    start = min(first - 1, fishery.years[0] - memory(fishery))
    pooled = [pooled_classes(fishery.edges, fleet.compositions) for fleet in fishery.fleets]
    edges = _fine_edges(np.concatenate([inner for inner, _ in pooled]) / cells.scale)
    lengths = (edges[1:] + edges[:-1]) / 2
    # Each block has rows of (year, fleet, kind). The first two kinds are numbers and weight.
    kinds = [np.ones_like(lengths), lengths**fishery.b]
    blocks: list[list[Any]] = []
    for number, (fleet, (inner, _)) in enumerate(zip(fishery.fleets, pooled, strict=True)):
        classes = np.arange(len(inner) + 1)
        blocks.append(list(itertools.product(fleet.years, [number], len(kinds) + classes)))
        kinds += list(np.searchsorted(inner / cells.scale, lengths) == classes[:, None])
    tables, counted = (
        _observed(fishery, first),
        (fishery.catch_kind, fishery.index and fishery.index.kind),
    )
    for table, kind in zip(tables, counted, strict=True):
        blocks.append([(year, fleet, kind == "weight") for year, fleet, _ in table])
    every = (np.array([row for block in blocks for row in block]) - [start, 0, 0]).astype(int)
    order = np.argsort(every[:, 0], kind="stable")
    *by_fleet, of_catch, of_index = np.split(np.argsort(order), np.cumsum([*map(len, blocks[:-1])]))
    samples = [
        Sampled(fleet.years, np.r_[0, inner, np.inf], shares, rows.reshape(shares.shape))
        for fleet, (inner, shares), rows in zip(fishery.fleets, pooled, by_fleet, strict=True)
    ]
    catch, index = (
        Series(
            table[:, 1].astype(int), (table[:, 0] - start).astype(int), np.log(table[:, 2]), rows
        )
        for table, rows in zip(tables, (of_catch, of_index), strict=True)
    )
    years = np.arange(start, fishery.years_with_data[-1] + 1)
    row_year, row_fleet, row_kind = every[order].T
    return Layout(
        years,
        int(first - start),
        edges,
        samples,
        catch,
        index,
        row_year,
        row_fleet,
        row_kind,
        np.array(kinds),
    )
