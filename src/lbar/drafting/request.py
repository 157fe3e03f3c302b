"""What the user has asked for, by flags and by answers to the readers' questions."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lbar.config.life_history import LifeHistoryValues
from lbar.config.source import VALUE_ROLES, Reading
from lbar.config.stock import StockSettings
from lbar.core.messages import Message
from lbar.drafting import options
from lbar.drafting.ages import AGED_ROLES, has_column, part_files
from lbar.drafting.asking import offers_in, pick, prompt
from lbar.drafting.file_names import sheets_of
from lbar.drafting.flags import FOR_EVERY_FILE, readings_for
from lbar.drafting.loading import reading_of, stock_keys, validated
from lbar.errors import Problems
from lbar.ingest.containers.opening import require_file
from lbar.ingest.dataset import file_of
from lbar.ingest.layouts.detection import worth
from lbar.ingest.roles import squash

_POOL, _STOP = "all of them", "none of these"
_LISTS_OF_CODES = ("immature", "female")


@dataclass
class Request:
    """`stock` has the keys that flags give a stock, and `counts` those of its integrated model."""

    folder: Path
    files: list[Path]
    life_table: Path | None
    readings: dict[Path, Reading]
    unit: str | None
    stock: dict[str, Any]
    life: dict[str, float]
    counts: dict[str, str]
    simulated: bool
    aged: dict[Path, Reading]
    # The keys `scientific_name` and `family`.
    taxon: dict[str, str]
    mirror: str | None

    @property
    def where(self) -> dict[str, list[str]]:
        return self.stock.setdefault("filters", {}).setdefault("where", {})

    @property
    def where_of_ages(self) -> dict[str, list[str]]:
        """The filters on columns that only the files of aged fish have."""

        def is_in(readings: Mapping[Path, Reading], column: str) -> bool:
            return any(has_column(sheets_of(*file), column) for file in readings.items())

        return {
            column: values
            for column, values in self.where.items()
            if squash(column) != "species"
            and is_in(self.aged, column)
            and not is_in(self.readings, column)
        }

    def _amend(self, path: Path, key: str, value: Any) -> None:
        """Change how a file is read, for its lengths, for its ages or for both."""
        if key in ("column", "where", "gear"):
            given = options.pairs(value if isinstance(value, list) else [value], f"--{key}")
            name, value = given[0][0], given[0][1] if len(given) == 1 else [one for _, one in given]
            if key == "where":
                self.where[name] = [value]
                return
            if key == "gear":
                path = next(file for file in self.files if str(file) == name)
        elif key in _LISTS_OF_CODES:
            value = [code.strip() for code in value.split(",")]
        is_of_ages = key in vars(options.Staging()) or (key == "column" and name in AGED_ROLES)
        targets = [] if is_of_ages else [self.readings]
        if is_of_ages or key in ("column", "missing") or path not in self.readings:
            targets.append(self.aged)
        for readings in (readings for readings in targets if path in readings):
            reading = readings[path].model_dump(exclude_defaults=True)
            if key == "column":
                reading["columns"] = reading.get("columns", {}) | {name: value or None}
            elif key == "missing":
                reading[key] = [*reading.get(key, []), value]
            else:
                reading[key] = value
            readings[path] = validated(Reading, reading)
        for other in self.files if key in ("catch_unit", "fish_weight") else ():
            shared = {key: getattr(self.readings[path], key)}
            self.readings[other] = self.readings[other].model_copy(update=shared)

    def answer(self, problem: Message) -> bool:
        """Put a reader's question to the user. Returns whether they settled it."""
        files, offers = {*map(file_of, problem.places)}, offers_in(problem)
        named = (path for path in (*self.readings, *self.aged) if str(path) in files)
        path = next(named, self.files[0])
        if offers[0][0] == "sheet":
            reading = self.readings[path].model_copy(update={"sheet": None})
            kinds = {one.name: worth(one, reading) for one in sheets_of(path, reading)}
            held = {name: ("", "yearly series", "lengths")[n] for name, n in kinds.items() if n}
            chosen = pick(f"Which sheet of {path} is to be read?", held | {_POOL: ""})
            self._amend(path, "sheet", list(held) if chosen == _POOL else chosen)
            return True
        # The column at fault may have another role than the one that the reader thought of.
        offers += [("column", "", False)] * any(key == "column" for key, *_ in offers)
        flags: dict[str, tuple[str, Any, bool]] = {
            f"--{key.replace('_', '-')} {value}{'' if is_whole else '...'}": (key, value, is_whole)
            for key, value, is_whole in offers
        }
        # The columns of a series' gears are one answer.
        for role in reversed(VALUE_ROLES):
            columns = (value for key, value, is_whole in offers if is_whole and key == "column")
            own = [f"--column {value}" for value in columns if value.startswith(f"{role}=")]
            if len(own) > 1:
                flags = {
                    " ".join(own): ("column", [flags.pop(text)[1] for text in own], True)
                } | flags
        if (chosen := pick(problem, dict.fromkeys([*flags, _STOP], ""))) == _STOP:
            return False
        key, value, is_whole = flags[chosen]
        if is_whole:
            self._amend(path, key, value)
        else:
            hint = " (every code, with commas between)" if key in _LISTS_OF_CODES else ""
            prompt(
                chosen.removesuffix("...").strip() + hint,
                lambda text: self._amend(path, key, value + text),
            )
        return True


def request_of(
    folder: Path,
    files: list[Path],
    describing: options.Describing,
    choosing: options.Choosing,
    reading: options.ReadingFlags,
    staging: options.Staging,
) -> Request:
    """Raises all that is wrong with the flags at once."""
    problems, table = Problems(), describing.life_history
    given = {k: v for k, v in dataclasses.asdict(describing).items() if v is not None}
    life = {name: value for name, value in given.items() if name in LifeHistoryValues.model_fields}
    for path in filter(None, (*files, table)):
        with problems.gather(str(path)):
            require_file(path)
    if table and life:
        problems.add("Give either --life-history, or --linf, --k, --l-mat and --m.")
    if describing.family and not describing.scientific_name:
        problems.add("--family goes with --scientific-name.")
    with problems.gather():
        validated(LifeHistoryValues, life)
    with problems.gather():
        stock = validated(StockSettings, stock_keys(choosing) | {"sources": "any"})
    with problems.gather():
        first = reading_of(reading)
    problems.raise_any()

    unit, first = first.unit, first.model_copy(update={"unit": None})
    has_growth = bool(table) or {"linf", "k"} <= {*life}
    aged, files, first = part_files(files, first, staging.as_keys(), has_growth=has_growth)
    readings = readings_for(files, first, options.pairs(reading.gear, "--gear"), lengths_alike=True)
    for path in aged.keys() & readings.keys():
        is_undated = not any(worth(sheet, readings[path]) for sheet in sheets_of(path, first))
        readings[path] = readings[path].model_copy(
            update={"layout": "records"} if is_undated else {}
        )
    others = Reading(**first.model_dump(include=FOR_EVERY_FILE))
    return Request(
        folder,
        files,
        table,
        ({table: others} if table else {}) | readings,
        unit,
        stock.model_dump(mode="json", exclude_defaults=True, exclude={"sources"}),
        life,
        {name: given[name] for name in ("catch", "index", "selectivity") if name in given},
        describing.simulated,
        aged,
        {key: given[key] for key in ("scientific_name", "family") if key in given},
        describing.mirror.resolve().as_posix() if describing.mirror else None,
    )
