"""The catch and indices that were found, as `lbar series` and `lbar init` show them."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from lbar.assessment.inputs.series.gathering import CatchAndIndices
from lbar.errors import InputError
from lbar.ingest import roles
from lbar.wording import join_words, listed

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
