"""The one rule for choosing a stock's status model."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

from lbar.assessment.fitting.families import Family
from lbar.assessment.inputs.biology import Biology
from lbar.assessment.status_models.integrated import IntegratedModel
from lbar.assessment.status_models.interface import StatusModel
from lbar.assessment.status_models.mean_length import LbsprModel, MeanLengthModel
from lbar.messages import Message, say
from lbar.models import Fit
from lbar.models.equilibrium import LbsprFit
from lbar.models.integrated.fit import IntegratedFit

_MODELS: dict[type[Fit], type[StatusModel[Any]]] = {
    IntegratedFit: IntegratedModel,
    LbsprFit: LbsprModel,
}


def status_model(fit: Fit, family: Family, biology: Biology) -> StatusModel[Any]:
    return _MODELS.get(type(fit), MeanLengthModel)(fit, family, biology)


class ModelChoice(NamedTuple):
    """`model` gives the status. `failed` had a fit that failed a check; `reasons` say why not."""

    model: StatusModel[Any] | None
    failed: list[StatusModel[Any]]
    reasons: list[Message]

    @property
    def verdict(self) -> str:
        if self.model:
            return self.model.status.verdict
        return "undetermined" if self.failed else "not fitted"


def choose(families: Iterable[Family], biology: Biology) -> ModelChoice:
    """The first family whose selected fit fails no check. Those after it need not be fitted."""
    failed, reasons = [], []
    for family in families:
        if (fit := family.selected) is None:
            label, reason = next(iter(family.skipped.items()))
            reasons.append(say("could_not_fit", label=label, reason=reason))
        elif fit.failures:
            failed.append(status_model(fit, family, biology))
            reasons += [say("failed_check", label=fit.label, **vars(one)) for one in fit.failures]
        else:
            return ModelChoice(status_model(fit, family, biology), failed, reasons)
    return ModelChoice(None, failed, reasons)
