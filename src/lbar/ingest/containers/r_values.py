"""R's saved objects as arrays and columns.

rdata parses the file. Its converter stops at the first function, model or unusual column in a
workspace, so only the objects that are wanted are converted, here.
"""

from __future__ import annotations

import datetime
import io
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from rdata import parser
from rdata.parser import RObject, RObjectType
from rdata.parser._parser import parse_r_object_info
from rdata.parser._xdr import ParserXDR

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
