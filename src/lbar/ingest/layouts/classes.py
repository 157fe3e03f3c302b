"""Give each row its class. A species, gear or year may have classes of its own.

Where one set of classes lies, from their labels and the fish in them.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lbar.config.source import Reading
from lbar.core.arrays import Bools, Floats, Ints
from lbar.core.messages import NO_MESSAGE, Message, as_message, joined, say
from lbar.errors import InputError
from lbar.ingest import dataset, roles
from lbar.ingest.layouts.labels import Labels

# A gap beside a class this full is no class that happened to be empty.
WELL_FILLED = 3
MOST_ODD_LABELS, MOST_ODD_FISH = 0.2, 0.1
_NAMES = {"lower": "lower edges", "midpoint": "midpoints", "upper": "upper edges"}
_SHIFTS = {"lower": 0.5, "midpoint": 0.0, "upper": -0.5}


@dataclass(frozen=True)
class Rule:
    """What is known of the labels. `kind` is lower, midpoint, upper, exact or ""."""

    kind: str = ""
    width: float | None = None
    # Whether the analyst gave the kind.
    is_told: bool = False
    # Whether the format skips no class.
    is_unbroken: bool = False
    may_be_exact: bool = False
    # The kind of labels such as 21, 23, 25, which are whole but lie between multiples of the width.
    kind_if_between: str = "lower"


@dataclass(frozen=True, eq=False)
class Classes:
    """Each label's midpoint and width. With a `question`, they are only the labels."""

    midpoints: Floats
    widths: Floats
    described: str
    warning: Message = NO_MESSAGE
    question: Message = NO_MESSAGE


def _exact(labels: Floats, question: Message = NO_MESSAGE) -> Classes:
    described = "not settled" if question else "exact lengths"
    return Classes(labels, np.zeros(len(labels)), described, question=question)


def steps_of(labels: Floats) -> Floats:
    return np.diff(labels).round(6)


def commonest(values: Floats) -> float:
    distinct, times = np.unique(values, return_counts=True)
    return float(distinct[times.argmax()])


def _are_multiples(values: Floats, step: float) -> Bools:
    return np.abs(values / step - np.round(values / step)) < 1e-4


def _are_unequal(steps: Floats, fish: Floats) -> bool:
    """Whether wider steps are wider classes. They come in runs at the ends; skips come anywhere."""
    turn, is_wider = int(steps.argmin()), steps > steps.min()
    if (np.diff(steps[: turn + 1]) > 0).any() or (np.diff(steps[turn:]) < 0).any():
        return False
    # One odd label makes two short steps in the middle.
    if (~is_wider).sum() < (3 if is_wider[0] and is_wider[-1] else 2):
        return False
    if not _are_multiples(steps, steps.min()).all():
        return len(steps) >= 4
    runs = [len(list(run)) for step, run in itertools.groupby(steps) if step > steps.min()]
    beside = np.minimum(fish[:-1], fish[1:])[is_wider]
    if max(runs, default=0) < 2 and sum(runs) < 3:
        return False
    # A table that skips empty classes would not list one.
    lists_empty = max(runs) >= 2 and bool((beside == 0).any())
    return max(runs) >= 4 or lists_empty or bool(beside.mean() >= WELL_FILLED)


def _odd_ones(labels: Floats, fish: Floats) -> Bools:
    """The few labels, holding few fish, that lie off the grid of the others."""
    step = commonest(steps_of(labels))
    is_odd = ~_are_multiples(labels - commonest((labels % step).round(6)), step)
    kept = labels[~is_odd]
    are_few = (
        len(kept) >= 5
        and is_odd.mean() <= MOST_ODD_LABELS
        and fish[is_odd].sum() <= MOST_ODD_FISH * fish.sum()
        and (steps_of(kept) == step).mean() >= 0.7
    )
    # Among few fish, whole lengths fall on a wider grid by chance.
    is_chance = (labels % 1 == 0).all() and np.median(fish[~is_odd]) < WELL_FILLED
    return is_odd & (are_few and not is_chance)


def _kind(labels: Floats, width: float, rule: Rule) -> tuple[str, Message]:
    """The kind of the labels, and a warning where that is only a convention."""
    is_whole = labels % 1 == 0
    if rule.kind or not is_whole.any():
        return rule.kind or "midpoint", NO_MESSAGE
    if not is_whole.all():
        raise InputError(say("labels_unclear", width=width))
    if not _are_multiples(labels - width / 2, width).all():
        return "lower", NO_MESSAGE
    return rule.kind_if_between, (
        say("labels_assumed", label=labels[0], width=width, kind=_NAMES[rule.kind_if_between])
    )


def _unequal(labels: Floats, rule: Rule) -> Classes:
    steps = steps_of(labels)
    kind = _kind(labels, steps.min(), replace(rule, kind_if_between="lower"))[0]
    widths = np.append(steps, steps[-1]) if kind == "lower" else np.insert(steps, 0, steps[0])
    if kind == "midpoint":
        # Two midpoints lie half of each one's width apart.
        start = int(steps.argmin())
        widths[start] = steps[start]
        for at in range(start, len(steps)):
            widths[at + 1] = 2 * steps[at] - widths[at]
        for at in range(start, 0, -1):
            widths[at - 1] = 2 * steps[at - 1] - widths[at]
    if (widths <= 0).any():
        raise InputError(say("midpoints_impossible"))
    span = "-".join(dict.fromkeys(f"{width:g}" for width in (widths.min(), widths.max())))
    warning = say("classes_unequal", span=span)
    return Classes(
        labels + _SHIFTS[kind] * widths,
        widths,
        f"{_NAMES[kind]} of classes {span} wide",
        NO_MESSAGE if rule.is_unbroken else warning,
    )


def _equal(labels: Floats, is_odd: Bools, width: float, rule: Rule) -> Classes:
    kind, warning = _kind(labels[~is_odd], width, rule)
    start, shift = labels[~is_odd][0], _SHIFTS[kind]
    snapped = start + width * np.floor((labels - start) / width + 0.5 - shift)
    if is_odd.any():
        odd = labels[is_odd]
        warning = joined(
            [say("labels_off_grid", count=len(odd), label=odd[0], width=width), warning]
        )
    return Classes(
        np.where(is_odd, snapped, labels) + shift * width,
        np.full(len(labels), width),
        f"{_NAMES[kind]} of classes {width:g} wide",
        warning,
    )


def _settle(labels: Floats, fish: Floats, rule: Rule) -> Classes:
    steps = steps_of(labels)
    if rule.kind == "exact" or (rule.may_be_exact and len(labels) <= 3):
        return _exact(labels)
    if rule.width:
        return _equal(labels, np.zeros(len(labels), dtype=bool), rule.width, rule)
    if not len(steps) or steps.min() <= 0:
        raise InputError(say("one_label"))
    if rule.is_unbroken or _are_unequal(steps, fish):
        is_fine = rule.may_be_exact and (steps.min() <= 1 or len(labels) < 6 or (labels % 1).any())
        return _exact(labels) if is_fine else _unequal(labels, rule)
    is_odd = _odd_ones(labels, fish)
    kept = labels[~is_odd]
    width = float(steps_of(kept).min())
    is_even = _are_multiples(kept - kept[0], width).all()
    # Steps of 1 or less are how single fish are measured, unless they are all halves.
    is_coarse = width > 1 or (width == 1 and (kept % 1 == 0.5).all())
    if rule.may_be_exact and not (is_even and is_coarse):
        return _exact(labels)
    if is_even:
        return _equal(labels, is_odd, width, rule)
    if rule.is_told:
        return _unequal(labels, rule)
    raise InputError(say("classes_uneven"))


def from_numbers(labels: Floats, fish: Floats, rule: Rule) -> Classes:
    """`labels` are distinct and ascending. `fish` is about how many were measured at each."""
    try:
        return _settle(labels, fish, rule)
    except InputError as error:
        return _exact(labels, as_message(error))


def from_ranges(lower: Floats, upper: Floats) -> Classes:
    distinct = np.unique(np.column_stack([lower, upper]), axis=0)
    gaps = distinct[1:, 0] - distinct[:-1, 1]
    if np.isnan(upper).any() or (upper < lower).any() or (gaps < -1e-9).any():
        return _exact(lower, say("classes_overlap"))
    # Classes written 20-24, 25-29 each reach the next one's lower edge.
    gap = gaps.min() if len(gaps) and gaps.min() <= 1 + 1e-9 else 0.0
    width = np.round(upper - lower + gap, 9)
    return Classes(lower + width / 2, width, "ranges")


# With more of the fish than this in a plus group, the mean rests on a guess.
MOST_IN_PLUS_GROUP = 0.25
_SPECIES = ("species", "species_code", "length_type", "length_unit")


def rule_for(reading: Reading, stated: str = "", **more: Any) -> Rule:
    """`stated` is what the column's name or the format says that the labels are."""
    kind = reading.labels or ("" if stated == "class" else stated)
    return Rule(kind, reading.bin_width, bool(reading.labels), **more)


def in_fish(abundance: Floats) -> Floats:
    """Roughly the fish measured. Among raised numbers, the smallest is taken to be one."""
    known = np.nan_to_num(abundance)
    return known if (known % 1 == 0).all() else known / known[known > 0].min(initial=np.inf)


def _shows_own_classes(labels: Floats, fish: Floats, *, is_species: bool) -> bool:
    """Whether a part of the table has labels enough to overrule the whole."""
    steps = steps_of(labels)
    regular = (steps == commonest(steps)).mean() if len(steps) else 0
    if is_species:
        return (len(labels) >= 3 and regular == 1) or (len(labels) >= 5 and regular >= 0.5)
    is_regular = (len(labels) >= 5 and regular == 1) or (len(labels) >= 8 and regular >= 0.75)
    return is_regular and bool(np.median(fish) >= WELL_FILLED)


def _parts(groups: Ints, labels: Floats, fish: Floats) -> Iterator[tuple[Ints, Floats, Floats]]:
    """Each group's rows, its distinct labels, and the fish at each."""
    order = np.argsort(groups, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1) if len(order) else []:
        which, distinct = pd.factorize(labels[rows], sort=True)
        yield rows, distinct, np.bincount(which, fish[rows]).astype(float)


def _smallest_steps(groups: Ints, distinct: Floats, ranks: Ints) -> Floats:
    """For each row, the smallest step between the labels of its group."""
    owners, places = np.divmod(np.sort(pd.unique(groups * len(distinct) + ranks)), len(distinct))
    steps, later = steps_of(distinct[places]), owners[1:]
    is_step = later == owners[:-1]
    smallest = np.full(groups.max() + 1, np.inf)
    np.minimum.at(smallest, later[is_step], steps[is_step])
    return smallest[groups]


def _from_numbers(cells: pd.DataFrame, rule: Rule) -> Iterator[tuple[Ints, Classes, Ints]]:
    """Rows, their classes, and which class is whose: the whole table, then ever smaller parts."""
    labels, fish = cells["lower"].to_numpy(), cells["fish"].to_numpy()
    step, is_open = np.full(len(cells), np.nan), np.ones(len(cells), dtype=bool)
    others = [name for name in cells if name not in ("lower", "upper", "fish", "year")]
    (ranks, every), n_groups = pd.factorize(labels, sort=True), 0
    for depth, keys in enumerate(([], _SPECIES, others, [*others, "year"])):
        groups = dataset.group_numbers(cells, keys)
        if groups.max() + 1 == n_groups or (depth and rule.width and rule.kind):
            continue
        n_groups = groups.max() + 1
        own = _smallest_steps(groups, every, ranks)
        # Most gears and years step as their species does, and need no second look.
        differ = np.flatnonzero((depth < 2) | (own != step) | is_open)
        for part, distinct, held in _parts(groups[differ], labels[differ], fish[differ]):
            rows = differ[part]
            is_clear = _shows_own_classes(distinct, held, is_species=depth == 1)
            if depth == 0 or is_clear or (depth == 1 and is_open[rows[0]]):
                found = from_numbers(distinct, held, rule)
                if depth == 0 or not found.question or is_open[rows[0]]:
                    step[rows], is_open[rows] = own[rows], bool(found.question)
                    yield rows, found, np.searchsorted(distinct, labels[rows])


def _from_ranges(cells: pd.DataFrame) -> Iterator[tuple[Ints, Classes, Ints]]:
    lower, upper = cells["lower"].to_numpy(), cells["upper"].to_numpy()
    is_open = np.ones(len(cells), dtype=bool)
    for keys in ([], _SPECIES, [*_SPECIES, *roles.CATEGORIES, "year"]):
        for rows, _, _ in _parts(dataset.group_numbers(cells, keys), lower, lower):
            if is_open[rows[0]]:
                found = from_ranges(lower[rows], upper[rows])
                is_open[rows] = bool(found.question)
                yield rows, found, np.arange(len(rows))
        if not is_open.any():
            return


def _remark_on_plus_group(table: pd.DataFrame, labels: Labels, fish: Floats, rule: Rule) -> None:
    if not (held := fish[labels.is_plus].sum()):
        return
    group = {"lower": labels.lower[labels.is_plus][0], "share": held / fish.sum()}
    if group["share"] > MOST_IN_PLUS_GROUP and not rule.width:
        dataset.remark(
            table, f"{dataset.ASK}plus", labels.is_plus, say("plus_group_large", **group)
        )
    dataset.remark(table, f"{dataset.WARN}plus", labels.is_plus, say("plus_group", **group))


def add_classes(table: pd.DataFrame, labels: Labels, fish: Floats, rule: Rule) -> str:
    """Set `length` and `width` from each row's label. Returns a description of the classes."""
    keys = [
        name
        for name in table
        if name in (*_SPECIES, *roles.CATEGORIES, "year") or name.startswith(dataset.EXTRA)
    ]
    is_known = labels.lower >= 0
    rows = table[keys].assign(lower=labels.lower, upper=labels.upper, fish=fish)[is_known]
    length, width, source = labels.lower.copy(), np.zeros(len(table)), np.full(len(table), -1)
    readings: list[Classes] = []
    if len(rows):
        found = np.zeros((3, len(rows)))
        has_ranges = rows["upper"].notna().any()
        for own, one, which in _from_ranges(rows) if has_ranges else _from_numbers(rows, rule):
            found[:2, own], found[2, own] = (one.midpoints[which], one.widths[which]), len(readings)
            readings.append(one)
        length[is_known], width[is_known], source[is_known] = found
    table["length"], table["width"] = length, width
    used = {at: readings[at] for at in np.flatnonzero(np.bincount(source[is_known]))}
    for kind, field in ((dataset.ASK, "question"), (dataset.WARN, "warning")):
        for text in {getattr(one, field) for one in used.values()} - {""}:
            saying = [at for at, one in used.items() if getattr(one, field) == text]
            dataset.remark(table, f"{kind}labels", np.isin(source, saying), text)
    _remark_on_plus_group(table, labels, fish, rule)
    described = list(dict.fromkeys(one.described for one in used.values()))
    return "; ".join(described[:4]) + ("; and others" if len(described) > 4 else "")


def header_classes(labels: Labels, cells: Floats, rule: Rule) -> tuple[pd.DataFrame, str]:
    """The class of each column of `cells`, and their description."""
    table = pd.DataFrame(index=range(cells.shape[1]))
    fish = in_fish(cells.ravel()).reshape(cells.shape).sum(axis=0)
    return table, add_classes(table, labels, fish, rule)
