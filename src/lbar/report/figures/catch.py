"""The catch by gear and the indices, as they were read."""

from __future__ import annotations

import pandas as pd
from matplotlib.axes import Axes

from lbar.report.figures import style
from lbar.report.figures.style import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED, SKY, Picture
from lbar.report.loaded import StockResults
from lbar.wording import listed, year_ranges

_COLOURS = (BLUE, ORANGE, GREEN, PURPLE, SKY, RED, GREY)


def _by_gear(rows: pd.DataFrame) -> pd.DataFrame:
    """The largest gear first. When the colours run out, the smallest are pooled."""
    table = rows.pivot(index="year", columns="name", values="catch")
    table = table[table.sum().sort_values(ascending=False, kind="stable").index]
    if len(table.columns) <= len(_COLOURS):
        return table
    kept, rest = table.iloc[:, : len(_COLOURS) - 1], table.iloc[:, len(_COLOURS) - 1 :]
    return kept.assign(**{f"{len(rest.columns)} smaller gears": rest.sum(axis=1, skipna=False)})


def _draw_catch(axes: Axes, table: pd.DataFrame, unit: str) -> None:
    # Over many years, gaps between the bars would fall unevenly on the pixels.
    width = 0.85 if len(table) <= 35 else 1.0
    below = table.fillna(0).cumsum(axis=1) - table.fillna(0)
    for (name, own), colour in zip(table.items(), _COLOURS, strict=False):
        # A label that starts with an underscore would be left out of the legend.
        label = str(name).lstrip("_") or "Catch"
        style.bars(
            axes,
            table.index - width / 2,
            own,
            width,
            below[name].to_numpy(),
            color=colour,
            label=label,
        )
    if len(unknown := table.index[table.isna().any(axis=1)]):
        tops = table.sum(axis=1)
        height = tops[unknown] + 0.04 * tops.max()
        axes.plot(unknown, height, "x", color=INK, markersize=4, label="A gear's catch not known")
    axes.set_ylabel(f"Catch ({style.short(unit, 16) or 'own unit'})")


def catch(r: StockResults) -> Picture | None:
    rows = r("catch")
    if not rows["catch"].any():
        return None
    figure, (axes,) = style.panels(height=2.9)
    _draw_catch(axes, table := _by_gear(rows), rows["unit"].iloc[0])
    style.year_axis(axes)
    if len(table.columns) > 1:
        style.legend(figure)
    whole, unknown = table.sum(axis=1), table.index[table.isna().any(axis=1)]
    return Picture(
        figure,
        f"The dead catch by year{' and gear' * (len(table.columns) > 1)}, as it was read."
        + f" The whole is not known in {year_ranges(unknown)}." * bool(len(unknown)),
        f"The catch was largest in {whole.idxmax():.0f}, and {whole.iloc[-1] / whole.max():.0%} of"
        f" that in {whole.index[-1]:.0f}.",
    )


def indices(r: StockResults) -> Picture | None:
    """Only where there are several: a lone index is drawn with its fit."""
    rows = r("indices")
    if rows["name"].nunique() < 2:
        return None
    figure, (axes,) = style.panels(height=2.9)
    rows = rows.assign(scaled=rows["index"] / rows.groupby("name")["index"].transform("mean"))
    groups = rows.sort_values("used", ascending=False, kind="stable").groupby("name", sort=False)
    for (name, own), line in zip(groups, style.line_styles(), strict=False):
        is_used, label = own["used"].iloc[0], style.short(str(name).lstrip("_"), 24)
        width, label = (1.6, label) if is_used else (0.8, f"{label} (not used)")
        axes.plot(own["year"], own["scaled"], label=label, linewidth=width, marker=".", **line)
    style.from_zero(axes, rows["scaled"], 6)
    axes.set_ylabel("Index over its mean")
    style.year_axis(axes)
    style.legend(figure, 3)
    unused = rows["name"][~rows["used"].astype(bool)].unique()
    return Picture(
        figure,
        "The indices, each over its own mean.",
        f"Not used: {listed(unused)}." if len(unused) else "All are used.",
    )
