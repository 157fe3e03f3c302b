"""Find a sheet's header row and its layout.

Which of a file's sheets are read. None that holds data is passed over unmentioned.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

from lbar.config.source import Reading
from lbar.core.messages import Message, flag, joined, say
from lbar.errors import InputError, Problems
from lbar.ingest import dates, formats, roles
from lbar.ingest import formats as exchange
from lbar.ingest.containers.sheet import Sheet, check_width
from lbar.ingest.dataset import SERIES_VALUES
from lbar.ingest.formats import Format
from lbar.ingest.layouts import labels, lbspr
from lbar.ingest.layouts.header import (
    SEARCHED_ROWS,
    SERIES,
    UNDATED,
    YEARS_IN_COLUMNS,
    YEARS_IN_ROWS,
    Header,
    assign_roles,
)
from lbar.ingest.numbers import MISSING
from lbar.ingest.series import columns, shapes

_UNDATED = {
    "length", "length_unit", "length_type", "count", "n", "weight", "record", *roles.CATEGORIES,
}  # fmt: skip
_ASIDE = {"", "id", "age", "maturity"}
_NEEDED = ("year", "length", "catch", "index")


def _roles_named(row: Sequence[str], reading: Reading, *, widely: bool) -> set[str]:
    names = {roles.squash(cell or roles.unnamed(at)) for at, cell in enumerate(row)}
    mapped = {role: {*map(roles.squash, reading.named(role))} for role in reading.columns}
    taken = set().union(*mapped.values())
    free = ["" if roles.squash(cell) in taken else cell for cell in row]
    found = {*roles.candidates(free), *(roles.other_candidates(free) if widely else ())}
    return (found - {*mapped}) | {role for role, own in mapped.items() if (own - {""}) & names}


def _wide_shape(header: Header, found: set[str]) -> str | None:
    row = header.names
    if labels.is_label(row[0]) and not found & {"year", "length"}:
        return None
    classes = labels.class_columns(row)
    if "year" in found or ("date" in found and "length" not in found):
        return YEARS_IN_ROWS if len(classes) >= 3 else None
    dated = [at for at, cell in enumerate(row) if dates.is_time_label(cell)]
    if dated and all(at in dated for at, _, _ in classes):
        if "length" in found or "mean_length" in found:
            return YEARS_IN_COLUMNS
        known = {at for role in roles.CATEGORIES for at in roles.candidates(row).get(role, [])}
        free = (at for at in range(dated[0]) if at not in known)
        below = (cell for at in free for cell in header.peek(at)[:3])
        return YEARS_IN_COLUMNS if len(dated) > 1 and any(map(labels.is_label, below)) else None
    if len(classes) < 3 or roles.squash(row[0]).strip("x"):
        return None
    below = (cell for at in range(classes[0][0]) for cell in header.peek(at)[:3])
    return YEARS_IN_ROWS if any(map(dates.year_label, below)) else None


def _format(row: Sequence[str], reading: Reading, found: set[str]) -> Format | None:
    """A format's rules are for its own column of lengths."""
    known = formats.format_of(row)
    if known is None or reading.layout not in (None, known.name):
        return None
    own, length = known.positions(row), "".join(reading.named("length"))
    is_other = length and not known.is_closed and roles.position(row, length) != own.get("length")
    return known if {*found, *own} & {"year", "date"} and not is_other else None


def _plain_shape(header: Header, reading: Reading, found: set[str]) -> str | None:
    has_time = bool(found & {"year", "date"}) or header.year is not None
    is_long = has_time and "length" in found
    if reading.layout == "records" and is_long:
        return "records"
    if reading.layout in (None, "frequencies", "records") and not is_long:
        wide = _wide_shape(header, found)
        if wide and (reading.layout != "records" or wide == YEARS_IN_COLUMNS):
            return wide
    is_long &= "mean_length" not in found or bool(reading.columns.get("length"))
    if is_long and reading.layout in (None, "frequencies"):
        return reading.layout or "records"
    values = {*SERIES_VALUES, "catch", "index"} - {"n"} | ({"length"} if reading.layout else set())
    is_series = "year" in found and bool(found & values)
    return "series" if is_series and reading.layout in (None, "series") else None


def _years_repeat(header: Header) -> bool:
    places = roles.candidates(header.names).get("year", [])
    years = header.peek(places[0]) if places else []
    return len(years) > 3 * len(set(years))


def _shaped(header: Header, reading: Reading) -> Header | None:
    """The usual names decide, so that a less usual one never changes how a file is read."""
    found = _roles_named(header.names, reading, widely=False)
    if shapes.would_pass_for_lengths(header, reading):
        return replace(header, shape="series")
    if known := _format(header.names, reading, found):
        shape = YEARS_IN_ROWS if "first_class" in known.columns else "records"
        return replace(header, shape=shape, format=known)
    usual = _plain_shape(header, reading, found)
    if usual is None or (usual == "series" and _years_repeat(header)):
        wider = _roles_named(header.names, reading, widely=True)
        usual = (_plain_shape(header, reading, wider) if wider != found else None) or usual
    return replace(header, shape=usual) if usual else None


def _under_a_heading(header: Header, reading: Reading) -> Header | None:
    """A wide table whose classes or years sit in a second row, under one heading."""
    head, top = header.sheet.head, header.names
    if top.count("") < 2 or header.row + 1 >= len(head) or len(head[header.row + 1]) != len(top):
        return None
    below, first = head[header.row + 1], next(at for at, cell in enumerate(top) if cell)
    if below[first] not in ("", top[first]):
        return None
    head[header.row + 1] = [cell or above for cell, above in zip(below, top, strict=True)]
    found = _shaped(Header(header.sheet, header.row + 1, "", {}), reading)
    if found and found.shape in (YEARS_IN_ROWS, YEARS_IN_COLUMNS):
        return found
    head[header.row + 1] = below
    return None


def locate(sheet: Sheet, reading: Reading) -> Header | None:
    """The header, with no roles yet. Failing a column of years, the sheet's name may give one."""
    firsts = {roles.squash(row[0]) for row in sheet.head if row and not row[0][:1].isdigit()}
    is_dlmtool = (
        bool(firsts & {"calbins", "calmids"}) or {"year", "vonbertalanffykparameter"} <= firsts
    )
    if is_dlmtool and reading.layout in (None, "dlmtool"):
        return Header(sheet, 0, "dlmtool", {})
    numbers = [reading.header_row - 1] if reading.header_row else range(SEARCHED_ROWS)
    for year in dict.fromkeys([None, dates.year_in_name(sheet.name)]):
        for number in (n for n in numbers if n < len(sheet.head) and sheet.head[n]):
            check_width(len(sheet.head[number]))
            if found := _shaped(Header(sheet, number, "", {}, year=year), reading):
                return (None if reading.header_row else _under_a_heading(found, reading)) or found
    return None


def locate_undated(sheet: Sheet, reading: Reading) -> Header | None:
    """A lone sample. Every column must be known, as any other could be the year."""
    for number, row in enumerate(sheet.head[:SEARCHED_ROWS]):
        found = roles.any_candidates(row)
        known = {at for role in found.keys() & _UNDATED for at in found[role]}
        mapped = {roles.squash(name) for role in reading.columns for name in reading.named(role)}
        others = {roles.squash(cell) for at, cell in enumerate(row) if at not in known} - mapped
        if "length" in {*found, *reading.columns} and any(row) and others <= _ASIDE:
            return _shaped(Header(sheet, number, "", {}, year=UNDATED), reading)
    return None


def _is_surely_a_header(row: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    """No other row is quoted, since one of data, or a title, may name a captain or a vessel."""
    cells = [cell for cell in row if cell]
    if any(re.search(r"^\W*\d|\d{3}|:", cell) or cell.casefold() in MISSING for cell in cells):
        return False
    below = [other for other in below if any(other) and other != row]
    pairs = [pair for other in below for pair in zip(row, other, strict=False) if all(pair)]
    if any(name == cell for name, cell in pairs):
        return False
    if not any(re.search(r"\d", cell) for other in below for cell in other):
        return all(cell == cell.lower() for cell in cells)
    first = [cell for name, cell in zip(row, below[0], strict=False) if name]
    is_as_wide = len(cells) >= max(sum(map(bool, below[0])) - 1, min(len(below[0]), 2))
    return is_as_wide and any(re.search(r"\d", cell) for cell in first)


def _what_is_lacking(header: Header | None, reading: Reading) -> Message:
    """It offers no flag that was given."""
    found = _roles_named(header.names, reading, widely=True) if header else set()
    if header and "length" in found and not found & {"year", "date"}:
        return say("no_year_column", fix=roles.mapping("year", "NAME"))
    if header is None and {"year"} <= {*reading.columns}:
        return say("add_header")
    known = {*found, *reading.columns}
    ways = (roles.mapping(role, "NAME") for role in _NEEDED if role not in known)
    return say("name_columns", ways=joined(ways, "; "))


def no_header(sheets: Sequence[Sheet], reading: Reading) -> InputError:
    rows = [row for sheet in sheets[:1] for row in sheet.head[:SEARCHED_ROWS]]
    if rows and rows[0] and re.match(r"#V3\.\d", rows[0][0]):
        return InputError.of("not_synthesis_data")
    headers = [row for at, row in enumerate(rows) if _is_surely_a_header(row, rows[at + 1 :])]
    row = max(headers, key=lambda cells: len(roles.candidates(cells)), default=[])
    problems, found, header = Problems(), "", None
    if roles.candidates(row) or (len(row) > 1 and row is rows[0]):
        formats.refuse_lookalikes(row)
        header = Header(sheets[0], rows.index(row), "records", {})
        with problems.gather():
            assign_roles(header, reading)
        found = f" Its columns seem to be {', '.join(repr(cell[:30]) for cell in row[:20])}."
    layout, fix = f" for the layout {reading.layout}", _what_is_lacking(header, reading)
    question = say("no_header", layout=layout * bool(reading.layout), found=found, fix=fix)
    return InputError(*problems.messages, question)


Table = tuple[Header, Reading]
_NUMBER = re.compile(r"-?\d+([.,]\d+)?")


def worth(sheet: Sheet, reading: Reading) -> int:
    """2 for a table of lengths, 1 for a series, and 0 for anything else."""
    try:
        if (found := locate(sheet, reading)) is None:
            return 0
        formats.refuse_lookalikes(found.names)
    except InputError:
        return 0
    return 1 if found.shape == SERIES else 2


def _finished(header: Header, reading: Reading) -> Table:
    if header.shape != "dlmtool":
        formats.refuse_lookalikes(header.names)
        header = lbspr.unless_numbered(assign_roles(header, reading), reading)
    is_long = header.shape in ("records", "frequencies") and "length" in header.roles
    if is_long and _NUMBER.fullmatch(header.name("length")):
        # The columns were mapped by a row of data, whose other cells may be people's names.
        used = {*header.roles.values()}
        header.names[:] = [name if at in used else "" for at, name in enumerate(header.names)]
    return header, reading


def _known_table(sheet: Sheet, reading: Reading) -> Header | None:
    """A title such as "Catch by year" has a header's words, but no years under them."""
    found = locate(sheet, reading)
    if found and found.shape != SERIES:
        return found
    series = shapes.locate(sheet, reading)
    if found and "mean_length" in {*roles.candidates(found.names), *reading.columns}:
        return series if series and series.names == found.names else found
    return series if series and (found or columns.has_values(series, reading)) else None


def find_table(sheets: Sequence[Sheet], reading: Reading) -> Header | None:
    """Sheets with no name are one file under different separators, and the first match will do.

    A yearly table whose columns are not known comes last. Reading it asks what they are.
    """
    for find in (_known_table, lbspr.locate, columns.locate_unknown, locate, locate_undated):
        for sheet in map(exchange.length_records, sheets):
            if header := find(sheet, reading):
                return header
    return None


def _only_table(sheets: Sequence[Sheet], reading: Reading) -> Table:
    if header := find_table(sheets, reading):
        return _finished(header, reading)
    raise no_header(sheets, reading)


def _holds_data(sheet: Sheet) -> bool:
    return any(any(map(_NUMBER.fullmatch, row)) for row in sheet.head)


def _for_sheet(sheet: Sheet, sheets: Sequence[Sheet], reading: Reading) -> Reading:
    """A column may be mapped for the sheets whose header differs from the others'."""

    def has(one: Sheet, name: str) -> bool:
        return any(
            roles.squash(name) == roles.squash(cell) for row in one.head[:60] for cell in row
        )

    return reading.only_columns(
        lambda _, name: not name or has(sheet, name) or not any(has(one, name) for one in sheets)
    )


def _is_sibling(sheet: Sheet, header: Header) -> bool:
    """Whether a sheet that cannot be read seems to hold more of what one that can be does."""
    years = {dates.year_in_name(one.name) for one in (sheet, header.sheet)}
    if len(years - {None}) == 2:
        return True
    stems = {re.sub(r"[\d\W_]", "", one.name.casefold()) for one in (sheet, header.sheet)}
    names = {roles.squash(name) for name in header.names if name}
    rows = ({roles.squash(cell) for cell in row if cell} for row in sheet.head[:60])
    return len(stems) == 1 and any(len(row) == len(names) == len(row & names) + 1 for row in rows)


def ask_which(names: Sequence[str]) -> InputError:
    flags = joined(flag("sheet", name) for name in names[:2])
    return InputError(say("which_sheet", names=list(names), flags=flags))


def tables_in(sheets: Sequence[Sheet], reading: Reading) -> tuple[list[Table], list[Message]]:
    """The tables to read, each with its settings, and any warnings."""
    if len(sheets) <= 1 or not sheets[0].name:
        return [_only_table(sheets, reading)], []
    readings = {sheet: _for_sheet(sheet, sheets, reading) for sheet in sheets}
    chosen, warnings = list(sheets), []
    if not reading.sheets:
        found = [header for sheet in sheets if (header := locate(sheet, reading))]
        found = found or [one for sheet in sheets if (one := find_table([sheet], reading))]
        if not found:
            raise no_header([*filter(_holds_data, sheets), *sheets], reading)
        chosen = [sheet for sheet in sheets if sheet.name in [one.sheet.name for one in found]]
        unread = [sheet for sheet in sheets if sheet not in chosen and _holds_data(sheet)]
        siblings = [sheet for sheet in unread if any(_is_sibling(sheet, one) for one in found)]
        chosen = [sheet for sheet in sheets if sheet in (*chosen, *siblings)]
        years = {dates.year_in_name(sheet.name) for sheet in chosen} - {None}
        if len(chosen) > 1 and len(years) < len(chosen):
            raise ask_which([sheet.name for sheet in chosen])
        if others := [repr(sheet.name) for sheet in unread if sheet not in siblings]:
            warnings.append(say("sheets_not_read", others=others))
    problems, tables = Problems(), []
    for sheet in chosen:
        with problems.gather(f"sheet {sheet.name}" if len(chosen) > 1 else ""):
            tables.append(_only_table([sheet], readings[sheet] if len(chosen) > 1 else reading))
    problems.raise_any()
    return tables, warnings
