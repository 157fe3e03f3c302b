"""The spread of a lognormal value."""

import math


def cv_of_log_sd(log_sd: float) -> float:
    return math.sqrt(math.expm1(log_sd**2))
