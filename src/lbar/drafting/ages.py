"""Which files are of aged fish, and what a stock takes from them and from FishLife."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from lbar.biology.sampled_fish import DerivedLife
from lbar.config.life_history import LENGTHS, Value
from lbar.config.source import Reading, Role
from lbar.core.wording import join_words
from lbar.drafting.file_names import sheets_of
from lbar.drafting.flags import FOR_EVERY_FILE, Where
from lbar.drafting.loading import validated
from lbar.ingest import aged
from lbar.ingest.containers.sheet import Sheet
from lbar.ingest.dataset import Dataset
from lbar.ingest.filters import fold, present
from lbar.ingest.layouts.detection import worth
from lbar.ingest.layouts.header import SEARCHED_ROWS, Header
from lbar.ingest.numbers import MISSING
from lbar.ingest.roles import squash

# The roles that only a table of sampled fish has, and those that it shares with one of lengths.
AGED_ROLES: tuple[Role, ...] = ("age", "age_unit", "maturity")
_SHARED_ROLES = (
    "length", "length_unit", "length_type", "count", "weight", "record", "species", "species_code",
    "sex",
)  # fmt: skip


def has_column(sheets: list[Sheet], name: str) -> bool:
    rows = (row for sheet in sheets for row in sheet.head[:SEARCHED_ROWS])
    return squash(name) in {squash(cell) for row in rows for cell in row}


def _with_its_columns(reading: Reading, sheets: list[Sheet]) -> Reading:
    return reading.only_columns(
        lambda role, name: (
            role in (*AGED_ROLES, *_SHARED_ROLES) and (name is None or has_column(sheets, name))
        )
    )


def _is_only_of_ages(header: Header, sheets: list[Sheet], plain: Reading) -> bool:
    """A dated file in which most fish have no age or maturity is also one of lengths."""
    if any(sheet.name != header.sheet.name and worth(sheet, plain) for sheet in sheets):
        return False
    columns = [header.peek(header.roles[role]) for role in {"age", "maturity"} & {*header.roles}]
    blanks = [np.mean([cell.casefold() in MISSING for cell in cells]) for cells in columns if cells]
    return float(min(blanks, default=0)) < 0.5 or not aged.is_dated(header)


def part_files(
    files: list[Path], first: Reading, staging: Mapping[str, Any], *, has_growth: bool
) -> tuple[dict[Path, Reading], list[Path], Reading]:
    """Return how to read the files of aged fish, the files for everything else, and how to read
    those. A file may be of both kinds.

    Where growth is given, a file with years is of lengths, whatever else it has.
    """
    plain = Reading(**first.model_dump(include=FOR_EVERY_FILE))
    of_ages = validated(
        Reading,
        first.model_dump(include={*FOR_EVERY_FILE, "columns"}) | {"layout": "ages", **staging},
    )
    is_asked_for = staging or any(map(first.named, AGED_ROLES))
    sheets = {path: sheets_of(path, plain) for path in files}
    readings, others = {}, list(files)
    for path in files:
        reading = _with_its_columns(of_ages, sheets[path])
        headers = (aged.locate(sheet, reading) for sheet in sheets[path])
        header = next(filter(aged.has_ages_or_maturity, headers), None)
        if header is None or (has_growth and aged.is_dated(header) and not is_asked_for):
            continue
        readings[path] = reading.model_copy(update={"sheet": header.sheet.name or None})
        if _is_only_of_ages(header, sheets[path], plain):
            others.remove(path)

    def is_for_others(role: Role, name: str | None) -> bool:
        holders = {path for path in files if name and has_column(sheets[path], name)}
        return role not in AGED_ROLES and (not holders or bool(holders & {*others}))

    has_lengths = first.only_columns(lambda role, name: bool(name) and is_for_others(role, name))
    if not has_lengths.columns and not any(
        worth(sheet, plain) > 1 or sheet.detected.get("container") == "R"
        for path in others
        for sheet in sheets[path]
    ):
        others = list(files)
    return readings, others, first.only_columns(is_for_others)


def uses_of(
    sources: Mapping[str, Dataset], species: list[str], where: Where, *, is_alone: bool
) -> list[Any]:
    """Return the entries for a stock's `sources`. A file that names species serves only those.

    `where` has the filters on columns that only the files of aged fish have.
    """
    wanted, uses = {*map(fold, species)}, list[Any]()
    for name, source in sources.items():
        assert source.fish is not None
        columns = (column for column in ("species", "species_code") if column in source.fish)
        held = [value for column in columns for value in present(source.fish[column])]
        matching = [value for value in held if fold(value) in wanted]
        if is_alone and len(held) == 1:
            matching = held
        filters: dict[str, Any] = {"species": matching[0]} if matching else {}
        if chosen := {
            key: values for key, values in where.items() if squash(key) in source.aliases
        }:
            filters["where"] = chosen
        if matching or is_alone:
            uses.append({"source": name, "filters": filters} if filters else name)
    return uses


def account_of(life: DerivedLife, used: Mapping[str, Value], unit: str | None) -> list[str]:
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
