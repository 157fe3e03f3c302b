"""Z as a random walk in logs, yearly or in blocks (Brodziak et al. 2012)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from lbar.core.arrays import Floats
from lbar.errors import CannotFitError, InputError
from lbar.models.data import Search, Stock
from lbar.models.mean_length import fitting, prediction
from lbar.models.mean_length.fitting import padded
from lbar.models.mean_length.ml import fit_ml
from lbar.models.mean_length.structure import squares_floor
from lbar.models.result import Estimate, Fit, check

SMALLEST_SIGMA_Z, LARGEST_SIGMA_Z = 1e-3, 2.0


@dataclass(frozen=True, eq=False)
class _WalkMode:
    """The most likely log Z's for one ratio of observation error to sigma_Z."""

    x: Floats
    sigma: float
    sigma_z: float
    information: Floats
    marginal_nll: float


class _Walk:
    def __init__(
        self, stock: Stock, changes: Floats, sigma_z: float | None, search: Search
    ) -> None:
        self.stock, self.changes, self.sigma_z = stock, changes, sigma_z
        self.bounds = math.log(search.floor(stock)), math.log(search.z_max)
        self.steps = np.diff(np.eye(len(changes) + 1), axis=0)

    def _residuals(self, x: Floats, ratio: float) -> tuple[Floats, Floats]:
        stock, z = self.stock, np.exp(x)
        mean, jacobian = prediction.mean_length(stock, stock.years, z, self.changes)
        root = np.sqrt(stock.n)
        return (
            np.concatenate([root * (mean - stock.mean_length), ratio * np.diff(x)]),
            np.vstack([root[:, None] * jacobian[:, : len(x)] * z, ratio * self.steps]),
        )

    def mode(self, log_ratio: float, start: Floats) -> _WalkMode:
        from scipy.optimize import least_squares

        ratio, scale = math.exp(log_ratio), self.stock.linf
        x = least_squares(
            lambda x: self._residuals(x, ratio)[0] / scale,
            np.clip(start, self.bounds[0] + 1e-9, self.bounds[1] - 1e-9),
            lambda x: self._residuals(x, ratio)[1] / scale,
            bounds=self.bounds,
            method="dogbox",
        ).x
        residuals, jacobian = self._residuals(x, ratio)
        squares = residuals @ residuals + squares_floor(self.stock.mean_length, self.stock.n)
        # The first log Z has a flat prior, which costs one degree of freedom.
        free, information = len(self.stock.years) - 1, jacobian.T @ jacobian
        sigma = math.sqrt(squares / free) if self.sigma_z is None else ratio * self.sigma_z
        laplace = np.linalg.slogdet(information)[1] / 2 - len(self.changes) * log_ratio
        constant = (free * math.log(2 * math.pi) - np.log(self.stock.n).sum()) / 2
        marginal = free * math.log(sigma) + squares / (2 * sigma**2) + laplace + constant
        return _WalkMode(x, sigma, sigma / ratio, information / sigma**2, float(marginal))

    def best(self, z: float, sigma: float) -> _WalkMode:
        """Scan from the stiffest walk down, then refine. z and sigma are a constant Z's."""
        from scipy.optimize import minimize_scalar

        if self.sigma_z is None:
            ends = sigma / SMALLEST_SIGMA_Z, sigma / LARGEST_SIGMA_Z / 30
        else:
            ends = 2 * sigma / self.sigma_z, sigma / self.sigma_z / 100
        grid, modes = np.log(np.geomspace(*ends, 14)), []
        start = np.full(len(self.changes) + 1, math.log(z))
        for log_ratio in grid:
            modes.append(self.mode(log_ratio, start))
            start = modes[-1].x
            if self.sigma_z is None and modes[-1].sigma_z > LARGEST_SIGMA_Z:
                break
        i = int(np.argmin([mode.marginal_nll for mode in modes]))
        refined = minimize_scalar(
            lambda log_ratio: self.mode(log_ratio, modes[i].x).marginal_nll,
            bounds=(grid[min(i + 1, len(modes) - 1)], grid[max(i - 1, 0)]),
            method="bounded",
            options={"xatol": 0.01},
        )
        return self.mode(refined.x, modes[i].x)


def fit_random_walk(
    stock: Stock, search: Search | None = None, *, sigma_z: float | None = None, block: int = 1
) -> Fit:
    """Steps in log Z are N(0, sigma_z ** 2), one every `block` years.

    Without `sigma_z`, it is chosen by the Laplace marginal likelihood, as the observation
    error always is. The intervals take both as known.
    """
    search = search or Search()
    if block < 1 or not (sigma_z is None or 0 < sigma_z < math.inf):
        raise InputError("A random walk needs a block of 1 year or more and a sigma_z above 0.")
    first, last = stock.years[[0, -1]]
    changes = np.arange(math.floor(first) + block, last - 1 + 1e-9, block, dtype=float)
    if not len(changes) or len(stock.years) < 6:
        raise CannotFitError.of("too_few_years_for_walk", block=block)
    constant = fit_ml(stock, 0, search)
    walk = _Walk(stock, changes, sigma_z, search)
    mode = walk.best(constant.z[0], constant.fitted[0].sigma)

    z, size = np.exp(mode.x), 2 * len(changes) + 1
    covariance = np.zeros((size, size))
    covariance[: len(z), : len(z)] = np.linalg.inv(mode.information) * np.outer(z, z)
    se = np.sqrt(np.diag(covariance))
    history = prediction.step_history(z, changes, covariance, se, first, last)
    estimates = [
        *(Estimate(f"z[{i + 1}]", stock.name, z[i], se[i]) for i in range(len(z))),
        Estimate("sigma", stock.name, mode.sigma),
        Estimate("sigma_z", stock.name, mode.sigma_z),
        Estimate("marginal_nll", stock.name, mode.marginal_nll),
    ]
    is_loose = sigma_z is None and mode.sigma_z > 0.9 * LARGEST_SIGMA_Z
    found = [
        check("random_walk.walk_is_smooth", not is_loose),
        *fitting.current_z_checks([history], search.z_max),
        fitting.data_check([stock]),
        *fitting.sigma_checks([stock], constant.fitted),
    ]
    return Fit(
        model="random_walk",
        label=f"Random walk, sigma_Z {'chosen' if sigma_z is None else format(sigma_z, 'g')}",
        stocks=(stock,),
        estimates=tuple(estimates),
        covariance=padded(covariance[: len(z), : len(z)], len(estimates)),
        histories=(history,),
        fitted=(prediction.predict_lengths(stock, z, changes, covariance),),
        n_parameters=math.nan,
        checks=tuple(found),
        _refit=partial(fit_random_walk, search=search, sigma_z=sigma_z, block=block),
    )
