"""Fit the single-stock estimators, each by its key under `models` in the config.

Each function in ESTIMATORS turns an estimator's settings into a `Family`: all of that estimator's
fits to one stock. `check_search` and `check_searches` find out, without fitting, whether the
searches for changes in total mortality Z can be made.

"ml" is the mean-length model (not maximum likelihood), and "mlcr" is that model with a catch rate.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from lbar import models
from lbar.biology.stock import resolve_life, uncertainty_of
from lbar.config import models as config
from lbar.config.stock import StockSettings
from lbar.core.messages import Notes
from lbar.data.observations import known_values
from lbar.data.sample import Sample, means_of_lengths
from lbar.errors import CannotFitError, InputError, Problems
from lbar.ingest.filters import fold
from lbar.lengths import classes, samples
from lbar.models import Fit, Stock
from lbar.models.families import Family, attempt_all, compete, search_of
from lbar.models.mean_length.bayes_sampler import Pooling
from lbar.models.mean_length.effort import covering_effort
from lbar.models.mean_length.ml import label_of
from lbar.models.mean_length.structure import make_grid, require_enough_data, shared_structure


class FitRequest(NamedTuple):
    """What an estimator is given. `data` is a Stock, or a Fishery for the integrated model."""

    data: Any
    sample: Sample
    settings: StockSettings
    seed: int = 0
    # The ML fits, if any. By default the Bayesian model takes its number of changes in Z from the
    # selected one.
    ml: Family | None = None

    @property
    def search(self) -> models.Search:
        return search_of(self.settings.search)


def _with_changes(name: str, request: FitRequest, options: config.Ml) -> Family:
    """Fit "ml" or "mlcr" with each configured number of changes in Z, and select one fit."""
    fit = models.fit_ml if name == "ml" else models.fit_mlcr
    attempts = {
        label_of(name, count): partial(fit, request.data, count, request.search)
        for count in options.change_points
    }
    return compete(name, attempts, request.settings.search)


def _seasons(options: config.EffortSettings) -> models.Seasons | None:
    return models.Seasons(**options.seasonal.model_dump()) if options.seasonal else None


def _effort(request: FitRequest, options: config.EffortSettings) -> Family:
    fit = partial(
        models.fit_effort,
        request.data,
        request.search,
        estimate_m=options.estimate_m or request.data.m is None,
        initial_effort=options.initial_effort,
        seasons=_seasons(options),
    )
    return compete("effort", {"Effort": fit}, request.settings.search)


def _random_walk(request: FitRequest, options: config.RandomWalk) -> Family:
    """Fit Z as a random walk. Only the first fit is reported; the rest compare other step SDs."""
    fit = partial(models.fit_random_walk, request.data, request.search, block=options.block)
    attempts = {
        f"Random walk, sigma_Z {sigma or 'chosen'}": partial(fit, sigma_z=sigma)
        for sigma in (options.sigma_z, *options.compare)
    }
    family = attempt_all("random_walk", attempts)
    family.shown = family.fits[:1]
    return family


def _stocks_by_area(stock: Stock, sample: Sample, settings: StockSettings) -> list[Stock]:
    """Return a copy of the stock for each named area, with that area's own mean lengths."""
    lengths = sample.observed.lengths
    if lengths is None or "area" not in lengths:
        raise InputError.of("no_areas")
    stocks = []
    for area, rows in lengths.groupby(lengths["area"].map(fold).astype(str)):
        years, mean, n = means_of_lengths(rows, stock.lc, sample.sample_size, settings).to_numpy().T
        if area and len(years):
            name = rows["area"].iloc[0]
            stocks.append(replace(stock, years=years, mean_length=mean, n=n, name=name))
    return stocks


def _bayes(request: FitRequest, options: config.Bayes) -> Family:
    """Fit the Bayesian model once for each configured way of pooling the data."""
    stock, sample, settings, seed, ml = request
    count = options.change_points or 0
    if options.change_points is None and ml and ml.selected:
        count = len(ml.selected.change_points)
    cv = uncertainty_of(settings, known_values(settings, sample.observed))
    priors = models.Priors(
        linf_cv=cv.linf,
        k_cv=cv.k,
        growth_correlation=cv.growth_correlation,
        **options.model_dump(include={"z_mean", "z_cv", "spread"}),
    )

    def fit(pool: Pooling) -> Fit:
        stocks = _stocks_by_area(stock, sample, settings) if pool == "areas" else [stock]
        return models.fit_bayes(
            stocks, count, request.search, priors=priors, pool=pool, steps=options.steps, seed=seed
        )

    attempts = {f"Bayes, pooling {pool}": partial(fit, pool) for pool in options.pool}
    return attempt_all("bayes", attempts)


def _equilibrium(request: FitRequest, options: config.Equilibrium) -> Family:
    """Fit the methods that assume a steady Z, to the last few years pooled."""
    stock, sample, settings, seed, _ = request
    known = {name: value.value for name, value in known_values(settings, sample.observed).items()}
    first_year = math.floor(stock.years[-1]) - options.years + 1
    # The recent Stock is built inside each attempt, because building it raises an error if the
    # latest means are beyond Linf. That error then skips only the one method.
    recent_stock = partial(stock.without_years, -math.inf, first_year - 1)
    lengths = above_lc = sample.observed.lengths
    if lengths is not None:
        lengths = lengths[lengths["year"] >= first_year]
        above_lc = classes.above(lengths, stock.lc, settings.lc.inclusive)

    def beverton_holt() -> Fit:
        units = samples.bootstrap_units(above_lc)
        return models.fit_beverton_holt(
            recent_stock(), **units, replicates=options.replicates, seed=seed
        )

    def catch_curve() -> Fit:
        if above_lc is None:
            raise InputError.of("catch_curve_needs_lengths")
        counts = samples.classes_from(above_lc, stock.lc, sample.lc.bin_width)
        return models.fit_catch_curve(recent_stock(), *counts)

    def mean_weight() -> Fit:
        if above_lc is None or "w_inf" not in known:
            raise InputError.of("mean_weight_needs_weights")
        mean, se = samples.mean_weight(above_lc, sample.observed.doubts.get("weights"))
        return models.fit_mean_weight(recent_stock(), mean, known["w_inf"], se)

    def lbspr() -> Fit:
        if lengths is None:
            raise InputError.of("lbspr_needs_lengths")
        m = resolve_life(settings, sample.observed, Notes()).history.m
        values = {name: known[name] for name in known.keys() & {"l_mat", "l_mat95", "cv_length"}}
        composition = samples.pooled_composition(lengths, sample.lc.bin_width)
        return models.fit_lbspr(replace(stock, m=m), *composition, **values)

    # Each method's label and function, and whether it is tried by default.
    methods = {
        "beverton_holt": ("Beverton-Holt", beverton_holt, True),
        "catch_curve": ("Length-converted catch curve", catch_curve, lengths is not None),
        "mean_weight": ("Mean weight", mean_weight, "w_inf" in known),
        "lbspr": ("LBSPR", lbspr, lengths is not None),
    }
    chosen: Sequence[str] = options.methods or [name for name in methods if methods[name][2]]
    return attempt_all("equilibrium", dict(methods[name][:2] for name in chosen))


def _integrated(request: FitRequest, options: config.Integrated) -> Family:
    return attempt_all("integrated", {"Integrated": partial(models.fit_integrated, request.data)})


ESTIMATORS: dict[str, Callable[[FitRequest, Any], Family]] = {
    "ml": partial(_with_changes, "ml"),
    "mlcr": partial(_with_changes, "mlcr"),
    "effort": _effort,
    "random_walk": _random_walk,
    "bayes": _bayes,
    "equilibrium": _equilibrium,
    "integrated": _integrated,
}


def switched_on(settings: StockSettings) -> list[str]:
    """Return the names of the estimators that the config switches on."""
    return [name for name in ESTIMATORS if getattr(settings.models, name)]


def fit_family(name: str, request: FitRequest) -> Family:
    """Fit the named estimator. "complex" here means one stock of a complex, fitted alone by ML."""
    name = "ml" if name == "complex" else name
    return ESTIMATORS[name](request, getattr(request.settings.models, name) or config.Ml())


def check_search(
    stocks: Sequence[Stock],
    counts: Sequence[int],
    settings: config.SearchSettings,
    *,
    uses_index: bool = False,
) -> list[str]:
    """Return a reason for each number of changes in `counts` that cannot be fitted.

    Invalid search settings raise an InputError instead.
    """
    search = search_of(settings)
    if len(search.known) > max(counts):
        raise InputError.of("too_many_known_changes", known=len(search.known), most=max(counts))
    reasons = []
    for count in counts:
        try:
            structure = shared_structure(len(stocks), count, search, uses_index=uses_index)
            make_grid(structure, stocks)
            require_enough_data(structure, stocks)
        except CannotFitError as error:
            reasons.append(str(error))
    for stock in stocks:
        # This raises if M is not below z_max.
        search.floor(stock)
    return reasons


def check_searches(stock: Stock, settings: StockSettings) -> list[str]:
    """Run `check_search` for ML and MLCR, and return at most one warning for each.

    Raise an error for invalid settings, or if the effort model is switched on and the effort series
    does not cover the years of the mean lengths.
    """
    problems = Problems()
    warnings = []
    for name in ("ml", "mlcr"):
        if options := getattr(settings.models, name):
            with problems.gather():
                reasons = check_search(
                    [stock], options.change_points, settings.search, uses_index=name == "mlcr"
                )
                warnings += [f"{name.upper()}: {reason}" for reason in reasons[:1]]
    if settings.models.effort:
        with problems.gather():
            covering_effort(stock, _seasons(settings.models.effort))
    problems.raise_any()
    return warnings
