"""A stock's data in each form that an estimator takes."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd

from lbar.biology.stock import require_growth
from lbar.config.stock import StockSettings
from lbar.core.arrays import Floats
from lbar.core.messages import NO_MESSAGE, Notes, as_message
from lbar.data.observations import Observations, given_values
from lbar.data.sample import MeanLengths
from lbar.errors import BeyondLinfError, InputError, Problems
from lbar.models import Effort, Fishery, Index, Stock
from lbar.models.integrated.inputs import build_fishery, kind_of


def _column(series: pd.DataFrame, name: str) -> Floats:
    return series[name].to_numpy(dtype=float)


def _index(observed: Observations, settings: StockSettings) -> Index | None:
    if (options := settings.models.mlcr) is None:
        return None
    if "index" not in (series := observed.series):
        raise InputError.of("mlcr_needs_index")
    cv = _column(series, "index_cv") if options.use_cv and "index_cv" in series else None
    return Index(
        series.index.to_numpy(),
        _column(series, "index"),
        cv,
        kind=kind_of("index", options.index, observed),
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
        raise InputError.of("effort_needs_series")
    if len(zero := series.index[(series["index"] == 0) & series["catch"].notna()]):
        raise InputError.of("effort_from_zero_index", zero=zero)
    notes.note("effort_derived")
    return _bridged(series["catch"] / series["index"], means, notes)


def build_stock(
    key: str, means: MeanLengths, settings: StockSettings, notes: Notes, **known: float | None
) -> Stock:
    """`known` holds M and b. Raises BeyondLinfError only when nothing else is wrong."""
    problems, index, effort, observed = Problems(), None, None, means.sample.observed
    require_growth(values := given_values(settings, observed))
    with problems.gather():
        index = _index(observed, settings)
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
    if problems.messages or (settings.lc.value or 0) >= values["linf"].value:
        with problems.gather():
            build()
        problems.raise_any()
    return build(index=index, effort=effort)


class ModelData:
    """`stock` is None when the means are beyond Linf, and `obstacle` then says so."""

    def __init__(
        self,
        key: str,
        means: MeanLengths,
        settings: StockSettings,
        notes: Notes,
        **known: float | None,
    ) -> None:
        self._build_fishery = partial(build_fishery, key, means.sample, settings, notes)
        self.stock, self.obstacle, self._is_in_other_unit = None, NO_MESSAGE, False
        try:
            self.stock = build_stock(key, means, settings, notes, **known)
        except BeyondLinfError as error:
            self.obstacle, self._is_in_other_unit = as_message(error), error.blames_units

    def of(self, form: type[Stock | Fishery]) -> Stock | Fishery | None:
        """Whole compositions allow fish beyond Linf, though not lengths in another unit."""
        if form is Stock or self._is_in_other_unit:
            return self.stock
        return self._build_fishery()
