"""Refit the mean-length models to inputs that are drawn at random.

`resample` refits to draws of the life history, to give draws of total mortality Z that also allow
for estimation error and the choice of model. `change_test` simulates new data, to test a change in
Z. "Base" means under the stock's own life history, as opposed to a drawn one.

A draw of Z refits a change-point model inside one cell. A cell confines each change point (a time
at which Z steps) to one interval between observations. A fit's `Landscape` holds the lowest
negative log-likelihood (NLL) in each cell, best first. A log rate is log Z for one stock and
period, or log F in a model that links the stocks' fishing mortality F.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from lbar.core.arrays import Bools, Floats, Ints
from lbar.errors import CannotFitError, InputError
from lbar.models.data import Stock
from lbar.models.mean_length import optimiser, prediction
from lbar.models.mean_length.search import Landscape, search_cells
from lbar.models.mean_length.structure import LifeDraws
from lbar.models.result import Criterion, Fit, Fitted, minimised_nll, same_data, score

# The number of (model, cell) pairs that are refitted for each draw. One of them is kept.
CANDIDATES = 8
# Roughly the width of the default range of log Z. It limits the estimation error in a log rate.
LOG_RANGE = 6.0


class Resampled(NamedTuple):
    """The draws, with a row for each. One that could not be refitted has a Z of NaN."""

    model: Ints  # the position in `fits` of the model that each draw used
    z: Sequence[Floats]  # for each stock, by (draw, year)
    base_z: Floats  # by (draw, stock): latest Z with the draw's error but the base life history
    m: Floats  # natural mortality, by (draw, stock)


def _cell_weights(landscape: Landscape) -> Floats:
    """Return each cell's likelihood relative to the best, times its share of all cells' volume.

    A cell's volume is the product of the widths of its intervals, in years.
    """
    widths = landscape.cells[..., 1] - landscape.cells[..., 0]
    volume = widths.prod(axis=1, where=widths > 0)
    return np.exp(landscape.nll[0] - landscape.nll) * volume / volume.sum()


def model_weights(fits: Sequence[Fit], criterion: Criterion = "aicc") -> Floats:
    """Return Akaike weights, with the likelihood averaged over the years of change, not maximised.

    Averaging already penalises a model for searching over years, so AIC's penalty of 2 for each
    estimated change point is removed.
    """
    log_weights = np.array([-score(fit, criterion) / 2 for fit in fits])
    for i, fit in enumerate(fits):
        for landscape in fit._landscapes:
            averaged = math.log(_cell_weights(landscape).sum())
            log_weights[i] += averaged + landscape.structure.n_free_changes
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def natural_mortality_of(fit: Fit, stock: int) -> float:
    """Return the fit's own estimate of M if it has one, else the stock's M, else NaN."""
    estimate = fit.estimate("m")
    return float(estimate.value if estimate else fit.stocks[stock].m or math.nan)


def can_refit(fits: Sequence[Fit], lives: LifeDraws) -> Bools:
    """Return True for each draw under which every stock can be refitted.

    Linf must be above the overall mean length, and any lower limit that M puts on Z below `z_max`.
    """
    means = [np.average(stock.mean_length, weights=stock.n) for stock in fits[0].stocks]
    possible = lives.linf > means
    for structure in (landscape.structure for fit in fits for landscape in fit._landscapes):
        possible &= np.maximum(*structure.floors_and_offsets(lives.m)) < structure.search.z_max
    return np.all(possible, axis=1)


def _student_scales(fit: Fit, count: int, rng: Generator) -> Floats:
    """Draw a column of factors that turn normal errors into Student's t errors.

    They allow for the uncertainty in sigma, and for the low bias of its maximum-likelihood value.
    """
    degrees_of_freedom = max(fit.n_observations - fit.n_parameters + len(fit.fitted), 1)
    return np.sqrt(fit.n_observations / rng.chisquare(degrees_of_freedom, (count, 1)))


def _resample_effort(base: Fit, lives: LifeDraws, rng: Generator) -> Resampled:
    """Refit the effort model (Z = q * effort + M) to each draw, and add estimation error.

    The errors in log q, and in log M if it is estimated, follow a Student's t distribution.
    """
    count = len(lives.m)
    n_free = len(base.estimates) - 1  # The last estimate is sigma.
    noise = _student_scales(base, count, rng) * rng.standard_normal((count, n_free))
    z, m = np.full((count, len(base.histories[0].years)), np.nan), np.full((count, 1), np.nan)
    log_errors = np.zeros((count, 2))
    for i, (linf, k, drawn_m, _) in enumerate(np.hstack(lives)):
        try:
            fit = base.refit_nearby(replace(base.stocks[0], linf=linf, k=k, m=drawn_m))
        except (InputError, CannotFitError):
            continue
        values = [estimate.value for estimate in fit.estimates[:-1]]
        log_covariance = fit.covariance[:-1, :-1] / np.outer(values, values)
        if np.isfinite(log_covariance).all():
            log_errors[i, :n_free] = np.linalg.cholesky(log_covariance) @ noise[i]
            z[i], m[i] = fit.histories[0].z_by_year, natural_mortality_of(fit, 0)
    q_error, m_error = np.hsplit(np.exp(log_errors.clip(-LOG_RANGE, LOG_RANGE)), 2)
    base_m = natural_mortality_of(base, 0)
    base_z = (base.z[-1] - base_m) * q_error + base_m * m_error
    return Resampled(
        np.zeros(count, dtype=int), [(z - m) * q_error + m * m_error], base_z, m * m_error
    )


class _Refits:
    """Cells of one landscape, picked by their weights and refitted to one life history each.

    `gain` is each cell's log-likelihood under its drawn life history, minus that under the base
    one.
    """

    def __init__(self, landscape: Landscape, lives: LifeDraws, rng: Generator) -> None:
        self.landscape, self.lives = landscape, lives
        weights = _cell_weights(landscape)
        picks = rng.choice(len(weights), len(lives.k), p=weights / weights.sum())
        self.cells, self.base_x = landscape.cells[picks], landscape.x[picks]
        problem = landscape.structure.problem(landscape.stocks, lives)
        nll, self.x = optimiser.optimise(problem, self.cells, self.base_x)
        self.gain = landscape.nll[picks] - nll

    def add_error(
        self, kept: Bools, scales: Floats, rng: Generator
    ) -> Iterator[tuple[Floats, Floats]]:
        """Add estimation error to the refits marked `kept`, and yield two arrays for each stock.

        They are Z by (draw, year), and the latest Z with the same error under the base life
        history. `scales` has a factor for each kept refit, which multiplies its normal error.
        """
        landscape, structure = self.landscape, self.landscape.structure
        cells, x = self.cells[kept], self.x[kept]
        lives = LifeDraws(*np.array(self.lives)[:, kept])
        _, precision = optimiser.differentiate(structure.problem(landscape.stocks, lives), cells, x)
        # The data may say little about a parameter. To keep a change roughly within its cell, and a
        # log rate within its bounds, add the precision of a uniform distribution of that width.
        widths = np.full(x.shape, LOG_RANGE)
        landscape.change_points(widths)[:] = np.maximum(cells[..., 1] - cells[..., 0], 1e-6)
        diagonal = np.einsum("nii->ni", precision)  # This is a view.
        diagonal += 12 / widths**2 + 1e-12 * diagonal
        root = np.linalg.cholesky(precision, upper=True)
        noise = scales * np.linalg.solve(root, rng.standard_normal((*x.shape, 1)))[..., 0]
        floors, offsets = structure.floors_and_offsets(lives.m)
        for i, stock in enumerate(landscape.stocks):
            to_log_rates = structure.rows[structure.rates_of(i)].T
            z = offsets[:, [i]] + np.exp((x + noise) @ to_log_rates)
            base_z = landscape.problem.offset[0, i] + np.exp(
                (self.base_x[kept] + noise) @ to_log_rates
            )
            z, base_z = np.clip([z, base_z], floors[:, [i]], structure.search.z_max)
            changes = np.sort(landscape.change_points(x)[:, structure.changes_of(i)])
            shares = prediction.period_shares(changes, *structure.times(stock)[[0, -1]])
            yield np.matvec(shares, z), np.vecdot(shares[:, -1], base_z)


def resample(
    fits: Sequence[Fit], lives: LifeDraws, criterion: Criterion, rng: Generator
) -> Resampled:
    """Refit competing models to redrawn life histories, by sampling-importance-resampling.

    For each draw, a few (model, cell) pairs are proposed by their weights under the base life
    history, and each is refitted. One is kept, with probability proportional to the ratio of its
    new likelihood to its base likelihood. Estimation error is then added to its Z.
    """
    if not fits[0]._landscapes:
        return _resample_effort(fits[0], lives, rng)
    count = len(lives.k)
    proposed = rng.choice(len(fits), (count, CANDIDATES), p=model_weights(fits, criterion))
    gains = np.zeros(proposed.shape)
    refits = {}
    for model in np.unique(proposed):
        # A fit has one landscape for all its stocks, or else one for each.
        landscapes = fits[model]._landscapes
        drawn = np.array(lives)[:, np.nonzero(proposed == model)[0]]
        refits[model] = [
            _Refits(landscape, LifeDraws(*values), rng)
            for landscape, values in zip(landscapes, np.dsplit(drawn, len(landscapes)), strict=True)
        ]
        gains[proposed == model] = sum(part.gain for part in refits[model])
    # Taking the largest after adding Gumbel noise picks a candidate in proportion to exp(gain).
    winner = (np.nan_to_num(gains, nan=-np.inf) + rng.gumbel(size=gains.shape)).argmax(axis=1)
    is_kept = winner[:, None] == np.arange(CANDIDATES)
    chosen = proposed[is_kept]
    z = [np.empty((count, len(history.years))) for history in fits[0].histories]
    base_z = np.empty(lives.k.shape)
    for model in np.unique(chosen):
        kept = is_kept[proposed == model]
        scales = _student_scales(fits[model], kept.sum(), rng)
        by_stock = (pair for part in refits[model] for pair in part.add_error(kept, scales, rng))
        for i, pair in enumerate(by_stock):
            z[i][chosen == model], base_z[chosen == model, i] = pair
    return Resampled(chosen, z, base_z, lives.m)


@dataclass(frozen=True)
class ChangeTest:
    """The result of `change_test`. `statistic` is twice the gain in log-likelihood."""

    statistic: float
    p_value: float
    replicates: int

    @property
    def p_is_bound(self) -> bool:
        """Whether no replicate gained as much, so that the true p may be far smaller."""
        return self.p_value < 1.5 / (self.replicates + 1)


def observed_again(stock: Stock, series: Fitted, expected: Floats, rng: Generator) -> Stock:
    """Return a copy of the stock with one series simulated as `expected` plus random error.

    The error has the variance that was fitted to `series`. Mean lengths are kept at or above Lc,
    and an index above 0.
    """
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
    """Test the extra changes in `larger` against `null`, by a parametric bootstrap.

    The p-value is how often `larger` improves on `null` in data simulated from `null` by as much as
    it does in the real data. Each replicate repeats the whole search over years, so the test allows
    for that search, which AICc does not.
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
