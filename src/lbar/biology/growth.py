"""Fit von Bertalanffy growth to aged fish, allowing for how they were sampled.

Length at age is normal about Linf (1 - exp(-K (age - t0))). For a random sample, the likelihood is
that of length given age. For fish that were chosen by length, it is that of age given length. `nll`
is a negative log-likelihood.

Each row of a table is `count` fish of one `age`, in years, and one `length`. The fish are first
tallied into cells, each of one age and length, so that a fit's cost does not grow with their
number. The vector of parameters, `theta`, starts with the logs of Linf, K, `lead` (the youngest age
in the sample minus t0), and the CV of length at age.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from lbar.core.arrays import Bools, Floats, Ints
from lbar.errors import CannotFitError

FEWEST_FISH = 20
FEWEST_AGES = 4
# Up to this many pairs of age and length are fitted exactly. More are put into fine classes.
MOST_CELLS = 3000
AGE_CLASSES = 80
LENGTH_CLASSES = 120
# A fish whose log length is this many robust SDs from the curve has a wrong length or age.
FAR_OFF_SDS = 6.0
# The same holds, however wide the scatter, if its length differs from the curve by this factor.
FAR_OFF_RATIO = 3.0
# The robust fit penalises log residuals above this size about linearly, instead of quadratically.
ROBUST_SCALE = 0.1

# The remaining constants are for the fit of age given length, in `_AgeLengthKey`.
# The candidate SDs of log year-class strength about a steady decline with age. The best one is
# used.
YEAR_CLASS_SDS = (0.05, 0.3, 0.6)
# If the oldest age class has under this share of the fish, the sample has a "thin end", and is
# taken to reach the stock's true oldest ages. Otherwise it is "cut": older fish were not sampled.
THIN_END = 0.02
# The prior (mean, SD) of the total fall in log numbers over the sampled ages, for a thin end and
# for a cut.
DECLINE_TO_THE_END = (8.0, 3.0)
DECLINE_TO_A_CUT = (4.0, 4.0)
# A sample with a thin end is still treated as cut if that raises the log-likelihood by this much.
GAIN_BY_A_CUT = 2.5
# Limits on the size of the key: its length classes, its combinations of year class and season
# (an approximate limit), and its seasons.
MOST_LENGTHS = 100
MOST_AGES = 200
MOST_SEASONS = 12

# A negative log-likelihood and its gradient.
NllAndGradient = tuple[float, Floats]


def quantile(values: Floats, counts: Floats, share: float) -> float:
    """Return the quantile of values that each occur `counts` times."""
    return float(np.quantile(values, share, weights=counts, method="inverted_cdf"))


def quantile_of(fish: pd.DataFrame, column: str, share: float) -> float:
    """Return a quantile of one column, with each row counted `count` times."""
    return quantile(fish[column], fish["count"], share)


def number_of(fish: pd.DataFrame) -> int:
    return round(fish["count"].sum())


def _class_numbers(values: Floats, most: int) -> Ints:
    """Return class numbers from 0: one for each distinct value, or `most` equal classes."""
    codes, distinct = pd.factorize(values)
    if len(distinct) <= most:
        return codes
    return pd.factorize(np.floor((values - values.min()) / np.ptp(values) * (most - 1e-6)))[0]


def _class_means(values: Floats, classes: Ints, counts: Floats) -> Floats:
    return np.bincount(classes, counts * values) / np.bincount(classes, counts)


class AgedCells:
    """Fish tallied into cells of one age and length. Too few fish or ages raise CannotFitError.

    The arrays have one value for each cell. `counts` is the number of aged fish. `raised` is the
    number of measured fish that each aged fish represents, or 1 if `aged` has no `raised` column.
    `elapsed` is the cell's age minus `youngest`, the lowest age of any cell.
    """

    def __init__(self, aged: pd.DataFrame) -> None:
        ages, lengths, counts = aged[["age", "length", "count"]].to_numpy(float).T
        # A complex number holds each pair of age and length as one value.
        cells, distinct = pd.factorize(ages + 1j * lengths)
        if len(distinct) > MOST_CELLS:
            # Young fish grow fastest and small fish vary least, so their classes are narrower.
            by_age = _class_numbers(np.sqrt(ages - ages.min()), AGE_CLASSES)
            by_length = _class_numbers(np.log(lengths), LENGTH_CLASSES)
            cells = pd.factorize(by_age * LENGTH_CLASSES + by_length)[0]
        self.ages = _class_means(ages, cells, counts).round(9)
        if counts.sum() < FEWEST_FISH or len(set(self.ages)) < FEWEST_AGES:
            raise CannotFitError.of("too_few_aged", fish=FEWEST_FISH, ages=FEWEST_AGES)
        self.youngest = float(self.ages.min())
        self.elapsed = self.ages - self.youngest
        self.lengths = _class_means(lengths, cells, counts).round(9)
        self.counts = np.bincount(cells, counts).astype(float)
        self.raised = _class_means(aged.get("raised", 1.0), cells, counts)


class GrowthCurve(NamedTuple):
    """A fitted von Bertalanffy curve. `cv_length` is the CV of length at age.

    `covariance` and `sds` are of log Linf, log K, t0 and log `cv_length`, in that order.
    """

    linf: float
    k: float
    t0: float
    cv_length: float
    covariance: Floats
    nll: float

    def length_at(self, ages: Floats | float) -> Floats:
        return self.linf * -np.expm1(-self.k * (ages - self.t0))

    def with_added_error(self, error: Floats) -> GrowthCurve:
        """Return a copy whose covariance includes one more independent source of error.

        `error` is the shift in each of the four parameters that one SD of that source causes.
        """
        return self._replace(covariance=self.covariance + np.outer(error, error))

    @property
    def sds(self) -> Floats:
        return np.sqrt(self.covariance.diagonal())

    @property
    def correlation(self) -> float:
        """The correlation of log Linf with log K."""
        return float(self.covariance[0, 1] / self.sds[:2].prod())


def _log_length(theta: Floats, elapsed: Floats) -> tuple[Floats, Floats]:
    """Return log mean length at each `elapsed`, and its derivatives by the first three `theta`."""
    k, lead = np.exp(theta[1:3])
    exponent = k * (elapsed + lead)
    slope = 1 / np.expm1(exponent)
    slopes = np.stack([np.ones_like(exponent), exponent * slope, k * lead * slope])
    return theta[0] + np.log(-np.expm1(-exponent)), slopes


def _log_residuals(theta: Floats, elapsed: Floats, lengths: Floats) -> Floats:
    return np.log(lengths) - _log_length(theta, elapsed)[0]


def _least_squares(cells: AgedCells, *, is_robust: bool) -> Floats:
    """Return the logs of Linf, K and `lead`. The robust fit is in logs, with a soft L1 loss."""
    from scipy.optimize import least_squares

    def residuals(theta: Floats) -> Floats:
        logs = _log_length(theta, cells.elapsed)[0]
        if not is_robust:
            return np.sqrt(cells.counts) * (cells.lengths - np.exp(logs))
        misses = np.log(cells.lengths) - logs
        return misses * np.sqrt(2 * cells.counts / (1 + np.hypot(1, misses / ROBUST_SCALE)))

    log_longest = math.log(quantile(cells.lengths, cells.counts, 0.98))
    log_years = math.log(cells.elapsed.max() / 3)
    centre = np.array([log_longest, -log_years, log_years])
    bounds = centre + np.outer([-1, 1], [3, 6, 9])
    tolerance = 1e-8 if is_robust else 1e-14
    return least_squares(residuals, centre - [0, 0, 1], bounds=bounds, ftol=tolerance, xtol=1e-12).x


def least_squares_growth(cells: AgedCells, *, is_robust: bool) -> tuple[float, float, float]:
    """Return Linf, K and t0, with no allowance for the sampling.

    Outliers hardly move the robust fit. The plain fit is the one that R's nls gives.
    """
    linf, k, lead = np.exp(_least_squares(cells, is_robust=is_robust)).tolist()
    return linf, k, cells.youngest - lead


def is_far_off(aged: pd.DataFrame) -> Bools:
    """Return True for each row whose length is implausibly far from a robust growth curve."""
    cells = AgedCells(aged)
    theta = _least_squares(cells, is_robust=True)
    cell_misses = abs(_log_residuals(theta, cells.elapsed, cells.lengths))
    ages, lengths = aged[["age", "length"]].to_numpy().T
    usual_miss = np.full(len(aged), max(quantile(cell_misses, cells.counts, 0.5), 0.03))
    # Young fish vary most in log length, so a young age uses its own scatter if that is wider.
    for year in set(cells.ages[cells.ages < quantile(cells.ages, cells.counts, 0.5)] // 1):
        in_year = cells.ages // 1 == year
        median_miss = quantile(cell_misses[in_year], cells.counts[in_year], 0.5)
        np.maximum(usual_miss, median_miss, out=usual_miss, where=ages // 1 == year)
    largest_ratio = FAR_OFF_RATIO * np.where(ages < 1, 2, 1)
    # A normal's SD is 1.483 times its median absolute deviation.
    allowed = np.minimum(FAR_OFF_SDS * 1.483 * usual_miss, np.log(largest_ratio))
    # Allow for rounding: a true length may be half a length class from the recorded length.
    allowed += np.diff(np.unique(cells.lengths)).min(initial=lengths.min()) / 2 / lengths
    return abs(_log_residuals(theta, np.maximum(ages - cells.youngest, 0), lengths)) > allowed


class _Optimum(NamedTuple):
    nll: float
    theta: Floats
    covariance: Floats


@np.errstate(all="ignore")
def _minimise(likelihood: Callable[[Floats], NllAndGradient], start: Floats) -> _Optimum:
    """Find a converged minimum with a positive-definite Hessian, or raise CannotFitError.

    Log Linf gets a normal prior with SD 1 about its starting value. The prior hardly matters when
    growth levels off in the sample, and otherwise keeps Linf from running off to infinity.
    """
    from scipy.optimize import approx_fprime, minimize

    def objective(theta: Floats) -> NllAndGradient:
        nll, gradient = likelihood(theta)
        shift = theta[0] - start[0]
        gradient[0] += shift
        return (nll + shift**2 / 2, gradient) if math.isfinite(nll) else (math.inf, 0 * theta)

    best = minimize(objective, start, jac=True, method="BFGS", options={"gtol": 1e-3})
    hessian = approx_fprime(best.x, lambda theta: objective(theta)[1], 1e-6)
    hessian = (hessian + hessian.T) / 2
    if np.isfinite(hessian).all() and np.linalg.eigvalsh(hessian).min() > 1e-6:
        covariance = np.linalg.inv(hessian)
        if best.jac @ covariance @ best.jac <= 0.01:
            return _Optimum(best.fun, best.x, covariance)
    raise CannotFitError.of("growth_not_found")


def _fit_length_given_age(cells: AgedCells, start: Floats, size_limit: float) -> _Optimum:
    """Fit fish whose lengths are a random sample at each age, or are weighted to be one.

    With a `size_limit` above 0, the normal distribution is truncated there and the CV is constant.
    Otherwise the SD is proportional to mean length ** (1 - theta[4]), and the fitted CV is the CV
    at the upper quartile of length.
    """
    from scipy.special import log_ndtr

    log_quartile = math.log(quantile(cells.lengths, cells.counts, 0.75))
    raised = cells.raised / np.average(cells.raised, weights=cells.counts)
    weights = cells.counts * raised

    def nll_and_scores(theta: Floats) -> tuple[float, Floats]:
        logs, slopes = _log_length(theta, cells.elapsed)
        power = 1.0 if size_limit else 1 - theta[4]
        log_sd = theta[3] + log_quartile + power * (logs - log_quartile)
        mean = np.exp(logs)
        sd = np.exp(log_sd)
        z = (cells.lengths - mean) / sd
        over_limit = (mean - size_limit) / sd
        log_kept = hazard = 0
        if size_limit:
            log_kept = log_ndtr(over_limit)
            hazard = np.exp(-(over_limit**2) / 2 - log_kept) / math.sqrt(math.tau)
        # The derivatives of each cell's NLL by its log SD and by its log mean.
        by_sd = 1 - z**2 - hazard * over_limit
        by_mean = (hazard - z) * mean / sd + power * by_sd
        scores = np.vstack([slopes * by_mean, by_sd, by_sd * (log_quartile - logs)])
        return (z**2 / 2 + log_sd + log_kept) @ weights, scores[: len(theta)]

    def likelihood(theta: Floats) -> NllAndGradient:
        nll, scores = nll_and_scores(theta)
        return nll, scores @ weights

    nll, theta, covariance = _minimise(likelihood, start if size_limit else np.append(start, 0))
    if np.ptp(raised) > 1e-9:
        # Raised numbers are not independent fish, so use the sandwich estimator of covariance.
        scores = nll_and_scores(theta)[1] * raised * np.sqrt(cells.counts)
        covariance = covariance @ scores @ scores.T @ covariance
    return _Optimum(nll, theta, covariance)


class _AgeLengthKey:
    """Counts of fish by (length class, season, year class), for fitting age given length.

    Choosing fish by length does not bias this fit, but the fit needs the stock's relative numbers
    at age. So `theta` continues after the four growth parameters with: the total fall in log
    numbers over the sampled ages; each year class's departure from that decline, in SDs; and the
    log sampling effort in each season. A season is a class of the fractional part of age.
    """

    def __init__(self, cells: AgedCells, start: Floats) -> None:
        span = cells.elapsed.max()
        # An age class is a year wide. If the ages span under two years, its width is the smallest
        # gap between ages, but at least an eighth of the span.
        step = 1 if span >= 2 else max(np.diff(np.unique(cells.elapsed.round(6))).min(), span / 8)
        year_class, phase = np.divmod(cells.elapsed / step + 1e-6, 1)
        is_oldest = cells.elapsed > span - step + 1e-6
        self.is_thin = np.average(is_oldest, weights=cells.counts) < THIN_END
        # A thin end is evidence that no fish is older, so add empty age classes beyond it.
        n_classes = math.ceil((year_class.max() + 1) * (1.5 if self.is_thin else 1))
        season = _class_numbers(phase.round(4), np.clip(MOST_AGES // n_classes, 2, MOST_SEASONS))
        length_class = _class_numbers(np.log(cells.lengths), MOST_LENGTHS)
        self.lengths = _class_means(cells.lengths, length_class, cells.counts)
        phases = _class_means(phase, season, cells.counts)
        self.elapsed = step * np.add.outer(phases, range(n_classes))
        self.counts = np.zeros((len(self.lengths), len(phases), n_classes))
        np.add.at(self.counts, (length_class, season, year_class.astype(int)), cells.counts)
        self.is_seen = (self.elapsed < span + 1e-3) | self.counts.any(axis=0)
        self.share_of_span = self.elapsed / span
        self.decline, self.decline_sd = DECLINE_TO_THE_END if self.is_thin else DECLINE_TO_A_CUT
        self.start = np.r_[start, self.decline, np.zeros(n_classes + len(phases))]

    def _fit_with(self, year_class_sd: float, pools_seasons: bool, is_cut: bool) -> _Optimum:
        """Fit with one SD of year-class strength. If the fit fails, the `nll` returned is infinite.

        With `is_cut`, fish older than the oldest in the sample could not have been sampled.
        """
        # The shares of the ages sum to 1 within each length class, and also within each season
        # unless the fish were chosen from all seasons at once.
        age_axes = (1, 2) if pools_seasons else (2,)
        totals = self.counts.sum(age_axes, keepdims=True)
        # With a cut, the ages beyond it get log numbers so low that no fish is expected there.
        barred = np.where(self.is_seen | (not is_cut), 0, -1e4)
        n_classes = self.elapsed.shape[1]

        def likelihood(theta: Floats) -> NllAndGradient:
            logs, slopes = _log_length(theta, self.elapsed)
            cv = np.exp(theta[3])
            effects = theta[5:]
            log_numbers = barred - theta[4] * self.share_of_span
            log_numbers += year_class_sd * effects[:n_classes]
            log_numbers += effects[n_classes:, None]
            z = (self.lengths[:, None, None] * np.exp(-logs) - 1) / cv
            log_shares = log_numbers - logs - z**2 / 2
            log_shares -= log_shares.max(age_axes, keepdims=True)
            shares = np.exp(log_shares)
            sums = shares.sum(age_axes, keepdims=True)
            excess = totals * shares / sums - self.counts
            by_age = excess.sum(axis=0)
            from_prior = (theta[4] - self.decline) / self.decline_sd
            gradient = np.r_[
                np.tensordot(slopes, (excess * (z / cv + z**2 - 1)).sum(axis=0)),
                np.vdot(excess, z**2),
                from_prior / self.decline_sd - np.vdot(by_age, self.share_of_span),
                np.r_[year_class_sd * by_age.sum(axis=0), by_age.sum(axis=1)] + effects,
            ]
            nll = np.vdot(totals, np.log(sums)) - np.vdot(self.counts, log_shares)
            return nll + (from_prior**2 + effects @ effects) / 2, gradient

        try:
            nll, theta, covariance = _minimise(likelihood, self.start)
        except CannotFitError:
            return _Optimum(math.inf, self.start, self.start)
        # Integrate out all but the growth parameters by Laplace's approximation, so that fits with
        # different year-class SDs can be compared.
        nll += np.linalg.slogdet(np.linalg.inv(covariance)[4:, 4:])[1] / 2
        return _Optimum(nll, theta, covariance)

    def fit(self, pools_seasons: bool) -> _Optimum:
        """Return the best fit among YEAR_CLASS_SDS. A thin end is also tried as a cut."""
        fits = {sd: self._fit_with(sd, pools_seasons, not self.is_thin) for sd in YEAR_CLASS_SDS}
        best_sd = min(fits, key=lambda sd: fits[sd].nll)
        best = fits[best_sd]
        if self.is_thin:
            cut = self._fit_with(best_sd, pools_seasons, is_cut=True)
            if cut.nll + GAIN_BY_A_CUT < best.nll:
                return cut
        if math.isinf(best.nll):
            raise CannotFitError.of("growth_not_found")
        return best


def _fit_age_given_length(cells: AgedCells, start: Floats, pools_seasons: bool) -> _Optimum:
    """Fit fish that were chosen by length.

    Pooling the seasons is more precise, but is biased if each season in fact had its own quota of
    fish per length class. So the pooled fit is averaged with a fit by season, and each is weighted
    by the precision of its log K.
    """
    key = _AgeLengthKey(cells, start)
    nll, theta, covariance = key.fit(pools_seasons)
    if pools_seasons and len(key.elapsed) > 1:
        with contextlib.suppress(CannotFitError):
            by_season = key.fit(pools_seasons=False)
            weight = covariance[1, 1] / (covariance[1, 1] + by_season.covariance[1, 1])
            theta += weight * (by_season.theta - theta)
            covariance += weight * (by_season.covariance - covariance)
    return _Optimum(nll, theta, covariance)


def fit_growth(
    aged: pd.DataFrame, by_length: bool, size_limit: float, pools_seasons: bool
) -> GrowthCurve:
    """Fit the fish from `size_limit` up by maximum likelihood, or raise CannotFitError.

    A `size_limit` of 0 means none. Set `by_length` if the fish were chosen by length from an
    unknown number of fish. `pools_seasons` then says that they were chosen from all times of year
    at once, which allows a more precise fit.
    """
    cells = AgedCells(aged[aged["length"] >= size_limit])
    robust = _least_squares(cells, is_robust=True)
    misses = _log_residuals(robust, cells.elapsed, cells.lengths)
    rough_cv = math.sqrt(np.average(misses**2, weights=cells.counts)) + 0.01
    start = np.append(robust, math.log(rough_cv))
    # A nearly straight curve gives a huge Linf, from which the optimiser cannot recover. So cap the
    # starting Linf at the longest fish, and keep the product of Linf and K.
    excess = max(start[0] - math.log(cells.lengths.max()), 0)
    start[:2] += -excess, excess
    if by_length:
        best = _fit_age_given_length(cells, start, pools_seasons)
    else:
        best = _fit_length_given_age(cells, start, size_limit)
    linf, k, lead, cv = np.exp(best.theta[:4]).tolist()
    if not (0.005 < k < 20 and lead < 50 and 0.001 < cv < 0.35):
        raise CannotFitError.of("growth_not_found")
    # The delta method turns the covariance of log `lead` into that of t0.
    to_t0 = [1, 1, -lead, 1]
    covariance = best.covariance[:4, :4] * np.outer(to_t0, to_t0)
    return GrowthCurve(linf, k, cells.youngest - lead, cv, covariance, best.nll)
