"""List the rows that could be a table's header, and give each column under one its role.

A role is what a column holds, such as "year", "length" or "count". The analyst may map a role to a
column by name. Otherwise it is found from the usual names for it, or failing those from the less
usual ones. Throughout this package, `at` is a column's position.
"""

import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from lbar.config.source import SERIES_ROLES, Reading
from lbar.core.arrays import Floats
from lbar.core.messages import flag, say
from lbar.core.units import LENGTH_TYPES, MILLIMETRES, length_type_name, parse_unit
from lbar.errors import InputError, Problems, suggest
from lbar.ingest import dates, identities, roles
from lbar.ingest.containers.sheet import GridSheet, Sheet, check_width
from lbar.ingest.dataset import SERIES_VALUES
from lbar.ingest.formats import Format
from lbar.ingest.layouts import tallies
from lbar.ingest.numbers import MISSING, rough_numbers
from lbar.ingest.roles import CATEGORIES, mapping, squash

# The shapes of table, besides "records", "frequencies" and "dlmtool".
YEARS_IN_ROWS = "frequencies, years in rows"
YEARS_IN_COLUMNS = "frequencies, years in columns"
FISH_IN_COLUMNS = "fish in columns"
SERIES = "series"
AGES = "ages"
# How many rows are searched for the header, and how many columns have their cells examined.
SEARCHED_ROWS = 60
SEARCHED_COLUMNS = 100
# The placeholder year that is given to a sample with no year.
UNDATED = 1
# A comment starts with #. Spreadsheet errors such as #REF! and #N/A are not comments.
COMMENT = re.compile(r"(?i)#(?![\w/¡¿]+[!?]$|n/a$)")

_OF_LENGTHS = {"length_unit", "length_type", *CATEGORIES}
# In a known format, only these roles may be filled from columns that the format does not list.
_BESIDE_A_FORMAT = {"year", "date", "month", "day", "count", "expansion", *_OF_LENGTHS}
_OF_SAMPLES = {"n", "trip", "sample", *_BESIDE_A_FORMAT}
_OF_RECORDS = {"length", "upper", "weight", "vessel", "record", *_OF_SAMPLES}
_ROLES_BY_SHAPE = {
    SERIES: {"year", "count", *SERIES_VALUES, *CATEGORIES},
    YEARS_IN_ROWS: _OF_SAMPLES,
    YEARS_IN_COLUMNS: {"length", "upper", "sample", *_OF_LENGTHS},
    AGES: {"length", "upper", "count", "n", *_OF_LENGTHS},
}
# Picking the wrong column for these roles would silently change the results, so the analyst is
# asked if two columns fit.
_MUST_BE_UNIQUE = {
    "year",
    "date",
    "length",
    "count",
    "expansion",
    "age",
    "maturity",
    *SERIES_VALUES,
}
# In columns with these names, FL, PT and Total are not types of length. They are more likely
# Florida, Portugal and a sum.
_OF_OTHER_CODES = f"{roles.SAMPLING}|^st$|flag|nation|region|provinc|county|catch|land"
_OF_A_MEASUREMENT = "len|lngt|talla|longitud|longueur|comprimento|panjang|meas|medi|mesur"


@dataclass
class Header:
    """A sheet's header row, the settings for reading it, and what is known of its table."""

    sheet: Sheet
    # The header's place in `sheet.head`, from 0.
    row: int
    names: list[str]
    reading: Reading
    shape: str = ""
    # The position of each role's column.
    roles: dict[str, int] = field(default_factory=dict)
    format: Format = field(default_factory=Format)
    # The year of every row, where no column gives one.
    year: int | None = None
    # For a yearly series, `names` rewritten in words that lbar understands, with any units from the
    # row below. For other tables it is the same as `names`.
    plain: Sequence[str] = ()
    # The columns that are used but are not in `roles`: each one's position, and a word for its use.
    # The word is "" for the columns of a wide table of lengths.
    more_columns: dict[int, str] = field(default_factory=dict)
    # The names of the columns that `where` filters need.
    filter_columns: Sequence[str] = ()

    def __post_init__(self) -> None:
        self.plain = self.plain or self.names

    @property
    def shown_names(self) -> list[str]:
        """The columns' names as messages and settings give them, so that none is blank."""
        return [name or roles.unnamed(at) for at, name in enumerate(self.names)]

    @property
    def unused(self) -> dict[int, str]:
        """The names of the columns that are not used, by position."""
        used = {*self.roles.values(), *self.more_columns}
        return {at: name for at, name in enumerate(self.names) if at not in used}

    @property
    def settled_roles(self) -> set[str]:
        """The roles that have a column, or that the analyst has set to null."""
        return {*self.roles, *self.reading.columns}

    @property
    def dated(self) -> list[int]:
        """The positions of the columns that are headed by a year or a date."""
        return [at for at, name in enumerate(self.names) if dates.is_time_label(name)]

    @property
    def is_wide(self) -> bool:
        return self.shape in (YEARS_IN_ROWS, YEARS_IN_COLUMNS)

    @property
    def length_name(self) -> str:
        """The name of the lengths or mean lengths, which may state their unit, type and kind."""
        return self.name("length") or self.name("mean_length")

    def name(self, role: str) -> str:
        """Return the name of a role's column, or "" if it has none."""
        return self.names[self.roles[role]] if role in self.roles else ""

    def peek(self, position: int) -> list[str]:
        """Return the first cells of a column."""
        return self.sheet.peek(self.row, position)

    def first_numbers(self, positions: Iterable[int]) -> Floats:
        """Return the first rows of some columns as a matrix, with 0 for what is no number."""
        return np.nan_to_num([rough_numbers(self.peek(at)) for at in positions]).T

    def cells(self) -> pd.DataFrame:
        """Return the table as text, by line and position, less comments and repeated headers."""
        lines, columns, _ = self.sheet.body(self.row, range(len(self.names)))
        table = pd.DataFrame({at: columns[at].values[columns[at].codes] for at in columns}, lines)
        return table[(table != self.names).any(axis=1) & ~table[0].str.match(COMMENT)]

    def rebuilt(self, names: list[str], table: pd.DataFrame) -> "Header":
        """Return a header for a reshaped copy of this table, with the same settings and format.

        `table` holds text, indexed by line in the file, and `names` are its columns' names.
        """
        header = header_of(table.set_axis(names, axis=1), self.reading, self.sheet.detected)
        header.sheet.name = self.sheet.name
        header.sheet.is_typed = self.sheet.is_typed
        header.sheet.epoch = self.sheet.epoch
        return replace(header, shape=self.shape, format=self.format)

    def unpivoted(self, table: pd.DataFrame, kept: Sequence[int], *added: str) -> "Header":
        """Melt a wide table to a long one, and return the long table's header.

        The columns at the positions `kept` are repeated on each row. `added` names two new columns:
        one for the label of each melted column, and one for the cell's value.
        """
        long = table.melt(kept, ignore_index=False).dropna().sort_index(kind="stable")
        return self.rebuilt([*(self.names[at] for at in kept), *added], long)

    def assign(self, role: str, positions: list[int]) -> None:
        """Give a role to the first of its candidates, or ask which is meant if that matters."""
        if len(positions) > 1 and role in _MUST_BE_UNIQUE:
            names = " and ".join(repr(self.names[at]) for at in positions)
            fix = flag("column", f"{role}=NAME")
            raise InputError.of("which_column", names=names, role=role, fix=fix)
        self.roles[role] = positions[0]

    def is_usual(self, role: str) -> bool:
        """Return whether a role's column was mapped, or has a usual name."""
        return role in self.reading.columns or bool(roles.role_named(self.name(role)))

    def starts_like_a_tally(self, without: int | None = None) -> bool:
        """Return whether the first rows look like a tally, with a row for each length class.

        `without` is the position of a column to ignore. The result is also True if there are too
        few different lengths to tell.
        """
        lengths = rough_numbers(self.peek(self.roles["length"]))
        is_measured = np.isfinite(lengths)
        if len({*lengths[is_measured]}) < tallies.FEWEST_CLASSES:
            return True
        columns = {
            at: np.array(self.peek(at))[is_measured]
            for at in range(len(self.names))[:SEARCHED_COLUMNS]
            if at not in (self.roles["length"], without)
        }
        years = columns.pop(self.roles.get("year", -1), np.zeros(is_measured.sum()))
        return tallies.samples_of_tally(lengths[is_measured], years, columns.values()) is not None


def header_of(table: pd.DataFrame, reading: Reading, detected: dict[str, str]) -> Header:
    """Return the header of a table that lbar has set out itself. Its index holds the lines."""
    sheet = GridSheet([[*table], *table.to_numpy()], detected, lines=[0, *table.index])
    return Header(sheet, 0, sheet.head[0], reading)


def _names_under_heading(top: list[str], below: list[str]) -> list[str]:
    """Merge a two-row header into one list of names, or return [] if the rows are not one.

    For example, `Year,Length,,` above `,20,22,24` gives `Year,20,22,24`.
    """
    pairs = [*zip(top, below, strict=False)]
    headed = [(above, cell) for above, cell in pairs if above]
    # These are the columns that are blank above and named below.
    n_spanned = sum(cell != "" == above for above, cell in pairs)
    if n_spanned < 2 or len(headed) < 2 or headed[0][1] not in ("", headed[0][0]):
        return []
    return [cell or above for above, cell in pairs]


def possible_headers(sheet: Sheet, reading: Reading) -> Iterator[Header]:
    """Yield the row that the analyst gives as the header, or else each of the first rows."""
    rows = sheet.head[: reading.header_row or SEARCHED_ROWS]
    for number, (row, below) in enumerate(itertools.pairwise([*rows, []])):
        if any(row) and reading.header_row in (None, number + 1):
            check_width(len(row))
            names = _names_under_heading(row, below)
            yield Header(sheet, number + 1 if names else number, names or row, reading)


def mostly(test: Callable[[str], object], cells: Sequence[str]) -> bool:
    """Return whether over half of the cells that are not missing pass a test."""
    passes = [bool(test(cell)) for cell in cells if cell.casefold() not in MISSING]
    return 2 * sum(passes) > len(passes)


def types_in_column(name: str, cells: Iterable[str]) -> set[str]:
    """Return the types of length in a column's cells, such as "fork", or an empty set.

    The set is empty unless the column seems to be one of length types.
    """
    words = {cell for cell in cells if cell.casefold() not in MISSING}
    # A variant, such as natural total length, is a type of its own.
    types = {
        word
        for word in words
        if length_type_name(word) in LENGTH_TYPES
        or ("length" in word.casefold() and roles.type_in(word))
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


def _settle_length_type(header: Header) -> None:
    """Find the type of length in the lengths' name or in any column, and refuse contradictions.

    The type is recorded in `header.sheet.detected`, and a column of types in `header.roles`.
    """
    # In a wide table, the last class's label stands in for the name of the lengths.
    labels = (name for name in header.names[::-1] if header.is_wide and re.search(r"\d", name))
    name = header.length_name or next(labels, "")
    named_type = roles.type_in(name)
    if length_type := header.format.length_type or named_type:
        header.sheet.detected["length type"] = length_type
    had_column = "length_type" in header.roles
    is_set_to_null = "length_type" in header.reading.columns and not had_column
    if is_set_to_null or header.format.columns:
        return
    types = {named_type} - {""}
    column = name
    for at in [header.roles["length_type"]] if had_column else [*header.unused][:SEARCHED_COLUMNS]:
        if column_types := types_in_column(header.names[at], header.peek(at)):
            header.roles["length_type"] = at
            column, types = header.shown_names[at], column_types
            break

    def require(length_type: str, origin: str, fix: str) -> None:
        """Refuse a column that has any type but the one that `origin` states."""
        if length_type and types - {length_type}:
            raise InputError.of(
                "length_types_disagree",
                name=column,
                types=sorted(types),
                other=origin,
                other_type=length_type,
                fix=fix,
                other_fix=mapping("length_type", None),
            )

    if not had_column:
        require(
            named_type,
            f"the name {name!r}",
            say("or_use_its_types", fix=mapping("length_type", column)),
        )
    setting = length_type_name(header.reading.length_type or "")
    require(setting, "the source's `length_type`", say("or_remove_length_type"))


def _suits_role(header: Header, role: str, at: int) -> bool:
    """Return whether a column's first cells suit the role that a less usual name suggests."""
    cells = header.peek(at)
    match role:
        case "length_unit":
            is_unit = mostly(lambda cell: parse_unit(cell) in MILLIMETRES, cells)
            return is_unit and not roles.unit_in(header.length_name)
        case "length_type":
            is_type = mostly(lambda cell: length_type_name(cell) in LENGTH_TYPES, cells)
            return is_type and not roles.type_in(header.length_name)
        case "year" | "date":
            return mostly(dates.is_time_label, cells)
        case "upper":
            return roles.label_in(header.length_name) == "lower"
        case "count" if "length" in header.roles:
            counts = rough_numbers(cells)
            counts = counts[~np.isnan(counts)]
            # A name such as `no_fish` may also number the fish.
            if not len(counts) or tallies.is_serial(counts):
                return False
            are_like_counts = (counts <= 1).mean() >= 0.3 or any(counts % 1)
            return are_like_counts or header.starts_like_a_tally(without=at)
    return True


def mapped_positions(header: Header) -> dict[str, list[int]]:
    """Return the positions of the columns that the analyst has mapped to each role."""
    problems = Problems()
    positions: dict[str, list[int]] = {}
    for role in header.reading.columns:
        for name in header.reading.named(role):
            with problems.gather(f"columns.{role}"):
                if role != "vessel" and roles.is_identifying(name):
                    raise InputError.of("column_identifies", name=name)
                at = roles.position(header.shown_names, name)
                if at is None:
                    raise InputError.of(
                        "no_such_column", name=name, near=suggest(name, header.names)
                    )
                positions.setdefault(role, []).append(at)
    problems.raise_any()
    return positions


def _assign_by_name(header: Header, names: list[str], wanted: set[str]) -> None:
    """Fill the `wanted` roles in `header.roles` from the usual names, or else the less usual."""
    named = roles.any_candidates(names)
    if header.shape == SERIES and header.reading.layout:
        named.setdefault("mean_length", named.get("length", []))
    if header.shape == YEARS_IN_COLUMNS:
        named.setdefault("length", named.get("mean_length", []))
    # The lengths and their times come first, since they help to judge the others.
    for role in sorted(named, key=lambda role: role not in ("year", "date", "length")):
        if role not in wanted or role in header.settled_roles:
            continue
        is_doubtful = role.startswith("length_") and (header.is_wide or header.format)
        free = [
            at
            for at in named[role]
            if at not in header.roles.values()
            and ((roles.role_named(names[at]) and not is_doubtful) or _suits_role(header, role, at))
        ]
        if free:
            header.assign(role, free)


def assign_roles(header: Header) -> None:
    """Fill in `header.roles`: first the mapped columns, then a format's, then the rest by name."""
    reading = header.reading
    assigned = header.roles
    mapped = mapped_positions(header)
    wanted = _ROLES_BY_SHAPE.get(header.shape, _OF_RECORDS)
    # The columns of catch and indices are left for `series.columns`, which judges them together.
    of_series = {at for role in SERIES_ROLES for at in mapped.pop(role, [])}
    names = ["" if at in of_series else name for at, name in enumerate(header.plain)]
    assigned |= {role: positions[0] for role, positions in mapped.items()}
    taken = {*assigned.values()}
    for role, choices in header.format.columns.items():
        for name in choices:
            at = roles.position(names, name)
            if at is not None and at not in taken and role not in reading.columns:
                assigned[role] = at
                break
    if header.format.columns:
        wanted = set() if header.format.is_closed else wanted & _BESIDE_A_FORMAT
    _assign_by_name(header, names, wanted)
    if header.shape != SERIES or "mean_length" in assigned:
        _settle_length_type(header)
    if header.shape not in (SERIES, YEARS_IN_COLUMNS) and "vessel" not in reading.columns:
        # Confidentiality rules count vessels. Licences or dealers are counted if vessels are
        # absent.
        taken = {at for role, at in assigned.items() if role not in ("vessel", "ship")}
        names = ["" if at in taken else name for at, name in enumerate(names)]
        vessels = identities.column_to_count(names, header.peek)
        if vessels is not None:
            assigned["vessel"] = vessels
