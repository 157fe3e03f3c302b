"""Numbers as people type them."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lbar.config.source import Reading
from lbar.core.arrays import Floats, Ints
from lbar.core.messages import say
from lbar.errors import InputError
from lbar.ingest.containers.sheet import Column, Sheet

MISSING = frozenset(
    {
        "",
        "na",
        "n/a",
        "#n/a",
        "nan",
        "null",
        "none",
        ".",
        "-",
        "--",
        "\u2013",
        "\u2014",
        "<na>",
        "\\n",
    }
)
SENTINELS = (-9.0, -99.0, -999.0, -9999.0)
_ROMAN_UNITS = ("", "i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix")
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_GROUP_SPACE = re.compile(r"(?<=\d)[ '\u2019\u00a0\u202f](?=\d{3}(?!\d))")


def _is_grouped(text: str, mark: str) -> bool:
    """Whether the mark could be separating thousands."""
    return bool(re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+([^\d\{mark}]\d+)?", text))


def roman(text: str) -> int | None:
    """Return the value of a Roman numeral up to 39, as ages and stages may be written."""
    match = re.fullmatch(r"(x{0,3})(ix|iv|v?i{0,3})", text.casefold())
    return 10 * len(match[1]) + _ROMAN_UNITS.index(match[2]) if match and text else None


def rough_numbers(cells: Sequence[str] | np.ndarray) -> Floats:
    """Quickly, for judging what a column is: NaN for text and for the missing-value codes."""
    texts = pc.replace_substring(pa.array(cells, pa.string()), ",", ".")
    is_number = pc.match_substring_regex(texts, r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d\d?)?$")
    numbers = pc.if_else(is_number, texts, "nan").cast(pa.float64()).to_numpy()
    return np.where(np.isin(numbers, SENTINELS), np.nan, numbers)


class Numbers:
    """Parses one file's numbers, with one decimal mark worked out from all of them."""

    def __init__(
        self,
        sheet: Sheet,
        reading: Reading,
        cells: Iterable[str],
        quote: Callable[[str], str] = repr,
    ) -> None:
        """`quote` gives a cell as a message may show it."""
        self.quote = quote
        self.missing = MISSING | {code.casefold() for code in reading.missing}
        self.is_typed = sheet.is_typed
        self.decimal = reading.decimal or self._detect(sheet, cells)
        if self.decimal == ",":
            sheet.detected["decimal"] = "comma"

    def _detect(self, sheet: Sheet, cells: Iterable[str]) -> str:
        cells = list(cells)
        # With no comma anywhere, only a semicolon file leaves a point in doubt.
        if "," not in "".join(cells) and sheet.detected.get("separator") != "semicolon":
            return "."
        marked = [c for c in cells if re.fullmatch(r"[-+]?[\d ]*[.,][\d.,]+([eE][-+]?\d+)?", c)]
        doubtful, marks = [], set()
        for cell in marked:
            last = "," if cell.rfind(",") > cell.rfind(".") else "."
            if not _is_grouped(cell, last):
                marks.add(last)
            elif cell.count(last) > 1:
                marks.add("." if last == "," else ",")
            elif last == "," or sheet.detected.get("separator") == "semicolon":
                doubtful.append(cell)
        if doubtful and not marks:
            raise InputError(say("decimal_mark", cell=doubtful[0]))
        return "," if marks == {","} or (len(marks) == 2 and self.is_typed) else "."

    def is_missing(self, cell: str, name: str) -> bool:
        """Whether a cell is a code for missing, in any column or, as NAME=CODE, in this one."""
        return cell.casefold() in self.missing or f"{name}={cell}".casefold() in self.missing

    def is_blank(self, cell: str) -> bool:
        """Whether a cell is a word or a number, such as -99, that stands for no value."""
        return math.isnan(self.value(cell) or 0)

    def value(self, cell: str) -> float | None:
        """NaN for a missing value, and None for text that is no number."""
        if cell.casefold() in self.missing:
            return math.nan
        text = cell
        if not (_PLAIN.fullmatch(cell) and (self.decimal == "." or self.is_typed)):
            text = _GROUP_SPACE.sub("", cell.replace("\u2212", "-").lstrip("'"))
            grouping = "," if self.decimal == "." else "."
            if grouping in text and not _is_grouped(text, grouping):
                return None
            text = text.replace(grouping, "").replace(",", ".")
        if not _PLAIN.fullmatch(text) or abs(number := float(text)) > 1e15:
            return None
        return math.nan if number in SENTINELS else number

    def column(self, column: Column, name: str, lines: Ints, *, signed: bool = False) -> Floats:
        """A column's numbers. Text that is not one is an error: dropping it could hide a bias."""
        parsed = [
            math.nan if self.is_missing(cell, name) else self.value(cell) for cell in column.values
        ]
        is_bad = [number is None or (number < 0 and not signed) for number in parsed]
        rows = np.flatnonzero(np.array(is_bad, dtype=bool)[column.codes])
        if len(rows):
            shown = ", ".join(
                f"{self.quote(column.values[column.codes[i]][:20])} on line {lines[i]}"
                for i in rows[:5]
            )
            raise InputError(
                say(
                    "not_numbers",
                    name=name,
                    bound="" if signed else " from 0 up",
                    shown=shown,
                    more=f" and {len(rows) - 5:,} more" if len(rows) > 5 else "",
                )
            )
        return np.array(parsed, dtype=float)[column.codes]
