"""Rows that record the same fish twice."""

from __future__ import annotations

from collections.abc import Collection

import pandas as pd

from lbar.errors import InputError
from lbar.ingest import dataset, roles
from lbar.ingest.filters import fold
from lbar.messages import say

# When more rows than this share an id with another fish, equal lengths do so by chance too.
CONFLICTING_SHARE = 0.05
# An id need only be unique within these.
_SCOPE = ("year", "trip", "sample", "species", "species_code")
_TRAITS = ("length", "length_type", "month", "time", "gear", "area", "sex", "weight_kg", "count")


def mark_duplicates(table: pd.DataFrame, shared: Collection[str]) -> None:
    """A row repeats another when its id and all else agree. `shared` columns are in every file."""
    suspects = table[
        table["record"].duplicated(keep=False) & (table["record"] >= 0) & (table["fault"] == "")
    ]
    keys = ["record", *(name for name in _SCOPE if name in table)]
    keys = [name for name in keys if name in shared or not name.startswith("species")]
    suspects = suspects[suspects.duplicated(keys, keep=False)]
    if suspects.empty:
        return
    spelled = (name for name in roles.CATEGORIES if name in suspects)
    suspects = suspects.assign(**{name: suspects[name].map(fold) for name in spelled})
    is_repeat = suspects.duplicated([*keys, *(name for name in _TRAITS if name in shared)])
    is_conflict = suspects.duplicated(keys) & ~is_repeat
    is_an_id = is_conflict.sum() <= max(CONFLICTING_SHARE * len(table), 3)
    if is_an_id:
        table.loc[suspects.index[is_repeat], "fault"] = dataset.DUPLICATE
    if not is_conflict.any():
        return
    first = suspects[is_conflict].iloc[0]
    if not is_an_id and (table["record"].diff() == 0).mean() > 0.8:
        raise InputError(
            say(
                "record_id_repeats",
                file=first["file"],
                count=is_conflict.sum(),
                line=first["line"],
                fix=roles.mapping("record", None),
            )
        )
    text = say(
        "record_id_shared",
        line=first["line"],
        name=first["file"],
        kept="" if is_an_id else " So many do that no row is taken for a duplicate.",
    )
    which = table.index.isin(suspects.index[is_conflict])
    dataset.remark(table, f"{dataset.WARN}ids", which, text)
