"""Stage fit_life_history: the values that were not given, from sampled fish or from FishLife.

The life history that was fitted or borrowed, and the way back from its tables.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from lbar.biology import borrowing
from lbar.biology.borrowing import NAMES
from lbar.biology.sample_fits import SampleFits
from lbar.biology.sampled_fish import checked, fits_of, significant, values_of_fits
from lbar.biology.stock import uncertainty_of
from lbar.config.life_history import LifeHistoryValues, Value
from lbar.config.project import Config
from lbar.config.stock import StockSettings
from lbar.core import units
from lbar.core.arrays import round_step
from lbar.core.curves import logistic
from lbar.core.messages import Notes, say
from lbar.data.observations import Observations, given_values
from lbar.data.sample import Sample, check_scale
from lbar.errors import InputError
from lbar.ingest.dataset import Dataset
from lbar.ingest.fishlife import Taxon, find_taxon
from lbar.models.data import log_sd
from lbar.models.result import NORMAL_90
from lbar.results import Tables
from lbar.status import Uncertainty

BORROWED = ("linf", "k", "m", "l_mat")
# Longest fish that are this many times off FishLife's Linf are in another unit, or of another fish.
OTHER_UNIT = 6.0
# An aged fish this many times the stated longevity contradicts it.
OUTLIVES = 1.2


@dataclass(frozen=True, eq=False)
class FittedLife:
    """`values` are in the stock's unit, and yield to any given. `notes` are this stage's."""

    values: LifeHistoryValues = field(default_factory=LifeHistoryValues)
    fits: SampleFits | None = None
    taxon: Taxon | None = None
    notes: Notes = field(default_factory=Notes)

    def added_to(self, sample: Sample) -> Sample:
        observed = replace(sample.observed, derived=self.values)
        return replace(sample, observed=observed, notes=Notes([*sample.notes, *self.notes]))


def _length_type(settings: StockSettings, observed: Observations) -> str:
    return units.length_type_name(settings.length_type or observed.length_type)


def _in_stocks_lengths(
    taxon: Taxon, settings: StockSettings, observed: Observations, notes: Notes
) -> borrowing.Prediction:
    kind, to_unit = (
        _length_type(settings, observed),
        units.length_factor("cm", observed.unit or "cm"),
    )
    share, sd = (
        borrowing.SHARE_OF_TOTAL.get(kind or "total", borrowing.OTHER_SHARE),
        borrowing.SHARE_SD,
    )
    for one in settings.conversions:
        if units.length_type_name(one.source_type) == "total":
            start = one.a * units.length_factor(one.unit or observed.unit or "cm", "cm")
            share, sd = one.b + start / math.exp(taxon.means[0]), 0
    if not kind:
        notes.note("fishlife_type_unknown")
    elif kind != "total":
        code = "fishlife_type_assumed" if sd else "fishlife_type_converted"
        notes.add(say(code, kind=kind, share=share))
    prediction = borrowing.Prediction(taxon.means, taxon.covariance).widened()
    return prediction.in_lengths(share * to_unit, sd * (kind != "total"))


def _borrowed(
    taxon: Taxon,
    known: Mapping[str, Value],
    settings: StockSettings,
    observed: Observations,
    notes: Notes,
) -> dict[str, Value]:
    prediction = _in_stocks_lengths(taxon, settings, observed, notes)
    own, cvs = math.exp(prediction.means[0]), uncertainty_of(settings, known)
    measured = {name: known[name].value for name in borrowing.NAMES if name in known}
    for name, value in measured.items():
        # The oldest fish seen measures longevity as well as it does M.
        prediction = prediction.given(name, value, log_sd(getattr(cvs, name, Uncertainty.m)))
    if "linf" not in known and observed.all_lengths is not None:
        longest = borrowing.longest_fish(observed.all_lengths)
        if not 1 / OTHER_UNIT < longest / own < OTHER_UNIT:
            raise InputError.of("fishlife_far_off", longest=longest, linf=own, unit=observed.unit)
        implied = longest / borrowing.longest_over_linf(prediction.m_over_k)
        prediction = prediction.given("linf", implied, borrowing.LONGEST_SD)
        notes.note(
            "fishlife_longest", longest=longest, implied=implied, linf=own, unit=observed.unit
        )
    source = f"FishLife, for {'' if taxon.rank == 'species' else f'the {taxon.rank} '}{taxon.name}"
    return {
        name: Value(
            value=significant(value),
            cv=borrowing.cv_of(prediction.log_sd(name)),
            correlation=round(prediction.growth_correlation, 3) if name == "k" else None,
            borrowed=True,
            source=source,
        )
        for name, value in prediction.medians(measured).items()
        if name in BORROWED
    }


def fit_life_history(
    observed: Observations,
    key: str,
    config: Config,
    sources: Mapping[str, Dataset],
    stored: Taxon | None = None,
) -> FittedLife:
    """What the config or a data file gives comes first, then the fish, and FishLife last.

    A rebuild gives the taxon that was `stored`, so as to need no download.
    """
    settings, notes, taxon = config.stocks[key], Notes(), None
    has_fish = any(one.fish is not None for one in sources.values())
    kind = _length_type(settings, observed) if has_fish else ""
    fits = fits_of(settings, sources, config.sources, observed.unit, kind)
    notes += fits.notes if fits else []
    found = values_of_fits(fits) if fits else {}
    stated = given_values(settings, observed)
    if fits and "max_age" in stated and "m" not in stated:
        longevity = stated["max_age"].value
        if fits.max_age > OUTLIVES * longevity:
            raise InputError.of("max_age_outlived", max_age=longevity, oldest=fits.max_age)
    known = given_values(settings, replace(observed, derived=checked(found)))
    if settings.scientific_name and {*BORROWED} - {*known}:
        taxon = stored or find_taxon(settings.scientific_name, settings.family, config.mirror)
        notes.note("fishlife_credit")
        if taxon.rank != "species":
            name = settings.scientific_name
            notes.warn(
                "fishlife_fallback", name=name, rank=taxon.rank, taxon=taxon.name, near=taxon.near
            )
        found |= _borrowed(taxon, known, settings, observed, notes)
    if "linf" in found and "linf" not in stated:
        check_scale(observed, found["linf"].value, notes)
    return FittedLife(checked(found), fits, taxon, notes)


POINTS, CLASSES = 60, 20
_OF_A_VALUE = {"value", "cv", "correlation", "borrowed", "source"}


def _by_class(rows: pd.DataFrame, x: str, y: str, classes: Any) -> pd.DataFrame:
    """No single fish is shown, unless it is alone in its class."""
    sums = rows[[x, y]].mul(rows["count"], axis=0).groupby(classes).sum()
    fish = rows["count"].groupby(classes).sum()
    return pd.DataFrame(
        {"x": sums[x] / fish, "observed": sums[y] / fish, "fish": fish.round().astype(int)}
    )


def _fits(fits: SampleFits) -> Iterator[tuple[str, str, Any]]:
    if fits.growth:
        aged = fits.fish["growth"]
        ages = np.linspace(min(0, aged["age"].min()), aged["age"].max(), POINTS)
        for sex, curve in (fits.by_sex or {"": fits.growth}).items():
            rows = aged[aged["sex"] == sex] if sex else aged
            yield (
                "growth",
                sex,
                _by_class(
                    rows, "age", "length", rows["age"] // min(round_step(ages[-1], CLASSES), 1)
                ),
            )
            mean, spread = (
                curve.length_at(own := ages[ages > curve.t0]),
                NORMAL_90 * curve.cv_length,
            )
            yield (
                "growth",
                sex,
                {
                    "x": own,
                    "predicted": mean,
                    "lower": mean * (1 - spread),
                    "upper": mean * (1 + spread),
                },
            )
    for name, column in (("maturity", "mature"), ("weight", "weight")):
        if (rows := fits.fish.get(name)) is None:
            continue
        lengths = np.linspace(rows["length"].min(), rows["length"].max(), POINTS)
        yield (
            name,
            "",
            _by_class(
                rows, "length", column, rows["length"] // round_step(np.ptp(lengths), CLASSES)
            ),
        )
        if name == "weight" and (line := fits.length_weight):
            yield name, "", {"x": lengths, "predicted": line.a * lengths**line.b}
        elif ogive := fits.ogive:
            rise = np.fmax(ogive.l95 - ogive.l50, 0.01 * ogive.l50)
            yield name, "", {"x": lengths, "predicted": logistic(lengths, ogive.l50, rise)}


def of_life(found: FittedLife) -> Tables:
    tables = Tables("fit_life_history")
    for sex, values in (("", found.values), *(found.values.sexes or ())):
        for name, one in ((name, one) for name, one in values if isinstance(one, Value)):
            tables.add(
                "fitted_life", parameter=name, sex=sex, **one.model_dump(include=_OF_A_VALUE)
            )
    for name, sex, columns in _fits(found.fits) if found.fits else ():
        tables.extend("sample_fits", {**columns, "fit_of": name, "sex": sex})
    if taxon := found.taxon:
        about = {"taxon": taxon.name, "rank": taxon.rank, "hint": taxon.near, "parameter": [*NAMES]}
        covariances = dict(zip(NAMES, taxon.covariance, strict=True))
        tables.extend("fishlife", about | {"log_mean": taxon.means} | covariances)
    return tables


def values_in(table: pd.DataFrame) -> LifeHistoryValues:
    """From fitted_life.csv."""
    found: dict[str, Any] = {}
    for row in table.to_dict("records"):
        own = found.setdefault("sexes", {}).setdefault(row["sex"], {}) if row["sex"] else found
        own[row["parameter"]] = {key: row[key] for key in _OF_A_VALUE if pd.notna(row[key])}
    return LifeHistoryValues.model_validate(found)


def taxon_in(table: pd.DataFrame) -> Taxon:
    """From fishlife.csv."""
    name, rank, hint = table[["taxon", "rank", "hint"]].iloc[0]
    return Taxon(name, rank, table["log_mean"].to_numpy(), table[[*NAMES]].to_numpy(), hint)
