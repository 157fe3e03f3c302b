"""The named checks of the integrated model's data and fit.

A check passes, warns or fails, and a fit with a failure gives no status. A check's code, such as
"integrated.converged", selects its message and remedy in core/messages/checks.toml. The first
checks here look for a change of unit in the data, and fail only where it could change the answer.
The rest examine the fit.

A member is one version of the model, and a mode is a local maximum of a member's posterior. The
year of the status is the last year with fishery lengths. The first fleet is the main one.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lbar.core.arrays import Bools, Floats
from lbar.data import MINOR_SHARE
from lbar.models.data import log_sd
from lbar.models.integrated.data import RECENT_YEARS, Fishery, Fleet, catch_in
from lbar.models.integrated.dimensions import LIFE_HISTORY, SELECTIVITY, years_visible
from lbar.models.integrated.observations import CatchData, IndexData, LengthData
from lbar.models.integrated.search import IN_A_LOOP, SETTLED, Mode, prior_table, search_nearby
from lbar.models.result import Check, check

# Sizes of a lasting rise or fall in a catch or an index, as ratios. Few fisheries jump by the
# first, which gives a warning. Hardly any jump by the second, which can fail the check.
ODD_JUMP = 5.0
BROKEN_JUMP = 30.0
# A new fishery can grow very fast, so a rise at its start is ignored below this ratio.
BROKEN_START = 200.0
# A jump that looks like a change from tonnes to kilograms (1,000) or pounds (2,205). The threshold
# is lower than those, because a real change in the catch may hide part of the jump.
UNIT_JUMP = 300.0
# A year's median length is suspect if it differs from the usual median by this factor, which is a
# little under the 2.54 between inches and centimetres.
ODD_LENGTHS = 2.3
# Smaller samples are never suspect, since their median can be that far off by chance.
FEWEST_FISH = 20
# A year's total catch is suspect above this multiple of the third largest. A misplaced decimal
# point gives 10, and the threshold is lower because real variation may hide part of the error.
SPIKE = 8.0
# A year whose F gives an SPR below this would have taken nearly every fish.
LEAST_SPR = 1e-3
# The largest acceptable catch residual, in SDs. Each fitted catch has its own F parameter, so a
# larger residual means that the modelled stock cannot yield that catch.
MISSED_CATCH = 4
# How much log-likelihood the other data and the priors may lose when the catch is added to the fit.
# The first value gives a warning, and the second a failure.
SOME_CONFLICT = 10.0
GRAVE_CONFLICT = 20.0
# Few fisheries reach this.
LARGEST_F_OVER_M = 10.0
# A source fits poorly if it departs from the model by this log SD, which is nearly twofold.
POOR_FIT_SD = 0.6
_NAMES = {"linf": "Linf", "k": "K", "cv_length": "the CV of length", "m": "M", "l_mat": "Lmat"}


def _exempt_years(fishery: Fishery) -> set[int]:
    """Return the years that the checks of jumps, attainable catch and zero catch must skip.

    `real_jumps` are years that the analyst has confirmed. `short_years` are years whose catch table
    has no entry for a large gear, season or area. lbar.diagnostics.doubts tests whether that
    missing catch would change the answer. A failed check here would block the status before that
    test.
    """
    return {*fishery.assumptions.real_jumps, *fishery.assumptions.short_years}


class Jump(NamedTuple):
    """A lasting change in a series. `ratio` is below 1 for a fall; `is_fatal` fails the check."""

    series: str
    year: int
    ratio: float
    is_fatal: bool


def _fold(ratio: float) -> float:
    """Return the size of a rise or a fall, as a ratio of 1 or more."""
    return max(ratio, 1 / ratio)


def jumps_in(years: Floats, values: Floats) -> Iterator[tuple[int, float]]:
    """Yield each year but the first, with the lasting jump that the series makes in it, as a ratio.

    The three values from that year on are compared with the three before. The jump is the ratio
    between the nearest values of the two sets, or 1 if their ranges overlap. For example, 1, 2, 1
    followed by 20, 30, 25 is a jump of 10.
    """
    logs = np.log(values).tolist()
    for at in range(1, len(logs)):
        before, after = logs[:at][-3:], logs[at : at + 3]
        gap = max(min(after) - max(before), 0) + min(max(after) - min(before), 0)
        yield int(years[at]), math.exp(gap)


def _units_steady(code: str, jumps: Iterable[Jump], fishery: Fishery) -> Check:
    """Return the check named by `code`, judged on the worst jump outside the exempt years."""
    series, year, ratio, is_fatal = max(
        (jump for jump in jumps if jump.year not in _exempt_years(fishery)),
        key=lambda jump: (jump.is_fatal, _fold(jump.ratio)),
        default=Jump("", 0, 1, False),
    )
    size = _fold(ratio)
    direction = "rises" if ratio > 1 else "falls"
    return check(
        code,
        size < ODD_JUMP,
        fatal=is_fatal,
        series=series,
        direction=direction,
        size=size,
        year=year,
    )


def _low_years(years: Floats, catch: Floats, at: int) -> Floats:
    """Return the run of years that lie on the low side of the jump into position `at`."""
    is_high = catch > math.sqrt(catch[at - 1] * catch[at])
    # Counting the high years so far gives all the years of one low run the same number.
    runs = is_high.cumsum()
    return years[~is_high & (runs == runs[at - 1])]


def _could_change_answer(fishery: Fishery, fleet: Fleet, low_years: Floats, size: float) -> bool:
    """Return whether much catch would be missing if the low years' catch were in the wrong unit.

    That is, if the fleet's catch in `low_years` should be `size` times larger. The missing share is
    measured twice: in the catch from the year of the status on, and in all the catch that affects
    the sampled lengths. In the second, a catch counts less the longer it was before the first
    lengths, as the year classes that it came from die out.
    """

    def weighted_catch(fleets: Sequence[Fleet], years: Floats) -> Floats:
        """Return two sums: the catch that shows in the lengths, and the latest catch."""
        shown = np.clip(1 - (fishery.years[0] - years) / years_visible(fishery), 0, 1)
        return [shown, years >= fishery.years[-1]] @ catch_in(fleets, years)

    missing = weighted_catch([fleet], low_years) * (size - 1)
    recorded = weighted_catch(fishery.fleets, fishery.years_with_data)
    return any(missing > MINOR_SHARE * (missing + recorded))


def _jumps_in_catch(fishery: Fishery, fleet: Fleet) -> Iterator[Jump]:
    """Yield the suspicious jumps in a fleet's catch, marking likely changes of unit as fatal."""
    years = np.array([year for year in fleet.catch if fleet.catch[year]])
    catch = catch_in([fleet], years)
    total = catch_in(fishery.fleets, years)
    series = f"The catch of {fleet.name}" if fleet.name else "The catch"
    for at, (year, ratio) in enumerate(jumps_in(years, catch), 1):
        size = _fold(ratio)
        is_new_fishery = year <= max(fleet.years[0], years[0] + 1) and 1 < ratio < BROKEN_START
        if is_new_fishery or size < ODD_JUMP or max((catch / total)[at - 1 : at + 1]) < MINOR_SHARE:
            continue
        low_years = _low_years(years, catch, at)
        moves_total = min(size, _fold(total[at] / total[at - 1])) >= BROKEN_JUMP
        # One gear among several may really open or close, but it is hardly sampled while closed. So
        # samples from the low years suggest that the low catch is an error.
        is_still_sampled = np.isin(low_years, fleet.years).sum() >= 2
        is_like_a_unit = moves_total or (size >= UNIT_JUMP and is_still_sampled)
        # The first year's catch may cover only a few weeks of fishing.
        is_first_year = at == 1 and ratio > 1
        is_fatal = (
            is_like_a_unit
            and not is_first_year
            and _could_change_answer(fishery, fleet, low_years, size)
        )
        yield Jump(series, year, ratio, is_fatal)


def catch_units_steady(fishery: Fishery) -> Check:
    """Check that no fleet's catch makes a lasting jump that suggests a change of unit."""
    jumps = (jump for fleet in fishery.fleets for jump in _jumps_in_catch(fishery, fleet))
    return _units_steady("integrated.catch_units_steady", jumps, fishery)


def in_other_unit(edges: Floats, compositions: Floats, sample_sizes: Floats) -> Bools:
    """Mark the years whose lengths seem to be in a different unit from the other years'.

    A year's median must be far from the usual median, with 95% of its fish on the same side of that
    usual median. The second condition rules out a strong year class, which lowers the median but
    leaves the old fish in the sample.
    """
    below = compositions.cumsum(axis=1) / compositions.sum(axis=1, keepdims=True)
    middles = (edges + np.pad(edges, (0, 1), "reflect", reflect_type="odd")[1:]) / 2
    short, median, long = (
        middles[np.argmax(below >= share, axis=1)] for share in (0.05, 0.5, 0.95)
    )
    usual = np.median(median)
    is_far = (median > ODD_LENGTHS * usual) | (median < usual / ODD_LENGTHS)
    return is_far & ((long < usual) | (short > usual)) & ~(sample_sizes < FEWEST_FISH)


def _length_units_steady(fishery: Fishery) -> Check:
    """Warn of lengths in another unit, and fail if they are the main fleet's in the status year."""
    by_gear = [
        gear.years[in_other_unit(fishery.edges, gear.compositions, gear.sample_sizes)]
        for gear in fishery.sampled
    ]
    years = np.unique(np.hstack(by_gear)).tolist()
    is_fatal = fishery.years[-1] in by_gear[0]
    return check("integrated.length_units_steady", not years, fatal=is_fatal, years=years)


def _checks_of_indices(indices: list[IndexData], fishery: Fishery) -> Iterator[Check]:
    """Yield a check for a change of unit in any index, and a check of the worst-fitting index."""
    titles = {
        data: f"The index {data.name}" if len(indices) > 1 else "The index" for data in indices
    }
    jumps = (
        Jump(titles[data], year, ratio, _fold(ratio) >= BROKEN_JUMP)
        for data in indices
        for year, ratio in jumps_in(data.years, np.exp(data.observed))
    )
    yield _units_steady("integrated.index_units_steady", jumps, fishery)
    worst = max(indices, key=lambda data: data.weighting.overdispersion)
    sd = worst.weighting.overdispersion**0.5
    yield check("integrated.index_fits", sd < POOR_FIT_SD, extra_sd=sd, series=titles[worst])


def _catch_attainable(mode: Mode) -> Check:
    """Fail a catch that takes nearly every fish, cannot be fitted, or dwarfs all the others."""
    design = mode.design
    years = set[float]()
    for data in design.of_kind(CatchData):
        is_all_taken = mode.population.spr(data.at)[0] < LEAST_SPR
        is_missed = np.abs(mode.residuals[data].values[data.blocks]) > MISSED_CATCH
        years.update(data.years[is_all_taken | is_missed])
    totals = design.total_catch
    # With fewer years, the third largest catch would be a small one.
    if np.count_nonzero(totals) >= 6:
        years.update(design.dims.years[totals > SPIKE * np.sort(totals)[-3]])
    years -= _exempt_years(design.fishery)
    return check("integrated.catch_attainable", not years, fatal=True, years=sorted(years))


def _catch_complete(fishery: Fishery) -> Check:
    """Check that no fleet has a catch of 0 in a sampled year, and that the latest catch is known.

    The check fails only for a catch of 0 in the year of the status, by fleets that took more than a
    minor share of the recent catch (or if there was no recent catch). Otherwise it only warns.
    """
    fleets = fishery.fleets
    last = int(fishery.years[-1])
    idle = {year for fleet in fleets for year in fleet.years if fleet.catch.get(year) == 0}
    idle -= _exempt_years(fishery)
    if not idle:
        is_known = all(last in fleet.catch for fleet in fleets)
        return check("integrated.catch_complete", is_known, last=last)
    closed = [fleet for fleet in fleets if last in fleet.years and fleet.catch.get(last) == 0]
    recent = range(last - RECENT_YEARS, last)
    whole = catch_in(fleets, recent).sum()
    is_major = not whole or catch_in(closed, recent).sum() > MINOR_SHARE * whole
    is_fatal = last in idle and is_major
    return check("zero_catch.catch_complete", False, fatal=is_fatal, idle=sorted(idle))


def _nll_apart_from_catch(mode: Mode) -> float:
    """Return the terms of the negative log posterior that fits with and without catch both have.

    This leaves out the catch, the priors on F, and the lengths and selectivity of every fishing
    gear but the first fleet.
    """
    design = mode.design
    gears = [number for number, gear in enumerate(design.gears) if not (number and gear.is_fishing)]
    shared = design.positions.named((*LIFE_HISTORY, "compensation", "recruit_deviations"))
    shared += [table[:, gears].ravel() for table in design.positions.named(SELECTIVITY)]
    nll = 0.0
    for data, residuals in mode.residuals.items():
        if isinstance(data, IndexData):
            nll += residuals.nll
        elif data.gear in gears and not isinstance(data, CatchData):
            nll += residuals.nll
            shared.append(design.positions.nuisance[data.key])
    return nll + mode.priors.nll[np.isin(prior_table(design).value, np.hstack(shared))].sum()


def _catch_agrees(mode: Mode) -> Check:
    """Check how much better the other data fit without the catch."""
    fishery = mode.design.fishery
    without = search_nearby(mode.design, mode.theta, fishery.without_catch())
    lost = mode.design.variance_scale * (
        _nll_apart_from_catch(mode) - _nll_apart_from_catch(without)
    )
    indices = len(fishery.all_indices)
    # Every source of data loses a little, and the thresholds are set for two sources. With more,
    # the loss is scaled down to that of two.
    lost /= max((1 + len(fishery.surveys) + indices) / 2, 1)
    return check(
        "integrated.catch_agrees",
        lost < SOME_CONFLICT,
        fatal=lost >= GRAVE_CONFLICT,
        others=("", " and the index", " and the indices")[min(indices, 2)],
        lost=lost,
    )


def _checks_of_estimates(mode: Mode, *rivals: Mode) -> Iterator[Check]:
    """Yield the checks of a member's best mode. `rivals` are the same member's other modes."""
    design = mode.design
    params = mode.population.params
    (last,) = design.status_year
    over_m = float(design.dims.peak(mode.population.f_at_length[last])) / design.fishery.growth.m
    yield check("integrated.f_plausible", over_m < LARGEST_F_OVER_M, over_m=over_m)

    lengths = design.of_kind(LengthData)
    # At the usual CV of length, the oldest fish are 1.1 and 1.3 Linf at one and three SDs.
    beyond = float(max(np.median(data.quantiles(0.5)) for data in lengths)) / design.dims.unit
    yield check("integrated.lengths_within_reach", beyond < 1.1, fatal=beyond > 1.3, beyond=beyond)
    # Some gear's typical effective sample size is 3 fish or fewer. Overdispersion must also be
    # high, so that samples which are merely small do not count as a poor fit.
    are_worthless = (
        min(np.median(data.effective_n) for data in lengths) <= 3
        and max(data.weighting.overdispersion for data in lengths) >= 0.1
    )
    # The log SD of the lack of fit at length that persists through all years.
    misfit_sd = max(data.nuisance_prior[1] for data in lengths)
    yield check("integrated.compositions_fit", misfit_sd < POOR_FIT_SD and not are_worthless)

    yield check("integrated.converged", mode.gain <= SETTLED, fatal=True)
    # A rival within 2 units of log-likelihood is inside the 95% interval.
    near = [mode, *(rival for rival in rivals if rival.nll < mode.nll + 2)]
    spr, *rival_sprs = np.exp(-np.exp([optimum.latest_loglog_spr for optimum in near]))
    yield check(
        "integrated.one_optimum", not rival_sprs, rivals=map("{:.2f}".format, rival_sprs), spr=spr
    )
    # The level of fishing is the mean of log(-log SPR) over the years. Its residual is in SDs of
    # its prior, so the product below is its posterior variance as a share of its prior variance.
    (slopes,) = mode.level.jacobian
    yield check("integrated.data_inform_level", slopes @ mode.covariance @ slopes < 0.7)
    # Only about 1% of a prior is beyond 2.5 SDs.
    moved = [
        f"{_NAMES[name]} by {math.expm1(getattr(params, name)):+.0%}"
        for name in LIFE_HISTORY
        if abs(getattr(params, name)) > 2.5 * log_sd(design.fishery.cvs[name])
    ]
    yield check("integrated.life_history_agrees", not moved, moved=moved)
    # `l50` is log(L50 / Linf), so this asks that the main fleet reach 50% selection below Linf.
    yield check("integrated.selectivity_plausible", params.l50[last, 0] < 0)


def checks_of_simulated(mode: Mode) -> Iterator[Check]:
    """Yield the checks for a fit to simulated data: convergence, and an attainable catch.

    Simulated data cannot be in the wrong unit, so the checks of units are left out.
    """
    yield check("integrated.converged", mode.gain <= IN_A_LOOP, fatal=True)
    if mode.design.fishery.has_catch:
        yield _catch_attainable(mode)


def checks_of(members: list[list[Mode]], *, is_thorough: bool) -> Iterator[Check]:
    """Yield all the checks, which are of the first member except where noted below.

    `members` has a list of modes for each member, best first. `is_thorough` adds a check that
    refits the member with the fewest fishing gears without the catch.
    """
    mode = members[0][0]
    fishery = mode.design.fishery
    if fishery.has_catch:
        yield catch_units_steady(fishery)
        yield _catch_attainable(mode)
        yield _catch_complete(fishery)
        if is_thorough:
            # With several fleets, conflicts among the fleets would be blamed on the catch.
            simplest = min(members, key=lambda modes: len(modes[0].design.fishing))
            yield _catch_agrees(simplest[0])
    if indices := mode.design.of_kind(IndexData):
        yield from _checks_of_indices(indices, fishery)
    yield _length_units_steady(fishery)
    yield from _checks_of_estimates(*members[0])
