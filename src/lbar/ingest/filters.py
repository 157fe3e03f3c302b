"""Select the rows of a source's table that pass a stock's filters.

A filter lists the values wanted of a role (what a column holds, such as species or gear), or of any
column named under `where`. A squashed name has no case, accents, spaces or punctuation. `aliases`
maps the squashed name of each of the file's columns to its role, or to "". A row's `fault` is the
reason that it cannot be used, or "" if it can.
"""

import hashlib
import re
import unicodedata

import numpy as np
import pandas as pd

from lbar.config.source import Filters
from lbar.core.arrays import Bools
from lbar.errors import InputError, Problems, suggest
from lbar.ingest import dataset, roles

Aliases = dict[str, str]
# The columns in which each role's filter looks.
_COLUMNS = {
    "species": ("species", "species_code"),
    "gear": ("gear", "gear_name"),
    "area": ("area", "subarea"),
    "sector": ("sector",),
    "sex": ("sex", "sex_name"),
    "partition": ("partition", "partition_name"),
}
# Other names by which `where` finds a role's column.
_SYNONYMS = {"fleet": "gear", "gender": "sex", "part": "partition"}
_SEX_LETTERS = {"f": "female", "m": "male", "u": "unsexed"}


def fold(text: str) -> str:
    """Return one spelling for a code, whatever its case, spacing, commas or leading zeros."""
    text = " ".join(unicodedata.normalize("NFC", text).casefold().split())
    if match := re.fullmatch(r"0*([0-9]{1,30})(\.0+)?", text):
        return match[1]
    return re.sub(" ?[;,] ?", ", ", text)


def hidden(text: str) -> str:
    """Return a placeholder for a value that may be a person's name.

    The placeholder holds a hash of the value, so a filter on the value still finds its rows.
    """
    return f"(not shown {hashlib.sha256(fold(text).encode()).hexdigest()[:8]})"


def present(column: pd.Series) -> list[str]:
    """Return the distinct values that occur, the commonest first, in one spelling each."""
    counts = column.value_counts()
    spellings: dict[str, str] = {}
    for name in counts.index[counts > 0]:
        spellings.setdefault(fold(name), name)
    return [name for key, name in spellings.items() if key]


def _is_among(column: pd.Series, values: list[str]) -> Bools:
    """Return which rows of a category column have one of these values, in any spelling."""
    folded = {*map(fold, values)}
    return np.array([fold(text) in folded for text in column.cat.categories])[column.array.codes]


def _matches(table: pd.DataFrame, columns: list[str], label: str, value: str) -> Bools:
    """Return which rows have `value` in any of `columns`, and raise InputError if none does.

    `label` is the filter's config key, for the message.
    """
    matches = np.zeros(len(table), bool)
    for name in columns:
        wanted = _SEX_LETTERS.get(fold(value), value) if name == "sex_name" else value
        matches |= _is_among(table[name], [wanted, hidden(wanted)])
    if not matches.any():
        near = suggest(value, [text for name in columns for text in present(table[name])])
        raise InputError.of("filter_matches_nothing", label=label, value=value, near=near)
    return matches


def role_of(key: str, aliases: Aliases) -> str:
    """Return the role of the column that a `where` filter names. `key` is the squashed name.

    If the file has no such column, `key` is itself read as a role, so "fleet" gives "gear".
    """
    return aliases.get(key, _SYNONYMS.get(key, key))


def tests_of(
    table: pd.DataFrame, filters: Filters, aliases: Aliases
) -> dict[str, tuple[list[str], list[str]]]:
    """Map each filter's config key to the columns to look in and the values wanted.

    The list of columns is empty if the table has none that the filter could use.
    """
    tests = {role: (columns, getattr(filters, role, [])) for role, columns in _COLUMNS.items()}
    for name, values in filters.where.items():
        key = roles.squash(name)
        columns = _COLUMNS.get(_SYNONYMS.get(key, key), ())
        if dataset.EXTRA + key in table:
            role = role_of(key, aliases)
            columns = dataset.EXTRA + key, "species_code" if role == "species" else f"{role}_name"
        tests[f"where.{name}"] = columns, values
    return {
        label: ([name for name in columns if name in table], values)
        for label, (columns, values) in tests.items()
        if values
    }


def asked_for(table: pd.DataFrame, filters: Filters, aliases: Aliases) -> Bools:
    """Return the rows that the file marks as unused, but that a filter explicitly asks for.

    A filter asks for such rows by listing a value that no usable row has, such as a negative fleet
    number in Stock Synthesis. A filter on species never counts.
    """
    is_marked = (table["fault"] == dataset.SET_ASIDE).to_numpy()
    is_named = np.zeros_like(is_marked)
    for label, (columns, values) in tests_of(table, filters, aliases).items():
        role = role_of(roles.squash(label.removeprefix("where.")), aliases)
        if columns and is_marked.any() and role not in _COLUMNS["species"]:
            for value in values:
                rows = _matches(table, columns, label, value)
                if (table["fault"][rows] != "").all():
                    is_named |= rows
    return is_named & is_marked


def select(table: pd.DataFrame, filters: Filters, aliases: Aliases, *, strict: bool) -> Bools:
    """Return which rows pass every filter.

    A filter on a column that the table lacks is an error if `strict`, and is otherwise skipped.
    """
    problems = Problems()
    passes = np.ones(len(table), bool)
    for label, (columns, values) in tests_of(table, filters, aliases).items():
        if columns:
            matches = np.zeros_like(passes)
            for value in values:
                with problems.gather():
                    matches |= _matches(table, columns, label, value)
            passes &= matches
        elif strict:
            name = label.removeprefix("where.")
            hint = f"Map it with `columns: {{{name}: NAME}}`, or filter each source by itself."
            if name != label:
                hint = suggest(roles.squash(name), aliases)
            problems.say("no_column_to_filter", name=name, hint=hint)
    problems.raise_any()
    if filters.years:
        first, last = filters.years
        # A row with no year passes, to be counted as an impossible date.
        years = table["year"].to_numpy()
        passes[(years < first) | (years >= last + 1)] = False
    return passes


def usable(table: pd.DataFrame, filters: Filters, aliases: Aliases) -> Bools:
    """Return which rows pass the filters, and have no fault or are selected by `asked_for`."""
    is_sound = (table["fault"] == "").to_numpy() | asked_for(table, filters, aliases)
    return select(table, filters, aliases, strict=True) & is_sound


def other_spellings(table: pd.DataFrame, kept: pd.DataFrame) -> list[str]:
    """Return the species' names that share a code with the kept rows, yet were not kept."""
    if "species" not in table or "species_code" not in table:
        return []
    names = table["species"][_is_among(table["species_code"], present(kept["species_code"]))]
    return present(names[~_is_among(names, present(kept["species"]))])


def chosen(role: str, filters: Filters, aliases: Aliases) -> list[str]:
    """Return the values that the filters list for a role, directly or under `where`."""
    listed = list(getattr(filters, role, []))
    for name, values in filters.where.items():
        key = roles.squash(name)
        if role_of(key, aliases).startswith(role) or (key, role) == ("fleetname", "gear"):
            listed += values
    return listed


def names_species(filters: Filters, aliases: Aliases) -> bool:
    """Return whether the filters choose any species."""
    return bool(chosen("species", filters, aliases))
