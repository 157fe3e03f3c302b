"""Which rows belong to a stock."""

from __future__ import annotations

import hashlib
import re
import unicodedata

import numpy as np
import pandas as pd

from lbar.config.source import Filters
from lbar.core.arrays import Bools
from lbar.errors import InputError, Problems, suggest
from lbar.ingest import dataset, roles

_SPECIES = ("species", "species_code")
_COLUMNS = {
    "species": _SPECIES,
    "gear": ("gear", "gear_name"),
    "area": ("area", "subarea"),
    "sector": ("sector",),
    "sex": ("sex", "sex_name"),
}
# Other names by which `where` finds a role's column.
_SYNONYMS = {"fleet": "gear", "gender": "sex", "part": "partition"}
_SEX_LETTERS = {"f": "female", "m": "male", "u": "unsexed"}


def fold(text: str) -> str:
    """One spelling for a code, whatever its case, spacing, commas or leading zeros."""
    text = re.sub(
        r"\s*[;,]\s*", ", ", " ".join(unicodedata.normalize("NFC", text).casefold().split())
    )
    return str(int(match[1])) if (match := re.fullmatch(r"([0-9]{1,30})(\.0+)?", text)) else text


def hidden(text: str) -> str:
    """What stands for a value that may be somebody's name. A filter on the value still finds it."""
    return f"(not shown {hashlib.sha256(fold(text).encode()).hexdigest()[:8]})"


def present(column: pd.Series) -> list[str]:
    """The distinct values that occur, the commonest first, in one spelling each."""
    counts = column.value_counts()
    spellings: dict[str, str] = {}
    for name in counts.index[counts > 0]:
        spellings.setdefault(fold(name), name)
    return [name for key, name in spellings.items() if key]


def _matches(table: pd.DataFrame, columns: list[str], label: str, wanted: list[str]) -> Bools:
    problems, keep = Problems(), np.zeros(len(table), dtype=bool)
    for value in wanted:
        found = np.zeros(len(table), dtype=bool)
        for name in columns:
            key = _SEX_LETTERS.get(fold(value), value) if name == "sex_name" else value
            spellings = fold(key), hidden(key)
            is_wanted = np.array([fold(text) in spellings for text in table[name].cat.categories])
            found |= is_wanted[table[name].cat.codes.to_numpy()]
        if not found.any():
            choices = [text for name in columns for text in present(table[name])]
            problems.say(
                "filter_matches_nothing", label=label, value=value, near=suggest(value, choices)
            )
        keep |= found
    problems.raise_any()
    return keep


def role_of(key: str, aliases: dict[str, str]) -> str:
    """The role that a `where` filter's column has, if any."""
    return aliases.get(key, _SYNONYMS.get(key, key))


def _where_columns(table: pd.DataFrame, key: str, aliases: dict[str, str]) -> tuple[str, ...]:
    role = role_of(key, aliases)
    if dataset.EXTRA + key in table:
        return dataset.EXTRA + key, "species_code" if role == "species" else f"{role}_name"
    role = _SYNONYMS.get(key, key)
    return _COLUMNS.get(role, (role, f"{role}_name") if role == "partition" else ())


def tests_of(
    table: pd.DataFrame, filters: Filters, aliases: dict[str, str]
) -> dict[str, tuple[list[str], list[str]]]:
    """Each filter by its key, with those of its columns that the table has, and its values."""
    tests = {name: (columns, getattr(filters, name)) for name, columns in _COLUMNS.items()}
    for name, values in filters.where.items():
        tests[f"where.{name}"] = _where_columns(table, roles.squash(name), aliases), values
    return {
        label: ([name for name in columns if name in table], values)
        for label, (columns, values) in tests.items()
        if values
    }


def asked_for(table: pd.DataFrame, filters: Filters, aliases: dict[str, str]) -> Bools:
    """The rows marked unused that a filter names, by a value that no usable row has."""
    is_marked, named = (table["fault"] == dataset.SET_ASIDE).to_numpy(), np.zeros(len(table), bool)
    for label, (columns, values) in tests_of(table, filters, aliases).items():
        is_of_species = role_of(roles.squash(label.removeprefix("where.")), aliases) in _SPECIES
        for value in values if columns and is_marked.any() and not is_of_species else ():
            rows = _matches(table, columns, label, [value])
            named |= rows & (table["fault"][rows] != "").all()
    return named & is_marked


def select(
    table: pd.DataFrame, filters: Filters, aliases: dict[str, str], *, strict: bool
) -> Bools:
    """Rows that pass every filter. Unless `strict`, a filter on an absent column is skipped."""
    problems, keep = Problems(), np.ones(len(table), dtype=bool)
    for label, (columns, values) in tests_of(table, filters, aliases).items():
        with problems.gather():
            if columns:
                keep &= _matches(table, columns, label, values)
            elif strict:
                name = label.removeprefix("where.")
                hint = (
                    suggest(roles.squash(name), aliases)
                    if name != label
                    else (
                        f"Map it with `columns: {{{name}: NAME}}`, or filter each source by itself."
                    )
                )
                raise InputError.of("no_column_to_filter", name=name, hint=hint)
    problems.raise_any()
    if filters.years:
        keep &= ~(
            (table["year"] < filters.years[0]) | (table["year"] >= filters.years[1] + 1)
        ).to_numpy()
    return keep


def usable(table: pd.DataFrame, filters: Filters, aliases: dict[str, str]) -> Bools:
    """The rows that pass the filters and have no fault, or that they name."""
    is_sound = (table["fault"] == "").to_numpy() | asked_for(table, filters, aliases)
    return select(table, filters, aliases, strict=True) & is_sound


def other_spellings(table: pd.DataFrame, kept: pd.DataFrame) -> list[str]:
    """Names that share a species code with the kept rows, yet were not kept."""
    if "species" not in table or "species_code" not in table:
        return []
    codes = {fold(code) for code in present(kept["species_code"])}
    is_same = np.array([fold(code) in codes for code in table["species_code"].cat.categories])
    names = present(table["species"][is_same[table["species_code"].cat.codes.to_numpy()]])
    seen = {fold(name) for name in present(kept["species"])}
    return [name for name in names if fold(name) not in seen]


def chosen(role: str, filters: Filters, aliases: dict[str, str]) -> list[str]:
    """The values of a role that the analyst has listed, so that pooling them is deliberate."""
    listed = [*getattr(filters, role, [])]
    for name, values in filters.where.items():
        key = roles.squash(name)
        is_own = role_of(key, aliases).startswith(role) or (key, role) == ("fleetname", "gear")
        listed += values if is_own else []
    return listed


def names_species(filters: Filters, aliases: dict[str, str]) -> bool:
    return bool(chosen("species", filters, aliases))
