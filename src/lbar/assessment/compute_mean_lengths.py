"""Stage compute_mean_lengths: the means from Lc up, and how well each year was sampled."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lbar.arrays import Floats
from lbar.assessment.inputs.observations import Observations
from lbar.assessment.select_lc import Sample
from lbar.config.stock import StockSettings
from lbar.errors import InputError
from lbar.lengths import classes, mean_lengths
from lbar.lengths.lc import yearly_modes
from lbar.lengths.means import SampleSize, sampling_by_year
from lbar.messages.notes import Notes

DOMINANT_SHARE = 0.75


@dataclass(frozen=True, eq=False)
class MeanLengths:
    """`table` has `year`, `mean_length` and `n`. `sampling` is None for a series of means."""

    sample: Sample
    table: pd.DataFrame
    sampling: pd.DataFrame | None
    notes: Notes

    @property
    def withheld(self) -> Floats:
        """The years that were left out as confidential."""
        return self.sample.withheld


def series_means(observed: Observations, sample_size: SampleSize) -> pd.DataFrame:
    rows = observed.series.dropna(subset="mean_length")
    rows = rows[rows["n"] != 0] if "n" in rows else rows
    table = rows.assign(n=1.0) if sample_size == "equal" else rows
    if len(unsized := table.index[table["n"].isna()]):
        raise InputError.of("sample_size_missing", unsized=unsized)
    return table.reset_index()[["year", "mean_length", "n"]]


def take_means(sample: Sample, settings: StockSettings, notes: Notes) -> pd.DataFrame:
    lengths, lc, inclusive = sample.observed.lengths, sample.lc.value, settings.lc.inclusive
    if lengths is None:
        return series_means(sample.observed, sample.sample_size)
    table = mean_lengths(
        lengths, lc, inclusive=inclusive, by=settings.means.by, sample_size=sample.sample_size
    )
    if len(empty := np.setdiff1d(lengths["year"], classes.above(lengths, lc, inclusive)["year"])):
        notes.warn("none_above_lc", empty=empty)
    return table


def compute_mean_lengths(sample: Sample, settings: StockSettings) -> MeanLengths:
    notes, lengths = Notes(sample.notes), sample.observed.lengths
    table = take_means(sample, settings, notes)
    if lengths is None:
        return MeanLengths(sample, table, None, notes)
    sampling = sampling_by_year(lengths, sample.lc.value, settings.lc.inclusive)
    sampling["mode"] = sampling["year"].map(yearly_modes(lengths, sample.lc.bin_width))
    dominated = sampling["year"][sampling["top_two_trip_share"] > DOMINANT_SHARE]
    if len(dominated):
        is_by_fish = sample.sample_size == "fish"
        code = "few_trips_overweighted" if is_by_fish else "few_trips"
        notes.note(code, is_warning=is_by_fish, share=DOMINANT_SHARE, years=list(dominated))
    return MeanLengths(sample, table, sampling, notes)
