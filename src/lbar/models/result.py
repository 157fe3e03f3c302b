"""The Fit that every estimator returns, its parts, and the choice among fits to the same data.

Z is total mortality per year, NLL is negative log-likelihood, and SE is standard error.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from lbar.core.arrays import Floats
from lbar.core.messages import NO_MESSAGE, Message, say
from lbar.errors import InputError
from lbar.models.data import Stock
from lbar.models.mean_length.search import Landscape

# The SDs either side of the mean that hold 90% and 95% of a normal distribution.
NORMAL_90, NORMAL_95 = 1.6448536269514722, 1.959963984540054


def delta_se(jacobian: Floats, covariance: Floats) -> Floats:
    """Return the delta-method SE of each quantity whose derivatives are a row of the Jacobian."""
    return np.sqrt(np.maximum(((jacobian @ covariance) * jacobian).sum(axis=1), 0))


def central_differences(
    function: Callable[[Floats], Floats], x: Floats, step: float = 1e-4
) -> Floats:
    """Return a function's numerical derivatives at x, with the parameters on the first axis.

    `function` takes a matrix with one point in each row, and returns a result for each row.
    """
    steps = step * np.eye(len(x))
    return (function(x + steps) - function(x - steps)) / (2 * step)


def inverse_if_definite(hessian: Floats) -> Floats:
    """Return the inverse of a matrix's symmetric part, or NaNs unless it is positive definite."""
    hessian = (hessian + hessian.T) / 2
    diagonal = np.diag(hessian)
    if (diagonal > 0).all() and np.isfinite(hessian).all():
        scale = np.outer(diagonal, diagonal) ** -0.5
        if (np.linalg.eigvalsh(hessian * scale) > 1e-9).all():
            return np.linalg.inv(hessian * scale) * scale
    return np.full(hessian.shape, np.nan)


@dataclass(frozen=True)
class Check:
    """A named test of a fit. A fit with any "fail" is never used for a stock's status."""

    name: str
    outcome: Literal["pass", "warn", "fail"]
    message: Message = NO_MESSAGE
    remedy: Message = NO_MESSAGE


def check(code: str, passed: bool | np.bool, /, *, fatal: bool = False, **fields: Any) -> Check:
    """Return a Check that passes if `passed`, and otherwise fails if `fatal` or else warns.

    `code` is "model.name", such as "lbspr.converged". It selects the message and the remedy in
    core/messages/checks.toml, and `fields` fill their placeholders.
    """
    name = code.partition(".")[2]
    if passed:
        return Check(name, "pass")
    message, remedy = say(code, **fields), say(f"{code}-remedy", **fields)
    return Check(name, "fail" if fatal else "warn", message, remedy)


@dataclass(frozen=True)
class Estimate:
    """One estimated quantity. `se` is NaN where it would mean nothing.

    `stock` is "" for a quantity that several stocks share. `interval` is a 95% interval as (lower,
    upper, method), from estimators that supply their own.
    """

    name: str
    stock: str
    value: float
    se: float = math.nan
    interval: tuple[float, float, str] | None = None


@dataclass(frozen=True, eq=False)
class History:
    """One stock's Z through time.

    `z` has a value for each period between change points. `z_by_year` has one for each of the
    calendar `years`, with a 95% interval from `lower` to `upper`.
    """

    z: Floats
    z_se: Floats
    change_points: Floats
    change_point_se: Floats
    years: Floats
    z_by_year: Floats
    lower: Floats
    upper: Floats


@dataclass(frozen=True, eq=False)
class Fitted:
    """One series and its prediction. `observed` is NaN in years with no sample.

    A year's residual has an SD of `sigma / sqrt(weight)`, on the log scale if `in_logs`. For length
    compositions, `observed` and `predicted` are the mean lengths of all fish, but `nll` is that of
    the whole composition.
    """

    stock: str
    series: Literal["mean_length", "index", "catch", "composition"]
    years: Floats
    observed: Floats
    predicted: Floats
    predicted_se: Floats
    weight: Floats
    sigma: float
    nll: float
    in_logs: bool = False
    fleet: str = ""

    @property
    def residuals(self) -> Floats:
        """Observed minus predicted, in logs for a lognormal index."""
        if self.in_logs:
            return np.log(self.observed / self.predicted)
        return self.observed - self.predicted

    @property
    def standardised(self) -> Floats:
        """The residuals in units of their own SDs."""
        return self.residuals * np.sqrt(self.weight) / self.sigma


class Hindcast(NamedTuple):
    """Predictions of an index, or of a gear's mean length, by fits that did not see those years.

    `naive` is the prediction to beat: for each year, the previous observation in the series.
    """

    series: str
    name: str
    years: Floats
    observed: Floats
    predicted: Floats
    naive: Floats

    @property
    def mase(self) -> float:
        """The mean absolute scaled error, in logs. Below 1, the model beats `naive`."""
        model, naive = abs(np.log([self.predicted, self.naive] / self.observed)).mean(axis=1)
        return float(model / naive) if naive else np.nan


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    """A fitted model, of one stock or several.

    `histories` is in the order of `stocks`, and `covariance` is in the order of `estimates`.
    `n_parameters` is NaN for estimators that information criteria do not apply to. `n_changes`
    counts the change points in Z, and is None for an estimator without them. `exhaustive` is false
    if the search did not try every placing of the change points. `posterior` holds a Bayesian fit's
    draws of `k`, `linf` and the latest `z` of each stock.
    """

    model: str
    label: str
    stocks: tuple[Stock, ...] = field(repr=False)
    estimates: tuple[Estimate, ...]
    covariance: Floats = field(repr=False)
    histories: tuple[History, ...] = field(repr=False)
    fitted: tuple[Fitted, ...] = field(repr=False)
    n_parameters: float = math.nan
    checks: tuple[Check, ...] = field(repr=False)
    n_changes: int | None = None
    exhaustive: bool = True
    posterior: Mapping[str, Floats] = field(default_factory=dict, repr=False)
    # The years in which the lengths were found to need a step in selectivity.
    selectivity_steps: tuple[int, ...] = ()
    # Takes a single stock, or a sequence if the fit has several. It must not be a lambda, because
    # fits are pickled to pass between processes.
    _refit: Callable[..., Fit] = field(repr=False)
    _refit_nearby: Callable[..., Fit] | None = field(default=None, repr=False)
    # The results of a change-point search: each placing of the changes that was tried, best first.
    # There is one Landscape for all the stocks, or one for each if they were fitted separately.
    _landscapes: tuple[Landscape, ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        # The last estimates may have no standard error, and then their covariances are NaN.
        lacking = max(len(self.estimates) - len(self.covariance), 0)
        vars(self)["covariance"] = np.pad(self.covariance, (0, lacking), constant_values=np.nan)

    def refit(self, *stocks: Stock) -> Fit:
        """Fit the same model to other data."""
        return self._refit(stocks[0] if len(self.stocks) == 1 else stocks)

    def refit_nearby(self, *stocks: Stock) -> Fit:
        """Refit to data that differ only slightly, starting from this fit if the model can."""
        return self._refit_nearby(*stocks) if self._refit_nearby else self.refit(*stocks)

    def further_checks(self) -> tuple[Check, ...]:
        """Run the checks that need refits. They can only warn, so only reported fits need them."""
        return ()

    @property
    def nll_parts(self) -> Mapping[tuple[str, str], float]:
        """The negative log-likelihood of each (stock, series), constants included."""
        parts: dict[tuple[str, str], float] = {(s.stock, s.series): 0.0 for s in self.fitted}
        for fitted in self.fitted:
            parts[fitted.stock, fitted.series] += fitted.nll
        return parts

    @property
    def nll(self) -> float:
        return sum(series.nll for series in self.fitted)

    @property
    def n_observations(self) -> int:
        return sum(int(np.isfinite(series.observed).sum()) for series in self.fitted)

    @property
    def aic(self) -> float:
        return 2 * self.nll + 2 * self.n_parameters

    @property
    def aicc(self) -> float:
        p = self.n_parameters
        surplus = self.n_observations - p - 1
        return math.inf if surplus <= 0 else self.aic + 2 * p * (p + 1) / surplus

    @property
    def failures(self) -> tuple[Check, ...]:
        return tuple(check for check in self.checks if check.outcome == "fail")

    @property
    def failed_checks(self) -> str:
        return ", ".join(check.name for check in self.failures)

    def estimate(self, name: str, stock: str | None = None) -> Estimate | None:
        """Return the first estimate with this name, of this stock if one is named."""
        matches = (e for e in self.estimates if e.name == name and stock in (None, e.stock))
        return next(matches, None)

    @property
    def z(self) -> Floats:
        """Z in each period, for the first or only stock."""
        return self.histories[0].z

    @property
    def z_se(self) -> Floats:
        return self.histories[0].z_se

    @property
    def change_points(self) -> Floats:
        return self.histories[0].change_points


Criterion = Literal["aicc", "aic"]


def minimised_nll(fit: Fit) -> float:
    """Return the NLL that was minimised. Unlike `fit.nll`, it includes any weights on series."""
    if not fit._landscapes:
        return fit.nll
    return sum(float(landscape.nll[0]) for landscape in fit._landscapes)


def score(fit: Fit, criterion: Criterion = "aicc") -> float:
    """Return AIC or AICc on the likelihood that was maximised."""
    return getattr(fit, criterion) + 2 * (minimised_nll(fit) - fit.nll)


def same_data(a: Fit, b: Fit) -> bool:
    """Return whether two fits have the same Lc, and the same observations with the same weights."""

    def observations(fit: Fit) -> list[bytes]:
        rows = (np.array([s.years, s.observed, s.weight]) for s in fit.fitted)
        return [row[:, np.isfinite(row[1])].tobytes() for row in rows]

    same_lc = [stock.lc for stock in a.stocks] == [stock.lc for stock in b.stocks]
    return same_lc and observations(a) == observations(b)


def select(fits: Sequence[Fit], criterion: Criterion = "aicc", threshold: float = 2.0) -> Fit:
    """Return the preferred fit among several to the same data.

    The fits are taken in order of their number of parameters. Each replaces the current choice only
    if it lowers the criterion by more than `threshold`.
    """
    if not all(same_data(fits[0], fit) for fit in fits[1:]):
        raise InputError.of("fits_not_comparable")
    if len(fits) > 1 and any(math.isnan(fit.n_parameters) for fit in fits):
        raise InputError("Only maximum-likelihood fits can be compared by AIC or AICc.")
    chosen, *larger = sorted(fits, key=lambda fit: (fit.n_parameters, score(fit, criterion)))
    for fit in larger:
        if score(fit, criterion) < score(chosen, criterion) - threshold:
            chosen = fit
    return chosen
