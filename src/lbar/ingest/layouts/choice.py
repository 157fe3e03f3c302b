"""Which of a file's sheets are read. None that holds data is passed over unmentioned."""

from __future__ import annotations

import re
from collections.abc import Sequence

from lbar.config.source import Reading
from lbar.errors import InputError, Problems
from lbar.ingest import formats, roles
from lbar.ingest.containers.sheet import Sheet
from lbar.ingest.layouts import exchange, lbspr, times
from lbar.ingest.layouts.detection import locate, locate_undated, no_header
from lbar.ingest.layouts.header import SERIES, Header, assign_roles
from lbar.ingest.series import columns, shapes
from lbar.messages import Message, flag, joined, say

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
    years = {times.year_in_name(one.name) for one in (sheet, header.sheet)}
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
        years = {times.year_in_name(sheet.name) for sheet in chosen} - {None}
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
