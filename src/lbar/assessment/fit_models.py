"""Stage fit_models: every single-stock estimator that is switched on."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from lbar.arrays import Floats
from lbar.assessment.compute_mean_lengths import MeanLengths
from lbar.assessment.fitting.estimators import ESTIMATORS, Fitting
from lbar.assessment.fitting.families import Family, attempt_all
from lbar.assessment.inputs.fishery import build_fishery, kind_of
from lbar.assessment.inputs.life_history import given_values, require_growth, resolve_life
from lbar.assessment.inputs.observations import Observations
from lbar.config.stock import StockSettings
from lbar.errors import BeyondLinfError, InputError, Problems
from lbar.messages import NO_MESSAGE, Message, as_message
from lbar.messages.notes import Notes
from lbar.models import Effort, Fishery, Fit, Index, Stock, fit_integrated
from lbar.models.integrated.fit import IntegratedFit
from lbar.seeds import seed_for
from lbar.wording import list_years


@dataclass(frozen=True, eq=False)
class Fits:
    """`families` starts with the complex's, for a stock that may take its status from one.

    `stock` is None when the means are beyond Linf, and `obstacle` then says so. Only the integrated
    model is fitted then.
    """

    key: str
    means: MeanLengths
    stock: Stock | None
    obstacle: Message
    families: Mapping[str, Family]
    notes: Notes

    @property
    def shown(self) -> list[Fit]:
        return [fit for family in self.families.values() for fit in family.shown]


def _column(series: pd.DataFrame, name: str) -> Floats:
    return series[name].to_numpy(dtype=float)


def _index(observed: Observations, settings: StockSettings, notes: Notes) -> Index | None:
    if (options := settings.models.mlcr) is None:
        return None
    if "index" not in (series := observed.series):
        raise InputError(
            "The MLCR model needs an index, and no source has a column named index or cpue. Add"
            " one, or map it with `columns: {index: NAME}`."
        )
    cv = _column(series, "index_cv") if options.use_cv and "index_cv" in series else None
    return Index(
        series.index.to_numpy(),
        _column(series, "index"),
        cv,
        kind=kind_of("index", options.index, observed, notes),
        error=options.error,
        weight=options.index_weight,
    )


def _bridged(effort: pd.Series, means: MeanLengths, notes: Notes) -> Effort:
    """The model needs every year's effort, and that of a withheld year is not to be had."""
    effort, gaps = effort.dropna(), means.withheld
    last = max(effort.index.max(), means.table["year"].max())
    if len(gaps := gaps[(gaps > effort.index.min()) & (gaps < last)]):
        notes.warn("effort_interpolated", gaps=gaps)
    years = np.union1d(effort.index, gaps)
    return Effort(years, np.interp(years, effort.index, effort) if len(gaps) else effort.to_numpy())


def _effort(means: MeanLengths, settings: StockSettings, notes: Notes) -> Effort | None:
    if (options := settings.models.effort) is None:
        return None
    if "effort" in (series := means.sample.observed.series) and not options.derive:
        return _bridged(series["effort"], means, notes)
    if "catch" not in series or "index" not in series:
        raise InputError(
            "The effort model needs a column of effort, or columns of catch and index to derive it"
            " from. Add a source that has them."
        )
    if len(zero := series.index[(series["index"] == 0) & series["catch"].notna()]):
        raise InputError(
            f"Effort cannot be derived in {list_years(zero)}, where the index is zero. Give effort"
            " itself."
        )
    notes.note("effort_derived")
    return _bridged(series["catch"] / series["index"], means, notes)


def build_stock(
    key: str, means: MeanLengths, settings: StockSettings, notes: Notes, **known: float | None
) -> Stock:
    """`known` holds M and b. Raises BeyondLinfError only when nothing else is wrong."""
    problems, index, effort, observed = Problems(), None, None, means.sample.observed
    require_growth(values := given_values(settings, observed))
    with problems.gather():
        index = _index(observed, settings, notes)
    with problems.gather():
        effort = _effort(means, settings, notes)
    build = partial(
        Stock,
        *(_column(means.table, name) for name in ("year", "mean_length", "n")),
        linf=values["linf"].value,
        k=values["k"].value,
        lc=means.sample.lc.value,
        m=known.get("m"),
        b=known.get("b"),
        length_weight=settings.models.mlcr.length_weight if settings.models.mlcr else 1.0,
        name=key,
    )
    # An Lc that the analyst typed beyond Linf is a mistake in the config, not in the stock.
    if problems.found or (settings.lc.value or 0) >= values["linf"].value:
        with problems.gather():
            build()
        problems.raise_any()
    return build(index=index, effort=effort)


def integrated_family(fishery: Fishery) -> Family:
    return attempt_all("integrated", {"Integrated": partial(fit_integrated, fishery)})


def _integrated(
    key: str, means: MeanLengths, settings: StockSettings, notes: Notes
) -> dict[str, Family]:
    """It takes whole compositions, so it needs no Stock and stands outside the registry."""
    observed = means.sample.observed
    if not settings.models.integrated:
        if observed.lengths is not None and "catch" in observed.series:
            notes.note("catch_unused")
        return {}
    family = integrated_family(build_fishery(key, means.sample, settings, notes)).examined()
    family.note_skipped(notes)
    for fit in (one for one in family.fits if isinstance(one, IntegratedFit) and one.steps):
        notes.note("selectivity_step", years=map(str, fit.steps))
    return {"integrated": family}


def fit_models(
    key: str, means: MeanLengths, settings: StockSettings, seed: int, together: Family | None = None
) -> Fits:
    """`together` is the fits of the stock's complex. M reaches only the fits that use it."""
    notes, observed = Notes(means.notes), means.sample.observed
    values = given_values(settings, observed)
    m = resolve_life(settings, observed, Notes()).history.m if settings.fits_use_m else None
    try:
        stock = build_stock(
            key, means, settings, notes, m=m, b=values["b"].value if "b" in values else 3
        )
    except BeyondLinfError as error:
        alone = {} if error.blames_units else _integrated(key, means, settings, notes)
        if alone:
            notes.note("means_not_fitted", error=error)
        return Fits(key, means, None, as_message(error), alone, notes)
    for column, model in (("index", "mlcr"), ("effort", "effort")):
        is_used = getattr(settings.models, model) or (
            column == "index" and settings.models.integrated
        )
        if column in observed.series and not is_used:
            notes.note("series_unused", column=column, model=model)
    if (
        observed.lengths is not None
        and means.table["year"].floordiv(1).nunique() < 3
        and not settings.models.equilibrium
    ):
        notes.note("few_years")
    families = {"complex": together} if together else {}
    data = Fitting(stock, settings, means.sample, values)
    for name, estimator in ESTIMATORS.items():
        if asked := getattr(settings.models, name):
            families[name] = estimator(
                data, asked, families, seed_for(seed_for(seed, key), name)
            ).examined()
    for family in families.values():
        family.note_skipped(notes)
    return Fits(
        key, means, stock, NO_MESSAGE, families | _integrated(key, means, settings, notes), notes
    )
