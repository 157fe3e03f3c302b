"""The blocks of a Stock Synthesis data file, versions 3.24 and 3.30, as numbers.

Comments are optional there and versions differ in what precedes the lengths, so each block is found
by its shape. Expected values and bootstraps may follow the data, and are never reached.
"""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from lbar.errors import InputError
from lbar.ingest.containers.text import TextSheet

END = -9999
# The types of fleet. The others, surveys and predators, take no catch.
FISHERY, BYCATCH, SURVEY = 1, 2, 3
# A line's number, then its year, month or season, fleet, value and error.
Record = tuple[float, ...]


@dataclass(frozen=True)
class Line:
    number: int
    words: list[str]
    values: list[float]


@dataclass(frozen=True)
class SynthesisFleet:
    name: str
    type: float
    catch_units: float


@dataclass(frozen=True)
class SynthesisSeries:
    """The `_codes` give each fleet's units and kind of error, as the manual numbers them."""

    fleets: dict[int, SynthesisFleet]
    catch: list[Record]
    index: list[Record]
    index_codes: dict[int, tuple[float, float]]
    discards: list[Record] = field(default_factory=list)
    discard_codes: dict[int, tuple[float, float]] = field(default_factory=dict)


@dataclass(frozen=True)
class Compositions:
    """`start` is the position of the line that announces the classes, by their lower `edges`."""

    start: int
    edges: list[float]
    rows: list[tuple[int, list[float]]]


def _number(word: str) -> float:
    try:
        return value if math.isfinite(value := float(word)) else math.nan
    except ValueError:
        return math.nan


def lines_of(sheet: TextSheet) -> Iterator[Line]:
    for number, text in enumerate(sheet.lines(), 1):
        if words := text.partition("#")[0].split():
            yield Line(number, words, [_number(word) for word in words])


def is_data_file(sheet: TextSheet) -> bool:
    """It opens with the first and last years, a line each, and has rows of numbers further on."""
    remarks = (text.partition("#")[2] for text in itertools.islice(sheet.lines(), 60))
    if any("n_lengthbins" in text.casefold() for text in remarks):
        return True
    lines = lines_of(sheet)
    years = [line.values for line in itertools.islice(lines, 2)]
    if len(years) < 2 or any(len(one) > 1 for one in years) or not years[0][0] <= years[1][0]:
        return False
    return any(len(line.values) >= 5 for line in itertools.islice(lines, 400))


def _take(lines: Sequence[Line], start: int, size: int) -> tuple[list[float], int] | None:
    """Exactly `size` numbers from whole lines, and the position of the next line."""
    values: list[float] = []
    while len(values) < size and start < len(lines):
        values, start = values + lines[start].values, start + 1
    return (values, start) if len(values) == size and not np.isnan(values).any() else None


def _is_an_end(values: Sequence[float]) -> bool:
    """Of a block, or of the whole file."""
    return values[0] == END or values == [999]


def _starts_a_row(values: Sequence[float]) -> bool:
    if len(values) < 6:
        return False
    year, month, fleet, sex, part = values[:5]
    return year % 1 == fleet % 1 == 0 and abs(month) >= 1 and sex in range(4) and part in range(3)


def _rows(lines: Sequence[Line], start: int, width: int) -> list[tuple[int, list[float]]]:
    """Compositions, after their number (3.24) or up to a year of -9999 (3.30)."""
    is_counted = len(lines[start].values) == 1
    wanted, at = (lines[start].values[0], start + 1) if is_counted else (math.inf, start)
    rows: list[tuple[int, list[float]]] = []
    while len(rows) < wanted and not (at < len(lines) and _is_an_end(lines[at].values)):
        taken = _take(lines, at, width)
        if not (taken and _starts_a_row(lines[at].values)):
            if len(rows) < 2:
                return []
            raise InputError.of("compositions_break_off", line=rows[-1][0], width=width)
        rows.append((lines[at].number, taken[0]))
        at = taken[1]
    return rows


def compositions(lines: Sequence[Line]) -> Compositions | None:
    for at, line in enumerate(lines):
        size = line.values[0]
        taken = _take(lines, at + 1, int(size)) if len(line.values) == 1 and size >= 2 else None
        if taken and (np.diff(taken[0]) > 0).all() and taken[1] < len(lines):
            for sexes in (1, 2):
                if rows := _rows(lines, taken[1], 6 + sexes * int(size)):
                    return Compositions(at, taken[0], rows)
    return None


def dimensions(lines: Sequence[Line]) -> tuple[float, float, list[float]]:
    """The first and last years, and the months in each season. NaN for any that is not there."""
    numbers = [value for line in lines[:20] for value in line.values] + [math.nan] * 3
    first, last, seasons = numbers[:3]
    # An excerpt may start with its classes.
    is_whole = (
        first <= last and 1 <= seasons <= 52 and all(len(one.words) == 1 for one in lines[:2])
    )
    return (first, last, numbers[3 : 3 + int(seasons)]) if is_whole else (math.nan, math.nan, [])


def _fleet_lines(lines: Sequence[Line]) -> list[Line]:
    """Version 3.30 gives each fleet a line of five numbers and a name."""
    before = itertools.takewhile(lambda one: one.values[0] != END, lines)
    return [one for one in before if len(one.words) >= 6 and np.isnan(one.values).argmax() == 5]


def is_330(lines: Sequence[Line]) -> bool:
    return any(line.values[0] == END for line in lines) and bool(_fleet_lines(lines))


def _block(lines: Sequence[Line]) -> tuple[list[Record], dict[int, tuple[float, float]]]:
    """The rows of five numbers that end these lines, and the codes above them."""
    rows = [*itertools.takewhile(lambda one: len(one.values) == 5, lines[::-1])][::-1]
    codes = (one.values for one in lines if len(one.values) in (3, 4))
    return [(one.number, *one.values) for one in rows], {int(c[0]): (c[1], c[2]) for c in codes}


def series_330(lines: Sequence[Line]) -> SynthesisSeries:
    """Catch, the indices and any discards each end at a year of -9999."""
    ends = [-1, *(at for at, line in enumerate(lines) if line.values[0] == END)]
    blocks = [lines[start + 1 : end] for start, end in itertools.pairwise(ends)]
    catch, index, after = (*blocks, [], [])[:3]
    fleets = {
        number: SynthesisFleet(one.words[5], one.values[0], one.values[3])
        for number, one in enumerate(_fleet_lines(lines), 1)
    }
    has_discards = bool(after) and after[0].values[0] > 0
    return SynthesisSeries(
        fleets, _block(catch)[0], *_block(index), *_block(after if has_discards else [])
    )


def series_324(lines: Sequence[Line]) -> SynthesisSeries:
    stream = iter([(one.number, word) for one in lines for word in one.words])

    def take(size: float) -> list[float]:
        return [float(next(stream)[1]) for _ in range(int(size))]

    def records(count: float, width: int) -> list[Record]:
        starts = itertools.islice(stream, int(count))
        return [(line, float(first), *take(width - 1)) for line, first in starts]

    def codes(count: float) -> dict[int, tuple[float, float]]:
        return {int(one[1]): (one[2], one[3]) for one in records(count, 3)}

    take(take(3)[2] + 1)
    fisheries, surveys, _ = map(int, take(3))
    names = next(stream)[1].split("%")
    take(2 * (fisheries + surveys))
    units, errors = take(fisheries), take(fisheries)
    take(fisheries + 2)
    # An error of -1 marks a fleet that only discards.
    types = [BYCATCH if error < 0 else FISHERY for error in errors] + [SURVEY] * surveys
    described = zip(names, types, units + [math.nan] * surveys, strict=False)
    catch: list[Record] = [
        (line, year, season, fleet + 1, caught, errors[fleet])
        for line, *row, year, season in records(take(1)[0], fisheries + 2)
        for fleet, caught in enumerate(row)
    ]
    count, index_codes = take(1)[0], codes(fisheries + surveys)
    found = SynthesisSeries(
        {number: SynthesisFleet(*one) for number, one in enumerate(described, 1)},
        catch,
        records(count, 5),
        index_codes,
    )
    with contextlib.suppress(ValueError, StopIteration):
        found.discard_codes.update(codes(take(1)[0]))
        found.discards.extend(records(take(1)[0], 5) if found.discard_codes else [])
    return found
