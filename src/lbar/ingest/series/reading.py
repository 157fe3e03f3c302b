"""Read a yearly table, and tell the analyst about each column of numbers that is not used.

Each row gets its year, and the keys that tell it from that year's other rows, such as its season
and port. The catch and indices on the rows become entries, as `entries` describes.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from lbar.config.source import SERIES_ROLES, VALUE_ROLES, Reading
from lbar.core.arrays import Bools
from lbar.core.messages import Message, joined, say
from lbar.errors import InputError, Problems
from lbar.ingest import dataset, dates, roles
from lbar.ingest.containers.sheet import Column
from lbar.ingest.dataset import SERIES_VALUES, Dataset
from lbar.ingest.identities import is_personal
from lbar.ingest.layouts.header import Header
from lbar.ingest.layouts.rows import Rows, category
from lbar.ingest.numbers import MISSING
from lbar.ingest.roles import mapping
from lbar.ingest.series.columns import LABEL, SPLIT, TEXT, SeriesColumns, classify
from lbar.ingest.series.entries import add_series, read_entries
from lbar.ingest.series.names import is_total
from lbar.ingest.series.shapes import PERIOD, is_time, shown_names

# More days than this in a year are days of landing, and several boats may share one.
MOST_PERIODS = 12
# Discards under this share of the catch change little, whether or not it includes them.
MINOR_DISCARDS = 0.1
_NEGATIVE = re.compile(r"-\d[\d.]*")


def _is_marked_unused(rows: Rows) -> Bools:
    """Mark the rows that are no data: as in Stock Synthesis, those of a negative year or fleet."""
    is_marked = rows["year"].each(_NEGATIVE.fullmatch, bool)
    if "gear" in rows:
        is_marked |= rows["gear"].each(_NEGATIVE.fullmatch, bool)
    name, mark = rows.header.series_format.marks if rows.header.series_format else ("", "")
    position = roles.position(rows.header.names, name) if name else None
    if position in rows.columns:
        is_marked |= rows.columns[position].each(mark.__eq__, bool)
    return is_marked


def _times(rows: Rows, reading: Reading) -> pd.DataFrame:
    """Return each row's `year`, which may have a fraction, and any `period` that its label gives.

    A label is a date, a quarter, or a season such as 2011-12.
    """
    column, name = rows["year"], rows.header.name("year")
    is_date = "date" in roles.any_candidates([name])
    # A footnote's mark is no part of the year.
    cells = pd.Series(re.sub(r"(?<=\d)[ *\u2020]+$", "", cell) for cell in column.values)
    is_label = cells.map(dates.is_time_label)
    is_label &= cells.map(lambda cell: is_date or rows.parser.value(cell) is None)
    is_negative = cells.str.fullmatch(_NEGATIVE).to_numpy()
    numbers = Column(cells.mask(is_label | is_negative, "").to_numpy(), column.codes)
    table = pd.DataFrame({"year": rows.parser.column(numbers, name, rows.lines)})
    if is_label.any():
        labels = cells[is_label]
        times, _ = dates.header_times([*labels], reading.date_order, rows.header.sheet.epoch)
        times.index = labels.index
        quarters = labels.str.extract(r"(?i)([qst][1-4])", expand=False)
        periods = times["month"].map("{:.0f}".format).where(times["month"].notna(), quarters)
        table["year"] = table["year"].fillna(
            times["year"].reindex(column.codes).set_axis(table.index)
        )
        table["period"] = category(Column.of(periods.reindex(column.codes).fillna("")))
        days = pd.Series(column.codes).groupby(table["year"]).transform("nunique")
        if days.max() > 1:
            keys = np.where(days > MOST_PERIODS, table.index, column.codes)
            table[dataset.BY + name] = category(Column.of(keys.astype(str)))
    undated = rows.lines[table["year"].isna() & ~is_negative[column.codes]]
    if len(undated):
        raise InputError.of("values_without_year", line=undated[0])
    return table


def _keys(rows: Rows, text: dict[int, str]) -> dict[str, pd.Categorical]:
    """Return the columns that tell rows apart, with the first of months or seasons as `period`."""
    header, keys = rows.header, {}
    if "gear" in rows and all(re.fullmatch(r"-?\d*", code) for code in rows["gear"].values):
        title = header.plain[header.roles["gear"]]
        names = rows["gear"].each(lambda code: code and f"{title} {code}", object)
        keys["gear_name"] = category(Column.of(names))
    mapped = [header.roles[role] for role in ("month", "date", "sample", "trip") if role in rows]
    for position, content in (dict.fromkeys(mapped, SPLIT) | text).items():
        if content not in (SPLIT, TEXT):
            continue
        name, cells = shown_names(header)[position], rows.columns[position]
        is_period = position == header.roles.get("month") or re.fullmatch(
            PERIOD, roles.squash(name)
        )
        if is_personal(name) or not (is_period or re.fullmatch(LABEL, roles.squash(name))):
            # Text that lbar does not know may be someone's name, so its values are only numbered.
            numbered = [
                cell if is_total(cell) or cell.casefold() in MISSING else f"{name} {number}"
                for number, cell in enumerate(cells.values, 1)
            ]
            cells = Column(np.array(numbered, object), cells.codes)
        prefix = dataset.BY if content == SPLIT else dataset.SPARE
        keys["period" if is_period and "period" not in keys else prefix + name] = category(cells)
    return keys


def _ways_to_map(header: Header, columns: SeriesColumns, reading: Reading) -> Message:
    """Return the settings that would make the unknown columns a catch or indices."""

    def fix(role: str, beside: str) -> Message:
        """Map the unknown columns to a role, with those that already have the role `beside`."""
        used = (column.at for column in columns.values if column.role == beside)
        return mapping(
            role, *(shown_names(header)[position] for position in sorted([*used, *columns.unknown]))
        )

    ways = []
    if not (reading.named("catch") or reading.named("landings")):
        parts = {column.role for column in columns.values}
        beside = "landings" if "landings" in parts else "catch"
        are_landings = "discards" in parts and (beside == "landings" or "catch" not in parts)
        ways.append(say("as_catch", fix=fix("landings" if are_landings else "catch", beside)))
    if not reading.named("index"):
        ways.append(say("as_indices", fix=fix("index", "index")))
    return joined(ways)


def _report_unused(
    header: Header, columns: SeriesColumns, reading: Reading, source: Dataset
) -> None:
    """Note the columns of numbers that are not used, and ask about any that could be catch."""
    by_reason: dict[str, list[str]] = {}
    for position, reason in columns.unused.items():
        by_reason.setdefault(reason, []).append(shown_names(header)[position])
    source.unknown_columns = unknown = by_reason.pop("", [])
    has_means = "mean_length" in header.roles
    if has_means and not columns.measures:
        return
    source.notes += [say("columns_set_aside", why=why, names=by_reason[why]) for why in by_reason]
    if not unknown:
        return
    ways = _ways_to_map(header, columns, reading)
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
    names = entries.groupby("part")["column"].unique()
    is_whole = all(re.search("(?i)total|removal", name) for name in names["catch"])
    if not is_whole and {*names["catch"]}.isdisjoint(names["discards"]):
        raise InputError.of(
            "are_discards_in_catch",
            share=sums["discards"] / sums["catch"],
            fix=mapping("landings", *names["catch"]),
            other_fix=mapping("catch", *names["catch"]),
        )


def _record_roles(header: Header, columns: SeriesColumns) -> None:
    """Add every column that was used to the header's roles, for the account of what was read."""
    used = {position: role for role, position in header.roles.items()}
    for position, content in columns.text.items():
        if content != TEXT:
            used[position] = "by" if content == SPLIT else "description"
    for column in columns.measures:
        error = f"{column.series} {column.error}".replace(" ", "_")
        used[column.at] = error if column.error else column.role or "value"
    header.roles.clear()
    counts = Counter[str]()
    for position, role in sorted(used.items()):
        counts[role] += 1
        header.roles[f"{role} {counts[role]}".removesuffix(" 1")] = position


def _read(header: Header, reading: Reading, extra: Sequence[str]) -> Dataset:
    columns = classify(header, reading)
    source, problems = Dataset(), Problems()
    _report_unused(header, columns, reading, source)
    if not columns.measures:
        columns.text.clear()
    rows = Rows(header, reading, extra, [column.at for column in columns.measures], [*columns.text])
    table = pd.DataFrame({"line": rows.lines, **rows.categories()})
    with problems.gather():
        table = table.join(_times(rows, reading))
    for role in filter(header.roles.__contains__, SERIES_VALUES):
        with problems.gather():
            table[role] = rows.numbers(role)
    problems.raise_any()
    is_marked = _is_marked_unused(rows)
    entries = None
    if columns.measures:
        table = table.assign(**_keys(rows, columns.text))
        entries = read_entries(rows, table, columns, source)
        if by_gear := header.series_format and header.series_format.series_by_gear:
            is_effort = rows["gear"].each(by_gear.get, object)[entries["row"]] == "effort"
            table["effort"] = entries[is_effort].set_index("row")["value"]
            entries = entries[~is_effort]
        is_series = entries["part"] != ""
        is_marked |= table.index.isin({*entries["row"]} - {*entries["row"][is_series]})
        entries = entries[is_series]
        if "catch" not in reading.columns and not header.series_format:
            _ask_about_discards(entries)
    table["fault"] = dataset.faults(len(table), {dataset.SET_ASIDE: is_marked})
    add_series(source, rows.with_rows_set_aside(table), entries)
    _record_roles(header, columns)
    return source


def read_series(header: Header, reading: Reading, extra: Sequence[str]) -> Dataset:
    """Read a yearly table. The `extra` columns are kept for filters."""
    header = replace(header, plain=header.plain or header.names)
    if is_time(header.name("year")):
        raise InputError.of("series_without_header")
    if "count" in header.roles:
        header.roles.setdefault("n", header.roles.pop("count"))
    if "mean_length" not in header.roles:
        header.roles.pop("n", None)
        return _read(header, reading, extra)
    try:
        source = _read(header, reading, extra)
    except InputError as error:
        # The means stand, whatever is wrong with a catch or index that lbar only guessed at.
        if {*SERIES_ROLES} & {*reading.columns, *roles.candidates(header.names)}:
            raise
        no_series = reading.columns | dict.fromkeys(VALUE_ROLES)
        source = _read(header, reading.model_copy(update={"columns": no_series}), extra)
        source.warnings.append(say("series_unreadable", error=error))
    source.unit = roles.stated(header.name("mean_length"), "mean_length")["unit"] or None
    return source
