"""Recognise a wide table of sampled fish, and turn it into a long one.

An age-length key has a column for each age or for each length. A table of back-calculated lengths
has one for each annulus. A table of maturity has one for the mature fish and one for the rest.
"""

import re
from collections.abc import Collection, Iterable

import numpy as np
import pandas as pd

from lbar.config.source import Reading
from lbar.core.arrays import Floats
from lbar.errors import InputError
from lbar.ingest.aged.codes import PLUS_GROUP_MARK
from lbar.ingest.containers.sheet import TOTAL, Column
from lbar.ingest.dates import year_label
from lbar.ingest.layouts import labels
from lbar.ingest.layouts.counts import are_shares
from lbar.ingest.layouts.header import AGES, UNDATED, Header, mostly
from lbar.ingest.numbers import Numbers, roman, rough_numbers
from lbar.ingest.roles import AGE, LENGTH, squash
from lbar.ingest.series.names import positions_named
from lbar.ingest.series.shapes import padded_rows, rebuilt_sheet

AGES_IN_COLUMNS = "age-length key, ages in columns"
LENGTHS_IN_COLUMNS = "age-length key, lengths in columns"
ANNULI_IN_COLUMNS = "back-calculated lengths, annuli in columns"
MATURITY_IN_COLUMNS = "counts of mature fish"
FEWEST_COLUMNS = 3
# Under a blank corner, columns that start beyond this number are no ages.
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


def _first_number(label: str) -> float:
    match = re.search(r"\d+([.,]\d+)?", label)
    return float(match[0].replace(",", ".")) if match else np.nan


def _age(label: str) -> float:
    return roman(PLUS_GROUP_MARK.sub("", label)) or _first_number(label)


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
    classes = [
        (position, label if labels.is_span(label) else re.sub(r"^\D*|\D*$", "", label))
        for position, _, label in labels.class_columns(header.names)
    ]
    return dict(sorted(classes, key=lambda column: _first_number(column[1])))


def _first_cells(header: Header, positions: Iterable[int]) -> Floats:
    """Return the first rows' numbers in some columns, with 0 for anything else."""
    return np.nan_to_num([rough_numbers(header.peek(position)) for position in positions]).T


def _maturity_columns(header: Header) -> dict[int, str]:
    """Return a column that counts mature fish, and one that counts the immature or all of them."""
    mature = positions_named(header.names, f"{_NUMBER_OF}(mature|mat)")
    immature = positions_named(header.names, f"{_NUMBER_OF}immature|imm")
    rest = immature or positions_named(header.names, _SAMPLE_SIZE)
    if not (mature and rest and "length" in header.roles):
        return {}
    columns = {mature[0]: "mature", rest[0]: "immature" if immature else "all"}
    mature_counts, rest_counts = _first_cells(header, columns).T
    are_counts = any(mature_counts > 1) and (immature or all(rest_counts >= mature_counts))
    return columns if are_counts else {}


def _is_yearly(cells: list[str]) -> bool:
    """Return whether a column names each year once, as in a table of catch or length at age."""
    filled = [*filter(None, cells)]
    return mostly(year_label, filled) and len({*filled}) == len(filled)


def _is_key(header: Header, row_role: str, positions: Collection[int]) -> bool:
    """Return whether the fish lie further to the right as the rows' ages or lengths rise."""
    if row_role not in header.roles and not re.fullmatch(_CORNER, squash(header.names[0])):
        return False
    label_column = header.roles.get(row_role, 0)
    row_labels = header.peek(label_column)
    if label_column in positions or len(positions) < FEWEST_COLUMNS or _is_yearly(row_labels):
        return False
    cells, starts = _first_cells(header, positions), np.array([*map(_first_number, row_labels)])
    rows, columns = np.nonzero((cells > 0) & np.isfinite(starts)[:, None])
    if len(rows) < FEWEST_COLUMNS or not np.ptp(starts[rows]) or not np.ptp(columns):
        return False
    shares = cells[rows, columns] / abs(cells).sum(axis=1)[rows]
    covariance = np.cov(starts[rows], columns, aweights=shares)
    correlation = covariance[0, 1] / np.sqrt(covariance.diagonal().prod())
    # Readers' ages and back-calculated lengths fill the first column in every row.
    return (cells[rows, 0] == 0).mean() > 0.1 and correlation > LEAST_CORRELATION


def _are_growth_histories(cells: Floats) -> bool:
    """Return whether each row rises from its first column, and the rows stop at different ages."""
    cells = cells[cells.any(axis=1)]
    is_filled = cells[:, 1:] > 0
    if not is_filled.any() or is_filled.all() or not cells[:, 0].all():
        return False
    return (np.diff(cells)[is_filled] > 0).mean() > 0.95


def shape_of(header: Header) -> str:
    """Return which wide layout a table has, or AGES if it is long."""
    if _maturity_columns(header):
        return MATURITY_IN_COLUMNS
    if len(header.names) <= FEWEST_COLUMNS or {"age", "length"} <= header.roles.keys():
        return AGES
    has_lengths = "length" in header.roles
    has_ages = "age" in header.roles or re.match(AGE, squash(header.names[0]))
    if has_ages and not has_lengths and _is_key(header, "age", _length_columns(header)):
        return LENGTHS_IN_COLUMNS
    columns = _age_columns(header)
    if len(columns) < FEWEST_COLUMNS:
        return AGES
    youngest = next(iter(columns))
    first_age = _age(columns[youngest])
    if (has_lengths or first_age <= LATEST_FIRST_AGE) and _is_key(header, "length", columns):
        return AGES_IN_COLUMNS
    is_named = first_age == 1 and re.search("(?i)l|bc|age|edad", header.names[youngest])
    are_histories = is_named and _are_growth_histories(_first_cells(header, columns))
    return ANNULI_IN_COLUMNS if are_histories and not _is_yearly(header.peek(0)) else AGES


def _counts(
    header: Header, table: pd.DataFrame, columns: dict[int, str], reading: Reading
) -> pd.DataFrame:
    """Return the numbers of fish in a table's wide columns as text, under those columns' labels.

    A column of each length's number of fish turns a key's shares into counts. Beside counts, it
    tells how many more fish were measured than aged, and those get the label "".
    """
    parser = Numbers(header.sheet, reading, table[[*columns]].to_numpy().flat)
    numbers = [
        parser.column(Column.of(table[position]), header.names[position], table.index)
        for position in columns
    ]
    counts = pd.DataFrame(numbers, [*columns.values()], table.index).T.fillna(0)
    totals = counts.sum(axis=1)
    sizes = 0 * totals
    if header.shape == AGES_IN_COLUMNS:
        for position in positions_named(header.names, _SAMPLE_SIZE):
            stated = table[position].map(parser.value).astype(float).fillna(0)
            if not np.allclose(stated, totals, rtol=0.03):
                sizes = np.maximum(sizes, stated)
    if header.shape == MATURITY_IN_COLUMNS:
        if "all" in counts:
            counts["immature"] = counts.pop("all") - counts["mature"]
    elif are_shares(totals[totals > 0].to_numpy()).mean() > 0.9 and reading.values != "counts":
        if not sizes.any():
            raise InputError.of("aged_not_counts", name="The key")
        counts = counts.mul(sizes / totals, axis=0).fillna(0).round()
    else:
        counts[""] = (sizes - totals).round().where(sizes > totals)
    return counts.map(lambda count: f"{count:.15g}".replace(".", parser.decimal), "ignore")


def as_long_table(header: Header, reading: Reading) -> Header:
    """Return the same fish in a table with a column for each role. Lines keep their numbers."""
    names = [*header.names]
    rows = {
        line: row
        for line, row in padded_rows(header, len(names))
        if re.search(r"\d", "".join(row)) and row != names
        if not (TOTAL.match(row[0]) or row[0].startswith("#"))
    }
    table = pd.DataFrame(rows.values(), [*rows], range(len(names)))
    dropped = positions_named(names, _SAMPLE_SIZE)
    if header.shape == MATURITY_IN_COLUMNS:
        columns, added = _maturity_columns(header), ["maturity", "count"]
    elif header.shape == LENGTHS_IN_COLUMNS:
        columns = _length_columns(header)
        added = [f"length {labels.unit_of(names[min(columns)])}".strip(), "count"]
        if "age" not in header.roles:
            names[0] = "age"
    else:
        columns, added = _age_columns(header), ["age", "count"]
    if header.shape == AGES_IN_COLUMNS and "length" not in header.roles:
        names[0] = " ".join(["length", *re.findall("[cm]m", names[0].casefold())[:1]])
    if header.shape == ANNULI_IN_COLUMNS:
        # A fish's last annulus stands for it. What was measured at capture does not go with that.
        cells = table[[*columns]].rename(columns=columns).melt(ignore_index=False)
        cells = cells[cells["value"].str.match(r"[\d.,]*[1-9]")].groupby(level=0).tail(1)
        added = ["age", "length"]
        dropped += [header.roles.get(role, -1) for role in ("length", "age", "maturity", "weight")]
    else:
        cells = _counts(header, table, columns, reading).melt(ignore_index=False).dropna()
    kept = table.columns.difference([*dropped, *columns])
    table = table[kept].join(cells, how="inner")
    long_rows = [(1, [*map(names.__getitem__, kept), *added])]
    long_rows += zip(table.index, table.to_numpy().tolist(), strict=True)
    return Header(rebuilt_sheet(header.sheet, long_rows), 0, AGES, {}, year=UNDATED)
