"""From a history of Z and its covariance to fitted series and Z by year.

How many of the latest years could hide a change in Z from a stock's data.
"""

from __future__ import annotations

import math

import numpy as np

from lbar.core.arrays import Floats
from lbar.models.data import Stock
from lbar.models.mean_length import kernel
from lbar.models.mean_length.structure import index_terms, squares_floor
from lbar.models.result import NORMAL_95, Fit, Fitted, History, delta_se


def mean_length(stock: Stock, times: Floats, z: Floats, changes: Floats) -> tuple[Floats, Floats]:
    terms = kernel.length_terms(stock.linf, stock.lc)
    return kernel.predict(times, z, changes, stock.k, terms, per_fish=True)


def calendar(first: float, last: float) -> Floats:
    return np.arange(math.floor(first), math.floor(last) + 1, dtype=float)


def with_unsampled_years(times: Floats) -> Floats:
    return np.union1d(times, np.arange(math.ceil(times[0]), times[-1]))


def _spread(values: Floats, times: Floats, grid: Floats) -> Floats:
    spread = np.full(len(grid), np.nan)
    spread[np.searchsorted(grid, times)] = values
    return spread


def _sigma_and_nll(residuals: Floats, weight: Floats, floor: float) -> tuple[float, float]:
    n = len(residuals)
    variance = (float(weight @ residuals**2) + floor) / n
    nll = n / 2 * (math.log(2 * math.pi * variance) + 1) - float(np.log(weight).sum()) / 2
    return math.sqrt(variance), nll


def fitted_lengths(stock: Stock, grid: Floats, predicted: Floats, se: Floats) -> Fitted:
    """Compare predictions on a grid, which holds every sampled time, with the mean lengths."""
    residuals = stock.mean_length - predicted[np.searchsorted(grid, stock.years)]
    sigma, nll = _sigma_and_nll(residuals, stock.n, squares_floor(stock.mean_length, stock.n))
    observed, weight = (_spread(v, stock.years, grid) for v in (stock.mean_length, stock.n))
    return Fitted(stock.name, "mean_length", grid, observed, predicted, se, weight, sigma, nll)


def predict_lengths(stock: Stock, z: Floats, changes: Floats, covariance: Floats) -> Fitted:
    """`covariance` is of the Z's, then the change points."""
    grid = with_unsampled_years(stock.years)
    predicted, jacobian = mean_length(stock, grid, z, changes)
    return fitted_lengths(stock, grid, predicted, delta_se(jacobian, covariance))


def predict_index(
    stock: Stock, z: Floats, changes: Floats, covariance: Floats
) -> tuple[Fitted, float]:
    """The fitted index and its catchability q."""
    index = stock.index
    assert index is not None
    grid, weight = with_unsampled_years(index.years), index.precision
    sampled, in_logs = np.searchsorted(grid, index.years), index.error == "lognormal"
    level, jacobian = kernel.predict(grid, z, changes, stock.k, index_terms(stock), per_fish=False)
    at_samples = level[sampled]
    if in_logs:
        q = math.exp(np.average(np.log(index.values / at_samples), weights=weight))
        residuals, leverage = np.log(index.values / (q * at_samples)), weight
    else:
        leverage = weight * at_samples**2
        q = float(np.average(index.values / at_samples, weights=leverage))
        residuals = index.values - q * at_samples
    sigma, nll = _sigma_and_nll(residuals, weight, squares_floor(index.values, weight, in_logs))
    # q absorbs the average response to the parameters, and adds its own error.
    relative = jacobian / level[:, None]
    relative -= np.average(relative[sampled], axis=0, weights=leverage)
    q_cv = sigma / math.sqrt(leverage.sum()) / (1 if in_logs else q)
    se = q * level * np.hypot(delta_se(relative, covariance), q_cv)
    observed, weights = (_spread(v, index.years, grid) for v in (index.values, weight))
    return (
        Fitted(stock.name, "index", grid, observed, q * level, se, weights, sigma, nll, in_logs),
        q,
    )


def period_shares(changes: Floats, first: float, last: float) -> Floats:
    """The share of each calendar year spent in each period, with shape (..., years, periods).

    The last year takes the period in force at the last observation: nothing later is seen.
    """
    years, ends = calendar(first, last)[:, None], np.full((*changes.shape[:-1], 1), np.inf)
    edges = np.concatenate([-ends, changes, ends], axis=-1)
    shares: Floats = np.diff(np.clip(edges[..., None, :], years, years + 1))
    shares[..., -1, :] = np.diff((edges >= last) * 1.0)
    return shares


def lognormal_interval(value: Floats, se: Floats) -> tuple[Floats, Floats]:
    factor = np.exp(np.minimum(NORMAL_95 * se / value, 50))
    return value / factor, value * factor


def step_history(
    z: Floats, changes: Floats, covariance: Floats, se: Floats, first: float, last: float
) -> History:
    """`se` follows `covariance`, with NaN wherever a standard error means nothing."""
    shares, periods = period_shares(changes, first, last), len(z)
    by_year = shares @ z
    by_year_se = delta_se(shares, covariance[:periods, :periods])
    by_year_se[shares @ np.isnan(se[:periods]) > 0] = np.nan
    lower, upper = lognormal_interval(by_year, by_year_se)
    years = calendar(first, last)
    return History(z, se[:periods], changes, se[periods:], years, by_year, lower, upper)


# A fall shows more slowly than a rise.
FALL_IN_Z = 0.3
# What a change must gain to be selected by default: 2 for each of its parameters, and 2 more.
VISIBLE_GAIN = 6.0
MOST_UNSEEN_YEARS = 15


def _expected(stock: Stock, series: Fitted, times: Floats, z: Floats, change: Floats) -> Floats:
    if series.series == "mean_length":
        return mean_length(stock, times, z, change)[0]
    terms = index_terms(stock)
    level = kernel.predict(times, z, change, stock.k, terms, per_fish=False)[0]
    return np.log(level) if series.in_logs else level / level[0] * series.predicted[-1]


def _gain(stock: Stock, series: Fitted, z: float, change: float) -> float:
    """The expected gain in twice the log-likelihood from fitting a fall in Z that is real."""
    seen = np.isfinite(series.observed)
    times, weight = series.years[seen], series.weight[seen]
    moved = _expected(stock, series, times, z * np.array([1, 1 - FALL_IN_Z]), np.array([change]))
    return float(weight @ (moved - np.average(moved, weights=weight)) ** 2 / series.sigma**2)


def unseen_years(fit: Fit, stock: int = 0, m: float = 0.0) -> int:
    """The latest calendar years in which a 30% fall in Z would not yet show. At least one."""
    data, history = fit.stocks[stock], fit.histories[stock]
    own = [series for series in fit.fitted if series.stock == data.name]
    z = max(float(history.z_by_year[-1]), m)
    last, most = math.floor(history.years[-1]), min(len(history.years), MOST_UNSEEN_YEARS)
    for years in range(1, most):
        if sum(_gain(data, series, z, last - years) for series in own) >= VISIBLE_GAIN:
            return years
    return most
