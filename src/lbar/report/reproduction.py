"""The page that sets published values beside lbar's.

A table of published values, and the result that each one should equal.
"""

from __future__ import annotations

import csv
import math
import re
from pathlib import Path
from typing import Any

import pandas as pd

from lbar.config.project import Config
from lbar.errors import InputError, Problems, suggest
from lbar.ingest.containers.opening import require_file
from lbar.report.markdown import number, parameter_name
from lbar.report.page import write_page
from lbar.results import Layout, read_table, write_table

COLUMNS = ("paper", "assessment", "stock", "label", "parameter", "statistic", "published", "reason")
STATISTICS = (
    "value",
    "se",
    "aicc_difference",
    "aic_difference",
    "least_deviation",
    "most_deviation",
    "paired_correlation",
)
Row = dict[str, str]


def read_published(config: Config) -> list[Row]:
    path, problems = Path(config.published_values or ""), Problems()
    require_file(path)
    try:
        with path.open(encoding="utf-8-sig", errors="replace", newline="") as stream:
            reader = csv.DictReader(stream, restval="")
            rows = list(reader)
    except csv.Error as error:
        raise InputError(f"It is not a CSV file ({error}).") from None
    if tuple(reader.fieldnames or ()) != COLUMNS or not rows:
        raise InputError(
            f"It needs the columns {', '.join(COLUMNS)}, separated by commas, and at least one row."
        )
    for line, row in enumerate(rows, 2):
        for name, choices in (
            ("assessment", [*config.stocks, *config.complexes]),
            ("statistic", STATISTICS),
        ):
            if row[name] not in choices:
                problems.add(
                    f"Line {line}: there is no {name} {row[name]!r}. {suggest(row[name], choices)}"
                )
        if not re.fullmatch(r"-?\d+(\.\d+)?", row["published"]):
            problems.add(f"Line {line}: the published value {row['published']!r} is not a number.")
    problems.raise_any()
    return rows


def look_up(row: Row, folder: Path) -> float:
    """For a difference in AIC or AICc, `parameter` is the label of the model to subtract."""
    statistic = row["statistic"]
    if statistic.endswith("_difference"):
        scores = read_table(folder / "fits.csv").set_index("label")[
            statistic.removesuffix("_difference")
        ]
        return float(scores.get(row["label"], math.nan) - scores.get(row["parameter"], math.nan))
    if statistic == "paired_correlation":
        table = read_table(folder / "tests.csv")
        found = table[(table["subject"] == row["label"]) & (table["detail"] == "raw")]["statistic"]
        return float(found.min())
    table = read_table(
        folder / ("m_factorial.csv" if statistic.endswith("_deviation") else "estimates.csv")
    )
    table = table[(table["label"] == row["label"]) & (table["parameter"] == row["parameter"])]
    table = table[table["stock"] == row["stock"]] if row["stock"] else table
    values = table["percent_deviation" if statistic.endswith("_deviation") else statistic]
    return float(values.max() if statistic == "most_deviation" else values.min())


def folder_of(config: Config, layout: Layout, key: str) -> Path:
    return layout.stock(key) if key in config.stocks else layout.complex(key)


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
