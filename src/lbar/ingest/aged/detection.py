"""Find a table of sampled fish, and its columns of length, age, maturity and weight.

A column's role is what it holds, such as "age". A header's `roles` give each one's position.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from lbar.config.source import Reading
from lbar.core.messages import Message, say
from lbar.core.units import length_type_name
from lbar.errors import InputError
from lbar.ingest import dates, formats, roles
from lbar.ingest.aged import codes, wide
from lbar.ingest.containers.sheet import Sheet
from lbar.ingest.filters import fold
from lbar.ingest.layouts import detection, unused_columns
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
from lbar.ingest.series.names import positions_named
from lbar.ingest.series.shapes import padded_rows, rebuilt_sheet

# Fewer different numbers than this could be counts that happen not to repeat.
FEWEST_IDS = 20
# So few whole ages are too few to fit growth to.
FEW_AGES = 3
# A column of units or of words for maturity has no more different values than this.
MOST_CODES = 20


def _candidates(header: Header, reading: Reading) -> dict[str, list[int]]:
    """Return the columns that could have each role, by their names or else by their values."""
    names = header.names
    columns = roles.any_candidates(names)
    for role, patterns in roles.AGED_NAMES.items():
        # `mature_from` is for a column of stages, whose pattern is the last.
        order = patterns[::-1] if role == "maturity" and reading.mature_from else patterns
        matching = next(filter(None, (positions_named(names, pattern) for pattern in order)), None)
        if matching and not (role == "length" and role in columns):
            columns[role] = matching
    if "length" in columns or reading.named("length"):
        distinct = (
            [*{*header.peek(position)}]
            for position in range(len(names))[: unused_columns.MOST_COLUMNS]
        )
        coded = [
            (position, cells) for position, cells in enumerate(distinct) if len(cells) <= MOST_CODES
        ]
        columns.setdefault(
            "age_unit", [position for position, cells in coded if mostly(codes.age_unit_in, cells)]
        )
        columns.setdefault(
            "maturity", [position for position, cells in coded if codes.are_maturity_words(cells)]
        )
    for role in reading.columns:
        mapped = (roles.position(names, name) for name in reading.named(role))
        columns[role] = [position for position in mapped if position is not None]
    return {role: positions for role, positions in columns.items() if positions}


def _header_at(sheet: Sheet, row: int, reading: Reading) -> Header:
    header = Header(sheet, row, AGES, {}, year=UNDATED)
    for role, positions in _candidates(header, reading).items():
        header.roles[role] = positions[0]
    return replace(header, shape=wide.shape_of(header))


def _key_under_heading(header: Header, reading: Reading) -> Header:
    """Return the header of a key whose ages or lengths are in the next row, or else this header."""
    if header.names.count("") < 2 or header.peek(0)[:1] != [""]:
        return header
    rows = padded_rows(header, len(header.names))[1:]
    rows[0][1][0] = header.names[0]
    key = _header_at(rebuilt_sheet(header.sheet, rows), 0, reading)
    return header if key.shape == AGES else key


def locate(sheet: Sheet, reading: Reading) -> Header | None:
    """Find the header. For now, each role has the first of the columns that could have it."""
    rows = range(len(sheet.head))[: reading.header_row or SEARCHED_ROWS]
    for row in rows[(reading.header_row or 1) - 1 :]:
        header = _header_at(sheet, row, reading)
        if header.shape != AGES:
            return header
        if "length" in header.roles and header.roles.keys() & {"age", "maturity", "weight"}:
            return _key_under_heading(header, reading)
    return None


def has_ages_or_maturity(header: Header | None) -> bool:
    return bool(header and (header.shape != AGES or header.roles.keys() & {"age", "maturity"}))


def is_dated(header: Header) -> bool:
    return bool(header.roles.keys() & {"year", "date"} or dates.year_in_name(header.sheet.name))


def notes_on_unused(names: Sequence[str], used: Collection[int], reading: Reading) -> list[Message]:
    """Name the columns that look like age, maturity or sex, and are not among those used."""
    return [
        say("aged_column_unused", name=name, role=role, fix=roles.mapping(role, name))
        for role, hint in roles.AGED_HINTS.items()
        for position, name in enumerate(names)
        if re.search(hint, roles.squash(name))
        and not (position in used or role in reading.columns or roles.is_identifying(name))
    ]


def tables_in(sheets: Sequence[Sheet], reading: Reading) -> list[Header]:
    """Return the tables of sampled fish in a file.

    Unless the settings say that it is of ages, a table with years is one of lengths.
    """
    is_stated = reading.layout == "ages" or reading.columns.keys() & {"age", "maturity"}
    if not is_stated and (reading.layout or reading.columns.keys() & {"year", "date"}):
        return []
    headers = [*filter(None, (locate(sheet, reading) for sheet in sheets))]
    if not is_stated:
        headers = [
            header for header in headers if has_ages_or_maturity(header) and not is_dated(header)
        ]
        has_other_tables = (detection.worth(sheet, reading) for sheet in sheets)
        if not headers or (not reading.sheets and any(has_other_tables)):
            return []
    if not headers:
        first_row = next(iter(sheets[0].head), [])
        # A mapped column that is absent is the likelier cause.
        mapped_positions(first_row, reading)
        raise InputError(say("no_aged_header"), *notes_on_unused(first_row, (), reading))
    # Sheets with no name are one file under different separators.
    if not headers[0].sheet.name:
        return headers[:1]
    if len(headers) > 1 and not reading.sheets:
        raise detection.ask_which([header.sheet.name for header in headers])
    return headers


def _numbers_the_fish(cells: Sequence[str]) -> bool:
    """Return whether a column with a name like that of counts is only each fish's number."""
    numbers = rough_numbers(cells)
    numbers = numbers[np.isfinite(numbers)]
    return not any(numbers % 1) and len({*numbers}) > max(0.9 * len(numbers), FEWEST_IDS)


def _finest_age(header: Header, position: int) -> int:
    """Return the column of ages, or if it has few whole years, one with those ages' fractions."""
    rivals = {*positions_named(header.names, f".*({roles.AGED_HINTS['age']}).*")} - {position}
    if not rivals or len({*header.peek(position)}) > FEW_AGES:
        return position
    columns = header.sheet.body(header.row, sorted([position, *rivals])).columns
    ages = {
        position: rough_numbers(column.values)[column.codes] for position, column in columns.items()
    }
    whole = ages.pop(position)
    if len(np.unique(whole[whole >= 0])) > FEW_AGES:
        return position
    # Whole years may be counted from a birthday, so the fraction can lie on either side.
    return next(
        (position for position in ages if np.allclose(ages[position], whole, 0, 0.999, True)),
        position,
    )


def with_roles(header: Header, reading: Reading) -> tuple[Header, list[str]]:
    """Settle each column's role. Those that any table of lengths has are settled as there.

    If the lengths are in several columns, each of a stated type, return their names too.
    """
    names, columns = header.names, _candidates(header, reading)
    lengths = columns.get("length", [])
    by_type = {
        length_type_name(roles.stated(names[position], "length")["type"]): position
        for position in lengths
    }
    if len(by_type) < max(len(lengths), 2) or "" in by_type:
        by_type.clear()
    for length_type in ("fork", "total", length_type_name(reading.length_type or "")):
        # The last of these that the file has is taken.
        if length_type in by_type:
            columns["length"] = [by_type[length_type]]
    assigned = {
        role: header.column_for(role, columns[role])
        for role in (*roles.AGED_NAMES, "age_unit")
        if role in columns
    }
    if "age" in assigned and "age" not in reading.columns:
        assigned["age"] = _finest_age(header, assigned["age"])
    file_format = formats.format_of(names)
    if {"lngtclass", "lngtcode"} <= {*map(roles.squash, names)}:
        # DATRAS's aged fish state their classes as its lengths do.
        datras = next(listed for listed in formats.FORMATS if listed.name == "DATRAS")
        file_format = replace(datras, columns={**datras.columns, "count": "CANoAtLngt NoAtALK"})
    header = assign_roles(replace(header, roles=assigned, format=file_format), reading)
    if "n" in assigned and "count" not in reading.columns:
        assigned.setdefault("count", assigned["n"])
    for role in ("year", "date", "month", "day", "expansion", "n"):
        assigned.pop(role, None)
    is_guessed = "count" in assigned and "count" not in reading.columns
    if is_guessed and _numbers_the_fish(header.peek(assigned["count"])):
        del assigned["count"]
    if not {"species", "species_code"} & {*assigned, *reading.columns}:
        for position in unused_columns.positions(header):
            is_varied = len({*map(fold, header.peek(position))} - {""}) > 1
            if is_varied and unused_columns.suggested_role(header, position) == "species":
                assigned.setdefault("species", position)
    return header, [repr(names[position]) for position in by_type.values()]
