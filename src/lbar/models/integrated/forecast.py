"""Draws of the fitted stock, taken through the years to come by the model's own equations."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from lbar.arrays import Floats
from lbar.dynamics.per_recruit import spawning_per_recruit, survivorship
from lbar.dynamics.recruitment import steepness_of
from lbar.models.integrated import constants as c
from lbar.models.integrated import model
from lbar.models.integrated.derivatives.population import BY_LIFE
from lbar.models.integrated.parameters import LIFE_HISTORY, LOG_ZERO, OF_FLEETS
from lbar.models.integrated.posterior import Posterior

# No fleet can fish harder than this, unless M is more than half of it.
LARGEST_F = 4.0
# In logs, over the usual year class.
STRONGEST_CLASS = 3.0
MOST_STEPS, CLOSE_ENOUGH = 30, 1e-4
Rows = TypeVar("Rows", "Fish", "Fishing")


class Fish(NamedTuple):
    """Each has a row for each draw. Those by sex and age are for one of the model's steps."""

    numbers: Floats  # by sex and age, as the year starts
    m: Floats  # by sex and age
    eggs: Floats  # by sex and age
    steepness: Floats
    scale: Floats  # unfished recruitment, in the unit of the catch
    deviation: Floats  # of the year before's recruits
    depletion: Floats  # on average through the year before


class Fishing(NamedTuple):
    """By draw, sex and age, at an F of 1: the deaths in a step, and the catch in a year."""

    killed: Floats
    landed: Floats


def joined(parts: Sequence[Rows]) -> Rows:
    return type(parts[0])(*map(np.concatenate, zip(*parts, strict=True)))


def _numbers(mode: Posterior, deviations: Floats, eggs: Floats) -> Floats:
    """They move with the parameters to first order, and so does their spawning biomass."""
    population, logs = mode.population, mode.population.last_numbers()
    unfished = survivorship(population.natural.reshape(eggs.shape[1:]))[0] / eggs.shape[1]
    # Less fishing can at most restore the fish that it took, so a rise levels off near that.
    room = np.maximum(np.log(unfished).ravel() - logs.values, 0) + STRONGEST_CLASS
    shift = deviations @ logs.jacobian.T
    shift = np.where(shift > 0, room * np.tanh(shift / room), shift)
    numbers = np.exp(logs.values + shift).reshape(eggs.shape) + 1e-300
    fitted, last = np.exp(logs.values), mode.design.dims.at([np.inf])
    slopes = fitted * population.eggs @ logs.jacobian
    slopes += population.by_theta(population.d_eggs @ fitted, last, BY_LIFE)[0]
    spawning = (total := fitted @ population.eggs) * np.exp(deviations @ slopes / total)
    return numbers * (spawning / (numbers * eggs).sum(axis=(1, 2)))[:, None, None]


def draw_mode(
    mode: Posterior, deviations: Floats, min_length: float = 0, release_mortality: float = 0
) -> tuple[Fish, Fishing]:
    """At the end of the data.

    Selectivity stays as it was, and the fleets keep the shares of the last year with any fishing.
    """
    design, dims = mode.design, mode.design.dims
    fished = np.flatnonzero(mode.population.p.f.max(axis=1) > LOG_ZERO / 2)[-1]

    def drawn(name: str, at: int | tuple[()] = ()) -> Floats:
        logs = mode.parameter(name, at)
        return logs.values + deviations @ logs.jacobian.T

    p = design.start._replace(
        **{name: drawn(name)[..., None] for name in LIFE_HISTORY},
        **{name: drawn(name, fished if name == "f" else -1) for name in OF_FLEETS},
    )
    age_length = model.length_at_age(p, dims)
    caught = model.fishing_mortality(p, model.selectivity(p, dims)) + 1e-300
    caught /= caught[:, dims.lengths < 1].max(axis=1, keepdims=True)
    kept = caught * np.clip((dims.edges[1:] - min_length / dims.unit) / np.diff(dims.edges), 0, 1)
    size = dims.lengths ** (design.fishery.b * (design.fishery.catch_kind == "weight"))
    by_length = (kept + release_mortality * (caught - kept)) / dims.steps, kept * size
    m, eggs = dims.m * np.exp(p.m) / dims.steps, model.fecundity(p, design, age_length)
    eggs /= (spawning_per_recruit(m, eggs) / len(dims.m))[:, None, None]
    depletion = mode.depletion(dims.at([np.inf]))
    fish = Fish(
        numbers=_numbers(mode, deviations, eggs),
        m=m,
        eggs=eggs,
        steepness=steepness_of(np.exp(drawn("compensation")[:, 0])),
        scale=np.exp(drawn("r0")[:, 0]),
        deviation=drawn("recruit_deviations", -1)[:, 0],
        depletion=np.exp(depletion.values + deviations @ depletion.jacobian[0]),
    )
    return fish, Fishing(*(np.matvec(age_length, one[:, None]) for one in by_length))


def _f_giving(rising: Callable[[Floats], Floats], wanted: float, f: Floats, most: float) -> Floats:
    """For each draw, by secants in logs. It is `most` where that falls short."""
    f, slope = np.minimum(f, most), np.ones(len(f))
    short = np.log(wanted / rising(f))
    for _ in range(MOST_STEPS):
        if ((np.abs(short) < CLOSE_ENOUGH) | ((short > 0) & (f == most))).all():
            break
        new = np.minimum(f * np.exp(np.clip(short / slope, -3, 3)), most)
        before, short, step = short, np.log(wanted / rising(new)), np.log(new / f)
        np.divide(before - short, step, out=slope, where=np.abs(step) > 1e-9)
        f, slope = new, np.maximum(slope, 0.05)
    return f


@dataclass(frozen=True, eq=False)
class Forecast:
    """The draws as `year` starts. Whatever the catch, they meet the same year classes.

    `f_limit` is each one's F at the target SPR, and `f` and `catch` are those of the year before.
    """

    year: int
    fish: Fish
    fishing: Fishing
    f_limit: Floats
    steps: int
    recruitment_sd: float
    seed: int
    f: Floats | float = math.nan
    catch: Floats | float = math.nan

    @classmethod
    def of(cls, mode: Posterior, deviations: Floats, target: float, seed: int) -> Forecast:
        dims, sd = mode.design.dims, mode.design.fishery.assumptions.recruitment_sd
        fish, fishing = draw_mode(mode, deviations)
        unsolved = cls(int(dims.years[-1]) + 1, fish, fishing, np.empty(0), dims.steps, sd, seed)
        return unsolved.fished_by(fishing, target)

    @property
    def depletion(self) -> Floats:
        return self.fish.depletion

    @cached_property
    def limit(self) -> Floats:
        """The catch that the limit F would take."""
        return self._live(self.f_limit)[0]

    @cached_property
    def _deviation(self) -> Floats:
        rho = c.RECRUIT_AUTOCORRELATION
        surprise = np.random.default_rng([self.seed, self.year]).standard_normal(len(self.f_limit))
        return rho * self.fish.deviation + self.recruitment_sd * math.sqrt(1 - rho**2) * surprise

    def _live(self, f: Floats) -> tuple[Floats, Floats, Floats]:
        """The year's catch and depletion, and the numbers at its end."""
        fish, numbers, mean = self.fish, self.fish.numbers, np.zeros(self.fish.numbers.shape)
        z = fish.m + f[:, None, None] * self.fishing.killed
        for _ in range(self.steps):
            numbers, average = model.advance(numbers, z, fish.eggs, fish.steepness, self._deviation)
            mean += average / self.steps
        caught, spawning = (
            np.einsum("dsa,dsa->d", mean, one) for one in (self.fishing.landed, fish.eggs)
        )
        return f * fish.scale * caught + 1e-300, spawning, numbers

    def fished_by(self, fishing: Fishing, target: float) -> Forecast:
        fish, loss = self.fish, -math.log(target)

        def loss_at(f: Floats) -> Floats:
            z = fish.m + f[:, None, None] * fishing.killed
            return np.maximum(-np.log(spawning_per_recruit(z, fish.eggs) / z.shape[1]), 1e-12)

        m = self.steps * fish.m[:, 0, -1]
        return replace(self, fishing=fishing, f_limit=_f_giving(loss_at, loss, m, 100 * m.max()))

    def at_f(self, f: Floats) -> Forecast:
        catch, depletion, numbers = self._live(f)
        fish = self.fish._replace(numbers=numbers, deviation=self._deviation, depletion=depletion)
        return replace(self, year=self.year + 1, fish=fish, f=f, catch=catch)

    def after(self, catch: float) -> Forecast:
        """A draw that cannot yield the catch gives what the largest F takes."""
        if not catch:
            return self.at_f(0 * self.f_limit)
        most = max(
            LARGEST_F, 2 * self.steps * self.fish.m[..., -1].max(), 2 * np.median(self.f_limit)
        )
        guess = self.f_limit * (catch / np.maximum(self.limit, 1e-9 * catch))
        return self.at_f(_f_giving(lambda f: self._live(f)[0], catch, guess, float(most)))

    def until(self, year: int, catch: float) -> Forecast:
        return self if self.year >= year else self.after(catch).until(year, catch)

    def with_depletion(self, depletion: Floats) -> Forecast:
        numbers = self.fish.numbers * (depletion / self.depletion)[:, None, None]
        return replace(self, fish=self.fish._replace(numbers=numbers, depletion=depletion))

    def with_limit(self, limit: Floats) -> Forecast:
        return replace(self, fish=self.fish._replace(scale=self.fish.scale * limit / self.limit))
