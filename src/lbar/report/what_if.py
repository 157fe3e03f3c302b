"""Make the report's section on what other choices of M, Linf, Lc and target SPR would give.

Lc is the length from which fish count towards the mean length. The target SPR (spawning potential
ratio) sets the overfishing limit, and relative F is F over that limit.

Each combination of choices is a case, and a row of what_if.csv. The base case has the assessment's
own choices. The HTML report has a slider for each choice, and the script what_if.js looks up the
case that the sliders select. Every format of the report has a figure with a grid of all the cases.
"""

import json
import math
import re
from typing import Any

import pandas as pd
import yaml
from matplotlib.patches import Rectangle

from lbar.core.wording import join_words, plural, target_name
from lbar.report.figures import INK, Panel, Picture, new_panels
from lbar.report.figures.data import classes_to_draw
from lbar.report.loaded import StockResults
from lbar.report.markdown import WORDS, Markup, interval, number
from lbar.resources import REPORT_SOURCES

CHOICES = {"m": "M", "linf": "Linf", "lc": "Lc", "target_spr": "the target SPR"}

# The format in which the sliders' panel shows each number of a case.
_STYLES = {
    "year": ".0f",
    "spr": ".0%",
    "z": ".2f",
    "m_used": ".2f",
    "f": ".2f",
    "f_over_f_target": ".2f",
}
# To keep the page small, the sliders' chart of the fits has about this many points in all.
MOST_POINTS = 6000

# The grid shows numbers only up to these counts of columns and of cases. More columns leave no room
# for numbers, and more numbers make the page too large.
MOST_COLUMNS = 20
MOST_NUMBERS = 500
_TINTS = {"overfishing": "#f4b183", "uncertain": "#f7efc9", "not overfishing": "#c4e1f3"}
# The mark in a cell that has no number, by the case's status. words.toml explains each mark.
_MARKS = {"inconclusive": "?", "not overfishing": "0", "uncertain": "0"}


def is_m_estimated(results: StockResults) -> bool:
    return not results("notes", code="m_estimated").empty


def summarise_cases(results: StockResults) -> str:
    """Say what was varied, how many cases gave each outcome, and the range of relative F."""
    cases = results("what_if")
    varied = [name for choice, name in CHOICES.items() if cases[choice].nunique() > 1]
    tried = plural(len(cases), "combination" if len(varied) > 1 else "value")
    counts = cases["status"].map(WORDS["outcomes"]).fillna("no status").value_counts()
    tally = join_words(f"{count:,} gave {outcome}" for outcome, count in counts.items())
    tally = f"Of those, {tally}" if len(counts) > 1 else f"All gave {counts.index[0]}"
    text = f"The stock was assessed with {tried} of {join_words(varied)}. {tally}."
    ratios = results("what_if", target_spr=results.status["target_spr"])["f_over_f_target"]
    if ratios.count() > 1:
        text += f" F/{results.limit_name} runs from {interval(ratios.min(), ratios.max())}."
    return text


def disagreements(results: StockResults) -> pd.DataFrame:
    """Return the sensitivity runs whose relative F is over 10% from that of the matching case.

    A case matches a run if it changes only the same setting, to within 2% of the same value. The
    two can differ because a sensitivity run keeps the base case's model, whereas a case selects its
    model again. The columns `kept` and `afresh` have the run's and the case's relative F. A pair is
    also returned if only one of the two has a relative F.
    """
    cases = results("what_if", target_spr=results.status["target_spr"])
    settings = ["m", "linf", "lc"]
    is_moved = cases[settings] != results("what_if", is_base=True)[settings].max()
    rows = []
    for refit in results("sensitivities", setting=settings).itertuples():
        is_near = abs(cases[refit.setting] / refit.value - 1) < 0.02
        is_alone = is_moved[refit.setting] & (is_moved.sum(axis=1) == 1)
        for case in cases[is_near & is_alone].itertuples():
            kept, afresh = refit.f_over_f_target, case.f_over_f_target
            if abs(kept - afresh) > 0.1 * max(kept, afresh) or pd.isna(kept) != pd.isna(afresh):
                rows.append((refit.case, kept, refit.status, afresh, case.status, case.label))
    return pd.DataFrame(rows, columns=["case", "kept", "kept_status", "afresh", "status", "label"])


def _slider(results: StockResults, choice: str) -> dict[str, Any]:
    """Return what what_if.js needs to draw the slider for one choice.

    `shown` has the text of each stop, and `base` is the index of the base case's stop. `origin` is
    "assumed", "estimated" or "", for the base value. `keys` has, for each stop, the (config key,
    value) pairs that would set it.
    """
    stops = results("what_if_settings", choice=choice).groupby("value")
    base = int(stops["is_base"].first().argmax())
    shown = [
        f"{100 * value:g}%" if choice == "target_spr" else f"{value:g}" for value in stops.groups
    ]
    origin = "assumed" if results.first("life_history", "assumed", parameter=choice) else ""
    if choice == "m" and is_m_estimated(results):
        shown[base] = f"{results.life_history('m'):.3g}"
        origin = "estimated"
    return {
        "name": choice,
        "unit": {"m": "per year", "target_spr": ""}.get(choice, results.unit),
        "shown": shown,
        "base": base,
        "origin": origin,
        "keys": [
            [(row.key, row.setting) for row in rows.itertuples() if row.key] for _, rows in stops
        ],
    }


def _histogram(results: StockResults) -> list[list[float]]:
    """Return [lower edge, upper edge, height] for each length class, with 1 as the tallest."""
    if results("length_frequencies").empty:
        return []
    rows, _ = classes_to_draw(results)
    counts = rows.groupby(["lower", "upper"])["abundance"].sum()
    return round(counts / counts.max(), 3).reset_index().to_numpy().tolist()


def _means_by_fit(results: StockResults, column: str) -> tuple[pd.Series, dict[str, Any]]:
    """Return each fit's mean lengths as one line of CSV, and a dict of `years` and `stride`.

    `column` is "observed" or "predicted". If there would be more than MOST_POINTS values, only
    every `stride`-th year is kept, counting back from the last.
    """
    means = results("what_if_fits").pivot_table(column, "fit", "year")
    stride = math.ceil(means.drop_duplicates().size / MOST_POINTS)
    means = means.iloc[:, ::-stride].sort_index(axis=1)
    lines = means.to_csv(header=False, index=False, float_format="%.4g").splitlines()
    return pd.Series(lines, means.index), {"years": list(means), "stride": stride}


def sliders(results: StockResults) -> Markup:
    """Return a raw HTML block with the sliders' style, data and script.

    The script creates the controls, so a reader without JavaScript sees none that do not work.
    """
    cases = results("what_if").sort_values(list(CHOICES))
    answers = cases[["model", "label", "reason", "caution", "status"]].assign(
        limit=cases["target_spr"].map(target_name), lc=cases["lc_used"].fillna(cases["lc"])
    )
    for column, style in _STYLES.items():
        answers[column] = cases[column].dropna().apply(number, style=style)
    charted = {}
    if len(results("what_if_fits")):
        for column in ("observed", "predicted"):
            lines, charted[column] = _means_by_fit(results, column)
            answers[column] = cases["fit"].map(lines)
    # Many cases share a value, so each column is stored as [codes, distinct values]. A case's code
    # is an index into the distinct values, or -1 if its value is missing.
    columns = {name: [part.tolist() for part in pd.factorize(answers[name])] for name in answers}
    content = {
        "stock": yaml.safe_dump(results.key).partition("\n")[0],
        "unit": results.unit,
        "sliders": [_slider(results, choice) for choice in CHOICES],
        "columns": columns,
        "histogram": _histogram(results),
        "charted": charted,
    }
    data = json.dumps(content, separators=(",", ":"), allow_nan=False)
    # Escape these characters, so that a user's text cannot close the script element or the Markdown
    # fence, or be taken for one of Quarto's shortcodes.
    data = re.sub(r"[<>&`]", lambda mark: f"\\u{ord(mark[0]):04x}", data)
    style = (REPORT_SOURCES / "what_if.css").read_text("utf-8")
    script = (REPORT_SOURCES / "what_if.js").read_text("utf-8")
    return Markup(
        f"```{{=html}}\n<style>\n{style}</style>\n"
        f'<script type="application/json" id="what-if-data">{data}</script>\n'
        f"<script>\n{script}</script>\n```"
    )


def _cell_text(value: float, status: str) -> str:
    if pd.isna(value):
        return _MARKS.get(status, "\u00d7")
    return f"{value:.2f}" if value < 9.995 else f"{value:.0f}"


def _plot_cells(panel: Panel, cases: pd.DataFrame) -> None:
    """Colour a cell at each case's `x` and `y` by its verdict, and outline the base case."""
    verdicts = cases["status"].where(cases["status"].isin(_TINTS), "no status")
    for verdict, cells in cases.groupby(verdicts):
        colour = _TINTS.get(verdict, "#e3e3e3")
        panel.plot_bars(
            cells["x"] - 0.48, 0.9, 0.96, verdict.capitalize(), colour, cells["y"] - 0.45
        )
    for base in cases.query("is_base").itertuples():
        corner = base.x - 0.5, base.y - 0.5
        panel.add_patch(Rectangle(corner, 1, 1, fill=False, color=INK, lw=1.4, label="Base case"))


def draw_what_if(results: StockResults) -> Picture | None:
    """Draw the cases as a grid for each target SPR.

    A grid has a column for each M, a block of rows for each Lc, and in each block a row for each
    Linf.
    """
    cases = results("what_if")
    if len(cases) < 2:
        return None
    ranks = cases[["m", "linf", "lc"]].rank(method="dense") - 1
    has_limit = pd.notna(results.life_history("l_mat"))
    cases["x"] = ranks["m"]
    # Half a row is left between the blocks.
    cases["y"] = ranks["lc"] * (ranks["linf"].max() + 1.5) + ranks["linf"]
    column = "f_over_f_target" if has_limit else "f"
    cases["text"] = list(map(_cell_text, cases[column], cases["status"]))
    base = cases[cases["is_base"]].iloc[0]
    targets = cases.groupby("target_spr")

    # A row is starred if any of its cases has a caution, which says that a full run with those
    # choices might give another answer.
    rows = cases.groupby("y")[["lc", "linf", "caution"]].max()
    row_labels = []
    for lc, linf, caution in rows.to_numpy():
        lc_label = f"Lc {lc:g}{'*' if caution else ''}, " if ranks["lc"].any() else ""
        row_labels.append(f"{lc_label}Linf {linf:g}")
    columns = cases.groupby("x")["m"].first()
    is_roomy = len(columns) * len(targets) <= MOST_COLUMNS
    ticks = columns if is_roomy else columns.iloc[[0, -1]]
    tick_labels = [
        "est." if m == base["m"] and is_m_estimated(results) else f"{round(m, 3):g}" for m in ticks
    ]

    has_numbers = is_roomy and len(cases) <= MOST_NUMBERS
    last_row = rows.index[-1]
    panels = new_panels(min(0.16 * (last_row + 1), 6.5) + 1.25, len(targets), sharey=True)
    for panel, (target, cells) in zip(panels, targets, strict=True):
        _plot_cells(panel, cells)
        if has_numbers:
            panel.cell_texts = cells[["x", "y", "text"]].to_numpy()
        panel.label_y(rows.index, row_labels)
        panel.tick_params(labelsize=6.5)
        panel.set_xticks(ticks.index, tick_labels)
        panel.name_axes("M", title=f"F/{target_name(target)}" if has_limit else "F (per year)")
        panel.axis((-0.6, len(columns) - 0.4, last_row + 0.6, -0.6))

    caption = f"under other choices, with lengths in {results.unit} and M per year."
    if has_numbers:
        caption = f"F over its limit {caption}" if has_limit else f"F {caption}"
        for mark, meaning in WORDS["marks"].items():
            if mark in set(cases["text"]):
                caption += f" A {mark} means that {meaning}."
    else:
        caption = f"The verdict {caption} The numbers are in what_if.csv."
    agreeing = sum(cases["status"] == base["status"])
    return panel.finish_figure(
        caption,
        f"Of {len(cases)} choices, {agreeing} give the base case's status, {base['status']}.",
    )


FIGURES = {draw_what_if: "what_if"}
