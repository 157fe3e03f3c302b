"""The model's years, ages and length classes, and the given life history on them.

Runs of years that share a parameter, where a yearly one would cost much and tell little.

The gears that the model gives a selectivity: fleets, their discards, and surveys.

The model's parameters, by name.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from lbar.biology.per_recruit import lorenzen_m
from lbar.core.arrays import Floats, Ints
from lbar.models.integrated import constants as c
from lbar.models.integrated.data import Fishery, Fleet, Shape, numbered


@dataclass(frozen=True, eq=False)
class Dimensions:
    """Lengths are in units of `unit`, the larger of the sexes' Linfs. Females come first."""

    years: Floats
    first_fished: int  # the position of the first year with data; earlier ones share one F
    steps: int  # in a year
    ages: Floats  # (sexes, ages): years since length zero. The last holds all older fish.
    unit: float
    edges: Floats  # of the fine classes, on which selectivity acts
    linf: Floats  # (sexes, 1)
    k: Floats  # (sexes, 1)
    cv_length: Floats  # (sexes, 1)
    m: Floats  # (sexes, ages), per year

    @cached_property
    def lengths(self) -> Floats:
        return (self.edges[1:] + self.edges[:-1]) / 2

    def at(self, years: Any) -> Ints:
        """The positions of some years, or of the nearest that the model has."""
        return np.clip(np.asarray(years) - self.years[0], 0, len(self.years) - 1).astype(int)


def _fine_edges(observed: Floats) -> Floats:
    ends = np.unique(np.concatenate([[0], observed, [max(c.LONGEST_FISH, observed.max() + 0.1)]]))
    parts = np.ceil(np.diff(ends) / c.FINE_WIDTH - 0.3).clip(min=1)
    parts[-1] = math.ceil(parts[-1] / 2)
    return np.interp(np.arange(parts.sum() + 1), np.append(0, np.cumsum(parts)), ends)


def first_fished_year(fishery: Fishery) -> float:
    indexed = (math.floor(one.years[0]) for one in fishery.all_indices)
    first = min([fishery.first_sampled_year, *indexed])
    if not fishery.has_catch:
        return first
    catches = sorted(pair for fleet in fishery.fleets for pair in fleet.catch.items())
    years, sizes = np.array(catches).T
    return min(first, years[np.argmax(np.cumsum(sizes) > c.TRIFLING_CATCH * sizes.sum())])


def years_visible(fishery: Fishery) -> int:
    """Years before the first sample in which a year class could still show in it."""
    slowest = min(fishery.sexes, key=lambda sex: sex.k)
    return math.ceil(min(2 / slowest.k, 0.7 / slowest.k + 1.2 / slowest.m, 35))


def dimensions_of(fishery: Fishery, observed_edges: Floats) -> Dimensions:
    """No fine class straddles one of the `observed_edges`."""
    linf, k, m, t0, cv = (
        np.array([[getattr(sex, name)] for sex in fishery.sexes], dtype=float)
        for name in ("linf", "k", "m", "t0", "cv_length")
    )
    fastest = max(k.max(), m.max() / 2)
    steps = min(math.ceil(fastest / c.LARGEST_RATE_IN_A_STEP), c.MOST_STEPS_A_YEAR)
    # Until growth has nearly stopped, or nearly all have died.
    span = np.minimum(3 / k, 4.5 / m).max() + np.ptp(t0)
    count = np.clip(math.ceil(span * steps), c.FEWEST_AGES, c.MOST_AGES)
    ages = np.maximum(t0.min() + (np.arange(count) + 0.5) / steps - t0, 0.02 / k)
    # The oldest class has the mean length of all that it holds, under moderate fishing.
    ages[:, -1:] += np.log1p(k / (1.5 * m)) / k
    m = m * np.ones_like(ages)
    if fishery.lorenzen:
        m = steps * lorenzen_m(m / steps, linf * -np.expm1(-k * ages), fishery.l_mat, fishery.b)
    first, unit = first_fished_year(fishery), float(linf.max())
    start = min(first - 1, fishery.first_sampled_year - years_visible(fishery))
    return Dimensions(
        years=np.arange(start, fishery.years_with_data[-1] + 1),
        first_fished=int(first - start),
        steps=steps,
        ages=ages,
        unit=unit,
        edges=_fine_edges(observed_edges / unit),
        linf=linf / unit,
        k=k,
        cv_length=cv.clip(min=c.LEAST_CV_LENGTH),
        m=m,
    )


def catch_blocks(fishery: Fishery, years: Floats, catch: Floats) -> Ints:
    """The block of each of a gear's years with catch.

    A block ends when it holds about one year's whole catch, so a sole gear keeps a yearly F
    wherever there are lengths or an index.
    """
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


class ModelGear(NamedTuple):
    """`lengths` are its own, or for a gear with none, those on which its prior is centred.

    An "unchanged" gear is the first fleet as it was at the start, for indices of unknown origin.
    """

    name: str
    kind: Literal["fleet", "discards", "survey", "unsampled", "unchanged"]
    lengths: Fleet
    shape: Shape
    catch: Mapping[int, float] = {}
    catch_cv: Mapping[int, float] = {}

    @property
    def is_sampled(self) -> bool:
        return self.kind in ("fleet", "survey")

    @property
    def is_fishing(self) -> bool:
        return self.kind in ("fleet", "discards")


def gears_of(fishery: Fishery) -> list[ModelGear]:
    """Those that fish come first, and any that is unchanged last."""
    fleets, discards, surveys = [], [], []
    names = numbered([one.name for one in fishery.sampled])
    for name, one in zip(names, fishery.sampled, strict=True):
        shape = fishery.shape_of(one)
        if one not in fishery.fleets:
            surveys.append(ModelGear(name, "survey", one, one.selectivity or "either"))
        elif 0 < sum(one.discards.values()) < sum(one.catch.values()):
            thrown = {year: one.discards.get(year, 0.0) for year in one.catch}
            landed = {year: catch - thrown[year] for year, catch in one.catch.items()}
            fleets.append(ModelGear(name, "fleet", one, shape, landed, one.catch_cv))
            label = f"{name} discards".strip()
            discards.append(ModelGear(label, "discards", one, "dome", thrown, one.catch_cv))
        else:
            fleets.append(ModelGear(name, "fleet", one, shape, one.catch, one.catch_cv))
    indexed = dict.fromkeys(one.gear for one in fishery.all_indices)
    like_first = fishery.fleets[0], fleets[0].shape
    surveys += [
        ModelGear(one, "unsampled", *like_first) for one in indexed if one and one not in names
    ]
    unchanged = [ModelGear("unchanged", "unchanged", *like_first)] * (None in indexed)
    return [*fleets, *discards, *surveys, *unchanged]


LIFE_HISTORY = ("linf", "k", "cv_length", "m", "l_mat")
OF_FLEETS = ("f", "l50", "rise", "dome")
# Stands for the log of 0: of F in a closure, and of the dome on a flat-topped curve.
LOG_ZERO = -40.0
# The position of all that is not estimated. The optimiser's vector, `theta`, stays 0 there.
FIXED = 0


class Parameters(NamedTuple):
    """All are logs. A design also holds their starting values and their positions in this form."""

    # Factors on the given life history, of both sexes alike.
    linf: Any
    k: Any
    cv_length: Any
    m: Any
    l_mat: Any
    # By year and fleet: F, L50, L95 less L50, and the depth of the dome.
    f: Any
    l50: Any
    rise: Any
    dome: Any
    recruit_deviations: Any  # by year
    compensation: Any  # Goodyear's ratio less 1, which gives the steepness
    r0: Any  # unfished recruitment, which sets the scale of the stock
    # For each observation, those that it alone has: an index's catchability, or lengths' misfit.
    nuisance: Any


class Logs(NamedTuple):
    """The logs of some quantities, and on a further axis their derivatives by `theta`."""

    values: Floats
    jacobian: Floats

    @classmethod
    def join(cls, *parts: Logs) -> Logs:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))
