"""Turn a command's files and flags into what the workflow's own stages take."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from lbar.config import source
from lbar.config.base import describe
from lbar.config.stock import StockSettings
from lbar.core.messages import Notes
from lbar.data.observations import Observations, gather
from lbar.drafting.flags import readings_for, refuse_series_as_lengths, share_where
from lbar.drafting.options import Choosing, ReadingFlags, pairs
from lbar.errors import InputError, Problems
from lbar.ingest.dataset import Dataset
from lbar.ingest.reading import read_source
from lbar.results.outcome import tell

Section = TypeVar("Section", bound=BaseModel)
_FIRST_FILE_ONLY = (
    "For lengths, --column, --labels and --bin-width apply to the first file only. To set them for"
    " more, list the files as sources in a config."
)


def validated(section: type[Section], content: dict[str, Any]) -> Section:
    """Validate flags as their config section would be, naming the flag in any error."""
    try:
        return section.model_validate(content)
    except ValidationError as error:
        problems = []
        for location, message in dict(describe(error, section)).items():
            names = [
                part for part in location if isinstance(part, str) and part not in ("value", "rule")
            ]
            flag = (
                "column"
                if "columns" in names
                else {"error": "index-error", "search": "z-min"}.get(names[-1], names[-1])
            )
            problems.append(f"--{flag.replace('_', '-')}: {message}")
        raise InputError(*problems) from None


def reading_of(flags: ReadingFlags, **more: Any) -> source.Reading:
    given = {
        name: value
        for name, value in dataclasses.asdict(flags).items()
        if value is not None and name not in ("column", "gear", "fish_weight")
    }
    if isinstance(flags.sheet, list) and len(flags.sheet) < 2:
        given["sheet"] = next(iter(flags.sheet), None)
    if weights := flags.fish_weight:
        is_bare = len(weights) == 1 and "=" not in weights[0]
        given["fish_weight"] = weights[0] if is_bare else dict(pairs(weights, "--fish-weight"))
    columns: dict[str, list[str]] = {}
    for role, name in pairs(flags.column, "--column"):
        is_another = name and columns.get(role) and role in source.SERIES_ROLES
        columns[role] = [*columns[role], name] if is_another else [name] * bool(name)
    named = {role: own if len(own) > 1 else next(iter(own), None) for role, own in columns.items()}
    return validated(source.Reading, given | {"columns": named} | more)


def _filters(flags: Choosing) -> dict[str, Any]:
    where: dict[str, list[str]] = {}
    for column, value in pairs(flags.where, "--where"):
        where.setdefault(column, []).append(value)
    if flags.years is None:
        return {"where": where}
    if not (match := re.fullmatch(r"(\d+)[-:](\d+)", flags.years)):
        raise InputError(f"--years takes FIRST-LAST, such as 1990-2010, not {flags.years!r}.")
    return {"where": where, "years": match.groups()}


def stock_keys(flags: Choosing) -> dict[str, Any]:
    lc: dict[str, Any] = {"inclusive": not flags.exclusive}
    if flags.lc is not None:
        lc["rule" if flags.lc[:1].isalpha() else "value"] = flags.lc
    return {
        "filters": _filters(flags),
        "length_type": flags.length_type,
        "use_index": flags.use_index,
        "means": {"by": flags.by, "sample_size": flags.sample_size},
        "lc": lc,
    }


def refuse_aged(path: Path, source: Dataset) -> Dataset:
    if source.fish is not None:
        raise InputError.of("file_is_of_ages", file=path)
    return source


def read_files(
    paths: Sequence[Path],
    reading: ReadingFlags,
    choosing: Choosing,
    *,
    for_series: bool,
    **more: Any,
) -> tuple[StockSettings, dict[str, Dataset]]:
    """`more` holds further keys of a stock. `for_series` reads them for their catch and indices."""
    names, content = [f"file{number}" for number in range(len(paths))], stock_keys(choosing) | more
    where = validated(StockSettings, content | {"sources": names}).filters.where
    problems = Problems()
    readings = readings_for(paths, reading_of(reading), pairs(reading.gear, "--gear"))
    sources: dict[str, Dataset] = {}
    for name, path in zip(names, paths, strict=True):
        with problems.gather():
            sources[name] = read_source({str(path): path}, readings[path], list(where))
            refuse_aged(path, sources[name])
    problems.raise_any()
    files = [(path, readings[path], sources[n]) for n, path in zip(names, paths, strict=True)]
    refuse_series_as_lengths(files, needs_lengths=not for_series)
    content["filters"] = content["filters"] | {"where": {}}
    shares = share_where(where, sources, spares_catch=for_series)
    uses = [{"source": name, "filters": {"where": own}} for name, own in shares.items()]
    return validated(StockSettings, content | {"sources": uses}), sources


def _is_for_lengths(key: str, value: str) -> bool:
    is_of_series = value.startswith(("catch", "index", "landings", "discards"))
    return key in ("labels", "bin_width") or (key == "column" and not is_of_series)


def observe(
    paths: Sequence[Path], reading: ReadingFlags, choosing: Choosing, notes: Notes, **more: Any
) -> tuple[StockSettings, Observations]:
    settings, sources = read_files(paths, reading, choosing, for_series=False, **more)
    units = {
        one.unit
        for one in sources.values()
        if one.lengths is not None or (one.series is not None and "mean_length" in one.series)
    }
    unit = next(iter(sources.values())).unit or next(filter(None, units), None)
    try:
        return settings, gather(settings, sources, unit, notes)
    except InputError as error:
        is_of_others = any(
            _is_for_lengths(*one) and str(paths[0]) not in problem.places
            for problem in error.problems
            for one in problem.flags
        )
        raise InputError(
            *error.problems, *[_FIRST_FILE_ONLY] * (is_of_others and len(paths) > 1)
        ) from None


def tell_notes(notes: Notes, *stocks: Observations) -> None:
    """What was detected, dropped and doubted, on stderr."""
    by_file: dict[str, list[str]] = {}
    for observed in stocks:
        for _, file, setting, value in observed.detected:
            by_file.setdefault(file, []).append(f"{setting}: {value}")
        for row in (row for ledger in observed.ledgers for row in ledger.itertuples()):
            outcome = "used" if row.reason == "used" else f"dropped, {row.reason}"
            by_file[row.file].append(f"rows {outcome}: {row.rows:,}")
    for file, facts in by_file.items():
        tell("\n  ".join([file, *dict.fromkeys(facts)]))
    for note in notes:
        tell(f"{note.level.capitalize()}: {note.message}")
