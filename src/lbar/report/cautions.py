"""A stock's warnings: in full for a reviewer, and in plain words for the first page."""

from __future__ import annotations

import pandas as pd

from lbar.report.loaded import StockResults
from lbar.results.topics import rank_of_topic


def _in_order(r: StockResults) -> pd.DataFrame:
    return r("notes", level="warning").sort_values(
        "topic", key=lambda topics: topics.map(rank_of_topic), kind="stable"
    )


def in_full(r: StockResults) -> list[str]:
    return list(_in_order(r)["message"])


def in_plain_words(r: StockResults) -> list[str]:
    """The analyst's own caveats stay as they were written."""
    rows = _in_order(r)
    if not r.has_status_model:
        # The verdict says why there is no result, and there is none to doubt.
        rows = rows[~rows["topic"].isin(["status", "selectivity", "fit", "diagnostics"])]
    return list(dict.fromkeys(filter(None, rows["plain"])))
