"""Small dense quadratic programs, solved by a dual active-set method."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from lbar.arrays import Floats, Ints
from lbar.models.compiling import inner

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
