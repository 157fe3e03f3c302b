"""Doubts about the catch, the indices and the effort: a short or odd year, or a change of unit."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from lbar.core.arrays import ByYear
from lbar.data import MINOR_SHARE
from lbar.data.indices import FEWEST_YEARS
from lbar.diagnostics.doubts import EVIDENCE, Doubt, Inputs, Subject, doubt
from lbar.diagnostics.doubts.jumps import (
    FAR_SHORT,
    POUNDS_PER_KG,
    are_last_two_short,
    is_seldom_real,
    lasting_steps,
    odd_years,
    shortfall_in,
    steps_in_catch,
)
from lbar.models import Effort, Fishery, Index, Stock
from lbar.models.integrated.checks import BROKEN_JUMP, ODD_JUMP


def _without_catch_of(years: Collection[int], inputs: Inputs) -> Inputs:
    def rest(catch: ByYear) -> dict[int, float]:
        return {year: size for year, size in catch.items() if year not in years}

    data = inputs.data
    if isinstance(data, Fishery):
        fleets = [replace(fleet, catch=rest(fleet.catch) or fleet.catch) for fleet in data.fleets]
        data = replace(data, fleets=fleets)
    return replace(inputs, data=data, catch=rest(inputs.catch))


def _gear_catches(inputs: Inputs) -> dict[str, ByYear]:
    fleets = inputs.data.fleets if isinstance(inputs.data, Fishery) else []
    return {fleet.name: fleet.catch for fleet in fleets if len(fleets) > 1}


def short_years(
    inputs: Inputs, missing_parts: Collection[int], real: Collection[int], setting: str
) -> Iterator[Doubt]:
    """Doubt a last year that is far under those before, and years with a part missing."""
    years = sorted({*missing_parts} - {*real})
    if years:
        reread = partial(_without_catch_of, years)
        yield doubt("catch_part_absent", "catch", reread, years=years)
    last = max(inputs.catch, default=None)
    if last is None or last in real or last in years:
        return
    if last - 1 not in real and are_last_two_short(inputs.catch):
        reread = partial(_without_catch_of, [last - 1, last])
        yield doubt("last_catches_partial", "catch", reread, year=last - 1, setting=setting)
    whose = "catch" if shortfall_in(inputs.catch, last) else ""
    for gear, catch in _gear_catches(inputs).items():
        shortfall = shortfall_in(catch, last)
        is_far_short = FAR_SHORT * shortfall > catch.get(last, math.inf)
        if is_far_short and shortfall > MINOR_SHARE * inputs.catch.get(last - 1, math.inf):
            whose = whose or f"catch of {gear}"
    if whose:
        reread = partial(_without_catch_of, [last])
        yield doubt("last_catch_partial", "catch", reread, whose=whose, year=last, setting=setting)


def odd_catches(inputs: Inputs, real: Collection[int], setting: str) -> Iterator[Doubt]:
    if years := odd_years(inputs.catch, real):
        reread = partial(_without_catch_of, years)
        yield doubt("year_odd", "catch", reread, series="catch", years=years, setting=setting)


def _unit_doubt(
    subject: Subject,
    series: str,
    year: int,
    ratio: float,
    reread: Callable[[Inputs], Inputs],
    setting: str,
) -> Doubt:
    size = max(ratio, 1 / ratio)
    fields = {"series": series, "year": year, "size": round(size, 1 if size < 10 else 0)}
    seen = doubt("unit_may_change", subject, reread, setting=setting, **fields)
    # A series often doubles or halves for real, so there the other data must speak for a slip.
    return seen._replace(least_gain=EVIDENCE if size < ODD_JUMP else -EVIDENCE)


def _rescaled(series: ByYear, years: Collection[int], ratio: float) -> dict[int, float]:
    return {year: size * ratio if year in years else size for year, size in series.items()}


def _catch_rescaled(
    gear: str | None, years: Collection[int], ratio: float, inputs: Inputs
) -> Inputs:
    """Rescale one gear's catch in some years, or with no gear, all of it."""
    data, whole = inputs.data, _rescaled(inputs.catch, years, ratio)
    if not isinstance(data, Fishery):
        return replace(inputs, catch=whole)
    fleets = [
        replace(
            fleet,
            catch=_rescaled(fleet.catch, years, ratio),
            discards=_rescaled(fleet.discards, years, ratio),
        )
        if gear in (None, fleet.name)
        else fleet
        for fleet in data.fleets
    ]
    if gear is not None:
        whole = {past: sum(fleet.catch.get(past, 0) for fleet in fleets) for past in whole}
    return replace(inputs, data=replace(data, fleets=fleets), catch=whole)


def catch_units(
    inputs: Inputs, first_sampled: float, real: Collection[int], setting: str
) -> Iterator[Doubt]:
    """Doubt each step in the catch, or in a gear's, that a slip of unit or scale would explain."""
    of_whole = steps_in_catch(inputs.catch, inputs.catch)
    by_gear = {
        gear: steps_in_catch(catch, inputs.catch) for gear, catch in _gear_catches(inputs).items()
    }
    is_fitted = isinstance(inputs.data, Fishery) and inputs.data.has_catch
    for year in sorted({*of_whole}.union(*by_gear.values()) - {*real}):
        steps: dict[str | None, float] = {
            gear: ratios[year] for gear, ratios in by_gear.items() if year in ratios
        }
        # Several gears seldom all take the same step for real.
        is_suspect = len(steps) == len(by_gear) and len({*steps.values()}) == 1
        if year in of_whole:
            is_suspect |= is_seldom_real(of_whole[year])
            steps = {None: of_whole[year]} | (steps if len(steps) == 1 else {})
        for whose, ratio in steps.items():
            # Before it is sampled, a new fishery can grow tenfold in a year, and a new gear more.
            if year <= first_sampled and 1 < ratio < (math.inf if whose else BROKEN_JUMP):
                continue
            series = "catch" if whose is None else f"catch of {whose}"
            # The earlier years are the ones rescaled, since advice is in the latest unit.
            reread = partial(_catch_rescaled, whose, range(year), ratio)
            seen = _unit_doubt("catch", series, year, ratio, reread, setting)
            # Fisheries close and gears come and go, so there the other data must speak for a slip.
            if is_suspect or is_fitted:
                seen = seen._replace(least_gain=-EVIDENCE if is_suspect else EVIDENCE)
            yield seen
            # A gear's share of the whole depends on which of its years are the wrong ones.
            if whose and max(ratio, 1 / ratio) >= ODD_JUMP:
                later = range(year, max(inputs.catch) + 1)
                yield seen._replace(reread=partial(_catch_rescaled, whose, later, 1 / ratio))


def missing_discards(catch: pd.DataFrame) -> Iterator[Doubt]:
    """Doubt the years that have landings alone, where others have dead discards too."""
    totals = catch.groupby("year")[["value", "discards"]].sum(min_count=1).astype(float)
    years = totals.index[totals["discards"].isna() & (totals["value"] > 0)].astype(int).tolist()
    share = (totals["discards"] / totals["value"]).median()
    if years and MINOR_SHARE < share < 1:
        reread = partial(_catch_rescaled, None, years, 1 / (1 - share))
        yield doubt("discards_absent", "catch", reread, years=years, share=share)


def _index_rescaled(
    name: str | None, years: Collection[int], ratio: float, inputs: Inputs
) -> Inputs:
    """Rescale some years of the index of this name, or with none, of the one that the rules read.

    A ratio of NaN leaves those years out.
    """

    def rescaled(index: Index) -> Index:
        is_changed = np.isin(np.floor(index.years), [*years])
        return replace(index, values=np.where(is_changed, ratio, 1) * index.values)

    data, by_year = inputs.data, inputs.index
    if isinstance(data, Stock) and data.index:
        data = replace(data, index=rescaled(data.index))
    elif isinstance(data, Fishery) and data.all_indices:
        target = data.index if name is None else data.named_indices[name]
        indices = [rescaled(index) if index is target else index for index in data.all_indices]
        data = data.with_indices(indices)
    if name is None:
        by_year = pd.Series(_rescaled(by_year, years, ratio)).dropna().to_dict()
    return replace(inputs, data=data, index=by_year)


def steps_and_odd_years_of_indices(
    inputs: Inputs, real: Collection[int], setting: str
) -> Iterator[Doubt]:
    indices: dict[str | None, ByYear] = {None: inputs.index}
    if isinstance(inputs.data, Fishery):
        for other, index in list(inputs.data.named_indices.items())[1:]:
            indices[other] = dict(zip(index.years.astype(int), index.values, strict=True))
    for name, by_year in indices.items():
        series = f"index {name or ''}".strip()
        for year, ratio in lasting_steps(by_year, POUNDS_PER_KG).items():
            if year not in real:
                reread = partial(_index_rescaled, name, range(year), ratio)
                yield _unit_doubt("index", series, year, ratio, reread, setting)
        if years := odd_years(by_year, real):
            reread = partial(_index_rescaled, name, years, math.nan)
            yield doubt("year_odd", "index", reread, series=series, years=years, setting=setting)


def _with_other_index(rows: pd.DataFrame, inputs: Inputs) -> Inputs:
    data = inputs.data
    if isinstance(data, Stock) and data.index:
        years, values = rows[["year", "value"]].to_numpy(dtype=float).T
        data = replace(data, index=replace(data.index, years=years, values=values, cv=None))
    return replace(
        inputs, data=data, index=dict(zip(rows["year"].astype(int), rows["value"], strict=True))
    )


def choice_of_index(indices: pd.DataFrame, chosen: str) -> Iterator[Doubt]:
    """Doubt the index that lbar chose for the models and rules that take only one."""
    for name, rows in indices[indices["value"] > 0].groupby("name", sort=False):
        if name != chosen and len(rows) >= FEWEST_YEARS:
            yield doubt("index_unchosen", "index", partial(_with_other_index, rows), chosen=chosen)


def _with_effort(by_year: ByYear, inputs: Inputs) -> Inputs:
    """The model needs every year's effort, so those that are left out lie between the others."""
    stock = inputs.data
    assert isinstance(stock, Stock)
    assert stock.effort is not None
    values = np.interp(stock.effort.years, [*by_year], [*by_year.values()])
    return replace(inputs, data=replace(stock, effort=replace(stock.effort, values=values)))


def about_effort(
    effort: Effort, inputs: Inputs, real: Collection[int], setting: str
) -> Iterator[Doubt]:
    """Doubt in the effort what is doubted in a catch, since the effort model's F follows it."""
    by_year = dict(zip(effort.years.astype(int).tolist(), effort.values.tolist(), strict=True))
    last = max(by_year)
    for year, ratio in steps_in_catch(by_year, by_year).items():
        if year not in real:
            reread = partial(_with_effort, _rescaled(by_year, range(year), ratio))
            yield _unit_doubt("model", "effort", year, ratio, reread, setting)
    idle = (year for year in by_year if not by_year[year] and inputs.catch.get(year))
    short = [last - 1, last] if are_last_two_short(by_year) and last - 1 not in real else []
    short += [last] if shortfall_in(by_year, last) else []
    if years := sorted({*odd_years(by_year, real), *idle, *short} - {*real}):
        rest = {year: value for year, value in by_year.items() if year not in years}
        reread = partial(_with_effort, rest)
        yield doubt(
            "effort_odd",
            "model",
            reread if any(rest.values()) else None,
            years=years,
            setting=setting,
        )
