"""The catch rules as procedures of the closed loop, with the stock's own estimators inside."""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from lbar.advice import ices
from lbar.advice.result import NoAdviceError, between, mean_of
from lbar.arrays import Floats
from lbar.assessment.assess_status import StockStatus
from lbar.assessment.catch_rules.rules import ICES_RULES, Judged, StatusRules, ices_choices
from lbar.assessment.fitting.estimators import ESTIMATORS, Fitting
from lbar.assessment.fitting.families import Family
from lbar.config.advice import Rule
from lbar.config.models import Ml
from lbar.config.stock import StockSettings
from lbar.errors import CannotFitError, InputError
from lbar.lengths.selectivity import Selectivity, fit_limb
from lbar.models import Effort, Fleet, Index, Stock, fit_integrated
from lbar.models.integrated.fit import IntegratedFit
from lbar.simulation.loop.sampling import Design, Record
from lbar.simulation.loop.world import Order, Procedure, World
from lbar.status import draw_status, integrated_status
from lbar.status.overfishing import status_of

DRAWS = 100
# The mean-length models see as many years as the real stock has, and at least this many.
FEWEST_YEARS = 20
_DECLINED = (NoAdviceError, CannotFitError, InputError)


def _columns(series: dict[int, float], first: float = -math.inf) -> Floats:
    return np.reshape([pair for pair in series.items() if pair[0] >= first], (-1, 2)).T


class Analyst:
    """Assesses one operating model's data with the real stock's settings, right or wrong."""

    def __init__(
        self, real: StockStatus, settings: StockSettings, design: Design, world: World, seed: int
    ) -> None:
        search = settings.search.model_copy(update={"known_changes": []})
        self.real, self.design, self.world, self.seed = real, design, world, seed
        self.settings = settings.model_copy(update={"search": search})
        self.life, self.model = real.biology.life, real.answer.fit if real.answer else None

    @cached_property
    def _selectivity(self) -> Selectivity | None:
        """Estimated once, as it does not change under a catch rule."""
        selection, life = self.real.biology.selection, self.life.history
        if selection.rule != "estimate":
            return selection.curve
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
            return curve if curve.l50 < life.linf else None
        return None

    def _stock(self, record: Record) -> Stock:
        if (real := self.real.fits.stock) is None or not record.means:
            raise NoAdviceError("There are no mean lengths to fit.")
        first = max(record.means) - max(float(np.ptp(real.years)), FEWEST_YEARS - 1)
        years, means, n = np.array([(y, *one) for y, one in record.means.items() if y >= first]).T
        index = effort = None
        if real.index:
            at, values = _columns(record.index, first)
            index = replace(real.index, years=at, values=values, cv=None)
        if real.effort:
            effort = Effort(*_columns(record.effort, first))
        return replace(real, years=years, mean_length=means, n=n, index=index, effort=effort)

    def _family(self, stock: Stock) -> Family:
        """A stock of a complex is assessed alone, by ML."""
        data = Fitting(stock, self.settings, self.real.fits.means.sample, self.life.values)
        names = ["ml" if name == "complex" else name for name in self.settings.preferred]
        for name in (name for name in dict.fromkeys(names) if name in ESTIMATORS):
            family = ESTIMATORS[name](data, getattr(self.settings.models, name) or Ml(), {}, 0)
            if family.selected and not family.selected.failures:
                return family
        raise NoAdviceError("No model passed its checks.")

    def _by_mean_lengths(self, record: Record, year: int) -> Judged:
        family, target = self._family(self._stock(record)), self.settings.status.target_spr
        fit, life, curve = family.shown[0], self.life, self._selectivity
        if (status := status_of(fit, life.history, target, 0, curve)).is_below_m[-1]:
            raise NoAdviceError("The status is inconclusive.")
        draw = partial(
            draw_status,
            family.fits,
            [life.history],
            [life.cv],
            target=target,
            draws=DRAWS,
            seed=self.seed + year,
            criterion=family.criterion or "aicc",
            selectivities=[curve],
            selected=fit,
        )
        return Judged(status, fit.histories[0].years, lambda: draw()[0])

    def _integrated(self, record: Record, earlier: IntegratedFit | None) -> IntegratedFit:
        assert isinstance(self.model, IntegratedFit)
        real = self.model.stocks[0]
        fleet = Fleet(
            years=np.array(list(record.counts)),
            compositions=np.array(list(record.counts.values())),
            sample_sizes=np.array(list(record.effective_sizes.values())),
            largest_sample=real.fleets[0].largest_sample,
            catch=record.catch if real.has_catch else {},
        )
        index = real.index and Index(*_columns(record.index), kind=real.index.kind)
        fishery = replace(real, edges=self.design.edges, fleets=[fleet], index=index)
        fit = ((earlier and earlier._refit_nearby) or fit_integrated)(fishery)
        assert isinstance(fit, IntegratedFit)
        return fit

    @cached_property
    def _first_fit(self) -> IntegratedFit:
        return self._integrated(self.world.record, None)

    def _of_status(self, rule: Rule, today: Order, interval: int) -> Procedure:
        asked, fits = self.settings.advice, list[IntegratedFit]()
        # Advice for a later year than the one after the data keeps that delay.
        lag = (asked.year or self.world.first_year) - self.world.first_year + 1

        def judge(record: Record, year: int) -> Judged:
            if not isinstance(self.model, IntegratedFit):
                return self._by_mean_lengths(record, year)
            is_first = year == self.world.first_year and lag == 1
            fit = self._first_fit if is_first else self._integrated(record, next(iter(fits), None))
            if fit.failures:
                fits.clear()
                raise NoAdviceError("The fit failed a check.")
            fits[:], status = [fit], integrated_status(fit, self.settings.status.target_spr)
            return Judged(status, fit.histories[0].years, status.draw)

        def decide(record: Record, year: int) -> Order | None:
            seen, since = record.until(year - lag), between(record.catch, year - lag + 1, year)
            # The catches since the data ended were set by then, so are as good as known.
            interim, own = mean_of(since) if since else None, partial(judge, seen, year)
            rules = StatusRules(own, seen.catch, self.settings, year, self.seed + year, interim)
            try:
                found = rules.apply(rule)
            except _DECLINED:
                return None
            if rule == "size_limit":
                return Order(None, self.world.todays_f, found.min_length, asked.release_mortality)
            return Order(found.catch)

        if rule == "size_limit":
            return Procedure(Order(f=self.world.todays_f), decide, self.world.future.years)
        return Procedure(today, decide, interval)

    def _of_ices(self, rule: ices.IcesRule, today: Order) -> Procedure:
        """The references are set at the first advice, and then held."""
        choices, life = ices_choices(rule, self.settings.advice), self.life.history
        edges, counts, lc, means = self.design.edges, self.world.record.counts, self.design.lc, {}
        if counts:
            lc = self.settings.advice.lc or ices.first_capture(edges, counts)

        def decide(record: Record, year: int) -> Order | None:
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
            return Order(found.catch)

        return Procedure(today, decide, ices.VALID_YEARS[rule])

    def procedure(self, rule: Rule, today: Order, interval: int) -> Procedure:
        """Until a rule first gives advice, `today` stands."""
        if rule in ICES_RULES:
            return self._of_ices(rule, today)
        return self._of_status(rule, today, interval)
