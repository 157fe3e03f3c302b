"""Find the doubts about the catch, indices and effort: a short or odd year, or a change of unit.

A step is the ratio of a year's value to the one before. It lasts if the next few years stay on
the new side of the last few. It stands out if it is much larger than the steps around it.
"""

import math
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lbar.core.arrays import ByYear, Floats
from lbar.core.units import KILOGRAMS
from lbar.data import MINOR_SHARE
from lbar.data.gears import mentions_a_survey
from lbar.data.indices import FEWEST_YEARS
from lbar.data.series_entries import stray_years
from lbar.diagnostics.doubts import EVIDENCE, Alternative, Doubt, StockInputs, Subject
from lbar.models import Effort, Fishery, Index, Stock
from lbar.models.integrated.checks import BROKEN_JUMP, ODD_JUMP, SPIKE, jumps_in

# The last catch is set against the least of so many years before it. Under the first share of that
# it is in doubt, and under the second it is if the fall also stands out.
YEARS_BEFORE, FAR_SHORT, SHORT = 3, 0.27, 0.7
# A step stands out when it is this many times the root mean square of the nearest steps.
STANDS_OUT, NEAREST_STEPS, FEWEST_STEPS = 3.0, 12, 4
# The least ratios at which a step in the whole catch, or one year of any series, can stand out.
LEAST_STEP, SMALLEST_SPIKE = 3.0, 4.0
POUNDS_PER_KG = 1 / KILOGRAMS["lb"]
# Ratios between units of catch.
UNITS_OF_CATCH = (POUNDS_PER_KG, 10, 100, 1000 / POUNDS_PER_KG, 1000, 1000 * POUNDS_PER_KG)
# In logs, how near to such a ratio a step must be: this many usual steps, within these limits.
NEAR_A_UNIT, NEAREST, FARTHEST = 2.5, 0.15, 0.5
# Rescaling some years by this ratio leaves them out.
LEFT_OUT = math.nan


def _size_of(ratio: float) -> float:
    return max(ratio, 1 / ratio)


def _positive(series: ByYear) -> Floats:
    """Return two rows: the years with a value above 0, and those values."""
    return np.reshape([pair for pair in series.items() if pair[1] > 0], (-1, 2)).T


def _usual_step(values: Floats, position: int) -> float:
    """Return the size, in logs, of the steps around the one that leads to this position."""
    steps = np.diff(np.log(values))
    by_distance = np.argsort(np.abs(np.arange(len(steps)) - (position - 1)), kind="stable")
    nearest = steps[by_distance[1 : NEAREST_STEPS + 1]]
    return math.sqrt(np.mean(nearest**2)) if len(nearest) >= FEWEST_STEPS else math.inf


def _least_before(catch: ByYear, year: int) -> float:
    return min(
        (catch[past] for past in range(year - YEARS_BEFORE, year) if past in catch), default=0
    )


def _shortfall_in(catch: ByYear, year: int) -> float:
    """Return how far a year's catch is under those before it, or 0 if that could be ordinary."""
    least = _least_before(catch, year)
    if year not in catch or catch[year] >= SHORT * least:
        return 0.0
    if catch[year] >= FAR_SHORT * least:
        years, values = _positive(catch)
        values = values[years <= year]
        if math.log(values[-2] / values[-1]) < STANDS_OUT * _usual_step(values, len(values) - 1):
            return 0.0
    return least - catch[year]


def _are_last_two_short(catch: ByYear) -> bool:
    """Say whether the last two years both look incomplete, so that neither shows up the other."""
    last = max(catch)
    if last - 1 not in catch or catch[last] > catch[last - 1] / SHORT:
        return False
    least = _least_before(catch, last - 1)
    is_far_short = catch[last] < FAR_SHORT * least and catch[last - 1] < SHORT * least
    return is_far_short or bool(_shortfall_in(catch, last - 1))


def _is_spike(values: Floats, position: int) -> bool:
    value = values[position]
    beside = np.delete(values[max(position - 2, 0) : position + 3], min(position, 2))
    if not beside.min() / SPIKE <= value <= beside.max() * SPIKE:
        return True
    # In a smooth series, a smaller one stands out.
    over_last, over_next = np.log(value / values[[position - 1, position + 1]])
    size = min(abs(over_last), abs(over_next)) if over_last * over_next > 0 else 0
    usual = _usual_step(np.delete(values, position), position)
    return size > max(math.log(SMALLEST_SPIKE), 1.5 * STANDS_OUT * usual)


def _odd_years(series: ByYear) -> set[int]:
    """Return the years that are far off those on both sides, in value or in time."""
    years, values = _positive(series)
    spikes = (years[at] for at in range(1, len(values) - 1) if _is_spike(values, at))
    return {*map(int, (*spikes, *stray_years(years)))}


class YearlyStep(NamedTuple):
    """The `ratio` of a year's value to the one before.

    `lasting` is the size, from 1 up, of the part that lasts.
    `usual` is nearby steps' size, in logs.
    """

    year: int
    position: int
    ratio: float
    lasting: float
    usual: float

    def as_change_of_unit(self, units: Iterable[float]) -> float | None:
        """Return the ratio between units that would explain this step, if any would."""
        log_size = abs(math.log(self.ratio))
        unit = min(units, key=lambda unit: abs(log_size - math.log(unit)))
        log_unit = math.log(unit)
        is_near = abs(log_size - log_unit) < np.clip(NEAR_A_UNIT * self.usual, NEAREST, FARTHEST)
        is_lasting = math.log(self.lasting) > log_unit / 3
        is_striking = log_unit > 1.5 * STANDS_OUT * self.usual or self.lasting > ODD_JUMP
        # A fishery's first years grow fast, and weigh little.
        if self.position >= YEARS_BEFORE and is_near and is_lasting and is_striking:
            return unit if self.ratio > 1 else 1 / unit
        return None


def _steps_of(series: ByYear) -> list[YearlyStep]:
    years, values = _positive(series)
    return [
        YearlyStep(
            year, at, values[at] / values[at - 1], _size_of(lasting), _usual_step(values, at)
        )
        for at, (year, lasting) in enumerate(jumps_in(years, values), 1)
    ]


def _large_steps(steps: list[YearlyStep], least: float) -> dict[int, float]:
    """Return, by year, each lasting step that is very large, or is over `least` and stands out."""
    # A trend hides part of a jump, so each large step's own size is tried as a ratio between units.
    # One that is under ODD_JUMP needs three years to show that it lasts.
    units = [POUNDS_PER_KG]
    for step in steps:
        if _size_of(step.ratio) > (least if step.position < len(steps) - 1 else ODD_JUMP):
            units.append(_size_of(step.ratio))
    ratios = {}
    for step in steps:
        if ratio := step.ratio if step.lasting >= ODD_JUMP else step.as_change_of_unit(units):
            ratios[step.year] = ratio
    return ratios


def _steps_in_catch(catch: ByYear, whole: ByYear, *, is_of_gear: bool = False) -> dict[int, float]:
    """Return, by year, the steps in the whole catch, or in one gear's part of it, to be doubted."""
    steps = _steps_of(catch)
    large = _large_steps(steps, ODD_JUMP if is_of_gear else LEAST_STEP)
    ratios = {
        year: ratio
        for year, ratio in large.items()
        # The gear took much of the whole, before the step or after it.
        if catch[year] / min(ratio, 1) > MINOR_SHARE * whole.get(year, math.inf)
        # A fall in the last year alone is doubted as a partial year instead.
        and (ratio > 1 or year < max(whole))
    }
    for step in steps:
        # A larger change of unit in one gear shows in the whole.
        if ratio := step.as_change_of_unit([POUNDS_PER_KG] if is_of_gear else UNITS_OF_CATCH):
            ratios[step.year] = ratio
    return ratios


def _is_seldom_real(ratio: float) -> bool:
    """Say whether a step in the whole catch is unlike both a closure and a good year."""
    is_unit = bool(np.isclose(1 / ratio, UNITS_OF_CATCH[1:]).any())
    return is_unit or not 1 / BROKEN_JUMP < ratio < ODD_JUMP


def _rescaled(series: ByYear, years: Collection[int], ratio: float) -> ByYear:
    return {
        year: value * ratio if year in years else value
        for year, value in series.items()
        if ratio is not LEFT_OUT or year not in years
    }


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
    size = _size_of(ratio)
    # A series often doubles or halves for real, so there the other data must speak for a slip.
    least_gain = EVIDENCE if size < ODD_JUMP else -EVIDENCE
    size = round(size, 1 if size < 10 else 0)
    return inputs.doubt(
        "unit_may_change", subject, alternative, least_gain, series=series, year=year, size=size
    )


def _catch_rescaled(
    inputs: StockInputs, years: Collection[int], ratio: float = LEFT_OUT, gear: str | None = None
) -> Alternative:
    """Rescale one gear's catch in some years, or with no gear, all of it."""
    whole = _rescaled(inputs.catch, years, ratio)
    if not isinstance(inputs.data, Fishery):
        return Alternative(catch=whole)
    fleets = []
    for fleet in inputs.data.fleets:
        if gear in (None, fleet.name):
            catch = _rescaled(fleet.catch, years, ratio) or fleet.catch
            fleet = replace(fleet, catch=catch, discards=_rescaled(fleet.discards, years, ratio))
        fleets.append(fleet)
    if gear is not None:
        whole = {year: sum(fleet.catch.get(year, 0) for fleet in fleets) for year in whole}
    return Alternative(replace(inputs.data, fleets=fleets), catch=whole)


def _about_short_catches(inputs: StockInputs, by_gear: dict[str, ByYear]) -> Iterator[Doubt]:
    """Doubt the years with a part missing, and a last year that is far under those before."""
    catch = inputs.catch
    years = sorted({*inputs.observed.catch_and_indices.short_years} - inputs.real_jumps)
    if years:
        yield inputs.doubt(
            "catch_part_absent", "catch", _catch_rescaled(inputs, years), years=years
        )
    last = max(catch, default=None)
    if last is None or last in {*inputs.real_jumps, *years}:
        return
    if last - 1 not in inputs.real_jumps and _are_last_two_short(catch):
        alternative = _catch_rescaled(inputs, [last - 1, last])
        yield inputs.doubt("last_catches_partial", "catch", alternative, year=last - 1)
    short = ["catch"] if _shortfall_in(catch, last) else []
    for gear, gear_catch in by_gear.items():
        shortfall = _shortfall_in(gear_catch, last)
        is_far_short = FAR_SHORT * shortfall > gear_catch.get(last, math.inf)
        if is_far_short and shortfall > MINOR_SHARE * catch.get(last - 1, math.inf):
            short.append(f"catch of {gear}")
    if short:
        alternative = _catch_rescaled(inputs, [last])
        yield inputs.doubt("last_catch_partial", "catch", alternative, whose=short[0], year=last)


def _about_catch_step(
    inputs: StockInputs, gear: str | None, year: int, ratio: float, is_suspect: bool
) -> Iterator[Doubt]:
    """Doubt one step in a gear's catch, or with no gear, in the whole."""
    observed = inputs.observed
    if observed.lengths is None:
        first_sampled = observed.series["mean_length"].first_valid_index()
    else:
        first_sampled = observed.lengths["year"].min()
    # Before it is sampled, a new fishery can grow tenfold in a year, and a new gear more.
    if year <= first_sampled and 1 < ratio < (math.inf if gear else BROKEN_JUMP):
        return
    # The earlier years are the ones rescaled, since advice is in the latest unit.
    alternative = _catch_rescaled(inputs, range(year), ratio, gear)
    series = "catch" if gear is None else f"catch of {gear}"
    doubt = _unit_doubt(inputs, "catch", series, year, ratio, alternative)
    if is_suspect:
        doubt = doubt._replace(least_gain=-EVIDENCE)
    elif isinstance(inputs.data, Fishery) and inputs.data.has_catch:
        # Fisheries close and gears come and go, so there the other data must speak for a slip.
        doubt = doubt._replace(least_gain=EVIDENCE)
    yield doubt
    # A gear's share of the whole depends on which of its years are the wrong ones.
    if gear and _size_of(ratio) >= ODD_JUMP:
        later_years = range(year, max(inputs.catch) + 1)
        yield doubt._replace(alternative=_catch_rescaled(inputs, later_years, 1 / ratio, gear))


def _about_catch_units(inputs: StockInputs, by_gear: dict[str, ByYear]) -> Iterator[Doubt]:
    """Doubt each step in the catch, or in a gear's, that a slip of unit or scale would explain."""
    whole_steps = _steps_in_catch(inputs.catch, inputs.catch)
    gear_steps = {
        gear: _steps_in_catch(catch, inputs.catch, is_of_gear=True)
        for gear, catch in by_gear.items()
    }
    for year in sorted({*whole_steps}.union(*gear_steps.values()) - inputs.real_jumps):
        ratios = {gear: steps[year] for gear, steps in gear_steps.items() if year in steps}
        # Several gears seldom all take the same step for real.
        is_suspect = len(ratios) == len(by_gear) and len({*ratios.values()}) == 1
        if year in whole_steps:
            is_suspect |= _is_seldom_real(whole_steps[year])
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
    if years := sorted(_odd_years(inputs.catch) - inputs.real_jumps):
        alternative = _catch_rescaled(inputs, years)
        yield inputs.doubt("year_odd", "catch", alternative, series="catch", years=years)
    if "discards_missing" in inputs.codes:
        # Some years have landings alone, where others have dead discards too.
        rows = inputs.observed.catch_and_indices.catch
        totals = rows.groupby("year")[["value", "discards"]].sum(min_count=1).astype(float)
        years = totals.index[totals["discards"].isna() & (totals["value"] > 0)].astype(int).tolist()
        share = (totals["discards"] / totals["value"]).median()
        if years and MINOR_SHARE < share < 1:
            alternative = _catch_rescaled(inputs, years, 1 / (1 - share))
            yield inputs.doubt("discards_absent", "catch", alternative, years=years, share=share)


def _index_rescaled(
    inputs: StockInputs, name: str | None, years: Collection[int], ratio: float
) -> Alternative:
    """Rescale some years of the index of this name, or with none, of the one the rules read."""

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
    return Alternative(
        changed, index=_rescaled(inputs.index, years, ratio) if name is None else None
    )


def about_indices(inputs: StockInputs) -> Iterator[Doubt]:
    """Doubt each index's steps and odd years, and lbar's choice where only one index is taken."""
    data = inputs.data
    indices: dict[str | None, ByYear] = {None: inputs.index}
    if isinstance(data, Fishery):
        indices |= {name: _by_year(index) for name, index in [*data.named_indices.items()][1:]}
    for name, values in indices.items():
        series = f"index {name or ''}".strip()
        for year, ratio in _large_steps(_steps_of(values), POUNDS_PER_KG).items():
            if year not in inputs.real_jumps:
                alternative = _index_rescaled(inputs, name, range(year), ratio)
                yield _unit_doubt(inputs, "index", series, year, ratio, alternative)
        if years := sorted(_odd_years(values) - inputs.real_jumps):
            alternative = _index_rescaled(inputs, name, years, LEFT_OUT)
            yield inputs.doubt("year_odd", "index", alternative, series=series, years=years)

    tables = inputs.observed.catch_and_indices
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
        table = inputs.observed.catch_and_indices.indices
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

    for year, ratio in _steps_in_catch(effort, effort).items():
        if year not in inputs.real_jumps:
            alternative = with_effort(_rescaled(effort, range(year), ratio))
            yield _unit_doubt(inputs, "model", "effort", year, ratio, alternative)
    odd = _odd_years(effort)
    odd |= {year for year in effort if not effort[year] and inputs.catch.get(year)}
    last = max(effort)
    if _are_last_two_short(effort) and last - 1 not in inputs.real_jumps:
        odd |= {last - 1, last}
    if _shortfall_in(effort, last):
        odd.add(last)
    if years := sorted(odd - inputs.real_jumps):
        rest = _rescaled(effort, years, LEFT_OUT)
        yield inputs.doubt(
            "effort_odd", "model", with_effort(rest) if any(rest.values()) else None, years=years
        )
