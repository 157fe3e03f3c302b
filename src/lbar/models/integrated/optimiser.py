"""The posterior's mode, by Fisher scoring with Levenberg's damping."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lbar.arrays import Floats
from lbar.errors import CannotFitError
from lbar.models.integrated.derivatives.objective import Objective
from lbar.models.integrated.design import Design

MOST_STEPS = 200
LARGEST_STEP, LEAST_DAMPING = 1.5, 0.1
_NO_FISH = "The model cannot give these lengths or this catch. Check Linf, K, M and the units."


def _factor(information: Floats, damping: float) -> Floats:
    from scipy.linalg import cholesky

    damped = information.copy()
    damped.flat[:: len(damped) + 1] += damping + 1e-12 * information.diagonal().max()
    try:
        return cholesky(damped, lower=True, overwrite_a=True)
    except ValueError:
        raise CannotFitError(_NO_FISH) from None


def _solve(factor: Floats, right: Floats) -> Floats:
    from scipy.linalg import cho_solve

    return cho_solve((factor, True), right, check_finite=False)


@dataclass(frozen=True, eq=False)
class Mode:
    """`factor` is the lower Cholesky factor of the information. `gain` is what a step would add."""

    at: Objective
    factor: Floats
    gain: float

    @cached_property
    def covariance(self) -> Floats:
        """Of all the parameters, FIXED included."""
        return np.pad(_solve(self.factor, np.eye(len(self.factor))), (1, 0))


def minimise(design: Design, theta: Floats, tolerance: float) -> Mode:
    with np.errstate(all="ignore"):
        best, damping, steps = Objective(design, theta), 0.0, 0
        while True:
            gradient, factor = best.gradient(), _factor(information := best.information(), 0)
            step = -_solve(factor, gradient)
            gain, ratio = -float(gradient @ step) / 2, 0.0
            while not ratio > 0:
                if gain < tolerance or (steps := steps + 1) > MOST_STEPS:
                    return Mode(best, factor, gain)
                step = -_solve(_factor(information, damping), gradient) if damping else step
                while np.abs(step).max() > LARGEST_STEP:
                    damping = max(3 * damping, LEAST_DAMPING)
                    step = -_solve(_factor(information, damping), gradient)
                trial = Objective(design, best.theta + np.append(0, step))
                ratio = 2 * (best.nll - trial.nll) / float(step @ (damping * step - gradient))
                if not ratio > 0.25:
                    damping = max((2 if ratio > 0 else 4) * damping, LEAST_DAMPING)
                elif ratio > 0.6:
                    damping = damping / 3 if damping > LEAST_DAMPING / 3 else 0
            best = trial
