"""Delimited text, in the encodings and separators that people save."""

from __future__ import annotations

import codecs
import csv
import functools
import itertools
from array import array
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from lbar import files, limits
from lbar.errors import InputError, Problems
from lbar.ingest.containers import arrow_text, streams
from lbar.ingest.containers.room import require_room
from lbar.ingest.containers.sheet import (
    HEAD_ROWS,
    Body,
    Column,
    Sheet,
    check_width,
    is_note,
    split_by_spaces,
)

SEPARATORS = {",": "comma", ";": "semicolon", "\t": "tab", "|": "bar", " ": "space"}
# Smaller files are not worth starting Arrow's reader for.
FAST_FROM_BYTES = 2**15
LARGE_FROM_BYTES = 2**20


def detect_encoding(start: bytes, given: str | None) -> str:
    if given:
        try:
            "".encode(given)
            name = codecs.lookup(given).name
        except (LookupError, ValueError):
            raise InputError.of("no_such_encoding", given=given) from None
        return "utf-8-sig" if name == "utf-8" else name
    if encoding := files.wide_encoding(start):
        return encoding
    if b"\0" in start:
        raise InputError.of("file_binary")
    return "utf-8-sig"


class TextSheet(Sheet):
    is_typed = False
    tabs_are_spaces = False

    def __init__(self, path: Path, encoding: str, separator: str) -> None:
        self.path, self.encoding, self.separator = path, encoding, separator
        packed = streams.compression(path)[0]
        self.detected = {
            "container": f"{packed} text" if packed else "text",
            "encoding": encoding.removesuffix("-sig"),
            "separator": SEPARATORS.get(separator, separator),
        }
        self.head_lines: list[int] = []

    @functools.cached_property
    def head(self) -> list[list[str]]:  # type: ignore[override]
        first, cells = [], 0
        for line, row in itertools.islice(self.records(strict=False), HEAD_ROWS):
            first.append((line, row))
            if (cells := cells + len(row)) > limits.MAX_TABLE_CELLS:
                check_width(max(len(row) for _, row in first))
        self.head_lines = [line for line, _ in first]
        return [self._decoded(row) for _, row in first]

    def decode(self, cell: str) -> str:
        """Trim a cell. Bytes that are not UTF-8 are read as Windows-1252."""
        if not cell.isascii():
            try:
                cell.encode()
            except UnicodeEncodeError:
                self.detected["encoding"] = "cp1252"
                cell = cell.encode(errors="surrogateescape").decode("cp1252", errors="replace")
            cell = cell.replace("\ufeff", "").replace("\u200b", "")
        return cell.strip()

    def _decoded(self, row: list[str]) -> list[str]:
        return list(map(str.strip if "".join(row).isascii() else self.decode, row))

    def lines(self) -> Iterator[str]:
        with streams.open_text(self.path, self.encoding) as stream:
            while line := stream.readline(limits.MAX_LINE_BYTES):
                if len(line) == limits.MAX_LINE_BYTES or "\0" in line:
                    raise InputError.of("line_too_long", max_line_bytes=limits.MAX_LINE_BYTES)
                yield line

    def records(self, strict: bool) -> Iterator[tuple[int, list[str]]]:
        is_padded = self.separator != "\t"
        lines = self.lines()
        if self.tabs_are_spaces:
            lines = (text.replace("\t", " ") for text in lines)
        reader = csv.reader(
            lines, delimiter=self.separator, strict=strict, skipinitialspace=is_padded
        )
        line, width = 1, 0
        try:
            for row in reader:
                if self.separator == "\t" and row:
                    row = split_by_spaces(row, width) or row
                    width = max(width, sum(map(bool, row)))
                yield line, row
                line = reader.line_num + 1
        except csv.Error:
            if strict:
                raise InputError.of("quote_not_closed", line=line) from None
        except UnicodeError:
            raise InputError.of("wrong_encoding", line=line, encoding=self.encoding) from None

    def rows(self) -> Iterator[tuple[int, Sequence[str]]]:
        for line, row in self.records(strict=True):
            check_width(len(row))
            yield line, self._decoded(row)

    def _unpacked_size(self) -> int:
        return self.path.stat().st_size * (10 if streams.compression(self.path)[0] else 1)

    @property
    def is_large(self) -> bool:
        return self._unpacked_size() > LARGE_FROM_BYTES

    def body(self, header: int, positions: Sequence[int]) -> Body:
        is_worth_it = self._unpacked_size() >= FAST_FROM_BYTES
        if is_worth_it and self.encoding == "utf-8-sig" and self.separator != " ":
            body = arrow_text.read_body(self, header, positions)
            if body is not None:
                return body
        return self._careful_body(header, positions)

    def _careful_body(self, header: int, positions: Sequence[int]) -> Body:
        names, problems = self.head[header], Problems()
        width = max(i for i, name in enumerate(names) if name or i in positions) + 1
        lines, skipped = array("q"), []
        columns: list[tuple[int, dict[str, int], array[int]]] = [
            (at, {}, array("i")) for at in positions
        ]
        for line, row in itertools.islice(self.records(strict=True), header + 1, None):
            if not line % 2**18:
                require_room(line, len(positions))
            if len(row) < width or any(cell.strip() for cell in row[len(names) :]):
                if is_note(row, width):
                    skipped.append(line)
                elif len(problems.found) < 5:
                    problems.add(ragged_row(line, len(row), len(names)))
                continue
            lines.append(line)
            for at, seen, codes in columns:
                codes.append(seen.setdefault(row[at], len(seen)))
        problems.raise_any()
        decoded = {
            at: Column(
                np.array([self.decode(value) for value in seen], dtype=object), np.array(codes)
            )
            for at, seen, codes in columns
        }
        return Body(np.array(lines), decoded, skipped)


def ragged_row(line: int, cells: int, width: int) -> str:
    cause = (
        "an unquoted separator or decimal comma"
        if cells > width
        else "a missing cell, or a file cut short"
    )
    return f"Line {line} has {cells} cells but the header has {width}. Look for {cause}."


def _has_header_split_by_spaces(text: str) -> bool:
    """Return whether the rows are split by tabs, under a first line with a word for each cell."""
    header, *rows = text.strip().splitlines()[:4]
    is_as_wide = [len(row.split()) == row.count("\t") + 1 == len(header.split()) for row in rows]
    return "\t" not in header and bool(rows) and all(is_as_wide) and rows[0][:1].isdigit()


def text_sheets(
    path: Path, start: bytes, encoding: str | None, separator: str | None
) -> list[Sheet]:
    """The file split by each separator that it may use, the likeliest first."""
    encoding = detect_encoding(start, encoding)
    streams.check_packed_lines(path)
    if separator:
        return [TextSheet(path, encoding, "\t" if separator == "tab" else separator)]
    sample = start.decode(encoding, errors="replace")
    present = sorted(
        (s for s in SEPARATORS if s in sample), key=lambda s: (s == " ", -sample.count(s))
    )
    if present[:2] == ["\t", " "] and _has_header_split_by_spaces(sample):
        sheet = TextSheet(path, encoding, " ")
        sheet.tabs_are_spaces = True
        return [sheet]
    return [TextSheet(path, encoding, one) for one in present or [","]]
