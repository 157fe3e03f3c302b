"""Figures of the closed loop.

Figures of the simulation study.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from lbar.core.wording import RULE_NAMES, join_words, procedure_name
from lbar.report.figures import style
from lbar.report.figures.style import BLUE, GREY, INK, Picture
from lbar.report.loaded import Results

_AGAINST_YIELD = {
    "not_overfishing": "Years not overfishing (%)",
    "low_biomass": "Years of low biomass (%)",
}
# A stock that has collapsed meets any F, which would flatten the other panels.
_RATIO_CAP = 6
# Few enough that a printed figure stays beside its text.
ROWS = 3


def trade_off(r: Results) -> Picture:
    figure, axes = style.panels(1, 2, 3.6)
    scores = 100 * r("performance").set_index(["procedure", "measure"])
    names = list(r("performance")["procedure"].unique())
    for one, (measure, label) in zip(axes, _AGAINST_YIELD.items(), strict=True):
        for name, marker, line in zip(names, "osD^vP<>X*h", style.line_styles(), strict=False):
            (x, dx), (y, dy) = (scores.loc[name].loc[m] for m in ("relative_yield", measure))
            colour = line["color"] if name in RULE_NAMES else GREY
            for across, up in (([x - dx, x + dx], [y, y]), ([x, x], [y - dy, y + dy])):
                one.plot(across, up, color=colour, linewidth=1)
            one.plot(x, y, marker, color=colour, markersize=6, label=procedure_name(name))
        one.set(xlabel="Yield (% of that at the true limit)", ylabel=label, ylim=(-5, 105))
    style.legend(figure, 5)
    best = scores.xs("relative_yield", level="measure")["value"].filter(RULE_NAMES).idxmax()
    return Picture(
        figure,
        "Simulated: safety against yield. The bars are one Monte Carlo standard error.",
        f"Of the rules, {procedure_name(str(best))} has the highest yield.",
    )


def trajectories(r: Results, names: list[str], catch_label: str) -> Picture:
    titles = {
        "f_over_limit": "F over its limit",
        "depletion": "Spawners over unfished",
        "catch": catch_label,
    }
    figure, axes = style.panels(len(names), len(titles), 0.75 + 1.05 * len(names), sharex=True)
    for place, one in enumerate(axes):
        row, column = divmod(place, len(titles))
        quantity, title = list(titles.items())[column]
        rows = r("trajectories", procedure=names[row], quantity=quantity)
        style.band(one, rows, "lower", "upper", "90% of the replicates")
        one.plot(rows["year"], rows["median"], color=BLUE, label="Median")
        every = r("trajectories", quantity=quantity)
        if quantity == "f_over_limit":
            one.axhline(1, color=INK, linewidth=0.8, linestyle="--")
        cap = _RATIO_CAP if quantity == "f_over_limit" else 20 * every["median"].max()
        style.from_zero(one, every["upper"], cap)
        style.year_axis(one, "Year" if row == len(names) - 1 else "", 4)
        one.set(title="" if row else title, ylabel="" if column else procedure_name(names[row]))
    style.legend(figure)
    last = (
        r("trajectories", procedure=names, quantity="depletion")
        .groupby("procedure")["median"]
        .last()
    )
    return Picture(
        figure,
        f"Simulated: the true state of the stock under {join_words(map(procedure_name, names))}.",
        f"Median biomass ends at {last.min():.0%} to {last.max():.0%} of unfished.",
    )


def pictures(r: Results, catch_label: str) -> Iterator[tuple[str, Picture]]:
    yield "trade-off", trade_off(r)
    names = list(r("performance")["procedure"].unique())
    rules = [name for name in names if name in RULE_NAMES]
    for start in range(0, len(rules), ROWS):
        yield f"rules-{start}", trajectories(r, rules[start : start + ROWS], catch_label)
    yield "references", trajectories(r, names[len(rules) :], catch_label)


_PARAMETERS = {"z1": "Z before", "z2": "Z after", "change": "Change year"}
_STATISTICS = {
    "Residual\ncorrelation": {"true_correlation": "True", "mlcr_correlation": "MLCR"},
    "Longest run,\nlength (years)": {
        "true_length_run": "True",
        "mlcr_length_run": "MLCR",
        "ml_length_run": "ML",
    },
    "Longest run,\nindex (years)": {"true_index_run": "True", "mlcr_index_run": "MLCR"},
}
_LINES: dict[str, dict[str, Any]] = {
    "ML": {"color": style.ORANGE, "marker": "s", "linestyle": "--"},
    "MLCR": {"color": style.BLUE, "marker": "o"},
    "True": {"color": GREY, "marker": "^", "linestyle": ":"},
}
_X_LABEL = "SD of log recruitment"


def performance(r: Results, column: str, name: str) -> Picture:
    rows = r("performance", model=["ml", "mlcr"])
    scenarios = list(rows["scenario"].unique())
    figure, axes = style.panels(3, len(scenarios), 3.9, sharex=True, sharey="row")
    for i, (parameter, shown) in enumerate(_PARAMETERS.items()):
        for j, scenario in enumerate(scenarios):
            one = axes[i * len(scenarios) + j]
            for model, part in r(
                "performance", model=["ml", "mlcr"], parameter=parameter, scenario=scenario
            ).groupby("model"):
                one.plot(
                    part["recruitment_sd"],
                    part[column],
                    markersize=4,
                    label=str(model).upper(),
                    **_LINES[str(model).upper()],
                )
            one.axhline(0, color=GREY, linewidth=0.8)
            one.set(
                title="" if i else f"Scenario {scenario}",
                ylabel="" if j else f"{shown}\n{name} (%)",
                xlabel=_X_LABEL if i == 2 else "",
            )
    style.legend(figure)
    return Picture(
        figure,
        f"Simulated data: percent {name} of each parameter.",
        f"Percent {name} runs from {rows[column].min():.0f} to {rows[column].max():.0f}.",
    )


def residual_patterns(r: Results) -> Picture:
    scenarios = list(r("residual_patterns")["scenario"].unique())
    figure, axes = style.panels(3, len(scenarios), 3.9, sharex=True, sharey="row")
    for i, (shown, statistics) in enumerate(_STATISTICS.items()):
        for j, scenario in enumerate(scenarios):
            one = axes[i * len(scenarios) + j]
            for statistic, label in statistics.items():
                part = r("residual_patterns", statistic=statistic, scenario=scenario)
                one.plot(
                    part["recruitment_sd"], part["mean"], markersize=4, label=label, **_LINES[label]
                )
            one.set(
                title="" if i else f"Scenario {scenario}",
                ylabel="" if j else shown,
                xlabel=_X_LABEL if i == 2 else "",
            )
    style.legend(figure)
    means = r("residual_patterns", statistic="mlcr_correlation")["mean"]
    caption = (
        "Simulated data: mean patterns in true residuals (from the truth with constant recruitment)"
        " and in fitted ones."
    )
    return Picture(
        figure, caption, f"The fitted correlation runs from {means.max():.2f} to {means.min():.2f}."
    )


def study_pictures(r: Results) -> Iterator[tuple[str, Picture]]:
    yield "bias", performance(r, "percent_bias", "bias")
    yield "rmse", performance(r, "percent_rmse", "RMSE")
    yield "residuals", residual_patterns(r)
