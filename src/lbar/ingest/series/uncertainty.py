"""Turn standard errors and intervals into coefficients of variation (CVs).

A standard error may be on the scale of its estimates, or on that of their logs, and a file often
does not say which.
"""

from collections.abc import Callable
from statistics import NormalDist

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lbar.core.arrays import Floats
from lbar.core.messages import Message, say
from lbar.errors import InputError
from lbar.ingest.roles import mapping

# The median CV of any real series is between these.
LEAST_CV, MOST_CV = 0.01, 2.0
# If reading an SE on the natural and on the log scale gives CVs within this ratio, either will do.
ALIKE = 1.25
# Fewer years cannot show whether errors rise and fall with their estimates.
FEWEST_YEARS = 4
# This `kind` marks standard errors that may be of the estimates or of their logs.
EITHER_SCALE = "either scale"


def usual(numbers: Floats) -> float:
    """Return the median of the numbers above 0, or NaN if there are none."""
    return pd.Series(numbers[np.isfinite(numbers) & (numbers > 0)]).median()


def cv_of_log_se(se: ArrayLike) -> Floats:
    """Return the CVs of lognormal estimates whose logs have these standard errors."""
    # The cap prevents an overflow.
    return np.sqrt(np.expm1(np.minimum(np.asarray(se), 10) ** 2))


def errors_of_interval(lower: Floats, upper: Floats, coverage: int) -> dict[str, Floats]:
    """Return the `cv` as if a `coverage`% interval were lognormal, and the `se` as if normal."""
    width = 2 * NormalDist().inv_cdf(0.5 + coverage / 200)
    ratio = upper / np.where(lower > 0, lower, np.nan)
    return {"cv": cv_of_log_se(np.log(ratio) / width), "se": abs(upper - lower) / width}


def cv_of(cv: Floats | float, se: Floats, estimates: Floats) -> Floats:
    """Return the smaller of `cv` and `se / estimates`, or whichever is not NaN.

    An interval gives both (see `errors_of_interval`). The smaller comes from the distribution,
    lognormal or normal, that fits the interval's shape.
    """
    return np.fmin(cv, se / np.where(estimates > 0, estimates, np.nan))


def follows_its_values(se: Floats, estimates: Floats) -> bool:
    """Return whether standard errors scale with their estimates, as log-scale errors do not."""
    is_known = (se > 0) & (estimates > 0)
    log_se, log_estimates = np.log([se[is_known], estimates[is_known]])
    return bool(is_known.any() and np.std(log_se - log_estimates) < log_se.std())


def cvs(
    entries: pd.DataFrame, name: str, series: str, add_note: Callable[[Message], None]
) -> pd.Series:
    """Return each row's CV, for a table with the columns `value`, `cv`, `se` and `kind`.

    Where `kind` is EITHER_SCALE, the scale of `se` is inferred and reported through `add_note`, or
    InputError asks the analyst for it. `name` is the name of the errors' column, and `series` is
    "catch" or "index".
    """
    cv = pd.Series(cv_of(entries["cv"], entries["se"], entries["value"]))
    is_unscaled = entries["kind"] == EITHER_SCALE
    if not is_unscaled.any():
        return cv
    se, estimates = entries[is_unscaled][["se", "value"]].to_numpy().T
    natural, of_logs = usual(cv[is_unscaled]), usual(cv_of_log_se(se))
    if not LEAST_CV < natural < MOST_CV:
        add_note(say("se_of_logs", name=name))
        return cv.mask(is_unscaled, cv_of_log_se(entries["se"]))
    are_alike = 1 / ALIKE < natural / of_logs < ALIKE
    if are_alike or cv[is_unscaled].count() < FEWEST_YEARS or follows_its_values(se, estimates):
        add_note(say("se_on_natural_scale", name=name))
        return cv
    raise InputError.of(
        "which_se_scale",
        name=name,
        natural=natural,
        of_logs=of_logs,
        fix=mapping(f"{series}_se", name),
        other_fix=mapping(f"{series}_cv", name),
    )
