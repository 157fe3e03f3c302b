"""The dead catch by year and gear, in one unit, from entries in whatever shape they came.

The whole dead catch, from any of catch, landings and discards.
"""

from __future__ import annotations

import itertools
import re

import numpy as np
import pandas as pd

from lbar.core.messages import Notes, flag, joined, say
from lbar.data import catch_totals, series_entries
from lbar.data.catch_totals import UNASSIGNED, without_totals
from lbar.data.catch_units import in_one_unit
from lbar.errors import InputError
from lbar.ingest import dataset, roles
from lbar.ingest.series import columns
from lbar.ingest.series.names import is_limit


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


def _refuse_overlap(rows: pd.DataFrame, keys: list[str]) -> None:
    """Two files are added only where a gear, place or time that both give tells them apart."""
    rows = rows.assign(part=rows["part"].replace("landings", "catch"))
    files = [own for _, own in rows.groupby(["source", "file"], sort=False)]
    for one, other in itertools.combinations(files, 2):
        shared = [key for key in keys if (one[key] != "").any() and (other[key] != "").any()]
        on = ["year", "part", *(key for key in shared if key in series_entries.KEYS)]
        is_twice = pd.MultiIndex.from_frame(one[on]).isin(pd.MultiIndex.from_frame(other[on]))
        if is_twice.any():
            first = one[is_twice].head(1)
            pair = pd.concat([first, other.merge(first[on]).head(1)])
            bare = [own["file"].iloc[0] for own in files if (own["gear"] == "").all()]
            flags = joined(flag("gear", f"{name}=NAME") for name in bare)
            ways = [say("name_gears", flags=flags)] * bool(bare)
            ways += [say("leave_out_source", fix=roles.mapping("catch", None))]
            raise InputError(joined([series_entries.twice("catch", pair), *ways]))


def _refuse_repeats(rows: pd.DataFrame, keys: list[str]) -> None:
    known = ["year", "part", "source", "file", *keys]
    if not (is_repeat := rows.duplicated(known, keep=False)).any():
        return
    repeats = rows[is_repeat].sort_values(known, kind="stable")
    found = series_entries.twice("catch", repeats)
    for key in series_entries.unknown_keys(repeats):
        if not repeats.duplicated([*known, key]).any():
            name, role = key.removeprefix(dataset.SPARE), "sample" if rows["gear"].any() else "gear"
            adding = say("add_parts", fix=roles.mapping(role, name))
            is_version = re.search(columns.VERSION, roles.squash(name))
            keeping = say("keep_one", fix=roles.filtering(name))
            parts = found, say("they_differ", name=name), not is_version and adding, keeping
            raise InputError(joined(parts))
    raise InputError(say("catch_repeated", found=found, fix=roles.filtering("COLUMN")))


def _refuse_nested_areas(rows: pd.DataFrame) -> None:
    """Official tables list 27.4 beside 27.4.a, which is part of it."""
    sizes = rows[rows["area"] != ""].groupby("area")["value"].sum()
    outer = {area: area.rpartition(".")[0] for area in sizes.index}
    nested = ((one, area) for area, one in outer.items() if sizes.get(one, 0) >= sizes[area] > 0)
    if pair := next(nested, None):
        raise InputError(
            say(
                "nested_areas",
                file=rows["file"].iloc[0],
                outer=pair[0],
                inner=pair[1],
                fix=roles.filtering("area"),
            )
        )


def catch_of(rows: pd.DataFrame, notes: Notes) -> tuple[pd.DataFrame, pd.Index]:
    """The checked table, and the entries that went into it. `rows` are pooled entries."""
    is_error = rows["part"] == "catch error"
    rows = series_entries.with_errors(rows[~is_error], rows[is_error], notes)
    rows = rows[rows.groupby(["file", "column", "gear"])["value"].transform("count") > 0]
    if rows.empty:
        return series_entries.empty(), rows.index
    series_entries.check_years(rows, "catch", notes)
    # A year with a fraction is the start of a season.
    fraction = (rows["year"] % 1).round(3).map("{:g}".format) if (rows["year"] % 1).any() else ""
    rows = in_one_unit(rows.assign(year=rows["year"] // 1, period=rows["period"] + fraction), notes)
    keys = series_entries.keys_of(rows)
    if limits := [gear for gear in rows["gear"].unique() if is_limit(gear)]:
        raise InputError.of("limit_among_gears", file=rows["file"].iloc[0], names=limits)
    _refuse_overlap(rows.dropna(subset="value"), keys)
    _refuse_repeats(rows.dropna(subset="value"), keys)
    rows = without_totals(rows, keys, notes)
    _refuse_nested_areas(rows)
    short_years = []
    for key in (key for key in ("period", "split", "area") if rows[key].nunique() > 1):
        short_years += catch_totals.years_missing_parts(
            rows[~rows["is_whole"] | (rows[key] != "")], key, notes
        )
    table = dead_catch(rows, notes)
    if table["gear"].nunique() > 1:
        table["gear"] = table["gear"].replace("", UNASSIGNED)
        table = catch_totals.filled(table, rows["year"][rows["is_whole"]].unique(), notes)
        short_years += list(table["year"][table["may_be_short"]])
    else:
        table = table.dropna(subset="value").sort_values("year")
    names = rows[rows["gear_name"] != ""].groupby("gear")["gear_name"].first()
    table = table.assign(
        name=[names.get(gear, gear) for gear in table["gear"]],
        unit=rows["unit"].iloc[0],
        kind=rows["kind"].iloc[0],
    )
    table = series_entries.checked(table)
    return table.assign(may_be_short=table["year"].isin(short_years)), rows.index
