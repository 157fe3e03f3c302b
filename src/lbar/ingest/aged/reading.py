"""Read sampled fish as any records of lengths, and add their age, maturity, sex and weight.

Keep one row for each fish, where a file has a row for each annulus or for each reading.

A fish's rows are not independent, so counting them all would make growth look surer than it is.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from lbar.config.source import Reading
from lbar.core.arrays import Floats, Ints
from lbar.core.messages import flag, say
from lbar.core.wording import join_words
from lbar.errors import InputError, Problems
from lbar.ingest import dataset, roles
from lbar.ingest import roles as vocabulary
from lbar.ingest.aged import wide
from lbar.ingest.aged.ages import read_ages
from lbar.ingest.aged.detection import typed_lengths, unused_columns, with_roles
from lbar.ingest.aged.sex_and_maturity import read_maturity, read_sexes
from lbar.ingest.dataset import Dataset
from lbar.ingest.layouts import records, tallies
from lbar.ingest.layouts import unused_columns as spare
from lbar.ingest.layouts.header import AGES, Header
from lbar.ingest.layouts.rows import Rows
from lbar.ingest.numbers import rough_numbers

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


def _labellings(table: pd.DataFrame, rows: Rows, at: int) -> Iterator[Ints]:
    """Yield each way that a column could tell the fish apart. It may start again in each sample."""
    column = rows.columns[at]
    is_blank = np.isin(column.values, ["", "NA"])[column.codes]
    labels = np.where(is_blank, len(column.values) + np.arange(len(table)), column.codes)
    yield labels
    times = [dataset.SPARE + rows.header.names[at] for at in _named(rows, ".*(?:year|yr|date).*")]
    samples = dataset.group_numbers(table, [*roles.CATEGORIES, *times])
    if samples.any():
        yield tallies.crossed(samples, labels)
    runs = np.cumsum(np.diff(labels, prepend=-1) != 0)
    if runs[-1] < 0.7 * len(table):
        yield runs


def _what_repeats(table: pd.DataFrame, fish: Ints, *, is_label: bool) -> str:
    """Return "annuli" or "readings" if the rows under each label are one fish's, or else "".

    A column whose name does not suggest a label must show annuli for all but the youngest fish.
    """
    is_usable = (table["fault"] == "").to_numpy() & table["age"].notna().to_numpy()
    sizes, ages = np.bincount(fish, is_usable)[fish], table["age"].to_numpy()
    is_judged = is_usable & ((sizes > 1) if is_label else (sizes > 1) | (ages > 2))
    if not is_label and not np.sum(is_judged & (sizes >= ages - 1)) > AGREEING * is_judged.sum():
        return ""
    rows = table.loc[is_judged, ["age", "length"]].assign(fish=fish[is_judged])
    if rows["fish"].nunique() < FEWEST_REPEATED:
        return ""
    steps = rows.sort_values(["fish", "age", "length"]).groupby("fish").diff().fillna(0)
    by_fish = rows.groupby("fish")["age"].agg(["size", "max", "nunique"])
    # A history has a row for each year of the fish's life, all at one age or one at each.
    is_history = (by_fish["size"] - by_fish["max"]).abs() <= 1.5
    is_history &= (by_fish["nunique"] == 1) | (by_fish["nunique"] >= by_fish["size"] - 1)
    is_history &= ((steps["age"] <= 1) & (steps["length"] >= 0)).groupby(rows["fish"]).all()
    is_alike = (steps["length"] == 0).groupby(rows["fish"]).all()
    if is_history.mean() > AGREEING and by_fish["size"].nunique() > 2:
        return "annuli"
    return "readings" if is_label and is_alike.mean() > AGREEING else ""


def _fish_labels(table: pd.DataFrame, rows: Rows, reading: Reading) -> tuple[str, Ints, str] | None:
    """Return the column that repeats for a fish, each row's fish, and what its rows are."""
    labels = [rows.header.roles["record"]] if "record" in rows else []
    others = []
    if "record" not in reading.columns:
        labels += _named(rows, vocabulary.FISH_LABEL)
        measures = _named(rows, f".*(?:{vocabulary.SIZE_RELATED}|{vocabulary.SAMPLING}).*")
        others = [at for at in rows.spare if at not in (*labels, *measures)]
    for at in (*labels, *others):
        if len(rows.columns[at].values) in (len(table), *range(FEWEST_REPEATED)):
            continue
        for fish in _labellings(table, rows, at):
            if what := _what_repeats(table, fish, is_label=at in labels):
                return rows.header.names[at], fish, what
    return None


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
    if labelled := _fish_labels(table, rows, reading):
        name, fish, what = labelled
        kept = _by_label(table, fish, what, annuli)
    if len(kept) < len(table):
        source.notes.append(say("one_row_a_fish", name=name, rows=len(table), fish=len(kept)))
    return kept


_UNKNOWN = {
    "age": math.nan,
    "written_age": math.nan,
    "is_plus": False,
    "has_age_unit": False,
    "mature": math.nan,
    "weight": math.nan,
}


def _add_measures(table: pd.DataFrame, rows: Rows, reading: Reading, source: Dataset) -> None:
    problems = Problems()
    table[[*_UNKNOWN]] = pd.DataFrame(_UNKNOWN, index=table.index)
    table["sex_name"] = dataset.constant("", len(table))
    with problems.gather():
        if "age" in rows:
            ages = read_ages(rows, reading, source)
            table[ages.columns] = ages
    with problems.gather():
        if "maturity" in rows:
            table["mature"] = read_maturity(rows, table["length"].to_numpy(), reading, source)
    with problems.gather():
        if "sex" in rows:
            table["sex_name"] = read_sexes(table["sex"], rows.header.name("sex"), reading, source)
    problems.raise_any()
    if "weight" in rows:
        weights = rows.lenient_numbers("weight")
        # The weight of several fish could be their total or their mean.
        table["weight"] = np.where((weights > 0) & (table["count"] == 1), weights, math.nan)


def read_aged(header: Header, reading: Reading, extra: Sequence[str]) -> tuple[Header, Dataset]:
    """Return the header as it was read, and the fish. `extra` columns are kept for filters."""
    detected = header.sheet.detected
    layout = header.shape
    if layout != AGES:
        header = wide.lengthened(header, reading)
    lengths = [repr(header.names[at]) for at in typed_lengths(header, reading).values()]
    header = with_roles(header, reading)
    # With no layout stated, classes are told from single lengths as in any table of records.
    reading = reading.model_copy(update={"layout": None})
    rows = Rows(header, reading, extra, spare=spare.positions(header, header.roles.values()))
    table, source = records.read_rows(rows, reading)
    if source.values != "counts":
        raise InputError.of("aged_not_counts", name=f"Column {header.name('count')!r}")
    if lengths and not reading.length_type:
        fix = flag("column", "length=NAME")
        source.notes.append(
            say("one_of_lengths", names=lengths, name=header.name("length"), fix=fix)
        )
        source.doubts["length"] = say(
            "which_column", names=join_words(lengths), role="length", fix=fix
        )
    _add_measures(table, rows, reading, source)
    spare.keep(table, rows.spare, header, reading, source)
    names = header.names
    if "age" in rows and (table["count"] == 1).all():
        table = one_row_a_fish(table, rows, reading, source)
    if len(table) < len(rows.lines):
        names = [
            "" if re.fullmatch(vocabulary.ANNULUS, roles.squash(name)) else name for name in names
        ]
    for unused in unused_columns(names, header.roles, reading):
        is_filled = unused.fields["role"] in header.roles
        (source.notes if is_filled else source.warnings).append(unused)
    detected["layout"] = layout
    source.fish = table[table["fault"] != dataset.NO_FISH].reset_index(drop=True)
    return header, source
