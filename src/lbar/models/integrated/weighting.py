"""What the residuals say of the weight that each kind of data deserves, and of missed steps."""

from __future__ import annotations

import math

import numpy as np

from lbar.arrays import Floats
from lbar.models.integrated.biology import gear_columns
from lbar.models.integrated.objective import Block, Weights, index_variance, sampling_variance
from lbar.models.integrated.optimiser import Mode
from lbar.models.integrated.parameters import BEND, L50_SD, RISE_SD
from lbar.models.integrated.population import Model

# Residuals beyond sampling error recur from year to year, so they count this many times over.
RECURRENCE = 5.0
LEAST_MISFIT, LEAST_INDEX_SD = 0.02, 0.2
# No sample leaves so small a share of its variance. Below it the floors and caps give way, so
# that data without error outweigh the priors and lead to the truth.
ERRORLESS, MOST_EASED = 0.04, 0.01
BROAD_WAVES = 4
# The gain in log-likelihood for which selectivity is allowed a step.
WORTH_A_STEP = 3.0


def first_weights(model: Model) -> Weights:
    fleets = len(model.fishery.fleets)
    return Weights((1 / 30,) * fleets, (0.2,) * fleets, 0.25**2)


def _excess(squares: Floats, known: Floats, freedom: float) -> float:
    """What must be added to each known variance for the squares to sum to their freedom."""
    candidates = np.geomspace(1e-4, 10, 200)
    totals = (squares / (known + candidates[:, None])).sum(axis=1)
    return float(np.interp(-max(freedom, 0.5), -totals, candidates))


def _mean_square(residuals: Floats) -> float:
    return float((residuals**2).sum()) / max(residuals.size, 1)


def _freedom(jacobian: Floats, covariance: Floats) -> float:
    return float(len(jacobian) - (jacobian @ covariance * jacobian).sum())


def _broad_residuals(block: Block) -> tuple[Floats, Floats]:
    """Each year's residuals in a few broad waves, which are what the parameters rest on."""
    shares = block.predicted
    position = np.cumsum(shares, axis=1) - shares / 2
    waves = np.cos(np.pi * position[..., None] * np.arange(BROAD_WAVES + 1))
    basis = np.linalg.qr(np.sqrt(shares)[..., None] * waves)[0][..., 1:].transpose(0, 2, 1)
    jacobian = basis @ block.jacobian.reshape(*shares.shape, -1)
    residuals = np.matvec(basis, block.residuals.reshape(shares.shape))
    return residuals, jacobian.reshape(residuals.size, -1)


def reweighted(mode: Mode) -> Weights:
    """Each variance is the one that makes its squared residuals sum to their degrees of freedom."""
    at, model, covariance = mode.at, mode.at.model, mode.covariance
    # The index has few values, so the priors bend it more than they do the compositions.
    excess, misfits, scatter = [], [], [_mean_square(at.index.residuals) / 10]
    for fleet, block in enumerate(at.compositions):
        residuals, jacobian = _broad_residuals(block)
        squares = (residuals**2).sum(axis=1) / at.weights.sample_sizes(model, fleet)
        found = _excess(squares, sampling_variance(model, fleet), _freedom(jacobian, covariance))
        scatter.append(_mean_square(residuals))
        excess.append(RECURRENCE * found)
        slots, sd = model.parameters.misfits[fleet], at.weights.misfit_sds[fleet]
        informed = max(len(slots) - covariance[slots, slots].sum() / sd**2, 0.1)
        misfits.append(max(math.sqrt(at.theta[slots] @ at.theta[slots] / informed), LEAST_MISFIT))
    squares = (at.index.residuals * at.weights.index_sd(model)) ** 2
    found = _excess(squares, index_variance(model), _freedom(at.index.jacobian, covariance))
    eased = float(np.clip(at.weights.eased * max(scatter) / ERRORLESS, MOST_EASED, 1))
    misfit_sds = tuple(sd * math.sqrt(eased) for sd in misfits)
    return Weights(tuple(excess), misfit_sds, max(found, LEAST_INDEX_SD**2), eased)


def missed_step(mode: Mode) -> int | None:
    """The year in which the lengths press hardest for a step in selectivity, by a score test."""
    model, theta, covariance = mode.at.model, mode.at.theta, mode.covariance
    asked, gains = model.fishery.assumptions, {}
    for fleet, sampled in enumerate(model.layout.samples if asked.drift else ()):
        slots = model.parameters.slots[model.layout.at(sampled.years)][:, gear_columns(fleet)[1:3]]
        # One odd year at either end is no step.
        for at, year in list(enumerate(sampled.years))[2:-1]:
            if year in (*asked.size_limits, *model.jumps):
                continue
            both, signs = slots[[at, at - 1]].ravel(), np.hstack([np.eye(2), -np.eye(2)])
            step, spread = signs @ theta[both], signs @ covariance[np.ix_(both, both)] @ signs.T
            sd = asked.drift * math.sqrt(year - sampled.years[at - 1])
            held = 1 / sd**2 / np.sqrt(1 + (step / sd / BEND) ** 2)
            free = np.linalg.inv(spread) - np.diag(held - 1 / np.array([L50_SD, RISE_SD]) ** 2)
            gains[fleet, int(year)] = held * step @ np.linalg.solve(free, held * step) / 2
    best = max(gains, key=lambda key: gains[key], default=None)
    return best[1] if best and gains[best] > WORTH_A_STEP else None
