"""The page that sets published values beside lbar's."""

from __future__ import annotations

from typing import Any

import pandas as pd

from lbar.config.project import Config
from lbar.report.markdown import number, parameter_name
from lbar.report.page import write_page
from lbar.results import Layout, write_table
from lbar.results.published import Row, folder_of, look_up, read_published

_QUANTITIES = {
    "value": "{}",
    "se": "SE of {}",
    "aicc_difference": "AICc above {}",
    "aic_difference": "AIC above {}",
    "least_deviation": "Least % deviation of {}",
    "most_deviation": "Most % deviation of {}",
    "paired_correlation": "Residual correlation",
}


def _compare(row: Row, config: Config, layout: Layout) -> dict[str, Any]:
    value = look_up(row, folder_of(config, layout, row["assessment"]))
    digits = len(row["published"].partition(".")[2])
    agrees = bool(abs(value - float(row["published"])) <= 0.5001 * 10**-digits)
    key = row["stock"] or row["assessment"]
    section = config.stocks.get(key) or config.complexes.get(key)
    parameter = (
        row["parameter"]
        if row["statistic"].endswith("_difference")
        else parameter_name(row["parameter"])
    )
    return {
        "paper": row["paper"],
        "name": (section and section.name) or key,
        "label": row["label"],
        "quantity": _QUANTITIES[row["statistic"]].format(parameter),
        "published": row["published"],
        "value": value,
        "agrees": agrees,
        "reason": "" if agrees else row["reason"] or "Unexplained.",
        "shown": number(value, f".{digits + 1}f"),
    }


def write_reproduction_page(layout: Layout, config: Config, provenance: dict[str, Any]) -> None:
    rows = pd.DataFrame([_compare(row, config, layout) for row in read_published(config)])
    folder = layout.page("reproduction")
    write_table(folder / "values.csv", rows.drop(columns="shown"))
    write_page(folder, "reproduction.qmd", [], {}, config=config, rows=rows, provenance=provenance)
