"""The sources of data, with a class for each kind. model.py states each one's likelihood."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from lbar.core.arrays import Floats, Ints
from lbar.errors import CannotFitError
from lbar.models.data import log_sd
from lbar.models.integrated import constants as c
from lbar.models.integrated.data import Fishery
from lbar.models.integrated.dimensions import (
    Dimensions,
    Logs,
    ModelGear,
    Parameters,
    catch_blocks,
    first_fished_year,
)


class Weighting(NamedTuple):
    """What the residuals say that a source is worth. `scale` multiplies its variances."""

    overdispersion: float = 0.0  # the variance beyond that of the stated sample sizes or CVs
    misfit_sd: float = 0.0
    scale: float = 1.0


class Residuals(NamedTuple):
    """Predicted less observed, standardised, with their Jacobian by `theta`."""

    nll: float
    values: Floats
    jacobian: Floats
    predicted: Floats

    @classmethod
    def normal(cls, predicted: Logs, observed: Floats | float, sd: Floats | float) -> Residuals:
        values = (predicted.values - observed) / sd
        jacobian = predicted.jacobian / np.reshape(sd, (-1, 1))
        return cls(float(values @ values) / 2, values, jacobian, predicted.values)


# From some quantities to their posterior SDs.
Spread = Callable[[Logs], Floats]


@dataclass(frozen=True, eq=False, kw_only=True)
class Observation(ABC):
    """In each of `years`, some totals of the fish that a gear selects."""

    series: ClassVar[Any]
    name: str = ""
    gear: int
    years: Floats
    observed: Floats
    weighting: Weighting = field(default_factory=Weighting)
    # In a hindcast, later years are predicted but have no weight.
    last_fitted: float = math.inf

    @property
    def key(self) -> tuple[str, str]:
        return self.series, self.name

    @property
    def gears(self) -> tuple[int, ...]:
        """Its totals are those of each of these in turn."""
        return (self.gear,)

    @property
    def nuisance_start(self) -> Floats:
        return np.empty(0)

    @property
    def nuisance_sd(self) -> Any:
        return c.DIFFUSE_SD

    @abstractmethod
    def counted(self, dims: Dimensions) -> Floats:
        """By total and fine class: what one fish adds."""

    @abstractmethod
    def residuals(
        self, totals: Logs, at: Ints, p: Parameters, positions: Parameters, number: int
    ) -> Residuals:
        """It is observation `number`, in the years `at`. It may overwrite the Jacobian."""

    @abstractmethod
    def fitted(self, found: Residuals, spread: Spread) -> dict[str, Any]:
        """The values of its `Fitted` series."""

    def summarised(self, values: Floats) -> Floats:
        """From observed or predicted values to one number a year, in the unit of the data."""
        return np.exp(values)

    def reweighted(
        self, found: Residuals, theta: Floats, covariance: Floats, own: Ints
    ) -> tuple[Weighting, float]:
        """A new weighting, and the mean square residual. `own` are its nuisance positions."""
        return self.weighting, 0.0


def _overdispersion(squares: Floats, known: Floats, jacobian: Floats, covariance: Floats) -> float:
    """What must be added to each known variance for the squares to sum to their freedom."""
    freedom = len(jacobian) - (jacobian @ covariance * jacobian).sum()
    candidates = np.geomspace(1e-4, 10, 200)
    totals = (squares / (known + candidates[:, None])).sum(axis=1)
    return float(np.interp(-max(freedom, 0.5), -totals, candidates))


def pooled_classes(edges: Floats, compositions: Floats, most: int) -> tuple[Floats, Floats]:
    """The inner edges and shares of few classes. The first may be empty, and both ends are open."""
    shares = compositions / compositions.sum(axis=1, keepdims=True)
    below = np.append(0, np.cumsum(shares.mean(axis=0)))[:-1]
    first = np.flatnonzero(below <= c.POOLED_TAIL)[-1]
    last = np.flatnonzero(1 - below >= c.POOLED_TAIL)[-1]
    starts = np.arange(last, first - 1, -math.ceil((last - first + 1) / most))[::-1]
    starts = starts[edges[starts] > 0]
    if len(starts) < c.FEWEST_CLASSES:
        raise CannotFitError.of("too_few_classes", fewest_classes=c.FEWEST_CLASSES)
    pooled = np.add.reduceat(shares, starts, axis=1)
    return edges[starts], np.column_stack([shares[:, : starts[0]].sum(axis=1), pooled])


@dataclass(frozen=True, eq=False, kw_only=True)
class LengthData(Observation):
    """`observed` has shares by year and class. `edges` part the classes; both ends are open.

    `averaging` is a matrix that averages over the years of each pooled sample. A year's sampling
    variance is that of the whole sample that it is part of.
    """

    series = "composition"
    edges: Floats
    sampling_variance: Floats
    largest_sample: float
    averaging: Floats

    @classmethod
    def of(cls, fishery: Fishery, gear: ModelGear, number: int) -> LengthData:
        edges, shares = pooled_classes(fishery.edges, gear.lengths.compositions, c.MOST_CLASSES)
        pools = np.array([gear.lengths.pooled_from.get(int(y), y) for y in gear.lengths.years])
        is_same_sample = pools[:, None] == pools
        sizes = np.where(is_same_sample, gear.lengths.sample_sizes, 0).sum(axis=1)
        return cls(
            name=gear.name,
            gear=number,
            years=gear.lengths.years,
            observed=shares,
            weighting=Weighting(overdispersion=1 / 30, misfit_sd=0.2),
            edges=edges,
            sampling_variance=np.nan_to_num(1 / sizes),
            averaging=is_same_sample / is_same_sample.sum(axis=1, keepdims=True),
            largest_sample=gear.lengths.largest_sample,
        )

    @cached_property
    def effective_n(self) -> Floats:
        sizes = 1 / (self.sampling_variance + self.weighting.overdispersion)
        sizes = np.minimum(sizes, self.largest_sample) / self.weighting.scale
        # A pooled sample counts once, and in a hindcast only if all its years are fitted.
        is_held_out = self.averaging @ (self.years > self.last_fitted) > 0
        return np.where(is_held_out, 0, sizes * self.averaging.diagonal())

    @cached_property
    def middles(self) -> Floats:
        widths = np.diff(self.edges)[[0, *range(len(self.edges) - 1), -1]]
        return np.append(self.edges, self.edges[-1] + widths[-1]) - widths / 2

    def summarised(self, values: Floats) -> Floats:
        return values @ self.middles

    @cached_property
    def cosines(self) -> Floats:
        """The shapes of a misfit that lasts through all years: (classes, shapes), variance 1."""
        place = (np.arange(len(self.edges) + 1) + 0.5) / (len(self.edges) + 1)
        order = np.arange(1, min(c.MISFIT_COSINES, len(self.edges)) + 1)
        return np.cos(np.pi * np.outer(place, order)) * np.sqrt(2 / order / (1 / order).sum())

    @property
    def nuisance_start(self) -> Floats:
        return np.zeros(self.cosines.shape[1])

    @property
    def nuisance_sd(self) -> float:
        return self.weighting.misfit_sd * math.sqrt(self.weighting.scale)

    def quantiles(self, share: float) -> Floats:
        """The length that this share of each year's fish is under."""
        below = np.cumsum(self.observed, axis=1)[:, :-1]
        return np.array([np.interp(share, row, self.edges) for row in below])

    def counted(self, dims: Dimensions) -> Floats:
        classes = np.searchsorted(self.edges / dims.unit, dims.lengths)
        return np.eye(len(self.edges) + 1)[:, classes]

    def residuals(
        self, totals: Logs, at: Ints, p: Parameters, positions: Parameters, number: int
    ) -> Residuals:
        logs, jacobian = totals.values + self.cosines @ p.nuisance[number], totals.jacobian
        jacobian[..., positions.nuisance[number]] = self.cosines
        shares = np.exp(logs - logs.max(axis=1, keepdims=True))
        shares /= shares.sum(axis=1, keepdims=True)
        jacobian -= shares[:, None] @ jacobian
        if self.averaging.trace() < len(self.years):
            jacobian = np.tensordot(self.averaging, shares[..., None] * jacobian, axes=1)
            shares = self.averaging @ shares
            jacobian /= shares[..., None] + 1e-300
        kept, outliers = 1 - c.OUTLIER_SHARE, c.OUTLIER_SHARE / shares.shape[1]
        expected, observed = kept * shares + outliers, kept * self.observed + outliers
        root = np.sqrt(self.effective_n[:, None] / expected)
        jacobian *= (kept * shares * root)[..., None]
        nll = float(self.effective_n @ (observed * np.log(observed / expected)).sum(axis=1))
        pearson = root * (expected - observed)
        return Residuals(nll, pearson.ravel(), jacobian.reshape(logs.size, -1), shares)

    def fitted(self, found: Residuals, spread: Spread) -> dict[str, Any]:
        """As mean lengths, of all the fish."""
        middles = self.middles
        predicted = found.predicted @ middles
        by_class = np.sqrt(found.predicted / self.effective_n[:, None]) * middles
        jacobian = np.vecmat(by_class, found.jacobian.reshape(*by_class.shape, -1))
        return {
            "observed": self.observed @ middles,
            "predicted": predicted,
            "predicted_se": spread(Logs(predicted, jacobian)),
            "weight": self.effective_n,
            "sigma": math.sqrt(np.mean(found.predicted @ middles**2 - predicted**2)),
        }

    def reweighted(
        self, found: Residuals, theta: Floats, covariance: Floats, own: Ints
    ) -> tuple[Weighting, float]:
        """From each year's residuals in a few broad shapes, which the parameters rest on."""
        shares = found.predicted
        place = np.cumsum(shares, axis=1) - shares / 2
        shapes = np.cos(np.pi * place[..., None] * np.arange(c.BROAD_COSINES + 1))
        basis = np.linalg.qr(np.sqrt(shares)[..., None] * shapes)[0][..., 1:].transpose(0, 2, 1)
        squares = np.matvec(basis, found.values.reshape(shares.shape)) ** 2
        jacobian = (basis @ found.jacobian.reshape(*shares.shape, -1)).reshape(squares.size, -1)
        variances = squares.sum(axis=1) / self.effective_n
        extra = _overdispersion(variances, self.sampling_variance, jacobian, covariance)
        informed = max(len(own) - covariance[own, own].sum() / self.nuisance_sd**2, 0.1)
        misfit_sd = max(math.sqrt(theta[own] @ theta[own] / informed), c.LEAST_MISFIT_SD)
        return Weighting(c.RECURRENCE * extra, misfit_sd), float(squares.mean())


@dataclass(frozen=True, eq=False, kw_only=True)
class LognormalData(Observation):
    """`observed` has a log for each year. A fish adds its length to the `power`: b, or 0."""

    power: float
    stated_sd: Floats

    @cached_property
    def sd(self) -> Floats:
        sd = np.sqrt(self.weighting.scale * (self.stated_sd**2 + self.weighting.overdispersion))
        return np.where(self.years > self.last_fitted, np.inf, sd)

    @abstractmethod
    def level(self, p: Parameters, number: int) -> Any:
        """The parameter that sets its level in all years."""

    def counted(self, dims: Dimensions) -> Floats:
        return dims.lengths[None] ** self.power

    def fitted(self, found: Residuals, spread: Spread) -> dict[str, Any]:
        predicted = np.exp(found.predicted)
        return {
            "observed": np.exp(self.observed),
            "predicted": predicted,
            "predicted_se": predicted * self.sd * spread(Logs(predicted, found.jacobian)),
            "weight": self.sd**-2,
            "sigma": 1.0,
            "in_logs": True,
        }


@dataclass(frozen=True, eq=False, kw_only=True)
class CatchData(LognormalData):
    """A closure is no observation: the design gives that year no F.

    In each of `blocks`, numbered by year, F follows the catch and only their total is fitted.
    """

    series = "catch"
    blocks: Ints

    @classmethod
    def read(cls, fishery: Fishery, gears: list[ModelGear]) -> Iterator[CatchData]:
        first, power = first_fished_year(fishery), fishery.b * (fishery.catch_kind == "weight")
        for number, gear in enumerate(gears):
            if caught := [(year, one) for year, one in gear.catch.items() if one and year >= first]:
                years, catch = np.array(caught).T
                cv = [gear.catch_cv.get(int(year), fishery.assumptions.catch_cv) for year in years]
                yield cls(
                    name=gear.name,
                    gear=number,
                    years=years,
                    observed=np.log(catch),
                    power=power,
                    stated_sd=log_sd(np.maximum(cv, c.LEAST_CATCH_CV)),
                    blocks=catch_blocks(fishery, years, catch),
                )

    @property
    def sd(self) -> Floats:
        return self.stated_sd

    @cached_property
    def pooling(self) -> Floats:
        """By block and year: the year's share of its block's catch, over that catch's log SD."""
        shares = (np.unique(self.blocks)[:, None] == self.blocks) * np.exp(self.observed)
        shares /= shares.sum(axis=1, keepdims=True)
        return shares / np.sqrt(shares**2 @ self.sd**2)[:, None]

    def level(self, p: Parameters, number: int) -> Any:
        return p.r0

    def residuals(
        self, totals: Logs, at: Ints, p: Parameters, positions: Parameters, number: int
    ) -> Residuals:
        logs, jacobian = totals.values[:, 0] + p.r0 + p.f[at, self.gear], totals.jacobian[:, 0]
        jacobian[:, positions.r0] += 1
        jacobian[np.arange(len(at)), positions.f[at, self.gear]] += 1
        values = self.pooling @ (logs - self.observed)
        return Residuals(float(values @ values) / 2, values, self.pooling @ jacobian, logs)

    def fitted(self, found: Residuals, spread: Spread) -> dict[str, Any]:
        """A year has the relative error of its block."""
        by_year = (found.jacobian / self.pooling.sum(axis=1)[:, None])[self.blocks]
        return super().fitted(found._replace(jacobian=by_year / self.sd[:, None]), spread)


@dataclass(frozen=True, eq=False, kw_only=True)
class IndexData(LognormalData):
    """One of unknown origin may follow the changes in the first fleet's selectivity, or not."""

    series = "index"
    is_of_unknown_origin: bool = False

    @classmethod
    def read(cls, fishery: Fishery, gears: list[ModelGear]) -> Iterator[IndexData]:
        numbers = {gear.name: number for number, gear in enumerate(gears)}
        for name, index in fishery.named_indices.items():
            is_unknown = index.gear is None
            yield cls(
                name=name,
                gear=len(gears) - 1 if is_unknown else numbers.get(index.gear or "", 0),
                is_of_unknown_origin=is_unknown,
                years=np.floor(index.years),
                observed=np.log(index.values),
                weighting=Weighting(overdispersion=0.25**2),
                power=fishery.b * (index.kind == "weight"),
                stated_sd=0 * index.years if index.cv is None else log_sd(index.cv),
            )

    @property
    def gears(self) -> tuple[int, ...]:
        return (self.gear, 0) if self.is_of_unknown_origin else (self.gear,)

    @property
    def nuisance_start(self) -> Floats:
        """Log q, and the share that follows the fleet."""
        return np.array([self.observed.mean(), c.FOLLOWS_FLEET])[: len(self.gears)]

    @property
    def nuisance_sd(self) -> Floats:
        return np.array([c.DIFFUSE_SD, c.FOLLOWS_FLEET_SD])[: len(self.gears)]

    def level(self, p: Parameters, number: int) -> Any:
        return p.nuisance[number][0]

    def residuals(
        self, totals: Logs, at: Ints, p: Parameters, positions: Parameters, number: int
    ) -> Residuals:
        (log_q, *follows), own = p.nuisance[number], positions.nuisance[number]
        mixture = np.array([1 - sum(follows), *follows])
        jacobian = mixture @ totals.jacobian
        jacobian[:, own[0]] = 1
        jacobian[:, own[1:]] = np.diff(totals.values)
        return Residuals.normal(
            Logs(log_q + totals.values @ mixture, jacobian), self.observed, self.sd
        )

    def reweighted(
        self, found: Residuals, theta: Floats, covariance: Floats, own: Ints
    ) -> tuple[Weighting, float]:
        squares = (found.values * self.sd) ** 2
        extra = _overdispersion(squares, self.stated_sd**2, found.jacobian, covariance)
        # An index has few values, so the priors bend it more than they do the compositions.
        return Weighting(max(extra, c.LEAST_INDEX_SD**2)), float(np.mean(found.values**2)) / 10


def observations_of(fishery: Fishery, gears: list[ModelGear]) -> tuple[Observation, ...]:
    lengths = (LengthData.of(fishery, one, at) for at, one in enumerate(gears) if one.is_sampled)
    return (*lengths, *CatchData.read(fishery, gears), *IndexData.read(fishery, gears))
