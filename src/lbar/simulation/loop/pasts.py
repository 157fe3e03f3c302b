"""Pasts for the operating models: from a status's draws, or from a wide range when it has none."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from lbar.biology.life_history import DRAWN, LifeHistory, Uncertainty
from lbar.biology.per_recruit import steepness_of
from lbar.core.arrays import Floats
from lbar.core.curves import logistic
from lbar.lengths.selectivity import Selectivity
from lbar.models.data import log_sd
from lbar.models.integrated import model
from lbar.models.integrated.fit import IntegratedFit
from lbar.models.integrated.members import cvs_of_whole_catch
from lbar.models.integrated.observations import IndexData, LengthData, Observation
from lbar.simulation.loop.sampling import PATTERN, FurtherData, GearSeries
from lbar.simulation.loop.stock import AgeStructure, Gear, TrueBiology
from lbar.simulation.loop.world import Conditioning, ImpossibleError, recruit_deviations
from lbar.status.integrated import CLOSED
from lbar.status.uncertainty import StatusDraws, draw_fish

# As factors: L95 over L50 where the status assumes a knife edge, and a size limit over L50.
RISE, LIMIT = (1.15, 1.35), (1.1, 1.25)
# F over its limit, when nothing is known of it.
ANY_FISHING = (0.3, 2.5)
# Years before the data, in which the year classes that they show are born.
BURN_IN = 20
# A year with a catch had at least this share of the history's highest F.
LEAST_F = 0.02
_GRID = np.linspace(0, 2, 401)


@dataclass(frozen=True, kw_only=True)
class AssumedBiology:
    """What the mean-length models assume away. As the keys of `evaluation`."""

    growth_cv: float = 0.1
    dome: float = 0.5
    past_size_limit: bool = True
    steepness: float = 0.7
    recruitment_sd: float = 0.6


@dataclass(frozen=True, kw_only=True)
class FromLengths:
    """For a stock with no integrated fit. `years` run through all of its data."""

    life: LifeHistory
    years: Floats
    unknowns: AssumedBiology

    def _traits(self, drawn: dict[str, float]) -> TrueBiology:
        life, l_mat = self.life, drawn["l_mat"]
        return TrueBiology(
            sexes=((drawn["linf"], drawn["k"], drawn["m"]),),
            l_mat=l_mat,
            l_mat95=life.l_mat95 and life.l_mat and life.l_mat95 * l_mat / life.l_mat,
            b=drawn["b"],
            growth_cv=self.unknowns.growth_cv,
            lorenzen=life.lorenzen,
            steepness=self.unknowns.steepness,
        )

    def _gears(self, drawn: dict[str, float], rng: np.random.Generator) -> list[Gear]:
        """A knife edge becomes a logistic that is at its top there."""
        linf, l95, at_linf = drawn["linf"], drawn["l95"], rng.uniform(self.unknowns.dome, 1)
        l50 = drawn["l50"] if drawn["l50"] < l95 else l95 / rng.uniform(*RISE)
        edges, top = linf * _GRID, min(l95, 0.9 * linf)
        lengths = (edges[1:] + edges[:-1]) / 2
        dome = at_linf ** (np.maximum(lengths - top, 0) / (linf - top)) ** 2
        shrunk = rng.uniform(*LIMIT) if self.unknowns.past_size_limit else 1
        curves = (dome * logistic(lengths * by, l50, l95 - l50) for by in (shrunk, 1))
        early, late = (Gear(edges, curve) for curve in curves)
        half = len(self.years) // 2
        return [early] * (BURN_IN + half) + [late] * (len(self.years) - half)

    def _past(
        self,
        traits: TrueBiology,
        gears: list[Gear],
        f: Floats,
        spr: float,
        anchor: float,
        rng: np.random.Generator,
    ) -> Conditioning:
        return Conditioning(
            traits=traits,
            first_year=int(self.years[0]) - BURN_IN,
            f=np.pad(np.maximum(f, LEAST_F * f.max()), (BURN_IN, 0), mode="edge"),
            gears=gears,
            recruit_deviations=recruit_deviations(len(gears), self.unknowns.recruitment_sd, rng),
            anchor=BURN_IN + int(anchor - self.years[0]),
            spr=spr,
        )

    def of_draws(self, draws: StatusDraws, years: Floats, rng: np.random.Generator) -> Conditioning:
        """One draw's life history, selectivity, history of F and latest SPR."""
        at = rng.integers(len(draws.models))
        drawn = {name: float(values[at]) for name, values in draws.values.items()}
        f = np.interp(self.years, years, draws.f_by_year[at])
        return self._past(
            self._traits(drawn), self._gears(drawn, rng), f, drawn["spr"], years[-1], rng
        )

    def of_any_status(
        self, cv: Uncertainty, curve: Selectivity, target: float, rng: np.random.Generator
    ) -> Conditioning:
        """F moves in a line from one level to another, from some year on."""
        fish, (is_possible,) = draw_fish(self.life, cv, curve, 1, rng)
        if not is_possible:
            raise ImpossibleError
        drawn = {name: float(getattr(fish, name)[0, 0]) for name in (*DRAWN, "l50", "l95")}
        traits, gears, last = self._traits(drawn), self._gears(drawn, rng), self.years[-1]
        start = rng.uniform(self.years[0] - 1, last - 0.5)
        relative = np.interp(self.years, [start, last], rng.uniform(*ANY_FISHING, 2))
        selection = (stock := AgeStructure(traits)).select(gears[-1])
        if (limit := stock.f_at(selection, target)) == math.inf:
            raise ImpossibleError
        return self._past(
            traits, gears, relative, stock.spr(selection, relative[-1] * limit), last, rng
        )


def of_posterior(
    fit: IntegratedFit, model_error: float, recruitment_sd: float, rng: np.random.Generator
) -> Conditioning:
    """One draw of all the parameters. Its fleets become one, with their summed F at length."""
    mode = fit.modes[rng.choice(len(fit.modes), p=[one.share for one in fit.modes])]
    design, deviation, fishery = mode.design, mode.draw(1, rng)[0], mode.design.fishery
    dims, p = design.dims, design.parameters(mode.theta + deviation)
    selected = model.selectivity(p, dims)
    at_length = model.fishing_mortality(p, selected) + 1e-300
    f = at_length[:, dims.lengths < 1].max(axis=1)
    is_fished = np.exp(mode.population.p.f).max(axis=1) > CLOSED
    anchor = np.flatnonzero(is_fished[: design.status_year[0] + 1])[-1:]
    # A closed year has no selectivity of its own, so it keeps that of the last one fished.
    own = np.maximum.accumulate(np.where(is_fished, np.arange(len(f)), is_fished.argmax()))
    estimate = mode.loglog_spr(anchor)
    loglog_spr = float((estimate.values + estimate.jacobian @ deviation)[0])
    # The fit's curve is of the median year class, and an operating model's is of the mean one.
    compensation = (1 + math.exp(p.compensation)) * math.exp(recruitment_sd**2 / 2) - 1
    on_linf, on_k, on_m, on_l_mat = np.exp([p.linf, p.k, p.m, p.l_mat])
    traits = TrueBiology(
        sexes=tuple((s.linf * on_linf, s.k * on_k, s.m * on_m) for s in fishery.sexes),
        l_mat=fishery.l_mat * on_l_mat,
        l_mat95=fishery.l_mat95 and fishery.l_mat95 * on_l_mat,
        b=fishery.b,
        growth_cv=min(fishery.growth.cv_length * math.exp(p.cv_length), 0.3),
        lorenzen=fishery.lorenzen,
        steepness=steepness_of(compensation),
        catch_in_numbers=fishery.catch_kind == "numbers",
    )
    return Conditioning(
        traits=traits,
        first_year=int(dims.years[0]),
        f=f * is_fished,
        gears=[Gear(dims.edges * dims.unit, at_length[at] / f[at]) for at in own],
        recruit_deviations=p.recruit_deviations,
        anchor=int(anchor[0]),
        spr=math.exp(-math.exp(loglog_spr + model_error * rng.standard_normal())),
        follows_catch=fishery.has_catch,
        surveys={
            gear.name: Gear(dims.edges * dims.unit, curve)
            for gear, curve in zip(design.gears, selected[-1], strict=True)
            if not gear.is_fishing
        },
    )


def further_data(fit: IntegratedFit) -> FurtherData:
    """Each series is as precise as the fit found it, and goes on only if it had not ended."""
    design, indices, surveys = fit.modes[0].design, {}, {}

    def series(data: Observation, values: Floats, *, in_numbers: bool = True) -> GearSeries:
        gear, by_year = (
            design.gears[data.gear],
            dict(zip(map(int, data.years), values, strict=True)),
        )
        if data.years[-1] <= design.dims.years[-1] - PATTERN:
            by_year[int(design.dims.years[-1])] = 0
        return GearSeries(None if gear.is_fishing else gear.name, by_year, in_numbers)

    p = design.parameters(fit.modes[0].theta)
    for data, own in zip(design.observations, p.nuisance, strict=True):
        if isinstance(data, IndexData):
            found = series(data, data.sd, in_numbers=not data.power)
            follows_fleet = data.is_of_unknown_origin and own[1] >= 0.5
            indices[data.name] = found._replace(gear=None) if follows_fleet else found
        elif isinstance(data, LengthData) and not design.gears[data.gear].is_fishing:
            surveys[data.name] = series(data, data.effective_n)
    cvs = cvs_of_whole_catch(design.fishery)
    return FurtherData(
        indices=indices, surveys=surveys, catch_sds={year: log_sd(cv) for year, cv in cvs.items()}
    )
