"""Refit the model that gives the status under other assumptions.

A variant is the model's data with one assumption changed. A sensitivity is the status that a
variant gives. `steps_from_ml` shows why the mean-length model (ML) and the integrated
(age-structured) model differ, by adding the integrated model's features one at a time. Lc is the
length from which fish count in the mean lengths.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lbar.config.stock import Diagnostics, StockSettings
from lbar.data.sample import Sample, means_of_lengths
from lbar.diagnostics.refit import refit_same_model
from lbar.errors import InputError
from lbar.lengths.lc import class_edge
from lbar.lengths.samples import SampleSize
from lbar.models import Fishery, Stock
from lbar.status.model import ModelChoice, StatusModel
from lbar.status.overfishing import LatestStatus
from lbar.status.verdict import NOT_FITTED, VerdictRule

# The kind, the name and the change of each variant of the integrated model's assumptions.
_OTHER_ASSUMPTIONS: list[tuple[str, str, dict[str, Any]]] = [
    ("selectivity", "Flat-topped selectivity", {"selectivity": "flat"}),
    ("selectivity", "Dome-shaped selectivity", {"selectivity": "dome"}),
    ("selectivity", "No drift in selectivity", {"drift": 0}),
    ("recruitment", "Steepness 0.5", {"steepness": 0.5}),
    ("recruitment", "Steepness 0.9", {"steepness": 0.9}),
]


class Variant(NamedTuple):
    """One changed assumption. `kind` is its group, such as "growth", and `case` is its label.

    `make_data` returns the data to fit. If Linf, K, M or Lc alone is changed, `setting` names that
    input and `value` is its new value.
    """

    kind: str
    case: str
    make_data: Callable[[], Any] = lambda: None
    setting: str = ""
    value: float = math.nan


class Sensitivity(NamedTuple):
    """A variant's result. `reason` names any failed checks, or says why `status` is None."""

    variant: Variant
    verdict: str
    reason: str
    status: LatestStatus | None = None
    change_points: Iterable[float] = ()


def with_life(data: Stock | Fishery, **values: Any) -> Stock | Fishery:
    """Return the data with another Linf, K or M. The males' values move in proportion."""
    if isinstance(data, Stock):
        return replace(data, **values)
    females = data.growth
    males = data.males
    if males:
        scaled = {
            name: values[name] / getattr(females, name) * getattr(males, name) for name in values
        }
        males = replace(males, **scaled)
    return replace(data, growth=replace(females, **values), males=males)


def _growth_variants(data: Any, growth: Any, options: Diagnostics) -> Iterator[Variant]:
    if options.growth is None:
        for symbol in ("Linf", "K"):
            for factor in (0.9, 1.1):
                name = symbol.lower()
                value = factor * getattr(growth, name)
                case = f"{symbol} {value:.4g} ({factor - 1:+.0%})"
                yield Variant(
                    "growth", case, partial(with_life, data, **{name: value}), name, value
                )
    for pair in options.growth or []:
        source = f" ({pair.source})" if pair.source else ""
        case = f"Linf {pair.linf:g}, K {pair.k:g}{source}"
        yield Variant("growth", case, partial(with_life, data, linf=pair.linf, k=pair.k))


def _m_variants(data: Any, base_m: float, options: Diagnostics) -> Iterator[Variant]:
    for factor in options.m_factors:
        m = factor * base_m
        yield Variant("M", f"M {m:.3g} ({factor - 1:+.0%})", partial(with_life, data, m=m), "m", m)


def _integrated_variants(fishery: Fishery, options: Diagnostics) -> Iterator[Variant]:
    yield from _growth_variants(fishery, fishery.growth, options)
    yield from _m_variants(fishery, fishery.growth.m, options)
    for kind, case, change in _OTHER_ASSUMPTIONS:
        assumptions = replace(fishery.assumptions, **change)
        if assumptions != fishery.assumptions:
            yield Variant(kind, case, partial(replace, fishery, assumptions=assumptions))
    indices = fishery.named_indices
    if len(indices) > 1:
        for name in indices:
            rest = [indices[kept] for kept in indices if kept != name]
            case = f"Without the index {name}"
            yield Variant("the index", case, partial(fishery.with_indices, rest))
    if indices:
        case = "Without any index" if len(indices) > 1 else "Without the index"
        yield Variant("the index", case, partial(fishery.with_indices, []))
    if fishery.surveys:
        yield Variant(
            "the surveys", "Without survey lengths", partial(replace, fishery, surveys=())
        )


def _mean_length_variants(
    model: StatusModel, sample: Sample, settings: StockSettings
) -> Iterator[Variant]:
    stock = model.data
    lengths = sample.observed.lengths
    options = settings.diagnostics

    def with_other_means(lc: float, sample_size: SampleSize) -> Stock:
        if lengths is None:
            return replace(stock, n=np.ones(len(stock.n)))
        years, mean, n = means_of_lengths(lengths, lc, sample_size, settings).to_numpy().T
        return replace(stock, years=years, mean_length=mean, n=n, lc=class_edge(lengths, lc))

    weightings: dict[SampleSize, str] = {}
    if lengths is not None:
        nearby = (stock.lc + step * sample.lc.bin_width for step in (-2, -1, 1, 2))
        legal = [lc for lc in nearby if lc >= (settings.lc.size_limit or 0)]
        for lc in legal if options.lc is None else options.lc:
            make_data = partial(with_other_means, lc, sample.sample_size)
            yield Variant("Lc", f"Lc {lc:g}", make_data, "lc", lc)
        if lengths["count"].notna().all():
            weightings["fish"] = "By fish"
        if (lengths["trip"] >= 0).all():
            weightings["trips"] = "By trips"
    weightings["equal"] = "Equal weights"
    yield from _growth_variants(stock, stock, options)
    for sample_size, case in weightings.items():
        if sample_size != sample.sample_size:
            yield Variant("weighting", case, partial(with_other_means, stock.lc, sample_size))
    if not (model.fit.model == "effort" and model.fit.estimate("m")):
        yield from _m_variants(stock, model.biology.life.history.m, options)


def _judged(variant: Variant, choice: ModelChoice, rule: VerdictRule) -> Sensitivity:
    """Summarise a refit. One that failed a check still has its estimates reported."""
    model = choice.model or next(iter(choice.failed), None)
    if not model:
        return Sensitivity(variant, NOT_FITTED, choice.reasons[0].fields["reason"])
    try:
        verdict = choice.verdict(rule)
        changes = model.history.change_points
        return Sensitivity(variant, verdict, model.fit.failed_checks, model.status.latest, changes)
    except InputError as error:
        return Sensitivity(variant, NOT_FITTED, str(error))


def sensitivities(
    base: StatusModel, sample: Sample, settings: StockSettings, rule: VerdictRule
) -> Iterator[Sensitivity]:
    """Yield the base case, each variant, and then the fit without each year in turn."""
    yield _judged(Variant("base", "Base"), ModelChoice(base, [], []), rule)
    if base.is_integrated:
        variants = _integrated_variants(base.data, settings.diagnostics)
    else:
        variants = _mean_length_variants(base, sample, settings)
    for variant in variants:
        yield _judged(variant, refit_same_model(base, variant.make_data), rule)
    if settings.diagnostics.leave_one_out:
        for year in np.unique(base.data.years // 1):
            choice = refit_same_model(base, partial(base.data.without_years, year, year))
            if choice.model or choice.failed:
                yield _judged(Variant("year left out", f"{year:.0f}"), choice, rule)


def _steps_up_to(fishery: Fishery) -> Iterator[Variant]:
    """Yield variants of the integrated model, from the one most like ML to the full model.

    Each adds one feature. The last stands for `fishery` itself, and the caller does not refit it.
    """
    flat = replace(fishery.assumptions, selectivity="flat")
    steady = replace(flat, drift=0, recruitment_sd=0)
    lengths_alone = partial(replace, fishery.without_catch().with_indices([]))
    case = "Whole compositions, with spread in growth"
    yield Variant("compositions", case, partial(lengths_alone, assumptions=steady))
    case = "Year classes, and drift in selectivity"
    yield Variant("year_classes", case, partial(lengths_alone, assumptions=flat))
    if fishery.assumptions != flat:
        yield Variant("dome", "Selection may fall for the longest fish", lengths_alone)
    if fishery.has_catch:
        yield Variant("catch", "The catch", partial(fishery.with_indices, []))
    if fishery.all_indices:
        yield Variant("index", "The index")


def steps_from_ml(
    models: Iterable[StatusModel], rule: VerdictRule
) -> Iterator[tuple[Variant, LatestStatus]]:
    """Yield the status at each step from the mean-length model to the integrated model.

    The start is ML, or else its version with catch rates (MLCR). Nothing is yielded unless `models`
    has both a start and an integrated fit. A step that cannot be fitted is skipped.
    """
    by_name = {model.fit.model: model for model in models}
    start = by_name.get("ml") or by_name.get("mlcr")
    end = by_name.get("integrated")
    if not (start and end):
        return
    yield Variant("", start.fit.label), start.status.latest
    *between, last = _steps_up_to(end.data)
    for step in between:
        if status := _judged(step, refit_same_model(end, step.make_data), rule).status:
            yield step, status
    # The last step's data are those that were fitted.
    yield last, end.status.latest
