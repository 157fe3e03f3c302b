"""How many of the latest years could hide a change in Z from a stock's data."""

from __future__ import annotations

import math

import numpy as np

from lbar.arrays import Floats
from lbar.models.changepoint import prediction
from lbar.models.changepoint.engine import kernel
from lbar.models.changepoint.structure import index_terms
from lbar.models.data import Stock
from lbar.models.result import Fit, Fitted

# A fall shows more slowly than a rise.
FALL_IN_Z = 0.3
# What a change must gain to be selected by default: 2 for each of its parameters, and 2 more.
VISIBLE_GAIN = 6.0
MOST_UNSEEN_YEARS = 15


def _expected(stock: Stock, series: Fitted, times: Floats, z: Floats, change: Floats) -> Floats:
    if series.series == "mean_length":
        return prediction.mean_length(stock, times, z, change)[0]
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
