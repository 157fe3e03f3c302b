"""From the screened rows of a stock's sources to its catch and indices, and the account of them."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from lbar.config.stock import StockSettings
from lbar.core.messages import Notes, flag
from lbar.data import indices, screening, series_entries
from lbar.data.bookkeeping import copies_of_indices
from lbar.data.catch import catch_of
from lbar.data.catch_units import MixedKindsError
from lbar.data.series_entries import gear_key
from lbar.errors import Problems
from lbar.ingest import dataset
from lbar.ingest.dataset import Dataset


@dataclass(frozen=True, eq=False)
class CatchAndIndices:
    """Two tables of `entries.COLUMNS`. `index_name` names the index for models that take one.

    `more_indices` are the others that the integrated model takes.
    `unused` gives, by each source's number, why each row was passed over that gave no value.
    """

    catch: pd.DataFrame = field(default_factory=series_entries.empty)
    indices: pd.DataFrame = field(default_factory=series_entries.empty)
    index_name: str | None = None
    unused: Mapping[int, pd.Series] = field(default_factory=dict)
    # Under the confidentiality rule, which cannot be applied to a gear that has no lengths.
    hides_gears: bool = False
    more_indices: Sequence[str] = ()

    @property
    def is_index_used(self) -> pd.Series:
        return self.indices["name"].isin([self.index_name, *self.more_indices])

    @property
    def index(self) -> pd.DataFrame:
        return self.indices[self.indices["name"] == self.index_name]

    @property
    def catch_by_gear(self) -> pd.DataFrame:
        """A column for each gear."""
        return self.catch.pivot(index="year", columns="gear", values="value")

    @property
    def short_years(self) -> list[int]:
        """The years whose catch has no row for a large gear, season or area."""
        is_short = self.catch.reindex(columns=["may_be_short"])["may_be_short"].eq(True)
        return sorted({*map(int, self.catch["year"][is_short])})

    def stated(self, series: str, column: str) -> str:
        """The `gear`, `unit` or `kind` of the "catch" or the "index"; or "" if it is not known."""
        return str(next(iter((self.catch if series == "catch" else self.index)[column]), ""))

    def for_sharing(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The two tables as the results may show them."""
        if not self.hides_gears:
            return self.catch, self.indices
        years = self.catch.drop_duplicates("year").assign(gear="", name="", cv=np.nan)
        years["discards"] = years["year"].map(
            self.catch.groupby("year")["discards"].sum(min_count=1)
        )
        whole = years["year"].map(self.by_year().get("catch", {}))
        return years.assign(value=whole), self.indices[self.is_index_used]

    def by_year(self) -> dict[str, pd.Series]:
        index = self.index.set_index("year")
        found = {
            "index": index["value"],
            "index_cv": index["cv"],
            "catch": self.catch.groupby("year")["value"].sum(skipna=False),
        }
        return {name: one.dropna() for name, one in found.items() if one.notna().any()}


def _as_numbered_fleets(
    catch: pd.DataFrame, sampled: Collection[str], notes: Notes
) -> pd.DataFrame:
    """SS-DL's lengths number their fleets in the order of the catch's columns."""
    numbers = {gear: str(number) for number, gear in enumerate(catch["gear"].unique(), 1)}
    own = {*map(gear_key, sampled)}
    if len(numbers) < 2 or own & {*map(gear_key, numbers)} or not own & {*numbers.values()}:
        return catch
    notes.note("fleets_numbered", pairs=(f"{number} is {gear}" for gear, number in numbers.items()))
    return catch.assign(gear=catch["gear"].map(numbers))


def _default_index(
    table: pd.DataFrame, best: tuple[str, bool], is_of_an_assessment: bool, notes: Notes
) -> str | None:
    (name, is_own), names = best, table["name"].unique()
    fix = flag("use-index", next((one for one in names if one != name), ""))
    if len(names) > 1 and is_of_an_assessment and not is_own:
        notes.note("no_index_of_this_fleet", names=names, fix=fix)
        return None
    if len(names) > 1:
        notes.note(
            "one_of_several_indices",
            is_warning=not is_of_an_assessment,
            count=len(names),
            name=name,
            others=(one for one in names if one != name),
            fix=fix,
        )
    return name


def _named_indices(table: pd.DataFrame, settings: StockSettings, notes: Notes) -> list[str]:
    wanted = [asked] if isinstance(asked := settings.use_index, str) else asked or []
    names = list(dict.fromkeys(indices.named(table, one) for one in wanted))
    names = names if settings.fits_every_index else names[:1]
    if others := [one for one in table["name"].unique() if one not in names]:
        notes.note("indices_left_out", others=others)
    return names


def _without_copies(table: pd.DataFrame, names: list[str], notes: Notes) -> list[str]:
    copies = copies_of_indices(table, names)
    for name, original in copies.items():
        notes.note("index_copy", name=name, original=original)
    return list(dict.fromkeys(copies.get(name, name) for name in names))


def _note_gaps(
    found: CatchAndIndices, sampled: pd.Series, skipped: Collection[float], notes: Notes
) -> None:
    for what, years in (("catch", found.catch["year"]), ("index", found.index["year"])):
        if years.empty or sampled.empty:
            continue
        if max(years.min() - sampled.max(), sampled.min() - years.max()) > series_entries.LONG_GAP:
            notes.warn("series_far_from_lengths", what=what, first=years.min(), last=years.max())
    if len(years := found.catch["year"]):
        gaps = np.setdiff1d(np.arange(years.min(), years.max()), [*years, *skipped])
        if len(gaps):
            notes.note("catch_gap", gaps=gaps)


def _unused_rows(rows: pd.DataFrame, used: list[int]) -> dict[int, pd.Series]:
    rows = rows.assign(
        is_used=rows.index.isin(used) | rows["part"].str.endswith("error"),
        is_index=rows["part"] == "index",
    )
    rows = rows.dropna(subset=["value", "cv", "se"], how="all")
    by_row = rows.groupby(["source", "row"])[["is_used", "is_index"]].any()
    reasons = by_row["is_index"].map({True: screening.OTHER_INDEX, False: dataset.NOT_DATA})
    return {n: own.droplevel(0) for n, own in reasons[~by_row["is_used"]].groupby("source")}


def gather_series(
    parts: Mapping[int, tuple[Dataset, pd.DataFrame]],
    lengths: pd.DataFrame,
    settings: StockSettings,
    withheld: Collection[float] | None,
    notes: Notes,
    *,
    numbers_fleets: bool = False,
) -> CatchAndIndices:
    """`parts` has each source with its screened rows of series, and `lengths` years and gears."""
    own = [
        series_entries.entries_of(n, *part)
        for n, part in parts.items()
        if part[0].entries is not None
    ]
    if not own:
        return CatchAndIndices()
    rows, problems = series_entries.pooled(own), Problems()
    assessments = [number for number, (source, _) in parts.items() if source.is_by_fleet]
    is_index = rows["part"].str.startswith("index")
    sampled = lengths["gear"].astype(str).unique().tolist() if "gear" in lengths else []
    catch, caught = series_entries.empty(), rows.index[:0]
    with problems.gather():
        try:
            catch, caught = catch_of(rows[~is_index], notes)
        except MixedKindsError as error:
            # Such a file is often given for its lengths alone.
            if settings.fits_every_index or not rows["source"][~is_index].isin(assessments).all():
                raise
            notes.warn("catch_unusable", error=error)
    with problems.gather():
        table, names = indices.indices_of(rows[is_index], notes)
    problems.raise_any()
    if numbers_fleets and rows["column"][~is_index].nunique() > 1:
        catch = _as_numbered_fleets(catch, sampled, notes)
    name, more = None, list[str]()
    if len(table) and settings.use_index:
        name, *more = _named_indices(table, settings, notes)
    elif len(table):
        is_of_an_assessment = rows["source"][is_index].isin(assessments).all()
        best = indices.likeliest(table, catch, sampled)
        takes_all = settings.fits_every_index
        name = _default_index(table, best, is_of_an_assessment, Notes() if takes_all else notes)
        shown = table
        if withheld is not None:
            # The confidentiality rule cannot be applied to a fishing gear that has no lengths.
            unsampled = {*catch["gear"].map(gear_key)} - {*map(gear_key, sampled), ""}
            shown = table[~table["gear"].map(gear_key).isin(unsampled)]
        more = [other for other in shown["name"].unique() if takes_all and other != name]
    if name is not None and more:
        name, *more = _without_copies(table, [name, *more], notes)
    if name and more and not settings.use_index:
        notes.note("every_index_used", count=len(more) + 1, name=name)
    unused = _unused_rows(rows, [*caught, *names.index[names.isin([name, *more])]])
    found = CatchAndIndices(catch, table, name, unused, withheld is not None, more)
    _note_gaps(found, lengths["year"], () if withheld is None else withheld, notes)
    return found
