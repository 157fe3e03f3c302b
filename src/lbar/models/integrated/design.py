"""A fishery made ready to fit: which parameters are estimated, and what its data say of priors."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from lbar.biology.per_recruit import compensation_of
from lbar.core.arrays import Bools, Floats, Ints
from lbar.models.data import log_sd
from lbar.models.integrated import constants as c
from lbar.models.integrated.data import Fishery
from lbar.models.integrated.dimensions import (
    FIXED,
    LIFE_HISTORY,
    LOG_ZERO,
    OF_FLEETS,
    Dimensions,
    ModelGear,
    Parameters,
    dimensions_of,
    first_years_of_blocks,
    gears_of,
    years_visible,
)
from lbar.models.integrated.observations import (
    CatchData,
    LengthData,
    Observation,
    Weighting,
    observations_of,
)

Kind = TypeVar("Kind", bound=Observation)
# The log of the dome's depth, and its SD.
_DOMES = {
    "flat": (LOG_ZERO, 0.0),
    "either": (math.log(c.EITHER_DOME), c.EITHER_DOME_SD),
    "dome": (math.log(c.KNOWN_DOME), c.KNOWN_DOME_SD),
}


class FishingWalk(NamedTuple):
    """A fleet's F. Years, here and below, are positions among the model's."""

    years: Ints  # one for each block, and none for a closure
    blocks: Ints  # the block of each of the model's years, or -1 if it has no F of its own
    step_sd: Floats
    before_sd: float  # of the F before the data; 0 where there was none
    start: Floats


class SelectivityWalk(NamedTuple):
    """A gear's selectivity, which is constant from each of `years` to the next."""

    years: Ints
    is_free: Bools  # for each change: a step, as at a size limit, and not drift
    drift_sd: Floats
    size_limits: dict[int, float]
    highest_l50: float
    dome_sd: float
    level_sds: tuple[float, float]  # of L50 and the rise
    start: dict[str, float]


@dataclass(frozen=True, eq=False)
class Design:
    """The parameters are `start + theta[positions]`, so years that share a position share a value.

    `selectivity_steps` are the years in which the lengths were found to need one. `level_prior`
    is the mean and SD of log(-log SPR), averaged over `level_weights`.
    """

    fishery: Fishery
    gears: list[ModelGear]
    dims: Dimensions
    observations: tuple[Observation, ...]
    selectivity_steps: tuple[int, ...]
    fishing: list[FishingWalk]
    selectivity: list[SelectivityWalk]
    start: Parameters
    positions: Parameters
    size: int  # of theta
    level_prior: tuple[float, float] = (math.log(-math.log(c.PRIOR_SPR)), c.PRIOR_LOGLOG_SPR_SD)

    def parameters(self, theta: Floats) -> Parameters:
        (*start, own_start), (*positions, own_positions) = self.start, self.positions

        def values(start: Iterable[Any], positions: Iterable[Any]) -> list[Any]:
            return [one + theta[at] for one, at in zip(start, positions, strict=True)]

        return Parameters._make([*values(start, positions), values(own_start, own_positions)])

    def of_kind(self, kind: type[Kind]) -> list[Kind]:
        return [one for one in self.observations if isinstance(one, kind)]

    def weighted(self, weightings: Iterable[Weighting]) -> Design:
        pairs = zip(self.observations, weightings, strict=True)
        return replace(self, observations=tuple(replace(one, weighting=w) for one, w in pairs))

    @property
    def variance_scale(self) -> float:
        return self.observations[0].weighting.scale

    @property
    def status_year(self) -> Ints:
        """The position of the last year with lengths."""
        return self.dims.at(self.fishery.years[-1:])

    @cached_property
    def distinct_curves(self) -> tuple[Ints, Ints]:
        """The flat index of a year and gear for each selectivity, and the selectivity of each."""
        return np.unique(self.positions.l50, return_index=True, return_inverse=True)[1:]

    @cached_property
    def level_weights(self) -> Floats:
        """Each year's share of all the catch, or with no catch, of the years with lengths."""
        weights = np.zeros(len(self.dims.years))
        for catch in self.of_kind(CatchData):
            weights[self.dims.at(catch.years)] += np.exp(catch.observed - self.start.r0)
        weights[self.dims.at(self.fishery.years)] += not weights.any()
        return weights / weights.sum()


def _fishing_walk(
    fishery: Fishery, gear: ModelGear, data: CatchData | None, dims: Dimensions, catches: Floats
) -> FishingWalk:
    """Its steps are as free as the catch's are large. `catches` are the logs of every gear's."""
    first = dims.first_fished
    known = np.array([gear.catch.get(int(year), np.nan) for year in dims.years])
    fished, start = first + np.flatnonzero(known[first:] != 0), np.full(len(known), LOG_ZERO)
    start[fished] = math.log(0.7 * fishery.growth.m)
    is_new = np.isin(np.arange(len(known)), fished)
    if data:
        is_new[dims.at(data.years)[1:]] = np.diff(data.blocks)
    years, blocks = np.flatnonzero(is_new), np.full(len(known), -1)
    blocks[fished] = np.cumsum(is_new)[fished] - 1
    sd, has_catch = np.full(len(years[1:]), c.F_STEP_SD), known[years] > 0
    if data:
        logs = np.interp(np.arange(len(known)), dims.at(data.years), data.observed)
        start[fished] += logs[fished] - np.log(np.quantile(np.exp(catches), 0.8))
        if fishery.all_indices:
            usual = np.abs(np.diff(data.observed, prepend=logs[0])).mean()
            sd = np.where(
                has_catch[1:] & has_catch[:-1], np.clip(usual / 2, c.LEAST_F_STEP_SD, sd), sd
            )
        # An unsure catch jumps about by itself, which is no reason for F to.
        cvs = np.array([gear.catch_cv.get(int(year), 0) for year in dims.years[years]])
        jumps = np.diff(logs[years]) ** 2 - log_sd(cvs[1:]) ** 2 - log_sd(cvs[:-1]) ** 2
        sd = np.sqrt(sd**2 * np.diff(years) + np.maximum(jumps, 0))
    if fishery.assumptions.start == "unfished" or (known[[first - 1, first]] == 0).any():
        return FishingWalk(years, blocks, sd, 0.0, start)
    start[:first] = start[first]
    return FishingWalk(years, blocks, sd, c.F_BEFORE_SD if has_catch[0] else c.F_STEP_SD, start)


def _selectivity_walk(
    fishery: Fishery, gear: ModelGear, dims: Dimensions, found: tuple[int, ...]
) -> SelectivityWalk:
    """Only a fleet's changes, and outside its sampled years it stays as it was."""
    data, asked = LengthData.of(fishery, gear, 0), fishery.assumptions
    below = np.cumsum(data.observed.mean(axis=0))[:-1]
    low, l50, middle, high = np.interp([0.05, 0.25, 0.5, 0.85], below, data.edges) / dims.unit
    years, steps = data.years[:1], []
    if gear.kind == "fleet":
        # A step needs lengths on both sides of it.
        steps = [y for y in (*found, *asked.size_limits) if data.years[0] < y <= data.years[-1]]
        years = data.years if asked.drift else years
    if len(years) > 1:
        share = len(years) / sum(len(one.years) for one in fishery.fleets)
        count = math.ceil(c.SELECTIVITY_BLOCKS * share)
        years = first_years_of_blocks(years, np.log(data.quantiles(0.15)), count)
    years, (dome, dome_sd) = np.union1d(years, steps), _DOMES[gear.shape]
    if gear.kind == "discards":
        l50, dome = c.DISCARD_L50 * l50, math.log(c.DISCARD_DOME)
    return SelectivityWalk(
        years=dims.at(years),
        is_free=np.isin(years[1:], steps),
        drift_sd=asked.drift * np.sqrt(np.diff(years)),
        size_limits={
            int(dims.at(year)): math.log(limit / dims.unit)
            for year, limit in asked.size_limits.items()
            if year in steps and limit / dims.unit > low
        },
        highest_l50=math.log(max(high, data.quantiles(0.5).max() / dims.unit)),
        dome_sd=dome_sd,
        level_sds=(c.L50_SD, c.RISE_SD) if gear.is_sampled else (c.UNSAMPLED_SD,) * 2,
        start={"l50": math.log(l50), "rise": math.log(0.7 * (middle - low) + 0.01), "dome": dome},
    )


class _Positions:
    """Hands out places in theta."""

    size = FIXED + 1

    def take(self, count: int) -> Ints:
        self.size += count
        return np.arange(self.size - count, self.size)

    def one(self, is_estimated: Any) -> int:
        return int(self.take(1)[0]) if is_estimated else FIXED


def design_of(fishery: Fishery, selectivity_steps: tuple[int, ...] = ()) -> Design:
    gears, asked = gears_of(fishery), fishery.assumptions
    observations = observations_of(fishery, gears)
    edges = [one.edges for one in observations if isinstance(one, LengthData)]
    caught = {one.gear: one for one in observations if isinstance(one, CatchData)}
    catches = np.concatenate([[], *(one.observed for one in caught.values())])
    dims = dimensions_of(fishery, np.concatenate(edges))
    fishing = [
        _fishing_walk(fishery, gear, caught.get(number), dims, catches)
        for number, gear in enumerate(gears)
        if gear.is_fishing
    ]
    selectivity = [
        _selectivity_walk(fishery, gear, dims, selectivity_steps)
        for gear in gears
        if gear.kind != "unchanged"
    ]

    free, years, shape = _Positions(), np.arange(len(dims.years)), (len(dims.years), len(gears))
    life = {name: free.one(fishery.cvs[name]) for name in ("linf", "m", "k", "cv_length", "l_mat")}
    places = {name: np.full(shape, FIXED) for name in OF_FLEETS}
    values = {name: np.full(shape, LOG_ZERO) for name in OF_FLEETS}
    for number, curve in enumerate(selectivity):
        for f in fishing[number : number + 1]:
            places["f"][:, number] = np.append(free.take(len(f.years)), FIXED)[f.blocks]
            places["f"][: dims.first_fished, number] = free.one(f.before_sd)
            values["f"][:, number] = f.start
        places["dome"][:, number] = free.one(curve.dome_sd)
        block = np.searchsorted(curve.years[1:], years, side="right")
        for name in ("l50", "rise"):
            places[name][:, number] = free.take(len(curve.years))[block]
        for name, value in curve.start.items():
            values[name][:, number] = value
    for name in ("l50", "rise", "dome"):
        for table in (places[name], values[name]):
            table[:, len(selectivity) :] = table[0, 0]
    deviations = np.full(len(years), FIXED)
    if asked.recruitment_sd:
        is_visible = dims.years >= fishery.first_sampled_year - years_visible(fishery)
        deviations[is_visible] = free.take(int(is_visible.sum()))
    positions = Parameters(
        **life,
        **places,
        recruit_deviations=deviations,
        compensation=free.one(True),
        r0=free.one(len(catches)),
        nuisance=[free.take(len(one.nuisance_start)) for one in observations],
    )
    start = Parameters(
        **dict.fromkeys(LIFE_HISTORY, 0.0),
        **values,
        recruit_deviations=np.zeros(len(years)),
        compensation=math.log(compensation_of(asked.steepness)),
        # So that the unit of the catch does not matter.
        r0=catches.mean() if len(catches) else 0.0,
        nuisance=[one.nuisance_start for one in observations],
    )
    walks = fishing, selectivity
    return Design(
        fishery, gears, dims, observations, selectivity_steps, *walks, start, positions, free.size
    )
