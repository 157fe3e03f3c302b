"""Read a source's files into one Dataset."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from lbar import units
from lbar.config.source import Reading
from lbar.errors import InputError, Problems
from lbar.ingest import dataset, roles
from lbar.ingest.containers.opening import open_file
from lbar.ingest.dataset import Dataset
from lbar.ingest.layouts import labels
from lbar.ingest.layouts.detection import Header, find_header, worth
from lbar.ingest.layouts.dlmtool import read_dlmtool
from lbar.ingest.layouts.frequencies import read_wide
from lbar.ingest.layouts.mlz import read_mlz
from lbar.ingest.layouts.records import read_records
from lbar.ingest.layouts.series import read_series

# More repeats than this that differ in length mean that the column is no record id.
CONFLICTING_SHARE = 0.05
_IDS = ("trip", "vessel", "sample", "record")


def _constant(value: str, size: int) -> pd.Categorical:
    return pd.Categorical.from_codes(
        np.zeros(size, dtype=np.int8), categories=pd.Index([value], dtype="str")
    )


def _read_table(header: Header, reading: Reading, extra: Sequence[str]) -> Dataset:
    detected, is_wide = header.sheet.detected, header.shape.startswith("years")
    detected["layout"] = f"frequencies, {header.shape}" if is_wide else header.shape
    if header.shape == "dlmtool":
        return read_dlmtool(header.sheet, reading)
    detected["header row"] = str(header.row + 1)
    read = read_wide if is_wide else read_series if header.shape == "series" else read_records
    found = read(header, reading, extra)
    detected["columns"] = ", ".join(f"{role} = {header.name(role)}" for role in header.roles)
    unused = [
        n
        for at, n in enumerate(header.names)
        if n and at not in header.roles.values() and not labels.is_label(n)
    ]
    if unused and header.shape not in ("tip", "mrip"):
        detected["columns not used"] = ", ".join(unused[:30])
    found.aliases = {roles.squash(name): "" for name in header.names if name}
    found.aliases |= {
        roles.squash(header.name(role)): role for role in roles.CATEGORIES if role in header.roles
    }
    found.has_identifying_columns = "vessel" in header.roles or any(
        map(roles.is_identifying, header.names)
    )
    return found


def _read_file(path: Path, name: str, reading: Reading, extra: Sequence[str]) -> Dataset:
    opened = open_file(path, reading, lambda sheet: worth(sheet, reading))
    if isinstance(opened, SimpleNamespace):
        detected = {"container": "R", "layout": "mlz"}
        found = read_mlz(opened, reading, detected)
    else:
        header = find_header(opened, reading)
        found, detected = _read_table(header, reading, extra), header.sheet.detected
    if reading.unit and found.unit and reading.unit != found.unit:
        found.warnings.append(
            f"The file states {found.unit}, but is read in {reading.unit} as you asked."
        )
    found.unit = reading.unit or found.unit
    if reading.length_type:
        detected["length type"] = units.length_type_name(reading.length_type)
    if found.unit:
        detected["unit"] = found.unit
    found.detected = [(name, setting, value) for setting, value in detected.items()]
    found.warnings = [f"{name}: {warning}" for warning in found.warnings]
    found.doubts = {topic: f"{name}: {doubt}" for topic, doubt in found.doubts.items()}
    for table in (found.lengths, found.series):
        if table is not None:
            table["file"] = _constant(name, len(table))
            if "length type" in detected and (reading.length_type or "length_type" not in table):
                table["length_type"] = _constant(detected["length type"], len(table))
    return found


def stack(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Concatenate tables whose columns differ, keeping categories compact."""
    if len(tables) == 1:
        return tables[0]
    columns: dict[str, object] = {}
    for name in dict.fromkeys(name for table in tables for name in table.columns):
        if any(
            isinstance(table[name].dtype, pd.CategoricalDtype) for table in tables if name in table
        ):
            parts = [
                table[name] if name in table else _constant("", len(table)) for table in tables
            ]
            columns[name] = union_categoricals(parts)
        else:
            filler = -1 if name in _IDS else dataset.LENGTH_DEFAULTS.get(name, np.nan)
            columns[name] = np.concatenate(
                [t[name] if name in t else np.full(len(t), filler) for t in tables]
            )
    return pd.DataFrame(columns)


def rescale(table: pd.DataFrame, factor: float) -> pd.DataFrame:
    """The table in another unit of length."""
    names = [n for n in ("length", "width", "step", "mean_length") if n in table and factor != 1]
    return table.assign(**{name: (table[name] * factor).round(9) for name in names})


def _combine(parts: list[Dataset]) -> Dataset:
    measured = [
        p
        for p in parts
        if p.lengths is not None or (p.series is not None and "mean_length" in p.series)
    ]
    found_units = [part.unit for part in measured]
    if None in found_units and any(found_units):
        raise InputError(
            "Some of the files state a unit and some do not. Set `unit`, or make them separate"
            " sources."
        )
    kinds = {part.values for part in parts if part.lengths is not None}
    if len(kinds) > 1:
        raise InputError(
            f"The files mix {' and '.join(sorted(kinds))}. Set `values`, or make them separate"
            " sources."
        )
    whole = Dataset(unit=next(iter(found_units), None), values=next(iter(kinds), "counts"))
    tables: dict[str, list[pd.DataFrame]] = {"lengths": [], "series": []}
    for part in parts:
        factor = units.length_factor(part.unit, whole.unit) if part.unit and whole.unit else 1.0
        for name, found in tables.items():
            if (table := getattr(part, name)) is not None:
                found.append(rescale(table, factor))
        whole.constants |= {
            k: v * (factor if k in ("linf", "l_mat", "lc") else 1)
            for k, v in part.constants.items()
        }
        whole.detected += part.detected
        whole.warnings += part.warnings
        whole.doubts |= part.doubts
        whole.aliases |= part.aliases
        whole.has_identifying_columns |= part.has_identifying_columns
    whole.lengths, whole.series = (stack(found) if found else None for found in tables.values())
    return whole


def _mark_duplicates(table: pd.DataFrame) -> None:
    """An id need only be unique within its year, trip and sample."""
    suspects = table[
        table["record"].duplicated(keep=False) & (table["record"] >= 0) & (table["fault"] == "")
    ]
    keys = [name for name in ("year", "trip", "sample", "record") if name in table]
    is_repeat = suspects.duplicated(keys)
    conflicts = suspects[is_repeat & ~suspects.duplicated([*keys, "length"])]
    if len(conflicts) > max(CONFLICTING_SHARE * len(table), 3):
        raise InputError(
            f"{conflicts['file'].iloc[0]}: {len(conflicts):,} rows, from line"
            f" {conflicts['line'].iloc[0]}, repeat a record id with another length, so that column"
            " does not identify fish. Set `columns: {record: null}` or --column record=."
        )
    table.loc[suspects.index[is_repeat], "fault"] = dataset.DUPLICATE


def _finish(table: pd.DataFrame) -> pd.DataFrame:
    if "record" in table:
        _mark_duplicates(table)
    for name in ("trip", "vessel"):
        if name in table:
            table[name] = np.where(table[name] < 0, -1, pd.factorize(table[name])[0])
    defaults = {name: value for name, value in dataset.LENGTH_DEFAULTS.items() if name not in table}
    return table.drop(columns=["sample", "record"], errors="ignore").assign(**defaults)


def read_source(paths: dict[str, Path], reading: Reading, extra: Sequence[str] = ()) -> Dataset:
    """Read files, by the names that messages should use. `extra` columns are kept for filters."""
    problems, parts = Problems(), []
    for name, path in paths.items():
        with problems.gather(name):
            parts.append(_read_file(path, name, reading, extra))
    problems.raise_any()
    whole = _combine(parts)
    if whole.lengths is not None:
        whole.lengths = _finish(whole.lengths)
    dataset.validate(whole)
    return whole
