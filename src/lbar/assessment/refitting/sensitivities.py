"""The status model refitted under other assumptions."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lbar.arrays import Floats
from lbar.assessment.assess_status import StockStatus
from lbar.config.stock import Diagnostics, StockSettings
from lbar.diagnostics import leave_one_year_out
from lbar.errors import CannotFitError, InputError
from lbar.lengths import mean_lengths
from lbar.lengths.lc import class_edge
from lbar.lengths.means import SampleSize
from lbar.models import Fishery, Fit, Growth, Stock
from lbar.status.overfishing import Status

Case = tuple[str, str, Callable[[], Any]]
_WEIGHTINGS: dict[SampleSize, str] = {
    "fish": "By fish",
    "trips": "By trips",
    "equal": "Equal weights",
}


class Sensitivity(NamedTuple):
    kind: str
    case: str
    verdict: str
    reason: str
    status: Status | None = None
    change_points: Floats | None = None


def _retaken(
    stock: Stock,
    lengths: pd.DataFrame | None,
    settings: StockSettings,
    lc: float,
    sample_size: SampleSize,
) -> Stock:
    if lengths is None:
        return replace(stock, n=np.ones(len(stock.n)))
    means = mean_lengths(
        lengths, lc, inclusive=settings.lc.inclusive, by=settings.means.by, sample_size=sample_size
    )
    years, mean, n = means.to_numpy(dtype=float).T
    return replace(stock, years=years, mean_length=mean, n=n, lc=class_edge(lengths, lc))


def _other_growth(base: Stock | Growth, asked: Diagnostics) -> Iterator[tuple[str, dict[str, Any]]]:
    for name, shown in (("linf", "Linf"), ("k", "K")) if asked.growth is None else ():
        for factor in (0.9, 1.1):
            value = factor * getattr(base, name)
            yield f"{shown} {value:.4g} ({factor - 1:+.0%})", {name: value}
    for other in asked.growth or []:
        source = f" ({other.source})" if other.source else ""
        yield f"Linf {other.linf:g}, K {other.k:g}{source}", {"linf": other.linf, "k": other.k}


def _other_m(m: float, asked: Diagnostics) -> Iterator[tuple[str, dict[str, Any]]]:
    for factor in asked.m_factors:
        yield f"M {factor * m:.3g} ({factor - 1:+.0%})", {"m": factor * m}


def _cases(status: StockStatus, stock: Stock, settings: StockSettings) -> Iterator[Case]:
    sample, asked = status.fits.means.sample, settings.diagnostics
    lengths = sample.observed.lengths
    retaken = partial(_retaken, stock, lengths, settings)
    if lengths is not None:
        nearby = [stock.lc + step * sample.lc.bin_width for step in (-2, -1, 1, 2)]
        for lc in (
            [v for v in nearby if v >= (settings.lc.size_limit or 0)]
            if asked.lc is None
            else asked.lc
        ):
            yield "Lc", f"Lc {lc:g}", partial(retaken, lc, sample.sample_size)
    for case, values in _other_growth(stock, asked):
        yield "growth", case, partial(replace, stock, **values)
    is_possible = {
        "fish": lengths is not None and bool(lengths["count"].notna().all()),
        "trips": lengths is not None and bool((lengths["trip"] >= 0).all()),
        "equal": True,
    }
    for weighting, shown in _WEIGHTINGS.items():
        if is_possible[weighting] and weighting != sample.sample_size:
            yield "weighting", shown, partial(retaken, stock.lc, weighting)
    for case, values in _other_m(status.biology.life.history.m, asked):
        yield "M", case, partial(replace, stock, **values)


def _with_life(fishery: Fishery, **values: float) -> Fishery:
    """The priors moved to other values. Those of the males move in proportion."""
    females, males = fishery.growth, fishery.males
    scaled = {n: v / getattr(females, n) * getattr(males or females, n) for n, v in values.items()}
    return replace(
        fishery, growth=replace(females, **values), males=males and replace(males, **scaled)
    )


def _cases_of_fishery(fishery: Fishery, asked: Diagnostics) -> Iterator[Case]:
    for case, values in _other_growth(fishery.growth, asked):
        yield "growth", case, partial(_with_life, fishery, **values)
    for case, values in _other_m(fishery.growth.m, asked):
        yield "M", case, partial(_with_life, fishery, **values)
    assumed = fishery.assumptions
    others: dict[tuple[str, str], dict[str, Any]] = {
        ("selectivity", "Flat-topped selectivity"): {"selectivity": "flat"},
        ("selectivity", "Dome-shaped selectivity"): {"selectivity": "dome"},
        ("selectivity", "No drift in selectivity"): {"drift": 0},
        ("recruitment", "Steepness 0.5"): {"steepness": 0.5},
        ("recruitment", "Steepness 0.9"): {"steepness": 0.9},
    }
    for (kind, case), change in others.items():
        if (changed := replace(assumed, **change)) != assumed:
            yield kind, case, partial(replace, fishery, assumptions=changed)
    if fishery.index:
        yield "the index", "Without the index", partial(replace, fishery, index=None)


def quickened(fit: Fit) -> Fit:
    """The integrated model is refitted from where it ended, with its weights and steps."""
    return (
        replace(fit, _refit=fit._refit_nearby or fit._refit) if fit.model == "integrated" else fit
    )


def sensitivities(status: StockStatus, base: Fit, settings: StockSettings) -> list[Sensitivity]:
    position = status.biology.position(base)

    def of(kind: str, case: str, fit: Fit) -> Sensitivity:
        found, changes = status.biology.status(fit), fit.histories[position].change_points
        verdict = "undetermined" if fit.failures else found.verdict
        return Sensitivity(kind, case, verdict, fit.failed_checks, found, changes)

    cases, stocks = [of("base", "Base", base)], list(base.stocks)
    own: Stock | Fishery = stocks[position]
    if isinstance(own, Fishery):
        others = _cases_of_fishery(own, settings.diagnostics)
    else:
        others = _cases(status, own, settings)
    for kind, case, make in others:
        if kind == "M" and base.model == "effort" and base.estimate("m"):
            continue
        try:
            stocks[position] = make()
            cases.append(of(kind, case, base.refit(*stocks)))
        except (InputError, CannotFitError) as error:
            cases.append(Sensitivity(kind, case, "not fitted", str(error)))
    if settings.diagnostics.leave_one_out:
        left_out = leave_one_year_out(base, position).items()
        cases += [of("year left out", str(year), fit) for year, fit in left_out]
    return cases
