"""Which of a command's files each flag applies to."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from lbar.config.source import ERROR_ROLES, SERIES_ROLES, Filters, Reading, Role
from lbar.core.messages import joined, say
from lbar.drafting.file_names import ERRORS, header_of, series_named, sheets_of, with_file_names
from lbar.errors import InputError, suggest
from lbar.ingest import filters, roles
from lbar.ingest.dataset import SERIES_VALUES, Dataset
from lbar.ingest.layouts import labels
from lbar.ingest.layouts.header import SEARCHED_ROWS, SERIES

OF_CATCH = {"catch_unit", "fish_weight", "discard_mortality"}
FOR_EVERY_FILE = {"encoding", "decimal", "date_order", "missing", "unit", *OF_CATCH}
# The catch must be all that is caught, whichever part of it was measured.
OF_LENGTHS_ONLY = ("gear", "sector", "sex")
# No more fleets or months than this head the columns of a catch.
MOST_NUMBERED = 12
Table = tuple[Path, Reading]
Where = dict[str, list[str]]


def _names_in(table: Table) -> set[str]:
    """All that could be a column's name. A number could only in a row of names."""
    rows = [row for sheet in sheets_of(*table) for row in sheet.head[:SEARCHED_ROWS]]
    rows += [header.names] if (header := header_of(*table)) else []
    return {
        roles.squash(cell or roles.unnamed(at))
        for row in rows
        for at, cell in enumerate(row)
        if not cell.isdigit() or roles.candidates(row)
    }


def _is_yearly(table: Table) -> bool | None:
    """None for a file that is no plain table, and may hold both lengths and series."""
    header = header_of(*table)
    return None if header is None or header.shape == "dlmtool" else header.shape == SERIES


def _among_alike(role: Role, key: str, holders: list[int], tables: Sequence[Table]) -> list[int]:
    """Files with the same column go by their names, and failing that in the order of the flags."""
    holders = [at for at in holders if _is_yearly(tables[at])] or holders
    series = ERRORS if role in ERROR_ROLES else role.replace("landings", "catch")
    said, given = {at: series_named(tables[at][0]) for at in holders}, tables[0][1]
    sharing = [one for one in given.columns if key in map(roles.squash, given.named(one))]
    if len(sharing) == 1:
        return [at for at in holders if said[at] in ("", series)] or holders
    place = sorted(sharing, key=lambda one: one in ERROR_ROLES).index(role)
    return [at for at in holders if said[at] == series] or holders[place : place + 1]


def share_columns(tables: Sequence[Table]) -> list[Reading]:
    """Leave each table the mapped columns that it has. Those that none has stay with the first."""
    if len(tables) < 2 or not tables[0][1].columns:
        return [reading for _, reading in tables]
    names = [_names_in(table) for table in tables]

    def takes(at: int, role: Role, name: str | None) -> bool:
        if name is None:
            # So that a catch file can stand in for the catch of the file of lengths.
            is_series = role in (*SERIES_VALUES, "catch", "index")
            return at == 0 or not is_series or _is_yearly(tables[0]) is False
        key = roles.squash(name)
        holders = [other for other, own in enumerate(names) if key in own] or [0]
        is_plain = role not in SERIES_ROLES or len(holders) == 1
        return at in (holders if is_plain else _among_alike(role, key, holders, tables))

    return [reading.only_columns(partial(takes, at)) for at, (_, reading) in enumerate(tables)]


def _move(readings: dict[Path, Reading], key: str, is_apt: Callable[[Path], bool]) -> None:
    """A setting of the first file goes to the first that it could be of."""
    first = next(iter(readings))
    if (value := getattr(readings[first], key)) and (path := next(filter(is_apt, readings), None)):
        readings[first] = readings[first].model_copy(update={key: None})
        readings[path] = readings[path].model_copy(update={key: value})


def readings_for(
    paths: Sequence[Path],
    first: Reading,
    gears: Sequence[tuple[str, str]],
    *,
    lengths_alike: bool = False,
) -> dict[Path, Reading]:
    """How to read each file. With `lengths_alike`, the flags for lengths are for every file."""
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("A file is given twice, which would count its fish twice.")
    shared = {*FOR_EVERY_FILE, "columns", *(("labels", "bin_width", "values") * lengths_alike)}
    others = Reading(**first.model_dump(include=shared))
    readings = {path: others if at else first for at, path in enumerate(paths)}
    if len(paths) > 1:
        _move(
            readings, "sheet", lambda p: {*first.sheets} <= {s.name for s in sheets_of(p, others)}
        )
        _move(readings, "object", lambda p: p.suffix.casefold() in (".rda", ".rds", ".rdata"))
    readings = dict(zip(paths, share_columns(list(readings.items())), strict=True))
    for path in () if lengths_alike else paths[1:]:
        if (reading := readings[path]).columns and not _is_yearly((path, reading)):
            readings[path] = reading.only_columns(lambda role, _: role in (*SERIES_ROLES, "year"))
    for name, gear in gears:
        if not (named := [path for path in paths if name in (str(path), path.name)]):
            raise InputError(f"--gear: no file is {name!r}. {suggest(name, map(str, paths))}")
        readings[named[0]] = readings[named[0]].model_copy(update={"gear": gear})
    return with_file_names(readings)


def _has_fish(data: Dataset) -> bool:
    return data.lengths is not None or data.holds("mean_length")


def _matches(data: Dataset, key: str, values: list[str]) -> bool | None:
    """Whether any row has those values in that column, or None if there is no such column."""
    table = data.series if data.lengths is None else data.lengths
    assert table is not None
    wanted = Filters(where={key: values})
    if not any(found for found, _ in filters.tests_of(table, wanted, data.aliases).values()):
        return None
    with contextlib.suppress(InputError):
        return bool(filters.select(table, wanted, data.aliases, strict=True).any())
    return False


def _takers(
    key: str, values: list[str], sources: Mapping[str, Dataset], spares_catch: bool
) -> list[str]:
    found = {name: _matches(data, key, values) for name, data in sources.items()}
    holders = [name for name in sources if found[name] is not None]
    of_lengths = [name for name, data in sources.items() if _has_fish(data)]
    if not (holders or of_lengths):
        known = [column for data in sources.values() for column in data.aliases]
        raise InputError(f"There is no column {key!r} to filter on. {suggest(key, known)}")
    # Lengths that lack the column cannot be pooled with those that are filtered by it.
    takers = list(of_lengths) if not holders or {*holders} & {*of_lengths} else []
    # A gear that is chosen among the lengths or the indices says nothing of other files' gears.
    choosers = {
        n for n in holders if found[n] and (n in of_lengths or not sources[n].holds("catch"))
    }
    for name in (name for name in holders if name not in of_lengths):
        data = sources[name]
        is_of_gear = filters.role_of(roles.squash(key), data.aliases) in OF_LENGTHS_ONLY
        is_spared = not found[name] or (spares_catch and data.holds("catch"))
        takers += [] if is_of_gear and is_spared and choosers - {name} else [name]
    return takers


def share_where(
    where: Where, sources: Mapping[str, Dataset], *, spares_catch: bool
) -> dict[str, Where]:
    """Each filter goes to the files that have its column."""
    takers = {key: _takers(key, values, sources, spares_catch) for key, values in where.items()}
    return {name: {key: where[key] for key in where if name in takers[key]} for name in sources}


def is_series_like(data: Dataset) -> bool:
    """One "fish" a year, or "classes" numbered from 1 as fleets and months are."""
    if data.lengths is None or data.series is not None or data.numbers_fleets:
        return False
    if len(data.lengths) > 100_000:
        return False
    rows = data.lengths[data.lengths["fault"] == ""]
    lower = np.unique(rows["length"] - rows["width"] / 2)
    is_numbered = 1 in lower and np.isin(lower, np.arange(MOST_NUMBERED) + 1).all()
    return bool(is_numbered) or 3 <= len(rows) == rows["year"].nunique()


def refuse_series_as_lengths(
    files: Sequence[tuple[Path, Reading, Dataset]], *, needs_lengths: bool = True
) -> None:
    """Beside real lengths, a table that only passes for them would be pooled with them unseen."""
    doubtful = [one for one in files if is_series_like(one[2]) and not one[1].named("length")]
    only_lengths = len(doubtful) == sum(_has_fish(data) for *_, data in files)
    if not doubtful or (needs_lengths and only_lengths):
        return
    path, reading, _ = doubtful[0]
    row = header.names if (header := header_of(path, reading)) else []
    found = roles.any_candidates(row)
    places = found.get("length") or [at for at, *_ in labels.class_columns(row)]
    ways = [
        say("if_it_is", role=role, fix=roles.mapping(role, *(row[at] for at in places)))
        for role in ("catch", "index")
    ]
    fix = joined(ways) if "year" in found else say("add_years")
    raise InputError(say("series_like_lengths", file=path, fix=fix))
