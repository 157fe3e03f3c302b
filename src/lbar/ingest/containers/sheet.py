"""A sheet is a table of text cells, whatever kind of file it came from.

A sheet may have millions of rows and hundreds of columns. So its first rows, the "head", are held
for finding the header, and then only the columns that are needed are read, as a "body".
"""

import contextlib
import datetime
import re
import sys
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import psutil
from numpy.typing import NDArray

from lbar.core import limits
from lbar.core.arrays import Ints
from lbar.errors import InputError

HEAD_ROWS = 400
# Beyond this many rows, reading a column that is not needed takes a noticeable time.
MANY_ROWS = 20_000
# Measured peak memory for each row and each cell, from reading a file to taking its mean lengths.
BYTES_A_ROW = 250
BYTES_A_CELL = 25
EXCEL_EPOCH = datetime.date(1899, 12, 30)
# The start of the label of a summary row, such as "Total" or "Mean".
TOTAL = re.compile(r"(?i)(grand |sub ?)?(totals?|sum|all( years)?|mean|average)\b")

# Rows of cells, each with the number of its line in the file.
NumberedRows = Iterator[tuple[int, Sequence[str]]]


def free_bytes() -> int:
    """Return the bytes of memory left under the tightest limit: machine, container or process."""
    caps = []
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            caps.append(int(Path("/sys/fs/cgroup", name).read_text()))
    if sys.platform == "linux":
        import resource

        caps += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    # Arrow reserves far more addresses than it uses, so only what is resident counts.
    used = psutil.Process().memory_info().rss
    # A limit that is not set is negative.
    left = [max(cap - used, 0) for cap in caps if cap >= 0]
    return min([psutil.virtual_memory().available, *left])


def too_large() -> InputError:
    """Return the error to raise for a table that does not fit in memory."""
    return InputError.of("too_little_memory", free=free_bytes() / 1e9)


def require_memory(rows: int = 0, columns: int = 0, text_bytes: float = 0) -> None:
    """Refuse a table that will not fit in memory, before the system kills the process."""
    needed = rows * (BYTES_A_ROW + BYTES_A_CELL * columns) + 3 * text_bytes
    if needed > 2**24 and needed > free_bytes():
        raise too_large()


def check_width(columns: int) -> None:
    """Refuse a table that has too many columns."""
    if columns > limits.MAX_COLUMNS:
        raise InputError.of("too_many_columns", columns=columns, max_columns=limits.MAX_COLUMNS)


@contextlib.contextmanager
def refuse_on_failure(code: str, **fields: str) -> Iterator[None]:
    """Turn a library's failure on a damaged file into an InputError with the message `code`.

    BaseException is caught because a panic in a Rust library is not an Exception. Warnings are
    silenced.
    """
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException:
        raise InputError.of(code, **fields) from None


def as_text(cell: Any) -> str:
    """Write a number, date or text as a person would type it, and a missing value as ""."""
    if isinstance(cell, float | np.floating) and cell.is_integer():
        return str(int(cell))
    if pd.isna(cell):
        return ""
    return f"{cell:%Y-%m-%d}" if isinstance(cell, datetime.date) else str(cell).strip()


@dataclass(frozen=True, eq=False)
class Column:
    """A column of text, stored so that each distinct value needs parsing only once.

    `values` are the distinct texts, and row i holds `values[codes[i]]`.
    """

    values: NDArray[np.object_]
    codes: NDArray[np.integer]

    @classmethod
    def of(cls, cells: Iterable[str]) -> Self:
        """Make a column from each row's text."""
        codes, values = pd.factorize(np.fromiter(cells, object))
        return cls(values, codes)

    def each(self, function: Callable[[str], Any], dtype: Any = float) -> Any:
        """Return an array of the function's result for each row."""
        return np.array([function(value) for value in self.values], dtype)[self.codes]

    def take(self, rows: NDArray[Any]) -> "Column":
        """Keep some rows, and only the values that they have."""
        codes = self.codes[rows]
        is_used = np.bincount(codes, minlength=len(self.values)) > 0
        return Column(self.values[is_used], (np.cumsum(is_used, dtype=np.int32) - 1)[codes])


def _text_column(cells: Any) -> Column:
    """Make a column of text from an array or a series of numbers, dates or text."""
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    # A float32 must be printed as one. Widened first, 30.1 would become 30.100000381.
    values = distinct.to_numpy() if cells.dtype == np.float32 else distinct.tolist()
    texts = Column.of(map(as_text, values))
    return Column(texts.values, texts.codes[codes])


class Body(NamedTuple):
    """Some columns of the rows under a header, by position, with each row's line number.

    `skipped` holds the lines of the totals and footnotes that do not fit the table.
    """

    lines: Ints
    columns: dict[int, Column]
    skipped: list[int]


class Sheet(ABC):
    """A table of text cells. Only a workbook's sheets have a `name`."""

    head: list[list[str]]
    # What was detected about the file, such as its encoding, for the log and the report.
    detected: dict[str, str]
    # Whether reading a column that is not needed would take a noticeable time.
    is_large: bool
    name = ""
    # Whether the numbers were stored as numbers, and so have a decimal point for certain.
    is_typed = True
    # The day from which serial dates count.
    epoch = EXCEL_EPOCH

    @abstractmethod
    def rows(self) -> NumberedRows:
        """Yield every row."""

    @abstractmethod
    def body(self, header: int, positions: Sequence[int]) -> Body:
        """Read some columns of the rows after `head[header]`."""

    def peek(self, header: int, position: int) -> list[str]:
        """Return the first cells of a column, after `head[header]`."""
        return [row[position] if position < len(row) else "" for row in self.head[header + 1 :]]

    def grid(self) -> list[tuple[int, Sequence[str]]]:
        """Return every row with its line number, or refuse a table that is too large for that."""
        rows = []
        n_cells = 0
        for line, row in self.rows():
            check_width(len(row))
            rows.append((line, row))
            n_cells += len(row)
            if n_cells > limits.MAX_TABLE_CELLS:
                raise InputError.of("too_many_cells", max_table_cells=limits.MAX_TABLE_CELLS)
        return rows


class GridSheet(Sheet):
    """A sheet held in memory, in rows of equal length. `lines` are where the rows came from."""

    def __init__(
        self,
        cells: Sequence[Sequence[Any]],
        detected: dict[str, str],
        name: str = "",
        lines: Sequence[int] | Ints = (),
    ) -> None:
        check_width(len(cells[0]) if cells else 0)
        self.cells = cells
        self.detected = detected
        self.name = name
        self.lines = np.array(lines) if len(lines) else np.arange(len(cells)) + 1
        self.head = [list(map(as_text, row)) for row in cells[:HEAD_ROWS]]
        self.is_large = len(self.lines) > MANY_ROWS

    def column(self, position: int, first_row: int) -> Column:
        """Read a column from some row down."""
        return _text_column(np.fromiter([row[position] for row in self.cells[first_row:]], object))

    def rows(self) -> NumberedRows:
        if not self.head:
            return
        body = self.body(0, range(len(self.head[0])))
        rows = zip(*(column.each(str, object) for column in body.columns.values()), strict=True)
        yield from zip(self.lines.tolist(), [self.head[0], *map(list, rows)], strict=True)

    def body(self, header: int, positions: Sequence[int]) -> Body:
        require_memory(len(self.lines), len(positions))
        columns = {at: self.column(at, header + 1) for at in positions}
        return Body(self.lines[header + 1 :], columns, [])


class FrameSheet(GridSheet):
    """A sheet of named columns, from Parquet or R. The names count as line 1.

    `start` has at least its first rows, and `fetch` gives a whole column by its position.
    """

    def __init__(
        self, container: str, start: pd.DataFrame, n_rows: int, fetch: Callable[[int], pd.Series]
    ) -> None:
        cells = [[*start], *start[:HEAD_ROWS].itertuples(index=False)]
        super().__init__(cells, {"container": container}, lines=np.arange(n_rows + 1) + 1)
        self.fetch = fetch

    def column(self, position: int, first_row: int) -> Column:
        return _text_column(self.fetch(position).iloc[first_row - 1 :])
