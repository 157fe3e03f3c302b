"""What the residuals say of the weight that each source of data deserves, and of missed steps."""

from __future__ import annotations

import numpy as np

from lbar.models.integrated import constants as c
from lbar.models.integrated.design import Design
from lbar.models.integrated.optimiser import Mode


def reweighted(mode: Mode) -> Design:
    """Each variance is the one that makes its squared residuals sum to their degrees of freedom."""
    at, design = mode.at, mode.at.design
    found = [
        data.reweighted(at.residuals[data], at.theta, mode.covariance, own)
        for data, own in zip(design.observations, design.positions.nuisance, strict=True)
    ]
    scale = design.variance_scale * max(scatter for _, scatter in found) / c.ERRORLESS_SCATTER
    scale = min(max(scale, c.LEAST_VARIANCE_SCALE), 1)
    return design.weighted(weighting._replace(scale=scale) for weighting, _ in found)


def missed_step(mode: Mode) -> int | None:
    """The year in which the lengths press hardest for a step in selectivity, by a score test."""
    design, theta, covariance = mode.at.design, mode.at.theta, mode.covariance
    asked, places, gains = design.fishery.assumptions, design.positions, {}
    for gear, walk in enumerate(design.selectivity) if asked.drift else ():
        curves = np.column_stack([places.l50[walk.years, gear], places.rise[walk.years, gear]])
        sampled = design.gears[gear].lengths.years
        for at, year in enumerate(design.dims.years[walk.years]):
            # One odd year at either end is no step.
            if year not in sampled[2:-1] or year in (*asked.size_limits, *design.selectivity_steps):
                continue
            both, signs = curves[[at, at - 1]].ravel(), np.hstack([np.eye(2), -np.eye(2)])
            step, spread = signs @ theta[both], signs @ covariance[np.ix_(both, both)] @ signs.T
            sd = walk.drift_sd[at - 1]
            # The precision of the step's prior as drift, which a free step would be rid of.
            held = 1 / sd**2 / np.sqrt(1 + (step / sd / c.HUBER_BEND) ** 2)
            free = np.linalg.inv(spread) - np.diag(held - 1 / np.array([c.L50_SD, c.RISE_SD]) ** 2)
            gains[gear, int(year)] = held * step @ np.linalg.solve(free, held * step) / 2
    best = max(gains, key=lambda key: gains[key], default=None)
    return best[1] if best and gains[best] > c.GAIN_FOR_A_STEP else None
