"""The tables in an R file: data frames, matrices, and the objects of other fisheries packages.

R's saved objects as arrays and columns.

rdata parses the file. Its converter stops at the first function, model or unusual column in a
workspace, so only the objects that are wanted are converted, here.
"""

from __future__ import annotations

import datetime
import io
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from rdata import parser
from rdata.parser import RObject, RObjectType
from rdata.parser._parser import parse_r_object_info
from rdata.parser._xdr import ParserXDR

from lbar.core.messages import say
from lbar.errors import InputError
from lbar.ingest import roles
from lbar.ingest.containers import streams
from lbar.ingest.containers.sheet import FrameSheet, Sheet, as_text, parsing

_NUMERIC = (RObjectType.LGL, RObjectType.INT, RObjectType.REAL)
# Type codes that rdata does not read, from R's serialize.c.
_RAW, _PACKAGE, _BASE_NAMESPACE, _UNBOUND = 24, 248, 250, 252


class _Parser(ParserXDR):
    """Steps over the objects that rdata refuses. None of them can be a table."""

    def parse_R_object(  # noqa: N802
        self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: Any = None
    ) -> RObject:
        flags = self.file.read(4)
        kind = flags[-1]
        if info_int is not None or kind not in (_RAW, _PACKAGE, _BASE_NAMESPACE, _UNBOUND):
            self.file.seek(-4, io.SEEK_CUR)
            return super().parse_R_object(reference_list, bytecode_rep_list, info_int)
        nothing = RObject(parse_r_object_info(RObjectType.NILVALUE.value), None, None)
        if kind == _RAW:
            self.parse_string(self.parse_int())
            if int.from_bytes(flags) & 1 << 9:
                self.parse_R_object(reference_list, bytecode_rep_list)
        elif kind == _PACKAGE:
            self.parse_int()
            self._parse_vector_value(reference_list, bytecode_rep_list)
            reference_list.append(nothing)
        return nothing


def parse(content: bytes) -> RObject:
    data = content[5:] if content.startswith(b"RD") else content
    if not data.startswith(b"X\n"):
        return parser.parse_data(content).object
    reader = _Parser(
        memoryview(data)[2:], expand_altrep=True, altrep_constructor_dict=parser.DEFAULT_ALTREP_MAP
    )
    found = reader.parse_all().object
    reader.check_complete()
    return found


def _text(item: RObject) -> str | None:
    if item.value is None:
        return None
    try:
        return str(item.value.decode())
    except UnicodeDecodeError:
        return str(item.value.decode("cp1252", errors="replace"))


def _pairs(item: RObject | None) -> Iterator[tuple[str, RObject]]:
    while item is not None and item.info.type is RObjectType.LIST:
        symbol = item.tag and (item.tag.referenced_object or item.tag)
        yield (_text(symbol.value) or "") if symbol else "", item.value[0]
        item = item.value[1]


def attributes(item: RObject) -> dict[str, RObject]:
    return dict(_pairs(item.attributes))


def texts(item: RObject | None) -> list[str]:
    """A character vector, with "" for NA. Anything else gives nothing."""
    is_text = item is not None and item.info.type is RObjectType.STR
    return [_text(one) or "" for one in item.value] if item and is_text else []


def classes(item: RObject) -> list[str]:
    return texts(attributes(item).get("class"))


def members(item: RObject) -> list[tuple[str, RObject]]:
    """A list's elements or a workspace's objects, by name or else by number."""
    if item.info.type is not RObjectType.VEC:
        return list(_pairs(item))
    names = texts(attributes(item).get("names")) or [""] * len(item.value)
    return [
        (name or str(number), one)
        for number, (name, one) in enumerate(zip(names, item.value, strict=True), 1)
    ]


def _floats(item: RObject) -> Any:
    return np.ma.filled(np.ma.asarray(item.value, dtype=float), np.nan)


def shape(item: RObject) -> tuple[int, ...]:
    size = attributes(item).get("dim")
    return tuple(int(length) for length in size.value) if size else ()


def days(numbers: Any, origin: Any = (1, 1, 1970)) -> pd.Series:
    month, day, year = map(int, origin)
    whole = np.where(np.abs(numbers) < 1e5, np.floor(numbers), np.nan)
    return pd.Series(np.datetime64(datetime.date(year, month, day)) + whole.astype("m8[D]"))


def _numbers(item: RObject) -> pd.Series:
    values, kinds, about = _floats(item), classes(item), attributes(item)
    if "factor" in kinds:
        levels = np.array(["", *texts(about["levels"])], dtype=object)
        return pd.Series(levels[np.nan_to_num(values).astype(int)])
    if "Date" in kinds:
        return days(values)
    if "dates" in kinds:
        # The chron package counts days from an origin of its own.
        origin = about.get("origin")
        if origin is None:
            return days(values)
        names = texts(attributes(origin).get("names")) or ["month", "day", "year"]
        parts = dict(zip(names, origin.value, strict=True))
        return days(values, [parts[name] for name in ("month", "day", "year")])
    if "POSIXct" in kinds:
        zone = next(iter(texts(about.get("tzone"))), "") or "UTC"
        times = pd.to_datetime(values, unit="s", utc=True, errors="coerce")
        return pd.Series(times.tz_convert(zone).tz_localize(None))
    if {"yearmon", "yearqtr"} & {*kinds}:
        months = np.where(np.abs(values) < 1e4, np.round((values - 1970) * 12), np.nan)
        return pd.Series((np.datetime64("1970-01") + months.astype("m8[M]")).astype(str))
    if "integer64" in kinds:
        whole = values.view(np.int64)
        return pd.Series(whole, dtype="Int64").mask(whole == np.iinfo(np.int64).min)
    if item.info.type is RObjectType.LGL:
        return pd.Series(values).map({0: False, 1: True})
    return pd.Series(values)


def vector(item: RObject) -> pd.Series | None:
    """Numbers, text or dates. A matrix runs down its columns."""
    if item.info.type in _NUMERIC:
        return _numbers(item)
    if item.info.type is RObjectType.STR:
        return pd.Series(texts(item), dtype=object)
    if "POSIXlt" in classes(item):
        parts = {name: _floats(one) for name, one in members(item)[:6]}
        fields = {"year": parts["year"] + 1900, "month": parts["mon"] + 1, "day": parts["mday"]}
        return pd.to_datetime(pd.DataFrame(fields), errors="coerce")
    return None


def margin_names(matrix: RObject) -> tuple[list[str], list[str]]:
    margins = attributes(matrix).get("dimnames")
    return (texts(margins.value[0]), texts(margins.value[1])) if margins else ([], [])


def matrix_columns(matrix: RObject) -> list[pd.Series]:
    cells, rows = vector(matrix), shape(matrix)[0]
    if cells is None or not rows:
        return []
    return [cells[at : at + rows].reset_index(drop=True) for at in range(0, len(cells), rows)]


def frame_columns(frame: RObject) -> Iterator[tuple[str, pd.Series]]:
    """A column that is a matrix or a data frame gives each of its own. Lists are left out."""
    for name, item in members(frame):
        if "data.frame" in classes(item):
            yield from ((f"{name}.{inner}", cells) for inner, cells in frame_columns(item))
        elif len(shape(item)) == 2 and shape(item)[1] != 1:
            names = margin_names(item)[1]
            for at, cells in enumerate(matrix_columns(item)):
                # Named by classes or years, the columns make a wide table.
                inner = names[at] if names else str(at + 1)
                yield inner if names and inner[:1].isdigit() else f"{name}.{inner}", cells
        elif (column := vector(item)) is not None:
            yield name, column


_UNREADABLE = (
    "This R data is cut short, or holds a kind of object that lbar cannot step over. In R, save "
    "the table by itself with saveRDS() or write.csv()."
)
# A date that has lost its class. As Excel's serial numbers, these would all be before 1969.
_DAYS_AFTER_1970 = 2_300, 25_000
# The names of the midpoints, the matrix and its times.
_TROPFISHR, _LBSPR = ("midLengths", "catch", "dates"), ("LMids", "LData", "Years")


@dataclass(frozen=True, eq=False)
class _RTable:
    """`is_part` marks a table inside another kind of object, such as a fitted model's data."""

    names: list[str]
    item: RObject
    convert: Callable[[RObject], Sheet | SimpleNamespace]
    is_part: bool


def _sheet(columns: list[tuple[str, pd.Series]]) -> Sheet:
    if len({len(cells) for _, cells in columns}) > 1:
        raise InputError.of("ragged_r_table")
    names, size = [name for name, _ in columns], len(columns[0][1]) if columns else 0
    return FrameSheet(names, lambda at: columns[at][1], "R", size)


def _frame(item: RObject) -> Sheet:
    columns, labels = list(frame_columns(item)), attributes(item).get("row.names")
    names = [name for name, _ in columns]
    found = roles.any_candidates(names)
    for at in found.get("date", []):
        name, dates = columns[at]
        if dates.dtype == float and dates.dropna().between(*_DAYS_AFTER_1970).all():
            columns[at] = name, days(dates.to_numpy())
    cells = vector(labels) if labels and not found.keys() & {"year", "date", "length"} else None
    # R stores its automatic row numbers as NA and a count.
    is_named = cells is not None and cells.notna().all() and len(cells) > 0
    return _sheet([("", cells), *columns] if is_named else columns)


def _matrix(item: RObject) -> Sheet:
    rows, names = margin_names(item)
    title = next(iter(texts(attributes(attributes(item)["dimnames"]).get("names"))), "")
    columns = list(zip(names, matrix_columns(item), strict=False))
    return _sheet([(title, pd.Series(rows)), *columns] if rows else columns)


def _frequencies(item: RObject) -> Sheet:
    parts = attributes(item) | dict(members(item))
    midpoints, counts, times = (
        parts.get(name) for name in (_TROPFISHR if _TROPFISHR[0] in parts else _LBSPR)
    )
    assert midpoints is not None and counts is not None
    if "data.frame" in classes(counts):
        columns = [cells for _, cells in frame_columns(counts)]
    else:
        columns = matrix_columns(counts) if len(shape(counts)) == 2 else [vector(counts)]
    if times is None:
        times = parts.get("years")
    dates = vector(times) if times else None
    names = [] if dates is None else [as_text(date) for date in dates]
    if not names or names[0] == "1":
        names = [f"Year {number}" for number in range(1, len(columns) + 1)]
    if len(names) != len(columns):
        raise InputError.of("dates_unlike_columns", columns=len(columns), dates=len(names))
    unit = "".join(texts(parts.get("L_units")))
    label = f"midLength {unit}".strip()
    return _sheet([(label, vector(midpoints)), *zip(names, columns, strict=True)])


def _spict(item: RObject) -> Sheet:
    """Its series, of which the indices may be a list, each beside its own times."""
    parts, columns = dict(members(item)), []
    for series in (one for one in "CIE" if {f"time{one}", f"obs{one}"} <= parts.keys()):
        times, values = (
            [vector(one) for _, one in members(whole)] or [vector(whole)]
            for whole in (parts[f"time{series}"], parts[f"obs{series}"])
        )
        for number, (when, cells) in enumerate(zip(times, values, strict=True), 1):
            name = f"{series}{number}" if len(times) > 1 else series
            columns += [(f"time{name}", when), (f"obs{name}", cells)]
    return _sheet([(str(name), cells) for name, cells in pd.DataFrame(dict(columns)).items()])


def _slots(item: RObject) -> SimpleNamespace:
    slots: dict[str, Any] = {}
    for name, one in attributes(item).items():
        if "data.frame" in classes(one):
            slots[name] = pd.DataFrame(dict(frame_columns(one)))
        elif (cells := vector(one)) is not None:
            slots[name] = cells.to_numpy().reshape(shape(one) or -1, order="F")
    return SimpleNamespace(**slots)


def _tables(name: str, item: RObject, *, is_part: bool = False) -> Iterator[_RTable]:
    about, parts = attributes(item), members(item)
    if "data.frame" in classes(item):
        yield _RTable([name], item, _frame, is_part)
        return
    if "vbLinf" in about:
        if "Len_bins" in about or "MeanLength" in about:
            yield _RTable([*texts(about.get("Stock")), name], item, _slots, is_part)
    elif {*_TROPFISHR[:2]} <= dict(parts).keys() or {*_LBSPR[:2]} <= about.keys():
        yield _RTable([name], item, _frequencies, is_part)
        is_part = True
    elif {"timeC", "obsC"} <= dict(parts).keys():
        yield _RTable([name], item, _spict, is_part)
    elif len(shape(item)) == 2 and margin_names(item)[1]:
        yield _RTable([name], item, _matrix, is_part)
    for key, member in parts:
        yield from _tables(key, member, is_part=is_part or bool({*classes(item)} - {"list"}))


def _likeliest(tables: list[_RTable], worth: Callable[[Sheet], int]) -> list[_RTable]:
    """Those that hold lengths, or failing that a series."""

    def score(table: _RTable) -> int:
        try:
            with parsing(_UNREADABLE):
                found = table.convert(table.item)
        except InputError:
            return 0
        return worth(found) if isinstance(found, Sheet) else 2

    whole = [table for table in tables if not table.is_part] or tables
    scores = [score(table) for table in whole]
    return [table for table, one in zip(whole, scores, strict=True) if one == max(scores)]


def r_object(
    path: Path, wanted: str | None, worth: Callable[[Sheet], int]
) -> Sheet | SimpleNamespace:
    """A table as a sheet, or the slots of an MLZ_data object."""
    with parsing(_UNREADABLE):
        found = list(_tables("1", parse(streams.all_bytes(path))))
    if not found:
        raise InputError.of("no_r_table")
    # Data frames and MLZ objects are numbered first, as stored configs expect.
    found.sort(key=lambda table: table.convert not in (_frame, _slots))
    matches = [
        table
        for position, table in enumerate(found, 1)
        if wanted is None
        or wanted.casefold() in [name.casefold() for name in (*table.names, str(position))]
    ]
    if len(matches) > 1:
        matches = _likeliest(matches, worth)
    if len(matches) != 1:
        listed = "; ".join(f"{i}: {table.names[0]}" for i, table in enumerate(found[:40], 1))
        raise InputError(say("which_object", listed=listed))
    with parsing(_UNREADABLE):
        table = matches[0].convert(matches[0].item)
    others = [one.names[0] for one in found if one is not matches[0] and not one.is_part]
    if others and wanted is None and isinstance(table, Sheet):
        table.detected["object"] = f"{matches[0].names[0]}, and not {', '.join(others[:12])}"
    return table
