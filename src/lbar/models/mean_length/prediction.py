"""Predict mean lengths and indices from a history of total mortality Z, and check the fit.

A history is Z in each period, with the change points, which are the times between the periods. Its
`covariance` is of the Z's and then the change points. Standard errors (SEs) follow from it by the
delta method. A check passes, warns or, if it is `fatal`, fails. Its first argument, such as
"ml.current_z_precise", is the key of its message in core/messages/checks.toml.
"""

import math
from collections.abc import Sequence

import numpy as np

from lbar.core.arrays import Floats
from lbar.models.data import Stock
from lbar.models.mean_length import kernel
from lbar.models.mean_length.structure import Series, index_series, length_series
from lbar.models.result import NORMAL_95, Check, Fit, Fitted, History, check, delta_se

# `unseen_years` asks how long a proportional fall in Z of this size would go undetected. It uses a
# fall because mean length responds more slowly to a fall than to a rise.
FALL_IN_Z = 0.3
# The gain in twice the log-likelihood at which a change is detected. It matches the default model
# selection: AIC charges 2 each for the change's time and its new Z, and the threshold is 2 more.
VISIBLE_GAIN = 6.0
MOST_UNSEEN_YEARS = 15
# Above this SE of log Z, the latest Z is poorly known.
LARGEST_LOG_SE = 0.4
# Critical values at about the 1% level, for `runs_against_data`: chi-squared for a fit that is
# worse than a constant, and Student's t for a negative correlation between the fit and the data.
CHI_SQUARED_99 = 6.63
OPPOSED_T = -2.6
# Limits for `data_checks`, as shares of (mean length - Lc). The SD of single fish is about that
# difference, so a residual SD as small as SMALLEST_SIGMA would need a million fish a year. Means
# whose range is under FLAT_RANGE count as flat.
SMALLEST_SIGMA = 1e-3
FLAT_RANGE = 0.05


def calendar_years(first: float, last: float) -> Floats:
    return np.arange(math.floor(first), math.floor(last) + 1, dtype=float)


def with_unsampled_years(times: Floats) -> Floats:
    """Return the times together with every whole year between the first and the last."""
    return np.union1d(times, np.arange(math.ceil(times[0]), times[-1]))


def compare(stock: Stock, series: Series, years: Floats, predicted: Floats, se: Floats) -> Fitted:
    """Return a `Fitted` that pairs a series with its predictions and their SEs for `years`.

    `years` must include every sampled time. In the other years, `observed` is NaN.
    """
    sampled = years.searchsorted(series.years)
    observed, weight = np.full((2, len(years)), np.nan)
    observed[sampled], weight[sampled] = series.values, series.weight
    squares = series.squares(predicted[sampled])
    return Fitted(
        stock.name,
        "mean_length" if series.kind == kernel.MEAN_LENGTH else "index",
        years,
        observed,
        predicted,
        se,
        weight,
        sigma=math.sqrt(squares / len(sampled)),
        nll=series.nll(squares),
        in_logs=series.kind == kernel.LOGNORMAL_INDEX,
    )


def predict_lengths(stock: Stock, z: Floats, changes: Floats, covariance: Floats) -> Fitted:
    lengths, years = length_series(stock), with_unsampled_years(stock.years)
    predicted, jacobian = lengths.predict(years, z, changes)
    return compare(stock, lengths, years, predicted, delta_se(jacobian, covariance))


def predict_index(
    stock: Stock, z: Floats, changes: Floats, covariance: Floats
) -> tuple[Fitted, float]:
    """Return the fitted index and its catchability q."""
    index = index_series(stock)
    years = with_unsampled_years(index.years)
    sampled = years.searchsorted(index.years)
    abundance, jacobian = index.predict(years, z, changes)
    ratios = index.values / abundance[sampled]
    # `leverage` is each year's weight in the estimate of log q: 1 / CV ** 2, times sigma ** 2.
    if index.kind == kernel.LOGNORMAL_INDEX:
        q = math.exp(np.average(np.log(ratios), weights=index.weight))
        leverage = index.weight
    else:
        leverage = index.weight * abundance[sampled] ** 2
        q = float(np.average(ratios, weights=leverage))
        leverage *= q**2
    predicted = q * abundance
    # Re-estimating q cancels any change that a parameter makes to all years alike, so remove the
    # mean of the derivatives. The error in q itself is then added.
    relative = jacobian / abundance[:, None]
    relative -= np.average(relative[sampled], axis=0, weights=leverage)
    q_cv = math.sqrt(index.squares(predicted[sampled]) / len(sampled) / leverage.sum())
    se = predicted * np.hypot(delta_se(relative, covariance), q_cv)
    return compare(stock, index, years, predicted, se), q


def period_shares(changes: Floats, first: float, last: float) -> Floats:
    """Return the share of each calendar year spent in each period, by (..., year, period).

    `changes` has sorted change points on its last axis. `first` and `last` are the times of the
    first and last observations. The last year is given wholly to the period in force at `last`.
    """
    years = calendar_years(first, last)[:, None]
    forever = np.full((*changes.shape[:-1], 1), np.inf)
    edges = np.concatenate([-forever, changes, forever], axis=-1)
    shares = np.diff(np.clip(edges[..., None, :], years, years + 1))
    shares[..., -1, :] = np.diff(edges >= last)
    return shares


def lognormal_interval(value: Floats | float, se: Floats | float) -> Floats:
    """Return the ends of a 95% interval that is symmetric in logs."""
    factor = np.exp(np.minimum(NORMAL_95 * se / value, 50))
    return np.array([value / factor, value * factor])


def step_history(
    z: Floats, changes: Floats, covariance: Floats, se: Floats, times: Floats
) -> History:
    """Return a history over the years that `times` span, with Z averaged within each year.

    `se` has the SE of each Z and then of each change point. It is NaN where an SE is not valid, as
    on a bound, and a year that includes such a Z gets a NaN interval.
    """
    periods = len(z)
    shares = period_shares(changes, times[0], times[-1])
    by_year = shares @ z
    by_year_se = delta_se(shares, covariance[:periods, :periods])
    by_year_se[shares @ np.isnan(se[:periods]) > 0] = np.nan
    interval = lognormal_interval(by_year, by_year_se)
    years = calendar_years(times[0], times[-1])
    return History(z, se[:periods], changes, se[periods:], years, by_year, *interval)


def _gain_from_fall(stock: Stock, fitted: Fitted, z: float, year: float) -> float:
    """Return the expected gain in twice the log-likelihood from modelling a real fall in Z.

    Z is supposed to fall from `z` by the share FALL_IN_Z in `year`. The gain is for one series.
    """
    series = index_series(stock) if fitted.series == "index" else length_series(stock)
    expected = series.transform(series.predict(series.years, [z, z * (1 - FALL_IN_Z)], [year])[0])
    if series.kind == kernel.NORMAL_INDEX:
        expected *= fitted.predicted[-1] / expected[0]
    expected -= np.average(expected, weights=series.weight)
    return float(series.weight @ expected**2) / fitted.sigma**2


def unseen_years(fit: Fit, stock: int = 0, m: float = 0.0) -> int:
    """Return how many years the data would need to detect a 30% fall from the latest Z.

    A fall within that many of the latest years could have gone unnoticed. The result is from 1 to
    MOST_UNSEEN_YEARS. `stock` is a position in the fit, and `m` is a lower limit on the latest Z.
    """
    data, history = fit.stocks[stock], fit.histories[stock]
    fitted = [series for series in fit.fitted if series.stock == data.name]
    z = max(history.z_by_year[-1], m)
    most = min(len(history.years), MOST_UNSEEN_YEARS)
    for count in range(1, most):
        year = history.years[-1] - count
        if sum(_gain_from_fall(data, series, z, year) for series in fitted) >= VISIBLE_GAIN:
            return count
    return most


def data_checks(stocks: Sequence[Stock], fitted: Sequence[Fitted]) -> list[Check]:
    """Check for mean lengths that reach Linf, or that scatter less than a real sample could.

    The check of scatter is returned only when it does not pass. It fails if the means are also
    flat, as happens when each length class is misread as one fish, because Z is then wrong. If the
    means vary and are still fitted exactly, they are probably simulated, so the check only warns.
    """
    beyond = np.unique(np.concatenate([s.years[s.mean_length >= s.linf] for s in stocks]))
    checks = [check("ml.means_below_linf", not len(beyond), beyond=beyond)]
    for stock, lengths in zip(stocks, fitted, strict=False):  # An index comes last.
        above_lc = stock.mean_length.mean() - stock.lc
        if lengths.sigma < SMALLEST_SIGMA * above_lc:
            is_flat = np.ptp(stock.mean_length) < FLAT_RANGE * above_lc
            return [*checks, check("ml.sigma_plausible", False, fatal=is_flat, sigma=lengths.sigma)]
    return checks


def current_z_checks(histories: Sequence[History], z_max: float) -> list[Check]:
    """Check that each stock's latest Z is below its bound, and is known well enough."""
    z, upper = np.array([(h.z_by_year[-1], h.upper[-1]) for h in histories]).T
    is_imprecise = np.log(upper / z) / NORMAL_95 > LARGEST_LOG_SE
    return [
        check("ml.current_z_plausible", z.max() < z_max * (1 - 1e-5), fatal=True, z_max=z_max),
        check("ml.current_z_precise", not is_imprecise.any(), largest_log_se=LARGEST_LOG_SE),
    ]


def runs_against_data(series: Fitted) -> bool:
    """Return whether a fit is clearly worse than a constant, or negatively correlated with data."""
    sampled = np.isfinite(series.observed)
    weight = series.weight[sampled]
    n = len(weight)
    pair = np.array([series.observed, series.predicted])[:, sampled]
    if series.in_logs:
        pair = np.log(pair)
    centred = pair - np.average(pair, axis=1, weights=weight, keepdims=True)
    (observed_squares, cross), (_, predicted_squares) = centred * weight @ centred.T
    if n < 4 or min(observed_squares, predicted_squares) <= 1e-12 * (weight @ pair[1] ** 2):
        return False
    correlation = cross / math.sqrt(observed_squares * predicted_squares)
    is_opposed = correlation * math.sqrt(n - 2) < OPPOSED_T * math.sqrt(max(1 - correlation**2, 0))
    return is_opposed or n * math.log(n * series.sigma**2 / observed_squares) > CHI_SQUARED_99
