"""One operating model: its past, and its future under a procedure."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from lbar.core.arrays import Floats
from lbar.models.data import log_sd
from lbar.simulation.departures import RECRUITMENT_AUTOCORRELATION
from lbar.simulation.loop.sampling import Sampler, SamplingDesign, SimulatedData
from lbar.simulation.loop.stock import AgeStructure, Gear, TrueBiology, Vulnerability, Year
from lbar.simulation.operating_model import autocorrelated

# A fishery with a catch cannot have left more than this, and one that left less is long gone.
POSSIBLE_SPR = (0.01, 0.95)
# Biomass is low under this share of its equilibrium at the limit F, or this share of unfished.
LOW_BIOMASS, LEAST_LOW_BIOMASS = 0.5, 0.05
MATCHED_YEARS = 3
# Rounds in which each year's F moves part of the way to the one that would take its catch.
TUNING_ROUNDS, FIRST_STEP_SIZE = 10, 0.5
TrueYears = dict[int, tuple[Vulnerability, Year]]
COLUMNS = ("year", "f_over_limit", "depletion", "over_low_biomass", "catch", "advised")


class ImpossibleError(ValueError):
    """This draw is no stock that could be fished and have a limit."""


@dataclass(frozen=True, kw_only=True)
class Conditioning:
    """A value for each year from `first_year`, before which the stock was at equilibrium.

    `f` gives only the shape of the history: it is scaled to give `spr` in the year at `anchor`.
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
    surveys: Mapping[str, Gear] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Projection:
    years: int
    target: float
    recruitment_sd: float = 0.0
    implementation_cv: float = 0.0
    overage: float = 0.0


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
    """`decide` is given the data so far and the year. With None, the last order stands."""

    first: Regulation
    decide: Callable[[SimulatedData, int], Regulation | None] | None = None
    interval: int = 1


def recruit_deviations(
    count: int, sd: float, rng: np.random.Generator, last: float | None = None
) -> Floats:
    """Year classes about a median of 1, each like the one before."""
    values = sd * rng.standard_normal(count + 1)
    values[0] = values[0] if last is None else last
    return autocorrelated(values, RECRUITMENT_AUTOCORRELATION)[1:]


def _scale(real: Mapping[int, float], simulated: Mapping[int, float]) -> float | None:
    years = [year for year, value in real.items() if value and simulated.get(year)][-MATCHED_YEARS:]
    return sum(real[y] for y in years) / sum(simulated[y] for y in years) if years else None


def _following(real: Floats, live: Callable[[Floats], list[Year]], f: Floats) -> list[Year]:
    """The history whose catches are most nearly in proportion to the real ones."""
    known, best, least = np.flatnonzero(real), list[Year](), math.inf
    step, step_size = np.zeros(len(f)), FIRST_STEP_SIZE
    for _ in range(TUNING_ROUNDS):
        found = live(trial := f * np.exp(step_size * step))
        short = np.log(real[known] / [found[at].catch + 1e-300 for at in known])
        if short.std() < least:
            f, best, least = trial, found, short.std()
            step = np.interp(np.arange(len(f)), known, short - short.mean())
        else:
            step_size /= 2
    return best


class OperatingModel:
    """Every procedure meets the same year classes and errors of implementation."""

    def __init__(
        self, past: Conditioning, design: SamplingDesign, future: Projection, seed: int
    ) -> None:
        self.fish, self.gear, self.future = AgeStructure(past.traits), past.gears[-1], future
        self._seed, self.first_year = seed, past.first_year + len(past.f)
        self._sampler = Sampler(design, self.fish, self.first_year - 1, past.surveys)
        self._selection = self.fish.select(self.gear)
        self.limit = self.fish.f_at(self._selection, future.target)
        history = self._condition(past, design.catch)
        self._now = history[self.first_year - 1][1]
        at_limit = self.fish.equilibrium(self._selection, self.limit).depletion
        self._low_biomass = max(LOW_BIOMASS * at_limit, LEAST_LOW_BIOMASS)
        catches = {year: one.catch for year, (_, one) in history.items()}
        indices = {year: self._sampler.indexed(*one) for year, one in history.items()}
        # With no real catch, the unit is the last years' catch.
        unit = dict.fromkeys(catches, 1.0)
        of_catch = _scale(design.catch, catches) or _scale(unit, catches) or 1.0
        self._scales = of_catch, _scale(design.index, indices) or 1.0
        rng, self.record = np.random.default_rng([seed, 0]), SimulatedData()
        sd, error_sd = future.recruitment_sd, log_sd(future.implementation_cv)
        logs = recruit_deviations(future.years, sd, rng, past.recruit_deviations[-1])
        self._strengths = np.exp(logs - sd**2 / 2).tolist()
        errors = np.exp(error_sd * rng.standard_normal(future.years) - error_sd**2 / 2)
        self._errors = ((1 + future.overage) * errors).tolist()
        for year, found in history.items():
            self._sampler.observe(self.record, year, *found, self._scales, rng)

    def _condition(self, past: Conditioning, catch: Mapping[int, float]) -> TrueYears:
        fish, years = self.fish, range(past.first_year, self.first_year)
        distinct = {id(gear): gear for gear in past.gears}
        of_gear = {key: fish.select(gear) for key, gear in distinct.items()}
        selected = [of_gear[id(gear)] for gear in past.gears]
        if not (POSSIBLE_SPR[0] < past.spr < POSSIBLE_SPR[1] and self.limit < math.inf):
            raise ImpossibleError
        if (anchored := fish.f_at(selected[past.anchor], past.spr)) == math.inf:
            raise ImpossibleError
        if not past.follows_catch:
            # Nothing else would keep a hard-fished draw from having died out years ago.
            usual = min(past.f.mean() * anchored / past.f[past.anchor], fish.largest_f)
            fish.raise_steepness(fish.spr(selected[0], usual))
        strengths = np.exp(past.recruit_deviations - self.future.recruitment_sd**2 / 2).tolist()

        def live(f: Floats) -> list[Year]:
            rates = np.minimum(f * anchored / f[past.anchor], fish.largest_f).tolist()
            found = [fish.equilibrium(selected[0], rates[0])]
            for year in zip(selected, rates, strengths, strict=True):
                found.append(fish.year_at_f(found[-1], *year))
            return found[1:]

        real = np.array([catch.get(year, 0) for year in years]) * (past.f > 0)
        found = _following(real, live, past.f) if past.follows_catch else live(past.f)
        return dict(zip(years, zip(selected, found, strict=True), strict=True))

    @property
    def todays_f(self) -> float:
        return self._now.f

    def _fish_a_year(
        self, before: Year, selection: Vulnerability, order: Regulation, at: int
    ) -> Year:
        error, strength = 1.0 if order.is_exact else self._errors[at], self._strengths[at]
        if order.catch is None:
            return self.fish.year_at_f(before, selection, order.f * error, strength)
        catch = order.catch * error / self._scales[0]
        return self.fish.year_at_catch(before, selection, catch, strength)

    def manage(self, procedure: Procedure) -> list[tuple[float, ...]]:
        """A row of COLUMNS for each year. `advised` is NaN in a year with no assessment."""
        rng, record = np.random.default_rng([self._seed, 1]), self.record.until(self.first_year)
        order, found, rows = procedure.first, self._now, list[tuple[float, ...]]()
        selection, limit, min_length = self._selection, self.limit, 0.0
        for at in range(self.future.years):
            year, advised = self.first_year + at, math.nan
            if procedure.decide and at % procedure.interval == 0:
                new = procedure.decide(record, year)
                order, advised = new or order, float(new is not None)
            if order.min_length != min_length:
                min_length = order.min_length
                selection = self.fish.select(self.gear, min_length, order.release_mortality)
                limit = self.fish.f_at(selection, self.future.target)
            found, order = self._fish_a_year(found, selection, order, at), order.next_year()
            if procedure.decide:
                self._sampler.observe(record, year, selection, found, self._scales, rng)
            biomass, catch = found.depletion, found.catch * self._scales[0]
            rows.append(
                (year, found.f / limit, biomass, biomass / self._low_biomass, catch, advised)
            )
        return rows
