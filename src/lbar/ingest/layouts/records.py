"""A row per fish, or per length with a count: observer files, surveys and long frequencies.

The lengths in a row of records: their unit, their type and the class that they stand for.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from lbar.config.source import Reading
from lbar.core import limits, units
from lbar.core.arrays import Floats
from lbar.core.messages import Message, say
from lbar.errors import Problems
from lbar.ingest import dataset, roles
from lbar.ingest.dataset import Dataset
from lbar.ingest.dates import spread_over_years
from lbar.ingest.filters import fold
from lbar.ingest.layouts import classes, counts, labels, tallies, unused_columns
from lbar.ingest.layouts.header import Header
from lbar.ingest.layouts.labels import Labels
from lbar.ingest.layouts.rows import Rows

# Where a label lies in its class, by ICCAT's codes.
_LABEL_POSITIONS = {"ll": 0.0, "cp": 0.5, "ul": 1.0}
_WEIGHT_TYPES = re.compile("wgt|weight|kg|rnd|gil|ggt|hdd|(round|whole|gutted|dressed) weight")


def _ask_about(table: pd.DataFrame, rows: Rows, role: str, is_bad: Any, fix: Message) -> None:
    if len(bad := np.flatnonzero(is_bad)):
        text = rows[role].values[rows[role].codes[bad[0]]]
        what, line = role.replace("_", " "), rows.lines[bad[0]]
        question = say("unknown_code", line=line, what=what, cell=rows.quote(text), fix=fix)
        dataset.remark(table, dataset.ASK + role, is_bad, question)


def _millimetres(table: pd.DataFrame, rows: Rows, reading: Reading, needed: Any) -> Floats:
    """The size of each row's unit, by the column of units."""
    column = rows["length_unit"]
    size = column.each(lambda text: units.MILLIMETRES.get(units.parse_unit(text) or "", np.nan))
    known = np.unique(size[needed & np.isfinite(size)])
    if len(known) == 1 and not rows.header.is_usual("length_unit", reading):
        size[column.each(lambda text: not text, bool)] = known[0]
    fix = say("unknown_length_unit", fix=roles.mapping("length_unit", None))
    if "count" in rows and any(units.parse_unit(text) in units.KILOGRAMS for text in column.values):
        fix = say("unit_of_counts", name=rows.header.name("count"), fix=fix)
    _ask_about(table, rows, "length_unit", needed & np.isnan(size), fix)
    return size


def unit_factors(
    table: pd.DataFrame, rows: Rows, reading: Reading, needed: Any
) -> tuple[Floats, str | None]:
    """What takes each row's length to one unit, and that unit. `needed` marks the rows with one."""
    known = rows.header.format
    if known and "length_code" in rows:
        spans = {code: units.MILLIMETRES[unit] for code, (unit, _) in known.length_codes.items()}
        size = rows["length_code"].each(lambda text: spans.get(fold(text), np.nan))
        fix = say("length_codes", name=known.name, codes=", ".join(map(repr, spans)))
        _ask_about(table, rows, "length_code", needed & np.isnan(size), fix)
    elif "length_unit" in rows:
        size = _millimetres(table, rows, reading, needed)
    elif known and known.unit and not known.is_closed:
        size = np.full(len(table), units.MILLIMETRES[known.unit])
    else:
        name = rows.header.name("length") if "length" in rows else ""
        return np.ones(len(table)), (known and known.unit) or roles.stated(name, "length")["unit"]
    used = np.unique(size[needed & np.isfinite(size)])
    unit = next((name for name, mm in units.MILLIMETRES.items() if [mm] == used.tolist()), None)
    # Where the file leaves no doubt of its units, `unit` is the one to convert them to.
    if known or not unit:
        unit = reading.unit or (known and known.unit) or unit or "mm"
    return np.nan_to_num(size / units.MILLIMETRES[unit], nan=1.0), unit


def _tip_lengths(table: pd.DataFrame, rows: Rows, reading: Reading) -> tuple[Floats, str | None]:
    has_own = "length" in rows
    values = rows.numbers("length", signed=True) if has_own else np.full(len(table), np.nan)
    lacking = ~(values > 0)
    if "raw_length" in rows and "length_unit" in rows and lacking.any():
        raw = rows.numbers("raw_length", signed=True)
        size = np.nan_to_num(_millimetres(table, rows, reading, lacking & (raw > 0)), nan=1.0)
        return np.where(lacking & (raw > 0), raw * size, values), "mm"
    if not has_own:
        return rows.numbers("raw_length", signed=True), None
    return values, roles.stated(rows.header.name("length"), "length")["unit"] or None


def _is_missing(text: str, rows: Rows) -> bool:
    number = rows.parser.value(text)
    return number is not None and np.isnan(number)


def _has_spans(rows: Rows) -> bool:
    """Whether some labels are ranges or open-ended. Among single fish, ">50" is a lost length."""
    texts = rows["length"].values
    if len(texts) > limits.MAX_LENGTH_CLASSES:
        return False
    others = [text for text in texts if not text.isdecimal() and rows.parser.value(text) is None]
    if not others or not all(map(labels.is_span, others)):
        return False
    is_tally = "count" in rows and not rows.is_by_fish
    is_binned = roles.stated(rows.header.name("length"), "length")["binned"]
    return bool(is_tally or is_binned or 2 * sum(map(labels.is_range, others)) > len(texts))


def read_labels(table: pd.DataFrame, rows: Rows, reading: Reading) -> tuple[Labels, str | None]:
    """Each row's length or class label, and their unit."""
    if rows.header.format and "raw_length" in rows.header.format.columns:
        values, unit = _tip_lengths(table, rows, reading)
        return Labels.of(values), unit
    column = rows["length"]
    if _has_spans(rows):
        texts = ["" if _is_missing(text, rows) else text for text in column.values]
        found = labels.parse(texts, rows.quote).take(column.codes)
    else:
        upper = rows.numbers("upper") if "upper" in rows else None
        found = Labels.of(rows.numbers("length", signed=True), upper)
    factor, unit = unit_factors(table, rows, reading, found.lower > 0)
    if (factor != 1).any():
        found = Labels((found.lower * factor).round(9), found.upper * factor, found.is_plus)
    return found, unit or None


def stated_classes(table: pd.DataFrame, rows: Rows, lower: Floats, unit: str | None) -> bool:
    """Set `length` and `width` where each row states its class's width. Returns whether they do."""
    known = rows.header.format
    if known and "length_code" in rows:
        size = units.MILLIMETRES[unit or "mm"]
        spans = {code: mm / size for code, (_, mm) in known.length_codes.items()}
        width = rows["length_code"].each(lambda text: spans.get(fold(text), 0.0))
    elif "width" in rows:
        width = np.nan_to_num(rows.numbers("width"))
    else:
        return False
    position = np.zeros(len(table))
    if "label_kind" in rows:
        position = rows["label_kind"].each(lambda text: _LABEL_POSITIONS.get(text.lower(), np.nan))
        _ask_about(table, rows, "label_kind", np.isnan(position), say("label_codes"))
    middle = lower + (0.5 - np.nan_to_num(position)) * width
    table["length"], table["width"] = np.where(lower >= 0, middle.round(9), np.nan), width
    return True


def refuse_weight_classes(table: pd.DataFrame, rows: Rows) -> None:
    if "length_type" in rows:
        is_weight = rows["length_type"].each(
            lambda text: _WEIGHT_TYPES.fullmatch(text.lower()), bool
        )
        fix = say("weight_classes")
        _ask_about(table, rows, "length_type", is_weight, fix)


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
    if not is_overruled and stated_classes(table, rows, labels.lower, found.unit):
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
        labels, found.unit = read_labels(table, rows, reading)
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
    refuse_weight_classes(table, rows)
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
    unused = wanted = unused_columns.positions(header)
    may_lack_counts = "count" not in (*header.roles, *reading.columns) and not header.format
    if unused and header.sheet.is_large and not (may_lack_counts and header.starts_like_a_tally()):
        wanted = unused_columns.suggestive(header, reading, unused)
    rows = Rows(header, reading, extra, spare=wanted)
    table, found = read_rows(rows, reading)
    if len(wanted) < len(unused) and unused_columns.may_be_mixed(table):
        rows.read_spare(
            [at for at in unused if len({*header.peek(at)}) <= unused_columns.MOST_WORDS]
        )
    unused_columns.keep(table, rows.spare, header, reading, found)
    if found.could_be and "sample" in table:
        # Hauls are among what may split a frequency table.
        table[dataset.SPARE] = table["sample"].astype(float)
    if may_lack_counts and not header.sheet.is_large:
        _warn_of_lost_counts(table)
    found.lengths = rows.with_rows_set_aside(spread_over_years(table, rows.pooled_years()))
    return found
