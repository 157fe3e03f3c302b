"""Figures of fitted models.

Figures of a fit's likelihood and residuals.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from lbar.report.figures import style
from lbar.report.figures.style import BLUE, GREY, INK, ORANGE, RED, Z_LABEL, Picture
from lbar.report.loaded import Results, StockResults
from lbar.report.markdown import parameter_name


def _standard_error_band(axes: Axes, rows: pd.DataFrame, centre: str) -> pd.DataFrame:
    """Draw one standard error either side, and return the rows with those ends.

    The tables' 95% limits leave out most of the doubt, so they would mislead beside the status's.
    """
    ends = {end: rows[centre] + (rows[end] - rows[centre]) / 1.96 for end in ("lower", "upper")}
    rows = rows.assign(**ends)
    style.band(axes, rows, "lower", "upper", "\u00b11 standard error")
    return rows


def draw_series(axes: Axes, r: Results, labels: list[str], stock: str, series: str) -> None:
    """Observations, and each model's prediction. The first model gets its band."""
    for label, line in zip(labels, style.line_styles(), strict=False):
        rows = r("fitted", label=label, stock=stock, series=series)
        if label == labels[0]:
            seen = rows.dropna(subset="observed")
            axes.scatter(
                seen["year"],
                seen["observed"],
                style.point_areas(seen["n"]),
                color=INK,
                alpha=0.6,
                linewidths=0,
                zorder=3,
                label="Observed",
            )
            _standard_error_band(axes, rows, "predicted")
        if len(rows):
            axes.plot(rows["year"], rows["predicted"], label=label, **line)
    # Room for the largest points.
    axes.set_ymargin(0.1)
    style.year_axis(axes)


def _main_labels(r: StockResults) -> list[str]:
    selected = r("fits", selected=True).dropna(subset="n_parameters")["label"]
    return list(dict.fromkeys([r.label, *selected, *[r.integrated] * bool(r.integrated)]))


def mean_length(r: StockResults) -> Picture | None:
    means = r("mean_lengths").dropna(subset="mean_length")
    figure, (axes,) = style.panels(height=3.3)
    labels = [one for one in _main_labels(r) if len(r("fitted", label=one, series="mean_length"))]
    if not labels:
        if means.empty:
            return None
        axes.scatter(means["year"], means["mean_length"], style.point_areas(means["n"]), color=INK)
        style.year_axis(axes)
    else:
        draw_series(axes, r, labels, r.key, "mean_length")
    axes.set_ylabel(f"Mean length ({r.unit})")
    style.legend(figure, 3)
    sized = (
        f" The area of a point follows its sample size, {means['n'].min():,.0f} to"
        f" {means['n'].max():,.0f}."
        if means["n"].nunique() > 1
        else ""
    )
    ends = means["mean_length"].iloc[[0, -1]].tolist()
    alt = f"Mean length goes from {ends[0]:.4g} to {ends[1]:.4g} {r.unit}."
    return Picture(
        figure,
        f"Mean length of fish from Lc up{', observed and predicted' if labels else ''}.{sized}",
        alt,
    )


def index(r: StockResults) -> Picture | None:
    labels = list(r("fits", model="mlcr", selected=True)["label"])
    if not labels:
        return None
    figure, (axes,) = style.panels(height=2.8)
    draw_series(axes, r, labels, r.key, "index")
    axes.set_ylabel("Index (its own unit)")
    style.legend(figure)
    ends = r("fitted", label=labels[0], series="index")["predicted"].iloc[[0, -1]].tolist()
    return Picture(
        figure,
        "The index, observed and predicted.",
        f"The predicted index goes from {ends[0]:.3g} to {ends[1]:.3g}.",
    )


def effort(r: StockResults) -> Picture | None:
    rows = r("series").dropna(subset="effort")
    if rows.empty or r("fits", model="effort").empty:
        return None
    figure, (axes,) = style.panels(height=2.2)
    style.bars(axes, rows["year"] - 0.4, rows["effort"], 0.8, color=GREY)
    axes.set_ylabel("Effort (its own unit)")
    style.year_axis(axes)
    return Picture(
        figure,
        "Fishing effort.",
        f"Effort goes from {rows['effort'].iloc[0]:.3g} to {rows['effort'].iloc[-1]:.3g}.",
    )


def draw_z(axes: Axes, r: Results, labels: list[str], stock: str, m: float = 0) -> pd.DataFrame:
    """Draw each model's Z, the first one's standard error and any M. Return that one's rows."""
    for label, line in zip(labels, style.line_styles(), strict=False):
        rows = r("z_by_year", label=label, stock=stock)
        axes.plot(rows["year"], rows["z"], label=label, **line)
    first = r("z_by_year", label=labels[0], stock=stock)
    every = r("z_by_year", label=labels, stock=stock)
    first = _standard_error_band(axes, first, "z")
    if m:
        axes.axhline(m, color=GREY, linewidth=1, label="M")
    style.from_zero(axes, [*every["z"], *first["upper"], m], 4 * max(every["z"].max(), m))
    style.year_axis(axes)
    axes.set_ylabel(Z_LABEL)
    return first


def _z_picture(r: StockResults, labels: list[str], caption: str) -> Picture:
    figure, (axes,) = style.panels(height=3.4)
    m = r.status["m"] if labels[0] == r.status["label"] else r.life("m")
    first = draw_z(axes, r, labels, r.key, m)
    style.legend(figure, 3)
    alt = (
        f"Under {labels[0]}, Z goes from {first['z'].iloc[0]:.2f} to {first['z'].iloc[-1]:.2f} per"
        " year."
    )
    return Picture(figure, f"{caption} The band is for {labels[0]}.", alt)


def z_by_model(r: StockResults) -> Picture | None:
    if not r.label:
        return None
    return _z_picture(
        r,
        _main_labels(r),
        "Total mortality under the selected fit of each estimator."
        + " The life history is taken as exact." * (r.label != r.integrated),
    )


def random_walk(r: StockResults) -> Picture | None:
    labels = list(r("fits", model="random_walk", reason="")["label"])
    return (
        _z_picture(
            r,
            labels,
            "Z as a random walk. A small sigma_Z holds it steady; a large one follows the data.",
        )
        if labels
        else None
    )


def bayes(r: StockResults) -> Picture | None:
    labels, changes = list(r("fits", model="bayes", reason="")["label"]), r("change_posterior")
    if not labels:
        return None
    figure, axes = style.panels(1, 1 + (not changes.empty), 3.3)
    rows = r("z_by_year", label=labels)
    for ((label, stock), part), line in zip(
        rows.groupby(["label", "stock"], sort=False), style.line_styles(), strict=False
    ):
        axes[0].plot(
            part["year"],
            part["z"],
            label=label if stock == r.key else f"Area {stock}, pooled",
            **line,
        )
    first = rows[(rows["label"] == labels[0]) & (rows["stock"] == rows["stock"].iloc[0])]
    first = _standard_error_band(axes[0], first, "z")
    style.from_zero(axes[0], [*rows["z"], *first["upper"]], 4 * rows["z"].max())
    axes[0].set_ylabel(Z_LABEL)
    for one in axes:
        style.year_axis(one, ticks=5)
    if not changes.empty:
        total = (
            changes[changes["label"] == changes["label"].iloc[0]]
            .groupby("year")["probability"]
            .sum()
        )
        style.bars(axes[1], total.index, total, 0.9, color=GREY)
        axes[1].set_ylabel("Probability of a change in the year")
        ends = [end for one in axes for end in one.get_xlim()]
        for one in axes:
            one.set_xlim(min(ends), max(ends))
    style.legend(figure, 3)
    caption = (
        f"Posterior median Z{'' if changes.empty else ' (left) and the year of change (right)'}."
        " The interval is for the first line, and includes the priors on growth."
    )
    return Picture(
        figure,
        caption,
        "The posterior median of the latest Z is"
        f" {rows[rows['label'] == labels[0]]['z'].iloc[-1]:.2f} per year.",
    )


def catch_curve(r: StockResults) -> Picture | None:
    rows = r("catch_curve")
    if rows.empty:
        return None
    figure, (axes,) = style.panels(height=2.5)
    axes.plot(rows["relative_age"], rows["log_count"], "o", color=INK, markersize=4)
    axes.plot(rows["relative_age"], rows["predicted"], color=RED)
    axes.set(xlabel="Relative age, \u2212ln(1 \u2212 L/Linf)", ylabel="ln(fish in the class)")
    z = r("status_by_model", model="catch_curve")["z"].iloc[0]
    return Picture(
        figure,
        "The length-converted catch curve for the latest years.",
        f"The line's slope gives a Z of {z:.2f} per year.",
    )


PROFILE_DROP = 1.92
PROFILE_TOP = 10


def _profiled_label(r: Results, preferred: str) -> str:
    """The preferred fit if it has changes, else the simplest that has."""
    labels = list(r("profiles")["label"].unique())
    return preferred if preferred in labels else next(iter(labels), "")


def profile(r: Results, preferred: str, names: dict[str, str]) -> Picture | None:
    rows = r("profiles", label=(label := _profiled_label(r, preferred)))
    if rows.empty:
        return None
    groups = list(rows.groupby(["owner", "parameter"], sort=False))
    columns = min(len(groups), 3)
    depth = -(-len(groups) // columns)
    figure, axes = style.panels(depth, columns, 2.2 * depth + 0.7, len(groups), sharey=True)
    for one, ((owner, parameter), group) in zip(axes, groups, strict=False):
        for (stock, part), line in zip(
            group.groupby("stock", sort=False), style.line_styles(), strict=False
        ):
            one.plot(
                part["year"],
                part["delta_nll"],
                label=names.get(str(stock), "Profile"),
                linewidth=1.2 if stock else 2,
                **line,
            )
        one.axhline(PROFILE_DROP, color=GREY, linewidth=1, label="Nearly as good a fit")
        whose = (
            f", {style.short(names[str(owner)], 18)}" if owner in names and len(names) > 1 else ""
        )
        one.set_title(parameter_name(str(parameter)) + whose)
        style.year_axis(one, "Year of change", 4)
    style.from_zero(axes[0], [*rows["delta_nll"], 2 * PROFILE_DROP], 2 * PROFILE_TOP)
    axes[0].set_ylabel("NLL above the best")
    style.legend(figure, 3)
    total = groups[0][1].query("stock == ''")
    shares = (
        " Thin lines are each species' share, which sum to the profile."
        if (rows["stock"] != "").any()
        else ""
    )
    caption = (
        f"Likelihood profile of each change under {label}. Years under the grey line fit nearly"
        f" as well as the best.{shares}"
    )
    return Picture(
        figure,
        caption,
        f"The first change fits best at {total['year'].iloc[total['delta_nll'].argmin()]:.1f}.",
    )


def surface(r: Results, preferred: str) -> Picture | None:
    labels = list(r("surface")["label"].unique())
    if not labels:
        return None
    # The preferred fit, or else its sibling with two changes.
    label = max(
        labels, key=lambda one: (one == preferred, one.split(",")[0] == preferred.split(",")[0])
    )
    grid = r("surface", label=label).pivot_table("delta_nll", "second", "first", "min")
    if min(grid.shape) < 2:
        return None
    figure, (axes, key) = style.panels(1, 2, 3.6, width_ratios=(30, 1))
    mesh = axes.pcolormesh(
        grid.columns,
        grid.index,
        grid,
        cmap="viridis_r",
        vmin=0,
        vmax=PROFILE_TOP,
        shading="nearest",
    )
    second, first = np.unravel_index(np.nanargmin(grid.to_numpy()), grid.shape)
    axes.plot(grid.columns[first], grid.index[second], "x", color=INK)
    levels = np.linspace(0, PROFILE_TOP, 65)
    key.pcolormesh([0, 1], levels, levels[1:, None], cmap=mesh.cmap, vmin=0)
    key.set(xticks=[], ylabel=f"NLL above the best, up to {PROFILE_TOP}")
    style.year_axis(axes, "Year of the first change")
    axes.locator_params(axis="y", integer=True)
    axes.set_ylabel("Year of the second change")
    alt = (
        f"The best pair of changes is near {grid.columns[first]:.0f} and {grid.index[second]:.0f}."
    )
    return Picture(
        figure,
        f"Likelihood surface of {label}. The cross marks the best cell; light cells fit nearly as"
        " well.",
        alt,
    )


def residuals(r: StockResults) -> Picture | None:
    rows = r("fitted", label=r.label).dropna(subset="standardised").query("series != 'catch'")
    if rows.empty:
        return None
    groups = list(rows.groupby("series", sort=False))
    figure, axes = style.panels(1, len(groups), 2.4, sharey=True)
    for one, (series, part) in zip(axes, groups, strict=True):
        one.vlines(
            part["year"],
            0,
            part["standardised"],
            color=np.where(part["standardised"] > 0, BLUE, ORANGE),
            linewidth=2.5 if len(part) < 80 else 0.8,
        )
        one.axhline(0, color=INK, linewidth=0.8)
        for limit in (-2, 2):
            one.axhline(limit, color=GREY, linewidth=0.8, linestyle=":")
        one.set_title("Index" if series == "index" else "Mean length")
        style.year_axis(one, ticks=5)
    axes[0].set_ylabel("Standardised residual")
    alt = (
        f"{(rows['standardised'].abs() > 2).sum()} of {len(rows)} standardised residuals are"
        " beyond 2."
    )
    return Picture(
        figure,
        f"Standardised residuals of {r.label}. About 1 in 20 should pass the dotted lines.",
        alt,
    )
