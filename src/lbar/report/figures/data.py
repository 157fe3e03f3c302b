"""Figures of a stock's data.

The catch by gear and the indices, as they were read.

The fits of growth, maturity and weight to sampled fish.
"""

from __future__ import annotations

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from lbar.core.wording import join_words, listed, year_ranges
from lbar.report.figures import style
from lbar.report.figures.style import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED, SKY, Picture
from lbar.report.loaded import StockResults


def sampling(r: StockResults) -> Picture | None:
    rows = r("sampling").dropna(subset="fish")
    if rows.empty:
        return None
    has_trips = bool(rows["trips"].notna().any())
    figure, axes = style.panels(1, 1 + has_trips, 2.6)
    style.bars(axes[0], rows["year"] - 0.4, rows["fish"], 0.8, color=SKY, label="All fish")
    style.bars(
        axes[0], rows["year"] - 0.4, rows["fish_above_lc"], 0.8, color=BLUE, label="From Lc up"
    )
    axes[0].set_ylabel("Fish measured")
    if has_trips:
        style.bars(axes[1], rows["year"] - 0.4, rows["trips"], 0.8, color=GREY, label="Trips")
        axes[1].set_ylabel("Trips sampled")
        axes[1].locator_params(axis="y", integer=True)
    for one in axes:
        style.year_axis(one, ticks=5)
    style.legend(figure)
    alt = (
        f"Between {rows['fish'].min():,.0f} and {rows['fish'].max():,.0f} fish were measured a"
        " year."
    )
    return Picture(figure, f"Fish{' and trips' if has_trips else ''} sampled by year.", alt)


def _without_outliers(rows: pd.DataFrame, count: str, unit: str) -> tuple[pd.DataFrame, str]:
    """One mistyped fish must not set the scale. Also returns what the caption must then say."""
    pooled = rows.groupby("upper")[count].sum()
    longest = pooled.index[np.searchsorted(pooled.cumsum(), 0.998 * pooled.sum())]
    if rows["upper"].max() <= 1.25 * longest:
        return rows, ""
    note = f" Fish of over {longest:g} {unit}, at most 0.2% of all, are not drawn."
    return rows[rows["upper"] <= longest], note


def lengths(r: StockResults) -> Picture | None:
    rows, lc = r("length_frequencies"), r.status["lc"]
    if rows.empty:
        return None
    rows, left_out = _without_outliers(rows, "abundance", r.unit)
    figure, (left, right) = style.panels(1, 2, 2.8)
    pooled, width = rows.groupby("lower")["abundance"].sum(), r("lc")["bin_width"].iloc[0]
    colours = np.where(pooled.index >= lc - 1e-9, BLUE, SKY)
    style.bars(left, pooled.index, 100 * pooled / pooled.sum(), width, color=colours)
    left.axvline(lc, color=RED, linestyle="--", label=f"Lc, {lc:g} {r.unit}")
    left.set(xlabel=f"Length ({r.unit})", ylabel="Share of fish (%)")
    modes = r("sampling")
    right.plot(modes["year"], modes["mode"], "o", color=INK, markersize=4)
    right.axhline(lc, color=RED, linestyle="--")
    right.set_ylabel(f"Modal class, lower edge ({r.unit})")
    style.year_axis(right, ticks=5)
    style.legend(figure)
    caption = (
        "Lengths of all years pooled (left), and the mode of each year with 30 fish or more"
        f" (right).{left_out}"
    )
    return Picture(
        figure,
        caption,
        f"The commonest class starts at {pooled.idxmax():g} {r.unit}, and Lc is {lc:g} {r.unit}.",
    )


def histograms(r: StockResults) -> Picture | None:
    rows, lc = r("length_frequencies"), r.status["lc"]
    if rows.empty:
        return None
    years, width = rows["year"].unique(), r("lc")["bin_width"].iloc[0]
    rows, left_out = _without_outliers(rows, "abundance", r.unit)
    columns = min(math.ceil(len(years) / 10), 5)
    depth = math.ceil(len(years) / columns)
    figure, axes = style.panels(1, columns, min(0.33 * depth + 0.6, 8.5), sharex=True)
    for column, one in enumerate(axes):
        own = years[column * depth : (column + 1) * depth]
        counts = rows[rows["year"].isin(own)]
        floor = -np.searchsorted(own, counts["year"])
        heights = counts["abundance"] / counts.groupby("year")["abundance"].transform("max")
        style.bars(one, counts["lower"], 0.85 * heights, width, floor, color=BLUE)
        one.axvline(lc, color=RED, linestyle="--", linewidth=1)
        style.label_rows(one, 0.3 - np.arange(len(own)), [f"{year:.0f}" for year in own])
        one.set(ylim=(0.9 - depth, 1), xlabel=f"Length ({r.unit})")
    caption = f"Lengths by year, each scaled to its own mode. The dashed line is Lc.{left_out}"
    return Picture(
        figure, caption, f"Length histograms for {len(years)} years, with Lc at {lc:g} {r.unit}."
    )


def selectivity(r: StockResults) -> Picture | None:
    curve, classes = r("selectivity_curve"), r("selectivity_fit")
    if curve.empty:
        return None
    row, lc = r("selectivity").iloc[0], r.status["lc"]
    figure, axes = style.panels(1, 1 if classes.empty else 2, 2.8)
    caption = f"Selectivity, as {'estimated' if row['rule'] == 'estimate' else 'given'}"
    left_out = ""
    if not classes.empty:
        classes, left_out = _without_outliers(classes, "observed", r.unit)
        width = classes["upper"] - classes["lower"]
        shares = 100 * classes[["observed", "fitted"]]
        style.bars(
            axes[0], classes["lower"], shares["observed"], width, color=SKY, label="Observed"
        )
        if shares["fitted"].notna().any():
            axes[0].plot(classes["lower"] + width / 2, shares["fitted"], color=INK, label="Fitted")
        axes[0].set_ylabel("Share of fish (%)")
        caption = (
            f"The lengths of {row['first_year']:.0f} to {row['last_year']:.0f} (left), and"
            f" {caption.lower()} (right)"
        )
    if curve["lower"].notna().any():
        axes[-1].fill_between(
            "length", "lower", "upper", data=curve, alpha=0.18, linewidth=0, color=BLUE,
            label="90% interval",
        )  # fmt: skip
        caption += ". The longest fifth of the fish are not fitted"
    axes[-1].plot(curve["length"], curve["selected"], color=BLUE, label="Selectivity")
    axes[-1].set(ylabel="Share selected", ylim=(-0.02, 1.04))
    for one in axes:
        one.axvline(lc, color=RED, linestyle="--", linewidth=1.2, label=f"Lc, {lc:g} {r.unit}")
        one.set_xlabel(f"Length ({r.unit})")
    style.legend(figure, 5)
    alt = f"Selection reaches 50% at {row['l50']:.4g} {r.unit} and 95% at {row['l95']:.4g}."
    return Picture(figure, f"{caption}.{left_out}", alt)


def indicators(r: StockResults) -> Picture | None:
    rows = r("indicators")
    if rows.empty:
        return None
    names = rows["indicator"].unique()
    depth = math.ceil(len(names) / 3)
    figure, axes = style.panels(depth, 3, 1.6 * depth + 0.6, len(names), sharex=True)
    for one, name in zip(axes, names, strict=False):
        own = rows[rows["indicator"] == name]
        one.axhline(
            own["threshold"].iloc[0], color=INK, linewidth=1, linestyle="--", label="Threshold"
        )
        for is_good, marker, colour, label in (
            (True, "o", BLUE, "Good side"),
            (False, "v", ORANGE, "Poor side"),
        ):
            one.plot(
                "year",
                "value",
                marker,
                data=own[own["good"] == is_good],
                color=colour,
                markersize=3.5,
                label=label,
            )
        one.set_title(name)
        one.tick_params(labelbottom=True)
        style.year_axis(one, "", 3)
    style.legend(figure)
    latest = rows[rows["year"] == rows["year"].max()]
    alt = (
        f"In the latest year, {latest['good'].sum()} of {len(latest)} indicators are on the good"
        " side."
    )
    return Picture(
        figure, "ICES length indicators by year. Each is a ratio or a share, with no unit.", alt
    )


def natural_mortality(r: StockResults) -> Picture:
    rows = r("natural_mortality").sort_values(
        "kind", key=lambda kinds: kinds.replace("all", "~"), kind="stable"
    )
    used = r.life("m")
    figure, (axes,) = style.panels(height=0.22 * len(rows) + 1.1)
    names = rows["estimator"] + np.where(rows["used"], "", " (left out)")
    positions = style.row_labels(axes, names, 48)
    for kind, marker, line in zip(
        rows["kind"].unique(), "os^Dv", style.line_styles(), strict=False
    ):
        own = (rows["kind"] == kind).to_numpy()
        axes.plot(
            rows["value"][own],
            positions[own],
            marker,
            color=INK if kind == "all" else line["color"],
            label="" if kind == "all" else f"From {kind}",
        )
    axes.axvline(used, color=RED, linestyle="--", label=f"M used, {used:.2f}")
    axes.set(xlabel="M (per year)", xlim=(0, 1.1 * max(rows["value"].max(), used)))
    style.legend(figure, 5)
    alt = (
        f"The estimates run from {rows['value'].min():.2f} to {rows['value'].max():.2f}; {used:.2f}"
        " was used."
    )
    caption = "Natural mortality from each estimator that the inputs allow."
    if not rows["used"].all():
        caption += " One that breaks down at these inputs is left out of the combination."
    return Picture(figure, caption, alt)


_COLOURS = (BLUE, ORANGE, GREEN, PURPLE, SKY, RED, GREY)


def _by_gear(rows: pd.DataFrame) -> pd.DataFrame:
    """The largest gear first. When the colours run out, the smallest are pooled."""
    table = rows.pivot(index="year", columns="name", values="catch")
    table = table[table.sum().sort_values(ascending=False, kind="stable").index]
    if len(table.columns) <= len(_COLOURS):
        return table
    kept, rest = table.iloc[:, : len(_COLOURS) - 1], table.iloc[:, len(_COLOURS) - 1 :]
    return kept.assign(**{f"{len(rest.columns)} smaller gears": rest.sum(axis=1, skipna=False)})


def _draw_catch(axes: Axes, table: pd.DataFrame, unit: str) -> None:
    # Over many years, gaps between the bars would fall unevenly on the pixels.
    width = 0.85 if len(table) <= 35 else 1.0
    below = table.fillna(0).cumsum(axis=1) - table.fillna(0)
    for (name, own), colour in zip(table.items(), _COLOURS, strict=False):
        # A label that starts with an underscore would be left out of the legend.
        label = str(name).lstrip("_") or "Catch"
        style.bars(
            axes,
            table.index - width / 2,
            own,
            width,
            below[name].to_numpy(),
            color=colour,
            label=label,
        )
    if len(unknown := table.index[table.isna().any(axis=1)]):
        tops = table.sum(axis=1)
        height = tops[unknown] + 0.04 * tops.max()
        axes.plot(unknown, height, "x", color=INK, markersize=4, label="A gear's catch not known")
    axes.set_ylabel(f"Catch ({style.short(unit, 16) or 'own unit'})")


def catch(r: StockResults) -> Picture | None:
    rows = r("catch")
    if not rows["catch"].any():
        return None
    figure, (axes,) = style.panels(height=2.9)
    _draw_catch(axes, table := _by_gear(rows), rows["unit"].iloc[0])
    style.year_axis(axes)
    if len(table.columns) > 1:
        style.legend(figure)
    whole, unknown = table.sum(axis=1), table.index[table.isna().any(axis=1)]
    return Picture(
        figure,
        f"The dead catch by year{' and gear' * (len(table.columns) > 1)}, as it was read."
        + f" The whole is not known in {year_ranges(unknown)}." * bool(len(unknown)),
        f"The catch was largest in {whole.idxmax():.0f}, and {whole.iloc[-1] / whole.max():.0%} of"
        f" that in {whole.index[-1]:.0f}.",
    )


def indices(r: StockResults) -> Picture | None:
    """Only where there are several: a lone index is drawn with its fit."""
    rows = r("indices")
    if rows["name"].nunique() < 2:
        return None
    figure, (axes,) = style.panels(height=2.9)
    rows = rows.assign(scaled=rows["index"] / rows.groupby("name")["index"].transform("mean"))
    groups = rows.sort_values("used", ascending=False, kind="stable").groupby("name", sort=False)
    for (name, own), line in zip(groups, style.line_styles(), strict=False):
        is_used, label = own["used"].iloc[0], style.short(str(name).lstrip("_"), 24)
        width, label = (1.6, label) if is_used else (0.8, f"{label} (not used)")
        axes.plot(own["year"], own["scaled"], label=label, linewidth=width, marker=".", **line)
    style.from_zero(axes, rows["scaled"], 6)
    axes.set_ylabel("Index over its mean")
    style.year_axis(axes)
    style.legend(figure, 3)
    unused = rows["name"][~rows["used"].astype(bool)].unique()
    return Picture(
        figure,
        "The indices, each over its own mean.",
        f"Not used: {listed(unused)}." if len(unused) else "All are used.",
    )


_COLOURS_LIFE = {"": BLUE, "female": ORANGE, "male": BLUE}


def sample_fits(r: StockResults) -> Picture | None:
    if (rows := r("sample_fits")).empty:
        return None
    length, names = f"Length ({r.unit})", list(rows["fit_of"].unique())
    labels = {
        "growth": ("Age (years)", length),
        "maturity": (length, "Share mature"),
        "weight": (length, "Weight, in the file's unit"),
    }
    figure, axes = style.panels(1, len(names), 3.0)
    for one, name in zip(axes, names, strict=True):
        for sex, own in r("sample_fits", fit_of=name).groupby("sex"):
            seen, curve = own.dropna(subset="observed"), own.dropna(subset="predicted")
            colour = _COLOURS_LIFE[str(sex)]
            style.band(one, curve.assign(year=curve["x"]), "lower", "upper", "", colour)
            one.plot(
                curve["x"],
                curve["predicted"],
                color=colour,
                label=str(sex).capitalize() or "Fitted",
            )
            areas = style.point_areas(seen["fish"]) / 2
            one.scatter(seen["x"], seen["observed"], areas, color=colour, alpha=0.6, linewidths=0)
        one.set(xlabel=labels[name][0], ylabel=labels[name][1])
    if rows["sex"].any():
        for line in (line for one in axes[1:] for line in (*one.lines, *one.collections)):
            line.set(color=style.GREY, label="")
        style.legend(figure)
    caption = (
        "The fitted curves, and the sample's means by class, with larger points for more fish."
    )
    if "growth" in names:
        caption += " The band holds 90% of the stock's fish of an age. A sample that was chosen by"
        caption += " length need not follow it."
    return Picture(
        figure,
        caption,
        f"The curves fitted for {join_words(names)}.",
    )
