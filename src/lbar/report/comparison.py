"""The stock-by-stock comparison page."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import Any

import pandas as pd

from lbar.config.project import Config
from lbar.report import advice
from lbar.report.figures import groups
from lbar.report.figures.style import Picture
from lbar.report.loaded import StockResults
from lbar.report.markdown import Markup, escape
from lbar.report.page import write_page
from lbar.results import Layout, read_table

# Few enough that two figures fit on a printed page.
STOCKS_A_FOREST, STOCKS_A_GRID = 20, 12


def _shown_name(row: Any) -> str:
    is_marked = row.simulated and "simulated" not in row.name.casefold()
    return f"{row.name}{' (simulated)' if is_marked else ''}{'†' if row.assumed_values else ''}"


def _parts(count: int, most: int) -> Iterator[tuple[int, slice]]:
    """Numbered runs of nearly equal length, so that no figure is left with one stock."""
    runs = math.ceil(count / most)
    ends = [math.ceil(count * run / runs) for run in range(1, runs + 1)]
    return enumerate(itertools.starmap(slice, itertools.pairwise([0, *ends])), 1)


def _pictures(
    summary: pd.DataFrame, stocks: dict[str, StockResults]
) -> Iterator[tuple[str, Picture]]:
    ranked = summary.dropna(subset="f_over_f_target").sort_values(
        "f_over_f_target", ascending=False, kind="stable"
    )
    for number, part in _parts(len(ranked), STOCKS_A_FOREST):
        yield f"forest-{number}", groups.forest(ranked, part)
    shown = [
        (name, stocks[key])
        for key, name in zip(summary["stock"], summary["shown_name"], strict=True)
        if stocks[key].has_ratio
    ]
    for number, part in _parts(len(shown), STOCKS_A_GRID):
        yield f"history-{number}", groups.small_multiples(shown, part)


def _details(r: StockResults) -> dict[str, Any]:
    by_model, ledger = r("status_by_model"), r("screening")
    counted = ledger[~ledger["reason"].isin(["outside the filters", "blank, total or note row"])]
    ratios = by_model[by_model["failed_checks"] == ""]["f_over_f_target"]
    return {
        "advice": advice.in_brief(r),
        "over": int((ratios > 1).sum()),
        "under": int((ratios <= 1).sum()),
        "limit": r.target,
        "least": ratios.min(),
        "most": ratios.max(),
        "median_n": (
            r("mean_lengths")["n"].median()
            if (r("mean_lengths")["n"].dropna() != 1).any()
            else None
        ),
        "dropped": counted[counted["reason"] != "used"]["rows"].sum() / counted["rows"].sum(),
    }


def write_comparison_page(layout: Layout, config: Config, provenance: dict[str, Any]) -> None:
    summary = read_table(layout.summary)
    stocks = {key: StockResults(layout.stock(key)) for key in summary["stock"]}
    summary["shown_name"] = [_shown_name(row) for row in summary.itertuples()]
    links = [
        Markup(f"[{escape(name)}]({key}.html)")
        for key, name in zip(stocks, summary["shown_name"], strict=True)
    ]
    summary = summary.join(pd.DataFrame([_details(r) for r in stocks.values()])).assign(
        link=pd.Series(links, dtype=object)
    )
    write_page(
        layout.page("comparison"),
        "comparison.qmd",
        _pictures(summary, stocks),
        config.text,
        config=config,
        summary=summary,
        counts=summary["status"].value_counts().to_dict(),
        biomass_counts=summary["biomass_status"].value_counts().drop("", errors="ignore").to_dict(),
        link=lambda key, name: Markup(f"[{escape(name or key)}]({key}.html)"),
        provenance=provenance,
    )
