"""Doubts whose other reading needs the rows of the files, and so a run of its own."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lbar.biology.growth import quantile
from lbar.config.stock import SelectivitySettings
from lbar.data.sample import Sample
from lbar.diagnostics.doubts import Doubt, Inputs, Subject, doubt
from lbar.lengths.lc import Lc, yearly_modes
from lbar.models.integrated.checks import ODD_LENGTHS
from lbar.status.model import StatusModel

Reread = Callable[[Inputs], Inputs]
# A mode is settled when it is the median of this many years.
SETTLED_YEARS = 5
# Each has messages with no fields, so that a rebuild without the rows can repeat them.
_SUBJECTS: dict[str, Subject] = {
    "source_unit_odd": "length",
    "counts_blank": "length",
    "classes_skipped": "length",
    "short_fish_dropped": "model",
    "plus_group_wide": "length",
    "selectivity_unknown": "model",
    "selectivity_moved": "model",
    "index_zero_unclear": "model",
}


def _with_lengths(change: Callable[[pd.DataFrame], pd.DataFrame], inputs: Inputs) -> Inputs:
    tables = {name: getattr(inputs.observed, name) for name in ("lengths", "of_all_gears")}
    changed: dict[str, Any] = {
        name: change(table) for name, table in tables.items() if table is not None
    }
    return replace(inputs, observed=replace(inputs.observed, **changed))


def _with_selectivity(l50: float, l95: float, inputs: Inputs) -> Inputs:
    curve = SelectivitySettings(l50=l50, l95=l95)
    status = inputs.settings.status.model_copy(update={"selectivity": curve})
    return replace(inputs, settings=inputs.settings.model_copy(update={"status": status}))


def _with_lc(value: float, bin_width: float, inputs: Inputs) -> Inputs:
    lc = inputs.settings.lc.model_copy(
        update={"rule": "fixed", "value": value, "bin_width": bin_width}
    )
    return replace(inputs, settings=inputs.settings.model_copy(update={"lc": lc}))


def _at_same_lc(lc: Lc, reread: Reread, inputs: Inputs) -> Inputs:
    """Hold Lc, so that a mode which tips to the next class is not taken for the doubt's effect."""
    return reread(_with_lc(lc.value, lc.bin_width, inputs))


def _without(column: str, values: Collection[float], lengths: pd.DataFrame) -> pd.DataFrame:
    return lengths[~lengths[column].isin(values)]


def without_years(lc: Lc, years: Collection[float], inputs: Inputs) -> Inputs:
    return _at_same_lc(lc, partial(_with_lengths, partial(_without, "year", years)), inputs)


def _sources_in_other_unit(lengths: pd.DataFrame) -> list[int]:
    """Return the lesser sources whose fish hardly overlap those of the same gear in the largest."""
    if "source_number" not in lengths or lengths["source_number"].nunique() < 2:
        return []
    odd = []
    gears = lengths["gear"].astype(str) if "gear" in lengths else np.zeros(len(lengths))
    for _, of_gear in lengths[lengths["abundance"] > 0].groupby(pd.Series(gears, lengths.index)):
        largest, *others = sorted(of_gear.groupby("source_number"), key=lambda pair: -len(pair[1]))
        usual = _length_at(largest[1], 0.5)
        for number, fish in others:
            short, median, long = (_length_at(fish, share) for share in (0.05, 0.5, 0.95))
            if max(median / usual, usual / median) > ODD_LENGTHS and not short < usual < long:
                odd.append(number)
    return odd


def _length_at(fish: pd.DataFrame, share: float) -> float:
    return quantile(fish["length"].to_numpy(), fish["abundance"].to_numpy(), share)


def _without_blank_counts(lengths: pd.DataFrame) -> pd.DataFrame:
    return lengths[lengths["blank_counts"].ne(True)]


def _in_narrowest_classes(lengths: pd.DataFrame) -> pd.DataFrame:
    widths = lengths["width"].where(lengths["classes_unequal"].eq(True))
    excess = (widths - widths.min()).fillna(0)
    return lengths.assign(length=lengths["length"] - excess / 2, width=lengths["width"] - excess)


def _with_plus_group_spread(linf: float, z_over_k: float, lengths: pd.DataFrame) -> pd.DataFrame:
    """Move the plus group to the mean length that Beverton and Holt's equation gives it."""
    lower = lengths["length"] - lengths["width"] / 2
    mean = lower + (linf - lower) / (1 + z_over_k)
    is_moved = lengths["plus_group"].eq(True) & (mean > lengths["length"])
    widths = lengths["width"].mask(is_moved, 2 * (mean - lower))
    return lengths.assign(length=lengths["length"].mask(is_moved, mean), width=widths)


def _with_zeros_as_low(inputs: Inputs) -> Inputs:
    """Take an index of 0 as half of its lowest other value."""

    def raised(values: pd.Series) -> pd.Series:
        return values.mask(values == 0, values[values > 0].min() / 2)

    series, tables = inputs.observed.series, inputs.observed.catch_and_indices
    indices = tables.indices.assign(value=tables.indices.groupby("name")["value"].transform(raised))
    observed = replace(
        inputs.observed,
        series=series.assign(index=raised(series["index"])),
        catch_and_indices=replace(tables, indices=indices),
    )
    return replace(inputs, observed=observed)


def _of_mean_lengths(
    model: StatusModel[Any], sample: Sample, lengths: pd.DataFrame, codes: Collection[str]
) -> Iterator[tuple[str, Reread]]:
    """The integrated model has an open last class and fits selectivity, so it has none of these."""
    lc, status = sample.lc, model.status
    if "plus_group" in lengths:
        spread = partial(_with_plus_group_spread, status.life.linf, status.z[-1] / status.life.k)
        yield "plus_group_wide", partial(_with_lengths, spread)
    short_fish = lengths[(lengths["length"] < lc.value) & (lengths["abundance"] > 0)]
    if "selectivity_not_estimated" in codes and len(short_fish):
        l50 = _length_at(short_fish, 0.5)
        yield "selectivity_unknown", partial(_with_selectivity, l50, lc.value)
    if "mode_drifts" in codes and lc.rule != "fixed":
        settled_mode = yearly_modes(lengths, lc.bin_width).rolling(SETTLED_YEARS).median().max()
        if settled_mode > lc.value:
            yield "selectivity_moved", partial(_with_lc, settled_mode, lc.bin_width)


def _readings(
    model: StatusModel[Any], sample: Sample, codes: Collection[str]
) -> Iterator[tuple[str, Reread]]:
    lengths, uncut = sample.observed.lengths, sample.observed.with_short_fish
    if lengths is None:
        return
    if odd := _sources_in_other_unit(lengths):
        yield (
            "source_unit_odd",
            partial(_with_lengths, partial(_without, "source_number", odd)),
        )
    if "blank_counts" in lengths:
        yield "counts_blank", partial(_with_lengths, _without_blank_counts)
    if "classes_unequal" in lengths:
        yield "classes_skipped", partial(_with_lengths, _in_narrowest_classes)
    if "limb_cut" in codes and uncut:
        uncut = replace(uncut, derived=sample.observed.derived)
        yield "short_fish_dropped", partial(replace, observed=uncut)
    if not model.has_dynamics:
        yield from _of_mean_lengths(model, sample, lengths, codes)
    elif "index_zero" in codes:
        yield "index_zero_unclear", _with_zeros_as_low


def about_rows(model: StatusModel[Any], sample: Sample, codes: Collection[str]) -> Iterator[Doubt]:
    """A rebuild from aggregates takes as given which of these the stored run left open."""
    left_open = sample.observed.doubts_left_open
    if left_open is not None:
        yield from (doubt(code, _SUBJECTS[code], None) for code in _SUBJECTS if code in left_open)
        return
    for code, reread in _readings(model, sample, codes):
        yield doubt(code, _SUBJECTS[code], partial(_at_same_lc, sample.lc, reread))
