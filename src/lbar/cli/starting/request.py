"""What the user has asked for, by flags and by answers to the readers' questions."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lbar.cli import options
from lbar.cli.loading import FOR_EVERY_FILE, reading_of, stock_keys, validated
from lbar.cli.starting.asking import offers_in, pick, prompt
from lbar.config.life_history import LifeHistoryValues
from lbar.config.source import Reading
from lbar.config.stock import StockSettings
from lbar.errors import InputError, Problems
from lbar.ingest import roles
from lbar.ingest.containers.opening import open_file, require_file
from lbar.ingest.containers.sheet import Sheet
from lbar.ingest.dataset import SERIES_VALUES
from lbar.ingest.layouts.choice import worth

_FOR_ALL = {*FOR_EVERY_FILE, "labels", "bin_width", "values", "columns"}
_POOL, _STOP = "all of them", "none of these"


def sheets_of(path: Path, reading: Reading) -> list[Sheet]:
    """Nothing for a file that cannot be opened. Reading it will say why."""
    try:
        opened = open_file(path, reading, lambda sheet: worth(sheet, reading))
        return [sheet for sheet in opened if sheet.head] if isinstance(opened, list) else []
    except InputError:
        return []


def share_columns(tables: Sequence[tuple[Path, Reading]]) -> list[Reading]:
    """Leave each table the mapped columns that it has. Those that none has stay with the first."""
    if len(tables) < 2 or not (mapped := tables[0][1].columns):
        return [reading for _, reading in tables]
    names = [
        {roles.squash(cell) for one in sheets_of(*table) for row in one.head[:60] for cell in row}
        for table in tables
    ]

    def holders(role: str, name: str | None) -> Sequence[int]:
        if name is None:
            # So that a catch file can stand in for the catch of the file of lengths.
            return [0] if role in SERIES_VALUES else range(len(tables))
        key = roles.squash(name)
        return [at for at, own in enumerate(names) if key in own and not key.isdigit()] or [0]

    return [
        reading.model_copy(
            update={"columns": {r: n for r, n in mapped.items() if at in holders(r, n)}}
        )
        for at, (_, reading) in enumerate(tables)
    ]


@dataclass
class Request:
    """`stock` holds the keys that flags give a stock. `counts` is what catch and index count."""

    folder: Path
    files: list[Path]
    life_table: Path | None
    readings: dict[Path, Reading]
    unit: str | None
    stock: dict[str, Any]
    life: dict[str, float]
    counts: dict[str, str]
    simulated: bool

    @property
    def where(self) -> dict[str, list[str]]:
        return self.stock.setdefault("filters", {}).setdefault("where", {})

    def _amend(self, path: Path, key: str, value: Any) -> None:
        reading = self.readings[path].model_dump(exclude_defaults=True)
        if key in ("column", "where"):
            ((name, value),) = options.pairs([value], f"--{key}")
            if key == "where":
                self.where[name] = [value]
                return
            key, value = "columns", reading.get("columns", {}) | {name: value or None}
        elif key == "missing":
            value = [*reading.get(key, []), value]
        self.readings[path] = validated(Reading, reading | {key: value})

    def answer(self, problem: str) -> bool:
        """Put a reader's question to the user. Returns whether they settled it."""
        named = (path for path in self.readings if problem.startswith((f"{path}:", f"{path},")))
        path, offers = next(named, self.files[0]), offers_in(problem)
        if offers[0][0] == "sheet":
            reading = self.readings[path].model_copy(update={"sheet": None})
            kinds = {one.name: worth(one, reading) for one in sheets_of(path, reading)}
            held = {name: ("", "yearly series", "lengths")[n] for name, n in kinds.items() if n}
            chosen = pick(f"Which sheet of {path} is to be read?", held | {_POOL: ""})
            self._amend(path, "sheet", list(held) if chosen == _POOL else chosen)
            return True
        # The column at fault may have another role than the one that the reader thought of.
        offers += [("column", "", False)] * any(key == "column" for key, *_ in offers)
        flags = {
            f"--{key.replace('_', '-')} {value}{'' if is_whole else '...'}": (key, value, is_whole)
            for key, value, is_whole in offers
        }
        if (chosen := pick(problem, dict.fromkeys([*flags, _STOP], ""))) == _STOP:
            return False
        key, value, is_whole = flags[chosen]
        if is_whole:
            self._amend(path, key, value)
        else:
            prompt(re.sub(r" ?\.+$", "", chosen), lambda text: self._amend(path, key, value + text))
        return True


def request_of(
    folder: Path,
    files: list[Path],
    describing: options.Describing,
    choosing: options.Choosing,
    reading: options.Reading,
) -> Request:
    """Raises all that is wrong with the flags at once."""
    problems, table = Problems(), describing.life_history
    given = {k: v for k, v in dataclasses.asdict(describing).items() if v is not None}
    life = {name: value for name, value in given.items() if name in LifeHistoryValues.model_fields}
    for path in filter(None, (*files, table)):
        with problems.gather(str(path)):
            require_file(path)
    if len({path.resolve() for path in files}) < len(files):
        problems.add("A file is given twice, which would count its fish twice.")
    if table and life:
        problems.add("Give either --life-history, or --linf, --k, --l-mat and --m.")
    with problems.gather():
        validated(LifeHistoryValues, life)
    with problems.gather():
        stock = validated(StockSettings, stock_keys(choosing) | {"sources": "any"})
    with problems.gather():
        first = reading_of(reading)
    problems.raise_any()

    unit, first = first.unit, first.model_copy(update={"unit": None})
    others = Reading(**first.model_dump(include=_FOR_ALL))
    tables = [(path, others if at else first) for at, path in enumerate(files)]
    readings = dict(zip(files, share_columns(tables), strict=True))
    return Request(
        folder,
        files,
        table,
        ({table: others} if table else {}) | readings,
        unit,
        stock.model_dump(mode="json", exclude_defaults=True, exclude={"sources"}),
        life,
        {name: given[name] for name in ("catch", "index") if name in given},
        describing.simulated,
    )
