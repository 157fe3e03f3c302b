"""Load the rows under a header, and read the columns that all layouts share.

Those are the categories (species, gear, area and so on), the identifiers and the times. Columns
are reached by their role, such as "year" or "length". Rows of totals and notes are set aside, cells
with spreadsheet errors are refused, and personal names in the wrong column are hidden.
"""

import re
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lbar.core import units
from lbar.core.arrays import Bools, Floats, Ints
from lbar.core.messages import Message, as_message, say
from lbar.errors import InputError
from lbar.ingest import dataset, dates, identities, roles
from lbar.ingest.containers.sheet import TOTAL, Column
from lbar.ingest.filters import fold
from lbar.ingest.layouts.header import COMMENT, UNDATED, Header
from lbar.ingest.numbers import MISSING, Numbers

# A row with a mistyped year is dropped and counted. If more than this share of rows have a year
# inside text that cannot be read, the text is no typing error, and the file is refused.
MOST_UNREAD_YEARS = 0.01
_UNKNOWN_IDS = [*MISSING, *map(str.upper, MISSING), "UNKNOWN", "Unknown", "unknown"]
_NUMERIC = ("length", "raw_length", "count", "expansion", "weight", "age", *dataset.SERIES_VALUES)
_SPREADSHEET_ERROR = re.compile(r"#[\w/¡¿]+[!?]")
# The columns that a reader needs only while it builds its table.
_WORKING_COLUMNS = [
    "upper", "is_plus_group", "row", "column", "block", "label", "is_imputed", "is_unused"
]  # fmt: skip


def respelled(column: Column, spell: Callable[[str], str]) -> Column:
    """Return a column with each distinct cell rewritten by a function."""
    spellings = Column.of(map(spell, column.values))
    return Column(spellings.values, spellings.codes[column.codes])


def category(column: Column) -> pd.Categorical:
    """Return a column's text with runs of spaces closed up, and with "" for missing."""
    tidy = respelled(column, lambda cell: "" if _is_missing(cell) else " ".join(cell.split()))
    return pd.Categorical.from_codes(tidy.codes, pd.Index(tidy.values, dtype="str"))


def _is_missing(cell: str) -> bool:
    return cell.casefold() in MISSING


def _hashed(column: Column) -> Ints:
    """Return identifiers as numbers that match across files, with -1 for those missing."""
    hashes = (pd.util.hash_array(column.values, categorize=False) // 2).astype(np.int64)
    hashes[pd.Series(column.values, dtype=object).isin(_UNKNOWN_IDS)] = -1
    return hashes[column.codes]


def _vessel_spelling(name: str) -> str:
    """Return a vessel's name without punctuation or F/V, so that no vessel is counted twice."""
    return "" if fold(name) in _UNKNOWN_IDS else re.sub(r"^[fm]/v\b|[\W_]", "", fold(name))


def with_faults(table: pd.DataFrame) -> pd.DataFrame:
    """Return a finished table of lengths, whose `fault` says why a row cannot be used."""
    reasons = {
        dataset.IMPOSSIBLE_DATE: table["year"].isna(),
        # NOAA's Trip Interview Program (TIP) gives unmeasured fish the length type NO LENGTH.
        dataset.NO_LENGTH: (table["length"].fillna(0) == 0) | (table.get("length_type") == "no"),
        dataset.IMPUTED: table.get("is_imputed", []),
        dataset.NO_FISH: table["abundance"] == 0,
        dataset.SET_ASIDE: table.get("is_unused", []),
    }
    faults = dataset.faults(len(table), reasons)
    return table.drop(columns=_WORKING_COLUMNS, errors="ignore").assign(fault=faults)


class Rows:
    """The rows of data under a header. Blanks, totals, notes and repeated headers are set aside.

    `"year" in rows` asks whether a column has that role, and `rows["year"]` returns the column. A
    reader adds what it works out about each row to `table`, and what it works out about the whole
    sheet to `source`, the Dataset being built. `lines` has each row's line number in the file, and
    `set_aside` has the line numbers that were not data.
    """

    def __init__(self, header: Header, spare: Sequence[int]) -> None:
        """Load the columns that are used, and the unused ones at the positions in `spare`."""
        self.header = header
        self.reading = header.reading
        self.format = header.format
        self.detected = header.sheet.detected
        self.source = dataset.Dataset()
        self._record_names()
        self.filter_positions: dict[str, int] = {}
        for name in header.filter_columns:
            if roles.is_identifying(name):
                raise InputError.of("filter_identifies", name=name)
            at = roles.position(header.names, name)
            if at is not None:
                self.filter_positions[dataset.EXTRA + roles.squash(name)] = at
        self.personal_positions = self._personal_positions()
        needed = {*header.roles.values(), *self.filter_positions.values(), *header.more_columns}
        body = header.sheet.body(header.row, sorted({*needed, *spare, *self.personal_positions}))
        self.columns = body.columns
        is_data = self._is_data(needed)
        if not is_data.any():
            raise InputError.of("no_rows")
        if not is_data.all():
            self.columns = {at: column.take(is_data) for at, column in self.columns.items()}
        self.lines = body.lines[is_data]
        self.set_aside = [*body.lines[~is_data], *body.skipped]
        self.spare = {at: self.columns[at] for at in spare}
        numeric = [*self._positions(*_NUMERIC), *header.more_columns]
        cells = (cell for at in numeric for cell in self.columns[at].values[:20_000])
        self.parser = Numbers(header.sheet, self.reading, cells, self.quote)
        self._refuse_unfilled()
        self._refuse_spreadsheet_errors()

    def __contains__(self, role: str) -> bool:
        return role in self.header.roles

    def __getitem__(self, role: str) -> Column:
        return self.columns[self.header.roles[role]]

    def _present(self, *wanted: str) -> list[str]:
        return [role for role in wanted if role in self]

    def _positions(self, *wanted: str) -> list[int]:
        return [self.header.roles[role] for role in self._present(*wanted)]

    def cells(self, role: str) -> np.ndarray:
        """Return each row's text in a role's column."""
        return self[role].values[self[role].codes]

    def matches(self, role: str, pattern: str) -> Any:
        """Return which cells match a pattern in any case, or False if no column has the role."""
        return role in self and self[role].each(re.compile(pattern, re.IGNORECASE).fullmatch, bool)

    def numbers(self, role: str, *, signed: bool = False) -> Floats:
        """Return a column's numbers, and refuse any other text."""
        return self.parser.column(self[role], self.header.name(role), self.lines, signed=signed)

    def lenient_numbers(self, role: str) -> Floats:
        """Return a column's numbers, with NaN for any other text."""
        return self[role].each(self.parser.value)

    def quote(self, cell: str) -> str:
        """Return a cell quoted for a message, or withheld if it could be a person's name."""
        return identities.quote(cell, self.header.names)

    def warn(self, topic: str, which: Any, warning: Message) -> None:
        """Attach a warning to some rows, so that only the stocks that use them get it."""
        dataset.remark(self.table, dataset.WARN + topic, which, warning)

    def _record_names(self) -> None:
        """Record the columns' names and roles in `source`, so that filters can find them."""
        names = self.header.names
        self.source.aliases = {roles.squash(name): "" for name in names if name}
        for role in self._present(*roles.CATEGORIES, "partition"):
            self.source.aliases[roles.squash(self.header.name(role))] = role
        self.source.has_identifying_columns = "vessel" in self or any(
            map(roles.is_identifying, names)
        )

    def _personal_positions(self) -> list[int]:
        """Return the positions of the columns of people's names, to check other columns against.

        In a row with shifted cells, a name can land in a column that reports show, such as gear. In
        a large file, only columns within two places of a shown column are returned.
        """
        shown = {
            *self.filter_positions.values(),
            *self._positions(*roles.CATEGORIES, "length_type"),
        }
        is_small = not self.header.sheet.is_large
        return [
            at
            for at, name in enumerate(self.header.names)
            if identities.is_personal(name)
            and at not in shown
            and any(is_small or abs(at - position) <= 2 for position in shown)
            and self.header.peek(at)
        ]

    def _is_data(self, positions: set[int]) -> Bools:
        """Return which rows are data, judged mainly by the column of years, dates or lengths."""
        key = [*self._positions("year", "date", "length"), min(positions)][0]
        name = self.header.names[key]
        is_note = self.columns[key].each(
            lambda cell: cell == name != "" or TOTAL.match(cell) or COMMENT.match(cell), bool
        )
        # A row with no digit in that column is data only if it has a number and is not a total.
        doubtful = np.flatnonzero(~self.columns[key].each(re.compile(r"\d").search, bool))
        has_number = is_total = np.False_
        for at in positions:
            cells = self.columns[at].take(doubtful)
            has_number |= cells.each(re.compile(r"[-+\d., ]*\d").fullmatch, bool)
            if at != self.header.roles.get("length_type"):
                is_total |= cells.each(lambda cell: TOTAL.fullmatch(cell.rstrip(":")), bool)
        is_note[doubtful] |= is_total | ~has_number
        return ~is_note

    def _refuse_unfilled(self) -> None:
        """Refuse a year, date or species that is written once and left blank on the rows below."""
        times = self._present("year", "date")
        # Where there are both years and dates, each fills the other's blanks.
        for role in (times if len(times) == 1 else []) + self._present("species"):
            is_filled = self[role].each(bool, bool)
            are_isolated = (is_filled[:-1] & is_filled[1:]).sum() < 0.2 * is_filled.sum()
            if is_filled[0] and is_filled.mean() < 0.5 and are_isolated:
                line = self.lines[~is_filled][0]
                raise InputError.of("filled_only_once", name=self.header.name(role), line=line)

    def _refuse_spreadsheet_errors(self) -> None:
        """Refuse errors such as #REF!, even in columns where other text only drops the row."""
        vital = "year", "date", "length", "count", "expansion", "species", "species_code"
        for role in self._present(*vital):
            errors = filter(_SPREADSHEET_ERROR.fullmatch, self[role].values)
            if unlisted := [error for error in errors if not self.parser.is_blank(error)]:
                lines = self.lines[np.isin(self.cells(role), unlisted)]
                raise InputError.of(
                    "spreadsheet_errors",
                    name=self.header.name(role),
                    error=unlisted[0],
                    count=len(lines),
                    line=lines[0],
                )

    def categories(self) -> dict[str, pd.Categorical]:
        """Return the columns that filters can match, with anybody's name among them hidden."""
        columns = {
            role: self[role] for role in self._present(*roles.CATEGORIES, "length_unit", "genus")
        }
        columns |= {name: self.columns[at] for name, at in self.filter_positions.items()}
        # TIP has a second column of gears, which stands in where the first is not coded.
        if "fallback_gear" in self:
            fallback = self["fallback_gear"]
            gear = columns.get("gear", fallback)
            is_uncoded = gear.each(lambda cell: cell.casefold() in {"not coded", *MISSING}, bool)
            codes = np.where(is_uncoded, fallback.codes + len(gear.values), gear.codes)
            columns["gear"] = Column(np.append(gear.values, fallback.values), codes)
        if "genus" in self and "species" in self:
            columns["species_code"] = Column.of(self.cells("genus") + self.cells("species"))
        if "length_type" in self:
            columns["length_type"] = respelled(
                self["length_type"],
                lambda cell: "" if self.parser.is_blank(cell) else units.length_type_name(cell),
            )
        categories = {name: category(column) for name, column in columns.items()}
        if not self.personal_positions:
            return categories
        # A name from a personal column, such as a vessel's, may have slipped into a category. Cells
        # from up to 40 other columns help to tell such shifted rows. Types of length are kept.
        impersonal = [
            at for at in range(len(self.header.names)) if at not in self.personal_positions
        ]
        elsewhere = {cell for at in impersonal[:40] for cell in self.header.peek(at)}
        elsewhere.update(*(column.categories for column in categories.values()))
        shifts = identities.Shifts((self.columns[at] for at in self.personal_positions), elsewhere)
        return {name: shifts.conceal(categories[name], units.LENGTH_TYPES) for name in categories}

    @cached_property
    def table(self) -> pd.DataFrame:
        """Each row's line, categories, and anonymous numbers for its trip, vessel and so on."""
        table = pd.DataFrame({"line": self.lines, **self.categories()})
        for role in self._present("trip", "vessel", "sample", "record"):
            ids = respelled(self[role], _vessel_spelling) if role == "vessel" else self[role]
            table[role] = _hashed(ids)
        if "country" in self or "station" in self:
            # In trawl surveys such as DATRAS and MEDITS, a haul takes the place of a trip.
            # Its number is unique only within a year, quarter, country, ship and station.
            parts = self._present("year", "quarter", "country", "ship", "station")
            parts += self._present("trip", "fraction")[:1]
            hauls = pd.DataFrame({part: _hashed(self[part]) for part in parts})
            numbers = pd.util.hash_pandas_object(hauls, index=False) // 2
            table["trip" if "trip" in self else "sample"] = numbers.astype(np.int64)
        return table

    def _years(self) -> Floats:
        """Return each row's year. A season such as 2011-12, or a span, gives its first year."""

        def year_of(cell: str) -> float | None:
            first_of_span = min(dates.years_spanned(cell), default=None)
            return dates.year_label(cell) or first_of_span or self.parser.value(cell)

        is_unread = self["year"].each(
            lambda cell: year_of(cell) is None and re.search(r"(19|20)\d\d", cell), bool
        )
        if is_unread.mean() > MOST_UNREAD_YEARS:
            label = self.quote(self.cells("year")[is_unread][0][:30])
            raise InputError.of("year_label_unknown", name=self.header.name("year"), label=label)
        return dates.whole_years(self["year"].each(year_of))

    def _dates(self) -> dates.Dates:
        """Return each row's date, with NaN if there is no column of dates.

        If there is also a column of years, a problem with the dates is not raised here. It is
        stored in `source.doubts`, and raised only by an analysis that needs dates.
        """
        when = dates.Dates(*np.full((3, len(self.lines)), np.nan))
        if "date" not in self:
            return when
        try:
            when = dates.parse_dates(
                self["date"],
                self.header.name("date"),
                self.reading.date_order,
                self.header.sheet.epoch,
            )
        except InputError as error:
            if "year" not in self:
                raise
            self.source.doubts["dates"] = as_message(error)
        if when.order:
            self.detected["date order"] = when.order
        if when.doubt:
            self.source.doubts["dates"] = when.doubt
        if "year" in self:
            return when
        if when.doubt and np.isnan(when.year).all():
            raise InputError(when.doubt)
        if serials := [cell for cell in self["date"].values[:50] if re.fullmatch(r"1\d{4}", cell)]:
            self.source.warnings.append(say("excel_serial_dates", serial=serials[0]))
        return when

    def add_times(self) -> None:
        """Add each row's `year`, `month` and `time` (a decimal year) to `table`.

        A column of years takes precedence over the year of a date.
        """
        when = self._dates()
        year, month, time = when.year, when.month, when.time
        if "year" in self:
            year = np.where(self["year"].each(_is_missing, bool), year, self._years())
        elif "date" not in self:
            year[:] = self.header.year
            self.detected["year"] = "none" if self.header.year == UNDATED else "the sheet's name"
        if "month" in self and "date" not in self:
            month = self.lenient_numbers("month")
            month[~np.isin(month, range(1, 13))] = np.nan
            if "day" in self:
                days = pd.DataFrame({"y": year, "m": month, "d": self.lenient_numbers("day")})
                times = [
                    dates.day_parts(*day)[2] for day in days.drop_duplicates().to_numpy().tolist()
                ]
                time = np.take(times, dataset.group_numbers(days, days.columns))
        self.table = self.table.assign(year=year, month=month, time=time)

    def with_rows_set_aside(self, table: pd.DataFrame) -> pd.DataFrame:
        """Append a row with the fault NOT_DATA for each line set aside, so that all are counted."""
        if not self.set_aside:
            return table
        added = table.iloc[[0] * len(self.set_aside)].assign(line=self.set_aside, year=np.nan)
        added["fault"] = dataset.faults(len(added), {dataset.NOT_DATA: slice(None)})
        return pd.concat([table, added], ignore_index=True)

    def finish(self, lengths: pd.DataFrame) -> dataset.Dataset:
        """Store `lengths` in the source, and return the source.

        A row pooled over several years is split equally among those years.
        """
        if "year" in self and any(map(dates.years_spanned, self["year"].values)):
            spans = zip(self.lines, map(dates.years_spanned, self.cells("year")), strict=True)
            lengths = dates.spread_over_years(lengths, dict(spans))
        self.source.lengths = self.with_rows_set_aside(lengths)
        return self.source
