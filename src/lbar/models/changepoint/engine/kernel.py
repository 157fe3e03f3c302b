"""The population kernel: numbers, length and biomass under any step history of Z.

Fish recruit at Lc at a constant rate. E_j is the number alive, each weighted by
exp(-j K * time since recruitment), and relaxes towards 1 / (Z + j K) at that rate.
Every observed quantity is a weighted sum of the E_j, or such a sum over E_0.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from lbar.arrays import Floats
from lbar.models.changepoint.engine.compiling import compiled, inner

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


def length_terms(linf: float, lc: float) -> Floats:
    return np.array([linf, lc - linf], dtype=float)


def scratch_space(n_terms: int, n_changes: int) -> Floats:
    return np.empty((2 * n_changes + 4, n_terms))


@inner
def _enter_period(period: int, z: float, k: float, n_terms: int, scratch: Floats) -> None:
    """Turn the state E_j into its distance from the new equilibrium."""
    for j in range(n_terms):
        rate = z + j * k
        scratch[0, j] = 1 / rate
        if period == 0:
            scratch[1, j] = 0.0
        else:
            scratch[1, j] -= scratch[0, j]
            scratch[2 * period + 2, j] += rate * scratch[1, j]


@inner
def _leave_period(
    period: int, z: float, k: float, duration: float, n_terms: int, scratch: Floats
) -> None:
    """Carry the state E_j and its derivatives to the next change point."""
    decay = math.exp(-z * duration) if period else 0.0
    growth = math.exp(-k * duration) if period else 0.0
    for j in range(n_terms):
        equilibrium, distance = scratch[0, j], scratch[1, j] * decay
        for column in range(2 * period):
            scratch[3 + column, j] *= decay
        scratch[3 + 2 * period, j] = equilibrium**2 * (decay - 1) - distance * duration
        scratch[4 + 2 * period, j] = -(z + j * k) * distance
        scratch[1, j] = equilibrium + distance
        decay *= growth


@compiled
def evaluate(
    times: Floats,
    z: Floats,
    changes: Floats,
    pivots: Floats,
    k: float,
    terms: Floats,
    per_fish: bool,
    value: Floats,
    jacobian: Floats,
    scratch: Floats,
) -> None:
    """Fill value[t] and jacobian[column, t]; columns run z[0], changes[0], z[1], ...

    A time above pivots[i] counts as after change i, which picks the side of a kink.
    Rows of scratch: equilibrium, state, a spare, then the state's derivative by each column.
    """
    n_terms, n_times, last = len(terms), len(times), len(z) - 1
    t = 0
    for period in range(last + 1):
        _enter_period(period, z[period], k, n_terms, scratch)
        start = changes[period - 1] if period else 0.0
        level = slope = 0.0
        for j in range(n_terms):
            level += terms[j] * scratch[0, j]
            slope += terms[j] * scratch[0, j] ** 2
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
                    step_survival, step_growth = math.exp(-z[period] * step), math.exp(-k * step)
                previous = times[t]
                survival *= step_survival
                growth *= step_growth
            decay, transient, settling = survival, 0.0, 0.0
            for j in range(n_terms):
                scratch[2, j] = terms[j] * decay
                transient += scratch[2, j] * scratch[1, j]
                settling += scratch[2, j] * scratch[0, j] ** 2
                decay *= growth
            total = level + transient
            scale, share, by_own_z = 1.0, 0.0, settling - slope - transient * elapsed
            if per_fish:
                surplus = scratch[1, 0] * survival
                scale = 1 / (scratch[0, 0] + surplus)
                total *= scale
                share = total * survival
                by_own_z -= total * (scratch[0, 0] ** 2 * (survival - 1) - surplus * elapsed)
            value[t] = total
            for column in range(own):
                derivative = -share * scratch[3 + column, 0]
                for j in range(n_terms):
                    derivative += scratch[2, j] * scratch[3 + column, j]
                jacobian[column, t] = derivative * scale
            jacobian[own, t] = by_own_z * scale
            for column in range(own + 1, 2 * last + 1):
                jacobian[column, t] = 0.0
            t += 1
        if period < last:
            _leave_period(period, z[period], k, changes[period] - start, n_terms, scratch)


def predict(
    times: ArrayLike, z: ArrayLike, changes: ArrayLike, k: float, terms: Floats, per_fish: bool
) -> tuple[Floats, Floats]:
    """Values at sorted times, and their Jacobian with shape (times, Z's then change points)."""
    at, rates, breaks = (np.array(values, dtype=float) for values in (times, z, changes))
    value, jacobian = np.empty(len(at)), np.empty((2 * len(rates) - 1, len(at)))
    scratch = scratch_space(len(terms), len(breaks))
    evaluate(at, rates, breaks, breaks, float(k), terms, per_fish, value, jacobian, scratch)
    return value, np.concatenate([jacobian[::2], jacobian[1::2]]).T


@compiled
def _evaluate_many(
    times: Floats,
    z: Floats,
    changes: Floats,
    k: Floats,
    terms: Floats,
    values: Floats,
    jacobian: Floats,
    scratch: Floats,
) -> None:
    for i in range(len(k)):
        evaluate(
            times, z[i], changes[i], changes[i], k[i], terms[i], True, values[i], jacobian, scratch
        )


def mean_lengths(
    times: Floats, z: Floats, changes: Floats, k: Floats, linf: Floats, lc: float
) -> Floats:
    """Mean length for many sets of parameters, one per row, with shape (sets, times)."""
    values, jacobian = np.empty((len(k), len(times))), np.empty((2 * z.shape[1] - 1, len(times)))
    arrays = (
        np.array(a, order="C") for a in (times, z, changes, k, np.column_stack([linf, lc - linf]))
    )
    _evaluate_many(*arrays, values, jacobian, scratch_space(2, changes.shape[1]))  # type: ignore[call-arg]
    return values
