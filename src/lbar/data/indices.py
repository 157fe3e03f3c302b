"""A stock's indices, each kept apart with one value a year, and the one that the models take."""

from __future__ import annotations

import re
from collections.abc import Collection
from pathlib import PurePath

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from lbar.core.messages import Notes, say
from lbar.core.wording import year_ranges
from lbar.data import series_entries
from lbar.data.series_entries import gear_key
from lbar.errors import InputError, suggest
from lbar.ingest import dataset, roles
from lbar.ingest.series.names import is_total, meaning

# More than this are the records that an index is made from.
MOST_INDICES = 40
# A label on fewer years than this, such as "provisional", marks no series of its own.
FEWEST_YEARS = 3
RECENT_YEARS = 15


def _telling_keys(rows: pd.DataFrame) -> list[str]:
    """The keys by which these entries are of different indices."""
    keys = ["source"]
    known = [key for key in series_entries.keys_of(rows) if key != "period"]
    for key in (*known, *series_entries.unknown_keys(rows), "column", "kind", "unit"):
        more, times = [*keys, key], ["year", "period"]
        if rows.groupby(more).ngroups == rows.groupby(keys).ngroups:
            continue
        tells_apart = rows.duplicated(more + times).sum() < rows.duplicated(keys + times).sum()
        is_lasting = rows.groupby(more)["year"].nunique().min() >= FEWEST_YEARS
        is_label = key.startswith((dataset.BY, dataset.SPARE))
        keys += [key] * bool(not is_label or tells_apart or is_lasting)
    return keys


def _names(rows: pd.DataFrame) -> pd.Series:
    """By its gear, and then by whatever else tells it from the others."""
    keys = _telling_keys(rows)
    parts = rows[[key for key in keys if key not in ("source", "gear")]]
    gear = rows["gear_name"].where(rows["gear_name"] != "", rows["gear"])
    names = (
        parts.assign(gear=gear)[["gear", *parts]].agg(" ".join, axis=1).str.split().str.join(" ")
    )
    files = rows.groupby("source")["file"].transform(lambda own: PurePath(own.iloc[0]).stem)
    if rows["source"].nunique() > 1:
        is_shared = rows.groupby(names)["source"].transform("nunique") > 1
        files = (
            files
            if files.nunique() == rows["source"].nunique()
            else "source " + (rows["source"] + 1).astype(str)
        )
        names = names.mask(is_shared | (names == ""), (names + " " + files).str.strip())
    return names.replace("", "unnamed") if names.nunique() > 1 else names


def _by_year(rows: pd.DataFrame, name: str, notes: Notes) -> pd.DataFrame:
    """The mean of a year's seasons. One that is missing is filled from its usual level.

    The fit of year times season by proportional scaling leaves a whole year's mean as it is.
    """
    table = rows.groupby("year", as_index=False).agg({"value": "mean", "cv": "mean"})
    values = rows.pivot(index="year", columns="period", values="value")
    is_known, what = values.notna().to_numpy(), f"The index {name}".strip()
    if is_known.all():
        if len(values.columns) > 1:
            notes.note("index_averaged", what=what)
        return table
    short = year_ranges(values.index[~is_known.all(axis=1)])
    if connected_components(is_known.T @ is_known)[0] > 1:
        # One survey a year may shift its date, but no scale links means of unlike seasons.
        if len(rows) > len(table):
            raise InputError.of("index_seasons_unlinked", what=what, seasons=values.columns[:6])
        notes.note("index_of_unlike_seasons", what=what, seasons=values.columns[:6])
        return table
    observed, season = values.fillna(0).to_numpy(), np.ones(len(values.columns))
    for _ in range(200):
        year = observed.sum(axis=1) / np.maximum(is_known @ season, 1e-300)
        season = observed.sum(axis=0) / np.maximum(year @ is_known, 1e-300)
    notes.warn("index_seasons_filled", what=what, short=short)
    return table.assign(value=year * season.mean())


def _refuse_files_of_errors(rows: pd.DataFrame) -> None:
    """Ask about a file that is named for errors, and is headed and dated like another index."""
    shapes = {
        file: ({*file_rows["column"]}, {*file_rows["year"]})
        for file, file_rows in rows.groupby("file")
    }
    for file, shape in shapes.items():
        stem = PurePath(str(file)).stem
        is_named_so = meaning(stem).error or re.search("(?i)[ui]ncert", stem)
        is_bare = rows["cv"][rows["file"] == file].isna().all()
        if is_named_so and is_bare and [*shapes.values()].count(shape) > 1:
            fix = roles.mapping("index_cv", min(shape[0]))
            raise InputError.of("index_like_errors", file=file, fix=fix)


def indices_of(rows: pd.DataFrame, notes: Notes) -> tuple[pd.DataFrame, pd.Series]:
    """The checked table, and the name of each entry's index. `rows` are pooled entries."""
    is_error = rows["part"] == "index error"
    rows = series_entries.with_errors(rows[~is_error].dropna(subset="value"), rows[is_error], notes)
    if rows.empty:
        return series_entries.empty(), pd.Series()
    _refuse_files_of_errors(rows)
    rows = rows.assign(name=_names(rows))
    repeats = rows[rows.duplicated(["name", "year", "period"], keep=False)]
    if len(repeats) or rows["name"].nunique() > MOST_INDICES:
        repeats = repeats if len(repeats) else rows
        repeats = repeats.sort_values("year", kind="stable")
        raise InputError(
            say(
                "index_repeated",
                found=series_entries.twice("index", repeats),
                fix=roles.filtering("COLUMN"),
                other_fix=roles.mapping("index", None),
            )
        )
    parts = []
    for name, own in rows.groupby("name", sort=False):
        # A year's total beside its seasons is the analyst's own mean of them.
        is_annual = own["period"].map(lambda one: not one or is_total(one))
        own = own[is_annual | ~own["year"].isin(own["year"][is_annual])]
        own = own.assign(period=own["period"].mask(is_annual, ""))
        table = _by_year(own, str(name), notes)
        parts.append(table.assign(name=name, **own.iloc[0][["gear", "unit", "kind"]]))
    series_entries.check_years(rows, "index", notes)
    return series_entries.checked(pd.concat(parts)), rows["name"]


def named(indices: pd.DataFrame, wanted: str) -> str:
    for column in ("name", "gear"):
        found = indices["name"][indices[column].map(gear_key) == gear_key(wanted)].unique()
        if len(found) == 1:
            return str(found[0])
    raise InputError.of("use_index_unknown", wanted=wanted, near=suggest(wanted, indices["name"]))


def likeliest(
    indices: pd.DataFrame, catch: pd.DataFrame, sampled: Collection[str]
) -> tuple[str, bool]:
    """The index to use, and whether it is of a gear whose lengths are.

    The models give it the lengths' selectivity, so such a gear's comes first, by the size of its
    catch. Then comes a total, or one with no other name; and then that with most recent years.
    """
    sizes = catch["value"].groupby(catch["gear"].map(gear_key)).sum()
    indices = indices.assign(is_recent=indices["year"] > indices["year"].max() - RECENT_YEARS)
    table = indices.groupby("name", sort=False).agg(
        gear=("gear", "first"), recent=("is_recent", "sum"), years=("year", "size")
    )
    gears, names = table["gear"].map(gear_key), table.index.to_series()
    table = table.assign(
        is_own=gears.isin([*map(gear_key, sampled)]) & (gears != ""),
        catch=gears.map(sizes).where(gears != "").fillna(0),
        is_whole=names.map(lambda name: is_total(name) or "index" in roles.candidates([name])),
    )
    order = ["is_own", "catch", "is_whole", "recent", "years"]
    best = table.sort_values(order, ascending=False, kind="stable").iloc[0]
    return str(best.name), bool(best["is_own"])
