"""Find the table in an R file: a data frame, a matrix, or a fisheries package's object.

The packages are MLZ, TropFishR, LBSPR and SPiCT. The rdata library reads the file, and is told here
how to build R's classes of dates and tables.
"""

import contextlib
from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
import rdata

from lbar.errors import InputError
from lbar.ingest import roles
from lbar.ingest.containers.sheet import FrameSheet, Sheet, as_text

# Numbers in this range in a date column are taken as R's days since 1970 (1976 to 2038). Read as
# Excel serial numbers they would all be before 1969, which is unlikely.
_DAYS_AFTER_1970 = 2_300, 25_000
# This text fills a column that cannot be read. If the column is used, the error quotes the text.
_UNUSABLE = "(nested or repeated)"


def _dates(days: Any, attributes: Any) -> pd.Series:
    """Build dates from days after 1970, or after the origin that the chron package states."""
    origin = pd.Timestamp(0)
    if "origin" in attributes:
        origin = pd.Timestamp(**attributes["origin"].to_series().astype(int))
    return origin + pd.to_timedelta(pd.Series(days, dtype=float), "D")


def _times(seconds: Any, attributes: Any) -> pd.DatetimeIndex:
    """Build times from R's POSIXct, which is seconds since 1970."""
    times = pd.to_datetime(seconds, unit="s", utc=True)
    return times.tz_convert(attributes.get("tzone", [""])[0] or "UTC")


def _calendar_days(parts: Any, _: Any) -> pd.Series:
    """Build dates from R's POSIXlt, whose years count from 1900 and months from 0."""
    days = {"year": parts["year"] + 1900, "month": parts["mon"] + 1, "day": parts["mday"]}
    return pd.to_datetime(pd.DataFrame(days), errors="coerce")


def _months(years: Any, _: Any) -> Any:
    """Turn decimal years into labels of months: 2018.25 gives "2018-04"."""
    return np.round((years - 1970) * 12).astype("M8[M]").astype(str)


def _factor(codes: Any, attributes: Any) -> Any:
    """Return an R factor's labels. Its codes count from 1, and NA gives None."""
    return np.array([None, *attributes["levels"]])[np.ma.filled(codes, 0)]


def _data_frame(columns: Any, attributes: Any) -> pd.DataFrame:
    """Build a data frame, with its row names as a column if they may be years or length classes."""
    names = [*attributes["names"]]
    vectors = {}
    for name, cells in columns.items():
        # Of columns with one name, the library keeps only the last.
        is_unusable = isinstance(cells, list | dict) or cells.ndim > 1 or names.count(name) > 1
        vectors[str(name)] = _UNUSABLE if is_unusable else cells
    frame = pd.DataFrame(vectors)
    positions = roles.any_candidates([*frame])
    for name in frame.columns[positions.get("date", [])]:
        days = frame[name]
        if days.dtype.kind in "if" and days.dropna().between(*_DAYS_AFTER_1970).all():
            frame[name] = _dates(days, {})
    # R stores its automatic row numbers as NA and a count.
    labels = attributes["row.names"]
    if not np.ma.is_masked(labels) and not positions.keys() & {"year", "date", "length"}:
        frame.insert(0, "", labels)
    return frame


_CLASSES: dict[str | bytes, Callable[[Any, Any], Any]] = {
    "data.frame": _data_frame,
    "factor": _factor,
    "Date": _dates,
    "dates": _dates,
    "POSIXct": _times,
    "POSIXlt": _calendar_days,
    "yearmon": _months,
    "yearqtr": _months,
    # The bit64 package stores an integer's bits in a double, and uses the lowest integer for NA.
    "integer64": lambda bits, _: np.ma.masked_equal(bits.view(np.int64), -(2**63)),
    # A fitted model holds a copy of its data, which is not the table that is meant.
    "lm": lambda *_: None,
}


def _objects(content: bytes) -> Iterator[tuple[str, Any]]:
    """Yield the named objects of a workspace, or the one object of an .rds file."""
    parsed = rdata.parser.parse_data(content)
    encoding = parsed.extra.encoding or "utf-8"
    convert = rdata.conversion.SimpleConverter(_CLASSES, default_encoding=encoding).convert
    # A workspace is a chain of pairs, each of an object and the rest of the chain.
    pair = parsed.object
    if not pair.tag:
        yield "1", convert(pair)
    while pair.tag:
        name = convert(pair.tag)
        member, pair = pair.value
        # The library fails on many functions and models, which must not hide the tables.
        with contextlib.suppress(Exception):
            yield name, convert(member)


def _length_frequencies(midpoints: Any, counts: Any, times: Any, unit: str = "") -> pd.DataFrame:
    """Lay out an object of TropFishR or LBSPR with a column for each time."""
    table = pd.DataFrame(counts)
    names = [*map(as_text, pd.Series(times))]
    if not names or names[0] == "1":
        names = [f"Year {number + 1}" for number in table]
    if len(names) != table.shape[1]:
        raise InputError.of("dates_unlike_columns", columns=table.shape[1], dates=len(names))
    table.columns = names
    table.insert(0, f"midLength {unit}".strip(), midpoints)
    return table


def _spict_series(inputs: dict[str, Any]) -> pd.DataFrame:
    """Lay out SPiCT's catch (C), indices (I) and effort (E), each beside its own times."""
    columns = {}
    for letter in "CIE":
        keys = f"time{letter}", f"obs{letter}"
        if set(keys) <= inputs.keys():
            # Several indices come as lists.
            times, values = (_members(inputs[key]) or {"": inputs[key]} for key in keys)
            for number, pair in enumerate(zip(times.values(), values.values(), strict=True), 1):
                for key, vector in zip(keys, pair, strict=True):
                    columns[f"{key}{number}" if len(times) > 1 else key] = pd.Series(vector)
    return pd.DataFrame(columns)


def _members(value: Any) -> dict[str, Any]:
    """Return an R list's elements by name, or else by number from 1. Anything else gives {}."""
    if isinstance(value, list):
        return {str(number): member for number, member in enumerate(value, 1)}
    return value if isinstance(value, dict) else {}


def _tables(name: str, value: Any) -> Iterator[tuple[list[str], pd.DataFrame | SimpleNamespace]]:
    """Yield each table in an object, at any depth, with the names by which a user can ask for it.

    An MLZ_data object is yielded as it is, and everything else as a data frame.
    """
    members = _members(value)
    if isinstance(value, pd.DataFrame):
        yield [name], value
    elif hasattr(value, "vbLinf") and hasattr(value, "Len_bins"):
        yield [*value.Stock, name], value
    elif hasattr(value, "LData"):
        unit = "".join(getattr(value, "L_units", ""))
        yield [name], _length_frequencies(value.LMids, value.LData, value.Years, unit)
    elif {"midLengths", "catch"} <= members.keys():
        times = members.get("dates", members.get("years"))
        yield [name], _length_frequencies(members["midLengths"], members["catch"], times)
    elif {"timeC", "obsC"} <= members.keys():
        yield [name], _spict_series(members)
    elif hasattr(value, "coords") and value.ndim == 2 and value.dims[1] in value.coords:
        # This is a matrix with column names. The library calls an untitled margin "dim_0".
        table = value.to_pandas().rename_axis(value.dims[0].removeprefix("dim_0"))
        yield [name], table.reset_index(drop=value.dims[0] not in value.coords)
    else:
        for key, member in members.items():
            yield from _tables(key, member)


def _sheet(table: pd.DataFrame) -> Sheet:
    return FrameSheet("R", table, len(table), lambda position: table.iloc[:, position])


def choose_table(
    content: bytes, wanted: str | None, worth: Callable[[Sheet], int]
) -> list[Sheet] | SimpleNamespace:
    """Return the table with the `wanted` name or number, or else the one `worth` scores highest.

    The result is a list of one sheet, or the slots of an MLZ_data object. Such an object scores 2,
    as a table of lengths does. A tie is refused.
    """
    tables = [table for name, value in _objects(content) for table in _tables(name, value)]
    if not tables:
        raise InputError.of("no_r_table")
    scores = {
        number: worth(_sheet(table)) if isinstance(table, pd.DataFrame) else 2
        for number, (names, table) in enumerate(tables)
        if wanted is None or wanted.casefold() in map(str.casefold, [*names, str(number + 1)])
    }
    best = [number for number in scores if scores[number] == max(scores.values())]
    if len(best) != 1:
        listed = (f"{number}: {names[0]}" for number, (names, _) in enumerate(tables[:40], 1))
        raise InputError.of("which_object", listed="; ".join(listed))
    (name, *_), table = tables.pop(best[0])
    if isinstance(table, SimpleNamespace):
        return table
    sheet = _sheet(table)
    if tables and wanted is None:
        unread = ", ".join(names[0] for names, _ in tables[:12])
        sheet.detected["object"] = f"{name}, and not {unread}"
    return [sheet]
