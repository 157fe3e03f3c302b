"""A parametric bootstrap of whether a change in Z is real."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from lbar.core.arrays import Floats
from lbar.errors import InputError
from lbar.models.data import Stock
from lbar.models.mean_length.search import search
from lbar.models.result import Fit, Fitted, same_data


@dataclass(frozen=True)
class ChangeTest:
    """`statistic` is twice the gain in log-likelihood."""

    statistic: float
    p_value: float
    replicates: int

    @property
    def p_is_bound(self) -> bool:
        """No replicate gained as much, so the true p may be far smaller."""
        return self.p_value < 1.5 / (self.replicates + 1)


def observed_again(
    stock: Stock, series: Fitted, expected: Floats, rng: np.random.Generator
) -> Stock:
    """The stock with one series replaced by `expected` plus that series' fitted error."""
    weight = series.weight[np.isfinite(series.observed)]
    noise = series.sigma * rng.standard_normal(len(weight)) / np.sqrt(weight)
    values = expected * np.exp(noise) if series.in_logs else expected + noise
    if series.series == "index" and stock.index is not None:
        return replace(
            stock, index=replace(stock.index, values=np.maximum(values, 1e-3 * expected))
        )
    return replace(stock, mean_length=np.maximum(values, stock.lc))


def _simulate(null: Fit, rng: np.random.Generator) -> dict[str, Stock]:
    stocks = {stock.name: stock for stock in null.stocks}
    for series in null.fitted:
        seen, stock = np.isfinite(series.observed), stocks[series.stock]
        stocks[stock.name] = observed_again(stock, series, series.predicted[seen], rng)
    return stocks


def _least_nll(fit: Fit, stocks: dict[str, Stock]) -> float:
    return sum(
        float(search(part.structure, [stocks[stock.name] for stock in part.stocks]).nll[0])
        for part in fit._landscapes
    )


def change_test(null: Fit, larger: Fit, replicates: int = 199, seed: int = 0) -> ChangeTest:
    """How often data simulated from `null` gain as much from the larger model as the real data.

    Each replicate repeats the whole search over years, which AICc does not charge for.
    """
    if not (null._landscapes and larger._landscapes and same_data(null, larger)):
        raise InputError("The change test needs two change-point fits to the same data.")
    rng, gains = np.random.default_rng(seed), []
    gain = sum(p.nll[0] for p in null._landscapes) - sum(p.nll[0] for p in larger._landscapes)
    for _ in range(replicates):
        try:
            stocks = _simulate(null, rng)
        except InputError:
            continue
        gains.append(_least_nll(null, stocks) - _least_nll(larger, stocks))
    as_large = sum(simulated >= gain - 1e-9 for simulated in gains)
    p_value = (as_large + 1) / (len(gains) + 1) if gains else math.nan
    return ChangeTest(max(2 * float(gain), 0.0), float(p_value), len(gains))
