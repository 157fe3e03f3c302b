"""The engine behind the sensitivities, the bridge from ML, the sliders and the closed loop.

These refits choose the status model afresh, as a run would. `choice.keeping` keeps it.

The status under other assumptions. Every such refit goes through engine.py.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

from lbar.biology.stock import Biology, Life, choose_selectivity, resolve_life
from lbar.config.project import Confidentiality
from lbar.config.stock import StockSettings
from lbar.core.messages import Notes
from lbar.data.sample import MeanLengths, check_scale, sample_at_other_lc, take_means
from lbar.errors import CannotFitError, InputError
from lbar.ingest.dataset import Dataset
from lbar.models import Fit, Stock, fit_complex
from lbar.models.estimators import Fitting, check_search, check_searches, estimator_of, switched_on
from lbar.models.families import Family, complex_family
from lbar.models.inputs import ModelData
from lbar.stages.assess_status import StockStatus
from lbar.stages.fit_complex import ComplexFits
from lbar.status.choice import ModelChoice, afresh, fit_family

T = TypeVar("T")


def depends_on_m(family: str, settings: StockSettings) -> bool:
    if effort := family == "effort" and settings.models.effort:
        return not effort.estimate_m
    return family not in ("ml", "mlcr") or settings.search.at_least_m


@dataclass(eq=False)
class Reruns:
    """Whole runs under other settings, with each fit made only once.

    `sources` are read only to apply the confidentiality rule at another Lc.
    """

    base: StockStatus
    settings: StockSettings
    together: ComplexFits | None
    rule: Confidentiality
    sources: Mapping[str, Dataset]
    _made: dict[Hashable, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        fits, life = self.base.fits, self.base.biology.life
        self._made["means", self.settings.lc] = fits.means
        for name, family in fits.families.items():
            # A fit carries its M, so the others are made again with none.
            if depends_on_m(name, self.settings):
                self._made[self._basis(name, fits.means, life)] = family

    def _once(self, key: Hashable, make: Callable[[], T]) -> T:
        if key not in self._made:
            try:
                self._made[key] = make()
            except (InputError, CannotFitError) as error:
                self._made[key] = error
        if isinstance(found := self._made[key], Exception):
            raise found.with_traceback(None)
        return found

    def _basis(self, name: str, means: MeanLengths, life: Life) -> Hashable:
        """All that a family's fits, or the selectivity, rest on."""
        lc = (
            means.sample.lc.value
            if name != "selectivity" and estimator_of(name).takes is Stock
            else None
        )
        m = life.values["m"] if depends_on_m(name, self.settings) else None
        return name, means.withheld.tobytes(), lc, life.history.linf, m

    def _means(self, settings: StockSettings) -> MeanLengths:
        sample = sample_at_other_lc(self.base.fits.means.sample, settings, self.rule, self.sources)
        return MeanLengths(sample, take_means(sample, settings, Notes()), None, Notes())

    def _complex(self, own: Stock, together: ComplexFits) -> Family:
        asked, members = together.settings, together.stocks | {own.name: own}
        stocks = [members[name] for name in asked.stocks if name in members]
        if len(stocks) == len(asked.stocks):
            check_search(stocks, asked.change_points, asked.search)

        def fit(stocks: Sequence[Stock], model: str, count: int, *rest: Any, **more: Any) -> Fit:
            if model in ("msm2", "msm3") or asked.search.at_least_m:
                return fit_complex(stocks, model, count, *rest, **more)
            # With no M of its own, one fit serves for every M.
            plain = [replace(one, m=None) if one is own else one for one in stocks]
            key = model, count, own.linf, own.lc, own.years.tobytes()
            return self._once(key, partial(fit_complex, plain, model, count, *rest, **more))

        return complex_family(stocks, asked, fit)

    def _family(self, means: MeanLengths, life: Life, name: str, given: Fitting[Any]) -> Family:
        if name == "complex" and self.together:
            make = partial(self._complex, given.stock, self.together)
        else:
            stock = (
                given.stock if depends_on_m(name, given.settings) else replace(given.stock, m=None)
            )
            make = partial(fit_family, name, given._replace(stock=stock))
        return self._once(self._basis(name, means, life), make)

    def under(self, settings: StockSettings) -> tuple[ModelChoice, MeanLengths]:
        """For settings that differ in M, Linf or Lc. Raises InputError where a run would."""
        key = self.base.fits.key
        means = self._once(("means", settings.lc), partial(self._means, settings))
        sample = means.sample
        life = resolve_life(settings, sample.observed, Notes())
        history, basis = life.history, partial(self._basis, means=means, life=life)
        scale = partial(check_scale, sample.observed, history.linf, Notes())
        self._once(("scale", means.withheld.tobytes(), history.linf), scale)
        data = ModelData(key, means, settings, Notes(), m=history.m, b=history.b)
        forms = {"complex": data.of(Stock)} | {
            name: self._once(("data", basis(name)), partial(data.of, estimator.takes))
            for name, estimator in switched_on(settings).items()
        }
        if data.stock:
            self._once(("checks", basis("ml")), partial(check_searches, data.stock, settings))
        select = partial(choose_selectivity, settings, sample.observed.lengths, sample.lc, history)
        selection = self._once(basis("selectivity"), partial(select, Notes()))
        biology = Biology(key, life, selection, settings.status.target_spr)
        choice = afresh(forms.get, biology, settings, sample, partial(self._family, means, life))
        return choice._replace(reasons=[*choice.reasons, data.obstacle]), means
