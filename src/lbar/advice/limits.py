"""The overfishing limit (OFL) as a distribution, and the acceptable biological catch (ABC).

Catches for several years, each of which assumes that those before it were taken.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lbar.advice.forecast import project
from lbar.advice.futures import BIOMASS_STEP, FittedFuture, Future, Wandering
from lbar.advice.result import Advice, NoAdviceError, Step, between, mean_of
from lbar.core.arrays import ByYear, Floats
from lbar.core.messages import Message, say
from lbar.core.wording import target_name, year_ranges
from lbar.models.integrated.ensemble import Mixture
from lbar.status.integrated import IntegratedStatus
from lbar.status.overfishing import Status
from lbar.status.uncertainty import LEVEL, StatusDraws

# The catch diverges when this share of the draws allows over this many times the catch on record.
DIVERGING_SHARE, DIVERGING = 1 / 3, 5.0


@dataclass(frozen=True, eq=False)
class Limit:
    """Draws of the catch at the limit F. Below a `least_sigma`, a lognormal stands in for them."""

    year: int
    draws: Floats
    steps: tuple[Step, ...]
    warnings: tuple[Message, ...] = ()
    least_sigma: float = 0.0
    future: Future | None = None

    def after(self, catch: float) -> Limit:
        """The next year's, once this catch has been taken."""
        assert self.future is not None
        future = self.future.after(catch)
        return Limit(self.year + 1, future.limit, (), (), self.least_sigma, future)

    @cached_property
    def _sorted(self) -> Floats:
        return np.sort(self.draws)

    def of_draws(self, chance: float) -> float:
        """No more than this share of the draws is below it."""
        return float(self._sorted[int(chance * len(self.draws) + 1e-9)])

    def of_sigma(self, chance: float) -> float:
        return self.of_draws(0.5) * math.exp(self.least_sigma * NormalDist().inv_cdf(chance))

    def catch_at(self, chance: float) -> float:
        """The catch that has this chance of overfishing."""
        return (min if chance < 0.5 else max)(self.of_draws(chance), self.of_sigma(chance))

    def risk(self, catch: float) -> float:
        """The chance that a catch is above the limit."""
        chances = [float((self.draws < catch).mean())]
        if self.least_sigma and catch > 0:
            chances += [NormalDist(0, self.least_sigma).cdf(math.log(catch / self.of_draws(0.5)))]
        return min(chances, key=lambda chance: abs(chance - 0.5))

    def ofl(self) -> Advice:
        median, tail = self.of_draws(0.5), (1 - LEVEL) / 2
        how = f"The median of {len(self.draws):,} draws of that catch"
        return Advice(
            year=self.year,
            catch=median,
            interval=(self.catch_at(tail), self.catch_at(1 - tail)),
            steps=(*self.steps, Step("OFL", median, how, "catch")),
            warnings=self.warnings,
        )

    def abc(self, p_star: float) -> Advice:
        catch, share = self.catch_at(p_star), f"{100 * p_star:g}%"
        steps, how = [*self.ofl().steps], f"{share} of the draws are below it"
        if sigma := self.least_sigma:
            formula = f"OFL \u00d7 exp({sigma:g} \u00d7 {NormalDist().inv_cdf(p_star):.4f})"
            steps += [
                Step("At P*, by the draws", self.of_draws(p_star), how, "catch"),
                Step("At P*, by the least sigma", self.of_sigma(p_star), formula, "catch"),
            ]
            how = "The lower of those two"
        steps.append(Step(f"ABC, at a P* of {share}", catch, how, "catch"))
        return Advice(year=self.year, catch=catch, steps=tuple(steps), warnings=self.warnings)


def exploitation(f: ArrayLike, m: ArrayLike) -> Floats:
    """The share of the fish that a year's fishing takes, by Baranov's equation."""
    z = np.add(f, m)
    return np.asarray((1 - np.divide(m, z)) * -np.expm1(-z))


def _require_bounded(draws: Floats, estimate: float, known: float, what: str, why: str) -> None:
    share = float((draws > DIVERGING * known).mean())
    if share >= DIVERGING_SHARE or estimate > DIVERGING * known:
        raise NoAdviceError.of(
            "limit_diverges", why=why, share=share, diverging=DIVERGING, what=what
        )


def from_recent_catch(
    catch: ByYear,
    status: Status,
    years: Floats,
    draws: StatusDraws,
    *,
    target: float,
    year: int,
    recent_years: int,
    rng: np.random.Generator,
) -> Limit:
    """Catch and F of the same years give the biomass, which is taken to hold until `year`.

    `years` are those of the status's history.
    """
    last, limit = int(years[-1]), target_name(target)
    has_f = {int(one): at for at, one in enumerate(years) if not status.is_below_m[at]}
    window = between(catch, last - recent_years + 1, last)
    if not any((recent := {one: size for one, size in window.items() if one in has_f}).values()):
        raise NoAdviceError.of("no_catch_beside_f", years=range(last - recent_years + 1, last + 1))
    at, m, caught = [has_f[one] for one in recent], status.life.m, mean_of(recent)
    f, drawn_m = float(status.f[at].mean()), draws.values["m"]
    now, allowed = exploitation([f, status.limit], m)
    with np.errstate(divide="ignore"):
        drawn = caught / exploitation(draws.f_by_year[:, at].mean(axis=1), drawn_m)
        estimate = float(caught * allowed / now)
    drawn *= exploitation(draws.values["f_target"], drawn_m)
    _require_bounded(drawn, estimate, caught, "the recent catch", f"F is {f:.2g}, with M {m:.2g}")
    ahead = year - sum(recent) / len(recent)
    drawn *= np.exp(BIOMASS_STEP * math.sqrt(ahead) * rng.standard_normal(len(drawn)))
    steps = (
        Step("Recent catch (C)", caught, f"The mean of {year_ranges(recent)}", "catch"),
        Step("F", f, "The status model's, in those years"),
        Step("M", m, "As in the status"),
        Step(limit, status.limit, "The overfishing limit"),
        Step("Share caught, u(F)", float(now), "F (1 \u2212 exp(\u2212F \u2212 M)) / (F + M)"),
        Step(f"Share allowed, u({limit})", float(allowed), f"The same at {limit}"),
        Step(
            f"Catch at {limit}", estimate, f"C \u00d7 u({limit}) / u(F), at the estimates", "catch"
        ),
    )
    return Limit(year, drawn, steps, future=Wandering(drawn, (int(rng.integers(2**32)),)))


def _of_depletion(status: IntegratedStatus) -> tuple[Message, ...]:
    level = status.fit.estimate("depletion")
    if level is None or level.value >= status.target / 2:
        return ()
    return (say("biomass_low", value=level.value),)


def from_projection(
    status: IntegratedStatus,
    interim: float,
    *,
    year: int,
    model_error: float,
    count: int,
    rng: np.random.Generator,
) -> Limit:
    """Each mode is carried forward under the `interim` catch, and fished at the limit in `year`."""
    fit, target = status.fit, status.target
    fishery, limit, modes = fit.stocks[0], target_name(target), fit.modes
    warnings = _of_depletion(status)
    ahead = [int(year - mode.design.dims.years[-1]) for mode in modes]
    found = [
        project(mode, [interim] * (n - 1), target) for mode, n in zip(modes, ahead, strict=True)
    ]
    # A mode that cannot bear the interim catch has nothing left for the year after.
    centres, sds = np.array([(one.catch, one.log_sd) if one else (0, 0) for one in found]).T
    spread, shares = np.hypot(sds, fit.model_error(model_error)), [mode.share for mode in modes]
    pooled = Mixture(np.log(centres + 1e-300), spread + 1e-9, np.array(shares))
    drawn = np.exp(pooled.quantile((np.arange(count) + 0.5) / count))
    catch, f, at = float(np.median(drawn)), status.limit, "median of the members"
    if not catch or np.dot(shares, centres == 0) >= 0.5 or f == math.inf:
        raise NoAdviceError.of("interim_catch_too_high", interim=interim, year=year)
    # A stock that was once overfished has shown its size, and may well outgrow its past catches.
    if status.relative_f.max() <= 1:
        years = {one for fleet in fishery.fleets for one in fleet.catch}
        largest = max(sum(fleet.catch.get(one, 0) for fleet in fishery.fleets) for one in years)
        why = f"F has been at most {status.f.max():.2g}"
        _require_bounded(drawn, catch, largest, "the largest catch on record", why)
    between_years = year_ranges(range(year - ahead[0] + 1, year))
    steps = (
        *[Step("Catch until then", interim, f"Assumed for {between_years}", "catch")]
        * (ahead[0] > 1),
        Step(limit, f, "The overfishing limit, with the latest selectivity and mix of fleets"),
        Step(
            f"Fishable {'biomass' if fishery.catch_kind == 'weight' else 'numbers'} (B)",
            catch / f,
            f"The integrated model's, projected, on average through {year} at that F",
            "catch",
        ),
        Step(f"Catch at {limit}", catch, f"{limit} \u00d7 B, at the {at}", "catch"),
    )
    future = FittedFuture(status, drawn, year, interim, model_error, int(rng.integers(2**32)))
    return Limit(year, drawn, steps, warnings, future=future)


# The draws cannot tell one chance under this from another.
LEAST_RISK = 0.01


class Planned(NamedTuple):
    limit: Limit
    catch: float

    @property
    def risk(self) -> float:
        return self.limit.risk(self.catch)


# From a year's limit, and the years before it, to that year's catch.
Policy = Callable[[Limit, Sequence[Planned]], float]


def steady(catch: float) -> Policy:
    return lambda *_: catch


def schedule(first: Limit, policy: Policy, years: int) -> list[Planned]:
    plan = [Planned(first, policy(first, []))]
    while len(plan) < years:
        limit = plan[-1].limit.after(plan[-1].catch)
        plan.append(Planned(limit, policy(limit, plan)))
    return plan


def constant_catch(plan: Sequence[Planned]) -> float:
    """The one catch for all the years that has the same mean chance of overfishing."""
    from scipy.optimize import brentq

    catches, wanted = [one.catch for one in plan], np.mean([one.risk for one in plan])

    def excess(catch: float) -> float:
        risks = [one.risk for one in schedule(plan[0].limit, steady(catch), len(plan))]
        return float(np.mean(risks) - wanted)

    if wanted < LEAST_RISK:
        return float(np.mean(catches))
    if excess(most := max(catches)) <= 0:
        return most
    return float(brentq(excess, 0, most, rtol=1e-3))
