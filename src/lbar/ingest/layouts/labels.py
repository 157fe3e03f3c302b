"""The text of class labels: numbers, ranges, plus groups and the sexes' prefixes."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from lbar.core.arrays import Bools, Floats
from lbar.errors import InputError
from lbar.ingest.numbers import MISSING

_NUMBER = r"[0-9]+(?:[.,][0-9]+)?(?:[eE]\+?0?[0-4])?"
_UNIT = r"(?: ?\(?(?:mm|cm|in)\)?)?"
_PREFIX = r"(?:x|l|len|length|length[ _.]?class|bin|cl|fl|tl|lt|talla)?[ _.]?"
_SINGLE = re.compile(rf"{_PREFIX}({_NUMBER}){_UNIT}", re.IGNORECASE)
_RANGE = re.compile(rf"({_NUMBER}) ?(?:-|\u2013|to|a|_|-<) ?({_NUMBER}){_UNIT}", re.IGNORECASE)
_INTERVAL = re.compile(r"[\[(]([0-9.]+)[,;] ?([0-9.]+)[\])]")
_PLUS = re.compile(
    rf"{_PREFIX}({_NUMBER}){_UNIT}[ _.]?(?:\+|plus|(?:and|&|or) (?:over|up|above|more)){_UNIT}"
    rf"|(?:\+|>=?|\u2265) ?({_NUMBER}){_UNIT}|[\[(]([0-9.]+)[,;] ?inf[\])]",
    re.IGNORECASE,
)
_MINUS = re.compile(rf"(?:<=?|\u2264) ?({_NUMBER}){_UNIT}", re.IGNORECASE)
_SEXED = re.compile(rf"([fmu])[ _.-]?({_NUMBER}.*)", re.IGNORECASE)
# What R and pandas add to a name that they have met before.
_REPEAT = re.compile(r"(.*\d)\.([12])")


@dataclass(frozen=True, eq=False)
class Labels:
    """`upper` is NaN for a single number. A plus group is as wide as the class below it."""

    lower: Floats
    upper: Floats
    is_plus: Bools

    @classmethod
    def of(cls, numbers: Floats, upper: Floats | None = None) -> Labels:
        upper = np.full(len(numbers), np.nan) if upper is None else upper
        return cls(numbers, upper, np.zeros(len(numbers), dtype=bool))

    def take(self, rows: np.ndarray) -> Labels:
        return Labels(self.lower[rows], self.upper[rows], self.is_plus[rows])


def is_span(cell: str) -> bool:
    """Whether a label is a range or is open-ended, and so cannot be one fish's length."""
    return any(pattern.fullmatch(cell) for pattern in (_RANGE, _INTERVAL, _PLUS, _MINUS))


def is_range(cell: str) -> bool:
    return bool(_RANGE.fullmatch(cell) or _INTERVAL.fullmatch(cell))


def is_label(cell: str) -> bool:
    return bool(_SINGLE.fullmatch(cell)) or is_span(cell)


def unit_of(label: str) -> str:
    return match[1] if (match := re.search(r"(mm|cm|in)\)?$", label.casefold())) else ""


def _without_repeats(names: list[str]) -> list[tuple[str, str]]:
    """Each label and its block: "", or "2" or "3" where the classes start again."""
    found, plain = [], [name.replace(",", ".").removesuffix(".0") for name in names]
    for at, name in enumerate(plain):
        stem, before = _REPEAT.fullmatch(name), plain[:at]
        if stem and stem[1] in before and f"{stem[1]}.1" in plain:
            found.append((names[before.index(stem[1])], str(int(stem[2]) + 1)))
        else:
            found.append((names[at], str(before.count(name) + 1) if name in before else ""))
    # Among classes a tenth wide, 20.1 is a class.
    is_twice = 4 * sum(bool(block) for _, block in found) > len(names) >= 4
    is_twice = is_twice and not any(name.endswith(".3") for name in plain)
    return found if is_twice else [(name, "") for name in names]


def class_columns(header: Sequence[str]) -> list[tuple[int, str, str]]:
    """Each class column's position, block and label.

    The block is f, m or u where the names say so, with a number where the classes start again.
    """
    # readr marks repeated names with their position.
    names = [re.sub(r"(?<=\d)\.\.\.\d+$", "", cell) for cell in header]
    matches = [_SEXED.fullmatch(name) for name in names]
    letters = [match[1].casefold() if match else "" for match in matches]
    blocks: dict[str, list[tuple[int, str]]] = {}
    for at, (name, match, letter) in enumerate(zip(names, matches, letters, strict=True)):
        # A lone F30 or M2 is some other column, and F-999 holds fish below the first class.
        is_sexed = match is not None and letters.count(letter) >= 3 and match[2] != "999"
        label = match[2] if match and is_sexed else name
        if is_label(label) or ((stem := _REPEAT.fullmatch(label)) and is_label(stem[1])):
            blocks.setdefault(letter if is_sexed else "", []).append((at, label))
    found = (
        (at, letter + number, label)
        for letter, own in blocks.items()
        for (at, _), (label, number) in zip(own, _without_repeats([n for _, n in own]), strict=True)
    )
    return sorted(one for one in found if is_label(one[2]))


def _ends(label: str, quote: Callable[[str], str]) -> tuple[float, float]:
    if label.casefold() in MISSING:
        return math.nan, math.nan
    patterns = (_SINGLE, _RANGE, _INTERVAL, _PLUS, _MINUS)
    match = next((match for one in patterns if (match := one.fullmatch(label))), None)
    try:
        texts = filter(None, match.groups()) if match else [""]
        numbers = [float(text.replace(",", ".")) for text in texts]
    except ValueError:
        raise InputError.of("not_a_class", label=quote(label[:20])) from None
    return numbers[0], numbers[1] if len(numbers) == 2 else math.nan


def parse(texts: Sequence[str], quote: Callable[[str], str] = repr) -> Labels:
    lower, upper = np.array([_ends(text, quote) for text in texts]).reshape(-1, 2).T.copy()
    is_plus, is_minus = (
        np.array([bool(pattern.fullmatch(text)) for text in texts], dtype=bool)
        for pattern in (_PLUS, _MINUS)
    )
    closed = np.flatnonzero(~is_plus & ~is_minus & np.isfinite(lower))
    if not (is_plus | is_minus).any():
        return Labels(lower, upper, is_plus)
    if len(edges := np.unique(lower[closed])) < 2:
        raise InputError.of("open_class_alone")
    for at in np.flatnonzero(is_plus | is_minus).tolist():
        if is_plus[at]:
            below = closed[lower[closed] <= lower[at]]
            near = below[lower[below].argmax()] if len(below) else closed[0]
            step = np.diff(edges)[max(np.searchsorted(edges, lower[near]) - 1, 0)]
            # ">38" after "38", or after "35-38", starts where that class ends.
            is_after = texts[at].startswith(">") and lower[at] in (lower[near], upper[near])
            if is_after and (lower[near] == edges[-1] or np.isfinite(upper[near])):
                lower[at] = lower[near] + step
        else:
            near = closed[lower[closed].argmin()]
            lower[at] = lower[near] - min(edges[1] - edges[0], lower[near])
        upper[at] = lower[at] + upper[near] - lower[near]
    return Labels(lower, upper, is_plus)
