"""The integrated model, stated in order and with no derivatives. docs/integrated.md follows it.

`p` holds the parameters, all in logs. Lengths are in units of Linf. Biomass and recruits are
relative to the unfished stock's. As in R, `a @ b` is a matrix product, summing over a's last axis.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from lbar.biology.per_recruit import (
    beverton_holt_recruits,
    equilibrium_recruits,
    spawning_per_recruit,
    steepness_of,
    survivorship,
)
from lbar.core.arrays import Floats
from lbar.core.curves import logistic, mean_logistic
from lbar.models.data import log_sd
from lbar.models.integrated import constants as c
from lbar.models.integrated.design import Design
from lbar.models.integrated.dimensions import Dimensions, Parameters
from lbar.models.integrated.observations import CatchData, IndexData, LengthData

# 1. Priors


class Prior(NamedTuple):
    """`value` is normal about `mean + slope * given`. With an `sd` of 0 it is not estimated."""

    name: str
    value: Any
    sd: Any
    mean: Any = 0.0
    given: Any = 0
    slope: float = 1.0
    bend: float = math.inf  # in SDs; the tails beyond it are exponential (a pseudo-Huber loss)
    is_ceiling: bool = False  # only values above the mean are penalised

    def nll(self) -> Any:
        z = (self.value - self.mean - self.slope * self.given) / np.where(self.sd, self.sd, np.inf)
        z = np.maximum(z, 0) if self.is_ceiling else z
        return np.sum(z**2 / (1 + np.sqrt(1 + (z / self.bend) ** 2)))


def priors(p: Parameters, design: Design) -> Iterator[Prior]:
    """They only index `p`, so the search can call this to learn what each prior is on."""
    fishery, start = design.fishery, design.start
    sd = {name: log_sd(cv) for name, cv in fishery.cvs.items()}
    rho = min(max(fishery.growth_correlation, -0.999), 0.999) if sd["linf"] else 0
    k_sd, k_slope = sd["k"] * math.sqrt(1 - rho**2), rho * sd["k"] / (sd["linf"] or 1)
    yield Prior("linf", p.linf, c.NARROWING * sd["linf"])
    yield Prior("k", p.k, c.NARROWING * k_sd, given=p.linf, slope=k_slope)
    yield Prior("m", p.m, c.NARROWING * sd["m"])
    yield Prior("cv_length", p.cv_length, sd["cv_length"])
    yield Prior("l_mat", p.l_mat, sd["l_mat"])

    yield Prior("steepness", p.compensation, c.COMPENSATION_SD, start.compensation)
    yield Prior("r0", p.r0, c.DIFFUSE_SD, start.r0)
    sigma, rho = fishery.assumptions.recruitment_sd, c.RECRUIT_AUTOCORRELATION
    r = p.recruit_deviations[np.flatnonzero(design.positions.recruit_deviations)]
    yield Prior("recruitment", r[:1], sigma)
    yield Prior("recruitment", r[1:], sigma * math.sqrt(1 - rho**2), given=r[:-1], slope=rho)

    for fleet, fishing in enumerate(design.fishing):
        f = p.f[fishing.years, fleet]
        yield Prior("f", f[:1], c.DIFFUSE_SD, start.f[fishing.years[:1], fleet])
        yield Prior("f", f[1:], fishing.step_sd, given=f[:-1], bend=c.HUBER_BEND)
        yield Prior(
            "f", p.f[0, fleet], fishing.before_sd, given=p.f[design.dims.first_fished, fleet]
        )

    for fleet, walk in enumerate(design.selectivity):
        yield Prior("dome", p.dome[0, fleet], walk.dome_sd, walk.start["dome"])
        l50, rise = p.l50[walk.years, fleet], p.rise[walk.years, fleet]
        for name, values, level_sd in zip(
            ("l50", "rise"), (l50, rise), walk.level_sds, strict=True
        ):
            yield Prior(name, values, level_sd * math.sqrt(len(values)), walk.start[name])
            step_sd = np.where(walk.is_free, level_sd, walk.drift_sd)
            yield Prior(name, values[1:], step_sd, given=values[:-1], bend=c.HUBER_BEND)
        # Far beyond the fish, a logistic is an exponential, whose L50 trades freely against F.
        yield Prior("l50", l50, c.L50_CEILING_SD, walk.highest_l50, is_ceiling=True)
        for year, limit in walk.size_limits.items():
            yield Prior("l50", p.l50[year, fleet], c.SIZE_LIMIT_SD, limit)

    for data, values in zip(design.observations, p.nuisance, strict=True):
        yield Prior("nuisance", values, data.nuisance_sd, data.nuisance_start)


# 2. Growth and maturity


def length_at_age(p: Parameters, dims: Dimensions) -> Floats:
    """By sex, age and length: the share of each age that is in each length class."""
    from scipy.special import ndtr as pnorm

    linf = dims.linf * np.exp(p.linf)
    k = dims.k * np.exp(p.k)
    cv = dims.cv_length * np.exp(p.cv_length)
    mean = linf * (1 - np.exp(-k * dims.ages))
    # Birth and capture may each fall anywhere in a step, which blurs age by this SD in years.
    age_sd = 1 / dims.steps / math.sqrt(6)
    sd = np.hypot(cv * mean, age_sd * dims.k * (linf - mean))
    below = pnorm((dims.edges[1:-1] - mean[..., None]) / sd[..., None])
    return np.diff(below, prepend=0.0, append=1.0)


def fecundity(p: Parameters, design: Design, age_length: Floats) -> Floats:
    """By sex and age: the mean mature weight of a female, and 0 for males."""
    fishery, dims = design.fishery, design.dims
    rise = max(((fishery.l_mat95 or 0) - fishery.l_mat) / dims.unit, c.LEAST_RISE)
    mature = logistic(dims.lengths / np.exp(p.l_mat), fishery.l_mat / dims.unit, rise)
    is_female = np.arange(len(dims.m))[:, None] == 0
    return is_female * np.matvec(age_length, mature * dims.lengths**fishery.b)


# 3. Selectivity


def selectivity(p: Parameters, dims: Dimensions) -> Floats:
    """By year, fleet and length: a logistic, which past L95 falls like a normal density."""
    l50, rise = np.exp(p.l50)[..., None], np.exp(p.rise)[..., None] + c.LEAST_RISE
    past_l95 = np.maximum(dims.lengths - l50 - rise, 0) / c.DOME_WIDTH
    return mean_logistic(dims.edges, l50, rise) * np.exp(-np.exp(p.dome)[..., None] * past_l95**2)


def fishing_mortality(p: Parameters, selected: Floats) -> Floats:
    """By year and length, of all the fleets together."""
    return (np.exp(p.f)[..., None] * selected).sum(axis=1)


# 4. Survival and 5. Recruitment


def first_numbers(z: Floats, spr: float, steepness: float) -> Floats:
    """By sex and age: the equilibrium under the F before the data."""

    def floored(recruits: float) -> Any:
        """Softly, since a search cannot turn a sharp corner."""
        return recruits + np.hypot(recruits, 2 * c.DEPLETED_RECRUITS)

    return floored(equilibrium_recruits(spr, steepness)) / floored(1) * survivorship(z)[0] / len(z)


def advance(
    numbers: Floats, z: Floats, eggs: Floats, steepness: Any, deviation: Any
) -> tuple[Floats, Floats]:
    """One step: the numbers by sex and age at its end, and on average through it.

    In a forecast, every argument has a first axis of draws.
    """
    survivors = numbers * np.exp(-z)
    average = (numbers - survivors) / z
    spawning = (average * eggs).sum(axis=(-2, -1))
    recruits = beverton_holt_recruits(spawning, steepness) * np.exp(deviation)
    youngest = recruits[..., None, None] * np.ones_like(numbers[..., :1]) / numbers.shape[-2]
    plus_group = survivors[..., -2:].sum(axis=-1, keepdims=True)
    return np.concatenate([youngest, survivors[..., :-2], plus_group], axis=-1), average


def project(numbers: Floats, z: Floats, eggs: Floats, p: Parameters, steps: int) -> Floats:
    """By year, sex and age: the numbers on average through the year."""
    steepness, averages = steepness_of(np.exp(p.compensation)), []
    for year in range(len(z)):
        for _ in range(steps):
            numbers, average = advance(
                numbers, z[year], eggs, steepness, p.recruit_deviations[year]
            )
            averages.append(average)
    return np.reshape(averages, (len(z), steps, *numbers.shape)).mean(axis=1)


# 6. Predictions


class Predictions(NamedTuple):
    vulnerable: Floats  # by year, fleet and length: mean numbers, times selectivity
    spr: Floats  # by year
    depletion: Floats  # by year


def predict(p: Parameters, design: Design) -> Predictions:
    dims = design.dims
    age_length, selected = length_at_age(p, dims), selectivity(p, dims)
    f_at_length = fishing_mortality(p, selected)
    # Mortality in one step: natural by sex and age, and total by year too.
    m = dims.m * np.exp(p.m) / dims.steps
    z = m + np.einsum("yl,sal->ysa", f_at_length, age_length) / dims.steps
    eggs = fecundity(p, design, age_length)
    # Each sex has an equal share of the recruits, and the unfished stock's eggs come to 1.
    eggs = eggs / (spawning_per_recruit(m, eggs) / len(m))
    spr = spawning_per_recruit(z, eggs) / len(m)
    numbers = first_numbers(z[0], spr[0], steepness_of(np.exp(p.compensation)))
    average = project(numbers, z, eggs, p, dims.steps)
    vulnerable = selected * np.einsum("ysa,sal->yl", average, age_length)[:, None]
    return Predictions(vulnerable, spr, (average * eggs).sum(axis=(1, 2)))


# 7. Likelihood, less constants. `totals` are the vulnerable fish that the data count, by year.


def nll_lengths(data: LengthData, totals: Floats, misfit: Floats, p: Parameters, at: Any) -> Any:
    """A robust multinomial, about shares that a misfit bends alike in all years."""
    shares = totals * np.exp(data.cosines @ misfit)
    # A sample that is pooled over years is of their mean shares.
    shares = data.averaging @ (shares / shares.sum(axis=1, keepdims=True))
    outliers = c.OUTLIER_SHARE / shares.shape[1]
    expected = (1 - c.OUTLIER_SHARE) * shares + outliers
    observed = (1 - c.OUTLIER_SHARE) * data.observed + outliers
    return np.sum(data.effective_n[:, None] * observed * np.log(observed / expected))


def nll_catch(data: CatchData, totals: Floats, _: Floats, p: Parameters, at: Any) -> Any:
    """Lognormal about Baranov's catch, which is F times the mean vulnerable stock."""
    expected = np.exp(p.r0) * np.exp(p.f[at, data.gear]) * totals[:, 0]
    return np.sum((data.pooling @ (data.observed - np.log(expected))) ** 2) / 2


def nll_index(data: IndexData, totals: Floats, own: Floats, p: Parameters, at: Any) -> Any:
    """Lognormal, in proportion to the mean vulnerable stock."""
    expected = np.exp(own[0]) * totals[:, 0]
    if data.is_of_unknown_origin:
        expected = expected * (totals[:, 1] / totals[:, 0]) ** own[1]
    return np.sum(((data.observed - np.log(expected)) / data.sd) ** 2) / 2


LIKELIHOODS: dict[type, Callable[..., Any]] = {
    LengthData: nll_lengths,
    CatchData: nll_catch,
    IndexData: nll_index,
}


def negative_log_posterior(p: Parameters, design: Design) -> dict[Any, Any]:
    """Its terms: one for each source of data, by kind and name, and one for each prior's name."""
    stock, terms = predict(p, design), dict[Any, Any]()
    for data, nuisance in zip(design.observations, p.nuisance, strict=True):
        at = design.dims.at(data.years)
        counted = data.counted(design.dims).T
        totals = np.hstack([stock.vulnerable[at, gear] @ counted for gear in data.gears])
        terms[data.key] = LIKELIHOODS[type(data)](data, totals, nuisance, p, at)
    # The level of fishing: log(-log SPR), which is nearly log F, averaged over the years by catch.
    level = design.level_weights @ np.log(1e-12 - np.log(stock.spr))
    mean, sd = design.level_prior
    for prior in (Prior("level", level, sd, mean), *priors(p, design)):
        terms[prior.name] = terms.get(prior.name, 0) + prior.nll()
    return terms
