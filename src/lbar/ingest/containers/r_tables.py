"""The tables in an R file: data frames, matrices, and the objects of other fisheries packages."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import pandas as pd
from rdata.parser import RObject

from lbar.errors import InputError
from lbar.ingest import roles
from lbar.ingest.containers import r_values as r
from lbar.ingest.containers import streams
from lbar.ingest.containers.binary import parsing
from lbar.ingest.containers.sheet import FrameSheet, Sheet, as_text
from lbar.messages import say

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
    columns, labels = list(r.frame_columns(item)), r.attributes(item).get("row.names")
    names = [name for name, _ in columns]
    found = roles.any_candidates(names)
    for at in found.get("date", []):
        name, dates = columns[at]
        if dates.dtype == float and dates.dropna().between(*_DAYS_AFTER_1970).all():
            columns[at] = name, r.days(dates.to_numpy())
    cells = r.vector(labels) if labels and not found.keys() & {"year", "date", "length"} else None
    # R stores its automatic row numbers as NA and a count.
    is_named = cells is not None and cells.notna().all() and len(cells) > 0
    return _sheet([("", cells), *columns] if is_named else columns)


def _matrix(item: RObject) -> Sheet:
    rows, names = r.margin_names(item)
    title = next(iter(r.texts(r.attributes(r.attributes(item)["dimnames"]).get("names"))), "")
    columns = list(zip(names, r.matrix_columns(item), strict=False))
    return _sheet([(title, pd.Series(rows)), *columns] if rows else columns)


def _frequencies(item: RObject) -> Sheet:
    parts = r.attributes(item) | dict(r.members(item))
    midpoints, counts, times = (
        parts.get(name) for name in (_TROPFISHR if _TROPFISHR[0] in parts else _LBSPR)
    )
    assert midpoints is not None and counts is not None
    if "data.frame" in r.classes(counts):
        columns = [cells for _, cells in r.frame_columns(counts)]
    else:
        columns = r.matrix_columns(counts) if len(r.shape(counts)) == 2 else [r.vector(counts)]
    if times is None:
        times = parts.get("years")
    dates = r.vector(times) if times else None
    names = [] if dates is None else [as_text(date) for date in dates]
    if not names or names[0] == "1":
        names = [f"Year {number}" for number in range(1, len(columns) + 1)]
    if len(names) != len(columns):
        raise InputError.of("dates_unlike_columns", columns=len(columns), dates=len(names))
    unit = "".join(r.texts(parts.get("L_units")))
    label = f"midLength {unit}".strip()
    return _sheet([(label, r.vector(midpoints)), *zip(names, columns, strict=True)])


def _spict(item: RObject) -> Sheet:
    """Its series, of which the indices may be a list, each beside its own times."""
    parts, columns = dict(r.members(item)), []
    for series in (one for one in "CIE" if {f"time{one}", f"obs{one}"} <= parts.keys()):
        times, values = (
            [r.vector(one) for _, one in r.members(whole)] or [r.vector(whole)]
            for whole in (parts[f"time{series}"], parts[f"obs{series}"])
        )
        for number, (when, cells) in enumerate(zip(times, values, strict=True), 1):
            name = f"{series}{number}" if len(times) > 1 else series
            columns += [(f"time{name}", when), (f"obs{name}", cells)]
    return _sheet([(str(name), cells) for name, cells in pd.DataFrame(dict(columns)).items()])


def _slots(item: RObject) -> SimpleNamespace:
    slots: dict[str, Any] = {}
    for name, one in r.attributes(item).items():
        if "data.frame" in r.classes(one):
            slots[name] = pd.DataFrame(dict(r.frame_columns(one)))
        elif (cells := r.vector(one)) is not None:
            slots[name] = cells.to_numpy().reshape(r.shape(one) or -1, order="F")
    return SimpleNamespace(**slots)


def _tables(name: str, item: RObject, *, is_part: bool = False) -> Iterator[_RTable]:
    about, members = r.attributes(item), r.members(item)
    if "data.frame" in r.classes(item):
        yield _RTable([name], item, _frame, is_part)
        return
    if "vbLinf" in about:
        if "Len_bins" in about or "MeanLength" in about:
            yield _RTable([*r.texts(about.get("Stock")), name], item, _slots, is_part)
    elif {*_TROPFISHR[:2]} <= dict(members).keys() or {*_LBSPR[:2]} <= about.keys():
        yield _RTable([name], item, _frequencies, is_part)
        is_part = True
    elif {"timeC", "obsC"} <= dict(members).keys():
        yield _RTable([name], item, _spict, is_part)
    elif len(r.shape(item)) == 2 and r.margin_names(item)[1]:
        yield _RTable([name], item, _matrix, is_part)
    for key, member in members:
        yield from _tables(key, member, is_part=is_part or bool({*r.classes(item)} - {"list"}))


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
        found = list(_tables("1", r.parse(streams.all_bytes(path))))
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
