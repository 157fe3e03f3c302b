"""The registry of single-stock estimators: a key of `models` in the config, and its function.

Whether a stock's or a complex's searches can be made, found without fitting.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

from lbar import models
from lbar.biology.stock import resolve_life, uncertainty_of
from lbar.config import models as options
from lbar.config.life_history import Value
from lbar.config.models import SearchSettings
from lbar.config.stock import StockSettings
from lbar.core.messages import Notes, say
from lbar.data.sample import Sample
from lbar.errors import CannotFitError, InputError, Problems
from lbar.ingest.filters import fold
from lbar.lengths import classes, mean_lengths, samples
from lbar.models import Fishery, Fit, Stock
from lbar.models.families import Family, attempt_all, by_changes, compete, search_of
from lbar.models.mean_length.bayes_sampler import Pooling
from lbar.models.mean_length.effort import covering_effort
from lbar.models.mean_length.fitting import require_enough_data, shared_changes
from lbar.models.mean_length.structure import Structure, make_grid

Earlier = Mapping[str, Family]
Data = TypeVar("Data")


class Fitting(NamedTuple, Generic[Data]):
    """What an estimator is given. `values` is the life history as the analyst gave it."""

    stock: Data
    settings: StockSettings
    sample: Sample
    values: Mapping[str, Value]


def _ml(data: Fitting[Stock], asked: options.Ml, earlier: Earlier, seed: int) -> Family:
    return by_changes("ml", models.fit_ml, data.stock, asked.change_points, data.settings.search)


def _mlcr(data: Fitting[Stock], asked: options.Mlcr, earlier: Earlier, seed: int) -> Family:
    return by_changes(
        "mlcr", models.fit_mlcr, data.stock, asked.change_points, data.settings.search
    )


def seasons_of(asked: options.EffortSettings) -> models.Seasons | None:
    return models.Seasons(**asked.seasonal.model_dump()) if asked.seasonal else None


def _effort(
    data: Fitting[Stock], asked: options.EffortSettings, earlier: Earlier, seed: int
) -> Family:
    fit = partial(
        models.fit_effort,
        data.stock,
        search_of(data.settings.search),
        estimate_m=asked.estimate_m or data.stock.m is None,
        initial_effort=asked.initial_effort,
        seasons=seasons_of(asked),
    )
    return compete("effort", {"Effort": fit}, data.settings.search)


def _random_walk(
    data: Fitting[Stock], asked: options.RandomWalk, earlier: Earlier, seed: int
) -> Family:
    fit = partial(
        models.fit_random_walk, data.stock, search_of(data.settings.search), block=asked.block
    )
    sigmas = [asked.sigma_z, *asked.compare]
    family = attempt_all(
        "random_walk",
        {f"Random walk, sigma_Z {s or 'chosen'}": partial(fit, sigma_z=s) for s in sigmas},
    )
    family.shown = family.fits[:1]
    return family


def _areas(data: Fitting[Stock]) -> list[Stock]:
    lengths, settings, stocks = data.sample.observed.lengths, data.settings, []
    if lengths is None or "area" not in lengths:
        raise InputError.of("no_areas")
    for key, rows in lengths.groupby(lengths["area"].map(fold).astype(str)):
        means = mean_lengths(
            rows,
            data.stock.lc,
            inclusive=settings.lc.inclusive,
            by=settings.means.by,
            sample_size=data.sample.sample_size,
        )
        if key and len(means):
            years, mean, n = means.to_numpy().T
            stocks.append(
                replace(
                    data.stock,
                    years=years,
                    mean_length=mean,
                    n=n,
                    name=rows["area"].iloc[0],
                )
            )
    return stocks


def _bayes(data: Fitting[Stock], asked: options.Bayes, earlier: Earlier, seed: int) -> Family:
    count = asked.change_points or 0
    if asked.change_points is None and "ml" in earlier and (best := earlier["ml"].selected):
        count = len(best.change_points)
    cv = uncertainty_of(data.settings, data.values)
    priors = models.Priors(
        z_mean=asked.z_mean,
        z_cv=asked.z_cv,
        linf_cv=cv.linf,
        k_cv=cv.k,
        spread=asked.spread,
        growth_correlation=cv.growth_correlation,
    )

    def fit(pool: Pooling) -> Fit:
        stocks = _areas(data) if pool == "areas" else [data.stock]
        return models.fit_bayes(
            stocks,
            count,
            search_of(data.settings.search),
            priors=priors,
            pool=pool,
            steps=asked.steps,
            seed=seed,
        )

    return attempt_all(
        "bayes", {f"Bayes, pooling {pool}": partial(fit, pool) for pool in asked.pool}
    )


def _equilibrium(
    data: Fitting[Stock], asked: options.Equilibrium, earlier: Earlier, seed: int
) -> Family:
    first, w_inf = math.floor(data.stock.years[-1]) - asked.years + 1, data.values.get("w_inf")
    # Made by each attempt, since the latest means alone may be beyond Linf.
    recent, lc = partial(data.stock.without_years, -math.inf, first - 1), data.stock.lc
    fish = data.sample.observed.lengths
    if fish is not None:
        fish = classes.above(fish[fish["year"] >= first], lc, data.settings.lc.inclusive)

    def beverton_holt() -> Fit:
        units = samples.bootstrap_units(fish)
        return models.fit_beverton_holt(recent(), **units, replicates=asked.replicates, seed=seed)

    def catch_curve() -> Fit:
        if fish is None:
            raise InputError.of("catch_curve_needs_lengths")
        counts = samples.classes_from(fish, lc, data.sample.lc.bin_width)
        return models.fit_catch_curve(recent(), *counts)

    def mean_weight() -> Fit:
        if fish is None or w_inf is None:
            raise InputError.of("mean_weight_needs_weights")
        mean, se = samples.mean_weight(fish, data.sample.observed.doubts.get("weights"))
        return models.fit_mean_weight(recent(), mean, w_inf.value, se)

    def lbspr() -> Fit:
        if (lengths := data.sample.observed.lengths) is None:
            raise InputError.of("lbspr_needs_lengths")
        life = resolve_life(data.settings, data.sample.observed, Notes()).history
        given = {
            n: v.value for n, v in data.values.items() if n in ("l_mat", "l_mat95", "cv_length")
        }
        pooled = samples.pooled_composition(
            lengths[lengths["year"] >= first], data.sample.lc.bin_width
        )
        return models.fit_lbspr(replace(data.stock, m=life.m), *pooled, **given)

    methods = {
        "beverton_holt": ("Beverton-Holt", beverton_holt, True),
        "catch_curve": ("Length-converted catch curve", catch_curve, fish is not None),
        "mean_weight": ("Mean weight", mean_weight, w_inf is not None),
        "lbspr": ("LBSPR", lbspr, fish is not None),
    }
    possible = [name for name, (_, _, is_possible) in methods.items() if is_possible]
    chosen: Sequence[str] = asked.methods if asked.methods else possible
    return attempt_all("equilibrium", dict(methods[name][:2] for name in chosen))


def _integrated(data: Fitting[Fishery], asked: Any, earlier: Earlier, seed: int) -> Family:
    family = attempt_all("integrated", {"Integrated": partial(models.fit_integrated, data.stock)})
    for fit in (one for one in family.fits if one.selectivity_steps):
        family.remarks.append(say("selectivity_step", years=map(str, fit.selectivity_steps)))
    return family


def _why_not_integrated(fishery: Fishery, settings: StockSettings) -> str:
    """With no catch, it is no better than the others."""
    if "integrated" not in settings.preferred:
        return "integrated_not_listed"
    return "integrated_cross_check" if settings.preferred[1:] and not fishery.has_catch else ""


class Estimator(NamedTuple):
    """`held_back` gives the code of a note on why these data's fit may not give the status.

    `work` is that of one refit, in about microseconds, unless it goes by the cells of a search.
    """

    fit: Callable[[Fitting[Any], Any, Earlier, int], Family]
    takes: type[Stock | Fishery] = Stock
    held_back: Callable[[Any, StockSettings], str] = lambda data, settings: ""
    work: float = 0.0


ESTIMATORS = {
    "ml": Estimator(_ml),
    "mlcr": Estimator(_mlcr),
    "effort": Estimator(_effort, work=2e4),
    "random_walk": Estimator(_random_walk),
    "bayes": Estimator(_bayes),
    "equilibrium": Estimator(_equilibrium),
    "integrated": Estimator(_integrated, Fishery, _why_not_integrated, work=1e5),
}


def estimator_of(family: str) -> Estimator:
    """On its own, a stock of a complex is fitted by ML."""
    return ESTIMATORS["ml" if family == "complex" else family]


def switched_on(settings: StockSettings) -> dict[str, Estimator]:
    return {name: one for name, one in ESTIMATORS.items() if getattr(settings.models, name)}


def check_search(
    stocks: Sequence[Stock],
    counts: Sequence[int],
    settings: SearchSettings,
    *,
    uses_index: bool = False,
) -> list[str]:
    """Raises on bad settings. Returns why any of the models cannot be fitted."""
    search, reasons = search_of(settings), []
    if len(search.known) > max(counts):
        raise InputError.of("too_many_known_changes", known=len(search.known), most=max(counts))
    for count in counts:
        try:
            structure = Structure(
                len(stocks),
                shared_changes(len(stocks), count, search),
                search,
                uses_index=uses_index,
            )
            make_grid(structure, stocks)
            require_enough_data(structure, stocks)
        except CannotFitError as error:
            reasons.append(str(error))
    for stock in stocks:
        search.floor(stock)
    return reasons


def check_searches(stock: Stock, settings: StockSettings) -> list[str]:
    problems, asked, notes = Problems(), settings.models, []
    for name, model in (("ml", asked.ml), ("mlcr", asked.mlcr)):
        with problems.gather():
            if model:
                reasons = check_search(
                    [stock],
                    model.change_points,
                    settings.search,
                    uses_index=name == "mlcr",
                )
                notes += [f"{name.upper()}: {reason}" for reason in reasons[:1]]
    with problems.gather():
        if asked.effort:
            covering_effort(stock, seasons_of(asked.effort))
    problems.raise_any()
    return notes
