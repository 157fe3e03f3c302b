"""Which files are of aged fish, and what a stock takes from them and from FishLife."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lbar.assessment.fit_life_history import FittedLife
from lbar.cli.assigning import FOR_EVERY_FILE
from lbar.cli.file_names import sheets_of
from lbar.config.life_history import LENGTHS, Value
from lbar.config.source import Reading
from lbar.ingest import aged
from lbar.ingest.dataset import Dataset
from lbar.ingest.filters import fold, present
from lbar.ingest.layouts.choice import worth
from lbar.ingest.numbers import MISSING
from lbar.wording import join_words


def part_files(
    files: list[Path], first: Reading, staging: Mapping[str, Any], *, has_growth: bool
) -> tuple[dict[Path, Reading], list[Path]]:
    """How to read the files of aged fish, and the files for everything else. One may be both.

    Where growth is given, a file with years is of lengths, whatever else it has.
    """
    plain, found, only = Reading(**first.model_dump(include=FOR_EVERY_FILE)), {}, []
    mapped = first.only_columns(lambda role, _: role in ("age", "maturity")).columns
    sheets = {path: sheets_of(path, plain) for path in files}
    for path, own in sheets.items():
        reading = plain.model_copy(update={"columns": mapped, "layout": "ages"} | dict(staging))
        header = next(
            filter(aged.has_ages_or_maturity, (aged.locate(one, reading) for one in own)), None
        )
        if header is None or (has_growth and aged.is_dated(header) and not (mapped or staging)):
            continue
        columns = {role: name for role, name in mapped.items() if role in header.roles}
        found[path] = reading.model_copy(
            update={"sheet": header.sheet.name or None, "columns": columns}
        )
        cells = [header.peek(header.roles[role]) for role in {"age", "maturity"} & {*header.roles}]
        is_full = any(
            2 * sum(cell.casefold() in MISSING for cell in one) < len(one) for one in cells
        )
        has_more = any(one.name != header.sheet.name and worth(one, plain) for one in own)
        only += [path] * (not has_more and (is_full or not aged.is_dated(header)))
    others = [path for path in files if path not in only]
    has_lengths = first.columns.keys() - {*mapped} or any(
        worth(one, plain) > 1 or one.detected.get("container") == "R"
        for path in others
        for one in sheets[path]
    )
    return found, others if has_lengths else files


def uses_of(sources: Mapping[str, Dataset], species: list[str], *, is_alone: bool) -> list[Any]:
    """The entries for a stock's `sources`. A file that names species serves only those."""
    wanted, uses = {*map(fold, species)}, list[Any]()
    for name, source in sources.items():
        assert source.fish is not None
        held = [
            one
            for column in ("species", "species_code")
            if column in source.fish
            for one in present(source.fish[column])
        ]
        own = [one for one in held if fold(one) in wanted] or held * (is_alone and len(held) == 1)
        if own:
            uses.append({"source": name, "filters": {"species": own[0]}})
        elif is_alone:
            uses.append(name)
    return uses


def account_of(life: FittedLife, used: Mapping[str, Value], unit: str | None) -> list[str]:
    """What was fitted and borrowed, and what the stage said of it."""
    by_source: dict[str, list[str]] = {}
    for name, one in used.items():
        if one == getattr(life.values, name):
            shown = f"{name} {one.value:.4g}" + f" {unit}" * (name in LENGTHS)
            whence = f"Borrowed from {one.source}" if one.borrowed else "From the sampled fish"
            by_source.setdefault(whence, []).append(
                shown + f" (CV {one.cv or 0:.2f})" * bool(one.cv)
            )
    said = [f"{whence}: {join_words(values)}." for whence, values in by_source.items()]
    return said + [note.message for note in life.notes if note.topic == "samples"]
