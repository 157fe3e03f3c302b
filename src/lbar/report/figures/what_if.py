"""Every combination of the sliders, as a table of coloured cells."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.patches import Rectangle
from matplotlib.path import Path
from matplotlib.textpath import TextPath
from matplotlib.ticker import FixedFormatter, FixedLocator
from matplotlib.transforms import Affine2D, Transform

from lbar.report.figures import style
from lbar.report.figures.style import DPI, INK, Picture
from lbar.report.loaded import StockResults
from lbar.report.sliders import is_m_estimated
from lbar.wording import target_name

_TINTS = {"overfishing": "#f4b183", "uncertain": "#f7efc9", "not overfishing": "#c4e1f3"}
_NO_VERDICT = "#e3e3e3"
_MARKS = {"inconclusive": "?", "not overfishing": "0", "uncertain": "0"}
_MEANINGS = {
    "?": "Z is no higher than M",
    "0": "no F reaches the target",
    "\u00d7": "there is no status",
}
POINTS, ROW_INCHES, TALLEST = 6.5, 0.16, 6.5
DIGIT_PIXELS, POINT_PIXELS, _TO_PIXELS = 8, 4, Affine2D().scale(DPI / 72)
# More columns have no room for numbers, and more numbers would make the page too large.
MOST_COLUMNS, MOST_NUMBERS = 20, 500


class _OnPixels(Transform):
    """Digits that are drawn alike each time compress far better."""

    input_dims = output_dims = 2

    def transform_non_affine(self, values: Any) -> Any:
        return np.round(values)


@functools.cache
def _glyph(character: str) -> Path:
    return TextPath((0, -0.36 * POINTS), character, size=POINTS).transformed(_TO_PIXELS)


def _centred(text: str) -> Path:
    """As a shape, since the frame draws no text inside a panel."""
    edges = np.cumsum([0, *(POINT_PIXELS if one == "." else DIGIT_PIXELS for one in text)])
    places = (Affine2D().translate(left, 0) for left in edges[:-1] - edges[-1] // 2)
    return Path.make_compound_path(*map(Path.transformed, map(_glyph, text), places))


def _text(value: float, status: str) -> str:
    if pd.isna(value):
        return _MARKS.get(status, "\u00d7")
    return f"{value:.2f}" if value < 9.995 else f"{value:.0f}"


def _draw_cells(axes: Axes, cells: pd.DataFrame, *, has_numbers: bool) -> None:
    for status, own in cells.groupby(cells["status"].where(cells["status"].isin(_TINTS), "")):
        colour, label = _TINTS.get(status, _NO_VERDICT), status.capitalize() or "No status"
        heights = np.full(len(own), 0.9)
        style.bars(axes, own["x"] - 0.48, heights, 0.96, own["y"] - 0.45, color=colour, label=label)
    if has_numbers:
        numbers = PathCollection(
            list(map(_centred, cells["text"])),
            offsets=cells[["x", "y"]].to_numpy(),
            offset_transform=axes.transData + _OnPixels(),
            transform=Affine2D(),
            facecolors=INK,
            linewidths=0,
        )
        axes.add_collection(numbers, autolim=False)
    for base in cells[cells["is_base"]].itertuples():
        corner = base.x - 0.5, base.y - 0.5
        axes.add_patch(Rectangle(corner, 1, 1, fill=False, color=INK, lw=1.4, label="Base case"))


def _row_label(row: Any, *, with_lc: bool) -> str:
    return f"Lc {row.lc:g}{'*' * bool(row.caution)}, " * with_lc + f"Linf {row.linf:g}"


def what_if(r: StockResults) -> Picture | None:
    if len(cases := r("what_if")) < 2:
        return None
    m, linf, lc = (cases[name].rank(method="dense") - 1 for name in ("m", "linf", "lc"))
    has_limit = not np.isnan(r.life("l_mat"))
    texts = map(_text, cases["f_over_f_target" if has_limit else "f"], cases["status"])
    cases = cases.assign(x=m, y=lc * (linf.max() + 1.5) + linf, text=list(texts))
    rows = cases.sort_values("caution").drop_duplicates("y", keep="last").sort_values("y")
    columns, by_target = cases.drop_duplicates("x").sort_values("x"), cases.groupby("target_spr")
    is_roomy = len(columns) * by_target.ngroups <= MOST_COLUMNS
    has_numbers = is_roomy and len(cases) <= MOST_NUMBERS
    base = cases[cases["is_base"]].iloc[0]
    ticks = columns if is_roomy else columns.iloc[[0, -1]]
    names = [
        "est." if v == base["m"] and is_m_estimated(r) else f"{round(v, 3):g}" for v in ticks["m"]
    ]
    height = min(ROW_INCHES * (rows["y"].max() + 1), TALLEST) + 1.25
    figure, panels = style.panels(1, by_target.ngroups, height)
    for axes, (target, cells) in zip(panels, by_target, strict=True):
        _draw_cells(axes, cells, has_numbers=has_numbers)
        labels = [_row_label(row, with_lc=lc.nunique() > 1) for row in rows.itertuples()]
        is_first = axes is panels[0]
        style.label_rows(axes, rows["y"] if is_first else [], labels * is_first)
        axes.xaxis.set(
            major_locator=FixedLocator(ticks["x"]), major_formatter=FixedFormatter(names)
        )
        axes.tick_params(labelsize=POINTS - 0.5 if len(columns) > 4 else POINTS + 1)
        title = f"F/{target_name(target)}" if has_limit else "F (per year)"
        axes.set(title=title, xlabel="M", xlim=(-0.6, m.max() + 0.6))
        axes.set_ylim(rows["y"].max() + 0.6, -0.6)
    style.legend(figure)
    marks = [
        f" A {mark} means that {meaning}."
        for mark, meaning in _MEANINGS.items()
        if mark in {*cases["text"]}
    ]
    shown = "F over its limit" if has_limit else "F"
    caption = (
        f"{shown if has_numbers else 'The verdict'} under other choices, with lengths in {r.unit}"
        " and M per year." + ("".join(marks) if has_numbers else " The numbers are in what_if.csv.")
    )
    agreeing = (cases["status"] == base["status"]).sum()
    alt = f"Of {len(cases)} choices, {agreeing} give the base case's status, {base['status']}."
    return Picture(figure, caption, alt)
