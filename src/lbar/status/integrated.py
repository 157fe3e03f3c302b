"""Status from the integrated model, which has its own selectivity and life history."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from lbar.biology.life_history import LifeHistory, Uncertainty
from lbar.biology.per_recruit import PerRecruit
from lbar.core.arrays import Floats, Ints
from lbar.lengths.selectivity import Selectivity
from lbar.models.integrated.dimensions import LIFE_HISTORY, Logs
from lbar.models.integrated.ensemble import Ensemble, Mixture
from lbar.models.integrated.fit import IntegratedFit
from lbar.models.integrated.posterior import Posterior
from lbar.status.cohort import LARGEST_FMAX
from lbar.status.overfishing import Status
from lbar.status.reference_points import ReferencePoints, points_of
from lbar.status.uncertainty import StatusDraws

# An F below this is a closure, from which no limit can be worked back.
CLOSED = 1e-9
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)


def _schedule(
    mode: Posterior, years: Ints, kept: Floats | float = 1.0, killed: Floats | float = 1.0
) -> PerRecruit:
    """A set for each year. Rates are steady within a step, and the oldest class is drawn out.

    `kept` and `killed` are shares of the fish that are caught, in each fine class.
    """
    population, dims = mode.population, mode.design.dims
    ages, age_length = dims.m.shape[1], population.age_length[0]
    widths = np.append(np.ones(ages - 1), 0.5 * 1.5 ** np.arange(17))
    age, within = np.minimum(np.arange(len(widths)), ages - 1), (1 + _NODES) / 2

    def by_age(values: Floats) -> Floats:
        return values.reshape(-1, *dims.m.shape)[..., age, None]

    def cumulative(rates: Floats) -> Floats:
        spans = by_age(rates) * widths[:, None]
        return np.cumsum(spans, axis=2) - spans * (1 - within)

    def flat(values: Floats) -> Floats:
        return np.broadcast_to(values, exposure.shape).reshape(len(years), -1)

    f = np.exp(mode.f(years).values)[:, None]
    at_length = population.f_at_length[years] / f
    exposure = cumulative(at_length * killed @ age_length.T / dims.steps)
    numbers = np.exp(-cumulative(population.natural)) * widths[:, None] * _WEIGHTS / 2
    weight = at_length * kept * dims.lengths**mode.design.fishery.b @ age_length.T
    fishable = numbers * by_age(weight) / dims.steps / len(dims.m)
    spawning = numbers * by_age(population.eggs)
    # An F that is absurd for most stocks is not for a short-lived one, nor if it was estimated.
    largest = max(LARGEST_FMAX * max(mode.design.fishery.growth.m, 1), 2 * f.max())
    return PerRecruit(flat(exposure), flat(spawning), flat(fishable), largest)


@dataclass(frozen=True, eq=False)
class IntegratedStatus(Status):
    """Each year's F is set against the limit under that year's selectivity."""

    fit: IntegratedFit = field(repr=False)
    target: float
    limits: Floats = field(repr=False)

    @property
    def _years(self) -> Ints:
        return self.fit.ensemble.at(self.fit.ensemble.reference)

    @cached_property
    def schedule(self) -> PerRecruit:
        return _schedule(self.fit.ensemble.reference, self._years[-1:])

    def with_size_limit(self, limit: float, release_mortality: float) -> PerRecruit:
        mode = self.fit.ensemble.reference
        edges = mode.design.dims.edges * mode.design.dims.unit
        kept = np.clip((edges[1:] - limit) / np.diff(edges), 0, 1)
        return _schedule(mode, self._years[-1:], kept, kept + release_mortality * (1 - kept))

    @property
    def relative_f(self) -> Floats:
        return self.f / self.limits

    def f_at(self, target: float) -> Floats:
        return _schedule(self.fit.ensemble.reference, self._years).f_at(target)

    def points(self, target: float) -> ReferencePoints:
        return points_of(self.schedule, float(self.f[-1]), target)

    def relative_f_at(self, loglog_spr: Floats, target: float) -> Floats:
        """F over its limit at a log of minus log SPR, on the latest year's curve."""
        per_recruit, at_target = self.schedule, math.log(-math.log(target))
        levels = np.geomspace(1e-4 * self.life.m, per_recruit.largest_f, 200)
        curve = np.log(1e-12 - np.log(per_recruit.spr(levels)))
        if curve[-1] < at_target:
            # No F reaches the target here, yet one may in a draw. Minus log SPR stands in for F.
            return np.where(loglog_spr > at_target, np.exp(loglog_spr - at_target), 0)
        beyond = loglog_spr - np.clip(loglog_spr, curve[0], curve[-1])
        logs = np.interp(loglog_spr, curve, np.log(levels)) + beyond
        return np.exp(logs - np.interp(at_target, curve, np.log(levels)))

    def draw(
        self, draws: int = 1000, seed: int = 0, model_error: float = Uncertainty.model_error
    ) -> StatusDraws:
        """From each mode by its weight. `model_error` is the least log SD that is added to F."""
        rng, ensemble, modes = np.random.default_rng(seed), self.fit.ensemble, self.fit.modes
        counts = rng.multinomial(draws, [mode.share for mode in modes])
        parts = [_draw_logs(mode, ensemble, n, rng) for mode, n in zip(modes, counts, strict=True)]
        logs = {name: np.vstack([part[name] for part in parts]) for name in parts[0]}
        error = self.fit.model_error(model_error) * rng.standard_normal((draws, 1))
        loglog_spr, inputs = logs.pop("loglog_spr"), (*LIFE_HISTORY, "l50", "l95", "dome")
        values = {name: np.exp(logs[name][:, 0]) for name in inputs} | {
            "b": np.full(draws, self.life.b)
        }
        # The stock's size is the part of the level of fishing that the other inputs do not explain.
        others = np.hstack([np.ones((draws, 1)), logs["member"], *(logs[name] for name in inputs)])
        latest = loglog_spr[:, -1]
        values["scale"] = latest - others @ np.linalg.lstsq(others, latest)[0]
        values |= {"model_error": error[:, 0], "member": logs["member"][:, 0]}
        pooled = ensemble.loglog_sprs(model_error), ensemble.loglog_spr
        error = (_at_quantiles(latest + error[:, 0], *pooled) - latest)[:, None]
        loglog_spr = loglog_spr + error
        f, relative = np.exp(logs["f"] + error), self.relative_f_at(loglog_spr, self.target)
        # Earlier years had their own curves, but only the spread about the estimate is borrowed.
        centre = self.relative_f_at(ensemble.loglog_spr, self.target)
        relative *= np.divide(self.relative_f, centre, np.ones_like(centre), where=centre > 0)
        z, over_f30 = f + values["m"][:, None], self.relative_f_at(loglog_spr[:, -1], 0.3)
        over_f30 = relative[:, -1] if self.target == 0.3 else over_f30
        with np.errstate(divide="ignore"):
            values |= {"f30": f[:, -1] / over_f30, "f_target": f[:, -1] / relative[:, -1]}
        if self.f[-1] < CLOSED:
            values["f30"][:], values["f_target"][:] = self.f_at(0.3)[-1], self.limit
        values |= {"z": z[:, -1], "f": f[:, -1], "spr": np.exp(-np.exp(loglog_spr[:, -1]))}
        values |= {"f_over_f30": over_f30, "f_over_f_target": relative[:, -1]}
        if self.fit.stocks[0].has_catch:
            # More fishing than was estimated would have left fewer fish.
            logs_left = logs["depletion"][:, 0]
            logs_left = logs_left - values["model_error"] * np.maximum(-np.expm1(logs_left), 0)
            pooled = ensemble.log_depletions(model_error), ensemble.log_depletion
            values["depletion"] = np.exp(_at_quantiles(logs_left, *pooled))
        return StatusDraws(values, z, [self.fit.label] * draws, 0, relative, f)


def _at_quantiles(draws: Floats, pooled: Mixture, estimates: Floats) -> Floats:
    """The latest year's draws, each moved to its rank's quantile. Their median is the estimate."""
    chances = (draws.argsort().argsort() + 0.5) / len(draws)
    latest = Mixture(pooled.means[-1:], pooled.sds[-1:], pooled.shares)
    return latest.about(estimates[-1:], chances)[:, 0]


def _draw_logs(
    mode: Posterior, ensemble: Ensemble, count: int, rng: np.random.Generator
) -> dict[str, Floats]:
    years, reference = ensemble.at(mode), ensemble.reference
    (l50, l95), f, spr = mode.rising_limb(0, years[-1]), mode.f(years), mode.loglog_spr(years)
    f = f._replace(values=reference.log_f_giving(ensemble.at(reference), spr.values))
    quantities: dict[str, Logs] = {name: mode.life(name) for name in LIFE_HISTORY}
    quantities |= {"l50": l50, "l95": l95, "dome": mode.parameter("dome", (0, 0))}
    quantities |= {"f": f, "loglog_spr": spr, "depletion": mode.depletion(years[-1:])}
    deviations = mode.draw(count, rng)
    found = {name: one.values + deviations @ one.jacobian.T for name, one in quantities.items()}
    # Each member is known by its best mode's SPR.
    best = ensemble.only([mode.member]).modes[0]
    return found | {"member": np.tile(best.loglog_spr(ensemble.at(best)[-1:]).values, (count, 1))}


def integrated_status(fit: IntegratedFit, target: float = 0.3) -> IntegratedStatus:
    """F, its limit and the verdict. The life history is the posterior's, for the females."""
    best, history, fishery = fit.ensemble.reference, fit.histories[0], fit.stocks[0]
    fitted = {name: math.exp(best.life(name).values[0]) for name in ("linf", "k", "m")}
    life = LifeHistory(**fitted, b=fishery.b, lorenzen=fishery.lorenzen)
    years = best.design.dims.at(history.years)
    curve = Selectivity(*(math.exp(one.values[0]) for one in best.rising_limb(0, years[-1])))
    limits, f = _schedule(best, years).f_at(target), np.exp(fit.ensemble.log_f)
    return IntegratedStatus(
        life, curve, math.nan, history.z_by_year, f, life.m, float(limits[-1]), fit, target, limits
    )
