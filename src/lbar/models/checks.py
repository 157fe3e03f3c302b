"""Named checks that several estimators share. Each failure carries its remedy."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from lbar.arrays import Floats
from lbar.models.data import Stock
from lbar.models.result import NORMAL_95, Check, Fitted, History, check

LARGEST_LOG_SE = 0.4
CHI_SQUARED_99 = 6.63
OPPOSED_T = -2.6
# Single fish vary by about their mean's distance from Lc, so this takes a million fish a year.
SMALLEST_SIGMA = 1e-3
FLAT_RANGE = 0.05


def data_check(stocks: Sequence[Stock]) -> Check:
    beyond = np.unique(np.concatenate([s.years[s.mean_length >= s.linf] for s in stocks]))
    return check("ml.means_below_linf", not len(beyond), beyond=beyond)


def sigma_checks(stocks: Sequence[Stock], fitted: Sequence[Fitted]) -> list[Check]:
    """A check that appears only for means that are smoother than any sample of fish.

    Classes read as fish give flat means, and a wrong Z. An exact fit to a real history of
    changes can only be a test on a model's own output, so that gets a warning.
    """
    sigmas = [series.sigma for series in fitted if series.series == "mean_length"]
    for stock, sigma in zip(stocks, sigmas, strict=True):
        if sigma < SMALLEST_SIGMA * (excess := stock.mean_length.mean() - stock.lc):
            is_flat = bool(np.ptp(stock.mean_length) < FLAT_RANGE * excess)
            return [check("ml.sigma_plausible", False, fatal=is_flat, sigma=sigma)]
    return []


def hessian_check(covariance: Floats) -> Check:
    return check("ml.hessian_definite", bool(np.isfinite(covariance).all()))


def current_z_checks(histories: Sequence[History], z_max: float) -> list[Check]:
    highest = max(history.z_by_year[-1] for history in histories)
    log_ses = [math.log(h.upper[-1] / h.z_by_year[-1]) / NORMAL_95 for h in histories]
    return [
        check("ml.current_z_plausible", highest < z_max * (1 - 1e-05), fatal=True, z_max=z_max),
        check(
            "ml.current_z_precise",
            not any(log_se > LARGEST_LOG_SE for log_se in log_ses),
            largest_log_se=LARGEST_LOG_SE,
        ),
    ]


def runs_against_data(series: Fitted) -> bool:
    """Whether a prediction is clearly worse than a flat line, or moves against the data."""
    seen = np.isfinite(series.observed)
    weight, n = series.weight[seen], int(seen.sum())
    pair = np.array([series.observed[seen], series.predicted[seen]])
    pair = np.log(pair) if series.in_logs else pair
    centred = pair - np.average(pair, axis=1, weights=weight)[:, None]
    (flat, cross), (_, moving) = (centred * weight) @ centred.T
    if n < 4 or min(flat, moving) <= 1e-12 * (weight @ pair[1] ** 2):
        return False
    r = cross / math.sqrt(flat * moving)
    opposed = r * math.sqrt(n - 2) < OPPOSED_T * math.sqrt(max(1 - r**2, 0))
    return bool(opposed or n * math.log(n * series.sigma**2 / flat) > CHI_SQUARED_99)
