"""Hindcasts: how well a fit without the last years' lengths and indices predicts them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lbar.arrays import Floats
from lbar.models.integrated.design import Design
from lbar.models.integrated.observations import CatchData
from lbar.models.integrated.optimiser import minimise
from lbar.models.integrated.search import SETTLED
from lbar.models.result import Hindcast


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
