"""Turn a command's flags into settings, give each file those that apply to it, and read the files.

`flags` holds a command's options by their Python names, with None for one that was not given.
docs/inputs.md lists which files each flag applies to.
"""

import contextlib
import re
from collections.abc import Collection, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel, ValidationError

from lbar.config.base import describe
from lbar.config.source import ERROR_ROLES, SERIES_ROLES, Filters, Reading, Role
from lbar.config.stock import StockSettings
from lbar.core.messages import Notes, joined, say
from lbar.data.observations import Observations, gather
from lbar.drafting import shortened
from lbar.drafting.files import ERRORS, R_SUFFIXES, Source, apply_file_names, series_in_name
from lbar.errors import InputError, Problems, suggest
from lbar.ingest import filters, roles
from lbar.ingest.dataset import SERIES_VALUES, Dataset
from lbar.ingest.layouts.classes import class_columns
from lbar.ingest.layouts.header import SERIES
from lbar.results.outcome import tell

Flags = dict[str, Any]
Section = TypeVar("Section", bound=BaseModel)

FOR_CATCH = {"catch_unit", "fish_weight", "discard_mortality"}
FOR_EVERY_FILE = {"encoding", "decimal", "date_order", "missing", "unit", *FOR_CATCH}
FOR_LENGTHS = {"labels", "bin_width", "values"}
FOR_FIRST_FILE = {"layout", "separator", "header_row"}
FOR_AGED_FISH = {
    "mature_from", "immature", "female", "age_unit", "oldest_age", "plus_group", "sampling",
    "size_limit",
}  # fmt: skip
# Filters on these choose lengths only. The catch must be all that is caught.
LENGTH_FILTERS = ("gear", "sector", "sex")
# No more fleets or months than this head the columns of a catch, nor more rows follow them.
MOST_NUMBERED, MOST_SERIES_ROWS = 12, 100_000
_FLAG_OF_KEY = {"error": "index-error", "search": "z-min"}


def pick(flags: Flags, *names: str) -> Flags:
    """Return those of the named flags that were given."""
    return {name: flags[name] for name in names if flags.get(name) is not None}


def pairs(flags: Flags, flag: str) -> Iterator[tuple[str, str]]:
    """Yield the two halves of each NAME=VALUE that a flag was given."""
    for text in flags.get(flag) or ():
        name, equals, value = text.partition("=")
        if not equals:
            raise InputError.of("flag_takes_pair", flag=flag.replace("_", "-"), text=text)
        yield name.strip(), value.strip()


def validated(section: type[Section], **content: Any) -> Section:
    """Validate flags as their section of a config would be, and name the flag in any error."""
    try:
        return section.model_validate(content)
    except ValidationError as error:
        problems = []
        for location, reason in dict(describe(error, section)).items():
            *_, key = (
                key for key in location if isinstance(key, str) and key not in ("value", "rule")
            )
            flag = "column" if "columns" in location else _FLAG_OF_KEY.get(key, key)
            problems.append(say("flag_invalid", flag=flag.replace("_", "-"), reason=reason))
        raise InputError(*problems) from None


def where_of(flags: Flags) -> dict[str, list[str]]:
    """Return the values that --where keeps, by column."""
    where: dict[str, list[str]] = {}
    for column, value in pairs(flags, "where"):
        where.setdefault(column, []).append(value)
    return where


def reading_of(flags: Flags, **settings: Any) -> Reading:
    """Return how the flags say to read a file, with any further `settings`."""
    settings = (
        pick(flags, *FOR_EVERY_FILE, *FOR_LENGTHS, *FOR_FIRST_FILE, "sheet", "object") | settings
    )
    weights = flags.get("fish_weight")
    if weights and (weights[1:] or "=" in weights[0]):
        settings["fish_weight"] = dict(pairs(flags, "fish_weight"))
    columns: dict[str, Any] = {}
    for role, name in pairs(flags, "column"):
        if name and role in SERIES_ROLES:
            columns[role] = [*(columns.get(role) or ()), name]
        else:
            columns[role] = name or None
    return validated(Reading, **shortened(settings), columns=shortened(columns))


def stock_settings(flags: Flags, sources: Any = "any", **sections: Any) -> StockSettings:
    """Return the stock that the flags describe, apart from --where, with any further sections."""
    lc = {"inclusive": not flags.get("exclusive")}
    if text := flags.get("lc"):
        lc["rule" if text[0].isalpha() else "value"] = text
    if years := flags.get("years"):
        if not re.fullmatch(r"\d+[-:]\d+", years):
            raise InputError(f"--years takes FIRST-LAST, such as 1990-2010, not {years!r}.")
        sections["filters"] = {"years": re.split("[-:]", years)}
    return validated(
        StockSettings,
        sources=sources,
        lc=lc,
        means=pick(flags, "by", "sample_size"),
        **pick(flags, "length_type", "use_index"),
        **sections,
    )


def shared_part(reading: Reading, *keys: str) -> Reading:
    """Return the settings that hold for every file, and those under any further keys."""
    return Reading(**reading.model_dump(include={*FOR_EVERY_FILE, *keys}))


def _files_of_series(role: Role, key: str, holders: list[Source], reading: Reading) -> list[Source]:
    """Choose among files with the same column: by their names, or else in the flags' order."""
    holders = [file for file in holders if file.shape() == SERIES] or holders
    series = ERRORS if role in ERROR_ROLES else role.replace("landings", "catch")
    rivals = [rival for rival in reading.columns if key in map(roles.squash, reading.named(rival))]
    if len(rivals) == 1:
        return [file for file in holders if series_in_name(file.stem) in ("", series)] or holders
    place = sorted(rivals, key=ERROR_ROLES.__contains__).index(role)
    named = [file for file in holders if series_in_name(file.stem) == series]
    return named or holders[place : place + 1]


def share_columns(files: list[Source]) -> None:
    """Leave each file the mapped columns that it has. Those that none has stay with the first."""
    first = files[0]
    reading = first.reading
    if len(files) < 2 or not reading.columns:
        return
    column_names = {file: file.column_names() for file in files}

    def takes(file: Source, role: Role, name: str | None) -> bool:
        if name is None:
            # A file of catch can thus stand in for the catch in the file of lengths.
            is_series = role in (*SERIES_VALUES, "catch", "index")
            return file is first or not is_series or first.shape() not in ("", SERIES)
        key = roles.squash(name)
        holders = [holder for holder in files if key in column_names[holder]] or [first]
        if role in SERIES_ROLES and holders[1:]:
            holders = _files_of_series(role, key, holders, reading)
        return file in holders

    for file in files:
        file.keep_columns(partial(takes, file))


def refuse_repeats(paths: list[Path]) -> None:
    if len({*map(Path.resolve, paths)}) < len(paths):
        raise InputError.of("file_given_twice")


def files_of(
    paths: list[Path], reading: Reading, flags: Flags, *, lengths_alike: bool = False
) -> list[Source]:
    """Give each file its part of `reading`, and its --gear.

    The settings for lengths go to the first file, or with `lengths_alike` to every file.
    """
    refuse_repeats(paths)
    shared = shared_part(reading, "columns", *(FOR_LENGTHS if lengths_alike else ()))
    first, *later = files = [Source(path, shared) for path in paths]
    workbooks = (
        file
        for file in files
        if later and reading.sheet and {*reading.sheets} <= {sheet.name for sheet in file.sheets()}
    )
    next(workbooks, first).change(sheet=reading.sheet)
    r_files = (file for file in files if file.path.suffix.casefold() in R_SUFFIXES)
    next(r_files, first).change(object=reading.object)
    first.change(**reading.model_dump(include=FOR_FIRST_FILE | FOR_LENGTHS))
    share_columns(files)
    for file in later:
        if not lengths_alike and file.reading.columns and file.shape() != SERIES:
            file.keep_columns(lambda role, _: role in (*SERIES_ROLES, "year"))
    for name, gear in pairs(flags, "gear"):
        named = [file for file in files if name in (str(file.path), file.path.name)]
        if not named:
            raise InputError(f"--gear: no file is {name!r}. {suggest(name, map(str, paths))}")
        named[0].change(gear=gear)
    apply_file_names(files)
    return files


def _sources_to_filter(
    column: str, values: list[str], sources: Collection[Source], spares_catch: bool
) -> list[Source]:
    """Return the sources that one filter of --where applies to."""
    wanted = Filters(where={column: values})
    holders = []
    matching = []
    for source in sources:
        aliases = source.data.aliases
        if any(columns for columns, _ in filters.tests_of(source.rows, wanted, aliases).values()):
            holders.append(source)
            with contextlib.suppress(InputError):
                if filters.select(source.rows, wanted, aliases, strict=True).any():
                    matching.append(source)
    of_lengths = [source for source in sources if source.has_lengths]
    if not (holders or of_lengths):
        known = [name for source in sources for name in source.data.aliases]
        raise InputError.of("no_column_to_filter", name=column, hint=suggest(column, known))

    # A gear that is chosen among the lengths or the indices says nothing of other files' gears.
    choosers = {
        source for source in matching if source.has_lengths or not source.data.holds("catch")
    }

    def is_spared(source: Source) -> bool:
        return (
            filters.role_of(roles.squash(column), source.data.aliases) in LENGTH_FILTERS
            and (source not in matching or (spares_catch and source.data.holds("catch")))
            and bool(choosers - {source})
        )

    of_series = [source for source in holders if not source.has_lengths]
    filtered = [source for source in of_series if not is_spared(source)]
    # Lengths that lack the column cannot be pooled with those that are filtered by it.
    return filtered if holders and holders == of_series else filtered + of_lengths


def share_where(
    where: dict[str, list[str]], sources: Collection[Source], *, spares_catch: bool
) -> None:
    """Give each filter to the sources that have its column.

    With `spares_catch`, a gear, sector or sex that is chosen in another file never cuts the catch.
    """
    for column, values in where.items():
        for source in _sources_to_filter(column, values, sources, spares_catch):
            source.where = source.where | {column: values}


def looks_like_series(data: Dataset) -> bool:
    """Tell "lengths" that are one fish a year, or in classes numbered as fleets and months are."""
    rows = data.lengths
    if (
        rows is None
        or data.series is not None
        or data.numbers_fleets
        or len(rows) > MOST_SERIES_ROWS
    ):
        return False
    rows = rows[rows["fault"] == ""]
    lower_edges = {*np.unique(rows["length"] - rows["width"] / 2)}
    is_numbered = {1} <= lower_edges <= {*range(1, MOST_NUMBERED + 1)}
    return is_numbered or 3 <= len(rows) == rows["year"].nunique()


def refuse_series_as_lengths(sources: Iterable[Source], *, needs_lengths: bool = True) -> None:
    """Refuse a yearly table that passes for lengths, as it would be pooled with real ones."""
    of_lengths = [source for source in sources if source.has_lengths]
    doubtful = [
        source
        for source in of_lengths
        if looks_like_series(source.data) and not source.reading.named("length")
    ]
    if not doubtful or (needs_lengths and doubtful == of_lengths):
        return
    header = doubtful[0].header()
    names = header.names if header else []
    candidates = roles.any_candidates(names)
    positions = candidates.get("length") or [position for position, *_ in class_columns(names)]
    headings = [names[position] for position in positions]
    ways = joined(
        say("if_it_is", role=role, fix=roles.mapping(role, *headings))
        for role in ("catch", "index")
    )
    fix = ways if "year" in candidates else say("add_years")
    raise InputError.of("series_like_lengths", file=doubtful[0].path, fix=fix)


def read_unless_aged(file: Source, filtered_columns: Iterable[str] = ()) -> Source:
    source = file.read(filtered_columns)
    if source.data.fish is not None:
        raise InputError.of("file_is_of_ages", file=file.path)
    return source


def read_files(
    paths: list[Path], flags: Flags, *, for_series: bool = False, **sections: Any
) -> tuple[StockSettings, dict[str, Dataset]]:
    """Read files as the sources of one stock. With `for_series`, they need hold no lengths."""
    # Bad flags are refused before any large file is read.
    stock_settings(flags, **sections)
    where = where_of(flags)
    problems = Problems()
    sources = {}
    for number, file in enumerate(files_of(paths, reading_of(flags), flags)):
        with problems.gather():
            sources[f"file{number}"] = read_unless_aged(file, where)
    problems.raise_any()
    refuse_series_as_lengths(sources.values(), needs_lengths=not for_series)
    share_where(where, sources.values(), spares_catch=for_series)
    uses = [{"source": key, "filters": {"where": sources[key].where}} for key in sources]
    return stock_settings(flags, uses, **sections), {key: sources[key].data for key in sources}


def observe(
    paths: list[Path], flags: Flags, notes: Notes, **sections: Any
) -> tuple[StockSettings, Observations]:
    """Read files, and screen and pool them as one stock's data, in the first file's unit."""
    settings, sources = read_files(paths, flags, **sections)
    first, *later = sources.values()
    units = (data.unit for data in later if data.lengths is not None or data.holds("mean_length"))
    try:
        return settings, gather(
            settings, sources, first.unit or next(filter(None, units), None), notes
        )
    except InputError as error:
        if later and any(
            re.match("labels|bin_width|column (?!catch|index|landings|discards)", f"{flag} {value}")
            for problem in error.problems
            if str(paths[0]) not in problem.places
            for flag, value in problem.flags
        ):
            raise InputError(
                *error.problems,
                "For lengths, --column, --labels and --bin-width apply to the first file only. To"
                " set them for more, list the files as sources in a config.",
            ) from None
        raise


def tell_notes(notes: Notes, *stocks: Observations) -> None:
    """Print to stderr what was detected in each file and what was dropped, and then the notes."""
    facts: dict[str, list[str]] = {}
    for observed in stocks:
        for _, file, setting, value in observed.detected:
            facts.setdefault(file, []).append(f"{setting}: {value}")
        for ledger in observed.ledgers:
            for row in ledger.itertuples():
                outcome = "used" if row.reason == "used" else f"dropped, {row.reason}"
                facts[row.file].append(f"rows {outcome}: {row.rows:,}")
    for file, lines in facts.items():
        tell("\n  ".join([file, *dict.fromkeys(lines)]))
    for note in notes:
        tell(f"{note.level.capitalize()}: {note.message}")
