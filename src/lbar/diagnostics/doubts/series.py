"""Find the doubts about the catch, indices and effort: a short or odd year, or a change of unit."""

import math
from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from lbar.core.arrays import ByYear
from lbar.data import MINOR_SHARE
from lbar.data.gear_names import mentions_a_survey
from lbar.data.indices import FEWEST_YEARS
from lbar.diagnostics.doubts import EVIDENCE, Alternative, Doubt, StockInputs, Subject, jumps
from lbar.models import Effort, Fishery, Index, Stock
from lbar.models.integrated.checks import BROKEN_JUMP, ODD_JUMP


def _without(series: ByYear, years: Collection[int]) -> ByYear:
    return {year: value for year, value in series.items() if year not in years}


def _rescaled(series: ByYear, years: Collection[int], ratio: float) -> ByYear:
    return {year: value * ratio if year in years else value for year, value in series.items()}


def _by_year(series: Index | Effort) -> ByYear:
    return dict(zip(series.years.astype(int).tolist(), series.values, strict=True))


def _unit_doubt(
    inputs: StockInputs,
    subject: Subject,
    series: str,
    year: int,
    ratio: float,
    alternative: Alternative,
) -> Doubt:
    size = jumps.size_of(ratio)
    # A series often doubles or halves for real, so there the other data must speak for a slip.
    least_gain = EVIDENCE if size < ODD_JUMP else -EVIDENCE
    size = round(size, 1 if size < 10 else 0)
    return inputs.doubt(
        "unit_may_change", subject, alternative, least_gain, series=series, year=year, size=size
    )


def _without_catch(inputs: StockInputs, years: Collection[int]) -> Alternative:
    fishery = None
    if isinstance(inputs.data, Fishery):
        fleets = [
            replace(fleet, catch=_without(fleet.catch, years) or fleet.catch)
            for fleet in inputs.data.fleets
        ]
        fishery = replace(inputs.data, fleets=fleets)
    return Alternative(fishery, catch=_without(inputs.catch, years))


def _catch_rescaled(
    inputs: StockInputs, gear: str | None, years: Collection[int], ratio: float
) -> Alternative:
    """Rescale one gear's catch in some years, or with no gear, all of it."""
    whole = _rescaled(inputs.catch, years, ratio)
    if not isinstance(inputs.data, Fishery):
        return Alternative(catch=whole)
    fleets = []
    for fleet in inputs.data.fleets:
        if gear in (None, fleet.name):
            catch = _rescaled(fleet.catch, years, ratio)
            fleet = replace(fleet, catch=catch, discards=_rescaled(fleet.discards, years, ratio))
        fleets.append(fleet)
    if gear is not None:
        whole = {year: sum(fleet.catch.get(year, 0) for fleet in fleets) for year in whole}
    return Alternative(replace(inputs.data, fleets=fleets), catch=whole)


def _about_short_catches(inputs: StockInputs, by_gear: dict[str, ByYear]) -> Iterator[Doubt]:
    """Doubt the years with a part missing, and a last year that is far under those before."""
    catch = inputs.catch
    years = sorted({*inputs.sample.observed.catch_and_indices.short_years} - inputs.real_jumps)
    if years:
        yield inputs.doubt("catch_part_absent", "catch", _without_catch(inputs, years), years=years)
    last = max(catch, default=None)
    if last is None or last in {*inputs.real_jumps, *years}:
        return
    if last - 1 not in inputs.real_jumps and jumps.are_last_two_short(catch):
        alternative = _without_catch(inputs, [last - 1, last])
        yield inputs.doubt("last_catches_partial", "catch", alternative, year=last - 1)
    short = ["catch"] if jumps.shortfall_in(catch, last) else []
    for gear, gear_catch in by_gear.items():
        shortfall = jumps.shortfall_in(gear_catch, last)
        is_far_short = jumps.FAR_SHORT * shortfall > gear_catch.get(last, math.inf)
        if is_far_short and shortfall > MINOR_SHARE * catch.get(last - 1, math.inf):
            short.append(f"catch of {gear}")
    if short:
        alternative = _without_catch(inputs, [last])
        yield inputs.doubt("last_catch_partial", "catch", alternative, whose=short[0], year=last)


def _about_catch_step(
    inputs: StockInputs, gear: str | None, year: int, ratio: float, is_suspect: bool
) -> Iterator[Doubt]:
    """Doubt one step in a gear's catch, or with no gear, in the whole."""
    observed = inputs.sample.observed
    if observed.lengths is None:
        first_sampled = observed.series["mean_length"].first_valid_index()
    else:
        first_sampled = observed.lengths["year"].min()
    # Before it is sampled, a new fishery can grow tenfold in a year, and a new gear more.
    if year <= first_sampled and 1 < ratio < (math.inf if gear else BROKEN_JUMP):
        return
    # The earlier years are the ones rescaled, since advice is in the latest unit.
    alternative = _catch_rescaled(inputs, gear, range(year), ratio)
    series = "catch" if gear is None else f"catch of {gear}"
    doubt = _unit_doubt(inputs, "catch", series, year, ratio, alternative)
    if is_suspect:
        doubt = doubt._replace(least_gain=-EVIDENCE)
    elif isinstance(inputs.data, Fishery) and inputs.data.has_catch:
        # Fisheries close and gears come and go, so there the other data must speak for a slip.
        doubt = doubt._replace(least_gain=EVIDENCE)
    yield doubt
    # A gear's share of the whole depends on which of its years are the wrong ones.
    if gear and jumps.size_of(ratio) >= ODD_JUMP:
        later_years = range(year, max(inputs.catch) + 1)
        yield doubt._replace(alternative=_catch_rescaled(inputs, gear, later_years, 1 / ratio))


def _about_catch_units(inputs: StockInputs, by_gear: dict[str, ByYear]) -> Iterator[Doubt]:
    """Doubt each step in the catch, or in a gear's, that a slip of unit or scale would explain."""
    whole_steps = jumps.steps_in_catch(inputs.catch, inputs.catch)
    gear_steps = {
        gear: jumps.steps_in_catch(catch, inputs.catch, is_of_gear=True)
        for gear, catch in by_gear.items()
    }
    for year in sorted({*whole_steps}.union(*gear_steps.values()) - inputs.real_jumps):
        ratios = {gear: steps[year] for gear, steps in gear_steps.items() if year in steps}
        # Several gears seldom all take the same step for real.
        is_suspect = len(ratios) == len(by_gear) and len({*ratios.values()}) == 1
        if year in whole_steps:
            is_suspect |= jumps.is_seldom_real(whole_steps[year])
            yield from _about_catch_step(inputs, None, year, whole_steps[year], is_suspect)
        # A step in the whole may be one gear's doing only if no other gear took a step.
        if year not in whole_steps or len(ratios) == 1:
            for gear, ratio in ratios.items():
                yield from _about_catch_step(inputs, gear, year, ratio, is_suspect)


def about_catch(inputs: StockInputs) -> Iterator[Doubt]:
    fleets = inputs.data.fleets if isinstance(inputs.data, Fishery) else []
    by_gear = {fleet.name: fleet.catch for fleet in fleets if len(fleets) > 1}
    yield from _about_short_catches(inputs, by_gear)
    yield from _about_catch_units(inputs, by_gear)
    if years := sorted(jumps.odd_years(inputs.catch) - inputs.real_jumps):
        alternative = _without_catch(inputs, years)
        yield inputs.doubt("year_odd", "catch", alternative, series="catch", years=years)
    if "discards_missing" in inputs.codes:
        # Some years have landings alone, where others have dead discards too.
        rows = inputs.sample.observed.catch_and_indices.catch
        totals = rows.groupby("year")[["value", "discards"]].sum(min_count=1).astype(float)
        years = totals.index[totals["discards"].isna() & (totals["value"] > 0)].astype(int).tolist()
        share = (totals["discards"] / totals["value"]).median()
        if years and MINOR_SHARE < share < 1:
            alternative = _catch_rescaled(inputs, None, years, 1 / (1 - share))
            yield inputs.doubt("discards_absent", "catch", alternative, years=years, share=share)


def _index_rescaled(
    inputs: StockInputs, name: str | None, years: Collection[int], ratio: float
) -> Alternative:
    """Rescale some years of the index of this name, or with none, of the one that the rules read.

    A ratio of NaN leaves those years out.
    """

    def rescaled(index: Index) -> Index:
        factors = np.where(np.isin(np.floor(index.years), [*years]), ratio, 1)
        return replace(index, values=factors * index.values)

    data = inputs.data
    changed: Stock | Fishery | None = None
    if isinstance(data, Stock) and data.index:
        changed = replace(data, index=rescaled(data.index))
    elif isinstance(data, Fishery) and data.all_indices:
        target = data.index if name is None else data.named_indices[name]
        changed = data.with_indices(
            [rescaled(index) if index is target else index for index in data.all_indices]
        )
    if name is not None:
        return Alternative(changed)
    if math.isnan(ratio):
        return Alternative(changed, index=_without(inputs.index, years))
    return Alternative(changed, index=_rescaled(inputs.index, years, ratio))


def about_indices(inputs: StockInputs) -> Iterator[Doubt]:
    """Doubt each index's steps and odd years, and lbar's choice where only one index is taken."""
    data = inputs.data
    indices: dict[str | None, ByYear] = {None: inputs.index}
    if isinstance(data, Fishery):
        indices |= {name: _by_year(index) for name, index in [*data.named_indices.items()][1:]}
    for name, values in indices.items():
        series = f"index {name or ''}".strip()
        for year, ratio in jumps.large_steps(jumps.steps_of(values), jumps.POUNDS_PER_KG).items():
            if year not in inputs.real_jumps:
                alternative = _index_rescaled(inputs, name, range(year), ratio)
                yield _unit_doubt(inputs, "index", series, year, ratio, alternative)
        if years := sorted(jumps.odd_years(values) - inputs.real_jumps):
            alternative = _index_rescaled(inputs, name, years, math.nan)
            yield inputs.doubt("year_odd", "index", alternative, series=series, years=years)

    tables = inputs.sample.observed.catch_and_indices
    if not tables.index_name or inputs.settings.use_index:
        return
    _, table = tables.for_sharing()
    for name, rows in table[table["value"] > 0].groupby("name", sort=False):
        if name != tables.index_name and len(rows) >= FEWEST_YEARS:
            stock = None
            if isinstance(data, Stock) and data.index:
                index = replace(data.index, years=rows["year"], values=rows["value"], cv=None)
                stock = replace(data, index=index)
            values = dict(zip(rows["year"].astype(int), rows["value"], strict=True))
            alternative = Alternative(stock, index=values)
            yield inputs.doubt("index_unchosen", "index", alternative, chosen=tables.index_name)


def about_kinds_of_index(inputs: StockInputs) -> Iterator[Doubt]:
    """Doubt what the integrated model took an index to be: the fishery's, and by weight."""
    fishery = inputs.data
    indices = fishery.all_indices
    # The model already allows for either origin, but a name may hint that only one is right.
    hinted = [
        index.name for index in indices if index.gear is None and mentions_a_survey(index.name)
    ]
    if hinted:
        of_surveys = [
            replace(index, gear=index.name) if index.name in hinted else index for index in indices
        ]
        alternative = Alternative(fishery.with_indices(of_surveys))
        names = [*map(repr, hinted)]
        yield inputs.doubt("index_origin_doubt", "model", alternative, -EVIDENCE, indices=names)
    if "index_kind_assumed" in inputs.codes:
        table = inputs.sample.observed.catch_and_indices.indices
        stated = {*table["name"][table["kind"] != ""]}
        in_numbers = [
            index if index.name in stated else replace(index, kind="numbers") for index in indices
        ]
        yield inputs.doubt(
            "index_kind_doubt", "model", Alternative(fishery.with_indices(in_numbers))
        )


def about_effort(inputs: StockInputs) -> Iterator[Doubt]:
    """Doubt in the effort what is doubted in a catch, since the effort model's F follows it."""
    stock = inputs.data
    effort = _by_year(stock.effort)

    def with_effort(series: ByYear) -> Alternative:
        # The model needs every year's effort, so those that are left out lie between the others.
        values = np.interp([*effort], [*series], [*series.values()])
        return Alternative(replace(stock, effort=Effort(stock.effort.years, values)))

    for year, ratio in jumps.steps_in_catch(effort, effort).items():
        if year not in inputs.real_jumps:
            alternative = with_effort(_rescaled(effort, range(year), ratio))
            yield _unit_doubt(inputs, "model", "effort", year, ratio, alternative)
    odd = jumps.odd_years(effort)
    odd |= {year for year in effort if not effort[year] and inputs.catch.get(year)}
    last = max(effort)
    if jumps.are_last_two_short(effort) and last - 1 not in inputs.real_jumps:
        odd |= {last - 1, last}
    if jumps.shortfall_in(effort, last):
        odd.add(last)
    if years := sorted(odd - inputs.real_jumps):
        rest = _without(effort, years)
        yield inputs.doubt(
            "effort_odd", "model", with_effort(rest) if any(rest.values()) else None, years=years
        )
