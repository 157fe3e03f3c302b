"""Length-based SPR: an equilibrium of growth-type groups, fitted to one length composition.

It is fitted twice. The first fit is the LBSPR package's, whose F/M and SPR move with class width.
The second sums fine cells into the observed classes, and gives `spr`. Both estimate
theta = (ln SL50/Linf, ln (SL95 - SL50)/Linf, ln F/M). Private lengths are in units of Linf.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lbar.core.arrays import Floats
from lbar.core.curves import logistic, mean_logistic
from lbar.errors import CannotFitError, InputError
from lbar.models.mean_length.search import inverse_if_definite
from lbar.models.result import Check, check

# A logistic's tail catches some fish of every length, but only at an absurd F does that tell.
LARGEST_F_OVER_M = 1e3
BOUNDS = np.log([[1e-3, 1.5], [1e-3, 2.0], [1e-5, LARGEST_F_OVER_M]])
# Added to every proportion, so that a fish which the model cannot produce has a finite cost.
FLOOR = 1e-6
FINE_WIDTH = 0.01
# Ever more of the package's groups tend to a normal cut at 2 SD. These are midpoints of its slices.
FINE_GROUPS = (np.arange(32) + 0.5) / 8 - 2
FEWEST_CLASSES = 5
MOST_EVALUATIONS = 100
MOST_NEWTON_STEPS = 30
STEP = 1e-4
# Exact gradients allow a step small enough for the curvature of a near knife edge.
HESSIAN_STEP = 1e-7


@dataclass(frozen=True)
class LbsprLife:
    """Maturity is a knife edge without `l_mat95`, and SPR is NaN without `l_mat`."""

    linf: float
    m_over_k: float
    l_mat: float | None = None
    l_mat95: float | None = None
    cv_length: float = 0.1
    b: float = 3.0

    def __post_init__(self) -> None:
        if not (0 < self.linf < math.inf and 0 < self.m_over_k < math.inf):
            raise InputError("LBSPR needs a positive Linf and M/K.")
        if not 0 <= self.cv_length < 0.5:
            raise InputError(f"cv_length is {self.cv_length:g}. Give a fraction below 0.5.")
        if self.l_mat is not None and not 0 < self.l_mat < self.linf:
            raise InputError("l_mat must be between 0 and Linf. Check their units.")
        if self.l_mat is not None and self.l_mat95 is not None and self.l_mat95 < self.l_mat:
            raise InputError("l_mat95 is below l_mat. Leave it out for a knife edge.")

    @property
    def longest(self) -> float:
        """The asymptote of the longest growth group."""
        return self.linf * (1 + 2 * self.cv_length)


@dataclass(frozen=True, eq=False)
class Solution:
    """One fit. `covariance` is of theta, or NaN; `predicted` sums to 1 over the classes given."""

    sl50: float
    sl95: float
    f_over_m: float
    covariance: Floats
    nll: float
    predicted: Floats
    converged: bool


@dataclass(frozen=True, eq=False)
class Lbspr(Solution):
    """The package's fit and its `package_spr`, with the `fine` fit and its `spr`."""

    package_spr: float
    fine: Solution
    spr: float
    log_spr_se: float
    checks: tuple[Check, ...]

    def spr_interval(self, deviates: float) -> tuple[float, float]:
        """From sampling error alone. Log SPR is nearly linear in F, even at F = 0."""
        ends = math.log(max(self.spr, 1e-300)) + deviates * self.log_spr_se * np.array([-1, 1])
        lower, upper = np.exp(np.minimum(ends, 0))
        return float(lower), float(upper)


class _Groups:
    """Growth-type groups, `deviates` SDs from Linf, passing through length cells."""

    def __init__(self, edges: Floats, deviates: Floats, life: LbsprLife) -> None:
        self.edges, self.mids, self.life = edges, (edges[:-1] + edges[1:]) / 2, life
        self.linfs = 1 + life.cv_length * deviates[:, None]
        left = self.linfs - edges
        self.recruits = np.exp(-(deviates[:, None] ** 2) / 2) * (left > 0)
        # K times the time spent in each cell. `recruits` ends a group in the cell of its Linf.
        self.times = -np.diff(np.log(np.where(left > 0, left, 1))) * (left[:, 1:] > 0)

    def standing(self, z: Floats) -> Floats:
        """Numbers by (..., group, cell), given Z/K by (..., cell)."""
        z = np.maximum(z, 1e-6)[..., None, :]
        alive = np.zeros((*z.shape[:-2], *self.recruits.shape), dtype=z.dtype)
        np.cumsum(-z * self.times, axis=-1, out=alive[..., 1:])
        np.exp(alive, out=alive)
        alive *= self.recruits
        return (alive[..., :-1] - alive[..., 1:]) / z

    def spr(self, natural: Floats, fishing: Floats, *, averaged: bool) -> float:
        if (l_mat := self.life.l_mat) is None:
            return math.nan
        scale, spread = self.linfs / self.life.linf, (self.life.l_mat95 or l_mat) - l_mat
        ogive, lengths = (mean_logistic, self.edges) if averaged else (logistic, self.mids)
        mature = ogive(lengths, l_mat * scale, np.maximum(spread * scale, 1e-9))
        eggs = self.standing(np.array([natural + fishing, natural])) * mature
        fished, unfished = eggs.sum(axis=1) @ self.mids**self.life.b
        return float(fished / unfished)


def _padded(edges: Floats, top: float) -> Floats:
    width = edges[1] - edges[0]
    extra = math.ceil((top - edges[-1]) / width - 1e-9)
    return np.append(edges, edges[-1] + width * np.arange(1, extra + 1))


def _package_classes(edges: Floats, life: LbsprLife) -> tuple[Floats, float, int]:
    """Edges that reach Linf, their width, and how many classes the package puts in front."""
    if edges[-1] < life.linf * (1 - 1e-9):
        edges = _padded(edges, life.longest)
    edges = edges / life.linf
    width = float(edges[1] - edges[0])
    return edges, width, int(edges[0] / width + 1e-9) if edges[0] > width * (1 + 1e-9) else 0


def package_spr(
    edges: ArrayLike, life: LbsprLife, sl50: float, sl95: float, f_over_m: float, m_power: float = 0
) -> float:
    """SPR as the package reports it, which rises with class width. M goes as L^-`m_power`."""
    cuts, width, front = _package_classes(np.asarray(edges, dtype=float), life)
    cuts = np.append(cuts[0] - width * np.arange(front, 0, -1), cuts)
    count = max(13, math.ceil((4 * life.cv_length + 1 / life.linf) / width - 1e-9))
    groups = _Groups(cuts, np.linspace(-2, 2, count), life)
    selected = logistic(
        cuts[:-1] - width / 2, sl50 / life.linf, max((sl95 - sl50) / life.linf, 1e-9)
    )
    natural = life.m_over_k * groups.mids**-m_power
    return groups.spr(natural, life.m_over_k * f_over_m * selected, averaged=False)


def spr_at(life: LbsprLife, sl50: float, sl95: float, f_over_m: float) -> float:
    """The limit of `package_spr` as the classes narrow."""
    cuts = _padded(np.array([0, FINE_WIDTH / 2]), life.longest / life.linf)
    selected = mean_logistic(cuts, sl50 / life.linf, max((sl95 - sl50) / life.linf, 1e-9))
    natural = np.full(len(selected), life.m_over_k)
    groups = _Groups(cuts, FINE_GROUPS, life)
    return groups.spr(natural, natural * f_over_m * selected, averaged=True)


def f_over_m_at(life: LbsprLife, sl50: float, sl95: float, target: float) -> float:
    """The F/M at which `spr_at` is `target`: infinite if none reaches it, NaN without maturity."""
    from scipy.optimize import brentq

    if not 0 < target < 1:
        raise InputError(f"The SPR target is {target:g}. Give a fraction, such as 0.3.")
    if life.l_mat is None:
        return math.nan
    if spr_at(life, sl50, sl95, LARGEST_F_OVER_M) > target:
        return math.inf
    return float(brentq(lambda f: spr_at(life, sl50, sl95, f) - target, 0, LARGEST_F_OVER_M))


def _natural(theta: Floats, life: LbsprLife) -> tuple[float, float, float]:
    l50, spread, f_over_m = np.exp(theta).tolist()
    return l50 * life.linf, (l50 + spread) * life.linf, f_over_m


def _theta(fit: Solution, life: LbsprLife) -> Floats:
    return np.log([fit.sl50 / life.linf, (fit.sl95 - fit.sl50) / life.linf, fit.f_over_m])


def _slopes(function: Callable[[Floats], Floats], theta: Floats, step: float = STEP) -> Floats:
    """Central differences, a row per parameter, of a function that takes rows of theta."""
    values = function(theta + step * np.vstack([np.eye(3), -np.eye(3)]))
    return (values[:3] - values[3:]) / (2 * step)


def _deviance(observed: Floats, predicted: Floats, floor: float) -> Floats:
    return np.log((observed + floor) / (predicted + floor)) @ observed


def _minimise(objective: Callable[[Floats], Floats], starts: Floats) -> tuple[Floats, bool]:
    """The best of several descents, since a knife edge and F = 0 are plateaus that can hold one."""
    from scipy.optimize import minimize

    def with_slope(theta: Floats) -> tuple[float, Floats]:
        values = objective(theta + 1e-7 * np.eye(4, 3, -1))
        return values[0], (values[1:] - values[0]) / 1e-7

    options = {"ftol": 1e-12, "gtol": 2e-6, "maxfun": MOST_EVALUATIONS, "maxls": 10}
    runs = [minimize(with_slope, x, jac=True, bounds=BOUNDS, options=options) for x in starts]
    best = min(runs, key=lambda run: run.fun)
    # Near a knife edge the valley is too narrow to judge by slope or exit status. Try steps.
    steps = np.vstack([size * np.diag(np.sign(best.jac)) for size in (1e-4, 3e-3, 0.1)])
    gain = best.fun - objective(np.clip(best.x - steps, *BOUNDS.T)).min()
    return best.x, bool(gain < 1e-5)


def _gradients(objective: Callable[[Floats], Floats], rows: Floats) -> Floats:
    """Return the gradient at each row of theta by complex steps, which lose no digits."""
    stepped: Any = (rows[:, None] + 1e-20j * np.eye(3)).reshape(-1, 3)
    return np.imag(objective(stepped)).reshape(-1, 3) / 1e-20


def _polish(objective: Callable[[Floats], Floats], theta: Floats) -> tuple[Floats, Floats]:
    """Return the minimum that Newton's method reaches from a nearby theta, and its Hessian.

    Near a knife edge the valley is so flat that rounding decides where a descent stops, and the
    curvature changes along it. If there is no minimum close by, theta is left where it is.
    """
    gradients = partial(_gradients, objective)
    is_free = (np.abs(theta - BOUNDS.T) > 1e-6).all(axis=0)
    point, hessians = theta.copy(), []
    for _ in range(MOST_NEWTON_STEPS):
        hessian = _slopes(gradients, point, HESSIAN_STEP)
        hessians.append((hessian + hessian.T) / 2)
        inverse = inverse_if_definite(hessians[-1][np.ix_(is_free, is_free)])
        step = inverse @ gradients(point[None])[0][is_free]
        if np.abs(step).max(initial=0) < 1e-9:
            return point, hessians[-1]
        point[is_free] -= step
        if not np.abs(point - theta).max() < 1:
            break
    return theta, hessians[0]


def _starts(objective: Callable[[Floats], Floats], edges: Floats, observed: Floats) -> Floats:
    """The best of a small grid, for each of a steep, a usual and a gentle ogive."""
    l50 = np.interp([0.03, 0.12, 0.3, 0.55, 0.8], np.cumsum(observed), edges[1:])
    grid = np.log([[[x, x * s, f] for x in l50 for f in (0.4, 2.5)] for s in (0.05, 0.2, 0.5)])
    return np.array([rows[objective(rows).argmin()] for rows in np.clip(grid, *BOUNDS.T)])


def _fit_package(edges: Floats, counts: Floats, life: LbsprLife) -> Solution:
    cuts, width, front = _package_classes(edges, life)
    mids = np.append(width * np.arange(front), cuts[:-1]) + width / 2
    cuts = np.append(width * np.arange(front), cuts)
    observed = np.pad(counts, (front, len(mids) - front - len(counts))) / counts.sum()
    groups = _Groups(cuts, np.linspace(-2, 2, 13), life)
    # The package leaves natural mortality out of its first class.
    natural = np.arange(len(mids)) > 0
    beta = math.exp(math.lgamma(5.01) - math.lgamma(5) - math.lgamma(0.01))

    def predict(theta: Floats) -> Floats:
        l50, spread, f_over_m = np.exp(theta.T)[..., None]
        z = life.m_over_k * (natural + f_over_m * logistic(cuts[:-1], l50, spread))
        catch = logistic(mids, l50, spread) * groups.standing(z).sum(axis=-2) + 1e-300
        return catch / catch.sum(axis=-1, keepdims=True)

    def objective(theta: Floats) -> Floats:
        x = np.exp(theta[:, 0])
        penalty = np.where(x < 1, beta * x**4 * np.maximum(1 - x, 1e-16) ** -0.99, x)
        return _deviance(observed, predict(theta), FLOOR) * (1 + penalty)

    theta, converged = _minimise(objective, _starts(objective, cuts, observed))
    theta, hessian = _polish(objective, theta)
    covariance = inverse_if_definite(counts.sum() * hessian)
    nll = float(counts.sum() * objective(theta[None])[0])
    given = predict(theta)[front : front + len(counts)]
    return Solution(*_natural(theta, life), covariance, nll, given / given.sum(), converged)


def _fit_fine(edges: Floats, counts: Floats, life: LbsprLife, near: Solution) -> Solution:
    """Without the package's penalty, whose weight grows with the number of classes."""
    front, top = int(edges[0] > 0), life.longest / life.linf
    cuts = np.append([0.0] * front, _padded(edges / life.linf, top))
    observed = np.pad(counts, (front, len(cuts) - 1 - front - len(counts))) / counts.sum()
    parts = np.where(cuts[:-1] < top, np.ceil(np.diff(cuts) / FINE_WIDTH * (1 - 1e-9)), 1)
    firsts = np.append(0, np.cumsum(parts)).astype(int)
    cells = np.interp(np.arange(firsts[-1] + 1), firsts, cuts)
    groups = _Groups(cells, FINE_GROUPS, life)
    # Per unit of length, and the package's at its default width.
    floor = FLOOR * (cuts[-1] - cuts[-2]) / 0.05

    def predict(theta: Floats) -> Floats:
        l50, spread, f_over_m = np.exp(theta.T)[..., None]
        selected = mean_logistic(cells, l50, spread)
        standing = groups.standing(life.m_over_k * (1 + f_over_m * selected)).sum(axis=-2)
        catch = np.add.reduceat(selected * standing, firsts[:-1], axis=-1) + 1e-300
        return catch / catch.sum(axis=-1, keepdims=True)

    def objective(theta: Floats) -> Floats:
        return _deviance(observed, predict(theta), floor)

    # The first fit has searched already, but may lie on a plateau that this one should leave.
    starts = np.array([_theta(near, life), np.log([near.sl50 / life.linf, 0.1, 1])])
    is_flat = near.sl95 - near.sl50 < edges[1] - edges[0] or near.f_over_m < 0.05
    theta, converged = _minimise(objective, starts[: 1 + is_flat])
    # Expected information, as the Hessian in ln F/M claims certainty when F/M is estimated at 0.
    slopes, predicted = _slopes(predict, theta), predict(theta)
    information = counts.sum() * (slopes / (predicted + floor)) @ slopes.T
    # Classes cannot tell a steep ogive from a knife edge, and SPR does not need them to.
    information[1, 1] += 0.1
    nll = float(counts.sum() * objective(theta[None])[0])
    given = predicted[front : front + len(counts)]
    covariance = inverse_if_definite(information)
    return Solution(*_natural(theta, life), covariance, nll, given / given.sum(), converged)


def _checks(edges: Floats, counts: Floats, life: LbsprLife, *fits: Solution) -> tuple[Check, ...]:
    in_reach = edges[:-1] < life.longest
    occupied, beyond = np.count_nonzero(counts[in_reach]), counts[~in_reach].sum()
    sl50, f_over_m = max(fit.sl50 for fit in fits), max(fit.f_over_m for fit in fits)
    return (
        check(
            "lbspr.enough_classes",
            bool(occupied >= FEWEST_CLASSES),
            fatal=True,
            fewest_classes=FEWEST_CLASSES,
            occupied=occupied,
        ),
        check("lbspr.converged", all(fit.converged for fit in fits), fatal=True),
        check("lbspr.hessian_definite", all(np.isfinite(fit.covariance).all() for fit in fits)),
        check("lbspr.selectivity_plausible", sl50 <= 0.85 * life.linf, share=sl50 / life.linf),
        check("lbspr.f_over_m_plausible", f_over_m <= 5, f_over_m=f_over_m),
        check(
            "lbspr.lengths_within_reach",
            bool(beyond <= 0.01 * counts.sum()),
            share=beyond / counts.sum(),
            longest=life.longest,
        ),
    )


def estimate_lbspr(edges: ArrayLike, counts: ArrayLike, life: LbsprLife) -> Lbspr:
    """Fit classes of equal width. The total of `counts` is taken as the effective sample size.

    Lengths outside `edges` count as sampled and empty, except that the package's fit ignores
    those above a last edge that reaches Linf.
    """
    cuts, fish = np.asarray(edges, dtype=float), np.asarray(counts, dtype=float)
    if fish.ndim != 1 or cuts.shape != (fish.size + 1,) or not fish.size:
        raise InputError("LBSPR needs one count for each class, and one more edge than counts.")
    widths = np.diff(cuts)
    if not (cuts[0] >= 0 and widths[0] > 0 and np.allclose(widths, widths[0], atol=0)):
        raise InputError("LBSPR needs rising classes of equal width, from 0 or above. Regroup.")
    if not (np.isfinite(fish) & (fish >= 0)).all():
        raise InputError("LBSPR needs counts that are numbers, and not negative.")
    if not fish[cuts[:-1] < life.longest].any():
        raise CannotFitError.of("none_within_reach")

    def log_spr(rows: Floats) -> Floats:
        return np.log([spr_at(life, *_natural(row, life)) + 1e-300 for row in rows])

    package = _fit_package(cuts, fish, life)
    fine = _fit_fine(cuts, fish, life, package)
    slopes = _slopes(log_spr, _theta(fine, life))
    return Lbspr(
        **vars(package),
        package_spr=package_spr(cuts, life, package.sl50, package.sl95, package.f_over_m),
        fine=fine,
        spr=spr_at(life, fine.sl50, fine.sl95, fine.f_over_m),
        log_spr_se=math.sqrt(slopes @ fine.covariance @ slopes),
        checks=_checks(cuts, fish, life, package, fine),
    )
