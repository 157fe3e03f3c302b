"""Keep people's and vessels' names from being shown, even when they slip out of their column.

Recognise the columns that name vessels, licences or dealers, whose data are confidential.
"""

from __future__ import annotations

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
# Too vague to forbid a column's use, but enough to be careful of its values.
_PERSONAL = re.compile(
    "^(full|first|last|sur)?name$|^nom(bre|e)?$|master$|operator|crew|capita|patron|barco|buque"
    "|embarca|navire|bateau|pescador|pecheur|kapal|nakhoda|nelayan"
)


def is_personal(column: str) -> bool:
    return roles.is_identifying(column) or bool(_PERSONAL.search(roles.squash(column)))


def quote(cell: str, header: Sequence[str]) -> str:
    """A misplaced cell for a message, unless a column of its table could have put a name there."""
    if any(map(is_personal, header)):
        is_safe = len(re.findall(r"[^\W\d]", cell)) < 3 and len(re.findall(r"\d", cell)) < 5
    else:
        known = sum(map(len, roles.candidates(header).values()))
        is_safe = known == len(header) or cell == cell.lower() or not _WORD.search(cell)
    is_safe |= fold(cell) in _NOT_NAMES or bool(_ERROR.fullmatch(cell))
    return repr(cell[:20]) if is_safe else "(text not shown, as it may be a name)"


def revealed(column: pd.Series, known: Iterable[str]) -> pd.Series:
    """With the hidden values that are among those known to be no names."""
    if not any(name.startswith("(not shown") for name in column.cat.categories):
        return column
    names = {hidden(name): name for name in known}
    return column.map(lambda name: names.get(name, name)).astype("str").astype("category")


class Shifts:
    """A table's personal columns, and the rows on which each holds what it otherwise does not."""

    def __init__(self, personal: Iterable[Column], elsewhere: Collection[str]) -> None:
        self.personal = [(names, self._odd_rows(names, elsewhere)) for names in personal]

    @staticmethod
    def _odd_rows(names: Column, elsewhere: Collection[str]) -> Bools:
        is_worded = names.each(_WORD.search, bool)
        signs = names.each(elsewhere.__contains__, bool) & is_worded, ~names.each(bool, bool)
        return np.any([sign & (sign.mean() < 0.5) for sign in (*signs, ~is_worded)], axis=0)

    def conceal(self, column: pd.Categorical, spared: Collection[str] = ()) -> pd.Categorical:
        """Hide each rare value that is found only on such rows, or is a name on other rows."""
        values, codes = list(column.categories), column.codes
        rows, is_suspect = np.bincount(codes, minlength=len(values)), np.zeros(len(values), bool)
        for names, is_odd in self.personal:
            place = {name.casefold(): at for at, name in enumerate(names.values)}
            twin = np.array([place.get(value.casefold(), -1) for value in values])
            # A dealer's town is rightly also the area, and then the two are on the same rows.
            together = np.bincount(codes, twin[codes] == names.codes, len(values))
            is_suspect |= (twin >= 0) & (together == 0)
            is_suspect |= np.bincount(codes, is_odd, len(values)) == rows
        for at in np.flatnonzero(is_suspect & (2 * rows <= len(codes))):
            if _WORD.search(text := values[at]) and fold(text) not in {*_NOT_NAMES, *spared}:
                values[at] = hidden(text)
        merged, distinct = pd.factorize(np.array(values, dtype=object))
        return pd.Categorical.from_codes(merged[codes], pd.Index(distinct, dtype="str"))


# Patterns on a name with its case, spaces and punctuation removed, from the best to count by.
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
        # After an agency's own prefix, a short word could be the end of another, as in "public".
        long_words = "|".join(word for word in words.split("|") if len(word) > 5)
        if is_plain or re.fullmatch(rf".+({long_words})({_IDENTIFIER}){{1,2}}\d?", key):
            return rank
    return None


def is_business(name: str) -> bool:
    return _rank(name) is not None


def column_to_count(names: Sequence[str], first_cells: Callable[[int], list[str]]) -> int | None:
    """Return the position of the column by which to count vessels, or None if there is none.

    Licences, and then dealers, stand in where the vessels are absent or mostly blank.
    """
    candidates = []
    for position, name in enumerate(names):
        rank = _rank(name)
        if rank is not None:
            cells = [cell for cell in first_cells(position) if cell.casefold() not in MISSING]
            candidates.append((rank, position, len(cells)))
    most_filled = max((filled for *_, filled in candidates), default=0)
    usable = [(rank, position) for rank, position, n in candidates if 2 * n >= most_filled]
    return min(usable)[1] if usable else None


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
