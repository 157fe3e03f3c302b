"""Keep one row for each fish, where a file has a row for each annulus or for each reading.

A fish's rows are not independent, so counting them all would make growth look surer than it is.
"""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from lbar.arrays import Floats, Ints
from lbar.config.source import Reading
from lbar.ingest import dataset, roles, tallies, vocabulary
from lbar.ingest.dataset import Dataset
from lbar.ingest.layouts.rows import Rows
from lbar.ingest.numbers import rough_numbers
from lbar.messages import say

# The rows under one label are one fish's when this share of so many labels agree.
AGREEING, FEWEST_REPEATED = 0.9, 5


def _named(rows: Rows, pattern: str) -> list[int]:
    return [at for at in rows.spare if re.fullmatch(pattern, roles.squash(rows.header.names[at]))]


def _annuli(table: pd.DataFrame, rows: Rows) -> tuple[str, Floats | None]:
    """Find a column that numbers the annuli up to each fish's age, and does not just count them."""
    ages = table["written_age"].to_numpy()
    for at in _named(rows, vocabulary.ANNULUS):
        annuli = rough_numbers(rows.spare[at].values)[rows.spare[at].codes]
        is_known = np.isfinite(annuli + ages)
        lags = ages[is_known] - annuli[is_known]
        is_first = annuli[is_known] <= 1
        if len(lags) and (lags >= -1).all() and (is_first & (lags >= 2)).mean() > 0.05:
            return rows.header.names[at], annuli
    return "", None


def _labellings(table: pd.DataFrame, rows: Rows, reading: Reading) -> Iterator[tuple[str, Ints]]:
    """Yield each way to tell the fish apart. Their numbers may start again in each sample."""
    positions = [rows.header.roles["record"]] if "record" in rows else []
    if "record" not in reading.columns:
        positions += _named(rows, vocabulary.FISH_LABEL)
    years = [dataset.SPARE + rows.header.names[at] for at in _named(rows, ".*(?:year|yr|date).*")]
    samples = dataset.group_numbers(table, [*roles.CATEGORIES, *years])
    for at in positions:
        column, name = rows.columns[at], rows.header.names[at]
        is_blank = column.each(lambda cell: rows.parser.is_missing(cell, ""), bool)
        labels = np.where(is_blank, len(column.values) + np.arange(len(table)), column.codes)
        yield name, labels
        yield name, tallies.crossed(samples, labels)
        runs = np.cumsum(np.diff(labels, prepend=-1) != 0)
        if runs[-1] < 0.7 * len(table):
            yield name, runs


def _what_repeats(table: pd.DataFrame, fish: Ints) -> str:
    """Return "annuli" or "readings" if the rows under each label are one fish's, or else ""."""
    is_usable = (table["fault"] == "").to_numpy() & table["age"].notna().to_numpy()
    is_repeated = is_usable & (np.bincount(fish, is_usable)[fish] > 1)
    rows = table.loc[is_repeated, ["age", "length"]].assign(fish=fish[is_repeated])
    if rows["fish"].nunique() < FEWEST_REPEATED:
        return ""
    steps = rows.sort_values(["fish", "age", "length"]).groupby("fish").diff().dropna()
    tests = pd.DataFrame(
        {
            "annuli": ((steps["age"] == 1) & (steps["length"] >= 0))
            | ((steps["age"] == 0) & (steps["length"] > 0)),
            "readings": steps["length"] == 0,
        }
    )
    by_fish = rows.groupby("fish")["age"].agg(["size", "max", "nunique"])
    shares = tests.groupby(rows["fish"]).all()
    # A history has a row for each year of the fish's life, at one age or at each.
    is_history = shares["annuli"] & ((by_fish["size"] - by_fish["max"]).abs() <= 1.5)
    is_history &= (by_fish["nunique"] == 1) | (by_fish["nunique"] >= by_fish["size"] - 1)
    if is_history.mean() > AGREEING:
        return "annuli"
    return "readings" if shares["readings"].mean() > AGREEING else ""


def _by_label(table: pd.DataFrame, fish: Ints, what: str, annuli: Floats | None) -> pd.DataFrame:
    if what == "readings":
        order = table["age"].sort_values(key=pd.isna, kind="stable").index
    else:
        if annuli is not None and tallies.varies_within(fish, table["length"].to_numpy()):
            # The length is back-calculated, so it goes with the annulus and not with the capture.
            table = table.assign(age=annuli, written_age=annuli)
        order = table.sort_values(["age", "length"], ascending=False, kind="stable").index
    return table.loc[order[~pd.Index(fish[order]).duplicated()]].sort_index()


def _by_annulus(table: pd.DataFrame, annuli: Floats) -> pd.DataFrame:
    """With no label for the fish, the rows at the last annulus of each age stand for them."""
    last = pd.Series(annuli).groupby(table["age"]).transform("max")
    return table[~(annuli < np.minimum(last, table["written_age"] // 1))]


def one_row_a_fish(
    table: pd.DataFrame, rows: Rows, reading: Reading, source: Dataset
) -> pd.DataFrame:
    """Keep each fish's last annulus or its first reading, and say so."""
    name, annuli = _annuli(table, rows)
    kept = table if annuli is None else _by_annulus(table, annuli)
    for label, fish in _labellings(table, rows, reading):
        if what := _what_repeats(table, fish):
            name, kept = label, _by_label(table, fish, what, annuli)
            break
    if len(kept) < len(table):
        source.notes.append(say("one_row_a_fish", name=name, rows=len(table), fish=len(kept)))
    return kept
