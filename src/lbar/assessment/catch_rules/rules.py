"""A stock's settings applied to the catch rules. Real advice and the closed loop both use this."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lbar.advice import ices, limits, size_limit
from lbar.advice.result import Advice, NoAdviceError, last_years, mean_of
from lbar.assessment.status_models.interface import Outlook, StatusModel
from lbar.config.advice import AdviceSettings, Rule
from lbar.config.stock import StockSettings
from lbar.messages import Message, say
from lbar.status.uncertainty import StatusDraws

ICES_RULES: tuple[ices.IcesRule, ...] = ("rfb", "chr", "rb")
# Years from the status to the advice: with a warning, and at all.
STALE, TOO_OLD = 3, 10
# A limit this many times the recent catch rests on little but the estimate that fishing is light.
LARGEST_RISE = 2.0


class EstimatedStatus(NamedTuple):
    """A model with an F and a maturity, and a way to its draws."""

    model: StatusModel[Any]
    draws: Callable[[], StatusDraws]


def ices_choices(rule: ices.IcesRule, asked: AdviceSettings) -> ices.Choices:
    given = {one.name: getattr(asked, one.name) for one in fields(ices.Choices)}
    given["multiplier"] = asked.multiplier.get(rule)
    return ices.Choices(**given)


@dataclass(frozen=True, eq=False)
class StatusRules:
    """The rules that rest on a status. `judge` gives it, or raises NoAdviceError."""

    judge: Callable[[], EstimatedStatus]
    catch: Mapping[int, float]
    settings: StockSettings
    year: int
    seed: int
    interim_catch: float | None = None

    @cached_property
    def judged(self) -> EstimatedStatus:
        if self.year - (found := self.judge()).model.history.years[-1] > TOO_OLD:
            raise NoAdviceError.of("status_too_old", age=self._age(found))
        return found

    def _age(self, found: EstimatedStatus) -> Message:
        last = int(found.model.history.years[-1])
        return say("status_age", last=last, years=self.year - last, year=self.year)

    @property
    def recent_catch(self) -> float:
        return mean_of(last_years(self.catch, self.settings.advice.recent_years))

    @cached_property
    def limit(self) -> limits.Limit:
        (model, draws), asked = self.judged, self.settings.advice
        if not any(self.catch.values()):
            raise NoAdviceError.of("no_catch")
        if model.status.limit == np.inf:
            raise NoAdviceError.of("no_limit_f")
        interim = self.recent_catch if self.interim_catch is None else self.interim_catch
        outlook = Outlook(self.catch, interim, self.year, np.random.default_rng(self.seed))
        found = model.project(outlook, draws, self.settings)
        warnings = (*self._warn_of_a_large_rise(found.of_draws(0.5)), *found.warnings)
        return replace(found, least_sigma=asked.least_sigma, warnings=warnings)

    def _warn_of_a_large_rise(self, limit: float) -> list[Message]:
        if limit <= LARGEST_RISE * (recent := self.recent_catch):
            return []
        size = f"{limit / recent:.1f} times" if recent else "far above"
        record = ", and above any catch on record" * (limit > max(self.catch.values()))
        return [say("ofl_far_above_catch", size=size, record=record)]

    def apply(self, rule: Rule) -> Advice:
        asked = self.settings.advice
        if rule == "size_limit":
            found = size_limit.least_limit(
                self.judged.model.status,
                target=self.settings.status.target_spr,
                release_mortality=asked.release_mortality,
                year=self.year,
            )
        else:
            found = self.limit.ofl() if rule == "ofl" else self.limit.abc(asked.p_star)
        if self.year - self.judged.model.history.years[-1] <= STALE:
            return found
        stale = say("status_stale", age=self._age(self.judged))
        return replace(found, warnings=(stale, *found.warnings))
