"""Derive the life-history values that a stock was not given.

They are fitted to any fish that were aged, staged or weighed. What is still missing is borrowed
from FishLife, a database of predictions by species, if the stock has a `scientific_name`.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd
from pydantic import ValidationError

from lbar.biology import ages, borrowing
from lbar.biology.growth import GrowthCurve, number_of
from lbar.biology.life_history import Uncertainty
from lbar.biology.natural_mortality import LONGEVITY_LOG_SD, M_TIMES_LONGEVITY
from lbar.biology.sample_fits import LEAST_REACHED, SampleFits, fit_samples
from lbar.biology.stock import uncertainty_of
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

BORROWED = {"linf", "k", "m", "l_mat"}
# Longest fish that are this many times off FishLife's Linf are in another unit, or of another fish.
OTHER_UNIT = 6.0
# An aged fish this many times the stated longevity contradicts it.
OUTLIVES = 1.2
_COLUMNS = [
    "line", "length", "length_type", "count", "age", "written_age", "is_plus", "has_age_unit",
    "weight", "mature", "sex",
]  # fmt: skip


@dataclass
class DerivedLife:
    """The derived values in the stock's unit, with the fits and FishLife's taxon behind them."""

    values: LifeHistoryValues = field(default_factory=LifeHistoryValues)
    fits: SampleFits | None = None
    taxon: Taxon | None = None
    notes: Notes = field(default_factory=Notes)


def chosen_fish(
    source: dataset.Dataset,
    wanted: Filters,
    reading: Reading,
    notes: Notes,
    *,
    strict: bool = False,
    known_k: float | None = None,
    known_m: float | None = None,
) -> pd.DataFrame:
    """Return the fish of any year that pass the filters, once no question about them is open."""
    assert source.fish is not None
    wanted = wanted.model_copy(update={"years": None})
    rows = source.fish[filters.select(source.fish, wanted, source.aliases, strict=strict)]
    if not filters.names_species(wanted, source.aliases):
        screening.require_one_species([rows])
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
        rows.filter(_COLUMNS),
        notes,
        oldest_age=reading.oldest_age,
        plus_group=reading.plus_group,
        centimetres=units.length_factor(source.unit or "cm", "cm"),
        known_k=known_k,
        known_m=known_m,
    )


def length_type_of(fish: pd.DataFrame) -> str:
    types = filters.present(fish["length_type"]) if "length_type" in fish else []
    if len(types) > 1:
        raise InputError.of("aged_lengths_mixed", types=types)
    return "".join(types)


def _conversion(
    from_type: str, to_type: str, settings: StockSettings, unit: str | None
) -> tuple[float, float]:
    """Return the intercept and slope from one type of length to the stock's."""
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
    """Fit the fish of all the stock's sources that have any, in the stock's unit and type.

    Of the stock's filters only the species applies, as fish grow alike whatever catches them.
    """
    life = settings.life_history
    known_k = life.k.value if life.k else None
    known_m = life.m.value if life.m else None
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
            fish = chosen_fish(source, wanted, reading, notes, known_k=known_k, known_m=known_m)
            measured_as = length_type_of(fish)
            factor = screening.unit_factor(source, unit)
            # Of several types of length, only the stock's own is sure to be the one wanted.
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
            # Where Linf and K are given, how the fish were chosen changes nothing that is used.
            if not (life.k and life.linf and error.problems[0].code == "sampling_unclear"):
                raise
            fits = fit_samples(fish, "random", limit)
    problems.raise_any()
    notes += fits.notes
    if fits.reached < LEAST_REACHED:
        fits.growth = None
        fits.by_sex = {}
    return fits


def _value(value: float, cv: float | None, source: str, **more: Any) -> Value:
    """Round a value to so few digits that a table gives back the very number that was used."""
    cv = cv and min(round(cv, 5), 3)
    return Value(value=float(f"{value:.5g}"), cv=cv, source=source, **more)


def _growth_values(curve: GrowthCurve, fish: pd.DataFrame) -> dict[str, Value]:
    linf_cv, k_cv, t0_se, spread_cv = curve.sds
    source = f"Fitted to {number_of(fish):,} aged fish"
    return {
        "linf": _value(curve.linf, linf_cv, source),
        "k": _value(curve.k, k_cv, source, correlation=round(curve.correlation, 4)),
        "t0": _value(curve.t0, t0_se / (abs(curve.t0) + 1e-9), source),
        "cv_length": _value(curve.cv_length, spread_cv, source),
    }


def values_of_fits(fits: SampleFits) -> dict[str, Any]:
    """Return the fits by the keys of `life_history`. A CV is a standard error over its value."""
    values: dict[str, Any] = {}
    if fits.growth:
        aged = fits.fish["growth"]
        values |= _growth_values(fits.growth, aged)
        for sex, curve in fits.by_sex.items():
            values.setdefault("sexes", {})[sex] = _growth_values(curve, aged[aged["sex"] == sex])
    if fits.max_age > 0:
        values["max_age"] = _value(fits.max_age, None, "The oldest fish aged")
        values["m"] = _value(
            M_TIMES_LONGEVITY / fits.max_age,
            borrowing.cv_of(LONGEVITY_LOG_SD),
            f"{M_TIMES_LONGEVITY} over the oldest age",
        )
    if ogive := fits.ogive:
        source = f"Fitted to {number_of(fits.fish['maturity']):,} staged fish"
        values["l_mat"] = _value(ogive.l50, ogive.l50_se / ogive.l50, source)
        if ogive.l95 > 0:
            values["l_mat95"] = _value(ogive.l95, ogive.l95_se / ogive.l95, source)
    if line := fits.length_weight:
        source = f"Fitted to {len(fits.fish['weight']):,} weighed fish"
        values["b"] = _value(line.b, line.b_se / line.b, source)
    return values


def _prediction(
    taxon: Taxon, settings: StockSettings, unit: str, length_type: str, notes: Notes
) -> borrowing.Prediction:
    """Turn FishLife's prediction, in cm of total length, into the stock's unit and type."""
    share = borrowing.SHARE_OF_TOTAL.get(length_type or "total", borrowing.OTHER_SHARE)
    share_sd = 0 if length_type == "total" else borrowing.SHARE_SD
    for conversion in settings.conversions:
        if units.length_type_name(conversion.source_type) == "total":
            intercept = conversion.a * units.length_factor(conversion.unit or unit, "cm")
            share = conversion.b + intercept / math.exp(taxon.means[0])
            share_sd = 0
    if not length_type:
        notes.note("fishlife_type_unknown")
    elif length_type != "total":
        code = "fishlife_type_assumed" if share_sd else "fishlife_type_converted"
        notes.note(code, kind=length_type, share=share)
    prediction = borrowing.Prediction(taxon.means, taxon.covariance).widened()
    return prediction.in_lengths(share * units.length_factor("cm", unit), share_sd)


def _borrowed_values(
    prediction: borrowing.Prediction,
    source: str,
    known: Mapping[str, Value],
    settings: StockSettings,
    observed: Observations,
    notes: Notes,
) -> dict[str, Value]:
    """Update the prediction by the known values and the longest fish, and return the rest."""
    linf = math.exp(prediction.means[0])
    cvs = uncertainty_of(settings, known)
    measured = {name: known[name].value for name in borrowing.NAMES if name in known}
    for name, value in measured.items():
        # The oldest fish seen measures longevity as well as it does M.
        cv = getattr(cvs, name, Uncertainty.m)
        prediction = prediction.given(name, value, math.sqrt(math.log1p(cv**2)))
    if "linf" not in known and observed.all_lengths is not None:
        longest = borrowing.longest_fish(observed.all_lengths)
        if not 1 / OTHER_UNIT < longest / linf < OTHER_UNIT:
            raise InputError.of("fishlife_far_off", longest=longest, linf=linf, unit=observed.unit)
        implied = longest / borrowing.longest_over_linf(prediction.m_over_k)
        prediction = prediction.given("linf", implied, borrowing.LONGEST_SD)
        notes.note(
            "fishlife_longest", longest=longest, implied=implied, linf=linf, unit=observed.unit
        )
    return {
        name: _value(
            value,
            borrowing.cv_of(prediction.log_sd(name)),
            source,
            correlation=round(prediction.growth_correlation, 3) if name == "k" else None,
            borrowed=True,
        )
        for name, value in prediction.medians(measured).items()
        if name in BORROWED
    }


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
    """Fit and borrow a stock's life history. A rebuild gives the `taxon`, to need no download."""
    settings = config.stocks[key]
    life = DerivedLife()
    notes = life.notes
    length_type = units.length_type_name(settings.length_type or observed.length_type)
    life.fits = fits = _fit_sampled_fish(
        settings, sources, config.sources, observed.unit, length_type, notes
    )
    values = values_of_fits(fits) if fits else {}
    stated = known_values(settings, observed)
    if fits and "max_age" in stated and "m" not in stated:
        longevity = stated["max_age"].value
        if fits.max_age > OUTLIVES * longevity:
            raise InputError.of("max_age_outlived", max_age=longevity, oldest=fits.max_age)
    known = known_values(settings, replace(observed, derived=_validated(values)))
    name = settings.scientific_name
    if name and BORROWED - {*known}:
        life.taxon = taxon = taxon or find_taxon(name, settings.family, config.mirror)
        notes.note("fishlife_credit")
        source = f"FishLife, for {taxon.name}"
        if taxon.rank != "species":
            source = f"FishLife, for the {taxon.rank} {taxon.name}"
            notes.warn(
                "fishlife_fallback", name=name, rank=taxon.rank, taxon=taxon.name, near=taxon.near
            )
        prediction = _prediction(taxon, settings, observed.unit or "cm", length_type, notes)
        values |= _borrowed_values(prediction, source, known, settings, observed, notes)
    if "linf" in values and "linf" not in stated:
        check_scale(observed, values["linf"].value, notes)
    life.values = _validated(values)
    return life
