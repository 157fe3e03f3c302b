"""A table's header row, and each column's role.

Find the type of a table's lengths, in a column under any name or in the lengths' own header.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lbar.config.source import SERIES_ROLES, Reading
from lbar.core import units
from lbar.core.messages import say
from lbar.errors import InputError, Problems
from lbar.ingest import dates, identities, roles
from lbar.ingest import roles as vocabulary
from lbar.ingest.containers.sheet import Sheet
from lbar.ingest.dataset import SERIES_VALUES
from lbar.ingest.formats import Format, SeriesFormat
from lbar.ingest.layouts import tallies
from lbar.ingest.numbers import MISSING, rough_numbers

# In these columns FL is Florida, PT is Portugal, and Total is a sum.
_OF_OTHER_CODES = f"{vocabulary.SAMPLING}|^st$|flag|nation|region|provinc|county|catch|land"
_NAMES_A_MEASURE = "len|lngt|talla|longitud|longueur|comprimento|panjang|meas|medi|mesur"


def _is_a_type(cell: str) -> bool:
    """A variant, such as natural total length, is a type of its own."""
    is_variant = "length" in cell.casefold() and bool(type_in_name(cell))
    return is_variant or units.length_type_name(cell) in units.LENGTH_TYPES


def types_in_column(name: str, cells: Iterable[str]) -> set[str]:
    """Return the types of length that a column's cells state, if that is what it holds."""
    words = {cell for cell in cells if cell.casefold() not in MISSING}
    typed = {word for word in words if _is_a_type(word)}
    if 2 * len(typed) <= len(words) or roles.is_identifying(name):
        return set()
    key = roles.squash(name)
    is_spelt_out = any(re.search("(?i)^tl$|length|fork", word) for word in typed)
    # Single letters could be anything, such as true and false.
    is_plausible = min(map(len, words)) > 1 and not re.search(
        _OF_OTHER_CODES, key.replace("sampl", "")
    )
    if is_spelt_out or is_plausible or re.search(_NAMES_A_MEASURE, key):
        return {units.length_type_name(word) for word in typed}
    return set()


def type_in_name(name: str) -> str:
    """Return the type that the name of a column of lengths states, as in `Length (cm TL)`."""
    words = re.findall("[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name)
    types = {units.length_type_name(word) for word in words if len(word) > 1} & units.LENGTH_TYPES
    return types.pop() if len(types) == 1 else ""


YEARS_IN_ROWS, YEARS_IN_COLUMNS, SERIES = "years in rows", "years in columns", "series"
AGES = "ages"
SEARCHED_ROWS = 60
# The most columns whose cells are searched for types of length.
MOST_SEARCHED = 100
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

    def column_for(self, role: str, positions: list[int]) -> int:
        """Choose a role's column. One that repeats another under a shorter name is no rival."""
        longest = max(positions, key=lambda at: len(self.names[at]))
        full_name = roles.squash(self.names[longest])
        if len(positions) > 1 and all(
            roles.squash(self.names[at]) in full_name for at in positions
        ):
            columns = self.sheet.body(self.row, positions).columns.values()
            first, *others = (column.values[column.codes] for column in columns)
            if all(np.array_equal(first, other) for other in others):
                return longest
        return roles.pick(self.names, role, positions)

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
        return mostly(dates.year_label, cells)
    if role == "date":
        return mostly(dates.is_time_label, cells)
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


def _type_in_header(header: Header) -> tuple[str, str]:
    """Return the name of the lengths' column, or of a length class's, and the type it states."""
    for role in ("length", "mean_length"):
        if role in header.roles:
            name = header.name(role)
            return name, roles.stated(name, role)["type"] or type_in_name(name)
    name = next((name for name in reversed(header.names) if re.search(r"\d", name)), "")
    return name, type_in_name(name)


def _settle_length_type(header: Header, reading: Reading) -> None:
    """Give any column of length types its role, and refuse statements that contradict."""
    is_dismissed = "length_type" in reading.columns and not reading.named("length_type")
    if is_dismissed or header.format:
        return
    length_name, header_type = _type_in_header(header)
    if header_type:
        header.sheet.detected["length type"] = header_type
    taken = {at for role, at in header.roles.items() if role != "length_type"}
    free = [at for at in range(min(len(header.names), MOST_SEARCHED)) if at not in taken]
    types_at = {at: types_in_column(header.names[at], header.peek(at)) for at in free}
    column = header.roles.get("length_type", next((at for at in free if types_at[at]), None))
    column_types = types_at.get(column, set()) if column is not None else set()
    name = length_name if column is None else header.names[column] or roles.unnamed(column)
    if column is not None and "length_type" not in header.roles:
        if header_type and column_types != {header_type}:
            raise InputError.of(
                "length_types_disagree",
                name=name,
                types=sorted(column_types),
                other=f"the name {length_name!r}",
                other_type=header_type,
                fix=say("or_use_its_types", fix=roles.mapping("length_type", name)),
                other_fix=roles.mapping("length_type", None),
            )
        header.roles["length_type"] = column
    stated = column_types or {header_type} - {""}
    asked = units.length_type_name(reading.length_type or "")
    if asked and stated - {asked}:
        raise InputError.of(
            "length_types_disagree",
            name=name,
            types=sorted(stated),
            other="the source's `length_type`",
            other_type=asked,
            fix=say("or_remove_length_type"),
            other_fix=roles.mapping("length_type", None),
        )


def _find_vessels(header: Header) -> None:
    """Licences or dealers stand in for vessels, so that the confidentiality rule can count them."""
    taken = {at for role, at in header.roles.items() if role not in ("vessel", "ship")}
    names = ["" if at in taken else name for at, name in enumerate(header.names)]
    column = identities.column_to_count(names, header.peek)
    if column is not None:
        header.roles["vessel"] = column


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
                assigned[role] = header.column_for(role, free)
    problems.raise_any()
    if shape != SERIES or "mean_length" in assigned:
        _settle_length_type(header, reading)
    if shape not in (SERIES, YEARS_IN_COLUMNS) and "vessel" not in reading.columns:
        _find_vessels(header)
    return header
