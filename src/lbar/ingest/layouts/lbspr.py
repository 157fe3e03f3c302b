"""Recognise the files of the LBSPR package, which have a column for each year.

The cells are either the lengths of single fish, or counts beside a column of midpoints. The second
kind is an ordinary wide table, so this file only has to tell when the cells are single fish.
"""

import numpy as np

from lbar.config.source import Reading
from lbar.core.arrays import Floats
from lbar.errors import InputError
from lbar.ingest import roles
from lbar.ingest.containers.sheet import Sheet
from lbar.ingest.layouts.header import FISH_IN_COLUMNS, Header
from lbar.ingest.numbers import MISSING, rough_numbers

# The names that R, pandas and people give a column that numbers the rows.
_ROW_NUMBERS = ("", "x", "x1", "1", "id", "row", "no", "n", "fish", "index", "unnamed0", "rownames")


def _matrix(header: Header, positions: list[int]) -> Floats:
    """Return the first rows of some columns as numbers, or no rows if over 1% of cells are text."""
    rows = [*filter(any, zip(*map(header.peek, positions), strict=False))]
    cells = np.array(rows, dtype=object).ravel()
    numbers = rough_numbers(cells)
    n_texts = sum(cell.casefold() not in MISSING for cell in cells[np.isnan(numbers)])
    if n_texts > 0.01 * len(cells):
        return np.empty((0, 0))
    return numbers.reshape(-1, len(positions))


def _could_be_fish(cells: Floats) -> bool:
    """Return whether cells could be lengths, which are never 0 and are alike from year to year."""
    cells = cells[:, np.isfinite(cells).any(axis=0)]
    if not cells.size or not (cells[0] > 0).all():
        return False
    # A year with fewer fish may be filled up with zeros.
    is_padding = np.minimum.accumulate(~(cells[::-1] > 0))[::-1]
    medians = np.nanmedian(np.where(is_padding, np.nan, cells), axis=0)
    return not (cells[~is_padding] <= 0).any() and medians.max() < 2 * medians.min()


def locate(sheet: Sheet, reading: Reading) -> Header | None:
    """Find single fish under a header of nothing but years."""
    if reading.columns or reading.layout not in (None, "records"):
        return None
    for number, row in enumerate(sheet.head[:10]):
        header = Header(sheet, number, FISH_IN_COLUMNS)
        n_filled = sum(map(bool, row))
        if 0 < n_filled == len(header.dated):
            return header if _could_be_fish(_matrix(header, header.dated)) else None
        # Only titles and blank rows may come before it.
        if n_filled > 1:
            break
    return None


def has_numbered_fish(header: Header, reading: Reading) -> bool:
    """Return whether a table with years in columns holds single fish beside row numbers.

    R's write.csv adds a first column of 1, 2, 3, which would otherwise pass for length classes.
    """
    if reading.layout:
        return reading.layout == "records"
    is_unnamed = roles.squash(header.names[0]) in _ROW_NUMBERS
    if header.roles or reading.labels or header.dated[0] != 1 or not is_unnamed:
        return False
    cells = _matrix(header, [0, *header.dated])
    if not cells.size or not cells[0, 0] <= 1 or (np.diff(cells[:, 0]) != 1).any():
        return False
    cells = cells[:, 1:]
    # Counts rise from nothing or almost nothing, which lengths do not.
    if not (cells[0] > 0).any():
        return False
    lengths = cells[cells > 0]
    if _could_be_fish(cells) and lengths.min() > np.median(lengths) / 8:
        return True
    raise InputError.of("rows_or_classes")
