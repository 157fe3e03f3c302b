"""The fish that each row of records stands for: its count, sample size and raising factor."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from lbar.arrays import Floats, Ints
from lbar.config.source import Reading
from lbar.errors import InputError
from lbar.ingest import dataset, roles, tallies, vocabulary
from lbar.ingest.dataset import Dataset
from lbar.ingest.layouts.frequencies import settle_counts
from lbar.ingest.layouts.rows import Rows
from lbar.messages import say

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
