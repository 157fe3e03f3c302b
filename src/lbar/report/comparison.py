"""Write the page that compares all the stocks.

Its `summary` is summary.csv with the columns of `_details` added.
Relative F, the column `f_over_f_target`, is F over the stock's overfishing limit.
"""

import math
import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from lbar.config.project import Config
from lbar.report import advice
from lbar.report.figures import (
    INK,
    RATIO_CAP,
    Picture,
    new_panel,
    panel_for_each,
    shorten,
)
from lbar.report.figures.status import PAST_THE_LIMIT, STATUS_COLOURS, plot_relative_f
from lbar.report.loaded import StockResults
from lbar.report.markdown import Markup, escape
from lbar.report.page import Provenance, write_page
from lbar.results import Layout, read_table

# Few enough stocks that two figures fit on a printed page.
STOCKS_A_FOREST = 20
STOCKS_A_GRID = 12
_RATIO_AND_UPPER = ["f_over_f_target", "f_over_f_target_upper"]


def _link(key: str, name: str) -> Markup:
    return Markup(f"[{escape(name or key)}]({key}.html)")


def _details(results: StockResults) -> dict[str, Any]:
    """Return what the page shows of a stock, beyond its row of summary.csv."""
    name = results.status["name"]
    if results.status["simulated"] and "simulated" not in name.casefold():
        name += " (simulated)"
    if results.status["assumed_values"]:
        name += "†"
    ratios = results("status_by_model", failed_checks="")["f_over_f_target"]
    sample_sizes = results("mean_lengths")["n"].dropna()
    screened = results("screening").query(
        "reason not in ['outside the filters', 'blank, total or note row']"
    )
    dropped = screened.query("reason != 'used'")["rows"].sum()
    return {
        "shown_name": name,
        "link": _link(results.key, name),
        "advice": advice.advice_in_brief(results),
        "limit_name": results.limit_name,
        "models_over": sum(ratios > 1),
        "models_under": sum(ratios <= 1),
        "least_ratio": ratios.min(),
        "most_ratio": ratios.max(),
        # Means that came with no sample sizes all have a weight of 1.
        "median_n": sample_sizes.median() if any(sample_sizes != 1) else None,
        "dropped": dropped / screened["rows"].sum() if len(screened) else None,
        "years": results("status_by_year"),
    }


def _parts(stocks: pd.DataFrame, most: int) -> Iterator[tuple[int, pd.DataFrame, str]]:
    """Split the stocks into parts of nearly equal size, so that no figure is left with one.

    Yield each part's number, its rows, and the words by which its caption says which they are.
    """
    count = math.ceil(len(stocks) / most)
    for part, rows in stocks.reset_index().groupby(lambda place: place * count // len(stocks) + 1):
        which = f": stocks {rows.index[0] + 1} to {rows.index[-1] + 1} of {len(stocks)}"
        yield part, rows, which if count > 1 else ""


def _draw_forest(stocks: pd.DataFrame, which: str, all_ratios: pd.DataFrame) -> Picture:
    """Draw some stocks' latest relative F, on a scale that holds `all_ratios`."""
    figure, panel = new_panel(0.16 * len(stocks) + 0.95)
    stocks = panel.list_rows(stocks, "shown_name")
    for (verdict, colour), marker in zip(STATUS_COLOURS.items(), "sDo", strict=True):
        rows = stocks[stocks["status"] == verdict]
        panel.hlines(
            "position",
            "f_over_f_target_lower",
            "f_over_f_target_upper",
            colour,
            data=rows,
            label="",
        )
        panel.plot_points(
            rows, "f_over_f_target", "position", verdict.capitalize(), colour, marker, 5
        )
    panel.mark_x(1, "", INK, "--")
    panel.scale_from_zero(RATIO_CAP, np.append(all_ratios, 1.4), across=True)
    panel.name_axes("Latest F over the stock's limit")
    above = sum(stocks["f_over_f_target"] > 1)
    return Picture(
        figure,
        f"The latest F over its limit with its 90% interval, highest first{which}.",
        f"F is above its limit for {above} of these {len(stocks)} stocks.",
    )


def _draw_histories(stocks: pd.DataFrame, which: str, all_stocks: pd.DataFrame) -> Picture:
    """Draw some stocks' relative F by year, on a scale that suits all the stocks."""
    columns = min(len(all_stocks), 3 if len(all_stocks) < 10 else 4)
    letters = 92 // columns
    figure, panels = panel_for_each(list(stocks.itertuples()), columns, 1.55, 3.3, sharey=True)
    for panel, stock in panels:
        plot_relative_f(panel, stock.years)
        title = textwrap.fill(shorten(stock.shown_name, 2 * letters - 4), letters)
        panel.name_yearly_axes("F / limit", x_name="")
        panel.set_title(title, fontsize=8)
        panel.tick_params(labelsize=7.5)
    all_ratios = pd.concat(list(all_stocks["years"]))[_RATIO_AND_UPPER]
    cap = RATIO_CAP if columns < 4 else RATIO_CAP / 2
    panel.scale_from_zero(cap, np.append(all_ratios, PAST_THE_LIMIT))
    rising = sum(years["z"].iloc[-1] > years["z"].iloc[0] + 1e-9 for years in stocks["years"])
    return Picture(
        figure,
        f"F over its limit by year, on one scale{which}.",
        f"F is higher at the end than at the start for {rising} of these {len(stocks)} stocks.",
    )


def write_comparison_page(layout: Layout, config: Config, provenance: Provenance) -> None:
    summary = read_table(layout.summary)
    details = [_details(StockResults(layout.stock(key))) for key in summary["stock"]]
    # As objects, the links stay `Markup`.
    summary = summary.join(pd.DataFrame(details, dtype=object))
    with_ratio = summary.dropna(subset="f_over_f_target")
    ranked = with_ratio.sort_values("f_over_f_target", ascending=False, kind="stable")
    pictures = {}
    for part, stocks, which in _parts(ranked, STOCKS_A_FOREST):
        pictures[f"forest-{part}"] = _draw_forest(stocks, which, ranked[_RATIO_AND_UPPER])
    for part, stocks, which in _parts(with_ratio, STOCKS_A_GRID):
        pictures[f"history-{part}"] = _draw_histories(stocks, which, with_ratio)
    write_page(
        layout.page("comparison"),
        "comparison.qmd",
        pictures,
        config.text,
        config=config,
        summary=summary,
        counts=summary["status"].value_counts(),
        biomass_counts=summary.query("biomass_status != ''")["biomass_status"].value_counts(),
        link=_link,
        provenance=provenance,
    )
