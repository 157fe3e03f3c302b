"""A row per fish, or per length with a count: observer files, surveys and long frequencies."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from lbar import units
from lbar.arrays import Floats
from lbar.config.source import Reading
from lbar.errors import Problems
from lbar.ingest import dataset, roles, tallies
from lbar.ingest.dataset import Dataset
from lbar.ingest.layouts import classes, counts, measures, spare
from lbar.ingest.layouts.header import Header
from lbar.ingest.layouts.labels import Labels
from lbar.ingest.layouts.rows import Rows
from lbar.ingest.pooled_years import spread_over_years
from lbar.messages import say

# A table is a tally when at most this share of its rows repeat a length.
MOST_REPEATS = 0.05
# The codes by which a survey disowns a haul or a species' record.
_INVALID = {"validity": "0", "haul_validity": "I"}


def _repeats(table: pd.DataFrame, lengths: Floats, more: Sequence[str] = ()) -> float:
    keys = [name for name in ("year", *roles.CATEGORIES, *more) if name in table]
    rows = table[keys].assign(length=lengths).dropna(subset=["year", "length"])
    return float(rows.duplicated().mean()) if len(rows) else 0.0


def _is_tally(table: pd.DataFrame, rows: Rows, lengths: Floats, fish: Floats) -> bool:
    """Whether rows are lengths with their frequencies, and not fish of which a few were alike."""
    if rows.header.format:
        return not rows.header.format.is_by_fish
    if (np.nan_to_num(fish, nan=1.0) != 1).mean() > 0.5:
        return True
    return not rows.is_by_fish and _repeats(table, lengths, ["month", "sample"]) <= MOST_REPEATS


def _add_lengths(
    table: pd.DataFrame, rows: Rows, labels: Labels, fish: Floats, reading: Reading, found: Dataset
) -> bool:
    """Returns whether the rows are a tally."""
    header, known = rows.header, rows.header.format
    stated = roles.stated(header.name("length"), "length") if "length" in rows else {}
    if kind := (known and known.length_type) or stated.get("type"):
        header.sheet.detected["length type"] = kind
    hint = (known and known.labels) or stated.get("binned", "")
    is_told = bool(
        header.shape == "frequencies"
        or reading.labels
        or reading.bin_width
        or (hint and reading.layout is None)
        or np.isfinite(labels.upper).any()
    )
    is_tally = (
        is_told
        or labels.is_plus.any()
        or ("count" in rows and _is_tally(table, rows, labels.lower, fish))
    )
    is_overruled = reading.labels not in (None, "lower") or reading.bin_width
    if not is_overruled and measures.stated_classes(table, rows, labels.lower, found.unit):
        described = "classes as wide as each row states"
    elif is_told or (is_tally and reading.layout is None and not rows.is_by_fish):
        # Only the plainest table of lengths and counts follows the rule of wide ones here.
        is_plain = is_told or (
            header.is_usual("length", reading)
            and header.is_usual("count", reading)
            and not _repeats(table, labels.lower)
        )
        between = "lower" if is_plain else "midpoint"
        rule = classes.rule_for(reading, hint, may_be_exact=not is_told, kind_if_between=between)
        described = classes.add_classes(table, labels, classes.in_fish(fish), rule)
    else:
        table["length"] = labels.lower
        described = "exact lengths" if "count" in rows and not known else ""
    if described:
        header.sheet.detected["labels"] = described
    if "width" in table and table["width"].any() and not known:
        header.sheet.detected["layout"] = "frequencies, long"
    return bool(is_tally)


def _add_weights(table: pd.DataFrame, rows: Rows, reading: Reading, found: Dataset) -> None:
    unit = reading.weight_unit or roles.stated(rows.header.name("weight"), "weight")["unit"]
    if unit:
        weights = rows.lenient_numbers("weight")
        table["weight_kg"] = np.where(weights > 0, weights * units.KILOGRAMS[unit], np.nan)
    else:
        found.doubts["weights"] = say("weight_unit_unstated", name=rows.header.name("weight"))


def _faults(table: pd.DataFrame, rows: Rows) -> pd.Categorical:
    is_unmeasured = table["length_type"] == "no" if "length_type" in table else False
    is_invalid = np.zeros(len(table), dtype=bool)
    for role in _INVALID.keys() & rows.header.roles:
        is_invalid |= rows[role].each(_INVALID[role].__eq__, bool)
    reasons = {
        dataset.IMPOSSIBLE_DATE: table["year"].isna(),
        dataset.NO_LENGTH: table["length"].isna() | (table["length"] == 0) | is_unmeasured,
        dataset.IMPUTED: rows.lenient_numbers("imputed") == 1 if "imputed" in rows else [],
        dataset.NO_FISH: table["abundance"] == 0,
        dataset.SET_ASIDE: is_invalid,
    }
    return dataset.faults(len(table), reasons)


def read_rows(rows: Rows, reading: Reading) -> tuple[pd.DataFrame, Dataset]:
    """Return a row of categories, length and count for each row of data."""
    found, problems = Dataset(), Problems()
    table = pd.DataFrame({"line": rows.lines, **rows.categories(), **rows.ids(), "year": np.nan})
    with problems.gather():
        table = table.assign(**rows.times(reading, found))
    with problems.gather():
        labels, found.unit = measures.read_labels(table, rows, reading)
    with problems.gather():
        fish = counts.read_counts(table, rows, reading) if "count" in rows else np.ones(len(table))
    with problems.gather():
        counts.add_expansion(table, rows)
    problems.raise_any()
    is_tally = _add_lengths(table, rows, labels, fish, reading, found)
    if "count" in rows:
        counts.add_counts(table, rows, fish, reading, found, is_tally=is_tally)
    else:
        table["count"] = table["abundance"] = 1.0
    if "weight" in rows:
        _add_weights(table, rows, reading, found)
    measures.refuse_weight_classes(table, rows)
    table["fault"] = _faults(table, rows)
    return table, found


def _warn_of_lost_counts(table: pd.DataFrame) -> None:
    rows = table[(table["fault"] == "").to_numpy()]
    if len(rows) > 30:
        years = dataset.group_numbers(rows, ["year", *roles.CATEGORIES])
        if tallies.samples_of_tally(rows["length"].to_numpy(), years, {}) is not None:
            text = say("rows_like_classes")
            dataset.remark(table, f"{dataset.WARN}counts", True, text)


def read_records(header: Header, reading: Reading, extra: Sequence[str]) -> Dataset:
    """A large file's unused columns are read only when something suggests that they matter."""
    is_uncounted = "count" not in (*header.roles, *reading.columns)
    if is_uncounted and "n" in header.roles and header.is_usual("n", reading):
        header.roles["count"] = header.roles.pop("n")
    unused = wanted = spare.positions(header)
    may_lack_counts = "count" not in (*header.roles, *reading.columns) and not header.format
    if unused and header.sheet.is_large and not (may_lack_counts and header.starts_like_a_tally()):
        wanted = spare.suggestive(header, reading, unused)
    rows = Rows(header, reading, extra, spare=wanted)
    table, found = read_rows(rows, reading)
    if len(wanted) < len(unused) and spare.may_be_mixed(table):
        rows.read_spare([at for at in unused if len({*header.peek(at)}) <= spare.MOST_WORDS])
    spare.keep(table, rows.spare, header, reading, found)
    if found.could_be and "sample" in table:
        # Hauls are among what may split a frequency table.
        table[dataset.SPARE] = table["sample"].astype(float)
    if may_lack_counts and not header.sheet.is_large:
        _warn_of_lost_counts(table)
    found.lengths = rows.with_rows_set_aside(spread_over_years(table, rows.pooled_years()))
    return found
