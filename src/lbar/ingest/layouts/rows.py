"""The rows under a header, by role: what all layouts have in common."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from lbar.config.source import Reading
from lbar.core import units
from lbar.core.arrays import Bools, Floats, Ints
from lbar.core.messages import as_message, say
from lbar.errors import InputError
from lbar.ingest import dataset, dates, identities, roles
from lbar.ingest import dates as times
from lbar.ingest.containers.sheet import TOTAL, Column
from lbar.ingest.dataset import Dataset
from lbar.ingest.filters import fold
from lbar.ingest.layouts.header import UNDATED, Header
from lbar.ingest.numbers import MISSING, Numbers

_UNKNOWN_IDS = [*MISSING, *(code.upper() for code in MISSING), "UNKNOWN", "Unknown", "unknown"]
# A survey's haul numbers start again with each of these.
_OF_A_HAUL = ("year", "quarter", "country", "ship", "station")
_NUMERIC = ("length", "raw_length", "count", "expansion", "weight", "age", *dataset.SERIES_VALUES)
MOST_UNREAD_YEARS = 0.01
_SHOWN = (*roles.CATEGORIES, "length_type")
_NEVER_ERRORS = ("year", "date", "length", "count", "expansion", "species", "species_code")
_ERROR = re.compile(r"#[\w/¡¿]+[!?]")
_NOTE = re.compile(rf"{TOTAL.pattern}|#(?![\w/¡¿]+[!?]$|n/a$)", re.IGNORECASE)


def category(column: Column) -> pd.Categorical:
    """Text with runs of spaces closed up, and "" for missing."""
    tidy = ["" if text.casefold() in MISSING else " ".join(text.split()) for text in column.values]
    codes, names = pd.factorize(np.array(tidy, dtype=object))
    return pd.Categorical.from_codes(codes[column.codes], categories=pd.Index(names, dtype="str"))


def _hashed(column: Column) -> Ints:
    """Identifiers as numbers that match across files, and -1 where missing."""
    hashes = (pd.util.hash_array(column.values, categorize=False) >> np.uint64(1)).astype(np.int64)
    hashes[pd.Series(column.values, dtype=object).isin(_UNKNOWN_IDS)] = -1
    return hashes[column.codes]


def _one_spelling(vessel: str) -> str:
    if (text := fold(vessel)) in _UNKNOWN_IDS:
        return ""
    return re.sub(r"^[fm]/v\b|[\W_]", "", text)


def extra_positions(header: Header, wanted: Sequence[str]) -> dict[str, int]:
    """The columns that `where` filters name, where the file has them."""
    if identifying := [name for name in wanted if roles.is_identifying(name)]:
        raise InputError.of("filter_identifies", name=identifying[0])
    found = {roles.squash(name): roles.position(header.names, name) for name in wanted}
    return {dataset.EXTRA + name: at for name, at in found.items() if at is not None}


class Rows:
    """Blank rows, totals, notes and repeated headers are set aside, to be counted."""

    def __init__(
        self,
        header: Header,
        reading: Reading,
        extra: Sequence[str],
        more: Sequence[int] = (),
        spare: Sequence[int] = (),
    ) -> None:
        """`more` columns hold numbers. `spare` ones are read beside the rest and decide nothing."""
        self.header, self.extra = header, extra_positions(header, extra)
        positions = sorted({*header.roles.values(), *self.extra.values(), *more})
        self.personal = self._personal_positions()
        body = header.sheet.body(header.row, sorted({*positions, *spare, *self.personal}))
        self.is_data = is_data = self._is_data({at: body.columns[at] for at in positions})
        self.lines, self.set_aside = body.lines[is_data], [*body.lines[~is_data], *body.skipped]
        if not is_data.any():
            raise InputError.of("no_rows")
        self.columns = self._data_rows(body.columns)
        self.spare = {at: self.columns[at] for at in spare}
        self._refuse_unfilled()
        self._refuse_errors(reading)
        numeric = [*(header.roles[role] for role in _NUMERIC if role in header.roles), *more]
        cells = (cell for at in numeric for cell in self.columns[at].values[:20_000])
        self.parser = Numbers(header.sheet, reading, cells, self.quote)

    def quote(self, cell: str) -> str:
        return identities.quote(cell, self.header.names)

    def _personal_positions(self) -> list[int]:
        """The columns whose names could slip into one that is shown. In a large file, near ones."""
        header, sheet = self.header, self.header.sheet
        shown = {*self.extra.values(), *(header.roles[role] for role in _SHOWN if role in self)}
        return [
            at
            for at, name in enumerate(header.names)
            if identities.is_personal(name)
            and at not in shown
            and any(not sheet.is_large or abs(at - other) <= 2 for other in shown)
            and header.peek(at)
        ]

    def _data_rows(self, columns: dict[int, Column]) -> dict[int, Column]:
        if self.is_data.all():
            return columns
        return {at: column.take(self.is_data) for at, column in columns.items()}

    def read_spare(self, positions: Sequence[int]) -> None:
        if lacking := [at for at in positions if at not in self.spare]:
            body = self.header.sheet.body(self.header.row, lacking)
            kept = np.searchsorted(body.lines, self.lines)
            self.spare |= {at: column.take(kept) for at, column in body.columns.items()}

    def _refuse_unfilled(self) -> None:
        """People write a year or species once, over the rows that it heads."""
        for role in ("year" if "year" in self else "date", "species"):
            if role not in self or (role == "year" and "date" in self) or all(self[role].values):
                continue
            is_filled = self[role].each(bool, bool)
            is_alone = (is_filled[:-1] & is_filled[1:]).sum() < 0.2 * is_filled.sum()
            if is_filled[0] and is_filled.mean() < 0.5 and is_alone:
                raise InputError.of(
                    "filled_only_once",
                    name=self.header.name(role),
                    line=self.lines[is_filled.argmin()],
                )

    def _refuse_errors(self, reading: Reading) -> None:
        """A spreadsheet's error is not a blank, even where other text would only drop the row."""
        allowed = {code.casefold() for code in reading.missing}
        for role in (role for role in _NEVER_ERRORS if role in self):
            column = self[role]
            errors = [text for text in column.values if text[:1] == "#" and _ERROR.fullmatch(text)]
            if errors := [text for text in errors if text.casefold() not in allowed]:
                lines = self.lines[column.each(errors.__contains__, bool)]
                raise InputError.of(
                    "spreadsheet_errors",
                    name=self.header.name(role),
                    error=errors[0],
                    count=len(lines),
                    line=lines[0],
                )

    def _is_data(self, columns: dict[int, Column]) -> Bools:
        keys = [self.header.roles[r] for r in ("year", "date", "length") if r in self.header.roles]
        key = keys[0] if keys else next(iter(columns))
        name, column = self.header.names[key], columns[key]
        is_other = column.each(lambda text: text == name != "" or bool(_NOTE.match(text)), bool)
        # A row with no digit where its time should be is data only if it holds a number.
        rows = np.flatnonzero(column.each(lambda text: not re.search(r"\d", text), bool))
        has_number, is_total = np.zeros(len(rows), dtype=bool), np.zeros(len(rows), dtype=bool)
        for at, other in columns.items():
            cells = other.take(rows)
            has_number |= cells.each(lambda text: bool(re.fullmatch(r"[-+\d., ]*\d", text)), bool)
            if at != self.header.roles.get("length_type"):
                is_total |= cells.each(lambda text: bool(TOTAL.fullmatch(text.rstrip(":"))), bool)
        is_other[rows] |= is_total | ~has_number
        return np.asarray(~is_other)

    @property
    def is_by_fish(self) -> bool:
        """Whether rows with a count are still fish as they were measured, a few of them alike."""
        known = self.header.format
        return known.is_by_fish if known else any(r in self for r in ("trip", "date", "record"))

    def __contains__(self, role: str) -> bool:
        return role in self.header.roles

    def __getitem__(self, role: str) -> Column:
        return self.columns[self.header.roles[role]]

    def numbers(self, role: str, *, signed: bool = False) -> Floats:
        return self.parser.column(self[role], self.header.name(role), self.lines, signed=signed)

    def lenient_numbers(self, role: str) -> Floats:
        """NaN for any text that is not a number."""
        return np.asarray(self[role].each(self.parser.value))

    def categories(self) -> dict[str, pd.Categorical]:
        named = (role for role in (*roles.CATEGORIES, "length_unit", "genus") if role in self)
        found = {role: category(self[role]) for role in named}
        found |= {name: category(self.columns[at]) for name, at in self.extra.items()}
        if "fallback_gear" in self:
            other = self["fallback_gear"]
            gear = self["gear" if "gear" in self else "fallback_gear"]
            is_uncoded = gear.each(lambda text: text.casefold() in {"not coded", *MISSING}, bool)
            codes = np.where(is_uncoded, other.codes + len(gear.values), gear.codes)
            found["gear"] = category(Column(np.concatenate([gear.values, other.values]), codes))
        if "genus" in self and "species" in self:
            genus, species = (self[role].values[self[role].codes] for role in ("genus", "species"))
            found["species_code"] = category(Column.of(genus + species))
        if "length_type" in self:
            kinds = [
                "" if self.parser.is_blank(text) else units.length_type_name(text)
                for text in self["length_type"].values
            ]
            column = Column(np.array(kinds, dtype=object), self["length_type"].codes)
            found["length_type"] = category(column)
        if not self.personal:
            return found
        others = (at for at, name in enumerate(self.header.names) if at not in self.personal)
        elsewhere = {cell for at in itertools.islice(others, 40) for cell in self.header.peek(at)}
        elsewhere |= {text for column in found.values() for text in column.categories}
        shifts = identities.Shifts((self.columns[at] for at in self.personal), elsewhere)
        return {name: shifts.conceal(one, units.LENGTH_TYPES) for name, one in found.items()}

    def ids(self) -> dict[str, Ints]:
        named = (role for role in ("trip", "vessel", "sample", "record") if role in self)
        found = {role: _hashed(self[role]) for role in named}
        if "vessel" in self:
            # One vessel under two spellings must not pass for two.
            names = np.array([_one_spelling(text) for text in self["vessel"].values], dtype=object)
            found["vessel"] = _hashed(Column(names, self["vessel"].codes))
        if "country" in self or "station" in self:
            role = "trip" if "trip" in self else "sample"
            parts = (*_OF_A_HAUL, "trip" if "trip" in self else "fraction")
            hauls = pd.DataFrame({part: _hashed(self[part]) for part in parts if part in self})
            found[role] = (pd.util.hash_pandas_object(hauls, index=False) // 2).to_numpy(np.int64)
        return found

    def _years(self) -> Floats:
        def number(text: str) -> float | None:
            first_of_span = next(iter(times.years_spanned(text)), None)
            return times.year_label(text) or first_of_span or self.parser.value(text)

        # A slip in one row is counted and dropped, but a label on many means something.
        column = self["year"]
        shares = np.bincount(column.codes, minlength=len(column.values)) / max(len(self.lines), 1)
        unread = [
            (text, share)
            for text, share in zip(column.values, shares, strict=True)
            if number(text) is None and re.search(r"(?:19|20)\d\d", text)
        ]
        if sum(share for _, share in unread) > MOST_UNREAD_YEARS:
            name = self.header.name("year")
            raise InputError.of(
                "year_label_unknown", name=name, label=self.quote(unread[0][0][:30])
            )
        return times.whole_years(column.each(number))

    def pooled_years(self) -> dict[int, range]:
        """Map the line of each row that is pooled over years to those years."""
        spans = [*map(times.years_spanned, self["year"].values)] if "year" in self else []
        if not any(spans):
            return {}
        pairs = zip(self.lines, self["year"].codes, strict=True)
        return {int(line): spans[code] for line, code in pairs if spans[code]}

    def times(self, reading: Reading, found: Dataset) -> dict[str, Floats]:
        """Each row's `year`, `month` and `time`."""
        nowhere, sheet = np.full(len(self.lines), np.nan), self.header.sheet
        when = dates.Dates(nowhere, nowhere, nowhere)
        if "date" in self:
            name = self.header.name("date")
            try:
                when = dates.parse_dates(self["date"], name, reading.date_order, sheet.epoch)
            except InputError as error:
                when = replace(when, doubt=as_message(error))
            serials = (text for text in self["date"].values[:50] if re.fullmatch(r"1\d{4}", text))
            if "year" not in self and (serial := next(serials, None)):
                found.warnings.append(say("excel_serial_dates", serial=serial))
            if when.order:
                sheet.detected["date order"] = when.order
        if when.doubt:
            found.doubts["dates"] = when.doubt
            if "year" not in self and np.isnan(when.year).all():
                raise InputError(when.doubt)
        year, month, time = when.year, when.month, when.time
        if "year" in self:
            is_blank = self["year"].each(lambda text: text.casefold() in MISSING, bool)
            year = np.where(is_blank, when.year, self._years())
        elif "date" not in self:
            year = np.full(len(self.lines), self.header.year or np.nan, dtype=float)
            sheet.detected["year"] = "none" if self.header.year == UNDATED else "the sheet's name"
        if "month" in self and "date" not in self:
            month = self.lenient_numbers("month")
            month[~np.isin(month, range(1, 13))] = np.nan
            if "day" in self:
                days = np.nan_to_num([year, month, self.lenient_numbers("day")])
                which = pd.factorize(np.clip(days, 0, 9999).T @ [1e8, 1e4, 1])[0]
                distinct = days[:, np.unique(which, return_index=True)[1]]
                time = np.array([dates.day_parts(*parts)[2] for parts in distinct.T])[which]
        return {"year": year, "month": month, "time": time}

    def with_rows_set_aside(self, table: pd.DataFrame) -> pd.DataFrame:
        """Add a row for each line that was not data, so that the ledger counts every line."""
        if not self.set_aside:
            return table
        added = table.iloc[[0] * len(self.set_aside)].assign(line=self.set_aside, year=np.nan)
        added["fault"] = dataset.faults(len(added), {dataset.NOT_DATA: slice(None)})
        return pd.concat([table, added], ignore_index=True)
