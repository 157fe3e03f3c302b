"""Recognise the files of the LBSPR package, which have a column for each year.

The cells are either the lengths of single fish, or counts beside a column of midpoints. The header
may be missing, and the years are then numbered from 1.
"""

import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from lbar.config.source import Reading
from lbar.core.arrays import Floats
from lbar.errors import InputError
from lbar.ingest import dates, roles
from lbar.ingest.containers.sheet import GridSheet, Sheet
from lbar.ingest.containers.text import ragged_row
from lbar.ingest.layouts.classes import steps_of
from lbar.ingest.layouts.header import FISH_IN_COLUMNS, YEARS_IN_COLUMNS, Header
from lbar.ingest.numbers import MISSING, rough_numbers

# The names that R, pandas and people give a column that numbers the rows.
_ROW_NUMBERS = ("", "x", "x1", "1", "id", "row", "no", "n", "fish", "index", "unnamed0", "rownames")


def _matrix(columns: Iterable[Sequence[str]]) -> Floats | None:
    """Return the numbers in the rows that are not blank, or None if over 1% of cells are text."""
    rows = [row for row in zip(*columns, strict=False) if any(row)]
    cells = np.array(rows, dtype=object).ravel()
    numbers = rough_numbers(cells)
    n_texts = sum(cell.casefold() not in MISSING for cell in cells[np.isnan(numbers)])
    return numbers.reshape(len(rows), -1) if rows and n_texts <= 0.01 * len(cells) else None


def _could_be_fish(cells: Floats) -> bool:
    """Return whether cells could be lengths, which are never 0 and are alike from year to year."""
    cells = cells[:, np.isfinite(cells).any(axis=0)]
    if not cells.size or not (cells[0] > 0).all():
        return False
    # A year with fewer fish may be filled up with zeros.
    is_padding = np.minimum.accumulate(~(cells[::-1] > 0))[::-1]
    medians = np.nanmedian(np.where(is_padding, np.nan, cells), axis=0)
    return not (cells[~is_padding] <= 0).any() and medians.max() < 2 * medians.min()


def _with_header(sheet: Sheet, names: list[str], shape: str) -> Header:
    """Return the header of a copy of a sheet, in which `names` are put above the first row."""
    rows = {0: names}
    for line, row in sheet.grid():
        if any(row):
            if len(row) > len(names):
                raise InputError(ragged_row(line, len(row), len(names)))
            rows[line] = [*row] + [""] * (len(names) - len(row))
    copy = GridSheet([*rows.values()], sheet.detected, sheet.name, [*rows])
    copy.is_typed = sheet.is_typed
    return Header(copy, 0, shape)


def _without_header(sheet: Sheet, reading: Reading) -> Header | None:
    """Recognise a sheet of nothing but numbers, unless some of them are years or row numbers."""
    cells = _matrix(itertools.zip_longest(*filter(any, sheet.head), fillvalue=""))
    if cells is None or len(cells) < 5 or np.isnan(cells[0]).any():
        return None
    steps = steps_of(cells[:, 0])
    has_classes = cells.shape[1] > 1 and steps[0] > 0 and (steps == steps[0]).all()
    is_year = np.isin(cells, range(dates.FIRST_YEAR, dates.LAST_YEAR + 1))
    has_years = is_year[0].all() or is_year.mean(axis=0).max() > 0.9
    if has_years or (has_classes and cells[0, 0] == steps[0] == 1):
        return None
    years = [f"Year {at + 1}" for at in range(cells.shape[1])]
    if has_classes and reading.layout in (None, "frequencies"):
        return _with_header(sheet, ["midLength", *years[:-1]], YEARS_IN_COLUMNS)
    if _could_be_fish(cells) and reading.layout in (None, "records"):
        return _with_header(sheet, years, FISH_IN_COLUMNS)
    return None


def locate(sheet: Sheet, reading: Reading) -> Header | None:
    """Find a table under a header of nothing but years, or under no header at all."""
    if reading.columns:
        return None
    for number, row in enumerate(sheet.head[:10]):
        header = Header(sheet, number, FISH_IN_COLUMNS)
        n_filled = sum(map(bool, row))
        if 0 < n_filled == len(header.dated):
            cells = _matrix(map(header.peek, header.dated))
            are_fish = cells is not None and _could_be_fish(cells)
            return header if are_fish and reading.layout in (None, "records") else None
        if n_filled > 1:
            break
    return _without_header(sheet, reading)


def has_numbered_fish(header: Header, reading: Reading) -> bool:
    """Return whether a table with years in columns holds single fish beside row numbers.

    R's write.csv adds a first column of 1, 2, 3, which would otherwise pass for length classes.
    """
    if reading.layout:
        return reading.layout == "records"
    is_unnamed = roles.squash(header.names[0]) in _ROW_NUMBERS
    if header.roles or reading.labels or header.dated[0] != 1 or not is_unnamed:
        return False
    cells = _matrix(map(header.peek, [0, *header.dated]))
    if cells is None or not cells[0, 0] <= 1 or (np.diff(cells[:, 0]) != 1).any():
        return False
    cells = cells[:, 1:]
    # Counts rise from nothing or almost nothing, which lengths do not.
    if not (cells[0] > 0).any():
        return False
    lengths = cells[cells > 0]
    if _could_be_fish(cells) and lengths.min() > np.median(lengths) / 8:
        return True
    raise InputError.of("rows_or_classes")
