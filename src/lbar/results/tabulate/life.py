"""The life history that was fitted or borrowed, and the way back from its tables."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from lbar.assessment.fit_life_history import FittedLife
from lbar.config.life_history import LifeHistoryValues, Value
from lbar.dynamics.logistic import logistic
from lbar.ingest.fishlife import Taxon
from lbar.life.borrowing import NAMES
from lbar.life.samples import SampleFits
from lbar.models.result import NORMAL_90
from lbar.results import Tables
from lbar.rounding import round_step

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
