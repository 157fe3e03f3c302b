"""One table by year: any mean lengths and effort, the whole catch and the index that is used."""

from __future__ import annotations

from collections.abc import Iterable

import pandas as pd

from lbar.assessment.inputs.series.entries import twice
from lbar.errors import InputError
from lbar.ingest.dataset import SERIES_VALUES, Dataset
from lbar.ingest.series.names import is_total
from lbar.messages import joined, say
from lbar.messages.notes import Notes


def _with_yearly_effort(rows: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """Effort beside a catch that is split: that of seasons adds up, and that of gears does not."""
    known = rows.dropna(subset="effort") if "effort" in rows else rows[:0]
    if not known["year"].duplicated().any():
        return rows
    if "period" in rows and not known.duplicated(["year", "period"]).any():
        parts = known[~known["period"].map(is_total).astype(bool)]
        return rows.assign(
            effort=parts.groupby("year")["effort"].transform("sum")[~parts["year"].duplicated()]
        )
    notes.note("effort_not_added", file=rows["file"].iloc[0])
    return rows.drop(columns="effort")


def yearly_table(
    sources: Iterable[tuple[Dataset, pd.DataFrame]], others: dict[str, pd.Series], notes: Notes
) -> pd.DataFrame:
    """From each source with its screened rows, and the `others` that are by year already."""
    parts = [
        rows if one.entries is None else _with_yearly_effort(rows, notes) for one, rows in sources
    ]
    columns = {}
    for name in SERIES_VALUES:
        # A sample size belongs to the mean beside it.
        anchor = "mean_length" if name == "n" else name
        found = [
            rows.dropna(subset=[name, anchor]) for rows in parts if name in rows and anchor in rows
        ]
        if not found:
            continue
        rows = pd.concat(found)
        if len(
            repeats := rows[rows["year"].duplicated(keep=False)].sort_values("year", kind="stable")
        ):
            ways = say("remove_or_filter"), name == "mean_length" and say("classes_unnamed")
            raise InputError(joined([twice(name, repeats), *ways]))
        columns[name] = rows.set_index("year")[name]
    return pd.DataFrame(columns | others).sort_index().rename_axis("year")


def by_year(series: pd.DataFrame, name: str) -> dict[int, float]:
    """Within a year, catches add up and anything else is averaged."""
    values = series[name].dropna() if name in series else pd.Series(index=[], dtype=float)
    years = values.groupby(values.index.to_numpy(dtype=float).astype(int))
    return dict((years.sum() if name == "catch" else years.mean()).to_dict())
