"""What each column of a yearly table is. One of numbers is used, or has a reason not to be."""

from __future__ import annotations

import itertools
import re
from dataclasses import dataclass, field, replace

import numpy as np

from lbar.config.source import ERROR_ROLES, VALUE_ROLES, Reading
from lbar.core.messages import joined, say
from lbar.errors import InputError
from lbar.ingest import identities, roles
from lbar.ingest.containers.sheet import Sheet
from lbar.ingest.layouts.header import Header, mapped_positions, mostly
from lbar.ingest.numbers import MISSING, rough_numbers
from lbar.ingest.series import names, shapes
from lbar.ingest.series import names as uncertainty
from lbar.ingest.series.names import PARTS_OF_CATCH, Meaning, Measure, meaning

# Patterns on a name with its case, spaces and punctuation removed.
LABEL = "(index|survey|series|cpue|fleet)?(name|label|id)|index|survey|series|cpue|method"
_SPLIT = f"{shapes.PERIOD}|{shapes.PLACE}|{LABEL}|day|dia|grade|ticket(id|no)?"
# Rows that differ in these are rival figures for the same catch.
VERSION = "assessment(year|key)|version|^source$|^run$|scenario"
_OF_UNITS = "(catch|landings|index|cpue)?(units?|uom|unidad(es)?|kind|type|counts|basis)"
_OF_SERIES = (
    "(catch|data)?(type|category|component|part|fate|disposition|variable|series|quantity|label)"
)
# These are also codes for gears, countries and answers, or the name of a group of species.
_NOT_ALWAYS_UNITS = "[tng]|n[orb]|mt|tm|kt|fish(es)?|heads?"
KINDS = ("weight", "numbers")
_AMOUNT = {(), ("value",), ("valor",), ("amount",), ("quantity",), ("qty",), ("data",)}
# InterCatch's categories, and a total among landings and discards.
CODES = {"l": "landings", "d": "discards", "c": "catch", "total": "catch"}
_NUMBER = re.compile(r"[-+\u2212']?[\d., '\u00a0\u202f]*\d([eE][-+]?\d+)? ?%?")


@dataclass
class SeriesColumns:
    """`errors` is by the position of the values. Those with no values here are `lone_errors`."""

    values: list[Measure] = field(default_factory=list)
    errors: dict[int, list[Measure]] = field(default_factory=dict)
    lone_errors: list[list[Measure]] = field(default_factory=list)
    # Text that gives each row's series, unit or kind, with the one series that it is about, if any.
    describing: dict[int, str] = field(default_factory=dict)
    # Those of them that give units or measures, such as pounds and fish.
    of_units: set[int] = field(default_factory=set)
    # Times and places that split a series, and other text, which may tell rows apart.
    splitting: list[int] = field(default_factory=list)
    other_text: list[int] = field(default_factory=list)
    # Numbers that could be a catch or an index, and those that are not, with the reason.
    unknown: list[int] = field(default_factory=list)
    aside: dict[int, str] = field(default_factory=dict)

    @property
    def measures(self) -> list[Measure]:
        return [*self.values, *itertools.chain(*self.errors.values(), *self.lone_errors)]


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


def _holds_units(name: str, cells: list[str]) -> bool:
    """Return whether a column of any name says how each row was measured, as in pounds or fish."""
    said = {cell: meaning(cell) for cell in cells}
    clear = [cell for cell, unit in said.items() if unit.kind and not unit.rest]
    if any(not re.fullmatch(_NOT_ALWAYS_UNITS, cell.casefold()) for cell in clear):
        return True
    is_named = bool(re.search("units?$|e[ie]nhei[td]|uom|measure|medida|mesure|metric", name))
    if all(unit.kind for unit in said.values()):
        return is_named or len({unit.kind for unit in said.values()}) > 1
    # Codes that lbar does not know still show that the rows are measured in different ways.
    return is_named and len(said) > 1


def _is_split(name: str) -> bool:
    known = roles.any_candidates([name]).keys()
    is_of_samples = known & {"year", "date", "trip", "vessel", "sample", "record"}
    return bool(is_of_samples or re.fullmatch(_SPLIT, roles.squash(name)))


def _numbers(header: Header, at: int) -> np.ndarray:
    return rough_numbers(shapes.cells_under(header, at))


def _has_blanks(header: Header, at: int) -> bool:
    rows = zip(shapes.cells_under(header, 0), shapes.cells_under(header, at), strict=False)
    return any(first[:1].isdigit() and not cell for first, cell in rows)


def _sort(header: Header, free: list[int], found: SeriesColumns) -> list[Measure]:
    """Place the columns of text, and return those of numbers."""
    numeric = []
    last_named = max(at for at, name in enumerate(header.names) if name)
    for at in free:
        name, key = header.plain[at], roles.squash(header.plain[at])
        cells = [cell for cell in shapes.cells_under(header, at) if cell.casefold() not in MISSING]
        said = meaning("catch" if key == "ct" else name)
        is_named = bool(said.role or said.error) and not said.rest
        is_text = bool(cells) and not mostly(_NUMBER.fullmatch, cells)
        has_numbers = any(map(_NUMBER.fullmatch, cells))
        is_coded = is_text or (key in ("unit", "units") and {*cells} <= {*"0123"})
        first = _numbers(header, at) if at == 0 else np.empty(0)
        if len(first) > 2 and first[0] in (0, 1) and (np.diff(first) == 1).all():
            found.aside[at] = "row numbers"
        elif at > last_named and _has_blanks(header, at):
            if has_numbers:
                found.aside[at] = "notes beside the table"
        elif is_named and (has_numbers or not (cells and _is_split(name))):
            numeric.append(Measure(at, said))
        elif cells and not has_numbers and _describes(key, cells):
            found.describing[at] = said.role
            if "unit" in key:
                found.of_units.add(at)
        elif is_coded and not identities.is_personal(name) and _holds_units(key, cells):
            found.describing[at] = said.role
            found.of_units.add(at)
        elif _is_split(name) or identities.is_business(name):
            found.splitting.append(at)
        elif is_text or identities.is_personal(name) or re.search(VERSION, key):
            found.other_text.append(at)
        elif cells or said.role:
            numeric.append(Measure(at, said))
    return uncertainty.in_context(numeric, header.plain)


def _mapped(header: Header, reading: Reading) -> list[Measure]:
    mapped, found = mapped_positions(header.names, reading), dict[int, Measure]()
    for role in (*VALUE_ROLES, *ERROR_ROLES):
        series, _, error = role.partition("_")
        for at in mapped.get(role, []):
            if at in found:
                raise InputError.of("two_roles", name=header.names[at])
            said = meaning(header.plain[at])
            said = said if error else uncertainty.as_values(said, header.plain[at])
            if error == "se" and said.error.endswith(("log se", "log sd", "var")):
                error = said.error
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
        # Another measure of the catch is needed on the rows that have only that one.
        is_blank = ~(_numbers(header, whole.at) > 0)
        unlike = [one for one in plain if {one.meaning.kind, whole.meaning.kind} == {*KINDS}]
        return [whole, *(one for one in unlike if (_numbers(header, one.at)[is_blank] > 0).any())]
    return [*parts, Measure(whole.at, replace(whole.meaning, label="Total"))]


def _without_nominal(measure: Measure) -> tuple[str, ...]:
    return tuple(word for word in measure.meaning.rest if word not in ("nominal", "raw"))


def _is_nominal(measure: Measure) -> bool:
    return measure.series == "index" and _without_nominal(measure) != measure.meaning.rest


def _refuse_errors_as_indices(header: Header, values: list[Measure]) -> None:
    """Beside `cpue`, a column such as `cpue_std` could be its error or a second index."""
    indices = [column for column in values if column.series == "index" and not _is_nominal(column)]
    for plain, other in itertools.permutations(indices, 2):
        name, plain_name = header.names[other.at], header.names[plain.at]
        key, plain_key = roles.squash(name), roles.squash(plain_name)
        said = other.meaning
        is_longer = plain_key in key and len(said.rest) > len(plain.meaning.rest)
        is_unknown = is_longer and not (said.names_gear or said.rest[-1].isdigit())
        ratios = _numbers(header, other.at) / np.maximum(_numbers(header, plain.at), 1e-300)
        never_crosses = not ((ratios < 1).any() and (ratios > 1).any())
        if key.replace("std", "") == plain_key != key or (is_unknown and never_crosses):
            fixes = roles.mapping("index", plain_name), roles.mapping("index_se", name)
            raise InputError.of(
                "index_or_error",
                name=name,
                fix=joined(fixes, " and "),
                other_fix=roles.mapping("index", plain_name, name),
            )


def _recognised(header: Header, reading: Reading, numeric: list[Measure]) -> list[Measure]:
    found = []
    # A column named as the catch is the whole of it.
    for role in () if "catch" in reading.columns else PARTS_OF_CATCH:
        found += _of_catch(header, role, numeric) if role not in reading.columns else []
    for one in numeric if "index" not in reading.columns else ():
        said = one.meaning
        is_known = said.is_catch_rate or said.names_gear or all(map(str.isdigit, said.rest))
        if said.role == "index" and is_known and not (said.error or said.aside):
            found.append(one)
    _refuse_errors_as_indices(header, found)
    subjects = {column.meaning.rest for column in found if column.series == "index"}
    return [
        column
        for column in found
        if not (_is_nominal(column) and _without_nominal(column) in subjects)
    ]


def _by_row(header: Header, numeric: list[Measure], found: SeriesColumns) -> list[Measure]:
    """One column holds every series, and each row says which."""
    cells = (cell for at in found.describing for cell in {*shapes.cells_under(header, at)})
    has_series = any(said_by(cell).role for cell in cells)
    has_series |= bool(header.series_format and header.series_format.series_by_gear)
    amounts = [one for one in numeric if one.meaning.rest in _AMOUNT and not one.meaning.error]
    return amounts if has_series and len(amounts) == 1 else []


def _pair_errors(
    header: Header, reading: Reading, numeric: list[Measure], table: SeriesColumns
) -> None:
    """`numeric` has every column of numbers, the mapped ones included."""
    errors = [column for column in numeric if column.meaning.error and not column.meaning.aside]
    others = [
        column
        for column in numeric
        if not column.meaning.error and uncertainty.may_have_errors(column)
    ]
    blockers = [at for role, at in header.roles.items() if role in ("effort", "f", "relative_f")]
    candidates = sorted([*(column.at for column in others), *blockers])
    lone: dict[tuple[str, tuple[str, ...]], list[Measure]] = {}
    for error in errors:
        values = uncertainty.values_of(error, table.values, errors, candidates)
        series = (values or error).series
        is_settled = any(role.startswith(f"{series}_") for role in reading.columns)
        # Beside mean lengths, a bare SE is theirs.
        is_of_means = "mean_length" in header.roles and error.meaning.error != "cv"
        if not error.is_mapped and (is_settled or (is_of_means and not error.meaning.role)):
            continue
        if values:
            table.errors.setdefault(values.at, []).append(error)
        elif error.is_mapped:
            table.lone_errors.append([error])
        elif not table.values and (error.meaning.role or not candidates):
            lone.setdefault((series, error.meaning.rest), []).append(error)
    if "mean_length" not in header.roles:
        table.lone_errors += filter(None, map(uncertainty.best_of, lone.values()))
    for at, paired in list(table.errors.items()):
        estimates = _numbers(header, at)
        possible = [
            error
            for error in paired
            if uncertainty.may_bound(error, _numbers(header, error.at), estimates)
        ]
        table.errors[at] = uncertainty.best_of(possible)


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
    _pair_errors(header, reading, [*mapped, *numeric], found)
    used = {one.at for one in found.measures}
    parts = {one.meaning.role for one in values if (_numbers(header, one.at) > 0).any()}
    for one in (one for one in numeric if one.at not in used):
        said, known = one.meaning, header.series_format
        if known and known.others and not (said.role in PARTS_OF_CATCH and not said.aside):
            found.aside[one.at] = known.others
        elif said.aside or said.error:
            found.aside[one.at] = said.aside or "an error or an interval that is not needed"
        elif _is_nominal(one) and "index" in parts:
            found.aside[one.at] = "the index before it was standardised"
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
