"""Find a table of sampled fish, and the columns that only such a table has."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from lbar.config.source import Reading
from lbar.core import units
from lbar.core.messages import Message, say
from lbar.errors import InputError
from lbar.ingest import dates, formats, roles
from lbar.ingest import roles as vocabulary
from lbar.ingest.aged import ages, sex_and_maturity, wide
from lbar.ingest.containers.sheet import GridSheet, Sheet
from lbar.ingest.filters import fold
from lbar.ingest.layouts import detection
from lbar.ingest.layouts import unused_columns as spare
from lbar.ingest.layouts.header import (
    AGES,
    SEARCHED_ROWS,
    UNDATED,
    Header,
    assign_roles,
    mapped_positions,
    mostly,
)
from lbar.ingest.numbers import rough_numbers

_MEASURED = {"age", "maturity", "weight"}
_USUAL_TYPES = ("total", "fork")
# Fewer different numbers than this could be counts that happen not to repeat.
FEWEST_IDS = 20
FEW_AGES = 3
# A column of units or of words for maturity has no more different values than this.
MOST_CODES = 20


def _candidates(header: Header, reading: Reading) -> dict[str, list[int]]:
    """Return the columns that could have each role, by their names or else by their values."""
    names = [roles.squash(name) for name in header.names]
    places = roles.any_candidates(header.names)
    for role, patterns in vocabulary.AGED_NAMES.items():
        if role == "length" and role in places:
            continue
        # A stated cut is for a column of stages.
        for pattern in patterns[::-1] if role == "maturity" and reading.mature_from else patterns:
            if matching := [at for at, name in enumerate(names) if re.fullmatch(pattern, name)]:
                places[role] = matching
                break
    if "length" in places or reading.named("length"):
        distinct = ([*{*header.peek(at)}] for at in range(min(len(names), spare.MOST_COLUMNS)))
        columns = {at: cells for at, cells in enumerate(distinct) if len(cells) <= MOST_CODES}
        of_units = [at for at, cells in columns.items() if mostly(ages.unit_in, cells)]
        of_maturity = [
            at for at, cells in columns.items() if sex_and_maturity.are_plain_words(cells)
        ]
        places = {"age_unit": of_units[:1], "maturity": of_maturity} | places
    for role in reading.columns:
        mapped = (roles.position(header.names, name) for name in reading.named(role))
        places[role] = [at for at in mapped if at is not None]
    return {role: columns for role, columns in places.items() if columns}


def _header_at(sheet: Sheet, row: int, reading: Reading) -> Header:
    header = Header(sheet, row, AGES, {}, year=UNDATED)
    header.roles.update({role: at[0] for role, at in _candidates(header, reading).items()})
    return replace(header, shape=wide.shape_of(header) or AGES)


def _key_below(header: Header, reading: Reading) -> Header | None:
    """Find a key whose ages or lengths stand in a second row, under one heading."""
    if header.names.count("") < 2 or header.peek(0)[:1] != [""]:
        return None
    rows = header.sheet.grid()[header.row + 1 :]
    width = len(header.names)
    cells = [[*row, *[""] * width][:width] for _, row in rows]
    cells[0][0] = header.names[0]
    below = GridSheet(cells, header.sheet.detected, header.sheet.name, [line for line, _ in rows])
    below.is_typed = header.sheet.is_typed
    key = _header_at(below, 0, reading)
    return None if key.shape == AGES else key


def locate(sheet: Sheet, reading: Reading) -> Header | None:
    """Find the header. Its `roles` are the first of the columns that each could be."""
    rows = [reading.header_row - 1] if reading.header_row else range(SEARCHED_ROWS)
    for row in (row for row in rows if row < len(sheet.head)):
        header = _header_at(sheet, row, reading)
        if header.shape != AGES:
            return header
        if "length" in header.roles and header.roles.keys() & _MEASURED:
            return _key_below(header, reading) or header
    return None


def has_ages_or_maturity(header: Header | None) -> bool:
    return bool(header and (header.shape != AGES or header.roles.keys() & {"age", "maturity"}))


def is_dated(header: Header) -> bool:
    return bool(header.roles.keys() & {"year", "date"} or dates.year_in_name(header.sheet.name))


def unused_columns(
    names: Sequence[str], used: Mapping[str, int], reading: Reading
) -> list[Message]:
    """Name the columns that look like age, maturity or sex and have no role."""
    return [
        say("aged_column_unused", name=name, role=role, fix=roles.mapping(role, name))
        for role, hint in vocabulary.AGED_HINTS.items()
        for at, name in enumerate(names)
        if at not in used.values()
        and role not in reading.columns
        and re.search(hint, roles.squash(name))
        and not roles.is_identifying(name)
    ]


def tables_in(sheets: Sequence[Sheet], reading: Reading) -> list[Header]:
    """Unless it is said to be of ages, a table with years is of lengths, whatever else it has."""
    is_said = reading.layout == "ages" or bool(reading.columns.keys() & {"age", "maturity"})
    if not is_said and (reading.layout or "year" in reading.columns or "date" in reading.columns):
        return []
    headers = [*filter(None, (locate(sheet, reading) for sheet in sheets))]
    if not is_said:
        headers = [
            header for header in headers if has_ages_or_maturity(header) and not is_dated(header)
        ]
        if not headers:
            return []
        if not reading.sheets and any(detection.worth(sheet, reading) for sheet in sheets):
            return []
    if not headers:
        first_row = next(iter(sheets[0].head), [])
        mapped_positions(first_row, reading)
        raise InputError(say("no_aged_header"), *unused_columns(first_row, {}, reading))
    # Sheets with no name are one file under different separators.
    if not headers[0].sheet.name:
        return headers[:1]
    if len(headers) > 1 and not reading.sheets:
        raise detection.ask_which([header.sheet.name for header in headers])
    return headers


def _numbers_the_fish(cells: Sequence[str]) -> bool:
    numbers = rough_numbers(cells)
    numbers = numbers[np.isfinite(numbers)]
    is_whole = not (numbers % 1).any()
    return is_whole and len(np.unique(numbers)) > max(0.9 * len(numbers), FEWEST_IDS)


def typed_lengths(header: Header, reading: Reading) -> dict[str, int]:
    """Return the columns of lengths by type, if there are several and each states its own."""
    columns = _candidates(header, reading).get("length", [])
    names = (roles.stated(header.names[at], "length")["type"] for at in columns)
    by_type = dict(zip(map(units.length_type_name, names), columns, strict=True))
    is_clear = len(by_type) == len(columns) > 1 and "" not in by_type
    return by_type if is_clear and "length" not in reading.columns else {}


def _finest_age(header: Header, at: int) -> int:
    """Where a short life gives too few whole years for growth, find those ages with fractions."""
    names = map(roles.squash, header.names)
    hinted = [n for n, name in enumerate(names) if re.search(vocabulary.AGED_HINTS["age"], name)]
    if len({*hinted, at}) < 2 or len({*header.peek(at)}) > FEW_AGES:
        return at
    columns = header.sheet.body(header.row, sorted({*hinted, at})).columns
    ages = {n: rough_numbers([*column.values])[column.codes] for n, column in columns.items()}
    if len(np.unique(ages[at][ages[at] >= 0])) > FEW_AGES:
        return at
    # Whole years may be counted from a birthday, so the fraction can lie on either side.
    twins = (n for n in hinted if np.allclose(ages[n], ages[at], 0, 0.999, equal_nan=True))
    return next((n for n in twins if n != at), at)


def with_roles(header: Header, reading: Reading) -> Header:
    """Settle each column's role. Those that any table of lengths has are settled as there."""
    places, by_type = _candidates(header, reading), typed_lengths(header, reading)
    for kind in (units.length_type_name(reading.length_type or ""), *_USUAL_TYPES):
        if kind in by_type:
            places["length"] = [by_type[kind]]
            break
    assigned = {
        role: header.column_for(role, places[role])
        for role in (*vocabulary.AGED_NAMES, "age_unit")
        if role in places
    }
    if "age" in assigned and "age" not in reading.columns:
        assigned["age"] = _finest_age(header, assigned["age"])
    known = formats.format_of(header.names)
    if {"lngtclass", "lngtcode"} <= {*map(roles.squash, header.names)}:
        # DATRAS's aged fish state their classes as its lengths do.
        known = next(listed for listed in formats.FORMATS if listed.name == "DATRAS")
        known = replace(known, columns={**known.columns, "count": "CANoAtLngt NoAtALK"})
    header = assign_roles(replace(header, roles=assigned, format=known), reading)
    for role in ("year", "date", "month", "day", "expansion"):
        assigned.pop(role, None)
    if "n" in assigned and "count" not in (*assigned, *reading.columns):
        assigned["count"] = assigned["n"]
    assigned.pop("n", None)
    is_guessed = "count" in assigned and "count" not in reading.columns
    if is_guessed and _numbers_the_fish(header.peek(assigned["count"])):
        del assigned["count"]
    if not {"species", "species_code"} & {*assigned, *reading.columns}:
        for at in spare.positions(header):
            is_varied = len({*map(fold, header.peek(at))} - {""}) > 1
            if is_varied and spare.suggested_role(header, at) == "species":
                assigned.setdefault("species", at)
    return header
