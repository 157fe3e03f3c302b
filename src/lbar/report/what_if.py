"""The report's section on other choices: its sentences, its figure and its sliders.

The HTML report's sliders: the stored answers as JSON, with the script that looks them up.

Every combination of the sliders, as a table of coloured cells.
"""

from __future__ import annotations

import functools
import json
import math
import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import yaml
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.patches import Rectangle
from matplotlib.path import Path
from matplotlib.textpath import TextPath
from matplotlib.ticker import FixedFormatter, FixedLocator
from matplotlib.transforms import Affine2D, Transform

from lbar import resources
from lbar.core.wording import join_words, plural, target_name
from lbar.report.figures import style
from lbar.report.figures.style import DPI, INK, Picture
from lbar.report.loaded import StockResults
from lbar.report.markdown import Markup, interval, number

CHOICES = ("m", "linf", "lc", "target_spr")
# To keep the page small, points are thinned and classes merged to about this many in all.
MOST_POINTS, MOST_BARS = 6000, 300
# Places in a chart are whole numbers up to this.
SCALE = 999


class _Pool(dict[Hashable, int]):
    """What many cases share is stored once, and named by its place."""

    def place(self, item: Hashable) -> int:
        return self.setdefault(item, len(self))


def is_m_estimated(r: StockResults) -> bool:
    return not r("notes", code="m_estimated").empty


def _slider(r: StockResults, name: str) -> dict[str, Any]:
    rows = r("what_if_settings", choice=name)
    by_value, is_share = rows.groupby("value"), name == "target_spr"
    base = int(by_value["is_base"].first().argmax())
    shown = [f"{100 * value:g}%" if is_share else f"{value:g}" for value in by_value.groups]
    origin = "assumed" * bool(r("life_history", parameter=name)["assumed"].any())
    if name == "m" and is_m_estimated(r):
        shown[base], origin = f"{r.life('m'):.3g}", "estimated"
    return {
        "name": name,
        "unit": {"m": "per year", "target_spr": ""}.get(name, r.unit),
        "values": list(by_value.groups),
        "shown": shown,
        "base": base,
        "origin": origin,
        "keys": [
            own[own["key"] != ""][["key", "setting"]].to_numpy().tolist() for _, own in by_value
        ],
    }


def _histogram(r: StockResults) -> list[list[float]]:
    """Each class's edges and height, less the rarest long fish, which would set the scale."""
    if (rows := r("length_frequencies")).empty:
        return []
    start, width = rows["lower"].min(), r("lc")["bin_width"].iloc[0]
    places = ((rows["lower"] - start) / width).round()
    pooled = rows.groupby(places)["abundance"].sum()
    pooled = pooled.iloc[: np.searchsorted(pooled.cumsum(), 0.998 * pooled.sum()) + 1]
    merged = math.ceil((pooled.index[-1] + 1) / MOST_BARS)
    bars = pooled.groupby(pooled.index // merged * merged).sum()
    lower, heights = start + width * bars.index, (SCALE * bars / bars.max()).round()
    return np.column_stack([lower, lower + width * merged, heights]).round(6).tolist()


def _fits(rows: pd.DataFrame, pool: _Pool) -> dict[str, Any]:
    """Each fit's observed and predicted means, as the places of their x's and y's in the pool."""
    if rows.empty:
        return {}
    means = rows[["observed", "predicted"]]
    first, last = rows["year"].min() - 0.5, rows["year"].max() + 0.5
    low, high = means.min(axis=None) * 0.99, means.max(axis=None) * 1.01
    scaled = (SCALE * (means - low) / (high - low)).round()
    scaled["x"] = (SCALE * (rows["year"] - first) / (last - first)).round()
    found: dict[str, Any] = {"years": [first, last], "lengths": [low, high]}
    for name in means:
        series = {
            fit: tuple(map(tuple, own[["x", name]].to_numpy(dtype=int).tolist()))
            for fit, own in scaled.dropna(subset=name).groupby(rows["fit"])
        }
        stride = math.ceil(sum(map(len, {*series.values()})) / MOST_POINTS)
        kept = ([points[0], *points[:0:-stride][::-1]] for points in series.values())
        found[name] = [[pool.place(axis) for axis in zip(*one, strict=True)] for one in kept]
        found[f"{name}_stride"] = stride
    return found


def _case(rows: list[Any], pool: _Pool) -> list[Any]:
    """One M, Linf and Lc, with a row for each target. The script names these in this order."""

    def shown(value: float, style: str = ".2f") -> str:
        return "" if pd.isna(value) else number(value, style)

    row = rows[0]
    about = row.model, row.label, shown(row.year, ".0f"), row.reason, row.caution
    return [
        pool.place(about),
        None if pd.isna(row.fit) else int(row.fit) - 1,
        row.lc if pd.isna(row.lc_used) else row.lc_used,
        *map(shown, (row.z, row.m_used, row.f)),
        shown(row.spr, ".0%"),
        [shown(one.f_over_f_target) for one in rows],
        pool.place(tuple(one.status for one in rows)),
    ]


def _content(r: StockResults) -> dict[str, Any]:
    pool, cases = _Pool(), r("what_if").sort_values(list(CHOICES))
    rows, targets = list(cases.itertuples()), cases["target_spr"].unique()
    return {
        "stock": yaml.safe_dump(r.key).partition("\n")[0],
        "unit": r.unit,
        "sliders": [_slider(r, name) for name in CHOICES],
        "limits": [target_name(target) for target in targets],
        "cases": [
            _case(rows[at : at + len(targets)], pool) for at in range(0, len(rows), len(targets))
        ],
        "histogram": _histogram(r),
        "fits": _fits(r("what_if_fits"), pool),
        "pool": list(pool),
    }


def sliders(r: StockResults) -> Markup:
    """Only a script and a style, so that a page without scripts has no dead controls."""
    content = json.dumps(_content(r), separators=(",", ":"), allow_nan=False)
    # No text can then end the script or its fence, or be taken for one of Quarto's shortcodes.
    content = re.sub(r"[<>&`]", lambda found: f"\\u{ord(found[0]):04x}", content)
    style, script = (
        (resources.REPORT_SOURCES / f"what_if.{kind}").read_text(encoding="utf-8")
        for kind in ("css", "js")
    )
    return Markup(
        f"```{{=html}}\n<style>\n{style}</style>\n"
        f'<script type="application/json" id="what-if-data">{content}</script>\n'
        f"<script>\n{script}</script>\n```"
    )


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


__all__ = ["FIGURES", "disagreements", "is_m_estimated", "overview", "sliders"]

FIGURES = (what_if,)
_NAMES = {"m": "M", "linf": "Linf", "lc": "Lc", "target_spr": "the target SPR"}
_OUTCOMES = {
    "overfishing": "overfishing",
    "not overfishing": "no overfishing",
    "uncertain": "an uncertain status",
    "inconclusive": "a Z no higher than M",
    "unknown": "an F but no limit",
}


def overview(r: StockResults) -> str:
    cases = r("what_if")
    varied = [shown for name, shown in _NAMES.items() if cases[name].nunique() > 1]
    counts = cases["status"].map(_OUTCOMES).fillna("no status").value_counts()
    found = join_words(f"{count:,} gave {outcome}" for outcome, count in counts.items())
    found = f"Of those, {found}" if len(counts) > 1 else f"All gave {counts.index[0]}"
    ratios = r("what_if", target_spr=r.status["target_spr"])["f_over_f_target"].dropna()
    spread = f" F/{r.target} runs from {interval(ratios.min(), ratios.max())}."
    tried = plural(len(cases), "combination" if varied[1:] else "value")
    return (
        f"The stock was assessed with {tried} of {join_words(varied)}."
        f" {found}.{spread * (len(ratios) > 1)}"
    )


def disagreements(r: StockResults) -> pd.DataFrame:
    """Sensitivities beside the slider's answer at nearly the same value, where the two differ."""
    cases, found = r("what_if", target_spr=r.status["target_spr"]), []
    base = cases[cases["is_base"].astype(bool)]
    for own in r("sensitivities", setting=["m", "linf", "lc"]).itertuples() if len(base) else ():
        is_same = {name: cases[name] == base[name].iloc[0] for name in ("m", "linf", "lc")}
        is_same[own.setting] = ~is_same[own.setting] & (
            (cases[own.setting] / own.value - 1).abs() < 0.02
        )
        for other in cases[np.all([*is_same.values()], axis=0)].itertuples():
            ratios = own.f_over_f_target, other.f_over_f_target
            is_apart = abs(ratios[0] - ratios[1]) > 0.1 * max(ratios)
            if is_apart or pd.isna(ratios[0]) != pd.isna(ratios[1]):
                found.append(
                    (own.case, ratios[0], own.status, ratios[1], other.status, other.label)
                )
    return pd.DataFrame(found, columns=["case", "kept", "kept_status", "afresh", "status", "label"])
