"""Find the doubts about the catch, indices and effort: a short or odd year, or a change of unit.

A doubt is a suspected mistake in the input, and its alternative is the input with that mistake
corrected. A short year is one whose catch looks incomplete. The whole catch is that of all gears.

A step is the ratio of a year's value to the one before. It lasts if the three values from that year
on are all above, or all below, the three before. It stands out if it is much larger than the steps
around it. ODD_JUMP, BROKEN_JUMP and SPIKE are ratios that the integrated model's checks also use:
an unusual lasting step, a barely credible one, and a misplaced decimal point.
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

# The last year's catch is compared with the lowest of the YEARS_BEFORE years before it. It is in
# doubt if it is under FAR_SHORT of that catch, or under SHORT of it and the fall stands out.
YEARS_BEFORE, FAR_SHORT, SHORT = 3, 0.27, 0.7
# A step stands out when its log is STANDS_OUT times the root mean square of the logs of the
# NEAREST_STEPS steps around it. With under FEWEST_STEPS other steps, none stands out.
STANDS_OUT, NEAREST_STEPS, FEWEST_STEPS = 3.0, 12, 4
# The smallest ratios that can stand out: for a step in the whole catch, and for a one-year spike.
LEAST_STEP, SMALLEST_SPIKE = 3.0, 4.0
POUNDS_PER_KG = 1 / KILOGRAMS["lb"]
# Ratios between units of catch.
UNITS_OF_CATCH = (POUNDS_PER_KG, 10, 100, 1000 / POUNDS_PER_KG, 1000, 1000 * POUNDS_PER_KG)
# A step matches such a ratio if their logs differ by under NEAR_A_UNIT times the usual step. That
# tolerance is kept between NEAREST and FARTHEST.
NEAR_A_UNIT, NEAREST, FARTHEST = 2.5, 0.15, 0.5
# Passing this as the ratio by which to rescale some years removes those years instead.
LEFT_OUT = math.nan


def _size_of(ratio: float) -> float:
    """Return the size of a rise or a fall as a factor of 1 or more, so that 0.1 gives 10."""
    return max(ratio, 1 / ratio)


def _positive(series: ByYear) -> Floats:
    """Return two rows: the years with a value above 0, and those values."""
    return np.reshape([pair for pair in series.items() if pair[1] > 0], (-1, 2)).T


def _usual_step(values: Floats, position: int) -> float:
    """Return the root mean square of the log steps near the step into `values[position]`.

    That step itself is left out. Return inf if there are too few others, so that nothing stands
    out.
    """
    steps = np.diff(np.log(values))
    by_distance = np.argsort(np.abs(np.arange(len(steps)) - (position - 1)), kind="stable")
    nearest = steps[by_distance[1 : NEAREST_STEPS + 1]]
    return math.sqrt(np.mean(nearest**2)) if len(nearest) >= FEWEST_STEPS else math.inf


def _least_before(catch: ByYear, year: int) -> float:
    """Return the lowest catch in the YEARS_BEFORE years before `year`, or 0 if there is none."""
    return min(
        (catch[past] for past in range(year - YEARS_BEFORE, year) if past in catch), default=0
    )


def _shortfall_in(catch: ByYear, year: int) -> float:
    """Return the lowest recent catch minus this year's, or 0 if the fall could be ordinary."""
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
    """Return whether the last two years both look incomplete.

    The test of the last year alone misses this case, since it compares that year with the one
    before.
    """
    last = max(catch)
    if last - 1 not in catch or catch[last] > catch[last - 1] / SHORT:
        return False
    least = _least_before(catch, last - 1)
    is_far_short = catch[last] < FAR_SHORT * least and catch[last - 1] < SHORT * least
    return is_far_short or bool(_shortfall_in(catch, last - 1))


def _is_spike(values: Floats, position: int) -> bool:
    """Return whether a value is far above, or far below, its neighbours on both sides."""
    value = values[position]
    beside = np.delete(values[max(position - 2, 0) : position + 3], min(position, 2))
    if not beside.min() / SPIKE <= value <= beside.max() * SPIKE:
        return True
    # In a smooth series, a spike smaller than the factor SPIKE can still stand out.
    over_last, over_next = np.log(value / values[[position - 1, position + 1]])
    size = min(abs(over_last), abs(over_next)) if over_last * over_next > 0 else 0
    usual = _usual_step(np.delete(values, position), position)
    return size > max(math.log(SMALLEST_SPIKE), 1.5 * STANDS_OUT * usual)


def _odd_years(series: ByYear) -> set[int]:
    """Return the years whose value is a spike, or that are many years away from all the others."""
    years, values = _positive(series)
    spikes = (years[at] for at in range(1, len(values) - 1) if _is_spike(values, at))
    return {*map(int, (*spikes, *stray_years(years)))}


class YearlyStep(NamedTuple):
    """The `ratio` of a year's value to the one before.

    `position` is the year's place among the series' positive values. `lasting` is the factor that
    separates the three values from this year on from the three before, or 1 if they overlap.
    `usual` is the root mean square of the logs of the nearby steps.
    """

    year: int
    position: int
    ratio: float
    lasting: float
    usual: float

    def as_change_of_unit(self, units: Iterable[float]) -> float | None:
        """Return the factor in `units` that explains this step (inverted for a fall), or None."""
        log_size = abs(math.log(self.ratio))
        unit = min(units, key=lambda unit: abs(log_size - math.log(unit)))
        log_unit = math.log(unit)
        is_near = abs(log_size - log_unit) < np.clip(NEAR_A_UNIT * self.usual, NEAREST, FARTHEST)
        is_lasting = math.log(self.lasting) > log_unit / 3
        is_striking = log_unit > 1.5 * STANDS_OUT * self.usual or self.lasting > ODD_JUMP
        # Steps in the first years are ignored: a new fishery grows fast, and they matter little.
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
    """Return the ratio, by year, of each lasting step that is very large or that stands out.

    A step that stands out must be near the factor from kg to pounds, or near the size of a step in
    the series that is over `least`.
    """
    # A trend can make `lasting` smaller than the step itself, so each large step is also put to the
    # looser test for a change of unit, with its own size as the factor. In the last two years there
    # is little to show that a step lasts, so there it must exceed ODD_JUMP.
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
    """Return the ratio, by year, of each doubtful step in `catch`.

    `catch` is one gear's part of `whole` if `is_of_gear`, and otherwise is the same as `whole`.
    """
    steps = _steps_of(catch)
    large = _large_steps(steps, ODD_JUMP if is_of_gear else LEAST_STEP)
    ratios = {
        year: ratio
        for year, ratio in large.items()
        # The catch must be a large share of the whole, either before the step or after it.
        if catch[year] / min(ratio, 1) > MINOR_SHARE * whole.get(year, math.inf)
        # A fall in the last year alone is doubted as a partial year instead.
        and (ratio > 1 or year < max(whole))
    }
    for step in steps:
        # For one gear only kg to pounds is tried, since a larger factor shows in the whole catch.
        if ratio := step.as_change_of_unit([POUNDS_PER_KG] if is_of_gear else UNITS_OF_CATCH):
            ratios[step.year] = ratio
    return ratios


def _is_seldom_real(ratio: float) -> bool:
    """Return whether a step in the whole catch is unlikely to be a closure or a good year.

    That is a very large rise or fall, or a fall by a factor of 10 or more between two units.
    """
    is_unit = bool(np.isclose(1 / ratio, UNITS_OF_CATCH[1:]).any())
    return is_unit or not 1 / BROKEN_JUMP < ratio < ODD_JUMP


def _rescaled(series: ByYear, years: Collection[int], ratio: float) -> ByYear:
    """Return the series with `years` multiplied by `ratio`, or removed if `ratio` is LEFT_OUT."""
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
    """Return the doubt that the unit of the named `series` changed by `ratio` in `year`."""
    size = _size_of(ratio)
    # A series can really double or halve, so a small step stays in doubt only if the alternative
    # fits clearly better. A large step stays in doubt unless the alternative fits clearly worse.
    least_gain = EVIDENCE if size < ODD_JUMP else -EVIDENCE
    size = round(size, 1 if size < 10 else 0)
    return inputs.doubt(
        "unit_may_change", subject, alternative, least_gain, series=series, year=year, size=size
    )


def _catch_rescaled(
    inputs: StockInputs, years: Collection[int], ratio: float = LEFT_OUT, gear: str | None = None
) -> Alternative:
    """Return the alternative in which the catch of `years` is multiplied by `ratio`.

    By default those years are removed instead. Only the catch of `gear` changes, if it is given.
    """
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
    """Yield the doubts about one step in a gear's catch, or in the whole catch if `gear` is None.

    `is_suspect` marks a step that is unlikely to be real, which only a clearly worse fit dismisses.
    """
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
        # Fisheries close and gears come and go, so where the model fits the catch, the step stays
        # in doubt only if the alternative fits clearly better.
        doubt = doubt._replace(least_gain=EVIDENCE)
    yield doubt
    # Either the earlier or the later years could be wrong, and the gear's share of the whole
    # differs between the two cases. So rescaling the later years is tried too.
    if gear and _size_of(ratio) >= ODD_JUMP:
        later_years = range(year, max(inputs.catch) + 1)
        yield doubt._replace(alternative=_catch_rescaled(inputs, later_years, 1 / ratio, gear))


def _about_catch_units(inputs: StockInputs, by_gear: dict[str, ByYear]) -> Iterator[Doubt]:
    """Doubt each step in the whole catch, or in a gear's, that a wrong unit would explain."""
    whole_steps = _steps_in_catch(inputs.catch, inputs.catch)
    gear_steps = {
        gear: _steps_in_catch(catch, inputs.catch, is_of_gear=True)
        for gear, catch in by_gear.items()
    }
    for year in sorted({*whole_steps}.union(*gear_steps.values()) - inputs.real_jumps):
        ratios = {gear: steps[year] for gear, steps in gear_steps.items() if year in steps}
        # The same step in every gear is unlikely to be real.
        is_suspect = len(ratios) == len(by_gear) and len({*ratios.values()}) == 1
        if year in whole_steps:
            is_suspect |= _is_seldom_real(whole_steps[year])
            yield from _about_catch_step(inputs, None, year, whole_steps[year], is_suspect)
        # A step in the whole may be one gear's doing only if no other gear took a step.
        if year not in whole_steps or len(ratios) == 1:
            for gear, ratio in ratios.items():
                yield from _about_catch_step(inputs, gear, year, ratio, is_suspect)


def about_catch(inputs: StockInputs) -> Iterator[Doubt]:
    """Doubt incomplete years, changes of unit, odd years and missing discards in the catch."""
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
    """Return the alternative in which `years` of an index are multiplied by `ratio`.

    A `name` of None means the main index, which is the one that the catch rules read.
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
    return Alternative(
        changed, index=_rescaled(inputs.index, years, ratio) if name is None else None
    )


def about_indices(inputs: StockInputs) -> Iterator[Doubt]:
    """Doubt each index's steps and odd years, and the choice of main index if lbar made it."""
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
    """Doubt the integrated model's assumptions about where an index is from, and its units.

    An index with no gear may be a survey's, and one assumed to be by weight may be in numbers.
    """
    fishery = inputs.data
    indices = fishery.all_indices
    # The model allows for an index with no gear being from either the fishery or a survey. If its
    # name mentions a survey, the alternative treats it as a survey's for certain.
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
    """Doubt changes of unit, odd years and short years in the effort.

    The tests are those used for the catch. They matter because the effort model takes F from
    effort.
    """
    stock = inputs.data
    effort = _by_year(stock.effort)

    def with_effort(series: ByYear) -> Alternative:
        # The model needs every year's effort, so removed years are interpolated.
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
