"""Von Bertalanffy growth from aged fish, allowing for how they were sampled.

Length at age is normal about Linf (1 - exp(-K (age - t0))).
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lbar.arrays import Bools, Floats, Ints
from lbar.errors import CannotFitError

FEWEST_FISH, FEWEST_AGES = 20, 4
# A fish this many robust SDs from the curve, in logs, has a slip in its length or its age.
FAR_OFF = 6.0
# Wide enough to move no fit that has a plateau. Without one, Linf would run off to infinity.
LOG_LINF_SD = 1.0
# The log SDs of the ages' numbers about a steady decline, among which the data choose.
YEAR_CLASS_SDS = (0.05, 0.3, 0.6)
# The oldest class is the stock's thin end if it has under this share of the fish. Otherwise the
# ages were cut off. For each: the prior mean and SD of the fall in log numbers over the ages seen.
THIN, DECLINE_TO_THE_END, DECLINE_TO_A_CUT = 0.02, (8.0, 3.0), (4.0, 4.0)
# Its value and gradient. The parameters start with the logs of Linf, K, the years from t0 to the
# youngest fish, and the CV.
Objective = Callable[[Floats], tuple[float, Floats]]
ByFish = Callable[[Floats], tuple[Floats, Floats]]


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

    @property
    def sds(self) -> Floats:
        return np.sqrt(self.covariance.diagonal())

    @property
    def correlation(self) -> float:
        return float(self.covariance[0, 1] / self.sds[:2].prod())


def _log_mean(theta: Floats, since: Floats) -> tuple[Floats, Floats]:
    """At some years since the youngest age, with derivatives by the first three parameters."""
    k, lead = np.exp(theta[1:3])
    grown = k * (since + lead)
    slope = 1 / np.expm1(grown)
    slopes = np.stack([np.ones_like(grown), grown * slope, k * lead * slope])
    return theta[0] + np.log(-np.expm1(-grown)), slopes


def _least_squares(ages: Floats, lengths: Floats, *, is_robust: bool) -> tuple[Floats, Floats]:
    """The first three parameters, and the residuals. Robust ones are in logs."""
    from scipy.optimize import least_squares

    since, longest = ages - ages.min(), math.log(np.quantile(lengths, 0.98))

    def residuals(theta: Floats) -> Floats:
        logs = _log_mean(theta, since)[0]
        return np.log(lengths) - logs if is_robust else lengths - np.exp(logs)

    middle = math.log(since.max() / 3)
    bounds = np.array([longest, -middle, middle]) + np.outer([-1, 1], [3, 6, 9])
    start, options = np.array([longest, -middle, middle - 1]), {"ftol": 1e-14, "xtol": 1e-12}
    if is_robust:
        start, options = _least_squares(ages, lengths, is_robust=False)[0], {"f_scale": 0.1}
    loss = "soft_l1" if is_robust else "linear"
    found = least_squares(residuals, start, bounds=bounds, loss=loss, **options)
    return found.x, found.fun


def least_squares_growth(ages: Floats, lengths: Floats) -> tuple[float, float, float]:
    """Linf, K and t0 as R's nls gives them, with no allowance for the sampling."""
    linf, k, lead = np.exp(_least_squares(ages, lengths, is_robust=False)[0])
    return float(linf), float(k), float(ages.min() - lead)


def require_enough(ages: Floats) -> None:
    if len(ages) < FEWEST_FISH or len(np.unique(ages)) < FEWEST_AGES:
        raise CannotFitError.of("too_few_aged", fish=FEWEST_FISH, ages=FEWEST_AGES)


def far_off(ages: Floats, lengths: Floats) -> Bools:
    """The youngest fish vary most, so each is also set against the spread at its own age."""
    require_enough(ages)
    misses = np.abs(_least_squares(ages, lengths, is_robust=True)[1])
    whole = np.floor(ages)
    usual = {age: np.median(misses[whole == age]) for age in np.unique(whole)}
    own = np.where(ages < np.median(ages), [usual[age] for age in whole], 0)
    return misses > FAR_OFF * 1.483 * np.maximum(own, max(np.median(misses), 0.03))


def _length_given_age(ages: Floats, lengths: Floats, limit: float) -> ByFish:
    """Cut off at any size limit. With none, a fifth parameter makes the SD a power of length."""
    from scipy.special import log_ndtr

    since, large = ages - ages.min(), math.log(np.quantile(lengths, 0.75))

    def by_fish(theta: Floats) -> tuple[Floats, Floats]:
        (logs, slopes), power = _log_mean(theta, since), 1 - theta[4:].sum()
        mean, log_sd = np.exp(logs), theta[3] + large + power * (logs - large)
        sd = np.exp(log_sd)
        z, over = (lengths - mean) / sd, (mean - limit) / sd
        kept = log_ndtr(over) * bool(limit)
        hazard = np.exp(-(over**2) / 2 - kept) / math.sqrt(2 * math.pi) * bool(limit)
        by_sd = 1 - z**2 - hazard * over
        by_mean = (hazard - z) * mean / sd + power * by_sd
        scores = np.vstack([slopes * by_mean, by_sd, by_sd * (large - logs)])
        return z**2 / 2 + log_sd + kept, scores[: len(theta)]

    return by_fish


def _age_classes(ages: Floats) -> tuple[Floats, Floats, tuple[float, float]]:
    """Each fish's class; its years since the youngest age, were it of each class; and a prior.

    A class is a year, or less for short-lived fish. A fish keeps its own place within one.
    """
    since = ages - ages.min()
    step = 1.0 if len(np.unique(since // 1)) >= FEWEST_AGES else since.max() / 8
    own = np.floor(since / step + 1e-9)
    # At a thin end, it also tells that no fish was older.
    is_thin = np.mean(own == own.max()) < THIN
    classes = np.arange(math.ceil((own.max() + 1) * (1.5 if is_thin else 1)))
    prior = DECLINE_TO_THE_END if is_thin else DECLINE_TO_A_CUT
    return own, since[:, None] + step * (classes - own[:, None]), prior


def _age_given_length(ages: Floats, lengths: Floats, counts: Ints, sd: float) -> Objective:
    """No choice of fish by their length changes this, be it a gear's, a law's or a sampler's.

    It needs the stock's numbers at age. The further parameters are their rate of decline, and each
    class's departure from that, in units of `sd`.
    """
    from scipy.special import log_softmax

    own, since, (decline, decline_sd) = _age_classes(ages)
    is_own, since = own[:, None] == np.arange(since.shape[1]), np.maximum(since, 0)
    scaled = since / np.ptp(ages)

    def objective(theta: Floats) -> tuple[float, Floats]:
        (logs, slopes), cv, classes = _log_mean(theta, since), np.exp(theta[3]), theta[5:]
        z = (lengths[:, None] / np.exp(logs) - 1) / cv
        chances = log_softmax(-(z**2) / 2 - logs - theta[4] * scaled + sd * classes, axis=1)
        excess = counts[:, None] * (np.exp(chances) - is_own)
        by_growth = np.tensordot(slopes, excess * (z / cv + z**2 - 1))
        by_classes = sd * excess.sum(axis=0) + classes
        off = (theta[4] - decline) / decline_sd
        by_decline = off / decline_sd - np.vdot(excess, scaled)
        gradient = np.r_[by_growth, np.vdot(excess, z**2), by_decline, by_classes]
        return float((off**2 + classes @ classes) / 2 - counts @ chances[is_own]), gradient

    return objective


@np.errstate(all="ignore")
def _minimum(likelihood: Objective, start: Floats) -> tuple[Floats, float, Floats]:
    """The parameters, the objective and its Hessian."""
    from scipy.optimize import approx_fprime, minimize

    def objective(theta: Floats) -> tuple[float, Floats]:
        (value, gradient), off = likelihood(theta), (theta[0] - start[0]) / LOG_LINF_SD
        gradient[0] += off / LOG_LINF_SD
        return (value + off**2 / 2, gradient) if math.isfinite(value) else (math.inf, 0 * theta)

    found = minimize(objective, start, jac=True, method="BFGS", options={"gtol": 1e-4})
    hessian = approx_fprime(found.x, lambda theta: objective(theta)[1], 1e-6)
    hessian = (hessian + hessian.T) / 2
    if not (np.isfinite(hessian).all() and np.linalg.eigvalsh(hessian).min() > 1e-6):
        raise CannotFitError.of("growth_not_found")
    if found.jac @ np.linalg.solve(hessian, found.jac) > 0.01:
        raise CannotFitError.of("growth_not_found")
    return found.x, float(found.fun), hessian


def _conditional(ages: Floats, lengths: Floats, start: Floats) -> tuple[float, Floats, Floats]:
    """The year classes are integrated out by Laplace's approximation, to choose their SD."""
    (ages, lengths), counts = np.unique([ages, lengths], axis=1, return_counts=True)
    _, since, (decline, _) = _age_classes(ages)
    start, fits = np.r_[start, decline, np.zeros(since.shape[1])], []
    for sd in YEAR_CLASS_SDS:
        with contextlib.suppress(CannotFitError):
            theta, nll, hessian = _minimum(_age_given_length(ages, lengths, counts, sd), start)
            nll += np.linalg.slogdet(hessian[4:, 4:])[1] / 2
            fits.append((nll, theta, np.linalg.inv(hessian)))
    if not fits:
        raise CannotFitError.of("growth_not_found")
    return min(fits, key=lambda fit: fit[0])


def _weighted(by_fish: ByFish, weights: Floats, start: Floats) -> tuple[float, Floats, Floats]:
    """Unequal weights are no counts of fish, so their covariance is the sandwich estimator's."""
    weights = weights / weights.mean()

    def objective(theta: Floats) -> tuple[float, Floats]:
        nll, scores = by_fish(theta)
        return float(nll @ weights), scores @ weights

    theta, nll, hessian = _minimum(objective, start)
    covariance, scores = np.linalg.inv(hessian), by_fish(theta)[1] * weights
    return (
        nll,
        theta,
        covariance @ scores @ scores.T @ covariance if np.ptp(weights) else covariance,
    )


def fit_growth(
    ages: Floats, lengths: Floats, weights: Floats | None, size_limit: float = 0
) -> GrowthCurve:
    """By maximum likelihood. No fish may be under the `size_limit`. Raises CannotFitError.

    `weights` are the fish that each one stands for. None is for fish chosen by length, when how
    many they were chosen from is not known.
    """
    require_enough(ages)
    curve, misses = _least_squares(ages, lengths, is_robust=True)
    start = np.append(curve, math.log(misses.std() + 0.01))
    # A curve that is nearly straight gives a start too far out to come back from.
    if (excess := start[0] - math.log(lengths.max())) > 0:
        start[:2] += -excess, excess
    if weights is None:
        nll, theta, covariance = _conditional(ages, lengths, start)
    else:
        start = start if size_limit else np.append(start, 0)
        nll, theta, covariance = _weighted(
            _length_given_age(ages, lengths, size_limit), weights, start
        )
    linf, k, lead, cv = np.exp(theta[:4]).tolist()
    if not (0.005 < k < 20 and lead < 50 and 0.001 < cv < 0.45):
        raise CannotFitError.of("growth_not_found")
    to_t0 = np.array([1, 1, -lead, 1])
    covariance = covariance[:4, :4] * np.outer(to_t0, to_t0)
    return GrowthCurve(linf, k, float(ages.min() - lead), cv, covariance, nll)
