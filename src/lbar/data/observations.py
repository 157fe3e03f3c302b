"""Pool a stock's sources into one table of lengths and one of yearly series."""

from __future__ import annotations

import datetime
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from lbar.config.base import Section
from lbar.config.life_history import LENGTHS, WEIGHTS, LifeHistoryValues, Value
from lbar.config.source import Filters
from lbar.config.stock import StockSettings
from lbar.core import units
from lbar.core.arrays import Floats
from lbar.core.messages import Message, Notes, say
from lbar.core.units import length_type_name
from lbar.data import screening
from lbar.data import screening as pooling
from lbar.data.bookkeeping import TRIFLING_SHARE, is_trifling
from lbar.data.series import CatchAndIndices, gather_series
from lbar.data.series_entries import gear_key, yearly_table
from lbar.errors import InputError, Problems
from lbar.ingest import dataset, filters
from lbar.ingest.dataset import Dataset
from lbar.ingest.reading import stack
from lbar.models import Fleet

MUCH_DROPPED = 0.2
# So small a share of the lengths cannot move the answer, whatever their type.
FEW_UNSTATED = 0.05


@dataclass
class Observations:
    """Every length is in `unit`, or in the file's own when that is None.

    `lengths` are those that give Lc and the means. `series` has, by year, any means and effort,
    the whole catch and the index that is used.
    """

    unit: str | None
    lengths: pd.DataFrame | None = None
    series: pd.DataFrame = field(default_factory=pd.DataFrame)
    catch_and_indices: CatchAndIndices = field(default_factory=CatchAndIndices)
    # The lengths of all gears, where the means are of only some.
    of_all_gears: pd.DataFrame | None = None
    # The integrated model's classes, fleets and surveys, for a rebuild that has no raw rows.
    fleets: tuple[Floats, list[Fleet], list[Fleet]] | None = None
    # The codes in the reason for the stored status, for such a rebuild.
    doubts_left_open: Collection[str] | None = None
    # All of this again, with the fish that screening.length_range dropped as too short.
    with_short_fish: Observations | None = None
    # The type of length that the files state, if they do.
    length_type: str = ""
    constants: dict[str, float] = field(default_factory=dict)
    # Fitted to sampled fish, or borrowed by species.
    derived: LifeHistoryValues = field(default_factory=LifeHistoryValues)
    doubts: dict[str, Message] = field(default_factory=dict)
    # What was worked out, as (source, file, setting, value); then the screening, by source.
    detected: list[tuple[str, ...]] = field(default_factory=list)
    ledgers: list[pd.DataFrame] = field(default_factory=list)
    rejected: list[pd.DataFrame] = field(default_factory=list)

    @property
    def all_lengths(self) -> pd.DataFrame | None:
        return self.lengths if self.of_all_gears is None else self.of_all_gears


def _constants(source: Dataset, unit: str | None) -> dict[str, float]:
    factor = (
        screening.unit_factor(source, unit) if {"linf", "l_mat", "lc"} & {*source.constants} else 1
    )
    return {
        name: value * (factor if name in ("linf", "l_mat", "lc") else 1)
        for name, value in source.constants.items()
    }


def _prefers_stored_means(source: Dataset, settings: StockSettings, unit: str | None) -> bool:
    """An MLZ object can hold both. Its means stand unless another Lc is asked for."""
    if source.series is None or "mean_length" not in source.series:
        return False
    stored, asked = _constants(source, unit).get("lc"), settings.lc
    is_same = (
        stored is not None
        and asked.rule in (None, "fixed")
        and np.isclose(asked.value or stored, stored)
    )
    return source.lengths is None or bool(is_same)


def _log(found: Observations, notes: Notes, name: str, screened: screening.Screened) -> None:
    found.ledgers.append(screened.ledger.assign(source=name))
    found.rejected.append(screened.rejected.assign(source=name))
    if not {"length", "mean_length"} & {*screened.rows}:
        return
    dropped = screened.rejected[
        ~screened.rejected["reason"].isin([dataset.NOT_DATA, dataset.NO_FISH])
    ]
    if len(dropped) > MUCH_DROPPED * (total := len(dropped) + len(screened.rows)):
        reason = dropped["reason"].mode().iloc[0]
        notes.warn("much_screened", share=len(dropped) / total, name=name, reason=reason)


def _files_of(source: Dataset) -> list[str]:
    return list(dict.fromkeys(dataset.file_of(row[0]) for row in source.detected))


def _warn_of_rows(
    rows: pd.DataFrame, source: Dataset, rules: screening.Rules, notes: Notes
) -> None:
    for warning in dataset.remarks(rows, dataset.WARN):
        # Its figures are of the whole file, the withheld years included.
        shown = warning if rules.withheld is None else Message(warning.discreet, **vars(warning))
        notes.add(shown.at(*_files_of(source)), is_warning=True)
    if (rows["fault"] == dataset.SET_ASIDE).any():
        notes.warn("invalid_rows_read", file=", ".join(_files_of(source)))
    table = source.lengths
    assert table is not None
    table = table if rules.withheld is None else table[rules.shares(table)]
    if others := filters.other_spellings(table, rows):
        notes.warn("other_spelling", name=others[0])


def _of_gear(lengths: pd.DataFrame, gears: list[str], *, strict: bool) -> pd.DataFrame:
    """A trial of which years to withhold may be left with none of this gear's."""
    try:
        is_own = filters.select(lengths, Filters(gear=gears), {}, strict=True)
    except InputError as error:
        if strict:
            raise InputError.of("means_gear_unknown", error=error) from None
        return lengths
    return lengths[is_own].reset_index(drop=True)


def _one_length_type(tables: list[pd.DataFrame], settings: StockSettings, notes: Notes) -> str:
    """Return the type that the tables state, or "". Refuse a mixture."""
    typed = [rows["length_type"].astype(str) for rows in tables if "length_type" in rows]
    kinds = filters.present(pd.concat(typed)) if typed else []
    if len(kinds) > 1 and not settings.length_type:
        raise InputError.of("length_types_differ", kinds=", ".join(kinds))
    if kinds and not settings.length_type:
        notes.note("length_type_found", kind=kinds[0])
    unstated = pd.concat(typed).eq("").mean() if typed else 0
    # The type matters once the lengths are set against Linf.
    is_assessed = settings.life_history.linf or settings.scientific_name
    if kinds and is_assessed and not settings.length_type and unstated > FEW_UNSTATED:
        blanks = (
            rows["year"][rows["length_type"] == ""] for rows in tables if "length_type" in rows
        )
        years = np.unique(np.floor(pd.concat(blanks)))
        raise InputError.of("length_type_partly_stated", kind=kinds[0], years=years)
    stated = {*map(length_type_name, [*kinds, settings.length_type or ""])} - {""}
    if len(typed) < len(tables) and len(stated) > 1:
        raise InputError.of("length_type_unstated", kinds=sorted(stated))
    return kinds[0] if kinds else ""


def _check_years(years: pd.Series, notes: Notes) -> None:
    sampled = np.unique(np.floor(years.dropna()))
    gaps = np.flatnonzero(np.diff(sampled) > 1)
    is_future = sampled > datetime.date.today().year + 1
    # Simulated years may run on into the future, but a mistyped one stands apart.
    if is_future[gaps + 1].any():
        raise InputError.of("future_year", year=sampled[-1])
    long_gaps = np.flatnonzero(np.diff(sampled) > 15)
    if len(long_gaps):
        notes.warn("long_gap", before=sampled[long_gaps[0]], after=sampled[long_gaps[0] + 1])


def _without_trifling_gears(
    lengths: pd.DataFrame, series: CatchAndIndices, notes: Notes
) -> pd.DataFrame:
    """Keep a well-sampled gear that catches next to nothing from weighing in the means."""
    catch = series.catch_by_gear
    trifling = [
        gear
        for gear in catch
        if catch[gear].any() and is_trifling(catch[gear], catch, lengths["year"])
    ]
    if not trifling or not is_trifling(catch[trifling].sum(axis=1), catch, lengths["year"]):
        return lengths
    is_kept = ~lengths["gear"].map(gear_key).astype(str).isin([*map(gear_key, trifling)])
    if is_kept.all() or lengths["year"][is_kept].nunique() < lengths["year"].nunique() / 2:
        return lengths
    left_out = lengths["gear"][~is_kept].astype(str).unique()
    notes.note("gears_out_of_means", gears=left_out, share=TRIFLING_SHARE)
    return lengths[is_kept].reset_index(drop=True)


@dataclass
class _Use:
    """A source as one stock uses it, with its screened rows."""

    name: str
    source: Dataset
    rules: screening.Rules
    has_own_filter: bool = False
    has_means: bool = False
    lengths: screening.Screened | None = None
    series: screening.Screened | None = None

    def screen_series(self, unused: pd.Series | None = None) -> screening.Screened:
        return screening.screen_series(
            self.source, self.rules, with_means=self.has_means, unused=unused
        )


def uses_of(
    settings: StockSettings,
    sources: Mapping[str, Dataset],
    unit: str | None,
    withheld: Collection[float] | None = None,
) -> Iterator[_Use]:
    for use in settings.sources:
        rules = screening.Rules(
            settings.filters.model_copy(update={key: one for key, one in use.filters if one}),
            unit,
            settings.length_type,
            settings.conversions,
            settings.screening,
            settings.means.expansion,
            withheld,
        )
        yield _Use(use.source, sources[use.source], rules, use.filters != Filters())


def _screen(use: _Use, found: Observations, notes: Notes, *, with_lengths: bool) -> None:
    source, rules = use.source, use.rules
    found.detected += [(use.name, *row) for row in source.detected]
    found.doubts |= source.doubts
    is_of_series = source.entries is not None and source.lengths is None
    for text in source.warnings:
        notes.add(text, is_warning=True, topic="series" if is_of_series else "data")
    for text in source.notes:
        notes.add(text, topic="series")
    if source.lengths is not None and with_lengths:
        use.lengths = screening.screen(source, rules)
        _warn_of_rows(use.lengths.rows, source, rules, notes)
    if source.series is not None:
        use.series = use.screen_series()
        is_cut = "gear" in source.series and filters.chosen("gear", rules.filters, source.aliases)
        is_cut = is_cut and use.series.rows["gear"].nunique() < len(
            filters.present(source.series["gear"])
        )
        # A filter on a source of catch alone is plainly meant for the catch.
        is_meant = source.lengths is None and use.has_own_filter
        if is_cut and source.holds("catch") and not source.is_by_fleet and not is_meant:
            found.doubts["catch"] = say("catch_of_some_gears")


def _add_series(
    found: Observations,
    uses: list[_Use],
    sampled: pd.DataFrame,
    settings: StockSettings,
    notes: Notes,
) -> None:
    """The catch, indices and other series; and then the account of every source's rows."""
    parts = {n: (use.source, use.series.rows) for n, use in enumerate(uses) if use.series}
    found.catch_and_indices = others = gather_series(
        parts,
        sampled,
        settings,
        uses[0].rules.withheld,
        notes,
        numbers_fleets=any(use.source.numbers_fleets for use in uses),
    )
    found.series = yearly_table(parts.values(), others.by_year(), notes)
    for number, use in enumerate(uses):
        unused = others.unused.get(number)
        if screened := use.lengths or (use.series if unused is None else use.screen_series(unused)):
            _log(found, notes, use.name, screened)


def _note_gears_left_out(use: _Use, catch: pd.DataFrame, notes: Notes) -> None:
    """Where the catch is by gear, the reader could take every gear's lengths to be fitted."""
    table, wanted = use.source.lengths, use.rules.filters
    if table is None or not (use.lengths and wanted.gear and catch["gear"].any()):
        return
    every = table[filters.usable(table, wanted.model_copy(update={"gear": []}), use.source.aliases)]
    column = "gear_name" if "gear_name" in table else "gear"
    kept = {*map(filters.fold, filters.present(use.lengths.rows[column]))}
    if others := [one for one in filters.present(every[column]) if filters.fold(one) not in kept]:
        notes.note("gears_left_out", others=others)


def gather_series_alone(
    settings: StockSettings, sources: Mapping[str, Dataset], notes: Notes
) -> Observations:
    """The catch and indices as `gather` would find them, with no question about the lengths."""
    problems, found, sampled = Problems(), Observations(None), [pd.DataFrame({"year": []})]
    for use in (uses := list(uses_of(settings, sources, None))):
        with problems.gather(*_files_of(use.source)):
            _screen(use, found, notes, with_lengths=False)
            if (table := use.source.lengths) is not None:
                rows = table[filters.usable(table, use.rules.filters, use.source.aliases)]
                sampled.append(rows.filter(["year", "gear"]).drop_duplicates())
    problems.raise_any()
    _add_series(found, uses, stack(sampled), settings, notes)
    return found


def gather(
    settings: StockSettings,
    sources: Mapping[str, Dataset],
    unit: str | None,
    notes: Notes,
    withheld: Collection[float] | None = None,
) -> Observations:
    """With `withheld`, nothing that is returned or noted depends on the rows of those years."""
    problems, found = Problems(), Observations(unit)
    for use in (uses := list(uses_of(settings, sources, unit, withheld))):
        screening.check_conversions(use.rules)
        with problems.gather(*_files_of(use.source)):
            found.constants = _constants(use.source, unit) | found.constants
            use.has_means = _prefers_stored_means(use.source, settings, unit)
            _screen(use, found, notes, with_lengths=not use.has_means)
    problems.raise_any()

    lengths = [(use.lengths.rows, use.source) for use in uses if use.lengths]
    means = [
        use.series.rows.dropna(subset="mean_length") for use in uses if use.series and use.has_means
    ]
    if bool(lengths) == any(map(len, means)):
        raise InputError(
            "The sources hold both lengths and mean lengths. Use one or the other."
            if lengths
            else "The sources hold no lengths and no mean lengths in these years. Add one that has."
        )
    found.length_type = _one_length_type([rows for rows, _ in lengths] or means, settings, notes)
    if lengths:
        named = (
            filters.names_species(use.rules.filters, use.source.aliases)
            for use in uses
            if use.lengths
        )
        found.lengths = sampled = pooling.pool_lengths(lengths, all(named))
        if settings.means.gear:
            found.of_all_gears = sampled
            found.lengths = _of_gear(sampled, settings.means.gear, strict=withheld is None)
    else:
        sampled = stack(means)
    _add_series(found, uses, sampled, settings, notes)
    # Under the confidentiality rule, the catch by gear may not bear on which years are withheld.
    if lengths and "gear" in sampled and not settings.means.gear and withheld is None:
        kept = _without_trifling_gears(sampled, found.catch_and_indices, notes)
        if kept is not sampled:
            found.lengths, found.of_all_gears = kept, sampled
    for use in uses if withheld is None else ():
        _note_gears_left_out(use, found.catch_and_indices.catch, notes)
    _check_years(sampled["year"], notes)
    return found


# A fitted value goes only with the others of its own fit.
_RESTS_ON = {"t0": {"linf", "k"}, "l_mat95": {"l_mat"}}


def values_of(section: Section, unit: str | None) -> dict[str, Value]:
    values = {}
    for name, given in section:
        if not isinstance(given, Value):
            continue
        factor = 1.0
        if given.unit and name in WEIGHTS:
            factor = units.KILOGRAMS[given.unit]
        elif given.unit and name in LENGTHS and unit:
            factor = units.length_factor(given.unit, unit)
        values[name] = given.model_copy(update={"value": given.value * factor})
    return values


def stated_values(settings: StockSettings, observed: Observations) -> dict[str, Value]:
    stored = {
        name: Value(value=value, source="The data file")
        for name, value in observed.constants.items()
        if name != "lc"
    }
    return stored | values_of(settings.life_history, observed.unit)


def given_values(settings: StockSettings, observed: Observations) -> dict[str, Value]:
    """The config's, or else a data file's, or else those that were fitted or borrowed."""
    stated, derived = stated_values(settings, observed), values_of(observed.derived, None)
    for name, rests_on in _RESTS_ON.items():
        if name in derived and not derived[name].borrowed and stated.keys() & rests_on:
            del derived[name]
    if "max_age" in stated:
        derived.pop("m", None)
    if "linf" in stated and "k" in derived and not derived["k"].borrowed:
        derived["k"] = derived["k"].model_copy(update={"correlation": 0.0})
    return derived | stated
