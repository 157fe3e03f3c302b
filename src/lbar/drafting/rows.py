"""Choose the rows of each source that make up a stock: its species, gears and type of length.

Each choice narrows the stock's filters, and leaves a remark that explains it. A remark is printed,
and is written as a comment above the key of the config that it is about.
"""

from typing import Any

import pandas as pd

from lbar.config.models import Integrated
from lbar.config.source import Filters
from lbar.core.messages import joined, say
from lbar.core.wording import listed
from lbar.data.gears import check_gear_names, mentions_a_survey
from lbar.data.series_entries import gear_key
from lbar.drafting import Block, without_blanks
from lbar.drafting.files import Source
from lbar.drafting.flags import LENGTH_FILTERS
from lbar.drafting.overview import (
    FEWEST_YEARS,
    species_column,
    tally,
    tally_in_words,
    values_in,
    with_one_spelling,
)
from lbar.drafting.request import Request
from lbar.errors import InputError, Problems, suggest
from lbar.ingest.dataset import Dataset
from lbar.ingest.filters import chosen, fold, role_of, usable
from lbar.ingest.life_table import LifeRow
from lbar.ingest.reading import stack
from lbar.ingest.roles import filtering, squash

# A gear that has gone unsampled for longer would give a stale status.
RECENT_YEARS = 5
_ALL_GEARS = "all together"


def species_in(rows: pd.DataFrame) -> dict[str, str]:
    """Return each species' name and code in a table, by the spelling that filters compare."""
    names = values_in(rows, "species") + values_in(rows, "species_code")
    return {fold(name): name for name in names}


class StockDraft:
    """A stock whose settings are being worked out, with the lengths that pass its filters."""

    name: str
    # Every name and code of its species.
    species: list[str]
    # Its row in a table of life histories.
    life_row: LifeRow | None = None
    # In a region of several stocks, nobody is asked to choose each one's gear or type of length.
    is_alone = True
    has_catch = False
    # The gear that gives the means, where the lengths of several are kept.
    means_gear: str | None = None
    length_type: str | None = None
    # What the config says of it, and what the screen says of its lengths, series and warnings.
    settings: Block
    sampling: str
    series: str
    warnings: list[str]

    def __init__(self, request: Request, sources: dict[str, Source], **filters: Any) -> None:
        self.request = request
        self.sources = sources
        self.filters = filters
        self.remarks: dict[str, list[str]] = {}
        # The catch of late by each gear that has both lengths and catch.
        self.recent_catch: dict[str, float] = {}
        self.narrow()

    def remark(self, key: str, text: str) -> None:
        self.remarks.setdefault(key, []).append(text)

    def data(self) -> dict[str, Dataset]:
        return {key: source.data for key, source in self.sources.items()}

    def narrow(self, **filters: Any) -> None:
        """Add filters. Then `rows` are the lengths that pass, and `kept` those rows by source."""
        self.filters |= filters
        self.kept: dict[str, pd.DataFrame] = {}
        problems = Problems()
        for key, source in self.sources.items():
            if source.has_lengths:
                with problems.gather(str(source)):
                    passes = usable(source.rows, Filters(**self.filters), source.data.aliases)
                    if not passes.any():
                        raise InputError("No usable row passes the filters. Try `lbar inspect`.")
                    self.kept[key] = source.rows[passes]
        if not self.kept:
            problems.raise_any()
        self.first_source = self.sources[next(iter(self.kept))]
        self.rows = with_one_spelling(stack([*self.kept.values()]))
        self.gears = values_in(self.rows, "gear")

    def sampled_species(self) -> dict[str, str]:
        """Describe how well each species in the rows was sampled, the best first."""
        column = species_column(self.rows)
        return tally_in_words(tally(self.rows, [column])) if column else {}

    def match_catch(self, catch: pd.DataFrame) -> None:
        """Find each gear's catch, by its code or its name."""
        self.has_catch = catch["value"].any()
        if "gear" not in self.filters and self.gears[1:] and catch["gear"].any():
            # Lengths with no catch are left out below, which would hide a misspelt gear.
            totals = catch.groupby("gear")["value"].sum().to_dict()
            fisheries = [gear for gear in self.gears if not mentions_a_survey(gear)]
            try:
                check_gear_names(totals, fisheries, [], Integrated())
            except InputError as error:
                problems = (joined([problem, say("choose_gears")]) for problem in error.problems)
                raise InputError(*problems) from None
        is_recent = catch["year"] > catch["year"].max() - 2 * RECENT_YEARS
        for gear in self.gears:
            is_of_gear = catch[["gear", "name"]].map(gear_key).eq(gear_key(gear)).any(axis=1)
            if catch["value"][is_of_gear].any():
                self.recent_catch[gear] = catch["value"][is_of_gear & is_recent].sum()
        if catch["gear"].nunique() > 1 and self.gears and not self.recent_catch:
            self.remark(
                "filters",
                f"The catch's gears ({listed(catch['name'].unique(), 4)}) are none of the lengths'"
                f" ({listed(self.gears, 4)}). Name them alike, and the integrated model can give"
                " each its own selectivity.",
            )

    def surveys(self) -> set[str]:
        """Return the gears with no catch that an assessment's file lists, or are called surveys."""
        uncaught = {*self.gears} - {*self.recent_catch}
        if self.has_catch and any(self.sources[key].data.is_by_fleet for key in self.kept):
            return uncaught
        return {*filter(mentions_a_survey, uncaught)} if self.recent_catch else set()

    def _ranked_gears(self) -> dict[str, str]:
        """Describe each gear. The first is the largest fishery that is sampled well and lately."""
        gears = tally(self.rows, ["gear"]).drop("", errors="ignore")
        gears["is_fishery"] = gears.index.isin(self.recent_catch or {*gears.index} - self.surveys())
        gears["is_recent"] = (
            gears["last"] >= gears["last"][gears["is_fishery"]].max() - RECENT_YEARS
        )
        gears["enough"] = gears["good"].clip(upper=FEWEST_YEARS)
        gears["catch"] = gears.index.map(self.recent_catch).fillna(0)
        order = ["is_fishery", "is_recent", "enough", "catch", "good", "fish"]
        descriptions = tally_in_words(gears.sort_values(order, ascending=False))
        for gear in self.surveys():
            descriptions[gear] += ", with no catch"
        return descriptions

    def choose_gears(self) -> None:
        """Keep one gear for the means. The integrated model also takes surveys and other fleets."""
        if "gear" in self.filters or not self.gears[1:]:
            return
        gears = self._ranked_gears()
        best = next(iter(gears))
        answer = self.is_alone and self.request.choose(
            "Which gear's lengths give the means? Gears that select different sizes should not be"
            " pooled.",
            gears | {_ALL_GEARS: ""},
            best,
        )
        if answer == _ALL_GEARS:
            self.narrow(gear=[*gears])
            return
        means_gear = answer or best
        has_catch = means_gear in self.recent_catch
        wanted = {*self.recent_catch, *self.surveys()} if has_catch else {means_gear}
        left_out = [gear for gear in gears if gear not in wanted]
        if "" in self.rows["gear"].unique():
            left_out.append("no named gear")
        self.narrow(gear=[gear for gear in gears if gear in wanted])
        if len(wanted) > 1:
            self.means_gear = means_gear
            self.remark(
                "means",
                "The integrated model fits each survey, and each gear with catch. The mean-length"
                f" models take one, {means_gear}.",
            )
        if left_out and has_catch:
            self.remark(
                "filters",
                f"The lengths of {listed(left_out)} are left out, as they have no catch by that"
                " name. If one is a survey, add it to `gear`.",
            )
        elif left_out and not answer:
            self.remark(
                "filters",
                "Gears select different sizes, so only the best sampled is used. The lengths of"
                f" {listed(left_out)} are left out.",
            )

    def drop_discards(self) -> None:
        """Leave out the lengths of discards, unless they are all there is or were asked for."""
        parts = values_in(self.rows, "partition_name")
        is_chosen = chosen("partition", Filters(**self.filters), self.first_source.data.aliases)
        if "discarded" in parts and parts[1:] and not is_chosen:
            part = "retained" if "retained" in parts else "whole catch"
            self.narrow(where=self.filters.get("where", {}) | {"partition": [part]})
            self.remark("filters", "The lengths of discards are left out.")

    def choose_length_type(self) -> None:
        """Choose among several types of length: by default the commonest in the means' gear."""
        if not values_in(self.rows, "length_type")[1:]:
            return
        rows = self.rows[self.rows["gear"] == self.means_gear] if self.means_gear else self.rows
        kinds = tally_in_words(tally(self.rows, ["length_type"]))
        best, *_ = tally_in_words(tally(rows, ["length_type"])) or kinds
        question = "Which type of length is your Linf in?"
        self.length_type = (self.is_alone and self.request.choose(question, kinds, best)) or best
        self.remark(
            "length_type",
            f"Only {self.length_type} lengths are used, so Linf and Lmat must be"
            f" {self.length_type} lengths too. To keep the other types, add `conversions`.",
        )

    def _series_filters(self, source: Source) -> dict[str, Any] | None:
        """Return the filters for a source of series, or None if it does not hold this stock."""
        table = source.rows
        aliases = source.data.aliases
        # The gears that were chosen among the lengths do not cut the catch, but do cut the effort.
        filters = {
            key: values
            for key, values in self.filters.items()
            if not (key in table and key in LENGTH_FILTERS)
        }
        if "gear" in table and "effort" in table and not source.data.holds("catch"):
            gears = [self.means_gear] if self.means_gear else self.filters.get("gear")
            filters |= without_blanks(gear=gears)
        # A column of --where that has a role may be among the filters already.
        where = filters.get("where", {}) | {
            column: values
            for column, values in source.where.items()
            if squash(column) != "species" and role_of(squash(column), aliases) not in filters
        }
        filters |= without_blanks(where=where)
        if self.is_alone and chosen("species", Filters(where=where), aliases):
            filters.pop("species", None)
            return filters

        species = species_in(table)
        wanted = [name for name in filters.get("species", ()) if fold(name) in species] or [
            species[key] for key in dict.fromkeys(map(fold, self.species)) if key in species
        ]
        if wanted:
            return filters | {"species": wanted}
        if not self.is_alone:
            reason = "has no rows of this species" if species else "names no species"
            self.remark("sources", f"{source} {reason}, so it is not used.")
            return None
        if species and self.species:
            ways = joined(
                say("choose_rows", fix=filtering(column))
                for column, role in aliases.items()
                if role == "species" != column
            )
            name = self.species[0]
            near = suggest(name, species.values())
            raise InputError.of("species_absent", source=source, name=name, near=near, ways=ways)
        return filters

    def filters_by_source(self) -> dict[str, dict[str, Any]]:
        """Return the filters for each source of lengths or series that holds the stock."""
        by_source = dict.fromkeys(self.kept, self.filters)
        files = [path.name for key in self.kept for path in self.sources[key].paths]
        if files[1:] and not species_column(self.rows):
            self.remark("sources", f"The lengths of {listed(files)} are pooled, as one species'.")
        for key, source in self.sources.items():
            if not source.has_lengths:
                filters = self._series_filters(source)
                if filters is not None:
                    by_source[key] = filters
            elif key not in self.kept and self.is_alone:
                self.remark("sources", f"Nothing in {source} passes the filters.")
        return by_source
