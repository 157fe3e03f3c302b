"""Which stocks a project has: one species, or each that has a row of life history."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from lbar.cli import census
from lbar.cli.assigning import share_where
from lbar.cli.naming import capitalised, labelled, subject_of
from lbar.cli.starting.asking import Asker
from lbar.cli.starting.request import Request
from lbar.cli.starting.rows import ChosenRows, by_role, species_in
from lbar.cli.starting.sources import ReadSource
from lbar.cli.starting.stocks import StockDraft
from lbar.errors import InputError
from lbar.ingest.filters import fold
from lbar.ingest.life_table import LifeRow
from lbar.ingest.roles import squash
from lbar.messages import say
from lbar.wording import join_words, listed

MOST_LISTED = 30


def _name(species: list[str], selection: ChosenRows, request: Request) -> str:
    """The species' names, or else what the file calls the stock, or it or the project is called."""
    first = selection.sources[next(iter(selection.kept))]
    stated = subject_of(first.data.stock_name) and first.data.stock_name
    places = first.reading.object or "", first.paths[0].name, request.folder.resolve().name
    name = join_words(labelled("species", one) for one in species)
    name = name or request.taxon.get("scientific_name", "")
    return capitalised(name or stated or subject_of(*places) or "stock")


def _selection(sources: Mapping[str, ReadSource], request: Request) -> tuple[ChosenRows, list[str]]:
    """The rows that the flags keep, and any species asked for that only other files can name."""
    given = request.stock.get("filters", {})
    data = {name: one.data for name, one in sources.items()}
    of_ages = request.where_of_ages
    where = {key: values for key, values in request.where.items() if key not in of_ages}
    shares = share_where(where, data, spares_catch=True)
    first = next(iter(sources))
    # A species may be named for a table of life histories, though no file has it.
    own = {
        key: one for key, one in where.items() if key in shares[first] or squash(key) == "species"
    }
    filters: dict[str, Any] = by_role(given | {"where": own}, sources)
    is_named = any(species_in(one.fish) for one in sources.values() if one.fish is not None)
    others = [one.data.series for one in sources.values() if one.fish is None]
    is_named_elsewhere = request.life_table or request.aged or any(map(species_in, others))
    is_for_others = not is_named and is_named_elsewhere
    asked = filters.pop("species", []) if is_for_others else []
    return ChosenRows(sources, filters, shares), asked


def one_stock(sources: Mapping[str, ReadSource], request: Request, ask: Asker) -> StockDraft:
    selection, asked = _selection(sources, request)
    if len(found := selection.species()) > 1 and "species" not in selection.filters:
        chosen = ask.choose(
            "Which species?",
            found,
            needed=f"The lengths are of {len(found)} species: {listed(found, MOST_LISTED)}. Choose"
            " one with --where species=NAME, or give --life-history with a row for each.",
        )
        # With no answer the largest stands in, so that all else that is missing is found too.
        selection.narrow(species=[chosen or next(iter(found))])
    names = asked or list(selection.species())
    return StockDraft(
        _name(names, selection, request), selection, [*names, *species_in(selection.rows).values()]
    )


def _stock_of(row: LifeRow, selection: ChosenRows, request: Request) -> StockDraft:
    names = [*row.names, *species_in(selection.rows).values()]
    # A name says more than a code, whichever file has it.
    best = max(names, key=lambda name: sum(map(str.isalpha, name)) > 4)
    return StockDraft(_name([best], selection, request), selection, names, row)


def stocks_of_table(
    sources: Mapping[str, ReadSource], rows: list[LifeRow], request: Request
) -> tuple[list[StockDraft], list[str]]:
    """A stock for each row whose species is in the data, and notes on what has no match."""
    whole, asked = _selection(sources, request)
    table, held = request.life_table and request.life_table.name, species_in(whole.rows)
    if not held:
        wanted = {*map(fold, asked)}
        rows = [row for row in rows if not wanted or wanted & {*map(fold, row.names)}]
        if len(rows) != 1:
            raise InputError(say("which_life_history", table=table))
        return [_stock_of(rows[0], whole, request)], []

    stocks, absent, lines = [], [], dict[str, int]()
    for row in rows:
        if not (names := [held[key] for key in map(fold, row.names) if key in held]):
            absent.append(row.names[0])
            continue
        # A code also finds the rows on which the name is spelled another way.
        tried = [
            ChosenRows(sources, whole.filters | {"species": [name]}, whole.where) for name in names
        ]
        selection = max(tried, key=lambda one: len(one.rows))
        for species in selection.values(census.species_column(whole.rows)):
            if (line := lines.setdefault(fold(species), row.line)) != row.line:
                raise InputError(f"{table}: Lines {line} and {row.line} are both of {species!r}.")
        stocks.append(_stock_of(row, selection, request))
    lacking = [name for name in whole.species() if fold(name) not in lines]
    notes = []
    if lacking:
        notes.append(f"In the data, but with no row in {table}: {listed(lacking, MOST_LISTED)}.")
    if absent and "species" not in whole.filters:
        notes.append(f"In {table}, but with no lengths: {listed(absent, MOST_LISTED)}.")
    if not stocks:
        raise InputError(" ".join([f"No species of {table} is in the data.", *notes]))
    return stocks, notes
