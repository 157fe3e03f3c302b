"""Find a yearly table in a sheet, and bring it to one shape: a header over a column of years.

A table with its years across the top is transposed, and tables side by side are stacked. A header's
`plain` names are its names rewritten in words that lbar understands, with any units from the row
below.
"""

import itertools
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from lbar.config.source import VALUE_ROLES, Reading
from lbar.errors import InputError
from lbar.ingest import dates, formats
from lbar.ingest.containers.sheet import Sheet
from lbar.ingest.layouts.classes import class_columns
from lbar.ingest.layouts.header import SERIES, Header, mostly, possible_headers
from lbar.ingest.numbers import MISSING
from lbar.ingest.roles import (
    CATEGORIES,
    any_candidates,
    candidates,
    positions_named,
    role_named,
    squash,
)
from lbar.ingest.series.names import ESTIMATE, meaning

_YEAR = r"(1[7-9]|2[01])\d\d([.,]\d+)?\W{0,3}"
NUMBER = re.compile(r"-?\d+([.,]\d+)?")
# A column with one of these names holds the years, provided that its cells look like times.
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
# A column that says what each row holds, such as "estimate" or "SE", has fewer values than this.
MOST_STATISTICS = 20


def is_time(cell: str) -> bool:
    """Return whether a cell is a year, a season, a month or a date."""
    return bool(re.fullmatch(_YEAR, cell)) or (dates.is_time_label(cell) and not cell.isdigit())


def cells_under(header: Header, at: int) -> list[str]:
    """Return the first cells of a column, less those on comment lines."""
    rows = zip(header.peek(0), header.peek(at), strict=False)
    return [cell for first, cell in rows if not first.startswith("#")]


def _year_columns(header: Header) -> list[int]:
    """Return the columns that are named as years, or failing that the first that holds times."""
    if "year" in header.reading.columns:
        mapped = header.reading.named("year")
        return positions_named(header.shown_names, squash(mapped[0])) if mapped else []
    # R and pandas number the columns that share a name, as in year and year.1.
    unnumbered = [re.sub(r"(?<=\D)[._]+\d+$", "", name) for name in header.plain]
    named = any_candidates(unnumbered)
    likely = *named.get("date", ()), *positions_named(header.plain, _TIME), 0
    return (
        named.get("year") or [at for at in likely if mostly(is_time, cells_under(header, at))][:1]
    )


def _with_plain_names(header: Header) -> Header:
    """Return a header with its format, if that is known, and its plain names."""
    known = formats.format_of(header.names, "series")
    plain = [*map(known.plain, header.names)]
    below = ["".join(header.peek(at)[:1]) for at in range(len(plain))]
    # The first row under the names may hold their units, and nothing else.
    units = [cell for cell in below if cell and role_named(cell) != "year"]
    if all((unit.unit or unit.is_percent) and not unit.rest for unit in map(meaning, units)):
        pairs = zip(plain, below, strict=True)
        plain = [f"{name} ({cell})" if cell in units else name for name, cell in pairs]
    return replace(header, shape=SERIES, format=known, plain=plain)


def _with_years_in_rows(header: Header) -> Header:
    """Transpose a table that has a column for each year. Return any other header unchanged.

    With several columns of labels, as in FAO's tables, the table is made long instead, with the
    columns `year` and `value`.
    """
    labels = (dates.year_label(name.strip("[]")) for name in header.names)
    years = {at: str(year) for at, year in enumerate(labels) if year}
    if len(years) < 3 or 0 in years or "year" in candidates(header.names):
        return header
    kept = range(min(years))
    table = header.cells()
    table = table.loc[table[[*years]].any(axis=1), [*kept, *years]].rename(columns=years)
    if len(kept) > 1:
        return header.unpivoted(table, kept, "year", "value")
    turned = table.set_index(0).T.reset_index()
    return header.rebuilt(["year", *table[0]], turned.set_axis([header.row + 1] * len(years)))


def _with_row_names(header: Header) -> Header:
    """Add a blank first name if the header is one cell short, as R's write.table leaves it."""
    width = len(header.names)

    def are_wider(rows: Iterable[Sequence[str]]) -> bool:
        return all(len(row) == width + 1 and row[0][:1].isdigit() for row in rows if row)

    below = header.sheet.head[header.row + 1 :]
    if not (all(header.names) and any(header.peek(width)) and are_wider(below)):
        return header
    rows = {line: row for line, row in header.sheet.grid()[header.row + 1 :] if row}
    if not are_wider(rows.values()):
        return header
    return header.rebuilt(["", *header.names], pd.DataFrame(rows.values(), [*rows]))


def _stacked(header: Header, years: list[int]) -> Header:
    """Put tables that stand side by side, each with its own column of years, one under another."""
    table = header.cells()
    is_year_last = years[0] > 0 and not any(header.names[years[-1] + 1 :])
    ends = [at + 1 for at in years[:-1]] if is_year_last else years[1:]
    # Every table's years get the position -1, so that they come first and in one column.
    table = (
        pd.concat(
            table[positions].rename(columns=dict.fromkeys(years, -1))
            for positions in np.split(table.columns, ends)
        )
        .sort_index(axis=1)
        .fillna("")
    )
    is_blank = table.map(str.casefold).isin(MISSING).all(axis=1)
    kept = table.columns[1:]
    stacked = header.rebuilt(["year", *(header.names[at] for at in kept)], table[~is_blank])
    stacked.plain = ["year", *(header.plain[at] for at in kept)]
    stacked.roles["year"] = 0
    return stacked


def _refuse_rows_of_errors(header: Header) -> None:
    """Refuse a long table with estimates on some rows and their errors on the rest."""
    for at, name in enumerate(header.names):
        labels = {*cells_under(header, at)} - {""}
        errors = {
            label for label in labels if len(labels) < MOST_STATISTICS and meaning(label).error
        }
        if (
            errors
            and errors < labels
            and all(
                meaning(label).role or re.fullmatch(ESTIMATE, squash(label))
                for label in labels - errors
            )
        ):
            raise InputError.of("errors_in_rows", name=name, errors=sorted(errors))


def _as_table(header: Header) -> Header | None:
    """Return the header of the table reshaped to have a column of years, or None if it has none."""
    header = _with_plain_names(_with_row_names(_with_years_in_rows(header)))
    years = _year_columns(header)
    if not years or is_time(header.names[years[0]]) or len(header.names) < 2:
        return None
    if not mostly(
        lambda cell: is_time(cell) or NUMBER.fullmatch(cell), cells_under(header, years[0])
    ):
        return None
    _refuse_rows_of_errors(header)
    if len(years) == 1:
        return replace(header, roles={"year": years[0]})
    # Two columns of years with no series between them, such as a calendar and a fishing year, are
    # one table. The analyst is asked later which column to use.
    between = (header.plain[start + 1 : end] for start, end in itertools.pairwise(years))
    is_side_by_side = all(any(meaning(name).role for name in names) for names in between)
    return _stacked(header, years) if is_side_by_side else header


def _merit(header: Header) -> tuple[bool, bool, int]:
    """Return a sort key for candidate headers, since a title or comment can resemble the real one.

    In order of importance, the best has a name for years with years right under it, is not a
    comment, and has the most names.
    """
    first_years = cells_under(header, header.roles.get("year", 0))[:2]
    heads_years = "year" in any_candidates(header.plain) and any(map(is_time, first_years))
    return heads_years, not header.names[0].startswith("#"), sum(map(bool, header.names))


def locate(sheet: Sheet, reading: Reading) -> Header | None:
    """Return the likeliest header of a yearly table, or None. Only the year's role is set."""
    if reading.layout not in (None, SERIES):
        return None
    tables = []
    # The search ends at the first row of data, which has numbers or times for its names.
    for header in possible_headers(sheet, reading):
        if table := _as_table(header):
            if any(map(NUMBER.fullmatch, table.names)) and not _merit(table)[0]:
                break
            tables.append(table)
        elif tables and any(map(is_time, header.names)) and not header.names[0].startswith("#"):
            break
    return max(tables, key=_merit, default=None)


def has_a_row_a_year(header: Header) -> bool:
    """Return whether most rows differ in year, gear, place or season, unlike a sample of fish."""
    named = any_candidates(header.names)
    keys = {*header.roles.values(), *positions_named(header.names, f"{PERIOD}|{PLACE}")}
    keys.update(*(named.get(role, ()) for role in ("year", *CATEGORIES)))
    rows = [*filter(any, zip(*(cells_under(header, key) for key in keys), strict=False))]
    return len({*rows}) > MOSTLY_DISTINCT * len(rows)


def would_pass_for_lengths(header: Header) -> bool:
    """Return whether a yearly table has columns that only look like lengths or their classes.

    "Ct" can mean catch, or total length in Portuguese. "Lower" can mean the edge of a length class,
    or the bound of an interval.
    """
    names, reading = header.names, header.reading
    named = any_candidates(names)
    if reading.layout not in (None, SERIES) or reading.named("length") or "year" not in named:
        return False
    if "length" not in named or "length" in reading.columns:
        mapped = {squash(name) for role in VALUE_ROLES for name in reading.named(role)}
        return any(squash(names[at]) in mapped for at, *_ in class_columns(names))
    if not all(meaning(names[at]).error or squash(names[at]) == "ct" for at in named["length"]):
        return False
    # The edges of length classes recur from year to year, but the bounds of intervals do not.
    edges = [*filter(None, cells_under(header, named["length"][0]))]
    years = {*cells_under(header, named["year"][0])}
    are_bounds = (
        "length" in candidates(names)
        and len(years) > 3
        and len({*edges}) > MOSTLY_DISTINCT * len(edges)
    )
    return bool(formats.format_of(names, "series")) or are_bounds or has_a_row_a_year(header)
