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

# A spreadsheet may run a cell that starts with one of these as a formula. The apostrophe is
# included so that reading can always remove exactly one.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


def as_csv(table: pd.DataFrame) -> str:
    """Return a table as CSV text that is safe to share.

    Text that a spreadsheet would run as a formula gets a leading apostrophe, which `read_table`
    removes. The hashes that stand for hidden names are replaced by numbers.
    """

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
    """Read a result table. A blank cell is "" in a text column, and NaN in any other.

    A table with no rows is never written, so a missing file of a known table gives an empty table.
    """
    import pandas as pd

    # status.csv always has a row, so it is an error for that file to be missing.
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
    """Collects the rows of the result tables that one workflow rule writes."""

    def __init__(self, rule: str) -> None:
        self._rows: dict[str, list[Any]] = {name: [] for name in TABLES_OF[rule]}

    def add_rows(self, name: str, rows: Iterable[Iterable[Any]]) -> None:
        """Add rows whose values are in the order of the table's columns."""
        self._rows[name] += map(tuple, rows)

    def add(self, name: str, /, **row: Any) -> None:
        """Add one row, given by column name. Columns that are left out are NaN."""
        self.add_rows(name, [_in_order(name, row)])

    def extend(self, name: str, columns: Mapping[str, Any] | pd.DataFrame) -> None:
        """Add rows from lists or arrays by column name. A scalar is repeated in every row."""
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
    """List a row's values in the order of the table's columns, with NaN for any not given."""
    columns = TABLES[name][0].split()
    if unknown := row.keys() - {*columns}:
        raise KeyError(f"{name} has no column {unknown}")
    return [row.get(column, math.nan) for column in columns]
