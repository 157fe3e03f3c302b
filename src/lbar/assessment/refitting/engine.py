"""A stock's status under other settings, as a run would find it, with each fit made only once."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

from lbar.assessment.assess_status import StockStatus, choose, is_cross_check, verdict_without
from lbar.assessment.check_stock import check_search, check_searches
from lbar.assessment.compute_mean_lengths import MeanLengths, take_means
from lbar.assessment.fit_complex import ComplexFits
from lbar.assessment.fit_models import build_stock, integrated_family
from lbar.assessment.fitting.estimators import ESTIMATORS, Fitting
from lbar.assessment.fitting.families import Family, complex_family
from lbar.assessment.inputs.biology import Biology
from lbar.assessment.inputs.fishery import build_fishery
from lbar.assessment.inputs.life_history import Life, resolve_life
from lbar.assessment.inputs.selectivity import choose_selectivity
from lbar.assessment.select_lc import check_scale, sample_at_other_lc
from lbar.config.project import Confidentiality
from lbar.config.stock import StockSettings
from lbar.errors import BeyondLinfError, CannotFitError, InputError
from lbar.ingest.dataset import Dataset
from lbar.messages.notes import Notes
from lbar.models import Fishery, Fit, Stock, fit_complex
from lbar.status.overfishing import Status

T = TypeVar("T")


class Refit(NamedTuple):
    """`fit` gives the status. `reason` says why none does, or why not the preferred one."""

    verdict: str
    reason: str
    means: MeanLengths | None = None
    fit: Fit | None = None
    status: Status | None = None


def depends_on_m(family: str, settings: StockSettings) -> bool:
    if effort := family == "effort" and settings.models.effort:
        return not effort.estimate_m
    return family not in ("ml", "mlcr") or settings.search.at_least_m


@dataclass(eq=False)
class Refits:
    """`sources` are read only to apply the confidentiality rule at another Lc."""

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
        lc = means.sample.lc.value if name not in ("integrated", "selectivity") else None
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

    def _family(self, name: str, data: Fitting) -> Family:
        if name == "complex" and self.together:
            return self._complex(data.stock, self.together)
        stock = data.stock if depends_on_m(name, data.settings) else replace(data.stock, m=None)
        asked = getattr(data.settings.models, name)
        return ESTIMATORS[name](data._replace(stock=stock), asked, {}, 0)

    def _families(
        self,
        settings: StockSettings,
        means: MeanLengths,
        life: Life,
        stock: Stock | None,
        fishery: Fishery | None,
    ) -> Iterator[Family]:
        """In order of preference, each fitted only if those before it have failed."""
        for name in settings.preferred:
            basis = self._basis(name, means, life)
            if name == "integrated":
                if fishery and not is_cross_check(fishery, settings):
                    yield self._once(basis, partial(integrated_family, fishery))
            elif stock:
                data = Fitting(stock, settings, means.sample, {})
                yield self._once(basis, partial(self._family, name, data))

    def under(self, settings: StockSettings) -> Refit:
        """For settings that differ in M, Linf or Lc. Raises InputError where a run would."""
        key, fishery, stock, obstacle = self.base.fits.key, None, None, ""
        means = self._once(("means", settings.lc), partial(self._means, settings))
        sample = means.sample
        life = resolve_life(settings, sample.observed, Notes())
        history, basis = life.history, partial(self._basis, means=means, life=life)
        scale = partial(check_scale, sample.observed, history.linf, Notes())
        self._once(("scale", means.withheld.tobytes(), history.linf), scale)
        if settings.models.integrated:
            build = partial(build_fishery, key, sample, settings, Notes())
            fishery = self._once(("fishery", basis("integrated")), build)
        try:
            stock = build_stock(key, means, settings, Notes(), m=history.m, b=history.b)
            self._once(("checks", basis("ml")), partial(check_searches, stock, settings))
        except BeyondLinfError as error:
            obstacle, fishery = str(error), None if error.blames_units else fishery
        select = partial(choose_selectivity, settings, sample.observed.lengths, sample.lc, history)
        selection = self._once(basis("selectivity"), partial(select, Notes()))
        families = partial(self._families, settings, means, life, stock, fishery)
        family, reasons = choose(families())
        reason = " ".join([*reasons, obstacle]).strip()
        if family is None:
            return Refit(verdict_without(families()), reason, means)
        fit = family.shown[0]
        status = Biology(key, life, selection, settings.status.target_spr).status(fit)
        return Refit(status.verdict, reason, means, fit, status)
