"""Total mortality from mean lengths and fishing effort: Z = q * effort + M (Then et al. 2018).

The catchability q is estimated, and the natural mortality M may be too. The model runs in
continuous time, or in the discrete seasons of the R package MLZ. Fish recruit at the length Lc. An
argument named `initial` is the constant effort before the first year of the effort series.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from lbar.core.arrays import Floats
from lbar.errors import CannotFitError, InputError
from lbar.models.data import Effort, Search, Stock
from lbar.models.mean_length import prediction
from lbar.models.mean_length.structure import length_series
from lbar.models.result import (
    Estimate,
    Fit,
    History,
    central_differences,
    check,
    delta_se,
    inverse_if_definite,
)

# A function of some parameters that returns values and their Jacobian by (value, parameter).
Differentiable = Callable[[Floats], tuple[Floats, Floats]]
# The lower bound on q gives this F at the highest effort.
SMALLEST_F = 1e-5
# The likelihood flattens as q or M nears 0, so the optimiser stops short of a lower bound. Log q
# and log M count as on their lower bounds when they are within these distances.
NEAR_LOWER_BOUND = (3.0, 0.05)
HESSIAN_STEP = 1e-5


@dataclass(frozen=True, kw_only=True)
class Seasons:
    """MLZ's discrete form: `n_age` ages from Lc with no plus group, in `n_season` steps a year.

    Lengths are observed a fraction `timing` of the way through season `obs_season`.
    As in MLZ, `timing` alters no prediction: within a step fish do not grow, and all ages
    die at one rate.
    """

    n_age: int
    n_season: int = 1
    obs_season: int = 1
    timing: float = 0.0

    def __post_init__(self) -> None:
        if not (2 <= self.n_age <= 200 and 1 <= self.obs_season <= self.n_season <= 365):
            raise InputError("Seasons need 2 to 200 ages, and 1 <= obs_season <= n_season <= 365.")
        if not 0 <= self.timing <= 1:
            raise InputError(f"timing is {self.timing:g}. It is a fraction from 0 to 1.")


def _continuous(stock: Stock, effort: Effort, initial: float, times: Floats) -> Differentiable:
    """Return mean length at `times` as a function of (q, M), in continuous time."""
    lengths = length_series(stock)
    to_z = np.vander(np.append(initial, effort.values), 2)  # Its rows are (effort, 1).

    def predict(q_and_m: Floats) -> tuple[Floats, Floats]:
        means, jacobian = lengths.predict(times, to_z @ q_and_m, effort.years)
        return means, jacobian[:, : len(to_z)] @ to_z

    return predict


def _seasonal(
    stock: Stock, effort: Effort, initial: float, times: Floats, seasons: Seasons
) -> Differentiable:
    """Return mean length at `times` as a function of (q, M), in discrete seasons."""
    if (times % 1).any():
        raise InputError("The seasonal effort model needs annual means. Set means.by to year.")
    ages = np.arange(seasons.n_age * seasons.n_season) / seasons.n_season  # Years since Lc.
    lengths = stock.linf - (stock.linf - stock.lc) * np.exp(-stock.k * ages)
    edges = effort.years[0] + np.arange(len(effort.years) + 1)
    totals = np.append(0, effort.values).cumsum()
    # `spent` is the cumulative effort at the time when each age was recruited, by (time, age). The
    # first age is recruited at the time of observation, so `exposure` is the effort since
    # recruitment.
    recruited = times[:, None] + (seasons.obs_season - 1) / seasons.n_season - ages
    spent = np.interp(recruited, edges, totals) + initial * np.minimum(recruited - edges[0], 0)
    exposure = spent[:, :1] - spent

    def predict(q_and_m: Floats) -> tuple[Floats, Floats]:
        q, m = q_and_m
        shares = np.exp(-q * exposure - m * ages)
        shares /= shares.sum(axis=1, keepdims=True)
        means = shares @ lengths
        by_deaths = shares * (means[:, None] - lengths)
        return means, np.column_stack([np.vecdot(by_deaths, exposure), by_deaths @ ages])

    return predict


def _minimise(residuals: Differentiable, bounds: Floats, start: Floats | None) -> Floats:
    """Return the parameters that minimise the sum of squared residuals within `bounds`.

    Without `start`, the search begins at the best point of a grid and has a tight tolerance. With
    `start`, as in a refit, the tolerance is looser.
    """
    from scipy.optimize import least_squares

    lower, upper = bounds
    tolerance = 1e-6
    if start is None:
        grid = itertools.product(*np.linspace(lower, upper, 18)[1:-1].T)
        start = min(np.array([*grid]), key=lambda x: (residuals(x)[0] ** 2).sum())
        tolerance = 1e-12
    return least_squares(
        lambda x: residuals(x)[0],
        start.clip(lower + 1e-6, upper - 1e-6),
        lambda x: residuals(x)[1],
        bounds=bounds,
        ftol=tolerance,
        xtol=tolerance,
        gtol=1e-14,
    ).x


def _covariance(residuals: Differentiable, x: Floats) -> Floats:
    """Return the inverse Hessian of the negative log-likelihood at x, or NaNs if not definite.

    The Hessian comes from central differences of the exact gradient.
    """

    def gradient(point: Floats) -> Floats:
        values, jacobian = residuals(point)
        return len(values) * values @ jacobian / (values @ values + 1e-30)

    gradients = partial(np.apply_along_axis, gradient, 1)
    return inverse_if_definite(central_differences(gradients, x, HESSIAN_STEP))


def covering_effort(stock: Stock, seasons: Seasons | None) -> Effort:
    """Return the stock's effort, or raise InputError if it ends too early or starts too late."""
    if stock.effort is None:
        raise InputError("The effort model needs effort, or catch and an index to derive it from.")
    needed = math.ceil(stock.years[-1])
    if not seasons or seasons.obs_season == 1:
        needed -= 1  # The last mean is observed before its own year's effort.
    missing = np.arange(stock.effort.years[-1], needed) + 1
    if len(missing):
        raise InputError.of("effort_ends_early", missing=missing)
    if stock.effort.years[0] >= stock.years[-1]:
        raise InputError("Effort starts after the mean lengths end. Check its years.")
    return stock.effort


def fit_effort(
    stock: Stock,
    search: Search | None = None,
    *,
    estimate_m: bool = False,
    initial_effort: float | None = None,
    seasons: Seasons | None = None,
    _start: Floats | None = None,
) -> Fit:
    """Fit q, and M if asked, to the mean lengths given `stock.effort`.

    Effort in year y acts from y to y + 1. Before the series it is `initial_effort`: by default the
    first year's, or zero with `seasons`, as in MLZ. The parameters x are log q and, if it is
    estimated, log M. `_start` is a value of x from which a refit begins.
    """
    search = search or Search()
    if initial_effort is not None and not 0 <= initial_effort < math.inf:
        raise InputError(f"initial_effort is {initial_effort:g}. It must be zero or above.")
    effort = covering_effort(stock, seasons)
    if not estimate_m and stock.m is None:
        raise InputError("The effort model needs M. Give it, or ask for it to be estimated.")
    names = ["q", "m"] if estimate_m else ["q"]
    n_free = len(names)
    if len(stock.years) < n_free + 3:
        raise CannotFitError.of(
            "too_few_years_for_effort", needed=n_free + 3, count=len(stock.years)
        )
    default_initial = 0.0 if seasons else effort.values[0]
    initial = default_initial if initial_effort is None else initial_effort
    times = prediction.with_unsampled_years(stock.years)
    sampled = times.searchsorted(stock.years)
    if seasons:
        predict = _seasonal(stock, effort, initial, times, seasons)
    else:
        predict = _continuous(stock, effort, initial, times)
    # Dividing by Linf makes the optimiser's tolerances the same in any unit of length.
    root_weight = np.sqrt(stock.n) / stock.linf

    def q_and_m(x: Floats) -> Floats:
        return np.exp(x) if estimate_m else np.array([math.exp(x[0]), stock.m])

    def residuals(x: Floats) -> tuple[Floats, Floats]:
        means, jacobian = predict(q_and_m(x))
        slopes = root_weight[:, None] * jacobian[sampled, :n_free] * np.exp(x)
        return root_weight * (means[sampled] - stock.mean_length), slopes

    peak = effort.values.max()
    bounds = np.log([[SMALLEST_F / peak, search.z_min], [search.z_max / peak, search.z_max]])
    bounds = bounds[:, :n_free]
    x = _minimise(residuals, bounds, _start)
    values = q_and_m(x)
    covariance = _covariance(residuals, x) * np.outer(np.exp(x), np.exp(x))

    means, jacobian = predict(values)
    means_se = delta_se(jacobian[:, :n_free], covariance)
    fitted = prediction.compare(stock, length_series(stock), times, means, means_se)
    years = prediction.calendar_years(times[0], min(times[-1], effort.years[-1]))
    to_z = np.vander(np.interp(years, effort.years, effort.values, left=initial), 2)
    z, se = to_z @ values, delta_se(to_z[:, :n_free], covariance)
    no_changes = np.empty(0)
    history = History(
        z, se, no_changes, no_changes, years, z, *prediction.lognormal_interval(z, se)
    )
    estimates = [
        Estimate(name, stock.name, values[i], math.sqrt(covariance[i, i]))
        for i, name in enumerate(names)
    ]
    on_bound = (x < bounds[0] + NEAR_LOWER_BOUND[:n_free]) | (x > bounds[1] - 1e-3)
    is_unexplained = on_bound[0] or prediction.runs_against_data(fitted)
    refit = partial(
        fit_effort,
        search=search,
        estimate_m=estimate_m,
        initial_effort=initial_effort,
        seasons=seasons,
    )
    return Fit(
        model="effort",
        label=f"Effort, M {'estimated' if estimate_m else 'fixed'}"
        f"{', seasonal' if seasons else ''}",
        stocks=(stock,),
        estimates=(*estimates, Estimate("sigma", stock.name, fitted.sigma)),
        covariance=covariance,
        histories=(history,),
        fitted=(fitted,),
        n_parameters=n_free + 1,
        checks=(
            check("effort.effort_explains_lengths", not is_unexplained, fatal=True),
            check("effort.m_estimable", not on_bound[1:].any(), fatal=True),
            check("ml.hessian_definite", np.isfinite(covariance).all()),
            *prediction.current_z_checks([history], search.z_max),
            *prediction.data_checks([stock], [fitted]),
        ),
        _refit=refit,
        _refit_nearby=partial(refit, _start=x),
    )
