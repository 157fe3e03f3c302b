"""What the catch and the indices share: their entries' keys, years and errors, and their schema.

One table by year: any mean lengths and effort, the whole catch and the index that is used.
"""

from __future__ import annotations

import datetime
import functools
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from lbar.core.arrays import Floats
from lbar.core.messages import Message, Notes, joined, say
from lbar.errors import InputError
from lbar.ingest import dataset
from lbar.ingest.dataset import SERIES_VALUES, Dataset
from lbar.ingest.filters import fold
from lbar.ingest.series import names
from lbar.ingest.series.names import is_total

# What a value is of, besides its year. A file's other columns that do so start with `dataset.BY`.
KEYS = ("gear", "area", "subarea", "sector", "sex", "species", "species_code", "split", "period")
# `name` is what a gear or index is called for a reader, and `gear` what links it to the lengths.
# `discards` is the part of a catch that was thrown back dead.
COLUMNS = ("year", "gear", "name", "value", "unit", "kind", "cv", "discards")
# A year further than this from all the others is suspect.
LONG_GAP = 15


def gear_key(name: str) -> str:
    """One spelling for a gear, which may be a column's name in one file and a cell in another."""
    return fold(unicodedata.normalize("NFKC", name).replace("_", " ").rstrip("."))


def entries_of(number: int, source: Dataset, rows: pd.DataFrame) -> pd.DataFrame:
    """The entries on some rows of a source's series, with those rows' years and keys as text."""
    assert source.entries is not None
    keys = [key for key in rows if key in (*KEYS[1:], "file", "gear_name") or _is_added(key)]
    own = rows[["line", "year", *keys]].astype(dict.fromkeys(keys, str))
    return source.entries.join(own, on="row", how="inner").assign(source=number)


def _is_added(key: str) -> bool:
    return key.startswith((dataset.BY, dataset.SPARE))


def pooled(parts: list[pd.DataFrame]) -> pd.DataFrame:
    """With every key filled in, in one spelling."""
    rows = pd.concat(parts, ignore_index=True)
    for key in (*KEYS, "gear_name", *filter(_is_added, rows)):
        cells = rows[key].fillna("").astype(str) if key in rows else pd.Series("", rows.index)
        spellings = {gear_key(text): text for text in cells.unique()[::-1]}
        rows[key] = cells.map({text: spellings[gear_key(text)] for text in cells.unique()})
    return rows


def keys_of(rows: pd.DataFrame) -> list[str]:
    """The known keys that these entries use, with the gear first."""
    known = (key for key in rows if key in KEYS[1:] or key.startswith(dataset.BY))
    return ["gear", *(key for key in known if (rows[key] != "").any())]


def twice(what: str, repeats: pd.DataFrame) -> Message:
    said = say("two_values", year=repeats["year"].iloc[0], what=what, places=places(repeats))
    said.places = tuple(repeats["file"].iloc[:2])
    return said


def unknown_keys(rows: pd.DataFrame) -> list[str]:
    return [key for key in rows if key.startswith(dataset.SPARE) and rows[key].nunique() > 1]


def places(rows: pd.DataFrame) -> str:
    return " and ".join(f"{row.file}, line {row.line}" for row in rows.head(2).itertuples())


def with_errors(rows: pd.DataFrame, errors: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """Give the errors from a file of their own to the values of the same gear, place and year."""
    errors = errors.dropna(subset=["cv", "se"], how="all")
    if errors.empty:
        return rows
    first, series = errors.iloc[0], errors["part"].iloc[0].removesuffix(" error")
    if rows.empty:
        raise InputError.of("errors_unmatched", file=first["file"], series=series)
    is_one_each = rows["gear"].nunique() == errors["gear"].nunique() == 1
    is_one_each &= "" in (*rows["gear"], *errors["gear"])
    shared = [key for key in keys_of(errors)[1:] if key in keys_of(rows) and key != "period"]
    on = ["year", "period", *shared, *([] if is_one_each else ["gear"])]
    if (is_repeated := errors.duplicated(on, keep=False)).any():
        raise InputError.of("two_errors", places=places(errors[is_repeated]))
    matched = rows[on].merge(errors[[*on, "cv", "se", "kind"]], how="left").set_axis(rows.index)
    has_error = matched[["cv", "se"]].notna().any(axis=1)
    if not has_error.any():
        raise InputError.of("errors_unmatched", file=first["file"], series=series)
    if series == "index" and rows[has_error].duplicated(on).any():
        raise InputError.of("errors_of_several", file=first["file"])
    cv = names.cv_of(matched["cv"], matched["se"], rows["value"])
    is_unscaled = (matched["kind"] == names.EITHER_SCALE).to_numpy()
    if is_unscaled.any():
        se, values = matched["se"].to_numpy()[is_unscaled], rows["value"].to_numpy()[is_unscaled]
        said: list[Message] = []
        cv[is_unscaled] = names.cv_of_unscaled(se, values, first["column"], series, said)
        for message in said:
            notes.add(message)
    return rows.assign(cv=np.where(np.isnan(cv), rows["cv"], cv))


def stray_years(years: Floats) -> list[float]:
    """Return those of some ascending years that lie, one or two together, far from the rest."""
    runs = np.split(years, np.flatnonzero(np.diff(years) > LONG_GAP) + 1)
    return [year for run in runs if len(run) <= 2 < max(map(len, runs)) for year in run]


def check_years(rows: pd.DataFrame, what: str, notes: Notes) -> None:
    """A mistyped year stands out of its place in the file, or far from the rest."""
    rows = rows.dropna(subset="value")
    years, found = np.unique(np.floor(rows["year"])), pd.Series(False, rows.index)
    for _, own in rows.groupby(["file", "column", "part", *keys_of(rows)])["year"]:
        before, after = own.shift(1), own.shift(-1)
        skipped = ((before + after) / 2).where((after - before).abs() == 2)
        found[own.index] = skipped.notna() & ~skipped.isin(own)
    is_far = np.floor(rows["year"]).isin(stray_years(years))
    for at, row in rows[found | is_far].drop_duplicates("year").head(3).iterrows():
        how = "far from" if is_far[at] else "out of order among"
        place = row[["file", "line", "year"]]
        text = say("odd_year", what=what, how=how, **place)
        if found[at] or row["year"] > datetime.date.today().year + 1:
            raise InputError(text)
        notes.add(text, is_warning=True)


@functools.cache
def _schema() -> Any:
    import pandera.pandas as pa

    amount = pa.Column(float, pa.Check.ge(0), nullable=True)
    columns = dict.fromkeys(("gear", "name", "unit"), pa.Column(str)) | {
        "year": pa.Column(float, pa.Check.ge(0)),
        "kind": pa.Column(str, pa.Check.isin(["weight", "numbers", ""])),
        "value": amount,
        "cv": amount,
        "discards": amount,
    }
    return pa.DataFrameSchema(columns, unique=["year", "name"], strict=True)


def checked(table: pd.DataFrame) -> pd.DataFrame:
    """A finished catch or set of indices: one value for each year and name."""
    texts = dict.fromkeys(("gear", "name", "unit", "kind"), str)
    table = table.reindex(columns=COLUMNS)
    return _schema().validate(table.astype(texts).reset_index(drop=True))


def empty() -> pd.DataFrame:
    return pd.DataFrame(columns=list(COLUMNS))


def _with_yearly_effort(rows: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """Effort beside a catch that is split: that of seasons adds up, and that of gears does not."""
    known = rows.dropna(subset="effort") if "effort" in rows else rows[:0]
    if not known["year"].duplicated().any():
        return rows
    if "period" in rows and not known.duplicated(["year", "period"]).any():
        parts = known[~known["period"].map(is_total).astype(bool)]
        return rows.assign(
            effort=parts.groupby("year")["effort"].transform("sum")[~parts["year"].duplicated()]
        )
    notes.note("effort_not_added", file=rows["file"].iloc[0])
    return rows.drop(columns="effort")


def yearly_table(
    sources: Iterable[tuple[Dataset, pd.DataFrame]], others: dict[str, pd.Series], notes: Notes
) -> pd.DataFrame:
    """From each source with its screened rows, and the `others` that are by year already."""
    parts = [
        rows if one.entries is None else _with_yearly_effort(rows, notes) for one, rows in sources
    ]
    columns = {}
    for name in SERIES_VALUES:
        # A sample size belongs to the mean beside it.
        anchor = "mean_length" if name == "n" else name
        found = [
            rows.dropna(subset=[name, anchor]) for rows in parts if name in rows and anchor in rows
        ]
        if not found:
            continue
        rows = pd.concat(found)
        if len(
            repeats := rows[rows["year"].duplicated(keep=False)].sort_values("year", kind="stable")
        ):
            ways = say("remove_or_filter"), name == "mean_length" and say("classes_unnamed")
            raise InputError(joined([twice(name, repeats), *ways]))
        columns[name] = rows.set_index("year")[name]
    return pd.DataFrame(columns | others).sort_index().rename_axis("year")


def by_year(series: pd.DataFrame, name: str) -> dict[int, float]:
    """Within a year, catches add up and anything else is averaged."""
    values = series[name].dropna() if name in series else pd.Series(index=[], dtype=float)
    years = values.groupby(values.index.to_numpy(dtype=float).astype(int))
    return dict((years.sum() if name == "catch" else years.mean()).to_dict())
