"""Rule compare_stocks: summary.csv, the workbook and the comparison page."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from lbar.config.project import Config
from lbar.report.comparison import write_comparison_page
from lbar.report.rendering import render
from lbar.report.workbook import write_workbook
from lbar.results import COMPLEX_TABLES, STOCK_TABLES, Layout, read_table, write_table
from lbar.steps.describing import appendix, report_paths


def _stacked(name: str, folders: Mapping[str, Path]) -> pd.DataFrame:
    parts = {key: read_table(folder / f"{name}.csv") for key, folder in folders.items()}
    filled = {key: part for key, part in parts.items() if len(part)}
    return (
        pd.concat(filled, names=["assessment"]).reset_index(level=0) if filled else pd.DataFrame()
    )


def compare_stocks(config: Config, key: str, layout: Layout) -> None:
    stocks = {name: layout.stock(name) for name in config.stocks}
    complexes = {name: layout.complex(name) for name in config.complexes}
    tables = {
        name: _stacked(
            name,
            (stocks if name in STOCK_TABLES else {})
            | (complexes if name in COMPLEX_TABLES else {}),
        )
        for name in dict.fromkeys(STOCK_TABLES + COMPLEX_TABLES)
    }
    summary = tables.pop("status").drop(columns="assessment")
    write_table(layout.summary, summary)
    write_workbook(
        layout.workbook,
        {"summary": summary} | {name: table for name, table in tables.items() if len(table)},
    )
    shown = config.model_dump(
        mode="json", exclude_defaults=True, include={"confidentiality", "renderer", "formats"}
    )
    write_comparison_page(
        layout, config, appendix(config, layout, [("assess_stock", name) for name in stocks], shown)
    )
    render(layout.page("comparison"), report_paths(config, layout, "index"), config.renderer)
