"""Figures of a stock's data: its lengths, catch, indices and life history.

Lc is the length from which fish count towards the mean length.
"""

import math

import numpy as np
import pandas as pd

from lbar.core.wording import join_words, listed, year_ranges
from lbar.report.figures import (
    BLUE,
    COLOURS,
    GREY,
    INK,
    ORANGE,
    SKY,
    Panel,
    Picture,
    new_panel,
    new_panels,
    panel_for_each,
    point_areas,
    shorten,
    split,
    with_styles,
)
from lbar.report.loaded import StockResults


def draw_sampling(results: StockResults) -> Picture | None:
    rows = results("sampling").dropna(subset="fish")
    if rows.empty:
        return None
    has_trips = rows["trips"].count() > 0
    panels = new_panels(2.6, 2 if has_trips else 1)
    edges = rows["year"] - 0.4
    panels[0].plot_bars(edges, rows["fish"], 0.8, "All fish", SKY)
    panels[0].plot_bars(edges, rows["fish_above_lc"], 0.8, "From Lc up")
    panels[0].name_yearly_axes("Fish measured")
    if has_trips:
        panels[1].plot_bars(edges, rows["trips"], 0.8, "Trips", GREY)
        panels[1].name_yearly_axes("Trips sampled")
        panels[1].locator_params("y", integer=True)
    return panels[0].finish_figure(
        "Fish and trips sampled by year." if has_trips else "Fish sampled by year.",
        f"Between {rows['fish'].min():,.0f} and {rows['fish'].max():,.0f} fish were measured a"
        " year.",
    )


def classes_to_draw(
    results: StockResults, table: str = "length_frequencies", count: str = "abundance"
) -> tuple[pd.DataFrame, str]:
    """Return a table's length classes, and a sentence for the caption if any are left out.

    The longest 0.2% of the fish are left out if they would stretch the axis by over a quarter, so
    that one mistyped length does not set the scale. `count` names the column of numbers of fish.
    """
    classes = results(table)
    cumulative = classes.groupby("upper")[count].sum().cumsum()
    longest = (cumulative >= 0.998 * cumulative.max()).idxmax()
    if classes["upper"].max() <= 1.25 * longest:
        return classes, ""
    note = f" Fish of over {longest:g} {results.unit}, at most 0.2% of all, are not drawn."
    return classes[classes["upper"] <= longest], note


def draw_lengths(results: StockResults) -> Picture:
    rows, outlier_note = classes_to_draw(results)
    lc = results.status["lc"]
    pooled = rows.groupby("lower")["abundance"].sum()
    colours = np.where(pooled.index >= lc - 1e-9, BLUE, SKY)
    left, right = new_panels(2.8, 2)
    class_width = results.first("lc", "bin_width")
    left.plot_bars(pooled.index, 100 * pooled / pooled.sum(), class_width, "", colours)
    left.mark_x(lc, f"Lc, {lc:g} {results.unit}")
    left.name_axes(f"Length ({results.unit})", "Share of fish (%)")
    right.plot_points(results("sampling"), "year", "mode", color=INK)
    right.mark_y(lc)
    right.name_yearly_axes(f"Modal class, lower edge ({results.unit})")
    return right.finish_figure(
        "Lengths of all years pooled (left), and the mode of each year with 30 fish or more"
        f" (right).{outlier_note}",
        f"The commonest class starts at {pooled.idxmax():g} {results.unit}, and Lc is {lc:g}"
        f" {results.unit}.",
    )


def draw_histograms(results: StockResults) -> Picture:
    """Draw each year's lengths, stacked in up to five columns with the earliest at the top."""
    rows, outlier_note = classes_to_draw(results)
    years = results("length_frequencies")["year"].unique()
    columns = np.array_split(years, min(math.ceil(len(years) / 10), 5))
    depth = len(columns[0])
    for panel, column_years in panel_for_each(columns, 5, 0.33 * depth, 7.8, sharex=True):
        classes = rows[rows["year"].isin(column_years)]
        heights = classes["abundance"] / classes.groupby("year")["abundance"].transform("max")
        floors = -column_years.searchsorted(classes["year"])
        panel.plot_bars(
            classes["lower"], 0.85 * heights, results.first("lc", "bin_width"), floor=floors
        )
        panel.mark_x(results.status["lc"])
        panel.label_y(0.3 - np.arange(len(column_years)), map("{:.0f}".format, column_years))
        panel.set(ylim=(0.9 - depth, 1), xlabel=f"Length ({results.unit})")
    return panel.finish_figure(
        f"Lengths by year, each scaled to its own mode. The dashed line is Lc.{outlier_note}",
        f"Length histograms for {len(years)} years, with Lc at {results.status['lc']:g}"
        f" {results.unit}.",
    )


def plot_composition(panel: Panel, classes: pd.DataFrame, fitted: str = "predicted") -> None:
    """Plot each length class's observed share as a bar, and the column `fitted` as a line."""
    width = classes["upper"] - classes["lower"]
    panel.plot_bars(classes["lower"], 100 * classes["observed"], width, "Observed", "#c9c9c9")
    panel.plot(classes["lower"] + width / 2, 100 * classes[fitted], color=INK, label="Fitted")


def draw_selectivity(results: StockResults) -> Picture:
    curve = results("selectivity_curve")
    has_lengths = not results("selectivity_fit").empty
    fit = results("selectivity").iloc[0]
    panels = new_panels(2.8, 2 if has_lengths else 1)
    caption = "Selectivity, as estimated" if fit["rule"] == "estimate" else "Selectivity, as given"
    outlier_note = ""
    if has_lengths:
        classes, outlier_note = classes_to_draw(results, "selectivity_fit", "observed")
        plot_composition(panels[0], classes, "fitted")
        caption = (
            f"The lengths of {fit['first_year']:.0f} to {fit['last_year']:.0f} (left), and"
            f" {caption.lower()} (right)"
        )
    if curve["lower"].count():
        caption += ". The longest fifth of the fish are not fitted"
    lc = results.status["lc"]
    for panel in panels:
        panel.mark_x(lc, f"Lc, {lc:g} {results.unit}")
        panel.name_axes(f"Length ({results.unit})", "Share of fish (%)")
    # The loop ends on the last panel, which is the curve's.
    panel.plot_estimate(curve, "length", "selected", "Selectivity")
    panel.set(ylabel="Share selected", ylim=(-0.02, 1.04))
    return panel.finish_figure(
        f"{caption}.{outlier_note}",
        f"Selection reaches 50% at {fit['l50']:.4g} {results.unit} and 95% at {fit['l95']:.4g}.",
    )


def draw_indicators(results: StockResults) -> Picture:
    rows = results("indicators")
    for panel, (name, years) in panel_for_each(split(rows, "indicator"), 3, 1.6, sharex=True):
        panel.mark_y(years["threshold"].iloc[0], "Threshold")
        panel.plot_points(years[years["good"].eq(True)], "year", "value", "Good side")
        panel.plot_points(years[years["good"].eq(False)], "year", "value", "Poor side", ORANGE, "v")
        panel.tick_params(labelbottom=True)
        panel.name_yearly_axes("", name, x_name="")
    is_good = results("indicators", year=rows["year"].max())["good"]
    return panel.finish_figure(
        "ICES length indicators by year. Each is a ratio or a share, with no unit.",
        f"In the latest year, {is_good.sum()} of {len(is_good)} indicators are on the good side.",
    )


def draw_natural_mortality(results: StockResults) -> Picture:
    """Draw each estimate of M, coloured by its kind of input. The kind "all" combines them."""
    rows = results("natural_mortality")
    rows["name"] = rows["estimator"] + np.where(rows["used"], "", " (left out)")
    panel = new_panel(0.22 * len(rows) + 1.1)
    rows = panel.list_rows(rows, "name")
    for (kind, estimates), style in with_styles(split(rows, "kind"), as_points=True):
        label = "" if kind == "all" else f"From {kind}"
        panel.plot_points(estimates, "value", "position", label, **style)
    m = results.life_history("m")
    panel.mark_x(m, f"M used, {m:.2f}")
    panel.scale_from_zero(across=True)
    panel.name_axes("M (per year)")
    caption = "Natural mortality from each estimator that the inputs allow."
    if not rows["used"].all():
        caption += " One that breaks down at these inputs is left out of the combination."
    return panel.finish_figure(
        caption,
        f"The estimates run from {rows['value'].min():.2f} to {rows['value'].max():.2f}; {m:.2f}"
        " was used.",
    )


def _catch_by_gear(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the catch by year, with a column for each gear and the largest gear first.

    If there are more gears than colours, the smallest are summed into one column.
    """
    catch = rows.pivot(index="year", columns="name", values="catch")
    catch = catch[catch.sum().sort_values(ascending=False, kind="stable").index]
    smallest = catch.columns[len(COLOURS) - 1 :]
    if len(smallest) > 1:
        catch[f"{len(smallest)} smaller gears"] = catch[smallest].sum(axis=1, skipna=False)
        return catch.drop(columns=smallest)
    return catch


def draw_catch(results: StockResults) -> Picture | None:
    rows = results("catch")
    if not rows["catch"].any():
        return None
    by_gear = _catch_by_gear(rows)
    has_gears = len(by_gear.columns) > 1
    panel = new_panel(2.9)
    total = pd.Series(0, by_gear.index)
    for (gear, catch), colour in zip(by_gear.items(), COLOURS, strict=False):
        panel.plot_bars(catch.index - 0.45, catch, 0.9, gear if has_gears else "", colour, total)
        total += catch.fillna(0)
    caption = f"The dead catch by year{' and gear' if has_gears else ''}, as it was read."
    incomplete = total[by_gear.isna().any(axis=1)]
    if len(incomplete):
        panel.plot(
            incomplete + 0.04 * total.max(), "x", color=INK, label="A gear's catch not known"
        )
        caption += f" The whole is not known in {year_ranges(incomplete.index)}."
    panel.name_yearly_axes(f"Catch ({shorten(rows['unit'].iloc[0], 16) or 'own unit'})")
    return panel.finish_figure(
        caption,
        f"The catch was largest in {total.idxmax():.0f}, and {total.iloc[-1] / total.max():.0%} of"
        f" that in {total.index[-1]:.0f}.",
    )


def draw_indices(results: StockResults) -> Picture | None:
    """Draw the indices if there are several. A lone index is drawn with its fit."""
    rows = results("indices")
    if rows["name"].nunique() < 2:
        return None
    rows["scaled"] = rows["index"] / rows.groupby("name")["index"].transform("mean")
    rows["label"] = rows["name"] + np.where(rows["used"], "", " (not used)")
    panel = new_panel(2.9)
    panel.plot_lines(split(rows, "label"), "year", "scaled", marker=".")
    panel.scale_from_zero(6)
    panel.name_yearly_axes("Index over its mean")
    unused = listed(results("indices", used=False)["name"].unique())
    return panel.finish_figure(
        "The indices, each over its own mean.",
        f"Not used: {unused}." if unused else "All are used.",
    )


def draw_sample_fits(results: StockResults) -> Picture:
    """Draw the curves of growth, maturity and weight that were fitted to sampled fish."""
    rows = results("sample_fits")
    length = f"Length ({results.unit})"
    axis_names = {
        "growth": ("Age (years)", length),
        "maturity": (length, "Share mature"),
        "weight": (length, "Weight, in the file's unit"),
    }
    sex_colours = {"female": ORANGE, "male": BLUE, "": INK}
    for panel, (name, fit) in panel_for_each(split(rows, "fit_of"), 3, 2.3):
        for sex, points in fit.groupby("sex"):
            colour = sex_colours[sex]
            curve, means = points.dropna(subset="predicted"), points.dropna(subset="observed")
            panel.plot_band(curve, "x", label="", color=colour)
            panel.plot_line(curve, "x", "predicted", sex.capitalize(), colour)
            panel.plot_bubbles(means, "x", "observed", point_areas(means["fish"]) / 2, "", colour)
        panel.name_axes(*axis_names[name])
    names = rows["fit_of"].unique()
    caption = (
        "The fitted curves, and the sample's means by class, with larger points for more fish."
    )
    if "growth" in names:
        caption += (
            " The band holds 90% of the stock's fish of an age. A sample that was chosen by length"
            " need not follow it."
        )
    return panel.finish_figure(caption, f"The curves fitted for {join_words(names)}.")


# Each figure is drawn only if the result table named here has rows.
FIGURES = {
    draw_sampling: "sampling",
    draw_lengths: "length_frequencies",
    draw_histograms: "length_frequencies",
    draw_selectivity: "selectivity_curve",
    draw_indicators: "indicators",
    draw_natural_mortality: "natural_mortality",
    draw_catch: "catch",
    draw_indices: "indices",
    draw_sample_fits: "sample_fits",
}
