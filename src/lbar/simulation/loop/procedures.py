"""The catch rules as procedures of the closed loop, with the stock's own estimators inside."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from lbar.advice import ices
from lbar.advice.result import NoAdviceError, between, mean_of
from lbar.advice.rules import ICES_RULES, EstimatedStatus, StatusRules, ices_choices
from lbar.biology.stock import Biology
from lbar.config.advice import Rule
from lbar.config.stock import StockSettings
from lbar.core.arrays import Floats
from lbar.core.curves import cv_of_log_sd
from lbar.errors import CannotFitError, InputError
from lbar.lengths.selectivity import fit_limb
from lbar.models import Effort, Fishery, Fleet, Index, Stock
from lbar.models.estimators import estimator_of
from lbar.simulation.loop.sampling import SamplingDesign, SimulatedData
from lbar.simulation.loop.world import OperatingModel, Procedure, Regulation
from lbar.stages.assess_status import StockStatus
from lbar.status.choice import ModelChoice, afresh, keeping
from lbar.status.model import StatusModel

DRAWS = 100
# The mean-length models see as many years as the real stock has, and at least this many.
FEWEST_YEARS = 20
_DECLINED = (NoAdviceError, CannotFitError, InputError)


def _columns(series: dict[int, float], first: float = -math.inf) -> Floats:
    return np.reshape([pair for pair in series.items() if pair[0] >= first], (-1, 2)).T


class EstimationModel:
    """Assesses one operating model's data with the real stock's settings, right or wrong."""

    def __init__(
        self,
        real: StockStatus,
        settings: StockSettings,
        design: SamplingDesign,
        world: OperatingModel,
        seed: int,
        *,
        members: str,
    ) -> None:
        search = settings.search.model_copy(update={"known_changes": []})
        self.real, self.design, self.world, self.seed = real, design, world, seed
        self.settings = settings.model_copy(update={"search": search})
        self.life, self.is_quick = real.biology.life, members == "first"
        # The loop's data take the form of those that gave the real status.
        self._real_data = real.answer and real.answer.model.data

    @cached_property
    def _biology(self) -> Biology:
        """Selectivity is estimated once, as it does not change under a catch rule."""
        biology, life, curve = self.real.biology, self.life.history, None
        if biology.selection.rule != "estimate" or isinstance(self._real_data, Fishery):
            return biology
        edges, counts = self.design.edges, self.world.record.counts
        width = edges[1] - edges[0]
        rows = pd.DataFrame(counts, pd.Index(edges + width / 2, name="length"))
        rows = rows.reset_index().melt("length", var_name="year", value_name="count")
        with contextlib.suppress(CannotFitError):
            curve = fit_limb(
                rows.astype(float).assign(width=width),
                linf=life.linf,
                k=life.k,
                m=life.m,
                years=self.settings.status.selectivity.years,
            ).selectivity
        curve = curve if curve and curve.l50 < life.linf else None
        return replace(biology, selection=replace(biology.selection, curve=curve))

    def _stock(self, record: SimulatedData) -> Stock:
        if (real := self.real.fits.stock) is None or not record.means:
            raise NoAdviceError.of("no_simulated_means")
        first = max(record.means) - max(float(np.ptp(real.years)), FEWEST_YEARS - 1)
        years, means, n = np.array([(y, *one) for y, one in record.means.items() if y >= first]).T
        index = effort = None
        if real.index:
            at, values = _columns(record.index, first)
            index = replace(real.index, years=at, values=values, cv=None)
        if real.effort:
            effort = Effort(*_columns(record.effort, first))
        return replace(real, years=years, mean_length=means, n=n, index=index, effort=effort)

    def _indices(self, real: Fishery, record: SimulatedData) -> Iterator[Index]:
        """The fleets are one here, so an index of any of them is that one's."""
        fleets = [one.name for one in real.fleets]
        for name, index in real.named_indices.items():
            values = {year: own[name] for year, own in record.indices.items() if name in own}
            gear = fleets[0] if index.gear in fleets else index.gear
            yield Index(*_columns(values), kind=index.kind, name=name, gear=gear)

    def _surveys(self, real: Fishery, record: SimulatedData) -> Iterator[Fleet]:
        for survey in real.surveys:
            name = survey.name
            if counts := {y: own[name] for y, own in record.survey_counts.items() if name in own}:
                years, rows = np.array([*counts]), np.array([*counts.values()])
                yield replace(survey, years=years, compositions=rows, sample_sizes=rows.sum(1))

    def _fishery(self, real: Fishery, record: SimulatedData) -> Fishery:
        shapes = {one.selectivity for one in real.fleets}
        fleet = Fleet(
            name=real.fleets[0].name,
            years=np.array(list(record.counts)),
            compositions=np.array(list(record.counts.values())),
            sample_sizes=np.array(list(record.effective_sizes.values())),
            largest_sample=real.fleets[0].largest_sample,
            catch=record.catch if real.has_catch else {},
            catch_cv={year: cv_of_log_sd(sd) for year, sd in record.catch_sds.items()},
            selectivity=shapes.pop() if len(shapes) == 1 else None,
        )
        surveys = [*self._surveys(real, record)]
        # The analyst knows that a jump in the managed years is no change of unit.
        managed = (year for year in record.catch if year >= self.world.first_year)
        known = replace(real.assumptions, real_jumps=(*real.assumptions.real_jumps, *managed))
        simulated = replace(
            real, edges=self.design.edges, fleets=[fleet], surveys=surveys, assumptions=known
        )
        return simulated.with_indices([*self._indices(real, record)])

    def _assess(self, record: SimulatedData, last: StatusModel[Any] | None) -> ModelChoice:
        """A stock of a complex is assessed alone."""
        real = self._real_data
        data = self._fishery(real, record) if isinstance(real, Fishery) else self._stock(record)
        if self.is_quick and self.real.answer:
            last = last or self.real.answer.model
        if last and last.restarts:
            return keeping(last, lambda: data, is_quick=self.is_quick)

        def data_for(name: str) -> Stock | Fishery | None:
            return data if isinstance(data, estimator_of(name).takes) else None

        return afresh(data_for, self._biology, self.settings, self.real.fits.means.sample)

    @cached_property
    def _first_choice(self) -> ModelChoice:
        return self._assess(self.world.record, None)

    def _of_status(self, rule: Rule, today: Regulation, interval: int) -> Procedure:
        asked = self.settings.advice
        last: StatusModel[Any] | None = None
        # What the analyst carries from one assessment's config to the next.
        held: dict[str, Any] = {}
        # Advice for a later year than the one after the data keeps that delay.
        lag = (asked.year or self.world.first_year) - self.world.first_year + 1

        def judge(record: SimulatedData, year: int) -> EstimatedStatus:
            nonlocal last
            is_first = year == self.world.first_year and lag == 1
            choice = self._first_choice if is_first else self._assess(record, last)
            last = None if choice.failed else choice.model or last
            if choice.model is None or choice.model.status.is_below_m[-1]:
                raise NoAdviceError.of("no_simulated_status")
            return EstimatedStatus(
                choice.model, partial(choice.model.draws, DRAWS, self.seed + year)
            )

        def decide(record: SimulatedData, year: int) -> Regulation | None:
            seen, since = record.until(year - lag), between(record.catch, year - lag + 1, year)
            # The catches since the data ended were set by then, so are as good as known.
            advice = asked.model_copy(
                update=held | {"interim_catch": mean_of(since) if since else None}
            )
            rules = StatusRules(
                judge=partial(judge, seen, year),
                catch=seen.catch,
                index=seen.index,
                settings=self.settings.model_copy(update={"advice": advice}),
                year=year,
                seed=self.seed + year,
            )
            try:
                if rule == "size_limit":
                    length = rules.apply(rule).min_length
                    return Regulation(None, self.world.todays_f, length, asked.release_mortality)
                if rule == "indexed":
                    held.update((found := rules.apply(rule)).held)
                    return Regulation(found.catch)
                first, *later = catches = [one.catch for one in rules.plan(rule)]
            except _DECLINED:
                return None
            held["last_acl"] = dict(enumerate(catches[:interval], year))
            return Regulation(first, later=tuple(later))

        if rule == "size_limit":
            return Procedure(Regulation(f=self.world.todays_f), decide, self.world.future.years)
        return Procedure(today, decide, interval)

    def _of_ices(self, rule: ices.IcesRule, today: Regulation) -> Procedure:
        """The references are set at the first advice, and then held."""
        choices, life = ices_choices(rule, self.settings.advice), self.life.history
        edges, counts, lc, means = self.design.edges, self.world.record.counts, self.design.lc, {}
        if counts:
            lc = self.settings.advice.lc or ices.first_capture(edges, counts)

        def decide(record: SimulatedData, year: int) -> Regulation | None:
            nonlocal choices
            seen = record.until(year - ices.LAG)
            new = {one: row for one, row in seen.counts.items() if one not in means}
            means.update(
                ices.mean_labels(edges, new, lc)
                if counts
                else {one: mean for one, (mean, _) in seen.means.items()}
            )
            data = ices.Indicators(
                catch=seen.catch,
                index=seen.index,
                mean_length=means,
                lc=lc,
                linf=life.linf,
                k=life.k,
            )
            try:
                found = ices.ices_advice(rule, data, choices)
            except NoAdviceError:
                return None
            choices = choices.keeping(found.held)
            return Regulation(found.catch)

        return Procedure(today, decide, ices.VALID_YEARS[rule])

    def procedure(self, rule: Rule, today: Regulation, interval: int) -> Procedure:
        """Until a rule first gives advice, `today` stands."""
        if rule in ICES_RULES:
            return self._of_ices(rule, today)
        return self._of_status(rule, today, interval)
