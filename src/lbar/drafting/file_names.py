"""What a file's own name says of a yearly table, as with JABBA's catch, cpue and se files.

It becomes a setting, which `init` writes down. No reader looks at a file's name.
"""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from lbar.config.source import SERIES_ROLES, Reading
from lbar.errors import InputError
from lbar.ingest import roles
from lbar.ingest import roles as vocabulary
from lbar.ingest.containers.opening import open_file
from lbar.ingest.containers.sheet import Sheet
from lbar.ingest.containers.text import TextSheet
from lbar.ingest.layouts.detection import find_table, worth
from lbar.ingest.layouts.header import SERIES, Header
from lbar.ingest.layouts.synthesis_blocks import is_data_file
from lbar.ingest.numbers import rough_numbers
from lbar.ingest.series import columns, names
from lbar.ingest.series import names as uncertainty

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
    is_error = said.error not in ("", "se", *names.BOUNDS) or "err" in _stem(path).casefold()
    if (
        (said.error and is_error)
        or words[:1] == ["se"]
        or words in (["cpue", "se"], ["index", "se"])
    ):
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
        # Beside a column called estimate, the others are about it.
        estimates = [name for name in unknown if re.fullmatch(names.ESTIMATE, roles.squash(name))]
        return {} if parts else {role: estimates[:1] or unknown}
    added = [name for name in unknown if not names.is_total(name)]
    are_parts = all(names.meaning(name).names_gear or names.is_period(name) for name in added)
    if role in ("catch", "discards") and parts <= {"discards"} and (are_parts or len(added) == 1):
        return {"landings" if parts else role: unknown}
    return {}


def _by_year(header: Header, name: str) -> pd.Series:
    years = header.peek(header.roles.get("year", 0))
    numbers = rough_numbers(header.peek(header.names.index(name)))
    return pd.Series(numbers, years).groupby(level=0).first()


def _are_of_logs(header: Header, of_values: Header, columns_named: list[str]) -> bool:
    """JABBA's standard errors are of logs. Others are large, or rise and fall with the values."""
    pairs = pd.concat(
        pd.DataFrame({"se": _by_year(header, name), "value": _by_year(of_values, name)})
        for name in columns_named
    ).dropna()
    se, values = pairs["se"].to_numpy(), pairs["value"].to_numpy()
    if uncertainty.usual(se) >= uncertainty.MOST_CV:
        return False
    is_plausible = uncertainty.usual(uncertainty.cv_of(float("nan"), se, values)) > 0.05
    is_natural = len(columns_named) == 1 and len(se) >= uncertainty.FEWEST_YEARS and is_plausible
    return not (is_natural and uncertainty.follows_its_values(se, values))


def _as_errors(
    path: Path, header: Header, headings: list[str], of_others: Sequence[tuple[str, Header]]
) -> dict[Any, list[str]]:
    """Errors stand under the names of their values. `of_others` has each other table's series."""
    error = names.meaning(_stem(path)).error
    refusal = InputError.of(
        "errors_unnamed", file=path, name=headings[0], error=error.replace(" ", "_")
    )
    if error.endswith("var") or error in names.BOUNDS:
        raise refusal
    for series, other in of_others:
        if {*headings} <= {*other.names}:
            is_cv = (
                error == "cv" or error.startswith("log") or _are_of_logs(header, other, headings)
            )
            return {f"{series}_{'cv' if is_cv else 'se'}": headings}
    if len(headings) == 1 and error == "cv":
        return {f"{_series_of_errors(path)}_cv": headings}
    if names.meaning(_stem(path)).role == "index" and "index" in dict(of_others):
        raise refusal
    return {}


def _series_of_errors(path: Path) -> str:
    return "catch" if names.meaning(_stem(path)).role in names.PARTS_OF_CATCH else "index"


def _holds_errors(path: Path, paths: Iterable[Path]) -> bool:
    """A name such as trawl_cpue_se is that of errors if another file is called trawl_cpue."""
    said = names.meaning(_stem(path))
    subjects = (names.meaning(_stem(other)) for other in paths)
    has_values = any(
        (subject.role, subject.rest, subject.error) == (said.role, said.rest, "")
        for subject in subjects
    )
    return series_named(path) == ERRORS or bool(said.error and has_values)


def _yearly_table(path: Path, reading: Reading) -> tuple[Header, columns.SeriesColumns] | None:
    header = header_of(path, reading)
    if header and header.shape == SERIES and "mean_length" not in roles.candidates(header.names):
        with contextlib.suppress(InputError):
            return header, columns.survey(header, reading)
    return None


def with_file_names(readings: Mapping[Path, Reading]) -> dict[Path, Reading]:
    """A name fills in only what neither the file nor a flag says."""
    found, held = dict(readings), list[tuple[str, Header]]()
    of_errors = [path for path in readings if _holds_errors(path, readings)]
    named = [path for path in readings if of_errors or series_named(path) or _gear_named(path)]
    for path in sorted(named, key=of_errors.__contains__):
        if not (table := _yearly_table(path, reading := readings[path])):
            continue
        (header, own), role = table, series_named(path)
        unknown = [header.names[at] or roles.unnamed(at) for at in own.unknown]
        every = [*(header.names[one.at] for one in own.values), *unknown]
        parts, update = {one.meaning.role for one in own.values}, dict[str, Any]()
        mapped: dict[Any, list[str]] = {}
        has_errors = any(names.meaning(name).error for name in header.names)
        if path not in of_errors:
            mapped = _as_values(role, unknown, parts) if unknown else {}
            held.append(("index" if "index" in (role, *parts) else "catch", header))
        elif every and not has_errors and not {*SERIES_ROLES} & {*reading.columns}:
            mapped = _as_errors(path, header, every, held)
        elif own.lone_errors and _series_of_errors(path) == "catch":
            error = own.lone_errors[0][0]
            mapped = {
                f"catch_{'cv' if error.meaning.error == 'cv' else 'se'}": [header.names[error.at]]
            }
        elif unknown:
            mapped = _as_values(names.meaning(_stem(path)).role, unknown, parts)
        if not {*SERIES_ROLES} & {*reading.columns}:
            update["columns"] = reading.columns | mapped
        if not (reading.gear or "gear" in roles.any_candidates(header.names)):
            update["gear"] = _gear_named(path)
        found[path] = reading.model_copy(update=update).only_columns(lambda *_: True)
    return found
