"""The status that the integrated model gives: F against its limit, and draws of both.

That model has its own selectivity and life history. Its ensemble pools the SPR of several modes,
and F is stated under the selectivity of one of them, the reference mode. The limit is the F at the
target SPR.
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

# An F below this is a closure, from which no limit can be worked back.
CLOSED = 1e-9
# Four Gauss-Legendre points integrate over each age class, in which rates are steady.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
# The oldest class is drawn out into spans of so many steps, which add up to about 1,000.
_OLDEST_SPANS = 0.5 * 1.5 ** np.arange(17)
# The draws' inputs, whose parts in the result's spread are reported.
_INPUTS = *LIFE_HISTORY, "l50", "l95", "dome"


def _per_recruit(
    ensemble: Ensemble, which: slice, min_length: float = 0, release_mortality: float = 0
) -> PerRecruit:
    """Return the reference mode's per-recruit sums, with a set for each of some years.

    Fish under `min_length` are released, and `release_mortality` is the share of them that dies.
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
    # An F that is absurd for most stocks is not for a short-lived one, nor if it was estimated.
    largest_f = max(LARGEST_FMAX * max(fishery.growth.m, 1), 2 * f.max())
    return PerRecruit(exposure, spawning, fishable, largest_f)


@dataclass(frozen=True, eq=False)
class IntegratedStatus(Status):
    """Each year's F is set against `limits`, which are under that year's selectivity."""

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
        """Return F over its limit at some values of log(-log SPR), on the latest year's curve."""
        at_target = math.log(-math.log(target))
        # The curve is nearly straight, and below these levels -log SPR is in proportion to F.
        levels = np.geomspace(1e-4 * self.life.m, self.schedule.largest_f, 200)
        curve = np.log(1e-12 - np.log(self.schedule.spr(levels)))
        if curve[-1] < at_target:
            # No F reaches the target here, yet one may in a draw. Minus log SPR stands in for F.
            return np.where(loglog_spr > at_target, np.exp(loglog_spr - at_target), 0)
        beyond = loglog_spr - loglog_spr.clip(curve[0], curve[-1])
        log_f = np.interp(loglog_spr, curve, np.log(levels)) + beyond
        return np.exp(log_f - np.interp(at_target, curve, np.log(levels)))

    def draw(
        self, draws: int = 1000, seed: int = 0, model_error: float = Uncertainty.model_error
    ) -> StatusDraws:
        """Draw from each mode by its weight. `model_error` is the least log SD added to F."""
        rng = np.random.default_rng(seed)
        ensemble = self.fit.ensemble
        parts = [_drawn_logs(ensemble, *pair) for pair in ensemble.draw(draws, rng).items()]
        logs = {name: np.vstack([part[name] for part in parts]) for name in parts[0]}
        error = ensemble.model_error(model_error) * rng.standard_normal(draws)
        latest = logs["loglog_spr"][:, -1]
        pooled = ensemble.loglog_sprs(model_error).in_order_of(latest + error, ensemble.loglog_spr)
        shift = (pooled - latest)[:, None]
        f = np.exp(logs["f"] + shift)
        z = f + np.exp(logs["m"])
        relative_f = self.relative_f_at(logs["loglog_spr"] + shift, self.target)
        # Earlier years had their own curves, but only the spread about the estimate is borrowed.
        centre = self.relative_f_at(ensemble.loglog_spr, self.target)
        relative_f *= np.divide(self.relative_f, centre, np.ones_like(centre), where=centre > 0)
        over_target = relative_f[:, -1]
        over_f30 = over_target if self.target == 0.3 else self.relative_f_at(pooled, 0.3)
        with np.errstate(divide="ignore"):
            limits = f[:, -1] / [over_f30, over_target]
        if self.f[-1] < CLOSED:
            limits[:] = [self.f_at(0.3)[-1:], self.limits[-1:]]
        # The stock's size is the part of the level of fishing that the other inputs do not explain.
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
    """Return one mode's draws, by name. `f` and `loglog_spr` have a column for each year."""
    years = ensemble.at(mode)
    loglog_spr = mode.loglog_spr(years)
    logs = {name: mode.life(name) for name in LIFE_HISTORY}
    logs["l50"], logs["l95"] = mode.rising_limb(0, years[-1])
    logs["dome"] = mode.parameter("dome", 0, 0)
    logs["f"] = mode.f(years)._replace(values=ensemble.log_f_at(loglog_spr.values))
    logs["loglog_spr"] = loglog_spr
    logs["depletion"] = mode.depletion(years[-1:])
    # Each member is known by its best mode's SPR.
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
