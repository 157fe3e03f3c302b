"""The integrated model's posterior, and the search for its modes (local maxima).

`theta` is the vector of estimated parameters, as offsets from their starting values in logs. Its
first element, FIXED, is always 0. The level of fishing is log(-log SPR), averaged over the years.
The gain at a point is the fall in the negative log posterior that one more iteration is expected to
bring, so a small gain means convergence.

Each minimisation is by Fisher scoring with Levenberg's damping. A whole search alternates
minimising with reweighting the data and adding steps (sudden jumps) in selectivity. It then tries a
contrasting level of fishing, to look for a second mode. A refit to similar data starts from an
earlier mode.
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

# A minimisation that needs more trial points than this has stalled.
MOST_TRIALS = 200
# The largest change in any log parameter in one iteration. The quadratic approximation is poor over
# longer distances.
LARGEST_STEP = 1.5
# Less damping than this hardly changes a step.
LEAST_DAMPING = 0.1
# Tolerances: a minimisation stops when the gain is below the one that it was given.
AT_A_START = 1.0  # when finding the starting point for a second mode
ROUGH = 0.3  # before the data are reweighted
IN_A_LOOP = 0.1  # for a refit within a closed-loop simulation
SETTLED = 0.03  # for a search to count as converged
FINE = 5e-4  # for a mode that is reported
# Rounds of reweighting. Data with almost no error get more, as their variances keep falling.
ROUNDS = 2
MOST_ROUNDS = 5
# The levels of fishing from which a second mode is sought (SPRs of 0.78 and 0.11), and the SD of
# the temporary prior that pulls the fit to that level.
LIGHT_FISHING = -1.4
HEAVY_FISHING = 0.8
START_SD = 0.2
# Two modes count as the same if their latest log(-log SPR), which is nearly log F plus a constant,
# differs by less than this.
SAME_MODE = 0.25


@lru_cache(maxsize=4)
def prior_table(design: Design) -> Prior:
    """Return the priors of `model.priors` as one Prior of arrays, with an entry for each term.

    Priors on fixed parameters are left out. `value` and `predictor` hold indices into theta, and
    `mean` is on theta's scale, as an offset from the starting values.
    """
    rows: list[tuple[float, ...]] = []
    pairs = zip(priors(design.positions, design), priors(design.start, design), strict=True)
    for on_positions, at_start in pairs:
        # Theta is 0 at the starting values. Setting the mean to minus the excess (the value minus
        # its expectation) at the start reproduces that excess at theta = 0.
        rows += np.broadcast(*on_positions._replace(mean=-at_start.excess))
    # A row holds a Prior's fields in order, so `row[1]` is `value`: the index into theta.
    return Prior._make(map(np.array, zip(*(row for row in rows if row[1] != FIXED), strict=True)))


class Mode:
    """The model evaluated at one theta, which is a true mode only once `minimise` has converged.

    `nll` is the negative log posterior. `level` is the prior on the level of fishing, expressed as
    a standardised residual. `gain` and `solve` exist only after `minimise` has set them; `solve`
    multiplies its argument by the inverse of the information matrix.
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
        """Return the priors' gradient and information, apart from the level of fishing's prior."""
        size = self.design.size
        table = prior_table(self.design)
        # Each prior involves two elements of theta: its value and its predictor.
        positions = np.array([table.value, table.predictor])
        slopes = np.array([np.ones_like(table.slope), -table.slope])
        pulls = slopes / (self.priors.variance * self.priors.softening)
        gradient = np.bincount(positions.flat, (pulls * self.priors.excess).flat, size)
        cells = positions[:, None] * size + positions
        information = np.bincount(cells.flat, (slopes[:, None] * pulls).flat, size**2)
        return gradient, information.reshape(size, size)

    def derivatives(self) -> tuple[Floats, Floats]:
        """Return the gradient and Fisher's information, without theta's first (FIXED) element."""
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
        # The actual fall in the objective divided by the predicted fall. The damping rises if this
        # ratio is low or NaN.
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
    """Return the design with each source's variance estimated again from its residuals.

    If even the worst-fitting source has almost no error, all the variances are also scaled down.
    """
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
    """Return the calendar year in which the lengths most need a step in selectivity, or None.

    A score test estimates the gain in log-likelihood from letting L50 and L95 - L50 jump between
    two blocks of years. The gain must exceed GAIN_FOR_A_STEP.
    """
    design = mode.design
    differences = np.hstack([np.eye(2), -np.eye(2)])
    free_precision = 1 / np.square([constants.L50_SD, constants.RISE_SD])
    best_year = None
    best_gain = constants.GAIN_FOR_A_STEP
    for gear, walk in enumerate(design.selectivity):
        curves = np.dstack([design.positions.l50, design.positions.rise])[walk.years, gear]
        for block, year in enumerate(design.dims.years[walk.years]):
            # A step needs two sampled years on each side, so that one odd year at either end of the
            # series is not mistaken for one. An existing step needs no test.
            if year not in design.gears[gear].source.years[2:-1] or walk.is_step[block - 1]:
                continue
            both = curves[[block, block - 1]].ravel()
            step = differences @ mode.theta[both]
            covariance = differences @ mode.covariance[np.ix_(both, both)] @ differences.T
            sd = walk.drift_sd[block - 1]
            # The precision of the drift prior on this change. A step would replace it with the much
            # smaller `free_precision`.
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
    # Rival modes differ in the absolute size of the stock, which is estimated only if there is
    # catch. So refit from the opposite level of fishing, and then restore the usual prior.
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
    """Return the best mode, and any others that differ from it and fit nearly as well.

    A mode that converged always ranks above one that did not.
    """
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
    # In years after the old design's last, F stays proportional to the catch, and the recruitment
    # deviation decays toward 0.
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
    # Unless the new data just extend the same sources to later years, shift R0 and each
    # catchability so that the log residuals of the catch and of each index average 0.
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
    """Return the mode reached from an earlier fit's `theta`, for new data or new selectivity steps.

    `old` is the earlier fit's design, and `new_steps` are calendar years. Each source of data keeps
    its weighting, and the earlier steps stay.
    """
    new = design_of(fishery, old.selectivity_steps + new_steps)
    weightings = {data.key: data.weighting for data in old.observations}
    new = new.weighted(weightings.get(data.key, data.weighting) for data in new.observations)
    # A new step adds parameters only if a fleet's selectivity did not already change in that year.
    # If none was added, the old theta can be used as it is.
    if not new_steps or new.size != old.size:
        theta = _carried_over(old, theta, new)
    return minimise(new, theta, tolerance)
