"""The negative log posterior, its gradient, and Fisher's information."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lbar.arrays import Floats, Ints
from lbar.models.data import log_sd
from lbar.models.integrated.biology import gear_columns
from lbar.models.integrated.layout import Sampled, Series
from lbar.models.integrated.parameters import terms_of
from lbar.models.integrated.population import Model, Population

# The share of a sample that may have any length, as mistyped or strayed fish do.
STRAYS = 0.03
# The likelihood is flat toward a huge stock that is hardly fished, so the level of fishing needs a
# prior. It is centred on the common target, an SPR of 0.4, and 95% of it is from 0.01 to 0.83.
INTENSITY_PRIOR = (math.log(-math.log(0.4)), 0.8)


@dataclass(frozen=True)
class Weights:
    """How much each kind of data counts. The first two have a value for each fleet.

    `excess` and `index_excess` are variances beyond those of the stated sample sizes and CVs.
    `eased` multiplies every variance but the catch's. It is below 1 only for data without error.
    """

    excess: tuple[float, ...]
    misfit_sds: tuple[float, ...]
    index_excess: float
    eased: float = 1.0
    intensity: tuple[float, float] = INTENSITY_PRIOR

    def sample_sizes(self, model: Model, fleet: int) -> Floats:
        sizes = 1 / (sampling_variance(model, fleet) + self.excess[fleet])
        return np.minimum(sizes, model.fishery.fleets[fleet].largest_sample) / self.eased

    def index_sd(self, model: Model) -> Floats:
        return np.sqrt(self.eased * (index_variance(model) + self.index_excess))


def sampling_variance(model: Model, fleet: int) -> Floats:
    return np.nan_to_num(1 / model.fishery.fleets[fleet].sample_sizes)


def index_variance(model: Model) -> Floats:
    index = model.fishery.index
    return np.log1p(index.cv**2) if index and index.cv is not None else 0 * model.layout.index.logs


class Block(NamedTuple):
    """Standardised residuals, predicted less observed, with their Jacobian."""

    nll: float
    residuals: Floats
    jacobian: Floats
    predicted: Floats


def _normal(
    predicted: Floats, jacobian: Floats, observed: Floats | float, sd: Floats | float
) -> Block:
    residuals = (predicted - observed) / sd
    jacobian = jacobian / np.reshape(sd, (-1, 1))
    return Block(float(residuals @ residuals) / 2, residuals, jacobian, predicted)


def _waves(sampled: Sampled, count: int) -> Floats:
    """Smooth shapes across the classes, with shape (classes, count) and a variance near 1."""
    position = (np.arange(len(sampled.edges) - 1) + 0.5) / (len(sampled.edges) - 1)
    waves = np.arange(1, count + 1)
    return np.cos(np.pi * np.outer(position, waves)) * np.sqrt(2 / waves / (1 / waves).sum())


def _composition(sampled: Sampled, logs: Floats, jacobian: Floats, sizes: Floats) -> Block:
    """Multinomial. The arrays go by year and class."""
    shares = np.exp(logs - logs.max(axis=1, keepdims=True))
    shares /= shares.sum(axis=1, keepdims=True)
    jacobian -= shares[:, None] @ jacobian
    stray = STRAYS / shares.shape[1]
    expected, observed = ((1 - STRAYS) * one + stray for one in (shares, sampled.shares))
    root = np.sqrt(sizes[:, None] / expected)
    jacobian *= ((1 - STRAYS) * shares * root)[..., None]
    nll = float(sizes @ (observed * np.log(observed / expected)).sum(axis=1))
    return Block(
        nll, (root * (expected - observed)).ravel(), jacobian.reshape(logs.size, -1), shares
    )


class Prior:
    """Rows of `terms_of`, at one set of parameters."""

    def __init__(self, terms: Floats, theta: Floats) -> None:
        slots, on, self._rho, mean, sd, bend, is_ceiling = terms.T
        self._slots, self._on, self._count = slots.astype(int), on.astype(int), len(theta)
        above = theta[self._slots] - self._rho * theta[self._on] - mean
        self._sd = np.where(is_ceiling * above < 0, np.inf, sd)
        self._z = above / self._sd
        self._softened = np.sqrt(1 + (self._z / bend) ** 2)
        self._parts = self._z**2 / (1 + self._softened)
        self.nll = float(self._parts.sum())

    def nll_of(self, slots: Ints) -> float:
        return float(self._parts[np.isin(self._slots, slots)].sum())

    def gradient(self) -> Floats:
        slope = self._z / self._softened / self._sd
        own = np.bincount(self._slots, slope, self._count)
        return np.asarray(own - np.bincount(self._on, self._rho * slope, self._count), dtype=float)

    def information(self) -> Floats:
        pair, signs = np.array([self._slots, self._on]), np.array([1 + 0 * self._rho, -self._rho])
        values = signs[:, None] * signs / self._softened / self._sd**2
        cells = pair[:, None] * self._count + pair
        summed = np.bincount(cells.ravel(), values.ravel(), self._count**2)
        return np.asarray(summed, dtype=float).reshape(self._count, -1)


class Objective:
    """Evaluated at one set of parameters. The gradient and information leave out FIXED."""

    def __init__(self, model: Model, weights: Weights, theta: Floats) -> None:
        self.model, self.weights, self.theta = model, weights, theta
        self.population = Population(model, theta)
        layout, parameters = model.layout, model.parameters
        logs, jacobian = self.population.log_totals()
        self.compositions, terms = [], [parameters.terms]
        for fleet, sampled in enumerate(layout.samples):
            slots, own = parameters.misfits[fleet], jacobian[sampled.rows]
            own[..., slots] = waves = _waves(sampled, len(slots))
            bent, sizes = (
                logs[sampled.rows] + waves @ theta[slots],
                weights.sample_sizes(model, fleet),
            )
            self.compositions.append(_composition(sampled, bent, own, sizes))
            terms.append(terms_of(slots, weights.misfit_sds[fleet]))

        def scaled(series: Series, slot: int, sd: Floats | float) -> Block:
            jacobian[series.rows, slot] += 1
            predicted = logs[series.rows] + theta[slot] + series.centre
            return _normal(predicted, jacobian[series.rows], series.logs, sd)

        of_f = layout.catch.at, gear_columns(layout.catch.fleet)[:, 0]
        logs[layout.catch.rows] += self.population.local[of_f]
        jacobian[layout.catch.rows, parameters.slots[of_f]] += 1
        self.catch = scaled(
            layout.catch, parameters.scale, log_sd(model.fishery.assumptions.catch_cv)
        )
        self.index = scaled(layout.index, parameters.catchability, weights.index_sd(model))
        self.intensity, self.prior = self._intensity(), Prior(np.vstack(terms), theta)
        self.blocks = [*self.compositions, self.catch, self.index, self.intensity]
        self.nll = self.prior.nll + sum(block.nll for block in self.blocks)

    def _intensity(self) -> Block:
        """How hard the stock was fished, on average by catch, or else over the sampled years."""
        layout = self.model.layout
        years, shares = layout.catch.at, np.exp(layout.catch.logs - layout.catch.centre)
        if not len(years):
            years = layout.at(self.model.fishery.years)
            shares = np.ones(len(years))
        by_year, jacobian = self.population.intensity(years)
        shares = shares[None] / shares.sum()
        return _normal(shares @ by_year, shares @ jacobian, *self.weights.intensity)

    def gradient(self) -> Floats:
        return (self.prior.gradient() + sum(one.residuals @ one.jacobian for one in self.blocks))[
            1:
        ]

    def information(self) -> Floats:
        total = self.prior.information()
        for block in self.blocks:
            total += block.jacobian.T @ block.jacobian
        return total[1:, 1:]
