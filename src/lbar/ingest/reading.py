"""Read a source's files into one Dataset.

Each file, or each sheet of a workbook, is read by the reader for its layout. The parts are then put
in one unit of length and stacked, and rows that record the same fish twice are marked.

A part is the Dataset read from one table. A `Reading` holds the source's settings for reading.
`extra` names the columns that `where` filters need. `detected` records what was worked out about a
file, such as its layout and unit, for showing to the analyst.
"""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd

from lbar.config.source import Reading
from lbar.core import units
from lbar.core.messages import say
from lbar.errors import InputError, Problems
from lbar.ingest import aged, dataset, identities, roles
from lbar.ingest.containers.opening import open_file
from lbar.ingest.containers.sheet import Sheet, too_large
from lbar.ingest.containers.text import TextSheet
from lbar.ingest.dataset import LENGTH_DEFAULTS, Dataset, constant
from lbar.ingest.filters import fold
from lbar.ingest.layouts import detection, r_packages, records, wide
from lbar.ingest.layouts.header import (
    AGES,
    FISH_IN_COLUMNS,
    SERIES,
    UNDATED,
    YEARS_IN_COLUMNS,
    YEARS_IN_ROWS,
    Header,
)
from lbar.ingest.layouts.synthesis import read_synthesis
from lbar.ingest.layouts.synthesis_blocks import is_data_file
from lbar.ingest.series.entries import with_settings
from lbar.ingest.series.reading import read_series

# If more than this share of rows reuse the record id of a different fish, the ids are not unique.
# Rows that match in every trait may then be different fish too, so none counts as a duplicate.
CONFLICTING_SHARE = 0.05
_READERS = {
    YEARS_IN_ROWS: wide.read_years_in_rows,
    YEARS_IN_COLUMNS: wide.read_years_in_columns,
    FISH_IN_COLUMNS: wide.read_fish_in_columns,
    SERIES: read_series,
    AGES: aged.read_aged,
    "dlmtool": r_packages.read_dlmtool,
}
# Columns of numbers that identify something, with -1 where a file lacks them.
_IDS = ("trip", "vessel", "sample", "record", "cell", "n_group")
# Rows with the same id are of the same fish if they agree in these.
_TRAITS = {"length", "length_type", "month", "time", "gear", "area", "sex", "weight_kg", "count"}


def stack(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Concatenate tables whose columns differ, keeping categories compact."""
    if len(tables) == 1:
        return tables[0]
    dtypes = {name: table[name].dtype for table in tables for name in table}
    columns = {}
    for name, dtype in dtypes.items():
        if dtype == "category":
            parts = [table.get(name, constant("", len(table))) for table in tables]
            columns[name] = pd.api.types.union_categoricals(parts)
        else:
            filler = -1 if name in _IDS else LENGTH_DEFAULTS.get(name, np.nan)
            parts = [np.broadcast_to(table.get(name, filler), len(table)) for table in tables]
            columns[name] = np.concatenate(parts)
    return pd.DataFrame(columns)


def rescale(table: pd.DataFrame, factor: float) -> pd.DataFrame:
    """Return a table with its lengths multiplied into another unit."""
    names = {"length", "width", "step", "mean_length"} & {*table} if factor != 1 else ()
    return table.assign(**{name: (table[name] * factor).round(9) for name in names})


def _finish_part(source: Dataset, file: str, detected: dict[str, str], reading: Reading) -> Dataset:
    """Apply the settings common to all layouts, and label the rows and messages with the file.

    Both `source`, which is returned, and `detected` are changed in place.
    """
    if reading.unit and source.unit not in (None, reading.unit):
        source.warnings.append(say("unit_overridden", unit=source.unit, asked=reading.unit))
    source.unit = reading.unit or source.unit
    if reading.length_type:
        detected["length type"] = units.length_type_name(reading.length_type)
    if source.unit:
        detected["unit"] = source.unit
    source.detected = [(file, *setting) for setting in detected.items()]
    source.warnings = [warning.at(file) for warning in source.warnings]
    source.notes = [note.at(file) for note in source.notes]
    source.doubts = {topic: doubt.at(file) for topic, doubt in source.doubts.items()}
    if source.entries is not None:
        source.entries = with_settings(source.entries, reading)
    if reading.gear and source.lengths is not None and "gear" not in source.lengths:
        source.lengths["gear"] = constant(reading.gear, len(source.lengths))
    for table in (source.lengths, source.series, source.fish):
        if table is not None:
            table["file"] = constant(file, len(table))
            if "length type" in detected and (reading.length_type or "length_type" not in table):
                table["length_type"] = constant(detected["length type"], len(table))
    return source


def _read_table(header: Header, file: str, extra: Sequence[str]) -> Dataset:
    """Read a table with the reader for its shape, and record what each column was taken for."""
    detected = header.sheet.detected
    detected.setdefault("layout", header.format.name or header.shape)
    detected["header row"] = str(header.row + 1)
    header.filter_columns = extra
    source = _READERS.get(header.shape, records.read_records)(header)
    if header.year == UNDATED and source.fish is None:
        source.warnings.append(say("sample_undated"))
    used = {at: role for role, at in header.roles.items()} | header.more_columns
    if pairs := [f"{role} = {header.names[at]}" for at, role in used.items() if role]:
        detected["columns"] = ", ".join(pairs)
    unused = [*filter(None, header.unused.values())]
    if unused and not header.format.columns:
        detected["columns not used"] = ", ".join(unused[:30])
    return _finish_part(source, file, detected, header.reading)


def _read_workbook(
    sheets: list[Sheet], file: str, reading: Reading, extra: Sequence[str]
) -> list[Dataset]:
    """Return a Dataset for each of the sheets that are chosen from a workbook."""
    chosen, warnings = detection.choose_sheets(sheets, reading)
    if len(chosen) == 1:
        parts = [_read_table(detection.require_table(chosen, reading), file, extra)]
    else:
        parts = []
        problems = Problems()
        for sheet in chosen:
            place = f"sheet {sheet.name}"
            with problems.gather(place):
                header = detection.require_table(
                    [sheet], detection.reading_for(sheet, sheets, reading)
                )
                parts.append(_read_table(header, f"{file}, {place}", extra))
        problems.raise_any()
    parts[0].warnings += [warning.at(file) for warning in warnings]
    # A sheet that states no unit takes the other sheets' unit, if the sheets' median lengths are
    # all within a factor of 2.
    medians = [part.lengths["length"].median() for part in parts if part.lengths is not None]
    stated = {part.unit for part in parts} - {None}
    if len(stated) == 1 and medians and max(medians) < 2 * min(medians):
        for part in parts:
            (part.unit,) = stated
    return parts


def _read_file(path: Path, file: str, reading: Reading, extra: Sequence[str]) -> list[Dataset]:
    """Return a Dataset for each of a file's sheets that is read. `file` is its name in messages."""
    sheets = open_file(
        path,
        reading,
        lambda sheet: detection.worth(sheet, reading) or bool(aged.locate(sheet, reading)),
    )
    # An object of the R package MLZ is opened as a namespace of its slots, not as sheets.
    if isinstance(sheets, SimpleNamespace):
        detected = {"container": "R", "layout": "mlz"}
        source = r_packages.read_mlz(sheets, reading, detected)
        return [_finish_part(source, file, detected, reading)]
    if isinstance(sheets[0], TextSheet) and is_data_file(sheets[0]):
        source = read_synthesis(sheets[0], reading, extra)
        return [_finish_part(source, file, sheets[0].detected, reading)]
    headers = aged.tables_in(sheets, reading)
    # Named sheets come from a workbook. Unnamed sheets are one text file, split with each separator
    # that it might use.
    if not headers and len(sheets) > 1 and sheets[0].name:
        return _read_workbook(sheets, file, reading, extra)
    headers = headers or [detection.require_table(sheets, reading)]
    return [_read_table(header, file, extra) for header in headers]


def _combine(parts: list[Dataset]) -> Dataset:
    """Join the parts of a source, in the unit of the first."""
    stated_units = [
        part.unit
        for part in parts
        if part.lengths is not None or part.fish is not None or part.holds("mean_length")
    ]
    if None in stated_units and any(stated_units):
        raise InputError.of("some_units_unstated")
    kinds = {part.values for part in parts if part.lengths is not None}
    if len(kinds) > 1:
        raise InputError.of("values_mixed", kinds=" and ".join(sorted(kinds)))
    whole = Dataset(unit=next(iter(stated_units), None), values=min(kinds, default="counts"))
    fields = vars(whole)
    tables = defaultdict[str, list[pd.DataFrame]](list)
    for part in parts:
        if part.entries is not None:
            # An entry points to its row among the stacked series.
            part.entries["row"] += sum(map(len, tables["series"]))
        factor = units.length_factor(part.unit, whole.unit) if part.unit and whole.unit else 1.0
        for name in part.constants.keys() & {"linf", "l_mat", "lc"}:
            part.constants[name] *= factor
        for name in part.could_be.keys() & whole.could_be:
            part.could_be[name] = sorted({*part.could_be[name], *whole.could_be[name]})
        whole.stock_name = whole.stock_name or part.stock_name
        # Tables are stacked, lists joined and mappings merged. A flag is set if any part sets it.
        for name, value in vars(part).items():
            if isinstance(value, pd.DataFrame):
                tables[name].append(rescale(value, factor))
            elif isinstance(value, list):
                fields[name] += value
            elif isinstance(value, dict | bool):
                fields[name] |= value
    if "fish" in tables and len(tables) > 1:
        raise InputError.of("aged_among_others")
    fields |= {name: stack(tables[name]) for name in tables}
    return whole


def _mark_duplicates(table: pd.DataFrame, shared: set[str]) -> None:
    """Set the fault DUPLICATE, in place, on rows that repeat an earlier row's id and traits.

    `shared` names the columns that every file has. Only those are used to compare species and
    traits. Rows with the same record id but different traits get a warning, or raise InputError if
    the column seems to identify trips or samples and not fish.
    """
    # An id need only be unique within these.
    keys = {"record", "year", "trip", "sample"} & {*table}
    keys |= {"species", "species_code"} & shared
    suspects = table[
        table["record"].duplicated(keep=False) & (table["record"] >= 0) & (table["fault"] == "")
    ]
    suspects = suspects[suspects.duplicated(keys, keep=False)]
    for name in {*roles.CATEGORIES} & {*suspects}:
        suspects[name] = suspects[name].map(fold)
    is_repeat = suspects.duplicated(keys | (_TRAITS & shared))
    conflicts = suspects[suspects.duplicated(keys) & ~is_repeat]
    are_ids_unique = len(conflicts) <= max(CONFLICTING_SHARE * len(table), 3)
    if are_ids_unique:
        table.loc[suspects.index[is_repeat], "fault"] = dataset.DUPLICATE
    if conflicts.empty:
        return
    file, line = conflicts[["file", "line"]].iloc[0]
    # A column whose value mostly repeats the row above numbers trips or samples.
    if not are_ids_unique and (table["record"].diff() == 0).mean() > 0.8:
        fix = roles.mapping("record", None)
        raise InputError.of(
            "record_id_repeats", file=file, count=len(conflicts), line=line, fix=fix
        )
    kept = "" if are_ids_unique else " So many do that no row is taken for a duplicate."
    warning = say("record_id_shared", line=line, name=file, kept=kept)
    dataset.remark(table, f"{dataset.WARN}ids", table.index.isin(conflicts.index), warning)


def _reconcile_files(table: pd.DataFrame, parts: list[Dataset]) -> pd.DataFrame:
    """Mark duplicates in the stacked lengths, and number the ids across all the files."""
    for name in table:
        if name in roles.CATEGORIES and len(parts) > 1:
            # A value that was masked in one file, in case it was a person's name, can be unmasked
            # if another file has it as an ordinary category.
            table[name] = identities.revealed(table[name], table[name].cat.categories)
    if "record" in table:
        columns = ({*part.lengths} for part in parts if part.lengths is not None)
        _mark_duplicates(table, set.intersection(*columns))
    for name in {"cell", "n_group"} & {*table}:
        table[name] = np.where(table[name] < 0, -1, dataset.group_numbers(table, ["file", name]))
    for name in {"trip", "vessel"} & {*table}:
        table[name] = dataset.renumbered(table[name])
    return table.drop(columns=["sample", "record"], errors="ignore")


def read_source(paths: dict[str, Path], reading: Reading, extra: Sequence[str] = ()) -> Dataset:
    """Read a source's files into one Dataset.

    `paths` maps the name that messages use for each file to its path. `extra` names further columns
    to keep for `where` filters.
    """
    problems = Problems()
    parts = []
    for file, path in paths.items():
        with problems.gather(file):
            try:
                parts += _read_file(path, file, reading, extra)
            except MemoryError:
                raise too_large() from None
    problems.raise_any()
    whole = _combine(parts)
    if whole.lengths is not None:
        whole.lengths = lengths = _reconcile_files(whole.lengths, parts)
        dataset.validate(lengths, is_of_lengths=True)
        for name, default in LENGTH_DEFAULTS.items():
            if name not in lengths:
                lengths[name] = default
    if whole.series is not None:
        dataset.validate(whole.series, is_of_lengths=False)
    return whole
