"""Read the data of other assessment packages: DLMtool's and MSEtool's CSV, and MLZ_data objects.

Each may hold lengths, yearly series and life-history values.
"""

import re
from types import SimpleNamespace

import numpy as np
import pandas as pd

from lbar.config.source import Reading
from lbar.core import units
from lbar.core.arrays import Floats
from lbar.errors import InputError
from lbar.ingest.containers.sheet import Column, Sheet
from lbar.ingest.dataset import Dataset
from lbar.ingest.dates import whole_years
from lbar.ingest.layouts import classes, counts, wide
from lbar.ingest.layouts.rows import with_faults
from lbar.ingest.numbers import MISSING, Numbers
from lbar.ingest.roles import squash
from lbar.ingest.series.entries import add_series

# lbar's name for each of DLMtool's rows and MLZ's slots.
_DLMTOOL_CONSTANTS = {
    "vonbertalanffylinfparameter": "linf",
    "vonbertalanffykparameter": "k",
    "vonbertalanffyt0parameter": "t0",
    "m": "m",
    "lengthat50maturity": "l_mat",
    "lengthweightparameterb": "b",
    "maximumage": "max_age",
}
_DLMTOOL_SERIES = {"abundanceindex": "index", "catch": "catch", "effort": "effort"}
_MLZ_CONSTANTS = {"vbLinf": "linf", "vbK": "k", "vbt0": "t0", "M": "m", "Lc": "lc", "lwb": "b"}
_MLZ_SERIES = {"MeanLength": "mean_length", "ss": "n", "CPUE": "index", "Effort": "effort"}
# The name of a row of catch at length, such as "CAL 2018".
_CAL_ROW = r"cal\d{4}"


def _from_matrix(
    by_year: pd.DataFrame, by_class: pd.DataFrame, cells: Floats, stated_kind: str | None
) -> Dataset:
    """Return the lengths in a matrix of years by classes."""
    table = wide.unpivot(by_year.assign(year=whole_years(by_year["year"])), by_class, cells)
    kind = counts.settle_counts(table, stated_kind)
    return Dataset(lengths=with_faults(table), values=kind)


def _dlmtool_rows(sheet: Sheet, reading: Reading) -> dict[str, pd.Series]:
    """Return the numbers on each row that lbar uses, by its label. Each is named by its line."""
    wanted = "|".join(["year|calbins|calmids", _CAL_ROW, *_DLMTOOL_CONSTANTS, *_DLMTOOL_SERIES])
    rows = [
        (line, row) for line, row in sheet.grid() if row and re.fullmatch(wanted, squash(row[0]))
    ]
    parser = Numbers(sheet, reading, (cell for _, row in rows for cell in row[1:]))
    by_label = {}
    for line, (name, *cells) in rows:
        label = squash(name)
        if label in by_label:
            raise InputError.of("row_repeated", line=line, name=name)
        lines = np.full(len(cells), line)
        values = parser.column(Column.of(cells), name, lines, signed=label in _DLMTOOL_CONSTANTS)
        n_filled = len(np.trim_zeros(np.isfinite(values), "b"))
        by_label[label] = pd.Series(values[:n_filled], name=line)
    return by_label


def _padded(row: pd.Series, size: int, of: str) -> pd.Series:
    if len(row) > size:
        raise InputError.of("row_too_long", line=row.name, count=len(row), size=size, of=of)
    return row.reindex(range(size))


def _dlmtool_lengths(rows: dict[str, pd.Series], sheet: Sheet, reading: Reading) -> Dataset:
    """Read the CAL rows. CAL_bins are edges, with or without the last class's upper one."""
    years = {int(label[3:]): row for label, row in rows.items() if re.fullmatch(_CAL_ROW, label)}
    edges = np.array(rows.get("calbins", []))
    midpoints = np.array(rows.get("calmids", []))
    if not years or not len(edges) + len(midpoints):
        return Dataset()
    n_classes = len(midpoints) or max(map(len, years.values()))
    hints = classes.Hints(reading, "lower", skips_no_class=True)
    by_class = pd.DataFrame({"length": edges})
    if len(edges) == n_classes + 1 and hints.kind == "lower" and not reading.bin_width:
        is_even = len({*classes.steps_of(edges)}) == 1
        by_class = pd.DataFrame({"length": edges[:-1], "upper": np.nan if is_even else edges[1:]})
    elif len(midpoints):
        by_class = pd.DataFrame({"length": midpoints})
        hints.stated_kind = "midpoint"
    if by_class["length"].hasnans:
        raise InputError.of("class_gap")
    cells = np.nan_to_num([_padded(row, len(by_class), "length classes") for row in years.values()])
    fish = classes.fish_measured(cells).sum(axis=0)
    sheet.detected["labels"] = classes.add_classes(by_class, fish, hints)
    totals = cells.sum(axis=1)
    kind = counts.kind_of_values(cells, totals)
    # By this format's convention a row sums to its sample size, even when it holds fractions.
    if kind == "raised" and totals.max() <= counts.MOST_FISH_MEASURED:
        kind = "counts"
    kind = reading.values or kind
    sheet.detected |= {"values": kind, "rows counted": "one for each cell with fish"}
    by_year = pd.DataFrame({"line": [row.name for row in years.values()], "year": [*years]})
    return _from_matrix(by_year, by_class, cells, kind)


def read_dlmtool(sheet: Sheet, reading: Reading) -> Dataset:
    """Read a sheet in which each row starts with its label, such as `Catch` or `CAL 2018`."""
    rows = _dlmtool_rows(sheet, reading)
    source = _dlmtool_lengths(rows, sheet, reading)
    if "year" in rows:
        series = pd.DataFrame({"line": rows["year"].name, "year": rows["year"]})
        for label, name in _DLMTOOL_SERIES.items():
            if label in rows:
                series[name] = _padded(rows[label], len(series), "years")
        add_series(source, series.dropna(subset="year"))
    if source.lengths is None and source.series is None:
        raise InputError.of("no_dlmtool_rows")
    names = (row[1] for row in sheet.head if len(row) > 1 and squash(row[0]) == "name")
    source.stock_name = next((name for name in names if name.casefold() not in MISSING), "")
    for label, name in _DLMTOOL_CONSTANTS.items():
        if len(rows.get(label, [])) == 1:
            source.constants[name] = rows[label].item()
    return source


def _numbers(value: object, slot: str) -> Floats:
    """Return an R vector or matrix as floats, with NaN for NA."""
    try:
        if isinstance(value, pd.Series):
            return value.to_numpy(dtype=float, na_value=np.nan)
        return np.ma.asarray(value, dtype=float).filled(np.nan)
    except (TypeError, ValueError):
        raise InputError.of("slot_not_numbers", slot=slot) from None


def _with_lines(years: Floats) -> pd.DataFrame:
    """Start a table of an R object's rows, whose numbers stand in for lines."""
    return pd.DataFrame({"line": np.arange(len(years)) + 1, "year": years})


def read_mlz(slots: SimpleNamespace, reading: Reading, detected: dict[str, str]) -> Dataset:
    """Read an MLZ_data object. Its single fish are preferred to its matrix of frequencies."""

    def slot(name: str) -> Floats:
        return _numbers(getattr(slots, name, []), name)

    source = Dataset()
    years = slot("Year")
    fish = getattr(slots, "Len_df", None)
    if isinstance(fish, pd.DataFrame) and len(fish) and fish.shape[1] >= 2:
        fish_years, lengths = (_numbers(fish.iloc[:, at], "Len_df") for at in (0, 1))
        table = _with_lines(whole_years(fish_years))
        source.lengths = with_faults(table.assign(length=lengths, count=1.0, abundance=1.0))
    elif np.isfinite(slot("Len_matrix")).any():
        cells = slot("Len_matrix")
        by_class = pd.DataFrame({"length": slot("Len_bins")})
        if cells.shape != (len(years), len(by_class)):
            raise InputError.of("mlz_matrix_shape")
        known_years = pd.Series(whole_years(years)).dropna()
        if not known_years.is_unique:
            raise InputError.of("year_repeated", year=known_years.mode()[0])
        # MLZ documents its bins as midpoints.
        hints = classes.Hints(reading, "midpoint")
        measured = classes.fish_measured(cells).sum(axis=0)
        detected["labels"] = classes.add_classes(by_class, measured, hints)
        source = _from_matrix(_with_lines(years), by_class, cells, reading.values)
    if series := {name: slot(key) for key, name in _MLZ_SERIES.items() if len(slot(key))}:
        if any(values.shape != years.shape for values in series.values()):
            raise InputError.of("mlz_series_lengths")
        add_series(source, _with_lines(years).assign(**series))
    if source.lengths is None and source.series is None:
        raise InputError.of("mlz_empty")
    for key, name in _MLZ_CONSTANTS.items():
        if slot(key).size == 1 and np.isfinite(slot(key)):
            source.constants[name] = slot(key).item()
    source.stock_name = " ".join(map(str, getattr(slots, "Stock", [])))
    unit = units.parse_unit("".join(map(str, getattr(slots, "length.units", []))))
    source.unit = unit if unit in units.MILLIMETRES else None
    return source
