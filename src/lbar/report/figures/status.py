"""Figures of status, its uncertainty and its sensitivity."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from lbar.core.wording import percent
from lbar.report.figures import style
from lbar.report.figures.style import BLUE, GREY, INK, RATIO_CAP, RED, Z_LABEL, Picture
from lbar.report.loaded import StockResults


def _lacks_limit(f: pd.Series, ratio: pd.Series) -> pd.Series:
    """The tables hold a ratio of 0 for a year in which no F would reach the target."""
    return (ratio == 0) & (f > 0)


def draw_relative_f(axes: Axes, rows: pd.DataFrame) -> None:
    unlimited = _lacks_limit(rows["f"], rows["f_over_f_target"])
    ends = ["f_over_f_target_lower", "f_over_f_target_upper"]
    rows = rows.mask(unlimited, axis=0).assign(year=rows["year"])
    ratio = rows["f_over_f_target"]
    style.band(axes, rows, ends[0], ends[1], "90% interval")
    axes.plot(rows["year"], ratio, color=BLUE, linewidth=2, label="Estimate")
    # A year between two blanks makes neither a line nor a band.
    lone = rows[ratio.notna() & ratio.shift().isna() & ratio.shift(-1).isna()]
    if len(lone):
        axes.plot(lone["year"], lone["f_over_f_target"], "o", color=BLUE, markersize=3)
        axes.vlines(lone["year"], lone[ends[0]], lone[ends[1]], color=BLUE, alpha=0.18, linewidth=4)
    axes.axhline(1, color=RED, linestyle="--", linewidth=1.2, label="Overfishing above this line")
    for year in rows["year"][unlimited]:
        axes.axvspan(
            year - 0.5, year + 0.5, color="#fbf0d4", linewidth=0, zorder=0, label="No limit"
        )
    style.from_zero(axes, [*ratio, *rows[ends[1]], 1.15], RATIO_CAP)


def status(r: StockResults) -> Picture | None:
    """It stands on the first page, so its words are plain."""
    rows = r("status_by_year")
    if rows.empty:
        return None
    figure, (axes,) = style.panels(height=1.9)
    if r.has_ratio:
        draw_relative_f(axes, rows)
        name, column = "Fishing rate / limit", "f_over_f_target"
        caption = "The rate of fishing as a multiple of its limit."
    else:
        style.band(axes, rows, "z_lower", "z_upper", "90% interval")
        axes.plot(rows["year"], rows["z"], color=BLUE, linewidth=2, label="Estimate")
        axes.axhline(m := r.status["m"], color=GREY, label="Natural deaths")
        style.from_zero(axes, [*rows["z"], *rows["z_upper"], m], 4 * max(rows["z"].max(), m))
        name, column = "Death rate (per year)", "z"
        caption = "The rate at which fish die. Fishing causes the part above the grey line."
    unlimited = _lacks_limit(rows["f"], rows[column])
    first, last = rows[~unlimited].dropna(subset=column).iloc[0], rows.iloc[-1]
    if r.status["unseen_years"]:
        axes.axvspan(
            max(last["year"] - r.status["unseen_years"], rows["year"].iloc[0]),
            last["year"],
            color="#ececec",
            zorder=0,
            label="A change would not yet show",
        )
    if rows[column].isna().any():
        caption += " It is blank where fish seemed to die more slowly than they would unfished."
    if unlimited.any():
        caption += (
            " There is no limit in years when so few sizes were caught that no rate of fishing"
            " would have been too much."
        )
    axes.set_xlim(rows["year"].iloc[0] - 0.5, last["year"] + 0.5)
    axes.set_ylabel(name)
    style.year_axis(axes)
    style.legend(figure, 3 if unlimited.any() and r.status["unseen_years"] else 4)
    alt = (
        f"{name} goes from {first[column]:.2f} in {first['year']:.0f} to {last[column]:.2f} in"
        f" {last['year']:.0f}."
    )
    if rows[f"{column}_upper"].notna().any():
        caption += " The band allows for chance in the samples" + (
            ", doubt about the biology, and error in the method itself."
            if r.status["model_error"]
            else " and doubt about the biology, but takes the method to be right."
        )
    if axes.get_yscale() != "linear":
        caption += " The top of the scale is squeezed, so that all of it shows."
    return Picture(figure, caption, alt)


def per_recruit(r: StockResults) -> Picture | None:
    rows, row = r("per_recruit"), r.status
    if rows.empty:
        return None
    figure, (left, right) = style.panels(1, 2, 2.7)
    left.plot(rows["f"], rows["spr"], color=BLUE)
    left.axhline(row["target_spr"], color=GREY, linewidth=1, label="Target SPR")
    left.set(ylabel="Spawning potential ratio", ylim=(0, 1.02))
    right.plot(rows["f"], rows["yield_per_recruit"], color=BLUE)
    right.set(ylabel="Yield per recruit (Winf = 1)", ylim=(0, None))
    for axes in (left, right):
        if not r.is_inconclusive:
            axes.axvline(row["f"], color=INK, linestyle=":", label="Latest F")
        if row["f_target"] <= rows["f"].max():
            axes.axvline(row["f_target"], color=RED, linestyle="--", linewidth=1.2, label=r.target)
        axes.set_xlabel("F (per year)")
    style.legend(figure)
    return Picture(
        figure,
        "Spawning potential and yield per recruit at equilibrium.",
        "Spawning potential falls as F rises. The latest F is not known."
        if r.is_inconclusive
        else f"At the latest F, spawning potential is {row['spr']:.0%} of the unfished level.",
    )


def uncertainty(r: StockResults) -> Picture | None:
    draws, drivers = r("draws"), r("drivers")
    if draws.empty:
        return None
    figure, (left, right) = style.panels(1, 2, 2.9, width_ratios=(3, 2))
    has_limit = bool(draws["f_over_f_target"].notna().any())
    values = draws["f_over_f_target" if has_limit else "f"]
    top = max(values.quantile(0.98), 1.2 if has_limit else 0.05)
    # One class edge falls on 1, so that no bar lies on both sides of it.
    step = 1 / np.ceil(30 / top)
    counts, edges = np.histogram(values.clip(upper=top), np.arange(0, top + step, step))
    style.bars(
        left,
        edges[:-1],
        100 * counts / len(values),
        step,
        color=np.where(has_limit & (edges[:-1] > 1 - 1e-9), RED, BLUE),
    )
    if has_limit:
        left.axvline(1, color=INK, linestyle="--", linewidth=1)
    left.set(
        xlabel=f"Latest F/{r.target}" if has_limit else "Latest F (per year)",
        ylabel="Share of draws (%)",
    )
    rows = style.row_labels(right, drivers["input"])
    right.barh(rows, 100 * drivers["share"], color=GREY)
    style.label_rows(right, rows, [style.wrapped(name, 22) for name in drivers["input"]])
    right.set(xlabel="Variance explained (%)", xlim=(0, 100))
    chance = (
        f"Overfishing occurs in {percent(r.status['p_overfishing'])} of the draws. "
        if has_limit
        else ""
    )
    leader = f"The largest source is {drivers['input'].iloc[0].lower()}." if len(drivers) else ""
    return Picture(
        figure,
        "The Monte Carlo draws (left; the last bar holds all beyond it) and what drives their"
        " spread (right).",
        chance + leader,
    )


def _dots(
    axes: Axes, r: StockResults, rows: pd.DataFrame, positions: np.ndarray, *, upright: bool
) -> str:
    """Plot each case's result against the base's. Returns the quantity's name."""
    column = "f_over_f_target" if r.has_ratio else "z"
    rule = axes.axhline if upright else axes.axvline
    colours = rows["status"].map(style.STATUS_COLOURS).fillna(GREY)
    x, y = (positions, rows[column]) if upright else (rows[column], positions)
    axes.scatter(x, y, 22, color=colours, zorder=3)
    rule(r.status[column], color=GREY, linewidth=1, label="Base")
    if r.has_ratio:
        rule(1, color=RED, linestyle="--", linewidth=1.2, label="Overfishing limit")
    shown = [*rows[column], r.status[column], r.has_ratio]
    style.from_zero(axes, shown, RATIO_CAP, across=not upright)
    return f"Latest F/{r.target}" if r.has_ratio else f"Latest {Z_LABEL}"


def sensitivities(r: StockResults) -> Picture | None:
    rows = r("sensitivities").query("kind not in ['base', 'year left out']").dropna(subset="z")
    if rows.empty:
        return None
    figure, (axes,) = style.panels(height=min(0.17 * len(rows) + 0.9, 8.5))
    name = _dots(axes, r, rows, style.row_labels(axes, rows["case"]), upright=False)
    axes.set_xlabel(name)
    style.legend(figure)
    values = rows["f_over_f_target" if r.has_ratio else "z"]
    blank = " A case with no dot has Z below M, or no overfishing limit." * int(values.isna().any())
    return Picture(
        figure,
        f"The status model refitted with one assumption changed at a time.{blank}",
        f"{name} runs from {values.min():.2f} to {values.max():.2f} across the cases.",
    )


def stability(r: StockResults) -> Picture | None:
    peels, left_out = r("retrospective"), r("sensitivities", kind="year left out")
    if peels.empty and left_out.empty:
        return None
    figure, axes = style.panels(1, (not peels.empty) + (not left_out.empty), 2.9)
    captions, findings = [], []
    if not peels.empty:
        for peel, rows in reversed(list(peels.groupby("peel"))):
            colour, label = (style.ORANGE, "Peels") if peel else (BLUE, "All years")
            axes[0].plot(
                rows["year"],
                rows["z"],
                "-o",
                color=colour,
                linewidth=1 if peel else 2,
                markevery=[-1],
                markersize=4,
                label=label,
            )
        style.from_zero(axes[0], peels["z"])
        axes[0].set(title="Retrospective", ylabel=Z_LABEL)
        style.year_axis(axes[0], ticks=5)
        captions.append("Z with the latest years peeled off; a dot ends each peel")
        rho = r("tests", test="Mohn's rho")["statistic"].iloc[0]
        findings.append(f"Mohn's rho is {rho:.2f}.")
    if not left_out.empty:
        name = _dots(axes[-1], r, left_out, left_out["case"].astype(float).to_numpy(), upright=True)
        axes[-1].set(title="One year left out", ylabel=name)
        style.year_axis(axes[-1], "Year left out", 5)
        captions.append("the latest result with each year left out in turn")
        findings.append(
            f"Leaving out one year puts the latest Z between {left_out['z'].min():.2f} and"
            f" {left_out['z'].max():.2f}."
        )
    style.legend(figure)
    return Picture(figure, f"Stability: {', and '.join(captions)}.", " ".join(findings))


def outside(r: StockResults) -> Picture | None:
    rows = r("outside")
    if rows.empty:
        return None
    rows = rows.assign(
        relative_f=rows["relative_f"].mask(_lacks_limit(rows["f"], rows["relative_f"]))
    )
    figure, (left, right) = style.panels(1, 2, 3.2)
    for (name, part), line in zip(
        rows.groupby("series", sort=False), style.line_styles(), strict=False
    ):
        left.plot(part["year"], part["scaled_f"], label=name, **line)
        right.plot(part["year"], part["relative_f"], **line)
    right.axhline(1, color=GREY, linewidth=1)
    left.set_ylabel("Scaled F (standard deviations)")
    right.set_ylabel("F over its own reference point")
    style.from_zero(right, [*rows["relative_f"], 1.1], RATIO_CAP)
    for axes in (left, right):
        style.year_axis(axes, ticks=5)
    style.legend(figure, 3)
    latest = rows[rows["year"] == rows["year"].max()]["relative_f"]
    alt = (
        f"In the last shared year, {(latest > 1).sum()} of {latest.notna().sum()} series show"
        " overfishing."
    )
    return Picture(
        figure,
        "lbar's models and the outside assessment: the trend in F (left) and relative F (right).",
        alt,
    )


def simulation(r: StockResults) -> Picture | None:
    rows = r("simulation").dropna(subset="percent_bias")
    if rows.empty:
        return None
    figure, (axes,) = style.panels(height=2.7)
    positions = style.row_labels(axes, rows["scenario"], 44)
    axes.hlines(positions, rows["lower"], rows["upper"], color=BLUE, label="90% of estimates")
    axes.plot(rows["relative_f"], positions, "o", color=BLUE, label="Median estimate")
    axes.plot(
        rows["true_relative_f"],
        positions,
        "|",
        color=INK,
        markersize=12,
        markeredgewidth=2,
        label="Truth",
    )
    axes.axvline(1, color=RED, linestyle="--", linewidth=1.2, label="Overfishing limit")
    axes.set_xlabel(f"Latest F/{r.target} (simulated)")
    shown = [*rows["upper"], *rows["relative_f"], *rows["true_relative_f"], 1.15]
    style.from_zero(axes, shown, RATIO_CAP, across=True)
    style.legend(figure)
    alt = (
        f"The bias runs from {rows['percent_bias'].min():+.0f}% to"
        f" {rows['percent_bias'].max():+.0f}% across the scenarios."
    )
    return Picture(figure, "Simulated data: status estimated when an assumption is broken.", alt)
