"""Read the lengths, catch, discards and indices of a Stock Synthesis data file.

The file is read as the manual says that the model reads it. A negative year or fleet sets a row
aside. A "super-period" is a run of rows that the model pools: a negative month opens one, and the
next closes it.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lbar.config.source import Reading, Role
from lbar.core.messages import Message, say
from lbar.core.wording import join_words
from lbar.errors import InputError, suggest
from lbar.ingest.containers.sheet import Column
from lbar.ingest.containers.text import TextSheet
from lbar.ingest.dataset import Dataset
from lbar.ingest.dates import spread_over_years
from lbar.ingest.layouts import synthesis_blocks as blocks
from lbar.ingest.layouts.header import YEARS_IN_ROWS, Header, header_of
from lbar.ingest.layouts.rows import category
from lbar.ingest.layouts.wide import read_years_in_rows
from lbar.ingest.series.entries import add_series
from lbar.ingest.series.uncertainty import cv_of_log_se

# What the manual's codes for units mean.
_KINDS_OF_CATCH: dict[float, str] = {1: "weight", 2: "numbers"}
_KINDS_OF_INDEX: dict[float, str] = {0: "numbers", 1: "weight"}
_DISCARDS_AS_A_FRACTION = 2
_DISCARDS_IN_NUMBERS = 3
_UNITS_OF_CATCH = {"weight": "t", "numbers": "1000 fish"}
_SHORTEST_YEAR_IN_MONTHS = 11.9


class _DataFile:
    """A data file's blocks, with the notes and warnings that reading them gives."""

    def __init__(self, sheet: TextSheet, reading: Reading) -> None:
        self.reading = reading
        self.notes: list[Message] = []
        self.warnings = []
        lines = list(blocks.lines_of(sheet))
        self.first_year, self.last_year, self.months = blocks.dimensions(lines)
        if 0 < sum(self.months) < _SHORTEST_YEAR_IN_MONTHS:
            raise InputError.of("synthesis_year_in_months", months=sum(self.months))
        lines, self.compositions = blocks.split_at_compositions(lines)
        series = blocks.series_330(lines)
        self.is_330 = series is not None
        try:
            self.series = series or blocks.series_324(lines)
        except (ValueError, StopIteration, OverflowError):
            self.series = blocks.SeriesBlocks()
            self.warnings.append(say("synthesis_series_unreadable"))
        self.detected = sheet.detected
        del self.detected["separator"]
        self.detected |= {"layout": "Stock Synthesis", "version": "3.30" if self.is_330 else "3.24"}

    def name(self, fleet: float) -> str:
        return self.series.names.get(fleet, f"fleet {fleet:g}")

    def names(self, fleets: Iterable[float]) -> str:
        """List some fleets in words, each once. A negative number is the same fleet, set aside."""
        return join_words(map(self.name, dict.fromkeys(map(abs, fleets))))

    def fleets_of_type(self, wanted: int) -> list[float]:
        return [fleet for fleet, kind in self.series.types.items() if kind == wanted]

    def kinds_of_catch(self, fleets: pd.Series) -> list[str]:
        """Return "weight" or "numbers" for each fleet's catch, or "" if its code is unknown."""
        return [_KINDS_OF_CATCH.get(self.series.catch_units[fleet], "") for fleet in fleets]

    def is_outside_years(self, table: pd.DataFrame, what: str) -> pd.Series:
        """Return which rows lie outside the model's years, adding a note that calls them `what`."""
        year = table["year"]
        is_outside = (year < self.first_year) | (year > self.last_year)
        if years := sorted(set(year[is_outside & (year > 0)])):
            self.notes.append(say("outside_model_years", what=what, years=years))
        return is_outside

    def super_periods(self, table: pd.DataFrame) -> Iterator[tuple[pd.DataFrame, dict[str, Any]]]:
        """Yield the rows of each super-period that spans years, with fields for a message."""
        # A super-period that is never closed runs to the last row.
        ends = [*np.flatnonzero(table["month"] < 0), len(table)]
        for start, end in zip(ends[::2], ends[1::2], strict=False):
            rows = table.iloc[start : end + 1]
            years = rows["year"].abs()
            if years.nunique() > 1:
                fleets = self.names(rows["fleet"])
                yield rows, {"fleets": fleets, "first": years.min(), "last": years.max()}

    def fitted_records(self, role: Role, what: str) -> pd.DataFrame:
        """Return the records of "catch", "index" or "discards" that Stock Synthesis would fit.

        If the config names fleets for that `role`, only their records are kept. Super-periods that
        span years are left out, with a warning that calls the records `what`. Each record has its
        fleet's codes for `units` and for the `distribution` of its error.
        """
        codes = self.series.codes.get(role, {})
        table = pd.DataFrame(
            [(*row, *codes.get(row[3], [1, 0])) for row in self.series.records.get(role, [])],
            columns=["line", "year", "month", "fleet", "value", "error", "units", "distribution"],
            dtype=float,
        )
        is_fitted = (table["year"] > 0) & (table["fleet"] > 0) & (table["value"] >= 0)
        for rows, fields in self.super_periods(table):
            self.warnings.append(say("super_period", what=what, **fields))
            is_fitted[rows.index] = False
        table = table[is_fitted & ~self.is_outside_years(table, what)]
        if role not in self.reading.columns:
            return table
        fleets = {
            name.casefold(): fleet
            for fleet in table["fleet"]
            for name in (self.name(fleet), f"{fleet:g}")
        }
        wanted = [*map(str.casefold, self.reading.named(role))]
        for name in wanted:
            if name not in fleets:
                raise InputError.of(
                    "no_such_fleet", role=role, name=name, near=suggest(name, fleets)
                )
        return table[table["fleet"].isin(map(fleets.get, wanted))]


def _landings(file: _DataFile) -> pd.DataFrame:
    """Return each fishing fleet's landings by year, with 0 for a year that the fleet omits."""
    table = file.fitted_records("catch", "catches")
    has_catch = table.groupby("fleet")["value"].transform("sum") > 0
    table = table[has_catch & table["fleet"].isin(file.fleets_of_type(blocks.FISHERY))]
    if table.empty:
        return table
    keys = ["year", "fleet"]
    years = np.arange(table["year"].min(), table["year"].max() + 1)
    totals = (
        table.groupby(keys)
        .agg({"line": "min", "value": "sum", "error": "max"})
        .reindex(pd.MultiIndex.from_product([years, table["fleet"].unique()], names=keys))
        .fillna({"value": 0, "line": table["line"].min()})
        .reset_index()
    )
    kinds = file.kinds_of_catch(totals["fleet"])
    file.detected["catch"] = (
        f"{table['fleet'].nunique()} fleet(s) together, in {' and '.join(dict.fromkeys(kinds))}"
    )
    return totals.assign(part="landings", period="", kind=kinds, cv=cv_of_log_se(totals["error"]))


def _discards(file: _DataFile, landings: pd.DataFrame) -> pd.DataFrame:
    """Return each fleet's discards by year, in weight or numbers.

    Discards given as a fraction of the total catch are converted using the fleet's landings. They
    are dropped if the fleet has no landings, as is the case for a bycatch fleet.
    """
    table = file.fitted_records("discards", "discards")
    bycatch_fleets = [] if "catch" in file.reading.columns else file.fleets_of_type(blocks.BYCATCH)
    table = table[table["fleet"].isin([*landings["fleet"], *bycatch_fleets])]
    table = table.groupby(["year", "fleet", "units"], as_index=False).agg(
        line=("line", "min"), value=("value", "sum"), share=("value", "mean")
    )
    landed = table[["year", "fleet"]].merge(landings, "left")["value"]
    share = table["share"].where(table["share"] < 1)
    table = table.assign(
        part="discards",
        period="",
        value=table["value"].mask(
            table["units"] == _DISCARDS_AS_A_FRACTION, landed * share / (1 - share)
        ),
        kind=np.where(
            table["units"] == _DISCARDS_IN_NUMBERS, "numbers", file.kinds_of_catch(table["fleet"])
        ),
    ).dropna(subset="value")
    if lacking := sorted(set(bycatch_fleets) - set(table["fleet"])):
        file.warnings.append(say("bycatch_missing", fleets=file.names(lacking)))
    return table


def _indices(file: _DataFile) -> pd.DataFrame:
    """Return the indices of abundance by season. Other series, such as effort, are left out."""
    table = file.fitted_records("index", "index values")
    seasons = table["month"].abs()
    if file.is_330:
        seasons = np.searchsorted(np.cumsum(file.months)[:-1], seasons - 1, "right") + 1
    # A negative code is for a normal error, which is on the index's own scale.
    normal_cv = table["error"].abs() / table["value"].replace(0, np.nan)
    table = table.assign(
        cv=normal_cv.where(table["distribution"] < 0, cv_of_log_se(table["error"])),
        kind=table["units"].map(_KINDS_OF_INDEX),
        period=[f"season {season:g}" for season in seasons],
    )
    if fleets := file.names(table["fleet"][table["kind"].isna()]):
        file.notes.append(say("not_an_index", fleets=fleets))
    # Grouping drops the rows that have no kind.
    table = table.groupby(["fleet", "year", "period", "kind"], as_index=False).agg(
        {"line": "min", "value": "mean", "cv": "mean"}
    )
    if kinds := dict(zip(table["fleet"], table["kind"], strict=True)):
        file.detected["indices"] = ", ".join(
            f"{fleet:g} ({file.name(fleet)}, by {kind})" for fleet, kind in kinds.items()
        )
    return table.assign(part="index")


def _add_catch_and_indices(file: _DataFile, source: Dataset) -> None:
    landings = _landings(file)
    indices = _indices(file)
    parts = [part for part in (landings, _discards(file, landings), indices) if len(part)]
    if not parts:
        return
    entries = pd.concat(parts, ignore_index=True)
    entries = entries.assign(
        row=entries.index,
        gear=entries["fleet"].map("{:g}".format),
        column=entries["fleet"].map(file.name),
        unit=entries["kind"].map(_UNITS_OF_CATCH).mask(entries["part"] == "index"),
    )
    table = entries[["line", "year"]].astype({"line": int})
    for name, key in {"gear": "gear", "gear_name": "column", "period": "period"}.items():
        table[name] = category(Column.of(entries[key]))
    add_series(source, table, entries)


def _lengths_header(file: _DataFile) -> Header:
    """Return a header over the length compositions, as a wide table with a row for each sample."""
    table = file.compositions
    # In version 3.24 the `month` column holds a season, so it is blanked. Rows outside the model's
    # years get a sample size of 0, which sets them aside.
    table = table.assign(
        month=table["month"].abs() // 1 if file.is_330 else "",
        Nsamp=table["Nsamp"].mask(file.is_outside_years(table, "lengths"), 0),
        fleet_name=table["fleet"].map(file.series.names),
    )
    header = header_of(table, file.reading, file.detected)
    header.shape = YEARS_IN_ROWS
    header.roles = {
        "year": 0,
        "month": 1,
        "gear": 2,
        "sex": 3,
        "partition": 4,
        "n": 5,
        "gear_name": table.shape[1] - 1,
    }
    return header


def _pooled_years(file: _DataFile) -> dict[int, list[float]]:
    """Map the line of each sample in a super-period to the years that it is from."""
    pooled = {}
    for rows, fields in file.super_periods(file.compositions):
        file.notes.append(say("lengths_pooled", **fields))
        years = [
            year
            for year in rows["year"].abs().unique()
            if file.first_year <= year <= file.last_year
        ]
        # The rows with a negative fleet only say which years the sample is from.
        for line in rows.index[(rows["fleet"] > 0) & rows["year"].isin(years)]:
            pooled[line] = years
    return pooled


def read_synthesis(sheet: TextSheet, reading: Reading, extra: Sequence[str]) -> Dataset:
    """Return the file's data. The `extra` columns of its lengths are kept for filters."""
    file = _DataFile(sheet, reading)
    source = Dataset()
    if len(file.compositions):
        header = _lengths_header(file)
        header.filter_columns = extra
        source = read_years_in_rows(header)
        source.lengths = spread_over_years(source.lengths, _pooled_years(file))
        source.unit = "cm"
    _add_catch_and_indices(file, source)
    if source.lengths is None:
        if source.entries is None:
            raise InputError.of("synthesis_empty")
        file.notes.append(say("synthesis_without_lengths"))
    source.is_by_fleet = True
    source.notes += file.notes
    source.warnings += file.warnings
    return source
