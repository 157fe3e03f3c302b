"""Draws of a history of Z that carry estimation error and doubt about the model."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lbar.arrays import Floats, Ints
from lbar.errors import CannotFitError
from lbar.models.changepoint import prediction
from lbar.models.changepoint.engine.objective import Problem
from lbar.models.changepoint.engine.optimiser import evaluate, optimise
from lbar.models.changepoint.search import Landscape
from lbar.models.data import Stock
from lbar.models.result import Fit
from lbar.models.selection import Criterion, score

CANDIDATES = 8


@dataclass(frozen=True, eq=False)
class Draw:
    """`z` has one array per stock, over the years of its history.

    `base_z` is each stock's latest Z with the same estimation error but the base growth.
    """

    fit: Fit
    z: list[Floats]
    base_z: list[float]
    m: list[float]


def _cell_weights(landscape: Landscape) -> Floats:
    """Each cell's likelihood relative to the best, times its share of the allowed years."""
    widths = landscape.upper - landscape.lower
    volume = np.where(widths > 0, widths, 1).prod(axis=1)
    return np.exp(landscape.nll[0] - landscape.nll) * volume / volume.sum()


def model_weights(fits: Sequence[Fit], criterion: Criterion = "aicc") -> Floats:
    """Akaike weights, with the likelihood averaged over the years of change, not maximised.

    Averaging charges a model for its search, so its change points are not also charged as
    parameters.
    """
    log_weights = np.array([-score(fit, criterion) / 2 for fit in fits])
    for i, fit in enumerate(fits):
        for part in fit._landscapes:
            searched = sum(not change.is_fixed for change in part.structure.changes)
            log_weights[i] += math.log(_cell_weights(part).sum()) + searched
    weights: Floats = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


class Resampler:
    """Refits competing models to redrawn life histories, one draw at a time.

    A draw proposes a few (model, cell) pairs by their weights at the base life history,
    refits each, and keeps one by how its likelihood moved: sampling-importance-resampling.
    """

    def __init__(self, fits: Sequence[Fit], criterion: Criterion = "aicc") -> None:
        self.fits = list(fits)
        self.cumulative = np.cumsum(model_weights(fits, criterion))
        self.cells = [[np.cumsum(_cell_weights(part)) for part in fit._landscapes] for fit in fits]

    def draw(self, stocks: Sequence[Stock], rng: np.random.Generator) -> Draw:
        if not self.fits[0]._landscapes:
            return _draw_effort(self.fits[0], stocks, rng)
        by_name = {stock.name: stock for stock in stocks}
        models, counts = np.unique(_pick(self.cumulative, CANDIDATES, rng), return_counts=True)
        candidates, shifts = [], []
        for model, count in zip(models, counts, strict=True):
            parts, shift = [], np.zeros(count)
            for part, cumulative in zip(
                self.fits[model]._landscapes, self.cells[model], strict=True
            ):
                problem = part.structure.problem([by_name[stock.name] for stock in part.stocks])
                cells = _pick(cumulative, count, rng)
                nll, x = optimise(problem, part.lower[cells], part.upper[cells], part.x[cells])
                parts.append((part, problem, cells, x))
                shift += part.nll[cells] - nll
            candidates += [(model, parts, i) for i in range(count)]
            shifts += list(shift)
        weights = np.exp(np.array(shifts) - max(shifts))
        model, parts, i = candidates[_pick(np.cumsum(weights), 1, rng)[0]]
        fit, drawn = self.fits[model], []
        spread = _spread(fit, rng)
        for part, problem, cells, x in parts:
            drawn += _perturb(part, problem, cells[i], x[i], spread, rng)
        m = [stock.m or math.nan for stock in stocks]
        return Draw(fit, [z for z, _ in drawn], [base for _, base in drawn], m)


def _draw_effort(base: Fit, stocks: Sequence[Stock], rng: np.random.Generator) -> Draw:
    """Refit the effort model, then draw log q and any estimated log M from a Student's t."""
    fit = (base._refit_nearby or base._refit)(stocks)
    values = np.array([estimate.value for estimate in fit.estimates[:-1]])
    covariance = fit.covariance[:-1, :-1] / np.outer(values, values)
    if not np.isfinite(covariance).all():
        raise CannotFitError("q has no standard error with this life history.")
    noise = _spread(fit, rng) * np.linalg.cholesky(covariance) @ rng.standard_normal(len(values))
    factors = np.exp(np.clip(np.append(noise, 0.0), -6, 6))

    def z_by_year(one: Fit) -> Floats:
        m = natural_mortality_of(one, 0)
        return (one.histories[0].z_by_year - m) * factors[0] + m * factors[1]

    m = natural_mortality_of(fit, 0) * factors[1]
    return Draw(fit, [z_by_year(fit)], [z_by_year(base)[-1]], [m])


def natural_mortality_of(fit: Fit, stock: int) -> float:
    """The fit's own estimate of M if it has one, else the stock's."""
    estimate = fit.estimate("m")
    return float(estimate.value if estimate else fit.stocks[stock].m or math.nan)


def _spread(fit: Fit, rng: np.random.Generator) -> float:
    """Scales normal errors into Student's t, for a variance that was estimated and is too low."""
    spare = max(fit.n_observations - fit.n_parameters + len(fit.fitted), 1)
    return math.sqrt(fit.n_observations / rng.chisquare(spare))


def _pick(cumulative: Floats, count: int, rng: np.random.Generator) -> Ints:
    return np.searchsorted(cumulative, rng.random(count) * cumulative[-1])


def _perturb(
    landscape: Landscape,
    problem: Problem,
    cell: int,
    x: Floats,
    spread: float,
    rng: np.random.Generator,
) -> list[tuple[Floats, float]]:
    """Add estimation error to one cell's solution; gives each stock's Z by year and base Z."""
    structure, lower, upper = landscape.structure, landscape.lower[cell], landscape.upper[cell]
    precision = evaluate(problem, lower, upper, x[None])[2][0]
    # A change stays about within its cell, and a log rate about within its bounds.
    widths = np.concatenate([np.full(len(x) - len(lower), 6.0), np.maximum(upper - lower, 1e-6)])
    precision[np.diag_indices(len(x))] += 12 / widths**2 + 1e-12 * np.diag(precision)
    noise = spread * np.linalg.solve(np.linalg.cholesky(precision).T, rng.standard_normal(len(x)))
    found = []
    for i, stock in enumerate(landscape.stocks):
        limits = structure.search.floor(stock), structure.search.z_max
        changes = structure.steps(i, problem.offset[i], x)[1]
        shares = prediction.period_shares(changes, *structure.times(stock)[[0, -1]])
        z = structure.steps(i, problem.offset[i], x + noise)[0]
        base = structure.steps(i, landscape.problem.offset[i], landscape.x[cell] + noise)[0]
        found.append((shares @ np.clip(z, *limits), float(shares[-1] @ np.clip(base, *limits))))
    return found
