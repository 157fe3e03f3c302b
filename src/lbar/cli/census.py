"""How well each species and gear of a file was sampled, for `inspect` and `init`."""

from __future__ import annotations

import pandas as pd

from lbar.ingest import roles
from lbar.ingest.filters import fold, present

FEWEST_YEARS, FEWEST_FISH = 10, 30
_SHOWN = (*roles.CATEGORIES, "partition", "length_type")


def _one_spelling(column: pd.Series) -> pd.Series:
    spellings = {fold(name): name for name in present(column)}
    return column.map(lambda name: spellings.get(fold(name), "")).astype(str)


def tidied(rows: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The rows with one name for each category, and the category columns that hold any."""
    # Filters take a code's name too, and it says more.
    named = (name for name in _SHOWN if f"{name}_name" in rows and all(rows[f"{name}_name"]))
    rows = rows.assign(**{name: rows[f"{name}_name"] for name in named})
    columns = [name for name in _SHOWN if name in rows and present(rows[name])]
    return rows.assign(**{name: _one_spelling(rows[name]) for name in columns}), columns


def species_column(rows: pd.DataFrame) -> str | None:
    # MEDITS's three letters for a species need their genus.
    names = ("species_code",) if "genus" in rows else ("species", "species_code")
    return next((name for name in names if name in rows and present(rows[name])), None)


def tally(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """By the keys, with the most fish first: fish, trips, years, and years with enough fish."""
    rows = rows.assign(trip=rows["trip"].where(rows["trip"] >= 0))
    by_year = rows.groupby([*keys, "year"])["count"].sum(min_count=1).reset_index()
    by_year["is_enough"] = ~(by_year["count"] < FEWEST_FISH)
    by_year["is_unknown"] = by_year["count"].isna()
    table = by_year.groupby(keys).agg(
        fish=("count", "sum"),
        first=("year", "min"),
        last=("year", "max"),
        years=("year", "size"),
        good=("is_enough", "sum"),
        unknown=("is_unknown", "sum"),
    )
    table["trips"] = rows.groupby(keys)["trip"].nunique()
    return table.sort_values(["fish", "years"], ascending=False, kind="stable")
