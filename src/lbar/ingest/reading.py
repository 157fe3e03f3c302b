"""Read a source's files into one Dataset.

Rows that record the same fish twice.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from lbar.config.source import Reading
from lbar.core import units
from lbar.core.messages import say
from lbar.errors import InputError, Problems
from lbar.ingest import aged, dataset, dates, identities, roles
from lbar.ingest.containers.opening import open_file
from lbar.ingest.containers.sheet import too_large
from lbar.ingest.containers.text import TextSheet
from lbar.ingest.dataset import Dataset, constant
from lbar.ingest.filters import fold
from lbar.ingest.layouts import detection, labels, wide
from lbar.ingest.layouts.header import UNDATED, YEARS_IN_COLUMNS, YEARS_IN_ROWS, Header
from lbar.ingest.layouts.lbspr import FISH_IN_COLUMNS
from lbar.ingest.layouts.r_packages import read_dlmtool, read_mlz
from lbar.ingest.layouts.records import read_records
from lbar.ingest.layouts.synthesis import read_synthesis
from lbar.ingest.layouts.synthesis_blocks import is_data_file
from lbar.ingest.series.entries import settled
from lbar.ingest.series.reading import read_series

# When more rows than this share an id with another fish, equal lengths do so by chance too.
CONFLICTING_SHARE = 0.05
# An id need only be unique within these.
_SCOPE = ("year", "trip", "sample", "species", "species_code")
_TRAITS = ("length", "length_type", "month", "time", "gear", "area", "sex", "weight_kg", "count")


def mark_duplicates(table: pd.DataFrame, shared: Collection[str]) -> None:
    """A row repeats another when its id and all else agree. `shared` columns are in every file."""
    suspects = table[
        table["record"].duplicated(keep=False) & (table["record"] >= 0) & (table["fault"] == "")
    ]
    keys = ["record", *(name for name in _SCOPE if name in table)]
    keys = [name for name in keys if name in shared or not name.startswith("species")]
    suspects = suspects[suspects.duplicated(keys, keep=False)]
    if suspects.empty:
        return
    spelled = (name for name in roles.CATEGORIES if name in suspects)
    suspects = suspects.assign(**{name: suspects[name].map(fold) for name in spelled})
    is_repeat = suspects.duplicated([*keys, *(name for name in _TRAITS if name in shared)])
    is_conflict = suspects.duplicated(keys) & ~is_repeat
    is_an_id = is_conflict.sum() <= max(CONFLICTING_SHARE * len(table), 3)
    if is_an_id:
        table.loc[suspects.index[is_repeat], "fault"] = dataset.DUPLICATE
    if not is_conflict.any():
        return
    first = suspects[is_conflict].iloc[0]
    if not is_an_id and (table["record"].diff() == 0).mean() > 0.8:
        raise InputError(
            say(
                "record_id_repeats",
                file=first["file"],
                count=is_conflict.sum(),
                line=first["line"],
                fix=roles.mapping("record", None),
            )
        )
    text = say(
        "record_id_shared",
        line=first["line"],
        name=first["file"],
        kept="" if is_an_id else " So many do that no row is taken for a duplicate.",
    )
    which = table.index.isin(suspects.index[is_conflict])
    dataset.remark(table, f"{dataset.WARN}ids", which, text)


_IDS = ("trip", "vessel", "sample", "record", "cell", "n_group")
_READERS = {
    YEARS_IN_ROWS: wide.read_years_in_rows,
    YEARS_IN_COLUMNS: wide.read_years_in_columns,
    FISH_IN_COLUMNS: wide.read_fish_in_columns,
    "series": read_series,
}


def _name_columns(header: Header, found: Dataset) -> None:
    found.aliases = {roles.squash(name): "" for name in header.names if name}
    named = (role for role in (*roles.CATEGORIES, "partition") if role in header.roles)
    found.aliases |= {roles.squash(header.name(role)): role for role in named}
    found.has_identifying_columns = "vessel" in header.roles or any(
        map(roles.is_identifying, header.names)
    )


def _read_table(header: Header, reading: Reading, extra: Sequence[str]) -> Dataset:
    detected, is_wide = header.sheet.detected, header.shape.startswith("years")
    detected["layout"] = f"frequencies, {header.shape}" if is_wide else header.shape
    if header.shape == "dlmtool":
        return read_dlmtool(header.sheet, reading)
    if known := header.format or header.series_format:
        detected["layout"] = known.name
    detected["header row"] = str(header.row + 1)
    found = _READERS.get(header.shape, read_records)(header, reading, extra)
    if header.year == UNDATED:
        found.warnings.append(say("sample_undated"))
    if header.roles:
        detected["columns"] = ", ".join(f"{role} = {header.name(role)}" for role in header.roles)
    used = {*header.roles.values(), *(at for at, _, _ in labels.class_columns(header.names))}
    unused = [
        name
        for at, name in enumerate(header.names)
        if name and at not in used and not dates.is_time_label(name)
    ]
    if unused and not header.format:
        detected["columns not used"] = ", ".join(unused[:30])
    _name_columns(header, found)
    return found


def _labelled(found: Dataset, name: str, detected: dict[str, str], reading: Reading) -> Dataset:
    """Apply the settings that hold for any layout, and mark everything with its file."""
    if reading.unit and found.unit and reading.unit != found.unit:
        found.warnings.append(say("unit_overridden", unit=found.unit, asked=reading.unit))
    found.unit = reading.unit or found.unit
    if reading.length_type:
        detected["length type"] = units.length_type_name(reading.length_type)
    if found.unit:
        detected["unit"] = found.unit
    found.detected = [(name, setting, value) for setting, value in detected.items()]
    found.warnings = [warning.at(name) for warning in found.warnings]
    found.notes = [note.at(name) for note in found.notes]
    if found.entries is not None:
        found.entries = settled(found.entries, reading)
    if reading.gear and found.lengths is not None and "gear" not in found.lengths:
        found.lengths["gear"] = constant(reading.gear, len(found.lengths))
    found.doubts = {topic: doubt.at(name) for topic, doubt in found.doubts.items()}
    for table in (found.lengths, found.series, found.fish):
        if table is not None:
            table["file"] = constant(name, len(table))
            if "length type" in detected and (reading.length_type or "length_type" not in table):
                table["length_type"] = constant(detected["length type"], len(table))
    return found


def _of_ages(header: Header, name: str, reading: Reading, extra: Sequence[str]) -> Dataset:
    header, source = aged.read_aged(header, reading, extra)
    detected = header.sheet.detected
    detected["columns"] = ", ".join(f"{role} = {header.name(role)}" for role in header.roles)
    _name_columns(header, source)
    return _labelled(source, name, detected, reading)


def _read_file(path: Path, name: str, reading: Reading, extra: Sequence[str]) -> list[Dataset]:
    """A Dataset for each sheet that is read."""
    opened = open_file(
        path, reading, lambda one: detection.worth(one, reading) or bool(aged.locate(one, reading))
    )
    if isinstance(opened, SimpleNamespace):
        detected = {"container": "R", "layout": "mlz"}
        return [_labelled(read_mlz(opened, reading, detected), name, detected, reading)]
    if opened and isinstance(opened[0], TextSheet) and is_data_file(opened[0]):
        header, found, detected = read_synthesis(opened[0], reading, extra)
        if header:
            _name_columns(header, found)
        return [_labelled(found, name, detected, reading)]
    if headers := aged.tables_in(opened, reading):
        return [_of_ages(one, name, reading, extra) for one in headers]
    tables, warnings = detection.tables_in(opened, reading)
    problems, parts = Problems(), list[Dataset]()
    for header, own in tables:
        sheet = f"sheet {header.sheet.name}" if len(tables) > 1 else ""
        with problems.gather(sheet):
            found = _read_table(header, own, extra)
            found.warnings += [] if parts else warnings
            label = f"{name}, {sheet}" if sheet else name
            parts.append(_labelled(found, label, header.sheet.detected, reading))
    problems.raise_any()
    if len(parts) > 1:
        _share_unit(parts)
    return parts


def _share_unit(sheets: list[Dataset]) -> None:
    """A sheet that states no unit has that of the others, if its lengths are like theirs."""
    medians = [part.lengths["length"].median() for part in sheets if part.lengths is not None]
    stated = {part.unit for part in sheets} - {None}
    if len(stated) == 1 and medians and max(medians) < 2 * min(medians):
        for part in sheets:
            part.unit = next(iter(stated))


def stack(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Concatenate tables whose columns differ, keeping categories compact."""
    if len(tables) == 1:
        return tables[0]
    columns: dict[str, object] = {}
    for name in dict.fromkeys(name for table in tables for name in table.columns):
        if any(
            isinstance(table[name].dtype, pd.CategoricalDtype) for table in tables if name in table
        ):
            parts = [table[name] if name in table else constant("", len(table)) for table in tables]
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
        p for p in parts if p.lengths is not None or p.fish is not None or p.holds("mean_length")
    ]
    found_units = [part.unit for part in measured]
    if None in found_units and any(found_units):
        raise InputError(say("some_units_unstated"))
    kinds = {part.values for part in parts if part.lengths is not None}
    if len(kinds) > 1:
        raise InputError.of("values_mixed", kinds=" and ".join(sorted(kinds)))
    whole = Dataset(unit=next(iter(found_units), None), values=next(iter(kinds), "counts"))
    tables: dict[str, list[pd.DataFrame]] = {"lengths": [], "series": [], "fish": []}
    entries = []
    for part in parts:
        if part.entries is not None:
            before = sum(map(len, tables["series"]))
            entries.append(part.entries.assign(row=part.entries["row"] + before))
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
        whole.seems |= part.seems
        for column, could in part.could_be.items():
            whole.could_be[column] = sorted({*could, *whole.could_be.get(column, [])})
        whole.is_by_fleet |= part.is_by_fleet
        whole.stock_name = whole.stock_name or part.stock_name
        whole.numbers_fleets |= part.numbers_fleets
        whole.notes += part.notes
        whole.unknown_columns += part.unknown_columns
        whole.has_identifying_columns |= part.has_identifying_columns
    if tables["fish"] and (tables["lengths"] or tables["series"]):
        raise InputError.of("aged_among_others")
    whole.lengths, whole.series, whole.fish = (
        stack(one) if one else None for one in tables.values()
    )
    whole.entries = pd.concat(entries, ignore_index=True) if entries else None
    return whole


def _finish(table: pd.DataFrame, parts: list[Dataset]) -> pd.DataFrame:
    for name in (name for name in table if name in roles.CATEGORIES and len(parts) > 1):
        table[name] = identities.revealed(table[name], table[name].cat.categories)
    if "record" in table:
        columns = (set(part.lengths.columns) for part in parts if part.lengths is not None)
        mark_duplicates(table, set.intersection(*columns))
    for name in {"cell", "n_group"} & {*table.columns}:
        table[name] = np.where(table[name] < 0, -1, dataset.group_numbers(table, ["file", name]))
    for name in ("trip", "vessel"):
        if name in table:
            table[name] = dataset.renumbered(table[name])
    return table.drop(columns=["sample", "record"], errors="ignore")


def read_source(paths: dict[str, Path], reading: Reading, extra: Sequence[str] = ()) -> Dataset:
    """Read files, by the names that messages should use. `extra` columns are kept for filters."""
    problems, parts = Problems(), []
    for name, path in paths.items():
        with problems.gather(name):
            try:
                parts += _read_file(path, name, reading, extra)
            except MemoryError:
                raise too_large() from None
    problems.raise_any()
    whole = _combine(parts)
    if whole.lengths is not None:
        whole.lengths = _finish(whole.lengths, parts)
    dataset.validate(whole)
    if (table := whole.lengths) is not None:
        lacking = {name: one for name, one in dataset.LENGTH_DEFAULTS.items() if name not in table}
        whole.lengths = table.assign(**lacking)
    return whole
