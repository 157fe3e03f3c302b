"""Finding the modes: the weights and steps first, then other starts, or a start from a like fit.

The posterior's mode, by Fisher scoring with Levenberg's damping.

What the residuals say of the weight that each source of data deserves, and of missed steps.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lbar.core.arrays import Floats
from lbar.errors import CannotFitError
from lbar.models.integrated import constants as c
from lbar.models.integrated.data import Fishery
from lbar.models.integrated.derivatives import Population
from lbar.models.integrated.design import Design, design_of
from lbar.models.integrated.dimensions import FIXED, LIFE_HISTORY, LOG_ZERO, OF_FLEETS
from lbar.models.integrated.objective import Objective
from lbar.models.integrated.observations import LognormalData

MOST_STEPS = 200
LARGEST_STEP, LEAST_DAMPING = 1.5, 0.1
_NO_FISH = "The model cannot give these lengths or this catch. Check Linf, K, M and the units."


def _factor(information: Floats, damping: float) -> Floats:
    from scipy.linalg import cholesky

    damped = information.copy()
    damped.flat[:: len(damped) + 1] += damping + 1e-12 * information.diagonal().max()
    try:
        return cholesky(damped, lower=True, overwrite_a=True)
    except ValueError:
        raise CannotFitError(_NO_FISH) from None


def _solve(factor: Floats, right: Floats) -> Floats:
    from scipy.linalg import cho_solve

    return cho_solve((factor, True), right, check_finite=False)


@dataclass(frozen=True, eq=False)
class Mode:
    """`factor` is the lower Cholesky factor of the information. `gain` is what a step would add."""

    at: Objective
    factor: Floats
    gain: float

    @cached_property
    def covariance(self) -> Floats:
        """Of all the parameters, FIXED included."""
        return np.pad(_solve(self.factor, np.eye(len(self.factor))), (1, 0))


def minimise(design: Design, theta: Floats, tolerance: float) -> Mode:
    with np.errstate(all="ignore"):
        best, damping, steps = Objective(design, theta), 0.0, 0
        while True:
            gradient, factor = best.gradient(), _factor(information := best.information(), 0)
            step = -_solve(factor, gradient)
            gain, ratio = -float(gradient @ step) / 2, 0.0
            while not ratio > 0:
                if gain < tolerance or (steps := steps + 1) > MOST_STEPS:
                    return Mode(best, factor, gain)
                step = -_solve(_factor(information, damping), gradient) if damping else step
                while np.abs(step).max() > LARGEST_STEP:
                    damping = max(3 * damping, LEAST_DAMPING)
                    step = -_solve(_factor(information, damping), gradient)
                trial = Objective(design, best.theta + np.append(0, step))
                ratio = 2 * (best.nll - trial.nll) / float(step @ (damping * step - gradient))
                if not ratio > 0.25:
                    damping = max((2 if ratio > 0 else 4) * damping, LEAST_DAMPING)
                elif ratio > 0.6:
                    damping = damping / 3 if damping > LEAST_DAMPING / 3 else 0
            best = trial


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


# The gain in log-likelihood that may be left untaken.
ROUGH, IN_A_LOOP, SETTLED, FINE = 0.3, 0.1, 0.03, 5e-4
ROUNDS, MOST_ROUNDS = 2, 5
# As log(-log SPR): light and heavy fishing (SPR 0.78 and 0.11), the SD that puts a start there,
# and the difference in the status year under which two modes are one.
OTHER_STARTS, START_SD, SAME_MODE = (-1.4, 0.8), 0.2, 0.25


def latest_loglog_spr(mode: Mode) -> float:
    return float(mode.at.population.loglog_spr(mode.at.design.status_year).values[0])


def _like(old: Design, fishery: Fishery, steps: tuple[int, ...]) -> Design:
    """A design that weights each source as an earlier one did."""
    new, known = design_of(fishery, steps), {one.key: one.weighting for one in old.observations}
    return new.weighted(known.get(one.key, one.weighting) for one in new.observations)


def _with_step(mode: Mode, year: int) -> Mode:
    old, theta = mode.at.design, mode.at.theta
    new = _like(old, old.fishery, (*old.selectivity_steps, year))
    # A fleet with no sample in that year gains parameters for the step.
    return minimise(new, theta if new.size == old.size else _carried_over(old, theta, new), ROUGH)


def search(fishery: Fishery, start: Floats | None = None) -> list[Mode]:
    """The distinct modes, best first. `start` replaces the zeros that the search starts from."""
    design = design_of(fishery)
    mode = minimise(design, np.zeros(design.size) if start is None else start, ROUGH)
    for done in range(MOST_ROUNDS):
        if done >= ROUNDS and design.variance_scale == 1:
            break
        if done < ROUNDS and (year := missed_step(mode)):
            mode = _with_step(mode, year)
        mode = minimise(design := reweighted(mode), mode.at.theta, ROUGH / 3)
    found = [mode := minimise(design, mode.at.theta, FINE)]
    # With no catch, the scale of the stock plays no part, and that is what has rival modes.
    starts = list(OTHER_STARTS) * fishery.has_catch
    # A rival lies on the other side.
    starts = starts[1:] if latest_loglog_spr(mode) < design.level_prior[0] else starts[:1]
    for level in starts:
        theta = minimise(
            replace(design, level_prior=(level, START_SD)), mode.at.theta, 1.0
        ).at.theta
        found = distinct([*found, minimise(design, theta, SETTLED)])
    return distinct(
        [one if one.gain < FINE else minimise(design, one.at.theta, FINE) for one in found]
    )


def distinct(modes: list[Mode]) -> list[Mode]:
    best, *others = sorted(modes, key=lambda one: (one.gain > SETTLED, one.at.nll))
    kept = [best]
    for mode in (one for one in others if one.at.nll < best.at.nll + c.LARGEST_MODE_GAP):
        if all(abs(latest_loglog_spr(mode) - latest_loglog_spr(one)) > SAME_MODE for one in kept):
            kept.append(mode)
    return kept


def _carried_over(old: Design, theta: Floats, new: Design) -> Floats:
    """The theta that gives a new design the parameters of an old one, year by year."""
    before, places, years = old.parameters(theta), new.positions, old.dims.at(new.dims.years)
    # In later years than the old design's, F goes on to follow the catch, and year classes fade.
    later = np.maximum(new.dims.years - old.dims.years[-1], 0)
    known_year = new.dims.at(new.dims.years - later)
    start, numbers = np.zeros(new.size), {one.name: at for at, one in enumerate(old.gears)}
    for gear, one in enumerate(new.gears):
        # The first fleet may have been renamed, or have taken in the others.
        if (source := numbers.get(one.name, None if gear else 0)) is None:
            continue
        for name in OF_FLEETS:
            values = getattr(before, name)[years, source]
            shift = values - getattr(new.start, name)[known_year, gear]
            # A year with no fishing has no F to pass on.
            start[getattr(places, name)[:, gear]] = np.where(values > LOG_ZERO / 2, shift, 0)
    for name in (*LIFE_HISTORY, "compensation"):
        start[getattr(places, name)] = theta[getattr(old.positions, name)]
    start[places.recruit_deviations] = before.recruit_deviations[years]
    start[places.recruit_deviations] *= c.RECRUIT_AUTOCORRELATION**later
    start[places.r0] = before.r0 - new.start.r0
    known = dict(zip((one.key for one in old.observations), before.nuisance, strict=True))
    for data, own in zip(new.observations, places.nuisance, strict=True):
        values = known.get(data.key, np.empty(0))[: len(own)]
        start[own[: len(values)]] = values - data.nuisance_start[: len(values)]
    start[FIXED] = 0
    if later.any() and known.keys() == {one.key for one in new.observations}:
        return start
    # For other data, the stock's scale and each catchability are set to meet them on average.
    misses = defaultdict[int, list[float]](list)
    for number, (data, found) in enumerate(Population(new, start).residuals().items()):
        if isinstance(data, LognormalData):
            misses[data.level(places, number)].extend(data.observed - found.predicted)
    start[list(misses)] += [np.mean(one) for one in misses.values()]
    return start


def search_nearby(old: Design, theta: Floats, fishery: Fishery, tolerance: float = FINE) -> Mode:
    """The mode for other data that is nearest to an earlier one, with its weights and steps."""
    new = _like(old, fishery, old.selectivity_steps)
    return minimise(new, _carried_over(old, theta, new), tolerance)
