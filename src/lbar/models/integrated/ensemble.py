"""Derive F, SPR and biomass from the integrated model's fits, singly and pooled.

A member is one version of the model, and a mode is a local maximum of a member's posterior. A
`Posterior` is the normal approximation at one mode, with errors by the delta method. The `Ensemble`
pools those into one distribution for each year's SPR and biomass.

A Posterior's methods take years as indices into its `design.dims.years`. Most return `Logs`: the
log of the quantity, with its derivatives by the parameter vector `theta`. Depletion is spawning
biomass over its unfished level. `loglog_spr` is log(-log SPR), which rises with F. Model error is
an extra log SD of F that stands for broken assumptions.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lbar.biology.per_recruit import spawning_per_recruit
from lbar.core.arrays import Floats, Ints
from lbar.models.integrated import constants
from lbar.models.integrated.derivatives import OF_GEARS, Population
from lbar.models.integrated.design import Design
from lbar.models.integrated.dimensions import FIXED, SELECTIVITY, Logs
from lbar.models.integrated.members import Member
from lbar.models.integrated.search import Mode
from lbar.models.result import delta_se

# The default of `status.model_error`. Point estimates always use this value, so that they do not
# move when the analyst changes that setting.
USUAL_ERROR = 0.1
# The cap on a log SD. At this size the value is already unknown, and more could overflow.
LARGEST_SD = 10
# The F that is reported when no F can bring SPR as low as the estimate. It kills practically all
# the selected fish.
LARGEST_STATED_F = 20


def f_giving(
    rising: Callable[[Floats], Floats],
    wanted: Any,
    guess: Floats,
    largest: Any,
    tolerance: float = 1e-10,
    least_slope: float = 1e-3,
) -> Floats:
    """Solve `rising(f) = wanted` for each element of f, where `rising` is positive and increasing.

    An element is `largest` if the function is still below `wanted` there. The secant method is used
    on the logs, and takes under ten iterations unless the function levels off.
    """
    f = np.minimum(guess, largest)
    slope = np.ones(len(f))
    shortfall = np.log(wanted / rising(f))
    for _ in range(30):
        if ((np.abs(shortfall) < tolerance) | ((shortfall > 0) & (f == largest))).all():
            break
        last_f, last_shortfall = f, shortfall
        f = np.minimum(f * np.exp(np.clip(shortfall / slope, -3, 3)), largest)
        shortfall = np.log(wanted / rising(f))
        step = np.log(f / last_f)
        np.divide(last_shortfall - shortfall, step, out=slope, where=np.abs(step) > 1e-9)
        slope = np.maximum(slope, least_slope)
    return f


@dataclass(frozen=True, eq=False)
class Posterior:
    """A normal approximation at one mode. `share` is its weight among all members' modes."""

    design: Design
    theta: Floats
    covariance: Floats
    share: float
    member: Member

    @classmethod
    def of(cls, mode: Mode, share: float, member: Member) -> Posterior:
        """Return a mode's approximation, with the full prior uncertainty of Linf, K and M restored.

        The fit multiplied those three priors' SDs by NARROWING. The variance that this removed is
        carried through to every parameter, and added to the covariance.
        """
        narrowed = mode.design.positions.named(("linf", "k", "m"))
        pull = mode.covariance[narrowed]
        from_priors = pull.T @ mode.derivatives_of_priors()[1][np.ix_(narrowed, narrowed)] @ pull
        covariance = mode.covariance + (1 / constants.NARROWING**2 - 1) * from_priors
        posterior = cls(mode.design, mode.theta, covariance, share, member)
        vars(posterior)["population"] = mode.population
        return posterior

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "population"}

    @cached_property
    def population(self) -> Population:
        """The stock at the mode. It is large, so it is made again after pickling."""
        return Population(self.design, self.theta)

    @property
    def last_year(self) -> int:
        """The last calendar year with any data."""
        return int(self.design.dims.years[-1])

    def sd(self, logs: Logs) -> Floats:
        """Return the posterior SD of each of some logs."""
        return delta_se(logs.jacobian, self.covariance)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Return deviations of theta, with a row for each draw."""
        estimated = self.covariance[1:, 1:]
        # The jitter lets a covariance that is only just positive definite be factored.
        jitter = 1e-12 * estimated.diagonal().max() * np.eye(len(estimated))
        rows = rng.multivariate_normal(
            0 * estimated[0], estimated + jitter, count, method="cholesky"
        )
        return np.insert(rows, FIXED, 0, axis=1)

    def parameter(self, name: str, *at: Any) -> Logs:
        """Return a log parameter. `at` is its year, or its year and gear, if it has those axes."""
        values, positions = (
            np.asarray(getattr(table, name))[at].ravel()
            for table in (self.population.params, self.design.positions)
        )
        return Logs(values, np.equal.outer(positions, range(self.design.size)).astype(float))

    def life(self, name: str) -> Logs:
        """Return the log of a life-history value in its own unit (the females', if by sex)."""
        fishery = self.design.fishery
        return self.parameter(name).times(
            getattr(fishery if name == "l_mat" else fishery.growth, name)
        )

    def rising_limb(self, gear: int, year: int) -> tuple[Logs, Logs]:
        """Return the logs of the lengths at 50% and 95% selection, in the unit of the data."""
        l50, rise = (self.parameter(name, year, gear) for name in ("l50", "rise"))
        l95 = l50.plus(rise).plus(Logs(np.log(constants.LEAST_RISE), 0))
        return l50.times(self.design.dims.unit), l95.times(self.design.dims.unit)

    def selectivity(self, gear: int, year: int) -> Logs:
        """Return the log of a gear's selectivity in each of the model's own length classes."""
        selected = self.population.selected[year, gear]
        curve = selected[0] + 1e-300
        params = Logs.join(*(self.parameter(name, year, gear) for name in SELECTIVITY))
        return Logs(np.log(curve), (selected[1:] / curve).T @ params.jacobian)

    def f(self, years: Ints) -> Logs:
        """Return the log F of all the fleets together, at the most fished length below Linf."""
        population = self.population
        hardest = population.f_at_length[years][:, population.dims.lengths < 1].argmax(axis=1)
        # The derivative of F by log F is F itself. So a gear's F, followed by its three derivatives
        # by selectivity, already makes up the derivatives by that gear's four parameters.
        by_gear = population.f_by_gear[years, :, :, hardest]
        total = by_gear[..., 0].sum(axis=1) + 1e-300
        derivatives = by_gear.reshape(len(years), -1) / total[:, None]
        return Logs(np.log(total), population.by_theta(derivatives, years, OF_GEARS))

    def z(self, years: Ints) -> Logs:
        return self.f(years).plus(self.life("m"))

    def loglog_spr(self, years: Ints) -> Logs:
        return self.population.loglog_spr(years)

    def depletion(self, years: Ints) -> Logs:
        """Return the log of the depletion, which is averaged through each year."""
        trajectory = self.population.trajectory
        depletion = trajectory.average[years] @ self.population.eggs
        return Logs(np.log(depletion), trajectory.d_totals[years] / depletion[:, None])

    def recruits(self, years: Ints) -> Logs:
        """Return the log of recruitment over its unfished level.

        The derivatives are approximate: they treat spawning biomass as constant within a year.
        """
        spawners = self.depletion(years)
        compensation = self.parameter("compensation")
        ratio = np.exp(compensation.values)
        crowding = 1 + ratio * np.exp(spawners.values)[:, None]
        jacobian = self.parameter("recruit_deviations", years).jacobian
        jacobian += (spawners.jacobian + compensation.jacobian) / crowding
        jacobian -= compensation.jacobian / (1 + ratio)
        return Logs(np.log(self.population.trajectory.recruits[years]), jacobian)

    def log_f_giving(self, years: Ints, loglog_spr: Floats) -> tuple[Floats, Floats]:
        """Return the log F that gives each year's wanted SPR, and the SPR that this F really gives.

        The year's fitted F at length is scaled up or down, so its selectivity is kept. The two SPRs
        differ if no F can bring SPR low enough, or if the year had no fishing.
        """
        population = self.population
        shape = population.shape

        def loss_at(factor: Floats) -> Floats:
            z = population.natural + factor[:, None] * population.fishing[years]
            eggs = population.eggs.reshape(shape) / shape[0]
            return 1e-12 - np.log(spawning_per_recruit(z.reshape(-1, *shape), eggs))

        log_f = self.f(years).values
        as_fitted = np.ones(len(years))
        # A closure has no selectivity to scale.
        wanted = np.where(population.is_fished[years], np.exp(loglog_spr), loss_at(as_fitted))
        largest = np.maximum(LARGEST_STATED_F / np.exp(log_f), math.e)
        factor = f_giving(loss_at, wanted, as_fitted, largest)
        return log_f + np.log(factor), np.exp(-loss_at(factor))


class Mixture(NamedTuple):
    """A mixture of normals for each year, with one component for each mode.

    `means` and `sds` are (years, components), and `shares` has the components' weights.
    """

    means: Floats
    sds: Floats
    shares: Floats

    def below(self, values: Any) -> Floats:
        """Return the chance of being below each year's value."""
        from scipy.special import ndtr

        return ndtr((np.asarray(values)[..., None] - self.means) / self.sds) @ self.shares

    def quantile(self, chance: Floats | float) -> Floats:
        """Return each year's quantile, by bisection between the components' quantiles."""
        from scipy.special import ndtri

        of_parts = self.means + self.sds * ndtri(chance)[..., None]
        low, high = of_parts.min(axis=-1), of_parts.max(axis=-1)
        for _ in range(40 if len(self.shares) > 1 else 0):
            middle = (low + high) / 2
            is_low = self.below(middle) < chance
            low = np.where(is_low, middle, low)
            high = np.where(is_low, high, middle)
        return (low + high) / 2

    def about(self, centre: Floats, chances: Any) -> Floats:
        """Return quantiles as (chances, years), shifted so that each year's median is `centre`."""
        quantiles = self.quantile(np.append(chances, 0.5)[:, None])
        return centre + quantiles[:-1] - quantiles[-1]

    def in_order_of(self, draws: Floats, centre: Floats) -> Floats:
        """Replace each draw with the latest year's quantile of the same rank.

        The results keep the order of the draws, but follow this mixture, shifted so that its median
        is the last value of `centre`.
        """
        chances = (draws.argsort().argsort() + 0.5) / len(draws)
        latest = Mixture(self.means[-1:], self.sds[-1:], self.shares)
        return latest.about(centre[-1:], chances).ravel()


@dataclass(frozen=True, eq=False)
class Ensemble:
    """The weighted mixture of all the members' modes.

    `modes` are grouped by member, with each member's best mode first. `years` are calendar years,
    up to the year of the status. `loglog_spr`, `log_depletion` and `log_f` are the point estimates
    by year, while the plurals `loglog_sprs` and `log_depletions` give whole distributions.

    An argument `least_error` is the least model error, to which `model_error` adds terms for poor
    or missing data. A `least_error` of 0 turns all model error off.
    """

    modes: tuple[Posterior, ...]
    years: Floats

    @property
    def members(self) -> dict[Member, Ensemble]:
        return {mode.member: self.only([mode.member]) for mode in self.modes}

    @property
    def shares(self) -> Floats:
        return np.array([mode.share for mode in self.modes])

    def only(self, members: Sequence[Member]) -> Ensemble:
        """Return the ensemble of some members. Their modes' shares are not rescaled to sum to 1."""
        return Ensemble(tuple(mode for mode in self.modes if mode.member in members), self.years)

    def at(self, mode: Posterior) -> Ints:
        """Return the positions of the ensemble's years among a mode's."""
        return mode.design.dims.at(self.years)

    def draw(self, count: int, rng: np.random.Generator) -> dict[Posterior, Floats]:
        """Divide `count` draws among the modes by weight, and return the deviations of theta."""
        counts = rng.multinomial(count, self.shares)
        return {mode: mode.draw(rows, rng) for mode, rows in zip(self.modes, counts, strict=True)}

    def model_error(self, least_error: float) -> float:
        """Return the extra log SD of F, which grows with overdispersed lengths and missing data."""
        design = self.modes[0].design
        scatter = (
            constants.ERROR_PER_SCATTER * design.observations[0].weighting.overdispersion ** 0.5
        )
        scatter = min(scatter, constants.MOST_ERROR_FROM_SCATTER)
        no_catch = constants.ERROR_WITHOUT_CATCH * design.fishery.share_without_catch
        no_index = 0 if design.fishery.all_indices else constants.ERROR_WITHOUT_INDEX
        return math.hypot(least_error, scatter, no_catch, no_index) if least_error else 0.0

    def pool(self, quantity: Callable[[Posterior, Ints], Logs]) -> Mixture:
        """Return a quantity's distribution over all the modes, with no model error."""
        logs = {mode: quantity(mode, self.at(mode)) for mode in self.modes}
        means = np.transpose([logs[mode].values for mode in logs])
        sds = np.transpose([mode.sd(logs[mode]) for mode in logs]).clip(1e-9, LARGEST_SD)
        return Mixture(means, sds, self.shares / self.shares.sum())

    @cached_property
    def _pooled_spr(self) -> Mixture:
        return self.pool(Posterior.loglog_spr)

    @cached_property
    def _pooled_depletion(self) -> Mixture:
        return self.pool(Posterior.depletion)

    def loglog_sprs(self, least_error: float) -> Mixture:
        """Return the distribution of log(-log SPR), with model error."""
        means, sds, shares = self._pooled_spr
        return Mixture(means, np.hypot(sds, self.model_error(least_error)), shares)

    def log_depletions(self, least_error: float) -> Mixture:
        """Return the distribution of log depletion, with model error."""
        means, sds, shares = self._pooled_depletion
        error = self.model_error(least_error) * share_fished_down(means)
        return Mixture(means, np.hypot(sds, error), shares)

    @cached_property
    def loglog_spr(self) -> Floats:
        return self.loglog_sprs(USUAL_ERROR).quantile(0.5)

    @cached_property
    def log_depletion(self) -> Floats:
        return self.log_depletions(USUAL_ERROR).quantile(0.5)

    def drawn_depletions(self, logs: Floats, errors: Any, least_error: float) -> Floats:
        """Return draws of the last year's depletion, with model error.

        `logs` are draws of log depletion without model error, and `errors` are the matching draws
        of the model error in log F.
        """
        # More fishing than was estimated would have left fewer fish.
        logs = logs - errors * share_fished_down(logs)
        return np.exp(self.log_depletions(least_error).in_order_of(logs, self.log_depletion))

    @cached_property
    def reference(self) -> Posterior:
        """The mode under whose selectivity the ensemble's SPR is converted to a reported F.

        It is the first mode in which some F can bring SPR as low as the latest estimate, or simply
        the first mode if there is none.
        """
        latest = self.loglog_spr[-1:]
        for mode in self.modes:
            if mode.log_f_giving(self.at(mode)[-1:], latest)[1] < np.exp(-np.exp(latest)) + 1e-6:
                return mode
        return self.modes[0]

    def log_f_at(self, loglog_spr: Floats) -> Floats:
        """Return the log F that gives each year's SPR, under the reference mode's selectivity."""
        return self.reference.log_f_giving(self.at(self.reference), loglog_spr)[0]

    @cached_property
    def log_f(self) -> Floats:
        return self.log_f_at(self.loglog_spr)


def share_fished_down(log_depletion: Floats) -> Floats:
    """Return 1 minus the depletion, or 0 if the stock is above its unfished level.

    An error in log F is taken to move log biomass by this fraction of that error.
    """
    return np.maximum(-np.expm1(log_depletion), 0)
