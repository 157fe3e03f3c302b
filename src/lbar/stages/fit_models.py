"""Stage fit_models: fit every single-stock estimator that is switched on, and tabulate the fits.

A family is one estimator's fits to the stock, such as the mean-length model ("ml") with 0, 1 and 2
changes in Z. "mlcr" is that model with catch rates. A complex is a group of stocks fitted together.
"""

import itertools
import math
from collections.abc import Collection, Iterable, Iterator
from dataclasses import astuple
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lbar.biology.stock import ISOMETRIC, resolve_life
from lbar.config.stock import StockSettings
from lbar.core.messages import Message, Notes
from lbar.core.seeds import seed_for
from lbar.data.observations import known_values
from lbar.data.sample import Sample
from lbar.models import Stock, lag_years
from lbar.models.estimators import FitRequest, fit_family, switched_on
from lbar.models.families import Family
from lbar.models.inputs import ModelData
from lbar.models.mean_length.profile import LikelihoodDetail
from lbar.models.mean_length.resampling import model_weights
from lbar.models.result import NORMAL_95, Fit, score
from lbar.results import Tables
from lbar.stages.integrated_tables import add_of_fit

# For a change in Z between each pair of these values, the table `lag` gives the years that the
# Beverton-Holt equilibrium estimate takes to come near the new Z.
LAG_LEVELS = np.arange(1, 11) / 10


class Fits(NamedTuple):
    """`stock` is None when the mean lengths are beyond Linf, and `obstacle` then says so.

    `families` is by estimator. If the stock may take its status from a complex, "complex" comes
    first.
    """

    stock: Stock | None
    obstacle: Message
    families: dict[str, Family]


def fit_models(
    key: str,
    sample: Sample,
    means: pd.DataFrame,
    settings: StockSettings,
    seed: int,
    tables: Tables,
    notes: Notes,
    complex_family: Family | None = None,
) -> Fits:
    observed = sample.observed
    models = settings.models
    # M reaches only the fits that use it, so that a change in M need not refit the others.
    m = resolve_life(settings, observed, Notes()).history.m if settings.fits_use_m else None
    b = known_values(settings, observed).get("b", ISOMETRIC).value
    data = ModelData(key, sample, means, settings, notes, m, b)
    stock = data.stock
    has_fish = observed.lengths is not None
    families = {}
    if stock:
        if "index" in observed.series and not (models.mlcr or models.integrated):
            notes.note("series_unused", column="index", model="mlcr")
        if "effort" in observed.series and not models.effort:
            notes.note("series_unused", column="effort", model="effort")
        if has_fish and means["year"].floordiv(1).nunique() < 3 and not models.equilibrium:
            notes.note("few_years")
        if complex_family:
            families["complex"] = complex_family
            complex_family.add_notes(notes)
    for name in switched_on(settings):
        if own_data := data.for_estimator(name):
            own_seed = seed_for(seed_for(seed, key), name)
            request = FitRequest(own_data, sample, settings, own_seed, families.get("ml"))
            families[name] = family = fit_family(name, request)
            family.examine()
            family.add_notes(notes)
    if has_fish and "catch" in observed.series and not models.integrated:
        notes.note("catch_unused")
    if data.obstacle and families:
        notes.note("means_not_fitted", error=data.obstacle)

    series = observed.series.reindex(columns=["index", "index_cv", "effort", "catch"])
    if stock and stock.effort:
        series["effort"] = pd.Series(stock.effort.values, stock.effort.years)
    series = series.drop(sample.withheld, errors="ignore").dropna(how="all")
    tables.extend("series", series.reset_index())
    for family in families.values():
        add_family(family, [key], tables)
        for fit in family.shown:
            _add_change_posterior(fit, tables)
            add_of_fit(fit, tables)
    if stock and models.equilibrium:
        pairs = itertools.permutations(LAG_LEVELS, 2)
        tables.add_rows("lag", [(*pair, lag_years(*pair, stock.k)) for pair in pairs])
    return Fits(stock, data.obstacle, families)


def listed(values: Iterable[float], digits: int) -> str:
    """Join numbers with commas, each to `digits` decimal places, as in "0.50, 1.25"."""
    return ", ".join(f"{value:.{digits}f}" for value in values)


def estimate_rows(fit: Fit, detail: LikelihoodDetail) -> Iterator[dict[str, Any]]:
    """Yield each estimate with the best 95% interval that there is for it.

    That is a profile-likelihood interval, or else the estimator's own, or else one from the
    standard error.
    """
    profiled = {(interval.name, interval.stock): interval for interval in detail.intervals}
    for estimate in fit.estimates:
        name, value, se = estimate.name, estimate.value, estimate.se
        interval = estimate.interval
        if profile := profiled.get((name, estimate.stock)):
            kind = "profile, with gaps" if profile.is_split else "profile"
            interval = profile.lower, profile.upper, kind
        elif not interval and se > 0:
            reach = NORMAL_95 * se
            interval = value - reach, value + reach, "standard error"
            # Most parameters cannot be negative, so their intervals are symmetric in logs.
            if value > 0 and not name.startswith(("change_point", "intercept")):
                factor = math.exp(min(reach / value, 50))
                interval = value / factor, value * factor, "standard error"
        ends = dict(zip(("lower", "upper", "interval"), interval or (), strict=False))
        yield {"stock": estimate.stock, "parameter": name, "value": value, "se": se, **ends}


def add_family(family: Family, members: Collection[str], tables: Tables) -> None:
    """Tabulate a family's fits. Fitted series are written only for the stocks in `members`."""
    deltas = weights = np.full(len(family.fits), np.nan)
    if family.criterion and family.fits:
        scores = np.array([score(fit, family.criterion) for fit in family.fits])
        deltas = scores - scores.min()
        weights = model_weights(family.fits, family.criterion)
    for fit, delta, weight in zip(family.fits, deltas, weights, strict=True):
        has_likelihood = not math.isnan(fit.n_parameters)
        tables.add(
            "fits",
            model=fit.model,
            label=fit.label,
            change_points=fit.n_changes,
            **{"nll": fit.nll, "aic": fit.aic, "aicc": fit.aicc} if has_likelihood else {},
            n_parameters=fit.n_parameters,
            n_observations=fit.n_observations,
            delta=delta,
            weight=weight,
            selected=fit in family.shown,
            exhaustive=fit.exhaustive,
            failed_checks=fit.failed_checks,
        )
        _add_fit(fit, family.details[fit], members, tables)
    for label, reason in family.skipped.items():
        tables.add("fits", model=family.name, label=label, selected=False, reason=reason)


def _add_fit(fit: Fit, detail: LikelihoodDetail, members: Collection[str], tables: Tables) -> None:
    def add_columns(table: str, /, **columns: Any) -> None:
        tables.extend(table, {"label": fit.label, **columns})

    for row in estimate_rows(fit, detail):
        tables.add("estimates", label=fit.label, **row)
    tables.add_rows("checks", [(fit.label, *astuple(check)) for check in detail.checks])
    for profile in detail.profiles:
        for name, delta_nll in {"": profile.delta_nll, **profile.by_stock}.items():
            add_columns(
                "profiles",
                parameter=profile.name,
                owner=profile.stock,
                stock=name,
                year=profile.years,
                delta_nll=delta_nll,
            )
    tables.add_rows("surface", [(fit.label, *cell) for cell in detail.surface.tolist()])
    for rival in detail.rivals:
        for name, z in rival.z.items():
            changes = listed(rival.change_points[name], 1)
            tables.add_rows("rivals", [(fit.label, name, rival.delta_aicc, listed(z, 2), changes)])
    for series in fit.fitted:
        if series.stock in members:
            reach = NORMAL_95 * series.predicted_se
            add_columns(
                "fitted",
                stock=series.stock,
                series=series.series,
                fleet=series.fleet,
                year=series.years,
                observed=series.observed,
                n=series.weight if series.series in ("mean_length", "composition") else np.nan,
                predicted=series.predicted,
                lower=series.predicted - reach,
                upper=series.predicted + reach,
                residual=series.residuals,
                standardised=series.standardised,
            )
    for stock, history in zip(fit.stocks, fit.histories, strict=True):
        add_columns(
            "z_by_year",
            stock=stock.name,
            year=history.years,
            z=history.z_by_year,
            lower=history.lower,
            upper=history.upper,
        )


def _add_change_posterior(fit: Fit, tables: Tables) -> None:
    """Tabulate a Bayesian fit's probability that each change in Z fell in each year."""
    for number, draws in enumerate(fit.posterior["change_points"].T if fit.posterior else (), 1):
        shares = pd.Series(np.floor(draws)).value_counts(normalize=True).sort_index()
        rows = [(fit.label, f"change_point[{number}]", *pair) for pair in shares.items()]
        tables.add_rows("change_posterior", rows)
