"""Estimators that assume that total mortality Z has long been constant.

They are Beverton-Holt, Z from mean weight, and the length-converted catch curve. `lag_years` says
how long Beverton-Holt takes to catch up after Z changes. Lc is the length from which fish are fully
selected, and Linf and K are the von Bertalanffy parameters.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from lbar.core.arrays import Floats
from lbar.errors import CannotFitError, InputError
from lbar.models.data import Search, Stock
from lbar.models.mean_length import kernel
from lbar.models.mean_length.prediction import calendar_years, current_z_checks, lognormal_interval
from lbar.models.result import Estimate, Fit, History

# Beyond this share of Linf, relative age is too uncertain for a catch curve.
CATCH_CURVE_LIMIT = 0.9
# The relative error at which Beverton-Holt has caught up with a change (Gedamke 2007).
LAG_TOLERANCE = 0.1


def beverton_holt(mean_length: ArrayLike, linf: float, k: float, lc: float) -> Floats:
    """Return Z = K (Linf - L) / (L - Lc), for the mean length L of fish above Lc."""
    mean = np.asarray(mean_length, dtype=float)
    with np.errstate(divide="ignore"):
        return k * (linf - mean) / (mean - lc)


def lag_years(z_before: float, z_after: float, k: float) -> int:
    """Return the whole years after a change until Beverton-Holt stays within 10% of the new Z.

    The lag does not depend on Linf or Lc, so those are taken as 1 and 0.5.
    """
    terms = kernel.length_terms(1, 0.5)
    means, _ = kernel.predict(np.arange(2000), [z_before, z_after], [0], k, terms, per_fish=True)
    is_off = abs(beverton_holt(means, 1, k, 0.5) / z_after - 1) > LAG_TOLERANCE + 1e-12
    return len(np.trim_zeros(is_off, "b"))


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
    """Return the Fit of an equilibrium estimator, from its one Z and the ends of a 95% interval.

    `refit` fits the same estimator to another Stock, and `further` are any estimates besides Z.
    """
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


def fit_beverton_holt(
    stock: Stock,
    means: ArrayLike | None = None,
    sizes: ArrayLike | None = None,
    *,
    repeats: ArrayLike | None = None,
    replicates: int = 2000,
    seed: int = 0,
) -> Fit:
    """Estimate Z by Beverton-Holt, with a percentile bootstrap over sampling units.

    Unit i has the mean length means[i], represents sizes[i] fish, and occurs repeats[i] times in
    the sample. A unit may be a trip, or one fish with `repeats` counting the fish of its length. By
    default the units are the stock's years.
    """
    lengths = np.asarray(stock.mean_length if means is None else means, dtype=float)
    ones = np.ones(len(lengths))
    default_sizes = stock.n if means is None else ones
    fish = np.asarray(default_sizes if sizes is None else sizes, dtype=float)
    tally = np.asarray(ones if repeats is None else repeats, dtype=float)
    n_units = tally.sum()
    if n_units < 3:
        raise CannotFitError.of("too_few_to_bootstrap")

    def estimate(counts: ArrayLike) -> float:
        mean = np.dot(counts, fish * lengths) / np.dot(counts, fish)
        return float(beverton_holt(mean, stock.linf, stock.k, stock.lc))

    rng = np.random.default_rng(seed)
    draws = [estimate(rng.multinomial(round(n_units), tally / n_units)) for _ in range(replicates)]
    se = float(np.std(draws, ddof=1)) if np.isfinite(draws).all() else math.nan
    interval = np.quantile(draws, [0.025, 0.975], method="nearest")
    refit = partial(
        fit_beverton_holt,
        means=means,
        sizes=sizes,
        repeats=repeats,
        replicates=replicates,
        seed=seed,
    )
    z = estimate(tally)
    return constant_z_fit("beverton_holt", "Beverton-Holt", stock, z, se, interval, refit)


def fit_mean_weight(stock: Stock, mean_weight: float, w_inf: float, se: float = math.nan) -> Fit:
    """Find the Z at which the fish above Lc have this mean weight at equilibrium.

    `w_inf` is the weight at Linf, and `se` is the mean weight's standard error. All three weights
    share one unit.
    """
    from scipy.optimize import brentq

    if stock.b is None:
        raise InputError("Z from mean weight needs the length-weight exponent b. Give b.")
    terms = w_inf * kernel.power_terms(stock.linf, stock.lc, stock.b)

    def weight_and_slope(z: float) -> Floats:
        return np.append(*kernel.predict([0], [z], [], stock.k, terms, per_fish=True))

    lowest_z, highest_z = 1e-6, 1e3
    lightest = weight_and_slope(highest_z)[0]
    if not lightest < mean_weight < weight_and_slope(lowest_z)[0]:
        raise CannotFitError.of(
            "mean_weight_impossible", mean_weight=mean_weight, lightest=lightest, w_inf=w_inf
        )
    z = brentq(lambda z: weight_and_slope(z)[0] - mean_weight, lowest_z, highest_z)
    z_se = abs(se / weight_and_slope(z)[1])
    interval = lognormal_interval(z, z_se)
    refit = partial(fit_mean_weight, mean_weight=mean_weight, w_inf=w_inf, se=se)
    return constant_z_fit("mean_weight", "Mean weight", stock, z, z_se, interval, refit)


@dataclass(frozen=True, eq=False, kw_only=True)
class CatchCurveFit(Fit):
    """A catch curve. `points` has a row of (relative age, log count) for each class used.

    Relative age is -log(1 - length / Linf), which is K (age - t0).
    """

    points: Floats = field(repr=False)


def fit_catch_curve(stock: Stock, midpoints: ArrayLike, counts: ArrayLike) -> Fit:
    """Fit the length-converted catch curve (Huynh's dissertation, appendix A) to equal classes.

    It uses the classes from Lc up to the first that is empty, or to 0.9 Linf.
    """
    from scipy.special import stdtrit

    classes = np.array([midpoints, counts], dtype=float)
    lengths, fish = classes[:, classes[0] >= stock.lc]
    used = np.logical_and.accumulate((fish > 0) & (lengths < CATCH_CURVE_LIMIT * stock.linf))
    ages, log_counts = -np.log1p(-lengths[used] / stock.linf), np.log(fish[used])
    if len(ages) < 4:
        raise CannotFitError.of("too_few_classes_for_catch_curve")
    (slope, intercept), covariance = np.polyfit(ages, log_counts, 1, cov=True)
    z = stock.k * (1 - slope)
    se = stock.k * math.sqrt(covariance[0, 0])
    fit = constant_z_fit(
        "catch_curve",
        "Length-converted catch curve",
        stock,
        z,
        se,
        z + se * stdtrit(len(ages) - 2, [0.025, 0.975]),
        partial(fit_catch_curve, midpoints=midpoints, counts=counts),
        Estimate("intercept", stock.name, intercept),
        Estimate("slope", stock.name, slope),
    )
    return CatchCurveFit(**vars(fit), points=np.column_stack([ages, log_counts]))
