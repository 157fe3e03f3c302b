"""Pool the entries of a stock's sources, and check them for repeats and mistyped years.

An entry is one value of a catch or an index, as `lbar.ingest.series.entries` makes them. Its keys
say what it is of besides its year, such as a gear, an area or a season. Its `part` is its role,
such as "landings" or "index", and its `source` is the position of its source among the stock's.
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


def entries_of(source: Dataset, rows: pd.DataFrame) -> pd.DataFrame:
    """Return the entries on some rows of a source's series, with those rows' years and keys."""
    assert source.entries is not None
    keys = [
        key
        for key in rows
        if key in (*KEYS[1:], "file", "gear_name") or key.startswith((BY, SPARE))
    ]
    rows = rows[["line", "year"]].join(rows[keys].astype(str))
    return source.entries.join(rows, on="row", how="inner")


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


def refuse_repeats(rows: pd.DataFrame, keys: list[str], what: str, *remedies: object) -> None:
    """Refuse rows that agree in all of some columns, and name the first two."""
    pair = rows[rows.duplicated(keys, keep=False)].sort_values(keys, kind="stable")[:2]
    if len(pair):
        places = [f"{row.file}, line {row.line}" for row in pair.itertuples()]
        problem = say("two_values", year=pair["year"].iloc[0], what=what, places=places)
        problem.places = tuple(pair["file"])
        raise InputError(joined([problem, *remedies]))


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
    """Return those of some ascending years that lie, one or two together, far from the rest."""
    runs = np.split(years, np.flatnonzero(np.diff(years) > LONG_GAP) + 1)
    return [year for run in runs if len(run) <= 2 < max(map(len, runs)) for year in run]


def check_years(rows: pd.DataFrame, what: str) -> None:
    """Refuse a year that stands in a missing year's place, or alone in the future."""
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


def by_year(series: pd.DataFrame, name: str) -> dict[int, float]:
    """Return a column of the yearly table by whole year. Catches add up, and the rest average."""
    if name not in series:
        return {}
    return series[name].dropna().groupby(int).agg("sum" if name == "catch" else "mean").to_dict()
