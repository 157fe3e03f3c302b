"""Figures of a fit's likelihood and residuals."""

from __future__ import annotations

import numpy as np

from lbar.report.figures import style
from lbar.report.figures.style import BLUE, GREY, INK, ORANGE, Picture
from lbar.report.loaded import Results, StockResults
from lbar.report.markdown import parameter_name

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
