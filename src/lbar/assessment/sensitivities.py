"""The status model refitted under other assumptions."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from lbar.arrays import Floats
from lbar.assessment.assess_status import StockStatus
from lbar.config.stock import StockSettings
from lbar.diagnostics import leave_one_year_out
from lbar.errors import CannotFitError, InputError
from lbar.lengths import mean_lengths
from lbar.lengths.lc import class_edge
from lbar.lengths.means import SampleSize
from lbar.models import Fit, Stock
from lbar.status.overfishing import Status

Case = tuple[str, str, Callable[[], Stock]]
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
    if asked.growth is None:
        for name, shown in (("linf", "Linf"), ("k", "K")):
            for factor in (0.9, 1.1):
                value = factor * getattr(stock, name)
                yield (
                    "growth",
                    f"{shown} {value:.4g} ({factor - 1:+.0%})",
                    partial(replace, stock, **{name: value}),
                )
    for other in asked.growth or []:
        source = f" ({other.source})" if other.source else ""
        yield (
            "growth",
            f"Linf {other.linf:g}, K {other.k:g}{source}",
            partial(replace, stock, linf=other.linf, k=other.k),
        )
    is_possible = {
        "fish": lengths is not None and bool(lengths["count"].notna().all()),
        "trips": lengths is not None and bool((lengths["trip"] >= 0).all()),
        "equal": True,
    }
    for weighting, shown in _WEIGHTINGS.items():
        if is_possible[weighting] and weighting != sample.sample_size:
            yield "weighting", shown, partial(retaken, stock.lc, weighting)
    for factor in asked.m_factors:
        m = factor * status.biology.life.history.m
        yield "M", f"M {m:.3g} ({factor - 1:+.0%})", partial(replace, stock, m=m)


def sensitivities(status: StockStatus, base: Fit, settings: StockSettings) -> list[Sensitivity]:
    position = status.biology.position(base)

    def of(kind: str, case: str, fit: Fit) -> Sensitivity:
        found, changes = status.biology.status(fit), fit.histories[position].change_points
        verdict = "undetermined" if fit.failures else found.verdict
        return Sensitivity(kind, case, verdict, fit.failed_checks, found, changes)

    cases, stocks = [of("base", "Base", base)], list(base.stocks)
    for kind, case, make in _cases(status, stocks[position], settings):
        if kind == "M" and base.estimate("m"):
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
