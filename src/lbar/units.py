"""Units and types of length."""

from __future__ import annotations

import re
from typing import Literal

LengthUnit = Literal["mm", "cm", "m", "in"]
WeightUnit = Literal["g", "kg", "lb"]
MILLIMETRES = {"mm": 1.0, "cm": 10.0, "m": 1000.0, "in": 25.4}
KILOGRAMS = {"g": 0.001, "kg": 1.0, "lb": 0.45359237}
UNIT_SPELLINGS = {
    "mm": "mm|millimet(?:er|re)s?",
    "cm": "cm|centimet(?:er|re)s?",
    "m": "m|met(?:er|re)s?",
    "in": "in|inch(?:es)?",
    "g": "g|grams?",
    "kg": "kgs?|kilograms?",
    "lb": "lbs?|pounds?",
}
_ABBREVIATIONS = {
    "fl": "fork",
    "tl": "total",
    "sl": "standard",
    "cl": "carapace",
    "cfl": "curved fork",
    "pcl": "precaudal",
}


def length_factor(source: str, target: str) -> float:
    return MILLIMETRES[source] / MILLIMETRES[target]


def parse_unit(text: str) -> str | None:
    word = text.strip().rstrip(".").casefold()
    return next((unit for unit, names in UNIT_SPELLINGS.items() if re.fullmatch(names, word)), None)


def length_type_name(text: str) -> str:
    """One spelling for a length type: 'FORK LENGTH', 'FL' and 'fork' all give 'fork'."""
    name = " ".join(text.casefold().replace("_", " ").split()).removesuffix("length").strip()
    return _ABBREVIATIONS.get(name, name)
