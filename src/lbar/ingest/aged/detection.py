"""Find a table of sampled fish, make it long if it is wide, and give its columns their roles.

A role is what a column holds, such as "age" or "length". A long table has a column for each role,
and its shape is AGES. There are three kinds of wide table. An age-length key has a column for each
age or for each length. A table of back-calculated lengths has a column for each annulus (growth
ring). A table of maturity has one column that counts the mature fish, and one that counts the
immature fish or all of them.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from lbar.config.source import Reading
from lbar.core.arrays import Floats
from lbar.core.messages import Message, say
from lbar.core.units import length_type_name
from lbar.errors import InputError
from lbar.ingest import dates, formats, roles
from lbar.ingest.aged import codes
from lbar.ingest.containers.sheet import TOTAL, Column, Sheet
from lbar.ingest.layouts import classes, detection
from lbar.ingest.layouts.header import (
    AGES,
    SEARCHED_COLUMNS,
    UNDATED,
    Header,
    assign_roles,
    mapped_positions,
    mostly,
    possible_headers,
)
from lbar.ingest.layouts.records import are_shares
from lbar.ingest.numbers import Numbers, roman
from lbar.ingest.roles import AGE, LENGTH, positions_named, squash, unit_in

AGES_IN_COLUMNS = "age-length key, ages in columns"
LENGTHS_IN_COLUMNS = "age-length key, lengths in columns"
ANNULI_IN_COLUMNS = "back-calculated lengths, annuli in columns"
MATURITY_IN_COLUMNS = "counts of mature fish"
FEWEST_COLUMNS = 3
# If no column is named as lengths, numbered columns count as ages only if they start by this age.
LATEST_FIRST_AGE = 4
# In a key, the ages and lengths have a greater correlation than this.
LEAST_CORRELATION = 0.6
_AGE_HEADER = re.compile(
    r"(?i)(?:(?:bc)?[ _.]?(?:l|len|length|tl|fl|sl|n)?[ _.]?(?:at[ _.]?)?(?:age|edad|idade)?|a|x)"
    r"[ _.-]?((?:>=?|\u2265)? ?(?:\d{1,3}(?:[.,]\d+)?|[ivx]+)(?: ?\+|[ _.]?plus)?)\.?"
    r"(?:[ _]?(?:y|yrs?|years?))?"
)
# The corner above a key's row labels may be blank, or such as "length/age".
_CORNER = f"x*({LENGTH}|({AGE})(yrs?|years?)?|[tfs]l|[cm]m|class)*x*"
# A column with one of these names has the number of fish at each length.
_SAMPLE_SIZE = (
    "n|nl|n?totals?|sum|count|freq|samplesize|n?aged|(n|no|number|total)?measured|nlen(gths?)?"
)
_NUMBER_OF = "(number|num|no|n)?"
# A column needs more distinct numbers than this to be taken for fish ids and not for counts.
FEWEST_IDS = 20
# This many distinct ages, or fewer, are too few to fit a growth curve.
FEW_AGES = 3
# A column of units or of words for maturity has no more different values than this.
MOST_CODES = 20


def _first_number(label: str) -> float:
    match = re.search(r"\d+([.,]\d+)?", label)
    return float(match[0].replace(",", ".")) if match else np.nan


def _age(label: str) -> float:
    """Return the age in a label such as "3", "8+" or "IV", or NaN."""
    return roman(codes.PLUS_GROUP_MARK.sub("", label)) or _first_number(label)


def _age_columns(header: Header) -> dict[int, str]:
    """Return the age that heads each column, by position and youngest first."""
    ages = {}
    for position, name in enumerate(header.names):
        match = _AGE_HEADER.fullmatch(name)
        # X is R's name for a column that had none.
        if match and name != "X" and _age(match[1]) >= 0:
            ages[position] = match[1]
    return dict(sorted(ages.items(), key=lambda column: _age(column[1])))


def _length_columns(header: Header) -> dict[int, str]:
    """Return the class that heads each column, by position and shortest first."""
    columns = [
        (position, label if classes.is_span(label) else re.sub(r"^\D*|\D*$", "", label))
        for position, _, label in classes.class_columns(header.names)
    ]
    return dict(sorted(columns, key=lambda column: _first_number(column[1])))


def _maturity_columns(header: Header) -> dict[int, str]:
    """Map the positions of two columns of counts to "mature" and to "immature" or "all".

    The result is empty if the table has no such pair of columns.
    """
    mature = positions_named(header.names, f"{_NUMBER_OF}(mature|mat)")
    immature = positions_named(header.names, f"{_NUMBER_OF}immature|imm")
    rest = immature or positions_named(header.names, _SAMPLE_SIZE)
    if not (mature and rest and "length" in header.roles):
        return {}
    columns = {mature[0]: "mature", rest[0]: "immature" if immature else "all"}
    mature_counts, rest_counts = header.first_numbers(columns).T
    are_counts = any(mature_counts > 1) and (immature or all(rest_counts >= mature_counts))
    return columns if are_counts else {}


def _is_yearly(cells: list[str]) -> bool:
    """Return whether a column names each year once, as in a table of catch or length at age."""
    filled = [*filter(None, cells)]
    return mostly(dates.year_label, filled) and len({*filled}) == len(filled)


def _is_age_length_key(header: Header, row_role: str, positions: Collection[int]) -> bool:
    """Return whether a table is an age-length key, in which age and length rise together.

    `row_role` is what the rows are labelled by, "age" or "length". `positions` are those of the
    columns of counts, in rising order of the other variable.
    """
    if row_role not in header.roles and not re.fullmatch(_CORNER, squash(header.names[0])):
        return False
    label_column = header.roles.get(row_role, 0)
    row_labels = header.peek(label_column)
    if label_column in positions or len(positions) < FEWEST_COLUMNS or _is_yearly(row_labels):
        return False
    cells = header.first_numbers(positions)
    starts = np.array([*map(_first_number, row_labels)])
    rows, columns = np.nonzero((cells > 0) & np.isfinite(starts)[:, None])
    if len(rows) < FEWEST_COLUMNS or not np.ptp(starts[rows]) or not np.ptp(columns):
        return False
    # Each row has the same weight, however many fish it holds.
    shares = cells[rows, columns] / abs(cells).sum(axis=1)[rows]
    covariance = np.cov(starts[rows], columns, aweights=shares)
    correlation = covariance[0, 1] / np.sqrt(covariance.diagonal().prod())
    # A key has zeros in its first column. A table with a column for each age reader, or for each
    # annulus, has that column filled on every row.
    return (cells[rows, 0] == 0).mean() > 0.1 and correlation > LEAST_CORRELATION


def _are_growth_histories(cells: Floats) -> bool:
    """Return whether rows look like back-calculated lengths, which rise and end at varied ages."""
    cells = cells[cells.any(axis=1)]
    is_filled = cells[:, 1:] > 0
    if not is_filled.any() or is_filled.all() or not cells[:, 0].all():
        return False
    return (np.diff(cells)[is_filled] > 0).mean() > 0.95


def _shape_of(header: Header) -> str:
    """Return which wide layout a table has, or AGES if it is long."""
    if _maturity_columns(header):
        return MATURITY_IN_COLUMNS
    if len(header.names) <= FEWEST_COLUMNS or {"age", "length"} <= header.roles.keys():
        return AGES
    has_lengths = "length" in header.roles
    has_ages = "age" in header.roles or re.match(AGE, squash(header.names[0]))
    if has_ages and not has_lengths and _is_age_length_key(header, "age", _length_columns(header)):
        return LENGTHS_IN_COLUMNS
    columns = _age_columns(header)
    if len(columns) < FEWEST_COLUMNS:
        return AGES
    youngest = next(iter(columns))
    first_age = _age(columns[youngest])
    if (has_lengths or first_age <= LATEST_FIRST_AGE) and _is_age_length_key(
        header, "length", columns
    ):
        return AGES_IN_COLUMNS
    is_named = first_age == 1 and re.search("(?i)l|bc|age|edad", header.names[youngest])
    are_histories = is_named and _are_growth_histories(header.first_numbers(columns))
    return ANNULI_IN_COLUMNS if are_histories and not _is_yearly(header.peek(0)) else AGES


def _counts(header: Header, cells: pd.DataFrame, sizes: pd.DataFrame) -> pd.DataFrame:
    """Return the numbers of fish in a table's wide columns, checked and completed, as text.

    `sizes` has any columns of the number measured. The fish that were measured but not aged go
    in a new column, named "".
    """
    parser = Numbers(header.sheet, header.reading, cells.to_numpy().flat)
    counts = cells.apply(lambda column: parser.column(Column.of(column), column.name, cells.index))
    counts = counts.fillna(0)
    totals = counts.sum(axis=1)
    if "all" in counts:
        counts["immature"] = counts.pop("all") - counts["mature"]
    elif "mature" not in counts:
        if are_shares(totals[totals > 0]).mean() > 0.9 and header.reading.values != "counts":
            raise InputError.of("aged_not_counts", name="The key")
        unaged = sizes.map(parser.value).astype(float).max(axis=1) - totals
        counts[""] = unaged.round().where(unaged > 0)
    return counts.map(lambda count: f"{count:.15g}".replace(".", parser.decimal), "ignore")


def _as_long_table(header: Header) -> Header:
    """Return the same fish in a table with a column for each role. Lines keep their numbers."""
    table = header.cells()
    table = table[table.sum(axis=1).str.contains(r"\d") & ~table[0].str.match(TOTAL)]
    # Copy the names, since the first may be changed below and the sheet shares the list.
    names = header.names = [*header.names]
    dropped = positions_named(names, _SAMPLE_SIZE)
    if header.shape == MATURITY_IN_COLUMNS:
        columns, added = _maturity_columns(header), ["maturity", "count"]
    elif header.shape == LENGTHS_IN_COLUMNS:
        columns = _length_columns(header)
        added = [f"length {unit_in(names[min(columns)]) or ''}".strip(), "count"]
        if "age" not in header.roles:
            names[0] = "age"
    else:
        columns, added = _age_columns(header), ["age", "count"]
    if header.shape == AGES_IN_COLUMNS and "length" not in header.roles:
        names[0] = " ".join(["length", *re.findall("[cm]m", names[0].casefold())[:1]])
    cells = table[[*columns]].rename(columns=columns)
    if header.shape == ANNULI_IN_COLUMNS:
        # Keep only the length at each fish's last annulus. The length, age, maturity and weight at
        # capture are dropped, since they are from a later time.
        is_filled = cells.map(re.compile(r"[\d.,]*[1-9]").match).notna()
        cells = cells.where(is_filled & (is_filled.iloc[:, ::-1].cumsum(axis=1) == 1))
        added = ["age", "length"]
        dropped += [header.roles.get(role, -1) for role in ("length", "age", "maturity", "weight")]
    else:
        cells = _counts(header, cells, table[dropped if header.shape == AGES_IN_COLUMNS else []])
    kept = [*table.columns.difference([*dropped, *columns])]
    return header.unpivoted(table[kept].join(cells), kept, *added)


def _candidates(header: Header) -> dict[str, list[int]]:
    """Return the columns that could have each role, by their names or else by their values."""
    names, reading = header.names, header.reading
    columns = roles.any_candidates(names)
    for role, patterns in roles.AGED_NAMES.items():
        # `mature_from` is for a column of stages, whose pattern is the last.
        order = patterns[::-1] if role == "maturity" and reading.mature_from else patterns
        matching = next(filter(None, (positions_named(names, pattern) for pattern in order)), None)
        if matching and not (role == "length" and role in columns):
            columns[role] = matching
    for role in reading.columns:
        columns[role] = [
            at for name in reading.named(role) for at in positions_named(names, squash(name))
        ]
    for at in range(len(names))[:SEARCHED_COLUMNS] if columns.get("length") else ():
        cells = [*{*header.peek(at)}]
        if len(cells) <= MOST_CODES and mostly(codes.age_unit_in, cells):
            columns.setdefault("age_unit", [at])
        if len(cells) <= MOST_CODES and codes.are_maturity_words(cells):
            columns.setdefault("maturity", [at])
    return {role: positions for role, positions in columns.items() if positions}


def locate(sheet: Sheet, reading: Reading) -> Header | None:
    """Return the header of a table of sampled fish, or None.

    Its roles are provisional: each has the first column that could fill it.
    """
    for header in possible_headers(sheet, reading):
        header.roles = {role: positions[0] for role, positions in _candidates(header).items()}
        header.shape = _shape_of(header)
        has_traits = header.roles.keys() & {"age", "maturity", "weight"}
        if header.shape != AGES or ("length" in header.roles and has_traits):
            return header
    return None


def has_ages_or_maturity(header: Header) -> bool:
    """Return whether a table has ages or maturity. Every wide table has one or the other."""
    return header.shape != AGES or "age" in header.roles or "maturity" in header.roles


def is_dated(header: Header) -> bool:
    """Return whether a column, or the sheet's name, says when the fish were sampled."""
    return bool(header.roles.keys() & {"year", "date"} or dates.year_in_name(header.sheet.name))


def notes_on_unused(header: Header) -> list[Message]:
    """Name the columns that look like age, maturity or sex, and are not used."""
    return [
        say("aged_column_unused", name=name, role=role, fix=roles.mapping(role, name))
        for role, hint in roles.AGED_HINTS.items()
        for name in header.unused.values()
        if re.search(hint, squash(name))
        and not (role in header.reading.columns or roles.is_identifying(name))
    ]


def tables_in(sheets: Sequence[Sheet], reading: Reading) -> list[Header]:
    """Return the headers of a file's tables of sampled fish, or [] if it is not such a file.

    A table with years or dates is left to the readers of length samples, unless the settings give
    the layout "ages" or name a column of age or maturity.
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
        first = Header(sheets[0], 0, next(iter(sheets[0].head), []), reading)
        # A mapped column that is absent is the likelier cause.
        mapped_positions(first)
        raise InputError(say("no_aged_header"), *notes_on_unused(first))
    # Unnamed sheets are one text file split with different separators, so the first is enough.
    if not headers[0].sheet.name:
        del headers[1:]
    if len(headers) > 1 and not reading.sheets:
        raise detection.ask_which([header.sheet.name for header in headers])
    return [*map(_with_roles, headers)]


def lengths_by_type(header: Header) -> dict[str, int]:
    """Map each type of length, such as "fork", to the position of its column.

    The result is empty unless there are several columns of lengths, each of a different type.
    """
    lengths = _candidates(header).get("length", [])
    by_type = {roles.type_in(header.names[at]): at for at in lengths}
    return by_type if len(by_type) == len(lengths) > 1 and "" not in by_type else {}


def _numbers_the_fish(cells: Sequence[str]) -> bool:
    """Return whether a column with a name like that of counts is only each fish's number."""
    numbers = [cell for cell in cells if cell.isdigit()]
    return len({*numbers}) > max(0.9 * len(numbers), FEWEST_IDS)


def _with_roles(header: Header) -> Header:
    """Return the header of a long table with its roles, which include no years or dates."""
    header.sheet.detected["layout"] = header.shape
    if header.shape != AGES:
        header = _as_long_table(header)
    names, reading = header.names, header.reading
    known = formats.format_of(names, "ages") or formats.format_of(names, "lengths")
    header = replace(header, shape=AGES, roles={}, format=known, year=UNDATED)
    columns = _candidates(header)
    by_type = lengths_by_type(header)
    for length_type in ("fork", "total", length_type_name(reading.length_type or "")):
        # Later types override earlier: the analyst's type is preferred, then total, then fork.
        if length_type in by_type:
            columns["length"] = [by_type[length_type]]
    if (
        "age" in columns
        and "age" not in reading.columns
        and len({*header.peek(columns["age"][0])}) <= FEW_AGES
    ):
        # A short-lived species needs fractional ages, which another column may have. Listing every
        # column that looks like an age makes `header.assign` ask the analyst which to use.
        columns["age"] = sorted(
            {*columns["age"], *positions_named(names, f".*({roles.AGED_HINTS['age']}).*")}
            - {*columns.get("age_unit", [])}
        )
    for role in (*roles.AGED_NAMES, "age_unit"):
        if role in columns:
            header.assign(role, columns[role])
    assign_roles(header)
    assigned = header.roles
    if "count" not in reading.columns:
        if "n" in assigned:
            assigned.setdefault("count", assigned["n"])
        if "count" in assigned and _numbers_the_fish(header.peek(assigned["count"])):
            del assigned["count"]
    for role in ("year", "date", "month", "day", "expansion", "n"):
        assigned.pop(role, None)
    return header
