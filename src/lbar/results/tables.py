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


def _is_text(column: str, values: pd.Series) -> bool:
    return column in TEXT_COLUMNS or values.dtype == "str"


def as_csv(table: pd.DataFrame) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def as_text(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell

    texts = {
        name: table[name].map(as_text) for name in table.columns if _is_text(name, table[name])
    }
    table = table.assign(**texts).infer_objects()
    text = table.to_csv(index=False, float_format=limits.NUMBER_FORMAT, lineterminator="\n")
    return without_name_hashes(text)


def write_table(path: Path, table: pd.DataFrame) -> None:
    files.write_text(path, as_csv(table))


def read_table(path: Path) -> pd.DataFrame:
    import pandas as pd

    content = path.read_bytes()
    columns = next(csv.reader([content.partition(b"\n")[0].decode("utf-8-sig")]), [])
    texts = TEXT_COLUMNS.intersection(columns)
    table = pd.read_csv(
        io.BytesIO(content),
        dtype=dict.fromkeys(texts, str),
        keep_default_na=False,
        na_values={name: [""] for name in columns if name not in texts},
    )
    for name in texts if b"'" in content else ():
        table[name] = table[name].str.removeprefix("'")
    return table


class Tables:
    """The tables that one rule writes. Rows go in here, and come out only as whole tables."""

    def __init__(self, rule: str) -> None:
        self._rows: dict[str, list[Any]] = {name: [] for name in TABLES_OF[rule]}

    def add_rows(self, name: str, rows: Iterable[Iterable[Any]]) -> None:
        """Rows in the order of the table's columns."""
        self._rows[name] += map(tuple, rows)

    def add(self, name: str, /, **row: Any) -> None:
        self.add_rows(name, [_in_order(name, row)])

    def extend(self, name: str, columns: Mapping[str, Any] | pd.DataFrame) -> None:
        """Columns by name. A single value stands for a whole column."""
        lists = {
            key: values.tolist() if getattr(values, "ndim", 0) else values
            for key, values in columns.items()
        }
        size = next(len(values) for values in lists.values() if isinstance(values, list))
        whole = (v if isinstance(v, list) else [v] * size for v in _in_order(name, lists))
        self.add_rows(name, zip(*whole, strict=True))

    def frames(self) -> dict[str, pd.DataFrame]:
        import pandas as pd

        return {
            name: pd.DataFrame(rows, columns=TABLES[name][0].split())
            .fillna(math.nan)
            .infer_objects()
            for name, rows in self._rows.items()
        }

    def write(self, folder: Path) -> None:
        for name, table in self.frames().items():
            write_table(folder / f"{name}.csv", table)


def _in_order(name: str, row: Mapping[str, Any]) -> list[Any]:
    columns = TABLES[name][0].split()
    if strangers := row.keys() - {*columns}:
        raise KeyError(f"{name} has no column {strangers}")
    return [row.get(column, math.nan) for column in columns]
