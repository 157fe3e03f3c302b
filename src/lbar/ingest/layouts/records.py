"""Read a long table, with a row for each fish or for each length and its count.

Observer files, surveys and long tables of frequencies are all like this. The table is a tally when
its rows are lengths with their frequencies, rather than fish of which a few happened to be alike.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from lbar.config.source import Reading
from lbar.core import limits
from lbar.core.arrays import Floats
from lbar.core.messages import Message, say
from lbar.core.units import KILOGRAMS, MILLIMETRES, parse_unit
from lbar.errors import Problems
from lbar.ingest import dataset, roles
from lbar.ingest.filters import fold
from lbar.ingest.layouts import classes, counts, labels, tallies, unused_columns
from lbar.ingest.layouts.header import Header
from lbar.ingest.layouts.rows import Rows, with_faults

# In a tally, at most this share of the rows repeat a length within their sample.
MOST_REPEATS = 0.05
# How far up its class a label lies, by ICCAT's codes.
_LABEL_POSITIONS = {"ll": 0.0, "cp": 0.5, "ul": 1.0}
_WEIGHT_TYPES = "wgt|weight|kg|rnd|gil|ggt|hdd|(round|whole|gutted|dressed) weight"


def _ask_about_code(rows: Rows, role: str, is_unknown: Any, fix: Message) -> None:
    """Attach a question to the rows whose cell for a role is not understood."""
    if np.any(is_unknown):
        question = say(
            "unknown_code",
            line=rows.lines[is_unknown][0],
            what=role.replace("_", " "),
            cell=rows.quote(rows.cells(role)[is_unknown][0]),
            fix=fix,
        )
        dataset.remark(rows.table, dataset.ASK + role, is_unknown, question)


def _decode(rows: Rows, role: str, meanings: dict[str, float]) -> Floats:
    return rows[role].each(lambda code: meanings.get(fold(code), np.nan))


def refuse_weight_classes(rows: Rows) -> None:
    is_weight = rows.matches("length_type", _WEIGHT_TYPES)
    _ask_about_code(rows, "length_type", is_weight, say("weight_classes"))


def _unit_sizes(rows: Rows, is_measured: Any) -> Floats:
    """Return the size of each row's unit in mm, from the column of units."""
    column = rows["length_unit"]
    sizes = column.each(lambda cell: MILLIMETRES.get(parse_unit(cell) or ""))
    used = np.unique(sizes[is_measured & (sizes > 0)])
    if len(used) == 1 and not rows.header.is_usual("length_unit", rows.reading):
        sizes[rows.matches("length_unit", "")] = used[0]
    fix = say("unknown_length_unit", fix=roles.mapping("length_unit", None))
    if "count" in rows and KILOGRAMS.keys() & map(parse_unit, column.values):
        fix = say("unit_of_counts", name=rows.header.name("count"), fix=fix)
    _ask_about_code(rows, "length_unit", is_measured & np.isnan(sizes), fix)
    return sizes


def settle_unit(rows: Rows, is_measured: Any) -> Floats:
    """Set the source's unit of length, and return the factor that takes each row to it."""
    file_format = rows.format
    if "length_code" in rows:
        by_code = {code: MILLIMETRES[unit] for code, (unit, _) in file_format.length_codes.items()}
        sizes = _decode(rows, "length_code", by_code)
        fix = say("length_codes", name=file_format.name, codes=", ".join(map(repr, by_code)))
        _ask_about_code(rows, "length_code", is_measured & np.isnan(sizes), fix)
    elif "length_unit" in rows:
        sizes = _unit_sizes(rows, is_measured)
    elif file_format.unit and not file_format.is_closed:
        sizes = np.full(len(rows.lines), MILLIMETRES[file_format.unit])
    else:
        rows.source.unit = file_format.unit or rows.header.stated("unit") or None
        return np.ones(len(rows.lines))
    used = np.unique(sizes[is_measured & (sizes > 0)]).tolist()
    unit = next((name for name in MILLIMETRES if used == [MILLIMETRES[name]]), None)
    # Where the file leaves no doubt of its units, the analyst's `unit` is the one to convert to.
    if file_format.name or not unit:
        unit = rows.reading.unit or file_format.unit or unit or "mm"
    rows.source.unit = unit
    return np.nan_to_num(sizes / MILLIMETRES[unit], nan=1.0)


def _tip_lengths(rows: Rows) -> Floats:
    """Return TIP's LENGTH1_MM, or where that is blank, LENGTH1 converted to mm."""
    has_millimetres = "length" in rows
    lengths = rows.numbers("length" if has_millimetres else "raw_length", signed=True)
    rows.source.unit = rows.header.stated("unit") or None
    is_blank = ~(lengths > 0) | (not has_millimetres)
    if "raw_length" in rows and "length_unit" in rows and is_blank.any():
        raw = rows.numbers("raw_length", signed=True)
        is_raw = is_blank & (raw > 0)
        rows.source.unit = "mm"
        return np.where(is_raw, raw * np.nan_to_num(_unit_sizes(rows, is_raw), nan=1.0), lengths)
    return lengths


def _are_rows_fish(rows: Rows) -> bool:
    """Return whether the format or the columns show that rows are fish as they were measured."""
    if rows.header.format:
        return rows.format.is_by_fish
    return "trip" in rows or "date" in rows or "record" in rows


def _has_spans(rows: Rows) -> bool:
    """Return whether labels are ranges or open-ended. Among single fish, ">50" is a lost length."""
    cells = rows["length"].values
    if len(cells) > limits.MAX_LENGTH_CLASSES:
        return False
    texts = [cell for cell in cells if not cell.isdecimal() and rows.parser.value(cell) is None]
    if not texts or not all(map(labels.is_span, texts)):
        return False
    is_tally = "count" in rows and not _are_rows_fish(rows)
    are_ranges = 2 * sum(map(labels.is_range, texts)) > len(cells)
    return is_tally or are_ranges or bool(rows.header.stated("binned"))


def _add_labels(rows: Rows) -> None:
    """Add each row's length or class label as `length`, all in one unit."""
    table = rows.table
    if "raw_length" in rows.format.columns:
        table["length"] = _tip_lengths(rows)
        return
    if _has_spans(rows):
        texts = ["" if rows.parser.is_blank(cell) else cell for cell in rows["length"].values]
        parsed = labels.parse(texts, rows.quote).take(rows["length"].codes)
        table[parsed.columns] = parsed.reset_index(drop=True)
    else:
        if "upper" in rows:
            table["upper"] = rows.numbers("upper")
        table["length"] = rows.numbers("length", signed=True)
    factors = settle_unit(rows, table["length"].to_numpy() > 0)
    if (factors != 1).any():
        for name in {"length", "upper"} & {*table}:
            table[name] = (table[name] * factors).round(9)


def _add_stated_classes(rows: Rows) -> None:
    """Replace each label by its class's midpoint, where each row states its class's width."""
    if "length_code" in rows:
        by_code = {code: width for code, (_, width) in rows.format.length_codes.items()}
        widths = _decode(rows, "length_code", by_code) / MILLIMETRES[rows.source.unit or "mm"]
    else:
        widths = rows.numbers("width")
    table = rows.table
    table["width"] = np.nan_to_num(widths)
    positions: Floats | float = 0
    if "label_kind" in rows:
        positions = _decode(rows, "label_kind", _LABEL_POSITIONS)
        _ask_about_code(rows, "label_kind", np.isnan(positions), say("label_codes"))
    midpoints = table["length"] + (0.5 - np.nan_to_num(positions)) * table["width"]
    table["length"] = midpoints.round(9).where(table["length"] >= 0)


def _share_repeated(table: pd.DataFrame, *keys: str) -> float:
    """Return the share of rows that repeat a length within their year, categories and `keys`."""
    measured = table.filter([*counts.BY_YEAR, *keys, "length"]).dropna(subset=["year", "length"])
    return measured.duplicated().sum() / max(len(measured), 1)


def _is_tally(rows: Rows) -> bool:
    """Return whether the format, the counts or the lack of repeated lengths shows a tally."""
    if "count" not in rows:
        return False
    if rows.header.format:
        return not rows.format.is_by_fish
    if (rows.table["abundance"].fillna(1) != 1).mean() > 0.5:
        return True
    if _are_rows_fish(rows):
        return False
    return _share_repeated(rows.table, "month", "sample") <= MOST_REPEATS


def _settle_lengths(rows: Rows, reading: Reading) -> bool:
    """Decide whether the lengths are exact or name classes, and return whether it is a tally."""
    header = rows.header
    table = rows.table
    if length_type := rows.format.length_type or header.stated("type"):
        rows.detected["length type"] = length_type
    stated_kind = rows.format.labels or header.stated("binned")
    are_classes = bool(
        header.shape == "frequencies"
        or reading.labels
        or reading.bin_width
        or (stated_kind and not reading.layout)
        or ("upper" in table and table["upper"].notna().any())
    )
    is_tally = are_classes or any(table.get("is_plus_group", [])) or _is_tally(rows)
    states_widths = "length_code" in rows or "width" in rows
    if states_widths and reading.labels in (None, "lower") and not reading.bin_width:
        _add_stated_classes(rows)
        rows.detected["labels"] = "classes as wide as each row states"
    elif are_classes or (is_tally and not reading.layout and not _are_rows_fish(rows)):
        hints = classes.Hints(reading, stated_kind, may_be_exact=not are_classes)
        # Only the plainest table of lengths and counts reads 21, 23, 25 as a wide table does.
        if not are_classes and (
            not header.is_usual("length", reading)
            or not header.is_usual("count", reading)
            or _share_repeated(table)
        ):
            hints.kind_if_between = "midpoint"
        fish = classes.fish_measured(table["abundance"].to_numpy())
        rows.detected["labels"] = classes.add_classes(table, fish, hints)
        if table["width"].any() and not header.format:
            rows.detected["layout"] = "frequencies, long"
    elif "count" in rows and not header.format:
        rows.detected["labels"] = "exact lengths"
    return is_tally


def read_rows(rows: Rows, reading: Reading) -> tuple[pd.DataFrame, dataset.Dataset]:
    """Return each row's categories, time, length and count, and what else the rows show."""
    problems = Problems()
    for add_columns in (Rows.add_times, _add_labels, counts.add_abundance, counts.add_expansion):
        with problems.gather():
            add_columns(rows)
    problems.raise_any()
    table = rows.table
    is_tally = _settle_lengths(rows, reading)
    if "count" in rows:
        counts.add_counts(rows, is_tally=is_tally)
    if "weight" in rows:
        name = rows.header.name("weight")
        if unit := reading.weight_unit or roles.stated(name, "weight")["unit"]:
            weights = rows.lenient_numbers("weight")
            table["weight_kg"] = np.where(weights > 0, weights * KILOGRAMS[unit], np.nan)
        else:
            rows.source.doubts["weights"] = say("weight_unit_unstated", name=name)
    refuse_weight_classes(rows)
    if "imputed" in rows:
        table["is_imputed"] = rows.lenient_numbers("imputed") == 1
    # These are the codes by which DATRAS disowns a species' record or a haul.
    table["is_unused"] = rows.matches("validity", "0") | rows.matches("haul_validity", "I")
    rows.table = with_faults(table)
    return rows.table, rows.source


def read_records(header: Header, reading: Reading, extra: Sequence[str]) -> dataset.Dataset:
    """Read a long table. `extra` names the further columns that filters need."""
    is_uncounted = "count" not in (*header.roles, *reading.columns)
    if is_uncounted and "n" in header.roles and header.is_usual("n", reading):
        header.roles["count"] = header.roles.pop("n")
        is_uncounted = False
    may_lack_counts = is_uncounted and not header.format
    # A large file's unused columns are loaded only when something suggests that they matter.
    unused = checked = unused_columns.positions(header)
    if unused and header.sheet.is_large and not (may_lack_counts and header.starts_like_a_tally()):
        wanted = unused_columns.open_roles(header, reading)
        checked = [at for at in unused if unused_columns.suggested_role(header, at) in wanted]
    rows = Rows(header, reading, extra, spare=checked)
    table, source = read_rows(rows, reading)
    unchecked = [at for at in unused if at not in checked and unused_columns.is_coded(header, at)]
    if unchecked and unused_columns.may_be_mixed(table):
        body = header.sheet.body(header.row, unchecked)
        data_rows = np.searchsorted(body.lines, rows.lines)
        rows.spare |= {at: column.take(data_rows) for at, column in body.columns.items()}
    unused_columns.keep(table, rows.spare, header, reading, source)
    if source.could_be and "sample" in table:
        # Hauls are among the columns that may split a tally into samples.
        table[dataset.SPARE] = table["sample"].astype(float)
    if may_lack_counts and not header.sheet.is_large:
        usable = table[table["fault"] == ""]
        lengths = usable["length"].to_numpy()
        years = dataset.group_numbers(usable, counts.BY_YEAR)
        is_tally = len(usable) > 30 and tallies.samples_of_tally(lengths, years) is not None
        rows.warn("counts", is_tally, say("rows_like_classes"))
    return rows.finish(table)
