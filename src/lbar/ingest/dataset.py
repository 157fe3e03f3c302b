"""The tables that every layout is read into."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from lbar.errors import InputError
from lbar.ingest.dates import FIRST_YEAR, LAST_YEAR
from lbar.ingest.roles import CATEGORIES

NOT_DATA = "blank, total or note row"
IMPOSSIBLE_DATE = "impossible date"
NO_LENGTH = "no length"
IMPUTED = "imputed length"
NO_FISH = "count of zero"
DUPLICATE = "duplicate record id"
FAULTS = ("", NOT_DATA, IMPOSSIBLE_DATE, NO_LENGTH, IMPUTED, NO_FISH, DUPLICATE)
SERIES_VALUES = ("mean_length", "n", "index", "index_cv", "effort", "catch", "f", "relative_f")
# Columns kept for `where` filters carry this before their name.
EXTRA = "where:"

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

    Both tables have `file`, `line`, `year`, `fault` and any category columns of the file.
    `lengths` has the columns that `lbar.lengths` takes; `series` has some of SERIES_VALUES.
    """

    lengths: pd.DataFrame | None = None
    series: pd.DataFrame | None = None
    unit: str | None = None
    # "counts", "raised" or "proportions".
    values: str = "counts"
    # Life history and Lc stored in the file, in the file's unit.
    constants: dict[str, float] = field(default_factory=dict)
    # Rows of (file, setting, value).
    detected: list[tuple[str, str, str]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    # Questions that matter only if dates or weights are used, by "dates" and "weights".
    doubts: dict[str, str] = field(default_factory=dict)
    # Each column's squashed name, to the category that it holds or "".
    aliases: dict[str, str] = field(default_factory=dict)
    has_identifying_columns: bool = False


def faults(size: int, reasons: dict[str, Any]) -> pd.Categorical:
    """Each row's first reason that applies."""
    codes = np.zeros(size, dtype=np.int8)
    for reason, applies in reversed(reasons.items()):
        codes[applies] = FAULTS.index(reason)
    return pd.Categorical.from_codes(codes, categories=pd.Index(FAULTS))


def validate(dataset: Dataset) -> None:
    """Hold both tables to their pandera schemas."""
    import pandera.pandas as pa
    from pandera.errors import SchemaErrors

    def numeric(*checks: Any, nullable: bool = True, required: bool = True) -> Any:
        return pa.Column(float, list(checks), nullable=nullable, required=required)

    common = {
        "file": pa.Column("category"),
        "line": pa.Column(int, pa.Check.ge(1)),
        "fault": pa.Column("category"),
        f"^{EXTRA}": pa.Column("category", regex=True, required=False),
    } | {
        name: pa.Column("category", required=False)
        for name in (*CATEGORIES, "length_type", "length_unit")
    }
    lengths = (
        common
        | {
            "year": numeric(pa.Check.in_range(FIRST_YEAR, LAST_YEAR)),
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
        | {"year": numeric()}
        | {name: numeric(pa.Check.ge(0), required=False) for name in SERIES_VALUES}
    )
    for table, columns in ((dataset.lengths, lengths), (dataset.series, series)):
        if table is None:
            continue
        try:
            pa.DataFrameSchema(columns, strict=True).validate(table, lazy=True, inplace=True)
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
