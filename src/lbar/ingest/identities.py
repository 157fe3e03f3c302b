"""Recognise the columns that name people or businesses, and keep their values from being shown.

A business is a vessel, a licence holder or a dealer, and a source that names any has confidential
data. A name can also slip into another column, such as the gear, when a row's cells are shifted.
"""

import functools
import re
from collections.abc import Callable, Collection, Iterable, Sequence

import numpy as np
import pandas as pd

from lbar.core.arrays import Bools
from lbar.ingest import dataset, roles
from lbar.ingest.containers.sheet import Column
from lbar.ingest.dataset import Dataset
from lbar.ingest.filters import fold, hidden
from lbar.ingest.numbers import MISSING

_WORD = re.compile(r"[^\W\d_]{2}")
_NOT_NAMES = {*MISSING, "unk", "unknown", "other", "not coded"}
_ERROR = re.compile(r"#[\w/]+[!?]|-?inf(inity)?", re.IGNORECASE)
# Column names that may hold personal names. They are too vague to forbid using the column, but its
# values are kept out of messages.
_PERSONAL = re.compile(
    "^(full|first|last|sur)?name$|^nom(bre|e)?$|master$|operator|crew|capita|patron|barco|buque"
    "|embarca|navire|bateau|pescador|pecheur|kapal|nakhoda|nelayan"
)


def is_personal(column: str) -> bool:
    """Return whether a column with this name may hold the names of people or vessels."""
    return roles.is_identifying(column) or bool(_PERSONAL.search(roles.squash(column)))


def quote(cell: str, header: Sequence[str]) -> str:
    """Quote a cell for a message, or return a placeholder if the cell could hold a name.

    `header` has the column names of the cell's table.
    """
    if any(map(is_personal, header)):
        # This is too short for a name, or for a licence number.
        is_safe = len(re.findall(r"[^\W\d]", cell)) < 3 and len(re.findall(r"\d", cell)) < 5
    else:
        n_known = sum(map(len, roles.candidates(header).values()))
        is_safe = n_known == len(header) or cell == cell.lower() or not _WORD.search(cell)
    is_safe |= fold(cell) in _NOT_NAMES or bool(_ERROR.fullmatch(cell))
    return repr(cell[:20]) if is_safe else "(text not shown, as it may be a name)"


def revealed(column: pd.Series, known: Iterable[str]) -> pd.Series:
    """Restore the values that `Shifts.conceal` hid, where they are among the `known` safe ones."""
    if not any(name.startswith("(not shown") for name in column.cat.categories):
        return column
    names = {hidden(name): name for name in known}
    return column.map(lambda name: names.get(name, name)).astype("str").astype("category")


def _odd_rows(names: Column, elsewhere: Collection[str]) -> Bools:
    """Return a mask of the rows whose cells may be shifted, judged by a column of names.

    A row is odd if its cell is blank, has no word, or holds a value from another column
    (`elsewhere`). Each sign counts only if under half of the rows show it.
    """
    has_word = names.each(_WORD.search, bool)
    is_from_elsewhere = has_word & names.each(elsewhere.__contains__, bool)
    signs = is_from_elsewhere, ~names.each(bool, bool), ~has_word
    return np.any([sign & (sign.mean() < 0.5) for sign in signs], axis=0)


class Shifts:
    """A finder of names that shifted cells have moved out of a table's `personal` columns.

    Those are the columns that name people or vessels. `elsewhere` holds values from the other
    columns.
    """

    def __init__(self, personal: Iterable[Column], elsewhere: Collection[str]) -> None:
        self.personal = [(names, _odd_rows(names, elsewhere)) for names in personal]

    def conceal(self, column: pd.Categorical, harmless: Collection[str]) -> pd.Categorical:
        """Return `column` with each value that may be a misplaced name replaced by a placeholder.

        A value is suspect if it occurs only on odd rows (see `_odd_rows`), or if a personal column
        has it too but never on the same row. Values in `harmless`, or on over half the rows, are
        kept.
        """
        values = list(column.categories)
        codes = column.codes
        count_by_value = functools.partial(np.bincount, codes, minlength=len(values))
        n_rows = count_by_value()
        is_suspect = np.zeros(len(values), bool)
        for names, is_odd in self.personal:
            name_codes = {name.casefold(): code for code, name in enumerate(names.values)}
            as_name = np.array([name_codes.get(value.casefold(), -1) for value in values])
            # A value that is in both columns of one row has not been shifted. For example, a
            # dealer's town may also be the fishing area.
            is_suspect |= (as_name >= 0) & (count_by_value(as_name[codes] == names.codes) == 0)
            is_suspect |= count_by_value(is_odd) == n_rows
        for at in np.flatnonzero(is_suspect & (2 * n_rows <= len(codes))):
            if _WORD.search(values[at]) and fold(values[at]) not in {*_NOT_NAMES, *harmless}:
                values[at] = hidden(values[at])
        merged = Column.of(values)
        return pd.Categorical.from_codes(merged.codes[codes], pd.Index(merged.values, dtype="str"))


# Patterns for a column's name, once its case, spaces and punctuation are removed. They are in order
# of preference for counting vessels: vessels, then licences or fishers, then dealers.
_BUSINESSES = (
    "vessel|vess?l?|vsl|boat|ship|hull|fv|barco|buque|embarcacion|embarcacao|navire|bateau|kapal"
    "|imo|mmsi|cfr|drvid|callsign|uscg|coastguard|matricula|immatriculation",
    "licen[cs]ee?|lic|permit|licencia|licenca|permiso?|fisher(man)?|captain|skipper|owner"
    "|harvester|pescador|pecheur|nelayan",
    "dealer|dlr|buyer|processor|comprador|acheteur|mareyeur",
)
_IDENTIFIER = (
    "id|identifier|name|nm|no|nr|num|number|nbr|code|cd|key|ref|reg|registration|holder|anon"
    "|official|permit|licen[cs]e|doc|nombre|nome?|nama|numero|codigo|kode"
)
_QUALIFIER = (
    f"{_IDENTIFIER}|fishing|fishery|commercial|research|survey|state|federal|fed|purchasing|fish"
    "|seafood|primary|unique|anonymous|anonymi[sz]ed|masked|vessel|boat|del?|d[aou]"
)


def _rank(name: str) -> int | None:
    """Return the place in _BUSINESSES of what a column names, or None if it names none."""
    key = roles.squash(name)
    for rank, words in enumerate(_BUSINESSES):
        is_plain = re.fullmatch(rf"({_QUALIFIER}){{0,3}}({words})({_IDENTIFIER}){{0,3}}\d?", key)
        # After an unknown prefix only long words count, since "lic" could be the end of "public".
        long_words = "|".join(word for word in words.split("|") if len(word) > 5)
        if is_plain or re.fullmatch(rf".+({long_words})({_IDENTIFIER}){{1,2}}\d?", key):
            return rank
    return None


def is_business(name: str) -> bool:
    """Return whether a column with this name identifies vessels, licences or dealers."""
    return _rank(name) is not None


def column_to_count(names: Sequence[str], first_cells: Callable[[int], list[str]]) -> int | None:
    """Return the position of the column by which to count vessels, or None if there is none.

    Licences, and then dealers, stand in where the vessels are absent or mostly blank.
    """
    n_filled = {
        at: sum(cell.casefold() not in MISSING for cell in first_cells(at))
        for at, name in enumerate(names)
        if is_business(name)
    }
    usable = [at for at in n_filled if 2 * n_filled[at] >= max(n_filled.values())]
    return min(usable, key=lambda at: _rank(names[at]) or 0, default=None)


def column_in_series(series: pd.DataFrame) -> str | None:
    """Return the column that tells a yearly table's rows apart by vessel, licence or dealer."""
    keys = [key for key in series if key.startswith((dataset.BY, dataset.SPARE))]
    names = [key.partition(":")[2] for key in keys]
    position = column_to_count(names, lambda at: series[keys[at]].astype(str).tolist())
    return None if position is None else keys[position]


def are_named_in(source: Dataset) -> bool:
    """Return whether a source names vessels, licences or dealers."""
    if source.lengths is not None and (source.lengths["vessel"] >= 0).any():
        return True
    if source.entries is not None and source.series is not None and source.lengths is None:
        # A column of catch may be headed "boat", beside one headed "shore".
        return column_in_series(source.series) is not None
    return any(map(is_business, source.aliases))
