"""The tables that describe a stock's data, with confidential years withheld."""

from __future__ import annotations

import numpy as np
import pandas as pd

from lbar.assessment.compute_mean_lengths import MeanLengths
from lbar.assessment.select_lc import Sample
from lbar.config.stock import StockSettings
from lbar.ingest.dataset import Dataset
from lbar.lengths import classes
from lbar.results import Tables


def of_source(name: str, source: Dataset) -> Tables:
    tables = Tables("ingest_source")
    tables.add_rows("detected", [(name, *row) for row in source.detected])
    return tables


def of_sample(sample: Sample, settings: StockSettings) -> Tables:
    tables, observed, lc = Tables("select_lc"), sample.observed, sample.lc
    tables.add_rows("detected", observed.detected)
    for ledger, rejected in zip(observed.ledgers, observed.rejected, strict=True):
        tables.extend("screening", ledger)
        tables.extend("rejected_rows", rejected)
    tables.add(
        "lc",
        lc=lc.value,
        rule=lc.rule,
        bin_width=lc.bin_width,
        inclusive=settings.lc.inclusive,
        unit=observed.unit,
        by=settings.means.by,
        sample_size=sample.sample_size,
    )
    return tables


def _masked(means: MeanLengths, table: pd.DataFrame) -> pd.DataFrame:
    withheld = means.is_withheld(table["year"])
    # A withheld month or day would still show when a vessel fished, so only its year is given.
    years = table["year"].where(~withheld, np.floor(table["year"]))
    masked = table.mask(pd.Series(withheld, index=table.index), axis=0)
    return masked.assign(year=years, withheld=withheld).drop_duplicates()


def of_means(means: MeanLengths) -> Tables:
    tables, width = Tables("compute_mean_lengths"), means.sample.lc.bin_width
    tables.extend("mean_lengths", _masked(means, means.table))
    if means.sampling is not None:
        tables.extend("sampling", _masked(means, means.sampling))
    if (shared := means.shared_lengths) is not None and len(shared):
        counts = classes.histogram(shared, width).stack().rename("abundance").reset_index()
        counts = counts[counts["abundance"] > 0]
        tables.extend("length_frequencies", counts.assign(upper=counts["lower"] + width))
    return tables
