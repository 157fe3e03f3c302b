"""A likelihood profile over the stock's scale, with a line for each source of data."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lbar.arrays import Floats
from lbar.errors import CannotFitError
from lbar.models.integrated.derivatives.objective import Objective
from lbar.models.integrated.observations import CatchData
from lbar.models.integrated.optimiser import minimise
from lbar.models.integrated.posterior import Posterior
from lbar.models.integrated.search import SETTLED
from lbar.models.result import Check, check
from lbar.wording import source_name

# Steps in log R0, in SDs. A larger stock is always the harder one to rule out.
STEPS = ((-1, -2, -3), (1, 2.5, 5))
LEAST_SD, MOST_SD, PINNED_SD = 0.02, 0.4, 1e-3
# The ends of a 95% interval, in log-likelihood.
CONFLICT = 1.92


class ScaleProfile(NamedTuple):
    """`scale` is R0 over its estimate. `nll` is by series and name, less its value there."""

    scale: Floats
    spr: Floats
    nll: dict[tuple[str, str], Floats]


def _terms(at: Objective) -> dict[tuple[str, str], float]:
    """The gears' catches count as one source."""
    terms = {("priors", ""): at.prior.nll + at.level.nll, ("catch", ""): 0.0}
    for data, found in at.residuals.items():
        key = ("catch", "") if isinstance(data, CatchData) else data.key
        terms[key] = terms.get(key, 0) + found.nll
    return terms


def scale_profile(mode: Posterior) -> ScaleProfile:
    """At each R0, all else is estimated again, with the weights of the fit."""
    design, r0 = mode.design, mode.design.positions.r0
    fits, sd = [Objective(design, mode.theta)], np.sqrt(mode.covariance[r0, r0])
    for side in STEPS:
        # Each fit starts on the line through the last two.
        theta, slope = mode.theta, mode.covariance[r0] / sd**2
        for value in mode.theta[r0] + np.clip(sd, LEAST_SD, MOST_SD) * np.array(side):
            pinned = replace(design, scale_prior=(value, PINNED_SD))
            try:
                at = minimise(pinned, theta + slope * (value - theta[r0]), SETTLED).at
            except CannotFitError:
                break
            theta, slope = at.theta, (at.theta - theta) / (at.theta[r0] - theta[r0])
            fits.append(at)
    best = _terms(fits[0])
    fits.sort(key=lambda one: one.theta[r0])
    terms = [*map(_terms, fits)]
    return ScaleProfile(
        np.exp([one.theta[r0] - mode.theta[r0] for one in fits]),
        np.array([one.population.spr(design.status_year)[0][0] for one in fits]),
        {key: np.array([one[key] for one in terms]) - value for key, value in best.items()},
    )


def sources_agree(profile: ScaleProfile) -> Check:
    """In a conflict, each of two sources rules out the scale that the other prefers."""
    data = {key: one for key, one in profile.nll.items() if key[0] in ("composition", "index")}
    best = {key: int(one.argmin()) for key, one in data.items()}
    gaps = {
        (low, high): min(data[a][best[b]] - data[a].min() for a, b in ((low, high), (high, low)))
        for low in data
        for high in data
        if best[low] <= best[high]
    }
    low, high = max(gaps, key=lambda pair: gaps[pair])
    return check(
        "integrated.sources_agree",
        gaps[low, high] < CONFLICT,
        low=source_name(*low),
        high=source_name(*high),
        low_spr=profile.spr[best[low]],
        high_spr=profile.spr[best[high]],
    )
