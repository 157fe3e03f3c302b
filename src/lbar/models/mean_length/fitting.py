"""The steps that the estimators share: checking their data, and building and checking a Fit.

Z is total mortality, and a change is a time at which it steps to a new value. The sentences of the
checks are in core/messages/checks.toml.
"""

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from lbar.core.arrays import Floats
from lbar.core.limits import MAX_CHANGES
from lbar.core.wording import describe_changes
from lbar.errors import CannotFitError, InputError
from lbar.models.data import Search, Stock
from lbar.models.mean_length.prediction import calendar_years
from lbar.models.mean_length.structure import Change, Structure
from lbar.models.result import NORMAL_95, Check, Estimate, Fit, Fitted, History, check

# Above this SE of log Z, the latest Z is poorly known.
LARGEST_LOG_SE = 0.4
# Tests at about the 1% level: of a fit against a flat line, and of its correlation with the data.
CHI_SQUARED_99 = 6.63
OPPOSED_T = -2.6
# Both are shares of the mean length's distance from Lc. Single fish vary by about that distance,
# so a sigma this small takes a million fish a year.
SMALLEST_SIGMA = 1e-3
FLAT_RANGE = 0.05


def data_checks(stocks: Sequence[Stock], fitted: Sequence[Fitted]) -> list[Check]:
    """Check for mean lengths that reach Linf, or that are smoother than any sample of fish.

    The second check is listed only when it does not pass. Classes read as fish give flat means and
    a wrong Z, so those fail. An exact fit to a real history of changes can only be a test on a
    model's own output, so that gets a warning.
    """
    beyond = np.unique(np.concatenate([s.years[s.mean_length >= s.linf] for s in stocks]))
    checks = [check("ml.means_below_linf", not len(beyond), beyond=beyond)]
    for stock, lengths in zip(stocks, fitted, strict=False):  # An index comes last.
        above_lc = stock.mean_length.mean() - stock.lc
        if lengths.sigma < SMALLEST_SIGMA * above_lc:
            is_flat = np.ptp(stock.mean_length) < FLAT_RANGE * above_lc
            return [*checks, check("ml.sigma_plausible", False, fatal=is_flat, sigma=lengths.sigma)]
    return checks


def hessian_check(covariance: Floats) -> Check:
    return check("ml.hessian_definite", np.isfinite(covariance).all())


def current_z_checks(histories: Sequence[History], z_max: float) -> list[Check]:
    """Check that each stock's latest Z is below its bound, and is known well enough."""
    z, upper = np.array([(h.z_by_year[-1], h.upper[-1]) for h in histories]).T
    is_imprecise = np.log(upper / z) / NORMAL_95 > LARGEST_LOG_SE
    return [
        check("ml.current_z_plausible", z.max() < z_max * (1 - 1e-5), fatal=True, z_max=z_max),
        check("ml.current_z_precise", not is_imprecise.any(), largest_log_se=LARGEST_LOG_SE),
    ]


def runs_against_data(series: Fitted) -> bool:
    """Return whether a prediction is clearly worse than a flat line, or moves against the data."""
    sampled = np.isfinite(series.observed)
    weight = series.weight[sampled]
    n = len(weight)
    pair = np.array([series.observed, series.predicted])[:, sampled]
    if series.in_logs:
        pair = np.log(pair)
    centred = pair - np.average(pair, axis=1, weights=weight, keepdims=True)
    (observed_squares, cross), (_, predicted_squares) = centred * weight @ centred.T
    if n < 4 or min(observed_squares, predicted_squares) <= 1e-12 * (weight @ pair[1] ** 2):
        return False
    correlation = cross / math.sqrt(observed_squares * predicted_squares)
    is_opposed = correlation * math.sqrt(n - 2) < OPPOSED_T * math.sqrt(max(1 - correlation**2, 0))
    return is_opposed or n * math.log(n * series.sigma**2 / observed_squares) > CHI_SQUARED_99


def padded(covariance: Floats, size: int) -> Floats:
    """Extend a covariance with NaN, for the estimates that have no standard error."""
    full = np.full((size, size), np.nan)
    full[: len(covariance), : len(covariance)] = covariance
    return full


def shared_changes(n_stocks: int, count: int, options: Search) -> tuple[Change, ...]:
    """Return the known changes, then free ones up to `count`. A count of 0 ignores the known."""
    if not 0 <= count <= MAX_CHANGES:
        raise InputError.of("too_many_changes", count=count, most=MAX_CHANGES)
    all_stocks = tuple(range(n_stocks))
    known = [Change(all_stocks, *window) for window in sorted(options.windows)] if count else []
    if count < len(known):
        raise CannotFitError.of("more_known_than_asked", known=len(known), count=count)
    return (*known, *[Change(all_stocks)] * (count - len(known)))


def require_enough_data(structure: Structure, stocks: Sequence[Stock]) -> None:
    """Refuse a series that the model could pass through exactly, as its likelihood is unbounded."""
    for i, stock in enumerate(stocks):
        changes = [change for change in structure.changes if i in change.stocks]
        n_free = 1 + sum(1 if change.is_fixed else 2 for change in changes)
        needs = [("mean lengths", len(stock.years), n_free + 3)]
        if structure.uses_index and stock.index:
            needs.append(("index values", len(stock.index.years), n_free + 2))
        for what, size, needed in needs:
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


def constant_z_fit(
    model: str,
    label: str,
    stock: Stock,
    z: float,
    se: float,
    interval: Iterable[float],
    refit: Callable[[Stock], Fit],
    *further: Estimate,
) -> Fit:
    """Return the Fit of an equilibrium estimator, from its one Z and the ends of a 95% interval."""
    if not 0 < z < math.inf:
        raise CannotFitError.of("no_positive_z", label=label)
    lower, upper = interval
    years = calendar_years(stock.years[0], stock.years[-1])
    by_year = np.outer([z, lower, upper], np.ones(len(years))).clip(0)
    history = History(np.array([z]), np.array([se]), np.empty(0), np.empty(0), years, *by_year)
    kind = "bootstrap" if model == "beverton_holt" else "standard error"
    estimates = (Estimate("z[1]", stock.name, z, se, (lower, upper, kind)), *further)
    return Fit(
        model=model,
        label=label,
        stocks=(stock,),
        estimates=estimates,
        covariance=np.diag([estimate.se**2 for estimate in estimates]),
        histories=(history,),
        fitted=(),
        checks=tuple(current_z_checks([history], Search.z_max)),
        _refit=refit,
    )
