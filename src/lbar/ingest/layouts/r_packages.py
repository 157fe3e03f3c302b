"""The row-labelled CSV of DLMtool and MSEtool.

MLZ_data objects, life history included.
"""

from __future__ import annotations

import re
from types import SimpleNamespace

import numpy as np
import pandas as pd

from lbar.config.source import Reading
from lbar.core import units
from lbar.core.arrays import Floats
from lbar.errors import InputError
from lbar.ingest import dataset, roles
from lbar.ingest.containers.sheet import Column, Sheet
from lbar.ingest.dataset import Dataset
from lbar.ingest.dates import whole_years
from lbar.ingest.layouts import classes, counts
from lbar.ingest.layouts.counts import from_matrix
from lbar.ingest.layouts.labels import Labels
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
    kind = counts.kind_of_values(np.nan_to_num(cells), totals, "", reading)
    if kind == "raised" and not reading.values and totals.max() <= counts.MOST_FISH_MEASURED:
        kind = "counts"
    sheet.detected |= {"values": kind, "rows counted": "one for each cell with fish"}
    by_year = pd.DataFrame(
        {"line": [row[0] for row in years.values()], "year": whole_years(np.array([*years]))}
    )
    told = reading.model_copy(update={"values": kind})
    return counts.from_matrix(by_year, by_class, cells, told)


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


_CONSTANTS_MLZ = {"vbLinf": "linf", "vbK": "k", "vbt0": "t0", "M": "m", "Lc": "lc", "lwb": "b"}
_SERIES_MLZ = {"MeanLength": "mean_length", "ss": "n", "CPUE": "index", "Effort": "effort"}


def _numbers(value: object, slot: str) -> Floats:
    try:
        if isinstance(value, pd.Series):
            return value.to_numpy(dtype=float, na_value=np.nan)
        return np.ma.filled(np.ma.asarray(value, dtype=float), np.nan)
    except (TypeError, ValueError):
        raise InputError.of("slot_not_numbers", slot=slot) from None


def _slot(slots: SimpleNamespace, name: str) -> Floats:
    return _numbers(getattr(slots, name, []), name)


def _records(frame: pd.DataFrame) -> Dataset:
    year, length = (_numbers(frame.iloc[:, at], "Len_df") for at in (0, 1))
    table = pd.DataFrame(
        {"line": np.arange(len(frame)) + 1, "year": whole_years(year), "length": length}
    )
    reasons = {
        dataset.IMPOSSIBLE_DATE: table["year"].isna(),
        dataset.NO_LENGTH: np.isnan(length) | (length == 0),
    }
    return Dataset(
        lengths=table.assign(count=1.0, abundance=1.0, fault=dataset.faults(len(table), reasons))
    )


def _matrix(
    slots: SimpleNamespace, years: Floats, reading: Reading, detected: dict[str, str]
) -> Dataset:
    matrix, bins = _slot(slots, "Len_matrix"), _slot(slots, "Len_bins")
    if matrix.shape != (len(years), len(bins)):
        raise InputError.of("mlz_matrix_shape")
    # MLZ documents its bins as midpoints.
    rule = classes.rule_for(reading, "midpoint")
    by_class, detected["labels"] = classes.header_classes(Labels.of(bins), matrix, rule)
    by_year = pd.DataFrame({"line": np.arange(len(years)) + 1, "year": whole_years(years)})
    return from_matrix(by_year, by_class, matrix, reading)


def read_mlz(slots: SimpleNamespace, reading: Reading, detected: dict[str, str]) -> Dataset:
    years, frame, found = _slot(slots, "Year"), getattr(slots, "Len_df", None), Dataset()
    if isinstance(frame, pd.DataFrame) and len(frame) and frame.shape[1] >= 2:
        found = _records(frame)
    elif np.isfinite(_slot(slots, "Len_matrix")).any():
        found = _matrix(slots, years, reading, detected)
    columns = {
        name: values for slot, name in _SERIES_MLZ.items() if len(values := _slot(slots, slot))
    }
    if any(values.shape != years.shape for values in columns.values()):
        raise InputError.of("mlz_series_lengths")
    if columns:
        add_series(
            found, pd.DataFrame({"line": np.arange(len(years)) + 1, "year": years, **columns})
        )
    if found.lengths is None and found.series is None:
        raise InputError.of("mlz_empty")
    for slot, name in _CONSTANTS_MLZ.items():
        if (values := _slot(slots, slot)).size == 1 and np.isfinite(values).all():
            found.constants[name] = float(values.item())
    found.stock_name = " ".join(map(str, getattr(slots, "Stock", [])))
    unit = units.parse_unit("".join(map(str, getattr(slots, "length.units", []))))
    found.unit = unit if unit in units.MILLIMETRES else None
    return found
