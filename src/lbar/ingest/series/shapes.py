"""Find a yearly table in a sheet, and bring it to one shape: a header over a column of years.

A table with its years across the top is turned, and tables side by side are stacked. A header's
`plain` names are its names in lbar's own words, with any units from the row below.
"""

import itertools
import re
from collections.abc import Sequence
from dataclasses import replace

from lbar.config.source import VALUE_ROLES, Reading
from lbar.errors import InputError
from lbar.ingest import dates, formats
from lbar.ingest.containers.sheet import GridSheet, Sheet
from lbar.ingest.layouts.header import SEARCHED_ROWS, SERIES, Header, mostly
from lbar.ingest.layouts.labels import class_columns
from lbar.ingest.numbers import MISSING
from lbar.ingest.roles import CATEGORIES, any_candidates, candidates, squash, unnamed
from lbar.ingest.series.names import ESTIMATE, meaning, positions_named

# Each row's line number and cells.
NumberedRows = list[tuple[int, list[str]]]

_YEAR = r"(1[7-9]|2[01])\d\d([.,]\d+)?\W{0,3}"
_NUMBER = re.compile(r"-?\d+([.,]\d+)?")
# A column with one of these names is the year's if its cells are times.
_TIME = (
    "x?|x?1|v1|unnamed0|rownames?|.*(year|yr|season|time|date|period|month|quarter)s?|t|temporada"
)
# Columns with these names split a series within a year.
PERIOD = "months?|mon|mes|mois|bulan|quarters?|qtr|q|trim(estre)?|seas(on)?|semest(er|re)|wave|week"
PLACE = (
    "(port|puerto|country|pais|flag|nation|(ices)?(sub)?(division|area)|rectangle|stratum|site"
    "|district|province|mode)(name|code|id)?"
)
# Rows or cells count as distinct when this share of them are.
MOSTLY_DISTINCT = 0.8
# A column that names each row's statistic has fewer different values than this.
MOST_STATISTICS = 20


def padded_rows(header: Header, width: int) -> NumberedRows:
    """Return the header and the rows under it, each cut or padded to a width."""
    return [
        (line, [*row, *[""] * width][:width]) for line, row in header.sheet.grid()[header.row :]
    ]


def rebuilt_sheet(sheet: Sheet, rows: NumberedRows) -> Sheet:
    """Return a sheet like this one, but with other rows."""
    lines, cells = zip(*rows, strict=True)
    rebuilt = GridSheet(cells, sheet.detected, sheet.name, lines)
    rebuilt.is_typed, rebuilt.epoch = sheet.is_typed, sheet.epoch
    return rebuilt


def is_time(cell: str) -> bool:
    """Return whether a cell is a year, a season, a month or a date."""
    return bool(re.fullmatch(_YEAR, cell)) or (dates.is_time_label(cell) and not cell.isdigit())


def _is_comment(row: Sequence[str]) -> bool:
    return row[0].startswith("#")


def cells_under(header: Header, position: int) -> list[str]:
    """Return the first cells of a column, less those on comment lines."""
    rows = zip(header.peek(0), header.peek(position), strict=False)
    return [row[1] for row in rows if not _is_comment(row)]


def shown_names(header: Header) -> list[str]:
    """Return the columns' names as messages and settings give them, so that none is blank."""
    return [name or unnamed(position) for position, name in enumerate(header.names)]


def _year_columns(header: Header, reading: Reading) -> list[int]:
    """Return the columns that are named as years, or failing that the first that holds times."""
    if "year" in reading.columns:
        mapped = [*map(squash, reading.named("year"))]
        return positions_named(shown_names(header), mapped[0]) if mapped else []
    # R and pandas number the columns that share a name, as in year and year.1.
    unnumbered = [re.sub(r"(?<=\D)[._]+\d+$", "", name) for name in header.plain]
    if named := any_candidates(unnumbered).get("year"):
        return named
    likely = *any_candidates(header.plain).get("date", ()), *positions_named(header.plain, _TIME), 0
    return [position for position in likely if mostly(is_time, cells_under(header, position))][:1]


def _header_at(sheet: Sheet, row: int) -> Header:
    """Return a header with its format, if that is known, and its plain names."""
    names = sheet.head[row]
    series_format = formats.series_format_of(names)
    plain = [*map(series_format.plain if series_format else str, names)]
    below = [next(iter(sheet.peek(row, position)), "") for position in range(len(names))]
    units = {cell: meaning(cell) for cell in below if cell and "year" not in candidates([cell])}
    if all((unit.unit or unit.is_percent) and not unit.rest for unit in units.values()):
        pairs = zip(plain, below, strict=True)
        plain = [f"{name} ({cell})" if cell in units else name for name, cell in pairs]
    return Header(sheet, row, SERIES, {}, series_format=series_format, plain=plain)


def _with_years_in_rows(header: Header) -> Header:
    """Turn a table that has a column for each year, and a row for each gear or series.

    With several columns of labels, as in FAO's tables, its numbers become one column, `value`.
    """
    labels = (dates.year_label(name.strip("[]")) for name in header.names)
    years = {position: str(year) for position, year in enumerate(labels) if year}
    if len(years) < 3 or 0 in years or "year" in candidates(header.names):
        return header
    start = min(years)
    (header_line, names), *body = padded_rows(header, max(years) + 1)
    body = [(line, row) for line, row in body if any(row[start:]) and not _is_comment(row)]
    if start == 1:
        rows = [
            (header_line, [label, *(row[position] for _, row in body)])
            for position, label in ({0: "year"} | years).items()
        ]
    else:
        rows = [(header_line, [*names[:start], "year", "value"])]
        for line, row in body:
            rows += [
                (line, [*row[:start], year, row[position]]) for position, year in years.items()
            ]
    return _header_at(rebuilt_sheet(header.sheet, rows), 0)


def _with_row_names(header: Header) -> Header:
    """Give the row names of R's write.table their place in the header, which they lack."""
    below = [row for row in header.sheet.head[header.row + 1 :] if row and not _is_comment(row)]
    width = len(header.names) + 1
    are_wider = all(len(row) == width and row[0][:1].isdigit() for row in below)
    if not (are_wider and all(header.names) and any(row[-1] for row in below)):
        return header
    rows = padded_rows(header, width)
    rows[0][1][:] = "", *header.names
    return _header_at(rebuilt_sheet(header.sheet, rows), 0)


def _stacked(header: Header, years: list[int]) -> Header:
    """Put tables that stand side by side, each with its own column of years, one under another."""
    width = max(position for position, name in enumerate(header.names) if name) + 1
    is_year_last = years[0] > 0 and years[-1] == width - 1
    ends = [position + 1 for position in years[:-1]] if is_year_last else years[1:]
    kept = [position for position in range(width) if position not in years]
    rows = [(0, ["year", *(header.names[position] for position in kept)])]
    for year, (start, end) in zip(years, itertools.pairwise([0, *ends, width]), strict=True):
        for line, row in padded_rows(header, width)[1:]:
            cells = [
                row[year],
                *(row[position] if start <= position < end else "" for position in kept),
            ]
            if not MISSING.issuperset(map(str.casefold, cells)):
                rows.append((line, cells))
    plain = ["year", *(header.plain[position] for position in kept)]
    sheet = rebuilt_sheet(header.sheet, rows)
    return replace(header, sheet=sheet, row=0, plain=plain, roles={"year": 0})


def _refuse_rows_of_errors(header: Header) -> None:
    """Refuse a long table with estimates on some rows and their errors on the rest."""
    for position, name in enumerate(header.names):
        labels = {*cells_under(header, position)} - {""}
        if len(labels) >= MOST_STATISTICS:
            continue
        errors = {label for label in labels if meaning(label).error}
        estimates = {
            label for label in labels if meaning(label).role or positions_named([label], ESTIMATE)
        }
        if errors and estimates - errors and labels == estimates | errors:
            raise InputError.of("errors_in_rows", name=name, errors=sorted(errors))


def _as_table(header: Header, reading: Reading) -> Header | None:
    """Return the table under a header in the one shape, or None if it has no column of years."""
    header = _with_row_names(_with_years_in_rows(header))
    years = _year_columns(header, reading)
    if not years or is_time(header.names[years[0]]) or len(header.names) < 2:
        return None
    cells = cells_under(header, years[0])
    if not mostly(lambda cell: is_time(cell) or _NUMBER.fullmatch(cell), cells):
        return None
    _refuse_rows_of_errors(header)
    if len(years) == 1:
        return replace(header, roles={"year": years[0]})
    # A calendar year beside a fishing year has no series between them, and is asked about later.
    between = (header.plain[start + 1 : end] for start, end in itertools.pairwise(years))
    is_side_by_side = all(any(meaning(name).role for name in names) for names in between)
    return _stacked(header, years) if is_side_by_side else header


def _merit(header: Header) -> tuple[bool, bool, int]:
    """Rank a header, since a title or a comment may hold the same words as the real one."""
    first_years = cells_under(header, header.roles["year"])[:2] if header.roles else []
    heads_years = "year" in any_candidates(header.plain) and any(map(is_time, first_years))
    return heads_years, not _is_comment(header.names), sum(map(bool, header.names))


def locate(sheet: Sheet, reading: Reading) -> Header | None:
    """Return the likeliest header above the first row of years, with the year's role."""
    if reading.layout not in (None, SERIES):
        return None
    headers = []
    for number, row in enumerate(sheet.head[: reading.header_row or SEARCHED_ROWS]):
        if not any(row) or reading.header_row not in (None, number + 1):
            continue
        if header := _as_table(_header_at(sheet, number), reading):
            if any(map(_NUMBER.fullmatch, header.names)) and not _merit(header)[0]:
                break
            headers.append(header)
        elif headers and any(map(is_time, row)) and not _is_comment(row):
            break
    return max(headers, key=_merit, default=None)


def has_a_row_a_year(header: Header) -> bool:
    """Return whether each year, gear, place and season has one row, as in no sample of fish."""
    named = any_candidates(header.names)
    keys = {*header.roles.values(), *positions_named(header.names, f"{PERIOD}|{PLACE}")}
    keys.update(*(named.get(role, ()) for role in ("year", *CATEGORIES)))
    rows = [*filter(any, zip(*(cells_under(header, key) for key in keys), strict=False))]
    return len({*rows}) > MOSTLY_DISTINCT * len(rows)


def would_pass_for_lengths(header: Header, reading: Reading) -> bool:
    """Return whether a yearly table has a column that only looks like one of lengths.

    Ct is catch, but in Portuguese total length. `lower` is a class's edge, but also an interval's.
    """
    names = header.names
    if reading.layout not in (None, SERIES) or len(names) < 2 or reading.named("length"):
        return False
    named = candidates(names)
    if "length" in named and "length" not in reading.columns:
        are_bounds = all(meaning(names[position]).error for position in named["length"])
        if not (are_bounds and "year" in named):
            return False
        # The edges of length classes recur from year to year, or rise within a year's many rows.
        edges = [*filter(None, cells_under(header, named["length"][0]))]
        years = {*cells_under(header, named["year"][0])}
        are_distinct = len(years) > 3 and len({*edges}) > MOSTLY_DISTINCT * len(edges)
        return are_distinct or has_a_row_a_year(header)
    mapped = {squash(name) for role in VALUE_ROLES for name in reading.named(role)}
    if mapped and mapped & {squash(names[position]) for position, *_ in class_columns(names)}:
        return "year" in named
    has_ct = "ct" in map(squash, names) and "year" in any_candidates(names)
    return has_ct and bool(formats.series_format_of(names) or has_a_row_a_year(header))
