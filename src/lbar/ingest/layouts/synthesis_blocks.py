"""Find the blocks of numbers in a Stock Synthesis data file, of version 3.24 or 3.30.

Comments are optional in these files, and versions differ in what precedes the lengths, so each
block is found by its shape. Expected values and bootstrap samples may follow the data, and are not
read. Here, `at` is an index into the list of lines.
"""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice, takewhile
from typing import NamedTuple

import numpy as np
import pandas as pd

from lbar.errors import InputError
from lbar.ingest.containers.text import TextSheet

# In version 3.30, a row with this year ends a block.
END = -9999
# The types of fleet. The others, surveys and predators, take no catch.
FISHERY = 1
BYCATCH = 2
# A line's number, and then a year, a month or season, a fleet, a value and its error.
Record = tuple[float, ...]
# Maps each fleet's number to its codes for units and for the distribution of its error.
Codes = dict[float, list[float]]


class Line(NamedTuple):
    """A line without its comment. `values` has NaN for each word that is no number."""

    number: int
    words: list[str]
    values: list[float]


@dataclass
class SeriesBlocks:
    """The fleets, and their catch, indices and discards.

    `names`, `types` and `catch_units` are keyed by fleet number. `records` and `codes` are keyed by
    "catch", "index" or "discards".
    """

    names: dict[float, str] = field(default_factory=dict)
    types: dict[float, float] = field(default_factory=dict)
    catch_units: dict[float, float] = field(default_factory=dict)
    records: dict[str, list[Record]] = field(default_factory=dict)
    codes: dict[str, Codes] = field(default_factory=dict)


def _number(word: str) -> float:
    try:
        number = float(word)
    except ValueError:
        return math.nan
    return number if math.isfinite(number) else math.nan


def lines_of(sheet: TextSheet) -> Iterator[Line]:
    """Yield the lines that hold more than a comment."""
    for number, text in enumerate(sheet.lines(), 1):
        if words := text.partition("#")[0].split():
            yield Line(number, words, list(map(_number, words)))


def _starts_with_years(lines: list[Line]) -> bool:
    """Return whether the first two lines are a first year and a last."""
    years = [line.values for line in lines[:2]]
    return list(map(len, years)) == [1, 1] and years[0][0] <= years[1][0]


def is_data_file(sheet: TextSheet) -> bool:
    """Return whether a file has the usual comment, or else two years and then rows of numbers."""
    if any(
        "n_lengthbins" in text.partition("#")[2].casefold() for text in islice(sheet.lines(), 60)
    ):
        return True
    lines = lines_of(sheet)
    return _starts_with_years(list(islice(lines, 2))) and any(
        len(line.values) >= 5 for line in islice(lines, 400)
    )


def dimensions(lines: list[Line]) -> tuple[float, float, list[float]]:
    """Return the model's first year, its last year and the number of months in each season.

    An excerpt of a file may lack these, and then gives NaN, NaN and [].
    """
    numbers = [value for line in lines[:20] for value in line.values]
    if _starts_with_years(lines) and len(numbers) > 2 and 1 <= numbers[2] <= 52:
        first, last, n_seasons, *months = numbers
        return first, last, months[: int(n_seasons)]
    return math.nan, math.nan, []


def _take(lines: list[Line], at: int, size: int) -> tuple[list[float], int]:
    """Read `size` numbers from whole lines, and return them with the next line's index.

    The list is empty unless the lines hold exactly `size` numbers and no other words.
    """
    values: list[float] = []
    while len(values) < size and at < len(lines):
        values += lines[at].values
        at += 1
    return values if len(values) == size and not np.isnan(values).any() else [], at


def _starts_a_composition(values: list[float]) -> bool:
    """Return whether a line starts with a year, month, fleet, sex, partition and sample size."""
    if len(values) < 6:
        return False
    year, month, fleet, sex, part = values[:5]
    return year % 1 == fleet % 1 == 0 and abs(month) >= 1 and sex in range(4) and part in range(3)


def _composition_rows(lines: list[Line], at: int, width: int) -> dict[int, list[float]]:
    """Return the rows of length compositions, each of `width` numbers, keyed by line number.

    In version 3.24 a count of rows comes first, and in 3.30 an END row comes last. The result is
    empty if the lines from `at` are not compositions.
    """
    n_rows = math.inf
    if len(lines[at].values) == 1:
        n_rows = lines[at].values[0]
        at += 1
    rows: dict[int, list[float]] = {}
    while len(rows) < n_rows:
        opening = lines[at].values if at < len(lines) else [math.nan]
        # 999 ends the whole file.
        if opening[0] == END or opening == [999]:
            break
        values, after = _take(lines, at, width)
        if not (values and _starts_a_composition(opening)):
            # One row of the right shape may be chance.
            if len(rows) < 2:
                return {}
            raise InputError.of("compositions_break_off", line=max(rows), width=width)
        rows[lines[at].number] = values
        at = after
    return rows


def split_at_compositions(lines: list[Line]) -> tuple[list[Line], pd.DataFrame]:
    """Return the lines before the length compositions, and any compositions by line number.

    The compositions follow a line with the number of classes, and then the classes' lower edges. If
    there are no compositions, all the lines are returned with an empty table.
    """
    for at, line in enumerate(lines):
        if len(line.values) == 1 and line.values[0] >= 2:
            edges, after = _take(lines, at + 1, int(line.values[0]))
            if edges and min(np.diff(edges)) > 0 and after < len(lines):
                # A model has one sex, or females and then males. These are r4ss's column names.
                for sexes in ("l", "fm"):
                    classes = [f"{sex}{edge:g}" for sex in sexes for edge in edges]
                    names = ["year", "month", "fleet", "sex", "part", "Nsamp", *classes]
                    if rows := _composition_rows(lines, after, len(names)):
                        return lines[:at], pd.DataFrame(rows.values(), rows, names)
    return lines, pd.DataFrame()


def series_330(lines: list[Line]) -> SeriesBlocks | None:
    """Read the blocks of version 3.30, or return None if the file is not of that version."""
    blocks: list[list[Line]] = [[]]
    for line in lines:
        if line.values[0] == END:
            blocks.append([])
        else:
            blocks[-1].append(line)
    # Each fleet has a line of five numbers and a name.
    fleets = [line for line in blocks[0] if np.isnan(line.values).argmax() == 5]
    if not fleets or len(blocks) == 1:
        return None
    series = SeriesBlocks()
    for number, line in enumerate(fleets, 1):
        series.names[number] = line.words[5]
        series.types[number] = line.values[0]
        series.catch_units[number] = line.values[3]
    for role, block in zip(("catch", "index", "discards"), blocks[:-1], strict=False):
        # The discards start with the number of fleets that have any.
        if role != "discards" or (block and block[0].values[0] > 0):
            # The records are the lines of five numbers that end the block.
            from_end = takewhile(lambda line: len(line.values) == 5, reversed(block))
            series.records[role] = [(line.number, *line.values) for line in from_end][::-1]
            series.codes[role] = {
                line.values[0]: line.values[1:3] for line in block if len(line.values) in (3, 4)
            }
    return series


def series_324(lines: list[Line]) -> SeriesBlocks:
    """Read the blocks of version 3.24, in which each block is preceded by its size.

    A file that does not fit raises ValueError, StopIteration or OverflowError.
    """
    words = iter([(line.number, word) for line in lines for word in line.words])

    def take(size: float) -> list[float]:
        return [float(next(words)[1]) for _ in range(int(size))]

    def records(count: float, width: int) -> list[Record]:
        return [(line, float(word), *take(width - 1)) for line, word in islice(words, int(count))]

    def codes(count: float) -> Codes:
        return {fleet: numbers for _, fleet, *numbers in records(count, 3)}

    series = SeriesBlocks()
    _, _, n_seasons = take(3)
    # The months in each season, and the spawning season.
    take(n_seasons + 1)
    n_fisheries, n_surveys, _ = map(int, take(3))
    series.names = dict(enumerate(next(words)[1].split("%"), 1))
    # Each fleet's timing and area.
    take(2 * (n_fisheries + n_surveys))
    series.catch_units = dict(enumerate(take(n_fisheries), 1))
    errors = take(n_fisheries)
    # An error of -1 marks a fleet that only discards.
    series.types = dict(enumerate([BYCATCH if error < 0 else FISHERY for error in errors], 1))
    # The numbers of sexes and of ages, and each fishery's equilibrium catch.
    take(2 + n_fisheries)
    series.records["catch"] = [
        (line, year, season, at + 1, catch, errors[at])
        for line, *catches, year, season in records(take(1)[0], n_fisheries + 2)
        for at, catch in enumerate(catches)
    ]
    n_indices = take(1)[0]
    series.codes["index"] = codes(n_fisheries + n_surveys)
    series.records["index"] = records(n_indices, 5)
    with contextlib.suppress(ValueError, StopIteration):
        if discard_codes := codes(take(1)[0]):
            series.codes["discards"] = discard_codes
            series.records["discards"] = records(take(1)[0], 5)
    return series
