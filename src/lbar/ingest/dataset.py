"""The tables that every layout is read into."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from lbar.core.arrays import Ints
from lbar.core.messages import Message
from lbar.errors import InputError
from lbar.ingest.dates import LAST_YEAR
from lbar.ingest.roles import CATEGORIES

NOT_DATA = "blank, total or note row"
IMPOSSIBLE_DATE = "impossible date"
NO_LENGTH = "no length"
IMPUTED = "imputed length"
NO_FISH = "count of zero"
DUPLICATE = "duplicate record id"
SET_ASIDE = "marked invalid or unused"
FAULTS = ("", NOT_DATA, IMPOSSIBLE_DATE, NO_LENGTH, IMPUTED, NO_FISH, DUPLICATE, SET_ASIDE)
SERIES_VALUES = ("mean_length", "n", "effort", "f", "relative_f")
# An entry is one value of a catch or an index. `row` is its row of `series`, `part` its role, and
# `split` what else its column's name says, such as a quarter. `se` is on the value's own scale.
ENTRY_TEXTS = ("gear", "split", "column", "unit", "kind")
ENTRY_DEFAULTS: dict[str, Any] = dict.fromkeys(ENTRY_TEXTS, "") | dict.fromkeys(
    ("value", "cv", "se", "mortality", "fish_weight"), np.nan
)
# Columns kept for `where` filters carry this before their name.
EXTRA = "where:"
# Columns with no role are kept as numbers, so that a stock's rows can be checked against them.
SPARE = "spare:"
# In a series, the columns of times and places that a year's catch may be split by.
BY = "by:"
# A question or warning about some rows is raised only for a stock that uses them.
ASK, WARN = "ask:", "warn:"
# The warnings whose rows are marked in the pooled lengths, so that they can be read another way.
MARKED = ("blank_counts", "classes_unequal", "plus_group")
# Category columns that no setting maps. Filters match a name as they do its code.
DERIVED = (
    "length_type", "length_unit", "genus", "partition", "gear_name", "sex_name", "partition_name",
)  # fmt: skip

LENGTH_DEFAULTS: dict[str, Any] = {
    "month": np.nan,
    "time": np.nan,
    "width": 0.0,
    "expansion": np.nan,
    "weight_kg": np.nan,
    "trip": -1,
    "vessel": -1,
}


@dataclass
class Dataset:
    """One source. Trips and vessels are anonymous numbers; no identifying value is kept.

    `lengths` and `series` have `file`, `line`, `year`, `fault` and any category columns of the
    file. The first has the columns that `lbar.lengths` takes, and the second some of SERIES_VALUES.
    `entries` has the catch and indices on the rows of `series`. `fish` are for the life history.
    """

    lengths: pd.DataFrame | None = None
    series: pd.DataFrame | None = None
    entries: pd.DataFrame | None = None
    fish: pd.DataFrame | None = None
    unit: str | None = None
    # "counts", "raised" or "proportions".
    values: str = "counts"
    # Life history and Lc stored in the file, in the file's unit.
    constants: dict[str, float] = field(default_factory=dict)
    stock_name: str = ""
    # Rows of (file, setting, value).
    detected: list[tuple[str, str, str]] = field(default_factory=list)
    warnings: list[Message] = field(default_factory=list)
    notes: list[Message] = field(default_factory=list)
    # A series' columns of numbers that could be a catch or an index, and are not used.
    unknown_columns: list[str] = field(default_factory=list)
    # Questions that matter only if dates or weights are used, by "dates" and "weights".
    doubts: dict[str, Message] = field(default_factory=dict)
    # Each column's squashed name, to the category that it holds or "".
    aliases: dict[str, str] = field(default_factory=dict)
    has_identifying_columns: bool = False
    # For each SPARE column, the roles that it might have, and any that its name or values suggest.
    could_be: dict[str, list[str]] = field(default_factory=dict)
    seems: dict[str, str] = field(default_factory=dict)
    # An assessment's input keeps its fleets apart, and its catch and indices serve them all.
    is_by_fleet: bool = False
    # Whether the lengths' gears are Stock Synthesis's fleet numbers.
    numbers_fleets: bool = False

    def holds(self, role: str) -> bool:
        """Whether it has any of "catch", "index" or one of SERIES_VALUES."""
        if role in SERIES_VALUES:
            return self.series is not None and role in self.series
        return self.entries is not None and bool(
            ((self.entries["part"] == "index") == (role == "index")).any()
        )


def remark(table: pd.DataFrame, column: str, which: Any, said: Message) -> None:
    """Attach a question or warning to some rows. `column` is ASK or WARN and a topic."""
    if not said or not np.any(which):
        return
    text = said.encoded()
    if column not in table:
        table[column] = constant("", len(table))
    if text not in table[column].cat.categories:
        table[column] = table[column].cat.add_categories([text])
    table.loc[np.broadcast_to(which, len(table)), column] = text


def remarks(rows: pd.DataFrame, kind: str) -> list[Message]:
    """The questions (ASK) or warnings (WARN) that these rows carry."""
    columns = (rows[name] for name in rows if name.startswith(kind))
    return [Message.decoded(text) for column in columns for text in column.unique() if text]


def marks(rows: pd.DataFrame) -> dict[str, pd.Series]:
    """Return, for each of the MARKED warnings that these rows carry, which of them carry it."""
    marked: dict[str, pd.Series] = {}
    for column in (rows[name] for name in rows if name.startswith(WARN)):
        for text in filter(None, column.unique()):
            code = Message.decoded(text).code
            if code in MARKED:
                marked[code] = (column == text) | marked.get(code, False)
    return marked


def file_of(label: str) -> str:
    """A sheet of a workbook is labelled with its file, and then its own name."""
    return label.partition(", sheet ")[0]


def constant(value: str, size: int) -> pd.Categorical:
    return pd.Categorical.from_codes(
        np.zeros(size, dtype=np.int8), categories=pd.Index([value], dtype="str")
    )


def group_numbers(table: pd.DataFrame, keys: Iterable[str]) -> Ints:
    """A number for each combination of those keys that the table has."""
    groups = np.zeros(len(table), dtype=np.int64)
    for column in (table[key] for key in keys if key in table):
        is_coded = isinstance(column.dtype, pd.CategoricalDtype)
        codes = column.array.codes if is_coded else pd.factorize(column.to_numpy())[0]
        groups = pd.factorize(groups)[0] if groups.max(initial=0) > 2**31 else groups
        groups = groups * (int(codes.max(initial=0)) + 2) + codes + 1
    return pd.factorize(groups)[0]


def renumbered(ids: pd.Series) -> Ints:
    """In order of first appearance, with -1 still for a missing one."""
    return np.where(ids < 0, -1, pd.factorize(ids)[0])


def faults(size: int, reasons: dict[str, Any]) -> pd.Categorical:
    """Each row's first reason that applies."""
    codes = np.zeros(size, dtype=np.int8)
    for reason, applies in reversed(reasons.items()):
        codes[applies] = FAULTS.index(reason)
    return pd.Categorical.from_codes(codes, categories=pd.Index(FAULTS))


def validate(dataset: Dataset) -> None:
    """Hold both tables to their pandera schemas, before LENGTH_DEFAULTS are filled in."""
    import pandera.pandas as pa
    from pandera.errors import SchemaErrors

    def numeric(*checks: Any, nullable: bool = True, required: bool = True) -> Any:
        return pa.Column(float, list(checks), nullable=nullable, required=required)

    common = {
        "file": pa.Column("category"),
        "line": pa.Column(int, pa.Check.ge(1)),
        "fault": pa.Column("category"),
    } | {name: pa.Column("category", required=False) for name in (*CATEGORIES, *DERIVED)}
    lengths = (
        common
        | {
            # Files that name no years have theirs numbered from 1.
            "year": numeric(pa.Check.in_range(1, LAST_YEAR)),
            "cell": pa.Column(int, required=False),
            "n_group": pa.Column(int, required=False),
            "pooled_from": numeric(required=False),
            "month": numeric(pa.Check.in_range(1, 12)),
            "time": numeric(),
            "length": numeric(),
            "width": numeric(pa.Check.ge(0), nullable=False),
            "trip": pa.Column(int, pa.Check.ge(-1)),
            "vessel": pa.Column(int, pa.Check.ge(-1)),
        }
        | {
            name: numeric(pa.Check.ge(0))
            for name in ("count", "abundance", "expansion", "weight_kg")
        }
    )
    series = (
        common
        | {"year": numeric(), "period": pa.Column("category", required=False)}
        | {name: numeric(pa.Check.ge(0), required=False) for name in SERIES_VALUES}
    )
    for table, columns in ((dataset.lengths, lengths), (dataset.series, series)):
        if table is None:
            continue
        # Pandera takes as long over a column that is absent as over a short one.
        present = {
            name: one
            for name, one in columns.items()
            if name in table or (one.required and name not in LENGTH_DEFAULTS)
        }
        prefixes = EXTRA, SPARE, BY, ASK, WARN
        checked = table[[name for name in table if not name.startswith(prefixes)]]
        try:
            pa.DataFrameSchema(present, strict=True).validate(checked, lazy=True, inplace=True)
        except SchemaErrors as error:
            cases = error.failure_cases.dropna(subset="index").head(5)
            if cases.empty:
                raise
            raise InputError(
                *(
                    f"{table['file'][case['index']]}, line {table['line'][case['index']]}:"
                    f" {case['column']} is {case['failure_case']}, which fails {case['check']}."
                    " Correct it."
                    for _, case in cases.iterrows()
                )
            ) from None
