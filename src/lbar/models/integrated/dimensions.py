"""The model's years, ages and length classes, and the given life history on them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lbar.arrays import Floats, Ints
from lbar.dynamics.per_recruit import lorenzen_m
from lbar.models.integrated import constants as c
from lbar.models.integrated.data import Fishery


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
