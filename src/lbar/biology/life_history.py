"""Hold a stock's life-history values and how uncertain they are, and refuse impossible ones."""

import math
from dataclasses import asdict, dataclass

from lbar.errors import InputError, Problems

# As a share of Linf. A shorter length at maturity is probably in another unit.
SMALLEST_MATURITY = 0.12
# The life-history values that the status draws from their CVs.
DRAWN = ("linf", "k", "m", "l_mat", "b")


@dataclass(frozen=True, kw_only=True)
class LifeHistory:
    """Growth, M and maturity. Lengths share one unit, and rates are per year.

    Maturity is knife-edge at `l_mat`, or logistic when `l_mat95` is given. With `lorenzen`,
    M falls with weight and `m` is its mean over unfished mature fish.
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
        """Return the age at a length. Without t0, it is counted from length zero."""
        return (self.t0 or 0.0) - math.log1p(-length / self.linf) / self.k


@dataclass(frozen=True, kw_only=True)
class Uncertainty:
    """Lognormal CVs, and the correlation of log Linf with log K. A CV of 0 fixes a value.

    `model_error` is the least log SD of Z that broken assumptions add. `unseen_change` is the log
    SD of a yearly step in F, in the latest years that the data cannot yet show.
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
