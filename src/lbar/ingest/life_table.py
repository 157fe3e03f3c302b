"""Read a user's table of life histories, for drafting a config.

The usual table has a row for each species, or for each sex of one, and a column for each value.
A long table (a row for each value) or a transposed one (a column for each species) is first
reshaped to that. A "key" is lbar's name for what a column holds, such as "linf" or "unit".
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd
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
from lbar.ingest.containers.sheet import TOTAL, Column, Sheet
from lbar.ingest.filters import fold
from lbar.ingest.layouts.header import Header, possible_headers, types_in_column
from lbar.ingest.numbers import MISSING, Numbers

# All the patterns are on a name with its case, spaces and punctuation removed.
_TYPE = "tl|fl|sl|cl|pcl|cfl|ljfl|lt|lf|(?:fork|total|standard|carapace|precaudal)(?:length)?"
_TYPE_AND_UNIT = f"(?:in|as)?(?:{_TYPE})?(?:(?:in)?(?:{roles.LENGTH_UNIT}))?(?:{_TYPE})?"
_YEARS = r"(?:(?:1|per|in)?(?:y|yr|year)s?1?)?"
_GROWTH = "(?:vb|vbgf|vonbert(?:alanffy)?|growth)?"
_MATURE = "(?:mat|maturity|mature)"
_LENGTH_AT = "(?:length|size)(?:at|of)?(?:first)?"
_NUMBER_COLUMNS = {
    "linf": rf"(?:{_TYPE})?{_GROWTH}(?:linf(?:inity|ty)?|loo|asymptoticlength)"
    rf"{_TYPE_AND_UNIT}",
    "l_mat": rf"(?:{_TYPE})?(?:l(?:m|{_MATURE})(?:50)?|l50{_MATURE}?"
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
_COLUMNS = _NUMBER_COLUMNS | _TEXT_COLUMNS
_LONG_TABLE_COLUMNS = {
    "parameter": "param(?:eter)?s?|quantity|variable|trait",
    "value": "values?|estimate|mean",
    "species": roles.GENERIC["species"],
    "sex": "sex",
    "cv": "cv",
    "unit": "units?",
    "source": _SOURCE,
}
# Column names that other programs use with another meaning. Each key has a pattern for such a name,
# and the meaning that lbar tells the user it has assumed.
_AMBIGUOUS_NAMES = {
    "linf cv": ("cvlinf|linfcv", "the doubt about Linf"),
    "cv_length": ("cvlinf|cvlength", "the spread among fish"),
    "l_mat": ("l50(?!.*mat).*", "the length at 50% maturity (not selection)"),
    "l_mat95": ("l95(?!.*mat).*", "the length at 95% maturity (not selection)"),
    "lc": ("lc.*", "the length from which fish are fully selected"),
}
_LENGTH_KEYS = (*LENGTHS, "lc")
_ANSWERS = {"yes": "true|yes|y|1|x", "no": "|false|no|n|0"}


@dataclass(frozen=True)
class LifeRow:
    """One species' life history. `names` has each name and code that the table gives the species.

    `values` maps a key such as "linf" to its config entry, such as {"value": 60, "unit": "cm"}.
    `taxon` has any `scientific_name` and `family`. `m_over_k` is set only when the row has neither
    M nor K.
    """

    line: int
    names: list[str]
    values: dict[str, dict[str, Any]]
    length_type: str
    gear: str
    taxon: dict[str, str]
    sex: str
    m_over_k: float | None


def _key_of(name: str) -> str:
    """Return the key that a name stands for, or ""."""
    # In the LBSPR package, "CVLinf" is the variation in length among fish. Spelt any other way, as
    # in "CV Linf", the name means the uncertainty of the estimate of Linf.
    return roles.first_match(
        _COLUMNS, roles.squash(re.sub("(?i)^cvlinf$", "cv_length", name).replace("∞", "inf"))
    )


def _listed_values(
    header: Header, positions: dict[str, int]
) -> Iterator[tuple[int, str, str, str, str]]:
    """Yield the line, species, sex, name and text of each value in a long or transposed table.

    `positions` maps the keys of _LONG_TABLE_COLUMNS to the positions of their columns.
    """
    for line, *row in header.cells().itertuples():
        if {"parameter", "value"} <= positions.keys():
            cells = dict.fromkeys(_LONG_TABLE_COLUMNS, "") | {
                key: row[at] for key, at in positions.items()
            }
            name = cells["parameter"]
            # Each column of the reshaped table, and the column here that fills it.
            keys = {name: "value", f"{name} cv": "cv", "source": "source"}
            if _key_of(name) in _LENGTH_KEYS:
                keys |= {"unit": "unit", "length_type": "length_type"}
            for label, key in keys.items():
                yield line, cells["species"], cells["sex"], label, cells.get(key, "")
            continue
        for title, cell in zip(header.names[1:], row[1:], strict=True):
            name = row[0]
            if roles.squash(name) == "cv":
                # SS-DL (the Stock Synthesis Data-limited tool) gives two CVs of length, for young
                # fish and then for old. The second is used.
                name = "cv_length"
                cell = cell.rpartition(",")[2].strip() if "." in cell else cell
            if sex_of(title):
                yield line, "", title, name, cell
            elif title:
                is_species = not re.fullmatch(_LONG_TABLE_COLUMNS["value"], roles.squash(title))
                yield line, title if is_species else "", "", name, cell


def _reshaped(header: Header) -> Header:
    """Give a long or transposed table a row for each species and sex. Leave any other as it is."""
    positions = {
        roles.first_match(_LONG_TABLE_COLUMNS, roles.squash(name))
        or ("length_type" if types_in_column(name, header.peek(at)) else ""): at
        for at, name in enumerate(header.names)
    }
    labels = header.peek(positions.get("parameter", 0))
    # A row with one cell, or with the real header still below it, is a title.
    is_title = not any(header.names[1:]) or roles.positions_named(
        labels, _LONG_TABLE_COLUMNS["parameter"]
    )
    if is_title or "linf" not in map(_key_of, labels):
        return header
    rows: dict[tuple[str, str], dict[str, Any]] = {}
    for line, species, sex, name, cell in _listed_values(header, positions):
        if not (name and cell):
            continue
        row = rows.setdefault(
            (fold(species), fold(sex)), {"line": line, "species": species, "sex": sex}
        )
        # A leading space keeps a parameter named "species" or "sex" from clashing with those keys.
        earlier = row.setdefault(f" {name}", cell)
        if name == "source" and cell not in earlier:
            row[" source"] += f"; {cell}"
        elif name != "source" and cell != earlier:
            raise InputError.of("life_value_repeated", name=name, line=line)
    table = pd.DataFrame([*rows.values()] or {"line": []}).set_index("line").fillna("")
    table = table.loc[:, table.any()]
    return header.rebuilt([name.strip() for name in table], table)


def _find_table(sheet: Sheet, reading: Reading) -> Header | None:
    """Return the header of a table of life histories, in the usual shape."""
    for header in map(_reshaped, possible_headers(sheet, reading)):
        keys = {*map(_key_of, header.names)}
        if "scientific_name" in keys or ("linf" in keys and keys & {"k", "m_over_k"}):
            return header
    return None


def _assign_keys(header: Header) -> None:
    """Record each column's key in `header.roles`, and species columns in `header.more_columns`.

    Raise InputError if two columns have the same key, or if a CV of Linf is ambiguous.
    """
    positions = header.roles
    problems = Problems()
    for at, name in enumerate(header.names):
        key = _key_of(name)
        if (
            roles.role_named(name, is_usual=False).startswith("species")
            or roles.squash(name) == "name"
        ):
            header.more_columns[at] = "species"
        elif not key and types_in_column(name, header.peek(at)):
            key = "length_type"
        if key and positions.setdefault(key, at) != at:
            problems.say("life_columns_ambiguous", first=header.name(key), second=name, key=key)
    # A CV of Linf may be the uncertainty of the estimate or the variation among fish. Ask which if
    # "CV Linf" is the only parameter's CV, or if "CVLinf" stands beside other parameters' CVs.
    cvs = positions.keys() & {"linf cv", "cv_length"}
    has_other_cvs = any(key.endswith(" cv") for key in positions.keys() - cvs)
    key = "cv_length" if has_other_cvs else "linf cv"
    if cvs == {key} and roles.squash(header.name(key).replace("∞", "inf")) == "cvlinf":
        problems.say("cv_linf_unclear", name=header.name(key))
    problems.raise_any()


def _take_m_over_k(numbers: dict[str, float]) -> float | None:
    """Remove M/K from `numbers` in place, and use it to fill in a missing M or K.

    Return the ratio if the row has neither M nor K, and otherwise None. Raise InputError if all
    three are given and disagree by more than 10%.
    """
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
    numbers: dict[str, float], texts: dict[str, str], header: Header
) -> dict[str, dict[str, Any]]:
    """Return a row's values as the config takes them, each with its CV, unit and source."""
    unit = roles.unit_in(texts["unit"])
    if texts["unit"] and not unit:
        raise InputError.of("life_unit_unknown", text=texts["unit"])
    details: dict[str, Any] = {"source": texts["source"]} if texts["source"] else {}
    for key in ("assumed", "borrowed"):
        answer = roles.first_match(_ANSWERS, texts[key].casefold())
        if not answer:
            raise InputError.of("mark_unclear", name=key, mark=texts[key])
        if answer == "yes":
            details[key] = True
    values = {key: {"value": numbers[key]} | details for key in numbers if not key.endswith(" cv")}
    for key, value in values.items():
        if f"{key} cv" in numbers:
            value["cv"] = numbers[f"{key} cv"]
        if key in _LENGTH_KEYS:
            header_unit = roles.unit_in(header.name(key))
            if unit and header_unit and header_unit != unit:
                raise InputError.of("life_units_differ", unit=unit, header_unit=header_unit)
            if length_unit := header_unit or unit or roles.unit_in(header.name("linf")):
                value["unit"] = length_unit
    try:
        LifeHistoryValues.model_validate({key: values[key] for key in values if key != "lc"})
    except ValidationError as error:
        faults = describe(error, LifeHistoryValues)
        raise InputError(*(": ".join([*map(str, at), text]) for at, text in faults)) from None
    return values


def _life_row(line: int, cells: list[str], numbers: dict[str, float], header: Header) -> LifeRow:
    """Make one row from its `cells` by position and its `numbers` by key."""
    texts = {key: cells[header.roles[key]] if key in header.roles else "" for key in _TEXT_COLUMNS}
    named_types = map(roles.type_in, [texts["unit"], *map(header.name, _LENGTH_KEYS)])
    length_types = {*named_types, units.length_type_name(texts["length_type"])} - {""}
    if len(length_types) > 1:
        raise InputError.of("life_length_types_differ")
    m_over_k = _take_m_over_k(numbers)
    return LifeRow(
        line,
        [cells[at] for at in header.more_columns if cells[at]],
        _config_values(numbers, texts, header),
        "".join(length_types),
        texts["gear"],
        {key: texts[key] for key in ("scientific_name", "family") if texts[key]},
        sex_of(texts["sex"]),
        m_over_k,
    )


def _join_sexes(rows: list[LifeRow]) -> list[LifeRow]:
    """Merge each species' female and male rows into one row.

    Values that differ by sex are kept under "sexes". The main values, which models that pool the
    sexes use, are then the means of the two.
    """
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


def _read_rows(header: Header) -> list[LifeRow]:
    """Return the rows that hold any value."""
    table = header.cells()
    # A row of totals or means has its label in the first column that is used.
    table = table[~table[min([*header.more_columns, *header.roles.values()])].str.fullmatch(TOTAL)]
    numeric = {at: key for key, at in header.roles.items() if key in _NUMBER_COLUMNS}
    parser = Numbers(header.sheet, header.reading, (cell for at in numeric for cell in table[at]))
    numbers = pd.DataFrame(index=table.index)
    for at, key in numeric.items():
        numbers[key] = parser.column(
            Column.of(table[at]), header.name(key), table.index, signed=key in ("t0", "temperature")
        )
    table = table.mask(table.map(str.casefold).isin(MISSING), "")
    rows = []
    problems = Problems()
    for (line, *cells), (_, row) in zip(table.itertuples(), numbers.iterrows(), strict=True):
        with problems.gather(f"line {line}"):
            life = _life_row(line, cells, row.dropna().to_dict(), header)
            if life.values or life.m_over_k or "scientific_name" in life.taxon:
                rows.append(life)
    problems.raise_any()
    return _join_sexes(rows)


def read_life_table(path: Path, reading: Reading) -> tuple[list[LifeRow], list[str]]:
    """Return the rows that hold any value, and notes on how the columns were read."""
    sheets = open_file(path, reading, lambda sheet: 2 if _find_table(sheet, reading) else 0)
    tables = (_find_table(sheet, reading) for sheet in sheets) if isinstance(sheets, list) else ()
    headers = filter(None, tables)
    header = next(headers, None)
    if not header:
        raise InputError.of("no_life_header")
    # Sheets with no name are one text file under different separators.
    if others := header.sheet.name and [table.sheet.name for table in headers]:
        raise InputError.of("several_life_sheets", names=[header.sheet.name, *others])
    _assign_keys(header)
    rows = _read_rows(header)
    if not rows:
        raise InputError.of("no_life_rows")
    for life in rows:
        # A table of one life history needs no column of species.
        if not life.names and (len(rows) > 1 or header.more_columns):
            raise InputError(say("no_species_in_row").at(f"line {life.line}"))
    notes: list[str] = []
    if readings := [
        f"{header.name(key)} is read as {meaning}"
        for key, (pattern, meaning) in _AMBIGUOUS_NAMES.items()
        if re.fullmatch(pattern, roles.squash(header.name(key)))
    ]:
        notes.append(say("life_columns_read", file=path.name, readings=readings))
    if unused := [*filter(None, header.unused.values())]:
        notes.append(say("life_columns_unused", file=path.name, unused=unused))
    return rows, notes
