"""Find the type of a table's lengths, in a column under any name or in the lengths' own header."""

from __future__ import annotations

import re
from collections.abc import Iterable

from lbar import units
from lbar.ingest import roles, vocabulary
from lbar.ingest.numbers import MISSING

# In these columns FL is Florida, PT is Portugal, and Total is a sum.
_OF_OTHER_CODES = f"{vocabulary.SAMPLING}|^st$|flag|nation|region|provinc|county|catch|land"
_NAMES_A_MEASURE = "len|lngt|talla|longitud|longueur|comprimento|panjang|meas|medi|mesur"


def _is_a_type(cell: str) -> bool:
    """A variant, such as natural total length, is a type of its own."""
    is_variant = "length" in cell.casefold() and bool(type_in_name(cell))
    return is_variant or units.length_type_name(cell) in units.LENGTH_TYPES


def types_in_column(name: str, cells: Iterable[str]) -> set[str]:
    """Return the types of length that a column's cells state, if that is what it holds."""
    words = {cell for cell in cells if cell.casefold() not in MISSING}
    typed = {word for word in words if _is_a_type(word)}
    if 2 * len(typed) <= len(words) or roles.is_identifying(name):
        return set()
    key = roles.squash(name)
    is_spelt_out = any(re.search("(?i)^tl$|length|fork", word) for word in typed)
    # Single letters could be anything, such as true and false.
    is_plausible = min(map(len, words)) > 1 and not re.search(
        _OF_OTHER_CODES, key.replace("sampl", "")
    )
    if is_spelt_out or is_plausible or re.search(_NAMES_A_MEASURE, key):
        return {units.length_type_name(word) for word in typed}
    return set()


def type_in_name(name: str) -> str:
    """Return the type that the name of a column of lengths states, as in `Length (cm TL)`."""
    words = re.findall("[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name)
    types = {units.length_type_name(word) for word in words if len(word) > 1} & units.LENGTH_TYPES
    return types.pop() if len(types) == 1 else ""
