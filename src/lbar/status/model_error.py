"""What a fit cannot know: that its assumptions fail, and what the latest years held."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lbar.arrays import Floats
from lbar.models.changepoint.visibility import unseen_years
from lbar.models.result import Fit
from lbar.status.life_history import Uncertainty

# `Uncertainty.model_error` is for a mean length that is at least this far below Linf.
REFERENCE_GAP = 0.5
LARGEST_LOG_SD = 1.0


@dataclass(frozen=True)
class ModelError:
    """Log SDs of one error in every year's Z, and of a yearly step in F in the unseen years."""

    z_log_sd: float
    step_log_sd: float
    unseen_years: int

    def draw(self, count: int, years: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """A row for each draw: a factor for Z, and one for each year's F."""
        steps = np.zeros((count, years))
        steps[:, years - self.unseen_years :] = rng.standard_normal((count, self.unseen_years))
        by_year = np.exp(self.step_log_sd * np.cumsum(steps, axis=1))
        return np.exp(self.z_log_sd * rng.standard_normal((count, 1))), by_year


def model_error_of(fit: Fit, stock: int, m: float, cv: Uncertainty) -> ModelError:
    """Z is in proportion to Linf less the mean length. Spread in growth, a dome and unequal sexes
    all distort the longest fish, so their effect grows as that gap closes.
    """
    data, z = fit.stocks[stock], max(float(fit.histories[stock].z_by_year[-1]), m)
    gap = (1 - data.lc / data.linf) * z / (z + data.k)
    grown = min(cv.model_error * REFERENCE_GAP / gap, LARGEST_LOG_SD)
    return ModelError(max(cv.model_error, grown), cv.unseen_change, unseen_years(fit, stock, m))
