"""The registry of single-stock estimators: a key of `models` in the config, and its function."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lbar import models
from lbar.config import models as options
from lbar.errors import CannotFitError, InputError
from lbar.ingest.filters import fold
from lbar.lengths import classes, mean_lengths
from lbar.models import Fit, Stock
from lbar.models.bayes.posterior import Pooling
from lbar.models.equilibrium import catch_curve_points
from lbar.steps.assessing.families import Family, attempt_all, by_changes, compete, search_of
from lbar.steps.preparing.stock import Prepared

Earlier = Mapping[str, Family]
FEWEST_WEIGHTS = 20


def _ml(data: Prepared, asked: options.Ml, earlier: Earlier, seed: int) -> Family:
    return by_changes("ml", models.fit_ml, data.stock, asked.change_points, data.settings.search)


def _mlcr(data: Prepared, asked: options.Mlcr, earlier: Earlier, seed: int) -> Family:
    return by_changes(
        "mlcr", models.fit_mlcr, data.stock, asked.change_points, data.settings.search
    )


def seasons_of(asked: options.EffortSettings) -> models.Seasons | None:
    return models.Seasons(**asked.seasonal.model_dump()) if asked.seasonal else None


def effort_family(
    stock: Stock, asked: options.EffortSettings, search: options.SearchSettings
) -> Family:
    fit = partial(
        models.fit_effort,
        stock,
        search_of(search),
        estimate_m=asked.estimate_m,
        initial_effort=asked.initial_effort,
        seasons=seasons_of(asked),
    )
    return compete("effort", {"Effort": fit}, search)


def _effort(data: Prepared, asked: options.EffortSettings, earlier: Earlier, seed: int) -> Family:
    return effort_family(data.stock, asked, data.settings.search)


def _random_walk(data: Prepared, asked: options.RandomWalk, earlier: Earlier, seed: int) -> Family:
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


def _areas(data: Prepared) -> list[Stock]:
    lengths, settings, stocks = data.observed.lengths, data.settings, []
    if lengths is None or "area" not in lengths:
        raise InputError("Pooling areas needs raw lengths with a column of areas.")
    for key, rows in lengths.groupby(lengths["area"].map(fold).astype(str)):
        means = mean_lengths(
            rows,
            data.stock.lc,
            inclusive=settings.lc.inclusive,
            by=settings.means.by,
            sample_size=data.means.sample_size,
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


def _bayes(data: Prepared, asked: options.Bayes, earlier: Earlier, seed: int) -> Family:
    count = asked.change_points or 0
    if asked.change_points is None and "ml" in earlier and (best := earlier["ml"].selected):
        count = len(best.change_points)
    cv = data.life.cv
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


def _beverton_holt(recent: Stock, fish: pd.DataFrame | None, replicates: int, seed: int) -> Fit:
    fit = partial(models.fit_beverton_holt, recent, replicates=replicates, seed=seed)
    if fish is None or fish["count"].isna().any():
        return fit()
    if (fish["trip"] >= 0).all():
        trips = (
            fish.assign(total=fish["length"] * fish["abundance"])
            .groupby("trip")[["total", "abundance"]]
            .sum()
        )
        return fit(trips["total"] / trips["abundance"], trips["abundance"])
    tally = fish.groupby("length")[["abundance", "count"]].sum()
    return fit(tally.index, tally["abundance"] / tally["count"], repeats=tally["count"])


def _catch_curve(data: Prepared, recent: Stock, fish: pd.DataFrame | None) -> Fit:
    if fish is None:
        raise InputError("The catch curve needs raw lengths or frequencies.")
    # Classes are laid from Lc, so that the first one is whole.
    width = data.means.lc.bin_width
    counts = classes.histogram(
        fish.assign(length=fish["length"] - recent.lc, width=0.0), width
    ).sum()
    midpoints = recent.lc + counts.index.to_numpy() + width / 2
    fit = models.fit_catch_curve(recent, midpoints, counts)
    if not data.is_withheld(recent.years).any():
        age, log_count = catch_curve_points(recent, midpoints, counts).T
        intercept, slope = (estimate.value for estimate in fit.estimates[1:])
        data.tables.extend(
            "catch_curve",
            {"relative_age": age, "log_count": log_count, "predicted": intercept + slope * age},
        )
    return fit


def _mean_weight(data: Prepared, recent: Stock, fish: pd.DataFrame | None) -> Fit:
    if fish is None or "w_inf" not in data.life.values:
        raise InputError("Z from mean weight needs fish weights and life_history.w_inf.")
    weighed = fish[fish["count"] == 1].dropna(subset="weight_kg")
    if len(weighed) < FEWEST_WEIGHTS:
        raise CannotFitError(
            data.observed.doubts.get(
                "weights", f"Under {FEWEST_WEIGHTS} fish above Lc were weighed in the latest years."
            )
        )
    shares = weighed["abundance"] / weighed["abundance"].sum()
    mean = float(shares @ weighed["weight_kg"])
    se = math.sqrt(((shares * (weighed["weight_kg"] - mean)) ** 2).sum())
    return models.fit_mean_weight(recent, mean, data.life.values["w_inf"].value, se)


def _equilibrium(data: Prepared, asked: options.Equilibrium, earlier: Earlier, seed: int) -> Family:
    first = math.floor(data.stock.years[-1]) - asked.years + 1
    recent, fish = data.stock.without_years(-math.inf, first - 1), data.observed.lengths
    if fish is not None:
        fish = classes.above(fish[fish["year"] >= first], recent.lc, data.settings.lc.inclusive)
    methods = {
        "beverton_holt": (
            "Beverton-Holt",
            partial(_beverton_holt, recent, fish, asked.replicates, seed),
            True,
        ),
        "catch_curve": (
            "Length-converted catch curve",
            partial(_catch_curve, data, recent, fish),
            fish is not None,
        ),
        "mean_weight": (
            "Mean weight",
            partial(_mean_weight, data, recent, fish),
            "w_inf" in data.life.values,
        ),
    }
    levels = np.arange(1, 11) / 10
    for before in levels:
        for after in levels[levels != before]:
            data.tables.add(
                "lag",
                z_before=before,
                z_after=after,
                years=models.lag_years(before, after, recent.k),
            )
    possible = [name for name, (_, _, is_possible) in methods.items() if is_possible]
    chosen: Sequence[str] = asked.methods if asked.methods else possible
    return attempt_all("equilibrium", {methods[name][0]: methods[name][1] for name in chosen})


ESTIMATORS: dict[str, Callable[[Prepared, Any, Earlier, int], Family]] = {
    "ml": _ml,
    "mlcr": _mlcr,
    "effort": _effort,
    "random_walk": _random_walk,
    "bayes": _bayes,
    "equilibrium": _equilibrium,
}
