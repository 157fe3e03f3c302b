"""The priors and the log posterior density."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from lbar.arrays import Floats
from lbar.errors import InputError
from lbar.models.changepoint.cells import Grid
from lbar.models.changepoint.engine import kernel
from lbar.models.data import Stock

Pooling = Literal["none", "periods", "areas"]
SPREAD_NODES = 24


@dataclass(frozen=True, kw_only=True)
class Priors:
    """Lognormal priors by mean and CV. The means of K and Linf are the stock's values.

    A CV of 0 fixes K or Linf. In a hierarchical fit the prior on Z is on the shared level,
    and the SD of log Z around it is half-normal with scale `spread`. `variance` is the
    (mean, SD) of a normal prior on sigma squared, which is otherwise flat in logs.
    `growth_correlation` is of log Linf with log K: 0 as in the workshop memo, while a project
    uses that of its draws.
    """

    z_mean: float = 0.6
    z_cv: float = 1.0
    linf_cv: float = 0.1
    k_cv: float = 0.1
    spread: float = 0.5
    variance: tuple[float, float] | None = None
    growth_correlation: float = 0.0

    def __post_init__(self) -> None:
        if not (min(self.z_mean, self.z_cv, self.spread) > 0 and min(self.linf_cv, self.k_cv) >= 0):
            raise InputError("z_mean, z_cv and spread must be above 0, and no CV below 0.")
        if not -1 <= self.growth_correlation <= 1:
            raise InputError("growth_correlation must be from -1 to 1.")


def log_moments(mean: float, cv: float) -> tuple[float, float]:
    """The mean and SD of the log of a lognormal."""
    variance = math.log1p(cv**2)
    return math.log(mean) - variance / 2, math.sqrt(variance)


class BayesParameters(NamedTuple):
    """One row per point. `z` has shape (points, stocks, periods)."""

    k: Floats
    linf: Floats
    variance: Floats
    z: Floats
    changes: Floats


class BayesPosterior:
    """Columns of a point: two normal deviates for growth, log variance, levels, free changes.

    A level is log Z less the shift that growth gives the Beverton-Holt estimate. That shear
    has unit Jacobian, and removes the ridge between growth and Z.
    """

    def __init__(self, stocks: Sequence[Stock], grid: Grid, priors: Priors, pool: Pooling) -> None:
        self.stocks, self.grid, self.priors, self.pool = stocks, grid, priors, pool
        self.earliest = np.array([lower[0] for lower in grid.lower])
        self.latest = np.array([upper[-1] for upper in grid.upper])
        self.is_free = self.earliest < self.latest
        self.shape = len(stocks), len(self.earliest) + 1
        self.levels = slice(3, 3 + math.prod(self.shape))
        self.size = self.levels.stop + int(self.is_free.sum())
        self.n = sum(len(stock.years) for stock in stocks)
        weighted = sum(stock.n @ stock.mean_length for stock in stocks)
        self.overall_mean = float(weighted / sum(stock.n.sum() for stock in stocks))
        self.z_prior = log_moments(priors.z_mean, priors.z_cv)

    def parameters(self, points: Floats) -> BayesParameters:
        base = self.stocks[0]
        k_mean, k_sd = log_moments(base.k, self.priors.k_cv)
        linf_mean, linf_sd = log_moments(base.linf, self.priors.linf_cv)
        rho = self.priors.growth_correlation
        k_deviate = rho * points[:, 1] + math.sqrt(1 - rho**2) * points[:, 0]
        k, linf = np.exp(k_mean + k_sd * k_deviate), np.exp(linf_mean + linf_sd * points[:, 1])
        shift = k * (linf - self.overall_mean) / (base.k * (base.linf - self.overall_mean))
        z = (np.exp(points[:, self.levels]) * shift[:, None]).reshape(-1, *self.shape)
        changes = np.tile(self.earliest, (len(points), 1))
        changes[:, self.is_free] = points[:, self.levels.stop :]
        return BayesParameters(k, linf, np.exp(points[:, 2]), z, changes)

    def mean_lengths(self, at: BayesParameters, stock: int, times: Floats) -> Floats:
        changes, lc = np.sort(at.changes, axis=1), self.stocks[stock].lc
        return kernel.mean_lengths(times, at.z[:, stock], changes, at.k, at.linf, lc)

    def _log_z_prior(self, log_z: Floats) -> Floats:
        mean, sd = self.z_prior
        if self.pool == "none":
            return -(((log_z - mean) / sd) ** 2).sum(axis=(1, 2)) / 2
        # The shared level and its spread are integrated out, so there is no funnel to sample.
        groups = log_z if self.pool == "periods" else log_z.transpose(0, 2, 1)
        size, centre = groups.shape[2], groups.mean(axis=2)
        within = ((groups - centre[..., None]) ** 2).sum(axis=(1, 2))[:, None]
        between = ((centre - mean) ** 2).sum(axis=1)[:, None]
        scaled = (np.arange(SPREAD_NODES) + 0.5) * 3.6 / SPREAD_NODES
        tau2 = (scaled * self.priors.spread) ** 2
        centre_variance = sd**2 + tau2 / size
        norm = groups.shape[1] * ((size - 1) * np.log(tau2) + np.log(centre_variance))
        by_spread = -(scaled**2 + within / tau2 + between / centre_variance + norm) / 2
        density: Floats = np.logaddexp.reduce(by_spread, axis=1)
        return density

    def log_density(self, points: Floats) -> Floats:
        with np.errstate(all="ignore"):
            at, structure = self.parameters(points), self.grid.structure
            squares = sum(
                (stock.mean_length - self.mean_lengths(at, i, stock.years)) ** 2 @ stock.n
                for i, stock in enumerate(self.stocks)
            )
            density = self._log_z_prior(np.log(at.z)) - (points[:, :2] ** 2).sum(axis=1) / 2
            density -= (self.n * points[:, 2] + squares / at.variance) / 2
            if self.priors.variance is not None:
                mean, sd = self.priors.variance
                density += points[:, 2] - ((at.variance - mean) / sd) ** 2 / 2
        allowed = ((at.changes >= self.earliest) & (at.changes <= self.latest)).all(axis=1)
        for i, j in structure.pairs:
            gap = at.changes[:, j] - at.changes[:, i]
            is_ordered = structure.changes[i] == structure.changes[j]
            allowed &= (gap if is_ordered else np.abs(gap)) >= structure.search.min_gap
        return np.where(allowed & np.isfinite(density), density, -np.inf)
