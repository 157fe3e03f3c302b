"""Read the text that names a length class, such as 20, 20-24, [20,25), 40+ or f20.

That text is the class's label. This file turns labels into numbers, and `classes` decides whether
the numbers are edges or midpoints.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from lbar.errors import InputError
from lbar.ingest.numbers import MISSING

_NUMBER = r"([0-9]+(?:[.,][0-9]+)?(?:e\+?0?[0-4])?)"
# In an interval such as [20,25), a comma is no decimal mark.
_BOUND = r"([0-9]+\.?[0-9]*|\.[0-9]+)"
_UNIT = r"(?: ?\(?(?:mm|cm|in)\)?)?"
_SINGLE = rf"(?:x|l|len|length|length[ _.]?class|bin|cl|fl|tl|lt|talla)?[ _.]?{_NUMBER}{_UNIT}"
_RANGE = rf"{_NUMBER} ?(?:-|\u2013|to|a|_|-<) ?{_NUMBER}{_UNIT}|[\[(]{_BOUND}[,;] ?{_BOUND}[\])]"
_PLUS_GROUP = (
    rf"{_SINGLE}[ _.]?(?:\+|plus|(?:and|&|or) (?:over|up|above|more)){_UNIT}"
    rf"|(?:\+|>=?|\u2265) ?{_NUMBER}{_UNIT}|[\[(]{_BOUND}[,;] ?inf[\])]"
)
_OPEN_ENDED = rf"{_PLUS_GROUP}|(?:<=?|\u2264) ?{_NUMBER}{_UNIT}"
_LABEL = f"{_SINGLE}|{_RANGE}|{_OPEN_ENDED}"
# R and pandas add .1 or .2 to a column name that they have met before.
_REPEAT_SUFFIX = r"(?<=\d)\.[12]$"
# A lone F30 or M2 is some other column, and no class of females or males.
FEWEST_SEXED_CLASSES = 3


def _fits(pattern: str, cell: str) -> bool:
    return bool(re.fullmatch(pattern, cell.lower()))


def is_label(cell: str) -> bool:
    return _fits(_LABEL, cell)


def is_range(cell: str) -> bool:
    return _fits(_RANGE, cell)


def is_span(cell: str) -> bool:
    """Return whether a label is a range or is open-ended, and so cannot be one fish's length."""
    return is_range(cell) or _fits(_OPEN_ENDED, cell)


def unit_of(label: str) -> str:
    """Return the unit at the end of a label, or ""."""
    return "".join(re.findall(r"(mm|cm|in)\)?$", label.lower()))


def _number_blocks(sex: str, names: dict[int, str]) -> list[tuple[int, str, str]]:
    """Return the position, block and label of one sex's columns, from their names by position."""
    plain = [name.replace(",", ".").removesuffix(".0") for name in names.values()]
    stems: list[str] = []
    columns = []
    for at, name in zip(names, plain, strict=True):
        stem = re.sub(_REPEAT_SUFFIX, "", name)
        stem = stem if stem in stems and f"{stem}.1" in plain else name
        stems.append(stem)
        columns.append((at, f"{sex}{stems.count(stem)}", [*names.values()][stems.index(stem)]))
    many_repeat = len(stems) >= 4 and len({*stems}) < 0.75 * len(stems)
    # Among classes a tenth wide, 20.1 is a class of its own, and then 20.3 is there too.
    if many_repeat and not any(name.endswith(".3") for name in plain):
        return columns
    return [(at, f"{sex}1", name) for at, name in names.items()]


def class_columns(header: Sequence[str]) -> list[tuple[int, str, str]]:
    """Return the position, block and label of each column that is headed by a length class.

    A block is one run through the classes. Blocks are numbered from 1, after the letter f, m or u
    where the names give a sex: the columns `f20, f22, m20, m22` are in the blocks f1 and m1.
    """
    # readr marks repeated names with their position, as in 20...5.
    names = [re.sub(r"(?<=\d)\.\.\.\d+$", "", cell) for cell in header]
    matches = [re.fullmatch(r"(?i)([fmu])[ _.-]?([0-9].*)", name) for name in names]
    letters = [match[1].lower() for match in matches if match]
    by_sex = defaultdict[str, dict[int, str]](dict)
    for at, match in enumerate(matches):
        sex, label = "", names[at]
        # F-999 holds the fish below the first class.
        if match and letters.count(match[1].lower()) >= FEWEST_SEXED_CLASSES and match[2] != "999":
            sex, label = match.groups()
        if is_label(re.sub(_REPEAT_SUFFIX, "", label)):
            by_sex[sex.lower()][at] = label
    columns = (column for sex in by_sex for column in _number_blocks(sex, by_sex[sex]))
    return sorted(column for column in columns if is_label(column[2]))


def _ends(label: str, quote: Callable[[str], str]) -> list[float]:
    """Return a label's first and second number, with NaN for those that it lacks."""
    numbers = []
    if match := re.fullmatch(_LABEL, label.lower()):
        numbers = [float(text.replace(",", ".")) for text in match.groups() if text]
    elif label.casefold() not in MISSING:
        raise InputError.of("not_a_class", label=quote(label[:20]))
    return [*numbers, np.nan, np.nan][:2]


def parse(labels: Sequence[str], quote: Callable[[str], str] = repr) -> pd.DataFrame:
    """Return each label's first number (`length`), any second one (`upper`) and `is_plus_group`.

    An open-ended class is made as wide as its neighbour. `quote` gives a cell as messages show it.
    """
    lower, upper = np.array([_ends(label, quote) for label in labels]).T
    is_plus = [_fits(_PLUS_GROUP, label) for label in labels]
    is_open = np.array([_fits(_OPEN_ENDED, label) for label in labels])
    is_closed = ~is_open & np.isfinite(lower)
    starts, first = np.unique(lower[is_closed], return_index=True)
    ends = upper[is_closed][first]
    for at in np.flatnonzero(is_open).tolist():
        if len(starts) < 2:
            raise InputError.of("open_class_alone")
        neighbour = (starts[1:] <= lower[at]).sum() if is_plus[at] else 0
        start, end = starts[neighbour], ends[neighbour]
        step = np.diff(starts)[max(neighbour - 1, 0)]
        # ">38" after a last class "38", or after "35-38", starts where that class ends.
        follows = labels[at].startswith(">") and lower[at] in (start, end)
        if not is_plus[at]:
            lower[at] = max(start - step, 0)
        elif follows and (start == starts[-1] or np.isfinite(end)):
            lower[at] = start + step
        upper[at] = lower[at] + end - start
    return pd.DataFrame({"length": lower, "upper": upper, "is_plus_group": is_plus})
