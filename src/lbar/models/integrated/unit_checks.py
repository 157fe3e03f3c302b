"""Checks for a change of unit in the data. They fail only where it could change the answer."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lbar.arrays import Bools, Floats
from lbar.models.integrated.data import MINOR_SHARE, Fishery, Fleet
from lbar.models.integrated.dimensions import years_visible
from lbar.models.integrated.observations import IndexData
from lbar.models.result import Check, check

# Lasting jumps, as ratios. A new fishery can grow very fast, so it is allowed more.
ODD_JUMP, BROKEN_JUMP, BROKEN_START = 5.0, 30.0, 200.0
# Tonnes to kilograms or pounds, less what a year can change by itself.
UNIT_JUMP = 300.0
# A little under an inch in cm. The median of fewer fish can be that far off by chance.
ODD_LENGTHS, FEWEST_FISH = 2.3, 20


class Jump(NamedTuple):
    series: str
    year: int
    ratio: float
    is_fatal: bool


def _size(ratio: float) -> float:
    return max(ratio, 1 / ratio)


def jumps_in(years: Floats, values: Floats) -> Iterator[tuple[int, float]]:
    """Each year, and the ratio that parts up to three values from it on from the three before."""
    logs = np.log(values).tolist()
    for at in range(1, len(logs)):
        before, after = logs[max(at - 3, 0) : at], logs[at : at + 3]
        gap = max(min(after) - max(before), 0) + min(max(after) - min(before), 0)
        yield int(years[at]), math.exp(gap)


def _steady(code: str, jumps: Iterable[Jump], real: Sequence[int]) -> Check:
    worst = max(
        (one for one in jumps if one.year not in real),
        key=lambda one: (one.is_fatal, _size(one.ratio)),
        default=Jump("", 0, 1.0, False),
    )
    size, direction = _size(worst.ratio), "rises" if worst.ratio > 1 else "falls"
    fields = {"series": worst.series, "direction": direction, "size": size, "year": worst.year}
    return check(code, size < ODD_JUMP, fatal=worst.is_fatal, **fields)


def index_title(index: IndexData, count: int) -> str:
    return f"The index {index.name}" if count > 1 else "The index"


def of_indices(indices: Sequence[IndexData], real_jumps: Sequence[int]) -> Check:
    jumps = (
        Jump(index_title(index, len(indices)), year, ratio, _size(ratio) >= BROKEN_JUMP)
        for index in indices
        for year, ratio in jumps_in(index.years, np.exp(index.observed))
    )
    return _steady("integrated.index_units_steady", jumps, real_jumps)


def _low_side(catch: Floats, at: int, ratio: float) -> slice:
    """The run of years that lie on the low side of a jump."""
    is_high = catch > math.sqrt(catch[at - 1] * catch[at])
    if ratio > 1:
        return slice(np.flatnonzero(is_high[:at]).max(initial=-1) + 1, at)
    return slice(at, at + np.flatnonzero(is_high[at:]).min(initial=len(catch)))


def _could_change_answer(
    fishery: Fishery, fleet: Fleet, years: Floats, low: slice, ratio: float
) -> bool:
    """Whether much catch would be missing if the low years' unit were wrong.

    The status rests on the latest catch, and on all that shows in the lengths. Catch from before
    the first lengths fades from them as its year classes do.
    """
    # A first year alone may be of a few weeks' fishing.
    if ratio > 1 and low.stop == 1:
        return False

    def weights(when: Floats) -> Floats:
        shown = np.clip(1 - (fishery.years[0] - when) / years_visible(fishery), 0, 1)
        return np.array([shown, when >= fishery.years[-1]])

    every, caught = np.array([pair for one in fishery.fleets for pair in one.catch.items()]).T
    missing = weights(years[low]) @ [fleet.catch[year] * (_size(ratio) - 1) for year in years[low]]
    return bool((missing > MINOR_SHARE * (missing + weights(every) @ caught)).any())


def _jumps_in_catch(fishery: Fishery, fleet: Fleet) -> Iterator[Jump]:
    years, catch = np.array([pair for pair in fleet.catch.items() if pair[1]]).T
    total = np.array([sum(one.catch.get(year, 0) for one in fishery.fleets) for year in years])
    name = f"The catch of {fleet.name}" if fleet.name else "The catch"
    for at, (year, ratio) in enumerate(jumps_in(years, catch), 1):
        is_new = year <= max(fleet.years[0], years[0] + 1) and 1 < ratio < BROKEN_START
        if is_new or _size(ratio) < ODD_JUMP or max((catch / total)[at - 1 : at + 1]) < MINOR_SHARE:
            continue
        low = _low_side(catch, at, ratio)
        # One gear among several may open or close, but then it is hardly sampled while closed.
        is_sampled = np.isin(years[low], fleet.years).sum() >= 2
        is_like_a_unit = min(_size(ratio), _size(total[at] / total[at - 1])) >= BROKEN_JUMP or (
            _size(ratio) >= UNIT_JUMP and is_sampled
        )
        is_fatal = is_like_a_unit and _could_change_answer(fishery, fleet, years, low, ratio)
        yield Jump(name, year, ratio, bool(is_fatal))


def of_catch(fishery: Fishery) -> Check:
    jumps = (jump for fleet in fishery.fleets for jump in _jumps_in_catch(fishery, fleet))
    return _steady("integrated.catch_units_steady", jumps, fishery.assumptions.real_jumps)


def in_other_unit(edges: Floats, compositions: Floats, sample_sizes: Floats) -> Bools:
    """Mark the years whose lengths seem to be in another unit than the rest.

    A wrong unit moves all of a year's fish. A strong year class leaves the old ones in place.
    """
    below = np.cumsum(compositions, axis=1) / compositions.sum(axis=1, keepdims=True)
    upper_edges = np.append(edges[1:], 2 * edges[-1] - edges[max(len(edges) - 2, 0)])
    middles = (edges + upper_edges) / 2
    short, median, long = (
        middles[np.argmax(below >= share, axis=1)] for share in (0.05, 0.5, 0.95)
    )
    usual = np.median(median)
    is_far = (median > ODD_LENGTHS * usual) | (median < usual / ODD_LENGTHS)
    return is_far & ((long < usual) | (short > usual)) & ~(sample_sizes < FEWEST_FISH)


def of_lengths(fishery: Fishery) -> Check:
    """It fails when the main fleet's sample in the year of the status is one of the odd ones."""
    by_gear = [
        gear.years[in_other_unit(fishery.edges, gear.compositions, gear.sample_sizes)]
        for gear in fishery.sampled
    ]
    years = np.unique(np.concatenate(by_gear)).tolist()
    is_fatal = fishery.years[-1] in by_gear[0]
    return check("integrated.length_units_steady", not years, fatal=is_fatal, years=years)
