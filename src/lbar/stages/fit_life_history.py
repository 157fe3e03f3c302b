"""Stage fit_life_history: fit or borrow the life-history values that were not given.

Values are fitted to sampled fish, or borrowed from the FishLife database. The stage passes on the
stock's sample with those values added. `values_in` and `taxon_in` read the stage's tables back, so
that a run can be rebuilt from its stored results.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lbar.biology.borrowing import NAMES
from lbar.biology.sample_fits import SampleFits
from lbar.biology.sampled_fish import derive_life
from lbar.config.life_history import LifeHistoryValues
from lbar.config.project import Config
from lbar.core.arrays import round_step
from lbar.core.messages import Notes
from lbar.data.observations import values_of
from lbar.data.sample import Sample
from lbar.ingest.fishlife import Taxon
from lbar.models.result import NORMAL_90
from lbar.results import Tables
from lbar.stages import Load
from lbar.stages.select_lc import ScreenedStock

# The number of points on a fitted curve, and about how many classes the observed fish are put in.
POINTS, CLASSES = 60, 20
_VALUE_COLUMNS = {"value", "cv", "correlation", "borrowed", "source"}


def fit_life_history(
    key: str,
    sample: Sample,
    config: Config,
    load: Load,
    tables: Tables,
    notes: Notes,
    stored_taxon: Taxon | None = None,
) -> ScreenedStock:
    life = derive_life(sample.observed, key, config, load(config.sources_of(key)), stored_taxon)
    notes += life.notes
    for sex, section in (("", life.values), *(life.values.sexes or ())):
        for name, value in values_of(section, None).items():
            row = value.model_dump(include=_VALUE_COLUMNS)
            tables.add("fitted_life", parameter=name, sex=sex, **row)
    if life.fits:
        _add_sample_fits(life.fits, tables)
    if taxon := life.taxon:
        about = {"taxon": taxon.name, "rank": taxon.rank, "hint": "", "parameter": [*NAMES]}
        covariances = dict(zip(NAMES, taxon.covariance, strict=True))
        tables.extend("fishlife", {**about, "log_mean": taxon.means, **covariances})
    return ScreenedStock(replace(sample, observed=replace(sample.observed, derived=life.values)))


def _class_means(fish: pd.DataFrame, x: str, y: str, width: float) -> dict[str, pd.Series]:
    """Return the means of the columns `x` and `y`, and the number of fish, in each class of `x`.

    The classes are `width` wide. A single fish's values are thus shown only if it is alone in its
    class.
    """
    classes = fish[x] // width
    sums = fish[[x, y]].mul(fish["count"], axis=0).groupby(classes).sum()
    counts = fish["count"].groupby(classes).sum()
    return {"x": sums[x] / counts, "observed": sums[y] / counts, "fish": counts.round().astype(int)}


def _add_sample_fits(fits: SampleFits, tables: Tables) -> None:
    """Tabulate each curve that was fitted to sampled fish, with the observed means by class."""

    def add(fit_of: str, sex: str = "", **columns: Any) -> None:
        tables.extend("sample_fits", {"fit_of": fit_of, "sex": sex, **columns})

    if fits.growth:
        aged = fits.fish["growth"]
        all_ages = np.linspace(min(0, aged["age"].min()), aged["age"].max(), POINTS)
        width = min(round_step(all_ages[-1], CLASSES), 1)
        for sex, curve in (fits.by_sex or {"": fits.growth}).items():
            fish = aged[aged["sex"] == sex] if sex else aged
            add("growth", sex, **_class_means(fish, "age", "length", width))
            ages = all_ages[all_ages > curve.t0]
            mean = curve.length_at(ages)
            reach = mean * NORMAL_90 * curve.cv_length
            add("growth", sex, x=ages, predicted=mean, lower=mean - reach, upper=mean + reach)
    for name, value_at in fits.curves.items():
        fish = fits.fish[name]
        column = "mature" if name == "maturity" else name
        lengths = np.linspace(fish["length"].min(), fish["length"].max(), POINTS)
        add(name, **_class_means(fish, "length", column, round_step(np.ptp(lengths), CLASSES)))
        add(name, x=lengths, predicted=value_at(lengths))


def values_in(fitted_life: pd.DataFrame) -> LifeHistoryValues:
    """Return the life-history values that are stored in the table `fitted_life`."""
    values: dict[str, Any] = {}
    for row in fitted_life.to_dict("records"):
        section = (
            values.setdefault("sexes", {}).setdefault(row["sex"], {}) if row["sex"] else values
        )
        section[row["parameter"]] = {key: row[key] for key in _VALUE_COLUMNS if pd.notna(row[key])}
    return LifeHistoryValues.model_validate(values)


def taxon_in(fishlife: pd.DataFrame) -> Taxon:
    """Return the FishLife taxon that is stored in the table `fishlife`."""
    name, rank = fishlife[["taxon", "rank"]].iloc[0]
    return Taxon(name, rank, fishlife["log_mean"].to_numpy(), fishlife[[*NAMES]].to_numpy())
