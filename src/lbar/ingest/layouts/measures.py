"""The lengths in a row of records: their unit, their type and the class that they stand for."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from lbar import limits, units
from lbar.arrays import Floats
from lbar.config.source import Reading
from lbar.ingest import dataset, roles
from lbar.ingest.filters import fold
from lbar.ingest.layouts import labels
from lbar.ingest.layouts.labels import Labels
from lbar.ingest.layouts.rows import Rows
from lbar.messages import Message, say

# Where a label lies in its class, by ICCAT's codes.
_LABEL_POSITIONS = {"ll": 0.0, "cp": 0.5, "ul": 1.0}
_WEIGHT_TYPES = re.compile("wgt|weight|kg|rnd|gil|ggt|hdd|(round|whole|gutted|dressed) weight")


def _ask_about(table: pd.DataFrame, rows: Rows, role: str, is_bad: Any, fix: Message) -> None:
    if len(bad := np.flatnonzero(is_bad)):
        text = rows[role].values[rows[role].codes[bad[0]]]
        what, line = role.replace("_", " "), rows.lines[bad[0]]
        question = say("unknown_code", line=line, what=what, cell=rows.quote(text), fix=fix)
        dataset.remark(table, dataset.ASK + role, is_bad, question)


def _millimetres(table: pd.DataFrame, rows: Rows, reading: Reading, needed: Any) -> Floats:
    """The size of each row's unit, by the column of units."""
    column = rows["length_unit"]
    size = column.each(lambda text: units.MILLIMETRES.get(units.parse_unit(text) or "", np.nan))
    known = np.unique(size[needed & np.isfinite(size)])
    if len(known) == 1 and not rows.header.is_usual("length_unit", reading):
        size[column.each(lambda text: not text, bool)] = known[0]
    fix = say("unknown_length_unit", fix=roles.mapping("length_unit", None))
    if "count" in rows and any(units.parse_unit(text) in units.KILOGRAMS for text in column.values):
        fix = say("unit_of_counts", name=rows.header.name("count"), fix=fix)
    _ask_about(table, rows, "length_unit", needed & np.isnan(size), fix)
    return size


def unit_factors(
    table: pd.DataFrame, rows: Rows, reading: Reading, needed: Any
) -> tuple[Floats, str | None]:
    """What takes each row's length to one unit, and that unit. `needed` marks the rows with one."""
    known = rows.header.format
    if known and "length_code" in rows:
        spans = {code: units.MILLIMETRES[unit] for code, (unit, _) in known.length_codes.items()}
        size = rows["length_code"].each(lambda text: spans.get(fold(text), np.nan))
        fix = say("length_codes", name=known.name, codes=", ".join(map(repr, spans)))
        _ask_about(table, rows, "length_code", needed & np.isnan(size), fix)
    elif "length_unit" in rows:
        size = _millimetres(table, rows, reading, needed)
    elif known and known.unit and not known.is_closed:
        size = np.full(len(table), units.MILLIMETRES[known.unit])
    else:
        name = rows.header.name("length") if "length" in rows else ""
        return np.ones(len(table)), (known and known.unit) or roles.stated(name, "length")["unit"]
    used = np.unique(size[needed & np.isfinite(size)])
    unit = next((name for name, mm in units.MILLIMETRES.items() if [mm] == used.tolist()), None)
    # Where the file leaves no doubt of its units, `unit` is the one to convert them to.
    if known or not unit:
        unit = reading.unit or (known and known.unit) or unit or "mm"
    return np.nan_to_num(size / units.MILLIMETRES[unit], nan=1.0), unit


def _tip_lengths(table: pd.DataFrame, rows: Rows, reading: Reading) -> tuple[Floats, str | None]:
    has_own = "length" in rows
    values = rows.numbers("length", signed=True) if has_own else np.full(len(table), np.nan)
    lacking = ~(values > 0)
    if "raw_length" in rows and "length_unit" in rows and lacking.any():
        raw = rows.numbers("raw_length", signed=True)
        size = np.nan_to_num(_millimetres(table, rows, reading, lacking & (raw > 0)), nan=1.0)
        return np.where(lacking & (raw > 0), raw * size, values), "mm"
    if not has_own:
        return rows.numbers("raw_length", signed=True), None
    return values, roles.stated(rows.header.name("length"), "length")["unit"] or None


def _is_missing(text: str, rows: Rows) -> bool:
    number = rows.parser.value(text)
    return number is not None and np.isnan(number)


def _has_spans(rows: Rows) -> bool:
    """Whether some labels are ranges or open-ended. Among single fish, ">50" is a lost length."""
    texts = rows["length"].values
    if len(texts) > limits.MAX_LENGTH_CLASSES:
        return False
    others = [text for text in texts if not text.isdecimal() and rows.parser.value(text) is None]
    if not others or not all(map(labels.is_span, others)):
        return False
    is_tally = "count" in rows and not rows.is_by_fish
    is_binned = roles.stated(rows.header.name("length"), "length")["binned"]
    return bool(is_tally or is_binned or 2 * sum(map(labels.is_range, others)) > len(texts))


def read_labels(table: pd.DataFrame, rows: Rows, reading: Reading) -> tuple[Labels, str | None]:
    """Each row's length or class label, and their unit."""
    if rows.header.format and "raw_length" in rows.header.format.columns:
        values, unit = _tip_lengths(table, rows, reading)
        return Labels.of(values), unit
    column = rows["length"]
    if _has_spans(rows):
        texts = ["" if _is_missing(text, rows) else text for text in column.values]
        found = labels.parse(texts, rows.quote).take(column.codes)
    else:
        upper = rows.numbers("upper") if "upper" in rows else None
        found = Labels.of(rows.numbers("length", signed=True), upper)
    factor, unit = unit_factors(table, rows, reading, found.lower > 0)
    if (factor != 1).any():
        found = Labels((found.lower * factor).round(9), found.upper * factor, found.is_plus)
    return found, unit or None


def stated_classes(table: pd.DataFrame, rows: Rows, lower: Floats, unit: str | None) -> bool:
    """Set `length` and `width` where each row states its class's width. Returns whether they do."""
    known = rows.header.format
    if known and "length_code" in rows:
        size = units.MILLIMETRES[unit or "mm"]
        spans = {code: mm / size for code, (_, mm) in known.length_codes.items()}
        width = rows["length_code"].each(lambda text: spans.get(fold(text), 0.0))
    elif "width" in rows:
        width = np.nan_to_num(rows.numbers("width"))
    else:
        return False
    position = np.zeros(len(table))
    if "label_kind" in rows:
        position = rows["label_kind"].each(lambda text: _LABEL_POSITIONS.get(text.lower(), np.nan))
        _ask_about(table, rows, "label_kind", np.isnan(position), say("label_codes"))
    middle = lower + (0.5 - np.nan_to_num(position)) * width
    table["length"], table["width"] = np.where(lower >= 0, middle.round(9), np.nan), width
    return True


def refuse_weight_classes(table: pd.DataFrame, rows: Rows) -> None:
    if "length_type" in rows:
        is_weight = rows["length_type"].each(
            lambda text: _WEIGHT_TYPES.fullmatch(text.lower()), bool
        )
        fix = say("weight_classes")
        _ask_about(table, rows, "length_type", is_weight, fix)
