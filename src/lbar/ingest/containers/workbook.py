"""Workbooks, with what calamine leaves out: error cells, merged cells and the date system.

How far a workbook's cells reach. calamine lays out every cell up to the last, filled or not.
"""

from __future__ import annotations

import datetime
import io
import posixpath
import re
import subprocess
import sys
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from lbar.core import limits
from lbar.errors import InputError, suggest
from lbar.ingest.containers import streams
from lbar.ingest.containers.sheet import (
    NO_RESULT,
    GridSheet,
    Sheet,
    damaged,
    free_bytes,
    parsing,
    require_room,
    too_large,
)

# A sheet may span this many cells however few it fills, and beyond that, this many for each.
ALWAYS_ALLOWED, EMPTY_FOR_EACH = 4_000_000, 20
BYTES_A_CELL = 48
_FILLED = re.compile(rb"<(?:\w+:)?c(?=[\s>])(?:[^>]*?\sr=[\"']([A-Za-z]+)(\d+))?[^>]*(?<!/)>")
_CHUNK = 2**22
# An allocation that fails in Rust ends the process, so it is tried in another.
_TRIAL = """\
import io, sys
from python_calamine import CalamineWorkbook
if sys.platform == "linux":
    import resource
    resource.setrlimit(resource.RLIMIT_DATA, (int(sys.argv[1]),) * 2)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
book = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
for name in sys.argv[2:] or book.sheet_names:
    print(*(book.get_sheet_by_name(name).end or (0, 0)))
"""


def column_number(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**i for i, letter in enumerate(letters.upper()[::-1]))


def _require_dense(sheet: str, rows: int, columns: int, filled: int) -> None:
    if rows * columns > max(ALWAYS_ALLOWED, EMPTY_FOR_EACH * filled):
        raise InputError.of("sheet_nearly_empty", sheet=sheet, rows=rows, columns=columns)
    if BYTES_A_CELL * rows * columns > max(2**24, free_bytes()):
        raise too_large()


def check_xml(name: str, xml: bytes) -> bool:
    """Returns whether every cell says where it is. The sheet's own statement may be false."""
    rows = filled = start = 0
    columns = set[bytes]()
    while start < len(xml):
        end = xml.find(b"<", start + _CHUNK)
        cells = _FILLED.findall(xml, start, start := end if end > 0 else len(xml))
        numbers = {row for _, row in cells}
        if b"" in numbers:
            return False
        rows, filled = max([rows, *map(int, numbers)]), filled + len(cells)
        columns |= {column for column, _ in cells}
    last = max((column_number(column.decode()) for column in columns), default=0)
    _require_dense(f"The sheet {name!r}", rows, last, filled)
    return True


def check_by_trial(content: bytes, unpacked_bytes: int, names: list[str]) -> None:
    """For the formats whose cells only calamine can find."""
    most = min(BYTES_A_CELL * max(ALWAYS_ALLOWED, 2 * unpacked_bytes) + 2**26, free_bytes())
    command = [sys.executable, "-P", "-c", _TRIAL, str(most), *names]
    done = subprocess.run(command, input=content, capture_output=True, timeout=600, check=False)
    if b"memory allocation" in done.stderr or b"MemoryError" in done.stderr or done.returncode < 0:
        raise InputError.of("sheet_too_sparse")
    for line in done.stdout.splitlines():
        last_row, last_column = map(int, line.split())
        _require_dense("A sheet", last_row + 1, last_column + 1, unpacked_bytes // 10)


_BOOK = "xl/workbook.xml"
_MAY_HAVE_ERRORS = re.compile(rb"""t=["']e["']|</f>(?:<v ?/>|<v></v>)?</c>""")
# In .xls, the record that sets the 1904 system, and the start of the one that follows it.
_XLS_1904 = b"\x22\x00\x02\x00\x01\x00\x0e\x00\x02\x00"


def _unpacked_size(archive: zipfile.ZipFile) -> int:
    if (size := sum(member.file_size for member in archive.infolist())) > (
        limits.MAX_IN_MEMORY_BYTES
    ):
        raise InputError.of(
            "workbook_too_large", size=size, max_in_memory_bytes=limits.MAX_IN_MEMORY_BYTES
        )
    if not any(name.startswith(("xl/", "content.xml")) for name in archive.namelist()):
        raise InputError.of("zip_not_workbook")
    require_room(0, text_bytes=size)
    return size


def _sheet_parts(archive: zipfile.ZipFile) -> dict[str, str]:
    """Where each sheet's XML is, by the sheet's name."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    return {
        sheet.get("name", ""): posixpath.normpath(posixpath.join("/xl", targets[link]))[1:]
        for sheet in ElementTree.fromstring(archive.read(_BOOK)).iterfind(".//{*}sheet")
        for key, link in sheet.items()
        if key.endswith("}id") and link in targets
    }


def _errors(xml: bytes) -> Iterator[tuple[int, int, str]]:
    """The row, column and text of each error, and of each formula saved without its result."""
    if not (b"</f>" in xml or b'"e"' in xml or b"'e'" in xml) or not _MAY_HAVE_ERRORS.search(xml):
        return
    row = 0
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if element.tag.rpartition("}")[2] != "row":
            continue
        row, column = int(element.get("r", row + 1)), 0
        for cell in element.iterfind("{*}c"):
            column = column_number(cell.get("r", "").rstrip("0123456789")) or column + 1
            value, kind = cell.findtext("{*}v"), cell.get("t", "n")
            if kind == "e" or (kind == "n" and not value and cell.find("{*}f") is not None):
                yield row - 1, column - 1, value or NO_RESULT
        element.clear()


def _cells(sheet: Any, xml: bytes) -> list[list[Any]]:
    cells: list[list[Any]] = sheet.to_python(skip_empty_area=False)
    if errors := list(_errors(xml)):
        width = max(len(cells[0]) if cells else 0, *(column + 1 for _, column, _ in errors))
        cells += [[] for _ in range(len(cells), errors[-1][0] + 1)]
        cells = [row + [""] * (width - len(row)) for row in cells]
        for row, column, text in errors:
            cells[row][column] = text
    # A cell merged downwards holds for each of its rows. One merged across is a heading.
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or []:
        for below in cells[top + 1 : bottom + 1]:
            if left < len(below):
                below[left] = cells[top][left]
    return cells


def workbook_sheets(path: Path, wanted: Sequence[str]) -> list[Sheet]:
    """The sheets named, or all of them."""
    from python_calamine import CalamineWorkbook

    with parsing(damaged("an Excel workbook")):
        content, parts = streams.all_bytes(path), {}
        archive = zipfile.ZipFile(io.BytesIO(content)) if content.startswith(b"PK") else None
        is_1904 = archive is None and _XLS_1904 in content
        size = _unpacked_size(archive) if archive else len(content)
        if archive and _BOOK in archive.namelist():
            parts = _sheet_parts(archive)
            is_1904 = bool(re.search(rb"""date1904=["'](1|true)""", archive.read(_BOOK)))
        if not parts:
            # These formats are laid out as soon as they are opened.
            check_by_trial(content, size, list(wanted))
        book, sheets = CalamineWorkbook.from_filelike(io.BytesIO(content)), list[Sheet]()
        for name in wanted or book.sheet_names:
            if name not in book.sheet_names:
                raise InputError.of(
                    "no_such_sheet", name=name, near=suggest(name, book.sheet_names)
                )
            xml = archive.read(parts[name]) if archive and name in parts else b""
            if parts and not (xml and check_xml(name, xml)):
                check_by_trial(content, size, [name])
            cells = _cells(book.get_sheet_by_name(name), xml)
            sheets.append(GridSheet(cells, {"container": "Excel", "sheet": name}, name))
            if is_1904:
                sheets[-1].epoch = datetime.date(1904, 1, 1)
        if others := [name for name in book.sheet_names if wanted and name not in wanted]:
            sheets[0].detected["sheets not read"] = ", ".join(others[:30])
        return sheets
