"""The tables that only the integrated model has: its stock, selectivity and priors."""

from __future__ import annotations

import numpy as np

from lbar.arrays import Floats
from lbar.models.data import log_sd
from lbar.models.integrated.biology import LIFE
from lbar.models.integrated.fit import IntegratedFit
from lbar.models.integrated.parameters import COMPENSATION_SD
from lbar.models.integrated.posterior import Logs, Posterior
from lbar.models.result import NORMAL_90
from lbar.results import Tables
from lbar.status.integrated import model_error_of


def _with_interval(logs: Floats, sd: Floats) -> Floats:
    """Rows of the estimate, and the lower and upper ends."""
    return np.exp(logs + np.minimum(sd, 10) * NORMAL_90 * np.array([[0], [-1], [1]]))


def _add_selectivity(best: Posterior, tables: Tables) -> None:
    """In each fleet's first and last sampled years, and on both sides of every step."""
    model, population = best.model, best.population
    steps = np.array([*model.jumps, *model.fishery.assumptions.size_limits])
    for number, (fleet, sampled) in enumerate(
        zip(model.fishery.fleets, model.layout.samples, strict=True)
    ):
        lengths = model.layout.lengths * model.cells.scale
        classes = np.flatnonzero(lengths < max(1.15 * sampled.edges[-2], 1.05 * model.cells.scale))
        shown = np.concatenate([sampled.years[[0, -1]], steps - 1, steps])
        for year in np.unique(shown.clip(*sampled.years[[0, -1]])):
            at = model.layout.at(np.full(len(classes), year))
            logs = best.f_at_length(at, classes, slice(number, number + 1))
            curve = population.selected[at[0], number, 0, classes]
            peak = np.where(lengths[classes] < model.cells.scale, curve, 0).argmax()
            relative = Logs(
                np.log(curve / curve[peak] + 1e-300), logs.jacobian - logs.jacobian[peak]
            )
            selected, lower, upper = _with_interval(relative.values, best.sd(relative))
            rows = zip(
                lengths[classes], selected, lower, upper.clip(max=selected.max()), strict=True
            )
            tables.add_rows("fleet_selectivity", [(fleet.name, year, *row) for row in rows])


def _add_priors(best: Posterior, tables: Tables) -> None:
    after = Logs(*map(np.concatenate, zip(best.life(), best.compensation(), strict=True)))
    prior_sd = np.array([*(log_sd(best.model.fishery.cvs[name]) for name in LIFE), COMPENSATION_SD])
    before = after.values - after.jacobian @ best.theta
    values = np.vstack(
        [_with_interval(before, prior_sd), _with_interval(after.values, best.sd(after))]
    )
    values[:, -1] = (1 + values[:, -1]) / (5 + values[:, -1])
    tables.add_rows("priors", zip([*LIFE, "steepness"], *values, strict=True))


def add_population(fit: IntegratedFit, least_error: float, tables: Tables) -> None:
    """From the best mode. The intervals of biomass and SPR include model error."""
    best, error = fit._modes[0], model_error_of(fit, least_error)
    layout, is_estimated = best.model.layout, best.model.parameters.strengths > 0
    at = layout.at(fit.histories[0].years)
    born, depletion = at[is_estimated[at]] if is_estimated.any() else at, best.depletion(at)
    for name, years, logs, added in (
        # An error in F matters only as far as fishing has reduced the stock.
        ("depletion", at, depletion, error * np.maximum(-np.expm1(depletion.values), 0)),
        ("recruits", born, best.recruits(born), 0),
        ("spr", at, best.intensity(at), error),
    ):
        values = _with_interval(logs.values, np.hypot(best.sd(logs), added))
        values = np.exp(-values[[0, 2, 1]]) if name == "spr" else values
        rows = zip(layout.years[years], *values, strict=True)
        tables.add_rows("population", [(name, *row) for row in rows])
    _add_selectivity(best, tables)
    _add_priors(best, tables)
