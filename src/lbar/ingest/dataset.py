"""The Dataset, which holds the tables that a source is read into, whatever its files' layout.

A source is one or more data files that the config lists together. A role is what a column holds,
such as "year" or "gear". A row that cannot be used is kept, with the reason in its `fault` column,
so that the rows left out can be counted later.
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

# The values of the `fault` column. A usable row has "".
NOT_DATA = "blank, total or note row"
IMPOSSIBLE_DATE = "impossible date"
NO_LENGTH = "no length"
IMPUTED = "imputed length"
NO_FISH = "count of zero"
DUPLICATE = "duplicate record id"
SET_ASIDE = "marked invalid or unused"
FAULTS = ("", NOT_DATA, IMPOSSIBLE_DATE, NO_LENGTH, IMPUTED, NO_FISH, DUPLICATE, SET_ASIDE)

# The values that are columns of `Dataset.series`. Catch and indices go in `Dataset.entries`.
SERIES_VALUES = ("mean_length", "n", "effort", "f", "relative_f")
# An entry is one value of a catch or an index. These are its columns, besides `row` (its row in
# `Dataset.series`) and `part` ("catch", "index" and so on). `column` names the file's column that
# it came from, and `split` is any label in that name that is not a gear, such as a quarter. `kind`
# is "weight" or "numbers". `se` is on the value's own scale, `mortality` is the share of discards
# that die, and `fish_weight` is the mean weight of one fish in kg.
ENTRY_TEXTS = ("gear", "split", "column", "unit", "kind")
_ENTRY_NUMBERS = ("value", "cv", "se", "mortality", "fish_weight")
ENTRY_DEFAULTS = dict.fromkeys(ENTRY_TEXTS, "") | dict.fromkeys(_ENTRY_NUMBERS, np.nan)

# The next five constants are prefixes of column names. EXTRA marks a column that is kept for a
# `where` filter.
EXTRA = "where:"
# A column with no role, kept so that each stock's rows can be checked for groups hidden in it.
SPARE = "spare:"
# A column of times or places that splits a year's catch or index into several rows.
BY = "by:"
# Columns that hold a question (an error that asks the analyst for a setting) or a warning about
# some rows. Only a stock that uses those rows gets the question or warning.
ASK = "ask:"
WARN = "warn:"

# The message codes of the warnings whose rows stay flagged after a stock's sources are pooled, so
# that a later check can try another reading of those rows.
MARKED = ("blank_counts", "classes_unequal", "plus_group")
# Category columns that the readers add beside roles.CATEGORIES. A filter on gear, sex or partition
# matches the `_name` column as well as the column of codes.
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

    `lengths` has a row for each fish or length class, with the columns that `lbar.lengths` takes.
    `series` has the rows of any yearly table, with some of SERIES_VALUES. Both also have `file`,
    `line`, `year`, `fault` and the file's category columns, such as gear.

    `entries` has the catch and index values on the rows of `series`. `fish` has fish sampled for
    age, maturity or weight, from which the life history is estimated. `unit` is the unit of length,
    or None if it is not stated.
    """

    lengths: pd.DataFrame | None = None
    series: pd.DataFrame | None = None
    entries: pd.DataFrame | None = None
    fish: pd.DataFrame | None = None
    unit: str | None = None
    # What the numbers at length are: "counts", "raised" or "proportions".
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
    # Questions for the analyst, keyed by topic, such as "dates" or "sex". Each is raised only if
    # the analysis needs that topic.
    doubts: dict[str, Message] = field(default_factory=dict)
    # Maps each column's squashed name (see `roles.squash`) to its category role, such as "gear", or
    # to "" if it has none.
    aliases: dict[str, str] = field(default_factory=dict)
    has_identifying_columns: bool = False
    # For each SPARE column, by name: the roles that its values do not rule out (`could_be`), and
    # any one role that its name or values suggest (`seems`).
    could_be: dict[str, list[str]] = field(default_factory=dict)
    seems: dict[str, str] = field(default_factory=dict)
    # Whether the file is an assessment model's input, such as Stock Synthesis's. Such a file keeps
    # each fleet's lengths apart, but its catch and indices apply to the whole stock.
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
    """Attach a question or warning to the rows that `which` selects, changing `table` in place.

    `column` is the prefix ASK or WARN followed by a topic, as in "warn:counts".
    """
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
    """Map the code of each MARKED warning that occurs to a mask of the rows that carry it."""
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
    """Give each row a group number, from 0, for its combination of values in the `keys` columns.

    Keys that the table lacks are ignored.
    """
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
    """Return the `fault` column for a table of `size` rows.

    `reasons` maps each fault to the rows that have it. A row with several gets the first listed.
    """
    codes = np.zeros(size, np.int8)
    for reason, rows in reversed(reasons.items()):
        codes[rows] = FAULTS.index(reason)
    return pd.Categorical.from_codes(codes, FAULTS)


def validate(table: pd.DataFrame, *, is_of_lengths: bool) -> None:
    """Check a table of lengths or a series, and raise InputError for an impossible value.

    Call this before the default columns are filled in.
    """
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
        # A failure that points to no row is a bug in lbar, so the pandera error is raised as is.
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
