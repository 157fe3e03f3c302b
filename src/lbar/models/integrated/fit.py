"""The integrated model as a Fit, like any other estimator's."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Literal

import numpy as np

from lbar.arrays import Floats
from lbar.errors import CannotFitError
from lbar.models.data import log_sd
from lbar.models.integrated.biology import LIFE, ON_M
from lbar.models.integrated.checks import checks_of
from lbar.models.integrated.data import Fishery
from lbar.models.integrated.layout import Sampled, Series
from lbar.models.integrated.objective import Block, Objective
from lbar.models.integrated.optimiser import Mode
from lbar.models.integrated.posterior import Logs, Posterior
from lbar.models.integrated.search import search, search_nearby
from lbar.models.result import NORMAL_95, Estimate, Fit, Fitted, History

FEWEST_YEARS = 3
# The likelihood is surer than it should be, so the odds between modes are tempered.
TEMPER = 0.5


@dataclass(frozen=True, eq=False)
class Compositions:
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
    compositions: tuple[Compositions, ...] = field(repr=False)
    # The years in which selectivity was found to step.
    steps: tuple[int, ...]
    # The best first.
    _modes: tuple[Posterior, ...] = field(repr=False)


def _mean_lengths(at: Objective, best: Posterior, fleet: int) -> Fitted:
    sampled: Sampled = at.model.layout.samples[fleet]
    block, inner = at.compositions[fleet], sampled.edges[1:-1]
    widths = np.diff(inner)[[0, *range(len(inner) - 1), -1]]
    middles = np.append(inner, inner[-1] + widths[-1]) - widths / 2
    sizes, predicted = at.weights.sample_sizes(at.model, fleet), block.predicted @ middles
    spread = math.sqrt(np.mean(block.predicted @ middles**2 - predicted**2))
    by_class = np.sqrt(block.predicted / sizes[:, None]) * middles
    jacobian = np.vecmat(by_class, block.jacobian.reshape(*by_class.shape, -1))
    se, (stock, name) = best.sd(Logs(predicted, jacobian)), _names(at, fleet)
    observed = sampled.shares @ middles
    return Fitted(
        stock,
        "composition",
        sampled.years,
        observed,
        predicted,
        se,
        sizes,
        spread,
        block.nll,
        fleet=name,
    )


def _names(at: Objective, fleet: int) -> tuple[str, str]:
    return at.model.fishery.name, at.model.fishery.fleets[fleet].name


def _series(at: Objective, best: Posterior) -> Iterator[Fitted]:
    layout = at.model.layout
    catch_sd = log_sd(at.model.fishery.assumptions.catch_cv) + 0 * layout.catch.logs

    def fitted(
        kind: Literal["catch", "index"], series: Series, block: Block, sd: Floats, fleet: int
    ) -> Fitted:
        own, (stock, name) = series.fleet == fleet, _names(at, fleet)
        predicted = np.exp(block.predicted[own])
        se = predicted * sd[own] * best.sd(Logs(predicted, block.jacobian[own]))
        years, nll = layout.years[series.at[own]], float((block.residuals[own] ** 2).sum() / 2)
        observed = np.exp(series.logs[own])
        return Fitted(
            stock, kind, years, observed, predicted, se, sd[own] ** -2, 1.0, nll, True, name
        )

    yield from (_mean_lengths(at, best, fleet) for fleet in range(len(layout.samples)))
    for fleet in np.unique(layout.catch.fleet):
        yield fitted("catch", layout.catch, at.catch, catch_sd, fleet)
    if len(layout.index.at):
        yield fitted("index", layout.index, at.index, at.weights.index_sd(at.model), 0)


def _estimates(best: Posterior) -> tuple[tuple[Estimate, ...], Floats]:
    """The latest year's values, with their covariance."""
    fishery = best.model.fishery
    last = best.model.layout.at(fishery.years[-1:])
    parts = {
        ("f",): best.f(last),
        ("spr",): best.intensity(last),
        ("depletion",): best.depletion(last),
    }
    for number, fleet in enumerate(fishery.fleets):
        whose = f"[{fleet.name}]" * (len(fishery.fleets) > 1)
        parts[f"l50{whose}", f"l95{whose}"] = best.rising_limb(number, last[0])  # type: ignore[index]
    parts |= {LIFE: best.life(), ("steepness",): best.compensation()}  # type: ignore[dict-item]
    logs = Logs(*map(np.concatenate, zip(*parts.values(), strict=True)))
    sd, estimates, slopes = best.sd(logs), [], []
    for name, log, spread in zip(
        (n for names in parts for n in names), logs.values, sd, strict=True
    ):
        values = np.exp(log + np.minimum(spread, 10) * np.array([0, -NORMAL_95, NORMAL_95]))
        slope = values[0]
        if name == "spr":
            slope, values = -slope * math.exp(-slope), np.exp(-values[[0, 2, 1]])
        elif name == "steepness":
            slope, values = 4 * slope / (5 + slope) ** 2, (1 + values) / (5 + values)
        interval = (values[1], values[2], "posterior") if spread else None
        estimates.append(
            Estimate(name, fishery.name, values[0], abs(slope) * spread or math.nan, interval)
        )
        slopes.append(slope)
    jacobian = np.array(slopes)[:, None] * logs.jacobian
    return tuple(estimates), jacobian @ best.covariance @ jacobian.T


def _history(best: Posterior) -> History:
    layout = best.model.layout
    at = np.arange(layout.first_fished, int(layout.at(best.model.fishery.years[-1])) + 1)
    fishing, life = best.f(at), best.life()
    f, m = np.exp(fishing.values), math.exp(life.values[ON_M])
    z = f + m
    jacobian = (f[:, None] * fishing.jacobian + m * life.jacobian[ON_M]) / z[:, None]
    sd, none = best.sd(Logs(z, jacobian)), np.empty(0)
    reach = np.exp(NORMAL_95 * np.minimum(sd, 10))
    return History(z[-1:], (z * sd)[-1:], none, none, layout.years[at], z, z / reach, z * reach)


def _compositions(at: Objective) -> Iterator[Compositions]:
    for fleet, (sampled, block) in enumerate(
        zip(at.model.layout.samples, at.compositions, strict=True)
    ):
        yield Compositions(
            _names(at, fleet)[1],
            sampled.years,
            sampled.edges,
            sampled.shares,
            block.predicted,
            -block.residuals.reshape(sampled.shares.shape),
            at.weights.sample_sizes(at.model, fleet),
        )


def _fit_of(modes: Sequence[Mode], *, is_thorough: bool) -> IntegratedFit:
    at = modes[0].at
    odds = np.exp(TEMPER * np.array([at.nll - mode.at.nll for mode in modes]))
    posteriors = tuple(map(Posterior.of, modes, odds / odds.sum()))
    best, fishery = posteriors[0], at.model.fishery
    estimates, covariance = _estimates(best)
    return IntegratedFit(
        model="integrated",
        label="Integrated" if fishery.has_catch else "Integrated, no catch",
        stocks=(fishery,),
        estimates=estimates,
        covariance=covariance,
        histories=(_history(best),),
        fitted=tuple(_series(at, best)),
        n_parameters=math.nan,
        checks=checks_of(modes, best, is_thorough=is_thorough),
        compositions=tuple(_compositions(at)),
        steps=tuple(sorted(at.model.jumps)),
        _modes=posteriors,
        _refit=fit_integrated,
        _refit_nearby=partial(_fit_nearby, best),
    )


def _require_enough(fishery: Fishery) -> Fishery:
    if len(fishery.years) < FEWEST_YEARS:
        raise CannotFitError(
            f"The integrated model needs lengths from {FEWEST_YEARS} years. LBSPR"
            " (models.equilibrium) can use fewer."
        )
    return fishery


@np.errstate(over="ignore")
def _fit_nearby(old: Posterior, fishery: Fishery) -> IntegratedFit:
    mode = search_nearby(old.model, old.theta, old.weights, _require_enough(fishery))
    return _fit_of([mode], is_thorough=False)


@np.errstate(over="ignore")
def fit_integrated(fishery: Fishery) -> IntegratedFit:
    """An age-structured model of each year's whole composition, with any catch and index."""
    return _fit_of(search(_require_enough(fishery)), is_thorough=True)
