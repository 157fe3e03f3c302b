"""A stock's sampled fish in its own lengths, and their fits as life-history values."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd
from pydantic import ValidationError

from lbar import units
from lbar.config.life_history import LifeHistoryValues, Value
from lbar.config.messages import describe
from lbar.config.selection import Filters
from lbar.config.source import Reading
from lbar.config.stock import StockSettings
from lbar.errors import InputError, Problems
from lbar.ingest import filters, screening
from lbar.ingest.dataset import Dataset
from lbar.life.borrowing import cv_of
from lbar.life.growth import GrowthCurve
from lbar.life.samples import SampleFits, fit_samples
from lbar.status.natural_mortality import LONGEVITY_LOG_SD, M_TIMES_LONGEVITY

_COLUMNS = ["line", "length", "age", "weight", "mature", "sex"]


def significant(value: float) -> float:
    """Few enough digits that a table gives back the very number that was used."""
    return float(f"{value:.5g}")


def checked(values: Mapping[str, Any]) -> LifeHistoryValues:
    try:
        return LifeHistoryValues.model_validate(values)
    except ValidationError as error:
        found = [
            ": ".join([*map(str, at), text]) for at, text in describe(error, LifeHistoryValues)
        ]
        raise InputError.of("fitted_implausible", found=found) from None


def chosen_fish(source: Dataset, wanted: Filters, *, strict: bool = False) -> pd.DataFrame:
    assert source.fish is not None
    rows = source.fish[
        filters.select(
            source.fish, wanted.model_copy(update={"years": None}), source.aliases, strict=strict
        )
    ]
    species = next((rows[name] for name in ("species_code", "species") if name in rows), None)
    if (
        species is not None
        and len(names := filters.present(species)) > 1
        and not filters.names_species(wanted, source.aliases)
    ):
        raise InputError.of("aged_species_mixed", names=names)
    return rows.assign(sex=rows["sex_name"].astype(str))[_COLUMNS]


def _conversion(
    source: Dataset, settings: StockSettings, unit: str | None, kind: str
) -> tuple[float, float]:
    """The intercept and slope from the source's lengths to the stock's."""
    factor = screening.unit_factor(source, unit)
    own = next((value for _, key, value in source.detected if key == "length type"), kind)
    if not kind or own == kind:
        return 0, factor
    for one in settings.conversions:
        if units.length_type_name(one.source_type) == own:
            return one.a * (
                units.length_factor(one.unit, unit) if one.unit and unit else 1
            ), one.b * factor
    raise InputError.of("aged_other_length_type", own=own, kind=kind)


def fits_of(
    settings: StockSettings,
    sources: Mapping[str, Dataset],
    readings: Mapping[str, Reading],
    unit: str | None,
    kind: str,
) -> SampleFits | None:
    """Of the stock's filters only the species applies, as fish grow alike whatever catches them."""
    parts, problems, design, limits = [], Problems(), None, []
    for use in (use for use in settings.sources if sources[use.source].fish is not None):
        source, reading, wanted = sources[use.source], readings[use.source], use.filters
        if not filters.names_species(wanted, source.aliases):
            stocks = (settings.filters, *(other.filters for other in settings.sources))
            species = next(filter(None, (filters.chosen("species", one, {}) for one in stocks)), [])
            wanted = wanted.model_copy(update={"species": species})
        with problems.gather(f"sources.{use.source}"):
            rows, (a, b) = chosen_fish(source, wanted), _conversion(source, settings, unit, kind)
            parts.append(rows.assign(length=(a + b * rows["length"]).round(9)))
            design = design or reading.sampling
            limits += [] if (limit := reading.size_limit) is None else [limit and a + b * limit]
    problems.raise_any()
    return (
        fit_samples(pd.concat(parts, ignore_index=True), design, max(limits, default=None))
        if parts
        else None
    )


def _value(value: float, cv: float | None, source: str, **more: Any) -> Value:
    return Value(value=significant(value), cv=cv and min(round(cv, 5), 3), source=source, **more)


def _of_growth(curve: GrowthCurve, fish: int) -> dict[str, Value]:
    (of_linf, of_k, of_t0, of_cv), source = curve.sds, f"Fitted to {fish:,} aged fish"
    return {
        "linf": _value(curve.linf, of_linf, source),
        "k": _value(curve.k, of_k, source, correlation=round(curve.correlation, 4)),
        "t0": _value(curve.t0, of_t0 / (abs(curve.t0) + 1e-9), source),
        "cv_length": _value(curve.cv_length, of_cv, source),
    }


def values_of_fits(fits: SampleFits) -> dict[str, Any]:
    """By the keys of `life_history`. A CV is a standard error over the value's size."""
    found: dict[str, Any] = {}
    if fits.growth:
        sexes = fits.fish["growth"]["sex"]
        found |= _of_growth(fits.growth, len(sexes))
        apart = {sex: _of_growth(one, (sexes == sex).sum()) for sex, one in fits.by_sex.items()}
        found |= {"sexes": apart} if apart else {}
    if fits.max_age > 0:
        found["max_age"] = _value(fits.max_age, None, "The oldest fish aged")
        cv, source = cv_of(LONGEVITY_LOG_SD), f"{M_TIMES_LONGEVITY} over the oldest age"
        found["m"] = _value(M_TIMES_LONGEVITY / fits.max_age, cv, source)
    if ogive := fits.ogive:
        source = f"Fitted to {len(fits.fish['maturity']):,} staged fish"
        found["l_mat"] = _value(ogive.l50, ogive.l50_se / ogive.l50, source)
        found |= (
            {"l_mat95": _value(ogive.l95, ogive.l95_se / ogive.l95, source)}
            if ogive.l95 > 0
            else {}
        )
    if line := fits.length_weight:
        found["b"] = _value(
            line.b, line.b_se / line.b, f"Fitted to {len(fits.fish['weight']):,} weighed fish"
        )
    return found
