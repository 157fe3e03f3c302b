"""Stage fit_models: every single-stock estimator that is switched on."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from lbar.biology.stock import resolve_life
from lbar.config.stock import StockSettings
from lbar.core.messages import Message, Notes
from lbar.core.seeds import seed_for
from lbar.data.observations import given_values
from lbar.data.sample import MeanLengths
from lbar.models import Fit, Stock
from lbar.models.estimators import Fitting, switched_on
from lbar.models.families import Family
from lbar.models.inputs import ModelData


@dataclass(frozen=True, eq=False)
class Fits:
    """`families` starts with the complex's, for a stock that may take its status from one.

    `stock` is None when the means are beyond Linf, and `obstacle` then says so. Only a model of
    whole compositions is fitted then.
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


def _note_unused(means: MeanLengths, settings: StockSettings, notes: Notes) -> None:
    observed, asked = means.sample.observed, settings.models
    if "index" in observed.series and not (asked.mlcr or asked.integrated):
        notes.note("series_unused", column="index", model="mlcr")
    if "effort" in observed.series and not asked.effort:
        notes.note("series_unused", column="effort", model="effort")
    is_short = means.table["year"].floordiv(1).nunique() < 3
    if observed.lengths is not None and is_short and not asked.equilibrium:
        notes.note("few_years")


def fit_models(
    key: str, means: MeanLengths, settings: StockSettings, seed: int, together: Family | None = None
) -> Fits:
    """`together` is the fits of the stock's complex. M reaches only the fits that use it."""
    notes, observed, families = Notes(means.notes), means.sample.observed, {}
    values = given_values(settings, observed)
    m = resolve_life(settings, observed, Notes()).history.m if settings.fits_use_m else None
    data = ModelData(key, means, settings, notes, m=m, b=values["b"].value if "b" in values else 3)
    if data.stock:
        _note_unused(means, settings, notes)
        if together:
            families["complex"] = together
            together.tell(notes)
    for name, estimator in switched_on(settings).items():
        if own := data.of(estimator.takes):
            given = Fitting(own, settings, means.sample, values)
            asked = getattr(settings.models, name)
            families[name] = estimator.fit(
                given, asked, families, seed_for(seed_for(seed, key), name)
            )
            families[name].examined().tell(notes)
    if (
        observed.lengths is not None
        and "catch" in observed.series
        and not settings.models.integrated
    ):
        notes.note("catch_unused")
    if data.obstacle and families:
        notes.note("means_not_fitted", error=data.obstacle)
    return Fits(key, means, data.stock, data.obstacle, families, notes)
