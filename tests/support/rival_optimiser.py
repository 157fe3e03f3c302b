"""A many-start optimiser with its own likelihood, to try to beat the search."""

import numpy as np
from scipy.optimize import minimize

from lbar.models import fit_ml, fit_mlcr
from support import truth

MODELS = [(fit_ml, 1), (fit_ml, 2), (fit_mlcr, 1), (fit_ml, 3), (fit_mlcr, 2)]


def _nll(points, stock, count, uses_index):
    z, changes = np.exp(points[:, : count + 1]), points[:, count + 1 :]
    residuals = stock.mean_length - truth.mean_length(
        stock.years, z, changes, stock.linf, stock.k, stock.lc
    )
    n = len(stock.years)
    total = (
        n / 2 * (np.log(2 * np.pi * (residuals**2 @ stock.n) / n) + 1) - np.log(stock.n).sum() / 2
    )
    if uses_index:
        logs = np.log(stock.index.values / truth.numbers(stock.index.years, z, changes))
        total += len(stock.index.years) / 2 * (np.log(2 * np.pi * logs.var(axis=1)) + 1)
    return total


def best_nll(stock, count, uses_index, starts, rng):
    years = np.union1d(stock.years, stock.index.years) if uses_index else stock.years
    first, slack = years[0], years[-1] - 1 - years[0] - 3 * (count - 1)
    offsets = first + 3 * np.arange(count)

    def nll(x):
        # Sorting turns a box into exactly the allowed sets of change points.
        x = np.atleast_2d(x)
        changes = offsets + slack * np.sort(x[:, count + 1 :], axis=1)
        return _nll(np.hstack([x[:, : count + 1], changes]), stock, count, uses_index)

    def with_gradient(x):
        values = nll(np.vstack([x, x + 1e-7 * np.eye(len(x))]))
        return values[0], (values[1:] - values[0]) / 1e-7

    bounds = np.array([np.log([0.01, 5])] * (count + 1) + [[0, 1]] * count)
    points = rng.uniform(*bounds.T, (40 * starts, len(bounds)))
    chosen = np.vstack([points[np.argsort(nll(points))[: starts // 2]], points[: starts // 2]])
    return min(
        minimize(with_gradient, x, jac=True, method="L-BFGS-B", bounds=bounds).fun for x in chosen
    )


def margin(seed, starts=60):
    """How far the rival gets below lbar's NLL on one noisy series. Negative when it loses."""
    stock, (fit, count) = truth.noisy_stock(seed), MODELS[seed % len(MODELS)]
    return fit(stock, count).nll - best_nll(
        stock, count, fit is fit_mlcr, starts, np.random.default_rng(seed)
    )
