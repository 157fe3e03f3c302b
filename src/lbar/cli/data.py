"""Commands that read a file and fit nothing.

What `lbar inspect` prints.
"""

from __future__ import annotations

import itertools
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer
import yaml

from lbar.config.source import Reading
from lbar.core.messages import Notes
from lbar.data import hidden_groups
from lbar.drafting import overview
from lbar.drafting.draft import key_of, labelled, subject_of
from lbar.drafting.options import Choosing, ReadingFlags, pairs, with_groups
from lbar.drafting.overview import FEWEST_FISH, FEWEST_YEARS
from lbar.ingest.dataset import SERIES_VALUES, WARN, Dataset, remarks
from lbar.ingest.filters import present
from lbar.results.outcome import aligned, printable, tell

MOST_ROWS = 25


def _medians(rows: pd.DataFrame, keys: list[str]) -> pd.Series:
    """The length of the middle fish, among the numbers that the rows stand for."""
    weights = rows["abundance"] * rows["expansion"].fillna(1)
    at_length = weights.groupby([rows[key] for key in (*keys, "length")]).sum()
    groups = at_length.groupby(level=keys)
    share = (groups.cumsum() / groups.transform("sum")).round(9).rename("share").reset_index()
    # When half the fish lie on each side of a gap, the median is in the middle of it.
    halves = share["share"] >= 0.5, share["share"] > 0.5
    low, high = (share[is_past].groupby(keys)["length"].first() for is_past in halves)
    return (low + high) / 2


def _enough_years(row: dict[Any, Any]) -> str:
    known = row["good"] - row["unknown"]
    if row["unknown"] == row["years"]:
        return "no counts"
    return f"{known}, and {row['unknown']} with no counts" if row["unknown"] else str(known)


def _tally(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    keys, rows = keys or ["all"], rows.assign(all="all")
    return overview.tally(rows, keys).assign(median=_medians(rows, keys)).reset_index()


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
                _enough_years(row),
                f"{row['median']:.4g}",
            ]
        )
    more = f"\n... and {len(table) - MOST_ROWS} more" if len(table) > MOST_ROWS else ""
    return f"{title}\n{aligned(lines)}{more}"


def _key(subject: str, filters: dict[str, str], taken: dict[str, Any]) -> str:
    subject = labelled("species", filters.get("species", "")) or subject
    return key_of(f"{subject} {labelled('gear', filters.get('gear', ''))}", taken)


def _stock(dataset: Dataset, filters: dict[str, Any], length_type: str) -> dict[str, Any]:
    entry: dict[str, Any] = {"sources": "extract", "unit": dataset.unit or "FILL IN"}
    entry |= {"filters": filters} if filters else {}
    entry |= {"length_type": length_type} if length_type else {}
    if "lc" not in dataset.constants:
        entry["lc"] = "FILL IN" if dataset.lengths is None else "mode"
    needed = [name for name in ("linf", "k", "m", "l_mat") if name not in dataset.constants]
    return entry | ({"life_history": dict.fromkeys(needed, "FILL IN")} if needed else {})


def _remarks(rows: pd.DataFrame, dataset: Dataset) -> Iterator[str]:
    """What `lbar means` would ask or say about these rows."""
    questions = [f"To settle first: {text}" for text in hidden_groups.questions(rows, dataset, ())]
    yield from questions or (f"Warning: {text}" for text in remarks(rows, WARN))


def _describe_lengths(
    subject: str, dataset: Dataset, table: pd.DataFrame, stocks: dict[str, Any]
) -> Iterator[str]:
    faults = table["fault"].value_counts()
    yield "Rows\n" + aligned(
        [[str(fault) or "usable", f"{count:,}"] for fault, count in faults.items() if count]
    )
    rows = table[table["fault"] == ""]
    if rows.empty:
        return
    rows, columns = overview.tidied(rows)
    for name in columns:
        yield _show(f"By {name.replace('_', ' ')}", _tally(rows, [name]), [name])
    by_year = rows.groupby("year")["count"].sum(min_count=1).dropna()
    if len(by_year):
        cells = [f"{year:.0f}: {count:,.0f}" for year, count in by_year.items()] + [""] * 5
        yield "Fish by year\n" + aligned([cells[i : i + 6] for i in range(0, len(by_year), 6)])
    keys = [name for name in (overview.species_column(rows), "gear") if name and name in columns]
    combinations = _tally(rows, keys)
    enough = combinations[
        (combinations["good"] >= FEWEST_YEARS) & (combinations[keys] != "").all(axis=1)
    ]
    rule = f"{FEWEST_YEARS} or more years with {FEWEST_FISH} or more fish"
    title = f"Enough to assess ({rule})"
    if combinations["unknown"].any():
        rule = f"{FEWEST_YEARS} or more years, leaving out any known to have few fish"
        title = f"Perhaps enough to assess ({rule})"
    yield (
        _show(title, enough, keys)
        if len(enough)
        else f"No combination has {rule}. The block below is for the largest."
    )
    said: dict[str, None] = {}
    for row in (enough if len(enough) else combinations.head(1)).to_dict("records"):
        own = rows[(rows[keys] == [row[key] for key in keys]).all(axis=1)]
        said |= dict.fromkeys(_remarks(own, dataset))
        kinds = (
            own["length_type"][own["length_type"] != ""].mode() if "length_type" in columns else []
        )
        filters = {key.removesuffix("_code"): row[key] for key in keys if row[key]}
        key = _key(subject, filters, stocks)
        if {"discarded", "retained"} <= {*own.get("partition_name", [])}:
            filters["where"] = {"partition": "retained"}
        stocks[key] = _stock(dataset, filters, next(iter(kinds), ""))
    yield from list(said)[:MOST_ROWS]


def _describe_series(table: pd.DataFrame, entries: pd.DataFrame | None) -> str:
    lines, found = [["series", "years", "least", "most"]], dict(table.filter(SERIES_VALUES).items())
    for (part, gear), own in () if entries is None else entries.groupby(["part", "gear"]):
        found[f"{part} {gear}".strip()] = own.set_index("row")["value"]
    for name, values in list(found.items())[:MOST_ROWS]:
        if len(years := table["year"][values.dropna().index].dropna()):
            span = f"{years.min():g}-{years.max():g} ({years.nunique()})"
            lines.append([name, span, f"{values.min():.4g}", f"{values.max():.4g}"])
    return "Series\n" + aligned(lines)


def describe(path: Path, reading: Reading, dataset: Dataset) -> str:
    parts = [
        f"{name}\n" + aligned([[setting, value] for _, setting, value in settings])
        for name, settings in itertools.groupby(dataset.detected, lambda row: row[0])
    ]
    parts += [f"Warning: {text}" for text in (*dataset.warnings, *dataset.doubts.values())]
    parts += [f"Note: {text}" for text in dataset.notes]
    stocks, subject = dict[str, Any](), subject_of(dataset.stock_name, path.name)
    if dataset.constants:
        parts.append(
            "Stored in the file: "
            + ", ".join(f"{name} {value:g}" for name, value in dataset.constants.items())
        )
    if dataset.lengths is not None:
        parts += _describe_lengths(subject, dataset, dataset.lengths, stocks)
    if (series := dataset.series) is not None:
        parts.append(_describe_series(series, dataset.entries))
        if not stocks and "mean_length" in series:
            for species in (present(series["species"]) if "species" in series else []) or [""]:
                filters = {"species": species} if species else {}
                stocks[_key(subject, filters, stocks)] = _stock(dataset, filters, "")
    source = {"path": path.as_posix(), **reading.model_dump(exclude_defaults=True)}
    source |= {"unit": "FILL IN"} if stocks and not dataset.unit else {}
    block = {"sources": {"extract": source}} | ({"stocks": stocks} if stocks else {})
    parts.append(
        "# For config/config.yaml. Replace each FILL IN, or let `lbar init DIR --from FILE` ask.\n"
        + yaml.safe_dump(block, sort_keys=False, allow_unicode=True)
    )
    return "\n\n".join(parts).rstrip()


@with_groups
def inspect(
    file: Annotated[Path, typer.Argument(help="Any table that lbar reads.")], reading: ReadingFlags
) -> None:
    """Show what is in a file, what can be assessed, and a config block to paste."""
    from lbar.drafting.flags import readings_for
    from lbar.drafting.loading import reading_of, refuse_aged
    from lbar.ingest.reading import read_source

    options = readings_for([file], reading_of(reading), pairs(reading.gear, "--gear"))[file]
    source = refuse_aged(file, read_source({str(file): file}, options))
    print(printable(describe(file, options, source)))


@with_groups
def means(
    files: Annotated[list[Path], typer.Argument(help="Lengths, in any layout.")],
    choosing: Choosing,
    reading: ReadingFlags,
) -> None:
    """Print year,mean_length,n as CSV, in the file's unit."""
    from lbar.data.sample import choose_sample_size, means_of_series, sample_of, take_means
    from lbar.drafting.loading import observe, tell_notes

    notes = Notes()
    settings, observed = observe(files, reading, choosing, notes)
    if observed.lengths is None and choosing.lc is None:
        table = means_of_series(observed.series, choose_sample_size(observed, settings, notes))
    else:
        sample = sample_of(observed, settings, notes)
        table = take_means(sample, settings, notes)
        tell(f"Lc is {sample.lc.value:g} ({sample.lc.rule.replace('_', ' ')}).")
    tell_notes(notes, observed)
    table.to_csv(sys.stdout, index=False, float_format="%.12g", lineterminator="\n")


@with_groups
def series(
    files: Annotated[list[Path], typer.Argument(help="Catch and indices, and any lengths.")],
    choosing: Choosing,
    reading: ReadingFlags,
) -> None:
    """Print the catch by gear and the index that would be used, as CSV."""
    from lbar.data.observations import gather_series_alone
    from lbar.drafting.loading import read_files, tell_notes
    from lbar.drafting.overview import describe_series, series_table
    from lbar.results.tables import as_csv

    settings, sources = read_files(files, reading, choosing, for_series=True)
    observed = gather_series_alone(settings, sources, notes := Notes())
    if "catch" in observed.doubts:
        notes.add(observed.doubts["catch"], is_warning=True)
    tell_notes(notes, observed)
    table = series_table(observed.catch_and_indices, mapped=reading.column or [])
    tell(describe_series(observed.catch_and_indices))
    sys.stdout.write(as_csv(table))
