"""Fit the integrated model's members, and present their ensemble as a `Fit` like any other.

A member is one version of the model, such as that with flat-topped selectivity. A mode is a local
maximum of a member's posterior, and the ensemble is the weighted mixture of all the modes. The
first member is the one that assumes least, and "the first mode" is that member's best.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from lbar.biology.per_recruit import steepness_of
from lbar.core.arrays import Floats
from lbar.models.integrated import constants
from lbar.models.integrated.checks import checks_of, checks_of_simulated
from lbar.models.integrated.data import Fishery
from lbar.models.integrated.diagnostics import ScaleProfile, hindcasts, scale_profile, sources_agree
from lbar.models.integrated.dimensions import LIFE_HISTORY, Logs
from lbar.models.integrated.ensemble import LARGEST_SD, Ensemble, Posterior
from lbar.models.integrated.members import Member, for_each_member, members_of
from lbar.models.integrated.search import IN_A_LOOP, SETTLED, Mode, distinct, search, search_nearby
from lbar.models.result import NORMAL_95, Check, Estimate, Fit, Fitted, Hindcast, History, check

# If the other members had less than this weight relative to the first, they cannot move the answer,
# and a refit leaves them out. That happens only for data with almost no error.
NO_WEIGHT = 1e-3
# The probabilities of the quantiles that give the estimate and the ends of its 95% interval.
_CHANCES = 0.5, 0.025, 0.975


@dataclass(frozen=True, eq=False, kw_only=True)
class IntegratedFit(Fit):
    """The integrated model's result.

    Z is M plus the F of the most heavily fished length. The history of Z ends in the last year with
    fishery lengths.
    """

    stocks: tuple[Fishery] = field(repr=False)  # type: ignore[assignment]
    ensemble: Ensemble = field(repr=False)

    @property
    def modes(self) -> tuple[Posterior, ...]:
        """The modes of all the members. The fitted series are those of the first mode."""
        return self.ensemble.modes

    def model_error(self, least: float) -> float:
        """Return the extra log SD of F for broken assumptions, given its least value."""
        return self.ensemble.model_error(least)

    @cached_property
    def scale_profile(self) -> ScaleProfile | None:
        """The first mode's likelihood profile over stock size, or None if there is no catch."""
        return scale_profile(self.modes[0]) if self.stocks[0].has_catch else None

    def further_checks(self) -> tuple[Check, ...]:
        return (sources_agree(self.scale_profile),) if self.scale_profile else ()

    @np.errstate(over="ignore")
    def refit_first_member(self, fishery: Fishery) -> IntegratedFit:
        """Refit quickly, for a closed-loop simulation.

        Only the first member is fitted, from one mode and to a rough tolerance. The result has no
        `estimates` and no `fitted` series.
        """
        member, data = next(iter(members_of(fishery).items()))
        old = self.modes[0]
        if old.design.variance_scale < 1:
            # The earlier fit was to error-free data, whose weights would not suit sampled data.
            mode = search(data)[0]
        else:
            mode = search_nearby(old.design, old.theta, data, IN_A_LOOP)
        return _pooled_fit(fishery, {member: [mode]}, checks_of_simulated(mode), is_shown=False)

    def hindcasts(self, peels: int) -> dict[str, list[Hindcast]]:
        """Return each member's hindcasts of up to `peels` final years, by the member's name."""
        members = self.ensemble.members
        by_member = for_each_member(
            lambda member: [*hindcasts(members[member].modes[0], peels)], members, self.stocks[0]
        )
        return {member.name: by_member[member] for member in by_member}


def _fitted(mode: Mode, covariance: Floats) -> Iterator[Fitted]:
    for data, residuals in mode.residuals.items():
        yield Fitted(
            mode.design.fishery.name,
            data.series,
            data.years,
            data.summarised(data.observed),
            data.summarised(residuals.predicted),
            nll=residuals.nll,
            fleet=data.name,
            **data.errors(residuals, covariance),
        )


def _estimates(ensemble: Ensemble) -> tuple[tuple[Estimate, ...], Floats]:
    """Return the latest year's estimates, with their covariance.

    F, SPR and depletion come from the whole ensemble, without model error in their intervals. The
    other estimates, and all the correlations, come from the first mode.
    """
    best = ensemble.modes[0]
    fishery = best.design.fishery
    last = ensemble.at(best)[-1:]
    pooled = {
        "f": ensemble.pool(Posterior.f).about(ensemble.log_f, _CHANCES),
        "spr": ensemble.loglog_sprs(0).about(ensemble.loglog_spr, _CHANCES),
        "depletion": ensemble.log_depletions(0).about(ensemble.log_depletion, _CHANCES),
    }
    names = [*pooled]
    parts = [best.f(last), best.loglog_spr(last), best.depletion(last)]
    for number, fleet in enumerate(fishery.fleets):
        suffix = f"[{fleet.name}]" if len(fishery.fleets) > 1 else ""
        names += f"l50{suffix}", f"l95{suffix}"
        parts += best.rising_limb(number, last[0])
    names += *LIFE_HISTORY, "steepness"
    logs = Logs.join(*parts, *map(best.life, LIFE_HISTORY), best.parameter("compensation"))
    estimates, slopes = [], []
    for name, log, sd in zip(names, logs.values, best.sd(logs), strict=True):
        ends = log + min(sd, LARGEST_SD) * np.array([0, -NORMAL_95, NORMAL_95])
        if name in pooled:
            ends = pooled[name][:, -1]
        spread = (ends[2] - ends[1]) / (2 * NORMAL_95)
        values = np.exp(ends)
        # The derivative of the value that is reported, by the log that was estimated.
        slope = values[0]
        if name == "spr":
            slope *= -math.exp(-slope)
            values = np.exp(-values[[0, 2, 1]])
        elif name == "steepness":
            slope *= 4 / (5 + slope) ** 2
            values = steepness_of(values)
        interval = (values[1], values[2], "posterior") if spread else None
        se = abs(slope) * spread or math.nan
        estimates.append(Estimate(name, fishery.name, values[0], se, interval))
        slopes.append([slope * spread / (sd or 1)])
    jacobian = slopes * logs.jacobian
    return tuple(estimates), jacobian @ best.covariance @ jacobian.T


def _history(ensemble: Ensemble) -> History:
    """Return the ensemble's Z by year, with a 95% interval that leaves out model error."""
    centre = np.logaddexp(ensemble.log_f, ensemble.reference.life("m").values)
    z, lower, upper = np.exp(ensemble.pool(Posterior.z).about(centre, _CHANCES))
    se = z * np.log(upper / lower) / (2 * NORMAL_95)
    no_changes = np.empty(0)
    return History(z[-1:], se[-1:], no_changes, no_changes, ensemble.years, z, lower, upper)


def _pooled_fit(
    fishery: Fishery,
    modes: Mapping[Member, list[Mode]],
    checks: Iterable[Check],
    *,
    is_shown: bool = True,
) -> IntegratedFit:
    """Weight the modes of all the members, and return them as one fit.

    Each member's modes must be best first. Unless `is_shown`, the fit has no `estimates` and no
    `fitted` series.
    """
    best = next(iter(modes.values()))[0]
    # The members have equal weights, since real data break the assumptions of each. For error-free
    # data `variance_scale` falls below 1, and the weight moves to the first member, whose
    # assumptions such data do not break.
    weights = np.append(1, [best.design.variance_scale**2] * (len(modes) - 1))
    posteriors = []
    for member, weight in zip(modes, weights / weights.sum(), strict=True):
        nlls = np.array([mode.nll for mode in modes[member]])
        odds = np.exp(constants.TEMPERING * (nlls[0] - nlls))
        for mode, share in zip(modes[member], weight * odds / odds.sum(), strict=True):
            posteriors.append(Posterior.of(mode, share, member))
    dims = best.design.dims
    years = np.arange(dims.years[dims.first_fished], fishery.years[-1] + 1)
    ensemble = Ensemble(tuple(posteriors), years)
    estimates, covariance = _estimates(ensemble) if is_shown else ((), np.empty((0, 0)))
    return IntegratedFit(
        model="integrated",
        label="Integrated" if fishery.has_catch else "Integrated, no catch",
        stocks=(fishery,),
        estimates=estimates,
        covariance=covariance,
        histories=(_history(ensemble),),
        fitted=tuple(_fitted(best, posteriors[0].covariance)) if is_shown else (),
        checks=tuple(checks),
        selectivity_steps=tuple(sorted(best.design.selectivity_steps)),
        ensemble=ensemble,
        _refit=fit_integrated,
        _refit_nearby=partial(_fit_nearby, ensemble),
    )


@np.errstate(over="ignore")
def _fit_of(
    fishery: Fishery,
    members: Collection[Member],
    find_modes: Callable[[Member], list[Mode]],
    *,
    is_thorough: bool,
) -> IntegratedFit:
    """Find each member's modes, check them, and pool them into a fit.

    Members that did not converge are left out, unless none converged. `is_thorough` adds the check
    that needs a refit without the catch.
    """
    modes = for_each_member(find_modes, members, fishery)
    modes = {member: modes[member] for member in modes if modes[member][0].gain <= SETTLED} or modes
    checks = [*checks_of([*modes.values()], is_thorough=is_thorough)]
    if len(members) > 1:
        lost = [f"'{member.name}'" for member in members if member not in modes]
        checks.append(check("integrated.all_members_fitted", not lost, lost=lost))
    return _pooled_fit(fishery, modes, checks)


def _fit_nearby(old: Ensemble, fishery: Fishery) -> IntegratedFit:
    """Refit to new data, starting each member from the modes of the most similar earlier member."""
    members = members_of(fishery)
    if old.modes[0].design.variance_scale ** 2 < NO_WEIGHT:
        members = dict([*members.items()][:1])

    def refit(member: Member) -> list[Mode]:
        # `gears` is "" if there is one fleet, which is most like an earlier member with pooled
        # gears.
        gears = member.gears or "pooled"
        like = max(
            old.members, key=lambda earlier: (earlier.gears == gears, earlier.shape == member.shape)
        )
        starts = old.members[like].modes
        return distinct(
            [search_nearby(mode.design, mode.theta, members[member]) for mode in starts]
        )

    return _fit_of(fishery, members, refit, is_thorough=False)


def fit_integrated(fishery: Fishery) -> IntegratedFit:
    """Fit an ensemble of age-structured models to each year's compositions, catch and indices."""
    members = members_of(fishery)
    return _fit_of(fishery, members, lambda member: search(members[member]), is_thorough=True)
