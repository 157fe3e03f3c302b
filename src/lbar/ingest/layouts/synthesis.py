"""Lengths, catch, discards and indices from the blocks of a Stock Synthesis data file.

Stock Synthesis data files, read as its manual says that the model reads them.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lbar.config.source import Reading, Role
from lbar.core.messages import Message, say
from lbar.core.wording import join_words
from lbar.errors import InputError, suggest
from lbar.ingest.containers.sheet import Column, GridSheet
from lbar.ingest.containers.text import TextSheet
from lbar.ingest.dataset import Dataset
from lbar.ingest.dates import spread_over_years
from lbar.ingest.layouts import synthesis_blocks
from lbar.ingest.layouts.header import YEARS_IN_ROWS, Header
from lbar.ingest.layouts.rows import category
from lbar.ingest.layouts.synthesis_blocks import Compositions, Record, SynthesisSeries
from lbar.ingest.layouts.wide import read_years_in_rows
from lbar.ingest.series.entries import add_series
from lbar.ingest.series.names import cv_of_log_se

_FIELDS = {"year": "year", "month": "month", "gear": "fleet", "sex": "sex", "partition": "part"}
_RECORD = ["line", "year", "month", "fleet", "value", "error"]
_IN_NUMBERS = ("1000 fish", "numbers")
_UNITS_OF_CATCH: dict[float, tuple[str, str]] = {1: ("t", "weight"), 2: _IN_NUMBERS}
_KINDS_OF_INDEX: dict[float, str] = {0: "numbers", 1: "weight"}
_AS_A_FRACTION, _IN_THOUSANDS = 2, 3


@dataclass(frozen=True)
class _File:
    first_year: float
    last_year: float
    months: list[float]
    is_330: bool
    series: SynthesisSeries
    reading: Reading
    notes: list[Message]
    warnings: list[Message]

    def names(self, fleets: pd.Series | Sequence[float]) -> str:
        known = self.series.fleets
        numbers = dict.fromkeys(int(abs(one)) for one in fleets)
        return join_words(known[one].name if one in known else f"fleet {one}" for one in numbers)

    def is_outside(self, table: pd.DataFrame, what: str) -> pd.Series:
        """Mark the rows that lie outside the model's years."""
        year = table["year"]
        is_outside = (year < self.first_year) | (year > self.last_year)
        if len(years := np.unique(year[is_outside & (year > 0)])):
            self.notes.append(say("outside_model_years", what=what, years=years))
        return is_outside

    def super_periods(self, table: pd.DataFrame) -> Iterator[tuple[pd.DataFrame, dict[str, Any]]]:
        """Yield the rows of each super-period that spans years, and a message's fields for it."""
        # A negative month opens a super-period, and the next closes it.
        is_end = table["month"] < 0
        number = ((is_end.cumsum() + 1) // 2).where(is_end | (is_end.cumsum() % 2 == 1))
        for _, rows in table.groupby(number):
            first, last = rows["year"].abs().agg(["min", "max"])
            if first < last:
                yield rows, {"fleets": self.names(rows["fleet"]), "first": first, "last": last}

    def table(self, records: list[Record], role: Role, what: str) -> pd.DataFrame:
        """The records that the model fits, of any fleets that are named for the role."""
        table = pd.DataFrame(records, columns=_RECORD, dtype=float)
        is_data = (table["year"] > 0) & (table["fleet"] > 0) & (table["value"] >= 0)
        for rows, about in self.super_periods(table):
            self.warnings.append(say("super_period", what=what, **about))
            is_data[rows.index] = False
        table = table[~self.is_outside(table, what) & is_data]
        if role not in self.reading.columns:
            return table
        fleets = {
            name: one for one in table["fleet"].unique() for name in (self.names([one]), f"{one:g}")
        }
        folded = {name.casefold(): one for name, one in fleets.items()}
        if unknown := [name for name in self.reading.named(role) if name.casefold() not in folded]:
            raise InputError.of(
                "no_such_fleet", role=role, name=unknown[0], near=suggest(unknown[0], fleets)
            )
        return table[table["fleet"].isin([folded[n.casefold()] for n in self.reading.named(role)])]

    def with_units(self, table: pd.DataFrame, part: str) -> pd.DataFrame:
        known = {number: one.catch_units for number, one in self.series.fleets.items()}
        units = [_UNITS_OF_CATCH.get(known.get(one, 1), ("", "")) for one in table["fleet"]]
        return table.assign(part=part, unit=[u for u, _ in units], kind=[k for _, k in units])

    def of_type(self, *types: int) -> list[int]:
        return [number for number, one in self.series.fleets.items() if one.type in types]


def _landings(file: _File) -> pd.DataFrame:
    """A year that a fleet leaves out had no catch."""
    table = file.table(file.series.catch, "catch", "catches")
    table = table[table["fleet"].isin(file.of_type(synthesis_blocks.FISHERY))]
    if (table := table[table.groupby("fleet")["value"].transform("sum") > 0]).empty:
        return file.with_units(table, "landings")
    years = np.arange(table["year"].min(), table["year"].max() + 1)
    every = pd.MultiIndex.from_product([years, table["fleet"].unique()], names=["year", "fleet"])
    added = table.groupby(["year", "fleet"]).agg({"line": "min", "value": "sum", "error": "max"})
    added = added.reindex(every).fillna({"value": 0, "line": table["line"].min()}).reset_index()
    return file.with_units(added.assign(cv=cv_of_log_se(added["error"])), "landings")


def _discards(file: _File, landings: pd.DataFrame) -> pd.DataFrame:
    """As amounts. A fleet that only discards has no landings to take a fraction of."""
    table = file.table(file.series.discards, "discards", "discards")
    has_catch = landings["fleet"].unique().tolist()
    others = [] if "catch" in file.reading.columns else file.of_type(synthesis_blocks.BYCATCH)
    table = table[table["fleet"].isin(has_catch + others)]
    units = table["fleet"].map(lambda one: file.series.discard_codes.get(one, (1, 0))[0])
    table, keys = file.with_units(table.assign(units=units), "discards"), ["year", "fleet"]
    table = table.groupby([*keys, "units", "part", "unit", "kind"], as_index=False).agg(
        line=("line", "min"), value=("value", "sum"), fraction=("value", "mean")
    )
    landed = table[keys].merge(landings, how="left")["value"]
    as_amount = (landed * table["fraction"] / (1 - table["fraction"])).where(table["fraction"] < 1)
    table["value"] = table["value"].where(table["units"] != _AS_A_FRACTION, as_amount)
    table.loc[table["units"] == _IN_THOUSANDS, ["unit", "kind"]] = _IN_NUMBERS
    table = table.dropna(subset="value")
    if lacking := [one for one in others if one not in table["fleet"].to_numpy()]:
        file.warnings.append(say("bycatch_missing", fleets=file.names(lacking)))
    return table


def _indices(file: _File) -> pd.DataFrame:
    """Indices of abundance, by season. Others, as of effort, are left out."""
    table = file.table(file.series.index, "index", "index values")
    codes = [file.series.index_codes.get(fleet, (1, 0)) for fleet in table["fleet"]]
    units, error = np.array(codes, dtype=float).reshape(-1, 2).T
    plain = table["error"].abs() / table["value"].where(table["value"] > 0)
    season, ends = table["month"].abs(), np.cumsum(file.months)[:-1]
    season = np.searchsorted(ends, season - 1, side="right") + 1 if file.is_330 else season
    table = table.assign(
        part="index",
        cv=np.where(error >= 0, cv_of_log_se(table["error"]), plain),
        kind=[_KINDS_OF_INDEX.get(one, "") for one in units],
        period=[f"season {one:g}" for one in season],
    )
    if len(others := table["fleet"][table["kind"] == ""]):
        file.notes.append(say("not_an_index", fleets=file.names(others)))
    keys = ["fleet", "year", "period", "part", "kind"]
    means = {"line": "min", "value": "mean", "cv": "mean"}
    return table[table["kind"] != ""].groupby(keys, as_index=False).agg(means)


def _add_series(file: _File, found: Dataset, detected: dict[str, str]) -> None:
    landings, indices = _landings(file), _indices(file)
    if len(landings):
        kinds = " and ".join(landings["kind"].unique())
        detected["catch"] = f"{landings['fleet'].nunique()} fleet(s) together, in {kinds}"
    if len(indices):
        detected["indices"] = ", ".join(
            f"{fleet:g} ({file.names([fleet])}, by {kind})"
            for fleet, kind in indices.groupby("fleet")["kind"].first().items()
        )
    parts = [one for one in (landings, _discards(file, landings), indices) if len(one)]
    if not parts:
        return
    rows = pd.concat(parts, ignore_index=True)
    texts = {
        "gear": rows["fleet"].map("{:g}".format),
        "gear_name": rows["fleet"].map(lambda one: file.names([one])),
        "period": rows.get("period", pd.Series("", rows.index)).fillna(""),
    }
    table = rows[["line", "year"]].astype({"line": int})
    table = table.assign(**{name: category(Column.of(cells)) for name, cells in texts.items()})
    add_series(
        found, table, rows.assign(row=rows.index, gear=texts["gear"], column=texts["gear_name"])
    )


def _timing(block: Compositions) -> pd.DataFrame:
    """Return the year, month and fleet of each composition, by its line."""
    lines = [line for line, _ in block.rows]
    return pd.DataFrame([row[:3] for _, row in block.rows], lines, _RECORD[1:4])


def _pooled_years(file: _File, block: Compositions) -> dict[int, list[float]]:
    """Map the line of each sample in a super-period to the years that it is from."""
    years = {}
    for rows, about in file.super_periods(_timing(block)):
        file.notes.append(say("lengths_pooled", **about))
        spanned = rows["year"].abs().drop_duplicates()
        spanned = spanned[spanned.between(file.first_year, file.last_year)]
        # The rows with a negative fleet only say which years the sample is from.
        for line in rows.index[(rows["fleet"] > 0) & rows["year"].isin(spanned)]:
            years[line] = spanned.tolist()
    return years


def _lengths(file: _File, block: Compositions, detected: dict[str, str]) -> Header:
    prefixes = "l" if len(block.rows[0][1]) == 6 + len(block.edges) else "fm"
    classes = (f"{sex}{edge:g}" for sex in prefixes for edge in block.edges)
    names = [*_FIELDS.values(), "Nsamp", *classes, "fleet_name"]
    fleets = {number: one.name for number, one in file.series.fleets.items()}
    # In 3.24 the second number is a season. A sample size of 0 sets a row aside.
    cells, is_outside = [], file.is_outside(_timing(block), "lengths")
    for line, (year, month, fleet, sex, part, size, *shares) in block.rows:
        keys = year, abs(month) // 1 if file.is_330 else "", fleet, sex, part
        cells.append([*keys, 0 if is_outside[line] else size, *shares, fleets.get(int(fleet), "")])
    table = GridSheet([names, *cells], detected, lines=[0, *(line for line, _ in block.rows)])
    places = {role: at for at, role in enumerate([*_FIELDS, "n"])} | {"gear_name": len(names) - 1}
    return Header(table, 0, YEARS_IN_ROWS, places)


def read_synthesis(
    sheet: TextSheet, reading: Reading, extra: Sequence[str]
) -> tuple[Header | None, Dataset, dict[str, str]]:
    """The header of its lengths, if it has any; its data; and what was detected."""
    lines = list(synthesis_blocks.lines_of(sheet))
    first, last, months = synthesis_blocks.dimensions(lines)
    if 0 < sum(months) < 11.9:
        raise InputError.of("synthesis_year_in_months", months=sum(months))
    block = synthesis_blocks.compositions(lines)
    lines, warnings = lines[: block.start if block else None], []
    is_330 = synthesis_blocks.is_330(lines)
    try:
        series = (synthesis_blocks.series_330 if is_330 else synthesis_blocks.series_324)(lines)
    except (ValueError, StopIteration, RuntimeError, OverflowError):
        series = SynthesisSeries({}, [], [], {})
        warnings.append(say("synthesis_series_unreadable"))
    file = _File(first, last, months, is_330, series, reading, [], warnings)
    detected = {"container": sheet.detected["container"], "layout": "Stock Synthesis"}
    detected["version"] = "3.30" if is_330 else "3.24"
    header = _lengths(file, block, detected) if block else None
    found = read_years_in_rows(header, reading, extra) if header else Dataset()
    if block:
        found.lengths = spread_over_years(found.lengths, _pooled_years(file, block))
    found.unit, found.is_by_fleet = "cm" if header else None, True
    _add_series(file, found, detected)
    if not header and found.entries is None:
        raise InputError.of("synthesis_empty")
    if not header:
        file.notes.append(say("synthesis_without_lengths"))
    found.notes, found.warnings = found.notes + file.notes, found.warnings + file.warnings
    return header, found, detected
