"""Simulate a fitted stock with the assumptions broken, to see how far its status would move."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from lbar.biology.life_history import LifeHistory
from lbar.core.arrays import Floats
from lbar.errors import CannotFitError, InputError
from lbar.lengths import Selectivity
from lbar.models.mean_length.change_test import observed_again
from lbar.models.result import Fit
from lbar.simulation import operating_model as om
from lbar.status.overfishing import Status, status_of


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """The defaults meet the estimators' assumptions."""

    dome: float = 1.0
    recruitment_trend: float = 0.0
    recruitment_sd: float = 0.0
    growth_cv: float = 0.0


@dataclass(frozen=True, eq=False)
class Outcome:
    """The latest Z and relative F: the truth, and each replicate's estimate."""

    true_z: float
    true_relative_f: float
    z: Floats
    relative_f: Floats


def _z_by_month(fit: Fit, stock: int, first: float, months: int) -> Floats:
    history, times = fit.histories[stock], first + (np.arange(months) + 0.5) / om.STEPS
    z: Floats
    if fit.model == "effort":
        z = np.interp(np.floor(times), history.years, history.z)
    else:
        z = np.nan_to_num(history.z, nan=history.z_by_year[-1])[
            np.searchsorted(history.change_points, times)
        ]
    return z


def _expected(
    fit: Fit,
    stock: int,
    base: Status,
    fishery: om.TrueFishery,
    scenario: Scenario,
    replicates: int,
    rng: np.random.Generator,
) -> list[Floats]:
    """For each of the stock's series, its error-free values with shape (replicates, times)."""
    data, is_cut = fit.stocks[stock], base.selectivity.at(fit.stocks[stock].lc * 0.999) > 0
    own = [series for series in fit.fitted if series.stock == data.name]
    times = [series.years[np.isfinite(series.observed)] for series in own]
    first = math.floor(min(one[0] for one in times))
    months = np.round((np.concatenate(times) - first) * om.STEPS).astype(np.int64)
    z = np.append(fit.histories[stock].z[0], _z_by_month(fit, stock, first, int(months.max()) + 1))
    f = base.cohort.fishing_mortality(data.lc, z[None])[0]
    cohorts = om.project(fishery, f[0], f[1:], months)
    trend = np.exp(scenario.recruitment_trend * np.arange(1 - cohorts.year_classes, 1))
    recruits = trend * om.lognormal_recruits(
        scenario.recruitment_sd, (replicates, cohorts.year_classes), rng
    )
    measured = cohorts
    if is_cut:
        measured = replace(cohorts, vulnerable=cohorts.vulnerable * fishery.share_above(data.lc))
    found = [measured.mean_length(recruits)[:, : len(times[0])]]
    if len(own) > 1 and data.index is not None:
        index = measured.total(recruits, base.life.b if data.index.kind == "weight" else 0)[
            :, len(times[0]) :
        ]
        found.append(index * data.index.values.mean() / index.mean(axis=1, keepdims=True))
    return found


def simulate_stock(
    fit: Fit,
    life: LifeHistory,
    scenarios: Mapping[str, Scenario],
    *,
    stock: int = 0,
    selectivity: Selectivity | None = None,
    target: float = 0.3,
    replicates: int = 200,
    seed: int = 0,
) -> dict[str, Outcome]:
    """Take the fitted F as true, keep the years, sample sizes and error, and refit the same model.

    Maturity is knife-edge and M constant. In a complex, the other stocks keep their real data.
    An estimate of Z below M counts as no fishing.
    """
    life = status_of(fit, life, target, stock).life
    life = LifeHistory(linf=life.linf, k=life.k, m=life.m, l_mat=life.l_mat, b=life.b)
    base = status_of(fit, life, target, stock, selectivity)
    curve = base.selectivity
    rng, data, outcomes = np.random.default_rng(seed), fit.stocks[stock], {}
    own = [series for series in fit.fitted if series.stock == data.name]
    true_f = float(np.nan_to_num(base.f[-1]))
    for name, scenario in scenarios.items():
        fishery = om.make_fishery(
            life.linf,
            life.k,
            life.m,
            curve.l50,
            curve.l95,
            growth_cv=scenario.growth_cv,
            dome=scenario.dome,
        )
        limit = om.true_f_at_spr(fishery, life.l_mat, life.b, target) if life.l_mat else math.nan
        estimates = []
        for expected in zip(
            *_expected(fit, stock, base, fishery, scenario, replicates, rng), strict=True
        ):
            try:
                again = data
                for series, values in zip(own, expected, strict=True):
                    again = observed_again(again, series, values, rng)
                refit = fit.refit(*(again if other is data else other for other in fit.stocks))
            except (InputError, CannotFitError):
                continue
            status = status_of(refit, life, target, stock, selectivity)
            estimates.append((status.z[-1], np.nan_to_num(status.f[-1]) / status.limit))
        if estimates:
            outcomes[name] = Outcome(float(base.z[-1]), true_f / limit, *np.array(estimates).T)
    return outcomes
