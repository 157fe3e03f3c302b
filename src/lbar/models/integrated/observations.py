"""The sources of data, with a class for each kind. model.py states each one's likelihood.

An `Observation` is one whole source, such as a gear's length compositions or an index. It names the
gears that select its fish, and what one fish contributes according to its sex, age and length.
`Population` in derivatives.py sums those contributions into predicted totals for each year. The
observation turns the totals into residuals, and estimates its own weighting from the residuals.
`theta` is the vector of estimated parameters, and a position is an index into it.

A new kind of data is a subclass of `Observation`, made in `observations_of`, with its likelihood in
model.py.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from lbar.core.arrays import Floats, Ints
from lbar.errors import CannotFitError
from lbar.models.data import log_sd
from lbar.models.integrated import constants
from lbar.models.integrated.data import Fishery, catch_in
from lbar.models.integrated.dimensions import (
    Dimensions,
    Logs,
    ModelGear,
    Parameters,
    first_observed_year,
)
from lbar.models.result import delta_se


class Weighting(NamedTuple):
    """The variances that set one source's weight in the fit, as estimated from its residuals."""

    overdispersion: float = 0.0  # the variance beyond that of the stated sample sizes or CVs
    misfit_sd: float = 0.0  # for lengths: the prior SD of the misfit that is common to all years
    scale: float = 1.0  # multiplies the variances; below 1 only for data with almost no error


class Residuals(NamedTuple):
    """A source's negative log-likelihood, and its standardised residuals with their Jacobian.

    `values` are predicted minus observed, and `jacobian` is (residuals, theta). `predicted` holds
    shares by year and class for lengths, and logs for a catch or an index.
    """

    nll: float
    values: Floats
    jacobian: Floats
    predicted: Floats

    @classmethod
    def normal(cls, predicted: Logs, observed: Any, sd: Any) -> Residuals:
        values = (predicted.values - observed) / sd
        jacobian = predicted.jacobian / np.reshape(sd, (-1, 1))
        return cls(values @ values / 2, values, jacobian, predicted.values)


@dataclass(frozen=True, eq=False, kw_only=True)
class Observation(ABC):
    """One source of data, which is predicted from totals of selected fish in each of `years`.

    A year has one total for each combination of a gear in `gears`, a row of `by_age` and a row of
    `by_length`, with the last running fastest. A fish contributes the product of its entries in
    those two rows. `gear` is an index into the model's list of gears. Nuisance parameters are those
    that only this source has, such as an index's catchability.
    """

    series: ClassVar[Any]
    name: str
    dims: Dimensions
    gear: int
    years: Floats
    observed: Floats
    edges: Any = ()  # between its length classes, in the data's unit. Both end classes are open.
    power: float = 0  # a fish contributes length^power: 0 for numbers, about 3 for weight
    weighting: Weighting = Weighting()  # noqa: RUF009 (it is immutable)
    last_fitted: float = math.inf  # in a hindcast, later years are predicted but have no weight

    @property
    def key(self) -> tuple[str, str]:
        """The kind of series and its name, which together identify this source."""
        return self.series, self.name

    @property
    def gears(self) -> list[int]:
        return [self.gear]

    @property
    def nuisance_prior(self) -> tuple[Floats, Any]:
        """The means of the nuisance parameters, from which the search starts, and their SDs."""
        return np.empty(0), 0

    @cached_property
    def at(self) -> Ints:
        """The indices of this source's years in `dims.years`."""
        return self.dims.at(self.years)

    @cached_property
    def samples(self) -> tuple[Ints, Ints]:
        """The year index and the gear index of every (year, gear) pair, as two flat arrays."""
        return self.at.repeat(len(self.gears)), np.tile(self.gears, len(self.at))

    @cached_property
    def by_age(self) -> Floats:
        """A fish's contribution, as (age groups, sexes, ages). By default there is one group."""
        return np.ones((1, *self.dims.ages.shape))

    @cached_property
    def by_length(self) -> Floats:
        """A fish's contribution, as (observed classes, the model's own finer length classes)."""
        over = self.dims.share_over(np.vstack([0, *self.edges, np.inf]))
        return (over[:-1] - over[1:]) * self.dims.lengths**self.power

    @abstractmethod
    def residuals(self, totals: Logs, params: Parameters, positions: Parameters) -> Residuals:
        """Compare the data with the log `totals`, which are (years, totals) and may be modified."""

    @abstractmethod
    def summarised(self, values: Floats) -> Floats:
        """Turn observed or predicted values into one number a year, in the unit of the data."""

    @abstractmethod
    def errors(self, residuals: Residuals, covariance: Floats) -> dict[str, Any]:
        """Return the `predicted_se`, `weight` and `sigma` of the `summarised` values, by name."""

    def reweighted(
        self, residuals: Residuals, theta: Floats, covariance: Floats, nuisance: Ints
    ) -> tuple[Weighting, float]:
        """Return a new weighting, and the mean square of the standardised residuals.

        `nuisance` holds the positions of this source's nuisance parameters. This default, which the
        catch uses, keeps the weighting and returns 0.
        """
        return self.weighting, 0


def _overdispersion(squares: Floats, known: Floats, jacobian: Floats, covariance: Floats) -> float:
    """Return the extra variance v at which sum(squares / (known + v)) is the degrees of freedom.

    `squares` are squared residuals before standardising, and `known` are their stated variances.
    The degrees of freedom are the number of residuals minus their total leverage.
    """
    freedom = len(jacobian) - (jacobian @ covariance * jacobian).sum()
    # From a variance that adds nothing to one that leaves the data no weight.
    candidates = np.geomspace(1e-4, 10, 200)
    totals = (squares / (known + candidates[:, None])).sum(axis=1)
    return float(np.interp(-max(freedom, 0.5), -totals, candidates))


def regrouped_classes(edges: Floats, compositions: Floats) -> tuple[Floats, Floats]:
    """Regroup lengths into a few classes, and return their inner edges and each year's shares.

    Both end classes are open, and the first may be empty. Raise CannotFitError if the lengths span
    too few classes.
    """
    shares = compositions / compositions.sum(axis=1, keepdims=True)
    below = np.append(0, shares.mean(axis=0).cumsum())[:-1]
    first = np.flatnonzero(below <= constants.POOLED_TAIL)[-1]
    last = np.flatnonzero(1 - below >= constants.POOLED_TAIL)[-1]
    width = math.ceil((last - first + 1) / constants.MOST_CLASSES)
    starts = np.arange(last, first - 1, -width)[::-1]
    starts = starts[edges[starts] > 0]
    if len(starts) < constants.FEWEST_CLASSES:
        raise CannotFitError.of("too_few_classes", fewest_classes=constants.FEWEST_CLASSES)
    regrouped = np.add.reduceat(shares, starts, axis=1)
    return edges[starts], np.column_stack([shares[:, : starts[0]].sum(axis=1), regrouped])


@dataclass(frozen=True, eq=False, kw_only=True)
class LengthData(Observation):
    """One gear's length compositions. `observed` has shares by year and class.

    A pooled sample is one that spans several years. `averaging` is a (years, years) matrix that
    averages over the years of each such sample, and is the identity if there is none.
    `sampling_variance` is 1/n, where n is the size of the whole sample that a year belongs to, or 0
    if n is unknown. `largest_sample` caps the effective sample size.

    The misfit is a smooth function of length that multiplies the predicted shares in every year.
    Its log is a sum of `cosines`, whose coefficients are the nuisance parameters.
    """

    series = "composition"
    sampling_variance: Floats
    largest_sample: float
    averaging: Floats

    @classmethod
    def of(cls, fishery: Fishery, dims: Dimensions, gear: ModelGear, number: int) -> LengthData:
        """Return a gear's regrouped lengths. `number` is its index among the model's gears."""
        source = gear.source
        edges, shares = regrouped_classes(fishery.edges, source.compositions)
        pools = [source.pooled_from.get(year, year) for year in source.years]
        is_same_sample = np.equal.outer(pools, pools)
        sizes = np.where(is_same_sample, source.sample_sizes, 0).sum(axis=1)
        return cls(
            name=gear.name,
            dims=dims,
            gear=number,
            years=source.years,
            observed=shares,
            edges=edges,
            # Until the data are reweighted, the effective sample size is at most 30 fish.
            weighting=Weighting(overdispersion=1 / 30, misfit_sd=0.2),
            sampling_variance=np.nan_to_num(1 / sizes),
            averaging=is_same_sample / is_same_sample.sum(axis=0),
            largest_sample=source.largest_sample,
        )

    @cached_property
    def effective_n(self) -> Floats:
        """Each year's effective sample size, which is 0 for a year left out of a hindcast."""
        sizes = 1 / (self.sampling_variance + self.weighting.overdispersion)
        sizes = sizes.clip(max=self.largest_sample) / self.weighting.scale
        # A pooled sample counts once, and in a hindcast only if all its years are fitted.
        is_held_out = self.averaging @ (self.years > self.last_fitted)
        return np.where(is_held_out, 0, sizes * self.averaging.diagonal())

    @cached_property
    def middles(self) -> Floats:
        """The classes' middles, with each open class as wide as its neighbour."""
        ends = np.pad(self.edges, 1, "reflect", reflect_type="odd")
        return (ends[1:] + ends[:-1]) / 2

    @cached_property
    def cosines(self) -> Floats:
        """The shapes of the misfit, as (classes, shapes). Their variances add up to 1."""
        classes = len(self.edges) + 1
        place = (np.arange(classes) + 0.5) / classes
        order = np.arange(1, classes)[: constants.MISFIT_COSINES]
        return np.cos(np.pi * np.outer(place, order)) * np.sqrt(2 / order / (1 / order).sum())

    @property
    def nuisance_prior(self) -> tuple[Floats, float]:
        return np.zeros(self.cosines.shape[1]), self.weighting.misfit_sd * self.weighting.scale**0.5

    def quantiles(self, share: float) -> Floats:
        """Return the length that this share of each year's fish is under."""
        below = self.observed.cumsum(axis=1)[:, :-1]
        return np.array([np.interp(share, row, self.edges) for row in below])

    def residuals(self, totals: Logs, params: Parameters, positions: Parameters) -> Residuals:
        logs, jacobian = totals
        logs += self.cosines @ params.nuisance[self.key]
        jacobian[..., positions.nuisance[self.key]] = self.cosines
        shares = np.exp(logs - logs.max(axis=1, keepdims=True))
        shares /= shares.sum(axis=1, keepdims=True)
        jacobian -= shares[:, None] @ jacobian
        # Only samples that are pooled over years need averaging.
        if self.averaging.trace() < len(logs):
            jacobian = np.tensordot(self.averaging, shares[..., None] * jacobian, axes=1)
            shares = self.averaging @ shares
            jacobian /= shares[..., None] + 1e-300
        regular = 1 - constants.OUTLIER_SHARE
        outliers = constants.OUTLIER_SHARE / shares.shape[1]
        expected = regular * shares + outliers
        observed = regular * self.observed + outliers
        inverse_sd = np.sqrt(self.effective_n[:, None] / expected)
        jacobian *= (regular * shares * inverse_sd)[..., None]
        nll = self.effective_n @ np.vecdot(observed, np.log(observed / expected))
        pearson = inverse_sd * (expected - observed)
        return Residuals(nll, pearson.ravel(), jacobian.reshape(logs.size, -1), shares)

    def summarised(self, values: Floats) -> Floats:
        """Return each year's mean length."""
        return values @ self.middles

    def errors(self, residuals: Residuals, covariance: Floats) -> dict[str, Any]:
        shares = residuals.predicted
        by_class = np.sqrt(shares / self.effective_n[:, None]) * self.middles
        jacobian = np.vecmat(by_class, residuals.jacobian.reshape(*shares.shape, -1))
        variances = shares @ self.middles**2 - self.summarised(shares) ** 2
        return {
            "predicted_se": delta_se(jacobian, covariance),
            "weight": self.effective_n,
            "sigma": variances.mean() ** 0.5,
        }

    def reweighted(
        self, residuals: Residuals, theta: Floats, covariance: Floats, nuisance: Ints
    ) -> tuple[Weighting, float]:
        """Estimate the overdispersion and the misfit's SD, and return the mean square residual too.

        Each year's residuals are first projected on a few smooth cosines, because the estimates
        depend on a composition's broad shape and not on its detail.
        """
        shares = residuals.predicted
        place = shares.cumsum(axis=1) - shares / 2
        shapes = np.cos(np.pi * place[..., None] * np.arange(constants.BROAD_COSINES + 1))
        basis = np.linalg.qr(np.sqrt(shares)[..., None] * shapes).Q[..., 1:].mT
        squares = np.matvec(basis, residuals.values.reshape(shares.shape)) ** 2
        jacobian = (basis @ residuals.jacobian.reshape(*shares.shape, -1)).reshape(squares.size, -1)
        variances = squares.sum(axis=1) / self.effective_n
        extra = _overdispersion(variances, self.sampling_variance, jacobian, covariance)
        # The misfit's variance is the sum of its squared coefficients, divided by the effective
        # number of coefficients that the data determine.
        informed = sum(1 - covariance[nuisance, nuisance] / self.nuisance_prior[1] ** 2)
        misfit_sd = math.sqrt(sum(theta[nuisance] ** 2) / max(informed, 0.1))
        weighting = Weighting(
            constants.RECURRENCE * extra, max(misfit_sd, constants.LEAST_MISFIT_SD)
        )
        return weighting, squares.mean()


@dataclass(frozen=True, eq=False, kw_only=True)
class LognormalData(Observation):
    """A series with one value a year, whose log is in `observed`. `stated_sd` is a log SD.

    An index is scaled to the stock by its catchability, which is its first nuisance parameter. A
    catch has no nuisance parameter, and is scaled by unfished recruitment R0.
    """

    stated_sd: Floats

    @cached_property
    def sd(self) -> Floats:
        """Each year's log SD, which is infinite for a year left out of a hindcast."""
        sd = np.sqrt(self.weighting.scale * (self.stated_sd**2 + self.weighting.overdispersion))
        return np.where(self.years > self.last_fitted, np.inf, sd)

    def summarised(self, values: Floats) -> Floats:
        return np.exp(values)

    def log_jacobian(self, residuals: Residuals) -> Floats:
        """Return the derivatives of each year's predicted log."""
        return self.sd[:, None] * residuals.jacobian

    def errors(self, residuals: Residuals, covariance: Floats) -> dict[str, Any]:
        se = np.exp(residuals.predicted) * delta_se(self.log_jacobian(residuals), covariance)
        return {"predicted_se": se, "weight": self.sd**-2, "sigma": 1.0, "in_logs": True}


@dataclass(frozen=True, eq=False, kw_only=True)
class CatchData(LognormalData):
    """A gear's catch. Years with a catch of 0 are left out, and the model gives them no F.

    A block is a run of years that share one F parameter, and `blocks` has each year's block number.
    Within a block, F is proportional to the catch, and only the block's total catch is fitted.
    """

    series = "catch"
    blocks: Ints

    @property
    def sd(self) -> Floats:
        return self.stated_sd

    @cached_property
    def block_weights(self) -> Floats:
        """The (blocks, years) matrix that turns yearly log residuals into one residual a block.

        An entry is the year's share of its block's catch, divided by the log SD of the block's
        catch.
        """
        shares = np.where(np.unique(self.blocks)[:, None] == self.blocks, np.exp(self.observed), 0)
        return shares / np.linalg.norm(shares * self.sd, axis=1, keepdims=True)

    def residuals(self, totals: Logs, params: Parameters, positions: Parameters) -> Residuals:
        logs = totals.values[:, 0] + params.r0 + params.f[self.at, self.gear]
        jacobian = totals.jacobian[:, 0]
        jacobian[:, positions.r0] += 1
        jacobian[range(len(logs)), positions.f[self.at, self.gear]] += 1
        values = self.block_weights @ (logs - self.observed)
        return Residuals(values @ values / 2, values, self.block_weights @ jacobian, logs)

    def log_jacobian(self, residuals: Residuals) -> Floats:
        """Give each year the derivatives of its block."""
        return (residuals.jacobian / self.block_weights.sum(axis=1)[:, None])[self.blocks]


@dataclass(frozen=True, eq=False, kw_only=True)
class IndexData(LognormalData):
    """An index of abundance. Its first nuisance parameter is its log catchability.

    An index of unknown origin may come from the fishery or from a survey. It has a second nuisance
    parameter, for how far it follows changes in the first fleet's selectivity: 0 is not at all, and
    1 is fully.
    """

    series = "index"
    is_of_unknown_origin: bool

    @property
    def gears(self) -> list[int]:
        return [self.gear, 0] if self.is_of_unknown_origin else [self.gear]

    @property
    def nuisance_prior(self) -> tuple[Floats, Floats]:
        log_q = self.observed.mean(), constants.DIFFUSE_SD
        follows = constants.FOLLOWS_FLEET, constants.FOLLOWS_FLEET_SD
        return tuple(np.transpose([log_q, follows][: len(self.gears)]))

    def residuals(self, totals: Logs, params: Parameters, positions: Parameters) -> Residuals:
        log_q, *follows = params.nuisance[self.key]
        mixture = np.array([1 - sum(follows), *follows])
        jacobian = mixture @ totals.jacobian
        jacobian[:, positions.nuisance[self.key]] = np.insert(np.diff(totals.values), 0, 1, axis=1)
        predicted = Logs(log_q + totals.values @ mixture, jacobian)
        return Residuals.normal(predicted, self.observed, self.sd)

    def reweighted(
        self, residuals: Residuals, theta: Floats, covariance: Floats, nuisance: Ints
    ) -> tuple[Weighting, float]:
        squares = residuals.values**2
        extra = _overdispersion(
            squares * self.sd**2, self.stated_sd**2, residuals.jacobian, covariance
        )
        # The mean square is used only to recognise error-free data. An index has few values, so the
        # priors pull its fit away from such data more than they do for the compositions. Its mean
        # square is therefore divided by 10.
        return Weighting(max(extra, constants.LEAST_INDEX_SD**2)), squares.mean() / 10


def catch_blocks(fishery: Fishery, years: Floats, catch: Floats) -> Ints:
    """Return the block of each of a gear's years with catch. A block shares one F parameter.

    A block ends when the gear's yearly shares of the total catch would add up to more than 1. So a
    gear with a quarter of the catch has blocks of up to four years, and a sole gear has a yearly F.
    Years more than one before the first lengths or index have the longest blocks allowed. From the
    year before the last fishery lengths, every year is its own block.
    """
    shares = catch / catch_in(fishery.fleets, years)
    shares[years < first_observed_year(fishery) - 1] = 0
    shares[years >= fishery.years[-1] - 1] = 1
    # The stock's size must not change much within a block, so none lasts over 1/M.
    shares = shares.clip(min=max(fishery.growth.m, 1 / constants.LONGEST_BLOCK))
    # A block starts after each gap in the years, and whenever the one before is full.
    starts_block = np.diff(years, prepend=-np.inf) > 1
    filled = 0
    for at, share in enumerate(shares):
        filled += share
        if starts_block[at] or filled > 1 + 1e-9:
            starts_block[at] = True
            filled = share
    return starts_block.cumsum() - 1


def observations_of(
    fishery: Fishery, dims: Dimensions, gears: list[ModelGear]
) -> Iterator[Observation]:
    """Yield each gear's lengths, then each gear's catch, and then the indices."""
    for number, gear in enumerate(gears):
        if gear.is_sampled:
            yield LengthData.of(fishery, dims, gear, number)
    first_year = dims.years[dims.first_fished]
    for number, gear in enumerate(gears):
        if caught := [
            (year, size) for year, size in gear.catch.items() if size and year >= first_year
        ]:
            years, catch = np.transpose(caught)
            cvs = [gear.source.catch_cv.get(year, fishery.assumptions.catch_cv) for year in years]
            yield CatchData(
                name=gear.name,
                dims=dims,
                gear=number,
                years=years,
                observed=np.log(catch),
                power=fishery.b if fishery.catch_kind == "weight" else 0,
                stated_sd=log_sd(np.maximum(cvs, constants.LEAST_CATCH_CV)),
                blocks=catch_blocks(fishery, years, catch),
            )
    gear_numbers = {gear.name: number for number, gear in enumerate(gears)}
    for name, index in fishery.named_indices.items():
        yield IndexData(
            name=name,
            dims=dims,
            # An index of unknown origin uses the last gear, which keeps the first fleet's initial
            # selectivity.
            gear=-1 if index.gear is None else gear_numbers.get(index.gear, 0),
            is_of_unknown_origin=index.gear is None,
            years=index.years // 1,
            observed=np.log(index.values),
            power=fishery.b if index.kind == "weight" else 0,
            # Until the data are reweighted, an index has an extra log SD of 0.25.
            weighting=Weighting(overdispersion=0.25**2),
            stated_sd=0 * index.years if index.cv is None else log_sd(index.cv),
        )
