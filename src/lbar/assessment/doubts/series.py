"""Doubts about the catch and the indices: a year that is short, or a change of unit."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from lbar.advice.result import ByYear
from lbar.arrays import Floats
from lbar.assessment.doubts.doubt import EVIDENCE, Doubt, Inputs, Subject, doubt
from lbar.models import Fishery, Index, Stock
from lbar.models.integrated.data import MINOR_SHARE
from lbar.models.integrated.unit_checks import BROKEN_JUMP, ODD_JUMP, jumps_in
from lbar.units import KILOGRAMS

# The last catch is set against the least of so many years before it. Under the first share of that
# it is in doubt, and under the second it is if the fall also stands out.
YEARS_BEFORE, FAR_SHORT, SHORT = 3, 0.27, 0.7
# A step stands out when it is this many times the root mean square of the nearest steps.
STANDS_OUT, NEAREST_STEPS, FEWEST_STEPS = 3.0, 12, 4
POUNDS_PER_KG = 1 / KILOGRAMS["lb"]
# Ratios between units of catch. A larger step in one gear shows in the whole, or is a closure.
UNITS_OF_CATCH = (POUNDS_PER_KG, 10, 100, 1000 / POUNDS_PER_KG, 1000, 1000 * POUNDS_PER_KG)
# In logs, how near to such a ratio a step must be: this many usual steps, within these limits.
NEAR_A_UNIT, NEAREST, FARTHEST = 2.5, 0.15, 0.5


def _positive(series: ByYear) -> tuple[Floats, Floats]:
    """Return the years with a value above 0, and those values."""
    years = [year for year, value in series.items() if value > 0]
    return np.array(years, dtype=float), np.array([series[year] for year in years])


def _usual_step(values: Floats, at: int) -> float:
    """Return the size of the log steps around the one that leads to value number `at`."""
    steps = np.diff(np.log(values))
    nearest = np.argsort(np.abs(np.arange(len(steps)) - (at - 1)), kind="stable")
    others = steps[nearest[1 : NEAREST_STEPS + 1]]
    return math.sqrt(np.mean(others**2)) if len(others) >= FEWEST_STEPS else math.inf


def _shortfall(catch: ByYear, year: int) -> float:
    """Return how far a year's catch is under those before it, or 0 if that could be ordinary."""
    before = [catch[past] for past in range(year - YEARS_BEFORE, year) if past in catch]
    if year not in catch or not before or catch[year] >= SHORT * min(before):
        return 0.0
    if catch[year] >= FAR_SHORT * min(before):
        values = _positive({past: size for past, size in catch.items() if past <= year})[1]
        if math.log(values[-2] / values[-1]) < STANDS_OUT * _usual_step(values, len(values) - 1):
            return 0.0
    return min(before) - catch[year]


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
    whose = "catch" if _shortfall(inputs.catch, last) else ""
    for gear, catch in _gear_catches(inputs).items():
        shortfall = _shortfall(catch, last)
        is_far_short = FAR_SHORT * shortfall > catch.get(last, math.inf)
        if is_far_short and shortfall > MINOR_SHARE * inputs.catch.get(last - 1, math.inf):
            whose = whose or f"catch of {gear}"
    if whose:
        reread = partial(_without_catch_of, [last])
        yield doubt("last_catch_partial", "catch", reread, whose=whose, year=last, setting=setting)


def _unit_steps(series: ByYear, units: Sequence[float]) -> Iterator[tuple[int, float]]:
    """Yield each year with a lasting step of about a ratio between units, and that ratio."""
    years, values = _positive(series)
    for at, (year, lasting) in enumerate(jumps_in(years, values), 1):
        step, usual = math.log(values[at] / values[at - 1]), _usual_step(values, at)
        unit = min(units, key=lambda ratio: abs(abs(step) - math.log(ratio)))
        is_near = abs(abs(step) - math.log(unit)) < np.clip(NEAR_A_UNIT * usual, NEAREST, FARTHEST)
        is_lasting = abs(math.log(lasting)) > math.log(unit) / 3
        stands_out = math.log(unit) > 1.5 * STANDS_OUT * usual
        # A fishery's first years grow fast, and weigh little.
        if (
            at >= YEARS_BEFORE
            and is_near
            and is_lasting
            and (stands_out or max(lasting, 1 / lasting) > ODD_JUMP)
        ):
            yield year, unit if step > 0 else 1 / unit


def _unit_doubt(
    subject: Subject,
    series: str,
    year: int,
    ratio: float,
    reread: Callable[[Inputs], Inputs],
    setting: str,
) -> Doubt:
    size = max(ratio, 1 / ratio)
    seen = doubt(
        "unit_may_change", subject, reread, series=series, year=year, size=size, setting=setting
    )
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
    """Doubt each step in the catch, or in a gear's, that a change of unit would explain."""
    by_gear = {
        gear: dict(_unit_steps(catch, [POUNDS_PER_KG]))
        for gear, catch in _gear_catches(inputs).items()
    }
    steps: dict[int, tuple[str | None, float]] = {}
    for gear, gear_steps in by_gear.items():
        steps |= {year: (gear, ratio) for year, ratio in gear_steps.items()}
    steps |= {year: (None, ratio) for year, ratio in _unit_steps(inputs.catch, UNITS_OF_CATCH)}
    for year, (whose, ratio) in steps.items():
        # Before it is sampled, a new fishery can grow tenfold in a year.
        if year in real or (year <= first_sampled and 1 < ratio < BROKEN_JUMP):
            continue
        series = "catch" if whose is None else f"catch of {whose}"
        # The earlier years are the ones rescaled, since advice is in the latest unit.
        reread = partial(_catch_rescaled, whose, range(year), ratio)
        seen = _unit_doubt("catch", series, year, ratio, reread, setting)
        # Several gears seldom all take the same step for real.
        if by_gear and all(gear_steps.get(year) == ratio for gear_steps in by_gear.values()):
            seen = seen._replace(least_gain=-EVIDENCE)
        yield seen


def missing_discards(catch: pd.DataFrame) -> Iterator[Doubt]:
    """Doubt the years that have landings alone, where others have dead discards too."""
    totals = catch.groupby("year")[["value", "discards"]].sum(min_count=1).astype(float)
    years = totals.index[totals["discards"].isna() & (totals["value"] > 0)].astype(int).tolist()
    share = (totals["discards"] / totals["value"]).median()
    if years and MINOR_SHARE < share < 1:
        reread = partial(_catch_rescaled, None, years, 1 / (1 - share))
        yield doubt("discards_absent", "catch", reread, years=years, share=share)


def _index_in_one_unit(name: str | None, year: int, ratio: float, inputs: Inputs) -> Inputs:
    """Rescale the index of this name, or with none, the one that the catch rules read."""

    def rescaled(index: Index) -> Index:
        return replace(index, values=np.where(index.years < year, ratio, 1) * index.values)

    data = inputs.data
    if isinstance(data, Stock) and data.index:
        data = replace(data, index=rescaled(data.index))
    elif isinstance(data, Fishery):
        target = data.index if name is None else data.named_indices[name]
        indices = [rescaled(index) if index is target else index for index in data.all_indices]
        data = data.with_indices(indices)
    index = _rescaled(inputs.index, range(year), ratio) if name is None else inputs.index
    return replace(inputs, data=data, index=index)


def index_units(inputs: Inputs, real: Collection[int], setting: str) -> Iterator[Doubt]:
    """Doubt any large lasting step in an index, whose unit could be anything."""
    series: dict[str | None, ByYear] = {None: inputs.index}
    if isinstance(inputs.data, Fishery):
        for other, index in list(inputs.data.named_indices.items())[1:]:
            series[other] = dict(zip(index.years.astype(int), index.values, strict=True))
    for name, by_year in series.items():
        years, values = _positive(by_year)
        # A trend hides part of a jump, so each step is also tried as a ratio between units.
        sizes = np.exp(np.abs(np.diff(np.log(values))))
        is_unit = sizes > ODD_JUMP
        # A smaller one needs three years to show that it lasts.
        is_unit[:-2] = sizes[:-2] > POUNDS_PER_KG
        steps = dict(_unit_steps(by_year, [POUNDS_PER_KG, *sizes[is_unit]]))
        for at, (year, lasting) in enumerate(jumps_in(years, values), 1):
            if max(lasting, 1 / lasting) >= ODD_JUMP:
                steps[year] = values[at] / values[at - 1]
        for year, ratio in steps.items():
            if year not in real:
                reread = partial(_index_in_one_unit, name, year, ratio)
                yield _unit_doubt(
                    "index", f"index {name or ''}".strip(), year, ratio, reread, setting
                )
