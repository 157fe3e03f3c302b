"""Simulate a fitted stock with the model's assumptions broken, to see how far its status moves.

The fitted history of F is taken as true. The simulated data keep the real years, sample sizes and
size of errors, and the model that gave the status is refitted to them. Relative F is F over the
overfishing limit. Lc is the length from which fish count towards the mean length.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lbar.config.stock import Simulation
from lbar.core.arrays import Floats
from lbar.core.messages import Notes
from lbar.errors import CannotFitError, InputError
from lbar.models.mean_length.resampling import observed_again
from lbar.simulation import operating_model as om
from lbar.status.cohort import cohort
from lbar.status.model import StatusModel
from lbar.status.overfishing import status_of
from lbar.status.uncertainty import central_interval


class Scenario(NamedTuple):
    """A way to break the mean-length model's assumptions. The defaults break none.

    `dome` is the selectivity at Linf. `recruitment_trend` is the yearly change in log recruitment,
    and `recruitment_sd` is its SD about that trend. `growth_cv` is the CV of Linf among fish.
    """

    dome: float = 1.0
    recruitment_trend: float = 0.0
    recruitment_sd: float = 0.0
    growth_cv: float = 0.0


def _scenarios(options: Simulation) -> dict[str, Scenario]:
    trend = options.recruitment_trend
    sd = options.recruitment_sd
    return {
        "Assumptions met": Scenario(),
        f"Dome-shaped selectivity ({options.dome:g} at Linf)": Scenario(dome=options.dome),
        f"Recruitment rising {100 * trend:g}% a year": Scenario(recruitment_trend=trend),
        f"Recruitment falling {100 * trend:g}% a year": Scenario(recruitment_trend=-trend),
        f"Variable recruitment (SD {sd:g})": Scenario(recruitment_sd=sd),
        f"Variable growth (CV {options.growth_cv:g})": Scenario(growth_cv=options.growth_cv),
    }


def _fitted_z(model: StatusModel, times: Floats) -> Floats:
    """Return the fit's total mortality Z at each of these decimal years."""
    history = model.history
    if model.fit.model == "effort":
        return np.interp(times // 1, history.years, history.z)
    periods = np.searchsorted(history.change_points, times)
    return np.nan_to_num(history.z, nan=history.z_by_year[-1])[periods]


def simulate_stock(
    model: StatusModel, options: Simulation, seed: int, notes: Notes
) -> Iterator[dict[str, Any]]:
    """Yield a row of simulation.csv for each scenario in which any replicate could be fitted.

    Maturity is knife-edge and M is constant. If the stock was fitted jointly with others, they keep
    their real data. An estimate of Z below M counts as no fishing. If the status model is the
    integrated one, or gives no F, this yields nothing and adds the reason to `notes`.
    """
    if model.is_integrated or not model.has_f:
        notes.note("simulation_not_applicable" if model.is_integrated else "simulation_without_f")
        return
    fit = model.fit
    data = model.data
    position = model.position
    target = model.biology.target_spr
    life = replace(model.status.life, l_mat95=None, lorenzen=False)
    base = status_of(fit, life, target, position, model.biology.selectivity.curve)
    curve = base.selectivity
    # The mean lengths come first, and then any index.
    all_series = [series for series in fit.fitted if series.stock == data.name]
    times = [series.years[np.isfinite(series.observed)] for series in all_series]
    all_times = np.concatenate(times)
    first_year = all_times.min() // 1
    months = np.round((all_times - first_year) * om.STEPS).astype(int)
    mid_months = first_year + (np.arange(months.max() + 1) + 0.5) / om.STEPS
    # `z[0]` and `f[0]` are for the equilibrium before the data. The rest are by month.
    z = np.append(model.history.z[0], _fitted_z(model, mid_months))
    f = cohort(life, curve, data.lc).fishing_mortality(data.lc, z[None])[0]
    rng = np.random.default_rng(seed)

    def expected_series(fishery: om.TrueFishery, scenario: Scenario) -> list[Floats]:
        """Return each series free of observation error, with shape (replicates, times)."""
        cohorts = om.project(fishery, f[0], f[1:], months)
        n_classes = cohorts.year_classes
        recruits = om.lognormal_factors(
            scenario.recruitment_sd, (options.replicates, n_classes), rng
        )
        recruits *= np.exp(scenario.recruitment_trend * np.arange(1 - n_classes, 1))
        # Fish under Lc may be caught, but are not in the data.
        if curve.at(0.999 * data.lc) > 0:
            cohorts = cohorts._replace(vulnerable=cohorts.vulnerable * fishery.share_above(data.lc))
        n_means = len(times[0])
        means = cohorts.mean_length(recruits)[:, :n_means]
        if len(all_series) == 1:
            return [means]
        index = cohorts.total(recruits, life.b if data.index.kind == "weight" else 0)[:, n_means:]
        return [means, index * data.index.values.mean() / index.mean(axis=1, keepdims=True)]

    for name, scenario in _scenarios(options).items():
        fishery = om.make_fishery(
            life.linf,
            life.k,
            life.m,
            curve.l50,
            curve.l95,
            growth_cv=scenario.growth_cv,
            dome=scenario.dome,
        )
        estimates = []
        for replicate in zip(*expected_series(fishery, scenario), strict=True):
            stocks = [*fit.stocks]
            with suppress(InputError, CannotFitError):
                for series, expected in zip(all_series, replicate, strict=True):
                    stocks[position] = observed_again(stocks[position], series, expected, rng)
                status = status_of(fit.refit(*stocks), life, target, position, curve)
                estimates.append((status.z[-1], np.nan_to_num(status.f[-1]) / status.limit))
        if not estimates:
            continue
        limit = om.true_f_at_spr(fishery, life.l_mat, life.b, target) if life.l_mat else np.nan
        truth = np.nan_to_num(base.f[-1]) / limit
        latest_z, relative_f = np.transpose(estimates)
        median = np.median(relative_f)
        lower, upper = central_interval(relative_f)
        is_wrong = (relative_f > 1) != (truth > 1)
        yield {
            "scenario": name,
            "replicates": len(estimates),
            "true_z": base.z[-1],
            "z": np.median(latest_z),
            "true_relative_f": truth,
            "relative_f": median,
            "lower": lower,
            "upper": upper,
            "percent_bias": 100 * (median / truth - 1) if truth > 0 else np.nan,
            "wrong_status": np.nan if np.isnan(truth) else is_wrong.mean(),
        }
