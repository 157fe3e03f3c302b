"""Work out the length class that each label stands for: its midpoint and its width.

A label is the text that names a class, such as 20, 20-24, [20,25), 40+ or f20. A label that is a
single number has a kind: "lower" or "upper" for an edge of the class, "midpoint", or "exact" for
the length of individual fish. Settings and column names may state the kind and the width. Otherwise
they are inferred from the steps, which are the differences between successive labels. A species,
gear or year may have classes of its own.

An array named `fish` holds the number of fish measured at each label. A question is an error that
asks the analyst for a setting. It is raised only for a stock that uses the rows concerned.
"""

import itertools
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lbar.config.source import Reading
from lbar.core.arrays import Bools, Floats, Ints
from lbar.core.messages import NO_MESSAGE, Message, joined, say
from lbar.errors import InputError
from lbar.ingest.dataset import ASK, EXTRA, WARN, group_numbers, remark
from lbar.ingest.numbers import MISSING
from lbar.ingest.roles import CATEGORIES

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
# Names such as F30 or M2 are classes of females or males only if this many share the letter.
FEWEST_SEXED_CLASSES = 3
# Next to a class with this many fish, a missing label is unlikely to be just an empty class.
WELL_FILLED = 3
# Labels that break the even spacing of the rest are taken for typing errors ("slips") if they are
# at most these shares of the labels and of the fish.
MOST_ODD_LABELS = 0.2
MOST_ODD_FISH = 0.1
# If a plus group (an open-ended top class) holds more than this share of the fish, the mean length
# depends too much on its assumed width, so the analyst is asked.
MOST_IN_PLUS_GROUP = 0.25
_KIND_NAMES = {"lower": "lower edges", "midpoint": "midpoints", "upper": "upper edges"}
# How far the midpoint lies above each kind of label, in class widths.
_TO_MIDPOINT = {"lower": 0.5, "midpoint": 0.0, "upper": -0.5}
_SPECIES_KEYS = ("species", "species_code", "length_type", "length_unit")


def _fits(pattern: str, cell: str) -> bool:
    return bool(re.fullmatch(pattern, cell.lower()))


def is_label(cell: str) -> bool:
    return _fits(_LABEL, cell)


def is_range(cell: str) -> bool:
    return _fits(_RANGE, cell)


def is_span(cell: str) -> bool:
    """Return whether a label is a range or is open-ended, and so cannot be one fish's length."""
    return is_range(cell) or _fits(_OPEN_ENDED, cell)


def _number_blocks(sex: str, names: dict[int, str]) -> list[tuple[int, str, str]]:
    """Return the position, block and label of one sex's columns, from their names by position.

    A block is one run through the classes, named by the sex's letter and a number. If the names are
    20, 22, 20.1, 22.1, the last two repeat the classes 20 and 22, and form block 2.
    """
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
    return sorted(
        column
        for sex in by_sex
        for column in _number_blocks(sex, by_sex[sex])
        if is_label(column[2])
    )


def _ends(label: str, quote: Callable[[str], str]) -> list[float]:
    """Return a label's first and second number, such as [20, 24], with NaN for any it lacks."""
    numbers = []
    if match := re.fullmatch(_LABEL, label.lower()):
        numbers = [float(text.replace(",", ".")) for text in match.groups() if text]
    elif label.casefold() not in MISSING:
        raise InputError.of("not_a_class", label=quote(label[:20]))
    return [*numbers, np.nan, np.nan][:2]


def parse_labels(labels: Sequence[str], quote: Callable[[str], str] = repr) -> pd.DataFrame:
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


@dataclass
class Hints:
    """What is known of a table's labels, apart from their values."""

    reading: Reading
    # The kind of label that the column's name or the format states. "class" means that the labels
    # name classes, but not which point of them.
    stated_kind: str = ""
    # Whether the format lists every class, so that a wider step is always a wider class.
    skips_no_class: bool = False
    # Whether the labels could be exact lengths of fish, because nothing says that they are classes.
    may_be_exact: bool = False
    # The kind to assume for whole labels halfway between multiples of the width, as in 21, 23, 25.
    kind_if_between: str = "lower"

    @property
    def kind(self) -> str:
        """The kind of label that the analyst or the file states, or ""."""
        return self.reading.labels or self.stated_kind.removesuffix("class")


class _Classes(NamedTuple):
    """The class of each distinct label, with any warning or question about them."""

    midpoints: Floats
    widths: Floats | float = 0.0
    description: str = "exact lengths"
    message: Message = NO_MESSAGE
    # Whether the message is a warning (WARN) or a question (ASK).
    remark_kind: str = WARN


def steps_of(labels: Floats) -> Floats:
    """Return the differences between successive labels, rounded so that they can be compared."""
    return np.diff(labels).round(6)


def commonest(values: Floats) -> float:
    distinct, times = np.unique(values, return_counts=True)
    return float(distinct[times.argmax()])


def _fish_measured(abundance: Any) -> Floats:
    """Estimate the number of fish measured in each row of `abundance`, a vector or a matrix.

    If any number has a fraction, the numbers are taken as raised, and the smallest as one fish.
    """
    numbers = np.nan_to_num(abundance).reshape(len(abundance), -1)
    smallest = numbers[numbers > 0].min() if (numbers % 1).any() else 1
    return numbers.sum(axis=1) / smallest


def _are_multiples(values: Floats, step: float) -> Bools:
    ratios = values / step
    return abs(ratios - ratios.round()) < 1e-4


def _are_unequal(steps: Floats, fish: Floats) -> bool:
    """Return whether the wider steps are wider classes, rather than classes that were skipped.

    Wider classes come in runs at the ends of the range, while classes are skipped wherever fish are
    few. `steps` has one element fewer than `fish`.
    """
    narrowest = steps.argmin()
    is_wider = steps > steps.min()
    changes = np.diff(steps)
    if (changes[:narrowest] > 0).any() or (changes[narrowest:] < 0).any():
        return False
    # One odd label makes two short steps in the middle.
    if (~is_wider).sum() < (3 if is_wider[0] and is_wider[-1] else 2):
        return False
    if not _are_multiples(steps, steps.min()).all():
        return len(steps) >= 4
    longest_run = max((len([*run]) for _, run in itertools.groupby(steps[is_wider])), default=0)
    if longest_run < 2 and is_wider.sum() < 3:
        return False
    fish_beside = np.minimum(fish[:-1], fish[1:])[is_wider]
    # A table that skips empty classes would not list one.
    lists_empty = longest_run >= 2 and not fish_beside.all()
    return longest_run >= 4 or lists_empty or fish_beside.mean() >= WELL_FILLED


def _without_slips(labels: Floats, fish: Floats) -> Floats:
    """Return the labels without the slips, which are those off the even spacing of the rest.

    All the labels are returned unless the odd ones are few and hold few fish.
    """
    step = commonest(steps_of(labels))
    is_odd = ~_are_multiples(labels - commonest((labels % step).round(6)), step)
    on_grid = labels[~is_odd]
    are_slips = (
        len(on_grid) >= 5
        and is_odd.mean() <= MOST_ODD_LABELS
        and fish[is_odd].sum() <= MOST_ODD_FISH * fish.sum()
        and (steps_of(on_grid) == step).mean() >= 0.7
        # Among few fish, whole lengths fall on a wider grid by chance.
        and ((labels % 1).any() or np.median(fish[~is_odd]) >= WELL_FILLED)
    )
    return on_grid if are_slips else labels


def _kind(labels: Floats, width: float, hints: Hints) -> str:
    """Return the stated kind, or else "lower" for whole labels and "midpoint" for the rest."""
    is_whole = labels % 1 == 0
    if hints.kind or not is_whole.any():
        return hints.kind or "midpoint"
    if not is_whole.all():
        raise InputError.of("labels_unclear", width=width)
    return "lower"


def _unequal_classes(labels: Floats, hints: Hints) -> _Classes:
    """Return classes of unequal width, each of which ends where the next begins."""
    steps = steps_of(labels)
    kind = _kind(labels, steps.min(), hints)
    widths = np.append(steps, steps[-1]) if kind == "lower" else np.append(steps[0], steps)
    if kind == "midpoint":
        # Two midpoints lie half of each one's width apart. Work outwards from the closest pair.
        start = steps.argmin()
        widths[start] = steps[start]
        for at in range(start, len(steps)):
            widths[at + 1] = 2 * steps[at] - widths[at]
        for at in reversed(range(start)):
            widths[at] = 2 * steps[at] - widths[at + 1]
    if widths.min() <= 0:
        raise InputError.of("midpoints_impossible")
    span = "-".join(dict.fromkeys([f"{widths.min():g}", f"{widths.max():g}"]))
    return _Classes(
        labels + _TO_MIDPOINT[kind] * widths,
        widths,
        f"{_KIND_NAMES[kind]} of classes {span} wide",
        NO_MESSAGE if hints.skips_no_class else say("classes_unequal", span=span),
    )


def _equal_classes(labels: Floats, on_grid: Floats, width: float, hints: Hints) -> _Classes:
    """Return classes of one width, with any warnings about what was assumed.

    `on_grid` has the evenly spaced labels. Any other label joins the class that contains it.
    """
    kind = _kind(on_grid, width, hints)
    is_odd = ~np.isin(labels, on_grid)
    warnings = []
    if is_odd.any():
        odd = labels[is_odd]
        warnings.append(say("labels_off_grid", count=len(odd), label=odd[0], width=width))
    if kind == "lower" and not hints.kind and _are_multiples(on_grid - width / 2, width).all():
        kind = hints.kind_if_between
        warnings.append(
            say("labels_assumed", label=on_grid[0], width=width, kind=_KIND_NAMES[kind])
        )
    shift = _TO_MIDPOINT[kind]
    snapped = on_grid[0] + width * np.floor((labels - on_grid[0]) / width + 0.5 - shift)
    return _Classes(
        np.where(is_odd, snapped, labels) + shift * width,
        width,
        f"{_KIND_NAMES[kind]} of classes {width:g} wide",
        joined(warnings),
    )


def _from_numbers(labels: Floats, fish: Floats, hints: Hints) -> _Classes:
    """Return the classes of distinct, ascending labels, or raise InputError if they are unclear."""
    steps = steps_of(labels)
    if hints.kind == "exact" or (hints.may_be_exact and len(labels) <= 3):
        return _Classes(labels)
    if width := hints.reading.bin_width:
        return _equal_classes(labels, labels, width, hints)
    if not len(steps) or steps.min() <= 0:
        raise InputError.of("one_label")
    if hints.skips_no_class or _are_unequal(steps, fish):
        if hints.may_be_exact and (steps.min() <= 1 or len(labels) < 6 or (labels % 1).any()):
            return _Classes(labels)
        return _unequal_classes(labels, hints)
    on_grid = _without_slips(labels, fish)
    width = steps_of(on_grid).min()
    is_even = _are_multiples(on_grid - on_grid[0], width).all()
    # Exact lengths step by 1 or less. Labels such as 20.5, 21.5, 22.5 are still class midpoints.
    is_coarse = width > 1 or (width == 1 and (on_grid % 1 == 0.5).all())
    if hints.may_be_exact and not (is_even and is_coarse):
        return _Classes(labels)
    if is_even:
        return _equal_classes(labels, on_grid, width, hints)
    if hints.reading.labels:
        return _unequal_classes(labels, hints)
    raise InputError.of("classes_uneven")


def _from_ranges(lower: Floats, upper: Floats) -> _Classes:
    """Return the classes of distinct, ascending ranges."""
    gap = (lower[1:] - upper[:-1]).min(initial=np.inf).round(9)
    if gap < 0 or not (upper >= lower).all():
        raise InputError.of("classes_overlap")
    # Classes written 20-24, 25-29 each reach the next one's lower edge.
    widths = np.round(upper - lower + (gap if gap <= 1 else 0), 9)
    return _Classes(lower + widths / 2, widths, "ranges")


def _show_their_classes(labels: Floats, fish: Floats, *, is_species: bool) -> bool:
    """Return whether a group's labels are many and regular enough to define its own classes.

    A species needs less evidence than a gear or a year does.
    """
    if len(labels) < 3:
        return False
    steps = steps_of(labels)
    regular = (steps == commonest(steps)).mean()
    if is_species:
        return regular == 1 or (len(labels) >= 5 and regular >= 0.5)
    is_regular = (len(labels) >= 5 and regular == 1) or (len(labels) >= 8 and regular >= 0.75)
    return is_regular and bool(np.median(fish) >= WELL_FILLED)


def _smallest_steps(groups: Ints, labels: Floats, order: Ints) -> Floats:
    """Return the smallest step in each row's group. `order` sorts the rows by group and label."""
    steps = steps_of(labels[order])
    is_step = (steps > 0) & (np.diff(groups[order]) == 0)
    smallest = np.full(len(groups), np.inf)
    np.minimum.at(smallest, groups[order[1:][is_step]], steps[is_step])
    return smallest[groups]


def _settle_by_group(
    table: pd.DataFrame, fish: Floats, hints: Hints
) -> tuple[list[_Classes], Ints]:
    """Work out the classes group by group, and set `length` (the midpoint) and `width` in place.

    The groups get finer at each `depth`: the whole table, each species, each combination of
    categories, and each year within those. A finer group overrides a coarser one if its labels show
    classes of their own, or if the coarser group's classes were unclear.

    Return a list of the sets of classes found, and each row's index in that list, or -1 for none.
    """
    keys = [key for key in table if key in (*_SPECIES_KEYS, *CATEGORIES) or key.startswith(EXTRA)]
    ends = table.reindex(columns=["length", "upper"])
    lower, upper = ends.to_numpy().T
    by_label = ends[lower >= 0].sort_values([*ends]).index.to_numpy()
    label_numbers = group_numbers(ends, ends.columns)
    has_ranges = np.isfinite(upper[by_label]).any()
    are_stated = has_ranges or (hints.kind and hints.reading.bin_width)
    midpoints = lower.copy()
    widths, settled_steps = np.zeros((2, len(table)))
    is_unsettled = lower >= 0
    numbers = np.full(len(table), -1)
    settled: list[_Classes] = []
    last_group = None
    for depth, names in enumerate([[], _SPECIES_KEYS, keys, [*keys, "year"]]):
        groups = group_numbers(table, names)
        # Keys that split the rows no further can show nothing new.
        if groups.max() == last_group:
            continue
        last_group = groups.max()
        order = by_label[np.argsort(groups[by_label], kind="stable")]
        steps = _smallest_steps(groups, lower, order)
        # Skip a gear or year whose smallest step is that of the classes already given to its rows.
        may_differ = not are_stated and (depth < 2 or steps != settled_steps)
        due = order[(is_unsettled | may_differ)[order]]
        for rows in np.split(due, np.flatnonzero(np.diff(groups[due], prepend=-1)))[1:]:
            # A group's rows are sorted by label. `rank` is each one's place among the labels.
            rank = pd.factorize(label_numbers[rows])[0]
            distinct = rows[np.diff(rank, prepend=-1) > 0]
            labels = lower[distinct]
            totals = np.bincount(rank, fish[rows]).astype(float)
            must_settle = has_ranges or (depth < 2 and is_unsettled[rows[0]])
            if not (must_settle or _show_their_classes(labels, totals, is_species=depth == 1)):
                continue
            try:
                if has_ranges:
                    classes = _from_ranges(labels, upper[distinct])
                else:
                    classes = _from_numbers(labels, totals, hints)
            except InputError as error:
                if not is_unsettled[rows[0]]:
                    continue
                classes = _Classes(labels, 0, "not settled", error.problems[0], ASK)
            midpoints[rows] = classes.midpoints[rank]
            widths[rows] = np.broadcast_to(classes.widths, len(labels))[rank]
            settled_steps[rows] = steps[rows]
            is_unsettled[rows] = classes.remark_kind == ASK
            numbers[rows] = len(settled)
            settled.append(classes)
    table["length"] = midpoints
    table["width"] = widths
    return settled, numbers


def add_classes(table: pd.DataFrame, abundance: Any, hints: Hints) -> str:
    """Replace each row's label by its class's midpoint, add its `width`, and describe the classes.

    `table` is changed in place. The label is in `length`, with `upper` and `is_plus_group` if it
    was text. `abundance` has a number of fish, or a row of them, for each row of `table`. Questions
    and warnings are attached to the rows that they concern.
    """
    fish = _fish_measured(abundance)
    labels = table["length"].to_numpy()
    settled, numbers = _settle_by_group(table, fish, hints)
    descriptions = []
    for number in np.unique(numbers[numbers >= 0]):
        classes = settled[number]
        descriptions.append(classes.description)
        if classes.message:
            remark(table, f"{classes.remark_kind}labels", numbers == number, classes.message)
    is_plus = table.get("is_plus_group", [])
    if in_plus_group := fish[is_plus].sum():
        about = {"lower": labels[is_plus][0], "share": in_plus_group / fish.sum()}
        if about["share"] > MOST_IN_PLUS_GROUP and not hints.reading.bin_width:
            remark(table, f"{ASK}plus", is_plus, say("plus_group_large", **about))
        remark(table, f"{WARN}plus", is_plus, say("plus_group", **about))
    return "; ".join(dict.fromkeys(descriptions))
