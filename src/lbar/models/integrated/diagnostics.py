"""A likelihood profile over the stock's scale, with a line for each source of data.

Hindcasts: how well a fit without the last years' lengths and indices predicts them.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lbar.core.arrays import Floats
from lbar.core.wording import source_name
from lbar.errors import CannotFitError
from lbar.models.integrated.design import Design
from lbar.models.integrated.objective import Objective
from lbar.models.integrated.observations import CatchData
from lbar.models.integrated.posterior import Posterior
from lbar.models.integrated.search import SETTLED, minimise
from lbar.models.result import Check, Hindcast, check

# Steps in the level of fishing, in SDs.
STEPS = ((1, 2, 3.5), (-1, -2, -3.5))
LEAST_SD, MOST_SD, PINNED_SD = 0.15, 0.4, 0.02
# The ends of a 95% interval, in log-likelihood.
CONFLICT = 1.92


class ScaleProfile(NamedTuple):
    """`scale` is biomass over its estimate. `nll` is by series and name, less its value there."""

    scale: Floats
    spr: Floats
    nll: dict[tuple[str, str], Floats]


def _terms(at: Objective, level_prior: tuple[float, float]) -> dict[tuple[str, str], float]:
    """The gears' catches count as one source."""
    of_level = ((at.level.predicted[0] - level_prior[0]) / level_prior[1]) ** 2 / 2
    terms = {("priors", ""): at.prior.nll + of_level, ("catch", ""): 0.0}
    for data, found in at.residuals.items():
        key = ("catch", "") if isinstance(data, CatchData) else data.key
        terms[key] = terms.get(key, 0) + found.nll
    return terms


def _biomass(at: Objective) -> float:
    """Of the spawners, averaged over the years by catch."""
    depletion = at.design.level_weights @ at.population.trajectory.depletion
    return float(np.exp(at.population.p.r0) * depletion)


def scale_profile(mode: Posterior) -> ScaleProfile:
    """The level of fishing is held, which with the catch sets the scale. All else is refitted.

    Holding R0 would show nothing, as the year classes would make up for it.
    """
    design, fits = mode.design, [best := Objective(mode.design, mode.theta)]
    # The level's residual is in SDs of its prior.
    level, slopes = best.level.predicted[0], best.level.jacobian[0] * design.level_prior[1]
    sd = np.sqrt(slopes @ mode.covariance @ slopes)
    for side in STEPS:
        theta = mode.theta
        for value in level + np.clip(sd, LEAST_SD, MOST_SD) * np.array(side):
            try:
                at = minimise(replace(design, level_prior=(value, PINNED_SD)), theta, SETTLED).at
            except CannotFitError:
                break
            theta = at.theta
            fits.append(at)
    fits.sort(key=_biomass)
    terms, own = [_terms(one, design.level_prior) for one in fits], _terms(best, design.level_prior)
    return ScaleProfile(
        np.array([*map(_biomass, fits)]) / _biomass(best),
        np.array([one.population.spr(design.status_year)[0][0] for one in fits]),
        {key: np.array([one[key] for one in terms]) - value for key, value in own.items()},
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


def hindcasts(design: Design, theta: Floats, peels: int) -> list[Hindcast]:
    """Each of the last years is predicted from the earlier ones, and from all the catch."""
    tested = [at for at, one in enumerate(design.observations) if not isinstance(one, CatchData)]
    years = np.unique(np.concatenate([design.observations[at].years[1:] for at in tested]))
    predicted = {at: np.full(len(design.observations[at].years), np.nan) for at in tested}
    # The earliest fit keeps at least half of the years.
    for year in years[::-1][: min(peels, len(years) // 2)]:
        cut = list(design.observations)
        for at in tested:
            cut[at] = replace(cut[at], last_fitted=year - 1)
        fit = minimise(replace(design, observations=tuple(cut)), theta, SETTLED).at
        theta = fit.theta
        for at in tested:
            values = cut[at].summarised(fit.residuals[cut[at]].predicted)
            predicted[at][cut[at].years == year] = values[cut[at].years == year]
    found = []
    for at in tested:
        data, held_out = design.observations[at], 1 + np.flatnonzero(~np.isnan(predicted[at][1:]))
        if len(held_out):
            observed = data.summarised(data.observed)
            parts = observed[held_out], predicted[at][held_out], observed[held_out - 1]
            found.append(Hindcast(data.series, data.name, data.years[held_out], *parts))
    return found
