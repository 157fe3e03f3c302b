"""What each column of a yearly table is. One of numbers is used, or has a reason not to be."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace

import numpy as np

from lbar.config.source import ERROR_ROLES, VALUE_ROLES, Reading
from lbar.errors import InputError
from lbar.ingest import discretion, roles
from lbar.ingest.containers.sheet import Sheet
from lbar.ingest.layouts.header import Header, mapped_positions, mostly
from lbar.ingest.numbers import MISSING, rough_numbers
from lbar.ingest.series import names, shapes
from lbar.ingest.series.names import PARTS_OF_CATCH, Meaning, meaning
from lbar.messages import say

# Patterns on a name with its case, spaces and punctuation removed.
LABEL = "(index|survey|series|cpue|fleet)?(name|label|id)|index|survey|series|cpue|method"
_SPLIT = f"{shapes.PERIOD}|{shapes.PLACE}|{LABEL}|day|dia|grade|ticket(id|no)?"
# Rows that differ in these are rival figures for the same catch.
VERSION = "assessment(year|key)|version|^source$|^run$|scenario"
_OF_UNITS = "(catch|landings|index|cpue)?(units?|uom|unidad(es)?|kind|type|counts|basis)"
_OF_SERIES = (
    "(catch|data)?(type|category|component|part|fate|disposition|variable|series|quantity|label)"
)
_AMOUNT = {(), ("value",), ("valor",), ("amount",), ("quantity",), ("qty",), ("data",)}
# InterCatch's categories, and a total among landings and discards.
CODES = {"l": "landings", "d": "discards", "c": "catch", "total": "catch"}
_NUMBER = re.compile(r"[-+\u2212']?[\d., '\u00a0\u202f]*\d([eE][-+]?\d+)? ?%?")


@dataclass(frozen=True)
class Measure:
    """A column of values or of their errors."""

    at: int
    meaning: Meaning
    is_mapped: bool = False

    @property
    def series(self) -> str:
        return "catch" if self.meaning.role in PARTS_OF_CATCH else "index"


@dataclass
class SeriesColumns:
    """`errors` is by the position of the values. Those with no values here are `lone_errors`."""

    values: list[Measure] = field(default_factory=list)
    errors: dict[int, Measure] = field(default_factory=dict)
    lone_errors: list[Measure] = field(default_factory=list)
    # Text that gives each row's series, unit or kind, with the one series that it is about, if any.
    describing: dict[int, str] = field(default_factory=dict)
    # Times and places that split a series, and other text, which may tell rows apart.
    splitting: list[int] = field(default_factory=list)
    other_text: list[int] = field(default_factory=list)
    # Numbers that could be a catch or an index, and those that are not, with the reason.
    unknown: list[int] = field(default_factory=list)
    aside: dict[int, str] = field(default_factory=dict)

    @property
    def measures(self) -> list[Measure]:
        return [*self.values, *self.errors.values(), *self.lone_errors]


def said_by(cell: str) -> Meaning:
    """What a cell that describes its row says."""
    return meaning(CODES.get(cell.casefold(), cell))


def _describes(name: str, cells: list[str]) -> bool:
    said = [said_by(cell) for cell in {*cells}]
    series = {one.role for one in said if not one.rest} - {""}
    if re.fullmatch(_OF_SERIES, name) or len(series) > 1:
        is_each_known = all((one.role and not one.rest) or one.aside for one in said)
        if series and is_each_known:
            return True
    if not re.fullmatch(_OF_UNITS, name):
        return False
    return "unit" in name or any(one.kind and not one.rest for one in said)


def _is_split(name: str) -> bool:
    known = roles.any_candidates([name]).keys()
    is_of_samples = known & {"year", "date", "trip", "vessel", "sample", "record"}
    return bool(is_of_samples or re.fullmatch(_SPLIT, roles.squash(name)))


def _numbers(header: Header, at: int) -> np.ndarray:
    return rough_numbers(shapes.cells_under(header, at))


def _sort(header: Header, free: list[int], found: SeriesColumns) -> list[Measure]:
    """Place the columns of text, and return those of numbers."""
    numeric = []
    for at in free:
        name, key = header.plain[at], roles.squash(header.plain[at])
        cells = [cell for cell in shapes.cells_under(header, at) if cell.casefold() not in MISSING]
        said = meaning("catch" if key == "ct" else name)
        is_named = bool(said.role or said.error) and not said.rest
        is_text = bool(cells) and not mostly(_NUMBER.fullmatch, cells)
        has_numbers = any(map(_NUMBER.fullmatch, cells))
        first = _numbers(header, at) if at == 0 else np.empty(0)
        if len(first) > 2 and first[0] in (0, 1) and (np.diff(first) == 1).all():
            found.aside[at] = "row numbers"
        elif is_named and (has_numbers or not (cells and _is_split(name))):
            numeric.append(Measure(at, said))
        elif cells and not has_numbers and _describes(key, cells):
            found.describing[at] = said.role
        elif _is_split(name):
            found.splitting.append(at)
        elif is_text or discretion.is_personal(name) or re.search(VERSION, key):
            found.other_text.append(at)
        elif cells or said.role:
            numeric.append(Measure(at, said))
    return numeric


def _mapped(header: Header, reading: Reading) -> list[Measure]:
    mapped, found = mapped_positions(header.names, reading), dict[int, Measure]()
    for role in (*VALUE_ROLES, *ERROR_ROLES):
        series, _, error = role.partition("_")
        for at in mapped.get(role, []):
            if at in found:
                raise InputError.of("two_roles", name=header.names[at])
            said = meaning(header.plain[at])
            error = "log se" if (error, said.error) == ("se", "log se") else error
            found[at] = Measure(at, replace(said, role=series, error=error, aside=""), True)
    return sorted(found.values(), key=lambda one: one.at)


def _is_usual(header: Header, one: Measure) -> bool:
    return bool(roles.candidates([header.names[one.at]]))


def _one_of(header: Header, plain: list[Measure]) -> Measure:
    """Of several columns for the whole of one series: that of its usual name, or else by weight."""
    usual = [one for one in plain if _is_usual(header, one)]
    by_weight = [one for one in plain if one.meaning.kind != "numbers"]
    if chosen := next((some for some in (plain, usual, by_weight) if len(some) == 1), None):
        return chosen[0]
    role, listed = plain[0].meaning.role, [header.names[one.at] for one in plain]
    raise InputError(
        say(
            "which_series_column",
            names=" and ".join(map(repr, listed)),
            role=role,
            fix=roles.mapping(role, listed[0]),
        )
    )


def _add_up_to(header: Header, parts: list[Measure], whole: Measure) -> bool:
    if len(parts) < 2:
        return False
    total = _numbers(header, whole.at)
    added = np.nansum([_numbers(header, one.at) for one in parts], axis=0)
    is_known = total > 0
    return bool(is_known.any() and np.allclose(added[is_known], total[is_known], 0.01))


def _of_catch(header: Header, role: str, numeric: list[Measure]) -> list[Measure]:
    own = [one for one in numeric if one.meaning.role == role and not one.meaning.error]
    own = [one for one in own if not one.meaning.aside]
    by_gear = [one for one in own if one.meaning.names_gear]
    if not (plain := [one for one in own if not one.meaning.rest]):
        # The gears that are known could be only some of them.
        return by_gear if len(by_gear) == len(own) else []
    whole = _one_of(header, plain)
    others = [
        Measure(one.at, replace(one.meaning, role=role))
        for one in numeric
        if one.meaning.role in ("", role) and one not in plain
        if not (one.meaning.error or one.meaning.aside)
    ]
    parts = others if _add_up_to(header, others, whole) else by_gear
    if not parts:
        return [whole]
    return [*parts, Measure(whole.at, replace(whole.meaning, label="Total"))]


def _recognised(header: Header, reading: Reading, numeric: list[Measure]) -> list[Measure]:
    found = []
    # A column named as the catch is the whole of it.
    for role in () if "catch" in reading.columns else PARTS_OF_CATCH:
        found += _of_catch(header, role, numeric) if role not in reading.columns else []
    for one in numeric if "index" not in reading.columns else ():
        said = one.meaning
        is_known = said.is_catch_rate or said.names_gear or all(map(str.isdigit, said.rest))
        found += [one] * (said.role == "index" and is_known and not (said.error or said.aside))
    return found


def _by_row(header: Header, numeric: list[Measure], found: SeriesColumns) -> list[Measure]:
    """One column holds every series, and each row says which."""
    cells = (cell for at in found.describing for cell in {*shapes.cells_under(header, at)})
    has_series = any(said_by(cell).role for cell in cells)
    has_series |= bool(header.series_format and header.series_format.series_by_gear)
    amounts = [one for one in numeric if one.meaning.rest in _AMOUNT and not one.meaning.error]
    return amounts if has_series and len(amounts) == 1 else []


def _values_of(error: Measure, values: list[Measure], others: list[Measure]) -> Measure | None:
    """By name; or else in the order given; or else the index, or the column before it."""
    role, rest = error.meaning.role, error.meaning.rest
    fitting = [
        one for one in values if not role or (one.meaning.role == "index") == (role == "index")
    ]
    if rest and (alike := [one for one in fitting if one.meaning.rest == rest]):
        return next((one for one in alike if one.meaning.role == role), alike[0])
    like = [one for one in others if one.is_mapped and one.meaning.role == role]
    if error.is_mapped and len(like) == len(fitting):
        return fitting[like.index(error)]
    if rest and not error.is_mapped:
        return None
    own = [one for one in fitting if one.meaning.role == (role or "index")]
    is_alone = len(others) == 1 or bool(role)
    if is_alone and len(own or fitting) == 1:
        return (own or fitting)[0]
    return next((one for one in fitting if one.at == error.at - 1), None)


def _pair_errors(
    header: Header, reading: Reading, errors: list[Measure], found: SeriesColumns
) -> None:
    for error in sorted(errors, key=lambda one: (not one.is_mapped, one.meaning.error != "cv")):
        values = _values_of(error, found.values, errors)
        series = (values or error).series
        is_settled = any(role.startswith(f"{series}_") for role in reading.columns)
        # Beside mean lengths, a bare SE is theirs.
        is_of_means = "mean_length" in header.roles and error.meaning.error != "cv"
        if not error.is_mapped and (is_settled or (is_of_means and not error.meaning.role)):
            continue
        if values:
            found.errors.setdefault(values.at, error)
        elif error.is_mapped or (len(errors) == 1 and error.meaning.role and not found.values):
            found.lone_errors.append(error)


def classify(header: Header, reading: Reading) -> SeriesColumns:
    """`header` has the roles of its years, categories and other series."""
    found, mapped = SeriesColumns(), _mapped(header, reading)
    taken = {*header.roles.values(), *(one.at for one in mapped)}
    numeric = _sort(header, [at for at in range(len(header.names)) if at not in taken], found)
    values = [one for one in mapped if not one.meaning.error]
    values += _recognised(header, reading, numeric)
    if not (values or mapped or {*VALUE_ROLES} & {*reading.columns}):
        values = _by_row(header, numeric, found)
    found.values = sorted(values, key=lambda one: one.at)
    errors = [one for one in (*mapped, *numeric) if one.meaning.error and not one.meaning.aside]
    _pair_errors(header, reading, errors, found)
    used = {one.at for one in found.measures}
    parts = {one.meaning.role for one in values if (_numbers(header, one.at) > 0).any()}
    for one in (one for one in numeric if one.at not in used):
        said, known = one.meaning, header.series_format
        if known and known.others and not (said.role in PARTS_OF_CATCH and not said.aside):
            found.aside[one.at] = known.others
        elif (
            said.aside
            or said.error == "cv"
            or (said.error and (values or "mean_length" in header.roles))
        ):
            found.aside[one.at] = said.aside or "the error of no series that is used"
        elif said.role and (said.role in reading.columns or "catch" in parts & {*reading.columns}):
            found.aside[one.at] = "not among the columns that were named"
        elif said.role in PARTS_OF_CATCH and "catch" in parts and (known or not said.rest):
            found.aside[one.at] = "another measure of the catch"
        elif np.nan_to_num(_numbers(header, one.at)).any() or not known:
            found.unknown.append(one.at)
    return found


def _with_categories(header: Header) -> Header:
    header = replace(header, plain=header.plain or header.names)
    named = roles.any_candidates(header.plain)
    known = {role: named[role][0] for role in roles.CATEGORIES if role in named}
    return replace(header, roles=known | header.roles)


def survey(header: Header, reading: Reading) -> SeriesColumns:
    """The columns of a table that has only been located."""
    return classify(_with_categories(header), reading)


def has_values(header: Header, reading: Reading) -> bool:
    try:
        return bool(survey(header, reading).measures)
    except InputError:
        # Reading it will ask the same.
        return bool(header.roles) and shapes.has_a_row_a_year(header)


def locate_unknown(sheet: Sheet, reading: Reading) -> Header | None:
    """A table of numbers by year, whatever they are."""
    header = shapes.locate(sheet, reading)
    if not (header and shapes.has_a_row_a_year(header)):
        return None
    return header if survey(header, reading).unknown else None


def gear_or_split(measure: Measure, values: list[Measure], has_gears: bool) -> tuple[str, str]:
    """What a column's own name adds: its gear, or else another part of the whole."""
    said, label = measure.meaning, measure.meaning.label
    if said.role == "index" or said.error:
        label = label if said.rest else ""
        return ("", label) if has_gears else (label, "")
    alike = [one.meaning.label for one in values if one.meaning.role == said.role]
    if len(alike) < 2 and not said.names_gear:
        return "", ""
    is_period = all(names.is_period(one) or names.is_total(one) for one in alike)
    return ("", label) if has_gears or is_period else (label, "")
