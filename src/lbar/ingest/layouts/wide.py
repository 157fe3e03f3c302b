"""Tables with a column for each length class, or for each year or date.

Stock Synthesis's rules for a row of length composition, in its data files and in tables.
"""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from lbar.config.source import Reading
from lbar.core import limits
from lbar.core.arrays import Bools, Floats, Ints
from lbar.core.messages import say
from lbar.errors import InputError, Problems
from lbar.ingest import dataset, dates, roles
from lbar.ingest import roles as vocabulary
from lbar.ingest.containers.sheet import Column
from lbar.ingest.dataset import Dataset
from lbar.ingest.dates import spread_over_years
from lbar.ingest.layouts import classes, counts, labels, records, unused_columns
from lbar.ingest.layouts.counts import from_cells
from lbar.ingest.layouts.header import Header
from lbar.ingest.layouts.rows import Rows, category
from lbar.ingest.numbers import rough_numbers

_PARTITIONS = {"0": "whole catch", "1": "discarded", "2": "retained"}
_SEXES = {"0": "unsexed", "1": "female", "2": "male", "3": ""}
_BLOCKS = {"f": "female", "m": "male", "u": "unsexed"}


def has_compositions(header: Header) -> bool:
    """Also finds the column of partitions, whose name means that only here."""
    size = roles.squash(header.name("n")) if "n" in header.roles else ""
    if not re.fullmatch("nsamps?|inputn|ninput", size):
        return False
    for at, name in enumerate(header.names):
        if roles.squash(name) in ("part", "partition") and at not in header.roles.values():
            header.roles["partition"] = at
    return len({"gear", "sex", "partition"} & {*header.roles}) >= 2


def _renamed(column: Column, names: dict[str, str]) -> pd.Categorical:
    values = np.array([names.get(text, "") for text in column.values], dtype=object)
    return category(Column(values, column.codes))


def describe_rows(by_row: pd.DataFrame, rows: Rows, sizes: Floats) -> None:
    """A negative fleet or sample size keeps a row out of the model's likelihood."""
    is_ghost = rows.lenient_numbers("gear") < 0 if "gear" in rows else False
    by_row["is_unused"] = is_ghost | (sizes <= 0)
    for role in ("partition", "gear_name"):
        if role in rows:
            by_row[role] = category(rows[role])
    if "partition" in rows:
        by_row["partition_name"] = _renamed(rows["partition"], _PARTITIONS)


def sexes_of_blocks(
    by_row: pd.DataFrame, rows: Rows, blocks: Sequence[str], cells: Floats, *, is_coded: bool
) -> tuple[Bools, np.ndarray]:
    """Which cells are data, and the sex of each.

    With two blocks of classes, code 0 (both sexes together) and 1 (females) use the first,
    2 (males) the second, and 3 both. The other block is there only to fill the row.
    """
    kinds = np.array(blocks)
    names = np.array([_BLOCKS.get(block[:1], "") for block in blocks], dtype=object)
    everything = np.ones(cells.shape, dtype=bool)
    if not (is_coded and "sex" in rows and {*rows["sex"].values} <= {*_SEXES}):
        is_twice = any(block.isdigit() for block in blocks) and "sex" not in rows
        text = say("sexes_added")
        dataset.remark(by_row, f"{dataset.WARN}sexes", is_twice, text)
        return everything, np.broadcast_to(names, cells.shape)
    codes = rows["sex"].each(int, int)[:, None]
    coded = rows["sex"].each(_SEXES.get, object)[:, None]
    is_second = (kinds == "m") | np.char.endswith(kinds, "2")
    if is_second.all() or not is_second.any():
        return everything, np.where(names == "", coded, names)
    is_data = np.where(is_second, codes >= 2, codes != 2) | (kinds == "u") & ("f" in blocks)
    first = cells[:, ~is_second & ((kinds != "u") | ("f" not in blocks))]
    filler = np.nan_to_num(cells * ~is_data).sum(axis=1)
    if first.shape[1] == is_second.sum():
        filler[(first == cells[:, is_second]).all(axis=1)] = 0
    text = say("sex_filler_ignored")
    dataset.remark(by_row, f"{dataset.WARN}sexes", filler > 0, text)
    named = np.where(codes == 3, np.where(is_second, "male", "female"), coded)
    return is_data, np.where(kinds == "u", "unsexed", named).astype(object)


# What makes two rows samples of different fish.
_KEYS = (
    "year", "month", "time", "trip", "vessel", "sample", "partition", "length_type", "block",
    "label", *roles.CATEGORIES,
)  # fmt: skip


def _cells(rows: Rows, positions: Sequence[int], *, signed: bool = False) -> Floats:
    if len(rows.lines) * len(positions) > limits.MAX_TABLE_CELLS:
        raise InputError.of("too_many_cells", max_table_cells=limits.MAX_TABLE_CELLS)
    problems, columns = Problems(), []
    for at in positions:
        with problems.gather():
            name = rows.header.names[at]
            columns.append(rows.parser.column(rows.columns[at], name, rows.lines, signed=signed))
    if problems.messages:
        raise InputError(*problems.messages[:5])
    return np.column_stack(columns)


def _find_key(header: Header, role: str, positions: Sequence[int]) -> None:
    """The years or classes may be in a column with any name, before the numbers."""
    if role in header.roles or (role == "year" and "date" in header.roles):
        return
    taken = {*positions, *header.roles.values()}
    test = dates.year_label if role == "year" else labels.is_label
    free = [at for at in range(len(header.names)) if at not in taken]
    fitting = [at for at in free if at < positions[0] and any(map(test, header.peek(at)))]
    named = [at for at in fitting if roles.squash(header.names[at]).strip("x")] or fitting[-1:]
    if len(named) != 1:
        raise InputError(say("role_unclear", role=role, fix=roles.mapping(role, "NAME")))
    if re.fullmatch("ages?|edad|idade|umur", roles.squash(header.names[named[0]])):
        raise InputError.of("table_by_age")
    header.roles[role] = named[0]


def _refuse_strays(header: Header, positions: Sequence[int], kind: str) -> None:
    """A column of the table whose header was not understood would take its fish with it."""
    prefix = re.escape(re.split(r"[\d<>\[(]", header.names[positions[-1]])[0])
    for at, name in enumerate(header.names):
        if at in positions or at in header.roles.values() or at < positions[0] - 1:
            continue
        is_among = (
            re.match(rf"(x|X|{prefix})?(?!999)[<>+\d]", name)
            if name
            else positions[0] < at < positions[-1]
        )
        if is_among and (rough_numbers(header.peek(at)) > 0).any():
            raise InputError.of("header_not_a_label", name=name or roles.unnamed(at), kind=kind)


def _by_row(rows: Rows, reading: Reading, found: Dataset) -> pd.DataFrame:
    table = pd.DataFrame({"line": rows.lines, **rows.categories(), **rows.ids()})
    unused_columns.keep(table, rows.spare, rows.header, reading, found)
    counts.add_expansion(table, rows)
    records.refuse_weight_classes(table, rows)
    return table


def _unpivot(by_row: pd.DataFrame, by_column: pd.DataFrame, cells: Floats) -> pd.DataFrame:
    """A row for each cell with fish, with its `row` and `column`."""
    row, column = np.nonzero(cells > 0)
    parts = [
        part.iloc[at].reset_index(drop=True) for part, at in ((by_row, row), (by_column, column))
    ]
    return pd.concat(parts, axis=1).assign(abundance=cells[row, column], row=row, column=column)


def _finish(
    table: pd.DataFrame,
    sizes: Floats | None,
    samples: Ints,
    rows: Rows,
    reading: Reading,
    found: Dataset,
) -> Dataset:
    if table.empty:
        raise InputError.of("table_empty")
    unknown = [dataset.SPARE + name for name, could in found.could_be.items() if "sample" in could]
    known = [*_KEYS, *(name for name in table if name.startswith(dataset.SPARE))]
    is_repeat = pd.Series(dataset.group_numbers(table, known)).duplicated() & table["year"].notna()
    if (is_repeat := is_repeat & ~table.get("is_unused", pd.Series(False, table.index))).any():
        line, year = table.loc[is_repeat.idxmax(), ["line", "year"]]
        raise InputError.of("year_and_class_repeated", line=line, year=year)
    if unknown:
        table["cell"] = dataset.group_numbers(table, [key for key in known if key not in unknown])
    table = table.drop(columns=["row", "column", "block", "label"], errors="ignore")
    read = from_cells(table, sizes, samples, reading)
    assert read.lengths is not None
    lengths = spread_over_years(read.lengths, rows.pooled_years())
    found.lengths, found.values = rows.with_rows_set_aside(lengths), read.values
    rows.header.sheet.detected |= {
        "values": read.values,
        "rows counted": "one for each cell with fish",
    }
    return found


def _numbered_classes(table: pd.DataFrame, rows: Rows, names: Sequence[str]) -> str:
    """IOTC numbers its classes, and each row says where the first lies and how wide they are."""
    first, width = (rows.numbers(role)[table["row"]] for role in ("first_class", "width"))
    number = np.array([int(name[1:]) for name in names])[table["column"]]
    table["length"], table["width"] = first + (number - 0.5) * width, np.nan_to_num(width)
    return "classes as wide as each row states"


def read_years_in_rows(header: Header, reading: Reading, extra: Sequence[str]) -> Dataset:
    columns = labels.class_columns(header.names)
    if is_numbered := "first_class" in header.roles:
        numbered = (
            at for at, name in enumerate(header.names) if re.fullmatch(r"(?i)[ct]\d+", name)
        )
        columns = [(at, "", header.names[at]) for at in numbered]
    columns = [one for one in columns if one[0] not in header.roles.values()]
    if not columns:
        raise InputError.of("no_class_columns")
    positions, blocks, names = (list(one) for one in zip(*columns, strict=True))
    _find_key(header, "year", positions)
    _refuse_strays(header, positions, "length class")
    is_composition = has_compositions(header)
    found = Dataset(numbers_fleets=is_composition)
    rows = Rows(header, reading, extra, positions, unused_columns.positions(header, positions))
    cells = _cells(rows, positions)
    by_row = _by_row(rows, reading, found).assign(**rows.times(reading, found))
    size_role = next((role for role in ("n", "count") if role in rows), None)
    sizes = rows.numbers(size_role, signed=is_composition) if size_role else None
    if is_composition and sizes is not None:
        describe_rows(by_row, rows, sizes)
        # Each row of a composition is a sample of its own.
        by_row["sample"], sizes = np.arange(len(by_row)), np.abs(sizes)
    is_data, sexes = sexes_of_blocks(by_row, rows, blocks, cells, is_coded=is_composition)
    cells = np.where(is_data, cells, 0)
    factor, unit = records.unit_factors(by_row, rows, reading, np.nansum(cells, axis=1) > 0)
    by_column, described = pd.DataFrame(index=range(len(names))), ""
    if not is_numbered:
        stated = "lower" if is_composition else ""
        rule = classes.rule_for(reading, stated, is_unbroken=is_composition)
        by_column, described = classes.header_classes(labels.parse(names), cells, rule)
    table = _unpivot(by_row, by_column.assign(block=blocks, label=names), cells)
    row, column = table["row"].to_numpy(), table["column"].to_numpy()
    header.sheet.detected["labels"] = described or _numbered_classes(table, rows, names)
    table[["length", "width"]] = table[["length", "width"]].mul(factor[row], axis=0).round(9)
    if any(sexes[row, column]):
        table["sex_name"] = category(Column.of(sexes[row, column]))
    found.unit = unit or labels.unit_of(names[0]) or None
    return _finish(table, None if sizes is None else sizes[row], row, rows, reading, found)


def _dated_columns(
    header: Header, reading: Reading, found: Dataset
) -> tuple[list[int], pd.DataFrame]:
    positions = [at for at, name in enumerate(header.names) if dates.is_time_label(name)]
    names = [header.names[at] for at in positions]
    if twice := [name for name in names if names.count(name) > 1 or f"{name}.1" in names]:
        raise InputError.of("header_repeated", name=twice[0])
    table, doubt = dates.header_times(names, reading.date_order, header.sheet.epoch)
    if doubt:
        found.doubts["dates"] = doubt
    if table["year"].max() < 100:
        found.warnings.append(dates.NUMBERED_YEARS)
    return positions, table


def _sample_sizes(
    by_row: pd.DataFrame, cells: Floats, is_size: np.ndarray
) -> tuple[Floats | None, Ints]:
    """A row labelled n holds its group's sample sizes. Gives those of each row, and its group."""
    groups = dataset.group_numbers(by_row, roles.CATEGORIES)
    if pd.Series(groups[is_size]).duplicated().any():
        keys = (name for name in by_row if name in _KEYS or name.startswith(dataset.SPARE))
        groups = dataset.group_numbers(by_row, keys)
    sizes = np.full((groups.max() + 1, cells.shape[1]), np.nan)
    sizes[groups[is_size]] = cells[is_size]
    return sizes[groups] if is_size.any() else None, groups


def read_years_in_columns(header: Header, reading: Reading, extra: Sequence[str]) -> Dataset:
    found = Dataset()
    positions, by_column = _dated_columns(header, reading, found)
    _find_key(header, "length", positions)
    _refuse_strays(header, positions, "year or a date")
    rows = Rows(header, reading, extra, positions, unused_columns.positions(header, positions))
    cells, by_row = _cells(rows, positions), _by_row(rows, reading, found)
    column, size_name = rows["length"], f"{roles.GENERIC['n']}|{vocabulary.OTHER_NAMES['n']}"
    names_size = [bool(re.fullmatch(size_name, roles.squash(text))) for text in column.values]
    is_size = np.array(names_size)[column.codes]
    sizes, groups = _sample_sizes(by_row, cells, is_size)
    cells[is_size] = 0
    texts = ["" if is_n else text for is_n, text in zip(names_size, column.values, strict=True)]
    lengths = labels.parse(texts, rows.quote).take(column.codes)
    if "upper" in rows:
        lengths = labels.Labels(lengths.lower, rows.lenient_numbers("upper"), lengths.is_plus)
    stated = roles.stated(header.name("length"), "length")
    fish = classes.in_fish(cells.ravel()).reshape(cells.shape).sum(axis=1)
    rule = classes.rule_for(reading, stated["binned"])
    header.sheet.detected["labels"] = classes.add_classes(by_row, lengths, fish, rule)
    factor, unit = records.unit_factors(by_row, rows, reading, fish > 0)
    by_row[["length", "width"]] = by_row[["length", "width"]].mul(factor, axis=0).round(9)
    table = _unpivot(by_row.assign(label=column.codes), by_column.assign(block=positions), cells)
    row, at = table["row"].to_numpy(), table["column"].to_numpy()
    found.unit = unit or None
    samples = groups[row] * len(positions) + at
    return _finish(table, None if sizes is None else sizes[row, at], samples, rows, reading, found)


def read_fish_in_columns(header: Header, reading: Reading, extra: Sequence[str]) -> Dataset:
    """Each cell is the length of one fish, caught in its column's year."""
    found = Dataset()
    positions, by_column = _dated_columns(header, reading, found)
    _refuse_strays(header, positions, "year or a date")
    rows = Rows(header, reading, extra, positions)
    table = _unpivot(pd.DataFrame({"line": rows.lines}), by_column, _cells(rows, positions))
    if table.empty:
        raise InputError.of("table_empty")
    table = table.drop(columns=["row", "column"]).rename(columns={"abundance": "length"})
    if reading.labels or reading.bin_width:
        lengths, rule = labels.Labels.of(table["length"].to_numpy()), classes.rule_for(reading)
        header.sheet.detected["labels"] = classes.add_classes(
            table, lengths, np.ones(len(table)), rule
        )
    table = table.assign(count=1.0, abundance=1.0, fault=dataset.faults(len(table), {}))
    header.sheet.detected["rows counted"] = "one for each cell with a fish"
    found.lengths = rows.with_rows_set_aside(table)
    return found
