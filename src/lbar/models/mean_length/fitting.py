"""Fit any change-point structure and describe the result.

Named checks that several estimators share. Each failure carries its remedy.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from lbar.core import limits
from lbar.core.arrays import Floats
from lbar.core.wording import describe_changes
from lbar.errors import CannotFitError, InputError
from lbar.models.data import Search, Stock
from lbar.models.mean_length import prediction
from lbar.models.mean_length.search import Curvature, Landscape, curvature, search
from lbar.models.mean_length.structure import Change, Structure
from lbar.models.result import NORMAL_95, Check, Estimate, Fit, Fitted, History, check, delta_se

LARGEST_LOG_SE = 0.4
CHI_SQUARED_99 = 6.63
OPPOSED_T = -2.6
# Single fish vary by about their mean's distance from Lc, so this takes a million fish a year.
SMALLEST_SIGMA = 1e-3
FLAT_RANGE = 0.05


def data_check(stocks: Sequence[Stock]) -> Check:
    beyond = np.unique(np.concatenate([s.years[s.mean_length >= s.linf] for s in stocks]))
    return check("ml.means_below_linf", not len(beyond), beyond=beyond)


def sigma_checks(stocks: Sequence[Stock], fitted: Sequence[Fitted]) -> list[Check]:
    """A check that appears only for means that are smoother than any sample of fish.

    Classes read as fish give flat means, and a wrong Z. An exact fit to a real history of
    changes can only be a test on a model's own output, so that gets a warning.
    """
    sigmas = [series.sigma for series in fitted if series.series == "mean_length"]
    for stock, sigma in zip(stocks, sigmas, strict=True):
        if sigma < SMALLEST_SIGMA * (excess := stock.mean_length.mean() - stock.lc):
            is_flat = bool(np.ptp(stock.mean_length) < FLAT_RANGE * excess)
            return [check("ml.sigma_plausible", False, fatal=is_flat, sigma=sigma)]
    return []


def hessian_check(covariance: Floats) -> Check:
    return check("ml.hessian_definite", bool(np.isfinite(covariance).all()))


def current_z_checks(histories: Sequence[History], z_max: float) -> list[Check]:
    highest = max(history.z_by_year[-1] for history in histories)
    log_ses = [math.log(h.upper[-1] / h.z_by_year[-1]) / NORMAL_95 for h in histories]
    return [
        check("ml.current_z_plausible", highest < z_max * (1 - 1e-05), fatal=True, z_max=z_max),
        check(
            "ml.current_z_precise",
            not any(log_se > LARGEST_LOG_SE for log_se in log_ses),
            largest_log_se=LARGEST_LOG_SE,
        ),
    ]


def runs_against_data(series: Fitted) -> bool:
    """Whether a prediction is clearly worse than a flat line, or moves against the data."""
    seen = np.isfinite(series.observed)
    weight, n = series.weight[seen], int(seen.sum())
    pair = np.array([series.observed[seen], series.predicted[seen]])
    pair = np.log(pair) if series.in_logs else pair
    centred = pair - np.average(pair, axis=1, weights=weight)[:, None]
    (flat, cross), (_, moving) = (centred * weight) @ centred.T
    if n < 4 or min(flat, moving) <= 1e-12 * (weight @ pair[1] ** 2):
        return False
    r = cross / math.sqrt(flat * moving)
    opposed = r * math.sqrt(n - 2) < OPPOSED_T * math.sqrt(max(1 - r**2, 0))
    return bool(opposed or n * math.log(n * series.sigma**2 / flat) > CHI_SQUARED_99)


SETTLING_YEARS = 3


def shared_changes(n_stocks: int, count: int, options: Search) -> tuple[Change, ...]:
    """The known changes, then free ones up to `count`. A model with no change ignores them."""
    if not 0 <= count <= limits.MAX_CHANGES:
        raise InputError(f"{count} changes were asked for; the limit is 0 to {limits.MAX_CHANGES}.")
    everyone = tuple(range(n_stocks))
    known = [Change(everyone, *window) for window in sorted(options.windows)] if count else []
    if count < len(known):
        raise CannotFitError.of("more_known_than_asked", known=len(known), count=count)
    return (*known, *[Change(everyone)] * (count - len(known)))


def require_enough_data(structure: Structure, stocks: Sequence[Stock]) -> None:
    """Any series that the model could pass through exactly would have an unbounded likelihood."""
    for i, stock in enumerate(stocks):
        changes = [structure.changes[j] for j in structure.changes_of(i)]
        free = len(changes) + 1 + sum(not change.is_fixed for change in changes)
        sizes = {"mean lengths": (len(stock.years), free + 3)}
        if structure.uses_index and stock.index is not None:
            sizes["index values"] = len(stock.index.years), free + 2
        for what, (size, needed) in sizes.items():
            if size < needed:
                raise CannotFitError.of(
                    "too_few_years_for_changes",
                    changes=describe_changes(len(changes)),
                    needed=needed,
                    what=what,
                    whose=f" of {stock.name}" if len(stocks) > 1 else "",
                    size=size,
                    fewer=" or ask for fewer changes" if changes else "",
                )


def _standard_errors(landscape: Landscape, shape: Curvature) -> Floats:
    """For each feature, on its own scale. NaN at a kink or a bound."""
    structure = landscape.structure
    n_rates, n_changes = structure.feature_start[-1], len(structure.changes)
    held = shape.held[: n_rates + n_changes].copy()
    for pair, is_held in zip(structure.pairs, shape.held[len(held) :], strict=True):
        held[[n_rates + change for change in pair]] |= is_held
    se = delta_se(structure.rows[: len(held)], shape.covariance)
    return np.where(held, np.nan, se)


def _search_checks(landscape: Landscape, shape: Curvature, se: Floats) -> list[Check]:
    structure, options = landscape.structure, landscape.structure.search
    n_rates = structure.feature_start[-1]
    years = landscape.x[0, structure.design.shape[1] :]
    is_free = np.array([not change.is_fixed for change in structure.changes], dtype=bool)
    on_edge = np.isnan(se[n_rates:]) & is_free & bool(np.isfinite(shape.covariance).all())
    above_m = options.at_least_m or structure.link != "free"
    latest = max(years, default=-math.inf)
    return [
        check("ml.converged", shape.converged, fatal=True),
        check("ml.search_exhaustive", landscape.exhaustive),
        check(
            "ml.z_inside_bounds",
            not (shape.at_lower | shape.at_upper)[:n_rates].any(),
            z_min=options.z_min,
            z_max=options.z_max,
            floor=", and at least M" if above_m else "",
        ),
        check(
            "ml.changes_inside_cells",
            not on_edge.any(),
            years=", ".join(f"{year:.1f}" for year in years[on_edge]),
        ),
        check(
            "ml.last_change_settled",
            landscape.problem.times.max() - latest >= SETTLING_YEARS,
            settling_years=SETTLING_YEARS,
            latest=latest,
        ),
        hessian_check(shape.covariance),
    ]


def _conflict_check(fitted: Sequence[Fitted]) -> Check:
    ignored = [s.series.replace("_", " ") for s in fitted if runs_against_data(s)]
    return check(
        "mlcr.lengths_and_index_agree", not ignored, fatal=True, series=" and ".join(ignored)
    )


def _parameters(
    landscape: Landscape, shape: Curvature, se: Floats
) -> tuple[list[Estimate], Floats]:
    """Z's, change points, deltas and epsilons, with their Jacobian by the search's parameters."""
    structure, stocks, x = landscape.structure, landscape.stocks, landscape.x[0]
    features, found = structure.rows @ x, []
    for i, stock in enumerate(stocks):
        for period, row in enumerate(structure.features_of(i, x)[0], 1):
            rate = math.exp(features[row])
            z = math.nan if shape.uninformed[row] else landscape.problem.offset[i] + rate
            estimate = Estimate(f"z[{period}]", stock.name, z, rate * se[row])
            found.append((estimate, rate * structure.rows[row]))
    for number, row in enumerate(change_rows(landscape), 1):
        owners = structure.changes[row - structure.feature_start[-1]].stocks
        owner = stocks[owners[0]].name if len(owners) == 1 else ""
        estimate = Estimate(f"change_point[{number}]", owner, features[row], se[row])
        found.append((estimate, structure.rows[row]))
    if structure.link != "free":
        names = [(f"delta[{i + 1}]", "") for i in range(len(structure.changes))]
        names += [("epsilon", stock.name) for stock in stocks[1:]]
        for i, name in zip(range(len(stocks), structure.design.shape[1]), names, strict=False):
            factor, log_se = math.exp(x[i]), math.sqrt(max(shape.covariance[i, i], 0))
            found.append((Estimate(*name, factor, factor * log_se), factor * np.eye(len(x))[i]))
    return [estimate for estimate, _ in found], np.array([row for _, row in found])


def change_rows(landscape: Landscape) -> list[int]:
    """The constraint rows of the change points, in order of time at the best fit."""
    structure = landscape.structure
    years = landscape.x[0, structure.design.shape[1] :]
    return [structure.feature_start[-1] + int(i) for i in np.argsort(years, kind="stable")]


def _predict(
    landscape: Landscape, shape: Curvature, se: Floats, i: int
) -> tuple[History, list[Fitted], list[Estimate]]:
    structure, stock, x = landscape.structure, landscape.stocks[i], landscape.x[0]
    offset = landscape.problem.offset[i]
    z, changes = structure.steps(i, offset, x)
    rows = [row for group in structure.features_of(i, x) for row in group]
    scale = np.concatenate([z - offset, np.ones(len(changes))])
    jacobian = structure.rows[rows] * scale[:, None]
    covariance = jacobian @ shape.covariance @ jacobian.T
    fitted = [prediction.predict_lengths(stock, z, changes, covariance)]
    nuisance = [Estimate("sigma", stock.name, fitted[0].sigma)]
    if structure.uses_index:
        index, q = prediction.predict_index(stock, z, changes, covariance)
        fitted.append(index)
        nuisance += [Estimate("q", stock.name, q), Estimate("sigma_index", stock.name, index.sigma)]
    first, last = structure.times(stock)[[0, -1]]
    history = prediction.step_history(z, changes, covariance, se[rows] * scale, first, last)
    history.z[shape.uninformed[rows[: len(z)]]] = np.nan
    return history, fitted, nuisance


def padded(covariance: Floats, size: int) -> Floats:
    """Extend a covariance with NaN for parameters that were solved out."""
    full = np.full((size, size), np.nan)
    full[: len(covariance), : len(covariance)] = covariance
    return full


def fit_structure(
    model: str, label: str, structure: Structure, data: Stock | Sequence[Stock]
) -> Fit:
    stocks = [data] if isinstance(data, Stock) else data
    require_enough_data(structure, stocks)
    landscape = search(structure, stocks)
    shape = curvature(landscape)
    se = _standard_errors(landscape, shape)
    estimates, jacobian = _parameters(landscape, shape, se)
    histories, fitted = [], []
    for i in range(len(stocks)):
        history, series, nuisance = _predict(landscape, shape, se, i)
        histories.append(history)
        fitted += series
        estimates += nuisance
    found = [
        *_search_checks(landscape, shape, se),
        *current_z_checks(histories, structure.search.z_max),
        data_check(stocks),
        *sigma_checks(stocks, fitted),
        *([_conflict_check(fitted)] if structure.uses_index else []),
    ]
    return Fit(
        model=model,
        label=label,
        stocks=tuple(stocks),
        estimates=tuple(estimates),
        covariance=padded(jacobian @ shape.covariance @ jacobian.T, len(estimates)),
        histories=tuple(histories),
        fitted=tuple(fitted),
        n_parameters=structure.n_parameters,
        checks=tuple(found),
        n_changes=len(structure.changes),
        exhaustive=landscape.exhaustive,
        _refit=partial(fit_structure, model, label, structure),
        _landscapes=(landscape,),
    )
