"""Turn a stock's entries of catch, landings and discards into its dead catch by year and gear.

An entry is one value from a file; see `series_entries`. Its `part` is "catch", "landings" or
"discards", and its `kind` is "weight", "numbers" or "" if unknown. Its keys are the columns that
split the catch, such as gear, area and season. `catch_of` brings the entries to one unit, checks
for anything that would be counted twice, and adds them up.
"""

import itertools
import re

import numpy as np
import pandas as pd

from lbar.core.messages import Notes, flag, joined, say
from lbar.core.units import size_of_catch_unit
from lbar.core.wording import join_words
from lbar.data import catch_totals, series_entries
from lbar.data.series_entries import keys_of, refuse_repeats, unknown_keys
from lbar.errors import InputError
from lbar.ingest.dataset import SPARE
from lbar.ingest.roles import filtering, mapping, squash
from lbar.ingest.series.columns import VERSION
from lbar.ingest.series.names import PARTS_OF_CATCH, is_limit

# A catch under this share of its landings or discards is too small for rounding to explain.
LEAST_CATCH = 0.9


def _gears_in(rows: pd.DataFrame) -> str:
    """List the first five gears for a message, naming the column and file of catch with no gear."""
    names = series_entries.gear_labels(rows)
    return join_words(names.mask(names == "", rows["column"] + " in " + rows["file"]).unique()[:5])


def _in_one_kind(rows: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """Drop catch in numbers that is also given by weight, and convert the rest to kg if possible.

    The conversion uses `fish_weight`, the kg of one fish. A remaining mix of kinds is refused.
    """
    is_counted, is_weight = rows["kind"] == "numbers", rows["kind"] == "weight"
    if not is_counted.any():
        return rows
    keys = [rows[key] for key in ("part", *keys_of(rows), *unknown_keys(rows))]
    # If all of a gear's weights are 0, its catch was recorded in numbers instead.
    is_weighed = is_weight & (is_weight & (rows["value"] > 0)).groupby(keys).transform("any")
    # Where the same catch is given in two kinds, prefer weight, then numbers, then anything else.
    preference = is_counted.astype(int).mask(is_weighed, 2).where(rows["value"].notna(), 0)
    is_twin = preference < preference.groupby([rows["year"], *keys]).transform("max")
    if (is_twin & is_counted).any():
        notes.note("catch_in_both_kinds")
    rows = rows[~is_twin | (rows["kind"] == "")]
    counted = rows[rows["kind"] == "numbers"].dropna(subset="fish_weight")
    if len(counted):
        fish = counted["value"] * counted["unit"].replace("", "fish").map(size_of_catch_unit)
        rows.loc[counted.index, "value"] = fish * counted["fish_weight"]
        rows.loc[counted.index, ["unit", "kind"]] = "kg", "weight"
        notes.note("catch_converted_by_weight", gears=_gears_in(counted))
    counted = rows[(rows["kind"] == "numbers") & (rows["value"] > 0)]
    if len(counted) and "weight" in rows["kind"].unique():
        fix = mapping("discards", None)
        raise InputError.of("numbers_beside_weights", gears=_gears_in(counted), fix=fix)
    return rows


def _in_one_unit(rows: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """Convert the catch to tonnes if any is in tonnes, and otherwise to its commonest unit."""
    caught = rows[rows["value"] > 0]
    kind = next(filter(None, caught["kind"].unique()), "")
    units = [*filter(None, caught["unit"].value_counts().index)]
    unit = "t" if "t" in units else next(iter(units), "")
    # Catch with no unit is refused if other catch has a unit. If no entry has a unit, catch of
    # unknown kind is refused only when the same year also has catch of a known kind.
    is_bare = caught["unit" if unit else "kind"] == ""
    bare, stated = caught[is_bare], caught[~is_bare]
    if len(bare) and (unit or bare["year"].isin(stated["year"]).any()):
        fix = flag("catch-unit", unit or kind)
        raise InputError.of(
            "which_catch_unit", bare=_gears_in(bare), stated=_gears_in(stated), fix=fix
        )
    if len(units) > 1:
        factors = pd.Series(map(size_of_catch_unit, units), units) / size_of_catch_unit(unit)
        if factors.hasnans:
            file = stated["file"].iloc[0]
            raise InputError.of("catch_units_unknown", file=file, names=map(repr, units))
        notes.note("catch_converted", names=units, unit=unit)
        rows = rows.assign(value=rows["value"] * rows["unit"].map(factors).fillna(1))
    return rows.assign(unit=unit, kind=kind)


def _refuse_overlap(rows: pd.DataFrame) -> None:
    """Refuse two files of one year's catch, unless a gear, place or time tells them apart."""
    rows = rows.replace({"part": "landings"}, "catch")
    files = [file for _, file in rows.groupby(["source", "file"], sort=False)]
    flags = [
        flag("gear", f"{file['file'].iloc[0]}=NAME") for file in files if not file["gear"].any()
    ]
    naming = flags and say("name_gears", flags=joined(flags))
    leaving = say("leave_out_source", fix=mapping("catch", None))
    for pair in itertools.combinations(files, 2):
        # Only the standard keys are compared. Each file codes the values of its other columns as
        # numbers of its own, which cannot be compared between files.
        used = (key for key in series_entries.KEYS if all(file[key].any() for file in pair))
        shared = ["year", "part", *used]
        both = pd.concat(file.drop_duplicates(shared) for file in pair)
        refuse_repeats(both, shared, "catch", naming, leaving)


def _refuse_repeats_in_a_file(rows: pd.DataFrame, keys: list[str]) -> None:
    """Refuse a file that gives one catch twice, and name any column that tells the two apart."""
    known = ["year", "part", "source", "file", *keys]
    for key in unknown_keys(rows):
        if not rows.duplicated([*known, key]).any():
            name = key.removeprefix(SPARE)
            role = "sample" if rows["gear"].any() else "gear"
            adding = not re.search(VERSION, squash(name)) and say(
                "add_parts", fix=mapping(role, name)
            )
            choosing = say("keep_one", fix=filtering(name))
            refuse_repeats(rows, known, "catch", say("they_differ", name=name), adding, choosing)
    refuse_repeats(rows, known, "catch", say("catch_repeated", fix=filtering("COLUMN")))


def _refuse_nested_areas(rows: pd.DataFrame) -> None:
    """Refuse catch for both an area and one of its subareas, such as 27.4 and 27.4.a."""
    sizes = rows.groupby("area")["value"].sum()
    for inner, size in sizes.items():
        outer = inner.rpartition(".")[0]
        if outer and sizes.get(outer, 0) >= size > 0:
            file = rows["file"].iloc[0]
            raise InputError.of(
                "nested_areas", file=file, outer=outer, inner=inner, fix=filtering("area")
            )


def _on_like_gears(rows: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """Make the gears consistent where only some of catch, landings and discards are by gear.

    If the catch or the landings have no gears, all gears are pooled. If only the discards have
    none, they become a gear named "discards", or are dropped if a total catch is given.
    """
    is_by_gear = rows.dropna(subset="value").groupby("part")["gear"].any()
    if not is_by_gear.drop("discards", errors="ignore").all():
        return rows.assign(gear="")
    if is_by_gear.get("discards", True):
        return rows
    is_discards = rows["part"] == "discards"
    if "catch" in is_by_gear:
        notes.warn("discards_included", fix=mapping("landings", "NAME"))
        return rows[~is_discards]
    return rows.assign(gear=rows["gear"].mask(is_discards, "discards"))


def _note_discards(parts: pd.DataFrame, mortality: pd.Series, notes: Notes) -> None:
    """Add notes on how the discards were counted.

    `parts` has the columns catch, landings and discards, by year and gear. `mortality` is the share
    of discards that die, for each entry of discards, or NaN if it was not given.
    """
    has = parts.notna().groupby("year").any()
    if any(has["catch"] & has["discards"] & ~has["landings"]):
        notes.warn("discards_included", fix=mapping("landings", "NAME"))
    if mortality.hasnans:
        notes.note("discards_all_die")
    else:
        notes.note("discards_partly_die", shares=map("{:.0%}".format, mortality.unique()))
    years = has.index[has["landings"] & ~has["catch"] & ~has["discards"]]
    if len(years):
        notes.warn("discards_missing", without=years, fix=mapping("catch", "NAME"))


def _dead_catch(rows: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """Return the `value`, `cv` and dead `discards` of each year and gear.

    The value is the catch where that is given, and elsewhere the landings and discards, less any
    discards that survive. Errors are added as independent. A CV for the landings alone, or for the
    discards alone, is kept when the two are added.
    """
    known = rows.dropna(subset="value")
    file = known["file"].iloc[0]
    landed_years = known["year"][known["part"] != "discards"]
    if landed_years.empty:
        raise InputError.of("discards_alone", file=file, fix=mapping("discards", None))
    rows = _on_like_gears(
        rows[(rows["part"] != "discards") | rows["year"].isin(landed_years)], notes
    )
    values, keys = rows["value"], ["year", "gear"]
    groups = rows.assign(
        dead=values * rows["mortality"].fillna(1),
        variance=((rows["cv"] * values) ** 2).mask(values == 0, 0),
    ).groupby([*keys, "part"])
    sums = groups[["value", "dead"]].sum(min_count=1).join(groups["variance"].sum(skipna=False))
    parts, dead, variances = (sums[name].unstack().reindex(columns=PARTS_OF_CATCH) for name in sums)
    catch, pieces = parts["catch"], parts[["landings", "discards"]]
    if sum(catch < LEAST_CATCH * pieces.max(axis=1)) > catch.count() / 2:
        fix, other_fix = mapping("catch", "NAME"), mapping("landings", "NAME")
        raise InputError.of("catch_below_its_parts", file=file, fix=fix, other_fix=other_fix)
    if parts["discards"].any():
        _note_discards(parts, rows["mortality"][rows["part"] == "discards"], notes)
    if catch.any() and parts["landings"].any():
        notes.note("whole_catch_preferred")
    # Add up the catch where it is given, and otherwise the landings and discards.
    addends = pieces[catch.isna()].join(catch, how="right")
    total = addends.sum(axis=1, min_count=1)
    cv = variances.where(addends > 0).sum(axis=1, min_count=1) ** 0.5 / total
    survivors = (parts - dead)["discards"].fillna(0)
    # If a gear has landings in other years, its catch is unknown in a year with only discards.
    has_landed = catch.notna() | parts["landings"].notna()
    value = (
        (total - survivors).clip(0).mask(~has_landed & has_landed.groupby("gear").transform("any"))
    )
    table = pd.DataFrame(
        {"value": value, "cv": cv, "discards": np.minimum(dead["discards"], value)}
    )
    return rows[keys].drop_duplicates().join(table, keys)


def catch_of(rows: pd.DataFrame, errors: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """Return the dead catch by year and gear, in `series_entries.COLUMNS` and `may_be_short`.

    `may_be_short` marks the years that lack a large gear, season or area. `errors` are the entries
    of CVs or standard errors that came in a separate file.
    """
    rows = series_entries.with_errors(rows, errors, notes)
    rows = rows[rows.groupby(["file", "column", "gear"])["value"].transform("count") > 0]
    if rows.empty:
        return series_entries.empty()
    series_entries.check_years(rows, "catch")
    # A year with a fraction is the start of a season.
    rows["year"], fractions = divmod(rows["year"], 1)
    if fractions.any():
        rows["period"] += fractions.round(3).map("{:g}".format)
    rows = _in_one_unit(_in_one_kind(rows, notes), notes)
    if limits := [*filter(is_limit, rows["gear"].unique())]:
        raise InputError.of("limit_among_gears", file=rows["file"].iloc[0], names=limits)
    keys, known = keys_of(rows), rows.dropna(subset="value")
    _refuse_overlap(known)
    _refuse_repeats_in_a_file(known, keys)
    rows, whole_years = catch_totals.without_totals(rows, keys, notes)
    _refuse_nested_areas(rows)
    short_years = catch_totals.years_missing_parts(rows, notes)
    table = _dead_catch(rows, notes)
    if table["gear"].nunique() > 1:
        table, late_years = catch_totals.with_every_gear(table, whole_years, notes)
        short_years += late_years
    else:
        table = table.dropna(subset="value").sort_values("year")
    names = rows[rows["gear_name"] != ""].groupby("gear")["gear_name"].first()
    table["name"] = table["gear"].replace(names)
    table = series_entries.checked(table.assign(**rows.iloc[0][["unit", "kind"]]))
    return table.assign(may_be_short=table["year"].isin(short_years))
