"""A row per year: mean lengths, an index, effort, catch, or another assessment's F."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from lbar.config.source import Reading
from lbar.errors import InputError, Problems
from lbar.ingest import dataset, roles
from lbar.ingest.dataset import Dataset
from lbar.ingest.layouts.header import Header
from lbar.ingest.layouts.rows import Rows


def series_table(table: pd.DataFrame) -> pd.DataFrame:
    """Finish a table with `line`, `year` and values. Columns with no value are dropped."""
    if "mean_length" in table:
        table["mean_length"] = table["mean_length"].replace(0, np.nan)
    table = table.drop(
        columns=[n for n in dataset.SERIES_VALUES if n in table and table[n].isna().all()]
    )
    return table.assign(fault=dataset.faults(len(table), {}))


def read_series(header: Header, reading: Reading, extra: Sequence[str]) -> Dataset:
    if "count" in header.roles:
        header.roles.setdefault("n", header.roles.pop("count"))
    rows, problems = Rows(header, reading, extra), Problems()
    table = pd.DataFrame({"line": rows.lines, **rows.categories()})
    for role in ("year", *dataset.SERIES_VALUES):
        if role in rows:
            with problems.gather():
                table[role] = rows.numbers(role)
    problems.raise_any()
    if len(undated := table["line"][table["year"].isna()]):
        raise InputError(
            f"Line {undated.iloc[0]} has values but no year. Give it one or remove it."
        )
    stated = (
        roles.stated(header.name("mean_length"), "mean_length") if "mean_length" in rows else {}
    )
    if stated.get("type"):
        header.sheet.detected["length type"] = stated["type"]
    return Dataset(
        series=rows.with_rows_set_aside(series_table(table)), unit=stated.get("unit") or None
    )
