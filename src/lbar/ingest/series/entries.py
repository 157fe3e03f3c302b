"""Make an entry for each value of a catch or an index, with its gear, unit, kind and CV.

An entry is a row of `Dataset.entries`, and its `row` points to a row of `Dataset.series`. Its
`part` is "catch", "landings", "discards" or "index". The part may also be "catch error" or "index
error", for an uncertainty whose value is in another file, or "" for a number that is none of these.
Its `kind` is "weight", "numbers" or "". `dataset.ENTRY_DEFAULTS` lists the other columns.

An "error" is a CV, a standard error or a bound of an interval. A Measure is a column of numbers
together with what its name means.
"""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lbar.config.source import VALUE_ROLES, Reading
from lbar.core.arrays import Floats
from lbar.core.messages import say
from lbar.ingest.containers.sheet import Column
from lbar.ingest.dataset import ENTRY_DEFAULTS, ENTRY_TEXTS, SERIES_VALUES, Dataset, faults
from lbar.ingest.layouts.rows import Rows, respelled
from lbar.ingest.roles import squash
from lbar.ingest.series.columns import DESCRIPTION, UNITS, Measure, SeriesColumns, meaning_of_cell
from lbar.ingest.series.names import BOUNDS, PARTS_OF_CATCH, Meaning, is_period, is_total, meaning
from lbar.ingest.series.uncertainty import (
    EITHER_SCALE,
    LEAST_CV,
    MOST_CV,
    cv_of_log_se,
    cvs,
    errors_of_interval,
    usual,
)


def add_series(source: Dataset, table: pd.DataFrame, entries: pd.DataFrame | None = None) -> None:
    """Set `source.series` from a table with `line`, `year` and values, and set `source.entries`.

    If `entries` is None, they are made from the table's columns of catch and index. A mean length
    of 0 is read as missing.
    """
    table = table.reset_index(drop=True).replace({"mean_length": 0}, np.nan)
    values = table.filter([*SERIES_VALUES, *VALUE_ROLES])
    table = table.drop(columns=values.columns[values.isna().all()])
    if "fault" not in table:
        table["fault"] = faults(len(table), {})
    source.series = table.drop(columns=["catch", "index"], errors="ignore")
    if entries is None:
        entries = table.filter(VALUE_ROLES).assign(row=table.index).melt("row", var_name="part")
    if len(entries):
        entries = entries.reindex(columns=["row", "part", *ENTRY_DEFAULTS])
        source.entries = entries.astype(dict.fromkeys(ENTRY_TEXTS, str)).fillna(ENTRY_DEFAULTS)


def with_settings(entries: pd.DataFrame, reading: Reading) -> pd.DataFrame | None:
    """Apply a source's settings to its entries, and return None if none is left."""
    # These roles are mapped to null.
    unwanted: list[str] = [role for role in reading.columns if not reading.named(role)]
    if "catch" in unwanted:
        unwanted += PARTS_OF_CATCH
    entries = entries[~entries["part"].isin(unwanted)].reset_index(drop=True)
    if reading.gear:
        entries["gear"] = entries["gear"].replace("", reading.gear)
    if reading.catch_unit:
        stated = meaning(f"({reading.catch_unit})")
        unit = reading.catch_unit if stated.rest else stated.unit
        is_bare = entries["part"].isin(PARTS_OF_CATCH) & (entries["unit"] == "")
        is_bare &= entries["kind"].isin(["", stated.kind])
        entries.loc[is_bare, ["unit", "kind"]] = unit, stated.kind
    if reading.discard_mortality is not None:
        entries = entries.fillna({"mortality": reading.discard_mortality})
    if isinstance(reading.fish_weight, dict):
        weights = {squash(gear): weight for gear, weight in reading.fish_weight.items()}
        for key in ("gear", "column"):
            entries = entries.fillna({"fish_weight": entries[key].map(squash).map(weights)})
    elif reading.fish_weight:
        entries["fish_weight"] = reading.fish_weight
    return entries if len(entries) else None


def _numbers(rows: Rows, column: Measure) -> Floats:
    """Return a column's numbers, without any per cent signs."""
    cells = respelled(rows.columns[column.at], lambda cell: re.sub(r"(?<=\d) ?%$", "", cell))
    return rows.parser.column(cells, column.name, rows.lines, signed=column.error == "lower")


def _stated_errors(rows: Rows, errors: list[Measure]) -> dict[str, Any]:
    """Return the `cv` or `se` or both that a series' columns of errors give, by row.

    `errors` is like `Measure.errors`. If `se` could be on either the natural or the log scale, the
    result also has a `kind` of EITHER_SCALE. Assumptions are noted in `rows.source.notes`.
    """
    column, *bounds = errors
    numbers = _numbers(rows, column)
    if column.error in BOUNDS:
        if not column.coverage:
            rows.source.notes.append(say("interval_taken_as_95", name=column.name))
        return errors_of_interval(numbers, _numbers(rows, *bounds), column.coverage or 95)
    if column.error.endswith("var"):
        numbers = np.sqrt(numbers)
    size = usual(numbers)
    # A spreadsheet keeps 21% as 0.21, whatever the header says.
    if "%" in "".join(rows.columns[column.at].values) or (column.is_percent and size > 1):
        return {"cv": numbers / 100}
    if column.error == "cv":
        if size > MOST_CV:
            rows.source.notes.append(say("cv_in_per_cent", name=column.name))
            numbers /= 100
        return {"cv": numbers}
    if column.error.startswith("log"):
        return {"cv": cv_of_log_se(numbers)}
    if column.is_mapped or column.unit or not LEAST_CV <= size < MOST_CV:
        return {"se": numbers}
    # The scale of this SE is unclear, so use the interval instead if there is one.
    return _stated_errors(rows, bounds) if bounds else {"se": numbers, "kind": EITHER_SCALE}


def _gear_and_split(column: Measure, values: list[Measure], has_gears: bool) -> tuple[str, str]:
    """Return the (gear, split) that a column's name gives, such as ("Trawl", "") or ("", "Q1").

    At least one of the two is "". `has_gears` says that the table has a column of gears, and then
    any label in the name is a split.
    """
    if column.role == "index" or column.error:
        has_label, is_split = bool(column.rest), has_gears
    else:
        labels = [neighbour.label for neighbour in values if neighbour.role == column.role]
        has_label = len(labels) > 1 or column.names_gear
        is_split = has_gears or all(is_period(label) or is_total(label) for label in labels)
    label = column.label if has_label else ""
    return ("", label) if is_split else (label, "")


def _entries_of(
    column: Measure, errors: list[Measure], rows: Rows, values: list[Measure]
) -> pd.DataFrame:
    """Return the entries of a column of values, or of errors whose values are in another file.

    `values` has all of the table's columns of values, since each is judged beside the others.
    """
    table = rows.table
    gear, split = _gear_and_split(column, values, "gear" in table)
    unit, kind = column.unit, column.kind
    # Discards and totals that state no unit have that of the columns beside them.
    units = {(catch.unit, catch.kind) for catch in values if catch.series == "catch"} - {("", "")}
    if len(units) == 1 and not kind and (column.role == "discards" or is_total(column.label)):
        unit, kind = units.pop()
    entries = pd.DataFrame(ENTRY_DEFAULTS, table.index).assign(
        row=table.index,
        part=column.role,
        gear=table.get("gear", gear),
        split=split,
        column=column.name,
        unit=unit,
        kind=kind,
        mortality=1.0 if column.is_dead else np.nan,
    )
    stated = _stated_errors(rows, errors) if errors else {}
    if column.error:
        return entries.assign(part=f"{column.series} error", **stated)
    entries["value"] = _numbers(rows, column)
    if errors:
        entries["cv"] = cvs(
            entries.assign(**stated), errors[0].name, column.series, rows.source.notes.append
        )
    is_filled = entries["value"].notna()
    # Before its first number, a gear's column is blank because the gear had yet to fish.
    is_early = table["year"] < table["year"][is_filled].min()
    return entries[~(is_early & bool(gear)) & is_filled.any()]


def _describe(
    entries: pd.DataFrame, is_described: Any, cells: Column, meanings: list[Meaning]
) -> None:
    """Update `entries` in place with the part, unit and kind that a column of text gives.

    Only the entries that `is_described` selects are changed. `meanings` has one meaning for each of
    `cells.values`.
    """
    described = entries[is_described]
    stated = pd.DataFrame(map(vars, meanings)).replace("", None)
    stated = stated.iloc[cells.codes[described["row"]]].set_axis(described.index)
    # Only an entry whose part is "catch" or "" can be changed to landings, discards or an index.
    stated["part"] = stated["role"].where(described["part"].isin(["", "catch"]))
    stated.loc[stated["reason_unused"].notna(), "part"] = ""
    stated["mortality"] = stated["is_dead"].map({True: 1.0})
    stated.loc[described["part"].str.endswith("error"), ["unit", "kind"]] = None
    entries.update(stated)


def _unit_of_cell(cell: str) -> Meaning:
    """Return the unit that a cell gives. Unknown text is kept as the unit, to tell rows apart."""
    stated = meaning_of_cell(cell)
    return Meaning(unit=cell) if stated.rest else replace(stated, role="")


def _unit_in_label(label: str) -> Meaning:
    """Return the unit that ends a label such as "Trawl (t)" or "charter_numbers"."""
    ending = re.search(r"[(\[][^(\[]+$|_[a-zA-Z]{2,}$", label)
    stated = meaning(f"({ending[0]})" if ending else "")
    return Meaning() if stated.rest else Meaning(unit=stated.unit, kind=stated.kind)


def _apply_descriptions(entries: pd.DataFrame, rows: Rows, text: dict[int, str]) -> None:
    """Give the entries the parts, units and kinds that the table's columns of text state."""
    if by_gear := rows.format.series_by_gear:
        meanings = [meaning(by_gear.get(gear, by_gear[""])) for gear in rows["gear"].values]
        _describe(entries, slice(None), rows["gear"], meanings)
    labels = [rows[role] for role in ("gear", "sector") if role in rows]
    for at, content in text.items():
        cells = rows.columns[at]
        if content not in (DESCRIPTION, UNITS):
            labels.append(cells)
            continue
        is_index = entries["part"] == "index"
        meanings = [*map(_unit_of_cell if content == UNITS else meaning_of_cell, cells.values)]
        if unused := cells.values[[bool(cell.reason_unused) for cell in meanings]].tolist():
            rows.source.notes.append(say("rows_not_series", others=unused))
        # Unless its name says which series it describes, a UNITS column describes the catch and a
        # DESCRIPTION column the index. On a row with only the other series, it describes that one.
        role = meaning(rows.header.plain[at]).role
        is_described = is_index == (role == "index" if role else content == DESCRIPTION)
        if not role:
            described_rows = entries[is_described].dropna(subset="value")["row"]
            is_described |= ~entries["row"].isin(described_rows)
        _describe(entries, is_described, cells, meanings)
    for cells in labels:
        meanings = [*map(_unit_in_label, cells.values)]
        # Trust these endings only if some label states a weight. Otherwise "fish" may not be a
        # unit.
        if any(label.kind == "weight" for label in meanings):
            _describe(entries, entries["part"] != "index", cells, meanings)


def read_entries(rows: Rows, columns: SeriesColumns) -> pd.DataFrame:
    """Return all of a table's entries. `rows.table` must already have years and categories."""
    groups = [(column, column.errors) for column in columns.values]
    groups += [(errors[0], errors) for errors in columns.lone_errors]
    parts = (_entries_of(*group, rows, columns.values) for group in groups)
    entries = pd.concat(parts, ignore_index=True)
    if len(entries):
        _apply_descriptions(entries, rows, columns.text)
    return entries
