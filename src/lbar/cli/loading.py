"""Turn a command's files and flags into what the workflow's own stages take."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from lbar.assessment.notes import Notes
from lbar.assessment.observations import Observations, gather
from lbar.cli.options import Choosing, Reading, pairs
from lbar.config import source
from lbar.config.messages import describe
from lbar.config.stock import StockSettings
from lbar.errors import InputError, Problems
from lbar.ingest.dataset import Dataset
from lbar.ingest.reading import read_source
from lbar.outcome import tell

Section = TypeVar("Section", bound=BaseModel)
FOR_EVERY_FILE = {"encoding", "decimal", "date_order", "missing", "unit"}
_FIRST_FILE_ONLY = (
    "--column, --labels and --bin-width apply to the first file only. To set them for more, list "
    "the files as sources in a config."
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


def reading_of(flags: Reading) -> source.Reading:
    given = {
        name: value
        for name, value in dataclasses.asdict(flags).items()
        if value is not None and name != "column"
    }
    if isinstance(flags.sheet, list) and len(flags.sheet) < 2:
        given["sheet"] = next(iter(flags.sheet), None)
    columns = {role: name or None for role, name in pairs(flags.column, "--column")}
    return validated(source.Reading, given | {"columns": columns})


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
        "means": {"by": flags.by, "sample_size": flags.sample_size},
        "lc": lc,
    }


def observe(
    paths: Sequence[Path], reading: Reading, choosing: Choosing, notes: Notes, **more: Any
) -> tuple[StockSettings, Observations]:
    """`more` holds further keys of a stock. Flags that name columns apply to the first file."""
    names = [f"file{number}" for number in range(len(paths))]
    content = stock_keys(choosing) | {"sources": names}
    settings, first, problems = (
        validated(StockSettings, content | more),
        reading_of(reading),
        Problems(),
    )
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("A file is given twice, which would count its fish twice.")
    others = source.Reading(**first.model_dump(include=FOR_EVERY_FILE))
    sources: dict[str, Dataset] = {}
    for name, path in zip(names, paths, strict=True):
        with problems.gather():
            sources[name] = read_source(
                {str(path): path},
                first if name == names[0] else others,
                list(settings.filters.where),
            )
    problems.raise_any()
    units = {
        one.unit
        for one in sources.values()
        if one.lengths is not None or (one.series is not None and "mean_length" in one.series)
    }
    unit = sources[names[0]].unit or next(filter(None, units), None)
    try:
        return settings, gather(settings, sources, unit, notes)
    except InputError as error:
        is_of_others = any(
            "(--" in problem and not problem.startswith(f"{paths[0]}:")
            for problem in error.problems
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
