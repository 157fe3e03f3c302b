"""Stage evaluate_batch: a stock's rules in closed loop, on operating models from its own draws."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import fields
from functools import partial

import numpy as np
import pandas as pd

from lbar.advice.obstacles import last_year_of
from lbar.advice.result import last_years, mean_of
from lbar.config.advice import Evaluation
from lbar.config.stock import StockSettings
from lbar.core.seeds import seed_for
from lbar.data.series_entries import by_year
from lbar.errors import CannotFitError
from lbar.lengths.samples import UNKNOWN_SIZE
from lbar.lengths.selectivity import Selectivity
from lbar.models.data import log_sd
from lbar.simulation.departures import FISH_A_TRIP, INDEX_SD
from lbar.simulation.loop import pasts, scores
from lbar.simulation.loop.procedures import EstimationModel
from lbar.simulation.loop.sampling import FurtherData, SamplingDesign
from lbar.simulation.loop.world import (
    COLUMNS,
    Conditioning,
    ImpossibleError,
    OperatingModel,
    Procedure,
    Projection,
    Regulation,
)
from lbar.stages.assess_status import StockStatus

MOST_DRAWS = 200
# A larger sample would cost time, and add nothing beside the variation in recruitment.
MOST_FISH = 3000
# As a share of Linf.
LONGEST = 1.5


def _samples(status: StockStatus) -> dict[int, tuple[float, int]]:
    """Trips are assumed where the data do not name them."""
    means = status.fits.means
    if means.sampling is None:
        sizes = means.table.groupby(means.table["year"].astype(int))["n"].sum()
        return {int(year): (float(n), 1) for year, n in sizes.items()}
    rows = means.sampling.set_index(means.sampling["year"].astype(int))
    fish = rows["fish"].fillna(UNKNOWN_SIZE).round().clip(1, MOST_FISH)
    trips = np.ceil(rows["trips"].fillna(fish / FISH_A_TRIP)).clip(1, fish)
    return {int(y): (float(n), int(t)) for y, n, t in zip(rows.index, fish, trips, strict=True)}


def _scatter(status: StockStatus) -> float:
    """The SD of a mean length of sample size 1: about a fit, or else from one year to the next."""
    fitted = (one for fit in status.fits.shown for one in fit.fitted)
    own = (one for one in fitted if (one.series, one.stock) == ("mean_length", status.fits.key))
    mean, n = status.fits.means.table[["mean_length", "n"]].to_numpy(dtype=float).T
    steps = np.diff(mean) ** 2 / (1 / n[1:] + 1 / n[:-1])
    return next((one.sigma for one in own), math.sqrt(steps.sum() / max(len(steps), 1)))


def _index_sds(status: StockStatus, index: dict[int, float]) -> dict[int, float]:
    """Each year's stated CV, but no less than the index's scatter from year to year."""
    cvs = by_year(status.fits.means.sample.observed.series, "index_cv")
    steps = np.diff(np.log([value for value in index.values() if value > 0]))
    least = math.sqrt(np.mean(steps**2) / 2) if len(steps) >= 4 else INDEX_SD
    return {year: max(log_sd(cvs.get(year, 0)), least, 0.05) for year in index}


def design_of(status: StockStatus, settings: StockSettings, asked: Evaluation) -> SamplingDesign:
    sample, models, life = status.fits.means.sample, settings.models, status.biology.life
    has_fish, series = sample.observed.lengths is not None, sample.observed.series
    linfs = [
        life.history.linf,
        *(sex["linf"].value for sex in life.sexes.values() if "linf" in sex),
    ]
    model = status.answer.model if status.answer and status.answer.draws else None
    width, index = sample.lc.bin_width if has_fish else 1.0, by_year(series, "index")
    return SamplingDesign(
        samples=_samples(status),
        lc=sample.lc.value,
        edges=np.arange(sample.lc.value % width, LONGEST * max(linfs), width),
        sigma=None if has_fish else _scatter(status),
        weight_by=sample.sample_size,
        trip_correlation=asked.trip_correlation,
        catch=by_year(series, "catch"),
        index=index,
        index_sds=_index_sds(status, index),
        index_in_numbers=any(m and m.index == "numbers" for m in (models.mlcr, models.integrated)),
        further=model.further_data() if model else FurtherData(),
    )


def _pasts(
    status: StockStatus, asked: Evaluation, design: SamplingDesign
) -> tuple[str, Callable[[np.random.Generator], Conditioning]]:
    """What the operating models are drawn from, and the way to draw one."""
    answer, biology = status.answer, status.biology
    if biology.life.history.l_mat is None:
        raise CannotFitError.of("loop_lacks_maturity")
    given = {one.name: getattr(asked, one.name) for one in fields(pasts.AssumedBiology)}
    first = min([*design.samples, *design.index])
    unfitted = pasts.FromLengths(
        life=biology.life.history,
        years=np.arange(first, last_year_of(status.fits.means) + 1.0),
        unknowns=pasts.AssumedBiology(**given),
    )
    if answer and answer.draws and answer.has_f:
        return answer.model.basis, partial(answer.model.draw_past, unfitted, answer.draws)
    curve = biology.selection.curve or Selectivity(design.lc, design.lc)
    return "any status", partial(unfitted.of_any_status, biology.life.cv, curve, biology.target_spr)


def _world(
    draw: Callable[[np.random.Generator], Conditioning],
    design: SamplingDesign,
    future: Projection,
    seed: int,
) -> tuple[OperatingModel, int]:
    """An operating model, and how many draws were passed over for it."""
    rng = np.random.default_rng(seed)
    for passed_over in range(MOST_DRAWS):
        try:
            return OperatingModel(draw(rng), design, future, seed), passed_over
        except ImpossibleError:
            continue
    raise CannotFitError.of("no_operating_models")


def procedures_of(analyst: EstimationModel, interval: int) -> dict[str, Procedure]:
    """The stock's rules, and then the yardsticks."""
    asked = analyst.settings.advice
    recent = last_years(analyst.design.catch, asked.recent_years)
    today = Regulation(mean_of(recent) if recent else 1.0)
    return {str(rule): analyst.procedure(rule, today, interval) for rule in asked.rules} | {
        scores.AT_THE_LIMIT: Procedure(Regulation(f=analyst.world.limit, is_exact=True)),
        scores.TODAYS_CATCH: Procedure(today),
        scores.NO_FISHING: Procedure(Regulation(f=0)),
    }


def evaluate(
    status: StockStatus,
    settings: StockSettings,
    asked: Evaluation,
    seed: int,
    replicates: Iterable[int],
) -> pd.DataFrame:
    """A row for each replicate, procedure and year. Each replicate has its own random streams."""
    design, rows = design_of(status, settings, asked), []
    basis, draw = _pasts(status, asked, design)
    future = Projection(
        target=settings.status.target_spr,
        **asked.model_dump(include={one.name for one in fields(Projection)}),
    )
    for number in replicates:
        own = seed_for(seed, status.fits.key, "evaluation", str(number))
        world, passed_over = _world(draw, design, future, own)
        analyst = EstimationModel(status, settings, design, world, own, members=asked.members)
        for name, procedure in procedures_of(analyst, asked.interval).items():
            rows += [(number, passed_over, name, *row) for row in world.manage(procedure)]
    table = pd.DataFrame(rows, columns=["replicate", "passed_over", "procedure", *COLUMNS])
    return table.assign(basis=basis)
