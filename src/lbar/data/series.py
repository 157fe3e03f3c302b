"""Gather a stock's catch, indices and other yearly series, and choose the indices to use.

An index is an index of abundance. The integrated model, which fits lengths, catch and indices
together, can take several indices; the other models take one. Functions that take `notes` add their
notes and warnings for the user to it.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from lbar.config.stock import StockSettings
from lbar.core.messages import Notes, flag, say
from lbar.data import indices, series_entries
from lbar.data.catch import catch_of
from lbar.data.screening import SourceInUse
from lbar.data.series_entries import gear_key
from lbar.errors import InputError, Problems
from lbar.ingest.dataset import SERIES_VALUES
from lbar.ingest.series.names import PARTS_OF_CATCH, is_total


@dataclass(frozen=True, eq=False)
class CatchAndIndices:
    """A stock's catch and indices, each in a table of `series_entries.COLUMNS`."""

    catch: pd.DataFrame = field(default_factory=series_entries.empty)
    indices: pd.DataFrame = field(default_factory=series_entries.empty)
    # The index for the models that take only one.
    index_name: str | None = None
    # Whether results show only the total catch and the indices in use. This is set under the
    # confidentiality rule, which cannot be checked for a gear with no lengths.
    hides_gears: bool = False
    # The other indices that the integrated model takes.
    more_indices: Sequence[str] = ()

    @property
    def is_index_used(self) -> pd.Series:
        """A mask of the rows of `indices` that belong to an index which the models use."""
        return self.indices["name"].isin([self.index_name, *self.more_indices])

    @property
    def index(self) -> pd.DataFrame:
        """The rows of the main index, which is the one named `index_name`."""
        return self.indices[self.indices["name"] == self.index_name]

    @property
    def catch_by_gear(self) -> pd.DataFrame:
        """The catch with a row for each year and a column for each gear."""
        return self.catch.pivot(index="year", columns="gear", values="value")

    @property
    def short_years(self) -> list[int]:
        """The years whose catch has no row for a large gear, season or area."""
        is_short = self.catch.filter(["may_be_short"]).eq(True).any(axis=1)
        return sorted({*map(int, self.catch["year"][is_short])})

    def stated(self, series: str, column: str) -> str:
        """Return the `gear`, `unit` or `kind` of the "catch" or the "index", or "" if unknown."""
        table = self.catch if series == "catch" else self.index
        return str(next(iter(table[column]), ""))

    def for_sharing(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the catch and indices that the results are allowed to show; see `hides_gears`."""
        if not self.hides_gears:
            return self.catch, self.indices
        years = self.catch.groupby("year")
        whole = self.catch.drop_duplicates("year").assign(gear="", name="", cv=np.nan)
        whole["discards"] = whole["year"].map(years["discards"].sum(min_count=1))
        whole["value"] = whole["year"].map(years["value"].sum(skipna=False))
        return whole, self.indices[self.is_index_used]

    def by_year(self) -> dict[str, pd.Series]:
        """Return the main `index`, its `index_cv` and the total `catch` by year, where present."""
        index = self.index.set_index("year")
        series = {
            "index": index["value"],
            "index_cv": index["cv"],
            "catch": self.catch.groupby("year")["value"].sum(skipna=False),
        }
        return {name: values.dropna() for name, values in series.items() if values.count()}


def _with_numbered_fleets(
    catch: pd.DataFrame, sampled_keys: set[str], notes: Notes
) -> pd.DataFrame:
    """Rename the catch's gears "1", "2" and so on, in column order, to match numbered fleets.

    The Stock Synthesis Data-Limited tool (SS-DL) numbers the fleets in its lengths file, but may
    name them in its catch file. The catch is unchanged unless the lengths use such numbers.
    """
    numbers = {gear: str(number) for number, gear in enumerate(catch["gear"].unique(), 1)}
    are_named = sampled_keys & {*map(gear_key, numbers)}
    if len(numbers) < 2 or are_named or sampled_keys.isdisjoint(numbers.values()):
        return catch
    notes.note("fleets_numbered", pairs=(f"{number} is {gear}" for gear, number in numbers.items()))
    return catch.replace({"gear": numbers})


def _only_index(
    table: pd.DataFrame, best: str, is_sampled: bool, is_of_assessment: bool, notes: Notes
) -> list[str]:
    """Return [best], or [] if no index can be assumed to suit the sampled fleet.

    The list is empty if there are several indices, all from another assessment's input file
    (`is_of_assessment`), and `best` is not from a gear with lengths (`is_sampled`).
    """
    names = table["name"].unique()
    if left_out := [*names[names != best]]:
        fix = flag("use-index", left_out[0])
        if is_of_assessment and not is_sampled:
            notes.note("no_index_of_this_fleet", names=names, fix=fix)
            return []
        note = say("one_of_several_indices", count=len(names), name=best, others=left_out, fix=fix)
        notes.add(note, is_warning=not is_of_assessment)
    return [best]


def _note_gaps(
    series: CatchAndIndices, sampled_years: pd.Series, withheld: Collection[float], notes: Notes
) -> None:
    """Warn of a series that is far from the lengths' years, and note the years with no catch."""
    for what, table in (("catch", series.catch), ("index", series.index)):
        first, last = table["year"].min(), table["year"].max()
        if max(first - sampled_years.max(), sampled_years.min() - last) > series_entries.LONG_GAP:
            notes.warn("series_far_from_lengths", what=what, first=first, last=last)
    years = {*series.catch["year"]}
    if gaps := years and {*np.arange(min(years), max(years))} - {*years, *withheld}:
        notes.note("catch_gap", gaps=sorted(gaps))


def gather_series(
    uses: list[SourceInUse],
    lengths: pd.DataFrame,
    settings: StockSettings,
    withheld: Collection[float] | None,
    notes: Notes,
) -> CatchAndIndices:
    """Return a stock's catch and indices.

    `lengths` has the years and gears that were sampled. `withheld` has the years that the
    confidentiality rule withholds, and is None without that rule.
    """
    tables = [
        series_entries.entries_of(use.source, use.series.rows).assign(
            source=number, is_of_assessment=use.source.is_by_fleet
        )
        for number, use in enumerate(uses)
        if use.series and use.source.entries is not None
    ]
    if not tables:
        return CatchAndIndices()
    rows = series_entries.pooled(tables)
    part = rows["part"]
    of_catch, of_indices = rows[part.isin(PARTS_OF_CATCH)], rows[part == "index"]
    catch = series_entries.empty()
    problems = Problems()
    with problems.gather():
        try:
            catch = catch_of(of_catch, rows[part == "catch error"], notes)
        except InputError as error:
            # Another assessment's input file is often given for its lengths alone.
            is_unneeded = of_catch["is_of_assessment"].all() and not settings.fits_every_index
            if not is_unneeded or error.problems[0].code != "numbers_beside_weights":
                raise
            notes.warn("catch_unusable", error=error)
    with problems.gather():
        table = indices.indices_of(of_indices, rows[part == "index error"], notes)
    problems.raise_any()
    sampled = lengths["gear"].unique().astype(str) if "gear" in lengths else ()
    sampled_keys = {*map(gear_key, sampled)} - {""}
    if any(use.source.numbers_fleets for use in uses) and of_catch["column"].nunique() > 1:
        catch = _with_numbered_fleets(catch, sampled_keys, notes)
    names = []
    if len(table) and settings.use_index:
        wanted = [settings.use_index] if isinstance(settings.use_index, str) else settings.use_index
        names = [indices.find_index(table, name) for name in wanted]
    elif len(table):
        best, is_sampled = indices.default_index(table, catch, sampled_keys)
        # The confidentiality rule cannot be applied to a fishing gear that has no lengths.
        barred = () if withheld is None else {*catch["gear"].map(gear_key)} - {*sampled_keys, ""}
        names = [best, *table["name"][~table["gear"].map(gear_key).isin(barred)]]
        if not settings.fits_every_index:
            names = _only_index(
                table, best, is_sampled, of_indices["is_of_assessment"].all(), notes
            )
    names = [*dict.fromkeys(names if settings.fits_every_index else names[:1])]
    if len(names) > 1:
        names = indices.without_copies(table, names, notes)
    if len(names) > 1 and not settings.use_index:
        notes.note("every_index_used", count=len(names), name=names[0])
    series = CatchAndIndices(catch, table, next(iter(names), None), withheld is not None, names[1:])
    _note_gaps(series, lengths["year"], () if withheld is None else withheld, notes)
    return series


def _with_yearly_effort(rows: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """Sum effort that is given by season, and put each year's sum in its first seasonal row.

    The efforts of different gears or places cannot be added, so those are dropped with a note.
    """
    known = rows.dropna(subset="effort")
    if known["year"].is_unique:
        return rows
    if "period" in rows and not known.duplicated(["year", "period"]).any():
        seasons = known[~known["period"].map(is_total).astype(bool)]
        sums = seasons.groupby("year")["effort"].transform("sum")
        return rows.assign(effort=sums[~seasons["year"].duplicated()])
    notes.note("effort_not_added", file=rows["file"].iloc[0])
    return rows.drop(columns="effort")


def other_series(uses: list[SourceInUse], notes: Notes) -> dict[str, pd.Series]:
    """Return any mean lengths, effort and F by year, from the sources' screened rows."""
    tables = []
    for use in uses:
        if not use.series:
            continue
        rows = use.series.rows
        has_effort = use.source.entries is not None and "effort" in rows
        tables.append(_with_yearly_effort(rows, notes) if has_effort else rows)
    columns = {}
    for name in SERIES_VALUES:
        # A sample size `n` is used only on a row that also has a mean length.
        needed = {name, "mean_length" if name == "n" else name}
        if filled := [table.dropna(subset=needed) for table in tables if needed <= {*table}]:
            rows = pd.concat(filled)
            hint = name == "mean_length" and say("classes_unnamed")
            series_entries.refuse_repeats(rows, ["year"], name, say("remove_or_filter"), hint)
            columns[name] = rows.set_index("year")[name]
    return columns
