"""The axes of the model's arrays, and the parameters that are laid out along them.

The axes are year, gear, sex, age and length. A gear is anything that has a selectivity: a fleet,
its discards, or a survey. The model's own narrow length classes are called fine, to distinguish
them from the observed classes. The search moves one vector, `theta`, and a parameter's position is
its index in that vector.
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
    """The model's years, ages and length classes, with the life history that was given.

    Lengths are divided by `unit`, the larger of the sexes' Linfs. Females come first.
    """

    years: Floats
    first_fished: int  # the index of the first year with fitted data; earlier years share one F
    steps: int  # time steps in a year. Each age class is one step long.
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
        """Return the indices of calendar years in `self.years`, clipped to the first and last."""
        return np.searchsorted(self.years[1:], years, "right")

    def peak(self, f_at_length: Floats) -> Floats:
        """Return the highest F over the lengths below Linf. This is the F that lbar reports."""
        return f_at_length[..., self.lengths < 1].max(axis=-1)

    def share_over(self, length: Any) -> Floats:
        """Return the share of each fine class that is over a length in the data's unit."""
        return np.clip((self.edges[1:] - length / self.unit) / np.diff(self.edges), 0, 1)


def _fine_edges(observed_edges: Floats) -> Floats:
    """Split each observed class evenly, and add classes down to 0 and past the longest fish."""
    longest = max(constants.LONGEST_FISH, observed_edges.max() + 0.1)
    ends = np.union1d(observed_edges, [0, longest])
    # A class up to 30% wider than FINE_WIDTH is not split. The last class holds few fish, so it is
    # split into half as many parts.
    parts = np.ceil(np.diff(ends) / constants.FINE_WIDTH - 0.3).clip(min=1)
    parts[-1] = math.ceil(parts[-1] / 2)
    return np.interp(np.arange(parts.sum() + 1), np.append(0, parts.cumsum()), ends)


def first_observed_year(fishery: Fishery) -> float:
    """Return the time of the first lengths or index."""
    return min([fishery.first_sampled_year, *(index.years[0] for index in fishery.all_indices)])


def years_visible(fishery: Fishery) -> int:
    """Return how many years before the first sample a year class can be born and still show in it.

    This is the smallest of three limits. At age 2/K a year class has reached 86% of Linf and merges
    with the older ones. It reaches half of Linf at 0.7/K, and 1.2/M years later only 30% of those
    fish are left. The limit of 35 years bounds the computing time.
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
    # The floor gives a sex with a later t0 a length of 2% of Linf, not 0 or less, at the first
    # ages.
    ages = np.maximum(t0.min() + (np.arange(count) + 0.5) / steps - t0, 0.02 / k)
    # The plus group's age is raised so that its length is the mean of all its fish, if Z is 1.5 M.
    ages[:, -1:] += np.log1p(k / (1.5 * m)) / k
    m = m.repeat(count, axis=1)
    if fishery.lorenzen:
        m = steps * lorenzen_m(m / steps, linf * -np.expm1(-k * ages), fishery.l_mat, fishery.b)
    years = fishery.years_with_data
    catch_so_far = catch_in(fishery.fleets, years).cumsum()
    fished = years[catch_so_far > constants.TRIFLING_CATCH * catch_so_far[-1]]
    first_fished = fished.min(initial=first_observed_year(fishery)) // 1
    # The model starts early enough to include the year classes that show in the first lengths.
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
    """Anything that has a selectivity in the model.

    `source` is the Fleet that has the gear's lengths. For a gear with no lengths, it is the Fleet
    whose lengths centre the prior on selectivity. Besides "fleet" and "survey", the kinds are:

        discards     a fleet's dead discards, which have catch but no lengths
        unsampled    a gear that an index names, but that has no lengths
        unchanged    the first fleet with its initial selectivity, for indices of unknown origin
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
    """List the gears: the fleets, their discards, the surveys, and then those for indices only.

    The "unchanged" gear, if there is one, is always last.
    """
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


# Groups of the names in `Parameters`. The arrays of derivatives follow these orders.
GROWTH = "linf", "k", "cv_length"
LIFE_HISTORY = *GROWTH, "m", "l_mat"
SELECTIVITY = "l50", "rise", "dome"
BY_GEAR = "f", *SELECTIVITY
# Stands for the log of 0: of F in a closure, and of the dome on a flat-topped curve.
LOG_ZERO = -40.0
# The position in `theta` of every parameter that is not estimated. `theta[FIXED]` is always 0.
FIXED = 0
LAST_YEAR = np.array([-1])


class Parameters(NamedTuple):
    """The model's parameters, all as natural logs.

    A `Design` uses this same class for the starting values, and for the positions in `theta`.
    """

    # Multipliers of the given life-history values, so 0 means "as given". Both sexes share them.
    linf: Any
    k: Any
    cv_length: Any
    m: Any
    l_mat: Any
    # Each is (years, gears). `f` is F per year at full selection. `l50` is the length at 50%
    # selection and `rise` is L95 - L50 before LEAST_RISE is added, both in units of Linf. `dome` is
    # how steeply selection falls past L95.
    f: Any
    l50: Any
    rise: Any
    dome: Any
    recruit_deviations: Any  # by year
    compensation: Any  # Goodyear's compensation ratio minus 1, which gives the steepness
    r0: Any  # unfished recruitment, which sets the scale of the stock
    # Maps each source of data, by (series, name), to the parameters that only that source has, such
    # as an index's log catchability.
    nuisance: Any

    def named(self, names: tuple[str, ...]) -> list[Any]:
        return [getattr(self, name) for name in names]


class Logs(NamedTuple):
    """The logs of some quantities, with derivatives by `theta` on the Jacobian's last axis."""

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
        """Return the logs, to first order, after each row of `deviations` is added to `theta`."""
        return self.values + deviations @ self.jacobian.T
