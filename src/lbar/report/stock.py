"""Write the report of a stock, or of a complex, which is a group of stocks fitted together."""

from pathlib import Path

from lbar.config.project import Config
from lbar.report import sentences, tables, what_if
from lbar.report.figures import Picture, data, fits, in_parts, integrated, status
from lbar.report.loaded import Results, StockResults
from lbar.report.page import Provenance, write_page
from lbar.results.columns import BREAKDOWN

# Few enough of a complex's stocks that a printed figure stays beside its text.
STOCKS_PER_FIGURE = 2
_FIGURES = data.FIGURES | fits.FIGURES | integrated.FIGURES | status.FIGURES | what_if.FIGURES


def write_stock_page(folder: Path, config: Config, key: str, provenance: Provenance) -> None:
    results = StockResults(folder)
    if len(results("notes", topic=BREAKDOWN)):
        # An internal error in lbar left the stock with no results, so the page only gives the
        # reason.
        write_page(folder, "breakdown.qmd", {}, {}, results=results, provenance=provenance)
        return
    # Each figure is named after its function: `draw_mean_length` makes "mean-length".
    pictures = {
        draw.__name__.removeprefix("draw_").replace("_", "-"): draw(results)
        for draw, table in _FIGURES.items()
        if len(results(table))
    }
    names = {stock: config.stocks[stock].name or stock for stock in config.fitted_with(key)}
    pictures["profile"] = fits.draw_profile(results, results.mean_length_label, names)
    pictures["surface"] = fits.draw_surface(results, results.mean_length_label)
    settings = config.stocks[key]
    write_page(
        folder,
        "stock.qmd",
        pictures,
        settings.text,
        results=results,
        settings=settings,
        provenance=provenance,
        sentences=sentences,
        tables=tables,
        what_if=what_if,
    )


def write_complex_page(folder: Path, config: Config, key: str, provenance: Provenance) -> None:
    results = Results(folder)
    settings = config.complexes[key]
    names = results("members").set_index("stock")["name"].to_dict()
    # The best fit of each model, starting with the one that gives the status.
    statuses = results("status_by_model").sort_values(
        "gives_status", ascending=False, kind="stable"
    )
    labels = list(statuses["label"].unique())
    pictures: dict[str, Picture | None] = {}
    if labels:
        for part, stocks in in_parts(results("members"), STOCKS_PER_FIGURE):
            pictures[f"fits-{part}"] = fits.draw_complex_fits(results, labels, stocks)
        # Prefer a fit in which the stocks share a year of change in Z. Only such a fit splits its
        # likelihood profile into each stock's contribution.
        with_shares = list(results("profiles").query("stock != ''")["label"]) or labels
        profiled = labels[0] if labels[0] in with_shares else with_shares[0]
        pictures["profile"] = fits.draw_profile(results, profiled, names)
        pictures["surface"] = fits.draw_surface(results, labels[0])
    by_z = results("m_factorial").groupby(["label", "stock", "parameter"], sort=False)
    write_page(
        folder,
        "complex.qmd",
        pictures,
        settings.text,
        settings=settings,
        title=settings.name or key,
        labels=labels,
        with_stock_names=lambda rows: rows.assign(stock=rows["stock"].map(names).fillna("all")),
        tables=tables,
        m_ranges=by_z["percent_deviation"].agg(["min", "max", "size"]).reset_index(),
        provenance=provenance,
    )
