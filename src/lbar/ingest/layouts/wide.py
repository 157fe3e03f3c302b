"""Read a wide table, with a column for each length class or for each year or date.

Each cell that holds fish becomes a row of the table of lengths. A table that has Stock Synthesis's
columns for length compositions is read by that model's rules for sexes and for unused rows.
"""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from lbar.config.source import Reading
from lbar.core import limits
from lbar.core.arrays import Floats, Ints
from lbar.core.messages import say
from lbar.errors import InputError, Problems
from lbar.ingest import dates, roles
from lbar.ingest.containers.sheet import Column
from lbar.ingest.dataset import SPARE, Dataset, group_numbers
from lbar.ingest.layouts import counts, labels, records, unused_columns
from lbar.ingest.layouts.classes import Hints, add_classes, fish_measured
from lbar.ingest.layouts.header import Header
from lbar.ingest.layouts.rows import Rows, category, respelled, with_faults
from lbar.ingest.numbers import rough_numbers

_PARTITIONS = {"0": "whole catch", "1": "discarded", "2": "retained"}
_SEX_BY_CODE = {"0": "unsexed", "1": "female", "2": "male", "3": ""}
_SEX_BY_LETTER = {"f": "female", "m": "male", "u": "unsexed"}
# Two cells hold different fish if they differ in any of these.
_CELL_KEYS = (
    *counts.BY_YEAR, "month", "time", "trip", "vessel", "sample", "partition", "length_type",
    "block", "label",
)  # fmt: skip


def _find_key_column(header: Header, role: str, positions: Sequence[int]) -> None:
    """Find the column of years or of classes by its cells, among those before the numbers."""
    if role in header.roles or (role == "year" and "date" in header.roles):
        return
    test = dates.year_label if role == "year" else labels.is_label
    fitting = [at for at in header.unused if at < positions[0] and any(map(test, header.peek(at)))]
    # R calls a column with no name X.
    named = [at for at in fitting if roles.squash(header.names[at]).strip("x")] or fitting[-1:]
    if len(named) != 1:
        raise InputError.of("role_unclear", role=role, fix=roles.mapping(role, "NAME"))
    header.roles[role] = named[0]
    if re.fullmatch(roles.AGE, roles.squash(header.name(role))):
        raise InputError.of("table_by_age")


def _refuse_strays(header: Header, positions: Sequence[int], kind: str) -> None:
    """Refuse a column of numbers whose name is nearly like the others', since it may hold fish."""
    prefix = re.escape(re.split(r"[\d<>\[(]", header.names[positions[-1]])[0])
    for at, name in header.unused.items():
        if at in positions or at < positions[0] - 1:
            continue
        is_alike = re.match(rf"(x|X|{prefix})?(?!999)([<>+\d]|[\[(][\d.]+[,;])", name)
        is_between = not name and positions[0] < at < positions[-1]
        if (is_alike or is_between) and (rough_numbers(header.peek(at)) > 0).any():
            raise InputError.of("header_not_a_label", name=name or roles.unnamed(at), kind=kind)


def _read_cells(rows: Rows, positions: Sequence[int]) -> Floats:
    """Return the numbers in some columns, as a matrix of rows by columns."""
    if len(rows.lines) * len(positions) > limits.MAX_TABLE_CELLS:
        raise InputError.of("too_many_cells", max_table_cells=limits.MAX_TABLE_CELLS)
    problems = Problems()
    columns = []
    for at in positions:
        with problems.gather():
            columns.append(rows.parser.column(rows.columns[at], rows.header.names[at], rows.lines))
    if problems.messages:
        raise InputError(*problems.messages[:5])
    return np.column_stack(columns)


def unpivot(by_row: pd.DataFrame, by_column: pd.DataFrame, cells: Floats) -> pd.DataFrame:
    """Return a row for each cell with fish: its `abundance`, `row`, `column` and their traits."""
    row, column = np.nonzero(cells > 0)
    if not len(row):
        raise InputError.of("table_empty")
    traits = by_row.take(row), by_column.take(column)
    table = pd.concat([part.reset_index(drop=True) for part in traits], axis=1)
    return table.assign(abundance=cells[row, column], row=row, column=column)


def _finish_frequencies(
    rows: Rows, table: pd.DataFrame, factors: Floats, sizes: Floats | None, samples: Ints
) -> Dataset:
    """Convert the cells to one unit, refuse any that repeat, and count their fish.

    `factors` are by row of the sheet. `sizes` and `samples` are by cell, as in `settle_counts`.
    """
    source = rows.source
    for name in ("length", "width"):
        table[name] = (table[name] * factors[table["row"]]).round(9)
    keys = {*_CELL_KEYS, *(name for name in table if name.startswith(SPARE))}
    is_repeat = pd.Series(group_numbers(table, keys)).duplicated() & table["year"].notna()
    is_repeat &= ~table.get("is_unused", np.False_)
    if is_repeat.any():
        line, year = table.loc[is_repeat.idxmax(), ["line", "year"]]
        raise InputError.of("year_and_class_repeated", line=line, year=year)
    # Cells that differ only in an unused column get one number, so that a stock can be asked.
    if unknown := {SPARE + name for name in source.could_be if "sample" in source.could_be[name]}:
        table["cell"] = group_numbers(table, keys - unknown)
    source.values = counts.settle_counts(table, rows.reading.values, sizes, samples)
    rows.detected |= {"values": source.values, "rows counted": "one for each cell with fish"}
    return rows.finish(with_faults(table))


def _read_frequencies(
    header: Header, reading: Reading, extra: Sequence[str], positions: Sequence[int]
) -> tuple[Rows, Floats]:
    """Return the rows with what their other columns say, and the matrix of frequencies."""
    rows = Rows(header, reading, extra, positions, unused_columns.positions(header, positions))
    cells = _read_cells(rows, positions)
    unused_columns.keep(rows.table, rows.spare, header, reading, rows.source)
    counts.add_expansion(rows)
    records.refuse_weight_classes(rows)
    return rows, cells


def _has_compositions(header: Header) -> bool:
    """Return whether the columns are Stock Synthesis's, and give any partitions their role."""
    size_name = roles.squash(header.name("n")) if "n" in header.roles else ""
    if not re.fullmatch("nsamps?|inputn|ninput", size_name):
        return False
    for at, name in header.unused.items():
        if roles.squash(name) in ("part", "partition"):
            header.roles["partition"] = at
    return len(header.roles.keys() & {"gear", "sex", "partition"}) >= 2


def _describe_compositions(rows: Rows) -> Floats:
    """Add what Stock Synthesis's columns say of each row, and return the rows' sample sizes."""
    table = rows.table
    sizes = rows.numbers("n", signed=True)
    table["sample"] = table.index
    # A negative fleet or sample size keeps a row out of the model's likelihood.
    table["is_unused"] = (sizes <= 0) | ("gear" in rows and rows.lenient_numbers("gear") < 0)
    if "gear_name" in rows:
        table["gear_name"] = category(rows["gear_name"])
    if "partition" in rows:
        table["partition"] = category(rows["partition"])
        names = respelled(rows["partition"], lambda code: _PARTITIONS.get(code, ""))
        table["partition_name"] = category(names)
    return np.abs(sizes)


def _apply_sex_codes(
    rows: Rows, blocks: Sequence[str], sexes: np.ndarray, cells: Floats
) -> np.ndarray:
    """Return the sex of each cell by Stock Synthesis's codes, and empty the cells that are filler.

    With two blocks of classes, codes 0 (both sexes together) and 1 (females) use the first,
    2 (males) the second, and 3 both. `sexes` are those that the columns' names give.
    """
    codes = rows["sex"].each(int)[:, None]
    row_sexes = rows["sex"].each(_SEX_BY_CODE.get, object)[:, None]
    is_second = np.isin(blocks, ["2", "f2", "m1", "m2", "u2"])
    if is_second.all() or not is_second.any():
        return np.where(sexes == "", row_sexes, sexes)
    is_unsexed = np.equal(blocks, "u1")
    # Beside a block of females, a block of unsexed fish is a third one, and is always data.
    is_first = ~is_second & ~(is_unsexed & ("f1" in blocks))
    is_filler = (is_first & (codes == 2)) | (is_second & (codes < 2))
    loses_fish = (is_filler & (cells > 0)).any(axis=1)
    if is_first.sum() == is_second.sum():
        # Filler is often a copy of the data.
        loses_fish &= (cells[:, is_first] != cells[:, is_second]).any(axis=1)
    rows.warn("sexes", loses_fish, say("sex_filler_ignored"))
    cells[is_filler] = 0
    sexes = np.where(codes == 3, np.where(is_second, "male", "female"), row_sexes)
    return np.where(is_unsexed, "unsexed", sexes)


def read_years_in_rows(header: Header, reading: Reading, extra: Sequence[str]) -> Dataset:
    """Read a table with a row for each sample and a column for each length class."""
    unused = header.unused
    # IOTC numbers its classes, and each row says where the first lies and how wide they are.
    is_numbered = "first_class" in header.roles
    if is_numbered:
        columns = [(at, "1", unused[at]) for at in unused if re.match(r"(?i)[ct]\d+$", unused[at])]
    else:
        columns = [column for column in labels.class_columns(header.names) if column[0] in unused]
    if not columns:
        raise InputError.of("no_class_columns")
    positions, blocks, names = zip(*columns, strict=True)
    _find_key_column(header, "year", positions)
    _refuse_strays(header, positions, "length class")
    is_composition = _has_compositions(header)
    rows, cells = _read_frequencies(header, reading, extra, positions)
    rows.add_times()
    rows.source.numbers_fleets = is_composition
    sizes = None
    if is_composition:
        sizes = _describe_compositions(rows)
    elif "n" in rows or "count" in rows:
        sizes = rows.numbers("n" if "n" in rows else "count")
    sexes = np.array([_SEX_BY_LETTER.get(block[0], "") for block in blocks], dtype=object)
    if is_composition and np.all(rows.matches("sex", "[0-3]")):
        sexes = _apply_sex_codes(rows, blocks, sexes, cells)
    else:
        rows.warn("sexes", "2" in blocks and "sex" not in rows, say("sexes_added"))
    factors = records.settle_unit(rows, (cells > 0).any(axis=1))
    rows.source.unit = rows.source.unit or labels.unit_of(names[0]) or None
    if is_numbered:
        by_column = pd.DataFrame({"length": [int(name[1:]) - 0.5 for name in names]})
        rows.detected["labels"] = "classes as wide as each row states"
    else:
        by_column = labels.parse(names)
        hints = Hints(reading, "lower", skips_no_class=True) if is_composition else Hints(reading)
        rows.detected["labels"] = add_classes(by_column, fish_measured(cells).sum(axis=0), hints)
    table = unpivot(rows.table, by_column.assign(block=blocks, label=names), cells)
    row = table["row"].to_numpy()
    if is_numbered:
        widths = rows.numbers("width")[row]
        table["length"] = rows.numbers("first_class")[row] + table["length"] * widths
        table["width"] = np.nan_to_num(widths)
    sexes = np.broadcast_to(sexes, cells.shape)[cells > 0]
    if any(sexes):
        table["sex_name"] = category(Column.of(sexes))
    return _finish_frequencies(rows, table, factors, None if sizes is None else sizes[row], row)


def _column_times(rows: Rows) -> pd.DataFrame:
    """Return the year, month and time of each column that is headed by one."""
    header = rows.header
    names = [header.names[at] for at in header.dated]
    if twice := [name for name in names if names.count(name) > 1 or f"{name}.1" in names]:
        raise InputError.of("header_repeated", name=twice[0])
    times, doubt = dates.header_times(names, rows.reading.date_order, header.sheet.epoch)
    if doubt:
        rows.source.doubts["dates"] = doubt
    # Columns may be headed Year 1, Year 2 and so on.
    if times["year"].max() < 100:
        rows.source.warnings.append(dates.NUMBERED_YEARS)
    return times.assign(block=times.index)


def read_years_in_columns(header: Header, reading: Reading, extra: Sequence[str]) -> Dataset:
    """Read a table with a row for each length class and a column for each year or date.

    A row labelled `n` holds the sample sizes of the rows that share its species, gear and so on.
    """
    _find_key_column(header, "length", header.dated)
    _refuse_strays(header, header.dated, "year or a date")
    rows, cells = _read_frequencies(header, reading, extra, header.dated)
    by_column = _column_times(rows)
    by_row = rows.table
    size_label = re.compile(f"{roles.GENERIC['n']}|{roles.OTHER_NAMES['n']}")
    is_size = rows["length"].each(lambda cell: size_label.fullmatch(roles.squash(cell)), bool)
    groups = group_numbers(by_row, roles.CATEGORIES)
    if pd.Series(groups[is_size]).duplicated().any():
        keys = (name for name in by_row if name in _CELL_KEYS or name.startswith(SPARE))
        groups = group_numbers(by_row, keys)
    sizes = np.full(cells.shape, np.nan)
    sizes[groups[is_size]] = cells[is_size]
    cells[is_size] = 0
    texts = Column.of(np.where(is_size, "", rows.cells("length")))
    parsed = labels.parse([*texts.values], rows.quote).take(texts.codes)
    by_row[parsed.columns] = parsed.reset_index(drop=True)
    if "upper" in rows:
        by_row["upper"] = rows.lenient_numbers("upper")
    fish = fish_measured(cells).sum(axis=1)
    rows.detected["labels"] = add_classes(by_row, fish, Hints(reading, header.stated("binned")))
    factors = records.settle_unit(rows, fish > 0)
    table = unpivot(by_row.assign(label=texts.codes), by_column, cells)
    samples = groups[table["row"]] * len(by_column) + table["column"].to_numpy()
    cell_sizes = sizes.ravel()[samples] if is_size.any() else None
    return _finish_frequencies(rows, table, factors, cell_sizes, samples)


def read_fish_in_columns(header: Header, reading: Reading, extra: Sequence[str]) -> Dataset:
    """Read a table in which each cell is the length of one fish, caught in its column's year."""
    _refuse_strays(header, header.dated, "year or a date")
    rows = Rows(header, reading, extra, header.dated)
    table = unpivot(rows.table[["line"]], _column_times(rows), _read_cells(rows, header.dated))
    table = table.assign(length=table["abundance"], count=1.0, abundance=1.0)
    if reading.labels or reading.bin_width:
        rows.detected["labels"] = add_classes(table, np.ones(len(table)), Hints(reading))
    rows.detected["rows counted"] = "one for each cell with a fish"
    return rows.finish(with_faults(table))
