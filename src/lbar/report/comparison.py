"""Write the page that compares all the stocks.

The page's table, `summary`, is summary.csv with the columns from `_details` added. Relative F, the
column `f_over_f_target`, is F over the stock's overfishing limit.
"""

import textwrap
from typing import Any

import pandas as pd

from lbar.config.project import Config
from lbar.report import sentences
from lbar.report.figures import (
    RATIO_CAP,
    Picture,
    in_parts,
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
STOCKS_PER_FOREST = 20
STOCKS_PER_GRID = 9
_RATIO_AND_UPPER = ["f_over_f_target", "f_over_f_target_upper"]


def _link(key: str, name: str) -> Markup:
    return Markup(f"[{escape(name or key)}]({key}.html)")


def _details(results: StockResults) -> dict[str, Any]:
    """Return what the page shows of a stock, beyond its row of summary.csv.

    `models_over` and `models_under` count the models that passed their checks, by whether their
    relative F is above 1. `dropped` is the share of the stock's input rows that screening rejected.
    """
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
        "advice": sentences.advice_in_brief(results),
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


def _which_stocks(stocks: pd.DataFrame, all_stocks: pd.DataFrame) -> str:
    """Return a caption's ending, such as ": stocks 1 to 9 of 18", or "" if all are shown."""
    if len(stocks) == len(all_stocks):
        return ""
    return f": stocks {stocks.index[0] + 1} to {stocks.index[-1] + 1} of {len(all_stocks)}"


def _draw_forest(stocks: pd.DataFrame, all_stocks: pd.DataFrame) -> Picture:
    """Draw a forest plot of the latest relative F of `stocks`, on a scale for `all_stocks`."""
    panel = new_panel(0.16 * len(stocks) + 0.95)
    stocks = panel.list_rows(stocks, "shown_name")
    for (verdict, colour), marker in zip(STATUS_COLOURS.items(), "sDo", strict=True):
        rows = stocks[stocks["status"] == verdict]
        panel.plot_intervals(
            rows, "f_over_f_target", "f_over_f_target_", verdict.capitalize(), colour, marker
        )
    panel.mark_x(1)
    panel.scale_from_zero(RATIO_CAP, all_stocks[_RATIO_AND_UPPER], PAST_THE_LIMIT, across=True)
    panel.name_axes("Latest F over the stock's limit")
    above = sum(stocks["f_over_f_target"] > 1)
    return panel.finish_figure(
        "The latest F over its limit with its 90% interval, highest first"
        f"{_which_stocks(stocks, all_stocks)}.",
        f"F is above its limit for {above} of these {len(stocks)} stocks.",
    )


def _draw_histories(stocks: pd.DataFrame, all_stocks: pd.DataFrame) -> Picture:
    """Draw the relative F of `stocks` by year, on a scale that suits `all_stocks`."""
    for panel, stock in panel_for_each(list(stocks.itertuples()), 3, 1.55, 3.3, sharey=True):
        plot_relative_f(panel, stock.years)
        title = textwrap.fill(shorten(stock.shown_name, 50), 26)
        panel.name_yearly_axes("F / limit", title, x_name="")
    # The panels share their y axis, so scaling the last scales them all.
    all_ratios = pd.concat(list(all_stocks["years"]))[_RATIO_AND_UPPER]
    panel.scale_from_zero(RATIO_CAP, all_ratios, PAST_THE_LIMIT)
    rising = sum(years["z"].iloc[-1] > years["z"].iloc[0] + 1e-9 for years in stocks["years"])
    return panel.finish_figure(
        f"F over its limit by year, on one scale{_which_stocks(stocks, all_stocks)}.",
        f"F is higher at the end than at the start for {rising} of these {len(stocks)} stocks.",
    )


def write_comparison_page(layout: Layout, config: Config, provenance: Provenance) -> None:
    summary = read_table(layout.summary)
    details = [_details(StockResults(layout.stock(key))) for key in summary["stock"]]
    # With `dtype=object`, the links remain `Markup`, and so are not escaped.
    summary = summary.join(pd.DataFrame(details, dtype=object))
    with_ratio = summary.dropna(subset="f_over_f_target")
    ranked = with_ratio.sort_values("f_over_f_target", ascending=False, kind="stable")
    pictures = {}
    for part, stocks in in_parts(ranked, STOCKS_PER_FOREST):
        pictures[f"forest-{part}"] = _draw_forest(stocks, ranked)
    for part, stocks in in_parts(with_ratio, STOCKS_PER_GRID):
        pictures[f"history-{part}"] = _draw_histories(stocks, with_ratio)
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
