"""The one rule for choosing a stock's status model."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from lbar.biology.stock import Biology
from lbar.config.models import Ml
from lbar.config.stock import StockSettings
from lbar.core.messages import Message, say
from lbar.data.sample import Sample
from lbar.models import Fit
from lbar.models.estimators import Fitting, estimator_of
from lbar.models.families import Family, attempt_all
from lbar.models.integrated.fit import IntegratedFit
from lbar.models.mean_length.equilibrium import LbsprFit
from lbar.status.integrated_model import IntegratedModel
from lbar.status.mean_length_model import LbsprModel, MeanLengthModel
from lbar.status.model import StatusModel
from lbar.status.verdict import NOT_FITTED, UNDETERMINED, VerdictRule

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

    def verdict(self, rule: VerdictRule) -> str:
        if self.model:
            return rule.verdict(self.model.status)
        return UNDETERMINED if self.failed else NOT_FITTED


def choose(families: Iterable[Family], biology: Biology) -> ModelChoice:
    """Take the first family whose selected fit fails no check. Later ones need not be fitted.

    A fault that the integrated model finds in the data is still there for a model that cannot see
    it, so none takes its place.
    """
    failed: list[StatusModel[Any]] = []
    reasons = []
    for family in families:
        fit = family.selected
        if fit is None:
            label, reason = next(iter(family.skipped.items()))
            reasons.append(say("could_not_fit", label=label, reason=reason))
            continue
        model = status_model(fit, family, biology)
        if not fit.failures:
            return ModelChoice(model, failed, reasons)
        failed.append(model)
        reasons += [say("failed_check", label=fit.label, **vars(check)) for check in fit.failures]
        if model.has_dynamics:
            break
    return ModelChoice(None, failed, reasons)


def fit_family(name: str, given: Fitting[Any]) -> Family:
    options = getattr(given.settings.models, name, given.settings.models.ml) or Ml()
    return estimator_of(name).fit(given, options, {}, 0)


def afresh(
    data_for: Callable[[str], Any],
    biology: Biology,
    settings: StockSettings,
    sample: Sample,
    fit: Callable[[str, Fitting[Any]], Family] = fit_family,
) -> ModelChoice:
    """Each preferred model in turn, for which `data_for` its name gives any data."""
    families = (
        fit(name, Fitting(data, settings, sample, biology.life.values))
        for name in settings.preferred
        if (data := data_for(name)) and not estimator_of(name).held_back(data, settings)
    )
    return choose(families, biology)


def keeping(
    model: StatusModel[Any], make: Callable[[], Any], *, is_quick: bool = False
) -> ModelChoice:
    """The same model, with its number of changes and its selectivity, on the data from `make`."""

    def refit() -> Fit:
        stocks = list(model.fit.stocks)
        stocks[model.position] = make()
        return (model.refit_quickly if is_quick else model.refit_nearby)(*stocks)

    return choose([attempt_all(model.family.name, {model.fit.label: refit})], model.biology)
