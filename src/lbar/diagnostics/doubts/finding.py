"""All the doubts about a stock's input, with those of series.py and rows.py."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lbar.config.stock import StockSettings
from lbar.core.messages import Notes
from lbar.data.gear_names import mentions_a_survey
from lbar.data.sample import Sample
from lbar.data.series_entries import stray_years
from lbar.diagnostics.doubts import EVIDENCE, Doubt, Inputs, doubt, rows, series
from lbar.lengths import classes
from lbar.models import Fishery, Index, Stock
from lbar.models.integrated.checks import in_other_unit
from lbar.status.integrated_model import with_life
from lbar.status.model import StatusModel

# The fish were hard-fished if F averaged this share of its limit during the oldest one's life.
HARD_FISHED = 0.7
# Under the other reading, the species lives this many times as long as the oldest fish aged.
LONGER_LIFE = 1.5
# A mean is odd at this ratio to those beside it, if that is also so many of the usual steps.
ODD_MEAN, ODD_MEAN_STEPS = 1.3, 6
# The codes of the notes by which a reader of files raises a doubt.
READERS_DOUBTS = ("labels_assumed", "discards_missing", "few_for_longevity")


def _with_indices(change: Callable[[Index], Index], inputs: Inputs) -> Inputs:
    fishery = inputs.data
    assert isinstance(fishery, Fishery)
    return replace(inputs, data=fishery.with_indices([*map(change, fishery.all_indices)]))


def _of_a_survey(names: Collection[str], index: Index) -> Index:
    return replace(index, gear=index.name) if index.name in names else index


def _in_numbers(stated: Collection[str], index: Index) -> Index:
    return index if index.name in stated else replace(index, kind="numbers")


def _about_indices(fishery: Fishery, sample: Sample, codes: Collection[str]) -> Iterator[Doubt]:
    # The model already allows for either origin, but a name may hint that only one is right.
    unknown = (index.name for index in fishery.all_indices if index.gear is None)
    hinted = [name for name in unknown if mentions_a_survey(name)]
    if hinted:
        reread = partial(_with_indices, partial(_of_a_survey, hinted))
        seen = doubt("index_origin_doubt", "model", reread, indices=[*map(repr, hinted)])
        yield seen._replace(least_gain=-EVIDENCE)
    if "index_kind_assumed" in codes:
        table = sample.observed.catch_and_indices.indices
        change = partial(_in_numbers, {*table["name"][table["kind"] != ""]})
        yield doubt("index_kind_doubt", "model", partial(_with_indices, change))


def _without_samples(by_gear: list[list[float]], inputs: Inputs) -> Inputs:
    data = inputs.data
    if isinstance(data, Stock):
        for year in by_gear[0]:
            data = data.without_years(year, year)
        return replace(inputs, data=data)
    assert data is not None
    sampled = [
        replace(gear, compositions=gear.compositions * ~np.isin(gear.years, years)[:, None])
        for gear, years in zip(data.sampled, by_gear, strict=True)
    ]
    count = len(data.fleets)
    return replace(inputs, data=replace(data, fleets=sampled[:count], surveys=sampled[count:]))


def about_length_units(data: Stock | Fishery, sample: Sample) -> Iterator[Doubt]:
    lengths = sample.observed.lengths
    reread: Callable[[Inputs], Inputs] | None
    if isinstance(data, Fishery):
        by_gear = [
            gear.years[in_other_unit(data.edges, gear.compositions, gear.sample_sizes)].tolist()
            for gear in data.sampled
        ]
        years = sorted({year for gear_years in by_gear for year in gear_years})
        is_of_status, reread = data.years[-1] in by_gear[0], partial(_without_samples, by_gear)
    elif lengths is not None:
        table = classes.histogram(lengths, sample.lc.bin_width)
        fish = lengths.groupby("year")["count"].sum(min_count=1).to_numpy()
        is_odd = in_other_unit(table.columns.to_numpy(dtype=float), table.to_numpy(), fish)
        # Those fish bear on the selectivity too, so the whole run is made without them.
        years = table.index[is_odd].tolist()
        is_of_status, reread = is_odd[-1], partial(rows.without_years, sample.lc, years)
        if (left_open := sample.observed.doubts_left_open) is not None:
            years, reread = years if "length_unit_doubt" in left_open else [], None
    else:
        return
    if years:
        # Without the last year's lengths, the status would be of another year.
        yield doubt("length_unit_doubt", "length", None if is_of_status else reread, years=years)


def _about_odd_means(stock: Stock, settings: StockSettings) -> Iterator[Doubt]:
    """Doubt a mean that is far off its neighbours, in a file that has no fish to show why."""
    logs = pd.Series(np.log(stock.mean_length))
    gaps = (logs - logs.rolling(5, center=True, min_periods=1).median()).abs()
    is_odd = gaps > max(np.log(ODD_MEAN), ODD_MEAN_STEPS * logs.diff().abs().median())
    years = sorted({*np.floor(stock.years[is_odd])} - {*settings.real_jumps})
    if years:
        reread = None if stock.years[-1] // 1 in years else partial(_without_samples, [years])
        yield doubt("mean_odd", "length", reread, years=years, setting=settings.real_jumps_key)


def _about_stray_samples(data: Stock | Fishery, inputs: Inputs) -> Iterator[Doubt]:
    """Sampling may stop and start, so a year is doubted only if no catch or index has it too."""
    settings = inputs.settings
    real = {*settings.real_jumps, *inputs.catch, *inputs.index}
    gears = data.sampled if isinstance(data, Fishery) else [data]
    sampled = np.unique(np.floor(np.concatenate([gear.years for gear in gears])))
    years = [year for year in stray_years(sampled) if year not in real]
    if years:
        is_of_status = sampled[-1] in years
        reread = None if is_of_status else partial(_without_samples, [years] * len(gears))
        yield doubt("sample_stray", "length", reread, years=years, setting=settings.real_jumps_key)


def _with_life(values: dict[str, Any], inputs: Inputs) -> Inputs:
    data = inputs.data
    assert data is not None
    changed = with_life(data, **values) if isinstance(data, Fishery) else replace(data, **values)
    return replace(inputs, data=changed)


def _about_life(model: StatusModel[Any], sample: Sample, codes: Collection[str]) -> Iterator[Doubt]:
    data, life = model.data, model.biology.life.history
    linf, m = (
        (data.growth.linf, data.growth.m) if isinstance(data, Fishery) else (data.linf, life.m)
    )
    if "labels_assumed" in codes:
        # Moving every fish by half a class is much the same as moving Linf the other way.
        for shift in (-sample.lc.bin_width / 2, sample.lc.bin_width / 2):
            yield doubt("labels_doubt", "model", partial(_with_life, {"linf": linf + shift}))
    if "m_from_oldest" in codes and life.max_age:
        lifetime = np.nan_to_num(model.status.relative_f[-round(life.max_age + 0.5) :])
        is_small = "few_for_longevity" in codes
        if is_small or lifetime.mean() > HARD_FISHED:
            sample_is = "small" if is_small else "from a hard-fished stock"
            reread = partial(_with_life, {"m": m / LONGER_LIFE})
            yield doubt("longevity_doubt", "model", reread, age=life.max_age, sample=sample_is)


def find_doubts(
    inputs: Inputs, model: StatusModel[Any] | None, sample: Sample, notes: Notes
) -> Iterator[Doubt]:
    """Yield every doubt. What the readers had to assume is known by the codes of their notes."""
    codes, tables = {note.code for note in notes}, sample.observed.catch_and_indices
    settings = inputs.settings
    real, setting = settings.real_jumps, settings.real_jumps_key
    lengths = sample.observed.lengths
    first_sampled = (
        sample.observed.series["mean_length"].first_valid_index()
        if lengths is None
        else lengths["year"].min()
    )
    yield from series.short_years(inputs, tables.short_years, real, setting)
    yield from series.catch_units(inputs, first_sampled, real, setting)
    yield from series.odd_catches(inputs, real, setting)
    if "discards_missing" in codes:
        yield from series.missing_discards(tables.catch)
    yield from series.steps_and_odd_years_of_indices(inputs, real, setting)
    if tables.index_name and not settings.use_index:
        yield from series.choice_of_index(tables.for_sharing()[1], tables.index_name)
    if model:
        yield from about_length_units(model.data, sample)
        yield from _about_stray_samples(model.data, inputs)
        yield from _about_life(model, sample, codes)
        yield from rows.about_rows(model, sample, codes)
    if isinstance(inputs.data, Stock) and lengths is None:
        yield from _about_odd_means(inputs.data, settings)
    if model and model.fit.model == "effort":
        yield from series.about_effort(model.data.effort, inputs, real, setting)
    if isinstance(inputs.data, Fishery):
        yield from _about_indices(inputs.data, sample, codes)
