"""The whole dead catch, from any of catch, landings and discards."""

from __future__ import annotations

import numpy as np
import pandas as pd

from lbar.assessment.notes import Notes
from lbar.errors import InputError
from lbar.ingest import roles
from lbar.wording import join_words, year_ranges

_INCLUDED = (
    "The catch is taken to include the discards that are beside it. If it is only the landings,"
    f" name its column so: {roles.mapping('landings', 'NAME')}."
)


def _added(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """With the errors of the parts taken as independent."""
    variance = ((rows["cv"] * rows["value"]) ** 2).mask(rows["value"] == 0, 0)
    groups = rows.assign(variance=variance).groupby(keys, sort=False)
    total = groups["value"].sum(min_count=1)
    cv = np.sqrt(groups["variance"].sum(skipna=False)) / total.where(total > 0)
    return pd.DataFrame({"value": total, "cv": cv}).reset_index()


def _on_like_gears(rows: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """A part that is not by gear can be set only beside the sums of the others."""
    known = rows.dropna(subset="value")
    is_discards, is_by_gear = (
        rows["part"] == "discards",
        (known["gear"] != "").groupby(known["part"]).any(),
    )
    if not is_by_gear.drop("discards", errors="ignore").all():
        return rows.assign(gear="")
    if is_by_gear.get("discards", True):
        return rows
    if "catch" in is_by_gear:
        notes.warn("series", _INCLUDED)
        return rows[~is_discards]
    return rows.assign(gear=rows["gear"].mask(is_discards, "discards"))


def _tell_of_discards(parts: pd.DataFrame, mortality: pd.Series, notes: Notes) -> None:
    has = parts.notna().groupby("year").any()
    if not (parts["discards"] > 0).any():
        return
    if (has["catch"] & has["discards"] & ~has["landings"]).any():
        notes.warn("series", _INCLUDED)
    dead = (
        "They are all taken to die; if some survive, set `discard_mortality` (--discard-mortality)."
        if mortality.isna().any()
        else f"Of these, {join_words(f'{one:.0%}' for one in mortality.unique())} are taken to die."
    )
    notes.note("series", f"The catch includes the discards. {dead}")
    if len(without := has.index[has["landings"] & ~has["catch"] & ~has["discards"]]):
        notes.warn(
            "series",
            f"There are no discards for {year_ranges(without)}, so the catch there is the landings"
            f" alone. For landings in every year, set {roles.mapping('catch', 'NAME')} to theirs.",
        )


def dead_catch(rows: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """The catch where it is given, and elsewhere the landings and discards; less any survivors."""
    known = rows.dropna(subset="value")
    if {*known["part"]} == {"discards"}:
        raise InputError(
            f"{known['file'].iloc[0]} has discards, but no file has landings. Add them, or set"
            f" {roles.mapping('discards', None)}."
        )
    landed = known["year"][known["part"] != "discards"]
    rows = _on_like_gears(rows[(rows["part"] != "discards") | rows["year"].isin(landed)], notes)
    discards, keys = rows[rows["part"] == "discards"], ["year", "gear"]
    survivors = discards["value"] * (1 - discards["mortality"].fillna(1))
    sums = _added(rows, [*keys, "part"])
    parts = sums.pivot(index=keys, columns="part", values="value")
    parts = parts.reindex(columns=["catch", "landings", "discards"])
    is_less = parts["catch"] < 0.9 * parts[["landings", "discards"]].max(axis=1)
    if is_less.sum() > parts["catch"].count() / 2:
        raise InputError(
            f"{known['file'].iloc[0]}: The catch is less than the landings or discards, so it"
            f" cannot hold them. Name the whole catch's column, {roles.mapping('catch', 'NAME')};"
            f" or that of the landings, {roles.mapping('landings', 'NAME')}."
        )
    _tell_of_discards(parts, discards["mortality"], notes)
    if parts["catch"].any() and parts["landings"].any():
        notes.note(
            "series", "The whole catch is used where it is given, not the landings beside it."
        )
    by_part = sums.join(parts.notna(), on=keys)
    is_needed = by_part["part"].eq("catch") == by_part["catch"]
    dead = _added(sums[is_needed | ~by_part[[*parts]].any(axis=1)], keys).set_index(keys)
    dead["value"] -= (
        survivors.groupby([discards[key] for key in keys]).sum().reindex(dead.index).fillna(0)
    )
    # Discards alone are not the catch of a gear that lands fish too.
    lands = parts[["catch", "landings"]].notna().any(axis=1)
    dead["value"] = (
        dead["value"].clip(lower=0).mask(~lands & lands.groupby("gear").transform("any"))
    )
    return dead.reset_index()
