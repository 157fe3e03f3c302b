"""Describe what a file holds: how well each species and gear was sampled, and its yearly series.

`lbar inspect` prints all of this, with a block of config to paste. `lbar init` and `lbar series`
use parts of it.
"""

import itertools
from collections.abc import Iterator
from typing import Any

import pandas as pd
import yaml

from lbar.core.wording import join_words, listed, plural
from lbar.data import hidden_groups
from lbar.data.series import CatchAndIndices
from lbar.drafting.config_text import FILL_IN, key_of, labelled, subject_of, without_blanks
from lbar.drafting.files import InputFile
from lbar.ingest.dataset import SERIES_VALUES, WARN, Dataset, remarks
from lbar.ingest.filters import fold, present
from lbar.ingest.roles import CATEGORIES
from lbar.results.outcome import aligned

# A stock is worth assessing by its mean lengths if it has at least FEWEST_YEARS years, each with at
# least FEWEST_FISH fish.
FEWEST_YEARS, FEWEST_FISH = 10, 30
MOST_ROWS = 25
# The columns that hold names or codes. `partition` says whether fish were retained or discarded.
_CATEGORIES = (*CATEGORIES, "partition", "length_type")


def values_in(rows: pd.DataFrame, column: str | None) -> list[str]:
    """Return a column's distinct values, the commonest first, or none if there is no column."""
    return present(rows[column]) if column in rows else []


def with_one_spelling(rows: pd.DataFrame) -> pd.DataFrame:
    """Return a copy of the rows in which each species, gear and so on is spelled one way.

    Codes are replaced by names if every row has a name, as in a column `gear_name`.
    """
    rows = rows.copy(deep=False)
    for category in _CATEGORIES:
        # Filters accept the name as well as the code, and the name is easier to read.
        if all(rows.get(f"{category}_name", [""])):
            rows[category] = rows[f"{category}_name"]
        if spellings := {fold(name): name for name in values_in(rows, category)}:
            respelt = {name: spellings.get(fold(name), "") for name in rows[category].unique()}
            rows[category] = rows[category].map(respelt).astype(str)
    return rows


def species_column(rows: pd.DataFrame) -> str | None:
    """Return the name of the column that identifies the species, or None if there is none."""
    # In MEDITS survey files, `species` is three letters that are ambiguous without the genus.
    columns = ["species_code"] if "genus" in rows else ["species", "species_code"]
    return next((column for column in columns if values_in(rows, column)), None)


def tally(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Count the fish, trips and years of each group, with the most fish first.

    The result is indexed by the columns in `keys`; the key "all" makes one group of all the rows.
    `first` and `last` are years. `good` counts the years with at least FEWEST_FISH fish or with an
    unknown number, and `unknown` counts only the latter.
    """
    rows = rows.assign(all="all", trip=rows["trip"].where(rows["trip"] >= 0))
    by_year = rows.groupby([*keys, "year"])["count"].sum(min_count=1).reset_index()
    by_year["is_good"] = ~(by_year["count"] < FEWEST_FISH)
    by_year["is_unknown"] = by_year["count"].isna()
    table = by_year.groupby(keys).agg(
        fish=("count", "sum"),
        first=("year", "min"),
        last=("year", "max"),
        years=("year", "size"),
        good=("is_good", "sum"),
        unknown=("is_unknown", "sum"),
    )
    table["trips"] = rows.groupby(keys)["trip"].nunique()
    return table.sort_values(["fish", "years"], ascending=False, kind="stable")


def tally_in_words(tallies: pd.DataFrame) -> dict[str, str]:
    """Put each named group of a tally in words, such as "720 fish in 12 years, 2000-2011"."""
    descriptions = {}
    for group in tallies.drop("", errors="ignore").itertuples():
        years = f"{plural(group.years, 'year')}, {group.first:.0f}-{group.last:.0f}"
        descriptions[group.Index] = f"{group.fish:,.0f} fish in {years}" if group.fish else years
    return descriptions


def _years_and_kind(series: pd.DataFrame) -> str:
    kind = {"weight": ", by weight", "numbers": ", in numbers"}.get(series["kind"].iloc[0], "")
    years = series.dropna(subset="value")["year"] // 1
    return f"{years.min():g}-{years.max():g}{kind}"


def describe_series(tables: CatchAndIndices) -> str:
    """Describe a stock's catch and indices in one line, which is blank if it has none."""
    line = ""
    if len(tables.catch):
        line = f"Catch: {_years_and_kind(tables.catch)}"
        if unit := tables.stated("catch", "unit"):
            line += f" ({unit})"
        if gears := listed(filter(None, tables.catch["name"].unique())):
            line += f", of {gears}"
        line += "."
    indices = []
    for name, index in tables.indices.groupby("name", sort=False):
        use = "" if tables.is_index_used[index.index].any() else ", not used"
        indices.append(
            f"{name} ({_years_and_kind(index)}{use})" if name else _years_and_kind(index)
        )
    if indices:
        line += f" {'Indices' if indices[1:] else 'Index'}: {join_words(indices)}."
    return line.strip()


def _tally_with_medians(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Return `tally` with each group's median length, weighting rows by abundance and expansion."""
    keys = keys or ["all"]
    rows = rows.assign(all="all", share=rows["abundance"] * rows["expansion"].fillna(1))
    groups = rows.groupby([*keys, "length"])["share"].sum().groupby(keys)
    below = (groups.cumsum() / groups.transform("sum")).round(9).reset_index()
    # When half the fish lie on each side of a gap, the median is in the middle of it.
    low, high = (
        below[is_past_half].groupby(keys)["length"].first()
        for is_past_half in (below["share"] >= 0.5, below["share"] > 0.5)
    )
    return tally(rows, keys).assign(median=(low + high) / 2).reset_index()


def _as_table(title: str, tallies: pd.DataFrame, keys: list[str]) -> str:
    lines = [[*keys, "fish", "trips", "years", f"years with {FEWEST_FISH}+ fish", "median length"]]
    for group in tallies.head(MOST_ROWS).itertuples():
        good_years = f"{group.good - group.unknown}"
        if group.unknown == group.years:
            good_years = "no counts"
        elif group.unknown:
            good_years += f", and {group.unknown} with no counts"
        lines.append(
            [
                *(getattr(group, key) or "(blank)" for key in keys),
                *(f"{count:,.0f}" if count else "-" for count in (group.fish, group.trips)),
                f"{group.first:.0f}-{group.last:.0f} ({group.years})",
                good_years,
                f"{group.median:.4g}",
            ]
        )
    more = f"\n... and {len(tallies) - MOST_ROWS} more" if len(tallies) > MOST_ROWS else ""
    return f"{title}\n{aligned(lines)}{more}"


def _describe_lengths(table: pd.DataFrame, data: Dataset, stocks: list[Any]) -> Iterator[str]:
    """Yield the paragraphs that describe a file's lengths.

    This also appends (filters, type of length) to `stocks` for each combination of species and gear
    that is worth assessing, or for the largest combination if none is.
    """
    faults = table["fault"].value_counts().items()
    yield "Rows\n" + aligned(
        [[fault or "usable", f"{count:,}"] for fault, count in faults if count]
    )
    rows = with_one_spelling(table[table["fault"] == ""])
    if rows.empty:
        return
    for key in _CATEGORIES:
        if values_in(rows, key):
            yield _as_table(f"By {key.replace('_', ' ')}", _tally_with_medians(rows, [key]), [key])
    by_year = rows.groupby("year")["count"].sum(min_count=1).dropna()
    if cells := [f"{year:.0f}: {count:,.0f}" for year, count in by_year.items()]:
        six_to_a_line = itertools.zip_longest(*[iter(cells)] * 6, fillvalue="")
        yield "Fish by year\n" + aligned([*six_to_a_line])

    keys = [key for key in (species_column(rows), "gear") if key and values_in(rows, key)]
    groups = _tally_with_medians(rows, keys)
    enough = groups[(groups["good"] >= FEWEST_YEARS) & (groups[keys] != "").all(axis=1)]
    verdict = "Enough"
    rule = f"{FEWEST_YEARS} or more years with {FEWEST_FISH} or more fish"
    if groups["unknown"].any():
        verdict = "Perhaps enough"
        rule = f"{FEWEST_YEARS} or more years, leaving out any known to have few fish"
    if len(enough):
        yield _as_table(f"{verdict} to assess ({rule})", enough, keys)
    else:
        yield f"No combination has {rule}. The block below is for the largest."
        enough = groups.head(1)

    # Collect the questions and warnings that `lbar means` would raise about each stock's rows.
    doubts = []
    for _, group in enough[keys].iterrows():
        fish = rows[(rows[keys] == [*group]).all(axis=1)]
        questions = [f"To settle first: {text}" for text in hidden_groups.questions(fish, data, ())]
        doubts += questions or [f"Warning: {text}" for text in remarks(fish, WARN)]
        filters = {key.removesuffix("_code"): name for key, name in group.items() if name}
        if {"discarded", "retained"} <= {*values_in(fish, "partition_name")}:
            filters["where"] = {"partition": "retained"}
        kinds = fish.get("length_type", pd.Series())
        stocks.append((filters, next(iter(kinds[kinds != ""].mode()), "")))
    yield from [*dict.fromkeys(doubts)][:MOST_ROWS]


def _describe_columns(table: pd.DataFrame, entries: pd.DataFrame | None) -> str:
    """Tabulate the years and the range of each series in a yearly table.

    `entries` has the catch and index values, one to a row. Its `row` column indexes `table`.
    """
    columns = dict(table.filter(SERIES_VALUES))
    if entries is not None:
        for (part, gear), rows in entries.groupby(["part", "gear"]):
            columns[f"{part} {gear}".strip()] = rows.set_index("row")["value"]
    lines = [["series", "years", "least", "most"]]
    for name, values in [*columns.items()][:MOST_ROWS]:
        years = table["year"][values.dropna().index].dropna()
        if len(years):
            span = f"{years.min():g}-{years.max():g} ({years.nunique()})"
            lines.append([name, span, f"{values.min():.4g}", f"{values.max():.4g}"])
    return "Series\n" + aligned(lines)


def _config_block(source: InputFile, stocks: list[Any]) -> str:
    """Return YAML to paste into a config. Each of `stocks` is (filters, type of length)."""
    data = source.data
    lc = FILL_IN if data.lengths is None else "mode"
    entries: dict[str, Any] = {}
    for filters, length_type in stocks:
        species = labelled("species", filters.get("species", ""))
        subject = species or subject_of(data.stock_name, source.path.name)
        key = key_of(f"{subject} {labelled('gear', filters.get('gear', ''))}", entries)
        entries[key] = without_blanks(
            sources="extract",
            unit=data.unit or FILL_IN,
            filters=filters,
            length_type=length_type,
            lc="lc" not in data.constants and lc,
            life_history={
                name: FILL_IN for name in ("linf", "k", "m", "l_mat") if name not in data.constants
            },
        )
    extract = {"path": source.path.as_posix()} | source.reading.model_dump(exclude_defaults=True)
    if stocks and not data.unit:
        extract["unit"] = FILL_IN
    config = without_blanks(sources={"extract": extract}, stocks=entries)
    return (
        "# For config/config.yaml. Replace each FILL IN, or let `lbar init DIR --from FILE` ask.\n"
        + yaml.safe_dump(config, sort_keys=False, allow_unicode=True).rstrip()
    )


def describe_file(source: InputFile) -> str:
    """Return all that `lbar inspect` prints of a file that has been read."""
    data = source.data
    paragraphs = [
        f"{name}\n" + aligned([row[1:] for row in rows])
        for name, rows in itertools.groupby(data.detected, lambda row: row[0])
    ]
    paragraphs += [f"Warning: {text}" for text in (*data.warnings, *data.doubts.values())]
    paragraphs += [f"Note: {text}" for text in data.notes]
    if stored := ", ".join(f"{name} {value:g}" for name, value in data.constants.items()):
        paragraphs.append(f"Stored in the file: {stored}")
    stocks: list[Any] = []
    if data.lengths is not None:
        paragraphs += _describe_lengths(data.lengths, data, stocks)
    if data.series is not None:
        paragraphs.append(_describe_columns(data.series, data.entries))
        if not stocks and "mean_length" in data.series:
            names = values_in(data.series, "species") or [""]
            stocks = [(without_blanks(species=name), "") for name in names]
    return "\n\n".join([*paragraphs, _config_block(source, stocks)])
