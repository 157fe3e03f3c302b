"""Runs of years that share a parameter, where a yearly one would cost much and tell little."""

from __future__ import annotations

import numpy as np

from lbar.arrays import Floats, Ints
from lbar.models.integrated import constants as c
from lbar.models.integrated.data import Fishery


def catch_blocks(fishery: Fishery, years: Floats, catch: Floats) -> Ints:
    """The block of each of a gear's years with catch.

    A block ends when it holds about one year's whole catch, so a sole gear keeps a yearly F
    wherever there are lengths or an index.
    """
    if not fishery.assumptions.ensemble:
        return np.arange(len(years))
    whole = [sum(one.catch.get(int(year), 0) for one in fishery.fleets) for year in years]
    first = min([fishery.first_sampled_year, *(one.years[0] for one in fishery.all_indices)])
    # The stock's size must not change much within a block.
    least = max(fishery.growth.m, 1 / c.LONGEST_BLOCK)
    weights = np.maximum(catch / whole * (years >= first - 1), least)
    weights[years >= fishery.years[-1] - 1] = 1
    blocks, held = np.zeros(len(years), dtype=int), weights[0]
    for at in range(1, len(years)):
        is_new = held + weights[at] > 1 + 1e-9 or years[at] > years[at - 1] + 1
        blocks[at], held = blocks[at - 1] + is_new, weights[at] + held * (not is_new)
    return blocks


def first_years_of_blocks(years: Floats, sizes: Floats, count: int) -> Floats:
    """Joins the neighbours whose `sizes` are most alike (Ward's rule), until `count` are left."""
    is_start = np.ones(len(years) + 1, dtype=bool)
    for _ in range(len(years) - count):
        edges = is_start.nonzero()[0]
        spans = edges[1:] - edges[:-1]
        means = np.add.reduceat(sizes, edges[:-1]) / spans
        losses = (means[1:] - means[:-1]) ** 2 / (1 / spans[1:] + 1 / spans[:-1])
        is_start[edges[1 + losses.argmin()]] = False
    return years[is_start[:-1]]
