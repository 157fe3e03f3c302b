"""Delimited text, in the encodings and separators that people save.

The fast path for large delimited files. Anything odd is left to the careful reader.
"""

from __future__ import annotations

import codecs
import collections
import contextlib
import csv
import functools
import itertools
import sys
from array import array
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from lbar.core import files, limits
from lbar.core.arrays import Ints
from lbar.errors import InputError, Problems
from lbar.ingest.containers import streams
from lbar.ingest.containers.sheet import (
    HEAD_ROWS,
    Body,
    Column,
    Sheet,
    check_width,
    is_note,
    require_room,
    split_by_spaces,
)

BLOCK_BYTES = 2**21


class Delimited(Protocol):
    """What the careful reader has found out about the file."""

    path: Path
    separator: str
    head_lines: list[int]

    @property
    def head(self) -> list[list[str]]: ...

    def decode(self, cell: str) -> str: ...


def _record_lines(sheet: Delimited) -> Ints | None:
    """The line on which each record starts, when quoted cells hold line breaks."""
    starts, quotes, lines = [np.array([1])], 0, 0
    with streams.Counted(sheet.path) as stream:
        while chunk := stream.read(BLOCK_BYTES):
            raw = np.frombuffer(chunk, dtype=np.uint8)
            breaks, marks = np.flatnonzero(raw == ord("\n")), np.flatnonzero(raw == ord('"'))
            is_outside = (quotes + np.searchsorted(marks, breaks)) % 2 == 0
            starts.append(lines + 2 + np.flatnonzero(is_outside))
            quotes, lines = quotes + len(marks), lines + len(breaks)
        ends_with_break = stream.last == b"\n"
    return None if quotes % 2 else np.concatenate(starts)[: -1 if ends_with_break else None]


def _column(sheet: Delimited, chunks: pa.ChunkedArray) -> Column:
    encoded = pc.dictionary_encode(chunks).combine_chunks()
    distinct = encoded.dictionary.view(pa.string())
    if pc.all(pc.string_is_ascii(distinct)).as_py():
        values = pc.ascii_trim_whitespace(distinct).to_numpy(zero_copy_only=False)
    else:
        texts = (raw.decode(errors="surrogateescape") for raw in encoded.dictionary.to_pylist())
        values = np.array([sheet.decode(text) for text in texts], dtype=object)
    return Column(values, encoded.indices.to_numpy())


def _read_all(reader: Any, stream: streams.Counted) -> pa.Table:
    batches, rows, size, next_look = [], 0, 0, 0.0
    for batch in reader:
        batches.append(batch)
        rows, size = rows + batch.num_rows, size + batch.nbytes
        # Asking the system takes as long as parsing a block, so it is done at each 5% of growth.
        if size < next_look:
            continue
        next_look = 1.05 * size
        try:
            require_room(rows, batch.num_columns, size)
        except InputError:
            # A reader that is left halfway holds a thread, and Python then never exits.
            stream.is_stopped = True
            with contextlib.suppress(pa.ArrowException):
                collections.deque(reader, maxlen=0)
            raise
    return pa.Table.from_batches(batches, reader.schema)


def _parse(
    sheet: Delimited, header: int, names: list[str], *, has_breaks: bool
) -> tuple[pa.Table, Ints, list[int]] | None:
    """The columns, each record's line, and which records are notes. None if they do not tally."""
    width, notes = len(sheet.head[header]), []

    def on_ragged(row: Any) -> str:
        notes.append(row.number)
        cells = next(csv.reader([row.text], delimiter=sheet.separator), [])
        if sheet.separator == "\t" and split_by_spaces(cells, sum(map(bool, sheet.head[header]))):
            return "error"
        return "skip" if row.number and is_note(cells, width) else "error"

    reading = arrow_csv.ReadOptions(
        use_threads=not has_breaks,
        block_size=BLOCK_BYTES,
        skip_rows=header + 1,
        column_names=[str(at) for at in range(width)],
    )
    parsing = arrow_csv.ParseOptions(
        delimiter=sheet.separator,
        newlines_in_values=has_breaks,
        ignore_empty_lines=False,
        invalid_row_handler=on_ragged,
    )
    converting = arrow_csv.ConvertOptions(
        include_columns=names, column_types=dict.fromkeys(names, pa.binary())
    )
    with streams.Counted(sheet.path) as stream:
        # Arrow prints a traceback when it cannot decode a ragged row, and then fails as it should.
        hook, sys.unraisablehook = sys.unraisablehook, lambda _: None
        try:
            table = _read_all(arrow_csv.open_csv(stream, reading, parsing, converting), stream)
        except pa.ArrowException:
            return None
        finally:
            sys.unraisablehook = hook
        n_lines = stream.newlines + (stream.last != b"\n")
    lines = _record_lines(sheet) if has_breaks else np.arange(1, n_lines + 1)
    if (
        lines is None
        or len(lines) != header + 1 + table.num_rows + len(notes)
        or not table.num_rows
    ):
        return None
    return table, lines, notes


def read_body(sheet: Delimited, header: int, positions: Sequence[int]) -> Body | None:
    if header + 1 >= len(sheet.head) or sheet.head_lines[header + 1] != header + 2:
        return None
    # Line breaks inside cells, and notes among the rows, need the slower second attempt.
    names = [str(at) for at in positions]
    parsed = _parse(sheet, header, names, has_breaks=False) or _parse(
        sheet, header, names, has_breaks=True
    )
    if parsed is None:
        return None
    (table, lines, notes), parsed = parsed, None
    skipped = np.array(notes, dtype=int) - 1
    columns = {}
    for at in positions:
        columns[at], table = _column(sheet, table[str(at)]), table.drop_columns(str(at))
    pa.default_memory_pool().release_unused()
    if any(value.startswith('"') for column in columns.values() for value in column.values[:1000]):
        # Arrow does not see a quotation mark that follows a space.
        return None
    return Body(np.delete(lines, skipped)[header + 1 :], columns, lines[skipped].tolist())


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
            body = read_body(self, header, positions)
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
                elif len(problems.messages) < 5:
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
