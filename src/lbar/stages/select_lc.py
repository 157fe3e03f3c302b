"""The tables that describe a stock's data."""

from __future__ import annotations

import pandas as pd

from lbar.config.stock import StockSettings
from lbar.core.arrays import Floats
from lbar.data.sample import MeanLengths, Sample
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
    catch, indices = (found := observed.catch_and_indices).for_sharing()
    tables.extend("catch", catch.rename(columns={"value": "catch"}))
    indices = indices.assign(used=found.is_index_used[indices.index])
    indices["first"] = indices["name"] == found.index_name
    indices = indices.drop(columns="discards", errors="ignore")
    tables.extend("indices", indices.rename(columns={"value": "index"}))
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


def _with_gaps(table: pd.DataFrame, withheld: Floats) -> pd.DataFrame:
    """A blank row stands for each withheld year."""
    gaps = pd.DataFrame({"year": withheld, "withheld": True})
    return pd.concat([table.assign(withheld=False), gaps]).sort_values("year", kind="stable")


def of_means(means: MeanLengths) -> Tables:
    tables, width = Tables("compute_mean_lengths"), means.sample.lc.bin_width
    tables.extend("mean_lengths", _with_gaps(means.table, means.withheld))
    if means.sampling is not None:
        tables.extend("sampling", _with_gaps(means.sampling, means.withheld))
    if (lengths := means.sample.observed.lengths) is not None:
        counts = classes.histogram(lengths, width).stack().rename("abundance").reset_index()
        counts = counts[counts["abundance"] > 0]
        tables.extend("length_frequencies", counts.assign(upper=counts["lower"] + width))
    return tables
