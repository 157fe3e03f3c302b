"""Levenberg-Marquardt inside cells: boxes of change points where the likelihood is smooth.

Small dense quadratic programs, solved by a dual active-set method.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from lbar.core.arrays import Floats, Ints
from lbar.models.compiling import compiled, inlined, inner
from lbar.models.mean_length import kernel
from lbar.models.mean_length.kernel import Problem

FEASIBLE = 1e-10


class QuadraticWorkspace(NamedTuple):
    factor: Floats
    free_step: Floats
    normals: Floats
    gram: Floats
    gram_factor: Floats
    excess: Floats
    multipliers: Floats
    proposed: Floats
    active: Ints


def workspace(n: int) -> QuadraticWorkspace:
    most = n + 1
    return QuadraticWorkspace(
        np.empty((n, n)),
        np.empty(n),
        np.empty((most, n)),
        np.empty((most, most)),
        np.empty((most, most)),
        np.empty(most),
        np.empty(most),
        np.empty(most),
        np.empty(most, dtype=np.int64),
    )


@inner
def _cholesky(matrix: Floats, n: int, damping: float, factor: Floats) -> None:
    """Factor the lower triangle plus damping. The factor's diagonal holds reciprocals."""
    for i in range(n):
        for j in range(i + 1):
            total = matrix[i, j]
            for m in range(j):
                total -= factor[i, m] * factor[j, m]
            if j < i:
                factor[i, j] = total * factor[j, j]
            else:
                factor[i, i] = 1 / math.sqrt(max(total, 1e-14 * matrix[i, i]) + damping)


@inner
def _forward(factor: Floats, n: int, vector: Floats) -> None:
    for i in range(n):
        total = vector[i]
        for j in range(i):
            total -= factor[i, j] * vector[j]
        vector[i] = total * factor[i, i]


@inner
def _backward(factor: Floats, n: int, vector: Floats) -> None:
    for i in range(n - 1, -1, -1):
        total = vector[i]
        for j in range(i + 1, n):
            total -= factor[j, i] * vector[j]
        vector[i] = total * factor[i, i]


@inner
def _settle_multipliers(work: QuadraticWorkspace, count: int, n: int) -> int:
    """Solve for the active rows' multipliers, dropping rows that turn negative."""
    while count > 0:
        for a in range(count):
            work.proposed[a] = work.excess[a]
            for b in range(a + 1):
                total = 0.0
                for i in range(n):
                    total += work.normals[a, i] * work.normals[b, i]
                work.gram[a, b] = total
        _cholesky(work.gram, count, 0.0, work.gram_factor)
        _forward(work.gram_factor, count, work.proposed)
        _backward(work.gram_factor, count, work.proposed)
        reach, blocking = 1.0, -1
        for a in range(count):
            if work.proposed[a] < 0:
                ratio = work.multipliers[a] / (work.multipliers[a] - work.proposed[a])
                if ratio < reach:
                    reach, blocking = ratio, a
        for a in range(count):
            work.multipliers[a] += reach * (work.proposed[a] - work.multipliers[a])
        if blocking < 0:
            break
        count -= 1
        work.multipliers[blocking] = work.multipliers[count]
        work.excess[blocking] = work.excess[count]
        work.active[blocking] = work.active[count]
        for i in range(n):
            work.normals[blocking, i] = work.normals[count, i]
    return count


@inner
def constrained_step(
    hessian: Floats,
    gradient: Floats,
    damping: float,
    rows: Floats,
    lower: Floats,
    upper: Floats,
    x: Floats,
    step: Floats,
    work: QuadraticWorkspace,
) -> bool:
    """Minimise the damped quadratic model subject to lower <= rows (x + step) <= upper.

    Returns whether a feasible step was found.
    """
    n = len(x)
    _cholesky(hessian, n, damping, work.factor)
    for i in range(n):
        work.free_step[i] = -gradient[i]
    _forward(work.factor, n, work.free_step)
    count = 0
    for _ in range(4 * len(rows) + 4):
        for i in range(n):
            total = work.free_step[i]
            for a in range(count):
                total -= work.multipliers[a] * work.normals[a, i]
            step[i] = total
        _backward(work.factor, n, step)

        worst, violated, sign, slip = FEASIBLE, -1, 1.0, 0.0
        for row in range(len(rows)):
            level = 0.0
            for i in range(n):
                level += rows[row, i] * (x[i] + step[i])
            beyond = max(level - upper[row], lower[row] - level)
            if beyond > worst:
                held = False
                for a in range(count):
                    held = held or work.active[a] == row
                if held:
                    slip = max(slip, beyond)
                else:
                    worst, violated, sign = beyond, row, 1.0 if level > upper[row] else -1.0
        if violated < 0 or count > n:
            return max(worst, slip) < 1e-6

        excess = -upper[violated] if sign > 0 else lower[violated]
        for i in range(n):
            work.normals[count, i] = sign * rows[violated, i]
            excess += work.normals[count, i] * x[i]
        _forward(work.factor, n, work.normals[count])
        for i in range(n):
            excess += work.normals[count, i] * work.free_step[i]
        work.excess[count], work.multipliers[count], work.active[count] = excess, 0.0, violated
        count = _settle_multipliers(work, count + 1, n)
    return False


MAX_ITERATIONS = 400
MAX_LOG_STEP = 1.5
# A cell is left once the gain on offer is under this share of its distance from the contenders,
# or, among the contenders, under this share of its distance from the best.
LOSER_TOLERANCE, GAP_TOLERANCE = 0.05, 0.002
_NO_VARIANTS = np.empty((0, 0))


class _OptimiserWorkspace(NamedTuple):
    likelihood: kernel.ObjectiveWorkspace
    program: QuadraticWorkspace
    lower: Floats
    upper: Floats
    vectors: Floats
    matrices: Floats


def _workspace(problem: Problem) -> _OptimiserWorkspace:
    n = problem.rows.shape[1]
    return _OptimiserWorkspace(
        kernel.workspace(problem),
        workspace(n),
        problem.lower.copy(),
        problem.upper.copy(),
        np.zeros((4, n)),
        np.zeros((2, n, n)),
    )


@inner
def _constrain(problem: Problem, lower: Floats, upper: Floats, work: _OptimiserWorkspace) -> None:
    first = problem.feature_start[-1]
    for change in range(len(lower)):
        work.lower[first + change], work.upper[first + change] = lower[change], upper[change]
    for pair in range(len(problem.pairs)):
        row = first + len(lower) + pair
        if lower[problem.pairs[pair, 0]] <= lower[problem.pairs[pair, 1]]:
            work.lower[row], work.upper[row] = problem.min_gap, math.inf
        else:
            work.lower[row], work.upper[row] = -math.inf, -problem.min_gap
    kernel.enter_cell(problem, lower, upper, work.likelihood)


@inner
def _equilibrium_start(
    problem: Problem, lower: Floats, upper: Floats, x: Floats, work: _OptimiserWorkspace
) -> None:
    """Start mid-cell, with each period's Z from Beverton-Holt on its later mean lengths."""
    features, n_coefficients = work.likelihood.features, len(x) - len(lower)
    for change in range(len(lower)):
        x[n_coefficients + change] = (lower[change] + upper[change]) / 2
    for series in range(len(problem.series_kind)):
        if problem.series_kind[series] != kernel.MEAN_LENGTH:
            continue
        stock = problem.series_stock[series]
        first = problem.feature_start[stock]
        periods = problem.feature_start[stock + 1] - first
        linf = problem.terms[problem.term_start[series]]
        span = -problem.terms[problem.term_start[series] + 1]
        t, end = problem.series_start[series], problem.series_start[series + 1]
        mean, start = problem.observed[t], -math.inf
        for period in range(periods):
            stop = math.inf
            if period < periods - 1:
                stop = x[n_coefficients + work.likelihood.order[stock, period]]
            total = weight = 0.0
            while t < end and problem.times[t] <= stop:
                settled = problem.root_weight[t] ** 2 * min(problem.times[t] - start, 4.0) ** 2
                total += settled * problem.observed[t]
                weight += settled
                t += 1
            mean, start = total / weight if weight > 0 else mean, stop
            deficit = min(max((linf - mean) / span, 0.02), 0.99)
            z = problem.k[stock] * deficit / (1 - deficit)
            features[first + period] = math.log(max(z - problem.offset[stock], 0.1 * z))
    for i in range(n_coefficients):
        x[i] = 0.0
        for f in range(problem.feature_start[-1]):
            x[i] += problem.coefficients_from_features[i, f] * features[f]


@inner
def _move(x: Floats, step: Floats, lower: Floats, upper: Floats, moved: Floats) -> None:
    n_coefficients = len(x) - len(lower)
    for i in range(len(x)):
        moved[i] = x[i] + step[i]
    for change in range(len(lower)):
        i = n_coefficients + change
        moved[i] = min(max(moved[i], lower[change]), upper[change])


@inlined
def _descend(
    problem: Problem,
    lower: Floats,
    upper: Floats,
    x: Floats,
    tolerance: float,
    margin: float,
    best: float,
    work: _OptimiserWorkspace,
) -> float:
    """Move x to the nearest feasible point, then downhill. Returns its NLL."""
    n = len(x)
    gradient, trial_gradient = work.vectors[0], work.vectors[1]
    hessian, trial_hessian = work.matrices[0], work.matrices[1]
    step, trial = work.vectors[2], work.vectors[3]
    for i in range(n):
        gradient[i] = 0.0
        for j in range(n):
            hessian[i, j] = 0.0
    # The first pass has no objective, so its step is the projection onto the constraints.
    current, damping = math.inf, 1.0
    for iteration in range(MAX_ITERATIONS):
        feasible = constrained_step(
            hessian, gradient, damping, problem.rows, work.lower, work.upper, x, step, work.program
        )
        if not feasible:
            if iteration == 0 or damping > 1e12:
                break
            damping *= 10
            continue
        promised = 1.0
        if iteration:
            linear = curvature = 0.0
            longest = MAX_LOG_STEP
            for i in range(n):
                linear += gradient[i] * step[i]
                longest = max(longest, abs(step[i]))
                for j in range(n):
                    curvature += step[i] * hessian[i, j] * step[j]
            behind = current - best if margin < math.inf else 0.0
            enough = max(tolerance, GAP_TOLERANCE * behind, LOSER_TOLERANCE * (behind - margin))
            if not -linear - curvature / 2 > enough:
                break
            shrink = MAX_LOG_STEP / longest
            for i in range(n):
                step[i] *= shrink
            promised = -shrink * linear - shrink**2 * curvature / 2
        _move(x, step, lower, upper, trial)
        value = kernel.nll(problem, trial, trial_gradient, trial_hessian, work.likelihood)
        gain = (current - value) / promised
        if value < current:
            current = value
            for i in range(n):
                x[i] = trial[i]
            gradient, trial_gradient = trial_gradient, gradient
            hessian, trial_hessian = trial_hessian, hessian
        elif iteration == 0:
            break
        if gain > 0.7:
            damping = max(damping / 8, 1e-6)
        elif not gain > 0.25:
            damping = max(damping * 4, 0.1)
    return current


@inner
def _load_variant(problem: Problem, variant: Floats, work: _OptimiserWorkspace) -> None:
    at = 0
    for values in (problem.k, problem.offset, problem.terms, work.lower, work.upper):
        for i in range(len(values)):
            values[i] = variant[at + i]
        at += len(values)


@compiled
def _optimise(
    problem: Problem,
    variants: Floats,
    lower: Floats,
    upper: Floats,
    x: Floats,
    values: Floats,
    tolerance: float,
    margin: float,
    best: float,
    work: _OptimiserWorkspace,
) -> None:
    for cell in range(len(x)):
        if len(variants):
            _load_variant(problem, variants[cell], work)
        _constrain(problem, lower[cell], upper[cell], work)
        if math.isnan(x[cell, 0]):
            _equilibrium_start(problem, lower[cell], upper[cell], x[cell], work)
        values[cell] = _descend(
            problem, lower[cell], upper[cell], x[cell], tolerance, margin, best, work
        )
        best = min(best, values[cell])


@compiled
def _evaluate(
    problem: Problem,
    variants: Floats,
    lower: Floats,
    upper: Floats,
    x: Floats,
    values: Floats,
    gradients: Floats,
    hessians: Floats,
    work: _OptimiserWorkspace,
) -> None:
    for point in range(len(x)):
        if len(variants):
            _load_variant(problem, variants[point], work)
        kernel.enter_cell(problem, lower[point], upper[point], work.likelihood)
        values[point] = kernel.nll(
            problem, x[point], gradients[point], hessians[point], work.likelihood
        )


def optimise(
    problem: Problem,
    lower: Floats,
    upper: Floats,
    starts: Floats | None = None,
    *,
    tolerance: float = 1e-5,
    margin: float = math.inf,
    best: float = math.inf,
    variants: Floats = _NO_VARIANTS,
) -> tuple[Floats, Floats]:
    """The NLL and parameters of a minimum in each cell; lower and upper are (cells, changes).

    With a finite `margin`, cells are optimised more loosely the further they trail the best,
    and beyond the margin only far enough to show that they do.
    An infeasible cell gets an infinite NLL. `variants` gives each cell a life history of its
    own, as `Structure.variants` lays them out; they overwrite the problem's.
    """
    shape = (len(lower), problem.rows.shape[1])
    x = np.full(shape, np.nan) if starts is None else np.array(starts, order="C")
    values, work = np.empty(len(x)), _workspace(problem)
    lower, upper = np.array(lower, order="C"), np.array(upper, order="C")
    _optimise(problem, variants, lower, upper, x, values, tolerance, margin, best, work)
    return values, x


def evaluate(
    problem: Problem, lower: Floats, upper: Floats, points: Floats, variants: Floats = _NO_VARIANTS
) -> tuple[Floats, Floats, Floats]:
    """NLLs, gradients and Gauss-Newton Hessians at points in one cell, or each in its own."""
    x = np.array(points, order="C")
    count, n = x.shape
    values, gradients, hessians = np.empty(count), np.empty((count, n)), np.empty((count, n, n))
    lower, upper = (np.zeros((count, 1)) + edge for edge in (lower, upper))
    _evaluate(problem, variants, lower, upper, x, values, gradients, hessians, _workspace(problem))
    return values, gradients, hessians
