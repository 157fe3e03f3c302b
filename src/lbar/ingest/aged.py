"""A table with a row for each fish: its length, and any of its age, weight, sex and maturity."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence

import pandas as pd

from lbar import units
from lbar.arrays import Floats
from lbar.config.source import Reading
from lbar.errors import InputError, Problems
from lbar.ingest import dataset, roles
from lbar.ingest.containers.sheet import Column, Sheet
from lbar.ingest.dataset import Dataset
from lbar.ingest.layouts import choice, times
from lbar.ingest.layouts.header import SEARCHED_ROWS, Header, mapped_positions
from lbar.ingest.numbers import MISSING, Numbers
from lbar.ingest.vocabulary import WEIGHT_UNIT
from lbar.messages import flag, say

_YEARS = "(?:in)?(?:y|yrs?|years?)?"
# Patterns on a squashed name. For each role, the first that any column matches is taken.
_NAMES = {
    "age": (
        rf"(?:age|edad|idade){_YEARS}",
        rf"(?:oto(?:lith)?|scale|spine|final|fractional|decimal|est|read|fish)age{_YEARS}",
    ),
    "maturity": (
        r"(?:is)?mature|mat(?:urity)?|madurez",
        r"(?:mat(?:urity)?|gonad)?stage|mat(?:urity)?(?:code|status|state|phase)",
    ),
    "weight": (
        rf"(?:fish|body|whole|total|round)?(?:weight|wt|wgt|w|mass|peso)(?:{WEIGHT_UNIT})?",
    ),
    "sex": (r"sex(?:name|code|o)?|gender",),
}
MEASURED = ("age", "maturity", "weight")
_SEXES = {"female": "f|fem|females?|hembra|\u2640", "male": "m|males?|macho|\u2642"}
_IMMATURE = "0|i|imm?|immature|juv(?:enile)?|virgin|no?|false|inmadur[oa]"
_MATURE = (
    "1|m|mat(?:ure)?|adult|y(?:es)?|true|madur[oa]|ripe|(?:running|nearly).ripe|running|gravid"
    "|spent|spawning(?:.capable)?|regressing|regenerating|recovering"
)
_UNKNOWN = ("u", "unk", "unknown", "undetermined", "indeterminate", "?")
_ROMAN = ("i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x")
OLDEST = 300


def _candidates(names: Sequence[str], reading: Reading) -> dict[str, list[int]]:
    found, squashed = roles.any_candidates(names), [roles.squash(name) for name in names]
    for role, patterns in _NAMES.items():
        # A stated cut is for a column of stages.
        for pattern in patterns[:: -1 if role == "maturity" and reading.mature_from else 1]:
            if places := [at for at, name in enumerate(squashed) if re.fullmatch(pattern, name)]:
                found[role] = places
                break
    return found


def locate(sheet: Sheet, reading: Reading) -> Header | None:
    """Its `roles` are the first of the columns that each could be."""
    rows = [reading.header_row - 1] if reading.header_row else range(SEARCHED_ROWS)
    for row in (row for row in rows if row < len(sheet.head)):
        names = sheet.head[row]
        found = {role: places[0] for role, places in _candidates(names, reading).items()}
        for role in reading.columns:
            found.pop(role, None)
            for name in reading.named(role)[:1]:
                found |= {} if (at := roles.position(names, name)) is None else {role: at}
        if "length" in found and found.keys() & {*MEASURED}:
            return Header(sheet, row, "ages", found)
    return None


def has_ages_or_maturity(header: Header | None) -> bool:
    return bool(header and header.roles.keys() & {"age", "maturity"})


def is_dated(header: Header) -> bool:
    return bool(header.roles.keys() & {"year", "date"} or times.year_in_name(header.sheet.name))


def tables_in(sheets: Sequence[Sheet], reading: Reading) -> list[Header]:
    """Unless it is said to be of ages, a table with years is of lengths, whatever else it has."""
    is_said = reading.layout == "ages" or bool(reading.columns.keys() & {"age", "maturity"})
    if not is_said and (reading.layout or "year" in reading.columns or "date" in reading.columns):
        return []
    found = [one for sheet in sheets if (one := locate(sheet, reading))]
    if not is_said:
        found = [one for one in found if has_ages_or_maturity(one) and not is_dated(one)]
        if not found or (not reading.sheets and any(choice.worth(one, reading) for one in sheets)):
            return []
    if not found:
        mapped_positions(next(iter(sheets[0].head), []), reading)
        raise InputError.of("no_aged_header")
    # Sheets with no name are one file under different separators.
    if len(found := found if found[0].sheet.name else found[:1]) > 1 and not reading.sheets:
        raise choice.ask_which([one.sheet.name for one in found])
    return found


def _code(cell: str) -> str:
    return re.sub(r"(?<=\d)[.,]0+$", "", cell.casefold())


def _stage(cell: str) -> float:
    match = re.fullmatch(r"(?:stage ?)?(\d+|[ivx]+)[a-d]?", cell)
    if match and match[1] in _ROMAN:
        return _ROMAN.index(match[1]) + 1
    return float(match[1]) if match and match[1].isdigit() else math.nan


def _mature(column: Column, name: str, reading: Reading) -> Floats:
    """1, 0 or NaN. What a stage or an unusual word means differs among labs, so is asked."""
    blank = {*MISSING, *_UNKNOWN, "-9", "-99", "-999", *(one.casefold() for one in reading.missing)}
    codes = {*map(_code, column.values)} - blank
    if reading.immature:
        if absent := (listed := {one.casefold() for one in reading.immature}) - codes:
            raise InputError.of(
                "immature_absent", name=name, absent=sorted(absent), codes=sorted(codes)
            )
        meaning = {code: float(code not in listed) for code in codes}
    elif reading.mature_from:
        cut = _stage(_code(reading.mature_from))
        meaning = {code: float(_stage(code) >= cut) for code in codes if _stage(code) + cut >= 0}
    else:
        words = ((0.0, _IMMATURE), (1.0, _MATURE))
        meaning = {code: one for code in codes for one, own in words if re.fullmatch(own, code)}
    if unknown := codes - {*meaning}:
        are_stages = not reading.mature_from and all(_stage(code) >= 0 for code in unknown)
        if are_stages:
            raise InputError.of("stages_need_a_cut", name=name, codes=sorted(codes))
        raise InputError.of("maturity_words", name=name, codes=sorted(unknown))
    return column.each(lambda cell: meaning.get(_code(cell), math.nan))


def sex_of(cell: str) -> str:
    return next((sex for sex, own in _SEXES.items() if re.fullmatch(own, cell.casefold())), "")


def _columns(header: Header, reading: Reading) -> dict[str, int]:
    found = _candidates(header.names, reading) | mapped_positions(header.names, reading)
    problems = Problems()
    for role in (role for role in ("length", *_NAMES) if role in header.roles):
        if len(found[role]) > 1:
            names = " and ".join(repr(header.names[at]) for at in found[role])
            problems.say("which_column", names=names, role=role, fix=flag("column", f"{role}=NAME"))
    problems.raise_any()
    used = ("length", "count", "length_unit", "length_type", *_NAMES, *roles.CATEGORIES)
    return {role: at for role, at in header.roles.items() if role in used}


def _only(column: Column | None, name: str, plain: Callable[[str], str | None]) -> str | None:
    found = (
        {plain(cell) for cell in column.values if cell.casefold() not in MISSING}
        if column
        else {None}
    )
    if len(found) > 1:
        raise InputError.of("aged_lengths_mixed", name=name)
    return next(iter(found), None)


def read_aged(header: Header, reading: Reading, extra: Sequence[str]) -> Dataset:
    """`extra` columns are kept for filters."""
    sheet, names, places = header.sheet, header.names, _columns(header, reading)
    wanted = {dataset.EXTRA + roles.squash(one): roles.position(names, one) for one in extra}
    kept = {
        key: at for key, at in wanted.items() if at is not None and not roles.is_identifying(key)
    }
    body = sheet.body(header.row, sorted({0, *places.values(), *kept.values()}))
    is_data = body.is_data(0, names[0])
    lines = body.lines[is_data]
    cells = {key: body.columns[at].take(is_data) for key, at in (places | kept).items()}
    numeric = [role for role in ("length", "age", "weight", "count") if role in cells]
    parser = Numbers(sheet, reading, (cell for role in numeric for cell in cells[role].values))
    table = pd.DataFrame({"line": lines} | dict.fromkeys(("age", "weight", "mature"), math.nan))
    problems, warnings = Problems(), []
    for role in numeric:
        with problems.gather():
            table[role] = parser.column(cells[role], header.name(role), lines)
    with problems.gather():
        if "maturity" in cells:
            table["mature"] = _mature(cells["maturity"], header.name("maturity"), reading)
    problems.raise_any()
    if (oldest := table["age"].max()) > OLDEST:
        raise InputError.of("ages_not_years", name=header.name("age"), oldest=oldest)
    for key in cells.keys() & {*roles.CATEGORIES, *kept}:
        table[key] = pd.Categorical(cells[key].each(str, object))
    table["sex_name"] = pd.Categorical(
        cells["sex"].each(sex_of, object) if "sex" in cells else [""] * len(table)
    )
    if "sex" in cells and not table["sex_name"].astype(bool).any():
        warnings.append(say("sex_codes_unknown", name=header.name("sex")))
    if (
        "count" in table
        and ((counts := table.pop("count").dropna()) != 1).any()
        and counts.duplicated().any()
    ):
        raise InputError.of("aged_with_counts", name=header.name("count"))
    table["weight"] = table["weight"].where(table["weight"] > 0)
    stated = roles.stated(header.name("length"), "length")
    kind = _only(cells.get("length_type"), "type", units.length_type_name) or stated["type"]
    sheet.detected |= {
        "layout": "ages",
        "columns": ", ".join(f"{role} = {names[at]}" for role, at in places.items()),
        "rows with no length": str((~(table["length"] > 0)).sum()),
    } | ({"length type": kind} if kind else {})
    return Dataset(
        fish=table[table["length"] > 0].reset_index(drop=True),
        unit=_only(cells.get("length_unit"), "unit", units.parse_unit) or stated["unit"] or None,
        warnings=warnings,
    )
