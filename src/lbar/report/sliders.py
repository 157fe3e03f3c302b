"""The HTML report's sliders: the stored answers as JSON, with the script that looks them up."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import yaml

from lbar import resources
from lbar.report.loaded import StockResults
from lbar.report.markdown import Markup, number
from lbar.wording import target_name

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
