"""Gather, write and read result tables."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lbar.core import files, limits
from lbar.core.wording import without_name_hashes
from lbar.results.columns import TABLES, TEXT_COLUMNS
from lbar.results.graph import TABLES_OF

if TYPE_CHECKING:
    import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


def as_csv(table: pd.DataFrame) -> str:
    """Return a table as CSV. Text that a spreadsheet would run gets a leading apostrophe."""

    def defuse(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell

    texts = {
        name: cells.map(defuse)
        for name, cells in table.items()
        if name in TEXT_COLUMNS or cells.dtype == "str"
    }
    table = table.assign(**texts).infer_objects()
    text = table.to_csv(index=False, float_format=limits.NUMBER_FORMAT, lineterminator="\n")
    return without_name_hashes(text)


def write_table(path: Path, table: pd.DataFrame) -> None:
    files.write_text(path, as_csv(table))


def read_table(path: Path) -> pd.DataFrame:
    """Read a result table. One that was not written, because it had no rows, comes back empty."""
    import pandas as pd

    # Every stock has a row of status, so that file must be there.
    if path.stem in TABLES and path.stem != "status" and not path.exists():
        content = TABLES[path.stem][0].replace(" ", ",").encode()
    else:
        content = path.read_bytes()
    columns = next(csv.reader([content.partition(b"\n")[0].decode("utf-8-sig")]), [])
    texts = TEXT_COLUMNS.intersection(columns)
    table = pd.read_csv(
        io.BytesIO(content),
        dtype=dict.fromkeys(texts, str),
        keep_default_na=False,
        na_values={name: [""] for name in columns if name not in texts},
    )
    if b"'" in content:
        for name in texts:
            table[name] = table[name].str.removeprefix("'")
    return table


class Tables:
    """The tables that one rule writes. Rows go in here, and come out only as whole tables."""

    def __init__(self, rule: str) -> None:
        self._rows: dict[str, list[Any]] = {name: [] for name in TABLES_OF[rule]}

    def add_rows(self, name: str, rows: Iterable[Iterable[Any]]) -> None:
        """Add rows whose values are in the order of the table's columns."""
        self._rows[name] += map(tuple, rows)

    def add(self, name: str, /, **row: Any) -> None:
        self.add_rows(name, [_in_order(name, row)])

    def extend(self, name: str, columns: Mapping[str, Any] | pd.DataFrame) -> None:
        """Add rows from columns by name. A single value stands for a whole column."""
        lists = {
            key: values.tolist() if getattr(values, "ndim", 0) else values
            for key, values in columns.items()
        }
        size = next(len(values) for values in lists.values() if isinstance(values, list))
        whole = (
            values if isinstance(values, list) else [values] * size
            for values in _in_order(name, lists)
        )
        self.add_rows(name, zip(*whole, strict=True))

    def frame(self, name: str) -> pd.DataFrame:
        import pandas as pd

        table = pd.DataFrame(self._rows[name], columns=TABLES[name][0].split())
        return table.fillna(math.nan).infer_objects()

    def write(self, folder: Path) -> None:
        """Write the tables that have rows, and remove any earlier file of one that has none."""
        for name, rows in self._rows.items():
            if rows:
                write_table(folder / f"{name}.csv", self.frame(name))
            else:
                (folder / f"{name}.csv").unlink(missing_ok=True)


def _in_order(name: str, row: Mapping[str, Any]) -> list[Any]:
    columns = TABLES[name][0].split()
    if unknown := row.keys() - {*columns}:
        raise KeyError(f"{name} has no column {unknown}")
    return [row.get(column, math.nan) for column in columns]
