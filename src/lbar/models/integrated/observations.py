"""The sources of data, with a class for each kind. model.py states each one's likelihood."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from lbar.arrays import Floats, Ints
from lbar.errors import CannotFitError
from lbar.models.data import log_sd
from lbar.models.integrated import constants as c
from lbar.models.integrated.data import Fishery
from lbar.models.integrated.dimensions import Dimensions, first_fished_year
from lbar.models.integrated.parameters import Logs, Parameters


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
    """In each of `years`, some totals of the fish that one fleet selects."""

    series: ClassVar[Any]
    fleet: int
    years: Floats
    observed: Floats
    weighting: Weighting = field(default_factory=Weighting)

    @property
    def key(self) -> tuple[str, int]:
        return self.series, self.fleet

    @property
    def nuisance_start(self) -> Floats:
        return np.empty(0)

    @property
    def nuisance_sd(self) -> float:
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


def pooled_classes(edges: Floats, compositions: Floats) -> tuple[Floats, Floats]:
    """The inner edges and shares of few classes. The first may be empty, and both ends are open."""
    shares = compositions / compositions.sum(axis=1, keepdims=True)
    below = np.append(0, np.cumsum(shares.mean(axis=0)))[:-1]
    first = np.flatnonzero(below <= c.POOLED_TAIL)[-1]
    last = np.flatnonzero(1 - below >= c.POOLED_TAIL)[-1]
    starts = np.arange(last, first - 1, -math.ceil((last - first + 1) / c.MOST_CLASSES))[::-1]
    starts = starts[edges[starts] > 0]
    if len(starts) < c.FEWEST_CLASSES:
        raise CannotFitError.of("too_few_classes", fewest_classes=c.FEWEST_CLASSES)
    pooled = np.add.reduceat(shares, starts, axis=1)
    return edges[starts], np.column_stack([shares[:, : starts[0]].sum(axis=1), pooled])


@dataclass(frozen=True, eq=False, kw_only=True)
class LengthData(Observation):
    """`observed` has shares by year and class. `edges` part the classes; both ends are open."""

    series = "composition"
    edges: Floats
    sampling_variance: Floats
    largest_sample: float

    @classmethod
    def read(cls, fishery: Fishery) -> Iterator[LengthData]:
        for number, fleet in enumerate(fishery.fleets):
            edges, shares = pooled_classes(fishery.edges, fleet.compositions)
            yield cls(
                fleet=number,
                years=fleet.years,
                observed=shares,
                weighting=Weighting(overdispersion=1 / 30, misfit_sd=0.2),
                edges=edges,
                sampling_variance=np.nan_to_num(1 / fleet.sample_sizes),
                largest_sample=fleet.largest_sample,
            )

    @cached_property
    def effective_n(self) -> Floats:
        sizes = 1 / (self.sampling_variance + self.weighting.overdispersion)
        return np.minimum(sizes, self.largest_sample) / self.weighting.scale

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
        kept, outliers = 1 - c.OUTLIER_SHARE, c.OUTLIER_SHARE / shares.shape[1]
        expected, observed = kept * shares + outliers, kept * self.observed + outliers
        root = np.sqrt(self.effective_n[:, None] / expected)
        jacobian *= (kept * shares * root)[..., None]
        nll = float(self.effective_n @ (observed * np.log(observed / expected)).sum(axis=1))
        pearson = root * (expected - observed)
        return Residuals(nll, pearson.ravel(), jacobian.reshape(logs.size, -1), shares)

    def fitted(self, found: Residuals, spread: Spread) -> dict[str, Any]:
        """As mean lengths, of all the fish."""
        widths = np.diff(self.edges)[[0, *range(len(self.edges) - 1), -1]]
        middles = np.append(self.edges, self.edges[-1] + widths[-1]) - widths / 2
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
        return np.sqrt(self.weighting.scale * (self.stated_sd**2 + self.weighting.overdispersion))

    @abstractmethod
    def multipliers(self, p: Parameters, at: Ints, number: int) -> list[Any]:
        """The parameters that multiply the total. The first sets its level in all years."""

    def counted(self, dims: Dimensions) -> Floats:
        return dims.lengths[None] ** self.power

    def residuals(
        self, totals: Logs, at: Ints, p: Parameters, positions: Parameters, number: int
    ) -> Residuals:
        logs = totals.values[:, 0] + sum(self.multipliers(p, at, number))
        for position in self.multipliers(positions, at, number):
            totals.jacobian[np.arange(len(at)), 0, position] += 1
        return Residuals.normal(Logs(logs, totals.jacobian[:, 0]), self.observed, self.sd)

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
    """A closure is no observation: the design gives that year no F."""

    series = "catch"

    @classmethod
    def read(cls, fishery: Fishery) -> Iterator[CatchData]:
        first, power = first_fished_year(fishery), fishery.b * (fishery.catch_kind == "weight")
        for number, fleet in enumerate(fishery.fleets):
            if caught := [
                (year, one) for year, one in fleet.catch.items() if one and year >= first
            ]:
                years, catch = np.array(caught).T
                sd = np.full(len(years), log_sd(fishery.assumptions.catch_cv))
                yield cls(
                    fleet=number, years=years, observed=np.log(catch), power=power, stated_sd=sd
                )

    @property
    def sd(self) -> Floats:
        return self.stated_sd

    def multipliers(self, p: Parameters, at: Ints, number: int) -> list[Any]:
        return [p.r0, p.f[at, self.fleet]]


@dataclass(frozen=True, eq=False, kw_only=True)
class IndexData(LognormalData):
    series = "index"

    @classmethod
    def read(cls, fishery: Fishery) -> Iterator[IndexData]:
        if (index := fishery.index) and len(index.years):
            yield cls(
                fleet=0,
                years=np.floor(index.years),
                observed=np.log(index.values),
                weighting=Weighting(overdispersion=0.25**2),
                power=fishery.b * (index.kind == "weight"),
                stated_sd=0 * index.years if index.cv is None else log_sd(index.cv),
            )

    @property
    def nuisance_start(self) -> Floats:
        return self.observed.mean(keepdims=True)

    def multipliers(self, p: Parameters, at: Ints, number: int) -> list[Any]:
        return [*p.nuisance[number]]

    def reweighted(
        self, found: Residuals, theta: Floats, covariance: Floats, own: Ints
    ) -> tuple[Weighting, float]:
        squares = (found.values * self.sd) ** 2
        extra = _overdispersion(squares, self.stated_sd**2, found.jacobian, covariance)
        # An index has few values, so the priors bend it more than they do the compositions.
        return Weighting(max(extra, c.LEAST_INDEX_SD**2)), float(np.mean(found.values**2)) / 10


def observations_of(fishery: Fishery) -> tuple[Observation, ...]:
    return (*LengthData.read(fishery), *CatchData.read(fishery), *IndexData.read(fishery))
