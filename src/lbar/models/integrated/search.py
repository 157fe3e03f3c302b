"""Finding the modes: the weights and steps first, then other starts, or a start from a like fit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lbar.arrays import Floats
from lbar.models.integrated.biology import LIFE
from lbar.models.integrated.data import Fishery
from lbar.models.integrated.objective import Objective, Weights
from lbar.models.integrated.optimiser import Mode, minimise
from lbar.models.integrated.parameters import FIXED, NOTHING
from lbar.models.integrated.population import Model
from lbar.models.integrated.weighting import first_weights, missed_step, reweighted

# The gain in log-likelihood that may be left untaken.
ROUGH, SETTLED, FINE = 0.3, 0.03, 5e-4
ROUNDS, MOST_ROUNDS = 2, 5
# Light and heavy fishing, as intensities (SPR 0.78 and 0.11), and how firmly a start is put there.
OTHER_STARTS, PINNED = (-1.4, 0.8), 0.2
# Modes are one when their latest intensities are this close. One that is this much worse is none.
SAME, HOPELESS = 0.25, 6.0


def latest_intensity(mode: Mode) -> float:
    model = mode.at.model
    return float(mode.at.population.intensity(model.layout.at(model.fishery.years[-1:]))[0][0])


def _with_step(mode: Mode, year: int) -> Mode:
    old, theta, weights = mode.at.model, mode.at.theta, mode.at.weights
    new = Model.of(old.fishery, (*old.jumps, year))
    # A fleet with no sample in that year gains parameters for the step.
    if new.parameters.count != old.parameters.count:
        theta = _carried_over(old, theta, weights, new)
    return minimise(new, weights, theta, ROUGH)


def search(fishery: Fishery, start: Floats | None = None) -> list[Mode]:
    """The distinct modes, best first. `start` replaces the zeros that the search starts from."""
    model = Model.of(fishery)
    theta = np.zeros(model.parameters.count) if start is None else start
    mode = minimise(model, first_weights(model), theta, ROUGH)
    for done in range(MOST_ROUNDS):
        if done >= ROUNDS and mode.at.weights.eased == 1:
            break
        if done < ROUNDS and (year := missed_step(mode)):
            mode = _with_step(mode, year)
            model = mode.at.model
        mode = minimise(model, weights := reweighted(mode), mode.at.theta, ROUGH / 3)
    found = [mode := minimise(model, weights, mode.at.theta, FINE)]
    # With no catch, the scale of the stock plays no part, and that is what has rival modes.
    for level in OTHER_STARTS if fishery.has_catch else ():
        pinned = replace(weights, intensity=(level, PINNED))
        theta = minimise(model, pinned, mode.at.theta, 1.0).at.theta
        found = _distinct([*found, minimise(model, weights, theta, SETTLED)])
    return _distinct([minimise(model, weights, one.at.theta, FINE) for one in found])


def _distinct(modes: list[Mode]) -> list[Mode]:
    best, *others = sorted(modes, key=lambda one: (one.gain > SETTLED, one.at.nll))
    kept = [best]
    for mode in (one for one in others if one.at.nll < best.at.nll + HOPELESS):
        if all(abs(latest_intensity(mode) - latest_intensity(one)) > SAME for one in kept):
            kept.append(mode)
    return kept


def _carried_over(old: Model, theta: Floats, weights: Weights, new: Model) -> Floats:
    """The parameters that give a new model the yearly values of an old one."""
    before, after, years = old.parameters, new.parameters, old.layout.at(new.layout.years)
    columns = min(before.slots.shape[1], after.slots.shape[1])
    values = (before.base + theta[before.slots])[years, :columns]
    # Lengths are over Linf, and a year with no fishing has no F to pass on.
    values = np.where(values > NOTHING / 2, values - after.base[:, :columns], 0)
    start = np.zeros(after.count)
    start[after.slots[:, len(LIFE) : columns]] = values[:, len(LIFE) :]
    start[after.slots[0, : len(LIFE)]] = values[0, : len(LIFE)]
    start[after.strengths] = theta[before.strengths[years]]
    start[after.compensation] = theta[before.compensation]
    for old_slots, slots in zip(before.misfits, after.misfits, strict=False):
        start[slots[: len(old_slots)]] = theta[old_slots[: len(slots)]]
    start[FIXED] = 0
    at = Objective(new, weights, start)
    for slot, series, block in (
        (after.scale, new.layout.catch, at.catch),
        (after.catchability, new.layout.index, at.index),
    ):
        start[slot] += np.mean(series.logs - block.predicted) if slot else 0
    return start


def search_nearby(old: Model, theta: Floats, weights: Weights, fishery: Fishery) -> Mode:
    """The mode for other data that is nearest to an earlier one, with its weights and steps."""
    new = Model.of(fishery, old.jumps)
    return minimise(new, weights, _carried_over(old, theta, weights, new), FINE)
