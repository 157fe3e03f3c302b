"""What a file's own name says of a yearly table, as with JABBA's catch, cpue and se files.

It becomes a setting, which `init` writes down. No reader looks at a file's name.
"""

from __future__ import annotations

import contextlib
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lbar.config.source import SERIES_ROLES, Reading
from lbar.errors import InputError
from lbar.ingest import roles, vocabulary
from lbar.ingest.containers.opening import open_file
from lbar.ingest.containers.sheet import Sheet
from lbar.ingest.containers.text import TextSheet
from lbar.ingest.layouts.choice import find_table, worth
from lbar.ingest.layouts.header import SERIES, Header
from lbar.ingest.numbers import rough_numbers
from lbar.ingest.series import columns, names
from lbar.ingest.series.entries import MOST_CV, usual
from lbar.ingest.synthesis.blocks import is_data_file

ERRORS = "errors"


def sheets_of(path: Path, reading: Reading) -> list[Sheet]:
    """Nothing for a file that cannot be opened. Reading it will say why."""
    try:
        opened = open_file(path, reading, lambda sheet: worth(sheet, reading))
        return [sheet for sheet in opened if sheet.head] if isinstance(opened, list) else []
    except InputError:
        return []


def header_of(path: Path, reading: Reading) -> Header | None:
    """Where the file is a table, as it would be found with no column named."""
    sheets = sheets_of(path, reading)
    with contextlib.suppress(InputError):
        if not (sheets and isinstance(sheets[0], TextSheet) and is_data_file(sheets[0])):
            return find_table(sheets, reading.model_copy(update={"columns": {}}))
    return None


def _stem(path: Path) -> str:
    return path.name.partition(".")[0]


def series_named(path: Path) -> str:
    """The one thing that a file's name says it holds: catch, discards, index or ERRORS."""
    words, said = names.classes_in(_stem(path)), names.meaning(_stem(path))
    if re.search(vocabulary.LENGTH, roles.squash(_stem(path))):
        return ""
    # Later in a name, SE may be the south-east.
    if "cv" in words or words[:1] == ["se"] or words in (["cpue", "se"], ["index", "se"]):
        return ERRORS
    if {"catch", "landings"} & {*words} and not said.is_catch_rate:
        return "" if said.role == "index" else "catch"
    return "" if said.is_catch_rate and "catch" in words and "cpue" in words else said.role


def _gear_named(path: Path) -> str | None:
    said = names.meaning(_stem(path))
    return said.label if said.names_gear and "survey" not in names.classes_in(_stem(path)) else None


def _as_values(role: str, unknown: list[str], parts: set[str]) -> dict[Any, list[str]]:
    """A catch's columns are added, so each must be a gear or a season, unless there is only one."""
    if role == "index":
        return {} if parts else {role: unknown}
    added = [name for name in unknown if not names.is_total(name)]
    are_parts = all(names.meaning(name).names_gear or names.is_period(name) for name in added)
    if role in ("catch", "discards") and parts <= {"discards"} and (are_parts or len(added) == 1):
        return {"landings" if parts else role: unknown}
    return {}


def _as_errors(
    path: Path, header: Header, own: list[str], of_others: Mapping[str, set[str]]
) -> dict[Any, list[str]]:
    """Errors stand under the names of their values. Small ones are of logs, and so as CVs."""
    series = next((series for series, held in of_others.items() if {*own} <= held), None)
    cells = [cell for name in own for cell in header.peek(header.names.index(name))]
    is_cv = "cv" in names.classes_in(_stem(path)) or not usual(rough_numbers(cells)) >= MOST_CV
    return {f"{series}_{'cv' if is_cv else 'se'}": own} if series and own else {}


def _yearly_table(path: Path, reading: Reading) -> tuple[Header, columns.SeriesColumns] | None:
    header = header_of(path, reading)
    if header and header.shape == SERIES and "mean_length" not in roles.candidates(header.names):
        with contextlib.suppress(InputError):
            return header, columns.survey(header, reading)
    return None


def with_file_names(readings: Mapping[Path, Reading]) -> dict[Path, Reading]:
    """A name fills in only what neither the file nor a flag says."""
    found, held = dict(readings), dict[str, set[str]]()
    named = [path for path in readings if series_named(path) or _gear_named(path)]
    for path in sorted(named, key=lambda path: series_named(path) == ERRORS):
        if not (table := _yearly_table(path, reading := readings[path])):
            continue
        (header, own), role = table, series_named(path)
        unknown = [header.names[at] or roles.unnamed(at) for at in own.unknown]
        every = [*(header.names[one.at] for one in own.values), *unknown]
        parts, update = {one.meaning.role for one in own.values}, dict[str, Any]()
        if role == ERRORS:
            mapped = {} if own.errors else _as_errors(path, header, every, held)
        else:
            mapped = _as_values(role, unknown, parts) if unknown else {}
            held.setdefault("index" if "index" in (role, *parts) else "catch", set()).update(every)
        if not {*SERIES_ROLES} & {*reading.columns}:
            update["columns"] = reading.columns | mapped
        if not (reading.gear or "gear" in roles.any_candidates(header.names)):
            update["gear"] = _gear_named(path)
        found[path] = reading.model_copy(update=update).only_columns(lambda *_: True)
    return found
