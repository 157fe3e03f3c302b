"""Give each column of a table its role, from the header row and the first cells under it.

A role is what a column holds, such as "year", "length" or "count". The analyst may map a role to a
column by name. Otherwise it is found from the usual names for it, or failing those from the less
usual ones. Throughout this package, `at` is a column's position.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from lbar.config.source import SERIES_ROLES, Reading
from lbar.core.messages import say
from lbar.core.units import LENGTH_TYPES, MILLIMETRES, length_type_name, parse_unit
from lbar.errors import InputError, Problems
from lbar.ingest import dates, identities, roles
from lbar.ingest.containers.sheet import Sheet
from lbar.ingest.dataset import SERIES_VALUES
from lbar.ingest.formats import Format, SeriesFormat
from lbar.ingest.layouts import tallies
from lbar.ingest.numbers import MISSING, rough_numbers
from lbar.ingest.roles import CATEGORIES, mapping, squash

# The shapes of table, besides "records", "frequencies" and "dlmtool".
YEARS_IN_ROWS = "years in rows"
YEARS_IN_COLUMNS = "years in columns"
FISH_IN_COLUMNS = "fish in columns"
SERIES = "series"
AGES = "ages"
# How many rows are searched for the header, and how many columns have their cells examined.
SEARCHED_ROWS = 60
SEARCHED_COLUMNS = 100
# The year of a sample that has none.
UNDATED = 1

_OF_LENGTHS = {"length_unit", "length_type", *CATEGORIES}
# A format's names come first, and the usual names may fill only these roles beside them.
_BESIDE_A_FORMAT = {"year", "date", "month", "day", "count", "expansion", *_OF_LENGTHS}
_OF_SAMPLES = {"n", "trip", "sample", *_BESIDE_A_FORMAT}
_OF_RECORDS = {"length", "upper", "weight", "vessel", "record", *_OF_SAMPLES}
_ROLES_BY_SHAPE = {
    SERIES: {"year", "count", *SERIES_VALUES, *CATEGORIES},
    YEARS_IN_ROWS: _OF_SAMPLES,
    YEARS_IN_COLUMNS: {"length", "upper", "sample", *_OF_LENGTHS},
    AGES: {"length", "upper", "count", "n", *_OF_LENGTHS},
}
# In columns with these names FL is Florida, PT is Portugal, and Total is a sum.
_OF_OTHER_CODES = f"{roles.SAMPLING}|^st$|flag|nation|region|provinc|county|catch|land"
_OF_A_MEASUREMENT = "len|lngt|talla|longitud|longueur|comprimento|panjang|meas|medi|mesur"


@dataclass(frozen=True)
class Header:
    """A sheet's header row, the shape of the table under it, and the position of each role."""

    sheet: Sheet
    row: int
    shape: str = ""
    roles: dict[str, int] = field(default_factory=dict)
    format: Format | None = None
    # The year of every row, where no column gives one.
    year: int | None = None
    series_format: SeriesFormat | None = None
    # A series' names in lbar's words, where its format or a row of units changes them.
    plain: Sequence[str] = ()

    @property
    def names(self) -> list[str]:
        return self.sheet.head[self.row]

    @property
    def unused(self) -> dict[int, str]:
        """The names of the columns that have no role, by position."""
        return {at: name for at, name in enumerate(self.names) if at not in self.roles.values()}

    @property
    def dated(self) -> list[int]:
        """The positions of the columns that are headed by a year or a date."""
        return [at for at, name in enumerate(self.names) if dates.is_time_label(name)]

    @property
    def is_wide(self) -> bool:
        return self.shape in (YEARS_IN_ROWS, YEARS_IN_COLUMNS)

    def name(self, role: str) -> str:
        return self.names[self.roles[role]]

    def peek(self, position: int) -> list[str]:
        """Return the first cells of a column."""
        return self.sheet.peek(self.row, position)

    def stated(self, part: str) -> str:
        """Return the "unit", "type" or kind of label ("binned") that the lengths' name states."""
        return roles.stated(self.name("length") if "length" in self.roles else "", "length")[part]

    def column_for(self, role: str, positions: list[int]) -> int:
        """Choose a role's column. One that repeats another under a shorter name is no rival."""
        longest = max(positions, key=lambda at: len(self.names[at]))
        full_name = squash(self.names[longest])
        if len(positions) > 1 and all(squash(self.names[at]) in full_name for at in positions):
            columns = self.sheet.body(self.row, positions).columns.values()
            cells = np.array([column.values[column.codes] for column in columns])
            if (cells == cells[0]).all():
                return longest
        return roles.pick(self.names, role, positions)

    def is_usual(self, role: str, reading: Reading) -> bool:
        """Return whether a role's column was mapped, or has one of the role's usual names."""
        usual = roles.candidates([self.name(role)])
        return role in (*reading.columns, *usual) or (role == "count" and "n" in usual)

    def starts_like_a_tally(self, without: int | None = None) -> bool:
        """Return whether the first rows could be length classes, leaving one column aside."""
        lengths = rough_numbers(self.peek(self.roles["length"]))
        is_measured = np.isfinite(lengths)
        if len({*lengths[is_measured]}) < tallies.FEWEST_CLASSES:
            return True
        columns: dict[int | None, np.ndarray] = {
            at: np.array(self.peek(at))[is_measured]
            for at in range(len(self.names))[:80]
            if at not in (self.roles["length"], without) and self.peek(at)
        }
        years = columns.pop(self.roles.get("year"), np.zeros(is_measured.sum()))
        return tallies.samples_of_tally(lengths[is_measured], years, columns.values()) is not None


def mostly(test: Callable[[str], object], cells: Sequence[str]) -> bool:
    """Return whether over half of the cells that are not missing pass a test."""
    passes = [bool(test(cell)) for cell in cells if cell.casefold() not in MISSING]
    return 2 * sum(passes) > len(passes)


def type_in_name(name: str) -> str:
    """Return the type that the name of a column of lengths states, as in `Length (cm TL)`."""
    words = re.findall("[A-Z]{2,}(?![a-z])|[A-Za-z][a-z]+", name)
    types = {*map(length_type_name, words)} & LENGTH_TYPES
    return types.pop() if len(types) == 1 else ""


def types_in_column(name: str, cells: Iterable[str]) -> set[str]:
    """Return the types of length that a column's cells state, if that is what it holds."""
    words = {cell for cell in cells if cell.casefold() not in MISSING}
    # A variant, such as natural total length, is a type of its own.
    types = {
        word
        for word in words
        if length_type_name(word) in LENGTH_TYPES
        or ("length" in word.casefold() and type_in_name(word))
    }
    if 2 * len(types) <= len(words) or roles.is_identifying(name):
        return set()
    is_spelt_out = any(re.search("(?i)^tl$|length|fork", word) for word in types)
    is_of_other_codes = re.search(_OF_OTHER_CODES, squash(name).replace("sampl", ""))
    # Single letters could be anything, such as true and false.
    is_plausible = min(map(len, words)) > 1 and not is_of_other_codes
    if is_spelt_out or is_plausible or re.search(_OF_A_MEASUREMENT, squash(name)):
        return {*map(length_type_name, types)}
    return set()


def _settle_length_type(header: Header, reading: Reading) -> None:
    """Find the type of length in the lengths' name or in any column, and refuse contradictions."""
    # In a wide table, the last class's label stands in for the name of the lengths.
    length_name = next((name for name in header.names[::-1] if re.search(r"\d", name)), "")
    named_type = type_in_name(length_name)
    for role in ("mean_length", "length"):
        if role in header.roles:
            length_name = header.name(role)
            named_type = roles.stated(length_name, role)["type"] or type_in_name(length_name)
    name = length_name
    types = set()
    if named_type:
        header.sheet.detected["length type"] = named_type
        types = {named_type}
    had_column = "length_type" in header.roles
    for at in [header.roles["length_type"]] if had_column else header.unused:
        column_types = at < SEARCHED_COLUMNS and types_in_column(header.names[at], header.peek(at))
        if column_types or had_column:
            header.roles["length_type"] = at
            name = header.names[at] or roles.unnamed(at)
            types = column_types or types
            break

    def require(length_type: str, origin: str, fix: str) -> None:
        if length_type and types - {length_type}:
            raise InputError.of(
                "length_types_disagree",
                name=name,
                types=sorted(types),
                other=origin,
                other_type=length_type,
                fix=fix,
                other_fix=mapping("length_type", None),
            )

    if not had_column:
        use_column = say("or_use_its_types", fix=mapping("length_type", name))
        require(named_type, f"the name {length_name!r}", use_column)
    setting = length_type_name(reading.length_type or "")
    require(setting, "the source's `length_type`", say("or_remove_length_type"))


def _suits_role(header: Header, role: str, at: int) -> bool:
    """Return whether a column's first cells suit the role that a less usual name suggests."""
    cells = header.peek(at)
    match role:
        case "length_unit":
            is_unit = mostly(lambda cell: parse_unit(cell) in MILLIMETRES, cells)
            return is_unit and not header.stated("unit")
        case "length_type":
            is_type = mostly(lambda cell: length_type_name(cell) in LENGTH_TYPES, cells)
            return is_type and not header.stated("type")
        case "year":
            return mostly(dates.year_label, cells)
        case "date":
            return mostly(dates.is_time_label, cells)
        case "upper":
            return header.stated("binned") == "lower"
        case "count" if "length" in header.roles:
            counts = rough_numbers(cells)
            counts = counts[~np.isnan(counts)]
            # A name such as `no_fish` may also number the fish.
            if not len(counts) or tallies.is_serial(counts):
                return False
            is_no_id = (counts <= 1).mean() >= 0.3 or (counts % 1).any()
            return bool(is_no_id) or header.starts_like_a_tally(without=at)
    return True


def mapped_positions(names: Sequence[str], reading: Reading) -> dict[str, list[int]]:
    """Return the positions of the columns that the analyst has mapped to each role."""
    problems = Problems()
    positions: dict[str, list[int]] = {}
    for role in reading.columns:
        for name in reading.named(role):
            with problems.gather(f"columns.{role}"):
                if role != "vessel" and roles.is_identifying(name):
                    raise InputError.of("column_identifies", name=name)
                positions.setdefault(role, []).append(roles.require_position(names, name))
    problems.raise_any()
    return positions


def _assign_by_name(header: Header, names: list[str], reading: Reading, wanted: set[str]) -> None:
    """Fill the wanted roles from the columns' usual names, and then from the less usual ones."""
    usual = roles.candidates(names)
    if header.shape == SERIES and reading.layout and "mean_length" not in usual:
        usual["mean_length"] = usual.pop("length", [])
    if header.shape == YEARS_IN_COLUMNS and "length" not in usual:
        usual["length"] = usual.pop("mean_length", [])
    if header.is_wide and "year" in usual and len(usual.get("date", [])) > 1:
        del usual["date"]
    less_usual = roles.other_candidates(names) if wanted else {}
    # These three come first, since they help to judge the others.
    ordered = sorted(less_usual.items(), key=lambda pair: pair[0] not in ("length", "year", "n"))
    problems = Problems()
    for role, positions in (*usual.items(), *ordered):
        if role not in wanted or role in (*reading.columns, *header.roles):
            continue
        free = [at for at in positions if at not in header.roles.values()]
        if role in less_usual or (role.startswith("length_") and (header.is_wide or header.format)):
            free = [at for at in free if _suits_role(header, role, at)]
        if free:
            with problems.gather():
                header.roles[role] = header.column_for(role, free)
    problems.raise_any()


def assign_roles(header: Header, reading: Reading) -> Header:
    """Fill in `header.roles`: first the mapped columns, then a format's, then the rest by name."""
    names = header.names
    assigned = header.roles
    mapped = mapped_positions(names, reading)
    wanted = _ROLES_BY_SHAPE.get(header.shape, _OF_RECORDS)
    if header.shape == SERIES:
        # The columns of catch and indices are chosen together, by the reader of series.
        of_series = {at for role in SERIES_ROLES for at in mapped.pop(role, [])}
        names = ["" if at in of_series else name for at, name in enumerate(header.plain or names)]
    assigned |= {role: positions[0] for role, positions in mapped.items()}
    if header.format:
        assigned |= {
            role: at
            for role, at in header.format.positions(names).items()
            if role not in reading.columns and at not in assigned.values()
        }
        wanted = set() if header.format.is_closed else wanted & _BESIDE_A_FORMAT
    _assign_by_name(header, names, reading, wanted)
    has_lengths = header.shape != SERIES or "mean_length" in assigned
    is_type_dismissed = "length_type" in reading.columns and not reading.named("length_type")
    if has_lengths and not (is_type_dismissed or header.format):
        _settle_length_type(header, reading)
    if header.shape not in (SERIES, YEARS_IN_COLUMNS) and "vessel" not in reading.columns:
        # Licences or dealers stand in for vessels, so that the confidentiality rule can count them.
        taken = {at for role, at in assigned.items() if role not in ("vessel", "ship")}
        names = ["" if at in taken else name for at, name in enumerate(names)]
        vessels = identities.column_to_count(names, header.peek)
        if vessels is not None:
            assigned["vessel"] = vessels
    return header
