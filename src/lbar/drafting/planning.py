"""The whole project: its sources and stocks, and the questions that lead to them.

Which stocks a project has: one species, or each that has a row of life history.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from lbar.core.messages import say
from lbar.core.wording import join_words, listed
from lbar.drafting import overview
from lbar.drafting.asking import Asker, offers_in
from lbar.drafting.draft import Block, Hint, capitalised, key_of, labelled, subject_of, unused
from lbar.drafting.flags import OF_CATCH, share_where
from lbar.drafting.request import Request
from lbar.drafting.rows import ChosenRows, by_role, species_in
from lbar.drafting.sources import ReadSource, read_aged, read_sources
from lbar.drafting.stocks import GROWTH, HELPFUL, StockDraft, describe
from lbar.errors import IMPLAUSIBLE, InputError, Problems
from lbar.ingest.filters import fold
from lbar.ingest.identities import are_named_in
from lbar.ingest.life_table import LifeRow, read_life_table
from lbar.ingest.roles import squash
from lbar.results.outcome import aligned, printable, tell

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
        for species in selection.values(overview.species_column(whole.rows)):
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


DATA = Path("data")


@dataclass(frozen=True)
class Plan:
    """`copies` has each file to copy, by its place in the project. `summary` is for the screen."""

    config: Block
    copies: dict[Path, Path]
    summary: str
    notes: list[str]


def _places(request: Request) -> dict[Path, Path]:
    """Where each file is in the project. One that is there already stays where it is."""
    places, root = dict[Path, Path](), request.folder.resolve()
    for path in dict.fromkeys([*request.files, *request.aged]):
        if path.resolve().is_relative_to(root):
            places[path] = path.resolve().relative_to(root)
        else:
            stem, dot, suffixes = printable(path.name).replace("\n", " ").partition(".")
            taken = {one.name.partition(".")[0].casefold() for one in places.values()}
            number = unused(stem.casefold(), taken).removeprefix(stem.casefold())
            places[path] = DATA / f"{stem}{number}{dot}{suffixes}"
    return places


def _source_block(source: ReadSource, places: Mapping[Path, Path], request: Request) -> Block:
    paths = [places[path].as_posix() for path in source.paths]
    block = Block({"path": paths if len(paths) > 1 else paths[0]})
    of_catch = set() if source.data.holds("catch") else OF_CATCH
    block.settings |= source.reading.model_dump(exclude_defaults=True, exclude=of_catch)
    block.settings |= {"simulated": True} if request.simulated else {}
    block.set("source", Hint("Where the data came from"))
    if are_named_in(source.data):
        block.set("access", Hint("public"), say("rule_is_on", name="this source"))
    return block


def _config(
    sources: Mapping[str, ReadSource],
    stocks: list[StockDraft],
    places: Mapping[Path, Path],
    request: Request,
) -> Block:
    config, by_key = Block(), Block()
    config.set("format_version", 1, "Run it with `lbar run`. README.md here describes every key.")
    title = stocks[0].name if len(stocks) == 1 else subject_of(request.folder.resolve().name)
    config.settings |= {"title": capitalised(title)} if title else {}
    config.settings |= {"authors": Hint(["Your name"]), "formats": Hint(["html", "pdf", "docx"])}
    used = [name for name in sources if any(name in stock.data for stock in stocks)]
    if request.mirror:
        config.set("mirror", request.mirror, "FishLife's file is read from here, on this machine.")
    config.set("sources", Block({n: _source_block(sources[n], places, request) for n in used}))
    for stock in stocks:
        by_key.set(key_of(stock.name, by_key.settings), stock.settings)
    config.set("stocks", by_key)
    return config


def _summary(keys: list[str], stocks: list[StockDraft]) -> str:
    lines = [["stock", "lengths", "gear", "models"]]
    for key, stock in zip(keys, stocks, strict=True):
        gears = listed([labelled("gear", one) for one in stock.selection.values("gear")], 2)
        lines.append(
            [key, stock.sampled, gears or "-", ", ".join(stock.settings.content["models"])]
        )
    found = [
        f"{key}: " * (len(keys) > 1) + one.series
        for key, one in zip(keys, stocks, strict=True)
        if one.series
    ]
    return "\n".join([aligned(lines), *[""] * bool(found), *found])


def _notes(stocks: list[StockDraft]) -> list[str]:
    """Each remark once, with the stocks that it is about unless that is all of them."""
    about: dict[str, list[str]] = {}
    for stock in stocks:
        remarks = [text for texts in stock.selection.remarks.values() for text in texts]
        for text in dict.fromkeys(remarks + stock.warnings * (len(stocks) == 1)):
            about.setdefault(text, []).append(stock.name)
    return [
        text if len(names) == len(stocks) else f"{listed(names, 3)}: {text}"
        for text, names in about.items()
    ]


def _region(
    stocks: list[StockDraft], request: Request, ask: Asker, notes: list[str]
) -> list[StockDraft]:
    """The stocks that can be assessed. One that cannot does not stop the others."""
    sound, reasons = [], []
    for stock in stocks:
        try:
            describe(stock, request, ask, is_alone=False)
            sound.append(stock)
        except InputError as error:
            reasons += [f"{stock.name} is left out. {problem}" for problem in error.problems]
            for question in filter(offers_in, error.problems):
                ask.problems.add(question)
    if not sound and not ask.problems.messages:
        raise InputError(*reasons)
    notes += reasons
    return sound


def _attempt(request: Request, ask: Asker) -> Plan:
    problems = ask.problems = Problems()
    aged: dict[str, ReadSource] = {}
    sources, rows, notes = dict[str, ReadSource](), None, list[str]()
    with problems.gather():
        sources = read_sources(request, ask)
    with problems.gather():
        aged = read_aged(request, ask, notes)
    if table := request.life_table:
        with problems.gather(str(table)):
            rows, notes_on_table = read_life_table(table, request.readings[table])
            notes += notes_on_table
    stocks: list[StockDraft] = []
    with problems.gather():
        if sources and rows and not rows[0].names:
            stocks = [replace(one_stock(sources, request, ask), row=rows[0])]
        elif sources and rows:
            stocks, unmatched = stocks_of_table(sources, rows, request)
            notes += unmatched
        elif sources and not table:
            stocks = [one_stock(sources, request, ask)]
    for stock in stocks:
        stock.aged = aged
    is_supplied = table or request.aged or request.taxon
    if not (
        stocks or is_supplied or ask.can_ask or any(one.data.constants for one in sources.values())
    ):
        lacking = (text for name, text in GROWTH.items() if name not in request.life)
        problems.messages += [f"Unless a file holds it, {text}" for text in lacking]
        ask.helpful += [text for name, text in HELPFUL.items() if name not in request.life]
    stocks = stocks if aged or not (request.aged and problems.messages) else []
    with problems.gather():
        if len(stocks) == 1:
            describe(stocks[0], request, ask, is_alone=True)
        elif stocks:
            stocks = _region(stocks, request, ask, notes)
    if problems.messages and ask.helpful:
        problems.add(f"If you know them, also give {join_words(ask.helpful)}.")
    problems.raise_any()

    config = _config({**sources, **aged}, stocks, places := _places(request), request)
    config.comments["stocks"] = "\n".join(notes)
    notes += [
        say("rule_is_on", name=str(source))
        for source in sources.values()
        if are_named_in(source.data)
    ]
    copies = {
        place: path
        for path, place in places.items()
        if (request.folder / place).resolve() != path.resolve()
    }
    summary = _summary(list(config.content["stocks"]), stocks)
    return Plan(config, copies, summary, notes + _notes(stocks))


def plan_project(request: Request, *, can_ask: bool) -> Plan:
    """Raises all that is missing or wrong at once, unless the user can be asked to settle it."""
    ask = Asker(can_ask)
    while True:
        try:
            return _attempt(request, ask)
        except InputError as error:
            has_typed = any(isinstance(answer, float) for answer in ask.answers.values())
            if question := next(filter(offers_in, error.problems), None):
                if not (can_ask and request.answer(question)):
                    raise
            elif has_typed and any(one.topic == IMPLAUSIBLE for one in error.problems):
                tell(f"\n{error}\nPlease answer again, or stop with Ctrl-C.")
                ask.answers.clear()
            else:
                raise
