"""Pool the entries of a stock's sources, check them, and put its series in one table by year.

An entry is one value of a catch or an index, as `lbar.ingest.series.entries` makes them. Its keys
say what it is of besides its year, such as a gear, an area or a season.
"""

import datetime
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

from lbar.core.arrays import Floats
from lbar.core.messages import Message, Notes, joined, say
from lbar.errors import InputError
from lbar.ingest.dataset import BY, SERIES_VALUES, SPARE, Dataset
from lbar.ingest.filters import fold
from lbar.ingest.series import uncertainty
from lbar.ingest.series.names import is_total

# The keys that any file may have. The names of a file's other times and places start with BY, and
# those of its unknown text with SPARE.
KEYS = ("gear", "area", "subarea", "sector", "sex", "species", "species_code", "split", "period")
# The columns of a finished catch or set of indices. `name` is what a gear or an index is called
# for a reader, and `gear` links it to the lengths. `discards` is the dead discards in the catch.
COLUMNS = ("year", "gear", "name", "value", "unit", "kind", "cv", "discards")
# A year further than this from all the others is suspect.
LONG_GAP = 15


def gear_key(name: str) -> str:
    """Return one spelling for a gear, whether its name heads a column or fills a cell."""
    return fold(unicodedata.normalize("NFKC", name).replace("_", " ").rstrip("."))


def entries_of(number: int, source: Dataset, rows: pd.DataFrame) -> pd.DataFrame:
    """Return the entries on some rows of a source's series, with those rows' years and keys."""
    assert source.entries is not None
    keys = [
        key
        for key in rows
        if key in (*KEYS[1:], "file", "gear_name") or key.startswith((BY, SPARE))
    ]
    rows = rows[["line", "year"]].join(rows[keys].astype(str))
    return source.entries.join(rows, on="row", how="inner").assign(source=number)


def pooled(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Return several sources' entries as one table, with each key filled in, in one spelling."""
    rows = pd.concat(tables, ignore_index=True)
    for key in (*KEYS, "gear_name", *rows.filter(regex=f"^({BY}|{SPARE})")):
        if key not in rows:
            rows[key] = ""
            continue
        cells, spellings = rows[key].fillna(""), dict[str, str]()
        rows[key] = cells.map(
            {cell: spellings.setdefault(gear_key(cell), cell) for cell in cells.unique()}
        )
    return rows


def gear_labels(rows: pd.DataFrame) -> pd.Series:
    """Return each entry's gear as a reader knows it, which for a numbered fleet is its name."""
    return rows["gear_name"].where(rows["gear_name"] != "", rows["gear"])


def keys_of(rows: pd.DataFrame) -> list[str]:
    """Return the gear, and then the other known keys that these entries use."""
    known = (key for key in rows if key in KEYS[1:] or key.startswith(BY))
    return ["gear", *(key for key in known if rows[key].any())]


def unknown_keys(rows: pd.DataFrame) -> list[str]:
    """Return the columns of unknown text in which these entries differ."""
    return [key for key in rows if key.startswith(SPARE) and rows[key].nunique() > 1]


def repeats(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Return the rows that agree with another in all of some columns, each beside its like."""
    return rows[rows.duplicated(keys, keep=False)].sort_values(keys, kind="stable")


def _first_two_places(rows: pd.DataFrame) -> str:
    return " and ".join(f"{row.file}, line {row.line}" for row in rows[:2].itertuples())


def two_values(what: str, rows: pd.DataFrame) -> Message:
    """Say that the first two rows give the same thing."""
    message = say(
        "two_values", year=rows["year"].iloc[0], what=what, places=_first_two_places(rows)
    )
    message.places = tuple(rows["file"][:2])
    return message


def with_errors(rows: pd.DataFrame, errors: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """Give the errors from a file of their own to the values of the same gear, place and year."""
    errors = errors.dropna(subset=["cv", "se"], how="all")
    if errors.empty:
        return rows
    first = errors.iloc[0]
    series = first["part"].removesuffix(" error")
    keys = ["year", *{"period", *keys_of(errors)} & {"period", *keys_of(rows)}]
    gears = {*rows["gear"]}, {*errors["gear"]}
    # Where each file is of one gear, only one of them need name it.
    if max(map(len, gears)) == 1 and {""} in gears:
        keys.remove("gear")
    repeated = repeats(errors, keys)
    if len(repeated):
        raise InputError.of("two_errors", places=_first_two_places(repeated))
    matched = rows[[*keys, "value"]].join(
        errors.set_index(keys)[["cv", "se", "kind"]], keys, "inner"
    )
    if matched.empty:
        raise InputError.of("errors_unmatched", file=first["file"], series=series)
    if series == "index" and matched.duplicated(keys).any():
        raise InputError.of("errors_of_several", file=first["file"])
    cv = uncertainty.cvs(matched, first["column"], series, notes.add)
    return rows.assign(cv=cv.combine_first(rows["cv"]))


def stray_years(years: Floats) -> list[float]:
    """Return those of some ascending years that lie, one or two together, far from the rest."""
    runs = np.split(years, np.flatnonzero(np.diff(years) > LONG_GAP) + 1)
    return [year for run in runs if len(run) <= 2 < max(map(len, runs)) for year in run]


def check_years(rows: pd.DataFrame, what: str, notes: Notes) -> None:
    """Refuse a year that stands in a missing year's place, and warn of one far from the rest."""
    rows = rows.dropna(subset="value")
    is_misplaced = pd.Series(False, rows.index)
    for _, years in rows.groupby(["file", "column", "part", *keys_of(rows)])["year"]:
        before, after = years.shift(1), years.shift(-1)
        is_misplaced[years.index] = (abs(after - before) == 2) & ~((before + after) / 2).isin(years)
    is_far = (rows["year"] // 1).isin(stray_years(np.unique(rows["year"] // 1)))
    for label, row in rows[is_misplaced | is_far].drop_duplicates("year")[:3].iterrows():
        how = "far from" if is_far[label] else "out of order among"
        message = say("odd_year", what=what, how=how, **row[["file", "line", "year"]])
        if is_misplaced[label] or row["year"] > datetime.date.today().year + 1:
            raise InputError(message)
        notes.add(message, is_warning=True)


def checked(table: pd.DataFrame) -> pd.DataFrame:
    """Return a finished catch or set of indices, which has one value for each year and name."""
    # Pandera is slow to load.
    import pandera.pandas as pa

    texts = dict.fromkeys(("gear", "name", "unit", "kind"), str)
    amount = pa.Column(float, pa.Check.ge(0), nullable=True)
    columns = dict.fromkeys(("year", "value", "cv", "discards"), amount)
    columns["kind"] = pa.Column(str, pa.Check.isin(["weight", "numbers", ""]))
    table = table.reindex(columns=COLUMNS).astype(texts).reset_index(drop=True)
    return pa.DataFrameSchema(columns, unique=["year", "name"]).validate(table)


def empty() -> pd.DataFrame:
    return pd.DataFrame(columns=COLUMNS)


def _with_yearly_effort(rows: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """Add up the effort beside a catch by season. That of gears or places cannot be added."""
    known = rows.dropna(subset="effort") if "effort" in rows else rows[:0]
    if known["year"].is_unique:
        return rows
    if "period" in rows and not known.duplicated(["year", "period"]).any():
        seasons = known[~known["period"].map(is_total).astype(bool)]
        sums = seasons.groupby("year")["effort"].transform("sum")
        return rows.assign(effort=sums[~seasons["year"].duplicated()])
    notes.note("effort_not_added", file=rows["file"].iloc[0])
    return rows.drop(columns="effort")


def yearly_table(
    sources: Iterable[tuple[Dataset, pd.DataFrame]], others: dict[str, pd.Series], notes: Notes
) -> pd.DataFrame:
    """Return one table by year of any mean lengths, effort and F, and of some `others`.

    Each source comes with its screened rows of series.
    """
    tables = [
        rows if source.entries is None else _with_yearly_effort(rows, notes)
        for source, rows in sources
    ]
    columns = {}
    for name in SERIES_VALUES:
        # A sample size belongs to the mean beside it.
        needed = {name, "mean_length" if name == "n" else name}
        if filled := [table.dropna(subset=needed) for table in tables if needed <= {*table}]:
            rows = pd.concat(filled)
            repeated = repeats(rows, ["year"])
            if len(repeated):
                hint = name == "mean_length" and say("classes_unnamed")
                raise InputError(
                    joined([two_values(name, repeated), say("remove_or_filter"), hint])
                )
            columns[name] = rows.set_index("year")[name]
    return pd.DataFrame(columns | others).sort_index().rename_axis("year")


def by_year(series: pd.DataFrame, name: str) -> dict[int, float]:
    """Return a column of the yearly table by whole year. Catches add up, and the rest average."""
    if name not in series:
        return {}
    return series[name].dropna().groupby(int).agg("sum" if name == "catch" else "mean").to_dict()
