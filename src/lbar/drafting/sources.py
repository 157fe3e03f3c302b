"""Read the files given to `lbar init`, and make the config's sources of them.

Files of aged fish serve the life history. All others hold lengths, or yearly series of catch,
index or effort. One file may be of both kinds.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from lbar.config.source import Reading, Role
from lbar.core.messages import as_message, say
from lbar.core.units import MILLIMETRES
from lbar.core.wording import join_words
from lbar.drafting import flags, shortened, unused_key
from lbar.drafting.files import Source
from lbar.drafting.request import AGED_ROLES, Request
from lbar.errors import InputError
from lbar.ingest import aged
from lbar.ingest.layouts.header import Header
from lbar.ingest.numbers import MISSING
from lbar.ingest.roles import CATEGORIES, squash

_ROLES_OF_AGED_FISH = AGED_ROLES | {
    "length", "length_unit", "length_type", "count", "weight", "record", "species", "species_code",
    "sex",
}  # fmt: skip


def _is_mostly_aged(header: Header) -> bool:
    """Return whether most of a table's fish have an age, or most have a maturity."""
    columns = [
        header.peek(header.roles[role]) for role in header.roles.keys() & {"age", "maturity"}
    ]
    blanks = [np.mean([cell.casefold() in MISSING for cell in cells]) for cells in columns if cells]
    return min(blanks, default=0) < 0.5


def sort_files(request: Request, paths: list[Path]) -> None:
    """Fill in the request's `aged_files` and `files`, each with the flags that apply to it.

    Where growth is given, a file with years is of lengths, whatever else it has.
    """
    flags.refuse_repeats(paths)
    reading = request.reading
    plain = flags.shared_part(reading)
    for_ages = flags.pick(request.flags, *flags.FOR_AGED_FISH)
    settings = flags.shared_part(reading, "columns").model_dump() | for_ages | {"layout": "ages"}
    aged_reading = flags.validated(Reading, **settings)
    has_growth = request.life_table or request.life.keys() >= {"linf", "k"}
    wants_ages = not has_growth or for_ages or any(map(reading.named, AGED_ROLES))

    column_names = {path: Source(path, plain).column_names() for path in paths if reading.columns}

    def holders(name: str | None) -> set[Path]:
        return {path for path in paths if name is None or squash(name) in column_names[path]}

    length_paths = [*paths]
    has_lengths = False
    for path in paths:
        file = Source(path, plain)
        sheets = file.sheets()
        aged_file = Source(path, aged_reading)
        aged_file.keep_columns(
            lambda role, name: role in _ROLES_OF_AGED_FISH and path in holders(name)  # noqa: B023
        )
        headers = (aged.locate(sheet, aged_file.reading) for sheet in sheets)
        header = next(filter(aged.has_ages_or_maturity, headers), None)
        if header and (wants_ages or not aged.is_dated(header)):
            aged_file.change(sheet=header.sheet.name or None)
            request.aged_files.append(aged_file)
            has_more = any(
                sheet.name != header.sheet.name and file.worth(sheet) for sheet in sheets
            )
            if not has_more and (_is_mostly_aged(header) or not aged.is_dated(header)):
                length_paths.remove(path)
                continue
        has_lengths = has_lengths or any(
            file.worth(sheet) > 1 or sheet.detected.get("container") == "R" for sheet in sheets
        )

    def is_for_lengths(role: Role, name: str | None) -> bool:
        is_only_in_aged = holders(name) and holders(name).isdisjoint(length_paths)
        return role not in AGED_ROLES and not is_only_in_aged

    # With no other lengths in sight, the aged fish serve as the lengths too.
    mapped = reading.only_columns(is_for_lengths)
    if not (has_lengths or any(mapped.columns.values())):
        length_paths = paths
    mapped = reading.only_columns(is_for_lengths)
    request.files = flags.files_of(length_paths, mapped, request.flags, lengths_alike=True)
    aged_paths = [file.path for file in request.aged_files]
    for file in request.files:
        # Undated aged fish would otherwise be read for their ages again.
        if file.path in aged_paths and not any(map(file.worth, file.sheets())):
            file.change(layout="records")


def _read(file: Source, request: Request) -> Source:
    """Read a file. Rows that state no unit, among others that do, take that of --unit."""
    try:
        return file.read(request.where)
    except InputError as error:
        lacks_units = "some_units_unstated" in as_message(error).codes
        if file.reading.unit or not (request.unit and lacks_units):
            raise
    file.change(unit=request.unit)
    return file.read(request.where)


def _split_workbook(file: Source) -> list[Source]:
    """Make a workbook's series a source of their own, which the lengths' filters can spare."""
    sheets = file.sheets() if file.reading.sheets[1:] else []
    of_lengths = [sheet.name for sheet in sheets if file.worth(sheet) > 1]
    of_series = [sheet.name for sheet in sheets if sheet.name not in of_lengths]
    if not (of_lengths and of_series):
        return [file]
    parts = [replace(file), replace(file)]
    parts[0].change(sheet=shortened(of_lengths))
    parts[1].change(sheet=shortened(of_series))
    flags.share_columns(parts)
    return parts


def _fill_in_units(sources: list[Source], request: Request) -> None:
    """Give a unit to each source that holds a length of any kind, and states none."""
    lacking = [
        source
        for source in sources
        if not source.data.unit
        and (
            source.has_lengths
            or source.data.fish is not None
            or source.data.constants.keys() & {"linf", "l_mat", "lc"}
        )
    ]
    files = join_words(map(str, lacking))
    for source in lacking:
        source.data.unit = request.unit or request.choose(
            f"What is the unit of length in {files}?",
            dict.fromkeys(MILLIMETRES, ""),
            needed=say("give_unit", files=files),
        )
        source.change(unit=source.data.unit)


def _pooled(sources: list[Source], request: Request) -> Iterator[Source]:
    """Make one source of like files of lengths, so that a record in two of them counts once."""
    groups: dict[object, list[Source]] = {}
    for source in sources:
        data = source.data
        likeness: object = source
        if data.lengths is not None and data.series is None:
            categories = data.lengths.filter(CATEGORIES)
            likeness = source.reading.model_dump_json(), data.values, *categories
        groups.setdefault(likeness, []).append(source)
    for first, *later in groups.values():
        first.more_paths = [source.path for source in later]
        yield _read(first, request) if later else first


def _series_in(source: Source) -> str:
    """Name the series that a source holds, as in "catch_index"."""
    return "_".join(filter(source.data.holds, ("catch", "index", "effort")))


def read_sources(request: Request) -> dict[str, Source]:
    """Return the sources of lengths and then of series, by key.

    If a file has a problem, add it to the request's and return nothing.
    """
    problems = request.problems
    sources = []
    for file in request.files:
        for part in _split_workbook(file):
            with problems.gather():
                source = _read(part, request)
                sources.append(source)
                if not (source.has_lengths or _series_in(source)):
                    problems.say("nothing_found", file=file.path)
    with problems.gather():
        flags.refuse_series_as_lengths(sources)
    if problems.messages:
        # A missing unit is named in the same run.
        _fill_in_units(
            [source for source in sources if not flags.looks_like_series(source.data)], request
        )
        return {}
    _fill_in_units(sources, request)
    if not any(source.has_lengths for source in sources):
        raise InputError.of("no_file_of_lengths")
    by_key: dict[str, Source] = {}
    for source in sorted(_pooled(sources, request), key=lambda source: not source.has_lengths):
        by_key[unused_key("lengths" if source.has_lengths else _series_in(source), by_key)] = source
    return by_key


def read_aged(request: Request, notes: list[str]) -> dict[str, Source]:
    """Return the sources of aged fish, by key. A file may serve for its lengths though not ages."""
    by_key: dict[str, Source] = {}
    for file in request.aged_files:
        try:
            source = _read(file, request)
        except InputError as error:
            is_of_lengths = any(file.path == plain.path for plain in request.files)
            if not (is_of_lengths and (request.taxon or request.life)):
                raise
            notes.append(f"The ages and maturity in {file.path.name} are not used. {error}")
            continue
        _fill_in_units([source], request)
        fish = source.data.fish
        if fish is not None and fish[["age", "mature"]].count().any():
            by_key[unused_key("ages", by_key)] = source
    return by_key
