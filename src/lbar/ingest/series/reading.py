"""Read a yearly table, and say what became of each of its columns of numbers.

What each row of a yearly table is of: its year, its part of the year, and its place.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from lbar.config.source import SERIES_ROLES, VALUE_ROLES, Reading
from lbar.core.arrays import Bools
from lbar.core.messages import Message, joined, say
from lbar.errors import InputError, Problems
from lbar.ingest import dataset, dates, identities, roles
from lbar.ingest.containers.sheet import Column
from lbar.ingest.dataset import Dataset
from lbar.ingest.layouts.header import Header
from lbar.ingest.layouts.rows import Rows, category
from lbar.ingest.numbers import MISSING
from lbar.ingest.series import columns, names, shapes
from lbar.ingest.series.columns import SeriesColumns
from lbar.ingest.series.entries import add_series, read_entries

# More days than this in a year are days of landing, and several boats may share one.
MOST_PERIODS = 12
_NEGATIVE = re.compile(r"-\d[\d.]*")


def marked_rows(rows: Rows) -> Bools:
    """As in Stock Synthesis, a negative year such as -999, or a negative fleet, is no data."""
    marks = [
        rows[role].each(_NEGATIVE.fullmatch, bool) for role in ("year", "gear") if role in rows
    ]
    column, value = known.marks if (known := rows.header.series_format) else ("", "")
    at = roles.position(rows.header.names, column) if column else None
    if at in rows.columns:
        marks.append(rows.columns[at].each(value.__eq__, bool))
    return np.asarray(np.any(marks, axis=0))


def _labelled_times(labels: list[str], rows: Rows, reading: Reading) -> pd.DataFrame:
    """The `year` and `period` of seasons such as 2011-12, of quarters, and of dates."""
    when, _ = dates.header_times(labels, reading.date_order, rows.header.sheet.epoch)
    quarters = pd.Series(labels).str.extract(r"(?i)([qst][1-4])", expand=False)
    months = when["month"].map("{:.0f}".format)
    return when.assign(period=months.where(when["month"].notna(), quarters))


def years_of(rows: Rows, reading: Reading) -> pd.DataFrame:
    """Each row's `year`, which may have a fraction, and any `period` that its label gives."""
    column, name = rows["year"], rows.header.name("year")
    # A footnote's mark is no part of the year.
    texts = np.array([re.sub(r"(?<=\d)[ *\u2020]+$", "", one) for one in column.values], object)
    is_date = "date" in roles.any_candidates([name])
    is_label = np.array(
        [dates.is_time_label(one) and (is_date or rows.parser.value(one) is None) for one in texts]
    )
    is_negative = np.array([bool(_NEGATIVE.fullmatch(text)) for text in texts])
    numbers = Column(np.where(is_label | is_negative, "", texts), column.codes)
    table = pd.DataFrame({"year": rows.parser.column(numbers, name, rows.lines)})
    if is_label.any():
        when = _labelled_times(list(texts[is_label]), rows, reading)
        when = when.set_axis(np.flatnonzero(is_label)).reindex(column.codes).set_axis(table.index)
        table["year"] = table["year"].fillna(when["year"])
        table["period"] = category(Column.of(when["period"].fillna("")))
        days = pd.Series(column.codes).groupby(table["year"]).transform("nunique")
        apart = np.where(days > MOST_PERIODS, table.index, column.codes).astype(str)
        if (days > 1).any():
            table[dataset.BY + name] = category(Column.of(apart))
    if len(undated := rows.lines[table["year"].isna() & ~is_negative[column.codes]]):
        raise InputError.of("values_without_year", line=undated[0])
    return table


def _disguised(name: str, cells: Column) -> Column:
    """Text that lbar does not know may be someone's name, so only its likeness is kept."""
    shown = [
        text if names.is_total(text) or text.casefold() in MISSING else f"{name} {number}"
        for number, text in enumerate(cells.values, 1)
    ]
    return Column(np.array(shown, dtype=object), cells.codes)


def other_keys(rows: Rows, found: SeriesColumns) -> Iterator[tuple[str, pd.Categorical]]:
    """The first column of months or seasons as `period`, and each other that tells rows apart."""
    header, has_period = rows.header, False
    if "gear" in rows and all(re.fullmatch(r"-?\d*", code) for code in rows["gear"].values):
        named = [
            code and f"{header.plain[header.roles['gear']]} {code}" for code in rows["gear"].values
        ]
        yield "gear_name", category(Column(np.array(named, dtype=object), rows["gear"].codes))
    mapped = [header.roles[role] for role in ("month", "date", "sample", "trip") if role in rows]
    for at in (*mapped, *found.splitting, *found.other_text):
        name, cells = header.names[at] or roles.unnamed(at), rows.columns[at]
        key = roles.squash(name)
        is_period = at == header.roles.get("month") or re.fullmatch(shapes.PERIOD, key)
        if identities.is_personal(name) or not (is_period or re.fullmatch(columns.LABEL, key)):
            cells = _disguised(name, cells)
        if is_period and not has_period:
            has_period = True
            yield "period", category(cells)
        else:
            yield (dataset.SPARE if at in found.other_text else dataset.BY) + name, category(cells)


# Discards under this share of the catch change little, whether or not it includes them.
MINOR_DISCARDS = 0.1


def _names(header: Header, places: Iterable[int]) -> list[str]:
    return [header.names[at] or roles.unnamed(at) for at in places]


def _ways_to_name(header: Header, found: SeriesColumns, reading: Reading) -> Message:
    """The flags that would make series of the columns that are not known."""
    parts, unknown, ways = {one.meaning.role for one in found.values}, found.unknown, []
    if released := [name for name in _names(header, unknown) if "releas" in name.casefold()]:
        flags = roles.mapping("discards", *released)
        ways.append(say("as_discards", fix=flags))
    if not (reading.named("catch") or reading.named("landings")):
        beside = "landings" if "landings" in parts else "catch"
        used = [one.at for one in found.values if one.meaning.role == beside]
        role = "landings" if "discards" in parts and (beside == "landings" or not used) else "catch"
        flags = roles.mapping(role, *_names(header, sorted([*used, *unknown])))
        ways.append(say("as_catch", fix=flags))
    if not reading.named("index"):
        used = [one.at for one in found.values if one.meaning.role == "index"]
        flags = roles.mapping("index", *_names(header, sorted([*used, *unknown])))
        ways.append(say("as_indices", fix=flags))
    return joined(ways)


def _may_lack_catch(header: Header, table: SeriesColumns) -> bool:
    """Return whether an unknown column could be released fish, or one more gear's catch."""
    catch = [column for column in table.values if column.series == "catch"]
    has_released = any("releas" in name.casefold() for name in _names(header, table.unknown))
    has_total = any(names.is_total(column.meaning.label) for column in catch)
    is_by_gear = any(column.meaning.names_gear for column in catch)
    return bool(catch) and not has_total and (has_released or is_by_gear)


def _tell_of_unused(
    header: Header, found: SeriesColumns, reading: Reading, source: Dataset
) -> None:
    is_of_means = "mean_length" in header.roles
    if is_of_means and not found.measures:
        source.unknown_columns = _names(header, found.unknown)
        return
    for why in dict.fromkeys(found.aside.values()):
        own = _names(header, (at for at, one in found.aside.items() if one == why))
        source.notes.append(say("columns_set_aside", why=why, own=own))
    if not found.unknown:
        return
    source.unknown_columns = _names(header, found.unknown)
    fields = {"names": source.unknown_columns, "ways": _ways_to_name(header, found, reading)}
    has_series = any(one.meaning.role != "discards" for one in found.measures)
    if not (has_series or {*dataset.SERIES_VALUES} & {*header.roles}):
        raise InputError(say("which_series", **fields))
    if is_of_means or any(one.is_mapped for one in found.measures):
        source.notes.append(say("columns_not_named", unknown_columns=source.unknown_columns))
    elif _may_lack_catch(header, found):
        catch = [one for one in found.values if one.series == "catch"]
        role = catch[0].meaning.role
        used = _names(header, (one.at for one in catch if one.meaning.role == role))
        raise InputError(say("which_other_catch", **fields, fix=roles.mapping(role, *used)))
    else:
        source.warnings.append(say("columns_unknown", **fields))


def _ask_about_discards(entries: pd.DataFrame) -> None:
    """A column called catch is sometimes only the landings, with the discards beside it."""
    sums = entries.groupby("part")["value"].sum()
    if "landings" in sums or not sums.get("discards", 0) > MINOR_DISCARDS * sums.get(
        "catch", np.inf
    ):
        return
    catch = entries["column"][entries["part"] == "catch"].unique()
    is_whole = all(re.search("(?i)total|removal", name) for name in catch)
    if not is_whole and {*catch}.isdisjoint(entries["column"][entries["part"] == "discards"]):
        raise InputError.of(
            "are_discards_in_catch",
            share=sums["discards"] / sums["catch"],
            fix=roles.mapping("landings", *catch),
            other_fix=roles.mapping("catch", *catch),
        )


def _record_roles(header: Header, found: SeriesColumns) -> None:
    """For the account of what was detected. A role with several columns is numbered."""
    named = [(at, role) for role, at in header.roles.items()]
    named += [(one.at, one.meaning.role or "value") for one in found.values]
    named += [(at, "description") for at in found.describing]
    named += [(at, "by") for at in found.splitting if found.measures]
    errors = [(error, one.series) for one in found.values for error in found.errors.get(one.at, [])]
    errors += [(error, error.series) for lone in found.lone_errors for error in lone]
    for error, series in errors:
        named.append((error.at, "_".join([series, *error.meaning.error.split()])))
    header.roles.clear()
    for at, role in sorted(named):
        count = sum(one.partition(" ")[0] == role for one in header.roles)
        header.roles[f"{role} {count + 1}" if count else role] = at


def _read(header: Header, reading: Reading, extra: Sequence[str]) -> Dataset:
    found, source, problems = columns.classify(header, reading), Dataset(), Problems()
    _tell_of_unused(header, found, reading, source)
    texts = [*found.describing, *found.splitting, *found.other_text] if found.measures else []
    rows = Rows(header, reading, extra, [one.at for one in found.measures], texts)
    table = pd.DataFrame({"line": rows.lines, **rows.categories()})
    with problems.gather():
        table = table.join(years_of(rows, reading))
    for role in (role for role in dataset.SERIES_VALUES if role in rows):
        with problems.gather():
            table[role] = rows.numbers(role)
    problems.raise_any()
    entries, is_marked = None, marked_rows(rows)
    if found.measures:
        table = table.assign(**dict(other_keys(rows, found)))
        entries = read_entries(rows, table, found, source)
        if (known := header.series_format) and known.series_by_gear:
            is_effort = rows["gear"].each(known.series_by_gear.get, object) == "effort"
            table["effort"] = (
                entries.set_index("row")["value"].reindex(table.index).where(is_effort)
            )
            entries = entries[~is_effort[entries["row"]]]
        is_series = entries["part"] != ""
        is_marked |= table.index.isin({*entries["row"]} - {*entries["row"][is_series]})
        entries = entries[is_series]
        if "catch" not in reading.columns and not header.series_format:
            _ask_about_discards(entries)
    table["fault"] = dataset.faults(len(table), {dataset.SET_ASIDE: is_marked})
    add_series(source, rows.with_rows_set_aside(table), entries)
    _record_roles(header, found)
    return source


def _read_means(header: Header, reading: Reading, extra: Sequence[str]) -> Dataset:
    """The means stand, whatever is wrong with a catch or index that lbar only thinks it knows."""
    try:
        return _read(header, reading, extra)
    except InputError as error:
        if {*SERIES_ROLES} & {*reading.columns, *roles.candidates(header.names)}:
            raise
        bare = reading.model_copy(update={"columns": reading.columns | dict.fromkeys(VALUE_ROLES)})
        found = _read(header, bare, extra)
        found.warnings.append(say("series_unreadable", error=error))
        return found


def read_series(header: Header, reading: Reading, extra: Sequence[str]) -> Dataset:
    header = replace(header, plain=header.plain or header.names)
    if shapes.is_time(header.name("year")):
        raise InputError.of("series_without_header")
    if "count" in header.roles:
        header.roles.setdefault("n", header.roles.pop("count"))
    if "mean_length" not in header.roles:
        header.roles.pop("n", None)
        return _read(header, reading, extra)
    found = _read_means(header, reading, extra)
    stated = roles.stated(header.name("mean_length"), "mean_length")
    found.unit = stated["unit"] or None
    return found
