"""Find the years that are confidential, and leave them out before anything else is computed.

The confidentiality rule requires a minimum number of trips, vessels and fish behind every figure
that is shown. A year that fails is called thin, and is withheld. Only fish from Lc (the length of
full selection) up are counted, but Lc must not itself depend on withheld fish. So years are
admitted one at a time, the best sampled first. A year is admitted only if all the admitted years
then meet the rule at the Lc computed from them together. The data of a rejected year are used in no
later result.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lbar.config.project import Confidentiality, Config
from lbar.config.source import Screening
from lbar.config.stock import StockSettings
from lbar.core.arrays import Floats
from lbar.core.messages import Notes, joined, say
from lbar.data.observations import Observations, Sources, gather, sources_in_use
from lbar.data.sample import lc_by_rule, require_clear_dates
from lbar.data.screening import screen_series
from lbar.data.series_entries import entries_of, gear_key
from lbar.errors import InputError
from lbar.ingest import identities
from lbar.ingest.filters import fold
from lbar.lengths import classes
from lbar.lengths.samples import periods


def with_rule_settled(config: Config, sources: Sources) -> Config:
    """Return the config with the rule on if a source names vessels, licences or dealers.

    An explicit `confidentiality.enabled` is left as it is.
    """
    return config.with_confidential_sources(
        name
        for name in config.sources_to_screen()
        if name in sources and identities.are_named_in(sources[name])
    )


@dataclass
class Withholding:
    """The confidentiality rule as it applies to one stock."""

    rule: Confidentiality
    settings: StockSettings
    sources: Sources

    def apply(self, whole: Observations, notes: Notes) -> Observations:
        """Return the stock's data without the withheld years.

        `whole` was gathered from all years. If the rule applies, `notes` is cleared and refilled
        from the years that are kept, and `self.sources` is replaced. With `fit_withheld`, thin
        years are kept and only warned about.
        """
        # Aged fish are shown only as means, so they need no rule.
        if not any(
            self.rule.covers(use.source) and self.sources[use.source].fish is None
            for use in self.settings.sources
        ):
            return whole
        notes.clear()
        # `hidden_groups` has already checked the unused columns on all years. Clearing `could_be`
        # stops it checking again on a few years, where it could raise false alarms.
        self.sources = {name: replace(source, could_be={}) for name, source in self.sources.items()}
        years = self._thin_years_of_series(whole)
        if whole.lengths is not None:
            times = whole.lengths["year"]
            years = np.union1d(years, self._years_to_withhold(whole, years, notes))
        else:
            times = whole.series["mean_length"].dropna().index
            notes.warn("rule_on_fish_alone" if "n" in whole.series else "rule_lacks_sample_sizes")
            if "n" in whole.series:
                thin = whole.series.index[whole.series["n"] < self.rule.min_fish]
                years = np.union1d(years, np.floor(thin))
        if self.rule.fit_withheld:
            if len(years):
                notes.warn("withheld_years_fitted", years=years)
            else:
                notes.warn("nothing_withheld")
            return gather(self.settings, self.sources, whole.unit, notes)
        self._require_other_years(np.floor(times), years)
        if len(years):
            # Status is then for an earlier year, which the reader must not miss.
            notes.note("years_withheld", is_warning=np.floor(times.max()) in years, years=years)
        return gather(self.settings, self.sources, whole.unit, notes, years)

    def at_other_lc(self, observed: Observations) -> Observations:
        """Withhold any further years that break the rule at the Lc of `self.settings`.

        Years that are already withheld stay withheld, even if they would pass at this Lc.
        """
        while observed.lengths is not None and observed.withheld is not None:
            lengths = self._covered(observed)
            thin = self._thin_years(lengths, observed, self._fewest(lengths, Notes()))
            if not len(thin):
                break
            self._require_other_years(observed.lengths["year"], thin)
            withheld = np.union1d(observed.withheld, thin)
            rest = gather(self.settings, self.sources, observed.unit, Notes(), withheld)
            observed = replace(rest, derived=observed.derived)
        return observed

    def _require_other_years(self, sampled: Floats, withheld: Floats) -> None:
        """Refuse a stock whose sampled years are all withheld."""
        if not np.isin(sampled, withheld).all():
            return
        names = [use.source for use in self.settings.sources if use.source in self.rule.sources]
        remedies = [
            names and say("may_be_public", names=names),
            self.settings.means.by != "year" and say("take_means_by_year"),
        ]
        raise InputError.of("all_years_confidential", remedy=joined(remedies))

    def _covered(self, observed: Observations) -> pd.DataFrame:
        """Return the lengths from the sources that the rule covers.

        Fish from other sources do not count toward the minimums, because anyone who has those
        sources could subtract them from a published figure.
        """
        lengths = observed.all_lengths
        assert lengths is not None
        if not self.rule.sources:
            return lengths
        with_lengths = [
            use.source
            for use in self.settings.sources
            if self.sources[use.source].lengths is not None
        ]
        numbers = [number for number, name in enumerate(with_lengths) if self.rule.covers(name)]
        return lengths[lengths["source_number"].isin(numbers)]

    def _fewest(self, lengths: pd.DataFrame, notes: Notes) -> dict[str, int]:
        """Return the rule's minimums by "trip", "vessel" and "fish".

        A minimum that these lengths have no data to check is left out, with a warning.
        """
        rule = self.rule
        fewest = {"trip": rule.min_trips, "vessel": rule.min_vessels, "fish": rule.min_fish}
        for name, column in {"trip": "trip", "vessel": "vessel", "fish": "count"}.items():
            if not (lengths[column] >= 0).any():
                notes.warn("rule_lacks_ids", name=name)
                del fewest[name]
        return fewest

    def _reach(self, lengths: pd.DataFrame, fewest: dict[str, int]) -> pd.Series:
        """Return, by year, the highest Lc at which the year would meet the minimums in `fewest`.

        Each cell of a year must meet them. A cell is one gear, or one period if the means are by
        part of a year. The result is -inf if no Lc would do, and inf if there are no minimums.
        """
        if not fewest or lengths.empty:
            return pd.Series(np.inf, index=np.unique(lengths["year"]))
        # The rows run from the longest fish down, so each running count is from that length up.
        rows = lengths.sort_values("length", ascending=False)
        splits = [rows["gear"].map(fold).astype(str) if "gear" in rows else rows["year"]]
        if self.settings.means.by != "year":
            splits.append(periods(rows, self.settings.means.by))
        reaches = []
        for cells, (name, least) in itertools.product(splits, fewest.items()):
            groups = [rows["year"], cells.rename("cell")]
            if name == "fish":
                so_far = rows["count"].fillna(0).groupby(groups).cumsum().round(6)
            else:
                # One vessel may have different ids in two sources, so each source is counted
                # separately.
                is_new = ~rows[["year", name]].assign(cell=cells).duplicated() & (rows[name] >= 0)
                so_far = is_new.groupby([*groups, rows["source_number"]]).cumsum()
            of_cells = rows["length"].where(so_far >= least, -np.inf).groupby(groups).max()
            reaches.append(of_cells.groupby("year").min())
        return pd.concat(reaches, axis=1).min(axis=1)

    def _thin_years(
        self, lengths: pd.DataFrame, observed: Observations, fewest: dict[str, int]
    ) -> Floats:
        """Return the years of `lengths` that break the rule at the Lc which `observed` gives.

        A year breaks the rule if any one of its gears or periods does, since that part's data could
        be recovered by subtracting the other parts from the year's total.
        """
        lc = lc_by_rule(observed, self.settings).value
        is_above = lengths.index.isin(classes.above(lengths, lc, self.settings.lc.inclusive).index)
        # Fish below Lc get the length -inf instead of being dropped. A gear with only such fish
        # then fails the rule, as it must, since its fish would still show in the histogram.
        rows = lengths.assign(length=lengths["length"].where(is_above, -np.inf))
        reach = self._reach(rows, fewest)
        return reach.index[reach == -np.inf].to_numpy(dtype=float)

    def _years_to_withhold(self, whole: Observations, already_out: Floats, notes: Notes) -> Floats:
        """Return the years of lengths to withhold, by the search in the module's docstring.

        `already_out` has the years that are withheld for other reasons, which are not considered.
        """
        settings = self.settings
        require_clear_dates(whole, settings)
        lengths = self._covered(whole)
        lengths = lengths[~lengths["year"].isin(already_out)]
        if lengths.empty:
            return np.empty(0)
        fewest = self._fewest(lengths, notes)
        uses_condition = settings.screening.condition_factor
        is_lc_fixed = settings.lc.value and not lengths["width"].any()
        if self.rule.fit_withheld or (is_lc_fixed and not uses_condition):
            return self._thin_years(lengths, whole, fewest)
        if uses_condition:
            # These lengths set the order in which years are tried. Screening by condition factor
            # uses quartiles over all years, withheld ones included, so it is switched off here.
            by_range = Screening(length_range=settings.screening.length_range)
            unjudged = settings.model_copy(update={"screening": by_range})
            lengths = self._covered(gather(unjudged, self.sources, whole.unit, Notes()))
            lengths = lengths[~lengths["year"].isin(already_out)]
        # The trials below need only the lengths, so the catch and indices are dropped.
        sources = {name: replace(source, entries=None) for name, source in self.sources.items()}

        def passes_without(years: set[float]) -> bool:
            rest = gather(settings, sources, whole.unit, Notes(), np.union1d([*years], already_out))
            return not len(self._thin_years(self._covered(rest), rest, fewest))

        reach = self._reach(lengths, fewest).sort_index()
        reach = reach.sort_values(ascending=False, kind="stable")
        withheld = {*reach.index}
        waiting = list(reach.index[reach > -np.inf])
        if len(waiting) == len(withheld) and passes_without(set()):
            return np.empty(0)
        rejections = 0
        # Lc changes with each admission, so a rejected year goes to the back of the queue. The
        # search ends when every waiting year has been rejected since the last admission.
        while rejections < len(waiting):
            year = waiting.pop(0)
            if passes_without(withheld - {year}):
                withheld.remove(year)
                rejections = 0
            else:
                waiting.append(year)
                rejections += 1
        return np.array([*withheld])

    def _thin_years_of_series(self, whole: Observations) -> Floats:
        """Return the years with too few vessels in a table by vessel, such as a logbook."""
        years: list[float] = []

        def count_vessels(names: pd.Series, *groups: pd.Series) -> pd.Series:
            """Return the vessels in each group, and append to `years` the years with too few."""
            counts = names.astype(str).replace("", None).groupby([*groups]).nunique()
            years.extend(counts.index.get_level_values("year")[counts < self.rule.min_vessels])
            return counts

        for use in sources_in_use(self.settings, self.sources):
            source = use.source
            if source.series is None or not self.rule.covers(use.name):
                continue
            rows = screen_series(use).rows
            column = identities.column_in_series(source.series)
            if column is None:
                has_only_effort = source.holds("effort") and source.entries is None
                if has_only_effort and identities.are_named_in(source):
                    # Effort has one row a year, so each year's effort is that of a single named
                    # vessel, and must be withheld.
                    years.extend(np.floor(rows.dropna(subset="effort")["year"]))
                continue
            counts = count_vessels(rows[column], np.floor(rows["year"]))
            if source.entries is None:
                continue
            if source.holds("index") and counts.max() > 1 and not self.rule.fit_withheld:
                raise InputError.of("index_by_vessel", name=use.name)
            if whole.all_lengths is not None and "gear" in whole.all_lengths:
                # The integrated model would show the catch of each gear that has lengths.
                shown = {*map(gear_key, whole.all_lengths["gear"].astype(str).unique())} - {""}
                landed = entries_of(source, rows).query("value > 0")
                gears = landed["gear"].map(gear_key)
                count_vessels(
                    landed[column], np.floor(landed["year"]), gears.where(gears.isin(shown))
                )
        return np.unique(years).astype(float)
