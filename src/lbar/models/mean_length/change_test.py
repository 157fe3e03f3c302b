"""A parametric bootstrap of whether a change in total mortality Z is real."""

import math
from dataclasses import dataclass, replace

import numpy as np

from lbar.core.arrays import Floats
from lbar.errors import InputError
from lbar.models.data import Stock
from lbar.models.mean_length.search import search_cells
from lbar.models.result import Fit, Fitted, minimised_nll, same_data


@dataclass(frozen=True)
class ChangeTest:
    """The test's result. `statistic` is twice the gain in log-likelihood."""

    statistic: float
    p_value: float
    replicates: int

    @property
    def p_is_bound(self) -> bool:
        """Whether no replicate gained as much, so that the true p may be far smaller."""
        return self.p_value < 1.5 / (self.replicates + 1)


def observed_again(
    stock: Stock, series: Fitted, expected: Floats, rng: np.random.Generator
) -> Stock:
    """Return the stock with one series replaced by `expected` plus that series' fitted error."""
    weight = series.weight[np.isfinite(series.observed)]
    noise = series.sigma * rng.standard_normal(len(weight)) / np.sqrt(weight)
    values = expected * np.exp(noise) if series.in_logs else expected + noise
    if series.series == "index" and stock.index:
        index = replace(stock.index, values=np.maximum(values, 1e-3 * expected))
        return replace(stock, index=index)
    return replace(stock, mean_length=np.maximum(values, stock.lc))


def _refitted_nll(fit: Fit, stocks: dict[str, Stock]) -> float:
    """Return the least NLL of a fit's model on other data, which are given by stock name."""
    return sum(
        search_cells(landscape.structure, [stocks[stock.name] for stock in landscape.stocks]).nll[0]
        for landscape in fit._landscapes
    )


def change_test(null: Fit, larger: Fit, replicates: int = 199, seed: int = 0) -> ChangeTest:
    """Find how often data simulated from `null` gain as much from `larger` as the real data do.

    Each replicate repeats the whole search over years, which AICc does not charge for.
    """
    if not (null._landscapes and larger._landscapes and same_data(null, larger)):
        raise InputError("The change test needs two change-point fits to the same data.")
    rng = np.random.default_rng(seed)
    gains = []
    for _ in range(replicates):
        stocks = {stock.name: stock for stock in null.stocks}
        try:
            for series in null.fitted:
                expected = series.predicted[np.isfinite(series.observed)]
                stocks[series.stock] = observed_again(stocks[series.stock], series, expected, rng)
        except InputError:
            continue  # The simulated means are beyond Linf.
        gains.append(_refitted_nll(null, stocks) - _refitted_nll(larger, stocks))
    gain = minimised_nll(null) - minimised_nll(larger)
    as_large = int(sum(simulated >= gain - 1e-9 for simulated in gains))
    p_value = (as_large + 1) / (len(gains) + 1) if gains else math.nan
    return ChangeTest(max(2 * gain, 0.0), p_value, len(gains))
