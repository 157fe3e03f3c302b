"""Figures of the catch advice."""

from __future__ import annotations

from lbar.report.figures import style
from lbar.report.figures.style import BLUE, GREY, Picture
from lbar.report.loaded import StockResults
from lbar.wording import amount, basis_name, percent

_MARKERS = "osD^vP"


def catch_risk(r: StockResults) -> Picture | None:
    if (rows := r("advice_risk")).empty:
        return None
    figure, (axes,) = style.panels(height=2.8)
    unit = r("advice")["unit"].iloc[0]
    axes.plot([0, *rows["catch"]], [0, *100 * rows["p_overfishing"]], color=GREY)
    named = rows[rows["basis"] != ""].itertuples()
    for row, marker, line in zip(named, _MARKERS, style.line_styles(), strict=False):
        chance = 100 * float(row.p_overfishing)
        axes.plot(row.catch, chance, marker, color=line["color"], label=basis_name(str(row.basis)))
    axes.set(xlabel=f"Catch{f' ({unit})' * bool(unit)}", ylabel="Chance of overfishing (%)")
    axes.set_ylim(-2, 102)
    style.legend(figure, 6)
    first, last = rows.iloc[0], rows.iloc[-1]
    return Picture(
        figure,
        "The chance that each catch is above the overfishing limit.",
        f"The chance rises from {percent(first['p_overfishing'])} at {amount(first['catch'])} to"
        f" {percent(last['p_overfishing'])} at {amount(last['catch'])}.",
    )


def size_limits(r: StockResults) -> Picture | None:
    if len(rows := r("size_limits")) < 2:
        return None
    figure, (of_spr, of_yield) = style.panels(1, 2, 2.8)
    lengths, label = rows["min_length"], f"Minimum length ({r.unit})"
    style.band(of_spr, rows.assign(year=lengths), "spr_lower", "spr_upper", "90% interval")
    of_spr.plot(lengths, rows["spr"], color=BLUE)
    of_spr.axhline(
        r.status["target_spr"], color=style.INK, linewidth=1, linestyle="--", label="Target"
    )
    of_spr.set(xlabel=label, ylabel="SPR", ylim=(-0.02, 1.02))
    of_yield.plot(lengths, 100 * rows["relative_yield"], color=BLUE)
    of_yield.axhline(100, color=GREY, linewidth=1, linestyle=":", label="Today")
    of_yield.set(xlabel=label, ylabel="Yield per recruit (% of today's)")
    style.from_zero(of_yield, [100, *100 * rows["relative_yield"]])
    style.legend(figure)
    return Picture(
        figure,
        "What each minimum length would give at today's F, once the stock had settled.",
        f"SPR rises from {rows['spr'].iloc[0]:.2f} to {rows['spr'].iloc[-1]:.2f}.",
    )
