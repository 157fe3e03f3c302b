"""Draw operating models of an assessed stock: simulated true stocks, sampled like the real one.

An operating model's past is its life history, its selectivity and its history of F. These come from
the integrated model's posterior, or from the Monte Carlo draws of a mean-length model's status, or
from a wide range when the stock has no status.

L50 and L95 are the lengths at 50% and 95% selectivity. SPR is spawning biomass per recruit over its
unfished level, and the limit is the F that gives the target SPR.
"""

import contextlib
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from lbar.advice.adviser import counts_numbers, last_data_year
from lbar.biology.life_history import DRAWN
from lbar.biology.per_recruit import steepness_of
from lbar.config.advice import Evaluation
from lbar.config.stock import StockSettings
from lbar.core.curves import logistic
from lbar.data.sample import Sample
from lbar.data.series_entries import by_year
from lbar.errors import CannotFitError
from lbar.lengths.samples import UNKNOWN_SIZE
from lbar.lengths.selectivity import Selectivity
from lbar.models import Stock
from lbar.models.data import log_sd
from lbar.models.integrated import model
from lbar.models.integrated.dimensions import LIFE_HISTORY
from lbar.models.integrated.fit import IntegratedFit
from lbar.models.integrated.members import cvs_of_whole_catch
from lbar.models.integrated.observations import IndexData, LengthData
from lbar.simulation.loop.sampling import PATTERN, GearSeries, SamplingDesign
from lbar.simulation.loop.stock import AgeStructure, Gear, TrueBiology
from lbar.simulation.loop.world import (
    Conditioning,
    ImpossibleError,
    OperatingModel,
    recruit_deviations,
)
from lbar.simulation.operating_model import FISH_A_TRIP, INDEX_SD
from lbar.status.model import StockStatus
from lbar.status.uncertainty import draw_fish

# The search for an operating model gives up after this many impossible draws in a row.
MOST_DRAWS = 200
# The most fish sampled in a year. More would cost time, and their gain in precision would be lost
# in the variation in recruitment.
MOST_FISH = 3000
# The length classes run to this many times Linf.
LONGEST = 1.5
# The smallest log SD that the main index is given.
LEAST_INDEX_SD = 0.05
# Two assumed ranges. The first is of L95 / L50, where the status assumed knife-edge selectivity.
# The second is of the factor by which a size limit raised L50 halfway through the data.
L95_OVER_L50 = 1.15, 1.35
RAISED_BY_SIZE_LIMIT = 1.1, 1.25
# The range of F over its limit for a stock with no status: from light fishing to heavy overfishing.
ANY_FISHING = (0.3, 2.5)
# The years simulated before the data start, so that the first samples hold varied year classes.
BURN_IN = 20
# In a past that is not from the integrated model, each year's F is at least this share of the
# highest F.
LEAST_F = 0.02
# The edges of the gears' length classes, as shares of Linf.
_GRID = np.linspace(0, 2, 401)


def past_of_posterior(
    fit: IntegratedFit, model_error: float, recruitment_sd: float, rng: np.random.Generator
) -> Conditioning:
    """Draw a past from the integrated model's posterior. Its fleets become one, with summed F.

    The fit pools several modes, which are local optima of the model's alternative structures. One
    mode is picked by its weight, and all the parameters are drawn about it. `model_error` is the SD
    of a further error in log(-log SPR). `recruitment_sd` is the SD of log recruitment.
    """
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
    # The drawn SPR applies to the last year with fishing, up to the last year with lengths.
    anchor = fished[fished <= design.status_year][-1:]
    # A year with no fishing has no selectivity of its own, so it takes that of the last year
    # fished.
    gear_years = fished[np.maximum(is_fished.cumsum() - 1, 0)]
    loglog_spr = mode.loglog_spr(anchor).moved(deviations).item()
    # The fit's stock-recruit curve gives median recruitment, but an operating model's gives the
    # mean. `params.compensation` is the log of (Goodyear's compensation ratio - 1), and
    # `compensation` is that ratio less 1 after the correction.
    compensation = (1 + math.exp(params.compensation)) * math.exp(recruitment_sd**2 / 2) - 1
    # These multiply the life-history values that the fit was given.
    on_linf, on_k, on_cv, on_m, on_l_mat = np.exp(params.named(LIFE_HISTORY))
    edges = dims.edges * dims.unit
    traits = TrueBiology(
        sexes=tuple((sex.linf * on_linf, sex.k * on_k, sex.m * on_m) for sex in fishery.sexes),
        l_mat=fishery.l_mat * on_l_mat,
        l_mat95=fishery.l_mat95 and fishery.l_mat95 * on_l_mat,
        b=fishery.b,
        # With a higher CV, the smallest growth group would have a Linf near 0.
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


def _with_integrated_series(sampling: SamplingDesign, fit: IntegratedFit) -> SamplingDesign:
    """Return `sampling` with the indices, surveys and catch errors of the integrated model.

    Each series is as precise as the fit estimated it to be. An index or survey continues into the
    future only if it has data in the last PATTERN years.
    """
    mode = fit.modes[0]
    design = mode.design
    last_year = int(design.dims.years[-1])
    indices, surveys = {}, {}
    for data in design.observations:
        nuisance = mode.population.params.nuisance[data.key]
        gear = design.gears[data.gear]
        years = map(int, data.years)
        # The future repeats a series' last PATTERN years. For a series that has ended, a 0 in the
        # last year makes those years all unsampled.
        ended = {last_year: 0.0} if data.years[-1] <= last_year - PATTERN else {}
        if isinstance(data, IndexData):
            # For an index whose gear is unknown, `nuisance[1]` is the fitted weight on its
            # following the first fleet's selectivity as that changes over the years.
            follows_fleet = gear.is_fishing or (data.is_of_unknown_origin and nuisance[1] >= 0.5)
            sds = dict(zip(years, data.sd, strict=True)) | ended
            indices[data.name] = GearSeries(
                None if follows_fleet else gear.name, sds, not data.power
            )
        elif isinstance(data, LengthData) and not gear.is_fishing:
            sizes = dict(zip(years, data.effective_n, strict=True)) | ended
            surveys[data.name] = GearSeries(gear.name, sizes)
    catch_sds = {year: log_sd(cv) for year, cv in cvs_of_whole_catch(design.fishery).items()}
    return sampling._replace(indices=indices, surveys=surveys, catch_sds=catch_sds)


@dataclass
class RealStock:
    """The real stock's data, status and settings, from which operating models are drawn.

    `means` has the columns year, mean length and n. `sampling` has each year's numbers of fish and
    trips, and is None when the data are mean lengths alone. `stock` is the input to the mean-length
    models, and is None when the mean lengths are beyond Linf.
    """

    sample: Sample
    means: pd.DataFrame
    sampling: pd.DataFrame | None
    stock: Stock | None
    status: StockStatus
    settings: StockSettings
    evaluation: Evaluation

    def _sample_sizes(self) -> dict[int, tuple[float, int]]:
        """Return each year's fish and trips. Trips are assumed where the data do not name them."""
        if self.sampling is None:
            sizes = self.means.groupby(self.means["year"].astype(int))["n"].sum()
            return {year: (n, 1) for year, n in sizes.items()}
        fish = self.sampling["fish"].fillna(UNKNOWN_SIZE).round().clip(1, MOST_FISH)
        trips = np.ceil(self.sampling["trips"].fillna(fish / FISH_A_TRIP)).clip(1, fish)
        rows = zip(self.sampling["year"], fish, trips, strict=True)
        return {int(year): (float(n), int(n_trips)) for year, n, n_trips in rows}

    def _sd_of_a_mean(self) -> float:
        """Return the SD of a mean length whose sample size is 1.

        It is a fit's residual SD or, with no fit, is estimated from the changes between years.
        """
        for shown in self.status.verdicts:
            for series in shown.fit.fitted:
                if series.series == "mean_length" and series.stock == shown.biology.key:
                    return series.sigma
        _, mean, n = self.means.to_numpy(dtype=float).T
        squares = np.diff(mean) ** 2 / (1 / n[1:] + 1 / n[:-1])
        return math.sqrt(squares.sum() / max(len(squares), 1))

    @cached_property
    def design(self) -> SamplingDesign:
        """The real stock's sampling design, which the closed loop repeats."""
        observed = self.sample.observed
        lc = self.sample.lc
        life = self.status.biology.life
        has_fish = observed.lengths is not None
        width = lc.bin_width if has_fish else 1.0
        linfs = [
            values["linf"].value
            for values in (life.values, *life.sexes.values())
            if "linf" in values
        ]
        # Each year's index has its stated CV, or the index's scatter from year to year if that is
        # larger.
        index = by_year(observed.series, "index")
        cvs = by_year(observed.series, "index_cv")
        steps = np.diff(np.log([value for value in index.values() if value > 0]))
        scatter = math.sqrt(np.mean(steps**2) / 2) if len(steps) >= 4 else INDEX_SD
        design = SamplingDesign(
            samples=self._sample_sizes(),
            lc=lc.value,
            edges=np.arange(lc.value % width, LONGEST * max(linfs), width),
            sigma=None if has_fish else self._sd_of_a_mean(),
            weight_by=self.sample.sample_size,
            trip_correlation=self.evaluation.trip_correlation,
            catch=by_year(observed.series, "catch"),
            first_index=index,
            index_sds={
                year: max(log_sd(cvs.get(year, 0)), scatter, LEAST_INDEX_SD) for year in index
            },
            index_in_numbers=counts_numbers(self.settings),
        )
        fit = self.status.model and self.status.draws and self.status.model.fit
        return _with_integrated_series(design, fit) if isinstance(fit, IntegratedFit) else design

    def _gears(self, drawn: dict[str, float], n_years: int, rng: np.random.Generator) -> list[Gear]:
        """Draw the selectivity for each year of the burn-in and of the data.

        It is a logistic curve times a dome of random depth. If the `drawn` selectivity is
        knife-edge, the logistic has its L95 at that edge.
        """
        linf = drawn["linf"]
        l95 = drawn["l95"]
        selected_at_linf = rng.uniform(self.evaluation.dome, 1)
        l50 = drawn["l50"] if drawn["l50"] < l95 else l95 / rng.uniform(*L95_OVER_L50)
        edges = linf * _GRID
        lengths = (edges[1:] + edges[:-1]) / 2
        # The dome needs some room in which to fall before Linf.
        top = min(l95, 0.9 * linf)
        past_top = np.maximum(lengths - top, 0) / (linf - top)
        dome = selected_at_linf**past_top**2
        raised_by = rng.uniform(*RAISED_BY_SIZE_LIMIT) if self.evaluation.past_size_limit else 1
        # The drawn curve is today's. Before any size limit, L50 and L95 were lower by the factor
        # `raised_by`.
        early, late = (
            Gear(edges, dome * logistic(lengths * factor, l50, l95 - l50))
            for factor in (raised_by, 1)
        )
        half = n_years // 2
        return [early] * (BURN_IN + half) + [late] * (n_years - half)

    def _past_from_lengths(self, rng: np.random.Generator) -> Conditioning:
        """Draw a past from one of the Monte Carlo draws of a mean-length status.

        If there are no such draws, draw a life history, and two levels of F within ANY_FISHING. F
        stays at the first level until a random year, and then moves linearly to the second.
        """
        biology = self.status.biology
        life = biology.life.history
        draws = self.status.draws if self.basis == "draws" else None
        if draws:
            at = rng.integers(len(draws.models))
            drawn = {name: values.item(at) for name, values in draws.values.items()}
        else:
            curve = biology.selectivity.curve or Selectivity(self.design.lc, self.design.lc)
            fish, is_possible = draw_fish(life, biology.life.cv, curve, 1, rng)
            if not is_possible:
                raise ImpossibleError
            drawn = {name: getattr(fish, name).item() for name in (*DRAWN, "l50", "l95")}
        traits = TrueBiology(
            sexes=((drawn["linf"], drawn["k"], drawn["m"]),),
            l_mat=drawn["l_mat"],
            l_mat95=life.l_mat95 and life.l_mat and life.l_mat95 * drawn["l_mat"] / life.l_mat,
            b=drawn["b"],
            growth_cv=self.evaluation.growth_cv,
            lorenzen=life.lorenzen,
            steepness=self.evaluation.steepness,
        )
        first_year = min([*self.design.samples, *self.design.first_index])
        last_year = last_data_year(self.sample, self.means)
        years = range(first_year, last_year + 1)
        gears = self._gears(drawn, len(years), rng)
        if draws and self.status.model:
            status_years = self.status.model.history.years
            f = np.interp(years, status_years, draws.f_by_year[at])
            spr = drawn["spr"]
            last_year = int(status_years[-1])
        else:
            start = rng.uniform(first_year - 1, last_year - 0.5)
            f = np.interp(years, [start, last_year], rng.uniform(*ANY_FISHING, 2))
            stock = AgeStructure(traits)
            selection = stock.select(gears[-1])
            limit = stock.f_at(selection, biology.target_spr)
            if limit == math.inf:
                raise ImpossibleError
            spr = stock.spr(selection, f[-1] * limit)
        return Conditioning(
            traits=traits,
            first_year=first_year - BURN_IN,
            f=np.pad(f.clip(LEAST_F * f.max()), (BURN_IN, 0), mode="edge"),
            gears=gears,
            recruit_deviations=recruit_deviations(len(gears), self.evaluation.recruitment_sd, rng),
            anchor=BURN_IN + last_year - first_year,
            spr=spr,
        )

    @property
    def basis(self) -> str:
        """What the pasts are drawn from: "integrated", "draws" (mean lengths) or "any status"."""
        fitted = self.status.model
        if not (fitted and self.status.draws and fitted.has_f):
            return "any status"
        return "integrated" if fitted.is_integrated else "draws"

    def draw_operating_model(self, seed: int) -> tuple[OperatingModel, int]:
        """Return an operating model, and the number of impossible draws rejected before it."""
        biology = self.status.biology
        if not biology.life.history.l_mat:
            raise CannotFitError.of("loop_lacks_maturity")
        fitted = self.status.model
        rng = np.random.default_rng(seed)
        for passed_over in range(MOST_DRAWS):
            with contextlib.suppress(ImpossibleError):
                if fitted and isinstance(fitted.fit, IntegratedFit) and self.basis == "integrated":
                    errors = fitted.model_error.z_log_sd, self.evaluation.recruitment_sd
                    past = past_of_posterior(fitted.fit, *errors, rng)
                else:
                    past = self._past_from_lengths(rng)
                world = OperatingModel(past, self.design, self.evaluation, biology.target_spr, seed)
                return world, passed_over
        raise CannotFitError.of("no_operating_models")
