"""Read a user's table of life histories, for drafting a config.

The usual table has a row for each species, or for each sex of one, and a column for each value.
A long table (a row for each value) or a transposed one (a column for each species) is first
reshaped to that. A "key" is lbar's name for what a column holds, such as "linf" or "unit".
"""

import math
import re
from collections.abc import Iterator, Sequence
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
from lbar.ingest.containers.sheet import TOTAL, GridSheet, Sheet
from lbar.ingest.filters import fold
from lbar.ingest.layouts.header import SEARCHED_ROWS, type_in_name, types_in_column
from lbar.ingest.numbers import MISSING, Numbers

# All the patterns are on a name with its case, spaces and punctuation removed.
_TYPE = "tl|fl|sl|cl|pcl|cfl|ljfl|lt|lf|(?:fork|total|standard|carapace|precaudal)(?:length)?"
_TYPE_AND_UNIT = (
    rf"(?:in|as)??(?P<before>{_TYPE})?(?:(?:in)??(?P<unit>{roles.LENGTH_UNIT}))?(?P<after>{_TYPE})?"
)
_YEARS = r"(?:(?:1|per|in)?(?:y|yr|year)s?1?)?"
_GROWTH = "(?:vb|vbgf|vonbert(?:alanffy)?|growth)?"
_MATURE = "(?:mat|maturity|mature)"
_LENGTH_AT = "(?:length|size)(?:at|of)?(?:first)?"
_NUMBER_COLUMNS = {
    "linf": rf"(?P<first>{_TYPE})?{_GROWTH}(?:linf(?:inity|ty)?|loo|asymptoticlength)"
    rf"{_TYPE_AND_UNIT}",
    "l_mat": rf"(?P<first>{_TYPE})?(?:l(?:m|{_MATURE})(?:50)?|l50{_MATURE}?"
    rf"|{_LENGTH_AT}(?:50)?{_MATURE}(?:50)?|{_MATURE}(?:l50|length)){_TYPE_AND_UNIT}",
    "l_mat95": rf"(?:l(?:m|{_MATURE})?95{_MATURE}?|{_LENGTH_AT}95{_MATURE}|{_MATURE}l95)"
    rf"{_TYPE_AND_UNIT}",
    "lc": rf"lc{_TYPE_AND_UNIT}",
    "k": rf"{_GROWTH}k{_YEARS}",
    "m": rf"(?:m|naturalmortality){_YEARS}",
    "t0": rf"(?:vb)?t(?:0|o|zero){_YEARS}",
    "max_age": rf"(?:max(?:imum)?age|[at]max|longevity){_YEARS}",
    "m_over_k": r"m(?:over|to)?k(?:ratio)?",
    "b": r"(?:lw|wl)?b",
    "cv_length": "cvlength",
    "temperature": r"temp(?:erature)?c?",
    "linf cv": "linfcv|cvlinf",
    "k cv": "kcv|cvk",
    "m cv": "mcv|cvm",
    "l_mat cv": "lmatcv|cvlmat",
    "b cv": "bcv|cvb",
}
_SOURCE = "sources?|references?|citation"
_TEXT_COLUMNS = {
    "unit": roles.GENERIC["length_unit"],
    "length_type": roles.GENERIC["length_type"],
    "gear": roles.GENERIC["gear"],
    "source": _SOURCE,
    "assumed": "assumed",
    "borrowed": "borrowed",
    "sex": "sex",
    "scientific_name": "(?:scientific|sci|latin)name",
    "family": "family",
}
_LONG_TABLE_COLUMNS = {
    "parameter": "param(?:eter)?s?|quantity|variable|trait",
    "value": "values?|estimate|mean",
    "species": roles.GENERIC["species"],
    "sex": "sex",
    "cv": "cv",
    "unit": "units?",
    "source": _SOURCE,
}
# The names that other programs use for something else, and what lbar takes them for, by key.
_AMBIGUOUS_NAMES = {
    "linf cv": ("cvlinf|linfcv", "the doubt about Linf"),
    "cv_length": ("cvlinf|cvlength", "the spread among fish"),
    "l_mat": ("l50(?!.*mat).*", "the length at 50% maturity (not selection)"),
    "l_mat95": ("l95(?!.*mat).*", "the length at 95% maturity (not selection)"),
    "lc": ("lc.*", "the length from which fish are fully selected"),
}
_LENGTH_KEYS = (*LENGTHS, "lc")
_YES = ("true", "yes", "y", "1", "x")
_NO = ("", "false", "no", "n", "0")


@dataclass(frozen=True)
class LifeRow:
    """One species' life history. `names` has each name and code that the table gives the species.

    `values` is as the config takes them. `taxon` has any `scientific_name` and `family`.
    `m_over_k` is set only when the row has neither M nor K.
    """

    line: int
    names: list[str]
    values: dict[str, dict[str, Any]]
    length_type: str
    gear: str
    taxon: dict[str, str]
    sex: str
    m_over_k: float | None


def _keys_of(name: str) -> dict[str, dict[str, str]]:
    """Return the keys that a name stands for, with any unit or type of length that it states."""
    # LBSPR's CVLinf is the spread among fish. "CV Linf" is how unsure the mean is.
    name = roles.squash(re.sub("(?i)^cvlinf$", "cv_length", name).replace("∞", "inf"))
    keys = {}
    for key, pattern in (_NUMBER_COLUMNS | _TEXT_COLUMNS).items():
        if match := re.fullmatch(pattern, name):
            keys[key] = match.groupdict("")
    return keys


# A line, a species, a sex, the name of a value, and the value as it is written.
_Entry = tuple[int, str, str, str, str]


def _long_entries(line: int, row: Sequence[str], positions: dict[str, int]) -> Iterator[_Entry]:
    """Yield what one row of a long table holds."""
    cells = {key: row[at] for key, at in positions.items() if at < len(row)}
    if name := cells.get("parameter"):
        keys = {name: "value", f"{name} cv": "cv", "source": "source"}
        if _keys_of(name).keys() & _LENGTH_KEYS:
            keys |= {"unit": "unit", "length_type": "length_type"}
        for label, key in keys.items():
            yield line, cells.get("species", ""), cells.get("sex", ""), label, cells.get(key, "")


def _transposed_entries(line: int, row: Sequence[str], header: Sequence[str]) -> Iterator[_Entry]:
    """Yield what one row holds, in a table whose columns are headed by species or sexes."""
    for title, cell in zip(header[1:], row[1:], strict=False):
        name = row[0]
        if roles.squash(name) == "cv":
            # SS-DL gives the CV of length of the young, and then of the old.
            name = "cv_length"
            cell = cell.rpartition(",")[2].strip() if "." in cell else cell
        if re.fullmatch("(?:fe)?males?|f|m", roles.squash(title)):
            yield line, "", title, name, cell
        elif re.fullmatch(_LONG_TABLE_COLUMNS["value"], roles.squash(title)):
            yield line, "", "", name, cell
        elif title:
            yield line, title, "", name, cell


def _sheet_of(entries: list[_Entry], original: Sheet) -> Sheet:
    """Set out entries with a row for each species and sex, and a column for each name."""
    rows: dict[tuple[str, str], dict[str, str]] = {}
    lines = [0]
    for line, species, sex, name, cell in entries:
        identity = fold(species), sex.casefold()
        if identity not in rows:
            lines.append(line)
            rows[identity] = {"species": species, "sex": sex}
        # The names of values are marked, as the table may have its own "species" or "sex".
        earlier = rows[identity].setdefault(f" {name}", cell)
        if name == "source" and cell not in earlier:
            rows[identity][" source"] += f"; {cell}"
        elif name != "source" and cell != earlier:
            raise InputError.of("life_value_repeated", name=name, line=line)
    names = list(dict.fromkeys(name for row in rows.values() for name in row))
    cells = [[row.get(name, "") for name in names] for row in rows.values()]
    if not any(species for species, _ in rows):
        names[:1] = [""]
    sheet = GridSheet([names, *cells], original.detected, original.name, lines)
    sheet.is_typed = original.is_typed
    return sheet


def _reshaped(sheet: Sheet) -> Sheet:
    """Give a long or transposed table a row for each species. Return any other as it is."""
    for number, header in enumerate(sheet.head[:SEARCHED_ROWS]):
        positions = {
            key: at
            for key, pattern in _LONG_TABLE_COLUMNS.items()
            for at, name in enumerate(header)
            if re.fullmatch(pattern, roles.squash(name))
        }
        labels = set(sheet.peek(number, positions.get("parameter", 0)))
        if any(header[1:]) and any("linf" in _keys_of(label) for label in labels):
            break
    else:
        return sheet
    for at, name in enumerate(header):
        if at not in positions.values() and types_in_column(name, sheet.peek(number, at)):
            positions["length_type"] = at
    entries: list[_Entry] = []
    for line, row in sheet.grid()[number + 1 :]:
        if {"parameter", "value"} <= positions.keys():
            entries += _long_entries(line, row, positions)
        else:
            entries += _transposed_entries(line, row, header)
    return _sheet_of([entry for entry in entries if entry[-1]], sheet)


def _find_table(sheet: Sheet) -> tuple[Sheet, int] | None:
    """Return a sheet of life histories in the usual shape, with its header's row, or None."""
    sheet = _reshaped(sheet)
    for number, row in enumerate(sheet.head[:SEARCHED_ROWS]):
        keys = {key for name in row for key in _keys_of(name)}
        if "scientific_name" in keys or ("linf" in keys and keys & {"k", "m_over_k"}):
            return sheet, number
    return None


class _Columns:
    """What a table's header says of its columns. A header that is ambiguous is refused."""

    def __init__(self, sheet: Sheet, header_row: int) -> None:
        self.header = sheet.head[header_row]
        # The positions of the species' names and codes, and of each key.
        self.species = []
        self.positions: dict[str, int] = {}
        # The units, by key, and the types of length that names such as "Linf (cm FL)" state.
        self.units = {}
        self.length_types = set()
        problems = Problems()
        for at, name in enumerate(self.header):
            keys = _keys_of(name)
            is_species = roles.any_candidates([name]).keys() & {"species", "species_code"}
            if is_species or roles.squash(name) == "name":
                self.species.append(at)
            elif not keys and types_in_column(name, sheet.peek(header_row, at)):
                keys = {"length_type": {}}
            for key, stated in keys.items():
                if self.positions.setdefault(key, at) != at:
                    problems.say(
                        "life_columns_ambiguous", first=self.name(key), second=name, key=key
                    )
                self.units[key] = units.parse_unit(stated.get("unit", ""))
                if word := stated.get("first") or stated.get("before") or stated.get("after"):
                    self.length_types.add(units.length_type_name(word))
        # "CV Linf" is the doubt about Linf only if other columns show it, and LBSPR's "CVLinf" is
        # the spread among fish only if they do not suggest otherwise.
        cvs = self.positions.keys() & {"linf cv", "cv_length"}
        has_other_cvs = any(key.endswith(" cv") for key in self.positions.keys() - cvs)
        key = "cv_length" if has_other_cvs else "linf cv"
        if cvs == {key} and roles.squash(self.name(key).replace("∞", "inf")) == "cvlinf":
            problems.say("cv_linf_unclear", name=self.name(key))
        if len(self.length_types) > 1:
            problems.say("life_length_types_differ")
        problems.raise_any()

    def name(self, key: str) -> str:
        """Return the header of a key's column."""
        return self.header[self.positions[key]]

    def readings(self) -> Iterator[str]:
        """Say how each column whose name has two common meanings is read."""
        for key in self.positions:
            if key in _AMBIGUOUS_NAMES:
                pattern, meaning = _AMBIGUOUS_NAMES[key]
                if re.fullmatch(pattern, roles.squash(self.name(key))):
                    yield f"{self.name(key)} is read as {meaning}"


def _take_m_over_k(numbers: dict[str, float]) -> float | None:
    """Remove M/K from a row's numbers, filling in M or K from it. Return it if there is neither."""
    ratio = numbers.pop("m_over_k", None)
    m = numbers.get("m")
    k = numbers.get("k")
    if not ratio or not (m or k):
        return ratio
    if m and k and not math.isclose(m / k, ratio, rel_tol=0.1):
        raise InputError.of("m_over_k_differs", ratio=ratio, quotient=m / k)
    if k:
        numbers.setdefault("m", round(ratio * k, 6))
    if m:
        numbers.setdefault("k", round(m / ratio, 6))
    return None


def _config_values(
    numbers: dict[str, float], texts: dict[str, str], columns: _Columns
) -> dict[str, dict[str, Any]]:
    """Return a row's values as the config takes them, each with its CV, unit and source."""
    text = texts["unit"]
    # A unit may be followed by the type of length, as in "cm FL".
    unit = units.parse_unit(re.split(r"[\s,(_]", text)[0] if type_in_name(text) else text)
    if text and unit not in units.MILLIMETRES:
        raise InputError.of("life_unit_unknown", text=text)
    for header_unit in columns.units.values():
        if unit and header_unit and header_unit != unit:
            raise InputError.of("life_units_differ", unit=unit, header_unit=header_unit)
    details: dict[str, Any] = {"source": texts["source"]} if texts["source"] else {}
    for key in ("assumed", "borrowed"):
        if texts[key].casefold() in _YES:
            details[key] = True
        elif texts[key].casefold() not in _NO:
            raise InputError.of("mark_unclear", name=key, mark=texts[key])
    values = {}
    for key, number in numbers.items():
        length_unit = columns.units.get(key) or unit or columns.units.get("linf")
        value = {
            "value": number,
            "cv": numbers.get(f"{key} cv"),
            "unit": length_unit if key in _LENGTH_KEYS else None,
        }
        if not key.endswith(" cv"):
            values[key] = {name: part for name, part in value.items() if part is not None} | details
    try:
        LifeHistoryValues.model_validate({key: values[key] for key in values if key != "lc"})
    except ValidationError as error:
        faults = describe(error, LifeHistoryValues)
        raise InputError(*(": ".join([*map(str, at), text]) for at, text in faults)) from None
    return values


def _life_row(
    line: int, cells: dict[int, str], numbers: dict[str, float], columns: _Columns
) -> LifeRow:
    """Make one row from its `cells` by position and its `numbers` by key."""
    texts = {key: cells.get(columns.positions.get(key, -1), "") for key in _TEXT_COLUMNS}
    in_row = {units.length_type_name(texts["length_type"]), type_in_name(texts["unit"])}
    length_types = (in_row | columns.length_types) - {""}
    if len(length_types) > 1:
        raise InputError.of("life_length_types_differ")
    m_over_k = _take_m_over_k(numbers)
    return LifeRow(
        line,
        [cells[at] for at in columns.species if cells[at]],
        _config_values(numbers, texts, columns),
        "".join(length_types),
        texts["gear"],
        {key: texts[key] for key in ("scientific_name", "family") if texts[key]},
        sex_of(texts["sex"]),
        m_over_k,
    )


def _join_sexes(rows: list[LifeRow]) -> list[LifeRow]:
    """Make one row of a species' females and males. Models that pool the sexes take their mean."""
    by_species: dict[tuple[str, ...], dict[str, LifeRow]] = {}
    for row in rows:
        if row.sex and by_species.setdefault(tuple(row.names), {}).setdefault(row.sex, row) != row:
            raise InputError.of("life_value_repeated", name=row.sex, line=row.line)
    joined = [row for row in rows if tuple(row.names) not in by_species]
    for by_sex in by_species.values():
        main = by_sex.get("female") or by_sex["male"]
        values = dict(main.values)
        sexes = {
            sex: {key: value for key, value in row.values.items() if key in SexValues.model_fields}
            for sex, row in by_sex.items()
        }
        if len(sexes) == 2 and sexes["male"] and sexes["male"] != sexes["female"]:
            values["sexes"] = sexes
            for key in sexes["male"].keys() & sexes["female"]:
                mean = (sexes["male"][key]["value"] + sexes["female"][key]["value"]) / 2
                values[key] = values[key] | {"value": round(mean, 6)}
        # A row for both sexes together takes the place of their mean.
        values |= next((row.values for row in rows if row.names == main.names and not row.sex), {})
        joined.append(replace(main, values=values))
    return joined


def read_life_table(path: Path, reading: Reading) -> tuple[list[LifeRow], list[str]]:
    """Return the rows that hold any value, and notes on how the columns were read."""
    sheets = open_file(path, reading, lambda sheet: 2 if _find_table(sheet) else 0)
    tables = list(filter(None, map(_find_table, sheets))) if isinstance(sheets, list) else []
    if not tables:
        raise InputError.of("no_life_header")
    sheet, header_row = tables[0]
    if sheet.name and len(tables) > 1:
        raise InputError.of("several_life_sheets", names=[table.name for table, _ in tables])
    columns = _Columns(sheet, header_row)
    used = sorted({*columns.species, *columns.positions.values()})
    body = sheet.body(header_row, used)
    # Totals, and repeats of the header, are not data.
    first_name = columns.header[used[0]]
    is_data = ~body.columns[used[0]].each(
        lambda cell: TOTAL.fullmatch(cell) or cell == first_name != "", bool
    )
    lines = body.lines[is_data]
    cells = {at: body.columns[at].take(is_data) for at in used}
    numeric = {key: cells[at] for key, at in columns.positions.items() if key in _NUMBER_COLUMNS}
    parser = Numbers(
        sheet, reading, (cell for column in numeric.values() for cell in column.values)
    )
    problems = Problems()
    parsed = {}
    for key, column in numeric.items():
        with problems.gather():
            is_signed = key in ("t0", "temperature")
            parsed[key] = parser.column(column, columns.name(key), lines, signed=is_signed).tolist()
    problems.raise_any()

    rows = []
    for row, line in enumerate(lines.tolist()):
        texts = {at: column.values[column.codes[row]] for at, column in cells.items()}
        texts = {at: "" if text.casefold() in MISSING else text for at, text in texts.items()}
        numbers = {key: parsed[key][row] for key in parsed if not math.isnan(parsed[key][row])}
        if numbers or texts.get(columns.positions.get("scientific_name", -1)):
            with problems.gather(f"line {line}"):
                rows.append(_life_row(line, texts, numbers, columns))
    with problems.gather():
        rows = _join_sexes(rows)
    for life in rows:
        # A table of one life history needs no column of species.
        if not life.names and (len(rows) > 1 or columns.species):
            problems.add(say("no_species_in_row").at(f"line {life.line}"))
    problems.raise_any()
    if not rows:
        raise InputError.of("no_life_rows")
    notes: list[str] = []
    if readings := list(columns.readings()):
        notes.append(say("life_columns_read", file=path.name, readings=readings))
    if unused := [name for at, name in enumerate(columns.header) if name and at not in used]:
        notes.append(say("life_columns_unused", file=path.name, unused=unused))
    return rows, notes
