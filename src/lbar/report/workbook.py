"""All result tables in one Excel workbook."""

from __future__ import annotations

import datetime
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import xlsxwriter

from lbar import files
from lbar.results import TABLES

ROWS_A_SHEET = 1_000_000
_AS_TEXT = {"strings_to_formulas": False, "strings_to_urls": False, "strings_to_numbers": False}


def _cell(value: Any) -> Any:
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def _sheets(tables: Mapping[str, pd.DataFrame]) -> Iterator[tuple[str, pd.DataFrame]]:
    about = [(name, TABLES[name][1]) for name in tables if name in TABLES]
    for name, table in {
        **tables,
        "about": pd.DataFrame(about, columns=["sheet", "a row is"]),
    }.items():
        for part, start in enumerate(range(0, len(table), ROWS_A_SHEET), 1):
            yield name + (f" {part}" if start else ""), table.iloc[start : start + ROWS_A_SHEET]


def write_workbook(path: Path, tables: Mapping[str, pd.DataFrame]) -> None:
    with (
        files.atomic(path) as scratch,
        xlsxwriter.Workbook(scratch, _AS_TEXT | {"constant_memory": True}) as book,
    ):
        # A fixed date keeps two builds byte-identical.
        book.set_properties({"created": datetime.datetime(2000, 1, 1)})
        bold = book.add_format({"bold": True})
        for name, table in _sheets(tables):
            sheet = book.add_worksheet(name)
            sheet.freeze_panes(1, 0)
            sheet.set_column(0, len(table.columns) - 1, 16)
            sheet.write_row(0, 0, table.columns, bold)
            for row, values in enumerate(table.itertuples(index=False), 1):
                for column, value in enumerate(map(_cell, values)):
                    # The generic write would still take "{=...}" for an array formula.
                    write = sheet.write_string if isinstance(value, str) and value else sheet.write
                    write(row, column, value)
