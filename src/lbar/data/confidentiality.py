"""Which years are confidential. They are left out before Lc or anything else is computed.

The rule counts fish from Lc up, yet Lc may not depend on withheld fish. So years are admitted one
at a time, the best sampled first, each only if every admitted year then meets the rule at the Lc
that they give together. A year that is turned away leaves no trace on what follows.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from lbar.config.project import Confidentiality, Config
from lbar.config.source import Screening
from lbar.config.stock import StockSettings
from lbar.core.arrays import Floats
from lbar.core.messages import Notes, say
from lbar.data.observations import Observations, gather, uses_of
from lbar.data.series_entries import entries_of, gear_key
from lbar.errors import InputError
from lbar.ingest import identities
from lbar.ingest.dataset import Dataset
from lbar.ingest.filters import fold
from lbar.lengths import classes
from lbar.lengths.lc import Lc
from lbar.lengths.means import periods

# The lengths that are left without some years, and the Lc that they give.
Trial = Callable[[Collection[float]], tuple[pd.DataFrame, float]]


def with_rule_settled(config: Config, sources: Mapping[str, Dataset]) -> Config:
    """Return the config with the rule on or off, as those of its sources that are given decide."""
    names = (name for name in config.sources_to_screen() if name in sources)
    return config.with_confidential_sources(
        name for name in names if identities.are_named_in(sources[name])
    )


def applies_to(
    rule: Confidentiality, settings: StockSettings, sources: Mapping[str, Dataset]
) -> bool:
    """Return whether the rule covers any of a stock's data. Aged fish are shown only as means."""
    names = (use.source for use in settings.sources)
    return any(rule.covers(name) and sources[name].fish is None for name in names)


def lengths_under_rule(
    observed: Observations,
    settings: StockSettings,
    sources: Mapping[str, Dataset],
    rule: Confidentiality,
) -> pd.DataFrame:
    """Return the lengths that the rule covers. Others cannot help, as they could be subtracted."""
    lengths = observed.all_lengths
    assert lengths is not None
    if not rule.sources:
        return lengths
    names = [use.source for use in settings.sources if sources[use.source].lengths is not None]
    numbers = [number for number, name in enumerate(names) if rule.covers(name)]
    return lengths[lengths["source_number"].isin(numbers)]


class RuleInForce:
    """The rule, as far as a stock's lengths allow it to be applied."""

    def __init__(
        self, asked: Confidentiality, lengths: pd.DataFrame, stock: StockSettings, notes: Notes
    ) -> None:
        self.by, self.inclusive = stock.means.by, stock.lc.inclusive
        fewest = {"trip": asked.min_trips, "vessel": asked.min_vessels, "fish": asked.min_fish}
        known = {name: (lengths[name] >= 0).any() for name in ("trip", "vessel")}
        known["fish"] = lengths["count"].notna().any()
        self.fewest = {name: number for name, number in fewest.items() if known[name]}
        for name in fewest:
            if len(lengths) and not known[name]:
                notes.warn("rule_lacks_ids", name=name)

    def _reach_of_cells(self, rows: pd.DataFrame, cell: pd.Series) -> pd.Series:
        """`rows` run from the longest fish down, so each count is of the fish from there up."""
        keys, enough = [rows["year"], cell], []
        for name, fewest in self.fewest.items():
            if name == "fish":
                so_far = rows["count"].fillna(0).groupby(keys).cumsum().round(6)
            else:
                # Two sources may know one vessel by two names, so their counts are never added.
                is_new = ~rows[["year", name]].assign(cell=cell).duplicated() & (rows[name] >= 0)
                so_far = is_new.groupby([*keys, rows["source_number"]]).cumsum()
            enough.append(rows["length"].where(so_far >= fewest, -np.inf).groupby(keys).max())
        return pd.concat(enough, axis=1).min(axis=1).groupby("year").min()

    def reach(self, lengths: pd.DataFrame) -> pd.Series:
        """For each year, the greatest length from which every gear and every mean has enough."""
        if not self.fewest or lengths.empty:
            return pd.Series(np.inf, index=np.unique(lengths["year"]))
        rows = lengths.sort_values("length", ascending=False)
        gears = rows["gear"].map(fold).astype(str) if "gear" in rows else rows["year"]
        cells = [gears] if self.by == "year" else [gears, periods(rows, self.by)]
        by_cell = [self._reach_of_cells(rows, cell.rename("cell")) for cell in cells]
        return pd.concat(by_cell, axis=1).min(axis=1)

    def short_years(self, lengths: pd.DataFrame, lc: float) -> Floats:
        """A whole year goes when any part of it falls short, since subtraction could reveal it."""
        rows = classes.above(lengths, lc, self.inclusive)
        # A gear with no fish from Lc up still has its shorter ones in the histogram.
        is_below = ~lengths.index.isin(rows.index)
        reach = self.reach(lengths.assign(length=lengths["length"].mask(is_below, -np.inf)))
        return reach.index[reach == -np.inf].to_numpy(dtype=float)

    def withheld_years(self, lengths: pd.DataFrame, trial: Trial) -> Floats:
        """`lengths` order the years, so no fish in them may have been judged by another year's."""
        reach = self.reach(lengths).sort_index().sort_values(ascending=False, kind="stable")
        withheld, candidates = {*reach.index}, list(reach.index[reach > -np.inf])

        def is_enough(without: Collection[float]) -> bool:
            return not len(self.short_years(*trial(without)))

        if len(candidates) == len(withheld) and is_enough(()):
            return np.empty(0)
        rejections = 0
        # A year that was too thin for the Lc of a few years gets another try after each admission.
        while rejections < len(candidates):
            if is_enough(withheld - {year := candidates.pop(0)}):
                withheld, rejections = withheld - {year}, 0
            else:
                candidates.append(year)
                rejections += 1
        return np.array(sorted(withheld), dtype=float)


def _short_years_of_means(series: pd.DataFrame, asked: Confidentiality, notes: Notes) -> Floats:
    if "n" not in series:
        notes.warn("rule_lacks_sample_sizes")
        return np.empty(0)
    notes.warn("rule_on_fish_alone")
    return np.unique(np.floor(series.index[series["n"] < asked.min_fish].to_numpy(dtype=float)))


def _vessels_in(names: pd.Series, cells: list[pd.Series]) -> pd.Series:
    return names.astype(str).replace("", None).groupby(cells).nunique()


def _gears_shown(whole: Observations) -> set[str]:
    """The integrated model would show the catch of each gear that has lengths."""
    lengths = whole.all_lengths
    if lengths is None or "gear" not in lengths:
        return set()
    return {*map(gear_key, lengths["gear"].astype(str).unique())}


def _short_years_of_series(
    whole: Observations,
    settings: StockSettings,
    sources: Mapping[str, Dataset],
    asked: Confidentiality,
) -> Floats:
    """Return the years in which a table by vessel, such as a logbook, has too few of them."""
    years: set[float] = set()
    for use in uses_of(settings, sources, None):
        source = use.source
        if source.series is None or not asked.covers(use.name):
            continue
        column = identities.column_in_series(source.series)
        if column is None:
            if (
                source.holds("effort")
                and source.entries is None
                and identities.are_named_in(source)
            ):
                # Effort has one row a year, so it is that of the one vessel which is named.
                years.update(np.floor(use.screen_series().rows.dropna(subset="effort")["year"]))
            continue
        rows = use.screen_series().rows
        counts = _vessels_in(rows[column], [np.floor(rows["year"])])
        years.update(counts.index[counts < asked.min_vessels])
        if source.entries is None:
            continue
        if source.holds("index") and counts.max() > 1 and not asked.fit_withheld:
            raise InputError.of("index_by_vessel", name=use.name)
        landed = entries_of(0, source, rows).query("value > 0")
        gears = landed["gear"].map(gear_key)
        cells = [
            np.floor(landed["year"]),
            gears.where(gears.isin(_gears_shown(whole)), ""),
        ]
        counts = _vessels_in(landed[column], cells).drop("", level="gear", errors="ignore")
        years.update(counts.index.get_level_values("year")[counts < asked.min_vessels])
    return np.array(sorted(years), dtype=float)


def all_confidential(settings: StockSettings, rule: Confidentiality) -> InputError:
    by = settings.means.by
    part, remedy = ("", "") if by == "year" else (f" or a {by}", "Take the means by year. ")
    if names := [use.source for use in settings.sources if use.source in rule.sources]:
        remedy = f"{say('may_be_public', names=names)} {remedy}"
    return InputError.of("all_years_confidential", part=part, remedy=remedy)


def _short_years_of_lengths(
    whole: Observations,
    sources: Mapping[str, Dataset],
    settings: StockSettings,
    asked: Confidentiality,
    lc_of: Callable[[Observations], Lc],
    notes: Notes,
    already_withheld: Floats,
) -> Floats:
    if settings.means.by != "year" and "dates" in whole.doubts:
        raise InputError(whole.doubts["dates"])

    def covered(observed: Observations) -> pd.DataFrame:
        lengths = lengths_under_rule(observed, settings, sources, asked)
        return lengths[~lengths["year"].isin(already_withheld)]

    # No trial needs the catch and indices.
    of_lengths = {name: replace(source, entries=None) for name, source in sources.items()}

    def trial(without: Collection[float]) -> tuple[pd.DataFrame, float]:
        rest = gather(settings, of_lengths, whole.unit, Notes(), {*without, *already_withheld})
        return covered(rest), lc_of(rest).value

    lengths = covered(whole)
    if lengths.empty:
        return np.empty(0)
    rule = RuleInForce(asked, lengths, settings, notes)
    is_settled = settings.lc.value and not lengths["width"].any()
    if asked.fit_withheld or (is_settled and not settings.screening.condition_factor):
        return rule.short_years(lengths, lc_of(whole).value)
    if settings.screening.condition_factor:
        plain = Screening(length_range=settings.screening.length_range)
        unjudged = settings.model_copy(update={"screening": plain})
        lengths = covered(gather(unjudged, sources, whole.unit, Notes()))
    return rule.withheld_years(lengths, trial)


def withhold(
    whole: Observations,
    sources: Mapping[str, Dataset],
    settings: StockSettings,
    asked: Confidentiality,
    lc_of: Callable[[Observations], Lc],
    notes: Notes,
) -> tuple[Observations, Floats]:
    """Return what may be used of a stock's data, gathered afresh, and the years left out."""
    # The unused columns have been audited on the whole, and a few years could mislead the audit.
    sources = {name: replace(source, could_be={}) for name, source in sources.items()}
    years = _short_years_of_series(whole, settings, sources, asked)
    if whole.lengths is None:
        times = whole.series["mean_length"].dropna().index
        short = _short_years_of_means(whole.series, asked, notes)
    else:
        times = whole.lengths["year"]
        short = _short_years_of_lengths(whole, sources, settings, asked, lc_of, notes, years)
    years = np.union1d(years, short)
    if asked.fit_withheld:
        said = say("withheld_years_fitted", years=years) if len(years) else say("nothing_withheld")
        notes.add(said, is_warning=True)
        return gather(settings, sources, whole.unit, notes), np.empty(0)
    if np.isin(np.floor(times), years).all():
        raise all_confidential(settings, asked)
    if len(years):
        # Status is then for an earlier year, which the reader must not miss.
        notes.note("years_withheld", is_warning=np.floor(times.max()) in years, years=years)
    return gather(settings, sources, whole.unit, notes, years), years
