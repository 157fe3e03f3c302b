"""What frequencies are, and what they mean for sample size."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from lbar.arrays import Floats, Ints
from lbar.config.source import Reading
from lbar.errors import InputError
from lbar.ingest import dataset, roles
from lbar.ingest.dataset import Dataset

# Nobody measures more fish of one stock in a year; larger totals have been raised.
MOST_FISH_MEASURED = 500_000


def are_shares(totals: Floats) -> np.ndarray:
    return np.isclose(totals, 1, atol=0.03) | np.isclose(totals, 100, atol=1.5)


def kind_of_values(values: Floats, totals: Floats, name: str, reading: Reading) -> str:
    """Whether frequencies are counts, raised numbers or proportions. `totals` are by sample."""
    if reading.values:
        return reading.values
    totals = totals[totals > 0]
    is_whole = bool((np.abs(values - values.round()) <= 1e-6).all())
    if (not is_whole and are_shares(totals).all()) or re.match("prop|percent", name, re.I):
        return "proportions"
    is_raised = "raised" in name.casefold() or totals.max(initial=0) > MOST_FISH_MEASURED
    return "counts" if is_whole and not is_raised else "raised"


def settle_counts(
    table: pd.DataFrame, sizes: Floats | None, samples: Ints | None, name: str, reading: Reading
) -> str:
    """Fill `count` from `abundance`, or from each sample's size. Returns the kind of values.

    `samples` numbers each row's sample. By default a sample is a year of one gear, area and so on.
    """
    abundance, by_year = table["abundance"].to_numpy(), ["year", *roles.CATEGORIES]
    samples = dataset.group_numbers(table, by_year) if samples is None else samples
    totals = np.bincount(samples, abundance).astype(float)[samples]
    kind = kind_of_values(abundance, totals, name, reading)
    if sizes is None:
        table["count"] = abundance if kind == "counts" else np.nan
        return kind
    table["count"] = count = sizes * abundance / np.where(totals > 0, totals, 1)
    # Shares have no scale of their own, so in a year with any, each sample weighs as its size.
    is_whole = np.bincount(samples, abundance % 1)[samples] == 0
    are_percent = np.isclose(totals[totals > 0], 100, atol=1.5).all() and samples.max() > 0
    is_share = are_shares(totals) & (~is_whole | are_percent) & (reading.values is None)
    by_size = table["year"].isin(table["year"][is_share]) | (kind == "proportions")
    table["abundance"] = np.where(by_size & (count > 0), count, abundance)
    return kind


def from_cells(
    table: pd.DataFrame, sizes: Floats | None, samples: Ints | None, reading: Reading
) -> Dataset:
    """From a row per cell, with `line`, `year`, `length`, `width` and `abundance`."""
    table = table.assign(abundance=table["abundance"].fillna(0))
    kind = settle_counts(table, sizes, samples, "", reading)
    table = table[table["abundance"] > 0].reset_index(drop=True)
    reasons = {
        dataset.IMPOSSIBLE_DATE: table["year"].isna(),
        dataset.NO_LENGTH: table["length"].isna(),
        dataset.SET_ASIDE: table.pop("is_unused") if "is_unused" in table else [],
    }
    table["fault"] = dataset.faults(len(table), reasons)
    if table.empty:
        raise InputError.of("table_empty")
    return Dataset(lengths=table, values=kind)


def from_matrix(
    by_year: pd.DataFrame, classes: pd.DataFrame, cells: Floats, reading: Reading
) -> Dataset:
    """From a row of `cells` for each year, and a column for each class."""
    if (repeated := by_year["year"].dropna().duplicated()).any():
        raise InputError.of("year_repeated", year=by_year["year"][repeated.idxmax()])
    table = by_year.merge(classes, how="cross").assign(abundance=cells.ravel())
    return from_cells(table, None, None, reading)
