"""Read numbers as people type them, with either decimal mark and with codes for missing values."""

import math
import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lbar.config.source import Reading
from lbar.core.arrays import Floats, Ints
from lbar.errors import InputError
from lbar.ingest.containers.sheet import Column, Sheet

# The texts, in lower case, and the numbers that stand for a missing value in any file.
MISSING = {
    "", "na", "n/a", "#n/a", "nan", "null", "none", ".", "-", "--", "\u2013", "\u2014", "<na>",
    "\\n",
}  # fmt: skip
_MISSING_NUMBERS = (-9, -99, -999, -9999)
_ROMAN_UNITS = ("", "i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix")
_PLAIN = re.compile(r"(?a)[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_SPACE_BETWEEN_THOUSANDS = re.compile(r"(?<=\d)[ '\u2019\u00a0\u202f](?=\d{3}(?!\d))")
_OTHER_MARK = {".": ",", ",": "."}
_MOST_CELLS_SHOWN = 5


def roman(text: str) -> int | None:
    """Return the value of a Roman numeral up to 39, as ages and stages may be written."""
    match = re.fullmatch(r"(x{0,3})(ix|iv|v?i{0,3})", text.casefold())
    return 10 * len(match[1]) + _ROMAN_UNITS.index(match[2]) if match and text else None


def rough_numbers(cells: Sequence[str] | np.ndarray) -> Floats:
    """Read cells quickly, to judge what a column holds. Text and missing values give NaN."""
    texts = pc.replace_substring(pa.array(cells, "string"), ",", ".")
    is_number = pc.match_substring_regex(texts, r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d\d?)?$")
    numbers = pc.if_else(is_number, texts, "nan").cast("float64").to_numpy()
    return np.where(np.isin(numbers, _MISSING_NUMBERS), np.nan, numbers)


def _may_group_thousands(mark: str, text: str) -> bool:
    """Return whether `mark` could separate thousands in `text`, as the comma in 1,234 could."""
    return bool(re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+([^\d\{mark}]\d+)?", text))


def _decimal_mark(sheet: Sheet, cells: list[str]) -> str:
    """Return the decimal mark that the cells show. Refuse to guess at one such as 1,234."""
    # Files with decimal commas are usually separated by semicolons. So 1.234 is ambiguous only in a
    # file with semicolons.
    has_semicolons = sheet.detected.get("separator") == "semicolon"
    if not has_semicolons and "," not in "".join(cells):
        return "."
    marks = set()
    doubtful = []
    for cell in cells:
        if re.fullmatch(r"[-+]?[\d ]*[.,][\d.,]+([eE][-+]?\d+)?", cell):
            last_mark = max(".,", key=cell.rfind)
            if not _may_group_thousands(last_mark, cell):
                marks.add(last_mark)
            elif cell.count(last_mark) > 1:
                marks.add(_OTHER_MARK[last_mark])
            elif last_mark == "," or has_semicolons:
                doubtful.append(cell)
    if doubtful and not marks:
        raise InputError.of("decimal_mark", cell=doubtful[0])
    # A workbook's true numbers have points, even beside text that was typed with commas.
    return "," if "," in marks and (sheet.is_typed or "." not in marks) else "."


class Numbers:
    """A parser of one file's numbers, with one decimal mark worked out from all its `cells`.

    `quote` formats a cell for an error message, and may hide text that could be a person's name. A
    decimal comma is recorded in `sheet.detected`.
    """

    def __init__(
        self,
        sheet: Sheet,
        reading: Reading,
        cells: Iterable[str],
        quote: Callable[[str], str] = repr,
    ) -> None:
        self.quote = quote
        self.missing = MISSING | set(map(str.casefold, reading.missing))
        self.decimal = reading.decimal or _decimal_mark(sheet, list(cells))
        self.points_are_decimal = sheet.is_typed or self.decimal == "."
        if self.decimal == ",":
            sheet.detected["decimal"] = "comma"

    def is_missing(self, cell: str, name: str) -> bool:
        """Return whether a cell is a code for a missing value in the column `name`.

        The `missing` setting lists codes for every column as CODE, and for one column as NAME=CODE.
        """
        return cell.casefold() in self.missing or f"{name}={cell}".casefold() in self.missing

    def is_blank(self, cell: str) -> bool:
        """Return whether a cell is a word or a number, such as -99, that stands for no value."""
        return math.isnan(self.value(cell) or 0)

    def value(self, cell: str) -> float | None:
        """Return a cell's number, NaN for a missing value, or None for text that is no number."""
        if cell.casefold() in self.missing:
            return math.nan
        if not (self.points_are_decimal and _PLAIN.fullmatch(cell)):
            cell = _SPACE_BETWEEN_THOUSANDS.sub("", cell.replace("\u2212", "-").lstrip("'"))
            grouping = _OTHER_MARK[self.decimal]
            if grouping in cell and not _may_group_thousands(grouping, cell):
                return None
            cell = cell.replace(grouping, "").replace(",", ".")
            if not _PLAIN.fullmatch(cell):
                return None
        number = float(cell)
        if number in _MISSING_NUMBERS:
            return math.nan
        return number if abs(number) <= 1e15 else None

    def column(self, column: Column, name: str, lines: Ints, *, signed: bool = False) -> Floats:
        """Return a column's numbers, which may be negative only if `signed`.

        Text that is no number is refused, since dropping its rows could hide a bias.
        """
        numbers = [
            math.nan if self.is_missing(cell, name) else self.value(cell) for cell in column.values
        ]
        is_bad = [number is None or (number < 0 and not signed) for number in numbers]
        bad_rows = np.flatnonzero(np.array(is_bad, bool)[column.codes])
        if len(bad_rows):
            shown = ", ".join(
                f"{self.quote(column.values[column.codes[row]][:20])} on line {lines[row]}"
                for row in bad_rows[:_MOST_CELLS_SHOWN]
            )
            bound = "" if signed else " from 0 up"
            raise InputError.of(
                "not_numbers", name=name, bound=bound, shown=shown, count=len(bad_rows)
            )
        return np.array(numbers, float)[column.codes]
