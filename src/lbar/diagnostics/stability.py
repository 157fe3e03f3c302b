"""Refit a model to see how much it depends on single years, on the latest years, and on M.

A refit that fails, as when too few years remain, is left out. Where a function takes `refit`, it
is called with the altered stocks in place of the fit's own `refit`.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lbar.errors import CannotFitError, InputError
from lbar.models.result import Estimate, Fit

M_FACTORS = (0.6, 0.8, 1.0, 1.2, 1.4)
# Enough for every combination of the five factors among four stocks: 5 ** 4.
MOST_COMBINATIONS = 625

_Refit = Callable[..., Fit] | None


@dataclass(frozen=True, eq=False)
class Retrospective:
    """Refits by the number of years peeled, and Mohn's rho for Z."""

    peels: dict[int, Fit]
    mohns_rho: float


def leave_one_year_out(fit: Fit, stock: int = 0, *, refit: _Refit = None) -> dict[int, Fit]:
    """Refit without each year of `fit.stocks[stock]` in turn, and return the fits by that year."""
    stocks = [*fit.stocks]
    refits = {}
    for year in np.unique(fit.stocks[stock].years // 1):
        with suppress(InputError, CannotFitError):
            stocks[stock] = fit.stocks[stock].without_years(year, year)
            refits[int(year)] = (refit or fit.refit)(*stocks)
    return refits


def retrospective(
    fit: Fit, peels: int = 5, stock: int = 0, *, refit: _Refit = None
) -> Retrospective:
    """Refit without the last year, the last two, and so on.

    A peel is one such refit. Mohn's rho is the mean relative difference between each peel's latest
    Z and the full fit's Z in the same year. It is NaN if no peel could be fitted.
    """
    full = fit.histories[stock]
    refits = {}
    errors = []
    for peel in range(1, peels + 1):
        with suppress(InputError, CannotFitError):
            stocks = [data.without_years(full.years[-1] - peel + 1) for data in fit.stocks]
            refits[peel] = (refit or fit.refit)(*stocks)
            peeled = refits[peel].histories[stock]
            full_z = np.interp(peeled.years[-1], full.years, full.z_by_year)
            errors.append(peeled.z_by_year[-1] / full_z - 1)
    return Retrospective(refits, float(np.mean(errors)) if errors else math.nan)


class Deviation(NamedTuple):
    """One estimate of Z from a refit with each stock's M multiplied by its entry in `m_factors`.

    `percent` is the change in that Z from the base fit, and `aicc` is the refit's.
    """

    m_factors: tuple[float, ...]
    z: Estimate
    percent: float
    aicc: float


def m_deviations(base: Fit, seed: int) -> Iterator[Deviation]:
    """Refit with every combination of factors on the stocks' M, or a sample if there are many."""
    n_stocks = len(base.stocks)
    combinations: Iterator[tuple[float, ...]] = itertools.product(M_FACTORS, repeat=n_stocks)
    if len(M_FACTORS) ** n_stocks > MOST_COMBINATIONS:
        sample = np.random.default_rng(seed).choice(M_FACTORS, (MOST_COMBINATIONS, n_stocks))
        combinations = map(tuple, sample.tolist())
    for factors in dict.fromkeys(combinations):
        with suppress(InputError, CannotFitError):
            pairs = zip(base.stocks, factors, strict=True)
            fit = base.refit(
                *(replace(data, m=data.m and data.m * factor) for data, factor in pairs)
            )
            for before, after in zip(base.estimates, fit.estimates, strict=True):
                if before.name.startswith("z["):
                    yield Deviation(
                        factors, after, 100 * (after.value / before.value - 1), fit.aicc
                    )
