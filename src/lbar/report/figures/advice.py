"""Figures of the catch advice."""

from __future__ import annotations

from lbar.core.wording import amount, basis_name, percent, scenario_name
from lbar.report.figures import style
from lbar.report.figures.style import BLUE, GREY, Picture
from lbar.report.loaded import StockResults

_MARKERS = "osD^vP<>X"
_YARDSTICKS = {
    "today's catch": {"color": GREY, "linestyle": "-"},
    "no fishing": {"color": GREY, "linestyle": ":"},
}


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
    style.legend(figure, 5)
    first, last = rows.iloc[0], rows.iloc[-1]
    return Picture(
        figure,
        "The chance that each catch is above the overfishing limit.",
        f"The chance rises from {percent(first['p_overfishing'])} at {amount(first['catch'])} to"
        f" {percent(last['p_overfishing'])} at {amount(last['catch'])}.",
    )


def projections(r: StockResults) -> Picture | None:
    if (rows := r("projections")).empty:
        return None
    figure, (of_catch, of_risk, of_biomass) = style.panels(3, 1, 6.6, sharex=True)
    today, courses = r("rebuilding").iloc[0], rows.groupby("scenario", sort=False)
    for (key, own), line in zip(courses, style.line_styles(), strict=False):
        line |= _YARDSTICKS.get(str(key), {}) | {"label": scenario_name(str(key))}
        of_catch.plot(own["year"], own["catch"], **line)
        of_risk.plot(own["year"], 100 * own["p_overfishing"], **line)
        years, depletion = [today["today_year"], *own["year"]], [today["today"], *own["depletion"]]
        of_biomass.plot(years, depletion, **line)
    name = scenario_name(first := rows["scenario"].iloc[0])
    own, unit = courses.get_group(first), rows["unit"].iloc[0]
    style.band(of_biomass, own, "depletion_lower", "depletion_upper", f"{name}: 90% interval")
    of_biomass.axhline(
        today["target"], color=style.INK, linewidth=0.8, linestyle="--", label="Target"
    )
    of_catch.set(ylabel=f"Catch{f' ({unit})' * bool(unit)}")
    of_risk.set(ylabel="Chance of overfishing (%)", ylim=(-3, 103))
    of_biomass.set(ylabel="Spawners over unfished")
    style.from_zero(of_catch, rows["catch"])
    style.from_zero(
        of_biomass,
        [today["today"], today["target"], *rows["depletion"], *own["depletion_upper"]],
        2,
    )
    style.year_axis(of_biomass)
    style.legend(figure)
    last = courses["depletion"].last()
    return Picture(
        figure,
        "Each course of catches, its chance of overfishing, and the median spawning biomass.",
        f"Biomass ends at {last.min():.0%} to {last.max():.0%} of unfished.",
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
