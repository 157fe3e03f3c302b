"""The one result type that every estimator returns.

Choosing among fits to the same data.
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
    return np.sqrt(np.maximum(((jacobian @ covariance) * jacobian).sum(axis=1), 0))


@dataclass(frozen=True)
class Check:
    """A named test of a fit. A fit with a 'fail' never gives a stock's status."""

    name: str
    outcome: Literal["pass", "warn", "fail"]
    message: Message = NO_MESSAGE
    remedy: Message = NO_MESSAGE


def check(code: str, passed: bool, /, *, fatal: bool = False, **fields: Any) -> Check:
    """`code` is the model and the check's name, as in messages/checks.toml."""
    name = code.partition(".")[2]
    if passed:
        return Check(name, "pass")
    message, remedy = say(code, **fields), say(f"{code}-remedy", **fields)
    return Check(name, "fail" if fatal else "warn", message, remedy)


@dataclass(frozen=True)
class Estimate:
    """One parameter. `se` is NaN where it would mean nothing; `stock` is "" when shared.

    `interval` is (lower, upper, kind) at 95%, from estimators that do better than the SE.
    """

    name: str
    stock: str
    value: float
    se: float = math.nan
    interval: tuple[float, float, str] | None = None


@dataclass(frozen=True, eq=False)
class History:
    """One stock's Z: by period, and by calendar year with a 95% interval."""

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

    For compositions, the values are the mean lengths of all fish and `nll` is that of every class.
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
        return self.residuals * np.sqrt(self.weight) / self.sigma


class Hindcast(NamedTuple):
    """Of an index, or of a gear's mean length. `naive` is the value before each one observed."""

    series: str
    name: str
    years: Floats
    observed: Floats
    predicted: Floats
    naive: Floats

    @property
    def mase(self) -> float:
        """The mean absolute error in logs, over that of repeating the last value."""
        errors = np.abs(np.log([self.predicted, self.naive] / self.observed)).mean(axis=1)
        return float(errors[0] / errors[1]) if errors[1] else np.nan


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    """A fitted model. `histories` follows `stocks`; `covariance` follows `estimates`.

    `n_parameters` is NaN for estimators that information criteria do not apply to.
    `posterior` holds a Bayesian fit's draws of `k`, `linf` and the latest `z` of each stock.
    """

    model: str
    label: str
    stocks: tuple[Stock, ...] = field(repr=False)
    estimates: tuple[Estimate, ...]
    covariance: Floats = field(repr=False)
    histories: tuple[History, ...] = field(repr=False)
    fitted: tuple[Fitted, ...] = field(repr=False)
    n_parameters: float
    checks: tuple[Check, ...] = field(repr=False)
    n_changes: int | None = None
    exhaustive: bool = True
    posterior: Mapping[str, Floats] = field(default_factory=dict, repr=False)
    # The years in which the lengths were found to need a step in selectivity.
    selectivity_steps: tuple[int, ...] = ()
    # Takes the one stock, or all of them. Not a lambda, as fits pass between processes.
    _refit: Callable[..., Fit] = field(repr=False)
    _refit_nearby: Callable[..., Fit] | None = field(default=None, repr=False)
    _landscapes: tuple[Landscape, ...] = field(default=(), repr=False)

    def refit(self, *stocks: Stock) -> Fit:
        """The same model fitted to other data."""
        return self._refit(stocks[0] if len(self.stocks) == 1 else stocks)

    def refit_nearby(self, *stocks: Stock) -> Fit:
        """For data that differ only slightly. A model that can start from this fit does so."""
        return self._refit_nearby(*stocks) if self._refit_nearby else self.refit(*stocks)

    def further_checks(self) -> tuple[Check, ...]:
        """Those that cost refits and can only warn, which a fit that is not shown can spare."""
        return ()

    @property
    def nll_parts(self) -> Mapping[tuple[str, str], float]:
        """The negative log-likelihood of each (stock, series), constants included."""
        parts: dict[tuple[str, str], float] = {(s.stock, s.series): 0.0 for s in self.fitted}
        for one in self.fitted:
            parts[one.stock, one.series] += one.nll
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
        spare = self.n_observations - p - 1
        return math.inf if spare <= 0 else self.aic + 2 * p * (p + 1) / spare

    @property
    def failures(self) -> tuple[Check, ...]:
        return tuple(item for item in self.checks if item.outcome == "fail")

    @property
    def failed_checks(self) -> str:
        return ", ".join(item.name for item in self.failures)

    def estimate(self, name: str, stock: str | None = None) -> Estimate | None:
        """The first estimate with this name, of this stock if one is named."""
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


def score(fit: Fit, criterion: Criterion = "aicc") -> float:
    """The criterion on the likelihood that was maximised, component weights included."""
    plain = fit.aicc if criterion == "aicc" else fit.aic
    if not fit._landscapes:
        return plain
    return plain + 2 * (sum(float(part.nll[0]) for part in fit._landscapes) - fit.nll)


def same_data(a: Fit, b: Fit) -> bool:
    def observations(fit: Fit) -> list[bytes]:
        rows = (np.array([s.years, s.observed, s.weight]) for s in fit.fitted)
        return [row[:, np.isfinite(row[1])].tobytes() for row in rows]

    same_lc = [stock.lc for stock in a.stocks] == [stock.lc for stock in b.stocks]
    return same_lc and observations(a) == observations(b)


def select(fits: Sequence[Fit], criterion: Criterion = "aicc", threshold: float = 2.0) -> Fit:
    """Go from the simplest fit up, taking a larger one only when it gains over `threshold`."""
    if not all(same_data(fits[0], fit) for fit in fits[1:]):
        raise InputError("Only fits to the same data and the same Lc can be compared.")
    if len(fits) > 1 and any(math.isnan(fit.n_parameters) for fit in fits):
        raise InputError("Only maximum-likelihood fits can be compared by AIC or AICc.")
    chosen, *larger = sorted(fits, key=lambda fit: (fit.n_parameters, score(fit, criterion)))
    for fit in larger:
        if score(fit, criterion) < score(chosen, criterion) - threshold:
            chosen = fit
    return chosen
