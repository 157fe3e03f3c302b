"""Read a wide table, with a column for each length class or for each year or date.

Each cell of the sheet that holds fish becomes a row of the table of lengths. A table that has Stock
Synthesis's columns for length compositions is read by that model's rules for sexes and for unused
rows.

A role is what a column holds, such as "year". A label is the text that names a length class. A
block is one run of columns through the classes, such as the females' (see `classes.class_columns`).
`header.more_columns` has the positions of the wide columns.
"""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from lbar.core import limits
from lbar.core.arrays import Floats, Ints
from lbar.core.messages import say
from lbar.errors import InputError
from lbar.ingest import dates, roles
from lbar.ingest.containers.sheet import Column
from lbar.ingest.dataset import SPARE, Dataset, group_numbers
from lbar.ingest.layouts import classes, records, unused_columns
from lbar.ingest.layouts.header import YEARS_IN_ROWS, Header
from lbar.ingest.layouts.rows import Rows, category, respelled, with_faults
from lbar.ingest.numbers import rough_numbers

_PARTITIONS = {"0": "whole catch", "1": "discarded", "2": "retained"}
_SEX_BY_CODE = {"0": "unsexed", "1": "female", "2": "male", "3": ""}
_SEX_BY_LETTER = {"f": "female", "m": "male", "u": "unsexed"}
# Two cells hold different fish if they differ in any of these.
_CELL_KEYS = (
    *records.BY_YEAR, "month", "time", "trip", "vessel", "sample", "partition", "length_type",
    "block", "label",
)  # fmt: skip


def _find_key_column(header: Header, role: str) -> None:
    """Find the column for the role "year" or "length" by its cells, and set it in `header.roles`.

    Only the columns to the left of the wide columns are searched.
    """
    if role in header.roles or (role == "year" and "date" in header.roles):
        return
    test = dates.year_label if role == "year" else classes.is_label
    first = min(header.more_columns)
    fitting = [at for at in header.unused if at < first and any(map(test, header.peek(at)))]
    # R calls a column with no name X.
    named = [at for at in fitting if roles.squash(header.names[at]).strip("x")] or fitting[-1:]
    if len(named) != 1 or dates.year_label(roles.squash(header.names[named[0]])):
        raise InputError.of("role_unclear", role=role, fix=roles.mapping(role, "NAME"))
    header.roles[role] = named[0]
    if re.fullmatch(roles.AGE, roles.squash(header.name(role))):
        raise InputError.of("table_by_age")


def _refuse_strays(header: Header) -> None:
    """Refuse an unused column of numbers that looks like a wide column with a mistyped name."""
    first, last = min(header.more_columns), max(header.more_columns)
    prefix = re.escape(re.split(r"[\d<>\[(]", header.names[last])[0])
    for at, name in header.unused.items():
        is_alike = re.match(rf"(x|X|{prefix})?(?!999)([<>+\d]|#\S+[!?]|[\[(][\d.]+[,;])", name)
        is_stray = (is_alike and at >= first - 1) or (not name and first < at < last)
        if is_stray and any(rough_numbers(header.peek(at)) > 0):
            kind = "length class" if header.shape == YEARS_IN_ROWS else "year or a date"
            raise InputError.of("header_not_a_label", name=header.shown_names[at], kind=kind)


def _read_cells(header: Header) -> tuple[Rows, Floats]:
    """Return the rows with what their other columns say, and the wide columns as a matrix."""
    _refuse_strays(header)
    rows = Rows(header, unused_columns.positions(header))
    if len(rows.lines) * len(header.more_columns) > limits.MAX_TABLE_CELLS:
        raise InputError.of("too_many_cells", max_table_cells=limits.MAX_TABLE_CELLS)
    columns = [
        rows.parser.column(rows.columns[at], header.names[at], rows.lines)
        for at in header.more_columns
    ]
    unused_columns.keep(rows)
    records.add_expansion(rows)
    records.ask_about_weight_classes(rows)
    return rows, np.column_stack(columns)


def _unpivot(by_row: pd.DataFrame, by_column: pd.DataFrame, cells: Floats) -> pd.DataFrame:
    """Return a table with a row for each cell of the matrix `cells` that holds fish.

    Each row has the cell's value as `abundance`, its `row` and `column` in the matrix, and what
    `by_row` and `by_column` say about that row and column.
    """
    row, column = np.nonzero(cells > 0)
    if not len(row):
        raise InputError.of("table_empty")
    traits = by_row.take(row), by_column.take(column)
    table = pd.concat([part.reset_index(drop=True) for part in traits], axis=1)
    return table.assign(abundance=cells[row, column], row=row, column=column)


def _cell_keys(table: pd.DataFrame) -> set[str]:
    return {name for name in table if name in _CELL_KEYS or name.startswith(SPARE)}


def _finish_frequencies(
    rows: Rows, table: pd.DataFrame, factors: Floats, sizes: Floats | None, samples: Ints
) -> Dataset:
    """Convert the cells to one unit, refuse any that repeat, and count their fish.

    `factors` converts the lengths on each row of the sheet to the source's unit. `sizes` and
    `samples` have an element for each row of `table`, as `records.settle_counts` takes them.
    """
    for name in ("length", "width"):
        table[name] = (table[name] * factors[table["row"]]).round(9)
    keys = _cell_keys(table)
    is_repeat = table.duplicated(keys) & table["year"].notna()
    is_repeat &= ~table.get("is_unused", np.False_)
    if is_repeat.any():
        line, year = table.loc[is_repeat.idxmax(), ["line", "year"]]
        raise InputError.of("year_and_class_repeated", line=line, year=year)
    # Cells that differ only in an unused column share a `cell` number. A later check then asks the
    # analyst whether that column marks separate samples.
    could_be = rows.source.could_be
    if unknown := {SPARE + name for name in could_be if "sample" in could_be[name]}:
        table["cell"] = group_numbers(table, keys - unknown)
    records.settle_counts(rows, table, sizes, samples)
    rows.detected["rows counted"] = "one for each cell with fish"
    return rows.finish(with_faults(table))


def _has_compositions(header: Header) -> bool:
    """Return whether the columns are those of Stock Synthesis's length compositions.

    As a side effect, a column of partitions (discarded or retained) is added to `header.roles`.
    """
    if not re.fullmatch("nsamps?|inputn|ninput", roles.squash(header.name("n"))):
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
    """Return the sex of each cell by Stock Synthesis's codes, and zero the filler in `cells`.

    With two blocks of classes, codes 0 (both sexes together) and 1 (females) use the first block, 2
    (males) uses the second, and 3 uses both. Numbers in a block that the row does not use are
    filler. `blocks` and `sexes` give each column's block, and the sex that its name states. The
    result broadcasts to the shape of `cells`.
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


def read_years_in_rows(header: Header) -> Dataset:
    """Read a table with a row for each sample and a column for each length class."""
    unused = header.unused
    # IOTC numbers its classes, and each row says where the first lies and how wide they are.
    is_numbered = "first_class" in header.roles
    if is_numbered:
        columns = [
            (at, "1", unused[at][1:]) for at in roles.positions_named(header.names, r"[ct]\d+")
        ]
    else:
        columns = [column for column in classes.class_columns(header.names) if column[0] in unused]
    if not columns:
        raise InputError.of("no_class_columns")
    positions, blocks, names = zip(*columns, strict=True)
    header.more_columns = dict.fromkeys(positions, "")
    _find_key_column(header, "year")
    is_composition = _has_compositions(header)
    rows, cells = _read_cells(header)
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
        # A second block of classes with no stated sex is added to the first, with a warning.
        rows.warn("sexes", "2" in blocks and "sex" not in rows, say("sexes_added"))
    factors = records.settle_unit(rows, (cells > 0).any(axis=1))
    rows.source.unit = rows.source.unit or roles.unit_in(names[0])
    by_column = classes.parse_labels(names)
    kind = "lower" if is_composition else rows.format.labels
    hints = classes.Hints(rows.reading, kind, is_composition or rows.format.skips_no_class)
    rows.detected["labels"] = (
        "classes as wide as each row states"
        if is_numbered
        else classes.add_classes(by_column, cells.T, hints)
    )
    table = _unpivot(rows.table, by_column.assign(block=blocks, label=names), cells)
    row = table["row"]
    if is_numbered:
        widths = rows.numbers("width")[row]
        table["length"] = rows.numbers("first_class")[row] + (table["length"] - 0.5) * widths
        table["width"] = np.nan_to_num(widths)
    sexes = np.broadcast_to(sexes, cells.shape)[cells > 0]
    if any(sexes):
        table["sex_name"] = category(Column.of(sexes))
    return _finish_frequencies(rows, table, factors, None if sizes is None else sizes[row], row)


def _column_times(rows: Rows) -> pd.DataFrame:
    """Return the year, month and time of each column that is headed by one."""
    names = [*filter(dates.is_time_label, rows.header.names)]
    if twice := [name for name in names if names.count(name) > 1 or f"{name}.1" in names]:
        raise InputError.of("header_repeated", name=twice[0])
    times, doubt = dates.header_times(names, rows.reading.date_order, rows.header.sheet.epoch)
    if doubt:
        rows.source.doubts["dates"] = doubt
    # Columns may be headed Year 1, Year 2 and so on.
    if times["year"].max() < 100:
        rows.source.warnings.append(dates.NUMBERED_YEARS)
    return times.assign(block=times.index)


def _is_size_label(cell: str) -> bool:
    return roles.role_named(cell, is_usual=False) == "n"


def read_years_in_columns(header: Header) -> Dataset:
    """Read a table with a row for each length class and a column for each year or date.

    A row labelled `n` holds the sample sizes of the rows that share its species, gear and so on.
    """
    header.more_columns = dict.fromkeys(header.dated, "")
    _find_key_column(header, "length")
    rows, cells = _read_cells(header)
    by_column = _column_times(rows)
    by_row = rows.table
    is_size = rows["length"].each(_is_size_label, bool)
    groups = group_numbers(by_row, roles.CATEGORIES)
    if pd.Series(groups[is_size]).duplicated().any():
        groups = group_numbers(by_row, _cell_keys(by_row))
    # A sample is one group in one column. `sizes` is indexed by group and column. It has as many
    # rows as the sheet, which is at least the number of groups.
    sizes = np.full(cells.shape, np.nan)
    sizes[groups[is_size]] = cells[is_size]
    cells[is_size] = 0
    records.add_parsed_labels(rows, _is_size_label)
    if "upper" in rows:
        by_row["upper"] = rows.lenient_numbers("upper")
    hints = classes.Hints(rows.reading, roles.label_in(header.length_name))
    rows.detected["labels"] = classes.add_classes(by_row, cells, hints)
    factors = records.settle_unit(rows, (cells > 0).any(axis=1))
    table = _unpivot(by_row.assign(label=rows.cells("length")), by_column, cells)
    samples = groups[table["row"]] * len(by_column) + table["column"]
    cell_sizes = sizes.ravel()[samples] if is_size.any() else None
    return _finish_frequencies(rows, table, factors, cell_sizes, samples)


def read_fish_in_columns(header: Header) -> Dataset:
    """Read a table in which each cell is the length of one fish, caught in its column's year."""
    header.more_columns = dict.fromkeys(header.dated, "")
    if header.dated[0]:
        header.roles["row numbers"] = 0
    rows, cells = _read_cells(header)
    table = _unpivot(rows.table[["line"]], _column_times(rows), cells)
    table = table.assign(length=table["abundance"], count=1.0, abundance=1.0)
    if rows.reading.labels or rows.reading.bin_width:
        rows.detected["labels"] = classes.add_classes(
            table, table["count"], classes.Hints(rows.reading)
        )
    rows.detected["rows counted"] = "one for each cell with a fish"
    return rows.finish(with_faults(table))
