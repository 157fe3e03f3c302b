"""Figures of the simulation study."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from lbar.report.figures import style
from lbar.report.figures.style import GREY, Picture
from lbar.report.loaded import Results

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


def pictures(r: Results) -> Iterator[tuple[str, Picture]]:
    yield "bias", performance(r, "percent_bias", "bias")
    yield "rmse", performance(r, "percent_rmse", "RMSE")
    yield "residuals", residual_patterns(r)
