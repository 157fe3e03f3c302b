"""Keep the columns that have no role, so that each stock's rows can be checked against them.

A role is what a column holds. An unused column may hold counts, raising factors, species or units
under a name that lbar does not know. Each is kept as numbers, with text replaced by hashes. Beside
it are kept the roles that its values do not rule out (`could_be`), and any one role that its name
or values suggest (`seems`). `lbar.data.hidden_groups` then asks the analyst about the column if it
would change a stock's mean lengths. Here, `at` is a column's position.
"""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from lbar.core import units
from lbar.core.arrays import Floats
from lbar.ingest import dataset, roles
from lbar.ingest.containers.sheet import Column
from lbar.ingest.layouts.header import AGES, SEARCHED_COLUMNS, Header, types_in_column
from lbar.ingest.layouts.rows import Rows
from lbar.ingest.numbers import MISSING, rough_numbers

# A column with more distinct values than this holds no codes for species, units or the like.
MOST_WORDS = 60
# Splitting a normal distribution in two explains at most 0.64 of its variance. A split that
# explains more than this share suggests a mixture of groups.
MIXTURE_SHARE = 0.72
_BLANKS = {*MISSING, *map(str.upper, MISSING), "NaN", "None"}
_LATIN_ENDING = "(?:us|a|is|ae|i|um|es|on|ps|x|o|er|as|ns|or|e|os|ys)"
_BINOMIAL = re.compile(rf"[A-Z][a-z]{{2,}}{_LATIN_ENDING}[ _.][a-z]{{2,}}{_LATIN_ENDING}")
_SURELY_LATIN = re.compile(r"(?:us|is|ae|ii|um|ua|ps)\b")
# Cell values that naturally vary with a fish's size, such as market grades and sexes.
_OF_SIZE = (
    "small|medium|large|jumbo|juv.*|adult.*|(im)?matur.*|(sub|il)?legal|(under|over)sized?|recruit.*"
    "|[fmsl]|xl|(fe)?male"
)


def positions(header: Header) -> list[int]:
    """Return the unused columns that are worth checking."""
    # A known format's other columns do not matter, unless its column of species is missing.
    has_species = header.roles.keys() & {"species", "species_code"}
    if header.format and (header.format.is_closed or has_species):
        return []
    free = [*header.unused][:SEARCHED_COLUMNS]
    # Fish weights are checked too, since a tally may give each class's weight in place of a count.
    if "weight" in header.roles and header.shape != AGES:
        free = sorted([*free, header.roles["weight"]])
    # To the right of the last named column, a column with blank cells is taken for notes.
    return [
        at for at in free if header.peek(at) and (any(header.names[at:]) or all(header.peek(at)))
    ]


def open_roles(header: Header) -> set[str]:
    """Return the roles that an unused column might fill: those neither taken nor set to null."""
    reading = header.reading
    settled = header.settled_roles
    if roles.unit_in(header.length_name):
        settled.add("length_unit")
    if roles.type_in(header.length_name) or reading.length_type:
        settled.add("length_type")
    if "species_code" in settled:
        settled.add("species")
    # A "measure" says whether a row holds numbers of fish or something else, such as their weight.
    wanted = {"species", "length_unit", "length_type", "expansion", "measure"} - settled
    if header.is_wide:
        return wanted | {"sample"}
    # A column taken for the count by its name alone may prove to be the sample's size.
    return wanted if "count" in reading.columns else wanted | {"count"}


def is_coded(header: Header, at: int) -> bool:
    """Return whether a column's first cells have few enough values to be codes."""
    return len({*header.peek(at)}) <= MOST_WORDS


def _words(cells: Iterable[str]) -> set[str]:
    """Return a column's distinct values, or none if they are too many to be codes."""
    distinct = {*cells} - _BLANKS
    return distinct if len(distinct) <= MOST_WORDS else set()


def _share_matching(pattern: str, words: set[str]) -> float:
    return len(roles.positions_named(words, pattern)) / max(len(words), 1)


def _seeming_role(name: str, words: set[str]) -> str:
    """Return the role that a column's distinct values or its name suggest, or ""."""
    key = roles.squash(name)
    is_of_sampling = re.search(f"{roles.SAMPLING}|weight|wt", key)
    if words and {*map(units.parse_unit, words)} <= {"mm", "cm", "in"}:
        return "" if is_of_sampling else "length_unit"
    if types_in_column(name, words):
        return "length_type"
    are_measures = _share_matching(f"{roles.NUMBER_WORDS}|{roles.OTHER_MEASURES}", words) == 1
    if are_measures and 0 < _share_matching(roles.NUMBER_WORDS, words) < 1:
        # Single letters could be anything.
        return "measure" if _share_matching("..+", words) else ""
    if re.search(roles.NOT_HINTS, key):
        return ""
    are_latin = all(map(_BINOMIAL.match, words)) and any(map(_SURELY_LATIN.search, words))
    are_fish = _share_matching(f".*(?:{roles.FISH_NAMES}).*", words) >= 0.5
    if are_latin or (are_fish and not is_of_sampling):
        return "species"
    if re.fullmatch(roles.OTHER_NAMES["count"], key):
        return "count"
    return next((role for role, hint in roles.HINTS.items() if re.search(hint, key)), "")


def suggested_role(header: Header, at: int) -> str:
    """Return the role that a column's name or first values suggest, or ""."""
    name = header.names[at]
    return "" if roles.is_identifying(name) else _seeming_role(name, _words(header.peek(at)))


def _anonymous_numbers(texts: Sequence[str] | np.ndarray) -> Floats:
    hashes = pd.util.hash_array(np.asarray(texts, dtype=object), categorize=False)
    # A float holds 52 bits of the hash exactly.
    return (hashes >> 12).astype(float)


def _judge(name: str, column: Column) -> tuple[Floats, set[str], str]:
    """Return a number for each distinct cell, the column's possible roles, and its likely role.

    Text is replaced by hashes. The likely role is "" if nothing suggests one.
    """
    if roles.is_identifying(name):
        return _anonymous_numbers(column.values), set(), ""
    numbers = rough_numbers(column.values)
    is_blank = np.array([cell in _BLANKS for cell in column.values])
    is_numeric = np.isfinite(numbers)[column.codes].sum() > 0.5 * (~is_blank)[column.codes].sum()
    words = set() if is_numeric or len(numbers) > 3 * MOST_WORDS else _words(column.values)
    seems = _seeming_role(name, words)
    if not is_numeric:
        spell = {"length_unit": units.parse_unit, "length_type": units.length_type_name}.get(seems)
        texts = (
            [(spell or str.casefold)(cell) or "" for cell in column.values]
            if words
            else column.values
        )
        numbers = np.where(is_blank, np.nan, _anonymous_numbers(texts))
    could_be = {"sample", "length_unit", "species"}
    if is_numeric and not (numbers < -1).any():
        could_be |= {"count", "expansion"}
    elif seems in ("count", "expansion"):
        seems = ""
    if re.search(roles.SIZE_RELATED, roles.squash(name)) or _share_matching(_OF_SIZE, words) == 1:
        could_be -= {"species", "expansion"}
    if re.search(roles.SAMPLING, roles.squash(name)):
        could_be -= {"species", "expansion", "sample"}
    return numbers, could_be, seems


def keep(rows: Rows) -> None:
    """Add the unused columns to `rows.table`, and fill in the source's `could_be` and `seems`."""
    source = rows.source
    wanted = open_roles(rows.header)
    for at, column in rows.spare.items():
        name = rows.header.shown_names[at]
        if name in source.could_be:
            name += f" ({roles.unnamed(at)})"
        numbers, could_be, seems = _judge(name, column)
        rows.table[dataset.SPARE + name] = numbers[column.codes]
        source.could_be[name] = sorted(could_be & wanted)
        if seems in wanted and seems not in rows:
            source.seems[name] = seems


def may_be_mixed(table: pd.DataFrame) -> bool:
    """Return whether a species' lengths fall into groups that some column might explain."""
    rows = table.iloc[:: max(len(table) // 20_000, 1)]
    rows = rows[rows["length"] > 0]
    keys = [name for name in rows if name.startswith(("species", dataset.EXTRA))]
    logs = np.log(rows["length"])
    logs = np.sort(logs - logs.groupby(dataset.group_numbers(rows, keys)).transform("median"))
    if len(logs) < 10 or not logs.var():
        return False
    # Find the variance between the two groups for every way of splitting the sorted log lengths.
    below = np.arange(1, len(logs))
    variance_between = np.cumsum(logs - logs.mean())[:-1] ** 2 / (below * (len(logs) - below))
    # A few lengths that are six times too long or too short may be in another unit.
    has_outliers = (np.abs(logs) > np.log(6)).mean() > 0.005
    return has_outliers or variance_between.max() > MIXTURE_SHARE * logs.var()
