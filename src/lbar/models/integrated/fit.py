"""The integrated model as a Fit, like any other estimator's."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from lbar.biology.per_recruit import steepness_of
from lbar.core.arrays import Floats, Ints
from lbar.errors import CannotFitError
from lbar.models.integrated import constants as c
from lbar.models.integrated.checks import checks_of, checks_of_simulated
from lbar.models.integrated.data import Fishery
from lbar.models.integrated.diagnostics import ScaleProfile, hindcasts, scale_profile, sources_agree
from lbar.models.integrated.dimensions import LIFE_HISTORY, Logs
from lbar.models.integrated.ensemble import LARGEST_SD, Ensemble
from lbar.models.integrated.members import Member, for_each, members_of
from lbar.models.integrated.objective import Objective
from lbar.models.integrated.observations import LengthData
from lbar.models.integrated.posterior import Posterior
from lbar.models.integrated.search import IN_A_LOOP, SETTLED, Mode, distinct, search, search_nearby
from lbar.models.result import NORMAL_95, Check, Estimate, Fit, Fitted, Hindcast, History, check

FEWEST_YEARS = 3
# Members that had less weight than this are not refitted.
NO_WEIGHT = 1e-3
_CHANCES = (0.5, 0.025, 0.975)


@dataclass(frozen=True, eq=False)
class FleetCompositions:
    """One fleet's fit, by year and class. The first and last classes are open."""

    fleet: str
    years: Floats
    edges: Floats
    observed: Floats
    predicted: Floats
    residuals: Floats
    sample_sizes: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class IntegratedFit(Fit):
    """Z is M plus the F of the length that is fished hardest. Histories end with the lengths."""

    stocks: tuple[Fishery] = field(repr=False)  # type: ignore[assignment]
    compositions: tuple[FleetCompositions, ...] = field(repr=False)
    ensemble: Ensemble = field(repr=False)

    @property
    def modes(self) -> tuple[Posterior, ...]:
        """Of all the members. The fitted series and compositions are those of the first."""
        return self.ensemble.modes

    @property
    def steps(self) -> tuple[int, ...]:
        return self.selectivity_steps

    def model_error(self, least: float) -> float:
        return self.ensemble.model_error(least)

    @cached_property
    def scale_profile(self) -> ScaleProfile | None:
        """Of an ensemble's first member. Without catch, the stock has no scale."""
        return scale_profile(self.modes[0]) if self.stocks[0].has_catch else None

    def further_checks(self) -> tuple[Check, ...]:
        return (sources_agree(self.scale_profile),) if self.scale_profile else ()

    @np.errstate(over="ignore")
    def refit_first_member(self, fishery: Fishery) -> IntegratedFit:
        """For a closed loop: from one mode, to a rough tolerance, with nothing to show."""
        member, data = next(iter(members_of(_require_enough(fishery)).items()))
        old, theta = self.modes[0].design, self.modes[0].theta
        # The weights of data without error would not suit a sample.
        is_exact = old.variance_scale < 1
        mode = search(data)[0] if is_exact else search_nearby(old, theta, data, IN_A_LOOP)
        return _fit_of(fishery, {member: [mode]}, checks_of_simulated(mode), is_shown=False)

    def hindcasts(self, peels: int) -> dict[str, list[Hindcast]]:
        """By member, from its best mode."""
        best = {one.name: own.modes[0] for one, own in self.ensemble.members.items()}
        return for_each(
            lambda mode: hindcasts(mode.design, mode.theta, peels), best, self.stocks[0]
        )


def _fitted(at: Objective, best: Posterior) -> Iterator[Fitted]:
    fishery = at.design.fishery
    for data, found in at.residuals.items():
        values = data.fitted(found, best.sd)
        yield Fitted(
            fishery.name, data.series, data.years, nll=found.nll, fleet=data.name, **values
        )


def _estimates(ensemble: Ensemble) -> tuple[tuple[Estimate, ...], Floats]:
    """The latest year's values, with their covariance. F, SPR and depletion are pooled."""
    best = ensemble.modes[0]
    fishery, last = best.design.fishery, ensemble.at(best)[-1:]
    parts = [
        ("f", best.f(last)),
        ("spr", best.loglog_spr(last)),
        ("depletion", best.depletion(last)),
    ]
    for number, fleet in enumerate(fishery.fleets):
        whose = f"[{fleet.name}]" * (len(fishery.fleets) > 1)
        parts += zip((f"l50{whose}", f"l95{whose}"), best.rising_limb(number, last[0]), strict=True)
    parts += [(name, best.life(name)) for name in LIFE_HISTORY]
    parts += [("steepness", best.parameter("compensation"))]
    pooled = {
        "f": ensemble.pool(Posterior.f).about(ensemble.log_f, _CHANCES),
        "spr": ensemble.loglog_sprs(0).about(ensemble.loglog_spr, _CHANCES),
        "depletion": ensemble.log_depletions(0).about(ensemble.log_depletion, _CHANCES),
    }
    logs, estimates, slopes = Logs.join(*(one for _, one in parts)), [], []
    for (name, _), log, own in zip(parts, logs.values, best.sd(logs), strict=True):
        ends = log + min(own, LARGEST_SD) * np.array([0, -NORMAL_95, NORMAL_95])
        ends = pooled[name][:, -1] if name in pooled else ends
        values, spread = np.exp(ends), (ends[2] - ends[1]) / (2 * NORMAL_95)
        slope = values[0]
        if name == "spr":
            slope, values = -slope * math.exp(-slope), np.exp(-values[[0, 2, 1]])
        elif name == "steepness":
            slope, values = 4 * slope / (5 + slope) ** 2, steepness_of(values)
        interval = (values[1], values[2], "posterior") if spread else None
        estimates.append(
            Estimate(name, fishery.name, values[0], abs(slope) * spread or math.nan, interval)
        )
        slopes.append(slope * spread / (own or 1))
    jacobian = np.array(slopes)[:, None] * logs.jacobian
    return tuple(estimates), jacobian @ best.covariance @ jacobian.T


def _log_z(mode: Posterior, years: Ints) -> Logs:
    fishing, natural = mode.f(years), mode.life("m")
    f, m = np.exp(fishing.values)[:, None], np.exp(natural.values)
    return Logs(np.log(f + m)[:, 0], (f * fishing.jacobian + m * natural.jacobian) / (f + m))


def _history(ensemble: Ensemble) -> History:
    centre = np.log(np.exp(ensemble.log_f) + np.exp(ensemble.reference.life("m").values))
    z, lower, upper = np.exp(ensemble.pool(_log_z).about(centre, _CHANCES))
    se, none = z * np.log(upper / lower) / (2 * NORMAL_95), np.empty(0)
    return History(z[-1:], se[-1:], none, none, ensemble.years, z, lower, upper)


def _compositions(at: Objective) -> Iterator[FleetCompositions]:
    for data in at.design.of_kind(LengthData):
        yield FleetCompositions(
            fleet=data.name,
            years=data.years,
            edges=np.r_[0, data.edges, np.inf],
            observed=data.observed,
            predicted=at.residuals[data].predicted,
            residuals=-at.residuals[data].values.reshape(data.observed.shape),
            sample_sizes=data.effective_n,
        )


def _fit_of(
    fishery: Fishery,
    members: Mapping[Member, Sequence[Mode]],
    checks: tuple[Check, ...],
    *,
    is_shown: bool = True,
) -> IntegratedFit:
    at = next(iter(members.values()))[0].at
    # The members weigh alike, since real data break the assumptions of each. Data without error
    # break none of the first's, and there the others fade.
    weights = np.append(1, np.full(len(members) - 1, at.design.variance_scale**2))
    posteriors = []
    for (member, modes), weight in zip(members.items(), weights / weights.sum(), strict=True):
        odds = np.exp(c.TEMPERING * np.array([modes[0].at.nll - one.at.nll for one in modes]))
        shares = weight * odds / odds.sum()
        posteriors += [Posterior.of(*pair, member) for pair in zip(modes, shares, strict=True)]
    dims = at.design.dims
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
        fitted=tuple(_fitted(at, posteriors[0])) if is_shown else (),
        n_parameters=math.nan,
        checks=checks,
        compositions=tuple(_compositions(at)),
        selectivity_steps=tuple(sorted(at.design.selectivity_steps)),
        ensemble=ensemble,
        _refit=fit_integrated,
        _refit_nearby=partial(_fit_nearby, ensemble),
    )


def _checked_fit(
    fishery: Fishery,
    asked: Collection[Member],
    members: Mapping[Member, Sequence[Mode]],
    *,
    is_thorough: bool,
) -> IntegratedFit:
    """A member whose search did not settle is left out, unless none did."""
    members = {key: one for key, one in members.items() if one[0].gain <= SETTLED} or members
    checks = checks_of([*members.values()], is_thorough=is_thorough)
    if len(asked) > 1:
        lost = [f"'{one.name}'" for one in asked if one not in members]
        checks += (check("integrated.all_members_fitted", not lost, lost=lost),)
    return _fit_of(fishery, members, checks)


def _require_enough(fishery: Fishery) -> Fishery:
    if len(fishery.years) < FEWEST_YEARS:
        raise CannotFitError.of("integrated_needs_years", fewest_years=FEWEST_YEARS)
    return fishery


@np.errstate(over="ignore")
def _fit_nearby(old: Ensemble, fishery: Fishery) -> IntegratedFit:
    """Each member starts from the modes of the earlier one that is most like it."""

    def refit(pair: tuple[Member, Fishery]) -> list[Mode]:
        member, data = pair
        like = max(
            old.members,
            key=lambda one: (one.gears == (member.gears or "pooled"), one.shape == member.shape),
        )
        modes = old.only([like]).modes
        return distinct([search_nearby(one.design, one.theta, data) for one in modes])

    members = members_of(_require_enough(fishery))
    if old.modes[0].design.variance_scale ** 2 < NO_WEIGHT:
        members = dict([next(iter(members.items()))])
    found = for_each(refit, {key: (key, one) for key, one in members.items()}, fishery)
    return _checked_fit(fishery, members, found, is_thorough=False)


@np.errstate(over="ignore")
def fit_integrated(fishery: Fishery) -> IntegratedFit:
    """An ensemble of age-structured models of each year's compositions, catch and indices."""
    members = members_of(_require_enough(fishery))
    return _checked_fit(fishery, members, for_each(search, members, fishery), is_thorough=True)
