"""Write the page that sets published values beside lbar's.

Each row of the analyst's table of published values names the lbar result that should equal it: by
the stock or group of stocks (`assessment`), the fit (`label`), the `parameter` and the `statistic`.
For a difference in AIC or AICc, `parameter` instead holds the label of the fit whose score is
subtracted. `reason` is the analyst's explanation, shown if the two values disagree.
"""

import csv
import math
import re
from pathlib import Path
from typing import Any

import pandas as pd

from lbar.config.project import Config
from lbar.errors import InputError, Problems, suggest
from lbar.ingest.containers.opening import require_file
from lbar.report.loaded import Results
from lbar.report.markdown import WORDS, number, parameter_name
from lbar.report.page import Provenance, write_page
from lbar.results import Layout, write_table

COLUMNS = ["paper", "assessment", "stock", "label", "parameter", "statistic", "published", "reason"]
Row = dict[str, str]


def read_published(config: Config) -> list[Row]:
    """Read and check the table of published values."""
    path = Path(config.published_values or "")
    require_file(path)
    try:
        with path.open(encoding="utf-8-sig", errors="replace", newline="") as stream:
            reader = csv.DictReader(stream, restval="")
            rows = list(reader)
    except csv.Error as error:
        raise InputError(f"It is not a CSV file ({error}).") from None
    if not rows or reader.fieldnames != COLUMNS:
        raise InputError(
            f"It needs the columns {', '.join(COLUMNS)}, separated by commas, and at least one row."
        )
    allowed = {"assessment": [*config.stocks, *config.complexes], "statistic": WORDS["statistics"]}
    problems = Problems()
    for line, row in enumerate(rows, 2):
        for name, choices in allowed.items():
            if row[name] not in choices:
                problems.add(
                    f"Line {line}: there is no {name} {row[name]!r}. {suggest(row[name], choices)}"
                )
        if not re.fullmatch(r"-?\d+(\.\d+)?", row["published"]):
            problems.add(f"Line {line}: the published value {row['published']!r} is not a number.")
    problems.raise_any()
    return rows


def _look_up(row: Row, results: Results) -> float:
    """Return lbar's value for a published one, or NaN if it has none."""
    statistic, label = row["statistic"], row["label"]
    if statistic.endswith("_difference"):
        scores = results("fits").set_index("label")[statistic.removesuffix("_difference")]
        return scores.get(label, math.nan) - scores.get(row["parameter"], math.nan)
    if statistic == "paired_correlation":
        return results("tests", subject=label, detail="raw")["statistic"].min()
    where = {"label": label, "parameter": row["parameter"]}
    if row["stock"]:
        where["stock"] = row["stock"]
    if statistic.endswith("_deviation"):
        deviations = results("m_factorial", **where)["percent_deviation"]
        return deviations.max() if statistic == "most_deviation" else deviations.min()
    # `min` returns the value of the one matching row, or NaN if no row matches.
    return results("estimates", **where)[statistic].min()


def _compare(row: Row, config: Config, layout: Layout) -> dict[str, Any]:
    """Return a row of the page. lbar's value agrees if it rounds to the published digits."""
    assessment = row["assessment"]
    folder = layout.stock(assessment) if assessment in config.stocks else layout.complex(assessment)
    value = _look_up(row, Results(folder))
    decimals = len(row["published"].partition(".")[2])
    agrees = abs(value - float(row["published"])) <= 0.5001 * 10**-decimals
    key = row["stock"] or assessment
    settings = config.stocks.get(key) or config.complexes.get(key)
    parameter = row["parameter"]
    return {
        "paper": row["paper"],
        "name": (settings and settings.name) or key,
        "label": row["label"],
        "quantity": WORDS["statistics"][row["statistic"]].format(
            parameter=parameter, name=parameter_name(parameter)
        ),
        "published": row["published"],
        "value": value,
        "agrees": agrees,
        "reason": "" if agrees else row["reason"] or "Unexplained.",
        "shown": number(value, f".{decimals + 1}f"),
    }


def write_reproduction_page(layout: Layout, config: Config, provenance: Provenance) -> None:
    rows = pd.DataFrame(_compare(row, config, layout) for row in read_published(config))
    folder = layout.page("reproduction")
    write_table(folder / "values.csv", rows.drop(columns="shown"))
    write_page(folder, "reproduction.qmd", {}, {}, config=config, rows=rows, provenance=provenance)
