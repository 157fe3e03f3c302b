"""Figures of the simulation study, which sets ML beside MLCR as recruitment grows more variable.

ML is the mean-length model, and MLCR is the same with an index of abundance.
"""

import itertools

import pandas as pd
from matplotlib.figure import Figure

from lbar.report.figures import BLUE, GREY, ORANGE, Picture, Style, panel_for_each, split
from lbar.report.loaded import Results

# For each row of panels: its name, and the statistic that each of its lines shows.
Lines = dict[str, dict[str, str]]

_PARAMETERS = {"z1": "Z before", "z2": "Z after", "change": "Change year"}
_RESIDUAL_LINES = {
    "Residual\ncorrelation": {"True": "true_correlation", "MLCR": "mlcr_correlation"},
    "Longest run,\nlength (years)": {
        "True": "true_length_run",
        "MLCR": "mlcr_length_run",
        "ML": "ml_length_run",
    },
    "Longest run,\nindex (years)": {"True": "true_index_run", "MLCR": "mlcr_index_run"},
}
_STYLES: dict[str, Style] = {
    "ML": {"color": ORANGE, "marker": "s", "linestyle": "--"},
    "MLCR": {"color": BLUE, "marker": "o"},
    "True": {"color": GREY, "marker": "^", "linestyle": ":"},
}


def _draw_grid(rows: pd.DataFrame, column: str, lines: Lines) -> Figure:
    """Plot `column` against the SD of recruitment, with a column of panels for each scenario."""
    scenarios = split(rows, "scenario")
    cells = list(itertools.product(lines, scenarios))
    figure, panels = panel_for_each(cells, len(scenarios), 1.07, sharex=True, sharey="row")
    for panel, (row_name, (scenario, scores)) in panels:
        for label, statistic in lines[row_name].items():
            line = scores[scores["statistic"] == statistic]
            panel.plot_line(line, "recruitment_sd", column, label, **_STYLES[label])
        title = f"Scenario {scenario}" if row_name == next(iter(lines)) else ""
        panel.name_axes("SD of log recruitment", row_name, title)
    return figure


def _draw_errors(results: Results, column: str, name: str) -> Picture:
    rows = results("performance", model=["ml", "mlcr"])
    lines = {
        f"{title}\n{name} (%)": {"ML": f"ml {parameter}", "MLCR": f"mlcr {parameter}"}
        for parameter, title in _PARAMETERS.items()
    }
    figure = _draw_grid(
        rows.assign(statistic=rows["model"] + " " + rows["parameter"]), column, lines
    )
    for panel in figure.axes:
        panel.axhline(0, color=GREY, linewidth=0.8)
    return Picture(
        figure,
        f"Simulated data: percent {name} of each parameter.",
        f"Percent {name} runs from {rows[column].min():.0f} to {rows[column].max():.0f}.",
    )


def study_pictures(results: Results) -> dict[str, Picture]:
    correlations = results("residual_patterns", statistic="mlcr_correlation")["mean"]
    return {
        "bias": _draw_errors(results, "percent_bias", "bias"),
        "rmse": _draw_errors(results, "percent_rmse", "RMSE"),
        "residuals": Picture(
            _draw_grid(results("residual_patterns"), "mean", _RESIDUAL_LINES),
            "Simulated data: mean patterns in true residuals (from the truth with constant"
            " recruitment) and in fitted ones.",
            f"The fitted correlation runs from {correlations.max():.2f} to"
            f" {correlations.min():.2f}.",
        ),
    }
