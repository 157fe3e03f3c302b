"""How much a fit depends on single years, and on the latest years.

Refits under other assumptions.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lbar.errors import CannotFitError, InputError
from lbar.models.data import Stock
from lbar.models.result import Estimate, Fit


@dataclass(frozen=True, eq=False)
class Retrospective:
    """Refits by the number of years peeled, and Mohn's rho for Z."""

    peels: dict[int, Fit]
    mohns_rho: float


_Refit = Callable[..., Fit] | None


def _refit_each(fit: Fit, alter: Callable[[Stock], Stock], refit: _Refit) -> Fit | None:
    try:
        return (refit or fit.refit)(*(alter(stock) for stock in fit.stocks))
    except (InputError, CannotFitError):
        return None


def without_each_year(fit: Fit, stock: int, refit: _Refit) -> Iterator[tuple[int, Fit]]:
    own = fit.stocks[stock]
    for year in np.unique(np.floor(own.years)):

        def drop(data: Stock, year: float = year) -> Stock:
            return data.without_years(year, year) if data is own else data

        if short := _refit_each(fit, drop, refit):
            yield int(year), short


def leave_one_year_out(fit: Fit, stock: int = 0, *, refit: _Refit = None) -> dict[int, Fit]:
    """Refits without each of one stock's years in turn, where enough data remain."""
    return dict(without_each_year(fit, stock, refit))


def retrospective(
    fit: Fit, peels: int = 5, stock: int = 0, *, refit: _Refit = None
) -> Retrospective:
    """Mohn's rho is the mean relative error of each peel's latest Z against the full fit's."""
    full, found, errors = fit.histories[stock], {}, []
    for peel in range(1, peels + 1):

        def cut(data: Stock, first: float = full.years[-1] - peel + 1) -> Stock:
            return data.without_years(first)

        if peeled := _refit_each(fit, cut, refit):
            found[peel], short = peeled, peeled.histories[stock]
            errors.append(
                short.z_by_year[-1] / np.interp(short.years[-1], full.years, full.z_by_year) - 1
            )
    return Retrospective(found, float(np.mean(errors)) if errors else math.nan)


M_FACTORS = (0.6, 0.8, 1.0, 1.2, 1.4)
MAX_COMBINATIONS = 625


def m_factorial(
    fit: Fit, factors: Sequence[float] = M_FACTORS, seed: int = 0
) -> dict[tuple[float, ...], Fit]:
    """Refit with every combination of multipliers on the stocks' M.

    Beyond 625 combinations, a seeded sample of that many is taken.
    """
    combinations = itertools.product(factors, repeat=len(fit.stocks))
    chosen = list(itertools.islice(combinations, MAX_COMBINATIONS + 1))
    if len(chosen) > MAX_COMBINATIONS:
        sample = np.random.default_rng(seed).choice(factors, (MAX_COMBINATIONS, len(fit.stocks)))
        chosen = [tuple(map(float, row)) for row in sample]
    found = {}
    for combination in chosen:
        pairs = zip(fit.stocks, combination, strict=True)
        try:
            found[combination] = fit.refit(*(replace(s, m=s.m and s.m * by) for s, by in pairs))
        except (InputError, CannotFitError):
            continue
    return found


class Deviation(NamedTuple):
    """One Z under one combination of M's, with that refit's AICc."""

    m_factors: tuple[float, ...]
    z: Estimate
    percent: float
    aicc: float


def m_deviations(base: Fit, seed: int) -> list[Deviation]:
    return [
        Deviation(factors, after, 100 * (after.value / before.value - 1), fit.aicc)
        for factors, fit in m_factorial(base, seed=seed).items()
        for before, after in zip(base.estimates, fit.estimates, strict=True)
        if before.name.startswith("z[")
    ]
