"""Pool the entries of a stock's sources, and check them for repeats and mistyped years.

An entry is one value of a catch or an index, as made by `lbar.ingest.series.entries`. Its keys are
the columns other than the year that identify it, such as gear, area or season (`period`). Its
`part` says what the value is, such as "landings" or "index". Its `kind` is "weight", "numbers" or
"" if unknown. Its `source` is the position of its source in the stock's list.
"""

import datetime
import unicodedata

import numpy as np
import pandas as pd

from lbar.core.arrays import Floats
from lbar.core.messages import Notes, joined, say
from lbar.errors import InputError
from lbar.ingest.dataset import BY, SPARE, Dataset
from lbar.ingest.filters import fold
from lbar.ingest.series import uncertainty

# The standard keys. `split` is whatever else a column's header says, such as a quarter. A file's
# other columns of times and places have the prefix BY, and unrecognised text columns have SPARE.
KEYS = ("gear", "area", "subarea", "sector", "sex", "species", "species_code", "split", "period")
# The columns of a finished catch or set of indices. `name` is what a gear or an index is called
# for a reader, and `gear` links it to the lengths. `discards` is the dead discards in the catch.
COLUMNS = ("year", "gear", "name", "value", "unit", "kind", "cv", "discards")
# A year that is more than this many years from all the others may be mistyped.
LONG_GAP = 15


def gear_key(name: str) -> str:
    """Return a gear's name in a standard form for matching: "Otter_Trawl" gives "otter trawl"."""
    return fold(unicodedata.normalize("NFKC", name).replace("_", " ").rstrip("."))


def entries_of(source: Dataset, rows: pd.DataFrame) -> pd.DataFrame:
    """Return the entries that come from `rows` of `source.series`, with their years and keys."""
    assert source.entries is not None
    keys = [
        key
        for key in rows
        if key in (*KEYS[1:], "file", "gear_name") or key.startswith((BY, SPARE))
    ]
    rows = rows[["line", "year"]].join(rows[keys].astype(str))
    return source.entries.join(rows, on="row", how="inner")


def pooled(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Stack several sources' entries, with "" for a missing key and one spelling of each value."""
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
    """Return "gear", and then the names of the other recognised keys that these entries use."""
    known = (key for key in rows if key in KEYS[1:] or key.startswith(BY))
    return ["gear", *(key for key in known if rows[key].any())]


def unknown_keys(rows: pd.DataFrame) -> list[str]:
    """Return the names of the unrecognised text columns whose values vary among these entries."""
    return [key for key in rows if key.startswith(SPARE) and rows[key].nunique() > 1]


def refuse_repeats(rows: pd.DataFrame, keys: list[str], what: str, *remedies: object) -> None:
    """Raise InputError if two rows agree in all of `keys`, naming their files and lines.

    `what` names the series in the message, and `remedies` are appended to the message.
    """
    pair = rows[rows.duplicated(keys, keep=False)].sort_values(keys, kind="stable")[:2]
    if len(pair):
        places = [f"{row.file}, line {row.line}" for row in pair.itertuples()]
        problem = say("two_values", year=pair["year"].iloc[0], what=what, places=places)
        problem.places = tuple(pair["file"])
        raise InputError(joined([problem, *remedies]))


def with_errors(rows: pd.DataFrame, errors: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """Return `rows` with their `cv` taken from `errors`, matched by year, gear and other keys.

    `errors` are the entries of CVs or standard errors that came in a separate file.
    """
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
    refuse_repeats(errors, keys, first["part"], say("remove_or_filter"))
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
    """Return the years that lie, alone or in a pair, over LONG_GAP years from the others.

    `years` must be ascending. For example, 1919, 2017, 2018, 2020 gives [1919].
    """
    runs = np.split(years, np.flatnonzero(np.diff(years) > LONG_GAP) + 1)
    return [year for run in runs if len(run) <= 2 < max(map(len, runs)) for year in run]


def check_years(rows: pd.DataFrame, what: str) -> None:
    """Refuse a year that looks mistyped, as in 2003, 2040, 2005, or that is alone in the future."""
    rows = rows.dropna(subset="value")
    is_odd = rows["year"].isin(stray_years(np.unique(rows["year"])))
    is_odd &= rows["year"] > datetime.date.today().year + 1
    for _, years in rows.groupby(["file", "column", "part", *keys_of(rows)])["year"]:
        before, after = years.shift(1), years.shift(-1)
        is_odd[years.index] |= (abs(after - before) == 2) & ~((before + after) / 2).isin(years)
    if is_odd.any():
        place = rows.loc[is_odd, ["file", "line", "year"]].to_dict("records")[0]
        raise InputError.of("odd_year", what=what, **place)


def checked(table: pd.DataFrame) -> pd.DataFrame:
    """Return a finished catch or set of indices in COLUMNS, with one row per year and name."""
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


def by_year(series: pd.DataFrame, name: str) -> dict[int, float]:
    """Return a column by whole year, summing "catch" within a year and averaging anything else."""
    if name not in series:
        return {}
    return series[name].dropna().groupby(int).agg("sum" if name == "catch" else "mean").to_dict()
