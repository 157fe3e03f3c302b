"""Simulate a fitted stock with the assumptions broken, to see how far its status would move.

The fitted F is taken as true. The simulated data keep the real years, sample sizes and errors, and
the same model is refitted to them.
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lbar.biology.life_history import LifeHistory
from lbar.core.arrays import Floats
from lbar.errors import CannotFitError, InputError
from lbar.lengths import Selectivity
from lbar.models.mean_length.resampling import observed_again
from lbar.models.result import Fit
from lbar.simulation import operating_model as om
from lbar.status.cohort import cohort
from lbar.status.overfishing import status_of


class Scenario(NamedTuple):
    """How the assumptions are broken. The defaults meet them. `dome` is the selectivity at Linf."""

    dome: float = 1.0
    recruitment_trend: float = 0.0
    recruitment_sd: float = 0.0
    growth_cv: float = 0.0


class Outcome(NamedTuple):
    """The latest Z and relative F: the truth, and each replicate's estimate."""

    true_z: float
    true_relative_f: float
    z: Floats
    relative_f: Floats


def _fitted_z(fit: Fit, stock: int, times: Floats) -> Floats:
    """Return the fit's first Z, and then its Z at each of these decimal years."""
    history = fit.histories[stock]
    if fit.model == "effort":
        return np.append(history.z[0], np.interp(times // 1, history.years, history.z))
    periods = np.searchsorted(history.change_points, times)
    return np.append(history.z[0], np.nan_to_num(history.z, nan=history.z_by_year[-1])[periods])


def simulate_stock(
    fit: Fit,
    life: LifeHistory,
    scenarios: Mapping[str, Scenario],
    *,
    stock: int,
    selectivity: Selectivity | None,
    target: float,
    replicates: int,
    seed: int,
) -> dict[str, Outcome]:
    """Return the outcome of each scenario in which any replicate could be fitted.

    Maturity is knife-edge and M constant. In a complex, the other stocks keep their real data.
    An estimate of Z below M counts as no fishing.
    """
    base = status_of(fit, replace(life, l_mat95=None, lorenzen=False), target, stock, selectivity)
    life = base.life
    curve = base.selectivity
    data = fit.stocks[stock]
    # The mean lengths come first, and then any index.
    all_series = [series for series in fit.fitted if series.stock == data.name]
    times = [series.years[np.isfinite(series.observed)] for series in all_series]
    all_times = np.concatenate(times)
    first_year = all_times.min() // 1
    months = np.round((all_times - first_year) * om.STEPS).astype(int)
    z = _fitted_z(fit, stock, first_year + (np.arange(months.max() + 1) + 0.5) / om.STEPS)
    f = cohort(life, curve, data.lc).fishing_mortality(data.lc, z[None])[0]
    rng = np.random.default_rng(seed)

    def expected_series(fishery: om.TrueFishery, scenario: Scenario) -> list[Floats]:
        """Return each series free of observation error, with shape (replicates, times)."""
        cohorts = om.project(fishery, f[0], f[1:], months)
        n_classes = cohorts.year_classes
        recruits = om.lognormal_recruits(scenario.recruitment_sd, (replicates, n_classes), rng)
        recruits *= np.exp(scenario.recruitment_trend * np.arange(1 - n_classes, 1))
        # Fish under Lc may be caught, but are not in the data.
        if curve.at(0.999 * data.lc) > 0:
            cohorts = cohorts._replace(vulnerable=cohorts.vulnerable * fishery.share_above(data.lc))
        n_means = len(times[0])
        means = cohorts.mean_length(recruits)[:, :n_means]
        if len(all_series) == 1 or data.index is None:
            return [means]
        index = cohorts.total(recruits, life.b if data.index.kind == "weight" else 0)[:, n_means:]
        return [means, index * data.index.values.mean() / index.mean(axis=1, keepdims=True)]

    outcomes = {}
    for name, scenario in scenarios.items():
        shape = {"growth_cv": scenario.growth_cv, "dome": scenario.dome}
        fishery = om.make_fishery(life.linf, life.k, life.m, curve.l50, curve.l95, **shape)
        limit = om.true_f_at_spr(fishery, life.l_mat, life.b, target) if life.l_mat else math.nan
        estimates = []
        for replicate in zip(*expected_series(fishery, scenario), strict=True):
            stocks = [*fit.stocks]
            with suppress(InputError, CannotFitError):
                for series, expected in zip(all_series, replicate, strict=True):
                    stocks[stock] = observed_again(stocks[stock], series, expected, rng)
                status = status_of(fit.refit(*stocks), life, target, stock, selectivity)
                estimates.append((status.z[-1], np.nan_to_num(status.f[-1]) / status.limit))
        if estimates:
            true_relative_f = np.nan_to_num(base.f[-1]) / limit
            outcomes[name] = Outcome(base.z[-1], true_relative_f, *np.transpose(estimates))
    return outcomes
