"""Find the doubts about a stock's lengths, and about the life history used to interpret them.

A doubt is a suspected mistake in the input, and its alternative is the input with that mistake
corrected. A doubt with no alternative blocks the status. The model's data are a Fishery for the
integrated model, and a Stock for a mean-length model. Lc is the length of full selection.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lbar.biology.growth import quantile
from lbar.config.stock import SelectivitySettings
from lbar.data.observations import Observations
from lbar.data.sample import with_keys
from lbar.data.series_entries import stray_years
from lbar.diagnostics.doubts import Alternative, Doubt, StockInputs, Subject
from lbar.diagnostics.sensitivities import with_life
from lbar.lengths import classes
from lbar.lengths.lc import yearly_modes
from lbar.models import Fishery, Stock
from lbar.models.integrated.checks import ODD_LENGTHS, in_other_unit
from lbar.status.model import StatusModel

# A stock is hard-fished if its mean F during the oldest fish's life exceeds this share of the limit
# on F.
HARD_FISHED = 0.7
# In the alternative, the species lives this many times as long as the oldest fish aged.
LONGER_LIFE = 1.5
# A mean length is odd if it differs from the five-year running median by over the factor ODD_MEAN,
# and by over ODD_MEAN_STEPS times the median year-to-year change (in logs).
ODD_MEAN, ODD_MEAN_STEPS = 1.3, 6
# The yearly modal lengths are smoothed by a running median of this many years.
SETTLED_YEARS = 5
# The doubts that can be found only from the raw rows, as message code: subject. Their messages have
# no placeholders, so `lbar verify --rebuild` can repeat them from the code alone.
ROW_DOUBTS: dict[str, Subject] = {
    "source_unit_odd": "length",
    "counts_blank": "length",
    "classes_skipped": "length",
    "short_fish_dropped": "model",
    "plus_group_wide": "length",
    "selectivity_unknown": "model",
    "selectivity_moved": "model",
    "index_zero_unclear": "model",
}


def _rerun(
    inputs: StockInputs, observed: Observations, lc: float | None = None, **status_keys: Any
) -> Alternative:
    """Return an alternative that repeats the assessment on `observed`.

    `status_keys` change the `status` settings. Lc is fixed at `lc`, or else at its present value.
    Otherwise the modal length could move by one class, and that would be taken for the doubt's
    effect.
    """
    base = inputs.sample.lc
    settings = with_keys(
        inputs.settings, "lc", rule="fixed", value=lc or base.value, bin_width=base.bin_width
    )
    return Alternative(rerun=(observed, with_keys(settings, "status", **status_keys)))


def _with_rows(inputs: StockInputs, change: Callable[[pd.DataFrame], pd.DataFrame]) -> Alternative:
    """Return an alternative that repeats the assessment with `change` applied to the lengths."""
    observed = replace(inputs.observed, lengths=change(inputs.observed.lengths))
    if observed.of_all_gears is not None:
        observed.of_all_gears = change(observed.of_all_gears)
    return _rerun(inputs, observed)


def _without_samples(data: Stock | Fishery, years_by_gear: list[list[float]]) -> Alternative:
    """Return an alternative without the length samples of some years.

    `years_by_gear` has a list of years for each of a Fishery's `sampled` gears, or one for a Stock.
    """
    if isinstance(data, Stock):
        for year in years_by_gear[0]:
            data = data.without_years(year, year)
        return Alternative(data)
    gears = []
    for gear, years in zip(data.sampled, years_by_gear, strict=True):
        is_left_out = np.isin(gear.years, years)[:, None]
        gears.append(replace(gear, compositions=np.where(is_left_out, 0, gear.compositions)))
    count = len(data.fleets)
    return Alternative(replace(data, fleets=gears[:count], surveys=gears[count:]))


def about_length_units(inputs: StockInputs) -> Iterator[Doubt]:
    """Doubt the years whose fish seem to have been measured in another unit.

    If the last year is among them there is no alternative, as the status would be of another year.
    """
    data = inputs.data
    lengths = inputs.observed.lengths
    alternative = None
    if isinstance(data, Fishery):
        by_gear = [
            gear.years[in_other_unit(data.edges, gear.compositions, gear.sample_sizes)].tolist()
            for gear in data.sampled
        ]
        years = sorted(set().union(*by_gear))
        if years and data.years[-1] not in by_gear[0]:
            alternative = _without_samples(data, by_gear)
    elif lengths is not None:
        table = classes.histogram(lengths, inputs.sample.lc.bin_width)
        fish = lengths.groupby("year")["count"].sum(min_count=1).to_numpy()
        is_odd = in_other_unit(table.columns.to_numpy(dtype=float), table.to_numpy(), fish)
        years = table.index[is_odd].tolist()
        if years and not is_odd[-1]:
            # Those fish bear on the selectivity too, so the whole run is made without them.
            alternative = _with_rows(inputs, lambda rows: rows[~rows["year"].isin(years)])
    else:
        return
    if years:
        yield inputs.doubt("length_unit_doubt", "length", alternative, years=years)


def about_odd_means(inputs: StockInputs) -> Iterator[Doubt]:
    """Doubt a mean length far from its neighbours, where the data are only ready-made means."""
    stock = inputs.data
    logs = pd.Series(np.log(stock.mean_length))
    gaps = (logs - logs.rolling(5, center=True, min_periods=1).median()).abs()
    is_odd = gaps > max(np.log(ODD_MEAN), ODD_MEAN_STEPS * logs.diff().abs().median())
    if years := sorted({*np.floor(stock.years[is_odd])} - inputs.real_jumps):
        alternative = None if stock.years[-1] // 1 in years else _without_samples(stock, [years])
        yield inputs.doubt("mean_odd", "length", alternative, years=years)


def about_stray_samples(inputs: StockInputs) -> Iterator[Doubt]:
    """Doubt a sample that is years away from the rest, unless a catch or index has that year."""
    data = inputs.data
    gears = data.sampled if isinstance(data, Fishery) else [data]
    sampled = np.unique(np.floor(np.concatenate([gear.years for gear in gears])))
    if years := sorted(
        {*stray_years(sampled)} - {*inputs.real_jumps, *inputs.catch, *inputs.index}
    ):
        alternative = None if sampled[-1] in years else _without_samples(data, [years] * len(gears))
        yield inputs.doubt("sample_stray", "length", alternative, years=years)


def about_life(inputs: StockInputs, model: StatusModel) -> Iterator[Doubt]:
    """Doubt an assumed meaning of the length-class labels, and an M taken from the oldest age.

    A label could be a class's lower edge or its midpoint. A small or hard-fished sample lacks the
    oldest fish, so natural mortality (M) may be overestimated.
    """
    data = inputs.data
    life = model.biology.life.history
    fitted_life = data.growth if model.is_integrated else life
    if "labels_assumed" in inputs.codes:
        # Moving every fish by half a class is much the same as moving Linf the other way.
        for classes_moved in (-0.5, 0.5):
            linf = fitted_life.linf + classes_moved * inputs.sample.lc.bin_width
            yield inputs.doubt("labels_doubt", "model", Alternative(with_life(data, linf=linf)))
    if "m_from_oldest" in inputs.codes and life.max_age:
        f_in_its_life = np.nan_to_num(model.status.relative_f[-round(life.max_age + 0.5) :])
        is_small = "few_for_longevity" in inputs.codes
        if is_small or f_in_its_life.mean() > HARD_FISHED:
            alternative = Alternative(with_life(data, m=fitted_life.m / LONGER_LIFE))
            sample = "small" if is_small else "from a hard-fished stock"
            yield inputs.doubt(
                "longevity_doubt", "model", alternative, age=life.max_age, sample=sample
            )


def _length_at(fish: pd.DataFrame, share: float) -> float:
    """Return the quantile of length at `share`, weighted by abundance."""
    return quantile(fish["length"].to_numpy(), fish["abundance"].to_numpy(), share)


def _sources_in_other_unit(lengths: pd.DataFrame) -> list[int]:
    """Return the `source_number` of each source whose lengths seem to be in another unit.

    Within each gear, each source is compared with the source that has the most rows.
    """
    if "source_number" not in lengths or lengths["source_number"].nunique() < 2:
        return []
    odd = []
    lengths = lengths[lengths["abundance"] > 0]
    gears = lengths["gear"].astype(str) if "gear" in lengths else np.zeros(len(lengths))
    for _, of_gear in lengths.groupby(gears):
        largest, *lesser = sorted(of_gear.groupby("source_number"), key=lambda pair: -len(pair[1]))
        usual = _length_at(largest[1], 0.5)
        for number, fish in lesser:
            short, median, long = (_length_at(fish, share) for share in (0.05, 0.5, 0.95))
            if max(median / usual, usual / median) > ODD_LENGTHS and not short < usual < long:
                odd.append(number)
    return odd


def _in_narrowest_classes(rows: pd.DataFrame) -> pd.DataFrame:
    """Give unequal length classes the narrowest width among them, keeping their lower edges.

    This is right if the wider classes only seem so because the file leaves some classes out.
    """
    widths = rows["width"].where(rows["classes_unequal"].eq(True))
    excess = (widths - widths.min()).fillna(0)
    return rows.assign(length=rows["length"] - excess / 2, width=rows["width"] - excess)


def _with_zeros_as_low(observed: Observations) -> Observations:
    """Take an index of 0 as half of its lowest other value."""

    def raised(values: pd.Series) -> pd.Series:
        return values.mask(values == 0, values[values > 0].min() / 2)

    tables = observed.catch_and_indices
    indices = tables.indices.assign(value=tables.indices.groupby("name")["value"].transform(raised))
    return replace(
        observed,
        series=observed.series.assign(index=raised(observed.series["index"])),
        catch_and_indices=replace(tables, indices=indices),
    )


def alternatives_from_rows(
    inputs: StockInputs, model: StatusModel
) -> Iterator[tuple[str, Alternative]]:
    """Yield the code and the alternative of each of ROW_DOUBTS that these lengths raise."""
    observed = inputs.observed
    lengths = observed.lengths
    if lengths is None:
        return
    if odd := _sources_in_other_unit(lengths):
        yield (
            "source_unit_odd",
            _with_rows(inputs, lambda rows: rows[~rows["source_number"].isin(odd)]),
        )
    if "blank_counts" in lengths:
        yield "counts_blank", _with_rows(inputs, lambda rows: rows[rows["blank_counts"].ne(True)])
    if "classes_unequal" in lengths:
        yield "classes_skipped", _with_rows(inputs, _in_narrowest_classes)
    if inputs.with_short_fish:
        yield "short_fish_dropped", _rerun(inputs, inputs.with_short_fish)
    if model.is_integrated:
        if "index_zero" in inputs.codes:
            yield "index_zero_unclear", _rerun(inputs, _with_zeros_as_low(observed))
        # The integrated model has a plus group and estimates selectivity, so the doubts below do
        # not apply to it.
        return

    def with_plus_group_spread(rows: pd.DataFrame) -> pd.DataFrame:
        """Move the plus group to the mean length that Beverton and Holt's equation gives it."""
        life = model.status.life
        lower = rows["length"] - rows["width"] / 2
        mean = lower + (life.linf - lower) / (1 + model.status.z[-1] / life.k)
        is_moved = rows["plus_group"].eq(True) & (mean > rows["length"])
        widths = rows["width"].mask(is_moved, 2 * (mean - lower))
        return rows.assign(length=rows["length"].mask(is_moved, mean), width=widths)

    if "plus_group" in lengths:
        yield "plus_group_wide", _with_rows(inputs, with_plus_group_spread)
    lc = inputs.sample.lc
    below_lc = lengths[(lengths["length"] < lc.value) & (lengths["abundance"] > 0)]
    if "selectivity_not_estimated" in inputs.codes and len(below_lc):
        curve = SelectivitySettings(l50=_length_at(below_lc, 0.5), l95=lc.value)
        yield "selectivity_unknown", _rerun(inputs, observed, selectivity=curve)
    if "mode_drifts" in inputs.codes and lc.rule != "fixed":
        settled_mode = yearly_modes(lengths, lc.bin_width).rolling(SETTLED_YEARS).median().max()
        if settled_mode > lc.value:
            yield "selectivity_moved", _rerun(inputs, observed, lc=settled_mode)
