"""Named checks of the integrated model's data and fit. Each failure carries its remedy."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from lbar.models.data import log_sd
from lbar.models.integrated import unit_checks
from lbar.models.integrated.data import MINOR_SHARE, RECENT_YEARS, Fishery, Fleet
from lbar.models.integrated.derivatives.objective import Objective
from lbar.models.integrated.observations import CatchData, IndexData, LengthData
from lbar.models.integrated.optimiser import Mode
from lbar.models.integrated.parameters import LIFE_HISTORY
from lbar.models.integrated.search import IN_A_LOOP, SETTLED, latest_loglog_spr, search_nearby
from lbar.models.result import Check, check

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
    series = unit_checks.index_title(worst, len(indices))
    return [
        unit_checks.of_indices(indices, real_jumps),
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
        found += [unit_checks.of_catch(fishery), _catch_attainable(at), _catch_complete(fishery)]
    if fishery.has_catch and is_thorough:
        # With several fleets, their quarrels with each other would be blamed on the catch.
        simplest = min((one[0].at for one in members), key=lambda one: len(one.design.fishing))
        found.append(_catch_agrees(simplest))
    if indices := at.design.of_kind(IndexData):
        found += _indices(indices, fishery.assumptions.real_jumps)
    found.append(unit_checks.of_lengths(fishery))
    if fishery.assumptions.ensemble:
        found.append(_f_plausible(at))
    return (*found, *_lengths(at), *_estimates(modes))
