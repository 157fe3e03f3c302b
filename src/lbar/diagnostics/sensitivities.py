"""The status model refitted under other assumptions, and step by step from ML."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import Any, NamedTuple

from lbar.config.stock import StockSettings
from lbar.data.sample import Sample
from lbar.diagnostics.stability import without_each_year
from lbar.errors import InputError
from lbar.models import Fit
from lbar.models.families import Family
from lbar.status.choice import ModelChoice, choose, keeping
from lbar.status.model import StatusModel, Variant
from lbar.status.overfishing import LatestStatus
from lbar.status.verdict import NOT_FITTED, VerdictRule


class Sensitivity(NamedTuple):
    """`status` is there even if the fit fails checks. `reason` names those, or says why not."""

    kind: str
    case: str
    setting: str
    value: float
    verdict: str
    reason: str
    status: LatestStatus | None = None
    change_points: Iterable[float] = ()


def _outcome(variant: Variant, choice: ModelChoice, rule: VerdictRule) -> Sensitivity:
    named = partial(Sensitivity, variant.kind, variant.case, variant.setting, variant.value)
    if not (model := choice.model or next(iter(choice.failed), None)):
        return named(choice.verdict(rule), choice.reasons[0].fields["reason"])
    try:
        latest, changes = model.status.latest, model.history.change_points
        return named(choice.verdict(rule), model.fit.failed_checks, latest, changes)
    except InputError as error:
        return named(NOT_FITTED, str(error))


def sensitivities(
    base: StatusModel[Any], sample: Sample, settings: StockSettings, rule: VerdictRule
) -> list[Sensitivity]:
    def as_fitted(kind: str, case: str, fit: Fit) -> Sensitivity:
        family = Family(base.family.name, [fit], shown=[fit])
        return _outcome(Variant(kind, case, lambda: None), choose([family], base.biology), rule)

    found = [as_fitted("base", "Base", base.fit)]
    for variant in base.variants(sample, settings):
        found.append(_outcome(variant, keeping(base, variant.make), rule))
    if settings.diagnostics.leave_one_out:
        left_out = without_each_year(base.fit, base.position, base.refit_nearby)
        found += [as_fitted("year left out", str(year), fit) for year, fit in left_out]
    return found


def bridge(
    models: Iterable[StatusModel[Any]], rule: VerdictRule
) -> list[tuple[str, str, LatestStatus]]:
    """The code, name and status of each step. Empty unless ML or MLCR has a model to lead to."""
    usable = {model.fit.model: model for model in models if not model.fit.failures}
    plain = usable.get("ml") or usable.get("mlcr")
    for model in usable.values():
        if plain and (steps := model.bridge()):
            tried = (_outcome(step, keeping(model, step.make), rule) for step in steps[:-1])
            between = [(one.kind, one.case, one.status) for one in tried if one.status]
            first = "", plain.fit.label, plain.status.latest
            return [first, *between, (*steps[-1][:2], model.status.latest)]
    return []
