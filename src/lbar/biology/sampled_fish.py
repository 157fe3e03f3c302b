"""A stock's sampled fish in its own lengths, and their fits as life-history values."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd
from pydantic import ValidationError

from lbar.biology import ages
from lbar.biology.borrowing import cv_of
from lbar.biology.growth import GrowthCurve, number_of
from lbar.biology.natural_mortality import LONGEVITY_LOG_SD, M_TIMES_LONGEVITY
from lbar.biology.sample_fits import LEAST_REACHED, SampleFits, fit_samples
from lbar.config.base import describe
from lbar.config.life_history import LifeHistoryValues, Value
from lbar.config.source import Filters, Reading
from lbar.config.stock import StockSettings
from lbar.core import units
from lbar.core.messages import Notes
from lbar.data import screening
from lbar.data import screening as pooling
from lbar.data.hidden_groups import open_questions
from lbar.errors import InputError, Problems
from lbar.ingest import dataset, filters
from lbar.ingest.dataset import Dataset

_COLUMNS = (
    "line", "length", "length_type", "count", "age", "written_age", "is_plus", "has_age_unit",
    "weight", "mature", "sex",
)  # fmt: skip


def significant(value: float) -> float:
    """Few enough digits that a table gives back the very number that was used."""
    return float(f"{value:.5g}")


def checked(values: Mapping[str, Any]) -> LifeHistoryValues:
    try:
        return LifeHistoryValues.model_validate(values)
    except ValidationError as error:
        faults = [
            ": ".join([*map(str, at), text]) for at, text in describe(error, LifeHistoryValues)
        ]
        raise InputError.of("fitted_implausible", found=faults) from None


def chosen_fish(
    source: Dataset,
    wanted: Filters,
    reading: Reading,
    notes: Notes,
    *,
    strict: bool = False,
    known_k: float | None = None,
    known_m: float | None = None,
) -> pd.DataFrame:
    """Return the fish that pass the filters, once no question about them is open."""
    assert source.fish is not None
    wanted = wanted.model_copy(update={"years": None})
    rows = source.fish[filters.select(source.fish, wanted, source.aliases, strict=strict)]
    if not filters.names_species(wanted, source.aliases):
        pooling.require_one_species([rows])
    if questions := open_questions(rows, source, wanted):
        raise InputError(*questions)
    if "sex" in source.doubts and len(filters.present(rows["sex"])) > 1:
        # Growth of the sexes together is right whichever is which, but the ogive is the females'.
        if rows["mature"].notna().any():
            raise InputError(source.doubts["sex"])
        notes.add(source.doubts["sex"])
    for note in source.notes:
        notes.add(note, topic="samples")
    for warning in (*source.warnings, *dataset.remarks(rows, dataset.WARN)):
        notes.add(warning, is_warning=True, topic="samples")
    rows = rows.assign(sex=rows["sex_name"], length=rows["length"].where(rows["fault"] == ""))
    return ages.screened(
        rows[[name for name in _COLUMNS if name in rows]],
        notes,
        oldest_age=reading.oldest_age,
        plus_group=reading.plus_group,
        centimetres=units.length_factor(source.unit or "cm", "cm"),
        known_k=known_k,
        known_m=known_m,
    )


def length_type_of(rows: pd.DataFrame) -> str:
    types = filters.present(rows["length_type"]) if "length_type" in rows else []
    if len(types) > 1:
        raise InputError.of("aged_lengths_mixed", types=types)
    return "".join(types)


def _conversion(
    own_type: str, settings: StockSettings, unit: str | None, kind: str
) -> tuple[float, float]:
    """Return the intercept and slope from one type of length to the stock's."""
    if not kind or own_type in ("", kind):
        return 0, 1
    for conversion in settings.conversions:
        if units.length_type_name(conversion.source_type) == own_type:
            to_unit = units.length_factor(conversion.unit, unit) if conversion.unit and unit else 1
            return conversion.a * to_unit, conversion.b
    raise InputError.of("aged_other_length_type", own=own_type, kind=kind)


def fits_of(
    settings: StockSettings,
    sources: Mapping[str, Dataset],
    readings: Mapping[str, Reading],
    unit: str | None,
    kind: str,
) -> SampleFits | None:
    """Of the stock's filters only the species applies, as fish grow alike whatever catches them."""
    uses = [use for use in settings.sources if sources[use.source].fish is not None]
    if not uses:
        return None
    places = {
        name: [f"sources.{name}", *source.fish["file"].cat.categories]
        for name, source in sources.items()
        if source.fish is not None
    }
    parts, problems, notes, design, limits = [], Problems(), Notes(), None, []
    known_k = settings.life_history.k.value if settings.life_history.k else None
    known_m = settings.life_history.m.value if settings.life_history.m else None
    for use in uses:
        source, reading, wanted = sources[use.source], readings[use.source], use.filters
        if not filters.names_species(wanted, source.aliases):
            stocks = (settings.filters, *(other.filters for other in settings.sources))
            species = (filters.chosen("species", listed, {}) for listed in stocks)
            wanted = wanted.model_copy(update={"species": next(filter(None, species), [])})
        with problems.gather(*places[use.source]):
            rows = chosen_fish(source, wanted, reading, notes, known_k=known_k, known_m=known_m)
            own_type, factor = length_type_of(rows), screening.unit_factor(source, unit)
            # Of several types of length, only the stock's own is sure to be the one wanted.
            if "length" in source.doubts and own_type != kind:
                raise InputError(source.doubts["length"])
            intercept, slope = _conversion(own_type, settings, unit, kind)
            parts.append(rows.assign(length=(intercept + slope * factor * rows["length"]).round(9)))
            design = design or reading.sampling
            if reading.size_limit is not None:
                limits.append(
                    reading.size_limit and intercept + slope * factor * reading.size_limit
                )
    problems.raise_any()
    with problems.gather(*(place for use in uses for place in places[use.source])):
        fish, limit = pd.concat(parts), max(limits, default=None)
        try:
            fits = fit_samples(fish, design, limit)
        except InputError as error:
            # Where Linf and K are given, how the fish were chosen changes nothing that is used.
            has_growth = known_k and settings.life_history.linf
            if not has_growth or error.problems[0].code != "sampling_unclear":
                raise
            fits = fit_samples(fish, "random", limit)
    problems.raise_any()
    fits.notes[:0] = notes
    if fits.reached < LEAST_REACHED:
        fits.growth, fits.by_sex = None, {}
    return fits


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
    values: dict[str, Any] = {}
    if fits.growth:
        aged = fits.fish["growth"]
        values |= _of_growth(fits.growth, number_of(aged))
        for sex, curve in fits.by_sex.items():
            values.setdefault("sexes", {})[sex] = _of_growth(
                curve, number_of(aged[aged["sex"] == sex])
            )
    if fits.max_age > 0:
        values["max_age"] = _value(fits.max_age, None, "The oldest fish aged")
        cv, source = cv_of(LONGEVITY_LOG_SD), f"{M_TIMES_LONGEVITY} over the oldest age"
        values["m"] = _value(M_TIMES_LONGEVITY / fits.max_age, cv, source)
    if ogive := fits.ogive:
        source = f"Fitted to {number_of(fits.fish['maturity']):,} staged fish"
        values["l_mat"] = _value(ogive.l50, ogive.l50_se / ogive.l50, source)
        values |= (
            {"l_mat95": _value(ogive.l95, ogive.l95_se / ogive.l95, source)}
            if ogive.l95 > 0
            else {}
        )
    if line := fits.length_weight:
        values["b"] = _value(
            line.b, line.b_se / line.b, f"Fitted to {len(fits.fish['weight']):,} weighed fish"
        )
    return values
