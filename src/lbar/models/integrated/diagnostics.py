"""Two diagnostics of the integrated model, each of which refits it several times.

The likelihood profile shows how well each source of data fits when the stock is larger or smaller
than its estimate. Hindcasts show how well a fit without the last years' lengths and indices
predicts them.

Both start from a mode, which is a local maximum of the posterior. The level of fishing is log(-log
SPR), averaged over the years with the catch as weights.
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

# The profile's points on each side of the estimate, in posterior SDs of the level of fishing.
STEPS = np.array([1, 2, 3.5])
# That SD is kept within these, so that the profile is neither too short to see nor absurdly long.
SD_RANGE = 0.15, 0.4
# The SD of a prior that is narrow enough to hold the level of fishing at one point of the profile.
PINNED_SD = 0.02
# The fall in log-likelihood at the ends of a 95% profile interval.
CONFLICT = 1.92
_PRIORS = "priors", ""
_CATCH = "catch", ""


class ScaleProfile(NamedTuple):
    """A likelihood profile over the size of the stock, from the smallest stock to the largest.

    At each point, `scale` is spawning biomass over its estimate, and `spr` is the SPR in the year
    of the status. `nll` maps each (series, name) to its negative log-likelihood minus that at the
    estimate. All the catch is under ("catch", ""), and the priors are under ("priors", "").
    """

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
    """Profile the stock's size by fixing the level of fishing at several values and refitting.

    Given the catch, the level of fishing sets the size of the stock. Fixing unfished recruitment R0
    instead would show nothing, because the recruitment deviations would make up for it.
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
    """Check for a conflict, in which each of two sources rules out the other's best stock size."""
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
    """Predict each of up to `peels` final years from the earlier years' data and all the catch.

    Yield one Hindcast for each index, and one for each gear's mean length.
    """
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
