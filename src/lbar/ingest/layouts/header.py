"""A table's header row, and each column's role."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lbar import units
from lbar.config.source import SERIES_ROLES, Reading
from lbar.errors import InputError, Problems
from lbar.ingest import roles, tallies
from lbar.ingest.containers.sheet import Sheet
from lbar.ingest.dataset import SERIES_VALUES
from lbar.ingest.formats import Format, SeriesFormat
from lbar.ingest.layouts import times
from lbar.ingest.numbers import MISSING, rough_numbers

YEARS_IN_ROWS, YEARS_IN_COLUMNS, SERIES = "years in rows", "years in columns", "series"
AGES = "ages"
SEARCHED_ROWS = 60
# The year of a sample that has none.
UNDATED = 1
_OF_SAMPLES = {"year", "date", "month", "day", "count", "n", "expansion", "trip", "sample"}
_OF_LENGTHS = {"length_unit", "length_type", *roles.CATEGORIES}
_ROLES = {
    SERIES: {"year", "count", *SERIES_VALUES, *roles.CATEGORIES},
    YEARS_IN_ROWS: _OF_SAMPLES | _OF_LENGTHS,
    YEARS_IN_COLUMNS: {"length", "upper", "sample", *_OF_LENGTHS},
    AGES: {"length", "upper", "count", "n", *_OF_LENGTHS},
}
_OF_RECORDS = {"length", "upper", "weight", "vessel", "record", *_OF_SAMPLES, *_OF_LENGTHS}
# A format's own names come first, and the common ones fill these gaps.
_BESIDE_A_FORMAT = {"year", "date", "month", "day", "count", "expansion", *_OF_LENGTHS}


@dataclass(frozen=True)
class Header:
    """`shape` is a layout's name, or for wide frequencies, which way round they are.

    `year` is the year of every row, where a sheet's name gives it. `plain` has a series' names in
    lbar's own words, where its format or a row of units changes them.
    """

    sheet: Sheet
    row: int
    shape: str
    roles: dict[str, int]
    format: Format | None = None
    year: int | None = None
    series_format: SeriesFormat | None = None
    plain: Sequence[str] = ()

    @property
    def names(self) -> list[str]:
        return self.sheet.head[self.row]

    def name(self, role: str) -> str:
        return self.names[self.roles[role]]

    def peek(self, position: int) -> list[str]:
        return self.sheet.peek(self.row, position)

    def is_usual(self, role: str, reading: Reading) -> bool:
        """Whether a role's column was mapped, or has one of the role's usual names."""
        found = roles.candidates([self.name(role)])
        return role in reading.columns or role in found or (role == "count" and "n" in found)

    def starts_like_a_tally(self, without: int | None = None) -> bool:
        """Whether the first rows look like length classes."""
        lengths = rough_numbers(self.peek(self.roles["length"]))
        others = (at for at in range(min(len(self.names), 80)) if at != self.roles["length"])
        columns = {at: np.array(self.peek(at), dtype=object) for at in others if at != without}
        is_known = np.isfinite(lengths)
        keys = {str(at): one[is_known] for at, one in columns.items() if len(one) == len(lengths)}
        years = keys.pop(str(self.roles.get("year")), np.zeros(is_known.sum()))
        if len(np.unique(lengths[is_known])) < tallies.FEWEST_CLASSES:
            return True
        return tallies.samples_of_tally(lengths[is_known], years, keys) is not None


def mostly(test: Callable[[str], object], cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if cell.casefold() not in MISSING]
    return 2 * sum(bool(test(cell)) for cell in filled) > len(filled)


def _bears_out(header: Header, role: str, at: int) -> bool:
    """Whether a column's first values suit the role that a less usual name suggests."""
    cells = header.peek(at)
    stated = roles.stated(header.name("length"), "length") if "length" in header.roles else {}
    if role == "length_unit":
        is_unit = mostly(lambda cell: units.parse_unit(cell) in units.MILLIMETRES, cells)
        return is_unit and not stated.get("unit")
    if role == "length_type":
        is_type = mostly(lambda cell: units.length_type_name(cell) in units.LENGTH_TYPES, cells)
        return is_type and not stated.get("type")
    if role == "year":
        return mostly(times.year_label, cells)
    if role == "date":
        return mostly(times.is_time_label, cells)
    if role == "upper":
        return stated.get("binned") == "lower"
    if role != "count" or "length" not in header.roles:
        return True
    # Such a name may also number the fish.
    counts = pd.Series(rough_numbers(cells)).dropna().to_numpy()
    if not len(counts) or tallies.is_serial(counts):
        return False
    is_plain = (counts <= 1).mean() >= 0.3 or (counts % 1).any()
    return bool(is_plain) or header.starts_like_a_tally(without=at)


def mapped_positions(names: Sequence[str], reading: Reading) -> dict[str, list[int]]:
    problems, found = Problems(), dict[str, list[int]]()
    for role in reading.columns:
        for name in reading.named(role):
            with problems.gather(f"columns.{role}"):
                if role != "vessel" and roles.is_identifying(name):
                    raise InputError.of("column_identifies", name=name)
                found.setdefault(role, []).append(roles.require_position(names, name))
    problems.raise_any()
    return found


def assign_roles(header: Header, reading: Reading) -> Header:
    """Mapped columns come first, then a format's, then the usual names, then the others."""
    problems, names, shape, assigned = Problems(), header.names, header.shape, header.roles
    mapped = mapped_positions(names, reading)
    if shape == SERIES:
        # The columns of catch and indices are chosen together, in `series.columns`.
        listed = {at for role in SERIES_ROLES for at in mapped.pop(role, [])}
        names = ["" if at in listed else name for at, name in enumerate(header.plain or names)]
    assigned |= {role: places[0] for role, places in mapped.items()}
    allowed, usual = _ROLES.get(shape, _OF_RECORDS), roles.candidates(names)
    if header.format:
        taken = set(assigned.values())
        assigned |= {
            role: at
            for role, at in header.format.positions(names).items()
            if role not in reading.columns and at not in taken
        }
        allowed = set() if header.format.is_closed else allowed & _BESIDE_A_FORMAT
    if shape == SERIES and reading.layout and "mean_length" not in usual:
        usual["mean_length"] = usual.pop("length", [])
    if shape == YEARS_IN_COLUMNS and "length" not in usual:
        usual["length"] = usual.pop("mean_length", [])
    is_wide = shape in (YEARS_IN_ROWS, YEARS_IN_COLUMNS)
    if is_wide and "year" in usual and len(usual.get("date", [])) > 1:
        del usual["date"]
    other = roles.other_candidates(names) if allowed else {}
    later = sorted(other.items(), key=lambda item: item[0] not in ("length", "year", "n"))
    for role, places in (*usual.items(), *later):
        if role not in allowed or role in reading.columns or role in assigned:
            continue
        free = [at for at in places if at not in assigned.values()]
        if role in other or (role.startswith("length_") and (is_wide or header.format)):
            free = [at for at in free if _bears_out(header, role, at)]
        if free:
            with problems.gather():
                assigned[role] = roles.pick(names, role, free)
    problems.raise_any()
    return header
