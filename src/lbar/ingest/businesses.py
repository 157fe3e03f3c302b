"""Recognise the columns that name vessels, licences or dealers, whose data are confidential."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence

import pandas as pd

from lbar.ingest import dataset, roles
from lbar.ingest.dataset import Dataset
from lbar.ingest.numbers import MISSING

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
