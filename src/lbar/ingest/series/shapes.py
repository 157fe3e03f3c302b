"""Find a yearly table in a sheet, and bring it to one shape: a header over a column of years."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from lbar.config.source import VALUE_ROLES, Reading
from lbar.errors import InputError
from lbar.ingest import dates as times
from lbar.ingest import formats, roles
from lbar.ingest.containers.sheet import GridSheet, Sheet
from lbar.ingest.layouts import labels
from lbar.ingest.layouts.header import SEARCHED_ROWS, SERIES, Header, mostly
from lbar.ingest.numbers import MISSING
from lbar.ingest.series.names import ESTIMATE, meaning

_YEAR = re.compile(r"(1[7-9]|2[01])\d\d([.,]\d+)?\W{0,3}")
_NUMBER = re.compile(r"-?\d+([.,]\d+)?")
# The names of a column that may hold the years, when it does.
_TIME = (
    "x?|x?1|v1|unnamed0|rownames?|.*(year|yr|season|time|date|period|month|quarter)s?|t|temporada"
)
# The names of the columns that split a series within a year.
PERIOD = "months?|mon|mes|mois|bulan|quarters?|qtr|q|trim(estre)?|seas(on)?|semest(er|re)|wave|week"
PLACE = (
    "(port|puerto|country|pais|flag|nation|(ices)?(sub)?(division|area)|rectangle|stratum|site"
    "|district|province|mode)(name|code|id)?"
)


def is_time(cell: str) -> bool:
    return bool(_YEAR.fullmatch(cell)) or (times.is_time_label(cell) and not cell.isdigit())


def _is_comment(row: Sequence[str]) -> bool:
    return bool(row) and row[0].startswith("#")


def cells_under(header: Header, at: int) -> list[str]:
    """The first cells of a column, less those of comments."""
    pairs = zip(header.peek(0), header.peek(at), strict=False)
    return [cell for first, cell in pairs if not first.startswith("#")]


def _year_columns(header: Header, reading: Reading) -> list[int]:
    """Those named as years, or failing that the first that holds them."""
    names = [name or roles.unnamed(at) for at, name in enumerate(header.plain)]
    if "year" in reading.columns:
        wanted = {*map(roles.squash, reading.named("year"))}
        own = (name or roles.unnamed(at) for at, name in enumerate(header.names))
        return [at for at, name in enumerate(own) if roles.squash(name) in wanted]
    repeats = [re.sub(r"(?<=\D)[._]+\d+$", "", name) for name in names]
    if found := roles.any_candidates(repeats).get("year"):
        return found
    dates = roles.any_candidates(names).get("date", [])
    likely = (at for at, name in enumerate(header.plain) if re.fullmatch(_TIME, roles.squash(name)))
    return [at for at in (*dates, *likely, 0) if mostly(is_time, cells_under(header, at))][:1]


def _with_units(header: Header, names: list[str]) -> list[str]:
    """A row under the header may give each column's unit."""
    below = [next(iter(header.peek(at)), "") for at in range(len(names))]
    filled = [meaning(cell) for cell in below if cell and not roles.candidates([cell]).get("year")]
    if not filled or any(one.rest or not (one.unit or one.is_percent) for one in filled):
        return names
    return [
        f"{name} ({cell})" if meaning(cell).unit or meaning(cell).is_percent else name
        for name, cell in zip(names, below, strict=True)
    ]


def _header(sheet: Sheet, row: int) -> Header:
    header = Header(sheet, row, SERIES, {})
    known = formats.series_format_of(header.names)
    plain = [known.plain(name) if known else name for name in header.names]
    return replace(header, series_format=known, plain=_with_units(header, plain))


def _grid(header: Header, rows: list[tuple[int, list[str]]]) -> Sheet:
    old = header.sheet
    sheet = GridSheet([row for _, row in rows], old.detected, old.name, [line for line, _ in rows])
    sheet.is_typed, sheet.epoch = old.is_typed, old.epoch
    return sheet


def _body(header: Header, width: int) -> Iterator[tuple[int, list[str]]]:
    for line, row in header.sheet.grid()[header.row :]:
        yield line, [*row, *[""] * (width - len(row))][:width]


def _turned(header: Header) -> Header | None:
    """A table with a column for each year, and a row for each gear or series.

    With several columns of labels, as in FAO's tables, its numbers become one column, `value`.
    """
    years = {
        at: year
        for at, name in enumerate(header.names)
        if (year := times.year_label(name.strip("[]")))
    }
    if len(years) < 3 or not (first := min(years)) or "year" in roles.candidates(header.names):
        return None
    (line, names), *body = _body(header, max(years) + 1)
    body = [(n, row) for n, row in body if any(row[first:]) and not _is_comment(row)]
    if first == 1:
        rows = [(line, ["year", *(row[0] for _, row in body)])]
        rows += [(line, [str(year), *(row[at] for _, row in body)]) for at, year in years.items()]
    else:
        rows = [(line, [*names[:first], "year", "value"])]
        rows += [(n, [*row[:first], str(years[at]), row[at]]) for n, row in body for at in years]
    return _header(_grid(header, rows), 0)


def _with_row_names(header: Header) -> Header:
    """R's write.table gives the column of row names no place in the header."""
    below = [row for row in header.sheet.head[header.row + 1 :] if row and not _is_comment(row)]
    width = len(header.names) + 1
    if not below or any(len(row) != width or not row[0][:1].isdigit() for row in below):
        return header
    if not all(header.names) or not any(row[-1] for row in below):
        return header
    (line, names), *body = _body(header, width)
    return _header(_grid(header, [(line, ["", *names[:-1]]), *body]), 0)


def _stacked(header: Header, years: list[int]) -> Header:
    """Tables side by side, each with its own years, are put one under another."""
    width = max(at for at, name in enumerate(header.names) if name) + 1
    is_year_last = years[0] > 0 and years[-1] == width - 1
    starts = [0, *(at + 1 for at in years[:-1])] if is_year_last else [0, *years[1:]]
    others = [at for at in range(width) if at not in years]
    (line, _), *body = _body(header, width)
    rows = [(line, ["year", *(header.names[at] for at in others)])]
    for year, (start, end) in zip(years, itertools.pairwise([*starts, width]), strict=True):
        for line, row in body:
            cells = [row[year], *(row[at] if start <= at < end else "" for at in others)]
            rows += [(line, cells)] * any(cell.casefold() not in MISSING for cell in cells)
    plain = ["year", *(header.plain[at] for at in others)]
    return replace(header, sheet=_grid(header, rows), row=0, plain=plain, roles={"year": 0})


def _is_of_statistics(cells: set[str]) -> bool:
    """Return whether a column names an estimate on some rows, and its error on the others."""
    others = [cell for cell in cells if not meaning(cell).error]
    are_estimates = (
        meaning(cell).role or re.fullmatch(ESTIMATE, roles.squash(cell)) for cell in others
    )
    return 0 < len(others) < len(cells) and all(are_estimates)


def _with_a_column_each(header: Header) -> Header:
    """Turn a long table's rows of estimates and of errors into columns."""
    filled = [at for at, name in enumerate(header.names) if name]
    cells = {at: {*cells_under(header, at)} - {""} for at in filled}
    labels = [at for at in filled if len(cells[at]) < 20 and _is_of_statistics(cells[at])]
    numeric = [at for at in filled if mostly(_NUMBER.fullmatch, [*cells[at]])]
    if len(labels) != 1 or not numeric:
        return header
    label, value = labels[0], numeric[-1]
    keys = [at for at in filled if at not in (label, value)]
    (line, names), *body = _body(header, filled[-1] + 1)
    lines: dict[tuple[str, ...], int] = {}
    table: dict[tuple[str, ...], dict[str, str]] = {}
    for number, row in body:
        if row[label] and not _is_comment(row):
            key = tuple(row[at] for at in keys)
            lines.setdefault(key, number)
            if row[label] in table.setdefault(key, {}):
                raise InputError.of("statistic_repeated", line=number, name=row[label])
            table[key][row[label]] = row[value]
    statistics = list(dict.fromkeys(name for row in table.values() for name in row))
    series = names[value] if meaning(names[value]).role else ""
    titles = [
        series
        if series and re.fullmatch(ESTIMATE, roles.squash(name))
        else f"{series} {name}".strip()
        for name in statistics
    ]
    rows = [(line, [*(names[at] for at in keys), *titles])]
    rows += [
        (lines[key], [*key, *(table[key].get(name, "") for name in statistics)]) for key in table
    ]
    return _header(_grid(header, rows), 0)


def _is_side_by_side(header: Header, years: list[int]) -> bool:
    """Unlike a calendar year beside a fishing year, these have a series between them."""
    blocks = (header.plain[start + 1 : end] for start, end in itertools.pairwise(years))
    return len(years) > 1 and all(any(meaning(name).role for name in block) for block in blocks)


def _as_table(header: Header, reading: Reading) -> Header | None:
    if turned := _turned(header):
        header = turned
    header = _with_row_names(header)
    if "year" in roles.any_candidates(header.names):
        header = _with_a_column_each(header)
    years = _year_columns(header, reading)
    if not years or is_time(header.names[years[0]]) or len(header.names) < 2:
        return None
    if not mostly(
        lambda cell: is_time(cell) or _NUMBER.fullmatch(cell), cells_under(header, years[0])
    ):
        return None
    if _is_side_by_side(header, years):
        return _stacked(header, years)
    # Between two columns of years, the usual question is asked.
    return replace(header, roles={"year": years[0]} if len(years) == 1 else {})


def _merit(header: Header) -> tuple[bool, bool, int]:
    """A title or a comment may hold the same words as the header."""
    named = roles.any_candidates(header.plain).keys()
    has_years_next = any(
        map(is_time, (cell for at in header.roles.values() for cell in cells_under(header, at)[:2]))
    )
    return (
        "year" in named and has_years_next,
        not _is_comment(header.names),
        sum(map(bool, header.names)),
    )


def locate(sheet: Sheet, reading: Reading) -> Header | None:
    """The likeliest header above the first row of years, with the role of the year."""
    if reading.layout not in (None, SERIES):
        return None
    found = []
    for number in [reading.header_row - 1] if reading.header_row else range(SEARCHED_ROWS):
        if number >= len(sheet.head) or not any(row := sheet.head[number]):
            continue
        if header := _as_table(_header(sheet, number), reading):
            if (
                sum(bool(_NUMBER.fullmatch(cell)) for cell in header.names)
                and not _merit(header)[0]
            ):
                break
            found.append(header)
        elif found and any(map(is_time, row)) and not _is_comment(row):
            break
    return max(found, key=_merit, default=None)


def has_a_row_a_year(header: Header) -> bool:
    """Whether it has one row for each gear, place and part of a year, as no sample of fish does."""
    named = roles.any_candidates(header.names)
    keys = {
        *header.roles.values(),
        *(at for role in ("year", *roles.CATEGORIES) for at in named.get(role, [])),
    }
    keys |= {
        at
        for at, name in enumerate(header.names)
        if re.fullmatch(f"{PERIOD}|{PLACE}", roles.squash(name))
    }
    rows = [row for row in zip(*(cells_under(header, at) for at in keys), strict=False) if any(row)]
    return len({*rows}) > 0.8 * len(rows)


def _has_no_classes(header: Header, at: int) -> bool:
    """The edges of length classes recur from year to year, or rise within a year's many rows."""
    edges = [cell for cell in cells_under(header, at) if cell]
    years = {*cells_under(header, roles.candidates(header.names)["year"][0])}
    return has_a_row_a_year(header) or (len(years) > 3 and len({*edges}) > 0.8 * len(edges))


def would_pass_for_lengths(header: Header, reading: Reading) -> bool:
    """Return whether a yearly table has a column that only looks like one of lengths.

    Ct is catch, but in Portuguese total length. `lower` is a class's edge, but also an interval's.
    """
    keys = [roles.squash(name) for name in header.names]
    if reading.layout not in (None, SERIES) or len(keys) < 2:
        return False
    named = roles.candidates(header.names)
    if reading.named("length"):
        return False
    if "length" in named and "length" not in reading.columns:
        are_bounds = all(meaning(header.names[at]).error for at in named["length"])
        return are_bounds and "year" in named and _has_no_classes(header, named["length"][0])
    mapped = {roles.squash(name) for role in VALUE_ROLES for name in reading.named(role)}
    if mapped and mapped & {keys[at] for at, *_ in labels.class_columns(header.names)}:
        return bool(roles.candidates(header.names).get("year"))
    if "ct" not in keys or "year" not in roles.any_candidates(keys):
        return False
    return bool(formats.series_format_of(header.names)) or has_a_row_a_year(header)
