"""A compiled Levenberg-Marquardt optimiser, which finds a minimum of the NLL in each of many cells.

NLL is the negative log-likelihood. A cell confines each change point (a time at which total
mortality Z steps) to one interval, inside which the likelihood is smooth. An array of cells has
shape (cells, changes, 2), and holds the earliest and latest time of each change.

The parameters x are the coefficients that give Z, and then the change points. Each row of
`problem.rows` is a linear constraint on x: it keeps a Z within its bounds, a change within its
cell, or two changes apart. Every step obeys these constraints, by solving a small quadratic program
with a dual active-set method. Compiled functions write their results into the arrays that they are
given.
"""

import math
from typing import NamedTuple

import numpy as np

from lbar.core.arrays import Floats, Ints
from lbar.models.compiling import compiled, inlined, inner
from lbar.models.mean_length import kernel
from lbar.models.mean_length.kernel import Cell, Problem, dot

# A constraint that is broken by less than this counts as met.
FEASIBLE = 1e-10
MAX_ITERATIONS = 400
# The quadratic model is not trusted further than this in any one parameter.
LONGEST_STEP = 1.5
# Poor cells need not be optimised precisely. Let `behind` be a cell's NLL minus the best NLL so
# far. Descent stops when the predicted gain is under LOSER_TOLERANCE * (behind - margin), or under
# GAP_TOLERANCE * behind. `margin` is the argument of `optimise`.
LOSER_TOLERANCE, GAP_TOLERANCE = 0.05, 0.002


class _StepWorkspace(NamedTuple):
    """Scratch arrays, which are named where they are unpacked.

    They are held in tuples, because unpacking an array stops numba from inlining the code after it.
    """

    likelihood: kernel.Workspace
    descent_vectors: tuple[Floats, ...]
    descent_matrices: tuple[Floats, ...]
    step_vectors: tuple[Floats, ...]
    step_matrices: tuple[Floats, ...]


@inlined
def _minus_dot(total: float, left: Floats, right: Floats, n: int) -> float:
    """Return `total` less the dot product of the first n elements."""
    for i in range(n):
        total -= left[i] * right[i]
    return total


@inner
def _cholesky(matrix: Floats, n: int, damping: float, factor: Floats) -> None:
    """Write the Cholesky factor of matrix[:n, :n] + damping * I into `factor`.

    Only the lower triangles are used. The factor's diagonal is stored as reciprocals.
    """
    for i in range(n):
        for j in range(i + 1):
            total = _minus_dot(matrix[i, j], factor[i], factor[j], j)
            if j < i:
                factor[i, j] = total * factor[j, j]
            else:
                factor[i, i] = 1 / math.sqrt(max(total, 1e-14 * matrix[i, i]) + damping)


@inner
def _solve_forward(factor: Floats, n: int, vector: Floats) -> None:
    """Overwrite `vector` with the solution y of L y = vector, for a factor L from `_cholesky`."""
    for i in range(n):
        vector[i] = _minus_dot(vector[i], factor[i], vector, i) * factor[i, i]


@inner
def _solve_backward(factor: Floats, n: int, vector: Floats) -> None:
    """Overwrite `vector` with the solution y of L.T y = vector, for a factor L from `_cholesky`."""
    for i in range(n - 1, -1, -1):
        total = vector[i]
        for j in range(i + 1, n):
            total -= factor[j, i] * vector[j]
        vector[i] = total * factor[i, i]


@inner
def _solve_multipliers(work: _StepWorkspace, count: int, n: int) -> int:
    """Solve for the Lagrange multipliers of `count` active constraints, and return how many stay.

    A constraint is dropped from the arrays in `work` when its multiplier would turn negative.
    """
    active, excess, multipliers, proposed, _ = work.step_vectors
    normals, gram, gram_factor, _ = work.step_matrices
    while count > 0:
        for a in range(count):
            proposed[a] = excess[a]
            for b in range(a + 1):
                gram[a, b] = dot(normals[a], normals[b], n)
        _cholesky(gram, count, 0.0, gram_factor)
        _solve_forward(gram_factor, count, proposed)
        _solve_backward(gram_factor, count, proposed)
        reach, blocking = 1.0, -1
        for a in range(count):
            if proposed[a] < 0:
                ratio = multipliers[a] / (multipliers[a] - proposed[a])
                if ratio < reach:
                    reach, blocking = ratio, a
        for a in range(count):
            multipliers[a] += reach * (proposed[a] - multipliers[a])
        if blocking < 0:
            break
        count -= 1
        for values in (active, excess, multipliers):
            values[blocking] = values[count]
        for i in range(n):
            normals[blocking, i] = normals[count, i]
    return count


@inner
def _constrained_step(
    hessian: Floats,
    gradient: Floats,
    damping: float,
    rows: Floats,
    bounds: Floats,
    x: Floats,
    step: Floats,
    work: _StepWorkspace,
) -> bool:
    """Fill `step` with the damped quadratic's minimum that keeps rows @ (x + step) within bounds.

    Starting from the unconstrained step, the most violated row is made active until none is
    violated. Return whether that succeeded.
    """
    active, excess, multipliers, _, free_step = work.step_vectors
    normals, _, _, factor = work.step_matrices
    n = len(x)
    _cholesky(hessian, n, damping, factor)
    for i in range(n):
        free_step[i] = -gradient[i]
    _solve_forward(factor, n, free_step)
    count = 0
    for _attempt in range(4 * len(rows) + 4):
        for i in range(n):
            step[i] = _minus_dot(free_step[i], multipliers, normals[:, i], count)
        _solve_backward(factor, n, step)

        violated, worst, sign = -1, FEASIBLE, 1.0
        active_violation = 0.0
        for row in range(len(rows)):
            level = 0.0
            for i in range(n):
                level += rows[row, i] * (x[i] + step[i])
            violation = max(level - bounds[row, 1], bounds[row, 0] - level)
            if violation > worst:
                if row in active[:count]:
                    active_violation = max(active_violation, violation)
                else:
                    violated, worst = row, violation
                    sign = 1.0 if level > bounds[row, 1] else -1.0
        if violated < 0 or count > n:
            return max(worst, active_violation) < 1e-6

        normal = normals[count]
        slack = bounds[violated, 1] if sign > 0 else -bounds[violated, 0]
        for i in range(n):
            normal[i] = sign * rows[violated, i]
            slack -= normal[i] * x[i]
        _solve_forward(factor, n, normal)
        excess[count] = -_minus_dot(slack, normal, free_step, n)
        active[count], multipliers[count] = violated, 0.0
        count = _solve_multipliers(work, count + 1, n)
    return False


@inner
def _start_at_equilibrium(problem: Problem, cell: Cell, x: Floats, log_rates: Floats) -> None:
    """Fill x with starting values: each change at the middle of its interval, and a rough Z.

    Each period's Z is the Beverton-Holt estimate from its mean lengths, with less weight on the
    years just after a change. `log_rates` is scratch space.
    """
    n_coefficients, n_rates = problem.coefficients_from_rates.shape
    for change in range(len(x) - n_coefficients):
        interval = cell.bounds[n_rates + change]
        x[n_coefficients + change] = (interval[0] + interval[1]) / 2
    for stock in range(len(cell.order)):
        first = problem.rate_start[stock]
        periods = problem.rate_start[stock + 1] - first
        linf = problem.terms[cell.draw, 2 * stock]
        linf_less_lc = -problem.terms[cell.draw, 2 * stock + 1]
        t, end = problem.series_start[stock], problem.series_start[stock + 1]
        mean = problem.observed[t]
        start = -math.inf
        for period in range(periods):
            is_last = period == periods - 1
            stop = math.inf if is_last else x[n_coefficients + cell.order[stock, period]]
            total = total_weight = 0.0
            while t < end and problem.times[t] <= stop:
                # A mean counts in full once it has had 4 years to settle after the change.
                weight = problem.root_weight[t] ** 2 * min(problem.times[t] - start, 4.0) ** 2
                total += weight * problem.observed[t]
                total_weight += weight
                t += 1
            if total_weight > 0:
                mean = total / total_weight
            start = stop
            deficit = min(max((linf - mean) / linf_less_lc, 0.02), 0.99)
            z = problem.k[cell.draw, stock] * deficit / (1 - deficit)
            log_rates[first + period] = math.log(max(z - problem.offset[cell.draw, stock], 0.1 * z))
    for i in range(n_coefficients):
        x[i] = 0.0
        for rate in range(n_rates):
            x[i] += problem.coefficients_from_rates[i, rate] * log_rates[rate]


@inlined
def _descend(
    problem: Problem,
    cell: Cell,
    x: Floats,
    tolerance: float,
    margin: float,
    best: float,
    work: _StepWorkspace,
) -> float:
    """Move x in place to the nearest feasible point and then downhill, and return its NLL.

    The NLL is infinite if the cell has no feasible point. `optimise` explains `margin` and `best`.
    """
    gradient, trial_gradient, step, trial = work.descent_vectors
    hessian, trial_hessian = work.descent_matrices
    n = len(x)
    n_coefficients, n_rates = problem.coefficients_from_rates.shape
    # The first pass has no objective, so its step is the projection onto the constraints.
    gradient[:] = 0.0
    hessian[:] = 0.0
    current, damping = math.inf, 1.0
    for iteration in range(MAX_ITERATIONS):
        if not _constrained_step(
            hessian, gradient, damping, problem.rows, cell.bounds, x, step, work
        ):
            if iteration == 0 or damping > 1e12:
                break
            damping *= 10
            continue
        promised = 1.0
        if iteration:
            slope = curvature = 0.0
            longest = LONGEST_STEP
            for i in range(n):
                slope += gradient[i] * step[i]
                longest = max(longest, abs(step[i]))
                curvature += step[i] * dot(hessian[i], step, n)
            behind = current - best if margin < math.inf else 0.0
            enough = max(tolerance, GAP_TOLERANCE * behind, LOSER_TOLERANCE * (behind - margin))
            if not -slope - curvature / 2 > enough:
                break
            shrink = LONGEST_STEP / longest
            for i in range(n):
                step[i] *= shrink
            promised = -shrink * slope - shrink**2 * curvature / 2
        for i in range(n):
            trial[i] = x[i] + step[i]
        # Rounding must not carry a change out of its cell.
        for i in range(n_coefficients, n):
            interval = cell.bounds[n_rates + i - n_coefficients]
            trial[i] = min(max(trial[i], interval[0]), interval[1])
        nll = kernel.nll(problem, cell, trial, trial_gradient, trial_hessian, work.likelihood)
        share_gained = (current - nll) / promised
        if nll < current:
            current = nll
            for i in range(n):
                x[i] = trial[i]
            gradient, trial_gradient = trial_gradient, gradient
            hessian, trial_hessian = trial_hessian, hessian
        elif iteration == 0:
            break
        if share_gained > 0.7:
            damping = max(damping / 8, 1e-6)
        elif not share_gained > 0.25:
            damping = max(damping * 4, 0.1)
    return current


@compiled
def _optimise_each(
    problem: Problem,
    bounds: Floats,
    orders: Ints,
    x: Floats,
    nll: Floats,
    tolerance: float,
    margin: float,
    best: float,
    work: _StepWorkspace,
) -> None:
    """Optimise each row of x in place, and fill `nll`. A row of NaN gets a default start."""
    for i in range(len(x)):
        cell = Cell(bounds[i], orders[i], i % len(problem.k))
        if math.isnan(x[i, 0]):
            _start_at_equilibrium(problem, cell, x[i], work.likelihood.features)
        nll[i] = _descend(problem, cell, x[i], tolerance, margin, best, work)
        best = min(best, nll[i])


@compiled
def _differentiate_each(
    problem: Problem,
    bounds: Floats,
    orders: Ints,
    x: Floats,
    gradients: Floats,
    hessians: Floats,
    work: kernel.Workspace,
) -> None:
    for i in range(len(x)):
        cell = Cell(bounds[i], orders[i], i % len(problem.k))
        kernel.nll(problem, cell, x[i], gradients[i], hessians[i], work)


def constraints(problem: Problem, cells: Floats) -> tuple[Floats, Ints]:
    """Return the bounds on `problem.rows @ x` in each cell, and the order of its changes.

    The bounds have shape (cells, rows, 2). The orders have shape (cells, stocks, changes), and list
    first the changes that apply to the stock, earliest first.
    """
    earliest = cells[..., 0]
    first, second = earliest.T[problem.pairs.T]
    gaps = np.where(
        (first <= second).T[..., None], [problem.min_gap, np.inf], [-np.inf, -problem.min_gap]
    )
    rates = problem.rate_bounds[np.arange(len(cells)) % len(problem.k)]
    orders = np.where(problem.has_change, earliest[:, None], np.inf).argsort(kind="stable")
    return np.ascontiguousarray(np.hstack([rates, cells, gaps])), orders


def optimise(
    problem: Problem,
    cells: Floats,
    starts: Floats | None = None,
    *,
    tolerance: float = 1e-5,
    margin: float = math.inf,
    best: float = math.inf,
) -> tuple[Floats, Floats]:
    """Return the NLL and the parameters of a minimum in each cell. An infeasible one has NLL inf.

    `best` is the lowest NLL already known. With a finite `margin`, a cell is optimised less
    precisely the further its NLL is above the best. More than `margin` above, it is optimised only
    enough to show that it is that poor. If the problem has several draws of the life history, cell
    i uses draw i, modulo the number of draws.
    """
    n = problem.rows.shape[1]
    x = np.full((len(cells), n), np.nan) if starts is None else starts.copy()
    nll = np.empty(len(cells))
    # Up to n + 1 rows are active while a step is being found.
    shapes = (4, n), (2, n, n), (5, n + 1), (4, n + 1, n + 1)
    work = _StepWorkspace(kernel.workspace(problem), *(tuple(np.zeros(shape)) for shape in shapes))
    _optimise_each(problem, *constraints(problem, cells), x, nll, tolerance, margin, best, work)
    return nll, x


def differentiate(problem: Problem, cells: Floats, x: Floats) -> tuple[Floats, Floats]:
    """Return the NLL's gradient and Gauss-Newton Hessian at each row of x, each in its cell."""
    gradients, hessians = np.empty(x.shape), np.empty((*x.shape, x.shape[1]))
    work = kernel.workspace(problem)
    _differentiate_each(problem, *constraints(problem, cells), x.copy(), gradients, hessians, work)
    return gradients, hessians
