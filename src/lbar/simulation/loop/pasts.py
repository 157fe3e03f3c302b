"""Draw the past that an operating model starts from: its fish, its gears and its history of F.

An operating model is a simulated stock on which rules for advice are tried. Its past comes from
the integrated model's posterior, or from a mean-length status's draws, or from a wide range when
the stock has no status.
"""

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
from lbar.models.integrated.dimensions import LIFE_HISTORY
from lbar.models.integrated.fit import IntegratedFit
from lbar.models.integrated.members import cvs_of_whole_catch
from lbar.models.integrated.observations import IndexData, LengthData
from lbar.simulation.loop.sampling import PATTERN, FurtherData, GearSeries
from lbar.simulation.loop.stock import AgeStructure, Gear, TrueBiology
from lbar.simulation.loop.world import Conditioning, ImpossibleError, recruit_deviations
from lbar.status.uncertainty import StatusDraws, draw_fish

# Assumed ranges: of L95 over L50 where the status has a knife edge, and of the factor by which a
# size limit raised L50 halfway through the data.
RISE = 1.15, 1.35
LIMIT = 1.1, 1.25
# F over its limit, when nothing is known of it: from light fishing to heavy overfishing.
ANY_FISHING = (0.3, 2.5)
# Years before the data, in which the year classes that they show are born.
BURN_IN = 20
# A year with a catch had at least this share of the history's highest F.
LEAST_F = 0.02
# The edges of the gears' length classes, as shares of Linf.
_GRID = np.linspace(0, 2, 401)


@dataclass(frozen=True, kw_only=True)
class AssumedBiology:
    """What the mean-length models assume away. These are keys of `evaluation`."""

    growth_cv: float = 0.1
    dome: float = 0.5
    past_size_limit: bool = True
    steepness: float = 0.7
    recruitment_sd: float = 0.6


@dataclass(frozen=True, kw_only=True)
class FromLengths:
    """Draws pasts for a stock with no integrated fit. `years` run through all of its data."""

    life: LifeHistory
    years: Floats
    unknowns: AssumedBiology

    def _traits(self, drawn: dict[str, float]) -> TrueBiology:
        life = self.life
        return TrueBiology(
            sexes=((drawn["linf"], drawn["k"], drawn["m"]),),
            l_mat=drawn["l_mat"],
            l_mat95=life.l_mat95 and life.l_mat and life.l_mat95 * drawn["l_mat"] / life.l_mat,
            b=drawn["b"],
            growth_cv=self.unknowns.growth_cv,
            lorenzen=life.lorenzen,
            steepness=self.unknowns.steepness,
        )

    def _gears(self, drawn: dict[str, float], rng: np.random.Generator) -> list[Gear]:
        """Draw each year's gear. A knife edge becomes a logistic that is at its top there."""
        linf = drawn["linf"]
        l95 = drawn["l95"]
        selected_at_linf = rng.uniform(self.unknowns.dome, 1)
        l50 = drawn["l50"] if drawn["l50"] < l95 else l95 / rng.uniform(*RISE)
        edges = linf * _GRID
        lengths = (edges[1:] + edges[:-1]) / 2
        # The dome needs some room in which to fall before Linf.
        top = min(l95, 0.9 * linf)
        dome = selected_at_linf ** (np.maximum(lengths - top, 0) / (linf - top)) ** 2
        raised_by = rng.uniform(*LIMIT) if self.unknowns.past_size_limit else 1
        early, late = (
            Gear(edges, dome * logistic(lengths * factor, l50, l95 - l50))
            for factor in (raised_by, 1)
        )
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
        """Add the years before the data. `f` will be scaled to give `spr` in the year `anchor`."""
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
        """Take one of a status's draws: its life history, selectivity, F by year and latest SPR."""
        at = rng.integers(len(draws.models))
        drawn = {name: float(values[at]) for name, values in draws.values.items()}
        f = np.interp(self.years, years, draws.f_by_year[at])
        return self._past(
            self._traits(drawn), self._gears(drawn, rng), f, drawn["spr"], years[-1], rng
        )

    def of_any_status(
        self, cv: Uncertainty, curve: Selectivity, target: float, rng: np.random.Generator
    ) -> Conditioning:
        """Draw a past in which F moves in a line from one level to another, from some year on."""
        fish, (is_possible,) = draw_fish(self.life, cv, curve, 1, rng)
        if not is_possible:
            raise ImpossibleError
        drawn = {name: float(getattr(fish, name)[0, 0]) for name in (*DRAWN, "l50", "l95")}
        traits = self._traits(drawn)
        gears = self._gears(drawn, rng)
        last = self.years[-1]
        start = rng.uniform(self.years[0] - 1, last - 0.5)
        relative = np.interp(self.years, [start, last], rng.uniform(*ANY_FISHING, 2))
        stock = AgeStructure(traits)
        selection = stock.select(gears[-1])
        limit = stock.f_at(selection, target)
        if limit == math.inf:
            raise ImpossibleError
        return self._past(
            traits, gears, relative, stock.spr(selection, relative[-1] * limit), last, rng
        )


def of_posterior(
    fit: IntegratedFit, model_error: float, recruitment_sd: float, rng: np.random.Generator
) -> Conditioning:
    """Draw all of the integrated model's parameters. Its fleets become one, with their summed F."""
    mode = fit.modes[rng.choice(len(fit.modes), p=fit.ensemble.shares)]
    design = mode.design
    dims, fishery = design.dims, design.fishery
    deviations = mode.draw(1, rng)
    params = design.parameters(mode.theta + deviations[0])
    selected = model.selectivity(params, dims)
    at_length = model.fishing_mortality(params, selected) + 1e-300
    f = dims.peak(at_length)
    is_fished = mode.population.is_fished
    fished = np.flatnonzero(is_fished)
    anchor = fished[fished <= design.status_year][-1:]
    # A closed year has no selectivity of its own, so it keeps that of the last one fished.
    gear_years = fished[np.maximum(is_fished.cumsum() - 1, 0)]
    loglog_spr = mode.loglog_spr(anchor).moved(deviations).item()
    # The fit's curve is of the median year class, and an operating model's is of the mean one.
    compensation = (1 + math.exp(params.compensation)) * math.exp(recruitment_sd**2 / 2) - 1
    on_linf, on_k, on_cv, on_m, on_l_mat = np.exp(params.named(LIFE_HISTORY))
    edges = dims.edges * dims.unit
    traits = TrueBiology(
        sexes=tuple((sex.linf * on_linf, sex.k * on_k, sex.m * on_m) for sex in fishery.sexes),
        l_mat=fishery.l_mat * on_l_mat,
        l_mat95=fishery.l_mat95 and fishery.l_mat95 * on_l_mat,
        b=fishery.b,
        # With more spread, some fish would have a length near 0.
        growth_cv=min(fishery.growth.cv_length * on_cv, 0.3),
        lorenzen=fishery.lorenzen,
        steepness=steepness_of(compensation),
        catch_in_numbers=fishery.catch_kind == "numbers",
    )
    return Conditioning(
        traits=traits,
        first_year=int(dims.years[0]),
        f=np.where(is_fished, f, 0),
        gears=[Gear(edges, at_length[year] / f[year]) for year in gear_years],
        recruit_deviations=params.recruit_deviations,
        anchor=int(anchor[0]),
        spr=math.exp(-math.exp(loglog_spr + model_error * rng.standard_normal())),
        follows_catch=fishery.has_catch,
        surveys={
            gear.name: Gear(edges, curve)
            for gear, curve in zip(design.gears, selected[-1], strict=True)
            if not gear.is_fishing
        },
    )


def further_data(fit: IntegratedFit) -> FurtherData:
    """Describe the indices, surveys and catch errors that the future is to be sampled with.

    Each series is as precise as the fit found it, and goes on only if it had not ended.
    """
    mode = fit.modes[0]
    design = mode.design
    last_year = int(design.dims.years[-1])
    indices, surveys = {}, {}
    for data in design.observations:
        nuisance = mode.population.params.nuisance[data.key]
        gear = design.gears[data.gear]
        years = map(int, data.years)
        ended = {last_year: 0.0} if data.years[-1] <= last_year - PATTERN else {}
        if isinstance(data, IndexData):
            follows_fleet = gear.is_fishing or (data.is_of_unknown_origin and nuisance[1] >= 0.5)
            sds = dict(zip(years, data.sd, strict=True)) | ended
            indices[data.name] = GearSeries(
                None if follows_fleet else gear.name, sds, not data.power
            )
        elif isinstance(data, LengthData) and not gear.is_fishing:
            sizes = dict(zip(years, data.effective_n, strict=True)) | ended
            surveys[data.name] = GearSeries(gear.name, sizes)
    catch_sds = {year: log_sd(cv) for year, cv in cvs_of_whole_catch(design.fishery).items()}
    return FurtherData(indices=indices, surveys=surveys, catch_sds=catch_sds)
