"""Turn a stock's catch rules into procedures of the closed loop.

An operating model is a simulated true stock. Every few years, a procedure assesses the data that
the operating model has given so far, with the real stock's estimators, and decides on a catch or a
size limit. When the procedure has no advice it returns None, and its last decision stands.
"""

import math
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from lbar.advice import ices
from lbar.advice.result import NoAdviceError, between, last_years, mean_of
from lbar.advice.rules import ICES_RULES, NO_FISHING, TODAYS_CATCH, StatusRules
from lbar.biology.stock import Biology, choose_selectivity
from lbar.config.advice import Rule
from lbar.core.arrays import ByYear, Floats
from lbar.core.curves import cv_of_log_sd
from lbar.core.messages import Notes
from lbar.data.observations import Observations
from lbar.data.sample import with_keys
from lbar.diagnostics.refit import refit_and_select, refit_same_model
from lbar.errors import CannotFitError, InputError
from lbar.models import Effort, Fishery, Fleet, Index, Stock
from lbar.models.integrated.fit import IntegratedFit
from lbar.simulation.loop.real_stock import RealStock
from lbar.simulation.loop.sampling import SimulatedData
from lbar.simulation.loop.world import OperatingModel, Procedure, Regulation
from lbar.status.model import ModelChoice, StatusModel

# The number of Monte Carlo draws behind each simulated assessment's advice.
DRAWS = 100
# The mean-length models are fitted to the latest years only: as many as the real data span, or this
# many if that is more.
FEWEST_YEARS = 20
# The name of the procedure that fishes at the true overfishing limit. Other procedures' yields are
# measured against its yield.
AT_THE_LIMIT = "true limit"


def _years_and_values(series: ByYear, first_year: float = -math.inf) -> Floats:
    """Return a series from `first_year` on, as a row of years and a row of values."""
    return np.reshape([*between(series, first_year, math.inf).items()], (-1, 2)).T


def _series_named(name: str, by_year: dict[int, dict[str, Any]]) -> dict[int, Any]:
    """Pick one index or survey out of data that are kept by year and then by name."""
    return {year: values[name] for year, values in by_year.items() if name in values}


class EstimationModel:
    """Assesses one operating model's data with the real stock's settings, right or wrong.

    `world` is that operating model. `todays_catch` is the real stock's recent mean catch, or 1 if
    it has no catch data. It stands until a rule first gives advice.
    """

    def __init__(self, real: RealStock, world: OperatingModel, seed: int) -> None:
        self.real = real
        self.world = world
        self.seed = seed
        self.settings = with_keys(real.settings, "search", known_changes=[])
        self.options = real.settings.advice
        self.life = real.status.biology.life.history
        recent = last_years(real.design.catch, self.options.recent_years)
        self.todays_catch = Regulation(mean_of(recent) if recent else 1.0)

    @cached_property
    def _biology(self) -> Biology:
        """The real stock's biology, with any estimated selectivity refitted to the simulated past.

        One estimate is enough, as a catch rule does not change selectivity. The integrated model
        needs none, since it fits its own.
        """
        biology = self.real.status.biology
        model = self.real.status.model
        if biology.selectivity.rule != "estimate" or (model and model.is_integrated):
            return biology
        sample = self.real.sample
        width = sample.lc.bin_width
        counts = pd.DataFrame(self.world.record.counts).assign(
            length=self.real.design.edges + width / 2
        )
        rows = counts.melt("length", var_name="year", value_name="count").astype(float)
        simulated = replace(sample, observed=Observations(None, rows.assign(width=width)))
        selectivity = choose_selectivity(simulated, self.life, self.settings, Notes())
        return replace(biology, selectivity=selectivity)

    def _stock(self, record: SimulatedData) -> Stock:
        """Return the real Stock, with the simulated means, index and effort in place of its own."""
        real = self.real.stock
        if not (real and record.means):
            raise NoAdviceError.of("no_simulated_means")
        first = max(record.means) - max(float(np.ptp(real.years)), FEWEST_YEARS - 1)
        rows = [(year, mean, n) for year, (mean, n) in record.means.items() if year >= first]
        years, means, n = np.array(rows).T
        index = effort = None
        if real.index:
            index_years, values = _years_and_values(record.index, first)
            index = replace(real.index, years=index_years, values=values, cv=None)
        if real.effort:
            effort = Effort(*_years_and_values(record.effort, first))
        return replace(real, years=years, mean_length=means, n=n, index=index, effort=effort)

    def _fishery(self, real: Fishery, record: SimulatedData) -> Fishery:
        """Return the real Fishery with the simulated data. Its fleets become one."""
        main = real.fleets[0]
        shapes = {fleet.selectivity for fleet in real.fleets}
        fleet = Fleet(
            name=main.name,
            years=np.array([*record.counts]),
            compositions=np.array([*record.counts.values()]),
            sample_sizes=np.array([*record.effective_sizes.values()]),
            largest_sample=main.largest_sample,
            catch=record.catch if real.has_catch else {},
            catch_cv={year: cv_of_log_sd(sd) for year, sd in record.catch_sds.items()},
            selectivity=main.selectivity if len(shapes) == 1 else None,
        )
        surveys = []
        for survey in real.surveys:
            if counts := _series_named(survey.name, record.survey_counts):
                years = np.array([*counts])
                rows = np.array([*counts.values()])
                surveys.append(
                    replace(survey, years=years, compositions=rows, sample_sizes=rows.sum(1))
                )
        indices = []
        for name, index in real.named_indices.items():
            is_of_a_fleet = any(index.gear == gear.name for gear in real.fleets)
            series = _years_and_values(_series_named(name, record.indices))
            gear = main.name if is_of_a_fleet else index.gear
            indices.append(Index(*series, kind=index.kind, name=name, gear=gear))
        # A jump in the catch can be taken for a change of unit. In the managed years, an analyst
        # would know that the jump is real.
        managed = between(record.catch, self.world.first_year, math.inf)
        assumptions = replace(real.assumptions, real_jumps=(*real.assumptions.real_jumps, *managed))
        edges = self.real.design.edges
        fishery = replace(
            real, edges=edges, fleets=[fleet], surveys=surveys, assumptions=assumptions
        )
        return fishery.with_indices(indices)

    def _assess(self, record: SimulatedData, last: StatusModel | None) -> ModelChoice:
        """Fit the simulated data with the kind of model that gave the real stock's status.

        `last` is the previous assessment's model, if any. A stock that was fitted jointly with
        others is fitted alone here.
        """
        real_model = self.real.status.model
        data: dict[str, Stock | Fishery]
        if real_model and real_model.is_integrated:
            fishery = self._fishery(real_model.data, record)
            # An integrated refit starts from the previous fit, and so keeps that fit's data weights
            # and local optimum. The members are the model's alternative structures, and "first"
            # refits only the one that assumes least.
            if self.real.evaluation.members == "first":
                last = last or real_model
                assert isinstance(last.fit, IntegratedFit)
                return refit_same_model(last, lambda: fishery, last.fit.refit_first_member)
            if last:
                return refit_same_model(last, lambda: fishery)
            data = {"integrated": fishery}
        else:
            data = dict.fromkeys({*self.settings.preferred} - {"integrated"}, self._stock(record))
        return refit_and_select(data, self._biology, self.real.sample, self.settings)

    @cached_property
    def _first_assessment(self) -> ModelChoice:
        """The assessment of the past alone, which is the same for every rule."""
        return self._assess(self.world.record, None)

    def _status_procedure(self, rule: Rule) -> Procedure:
        """Return the procedure for a rule that needs an assessment of the stock's status.

        The rule "size_limit" sets a minimum length once, and F stays at today's level.
        """
        first_year = self.world.first_year
        interval = self.real.evaluation.interval
        # The years from the data's end to the advice: 1, or more if the real advice is for later.
        lag = (self.options.year or first_year) - first_year + 1
        last: StatusModel | None = None
        # The advice settings that an analyst would copy from one assessment into the next one's
        # config, such as the last annual catch limit.
        carried_keys: dict[str, Any] = {}

        def assess(record: SimulatedData, year: int) -> StatusModel:
            nonlocal last
            is_first = year == first_year and lag == 1
            choice = self._first_assessment if is_first else self._assess(record, last)
            last = None if choice.failed else choice.model or last
            if not (choice.model and choice.model.has_f):
                raise NoAdviceError.of("no_simulated_status")
            return choice.model

        def decide(record: SimulatedData, year: int) -> Regulation | None:
            seen = record.until(year - lag)
            # The catches after the last year of data were already set by advice, so they are
            # treated as known.
            since = between(record.catch, year - lag + 1, year)
            interim_catch = mean_of(since) if since else None
            seed = self.seed + year
            rules = StatusRules(
                partial(assess, seen, year),
                lambda model: model.draws(DRAWS, seed),
                seen.catch,
                seen.index,
                with_keys(self.settings, "advice", interim_catch=interim_catch, **carried_keys),
                year,
                seed,
            )
            try:
                if rule == "size_limit":
                    length = rules.apply(rule).min_length
                    return Regulation(
                        None, self.world.todays_f, length, self.options.release_mortality
                    )
                if rule == "indexed":
                    advice = rules.apply(rule)
                    carried_keys.update(advice.settings_to_keep)
                    return Regulation(advice.catch)
                catches = [*map(rules.policy(rule), rules.plan(rule))]
            except (NoAdviceError, CannotFitError, InputError):
                return None
            carried_keys["last_acl"] = dict(enumerate(catches[:interval], year))
            return Regulation(catches[0], later=tuple(catches[1:]))

        if rule == "size_limit":
            return Procedure(Regulation(f=self.world.todays_f), decide, self.real.evaluation.years)
        return Procedure(self.todays_catch, decide, interval)

    def _ices_procedure(self, rule: ices.IcesRule) -> Procedure:
        """Return the procedure for one of ICES's rules.

        The rule's reference values are set when it first gives advice, and are then held fixed.
        """
        options = self.options
        edges = self.real.design.edges
        past_counts = self.world.record.counts
        lc = self.real.design.lc
        if past_counts:
            lc = options.lc or ices.first_capture(edges, past_counts)
        # Each year's mean length is worked out once, and kept for the later advice.
        means: dict[int, float] = {}

        def decide(record: SimulatedData, year: int) -> Regulation | None:
            nonlocal options
            seen = record.until(year - ices.LAG)
            if past_counts:
                new = {sampled: row for sampled, row in seen.counts.items() if sampled not in means}
                means.update(ices.mean_labels(edges, new, lc))
            else:
                means.update({sampled: mean for sampled, (mean, _) in seen.means.items()})
            indicators = ices.Indicators(
                catch=seen.catch,
                index=seen.index,
                mean_length=means,
                lc=lc,
                linf=self.life.linf,
                k=self.life.k,
            )
            try:
                advice = ices.ices_advice(rule, indicators, options)
            except NoAdviceError:
                return None
            kept = {**advice.settings_to_keep, "last_advice": advice.catch or options.last_advice}
            options = options.model_copy(update=kept)
            return Regulation(advice.catch)

        return Procedure(self.todays_catch, decide, ices.VALID_YEARS[rule])

    def procedures(self) -> dict[str, Procedure]:
        """Return, by name, a procedure for each of the stock's rules and three for comparison.

        Those three are fishing at the true limit, taking today's catch, and no fishing.
        """
        by_rule = {
            rule: self._ices_procedure(rule) if rule in ICES_RULES else self._status_procedure(rule)
            for rule in self.options.rules
        }
        return by_rule | {
            AT_THE_LIMIT: Procedure(Regulation(f=self.world.limit, is_exact=True)),
            TODAYS_CATCH: Procedure(self.todays_catch),
            NO_FISHING: Procedure(Regulation(f=0)),
        }
