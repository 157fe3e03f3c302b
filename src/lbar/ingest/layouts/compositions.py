"""Stock Synthesis's rules for a row of length composition, in its data files and in tables."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from lbar.arrays import Bools, Floats
from lbar.ingest import dataset, roles
from lbar.ingest.containers.sheet import Column
from lbar.ingest.layouts.header import Header
from lbar.ingest.layouts.rows import Rows, category
from lbar.messages import say

_PARTITIONS = {"0": "whole catch", "1": "discarded", "2": "retained"}
_SEXES = {"0": "unsexed", "1": "female", "2": "male", "3": ""}
_BLOCKS = {"f": "female", "m": "male", "u": "unsexed"}


def is_composition(header: Header) -> bool:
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


def sexes(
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
