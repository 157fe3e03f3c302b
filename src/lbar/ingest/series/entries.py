"""An entry for each value of a catch or an index, with its gear, unit, kind and CV."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lbar.config.source import VALUE_ROLES, Reading
from lbar.core.arrays import Floats
from lbar.core.messages import say
from lbar.errors import Problems
from lbar.ingest import dataset, roles
from lbar.ingest.containers.sheet import Column
from lbar.ingest.dataset import ENTRY_DEFAULTS, Dataset
from lbar.ingest.layouts.rows import Rows
from lbar.ingest.numbers import MISSING
from lbar.ingest.series import columns, names
from lbar.ingest.series import names as uncertainty
from lbar.ingest.series.columns import SeriesColumns
from lbar.ingest.series.names import PARTS_OF_CATCH, Meaning, Measure, meaning


def add_series(found: Dataset, table: pd.DataFrame, entries: pd.DataFrame | None = None) -> None:
    """`table` has `line`, `year` and values. Its `catch` and `index`, if any, become entries."""
    table = table.reset_index(drop=True)
    if "mean_length" in table:
        table["mean_length"] = table["mean_length"].replace(0, np.nan)
    values = table.filter([*dataset.SERIES_VALUES, "catch", "index"])
    table = table.drop(columns=values.columns[values.isna().all()])
    parts = [
        pd.DataFrame({"row": table.index, "part": name, "value": table.pop(name)})
        for name in ("catch", "index")
        if name in table
    ]
    found.series = table if "fault" in table else table.assign(fault=dataset.faults(len(table), {}))
    if parts := parts + ([] if entries is None or entries.empty else [entries]):
        whole = pd.concat(parts, ignore_index=True)
        whole = whole.assign(
            **{name: one for name, one in ENTRY_DEFAULTS.items() if name not in whole}
        )
        texts = {name: whole[name].astype(str).fillna("") for name in dataset.ENTRY_TEXTS}
        found.entries = whole.assign(**texts)[["row", "part", *ENTRY_DEFAULTS]]


def settled(entries: pd.DataFrame, reading: Reading) -> pd.DataFrame | None:
    """With a source's settings applied, in whichever layout the entries came."""
    unwanted: list[str] = [
        role for role in VALUE_ROLES if role in reading.columns and not reading.named(role)
    ]
    unwanted += PARTS_OF_CATCH if "catch" in unwanted else ()
    entries = entries[~entries["part"].isin(unwanted)].reset_index(drop=True)
    if reading.gear:
        entries["gear"] = entries["gear"].replace("", reading.gear)
    if reading.catch_unit:
        said = meaning(f"({reading.catch_unit})")
        is_bare = entries["part"].isin(PARTS_OF_CATCH) & (entries["unit"] == "")
        is_bare &= entries["kind"].isin(["", said.kind])
        entries.loc[is_bare, ["unit", "kind"]] = (
            reading.catch_unit if said.rest else said.unit,
            said.kind,
        )
    if reading.discard_mortality is not None:
        entries["mortality"] = entries["mortality"].fillna(reading.discard_mortality)
    if isinstance(weights := reading.fish_weight, dict):
        by_gear = {roles.squash(gear): one for gear, one in weights.items()}
        found = entries[["gear", "column"]].map(
            lambda name: by_gear.get(roles.squash(name), np.nan)
        )
        entries["fish_weight"] = found["gear"].fillna(found["column"])
    elif weights:
        entries["fish_weight"] = weights
    return entries if len(entries) else None


def _numbers(rows: Rows, at: int) -> tuple[Floats, bool]:
    """A column's numbers, and whether they are written as percentages."""
    column, name = rows.columns[at], rows.header.names[at] or roles.unnamed(at)
    texts = np.array([re.sub(r"(?<=\d) ?%$", "", text) for text in column.values], dtype=object)
    is_signed = meaning(name).error == "lower"
    numbers = rows.parser.column(Column(texts, column.codes), name, rows.lines, signed=is_signed)
    return numbers, bool((texts != column.values).any())


def _interval(rows: Rows, lower: Measure, upper: Measure) -> dict[str, Any]:
    lowest, highest = (_numbers(rows, bound.at)[0] for bound in (lower, upper))
    return uncertainty.of_interval(lowest, highest, lower.meaning.coverage or 95)


def _errors(
    rows: Rows, errors: list[Measure], values: Measure | None, source: Dataset
) -> dict[str, Any]:
    """Return the entries' `cv`. Errors whose values are in another file may give an `se` too."""
    error, name = errors[0], rows.header.names[errors[0].at]
    if error.meaning.error in names.BOUNDS:
        stated = _interval(rows, *errors)
        if not error.meaning.coverage:
            source.notes.append(say("interval_taken_as_95", name=name))
    else:
        numbers, has_sign = _numbers(rows, error.at)
        stated = uncertainty.of_column(error, numbers, name, source.notes, has_sign=has_sign)
    if stated.get("kind") == uncertainty.EITHER_SCALE and errors[1:]:
        stated = uncertainty.on_scale_of(_interval(rows, *errors[1:]), stated["se"])
    if values is None:
        return stated
    estimates, se = _numbers(rows, values.at)[0], stated.get("se", np.nan)
    if stated.get("kind") == uncertainty.EITHER_SCALE:
        return {"cv": uncertainty.cv_of_unscaled(se, estimates, name, values.series, source.notes)}
    return {"cv": uncertainty.cv_of(stated.get("cv", np.nan), se, estimates)}


class _Description(NamedTuple):
    """A column that describes its rows, and what each of its distinct cells says.

    It is `about` the "catch", the "index" or, if "", either. On a row with both, a unit is the
    catch's and a kind the index's.
    """

    cells: Column
    said: list[Meaning]
    about: str = ""
    is_of_units: bool = False


def _unit_in_label(label: str) -> Meaning:
    ending = re.search(r"[(\[][^(\[]+$|_[a-zA-Z]{2,}$", label)
    said = meaning(f"({ending[0]})") if ending else Meaning()
    return Meaning() if said.rest else Meaning(unit=said.unit, kind=said.kind)


def _descriptions(rows: Rows, found: SeriesColumns) -> Iterator[_Description]:
    if (known := rows.header.series_format) and (by_gear := known.series_by_gear):
        gears = rows["gear"]
        yield _Description(gears, [meaning(by_gear.get(one, by_gear[""])) for one in gears.values])
    for at, role in found.describing.items():
        cells, is_of_units = rows.columns[at], at in found.of_units
        said = [
            Meaning() if one.casefold() in MISSING else columns.said_by(one) for one in cells.values
        ]
        if is_of_units:
            # A unit that is not known can still be told from another.
            pairs = zip(cells.values, said, strict=True)
            said = [
                Meaning(unit=text) if one.rest else replace(one, role="") for text, one in pairs
            ]
        yield _Description(cells, said, "catch" if role in PARTS_OF_CATCH else role, is_of_units)
    labels = [rows.header.roles[role] for role in ("gear", "sector") if role in rows]
    for cells in (rows.columns[at] for at in (*labels, *found.splitting, *found.other_text)):
        # As in "Trawl (t)" and "Charter (numbers)". With no weight among them, "fish" is a word.
        said = [_unit_in_label(text) for text in cells.values]
        if any(one.kind == "weight" for one in said):
            yield _Description(cells, said, "catch")


def _apply(description: _Description, entries: pd.DataFrame) -> None:
    """A `part` of "" marks a value that is no catch or index."""
    said = pd.DataFrame(map(vars, description.said)).iloc[description.cells.codes[entries["row"]]]
    said, is_index = said.set_axis(entries.index), entries["part"] == "index"
    about = description.about or ("catch" if description.is_of_units else "index")
    is_own = is_index == (about == "index")
    if not description.about:
        is_own |= ~entries["row"].isin(entries["row"][is_own & entries["value"].notna()])
    names_part = entries["part"].isin(["", "catch"]) & (said["role"] != "")
    entries["part"] = said["role"].where(is_own & names_part, entries["part"])
    entries.loc[is_own & (said["aside"] != ""), "part"] = ""
    entries.loc[is_own & said["is_dead"], "mortality"] = 1.0
    stated = said[is_own & ~is_index & (said["unit"] != "")][["unit", "kind"]]
    if description.is_of_units and entries["row"][stated.index].nunique() == 1:
        # The catch's unit may be written on the first row alone.
        is_bare = ~is_index & (said["unit"] == "") & (said["kind"] == "")
        said.loc[is_bare, ["unit", "kind"]] = stated.to_numpy()[0]
    for name in ("unit", "kind"):
        is_stated = is_own & (said[name] != "") & ~entries["part"].str.endswith("error")
        entries[name] = said[name].where(is_stated, entries[name])


def _unit_of(one: Measure, values: list[Measure]) -> dict[str, Any]:
    """Discards and totals that state no unit have that of the columns beside them."""
    said = one.meaning
    beside = {(v.meaning.unit, v.meaning.kind) for v in values if v.series == "catch"} - {("", "")}
    is_bare = not said.kind and (said.role == "discards" or names.is_total(said.label))
    unit, kind = min(beside) if is_bare and len(beside) == 1 else (said.unit, said.kind)
    return {"unit": unit, "kind": kind, "mortality": 1.0 if said.is_dead else np.nan}


def _of_column(
    one: Measure, rows: Rows, table: pd.DataFrame, found: SeriesColumns, source: Dataset
) -> pd.DataFrame:
    gear, split = columns.gear_or_split(one, found.values, "gear" in table)
    own = pd.DataFrame({"row": table.index, "part": one.meaning.role, "value": np.nan}).assign(
        gear=table["gear"].astype(str) if "gear" in table else gear,
        split=split,
        column=rows.header.names[one.at],
        **_unit_of(one, found.values),
    )
    if one.meaning.error:
        errors = next(errors for errors in found.lone_errors if errors[0] == one)
        return own.assign(part=f"{one.series} error", **_errors(rows, errors, None, source))
    own["value"] = _numbers(rows, one.at)[0]
    if errors := found.errors.get(one.at, []):
        own = own.assign(**_errors(rows, errors, one, source))
    # Above its first number, a gear's column is blank because it had yet to fish.
    is_early = table["year"] < table["year"][own["value"].notna()].min()
    return own[~(is_early & bool(gear)) & own["value"].notna().any()]


def read_entries(
    rows: Rows, table: pd.DataFrame, found: SeriesColumns, source: Dataset
) -> pd.DataFrame:
    """`table` has each row's year and categories. What is doubtful is said in `source`."""
    problems, parts = Problems(), []
    for one in (*found.values, *(errors[0] for errors in found.lone_errors)):
        with problems.gather():
            parts.append(_of_column(one, rows, table, found, source))
    problems.raise_any()
    entries = pd.concat(parts, ignore_index=True)
    for description in _descriptions(rows, found) if len(entries) else ():
        _apply(description, entries)
        pairs = zip(description.cells.values, description.said, strict=True)
        if others := [text for text, said in pairs if said.aside]:
            source.notes.append(say("rows_not_series", others=others))
    return entries
