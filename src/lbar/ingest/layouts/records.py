"""Read a long table, with a row for each fish or for each length and its count.

Observer files, surveys and long tables of frequencies are all like this. The table is a "tally" if
each row is a length with its frequency. Otherwise each row is one fish, or a few identical fish. A
label is the number or text that names a length class. A role is what a column holds, and `"count"
in rows` asks whether any column has that role. Most functions here add columns to `rows.table` in
place. TIP is NOAA's Trip Interview Program.

A row's `abundance` is its weight in a mean, and its `count` is the number of fish measured, which
gives the sample size. The two are equal in a table of counts. Raised numbers and proportions give
only the abundance, unless the table also has sample sizes. A row's `expansion` is a raising factor
that screening may apply to its abundance.
"""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from lbar.core import limits
from lbar.core.arrays import Bools, Floats, Ints
from lbar.core.messages import Message, say
from lbar.core.units import KILOGRAMS, MILLIMETRES, parse_unit
from lbar.errors import InputError, Problems
from lbar.ingest import dataset, roles
from lbar.ingest.dataset import group_numbers
from lbar.ingest.filters import fold
from lbar.ingest.layouts import classes, tallies, unused_columns
from lbar.ingest.layouts.header import AGES, Header
from lbar.ingest.layouts.rows import Rows, with_faults

# Nobody measures more fish of one stock in a year, so larger totals have been raised.
MOST_FISH_MEASURED = 500_000
# Sample sizes that change more often than once in this many rows are given class by class.
FEWEST_ROWS_A_SAMPLE = 2.5
BY_YEAR = ("year", *roles.CATEGORIES)
_BY_SAMPLE = (*BY_YEAR, "month", "time", "trip", "sample")
# InterCatch's numbers may be in thousands or millions.
_MULTIPLIERS = {"k": 1e3, "m": 1e6}
# In a tally, at most this share of the rows repeat a length within their sample.
MOST_REPEATS = 0.05
# How far up its class a label lies, by ICCAT's codes.
_LABEL_POSITIONS = {"ll": 0.0, "cp": 0.5, "ul": 1.0}
_WEIGHT_TYPES = "wgt|weight|kg|rnd|gil|ggt|hdd|(round|whole|gutted|dressed) weight"


def _are_percentages(totals: Floats) -> Bools:
    return np.isclose(totals, 100, atol=1.5)


def are_shares(totals: Floats) -> Bools:
    """Return which totals are 1 or 100, to within the rounding of their parts."""
    return np.isclose(totals, 1, atol=0.03) | _are_percentages(totals)


def settle_counts(
    rows: Rows, table: pd.DataFrame, sizes: Floats | None, samples: Ints, name: str = ""
) -> None:
    """Add `count` to `table`, and record whether its values are counts, raised or proportions.

    `samples` gives each row's sample number, and `sizes` the fish measured in that row's sample.
    Each size is shared among the sample's rows in proportion to `abundance`. With no sizes, `count`
    is the abundance for counts and NaN otherwise. `name` is the name of the column of values.

    Proportions in `abundance` are also scaled up to their sample's size, where that is known.
    """
    stated_kind = rows.reading.values or rows.format.values
    abundance = table["abundance"].to_numpy()
    totals = np.bincount(samples, abundance).astype(float)[samples]
    is_whole = np.allclose(abundance, abundance.round(), 0, 1e-6, equal_nan=True)
    if stated_kind:
        kind = stated_kind
    elif re.match("(?i)prop|percent", name) or (
        not is_whole and are_shares(totals[totals > 0]).all()
    ):
        kind = "proportions"
    elif not is_whole or "raised" in name.casefold() or totals.max() > MOST_FISH_MEASURED:
        kind = "raised"
    else:
        kind = "counts"
    rows.source.values = rows.detected["values"] = kind
    if sizes is None:
        table["count"] = abundance if kind == "counts" else np.nan
        return
    table["count"] = counts = sizes * abundance / np.where(totals > 0, totals, 1)
    has_fractions = np.bincount(samples, abundance % 1)[samples] > 0
    all_are_percentages = samples.any() and _are_percentages(totals[totals > 0]).all()
    is_share = are_shares(totals) & (has_fractions | all_are_percentages) & (not stated_kind)
    # Proportions do not show how large a sample was. In a year that has any, every sample is
    # weighted by its number of fish measured.
    weighs_as_size = table["year"].isin(table["year"][is_share]) | (kind == "proportions")
    table["abundance"] = np.where(weighs_as_size & (counts > 0), counts, abundance)


def _is_sample_size(table: pd.DataFrame, counts: Floats) -> bool:
    """Return whether `counts` is really a sample size: the rows in each row's year or sample."""
    groupings = (group_numbers(table, keys) for keys in (["year"], BY_YEAR, _BY_SAMPLE))
    return bool(np.nanmedian(counts) > 3) and any(
        (np.bincount(groups)[groups] == counts).mean() > 0.9 for groups in groupings
    )


def _add_abundance(rows: Rows) -> None:
    """Set `abundance` from the column of counts, or to 1 if there is no such column.

    Raise InputError if the column seems to hold weights, serial numbers or sample sizes.
    """
    if "count" not in rows:
        rows.table["abundance"] = rows.table["count"] = 1.0
        return
    rows.table["abundance"] = counts = rows.numbers("count")
    name = rows.header.name("count")
    if rows.format:
        return
    if re.search(roles.MASS, name.casefold()) and not rows.reading.values:
        raise InputError.of("counts_are_weights", name=name)
    if "count" in rows.reading.columns or len(counts) <= 10 or np.isnan(counts).all():
        return
    is_serial = tallies.is_serial(counts)
    if is_serial or _is_sample_size(rows.table, counts):
        raise InputError.of(
            "counts_doubtful",
            name=name,
            what="a serial number" if is_serial else "the sample size",
            fix=roles.mapping("count", None),
            other_fix=roles.mapping("count", name),
        )


def _samples_of_sizes(table: pd.DataFrame, sizes: Floats) -> Ints:
    """Return each row's sample number, for a table in which a year has several sample sizes.

    If the size changes on almost every row, it is given by class, and each row is its own sample.
    """
    samples = group_numbers(table.assign(size=sizes), [*_BY_SAMPLE, "size"])
    is_by_class = len(table) < FEWEST_ROWS_A_SAMPLE * (samples.max() + 1)
    return np.arange(len(table)) if is_by_class else samples


def _add_haul_counts(rows: Rows) -> None:
    """Convert DATRAS numbers per hour to numbers per haul, and cap `count` at the fish measured."""
    table = rows.table
    if "minutes" in rows:
        hours = rows.numbers("minutes") / 60
        # Hauls of type C give numbers per hour, already raised.
        table["abundance"] *= np.where(rows.matches("data_type", "C") & (hours > 0), hours, 1)
    table["count"] = table["abundance"]
    if "measured" in rows:
        fractions = rows["fraction"].codes if "fraction" in rows else 0
        samples = group_numbers(table.assign(fraction=fractions), [*_BY_SAMPLE, "fraction"])
        share = rows.numbers("measured") / table["count"].groupby(samples).transform("sum")
        table["count"] *= share.where(share.between(0, 1, "neither"), 1)


def _add_counts(rows: Rows, *, is_tally: bool) -> None:
    """Settle each row's `abundance` and `count`. A blank is one fish, or none in a tally."""
    table = rows.table
    name = rows.header.name("count")
    if rows.format.is_by_fish:
        table["count"] = table["abundance"] = table["abundance"].fillna(1)
        return
    if not is_tally:
        rows.warn("counts", table["abundance"].isna(), say("blank_counts", name=name))
    table["abundance"] = table["abundance"].fillna(0 if is_tally else 1)
    if "multiplier" in rows:
        table["abundance"] *= rows["multiplier"].each(
            lambda code: _MULTIPLIERS.get(code.lower(), 1)
        )
    sizes = None
    samples = group_numbers(table, BY_YEAR)
    if "n" in rows:
        sizes = rows.numbers("n")
        if tallies.varies_within(samples, sizes):
            samples = _samples_of_sizes(table, sizes)
        # A size that is repeated on a sample's rows is counted once.
        table["n_group"] = samples
    settle_counts(rows, table, sizes, samples, name)
    if rows.format.values == rows.source.values == "counts":
        _add_haul_counts(rows)


def add_expansion(rows: Rows) -> None:
    """Add the raising factors, from their column or from the weights of a catch and its sample."""
    if "expansion" in rows:
        factors = rows.numbers("expansion")
    elif "whole_weight" in rows and "sample_weight" in rows:
        sampled = rows.numbers("sample_weight", signed=True)
        factors = rows.numbers("whole_weight", signed=True) / np.where(sampled > 0, sampled, np.nan)
    else:
        return
    # A survey's catch with no raising factor was measured in full, so its factor is 1.
    is_survey = rows.format and not rows.format.is_by_fish
    rows.table["expansion"] = np.where(factors > 0, factors, 1.0) if is_survey else factors


def _ask_about_code(rows: Rows, role: str, is_unknown: Any, fix: Message) -> None:
    """Attach a question to the rows whose cell for a role is not understood.

    The question is raised as an error for any stock that uses those rows. `fix` is the advice.
    """
    if np.any(is_unknown):
        question = say(
            "unknown_code",
            line=rows.lines[is_unknown][0],
            what=role.replace("_", " "),
            cell=rows.quote(rows.cells(role)[is_unknown][0]),
            fix=fix,
        )
        dataset.remark(rows.table, dataset.ASK + role, is_unknown, question)


def ask_about_weight_classes(rows: Rows) -> None:
    """Attach a question to the rows whose type of length is really a weight."""
    is_weight = rows.matches("length_type", _WEIGHT_TYPES)
    _ask_about_code(rows, "length_type", is_weight, say("weight_classes"))


def _unit_sizes(rows: Rows, is_measured: Any) -> Floats:
    """Return the millimetres in each row's unit of length, such as 10 for cm, or NaN if unknown.

    Rows that `is_measured` marks get a question for the analyst if their unit is unknown.
    """
    codes = rows.format.units_by_code
    role = "length_code" if "length_code" in rows else "length_unit"
    sizes = rows[role].each(
        lambda cell: MILLIMETRES.get(codes.get(fold(cell)) or parse_unit(cell) or "")
    )
    fix = say("unknown_length_unit", fix=roles.mapping("length_unit", None))
    if codes:
        fix = say("length_codes", name=rows.format.name, codes=", ".join(map(repr, codes)))
    _ask_about_code(rows, role, is_measured & np.isnan(sizes), fix)
    return sizes


def settle_unit(rows: Rows, is_measured: Any) -> Floats:
    """Set the source's unit of length, and return the factor that takes each row to it.

    Only the units of the rows that `is_measured` marks are considered.
    """
    file_format = rows.format
    if "length_code" in rows or "length_unit" in rows:
        sizes = _unit_sizes(rows, is_measured)
    elif file_format.unit and not file_format.is_closed:
        sizes = np.full(len(rows.lines), MILLIMETRES[file_format.unit])
    else:
        rows.source.unit = file_format.unit or roles.unit_in(rows.header.length_name)
        return np.ones(len(rows.lines))
    used = np.unique(sizes[is_measured & (sizes > 0)]).tolist()
    unit = next((name for name in MILLIMETRES if used == [MILLIMETRES[name]]), None)
    # Where the file leaves no doubt of its units, the analyst's `unit` is the one to convert to.
    if file_format or not unit:
        unit = rows.reading.unit or file_format.unit or unit or "mm"
    rows.source.unit = unit
    return np.nan_to_num(sizes / MILLIMETRES[unit], nan=1.0)


def _tip_lengths(rows: Rows) -> Floats:
    """Return TIP's LENGTH1_MM, or where that is blank, LENGTH1 converted to mm."""
    lengths = rows.numbers("length" if "length" in rows else "raw_length", signed=True)
    rows.source.unit = roles.unit_in(rows.header.length_name)
    is_blank = ~(lengths > 0) | ("length" not in rows)
    if "raw_length" in rows and "length_unit" in rows and is_blank.any():
        raw = rows.numbers("raw_length", signed=True)
        is_raw = is_blank & (raw > 0)
        rows.source.unit = "mm"
        return np.where(is_raw, raw * np.nan_to_num(_unit_sizes(rows, is_raw), nan=1.0), lengths)
    return lengths


def _are_rows_fish(rows: Rows) -> bool:
    """Return whether the format or the columns show that rows are fish as they were measured."""
    if rows.format:
        return rows.format.is_by_fish
    return "trip" in rows or "date" in rows or "record" in rows


def _has_spans(rows: Rows) -> bool:
    """Return whether the length column has ranges (20-24) or open-ended classes (40+).

    Among single fish, a cell such as ">50" is not a class. It is a length that was not recorded.
    """
    cells = rows["length"].values
    if len(cells) > limits.MAX_LENGTH_CLASSES:
        return False
    texts = [cell for cell in cells if not cell.isdecimal() and rows.parser.value(cell) is None]
    if not texts or not all(map(classes.is_span, texts)):
        return False
    is_tally = "count" in rows and not _are_rows_fish(rows)
    are_ranges = 2 * sum(map(classes.is_range, texts)) > len(cells)
    return is_tally or are_ranges or bool(roles.label_in(rows.header.length_name))


def add_parsed_labels(rows: Rows, is_no_label: Callable[[str], object]) -> None:
    """Add the `length`, `upper` and `is_plus_group` that each row's class label gives.

    Cells for which `is_no_label` is true are treated as blank.
    """
    texts = ["" if is_no_label(cell) else cell for cell in rows["length"].values]
    parsed = classes.parse_labels(texts, rows.quote).take(rows["length"].codes)
    rows.table[parsed.columns] = parsed.reset_index(drop=True)


def _add_labels(rows: Rows) -> None:
    """Add each row's length or class label as `length`, all in one unit."""
    table = rows.table
    if "raw_length" in rows.format.columns:
        table["length"] = _tip_lengths(rows)
        return
    if _has_spans(rows):
        add_parsed_labels(rows, rows.parser.is_blank)
    else:
        table["length"] = rows.numbers("length", signed=True)
    if "upper" in rows:
        table["upper"] = rows.numbers("upper")
    factors = settle_unit(rows, table["length"] > 0)
    if (factors != 1).any():
        for name in {"length", "upper"} & {*table}:
            table[name] = (table[name] * factors).round(9)


def _add_stated_classes(rows: Rows) -> None:
    """Replace each label by its class's midpoint, where each row states its class's width."""
    if "length_code" in rows:
        widths = rows["length_code"].each(lambda code: rows.format.widths_by_code.get(fold(code)))
        widths /= MILLIMETRES[rows.source.unit or "mm"]
    else:
        widths = rows.numbers("width")
    table = rows.table
    table["width"] = np.nan_to_num(widths)
    positions = 0.0
    if "label_kind" in rows:
        positions = rows["label_kind"].each(lambda code: _LABEL_POSITIONS.get(fold(code)))
        _ask_about_code(rows, "label_kind", np.isnan(positions), say("label_codes"))
    midpoints = table["length"] + (0.5 - np.nan_to_num(positions)) * table["width"]
    table["length"] = midpoints.round(9).where(table["length"] >= 0)


def _share_repeated(table: pd.DataFrame, *keys: str) -> float:
    """Return the share of rows that repeat a length within their year, categories and `keys`."""
    measured = table.filter([*BY_YEAR, *keys, "length"]).dropna(subset=["year", "length"])
    return measured.duplicated().sum() / max(len(measured), 1)


def _is_tally(rows: Rows) -> bool:
    """Return whether the format, the counts or the lack of repeated lengths shows a tally."""
    if "count" not in rows:
        return False
    if rows.format:
        return not rows.format.is_by_fish
    if (rows.table["abundance"].fillna(1) != 1).mean() > 0.5:
        return True
    return (
        not _are_rows_fish(rows) and _share_repeated(rows.table, "month", "sample") <= MOST_REPEATS
    )


def _settle_lengths(rows: Rows) -> bool:
    """Decide whether the lengths are exact or name classes, and return whether it is a tally.

    For classes, `length` in `rows.table` becomes the midpoint, and `width` is added.
    """
    header = rows.header
    reading = rows.reading
    table = rows.table
    stated_kind = rows.format.labels or roles.label_in(header.length_name)
    # A stated layout, other than "frequencies" or "ages", says that the lengths are as measured.
    is_stated_exact = reading.layout and header.shape != AGES
    are_classes = bool(
        header.shape == "frequencies"
        or reading.labels
        or reading.bin_width
        or (stated_kind and not is_stated_exact)
        or np.isfinite(table.get("upper", [])).any()
    )
    is_tally = are_classes or any(table.get("is_plus_group", [])) or _is_tally(rows)
    states_widths = "length_code" in rows or "width" in rows
    if states_widths and reading.labels in (None, "lower") and not reading.bin_width:
        _add_stated_classes(rows)
        rows.detected["labels"] = "classes as wide as each row states"
    elif are_classes or (is_tally and not is_stated_exact and not _are_rows_fish(rows)):
        hints = classes.Hints(reading, stated_kind, may_be_exact=not are_classes)
        # Labels such as 21, 23, 25 are lower edges, as in a wide table, only if the columns have
        # usual names and no length repeats. Otherwise they are taken as midpoints.
        is_plain = header.is_usual("length") and header.is_usual("count")
        if not are_classes and (not is_plain or _share_repeated(table)):
            hints.kind_if_between = "midpoint"
        rows.detected["labels"] = classes.add_classes(table, table["abundance"], hints)
        if table["width"].any() and not rows.format and header.shape != AGES:
            rows.detected["layout"] = "frequencies, long"
    elif "count" in rows and not rows.format:
        rows.detected["labels"] = "exact lengths"
    return is_tally


def read_rows(rows: Rows) -> pd.DataFrame:
    """Return each row's categories, time, length and count."""
    problems = Problems()
    for add_columns in (Rows.add_times, _add_labels, _add_abundance, add_expansion):
        with problems.gather():
            add_columns(rows)
    problems.raise_any()
    table = rows.table
    is_tally = _settle_lengths(rows)
    if "count" in rows:
        _add_counts(rows, is_tally=is_tally)
    if name := rows.header.name("weight"):
        if unit := rows.reading.weight_unit or roles.unit_in(name, KILOGRAMS):
            weights = rows.lenient_numbers("weight")
            table["weight_kg"] = np.where(weights > 0, weights * KILOGRAMS[unit], np.nan)
        else:
            rows.source.doubts["weights"] = say("weight_unit_unstated", name=name)
    ask_about_weight_classes(rows)
    if "imputed" in rows:
        table["is_imputed"] = rows.lenient_numbers("imputed") == 1
    # DATRAS marks an invalid species record with 0, and an invalid haul with I.
    table["is_unused"] = rows.matches("validity", "0") | rows.matches("haul_validity", "I")
    rows.table = with_faults(table)
    return rows.table


def read_records(header: Header) -> dataset.Dataset:
    """Read a long table."""
    # With no other column of counts, a column such as `n` is the count and not the sample size.
    if "count" not in header.settled_roles and header.is_usual("n") and "n" in header.roles:
        header.roles["count"] = header.roles.pop("n")
    may_lack_counts = "count" not in header.settled_roles and not header.format
    # A large file's unused columns are loaded only when something suggests that they matter.
    unused = checked = unused_columns.positions(header)
    if unused and header.sheet.is_large and not (may_lack_counts and header.starts_like_a_tally()):
        wanted = unused_columns.open_roles(header)
        checked = [at for at in unused if unused_columns.suggested_role(header, at) in wanted]
    rows = Rows(header, checked)
    table = read_rows(rows)
    unchecked = [at for at in unused if at not in checked and unused_columns.is_coded(header, at)]
    if unchecked and unused_columns.may_be_mixed(table):
        body = header.sheet.body(header.row, unchecked)
        data_rows = np.searchsorted(body.lines, rows.lines)
        rows.spare |= {at: column.take(data_rows) for at, column in body.columns.items()}
    unused_columns.keep(rows)
    if rows.source.could_be and "sample" in table:
        # Offer the sample or haul number to the checks on unused columns too, since it may be what
        # splits a tally into samples. The bare prefix serves as its column's name.
        table[dataset.SPARE] = table["sample"].astype(float)
    if may_lack_counts and not header.sheet.is_large:
        usable = table[table["fault"] == ""]
        lengths = usable["length"].to_numpy()
        years = group_numbers(usable, BY_YEAR)
        is_tally = len(usable) > 30 and tallies.samples_of_tally(lengths, years) is not None
        rows.warn("counts", is_tally, say("rows_like_classes"))
    return rows.finish(table)
