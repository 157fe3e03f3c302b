"""Likelihood profiles, profile intervals and rival optima of change-point fits."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from lbar.core.arrays import Floats, Ints
from lbar.models.mean_length import prediction
from lbar.models.mean_length.fitting import change_rows
from lbar.models.mean_length.optimiser import optimise
from lbar.models.mean_length.search import Landscape
from lbar.models.mean_length.structure import squares_floor
from lbar.models.result import Check, Fit, check

# Half the 95% point of chi-squared with one degree of freedom.
DROP_95 = 1.9207294103
RIVAL_AICC = 4.0
MAX_RIVALS = 5
PROFILE_STEP = 0.1
CELLS_PER_POINT = 4
CELLS_PER_INTERVAL = 150


@dataclass(frozen=True, eq=False)
class Profile:
    """The least NLL with one change held at each year, above the best fit's.

    `by_stock` splits it among the stocks, each measured from its own value at the best fit.
    """

    name: str
    stock: str
    years: Floats
    delta_nll: Floats
    by_stock: dict[str, Floats]


@dataclass(frozen=True)
class Interval:
    """A 95% profile interval. `is_split` when years inside it are rejected."""

    name: str
    stock: str
    lower: float
    upper: float
    is_split: bool = False


@dataclass(frozen=True, eq=False)
class Rival:
    """Another local optimum, with each stock's Z by period and change points."""

    delta_aicc: float
    z: dict[str, Floats]
    change_points: dict[str, Floats]


def _free_changes(landscape: Landscape) -> list[tuple[str, str, int]]:
    """The name, owner and column of each change that was estimated."""
    structure, found = landscape.structure, []
    for number, row in enumerate(change_rows(landscape), 1):
        column = row - structure.feature_start[-1]
        change = structure.changes[column]
        if not change.is_fixed:
            owner = landscape.stocks[change.stocks[0]].name if len(change.stocks) == 1 else ""
            found.append((f"change_point[{number}]", owner, column))
    return found


def _held_at(landscape: Landscape, column: int, years: Floats) -> tuple[Floats, Floats]:
    """The least NLL and its parameters with one change held at each year."""
    lower, upper = landscape.lower[:, column], landscape.upper[:, column]
    cells = [np.flatnonzero((lower <= y) & (y <= upper))[:CELLS_PER_POINT] for y in years]
    which, point = np.concatenate(cells), np.repeat(np.arange(len(years)), [len(c) for c in cells])
    low, high = landscape.lower[which], landscape.upper[which]
    low[:, column] = high[:, column] = years[point]
    values, x = optimise(landscape.problem, low, high, landscape.x[which], tolerance=1e-7)
    nll, best = np.full(len(years), np.inf), np.full((len(years), x.shape[1]), np.nan)
    worst_first = np.argsort(-values, kind="stable")
    nll[point[worst_first]], best[point[worst_first]] = values[worst_first], x[worst_first]
    return nll, best


def _length_nll(landscape: Landscape, i: int, x: Floats) -> float:
    stock = landscape.stocks[i]
    z, changes = landscape.structure.steps(i, landscape.problem.offset[i], x)
    residuals = stock.mean_length - prediction.mean_length(stock, stock.years, z, changes)[0]
    squares = stock.n @ residuals**2 + squares_floor(stock.mean_length, stock.n)
    return len(residuals) / 2 * math.log(squares)


def _profile_years(landscape: Landscape, column: int) -> Floats:
    first, last = landscape.lower[:, column].min(), landscape.upper[:, column].max()
    best = landscape.x[0, landscape.structure.design.shape[1] + column]
    return np.union1d(np.linspace(first, last, round((last - first) / PROFILE_STEP) + 1), [best])


def profiles(fit: Fit) -> list[Profile]:
    """A profile for each estimated change point."""
    found = []
    for landscape in fit._landscapes:
        for name, owner, column in _free_changes(landscape):
            years = _profile_years(landscape, column)
            nll, points = _held_at(landscape, column, years)
            years, points, nll = (a[np.isfinite(nll)] for a in (years, points, nll))
            shares = {
                stock.name: (
                    np.array([_length_nll(landscape, i, x) for x in points])
                    - _length_nll(landscape, i, landscape.x[0])
                )
                for i, stock in enumerate(landscape.stocks)
                if len(landscape.stocks) > 1
            }
            found.append(Profile(name, owner, years, nll - landscape.nll[0], shares))
    return found


def surface(fit: Fit) -> Floats:
    """For two changes: rows of (first cell's midpoint, second's, least NLL above the best)."""
    if len(fit._landscapes) != 1 or fit._landscapes[0].cells.shape[1] != 2:
        return np.empty((0, 3))
    landscape = fit._landscapes[0]
    nll, _ = optimise(landscape.problem, landscape.lower, landscape.upper, landscape.x)
    columns = np.array(change_rows(landscape)) - landscape.structure.feature_start[-1]
    middles = (landscape.lower + landscape.upper)[:, columns] / 2
    table = np.column_stack([middles, nll - landscape.nll[0]])
    return table[np.lexsort(middles.T[::-1])]


def _contenders(landscape: Landscape) -> Ints:
    return np.flatnonzero(landscape.nll <= landscape.nll[0] + DROP_95)


def _z_limit(landscape: Landscape, row: int, bound: float) -> float:
    """The value of one log rate furthest towards `bound` that stays within the 95% drop."""
    problem, cells = landscape.problem, _contenders(landscape)
    levels = landscape.x[cells] @ problem.rows[row]
    # The best cells, and those that already reach furthest.
    furthest = np.argsort(np.abs(bound - levels), kind="stable")
    cells = np.union1d(cells[:CELLS_PER_INTERVAL], cells[furthest[:CELLS_PER_INTERVAL]])
    inside, outside, x = float(levels[furthest[0]]), bound, landscape.x[cells]
    trial = bound
    while True:
        lower, upper = problem.lower.copy(), problem.upper.copy()
        # One-sided, so that a cell whose own optimum lies beyond the trial value counts.
        (lower if bound > inside else upper)[row] = trial
        held = problem._replace(lower=lower, upper=upper)
        nll, moved = optimise(held, landscape.lower[cells], landscape.upper[cells], x)
        if (within := nll <= landscape.nll[0] + DROP_95).any():
            inside, cells, x = trial, cells[within], moved[within]
        else:
            outside = trial
        if abs(outside - inside) < 2e-4:
            return inside
        trial = (inside + outside) / 2


def _change_interval(landscape: Landscape, column: int) -> tuple[float, float, bool]:
    years = _profile_years(landscape, column)
    excess = _held_at(landscape, column, years)[0] - landscape.nll[0] - DROP_95
    inside = np.flatnonzero(excess <= 0)

    def crossing(last_in: int, first_out: int) -> float:
        if not 0 <= first_out < len(years) or math.isinf(excess[first_out]):
            return float(years[last_in])
        return float(np.interp(0, excess[[last_in, first_out]], years[[last_in, first_out]]))

    is_split = bool(len(inside) <= inside[-1] - inside[0])
    return crossing(inside[0], inside[0] - 1), crossing(inside[-1], inside[-1] + 1), is_split


def profile_intervals(fit: Fit) -> list[Interval]:
    """95% profile-likelihood intervals for every Z and estimated change point."""
    found = []
    for landscape in fit._landscapes:
        problem = landscape.problem
        for i, stock in enumerate(landscape.stocks):
            for period, row in enumerate(landscape.structure.features_of(i, landscape.x[0])[0], 1):
                ends = (
                    _z_limit(landscape, row, side[row]) for side in (problem.lower, problem.upper)
                )
                lower, upper = (float(problem.offset[i]) + math.exp(end) for end in ends)
                found.append(Interval(f"z[{period}]", stock.name, lower, upper))
        for name, owner, column in _free_changes(landscape):
            found.append(Interval(name, owner, *_change_interval(landscape, column)))
    return found


def _local_optima(landscape: Landscape, within: float) -> list[int]:
    """Cells better than all that touch them, after the best itself."""
    near = landscape.cells[landscape.nll <= landscape.nll[0] + within][:3000]
    found: list[int] = []
    for cell in range(1, len(near)):
        if not (np.abs(near[:cell] - near[cell]) <= 1).all(axis=1).any():
            found.append(cell)
            if len(found) == MAX_RIVALS:
                break
    return found


def rivals(fit: Fit, within: float = RIVAL_AICC) -> list[Rival]:
    """Other local optima within `within` AICc units of the fit, best first."""
    found = []
    for landscape in fit._landscapes:
        cells, offset = _local_optima(landscape, within / 2), landscape.problem.offset
        bounds = landscape.lower[cells], landscape.upper[cells]
        nll, points = optimise(landscape.problem, *bounds, landscape.x[cells], tolerance=1e-10)
        for value, x in zip(nll, points, strict=True):
            steps = {
                stock.name: landscape.structure.steps(i, offset[i], x)
                for i, stock in enumerate(landscape.stocks)
            }
            z, changes = ({name: pair[i] for name, pair in steps.items()} for i in (0, 1))
            found.append(Rival(2 * float(value - landscape.nll[0]), z, changes))
    return sorted(found, key=lambda rival: rival.delta_aicc)


def rival_check(found: list[Rival]) -> Check:
    return check("ml.single_optimum", not found, rival_aicc=RIVAL_AICC)


@dataclass(frozen=True, eq=False)
class LikelihoodDetail:
    """The likelihood around a fit. `checks` adds the one on rivals to the fit's own."""

    intervals: list[Interval]
    checks: tuple[Check, ...]
    profiles: list[Profile] = field(default_factory=list)
    surface: Floats = field(default_factory=lambda: np.empty((0, 3)))
    rivals: list[Rival] = field(default_factory=list)


def examine(fit: Fit, *, in_depth: bool) -> LikelihoodDetail:
    """Profile intervals in depth, and wherever a standard error means nothing."""
    if not in_depth:
        has_gap = any(
            math.isnan(e.se) and e.name.startswith(("z[", "change_point")) for e in fit.estimates
        )
        return LikelihoodDetail(profile_intervals(fit) if has_gap else [], fit.checks)
    found = rivals(fit)
    checks = fit.checks + (rival_check(found),) * bool(fit.n_changes and fit._landscapes)
    checks += fit.further_checks()
    return LikelihoodDetail(profile_intervals(fit), checks, profiles(fit), surface(fit), found)
