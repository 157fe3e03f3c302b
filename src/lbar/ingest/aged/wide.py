"""Turn a table with a column for each age, length or state of maturity into a long one."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lbar.config.source import Reading
from lbar.core.arrays import Floats
from lbar.errors import InputError
from lbar.ingest import dates, roles
from lbar.ingest import roles as vocabulary
from lbar.ingest.aged import ages
from lbar.ingest.containers.sheet import TOTAL, GridSheet
from lbar.ingest.layouts import labels
from lbar.ingest.layouts.counts import are_shares
from lbar.ingest.layouts.header import AGES, UNDATED, Header, mostly
from lbar.ingest.numbers import Numbers, rough_numbers

AGES_IN_COLUMNS = "age-length key, ages in columns"
LENGTHS_IN_COLUMNS = "age-length key, lengths in columns"
ANNULI_IN_COLUMNS = "back-calculated lengths, annuli in columns"
MATURITY_IN_COLUMNS = "counts of mature fish"
FEWEST_COLUMNS = 3
# Under a blank corner, columns that start beyond this number are no ages.
LATEST_FIRST_AGE = 4
_AGE_HEADER = re.compile(
    r"(?:(?:bc)?[ _.]?(?:l|len|length|tl|fl|sl|n)?[ _.]?(?:at[ _.]?)?(?:age|edad|idade)?|a|x)"
    r"[ _.-]?((?:>=?|\u2265)? ?(?:\d{1,3}(?:[.,]\d+)?|[ivx]+)(?: ?\+|[ _.]?plus)?)\.?"
    r"(?:[ _]?(?:y|yrs?|years?))?",
    re.IGNORECASE,
)
_CORNER = re.compile(
    f"(?:{vocabulary.LENGTH}|(?:{vocabulary.AGE})(?:yrs?|years?)?|[tfs]l|[cm]m|class)*"
)
# The name of a column with the number of fish at each length.
_SIZE = re.compile(
    "n|nl|n?totals?|sum|count|freq|samplesize|n?aged|(?:n|no|number|total)?measured|nlen(?:gths?)?"
)


class _Cell(NamedTuple):
    line: int
    row: Sequence[str]
    label: str
    value: str


def _age_columns(header: Header) -> dict[int, str]:
    """Return the age that heads each column, youngest first, if there are several."""
    matches = {at: _AGE_HEADER.fullmatch(name) for at, name in enumerate(header.names)}
    texts = {at: match[1] for at, match in matches.items() if match and match[0] != "X"}
    numbers = {at: ages.number_in(text) for at, text in texts.items()}
    ordered = sorted((age, at) for at, age in numbers.items() if age is not None)
    return {at: texts[at] for _, at in ordered} if len(ordered) >= FEWEST_COLUMNS else {}


def _length_columns(header: Header) -> dict[int, str]:
    """Return the class that heads each column, shortest first, with no letters around a number."""
    classes = {
        at: label if labels.is_span(label) else re.sub(r"^\D*|\D*$", "", label)
        for at, _, label in labels.class_columns(header.names)
    }
    starts = dict(zip(classes, _starts([*classes.values()]), strict=True))
    return {at: classes[at] for at in sorted(classes, key=starts.__getitem__)}


def _starts(texts: Sequence[str]) -> Floats:
    """Return the first number in each label."""
    return rough_numbers([re.sub(r"^\D*([\d.,]*\d).*", r"\1", text) for text in texts])


def _label_column(header: Header, role: str) -> int | None:
    """The rows' labels may also be under a blank corner, or one such as "length/age"."""
    if role in header.roles:
        return header.roles[role]
    return 0 if _CORNER.fullmatch(roles.squash(header.names[0]).strip("x")) else None


def _first_cells(header: Header, positions: Sequence[int]) -> Floats:
    return np.nan_to_num(np.column_stack([rough_numbers(header.peek(at)) for at in positions]))


def _is_yearly(cells: Sequence[str]) -> bool:
    """Whether a column names each year once, as in a table of catch or mean length at age."""
    filled = [cell for cell in cells if cell]
    return mostly(dates.year_label, filled) and len({*filled}) == len(filled)


def _is_key(header: Header, label_column: int | None, positions: Sequence[int]) -> bool:
    """Whether the fish lie further to the right as the rows' labels rise."""
    if label_column in (None, *positions) or len(positions) < FEWEST_COLUMNS:
        return False
    if _is_yearly(header.peek(label_column or 0)):
        return False
    cells = _first_cells(header, positions)
    starts = _starts(header.peek(label_column or 0))
    rows, columns = np.nonzero((cells > 0) & np.isfinite(starts)[:, None])
    if len(rows) < FEWEST_COLUMNS or not np.ptp(starts[rows]) or not np.ptp(columns):
        return False
    shares = cells[rows, columns] / np.abs(cells).sum(axis=1)[rows]
    covariance = np.cov(starts[rows], columns, aweights=shares)
    # Readers' ages and back-calculated lengths fill the first column in every row.
    has_gaps = (cells[rows, 0] == 0).mean() > 0.1
    return bool(has_gaps and covariance[0, 1] > 0.6 * math.sqrt(covariance.diagonal().prod()))


def _are_growth_histories(cells: Floats) -> bool:
    """Whether each row rises from its first column, and the rows stop at different ages."""
    cells = cells[cells.any(axis=1)]
    is_filled = cells[:, 1:] > 0
    if not is_filled.any() or is_filled.all() or not cells[:, 0].all():
        return False
    return bool((np.diff(cells, axis=1)[is_filled] > 0).mean() > 0.95)


def _maturity_columns(header: Header) -> tuple[int, int] | None:
    """Find a column that counts mature fish, and one that counts the immature or all of them."""
    names = [
        re.sub("^(?:number|num|no|n)(?=.*mat)", "", roles.squash(name)) for name in header.names
    ]
    mature = [at for at, name in enumerate(names) if name in ("mature", "mat")]
    immature = [at for at, name in enumerate(names) if name in ("immature", "imm")]
    others = immature or _size_columns(header)
    if not (mature and others and "length" in header.roles):
        return None
    cells = _first_cells(header, [mature[0], others[0]])
    are_counts = cells[:, 0].max(initial=0) > 1 and (immature or (np.diff(cells) >= 0).all())
    return (mature[0], others[0]) if are_counts else None


def shape_of(header: Header) -> str:
    """Return which wide layout the table has, or "" for none."""
    if _maturity_columns(header):
        return MATURITY_IN_COLUMNS
    if len(header.names) <= FEWEST_COLUMNS or {"age", "length"} <= header.roles.keys():
        return ""
    by_age = _age_columns(header)
    if "age" in header.roles or re.match(vocabulary.AGE, roles.squash(header.names[0])):
        label_column = _label_column(header, "age")
        if "length" not in header.roles and _is_key(
            header, label_column, [*_length_columns(header)]
        ):
            return LENGTHS_IN_COLUMNS
    if not by_age:
        return ""
    youngest = next(iter(by_age))
    first_age = ages.number_in(by_age[youngest]) or 0
    has_lengths = "length" in header.roles or first_age <= LATEST_FIRST_AGE
    if has_lengths and _is_key(header, _label_column(header, "length"), [*by_age]):
        return AGES_IN_COLUMNS
    is_named = first_age == 1 and re.search("l|bc|age|edad", header.names[youngest].casefold())
    if is_named and _are_growth_histories(_first_cells(header, [*by_age])):
        return "" if _is_yearly(header.peek(0)) else ANNULI_IN_COLUMNS
    return ""


def _size_columns(header: Header) -> list[int]:
    return [at for at, name in enumerate(header.names) if _SIZE.fullmatch(roles.squash(name))]


def _key_cells(
    header: Header, rows: dict[int, list[str]], columns: dict[int, str], reading: Reading
) -> Iterator[_Cell]:
    """Yield each cell's count of fish.

    A column of each length's number of fish turns shares into counts. Beside counts, it tells how
    many more fish were measured than aged.
    """
    parser = Numbers(header.sheet, reading, (row[at] for row in rows.values() for at in columns))
    parsed = [[parser.value(row[at]) for at in columns] for row in rows.values()]
    cells = np.nan_to_num(np.array(parsed, dtype=float))
    totals, sizes = cells.sum(axis=1), np.zeros(len(rows))
    is_shares = are_shares(totals[totals > 0]).mean() > 0.9 and reading.values != "counts"
    for at in _size_columns(header) if header.shape == AGES_IN_COLUMNS else []:
        stated = np.nan_to_num(np.array([parser.value(row[at]) for row in rows.values()], float))
        if not np.allclose(stated, totals, rtol=0.03):
            sizes = np.maximum(sizes, stated)
    if is_shares and not sizes.any():
        raise InputError.of("aged_not_counts", name="The key")
    if is_shares:
        cells = np.round(cells * (sizes / np.where(totals > 0, totals, 1))[:, None])
    for (line, row), numbers, counts, size in zip(rows.items(), parsed, cells, sizes, strict=True):
        for (at, label), number, count in zip(columns.items(), numbers, counts, strict=True):
            # Text that is no number is passed on, for the reader to name.
            written = f"{count:.15g}".replace(".", parser.decimal)
            yield _Cell(line, row, label, row[at] if number is None else written)
        if not is_shares and size > counts.sum():
            yield _Cell(line, row, "", f"{size - counts.sum():.0f}")


def _last_annuli(rows: dict[int, list[str]], columns: dict[int, str]) -> Iterator[_Cell]:
    """Yield each fish's last annulus and its length then."""
    for line, row in rows.items():
        if filled := [at for at in columns if re.match(r"[\d.,]*[1-9]", row[at])]:
            yield _Cell(line, row, columns[filled[-1]], row[filled[-1]])


def _maturity_cells(
    header: Header, rows: dict[int, list[str]], columns: tuple[int, int], reading: Reading
) -> Iterator[_Cell]:
    parser = Numbers(header.sheet, reading, (row[at] for row in rows.values() for at in columns))
    for line, row in rows.items():
        mature, others = np.nan_to_num(np.array([parser.value(row[at]) for at in columns], float))
        immature = others - mature if columns[1] in _size_columns(header) else others
        yield _Cell(line, row, "mature", row[columns[0]] or "0")
        yield _Cell(line, row, "immature", f"{immature:.15g}".replace(".", parser.decimal))


def lengthened(header: Header, reading: Reading) -> Header:
    """Return the same fish in a table with a column for each role. Lines keep their numbers."""
    sheet, names = header.sheet, [*header.names]
    rows = {
        line: [*row, *[""] * (len(names) - len(row))]
        for line, row in sheet.grid()[header.row + 1 :]
        if re.search(r"\d", "".join(row)) and not TOTAL.match(row[0]) and [*row] != names
    }
    dropped = {*_size_columns(header)}
    if counted := _maturity_columns(header):
        cells, added = [*_maturity_cells(header, rows, counted, reading)], ["maturity", "count"]
        dropped |= {*counted}
    elif header.shape == ANNULI_IN_COLUMNS:
        columns = _age_columns(header)
        cells, added = [*_last_annuli(rows, columns)], ["age", "length"]
        # These were taken at capture, and do not go with the length at an annulus.
        at_capture = ("length", "age", "maturity", "weight")
        dropped |= {*columns, *(header.roles.get(role, -1) for role in at_capture)}
    elif header.shape == AGES_IN_COLUMNS:
        columns = _age_columns(header)
        cells, added = [*_key_cells(header, rows, columns, reading)], ["age", "count"]
        dropped |= {*columns}
        if "length" not in header.roles:
            names[0] = " ".join(["length", *re.findall("[cm]m", names[0].casefold())[:1]])
    else:
        columns = _length_columns(header)
        cells = [*_key_cells(header, rows, columns, reading)]
        added = [f"length {labels.unit_of(names[min(columns)])}".strip(), "count"]
        dropped |= {*columns}
        if "age" not in header.roles:
            names[0] = "age"
    kept = [at for at in range(len(names)) if at not in dropped]
    table = [[*(names[at] for at in kept), *added]]
    table += [[*(cell.row[at] for at in kept), cell.label, cell.value] for cell in cells]
    long = GridSheet(table, sheet.detected, sheet.name, [1, *(cell.line for cell in cells)])
    long.is_typed = sheet.is_typed
    return Header(long, 0, AGES, {}, year=UNDATED)
