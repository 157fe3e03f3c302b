"""The posterior, and the search for its modes.

Each minimisation is by Fisher scoring with Levenberg's damping. A whole search alternates that
with reweighting the data and adding steps in selectivity, and then tries another start. A refit
to similar data starts from an earlier mode. A mode's gain is the log-likelihood that one more
step would add.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from lbar.core.arrays import Floats
from lbar.errors import CannotFitError
from lbar.models.integrated import constants
from lbar.models.integrated.data import Fishery
from lbar.models.integrated.derivatives import Population
from lbar.models.integrated.design import Design, design_of
from lbar.models.integrated.dimensions import BY_GEAR, FIXED, LIFE_HISTORY, LOG_ZERO, Logs
from lbar.models.integrated.model import Prior, priors
from lbar.models.integrated.observations import LognormalData, Residuals

# A search that needs more trials has stalled.
MOST_TRIALS = 200
# In logs. The information is a poor guide over a longer step.
LARGEST_STEP = 1.5
# Less damping than this hardly changes a step.
LEAST_DAMPING = 0.1
# The gain that may be left untaken: at a start, before reweighting, in a closed loop's refit, for
# a search to count as settled, and at a mode that is reported.
AT_A_START = 1.0
ROUGH = 0.3
IN_A_LOOP = 0.1
SETTLED = 0.03
FINE = 5e-4
# Rounds of reweighting. Data with almost no error get more, as their variances keep falling.
ROUNDS = 2
MOST_ROUNDS = 5
# Other starts, as log(-log SPR): SPRs of 0.78 and 0.11, and the SD that holds a start there.
LIGHT_FISHING = -1.4
HEAVY_FISHING = 0.8
START_SD = 0.2
# Modes whose latest log(-log SPR), and so nearly log F, differs by less than this are one.
SAME_MODE = 0.25


@lru_cache(maxsize=4)
def prior_table(design: Design) -> Prior:
    """Return all of model.py's priors as one, with an entry for each value that is estimated.

    `value` and `predictor` hold positions in theta, and `mean` is in terms of theta.
    """
    rows: list[tuple[float, ...]] = []
    pairs = zip(priors(design.positions, design), priors(design.start, design), strict=True)
    for on_positions, at_start in pairs:
        # Theta is 0 at the start, so its mean is whatever would cancel the excess there.
        rows += np.broadcast(*on_positions._replace(mean=-at_start.excess))
    # A row has a Prior's fields, of which the second is its value.
    return Prior._make(map(np.array, zip(*(row for row in rows if row[1] != FIXED), strict=True)))


class Mode:
    """The negative log posterior at a point of the search, which ends at a mode.

    `level` is the prior on the level of fishing, as a residual. `minimise` sets `gain`, and
    `solve`, which multiplies by the inverse of the information.
    """

    gain: float
    solve: Callable[[Floats], Floats]

    def __init__(self, design: Design, theta: Floats) -> None:
        self.design = design
        self.theta = theta
        self.population = Population(design, theta)
        self.residuals = self.population.residuals()
        years = np.flatnonzero(design.level_weights)
        weights = design.level_weights[None, years]
        level = Logs(*(weights @ part for part in self.population.loglog_spr(years)))
        self.level = Residuals.normal(level, *design.level_prior)
        table = prior_table(design)
        self.priors = table._replace(value=theta[table.value], predictor=theta[table.predictor])
        self._parts = *self.residuals.values(), self.level
        self.nll = self.priors.nll.sum() + sum(part.nll for part in self._parts)

    def derivatives_of_priors(self) -> tuple[Any, Any]:
        """Return the priors' gradient and information. Each prior joins two positions of theta."""
        size = self.design.size
        table = prior_table(self.design)
        positions = np.array([table.value, table.predictor])
        slopes = np.array([np.ones_like(table.slope), -table.slope])
        pulls = slopes / (self.priors.variance * self.priors.softening)
        gradient = np.bincount(positions.flat, (pulls * self.priors.excess).flat, size)
        cells = positions[:, None] * size + positions
        information = np.bincount(cells.flat, (slopes[:, None] * pulls).flat, size**2)
        return gradient, information.reshape(size, size)

    def derivatives(self) -> tuple[Floats, Floats]:
        """Return the gradient and Fisher's information, without FIXED."""
        gradient, information = self.derivatives_of_priors()
        for part in self._parts:
            gradient += part.values @ part.jacobian
            information += part.jacobian.T @ part.jacobian
        return gradient[1:], information[1:, 1:]

    @cached_property
    def covariance(self) -> Floats:
        """The covariance of all of theta, FIXED included."""
        return np.pad(self.solve(np.eye(self.design.size - 1)), (1, 0))

    @cached_property
    def latest_loglog_spr(self) -> float:
        return self.population.loglog_spr(self.design.status_year).values[0]


def _solver(information: Floats, damping: float) -> Callable[[Floats], Floats]:
    """Return a function that multiplies by the inverse of the damped information."""
    from scipy.linalg import cho_factor, cho_solve

    damped = information.copy()
    damped.flat[:: len(damped) + 1] += damping + 1e-12 * information.diagonal().max()
    try:
        factor = cho_factor(damped, lower=True, overwrite_a=True)
    except ValueError:
        raise CannotFitError(
            "The model cannot give these lengths or this catch. Check Linf, K, M and the units."
        ) from None
    return partial(cho_solve, factor, check_finite=False)


@np.errstate(all="ignore")
def minimise(design: Design, theta: Floats, tolerance: float) -> Mode:
    """Step downhill from `theta` until the gain is under the tolerance, or the trials run out."""
    best = Mode(design, theta)
    damping = 0.0
    is_new = True
    for trials_left in range(MOST_TRIALS, -1, -1):
        if is_new:
            gradient, information = best.derivatives()
            best.solve = _solver(information, 0)
            step = -best.solve(gradient)
            best.gain = -float(gradient @ step) / 2
        if best.gain < tolerance or not trials_left:
            break
        if damping:
            step = -_solver(information, damping)(gradient)
        while np.abs(step).max() > LARGEST_STEP:
            damping = max(3 * damping, LEAST_DAMPING)
            step = -_solver(information, damping)(gradient)
        trial = Mode(design, best.theta + np.append(0, step))
        # The fall over that which was expected. The damping rises where it is poor, or NaN.
        ratio = 2 * (best.nll - trial.nll) / float(step @ (damping * step - gradient))
        is_new = ratio > 0
        if not ratio > 0.25:
            damping = max((2 if is_new else 4) * damping, LEAST_DAMPING)
        elif ratio > 0.6:
            damping = damping / 3 if damping > LEAST_DAMPING / 3 else 0
        if is_new:
            best = trial
    return best


def _reweighted(mode: Mode) -> Design:
    """Give each source the variance that makes its squared residuals sum to their freedom."""
    design = mode.design
    estimates = [
        data.reweighted(residuals, mode.theta, mode.covariance, design.positions.nuisance[data.key])
        for data, residuals in mode.residuals.items()
    ]
    weightings, scatters = zip(*estimates, strict=True)
    scale = design.variance_scale * max(scatters) / constants.ERRORLESS_SCATTER
    scale = np.clip(scale, constants.LEAST_VARIANCE_SCALE, 1)
    return design.weighted(weighting._replace(scale=scale) for weighting in weightings)


def _missed_step(mode: Mode) -> int | None:
    """Return the year in which the lengths most need a step in selectivity, by a score test."""
    design = mode.design
    differences = np.hstack([np.eye(2), -np.eye(2)])
    free_precision = 1 / np.square([constants.L50_SD, constants.RISE_SD])
    best_year = None
    best_gain = constants.GAIN_FOR_A_STEP
    for gear, walk in enumerate(design.selectivity):
        curves = np.dstack([design.positions.l50, design.positions.rise])[walk.years, gear]
        for block, year in enumerate(design.dims.years[walk.years]):
            # One odd year at either end is no step, and a known step needs no test.
            if year not in design.gears[gear].source.years[2:-1] or walk.is_step[block - 1]:
                continue
            both = curves[[block, block - 1]].ravel()
            step = differences @ mode.theta[both]
            covariance = differences @ mode.covariance[np.ix_(both, both)] @ differences.T
            sd = walk.drift_sd[block - 1]
            # The precision of the step's prior as drift, which a free step would be rid of.
            precision = 1 / sd**2 / np.hypot(1, step / sd / constants.HUBER_BEND)
            information = np.linalg.inv(covariance) - np.diag(precision - free_precision)
            score = precision * step
            gain = score @ np.linalg.solve(information, score) / 2
            if gain > best_gain:
                best_year, best_gain = int(year), gain
    return best_year


def search(fishery: Fishery, start: Floats | None = None) -> list[Mode]:
    """Return the distinct modes, best first. `start` replaces the zeros that theta starts from."""
    design = design_of(fishery)
    mode = minimise(design, np.zeros(design.size) if start is None else start, ROUGH)
    for rounds_done in range(MOST_ROUNDS):
        if rounds_done < ROUNDS:
            if year := _missed_step(mode):
                mode = search_nearby(mode.design, mode.theta, fishery, ROUGH, year)
        elif design.variance_scale == 1:
            break
        design = _reweighted(mode)
        mode = minimise(design, mode.theta, ROUGH / 3)
    mode = minimise(design, mode.theta, FINE)
    modes = [mode]
    # It is the scale of the stock that has rival modes, and with no catch that plays no part.
    if fishery.has_catch:
        is_light = mode.latest_loglog_spr < design.level_prior[0]
        far_side = replace(
            design, level_prior=(HEAVY_FISHING if is_light else LIGHT_FISHING, START_SD)
        )
        rival = minimise(design, minimise(far_side, mode.theta, AT_A_START).theta, SETTLED)
        modes = distinct([mode, rival])
    # The rival was found only roughly, and may yet run into the first mode.
    return distinct(
        [mode if mode.gain < FINE else minimise(design, mode.theta, FINE) for mode in modes]
    )


def distinct(modes: list[Mode]) -> list[Mode]:
    """Return the best mode, and any others that differ from it and fit nearly as well."""
    best, *rivals = sorted(modes, key=lambda mode: (mode.gain > SETTLED, mode.nll))
    kept = [best]
    for rival in rivals:
        gap = min(abs(rival.latest_loglog_spr - mode.latest_loglog_spr) for mode in kept)
        if gap > SAME_MODE and rival.nll < best.nll + constants.LARGEST_MODE_GAP:
            kept.append(rival)
    return kept


def _carried_over(old: Design, old_theta: Floats, new: Design) -> Floats:
    """Return the theta that gives a new design the parameters of an old one, year by year."""
    params = old.parameters(old_theta)
    positions = new.positions
    old_years = old.dims.at(new.dims.years)
    # In later years than the old design's, F goes on to follow the catch, and year classes fade.
    years_later = np.maximum(new.dims.years - old.dims.years[-1], 0)
    known_years = new.dims.at(new.dims.years - years_later)
    theta = np.zeros(new.size)
    old_numbers = {gear.name: number for number, gear in enumerate(old.gears)}
    # The first fleet may have been renamed, or have taken in the others.
    old_numbers.setdefault(new.gears[0].name, 0)
    for number, gear in enumerate(new.gears):
        if gear.name not in old_numbers:
            continue
        for name in BY_GEAR:
            values = getattr(params, name)[old_years, old_numbers[gear.name]]
            shift = values - getattr(new.start, name)[known_years, number]
            # A year with no fishing has no F to pass on.
            theta[getattr(positions, name)[:, number]] = np.where(values > LOG_ZERO / 2, shift, 0)
    shared = *LIFE_HISTORY, "compensation"
    theta[positions.named(shared)] = old_theta[old.positions.named(shared)]
    fading = constants.RECRUIT_AUTOCORRELATION**years_later
    theta[positions.recruit_deviations] = fading * params.recruit_deviations[old_years]
    theta[positions.r0] = params.r0 - new.start.r0
    for key in params.nuisance.keys() & positions.nuisance:
        # A source's number of nuisance parameters may have changed.
        for position, value, start in zip(
            positions.nuisance[key], params.nuisance[key], new.start.nuisance[key], strict=False
        ):
            theta[position] = value - start
    theta[FIXED] = 0
    if years_later.any() and params.nuisance.keys() == positions.nuisance.keys():
        return theta
    # For other data, the stock's scale and each catchability are set to meet them on average.
    misses = defaultdict[int, list[float]](list)
    for data, residuals in Population(new, theta).residuals().items():
        if isinstance(data, LognormalData):
            level = next(iter(positions.nuisance[data.key]), positions.r0)
            misses[level].extend(data.observed - residuals.predicted)
    theta[list(misses)] += [*map(np.mean, misses.values())]
    return theta


def search_nearby(
    old: Design, theta: Floats, fishery: Fishery, tolerance: float = FINE, *new_steps: int
) -> Mode:
    """Return the mode nearest an earlier one, for other data or with more steps in selectivity.

    Each source keeps the weight that it had, and the earlier steps stay.
    """
    new = design_of(fishery, old.selectivity_steps + new_steps)
    weightings = {data.key: data.weighting for data in old.observations}
    new = new.weighted(weightings.get(data.key, data.weighting) for data in new.observations)
    # A step adds parameters only for a fleet that had no change of selectivity in its year.
    if not new_steps or new.size != old.size:
        theta = _carried_over(old, theta, new)
    return minimise(new, theta, tolerance)
