"""Length-based spawning potential ratio (LBSPR), from one length composition at equilibrium.

The population is a set of growth-type groups, each with its own Linf, that are fished with logistic
selectivity. The model is fitted twice. The "package fit" copies the R package LBSPR, whose F/M and
SPR depend on the width of the length classes. The "fine fit" works in narrow length intervals,
called cells, and sums them into the observed classes. The fine fit gives lbar's answer.

Both estimate theta = (ln(SL50/Linf), ln((SL95 - SL50)/Linf), ln(F/M)), where SL50 and SL95 are the
lengths at 50% and 95% selection. `edges` are class boundaries in the data's unit. `cuts` and `mids`
are boundaries and midpoints in units of Linf. A `rise` is the distance from the length at 50% to
the length at 95% on a logistic curve.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lbar.core.arrays import Floats
from lbar.core.curves import logistic, mean_logistic
from lbar.errors import CannotFitError, InputError
from lbar.lengths import Selectivity
from lbar.models.data import Stock
from lbar.models.mean_length.equilibrium import constant_z_fit
from lbar.models.mean_length.prediction import lognormal_interval
from lbar.models.result import (
    NORMAL_95,
    Check,
    Estimate,
    Fit,
    central_differences,
    check,
    delta_se,
    inverse_if_definite,
)

# A function that takes many thetas, one to a row, and returns a result for each.
OfTheta = Callable[[Floats], Floats]
# The upper bound on F/M. Logistic selectivity catches a few fish of every length, so a large enough
# F gives any SPR, but beyond this bound such an F is meaningless.
LARGEST_F_OVER_M = 1e3
# The lower and upper bound on each element of theta.
BOUNDS = np.log([[1e-3, 1.5], [1e-3, 2.0], [1e-5, LARGEST_F_OVER_M]])
# Added to every proportion, so that a fish which the model cannot produce has a finite cost.
FLOOR = 1e-6
# The widest cell of the fine fit, as a share of Linf.
FINE_WIDTH = 0.01
# The fine fit's growth-type groups, in SDs from Linf: the midpoints of 32 equal slices from -2 to
# 2. With many groups, the package too approaches a normal distribution truncated at 2 SDs.
FINE_GROUPS = (np.arange(32) + 0.5) / 8 - 2
# The fewest classes with fish in them: one more than the three parameters plus the sample's total.
FEWEST_CLASSES = 5
MOST_EVALUATIONS = 100
MOST_NEWTON_STEPS = 30
# The step in theta for differencing the gradient. The gradient is exact, so the step can be small
# enough to measure the curvature when selectivity is nearly a knife edge.
HESSIAN_STEP = 1e-7


@dataclass(frozen=True)
class LbsprLife:
    """The life history that LBSPR needs.

    `l_mat` and `l_mat95` are the lengths at 50% and 95% maturity, in the unit of `linf`. Without
    `l_mat95` maturity is a knife edge, and without `l_mat` SPR is NaN. `cv_length` is the CV of
    Linf among the growth-type groups, and fecundity is proportional to length^b.
    """

    linf: float
    m_over_k: float
    l_mat: float | None = None
    l_mat95: float | None = None
    cv_length: float = 0.1
    b: float = 3.0

    def __post_init__(self) -> None:
        if not 0 <= self.cv_length < 0.5:
            raise InputError(f"cv_length is {self.cv_length:g}. Give a fraction below 0.5.")
        if self.l_mat is not None and not 0 < self.l_mat < self.linf:
            raise InputError("l_mat must be between 0 and Linf. Check their units.")
        if self.l_mat and self.l_mat95 is not None and self.l_mat95 < self.l_mat:
            raise InputError("l_mat95 is below l_mat. Leave it out for a knife edge.")

    @property
    def longest(self) -> float:
        """The asymptote of the longest growth group."""
        return self.linf * (1 + 2 * self.cv_length)


class Solution(NamedTuple):
    """The result of the package fit or the fine fit. `covariance` is of theta; NaN if singular."""

    theta: Floats
    covariance: Floats
    converged: bool


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class LbsprFit(Fit):
    """A fit whose estimates `f_over_m`, `sl50`, `sl95` and `package_spr` are the package's.

    Z and the fields here come from the fine fit. `observed` and `predicted` are each class's share
    of the fish.
    """

    life: LbsprLife
    selectivity: Selectivity
    spr: float
    edges: Floats
    observed: Floats
    predicted: Floats


class _Groups:
    """Growth-type groups that grow through the length cells between `cuts`.

    `deviates` gives each group's own Linf, in SDs from the stock's Linf.
    """

    def __init__(self, cuts: Floats, deviates: Floats, life: LbsprLife) -> None:
        self.cuts, self.life = cuts, life
        self.linfs = 1 + life.cv_length * deviates[:, None]
        to_grow = self.linfs - cuts
        # By group and cut: the group's relative number of recruits, or 0 at cuts beyond its Linf.
        self.recruits = np.where(to_grow > 0, np.exp(-(deviates[:, None] ** 2) / 2), 0)
        # K times the time that a group spends in each cell that it passes through.
        times = -np.diff(np.log(np.where(to_grow > 0, to_grow, 1)))
        self.times = np.where(to_grow[:, 1:] > 0, times, 0)

    def numbers(self, z_over_k: Floats) -> Floats:
        """Return the standing numbers by (..., group, cell), given Z/K by (..., cell)."""
        z = np.maximum(z_over_k, 1e-6)[..., None, :]
        alive = np.zeros(z.shape[:-2] + self.recruits.shape, z.dtype)
        np.cumsum(-z * self.times, axis=-1, out=alive[..., 1:])
        np.exp(alive, out=alive)
        alive *= self.recruits
        return (alive[..., :-1] - alive[..., 1:]) / z

    def spr(self, f_over_m: Floats, *, averaged: bool) -> float:
        """Return SPR given F/M by cell, or NaN if the length at maturity is unknown.

        Maturity is the mean over each cell if `averaged`, and otherwise the value at its midpoint.
        """
        life = self.life
        if life.l_mat is None:
            return math.nan
        mids = (self.cuts[:-1] + self.cuts[1:]) / 2
        scale = self.linfs / life.linf
        l50 = life.l_mat * scale
        rise = np.maximum((life.l_mat95 or life.l_mat) * scale - l50, 1e-9)
        mature = mean_logistic(self.cuts, l50, rise) if averaged else logistic(mids, l50, rise)
        spawners = self.numbers(life.m_over_k * (1 + np.outer([1, 0], f_over_m))) * mature
        fished, unfished = spawners.sum(axis=1) @ mids**life.b
        return fished / unfished


def _extended(edges: Floats, top: float) -> Floats:
    """Return the edges with as many more classes as it takes to reach `top`."""
    width = edges[1] - edges[0]
    extra = math.ceil((top - edges[-1]) / width - 1e-9)
    return np.append(edges, edges[-1] + width * np.arange(1, extra + 1))


def _package_classes(edges: Floats, life: LbsprLife) -> tuple[Floats, float, int]:
    """Return the package's cuts, their width, and the number of empty classes to add below them.

    If the edges stop short of Linf, classes are added up to the largest group's Linf.
    """
    if edges[-1] < life.linf * (1 - 1e-9):
        edges = _extended(edges, life.longest)
    cuts = edges / life.linf
    width = cuts[1] - cuts[0]
    return cuts, width, int(cuts[0] / width + 1e-9) if cuts[0] > width * (1 + 1e-9) else 0


def package_spr(edges: Floats, life: LbsprLife, sl50: float, sl95: float, f_over_m: float) -> float:
    """Return SPR as the package reports it, which rises with the width of the classes."""
    cuts, width, front = _package_classes(edges, life)
    cuts = np.append(cuts[0] - width * np.arange(front, 0, -1), cuts)
    n_groups = max(13, math.ceil((4 * life.cv_length + 1 / life.linf) / width - 1e-9))
    rise = max((sl95 - sl50) / life.linf, 1e-9)
    selected = logistic(cuts[:-1] - width / 2, sl50 / life.linf, rise)
    groups = _Groups(cuts, np.linspace(-2, 2, n_groups), life)
    return groups.spr(f_over_m * selected, averaged=False)


def spr_at(life: LbsprLife, sl50: float, sl95: float, f_over_m: float) -> float:
    """Return the limit of `package_spr` as the classes narrow."""
    cuts = _extended(np.array([0, FINE_WIDTH / 2]), life.longest / life.linf)
    selected = mean_logistic(cuts, sl50 / life.linf, max((sl95 - sl50) / life.linf, 1e-9))
    return _Groups(cuts, FINE_GROUPS, life).spr(f_over_m * selected, averaged=True)


def f_over_m_at(life: LbsprLife, sl50: float, sl95: float, target: float) -> float:
    """Return the F/M at which SPR equals `target`.

    It is infinite if no F/M up to LARGEST_F_OVER_M does so, and NaN if `life.l_mat` is unknown.
    """
    from scipy.optimize import brentq

    if life.l_mat is None:
        return math.nan
    if spr_at(life, sl50, sl95, LARGEST_F_OVER_M) > target:
        return math.inf
    return brentq(lambda f: spr_at(life, sl50, sl95, f) - target, 0, LARGEST_F_OVER_M)


def _from_theta(theta: Floats, life: LbsprLife) -> tuple[float, float, float]:
    """Return SL50, SL95 and F/M."""
    l50, rise, f_over_m = np.exp(theta).tolist()
    return l50 * life.linf, (l50 + rise) * life.linf, f_over_m


def _shares(catch: Floats) -> Floats:
    """Return proportions along the last axis. A row of zeros becomes equal proportions."""
    catch = catch + 1e-300
    return catch / catch.sum(axis=-1, keepdims=True)


def _deviance(observed: Floats, predicted: Floats, floor: float) -> Floats:
    """Return the multinomial NLL per fish, above that of a perfect fit."""
    return np.log((observed + floor) / (predicted + floor)) @ observed


def _minimise(objective: OfTheta, starts: list[Floats]) -> tuple[Floats, bool]:
    """Return the best theta found from several starts, and whether it is a minimum.

    One start is not enough. The objective is flat near knife-edge selectivity and near F = 0, and
    the optimiser can stall in either place.
    """
    from scipy.optimize import minimize

    def with_slope(theta: Floats) -> tuple[float, Floats]:
        values = objective(theta + 1e-7 * np.eye(4, 3, -1))
        return values[0], (values[1:] - values[0]) / 1e-7

    options = {"ftol": 1e-12, "gtol": 2e-6, "maxfun": MOST_EVALUATIONS, "maxls": 10}
    runs = [minimize(with_slope, x, jac=True, bounds=BOUNDS, options=options) for x in starts]
    best = min(runs, key=lambda run: run.fun)
    # Near a knife edge, neither the gradient nor the optimiser's exit status shows convergence
    # reliably. So try downhill steps of three sizes in each parameter, and see if any improves.
    steps = np.kron([[1e-4], [3e-3], [0.1]], np.diag(np.sign(best.jac)))
    gain = best.fun - objective(np.clip(best.x - steps, *BOUNDS.T)).min()
    return best.x, gain < 1e-5


def _polish(objective: OfTheta, theta: Floats) -> tuple[Floats, Floats]:
    """Return the minimum that Newton's method reaches from a nearby theta, and its Hessian.

    Near knife-edge selectivity the objective is so flat that rounding decides where the optimiser
    stops, and the Hessian differs from one stopping point to another. If there is no minimum close
    by, theta is returned unchanged.
    """

    def gradients(rows: Floats) -> Floats:
        # Complex-step differentiation involves no subtraction, so it is exact to rounding.
        stepped: Any = (rows[..., None, :] + 1e-20j * np.eye(3)).reshape(-1, 3)
        return objective(stepped).imag.reshape(rows.shape) / 1e-20

    is_free = (abs(theta - BOUNDS.T) > 1e-6).all(axis=0)
    point = theta.copy()
    hessians = []
    for _ in range(MOST_NEWTON_STEPS):
        hessians.append(central_differences(gradients, point, HESSIAN_STEP))
        step = inverse_if_definite(hessians[-1][is_free][:, is_free]) @ gradients(point)[is_free]
        if (abs(step) < 1e-9).all():
            return point, hessians[-1]
        point[is_free] -= step
        if not abs(point - theta).max() < 1:
            break
    return theta, hessians[0]


def fit_as_package(edges: Floats, counts: Floats, life: LbsprLife) -> Solution:
    """Fit the composition just as the package does."""
    cuts, width, front = _package_classes(edges, life)
    cuts = np.append(width * np.arange(front), cuts)
    mids = cuts[:-1] + width / 2
    observed = np.pad(_shares(counts), (front, len(mids) - front - len(counts)))
    groups = _Groups(cuts, np.linspace(-2, 2, 13), life)
    # The package leaves natural mortality out of its first class.
    natural = np.sign(np.arange(len(mids)))
    # The package keeps SL50 below Linf with a penalty, the density of a beta(5, 0.01) distribution.
    beta = math.exp(math.lgamma(5.01) - math.lgamma(5) - math.lgamma(0.01))

    def objective(thetas: Floats) -> Floats:
        l50, rise, f_over_m = np.exp(thetas.T)[..., None]
        z_over_k = life.m_over_k * (natural + f_over_m * logistic(cuts[:-1], l50, rise))
        predicted = _shares(logistic(mids, l50, rise) * groups.numbers(z_over_k).sum(axis=1))
        penalty = np.where(l50 < 1, beta * l50**4 * np.maximum(1 - l50, 1e-16) ** -0.99, l50)
        return _deviance(observed, predicted, FLOOR) * (1 + penalty[:, 0])

    # Start from the best of a small grid, for each of a steep, a usual and a gentle ogive.
    quantiles = np.interp([0.03, 0.12, 0.3, 0.55, 0.8], observed.cumsum(), cuts[1:])
    starts = []
    for gentleness in (0.05, 0.2, 0.5):
        grid = np.log([[l50, l50 * gentleness, f] for l50 in quantiles for f in (0.4, 2.5)])
        grid = grid.clip(*BOUNDS.T)
        starts.append(grid[objective(grid).argmin()])
    theta, converged = _minimise(objective, starts)
    theta, hessian = _polish(objective, theta)
    return Solution(theta, inverse_if_definite(counts.sum() * hessian), converged)


def _fit_fine(
    edges: Floats, counts: Floats, life: LbsprLife, package_theta: Floats
) -> tuple[Solution, Floats]:
    """Fit narrow cells, and return the fit and its share for each class.

    The package's penalty is left out, since its weight grows with the number of cells.
    """
    top = life.longest / life.linf
    cuts = np.union1d(0, _extended(edges / life.linf, top))
    front = int(edges[0] > 0)
    sampled = slice(front, front + len(counts))
    observed = np.zeros(len(cuts) - 1)
    observed[sampled] = _shares(counts)
    cells_per_class = np.where(cuts[:-1] < top, np.ceil(np.diff(cuts) / FINE_WIDTH * (1 - 1e-9)), 1)
    first_cells = np.append(0, cells_per_class).cumsum(dtype=int)
    fine_cuts = np.interp(np.arange(first_cells[-1] + 1), first_cells, cuts)
    groups = _Groups(fine_cuts, FINE_GROUPS, life)
    # The floor is per unit of length, and equals the package's at its default width.
    floor = FLOOR * (cuts[-1] - cuts[-2]) / 0.05

    def predict(theta: Floats) -> Floats:
        l50, rise, f_over_m = np.exp(theta.T)[..., None]
        selected = mean_logistic(fine_cuts, l50, rise)
        numbers = groups.numbers(life.m_over_k * (1 + f_over_m * selected)).sum(axis=-2)
        return _shares(np.add.reduceat(selected * numbers, first_cells[:-1], axis=-1))

    # Start from the package fit. If that has nearly a knife edge or nearly no F, where the
    # objective is flat, also start from ordinary values.
    starts = [package_theta]
    l50, rise, f_over_m = np.exp(package_theta)
    if rise * life.linf < edges[1] - edges[0] or f_over_m < 0.05:
        starts.append(np.log([l50, 0.1, 1]))
    theta, converged = _minimise(lambda theta: _deviance(observed, predict(theta), floor), starts)
    # Use the expected information. When F/M is estimated at 0, the Hessian in ln F/M would wrongly
    # give F/M almost no error.
    slopes, predicted = central_differences(predict, theta), predict(theta)
    information = counts.sum() * (slopes / (predicted + floor)) @ slopes.T
    # Length classes cannot tell a steep ogive from a knife edge, and SPR hardly differs between the
    # two. A little added information on ln(SL95 - SL50) keeps the matrix invertible.
    information[1, 1] += 0.1
    return Solution(theta, inverse_if_definite(information), converged), _shares(predicted[sampled])


def _checks(
    edges: Floats, counts: Floats, life: LbsprLife, package: Solution, fine: Solution
) -> tuple[Check, ...]:
    in_reach = edges[:-1] < life.longest
    occupied = int(np.count_nonzero(counts[in_reach]))
    beyond = _shares(counts)[~in_reach].sum()
    l50, _, f_over_m = np.exp(np.maximum(package.theta, fine.theta))
    return (
        check(
            "lbspr.enough_classes",
            occupied >= FEWEST_CLASSES,
            fatal=True,
            fewest_classes=FEWEST_CLASSES,
            occupied=occupied,
        ),
        check("lbspr.converged", package.converged and fine.converged, fatal=True),
        check("lbspr.hessian_definite", np.isfinite(package.covariance + fine.covariance).all()),
        # These two limits are the package's own.
        check("lbspr.selectivity_plausible", l50 <= 0.85, share=l50),
        check("lbspr.f_over_m_plausible", f_over_m <= 5, f_over_m=f_over_m),
        check("lbspr.lengths_within_reach", beyond <= 0.01, share=beyond, longest=life.longest),
    )


def _spr_estimate(stock: Stock, life: LbsprLife, fine: Solution) -> Estimate:
    """Return SPR with its sampling error. Log SPR is nearly linear in F, even at F = 0."""

    def log_spr(thetas: Floats) -> Floats:
        return np.log([spr_at(life, *_from_theta(theta, life)) + 1e-300 for theta in thetas])

    spr = spr_at(life, *_from_theta(fine.theta, life))
    slopes = central_differences(log_spr, fine.theta)
    log_se = math.sqrt(slopes @ fine.covariance @ slopes)
    lower, upper = np.minimum(spr * lognormal_interval(1, log_se), 1)
    return Estimate("spr", stock.name, spr, spr * log_se, (lower, upper, "standard error"))


def fit_lbspr(
    stock: Stock,
    edges: ArrayLike,
    counts: ArrayLike,
    *,
    l_mat: float | None = None,
    l_mat95: float | None = None,
    cv_length: float = 0.1,
) -> LbsprFit:
    """Estimate SPR and Z from a length composition that includes the fish below Lc.

    `edges` bound classes of equal width, so there is one more edge than there are `counts`. The
    total of `counts` is taken as the effective sample size. Lengths outside `edges` are treated as
    classes in which no fish were found. The exception is that the package fit ignores lengths above
    the last edge, if that edge reaches Linf. See `LbsprLife` for the other arguments.
    """
    if stock.m is None:
        raise InputError("LBSPR needs M. Give m.")
    life = LbsprLife(stock.linf, stock.m / stock.k, l_mat, l_mat95, cv_length, stock.b or 3.0)
    edges, counts = np.asarray(edges, dtype=float), np.asarray(counts, dtype=float)
    if counts.ndim != 1 or edges.shape != (counts.size + 1,) or not counts.size:
        raise InputError.of("lbspr_edges_miscounted")
    widths = np.diff(edges)
    if not (edges[0] >= 0 and widths[0] > 0 and np.allclose(widths, widths[0], atol=0)):
        raise InputError.of("lbspr_classes_unequal")
    if not (np.isfinite(counts) & (counts >= 0)).all():
        raise InputError.of("lbspr_counts_invalid")
    if not counts[edges[:-1] < life.longest].any():
        raise CannotFitError.of("none_within_reach")
    package = fit_as_package(edges, counts, life)
    fine, predicted = _fit_fine(edges, counts, life, package.theta)

    # Each row holds the terms that add up to SL50, SL95 or F/M. Each term is a constant times the
    # exponential of one element of theta, so the same matrix is also the Jacobian.
    slopes = np.exp(package.theta) * [[life.linf, 0, 0], [life.linf, life.linf, 0], [0, 0, 1]]
    values, errors = slopes.sum(axis=1), delta_se(slopes, package.covariance)
    estimates = [
        Estimate(name, stock.name, values[i], errors[i])
        for i, name in enumerate(("sl50", "sl95", "f_over_m"))
    ]
    spr = _spr_estimate(stock, life, fine)
    if l_mat:
        estimates += [spr, Estimate("package_spr", stock.name, package_spr(edges, life, *values))]
    sl50, sl95, f_over_m = _from_theta(fine.theta, life)
    z = stock.m * (1 + f_over_m)
    se = stock.m * f_over_m * math.sqrt(fine.covariance[2, 2])
    ends = max(z - NORMAL_95 * se, stock.m), z + NORMAL_95 * se
    refit = partial(
        fit_lbspr, edges=edges, counts=counts, l_mat=l_mat, l_mat95=l_mat95, cv_length=cv_length
    )
    fit = constant_z_fit("lbspr", "LBSPR", stock, z, se, ends, refit, *estimates)
    return LbsprFit(
        **vars(replace(fit, checks=_checks(edges, counts, life, package, fine))),
        life=life,
        selectivity=Selectivity(sl50, sl95),
        spr=spr.value,
        edges=edges,
        observed=_shares(counts),
        predicted=predicted,
    )
