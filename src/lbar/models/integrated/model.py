"""The integrated model, stated in order and with no derivatives. docs/integrated.md follows it.

`p` holds the parameters, all in logs (see `Parameters` in dimensions.py). `design` holds the data
and the priors' settings, and `dims` holds the years, ages and length classes. A gear is anything
with its own selectivity, such as a fleet or a survey. A year has `dims.steps` time steps.

Lengths are in units of Linf. L50 and L95 are the lengths at 50% and 95% selection, and weight is
proportional to length^b. Biomass and recruits are relative to the unfished stock's. `a @ b` is a
matrix product, like `%*%` in R, summing over a's last axis.
"""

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
from lbar.models.integrated import constants
from lbar.models.integrated.design import Design
from lbar.models.integrated.dimensions import Dimensions, Parameters
from lbar.models.integrated.observations import CatchData, IndexData, LengthData, Observation

# 1. Priors


class Prior(NamedTuple):
    """A prior under which `value` is normal about `mean + slope * predictor`.

    In a random walk, `predictor` is the previous value. An `sd` of 0 marks a value that is not
    estimated, and adds nothing to the negative log posterior.
    """

    name: str
    value: Any
    sd: Any
    mean: Any = 0.0
    predictor: Any = 0
    slope: float = 1.0
    bend: float = math.inf  # in SDs; the tails beyond it are exponential (a pseudo-Huber loss)
    is_ceiling: bool = False  # only values above the mean are penalised

    @property
    def excess(self) -> Any:
        """The value minus its prior expectation."""
        return self.value - self.mean - self.slope * self.predictor

    @property
    def variance(self) -> Any:
        """The prior variance, which is infinite wherever no penalty applies."""
        is_free = (self.sd == 0) | (self.is_ceiling & (self.excess < 0))
        return np.where(is_free, np.inf, self.sd**2)

    @property
    def softening(self) -> Any:
        """The factor on the variance: 1 for a normal prior, and more in a heavy tail."""
        return np.sqrt(1 + self.excess**2 / self.variance / self.bend**2)

    @property
    def nll(self) -> Any:
        return self.excess**2 / self.variance / (1 + self.softening)


def priors(p: Parameters, design: Design) -> Iterator[Prior]:
    """Yield the priors on the parameters.

    This function must only index `p`, and do no arithmetic on it. search.py also calls it with each
    parameter's position in place of its value, to learn which parameters each prior is on.
    """
    fishery, start = design.fishery, design.start
    sd = {name: log_sd(cv) for name, cv in fishery.cvs.items()}
    # The prior on K is conditional on Linf. A correlation of 1 would leave K no variance.
    rho = min(max(fishery.growth_correlation, -0.999), 0.999) if sd["linf"] else 0
    k_sd = sd["k"] * math.sqrt(1 - rho**2)
    k_slope = rho * sd["k"] / (sd["linf"] or 1)
    yield Prior("linf", p.linf, constants.NARROWING * sd["linf"])
    yield Prior("k", p.k, constants.NARROWING * k_sd, predictor=p.linf, slope=k_slope)
    yield Prior("m", p.m, constants.NARROWING * sd["m"])
    yield Prior("cv_length", p.cv_length, sd["cv_length"])
    yield Prior("l_mat", p.l_mat, sd["l_mat"])

    yield Prior("steepness", p.compensation, constants.COMPENSATION_SD, start.compensation)
    yield Prior("r0", p.r0, constants.DIFFUSE_SD, start.r0)
    sigma = fishery.assumptions.recruitment_sd
    rho = constants.RECRUIT_AUTOCORRELATION
    # A position of 0 marks a year whose deviation is not estimated.
    deviations = p.recruit_deviations[design.positions.recruit_deviations > 0]
    yield Prior("recruitment", deviations[:1], sigma)
    yield Prior(
        "recruitment",
        deviations[1:],
        sigma * math.sqrt(1 - rho**2),
        predictor=deviations[:-1],
        slope=rho,
    )

    for fleet, fishing in enumerate(design.fishing):
        f = p.f[fishing.years, fleet]
        yield Prior("f", f[:1], constants.DIFFUSE_SD, start.f[fishing.years[:1], fleet])
        yield Prior("f", f[1:], fishing.step_sd, predictor=f[:-1], bend=constants.HUBER_BEND)
        # The F before the data is centred on the first year's.
        yield Prior(
            "f", p.f[0, fleet], fishing.before_sd, predictor=p.f[design.dims.first_fished, fleet]
        )

    for gear, walk in enumerate(design.selectivity):
        yield Prior("dome", p.dome[0, gear], walk.sd["dome"], walk.start["dome"])
        for name in ("l50", "rise"):
            values = getattr(p, name)[walk.years, gear]
            # A block is a run of years that share one selectivity. The SD is widened by the root of
            # the number of blocks, so that the blocks together count this prior only once.
            yield Prior(name, values, walk.sd[name] * math.sqrt(len(values)), walk.start[name])
            step_sd = np.where(walk.is_step, walk.sd[name], walk.drift_sd)
            yield Prior(name, values[1:], step_sd, predictor=values[:-1], bend=constants.HUBER_BEND)
        # If L50 were far above the sampled fish, they would show only the exponential lower tail of
        # the logistic, and L50 would be confounded with F.
        l50 = p.l50[walk.years, gear]
        yield Prior("l50", l50, constants.L50_CEILING_SD, walk.highest_l50, is_ceiling=True)
        for year, limit in walk.size_limits.items():
            yield Prior("l50", p.l50[year, gear], constants.SIZE_LIMIT_SD, limit)

    # Nuisance parameters belong to one source of data, such as an index's catchability.
    for data in design.observations:
        means, sds = data.nuisance_prior
        yield Prior("nuisance", p.nuisance[data.key], sds, means)


# 2. Growth, maturity and natural mortality


def length_at_age(p: Parameters, dims: Dimensions) -> Floats:
    """Return, by sex, age and length, the share of each age that is in each length class."""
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


def life_history(p: Parameters, design: Design) -> tuple[Floats, Floats, Floats]:
    """Return `length_at_age`, the M in one time step, and the eggs per fish.

    The last two are by sex and age. Eggs are proportional to the mature weight of females, and are
    scaled so that the unfished stock's total is 1.
    """
    dims = design.dims
    age_length = length_at_age(p, dims)
    m = dims.m * np.exp(p.m) / dims.steps
    mature = logistic(dims.lengths / np.exp(p.l_mat), dims.l_mat, dims.maturity_rise)
    eggs = np.matvec(age_length, mature * dims.lengths**design.fishery.b)
    eggs[..., 1:, :] = 0  # the males
    # Each sex has an equal share of the recruits.
    unfished = spawning_per_recruit(m, eggs) / len(dims.m)
    return age_length, m, eggs / unfished[..., None, None]


# 3. Selectivity


def selectivity(p: Parameters, dims: Dimensions) -> Floats:
    """Return, by year, gear and length, a logistic that past L95 falls like a normal density."""
    l50, rise, dome = np.exp([p.l50, p.rise, p.dome])[..., None]
    rise += constants.LEAST_RISE
    past_l95 = np.maximum(dims.lengths - l50 - rise, 0) / constants.DOME_WIDTH
    return mean_logistic(dims.edges, l50, rise) * np.exp(-dome * past_l95**2)


def fishing_mortality(p: Parameters, selected: Floats) -> Floats:
    """Return the F of all the fleets together, by year and length."""
    return (np.exp(p.f)[..., None] * selected).sum(axis=1)


# 4. Survival and 5. Recruitment


def first_numbers(z: Floats, spr: float, steepness: float) -> Floats:
    """Return, by sex and age, the equilibrium under the F before the data."""
    # Equilibrium recruitment r is negative under an F that would collapse the stock. The arcsinh
    # form equals (r + hypot(r, c)) / c, where c is twice DEPLETED_RECRUITS. It stays above 0 and is
    # smooth, which the search needs. Dividing by its value at r = 1 makes unfished recruitment 1.
    recruits = np.array([equilibrium_recruits(spr, steepness), 1])
    fished, unfished = np.exp(np.arcsinh(recruits / (2 * constants.DEPLETED_RECRUITS)))
    return fished / unfished * survivorship(z)[0] / len(z)


def advance(
    numbers: Floats, z: Floats, eggs: Floats, steepness: Any, deviation: Any, steps: int
) -> tuple[Floats, Floats]:
    """Project one year, and return the numbers by sex and age at its end and on average in it.

    `z` is total mortality in one time step, and `deviation` is the year's log recruitment
    deviation. In a forecast, every array has an extra first axis of Monte Carlo draws.
    """
    averages = []
    for _ in range(steps):
        survivors = numbers * np.exp(-z)
        averages.append((numbers - survivors) / z)
        spawning = (averages[-1] * eggs).sum(axis=(-2, -1))
        recruits = beverton_holt_recruits(spawning, steepness) * np.exp(deviation)
        # The survivors age by one step, the oldest stay in the plus group, and recruits come in.
        numbers = np.roll(survivors, 1, axis=-1)
        numbers[..., -1] += survivors[..., -1]
        numbers[..., 0] = recruits[..., None] / z.shape[-2]
    return numbers, np.mean(averages, axis=0)


# 6. Predictions


class Predictions(NamedTuple):
    numbers: Floats  # by year, sex, age and length, on average through the year
    selected: Floats  # by year, gear and length
    spr: Floats  # by year
    depletion: Floats  # by year


def predict(p: Parameters, design: Design) -> Predictions:
    """Project the stock through all the model's years."""
    dims = design.dims
    age_length, m, eggs = life_history(p, design)
    selected = selectivity(p, dims)
    # Total mortality in one step, by year, sex and age.
    z = m + np.einsum("yl,sal->ysa", fishing_mortality(p, selected), age_length) / dims.steps
    spr = spawning_per_recruit(z, eggs) / len(m)
    steepness = steepness_of(np.exp(p.compensation))
    numbers = first_numbers(z[0], spr[0], steepness)
    average = np.empty_like(z)
    for year, deviation in enumerate(p.recruit_deviations):
        numbers, average[year] = advance(numbers, z[year], eggs, steepness, deviation, dims.steps)
    depletion = (average * eggs).sum(axis=(1, 2))
    return Predictions(average[..., None] * age_length, selected, spr, depletion)


def counted(data: Observation, stock: Predictions) -> Floats:
    """Return the totals of selected fish that a source of data observes, as (years, totals).

    There is one total for each of the source's gears, groups of ages and length classes. Totals are
    in numbers, or in weight for a catch or index by weight.
    """
    by_group = np.einsum("ysal,isa->yil", stock.numbers[data.at], data.by_age)
    selected = stock.selected[data.at][:, data.gears]
    return np.einsum("ygl,yil,jl->ygij", selected, by_group, data.by_length).reshape(
        len(data.at), -1
    )


# 7. Negative log-likelihoods, without their constants. `totals` is the result of `counted`.


def nll_lengths(data: LengthData, totals: Floats, p: Parameters) -> Any:
    """Return the multinomial NLL of length compositions, with an allowance for outliers.

    The predicted shares are first multiplied by an estimated smooth function of length, the misfit,
    which is the same in all years. A persistent lack of fit then counts only once.
    """
    shares = totals * np.exp(data.cosines @ p.nuisance[data.key])
    # A sample that spans several years is compared with the mean of those years' shares.
    shares = data.averaging @ (shares / shares.sum(axis=1, keepdims=True))
    outliers = constants.OUTLIER_SHARE / shares.shape[1]
    expected = (1 - constants.OUTLIER_SHARE) * shares + outliers
    observed = (1 - constants.OUTLIER_SHARE) * data.observed + outliers
    return np.sum(data.effective_n[:, None] * observed * np.log(observed / expected))


def nll_catch(data: CatchData, totals: Floats, p: Parameters) -> Any:
    """Return the lognormal NLL of the catch, predicted as F times the mean vulnerable stock.

    That is Baranov's equation. Where several years share one F parameter, `block_weights` combines
    their residuals into one, and it also divides by the SD.
    """
    expected = np.exp(p.r0) * np.exp(p.f[data.at, data.gear]) * totals[:, 0]
    return np.sum((data.block_weights @ (data.observed - np.log(expected))) ** 2) / 2


def nll_index(data: IndexData, totals: Floats, p: Parameters) -> Any:
    """Return the lognormal NLL of an index that is proportional to the mean vulnerable stock."""
    log_q, *follows = p.nuisance[data.key]
    # An index of unknown origin has two totals: under the first fleet's initial selectivity, and
    # under that fleet's selectivity in each year. `follows` is the weight on the second, in logs.
    # For any other index `follows` is empty, and the last factor is 1.
    expected = np.exp(log_q) * totals[:, 0] * (totals[:, -1] / totals[:, 0]) ** sum(follows)
    return np.sum(((data.observed - np.log(expected)) / data.sd) ** 2) / 2


LIKELIHOODS: dict[type, Callable[..., Any]] = {
    LengthData: nll_lengths,
    CatchData: nll_catch,
    IndexData: nll_index,
}


def negative_log_posterior(p: Parameters, design: Design) -> dict[Any, Any]:
    """Return the terms that add up to the negative log posterior.

    A source of data has the key (series, name), and a prior has its name as its key.
    """
    stock = predict(p, design)
    terms: dict[Any, Any] = {
        data.key: LIKELIHOODS[type(data)](data, counted(data, stock), p)
        for data in design.observations
    }
    # The level of fishing: log(-log SPR), which is nearly log F, averaged over the years by catch.
    level = design.level_weights @ np.log(1e-12 - np.log(stock.spr))
    mean, sd = design.level_prior
    for prior in (Prior("level", level, sd, mean), *priors(p, design)):
        terms[prior.name] = terms.get(prior.name, 0) + np.sum(prior.nll)
    return terms
