"""The tables that describe fits, written once for every estimator."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterable
from dataclasses import astuple

import numpy as np
import pandas as pd

from lbar.models import Fit, lag_years
from lbar.models.families import Family
from lbar.models.mean_length.profile import LikelihoodDetail
from lbar.models.mean_length.resampling import model_weights
from lbar.models.result import NORMAL_95, Fitted, score
from lbar.results import Tables
from lbar.stages.fit_complex import ComplexFits
from lbar.stages.fit_models import Fits
from lbar.stages.integrated_tables import add_of_fit

LAG_LEVELS = np.arange(1, 11) / 10


def listed(values: Iterable[float], digits: int) -> str:
    return ", ".join(f"{value:.{digits}f}" for value in values)


def _add_fits(family: Family, tables: Tables) -> None:
    criterion, count = family.criterion, len(family.fits)
    scores = np.array([score(fit, criterion) if criterion else math.nan for fit in family.fits])
    weights = (
        model_weights(family.fits, criterion) if criterion and count else np.full(count, np.nan)
    )
    for fit, value, weight in zip(family.fits, scores, weights, strict=True):
        has_likelihood = not math.isnan(fit.n_parameters)
        tables.add(
            "fits",
            model=fit.model,
            label=fit.label,
            change_points=fit.n_changes,
            **({"nll": fit.nll, "aic": fit.aic, "aicc": fit.aicc} if has_likelihood else {}),
            n_parameters=fit.n_parameters,
            n_observations=fit.n_observations,
            delta=value - scores.min(),
            weight=weight,
            selected=fit in family.shown,
            exhaustive=fit.exhaustive,
            failed_checks=fit.failed_checks,
        )
    for label, reason in family.skipped.items():
        tables.add("fits", model=family.name, label=label, selected=False, reason=reason)


def estimate_rows(fit: Fit, detail: LikelihoodDetail) -> list[dict[str, object]]:
    intervals, rows = {(one.name, one.stock): one for one in detail.intervals}, []
    for estimate in fit.estimates:
        row: dict[str, object] = {
            "label": fit.label,
            "stock": estimate.stock,
            "parameter": estimate.name,
            "value": estimate.value,
            "se": estimate.se,
        }
        if one := intervals.get((estimate.name, estimate.stock)):
            row |= {
                "lower": one.lower,
                "upper": one.upper,
                "interval": "profile, with gaps" if one.is_split else "profile",
            }
        elif estimate.interval:
            row |= dict(zip(("lower", "upper", "interval"), estimate.interval, strict=True))
        elif estimate.se > 0:
            reach = NORMAL_95 * estimate.se
            ends = estimate.value + np.array([-reach, reach])
            if estimate.value > 0 and not estimate.name.startswith(("change_point", "intercept")):
                ends = estimate.value * np.exp(np.array([-1, 1]) * min(reach / estimate.value, 50))
            row |= {"lower": ends[0], "upper": ends[1], "interval": "standard error"}
        rows.append(row)
    return rows


def _add_fitted(label: str, series: Fitted, tables: Tables) -> None:
    reach = NORMAL_95 * series.predicted_se
    table = pd.DataFrame(
        {
            "year": series.years,
            "observed": series.observed,
            "n": series.weight if series.series in ("mean_length", "composition") else np.nan,
            "predicted": series.predicted,
            "lower": series.predicted - reach,
            "upper": series.predicted + reach,
            "residual": series.residuals,
            "standardised": series.standardised,
        }
    )
    tables.extend(
        "fitted",
        table.assign(label=label, stock=series.stock, series=series.series, fleet=series.fleet),
    )


def _add_landscape(fit: Fit, detail: LikelihoodDetail, tables: Tables) -> None:
    for one in detail.profiles:
        for stock, values in {"": one.delta_nll, **one.by_stock}.items():
            tables.extend(
                "profiles",
                {
                    "label": fit.label,
                    "parameter": one.name,
                    "owner": one.stock,
                    "stock": stock,
                    "year": one.years,
                    "delta_nll": values,
                },
            )
    tables.add_rows("surface", [(fit.label, *row) for row in detail.surface.tolist()])
    for rival in detail.rivals:
        for stock, z in rival.z.items():
            tables.add(
                "rivals",
                label=fit.label,
                stock=stock,
                delta_aicc=rival.delta_aicc,
                z_values=listed(z, 2),
                years_of_change=listed(rival.change_points[stock], 1),
            )


def _add_family(family: Family, members: Collection[str], tables: Tables) -> None:
    """Observations and predictions are written only for `members`."""
    _add_fits(family, tables)
    for fit, detail in family.details.items():
        for row in estimate_rows(fit, detail):
            tables.add("estimates", **row)
        tables.add_rows("checks", [(fit.label, *astuple(check)) for check in detail.checks])
        _add_landscape(fit, detail, tables)
        for series in fit.fitted:
            if series.stock in members:
                _add_fitted(fit.label, series, tables)
        for stock, h in zip(fit.stocks, fit.histories, strict=True):
            columns = {"year": h.years, "z": h.z_by_year, "lower": h.lower, "upper": h.upper}
            tables.extend("z_by_year", columns | {"label": fit.label, "stock": stock.name})


def _add_change_posterior(fit: Fit, tables: Tables) -> None:
    for number, years in enumerate(fit.posterior["change_points"].T if fit.posterior else (), 1):
        shares = pd.Series(np.floor(years)).value_counts(normalize=True).sort_index()
        rows = [(fit.label, f"change_point[{number}]", *pair) for pair in shares.items()]
        tables.add_rows("change_posterior", rows)


def of_fits(fits: Fits) -> Tables:
    tables, stock = Tables("fit_models"), fits.stock
    other = fits.means.sample.observed.series.reindex(
        columns=["index", "index_cv", "effort", "catch"]
    )
    if stock and stock.effort:
        other["effort"] = pd.Series(stock.effort.values, stock.effort.years)
    tables.extend(
        "series", other.drop(fits.means.withheld, errors="ignore").dropna(how="all").reset_index()
    )
    for family in fits.families.values():
        _add_family(family, [fits.key], tables)
    for fit in fits.shown:
        _add_change_posterior(fit, tables)
        add_of_fit(fit, tables)
    if stock and "equilibrium" in fits.families:
        pairs = itertools.permutations(LAG_LEVELS, 2)
        tables.add_rows("lag", [(*pair, lag_years(*pair, stock.k)) for pair in pairs])
    return tables


def of_complex_fits(fits: ComplexFits) -> Tables:
    tables = Tables("fit_complex")
    _add_family(fits.family, fits.members, tables)
    for fit, deviations in fits.m_deviations.items():
        best = min(one.aicc for one in fits.family.fits)
        rows = [
            (fit.label, listed(factors, 1), z.stock, z.name, z.value, percent, aicc - best)
            for factors, z, percent, aicc in deviations
        ]
        tables.add_rows("m_factorial", rows)
    return tables
