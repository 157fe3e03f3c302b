"""Write a stock's report, and work out the technical sentences and tables that its template shows.

Z is total mortality and F is fishing mortality. SPR is spawning per recruit over its unfished
level. A label names one fit, such as "ML, 1 change".
"""

import math
from pathlib import Path

import pandas as pd

from lbar.config.project import Config
from lbar.core.messages import say
from lbar.core.wording import join_words, plural
from lbar.report import advice, first_page, what_if
from lbar.report.figures import data, fits, integrated, split, status
from lbar.report.loaded import Results, StockResults
from lbar.report.markdown import number, significant
from lbar.report.page import Provenance, write_page
from lbar.results.columns import BREAKDOWN

# Two models whose SPRs differ by less than this need no explanation.
SMALL_DIFFERENCE = 0.05
_MODEL_NAMES = {
    "integrated": "the integrated model",
    "complex": "the complex's model",
    "mlcr": "MLCR",
    "ml": "ML",
    "effort": "the effort model",
}
# Each reference point's name, and the form of its value.
_REFERENCE_POINTS = {
    "f_target": ("{limit}, the overfishing limit", "{value:.2f} per year"),
    "f_target_annual": ("{limit} by annual ages", "{value:.2f} per year"),
    "f30": ("F30%", "{value:.2f} per year"),
    "f40": ("F40%", "{value:.2f} per year"),
    "f01": ("F0.1", "{value:.2f} per year"),
    "fmax": ("Fmax", "{value:.2f} per year"),
    "current_spr": ("SPR at the latest F", "{value:.0%}"),
    "lc_for_target": (
        "Length at 50% selection that would give the target SPR at the latest F",
        "{length}",
    ),
}


def describe_changes_in_z(results: StockResults) -> str:
    """Say how Z has changed under a status model in which it moves in steps."""
    label = results.label
    estimates = results("estimates", label=label, stock=[results.key, ""])
    values = estimates.set_index("parameter")["value"]
    z = list(values.filter(regex=r"^z\["))
    change_years = values.filter(regex="^change_point")
    if change_years.empty:
        was_sought = (
            results("fits", model=results.status["model"], reason="")["change_points"].max() > 0
        )
        verb = "found" if was_sought else "fitted"
        return f"No change in Z was {verb}: it is {z[0]:.2f} per year throughout."
    steps = join_words(
        f"{'rose' if after > before else 'fell'} to {after:.2f} at {year:.1f}"
        for before, after, year in zip(z, z[1:], change_years, strict=False)
        if pd.notna(after)
    )
    return f"Under {label}, Z was {z[0]:.2f} per year{', then ' if steps else ''}{steps}."


def status_candidates(results: StockResults, preferred_models: list[str]) -> list[str]:
    """Return the names of the models that could give the status, the most preferred first."""
    tried = {"complex", *results("fits")["model"]}
    # Without a catch, the integrated model is only a cross-check unless it gave the status.
    has_catch = len(results("fitted", series="catch"))
    if results.integrated_label and not (results.is_integrated or has_catch):
        tried.remove("integrated")
    return [_MODEL_NAMES[model] for model in preferred_models if model in tried]


def list_integrated_data(results: StockResults) -> str:
    """List the years of lengths, catch and indices that the integrated model is fitted to."""
    label = results.integrated_label
    indices = results("fitted", label=label, series="index")["fleet"].nunique()
    names = {
        "composition": "lengths",
        "catch": "catch",
        "index": f"{indices} indices" if indices > 1 else "the index",
    }
    parts = []
    for series, name in names.items():
        if years := set(results("fitted", label=label, series=series)["year"]):
            count = plural(len(years), "year")
            parts.append(f"{count} of {name} ({min(years):.0f} to {max(years):.0f})")
    return join_words(parts)


def describe_fleet_selectivity(results: StockResults) -> str:
    """Say which lengths each fleet of the integrated model now catches, leaving out surveys."""
    values = results("estimates", label=results.integrated_label).set_index("parameter")["value"]
    surveys = set(results("fleets", is_survey=True)["fleet"])
    parts = []
    for fleet, curves in split(results("fleet_selectivity"), "fleet"):
        if fleet not in surveys:
            l50 = values.get(f"l50[{fleet}]", values.get("l50"))
            longest = curves.query("year == year.max()").iloc[-1]
            parts.append(
                f"{fleet or 'the fishery'} now selects about half of the fish of {significant(l50)}"
                f" {results.unit}, and {min(longest['selected'], 1):.0%} of those of"
                f" {significant(longest['length'])} {results.unit}"
            )
    return f"Relative to the length that it catches best, {'; '.join(parts)}."


def explain_difference(results: StockResults) -> str:
    """Say which step from the mean-length model to the integrated one moves SPR most."""
    steps = results("differences")
    start, end = steps["spr"].iloc[[0, -1]]
    first_model = steps["step"].iloc[0]
    if pd.isna(start):
        return (
            f"{first_model} gives a Z below M, and so no F. This model can give one because it"
            " lets fish outgrow Linf, and lets the data move growth and M. Each row of the table"
            " adds to those above it."
        )
    opening = f"SPR is {end:.0%} here and {start:.0%} under {first_model}."
    if abs(end - start) < SMALL_DIFFERENCE:
        return f"{opening} They agree."
    moves = steps.set_index("code")["spr"].diff() * math.copysign(100, end - start)
    why = say(f"because_{moves.idxmax()}")
    return say("largest_step", opening=opening, points=moves.max(), why=why)


def hindcast_table(results: StockResults) -> pd.DataFrame:
    """Return a row for each series, with each member's MASE and the number of years predicted."""
    rows = results("hindcasts")
    names = (rows["fleet"] + " " + rows["series"].replace("composition", "mean length")).str.strip()
    rows = rows.assign(name=names)
    table = rows.pivot_table("mase", "name", "member", sort=False, dropna=False)
    return table.assign(years=rows.groupby("name")["year"].nunique()).reset_index()


def estimates_table(results: Results, labels: list[str]) -> pd.DataFrame:
    """Return some fits' estimates, with each value as text in the column `shown`."""
    rows = results("estimates", label=labels)
    kinds = (name.partition("[")[0] for name in rows["parameter"])
    styles = ({"change_point": ".1f", "rhat": ".3f"}.get(kind, "sig") for kind in kinds)
    return rows.assign(shown=list(map(number, rows["value"], styles)))


def status_table(results: StockResults) -> pd.DataFrame:
    """Return the latest Z, F, relative F and SPR, with their 90% intervals."""
    columns = {
        "Z (per year)": "z",
        "F (per year)": "f",
        "F30% (per year)": "f30",
        "F/F30%": "f_over_f30",
        "SPR": "spr",
    }
    columns.setdefault(f"F/{results.limit_name}", "f_over_f_target")
    rows = [
        (name, *map(results.status.get, (column, f"{column}_lower", f"{column}_upper")))
        for name, column in columns.items()
    ]
    table = pd.DataFrame(rows, columns=["quantity", "value", "lower", "upper"])
    return table.dropna(how="all", subset=["value", "lower"])


def reference_table(results: StockResults) -> pd.DataFrame:
    values = results("reference_points").set_index("quantity")["value"]
    rows = []
    for quantity, (name, form) in _REFERENCE_POINTS.items():
        if quantity in values and name != results.limit_name:
            value = values[quantity]
            if pd.isna(value):
                form = "any" if quantity == "lc_for_target" else "does not exist"
            shown = form.format(value=value, length=f"{significant(value)} {results.unit}")
            rows.append((name.format(limit=results.limit_name), shown))
    return pd.DataFrame(rows, columns=["quantity", "shown"])


def tests_table(results: StockResults) -> pd.DataFrame:
    """Return the diagnostic tests, with each p as text in the column `shown`."""
    rows = results("tests")
    shown = [
        f"at most {test.p_value:.3g}" if test.p_is_bound is True else number(test.p_value, "p")
        for test in rows.itertuples()
    ]
    return rows.assign(shown=shown)


_FIGURES = data.FIGURES + fits.FIGURES + integrated.FIGURES + status.FIGURES + advice.FIGURES
# The template calls these by their names.
_TEMPLATE_FUNCTIONS = (
    describe_changes_in_z,
    status_candidates,
    list_integrated_data,
    describe_fleet_selectivity,
    explain_difference,
    hindcast_table,
    estimates_table,
    status_table,
    reference_table,
    tests_table,
)


def write_stock_page(folder: Path, config: Config, key: str, provenance: Provenance) -> None:
    results = StockResults(folder)
    if len(results("notes", topic=BREAKDOWN)):
        # A fault of lbar's own has left the stock with nothing to show but the reason.
        write_page(folder, "breakdown.qmd", {}, {}, results=results, provenance=provenance)
        return
    # The figure that `draw_mean_length` makes is called mean-length.
    pictures = {
        draw.__name__.removeprefix("draw_").replace("_", "-"): draw(results)
        for draw in (*_FIGURES, what_if.draw_what_if)
    }
    names = {stock: config.stocks[stock].name or stock for stock in config.fitted_with(key)}
    pictures["profile"] = fits.draw_profile(results, results.mean_length_label, names)
    pictures["surface"] = fits.draw_surface(results, results.mean_length_label)
    settings = config.stocks[key]
    write_page(
        folder,
        "stock.qmd",
        pictures,
        settings.text,
        results=results,
        settings=settings,
        provenance=provenance,
        first_page=first_page,
        advice=advice,
        what_if=what_if,
        **{function.__name__: function for function in _TEMPLATE_FUNCTIONS},
    )
