"""Write summary.csv, and one Excel workbook that has a sheet for each result table."""

import datetime
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import xlsxwriter

from lbar.core import files
from lbar.report.loaded import StockResults
from lbar.report.markdown import is_missing
from lbar.results import TABLES, Layout, read_table, write_table

# Excel holds 1,048,576 rows on a sheet, so a longer table continues on further sheets.
ROWS_PER_SHEET = 1_000_000


def _stacked(name: str, folders: Mapping[str, Path]) -> pd.DataFrame:
    """Return one table's rows from all the folders. The column `assessment` has each one's key."""
    # A table with no rows has no file, so `glob` finds nothing in that folder.
    tables = {
        key: read_table(path)
        for key, folder in folders.items()
        for path in folder.glob(f"{name}.csv")
    }
    return (
        pd.concat(tables, names=["assessment"]).reset_index(level=0) if tables else pd.DataFrame()
    )


def _write_rows(sheet: Any, table: pd.DataFrame) -> None:
    for row, values in enumerate(table.to_numpy(dtype=object).tolist(), 1):
        for column, value in enumerate(values):
            if isinstance(value, float) and math.isfinite(value):
                sheet.write_number(row, column, value)
            elif isinstance(value, int):
                sheet.write(row, column, value)
            elif not is_missing(value):
                # The general `write` would take some users' text for a formula or a link.
                sheet.write_string(row, column, str(value))


def write_summaries(layout: Layout, stocks: Iterable[str], complexes: Iterable[str]) -> None:
    """Write summary.csv and the workbook, for the stocks and complexes with these keys.

    A complex is a group of stocks that are fitted together.
    """
    folders = {key: layout.stock(key) for key in stocks}
    summary = pd.DataFrame(StockResults(folder).status for folder in folders.values())
    write_table(layout.summary, summary)
    folders |= {key: layout.complex(key) for key in complexes}
    tables = {name: _stacked(name, folders) for name in TABLES if name != "status"}
    meanings = [(name, TABLES[name][1]) for name, table in tables.items() if len(table)]
    about = pd.DataFrame(meanings, columns=["sheet", "a row is"])
    with (
        files.atomic(layout.workbook) as scratch,
        xlsxwriter.Workbook(scratch, {"constant_memory": True}) as book,
    ):
        # A fixed date keeps two builds byte-identical.
        book.set_properties({"created": datetime.datetime(2000, 1, 1)})
        bold = book.add_format({"bold": True})
        for name, table in {"summary": summary, **tables, "about": about}.items():
            # A table with no rows gets no sheet.
            for part, start in enumerate(range(0, len(table), ROWS_PER_SHEET), 1):
                sheet = book.add_worksheet(f"{name} {part}" if start else name)
                sheet.freeze_panes(1, 0)
                sheet.set_column(0, len(table.columns) - 1, 16)
                sheet.write_row(0, 0, table.columns, bold)
                _write_rows(sheet, table[start : start + ROWS_PER_SHEET])
