"""A table of life histories, with a row for each species, or for each sex of one.

Tables of life histories that are long or transposed, turned to have a row for each species.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from lbar.config.base import describe
from lbar.config.life_history import LENGTHS, LifeHistoryValues, SexValues
from lbar.config.source import Reading
from lbar.core import units
from lbar.core.messages import say
from lbar.errors import InputError, Problems
from lbar.ingest import roles
from lbar.ingest.aged import sex_of
from lbar.ingest.containers.opening import open_file
from lbar.ingest.containers.sheet import GridSheet, Sheet
from lbar.ingest.filters import fold
from lbar.ingest.layouts.header import SEARCHED_ROWS, type_in_name, types_in_column
from lbar.ingest.numbers import MISSING, Numbers
from lbar.ingest.roles import LENGTH_UNIT

_OF_A_LONG_TABLE = {
    "parameter": "param(?:eter)?s?|quantity|variable|trait",
    "value": "values?|estimate|mean",
    "species": roles.GENERIC["species"],
    "sex": "sex",
    "cv": "cv",
    "unit": "units?",
    "source": "sources?|references?|citation",
}
_SEX = re.compile("(?:fe)?males?|f|m")
# A value, with its line and the species and sex that it is of.
Cell = tuple[int, tuple[str, str], str, str]
Rows = Sequence[tuple[int, Sequence[str]]]


def _long(rows: Rows, at: dict[str, int], is_length: Callable[[str], bool]) -> Iterator[Cell]:
    spelt: dict[str, str] = {}
    for line, row in rows:
        own = {key: row[place] for key, place in at.items() if place < len(row)}
        if not (name := own.get("parameter")):
            continue
        species = own.get("species", "")
        whose = spelt.setdefault(fold(species), species), own.get("sex", "").casefold()
        yield line, whose, name, own.get("value", "")
        yield line, whose, "unit", own.get("unit", "") * is_length(name)
        yield line, whose, "length_type", own.get("length_type", "") if is_length(name) else ""
        yield line, whose, f"{name} cv", own.get("cv", "")
        yield line, whose, "source", own.get("source", "")


def _transposed(header: Sequence[str], rows: Rows) -> Iterator[Cell]:
    for at, title in enumerate(header):
        key = roles.squash(title)
        is_bare = re.fullmatch(_OF_A_LONG_TABLE["value"], key)
        whose = ("", title) if _SEX.fullmatch(key) else ("" if is_bare else title, "")
        for line, row in rows if at and title else ():
            # SS-DL gives the CV of length of the young and then of the old.
            is_spread = roles.squash(row[0]) == "cv"
            cell = row[at] if at < len(row) else ""
            cell = cell.rpartition(",")[2].strip() if is_spread and "." in cell else cell
            yield line, whose, "cv_length" if is_spread else row[0], cell


def turned(
    sheet: Sheet, key_of: Callable[[str], str], is_length: Callable[[str], bool]
) -> Sheet | None:
    """`key_of` names the value that a label stands for, or gives ""."""
    for number, header in enumerate(sheet.head[:SEARCHED_ROWS]):
        squashed = [roles.squash(cell) for cell in header]
        at = {
            key: place
            for key, pattern in _OF_A_LONG_TABLE.items()
            for place, name in enumerate(squashed)
            if re.fullmatch(pattern, name)
        }
        labels = sheet.peek(number, at.get("parameter", 0))
        if sum(map(bool, header[1:])) and "linf" in map(key_of, labels):
            break
    else:
        return None
    for place, name in enumerate(header):
        if place not in at.values() and types_in_column(name, sheet.peek(number, place)):
            at["length_type"] = place
    rows = [(line, row) for line, row in sheet.grid()[number + 1 :] if any(row)]
    cells = (
        _long(rows, at, is_length) if {"parameter", "value"} <= {*at} else _transposed(header, rows)
    )
    table: dict[tuple[str, str], dict[str, str]] = {}
    lines: dict[tuple[str, str], int] = {}
    for line, whose, name, cell in (one for one in cells if one[3]):
        lines.setdefault(whose, line)
        if (known := table.setdefault(whose, {}).setdefault(name, cell)) != cell:
            if name != "source":
                raise InputError.of("life_value_repeated", name=name, line=line)
            table[whose][name] = known if cell in known else f"{known}; {cell}"
    names = list(dict.fromkeys(name for own in table.values() for name in own))
    grid = [[*whose, *(own.get(name, "") for name in names)] for whose, own in table.items()]
    header = ["species" if any(species for species, _ in table) else "", "sex", *names]
    found = GridSheet([header, *grid], sheet.detected, sheet.name, [0, *lines.values()])
    found.is_typed = sheet.is_typed
    return found


_KIND = "tl|fl|sl|cl|pcl|cfl|ljfl|lt|lf|(?:fork|total|standard|carapace|precaudal)(?:length)?"
_OF_LENGTH = (
    rf"(?:in|as)??(?P<before>{_KIND})?(?:(?:in)??(?P<unit>{LENGTH_UNIT}))?(?P<after>{_KIND})?"
)
_YEARS = r"(?:(?:1|per|in)?(?:y|yr|year)s?1?)?"
_GROWTH = "vb|vbgf|vonbert(?:alanffy)?|growth"
_MATURE, _AT = "(?:mat|maturity|mature)", "(?:length|size)(?:at|of)?(?:first)?"
# Patterns on a name with its case, spaces and punctuation removed.
_NUMBERS = {
    "linf": rf"(?P<first>{_KIND})?(?:{_GROWTH})?(?:linf(?:inity|ty)?|loo|asymptoticlength)"
    + _OF_LENGTH,
    "l_mat": rf"(?P<first>{_KIND})?(?:l(?:m|{_MATURE})(?:50)?|l50(?:{_MATURE})?"
    rf"|{_AT}(?:50)?{_MATURE}(?:50)?|{_MATURE}(?:l50|length)){_OF_LENGTH}",
    "l_mat95": rf"(?:l(?:m|{_MATURE})?95(?:{_MATURE})?|{_AT}95{_MATURE}|{_MATURE}l95){_OF_LENGTH}",
    "lc": rf"lc{_OF_LENGTH}",
    "k": rf"(?:{_GROWTH})?k{_YEARS}",
    "m": rf"(?:m|naturalmortality){_YEARS}",
    "t0": rf"(?:vb)?t(?:0|o|zero){_YEARS}",
    "max_age": rf"(?:max(?:imum)?age|[at]max|longevity){_YEARS}",
    "m_over_k": r"m(?:over|to)?k(?:ratio)?",
    "b": r"(?:lw|wl)?b",
    "cv_length": r"cvlength",
    "temperature": r"temp(?:erature)?c?",
} | {
    f"{name} cv": rf"{key}cv|cv{key}"
    for name, key in {"linf": "linf", "k": "k", "m": "m", "l_mat": "lmat", "b": "b"}.items()
}
_TEXTS = {
    "unit": roles.GENERIC["length_unit"],
    "length_type": roles.GENERIC["length_type"],
    "gear": roles.GENERIC["gear"],
    "source": r"sources?|references?|citation",
    "assumed": r"assumed",
    "borrowed": r"borrowed",
    "sex": r"sex",
    "scientific_name": r"(?:scientific|sci|latin)name",
    "family": r"family",
}
# What lbar makes of the names that other programs use for something else.
_TWO_WAYS = {
    "cvlinf|linfcv": {"linf cv": "the doubt about Linf", "cv_length": "the spread among fish"},
    "l50.*": {"l_mat": "the length at 50% maturity (not selection)"},
    "l95.*": {"l_mat95": "the length at 95% maturity (not selection)"},
    "lc.*": {"lc": "the length from which fish are fully selected"},
    "cvlength": {"cv_length": "the spread among fish"},
}
_YES, _NO = ("true", "yes", "y", "1", "x"), ("", "false", "no", "n", "0")


@dataclass(frozen=True)
class LifeRow:
    """`names` has each name and code of the species. `values` is as the config takes them."""

    line: int
    names: list[str]
    values: dict[str, dict[str, Any]]
    length_type: str
    gear: str
    # The keys `scientific_name` and `family`, where the row has them.
    taxon: dict[str, str]
    sex: str = ""
    m_over_k: float | None = None


@dataclass(frozen=True)
class _LifeColumns:
    species: list[int]
    places: dict[str, list[int]]
    # The units and types of length that names such as "Linf (cm FL)" state.
    units: dict[str, str]
    kinds: set[str]


def _columns(header: Sequence[str]) -> _LifeColumns:
    found = _LifeColumns([], {}, {}, set())
    for at, cell in enumerate(header):
        # LBSPR's CVLinf is the spread among fish. "CV Linf" is how unsure the mean is.
        name = roles.squash(re.sub("(?i)^cvlinf$", "cv_length", cell).replace("∞", "inf"))
        known = roles.candidates([cell]) or roles.other_candidates([cell])
        if name == "name" or {"species", "species_code"} & {*known} or name == "latinname":
            found.species.append(at)
        for key, pattern in (_NUMBERS | _TEXTS).items():
            if match := re.fullmatch(pattern, name):
                found.places.setdefault(key, []).append(at)
                stated = match.groupdict()
                found.units[key] = units.parse_unit(stated.get("unit") or "") or ""
                if kind := stated.get("first") or stated.get("before") or stated.get("after"):
                    found.kinds.add(units.length_type_name(kind))
    return found


def _check_cv_of_linf(header: Sequence[str], columns: _LifeColumns) -> None:
    """Refuse a CV of Linf that the columns beside it do not show to be the doubt or the spread."""
    has_other_cvs = any(key.endswith(" cv") and key != "linf cv" for key in columns.places)
    for key in {"linf cv", "cv_length"} & {*columns.places}:
        name = header[columns.places[key][0]]
        is_doubt = has_other_cvs or "cv_length" in columns.places
        is_unclear = (
            not is_doubt if key == "linf cv" else has_other_cvs and "linf cv" not in columns.places
        )
        if is_unclear and roles.squash(name.replace("∞", "inf")) == "cvlinf":
            raise InputError.of("cv_linf_unclear", name=name)


def _readings(header: Sequence[str], places: dict[str, int]) -> list[str]:
    """Say how each column whose name has two common meanings is read."""
    return [
        f"{header[at]} is read as {meanings[key]}"
        for key, at in places.items()
        for pattern, meanings in _TWO_WAYS.items()
        if key in meanings and re.fullmatch(pattern, roles.squash(header[at]))
        if "mat" not in roles.squash(header[at])
    ]


def _find_length_types(sheet: Sheet, row: int, columns: _LifeColumns) -> None:
    """Add to `columns` any column, under whatever name, that gives the type of length."""
    used = {*columns.species, *(at for places in columns.places.values() for at in places)}
    for at, name in enumerate(sheet.head[row]):
        if at not in used and types_in_column(name, sheet.peek(row, at)):
            columns.places.setdefault("length_type", []).append(at)


def _length_type(texts: dict[str, str], columns: _LifeColumns) -> str:
    """Return a row's type of length, from its own cell, its unit ("cm FL") or the header."""
    in_row = units.length_type_name(texts.get("length_type", ""))
    types = {in_row, type_in_name(texts.get("unit", "")), *columns.kinds} - {""}
    if len(types) > 1:
        raise InputError.of("life_length_types_differ")
    return min(types, default="")


def _header_rows(sheet: Sheet) -> list[int]:
    def is_header(found: _LifeColumns) -> bool:
        has_growth = "linf" in found.places and found.places.keys() & {"k", "m_over_k"}
        return bool(has_growth or "scientific_name" in found.places)

    return [at for at, row in enumerate(sheet.head[:60]) if is_header(_columns(row))]


def _key_of(label: str) -> str:
    return next(iter(_columns([label]).places), "")


def _table_in(sheet: Sheet) -> tuple[Sheet, int] | None:
    own = turned(sheet, _key_of, lambda label: _key_of(label) in (*LENGTHS, "lc")) or sheet
    return next(((own, row) for row in _header_rows(own)), None)


def _locate(path: Path, reading: Reading) -> tuple[Sheet, int]:
    opened = open_file(path, reading, lambda sheet: 2 * bool(_table_in(sheet)))
    found = (
        [one for sheet in opened if (one := _table_in(sheet))] if isinstance(opened, list) else []
    )
    if not found:
        raise InputError.of("no_life_header")
    if len(names := [sheet.name for sheet, _ in found if sheet.name]) > 1:
        raise InputError.of("several_life_sheets", names=names)
    return found[0]


def _is_marked(texts: dict[str, str], name: str) -> bool:
    if (mark := texts.get(name, "")).casefold() not in (*_YES, *_NO):
        raise InputError.of("mark_unclear", name=name, mark=mark)
    return mark.casefold() in _YES


def _with_ratio(numbers: dict[str, float]) -> tuple[dict[str, float], float | None]:
    """M or K from the other and M/K. The ratio is returned if there is neither."""
    ratio, m, k = numbers.pop("m_over_k", None), numbers.get("m"), numbers.get("k")
    if ratio and m and k and not math.isclose(m / k, ratio, rel_tol=0.1):
        raise InputError.of("m_over_k_differs", ratio=ratio, own=m / k)
    if ratio and (m or k):
        return {"m": round(ratio * (k or 0), 6), "k": round((m or 0) / ratio, 6)} | numbers, None
    return numbers, ratio


def _sexes_joined(rows: list[LifeRow]) -> list[LifeRow]:
    """The females' row and the males' make one. The models that pool the sexes take their mean."""
    by_species: dict[tuple[str, ...], dict[str, LifeRow]] = {}
    for row in (row for row in rows if row.sex):
        if by_species.setdefault(tuple(row.names), {}).setdefault(row.sex, row) is not row:
            raise InputError.of("life_value_repeated", name=row.sex, line=row.line)
    found = [row for row in rows if not row.sex and tuple(row.names) not in by_species]
    for names, own in by_species.items():
        both = next((row.values for row in rows if not row.sex and tuple(row.names) == names), {})
        first, values = own.get("female") or own["male"], dict[str, Any]()
        apart = {
            sex: {n: v for n, v in row.values.items() if n in SexValues.model_fields}
            for sex, row in own.items()
        }
        if len(own) > 1 and apart["male"] and apart["male"] != apart["female"]:
            values["sexes"] = apart
            for name in apart["male"].keys() & apart["female"].keys():
                mean = round(sum(one[name]["value"] for one in apart.values()) / 2, 6)
                values[name] = first.values[name] | {"value": mean}
        found.append(replace(first, values=first.values | values | both))
    return found


def _values(
    numbers: dict[str, float], texts: dict[str, str], columns: _LifeColumns
) -> dict[str, dict[str, Any]]:
    text = texts.get("unit", "")
    unit = units.parse_unit(re.split(r"[\s,(_]", text)[0] if type_in_name(text) else text)
    if text and unit not in units.MILLIMETRES:
        raise InputError.of("life_unit_unknown", text=text)
    if unit and (others := {*columns.units.values()} - {unit, ""}):
        raise InputError.of("life_units_differ", unit=unit, other=min(others))
    values = {}
    for name in (name for name in numbers if not name.endswith(" cv")):
        own = columns.units.get(name) or unit or columns.units.get("linf")
        details = {
            "unit": own if name in (*LENGTHS, "lc") else "",
            "source": texts.get("source", ""),
            **{mark: _is_marked(texts, mark) for mark in ("assumed", "borrowed")},
        }
        cv = {"cv": numbers[f"{name} cv"]} if f"{name} cv" in numbers else {}
        values[name] = {"value": numbers[name]} | cv | {k: v for k, v in details.items() if v}
    try:
        LifeHistoryValues.model_validate({k: v for k, v in values.items() if k != "lc"})
    except ValidationError as error:
        found = describe(error, LifeHistoryValues)
        raise InputError(*(": ".join([*map(str, at), text]) for at, text in found)) from None
    return values


def read_life_table(path: Path, reading: Reading) -> tuple[list[LifeRow], list[str]]:
    """Return the rows that hold any value, and notes on how the columns were read."""
    sheet, at = _locate(path, reading)
    columns, problems = _columns(header := sheet.head[at]), Problems()
    _find_length_types(sheet, at, columns)
    with problems.gather():
        _check_cv_of_linf(header, columns)
    for key, (first, *others) in columns.places.items():
        if others:
            problems.say(
                "life_columns_ambiguous", first=header[first], second=header[others[0]], key=key
            )
    if len(columns.kinds) > 1:
        problems.say("life_length_types_differ")
    problems.raise_any()
    places = {key: first for key, (first,) in columns.places.items()}
    body = sheet.body(at, used := sorted({*columns.species, *places.values()}))
    is_data = body.is_data(used[0], header[used[0]])
    lines, cells = body.lines[is_data], {n: body.columns[n].take(is_data) for n in used}
    numeric = {key: cells[place] for key, place in places.items() if key in _NUMBERS}
    parser = Numbers(sheet, reading, (cell for one in numeric.values() for cell in one.values))
    parsed = {}
    for key, column in numeric.items():
        with problems.gather():
            name = header[places[key]]
            parsed[key] = parser.column(column, name, lines, signed=key in ("t0", "temperature"))
    problems.raise_any()

    rows = []
    for row in range(len(lines)):
        line = int(lines[row])
        texts = {n: cells[n].values[cells[n].codes[row]] for n in used}
        texts = {n: "" if text.casefold() in MISSING else text for n, text in texts.items()}
        named = {key: texts[place] for key, place in places.items() if key in _TEXTS}
        numbers = {key: float(one[row]) for key, one in parsed.items() if not math.isnan(one[row])}
        if not (numbers or named.get("scientific_name")):
            continue
        with problems.gather(f"line {line}"):
            kind = _length_type(named, columns)
            numbers, ratio = _with_ratio(numbers)
            values, names = (
                _values(numbers, named, columns),
                [texts[n] for n in columns.species if texts[n]],
            )
            taxon = {key: named[key] for key in ("scientific_name", "family") if named.get(key)}
            sex = sex_of(named.get("sex", ""))
            rows.append(
                LifeRow(line, names, values, kind, named.get("gear", ""), taxon, sex, ratio)
            )
    with problems.gather():
        rows = _sexes_joined(rows)
    # A table of one life history needs no column of species.
    for one in (one for one in rows if not one.names and (len(rows) > 1 or columns.species)):
        problems.add(say("no_species_in_row").at(f"line {one.line}"))
    if not rows and not problems.messages:
        problems.say("no_life_rows")
    problems.raise_any()
    notes: list[str] = []
    if readings := _readings(header, places):
        notes.append(say("life_columns_read", file=path.name, readings=readings))
    if unused := [name for place, name in enumerate(header) if name and place not in used]:
        notes.append(say("life_columns_unused", file=path.name, unused=unused))
    return rows, notes
