"""Read delimited text, such as CSV, plain or compressed, as sheets.

Python's csv module reads any such file, and names the line of a fault. Arrow is several times
faster, so it is tried first on a large file. It gives up at any row that it might read differently.

A sheet is a table of text cells (see `sheet`). A record is one row as the csv module splits it, and
may span several lines. A ragged row has more or fewer cells than the header.
"""

import bz2
import codecs
import csv
import functools
import gzip
import itertools
import lzma
import re
import sys
import zlib
from array import array
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import charset_normalizer
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from lbar.config.source import Reading
from lbar.core import limits
from lbar.core.arrays import Ints
from lbar.core.messages import Message, say
from lbar.errors import InputError
from lbar.ingest.containers.sheet import (
    HEAD_ROWS,
    TOTAL,
    Body,
    Column,
    Sheet,
    check_width,
    require_memory,
)

BLOCK_BYTES = 2**21
# A smaller file is not worth starting Arrow's reader for.
FAST_FROM_BYTES = 2**15
# Above this size a sheet `is_large`: reading a column that is not needed takes noticeable time.
LARGE_FROM_BYTES = 2**20
_SEPARATORS = {",": "comma", ";": "semicolon", "\t": "tab", "|": "bar", " ": "space"}
# Each kind of compression, by the bytes that it starts with.
_COMPRESSIONS: dict[bytes, tuple[str, Any]] = {
    b"\x1f\x8b": ("gzip text", gzip.open),
    b"BZh": ("bzip2 text", bz2.open),
    b"\xfd7zXZ": ("xz text", lzma.open),
}
# The first of these encodings that fits is taken. Western code pages cannot be told apart in a
# table of numbers, so only Windows-1252 is tried. UTF-16 and UTF-32 are known by a byte-order mark.
_ENCODINGS = ["utf_8", "cp1252", "utf_16", "utf_32"]
# Signs of a wrong encoding: bytes that could not be decoded, and UTF-8 read as Windows-1252.
_UNDECODED = re.compile("[\udc80-\udcff]")
_UTF8_AS_CP1252 = re.compile("[ÂÃ][^\0-\x7f]|â€|ï»¿")
# Rows of cells, each with the number of the line on which it starts.
Records = Iterator[tuple[int, list[str]]]


def _compression(path: Path) -> tuple[str, Any]:
    """Return a name for the file's compression, such as "gzip text" or "text", and its opener."""
    with path.open("rb") as stream:
        start = stream.read(6)
    kinds = (kind for mark, kind in _COMPRESSIONS.items() if start.startswith(mark))
    return next(kinds, ("text", open))


def unpacked_blocks(path: Path, most_bytes: int) -> Iterator[bytes]:
    """Yield a file's bytes, decompressed. Refuse a file that is damaged or unpacks too large."""
    most_bytes = min(most_bytes, limits.most_unpacked(path.stat().st_size))
    try:
        with _compression(path)[1](path, "rb") as stream:
            while block := stream.read(BLOCK_BYTES):
                if stream.tell() > most_bytes:
                    raise InputError.of("unpacks_too_large", most=most_bytes)
                yield block
    except (OSError, EOFError, zlib.error, lzma.LZMAError):
        raise InputError.of("file_damaged") from None


def ragged_row(line: int, cells: int, width: int) -> Message:
    """Return the problem of a row that has more or fewer cells than the header."""
    if cells > width:
        cause = "an unquoted separator or decimal comma"
    else:
        cause = "a missing cell, a mix of separators, or a file cut short"
    return say("ragged_row", line=line, cells=cells, width=width, cause=cause)


def _is_note(row: Sequence[str], width: int) -> bool:
    """Return whether a row with the wrong number of cells is a blank, a total or a footnote."""
    filled = [cell.strip() for cell in row if cell.strip()]
    if not filled or TOTAL.match(filled[0]) or filled[0].startswith("#"):
        return True
    words = filled[0].split()
    if len(words) == width and sum(word[0].isdigit() for word in words) >= 2:
        # This is a row of data that was typed with tabs for spaces, or the other way round.
        return False
    # Old programs end a file with Ctrl+Z.
    return (
        len(filled) == 1 and len(row) < width and bool(re.search(r"[^\W\d]\W+\w|^\x1a", filled[0]))
    )


@dataclass(eq=False)
class TextSheet(Sheet):
    """A text file, as split by one separator.

    `size` is the file's size in bytes once decompressed, and `most_lines` is an upper bound on its
    number of lines. A record is a row before its cells are trimmed. If `pick_records` is set, it
    supplies the records instead of the file, so that a sheet can hold only some of them.
    """

    path: Path
    encoding: str
    separator: str
    size: int
    most_lines: int
    pick_records: Callable[[], Records] | None = None
    is_typed = False

    def __post_init__(self) -> None:
        container, self.open = _compression(self.path)
        self.is_large = self.size > LARGE_FROM_BYTES
        self.detected = {
            "container": container,
            "encoding": self.encoding,
            "separator": _SEPARATORS.get(self.separator, self.separator),
        }

    def lines(self) -> Iterator[str]:
        """Yield the file's lines. Undecodable bytes matter only in a cell that is read."""
        with self.open(self.path, "rt", encoding=self.encoding, errors="surrogateescape") as stream:
            try:
                while line := stream.readline(limits.MAX_LINE_BYTES):
                    if len(line) == limits.MAX_LINE_BYTES or "\0" in line:
                        raise InputError.of("line_too_long", max_line_bytes=limits.MAX_LINE_BYTES)
                    yield line.removeprefix("\ufeff")
            except UnicodeError:
                raise InputError.of("wrong_encoding", encoding=self.encoding) from None

    def records(self, *, strict: bool = True) -> Records:
        """Yield each record with its first line. If `strict`, refuse a quotation left open."""
        if self.pick_records:
            yield from self.pick_records()
            return
        reader = csv.reader(
            self.lines(), delimiter=self.separator, strict=strict, skipinitialspace=True
        )
        line = 1
        try:
            for row in reader:
                yield line, row
                line = reader.line_num + 1
        except csv.Error:
            if strict:
                raise InputError.of("quote_not_closed", line=line) from None

    def _trim(self, cell: str) -> str:
        """Strip a cell's spaces. Refuse a wrongly decoded cell, which could respell a name."""
        if cell.isascii():
            return cell.strip()
        if _UNDECODED.search(cell) or (self.encoding == "cp1252" and _UTF8_AS_CP1252.search(cell)):
            raise InputError.of("wrong_encoding", encoding=self.encoding)
        return re.sub("[\ufeff\u200b]", "", cell).strip()

    @functools.cached_property
    def head(self) -> list[list[str]]:  # type: ignore[override]
        """The first rows. The separator may be the wrong one, so quotations are not checked."""
        rows = []
        for _, row in itertools.islice(self.records(strict=False), HEAD_ROWS):
            rows.append(list(map(self._trim, row)))
            if sum(map(len, rows)) > limits.MAX_TABLE_CELLS:
                check_width(max(map(len, rows)))
        return rows

    def rows(self) -> Records:
        return ((line, list(map(self._trim, row))) for line, row in self.records())

    def body(self, header: int, positions: Sequence[int]) -> Body:
        share_read = len(positions) / len(self.head[header])
        require_memory(self.most_lines, len(positions), share_read * self.size)
        return self._arrow_body(header, positions) or self._careful_body(header, positions)

    def _careful_body(self, header: int, positions: Sequence[int]) -> Body:
        """Read columns with the csv module. Blank columns at the end of a row may be left out."""
        names = self.head[header]
        width = max(at for at, name in enumerate(names) if name or at in positions) + 1
        lines = array("q")
        notes = []
        columns = [(at, dict[str, int](), array("i")) for at in positions]
        for line, row in itertools.islice(self.records(), header + 1, None):
            if len(row) >= width and not "".join(row[len(names) :]).strip():
                lines.append(line)
                for at, code_of, codes in columns:
                    codes.append(code_of.setdefault(row[at], len(code_of)))
            elif _is_note(row, width):
                notes.append(line)
            else:
                raise InputError(ragged_row(line, len(row), len(names)))
        trimmed = {
            at: Column(np.fromiter(map(self._trim, code_of), object), np.array(codes))
            for at, code_of, codes in columns
        }
        return Body(np.array(lines), trimmed, notes)

    def _arrow_body(self, header: int, positions: Sequence[int]) -> Body | None:
        """Read columns with Arrow, or return None if the file is small or needs the csv module."""
        is_plain = (
            self.encoding in ("utf-8", "cp1252") and self.separator != " " and not self.pick_records
        )
        if not is_plain or self.size < FAST_FROM_BYTES or header + 1 >= len(self.head):
            return None
        first_line, _ = next(itertools.islice(self.records(strict=False), header + 1, None))
        names = self.head[header]
        notes = []

        def on_ragged_row(row: Any) -> str:
            notes.append(row.number - first_line)
            cells = next(csv.reader([row.text], delimiter=self.separator), [])
            return "skip" if _is_note(cells, sum(map(bool, names))) else "error"

        # With threads, Arrow would not know a ragged row's number.
        reading = arrow_csv.ReadOptions(
            use_threads=False,
            block_size=BLOCK_BYTES,
            skip_rows=first_line - 1,
            column_names=list(map(str, range(len(names)))),
        )
        parsing = arrow_csv.ParseOptions(
            delimiter=self.separator,
            newlines_in_values=True,
            ignore_empty_lines=False,
            invalid_row_handler=on_ragged_row,
        )
        types = {str(at): pa.binary() for at in positions}
        converting = arrow_csv.ConvertOptions(include_columns=list(types), column_types=types)
        # Arrow prints a traceback for a ragged row that is not UTF-8, and then fails as it should.
        usual_hook = sys.unraisablehook
        sys.unraisablehook = lambda _: None
        try:
            with self.open(self.path, "rb") as stream:
                table = arrow_csv.read_csv(stream, reading, parsing, converting)
        except pa.ArrowException:
            return None
        finally:
            sys.unraisablehook = usual_hook

        n_records = len(table) + len(notes)
        lines = np.arange(first_line, self.most_lines + 1)
        if len(lines) != n_records:
            lines = self._first_lines_of_records(first_line)
        if len(lines) != n_records or not len(table):
            return None
        columns = {}
        for at in positions:
            columns[at] = self._arrow_column(table[str(at)])
            table = table.drop_columns(str(at))
            # Arrow does not see a quotation mark that follows a space.
            if any(value.startswith('"') for value in columns[at].values[:1000]):
                return None
        pa.default_memory_pool().release_unused()
        return Body(np.delete(lines, notes), columns, lines[notes].tolist())

    def _first_lines_of_records(self, first_line: int) -> Ints:
        """Return the lines on which records start, when quoted cells may hold line breaks."""
        with self.open(self.path, "rb") as stream:
            quotes = [line.count(b'"') for line in stream][first_line - 1 :]
        # A record ends where every quotation is closed, and the next starts on the line after.
        ends = np.flatnonzero(np.cumsum(quotes) % 2 == 0)
        return first_line + np.append(0, ends + 1)[:-1]

    def _arrow_column(self, cells: pa.ChunkedArray) -> Column:
        encoded = pc.dictionary_encode(cells).combine_chunks()
        distinct = encoded.dictionary.view(pa.string())
        # Ids have millions of distinct values, so ASCII is not trimmed value by value.
        if pc.all(pc.string_is_ascii(distinct)).as_py():
            values = pc.ascii_trim_whitespace(distinct).to_numpy(zero_copy_only=False)
        else:
            raw = encoded.dictionary.to_pylist()
            texts = (value.decode(self.encoding, "surrogateescape") for value in raw)
            values = np.fromiter(map(self._trim, texts), object)
        return Column(values, encoded.indices.to_numpy())


def _scan(path: Path) -> tuple[int, int, bytes]:
    """Return a file's unpacked size, its number of lines, and a sample for finding the encoding.

    The sample starts at the first block that is not ASCII, and is empty if there is none.
    """
    is_compressed = _compression(path)[0] != "text"
    size = n_breaks = 0
    sample = b""
    for block in unpacked_blocks(path, limits.MAX_DECOMPRESSED_BYTES):
        size += len(block)
        n_newlines = int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))
        n_breaks += n_newlines or block.count(b"\r")
        if is_compressed and n_breaks > limits.MAX_ROWS:
            raise InputError.of("unpacks_too_long", max_rows=limits.MAX_ROWS)
        # The first accent may be far down the file, and its bytes may straddle two blocks.
        if sample[-1:] > b"\x7f" and len(sample) < 4 * BLOCK_BYTES:
            sample += block
        elif not sample and not block.isascii():
            sample = block
    return size, n_breaks if block.endswith(b"\n") else n_breaks + 1, sample


def text_sheets(path: Path, start: bytes, reading: Reading) -> list[Sheet]:
    """Return a file as split by each separator that it may use, the likeliest first.

    `start` is the file's first block of bytes.
    """
    size, most_lines, sample = _scan(path)
    # The library would reject text that is unlike prose, as tables are, so its threshold is lifted.
    matches = charset_normalizer.from_bytes(sample, cp_isolation=_ENCODINGS, threshold=100)
    detected = min((match.encoding for match in matches), key=_ENCODINGS.index, default="utf_8")
    try:
        encoding = codecs.lookup(reading.encoding or detected).name
        text = start[: 2**16].decode(encoding, "replace")
    except (LookupError, ValueError):
        raise InputError.of("no_such_encoding", name=reading.encoding) from None
    if "\0" in text:
        raise InputError.of("file_binary")
    # Spaces are common inside cells, so they are tried last.
    separators = sorted(
        (mark for mark in _SEPARATORS if mark in text),
        key=lambda mark: (mark == " ", -text.count(mark)),
    )
    if reading.separator:
        separators = [reading.separator.replace("tab", "\t")]
    return [
        TextSheet(path, encoding.removesuffix("-sig"), separator, size, most_lines)
        for separator in separators or [","]
    ]
