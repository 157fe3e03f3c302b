"""Draws of the fitted stock, taken through the years to come by the model's own equations.

A mode carried past its data, by the fit's own equations, to the catch at a target SPR.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from lbar.biology.per_recruit import spawning_per_recruit, steepness_of, survivorship
from lbar.core.arrays import Floats, Ints
from lbar.models.integrated import constants as c
from lbar.models.integrated import model
from lbar.models.integrated.derivatives import BY_LIFE, Population
from lbar.models.integrated.design import Design
from lbar.models.integrated.dimensions import LIFE_HISTORY, LOG_ZERO, OF_FLEETS, Logs, Parameters
from lbar.models.integrated.observations import CatchData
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


MOST_STEPS_PROJECTION, SETTLED, LARGEST_STEP = 40, 1e-6, 1.0
# A catch is out of reach if it would take more.
LARGEST_LOG_F_OVER_M = 6.0


class Projected(NamedTuple):
    """The last year's catch, in the unit of the data, its log SD, and the F that takes it."""

    catch: float
    log_sd: float
    f: float


def extended(mode: Posterior, is_fished: list[bool]) -> Design:
    """A design with more years, whose only observations are each fleet's catch in those.

    Selectivity stays as it was, and the fleets keep the shares of the last year with any fishing.
    """
    old, count, logs = mode.design, len(is_fished), mode.population.p.f
    shares = logs[np.flatnonzero(logs.max(axis=1) > LOG_ZERO / 2)[-1]]
    f = np.where(np.c_[is_fished], shares - shares.max() + math.log(old.fishery.growth.m), LOG_ZERO)
    new = old.size + np.arange(count * (len(shares) + 1)).reshape(count, -1)

    def longer(p: Parameters, f: Floats | Ints, deviations: Floats | Ints) -> Parameters:
        more = {name: getattr(p, name)[[-1] * count] for name in OF_FLEETS}
        more |= {"f": f, "recruit_deviations": deviations}
        return p._replace(**{n: np.concatenate([getattr(p, n), one]) for n, one in more.items()})

    years = old.dims.years[-1] + np.arange(1, count + 1)
    catch = replace(
        old.of_kind(CatchData)[0],
        years=years,
        observed=np.zeros(count),
        stated_sd=np.ones(count),
        blocks=np.arange(count),
    )
    return replace(
        old,
        dims=replace(old.dims, years=np.append(old.dims.years, years)),
        observations=tuple(replace(catch, gear=gear) for gear in range(len(old.fishing))),
        start=longer(old.start, f, np.zeros(count)),
        positions=longer(old.positions, new[:, :-1], new[:, -1]),
        size=old.size + new.size,
    )


def catches_of(population: Population) -> Logs:
    """Of all the fleets together, in each new year of an extended design."""
    by_fleet = population.residuals().values()
    catches = np.exp([one.predicted for one in by_fleet])
    totals = catches.sum(axis=0)
    jacobian = np.einsum("fy,fyp->yp", catches / totals, [one.jacobian for one in by_fleet])
    return Logs(np.log(totals), jacobian)


def _variance(mode: Posterior, slopes: Floats, new_deviations: Ints) -> float:
    """From the fit, and from the year classes to come, each of which is like the one before."""
    design, rho = mode.design, c.RECRUIT_AUTOCORRELATION
    lags = np.subtract.outer(*2 * [np.arange(len(new_deviations))])
    by_innovation = slopes[new_deviations] @ np.tril(rho ** np.abs(lags))
    fitted = slopes[: design.size].copy()
    fitted[design.positions.recruit_deviations[-1]] += rho * by_innovation[0]
    innovation = design.fishery.assumptions.recruitment_sd**2 * (1 - rho**2)
    return float(fitted @ mode.covariance @ fitted + innovation * by_innovation @ by_innovation)


def project(mode: Posterior, interim: Sequence[float], target: float) -> Projected | None:
    """`interim` has the catch of each year between the model's last and the one wanted.

    None when the stock cannot yield those, or no F reaches the target.
    """
    is_fished = [*(catch > 0 for catch in interim), True]
    design, new = extended(mode, is_fished), slice(-len(is_fished), None)
    new_f = design.positions.f[new][is_fished]
    new_deviations = design.positions.recruit_deviations[new]
    theta = np.pad(mode.theta, (0, design.size - len(mode.theta)))
    fading = c.RECRUIT_AUTOCORRELATION ** np.arange(1, len(is_fished) + 1)
    theta[new_deviations] = fading * mode.population.p.recruit_deviations[-1]
    last, limit = mode.design.dims.at([np.inf]), np.log([-math.log(target)])
    if (now := mode.population.p.f[-1].max()) > LOG_ZERO / 2:
        # The last year has the same selectivity, so its F at the target spares most of the steps.
        to_limit = mode.log_f_giving(last, limit) - mode.f(last).values
        theta[new_f[-1]] = now + to_limit - design.start.f[-1].max()
    wanted = np.log([*(catch for catch in interim if catch > 0), -math.log(target)])
    for _ in range(MOST_STEPS_PROJECTION):
        population = Population(design, theta)
        catches, spr = catches_of(population), population.loglog_spr(design.dims.at([np.inf]))
        # What is given: each interim catch, and then the last year's SPR.
        values, slopes = (
            np.concatenate([of_catch[:-1], of_spr])[is_fished]
            for of_catch, of_spr in zip(catches, spr, strict=True)
        )
        by_f = slopes[:, new_f].sum(axis=2)
        if np.abs(values - wanted).max() < SETTLED:
            break
        step = np.linalg.lstsq(by_f, wanted - values)[0]
        theta[new_f] += np.clip(step, -LARGEST_STEP, LARGEST_STEP)[:, None]
        if theta[new_f].max() > LARGEST_LOG_F_OVER_M:
            return None
    else:
        return None
    # When a parameter moves, the Fs move too, so as to hold what is given.
    direct = catches.jacobian[-1]
    total = direct - direct[new_f].sum(axis=1) @ np.linalg.solve(by_f, slopes)
    f = population.f_at_length[-1, design.dims.lengths < 1].max()
    sd = math.sqrt(_variance(mode, total, new_deviations))
    return Projected(math.exp(catches.values[-1]), sd, float(f))
