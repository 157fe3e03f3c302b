"""The rows under a header, by role: what records and series have in common."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from lbar.arrays import Bools, Floats
from lbar.config.source import Reading
from lbar.errors import InputError
from lbar.ingest import dataset, roles
from lbar.ingest.containers.sheet import TOTAL, Column
from lbar.ingest.layouts.detection import Header
from lbar.ingest.numbers import MISSING, Numbers

_NUMERIC = ("length", "raw_length", "count", "expansion", "weight", *dataset.SERIES_VALUES)
_NEVER_ERRORS = ("year", "date", "length", "count", "expansion", "species", "species_code")
_ERROR = re.compile(r"#[\w/¡¿]+[!?]")


def category(column: Column) -> pd.Categorical:
    """Text with runs of spaces closed up, and "" for missing."""
    tidy = ["" if text.casefold() in MISSING else " ".join(text.split()) for text in column.values]
    codes, names = pd.factorize(np.array(tidy, dtype=object))
    return pd.Categorical.from_codes(codes[column.codes], categories=pd.Index(names, dtype="str"))


def extra_positions(header: Header, wanted: Sequence[str]) -> dict[str, int]:
    """The columns that `where` filters name, where the file has them."""
    if identifying := [name for name in wanted if roles.is_identifying(name)]:
        raise InputError(
            f"{identifying[0]!r} identifies people or vessels, so it cannot be a filter."
        )
    found = {roles.squash(name): roles.position(header.names, name) for name in wanted}
    return {dataset.EXTRA + name: at for name, at in found.items() if at is not None}


class Rows:
    """Blank rows, totals, notes and repeated headers are set aside, to be counted."""

    def __init__(
        self, header: Header, reading: Reading, extra: Sequence[str], more: Sequence[int] = ()
    ) -> None:
        self.header, self.extra = header, extra_positions(header, extra)
        positions = sorted({*header.roles.values(), *self.extra.values(), *more})
        body = header.sheet.body(header.row, positions)
        is_data = self._is_data(body.columns)
        self.lines, self.set_aside = body.lines[is_data], [*body.lines[~is_data], *body.skipped]
        if not is_data.any():
            raise InputError("The file has a header but no rows of data. Export it again.")
        self.columns = (
            body.columns
            if is_data.all()
            else {at: c.take(is_data) for at, c in body.columns.items()}
        )
        self._refuse_errors(reading)
        numeric = [*(header.roles[role] for role in _NUMERIC if role in header.roles), *more]
        cells = (cell for at in numeric for cell in self.columns[at].values[:20_000])
        self.parser = Numbers(header.sheet, reading, cells)

    def _refuse_errors(self, reading: Reading) -> None:
        """A spreadsheet's error is not a blank, even where other text would only drop the row."""
        allowed = {code.casefold() for code in reading.missing}
        for role in (role for role in _NEVER_ERRORS if role in self):
            column = self[role]
            errors = [text for text in column.values if text[:1] == "#" and _ERROR.fullmatch(text)]
            if errors := [text for text in errors if text.casefold() not in allowed]:
                lines = self.lines[column.each(errors.__contains__, bool)]
                raise InputError(
                    f"{self.header.name(role)!r} has the spreadsheet error {errors[0]} in "
                    f"{len(lines):,} row(s), from line {lines[0]}. Repair the formulas and save "
                    "the file from the spreadsheet again, or remove those rows."
                )

    def _is_data(self, columns: dict[int, Column]) -> Bools:
        key = next(
            self.header.roles[r] for r in ("year", "date", "length") if r in self.header.roles
        )
        name, column = self.header.names[key], columns[key]
        is_other = column.each(lambda text: text == name != "" or bool(TOTAL.match(text)), bool)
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
        found = {role: category(self[role]) for role in roles.CATEGORIES if role in self}
        return found | {name: category(self.columns[at]) for name, at in self.extra.items()}

    def with_rows_set_aside(self, table: pd.DataFrame) -> pd.DataFrame:
        """Add a row for each line that was not data, so that the ledger counts every line."""
        if not self.set_aside:
            return table
        added = table.iloc[[0] * len(self.set_aside)].assign(line=self.set_aside, year=np.nan)
        added["fault"] = dataset.faults(len(added), {dataset.NOT_DATA: slice(None)})
        return pd.concat([table, added], ignore_index=True)
