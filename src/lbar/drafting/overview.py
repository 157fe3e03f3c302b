"""How well each species and gear of a file was sampled, for `inspect` and `init`.

The catch and indices that were found, as `lbar series` and `lbar init` show them.
"""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from lbar.core.wording import join_words, listed
from lbar.data.series import CatchAndIndices
from lbar.errors import InputError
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


_COLUMNS = ["year", "gear", "name", "catch", "catch_cv", "index", "index_cv", "unit", "kind"]


def series_table(found: CatchAndIndices, mapped: Sequence[str]) -> pd.DataFrame:
    """In a shape that lbar reads. `mapped` holds the --column flags that were given."""
    if found.catch.empty and found.indices.empty:
        free = (
            role
            for role in ("catch", "index")
            if not any(one.startswith(f"{role}=") for one in mapped)
        )
        ways = "; ".join(roles.mapping(role, "NAME") for role in free)
        raise InputError(
            "No catch and no index were found." + f" Name a column: {ways}." * bool(ways)
        )
    parts = (
        table.rename(columns={"value": role, "cv": f"{role}_cv"})
        for role, table in (("catch", found.catch), ("index", found.index))
        if len(table)
    )
    return pd.concat([*parts] or [pd.DataFrame()]).reindex(columns=_COLUMNS)


def _span(table: pd.DataFrame) -> str:
    counted = {"weight": "by weight", "numbers": "in numbers"}.get(table["kind"].iloc[0], "")
    years = table["year"][table["value"].notna()] // 1
    return ", ".join(filter(None, (f"{years.min():g}-{years.max():g}", counted)))


def describe_series(found: CatchAndIndices) -> str:
    """In one line, which is blank if there are none."""
    parts = []
    if len(catch := found.catch):
        gears = [name for name in catch["name"].unique() if name]
        unit = found.stated("catch", "unit")
        whose = f", of {listed(gears)}" * bool(gears)
        parts.append(f"Catch: {_span(catch)}{f' ({unit})' * bool(unit)}{whose}")
    if len(found.indices):
        indices = [
            f"{name} ({_span(own)}{'' if found.is_index_used[own.index].any() else ', not used'})"
            if name
            else _span(own)
            for name, own in found.indices.groupby("name", sort=False)
        ]
        parts.append(f"{'Indices' if indices[1:] else 'Index'}: {join_words(indices)}")
    return " ".join(f"{part}." for part in parts)
