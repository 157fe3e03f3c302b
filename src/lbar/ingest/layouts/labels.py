"""The labels of length classes, and what their frequencies are."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from lbar.arrays import Floats
from lbar.config.source import Reading
from lbar.errors import InputError

_NUMBER = r"[0-9]+(?:[.,][0-9]+)?(?:[eE]\+?0?[0-4])?"
_UNIT = r"(?: ?(?:mm|cm|in))?"
_SINGLE = re.compile(rf"(?:x|l|len|length|bin|cl|fl|tl)?[ _]?({_NUMBER}){_UNIT}", re.IGNORECASE)
_RANGE = re.compile(rf"({_NUMBER}) ?(?:-|\u2013|to|_|-<) ?({_NUMBER}){_UNIT}", re.IGNORECASE)
_INTERVAL = re.compile(r"[\[(]([0-9.]+)[,;] ?([0-9.]+)[\])]")
_OPEN_ENDED = re.compile(rf"{_NUMBER} ?\+|[<>\u2264\u2265]=? ?{_NUMBER}")
# Nobody measures more fish of one stock in a year; larger totals have been raised.
MOST_FISH_MEASURED = 500_000


def year_label(cell: str) -> int | None:
    match = re.fullmatch(r"(?:x|y|yr|year)?[ _]?((?:19|20)[0-9]{2})(?:\.0)?", cell, re.IGNORECASE)
    return int(match[1]) if match else None


def is_range(cell: str) -> bool:
    return bool(_RANGE.fullmatch(cell) or _INTERVAL.fullmatch(cell))


def is_label(cell: str) -> bool:
    return bool(_SINGLE.fullmatch(cell) or is_range(cell) or _OPEN_ENDED.fullmatch(cell))


def _ends(label: str) -> tuple[float, float]:
    if _OPEN_ENDED.fullmatch(label):
        raise InputError(
            f"The class {label!r} is open-ended, so its fish have no length. Give its range."
        )
    match = _SINGLE.fullmatch(label) or _RANGE.fullmatch(label) or _INTERVAL.fullmatch(label)
    try:
        numbers = [float(text.replace(",", ".")) for text in (match.groups() if match else [""])]
    except ValueError:
        raise InputError(
            f"{label[:20]!r} is not a length class. Use a number or a range such as 20-25."
        ) from None
    return numbers[0], numbers[1] if len(numbers) == 2 else np.nan


def _from_ranges(lower: Floats, upper: Floats) -> tuple[Floats, Floats, str]:
    distinct = np.unique(np.column_stack([lower, upper]), axis=0)
    gaps = distinct[1:, 0] - distinct[:-1, 1]
    if np.isnan(upper).any() or (upper < lower).any() or (gaps < -1e-9).any():
        raise InputError(
            "The length classes overlap, or mix ranges with single numbers. Correct them."
        )
    # Classes written 20-24, 25-29 each reach the next one's lower edge.
    gap = gaps.min() if len(gaps) and gaps.min() <= 1 + 1e-9 else 0.0
    width = np.round(upper - lower + gap, 9)
    return lower + width / 2, width, "ranges"


def class_step(labels: Floats) -> float | None:
    """The smallest step between labels, if all the others are multiples of it."""
    steps = np.diff(np.unique(labels))
    if not len(steps):
        return None
    multiples = steps / steps.min()
    return (
        round(float(steps.min()), 9)
        if np.allclose(multiples, multiples.round(), rtol=0, atol=1e-4)
        else None
    )


def from_numbers(labels: Floats, reading: Reading, hint: str = "") -> tuple[Floats, Floats, str]:
    """Midpoints, widths and a description. `hint` is what the column's name says they are."""
    known = labels[np.isfinite(labels)]
    kind = reading.labels or (
        "midpoint" if hint.startswith("mid") else "lower" if hint.startswith("lower") else ""
    )
    if kind == "exact":
        return labels, np.zeros(len(labels)), "exact lengths"
    width, is_whole = reading.bin_width or class_step(known), known % 1 == 0
    if width is None:
        raise InputError(
            "The length classes are not evenly spaced. Set `bin_width` (--bin-width), write them "
            "as ranges, or set `labels: exact`."
        )
    if not kind and is_whole.any() and not is_whole.all():
        raise InputError(
            f"The classes are {width:g} wide, so their labels could be lower edges or midpoints. "
            "Set `labels` (--labels) to lower or midpoint."
        )
    kind = kind or ("lower" if is_whole.all() else "midpoint")
    described = f"{'lower edges' if kind == 'lower' else 'midpoints'} of classes {width:g} wide"
    return labels + (width / 2 if kind == "lower" else 0), np.full(len(labels), width), described


def from_text(
    labels: Sequence[str], reading: Reading, hint: str = ""
) -> tuple[Floats, Floats, str]:
    lower, upper = np.array([_ends(label) for label in labels]).reshape(-1, 2).T
    return (
        from_numbers(lower, reading, hint) if np.isnan(upper).all() else _from_ranges(lower, upper)
    )


def kind_of_values(values: Floats, totals: Floats, name: str, reading: Reading) -> str:
    """Whether frequencies are counts, raised numbers or proportions. `totals` are by sample."""
    if reading.values:
        return reading.values
    totals = totals[totals > 0]
    is_whole = bool(np.allclose(values, values.round(), rtol=0, atol=1e-6))
    sums_to_one = bool(np.allclose(totals, 1, atol=0.03)) and not is_whole
    is_percent = bool(np.allclose(totals, 100, atol=1.5)) and not is_whole
    if sums_to_one or is_percent or re.match("prop|percent", name, re.IGNORECASE):
        return "proportions"
    is_raised = "raised" in name.casefold() or totals.max(initial=0) > MOST_FISH_MEASURED
    return "counts" if is_whole and not is_raised else "raised"
