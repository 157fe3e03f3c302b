"""Refit a stock on other data or settings, for the diagnostics and the closed-loop simulation.

`refit_same_model` keeps the model that gave the status. `refit_and_select` chooses one again, as a
run would. `Reruns` starts further back, from the stock's mean lengths and settings.

A family is one estimator's fits to a stock, and has the estimator's name: "ml" is the mean-length
model, and "mlcr" adds catch rates. A complex is a group of stocks that are fitted together. Lc is
the length from which fish count in the mean lengths.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import pandas as pd

from lbar.biology.stock import Biology, Life, choose_selectivity, resolve_life
from lbar.config.stock import ComplexSettings, StockSettings
from lbar.core.messages import Message, Notes
from lbar.data.sample import Sample, check_scale
from lbar.models import Fit, Stock, fit_complex
from lbar.models.estimators import FitRequest, check_search, check_searches, fit_family, switched_on
from lbar.models.families import Family, attempt_all, fit_complex_family
from lbar.models.inputs import ModelData
from lbar.status.model import ModelChoice, StatusModel, choose_model, why_held_back


def refit_same_model(
    model: StatusModel, make_data: Callable[[], Any], refit: Callable[..., Fit] | None = None
) -> ModelChoice:
    """Fit the model to the data that `make_data` returns, with the same number of changes in Z.

    The stock's biology, including any selectivity curve, is kept. If `make_data` raises InputError
    or CannotFitError, the result has no model and gives the error as its reason. `refit` replaces
    the model's own function for refitting.
    """

    def attempt() -> Fit:
        stocks = list(model.fit.stocks)
        stocks[model.position] = make_data()
        return (refit or model.refit)(*stocks)

    return choose_model([attempt_all(model.family.name, {model.fit.label: attempt})], model.biology)


def refit_and_select(
    data_by_family: Mapping[str, Any],
    biology: Biology,
    sample: Sample,
    settings: StockSettings,
    fit: Callable[[str, FitRequest], Family] = fit_family,
) -> ModelChoice:
    """Fit each preferred family that has data, in turn, until one gives a status."""

    def may_give_status(name: str) -> bool:
        data = data_by_family.get(name)
        return bool(data) and not (name == "integrated" and why_held_back(data, settings))

    names = filter(may_give_status, settings.preferred)
    families = (fit(name, FitRequest(data_by_family[name], sample, settings)) for name in names)
    return choose_model(families, biology)


def depends_on_m(family: str, settings: StockSettings) -> bool:
    """Say whether M affects this family's fits, and not only the F derived from them."""
    if family == "effort" and settings.models.effort:
        return not settings.models.effort.estimate_m
    return family not in ("ml", "mlcr") or settings.search.at_least_m


def basis_of(name: str, sample: Sample, life: Life, settings: StockSettings) -> Hashable:
    """Return a cache key for the fits of the family `name`, or for the "selectivity".

    The key has all the inputs that can differ between reruns and affect the result: the years
    withheld as confidential, Linf, and Lc and M where they matter.
    """
    lc = None if name in ("integrated", "selectivity") else sample.lc.value
    m = life.values["m"] if depends_on_m(name, settings) else None
    return name, sample.withheld.tobytes(), lc, life.history.linf, m


@dataclass
class Reruns:
    """Runs of the stock `key` whose settings differ in M, Linf or Lc. Shared steps are cached."""

    key: str
    # The stocks of this stock's complex, if the complex's fit is allowed to give the status.
    complex_stocks: Mapping[str, Stock] = field(default_factory=dict)
    complex_settings: ComplexSettings | None = None
    cache: dict[Hashable, Any] = field(default_factory=dict)

    def once(self, key: Hashable, compute: Callable[..., Any], *arguments: Any) -> Any:
        """Return `compute(*arguments)`, or the result that is already cached under `key`."""
        if key not in self.cache:
            self.cache[key] = compute(*arguments)
        return self.cache[key]

    def prepare(
        self, families: Iterable[str], sample: Sample, means: pd.DataFrame, settings: StockSettings
    ) -> tuple[dict[str, Any], Biology, Message]:
        """Return these families' data, the biology, and any reason why the means cannot be fitted.

        Raise InputError where a run would.
        """
        life = resolve_life(settings, sample.observed, Notes())
        history = life.history
        basis = partial(basis_of, sample=sample, life=life, settings=settings)
        scale_key = "scale", sample.withheld.tobytes(), history.linf
        self.once(scale_key, check_scale, sample.observed, history.linf, Notes())
        data = ModelData(self.key, sample, means, settings, Notes(), history.m, history.b)
        data_by_family = {
            name: self.once(("data", basis(name)), data.for_estimator, name) for name in families
        }
        if data.stock:
            self.once(("searches", basis("ml")), check_searches, data.stock, settings)
        selectivity = self.once(
            basis("selectivity"), choose_selectivity, sample, history, settings, Notes()
        )
        biology = Biology(self.key, life, selectivity, settings.status.target_spr)
        return data_by_family, biology, data.obstacle

    def run(self, sample: Sample, means: pd.DataFrame, settings: StockSettings) -> ModelChoice:
        """Fit and choose the status model, as a run with these settings would."""
        names = ["complex", *switched_on(settings)]
        data_by_family, biology, obstacle = self.prepare(names, sample, means, settings)

        def fit(name: str, request: FitRequest) -> Family:
            basis = basis_of(name, sample, biology.life, settings)
            if name == "complex" and self.complex_settings:
                return self.once(basis, self._refit_complex, request.data, self.complex_settings)
            if not depends_on_m(name, settings):
                # A fit's status uses any M in its data. Remove M, so that one fit serves every M.
                request = request._replace(data=replace(request.data, m=None))
            return self.once(basis, fit_family, name, request)

        choice = refit_and_select(data_by_family, biology, sample, settings, fit)
        choice.reasons.append(obstacle)
        return choice

    def _refit_complex(self, changed: Stock, settings: ComplexSettings) -> Family:
        """Refit the complex with `changed` in place of this stock.

        Only the multispecies models MSM2 and MSM3 use M, unless M is the floor on Z. The other
        models' fits are cached and shared between values of M.
        """
        members = {**self.complex_stocks, self.key: changed}
        stocks = [members[name] for name in settings.stocks if name in members]
        if len(stocks) == len(settings.stocks):
            check_search(stocks, settings.change_points, settings.search)

        def fit(stocks: Sequence[Stock], model: str, count: int, *rest: Any, **more: Any) -> Fit:
            if model in ("msm2", "msm3") or settings.search.at_least_m:
                return fit_complex(stocks, model, count, *rest, **more)
            without_m = [replace(stock, m=None) if stock is changed else stock for stock in stocks]
            key = model, count, changed.linf, changed.lc, changed.years.tobytes()
            return self.once(key, partial(fit_complex, without_m, model, count, *rest, **more))

        return fit_complex_family(stocks, settings, fit)
