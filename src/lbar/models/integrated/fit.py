"""The integrated model as a Fit, like any other estimator's."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from lbar.arrays import Floats
from lbar.dynamics.recruitment import steepness_of
from lbar.errors import CannotFitError
from lbar.models.integrated import constants as c
from lbar.models.integrated.checks import checks_of
from lbar.models.integrated.data import Fishery
from lbar.models.integrated.derivatives.objective import Objective
from lbar.models.integrated.observations import LengthData
from lbar.models.integrated.optimiser import Mode
from lbar.models.integrated.parameters import LIFE_HISTORY, Logs
from lbar.models.integrated.posterior import Posterior
from lbar.models.integrated.search import search, search_nearby
from lbar.models.result import NORMAL_95, Estimate, Fit, Fitted, History

FEWEST_YEARS = 3


@dataclass(frozen=True, eq=False)
class FleetCompositions:
    """One fleet's fit, by year and class. The first and last classes are open."""

    fleet: str
    years: Floats
    edges: Floats
    observed: Floats
    predicted: Floats
    residuals: Floats
    sample_sizes: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class IntegratedFit(Fit):
    """Z is M plus the F of the length that is fished hardest. Histories end with the lengths."""

    stocks: tuple[Fishery] = field(repr=False)  # type: ignore[assignment]
    compositions: tuple[FleetCompositions, ...] = field(repr=False)
    # The best first.
    modes: tuple[Posterior, ...] = field(repr=False)

    @property
    def steps(self) -> tuple[int, ...]:
        return self.selectivity_steps

    def model_error(self, least: float) -> float:
        """A log SD of F. Lengths that stray from the model tell of broken assumptions."""
        overdispersion = self.modes[0].design.of_kind(LengthData)[0].weighting.overdispersion
        scatter = min(c.ERROR_PER_SCATTER * math.sqrt(overdispersion), c.MOST_ERROR_FROM_SCATTER)
        no_catch = c.ERROR_WITHOUT_CATCH * self.stocks[0].share_without_catch
        return math.hypot(least, scatter, no_catch) if least else 0.0


def _fitted(at: Objective, best: Posterior) -> Iterator[Fitted]:
    fishery = at.design.fishery
    for data, found in at.residuals.items():
        values, fleet = data.fitted(found, best.sd), fishery.fleets[data.fleet].name
        yield Fitted(fishery.name, data.series, data.years, nll=found.nll, fleet=fleet, **values)


def _estimates(best: Posterior) -> tuple[tuple[Estimate, ...], Floats]:
    """The latest year's values, with their covariance."""
    fishery, last = best.design.fishery, best.design.status_year
    parts = [
        ("f", best.f(last)),
        ("spr", best.loglog_spr(last)),
        ("depletion", best.depletion(last)),
    ]
    for number, fleet in enumerate(fishery.fleets):
        whose = f"[{fleet.name}]" * (len(fishery.fleets) > 1)
        parts += zip((f"l50{whose}", f"l95{whose}"), best.rising_limb(number, last[0]), strict=True)
    parts += [(name, best.life(name)) for name in LIFE_HISTORY]
    parts += [("steepness", best.parameter("compensation"))]
    logs, estimates, slopes = Logs.join(*(one for _, one in parts)), [], []
    for (name, _), log, spread in zip(parts, logs.values, best.sd(logs), strict=True):
        values = np.exp(log + np.minimum(spread, 10) * np.array([0, -NORMAL_95, NORMAL_95]))
        slope = values[0]
        if name == "spr":
            slope, values = -slope * math.exp(-slope), np.exp(-values[[0, 2, 1]])
        elif name == "steepness":
            slope, values = 4 * slope / (5 + slope) ** 2, steepness_of(values)
        interval = (values[1], values[2], "posterior") if spread else None
        estimates.append(
            Estimate(name, fishery.name, values[0], abs(slope) * spread or math.nan, interval)
        )
        slopes.append(slope)
    jacobian = np.array(slopes)[:, None] * logs.jacobian
    return tuple(estimates), jacobian @ best.covariance @ jacobian.T


def _history(best: Posterior) -> History:
    dims = best.design.dims
    at = np.arange(dims.first_fished, best.design.status_year[0] + 1)
    fishing, natural = best.f(at), best.life("m")
    f, m = np.exp(fishing.values), np.exp(natural.values)
    z = f + m
    jacobian = (f[:, None] * fishing.jacobian + m * natural.jacobian) / z[:, None]
    sd, none = best.sd(Logs(z, jacobian)), np.empty(0)
    reach = np.exp(NORMAL_95 * np.minimum(sd, 10))
    return History(z[-1:], (z * sd)[-1:], none, none, dims.years[at], z, z / reach, z * reach)


def _compositions(at: Objective) -> Iterator[FleetCompositions]:
    for data in at.design.of_kind(LengthData):
        yield FleetCompositions(
            fleet=at.design.fishery.fleets[data.fleet].name,
            years=data.years,
            edges=np.r_[0, data.edges, np.inf],
            observed=data.observed,
            predicted=at.residuals[data].predicted,
            residuals=-at.residuals[data].values.reshape(data.observed.shape),
            sample_sizes=data.effective_n,
        )


def _fit_of(modes: Sequence[Mode], *, is_thorough: bool) -> IntegratedFit:
    at = modes[0].at
    odds = np.exp(c.TEMPERING * np.array([at.nll - mode.at.nll for mode in modes]))
    posteriors = tuple(map(Posterior.of, modes, odds / odds.sum()))
    best, fishery = posteriors[0], at.design.fishery
    estimates, covariance = _estimates(best)
    return IntegratedFit(
        model="integrated",
        label="Integrated" if fishery.has_catch else "Integrated, no catch",
        stocks=(fishery,),
        estimates=estimates,
        covariance=covariance,
        histories=(_history(best),),
        fitted=tuple(_fitted(at, best)),
        n_parameters=math.nan,
        checks=checks_of(modes, is_thorough=is_thorough),
        compositions=tuple(_compositions(at)),
        selectivity_steps=tuple(sorted(at.design.selectivity_steps)),
        modes=posteriors,
        _refit=fit_integrated,
        _refit_nearby=partial(_fit_nearby, best),
    )


def _require_enough(fishery: Fishery) -> Fishery:
    if len(fishery.years) < FEWEST_YEARS:
        raise CannotFitError.of("integrated_needs_years", fewest_years=FEWEST_YEARS)
    return fishery


@np.errstate(over="ignore")
def _fit_nearby(old: Posterior, fishery: Fishery) -> IntegratedFit:
    mode = search_nearby(old.design, old.theta, _require_enough(fishery))
    return _fit_of([mode], is_thorough=False)


@np.errstate(over="ignore")
def fit_integrated(fishery: Fishery) -> IntegratedFit:
    """An age-structured model of each year's whole composition, with any catch and index."""
    return _fit_of(search(_require_enough(fishery)), is_thorough=True)
