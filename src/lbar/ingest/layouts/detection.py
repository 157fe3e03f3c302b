"""Find a sheet's header row and the shape of its table, and choose among a workbook's sheets.

The shape says how the table is laid out: as records, as wide frequencies either way round, as a
yearly series, and so on. It is told mainly from the roles (year, length, count and the like) that a
row's cells name. No sheet that holds numbers is passed over unmentioned.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

from lbar.config.source import Reading
from lbar.core.messages import Message, flag, joined, say
from lbar.errors import InputError, Problems
from lbar.ingest import dates, formats, roles
from lbar.ingest.containers.sheet import Sheet, check_width
from lbar.ingest.dataset import SERIES_VALUES
from lbar.ingest.layouts import labels, lbspr
from lbar.ingest.layouts.header import (
    FISH_IN_COLUMNS,
    SEARCHED_ROWS,
    SERIES,
    UNDATED,
    YEARS_IN_COLUMNS,
    YEARS_IN_ROWS,
    Header,
    assign_roles,
)
from lbar.ingest.numbers import MISSING
from lbar.ingest.roles import candidates, squash
from lbar.ingest.series import columns, shapes

_TIMES = {"year", "date"}
_OF_A_SERIES = {*SERIES_VALUES, "catch", "index"} - {"n"}
_OF_AN_UNDATED_SAMPLE = {
    "length", "length_unit", "length_type", "count", "n", "weight", "record", *roles.CATEGORIES
}  # fmt: skip
_NUMBER = re.compile(r"-?\d+([.,]\d+)?")


def _mapped_names(reading: Reading) -> set[str]:
    return {squash(name) for role in reading.columns for name in reading.named(role)}


def _named_roles(row: Sequence[str], reading: Reading, *, less_usual: bool = False) -> set[str]:
    """Return the roles that a row names: by a mapped name, a usual one or perhaps a less usual."""
    mapped = _mapped_names(reading)
    unmapped = ["" if squash(cell) in mapped else cell for cell in row]
    named = {*(roles.any_candidates if less_usual else candidates)(unmapped)} - {*reading.columns}
    names = {squash(cell or roles.unnamed(at)) for at, cell in enumerate(row)} - {""}
    return named | {role for role in reading.columns if names & {*map(squash, reading.named(role))}}


def _wide_shape(header: Header, named: set[str]) -> str | None:
    """Return which way round a wide table of frequencies is, or None if it is not one."""
    row = header.names
    if labels.is_label(row[0]) and not named & {"year", "length"}:
        return None
    classes = [at for at, _, _ in labels.class_columns(row)]
    if "year" in named or ("date" in named and "length" not in named):
        return YEARS_IN_ROWS if len(classes) >= 3 else None
    dated = header.dated
    if dated and {*classes} <= {*dated}:
        if named & {"length", "mean_length"}:
            return YEARS_IN_COLUMNS
        # The classes may be under any name but a category's, since gears and areas have numbers.
        keys = [at for at in range(dated[0]) if not candidates([row[at]]).keys() & roles.CATEGORIES]
        first_cells = (cell for at in keys for cell in header.peek(at)[:3])
        has_classes = any(map(labels.is_label, first_cells))
        return YEARS_IN_COLUMNS if has_classes and len(dated) > 1 else None
    # The years may be under no name, or under R's X.
    if len(classes) < 3 or squash(row[0]).strip("x"):
        return None
    first_cells = (cell for at in range(classes[0]) for cell in header.peek(at)[:3])
    return YEARS_IN_ROWS if any(map(dates.year_label, first_cells)) else None


def _shape_of(header: Header, reading: Reading, named: set[str]) -> str | None:
    """Return the shape that the named roles show, if it agrees with any stated layout."""
    layout = reading.layout
    may_be_lengths = layout in (None, "frequencies", "records")
    if may_be_lengths and "length" in named and (named & _TIMES or header.year):
        if layout == "records" or "mean_length" not in named or reading.named("length"):
            return layout or "records"
    elif may_be_lengths:
        shape = _wide_shape(header, named)
        if shape == YEARS_IN_COLUMNS or (shape and layout != "records"):
            return shape
    has_values = named & _OF_A_SERIES or (layout and "length" in named)
    return SERIES if layout in (None, SERIES) and "year" in named and has_values else None


def _format_of(row: Sequence[str], reading: Reading, named: set[str]) -> formats.Format | None:
    """Return the known format that a row heads, unless other lengths than its own are mapped."""
    known = formats.format_of(row)
    if not known or reading.layout not in (None, known.name):
        return None
    positions = known.positions(row)
    for name in reading.named("length"):
        if not known.is_closed and roles.position(row, name) != positions.get("length"):
            return None
    return known if {*named, *positions} & _TIMES else None


def _years_repeat(header: Header) -> bool:
    """Return whether the first rows are too many for a series, at over three for each year."""
    positions = candidates(header.names).get("year")
    years = header.peek(positions[0]) if positions else []
    return len(years) > 3 * len({*years})


def _with_shape(header: Header, reading: Reading) -> Header | None:
    """Return a header with its shape and any format, or None if its row heads no table."""
    named = _named_roles(header.names, reading)
    if shapes.would_pass_for_lengths(header, reading):
        return replace(header, shape=SERIES)
    if known := _format_of(header.names, reading, named):
        is_wide = "first_class" in known.columns
        return replace(header, shape=YEARS_IN_ROWS if is_wide else "records", format=known)
    # The usual names decide where they can, so that a less usual one changes no file's reading.
    shape = _shape_of(header, reading, named)
    if not shape or (shape == SERIES and _years_repeat(header)):
        more_named = _named_roles(header.names, reading, less_usual=True)
        if more_named != named:
            shape = _shape_of(header, reading, more_named) or shape
    return replace(header, shape=shape) if shape else None


def _under_a_heading(header: Header, reading: Reading) -> Header | None:
    """Find a wide table whose classes or years stand in a second row, under one heading."""
    head = header.sheet.head
    top = header.names
    number = header.row + 1
    if top.count("") < 2 or number == len(head) or len(head[number]) != len(top):
        return None
    below = head[number]
    first = top.index(next(filter(None, top)))
    if below[first] not in ("", top[first]):
        return None
    head[number] = [cell or above for cell, above in zip(below, top, strict=True)]
    merged = _with_shape(Header(header.sheet, number), reading)
    if merged and merged.is_wide:
        return merged
    head[number] = below
    return None


def _locate(sheet: Sheet, reading: Reading) -> Header | None:
    """Find the header, with no roles yet. The sheet's name may stand in for a column of years."""
    firsts = {squash(row[0]) for row in sheet.head if row and not row[0][:1].isdigit()}
    is_dlmtool = firsts & {"calbins", "calmids"} or {"year", "vonbertalanffykparameter"} <= firsts
    if is_dlmtool and reading.layout in (None, "dlmtool"):
        return Header(sheet, 0, "dlmtool")
    searched = [reading.header_row - 1] if reading.header_row else range(SEARCHED_ROWS)
    for year in dict.fromkeys([None, dates.year_in_name(sheet.name)]):
        for number, row in enumerate(sheet.head):
            if row and number in searched:
                check_width(len(row))
                if header := _with_shape(Header(sheet, number, year=year), reading):
                    return (not reading.header_row and _under_a_heading(header, reading)) or header
    return None


def _locate_undated(sheet: Sheet, reading: Reading) -> Header | None:
    """Find a lone sample. Every column must be known, as any other could be the year."""
    harmless = {"", "id", "age", "maturity", *_mapped_names(reading)}
    for number, row in enumerate(sheet.head[:SEARCHED_ROWS]):
        named = roles.any_candidates(row)
        known = {at for role in named.keys() & _OF_AN_UNDATED_SAMPLE for at in named[role]}
        unknown = {squash(cell) for at, cell in enumerate(row) if at not in known}
        if "length" in {*named, *reading.columns} and any(row) and unknown <= harmless:
            return _with_shape(Header(sheet, number, year=UNDATED), reading)
    return None


def _locate_known(sheet: Sheet, reading: Reading) -> Header | None:
    """Find a table of lengths, or a series whose columns are known and have years under them."""
    header = _locate(sheet, reading)
    if header and header.shape != SERIES:
        return header
    # A title such as "Catch by year" has a header's words, so the reader of series looks again.
    series = shapes.locate(sheet, reading)
    if header and "mean_length" in {*candidates(header.names), *reading.columns}:
        return series if series and series.names == header.names else header
    return series if series and (header or columns.has_values(series, reading)) else None


def find_table(sheets: Sequence[Sheet], reading: Reading) -> Header | None:
    """Return the first header among sheets that are one file under different separators.

    A yearly table whose columns are not known comes late, since reading it asks what they are.
    """
    for locate in (_locate_known, lbspr.locate, columns.locate_unknown, _locate, _locate_undated):
        for sheet in map(formats.length_records, sheets):
            if header := locate(sheet, reading):
                return header
    return None


def worth(sheet: Sheet, reading: Reading) -> int:
    """Rank a sheet: 2 for a table of lengths, 1 for a series, and 0 for anything else."""
    try:
        if header := _locate(sheet, reading):
            formats.refuse_lookalikes(header.names)
            return 1 if header.shape == SERIES else 2
    except InputError:
        pass
    return 0


def _has_digit(cells: Sequence[str]) -> bool:
    return bool(re.search(r"\d", "".join(cells)))


def _is_surely_a_header(row: Sequence[str], later_rows: Sequence[Sequence[str]]) -> bool:
    """Return whether a row is safe to quote. Data, or a title, may name a captain or a vessel."""
    names = [cell for cell in row if cell]
    if any(re.search(r"^\W*\d|\d{3}|:", name) or name.casefold() in MISSING for name in names):
        return False
    below = [cells for cells in later_rows if any(cells) and cells != row]
    if any(name == cell != "" for cells in below for name, cell in zip(row, cells, strict=False)):
        return False
    if not any(map(_has_digit, below)):
        return all(name == name.lower() for name in names)
    first = below[0]
    is_as_wide = len(names) >= max(sum(map(bool, first)) - 1, min(len(first), 2))
    return is_as_wide and _has_digit([cell for name, cell in zip(row, first, strict=False) if name])


def _no_header(sheet: Sheet, reading: Reading) -> InputError:
    """Return the refusal of a sheet with no header, which says what the likeliest row lacks."""
    rows = sheet.head[:SEARCHED_ROWS]
    if rows and re.match(r"#V3\.\d", "".join(rows[0][:1])):
        return InputError.of("not_synthesis_data")
    headers = [row for at, row in enumerate(rows) if _is_surely_a_header(row, rows[at + 1 :])]
    row = max(headers, key=lambda cells: len(candidates(cells)), default=[])
    problems = Problems()
    seen = ""
    named = set()
    if candidates(row) or (len(row) > 1 and row is rows[0]):
        formats.refuse_lookalikes(row)
        with problems.gather():
            assign_roles(Header(sheet, rows.index(row), "records"), reading)
        seen = f" Its columns seem to be {', '.join(repr(cell[:30]) for cell in row[:20])}."
        named = _named_roles(row, reading, less_usual=True)
    if "length" in named and not named & _TIMES:
        fix = say("no_year_column", fix=roles.mapping("year", "NAME"))
    elif not seen and "year" in reading.columns:
        fix = say("add_header")
    else:
        named.update(reading.columns)
        needed = "year", "length", "catch", "index"
        ways = (roles.mapping(role, "NAME") for role in needed if role not in named)
        fix = say("name_columns", ways=joined(ways, "; "))
    if rows and rows[0] and all(map(_NUMBER.fullmatch, rows[0])):
        fix = joined([fix, say("lbspr_needs_header")])
    layout = f" for the layout {reading.layout}" if reading.layout else ""
    return InputError(*problems.messages, say("no_header", layout=layout, found=seen, fix=fix))


def require_table(sheets: Sequence[Sheet], reading: Reading) -> Header:
    """Return the header that `find_table` finds, with its roles, or say why there is none."""
    header = find_table(sheets, reading)
    if not header:
        raise _no_header(sheets[0], reading)
    if header.shape == "dlmtool":
        return header
    formats.refuse_lookalikes(header.names)
    assign_roles(header, reading)
    if header.shape == YEARS_IN_COLUMNS and lbspr.has_numbered_fish(header, reading):
        return Header(header.sheet, header.row, FISH_IN_COLUMNS)
    is_long = header.shape in ("records", "frequencies") and "length" in header.roles
    if is_long and _NUMBER.fullmatch(header.name("length")):
        # The columns were mapped by a row of data, whose other cells may be people's names.
        for at in header.unused:
            header.names[at] = ""
    return header


def _first_rows(sheet: Sheet) -> list[set[str]]:
    return [{squash(cell) for cell in row if cell} for row in sheet.head[:SEARCHED_ROWS]]


def reading_for(sheet: Sheet, sheets: Sequence[Sheet], reading: Reading) -> Reading:
    """Return the settings without the mapped columns that only the other sheets have."""
    everywhere = {name for rows in map(_first_rows, sheets) for row in rows for name in row}
    elsewhere = everywhere.difference(*_first_rows(sheet))
    return reading.only_columns(lambda _, name: not name or squash(name) not in elsewhere)


def _is_sibling(sheet: Sheet, header: Header) -> bool:
    """Return whether a sheet that cannot be read seems to continue the table under a header.

    It does if it is named for another year, or if it has a like name and all but one column.
    """
    titles = sheet.name.casefold(), header.sheet.name.casefold()
    if len({*map(dates.year_in_name, titles)} - {None}) == 2:
        return True
    stems = {re.sub(r"[\d\W_]", "", title) for title in titles}
    names = {squash(name) for name in header.names if name}
    return len(stems) == 1 and any(
        len(row - names) == len(names - row) == 1 for row in _first_rows(sheet)
    )


def ask_which(names: Sequence[str]) -> InputError:
    """Return the question of which sheet to read."""
    flags = joined(flag("sheet", name) for name in names[:2])
    return InputError.of("which_sheet", names=list(names), flags=flags)


def choose_sheets(sheets: list[Sheet], reading: Reading) -> tuple[list[Sheet], list[Message]]:
    """Return the sheets of a workbook to read, and a warning of any others that hold numbers.

    Several are read only if the analyst lists them, or if each is named for a different year.
    """
    if reading.sheets:
        return sheets, []
    headers = [*filter(None, (_locate(sheet, reading) for sheet in sheets))]
    headers = headers or [*filter(None, (find_table([sheet], reading) for sheet in sheets))]
    with_numbers = [
        sheet for sheet in sheets if any(any(map(_NUMBER.fullmatch, row)) for row in sheet.head)
    ]
    if not headers:
        raise _no_header((with_numbers or sheets)[0], reading)
    names = {header.sheet.name for header in headers}
    for sheet in with_numbers:
        if any(_is_sibling(sheet, header) for header in headers):
            names.add(sheet.name)
    chosen = [sheet for sheet in sheets if sheet.name in names]
    if len(chosen) > max(len({*map(dates.year_in_name, names)} - {None}), 1):
        raise ask_which([sheet.name for sheet in chosen])
    unread = [repr(sheet.name) for sheet in with_numbers if sheet.name not in names]
    return chosen, [say("sheets_not_read", others=unread)] if unread else []
