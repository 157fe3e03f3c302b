"""The status model refitted under other assumptions."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from lbar.diagnostics import leave_one_year_out
from lbar.errors import CannotFitError, InputError
from lbar.lengths import mean_lengths
from lbar.lengths.lc import class_edge
from lbar.lengths.means import SampleSize
from lbar.models import Fit, Stock
from lbar.steps.assessing.fit_tables import failed_checks, latest_status, listed
from lbar.steps.assessing.status_tables import Basis
from lbar.steps.preparing.stock import Prepared

Case = tuple[str, str, Callable[[], Stock]]
_WEIGHTINGS: dict[SampleSize, str] = {
    "fish": "By fish",
    "trips": "By trips",
    "equal": "Equal weights",
}


def _retaken(data: Prepared, lc: float, sample_size: SampleSize) -> Stock:
    lengths, settings = data.observed.lengths, data.settings
    if lengths is None:
        return replace(data.stock, n=np.ones(len(data.stock.n)))
    means = mean_lengths(
        lengths, lc, inclusive=settings.lc.inclusive, by=settings.means.by, sample_size=sample_size
    )
    years, mean, n = means.to_numpy(dtype=float).T
    return replace(data.stock, years=years, mean_length=mean, n=n, lc=class_edge(lengths, lc))


def _cases(data: Prepared) -> Iterator[Case]:
    stock, asked, lengths = data.stock, data.settings.diagnostics, data.observed.lengths
    if lengths is not None:
        nearby = [stock.lc + step * data.means.lc.bin_width for step in (-2, -1, 1, 2)]
        for lc in (
            [v for v in nearby if v >= (data.settings.lc.size_limit or 0)]
            if asked.lc is None
            else asked.lc
        ):
            yield "Lc", f"Lc {lc:g}", partial(_retaken, data, lc, data.means.sample_size)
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
        if is_possible[weighting] and weighting != data.means.sample_size:
            yield "weighting", shown, partial(_retaken, data, stock.lc, weighting)
    for factor in asked.m_factors:
        m = factor * data.life.history.m
        yield "M", f"M {m:.3g} ({factor - 1:+.0%})", partial(replace, stock, m=m)


def _add(basis: Basis, kind: str, case: str, fit: Fit) -> None:
    basis.data.tables.add(
        "sensitivities",
        kind=kind,
        case=case,
        **latest_status(fit, basis.status(fit)),
        years_of_change=listed(fit.histories[basis.position].change_points, 1),
        reason=failed_checks(fit),
    )


def add_sensitivities(basis: Basis) -> None:
    data, base = basis.data, basis.fit
    _add(basis, "base", "Base", base)
    for kind, case, make in _cases(data):
        if kind == "M" and base.estimate("m"):
            continue
        try:
            stocks = list(base.stocks)
            stocks[basis.position] = make()
            fit = base.refit(*stocks)
            _add(basis, kind, case, fit)
        except (InputError, CannotFitError) as error:
            data.tables.add(
                "sensitivities", kind=kind, case=case, status="not fitted", reason=str(error)
            )
    if data.settings.diagnostics.leave_one_out:
        for year, fit in leave_one_year_out(base, basis.position).items():
            _add(basis, "year left out", str(year), fit)
