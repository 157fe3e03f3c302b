"""Samples of lengths that are pooled over several years."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import pandas as pd


def spread_over_years(lengths: pd.DataFrame, years: Mapping[int, Sequence[float]]) -> pd.DataFrame:
    """Give each year of a pooled sample an equal part of it, and mark it with the first year.

    `years` has the years that a sample is from, by its line in the file.
    """
    if not years:
        return lengths
    spans = pd.DataFrame(
        [
            (line, year, min(spanned), len(spanned))
            for line, spanned in years.items()
            for year in spanned
        ],
        columns=["line", "part_year", "pooled_from", "parts"],
    )
    rows = lengths.merge(spans, on="line", how="left")
    parts = rows.pop("parts").fillna(1)
    return rows.assign(
        year=rows.pop("part_year").fillna(rows["year"]).astype(float),
        pooled_from=rows["pooled_from"].astype(float),
        abundance=rows["abundance"] / parts,
        count=rows["count"] / parts,
    )
