"""The fast path for large delimited files. Anything odd is left to the careful reader."""

from __future__ import annotations

import collections
import contextlib
import csv
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from lbar.arrays import Ints
from lbar.errors import InputError
from lbar.ingest.containers import streams
from lbar.ingest.containers.room import require_room
from lbar.ingest.containers.sheet import Body, Column, is_note, split_by_spaces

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
