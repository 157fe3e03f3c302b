"""Stage compute_mean_lengths: take the means from Lc up, and describe each year's sampling.

Lc is the length from which fish count in the mean lengths.
"""

from typing import NamedTuple

import pandas as pd

from lbar.config.stock import StockSettings
from lbar.core.messages import Notes
from lbar.data.sample import Sample, describe_sampling, take_means
from lbar.lengths import classes
from lbar.results import Tables


class MeanLengths(NamedTuple):
    """`means` has `year`, `mean_length` and `n`. `sampling` is None if the data are only means."""

    means: pd.DataFrame
    sampling: pd.DataFrame | None


def compute_mean_lengths(
    sample: Sample, settings: StockSettings, tables: Tables, notes: Notes
) -> MeanLengths:
    means = take_means(sample, settings, notes)
    sampling = describe_sampling(sample, settings, notes)
    # Each year that is withheld as confidential gets a blank row.
    blanks = pd.DataFrame({"year": sample.withheld, "withheld": True})
    for name, table in {"mean_lengths": means, "sampling": sampling}.items():
        if table is not None:
            rows = pd.concat([table.assign(withheld=False), blanks])
            tables.extend(name, rows.sort_values("year", kind="stable"))
    if sample.observed.lengths is not None:
        histogram = classes.histogram(sample.observed.lengths, sample.lc.bin_width)
        counts = histogram.stack().rename("abundance").reset_index()
        counts["upper"] = counts["lower"] + sample.lc.bin_width
        tables.extend("length_frequencies", counts[counts["abundance"] > 0])
    return MeanLengths(means, sampling)
