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
from lbar.ingest.layouts import classes, frequencies
from lbar.ingest.layouts.labels import Labels
from lbar.ingest.layouts.times import whole_years
from lbar.ingest.numbers import MISSING, Numbers
from lbar.ingest.series.entries import add_series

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
            raise InputError.of("row_repeated", line=line, name=row[0])
        values = parser.column(
            Column.of(row[1:]), row[0], np.full(len(row), line), signed=key in _CONSTANTS
        )
        found[key] = line, values[: np.flatnonzero(np.isfinite(values)).max(initial=-1) + 1]
    return found


def _padded(row: tuple[int, Floats], size: int, of: str) -> Floats:
    if len(row[1]) > size:
        raise InputError.of("row_too_long", line=row[0], count=len(row[1]), size=size, of=of)
    return np.pad(row[1], (0, size - len(row[1])), constant_values=np.nan)


def _labels(rows: Labelled, n_filled: int, reading: Reading) -> tuple[Labels, str]:
    """CAL_bins are edges, with or without the last class's upper one."""
    bins, mids = (rows.get(key, (0, np.empty(0)))[1] for key in ("calbins", "calmids"))
    has_all_edges = len(bins) == (len(mids) or n_filled) + 1
    if has_all_edges and reading.labels in (None, "lower") and not reading.bin_width:
        is_even = len(np.unique(np.diff(bins).round(6))) == 1
        return Labels.of(bins[:-1], None if is_even else bins[1:]), "lower"
    return (Labels.of(mids), "midpoint") if len(mids) else (Labels.of(bins), "lower")


def _lengths(rows: Labelled, reading: Reading, sheet: Sheet) -> Dataset:
    years = {
        int(match[1]): row
        for name, row in rows.items()
        if (match := _YEARLY_LENGTHS.fullmatch(name))
    }
    labels, stated = _labels(rows, max((len(row[1]) for row in years.values()), default=0), reading)
    if not len(labels.lower) or not years:
        return Dataset()
    if np.isnan(labels.lower).any():
        raise InputError.of("class_gap")
    cells = np.array([_padded(row, len(labels.lower), "length classes") for row in years.values()])
    rule = classes.rule_for(reading, stated, is_unbroken=True)
    by_class, sheet.detected["labels"] = classes.header_classes(labels, cells, rule)
    # By this format's convention a row sums to its sample size, even when it holds fractions.
    totals = np.nansum(cells, axis=1)
    kind = frequencies.kind_of_values(np.nan_to_num(cells), totals, "", reading)
    if kind == "raised" and not reading.values and totals.max() <= frequencies.MOST_FISH_MEASURED:
        kind = "counts"
    sheet.detected |= {"values": kind, "rows counted": "one for each cell with fish"}
    by_year = pd.DataFrame(
        {"line": [row[0] for row in years.values()], "year": whole_years(np.array([*years]))}
    )
    told = reading.model_copy(update={"values": kind})
    return frequencies.from_matrix(by_year, by_class, cells, told)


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
        add_series(
            found, pd.DataFrame({"line": line, "year": years, **columns}).dropna(subset="year")
        )
    if found.lengths is None and found.series is None:
        raise InputError.of("no_dlmtool_rows")
    names = (row[1] for row in sheet.head if len(row) > 1 and roles.squash(row[0]) == "name")
    found.stock_name = next((name for name in names if name.casefold() not in MISSING), "")
    found.constants = {
        name: float(rows[key][1][0])
        for key, name in _CONSTANTS.items()
        if key in rows and len(rows[key][1]) == 1
    }
    return found
