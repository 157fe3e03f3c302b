"""Stock Synthesis data files, versions 3.24 and 3.30: length compositions, catch and indices.

Comments are optional there and versions differ in what precedes the lengths, so each block is found
by its shape. Expected values and bootstraps may follow the data, and are never reached.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lbar.config.source import Reading
from lbar.errors import InputError, suggest
from lbar.ingest.containers.sheet import Column, GridSheet, Sheet
from lbar.ingest.containers.text import TextSheet
from lbar.ingest.dataset import Dataset
from lbar.ingest.layouts.header import YEARS_IN_ROWS, Header
from lbar.ingest.layouts.rows import category
from lbar.ingest.layouts.series import series_table
from lbar.ingest.layouts.wide import read_years_in_rows

END = -9999
_FIELDS = {"year": "year", "month": "month", "gear": "fleet", "sex": "sex", "partition": "part"}
_UNITS_OF_CATCH: dict[float, str] = {1: "weight", 2: "numbers"}
_UNITS_OF_INDEX = {0: "numbers", 1: "weight"}


@dataclass(frozen=True)
class _Line:
    number: int
    words: list[str]
    values: list[float]


@dataclass(frozen=True)
class _Series:
    """Rows of (line, year, fleet, catch) and of (line, year, fleet, index, error)."""

    names: dict[int, str]
    catch: list[tuple[float, ...]]
    catch_units: dict[int, float]
    index: list[tuple[float, ...]]
    # Each fleet's unit and kind of error.
    index_kinds: dict[int, tuple[float, float]]


def _number(word: str) -> float:
    try:
        return value if math.isfinite(value := float(word)) else math.nan
    except ValueError:
        return math.nan


def _lines(sheet: TextSheet) -> Iterator[_Line]:
    for number, text in enumerate(sheet.lines(), 1):
        if words := text.partition("#")[0].split():
            yield _Line(number, words, [_number(word) for word in words])


def is_data_file(sheet: TextSheet) -> bool:
    """It opens with the first and last years, a line each, and has rows of numbers further on."""
    remarks = (text.partition("#")[2] for text in itertools.islice(sheet.lines(), 60))
    if any("n_lengthbins" in text.casefold() for text in remarks):
        return True
    lines = _lines(sheet)
    years = [line.values for line in itertools.islice(lines, 2)]
    if len(years) < 2 or any(len(one) > 1 for one in years) or not years[0][0] <= years[1][0]:
        return False
    return any(len(line.values) >= 5 for line in itertools.islice(lines, 400))


def _take(lines: Sequence[_Line], start: int, size: int) -> tuple[list[float], int] | None:
    """Exactly `size` numbers from whole lines, and the position of the next line."""
    values: list[float] = []
    while len(values) < size and start < len(lines):
        values, start = values + lines[start].values, start + 1
    return (values, start) if len(values) == size and not np.isnan(values).any() else None


def _is_an_end(values: Sequence[float]) -> bool:
    """Of a block, or of the whole file."""
    return values[0] == END or values == [999]


def _starts_a_row(values: Sequence[float]) -> bool:
    if len(values) < 6:
        return False
    year, month, fleet, sex, part = values[:5]
    return year % 1 == fleet % 1 == 0 and abs(month) >= 1 and sex in range(4) and part in range(3)


def _rows(lines: Sequence[_Line], start: int, width: int) -> list[tuple[int, list[float]]]:
    """Compositions, after their number (3.24) or up to a year of -9999 (3.30)."""
    is_counted = len(lines[start].values) == 1
    wanted, at = (lines[start].values[0], start + 1) if is_counted else (math.inf, start)
    rows: list[tuple[int, list[float]]] = []
    while len(rows) < wanted and not (at < len(lines) and _is_an_end(lines[at].values)):
        taken = _take(lines, at, width)
        if not (taken and _starts_a_row(lines[at].values)):
            if len(rows) < 2:
                return []
            raise InputError(
                f"The Stock Synthesis length compositions break off after line {rows[-1][0]}. Each "
                f"needs {width} numbers, with a sex of 0 to 3 and a partition of 0 to 2."
            )
        rows.append((lines[at].number, taken[0]))
        at = taken[1]
    return rows


def _compositions(lines: Sequence[_Line]) -> tuple[int, list[float], list[tuple[int, list[float]]]]:
    """Where the classes are announced, their lower edges, and the rows."""
    for at, line in enumerate(lines):
        size = line.values[0]
        taken = _take(lines, at + 1, int(size)) if len(line.values) == 1 and size >= 2 else None
        if taken and (np.diff(taken[0]) > 0).all() and taken[1] < len(lines):
            for sexes in (1, 2):
                if rows := _rows(lines, taken[1], 6 + sexes * int(size)):
                    return at, taken[0], rows
    raise InputError(
        "This looks like a Stock Synthesis data file, but no length compositions were found in "
        "it. Generalized size compositions are not read: give them as a table."
    )


def _series_330(lines: Sequence[_Line]) -> _Series:
    """Catch and then the indices are rows of five numbers, each block ending at -9999."""
    ends = [at for at, line in enumerate(lines) if line.values[0] == END][:2]
    blocks = [
        [*itertools.takewhile(lambda one: len(one.values) == 5, lines[start:end][::-1])][::-1]
        for start, end in zip([0, ends[0] + 1], ends, strict=False)
    ]
    fleets = [one for one in lines[: ends[0]] if len(one.words) >= 6 and math.isnan(one.values[5])]
    kinds = [one.values for one in lines[ends[0] + 1 : ends[-1]] if len(one.values) in (3, 4)]
    is_survey = {number for number, one in enumerate(fleets, 1) if one.values[0] > 2}
    return _Series(
        {number: one.words[5] for number, one in enumerate(fleets, 1)},
        [
            (one.number, one.values[0], *one.values[2:4])
            for one in blocks[0]
            if one.values[2] not in is_survey
        ],
        {number: one.values[3] for number, one in enumerate(fleets, 1)},
        [(one.number, one.values[0], *one.values[2:]) for block in blocks[1:] for one in block],
        {int(one[0]): (one[1], one[2]) for one in kinds},
    )


def _series_324(lines: Sequence[_Line]) -> _Series:
    stream = iter([(one.number, word) for one in lines for word in one.words])

    def take(size: float) -> list[float]:
        return [float(next(stream)[1]) for _ in range(int(size))]

    def table(width: int) -> Iterator[tuple[int, list[float]]]:
        line, first = next(stream)
        yield line, [float(first), *take(width - 1)]

    take(take(3)[2] + 1)
    fisheries, surveys, _ = map(int, take(3))
    names = next(stream)[1].split("%")
    take(2 * (fisheries + surveys))
    units = take(fisheries)
    take(2 * fisheries + 2)
    catch = [row for _ in range(int(take(1)[0])) for row in table(fisheries + 2)]
    n_index = int(take(1)[0])
    kinds = [take(3) for _ in range(fisheries + surveys)]
    index = [row for _ in range(n_index) for row in table(5)]
    return _Series(
        dict(enumerate(names, 1)),
        [(line, row[-2], i + 1, row[i]) for line, row in catch for i in range(fisheries)],
        dict(enumerate(units, 1)),
        [(line, row[0], *row[2:]) for line, row in index],
        {int(one[0]): (one[1], one[2]) for one in kinds},
    )


def _chosen(table: pd.DataFrame, role: str, series: _Series, reading: Reading) -> pd.DataFrame:
    """`columns: {index: FLEET}` or `{catch: FLEET}` picks one fleet's, by name or number."""
    table = table[(table["year"] > 0) & (table["fleet"] > 0) & (table[role] >= 0)]
    if role not in reading.columns:
        return table
    if (wanted := reading.columns[role]) is None:
        return table[:0]
    fleets = {
        name: fleet
        for fleet in table["fleet"].unique()
        for name in (series.names.get(fleet, ""), f"{fleet:g}")
    }
    folded = {name.casefold(): fleet for name, fleet in fleets.items()}
    if wanted.casefold() not in folded:
        raise InputError(f"columns.{role}: no fleet {wanted!r} has one. {suggest(wanted, fleets)}")
    return table[table["fleet"] == folded[wanted.casefold()]]


def _catch(series: _Series, reading: Reading, sheet: Sheet, found: Dataset) -> pd.DataFrame:
    table = pd.DataFrame(series.catch, columns=["line", "year", "fleet", "catch"], dtype=float)
    table = _chosen(table, "catch", series, reading)
    fleets = table["fleet"][table["catch"] > 0].unique()
    units = {_UNITS_OF_CATCH.get(series.catch_units.get(fleet, 1), "") for fleet in fleets}
    if len(units) > 1:
        found.warnings.append(
            "Some fleets' catch is in weight and some in numbers, so it was not added up. To use "
            "one fleet's, set `columns: {catch: FLEET}` (--column catch=FLEET)."
        )
        table = table[:0]
    elif units:
        found.catch_kind = units.pop()
        sheet.detected["catch"] = f"{len(fleets)} fleet(s) together, in {found.catch_kind}"
    # A year that a fleet leaves out had no catch.
    caught = table.groupby(["year", "fleet"])["catch"].sum().unstack(fill_value=0.0)
    rows = caught.melt(value_name="catch", ignore_index=False).reset_index()
    gears = [f"{one:g}" if caught.shape[1] > 1 else "" for one in rows.pop("fleet")]
    return rows.assign(line=rows["year"].map(table.groupby("year")["line"].min()), gear=gears)


def _indices(series: _Series, reading: Reading, sheet: Sheet, found: Dataset) -> pd.DataFrame:
    """Indices of abundance, averaged within a year. Others, as of effort, are left out."""
    columns = ["line", "year", "fleet", "index", "error"]
    table = pd.DataFrame(series.index, columns=columns, dtype=float)
    kinds = [series.index_kinds.get(fleet, (1, 0)) for fleet in table["fleet"]]
    unit, error = np.array(kinds, dtype=float).reshape(-1, 2).T
    of_logs = np.sqrt(np.expm1(table["error"].clip(upper=10) ** 2))
    plain = table["error"].abs() / table["index"].where(table["index"] > 0)
    table = table.assign(index_cv=of_logs.where(error >= 0, plain), unit=unit)
    table = _chosen(table[np.isin(unit, [*_UNITS_OF_INDEX])], "index", series, reading)
    fleets = table.groupby("fleet")["unit"].first()
    found.index_kinds = {f"{fleet:g}": _UNITS_OF_INDEX[kind] for fleet, kind in fleets.items()}
    if len(fleets):
        sheet.detected["indices"] = ", ".join(
            f"{fleet:g} ({series.names.get(fleet, 'unnamed')}, by {_UNITS_OF_INDEX[kind]})"
            for fleet, kind in fleets.items()
        )
    table = table.groupby(["fleet", "year"], as_index=False).agg(
        {"line": "min", "index": "mean", "index_cv": "mean"}
    )
    # A single index serves every stock, whatever its fleet.
    return table.assign(gear=[f"{one:g}" if len(fleets) > 1 else "" for one in table.pop("fleet")])


def read_synthesis(
    sheet: TextSheet, reading: Reading, extra: Sequence[str]
) -> tuple[Header, Dataset]:
    lines = list(_lines(sheet))
    start, edges, rows = _compositions(lines)
    is_330 = any(line.values[0] == END for line in lines[:start])
    try:
        series = (_series_330 if is_330 else _series_324)(lines[:start])
    except (ValueError, StopIteration, RuntimeError, OverflowError):
        series = None
    prefixes = "l" if len(rows[0][1]) == 6 + len(edges) else "fm"
    names = [*_FIELDS.values(), "Nsamp", *(f"{sex}{edge:g}" for sex in prefixes for edge in edges)]
    fleets = series.names if series else {}
    # In 3.24 the second number is a season. A month's sign only marks a super-period.
    cells = [
        [row[0], abs(row[1]) // 1 if is_330 else "", *row[2:], fleets.get(int(row[2]), "")]
        for _, row in rows
    ]
    detected = {"container": sheet.detected["container"], "layout": "Stock Synthesis"}
    detected["version"] = "3.30" if is_330 else "3.24"
    table = GridSheet(
        [[*names, "fleet_name"], *cells], detected, lines=[0, *(line for line, _ in rows)]
    )
    places = {role: at for at, role in enumerate([*_FIELDS, "n"])} | {"gear_name": len(names)}
    header = Header(table, 0, YEARS_IN_ROWS, places)
    found = read_years_in_rows(header, reading, extra)
    found.unit, found.is_by_fleet = "cm", True
    if series is None:
        found.warnings.append("The catch and indices could not be read. Give them as tables.")
        return header, found
    if fishing := {fleet for *_, fleet, catch in series.catch if catch > 0}:
        found.surveys = [str(fleet) for fleet in series.names if fleet not in fishing]
    parts = _catch(series, reading, table, found), _indices(series, reading, table, found)
    if len(both := pd.concat(parts, ignore_index=True)):
        gears = category(Column.of(both["gear"]))
        found.series = series_table(both.astype({"line": int}).assign(gear=gears))
    return header, found
