"""Frequencies: what they mean for sample size, and tables that are wide either way round."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from lbar import limits
from lbar.arrays import Floats
from lbar.config.source import Reading
from lbar.errors import InputError, Problems
from lbar.ingest import dataset, roles
from lbar.ingest.dataset import Dataset
from lbar.ingest.dates import FIRST_YEAR, LAST_YEAR
from lbar.ingest.layouts import labels
from lbar.ingest.layouts.detection import Header
from lbar.ingest.layouts.rows import Rows


def settle_counts(
    table: pd.DataFrame, sample_size: Floats | None, name: str, reading: Reading
) -> str:
    """Fill `count` from `abundance`, or from each sample's size. Returns the kind of values."""
    keys = ["year", *(column for column in roles.CATEGORIES if column in table)]
    totals = (
        table.groupby(keys, observed=True, dropna=False)["abundance"].transform("sum").to_numpy()
    )
    kind = labels.kind_of_values(table["abundance"].to_numpy(), totals, name, reading)
    if sample_size is not None:
        table["count"] = sample_size * table["abundance"] / np.where(totals > 0, totals, 1)
        if kind == "proportions":
            table["abundance"] = table["count"].fillna(table["abundance"])
    else:
        table["count"] = table["abundance"] if kind == "counts" else np.nan
    return kind


def whole_years(years: Floats) -> Floats:
    return np.where((years >= FIRST_YEAR) & (years < LAST_YEAR + 1), np.floor(years), np.nan)


def from_cells(table: pd.DataFrame, sample_size: Floats | None, reading: Reading) -> Dataset:
    """From a row per cell, with `line`, `year`, `length`, `width` and `abundance`."""
    table = table.assign(
        year=whole_years(table["year"].to_numpy()), abundance=table["abundance"].fillna(0)
    )
    keys = [column for column in table if column not in ("line", "abundance")]
    if (repeated := table[table.duplicated(keys) & table["year"].notna()]).size:
        raise InputError(
            f"Line {repeated['line'].iloc[0]} repeats a year and class"
            f" ({repeated['year'].iloc[0]:g}). Remove the repeat, or map the column that tells them"
            " apart, as `gear`, `area` or `sex`."
        )
    kind = settle_counts(table, sample_size, "", reading)
    table = table[table["abundance"] > 0].reset_index(drop=True)
    table["fault"] = dataset.faults(len(table), {dataset.IMPOSSIBLE_DATE: table["year"].isna()})
    if table.empty:
        raise InputError("Every cell of the table is empty or zero.")
    return Dataset(lengths=table, values=kind)


def _cells(rows: Rows, positions: Sequence[int]) -> Floats:
    if len(rows.lines) * len(positions) > limits.MAX_TABLE_CELLS:
        raise InputError(
            f"The table has over {limits.MAX_TABLE_CELLS:,} cells, the limit for this layout."
        )
    problems, columns = Problems(), []
    for at in positions:
        with problems.gather():
            columns.append(rows.parser.column(rows.columns[at], rows.header.names[at], rows.lines))
    problems.raise_any()
    return np.column_stack(columns)


def _sample_sizes(
    by_row: pd.DataFrame, cells: Floats, is_size: np.ndarray, keys: list[str]
) -> Floats | None:
    """With years in columns, a row labelled n holds each year's sample size."""
    if not is_size.any():
        return None
    groups = (
        by_row.groupby(keys, observed=True).ngroup().to_numpy()
        if keys
        else np.zeros(len(cells), int)
    )
    sizes = np.full((groups.max() + 1, cells.shape[1]), np.nan)
    sizes[groups[is_size]] = cells[is_size]
    return np.asarray(sizes[groups[~is_size]].ravel())


def read_wide(header: Header, reading: Reading, extra: Sequence[str]) -> Dataset:
    years_in_rows = header.shape == "years in rows"
    key = "year" if years_in_rows else "length"
    if key not in header.roles:
        free = [
            at
            for at, name in enumerate(header.names)
            if at not in header.roles.values() and not labels.is_label(name)
        ]
        if not free:
            raise InputError(f"No column holds the {key}. Name it with `columns: {{{key}: NAME}}`.")
        header = replace(header, roles=header.roles | {key: free[-1] if free[-1] < 2 else free[0]})
    positions = [at for at, name in enumerate(header.names) if labels.is_label(name)]
    rows = Rows(header, reading, extra, positions)
    cells, by_row = _cells(rows, positions), pd.DataFrame({"line": rows.lines, **rows.categories()})
    names, stated = [header.names[at] for at in positions], roles.stated(header.name(key), "length")

    if years_in_rows:
        midpoints, widths, described = labels.from_text(names, reading)
        by_row["year"] = rows["year"].each(
            lambda text: labels.year_label(text) or rows.parser.value(text)
        )
        by_column = pd.DataFrame({"length": midpoints, "width": widths})
        size_role = next((role for role in ("n", "count") if role in rows), None)
        sizes = np.repeat(rows.numbers(size_role), len(names)) if size_role else None
        unit = re.search("(mm|cm|in)$", names[0].casefold())
        stated["unit"] = unit[1] if unit else ""
    else:
        is_size = rows["length"].each(
            lambda text: bool(re.fullmatch(roles.GENERIC["n"], roles.squash(text))), bool
        )
        sizes = _sample_sizes(by_row, cells, is_size, [c for c in roles.CATEGORIES if c in by_row])
        texts = rows["length"].values[rows["length"].codes][~is_size]
        midpoints, widths, described = labels.from_text(list(texts), reading, stated["binned"])
        by_row, cells = by_row[~is_size].assign(length=midpoints, width=widths), cells[~is_size]
        by_column = pd.DataFrame({"year": [labels.year_label(name) for name in names]}, dtype=float)

    found = from_cells(
        by_row.merge(by_column, how="cross").assign(abundance=cells.ravel()), sizes, reading
    )
    assert found.lengths is not None
    found.lengths, found.unit = rows.with_rows_set_aside(found.lengths), stated["unit"] or None
    header.sheet.detected |= {
        "labels": described,
        "values": found.values,
        "rows counted": "one for each cell with fish",
    }
    if stated["type"]:
        header.sheet.detected["length type"] = stated["type"]
    return found
