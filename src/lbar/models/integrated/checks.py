"""Named checks of the integrated model's data and fit. Each failure carries its remedy."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from lbar.models.data import log_sd
from lbar.models.integrated import unit_checks
from lbar.models.integrated.biology import LIFE, gear_columns
from lbar.models.integrated.data import RECENT_YEARS, Fishery, Fleet
from lbar.models.integrated.objective import Objective
from lbar.models.integrated.optimiser import Mode
from lbar.models.integrated.posterior import Posterior
from lbar.models.integrated.search import SETTLED, latest_intensity, search_nearby
from lbar.models.result import Check, check
from lbar.wording import join_words, list_years

SPIKE = 8.0
# A year's fishing that would leave less than this takes nearly every fish.
LEAST_SPR = 1e-3
# The log-likelihood that the other data and the priors lose when the catch is added.
STRAINED, CONFLICTING = 10.0, 20.0
_NAMES = {"linf": "Linf", "k": "K", "cv_length": "the CV of length", "m": "M", "l_mat": "Lmat"}


def _lengths(at: Objective) -> list[Check]:
    usual = (np.median(unit_checks.quantiles(one, 0.5)) for one in at.model.layout.samples)
    beyond = float(max(usual)) / at.model.cells.scale
    sizes = min(
        float(np.median(at.weights.sample_sizes(at.model, n))) for n in range(len(at.compositions))
    )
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
            max(at.weights.misfit_sds) < 0.6 and (sizes > 3 or max(at.weights.excess) < 0.1),
            "The model follows the compositions poorly, so they count for little.",
            "Look at their residuals. Give gears that differ their own catch, and check growth.",
        ),
    ]


def _catch_attainable(at: Objective) -> Check:
    fishery, layout = at.model.fishery, at.model.layout
    is_all_taken = at.population.spr(layout.catch.at)[0] < LEAST_SPR
    years = {*layout.years[layout.catch.at[is_all_taken | (np.abs(at.catch.residuals) > 4)]]}
    totals = np.bincount(layout.catch.at, np.exp(layout.catch.logs), len(layout.years))
    if np.count_nonzero(totals) >= 6:
        years |= {*layout.years[totals > SPIKE * np.sort(totals)[-3]]}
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


def _strain(at: Objective) -> float:
    """The part of the objective that a fit has with catch or without: no F, and no other fleet."""
    own = at.model.parameters
    yearly = own.slots[:, [*range(len(LIFE)), *gear_columns(0)[1:]]].ravel()
    slots = np.concatenate([yearly, own.strengths, own.misfits[0], [own.compensation]])
    return at.compositions[0].nll + at.index.nll + at.prior.nll_of(slots)


def _catch_agrees(at: Objective) -> Check:
    free = search_nearby(at.model, at.theta, at.weights, at.model.fishery.without_catch()).at
    lost = at.weights.eased * (_strain(at) - _strain(free))
    return check(
        "catch_agrees",
        lost < STRAINED,
        f"The catch conflicts with the lengths{' and the index' * bool(at.model.fishery.index)}:"
        f" they fit {lost:.0f} units of log-likelihood better without it.",
        "Check that the catch is whole, of this stock alone and in one unit. To fit without it,"
        " set models.integrated.catch to none.",
        fatal=lost >= CONFLICTING,
    )


def _estimates(modes: Sequence[Mode], best: Posterior) -> list[Check]:
    at, fishery = modes[0].at, best.model.fishery
    shifts = best.theta[best.model.parameters.slots[0, : len(LIFE)]]
    moved = [
        f"{_NAMES[name]} by {math.expm1(shift):+.0%}"
        for name, shift in zip(LIFE, shifts, strict=True)
        if abs(shift) > 2.5 * log_sd(fishery.cvs[name]) > 0
    ]
    l50 = math.exp(best.rising_limb(0, int(best.model.layout.at(fishery.years[-1]))).values[0])
    spr = [math.exp(-math.exp(latest_intensity(mode))) for mode in modes]
    rivals = [one for one, mode in zip(spr[1:], modes[1:], strict=True) if mode.at.nll < at.nll + 2]
    narrow = float((at.intensity.jacobian @ modes[0].covariance @ at.intensity.jacobian.T)[0, 0])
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
            l50 < best.model.cells.scale,
            "L50 is beyond Linf, so few fish are ever fully selected, and F is poorly defined.",
            "Rely on SPR and F/F30%, not on F. Check that Linf is not too low.",
        ),
    ]


def checks_of(modes: Sequence[Mode], best: Posterior, *, is_thorough: bool) -> tuple[Check, ...]:
    """Only a thorough set refits, without the catch or without odd samples."""
    at, fishery = modes[0].at, best.model.fishery
    found = []
    if fishery.has_catch:
        found += [unit_checks.of_catch(fishery), _catch_attainable(at)]
        found += [_catch_complete(fishery), *([_catch_agrees(at)] if is_thorough else [])]
    if fishery.index:
        found.append(unit_checks.of_index(fishery.index, fishery.assumptions.real_jumps))
        found.append(
            check(
                "index_fits",
                at.weights.index_excess < 0.6**2,
                f"The index strays from the model by a log SD of {at.weights.index_excess**0.5:.1f}"
                " beyond its own CVs, so it counts for little.",
                "Check it for a change of method, and what it counts (models.integrated.index).",
            )
        )
    found.append(unit_checks.of_lengths(modes[0], is_thorough=is_thorough))
    return (*found, *_lengths(at), *_estimates(modes, best))
