"""Compiled predictions, and their likelihood, when total mortality changes in steps.

Fish recruit at the length Lc at a constant rate, and are fully selected from then on. NLL is the
negative log-likelihood. The symbols are those of docs/methods.md:

    Z    total mortality in each period, per year
    D    the change points: the times at which one period gives way to the next
    K    the von Bertalanffy growth rate
    E_j  the number of fish alive, each weighted by exp(-j K * time since recruitment)

Within a period, E_j relaxes towards 1 / (Z + j K) at the rate Z + j K. Numbers, total length and
biomass are each a weighted sum of the E_j, whose weights are called terms. Dividing such a sum by
E_0 gives a mean per fish.

A log rate is log(Z - offset) for one stock in one period. The offset is natural mortality M in
models that link the stocks' fishing mortality F, and otherwise 0. A model's features are its log
rates and then its change points. Its parameters, x, are the coefficients of a linear model for the
log rates, and then the change points. In an unlinked model, the parameters are the features.

Compiled code may not allocate arrays, so it writes into those that it is given. Reordering its
arithmetic moves the last digits of a fit, which is enough to change later Monte Carlo draws.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lbar.core.arrays import Bools, Floats, Ints
from lbar.models.compiling import compiled, inlined, inner

# The relative error at which the binomial series for biomass is cut off.
SERIES_TOLERANCE = 1e-10
# The kinds of observed series: mean lengths, or an index of abundance with either kind of error.
MEAN_LENGTH, LOGNORMAL_INDEX, NORMAL_INDEX = range(3)


def length_terms(linf: Floats | float, lc: float) -> Floats:
    """Return the weights on E_0 and E_1 whose sum is the total length of all fish.

    If `linf` is a column, the result has a row of weights for each of its values.
    """
    return np.hstack([linf, lc - linf], dtype=float)


def power_terms(linf: Floats | float, lc: float, power: Floats | float) -> Floats:
    """Return the weights on E_0, E_1, ... that sum (length / Linf) ** power over the population.

    The weights come from a binomial series. A power of 0 gives numbers, and the length-weight
    exponent gives biomass. If `linf` is a column, the result has a row for each of its values.
    """
    c = 1 - lc / linf
    # Cut the series where its tail is negligible. The whole sum is at least (1 - c) ** power * E_0,
    # and the tail is smaller than a geometric series with ratio c.
    smallest = SERIES_TOLERANCE * (1 - c) ** (power + 1)
    j = np.arange(np.max(power + np.log(smallest) / np.log(c)))
    terms = np.where(j > 0, c * (j - 1 - power) / np.maximum(j, 1), 1).cumprod(axis=-1)
    return terms[..., : (abs(terms) >= smallest).sum(axis=-1).max()]


class State(NamedTuple):
    """The population in the current period. Each array runs over the terms j."""

    dE: Floats  # derivatives of E_j at the period's start; rows run Z[0], D[0], Z[1], ...
    E_eq: Floats  # 1 / (Z + j K), the period's equilibrium
    E_gap: Floats  # E_j minus E_eq, at the period's start
    w: Floats  # each term, times the share of E_gap that remains at the current time


def _empty_state(n_columns: int, n_terms: int) -> State:
    return State(np.empty((n_columns, n_terms)), *np.empty((3, n_terms)))


@inner
def _cross_change(
    period: int, Z: Floats, K: float, duration: float, n_terms: int, state: State
) -> None:
    """Update `state` in place from the start of `period` to the start of the next period."""
    dE, E_eq, E_gap, _ = state
    # The first period is at equilibrium, so its gap from equilibrium is zero.
    decay = math.exp(-Z[period] * duration) if period else 0.0
    growth = math.exp(-K * duration) if period else 0.0
    for j in range(n_terms):
        gap = E_gap[j] * decay
        next_rate = Z[period + 1] + j * K
        for column in range(2 * period):
            dE[column, j] *= decay
        dE[2 * period, j] = E_eq[j] ** 2 * (decay - 1) - gap * duration
        E = E_eq[j] + gap
        E_eq[j] = 1 / next_rate
        E_gap[j] = E - E_eq[j]
        dE[2 * period + 1, j] = next_rate * E_gap[j] - (Z[period] + j * K) * gap
        decay *= growth


@compiled
def _fill_predictions(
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
    """Fill value[t] and jacobian[column, t], whose columns run Z[0], D[0], Z[1], ...

    `value` is the sum of terms[j] * E_j at each of the sorted `times`, divided by E_0 if
    `per_fish`. A time above pivots[i] counts as after change i. A pivot is normally D[i] itself.
    When a change falls exactly on an observation's time, the prediction has a kink, and a pivot
    just below D[i] selects the derivative for moving the change earlier.
    """
    dE, E_eq, E_gap, w = state
    n_terms = len(terms)
    last = len(Z) - 1
    for j in range(n_terms):
        E_eq[j], E_gap[j] = 1 / (Z[0] + j * K), 0.0
    t = 0
    for period in range(last + 1):
        start = D[period - 1] if period else 0.0
        # The sum at equilibrium, and how fast that falls with Z.
        level = slope = 0.0
        for j in range(n_terms):
            level += terms[j] * E_eq[j]
            slope += terms[j] * E_eq[j] ** 2
        z_column = 2 * period
        previous, step = start, -1.0
        survival = growth = 1.0 if period else 0.0
        step_survival = step_growth = 0.0
        while t < len(times) and (period == last or times[t] <= pivots[period]):
            elapsed = times[t] - start
            if period:
                # Evenly spaced times reuse one pair of exponentials.
                if times[t] - previous != step:
                    step = times[t] - previous
                    step_survival, step_growth = math.exp(-Z[period] * step), math.exp(-K * step)
                previous = times[t]
                survival *= step_survival
                growth *= step_growth
            decay = survival
            transient = settling = 0.0
            for j in range(n_terms):
                w[j] = terms[j] * decay
                transient += w[j] * E_gap[j]
                settling += w[j] * E_eq[j] ** 2
                decay *= growth
            total = level + transient
            by_z = settling - slope - transient * elapsed
            scale, share = 1.0, 0.0
            if per_fish:
                # Divide by E_0, and apply the quotient rule to the derivatives.
                surplus = E_gap[0] * survival
                scale = 1 / (E_eq[0] + surplus)
                total *= scale
                share = total * survival
                by_z -= total * (E_eq[0] ** 2 * (survival - 1) - surplus * elapsed)
            value[t] = total
            for column in range(z_column):
                derivative = -share * dE[column, 0]
                for j in range(n_terms):
                    derivative += w[j] * dE[column, j]
                jacobian[column, t] = derivative * scale
            jacobian[z_column, t] = by_z * scale
            for column in range(z_column + 1, 2 * last + 1):
                jacobian[column, t] = 0.0
            t += 1
        if period < last:
            _cross_change(period, Z, K, D[period] - start, n_terms, state)


def predict(
    times: ArrayLike, z: ArrayLike, changes: ArrayLike, k: float, terms: Floats, per_fish: bool
) -> tuple[Floats, Floats]:
    """Return the predictions at sorted `times`, and their Jacobian.

    A prediction is the sum of terms[j] * E_j, divided by E_0 if `per_fish`. The Jacobian has a row
    for each time, and a column for each Z and then for each change point.
    """
    at, Z, D = (np.array(values, dtype=float) for values in (times, z, changes))
    value, jacobian = np.empty(len(at)), np.empty((2 * len(Z) - 1, len(at)))
    state = _empty_state(len(jacobian), len(terms))
    _fill_predictions(at, Z, D, D, float(k), terms, per_fish, value, jacobian, state)
    return value, np.concatenate([jacobian[::2], jacobian[1::2]]).T


@compiled
def _fill_mean_lengths(
    times: Floats,
    Z: Floats,
    D: Floats,
    K: Floats,
    terms: Floats,
    means: Floats,
    jacobian: Floats,
    state: State,
) -> None:
    for i in range(len(K)):
        _fill_predictions(times, Z[i], D[i], D[i], K[i], terms[i], True, means[i], jacobian, state)


def mean_lengths(
    times: Floats, z: Floats, changes: Floats, k: Floats, linf: Floats, lc: float
) -> Floats:
    """Return mean length by (parameter set, time).

    Each set of parameters is one row of `z` and `changes`, and one element of `k` and `linf`.
    """
    means, jacobian = np.empty((len(k), len(times))), np.empty((2 * z.shape[1], len(times)))
    terms = np.column_stack([linf, lc - linf])
    state = _empty_state(len(jacobian), 2)
    _fill_mean_lengths(times, z.copy(), changes.copy(), k, terms, means, jacobian, state)
    return means


class Problem(NamedTuple):
    """A model and its data, under one or more draws of the life history.

    The series are each stock's mean lengths, and then each stock's index if the model uses one.
    """

    # The observations of all series, concatenated. A lognormal index is in logs. `root_weight` is
    # the square root of each observation's weight.
    times: Floats
    observed: Floats
    root_weight: Floats
    # By series. Series i has the observations from series_start[i] up to series_start[i + 1], and
    # its terms likewise. `series_weight` multiplies its NLL, and `smallest_squares` is added to its
    # sum of squares to keep the log finite.
    series_start: Ints
    term_start: Ints
    series_kind: Ints
    series_weight: Floats
    smallest_squares: Floats
    # By draw: all series' terms concatenated, each stock's K and offset, and the (lower, upper)
    # bounds of each log rate.
    terms: Floats
    k: Floats
    offset: Floats
    rate_bounds: Floats
    # By stock: where its log rates start among the features, and which changes apply to it.
    rate_start: Ints
    has_change: Bools
    # `rows @ x` gives the features, and then the years between the two changes in each of `pairs`.
    # The two must be at least `min_gap` years apart.
    rows: Floats
    pairs: Ints
    min_gap: float
    coefficients_from_rates: Floats  # the least-squares map from log rates to coefficients
    is_unlinked: bool  # whether the features are simply the parameters
    constant: float  # the part of the NLL that no parameter affects


class Cell(NamedTuple):
    """One allowed interval for each change point. The likelihood is smooth inside a cell."""

    bounds: Floats  # (lower, upper) for each element of `problem.rows @ x`
    order: Ints  # for each stock, its changes in order of time
    draw: int  # which of the problem's draws of the life history to use


class Workspace(NamedTuple):
    """Scratch arrays for `nll`. A column is one of a stock's Z[0], D[0], Z[1], ..."""

    state: State
    value: Floats
    jacobian: Floats
    hessian: Floats  # by the features
    feature_of: Ints  # the position among the features that each column depends on
    chain: Floats  # each column's derivative by that feature
    gradient: Floats  # by the features
    features: Floats
    z: Floats
    changes: Floats
    pivots: Floats


def workspace(problem: Problem) -> Workspace:
    n_features = len(problem.rows) - len(problem.pairs)
    return Workspace(
        _empty_state(n_features, problem.terms.shape[1]),
        np.empty(len(problem.times)),
        np.empty((n_features, len(problem.times))),
        np.empty((n_features, n_features)),
        np.empty(n_features, dtype=int),
        *np.empty((6, n_features)),
    )


@inlined
def dot(left: Floats, right: Floats, n: int) -> float:
    """Return the dot product of the first n elements."""
    total = 0.0
    for i in range(n):
        total += left[i] * right[i]
    return total


@inner
def _weigh_residuals(
    kind: int, observed: Floats, root: Floats, columns: int, value: Floats, jacobian: Floats
) -> None:
    """Overwrite the predictions in `value` with weighted residuals, and update `jacobian`.

    `root` is the square root of the weights. `jacobian` becomes the derivatives of the weighted
    predictions. An index is first scaled by its least-squares catchability q.
    """
    n = len(observed)
    in_logs = kind == LOGNORMAL_INDEX
    if in_logs:
        for t in range(n):
            for column in range(columns):
                jacobian[column, t] /= value[t]
            value[t] = math.log(value[t])
    if kind == MEAN_LENGTH:
        for t in range(n):
            value[t] = root[t] * (observed[t] - value[t])
    else:
        # q has a closed form. For a lognormal index the variable `q` is log catchability, which is
        # added to the log prediction. For a normal index it multiplies the prediction.
        norm = cross = 0.0
        for t in range(n):
            basis = 1.0 if in_logs else value[t]
            norm += (root[t] * basis) ** 2
            cross += root[t] ** 2 * basis * (observed[t] - value[t] if in_logs else observed[t])
        q = cross / norm
        # Remove from each derivative the part that re-estimating q would cancel.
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
    problem: Problem, cell: Cell, series: int, gradient: Floats, hessian: Floats, work: Workspace
) -> float:
    """Return one series' NLL, without its constant, and add to `gradient` and `hessian`.

    The derivatives that are added are by the features.
    """
    state, value, jacobian, _, feature_of, chain, _, features, z, changes, pivots = work
    stock = series % len(problem.has_change)
    first = problem.rate_start[stock]
    periods = problem.rate_start[stock + 1] - first
    for period in range(periods):
        rate = math.exp(features[first + period])
        z[period] = problem.offset[cell.draw, stock] + rate
        feature_of[2 * period], chain[2 * period] = first + period, rate
    for period in range(periods - 1):
        feature = problem.rate_start[-1] + cell.order[stock, period]
        changes[period] = features[feature]
        pivots[period] = min(features[feature], cell.bounds[feature, 1] - 1e-9)
        feature_of[2 * period + 1], chain[2 * period + 1] = feature, 1.0

    kind = problem.series_kind[series]
    begin, end = problem.series_start[series], problem.series_start[series + 1]
    columns = 2 * periods - 1
    _fill_predictions(
        problem.times[begin:end],
        z[:periods],
        changes,
        pivots,
        problem.k[cell.draw, stock],
        problem.terms[cell.draw][problem.term_start[series] : problem.term_start[series + 1]],
        kind == MEAN_LENGTH,
        value,
        jacobian,
        state,
    )
    _weigh_residuals(
        kind, problem.observed[begin:end], problem.root_weight[begin:end], columns, value, jacobian
    )

    n = end - begin
    squares = problem.smallest_squares[series]
    for t in range(n):
        squares += value[t] ** 2
    size = problem.series_weight[series] * n
    for a in range(columns):
        scale = size / squares * chain[a]
        i = feature_of[a]
        gradient[i] -= scale * dot(jacobian[a], value, n)
        for b in range(a + 1):
            product = dot(jacobian[a], jacobian[b], n) * (scale * chain[b])
            j = feature_of[b]
            hessian[i, j] += product
            if a != b:
                hessian[j, i] += product
    return 0.5 * size * math.log(squares)


@inner
def nll(
    problem: Problem, cell: Cell, x: Floats, gradient: Floats, hessian: Floats, work: Workspace
) -> float:
    """Return the negative log-likelihood at x, with each series' sigma at its best value.

    Its exact gradient and its Gauss-Newton Hessian are written into the arrays given.
    """
    n, n_features = len(x), len(work.features)
    rows = problem.rows
    feature_gradient = gradient if problem.is_unlinked else work.gradient
    feature_hessian = hessian if problem.is_unlinked else work.hessian
    feature_gradient[:] = 0.0
    feature_hessian[:] = 0.0
    for f in range(n_features):
        work.features[f] = dot(rows[f], x, n)

    total = problem.constant
    for series in range(len(problem.series_kind)):
        total += _add_series(problem, cell, series, feature_gradient, feature_hessian, work)
    if problem.is_unlinked:
        return total

    # Convert derivatives by the features into derivatives by the parameters. Here `work.chain` is
    # only scratch space, for the feature Hessian times one column of `rows`.
    for i in range(n):
        gradient[i] = 0.0
        for f in range(n_features):
            gradient[i] += rows[f, i] * feature_gradient[f]
            work.chain[f] = dot(feature_hessian[f], rows[:, i], n_features)
        for j in range(i + 1):
            hessian[i, j] = hessian[j, i] = dot(rows[:, j], work.chain, n_features)
    return total
