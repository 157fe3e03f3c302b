"""Tables of life histories that are long or transposed, turned to have a row for each species."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence

from lbar.errors import InputError
from lbar.ingest import roles
from lbar.ingest.containers.sheet import GridSheet, Sheet
from lbar.ingest.filters import fold
from lbar.ingest.layouts.header import SEARCHED_ROWS
from lbar.ingest.layouts.length_types import types_in_column

_OF_A_LONG_TABLE = {
    "parameter": "param(?:eter)?s?|quantity|variable|trait",
    "value": "values?|estimate|mean",
    "species": roles.GENERIC["species"],
    "sex": "sex",
    "cv": "cv",
    "unit": "units?",
    "source": "sources?|references?|citation",
}
_SEX = re.compile("(?:fe)?males?|f|m")
# A value, with its line and the species and sex that it is of.
Cell = tuple[int, tuple[str, str], str, str]
Rows = Sequence[tuple[int, Sequence[str]]]


def _long(rows: Rows, at: dict[str, int], is_length: Callable[[str], bool]) -> Iterator[Cell]:
    spelt: dict[str, str] = {}
    for line, row in rows:
        own = {key: row[place] for key, place in at.items() if place < len(row)}
        if not (name := own.get("parameter")):
            continue
        species = own.get("species", "")
        whose = spelt.setdefault(fold(species), species), own.get("sex", "").casefold()
        yield line, whose, name, own.get("value", "")
        yield line, whose, "unit", own.get("unit", "") * is_length(name)
        yield line, whose, "length_type", own.get("length_type", "") if is_length(name) else ""
        yield line, whose, f"{name} cv", own.get("cv", "")
        yield line, whose, "source", own.get("source", "")


def _transposed(header: Sequence[str], rows: Rows) -> Iterator[Cell]:
    for at, title in enumerate(header):
        key = roles.squash(title)
        is_bare = re.fullmatch(_OF_A_LONG_TABLE["value"], key)
        whose = ("", title) if _SEX.fullmatch(key) else ("" if is_bare else title, "")
        for line, row in rows if at and title else ():
            # SS-DL gives the CV of length of the young and then of the old.
            is_spread = roles.squash(row[0]) == "cv"
            cell = row[at] if at < len(row) else ""
            cell = cell.rpartition(",")[2].strip() if is_spread and "." in cell else cell
            yield line, whose, "cv_length" if is_spread else row[0], cell


def turned(
    sheet: Sheet, key_of: Callable[[str], str], is_length: Callable[[str], bool]
) -> Sheet | None:
    """`key_of` names the value that a label stands for, or gives ""."""
    for number, header in enumerate(sheet.head[:SEARCHED_ROWS]):
        squashed = [roles.squash(cell) for cell in header]
        at = {
            key: place
            for key, pattern in _OF_A_LONG_TABLE.items()
            for place, name in enumerate(squashed)
            if re.fullmatch(pattern, name)
        }
        labels = sheet.peek(number, at.get("parameter", 0))
        if sum(map(bool, header[1:])) and "linf" in map(key_of, labels):
            break
    else:
        return None
    for place, name in enumerate(header):
        if place not in at.values() and types_in_column(name, sheet.peek(number, place)):
            at["length_type"] = place
    rows = [(line, row) for line, row in sheet.grid()[number + 1 :] if any(row)]
    cells = (
        _long(rows, at, is_length) if {"parameter", "value"} <= {*at} else _transposed(header, rows)
    )
    table: dict[tuple[str, str], dict[str, str]] = {}
    lines: dict[tuple[str, str], int] = {}
    for line, whose, name, cell in (one for one in cells if one[3]):
        lines.setdefault(whose, line)
        if (known := table.setdefault(whose, {}).setdefault(name, cell)) != cell:
            if name != "source":
                raise InputError.of("life_value_repeated", name=name, line=line)
            table[whose][name] = known if cell in known else f"{known}; {cell}"
    names = list(dict.fromkeys(name for own in table.values() for name in own))
    grid = [[*whose, *(own.get(name, "") for name in names)] for whose, own in table.items()]
    header = ["species" if any(species for species, _ in table) else "", "sex", *names]
    found = GridSheet([header, *grid], sheet.detected, sheet.name, [0, *lines.values()])
    found.is_typed = sheet.is_typed
    return found
