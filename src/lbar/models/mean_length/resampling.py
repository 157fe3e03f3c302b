"""Draws of a history of Z that carry estimation error and doubt about the model."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lbar.core.arrays import Bools, Floats, Ints
from lbar.errors import CannotFitError, InputError
from lbar.models.mean_length import prediction
from lbar.models.mean_length.optimiser import evaluate, optimise
from lbar.models.mean_length.search import Landscape
from lbar.models.mean_length.structure import LifeDraws
from lbar.models.result import Criterion, Fit, score

CANDIDATES = 8


@dataclass(frozen=True, eq=False)
class Resampled:
    """A row for each draw. `z` has an array for each stock, over the years of its history.

    `base_z` is each stock's latest Z with the same estimation error but the base growth.
    A draw that could not be refitted has a Z of NaN.
    """

    model: Ints
    z: Sequence[Floats]
    base_z: Floats
    m: Floats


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


def natural_mortality_of(fit: Fit, stock: int) -> float:
    """The fit's own estimate of M if it has one, else the stock's."""
    estimate = fit.estimate("m")
    return float(estimate.value if estimate else fit.stocks[stock].m or math.nan)


def can_refit(fits: Sequence[Fit], lives: LifeDraws) -> Bools:
    """The draws whose Linf is above the overall mean lengths, and whose M leaves room for Z."""
    means = [np.average(stock.mean_length, weights=stock.n) for stock in fits[0].stocks]
    possible = lives.linf > means
    for structure in (part.structure for fit in fits for part in fit._landscapes):
        lowest = np.maximum(structure.floors(lives), structure.offsets_of(lives))
        possible &= lowest < structure.search.z_max
    return np.asarray(possible.all(axis=1))


def _spread(fit: Fit, count: int, rng: np.random.Generator) -> Floats:
    """Scales normal errors into Student's t, for a variance that was estimated and is too low."""
    spare = max(fit.n_observations - fit.n_parameters + len(fit.fitted), 1)
    return np.sqrt(fit.n_observations / rng.chisquare(spare, (count, 1)))


def _resample_effort(base: Fit, lives: LifeDraws, rng: np.random.Generator) -> Resampled:
    """Refit the effort model, then draw log q and any estimated log M from a Student's t."""
    count, base_m = len(lives.m), natural_mortality_of(base, 0)
    z, m = np.full((count, len(base.histories[0].years)), np.nan), np.full((count, 1), np.nan)
    noise = _spread(base, count, rng) * rng.standard_normal((count, len(base.estimates) - 1))
    log_factors = np.zeros((count, 2))
    for i, (linf, k, drawn_m) in enumerate(np.hstack(lives[:3])):
        try:
            stock = replace(base.stocks[0], linf=linf, k=k, m=drawn_m)
            fit = base.refit_nearby(stock)
        except (InputError, CannotFitError):
            continue
        values = np.array([estimate.value for estimate in fit.estimates[:-1]])
        covariance = fit.covariance[:-1, :-1] / np.outer(values, values)
        if np.isfinite(covariance).all():
            log_factors[i, : len(values)] = np.linalg.cholesky(covariance) @ noise[i]
            z[i], m[i] = fit.histories[0].z_by_year, natural_mortality_of(fit, 0)
    by_q, by_m = np.hsplit(np.exp(np.clip(log_factors, -6, 6)), 2)
    base_z = (base.histories[0].z_by_year[-1] - base_m) * by_q + base_m * by_m
    return Resampled(np.zeros(count, dtype=np.int64), [(z - m) * by_q + m * by_m], base_z, m * by_m)


class _Refits:
    """One landscape's cells, picked by their weights and refitted, each to a draw of its own."""

    def __init__(self, part: Landscape, lives: LifeDraws, rng: np.random.Generator) -> None:
        self.part, self.lives, weights = part, lives, _cell_weights(part)
        self.cells = cells = rng.choice(len(weights), len(lives.k), p=weights / weights.sum())
        self.problem, self.variants = part.structure.variants(part.stocks, lives)
        nll, self.x = optimise(
            self.problem,
            part.lower[cells],
            part.upper[cells],
            part.x[cells],
            variants=self.variants,
        )
        self.gain = part.nll[cells] - nll

    def perturbed(
        self, kept: Ints, spread: Floats, rng: np.random.Generator
    ) -> Iterator[tuple[Floats, Floats]]:
        """Add estimation error to some solutions; gives each stock's Z by year and base Z."""
        part, structure, cells, x = self.part, self.part.structure, self.cells[kept], self.x[kept]
        lives, lower, upper = _rows(self.lives, kept), part.lower[cells], part.upper[cells]
        precision = evaluate(self.problem, lower, upper, x, self.variants[kept])[2]
        # A change stays about within its cell, and a log rate about within its bounds.
        n_rates, diagonal = structure.design.shape[1], np.arange(x.shape[1])
        widths = np.hstack([np.full((len(x), n_rates), 6.0), np.maximum(upper - lower, 1e-6)])
        precision[:, diagonal, diagonal] += (
            12 / widths**2 + 1e-12 * precision[:, diagonal, diagonal]
        )
        root = np.linalg.cholesky(precision, upper=True)
        noise = spread * np.linalg.solve(root, rng.standard_normal((*x.shape, 1)))[..., 0]
        for i, stock in enumerate(part.stocks):
            rates = structure.rows[structure.feature_start[i] : structure.feature_start[i + 1]].T
            changes = np.sort(x[:, n_rates:][:, structure.changes_of(i)])
            shares = prediction.period_shares(changes, *structure.times(stock)[[0, -1]])
            z = structure.offsets_of(lives)[:, [i]] + np.exp((x + noise) @ rates)
            base = part.problem.offset[i] + np.exp((part.x[cells] + noise) @ rates)
            z, base = np.clip([z, base], structure.floors(lives)[:, [i]], structure.search.z_max)
            yield np.matvec(shares, z), np.vecdot(shares[:, -1], base)


def _rows(lives: LifeDraws, draws: Ints, stocks: Sequence[int] | slice = slice(None)) -> LifeDraws:
    return LifeDraws(*(values[draws][:, stocks] for values in lives))


def resample(
    fits: Sequence[Fit], lives: LifeDraws, criterion: Criterion, rng: np.random.Generator
) -> Resampled:
    """Refit competing models to redrawn life histories, by sampling-importance-resampling.

    A draw proposes a few (model, cell) pairs by their weights at the base life history,
    refits each, and keeps one by how its likelihood moved.
    """
    if not fits[0]._landscapes:
        return _resample_effort(fits[0], lives, rng)
    count, names = len(lives.k), [stock.name for stock in fits[0].stocks]
    proposed = rng.choice(len(fits), (count, CANDIDATES), p=model_weights(fits, criterion))
    gains, refits = np.zeros(proposed.shape), {}
    for model in np.unique(proposed):
        draws = np.nonzero(proposed == model)[0]
        refits[model] = [
            _Refits(part, _rows(lives, draws, [names.index(s.name) for s in part.stocks]), rng)
            for part in fits[model]._landscapes
        ]
        gains[proposed == model] = sum(one.gain for one in refits[model])
    # With Gumbel noise added, the largest is a draw in proportion to exp(gain).
    winner = (np.nan_to_num(gains, nan=-np.inf) + rng.gumbel(size=gains.shape)).argmax(axis=1)
    chosen, is_kept = proposed[np.arange(count), winner], np.eye(CANDIDATES, dtype=bool)[winner]
    z = [np.empty((count, len(history.years))) for history in fits[0].histories]
    base_z = np.empty((count, len(names)))
    for model in np.unique(chosen):
        kept = np.flatnonzero(is_kept[proposed == model])
        spread = _spread(fits[model], len(kept), rng)
        by_stock = (pair for one in refits[model] for pair in one.perturbed(kept, spread, rng))
        for i, pair in enumerate(by_stock):
            z[i][chosen == model], base_z[chosen == model, i] = pair
    return Resampled(chosen, z, base_z, lives.m)
