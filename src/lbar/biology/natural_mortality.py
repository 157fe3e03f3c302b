"""Empirical estimators of M, per year."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lbar.biology.per_recruit import LORENZEN_EXPONENT
from lbar.core.curves import cv_of_log_sd
from lbar.errors import InputError

# Hamel and Cope's log SDs for longevity and growth; the latter is assumed for the other kinds.
LONGEVITY_LOG_SD, OTHER_LOG_SD = 0.31, 0.85
M_TIMES_LONGEVITY, LONGEVITY_ESTIMATOR = 5.4, "Hamel and Cope 2022, longevity"
# Alverson and Carney's M falls exponentially with K times the maximum age. Beyond this it is
# under half of what the other longevity estimators give.
LARGEST_K_TIMES_AGE = 5.0
# Any estimator this many times off the median of its kind has left the range it was made for.
FAR_FROM_ITS_KIND = 3.0


@dataclass(frozen=True)
class MortalityEstimate:
    estimator: str
    kind: str
    value: float
    used: bool = True


def senescence_age(k: float, t0: float) -> float:
    """The age at which Chen and Watanabe's M stops falling. Needs t0 below 0."""
    return t0 - math.log(1 - math.exp(k * t0)) / k


def chen_watanabe(age: float, k: float, t0: float) -> float:
    turning = senescence_age(k, t0)
    if age <= turning:
        return k / (1 - math.exp(-k * (age - t0)))
    remaining, beyond = math.exp(-k * (turning - t0)), age - turning
    return k / (1 - remaining + k * remaining * beyond - k**2 * remaining * beyond**2 / 2)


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
    """M from every estimator that the given inputs allow. Temperature is in degrees C.

    An estimator that has broken down at these inputs is listed, but not as `used`.
    """
    found: list[MortalityEstimate] = []

    def add(estimator: str, kind: str, value: float, *, used: bool = True) -> None:
        found.append(MortalityEstimate(estimator, kind, value, used))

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
    if k and age_at_maturity and t0 is not None and t0 < 0:
        oldest = max(age_at_maturity, min(senescence_age(k, t0), max_age or math.inf))
        by_age = [chen_watanabe(age, k, t0) for age in np.linspace(age_at_maturity, oldest, 50)]
        if min(by_age) > 0:
            add("Chen and Watanabe 1989, adults", "growth", float(np.mean(by_age)))
    if age_at_maturity:
        add("Jensen 1996, maturity", "maturity", 1.65 / age_at_maturity)
    if dry_weight_g:
        add("Peterson and Wroblewski 1984", "weight", 1.92 * dry_weight_g**-0.25)
    if wet_weight_g:
        add("Lorenzen 1996", "weight", 3.0 * wet_weight_g**LORENZEN_EXPONENT)
    return [replace(one, used=one.used and not _is_outlier(one, found)) for one in found]


def _is_outlier(one: MortalityEstimate, estimates: Sequence[MortalityEstimate]) -> bool:
    kin = [other.value for other in estimates if other.kind == one.kind and other.used]
    ratio = one.value / np.median(kin)
    return len(kin) > 2 and not 1 / FAR_FROM_ITS_KIND < ratio < FAR_FROM_ITS_KIND


def combine_m(estimates: Sequence[MortalityEstimate]) -> tuple[float, float]:
    """The geometric mean with each kind of input weighted equally, and its CV.

    Estimators of one kind share their data, so more of them do not narrow the CV.
    """
    estimates = [estimate for estimate in estimates if estimate.used]
    kinds = sorted({estimate.kind for estimate in estimates})
    if not kinds:
        raise InputError("M cannot be estimated without growth, longevity, maturity or weight.")
    logs = [np.mean([math.log(e.value) for e in estimates if e.kind == kind]) for kind in kinds]
    log_sds = [LONGEVITY_LOG_SD if kind == "longevity" else OTHER_LOG_SD for kind in kinds]
    log_sd = max(math.hypot(*log_sds) / len(kinds), LONGEVITY_LOG_SD)
    return math.exp(np.mean(logs)), cv_of_log_sd(log_sd)
