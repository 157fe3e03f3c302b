"""The population through the years, with its derivatives by every parameter."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from lbar.biology.per_recruit import beverton_holt_recruits, steepness_of
from lbar.core.arrays import Floats, Ints
from lbar.models.compiling import compiled, inner, with_blas


class Rates(NamedTuple):
    """Cells are sexes by age, with age running fastest. Unfished recruitment is 1.

    A year's rates depend on a few parameters, whose places in theta are its row of `positions`.
    """

    z: Floats  # (years, cells): total mortality in a step
    d_z: Floats  # (years, a year's parameters, cells)
    positions: Ints  # (years, a year's parameters)
    eggs: Floats  # (cells,): a fish's share of the unfished spawning biomass
    d_eggs: Floats  # (the life history's parameters, cells)
    sexes: int
    steps: int  # in a year
    deviations: Floats  # (years,): of log recruitment
    deviation_positions: Ints  # (years,)
    compensation: float
    compensation_position: int


class NumbersAtAge(NamedTuple):
    """The fish alive, changed in place. A cohort keeps its place as it ages, so none is copied."""

    numbers: Floats  # (cells,)
    d_log: Floats  # (cells, parameters)
    average: Floats  # (cells,): scratch
    weighted: Floats  # (a year's most rows + 1, cells): scratch
    product: Floats  # (a year's most rows + 1, parameters): scratch


class Trajectory(NamedTuple):
    """What is added up, from zeros. Each row of `totals` is a weighted sum of a year's fish."""

    average: Floats  # (years, cells): mean numbers
    recruits: Floats  # (years,)
    depletion: Floats  # (years,)
    d_depletion: Floats  # (years, parameters)
    d_totals: Floats  # (rows, parameters), with the weights held fixed


_beverton_holt, _steepness_of = inner(beverton_holt_recruits), inner(steepness_of)


@with_blas
def _multiply(left: Floats, right: Floats, product: Floats) -> None:
    np.dot(left, right, product)


@inner
def _place(cell: int, ages: int, step: int) -> int:
    return cell - cell % ages + (cell - step) % ages


@inner
def _observe(rates: Rates, alive: NumbersAtAge, weights: Floats, year: int, step: int) -> float:
    """The spawning biomass. Its derivatives go to `product`, after those of the year's rows."""
    cells, rows = len(alive.numbers), len(weights)
    ages = cells // rates.sexes
    weighted, product = alive.weighted[: rows + 1], alive.product[: rows + 1]
    biomass = 0.0
    for cell in range(cells):
        place, z = _place(cell, ages, step), rates.z[year, cell]
        alive.average[cell] = mean = alive.numbers[place] * -math.expm1(-z) / z
        for row in range(rows):
            weighted[row, place] = weights[row, cell] * mean
        weighted[rows, place] = rates.eggs[cell] * mean
        biomass += weighted[rows, place]
        # The mean over a step falls with that step's own mortality.
        within = 1 / math.expm1(z) - 1 / z
        for local, position in enumerate(rates.positions[year]):
            alive.d_log[place, position] += within * rates.d_z[year, local, cell]
    _multiply(weighted, alive.d_log, product)
    for cell in range(cells):
        place, z = _place(cell, ages, step), rates.z[year, cell]
        rest = 1 + 1 / math.expm1(z) - 1 / z
        alive.numbers[place] *= math.exp(-z)
        for local, position in enumerate(rates.positions[year]):
            alive.d_log[place, position] -= rest * rates.d_z[year, local, cell]
        for local in range(len(rates.d_eggs)):
            product[rows, rates.positions[year, local]] += (
                rates.d_eggs[local, cell] * alive.average[cell]
            )
    return biomass


@inner
def _recruit(
    rates: Rates, alive: NumbersAtAge, biomass: float, d_biomass: Floats, year: int, step: int
) -> float:
    """The oldest two ages merge, and Beverton-Holt recruits take the place that is freed."""
    ages, ratio = len(alive.numbers) // rates.sexes, rates.compensation
    crowding = 1 + ratio * biomass
    recruits = _beverton_holt(biomass, _steepness_of(ratio)) * math.exp(rates.deviations[year])
    for sex in range(rates.sexes):
        oldest = _place((sex + 1) * ages - 1, ages, step)
        next_oldest = _place((sex + 1) * ages - 2, ages, step)
        merged = alive.numbers[oldest] + alive.numbers[next_oldest] + 1e-300
        part = alive.numbers[oldest] / merged
        freed, kept = alive.d_log[oldest], alive.d_log[next_oldest]
        for p in range(len(freed)):
            kept[p] += part * (freed[p] - kept[p])
            freed[p] = d_biomass[p] / (biomass * crowding)
        freed[rates.deviation_positions[year]] += 1
        freed[rates.compensation_position] += ratio / (1 + ratio) - ratio * biomass / crowding
        alive.numbers[next_oldest], alive.numbers[oldest] = merged, recruits / rates.sexes
    return recruits


@compiled
def project(
    rates: Rates, alive: NumbersAtAge, weights: Floats, first_rows: Ints, found: Trajectory
) -> None:
    """`weights` has shape (rows, cells), and a year's rows start at its entry in `first_rows`."""
    part = 1 / rates.steps
    for step in range(len(rates.z) * rates.steps):
        year = step // rates.steps
        first, rows = first_rows[year], first_rows[year + 1] - first_rows[year]
        biomass = _observe(rates, alive, weights[first : first + rows], year, step)
        for row in range(rows + 1):
            total = found.d_totals[first + row] if row < rows else found.d_depletion[year]
            for p in range(len(total)):
                total[p] += part * alive.product[row, p]
        for cell in range(len(alive.numbers)):
            found.average[year, cell] += part * alive.average[cell]
        found.depletion[year] += part * biomass
        found.recruits[year] += part * _recruit(
            rates, alive, biomass, alive.product[rows], year, step
        )
