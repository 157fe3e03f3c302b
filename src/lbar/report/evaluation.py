"""Make the reports on simulated stocks: a stock's closed-loop test, and the simulation study.

In the closed loop, simulated stocks are managed by each procedure in turn. A procedure is a catch
rule, or a reference for comparison such as "no fishing". The study compares ML, the model of mean
lengths alone, with MLCR (mean length and catch rate), which adds an index of abundance.
"""

import itertools

import pandas as pd
from matplotlib.figure import Figure

from lbar.config.project import Config
from lbar.core.wording import RULE_NAMES, join_words, procedure_name
from lbar.report.figures import (
    BLUE,
    GREY,
    ORANGE,
    Picture,
    Style,
    in_parts,
    panel_for_each,
    with_styles,
)
from lbar.report.loaded import Results, StockResults
from lbar.report.markdown import WORDS
from lbar.report.page import Provenance, write_page
from lbar.results import Layout

# The axis of F over its limit turns logarithmic if its values pass this. F can be huge in a
# collapsed stock, which would flatten the other procedures' lines on a linear axis.
SIMULATED_RATIO_CAP = 6
# Few enough that a printed figure stays beside its text.
RULES_PER_FIGURE = 3
_STUDY_STYLES: dict[str, Style] = {
    "ml": {"label": "ML", "color": ORANGE, "marker": "s", "linestyle": "--"},
    "mlcr": {"label": "MLCR", "color": BLUE, "marker": "o"},
    "true": {"label": "True", "color": GREY, "marker": "^", "linestyle": ":"},
}


def _with_error(value: float, standard_error: float) -> str:
    """Return a share and its standard error as percentages, such as "85% ± 3", or "" for NaN."""
    if pd.isna(value):
        return ""
    error = f" \u00b1 {100 * standard_error:.0f}" if standard_error > 5e-4 else ""
    return f"{value:.0%}{error}"


def _scores(results: Results) -> pd.DataFrame:
    """Return a row for each procedure, with three columns for each performance measure.

    They are `{measure}_value`, its standard error `{measure}_se`, and both as text in
    `{measure}_shown`.
    """
    performance = results("performance")
    performance["shown"] = list(map(_with_error, performance["value"], performance["se"]))
    scores = performance.pivot(index="procedure", columns="measure")
    scores.columns = [f"{measure}_{kind}" for kind, measure in scores.columns]
    scores["name"] = scores.index.map(procedure_name)
    scores["is_rule"] = scores.index.isin(RULE_NAMES)
    return scores.loc[performance["procedure"].unique()]


def _draw_trade_off(scores: pd.DataFrame) -> Picture:
    """Draw each procedure's yield against its shares of safe years and of low-biomass years."""
    measures = [
        ("not_overfishing", "Years not overfishing (%)"),
        ("low_biomass", "Years of low biomass (%)"),
    ]
    for panel, (measure, y_name) in panel_for_each(measures, 2, 2.9):
        columns = ["relative_yield_value", f"{measure}_value", f"{measure}_se", "relative_yield_se"]
        for procedure, style in with_styles(scores.index, as_points=True):
            x, y, y_error, x_error = 100 * scores.loc[procedure, columns]
            if procedure not in RULE_NAMES:
                style["color"] = GREY
            panel.errorbar(x, y, y_error, x_error, color=style["color"], linewidth=1)
            panel.plot(x, y, linestyle="", label=procedure_name(procedure), **style)
        panel.set(xlabel="Yield (% of that at the true limit)", ylabel=y_name, ylim=(-5, 105))
    best = scores.query("is_rule")["relative_yield_value"].idxmax()
    return panel.finish_figure(
        "Simulated: safety against yield. The bars are one Monte Carlo standard error.",
        f"Of the rules, {procedure_name(best)} has the highest yield.",
    )


def _draw_trajectories(results: Results, procedures: list[str], catch_title: str) -> Picture:
    """Draw a row of panels for each procedure. A column has the same scale in every figure."""
    titles = {
        "f_over_limit": "F over its limit",
        "depletion": "Spawners over unfished",
        "catch": catch_title,
    }
    cells = list(itertools.product(procedures, titles))
    for panel, (procedure, quantity) in panel_for_each(cells, 3, 1.05, sharex=True):
        years = results("trajectories", procedure=procedure, quantity=quantity)
        panel.plot_band(years, "year", label="90% of the replicates")
        panel.plot_line(years, "year", "median", "Median")
        every_procedure = results("trajectories", quantity=quantity)
        cap = 20 * every_procedure["median"].max()
        y_name = ""
        if quantity == "f_over_limit":
            panel.mark_y(1)
            cap = SIMULATED_RATIO_CAP
            y_name = procedure_name(procedure)
        panel.scale_from_zero(cap, every_procedure["upper"])
        panel.name_yearly_axes(y_name, titles[quantity] if procedure == procedures[0] else "")
    biomass = results("trajectories", procedure=procedures, quantity="depletion")
    last = biomass.groupby("procedure")["median"].last()
    names = join_words(map(procedure_name, procedures))
    return panel.finish_figure(
        f"Simulated: the true state of the stock under {names}.",
        f"Median biomass ends at {last.min():.0%} to {last.max():.0%} of unfished.",
    )


def write_evaluation_page(layout: Layout, config: Config, key: str, provenance: Provenance) -> None:
    results = Results(layout.evaluation(key))
    stock = StockResults(layout.stock(key))
    pictures = {}
    scores = None
    # The column `reason` is filled only if the rules could not be tested.
    if not results.first("operating_models", "reason"):
        scores = _scores(results)
        has_catch = stock("series")["catch"].any()
        catch_title = f"Catch{stock.catch_unit_suffix()}" if has_catch else "Catch over today's"
        pictures["trade-off"] = _draw_trade_off(scores)
        for is_rule, name in ((True, "rules"), (False, "references")):
            for part, rows in in_parts(scores[scores["is_rule"] == is_rule], RULES_PER_FIGURE):
                pictures[f"{name}-{part}"] = _draw_trajectories(
                    results, list(rows["procedure"]), catch_title
                )
    write_page(
        results.folder,
        "evaluation.qmd",
        pictures,
        {},
        stock=stock,
        scores=scores,
        evaluation=config.evaluation,
        rules=config.stocks[key].advice.rules,
        provenance=provenance,
    )


def _draw_study_grid(rows: pd.DataFrame, column: str, suffix: str = "") -> Figure:
    """Plot `column` against the SD of log recruitment, with a line for each model.

    The panels have a row for each parameter and a column for each scenario. `suffix` is added to
    the name of each y axis.
    """
    names = WORDS["study_measures"]
    parameters = [key for key in names if key in rows["parameter"].array]
    scenarios = rows["scenario"].unique()
    cells = list(itertools.product(parameters, scenarios))
    for panel, (parameter, scenario) in panel_for_each(
        cells, len(scenarios), 1.07, sharex=True, sharey="row"
    ):
        lines = rows.query("parameter == @parameter and scenario == @scenario")
        for model, line in lines.groupby("model"):
            panel.plot_line(line, "recruitment_sd", column, **_STUDY_STYLES[model])
        panel.name_axes(
            "SD of log recruitment",
            names[parameter] + suffix,
            f"Scenario {scenario}" if parameter == parameters[0] else "",
        )
    return panel.figure


def study_pictures(results: Results) -> dict[str, Picture]:
    """Return the simulation study's figures of bias, RMSE and residual patterns, by name."""
    pictures = {}
    scores = results("performance")
    for key, name in (("bias", "bias"), ("rmse", "RMSE")):
        errors = scores[f"percent_{key}"]
        figure = _draw_study_grid(scores, f"percent_{key}", f"\n{name} (%)")
        for panel in figure.axes:
            panel.axhline(0, color=GREY, linewidth=0.8)
        pictures[key] = Picture(
            figure,
            f"Simulated data: percent {name} of each parameter.",
            f"Percent {name} runs from {errors.min():.0f} to {errors.max():.0f}.",
        )
    patterns = results("residual_patterns")
    # A statistic's name is like "mlcr_length_run".
    patterns[["model", "parameter"]] = patterns["statistic"].str.split("_", n=1, expand=True)
    correlations = results("residual_patterns", statistic="mlcr_correlation")["mean"]
    pictures["residuals"] = Picture(
        _draw_study_grid(patterns, "mean"),
        "Simulated data: mean patterns in true residuals (from the truth with constant"
        " recruitment) and in fitted ones.",
        f"The fitted correlation runs from {correlations.max():.2f} to {correlations.min():.2f}.",
    )
    return pictures
