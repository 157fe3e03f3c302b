"""Project a stock into the years to come, with a population model or without one.

A future is any of the three classes in `Future`. Its `limit` has draws of the catch that the F at
the target spawning potential ratio (SPR) would take in the coming year. Their median is the
overfishing limit (OFL). Its `depletion` has draws of the previous year's spawning biomass over the
unfished level, or is None without a population model. `after(catch)` returns the next year's
future.

`Forecast` projects the integrated (age-structured) model by that model's own equations.
`limit_catch` runs it for the OFL, and `FittedFuture` for the years after that. A mode is one local
optimum of the integrated model's posterior, and `theta` is its parameter vector. A `Logs` holds the
logs of some quantities with their derivatives by `theta`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lbar.biology.per_recruit import spawning_per_recruit, steepness_of, survivorship
from lbar.core.arrays import Floats
from lbar.models.integrated import constants, model
from lbar.models.integrated.derivatives import OF_LIFE
from lbar.models.integrated.dimensions import BY_GEAR, LAST_YEAR, LIFE_HISTORY, SELECTIVITY, Logs
from lbar.models.integrated.ensemble import Ensemble, Posterior, f_giving
from lbar.status.integrated import IntegratedStatus

# The log SD of a year's change in fishable biomass, which recent catch and F cannot foresee.
# It is about that of simulated stocks whose year classes have a log SD of 0.6.
BIOMASS_STEP = 0.2
# More draws would cost time, and this many give a probability to within 0.03.
MOST_DRAWS = 1000
# The cap on F in a projection. It is raised to twice M, or twice the limit F, if either is larger.
LARGEST_F = 4.0
# The log of the strongest year class over the average one: five times the default recruitment SD.
STRONGEST_CLASS = 3.0
# For the OFL, a catch or an SPR counts as unattainable if it needs an F over this many times M.
LARGEST_F_OVER_M = 400
# The finite-difference step in a log: far above the error in a solved F, and far below 1.
NUDGE = 1e-6


class BiomassRandomWalk(NamedTuple):
    """The future for a model with no biomass. The limit takes a random walk, whatever is caught."""

    limit: Floats
    seed: list[int]
    depletion: None = None

    def after(self, catch: float) -> BiomassRandomWalk:
        steps = np.random.default_rng(self.seed).lognormal(0, BIOMASS_STEP, len(self.limit))
        moved = self.limit * steps
        # No trend is known, so rescale the draws to keep their median unchanged.
        return BiomassRandomWalk(moved * np.median(self.limit) / np.median(moved), [*self.seed, 1])


def final_state(mode: Posterior) -> dict[str, Logs]:
    """Return the logs of all that a forecast starts from, at the end of a mode's data.

    Selectivity is that of the last year. `f` is by gear, from the last year with any fishing, and
    sets the fleets' shares of F. `r0` is unfished recruitment, and `compensation` is Goodyear's
    ratio less 1.
    """
    population = mode.population
    numbers = population.last_numbers()
    fitted = np.exp(numbers.values)
    spawning = fitted[None] @ population.eggs
    d_spawning = population.by_theta(fitted[None] @ population.d_eggs.T, LAST_YEAR, OF_LIFE)
    d_spawning += fitted * population.eggs @ numbers.jacobian
    return {
        **{name: mode.parameter(name) for name in (*LIFE_HISTORY, "compensation", "r0")},
        **{name: mode.parameter(name, -1) for name in (*SELECTIVITY, "recruit_deviations")},
        "f": mode.parameter("f", np.flatnonzero(population.is_fished)[-1]),
        "numbers": numbers,
        "spawning": Logs(np.log(spawning), d_spawning / spawning),
        "depletion": mode.depletion(LAST_YEAR),
    }


def _drawn_numbers(mode: Posterior, logs: dict[str, Floats], eggs: Floats) -> Floats:
    """Return the numbers by draw, sex and age, scaled to each draw's spawning biomass."""
    fitted = mode.population.last_numbers().values
    unfished = survivorship(mode.population.natural.reshape(eggs.shape[1:]))[0] / eggs.shape[1]
    # A linearised draw can give absurdly many fish. So an increase levels off at the unfished
    # numbers of the strongest year class.
    ceiling = np.maximum(np.log(unfished).ravel() - fitted, 0) + STRONGEST_CLASS
    shift = logs["numbers"] - fitted
    shift = np.where(shift > 0, ceiling * np.tanh(shift / ceiling), shift)
    numbers = np.exp(fitted + shift).reshape(eggs.shape) + 1e-300
    return (
        numbers * np.exp(logs["spawning"][..., None]) / (numbers * eggs).sum((1, 2), keepdims=True)
    )


@dataclass(frozen=True, eq=False)
class Forecast:
    """Draws of the stock at the start of `year`.

    Every array has a row for each draw. A draw has the same recruitment deviations whatever is
    caught, so that catch policies can be compared. A year has `steps` time steps, and `m` and
    `killed` are rates per step. `numbers` are relative to unfished recruitment, and `eggs` is
    scaled so that the sum of `numbers * eggs` is depletion.
    """

    year: int
    steps: int
    recruitment_sd: float
    surprises: Callable[[int], Floats]  # from a year to standard normals for its year classes
    numbers: Floats  # by sex and age
    m: Floats  # by sex and age
    eggs: Floats  # by sex and age
    killed: Floats  # by sex and age: the mortality at an F of 1
    landed: Floats  # by sex and age: what a fish adds to a year's catch at an F of 1
    steepness: Floats
    scale: Floats  # unfished recruitment, in the unit of the catch
    f_limit: Floats  # the F at the target SPR, once `with_f_limit` has found it
    # These four are of the year before. `deviation` is the log recruitment deviation.
    deviation: Floats
    depletion: Floats
    f: Any = math.nan
    catch: Any = math.nan
    # If this is not 0, each F is solved to a tight tolerance, with this as its upper bound.
    largest_exact_f: float = 0

    @classmethod
    def start(
        cls,
        mode: Posterior,
        logs: dict[str, Floats],
        surprises: Callable[[int], Floats],
        min_length: float = 0,
        release_mortality: float = 0,
    ) -> Forecast:
        """Start from `logs`, which has draws of each value of a mode's `final_state`.

        Fish under `min_length` are released, and the share `release_mortality` of them dies. Call
        `with_f_limit` on the result before using its `limit` or `after`.
        """
        design = mode.design
        dims, fishery = design.dims, design.fishery
        params = design.start._replace(
            **{name: logs[name][..., None] for name in LIFE_HISTORY},
            **{name: logs[name] for name in BY_GEAR},
        )
        age_length, m, eggs = model.life_history(params, design)
        caught = model.fishing_mortality(params, model.selectivity(params, dims)) + 1e-300
        caught /= dims.peak(caught)[:, None]
        kept = caught * dims.share_over(min_length)
        killed = (kept + release_mortality * (caught - kept)) / dims.steps
        landed = kept * dims.lengths**fishery.b if fishery.catch_kind == "weight" else kept
        return cls(
            year=mode.last_year + 1,
            steps=dims.steps,
            recruitment_sd=fishery.assumptions.recruitment_sd,
            surprises=surprises,
            numbers=_drawn_numbers(mode, logs, eggs),
            m=m,
            eggs=eggs,
            killed=np.matvec(age_length, killed[:, None]),
            landed=np.matvec(age_length, landed[:, None]),
            steepness=steepness_of(np.exp(logs["compensation"].ravel())),
            scale=np.exp(logs["r0"].ravel()),
            f_limit=np.empty(0),
            deviation=logs["recruit_deviations"].ravel(),
            depletion=np.exp(logs["depletion"].ravel()),
        )

    @cached_property
    def limit(self) -> Floats:
        """Each draw's catch in `year` at its limit F."""
        return self.at_f(self.f_limit).catch

    @cached_property
    def _new_deviation(self) -> Floats:
        rho = constants.RECRUIT_AUTOCORRELATION
        surprises = self.surprises(self.year)[: len(self.m)]
        return rho * self.deviation + self.recruitment_sd * math.sqrt(1 - rho**2) * surprises

    def _z(self, f: Floats) -> Floats:
        return self.m + f[:, None, None] * self.killed

    def at_f(self, f: Floats) -> Forecast:
        """Return the stock a year later, after each draw's F."""
        numbers, mean = model.advance(
            self.numbers, self._z(f), self.eggs, self.steepness, self._new_deviation, self.steps
        )
        return replace(
            self,
            year=self.year + 1,
            numbers=numbers,
            deviation=self._new_deviation,
            depletion=np.einsum("dsa,dsa->d", mean, self.eggs),
            f=f,
            catch=f * self.scale * np.einsum("dsa,dsa->d", mean, self.landed) + 1e-300,
        )

    def _f_giving(
        self, rising: Callable[[Floats], Floats], wanted: float, guess: Floats, largest: float
    ) -> Floats:
        """Return each draw's F at which the increasing function `rising` equals `wanted`."""
        if self.largest_exact_f:
            return f_giving(rising, wanted, guess, self.largest_exact_f)
        # A loose tolerance is ample for Monte Carlo draws, and a few slow ones would delay the
        # rest.
        return f_giving(rising, wanted, guess, largest, tolerance=1e-4, least_slope=0.05)

    def with_f_limit(self, target: float) -> Forecast:
        """Return a copy whose `f_limit` is each draw's F at the target SPR.

        Where no F reaches the target, `f_limit` is the bound of the search: `largest_exact_f` if
        that is set, and otherwise 100 times the largest M.
        """

        def loss_at(f: Floats) -> Floats:
            spr = spawning_per_recruit(self._z(f), self.eggs) / self.m.shape[1]
            return np.maximum(-np.log(spr), 1e-12)

        m = self.steps * self.m[:, 0, -1]
        return replace(self, f_limit=self._f_giving(loss_at, -math.log(target), m, 100 * m.max()))

    def after(self, catch: float) -> Forecast:
        """Return the stock a year later. A draw that cannot yield `catch` gets the largest F."""
        if not catch:
            return self.at_f(0 * self.f_limit)
        m = self.steps * self.m[..., -1].max()
        largest = max(LARGEST_F, 2 * m, 2 * float(np.median(self.f_limit)))
        guess = self.f_limit * (catch / np.maximum(self.limit, 1e-9 * catch))
        return self.at_f(self._f_giving(lambda f: self.at_f(f).catch, catch, guess, largest))

    def until(self, year: int, catch: float) -> Forecast:
        """Return the stock as `year` starts, after this catch in each year before."""
        return self if self.year >= year else self.after(catch).until(year, catch)

    def with_limit(self, limit: Floats) -> Forecast:
        """Return a copy with each draw scaled so that its catch at the limit F is `limit`."""
        return replace(self, scale=self.scale * limit / self.limit)


def limit_catch(mode: Posterior, year: int, interim: float, target: float) -> tuple[float, float]:
    """Return a mode's catch at the target SPR in `year`, and its log SD by the delta method.

    The `interim` catch is taken in each year between the data and `year`. The result is (0, 0) if
    the stock cannot yield that catch, or if no F reaches the target.

    The derivatives are finite differences from one Forecast. Its first row is the point estimate.
    Each later row adds NUDGE to one value of the final state, or to one future year's recruitment
    deviate.
    """
    state = final_state(mode)
    # The fleets' shares are a premise of the advice, and so have no error.
    state["f"].jacobian[:] = 0
    values, jacobian = Logs.join(*state.values())
    size = len(values)
    slope_count = size + max(year - mode.last_year, 1)
    nudges = NUDGE * np.eye(slope_count + 1, slope_count, -1)
    ends = np.cumsum([len(logs.values) for logs in state.values()])
    nudged: dict[str, Floats] = dict(
        zip(state, np.hsplit(values + nudges[:, :size], ends), strict=False)
    )
    stock = Forecast.start(mode, nudged, lambda year: nudges[:, size + year - mode.last_year - 1])
    largest = LARGEST_F_OVER_M * mode.design.fishery.growth.m
    stock = replace(stock, largest_exact_f=largest).with_f_limit(target)
    is_feasible = stock.f_limit[0] < largest
    while is_feasible and stock.year < year:
        stock = stock.after(interim)
        is_feasible = np.min(stock.catch) >= (1 - NUDGE) * interim
    if not is_feasible:
        return 0, 0
    slopes = np.log(stock.limit[1:] / stock.limit[0]) / NUDGE
    by_theta = slopes[:size] @ jacobian
    return stock.limit[0], math.sqrt(
        by_theta @ mode.covariance @ by_theta + sum(slopes[size:] ** 2)
    )


def _joined(parts: list[Forecast]) -> Forecast:
    """Put several forecasts' draws into one."""
    arrays: dict[str, Any] = {
        field.name: np.concatenate([getattr(part, field.name) for part in parts])
        for field in fields(Forecast)
        if field.type == "Floats"
    }
    return replace(parts[0], **arrays)


@dataclass(frozen=True, eq=False)
class FittedFuture:
    """The integrated model's future from `year` on. The stock is drawn only when first needed.

    `limit` has the OFL's draws. The `interim` catch is taken in each year between the data and
    `year`. `model_error` is the least log SD that is added to F for wrong assumptions.
    """

    status: IntegratedStatus
    limit: Floats
    year: int
    interim: float
    model_error: float
    seed: int

    @property
    def _count(self) -> int:
        return min(len(self.limit), MOST_DRAWS)

    @property
    def last_year(self) -> int:
        """The last year of the data."""
        return max(mode.last_year for mode in self.status.fit.modes)

    def _normals(self, stream: int) -> Floats:
        """Return a standard normal for each draw. The same `stream` gives the same values."""
        return np.random.default_rng([self.seed, stream]).standard_normal(self._count)

    def _depletions(self, logs: Floats, errors: Any) -> Floats:
        """Turn draws of log depletion and of error in log F into depletions pooled over modes."""
        pooled = Ensemble(self.status.fit.modes, np.array([self.last_year]))
        return pooled.drawn_depletions(logs, errors, self.model_error)

    def _starts(self, *size_limit: float) -> Iterator[Forecast]:
        """Yield each mode's draws at the end of its data. They are the same at every call.

        `size_limit` is empty, or is the minimum length and the release mortality.
        """
        rng = np.random.default_rng([self.seed, 0])
        for mode, deviations in self.status.fit.ensemble.draw(self._count, rng).items():
            if len(deviations):
                logs = {name: part.moved(deviations) for name, part in final_state(mode).items()}
                yield Forecast.start(mode, logs, self._normals, *size_limit)

    @cached_property
    def today(self) -> Forecast:
        """The stock at the end of the data, with model error, and depletion pooled over modes."""
        stock = _joined(
            [
                part.with_f_limit(self.status.target).until(self.last_year + 1, self.interim)
                for part in self._starts()
            ]
        )
        error = self._normals(1) * self.status.fit.model_error(self.model_error)
        # More fishing than was estimated means a smaller stock, and a more depleted one.
        depletion = self._depletions(np.log(stock.depletion), error)
        numbers = stock.numbers * (depletion / stock.depletion)[:, None, None]
        return replace(stock, numbers=numbers, depletion=depletion).with_limit(
            stock.limit / np.exp(error)
        )

    @cached_property
    def forecast(self) -> Forecast:
        """The stock as `year` starts, scaled so that its limits are the OFL's own draws."""
        stock = self.today.until(self.year, self.interim)
        # Give each draw the OFL draw of the same rank.
        places = (stock.limit.argsort().argsort() + 0.5) * len(self.limit) / self._count
        return stock.with_limit(np.sort(self.limit)[places.astype(int)])

    def with_size_limit(self, min_length: float, release_mortality: float) -> Forecast:
        """Return `forecast`, with fish under `min_length` released from `year` on.

        The share `release_mortality` of the released fish dies.
        """
        limited = _joined([*self._starts(min_length, release_mortality)])
        stock = replace(self.forecast, killed=limited.killed, landed=limited.landed)
        return stock.with_f_limit(self.status.target)

    @cached_property
    def depletion(self) -> Floats:
        """Draws of depletion in the year before `year`.

        If that is the last year of the data, they come straight from the pooled distribution, which
        saves drawing the stock. Their order then does not match that of any other draws.
        """
        if self.year == self.last_year + 1:
            return self._depletions(np.zeros(self._count), 0)
        return self.forecast.depletion

    def after(self, catch: float) -> Forecast:
        return self.forecast.after(catch)


Future = BiomassRandomWalk | Forecast | FittedFuture
