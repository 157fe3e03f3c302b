"""What each row of a yearly table is of: its year, its part of the year, and its place."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from lbar.arrays import Bools
from lbar.config.source import Reading
from lbar.errors import InputError
from lbar.ingest import dataset, discretion, roles
from lbar.ingest.containers.sheet import Column
from lbar.ingest.layouts import times
from lbar.ingest.layouts.rows import Rows, category
from lbar.ingest.numbers import MISSING
from lbar.ingest.series import columns, names, shapes
from lbar.ingest.series.columns import SeriesColumns

# More days than this in a year are days of landing, and several boats may share one.
MOST_PERIODS = 12
_NEGATIVE = re.compile(r"-\d[\d.]*")


def is_marked(rows: Rows) -> Bools:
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
    when, _ = times.header_times(labels, reading.date_order, rows.header.sheet.epoch)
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
        [times.is_time_label(one) and (is_date or rows.parser.value(one) is None) for one in texts]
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
        if discretion.is_personal(name) or not (is_period or re.fullmatch(columns.LABEL, key)):
            cells = _disguised(name, cells)
        if is_period and not has_period:
            has_period = True
            yield "period", category(cells)
        else:
            yield (dataset.SPARE if at in found.other_text else dataset.BY) + name, category(cells)
