"""Gather, write and read result tables."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lbar import files
from lbar.results.columns import TABLES, TEXT_COLUMNS

if TYPE_CHECKING:
    import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


def _is_text(column: str, values: pd.Series) -> bool:
    return column in TEXT_COLUMNS or values.dtype == "str"


def write_table(path: Path, table: pd.DataFrame) -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def as_text(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell

    texts = {
        name: table[name].map(as_text) for name in table.columns if _is_text(name, table[name])
    }
    table = table.assign(**texts).infer_objects()
    files.write_text(path, table.to_csv(index=False, float_format="%.10g", lineterminator="\n"))


def read_table(path: Path) -> pd.DataFrame:
    import pandas as pd

    table = pd.read_csv(
        path, dtype=dict.fromkeys(TEXT_COLUMNS, str), keep_default_na=False, na_values=[""]
    )
    for name in TEXT_COLUMNS.intersection(table.columns):
        table[name] = table[name].fillna("").str.removeprefix("'")
    return table


class Tables:
    """Rows gathered for the tables in TABLES, which fixes their columns."""

    def __init__(self) -> None:
        self.rows: dict[str, list[Any]] = {}

    def add(self, name: str, /, **row: Any) -> None:
        self.rows.setdefault(name, []).append(row)

    def extend(self, name: str, columns: Mapping[str, Any] | pd.DataFrame) -> None:
        import pandas as pd

        self.rows.setdefault(name, []).extend(pd.DataFrame(columns).to_dict("records"))

    def note(self, level: str, topic: str, message: str) -> None:
        if (row := {"level": level, "topic": topic, "message": message}) not in self.rows.get(
            "notes", []
        ):
            self.add("notes", **row)

    def warn(self, topic: str, message: str) -> None:
        self.note("warning", topic, message)

    @property
    def warnings(self) -> list[str]:
        return [row["message"] for row in self.rows.get("notes", []) if row["level"] == "warning"]

    def frame(self, name: str) -> pd.DataFrame:
        import pandas as pd

        columns, rows = TABLES[name][0].split(), self.rows.get(name, [])
        if strangers := {key for row in rows for key in row} - {*columns}:
            raise KeyError(f"{name} has no column {strangers}")
        return pd.DataFrame(rows, columns=columns)

    def write(self, folder: Path, names: Iterable[str]) -> None:
        for name in names:
            write_table(folder / f"{name}.csv", self.frame(name))
