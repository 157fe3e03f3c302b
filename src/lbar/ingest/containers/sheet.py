"""A table of text cells, read a few columns at a time.

Refuse a table that will not fit in memory, before the system ends the process unannounced.

Parquet files, and failures of the libraries that read binary formats.
"""

from __future__ import annotations

import contextlib
import datetime
import functools
import re
import sys
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil
from numpy.typing import NDArray
from pandas.api.types import is_scalar

from lbar.core import limits
from lbar.core.arrays import Bools, Ints
from lbar.errors import InputError

# Measured at the peak, from reading a file to its means.
BYTES_A_ROW, BYTES_A_CELL = 250, 25
_GROUP = Path("/sys/fs/cgroup")


def free_bytes() -> int:
    """The least that the machine, the container and the process's own limits leave."""
    limits = []
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            limits.append(int((_GROUP / name).read_text()))
    if sys.platform == "linux":
        import resource

        own = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
        limits += [limit for limit in own if limit != resource.RLIM_INFINITY]
    # Arrow reserves far more addresses than it uses, so only what is resident counts.
    used = psutil.Process().memory_info().rss
    return int(max(min([psutil.virtual_memory().available, *(one - used for one in limits)]), 0))


def too_large() -> InputError:
    return InputError.of("too_little_memory", free=free_bytes() / 1000000000.0)


def require_room(rows: int, columns: int = 2, text_bytes: int = 0) -> None:
    needed = rows * (BYTES_A_ROW + BYTES_A_CELL * columns) + 3 * text_bytes
    if needed > 2**24 and needed > free_bytes():
        raise too_large()


HEAD_ROWS = 400
MANY_ROWS = 20_000
_FLOATS = (float, np.floating)
EXCEL_EPOCH = datetime.date(1899, 12, 30)
# Stands for a formula that was saved without its result.
NO_RESULT = "#NO_RESULT!"
TOTAL = re.compile(r"(grand |sub ?)?(totals?|sum|all( years)?|mean|average)\b", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Column:
    """Distinct values and each row's code, so that a value is parsed only once."""

    values: NDArray[np.object_]
    codes: NDArray[np.integer]

    @classmethod
    def of(cls, cells: Iterable[str]) -> Column:
        codes, values = pd.factorize(np.fromiter(cells, dtype=object))
        return cls(values, codes)

    def each(self, function: Callable[[str], Any], dtype: Any = float) -> Any:
        return np.array([function(value) for value in self.values], dtype=dtype)[self.codes]

    def take(self, rows: NDArray[Any]) -> Column:
        codes = self.codes[rows]
        used = np.bincount(codes, minlength=len(self.values)) > 0
        return Column(self.values[used], (np.cumsum(used, dtype=np.int32) - 1)[codes])


@dataclass(frozen=True, eq=False)
class Body:
    """The rows under a header. `skipped` holds the lines of notes that do not fit the table."""

    lines: Ints
    columns: dict[int, Column]
    skipped: list[int]

    def is_data(self, at: int, name: str) -> Bools:
        """By one column: the rows that neither repeat its `name` nor are a total."""
        return self.columns[at].each(
            lambda cell: not (cell and cell == name) and not TOTAL.fullmatch(cell), bool
        )


class Sheet(ABC):
    """`head` is the first rows; `detected` is what was worked out about the file."""

    head: list[list[str]]
    detected: dict[str, str]
    name: str = ""
    # Whether numbers came from typed cells, and so have a decimal point for certain.
    is_typed: bool = True
    # The day from which serial dates count.
    epoch: datetime.date = EXCEL_EPOCH

    @abstractmethod
    def rows(self) -> Iterable[tuple[int, Sequence[str]]]:
        """Every row with its line number."""

    @abstractmethod
    def body(self, header: int, positions: Sequence[int]) -> Body:
        """Some columns of the rows after `head[header]`."""

    @property
    @abstractmethod
    def is_large(self) -> bool:
        """Whether reading a column that is not needed would be felt."""

    def peek(self, header: int, position: int) -> list[str]:
        """The first cells of a column."""
        return [row[position] if position < len(row) else "" for row in self.head[header + 1 :]]

    def grid(self) -> list[tuple[int, Sequence[str]]]:
        found, cells = [], 0
        for line, row in self.rows():
            found.append((line, row))
            if (cells := cells + len(row)) > limits.MAX_TABLE_CELLS:
                raise InputError.of("too_many_cells", max_table_cells=limits.MAX_TABLE_CELLS)
        return found


def is_note(row: Sequence[str], width: int) -> bool:
    """Whether a row with the wrong number of cells is a blank, a total or a footnote."""
    filled = [cell.strip() for cell in row if cell.strip()]
    if not filled or TOTAL.match(filled[0]) or filled[0].startswith("#"):
        return True
    return (
        len(filled) == 1 and len(row) < width and bool(re.search(r"[^\W\d]\W+\w|^\x1a", filled[0]))
    )


def split_by_spaces(row: Sequence[str], width: int) -> list[str] | None:
    """Return the cells of a row that was typed with spaces in a table of tabs, or else None."""
    if len(row) >= width:
        return None
    cells = " ".join(row).split()
    has_numbers = sum(cell[0].isdigit() for cell in cells) >= 2
    return cells if len(cells) == width and has_numbers else None


def check_width(columns: int) -> None:
    if columns > limits.MAX_COLUMNS:
        raise InputError.of("too_many_columns", columns=columns, max_columns=limits.MAX_COLUMNS)


def as_text(cell: Any) -> str:
    """A typed cell as a careful person would type it."""
    if type(cell) is str:
        return cell.strip()
    if isinstance(cell, _FLOATS):
        return "" if cell != cell else str(int(cell)) if float(cell).is_integer() else str(cell)
    if cell is None or cell is pd.NA or cell is pd.NaT or cell != cell:
        return ""
    if isinstance(cell, datetime.date):
        return cell.strftime("%Y-%m-%d")
    return str(cell).strip()


class GridSheet(Sheet):
    """Typed cells held in memory, in rows of equal length. `lines` are where the rows came from."""

    def __init__(
        self,
        cells: Sequence[Sequence[Any]],
        detected: dict[str, str],
        name: str = "",
        lines: Sequence[int] | None = None,
    ) -> None:
        check_width(len(cells[0]) if cells else 0)
        self.cells, self.detected, self.name = cells, detected, name
        self.lines = lines or range(1, len(cells) + 1)
        self.head = [[as_text(cell) for cell in row] for row in cells[:HEAD_ROWS]]

    @property
    def is_large(self) -> bool:
        return len(self.cells) > MANY_ROWS

    def rows(self) -> Iterable[tuple[int, Sequence[str]]]:
        texts = ([as_text(cell) for cell in row] for row in self.cells)
        return zip(self.lines, texts, strict=True)

    def _column(self, cells: list[Any]) -> Column:
        codes, distinct = pd.factorize(np.fromiter(cells, dtype=object), use_na_sentinel=False)
        texts = Column.of(map(as_text, distinct))
        return Column(texts.values, texts.codes[codes])

    def body(self, header: int, positions: Sequence[int]) -> Body:
        rows = self.cells[header + 1 :]
        columns = {at: self._column([row[at] for row in rows]) for at in positions}
        return Body(np.array(self.lines[header + 1 :], dtype=int), columns, [])


class FrameSheet(Sheet):
    """Named, typed columns that are fetched on demand. The names count as line 1."""

    def __init__(
        self,
        names: list[str],
        fetch: Callable[[int], pd.Series],
        container: str,
        size: int,
        fetch_first: Callable[[int], pd.Series] | None = None,
    ) -> None:
        check_width(len(names))
        self.head, self.fetch, self.detected = [names], fetch, {"container": container}
        self.size, self.fetch_first = size, fetch_first or fetch
        self.peeked: dict[int, list[str]] = {}

    @property
    def is_large(self) -> bool:
        return self.size > MANY_ROWS

    def peek(self, header: int, position: int) -> list[str]:
        if position not in self.peeked:
            cells = self.fetch_first(position).head(HEAD_ROWS)
            is_plain = cells.dtype != object or all(map(is_scalar, cells))
            column = self._column(cells) if is_plain else Column.of([])
            self.peeked[position] = column.values[column.codes].tolist()
        return self.peeked[position]

    def _column(self, series: pd.Series) -> Column:
        try:
            codes, values = pd.factorize(series, use_na_sentinel=False)
        except (TypeError, NotImplementedError):
            raise InputError.of("column_of_lists", name=series.name) from None
        # float32 prints shortest as itself; widened first, 30.1 would become 30.100000381.
        typed = values.to_numpy() if series.dtype == np.float32 else values.tolist()
        return Column(np.array([as_text(value) for value in typed], dtype=object), codes)

    def rows(self) -> Iterable[tuple[int, Sequence[str]]]:
        yield 1, self.head[0]
        columns = self.body(0, range(len(self.head[0]))).columns.values()
        yield from enumerate(zip(*(c.values[c.codes] for c in columns), strict=True), 2)

    def body(self, header: int, positions: Sequence[int]) -> Body:
        require_room(self.size, len(positions))
        columns = {at: self._column(self.fetch(at).rename(self.head[0][at])) for at in positions}
        return Body(np.arange(len(columns[positions[0]].codes)) + 2, columns, [])


def damaged(kind: str) -> str:
    return (
        f"The file starts like {kind} but cannot be read as such. It may be damaged, cut short or "
        "protected by a password. Export it again, as CSV if you can."
    )


@contextmanager
def parsing(problem: str) -> Iterator[None]:
    """The libraries fail on damaged files in many ways, Rust panics among them."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (InputError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException:
        raise InputError(problem) from None


def parquet_sheet(path: Path) -> Sheet:
    from pyarrow import parquet

    with parsing(damaged("Parquet")):
        source = parquet.ParquetFile(path)
        names = source.schema_arrow.names
    if source.metadata.num_rows > limits.MAX_ROWS:
        raise InputError.of("too_many_rows", max_rows=limits.MAX_ROWS)

    def fetch(position: int) -> pd.Series:
        with parsing(damaged("Parquet")):
            return pd.Series(source.read([names[position]]).column(0).to_pandas())

    @functools.cache
    def first_rows() -> Any:
        return next(source.iter_batches(HEAD_ROWS), source.schema_arrow.empty_table())

    def fetch_first(position: int) -> pd.Series:
        with parsing(damaged("Parquet")):
            return pd.Series(first_rows().column(position).to_pandas())

    return FrameSheet(names, fetch, "Parquet", source.metadata.num_rows, fetch_first)
