"""The text of class labels: numbers, ranges, plus groups and the sexes' prefixes."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lbar.arrays import Bools, Floats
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
# What R, pandas and readr add to a name that they have met before.
_REPEAT = re.compile(r"(.*\d)(?:\.1|\.\.\.\d+)")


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


def class_columns(header: Sequence[str]) -> list[tuple[int, str, str]]:
    """Each class column's position, block and label.

    The block is f, m or u where the names say so. Otherwise it is "", or "2" where the classes
    start again, as they do for the second sex.
    """
    found: list[tuple[int, str, str]] = []
    names = [re.sub(r"(?<=\d)\.\.\.\d+$", "", cell) for cell in header]
    sexed = [match for name in names if (match := _SEXED.fullmatch(name))]
    # A lone F30 or M2 is some other column.
    letters = [match[1].casefold() for match in sexed]
    for at, name in enumerate(names):
        match = _SEXED.fullmatch(name)
        is_sexed = match is not None and letters.count(match[1].casefold()) >= 3
        block, label = (match[1].casefold(), match[2]) if match and is_sexed else ("", name)
        stem = _REPEAT.fullmatch(label)
        if is_label(label) or (stem and is_label(stem[1])):
            found.append((at, block, label))
    for block in {block for _, block, _ in found}:
        own = [i for i, one in enumerate(found) if one[1] == block]
        first, second = own[: len(own) // 2], own[len(own) // 2 :]
        pairs = list(zip(first, second, strict=False))
        is_twice = len(own) % 2 == 0 and len(own) >= 4
        if is_twice and all(found[j][2] in (found[i][2], f"{found[i][2]}.1") for i, j in pairs):
            for i, j in pairs:
                found[j] = found[j][0], f"{block}2", found[i][2]
    return [one for one in found if is_label(one[2])]


def _ends(label: str) -> tuple[float, float]:
    if label.casefold() in MISSING:
        return math.nan, math.nan
    patterns = (_SINGLE, _RANGE, _INTERVAL, _PLUS, _MINUS)
    match = next((match for one in patterns if (match := one.fullmatch(label))), None)
    try:
        texts = filter(None, match.groups()) if match else [""]
        numbers = [float(text.replace(",", ".")) for text in texts]
    except ValueError:
        raise InputError(
            f"{label[:20]!r} is not a length class. Use a number or a range such as 20-25."
        ) from None
    return numbers[0], numbers[1] if len(numbers) == 2 else math.nan


def parse(texts: Sequence[str]) -> Labels:
    lower, upper = np.array([_ends(text) for text in texts]).reshape(-1, 2).T.copy()
    is_plus, is_minus = (
        np.array([bool(pattern.fullmatch(text)) for text in texts], dtype=bool)
        for pattern in (_PLUS, _MINUS)
    )
    closed = np.flatnonzero(~is_plus & ~is_minus & np.isfinite(lower))
    if not (is_plus | is_minus).any():
        return Labels(lower, upper, is_plus)
    if len(edges := np.unique(lower[closed])) < 2:
        raise InputError("An open-ended class needs two others to show its width. Give its range.")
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
