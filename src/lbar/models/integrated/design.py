"""Lay out the integrated model's parameters for a fishery, with starting values and priors.

A gear's F and its selectivity are each a random walk. A block is a run of years that share one
value, which is used where yearly values would be slow and poorly estimated. Selectivity changes
between blocks by a small drift, or by a "step": a free jump, as at a new size limit.

`theta` is the vector that the search moves. L50 is the length at 50% selection, `rise` is L95 -
L50, and `dome` is how steeply selection falls past L95. Years here are indices into `dims.years`,
unless they come straight from the data.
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
    """The random walk of one fishing gear's log F."""

    years: Ints  # the first year of each block. A year with a catch of 0 is in no block.
    blocks: Ints  # the block of each of the model's years, or -1 in a closure or before the data
    step_sd: Floats  # of each change from one block to the next
    before_sd: float  # of the F before the data; 0 if the stock began unfished
    start: Floats  # the log F of each of the model's years, from which the search starts


class SelectivityWalk(NamedTuple):
    """The random walk of one gear's selectivity.

    `start` and `sd` hold the prior mean and SD of the logs of "l50", "rise" and "dome".
    """

    years: Ints  # the first year of each block
    is_step: Bools  # for each change: whether it is a step, as at a size limit, and not drift
    drift_sd: Floats  # of each change from one block to the next, if it is drift
    size_limits: dict[int, float]  # log(limit / Linf), by the year in which the limit began
    highest_l50: float  # log(L50 / Linf) is penalised above this
    start: dict[str, float]
    sd: dict[str, float]


@dataclass(frozen=True, eq=False)
class Design:
    """One version of the model, ready to fit: its data, its parameters and their priors.

    The parameters are `start + theta[positions]`, so a theta of zeros gives the starting values,
    and years that share a position move together. Position 0 (FIXED) is for all that is not
    estimated.

    `selectivity_steps` are the calendar years in which the lengths were found to need a step. The
    level of fishing is log(-log SPR), averaged over the years with `level_weights`, and
    `level_prior` has its prior mean and SD.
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
        """Return the model's parameters, all in logs, at a point theta."""

        def values(start: Any, positions: Any) -> Any:
            if isinstance(start, dict):
                return {key: start[key] + theta[positions[key]] for key in start}
            return start + theta[positions]

        return Parameters(*map(values, self.start, self.positions))

    def of_kind(self, kind: type[Kind]) -> list[Kind]:
        return [data for data in self.observations if isinstance(data, kind)]

    def weighted(self, weightings: Iterable[Weighting]) -> Design:
        """Return a copy with new weightings, given in the order of `observations`."""
        pairs = zip(self.observations, weightings, strict=True)
        return replace(self, observations=[replace(data, weighting=new) for data, new in pairs])

    @property
    def variance_scale(self) -> float:
        """The factor on all the data's variances. It is 1 unless they have almost no error."""
        return self.observations[0].weighting.scale

    @property
    def status_year(self) -> Ints:
        """The index of the last year with fishery lengths, as an array of one element."""
        return self.dims.at(self.fishery.years[-1:])

    @cached_property
    def distinct_curves(self) -> tuple[Ints, Ints]:
        """Two arrays that let each distinct selectivity curve be computed only once.

        The first has, for each curve, an index into the flattened (years, gears) table. The second
        has the number of the curve for each year and gear.
        """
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
        """Each year's share of all the catch. With no catch, years with lengths weigh equally."""
        weights = self.total_catch
        if not weights.any():
            weights[self.dims.at(self.fishery.years)] = 1
        return weights / weights.sum()


def _fishing_walk(
    fishery: Fishery, gear: ModelGear, data: CatchData | None, dims: Dimensions, all_logs: Floats
) -> FishingWalk:
    """Return the random walk of a gear's F, with wider steps where its catch changes more.

    `data` is None for a gear with no catch. `all_logs` holds the log catches of all the gears.
    """
    first = dims.first_fished
    catch = np.array([gear.catch.get(year, np.nan) for year in dims.years])
    is_fished = catch != 0
    is_fished[:first] = False
    starts_block = is_fished.copy()
    # The starting F is 0.7 M. With catch data it is proportional to the catch, and equals 0.7 M at
    # the 80th percentile of all the catches.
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
        # Part of the change in an imprecise catch is observation error, which should not widen the
        # prior on F. So the error variance is subtracted from each squared change.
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
    """Group the years into at most `count` blocks, and return the first year of each.

    `sizes` has a value for each year. The two neighbouring blocks whose values are most alike are
    merged repeatedly (Ward's rule).
    """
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
    """Return the random walk of a gear's selectivity, with priors centred on its lengths.

    Only a fleet's selectivity changes, and only within the span of its samples. `found_steps` are
    calendar years in which the search found a step to be needed.
    """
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
            # Years are grouped by the 15th percentile of length, because the short fish reflect
            # selectivity, whereas the long ones reflect mortality.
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
        """Return the next `count` unused positions in theta."""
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
        # The "unchanged" gear keeps the first fleet's selectivity of the first year throughout.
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
            # R0 starts at the scale of the catches, so that their unit does not affect the fit.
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
