"""Keep the columns that have no role as numbers, with what each could be, for `audit`."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from lbar.config.source import Reading
from lbar.core import units
from lbar.core.arrays import Floats
from lbar.ingest import dataset, roles
from lbar.ingest import roles as vocabulary
from lbar.ingest.containers.sheet import Column
from lbar.ingest.dataset import Dataset
from lbar.ingest.layouts import header as length_types
from lbar.ingest.layouts.header import Header
from lbar.ingest.numbers import MISSING, rough_numbers

MOST_COLUMNS, MOST_WORDS = 100, 60
_BLANKS = MISSING | {code.upper() for code in MISSING} | {"NaN", "None"}
_LATIN = "(?:us|a|is|ae|i|um|es|on|ps|x|o|er|as|ns|or|e|os|ys)"
_BINOMIAL = re.compile(rf"[A-Z][a-z]{{2,}}{_LATIN}[ _.][a-z]{{2,}}{_LATIN}")
_ONLY_LATIN = re.compile(r"(?:us|is|ae|ii|um|ua|ps)\b")
_OF_SIZE = re.compile(
    "small|medium|large|jumbo|juv.*|adult.*|(im)?matur.*|(sub|il)?legal|(under|over)sized?|recruit.*"
    "|[fmsl]|xl|(fe)?male"
)


def is_open(header: Header) -> bool:
    """A format's other columns are known not to matter, unless it has lost its species."""
    if header.format is None:
        return True
    return not header.format.is_closed and not {"species", "species_code"} & {*header.roles}


def positions(header: Header, taken: Collection[int] = ()) -> list[int]:
    """Fish weights are among them, since they may be all that a class has in place of a count."""
    used = {at for role, at in header.roles.items() if role != "weight"} | {*taken}
    last = max((at for at, name in enumerate(header.names) if name), default=0)
    free = [at for at in range(len(header.names)) if at not in used] if is_open(header) else []
    heads = ((at, header.peek(at)) for at in free[:MOST_COLUMNS])
    return [at for at, cells in heads if cells and (at <= last or all(cells))]


def _words(cells: Sequence[str] | np.ndarray) -> list[str]:
    distinct = {*cells} - _BLANKS
    return sorted(distinct) if len(distinct) <= MOST_WORDS else []


def _seems(name: str, words: list[str]) -> str:
    """What a column's values, or else its name, suggest that it is."""
    keys, key = [roles.squash(word) for word in words], roles.squash(name)
    is_sampling = re.search(f"{vocabulary.SAMPLING}|weight|wt", key)
    if words and all(units.parse_unit(word) in ("mm", "cm", "in") for word in words):
        return "" if is_sampling else "length_unit"
    if length_types.types_in_column(name, words):
        return "length_type"
    is_number = [bool(re.fullmatch(vocabulary.NUMBER_WORDS, one)) for one in keys]
    is_other = [bool(re.fullmatch(vocabulary.OTHER_MEASURES, one)) for one in keys]
    if any(is_number) and any(is_other) and sum(is_number) + sum(is_other) == len(keys):
        return "measure" if max(map(len, keys)) > 1 else ""
    if re.search(vocabulary.NOT_HINTS, key):
        return ""
    if words and all(map(_BINOMIAL.match, words)) and any(map(_ONLY_LATIN.search, words)):
        return "species"
    are_fish = [bool(re.search(vocabulary.FISH_NAMES, one)) for one in keys]
    if 2 * sum(are_fish) >= len(keys) > 0 and not is_sampling:
        return "species"
    if re.fullmatch(vocabulary.OTHER_NAMES["count"], key):
        return "count"
    return next((role for role, hint in vocabulary.HINTS.items() if re.search(hint, key)), "")


def suggested_role(header: Header, at: int) -> str:
    """Return the role that a column's name or first values suggest, or ""."""
    name = header.names[at]
    return "" if roles.is_identifying(name) else _seems(name, _words(header.peek(at)))


def _open_roles(header: Header, reading: Reading) -> set[str]:
    """The roles that no column has, and that the analyst has not set to null."""
    settled = {*reading.columns, *header.roles}
    stated = roles.stated(header.name("length"), "length") if "length" in header.roles else {}
    settled |= {f"length_{part}" for part in ("unit", "type") if stated.get(part)}
    settled |= {"length_type"} if reading.length_type else set()
    settled |= {"species"} if "species_code" in settled else set()
    found = {"species", "length_unit", "length_type", "expansion", "measure"} - settled
    if header.shape.startswith("years"):
        return found | {"sample"}
    # A column taken for the count by its name alone may prove to be the sample's size.
    return found if "count" in reading.columns else found | {"count"}


def suggestive(header: Header, reading: Reading, among: Sequence[int]) -> list[int]:
    """In a large file, the columns whose name or first values already suggest a role."""
    wanted = _open_roles(header, reading)
    return [at for at in among if suggested_role(header, at) in wanted]


def _hashes(values: Sequence[str] | np.ndarray) -> Floats:
    hashed = pd.util.hash_array(np.asarray(values, dtype=object), categorize=False)
    return (hashed >> np.uint64(12)).astype(float)


def _judge(name: str, column: Column, wanted: set[str]) -> tuple[Floats, list[str], str]:
    """A column as numbers, the roles that it could have, and the one that it seems to."""
    is_blank = np.fromiter(map(_BLANKS.__contains__, column.values), dtype=bool)
    numbers, rows = rough_numbers(column.values), np.bincount(column.codes, minlength=len(is_blank))
    is_numeric = rows[np.isfinite(numbers)].sum() > 0.5 * rows[~is_blank].sum()
    if roles.is_identifying(name):
        return _hashes(column.values), [], ""
    words = [] if is_numeric or len(column.values) > 3 * MOST_WORDS else _words(column.values)
    key, seems = roles.squash(name), _seems(name, words)
    if not is_numeric:
        spell = {"length_unit": units.parse_unit, "length_type": units.length_type_name}.get(seems)
        texts = [(spell or str.casefold)(text) or "" for text in column.values] if words else None
        numbers = np.where(is_blank, np.nan, _hashes(texts or column.values))
    could = {"sample", "length_unit", "species"}
    if is_numeric and (numbers[np.isfinite(numbers)] >= -1).all():
        could |= {"count", "expansion"}
    elif seems in ("count", "expansion"):
        seems = ""
    is_of_size = bool(words) and all(_OF_SIZE.fullmatch(roles.squash(word)) for word in words)
    if re.search(vocabulary.SIZE_RELATED, key) or is_of_size:
        could -= {"species", "expansion"}
    if re.search(vocabulary.SAMPLING, key):
        could -= {"species", "expansion", "sample"}
    return numbers, sorted(could & wanted), seems if seems in wanted else ""


def keep(
    table: pd.DataFrame,
    columns: dict[int, Column],
    header: Header,
    reading: Reading,
    found: Dataset,
) -> None:
    wanted = _open_roles(header, reading)
    for at, column in columns.items():
        name = header.names[at] or roles.unnamed(at)
        name = name if name not in found.could_be else f"{name} ({roles.unnamed(at)})"
        numbers, found.could_be[name], seems = _judge(name, column, wanted)
        table[dataset.SPARE + name] = numbers[column.codes]
        if seems and not (seems == "count" and "count" in header.roles):
            found.seems[name] = seems


def may_be_mixed(table: pd.DataFrame) -> bool:
    """Whether the lengths of one species fall into groups that some column might explain."""
    rows = table.iloc[:: max(len(table) // 20_000, 1)]
    rows = rows[rows["length"] > 0]
    keys = [name for name in rows if name.startswith(("species", dataset.EXTRA))]
    logs = np.log(rows["length"])
    logs = np.sort(logs - logs.groupby(dataset.group_numbers(rows, keys)).transform("median"))
    if len(logs) < 10 or not logs.var():
        return False
    # The share of the variance that the best cut explains is 0.64 for a normal distribution.
    below, sums = np.arange(1, len(logs)), np.cumsum(logs - logs.mean())[:-1]
    explained = (sums**2 / (below * (len(logs) - below))).max() / logs.var()
    return bool(explained > 0.72 or (np.abs(logs) > np.log(6)).mean() > 0.005)
