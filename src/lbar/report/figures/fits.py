"""Figures of the mean-length models: their fits, their histories of Z, and their likelihoods.

Z is total mortality, and a change is a step in Z. A `label` names one fit, such as "ML, 1 change"
for the model of mean lengths alone. The status model is the fit that gave the stock's status. NLL
is the negative log-likelihood.
"""

import numpy as np
import pandas as pd

from lbar.report.figures import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    RED,
    LabelledRows,
    Panel,
    Picture,
    first_to_last,
    new_panel,
    new_panels,
    panel_for_each,
    point_areas,
    shorten,
    split,
    with_styles,
)
from lbar.report.loaded import Results, StockResults
from lbar.report.markdown import parameter_name

# A rise in NLL that bounds a 95% interval: half of chi-squared on one degree of freedom.
NEARLY_AS_GOOD = 1.92
# A year of change whose NLL is this far above the best is ruled out, so the figures need not show
# larger values in detail.
YEAR_RULED_OUT = 10


def _rows_by_label(results: Results, table: str, labels: list[str], **where: str) -> LabelledRows:
    """Return each fit's rows of a table, in the order of `labels`."""
    return [(label, results(table, label=label, **where)) for label in labels]


def _plot_standard_error(panel: Panel, rows: pd.DataFrame, centre: str) -> None:
    """Shade one standard error either side of the column `centre`.

    The standard error is worked out from the table's 95% limits. Those limits leave out most of the
    uncertainty, such as model error, so they would mislead beside the status's intervals.
    """
    ends = {end: rows[centre] + (rows[end] - rows[centre]) / 1.96 for end in ("lower", "upper")}
    panel.plot_band(rows.assign(**ends), "year", label="\u00b11 standard error")


def _plot_fits(panel: Panel, fits: LabelledRows) -> None:
    """Plot a series as observed, each fit's prediction, and the first fit's standard error."""
    _, first = fits[0]
    observed = first.dropna(subset="observed")
    panel.plot_bubbles(observed, "year", "observed", point_areas(observed["n"]), "Observed")
    _plot_standard_error(panel, first, "predicted")
    panel.plot_lines(fits, "year", "predicted")
    # Leave room for the largest points.
    panel.set_ymargin(0.1)


def _plot_z(panel: Panel, histories: LabelledRows, m: float = 0) -> None:
    """Plot each fit's Z by year, the first fit's standard error, and M if it is not 0."""
    panel.plot_lines(histories, "year", "z")
    highest = max(panel.dataLim.ymax, m)
    _plot_standard_error(panel, histories[0][1], "z")
    if m:
        panel.mark_y(m, "M", GREY)
    panel.scale_from_zero(4 * highest)
    panel.name_yearly_axes("Z (per year)")


def _main_labels(results: StockResults) -> list[str]:
    """Return the labels of the status model, each selected fit, and any integrated fit."""
    selected = results("fits", selected=True).dropna(subset="n_parameters")["label"]
    labels = results.label, *selected, results.integrated_label
    return [label for label in dict.fromkeys(labels) if label]


def draw_mean_length(results: StockResults) -> Picture | None:
    means = results("mean_lengths").dropna(subset="mean_length")
    if means.empty:
        return None
    every_fit = _rows_by_label(
        results, "fitted", _main_labels(results), stock=results.key, series="mean_length"
    )
    panel = new_panel(3.3)
    if fits := [(label, rows) for label, rows in every_fit if len(rows)]:
        _plot_fits(panel, fits)
        caption = "Mean length of fish from Lc up, observed and predicted."
    else:
        panel.plot_bubbles(means, "year", "mean_length", point_areas(means["n"]))
        caption = "Mean length of fish from Lc up."
    panel.name_yearly_axes(f"Mean length ({results.unit})")
    if means["n"].nunique() > 1:
        caption += (
            f" The area of a point follows its sample size, {means['n'].min():,.0f} to"
            f" {means['n'].max():,.0f}."
        )
    return panel.finish_figure(
        caption,
        f"Mean length goes from {first_to_last(means['mean_length'], '.4g')} {results.unit}.",
    )


def draw_index(results: StockResults) -> Picture | None:
    """Draw the index as fitted by MLCR, the model of mean length and catch rate."""
    label = results.first("fits", "label", model="mlcr", selected=True)
    if not label:
        return None
    rows = results("fitted", label=label, series="index")
    panel = new_panel(2.8)
    _plot_fits(panel, [(label, rows)])
    panel.name_yearly_axes("Index (its own unit)")
    return panel.finish_figure(
        "The index, observed and predicted.",
        f"The predicted index goes from {first_to_last(rows['predicted'], '.3g')}.",
    )


def draw_effort(results: StockResults) -> Picture | None:
    rows = results("series").dropna(subset="effort")
    if rows.empty or results("fits", model="effort").empty:
        return None
    panel = new_panel(2.2)
    panel.plot_bars(rows["year"] - 0.4, rows["effort"], 0.8, color=GREY)
    panel.name_yearly_axes("Effort (its own unit)")
    return panel.finish_figure(
        "Fishing effort.", f"Effort goes from {first_to_last(rows['effort'], '.3g')}."
    )


def _draw_z(results: StockResults, labels: list[str], caption: str) -> Picture | None:
    if not labels:
        return None
    histories = _rows_by_label(results, "z_by_year", labels, stock=results.key)
    label, rows = histories[0]
    m = results.status["m"] if label == results.status["label"] else results.life_history("m")
    panel = new_panel(3.4)
    _plot_z(panel, histories, m)
    return panel.finish_figure(
        f"{caption} The band is for {label}.",
        f"Under {label}, Z goes from {first_to_last(rows['z'])} per year.",
    )


def draw_z_by_model(results: StockResults) -> Picture | None:
    caption = "Total mortality under the selected fit of each estimator."
    if results.label != results.integrated_label:
        caption += " The life history is taken as exact."
    return _draw_z(results, _main_labels(results), caption)


def draw_random_walk(results: StockResults) -> Picture | None:
    return _draw_z(
        results,
        list(results("fits", model="random_walk", reason="")["label"]),
        "Z as a random walk. A small sigma_Z holds it steady; a large one follows the data.",
    )


def draw_bayes(results: StockResults) -> Picture | None:
    labels = results("fits", model="bayes", reason="")["label"]
    if labels.empty:
        return None
    # A fit that pools areas has a history for each, under the area's name in place of the stock's.
    histories = [
        (label if area == results.key else f"Area {area}, pooled", rows)
        for (label, area), rows in split(results("z_by_year", label=labels), ["label", "stock"])
    ]
    changes = results("change_posterior", label=results.first("change_posterior", "label"))
    panels = new_panels(3.3, 2 if len(changes) else 1, sharex=True)
    _plot_z(panels[0], histories)
    caption = "Posterior median Z"
    if len(changes):
        probability = changes.groupby("year")["probability"].sum()
        panels[1].plot_bars(probability.index, probability, 0.9, color=GREY)
        panels[1].name_yearly_axes("Probability of a change in the year")
        caption += " (left) and the year of change (right)"
    latest_z = results("z_by_year", label=labels.iloc[0])["z"].iloc[-1]
    return panels[0].finish_figure(
        f"{caption}. The interval is for the first line, and includes the priors on growth.",
        f"The posterior median of the latest Z is {latest_z:.2f} per year.",
    )


def draw_complex_fits(results: Results, labels: list[str], stocks: pd.DataFrame) -> Picture:
    """Draw a row of panels, mean length and Z, for each of `stocks`, which were fitted together."""
    panels = new_panels(1.5 * len(stocks) + 0.95, 2, len(stocks), sharex=True)
    for stock, left, right in zip(stocks.itertuples(), panels[::2], panels[1::2], strict=True):
        means = _rows_by_label(results, "fitted", labels, stock=stock.stock, series="mean_length")
        _plot_fits(left, means)
        left.name_yearly_axes(f"Mean length\n({stock.unit})", shorten(stock.name, 40))
        _plot_z(right, _rows_by_label(results, "z_by_year", labels, stock=stock.stock))
    z = results("status_by_model", label=labels[0], stock=stocks["stock"])["z"]
    return right.finish_figure(
        "Mean length (left; the area of a point follows its sample size) and Z (right) under the"
        f" best fit of each model. Bands are one standard error either side of {labels[0]}.",
        f"The latest Z is between {z.min():.2f} and {z.max():.2f} per year for these stocks.",
    )


def draw_catch_curve(results: StockResults) -> Picture:
    rows = results("catch_curve")
    panel = new_panel(2.5)
    panel.plot_points(rows, "relative_age", "log_count", color=INK)
    panel.plot_line(rows, "relative_age", "predicted", color=RED)
    panel.name_axes("Relative age, \u2212ln(1 \u2212 L/Linf)", "ln(fish in the class)")
    z = results.first("status_by_model", "z", model="catch_curve")
    return panel.finish_figure(
        "The length-converted catch curve for the latest years.",
        f"The line's slope gives a Z of {z:.2f} per year.",
    )


def draw_profile(results: Results, label: str, stock_names: dict[str, str]) -> Picture | None:
    """Draw the likelihood profile of each year of change, with each stock's contribution to it.

    If the fit with this label has no profile, draw the first fit that has one. In profiles.csv,
    `owner` is the stock whose change it is, and a blank `stock` marks the whole profile.
    """
    if results("profiles", label=label).empty:
        label = results.first("profiles", "label")
    rows = results("profiles", label=label)
    if rows.empty:
        return None
    changes = split(rows, ["owner", "parameter"])
    for panel, ((owner, parameter), profile) in panel_for_each(changes, 3, 2.2, sharey=True):
        for (stock, share), style in with_styles(split(profile, "stock")):
            name = stock_names.get(stock, "Profile")
            panel.plot_line(
                share, "year", "delta_nll", name, linewidth=1.2 if stock else 2, **style
            )
        panel.mark_y(NEARLY_AS_GOOD, "Nearly as good a fit", GREY)
        title = parameter_name(parameter)
        if owner in stock_names and len(stock_names) > 1:
            title += f", {shorten(stock_names[owner], 18)}"
        panel.name_yearly_axes("NLL above the best", title, "Year of change")
    # The panels share their y axis, so this scales them all.
    panel.scale_from_zero(2 * YEAR_RULED_OUT, rows["delta_nll"], 2 * NEARLY_AS_GOOD)
    caption = (
        f"Likelihood profile of each change under {label}. Years under the grey line fit nearly"
        " as well as the best."
    )
    if rows["stock"].any():
        caption += " Thin lines are each species' share, which sum to the profile."
    best_year = changes[0][1].query("stock == ''").set_index("year")["delta_nll"].idxmin()
    return panel.finish_figure(caption, f"The first change fits best at {best_year:.1f}.")


def draw_surface(results: Results, preferred: str) -> Picture | None:
    """Draw the likelihood surface of two years of change, or return None if no fit has one.

    Use the fit labelled `preferred` if it has a surface, or else a fit by the same estimator, or
    else any fit.
    """
    label = max(
        results("surface")["label"].unique(),
        key=lambda label: (label == preferred, label.split(",")[0] == preferred.split(",")[0]),
        default="",
    )
    grid = results("surface", label=label).pivot_table("delta_nll", "second", "first", "min")
    if min(grid.shape) < 2:
        return None
    panel, colour_bar = new_panels(3.6, 2, width_ratios=(30, 1))
    panel.pcolormesh(grid.columns, grid.index, grid, cmap="viridis_r", vmin=0, vmax=YEAR_RULED_OUT)
    second, first = grid.stack().idxmin()
    panel.plot(first, second, "x", color=INK)
    panel.name_yearly_axes("Year of the second change", x_name="Year of the first change")
    panel.locator_params("y", integer=True)
    levels = np.linspace(0, YEAR_RULED_OUT, 65)
    colour_bar.pcolormesh([0, 1], levels, levels[1:, None], cmap="viridis_r", vmin=0)
    colour_bar.set(xticks=[], ylabel=f"NLL above the best, up to {YEAR_RULED_OUT}")
    return panel.finish_figure(
        f"Likelihood surface of {label}. The cross marks the best cell; light cells fit nearly as"
        " well.",
        f"The best pair of changes is near {first:.0f} and {second:.0f}.",
    )


def draw_residuals(results: StockResults) -> Picture | None:
    rows = results("fitted", label=results.label).dropna(subset="standardised")
    rows = rows.query("series != 'catch'")
    if rows.empty:
        return None
    for panel, (series, years) in panel_for_each(split(rows, "series"), 3, 1.7, sharey=True):
        residuals = years["standardised"]
        colours = np.where(residuals > 0, BLUE, ORANGE)
        panel.vlines(years["year"], 0, residuals, color=colours)
        panel.mark_y(0, color=INK)
        for limit in (-2, 2):
            panel.axhline(limit, color=GREY, linestyle=":")
        panel.name_yearly_axes(
            "Standardised residual", "Index" if series == "index" else "Mean length"
        )
    large = sum(rows["standardised"].abs() > 2)
    return panel.finish_figure(
        f"Standardised residuals of {results.label}. About 1 in 20 should pass the dotted lines.",
        f"{large} of {len(rows)} standardised residuals are beyond 2.",
    )


# Each figure is drawn only if the result table named here has rows.
FIGURES = {
    draw_mean_length: "mean_lengths",
    draw_index: "fits",
    draw_effort: "series",
    draw_z_by_model: "fits",
    draw_random_walk: "fits",
    draw_bayes: "fits",
    draw_catch_curve: "catch_curve",
    draw_residuals: "fitted",
}
