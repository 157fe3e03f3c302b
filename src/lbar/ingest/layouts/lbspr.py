"""LBSPR's files: a column for each year, of single fish or of counts beside the midpoints."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from lbar.config.source import Reading
from lbar.core.arrays import Floats
from lbar.core.messages import say
from lbar.errors import InputError
from lbar.ingest import dates, roles
from lbar.ingest.containers.sheet import GridSheet, Sheet
from lbar.ingest.containers.text import ragged_row
from lbar.ingest.dates import FIRST_YEAR, LAST_YEAR
from lbar.ingest.layouts.classes import steps_of
from lbar.ingest.layouts.header import YEARS_IN_COLUMNS, Header
from lbar.ingest.numbers import MISSING, rough_numbers

FISH_IN_COLUMNS = "fish in columns"
_ROW_NUMBERS = ("", "x", "x1", "1", "id", "row", "no", "n", "fish", "index", "unnamed0", "rownames")


def _numbers(rows: Sequence[Sequence[str]]) -> Floats | None:
    """The cells, if all are numbers or missing."""
    if not (rows := [row for row in rows if any(row)]):
        return None
    width = max(map(len, rows))
    cells = [cell for row in rows for cell in (*row, *[""] * (width - len(row)))]
    numbers = rough_numbers(cells)
    texts = [cells[at] for at in np.flatnonzero(np.isnan(numbers))]
    return (
        None
        if sum(text.casefold() not in MISSING for text in texts) > 0.01 * len(cells)
        else numbers.reshape(-1, width)
    )


def _could_be_fish(cells: Floats) -> bool:
    """Lengths of one species are never 0 and are much alike from year to year. Counts are not."""
    cells = cells[:, np.isfinite(cells).any(axis=0)]
    if not cells.size or not (cells[0] > 0).all():
        return False
    is_padding = np.minimum.accumulate(~(cells[::-1] > 0))[::-1]
    medians = np.nanmedian(np.where(is_padding, np.nan, cells), axis=0)
    return not (cells[~is_padding] <= 0).any() and bool(medians.max() < 2 * medians.min())


def _with_header(sheet: Sheet, names: list[str]) -> Sheet:
    rows = [(line, row) for line, row in sheet.grid() if any(row)]
    for line, row in rows:
        if len(row) > len(names):
            raise InputError(ragged_row(line, len(row), len(names)))
    cells = [names, *([*row, *[""] * (len(names) - len(row))] for _, row in rows)]
    table = GridSheet(cells, sheet.detected, sheet.name, [0, *(line for line, _ in rows)])
    table.is_typed = sheet.is_typed
    return table


def _headless(sheet: Sheet, reading: Reading) -> Header | None:
    cells = _numbers(sheet.head)
    if cells is None or len(cells) < 5 or not np.isfinite(cells[0]).all():
        return None
    steps = steps_of(cells[:, 0])
    is_year = (cells >= FIRST_YEAR) & (cells <= LAST_YEAR) & (cells % 1 == 0)
    has_years = is_year[0].all() or (is_year.mean(axis=0) > 0.9).any()
    is_ladder = cells.shape[1] > 1 and steps[0] > 0 and (steps == steps[0]).all()
    if has_years or (is_ladder and cells[0, 0] == steps[0] == 1):
        return None
    years = [f"Year {number}" for number in range(1, cells.shape[1] + 1)]
    if is_ladder and reading.layout in (None, "frequencies"):
        return Header(_with_header(sheet, ["midLength", *years[:-1]]), 0, YEARS_IN_COLUMNS, {})
    if _could_be_fish(cells) and reading.layout in (None, "records"):
        return Header(_with_header(sheet, years), 0, FISH_IN_COLUMNS, {})
    return None


def locate(sheet: Sheet, reading: Reading) -> Header | None:
    """A table under a header of nothing but years, or under no header at all."""
    if reading.columns:
        return None
    for number, row in enumerate(sheet.head[:10]):
        filled = [cell for cell in row if cell]
        if filled and all(map(dates.is_time_label, filled)):
            below = [sheet.peek(number, at) for at, cell in enumerate(row) if cell]
            cells = _numbers(list(zip(*below, strict=False)))
            if cells is not None and _could_be_fish(cells) and reading.layout in (None, "records"):
                return Header(sheet, number, FISH_IN_COLUMNS, {})
            return None
        if len(filled) > 1:
            break
    return _headless(sheet, reading)


def unless_numbered(header: Header, reading: Reading) -> Header:
    """A first column of 1, 2, 3 may number rows of single fish, as R's write.csv does."""
    if header.shape != YEARS_IN_COLUMNS or reading.layout == "frequencies":
        return header
    as_fish = Header(header.sheet, header.row, FISH_IN_COLUMNS, {})
    if reading.layout == "records":
        return as_fish
    dated = [at for at, name in enumerate(header.names) if dates.is_time_label(name)]
    if header.roles or dated[0] != 1 or roles.squash(header.names[0]) not in _ROW_NUMBERS:
        return header
    cells = _numbers(list(zip(*(header.peek(at) for at in (0, *dated)), strict=False)))
    if cells is None or not np.array_equal(cells[:, 0], np.arange(len(cells)) + cells[0, 0]):
        return header
    # Counts rise from almost nothing, which lengths do not.
    if cells[0, 0] > 1 or reading.labels or not (cells[0, 1:] > 0).any():
        return header
    fish = cells[:, 1:][cells[:, 1:] > 0]
    if _could_be_fish(cells[:, 1:]) and fish.min() > np.median(fish) / 8:
        return as_fish
    raise InputError(say("rows_or_classes"))
