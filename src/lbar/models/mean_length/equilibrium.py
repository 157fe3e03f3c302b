"""Estimators that assume Z has long been constant, and how long that takes to hold."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from lbar.core.arrays import Floats
from lbar.errors import CannotFitError, InputError
from lbar.models.data import Search, Stock
from lbar.models.lbspr import Lbspr, LbsprLife, estimate_lbspr
from lbar.models.mean_length import fitting, kernel, prediction
from lbar.models.result import NORMAL_95, Estimate, Fit, History

# Relative age is too uncertain for a catch curve close to Linf.
CATCH_CURVE_LIMIT = 0.9
LAG_TOLERANCE = 0.1


def beverton_holt(mean_length: ArrayLike, linf: float, k: float, lc: float) -> Floats:
    """Z = K (Linf - L) / (L - Lc), for the mean length L of fish above Lc."""
    mean = np.asarray(mean_length, dtype=float)
    with np.errstate(divide="ignore"):
        return k * (linf - mean) / (mean - lc)


def lag_years(z_before: float, z_after: float, k: float) -> int:
    """Whole years after a change until Beverton-Holt stays within 10% of the new Z.

    The lag does not depend on Linf or Lc.
    """
    years, terms = np.arange(2000.0), kernel.length_terms(1, 0.5)
    mean, _ = kernel.predict(years, [z_before, z_after], [0], k, terms, per_fish=True)
    is_off = np.abs(beverton_holt(mean, 1, k, 0.5) / z_after - 1) > LAG_TOLERANCE + 1e-12
    return int(np.flatnonzero(is_off)[-1]) + 1 if is_off.any() else 0


def _constant_z(
    model: str,
    label: str,
    stock: Stock,
    z: float,
    se: float,
    interval: Sequence[float],
    refit: Callable[[Stock], Fit],
    extra: Sequence[Estimate] = (),
) -> Fit:
    if not 0 < z < math.inf:
        raise CannotFitError.of("no_positive_z", label=label)
    years, none = prediction.calendar(*stock.years[[0, -1]]), np.empty(0)
    by_year = (np.full(len(years), max(value, 0.0)) for value in (z, *interval))
    history = History(np.array([z]), np.array([se]), none, none, years, *by_year)
    kind = "bootstrap" if model == "beverton_holt" else "standard error"
    estimates = (Estimate("z[1]", stock.name, z, se, (interval[0], interval[1], kind)), *extra)
    return Fit(
        model=model,
        label=label,
        stocks=(stock,),
        estimates=estimates,
        covariance=np.diag([estimate.se**2 for estimate in estimates]),
        histories=(history,),
        fitted=(),
        n_parameters=math.nan,
        checks=tuple(fitting.current_z_checks([history], Search().z_max)),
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
    """Beverton-Holt with a percentile bootstrap over sampling units.

    The units have mean lengths `means` and `sizes` fish each, and occur `repeats` times:
    trips, or single fish tallied by length. By default they are the stock's years.
    """
    values = stock.mean_length if means is None else np.asarray(means, dtype=float)
    default_sizes = stock.n if means is None else np.ones(len(values))
    weights = default_sizes if sizes is None else np.asarray(sizes, dtype=float)
    tally = np.ones(len(values)) if repeats is None else np.asarray(repeats, dtype=float)
    if tally.sum() < 3:
        raise CannotFitError.of("too_few_to_bootstrap")

    def estimate(counts: Floats) -> Floats:
        mean = counts @ (weights * values) / (counts @ weights)
        return beverton_holt(mean, stock.linf, stock.k, stock.lc)

    rng, units, shares = np.random.default_rng(seed), round(tally.sum()), tally / tally.sum()
    draws = np.array([estimate(rng.multinomial(units, shares) * 1.0) for _ in range(replicates)])
    return _constant_z(
        "beverton_holt",
        "Beverton-Holt",
        stock,
        float(estimate(tally)),
        float(draws.std(ddof=1)) if np.isfinite(draws).all() else math.nan,
        list(np.quantile(draws, [0.025, 0.975], method="nearest")),
        partial(
            fit_beverton_holt,
            means=means,
            sizes=sizes,
            repeats=repeats,
            replicates=replicates,
            seed=seed,
        ),
    )


def fit_mean_weight(stock: Stock, mean_weight: float, w_inf: float, se: float = math.nan) -> Fit:
    """Solve mean weight = W_inf B / N for Z. The mean is of fish above Lc, in W_inf's unit."""
    from scipy.optimize import brentq

    if stock.b is None:
        raise InputError("Z from mean weight needs the length-weight exponent b. Give b.")
    terms = kernel.power_terms(stock.linf, stock.lc, stock.b)

    def predicted(z: float) -> tuple[float, float]:
        value, slope = kernel.predict([0], [z], [], stock.k, terms, per_fish=True)
        return w_inf * float(value[0]), w_inf * float(slope[0, 0])

    lightest, heaviest = predicted(1e3)[0], predicted(1e-6)[0]
    if not lightest < mean_weight < heaviest:
        raise CannotFitError.of(
            "mean_weight_impossible", mean_weight=mean_weight, lightest=lightest, w_inf=w_inf
        )
    z = float(brentq(lambda z: predicted(z)[0] - mean_weight, 1e-6, 1e3))
    z_se = abs(se / predicted(z)[1])
    factor = math.exp(min(NORMAL_95 * z_se / z, 50)) if math.isfinite(z_se) else math.nan
    return _constant_z(
        "mean_weight",
        "Mean weight",
        stock,
        z,
        z_se,
        [z / factor, z * factor],
        partial(fit_mean_weight, mean_weight=mean_weight, w_inf=w_inf, se=se),
    )


def catch_curve_points(stock: Stock, midpoints: ArrayLike, counts: ArrayLike) -> Floats:
    """Rows of (relative age, log count), from Lc up to the first empty class or 0.9 Linf."""
    lengths, numbers = np.asarray(midpoints, dtype=float), np.asarray(counts, dtype=float)
    above = np.flatnonzero(lengths >= stock.lc)
    is_usable = (numbers[above] > 0) & (lengths[above] < CATCH_CURVE_LIMIT * stock.linf)
    used = above[np.logical_and.accumulate(is_usable)]
    return np.column_stack([-np.log1p(-lengths[used] / stock.linf), np.log(numbers[used])])


@dataclass(frozen=True, eq=False, kw_only=True)
class CatchCurveFit(Fit):
    points: Floats = field(repr=False)


def fit_catch_curve(stock: Stock, midpoints: ArrayLike, counts: ArrayLike) -> Fit:
    """The length-converted catch curve (Huynh's dissertation, appendix A), for equal classes."""
    from scipy.special import stdtrit

    points = catch_curve_points(stock, midpoints, counts)
    if len(points) < 4:
        raise CannotFitError.of("too_few_classes_for_catch_curve")
    (slope, intercept), covariance = np.polyfit(points[:, 0], points[:, 1], 1, cov=True)
    z, se = stock.k * (1 - slope), stock.k * math.sqrt(covariance[0, 0])
    reach = se * stdtrit(len(points) - 2, 0.975)
    fit = _constant_z(
        "catch_curve",
        "Length-converted catch curve",
        stock,
        z,
        se,
        [z - reach, z + reach],
        partial(fit_catch_curve, midpoints=midpoints, counts=counts),
        [
            Estimate("intercept", stock.name, intercept),
            Estimate("slope", stock.name, slope),
        ],
    )
    return CatchCurveFit(**vars(fit), points=points)


@dataclass(frozen=True, eq=False, kw_only=True)
class LbsprFit(Fit):
    """`f_over_m`, `sl50`, `sl95` and `package_spr` are as the LBSPR package gives them.

    Z and `spr` come from a second fit, which does not depend on the width of the classes.
    """

    life: LbsprLife = field(repr=False)
    found: Lbspr = field(repr=False)
    edges: Floats = field(repr=False)
    observed: Floats = field(repr=False)


def fit_lbspr(
    stock: Stock,
    edges: ArrayLike,
    counts: ArrayLike,
    *,
    l_mat: float | None = None,
    l_mat95: float | None = None,
    cv_length: float = 0.1,
) -> LbsprFit:
    """Length-based SPR from one composition of all lengths. `edges` bound classes of one width."""
    if stock.m is None:
        raise InputError("LBSPR needs M. Give m.")
    life = LbsprLife(stock.linf, stock.m / stock.k, l_mat, l_mat95, cv_length, stock.b or 3.0)
    found, fish = estimate_lbspr(edges, counts, life), np.asarray(counts, dtype=float)
    values, rise = [found.sl50, found.sl95, found.f_over_m], found.sl95 - found.sl50
    slopes = np.array([[found.sl50, 0, 0], [found.sl50, rise, 0], [0, 0, found.f_over_m]])
    errors = np.sqrt((slopes @ found.covariance * slopes).sum(axis=1))
    extra = [*map(Estimate, ("sl50", "sl95", "f_over_m"), [stock.name] * 3, values, errors)]
    if l_mat:
        interval = (*found.spr_interval(NORMAL_95), "standard error")
        extra.append(Estimate("spr", stock.name, found.spr, found.spr * found.log_spr_se, interval))
        extra.append(Estimate("package_spr", stock.name, found.package_spr))
    f = stock.m * found.fine.f_over_m
    z, se = stock.m + f, f * math.sqrt(found.fine.covariance[2, 2])
    refit = partial(
        fit_lbspr, edges=edges, counts=counts, l_mat=l_mat, l_mat95=l_mat95, cv_length=cv_length
    )
    ends = np.array([max(z - NORMAL_95 * se, stock.m), z + NORMAL_95 * se])
    plain = _constant_z("lbspr", "LBSPR", stock, z, se, list(ends), refit, extra)
    return LbsprFit(
        **vars(replace(plain, checks=found.checks)),
        life=life,
        found=found,
        edges=np.asarray(edges, dtype=float),
        observed=fish / fish.sum(),
    )
