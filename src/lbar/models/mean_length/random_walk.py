"""Total mortality Z as a random walk in logs, yearly or in blocks (Brodziak et al. 2012).

Mean lengths have variance sigma ** 2 / n, and the steps in log Z have SD sigma_z. For any ratio of
sigma to sigma_z, the most likely walk solves a penalised least-squares problem. The ratio itself is
chosen by the Laplace approximation to the marginal likelihood.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from lbar.core.arrays import Floats
from lbar.errors import CannotFitError, InputError
from lbar.models.data import Search, Stock
from lbar.models.mean_length import prediction
from lbar.models.mean_length.ml import fit_ml
from lbar.models.mean_length.structure import length_series
from lbar.models.result import Estimate, Fit, check

# The range searched for sigma_z. At the low end Z is in effect constant, and at the high end the
# walk merely follows the noise in the data.
SMALLEST_SIGMA_Z, LARGEST_SIGMA_Z = 1e-3, 2.0


class _Walk(NamedTuple):
    """The most likely walk for one ratio of sigma to sigma_z.

    `log_z` has a value for each block of years, and `information` is its inverse covariance.
    `marginal_nll` is the negative log-likelihood with `log_z` integrated out.
    """

    log_z: Floats
    sigma: float
    sigma_z: float
    information: Floats
    marginal_nll: float


def _likeliest_walk(
    stock: Stock,
    changes: Floats,
    sigma_z: float | None,
    search: Search,
    log_ratio: float,
    start: Floats,
) -> _Walk:
    """Return the most likely walk when log(sigma / sigma_z) is `log_ratio`.

    `changes` are the times of the steps, and `start` is a first guess at log Z. If `sigma_z` is
    None, sigma is estimated from the residuals.
    """
    from scipy.optimize import least_squares

    lengths = length_series(stock)
    ratio = math.exp(log_ratio)
    root_n = np.sqrt(stock.n)
    penalty = ratio * np.diff(np.eye(len(start)), axis=0)

    def residuals(log_z: Floats) -> Floats:
        means, _ = lengths.predict(stock.years, np.exp(log_z), changes)
        return np.append(root_n * (means - stock.mean_length), ratio * np.diff(log_z))

    def jacobian(log_z: Floats) -> Floats:
        _, slopes = lengths.predict(stock.years, np.exp(log_z), changes)
        return np.vstack([root_n[:, None] * slopes[:, : len(log_z)] * np.exp(log_z), penalty])

    lower, upper = math.log(search.floor(stock)), math.log(search.z_max)
    best = least_squares(
        residuals,
        start.clip(lower + 1e-9, upper - 1e-9),
        jacobian,
        bounds=(lower, upper),
        method="dogbox",
        gtol=1e-8 * stock.linf**2,  # This makes the tolerance the same in any unit of length.
    )
    squares = 2 * best.cost + lengths.smallest_squares
    information = best.jac.T @ best.jac
    # The first log Z has a flat prior, which costs one degree of freedom.
    degrees_of_freedom = len(stock.years) - 1
    sigma = ratio * sigma_z if sigma_z else math.sqrt(squares / degrees_of_freedom)
    normal = degrees_of_freedom * math.log(2 * math.pi * sigma**2) + squares / sigma**2
    laplace = np.linalg.slogdet(information)[1] - 2 * len(changes) * log_ratio
    marginal_nll = (normal - np.log(stock.n).sum() + laplace) / 2
    return _Walk(best.x, sigma, sigma / ratio, information / sigma**2, marginal_nll)


def fit_random_walk(
    stock: Stock, search: Search | None = None, *, sigma_z: float | None = None, block: int = 1
) -> Fit:
    """Fit a walk whose steps in log Z are N(0, sigma_z ** 2), one every `block` years.

    If `sigma_z` is None, it is estimated by the Laplace marginal likelihood. The observation SD,
    sigma, is always estimated in that way. The intervals for Z treat both SDs as known.
    """
    from scipy.optimize import minimize_scalar

    search = search or Search()
    if block < 1 or not (sigma_z is None or 0 < sigma_z < math.inf):
        raise InputError("A random walk needs a block of 1 year or more and a sigma_z above 0.")
    changes = np.arange(stock.years[0] // 1 + block, stock.years[-1] - 1 + 1e-9, block)
    if not len(changes) or len(stock.years) < 6:
        raise CannotFitError.of("too_few_years_for_walk", block=block)

    # Scan sigma / sigma_z from high (a nearly constant Z) to low, starting each fit from the one
    # before. Then refine the ratio between the neighbours of the best value.
    constant = fit_ml(stock, 0, search)
    sigma = constant.fitted[0].sigma
    if sigma_z:
        ends = 2 * sigma / sigma_z, sigma / sigma_z / 100
    else:
        ends = sigma / SMALLEST_SIGMA_Z, sigma / LARGEST_SIGMA_Z / 30
    log_ratios = np.log(np.geomspace(*ends, 14))
    walk_at = partial(_likeliest_walk, stock, changes, sigma_z, search)
    start = np.full(len(changes) + 1, math.log(constant.z[0]))
    walks = []
    for log_ratio in log_ratios:
        walks.append(walk_at(log_ratio, start))
        start = walks[-1].log_z
        if not sigma_z and walks[-1].sigma_z > LARGEST_SIGMA_Z:
            break
    best = int(np.argmin([walk.marginal_nll for walk in walks]))
    start = walks[best].log_z
    refined = minimize_scalar(
        lambda log_ratio: walk_at(log_ratio, start).marginal_nll,
        bounds=(log_ratios[min(best + 1, len(walks) - 1)], log_ratios[max(best - 1, 0)]),
        options={"xatol": 0.01},
    )
    walk = walk_at(refined.x, start)

    z = np.exp(walk.log_z)
    z_covariance = np.linalg.inv(walk.information) * np.outer(z, z)
    covariance = np.pad(z_covariance, (0, len(changes)))  # The times of the steps are known.
    se = np.sqrt(np.diag(covariance))
    history = prediction.step_history(z, changes, covariance, se, stock.years)
    estimates = (
        *(Estimate(f"z[{i + 1}]", stock.name, z[i], se[i]) for i in range(len(z))),
        Estimate("sigma", stock.name, walk.sigma),
        Estimate("sigma_z", stock.name, walk.sigma_z),
        Estimate("marginal_nll", stock.name, walk.marginal_nll),
    )
    follows_noise = not sigma_z and walk.sigma_z > 0.9 * LARGEST_SIGMA_Z
    return Fit(
        model="random_walk",
        label=f"Random walk, sigma_Z {format(sigma_z, 'g') if sigma_z else 'chosen'}",
        stocks=(stock,),
        estimates=estimates,
        covariance=z_covariance,
        histories=(history,),
        fitted=(prediction.predict_lengths(stock, z, changes, covariance),),
        checks=(
            check("random_walk.walk_is_smooth", not follows_noise),
            *prediction.current_z_checks([history], search.z_max),
            *prediction.data_checks([stock], constant.fitted),
        ),
        _refit=partial(fit_random_walk, search=search, sigma_z=sigma_z, block=block),
    )
