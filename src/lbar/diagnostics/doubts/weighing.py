"""The one rule for doubts: fit the other reading too, and go on only if the answer is the same."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lbar.biology.stock import biology_of
from lbar.config.stock import StockSettings
from lbar.core.arrays import ByYear
from lbar.core.messages import Message, Notes, joined
from lbar.data.sample import MeanLengths, Sample, sample_of, take_means
from lbar.data.series_entries import by_year
from lbar.diagnostics.doubts import Doubt, Inputs
from lbar.diagnostics.doubts.finding import find_doubts
from lbar.errors import CannotFitError, InputError
from lbar.models import Fishery
from lbar.models.inputs import ModelData
from lbar.models.integrated.members import whole_catch
from lbar.status.choice import afresh, keeping
from lbar.status.integrated import IntegratedStatus
from lbar.status.model import StatusModel
from lbar.status.overfishing import Status
from lbar.status.verdict import VerdictRule, biomass_verdict

# Two catches, or two ratios of F to its limit, are much the same within this factor.
MUCH_THE_SAME = 1.2
# Any two ratios under this say the same: that the stock is hardly fished.
HARDLY_FISHED = 0.2
# Probabilities this close, on either side of a threshold, differ by little more than the draws do.
SAME_PROBABILITY = 0.05


class OtherReading(NamedTuple):
    """The other reading of a doubt. `model` is its fit, and is None if it gives no status."""

    doubt: Doubt
    inputs: Inputs
    model: StatusModel[Any] | None
    has_same_status: bool


def much_the_same(first: float, second: float) -> bool:
    return max(first, second) <= MUCH_THE_SAME * min(first, second)


def catch_by_year(sample: Sample, data: object) -> ByYear:
    """Return the whole catch, without the years in which the model knows a large gear's to lack."""
    catch = by_year(sample.observed.series, "catch")
    if isinstance(data, Fishery) and data.has_catch:
        known = whole_catch(data.fleets)
        return {year: size for year, size in catch.items() if year in known}
    return catch


def _has_same_biomass_verdict(other: Status, rule: VerdictRule, limit: float) -> bool:
    base = rule.base
    if not (
        isinstance(base, IntegratedStatus) and isinstance(other, IntegratedStatus) and rule.draws
    ):
        return True
    logs = [status.fit.ensemble.log_depletion[-1] for status in (base, other)]
    # Moving the draws up is the same as moving the limit down.
    limits = limit, limit * math.exp(logs[0] - logs[1])
    first, second = map(rule.draws.p_overfished, limits)
    is_same = biomass_verdict(first, rule.threshold) == biomass_verdict(second, rule.threshold)
    return is_same or abs(first - second) <= SAME_PROBABILITY


def _has_same_status(other: StatusModel[Any], rule: VerdictRule, overfished_below: float) -> bool:
    assert rule.base is not None
    statuses = rule.base, other.status
    first, second = (float(status.relative_f[-1]) for status in statuses)
    is_same_verdict = rule.verdict(rule.base) == rule.verdict(other.status)
    if np.isnan([first, second]).any():
        return is_same_verdict
    gap = abs(rule.probability(rule.base) - rule.probability(other.status))
    if not _has_same_biomass_verdict(other.status, rule, overfished_below):
        return False
    is_same_ratio = much_the_same(first, second) or max(first, second) < HARDLY_FISHED
    return is_same_ratio and (is_same_verdict or gap <= SAME_PROBABILITY)


def _run_again(model: StatusModel[Any], other: Inputs) -> StatusModel[Any] | None:
    """Take other lengths or settings through Lc and the means to a fit of the same family."""
    settings, key, name = other.settings, model.biology.key, model.family.name
    try:
        sample = sample_of(other.observed, settings, Notes())
        means = MeanLengths(sample, take_means(sample, settings, Notes()), None, Notes())
        biology = biology_of(key, means, settings, Notes())
        life = biology.life.history
        data = ModelData(key, means, settings, Notes(), m=life.m, b=life.b).of(type(model.data))
        if data and name == "complex":
            return keeping(replace(model, biology=biology), lambda: data).model
        return afresh({name: data}.get, biology, settings, sample).model
    except (InputError, CannotFitError):
        return None


def weigh_doubts(
    model: StatusModel[Any] | None,
    rule: VerdictRule,
    sample: Sample,
    settings: StockSettings,
    notes: Notes,
) -> list[OtherReading]:
    """Refit the status model under the other reading of each doubt, and note the harmless ones."""
    data, observed = model.data if model else None, sample.observed
    catch, index = catch_by_year(sample, data), by_year(observed.series, "index")
    inputs, readings = Inputs(observed, settings, data, catch, index), []
    settled: dict[Message, str] = {}
    for doubt in list(find_doubts(inputs, model, sample, notes)):
        if doubt.reread is None:
            readings.append(OtherReading(doubt, inputs, None, has_same_status=False))
            continue
        other = doubt.reread(inputs)
        needs_rows = other.observed is not observed or other.settings is not settings
        if model is None or (other.data is data and not needs_rows):
            # With no fit of the series, nothing can speak for a reading that needs it.
            if doubt.least_gain <= 0:
                readings.append(OtherReading(doubt, other, model, has_same_status=True))
            continue
        if needs_rows:
            refit = _run_again(model, other)
        else:
            refit = keeping(model, partial(getattr, other, "data")).model
        # A reading that cannot be fitted stays open, unless it needed the data's support.
        gain = model.misfit - refit.misfit if refit else 0
        if gain < doubt.least_gain:
            settled.setdefault(doubt.finding, "doubt_dismissed")
            continue
        is_same = bool(refit and _has_same_status(refit, rule, settings.status.overfished_below))
        if is_same:
            settled[doubt.finding] = "doubt_harmless"
        # A rebuild without the rows could not repeat a comparison of the advice.
        if not (is_same and needs_rows):
            readings.append(OtherReading(doubt, other, refit, is_same))
    still_open = {reading.doubt.finding for reading in readings if not reading.has_same_status}
    for finding, code in settled.items():
        if finding not in still_open:
            notes.note(code, finding=finding)
    return readings


def open_questions(readings: Iterable[OtherReading]) -> Message:
    """Join the questions that must be settled before there is a status, one for each setting."""
    doubts = (reading.doubt for reading in readings if not reading.has_same_status)
    return joined({doubt.remedy: doubt.question for doubt in doubts}.values())
