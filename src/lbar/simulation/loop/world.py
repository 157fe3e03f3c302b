"""Build one operating model of the closed loop, and manage it by a procedure.

An operating model is a true stock that could be the real one. Its past is conditioned on one draw
of the real stock's status. A procedure then sets a regulation every few years from the simulated
data, and the true stock is fished under it. The limit is the F that leaves the target SPR.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from lbar.config.advice import Evaluation
from lbar.core.arrays import ByYear, Floats
from lbar.models.data import log_sd
from lbar.simulation.loop.sampling import Sampler, SamplingDesign, SimulatedData
from lbar.simulation.loop.stock import AgeStructure, Gear, TrueBiology, Year
from lbar.simulation.operating_model import (
    RECRUITMENT_AUTOCORRELATION,
    autocorrelated,
    lognormal_factors,
)

# A stock with a lower SPR is long gone, and a fishery with a catch cannot have left a higher one.
LOWEST_SPR = 0.01
HIGHEST_SPR = 0.95
# Biomass is low under this share of its equilibrium at the limit, or under this share of unfished.
LOW_BIOMASS = 0.5
LEAST_LOW_BIOMASS = 0.05
# Rounds in which each year's F moves part of the way to the one that would take its catch.
TUNING_ROUNDS = 10
FIRST_STEP_SIZE = 0.5
COLUMNS = ("year", "f_over_limit", "depletion", "over_low_biomass", "catch", "advised")


class ImpossibleError(ValueError):
    """A draw is no stock that could be fished and have a limit."""


class Conditioning(NamedTuple):
    """A past, with a value for each year from `first_year`. Before that, it was at equilibrium.

    `f` gives only the shape of the history: it is scaled to give `spr` at the position `anchor`.
    With `follows_catch`, the other years' F then gives way to the course of the real catch.
    """

    traits: TrueBiology
    first_year: int
    f: Floats
    gears: Sequence[Gear]
    recruit_deviations: Floats
    anchor: int
    spr: float
    follows_catch: bool = False
    surveys: Mapping[str, Gear] = {}


class Regulation(NamedTuple):
    """What a procedure sets: a catch, or else an F. Only an exact one is met without error.

    `later` has the catches of the years that follow. The last one stands until the next advice.
    """

    catch: float | None = None
    f: float = 0.0
    min_length: float = 0.0
    release_mortality: float = 0.0
    is_exact: bool = False
    later: tuple[float, ...] = ()

    def next_year(self) -> Regulation:
        return self._replace(catch=self.later[0], later=self.later[1:]) if self.later else self


class Procedure(NamedTuple):
    """A way to manage. Every `interval` years, `decide` is given the data so far and the year.

    If it returns None, the last regulation stands.
    """

    first: Regulation
    decide: Callable[[SimulatedData, int], Regulation | None] | None = None
    interval: int = 1


def recruit_deviations(
    count: int, sd: float, rng: np.random.Generator, last: float | None = None
) -> Floats:
    """Draw autocorrelated log year-class strengths about 0, which go on from `last` if given."""
    deviations = rng.normal(0, sd, count + 1)
    if last is not None:
        deviations[0] = last
    return autocorrelated(deviations, RECRUITMENT_AUTOCORRELATION)[1:]


def _tuned_to_catch(
    catch: Floats, history_at: Callable[[Floats], list[Year]], f: Floats
) -> list[Year]:
    """Return the history whose catches are most nearly in proportion to those that are not 0."""
    known = catch.nonzero()[0]
    least_misfit = math.inf
    best = []
    step = np.zeros(len(f))
    step_size = FIRST_STEP_SIZE
    for _ in range(TUNING_ROUNDS):
        trial_f = f * np.exp(step_size * step)
        history = history_at(trial_f)
        shortfall = np.log(catch[known] / [history[i].catch + 1e-300 for i in known])
        if shortfall.std() < least_misfit:
            f = trial_f
            best = history
            least_misfit = shortfall.std()
            step = np.interp(range(len(f)), known, shortfall - shortfall.mean())
        else:
            step_size /= 2
    return best


def _live_past(
    fish: AgeStructure, past: Conditioning, catch: ByYear, recruitment_sd: float
) -> dict[int, Year]:
    """Take the stock through its past, or raise ImpossibleError. This may raise its steepness."""
    # Many years share one gear, whose vulnerability is worked out once.
    selections = list(map(cache(fish.select), past.gears))
    anchor_f = fish.f_at(selections[past.anchor], past.spr)
    if anchor_f == math.inf:
        raise ImpossibleError
    strengths = np.exp(past.recruit_deviations - recruitment_sd**2 / 2).tolist()

    def history_at(f: Floats) -> list[Year]:
        rates = np.minimum(f * anchor_f / f[past.anchor], fish.largest_f).tolist()
        history = [fish.equilibrium(selections[0], rates[0])]
        for conditions in zip(selections, rates, strengths, strict=True):
            history.append(fish.year_at_f(history[-1], *conditions))
        return history[1:]

    if past.follows_catch:
        real_catch = [
            catch.get(year, 0) if f else 0 for year, f in enumerate(past.f, past.first_year)
        ]
        history = _tuned_to_catch(np.array(real_catch), history_at, past.f)
    else:
        # Nothing else would keep a hard-fished draw from having died out years ago.
        usual_f = min(past.f.mean() * anchor_f / past.f[past.anchor], fish.largest_f)
        fish.raise_steepness(fish.spr(selections[0], usual_f))
        history = history_at(past.f)
    return dict(enumerate(history, past.first_year))


class OperatingModel:
    """A true stock at the end of its past, with the `record` of the data that it has given.

    Every procedure meets the same future year classes and errors of implementation. `target` is
    the SPR that sets the limit, and `first_year` is the first year of the future.
    """

    def __init__(
        self,
        past: Conditioning,
        design: SamplingDesign,
        future: Evaluation,
        target: float,
        seed: int,
    ) -> None:
        self.fish = fish = AgeStructure(past.traits)
        self._target = target
        self.first_year = past.first_year + len(past.f)
        self._seed = seed
        self._gear = past.gears[-1]
        self.limit = fish.f_at(fish.select(self._gear), target)
        if not LOWEST_SPR < past.spr < HIGHEST_SPR or self.limit == math.inf:
            raise ImpossibleError
        sd = future.recruitment_sd
        history = _live_past(fish, past, design.catch, sd)
        self._today = history[self.first_year - 1]
        self.todays_f = self._today.f
        at_limit = fish.equilibrium(self._today.selection, self.limit).depletion
        self._low_biomass = max(LOW_BIOMASS * at_limit, LEAST_LOW_BIOMASS)

        rng = np.random.default_rng([seed, 0])
        deviations = recruit_deviations(future.years, sd, rng, past.recruit_deviations[-1])
        self._strengths = np.exp(deviations - sd**2 / 2).tolist()
        error_sd = log_sd(future.implementation_cv)
        errors = lognormal_factors(error_sd, future.years, rng)
        self._errors = ((1 + future.overage) * errors).tolist()
        self._sampler = Sampler(design, fish, history, past.surveys)
        self.record = SimulatedData()
        for year, state in history.items():
            self._sampler.observe(self.record, year, state, rng)

    def manage(self, procedure: Procedure) -> Iterator[tuple[float, ...]]:
        """Yield a row of COLUMNS for each future year.

        `advised` is 1 if the procedure gave advice, 0 if it declined, and NaN if it was not due.
        """
        rng = np.random.default_rng([self._seed, 1])
        record = self.record.until(self.first_year)
        regulation, decide, interval = procedure
        state = self._today
        selection = state.selection
        limit = self.limit
        min_length = 0.0
        scale = self._sampler.catch_scale
        for elapsed, strength in enumerate(self._strengths):
            year = self.first_year + elapsed
            advised = math.nan
            if decide and elapsed % interval == 0:
                advice = decide(record, year)
                advised = float(advice is not None)
                regulation = advice or regulation
            if regulation.min_length != min_length:
                min_length = regulation.min_length
                selection = self.fish.select(self._gear, min_length, regulation.release_mortality)
                limit = self.fish.f_at(selection, self._target)
            error = 1.0 if regulation.is_exact else self._errors[elapsed]
            if regulation.catch is None:
                state = self.fish.year_at_f(state, selection, regulation.f * error, strength)
            else:
                catch = regulation.catch * error / scale
                state = self.fish.year_at_catch(state, selection, catch, strength)
            regulation = regulation.next_year()
            if decide:
                self._sampler.observe(record, year, state, rng)
            over_low = state.depletion / self._low_biomass
            yield year, state.f / limit, state.depletion, over_low, state.catch * scale, advised
