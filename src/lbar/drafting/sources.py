"""Read the user's files, and make sources of them."""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from lbar.config.source import Reading
from lbar.core.messages import as_message, say
from lbar.core.units import MILLIMETRES
from lbar.core.wording import join_words
from lbar.drafting.asking import Asker
from lbar.drafting.draft import unused
from lbar.drafting.file_names import sheets_of
from lbar.drafting.flags import is_series_like, refuse_series_as_lengths, share_columns
from lbar.drafting.request import Request
from lbar.errors import InputError
from lbar.ingest import roles
from lbar.ingest.dataset import Dataset
from lbar.ingest.layouts.detection import worth
from lbar.ingest.reading import read_source

_USEFUL = ("catch", "index", "effort")


@dataclass(frozen=True, eq=False)
class ReadSource:
    paths: tuple[Path, ...]
    reading: Reading
    data: Dataset

    def __str__(self) -> str:
        sheets = f" ({join_words(self.reading.sheets)})" if self.reading.sheets else ""
        return join_words(path.name for path in self.paths) + sheets

    @functools.cached_property
    def fish(self) -> pd.DataFrame | None:
        """The rows of lengths, or else of mean lengths, with what a tally needs."""
        rows, series = self.data.lengths, self.data.series
        if rows is None and series is not None and "mean_length" in series:
            rows = series.dropna(subset="mean_length")
            rows = rows.assign(count=rows.get("n", float("nan")), trip=-1)
        return rows

    @property
    def series(self) -> list[str]:
        return [name for name in _USEFUL if self.data.holds(name)]

    @property
    def lacks_unit(self) -> bool:
        has_lengths = (
            self.fish is not None
            or self.data.fish is not None
            or {"linf", "l_mat", "lc"} & {*self.data.constants}
        )
        return bool(has_lengths) and not self.data.unit


def _read(paths: tuple[Path, ...], reading: Reading, request: Request) -> ReadSource:
    named = {str(path): path for path in paths}
    try:
        return ReadSource(paths, reading, read_source(named, reading, list(request.where)))
    except InputError as error:
        if reading.unit or not request.unit or "some_units_unstated" not in as_message(error).codes:
            raise
    return _read(paths, reading.model_copy(update={"unit": request.unit}), request)


def _by_kind_of_sheet(path: Path, reading: Reading) -> list[Reading]:
    """A workbook's catch is a source of its own, so that the lengths' filters can spare it."""
    kinds: dict[bool, list[str]] = {}
    for sheet in sheets_of(path, reading) if len(reading.sheets) > 1 else ():
        kinds.setdefault(worth(sheet, reading) < 2, []).append(sheet.name)
    if len(kinds) < 2:
        return [reading]
    groups = (names if len(names) > 1 else names[0] for _, names in sorted(kinds.items()))
    return share_columns([(path, reading.model_copy(update={"sheet": one})) for one in groups])


def _with_units(sources: list[ReadSource], request: Request, ask: Asker) -> list[ReadSource]:
    if not (lacking := join_words(str(one) for one in sources if one.lacks_unit)):
        return sources
    unit = request.unit or ask.choose(
        f"What is the unit of length in {lacking}?",
        dict.fromkeys(MILLIMETRES, ""),
        needed=f"The unit of length is not stated in {lacking}. Give --unit: mm, cm, m or in.",
    )
    return [
        ReadSource(
            one.paths, one.reading.model_copy(update={"unit": unit}), replace(one.data, unit=unit)
        )
        if one.lacks_unit
        else one
        for one in sources
    ]


def _joined(sources: list[ReadSource], request: Request) -> list[ReadSource]:
    """Like files of lengths make one source, in which a record that two of them hold is found."""
    groups: dict[object, list[ReadSource]] = {}
    for one in sources:
        table, data = one.data.lengths, one.data
        if table is None or data.series is not None:
            groups[one] = [one]
        else:
            columns = tuple(name for name in roles.CATEGORIES if name in table)
            groups.setdefault((one.reading.model_dump_json(), data.values, columns), []).append(one)
    return [
        _read(tuple(one.paths[0] for one in alike), alike[0].reading, request)
        if len(alike) > 1
        else alike[0]
        for alike in groups.values()
    ]


def read_aged(request: Request, ask: Asker, notes: list[str]) -> dict[str, ReadSource]:
    """A file that is there for its lengths is still of use if its ages are not."""
    named: dict[str, ReadSource] = {}
    for path, reading in request.aged.items():
        try:
            one = _with_units([_read((path,), reading, request)], request, ask)[0]
        except InputError as error:
            if path not in request.files or not (request.taxon or request.life):
                raise
            notes.append(f"The ages and maturity in {path.name} are not used. {error}")
            continue
        assert one.data.fish is not None
        if one.data.fish[["age", "mature"]].notna().any(axis=None):
            named[unused("ages", named)] = one
    return named


def read_sources(request: Request, ask: Asker) -> dict[str, ReadSource]:
    """By their keys, lengths first. Nothing, if a file has a problem, which goes to the asker's."""
    sources, before = [], len(ask.problems.messages)
    for path in request.files:
        for reading in _by_kind_of_sheet(path, request.readings[path]):
            with ask.problems.gather():
                sources.append(one := _read((path,), reading, request))
                if one.fish is None and not one.series:
                    raise InputError(say("nothing_found", file=path))
    with ask.problems.gather():
        refuse_series_as_lengths([(one.paths[0], one.reading, one.data) for one in sources])
    is_read = len(ask.problems.messages) == before
    sources = _with_units(
        [one for one in sources if is_read or not is_series_like(one.data)], request, ask
    )
    if not is_read:
        return {}
    if all(one.fish is None for one in sources):
        raise InputError("No file holds lengths or mean lengths. Add one after --from.")
    named: dict[str, ReadSource] = {}
    for one in sorted(_joined(sources, request), key=lambda one: one.fish is None):
        named[unused("_".join(one.series) if one.fish is None else "lengths", named)] = one
    return named
