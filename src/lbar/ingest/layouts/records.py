"""A row per fish, or per length with a count: observer files, TIP, MRIP and long frequencies."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lbar import units
from lbar.arrays import Floats, Ints
from lbar.config.source import Reading
from lbar.errors import InputError, Problems
from lbar.ingest import dataset, dates, roles
from lbar.ingest.containers.sheet import Column
from lbar.ingest.dataset import Dataset
from lbar.ingest.layouts import labels
from lbar.ingest.layouts.detection import Header
from lbar.ingest.layouts.frequencies import settle_counts, whole_years
from lbar.ingest.layouts.rows import Rows, category
from lbar.ingest.numbers import MISSING

_UNKNOWN_IDS = [*MISSING, *(code.upper() for code in MISSING), "UNKNOWN", "Unknown", "unknown"]


def _hashed(column: Column) -> Ints:
    """Identifiers as numbers that match across files, and -1 where missing."""
    hashes = (pd.util.hash_array(column.values, categorize=False) >> np.uint64(1)).astype(np.int64)
    hashes[pd.Series(column.values, dtype=object).isin(_UNKNOWN_IDS)] = -1
    return hashes[column.codes]


def _times(rows: Rows, reading: Reading, found: Dataset) -> dict[str, Floats]:
    nowhere = np.full(len(rows.lines), np.nan)
    when = dates.Dates(nowhere, nowhere, nowhere)
    if "date" in rows:
        try:
            when = dates.parse_dates(
                rows["date"], rows.header.name("date"), reading.date_order, rows.header.sheet.epoch
            )
        except InputError as error:
            when = replace(when, doubt=str(error))
        if when.order:
            rows.header.sheet.detected["date order"] = when.order
    if when.doubt:
        found.doubts["dates"] = when.doubt
        if "year" not in rows and np.isnan(when.year).all():
            raise InputError(when.doubt)
    if "year" not in rows:
        return {"year": when.year, "month": when.month, "time": when.time}
    year, month, time = whole_years(rows.lenient_numbers("year")), when.month, when.time
    year = np.where(
        rows["year"].each(lambda text: text.casefold() in MISSING, bool), when.year, year
    )
    if "month" in rows and "date" not in rows:
        month = rows.lenient_numbers("month")
        month[~np.isin(month, range(1, 13))] = np.nan
        if "day" in rows:
            distinct, which = np.unique(
                np.nan_to_num([year, month, rows.lenient_numbers("day")]),
                axis=1,
                return_inverse=True,
            )
            time = np.array([dates.day_parts(*parts)[2] for parts in distinct.T])[which]
    return {"year": year, "month": month, "time": time}


def _in_millimetres(rows: Rows, role: str, needed: Any) -> tuple[Floats, list[str]]:
    """Lengths converted by the unit column, and the units that occur."""
    values = rows.numbers(role, signed=True)
    unit = rows["length_unit"].each(lambda text: units.parse_unit(text) or "", object)
    factor = pd.Series(unit).map(units.MILLIMETRES).to_numpy(dtype=float)
    used = needed & (values > 0)
    if len(bad := np.flatnonzero(used & np.isnan(factor))):
        text = rows["length_unit"].values[rows["length_unit"].codes[bad[0]]]
        raise InputError(
            f"Line {rows.lines[bad[0]]} has the length unit {text[:20]!r}. Use mm, cm, m or in, "
            "or set `columns: {length_unit: null}` and give `unit`."
        )
    return values * factor, list(pd.unique(unit[used]))


def _lengths(rows: Rows, reading: Reading) -> tuple[Floats, str | None]:
    header = rows.header
    if header.shape == "tip":
        values = (
            rows.numbers("length", signed=True)
            if "length" in rows
            else np.full(len(rows.lines), np.nan)
        )
        lacking = ~(values > 0)
        if "raw_length" in rows and "length_unit" in rows and lacking.any():
            converted = _in_millimetres(rows, "raw_length", lacking)[0]
            return np.where(lacking & (converted > 0), converted, values), "mm"
        if "length" not in rows:
            return rows.numbers("raw_length", signed=True), None
        return values, roles.stated(header.name("length"), "length")["unit"] or None
    if "length_unit" in rows:
        values, used = _in_millimetres(rows, "length", True)
        return (rows.numbers("length", signed=True), used[0]) if len(used) == 1 else (values, "mm")
    unit = "mm" if header.shape == "mrip" else roles.stated(header.name("length"), "length")["unit"]
    return rows.numbers("length", signed=True), unit or None


def _is_tally(table: pd.DataFrame, rows: Rows) -> bool:
    """Whether each length appears once in a year, as in a long frequency table."""
    keys = ["year", "length", *(name for name in roles.CATEGORIES if name in table)]
    is_sampled = any(role in rows for role in ("trip", "date", "record")) or rows.header.shape in (
        "tip",
        "mrip",
    )
    return not is_sampled and not table.dropna(subset=keys[:2]).duplicated(keys).any()


def _looks_binned(lengths: Floats) -> bool:
    """Steps of 1 or less are how single fish are measured, unless they are all halves."""
    known = lengths[lengths > 0]
    step = labels.class_step(known) or 0
    return len(np.unique(known)) > 3 and (
        step > 1 or (step == 1 and bool((known % 1 == 0.5).all()))
    )


def _add_lengths(table: pd.DataFrame, rows: Rows, reading: Reading, found: Dataset) -> None:
    header = rows.header
    stated = roles.stated(header.name("length"), "length") if "length" in rows else {}
    if header.shape == "mrip" or stated.get("type"):
        header.sheet.detected["length type"] = stated.get("type") or "fork"
    if (
        "length" in rows
        and "count" in rows
        and any(labels.is_range(text) for text in rows["length"].values[:50])
    ):
        table["length"], table["width"], described = labels.from_text(
            list(rows["length"].values[rows["length"].codes]), reading
        )
        found.unit = stated["unit"] or None
    else:
        table["length"], found.unit = _lengths(rows, reading)
        lengths, hint = table["length"].to_numpy(), stated.get("binned", "")
        is_told = header.shape == "frequencies" or reading.labels or reading.bin_width
        may_guess = reading.layout is None and "count" in rows
        if (
            is_told
            or (hint and reading.layout is None)
            or (may_guess and _is_tally(table, rows) and _looks_binned(lengths))
        ):
            table["length"], table["width"], described = labels.from_numbers(lengths, reading, hint)
        else:
            described = "exact lengths" if header.shape == "records" and "count" in rows else ""
    if described:
        header.sheet.detected["labels"] = described
    if "width" in table and table["width"].any():
        header.sheet.detected["layout"] = "frequencies, long"


def _add_counts(table: pd.DataFrame, rows: Rows, reading: Reading, found: Dataset) -> None:
    if "count" not in rows:
        table["count"] = table["abundance"] = 1.0
        return
    counts, is_export = rows.numbers("count"), rows.header.shape == "tip"
    if is_export:
        table["count"] = table["abundance"] = np.nan_to_num(counts, nan=1.0)
        return
    if "count" not in reading.columns and len(counts) > 10 and (np.diff(counts) == 1).mean() > 0.6:
        name = rows.header.name("count")
        raise InputError(
            f"Column {name!r} looks like a serial number, not a count of fish. Set `columns: "
            "{count: null}` (--column count=) to ignore it, or name it as the count."
        )
    is_frequency = "length" in table and ("width" in table or _is_tally(table, rows))
    table["abundance"] = np.nan_to_num(counts, nan=0.0 if is_frequency else 1.0)
    sizes = rows.numbers("n") if "n" in rows else None
    found.values = settle_counts(table, sizes, rows.header.name("count"), reading)
    rows.header.sheet.detected["values"] = found.values


def _add_weights(table: pd.DataFrame, rows: Rows, reading: Reading, found: Dataset) -> None:
    if "expansion" in rows:
        table["expansion"] = rows.numbers("expansion")
    if "weight" in rows:
        unit = reading.weight_unit or roles.stated(rows.header.name("weight"), "weight")["unit"]
        weights = rows.lenient_numbers("weight")
        if unit:
            table["weight_kg"] = np.where(weights > 0, weights * units.KILOGRAMS[unit], np.nan)
        else:
            found.doubts["weights"] = (
                f"Column {rows.header.name('weight')!r} states no unit. Set `weight_unit` to g, kg"
                " or lb."
            )


def _categories(rows: Rows) -> dict[str, pd.Categorical]:
    found = rows.categories()
    if "fallback_gear" in rows:
        gear, fallback = rows["gear" if "gear" in rows else "fallback_gear"], rows["fallback_gear"]
        is_uncoded = gear.each(lambda text: text.casefold() in {"not coded", *MISSING}, bool)
        codes = np.where(is_uncoded, fallback.codes + len(gear.values), gear.codes)
        found["gear"] = category(Column(np.concatenate([gear.values, fallback.values]), codes))
    if "length_unit" in rows:
        found["length_unit"] = category(rows["length_unit"])
    if "length_type" in rows:
        kinds = [
            "" if text.casefold() in MISSING else units.length_type_name(text)
            for text in rows["length_type"].values
        ]
        found["length_type"] = category(
            Column(np.array(kinds, dtype=object), rows["length_type"].codes)
        )
    return found


def _may_hide_counts(table: pd.DataFrame, rows: Rows) -> bool:
    """Whether this looks like a frequency table whose column of counts went unrecognised."""
    has_spare_column = sum(map(bool, rows.header.names)) > len(rows.header.roles)
    if "count" in rows or not has_spare_column or len(table) <= 30 or not _is_tally(table, rows):
        return False
    lengths = table["length"].dropna()
    return bool(labels.class_step(lengths.to_numpy())) and lengths.nunique() < len(table) / 2


def read_records(header: Header, reading: Reading, extra: Sequence[str]) -> Dataset:
    if "n" in header.roles and "count" not in (*header.roles, *reading.columns):
        header.roles["count"] = header.roles.pop("n")
    rows, found, problems = Rows(header, reading, extra), Dataset(), Problems()
    table = pd.DataFrame({"line": rows.lines, **_categories(rows), "year": np.nan})
    with problems.gather():
        table = table.assign(**_times(rows, reading, found))
    for add in (_add_lengths, _add_counts, _add_weights):
        with problems.gather():
            add(table, rows, reading, found)
    problems.raise_any()

    for role in ("trip", "vessel", "sample", "record"):
        if role in rows:
            table[role] = _hashed(rows[role])
    is_unmeasured = table["length_type"] == "no" if "length_type" in table else False
    reasons = {
        dataset.IMPOSSIBLE_DATE: table["year"].isna(),
        dataset.NO_LENGTH: table["length"].isna() | (table["length"] == 0) | is_unmeasured,
        dataset.IMPUTED: rows.lenient_numbers("imputed") == 1 if "imputed" in rows else [],
        dataset.NO_FISH: table["abundance"] == 0,
    }
    table["fault"] = dataset.faults(len(table), reasons)
    if _may_hide_counts(table, rows):
        found.warnings.append(
            "No length occurs twice in a year, as in a frequency table, but no column of counts "
            "was recognised. If there is one, name it with `columns: {count: NAME}`."
        )
    found.lengths = rows.with_rows_set_aside(table)
    return found
