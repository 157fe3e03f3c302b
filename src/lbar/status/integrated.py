"""Find the status that the integrated model gives: F against its limit, and draws of both.

The integrated model is the age-structured population model, which estimates its own selectivity and
life history. It is fitted in several versions, called members. Each member has one or more modes,
which are local optima of its posterior. The ensemble pools the SPR (spawning potential ratio) of
all the modes by weight. F is the value that gives the pooled SPR under the selectivity of one mode,
the reference mode. The limit is the F at the target SPR.

`loglog_spr` is log(-log SPR), a scale that moves nearly in step with log F. Depletion is spawning
biomass over its unfished level.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from lbar.biology.life_history import LifeHistory, Uncertainty
from lbar.biology.per_recruit import PerRecruit
from lbar.core.arrays import Floats
from lbar.lengths.selectivity import Selectivity
from lbar.models.integrated.dimensions import LIFE_HISTORY
from lbar.models.integrated.ensemble import Ensemble, Posterior
from lbar.models.integrated.fit import IntegratedFit
from lbar.status.cohort import LARGEST_FMAX, ReferencePoints, points_of
from lbar.status.overfishing import Status
from lbar.status.uncertainty import StatusDraws

# An F below this means a closed fishery. The limit cannot then be found as F over relative F.
CLOSED = 1e-9
# Four Gauss-Legendre points integrate over each age class, within which rates are constant.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
# The plus group is unrolled into spans of these lengths, in the model's time steps: about 1,000 in
# all.
_OLDEST_SPANS = 0.5 * 1.5 ** np.arange(17)
# The drawn parameters that are reported as sources of uncertainty. `dome` is the depth of the fall
# in selectivity for the longest fish.
_INPUTS = *LIFE_HISTORY, "l50", "l95", "dome"


def _per_recruit(
    ensemble: Ensemble, which: slice, min_length: float = 0, release_mortality: float = 0
) -> PerRecruit:
    """Return the reference mode's per-recruit sums, with a row for each year that `which` slices.

    Fish under `min_length` are released, and the share `release_mortality` of them dies. A cell is
    one sex and age class.
    """
    mode = ensemble.reference
    years = ensemble.at(mode)[which]
    population = mode.population
    dims, fishery = mode.design.dims, mode.design.fishery
    oldest = dims.m.shape[1] - 1
    spans = np.append(np.ones(oldest), _OLDEST_SPANS)[:, None]

    def by_span(by_cell: Floats) -> Floats:
        return by_cell.reshape(-1, *dims.m.shape)[..., np.arange(len(spans)).clip(max=oldest), None]

    def cumulative(rates: Floats) -> Floats:
        """Add up rates by cell, from recruitment to each point of each span."""
        in_span = by_span(rates) * spans
        return in_span.cumsum(axis=2) - in_span * (1 - _NODES) / 2

    f = np.exp(mode.f(years).values)[:, None]
    # Mortality by length in one time step, at an F of 1.
    caught = population.f_at_length[years] / f / dims.steps
    kept = caught * dims.share_over(min_length)
    killed = kept + release_mortality * (caught - kept)
    to_cells = population.age_length[0].T
    numbers = np.exp(-cumulative(population.natural)) * spans * _WEIGHTS / 2
    exposure, spawning, fishable = (
        part.reshape(len(years), -1)
        for part in np.broadcast_arrays(
            cumulative(killed @ to_cells),
            numbers * by_span(population.eggs),
            numbers * by_span(kept * dims.lengths**fishery.b @ to_cells) / len(dims.m),
        )
    )
    # Raise the cap on F for a short-lived stock, and keep the cap well above any estimated F.
    largest_f = max(LARGEST_FMAX * max(fishery.growth.m, 1), 2 * f.max())
    return PerRecruit(exposure, spawning, fishable, largest_f)


@dataclass(frozen=True, eq=False)
class IntegratedStatus(Status):
    """A status from the integrated model, with `target` as its target SPR.

    `limits` has each year's F at the target SPR, under that year's selectivity. The inherited
    `limit` is the latest of them.
    """

    fit: IntegratedFit = field(repr=False)
    target: float
    limits: Floats = field(repr=False)

    @cached_property
    def schedule(self) -> PerRecruit:
        return self.with_size_limit(0, 0)

    def with_size_limit(self, limit: float, release_mortality: float) -> PerRecruit:
        return _per_recruit(self.fit.ensemble, slice(-1, None), limit, release_mortality)

    @property
    def relative_f(self) -> Floats:
        return self.f / self.limits

    def f_at(self, target: float) -> Floats:
        return _per_recruit(self.fit.ensemble, slice(None)).f_at(target)

    def points(self, target: float) -> ReferencePoints:
        return points_of(self.schedule, float(self.f[-1]), target)

    def relative_f_at(self, loglog_spr: Floats, target: float) -> Floats:
        """Convert log(-log SPR) to F over its limit, under the latest year's selectivity."""
        at_target = math.log(-math.log(target))
        # log(-log SPR) is nearly linear in log F. Outside this grid it is extended with a slope of
        # 1.
        levels = np.geomspace(1e-4 * self.life.m, self.schedule.largest_f, 200)
        curve = np.log(1e-12 - np.log(self.schedule.spr(levels)))
        if curve[-1] < at_target:
            # No F reaches the target at the estimates, yet a draw's SPR may be below the target.
            # Such a draw gets log SPR / log target as its relative F, and any other gets 0.
            return np.where(loglog_spr > at_target, np.exp(loglog_spr - at_target), 0)
        beyond = loglog_spr - loglog_spr.clip(curve[0], curve[-1])
        log_f = np.interp(loglog_spr, curve, np.log(levels)) + beyond
        return np.exp(log_f - np.interp(at_target, curve, np.log(levels)))

    def draw(
        self, draws: int = 1000, seed: int = 0, model_error: float = Uncertainty.model_error
    ) -> StatusDraws:
        """Make Monte Carlo draws of the status, from each mode in proportion to its weight.

        `model_error` is the least log SD that is added to F for wrong assumptions.
        """
        rng = np.random.default_rng(seed)
        ensemble = self.fit.ensemble
        parts = [_drawn_logs(ensemble, *pair) for pair in ensemble.draw(draws, rng).items()]
        logs = {name: np.vstack([part[name] for part in parts]) for name in parts[0]}
        error = ensemble.model_error(model_error) * rng.standard_normal(draws)
        latest = logs["loglog_spr"][:, -1]
        # Each draw keeps its rank, and takes the value at that rank in the pooled distribution.
        pooled = ensemble.loglog_sprs(model_error).in_order_of(latest + error, ensemble.loglog_spr)
        shift = (pooled - latest)[:, None]
        f = np.exp(logs["f"] + shift)
        z = f + np.exp(logs["m"])
        relative_f = self.relative_f_at(logs["loglog_spr"] + shift, self.target)
        # Every year was converted under the latest selectivity. Rescale each year's draws about
        # that year's own estimate of relative F.
        centre = self.relative_f_at(ensemble.loglog_spr, self.target)
        relative_f *= np.divide(self.relative_f, centre, np.ones_like(centre), where=centre > 0)
        over_target = relative_f[:, -1]
        over_f30 = over_target if self.target == 0.3 else self.relative_f_at(pooled, 0.3)
        with np.errstate(divide="ignore"):
            limits = f[:, -1] / [over_f30, over_target]
        if self.f[-1] < CLOSED:
            limits[:] = [self.f_at(0.3)[-1:], self.limits[-1:]]
        # `scale` stands for the size of the stock. It is the residual of the latest log(-log SPR),
        # after regression on the member and the other drawn parameters.
        inputs = np.hstack([np.ones((draws, 1)), logs["member"], *(logs[name] for name in _INPUTS)])
        values = {
            **{name: np.exp(logs[name].ravel()) for name in _INPUTS},
            "b": np.full(draws, self.life.b),
            "scale": latest - inputs @ np.linalg.lstsq(inputs, latest)[0],
            "model_error": error,
            "member": logs["member"].ravel(),
            "f30": limits[0],
            "f_target": limits[1],
            "z": z[:, -1],
            "f": f[:, -1],
            "spr": np.exp(-np.exp(pooled)),
            "f_over_f30": over_f30,
            "f_over_f_target": over_target,
        }
        if self.fit.stocks[0].has_catch:
            left = logs["depletion"].ravel()
            values["depletion"] = ensemble.drawn_depletions(left, error, model_error)
        return StatusDraws(values, z, [self.fit.label] * draws, 0, relative_f, f)


def _drawn_logs(ensemble: Ensemble, mode: Posterior, deviations: Floats) -> dict[str, Floats]:
    """Return the logs of one mode's drawn quantities by name, each with a row for each draw.

    `deviations` has each draw's departure from the mode's parameter vector. `f` and `loglog_spr`
    have a column for each year, and the rest have one column.
    """
    years = ensemble.at(mode)
    loglog_spr = mode.loglog_spr(years)
    logs = {name: mode.life(name) for name in LIFE_HISTORY}
    logs["l50"], logs["l95"] = mode.rising_limb(0, years[-1])
    logs["dome"] = mode.parameter("dome", 0, 0)
    logs["f"] = mode.f(years)._replace(values=ensemble.log_f_at(loglog_spr.values))
    logs["loglog_spr"] = loglog_spr
    logs["depletion"] = mode.depletion(years[-1:])
    # A regression needs a number for the member: use the latest log(-log SPR) of its best mode.
    best = ensemble.members[mode.member].modes[0]
    member = np.tile(best.loglog_spr(ensemble.at(best)[-1:]).values, (len(deviations), 1))
    return {name: logs[name].moved(deviations) for name in logs} | {"member": member}


def integrated_status(fit: IntegratedFit, target: float = 0.3) -> IntegratedStatus:
    """Return F and its limit by year. The life history is the posterior's, for the females."""
    ensemble = fit.ensemble
    mode = ensemble.reference
    fishery = fit.stocks[0]
    fitted = {name: math.exp(mode.life(name).values[0]) for name in ("linf", "k", "m")}
    life = LifeHistory(**fitted, b=fishery.b, lorenzen=fishery.lorenzen)
    curve = Selectivity(
        *(math.exp(logs.values[0]) for logs in mode.rising_limb(0, ensemble.at(mode)[-1]))
    )
    limits = _per_recruit(ensemble, slice(None)).f_at(target)
    z = fit.histories[0].z_by_year
    f = np.exp(ensemble.log_f)
    return IntegratedStatus(
        life, curve, math.nan, z, f, life.m, float(limits[-1]), fit, target, limits
    )
