"""Plan a whole project: its sources, its stocks, and the files to copy into it.

A project has one stock, or else one for each species that has a row in a table of life histories.
Such a project is called a region. Nothing here writes a file.
"""

import itertools
from pathlib import Path
from typing import Any, NamedTuple

from lbar.core.messages import say
from lbar.core.wording import join_words, listed
from lbar.drafting import (
    Block,
    Hint,
    key_of,
    labelled,
    shortened,
    subject_of,
    unused_key,
    without_blanks,
)
from lbar.drafting.files import Source
from lbar.drafting.flags import FOR_CATCH, LENGTH_FILTERS, Flags, share_where
from lbar.drafting.overview import species_column, values_in
from lbar.drafting.request import Request, offers_in
from lbar.drafting.rows import StockDraft, species_in
from lbar.drafting.sources import read_aged, read_sources, sort_files
from lbar.drafting.stocks import HELPFUL, NEEDED, draft_settings
from lbar.errors import IMPLAUSIBLE, InputError, Problems
from lbar.ingest.filters import fold, role_of
from lbar.ingest.identities import are_named_in
from lbar.ingest.life_table import LifeRow, read_life_table
from lbar.ingest.roles import squash
from lbar.results.outcome import aligned, printable, tell

MOST_LISTED = 30


class Plan(NamedTuple):
    config: Block
    # The files to copy, by their places in the project.
    copies: dict[Path, Path]
    # These two are for the screen.
    summary: str
    notes: list[str]


def _filtered(request: Request, sources: dict[str, Source]) -> tuple[StockDraft, list[str]]:
    """Return all the lengths that the flags keep, and any species that only other files can name."""
    where = {
        column: values for column, values in request.where.items() if not request.is_of_aged(column)
    }
    share_where(where, sources.values(), spares_catch=True)
    first = next(iter(sources.values()))
    filters: dict[str, Any] = request.stock.filters.model_dump(mode="json", exclude_defaults=True)
    by_column = {}
    for column, values in where.items():
        # A species may be named for a table of life histories, though no file has it.
        if column in first.where or squash(column) == "species":
            # A filter on a role holds in every file, whatever each calls the column.
            role = role_of(squash(column), first.data.aliases).removesuffix("_code")
            if role in (*LENGTH_FILTERS, "species", "area") and role not in filters:
                filters[role] = values
            else:
                by_column[column] = values
    if by_column:
        filters["where"] = by_column
    naming = [source for source in sources.values() if species_in(source.rows)]
    is_named_elsewhere = naming or request.life_table or request.aged_files
    is_for_others = is_named_elsewhere and not any(source.has_lengths for source in naming)
    species = filters.pop("species", []) if is_for_others else []
    return StockDraft(request, sources, **filters), species


def _capitalised(name: str) -> str:
    return name[:1].upper() + name[1:]


def _named(stock: StockDraft, species: list[str], row: LifeRow | None) -> StockDraft:
    """Name a stock for its species, or else as its file calls it, or for that file or its folder."""
    stock.life_row = row
    stock.species = [*species, *species_in(stock.rows).values()]
    if row and row.names:
        # A name says more than a code, whichever file has it.
        species = [max(stock.species, key=lambda name: sum(map(str.isalpha, name)) > 4)]
    source = stock.first_source
    stock.name = _capitalised(
        join_words(labelled("species", name) for name in species)
        or stock.request.taxon.get("scientific_name")
        or (subject_of(source.data.stock_name) and source.data.stock_name)
        or subject_of(source.reading.object or "", source.path.name, stock.request.folder.name)
        or "stock"
    )
    return stock


def _single_stock(stock: StockDraft, species: list[str], row: LifeRow | None) -> StockDraft:
    sampled = stock.sampled_species()
    if len(sampled) > 1 and "species" not in stock.filters:
        needed = say("give_species", count=len(sampled), names=listed(sampled, MOST_LISTED))
        answer = stock.request.choose("Which species?", sampled, needed=needed)
        # With no answer the best sampled stands in, so that all else that is missing is found too.
        stock.narrow(species=[answer or next(iter(sampled))])
    return _named(stock, species or [*stock.sampled_species()], row)


def _stocks_of_table(
    everything: StockDraft, species: list[str], rows: list[LifeRow], table: str, notes: list[str]
) -> list[StockDraft]:
    """Return a stock for each row whose species is in the data, and note what has no match."""
    in_data = species_in(everything.rows)
    if not in_data:
        wanted = {*map(fold, species)}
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
                everything.request,
                everything.sources,
                **everything.filters | {"species": [in_data[key]]},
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
                raise InputError.of(
                    "life_rows_of_one_species",
                    table=table,
                    first=first,
                    second=row.line,
                    species=name,
                )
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
    notes += unmatched
    return stocks


def _draft_region(
    stocks: list[StockDraft], aged: dict[str, Source], problems: Problems, notes: list[str]
) -> list[StockDraft]:
    """Draft each stock, and return those that can be assessed. One that cannot stops no other."""
    sound = []
    reasons = []
    for stock in stocks:
        stock.is_alone = False
        try:
            draft_settings(stock, aged)
            sound.append(stock)
        except InputError as error:
            reasons += [problem.after(f"{stock.name} is left out. ") for problem in error.problems]
            for question in filter(offers_in, error.problems):
                problems.add(question)
    if not (sound or problems.messages):
        raise InputError(*reasons)
    notes += reasons
    return sound


def _places(request: Request) -> dict[Path, Path]:
    """Return where each file goes in the project. One that is there already stays where it is."""
    places: dict[Path, Path] = {}
    for path in dict.fromkeys(file.path for file in request.files + request.aged_files):
        if path.resolve().is_relative_to(request.folder):
            places[path] = path.resolve().relative_to(request.folder)
        else:
            stem, dot, suffixes = printable(path.name).replace("\n", " ").partition(".")
            taken = {place.name.partition(".")[0].casefold() for place in places.values()}
            number = unused_key(stem.casefold(), taken).removeprefix(stem.casefold())
            places[path] = Path(f"data/{stem}{number}{dot}{suffixes}")
    return places


def _source_block(source: Source, places: dict[Path, Path], request: Request) -> Block:
    block = Block(access=say("rule_is_on", name="this source"))
    block["path"] = shortened([places[path].as_posix() for path in source.paths])
    unneeded = None if source.data.holds("catch") else FOR_CATCH
    block |= source.reading.model_dump(exclude_defaults=True, exclude=unneeded)
    block |= without_blanks(
        simulated=request.flags.get("simulated"),
        source=Hint("Where the data came from"),
        access=are_named_in(source.data) and Hint("public"),
    )
    return block


def _summary(stocks: dict[str, StockDraft]) -> str:
    """Tabulate each stock's lengths and models, and describe its catch and indices below."""
    table = [["stock", "lengths", "gear", "models"]]
    series = ""
    for key, stock in stocks.items():
        gears = listed([labelled("gear", gear) for gear in stock.gears], 2)
        table.append(
            [key, stock.sampling, gears or "-", ", ".join(stock.settings["models"].content())]
        )
        if stock.series:
            series += f"\n{key}: {stock.series}" if len(stocks) > 1 else f"\n{stock.series}"
    return f"{aligned(table)}\n{series}".removesuffix("\n")


def _remarks(stocks: list[StockDraft]) -> list[str]:
    """Return each remark once, with the stocks that it is about unless that is all of them."""
    names_by_remark: dict[str, list[str]] = {}
    for stock in stocks:
        warnings = stock.warnings if stock.is_alone else []
        for text in dict.fromkeys(itertools.chain(*stock.remarks.values(), warnings)):
            names_by_remark.setdefault(text, []).append(stock.name)
    return [
        text if len(names) == len(stocks) else f"{listed(names, 3)}: {text}"
        for text, names in names_by_remark.items()
    ]


def _plan(
    request: Request, sources: dict[str, Source], stocks: list[StockDraft], notes: list[str]
) -> Plan:
    places = _places(request)
    by_key: dict[str, StockDraft] = {}
    for stock in stocks:
        by_key[key_of(stock.name, by_key)] = stock
    used = {key: sources[key] for key in sources if any(key in stock.sources for stock in stocks)}
    settings = without_blanks(
        format_version=1,
        title=_capitalised(subject_of(request.folder.name)) if stocks[1:] else stocks[0].name,
        authors=Hint(["Your name"]),
        formats=Hint(["html", "pdf", "docx"]),
        mirror=request.mirror,
        sources=Block({key: _source_block(used[key], places, request) for key in used}),
        stocks=Block({key: stock.settings for key, stock in by_key.items()}),
    )
    config = Block(
        settings,
        format_version="Run it with `lbar run`. README.md here describes every key.",
        mirror="FishLife's file is read from here, on this machine.",
        stocks="\n".join(notes),
    )
    for source in sources.values():
        if source.data.fish is None and are_named_in(source.data):
            notes.append(say("rule_is_on", name=str(source)))
    copies = {
        place: path
        for path, place in places.items()
        if (request.folder / place).resolve() != path.resolve()
    }
    return Plan(config, copies, _summary(by_key), notes + _remarks(stocks))


def _attempt(request: Request) -> Plan:
    """Read the files and draft the stocks, or raise all the problems that can be found."""
    problems = request.problems = Problems()
    table = request.life_table
    sources: dict[str, Source] = {}
    aged: dict[str, Source] = {}
    rows: list[LifeRow] = []
    stocks: list[StockDraft] = []
    notes: list[str] = []
    with problems.gather():
        sources = read_sources(request)
    with problems.gather():
        aged = read_aged(request, notes)
    if table:
        with problems.gather(str(table.path)):
            rows, notes_on_table = read_life_table(table.path, table.reading)
            notes += notes_on_table
    if sources and (rows or not table):
        with problems.gather():
            everything, species = _filtered(request, sources)
            if table and rows[0].names:
                stocks = _stocks_of_table(everything, species, rows, table.path.name, notes)
            else:
                stocks = [_single_stock(everything, species, rows[0] if rows else None)]

    may_hold_life = any(source.data.constants for source in sources.values())
    if not (
        stocks or table or request.aged_files or request.taxon or request.can_ask or may_hold_life
    ):
        for name in NEEDED:
            if name not in request.life:
                problems.add(NEEDED[name].after("Unless a file holds it, "))
        request.helpful += [HELPFUL[name] for name in HELPFUL if name not in request.life]
    # If the aged fish could not be read, their values would be wrongly listed as missing.
    if aged or not (request.aged_files and problems.messages):
        with problems.gather():
            if stocks[1:]:
                stocks = _draft_region(stocks, aged, problems, notes)
            elif stocks:
                draft_settings(stocks[0], aged)
    if problems.messages and request.helpful:
        problems.say("helpful_flags", flags=dict.fromkeys(request.helpful))
    problems.raise_any()
    return _plan(request, sources | aged, stocks, notes)


def plan_project(folder: Path, paths: list[Path], flags: Flags, *, can_ask: bool) -> Plan:
    """Plan a project. Raise all that is missing or wrong, unless the user can be asked about it."""
    request = Request(folder.resolve(), paths, flags, can_ask)
    sort_files(request, paths)
    while True:
        try:
            return _attempt(request)
        except InputError as error:
            question = next(filter(offers_in, error.problems), None)
            has_typed_numbers = float in map(type, request.answers.values())
            is_implausible = any(problem.topic == IMPLAUSIBLE for problem in error.problems)
            if not question and has_typed_numbers and is_implausible:
                tell(f"\n{error}\nPlease answer again, or stop with Ctrl-C.")
                request.answers.clear()
            elif not (question and can_ask and request.settle(question)):
                raise
