"""Keep people's and vessels' names from being shown, even when they slip out of their column."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Sequence

import numpy as np
import pandas as pd

from lbar.arrays import Bools
from lbar.ingest import roles
from lbar.ingest.containers.sheet import Column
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
