"""Von Bertalanffy growth from aged fish, allowing for how they were sampled.

Length at age is normal about Linf (1 - exp(-K (age - t0))).

Fish as counts by age and length, so that a fit's cost does not grow with their number.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from lbar.core.arrays import Bools, Floats, Ints
from lbar.errors import CannotFitError

# Up to this many pairs of age and length are fitted exactly. More are put into fine classes.
MOST_CELLS, AGE_CLASSES, LENGTH_CLASSES = 3000, 80, 120


class AgedCounts(NamedTuple):
    """Each cell has `counts` aged fish, each of which stands for `raised` measured fish."""

    ages: Floats
    lengths: Floats
    counts: Floats
    raised: Floats


def quantile(values: Floats, counts: Floats, share: float) -> float:
    """Return the quantile of values that each occur `counts` times."""
    return float(np.quantile(values, share, weights=counts, method="inverted_cdf"))


def quantile_of(fish: pd.DataFrame, column: str, share: float) -> float:
    return quantile(fish[column].to_numpy(), fish["count"].to_numpy(), share)


def number_of(fish: pd.DataFrame) -> int:
    return round(fish["count"].sum())


def classes_of(values: Floats, most: int) -> Ints:
    """Number the distinct values from 0, or their equal classes if there are over `most`."""
    codes, distinct = pd.factorize(values)
    if len(distinct) <= most:
        return codes
    return pd.factorize(np.floor((values - values.min()) / np.ptp(values) * (most - 1e-6)))[0]


def class_means(values: Floats, classes: Ints, counts: Floats) -> Floats:
    return np.bincount(classes, counts * values) / np.bincount(classes, counts)


def tally(aged: pd.DataFrame) -> AgedCounts:
    """Count rows by `age` and `length`. A class takes the mean age and length of its fish."""
    ages, lengths, counts, raised = aged[["age", "length", "count", "raised"]].to_numpy().T
    cells = pd.factorize(ages + 1j * lengths)[0]
    if cells.max(initial=0) >= MOST_CELLS:
        # Young fish grow fastest and small fish vary least, so their classes are narrower.
        by_age = classes_of(np.sqrt(ages - ages.min()), AGE_CLASSES)
        by_length = classes_of(np.log(lengths), LENGTH_CLASSES)
        cells = pd.factorize(by_age * LENGTH_CLASSES + by_length)[0]
    return AgedCounts(
        ages=class_means(ages, cells, counts).round(9),
        lengths=class_means(lengths, cells, counts).round(9),
        counts=np.bincount(cells, counts).astype(float),
        raised=class_means(raised, cells, counts),
    )


FEWEST_FISH, FEWEST_AGES = 20, 4
# A fish this many robust SDs from the curve, in logs, has a slip in its length or its age.
# So has one that is this many times too long or too short, however wide the spread.
FAR_OFF_SDS, FAR_OFF_RATIO = 6.0, 3.0
# Beyond this residual in logs, the robust fit counts a miss by its size and not by its square.
ROBUST_SCALE = 0.1
# Wide enough to move no fit that has a plateau. Without one, Linf would run off to infinity.
LOG_LINF_SD = 1.0
# The log SDs of the ages' numbers about a steady decline, among which the data choose.
YEAR_CLASS_SDS = (0.05, 0.3, 0.6)
# The oldest class is the stock's thin end if it has under this share of the fish. Otherwise the
# ages were cut off. For each: the prior mean and SD of the fall in log numbers over the ages seen.
THIN, DECLINE_TO_THE_END, DECLINE_TO_A_CUT = 0.02, (8.0, 3.0), (4.0, 4.0)
# A thin end is still taken as cut off if that gains this much in log-likelihood.
GAIN_BY_A_CUT = 2.5
# The fit of age given length keeps this many lengths, and this many ages over all times of year.
MOST_LENGTHS, MOST_AGES, MOST_SEASONS = 100, 200, 12
# An objective returns its value and gradient. The parameters start with the logs of Linf, K, the
# years from t0 to the youngest fish, and the CV.
Objective = Callable[[Floats], tuple[float, Floats]]
ByCell = Callable[[Floats], tuple[Floats, Floats]]


@dataclass(frozen=True, eq=False)
class GrowthCurve:
    """`covariance` is of log Linf, log K, t0 and log `cv_length`."""

    linf: float
    k: float
    t0: float
    cv_length: float
    covariance: Floats
    nll: float

    def length_at(self, ages: Floats | float) -> Floats:
        return np.asarray(self.linf * -np.expm1(-self.k * (np.asarray(ages) - self.t0)))

    def widened(self, error: Floats) -> GrowthCurve:
        """Return the curve with one more error, which moves its four parameters together."""
        return replace(self, covariance=self.covariance + np.outer(error, error))

    @property
    def sds(self) -> Floats:
        return np.sqrt(self.covariance.diagonal())

    @property
    def correlation(self) -> float:
        return float(self.covariance[0, 1] / self.sds[:2].prod())


def _log_mean(theta: Floats, since: Floats) -> tuple[Floats, Floats]:
    """Return log length at years `since` the youngest age, and its slopes by three parameters."""
    k, lead = np.exp(theta[1:3])
    grown = k * (since + lead)
    slope = 1 / np.expm1(grown)
    slopes = np.stack([np.ones_like(grown), grown * slope, k * lead * slope])
    return theta[0] + np.log(-np.expm1(-grown)), slopes


def _least_squares(cells: AgedCounts, *, is_robust: bool) -> Floats:
    """Return the first three parameters. The robust fit is in logs, with a soft L1 loss."""
    from scipy.optimize import least_squares

    since = cells.ages - cells.ages.min()

    def residuals(theta: Floats) -> Floats:
        logs = _log_mean(theta, since)[0]
        if not is_robust:
            return np.sqrt(cells.counts) * (cells.lengths - np.exp(logs))
        misses = np.log(cells.lengths) - logs
        return misses * np.sqrt(2 * cells.counts / (1 + np.hypot(1, misses / ROBUST_SCALE)))

    longest = math.log(quantile(cells.lengths, cells.counts, 0.98))
    middle = math.log(since.max() / 3)
    bounds = np.array([longest, -middle, middle]) + np.outer([-1, 1], [3, 6, 9])
    start = np.array([longest, -middle, middle - 1])
    tolerance = 1e-8 if is_robust else 1e-14
    return least_squares(residuals, start, bounds=bounds, ftol=tolerance, xtol=1e-12).x


def least_squares_growth(cells: AgedCounts) -> tuple[float, float, float]:
    """Return Linf, K and t0 as R's nls gives them, with no allowance for the sampling."""
    linf, k, lead = np.exp(_least_squares(cells, is_robust=False))
    return float(linf), float(k), float(cells.ages.min() - lead)


def require_enough(cells: AgedCounts) -> None:
    if cells.counts.sum() < FEWEST_FISH or len(np.unique(cells.ages)) < FEWEST_AGES:
        raise CannotFitError.of("too_few_aged", fish=FEWEST_FISH, ages=FEWEST_AGES)


def rough_growth(cells: AgedCounts) -> tuple[float, float]:
    """Return a Linf and K that slips in the data do not move."""
    require_enough(cells)
    linf, k, _ = np.exp(_least_squares(cells, is_robust=True))
    return float(linf), float(k)


def far_off(aged: pd.DataFrame) -> Bools:
    """Mark the rows that lie far from a robust curve."""
    cells = tally(aged)
    require_enough(cells)
    theta, youngest = _least_squares(cells, is_robust=True), cells.ages.min()

    def misses(ages: Floats, lengths: Floats) -> Floats:
        return np.abs(np.log(lengths) - _log_mean(theta, np.maximum(ages - youngest, 0))[0])

    cell_misses = misses(cells.ages, cells.lengths)
    ages, lengths = aged[["age", "length"]].to_numpy().T
    usual = np.full(len(aged), max(quantile(cell_misses, cells.counts, 0.5), 0.03))
    ratio = np.full(len(aged), FAR_OFF_RATIO)
    # The youngest fish vary most, so each is also set against the spread at its own age.
    for year in np.unique(cells.ages[cells.ages < quantile(cells.ages, cells.counts, 0.5)] // 1):
        in_year, rows = cells.ages // 1 == year, ages // 1 == year
        spread = quantile(cell_misses[in_year], cells.counts[in_year], 0.5)
        usual[rows] = np.maximum(usual[rows], spread)
    ratio[ages < 1] *= 2
    # A fish may be half a class from the length that stands for it.
    rounding = np.diff(np.unique(cells.lengths)).min(initial=lengths.min()) / 2 / lengths
    return misses(ages, lengths) > rounding + np.minimum(FAR_OFF_SDS * 1.483 * usual, np.log(ratio))


def _length_given_age(cells: AgedCounts, limit: float) -> ByCell:
    """Cut the lengths off at any size limit. With none, the SD is a fitted power of length."""
    from scipy.special import log_ndtr

    since = cells.ages - cells.ages.min()
    large = math.log(quantile(cells.lengths, cells.counts, 0.75))

    def by_cell(theta: Floats) -> tuple[Floats, Floats]:
        logs, slopes = _log_mean(theta, since)
        power = 1.0 if limit else 1 - theta[4]
        mean, log_sd = np.exp(logs), theta[3] + large + power * (logs - large)
        sd = np.exp(log_sd)
        z, over = (cells.lengths - mean) / sd, (mean - limit) / sd
        log_kept = hazard = np.zeros(len(z))
        if limit:
            log_kept = log_ndtr(over)
            hazard = np.exp(-(over**2) / 2 - log_kept) / math.sqrt(2 * math.pi)
        by_sd = 1 - z**2 - hazard * over
        by_mean = (hazard - z) * mean / sd + power * by_sd
        scores = np.vstack([slopes * by_mean, by_sd, by_sd * (large - logs)])
        return z**2 / 2 + log_sd + log_kept, scores[: len(theta)]

    return by_cell


@dataclass(frozen=True, eq=False)
class _AgeLengthKey:
    """`counts` is by length, season and year class, and `since` by season and year class.

    `since` is the years from the youngest age. `is_seen` marks those up to the oldest.
    """

    counts: Floats
    lengths: Floats
    since: Floats
    is_seen: Bools
    span: float
    is_thin: bool
    pools_seasons: bool


def _age_length_key(cells: AgedCounts, *, pools_seasons: bool) -> _AgeLengthKey:
    since = cells.ages - cells.ages.min()
    span = float(since.max())
    step = 1.0
    if span < 2:
        # Too few year classes remain, so the classes are the sampled ages, or eighths of them.
        step = max(float(np.diff(np.unique(since.round(6))).min()), span / 8)
    classes, phases = np.divmod(since / step + 1e-6, 1)
    is_thin = bool(np.average(since > span - step + 1e-6, weights=cells.counts) < THIN)
    n_classes = math.ceil((classes.max() + 1) * (1.5 if is_thin else 1))
    seasons = classes_of(phases.round(4), int(np.clip(MOST_AGES // n_classes, 2, MOST_SEASONS)))
    by_length = classes_of(np.log(cells.lengths), MOST_LENGTHS)
    counts = np.zeros((by_length.max() + 1, seasons.max() + 1, n_classes))
    np.add.at(counts, (by_length, seasons, classes.astype(int)), cells.counts)
    grid = step * np.add.outer(class_means(phases, seasons, cells.counts), np.arange(n_classes))
    is_seen = (grid < span + 1e-3) | counts.any(axis=0)
    lengths = class_means(cells.lengths, by_length, cells.counts)
    return _AgeLengthKey(counts, lengths, grid, is_seen, span, is_thin, pools_seasons)


def _age_given_length(key: _AgeLengthKey, year_class_sd: float, *, is_cut: bool) -> Objective:
    """No choice of fish by their length changes this, be it a gear's, a law's or a sampler's.

    It needs the stock's numbers at age. The further parameters are their rate of decline, each
    class's departure from that in units of `year_class_sd`, and the log effort in each season.
    Unless the ages are cut off, the key also tells that no fish was older.
    """
    decline, decline_sd = DECLINE_TO_THE_END if key.is_thin else DECLINE_TO_A_CUT
    scaled = key.since / key.span
    barred = np.where(key.is_seen | (not is_cut), 0, -1e4)
    # A fish that was chosen within its season could only be of its own age plus whole years.
    ages = (1, 2) if key.pools_seasons else (2,)
    totals = key.counts.sum(axis=ages, keepdims=True)
    n_classes = key.since.shape[1]

    def objective(theta: Floats) -> tuple[float, Floats]:
        logs, slopes = _log_mean(theta, key.since)
        cv, effects = np.exp(theta[3]), theta[5:]
        log_numbers = barred - theta[4] * scaled + year_class_sd * effects[:n_classes]
        log_numbers += effects[n_classes:, None]
        z = (key.lengths[:, None, None] * np.exp(-logs) - 1) / cv
        log_shares = log_numbers - logs - z**2 / 2
        log_shares -= log_shares.max(axis=ages, keepdims=True)
        shares = np.exp(log_shares)
        sums = shares.sum(axis=ages, keepdims=True)
        excess = totals * shares / sums - key.counts
        by_age, off = excess.sum(axis=0), (theta[4] - decline) / decline_sd
        gradient = np.r_[
            np.tensordot(slopes, (excess * (z / cv + z**2 - 1)).sum(axis=0)),
            np.vdot(excess, z**2),
            off / decline_sd - np.vdot(by_age, scaled),
            np.r_[year_class_sd * by_age.sum(axis=0), by_age.sum(axis=1)] + effects,
        ]
        nll = np.vdot(totals, np.log(sums)) - np.vdot(key.counts, log_shares)
        return float(nll + (off**2 + effects @ effects) / 2), gradient

    return objective


@np.errstate(all="ignore")
def _minimum(likelihood: Objective, start: Floats) -> tuple[Floats, float, Floats]:
    """Return the parameters, the objective and its Hessian."""
    from scipy.optimize import approx_fprime, minimize

    def objective(theta: Floats) -> tuple[float, Floats]:
        value, gradient = likelihood(theta)
        off = (theta[0] - start[0]) / LOG_LINF_SD
        gradient[0] += off / LOG_LINF_SD
        return (value + off**2 / 2, gradient) if math.isfinite(value) else (math.inf, 0 * theta)

    result = minimize(objective, start, jac=True, method="BFGS", options={"gtol": 1e-3})
    hessian = approx_fprime(result.x, lambda theta: objective(theta)[1], 1e-6)
    hessian = (hessian + hessian.T) / 2
    if not (np.isfinite(hessian).all() and np.linalg.eigvalsh(hessian).min() > 1e-6):
        raise CannotFitError.of("growth_not_found")
    if result.jac @ np.linalg.solve(hessian, result.jac) > 0.01:
        raise CannotFitError.of("growth_not_found")
    return result.x, float(result.fun), hessian


def _fit_age_given_length(key: _AgeLengthKey, start: Floats) -> tuple[float, Floats, Floats]:
    """The year classes are integrated out by Laplace's approximation, to choose their SD."""
    decline = (DECLINE_TO_THE_END if key.is_thin else DECLINE_TO_A_CUT)[0]
    start = np.r_[start, decline, np.zeros(sum(key.since.shape))]

    def fitted(year_class_sd: float, *, is_cut: bool) -> tuple[float, Floats, Floats]:
        try:
            likelihood = _age_given_length(key, year_class_sd, is_cut=is_cut)
            theta, nll, hessian = _minimum(likelihood, start)
        except CannotFitError:
            return math.inf, start, start
        return nll + np.linalg.slogdet(hessian[4:, 4:])[1] / 2, theta, np.linalg.inv(hessian)

    fits = {sd: fitted(sd, is_cut=not key.is_thin) for sd in YEAR_CLASS_SDS}
    year_class_sd = min(fits, key=lambda sd: fits[sd][0])
    best = fits[year_class_sd]
    if key.is_thin:
        cut = fitted(year_class_sd, is_cut=True)
        best = cut if cut[0] + GAIN_BY_A_CUT < best[0] else best
    if math.isinf(best[0]):
        raise CannotFitError.of("growth_not_found")
    return best


def _fit_by_length(key: _AgeLengthKey, start: Floats) -> tuple[float, Floats, Floats]:
    """Where the seasons may be pooled, average the fits that do and do not pool them.

    Pooling is more precise, but is biased if the seasons had quotas after all. The mean lessens
    that risk.
    """
    nll, theta, covariance = _fit_age_given_length(key, start)
    if key.pools_seasons and len(key.since) > 1:
        with contextlib.suppress(CannotFitError):
            _, other, its_covariance = _fit_age_given_length(
                replace(key, pools_seasons=False), start
            )
            # Each fit weighs as the precision of its log K.
            share = covariance[1, 1] / (covariance[1, 1] + its_covariance[1, 1])
            theta = (1 - share) * theta + share * other
            covariance = (1 - share) * covariance + share * its_covariance
    return nll, theta, covariance


def _fit_length_given_age(
    cells: AgedCounts, start: Floats, limit: float
) -> tuple[float, Floats, Floats]:
    """Raised fish are no counts of fish, so their covariance is the sandwich estimator's."""
    by_cell = _length_given_age(cells, limit)
    factors = cells.raised / np.average(cells.raised, weights=cells.counts)
    weights = cells.counts * factors

    def objective(theta: Floats) -> tuple[float, Floats]:
        nll, scores = by_cell(theta)
        return float(nll @ weights), scores @ weights

    theta, nll, hessian = _minimum(objective, start if limit else np.append(start, 0))
    covariance = np.linalg.inv(hessian)
    if np.ptp(factors) > 1e-9:
        scores = by_cell(theta)[1] * factors * np.sqrt(cells.counts)
        covariance = covariance @ scores @ scores.T @ covariance
    return nll, theta, covariance


def fit_growth(
    cells: AgedCounts, *, by_length: bool, size_limit: float = 0, pools_seasons: bool = False
) -> GrowthCurve:
    """Fit by maximum likelihood, or raise CannotFitError. No fish may be under the `size_limit`.

    `by_length` is for fish chosen by length, when how many they were chosen from is not known.
    `pools_seasons` says that they were chosen from all times of year at once, which tells more.
    """
    require_enough(cells)
    curve = _least_squares(cells, is_robust=True)
    misses = np.log(cells.lengths) - _log_mean(curve, cells.ages - cells.ages.min())[0]
    spread = math.sqrt(np.average(misses**2, weights=cells.counts))
    start = np.append(curve, math.log(spread + 0.01))
    # A curve that is nearly straight gives a start too far out to come back from.
    excess = max(start[0] - math.log(cells.lengths.max()), 0)
    start[:2] += -excess, excess
    if by_length:
        key = _age_length_key(cells, pools_seasons=pools_seasons)
        nll, theta, covariance = _fit_by_length(key, start)
    else:
        nll, theta, covariance = _fit_length_given_age(cells, start, size_limit)
    linf, k, lead, cv = np.exp(theta[:4]).tolist()
    if not (0.005 < k < 20 and lead < 50 and 0.001 < cv < 0.35):
        raise CannotFitError.of("growth_not_found")
    to_t0 = np.array([1, 1, -lead, 1])
    covariance = covariance[:4, :4] * np.outer(to_t0, to_t0)
    return GrowthCurve(linf, k, float(cells.ages.min() - lead), cv, covariance, nll)
