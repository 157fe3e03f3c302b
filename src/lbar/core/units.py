"""Units of length and of catch, and types of length."""

import math
import re
import unicodedata
from typing import Literal

LengthUnit = Literal["mm", "cm", "m", "in"]
WeightUnit = Literal["g", "kg", "lb"]
MILLIMETRES = {"mm": 1.0, "cm": 10.0, "m": 1000.0, "in": 25.4}
KILOGRAMS = {"g": 0.001, "kg": 1.0, "lb": 0.45359237}
_SIZE_OF_CATCH_WORD = KILOGRAMS | {"t": 1000.0, "fish": 1.0, "1000": 1e3, "million": 1e6}
UNIT_SPELLINGS = {
    "mm": "mm|mill?imet(?:er|re|ro)s?",
    "cm": "cm|[cs]entimet(?:er|re|ro)s?",
    "m": "m|met(?:er|re|ro)s?",
    "in": "in|inch(?:es)?|pulgadas?|polegadas?|pouces?|inci",
    "g": "g|grams?",
    "kg": "kgs?|kilograms?",
    "lb": "lbs?|pounds?",
}
# In English, Spanish, French, Portuguese and Indonesian.
TYPE_SPELLINGS = {
    "fork": "fork|horquilla|furcal?|fourche|cagak",
    "total": "totale?",
    "standard": "e?standard?|padrao|baku",
    "carapace": "carapac[ea]|caparazon|karapas",
}
_ABBREVIATIONS = {
    **dict.fromkeys(("fl", "lf", "lh", "cf", "f"), "fork"),
    **dict.fromkeys(("tl", "lt", "ct", "pt", "t", "tot"), "total"),
    **dict.fromkeys(("sl", "ls", "s"), "standard"),
    "cl": "carapace",
    "cfl": "curved fork",
    "pcl": "precaudal",
    "ljfl": "lower jaw fork",
}
LENGTH_TYPES = frozenset(_ABBREVIATIONS.values())
_LEADING_WORD_FOR_LENGTH = re.compile(
    r"^((longitud|talla|longueur|comprimento|panjang) )?(a la |de |a )?"
)


def _unaccented(text: str) -> str:
    return re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))


def length_factor(source: str, target: str) -> float:
    """Return the multiplier from unit `source` to unit `target`: 10 from "cm" to "mm"."""
    return MILLIMETRES[source] / MILLIMETRES[target]


def size_of_catch_unit(unit: str) -> float:
    """Return the size of a catch unit in kilograms or in fish, or NaN if the unit is unknown.

    Both "t" and "1000 fish" give 1000.
    """
    words = unit.split()
    # "1000" alone could mean fish or a weight.
    if not words or words[-1] in ("1000", "million"):
        return math.nan
    return math.prod(_SIZE_OF_CATCH_WORD.get(word, math.nan) for word in words)


def parse_unit(text: str) -> str | None:
    """Return the symbol of a length or weight unit ("Inches" gives "in"), or None if unknown."""
    word = _unaccented(text).strip().rstrip(".").casefold()
    return next((unit for unit, names in UNIT_SPELLINGS.items() if re.fullmatch(names, word)), None)


def length_type_name(text: str) -> str:
    """Return one spelling for a length type: 'FORK LENGTH', 'FL' and 'fork' all give 'fork'."""
    text = re.sub(r"(?i)[ _,(]+(in )?[cm]m\)?$", "", text)
    name = " ".join(text.casefold().replace("_", " ").split()).strip(".")
    name = re.sub(r" ?(length|len|lgth)$", "", name)
    name = name.replace(".", "") if len(name) < 6 else name
    word = _LEADING_WORD_FOR_LENGTH.sub("", _unaccented(name))
    kinds = (kind for kind, names in TYPE_SPELLINGS.items() if re.fullmatch(names, word))
    return _ABBREVIATIONS.get(name) or next(kinds, name)
