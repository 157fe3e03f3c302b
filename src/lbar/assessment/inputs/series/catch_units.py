"""A catch that comes in several units, or by weight and in numbers, brought to one unit."""

from __future__ import annotations

import numpy as np
import pandas as pd

from lbar import units
from lbar.errors import InputError
from lbar.messages import flag, say
from lbar.messages.notes import Notes
from lbar.wording import join_words


class MixedKindsError(InputError):
    """Some catch is by weight and some in numbers."""


def _named(rows: pd.DataFrame) -> str:
    names = rows["gear_name"].where(rows["gear_name"] != "", rows["gear"])
    names = names.where(names != "", rows["column"] + " in " + rows["file"])
    return join_words(names.unique()[:5])


def _by_weight(rows: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """Numbers give way to the same catch by weight, and the rest are converted."""
    is_counted = rows["kind"] == "numbers"
    is_weighed = (rows["kind"] == "weight") & rows["value"].notna()
    has_twin = is_weighed.groupby([rows[key] for key in ("year", "part", "gear")]).transform("any")
    if (is_twin := is_counted & has_twin).any():
        notes.note("catch_in_both_kinds")
    rows = rows[~is_twin].copy()
    if len(own := rows[(rows["kind"] == "numbers") & rows["fish_weight"].notna()]):
        in_kg = own["value"] * own["unit"].replace("", "fish").map(units.size_of_catch_unit)
        rows.loc[own.index, "value"] = in_kg * own["fish_weight"]
        rows.loc[own.index, ["unit", "kind"]] = "kg", "weight"
        notes.note("catch_converted_by_weight", gears=_named(own))
    is_counted = (rows["kind"] == "numbers") & (rows["value"] > 0)
    if not (is_counted.any() and (rows["kind"] == "weight").any()):
        return rows
    found = say("numbers_beside_weights", gears=_named(rows[is_counted]))
    if (rows["part"][is_counted] != "discards").any():
        raise MixedKindsError(found.after("The "))
    notes.warn("discards_in_numbers", found=found)
    return rows[~is_counted]


def in_one_unit(rows: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    rows = _by_weight(rows, notes)
    caught = rows[rows["value"] > 0]
    stated, bare = caught[caught["unit"] != ""], caught[caught["unit"] == ""]
    kind = next(iter(caught["kind"][caught["kind"] != ""]), "")
    if stated.empty:
        return rows.assign(unit="", kind=kind)
    names = stated["unit"].value_counts().index.tolist()
    unit = "t" if "t" in names else names[0]
    if len(bare):
        fields = {"bare": _named(bare), "stated": _named(stated), "fix": flag("catch-unit", unit)}
        if bare["year"].isin(stated["year"]).any():
            raise InputError(say("which_catch_unit", **fields))
        notes.warn("catch_unit_assumed", unit=unit, **fields)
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
