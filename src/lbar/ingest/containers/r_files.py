"""Find the table in an R file: a data frame, a matrix, or a fisheries package's object.

The packages are MLZ, TropFishR, LBSPR and SPiCT. The rdata library parses the file. Its converter
stops at the first function, model or unusual column in a workspace, so the parsed objects are
converted here, and those that are no table are passed over.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from rdata.parser import CharFlags, RObject, parse_data

from lbar.errors import InputError
from lbar.ingest import roles
from lbar.ingest.containers.sheet import FrameSheet, Sheet, as_text
from lbar.ingest.containers.text import encoding_of

# The range of a date that has lost its class. As Excel's serial numbers, these are all before 1969.
_DAYS_AFTER_1970 = 2_300, 25_000
Columns = list[tuple[str, pd.Series]]


@functools.lru_cache(4096)
def _decode_unmarked(content: bytes) -> str:
    return content.decode(encoding_of(content), "replace")


def _text(string: RObject) -> str:
    """Decode one of R's strings, with "" for NA."""
    content = string.value or b""
    if content.isascii() or string.info.gp & CharFlags.UTF8:
        return content.decode(errors="replace")
    return _decode_unmarked(content)


def _pairs(pair: RObject | None) -> Iterator[tuple[str, "RValue"]]:
    """Yield the names and values of a pairlist, in which R keeps attributes and workspaces."""
    while pair and pair.info.type.name == "LIST":
        name = _text((pair.tag.referenced_object or pair.tag).value) if pair.tag else ""
        value, pair = pair.value
        yield name, RValue(value)


def _dates(days: Any, year: float = 1970, month: float = 1, day: float = 1) -> pd.Series:
    """Return the dates that are so many days after an origin."""
    origin = pd.Timestamp(int(year), int(month), int(day))
    days = np.where(abs(days) < 1e5, np.floor(days), np.nan)
    return pd.Series(origin + days.astype("m8[D]"))


class RValue:
    """An R object. A vector or matrix has `cells`, and a list or workspace has `members`."""

    def __init__(self, parsed: RObject) -> None:
        self.kind = parsed.info.type.name
        self.attributes = dict(_pairs(parsed.attributes))
        self.classes = self.attribute("class")
        self.shape = tuple(map(int, self.attribute("dim")))
        self.cells: Any = []
        self.members = list(_pairs(parsed))
        if self.kind == "STR":
            self.cells = list(map(_text, parsed.value))
        elif self.kind in ("LGL", "INT", "REAL"):
            self.cells = np.ma.asarray(parsed.value, float).filled(np.nan)
        elif self.kind == "VEC":
            names = self.attribute("names") or [""] * len(parsed.value)
            self.members = [
                (names[at] or str(at + 1), RValue(member)) for at, member in enumerate(parsed.value)
            ]

    def attribute(self, name: str) -> list[Any]:
        """Return the cells of an attribute, or none if it is absent."""
        return list(self.attributes[name].cells) if name in self.attributes else []

    def margin(self, axis: int) -> list[str]:
        """Return the names of a matrix's rows (0) or columns (1), if it has them."""
        margins = self.attributes.get("dimnames")
        return margins.members[axis][1].cells if margins and len(self.shape) == 2 else []

    def series(self) -> pd.Series | None:
        """Return a vector's numbers, text or dates. A matrix runs down its columns."""
        if "POSIXlt" in self.classes:
            parts = {name: member.cells for name, member in self.members}
            dates = {"year": parts["year"] + 1900, "month": parts["mon"] + 1, "day": parts["mday"]}
            return pd.to_datetime(pd.DataFrame(dates), errors="coerce")
        if self.kind == "STR":
            return pd.Series(self.cells, dtype=object)
        if self.kind == "LGL":
            return pd.Series(self.cells).map({0: False, 1: True})
        return pd.Series(self._numbers_as_their_class()) if self.kind in ("INT", "REAL") else None

    def _numbers_as_their_class(self) -> Any:
        numbers = self.cells
        classes = set(self.classes)
        if "factor" in classes:
            levels = np.array(["", *self.attribute("levels")], object)
            return levels[np.nan_to_num(numbers).astype(int)]
        if classes & {"Date", "dates"}:
            # The chron package counts days from an origin of its own.
            origin = self.attributes.get("origin")
            units = (origin and origin.attribute("names")) or ["month", "day", "year"]
            return _dates(numbers, **dict(zip(units, self.attribute("origin"), strict=False)))
        if "POSIXct" in classes:
            zone = "".join(self.attribute("tzone")[:1]) or "UTC"
            times = pd.to_datetime(numbers, unit="s", utc=True, errors="coerce")
            return times.tz_convert(zone).tz_localize(None)
        if classes & {"yearmon", "yearqtr"}:
            months = np.where(abs(numbers) < 1e4, np.round((numbers - 1970) * 12), np.nan)
            return months.astype("M8[M]").astype(str)
        if "integer64" in classes:
            # The bit64 package stores an integer's bits in a double, with the least for NA.
            integers = numbers.view(np.int64)
            return pd.arrays.IntegerArray(integers, integers == -(2**63))
        return numbers

    def columns(self, name: str = "") -> Columns:
        """Return the named columns of a data frame, matrix or vector. Lists are left out.

        Give a `name` to a column of a data frame, which may itself be a matrix or a data frame.
        """
        prefix = name and f"{name}."
        if "data.frame" in self.classes:
            return [
                column for key, member in self.members for column in member.columns(prefix + key)
            ]
        cells = self.series()
        if cells is None:
            return []
        if len(self.shape) != 2 or (name and self.shape[1] == 1):
            return [(name, cells)]
        n_rows, n_columns = self.shape
        # Named by classes or years, the columns make a wide table, so those names stay bare.
        labels = [key if key[:1].isdigit() else prefix + key for key in self.margin(1)]
        labels = labels or [f"{prefix}{at + 1}" for at in range(n_columns)]
        return [
            (label, cells[at * n_rows :][:n_rows].reset_index(drop=True))
            for at, label in enumerate(labels)
        ]


def parse(content: bytes) -> RValue:
    """Parse an .rda file into its workspace, or an .rds file into its object."""
    return RValue(parse_data(content).object)


def _sheet(columns: Columns) -> Sheet:
    names = [name for name, _ in columns]
    series = [cells for _, cells in columns]
    sizes = set(map(len, series))
    if len(sizes) > 1:
        raise InputError.of("ragged_r_table")
    return FrameSheet("R", names, sum(sizes), series.__getitem__, series.__getitem__)


def _data_frame(frame: RValue) -> Sheet:
    """Convert a data frame. Its row names are a column if they may be the years or the classes."""
    columns = frame.columns()
    positions = roles.any_candidates([name for name, _ in columns])
    for at in positions.get("date", []):
        name, dates = columns[at]
        if dates.dtype == float and dates.dropna().between(*_DAYS_AFTER_1970).all():
            columns[at] = name, _dates(dates)
    labels = pd.Series(frame.attribute("row.names"))
    # R stores its automatic row numbers as NA and a count.
    if len(labels) and labels.notna().all() and not positions.keys() & {"year", "date", "length"}:
        columns.insert(0, ("", labels))
    return _sheet(columns)


def _matrix(matrix: RValue) -> Sheet:
    title = "".join(matrix.attributes["dimnames"].attribute("names")[:1])
    labels = [(title, pd.Series(matrix.margin(0)))] if matrix.margin(0) else []
    return _sheet(labels + matrix.columns())


def _length_frequencies(sample: RValue) -> Sheet:
    """Convert an object of TropFishR or LBSPR to a table with a column for each time."""
    parts = sample.attributes | dict(sample.members)
    if "midLengths" in parts:
        midpoints, counts, times = parts["midLengths"], parts["catch"], parts.get("dates")
    else:
        midpoints, counts, times = parts["LMids"], parts["LData"], parts.get("Years")
    columns = [cells for _, cells in counts.columns()]
    times = times or parts.get("years")
    names = [as_text(time) for _, cells in times.columns() for time in cells] if times else []
    if not names or names[0] == "1":
        names = [f"Year {at + 1}" for at in range(len(columns))]
    if len(names) != len(columns):
        raise InputError.of("dates_unlike_columns", columns=len(columns), dates=len(names))
    label = " ".join(["midLength", *sample.attribute("L_units")]).strip()
    return _sheet([(label, midpoints.series()), *zip(names, columns, strict=True)])


def _spict_series(inputs: RValue) -> Sheet:
    """Convert SPiCT's catch (C), indices (I) and effort (E), each beside its own times."""
    parts = dict(inputs.members)
    columns = {}
    for letter in "CIE":
        keys = f"time{letter}", f"obs{letter}"
        if set(keys) <= parts.keys():
            # Several indices come as lists.
            times, values = (parts[key].members or [("", parts[key])] for key in keys)
            for number, pair in enumerate(zip(times, values, strict=True), 1):
                for key, (_, vector) in zip(keys, pair, strict=True):
                    columns[f"{key}{number}" if len(times) > 1 else key] = vector.series()
    return _sheet(list(pd.DataFrame(columns).items()))


def _mlz_slots(stock: RValue) -> SimpleNamespace:
    """Convert the slots of an MLZ_data object to arrays and data frames."""
    slots = {}
    for name, slot in stock.attributes.items():
        cells = slot.series()
        if "data.frame" in slot.classes:
            slots[name] = pd.DataFrame(dict(slot.columns()))
        elif cells is not None:
            slots[name] = cells.to_numpy().reshape(slot.shape or -1, order="F")
    return SimpleNamespace(**slots)


class _Table(NamedTuple):
    """`is_inside` marks a table inside another kind of object, such as a fitted model's data."""

    names: list[str]
    value: RValue
    convert: Callable[[RValue], Sheet | SimpleNamespace]
    is_inside: bool


def _tables(name: str, value: RValue, is_inside: bool) -> Iterator[_Table]:
    """Yield the tables in an object, and in its members at any depth."""
    slots = value.attributes.keys()
    members = dict(value.members).keys()
    if "data.frame" in value.classes:
        yield _Table([name], value, _data_frame, is_inside)
        return
    if "vbLinf" in slots:
        if slots & {"Len_bins", "MeanLength"}:
            yield _Table([*value.attribute("Stock"), name], value, _mlz_slots, is_inside)
    elif {"midLengths", "catch"} <= members or {"LMids", "LData"} <= slots:
        yield _Table([name], value, _length_frequencies, is_inside)
        is_inside = True
    elif {"timeC", "obsC"} <= members:
        yield _Table([name], value, _spict_series, is_inside)
    elif value.margin(1):
        yield _Table([name], value, _matrix, is_inside)
    for key, member in value.members:
        yield from _tables(key, member, is_inside or value.classes not in ([], ["list"]))


def _best_tables(tables: list[_Table], worth: Callable[[Sheet], int]) -> list[_Table]:
    """Return the tables that hold lengths, or failing that a series."""

    def score(table: _Table) -> int:
        # A table that cannot be converted must not keep the others from being read.
        with contextlib.suppress(ValueError, LookupError, TypeError):
            converted = table.convert(table.value)
            return worth(converted) if isinstance(converted, Sheet) else 2
        return 0

    tables = [table for table in tables if not table.is_inside] or tables
    scores = list(map(score, tables))
    return [table for at, table in enumerate(tables) if scores[at] == max(scores)]


def choose_table(
    content: bytes, wanted: str | None, worth: Callable[[Sheet], int]
) -> Sheet | SimpleNamespace:
    """Return the table with the `wanted` name or number, or else the one of most `worth`."""
    tables = list(_tables("1", parse(content), is_inside=False))
    if not tables:
        raise InputError.of("no_r_table")
    # Data frames and MLZ objects are numbered first, as stored configs expect.
    tables.sort(key=lambda table: table.convert not in (_data_frame, _mlz_slots))
    matches = [
        table
        for number, table in enumerate(tables, 1)
        if wanted is None or wanted.casefold() in map(str.casefold, [*table.names, str(number)])
    ]
    if len(matches) > 1:
        matches = _best_tables(matches, worth)
    if len(matches) != 1:
        listed = (f"{number}: {table.names[0]}" for number, table in enumerate(tables[:40], 1))
        raise InputError.of("which_object", listed="; ".join(listed))
    (chosen,) = matches
    converted = chosen.convert(chosen.value)
    unread = [table.names[0] for table in tables if table is not chosen and not table.is_inside]
    if unread and wanted is None and isinstance(converted, Sheet):
        converted.detected["object"] = f"{chosen.names[0]}, and not {', '.join(unread[:12])}"
    return converted
