"""The likelihood around a change-point fit: its profiles, profile intervals and rival optima.

A change point is a time at which total mortality Z steps to a new value, and a cell confines each
change point to one interval between observations. A fit's `Landscape` holds the lowest negative
log-likelihood (NLL) in each cell, and its parameters x, best cell first. The functions here
re-optimise from those parameters.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lbar.core.arrays import Floats
from lbar.models.mean_length.optimiser import optimise
from lbar.models.mean_length.search import Landscape, touches
from lbar.models.mean_length.structure import length_series
from lbar.models.result import Check, Fit, check

# The rise in NLL at the ends of a 95% interval: half the 95% point of chi-squared with 1 d.f.
DROP_95 = 1.9207294103
# Another optimum within this many AICc units is a rival.
RIVAL_AICC = 4.0
MAX_RIVALS = 5
# The years between the points of a profile.
PROFILE_STEP = 0.1
# To save time, only so many of the best cells are used for each purpose.
CELLS_PER_POINT = 4
CELLS_PER_INTERVAL = 150
CELLS_FOR_RIVALS = 3000


@dataclass(frozen=True, eq=False)
class Profile:
    """The likelihood profile of one change point.

    `delta_nll` is the lowest NLL with the change held at each of `years`, minus the best fit's NLL.
    `by_stock` splits `delta_nll` among the stocks of a multispecies fit, and is otherwise empty.
    `stock` is "" for a change that several stocks share.
    """

    name: str
    stock: str
    years: Floats
    delta_nll: Floats
    by_stock: dict[str, Floats]


@dataclass(frozen=True)
class Interval:
    """A 95% profile interval. `is_split` means that the profile rejects some years inside it."""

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


def _profile_change(landscape: Landscape, change: int) -> tuple[Floats, Floats, Floats]:
    """Hold one change at each of many years, and return those years, their NLLs and parameters.

    The NLL is measured from the best fit's, and is infinite in a year that is not allowed.
    """
    earliest, latest = landscape.cells[:, change].T
    first, last = earliest.min(), latest.max()
    years = np.union1d(
        np.linspace(first, last, round((last - first) / PROFILE_STEP) + 1),
        landscape.change_points(landscape.x[0])[change],
    )
    by_year = [np.flatnonzero((earliest <= y) & (y <= latest))[:CELLS_PER_POINT] for y in years]
    positions = np.concatenate(by_year)
    point = np.repeat(np.arange(len(years)), [*map(len, by_year)])
    cells = landscape.cells[positions]
    cells[:, change] = years[point, None]
    nll, x = optimise(landscape.problem, cells, landscape.x[positions], tolerance=1e-7)
    least_nll, best_x = np.full(len(years), np.inf), np.empty((len(years), x.shape[1]))
    # A year may have several cells. Assign the worst first, so that the best overwrites it.
    order = np.argsort(-nll, kind="stable")
    least_nll[point[order]], best_x[point[order]] = nll[order], x[order]
    return years, least_nll - landscape.nll[0], best_x


def _estimated_changes(landscape: Landscape) -> list[tuple[str, str, int]]:
    """Return the name, stock and position of each change that is not fixed."""
    changes = landscape.structure.changes
    return [
        (name, owner, i) for name, owner, i in landscape.named_changes() if not changes[i].is_fixed
    ]


def _nll_by_stock(landscape: Landscape, points: Floats) -> dict[str, Floats]:
    """Return each stock's mean-length NLL at each row of `points`, minus that at the best fit."""
    by_stock: dict[str, Floats] = {}
    for i, stock in enumerate(landscape.stocks):
        lengths = length_series(stock)
        squares = [
            lengths.squares(lengths.predict(stock.years, *landscape.steps(i, x))[0])
            for x in (landscape.x[0], *points)
        ]
        by_stock[stock.name] = len(stock.years) / 2 * np.log(np.divide(squares[1:], squares[0]))
    return by_stock


def profiles(fit: Fit) -> list[Profile]:
    """Return a likelihood profile for each estimated change point."""
    curves = []
    for landscape in fit._landscapes:
        for name, owner, change in _estimated_changes(landscape):
            years, nll, points = _profile_change(landscape, change)
            allowed = np.isfinite(nll)
            is_complex = len(landscape.stocks) > 1
            by_stock = _nll_by_stock(landscape, points[allowed]) if is_complex else {}
            curves.append(Profile(name, owner, years[allowed], nll[allowed], by_stock))
    return curves


def _surface(landscape: Landscape) -> Floats:
    """Return a row per cell: the midpoint of each change's interval, then NLL minus the best."""
    nll, _ = optimise(landscape.problem, landscape.cells, landscape.x)
    in_order = [change for *_, change in landscape.named_changes()]
    middles = landscape.cells[:, in_order].mean(axis=2)
    return np.column_stack([middles, nll - landscape.nll[0]])[np.lexsort(middles.T[::-1])]


def _log_rate_limit(landscape: Landscape, rate: int, side: int) -> float:
    """Return the lower (side 0) or upper (side 1) 95% limit of one log rate, by bisection.

    A log rate is log Z for one stock and period, or log F in a model that links the stocks' F.
    `rate` is its position among the log rates.
    """
    problem = landscape.problem
    highest_nll = landscape.nll[0] + DROP_95
    outside = trial = problem.rate_bounds[0, rate, side]
    levels = landscape.x[landscape.nll <= highest_nll] @ problem.rows[rate]
    # Use the best cells, and the cells whose optima are already nearest the bound on this side.
    furthest = abs(outside - levels).argsort(kind="stable")[:CELLS_PER_INTERVAL]
    positions = np.union1d(np.arange(len(furthest)), furthest)
    cells, x = landscape.cells[positions], landscape.x[positions]
    inside = levels[furthest[0]]
    while True:
        # Require the rate to be at or beyond the trial value, instead of equal to it. A cell whose
        # own optimum is further out then counts as within the interval.
        bounds = problem.rate_bounds.copy()
        bounds[0, rate, 1 - side] = trial
        nll, moved = optimise(problem._replace(rate_bounds=bounds), cells, x)
        within = nll <= highest_nll
        if within.any():
            inside = trial
            cells, x = cells[within], moved[within]
        else:
            outside = trial
        if abs(outside - inside) < 2e-4:
            return inside
        trial = (inside + outside) / 2


def _change_interval(landscape: Landscape, change: int) -> tuple[float, float, bool]:
    """Return the ends of a change's 95% interval, and whether it has gaps."""
    years, nll, _ = _profile_change(landscape, change)
    inside = np.flatnonzero(nll <= DROP_95)

    def crossing(last_in: int, step: int) -> float:
        pair = [last_in, last_in + step]
        if 0 <= pair[1] < len(years) and nll[pair[1]] < math.inf:
            return float(np.interp(DROP_95, nll[pair], years[pair]))
        return years[last_in]

    return crossing(inside[0], -1), crossing(inside[-1], 1), bool(np.ptp(inside) >= len(inside))


def profile_intervals(fit: Fit) -> list[Interval]:
    """Return 95% profile-likelihood intervals for every Z and every estimated change point."""
    intervals = []
    for landscape in fit._landscapes:
        for i, stock in enumerate(landscape.stocks):
            for period, rate in enumerate(landscape.structure.rates_of(i), 1):
                ends = np.exp([_log_rate_limit(landscape, rate, side) for side in (0, 1)])
                ends += landscape.problem.offset[0, i]
                intervals.append(Interval(f"z[{period}]", stock.name, *ends.tolist()))
        for name, owner, change in _estimated_changes(landscape):
            intervals.append(Interval(name, owner, *_change_interval(landscape, change)))
    return intervals


def rivals(fit: Fit, within: float = RIVAL_AICC) -> list[Rival]:
    """Return the other local optima within `within` AICc units of the fit, best first."""
    optima = []
    for landscape in fit._landscapes:
        near = landscape.cells[landscape.nll <= landscape.nll[0] + within / 2][:CELLS_FOR_RIVALS]
        # A local optimum is in a cell that touches no better one.
        isolated = (i for i in range(1, len(near)) if not touches(near[:i], near[i]).any())
        positions = [*itertools.islice(isolated, MAX_RIVALS)]
        minima = optimise(
            landscape.problem, near[positions], landscape.x[positions], tolerance=1e-10
        )
        for nll, x in zip(*minima, strict=True):
            rival = Rival(2 * float(nll - landscape.nll[0]), {}, {})
            for i, stock in enumerate(landscape.stocks):
                rival.z[stock.name], rival.change_points[stock.name] = landscape.steps(i, x)
            optima.append(rival)
    return sorted(optima, key=lambda rival: rival.delta_aicc)


def rival_check(optima: list[Rival]) -> Check:
    """Return a check that warns if there is any rival optimum."""
    return check("ml.single_optimum", not optima, rival_aicc=RIVAL_AICC)


class LikelihoodDetail(NamedTuple):
    """The likelihood around a fit. `checks` has the fit's own checks and any that `examine` adds.

    For a fit with two changes, each row of `surface` is the two years and the NLL minus the best.
    """

    intervals: list[Interval]
    checks: tuple[Check, ...]
    profiles: Sequence[Profile] = ()
    rivals: Sequence[Rival] = ()
    surface: Floats = np.empty((0, 3))


def examine(fit: Fit, *, in_depth: bool) -> LikelihoodDetail:
    """Return a fit's profile intervals, profiles, rival optima and further checks.

    Unless `in_depth`, only the intervals are computed, and only if a Z or a change point lacks a
    standard error.
    """
    if not in_depth:
        lacks_se = any(
            math.isnan(estimate.se) and estimate.name.startswith(("z[", "change_point"))
            for estimate in fit.estimates
        )
        return LikelihoodDetail(profile_intervals(fit) if lacks_se else [], fit.checks)
    optima = rivals(fit)
    checks = fit.checks
    if fit.n_changes and fit._landscapes:
        checks += (rival_check(optima),)
    checks += fit.further_checks()
    detail = LikelihoodDetail(profile_intervals(fit), checks, profiles(fit), optima)
    if fit.n_changes == 2 and len(fit._landscapes) == 1:
        return detail._replace(surface=_surface(fit._landscapes[0]))
    return detail
