"""The negative log-likelihood of a change-point model, with sigma and q solved out.

Parameters are coefficients, then change points. A design matrix maps the coefficients to
log(Z - offset) for each stock and period; with the change points these are the features.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from lbar.arrays import Bools, Floats, Ints
from lbar.models.changepoint.engine import kernel
from lbar.models.compiling import inlined, inner

MEAN_LENGTH, LOGNORMAL_INDEX, NORMAL_INDEX = range(3)


class Problem(NamedTuple):
    # Observations of all series end to end; series s spans series_start[s:s + 2].
    times: Floats
    observed: Floats
    root_weight: Floats
    series_start: Ints
    series_kind: Ints
    series_stock: Ints
    series_weight: Floats
    series_floor: Floats
    term_start: Ints
    terms: Floats
    # By stock.
    k: Floats
    offset: Floats
    feature_start: Ints
    has_change: Bools
    # Constraint rows: the features, then one difference for each pair of changes kept apart.
    rows: Floats
    lower: Floats
    upper: Floats
    pairs: Ints
    min_gap: float
    coefficients_from_features: Floats
    is_identity: bool
    constant: float


class ObjectiveWorkspace(NamedTuple):
    order: Ints
    ceiling: Floats
    features: Floats
    z: Floats
    changes: Floats
    pivots: Floats
    feature_of: Ints
    chain: Floats
    value: Floats
    jacobian: Floats
    state: kernel.State
    gradient: Floats
    hessian: Floats
    half_mapped: Floats


def workspace(problem: Problem) -> ObjectiveWorkspace:
    n_stocks, n_changes = problem.has_change.shape
    n_features = int(problem.feature_start[-1]) + n_changes
    columns, n_times = 2 * n_changes + 1, len(problem.times)
    return ObjectiveWorkspace(
        np.empty((n_stocks, n_changes), dtype=np.int64),
        np.empty(n_changes),
        np.empty(n_features),
        np.empty(n_changes + 1),
        np.empty(n_changes),
        np.empty(n_changes),
        np.empty(columns, dtype=np.int64),
        np.empty(columns),
        np.empty(n_times),
        np.empty((columns, n_times)),
        kernel.empty_state(len(problem.terms), n_changes),
        np.empty(n_features),
        np.empty((n_features, n_features)),
        np.empty((n_features, problem.rows.shape[1])),
    )


@inner
def enter_cell(problem: Problem, lower: Floats, upper: Floats, work: ObjectiveWorkspace) -> None:
    """Record the order in which each stock meets its changes inside this cell."""
    for change in range(len(upper)):
        work.ceiling[change] = upper[change] - 1e-9
    for stock in range(len(problem.k)):
        count = 0
        for change in range(len(lower)):
            if problem.has_change[stock, change]:
                place = count
                while place > 0 and lower[work.order[stock, place - 1]] > lower[change]:
                    work.order[stock, place] = work.order[stock, place - 1]
                    place -= 1
                work.order[stock, place] = change
                count += 1


@inner
def _residuals(
    kind: int, observed: Floats, root: Floats, columns: int, value: Floats, jacobian: Floats
) -> None:
    """Replace predictions by weighted residuals and their derivatives, sign reversed."""
    n = len(observed)
    if kind == LOGNORMAL_INDEX:
        for t in range(n):
            for column in range(columns):
                jacobian[column, t] /= value[t]
            value[t] = math.log(value[t])
    if kind == MEAN_LENGTH:
        for t in range(n):
            value[t] = root[t] * (observed[t] - value[t])
    else:
        # Catchability is a linear coefficient: on a constant in logs, else on the prediction.
        in_logs = kind == LOGNORMAL_INDEX
        norm = cross = 0.0
        for t in range(n):
            basis = 1.0 if in_logs else value[t]
            norm += (root[t] * basis) ** 2
            cross += root[t] ** 2 * basis * (observed[t] - value[t] if in_logs else observed[t])
        q = cross / norm
        for column in range(columns):
            overlap = 0.0
            for t in range(n):
                overlap += root[t] ** 2 * (1.0 if in_logs else value[t]) * jacobian[column, t]
            overlap /= norm
            for t in range(n):
                if in_logs:
                    jacobian[column, t] -= overlap
                else:
                    jacobian[column, t] = q * (jacobian[column, t] - overlap * value[t])
        for t in range(n):
            value[t] = root[t] * (observed[t] - (value[t] + q if in_logs else q * value[t]))
    for column in range(columns):
        for t in range(n):
            jacobian[column, t] *= root[t]


@inlined
def _add_series(
    problem: Problem, series: int, gradient: Floats, hessian: Floats, work: ObjectiveWorkspace
) -> float:
    stock, kind = problem.series_stock[series], problem.series_kind[series]
    first = problem.feature_start[stock]
    periods = problem.feature_start[stock + 1] - first
    for period in range(periods):
        rate = math.exp(work.features[first + period])
        work.z[period] = problem.offset[stock] + rate
        work.feature_of[2 * period], work.chain[2 * period] = first + period, rate
    for period in range(periods - 1):
        change = work.order[stock, period]
        feature = problem.feature_start[-1] + change
        work.changes[period] = work.features[feature]
        work.pivots[period] = min(work.features[feature], work.ceiling[change])
        work.feature_of[2 * period + 1], work.chain[2 * period + 1] = feature, 1.0

    begin, end = problem.series_start[series], problem.series_start[series + 1]
    value, jacobian, n, columns = work.value, work.jacobian, end - begin, 2 * periods - 1
    kernel.evaluate(
        problem.times[begin:end],
        work.z[:periods],
        work.changes,
        work.pivots,
        problem.k[stock],
        problem.terms[problem.term_start[series] : problem.term_start[series + 1]],
        kind == MEAN_LENGTH,
        value,
        jacobian,
        work.state,
    )
    observed, root = problem.observed[begin:end], problem.root_weight[begin:end]
    _residuals(kind, observed, root, columns, value, jacobian)

    squares = problem.series_floor[series]
    for t in range(n):
        squares += value[t] ** 2
    size = problem.series_weight[series] * n
    for a in range(columns):
        scale, total = size / squares * work.chain[a], 0.0
        for t in range(n):
            total += jacobian[a, t] * value[t]
        i = work.feature_of[a]
        gradient[i] -= scale * total
        for b in range(a + 1):
            total = 0.0
            for t in range(n):
                total += jacobian[a, t] * jacobian[b, t]
            total *= scale * work.chain[b]
            j = work.feature_of[b]
            hessian[i, j] += total
            if a != b:
                hessian[j, i] += total
    return 0.5 * size * math.log(squares)


@inner
def nll(
    problem: Problem, x: Floats, gradient: Floats, hessian: Floats, work: ObjectiveWorkspace
) -> float:
    """The NLL at x. Fills its exact gradient and its Gauss-Newton Hessian."""
    n, n_features, rows = len(x), len(work.features), problem.rows
    by_feature = gradient if problem.is_identity else work.gradient
    by_features = hessian if problem.is_identity else work.hessian
    for f in range(n_features):
        level = 0.0
        for i in range(n):
            level += rows[f, i] * x[i]
        work.features[f], by_feature[f] = level, 0.0
        for g in range(n_features):
            by_features[f, g] = 0.0

    total = problem.constant
    for series in range(len(problem.series_kind)):
        total += _add_series(problem, series, by_feature, by_features, work)
    if problem.is_identity:
        return total

    for i in range(n):
        gradient[i] = 0.0
        for f in range(n_features):
            gradient[i] += rows[f, i] * by_feature[f]
            level = 0.0
            for g in range(n_features):
                level += by_features[f, g] * rows[g, i]
            work.half_mapped[f, i] = level
        for j in range(i + 1):
            level = 0.0
            for f in range(n_features):
                level += rows[f, j] * work.half_mapped[f, i]
            hessian[i, j] = hessian[j, i] = level
    return total
