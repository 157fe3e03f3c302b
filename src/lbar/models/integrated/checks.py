"""Named checks of the integrated model's data and fit. Each failure carries its remedy.

Checks for a change of unit in the data. They fail only where it could change the answer.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lbar.core.arrays import Bools, Floats
from lbar.data import MINOR_SHARE
from lbar.models.data import log_sd
from lbar.models.integrated.data import RECENT_YEARS, Fishery, Fleet
from lbar.models.integrated.dimensions import LIFE_HISTORY, years_visible
from lbar.models.integrated.objective import Objective
from lbar.models.integrated.observations import CatchData, IndexData, LengthData
from lbar.models.integrated.search import IN_A_LOOP, SETTLED, Mode, latest_loglog_spr, search_nearby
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


SPIKE, LARGEST_F_OVER_M = 8.0, 10.0
# A year's fishing that would leave less than this takes nearly every fish.
LEAST_SPR = 1e-3
# The log-likelihood that the other data and the priors lose when the catch is added.
SOME_CONFLICT, GRAVE_CONFLICT = 10.0, 20.0
_NAMES = {"linf": "Linf", "k": "K", "cv_length": "the CV of length", "m": "M", "l_mat": "Lmat"}


def _lengths(at: Objective) -> list[Check]:
    lengths = at.design.of_kind(LengthData)
    beyond = max(float(np.median(one.quantiles(0.5))) for one in lengths) / at.design.dims.unit
    sizes = min(float(np.median(one.effective_n)) for one in lengths)
    misfit_sd = max(one.nuisance_sd for one in lengths)
    overdispersion = max(one.weighting.overdispersion for one in lengths)
    return [
        check("integrated.lengths_within_reach", beyond < 1.1, fatal=beyond > 1.3, beyond=beyond),
        check(
            "integrated.compositions_fit", misfit_sd < 0.6 and (sizes > 3 or overdispersion < 0.1)
        ),
    ]


def _catch_attainable(at: Objective) -> Check:
    fishery, dims, years = at.design.fishery, at.design.dims, set[float]()
    totals = np.zeros(len(dims.years))
    for data in at.design.of_kind(CatchData):
        is_all_taken = at.population.spr(dims.at(data.years))[0] < LEAST_SPR
        is_missed = np.abs(at.residuals[data].values[data.blocks]) > 4
        years |= {*data.years[is_all_taken | is_missed]}
        totals[dims.at(data.years)] += np.exp(data.observed)
    if np.count_nonzero(totals) >= 6:
        years |= {*dims.years[totals > SPIKE * np.sort(totals)[-3]]}
    years -= {*fishery.assumptions.real_jumps}
    return check("integrated.catch_attainable", not years, fatal=True, years=sorted(years))


def _caught(fleets: Sequence[Fleet], years: range) -> float:
    return sum(fleet.catch.get(year, 0) for fleet in fleets for year in years)


def _catch_complete(fishery: Fishery) -> Check:
    idle = sorted(
        {year for one in fishery.fleets for year in one.years if one.catch.get(year) == 0}
    )
    last = int(fishery.years[-1])
    closed = [one for one in fishery.fleets if last in one.years and one.catch.get(last) == 0]
    recent = range(last - RECENT_YEARS, last)
    share = _caught(closed, recent) / whole if (whole := _caught(fishery.fleets, recent)) else 1
    if idle := [year for year in idle if year not in fishery.assumptions.real_jumps]:
        return check(
            "zero_catch.catch_complete",
            False,
            fatal=last in idle and share > MINOR_SHARE,
            idle=idle,
        )
    return check(
        "integrated.catch_complete",
        all(last in fleet.catch for fleet in fishery.fleets),
        last=last,
    )


def _nll_apart_from_catch(at: Objective) -> float:
    """The part of the objective that a fit has with catch or without: no F, and no other fleet."""
    design, own = at.design, at.design.positions
    shared = [getattr(own, name) for name in (*LIFE_HISTORY, "compensation", "recruit_deviations")]
    kept = [0, *(number for number, gear in enumerate(design.gears) if not gear.is_fishing)]
    shared += [getattr(own, name)[:, kept].ravel() for name in ("l50", "rise", "dome")]
    lengths = [one for one in design.of_kind(LengthData) if one.gear in kept]
    shared += [own.nuisance[design.observations.index(one)] for one in lengths]
    data = [*lengths, *design.of_kind(IndexData)]
    return sum(at.residuals[one].nll for one in data) + at.prior.nll_of(np.hstack(shared))


def _catch_agrees(at: Objective) -> Check:
    free = search_nearby(at.design, at.theta, at.design.fishery.without_catch()).at
    lost = at.design.variance_scale * (_nll_apart_from_catch(at) - _nll_apart_from_catch(free))
    count = len(at.design.fishery.all_indices)
    # Every source has some quarrel with the model, so the limits are for two of them.
    lost /= max((1 + len(at.design.fishery.surveys) + count) / 2, 1)
    return check(
        "integrated.catch_agrees",
        lost < SOME_CONFLICT,
        fatal=lost >= GRAVE_CONFLICT,
        others=("", " and the index", " and the indices")[min(count, 2)],
        lost=lost,
    )


def _indices(indices: Sequence[IndexData], real_jumps: Sequence[int]) -> list[Check]:
    worst = max(indices, key=lambda one: one.weighting.overdispersion)
    extra_sd = math.sqrt(worst.weighting.overdispersion)
    series = index_title(worst, len(indices))
    return [
        of_indices(indices, real_jumps),
        check("integrated.index_fits", extra_sd < 0.6, extra_sd=extra_sd, series=series),
    ]


def _estimates(modes: Sequence[Mode]) -> list[Check]:
    at, fishery = modes[0].at, modes[0].at.design.fishery
    moved = [
        f"{_NAMES[name]} by {math.expm1(shift):+.0%}"
        for name in LIFE_HISTORY
        if abs(shift := getattr(at.population.p, name)) > 2.5 * log_sd(fishery.cvs[name]) > 0
    ]
    l50 = math.exp(at.population.p.l50[at.design.status_year[0], 0])
    spr = [math.exp(-math.exp(latest_loglog_spr(mode))) for mode in modes]
    rivals = [one for one, mode in zip(spr[1:], modes[1:], strict=True) if mode.at.nll < at.nll + 2]
    narrow = float((at.level.jacobian @ modes[0].covariance @ at.level.jacobian.T)[0, 0])
    return [
        check("integrated.converged", modes[0].gain <= SETTLED, fatal=True),
        check(
            "integrated.one_optimum",
            not rivals,
            rivals=(f"{one:.2f}" for one in rivals),
            spr=spr[0],
        ),
        check("integrated.data_inform_level", narrow < 0.7),
        check("integrated.life_history_agrees", not moved, moved=moved),
        check("integrated.selectivity_plausible", l50 < 1),
    ]


def _f_plausible(at: Objective) -> Check:
    design = at.design
    f = at.population.f_at_length[design.status_year[0], design.dims.lengths < 1].max()
    over_m = float(f / design.fishery.growth.m)
    return check("integrated.f_plausible", over_m < LARGEST_F_OVER_M, over_m=over_m)


def checks_of_simulated(mode: Mode) -> tuple[Check, ...]:
    """Those that could refuse a fit to data that are known to have no wrong unit."""
    converged = check("integrated.converged", mode.gain <= IN_A_LOOP, fatal=True)
    return (
        (converged, _catch_attainable(mode.at))
        if mode.at.design.fishery.has_catch
        else (converged,)
    )


def checks_of(members: Sequence[Sequence[Mode]], *, is_thorough: bool) -> tuple[Check, ...]:
    """Of the first member's modes. Only a thorough set refits without the catch."""
    modes = members[0]
    at, fishery, found = modes[0].at, modes[0].at.design.fishery, []
    if fishery.has_catch:
        found += [of_catch(fishery), _catch_attainable(at), _catch_complete(fishery)]
    if fishery.has_catch and is_thorough:
        # With several fleets, their quarrels with each other would be blamed on the catch.
        simplest = min((one[0].at for one in members), key=lambda one: len(one.design.fishing))
        found.append(_catch_agrees(simplest))
    if indices := at.design.of_kind(IndexData):
        found += _indices(indices, fishery.assumptions.real_jumps)
    found.append(of_lengths(fishery))
    found.append(_f_plausible(at))
    return (*found, *_lengths(at), *_estimates(modes))
