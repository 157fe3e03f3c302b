"""The change-point models, in which total mortality Z changes in steps at estimated times.

- ML, the mean-length model, fits mean lengths alone (Gedamke and Hoenig 2006).
- MLCR fits mean lengths and a catch rate (Huynh et al. 2017, the catch-rate paper).
- SSM, the single-species model, and MSM1 to MSM3, the multispecies models, fit a complex of species
  that are caught together (Huynh et al. 2017, the multispecies paper).

The likelihood has a kink wherever a change point passes an observation. So each model is optimised
separately in every cell, where a cell confines each change point to one interval between
observations. The search returns a `Landscape`: the cells with their optima, best first. The second
half of this file turns the best optimum into estimates, standard errors (SEs) and checks. A log
rate is log Z for one stock and period, or log F (fishing mortality) in MSM2 and MSM3.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from lbar.core.arrays import Bools, Floats
from lbar.core.limits import MAX_CHANGES
from lbar.core.messages import joined
from lbar.core.wording import describe_changes
from lbar.errors import InputError, suggest
from lbar.models.data import Search, Stock
from lbar.models.mean_length import optimiser, prediction
from lbar.models.mean_length.search import Landscape, search_cells
from lbar.models.mean_length.structure import (
    Change,
    Link,
    Structure,
    require_enough_data,
    shared_structure,
)
from lbar.models.result import Check, Estimate, Fit, check, inverse_if_definite

# Mean length needs about this many years to show the size of a change in Z.
SETTLING_YEARS = 3
# A parameter this close to a bound, or to a kink in the likelihood, counts as being on it.
ON_EDGE = 1e-6
HESSIAN_STEP = 1e-6
# How each model of a complex links the stocks' Z at a change.
_LINKS: dict[str, Link] = {
    "ssm": "free",
    "msm1": "free",
    "msm2": "separable",
    "msm3": "proportional",
    "mixed": "free",
}


def label_of(model: str, changes: int) -> str:
    return f"{model.upper()}, {describe_changes(changes)}"


def fit_ml(stock: Stock, change_points: int = 0, search: Search | None = None) -> Fit:
    """Fit a step history of Z. With no change this is the Beverton-Holt estimate."""
    return _fit_structure("ml", shared_structure(1, change_points, search), stock)


def fit_mlcr(stock: Stock, change_points: int = 0, search: Search | None = None) -> Fit:
    """Fit a step history of Z to the mean lengths and `stock.index` together."""
    if stock.index is None:
        raise InputError("The MLCR model needs an index. Add a column or a file with one.")
    structure = shared_structure(1, change_points, search, uses_index=True)
    return _fit_structure("mlcr", structure, stock)


def _worst_checks(fits: Sequence[Fit]) -> tuple[Check, ...]:
    """Merge the checks of single-stock fits: each takes its worst outcome, and every message."""
    by_name: dict[str, list[Check]] = {}
    for fit in fits:
        for result in fit.checks:
            message = result.message and result.message.after(f"{fit.stocks[0].name}: ")
            by_name.setdefault(result.name, []).append(replace(result, message=message))
    merged = []
    for checks in by_name.values():
        worst = max(checks, key=lambda result: ("pass", "warn", "fail").index(result.outcome))
        merged.append(replace(worst, message=joined(result.message for result in checks)))
    return tuple(merged)


def _fit_separately(structure: Structure, stocks: Sequence[Stock]) -> Fit:
    """Fit ML to each stock on its own, and join the fits into one SSM fit."""
    from scipy.linalg import block_diag

    require_enough_data(structure, stocks)
    change_points = len(structure.changes)
    fits = [fit_ml(stock, change_points, structure.search) for stock in stocks]
    return Fit(
        model="ssm",
        label=label_of("ssm", change_points),
        stocks=tuple(stocks),
        estimates=sum((fit.estimates for fit in fits), ()),
        covariance=block_diag(*(fit.covariance for fit in fits)),
        histories=tuple(fit.histories[0] for fit in fits),
        fitted=tuple(fit.fitted[0] for fit in fits),
        n_parameters=sum(fit.n_parameters for fit in fits),
        checks=_worst_checks(fits),
        n_changes=change_points,
        exhaustive=all(fit.exhaustive for fit in fits),
        _refit=partial(_fit_separately, structure),
        _landscapes=tuple(fit._landscapes[0] for fit in fits),
    )


def fit_complex(
    stocks: Sequence[Stock],
    model: str = "msm1",
    change_points: int = 1,
    search: Search | None = None,
    *,
    own_changes: Mapping[str, int] | None = None,
) -> Fit:
    """Fit several stocks, which need distinct names, as one complex.

    - "ssm" fits each stock separately.
    - "msm1" shares the change points, and leaves each stock's Z free in each period.
    - "msm2" also multiplies F at a change by a factor for the change times a factor for the stock.
    - "msm3" multiplies every stock's F at a change by the same factor.
    - "mixed" is msm1 plus `own_changes`, the number of further changes for each named stock alone.
    """
    model = model.lower()
    names = [stock.name for stock in stocks]
    if len(set(names)) != len(names) or len(names) < 2:
        raise InputError("A complex needs two or more stocks, each with its own name.")
    if model not in _LINKS:
        raise InputError(f"There is no model {model!r}. {suggest(model, _LINKS)}")
    if (model == "mixed") != bool(own_changes):
        raise InputError("own_changes goes with the mixed model, and the mixed model needs it.")
    structure = shared_structure(len(stocks), change_points, search, _LINKS[model])
    if model == "ssm":
        return _fit_separately(structure, stocks)
    changes = structure.changes
    for name, count in (own_changes or {}).items():
        if name not in names:
            raise InputError(f"own_changes names {name!r}. {suggest(name, names)}")
        if not 0 <= count <= MAX_CHANGES - len(changes):
            raise InputError(f"A model may have at most {MAX_CHANGES} changes in all.")
        changes += (Change((names.index(name),)),) * count
    return _fit_structure(model, replace(structure, changes=changes), stocks)


class _Curvature(NamedTuple):
    """The likelihood's curvature at the best fit.

    The two masks have an element for each log rate and then for each change point.
    """

    covariance: Floats  # of the parameters, with any bound, kink or gap that is reached held fixed
    is_on_edge: Bools  # on a bound or a kink, or as close to another change as is allowed
    is_uninformed: Bools  # has no effect on the fit, as for a period after a stock's last data
    converged: bool


def _curvature(landscape: Landscape) -> _Curvature:
    """Return the covariance at the best fit, from central differences of the exact gradient."""
    problem, x = landscape.problem, landscape.x[0]
    steps = HESSIAN_STEP * np.eye(len(x))
    points = np.vstack([x, x + steps, x - steps])
    cells = landscape.cells[:1].repeat(len(points), axis=0)
    gradients, informations = optimiser.differentiate(problem, cells, points)
    hessian = (gradients[1 : len(x) + 1] - gradients[-len(x) :]) / (2 * HESSIAN_STEP)

    # A change on the edge of its cell is not at a real bound. It counts as on an edge only at the
    # end of its whole allowed span, or at an observation time, where the likelihood has a kink.
    n_rates = problem.rate_start[-1]
    changes = slice(n_rates, n_rates + len(landscape.grid.spans))
    bounds = optimiser.constraints(problem, cells)[0][0]
    bounds[changes] = landscape.grid.spans
    levels = problem.rows @ x
    is_on_edge = (levels < bounds[:, 0] + ON_EDGE) | (levels > bounds[:, 1] - ON_EDGE)
    is_on_edge[changes] |= (abs(problem.times - levels[changes, None]) < ON_EDGE).any(axis=1)
    is_uninformed = abs(problem.rows) @ np.diag(informations[0]) == 0
    is_pinned = is_on_edge | is_uninformed
    # Where two changes are at their minimum gap, mark both.
    is_on_edge[n_rates + problem.pairs[is_pinned[changes.stop :]]] = True

    # `free` spans the directions in which the parameters can move without altering any pinned log
    # rate, change point or gap. The Hessian is inverted in those directions only.
    _, singular, directions = np.linalg.svd(problem.rows[is_pinned])
    free = directions[(singular > 1e-9).sum() :]
    covariance = free.T @ inverse_if_definite(free @ hessian @ free.T) @ free
    slope = free @ gradients[0]
    information = free @ informations[0] @ free.T + 1e-3 * np.eye(len(free))
    newton_decrement = slope @ np.linalg.lstsq(information, slope)[0]
    return _Curvature(
        covariance,
        is_on_edge[: changes.stop],
        is_uninformed[: changes.stop],
        newton_decrement < 2e-3,
    )


def _search_checks(landscape: Landscape, curvature: _Curvature) -> list[Check]:
    """Check that the search converged, and that the best fit has valid standard errors."""
    structure, options = landscape.structure, landscape.structure.search
    n_rates = structure.rate_start[-1]
    years = landscape.change_points(landscape.x[0])
    is_definite = np.isfinite(curvature.covariance).all()
    lacks_se = (curvature.is_on_edge | curvature.is_uninformed)[n_rates:]
    years_on_edge = [
        f"{years[i]:.1f}"
        for i in np.flatnonzero(lacks_se)
        if is_definite and not structure.changes[i].is_fixed
    ]
    latest = max(years, default=-math.inf)
    return [
        check("ml.converged", curvature.converged, fatal=True),
        check("ml.search_exhaustive", landscape.exhaustive),
        check(
            "ml.z_inside_bounds",
            not curvature.is_on_edge[:n_rates].any(),
            z_min=options.z_min,
            z_max=options.z_max,
            floor=", and at least M" if options.at_least_m or structure.link != "free" else "",
        ),
        check("ml.changes_inside_cells", not years_on_edge, years=", ".join(years_on_edge)),
        check(
            "ml.last_change_settled",
            landscape.problem.times.max() - latest >= SETTLING_YEARS,
            settling_years=SETTLING_YEARS,
            latest=latest,
        ),
        check("ml.hessian_definite", is_definite),
    ]


def _natural_scale(landscape: Landscape, curvature: _Curvature) -> tuple[Floats, Floats, Floats]:
    """Return the values, covariance and SEs of the rates, the changes and then the coefficients.

    Rates and coefficients are taken out of logs. A rate is Z, or F in MSM2 and MSM3. The SE of a
    rate or a change is NaN if it is on an edge, or if the data say nothing about it.
    """
    structure, x = landscape.structure, landscape.x[0]
    n_rates, n_coefficients = structure.design.shape
    n_features = len(curvature.is_on_edge)
    rows = np.vstack([structure.rows[:n_features], np.eye(n_coefficients, len(x))])
    values = rows @ x
    for in_logs in (slice(n_rates), slice(n_features, None)):
        values[in_logs] = np.exp(values[in_logs])
        rows[in_logs] *= values[in_logs, None]
    covariance = rows @ curvature.covariance @ rows.T
    se = np.sqrt(np.maximum(np.diag(covariance), 0))
    se[:n_features][curvature.is_on_edge | curvature.is_uninformed] = np.nan
    return values, covariance, se


def _name_estimates(landscape: Landscape) -> list[tuple[str, str, int]]:
    """Return (name, stock, position in `_natural_scale`) for each Z, change point and factor.

    The factors multiply F: delta belongs to a change, and epsilon to a stock. The stock is "" for
    an estimate that the stocks share.
    """
    structure, stocks = landscape.structure, landscape.stocks
    named = [
        (f"z[{period}]", stock.name, row)
        for i, stock in enumerate(stocks)
        for period, row in enumerate(structure.rates_of(i), 1)
    ]
    n_rates = len(named)
    named += [(name, owner, n_rates + i) for name, owner, i in landscape.named_changes()]
    if structure.link != "free":
        factors = [(f"delta[{i + 1}]", "") for i in range(len(structure.changes))]
        if structure.link == "separable" and factors:
            factors += [("epsilon", stock.name) for stock in stocks[1:]]
        # Among the coefficients, the factors come after each stock's first F.
        named += [(*factor, row) for row, factor in enumerate(factors, len(named) + len(stocks))]
    return named


def _fit_structure(model: str, structure: Structure, data: Stock | Sequence[Stock]) -> Fit:
    """Search for the best fit of a model to one stock or several, and describe it."""
    stocks = (data,) if isinstance(data, Stock) else tuple(data)
    require_enough_data(structure, stocks)
    landscape = search_cells(structure, stocks)
    curvature = _curvature(landscape)
    values, covariance, se = _natural_scale(landscape, curvature)

    nuisance, histories, fitted = [], [], []
    for i, stock in enumerate(stocks):
        rates = structure.rates_of(i)
        rows = rates + landscape.change_rows(i, landscape.x[0])
        z, changes = landscape.steps(i, landscape.x[0])
        block = covariance[rows][:, rows]
        fitted.append(prediction.predict_lengths(stock, z, changes, block))
        nuisance.append(Estimate("sigma", stock.name, fitted[-1].sigma))
        if structure.uses_index:
            index, q = prediction.predict_index(stock, z, changes, block)
            fitted.append(index)
            nuisance.append(Estimate("q", stock.name, q))
            nuisance.append(Estimate("sigma_index", stock.name, index.sigma))
        history = prediction.step_history(z, changes, block, se[rows], structure.times(stock))
        history.z[curvature.is_uninformed[rates]] = np.nan
        histories.append(history)
        values[rates] = history.z
    named = _name_estimates(landscape)
    estimates = [Estimate(name, owner, values[row], se[row]) for name, owner, row in named]
    estimates += nuisance
    rows = [row for *_, row in named]

    checks = _search_checks(landscape, curvature)
    checks += prediction.current_z_checks(histories, structure.search.z_max)
    checks += prediction.data_checks(stocks, fitted)
    if structure.uses_index:
        opposed = " and ".join(
            s.series.replace("_", " ") for s in fitted if prediction.runs_against_data(s)
        )
        checks.append(
            check("mlcr.lengths_and_index_agree", not opposed, fatal=True, series=opposed)
        )
    n_changes = len(structure.changes)
    label = label_of(model, n_changes)
    if model == "mixed":
        n_own = sum(len(change.stocks) == 1 for change in structure.changes)
        label = f"Mixed, {n_changes - n_own} shared + {n_own} own"
    return Fit(
        model=model,
        label=label,
        stocks=stocks,
        estimates=tuple(estimates),
        covariance=covariance[rows][:, rows],
        histories=tuple(histories),
        fitted=tuple(fitted),
        n_parameters=structure.n_parameters,
        checks=tuple(checks),
        n_changes=n_changes,
        exhaustive=landscape.exhaustive,
        _refit=partial(_fit_structure, model, structure),
        _landscapes=(landscape,),
    )
