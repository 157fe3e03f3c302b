"""Put a stock's data in the form that an estimator takes.

The mean-length estimators take a Stock, and the integrated model takes a Fishery.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from lbar.biology.stock import require_growth
from lbar.config.stock import StockSettings
from lbar.core.messages import NO_MESSAGE, Notes, as_message
from lbar.data.observations import known_values
from lbar.data.sample import Sample
from lbar.errors import BeyondLinfError, InputError, Problems
from lbar.models import Effort, Fishery, Index, Stock
from lbar.models.integrated.inputs import build_fishery, kind_of


@dataclass
class ModelData:
    """A stock's data for every estimator. The attribute `stock` is built and checked on creation.

    `key` is the stock's name, `means` has the columns year, mean length and sample size, `m` is
    natural mortality, and `b` is the length-weight exponent. Messages are added to `notes`.

    Mean lengths beyond Linf raise no error here. Instead `stock` is None, `obstacle` says why, and
    `is_in_other_unit` says whether the lengths seem to be in a different unit from Linf.
    """

    key: str
    sample: Sample
    means: pd.DataFrame
    settings: StockSettings
    notes: Notes
    m: float | None = None
    b: float | None = None

    def __post_init__(self) -> None:
        self.stock = None
        self.obstacle = NO_MESSAGE
        self.is_in_other_unit = False
        try:
            self.stock = self._build_stock()
        except BeyondLinfError as error:
            self.obstacle = as_message(error)
            self.is_in_other_unit = error.blames_units

    def for_estimator(self, name: str) -> Stock | Fishery | None:
        """Return an estimator's data, or None if mean lengths beyond Linf rule the estimator out.

        The integrated model accepts such lengths, unless they seem to be in the wrong unit.
        """
        if name == "integrated" and not self.is_in_other_unit:
            return build_fishery(self.key, self.sample, self.settings, self.notes)
        return self.stock

    def _build_stock(self) -> Stock:
        values = known_values(self.settings, self.sample.observed)
        require_growth(values)
        linf = values["linf"].value
        mlcr = self.settings.models.mlcr
        problems = Problems()
        with problems.gather():
            index = self._index()
        with problems.gather():
            effort = self._effort()
        build = partial(
            Stock,
            *self.means.to_numpy(dtype=float).T,
            linf=linf,
            k=values["k"].value,
            lc=self.sample.lc.value,
            m=self.m,
            b=self.b,
            length_weight=mlcr.length_weight if mlcr else 1.0,
            name=self.key,
        )
        # Means beyond Linf do stop the run if the index or effort is also invalid, or if the
        # analyst typed an Lc at or beyond Linf. All the problems are then reported together.
        if problems.messages or (self.settings.lc.value or 0) >= linf:
            with problems.gather():
                build()
            problems.raise_any()
        return build(index=index, effort=effort)

    def _index(self) -> Index | None:
        """Return the index for MLCR (mean lengths with a catch rate), or None if MLCR is off."""
        options = self.settings.models.mlcr
        series = self.sample.observed.series
        if not options:
            return None
        if "index" not in series:
            raise InputError.of("mlcr_needs_index")
        return Index(
            series.index,
            series["index"],
            series.get("index_cv") if options.use_cv else None,
            kind=kind_of("index", options.index, self.sample.observed),
            error=options.error,
            weight=options.index_weight,
        )

    def _effort(self) -> Effort | None:
        """Return the given effort, or else catch / index. It is None if the effort model is off."""
        options = self.settings.models.effort
        series = self.sample.observed.series
        if not options:
            return None
        if "effort" in series and not options.derive:
            effort = series["effort"].dropna()
        elif "catch" in series and "index" in series:
            zero_years = series.index[(series["index"] == 0) & series["catch"].notna()]
            if len(zero_years):
                raise InputError.of("effort_from_zero_index", zero=zero_years)
            self.notes.note("effort_derived")
            effort = (series["catch"] / series["index"]).dropna()
        else:
            raise InputError.of("effort_needs_series")
        # The model needs effort in every year, so years that were withheld for confidentiality are
        # filled by interpolation.
        last = max(effort.index.max(), self.means["year"].max())
        gaps = [year for year in self.sample.withheld if effort.index.min() < year < last]
        if not gaps:
            return Effort(effort.index, effort)
        self.notes.warn("effort_interpolated", gaps=gaps)
        years = np.union1d(effort.index, gaps)
        return Effort(years, np.interp(years, effort.index, effort))
