"""The population kernel: numbers, length and biomass under any step history of Z.

Fish recruit at Lc at a constant rate. E_j is the number alive, each weighted by
exp(-j K * time since recruitment), and relaxes towards 1 / (Z + j K) at that rate.
Every observed quantity is a weighted sum of the E_j, or such a sum over E_0.
The names are the symbols of docs/methods.md.

The negative log-likelihood of a change-point model, with sigma and q solved out.

Parameters are coefficients, then change points. A design matrix maps the coefficients to
log(Z - offset) for each stock and period; with the change points these are the features.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lbar.core.arrays import Bools, Floats, Ints
from lbar.models.compiling import compiled, inlined, inner

SERIES_TOLERANCE = 1e-10
NUMBERS = np.ones(1)


def power_terms(linf: float, lc: float, power: float) -> Floats:
    """Weights on E_0, E_1, ... that sum (length / Linf) ** power over the population."""
    c = 1 - lc / linf
    # The whole sum is at least (1 - c) ** power * E_0, and the tail is below a geometric one.
    smallest = SERIES_TOLERANCE * (1 - c) ** (power + 1)
    terms = [1.0]
    while True:
        j = len(terms)
        term = terms[-1] * c * (j - 1 - power) / j
        if j > power and abs(term) < smallest:
            return np.array(terms)
        terms.append(term)


def power_terms_by_row(linf: Floats, lc: float, power: Floats) -> Floats:
    """`power_terms` for many life histories, all with as many terms as the neediest."""
    c, powers = 1 - lc / linf[:, None], power[:, None]
    j = np.arange(1, len(power_terms(linf.max(), lc, power.max() + 1e-3)) + 1)
    return np.cumprod(np.hstack([np.ones_like(c), c * (j - 1 - powers) / j]), axis=1)


def length_terms(linf: float, lc: float) -> Floats:
    return np.array([linf, lc - linf], dtype=float)


class State(NamedTuple):
    """Arrays over the terms j. The columns of `dE` run Z[0], D[0], Z[1], ..."""

    E_eq: Floats  # 1 / (Z + j K), the equilibrium of the current period
    E_gap: Floats  # E_j less that, at the start of the period
    w: Floats  # each term's weight, times the decay of its gap since then
    dE: Floats  # the derivatives of E_j at the start of the period, by column and j


def empty_state(n_terms: int, n_changes: int) -> State:
    E_eq, E_gap, w = np.empty((3, n_terms))
    return State(E_eq, E_gap, w, dE=np.empty((2 * n_changes + 1, n_terms)))


@inner
def _cross_change(
    period: int, Z: Floats, K: float, duration: float, n_terms: int, state: State
) -> None:
    """Carry E_j and its derivatives through a period, and over the change that ends it."""
    E_eq, E_gap, _, dE = state
    decay = math.exp(-Z[period] * duration) if period else 0.0
    growth = math.exp(-K * duration) if period else 0.0
    for j in range(n_terms):
        gap, next_rate = E_gap[j] * decay, Z[period + 1] + j * K
        for column in range(2 * period):
            dE[column, j] *= decay
        dE[2 * period, j] = E_eq[j] ** 2 * (decay - 1) - gap * duration
        E = E_eq[j] + gap
        E_eq[j] = 1 / next_rate
        E_gap[j] = E - E_eq[j]
        dE[2 * period + 1, j] = next_rate * E_gap[j] - (Z[period] + j * K) * gap
        decay *= growth


@compiled
def evaluate(
    times: Floats,
    Z: Floats,
    D: Floats,
    pivots: Floats,
    K: float,
    terms: Floats,
    per_fish: bool,
    value: Floats,
    jacobian: Floats,
    state: State,
) -> None:
    """Fill value[t] and jacobian[column, t], for Z by period and change points D.

    A time above pivots[i] counts as after change i, which picks the side of a kink.
    """
    E_eq, E_gap, w, dE = state
    n_terms, n_times, last = len(terms), len(times), len(Z) - 1
    for j in range(n_terms):
        E_eq[j], E_gap[j] = 1 / (Z[0] + j * K), 0.0
    t = 0
    for period in range(last + 1):
        start = D[period - 1] if period else 0.0
        level = slope = 0.0
        for j in range(n_terms):
            level += terms[j] * E_eq[j]
            slope += terms[j] * E_eq[j] ** 2
        own = 2 * period
        previous, step = start, -1.0
        survival = growth = 1.0 if period else 0.0
        step_survival = step_growth = 0.0
        while t < n_times and (period == last or times[t] <= pivots[period]):
            elapsed = times[t] - start
            if period:
                # Evenly spaced times reuse one pair of exponentials.
                if times[t] - previous != step:
                    step = times[t] - previous
                    step_survival, step_growth = math.exp(-Z[period] * step), math.exp(-K * step)
                previous = times[t]
                survival *= step_survival
                growth *= step_growth
            decay, transient, settling = survival, 0.0, 0.0
            for j in range(n_terms):
                w[j] = terms[j] * decay
                transient += w[j] * E_gap[j]
                settling += w[j] * E_eq[j] ** 2
                decay *= growth
            total = level + transient
            scale, share, by_own_z = 1.0, 0.0, settling - slope - transient * elapsed
            if per_fish:
                surplus = E_gap[0] * survival
                scale = 1 / (E_eq[0] + surplus)
                total *= scale
                share = total * survival
                by_own_z -= total * (E_eq[0] ** 2 * (survival - 1) - surplus * elapsed)
            value[t] = total
            for column in range(own):
                derivative = -share * dE[column, 0]
                for j in range(n_terms):
                    derivative += w[j] * dE[column, j]
                jacobian[column, t] = derivative * scale
            jacobian[own, t] = by_own_z * scale
            for column in range(own + 1, 2 * last + 1):
                jacobian[column, t] = 0.0
            t += 1
        if period < last:
            _cross_change(period, Z, K, D[period] - start, n_terms, state)


def predict(
    times: ArrayLike, z: ArrayLike, changes: ArrayLike, k: float, terms: Floats, per_fish: bool
) -> tuple[Floats, Floats]:
    """Values at sorted times, and their Jacobian with shape (times, Z's then change points)."""
    at, Z, D = (np.array(values, dtype=float) for values in (times, z, changes))
    value, jacobian = np.empty(len(at)), np.empty((2 * len(Z) - 1, len(at)))
    state = empty_state(len(terms), len(D))
    evaluate(at, Z, D, D, float(k), terms, per_fish, value, jacobian, state)
    return value, np.concatenate([jacobian[::2], jacobian[1::2]]).T


@compiled
def _evaluate_many(
    times: Floats,
    Z: Floats,
    D: Floats,
    K: Floats,
    terms: Floats,
    L: Floats,
    jacobian: Floats,
    state: State,
) -> None:
    for i in range(len(K)):
        evaluate(times, Z[i], D[i], D[i], K[i], terms[i], True, L[i], jacobian, state)


def mean_lengths(
    times: Floats, z: Floats, changes: Floats, k: Floats, linf: Floats, lc: float
) -> Floats:
    """Mean length for many sets of parameters, one per row, with shape (sets, times)."""
    L, jacobian = np.empty((len(k), len(times))), np.empty((2 * z.shape[1] - 1, len(times)))
    terms, state = np.column_stack([linf, lc - linf]), empty_state(2, changes.shape[1])
    at, Z, D, K = (np.array(values, order="C") for values in (times, z, changes, k))
    _evaluate_many(at, Z, D, K, terms, L, jacobian, state)
    return L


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
    state: State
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
        empty_state(len(problem.terms), n_changes),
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
    evaluate(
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
