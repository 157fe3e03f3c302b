"""Decide what each column of a yearly table holds.

A column of numbers may hold the values of a catch or an index, or their errors. An "error" is a
measure of uncertainty: a CV, a standard error, or a bound of an interval. Any other column of
numbers is either set aside with a reason, or reported to the analyst as unknown. A column of text
describes its rows, or tells them apart.

A role is what a column holds, such as "landings" or "index". A mapped column is one that the
source's `columns` setting gives a role. `at` is a column's position, and a `key` is a name with its
case, spaces and punctuation removed. `rest` has the words of a name that lbar does not recognise
(see `names.Meaning`).
"""

from __future__ import annotations

import itertools
import re
from dataclasses import dataclass, field, replace

import numpy as np

from lbar.config.source import SERIES_ROLES, VALUE_ROLES, Reading
from lbar.core.arrays import Floats
from lbar.core.messages import joined
from lbar.errors import InputError
from lbar.ingest.identities import is_business, is_personal
from lbar.ingest.layouts.header import Header, mapped_positions, mostly
from lbar.ingest.numbers import MISSING, rough_numbers
from lbar.ingest.roles import CATEGORIES, any_candidates, mapping, role_named, squash
from lbar.ingest.series.names import BOUNDS, NO_SERIES, PARTS_OF_CATCH, Meaning, meaning
from lbar.ingest.series.shapes import PERIOD, PLACE, cells_under, has_a_row_a_year

# What a column holds. A DESCRIPTION says which series each row belongs to, or whether it is in
# weight or numbers. A SPLIT divides a year's rows, as by month or port. TEXT is any other text.
NUMBERS, DESCRIPTION, UNITS, SPLIT, TEXT = "numbers", "description", "units", "split", "text"
ROW_NUMBERS, NOTES = "row numbers", "notes beside the table"

# These are patterns on a name with its case, spaces and punctuation removed.
LABEL = "(index|survey|series|cpue|fleet)?(name|label|id)|index|survey|series|cpue|method"
_SPLIT_NAMES = f"{PERIOD}|{PLACE}|{LABEL}|day|dia|grade|ticket(id|no)?"
_SPLIT_ROLES = ("year", "date", "trip", "vessel", "sample", "record")
# Rows that differ in these columns are alternative figures for one catch, not parts of it.
VERSION = "assessment(year|key)|version|^source$|^run$|scenario"
_UNIT_NAMES = "(catch|landings|index|cpue)?(units?|uom|unidad(es)?|kind|type|counts|basis)"
_UNIT_HINTS = "units?$|e[ie]nhei[td]|uom|measure|medida|mesure|metric"
_SERIES_NAMES = (
    "(catch|data)?(type|category|component|part|fate|disposition|variable|series|quantity|label)"
)
_AMOUNT_NAMES = "|value|valor|amount|quantity|qty|data"

# These units may also be codes for gears, countries or yes and no, or name a group of species.
_NOT_ALWAYS_UNITS = re.compile("(?i)[tng]|n[orb]|mt|tm|kt|fish(es)?|heads?")
# These are InterCatch's categories, and a total among landings and discards.
_CATEGORY_CODES = {"l": "landings", "d": "discards", "c": "catch", "total": "catch"}
_NUMBER = re.compile(r"[-+\u2212']?[\d., '\u00a0\u202f]*\d([eE][-+]?\d+)? ?%?")
# An error that follows one of these columns is not that of a catch or index.
_OTHER_SERIES = ("effort", "f", "relative_f")
# The kinds of error in order of preference, with the least ambiguous first.
_PREFERRED_ERRORS = ("cv", "log se", "log sd", "log var", "se", "sd", "var")
# A real bound is on the wrong side of its estimate in at most this share of the years.
MOST_CROSSINGS = 0.1


@dataclass(eq=False, kw_only=True)
class Measure(Meaning):
    """A column of numbers, with what its name means in this table."""

    at: int
    name: str
    # A rough reading of the first rows, for judging the column.
    numbers: Floats
    is_mapped: bool = False
    # A column of errors, or the two bounds of an interval, or all three.
    errors: list[Measure] = field(default_factory=list)

    @property
    def series(self) -> str:
        """The series, "catch" or "index". A column with no role gives "index"."""
        return "catch" if self.role in PARTS_OF_CATCH else "index"

    @property
    def subject(self) -> tuple[str, ...]:
        """The words that the names of some values and of their errors would share."""
        return tuple(word for word in self.rest if word not in ("mean", "median", "value"))

    def take_as_values(self) -> None:
        """Treat this column as values and not errors, as for "High seas catch"."""
        if self.error:
            self.error = ""
            self.label = self.name
            self.rest = (squash(self.name),)


@dataclass
class SeriesColumns:
    """The columns of a table, other than those that have a role in its header."""

    values: list[Measure]
    # Columns of errors whose values are in another file. Each inner list is for one series, like
    # `Measure.errors`.
    lone_errors: list[list[Measure]]
    # What each column of text holds, by its position.
    text: dict[int, str]
    # Why each other column of numbers is not used, or "" if it could be a catch or an index.
    unused: dict[int, str]

    @property
    def measures(self) -> list[Measure]:
        """Every column of numbers that is used."""
        errors = (column.errors for column in self.values)
        return [*itertools.chain(self.values, *errors, *self.lone_errors)]

    @property
    def unknown(self) -> list[int]:
        """The positions of the unused columns that could be a catch or an index."""
        return [position for position, reason in self.unused.items() if not reason]


def meaning_of_cell(cell: str) -> Meaning:
    """Return the meaning of a cell that describes its row, such as "Landings" or "D"."""
    key = cell.casefold()
    return meaning("" if key in MISSING else _CATEGORY_CODES.get(key, cell))


def _describes_rows(key: str, cells: list[str]) -> bool:
    """Return whether a column says which series each row is of, or how it was measured."""
    meanings = [*map(meaning_of_cell, {*cells})]
    series = {cell.role for cell in meanings if not cell.rest} - {""}
    are_known = all((cell.role and not cell.rest) or cell.reason_unused for cell in meanings)
    if series and are_known and (len(series) > 1 or re.fullmatch(_SERIES_NAMES, key)):
        return True
    has_kinds = any(cell.kind and not cell.rest for cell in meanings)
    return bool(re.fullmatch(_UNIT_NAMES, key)) and ("unit" in key or has_kinds)


def _holds_units(key: str, cells: list[str]) -> bool:
    """Return whether a column of any name says how each row was measured, as in pounds or fish."""
    kinds = {meaning(cell).kind for cell in cells}
    units = (cell for cell in cells if meaning(cell).kind and not meaning(cell).rest)
    if kinds == {"weight", "numbers"} or not all(map(_NOT_ALWAYS_UNITS.fullmatch, units)):
        return True
    # Codes that lbar does not know still show that the rows are measured in different ways.
    return bool(re.search(_UNIT_HINTS, key)) and ("" not in kinds or len({*cells}) > 1)


def _content(header: Header, at: int) -> str:
    """Return NUMBERS, DESCRIPTION, UNITS, SPLIT, TEXT, ROW_NUMBERS, NOTES, or "" if empty."""
    name = header.plain[at]
    key, named = squash(name), meaning(name)
    all_cells = cells_under(header, at)
    cells = [cell for cell in all_cells if cell.casefold() not in MISSING]
    has_numbers = any(map(_NUMBER.fullmatch, cells))
    is_text = cells and not mostly(_NUMBER.fullmatch, cells)
    is_split = role_named(name, is_usual=False) in _SPLIT_ROLES or re.fullmatch(_SPLIT_NAMES, key)
    # R and pandas write the rows' numbers first.
    if (
        at == 0
        and len(cells) > 2
        and cells[0] in ("0", "1")
        and all(np.diff(rough_numbers(cells)) == 1)
    ):
        return ROW_NUMBERS
    rows = zip(cells_under(header, 0), all_cells, strict=False)
    has_blanks = any(first[:1].isdigit() and not cell for first, cell in rows)
    # Beyond the last name, a column that is blank in some years is no part of the table.
    if has_blanks and not any(header.names[at:]):
        return NOTES if has_numbers else ""
    if (named.role or named.error) and not named.rest and (has_numbers or not (cells and is_split)):
        return NUMBERS
    if cells and not has_numbers and _describes_rows(key, cells):
        return UNITS if "unit" in key else DESCRIPTION
    is_coded = is_text or (key in ("unit", "units") and {*cells} <= {*"0123"})
    if is_coded and not is_personal(name) and _holds_units(key, cells):
        return UNITS
    if is_split or is_business(name):
        return SPLIT
    if is_text or is_personal(name) or re.search(VERSION, key):
        return TEXT
    return NUMBERS if cells or named.role else ""


def _measure(header: Header, at: int) -> Measure:
    numbers = rough_numbers(cells_under(header, at))
    return Measure(
        **vars(meaning(header.plain[at])), at=at, name=header.shown_names[at], numbers=numbers
    )


def _mapped_columns(header: Header) -> list[Measure]:
    """Return the columns that are mapped as a catch, an index or their errors, from the left."""
    positions = mapped_positions(header)
    columns: dict[int, Measure] = {}
    for role in SERIES_ROLES:
        for at in positions.get(role, ()):
            if at in columns:
                raise InputError.of("two_roles", name=header.names[at])
            column = columns[at] = replace(_measure(header, at), reason_unused="", is_mapped=True)
            column.role, _, error = role.partition("_")
            if not error:
                column.take_as_values()
            # A name that says "log" or "variance" tells more than the role `se` does.
            elif error == "cv" or not column.error.endswith(("log se", "log sd", "var")):
                column.error = error
    return [columns[at] for at in sorted(columns)]


def _correct_false_errors(columns: list[Measure], header: Header) -> None:
    """Correct, in place, the columns that the other names show to have been misinterpreted.

    For example, "SE" beside "NW" is a region and not a standard error.
    """
    keys = [*map(squash, header.plain)]
    has_compass_points = any({"ne", "nw", "sw"} & {*column.rest} for column in columns)
    subjects = {column.subject for column in columns if not column.error} - {()}
    for column in columns:
        key = keys[column.at]
        is_south_east = column.error == "se" and has_compass_points
        # A place may be called "High seas" or "Upper bay".
        is_place = is_south_east or (column.error in BOUNDS and column.subject)
        if is_place and column.subject not in subjects:
            column.take_as_values()
        # Beside "ub", "lb" is the lower bound and not pounds.
        elif key.endswith("lb") and f"{key[:-2]}ub" in keys:
            column.error = "lower"
            column.unit = column.kind = ""
        elif column.error == "sd" and {"n", "nobs", "ntrips", "trips", "samplesize"} & {*keys}:
            column.reason_unused = "perhaps the spread among samples, and no standard error"


def _whole_catch(rivals: list[Measure]) -> Measure:
    """Choose one of several columns that each name the whole catch, or raise InputError.

    Prefer the only one with a usual name such as "catch", and then the only one not in numbers.
    """
    usually_named = [column for column in rivals if role_named(column.name)]
    by_weight = [column for column in rivals if column.kind != "numbers"]
    for chosen in (rivals, usually_named, by_weight):
        if len(chosen) == 1:
            return chosen[0]
    role = rivals[0].role
    names = " and ".join(repr(column.name) for column in rivals)
    fix = mapping(role, rivals[0].name)
    raise InputError.of("which_series_column", names=names, role=role, fix=fix)


def _catch_columns(role: str, columns: list[Measure]) -> list[Measure]:
    """Return the columns of catch, landings or discards: the whole, or its parts and any total."""
    named = [column for column in columns if column.role == role]
    by_gear = [column for column in named if column.names_gear]
    wholes = [column for column in named if not column.rest]
    if not wholes:
        # With no total, use the columns only if every one names a known gear. Otherwise the sum
        # might leave out part of the catch.
        return by_gear if by_gear == named else []
    whole = _whole_catch(wholes)
    is_filled = whole.numbers > 0
    # Whatever they are called, columns that add up to the whole are its parts.
    parts = [column for column in columns if column.role in ("", role) and column not in wholes]
    sums = np.nansum([column.numbers[is_filled] for column in parts], axis=0)
    if len(parts) < 2 or not (any(is_filled) and np.allclose(sums, whole.numbers[is_filled], 0.01)):
        parts = by_gear
    if parts:
        whole.label = "Total"
        return [whole, *(replace(column, role=role) for column in parts)]
    # Also keep a column in the other measure (numbers or weight) if it fills gaps in the chosen
    # one.
    unlike = [column for column in wholes if {column.kind, whole.kind} == {"weight", "numbers"}]
    return [whole, *(column for column in unlike if any(column.numbers[~is_filled] > 0))]


def _refuse_errors_as_indices(indices: list[Measure]) -> None:
    """Ask about a column such as `cpue_std`, which could be the error of `cpue` or an index."""
    for plain, longer in itertools.permutations(indices, 2):
        plain_key, key = squash(plain.name), squash(longer.name)
        has_more_words = plain_key in key and len(longer.rest) > len(plain.rest)
        is_unknown = has_more_words and not (longer.names_gear or longer.rest[-1].isdigit())
        # Two indices usually cross, but an error or a bound stays on one side of its values.
        cross = any(longer.numbers < plain.numbers) and any(longer.numbers > plain.numbers)
        if key.replace("std", "") == plain_key != key or (is_unknown and not cross):
            raise InputError.of(
                "index_or_error",
                name=longer.name,
                fix=joined(
                    [mapping("index", plain.name), mapping("index_se", longer.name)], " and "
                ),
                other_fix=mapping("index", plain.name, longer.name),
            )


def _index_columns(columns: list[Measure]) -> list[Measure]:
    """Return the columns of indices, less any nominal CPUE beside its standardised form."""
    indices = [
        column
        for column in columns
        if column.role == "index"
        and (column.is_catch_rate or column.names_gear or all(map(str.isdigit, column.rest)))
    ]
    standardised = [column for column in indices if not column.is_nominal]
    _refuse_errors_as_indices(standardised)
    subjects = {column.rest for column in standardised}
    return standardised + [column for column in indices if column.rest not in subjects]


def _column_of_all_series(
    header: Header, columns: list[Measure], text: dict[int, str]
) -> list[Measure]:
    """Return the column of values of a long table, in which each row names its series.

    The result is a list of that one column, or is empty if the table is not of this kind.
    """
    cells = {
        cell for at in text if text[at] in (DESCRIPTION, UNITS) for cell in cells_under(header, at)
    }
    names_series = header.format.series_by_gear or any(meaning_of_cell(cell).role for cell in cells)
    amounts = [
        column
        for column in columns
        if re.fullmatch(_AMOUNT_NAMES, " ".join(column.rest)) and not column.error
    ]
    return amounts if names_series and len(amounts) == 1 else []


def _values_of(
    error: Measure, values: list[Measure], errors: list[Measure], possible_owners: list[int]
) -> Measure | None:
    """Return the column of values that a column of errors belongs to, or None.

    Match by name first, then by the order of the mapped columns, and then by position.
    `possible_owners` has the sorted positions of all columns that could have an error, used or not.
    """
    fitting = [
        column
        for column in values
        if not error.role or (column.role == "index") == (error.role == "index")
        # An error that states weight or numbers needs values of the same kind. Values that state
        # neither will do if the error names its role, or if there is only one possible owner.
        if error.is_mapped
        or error.kind in ("", column.kind)
        or (not column.kind and (error.role or len(possible_owners) == 1))
    ]
    namesakes = [column for column in fitting if column.subject == error.subject]
    if error.subject and namesakes:
        return max(namesakes, key=lambda column: column.role == error.role)
    if error.is_mapped:
        mapped = [column for column in errors if column.is_mapped and column.role == error.role]
        if len(mapped) == len(fitting):
            return fitting[mapped.index(error)]
    # R and pandas number the columns that share a name, as in cv and cv.1.
    elif not all(map(str.isdigit, error.subject)):
        return None
    likeliest = [column for column in fitting if column.role == (error.role or "index")] or fitting
    if len(likeliest) == 1 and (len(errors) == 1 or error.role):
        return likeliest[0]
    # Otherwise the error belongs to the nearest possible owner on its left, or else to the first.
    neighbour = [position for position in possible_owners if position < error.at][-1:]
    return next(
        (column for column in fitting if column.at in (neighbour or possible_owners[:1])), None
    )


def _crosses(error: Measure, values: Measure) -> bool:
    """Return whether a bound is often on the wrong side of its estimates."""
    excess = error.numbers - values.numbers
    crossings = sum(excess > 0 if error.error == "lower" else excess < 0)
    return error.error in BOUNDS and crossings > MOST_CROSSINGS * sum(np.isfinite(error.numbers))


def _best_errors(errors: list[Measure]) -> list[Measure]:
    """Return the best column of errors, if any, followed by any pair of lower and upper bounds."""
    if mapped := [column for column in errors if column.is_mapped]:
        return [max(mapped, key=lambda column: column.error == "cv")]
    best = [column for kind in _PREFERRED_ERRORS for column in errors if column.error == kind][:1]
    for lower, upper in itertools.permutations(errors, 2):
        if (lower.error, upper.error) == BOUNDS and lower.coverage == upper.coverage:
            return [*best, lower, upper]
    return best


def _pair_errors(
    header: Header, columns: list[Measure], values: list[Measure]
) -> list[list[Measure]]:
    """Set the `errors` of each of `values`, and return the errors whose values are elsewhere."""
    errors = [column for column in columns if column.error and not column.reason_unused]
    possible_owners = [header.roles[role] for role in _OTHER_SERIES if role in header.roles]
    for column in columns:
        # A column of sample sizes or logs may lie between a series and its errors, but owns no
        # errors.
        is_sample_size = column.unit == "fish" and not (column.role or column.label)
        if not (column.error or column.reason_unused == NO_SERIES or is_sample_size):
            possible_owners.append(column.at)
    has_means = "mean_length" in header.roles
    lone_errors: dict[object, list[Measure]] = {}
    for error in errors:
        owner = _values_of(error, values, errors, sorted(possible_owners))
        series = (owner or error).series
        # A mapped column of errors, or a mapping to null, rules out the others of its series.
        is_overruled = {f"{series}_cv", f"{series}_se"} & {*header.reading.columns}
        # In a table with mean lengths, an SE that names no series belongs to the mean lengths.
        is_of_means = has_means and error.error != "cv" and not error.role
        if not error.is_mapped and (is_overruled or is_of_means):
            continue
        if owner:
            if not _crosses(error, owner):
                owner.errors.append(error)
        elif error.is_mapped:
            lone_errors[error] = [error]
        elif not (values or has_means) and (error.role or not possible_owners):
            lone_errors.setdefault((series, error.rest), []).append(error)
    for column in values:
        column.errors = [replace(error, role=column.role) for error in _best_errors(column.errors)]
    return [*filter(None, map(_best_errors, lone_errors.values()))]


def _reason_unused(column: Measure, header: Header, roles: set[str]) -> str:
    """Return why a column of numbers would go unused, or "" if it could be a catch or an index.

    `roles` has the roles of the columns that are used and hold a positive value.
    """
    mapped = {*header.reading.columns}
    is_catch = column.series == "catch" and not column.reason_unused
    if header.format.others and not is_catch:
        return header.format.others
    if column.reason_unused or column.error:
        return column.reason_unused or "an error or an interval that is not needed"
    if column.is_nominal and column.role == "index" and "index" in roles:
        return "the index before it was standardised"
    if column.role and (column.role in mapped or "catch" in roles & mapped):
        return "not among the columns that were named"
    if is_catch and "catch" in roles and (header.format or not column.rest):
        return "another measure of the catch"
    return ""


def classify(header: Header) -> SeriesColumns:
    """Sort a table's columns into values, errors, text and unused columns.

    `header.roles` must already have the columns of years and categories.
    """
    mapped_roles = {*header.reading.columns}
    mapped = _mapped_columns(header)
    text, unused, columns = {}, {}, []
    for at in sorted(header.unused.keys() - {column.at for column in mapped}):
        content = _content(header, at)
        if content == NUMBERS:
            columns.append(_measure(header, at))
        elif content in (ROW_NUMBERS, NOTES):
            unused[at] = content
        elif content:
            text[at] = content
    _correct_false_errors(columns, header)
    usable = [column for column in columns if not (column.error or column.reason_unused)]
    values = [column for column in mapped if not column.error]
    for role in PARTS_OF_CATCH:
        # A column that is mapped as the catch is the whole of it.
        if not mapped_roles & {role, "catch"}:
            values += _catch_columns(role, usable)
    if "index" not in mapped_roles:
        values += _index_columns(usable)
    if not (values or mapped or mapped_roles.intersection(VALUE_ROLES)):
        values = _column_of_all_series(header, columns, text)
    values.sort(key=lambda column: column.at)
    table = SeriesColumns(values, _pair_errors(header, mapped + columns, values), text, unused)
    roles = {column.role for column in values if any(column.numbers > 0)}
    used = {column.at for column in table.measures}
    for column in columns:
        reason = _reason_unused(column, header, roles)
        # A format may have columns that this stock leaves empty.
        is_empty = header.format and not np.nansum(abs(column.numbers))
        if column.at not in used and (reason or not is_empty):
            unused[column.at] = reason
    return table


def survey(header: Header, reading: Reading) -> SeriesColumns:
    """Classify a table's columns provisionally, before its header has been given all its roles."""
    named = any_candidates(header.plain)
    categories = {role: named[role][0] for role in CATEGORIES if role in named}
    return classify(replace(header, reading=reading, roles=categories | header.roles))


def could_be_series(header: Header) -> bool:
    """Return whether a table has, or might have, a catch, an index or their errors."""
    try:
        table = survey(header, header.reading)
    except InputError:
        # Accept a table that looks yearly. Reading it will raise the same error for the analyst.
        return has_a_row_a_year(header)
    return bool(table.measures or (table.unknown and has_a_row_a_year(header)))
