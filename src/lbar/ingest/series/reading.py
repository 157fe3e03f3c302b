"""Read a yearly table, and tell the analyst about each column of numbers that is not used.

Each row gets its year, and the keys that distinguish it from that year's other rows, such as its
season and port. Each catch or index value becomes an "entry", a row of `Dataset.entries`. A role is
what a column holds, and to map a column is to give it a role in the `columns` setting.
"""

import re

import numpy as np
import pandas as pd

from lbar.core.arrays import Bools
from lbar.core.messages import Message, joined, say
from lbar.errors import InputError
from lbar.ingest import dataset, dates
from lbar.ingest.containers.sheet import Column
from lbar.ingest.dataset import SERIES_VALUES, Dataset
from lbar.ingest.identities import is_personal
from lbar.ingest.layouts.header import Header
from lbar.ingest.layouts.rows import Rows, category, respelled
from lbar.ingest.numbers import MISSING
from lbar.ingest.roles import mapping, role_named, squash, unit_in
from lbar.ingest.series.columns import LABEL, SPLIT, TEXT, SeriesColumns, classify
from lbar.ingest.series.entries import add_series, read_entries
from lbar.ingest.series.names import is_total
from lbar.ingest.series.shapes import PERIOD, is_time

# A year with more date labels than this has landing dates, and not months or seasons. Several boats
# may land on one day, so each row then gets its own key.
MOST_PERIODS = 12
# Discards under this share of the catch change little, whether or not it includes them.
MINOR_DISCARDS = 0.1
_NEGATIVE = r"-\d[\d.]*"


def _is_marked_unused(rows: Rows) -> Bools:
    """Return which rows the file marks as unused, by a negative year or fleet or by a label.

    Negative numbers are Stock Synthesis's convention. The label is the format's `unused_label`.
    """
    is_marked = rows.matches("year", _NEGATIVE) | rows.matches("gear", _NEGATIVE)
    if label := rows.format.unused_label:
        for column in rows.spare.values():
            is_marked |= column.each(label.__eq__, bool)
    return is_marked


def _add_times(rows: Rows) -> None:
    """Add each row's `year`, which may have a fraction, and any `period` that its label gives.

    A label is a date, a quarter, or a season such as 2011-12.
    """
    table, name = rows.table, rows.header.name("year")
    is_date = role_named(name, is_usual=False) == "date"
    # A footnote's mark is no part of the year.
    cells = pd.Series(rows.cells("year"), dtype=str).str.replace(
        r"(?<=\d)[ *\u2020]+$", "", regex=True
    )
    labels = [
        cell
        for cell in cells.unique()
        if dates.is_time_label(cell) and (is_date or rows.parser.value(cell) is None)
    ]
    is_negative = rows.matches("year", _NEGATIVE)
    numbers = Column.of(cells.mask(cells.isin(labels) | is_negative, ""))
    table["year"] = rows.parser.column(numbers, name, rows.lines)
    if labels:
        times, _ = dates.header_times(labels, rows.reading.date_order, rows.header.sheet.epoch)
        times = times.set_axis(labels).reindex(cells).set_axis(table.index)
        table["year"] = table["year"].fillna(times["year"])
        quarters = cells.str.extract(r"(?i)([qst][1-4])", expand=False)
        periods = times["month"].map("{:.0f}".format).where(times["month"].notna(), quarters)
        table["period"] = category(Column.of(periods.fillna("")))
        # Different labels within a year tell its rows apart.
        days = cells.groupby(table["year"]).transform("nunique")
        if days.max() > 1:
            keys = np.where(days > MOST_PERIODS, table.index, rows["year"].codes)
            table[dataset.BY + name] = category(Column.of(keys.astype(str)))
    undated = rows.lines[table["year"].isna() & ~is_negative]
    if len(undated):
        raise InputError.of("values_without_year", line=undated[0])


def _keys(rows: Rows, text: dict[int, str]) -> dict[str, pd.Categorical]:
    """Return the columns that tell a year's rows apart, keyed by their names in the series.

    The first column of months or seasons is named `period`. `text` maps the position of each column
    of text to what it holds, such as SPLIT.
    """
    header, keys = rows.header, {}
    # Gears that are only numbered get names such as "Fleet 1".
    if np.all(rows.matches("gear", r"-?\d*")):
        title = header.plain[header.roles["gear"]]
        keys["gear_name"] = category(
            respelled(rows["gear"], lambda code: code and f"{title} {code}")
        )
    mapped = [header.roles[role] for role in ("month", "date", "sample", "trip") if role in rows]
    for at, content in (dict.fromkeys(mapped, SPLIT) | text).items():
        if content not in (SPLIT, TEXT):
            continue
        name, cells = header.shown_names[at], rows.columns[at]
        is_period = at == header.roles.get("month") or re.fullmatch(PERIOD, squash(name))
        if is_personal(name) or not (is_period or re.fullmatch(LABEL, squash(name))):
            # Text that lbar does not know may be someone's name, so its values are only numbered.
            numbered = [
                cell if is_total(cell) or cell.casefold() in MISSING else f"{name} {number}"
                for number, cell in enumerate(cells.values, 1)
            ]
            cells = Column(np.array(numbered, object), cells.codes)
        prefix = dataset.BY if content == SPLIT else dataset.SPARE
        keys["period" if is_period and "period" not in keys else prefix + name] = category(cells)
    return keys


def _ways_to_map(header: Header, columns: SeriesColumns) -> Message:
    """Return the settings that would make the unknown columns a catch or indices."""

    def fix(role: str, beside: str) -> Message:
        """Map the unknown columns to a role, with those that already have the role `beside`."""
        used = (column.at for column in columns.values if column.role == beside)
        return mapping(role, *(header.shown_names[at] for at in sorted([*used, *columns.unknown])))

    ways = []
    mapped_as = header.reading.named
    if not (mapped_as("catch") or mapped_as("landings")):
        parts = {column.role for column in columns.values}
        beside = "landings" if "landings" in parts else "catch"
        are_landings = "discards" in parts and (beside == "landings" or "catch" not in parts)
        ways.append(say("as_catch", fix=fix("landings" if are_landings else "catch", beside)))
    if not mapped_as("index"):
        ways.append(say("as_indices", fix=fix("index", "index")))
    return joined(ways)


def _report_unused(header: Header, columns: SeriesColumns, source: Dataset) -> None:
    """Add notes and warnings to `source` about the columns of numbers that are not used.

    Raise InputError if unknown columns are all that the table has, or may be part of the catch.
    """
    by_reason: dict[str, list[str]] = {}
    for at, reason in columns.unused.items():
        by_reason.setdefault(reason, []).append(header.shown_names[at])
    source.unknown_columns = unknown = by_reason.pop("", [])
    has_means = "mean_length" in header.roles
    if has_means and not columns.measures:
        return
    source.notes += [say("columns_set_aside", why=why, names=by_reason[why]) for why in by_reason]
    if not unknown:
        return
    ways = _ways_to_map(header, columns)
    if released := [name for name in unknown if "releas" in name.casefold()]:
        ways = joined([say("as_discards", fix=mapping("discards", *released)), ways])
    has_series = any(column.role != "discards" for column in columns.measures)
    if not (has_series or header.roles.keys() & SERIES_VALUES):
        raise InputError.of("which_series", names=unknown, ways=ways)
    catch = [column for column in columns.values if column.series == "catch"]
    may_be_short = released or any(column.names_gear for column in catch)
    if has_means or any(column.is_mapped for column in columns.measures):
        source.notes.append(say("columns_not_named", names=unknown))
    elif catch and may_be_short and not any(is_total(column.label) for column in catch):
        role = catch[0].role
        fix = mapping(role, *(column.name for column in catch if column.role == role))
        raise InputError.of("which_other_catch", names=unknown, ways=ways, fix=fix)
    else:
        source.warnings.append(say("columns_unknown", names=unknown, ways=ways))


def _ask_about_discards(entries: pd.DataFrame) -> None:
    """Ask whether a column called catch is only the landings, when large discards are beside it."""
    sums = entries.groupby("part")["value"].sum()
    if "landings" in sums or sums.get("discards", 0) <= MINOR_DISCARDS * sums.get("catch", np.inf):
        return
    of_catch, of_discards = entries.groupby("part")["column"].unique()[["catch", "discards"]]
    is_whole = all(re.search("(?i)total|removal", name) for name in of_catch)
    # If one column holds both, its rows have said which is which.
    if not is_whole and {*of_catch}.isdisjoint(of_discards):
        raise InputError.of(
            "are_discards_in_catch",
            share=sums["discards"] / sums["catch"],
            fix=mapping("landings", *of_catch),
            other_fix=mapping("catch", *of_catch),
        )


def read_series(header: Header) -> Dataset:
    """Read a yearly table."""
    if is_time(header.name("year")):
        raise InputError.of("series_without_header")
    # In a yearly table, a count of fish can only be the sample size of a mean length.
    if "count" in header.roles:
        header.roles.setdefault("n", header.roles.pop("count"))
    if "mean_length" not in header.roles:
        header.roles.pop("n", None)
    columns = classify(header)
    for column in columns.measures:
        error = f"{column.series} {column.error}".replace(" ", "_")
        header.more_columns[column.at] = error if column.error else column.role or "value"
    text = columns.text if columns.measures else {}
    rows = Rows(header, [*text])
    _report_unused(header, columns, rows.source)
    rows.table = table = pd.DataFrame({"line": rows.lines, **rows.categories()})
    _add_times(rows)
    for role in filter(rows.__contains__, SERIES_VALUES):
        table[role] = rows.numbers(role)
    rows.source.unit = unit_in(header.length_name)
    is_marked = _is_marked_unused(rows)
    entries = None
    if columns.measures:
        entries = read_entries(rows, columns)
        table = table.assign(**_keys(rows, text))
        if by_gear := header.format.series_by_gear:
            is_effort = rows["gear"].each(by_gear.get, object)[entries["row"]] == "effort"
            table["effort"] = entries[is_effort].set_index("row")["value"]
            entries = entries[~is_effort]
        # A row is set aside if none of its entries is a catch or an index.
        is_series = entries["part"] != ""
        is_marked |= table.index.isin({*entries["row"]} - {*entries["row"][is_series]})
        entries = entries[is_series]
        if "catch" not in header.reading.columns and not header.format:
            _ask_about_discards(entries)
    table["fault"] = dataset.faults(len(table), {dataset.SET_ASIDE: is_marked})
    add_series(rows.source, rows.with_rows_set_aside(table), entries)
    for at, content in text.items():
        if content != TEXT:
            header.more_columns[at] = "by" if content == SPLIT else "description"
    return rows.source
