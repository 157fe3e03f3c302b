"""Pool a stock's sources into one table of lengths and one of yearly series."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from lbar.arrays import Floats
from lbar.assessment.notes import Notes
from lbar.assessment.series.entries import places
from lbar.assessment.series.gathering import CatchAndIndices, gather_series
from lbar.config.selection import Filters, SourceUse
from lbar.config.stock import StockSettings
from lbar.errors import InputError, Problems
from lbar.ingest import dataset, filters, pooling, screening
from lbar.ingest.dataset import SERIES_VALUES, Dataset
from lbar.ingest.reading import stack
from lbar.ingest.series.names import is_total
from lbar.models import Fleet

_SAMPLE_COLUMNS = [
    "year",
    "month",
    "time",
    "length",
    "width",
    "step",
    "count",
    "abundance",
    "weight_kg",
    "trip",
    "vessel",
]
MUCH_DROPPED = 0.2
# What a reader's warning may say of a whole file, its withheld years included.
_FIGURES_OF_A_FILE = re.compile(r"[\d.]+%|(?<=line )\d+|\d+(?= label)|(?<=such as )[\d.]*\d")
_SOME_GEARS = (
    "The filter on gear applies to the catch too, but the integrated model needs all that is"
    " caught. If other gears take this stock, put the filter on the lengths' source alone."
)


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
    # The lengths of all gears, where `means.gear` keeps only some for the means.
    of_all_gears: pd.DataFrame | None = None
    # The integrated model's classes and fleets, ready made, for a rebuild that has no raw rows.
    fleets: tuple[Floats, list[Fleet]] | None = None
    constants: dict[str, float] = field(default_factory=dict)
    doubts: dict[str, str] = field(default_factory=dict)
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
        notes.warn(
            "data",
            f"Screening dropped {len(dropped) / total:.0%} of this stock's rows in {name}, mostly"
            f" for: {reason}.",
        )


def _pool_lengths(parts: list[tuple[pd.DataFrame, Dataset]], are_chosen: bool) -> pd.DataFrame:
    samples = [rows.assign(source_number=number) for number, (rows, _) in enumerate(parts)]
    if len(parts) > 1:
        if not are_chosen:
            pooling.require_one_species(
                [rows for rows in samples if "species" in rows or "species_code" in rows]
            )
        if not all(source.values == "raised" for _, source in parts):
            samples = _by_sample_size(samples)
        for number, rows in enumerate(samples):
            for name in ("trip", "vessel"):
                rows[name] = np.where(rows[name] < 0, -1, rows[name] * len(samples) + number)
    kept = [*_SAMPLE_COLUMNS, "gear", "gear_name", "area", "source_number"]
    return stack([rows[[name for name in kept if name in rows]] for rows in samples]).reset_index(
        drop=True
    )


def _by_sample_size(samples: list[pd.DataFrame]) -> list[pd.DataFrame]:
    """Weights from different surveys are not comparable, so each source counts by its fish."""
    years = pd.concat([rows["year"].drop_duplicates() for rows in samples])
    for rows in samples:
        if len(
            blind := rows.loc[
                rows["count"].isna() & rows["year"].isin(years[years.duplicated()]), "year"
            ]
        ):
            raise InputError(
                f"In {blind.iloc[0]:g}, a source with no sample sizes overlaps another, so they "
                "cannot be weighted. Add its sample sizes, or give the sources separate years."
            )
        totals = rows.groupby("year")[["count", "abundance"]].transform("sum")
        rows["abundance"] *= (totals["count"] / totals["abundance"]).where(totals["count"] > 0, 1)
    return samples


def _files_of(source: Dataset) -> str:
    return ", ".join(dict.fromkeys(row[0].partition(", sheet ")[0] for row in source.detected))


def _warn_of_rows(
    rows: pd.DataFrame, source: Dataset, rules: screening.Rules, notes: Notes
) -> None:
    for warning in dataset.remarks(rows, dataset.WARN):
        shown = warning if rules.withheld is None else _FIGURES_OF_A_FILE.sub("(withheld)", warning)
        notes.warn("data", f"{_files_of(source)}: {shown}")
    if (rows["fault"] == dataset.SET_ASIDE).any():
        notes.warn(
            "data",
            f"{_files_of(source)}: Rows that the file marks as invalid or unused are read, since a"
            " filter names them.",
        )
    table = source.lengths
    assert table is not None
    table = table if rules.withheld is None else table[rules.shares(table)]
    if others := filters.other_spellings(table, rows):
        notes.warn(
            "data",
            f"Rows named {others[0]!r} have this species' code, but are not used."
            " Filter by the code to include them.",
        )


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
    notes.note(
        "series",
        f"{rows['file'].iloc[0]}: Its effort is not used, since that of different gears or places"
        " cannot be added. Give one effort for each year in a file of its own.",
    )
    return rows.drop(columns="effort")


def _merge_series(parts: list[pd.DataFrame], others: CatchAndIndices) -> pd.DataFrame:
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
            raise InputError(
                f"Year {repeats['year'].iloc[0]:g} has two values of {name} ({places(repeats)})."
                " Remove one, or add a filter that tells them apart."
                + " If these are length classes, name their column with --column length=NAME."
                * (name == "mean_length")
            )
        columns[name] = rows.set_index("year")[name]
    return pd.DataFrame(columns | others.by_year()).sort_index().rename_axis("year")


def _of_gear(lengths: pd.DataFrame, gears: list[str], *, strict: bool) -> pd.DataFrame:
    try:
        is_own = filters.select(lengths, Filters(gear=gears), {}, strict=True)
    except InputError as error:
        if strict:
            raise InputError(f"means.gear: {error}") from None
        return lengths
    return lengths[is_own].reset_index(drop=True)


def _check_length_types(tables: list[pd.DataFrame], settings: StockSettings, notes: Notes) -> None:
    typed = [rows["length_type"].astype(str) for rows in tables if "length_type" in rows]
    kinds = filters.present(pd.concat(typed)) if typed else []
    if len(kinds) > 1 and not settings.length_type:
        raise InputError(
            f"The sources hold different length types ({', '.join(kinds)}). Set `length_type` and"
            " add `conversions`."
        )
    if kinds and not settings.length_type:
        notes.note("data", f"The lengths are {kinds[0]} lengths, so Linf and Lmat must be too.")
    if kinds and not settings.length_type and any((column == "").any() for column in typed):
        notes.warn(
            "data",
            f"Some lengths have no stated type and were taken as {kinds[0]}. Set `length_type` to"
            " screen them out.",
        )
    if typed and len(typed) < len(tables):
        notes.warn(
            "data",
            "One source states no length type, and was taken to have the stock's. Set that source's"
            " `length_type`.",
        )


def _warn_of_odd_years(years: pd.Series, notes: Notes) -> None:
    sampled = np.unique(np.floor(years.dropna()))
    if len(sampled) and sampled[-1] > datetime.date.today().year + 1:
        notes.warn(
            "data",
            f"The data run to {sampled[-1]:g}, which is in the future. Check for a mistyped year.",
        )
    elif len(gaps := np.flatnonzero(np.diff(sampled) > 15)):
        notes.warn(
            "data",
            f"There are no lengths between {sampled[gaps[0]]:g} and {sampled[gaps[0] + 1]:g}. Check"
            " for a mistyped year.",
        )


def _rules(
    settings: StockSettings, use: SourceUse, unit: str | None, withheld: Collection[float] | None
) -> screening.Rules:
    own = {key: value for key, value in use.filters if value}
    return screening.Rules(
        settings.filters.model_copy(update=own),
        unit,
        settings.length_type,
        settings.conversions,
        settings.screening,
        settings.means.expansion,
        withheld,
    )


def _gather(
    settings: StockSettings,
    sources: Mapping[str, Dataset],
    unit: str | None,
    notes: Notes,
    withheld: Collection[float] | None = None,
    sampled: pd.DataFrame | None = None,
) -> Observations:
    """`sampled` gives the years and gears of lengths that are not among the sources."""
    problems, found = Problems(), Observations(unit)
    lengths: list[tuple[pd.DataFrame, Dataset]] = []
    # Each use of a source is screened twice: for its rows, and then for the account of them.
    series: dict[str, tuple[Dataset, pd.DataFrame]] = {}
    screen_again: dict[str, Callable[..., screening.Screened]] = {}
    logged: list[tuple[str, str, screening.Screened | None]] = []
    are_chosen = True
    for number, use in enumerate(settings.sources):
        source, name = sources[use.source], use.source
        rules, key = (
            _rules(settings, use, unit, withheld),
            f"{name} {number}" if name in series else name,
        )
        screening.check_conversions(rules)
        found.detected += [(name, *row) for row in source.detected]
        for text in (*source.warnings, *source.notes):
            is_of_series = source.entries is not None and (
                source.lengths is None or text in source.notes
            )
            notes.note(
                "series" if is_of_series else "data", text, is_warning=text in source.warnings
            )
        found.doubts |= source.doubts
        with problems.gather(_files_of(source)):
            found.constants = _constants(source, unit) | found.constants
            uses_means = _prefers_stored_means(source, settings, unit)
            if source.lengths is not None and not uses_means:
                logged.append((name, key, screened := screening.screen(source, rules)))
                lengths.append((screened.rows, source))
                _warn_of_rows(screened.rows, source, rules, notes)
                are_chosen &= filters.names_species(rules.filters, source.aliases)
            if source.series is not None:
                screen = partial(screening.screen_series, source, rules, with_means=uses_means)
                series[key], screen_again[key] = (source, screen().rows), screen
                is_cut = (
                    filters.chosen("gear", rules.filters, source.aliases)
                    and "gear" in source.series
                )
                if is_cut and source.holds("catch") and not source.is_by_fleet:
                    found.doubts["catch"] = _SOME_GEARS
                logged += [(name, key, None)] * (source.lengths is None or uses_means)
    problems.raise_any()

    tables = [
        rows if source.entries is None else _with_yearly_effort(rows, notes)
        for source, rows in series.values()
    ]
    means = [rows.dropna(subset="mean_length") for rows in tables if "mean_length" in rows]
    if lengths and any(len(rows) for rows in means):
        raise InputError("The sources hold both lengths and mean lengths. Use one or the other.")
    _check_length_types([rows for rows, _ in lengths] or means, settings, notes)
    if lengths:
        found.lengths = _pool_lengths(lengths, are_chosen)
        if settings.means.gear:
            found.of_all_gears = found.lengths
            found.lengths = _of_gear(found.lengths, settings.means.gear, strict=withheld is None)
    if sampled is None:
        sampled = (
            stack(means or [pd.DataFrame({"year": []})])
            if found.all_lengths is None
            else found.all_lengths
        )
    found.catch_and_indices = gather_series(
        series,
        sampled,
        settings.use_index,
        withheld,
        notes,
        numbers_fleets=any(sources[use.source].numbers_fleets for use in settings.sources),
    )
    found.series = _merge_series(tables, found.catch_and_indices)
    for name, key, done in logged:
        _log(
            found,
            notes,
            name,
            done or screen_again[key](unused=found.catch_and_indices.unused.get(key)),
        )
    _warn_of_odd_years(sampled["year"], notes)
    return found


def gather_series_alone(
    settings: StockSettings, sources: Mapping[str, Dataset], notes: Notes
) -> Observations:
    """The catch and indices as `gather` would find them, with no question about the lengths."""
    sampled, bare = [pd.DataFrame({"year": []})], {}
    for use in settings.sources:
        source, wanted = sources[use.source], _rules(settings, use, None, None).filters
        if (table := source.lengths) is not None:
            rows = table[filters.usable(table, wanted, source.aliases)]
            sampled.append(rows.filter(["year", "gear"]).drop_duplicates())
        series = source.series
        series = series if series is None else series.drop(columns="mean_length", errors="ignore")
        bare[use.source] = replace(source, lengths=None, series=series, constants={})
    return _gather(settings, bare, None, notes, sampled=stack(sampled))


def gather(
    settings: StockSettings,
    sources: Mapping[str, Dataset],
    unit: str | None,
    notes: Notes,
    withheld: Collection[float] | None = None,
) -> Observations:
    """With `withheld`, nothing that is returned or noted depends on the rows of those years."""
    found = _gather(settings, sources, unit, notes, withheld)
    if found.lengths is None and "mean_length" not in found.series:
        raise InputError(
            "The sources hold no lengths and no mean lengths in these years. Add one that does."
        )
    return found
