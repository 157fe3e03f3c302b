"""The tables that only some kinds of fit have."""

from __future__ import annotations

import itertools
from collections import defaultdict
from functools import singledispatch
from typing import Any

import numpy as np
import pandas as pd

from lbar.biology.per_recruit import steepness_of
from lbar.core.arrays import Floats
from lbar.models import Fishery, Fit
from lbar.models.data import log_sd
from lbar.models.integrated import constants as c
from lbar.models.integrated import model
from lbar.models.integrated.dimensions import FIXED, LIFE_HISTORY, Logs
from lbar.models.integrated.ensemble import Ensemble
from lbar.models.integrated.fit import IntegratedFit
from lbar.models.integrated.observations import LengthData
from lbar.models.integrated.posterior import Posterior
from lbar.models.mean_length.equilibrium import CatchCurveFit, LbsprFit
from lbar.models.result import NORMAL_90
from lbar.results import Tables
from lbar.status.integrated import IntegratedStatus
from lbar.status.overfishing import Status


@singledispatch
def add_of_fit(fit: Fit, tables: Tables) -> None:
    """Those of fit_models."""


@singledispatch
def add_of_stock(status: Status, least_error: float, tables: Tables) -> None:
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
    for fleet in fishery.sampled:
        by_year = {
            "catch": pd.Series(fleet.catch),
            "fish": pd.Series(fleet.sample_sizes, fleet.years),
            "catch_cv": pd.Series(fleet.catch_cv),
            "discards": pd.Series(fleet.discards),
            "pooled_from": pd.Series(fleet.pooled_from, dtype=float),
        }
        years = pd.DataFrame(by_year).rename_axis("year").sort_index().reset_index()
        named = {"fleet": fleet.name, "is_survey": fleet in fishery.surveys}
        tables.extend("fleets", years.assign(**named, most_fish=fleet.largest_sample))
        cells = itertools.product([fleet.name], fleet.years, fishery.edges)
        counts = zip(cells, fleet.compositions.ravel(), strict=True)
        tables.add_rows("fleet_lengths", [(*cell, count) for cell, count in counts])


def _add_terms(best: Posterior, tables: Tables) -> None:
    """From the model as it is stated, not from the search's copy of it."""
    design, p = best.design, best.design.parameters(best.theta)
    nll = model.negative_log_posterior(p, design)
    for data in design.observations:
        fleet, sd = data.name, np.median(getattr(data, "sd", np.nan))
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
    if profile := fit.scale_profile:
        for (series, name), nll in profile.nll.items():
            named = {"series": series, "fleet": name, "scale": profile.scale, "spr": profile.spr}
            tables.extend("scale_profile", named | {"delta_nll": nll})
    for one in fit.compositions:
        year, at = np.indices(one.observed.shape).reshape(2, -1)
        columns = {"year": one.years[year], "effective_n": one.sample_sizes[year]}
        columns |= {"lower": one.edges[at], "upper": np.append(one.edges[1:-1], np.nan)[at]}
        columns |= {"observed": one.observed.ravel(), "predicted": one.predicted.ravel()}
        columns["residual"] = one.residuals.ravel()
        tables.extend("compositions", columns | {"label": fit.label, "fleet": one.fleet})


def _with_interval(logs: Floats, sd: Floats) -> Floats:
    """Rows of the estimate, and the lower and upper ends."""
    return np.exp(logs + np.minimum(sd, 10) * NORMAL_90 * np.array([[0], [-1], [1]]))


def _add_selectivity(best: Posterior, tables: Tables) -> None:
    """In each gear's last sampled year; for a fleet, also its first and both sides of each step."""
    design, lengths = best.design, best.design.dims.lengths * best.design.dims.unit
    steps = np.array([*design.selectivity_steps, *design.fishery.assumptions.size_limits])
    for data in design.of_kind(LengthData):
        is_shown = lengths < max(1.15 * data.edges[-1], 1.05 * design.dims.unit)
        years = np.concatenate([data.years[[0, -1]], steps - 1, steps]).clip(*data.years[[0, -1]])
        for year in np.unique(years) if design.gears[data.gear].is_fishing else data.years[-1:]:
            logs = best.selectivity(data.gear, int(design.dims.at(year)))
            peak = logs.values[design.dims.lengths < 1].argmax()
            relative = Logs(*(part[is_shown] - part[peak] for part in logs))
            selected, lower, upper = _with_interval(relative.values, best.sd(relative))
            rows = zip(
                lengths[is_shown], selected, lower, upper.clip(max=selected.max()), strict=True
            )
            tables.add_rows("fleet_selectivity", [(data.name, year, *row) for row in rows])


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


def _sprs(ensemble: Ensemble, least_error: float) -> Floats:
    """Rows of the estimate, and the lower and upper ends."""
    ends = ensemble.loglog_sprs(least_error).about(ensemble.loglog_spr, (0.5, 0.95, 0.05))
    return np.exp(-np.exp(ends))


def _depletions(ensemble: Ensemble, least_error: float) -> Floats:
    logs = ensemble.log_depletions(least_error)
    return np.exp(logs.about(ensemble.log_depletion, (0.5, 0.05, 0.95)))


def _add_members(status: IntegratedStatus, least_error: float, tables: Tables) -> None:
    ensemble = status.fit.ensemble

    def answer(part: Ensemble) -> dict[str, float]:
        limit = np.log(-np.log(status.target))
        return {
            "spr": np.exp(-np.exp(part.loglog_spr[-1])),
            "f_over_f_target": status.relative_f_at(part.loglog_spr[-1:], status.target)[0],
            "p_overfishing": 1 - part.loglog_sprs(least_error).below(limit)[-1],
        }

    for member, own in (members := ensemble.members).items():
        sprs, depletions = _sprs(own, least_error), _depletions(own, least_error)
        row: dict[str, Any] = {"member": member.name, "gears": member.gears}
        row |= {"selectivity": member.shape, "modes": len(own.modes)}
        row["weight"] = sum(mode.share for mode in own.modes)
        for name, values in (("spr", sprs), ("depletion", depletions)):
            row |= zip((name, f"{name}_lower", f"{name}_upper"), values[:, -1], strict=True)
        tables.add("ensemble", **row | answer(own))
        by_year = {"year": own.years, "spr": sprs[0], "depletion": depletions[0]}
        tables.extend("ensemble_by_year", by_year | {"member": member.name})
    for shape in dict.fromkeys(member.shape for member in members):
        alike = ensemble.only([member for member in members if member.shape == shape])
        tables.add("by_selectivity", selectivity=shape, **answer(alike))


@add_of_stock.register
def _add_population(status: IntegratedStatus, least_error: float, tables: Tables) -> None:
    """Biomass and SPR are pooled, with model error. The rest is the first member's best mode."""
    ensemble, best = status.fit.ensemble, status.fit.modes[0]
    at, is_estimated = ensemble.at(best), best.design.positions.recruit_deviations > 0
    born = at[is_estimated[at]] if is_estimated.any() else at
    recruits = best.recruits(born)
    for name, years, values in (
        ("depletion", at, _depletions(ensemble, least_error)),
        ("recruits", born, _with_interval(recruits.values, best.sd(recruits))),
        ("spr", at, _sprs(ensemble, least_error)),
    ):
        rows = zip(best.design.dims.years[years], *values, strict=True)
        tables.add_rows("population", [(name, *row) for row in rows])
    _add_selectivity(best, tables)
    _add_priors(best, tables)
    _add_members(status, least_error, tables)
