"""A stock's report."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from lbar.config.project import Config
from lbar.report import advice, first_page, markdown, sentences, what_if
from lbar.report import advice as projections
from lbar.report import first_page as cautions
from lbar.report import sentences as integrated
from lbar.report.figures import data, fits, status
from lbar.report.figures import data as catch
from lbar.report.figures import data as life
from lbar.report.figures import fits as likelihood
from lbar.report.figures import integrated as by_age
from lbar.report.figures import integrated as ensemble
from lbar.report.figures.style import Picture
from lbar.report.loaded import Results, StockResults
from lbar.report.page import write_page
from lbar.results.columns import BREAKDOWN

_FIGURES = (
    status.status,
    data.sampling,
    data.lengths,
    data.histograms,
    catch.catch,
    catch.indices,
    data.selectivity,
    life.sample_fits,
    data.natural_mortality,
    fits.mean_length,
    fits.index,
    fits.effort,
    fits.z_by_model,
    fits.random_walk,
    fits.bayes,
    fits.catch_curve,
    by_age.lbspr,
    by_age.compositions,
    by_age.composition_residuals,
    by_age.integrated_series,
    by_age.fleet_selectivity,
    by_age.population,
    by_age.priors,
    *ensemble.FIGURES,
    status.per_recruit,
    status.uncertainty,
    likelihood.residuals,
    status.sensitivities,
    status.stability,
    data.indicators,
    status.outside,
    status.simulation,
    *advice.FIGURES,
    *what_if.FIGURES,
)
_REFERENCE_POINTS = {
    "f_target": "{target}, the overfishing limit",
    "f_target_annual": "{target} by annual ages",
    "f30": "F30%",
    "f40": "F40%",
    "f01": "F0.1",
    "fmax": "Fmax",
    "current_spr": "SPR at the latest F",
    "lc_for_target": "Length at 50% selection that would give the target SPR at the latest F",
}


def _pictures(r: StockResults, names: dict[str, str]) -> Iterator[tuple[str, Picture | None]]:
    for draw in _FIGURES:
        yield draw.__name__.replace("_", "-"), draw(r)
    yield "profile", likelihood.profile(r, r.stepped, names)
    yield "surface", likelihood.surface(r, r.stepped)


def estimates_table(r: Results, labels: list[str]) -> pd.DataFrame:
    """Years keep one decimal, and other parameters three significant digits."""
    rows = r("estimates", label=labels).copy()
    styles = [
        ".1f" if name.startswith("change_point") else ".3f" if name == "rhat" else "sig"
        for name in rows["parameter"]
    ]
    rows["shown"] = [markdown.number(*pair) for pair in zip(rows["value"], styles, strict=True)]
    return rows


def _status_table(r: StockResults) -> pd.DataFrame:
    names = {
        "z": "Z (per year)",
        "f": "F (per year)",
        "f30": "F30% (per year)",
        "f_over_f30": "F/F30%",
        "spr": "SPR",
    }
    if r.target != "F30%":
        names["f_over_f_target"] = f"F/{r.target}"
    rows = [
        (name, *(r.status[key + end] for end in ("", "_lower", "_upper")))
        for key, name in names.items()
    ]
    return pd.DataFrame(rows, columns=["quantity", "value", "lower", "upper"]).dropna(
        how="all", subset=["value", "lower"]
    )


def _reference_table(r: StockResults) -> pd.DataFrame:
    values, rows = r("reference_points").set_index("quantity")["value"], []
    for key, name in _REFERENCE_POINTS.items():
        if key in values and name != r.target:
            if pd.isna(value := values[key]):
                shown = "any" if key == "lc_for_target" else "does not exist"
            else:
                shown = {
                    "current_spr": f"{value:.0%}",
                    "lc_for_target": f"{markdown.significant(value)} {r.unit}",
                }.get(key, f"{value:.2f} per year")
            rows.append((name.format(target=r.target), shown))
    return pd.DataFrame(rows, columns=["quantity", "shown"])


def _tests_table(r: StockResults) -> pd.DataFrame:
    rows = r("tests")
    shown = [
        f"at most {p:.3g}" if is_bound is True else markdown.number(p, "p")
        for p, is_bound in zip(rows["p_value"], rows["p_is_bound"].tolist(), strict=True)
    ]
    return rows.assign(shown=shown)


def write_stock_page(folder: Path, config: Config, key: str, provenance: dict[str, Any]) -> None:
    r, settings = StockResults(folder), config.stocks[key]
    if len(r("notes", topic=BREAKDOWN)):
        write_page(folder, "breakdown.qmd", [], {}, r=r, provenance=provenance)
        return
    names = {one: config.stocks[one].name or one for one in config.fitted_with(key)}
    write_page(
        folder,
        "stock.qmd",
        _pictures(r, names),
        settings.text,
        r=r,
        settings=settings,
        say=sentences,
        tell=integrated,
        advice=advice,
        projections=projections,
        what_if=what_if,
        first_page=first_page,
        cautions=cautions,
        estimates=lambda labels: estimates_table(r, list(labels)),
        status_table=_status_table(r),
        tests_table=_tests_table(r),
        reference_table=_reference_table(r),
        provenance=provenance,
    )
