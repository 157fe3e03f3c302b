"""The population kernel: numbers, length and biomass under any step history of Z.

Fish recruit at Lc at a constant rate. E_j is the number alive, each weighted by
exp(-j K * time since recruitment), and relaxes towards 1 / (Z + j K) at that rate.
Every observed quantity is a weighted sum of the E_j, or such a sum over E_0.
The names are the symbols of docs/methods.md.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lbar.arrays import Floats
from lbar.models.compiling import compiled, inner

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
