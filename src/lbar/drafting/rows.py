"""Choose the rows of each source that make up each stock: its species, gears and type of length.

Each choice narrows the stock's filters, and leaves a remark that explains it. A remark is printed,
and is written as a comment above the key of the config that it is about.
"""

from typing import Any

import pandas as pd

from lbar.config.models import Integrated
from lbar.config.source import Filters
from lbar.core.messages import joined, say
from lbar.core.wording import join_words, listed
from lbar.data.gears import check_gear_names, mentions_a_survey
from lbar.data.series_entries import gear_key
from lbar.drafting.config_text import (
    Block,
    Settings,
    capitalised,
    labelled,
    subject_of,
    without_blanks,
)
from lbar.drafting.files import InputFile, InputFiles
from lbar.drafting.flags import LENGTH_FILTERS, share_where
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
from lbar.ingest.life_table import LifeRow, read_life_table
from lbar.ingest.reading import stack
from lbar.ingest.roles import filtering, squash

# A gear that has gone unsampled for longer would give a stale status.
RECENT_YEARS = 5
MOST_LISTED = 30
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

    def __init__(self, request: Request, sources: InputFiles, filters: Settings) -> None:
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
        self.kept = {}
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

    def _series_filters(self, source: InputFile) -> Settings | None:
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

    def filters_by_source(self) -> dict[str, Settings]:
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


def _filtered(request: Request, sources: InputFiles) -> StockDraft:
    """Return a stock with all the lengths that the flags keep."""
    where = {
        column: values for column, values in request.where.items() if not request.is_of_aged(column)
    }
    share_where(where, sources.values(), spares_catch=True)
    first = next(iter(sources.values()))
    filters = request.settings.get("filters", {}).copy()
    for column, values in where.items():
        # A species may be named for a table of life histories, though no file has it.
        if column in first.where or squash(column) == "species":
            # A filter on a role holds in every file, whatever each calls the column.
            role = role_of(squash(column), first.data.aliases).removesuffix("_code")
            if role in (*LENGTH_FILTERS, "species", "area") and role not in filters:
                filters[role] = values
            else:
                filters.setdefault("where", {})[column] = values
    # Where the lengths name no species, the filter on it is for the other files.
    naming = [source for source in sources.values() if species_in(source.rows)]
    is_named_elsewhere = naming or request.life_table or request.aged_files
    is_for_others = is_named_elsewhere and not any(source.has_lengths for source in naming)
    species = filters.pop("species", []) if is_for_others else []
    stock = StockDraft(request, sources, filters)
    stock.species = species
    return stock


def _named(stock: StockDraft, species: list[str], row: LifeRow | None = None) -> StockDraft:
    """Name a stock for its species, or else as its file calls it, or for the file or folder."""
    stock.life_row = row
    stock.species = [*species, *species_in(stock.rows).values()]
    if row and row.names:
        # A name says more than a code, whichever file has it.
        species = [max(stock.species, key=lambda name: sum(map(str.isalpha, name)) > 4)]
    source = stock.first_source
    stock.name = capitalised(
        join_words(labelled("species", name) for name in species)
        or stock.request.taxon.get("scientific_name")
        or (subject_of(source.data.stock_name) and source.data.stock_name)
        or subject_of(source.reading.object or "", source.path.name, stock.request.folder.name)
        or "stock"
    )
    return stock


def _stocks_of_table(everything: StockDraft, rows: list[LifeRow], table: str) -> list[StockDraft]:
    """Return a stock for each row whose species is in the data, and note what has no match."""
    request = everything.request
    in_data = species_in(everything.rows)
    if not in_data:
        wanted = {*map(fold, everything.species)}
        rows = [row for row in rows if not wanted or wanted & {*map(fold, row.names)}]
        if len(rows) != 1:
            raise InputError.of("which_life_history", table=table)
        return [_named(everything, rows[0].names, rows[0])]

    stocks = []
    absent = []
    line_of_species: dict[str, int] = {}
    for row in rows:
        candidates = [
            StockDraft(
                request,
                everything.sources,
                everything.filters | {"species": [in_data[key]]},
            )
            for key in map(fold, row.names)
            if key in in_data
        ]
        if not candidates:
            absent.append(row.names[0])
            continue
        # A code also finds the rows on which the name is spelled another way.
        stock = max(candidates, key=lambda stock: len(stock.rows))
        for name in values_in(stock.rows, species_column(everything.rows)):
            first = line_of_species.setdefault(fold(name), row.line)
            if first != row.line:
                lines = f"{first} and {row.line}"
                raise InputError.of("life_rows_of_one_species", table=table, lines=lines, name=name)
        stocks.append(_named(stock, row.names, row))
    unmatched = []
    if lacking := [
        name for name in everything.sampled_species() if fold(name) not in line_of_species
    ]:
        unmatched.append(
            f"In the data, but with no row in {table}: {listed(lacking, MOST_LISTED)}."
        )
    if absent and "species" not in everything.filters:
        unmatched.append(f"In {table}, but with no lengths: {listed(absent, MOST_LISTED)}.")
    if not stocks:
        raise InputError.of("life_table_matches_nothing", table=table, reasons=" ".join(unmatched))
    request.notes += unmatched
    return stocks


def stocks_in(request: Request, sources: InputFiles) -> list[StockDraft]:
    """Return the one stock, or else one for each species in a table of life histories."""
    rows: list[LifeRow] = []
    if table := request.life_table:
        problems = Problems()
        with problems.gather(str(table.path)):
            rows, notes = read_life_table(table.path, table.reading)
        problems.raise_any()
        request.notes += notes
    stock = _filtered(request, sources)
    if rows and rows[0].names:
        return _stocks_of_table(stock, rows, str(table))
    sampled = stock.sampled_species()
    if len(sampled) > 1 and "species" not in stock.filters:
        needed = say("give_species", count=len(sampled), names=listed(sampled, MOST_LISTED))
        answer = request.choose("Which species?", sampled, needed=needed)
        # With no answer the best sampled stands in, so that all else that is missing is found too.
        stock.narrow(species=[answer or next(iter(sampled))])
    return [_named(stock, stock.species or [*stock.sampled_species()], *rows[:1])]
