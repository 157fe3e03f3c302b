"""Plan a whole project: read its sources, draft its stocks, and list the files to copy into it.

A source is one or more files that the config lists under one key. A project has one stock, or else
one for each species that has a row in a table of life histories. A project of several stocks is
called a region. Nothing here writes a file.
"""

from contextlib import suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from lbar.core.messages import as_message, say
from lbar.core.units import MILLIMETRES
from lbar.core.wording import join_words, listed
from lbar.drafting.config_text import (
    Block,
    Hint,
    capitalised,
    key_of,
    labelled,
    shortened,
    subject_of,
    unused_key,
    without_blanks,
)
from lbar.drafting.files import InputFile, InputFiles
from lbar.drafting.flags import (
    FOR_CATCH,
    Flags,
    refuse_series_as_lengths,
    share_columns,
)
from lbar.drafting.request import Request, offers_in
from lbar.drafting.rows import StockDraft, stocks_in
from lbar.drafting.stocks import draft_settings
from lbar.errors import InputError, Problems
from lbar.ingest.filters import fold
from lbar.ingest.identities import are_named_in
from lbar.ingest.roles import CATEGORIES
from lbar.results.outcome import aligned, printable


class Plan(NamedTuple):
    config: Block
    # The files to copy: each destination, relative to the project folder, maps to the original.
    copies: dict[Path, Path]
    # The summary and the notes are printed for the user.
    summary: str
    notes: list[str]


def _read(file: InputFile, request: Request) -> InputFile:
    """Read a file. If only some of its rows state a unit, use --unit for the others."""
    try:
        return file.read(request.where)
    except InputError as error:
        lacks_units = "some_units_unstated" in as_message(error).codes
        if file.reading.unit or not (request.unit and lacks_units):
            raise
    file.change(unit=request.unit)
    return file.read(request.where)


def _split_workbook(file: InputFile) -> list[InputFile]:
    """Split a workbook with chosen sheets of both lengths and yearly series into two sources.

    Filters on the lengths then need not apply to the series. Any other file is returned alone.
    """
    sheets = file.sheets() if file.reading.sheets[1:] else []
    of_lengths = [sheet.name for sheet in sheets if file.worth(sheet) > 1]
    of_series = [sheet.name for sheet in sheets if sheet.name not in of_lengths]
    if not (of_lengths and of_series):
        return [file]
    parts = [replace(file), replace(file)]
    parts[0].change(sheet=shortened(of_lengths))
    parts[1].change(sheet=shortened(of_series))
    share_columns(parts)
    return parts


def _fill_in_units(sources: list[InputFile], request: Request) -> None:
    """Set the unit of length of each source that states none, from --unit or by asking."""
    lacking = [source for source in sources if not source.data.unit]
    files = join_words(map(str, lacking))
    for source in lacking:
        source.data.unit = request.unit or request.choose(
            f"What is the unit of length in {files}?",
            dict.fromkeys(MILLIMETRES, ""),
            needed=say("give_unit", files=files),
        )
        source.change(unit=source.data.unit)


def _read_sources(request: Request) -> InputFiles:
    """Return the sources of lengths and then of yearly series, by their keys in the config.

    Files of lengths with the same settings and category columns are joined into one source, so that
    a record that is in two of them counts once.
    """
    problems = Problems()
    sources = []
    for file in request.files:
        for part in _split_workbook(file):
            with problems.gather():
                sources.append(_read(part, request))
    problems.raise_any()
    refuse_series_as_lengths(sources)
    if not any(source.has_lengths for source in sources):
        raise InputError.of("no_file_of_lengths")
    # A file of series needs a unit too if it stores constants, such as Linf.
    _fill_in_units([file for file in sources if file.has_lengths or file.data.constants], request)

    groups: dict[object, list[InputFile]] = {}
    for source in sorted(sources, key=lambda source: not source.has_lengths):
        data = source.data
        likeness = repr(source.reading), data.values, *source.rows.filter(CATEGORIES)
        groups.setdefault(likeness if data.series is None else source, []).append(source)
    by_key: InputFiles = {}
    for source, *alike in groups.values():
        source.more_paths = [file.path for file in alike]
        series = "_".join(filter(source.data.holds, ("catch", "index", "effort")))
        if not (source.has_lengths or series):
            raise InputError.of("nothing_found", file=source.path)
        key = unused_key("lengths" if source.has_lengths else series, by_key)
        by_key[key] = _read(source, request) if alike else source
    return by_key


def _read_aged(request: Request) -> InputFiles:
    """Return the sources of aged fish, by their keys in the config.

    If a file's ages cannot be read, that is only a note when the file also supplies lengths and the
    flags give a life-history value or a scientific name. Otherwise it is an error.
    """
    by_key: InputFiles = {}
    for file in request.aged_files:
        try:
            source = _read(file, request)
        except InputError as error:
            is_of_lengths = any(file.path == plain.path for plain in request.files)
            if not (is_of_lengths and (request.taxon or request.life)):
                raise
            request.notes.append(f"The ages and maturity in {file.path.name} are not used. {error}")
            continue
        _fill_in_units([source], request)
        if source.rows[["age", "mature"]].count().any():
            by_key[unused_key("ages", by_key)] = source
    return by_key


def _draft_region(stocks: list[StockDraft], aged: InputFiles, request: Request) -> list[StockDraft]:
    """Draft each stock's settings, and return the stocks that can be assessed.

    The reasons for leaving out the others go to `request.notes`, or are raised if no stock is left.
    An error that suggests a flag as its remedy also goes to `request.problems`, so that the user is
    asked about it.
    """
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
                request.problems.add(question)
    if not sound:
        raise InputError(*reasons)
    request.notes += reasons
    return sound


def _places(request: Request) -> dict[Path, Path]:
    """Map each input file to its path in the project. A file already there is not moved."""
    places: dict[Path, Path] = {}
    for path in dict.fromkeys(file.path for file in request.files + request.aged_files):
        name = printable(path.name).replace("\n", " ")
        while fold(name) in (fold(place.name) for place in places.values()):
            name = f"{len(places) + 1}_{name}"
        places[path] = Path("data", name)
        with suppress(ValueError):
            places[path] = path.resolve().relative_to(request.folder)
    return places


def _source_block(source: InputFile, places: dict[Path, Path], request: Request) -> Block:
    """Return a source's entry in the config. `places` maps each file to its path in the project."""
    block = Block(access=say("rule_is_on", name="this source"))
    block["path"] = shortened([places[path].as_posix() for path in source.paths])
    unneeded = None if source.data.holds("catch") else FOR_CATCH
    block |= source.reading.model_dump(exclude_defaults=True, exclude=unneeded)
    block |= without_blanks(
        simulated=request.flags["simulated"],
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
    """Return each remark once, prefixed by the names of its stocks unless it applies to all.

    A remark explains a choice made in drafting. In a project of one stock, warnings are included.
    """
    names_by_remark: dict[str, list[str]] = {}
    for stock in stocks:
        warnings = stock.warnings if stock.is_alone else []
        for text in dict.fromkeys(chain(*stock.remarks.values(), warnings)):
            names_by_remark.setdefault(text, []).append(stock.name)
    return [
        text if len(names) == len(stocks) else f"{listed(names, 3)}: {text}"
        for text, names in names_by_remark.items()
    ]


def _plan(request: Request, sources: InputFiles, stocks: list[StockDraft]) -> Plan:
    """Assemble the config, the files to copy and the text to print from the drafted stocks."""
    notes = request.notes
    places = _places(request)
    by_key: dict[str, StockDraft] = {}
    for stock in stocks:
        by_key[key_of(stock.name, by_key)] = stock
    used = {key: sources[key] for key in sources if any(key in stock.sources for stock in stocks)}
    settings = without_blanks(
        format_version=1,
        title=capitalised(subject_of(request.folder.name)) if stocks[1:] else stocks[0].name,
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
    request.notes = []
    with problems.gather():
        sources = _read_sources(request)
        aged = _read_aged(request)
        stocks = stocks_in(request, sources)
        if stocks[1:]:
            stocks = _draft_region(stocks, aged, request)
        else:
            draft_settings(stocks[0], aged)
    problems.raise_any()
    return _plan(request, sources | aged, stocks)


def plan_project(folder: Path, paths: list[Path], flags: Flags, *, can_ask: bool) -> Plan:
    """Plan a project, or raise an InputError that lists all that is missing or wrong.

    With `can_ask`, an error that suggests a flag as its remedy is put to the user as a question,
    and planning starts again with the answer.
    """
    request = Request(folder, paths, flags, can_ask)
    while True:
        try:
            return _attempt(request)
        except InputError as error:
            question = next(filter(offers_in, error.problems), None)
            if not (question and can_ask and request.settle(question)):
                raise
