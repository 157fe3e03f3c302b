"""Two diagnostics of the integrated model, each of which refits it several times.

The profile shows each source's misfit when the stock is larger or smaller than its estimate.
Hindcasts show how well a fit without the last years' lengths and indices predicts them.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lbar.core.arrays import Floats
from lbar.core.wording import source_name
from lbar.errors import CannotFitError
from lbar.models.integrated.ensemble import Posterior
from lbar.models.integrated.observations import CatchData
from lbar.models.integrated.search import SETTLED, Mode, minimise
from lbar.models.result import Check, Hindcast, check, delta_se

# The profile's steps to each side in the level of fishing, in SDs of that level.
STEPS = np.array([1, 2, 3.5])
# That SD is kept within these, so that the profile is neither too short to see nor absurdly long.
SD_RANGE = 0.15, 0.4
# A prior that is narrow enough to hold the level at a step.
PINNED_SD = 0.02
# The ends of a 95% interval, in log-likelihood.
CONFLICT = 1.92
_PRIORS = "priors", ""
_CATCH = "catch", ""


class ScaleProfile(NamedTuple):
    """`scale` is biomass over its estimate. `nll` is by series and name, less its value there."""

    scale: Floats
    spr: Floats
    nll: dict[tuple[str, str], Floats]


def _biomass(fit: Mode) -> float:
    """Return the spawning biomass, averaged over the years by catch."""
    stock = fit.population
    return (
        np.exp(stock.params.r0) * fit.design.level_weights @ stock.trajectory.average @ stock.eggs
    )


def scale_profile(mode: Posterior) -> ScaleProfile:
    """Hold the level of fishing, which with the catch sets the scale, and refit all else.

    Holding R0 would show nothing, as the year classes would make up for it.
    """
    design = mode.design
    best = Mode(design, mode.theta)
    prior_mean, prior_sd = design.level_prior
    # The level's residual is in SDs of its prior.
    sd = np.clip(prior_sd * delta_se(best.level.jacobian, mode.covariance), *SD_RANGE)
    fits = [best]
    for steps in (STEPS, -STEPS):
        fit = best
        with suppress(CannotFitError):
            for level in best.level.predicted + sd * steps:
                fit = minimise(replace(design, level_prior=(level, PINNED_SD)), fit.theta, SETTLED)
                fits.append(fit)
    fits.sort(key=_biomass)
    levels = np.hstack([fit.level.predicted for fit in fits])
    of_level = ((levels - prior_mean) / prior_sd) ** 2 / 2
    nll = {_PRIORS: of_level + [fit.priors.nll.sum() for fit in fits], _CATCH: 0 * levels}
    for data in design.observations:
        # The gears' catches count as one source.
        key = _CATCH if isinstance(data, CatchData) else data.key
        nll[key] = nll.get(key, 0) + np.array([fit.residuals[data].nll for fit in fits])
    return ScaleProfile(
        np.array([*map(_biomass, fits)]) / _biomass(best),
        np.hstack([fit.population.spr(design.status_year)[0] for fit in fits]),
        {key: values - values[fits.index(best)] for key, values in nll.items()},
    )


def sources_agree(profile: ScaleProfile) -> Check:
    """Check for a conflict, in which each of two sources rules out the other's best scale."""
    nll = profile.nll
    # Each source's best place on the profile, which runs from the smallest stock to the largest.
    best = {key: nll[key].argmin() for key in nll if key not in (_PRIORS, _CATCH)}

    def loss(source: tuple[str, str], rival: tuple[str, str]) -> float:
        return nll[source][best[rival]] - nll[source].min()

    gaps = {
        (low, high): min(loss(low, high), loss(high, low))
        for low in best
        for high in best
        if best[low] <= best[high]
    }
    low, high = max(gaps, key=gaps.__getitem__)
    return check(
        "integrated.sources_agree",
        gaps[low, high] < CONFLICT,
        low=source_name(*low),
        high=source_name(*high),
        low_spr=profile.spr[best[low]],
        high_spr=profile.spr[best[high]],
    )


def hindcasts(mode: Posterior, peels: int) -> Iterator[Hindcast]:
    """Predict each of the last years from the earlier ones, and from all the catch."""
    design = mode.design
    theta = mode.theta
    tested = [data for data in design.observations if not isinstance(data, CatchData)]
    years = np.unique(np.hstack([data.years[1:] for data in tested]))
    predictions = {}
    # The earliest fit keeps at least half of the years.
    for year in years[::-1][: min(peels, len(years) // 2)]:
        earlier = [replace(data, last_fitted=year - 1) for data in design.observations]
        fit = minimise(replace(design, observations=earlier), theta, SETTLED)
        theta = fit.theta
        for data, residuals in fit.residuals.items():
            predictions[year, data.key] = data.summarised(residuals.predicted)
    for data in tested:
        rows = np.array(
            [row for row, year in enumerate(data.years) if row and (year, data.key) in predictions]
        )
        if len(rows):
            observed = data.summarised(data.observed)
            predicted = np.array([predictions[data.years[row], data.key][row] for row in rows])
            yield Hindcast(
                *data.key, data.years[rows], observed[rows], predicted, observed[rows - 1]
            )
