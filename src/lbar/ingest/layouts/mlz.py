"""MLZ_data objects, life history included."""

from __future__ import annotations

from types import SimpleNamespace

import numpy as np
import pandas as pd

from lbar import units
from lbar.arrays import Floats
from lbar.config.source import Reading
from lbar.errors import InputError
from lbar.ingest import dataset
from lbar.ingest.dataset import Dataset
from lbar.ingest.layouts import classes
from lbar.ingest.layouts.frequencies import from_matrix
from lbar.ingest.layouts.labels import Labels
from lbar.ingest.layouts.times import whole_years
from lbar.ingest.series.entries import add_series

_CONSTANTS = {"vbLinf": "linf", "vbK": "k", "vbt0": "t0", "M": "m", "Lc": "lc", "lwb": "b"}
_SERIES = {"MeanLength": "mean_length", "ss": "n", "CPUE": "index", "Effort": "effort"}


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
    columns = {name: values for slot, name in _SERIES.items() if len(values := _slot(slots, slot))}
    if any(values.shape != years.shape for values in columns.values()):
        raise InputError.of("mlz_series_lengths")
    if columns:
        add_series(
            found, pd.DataFrame({"line": np.arange(len(years)) + 1, "year": years, **columns})
        )
    if found.lengths is None and found.series is None:
        raise InputError.of("mlz_empty")
    for slot, name in _CONSTANTS.items():
        if (values := _slot(slots, slot)).size == 1 and np.isfinite(values).all():
            found.constants[name] = float(values.item())
    found.stock_name = " ".join(map(str, getattr(slots, "Stock", [])))
    unit = units.parse_unit("".join(map(str, getattr(slots, "length.units", []))))
    found.unit = unit if unit in units.MILLIMETRES else None
    return found
