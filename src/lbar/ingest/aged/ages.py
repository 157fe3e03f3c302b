"""Ages as labs write them: their unit, plus groups, Roman numerals and words for unread."""

from __future__ import annotations

import math
import re

import numpy as np
import pandas as pd

from lbar.config.source import Reading
from lbar.core.messages import say
from lbar.errors import InputError
from lbar.ingest import roles
from lbar.ingest import roles as vocabulary
from lbar.ingest.containers.sheet import Column
from lbar.ingest.dataset import Dataset
from lbar.ingest.layouts.rows import Rows
from lbar.ingest.numbers import roman

PER_YEAR = {"years": 1.0, "months": 12.0, "weeks": 365.25 / 7, "days": 365.25}
_OPEN_ENDED = re.compile(
    r"^(?:>=?|\u2265|\+) ?|[ _.]?(?:\+|plus"
    # As in "8 and over", "8 y más" and "8 ke atas".
    r"|(?:and|&|or|y|o|e|ou|et|und|oder|dan|ke) "
    r"(?!under|young|less|below|menos|moins|bawah)[^\W\d]+)$",
    re.IGNORECASE,
)


def unit_in(text: str) -> str:
    """Return the unit of time that a cell names, or "". A single letter could be anything."""
    word = roles.squash(text)
    units = (unit for unit, names in vocabulary.AGE_UNITS.items() if re.fullmatch(names, word))
    return next(units, "") if len(word) > 1 else ""


def _unit_in_name(name: str) -> str:
    """Return the unit in a name such as age_months or AgeD. A single letter must end the name."""
    words = re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).casefold())
    ending = re.sub(f".*(?:{vocabulary.AGE})(?:in|en|em)?", "", roles.squash(name))
    spelled = [word for word in (*words[:-1], ending) if len(word) > 1] + words[-1:]
    for unit, names in vocabulary.AGE_UNITS.items():
        if any(re.fullmatch(names, word) for word in spelled):
            return unit
    return ""


def _bare(cell: str) -> str:
    """Return the cell without any mark of a plus group, and with a Roman numeral as digits."""
    text = _OPEN_ENDED.sub("", cell)
    return str(roman(text) or text)


def number_in(label: str) -> float | None:
    """Return the age in a column's header."""
    text = _bare(label).replace(",", ".")
    return float(text) if re.fullmatch(r"\d+(\.\d+)?", text) else None


def _written_ages(rows: Rows, source: Dataset) -> pd.DataFrame:
    column, name = rows["age"], rows.header.name("age")
    is_roman = sum(bool(roman(_OPEN_ENDED.sub("", cell))) for cell in column.values) >= 3
    texts = [_bare(cell) if is_roman else _OPEN_ENDED.sub("", cell) for cell in column.values]
    words = sorted(
        text for text in texts if not re.search(r"\d", text) and rows.parser.value(text) is None
    )
    if words:
        source.notes.append(say("ages_unread", codes=[rows.quote(word[:20]) for word in words]))
    numbers = Column(
        np.array(["" if text in words else text for text in texts], object), column.codes
    )
    written = rows.parser.column(numbers, name, rows.lines, signed=True)
    written[written < 0] = math.nan
    is_plus = column.each(lambda cell: bool(_OPEN_ENDED.search(cell)), bool) & (written >= 0)
    # Where young fish are 0+, 1+ and 2+, the sign only means growth since the last annulus.
    marked = np.unique(written[is_plus])
    if len(marked) >= 3 or (marked <= 1).any():
        is_plus &= column.each(lambda cell: not cell.endswith("+"), bool)
    if "plus_group" in rows:
        is_plus |= rows["plus_group"].each(lambda cell: cell == "+", bool)
    return pd.DataFrame({"written_age": written, "is_plus": is_plus})


def read_ages(rows: Rows, reading: Reading, source: Dataset) -> pd.DataFrame:
    """Return `age` in years, `written_age`, `is_plus` and `has_age_unit` for each row."""
    table = _written_ages(rows, source)
    # A row of units may stand under the names.
    below = rows.header.peek(rows.header.roles["age"])[0]
    stated = reading.age_unit or _unit_in_name(rows.header.name("age")) or unit_in(below)
    per_year = np.full(len(table), PER_YEAR.get(stated, 1.0))
    if "age_unit" in rows and not reading.age_unit:
        by_row = rows["age_unit"].each(
            lambda cell: PER_YEAR.get(_unit_in_name(f"age {cell}"), math.nan)
        )
        is_aged = table["written_age"].notna().to_numpy()
        seen = np.unique(by_row[is_aged & np.isfinite(by_row)])
        is_unclear = is_aged & np.isnan(by_row)
        if len(seen) < 2:
            is_unclear &= ~rows["age_unit"].each(
                lambda cell: rows.parser.is_missing(cell, ""), bool
            )
        if is_unclear.any():
            name, line = rows.header.name("age_unit"), rows.lines[is_unclear][0]
            raise InputError.of("age_unit_missing", name=name, line=line)
        if len(seen):
            per_year = np.where(np.isnan(by_row), seen[0], by_row)
            stated = " and ".join(unit for unit, size in PER_YEAR.items() if size in seen)
    if stated:
        rows.header.sheet.detected["age unit"] = stated
    return table.assign(age=table["written_age"] / per_year, has_age_unit=bool(stated))
