"""Named checks of the integrated model's data and fit. Each failure carries its remedy."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from lbar.models.data import log_sd
from lbar.models.integrated import unit_checks
from lbar.models.integrated.data import RECENT_YEARS, Fishery, Fleet
from lbar.models.integrated.derivatives.objective import Objective
from lbar.models.integrated.observations import CatchData, IndexData, LengthData
from lbar.models.integrated.optimiser import Mode
from lbar.models.integrated.parameters import LIFE_HISTORY
from lbar.models.integrated.search import SETTLED, latest_loglog_spr, search_nearby
from lbar.models.result import Check, check
from lbar.wording import join_words, list_years

SPIKE = 8.0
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
        check(
            "lengths_within_reach",
            beyond < 1.1,
            f"The median length is {beyond:.2f} times Linf.",
            "Check that Linf is for this stock, length type and unit. Give life_history.sexes if"
            " the females grow larger.",
            fatal=beyond > 1.3,
        ),
        check(
            "compositions_fit",
            misfit_sd < 0.6 and (sizes > 3 or overdispersion < 0.1),
            "The model follows the compositions poorly, so they count for little.",
            "Look at their residuals. Give gears that differ their own catch, and check growth.",
        ),
    ]


def _catch_attainable(at: Objective) -> Check:
    fishery, dims, years = at.design.fishery, at.design.dims, set[float]()
    totals = np.zeros(len(dims.years))
    for data in at.design.of_kind(CatchData):
        is_all_taken = at.population.spr(dims.at(data.years))[0] < LEAST_SPR
        years |= {*data.years[is_all_taken | (np.abs(at.residuals[data].values) > 4)]}
        totals[dims.at(data.years)] += np.exp(data.observed)
    if np.count_nonzero(totals) >= 6:
        years |= {*dims.years[totals > SPIKE * np.sort(totals)[-3]]}
    years -= {*fishery.assumptions.real_jumps}
    return check(
        "catch_attainable",
        not years,
        "The stock that the other years show could not have yielded the catch of"
        f" {list_years(sorted(years))}.",
        "Check that catch for a slip or another unit, and that it is of this stock alone. Blank it"
        " if it is unknown. If it is right, list its year in models.integrated.real_jumps.",
        fatal=True,
    )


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
            "catch_complete",
            False,
            f"The catch is 0 in {list_years(idle)}, though fish were measured then.",
            "If it is not known, leave it blank. If the fishery was closed, list those years in"
            " models.integrated.real_jumps.",
            fatal=last in idle and share > unit_checks.MINOR_SHARE,
        )
    return check(
        "catch_complete",
        all(last in fleet.catch for fleet in fishery.fleets),
        f"The catch of {last:.0f}, the year of the status, is missing, so its F follows the years"
        " before.",
        "Add that catch. Until then, rely on the interval.",
    )


def _nll_apart_from_catch(at: Objective) -> float:
    """The part of the objective that a fit has with catch or without: no F, and no other fleet."""
    own = at.design.positions
    shared = [getattr(own, name) for name in (*LIFE_HISTORY, "compensation", "recruit_deviations")]
    shared += [own.l50[:, 0], own.rise[:, 0], own.dome[:, 0], own.nuisance[0]]
    data = [at.design.of_kind(LengthData)[0], *at.design.of_kind(IndexData)]
    return sum(at.residuals[one].nll for one in data) + at.prior.nll_of(np.hstack(shared))


def _catch_agrees(at: Objective) -> Check:
    free = search_nearby(at.design, at.theta, at.design.fishery.without_catch()).at
    lost = at.design.variance_scale * (_nll_apart_from_catch(at) - _nll_apart_from_catch(free))
    return check(
        "catch_agrees",
        lost < SOME_CONFLICT,
        f"The catch conflicts with the lengths{' and the index' * bool(at.design.fishery.index)}:"
        f" they fit {lost:.0f} units of log-likelihood better without it.",
        "Check that the catch is whole, of this stock alone and in one unit. To fit without it,"
        " set models.integrated.catch to none.",
        fatal=lost >= GRAVE_CONFLICT,
    )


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
        check(
            "converged",
            modes[0].gain <= SETTLED,
            "The search for the best fit did not settle.",
            "Look for an odd year in the data, or rule the dome in or out"
            " (models.integrated.selectivity).",
            fatal=True,
        ),
        check(
            "one_optimum",
            not rivals,
            f"A history with an SPR of {join_words(f'{one:.2f}' for one in rivals)} fits nearly as"
            f" well as this one, with {spr[0]:.2f}.",
            "The interval covers both. Rely on it, not on the estimate.",
        ),
        check(
            "data_inform_level",
            narrow < 0.7,
            "The data say little of how hard the stock has been fished, so the prior on that,"
            " centred on an SPR of 0.4, sets much of the answer.",
            "Rely on the interval. An index, or a longer series, would help most.",
        ),
        check(
            "life_history_agrees",
            not moved,
            f"The data move {join_words(moved)}, far beyond the prior.",
            "Check those values. Larger females can cause this: give life_history.sexes.",
        ),
        check(
            "selectivity_plausible",
            l50 < 1,
            "L50 is beyond Linf, so few fish are ever fully selected, and F is poorly defined.",
            "Rely on SPR and F/F30%, not on F. Check that Linf is not too low.",
        ),
    ]


def checks_of(modes: Sequence[Mode], *, is_thorough: bool) -> tuple[Check, ...]:
    """Only a thorough set refits, without the catch or without odd samples."""
    at, fishery = modes[0].at, modes[0].at.design.fishery
    found = []
    if fishery.has_catch:
        found += [unit_checks.of_catch(fishery), _catch_attainable(at)]
        found += [_catch_complete(fishery), *([_catch_agrees(at)] if is_thorough else [])]
    for index in at.design.of_kind(IndexData):
        extra_sd = math.sqrt(index.weighting.overdispersion)
        found.append(unit_checks.of_index(index, fishery.assumptions.real_jumps))
        found.append(
            check(
                "index_fits",
                extra_sd < 0.6,
                f"The index strays from the model by a log SD of {extra_sd:.1f}"
                " beyond its own CVs, so it counts for little.",
                "Check it for a change of method, and what it counts (models.integrated.index).",
            )
        )
    found.append(unit_checks.of_lengths(modes[0], is_thorough=is_thorough))
    return (*found, *_lengths(at), *_estimates(modes))
