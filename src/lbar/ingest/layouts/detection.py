"""Find a sheet's header row and the shape of its table, and choose among a workbook's sheets.

The shape says how the table is laid out: as records (a row for each fish or length), as a wide
table of frequencies with years in its rows or in its columns, as a yearly series, and so on. The
shape is inferred mainly from the roles (year, length, count and the like) that a row's cells name.
A role is "mapped" if the source's `columns` setting names its column. Otherwise it is found from
the usual or less usual names in `lbar.ingest.roles`.
"""

import contextlib
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lbar.config.source import Reading
from lbar.core.messages import Message, flag, joined, say
from lbar.errors import InputError, Problems
from lbar.ingest import dates, formats, roles
from lbar.ingest.containers.sheet import Sheet
from lbar.ingest.dataset import SERIES_VALUES
from lbar.ingest.identities import is_personal
from lbar.ingest.layouts import classes
from lbar.ingest.layouts.header import (
    FISH_IN_COLUMNS,
    SEARCHED_ROWS,
    SERIES,
    UNDATED,
    YEARS_IN_COLUMNS,
    YEARS_IN_ROWS,
    Header,
    assign_roles,
    mapped_positions,
    possible_headers,
)
from lbar.ingest.roles import role_named, squash
from lbar.ingest.series import columns, shapes

_TIMES = {"year", "date"}
_OF_A_SERIES = {*SERIES_VALUES, "catch", "index"} - {"n"}
_OF_AN_UNDATED_SAMPLE = {
    "length", "length_unit", "length_type", "count", "n", "weight", "record", *roles.CATEGORIES
}  # fmt: skip
# The names that R, pandas and people give a column that numbers the rows.
_ROW_NUMBERS = "|x|x1|1|id|row|no|n|fish|index|unnamed0|rownames"


def _mapped_roles(reading: Reading) -> dict[str, str]:
    """Return the role of each mapped column, by its squashed name."""
    return {squash(name): role for role in reading.columns for name in reading.named(role)}


def _named_roles(header: Header, *, is_usual: bool = False) -> set[str]:
    """Return the roles that a row's cells name. With `is_usual`, less usual names are ignored."""
    mapped = _mapped_roles(header.reading)
    keys = {*map(squash, header.shown_names)}
    candidates = roles.candidates if is_usual else roles.any_candidates
    named = candidates([*keys.difference(mapped)])
    return {*named} - {*header.reading.columns} | {mapped[key] for key in keys if key in mapped}


def _wide_shape(header: Header, named: set[str]) -> str:
    """Return YEARS_IN_ROWS or YEARS_IN_COLUMNS for a wide table of frequencies, or else "".

    `named` has the roles that the header names. It never has both a length and a time, since the
    caller treats that as a long table.
    """
    row = header.names
    if classes.is_label(row[0]) and not named & {"year", "length"}:
        return ""
    classed = [at for at, _, _ in classes.class_columns(row)]
    if named & _TIMES:
        return YEARS_IN_ROWS if len(classed) >= 3 else ""
    dated = header.dated
    if dated and {*classed} <= {*dated}:
        # The class labels may be in any column before the years, except a category's, since gears
        # and areas are often coded as numbers too.
        keys = [at for at in range(dated[0]) if role_named(row[at]) not in roles.CATEGORIES]
        first_cells = (cell for at in keys for cell in header.peek(at)[:3])
        has_classes = len(dated) > 1 and any(map(classes.is_label, first_cells))
        return YEARS_IN_COLUMNS if has_classes or named & {"length", "mean_length"} else ""
    # The column of years may have no name, or X, which R gives to an unnamed column.
    if len(classed) < 3 or squash(row[0]).strip("x"):
        return ""
    first_cells = (cell for at in range(classed[0]) for cell in header.peek(at)[:3])
    return YEARS_IN_ROWS if any(map(dates.year_label, first_cells)) else ""


def _shape_of(header: Header, named: set[str]) -> str:
    """Return the shape that the `named` roles show, or "" if none fits the `layout` setting."""
    layout = header.reading.layout
    if layout in (None, "frequencies", "records"):
        if "length" not in named or not (named & _TIMES or header.year):
            shape = _wide_shape(header, named)
            if shape and layout != "records":
                return shape
        elif layout == "records" or "mean_length" not in named or header.reading.named("length"):
            return layout or "records"
    has_values = named & _OF_A_SERIES or (layout and "length" in named)
    return SERIES if layout in (None, SERIES) and "year" in named and has_values else ""


def _with_shape(header: Header) -> Header | None:
    """Return a header with its shape and any format, or None if its row heads no table."""
    reading = header.reading
    if shapes.would_pass_for_lengths(header):
        return replace(header, shape=SERIES)
    known = formats.format_of(header.names, "lengths")
    # A format's classes and units do not hold for any other lengths that the analyst maps.
    own_lengths = map(squash, known.columns.get("length", []))
    has_its_lengths = known.is_closed or {*map(squash, reading.named("length"))} <= {*own_lengths}
    named = _named_roles(header)
    if known and has_its_lengths and named & _TIMES and reading.layout in (None, known.name):
        is_wide = "first_class" in known.columns
        return replace(header, shape=YEARS_IN_ROWS if is_wide else "records", format=known)
    # Try the usual names alone first, so that a column with a less usual name cannot change the
    # shape that they show.
    shape = _shape_of(header, _named_roles(header, is_usual=True))
    if not shape or (shape == SERIES and not shapes.has_a_row_a_year(header)):
        shape = _shape_of(header, named) or shape
    return replace(header, shape=shape) if shape else None


def _locate(sheet: Sheet, reading: Reading) -> Header | None:
    """Return the header with its shape but no roles yet, or None.

    A year in the sheet's name may take the place of a column of years.
    """
    row_labels = {squash(row[0]) for row in sheet.head if row and not row[0][:1].isdigit()}
    is_dlmtool = (
        row_labels & {"calbins", "calmids"} or {"year", "vonbertalanffykparameter"} <= row_labels
    )
    if is_dlmtool and reading.layout in (None, "dlmtool"):
        return Header(sheet, 0, [], reading, "dlmtool")
    for year in dict.fromkeys([None, dates.year_in_name(sheet.name)]):
        for header in possible_headers(sheet, reading):
            if shaped := _with_shape(replace(header, year=year)):
                return shaped
    return None


def _could_be_fish(cells: np.ndarray) -> bool:
    """Return whether a matrix with a column for each year could hold lengths of single fish.

    Lengths are never 0, and their yearly medians are within a factor of 2 of each other.
    """
    # A year with fewer fish ends in blanks or zeros.
    years = [np.trim_zeros(column, "b") for column in cells.T if column.any()]
    medians = [*map(np.median, years)]
    return bool(years) and min(map(min, years)) > 0 and max(medians) < 2 * min(medians)


def _holds_single_fish(header: Header) -> bool:
    """Return whether the cells under a header of years are single fish, as in LBSPR's files.

    R's write.csv adds a first column of 1, 2, 3, which would otherwise pass for length classes.
    """
    dated, reading = header.dated, header.reading
    undated = [name for at, name in enumerate(header.names) if at not in dated]
    is_of_years = dated and re.fullmatch(_ROW_NUMBERS, squash("".join(undated)))
    if not is_of_years or reading.columns or reading.layout not in (None, "records"):
        return False
    if reading.layout:
        return True
    cells = header.first_numbers(range(dated[-1] + 1))
    cells = cells[cells.any(axis=1)]
    row_labels, cells = cells[:, : dated[0]].sum(axis=1), cells[:, dated]
    if not row_labels.any():
        return _could_be_fish(cells)
    is_numbered = row_labels[0] <= 1 and 2 * sum(np.diff(row_labels) == 1) >= len(row_labels)
    # A first row of zeros shows counts in the smallest class, since a fish's length is never 0.
    if not is_numbered or reading.labels or not cells[0].any():
        return False
    lengths = cells[cells > 0]
    if _could_be_fish(cells) and lengths.min() > np.median(lengths) / 8:
        return True
    raise InputError.of("rows_or_classes")


def _locate_known(sheet: Sheet, reading: Reading) -> Header | None:
    """Find a table of lengths, or a series with years under its header."""
    for header in possible_headers(sheet, reading):
        if _holds_single_fish(header):
            return replace(header, shape=FISH_IN_COLUMNS)
        # Only titles, which fill one cell, may come before a header of years over single fish.
        if sum(map(bool, header.names)) > 1:
            break
    by_roles = _locate(sheet, reading)
    if by_roles and by_roles.shape != SERIES:
        return by_roles
    # A title such as "Catch by year" can pass for a header, so `shapes.locate` picks the best row.
    series = shapes.locate(sheet, reading)
    return series if series and (by_roles or columns.could_be_series(series)) else None


def _locate_undated(sheet: Sheet, reading: Reading) -> Header | None:
    """Find a sample with no year. Every column must be recognised, or one might be the year."""
    harmless = {"", "id", "age", "maturity", *_mapped_roles(reading)}
    for header in possible_headers(sheet, reading):
        if "length" in _named_roles(header) and all(
            squash(name) in harmless or role_named(name, is_usual=False) in _OF_AN_UNDATED_SAMPLE
            for name in header.names
        ):
            return _with_shape(replace(header, year=UNDATED))
    return None


def find_table(sheets: Sequence[Sheet], reading: Reading) -> Header | None:
    """Return the first header found, with its shape, or None.

    `sheets` is one sheet, or one text file split with each separator that it might use.
    """
    for locate in (_locate_known, _locate, _locate_undated):
        for sheet in map(formats.length_records, sheets):
            if header := locate(sheet, reading):
                return header
    return None


def worth(sheet: Sheet, reading: Reading) -> int:
    """Rank a sheet: 2 for a table of lengths, 1 for a series, and 0 for anything else."""
    with contextlib.suppress(InputError):
        if header := _locate(sheet, reading):
            formats.refuse_lookalikes(header.names)
            return 1 if header.shape == SERIES else 2
    return 0


def _no_header(sheet: Sheet, reading: Reading) -> InputError:
    """Return the refusal of a sheet with no header, which says what the likeliest row lacks.

    The row is quoted only if it is surely a header, since data or a title may name a person.
    """
    header = max(
        possible_headers(sheet, reading),
        key=lambda row: len(_named_roles(row)),
        default=Header(sheet, 0, [""], reading),
    )
    names = header.names
    if re.match(r"#V3\.\d", names[0]):
        return InputError.of("not_synthesis_data")
    formats.refuse_lookalikes(names)
    named = _named_roles(header)
    is_doubtful = any(is_personal(name) or re.search(r"^\W*\d|\d{3}|:", name) for name in names)
    seen = ""
    problems = Problems()
    if named.difference(roles.CATEGORIES) and all(names[1:]) and not is_doubtful:
        seen = say("columns_seen", names=[repr(name[:30]) for name in names[:20]])
        with problems.gather():
            mapped_positions(header)
    if "length" in named and not named & _TIMES:
        fix = say("no_year_column", fix=roles.mapping("year", "NAME"))
    elif not seen and "year" in reading.columns:
        fix = say("add_header")
    else:
        needed = "year", "length", "catch", "index"
        ways = (
            roles.mapping(role, "NAME") for role in needed if role not in (*named, *reading.columns)
        )
        fix = say("name_columns", ways=joined(ways, "; "))
    if all(map(shapes.NUMBER.fullmatch, names)):
        fix = joined([fix, say("lbspr_needs_header")])
    layout = f" for the layout {reading.layout}" if reading.layout else ""
    return InputError(*problems.messages, say("no_header", layout=layout, fix=joined([seen, fix])))


def require_table(sheets: Sequence[Sheet], reading: Reading) -> Header:
    """Return the header that `find_table` finds, with its roles, or raise InputError saying why."""
    header = find_table(sheets, reading)
    if not header:
        raise _no_header(sheets[0], reading)
    if header.shape not in ("dlmtool", FISH_IN_COLUMNS):
        formats.refuse_lookalikes(header.names)
        assign_roles(header)
    if shapes.NUMBER.fullmatch(header.name("length")):
        # A number as the name of the lengths shows that the "header" is a row of data. Its other
        # cells may be people's names, so they are blanked.
        for at in header.unused:
            header.names[at] = ""
    return header


def reading_for(sheet: Sheet, sheets: Sequence[Sheet], reading: Reading) -> Reading:
    """Return the settings without the mapped columns that only the other sheets have."""

    def names_in(*tables: Sheet) -> set[str]:
        return {
            squash(cell) for table in tables for row in table.head[:SEARCHED_ROWS] for cell in row
        }

    elsewhere = names_in(*sheets) - names_in(sheet)
    return reading.only_columns(lambda _, name: not name or squash(name) not in elsewhere)


def ask_which(names: Sequence[str]) -> InputError:
    """Return the question of which sheet to read."""
    flags = joined(flag("sheet", name) for name in names[:2])
    return InputError.of("which_sheet", names=names, flags=flags)


def choose_sheets(sheets: list[Sheet], reading: Reading) -> tuple[list[Sheet], list[Message]]:
    """Return the sheets of a workbook to read, and a warning of any others that hold numbers.

    Several are read only if the analyst lists them, or if each is named for a different year.
    """
    if reading.sheets:
        return sheets, []
    with_numbers = [
        sheet
        for sheet in sheets
        if any(any(map(shapes.NUMBER.fullmatch, row)) for row in sheet.head)
    ]
    tables = [sheet for sheet in sheets if _locate(sheet, reading)]
    tables = tables or [sheet for sheet in sheets if find_table([sheet], reading)]
    if not tables:
        raise _no_header((with_numbers or sheets)[0], reading)
    # If the first table's sheet is named for a year, include every such sheet that has numbers. One
    # that cannot be read then raises an error, and no year is silently lost.
    yearly = [sheet for sheet in with_numbers if dates.year_in_name(sheet.name)]
    if tables[0] in yearly:
        tables += yearly
    chosen = [sheet for sheet in sheets if sheet in tables]
    names = [sheet.name for sheet in chosen]
    if len(names) > max(len({*map(dates.year_in_name, names)} - {None}), 1):
        raise ask_which(names)
    unread = [repr(sheet.name) for sheet in with_numbers if sheet not in chosen]
    return chosen, [say("sheets_not_read", others=unread)] if unread else []
