"""Build one operating model of the closed loop, and manage it by a procedure.

An operating model is a simulated true stock that could be the real one. Its past is conditioned on
one draw of the real stock's status. A procedure, such as a catch rule, then sets a regulation every
few years from the simulated data, and the true stock is fished under that regulation.

SPR is spawning biomass per recruit, and depletion is spawning biomass, each over its unfished
level. The limit is the F that gives the target SPR; a higher F is overfishing.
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

# A drawn SPR must lie between these. Below them the stock would have died out, and above them it
# would hardly have been fished.
LOWEST_SPR = 0.01
HIGHEST_SPR = 0.95
# Spawning biomass counts as low when it is under LOW_BIOMASS times its equilibrium at the limit, or
# under LEAST_LOW_BIOMASS times its unfished level.
LOW_BIOMASS = 0.5
LEAST_LOW_BIOMASS = 0.05
# For `_tuned_to_catch`: the number of rounds, and the share of each correction to log F that is
# applied at first.
TUNING_ROUNDS = 10
FIRST_STEP_SIZE = 0.5
COLUMNS = ("year", "f_over_limit", "depletion", "over_low_biomass", "catch", "advised")


class ImpossibleError(ValueError):
    """A random draw gave an implausible stock, or one with no limit, so another must be drawn."""


class Conditioning(NamedTuple):
    """The past of an operating model. Before `first_year`, the stock was at equilibrium.

    `f`, `gears` and `recruit_deviations` (in logs) have a value for each year from `first_year`.
    `f` gives only the shape of the history: it is rescaled so that `f[anchor]` gives the SPR `spr`.
    With `follows_catch`, F in the other years is then adjusted so that the simulated catch follows
    the trend of the real catch. `surveys` has each survey's selectivity, by name.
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
    """What a procedure sets: a catch in the real data's unit or, if `catch` is None, an F.

    The fishery meets the catch or F with implementation error, unless `is_exact`. Fish under
    `min_length` are released, and the share `release_mortality` of them die. `later` has the
    catches for the following years, the last of which stands until the next advice.
    """

    catch: float | None = None
    f: float = 0.0
    min_length: float = 0.0
    release_mortality: float = 0.0
    is_exact: bool = False
    later: tuple[float, ...] = ()

    def next_year(self) -> Regulation:
        """Return the next year's regulation, which takes the first of any `later` catches."""
        return self._replace(catch=self.later[0], later=self.later[1:]) if self.later else self


class Procedure(NamedTuple):
    """A way to manage the stock. The regulation `first` stands until `decide` returns another.

    Every `interval` years, `decide` is called with the data so far and the year. If it returns
    None, the last regulation stands. With no `decide`, the regulation never changes.
    """

    first: Regulation
    decide: Callable[[SimulatedData, int], Regulation | None] | None = None
    interval: int = 1


def recruit_deviations(
    count: int, sd: float, rng: np.random.Generator, last: float | None = None
) -> Floats:
    """Draw `count` autocorrelated deviations in log recruitment, with a mean of 0.

    `last` is the deviation of the year before, if the series continues an earlier one.
    """
    deviations = rng.normal(0, sd, count + 1)
    if last is not None:
        deviations[0] = last
    return autocorrelated(deviations, RECRUITMENT_AUTOCORRELATION)[1:]


def _tuned_to_catch(
    catch: Floats, history_at: Callable[[Floats], list[Year]], f: Floats
) -> list[Year]:
    """Adjust the yearly `f`, and return the history whose catches best follow `catch`.

    `history_at` simulates the past under a series of F. Only the trend of the catch is matched, not
    its scale. A 0 in `catch` marks a year that is not to be matched.
    """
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
    """Simulate the stock's past, and return its state by year.

    `catch` is the real catch. Unless the past follows that catch, this may increase
    `fish.steepness` in place. Raise ImpossibleError if no feasible F gives the past's SPR.
    """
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
        # With no catch to follow, a heavily fished stock could have died out years ago, although
        # the real one has not. A high enough steepness prevents that.
        usual_f = min(past.f.mean() * anchor_f / past.f[past.anchor], fish.largest_f)
        fish.raise_steepness(fish.spr(selections[0], usual_f))
        history = history_at(past.f)
    return dict(enumerate(history, past.first_year))


class OperatingModel:
    """A true stock at the end of its past. `record` has the data sampled from that past.

    Every procedure meets the same future year classes and implementation errors. `target` is the
    SPR that sets the F `limit`, and `first_year` is the first year of the future. The constructor
    raises ImpossibleError if the past is implausible or the stock has no limit.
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
        """Manage the stock by a procedure, and yield a row of COLUMNS for each future year.

        `f_over_limit` is F over the limit, which is worked out again under a size limit.
        `over_low_biomass` is spawning biomass over the level that counts as low. `catch` is in the
        real data's unit. `advised` is 1 if the procedure gave advice, 0 if it declined, and NaN if
        no advice was due. The operating model is left unchanged, ready for the next procedure.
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
