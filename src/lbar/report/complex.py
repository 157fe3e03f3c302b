"""Write the report of a complex, which is a group of stocks that are fitted together."""

from pathlib import Path

from lbar.config.project import Config
from lbar.report.figures import Picture, fits, new_panels, shorten
from lbar.report.loaded import Results
from lbar.report.page import Provenance, write_page
from lbar.report.stock import estimates_table

# Few enough that a printed figure stays beside its text.
STOCKS_A_FIGURE = 2


def _draw_fits(results: Results, labels: list[str], first_stock: int) -> Picture:
    """Draw a row of panels for each of a few stocks, with its mean lengths and its Z."""
    stocks = results("members")[first_stock:][:STOCKS_A_FIGURE]
    figure, panels = new_panels(1.5 * len(stocks) + 0.95, 2, len(stocks), sharex=True)
    for row, stock in enumerate(stocks.itertuples()):
        left, right = panels[2 * row :][:2]
        means = fits.rows_by_label(
            results, "fitted", labels, stock=stock.stock, series="mean_length"
        )
        fits.plot_fits(left, means)
        left.name_yearly_axes(f"Mean length\n({stock.unit})", shorten(stock.name, 40))
        fits.plot_z(right, fits.rows_by_label(results, "z_by_year", labels, stock=stock.stock))
    z = results("status_by_model", label=labels[0], stock=stocks["stock"])["z"]
    return Picture(
        figure,
        "Mean length (left; the area of a point follows its sample size) and Z (right) under the"
        f" best fit of each model. Bands are one standard error either side of {labels[0]}.",
        f"The latest Z is between {z.min():.2f} and {z.max():.2f} per year for these stocks.",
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
        for part, first_stock in enumerate(range(0, len(names), STOCKS_A_FIGURE), 1):
            pictures[f"fits-{part}"] = _draw_fits(results, labels, first_stock)
        # Prefer a fit with a shared change, since only that has each stock's share of its profile.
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
        results=results,
        settings=settings,
        title=settings.name or key,
        labels=labels,
        with_stock_names=lambda rows: rows.assign(stock=rows["stock"].map(names).fillna("all")),
        estimates_table=estimates_table,
        m_ranges=by_z["percent_deviation"].agg(["min", "max", "size"]).reset_index(),
        provenance=provenance,
    )
