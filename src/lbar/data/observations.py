"""Pool a stock's sources into one table of lengths and one of yearly series.

A source is an entry under `sources` in the config: one or more files that are read alike. To gather
is to screen each source's rows by the stock's filters, and pool those that are left.

A ledger counts each file's rows by whether they were used, or why they were dropped. A withheld
year is one that is left out as confidential (see `confidentiality`). Functions that take `notes`
add their notes and warnings for the user to it, by message code (a key in core/messages).
"""

import datetime
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from lbar.config.base import Section
from lbar.config.life_history import LENGTHS, WEIGHTS, LifeHistoryValues, Value
from lbar.config.source import Filters
from lbar.config.stock import StockSettings
from lbar.core import units
from lbar.core.arrays import Floats
from lbar.core.messages import Message, Notes, say
from lbar.data import screening
from lbar.data.gears import TRIFLING_SHARE, is_trifling
from lbar.data.screening import SourceInUse
from lbar.data.series import CatchAndIndices, gather_series, other_series
from lbar.data.series_entries import LONG_GAP, gear_key
from lbar.errors import InputError, Problems
from lbar.ingest import dataset, filters
from lbar.ingest.dataset import Dataset
from lbar.ingest.reading import stack

# Screening that drops more than this share of a source's rows gets a warning.
MUCH_DROPPED = 0.2
# Up to this share of the rows may leave their type of length (fork, total, etc.) unstated.
FEW_UNSTATED = 0.05

Sources = Mapping[str, Dataset]


@dataclass
class Observations:
    """A stock's screened data, with lengths in `unit`, or in the file's unit if that is None."""

    unit: str | None
    # The rows from which the mean lengths and Lc (the length of full selection) are computed. This
    # is None when the sources hold only mean lengths.
    lengths: pd.DataFrame | None = None
    # Indexed by year: any mean lengths, effort and F, the total catch, and the main index.
    series: pd.DataFrame = field(default_factory=pd.DataFrame)
    catch_and_indices: CatchAndIndices = field(default_factory=CatchAndIndices)
    # The lengths of all gears. This is None unless `lengths` was restricted to some gears.
    of_all_gears: pd.DataFrame | None = None
    # The confidential years, whose data are left out. This is None if withholding is switched off.
    withheld: Floats | None = None
    # These two are set only when `lbar verify --rebuild` starts from stored summary tables instead
    # of raw rows. `fleets` is the integrated model's (length-class edges, fleets, surveys).
    # `doubts_left_open` has the message codes of the reasons that the stored run gave for its
    # status.
    fleets: Any = None
    doubts_left_open: Collection[str] | None = None
    # The type of length, and the life-history values and Lc, that the files state.
    length_type: str = ""
    constants: dict[str, float] = field(default_factory=dict)
    # The life-history values that were fitted to sampled fish, or borrowed by species.
    derived: LifeHistoryValues = field(default_factory=LifeHistoryValues)
    # Questions for the user, by subject. For example, the one under "dates" matters only if the
    # means are by part of a year. These are not the doubts that `lbar.diagnostics.doubts` weighs.
    doubts: dict[str, Message] = field(default_factory=dict)
    # The settings that were detected from the files, as (source, file, setting, value).
    detected: list[tuple[str, ...]] = field(default_factory=list)
    # One table for each source: its counts of rows by file and reason, and its dropped rows.
    ledgers: list[pd.DataFrame] = field(default_factory=list)
    rejected: list[pd.DataFrame] = field(default_factory=list)

    @property
    def all_lengths(self) -> pd.DataFrame | None:
        """The lengths of every gear, including gears that are left out of the means."""
        return self.lengths if self.of_all_gears is None else self.of_all_gears


def sources_in_use(
    settings: StockSettings,
    sources: Sources,
    unit: str | None = None,
    withheld: Floats | None = None,
) -> list[SourceInUse]:
    """Return each of a stock's sources, ready to be screened."""
    uses = []
    for use in settings.sources:
        own_filters = {name: values for name, values in use.filters if values}
        wanted = settings.filters.model_copy(update=own_filters)
        uses.append(
            SourceInUse(
                use.source, sources[use.source], settings, wanted, bool(own_filters), unit, withheld
            )
        )
    return uses


def _constants(source: Dataset, unit: str | None) -> dict[str, float]:
    """Return the values that a source's files state, with the lengths in the stock's unit."""
    return {
        name: value * (screening.unit_factor(source, unit) if name in (*LENGTHS, "lc") else 1)
        for name, value in source.constants.items()
    }


def _gives_means(source: Dataset, stored_lc: float | None, settings: StockSettings) -> bool:
    """Return whether to use the mean lengths that a source holds ready-made.

    If the source has length data too, its means are used only if it states the Lc that they were
    computed at (`stored_lc`) and the config asks for no other Lc.
    """
    if source.series is None or "mean_length" not in source.series:
        return False
    return source.lengths is None or bool(
        stored_lc is not None
        and settings.lc.rule in (None, "fixed")
        and np.isclose(settings.lc.value or stored_lc, stored_lc)
    )


def _take_remarks_and_series(use: SourceInUse, observed: Observations, notes: Notes) -> None:
    """Copy a source's notes and questions to `notes` and `observed`, and set `use.series`."""
    source = use.source
    observed.detected += [(use.name, *row) for row in source.detected]
    observed.doubts |= source.doubts
    is_of_series = source.entries is not None and source.lengths is None
    for warning in source.warnings:
        notes.add(warning, is_warning=True, topic="series" if is_of_series else "data")
    for note in source.notes:
        notes.add(note, topic="series")
    if source.series is None:
        return
    use.series = screening.screen_series(use)
    # Filtering by gear also drops the other gears' catch, which may be unintended. It is taken as
    # intended if the filter was set for this source alone and the source has no lengths.
    is_meant = source.lengths is None and use.has_own_filter
    if (
        source.holds("catch")
        and not (is_meant or source.is_by_fleet)
        and "gear" in source.series
        and use.chosen("gear")
        and use.series.rows["gear"].nunique() < len(filters.present(source.series["gear"]))
    ):
        observed.doubts["catch"] = say("catch_of_some_gears")


def _screen_lengths(use: SourceInUse, table: pd.DataFrame, notes: Notes) -> None:
    """Set `use.lengths` to the screened lengths, and add the warnings about the rows kept.

    `table` is all of the source's lengths, before screening.
    """
    use.lengths = screening.screen(use)
    rows = use.lengths.rows
    is_withholding = use.withheld is not None
    for warning in dataset.remarks(rows, dataset.WARN):
        # A warning's figures cover the whole file, withheld years included, so under the
        # confidentiality rule its `discreet` wording is shown instead.
        shown = Message(warning.discreet, **vars(warning)) if is_withholding else warning
        notes.add(shown.at(*use.files), is_warning=True)
    if (rows["fault"] == dataset.SET_ASIDE).any():
        notes.warn("invalid_rows_read", file=", ".join(use.files))
    if is_withholding:
        table = table[use.is_shareable(table)]
    if spellings := filters.other_spellings(table, rows):
        notes.warn("other_spelling", name=spellings[0])


def _length_type(tables: list[pd.DataFrame], settings: StockSettings, notes: Notes) -> str:
    """Return the type of length that the tables state, or "". Refuse a mixture."""
    typed = [rows.set_index("year")["length_type"] for rows in tables if "length_type" in rows]
    if not typed:
        return ""
    types = pd.concat(typed).astype(str)
    kinds = filters.present(types)
    if kinds and not settings.length_type:
        if len(kinds) > 1:
            raise InputError.of("length_types_differ", kinds=", ".join(kinds))
        notes.note("length_type_found", kind=kinds[0])
        is_unstated = types == ""
        # The type matters once the lengths are set against Linf.
        is_assessed = settings.life_history.linf or settings.scientific_name
        if is_assessed and is_unstated.mean() > FEW_UNSTATED:
            years = np.unique(np.floor(types.index[is_unstated]))
            raise InputError.of("length_type_partly_stated", kind=kinds[0], years=years)
    stated = {*map(units.length_type_name, [*kinds, settings.length_type or ""])} - {""}
    if len(typed) < len(tables) and len(stated) > 1:
        raise InputError.of("length_type_unstated", kinds=sorted(stated))
    return kinds[0] if kinds else ""


def _add_series(
    observed: Observations,
    uses: list[SourceInUse],
    sampled: pd.DataFrame,
    settings: StockSettings,
    notes: Notes,
) -> None:
    """Fill in `observed` with the catch, indices, other series, ledgers and rejected rows.

    `sampled` has the years, and any gears, of the length data.
    """
    observed.catch_and_indices = tables = gather_series(
        uses, sampled, settings, observed.withheld, notes
    )
    columns = other_series(uses, notes) | tables.by_year()
    observed.series = pd.DataFrame(columns).sort_index().rename_axis("year")
    for use in uses:
        screened = use.lengths or use.series
        if not screened:
            continue
        observed.ledgers.append(screened.ledger.assign(source=use.name))
        observed.rejected.append(screened.rejected.assign(source=use.name))
        reasons = screened.rejected["reason"]
        reasons = reasons[~reasons.isin([dataset.NOT_DATA, dataset.NO_FISH])]
        total = len(reasons) + len(screened.rows)
        if {"length", "mean_length"} & {*screened.rows} and len(reasons) > MUCH_DROPPED * total:
            share = len(reasons) / total
            notes.warn("much_screened", share=share, name=use.name, reason=reasons.mode().iloc[0])


def _rows_of_main_gears(
    lengths: pd.DataFrame, catch: pd.DataFrame, notes: Notes
) -> pd.Series | None:
    """Return a mask of the rows to keep for the means, leaving out gears with a negligible catch.

    Such a gear may be heavily sampled, and must not dominate the means. Return None, which keeps
    every row, if there is no such gear, if together they catch too much, or if over half of the
    sampled years would be lost. `catch` has a row for each year and a column for each gear.
    """
    years = lengths["year"]
    trifling = [
        gear for gear in catch if catch[gear].any() and is_trifling(catch[gear], catch, years)
    ]
    if not trifling or not is_trifling(catch[trifling].sum(axis=1), catch, years):
        return None
    is_kept = ~lengths["gear"].map(gear_key).astype(str).isin([*map(gear_key, trifling)])
    if is_kept.all() or years[is_kept].nunique() < years.nunique() / 2:
        return None
    left_out = lengths["gear"][~is_kept].astype(str).unique()
    notes.note("gears_out_of_means", gears=left_out, share=TRIFLING_SHARE)
    return is_kept


def _check_years(times: pd.Series, notes: Notes) -> None:
    """Refuse a stray year in the future, and warn of the first long gap in the sampling."""
    years = np.unique(np.floor(times.dropna()))
    gaps = np.diff(years)
    # Simulated years may run on into the future, but a mistyped one stands apart.
    if (years[1:][gaps > 1] > datetime.date.today().year + 1).any():
        raise InputError.of("future_year", year=years[-1])
    for position in np.flatnonzero(gaps > LONG_GAP)[:1]:
        notes.warn("long_gap", before=years[position], after=years[position + 1])


def gather(
    settings: StockSettings,
    sources: Sources,
    unit: str | None,
    notes: Notes,
    withheld: Floats | None = None,
) -> Observations:
    """Screen and pool a stock's data.

    `withheld` has the confidential years, or is None if withholding is off. Nothing that is
    returned or noted depends on the data of those years.
    """
    problems = Problems()
    observed = Observations(unit, withheld=withheld)
    uses = sources_in_use(settings, sources, unit, withheld)
    screening.check_conversions(settings)
    for use in uses:
        with problems.gather(*use.files):
            constants = _constants(use.source, unit)
            observed.constants = constants | observed.constants
            use.gives_means = _gives_means(use.source, constants.get("lc"), settings)
            _take_remarks_and_series(use, observed, notes)
            if use.source.lengths is not None and not use.gives_means:
                _screen_lengths(use, use.source.lengths, notes)
    problems.raise_any()

    lengths = [use.lengths.rows for use in uses if use.lengths]
    means = [
        use.series.rows.dropna(subset="mean_length")
        for use in uses
        if use.series and use.gives_means
    ]
    if bool(lengths) == any(map(len, means)):
        raise InputError.of("lengths_and_means" if lengths else "no_lengths_or_means")
    observed.length_type = _length_type(lengths or means, settings, notes)
    if lengths:
        observed.lengths = sampled = screening.pool_lengths(
            lengths, [use for use in uses if use.lengths]
        )
    else:
        sampled = stack(means)
    _add_series(observed, uses, sampled, settings, notes)

    is_in_means = None
    if lengths and settings.means.gear:
        with problems.gather("means.gear"):
            is_in_means = filters.select(
                sampled, Filters(gear=settings.means.gear), {}, strict=True
            )
        # `confidentiality` calls this function on trial subsets of the years. A subset may lack the
        # listed gears, and that is no error.
        if withheld is None:
            problems.raise_any()
    elif lengths and "gear" in sampled and withheld is None:
        # This is skipped under the confidentiality rule, because the catch by gear must not
        # influence which years are withheld.
        is_in_means = _rows_of_main_gears(sampled, observed.catch_and_indices.catch_by_gear, notes)
    if is_in_means is not None:
        observed.of_all_gears = sampled
        observed.lengths = sampled[is_in_means].reset_index(drop=True)
    _check_years(sampled["year"], notes)
    return observed


def gather_series_alone(settings: StockSettings, sources: Sources, notes: Notes) -> Observations:
    """Gather the catch and indices as `gather` would, without screening or checking the lengths."""
    problems = Problems()
    observed = Observations(None)
    sampled = [pd.DataFrame({"year": []})]
    uses = sources_in_use(settings, sources)
    for use in uses:
        with problems.gather(*use.files):
            _take_remarks_and_series(use, observed, notes)
            rows = use.source.lengths
            if rows is not None:
                rows = rows[filters.usable(rows, use.filters, use.source.aliases)]
                sampled.append(rows.filter(["year", "gear"]).drop_duplicates())
    problems.raise_any()
    _add_series(observed, uses, stack(sampled), settings, notes)
    return observed


def values_of(section: Section, unit: str | None) -> dict[str, Value]:
    """Return a section's life-history values, with lengths in `unit` and weights in kg."""
    values = {}
    for name, value in section:
        if not isinstance(value, Value):
            continue
        factor = 1.0
        if value.unit and name in WEIGHTS:
            factor = units.KILOGRAMS[value.unit]
        elif value.unit and name in LENGTHS and unit:
            factor = units.length_factor(value.unit, unit)
        values[name] = value.model_copy(update={"value": value.value * factor})
    return values


def stated_values(settings: StockSettings, observed: Observations) -> dict[str, Value]:
    """Return the life-history values stated in the config or the data files. The config wins."""
    stored = {
        name: Value(value=value, source="The data file")
        for name, value in observed.constants.items()
        if name != "lc"
    }
    return stored | values_of(settings.life_history, observed.unit)


def known_values(settings: StockSettings, observed: Observations) -> dict[str, Value]:
    """Return the life-history values that are stated, or else were fitted or borrowed."""
    stated = stated_values(settings, observed)
    derived = values_of(observed.derived, None)
    fitted = {name for name, value in derived.items() if not value.borrowed}
    # A fitted t0 is valid only with the Linf and K of the same fit, and a fitted length at 95%
    # maturity only with its own Lmat. So each is dropped if the user states those values.
    for name, of_same_fit in {"t0": {"linf", "k"}, "l_mat95": {"l_mat"}}.items():
        if name in fitted and stated.keys() & of_same_fit:
            del derived[name]
    if "max_age" in stated:
        derived.pop("m", None)
    if "linf" in stated and "k" in fitted:
        derived["k"] = derived["k"].model_copy(update={"correlation": 0.0})
    return derived | stated
