"""The tables that describe a stock's data, with confidential years withheld."""

from __future__ import annotations

import numpy as np
import pandas as pd

from lbar.lengths import classes, length_indicators
from lbar.lengths.indicators import indicators_from_means
from lbar.lengths.lc import yearly_modes
from lbar.lengths.means import sampling_by_year
from lbar.steps.preparing.stock import Described, Prepared
from lbar.wording import list_years

DOMINANT_SHARE = 0.75


def _masked(data: Described, table: pd.DataFrame) -> pd.DataFrame:
    withheld = data.is_withheld(table["year"])
    return table.mask(pd.Series(withheld, index=table.index), axis=0).assign(
        year=table["year"], withheld=withheld
    )


def _describe_lengths(data: Described, lengths: pd.DataFrame) -> None:
    tables, lc, life = data.tables, data.means.lc, data.life.history
    sampling = sampling_by_year(lengths, lc.value, data.settings.lc.inclusive)
    sampling = _masked(
        data, sampling.assign(mode=sampling["year"].map(yearly_modes(lengths, lc.bin_width)))
    )
    tables.extend("sampling", sampling)
    if len(dominated := sampling["year"][sampling["top_two_trip_share"] > DOMINANT_SHARE]):
        is_by_fish = data.means.sample_size == "fish"
        tables.note(
            "warning" if is_by_fish else "note",
            "sampling",
            f"One or two trips supply over {DOMINANT_SHARE:.0%} of the fish in"
            f" {list_years(dominated)}."
            + (
                " Counting fish overstates the precision there: see the sensitivity to weighting."
                if is_by_fish
                else ""
            ),
        )
    shared = lengths[~data.is_withheld(lengths["year"])]
    if shared.empty:
        return
    counts = (
        classes.histogram(shared, lc.bin_width)
        .melt(ignore_index=False, value_name="abundance")
        .reset_index()
    )
    counts = counts[counts["abundance"] > 0].sort_values(["year", "lower"])
    tables.extend("length_frequencies", counts.assign(upper=counts["lower"] + lc.bin_width))
    tables.extend(
        "indicators", length_indicators(shared, life.linf, life.l_mat, bin_width=lc.bin_width)
    )


def describe_data(data: Described) -> None:
    tables, means, settings = data.tables, data.means, data.settings
    tables.add(
        "lc",
        lc=means.lc.value,
        rule=means.lc.rule,
        bin_width=means.lc.bin_width,
        inclusive=settings.lc.inclusive,
        unit=data.observed.unit,
        by=settings.means.by,
        sample_size=means.sample_size,
    )
    # A withheld month or day would still show when a vessel fished, so only its year is given.
    shown = _masked(data, means.table)
    shown["year"] = shown["year"].where(~shown["withheld"], np.floor(shown["year"]))
    tables.extend("mean_lengths", shown.drop_duplicates())
    other = data.observed.series.reindex(columns=["index", "index_cv", "effort", "catch"])
    if isinstance(data, Prepared) and data.stock.effort is not None:
        other["effort"] = pd.Series(data.stock.effort.values, data.stock.effort.years)
    tables.extend("series", other.dropna(how="all").reset_index())
    for column, model in (("index", "mlcr"), ("effort", "effort")):
        if column in data.observed.series and not getattr(settings.models, model):
            tables.note(
                "note", "models", f"The data include {column}, which models.{model} could use."
            )
    if data.observed.lengths is not None:
        _describe_lengths(data, data.observed.lengths)
    else:
        life, shared = data.life.history, means.table[~data.is_withheld(means.table["year"])]
        tables.extend(
            "indicators", indicators_from_means(shared, means.lc.value, life.linf, life.l_mat)
        )
