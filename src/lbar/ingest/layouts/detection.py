"""Find the header row, the layout and each column's role."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass

from lbar.config.source import Reading
from lbar.errors import InputError, Problems
from lbar.ingest import roles
from lbar.ingest.containers.sheet import Sheet, check_width
from lbar.ingest.dataset import SERIES_VALUES
from lbar.ingest.layouts.labels import is_label, year_label

SEARCHED_ROWS = 60
_LENGTH_ROLES = {
    "year",
    "date",
    "month",
    "day",
    "length",
    "length_unit",
    "length_type",
    "count",
    "n",
    "expansion",
    "weight",
    "trip",
    "vessel",
    "sample",
    "record",
    *roles.CATEGORIES,
}
_ROLES = {
    "series": {"year", "count", *SERIES_VALUES, *roles.CATEGORIES},
    "years in rows": {"year", "n", "count", *roles.CATEGORIES},
    "years in columns": {"length", *roles.CATEGORIES},
}


@dataclass(frozen=True)
class Header:
    """`shape` is a layout's name, or for wide frequencies, which way round they are."""

    sheet: Sheet
    row: int
    shape: str
    roles: dict[str, int]

    @property
    def names(self) -> list[str]:
        return self.sheet.head[self.row]

    def name(self, role: str) -> str:
        return self.names[self.roles[role]]


def _wide_shape(row: Sequence[str], found: set[str]) -> str | None:
    years = sum(year_label(cell) is not None for cell in row)
    labels = sum(is_label(cell) for cell in row)
    if is_label(row[0]) and not found & {"year", "length"}:
        return None
    if "year" in found:
        return "years in rows" if labels >= 3 else None
    if years >= (1 if "length" in found else 2) and years == labels:
        return "years in columns"
    return "years in rows" if labels >= 3 and not roles.squash(row[0]).strip("x") else None


def _shape(row: Sequence[str], reading: Reading) -> str | None:
    names, found = {roles.squash(cell) for cell in row}, set(roles.candidates(row))
    for role, name in reading.columns.items():
        found = found | {role} if name and roles.squash(name) in names else found - {role}
    has_time = bool(found & {"year", "date"})
    possible = {
        "tip": (
            bool(names & {"length1mm", "length1"}) and bool(has_time or "interviewdate" in names)
        ),
        "mrip": (
            {"year", "lngth"} <= names and bool(names & {"idcode", "spcode", "lngthimp", "wpsize"})
        ),
        "wide": _wide_shape(row, found) is not None and not (has_time and "length" in found),
        "records": has_time and "length" in found and "mean_length" not in found,
        "series": "year" in found and bool(found & {*SERIES_VALUES} - {"n", "index_cv"}),
    }
    if reading.layout == "frequencies":
        return (
            _wide_shape(row, found)
            if possible["wide"]
            else "frequencies"
            if possible["records"]
            else None
        )
    if reading.layout == "records":
        return "records" if has_time and "length" in found else None
    if reading.layout:
        is_series = reading.layout == "series" and {"year", "length"} <= found
        return reading.layout if possible.get(reading.layout) or is_series else None
    shape = next((name for name, fits in possible.items() if fits), None)
    return _wide_shape(row, found) if shape == "wide" else shape


def _assign_roles(row: Sequence[str], shape: str, reading: Reading) -> dict[str, int]:
    problems, assigned = Problems(), {}
    for given, name in reading.columns.items():
        with problems.gather(f"columns.{given}"):
            if name is not None and given != "vessel" and roles.is_identifying(name):
                raise InputError(f"{name!r} identifies people or vessels, so it cannot be used.")
            if name is not None:
                assigned[str(given)] = roles.require_position(row, name)
    if shape in ("tip", "mrip"):
        named = roles.TIP if shape == "tip" else roles.MRIP
        options = {
            role: [at]
            for role, name in named.items()
            if (at := roles.position(row, name)) is not None
        }
    else:
        options = roles.candidates(row)
        if shape == "series" and reading.layout and "mean_length" not in options:
            options["mean_length"] = options.pop("length", [])
        options = {
            role: at for role, at in options.items() if role in _ROLES.get(shape, _LENGTH_ROLES)
        }
    for role, found in options.items():
        free = [at for at in found if at not in assigned.values()]
        if free and role not in reading.columns:
            with problems.gather():
                assigned[role] = roles.pick(row, role, free)
    problems.raise_any()
    return assigned


def _header_of(sheet: Sheet, reading: Reading) -> tuple[int, str] | None:
    labels = {roles.squash(row[0]) for row in sheet.head if row}
    is_dlmtool = (
        bool(labels & {"calbins", "calmids"}) or {"year", "vonbertalanffykparameter"} <= labels
    )
    if is_dlmtool and reading.layout in (None, "dlmtool"):
        return 0, "dlmtool"
    rows = [reading.header_row - 1] if reading.header_row else range(SEARCHED_ROWS)
    for number in rows:
        if number < len(sheet.head) and (row := sheet.head[number]):
            check_width(len(row))
            if shape := _shape(row, reading):
                return number, shape
    return None


def worth(sheet: Sheet, reading: Reading) -> int:
    """2 for a table of lengths, 1 for a series, and 0 for anything else."""
    found = _header_of(sheet, reading)
    return 0 if found is None else 1 if found[1] == "series" else 2


def _no_header(sheets: Sequence[Sheet], reading: Reading) -> InputError:
    rows = [row for sheet in sheets[:1] for row in sheet.head[:SEARCHED_ROWS]]
    # Only a row with no numbers is quoted, since a row of data may identify someone.
    wordy = [row for row in rows if not any(re.fullmatch(r"[-\d.,/: ]+", cell) for cell in row)]
    row = max(wordy, key=lambda cells: len(roles.candidates(cells)), default=[])
    problems = Problems()
    if roles.candidates(row) or (len(row) > 1 and row is rows[0]):
        with problems.gather():
            _assign_roles(row, "records", reading)
        found = f" Its columns seem to be {', '.join(repr(cell[:30]) for cell in row[:20])}."
    else:
        found = ""
    return InputError(
        *problems.found,
        f"No header row was found{f' for the layout {reading.layout}' if reading.layout else ''}. "
        f"A table needs a year or date, and lengths, length classes or mean lengths.{found} Name "
        "them with `columns: {year: NAME, length: NAME}` or --column length=NAME.",
    )


def find_header(sheets: Sequence[Sheet], reading: Reading) -> Header:
    matches = ((sheet, *header) for sheet in sheets if (header := _header_of(sheet, reading)))
    # Sheets with no name are one file under different separators, and the first match will do.
    found = list(matches if sheets and sheets[0].name else itertools.islice(matches, 1))
    if not found:
        raise _no_header(sheets, reading)
    if len(names := [sheet.name for sheet, _, _ in found if sheet.name]) > 1:
        raise InputError(f"Several sheets hold data. Set `sheet` (--sheet) to one of {names}.")
    sheet, row, shape = found[0]
    assigned = {} if shape == "dlmtool" else _assign_roles(sheet.head[row], shape, reading)
    return Header(sheet, row, shape, assigned)
