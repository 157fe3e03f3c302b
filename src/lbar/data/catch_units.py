"""A catch that comes in several units, or by weight and in numbers, brought to one unit."""

from __future__ import annotations

import numpy as np
import pandas as pd

from lbar.core import units
from lbar.core.messages import Notes, flag, say
from lbar.core.wording import join_words
from lbar.data import series_entries
from lbar.errors import InputError
from lbar.ingest import roles

# The smallest step between units is the 2.2 from kilograms to pounds.
SAME_UNIT, NEAREST_YEARS = 1.5, 3


class MixedKindsError(InputError):
    """Some catch is by weight and some in numbers."""


def _named(rows: pd.DataFrame) -> str:
    names = rows["gear_name"].where(rows["gear_name"] != "", rows["gear"])
    names = names.where(names != "", rows["column"] + " in " + rows["file"])
    return join_words(names.unique()[:5])


def _by_weight(rows: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """Numbers give way to the same catch by weight, and the rest are converted."""
    keys = [
        rows[key]
        for key in ("part", *series_entries.keys_of(rows), *series_entries.unknown_keys(rows))
    ]
    is_counted, is_weight = rows["kind"] == "numbers", rows["kind"] == "weight"
    # A gear whose weights are all 0 was counted instead.
    is_ever_weighed = (is_weight & (rows["value"] > 0)).groupby(keys).transform("any")
    is_weighed = is_weight & rows["value"].notna() & is_ever_weighed
    is_twin = is_counted & is_weighed.groupby([rows["year"], *keys]).transform("any")
    has_count = (is_counted & rows["value"].notna()).groupby([rows["year"], *keys]).transform("any")
    if is_twin.any():
        notes.note("catch_in_both_kinds")
    rows = rows[~is_twin & ~(is_weight & ~is_weighed & has_count)].copy()
    if len(own := rows[(rows["kind"] == "numbers") & rows["fish_weight"].notna()]):
        in_kg = own["value"] * own["unit"].replace("", "fish").map(units.size_of_catch_unit)
        rows.loc[own.index, "value"] = in_kg * own["fish_weight"]
        rows.loc[own.index, ["unit", "kind"]] = "kg", "weight"
        notes.note("catch_converted_by_weight", gears=_named(own))
    is_counted = (rows["kind"] == "numbers") & (rows["value"] > 0)
    if not (is_counted.any() and (rows["kind"] == "weight").any()):
        return rows
    question = say("numbers_beside_weights", gears=_named(rows[is_counted]))
    if (rows["part"][is_counted] != "discards").any():
        raise MixedKindsError(question.after("The "))
    fix = roles.mapping("discards", None)
    raise MixedKindsError(say("discards_in_numbers", found=question, fix=fix))


def _is_continuous(bare: pd.DataFrame, stated: pd.DataFrame) -> bool:
    """Return whether catch with no unit is of other years, and like the stated catch beside it."""
    without, with_unit = (rows.groupby("year")["value"].sum() for rows in (bare, stated))
    if without.index.isin(with_unit.index).any() or stated["unit"].nunique() > 1:
        return False
    gaps = np.abs(np.subtract.outer(without.index.to_numpy(), with_unit.index.to_numpy()))
    nearest_without = without.iloc[np.argsort(gaps.min(axis=1))[:NEAREST_YEARS]]
    nearest_with = with_unit.iloc[np.argsort(gaps.min(axis=0))[:NEAREST_YEARS]]
    return bool(1 / SAME_UNIT < nearest_without.median() / nearest_with.median() < SAME_UNIT)


def in_one_unit(rows: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    rows = _by_weight(rows, notes)
    caught = rows[rows["value"] > 0]
    stated, bare = caught[caught["unit"] != ""], caught[caught["unit"] == ""]
    kind = next(iter(caught["kind"][caught["kind"] != ""]), "")
    if stated.empty:
        is_unknown = caught["kind"] == ""
        if kind and caught["year"][is_unknown].isin(caught["year"][~is_unknown]).any():
            fields = {"bare": _named(caught[is_unknown]), "stated": _named(caught[~is_unknown])}
            raise InputError(say("which_catch_unit", **fields, fix=flag("catch-unit", kind)))
        return rows.assign(unit="", kind=kind)
    names = stated["unit"].value_counts().index.tolist()
    unit = "t" if "t" in names else names[0]
    if len(bare):
        fields = {"bare": _named(bare), "stated": _named(stated), "fix": flag("catch-unit", unit)}
        if not _is_continuous(bare, stated):
            raise InputError(say("which_catch_unit", **fields))
        notes.add(say("catch_unit_assumed", unit=unit, **fields))
    sizes = {
        name: units.size_of_catch_unit(name) / units.size_of_catch_unit(unit) for name in names
    }
    if len(names) > 1:
        if np.isnan([*sizes.values()]).any():
            raise InputError.of(
                "catch_units_unknown", file=stated["file"].iloc[0], names=map(repr, names)
            )
        notes.note("catch_converted", names=names, unit=unit)
        rows = rows.assign(value=rows["value"] * rows["unit"].map(sizes).fillna(1))
    return rows.assign(unit=unit, kind=kind)
