"""The dead catch by year and gear, in one unit, from entries in whatever shape they came."""

from __future__ import annotations

import itertools
import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from lbar import units
from lbar.assessment.notes import Notes
from lbar.assessment.series import entries
from lbar.assessment.series.totals import UNASSIGNED, without_totals
from lbar.errors import InputError
from lbar.ingest import dataset, roles
from lbar.ingest.series import columns
from lbar.models.integrated.unit_checks import MINOR_SHARE
from lbar.wording import join_words, year_ranges

# A large gear whose rows stop within so many years of the rest may only be late.
LATE_YEARS = 3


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
        notes.note("series", "Where a catch is both by weight and in numbers, its weight is used.")
    rows = rows[~is_twin].copy()
    if len(own := rows[(rows["kind"] == "numbers") & rows["fish_weight"].notna()]):
        in_kg = own["value"] * own["unit"].replace("", "fish").map(units.size_of_catch_unit)
        rows.loc[own.index, "value"] = in_kg * own["fish_weight"]
        rows.loc[own.index, ["unit", "kind"]] = "kg", "weight"
        notes.note("series", f"The catch of {_named(own)} is turned from numbers by `fish_weight`.")
    is_counted = (rows["kind"] == "numbers") & (rows["value"] > 0)
    if not (is_counted.any() and (rows["kind"] == "weight").any()):
        return rows
    text = (
        f"The {{}} of {_named(rows[is_counted])} is in numbers and the rest by weight, so they"
        " cannot be added. Give those fish's mean weight in kg: `fish_weight` (--fish-weight KG)."
    )
    if (rows["part"][is_counted] != "discards").any():
        raise MixedKindsError(text.format("catch"))
    notes.warn("series", text.format("discarded catch") + " Until then it is left out.")
    return rows[~is_counted]


def _in_one_unit(rows: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    rows = _by_weight(rows, notes)
    caught = rows[rows["value"] > 0]
    stated, bare = caught[caught["unit"] != ""], caught[caught["unit"] == ""]
    kind = next(iter(caught["kind"][caught["kind"] != ""]), "")
    if stated.empty:
        return rows.assign(unit="", kind=kind)
    names = stated["unit"].value_counts().index.tolist()
    unit = "t" if "t" in names else names[0]
    if len(bare):
        text = f"The catch of {_named(bare)} states no unit, and that of {_named(stated)} does."
        fix = f"`catch_unit` (--catch-unit {roles.quoted(unit)})"
        if bare["year"].isin(stated["year"]).any():
            raise InputError(f"{text} Give the unit, such as t, kg, lb or fish: {fix}.")
        notes.warn("series", f"{text} All is taken to be in {unit}. To say so, set {fix}.")
    sizes = {
        name: units.size_of_catch_unit(name) / units.size_of_catch_unit(unit) for name in names
    }
    if len(names) > 1:
        if np.isnan([*sizes.values()]).any():
            raise InputError(
                f"{stated['file'].iloc[0]}: The catch is in {join_words(map(repr, names))}, which"
                " cannot be converted. Write each unit as t, kg, lb or fish."
            )
        notes.note("series", f"The catch is in {join_words(names)}, and is converted to {unit}.")
        rows = rows.assign(value=rows["value"] * rows["unit"].map(sizes).fillna(1))
    return rows.assign(unit=unit, kind=kind)


def _refuse_overlap(rows: pd.DataFrame, keys: list[str]) -> None:
    """Two files are added only where a gear, place or time that both give tells them apart."""
    rows = rows.assign(part=rows["part"].replace("landings", "catch"))
    files = [own for _, own in rows.groupby(["source", "file"], sort=False)]
    for one, other in itertools.combinations(files, 2):
        shared = [key for key in keys if (one[key] != "").any() and (other[key] != "").any()]
        on = ["year", "part", *(key for key in shared if key in entries.KEYS)]
        is_twice = pd.MultiIndex.from_frame(one[on]).isin(pd.MultiIndex.from_frame(other[on]))
        if is_twice.any():
            first = one[is_twice].head(1)
            pair = pd.concat([first, other.merge(first[on]).head(1)])
            bare = [own["file"].iloc[0] for own in files if (own["gear"] == "").all()]
            flags = " ".join(f"--gear {roles.quoted(f'{name}=NAME')}" for name in bare)
            raise InputError(
                f"Year {first['year'].iloc[0]:g} has two values of catch ({entries.places(pair)})."
                + f" If the files are of different gears, give each source its `gear` ({flags})."
                * bool(bare)
                + f" To leave out one source's, set its {roles.mapping('catch', None)}."
            )


def _refuse_repeats(rows: pd.DataFrame, keys: list[str]) -> None:
    known = ["year", "part", "source", "file", *keys]
    if not (is_repeat := rows.duplicated(known, keep=False)).any():
        return
    repeats = rows[is_repeat].sort_values(known, kind="stable")
    found = f"Year {repeats['year'].iloc[0]:g} has two values of catch ({entries.places(repeats)})."
    for key in entries.unknown_keys(repeats):
        if not repeats.duplicated([*known, key]).any():
            name, role = key.removeprefix(dataset.SPARE), "sample" if rows["gear"].any() else "gear"
            adding = f" If they are parts of the catch, add them with {roles.mapping(role, name)}."
            raise InputError(
                f"{found} They differ in {name!r}."
                + adding * (not re.search(columns.VERSION, roles.squash(name)))
                + f" To keep one, set {roles.filtering(name)}."
            )
    raise InputError(
        f"{found} Remove one, or add a filter that tells them apart: {roles.filtering('COLUMN')}."
        " If these are length classes, name their column with --column length=NAME."
    )


def _refuse_nested_areas(rows: pd.DataFrame) -> None:
    """Official tables list 27.4 beside 27.4.a, which is part of it."""
    sizes = rows[rows["area"] != ""].groupby("area")["value"].sum()
    outer = {area: area.rpartition(".")[0] for area in sizes.index}
    nested = ((one, area) for area, one in outer.items() if sizes.get(one, 0) >= sizes[area] > 0)
    if pair := next(nested, None):
        raise InputError(
            f"{rows['file'].iloc[0]}: The area {pair[0]} holds {pair[1]}, so their catches cannot be"
            f" added. List the areas to keep: {roles.filtering('area')}."
        )


def _warn_of_missing_parts(rows: pd.DataFrame, key: str, notes: Notes) -> None:
    """A year with no row for a season or area that usually has much of the catch may be short."""
    table = rows[rows[key] != ""].pivot_table("value", "year", key, "sum").replace(0, np.nan)
    is_listed = rows.dropna(subset="value").pivot_table("value", "year", key, "size").notna()
    is_absent = ~is_listed.reindex_like(table)
    usual = table.div(table.sum(axis=1), axis=0).median().where(is_absent.mean() < 0.5).fillna(0)
    if len(short := table.index[is_absent @ usual > MINOR_SHARE]):
        which = join_words(usual.index[is_absent.loc[short].any() & (usual > 0)][:6])
        notes.warn(
            "series",
            f"The catch of {year_ranges(short)} has no value for the {key}(s) {which}, which"
            " usually have much of it, so it may be short. Write 0 there if nothing was caught.",
        )


def _added(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """With the errors of the parts taken as independent."""
    variance = ((rows["cv"] * rows["value"]) ** 2).mask(rows["value"] == 0, 0)
    groups = rows.assign(variance=variance).groupby(keys, sort=False)
    total = groups["value"].sum(min_count=1)
    cv = np.sqrt(groups["variance"].sum(skipna=False)) / total.where(total > 0)
    return pd.DataFrame({"value": total, "cv": cv}).reset_index()


def _tell_of_discards(parts: pd.DataFrame, mortality: pd.Series, notes: Notes) -> None:
    has = parts.notna().groupby("year").any()
    if not (parts["discards"] > 0).any():
        return
    if (has["catch"] & has["discards"] & ~has["landings"]).any():
        notes.warn(
            "series",
            "The catch is taken to include the discards that are beside it. If it is only the"
            f" landings, name its column so: {roles.mapping('landings', 'NAME')}.",
        )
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


def _dead_catch(rows: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """The catch where it is given, and elsewhere the landings and discards; less any survivors."""
    known = rows.dropna(subset="value")
    if {*known["part"]} == {"discards"}:
        raise InputError(
            f"{known['file'].iloc[0]} has discards, but no file has landings. Add them, or set"
            f" {roles.mapping('discards', None)}."
        )
    # A part that is not by gear can be set only beside the others' sums.
    is_by_gear = (known["gear"] != "").groupby(known["part"]).any()
    if not is_by_gear.drop("discards", errors="ignore").all():
        rows = rows.assign(gear="")
    elif not is_by_gear.get("discards", True):
        rows = rows.assign(gear=rows["gear"].mask(rows["part"] == "discards", "discards"))
        rows = rows[(rows["part"] != "discards") | ("catch" not in is_by_gear)]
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


def _filled(table: pd.DataFrame, whole_years: Collection[float], notes: Notes) -> pd.DataFrame:
    """Every gear in every year: 0 where it can be taken so, and NaN where it is not known.

    Before a gear's first row and after its last, it caught nothing.
    """
    catch = table.pivot(index="year", columns="gear", values="value").dropna(how="all")
    spans = table.groupby("gear")["year"].agg(["min", "max"]).loc[catch.columns]
    years = catch.index.to_numpy()[:, None]
    is_outside = (years < spans["min"].to_numpy()) | (years > spans["max"].to_numpy())
    likely = catch.mask(is_outside, 0).interpolate("index", limit_direction="both").fillna(0)
    shares = likely.div(likely.sum(axis=1), axis=0).fillna(0)
    is_whole = (
        catch.index.isin(whole_years)
        | catch.get(UNASSIGNED, pd.Series(np.nan, catch.index)).notna()
    )
    catch = catch.mask(catch.isna() & (is_outside | np.asarray(is_whole)[:, None]), 0)
    catch = catch.fillna({UNASSIGNED: 0})
    is_minor = (shares * catch.isna()).sum(axis=1) < MINOR_SHARE
    for gear, own in catch.items():
        for is_zero, outcome in (
            (True, "It is a small gear, so that is taken as 0"),
            (False, "The whole catch there is taken as not known; write 0 if it did not fish"),
        ):
            if len(blank := own.index[own.isna() & (is_minor == is_zero)]):
                notes.warn(
                    "series", f"The catch of {gear} is missing in {year_ranges(blank)}. {outcome}."
                )
        first, last = spans.loc[gear]
        is_late = 0 < catch.index[-1] - last <= LATE_YEARS and catch.index[-1] not in whole_years
        if is_late and gear != UNASSIGNED and shares[gear].get(last, 0) > MINOR_SHARE:
            notes.warn(
                "series",
                f"The catch of {gear}, a large gear, stops in {last:g}, and is taken as 0 in"
                f" {year_ranges(catch.index[catch.index > last])}. If it is only not known yet,"
                " give it a blank row.",
            )
        if (
            first > catch.index[0]
            and not is_whole.iloc[0]
            and shares[gear].get(first, 0) > MINOR_SHARE
        ):
            notes.note(
                "series", f"The catch of {gear} starts in {first:g}, and is taken as 0 before."
            )
    catch = catch.mask(catch.isna().mul(is_minor, axis=0), 0)
    values = catch[table["gear"].unique()].melt(ignore_index=False).reset_index()
    return values.merge(table[["year", "gear", "cv"]], how="left")


def catch_of(rows: pd.DataFrame, notes: Notes) -> tuple[pd.DataFrame, pd.Index]:
    """The checked table, and the entries that went into it. `rows` are pooled entries."""
    is_error = rows["part"] == "catch error"
    rows = entries.with_errors(rows[~is_error], rows[is_error], notes)
    rows = rows[rows.groupby(["file", "column", "gear"])["value"].transform("count") > 0]
    if rows.empty:
        return entries.empty(), rows.index
    entries.check_years(rows, "catch", notes)
    # A year with a fraction is the start of a season.
    fraction = (rows["year"] % 1).round(3).map("{:g}".format) if (rows["year"] % 1).any() else ""
    rows = _in_one_unit(
        rows.assign(year=rows["year"] // 1, period=rows["period"] + fraction), notes
    )
    keys = entries.keys_of(rows)
    _refuse_overlap(rows.dropna(subset="value"), keys)
    _refuse_repeats(rows.dropna(subset="value"), keys)
    rows = without_totals(rows, keys, notes)
    _refuse_nested_areas(rows)
    for key in (key for key in ("period", "split", "area") if rows[key].nunique() > 1):
        _warn_of_missing_parts(rows[~rows["is_whole"] | (rows[key] != "")], key, notes)
    table = _dead_catch(rows, notes)
    if table["gear"].nunique() > 1:
        table["gear"] = table["gear"].replace("", UNASSIGNED)
        table = _filled(table, rows["year"][rows["is_whole"]].unique(), notes)
    else:
        table = table.dropna(subset="value").sort_values("year")
    names = rows[rows["gear_name"] != ""].groupby("gear")["gear_name"].first()
    table = table.assign(
        name=[names.get(gear, gear) for gear in table["gear"]],
        unit=rows["unit"].iloc[0],
        kind=rows["kind"].iloc[0],
    )
    return entries.checked(table), rows.index
