"""The Dataset, which holds the tables that a source is read into, whatever its files' layout.

No row is dropped in reading. One that cannot be used has a "fault", so that it can be counted.
"""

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

# The faults. A sound row's is "".
NOT_DATA = "blank, total or note row"
IMPOSSIBLE_DATE = "impossible date"
NO_LENGTH = "no length"
IMPUTED = "imputed length"
NO_FISH = "count of zero"
DUPLICATE = "duplicate record id"
SET_ASIDE = "marked invalid or unused"
FAULTS = ("", NOT_DATA, IMPOSSIBLE_DATE, NO_LENGTH, IMPUTED, NO_FISH, DUPLICATE, SET_ASIDE)

# The yearly values that are columns of a series. Catch and indices are entries instead.
SERIES_VALUES = ("mean_length", "n", "effort", "f", "relative_f")
# An entry is one value of a catch or an index. `row` is its row of `series`, `part` its role, and
# `split` what else its column's name says, such as a quarter. `se` is on the value's own scale.
ENTRY_TEXTS = ("gear", "split", "column", "unit", "kind")
_ENTRY_NUMBERS = ("value", "cv", "se", "mortality", "fish_weight")
ENTRY_DEFAULTS = dict.fromkeys(ENTRY_TEXTS, "") | dict.fromkeys(_ENTRY_NUMBERS, np.nan)

# Prefixes of column names. The first marks a column that is kept for a `where` filter.
EXTRA = "where:"
# Columns with no role are kept as numbers, so that a stock's rows can be checked against them.
SPARE = "spare:"
# In a series, the columns of times and places that a year's catch may be split by.
BY = "by:"
# A question or warning about some rows is raised only for a stock that uses them.
ASK = "ask:"
WARN = "warn:"

# The warnings whose rows are marked in the pooled lengths, so that they can be read another way.
MARKED = ("blank_counts", "classes_unequal", "plus_group")
# Category columns that no setting maps. Filters match a name as they do its code.
DERIVED = (
    "length_type", "length_unit", "genus", "partition", "gear_name", "sex_name", "partition_name",
)  # fmt: skip

# The values of the columns that a table of lengths may lack.
LENGTH_DEFAULTS = {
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
    """One source's data. Trips and vessels are anonymous numbers; no identifying value is kept.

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
    # What was worked out about each file, as rows of (file, setting, value).
    detected: list[tuple[str, str, str]] = field(default_factory=list)
    warnings: list[Message] = field(default_factory=list)
    notes: list[Message] = field(default_factory=list)
    # A series' columns of numbers that could be a catch or an index, and are not used.
    unknown_columns: list[str] = field(default_factory=list)
    # Questions that matter only if something is used, by its name, such as "dates" or "sex".
    doubts: dict[str, Message] = field(default_factory=dict)
    # Each column's squashed name, to the category that it holds or "".
    aliases: dict[str, str] = field(default_factory=dict)
    has_identifying_columns: bool = False
    # For each SPARE column, the roles that it might have, and any that its name or values suggest.
    could_be: dict[str, list[str]] = field(default_factory=dict)
    seems: dict[str, str] = field(default_factory=dict)
    # Whether it is the input to an assessment, such as Stock Synthesis's. That keeps each fleet's
    # lengths apart, and its catch and indices serve them all.
    is_by_fleet: bool = False
    # Whether the lengths' gears are Stock Synthesis's fleet numbers.
    numbers_fleets: bool = False

    def holds(self, role: str) -> bool:
        """Return whether there are data for "catch", "index" or one of SERIES_VALUES."""
        if role in SERIES_VALUES:
            return self.series is not None and role in self.series
        if self.entries is None:
            return False
        is_index = self.entries["part"] == "index"
        return any(is_index if role == "index" else ~is_index)


def remark(table: pd.DataFrame, column: str, which: Any, message: Message) -> None:
    """Attach a question or warning to some rows. `column` is ASK or WARN and then a topic."""
    if message and np.any(which):
        text = message.encoded()
        if column not in table:
            table[column] = constant("", len(table))
        if text not in table[column].cat.categories:
            table[column] = table[column].cat.add_categories([text])
        table.loc[np.broadcast_to(which, len(table)), column] = text


def _attached(rows: pd.DataFrame, prefix: str) -> list[tuple[str, str]]:
    """Return the column and the encoded text of each question or warning that the rows carry."""
    return [
        (name, text)
        for name in rows
        if name.startswith(prefix)
        for text in rows[name].unique()
        if text
    ]


def remarks(rows: pd.DataFrame, kind: str) -> list[Message]:
    """Return the questions (ASK) or warnings (WARN) that these rows carry."""
    return [Message.decoded(text) for _, text in _attached(rows, kind)]


def marks(rows: pd.DataFrame) -> dict[str, pd.Series]:
    """Return, for each of the MARKED warnings that these rows carry, which of them carry it."""
    marked: dict[str, pd.Series] = {}
    for name, text in _attached(rows, WARN):
        code = Message.decoded(text).code
        if code in MARKED:
            marked[code] = (rows[name] == text) | marked.get(code, False)
    return marked


def file_of(label: str) -> str:
    """Return the file in a label such as "fish.xlsx, sheet North"."""
    return label.partition(", sheet ")[0]


def constant(value: str, size: int) -> pd.Categorical:
    """Return a category column that has one value on every row."""
    return pd.Categorical.from_codes(np.zeros(size, np.int8), [value])


def group_numbers(table: pd.DataFrame, keys: Iterable[str]) -> Ints:
    """Return a number for each row's combination of those keys that the table has."""
    # This is several times as fast as groupby, which matters on both tiny and vast tables.
    groups = np.zeros(len(table), np.int64)
    for column in (table[key] for key in keys if key in table):
        codes = column.array.codes if column.dtype == "category" else pd.factorize(column.array)[0]
        if groups.max(initial=0) > 2**31:
            groups = pd.factorize(groups)[0]
        groups = groups * (int(codes.max(initial=0)) + 2) + codes + 1
    return pd.factorize(groups)[0]


def renumbered(ids: pd.Series) -> Ints:
    """Renumber ids in order of first appearance, with -1 still for a missing one."""
    return np.where(ids < 0, -1, pd.factorize(ids)[0])


def faults(size: int, reasons: dict[str, Any]) -> pd.Categorical:
    """Return each row's first fault, given the rows that each applies to."""
    codes = np.zeros(size, np.int8)
    for reason, rows in reversed(reasons.items()):
        codes[rows] = FAULTS.index(reason)
    return pd.Categorical.from_codes(codes, FAULTS)


def validate(table: pd.DataFrame, *, is_of_lengths: bool) -> None:
    """Hold lengths or a series to a pandera schema, before any defaults are filled in."""
    import pandera.pandas as pa

    # Each rule has some columns' names, their type and their check.
    rules = [
        (["file", "fault", "period", *CATEGORIES, *DERIVED], "category", None),
        (["cell", "n_group"], int, None),
        (["trip", "vessel"], int, pa.Check.ge(-1)),
        # Files that name no years have theirs numbered from 1.
        (["year"], float, pa.Check.in_range(1, LAST_YEAR) if is_of_lengths else None),
        (["pooled_from", "time", "length"], float, None),
        (
            ["width", "count", "abundance", "expansion", "weight_kg", *SERIES_VALUES],
            float,
            pa.Check.ge(0),
        ),
        (["line"], int, pa.Check.ge(1)),
        (["month"], float, pa.Check.in_range(1, 12)),
    ]
    # Pandera takes as long over a column that is absent as over a short one.
    columns = {
        name: pa.Column(dtype, check, nullable=dtype is float and name != "width")
        for names, dtype, check in rules
        for name in names
        if name in table
    }
    checked = [name for name in table if not name.startswith((EXTRA, SPARE, BY, ASK, WARN))]
    try:
        pa.DataFrameSchema(columns, strict=True).validate(table[checked], lazy=True, inplace=True)
    except pa.errors.SchemaErrors as error:
        # A failure that is of no row is lbar's own fault, and is not hidden.
        for case in error.failure_cases.dropna(subset="index").itertuples():
            file, line = table.loc[case.index, ["file", "line"]]
            raise InputError.of(
                "value_impossible",
                file=file,
                line=line,
                name=case.column,
                value=case.failure_case,
                check=case.check,
            ) from None
        raise
