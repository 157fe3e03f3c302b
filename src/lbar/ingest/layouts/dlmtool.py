"""The row-labelled CSV of DLMtool and MSEtool."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from lbar.arrays import Floats
from lbar.config.source import Reading
from lbar.errors import InputError
from lbar.ingest import roles
from lbar.ingest.containers.sheet import Column, Sheet
from lbar.ingest.dataset import Dataset
from lbar.ingest.layouts import labels
from lbar.ingest.layouts.frequencies import from_cells
from lbar.ingest.layouts.series import series_table
from lbar.ingest.numbers import Numbers

_CONSTANTS = {
    "vonbertalanffylinfparameter": "linf",
    "vonbertalanffykparameter": "k",
    "vonbertalanffyt0parameter": "t0",
    "m": "m",
    "lengthat50maturity": "l_mat",
    "lengthweightparameterb": "b",
    "maximumage": "max_age",
}
_SERIES = {"abundanceindex": "index", "catch": "catch", "effort": "effort"}
_YEARLY_LENGTHS = re.compile(r"cal(\d{4})")
Labelled = dict[str, tuple[int, Floats]]


def _labelled_rows(sheet: Sheet, reading: Reading) -> Labelled:
    wanted = {"year", "calbins", "calmids", *_CONSTANTS, *_SERIES}
    rows = [(line, roles.squash(row[0]), row) for line, row in sheet.grid() if row]
    rows = [
        (line, key, row)
        for line, key, row in rows
        if key in wanted or _YEARLY_LENGTHS.fullmatch(key)
    ]
    parser, found = Numbers(sheet, reading, (cell for _, _, row in rows for cell in row[1:])), {}
    for line, key, row in rows:
        if key in found:
            raise InputError(f"Line {line} repeats the row {row[0]!r}. Keep one.")
        values = parser.column(
            Column.of(row[1:]), row[0], np.full(len(row), line), signed=key in _CONSTANTS
        )
        found[key] = line, values[: np.flatnonzero(np.isfinite(values)).max(initial=-1) + 1]
    return found


def _padded(row: tuple[int, Floats], size: int, of: str) -> Floats:
    if len(row[1]) > size:
        raise InputError(f"Line {row[0]} has {len(row[1])} values but there are {size} {of}.")
    return np.pad(row[1], (0, size - len(row[1])), constant_values=np.nan)


def _lengths(rows: Labelled, reading: Reading, sheet: Sheet) -> Dataset:
    key = next((key for key in ("calmids", "calbins") if key in rows and len(rows[key][1])), None)
    years = {
        int(match[1]): row
        for name, row in rows.items()
        if (match := _YEARLY_LENGTHS.fullmatch(name))
    }
    if key is None or not years:
        return Dataset()
    hint = "midpoint" if key == "calmids" else ""
    midpoints, widths, sheet.detected["labels"] = labels.from_numbers(rows[key][1], reading, hint)
    cells = pd.concat(
        pd.DataFrame(
            {"line": row[0], "year": float(year), "length": midpoints, "width": widths}
        ).assign(abundance=_padded(row, len(midpoints), "length classes"))
        for year, row in years.items()
    ).reset_index(drop=True)
    # By this format's convention a row sums to its sample size, even when it holds fractions.
    totals = cells.groupby("year")["abundance"].sum().to_numpy()
    kind = labels.kind_of_values(cells["abundance"].fillna(0).to_numpy(), totals, "", reading)
    if kind == "raised" and not reading.values and totals.max() <= labels.MOST_FISH_MEASURED:
        kind = "counts"
    sheet.detected |= {"values": kind, "rows counted": "one for each cell with fish"}
    return from_cells(cells, None, reading.model_copy(update={"values": kind}))


def read_dlmtool(sheet: Sheet, reading: Reading) -> Dataset:
    rows = _labelled_rows(sheet, reading)
    found = _lengths(rows, reading, sheet)
    if "year" in rows:
        line, years = rows["year"]
        columns = {
            name: _padded(rows[key], len(years), "years")
            for key, name in _SERIES.items()
            if key in rows
        }
        found.series = series_table(
            pd.DataFrame({"line": line, "year": years, **columns}).dropna(subset="year")
        )
    if found.lengths is None and found.series is None:
        raise InputError("The file has neither `CAL <year>` rows nor a `Year` row.")
    found.constants = {
        name: float(rows[key][1][0])
        for key, name in _CONSTANTS.items()
        if key in rows and len(rows[key][1]) == 1
    }
    return found
