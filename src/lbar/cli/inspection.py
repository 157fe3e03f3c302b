"""What `lbar inspect` prints."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from lbar.config.source import Reading
from lbar.ingest import roles
from lbar.ingest.dataset import SERIES_VALUES, Dataset
from lbar.ingest.filters import fold, present
from lbar.outcome import aligned

FEWEST_YEARS, FEWEST_FISH = 10, 30
MOST_ROWS = 25


def _one_spelling(column: pd.Series) -> pd.Series:
    spellings = {fold(name): name for name in present(column)}
    return column.map(lambda name: spellings.get(fold(name), "")).astype(str)


def _tally(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """For each combination: fish, trips, years, and years with enough fish."""
    keys = keys or ["all"]
    rows = rows.assign(all="all", trip=rows["trip"].where(rows["trip"] >= 0))
    by_year = rows.groupby([*keys, "year"])["count"].sum(min_count=1).reset_index()
    by_year["is_enough"] = ~(by_year["count"] < FEWEST_FISH)
    table = by_year.groupby(keys).agg(
        fish=("count", "sum"),
        first=("year", "min"),
        last=("year", "max"),
        years=("year", "size"),
        good=("is_enough", "sum"),
    )
    table["trips"] = rows.groupby(keys)["trip"].nunique()
    table["median"] = rows.groupby(keys)["length"].median()
    return table.sort_values("fish", ascending=False, kind="stable").reset_index()


def _show(title: str, table: pd.DataFrame, keys: list[str]) -> str:
    lines = [[*keys, "fish", "trips", "years", f"years with {FEWEST_FISH}+ fish", "median length"]]
    for row in table.head(MOST_ROWS).to_dict("records"):
        counts = [f"{row[name]:,.0f}" if row[name] else "-" for name in ("fish", "trips")]
        span = f"{row['first']:.0f}-{row['last']:.0f} ({row['years']})"
        lines.append(
            [
                *(row[key] or "(blank)" for key in keys),
                *counts,
                span,
                str(row["good"]),
                f"{row['median']:.4g}",
            ]
        )
    more = f"\n... and {len(table) - MOST_ROWS} more" if len(table) > MOST_ROWS else ""
    return f"{title}\n{aligned(lines)}{more}"


def _key(words: list[str], taken: dict[str, Any]) -> str:
    key = re.sub(r"[^a-z0-9]+", "_", " ".join(words).casefold()).strip("_")[:50] or "stock"
    return key if key not in taken else f"{key}_{len(taken)}"


def _stock(dataset: Dataset, filters: dict[str, str], length_type: str) -> dict[str, Any]:
    entry: dict[str, Any] = {"sources": "extract", "unit": dataset.unit or "FILL IN"}
    entry |= {"filters": filters} if filters else {}
    entry |= {"length_type": length_type} if length_type else {}
    if "lc" not in dataset.constants:
        entry["lc"] = "FILL IN" if dataset.lengths is None else "mode"
    needed = [name for name in ("linf", "k", "m", "l_mat") if name not in dataset.constants]
    return entry | ({"life_history": dict.fromkeys(needed, "FILL IN")} if needed else {})


def _describe_lengths(
    dataset: Dataset, table: pd.DataFrame, stocks: dict[str, Any]
) -> Iterator[str]:
    faults = table["fault"].value_counts()
    yield "Rows\n" + aligned(
        [[str(fault) or "usable", f"{count:,}"] for fault, count in faults.items() if count]
    )
    rows = table[table["fault"] == ""]
    if rows.empty:
        return
    columns = [
        name for name in (*roles.CATEGORIES, "length_type") if name in rows and present(rows[name])
    ]
    rows = rows.assign(**{name: _one_spelling(rows[name]) for name in columns})
    for name in columns:
        yield _show(f"By {name.replace('_', ' ')}", _tally(rows, [name]), [name])
    by_year = rows.groupby("year")["count"].sum(min_count=1).dropna()
    if len(by_year):
        cells = [f"{year:.0f}: {count:,.0f}" for year, count in by_year.items()] + [""] * 5
        yield "Fish by year\n" + aligned([cells[i : i + 6] for i in range(0, len(by_year), 6)])
    keys = [name for name in ("species", "species_code") if name in columns][:1] + [
        name for name in ("gear",) if name in columns
    ]
    combinations = _tally(rows, keys)
    enough = combinations[
        (combinations["good"] >= FEWEST_YEARS) & (combinations[keys] != "").all(axis=1)
    ]
    rule = f"{FEWEST_YEARS} or more years with {FEWEST_FISH} or more fish"
    yield (
        _show(f"Enough to assess ({rule})", enough, keys)
        if len(enough)
        else f"No combination has {rule}. The block below is for the largest."
    )
    for row in (enough if len(enough) else combinations.head(1)).to_dict("records"):
        own = rows[(rows[keys] == [row[key] for key in keys]).all(axis=1)]
        kinds = (
            own["length_type"][own["length_type"] != ""].mode() if "length_type" in columns else []
        )
        filters = {key.removesuffix("_code"): row[key] for key in keys if row[key]}
        stocks[_key(list(filters.values()), stocks)] = _stock(
            dataset, filters, next(iter(kinds), "")
        )


def _describe_series(table: pd.DataFrame) -> str:
    lines = [["series", "years", "least", "most"]]
    for name in (name for name in SERIES_VALUES if name in table):
        rows = table.dropna(subset=[name, "year"])
        lines.append(
            [
                name,
                f"{rows['year'].min():g}-{rows['year'].max():g} ({len(rows)})",
                f"{rows[name].min():.4g}",
                f"{rows[name].max():.4g}",
            ]
        )
    return "Series\n" + aligned(lines)


def describe(path: Path, reading: Reading, dataset: Dataset) -> str:
    parts = [f"{path}\n" + aligned([[setting, value] for _, setting, value in dataset.detected])]
    parts += [f"Warning: {text}" for text in (*dataset.warnings, *dataset.doubts.values())]
    stocks: dict[str, Any] = {}
    if dataset.constants:
        parts.append(
            "Stored in the file: "
            + ", ".join(f"{name} {value:g}" for name, value in dataset.constants.items())
        )
    if dataset.lengths is not None:
        parts += _describe_lengths(dataset, dataset.lengths, stocks)
    if (series := dataset.series) is not None:
        parts.append(_describe_series(series))
        if not stocks and "mean_length" in series:
            for species in (present(series["species"]) if "species" in series else []) or [""]:
                stocks[_key([species or path.stem], stocks)] = _stock(
                    dataset, {"species": species} if species else {}, ""
                )
    source = {"path": path.as_posix(), **reading.model_dump(exclude_defaults=True)}
    source |= {"unit": "FILL IN"} if stocks and not dataset.unit else {}
    block = {"sources": {"extract": source}} | ({"stocks": stocks} if stocks else {})
    parts.append(
        "# For config/config.yaml. Replace each FILL IN.\n"
        + yaml.safe_dump(block, sort_keys=False, allow_unicode=True)
    )
    return "\n\n".join(parts).rstrip()
