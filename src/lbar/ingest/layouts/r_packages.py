"""Read the data of other assessment packages: DLMtool's and MSEtool's CSV, and MLZ_data objects.

Each may hold lengths, yearly series and life-history values.
"""

import itertools
import re
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from lbar.config.source import Reading
from lbar.core.arrays import Floats
from lbar.errors import InputError
from lbar.ingest.containers.sheet import Column
from lbar.ingest.dataset import Dataset
from lbar.ingest.dates import whole_years
from lbar.ingest.formats import Format
from lbar.ingest.layouts import records
from lbar.ingest.layouts.classes import is_label
from lbar.ingest.layouts.header import YEARS_IN_ROWS, Header, header_of
from lbar.ingest.layouts.rows import with_faults
from lbar.ingest.layouts.wide import read_years_in_rows
from lbar.ingest.numbers import MISSING, Numbers
from lbar.ingest.roles import squash, unit_in
from lbar.ingest.series.entries import add_series

# lbar's name for each of DLMtool's rows and MLZ's slots.
_DLMTOOL_ROWS = {
    "year": "year",
    "calbins": "edges",
    "calmids": "midpoints",
    "abundanceindex": "index",
    "catch": "catch",
    "effort": "effort",
    "vonbertalanffylinfparameter": "linf",
    "vonbertalanffykparameter": "k",
    "vonbertalanffyt0parameter": "t0",
    "m": "m",
    "lengthat50maturity": "l_mat",
    "lengthweightparameterb": "b",
    "maximumage": "max_age",
}
_MLZ_SLOTS = {
    "Year": "year",
    "Len_bins": "midpoints",
    "Len_matrix": "cells",
    "MeanLength": "mean_length",
    "ss": "n",
    "CPUE": "index",
    "Effort": "effort",
    "vbLinf": "linf",
    "vbK": "k",
    "vbt0": "t0",
    "M": "m",
    "Lc": "lc",
    "lwb": "b",
}
_CONSTANTS = ("linf", "k", "t0", "m", "l_mat", "b", "max_age", "lc")
_YEARLY = ("year", "mean_length", "n", "index", "catch", "effort")


def _read_matrix(header: Header, known: Format) -> Dataset:
    """Read a table whose first column has the years, and whose others are headed by classes."""
    if not all(map(is_label, header.names[1:])):
        raise InputError.of("class_gap")
    return read_years_in_rows(replace(header, shape=YEARS_IN_ROWS, roles={"year": 0}, format=known))


def _with_series(source: Dataset, vectors: dict[str, Floats], lines: Any) -> Dataset:
    """Add to `source` the yearly series and life-history values in `vectors`, and return it.

    `vectors` is keyed by lbar's names. `lines` gives the line number to report for the years.
    """
    series = pd.DataFrame({name: vectors[name] for name in _YEARLY if len(vectors.get(name, []))})
    if "year" in series and series.shape[1] > 1:
        add_series(source, series.assign(line=lines).dropna(subset="year"))
    if source.lengths is None and source.series is None:
        raise InputError.of("package_data_empty")
    for name in _CONSTANTS:
        if len(vectors.get(name, [])) == 1 and np.isfinite(vectors[name]):
            source.constants[name] = vectors[name].item()
    return source


def _padded(row: pd.Series, size: int, of: str) -> pd.Series:
    """Pad a row with NaN to `size`, and raise InputError if it is longer.

    `of` says what `size` counts, such as "years", for the message.
    """
    if len(row) > size:
        raise InputError.of("row_too_long", line=row.name, count=len(row), size=size, of=of)
    return row.reindex(range(size))


def _dlmtool_rows(header: Header) -> dict[Any, pd.Series]:
    """Return the numbers on each row that lbar uses.

    The key is lbar's name for the row, or the year for a row of catch at length such as `CAL 2018`.
    The `name` of each pandas Series is its line in the file.
    """
    rows = {}
    for line, row in header.sheet.grid():
        label = squash("".join(row[:1]))
        key = int(label[3:]) if re.fullmatch(r"cal\d{4}", label) else _DLMTOOL_ROWS.get(label)
        if key in rows:
            raise InputError.of("row_repeated", line=line, name=row[0])
        if key:
            rows[key] = line, row
    parser = Numbers(
        header.sheet, header.reading, (cell for _, row in rows.values() for cell in row[1:])
    )
    numbers = {}
    for key, (line, (name, *cells)) in rows.items():
        lines = np.full(len(cells), line)
        values = parser.column(Column.of(cells), name, lines, signed=key in _CONSTANTS)
        numbers[key] = pd.Series(values[: len(np.trim_zeros(np.isfinite(values), "b"))], name=line)
    return numbers


def _dlmtool_lengths(rows: dict[Any, pd.Series], header: Header) -> Dataset:
    """Read the catch-at-length (CAL) rows, or return an empty Dataset if there are none.

    The CAL_bins row has the class edges, with or without the upper edge of the last class.
    """
    years = {year: row for year, row in rows.items() if isinstance(year, int)}
    edges = [*rows.get("edges", [])]
    midpoints = [*rows.get("midpoints", [])]
    if not years or not edges + midpoints:
        return Dataset()
    reading = header.reading
    known = Format(labels="lower", skips_no_class=True)
    labels = edges
    has_all_edges = len(edges) == (len(midpoints) or max(map(len, years.values()))) + 1
    if has_all_edges and reading.labels in (None, "lower") and not reading.bin_width:
        labels = [f"{lower}-{upper}" for lower, upper in itertools.pairwise(edges)]
    elif midpoints:
        labels, known.labels = midpoints, "midpoint"
    table = pd.DataFrame(_padded(row, len(labels), "length classes") for row in years.values())
    totals = table.sum(axis=1)
    # By this format's convention a row sums to its sample size, even when it holds fractions.
    if (
        totals.max() <= records.MOST_FISH_MEASURED
        and not records.are_shares(totals[totals > 0]).all()
    ):
        known.values = "counts"
    table.columns = labels
    table.insert(0, "year", [*years])
    return _read_matrix(header_of(table, reading, header.sheet.detected), known)


def read_dlmtool(header: Header) -> Dataset:
    """Read a sheet in which each row starts with its label, such as `Catch` or `CAL 2018`."""
    rows = _dlmtool_rows(header)
    source = _dlmtool_lengths(rows, header)
    names = (row[1] for row in header.sheet.head if len(row) > 1 and squash(row[0]) == "name")
    source.stock_name = next((name for name in names if name.casefold() not in MISSING), "")
    years = rows.get("year", pd.Series())
    if len(years):
        for name in rows.keys() & _YEARLY:
            rows[name] = _padded(rows[name], len(years), "years")
    return _with_series(source, {key: row.to_numpy() for key, row in rows.items()}, years.name)


def _numbers(value: object, slot: str) -> Floats:
    """Return an R vector or matrix as floats, with NaN for NA."""
    try:
        if isinstance(value, pd.Series):
            return value.to_numpy(dtype=float, na_value=np.nan)
        return np.ma.array(value, dtype=float, ndmin=1).filled(np.nan)
    except (TypeError, ValueError):
        raise InputError.of("slot_not_numbers", slot=slot) from None


def read_mlz(slots: SimpleNamespace, reading: Reading, detected: dict[str, str]) -> Dataset:
    """Read an MLZ_data object, from the R package for mean-length estimators of mortality.

    Individual lengths (Len_df) are preferred to the matrix of frequencies (Len_matrix). An R object
    has no lines, so row numbers are reported in their place.
    """
    vectors = {name: _numbers(getattr(slots, slot, []), slot) for slot, name in _MLZ_SLOTS.items()}
    years = vectors["year"]
    lines = np.arange(len(years)) + 1
    cells = vectors["cells"]
    fish = getattr(slots, "Len_df", None)
    source = Dataset()
    if isinstance(fish, pd.DataFrame) and len(fish) and fish.shape[1] >= 2:
        fish_years, lengths = (_numbers(fish.iloc[:, at], "Len_df") for at in (0, 1))
        table = pd.DataFrame(
            {
                "line": np.arange(len(fish)) + 1,
                "year": whole_years(fish_years),
                "length": lengths,
                "count": 1.0,
                "abundance": 1.0,
            }
        )
        source.lengths = with_faults(table)
    elif np.isfinite(cells).any():
        if cells.shape != (len(years), len(vectors["midpoints"])):
            raise InputError.of("mlz_matrix_shape")
        table = pd.DataFrame(
            np.column_stack([years, cells]), lines, ["year", *vectors["midpoints"]]
        )
        # MLZ documents its bins as midpoints.
        source = _read_matrix(header_of(table, reading, detected), Format(labels="midpoint"))
    if any(np.shape(vectors.get(name, [])) not in (years.shape, (0,)) for name in _YEARLY):
        raise InputError.of("mlz_series_lengths")
    source.stock_name = " ".join(map(str, getattr(slots, "Stock", [])))
    source.unit = unit_in("".join(map(str, getattr(slots, "length.units", []))))
    return _with_series(source, vectors, lines)
