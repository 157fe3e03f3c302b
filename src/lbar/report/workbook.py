"""All result tables in one Excel workbook."""

from __future__ import annotations

import datetime
import math
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import xlsxwriter

from lbar.core import files
from lbar.results import COMPLEX_TABLES, STOCK_TABLES, TABLES, Layout, read_table, write_table

ROWS_A_SHEET = 1_000_000
_AS_TEXT = {"strings_to_formulas": False, "strings_to_urls": False, "strings_to_numbers": False}


def _write_any(sheet: Any, row: int, column: int, value: Any) -> None:
    if isinstance(value, float) and not math.isfinite(value):
        value = "" if math.isnan(value) else str(value)
    # The generic write would still take "{=...}" for an array formula.
    (sheet.write_string if isinstance(value, str) and value else sheet.write)(row, column, value)


def _sheets(tables: Mapping[str, pd.DataFrame]) -> Iterator[tuple[str, pd.DataFrame]]:
    about = [(name, TABLES[name][1]) for name in tables if name in TABLES]
    for name, table in {
        **tables,
        "about": pd.DataFrame(about, columns=["sheet", "a row is"]),
    }.items():
        for part, start in enumerate(range(0, len(table), ROWS_A_SHEET), 1):
            yield name + (f" {part}" if start else ""), table.iloc[start : start + ROWS_A_SHEET]


def _stacked(name: str, folders: Mapping[str, Path]) -> pd.DataFrame:
    parts = {key: read_table(folder / f"{name}.csv") for key, folder in folders.items()}
    filled = {key: part for key, part in parts.items() if len(part)}
    return (
        pd.concat(filled, names=["assessment"]).reset_index(level=0) if filled else pd.DataFrame()
    )


def write_summaries(layout: Layout, stocks: Iterable[str], complexes: Iterable[str]) -> None:
    """summary.csv, and the workbook of every stock's and complex's tables."""
    of_stocks = {key: layout.stock(key) for key in stocks}
    of_complexes = {key: layout.complex(key) for key in complexes}
    tables = {
        name: _stacked(
            name,
            (of_stocks if name in STOCK_TABLES else {})
            | (of_complexes if name in COMPLEX_TABLES else {}),
        )
        for name in TABLES
    }
    write_table(layout.summary, summary := tables.pop("status").drop(columns="assessment"))
    filled = {name: table for name, table in tables.items() if len(table)}
    _write_workbook(layout.workbook, {"summary": summary} | filled)


def _write_workbook(path: Path, tables: Mapping[str, pd.DataFrame]) -> None:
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
            columns = (table[column].tolist() for column in table.columns)
            for row, values in enumerate(zip(*columns, strict=True), 1):
                for column, value in enumerate(values):
                    if type(value) is float and -math.inf < value < math.inf:
                        sheet.write_number(row, column, value)
                    else:
                        _write_any(sheet, row, column, value)
