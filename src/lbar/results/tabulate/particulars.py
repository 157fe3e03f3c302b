"""The tables that only some kinds of fit have."""

from __future__ import annotations

import itertools
from collections import defaultdict
from functools import singledispatch

import numpy as np
import pandas as pd

from lbar.arrays import Floats
from lbar.dynamics.recruitment import steepness_of
from lbar.models import Fishery, Fit
from lbar.models.data import log_sd
from lbar.models.equilibrium import CatchCurveFit, LbsprFit
from lbar.models.integrated import constants as c
from lbar.models.integrated import model
from lbar.models.integrated.fit import IntegratedFit
from lbar.models.integrated.observations import LengthData
from lbar.models.integrated.parameters import FIXED, LIFE_HISTORY, Logs
from lbar.models.integrated.posterior import Posterior
from lbar.models.result import NORMAL_90
from lbar.results import Tables


@singledispatch
def add_of_fit(fit: Fit, tables: Tables) -> None:
    """Those of fit_models."""


@singledispatch
def add_of_stock(fit: Fit, least_error: float, tables: Tables) -> None:
    """Those of assess_status, whose intervals include model error."""


@add_of_fit.register
def _add_catch_curve(fit: CatchCurveFit, tables: Tables) -> None:
    intercept, slope = (estimate.value for estimate in fit.estimates[1:])
    predicted = intercept + slope * fit.points[:, 0]
    tables.add_rows("catch_curve", np.column_stack([fit.points, predicted]))


@add_of_fit.register
def _add_lbspr(fit: LbsprFit, tables: Tables) -> None:
    classes = {"lower": fit.edges[:-1], "upper": fit.edges[1:], "observed": fit.observed}
    tables.extend(
        "compositions", classes | {"label": fit.label, "predicted": fit.found.fine.predicted}
    )


def _add_fleets(fishery: Fishery, tables: Tables) -> None:
    """All that a rebuild needs in place of the raw rows."""
    for fleet in fishery.fleets:
        by_year = {
            "catch": pd.Series(fleet.catch),
            "fish": pd.Series(fleet.sample_sizes, fleet.years),
        }
        years = pd.DataFrame(by_year).rename_axis("year").sort_index().reset_index()
        tables.extend("fleets", years.assign(fleet=fleet.name, most_fish=fleet.largest_sample))
        cells = itertools.product([fleet.name], fleet.years, fishery.edges)
        counts = zip(cells, fleet.compositions.ravel(), strict=True)
        tables.add_rows("fleet_lengths", [(*cell, count) for cell, count in counts])


def _add_terms(best: Posterior, tables: Tables) -> None:
    """From the model as it is stated, not from the search's copy of it."""
    design, p = best.design, best.design.parameters(best.theta)
    nll = model.negative_log_posterior(p, design)
    for data in design.observations:
        fleet, sd = design.fishery.fleets[data.fleet].name, np.median(getattr(data, "sd", np.nan))
        tables.add_rows(
            "model_terms", [(data.series, fleet, len(data.years), np.nan, sd, nll[data.key])]
        )
    tables.add("model_terms", term="level", sd=design.level_prior[1], nll=nll["level"])
    by_name = defaultdict[str, dict[int, float]](dict)
    for prior in model.priors(design.positions, design):
        # Of a parameter's priors, the narrowest is the one that tells.
        for at, sd in (pair for pair in np.broadcast(prior.value, prior.sd) if pair[0] != FIXED):
            by_name[prior.name][at] = min(sd, by_name[prior.name].get(at, sd))
    for name, sds in by_name.items():
        sd = np.median([*sds.values()])
        tables.add("model_terms", term=name, parameters=len(sds), sd=sd, nll=nll[name])


@add_of_fit.register
def _add_integrated(fit: IntegratedFit, tables: Tables) -> None:
    _add_terms(fit.modes[0], tables)
    _add_fleets(fit.stocks[0], tables)
    for one in fit.compositions:
        year, at = np.indices(one.observed.shape).reshape(2, -1)
        columns = {"year": one.years[year], "effective_n": one.sample_sizes[year]}
        columns |= {"lower": one.edges[at], "upper": np.append(one.edges[1:-1], np.nan)[at]}
        columns |= {"observed": one.observed.ravel(), "predicted": one.predicted.ravel()}
        named = {"label": fit.label, "fleet": one.fleet, "residual": one.residuals.ravel()}
        tables.extend("compositions", columns | named)


def _with_interval(logs: Floats, sd: Floats) -> Floats:
    """Rows of the estimate, and the lower and upper ends."""
    return np.exp(logs + np.minimum(sd, 10) * NORMAL_90 * np.array([[0], [-1], [1]]))


def _add_selectivity(best: Posterior, tables: Tables) -> None:
    """In each fleet's first and last sampled years, and on both sides of every step."""
    design, population = best.design, best.population
    steps = np.array([*design.selectivity_steps, *design.fishery.assumptions.size_limits])
    for number, (fleet, sampled) in enumerate(
        zip(design.fishery.fleets, design.of_kind(LengthData), strict=True)
    ):
        lengths = design.dims.lengths * design.dims.unit
        classes = np.flatnonzero(lengths < max(1.15 * sampled.edges[-1], 1.05 * design.dims.unit))
        shown = np.concatenate([sampled.years[[0, -1]], steps - 1, steps])
        for year in np.unique(shown.clip(*sampled.years[[0, -1]])):
            at = design.dims.at(np.full(len(classes), year))
            logs = best.f_at_length(at, classes, slice(number, number + 1))
            curve = population.selected[at[0], number, 0, classes]
            peak = np.where(lengths[classes] < design.dims.unit, curve, 0).argmax()
            relative = Logs(
                np.log(curve / curve[peak] + 1e-300), logs.jacobian - logs.jacobian[peak]
            )
            selected, lower, upper = _with_interval(relative.values, best.sd(relative))
            rows = zip(
                lengths[classes], selected, lower, upper.clip(max=selected.max()), strict=True
            )
            tables.add_rows("fleet_selectivity", [(fleet.name, year, *row) for row in rows])


def _add_priors(best: Posterior, tables: Tables) -> None:
    after = Logs.join(*map(best.life, LIFE_HISTORY), best.parameter("compensation"))
    prior_sd = np.array(
        [*(log_sd(best.design.fishery.cvs[name]) for name in LIFE_HISTORY), c.COMPENSATION_SD]
    )
    before = after.values - after.jacobian @ best.theta
    values = np.vstack(
        [_with_interval(before, prior_sd), _with_interval(after.values, best.sd(after))]
    )
    values[:, -1] = steepness_of(values[:, -1])
    tables.add_rows("priors", zip([*LIFE_HISTORY, "steepness"], *values, strict=True))


@add_of_stock.register
def _add_population(fit: IntegratedFit, least_error: float, tables: Tables) -> None:
    """From the best mode. The intervals of biomass and SPR include model error."""
    best, error = fit.modes[0], fit.model_error(least_error)
    dims, is_estimated = best.design.dims, best.design.positions.recruit_deviations > 0
    at = dims.at(fit.histories[0].years)
    born, depletion = at[is_estimated[at]] if is_estimated.any() else at, best.depletion(at)
    for name, years, logs, added in (
        # An error in F matters only as far as fishing has reduced the stock.
        ("depletion", at, depletion, error * np.maximum(-np.expm1(depletion.values), 0)),
        ("recruits", born, best.recruits(born), 0),
        ("spr", at, best.loglog_spr(at), error),
    ):
        values = _with_interval(logs.values, np.hypot(best.sd(logs), added))
        values = np.exp(-values[[0, 2, 1]]) if name == "spr" else values
        rows = zip(dims.years[years], *values, strict=True)
        tables.add_rows("population", [(name, *row) for row in rows])
    _add_selectivity(best, tables)
    _add_priors(best, tables)
