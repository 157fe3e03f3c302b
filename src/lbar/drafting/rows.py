"""Choose the rows of each source that make up each stock: its species, gears and type of length.

A source is one or more files that the config lists under one key. Each choice adds to the stock's
filters, and may record a remark that explains the choice. A remark is printed, and is also written
as a comment above the key of the config that it concerns.

"The means" are the yearly mean lengths, which are normally taken from one gear. A column's role is
what it holds, such as "species" or "gear".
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

# A gear whose last sample is more than this many years older than the latest fishery sample would
# give an out-of-date status, so it is ranked lower.
RECENT_YEARS = 5
MOST_LISTED = 30
_ALL_GEARS = "all together"


def species_in(rows: pd.DataFrame) -> dict[str, str]:
    """Return every species name and code in a table, keyed by its normalised spelling (`fold`)."""
    names = values_in(rows, "species") + values_in(rows, "species_code")
    return {fold(name): name for name in names}


class StockDraft:
    """A stock whose settings are being worked out, with the lengths that pass its filters."""

    name: str
    # Every name and code of its species.
    species: list[str]
    # Its row in a table of life histories.
    life_row: LifeRow | None = None
    # False if the project has several stocks. The user is then not asked to choose each stock's
    # gear or type of length.
    is_alone = True
    has_catch = False
    # The gear from which mean lengths are taken. It is set only if several gears are kept.
    means_gear: str | None = None
    length_type: str | None = None
    # `draft_settings` fills in these four: the stock's section of the config, printable summaries
    # of its lengths and of its catch and indices, and its warnings.
    settings: Block
    sampling: str
    series: str
    warnings: list[str]

    def __init__(self, request: Request, sources: InputFiles, filters: Settings) -> None:
        self.request = request
        self.sources = sources
        self.filters = filters
        self.remarks: dict[str, list[str]] = {}
        # For each gear with both lengths and catch, its total catch in the last 2 * RECENT_YEARS
        # years of the catch series.
        self.recent_catch: dict[str, float] = {}
        self.narrow()

    def remark(self, key: str, text: str) -> None:
        """Record an explanation, to be printed and written above this key of the stock's config."""
        self.remarks.setdefault(key, []).append(text)

    def data(self) -> dict[str, Dataset]:
        return {key: source.data for key, source in self.sources.items()}

    def narrow(self, **filters: Any) -> None:
        """Add or replace filters, and select the lengths that pass them.

        This sets `kept` (the passing rows, by source), `rows` (all of them in one table), `gears`
        and `first_source`. A source with no passing rows is left out. If all are, raise InputError.
        """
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
        """Map each species to a description of its sampling, with the most fish first."""
        column = species_column(self.rows)
        return tally_in_words(tally(self.rows, [column])) if column else {}

    def match_catch(self, catch: pd.DataFrame) -> None:
        """Match each sampled gear to its catch, and set `has_catch` and `recent_catch`."""
        self.has_catch = catch["value"].any()
        if "gear" not in self.filters and self.gears[1:] and catch["gear"].any():
            # `choose_gears` drops gears that have lengths but no catch. Check the names first, so
            # that a misspelt gear is reported and not dropped.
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
        """Return the sampled gears that are taken to be surveys.

        A survey has no catch, although the stock has some. It must also be named like a survey,
        unless the lengths come from an assessment's input file, such as Stock Synthesis's.
        """
        uncaught = {*self.gears} - {*self.recent_catch}
        if self.has_catch and any(self.sources[key].data.is_by_fleet for key in self.kept):
            return uncaught
        return {*filter(mentions_a_survey, uncaught)} if self.recent_catch else set()

    def _ranked_gears(self) -> dict[str, str]:
        """Map each gear to a description of its sampling, with the best gear for the means first.

        Fisheries come before other gears. Ties go to a gear that was sampled recently, then to the
        one with more well-sampled years (up to FEWEST_YEARS), and then to the larger recent catch.
        """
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
        """Choose the gear for the mean lengths, and filter out the gears that no model will use.

        If the chosen gear has catch, the surveys and the other gears with catch are kept too, for
        the integrated (age-structured) model. The user may instead choose to pool all gears.
        """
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
        """Set `length_type` if the rows mix types, such as fork and total length.

        The default is the commonest type in the gear that gives the mean lengths.
        """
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
        """Return the filters for a source of yearly series, or None if it lacks this stock.

        In a project of one stock, a source that names only other species raises InputError.
        """
        table = source.rows
        aliases = source.data.aliases
        # The catch must include all removals, so the lengths' filters on gear, sector and sex are
        # not applied to it. A source with effort and no catch is still filtered by gear.
        filters = {
            key: values
            for key, values in self.filters.items()
            if not (key in table and key in LENGTH_FILTERS)
        }
        if "gear" in table and "effort" in table and not source.data.holds("catch"):
            gears = [self.means_gear] if self.means_gear else self.filters.get("gear")
            filters |= without_blanks(gear=gears)
        # Skip a --where column whose role, such as area, already has a filter of its own.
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
        # Keep a species filter even if the lengths have no such column, since it may select a row
        # of the table of life histories.
        if column in first.where or squash(column) == "species":
            # Filter by role where possible, as that works whatever each file calls the column.
            role = role_of(squash(column), first.data.aliases).removesuffix("_code")
            if role in (*LENGTH_FILTERS, "species", "area") and role not in filters:
                filters[role] = values
            else:
                filters.setdefault("where", {})[column] = values
    # If only the other files name species, the species filter is meant for them. Move it from the
    # lengths' filters to `stock.species`.
    naming = [source for source in sources.values() if species_in(source.rows)]
    is_named_elsewhere = naming or request.life_table or request.aged_files
    is_for_others = is_named_elsewhere and not any(source.has_lengths for source in naming)
    species = filters.pop("species", []) if is_for_others else []
    stock = StockDraft(request, sources, filters)
    stock.species = species
    return stock


def _named(stock: StockDraft, species: list[str], row: LifeRow | None = None) -> StockDraft:
    """Set the stock's `name`, `species` and `life_row`, and return the same stock.

    The name is that of the species, or else the scientific name, the stock name stored in the file,
    or words from the name of the file or folder.
    """
    stock.life_row = row
    stock.species = [*species, *species_in(stock.rows).values()]
    if row and row.names:
        # Prefer a name (more than four letters) to a code, whether the table or the data have it.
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
    """Return a stock for each row of the table of life histories whose species is in the data.

    `everything` is a draft with the lengths of all species, and `table` is the table's file name.
    Species that are in only the table or only the data are listed in `request.notes`.
    """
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
        # Use the name or code that matches most rows. A code also matches misspelt names.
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
        # With no answer, an error is already recorded. Carry on with the best sampled species, so
        # that any other missing settings are reported in the same run.
        stock.narrow(species=[answer or next(iter(sampled))])
    return [_named(stock, stock.species or [*stock.sampled_species()], *rows[:1])]
