"""Catch and indices that come by gear, made into one series each."""

from __future__ import annotations

from typing import NamedTuple

import pandas as pd

from lbar.assessment.notes import Notes
from lbar.ingest.filters import fold


class ByGear(NamedTuple):
    """`catch` has a column for each gear, and is empty unless the catch names several."""

    series: list[pd.DataFrame]
    catch: pd.DataFrame
    index_gear: str


def _rows_of(role: str, parts: list[pd.DataFrame]) -> pd.DataFrame:
    """With one spelling for each gear. Blank cells are kept."""
    rows = pd.concat([one for one in parts if role in one] or [pd.DataFrame()])
    rows = rows.reindex(columns=["year", role, "index_cv", "gear", "file", "line"])
    gear = rows["gear"].astype(str).fillna("")
    return rows.assign(gear=gear.groupby(gear.map(fold)).transform("first"))


def add_up_gears(parts: list[pd.DataFrame], notes: Notes) -> ByGear:
    """The gears' catches give way to their sum, and their indices to that of the largest."""
    listed, index = _rows_of("catch", parts), _rows_of("index", parts).dropna(subset="index")
    rows = listed.dropna(subset="catch")
    is_by_gear = rows["gear"].nunique() > 1 and (rows["gear"] != "").all()
    if not is_by_gear or rows.duplicated(["year", "gear"]).any():
        return ByGear(parts, pd.DataFrame(), "")
    catch = rows.pivot(index="year", columns="gear", values="catch")
    # Before a gear's first row and after its last, it caught nothing. Any other blank is unknown.
    for gear, years in listed[listed["gear"].isin(catch.columns)].groupby("gear")["year"]:
        catch.loc[(catch.index < years.min()) | (catch.index > years.max()), gear] = 0
    total = (
        rows.groupby("year")[["file", "line"]].first().assign(catch=catch.sum(axis=1, skipna=False))
    )
    sizes = catch.sum().rename(fold)
    gear = max(index["gear"].unique(), key=lambda one: sizes.get(fold(one), 0), default="")
    if index["gear"].nunique() > 1:
        notes.warn(
            "data",
            f"Several gears have an index, and only that of {gear or 'no named gear'} is used. To"
            " use another, blank the rest.",
        )
    rest = [one.drop(columns=["catch", "index", "index_cv"], errors="ignore") for one in parts]
    own = [index[index["gear"] == gear].dropna(axis=1, how="all")] * bool(len(index))
    return ByGear([*rest, total.reset_index(), *own], catch, gear)
