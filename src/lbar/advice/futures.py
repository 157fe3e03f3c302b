"""What is known of the stock in the years to come, with a population model and without one."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from lbar.advice.forecast import Forecast, draw_mode, joined
from lbar.core.arrays import Floats
from lbar.models.integrated.ensemble import Ensemble
from lbar.status.integrated import IntegratedStatus

# The log SD of a year's change in fishable biomass, which recent catch and F cannot foresee.
# It is about that of simulated stocks whose year classes have a log SD of 0.6.
BIOMASS_STEP = 0.2
MOST_DRAWS = 1000


class Future(Protocol):
    """Draws of the coming year's catch at the limit F, and of the year before's depletion."""

    @property
    def limit(self) -> Floats: ...

    @property
    def depletion(self) -> Floats | None: ...

    def after(self, catch: float) -> Future: ...


@dataclass(frozen=True, eq=False)
class Wandering:
    """Mean lengths give no biomass, so it moves at random, whatever is caught."""

    limit: Floats
    seed: tuple[int, ...]
    depletion = None

    def after(self, catch: float) -> Wandering:
        steps = np.random.default_rng(self.seed).lognormal(0, BIOMASS_STEP, len(self.limit))
        moved = self.limit * steps
        # Nothing is known of a trend, so chance must not make one of the median.
        return Wandering(moved * np.median(self.limit) / np.median(moved), (*self.seed, 1))


def _ranked_like(own: Floats, values: Floats) -> Floats:
    """The quantiles of `values`, in the order of `own`."""
    places = (own.argsort().argsort() + 0.5) * len(values) / len(own)
    return np.sort(values)[places.astype(int)]


@dataclass(frozen=True, eq=False)
class FittedFuture:
    """The integrated model's, from `year` on. Its stocks are drawn only if they are asked for."""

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
        return max(int(mode.design.dims.years[-1]) for mode in self.status.fit.modes)

    @cached_property
    def _fitted_depletion(self) -> Floats:
        pooled = Ensemble(self.status.fit.modes, np.array([self.last_year]))
        chances = (np.arange(self._count) + 0.5) / self._count
        logs = pooled.log_depletions(self.model_error).about(pooled.log_depletion, chances)
        return np.exp(logs[:, 0])

    @cached_property
    def _deviations(self) -> list[Floats]:
        modes, rng = self.status.fit.modes, np.random.default_rng([self.seed, 0])
        counts = rng.multinomial(self._count, [mode.share for mode in modes])
        return [mode.draw(count, rng) for mode, count in zip(modes, counts, strict=True)]

    def with_size_limit(self, min_length: float, release_mortality: float) -> Forecast:
        pairs = zip(self.status.fit.modes, self._deviations, strict=True)
        parts = [draw_mode(*pair, min_length, release_mortality)[1] for pair in pairs]
        return self.forecast.fished_by(joined(parts), self.status.target)

    @cached_property
    def today(self) -> Forecast:
        """At the end of the data, with the model error, and the depletion that the status has."""
        fit, parts = self.status.fit, list[Forecast]()
        for mode, deviations in zip(fit.modes, self._deviations, strict=True):
            if len(deviations):
                part = Forecast.of(mode, deviations, self.status.target, self.seed)
                parts.append(part.until(self.last_year + 1, self.interim))
        drawn = replace(
            parts[0],
            fish=joined([one.fish for one in parts]),
            fishing=joined([one.fishing for one in parts]),
            f_limit=np.concatenate([one.f_limit for one in parts]),
        )
        error = np.random.default_rng([self.seed, 1]).standard_normal(self._count)
        error *= fit.model_error(self.model_error)
        # More fishing than was estimated means a smaller stock, and a more depleted one.
        left = np.log(drawn.depletion) - error * np.maximum(1 - drawn.depletion, 0)
        depleted = drawn.with_depletion(_ranked_like(left, self._fitted_depletion))
        return depleted.with_limit(drawn.limit * np.exp(-error))

    @cached_property
    def forecast(self) -> Forecast:
        """As `year` starts, scaled so that its catches at the limit are the OFL's own draws."""
        drawn = self.today.until(self.year, self.interim)
        return drawn.with_limit(_ranked_like(drawn.limit, self.limit))

    @property
    def depletion(self) -> Floats:
        is_next = self.year == self.last_year + 1
        return self._fitted_depletion if is_next else self.forecast.depletion

    def after(self, catch: float) -> Forecast:
        return self.forecast.after(catch)
