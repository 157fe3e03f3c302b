"""Read a workbook's sheets with the calamine library.

calamine shows an error cell as a blank, and does not say from when serial dates count, so those are
taken from the workbook's XML. It also lays out every cell up to the last, filled or not, so that
one stray cell can use up the memory. Such a sheet is refused first.
"""

import datetime
import io
import posixpath
import re
import subprocess
import sys
import zipfile
from collections.abc import Iterator, Sequence
from typing import Any
from xml.etree import ElementTree

from lbar.core import limits
from lbar.errors import InputError, suggest
from lbar.ingest.containers.sheet import GridSheet, Sheet, free_bytes, require_memory, too_large

# A sheet may span this many cells however few it fills, and beyond that, so many for each filled.
_CELLS_ALWAYS_ALLOWED = 4_000_000
_CELLS_FOR_EACH_FILLED = 20
_BYTES_A_CELL = 48
_BOOK = "xl/workbook.xml"
# A cell that is not empty, with its column's letters and its row's number if it states them.
_FILLED_CELL = re.compile(rb"<(?:\w+:)?c(?=[\s>])(?:[^>]*?\sr=[\"']([A-Za-z]+)(\d+))?[^>]*(?<!/)>")
_ERROR_OR_BARE_FORMULA = rb"""t=["']e["']|</f>(?:<v ?/>|<v></v>)?</c>"""
# How .xlsx and .xls say that dates count from 1904.
_XLSX_1904 = rb"""date1904=["'](1|true)"""
_XLS_1904 = b"\x22\x00\x02\x00\x01\x00\x0e\x00\x02\x00"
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


def _column_number(letters: str) -> int:
    """Return 1 for A, 27 for AA, and 0 for no letters."""
    return sum((ord(letter) - 64) * 26**power for power, letter in enumerate(letters.upper()[::-1]))


def _check_extent(sheet: str, rows: int, columns: int, n_filled: int) -> None:
    """Refuse a sheet that spans far more cells than it fills, or more than fit in memory."""
    if rows * columns > max(_CELLS_ALWAYS_ALLOWED, _CELLS_FOR_EACH_FILLED * n_filled):
        raise InputError.of("sheet_nearly_empty", sheet=sheet, rows=rows, columns=columns)
    if _BYTES_A_CELL * rows * columns > free_bytes():
        raise too_large()


def _extent_in_xml(xml: bytes) -> tuple[int, int, int] | None:
    """Return a sheet's last row, last column and number of filled cells, if its cells state them.

    The sheet's own statement of its extent may be false.
    """
    last_row = n_filled = start = 0
    columns = {b""}
    while 0 <= start < len(xml):
        # A few megabytes at a time, since the matches take more memory than the XML.
        end = xml.find(b"<", start + 2**22)
        cells = _FILLED_CELL.findall(xml[start:end])
        rows = {row for _, row in cells}
        if b"" in rows:
            return None
        last_row = max([last_row, *map(int, rows)])
        columns |= {column for column, _ in cells}
        n_filled += len(cells)
        start = end
    return last_row, max(_column_number(column.decode()) for column in columns), n_filled


def _check_extent_by_trial(content: bytes, size: int, names: Sequence[str]) -> None:
    """Check the sheets whose cells only calamine can find, in a process with capped memory."""
    cap = min(_BYTES_A_CELL * max(_CELLS_ALWAYS_ALLOWED, 2 * size) + 2**26, free_bytes())
    command = [sys.executable, "-P", "-c", _TRIAL, str(cap), *names]
    trial = subprocess.run(command, input=content, capture_output=True, timeout=600)
    if trial.returncode < 0 or re.search(b"memory allocation|MemoryError", trial.stderr):
        raise InputError.of("sheet_too_sparse")
    for line in trial.stdout.splitlines():
        last_row, last_column = map(int, line.split())
        # A filled cell takes at least 10 bytes.
        _check_extent("A sheet", last_row + 1, last_column + 1, size // 10)


def _xml_paths(archive: zipfile.ZipFile) -> dict[str, str]:
    """Return where each sheet's XML is in an .xlsx file, by the sheet's name."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    return {
        sheet.attrib["name"]: posixpath.normpath(posixpath.join("/xl", targets[link]))[1:]
        for sheet in ElementTree.fromstring(archive.read(_BOOK)).iterfind(".//{*}sheet")
        for key, link in sheet.items()
        if key.endswith("}id") and link in targets
    }


def _error_cells(xml: bytes) -> Iterator[tuple[int, int, str]]:
    """Yield the row and column, from 1, and the text of each error or formula with no result."""
    # Parsing the XML is slow, so two quicker searches come first.
    if not any(sign in xml for sign in (b"</f>", b'"e"', b"'e'")):
        return
    if not re.search(_ERROR_OR_BARE_FORMULA, xml):
        return
    row = 0
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if element.tag.rpartition("}")[2] == "row":
            row = int(element.get("r", row + 1))
            column = 0
            for cell in element.iterfind("{*}c"):
                column = _column_number(cell.get("r", "").rstrip("0123456789")) or column + 1
                value = cell.findtext("{*}v")
                kind = cell.get("t", "n")
                if kind == "e" or (kind == "n" and not value and cell.find("{*}f") is not None):
                    yield row, column, value or "#NO_RESULT!"
            element.clear()


def _cells(sheet: Any, xml: bytes) -> list[list[Any]]:
    """Return a sheet's rows, with its errors written in and its merged cells filled down."""
    cells = sheet.to_python(skip_empty_area=False)
    if errors := list(_error_cells(xml)):
        # An error may lie beyond the last cell that calamine saw.
        rows, columns, _ = zip(*errors, strict=True)
        cells += [[]] * (max(rows) - len(cells))
        width = max(len(cells[0]), *columns)
        cells = [row + [""] * (width - len(row)) for row in cells]
        for row, column, text in errors:
            cells[row - 1][column - 1] = text
    # A cell merged downwards holds for each of its rows. One merged across is a heading.
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or []:
        for below in cells[top + 1 : bottom + 1]:
            if left < len(below):
                below[left] = cells[top][left]
    return cells


def workbook_sheets(content: bytes, wanted: Sequence[str]) -> list[Sheet]:
    """Return the sheets that are wanted, or else all of them, from .xlsx, .xls, .xlsb or .ods."""
    from python_calamine import CalamineWorkbook

    xml_paths = {}
    size = len(content)
    is_1904 = _XLS_1904 in content
    if content.startswith(b"PK"):
        archive = zipfile.ZipFile(io.BytesIO(content))
        size = sum(member.file_size for member in archive.infolist())
        if size > limits.MAX_IN_MEMORY_BYTES:
            raise InputError.of("workbook_too_large", size=size, most=limits.MAX_IN_MEMORY_BYTES)
        if not any(name.startswith(("xl/", "content.xml")) for name in archive.namelist()):
            raise InputError.of("zip_not_workbook")
        require_memory(text_bytes=size)
        if _BOOK in archive.namelist():
            xml_paths = _xml_paths(archive)
            is_1904 = bool(re.search(_XLSX_1904, archive.read(_BOOK)))
    if not xml_paths:
        # The formats other than .xlsx are laid out as soon as they are opened.
        _check_extent_by_trial(content, size, wanted)
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheets: list[Sheet] = []
    for name in wanted or book.sheet_names:
        if name not in book.sheet_names:
            raise InputError.of("no_such_sheet", name=name, near=suggest(name, book.sheet_names))
        xml = archive.read(xml_paths[name]) if name in xml_paths else b""
        if extent := xml and _extent_in_xml(xml):
            _check_extent(f"The sheet {name!r}", *extent)
        elif xml_paths:
            _check_extent_by_trial(content, size, [name])
        cells = _cells(book.get_sheet_by_name(name), xml)
        sheets.append(GridSheet(cells, {"container": "Excel", "sheet": name}, name))
        if is_1904:
            sheets[-1].epoch = datetime.date(1904, 1, 1)
    if unread := [name for name in book.sheet_names if wanted and name not in wanted]:
        sheets[0].detected["sheets not read"] = ", ".join(unread[:30])
    return sheets
