"""The compiled projection of the population, with its derivatives by every parameter.

A cell is one age of one sex, with age running fastest. A step is one time step, and each age class
is one step long. Unfished recruitment is 1. A total is a weighted sum over the cells of one year's
mean numbers, such as the fish selected in one length class; each year's first total is its spawning
biomass. `theta` is the vector of all estimated parameters, and a position is an index into it. A
name that starts with `d_` holds derivatives.
"""

from typing import NamedTuple

import numpy as np

from lbar.core.arrays import Floats, Ints
from lbar.models.compiling import compiled, inner, with_blas


class Rates(NamedTuple):
    """The mortality and recruitment that a projection reads.

    A year's mortality depends on only a few parameters, with the life history's first. `positions`
    gives the index in theta of each.
    """

    survival: Floats  # (years, cells): the share that lives through a step
    mean_share: Floats  # (years, cells): the share that is alive on average through a step
    d_log_mean_share: Floats  # (years, cells): the derivative of log(mean_share) by a step's Z
    d_z: Floats  # (years, a year's parameters, cells): of the total mortality in a step
    d_eggs: Floats  # (the life history's parameters, cells): of the eggs per fish
    positions: Ints  # (years, a year's parameters)
    ages: int
    steps: int  # in a year
    strengths: Floats  # (years,): each year's multiplier of Beverton-Holt recruitment
    strength_positions: Ints  # (years,)
    compensation: float  # Goodyear's compensation ratio minus 1
    compensation_position: int


class Trajectory(NamedTuple):
    """The arrays that a projection changes in place.

    `numbers` and `d_log_numbers` must start with the first year's fish, and the other arrays with
    zeros. In those two arrays a cohort stays in the same row as it ages, which avoids copying;
    `_place` finds the row. `weighted` and `d_step` are working space, with enough rows for the year
    that has the most totals.
    """

    numbers: Floats  # (cells,)
    d_log_numbers: Floats  # (cells, parameters)
    average: Floats  # (years, cells): mean numbers
    recruits: Floats  # (years,)
    d_totals: Floats  # (totals, parameters), with all weights but the eggs held fixed
    weighted: Floats  # (a year's most totals, cells): a step's terms of each total
    d_step: Floats  # (a year's most totals, parameters): a step's derivatives of each total


@with_blas
def _multiply(left: Floats, right: Floats, product: Floats) -> None:
    np.dot(left, right, product)


@inner
def _place(cell: int, ages: int, step: int) -> int:
    """Return the row of `Trajectory.numbers` for the cohort that is in a cell at this step."""
    return cell - cell % ages + (cell - step) % ages


@inner
def _count_and_survive(
    rates: Rates, stock: Trajectory, weights: Floats, totals: Ints, year: int, step: int
) -> None:
    """Fill `weighted` and `d_step` for a year's totals, and take away the step's deaths."""
    numbers = stock.numbers
    d_log = stock.d_log_numbers
    positions = rates.positions[year]
    for cell in range(len(numbers)):
        place = _place(cell, rates.ages, step)
        mean = numbers[place] * rates.mean_share[year, cell]
        stock.average[year, cell] += mean / rates.steps
        for row, total in enumerate(totals):
            stock.weighted[row, place] = weights[total, cell] * mean
        # Shift `d_log` to the derivatives of the step's mean numbers, for the product below. The
        # second loop then shifts it on to those of the survivors.
        slope = rates.d_log_mean_share[year, cell]
        for local, position in enumerate(positions):
            d_log[place, position] += slope * rates.d_z[year, local, cell]
    _multiply(stock.weighted[: len(totals)], d_log, stock.d_step[: len(totals)])
    for cell in range(len(numbers)):
        place = _place(cell, rates.ages, step)
        mean = numbers[place] * rates.mean_share[year, cell]
        for local in range(len(rates.d_eggs)):
            stock.d_step[0, positions[local]] += rates.d_eggs[local, cell] * mean
        numbers[place] *= rates.survival[year, cell]
        slope = 1 + rates.d_log_mean_share[year, cell]
        for local, position in enumerate(positions):
            d_log[place, position] -= slope * rates.d_z[year, local, cell]


@inner
def _recruit(rates: Rates, stock: Trajectory, year: int, step: int) -> None:
    """Merge each sex's two oldest ages, and put Beverton-Holt recruits in the row that is freed."""
    numbers = stock.numbers
    ages = rates.ages
    ratio = rates.compensation
    spawners = stock.weighted[0].sum()
    crowding = 1 + ratio * spawners
    recruits = (1 + ratio) * spawners / crowding * rates.strengths[year]
    stock.recruits[year] += recruits / rates.steps
    for cell in range(ages - 1, len(numbers), ages):
        oldest = _place(cell, ages, step)
        next_oldest = _place(cell - 1, ages, step)
        numbers[next_oldest] += numbers[oldest] + 1e-300
        share = numbers[oldest] / numbers[next_oldest]
        numbers[oldest] = recruits * ages / len(numbers)
        freed = stock.d_log_numbers[oldest]
        merged = stock.d_log_numbers[next_oldest]
        for position in range(len(freed)):
            merged[position] += share * (freed[position] - merged[position])
            freed[position] = stock.d_step[0, position] / (spawners * crowding)
        freed[rates.strength_positions[year]] += 1
        freed[rates.compensation_position] += 1 / crowding - 1 / (1 + ratio)


@compiled
def project(rates: Rates, stock: Trajectory, weights: Floats, order: Ints, starts: Ints) -> None:
    """Project the stock through all the years, filling in `stock` in place.

    `weights` is (totals, cells), and says what one fish adds to each total. The totals of year y
    are the rows `order[starts[y] : starts[y + 1]]`.
    """
    step_length = 1 / rates.steps
    for step in range(len(stock.recruits) * rates.steps):
        year = step // rates.steps
        totals = order[starts[year] : starts[year + 1]]
        _count_and_survive(rates, stock, weights, totals, year, step)
        for row, total in enumerate(totals):
            for position in range(stock.d_step.shape[1]):
                stock.d_totals[total, position] += step_length * stock.d_step[row, position]
        _recruit(rates, stock, year, step)
