"""Derive the life-history values that a stock was not given.

They are fitted to any fish whose age, maturity or weight was recorded. What is still missing is
borrowed from FishLife, a database of predictions by species, if the stock has a `scientific_name`.

A source is one or more input files under one name in the config. Its `doubts` are questions for the
user, keyed by subject, that need an answer only if that subject is used. Functions that take
`notes` append messages for the report to it.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd
from pydantic import ValidationError

from lbar.biology import ages
from lbar.biology.borrowing import BORROWED, borrowed_values
from lbar.biology.growth import GrowthCurve, number_of
from lbar.biology.sample_fits import LEAST_REACHED, SampleFits, fit_samples
from lbar.biology.stock import rounded_value
from lbar.config.base import describe
from lbar.config.life_history import LifeHistoryValues, Value
from lbar.config.project import Config
from lbar.config.source import Filters, Reading
from lbar.config.stock import StockSettings
from lbar.core import units
from lbar.core.messages import Notes
from lbar.data import screening
from lbar.data.hidden_groups import open_questions
from lbar.data.observations import Observations, Sources, known_values
from lbar.data.sample import check_scale
from lbar.errors import InputError, Problems
from lbar.ingest import dataset, filters
from lbar.ingest.fishlife import Taxon, find_taxon

# A stated `max_age` that would set M is refused if an aged fish is over this many times as old.
OUTLIVES = 1.2
_COLUMNS = [
    "line", "length", "length_type", "count", "age", "written_age", "is_plus", "has_age_unit",
    "weight", "mature", "sex",
]  # fmt: skip


class DerivedLife(NamedTuple):
    """The derived values, in the stock's unit of length, and where they came from.

    `fits` is None if no source has sampled fish, and `taxon` is None if nothing was borrowed.
    """

    values: LifeHistoryValues
    fits: SampleFits | None
    taxon: Taxon | None
    notes: Notes


def chosen_fish(
    source: dataset.Dataset,
    wanted: Filters,
    reading: Reading,
    notes: Notes,
    stated: LifeHistoryValues | None = None,
    *,
    strict: bool = False,
) -> pd.DataFrame:
    """Return a source's sampled fish that pass the filters, with their ages screened.

    Any filter on years is ignored. An InputError is raised if the user must first answer a question
    about these fish, such as which species to use or what the codes for sex mean.
    """
    assert source.fish is not None
    wanted = wanted.model_copy(update={"years": None})
    rows = source.fish[filters.select(source.fish, wanted, source.aliases, strict=strict)]
    if not filters.names_species(wanted, source.aliases):
        screening.require_one_species([rows])
    if questions := open_questions(rows, source, wanted):
        raise InputError(*questions)
    if "sex" in source.doubts and len(filters.present(rows["sex"])) > 1:
        # Unknown sex codes do not affect pooled growth, but the maturity ogive needs the females.
        if rows["mature"].notna().any():
            raise InputError(source.doubts["sex"])
        notes.add(source.doubts["sex"])
    for note in source.notes:
        notes.add(note, topic="samples")
    for warning in (*source.warnings, *dataset.remarks(rows, dataset.WARN)):
        notes.add(warning, is_warning=True, topic="samples")
    rows = rows.assign(sex=rows["sex_name"], length=rows["length"].where(rows["fault"] == ""))
    centimetres = units.length_factor(source.unit or "cm", "cm")
    return ages.screened(
        rows.filter(_COLUMNS), reading, centimetres, stated or LifeHistoryValues(), notes
    )


def length_type_of(fish: pd.DataFrame) -> str:
    """Return the fish's type of length, such as "fork", or "" if unknown. Refuse mixed types."""
    types = filters.present(fish["length_type"]) if "length_type" in fish else []
    if len(types) > 1:
        raise InputError.of("aged_lengths_mixed", types=types)
    return "".join(types)


def _conversion(
    from_type: str, to_type: str, settings: StockSettings, unit: str | None
) -> tuple[float, float]:
    """Return the intercept and slope that convert lengths of `from_type` to `to_type`."""
    if not to_type or from_type in ("", to_type):
        return 0, 1
    for conversion in settings.conversions:
        if units.length_type_name(conversion.source_type) == from_type:
            to_unit = units.length_factor(conversion.unit, unit) if conversion.unit and unit else 1
            return conversion.a * to_unit, conversion.b
    raise InputError.of("aged_other_length_type", own=from_type, kind=to_type)


def _fit_sampled_fish(
    settings: StockSettings,
    sources: Sources,
    readings: Mapping[str, Reading],
    unit: str | None,
    length_type: str,
    notes: Notes,
) -> SampleFits | None:
    """Pool and fit the sampled fish of all the stock's sources, or return None if there are none.

    Lengths are first converted to the stock's unit and type. Of the stock-wide filters only the
    species applies, since growth does not depend on what caught the fish.
    """
    life = settings.life_history
    all_filters = (settings.filters, *(use.filters for use in settings.sources))
    species_lists = (filters.chosen("species", wanted, {}) for wanted in all_filters)
    species: list[str] = next(filter(None, species_lists), [])
    problems = Problems()
    parts = []
    all_places = []
    size_limits = []
    design = None
    for use in settings.sources:
        source = sources[use.source]
        if source.fish is None:
            continue
        reading = readings[use.source]
        wanted = use.filters
        if not filters.names_species(wanted, source.aliases):
            wanted = wanted.model_copy(update={"species": species})
        places = [f"sources.{use.source}", *source.fish["file"].cat.categories]
        all_places += places
        with problems.gather(*places):
            fish = chosen_fish(source, wanted, reading, notes, life)
            measured_as = length_type_of(fish)
            factor = screening.unit_factor(source, unit)
            # This doubt means that the file has several columns of length. The column that was read
            # is accepted only if it has the stock's own type of length.
            if "length" in source.doubts and measured_as != length_type:
                raise InputError(source.doubts["length"])
            intercept, slope = _conversion(measured_as, length_type, settings, unit)
            parts.append(fish.assign(length=(intercept + slope * factor * fish["length"]).round(9)))
            design = design or reading.sampling
            # A limit of 0 says that there was none.
            limit = reading.size_limit
            if limit is not None:
                size_limits.append(limit and intercept + slope * factor * limit)
    problems.raise_any()
    if not parts:
        return None
    fish = pd.concat(parts)
    limit = max(size_limits, default=None)
    with problems.gather(*all_places):
        try:
            fits = fit_samples(fish, design, limit)
        except InputError as error:
            # When the user gives Linf and K, the fitted growth is not used, so there is no need to
            # ask how the fish were chosen.
            if not (life.k and life.linf and error.problems[0].code == "sampling_unclear"):
                raise
            fits = fit_samples(fish, "random", limit)
    problems.raise_any()
    notes += fits.notes
    # Discard growth curves from fish too young to show Linf. `fit_samples` has already warned of
    # it.
    if fits.reached < LEAST_REACHED:
        fits.growth = None
        fits.by_sex = {}
    return fits


def _growth_values(curve: GrowthCurve, fish: pd.DataFrame) -> dict[str, Value]:
    linf_cv, k_cv, t0_se, spread_cv = curve.sds
    source = f"Fitted to {number_of(fish):,} aged fish"
    return {
        "linf": rounded_value(curve.linf, linf_cv, source),
        "k": rounded_value(curve.k, k_cv, source, correlation=round(curve.correlation, 4)),
        "t0": rounded_value(curve.t0, t0_se / (abs(curve.t0) + 1e-9), source),
        "cv_length": rounded_value(curve.cv_length, spread_cv, source),
    }


def values_of_fits(fits: SampleFits) -> dict[str, Any]:
    """Return the fitted values, rounded and keyed as in the config's `life_history` section."""
    values: dict[str, Any] = {}
    if fits.growth:
        aged = fits.fish["growth"]
        values |= _growth_values(fits.growth, aged)
        for sex, curve in fits.by_sex.items():
            values.setdefault("sexes", {})[sex] = _growth_values(curve, aged[aged["sex"] == sex])
    return values | {name: rounded_value(*estimate) for name, estimate in fits.estimates.items()}


def _validated(values: Mapping[str, Any]) -> LifeHistoryValues:
    try:
        return LifeHistoryValues.model_validate(values)
    except ValidationError as error:
        problems = describe(error, LifeHistoryValues)
        faults = [": ".join([*map(str, path), text]) for path, text in problems]
        raise InputError.of("fitted_implausible", found=faults) from None


def derive_life(
    observed: Observations, key: str, config: Config, sources: Sources, taxon: Taxon | None = None
) -> DerivedLife:
    """Fit and borrow the life history of the stock named `key` in the config.

    A rebuild of a stored run passes `taxon`, FishLife's prediction, so that no download is needed.
    """
    settings = config.stocks[key]
    notes = Notes()
    length_type = units.length_type_name(settings.length_type or observed.length_type)
    fits = _fit_sampled_fish(settings, sources, config.sources, observed.unit, length_type, notes)
    values = values_of_fits(fits) if fits else {}
    # Nothing has been derived yet, so all that is known was stated.
    stated = known_values(settings, observed)
    if fits and "max_age" in stated and "m" not in stated:
        longevity = stated["max_age"].value
        if fits.max_age > OUTLIVES * longevity:
            raise InputError.of("max_age_outlived", max_age=longevity, oldest=fits.max_age)
    known = known_values(settings, replace(observed, derived=_validated(values)))
    name = settings.scientific_name
    if name and BORROWED - {*known}:
        taxon = taxon or find_taxon(name, settings.family, config.mirror)
        values |= borrowed_values(taxon, known, settings, observed, length_type, notes)
    else:
        taxon = None
    if "linf" in values and "linf" not in stated:
        check_scale(observed, values["linf"].value, notes)
    return DerivedLife(_validated(values), fits, taxon, notes)
