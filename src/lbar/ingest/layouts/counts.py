"""The fish that each row of records stands for: its count, sample size and raising factor.

What frequencies are, and what they mean for sample size.
"""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from lbar.config.source import Reading
from lbar.core.arrays import Floats, Ints
from lbar.core.messages import say
from lbar.errors import InputError
from lbar.ingest import dataset, roles
from lbar.ingest import roles as vocabulary
from lbar.ingest.dataset import Dataset
from lbar.ingest.layouts import tallies
from lbar.ingest.layouts.rows import Rows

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


_BY_YEAR = ("year", *roles.CATEGORIES)
_BY_SAMPLE = (*_BY_YEAR, "month", "time", "trip", "sample")
# InterCatch's numbers may be in thousands or millions.
_MULTIPLIERS = {"n": 1.0, "k": 1e3, "m": 1e6}


def _is_sample_size(table: pd.DataFrame, counts: Floats) -> bool:
    """Whether each row gives the number of rows in its year or sample."""
    if len(counts) <= 10 or not np.nanmedian(counts) > 3:
        return False
    for keys in (["year"], _BY_YEAR, _BY_SAMPLE):
        groups = dataset.group_numbers(table, keys)
        if (np.bincount(groups)[groups] == counts).mean() > 0.9:
            return True
    return False


def read_counts(table: pd.DataFrame, rows: Rows, reading: Reading) -> Floats:
    """The column of counts, once it is clear that it counts fish."""
    counts, name = rows.numbers("count"), rows.header.name("count")
    if rows.header.format:
        return counts
    if re.search(vocabulary.MASS, name.casefold()) and not reading.values:
        raise InputError(say("counts_are_weights", name=name))
    if "count" in reading.columns or np.isnan(counts).all():
        return counts
    is_serial = len(counts) > 10 and tallies.is_serial(counts)
    if is_serial or _is_sample_size(table, counts):
        raise InputError(
            say(
                "counts_doubtful",
                name=name,
                what="a serial number" if is_serial else "the sample size",
                fix=roles.mapping("count", None),
                other_fix=roles.mapping("count", name),
            )
        )
    return counts


def _sample_sizes(table: pd.DataFrame, sizes: Floats) -> Ints:
    """Each row's sample. A year's size repeated for each of its months is counted once."""
    keyed = table.assign(size=sizes)
    if not tallies.varies_within(dataset.group_numbers(keyed, _BY_YEAR), sizes):
        return dataset.group_numbers(keyed, _BY_YEAR)
    samples = dataset.group_numbers(keyed, [*_BY_SAMPLE, "size"])
    # Beside raised numbers, the fish measured may be given class by class.
    return np.arange(len(table)) if len(table) < 2.5 * (samples.max() + 1) else samples


def _survey_counts(table: pd.DataFrame, rows: Rows) -> None:
    """DATRAS hauls of type C give numbers per hour, already raised. Others give those measured."""
    if "data_type" in rows and "minutes" in rows:
        is_hourly = rows["data_type"].each(lambda text: text.upper() == "C", bool)
        hours = rows.numbers("minutes") / 60
        table["abundance"] *= np.where(is_hourly & (hours > 0), hours, 1)
    table["count"] = table["abundance"]
    if "measured" in rows:
        keyed = table.assign(fraction=rows["fraction"].codes if "fraction" in rows else 0)
        samples = dataset.group_numbers(keyed, [*_BY_SAMPLE, "fraction"])
        totals, measured = np.bincount(samples, table["count"])[samples], rows.numbers("measured")
        is_raised = (measured > 0) & (measured < totals)
        table["count"] *= np.where(is_raised, measured / np.maximum(totals, 1e-9), 1)


def add_counts(
    table: pd.DataFrame,
    rows: Rows,
    counts: Floats,
    reading: Reading,
    found: Dataset,
    *,
    is_tally: bool,
) -> None:
    known, name = rows.header.format, rows.header.name("count")
    if known and known.is_by_fish:
        table["count"] = table["abundance"] = np.nan_to_num(counts, nan=1.0)
        return
    table["abundance"] = np.nan_to_num(counts, nan=0.0 if is_tally else 1.0)
    if not is_tally:
        text = say("blank_counts", name=name)
        dataset.remark(table, f"{dataset.WARN}counts", np.isnan(counts), text)
    if "multiplier" in rows:
        table["abundance"] *= rows["multiplier"].each(
            lambda text: _MULTIPLIERS.get(text.lower(), 1)
        )
    if known and known.values and not reading.values:
        reading = reading.model_copy(update={"values": known.values})
    sizes = rows.numbers("n") if "n" in rows else None
    samples = None if sizes is None else _sample_sizes(table, sizes)
    if samples is not None:
        table["n_group"] = samples
    found.values = settle_counts(table, sizes, samples, name, reading)
    if known and known.values == found.values == "counts":
        _survey_counts(table, rows)
    rows.header.sheet.detected["values"] = found.values


def add_expansion(table: pd.DataFrame, rows: Rows) -> None:
    """In a survey's format, a catch with no raising factor was measured whole."""
    known = rows.header.format
    if "expansion" in rows:
        factors = rows.numbers("expansion")
    elif "whole_weight" in rows and "sample_weight" in rows:
        part = rows.numbers("sample_weight", signed=True)
        factors = rows.numbers("whole_weight", signed=True) / np.where(part > 0, part, np.nan)
    else:
        return
    is_survey = known is not None and not known.is_by_fish
    table["expansion"] = np.where(factors > 0, factors, 1.0) if is_survey else factors
