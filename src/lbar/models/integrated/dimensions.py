"""The axes of the model's arrays, and the parameters that are laid out along them.

The axes are year, gear, sex, age and length. A gear is anything that has a selectivity: a fleet,
its discards, or a survey. The model's own length classes are called fine, as against the observed
ones. The search moves one vector, `theta`, in which each estimated parameter has a position.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from lbar.biology.per_recruit import lorenzen_m
from lbar.core.arrays import ByYear, Floats, Ints
from lbar.models.integrated import constants
from lbar.models.integrated.data import Fishery, Fleet, Shape, catch_in, numbered


@dataclass(frozen=True, eq=False)
class Dimensions:
    """Lengths are in units of `unit`, the larger of the sexes' Linfs. Females come first."""

    years: Floats
    first_fished: int  # the position of the first year with data; earlier ones share one F
    steps: int  # in a year. Each age class is one step long.
    ages: Floats  # (sexes, ages): years since length zero. The last holds all older fish.
    unit: float
    edges: Floats  # of the fine classes, on which selectivity acts
    linf: Floats  # (sexes, 1)
    k: Floats  # (sexes, 1)
    cv_length: Floats  # (sexes, 1)
    m: Floats  # (sexes, ages), per year
    l_mat: float
    maturity_rise: float  # from the length at which half are mature to that at which 95% are

    @cached_property
    def lengths(self) -> Floats:
        """The middles of the fine classes."""
        return (self.edges[1:] + self.edges[:-1]) / 2

    def at(self, years: Any) -> Ints:
        """Return the positions of some years, or of the nearest that the model has."""
        return np.searchsorted(self.years[1:], years, "right")

    def peak(self, f_at_length: Floats) -> Floats:
        """Return the F of the length, up to Linf, that is fished hardest. That F is reported."""
        return f_at_length[..., self.lengths < 1].max(axis=-1)

    def share_over(self, length: Any) -> Floats:
        """Return the share of each fine class that is over a length in the data's unit."""
        return np.clip((self.edges[1:] - length / self.unit) / np.diff(self.edges), 0, 1)


def _fine_edges(observed_edges: Floats) -> Floats:
    """Split each observed class evenly, and add classes down to 0 and past the longest fish."""
    longest = max(constants.LONGEST_FISH, observed_edges.max() + 0.1)
    ends = np.union1d(observed_edges, [0, longest])
    # A class that is only a little too wide is not split, and the last holds few fish.
    parts = np.ceil(np.diff(ends) / constants.FINE_WIDTH - 0.3).clip(min=1)
    parts[-1] = math.ceil(parts[-1] / 2)
    return np.interp(np.arange(parts.sum() + 1), np.append(0, parts.cumsum()), ends)


def first_observed_year(fishery: Fishery) -> float:
    """Return the time of the first lengths or index."""
    return min([fishery.first_sampled_year, *(index.years[0] for index in fishery.all_indices)])


def years_visible(fishery: Fishery) -> int:
    """Return the years before the first sample in which a year class could still show in it.

    By 2/K a year class has 86% of Linf and merges with the older ones. It has half of Linf by
    0.7/K, and 1.2/M after that only 30% of it is left. The limit of 35 bounds the time of a fit.
    """
    slowest = min(fishery.sexes, key=lambda sex: sex.k)
    return math.ceil(min(2 / slowest.k, 0.7 / slowest.k + 1.2 / slowest.m, 35))


def dimensions_of(fishery: Fishery, observed_edges: Floats) -> Dimensions:
    """Choose the years, ages and fine classes. No fine class straddles an observed edge."""
    linf, k, m, t0, cv = (
        np.vstack([getattr(sex, name) for sex in fishery.sexes], dtype=float)
        for name in ("linf", "k", "m", "t0", "cv_length")
    )
    fastest = max(k.max(), m.max() / 2)
    steps = min(math.ceil(fastest / constants.LARGEST_RATE_IN_A_STEP), constants.MOST_STEPS_A_YEAR)
    # Ages run until the fish have 95% of Linf, or 99% of them have died.
    span = np.minimum(3 / k, 4.5 / m).max() + np.ptp(t0)
    count = np.clip(math.ceil(span * steps), constants.FEWEST_AGES, constants.MOST_AGES)
    # A sex whose t0 is later still has 2% of Linf at the first ages.
    ages = np.maximum(t0.min() + (np.arange(count) + 0.5) / steps - t0, 0.02 / k)
    # The oldest class has the mean length of all that it holds, under a Z of 1.5 M.
    ages[:, -1:] += np.log1p(k / (1.5 * m)) / k
    m = m.repeat(count, axis=1)
    if fishery.lorenzen:
        m = steps * lorenzen_m(m / steps, linf * -np.expm1(-k * ages), fishery.l_mat, fishery.b)
    years = fishery.years_with_data
    catch_so_far = catch_in(fishery.fleets, years).cumsum()
    fished = years[catch_so_far > constants.TRIFLING_CATCH * catch_so_far[-1]]
    first_fished = fished.min(initial=first_observed_year(fishery)) // 1
    # The years before that hold the year classes that the first lengths can show.
    start = min(first_fished - 1, fishery.first_sampled_year - years_visible(fishery))
    unit = linf.max()
    return Dimensions(
        years=np.arange(start, years[-1] + 1),
        first_fished=int(first_fished - start),
        steps=steps,
        ages=ages,
        unit=unit,
        edges=_fine_edges(observed_edges / unit),
        linf=linf / unit,
        k=k,
        cv_length=cv.clip(min=constants.LEAST_CV_LENGTH),
        m=m,
        l_mat=fishery.l_mat / unit,
        maturity_rise=max(((fishery.l_mat95 or 0) - fishery.l_mat) / unit, constants.LEAST_RISE),
    )


class ModelGear(NamedTuple):
    """`source` has its lengths, or for a gear with none, those on which its prior is centred.

    An "unsampled" gear is named by an index and has no lengths.
    An "unchanged" gear is the first fleet as it was at the start, for indices of unknown origin.
    """

    name: str
    kind: Literal["fleet", "discards", "survey", "unsampled", "unchanged"]
    source: Fleet
    shape: Shape
    catch: ByYear

    @property
    def is_sampled(self) -> bool:
        return self.kind in ("fleet", "survey")

    @property
    def is_fishing(self) -> bool:
        return self.kind in ("fleet", "discards")


def gears_of(fishery: Fishery) -> list[ModelGear]:
    """List the gears. Those that fish come first, and any that is unchanged last."""
    fleets, discards, surveys = [], [], []
    names = numbered([source.name for source in fishery.sampled])
    for name, source in zip(names, fishery.sampled, strict=True):
        landed = source.catch
        if 0 < sum(source.discards.values()) < sum(landed.values()):
            thrown = dict.fromkeys(landed, 0.0) | {**source.discards}
            landed = {year: landed[year] - thrown[year] for year in landed}
            label = f"{name} discards".strip()
            discards.append(ModelGear(label, "discards", source, "dome", thrown))
        if source in fishery.fleets:
            fleets.append(ModelGear(name, "fleet", source, fishery.shape_of(source), landed))
        else:
            surveys.append(ModelGear(name, "survey", source, source.selectivity or "either", {}))
    indexed = dict.fromkeys(index.gear for index in fishery.all_indices)
    for name in filter(None, indexed):
        if name not in names:
            surveys.append(fleets[0]._replace(name=name, kind="unsampled", catch={}))
    if None in indexed:
        surveys.append(fleets[0]._replace(name="unchanged", kind="unchanged", catch={}))
    return fleets + discards + surveys


GROWTH = "linf", "k", "cv_length"
LIFE_HISTORY = *GROWTH, "m", "l_mat"
SELECTIVITY = "l50", "rise", "dome"
BY_GEAR = "f", *SELECTIVITY
# Stands for the log of 0: of F in a closure, and of the dome on a flat-topped curve.
LOG_ZERO = -40.0
# The position of all that is not estimated. `theta` stays 0 there.
FIXED = 0
LAST_YEAR = np.array([-1])


class Parameters(NamedTuple):
    """All are logs. A design also holds their starting values and their positions in this form."""

    # Factors on the given life history, of both sexes alike.
    linf: Any
    k: Any
    cv_length: Any
    m: Any
    l_mat: Any
    # By year and gear: F, L50, L95 less L50, and the depth of the dome.
    f: Any
    l50: Any
    rise: Any
    dome: Any
    recruit_deviations: Any  # by year
    compensation: Any  # Goodyear's ratio less 1, which gives the steepness
    r0: Any  # unfished recruitment, which sets the scale of the stock
    # By each observation's key, those that it alone has, such as an index's catchability.
    nuisance: Any

    def named(self, names: tuple[str, ...]) -> list[Any]:
        return [getattr(self, name) for name in names]


class Logs(NamedTuple):
    """The logs of some quantities, and on a further axis their derivatives by `theta`."""

    values: Floats
    jacobian: Any

    @classmethod
    def join(cls, *parts: Logs) -> Logs:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def times(self, factor: float) -> Logs:
        """Return the logs of the quantities multiplied by a constant."""
        return Logs(self.values + math.log(factor), self.jacobian)

    def plus(self, term: Logs) -> Logs:
        """Return the logs of the sums of these quantities and the term's."""
        total = np.logaddexp(self.values, term.values)
        share = np.exp(self.values - total)[:, None]
        return Logs(total, share * self.jacobian + (1 - share) * term.jacobian)

    def moved(self, deviations: Floats) -> Floats:
        """Return the values, to first order, under each row of deviations in `theta`."""
        return self.values + deviations @ self.jacobian.T
