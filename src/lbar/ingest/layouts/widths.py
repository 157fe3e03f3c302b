"""Where one set of classes lies, from their labels and the fish in them."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace

import numpy as np

from lbar.arrays import Bools, Floats
from lbar.errors import InputError
from lbar.messages import NO_MESSAGE, Message, as_message, joined, say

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
