"""A stock, checked and ready to fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from lbar.arrays import Bools, Floats
from lbar.config.project import Config
from lbar.config.stock import StockSettings
from lbar.errors import BeyondLinfError, InputError, Problems
from lbar.ingest.dataset import Dataset
from lbar.ingest.sources import load_source
from lbar.lengths import Selectivity
from lbar.models import Effort, Fit, Index, Stock
from lbar.results import Tables
from lbar.status.overfishing import Status, status_of
from lbar.steps.preparing.confidentiality import withheld_years
from lbar.steps.preparing.life import Life, given_values, resolve_life
from lbar.steps.preparing.means import Means, take_means
from lbar.steps.preparing.observations import Observations, gather
from lbar.steps.preparing.selectivity import choose_selectivity
from lbar.wording import list_years


@dataclass(frozen=True, eq=False)
class Described:
    """What is known of a stock whether or not it can be fitted."""

    key: str
    settings: StockSettings
    observed: Observations
    means: Means
    life: Life
    withheld: Floats
    outside: pd.DataFrame | None
    is_simulated: bool
    tables: Tables

    def identity(self) -> dict[str, object]:
        """The columns that name and label this stock wherever it is listed."""
        return {
            "stock": self.key,
            "name": self.settings.name or self.key,
            "unit": self.observed.unit,
            "lc": self.means.lc.value,
            "years_sampled": len(np.unique(np.floor(self.means.table["year"]))),
            "simulated": self.is_simulated,
            "assumed_values": ", ".join(
                name for name, given in self.life.values.items() if given.assumed
            ),
        }

    def is_withheld(self, years: Floats | pd.Series) -> Bools:
        return np.isin(np.floor(years), self.withheld)


@dataclass(frozen=True, eq=False)
class Prepared(Described):
    """`selectivity` is None for a knife edge at Lc, wherever Lc is put."""

    stock: Stock
    selectivity: Selectivity | None

    def status(self, fit: Fit, position: int = 0) -> Status:
        target = self.settings.status.target_spr
        return status_of(fit, self.life.history, target, position, self.selectivity)


@dataclass(frozen=True, eq=False)
class BeyondLinf(Described):
    """A stock that no mean-length model can be fitted to."""

    why: BeyondLinfError


def fittable(members: Sequence[Described], tables: Tables) -> list[Stock]:
    """A complex's stocks, less any that cannot be fitted."""
    for one in members:
        if isinstance(one, BeyondLinf):
            tables.warn("models", f"{one.key} was left out of the complex. {one.why}")
    return [one.stock for one in members if isinstance(one, Prepared)]


def _column(series: pd.DataFrame, name: str) -> Floats:
    return series[name].to_numpy(dtype=float)


def _index(series: pd.DataFrame, settings: StockSettings) -> Index | None:
    if (options := settings.models.mlcr) is None:
        return None
    if "index" not in series:
        raise InputError(
            "The MLCR model needs an index, and no source has a column named index or cpue. Add"
            " one, or map it with `columns: {index: NAME}`."
        )
    cv = _column(series, "index_cv") if options.use_cv and "index_cv" in series else None
    return Index(
        series.index.to_numpy(),
        _column(series, "index"),
        cv,
        kind=options.index,
        error=options.error,
        weight=options.index_weight,
    )


def _effort(series: pd.DataFrame, settings: StockSettings, tables: Tables) -> Effort | None:
    if (options := settings.models.effort) is None:
        return None
    if "effort" in series and not options.derive:
        return Effort(series.index.to_numpy(), _column(series, "effort"))
    if "catch" not in series or "index" not in series:
        raise InputError(
            "The effort model needs a column of effort, or columns of catch and index to derive it"
            " from. Add a source that has them."
        )
    if len(zero := series.index[(series["index"] == 0) & series["catch"].notna()]):
        raise InputError(
            f"Effort cannot be derived in {list_years(zero)}, where the index is zero. Give effort"
            " itself."
        )
    tables.note(
        "note",
        "models",
        "Effort is derived as catch over index. Both must count the same thing: numbers, or"
        " weight.",
    )
    return Effort(series.index.to_numpy(), _column(series, "catch") / _column(series, "index"))


def build_stock(
    key: str,
    settings: StockSettings,
    observed: Observations,
    means: Means,
    values: Mapping[str, float],
    tables: Tables,
) -> Stock:
    problems, index, effort = Problems(), None, None
    with problems.gather():
        index = _index(observed.series, settings)
    with problems.gather():
        effort = _effort(observed.series, settings, tables)
    build = partial(
        Stock,
        *(_column(means.table, name) for name in ("year", "mean_length", "n")),
        linf=values["linf"],
        k=values["k"],
        lc=means.lc.value,
        m=values.get("m"),
        b=values.get("b"),
        length_weight=settings.models.mlcr.length_weight if settings.models.mlcr else 1.0,
        name=key,
    )
    if problems.found:
        with problems.gather():
            build()
        problems.raise_any()
    return build(index=index, effort=effort)


def _outside(settings: StockSettings, sources: Mapping[str, Dataset]) -> pd.DataFrame | None:
    if settings.outside is None:
        return None
    table = sources[settings.outside.source].series
    if table is None or not {"f", "relative_f"} & {*table.columns}:
        raise InputError(
            "outside.source has no F. Map its columns with `columns: {f: NAME, relative_f: NAME}`."
        )
    table = table.dropna(subset="year").reindex(columns=["year", "f", "relative_f"])
    if table["year"].duplicated().any():
        raise InputError("outside.source has two rows for one year. Keep one.")
    if settings.outside.f_reference:
        table["relative_f"] = table["f"] / settings.outside.f_reference
    return table.set_index("year").sort_index()


def where_columns(config: Config, source: str) -> list[str]:
    """The columns that any stock's `where` filters need from a source."""
    uses = [
        (stock, use)
        for stock in config.stocks.values()
        for use in stock.sources
        if use.source == source
    ]
    return list(
        dict.fromkeys(
            name for stock, use in uses for name in (*stock.filters.where, *use.filters.where)
        )
    )


def load_sources(config: Config, keys: list[str]) -> dict[str, Dataset]:
    names = dict.fromkeys(name for key in keys for name in config.sources_of(key))
    return {
        name: load_source(config.sources[name], config.mirror, where_columns(config, name))
        for name in names
    }


def _unit(settings: StockSettings, sources: Mapping[str, Dataset]) -> str:
    stated = (sources[use.source].unit for use in settings.sources if sources[use.source].constants)
    for unit in (settings.unit, *stated):
        if unit:
            return unit
    raise InputError("Set the stock's `unit` (mm, cm, m or in): the unit of its Linf, Lmat and Lc.")


def prepare(config: Config, key: str, sources: Mapping[str, Dataset]) -> Prepared | BeyondLinf:
    settings, tables, problems = config.stocks[key], Tables(), Problems()
    for caveat in settings.caveats:
        tables.warn("analyst", caveat)
    unit = _unit(settings, sources)
    # Whatever the data hold, the life history can still be checked in the same run.
    constants = any(sources[use.source].constants for use in settings.sources)
    observed, values = None, None
    with problems.gather():
        observed = gather(settings, sources, unit, tables)
    with problems.gather():
        if observed or not constants:
            values = given_values(settings, observed or Observations(unit))
            life = resolve_life(settings, values, unit, tables)
    with problems.gather():
        if observed:
            means = take_means(observed, settings, values["linf"].value if values else None, tables)
    with problems.gather():
        outside = _outside(settings, sources)
    problems.raise_any()
    assert observed is not None
    numbers = {name: given.value for name, given in life.values.items()}
    withheld = withheld_years(observed, config.confidentiality, tables)
    is_simulated = any(config.sources[use.source].simulated for use in settings.sources)
    known = key, settings, observed, means, life, withheld, outside, is_simulated, tables
    try:
        stock = build_stock(key, settings, observed, means, numbers, tables)
    except BeyondLinfError as error:
        # An Lc that the analyst typed beyond Linf is a mistake in the config, not in the stock.
        if (settings.lc.value or 0) >= life.history.linf:
            raise
        return BeyondLinf(*known, error)
    shared = observed.lengths
    if shared is not None:
        shared = shared[~np.isin(shared["year"], withheld)]
    selectivity = choose_selectivity(settings, shared, means.lc, life.history, tables)
    return Prepared(*known, stock, selectivity)
