"""Hold a stock's life-history values, refuse impossible ones, and estimate M from the others.

M is natural mortality per year, and its estimators are published empirical formulae. An estimator's
`kind` names its main input: "longevity", "growth", "maturity" or "weight".
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from statistics import fmean, geometric_mean, median

import numpy as np

from lbar.biology.per_recruit import LORENZEN_EXPONENT
from lbar.core.curves import cv_of_log_sd
from lbar.errors import InputError, Problems

# A length at maturity under this share of Linf is refused, as it is probably in another unit.
SMALLEST_MATURITY = 0.12
# The values that are redrawn from their CVs in the Monte Carlo simulation of stock status.
DRAWN = ("linf", "k", "m", "l_mat", "b")
# The SDs of log M that Hamel and Cope give for estimates from longevity and from growth. The SD for
# growth is also assumed for estimates from maturity and from weight.
LONGEVITY_LOG_SD = 0.31
OTHER_LOG_SD = 0.85
M_TIMES_LONGEVITY = 5.4
LONGEVITY_ESTIMATOR = "Hamel and Cope 2022, longevity"
# Alverson and Carney's M falls exponentially with K times the maximum age. Above this product, it
# is under half of what the other longevity estimators give, and is not used.
LARGEST_K_TIMES_AGE = 5.0
# An estimate that differs by this factor from the median of its kind is not used.
FAR_FROM_ITS_KIND = 3.0


@dataclass(frozen=True, kw_only=True)
class LifeHistory:
    """Growth, M and maturity. Lengths share one unit, and rates are per year.

    `linf`, `k` and `t0` are the von Bertalanffy parameters, and weight is proportional to length **
    `b`. `l_mat` and `l_mat95` are the lengths at 50% and 95% maturity. Without `l_mat95`, maturity
    is knife-edge at `l_mat`. With `lorenzen`, M falls with weight and `m` is its mean over unfished
    mature fish.
    """

    linf: float
    k: float
    m: float
    l_mat: float | None = None
    b: float = 3.0
    l_mat95: float | None = None
    lorenzen: bool = False
    t0: float | None = None
    max_age: float | None = None

    def __post_init__(self) -> None:
        problems = Problems()
        for name in ("linf", "k", "m", "l_mat", "b", "l_mat95", "max_age"):
            value = getattr(self, name)
            if value is not None and not 0 < value < math.inf:
                problems.add(f"{name} is {value:g}. It must be a number above 0.")
        problems.raise_any()
        if self.l_mat and self.l_mat >= self.linf:
            problems.say("maturity_beyond_linf", l_mat=self.l_mat, linf=self.linf)
        if self.l_mat and self.l_mat < SMALLEST_MATURITY * self.linf:
            problems.say("maturity_tiny", l_mat=self.l_mat, linf=self.linf)
        if self.l_mat95 and self.l_mat95 <= (self.l_mat or math.inf):
            problems.add("l_mat95 needs l_mat, and must be above it.")
        problems.raise_any()

    def age_at(self, length: float) -> float:
        """Return the age in years at a length. An unknown t0 is taken as 0."""
        return (self.t0 or 0.0) - math.log1p(-length / self.linf) / self.k


@dataclass(frozen=True, kw_only=True)
class Uncertainty:
    """The lognormal CV of each life-history value, and other sources of uncertainty.

    A CV of 0 fixes a value. `growth_correlation` is of log Linf with log K. `model_error` is the
    smallest SD added to log Z to allow for violated model assumptions. `unseen_change` is the SD of
    the yearly change in log F during the latest years, which mean lengths cannot yet reflect.
    """

    linf: float = 0.1
    k: float = 0.1
    m: float = 0.3
    l_mat: float = 0.1
    b: float = 0.02
    growth_correlation: float = -0.9
    model_error: float = 0.1
    unseen_change: float = 0.15

    def __post_init__(self) -> None:
        cvs = asdict(self)
        correlation = cvs.pop("growth_correlation")
        if not (all(0 <= cv < math.inf for cv in cvs.values()) and abs(correlation) <= 1):
            raise InputError("CVs must be 0 or above, and the correlation from -1 to 1.")


@dataclass(frozen=True)
class MortalityEstimate:
    """M per year from one estimator. It enters the combined M only if `used` is true."""

    estimator: str
    kind: str
    value: float
    used: bool = True


def senescence_age(k: float, t0: float) -> float:
    """Return the age at which Chen and Watanabe's M stops falling. It needs t0 below 0."""
    return t0 - math.log(1 - math.exp(k * t0)) / k


def chen_watanabe(age: float, k: float, t0: float) -> float:
    """Return Chen and Watanabe's (1989) M at an age."""
    turning_age = senescence_age(k, t0)
    growth_left = math.exp(-k * (min(age, turning_age) - t0))
    beyond = k * max(age - turning_age, 0)
    return k / (1 - growth_left * (1 - beyond + beyond**2 / 2))


def estimate_m(
    *,
    linf_cm: float | None = None,
    k: float | None = None,
    t0: float | None = None,
    max_age: float | None = None,
    age_at_maturity: float | None = None,
    temperature: float | None = None,
    wet_weight_g: float | None = None,
    dry_weight_g: float | None = None,
) -> list[MortalityEstimate]:
    """Return M from every estimator that the inputs allow. Temperature is in degrees C.

    An estimate that is unreliable at these inputs is still returned, with `used` false.
    """
    estimates = []

    def add(estimator: str, kind: str, value: float, used: bool = True) -> None:
        estimates.append(MortalityEstimate(estimator, kind, value, used))

    if max_age:
        add("Hoenig 1983", "longevity", math.exp(1.46 - 1.01 * math.log(max_age)))
        add("Then 2015, longevity", "longevity", 4.899 * max_age**-0.916)
        add(LONGEVITY_ESTIMATOR, "longevity", M_TIMES_LONGEVITY / max_age)
    if max_age and k:
        value = 3 * k / math.expm1(min(0.38 * k * max_age, 700))
        add("Alverson and Carney 1975", "longevity", value, used=k * max_age <= LARGEST_K_TIMES_AGE)
    if k:
        add("Hamel and Cope 2022, growth", "growth", 1.55 * k)
        add("Jensen 1996, growth", "growth", 1.5 * k)
    if k and linf_cm:
        add("Then 2015, growth", "growth", 4.118 * k**0.73 * linf_cm**-0.33)
    if k and linf_cm and temperature and temperature > 0:
        add("Pauly 1980", "growth", 10**-0.0066 * linf_cm**-0.279 * k**0.6543 * temperature**0.4634)
    if k and age_at_maturity and t0 and t0 < 0:
        oldest = max(age_at_maturity, min(senescence_age(k, t0), max_age or math.inf))
        by_age = [chen_watanabe(age, k, t0) for age in np.linspace(age_at_maturity, oldest, 50)]
        if min(by_age) > 0:
            add("Chen and Watanabe 1989, adults", "growth", fmean(by_age))
    if age_at_maturity:
        add("Jensen 1996, maturity", "maturity", 1.65 / age_at_maturity)
    if dry_weight_g:
        add("Peterson and Wroblewski 1984", "weight", 1.92 * dry_weight_g**-0.25)
    if wet_weight_g:
        add("Lorenzen 1996", "weight", 3.0 * wet_weight_g**LORENZEN_EXPONENT)

    used_values = _used_values_by_kind(estimates)
    for position, estimate in enumerate(estimates):
        peers = used_values[estimate.kind]
        ratio = estimate.value / median(peers)
        if len(peers) > 2 and not 1 / FAR_FROM_ITS_KIND < ratio < FAR_FROM_ITS_KIND:
            estimates[position] = replace(estimate, used=False)
    return estimates


def _used_values_by_kind(estimates: Sequence[MortalityEstimate]) -> dict[str, list[float]]:
    values = defaultdict(list)
    for estimate in estimates:
        if estimate.used:
            values[estimate.kind].append(estimate.value)
    return values


def combine_m(estimates: Sequence[MortalityEstimate]) -> tuple[float, float]:
    """Return the geometric mean of the used estimates, with each kind weighted equally, and its CV.

    Estimators of one kind share their input, so having more of them does not narrow the CV.
    """
    by_kind = _used_values_by_kind(estimates)
    if not by_kind:
        raise InputError("M cannot be estimated without growth, longevity, maturity or weight.")
    log_sds = [LONGEVITY_LOG_SD if kind == "longevity" else OTHER_LOG_SD for kind in by_kind]
    log_sd = max(math.hypot(*log_sds) / len(by_kind), LONGEVITY_LOG_SD)
    return geometric_mean(map(geometric_mean, by_kind.values())), cv_of_log_sd(log_sd)
