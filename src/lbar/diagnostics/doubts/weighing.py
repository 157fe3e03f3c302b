"""Weigh each doubt: fit its alternative too, and go on only if the status is much the same.

A doubt is a suspected mistake in the input, and its alternative is the input with that mistake
corrected. A doubt is dismissed if the alternative fits too poorly (see `Doubt.least_gain`). It is
harmless if the alternative gives the same status. Any other doubt is open, and the stock has no
status until the analyst settles it.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lbar.core.messages import Message, Notes, joined
from lbar.data.sample import sample_of, take_means
from lbar.diagnostics.doubts import Alternative, Doubt, StockInputs, lengths, series
from lbar.diagnostics.refit import Reruns, refit_and_select, refit_same_model
from lbar.errors import CannotFitError, InputError
from lbar.status.integrated import IntegratedStatus
from lbar.status.model import StatusModel
from lbar.status.overfishing import Status
from lbar.status.verdict import VerdictRule, biomass_verdict

# Two catches, or two ratios of F to its limit, are much the same within this factor.
MUCH_THE_SAME = 1.2
# Two ratios of F to its limit count as the same if both are under this, whatever their factor.
HARDLY_FISHED = 0.2
# Two probabilities this close count as the same, even on opposite sides of the verdict's threshold,
# since the random draws alone could make much of the difference.
SAME_PROBABILITY = 0.05


class WeighedDoubt(NamedTuple):
    """A doubt, whether it blocks the status, and any fit of the status model to its alternative."""

    doubt: Doubt
    is_open: bool
    refit: StatusModel | None = None


def much_the_same(first: float, second: float) -> bool:
    return max(first, second) <= MUCH_THE_SAME * min(first, second)


def _find_doubts(inputs: StockInputs, model: StatusModel | None) -> Iterator[Doubt]:
    """Yield every doubt about the stock. With no model, only the catch and indices are examined."""
    yield from series.about_catch(inputs)
    yield from series.about_indices(inputs)
    if not model:
        return
    of_units = lengths.about_length_units(inputs)
    of_rows: Iterable[tuple[str, Alternative | None]]
    left_open = inputs.observed.doubts_left_open
    if left_open is None:
        of_rows = lengths.alternatives_from_rows(inputs, model)
    else:
        # `lbar verify --rebuild` may have only summary tables. It then cannot rerun from the raw
        # rows, so it repeats the doubts that the stored run left open.
        of_rows = [(code, None) for code in lengths.ROW_DOUBTS if code in left_open]
        if not model.is_integrated:
            of_units = (
                doubt._replace(alternative=None)
                for doubt in of_units
                if doubt.finding.code in left_open
            )
    yield from of_units
    yield from lengths.about_stray_samples(inputs)
    yield from lengths.about_life(inputs, model)
    for code, alternative in of_rows:
        yield inputs.doubt(code, lengths.ROW_DOUBTS[code], alternative)
    if inputs.observed.lengths is None:
        yield from lengths.about_odd_means(inputs)
    if model.fit.model == "effort":
        yield from series.about_effort(inputs)
    if model.is_integrated:
        yield from series.about_kinds_of_index(inputs)


def _refit(model: StatusModel, alternative: Alternative) -> StatusModel | None:
    """Fit the same kind of model to an alternative. Return None if that gives no status."""
    if not alternative.rerun:
        return refit_same_model(model, lambda: alternative.data).model
    observed, settings = alternative.rerun
    name = model.family.name
    try:
        sample = sample_of(observed, settings, Notes())
        means = take_means(sample, settings, Notes())
        data, biology, _ = Reruns(model.biology.key).prepare([name], sample, means, settings)
        if name == "complex" and data[name]:
            return refit_same_model(replace(model, biology=biology), lambda: data[name]).model
        return refit_and_select(data, biology, sample, settings).model
    except (InputError, CannotFitError):
        return None


def _is_same_status(base: Status, refit: Status, rule: VerdictRule, biomass_limit: float) -> bool:
    """Return whether the last year's status is much the same in the two fits.

    The ratios of F to its limit must be close, and the verdicts on overfishing must agree or have
    close probabilities. For the integrated model, so must the verdicts on whether biomass is under
    `biomass_limit`.
    """
    is_same_verdict = rule.verdict(base) == rule.verdict(refit)
    ratios = base.relative_f[-1], refit.relative_f[-1]
    if np.isnan(ratios).any():
        return is_same_verdict
    if isinstance(base, IntegratedStatus) and isinstance(refit, IntegratedStatus) and rule.draws:
        # The refit has no random draws of its own. Shifting the base fit's draws of depletion to
        # the refit's estimate is the same as shifting the limit the other way.
        fall = base.fit.ensemble.log_depletion[-1] - refit.fit.ensemble.log_depletion[-1]
        before = rule.draws.p_overfished(biomass_limit)
        after = rule.draws.p_overfished(biomass_limit * math.exp(fall))
        is_same = biomass_verdict(before, rule.threshold) == biomass_verdict(after, rule.threshold)
        if not (is_same or abs(before - after) <= SAME_PROBABILITY):
            return False
    is_as_likely = abs(rule.probability(base) - rule.probability(refit)) <= SAME_PROBABILITY
    is_same_ratio = much_the_same(*ratios) or max(ratios) < HARDLY_FISHED
    return is_same_ratio and (is_same_verdict or is_as_likely)


def weigh_doubts(
    inputs: StockInputs,
    model: StatusModel | None,
    rule: VerdictRule,
    notes: Notes,
) -> list[WeighedDoubt]:
    """Return the doubts that are open, or that leave the status alone but may change the advice.

    Add a note to `notes` for each doubt that a refit dismissed or showed to be harmless.
    """
    weighed = []
    settled: dict[Message, str] = {}
    for doubt in _find_doubts(inputs, model):
        alternative = doubt.alternative
        if not (model and alternative and (alternative.data or alternative.rerun)):
            # There is nothing to refit. A doubt with no alternative is open. One whose alternative
            # changes only the catch rules' series is passed on to the advice, unless it counts only
            # when a fit supports it (least_gain > 0).
            if not alternative or doubt.least_gain <= 0:
                weighed.append(WeighedDoubt(doubt, is_open=not alternative))
            continue
        refit = _refit(model, alternative)
        # If the refit failed, the gain is 0: the doubt stays open unless its least_gain is above 0.
        gain = model.misfit - refit.misfit if refit else 0
        if gain < doubt.least_gain:
            settled.setdefault(doubt.finding, "doubt_dismissed")
        elif refit and _is_same_status(
            model.status, refit.status, rule, inputs.settings.status.overfished_below
        ):
            settled[doubt.finding] = "doubt_harmless"
            # A harmless doubt is passed on to the advice, unless its alternative needs the raw
            # rows: a rebuild from summary tables could not repeat that comparison.
            if not alternative.rerun:
                weighed.append(WeighedDoubt(doubt, False, refit))
        else:
            weighed.append(WeighedDoubt(doubt, True, refit))
    still_open = {doubt.finding for doubt, is_open, _ in weighed if is_open}
    for finding, code in settled.items():
        if finding not in still_open:
            notes.note(code, finding=finding)
    return weighed


def open_questions(weighed: Iterable[WeighedDoubt]) -> Message:
    """Join the questions that must be settled before there is a status, one for each remedy."""
    return joined(
        {doubt.remedy: doubt.question for doubt, is_open, _ in weighed if is_open}.values()
    )
