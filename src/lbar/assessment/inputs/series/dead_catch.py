"""The whole dead catch, from any of catch, landings and discards."""

from __future__ import annotations

import numpy as np
import pandas as pd

from lbar.errors import InputError
from lbar.ingest import roles
from lbar.messages import say
from lbar.messages.notes import Notes


def _added(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """With the errors of the parts taken as independent.

    A CV for the landings alone, or the discards alone, is not lost when the two are added.
    """
    variance = ((rows["cv"] * rows["value"]) ** 2).mask(rows["value"] == 0, 0)
    groups = rows.assign(variance=variance).groupby(keys, sort=False)
    total = groups["value"].sum(min_count=1)
    cv = np.sqrt(groups["variance"].sum(skipna="part" not in keys)) / total.where(total > 0)
    return pd.DataFrame({"value": total, "cv": cv.where(groups["cv"].count() > 0)}).reset_index()


def _on_like_gears(rows: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """A part that is not by gear can be set only beside the sums of the others."""
    known = rows.dropna(subset="value")
    is_discards = rows["part"] == "discards"
    is_by_gear = (known["gear"] != "").groupby(known["part"]).any()
    if not is_by_gear.drop("discards", errors="ignore").all():
        return rows.assign(gear="")
    if is_by_gear.get("discards", True):
        return rows
    if "catch" in is_by_gear:
        notes.warn("discards_included", fix=roles.mapping("landings", "NAME"))
        return rows[~is_discards]
    return rows.assign(gear=rows["gear"].mask(is_discards, "discards"))


def _tell_of_discards(parts: pd.DataFrame, mortality: pd.Series, notes: Notes) -> None:
    has = parts.notna().groupby("year").any()
    if not (parts["discards"] > 0).any():
        return
    if (has["catch"] & has["discards"] & ~has["landings"]).any():
        notes.warn("discards_included", fix=roles.mapping("landings", "NAME"))
    if mortality.isna().any():
        notes.note("discards_all_die")
    else:
        notes.note("discards_partly_die", shares=[f"{one:.0%}" for one in mortality.unique()])
    if len(without := has.index[has["landings"] & ~has["catch"] & ~has["discards"]]):
        notes.warn("discards_missing", without=without, fix=roles.mapping("catch", "NAME"))


def dead_catch(rows: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """The catch where it is given, and elsewhere the landings and discards; less any survivors."""
    known = rows.dropna(subset="value")
    if {*known["part"]} == {"discards"}:
        raise InputError(
            say("discards_alone", file=known["file"].iloc[0], fix=roles.mapping("discards", None))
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
            say(
                "catch_below_its_parts",
                file=known["file"].iloc[0],
                fix=roles.mapping("catch", "NAME"),
                other_fix=roles.mapping("landings", "NAME"),
            )
        )
    _tell_of_discards(parts, discards["mortality"], notes)
    if parts["catch"].any() and parts["landings"].any():
        notes.note("whole_catch_preferred")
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
    killed = (discards["value"] - survivors).groupby([discards[key] for key in keys])
    dead_discards = killed.sum(min_count=1).reindex(dead.index)
    dead["discards"] = np.minimum(dead_discards, dead["value"])
    return dead.reset_index()
