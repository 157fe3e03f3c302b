"""The fits of growth, maturity and weight to sampled fish."""

from __future__ import annotations

from lbar.report.figures import style
from lbar.report.figures.style import BLUE, ORANGE, Picture
from lbar.report.loaded import StockResults
from lbar.wording import join_words

_COLOURS = {"": BLUE, "female": ORANGE, "male": BLUE}


def sample_fits(r: StockResults) -> Picture | None:
    if (rows := r("sample_fits")).empty:
        return None
    length, names = f"Length ({r.unit})", list(rows["fit_of"].unique())
    labels = {
        "growth": ("Age (years)", length),
        "maturity": (length, "Share mature"),
        "weight": (length, "Weight, in the file's unit"),
    }
    figure, axes = style.panels(1, len(names), 3.0)
    for one, name in zip(axes, names, strict=True):
        for sex, own in r("sample_fits", fit_of=name).groupby("sex"):
            seen, curve = own.dropna(subset="observed"), own.dropna(subset="predicted")
            colour = _COLOURS[str(sex)]
            style.band(one, curve.assign(year=curve["x"]), "lower", "upper", "", colour)
            one.plot(
                curve["x"],
                curve["predicted"],
                color=colour,
                label=str(sex).capitalize() or "Fitted",
            )
            areas = style.point_areas(seen["fish"]) / 2
            one.scatter(seen["x"], seen["observed"], areas, color=colour, alpha=0.6, linewidths=0)
        one.set(xlabel=labels[name][0], ylabel=labels[name][1])
    if rows["sex"].any():
        for line in (line for one in axes[1:] for line in (*one.lines, *one.collections)):
            line.set(color=style.GREY, label="")
        style.legend(figure)
    caption = (
        "The fitted curves, and the sample's means by class, with larger points for more fish."
    )
    if "growth" in names:
        caption += " The band holds 90% of the stock's fish of an age. A sample that was chosen by"
        caption += " length need not follow it."
    return Picture(
        figure,
        caption,
        f"The curves fitted for {join_words(names)}.",
    )
