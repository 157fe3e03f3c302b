"""Turn a command's flags into settings, give each file those that apply to it, and read the files.

`flags` holds a command's options by their Python names, with None for one that was not given. A
`Reading` holds the settings for reading one file. A column's role is what it holds, such as "year"
or "catch". A series is a table of yearly values, such as catch, effort or an index.

docs/inputs.md lists which files each flag applies to.
"""

import contextlib
import re
from collections.abc import Collection, Iterable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from lbar.config.base import describe
from lbar.config.source import ERROR_ROLES, SERIES_ROLES, Filters, Reading, Role
from lbar.config.stock import StockSettings
from lbar.core.messages import Notes, joined, say
from lbar.data.observations import Observations, gather
from lbar.drafting.config_text import shortened
from lbar.drafting.files import ERRORS, R_SUFFIXES, InputFile, apply_file_names, series_in_name
from lbar.errors import InputError, Problems, suggest
from lbar.ingest import filters, roles
from lbar.ingest.dataset import Dataset
from lbar.ingest.layouts.classes import class_columns
from lbar.results.outcome import tell

Flags = dict[str, Any]
Section = TypeVar("Section", bound=BaseModel)

# The names of the flags that say how to read a file, grouped by the files that they apply to.
FOR_CATCH = {"catch_unit", "fish_weight", "discard_mortality"}
FOR_EVERY_FILE = {"encoding", "decimal", "date_order", "missing", "unit", *FOR_CATCH}
FOR_LENGTHS = {"labels", "bin_width", "values"}
FOR_FIRST_FILE = {"layout", "separator", "header_row"}
FOR_READING = {"sheet", "object", *FOR_EVERY_FILE, *FOR_LENGTHS, *FOR_FIRST_FILE}
FOR_AGED_FISH = {
    "mature_from", "immature", "female", "age_unit", "oldest_age", "plus_group", "sampling",
    "size_limit",
}  # fmt: skip
# Filters on these roles are meant for the lengths, since the catch must include all removals.
LENGTH_FILTERS = ("gear", "sector", "sex")
# Limits for recognising a yearly table that was misread as lengths: its columns of fleets or months
# are numbered no higher than the first, and it has no more rows than the second.
MOST_NUMBERED = 12
MOST_SERIES_ROWS = 100_000


def pick(flags: Flags, *names: str) -> Flags:
    """Return those of the named flags that were given."""
    return {name: flags[name] for name in names if flags.get(name) is not None}


def values_by_name(flags: Flags, flag: str) -> dict[str, list[str]]:
    """Return the values of a flag that takes NAME=VALUE and may be repeated.

    For example, `--where gear=trap --where gear=line` gives {"gear": ["trap", "line"]}.
    """
    by_name: dict[str, list[str]] = {}
    for text in flags.get(flag) or ():
        name, equals, value = map(str.strip, text.partition("="))
        if not equals:
            raise InputError.of("flag_takes_pair", flag=flag.replace("_", "-"), text=text)
        by_name.setdefault(name, []).append(value)
    return by_name


def validated(section: type[Section], **content: Any) -> Section:
    """Validate flags as their section of a config would be, and name the flag in any error."""
    try:
        return section.model_validate(content)
    except ValidationError as error:
        problems = []
        for location, reason in dict(describe(error, section)).items():
            keys = [
                key for key in location if isinstance(key, str) and key not in ("value", "rule")
            ]
            flag = "column" if "columns" in keys else keys[-1].replace("search", "z_min")
            problems.append(say("flag_invalid", flag=flag.replace("_", "-"), reason=reason))
        raise InputError(*problems) from None


def reading_of(flags: Flags, *more_flags: str) -> Reading:
    """Return the settings for reading a file that the flags give.

    The flags for aged fish are ignored unless they are named in `more_flags`.
    """
    settings = pick(flags, *FOR_READING, *more_flags)
    if "=" in "".join(settings.get("fish_weight", ())):
        settings["fish_weight"] = values_by_name(flags, "fish_weight")
    # `--column ROLE=` with no name means that no column has the role, and is stored as None.
    columns = shortened(values_by_name(flags, "column"))
    return validated(
        Reading, **shortened(settings), columns={role: columns[role] or None for role in columns}
    )


def stock_settings(flags: Flags, **sections: Any) -> StockSettings:
    """Return the stock's settings that the flags give, apart from --where.

    `sections` adds or replaces keys of the stock's config. Unless it has `sources`, that required
    key gets the placeholder "any".
    """
    lc = {"inclusive": not flags.get("exclusive")}
    if text := flags.get("lc"):
        lc["rule" if text[0].isalpha() else "value"] = text
    settings = pick(flags, "length_type", "use_index")
    if years := flags.get("years"):
        if not re.fullmatch(r"\d+[-:]\d+", years):
            raise InputError(f"--years takes FIRST-LAST, such as 1990-2010, not {years!r}.")
        settings["filters"] = {"years": re.split("[-:]", years)}
    settings |= {"sources": "any", "lc": lc, "means": pick(flags, "by", "sample_size")}
    return validated(StockSettings, **settings | sections)


def shared_part(reading: Reading, *keys: str) -> Reading:
    """Return a Reading with only the settings in FOR_EVERY_FILE and those named in `keys`."""
    return Reading(**reading.model_dump(include={*FOR_EVERY_FILE, *keys}))


def share_columns(files: list[InputFile]) -> None:
    """Remove from each file's `columns` setting the columns that belong to other files.

    Every file starts with all the --column flags, and is changed in place. A column that no file
    has stays with the first file, so that reading it reports the mistake.
    """
    first, *later = files
    if not (later and first.reading.columns):
        return
    column_names = {file: file.column_names() for file in files}
    tables = [file for file in files if file.is_series()]

    def takes(file: InputFile, role: Role, name: str | None) -> bool:
        if name is None:
            # `--column catch=` (or index=) hides only the first file's column, so that a later file
            # can supply that series instead.
            return file is first or role not in ("catch", "index")
        holders = [holder for holder in files if roles.squash(name) in column_names[holder]]
        if role in SERIES_ROLES:
            # If several files have the column, prefer the yearly tables whose file names imply this
            # series, or imply none.
            series = ERRORS if role in ERROR_ROLES else role.replace("landings", "catch")
            likely = [table for table in tables if series_in_name(table.stem) in ("", series)]
            holders = [holder for holder in holders if holder in likely] or holders
        return file in (holders or [first])

    for file in files:
        file.reading = file.reading.only_columns(partial(takes, file))


def name_gears(files: list[InputFile], flags: Flags) -> None:
    """Apply each --gear FILE=NAME."""
    by_name = {name: file for file in files for name in (file.path.name, str(file.path))}
    for name, gears in values_by_name(flags, "gear").items():
        if name not in by_name:
            raise InputError(f"--gear: no file is {name!r}. {suggest(name, by_name)}")
        by_name[name].change(gear=gears[-1])


def refuse_repeats(paths: list[Path]) -> None:
    if len({*map(Path.resolve, paths)}) < len(paths):
        raise InputError.of("file_given_twice")


def files_of(paths: list[Path], reading: Reading, flags: Flags) -> list[InputFile]:
    """Return an unread InputFile for each path, with the settings that apply to that file.

    They come from `reading`, from --gear and from the file's name. --sheet goes to the first file
    that has those sheets, and --object to the first R file.
    """
    refuse_repeats(paths)
    shared = shared_part(reading, "columns", *FOR_LENGTHS)
    first, *later = files = [InputFile(path, shared) for path in paths]
    workbooks = (
        file
        for file in files
        if later and reading.sheet and {*reading.sheets} <= {sheet.name for sheet in file.sheets()}
    )
    next(workbooks, first).change(sheet=reading.sheet)
    r_files = (file for file in files if file.path.suffix.casefold() in R_SUFFIXES)
    next(r_files, first).change(object=reading.object)
    first.change(**reading.model_dump(include=FOR_FIRST_FILE))
    share_columns(files)
    name_gears(files, flags)
    apply_file_names(files)
    return files


def share_where(
    where: dict[str, list[str]], sources: Collection[InputFile], *, spares_catch: bool
) -> None:
    """Add each filter of --where to the `where` of the sources that it applies to.

    A filter normally applies to every source that has its column. The exception is a filter on
    gear, sector or sex whose values occur in the lengths or in another source with no catch. That
    filter skips any series that lacks those values. With `spares_catch`, it also skips every source
    of catch that has no lengths.
    """
    of_lengths = {source for source in sources if source.has_lengths}
    of_catch = {source for source in sources if source.data.holds("catch")} - of_lengths
    for column, values in where.items():
        wanted = Filters(where={column: values})
        # `holders` will be the sources with the column, and `matching` those with the values too.
        holders = set()
        matching = set()
        for source in sources:
            test = source.rows, wanted, source.data.aliases
            if any(columns for columns, _ in filters.tests_of(*test).values()):
                holders.add(source)
                with contextlib.suppress(InputError):
                    filters.select(*test, strict=True)
                    matching.add(source)
        # If one source of lengths is filtered, all are. One that lacks the column then gives an
        # error later, and is not pooled unfiltered.
        filtered = holders | of_lengths if holders & of_lengths else holders or of_lengths
        if not filtered:
            known = [name for source in sources for name in source.data.aliases]
            raise InputError.of("no_column_to_filter", name=column, hint=suggest(column, known))
        for source in filtered:
            is_spared = (
                filters.role_of(roles.squash(column), source.data.aliases) in LENGTH_FILTERS
                and matching - of_catch
                and (source not in matching or (spares_catch and source in of_catch))
            )
            if source.has_lengths or not is_spared:
                source.where = source.where | {column: values}


def _looks_like_series(source: InputFile) -> bool:
    """Return whether a file that was read as lengths may really be a yearly catch or index.

    The signs are exactly one row in each year, or length classes from 1 to at most 12, which could
    be numbered fleets or months.
    """
    data = source.data
    rows = source.rows
    is_known = data.series is not None or data.numbers_fleets or source.reading.named("length")
    if is_known or len(rows) > MOST_SERIES_ROWS:
        return False
    rows = rows[rows["fault"] == ""]
    lower_edges = {*(rows["length"] - rows["width"] / 2).unique()}
    is_numbered = {1} <= lower_edges <= {*range(1, MOST_NUMBERED + 1)}
    return is_numbered or 3 <= len(rows) == rows["year"].nunique()


def refuse_series_as_lengths(sources: Iterable[InputFile], *, needs_lengths: bool = True) -> None:
    """Raise InputError if a source of lengths looks like a misread yearly table.

    Its numbers would otherwise be pooled with real lengths. If the command `needs_lengths` and no
    other source has any, the suspect sources are accepted as lengths.
    """
    of_lengths = [source for source in sources if source.has_lengths]
    if needs_lengths and all(map(_looks_like_series, of_lengths)):
        return
    for source in filter(_looks_like_series, of_lengths):
        header = source.header()
        names = header.names if header else []
        candidates = roles.any_candidates(names)
        positions = candidates.get("length") or [column[0] for column in class_columns(names)]
        headings = [names[position] for position in positions]
        ways = joined(
            say("if_it_is", role=role, fix=roles.mapping(role, *headings))
            for role in ("catch", "index")
        )
        fix = ways if "year" in candidates else say("add_years")
        raise InputError.of("series_like_lengths", file=source.path, fix=fix)


def read_files(
    paths: list[Path], flags: Flags, *, for_series: bool = False, **sections: Any
) -> tuple[StockSettings, dict[str, Dataset]]:
    """Read files as the sources of one stock, and return its settings and each source's data.

    The sources are keyed "file0", "file1" and so on. `for_series` means that the command wants only
    catch and indices. `sections` are further keys of the stock's config.
    """
    where = values_by_name(flags, "where")
    problems = Problems()
    sources = {}
    for number, file in enumerate(files_of(paths, reading_of(flags), flags)):
        with problems.gather():
            sources[f"file{number}"] = file.read(where)
    problems.raise_any()
    refuse_series_as_lengths(sources.values(), needs_lengths=not for_series)
    # The integrated model needs all removals, whichever gear's lengths are chosen.
    spares_catch = for_series or "integrated" in sections.get("models", ())
    share_where(where, sources.values(), spares_catch=spares_catch)
    uses = [{"source": key, "filters": {"where": sources[key].where}} for key in sources]
    return stock_settings(flags, sources=uses, **sections), {
        key: sources[key].data for key in sources
    }


def observe(
    paths: list[Path], flags: Flags, notes: Notes, **sections: Any
) -> tuple[StockSettings, Observations]:
    """Read, screen and pool one stock's files, and return its settings and observations.

    Lengths are in the unit of the first file that has one. Any warnings are added to `notes`.
    """
    settings, sources = read_files(paths, flags, **sections)
    unit = next((data.unit for data in sources.values() if data.unit), None)
    return settings, gather(settings, sources, unit, notes)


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
