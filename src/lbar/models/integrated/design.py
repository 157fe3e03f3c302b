"""A fishery made ready to fit: which parameters are estimated, and what its data say of priors.

A gear's F and its selectivity are each a random walk. Runs of years, called blocks, share one
value where a yearly one would cost much and tell little. Years here are positions among the
model's, unless they come straight from the data.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from lbar.biology.per_recruit import compensation_of
from lbar.core.arrays import Bools, Floats, Ints
from lbar.models.data import log_sd
from lbar.models.integrated import constants
from lbar.models.integrated.data import Fishery
from lbar.models.integrated.dimensions import (
    BY_GEAR,
    FIXED,
    LIFE_HISTORY,
    LOG_ZERO,
    SELECTIVITY,
    Dimensions,
    ModelGear,
    Parameters,
    dimensions_of,
    gears_of,
    years_visible,
)
from lbar.models.integrated.observations import (
    CatchData,
    LengthData,
    Observation,
    Weighting,
    observations_of,
    regrouped_classes,
)

Kind = TypeVar("Kind", bound=Observation)


class FishingWalk(NamedTuple):
    """A fleet's F."""

    years: Ints  # the first of each block. A closure is in none.
    blocks: Ints  # the block of each of the model's years, or -1 if it has no F of its own
    step_sd: Floats  # of each change from one block to the next
    before_sd: float  # of the F before the data; 0 where there was none
    start: Floats  # the log F of each of the model's years, from which the search starts


class SelectivityWalk(NamedTuple):
    """A gear's selectivity. `start` and `sd` have the prior on each parameter's level, by name."""

    years: Ints  # the first of each block
    is_step: Bools  # for each change: whether it is a step, as at a size limit, and not drift
    drift_sd: Floats
    size_limits: dict[int, float]  # logs, by year
    highest_l50: float
    start: dict[str, float]
    sd: dict[str, float]


@dataclass(frozen=True, eq=False)
class Design:
    """The parameters are `start + theta[positions]`, so years that share a position share a value.

    `selectivity_steps` are the calendar years in which the lengths were found to need a step. The
    level of fishing is log(-log SPR), averaged over `level_weights`; `level_prior` has its mean
    and SD.
    """

    fishery: Fishery
    gears: list[ModelGear]
    dims: Dimensions
    observations: list[Observation]
    selectivity_steps: tuple[int, ...]
    fishing: list[FishingWalk]
    selectivity: list[SelectivityWalk]
    start: Parameters
    positions: Parameters
    size: int  # of theta
    level_prior: tuple[float, float]

    def parameters(self, theta: Floats) -> Parameters:
        def values(start: Any, positions: Any) -> Any:
            if isinstance(start, dict):
                return {key: start[key] + theta[positions[key]] for key in start}
            return start + theta[positions]

        return Parameters(*map(values, self.start, self.positions))

    def of_kind(self, kind: type[Kind]) -> list[Kind]:
        return [data for data in self.observations if isinstance(data, kind)]

    def weighted(self, weightings: Iterable[Weighting]) -> Design:
        pairs = zip(self.observations, weightings, strict=True)
        return replace(self, observations=[replace(data, weighting=new) for data, new in pairs])

    @property
    def variance_scale(self) -> float:
        """The factor on all the data's variances. It is 1 unless they have almost no error."""
        return self.observations[0].weighting.scale

    @property
    def status_year(self) -> Ints:
        """The position of the last year with lengths, in an array."""
        return self.dims.at(self.fishery.years[-1:])

    @cached_property
    def distinct_curves(self) -> tuple[Ints, Ints]:
        """A flat index of year and gear for each distinct curve, and each year and gear's curve."""
        return np.unique(self.positions.l50, return_index=True, return_inverse=True)[1:]

    @property
    def total_catch(self) -> Floats:
        """All the catch that is fitted, in each of the model's years."""
        total = np.zeros_like(self.dims.years)
        for catch in self.of_kind(CatchData):
            total[catch.at] += np.exp(catch.observed)
        return total

    @cached_property
    def level_weights(self) -> Floats:
        """Each year's share of all the catch, or with no catch, of the years with lengths."""
        weights = self.total_catch
        if not weights.any():
            weights[self.dims.at(self.fishery.years)] = 1
        return weights / weights.sum()


def _fishing_walk(
    fishery: Fishery, gear: ModelGear, data: CatchData | None, dims: Dimensions, all_logs: Floats
) -> FishingWalk:
    """Let a gear's F step as freely as its catch does. `all_logs` are of every gear's catches."""
    first = dims.first_fished
    catch = np.array([gear.catch.get(year, np.nan) for year in dims.years])
    is_fished = catch != 0
    is_fished[:first] = False
    starts_block = is_fished.copy()
    # The search starts from a moderate F, in the years of fairly high catch.
    start = math.log(0.7 * fishery.growth.m)
    if data:
        starts_block[data.at[1:]] = np.diff(data.blocks)
        logs = np.interp(dims.years, data.years, data.observed)
        start += logs - np.log(np.quantile(np.exp(all_logs), 0.8))
    years = np.flatnonzero(starts_block)
    has_catch = catch[years] > 0
    sd = np.full(len(years[1:]), constants.F_STEP_SD)
    if data:
        if fishery.all_indices:
            usual_step = np.abs(np.diff(data.observed, prepend=logs[0])).mean()
            narrower = np.clip(usual_step / 2, constants.LEAST_F_STEP_SD, constants.F_STEP_SD)
            sd[has_catch[1:] & has_catch[:-1]] = narrower
        # An unsure catch jumps about by itself, which is no reason for F to.
        cvs = np.array([gear.source.catch_cv.get(year, 0) for year in dims.years[years]])
        jumps = np.diff(logs[years]) ** 2 - log_sd(cvs[1:]) ** 2 - log_sd(cvs[:-1]) ** 2
        sd = np.sqrt(sd**2 * np.diff(years) + jumps.clip(min=0))
    log_f = np.where(is_fished, start, LOG_ZERO)
    before_sd = 0.0
    # A catch of 0 at the start, or just before it, says that the stock began unfished.
    if fishery.assumptions.start != "unfished" and 0 not in catch[[first - 1, first]]:
        log_f[:first] = log_f[first]
        before_sd = constants.F_BEFORE_SD if has_catch[0] else constants.F_STEP_SD
    blocks = np.where(is_fished, starts_block.cumsum() - 1, -1)
    return FishingWalk(years, blocks, sd, before_sd, log_f)


def first_years_of_blocks(years: Floats, sizes: Floats, count: int) -> Floats:
    """Join the neighbours whose `sizes` are most alike (Ward's rule), until `count` are left."""
    edges = np.arange(len(years) + 1)
    for _ in range(len(years) - count):
        spans = np.diff(edges)
        means = np.add.reduceat(sizes, edges[:-1]) / spans
        losses = np.diff(means) ** 2 / (1 / spans[1:] + 1 / spans[:-1])
        edges = np.delete(edges, 1 + losses.argmin())
    return years[edges[:-1]]


def _selectivity_walk(
    fishery: Fishery, gear: ModelGear, dims: Dimensions, found_steps: tuple[int, ...]
) -> SelectivityWalk:
    """Centre a gear's selectivity on its lengths. Only a fleet's changes, in its sampled years."""
    data = LengthData.of(fishery, dims, gear, 0)
    assumptions = fishery.assumptions
    below = data.observed.mean(axis=0).cumsum()[:-1]
    low, l50, median, high = np.interp([0.05, 0.25, 0.5, 0.85], below, data.edges) / dims.unit
    years = data.years[:1]
    steps = []
    if gear.kind == "fleet":
        # A step needs lengths on both sides of it.
        proposed = *found_steps, *assumptions.size_limits
        steps = [year for year in proposed if data.years[0] < year <= data.years[-1]]
        if assumptions.drift:
            share = len(data.years) / sum(len(fleet.years) for fleet in fishery.fleets)
            count = math.ceil(constants.SELECTIVITY_BLOCKS * share)
            # The shorter fish show selectivity, and the longer ones mortality.
            years = first_years_of_blocks(data.years, np.log(data.quantiles(0.15)), count)
    years = np.union1d(years, steps)
    dome, dome_sd = {
        "flat": (math.exp(LOG_ZERO), 0.0),
        "either": (constants.EITHER_DOME, constants.EITHER_DOME_SD),
        "dome": (constants.KNOWN_DOME, constants.KNOWN_DOME_SD),
    }[gear.shape]
    if gear.kind == "discards":
        l50 *= constants.DISCARD_L50
        dome = constants.DISCARD_DOME
    # Selection rises over most of the way from the shortest fish to the median.
    rise = 0.7 * (median - low) + 0.01
    l50_sd, rise_sd = (
        (constants.L50_SD, constants.RISE_SD) if gear.is_sampled else (constants.UNSAMPLED_SD,) * 2
    )
    return SelectivityWalk(
        years=dims.at(years),
        is_step=np.isin(years[1:], steps),
        drift_sd=assumptions.drift * np.sqrt(np.diff(years)),
        size_limits={
            int(dims.at(year)): math.log(limit / dims.unit)
            for year, limit in assumptions.size_limits.items()
            if year in steps and limit / dims.unit > low
        },
        highest_l50=math.log(max(high, data.quantiles(0.5).max() / dims.unit)),
        start=dict(zip(SELECTIVITY, np.log([l50, rise, dome]), strict=True)),
        sd={"l50": l50_sd, "rise": rise_sd, "dome": dome_sd},
    )


def design_of(fishery: Fishery, selectivity_steps: tuple[int, ...] = ()) -> Design:
    """Lay out a fishery's observations and parameters."""
    gears = gears_of(fishery)
    edges = [regrouped_classes(fishery.edges, gear.compositions)[0] for gear in fishery.sampled]
    dims = dimensions_of(fishery, np.hstack(edges))
    observations = list(observations_of(fishery, dims, gears))
    catches = {data.gear: data for data in observations if isinstance(data, CatchData)}
    catch_logs = np.hstack([[], *(data.observed for data in catches.values())])
    unused_positions = itertools.count(FIXED + 1)

    def take(count: Any) -> Ints:
        """Return so many new positions in theta."""
        return np.fromiter(unused_positions, int, count)

    def take_if(is_estimated: Any) -> int:
        """Return a new position in theta, or FIXED for a parameter that is not estimated."""
        return next(unused_positions) if is_estimated else FIXED

    life = {name: take_if(fishery.cvs[name]) for name in ("linf", "m", "k", "cv_length", "l_mat")}
    shape = len(dims.years), len(gears)
    positions = {name: np.full(shape, FIXED) for name in BY_GEAR}
    start = {name: np.full(shape, LOG_ZERO) for name in BY_GEAR}
    fishing, selectivity = [], []
    for number, gear in enumerate(gears):
        if gear.kind == "unchanged":
            for name, tables in itertools.product(SELECTIVITY, (positions, start)):
                tables[name][:, number] = tables[name][0, 0]
            continue
        if gear.is_fishing:
            f = _fishing_walk(fishery, gear, catches.get(number), dims, catch_logs)
            fishing.append(f)
            positions["f"][:, number] = np.append(take(len(f.years)), FIXED)[f.blocks]
            positions["f"][: dims.first_fished, number] = take_if(f.before_sd)
            start["f"][:, number] = f.start
        curve = _selectivity_walk(fishery, gear, dims, selectivity_steps)
        selectivity.append(curve)
        positions["dome"][:, number] = take_if(curve.sd["dome"])
        blocks = np.searchsorted(curve.years[1:], range(len(dims.years)), "right")
        for name in ("l50", "rise"):
            positions[name][:, number] = take(len(curve.years))[blocks]
        for name in SELECTIVITY:
            start[name][:, number] = curve.start[name]
    first_visible = fishery.first_sampled_year - years_visible(fishery)
    deviations = [
        take_if(fishery.assumptions.recruitment_sd and year >= first_visible) for year in dims.years
    ]
    nuisance = {data.key: data.nuisance_prior[0] for data in observations}
    return Design(
        fishery,
        gears,
        dims,
        observations,
        selectivity_steps,
        fishing,
        selectivity,
        Parameters(
            **dict.fromkeys(LIFE_HISTORY, 0.0),
            **start,
            recruit_deviations=np.zeros_like(dims.years),
            compensation=math.log(compensation_of(fishery.assumptions.steepness)),
            # So that the unit of the catch does not matter.
            r0=catch_logs.mean() if catches else 0.0,
            nuisance=nuisance,
        ),
        Parameters(
            **life,
            **positions,
            recruit_deviations=np.array(deviations),
            compensation=take_if(True),
            r0=take_if(catches),
            nuisance={key: take(len(nuisance[key])) for key in nuisance},
        ),
        next(unused_positions),
        (math.log(-math.log(constants.PRIOR_SPR)), constants.PRIOR_LOGLOG_SPR_SD),
    )
