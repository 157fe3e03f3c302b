"""Length-based spawning potential ratio (LBSPR), from one length composition at equilibrium.

The population is a set of growth-type groups, each with its own Linf, that are fished with logistic
selectivity. It is fitted twice. The package fit copies the R package LBSPR, whose F/M and SPR move
with the width of the length classes. The fine fit sums narrow cells into the observed classes, and
gives lbar's answer.

Both estimate theta = (ln SL50/Linf, ln (SL95 - SL50)/Linf, ln F/M), where SL50 and SL95 are the
lengths at 50% and 95% selection. Lengths called `cuts` or `mids` are in units of Linf.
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
# A logistic's tail catches some fish of every length, but only at an absurd F does that tell.
LARGEST_F_OVER_M = 1e3
BOUNDS = np.log([[1e-3, 1.5], [1e-3, 2.0], [1e-5, LARGEST_F_OVER_M]])
# Added to every proportion, so that a fish which the model cannot produce has a finite cost.
FLOOR = 1e-6
# The widest cell of the fine fit, as a share of Linf.
FINE_WIDTH = 0.01
# Ever more of the package's groups tend to a normal cut at 2 SD. These are midpoints of its slices.
FINE_GROUPS = (np.arange(32) + 0.5) / 8 - 2
# Three parameters and a total need more occupied classes than that.
FEWEST_CLASSES = 5
MOST_EVALUATIONS = 100
MOST_NEWTON_STEPS = 30
# Exact gradients allow a step small enough for the curvature of a near knife edge.
HESSIAN_STEP = 1e-7


@dataclass(frozen=True)
class LbsprLife:
    """A life history. Without `l_mat95` maturity is a knife edge; without `l_mat` SPR is NaN."""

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
    """One of the two fits. `covariance` is of theta, or NaN."""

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
    """Growth-type groups, `deviates` SDs from Linf, passing through the cells between `cuts`."""

    def __init__(self, cuts: Floats, deviates: Floats, life: LbsprLife) -> None:
        self.cuts, self.life = cuts, life
        self.linfs = 1 + life.cv_length * deviates[:, None]
        to_grow = self.linfs - cuts
        # A group's share of the recruits, which ends in the cell that holds its Linf.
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
        """Return SPR given F/M by cell. Maturity is `averaged` over a cell, or is its middle's."""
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
    """Return cuts that reach Linf, their width, and how many classes the package puts in front."""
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
    """Return the F/M that gives an SPR: infinite if none reaches it, NaN with no maturity."""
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
    catch = catch + 1e-300
    return catch / catch.sum(axis=-1, keepdims=True)


def _deviance(observed: Floats, predicted: Floats, floor: float) -> Floats:
    """Return the multinomial NLL per fish, above that of a perfect fit."""
    return np.log((observed + floor) / (predicted + floor)) @ observed


def _minimise(objective: OfTheta, starts: list[Floats]) -> tuple[Floats, bool]:
    """Return the best theta from several descents, and whether it is a minimum.

    One descent is not enough, since a knife edge and F = 0 are plateaus that can hold it.
    """
    from scipy.optimize import minimize

    def with_slope(theta: Floats) -> tuple[float, Floats]:
        values = objective(theta + 1e-7 * np.eye(4, 3, -1))
        return values[0], (values[1:] - values[0]) / 1e-7

    options = {"ftol": 1e-12, "gtol": 2e-6, "maxfun": MOST_EVALUATIONS, "maxls": 10}
    runs = [minimize(with_slope, x, jac=True, bounds=BOUNDS, options=options) for x in starts]
    best = min(runs, key=lambda run: run.fun)
    # Near a knife edge the valley is too narrow to judge by slope or exit status. Try steps.
    steps = np.kron([[1e-4], [3e-3], [0.1]], np.diag(np.sign(best.jac)))
    gain = best.fun - objective(np.clip(best.x - steps, *BOUNDS.T)).min()
    return best.x, gain < 1e-5


def _polish(objective: OfTheta, theta: Floats) -> tuple[Floats, Floats]:
    """Return the minimum that Newton's method reaches from a nearby theta, and its Hessian.

    Near a knife edge the valley is so flat that rounding decides where a descent stops, and the
    curvature changes along it. If there is no minimum close by, theta is left where it is.
    """

    def gradients(rows: Floats) -> Floats:
        # Complex steps lose no digits.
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
    # It keeps SL50 below Linf with a penalty, the density of a beta(5, 0.01) distribution.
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

    # The package fit has searched already, but may lie on a plateau that this one should leave.
    starts = [package_theta]
    l50, rise, f_over_m = np.exp(package_theta)
    if rise * life.linf < edges[1] - edges[0] or f_over_m < 0.05:
        starts.append(np.log([l50, 0.1, 1]))
    theta, converged = _minimise(lambda theta: _deviance(observed, predict(theta), floor), starts)
    # Expected information, as the Hessian in ln F/M claims certainty when F/M is estimated at 0.
    slopes, predicted = central_differences(predict, theta), predict(theta)
    information = counts.sum() * (slopes / (predicted + floor)) @ slopes.T
    # Classes cannot tell a steep ogive from a knife edge, and SPR does not need them to.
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
    """Estimate SPR and Z from a composition of all lengths. `edges` bound classes of one width.

    The total of `counts` is taken as the effective sample size. Lengths outside `edges` count as
    sampled and empty, except that the package's fit ignores those above a last edge that reaches
    Linf.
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

    # SL50, SL95 and F/M are sums of the exponentials of theta, which are also their derivatives.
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
