"""The model's parameters, by name."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from lbar.arrays import Floats

LIFE_HISTORY = ("linf", "k", "cv_length", "m", "l_mat")
OF_FLEETS = ("f", "l50", "rise", "dome")
# Stands for the log of 0: of F in a closure, and of the dome on a flat-topped curve.
LOG_ZERO = -40.0
# The position of all that is not estimated. The optimiser's vector, `theta`, stays 0 there.
FIXED = 0


class Parameters(NamedTuple):
    """All are logs. A design also holds their starting values and their positions in this form."""

    # Factors on the given life history, of both sexes alike.
    linf: Any
    k: Any
    cv_length: Any
    m: Any
    l_mat: Any
    # By year and fleet: F, L50, L95 less L50, and the depth of the dome.
    f: Any
    l50: Any
    rise: Any
    dome: Any
    recruit_deviations: Any  # by year
    compensation: Any  # Goodyear's ratio less 1, which gives the steepness
    r0: Any  # unfished recruitment, which sets the scale of the stock
    # For each observation, those that it alone has: an index's catchability, or lengths' misfit.
    nuisance: Any


class Logs(NamedTuple):
    """The logs of some quantities, and on a further axis their derivatives by `theta`."""

    values: Floats
    jacobian: Floats

    @classmethod
    def join(cls, *parts: Logs) -> Logs:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))
