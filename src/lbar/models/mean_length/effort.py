"""Z from mean lengths and fishing effort: Z = q * effort + M (Then et al. 2018)."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from lbar.core.arrays import Floats
from lbar.core.wording import list_years
from lbar.errors import CannotFitError, InputError
from lbar.models.data import Effort, Search, Stock
from lbar.models.mean_length import fitting, prediction
from lbar.models.mean_length.fitting import padded
from lbar.models.mean_length.search import inverse_if_definite
from lbar.models.result import Check, Estimate, Fit, Fitted, History, check, delta_se

# Maps (q, M) to mean lengths and their Jacobian, with shape (times, 2).
Predictor = Callable[[Floats], tuple[Floats, Floats]]
SMALLEST_F = 1e-5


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


def _continuous(stock: Stock, effort: Effort, before: float, times: Floats) -> Predictor:
    levels = np.concatenate([[before], effort.values])
    by_parameter = np.column_stack([levels, np.ones(len(levels))])

    def predict(q_and_m: Floats) -> tuple[Floats, Floats]:
        mean, jacobian = prediction.mean_length(stock, times, by_parameter @ q_and_m, effort.years)
        return mean, jacobian[:, : len(levels)] @ by_parameter

    return predict


def _seasonal(
    stock: Stock, effort: Effort, before: float, times: Floats, seasons: Seasons
) -> Predictor:
    if (times % 1).any():
        raise InputError("The seasonal effort model needs annual means. Set means.by to year.")
    ages = np.arange(seasons.n_age * seasons.n_season) / seasons.n_season
    lengths = stock.linf - (stock.linf - stock.lc) * np.exp(-stock.k * ages)
    edges = np.append(effort.years, effort.years[-1] + 1)
    totals = np.append(0, np.cumsum(effort.values))

    def accumulated(at: Floats) -> Floats:
        return np.interp(at, edges, totals) + before * np.minimum(at - edges[0], 0)

    now = times[:, None] + (seasons.obs_season - 1) / seasons.n_season
    exposure = accumulated(now) - accumulated(now - ages)

    def predict(q_and_m: Floats) -> tuple[Floats, Floats]:
        shares = np.exp(-q_and_m[0] * exposure - q_and_m[1] * ages)
        shares /= shares.sum(axis=1, keepdims=True)
        mean = shares @ lengths
        pull = shares * (mean[:, None] - lengths)
        return mean, np.column_stack([(pull * exposure).sum(axis=1), pull @ ages])

    return predict


class _Likelihood:
    """Weighted residuals as a function of log q, and of log M when that is estimated."""

    def __init__(self, stock: Stock, predict: Predictor, fixed_m: float | None) -> None:
        self.stock, self.predict, self.fixed_m = stock, predict, fixed_m

    def natural(self, x: Floats) -> Floats:
        return np.exp(x) if self.fixed_m is None else np.array([math.exp(x[0]), self.fixed_m])

    def residuals(self, x: Floats) -> tuple[Floats, Floats]:
        mean, jacobian = self.predict(self.natural(x))
        root = np.sqrt(self.stock.n) / self.stock.linf
        return root * (mean - self.stock.mean_length), root[:, None] * jacobian[
            :, : len(x)
        ] * np.exp(x)

    def squares(self, x: Floats) -> float:
        return float((self.residuals(x)[0] ** 2).sum())

    def gradient(self, x: Floats) -> Floats:
        residuals, jacobian = self.residuals(x)
        return len(residuals) * residuals @ jacobian / (residuals @ residuals + 1e-30)

    def minimise(self, lower: Floats, upper: Floats, start: Floats | None) -> Floats:
        """Descend from `start`, or from the best few points of a grid over the whole range."""
        from scipy.optimize import least_squares

        if start is None:
            axes = np.linspace(lower, upper, 18)[1:-1].T
            points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(lower))
            starts = sorted(points, key=self.squares)[:4]
        else:
            starts = [np.clip(start, lower + 1e-6, upper - 1e-6)]
        tolerance = 1e-12 if start is None else 1e-6
        ends = [
            least_squares(
                lambda x: self.residuals(x)[0],
                point,
                lambda x: self.residuals(x)[1],
                bounds=(lower, upper),
                ftol=tolerance,
                xtol=tolerance,
                gtol=1e-14,
            ).x
            for point in starts
        ]
        return np.array(min(ends, key=self.squares))

    def covariance(self, x: Floats) -> Floats:
        """Of (q, M) on their natural scale."""
        steps = 1e-5 * np.eye(len(x))
        hessian = np.array([self.gradient(x + h) - self.gradient(x - h) for h in steps]) / 2e-5
        full = np.zeros((2, 2))
        inverse = inverse_if_definite((hessian + hessian.T) / 2)
        full[: len(x), : len(x)] = inverse * np.outer(np.exp(x), np.exp(x))
        return full


def covering_effort(stock: Stock, seasons: Seasons | None) -> Effort:
    if stock.effort is None:
        raise InputError("The effort model needs effort, or catch and an index to derive it from.")
    within_year = seasons is not None and seasons.obs_season > 1
    needed = math.ceil(stock.years[-1]) - 1 + within_year
    if stock.effort.years[-1] < needed:
        missing = np.arange(stock.effort.years[-1] + 1, needed + 1)
        raise InputError(
            f"Effort has a gap at the end: it is missing for {list_years(missing)}, which the "
            "mean lengths depend on. Add it, or end the stock's years earlier."
        )
    if stock.effort.years[0] >= stock.years[-1]:
        raise InputError("Effort starts after the mean lengths end. Check its years.")
    return stock.effort


def _history(stock: Stock, effort: Effort, before: float, q_and_m: Floats, cov: Floats) -> History:
    years = prediction.calendar(stock.years[0], min(stock.years[-1], effort.years[-1]))
    levels = np.interp(years, effort.years, effort.values, left=before)
    by_parameter = np.column_stack([levels, np.ones(len(years))])
    z, se = by_parameter @ q_and_m, delta_se(by_parameter, cov)
    none = np.empty(0)
    return History(z, se, none, none, years, z, *prediction.lognormal_interval(z, se))


def _effort_checks(fitted: Fitted, x: Floats, lower: Floats, upper: Floats) -> list[Check]:
    # The optimiser only creeps towards a bound on a log scale, so near is enough.
    on_bound = (x < lower + np.array([3.0, 0.05])[: len(x)]) | (x > upper - 1e-3)
    return [
        check(
            "effort.effort_explains_lengths",
            not (on_bound[0] or fitting.runs_against_data(fitted)),
            fatal=True,
        ),
        check("effort.m_estimable", not on_bound[1:].any(), fatal=True),
    ]


def _fit(
    stock: Stock,
    estimate_m: bool,
    initial_effort: float | None,
    seasons: Seasons | None,
    search: Search,
    start: Floats | None = None,
) -> Fit:
    effort, n_free = covering_effort(stock, seasons), 1 + estimate_m
    if not estimate_m and stock.m is None:
        raise InputError("The effort model needs M. Give it, or ask for it to be estimated.")
    if len(stock.years) < n_free + 3:
        raise CannotFitError.of(
            "too_few_years_for_effort", needed=n_free + 3, count=len(stock.years)
        )
    default = 0.0 if seasons else float(effort.values[0])
    before = default if initial_effort is None else initial_effort

    def predictor(times: Floats) -> Predictor:
        if seasons:
            return _seasonal(stock, effort, before, times, seasons)
        return _continuous(stock, effort, before, times)

    peak = effort.values.max()
    lower = np.log([SMALLEST_F / peak, search.z_min])[:n_free]
    upper = np.log([search.z_max / peak, search.z_max])[:n_free]
    likelihood = _Likelihood(stock, predictor(stock.years), None if estimate_m else stock.m)
    x = likelihood.minimise(lower, upper, start)
    q_and_m, covariance = likelihood.natural(x), likelihood.covariance(x)

    grid = prediction.with_unsampled_years(stock.years)
    mean, jacobian = predictor(grid)(q_and_m)
    fitted = prediction.fitted_lengths(stock, grid, mean, delta_se(jacobian, covariance))
    history = _history(stock, effort, before, q_and_m, covariance)
    estimates = [
        Estimate(name, stock.name, q_and_m[i], math.sqrt(covariance[i, i]))
        for i, name in enumerate(("q", "m")[:n_free])
    ]
    found = [
        *_effort_checks(fitted, x, lower, upper),
        fitting.hessian_check(covariance),
        *fitting.current_z_checks([history], search.z_max),
        fitting.data_check([stock]),
        *fitting.sigma_checks([stock], [fitted]),
    ]
    refit = partial(
        _fit, estimate_m=estimate_m, initial_effort=initial_effort, seasons=seasons, search=search
    )
    return Fit(
        model="effort",
        label=(
            f"Effort, M {'estimated' if estimate_m else 'fixed'}{', seasonal' if seasons else ''}"
        ),
        stocks=(stock,),
        estimates=(*estimates, Estimate("sigma", stock.name, fitted.sigma)),
        covariance=padded(covariance[:n_free, :n_free], n_free + 1),
        histories=(history,),
        fitted=(fitted,),
        n_parameters=n_free + 1,
        checks=tuple(found),
        _refit=refit,
        _refit_nearby=partial(refit, start=x),
    )


def fit_effort(
    stock: Stock,
    search: Search | None = None,
    *,
    estimate_m: bool = False,
    initial_effort: float | None = None,
    seasons: Seasons | None = None,
) -> Fit:
    """Fit q, and M if asked, to the mean lengths given `stock.effort`.

    Effort in year y acts from y to y + 1. Before the series it is `initial_effort`: by
    default the first year's, or zero with `seasons`, as in MLZ.
    """
    if initial_effort is not None and not 0 <= initial_effort < math.inf:
        raise InputError(f"initial_effort is {initial_effort:g}. It must be zero or above.")
    return _fit(stock, estimate_m, initial_effort, seasons, search or Search())
