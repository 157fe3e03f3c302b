"""Why the integrated model's answer differs from a mean-length model's, one change at a time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from lbar.assessment.assess_status import StockStatus
from lbar.assessment.refitting.sensitivities import quickened
from lbar.errors import CannotFitError, InputError
from lbar.models import Fishery
from lbar.models.integrated.fit import IntegratedFit
from lbar.status.overfishing import Status


def _steps(full: Fishery) -> Iterator[tuple[str, Fishery]]:
    """From the integrated model that is nearest to ML, up to the last one short of `full`."""
    assumed = full.assumptions
    flat = replace(assumed, selectivity="flat")
    steady = replace(flat, drift=0, recruitment_sd=0)
    lengths = replace(full.without_catch(), index=None)
    yield "Whole compositions, with spread in growth", replace(lengths, assumptions=steady)
    yield "Year classes, and drift in selectivity", replace(lengths, assumptions=flat)
    if assumed.selectivity != "flat":
        yield "Selection may fall for the longest fish", lengths
    if full.has_catch:
        yield "The catch", replace(full, index=None)
    if full.index:
        yield "The index", full


def differences(status: StockStatus) -> list[tuple[str, Status]]:
    """Each step adds to those before it. Empty unless both kinds of model were fitted."""
    shown = {fit.model: fit for fit in status.by_model if not fit.failures}
    fit, plain = shown.get("integrated"), shown.get("ml") or shown.get("mlcr")
    if not isinstance(fit, IntegratedFit) or plain is None:
        return []
    *earlier, (last, _) = _steps(fit.stocks[0])
    found = [(plain.label, status.by_model[plain])]
    for step, fishery in earlier:
        try:
            found.append((step, status.biology.status(quickened(fit).refit(fishery))))  # type: ignore[arg-type]
        except (CannotFitError, InputError):
            continue
    return [*found, (last, status.by_model[fit])]
