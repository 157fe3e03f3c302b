"""Open a file as sheets, telling its kind from its content and not from its name.

A sheet is a table of text cells (see `sheet`). Workbooks are read by the calamine library. It shows
an error cell as a blank, and does not say whether serial dates count from 1900 or 1904, so both are
read from the workbook directly. It also allocates every cell up to the last one used, so the
workbook is first opened in a subprocess to check that it fits in memory.
"""

import datetime
import io
import posixpath
import re
import subprocess
import sys
import zipfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any
from xml.etree import ElementTree

import pandas as pd

from lbar.config.source import Reading
from lbar.core import limits
from lbar.errors import InputError, suggest
from lbar.ingest.containers import text
from lbar.ingest.containers.sheet import (
    HEAD_ROWS,
    FrameSheet,
    GridSheet,
    Sheet,
    free_bytes,
    refuse_on_failure,
    require_memory,
)

# The first bytes of files that are often given by mistake, and what to call each kind.
_NOT_TABLES = {
    rb"%PDF": "a PDF",
    rb"\x89PNG|\xff\xd8\xff": "a picture",
    rb"\s*<(!doctype|html|\?xml)": "a web page or XML",
    rb"version https://git-lfs": "a Git LFS pointer",
}
# A sheet may span this many cells, or two cells for each byte of the workbook if that is more.
_CELLS_ALWAYS_ALLOWED = 4_000_000
_BYTES_A_CELL = 48
_BOOK = "xl/workbook.xml"
_ERROR_OR_BARE_FORMULA = rb"""t=["']e["']|</f>(?:<v ?/>|<v></v>)?</c>"""
# How .xlsx and .xls say that dates count from 1904.
_XLSX_1904 = rb"""date1904=["'](1|true)"""
_XLS_1904 = b"\x22\x00\x02\x00\x01\x00\x0e\x00\x02\x00"
# calamine is written in Rust, where a failed allocation ends the process, so this script runs in a
# subprocess. It takes the workbook on stdin, and a memory limit in bytes and any sheet names as
# arguments. It prints the number of cells that each sheet spans.
_TRIAL = """\
import io, sys
from python_calamine import CalamineWorkbook
if sys.platform == "linux":
    import resource
    resource.setrlimit(resource.RLIMIT_DATA, (int(sys.argv[1]),) * 2)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
book = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
for name in sys.argv[2:] or book.sheet_names:
    row, column = book.get_sheet_by_name(name).end or (0, 0)
    print((row + 1) * (column + 1))
"""


def require_file(path: Path) -> None:
    """Refuse a path that is not a readable file within the limit of size."""
    try:
        if path.is_dir():
            raise InputError.of("is_a_folder")
        if not path.is_file():
            beside = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
            near = suggest(path.name, beside) if beside else "Check the path."
            raise InputError.of("no_such_file", near=near)
        path.open("rb").close()
    except OSError as error:
        raise InputError.of("cannot_open", why=error.strerror) from None
    if path.stat().st_size > limits.MAX_FILE_BYTES:
        raise InputError.of("file_too_large", max_file_bytes=limits.MAX_FILE_BYTES)


def _whole_content(path: Path) -> bytes:
    """Return all of a file's bytes, decompressed, if there is memory for them."""
    content = bytearray()
    for block in text.unpacked_blocks(path, limits.MAX_IN_MEMORY_BYTES):
        content += block
        require_memory(text_bytes=len(content))
    return bytes(content)


def _parquet_sheet(path: Path) -> Sheet:
    from pyarrow import parquet

    source = parquet.ParquetFile(path)
    schema = source.schema_arrow
    if source.metadata.num_rows > limits.MAX_ROWS:
        raise InputError.of("too_many_rows", max_rows=limits.MAX_ROWS)
    # A column of lists has no cells to read.
    names = [field.name for field in schema if not field.type.num_fields]
    first_rows = next(source.iter_batches(HEAD_ROWS, columns=names), schema.empty_table())

    @refuse_on_failure("not_as_it_starts", kind="Parquet")
    def fetch(position: int) -> pd.Series:
        return source.read([names[position]])[0].to_pandas()

    head = first_rows.to_pandas(ignore_metadata=True)
    return FrameSheet("Parquet", head, source.metadata.num_rows, fetch)


def _check_extent(content: bytes, size: int, names: Sequence[str]) -> None:
    """Refuse a sheet that spans far more cells than it fills, or more than fit in memory."""
    most_cells = min(max(_CELLS_ALWAYS_ALLOWED, 2 * size), free_bytes() // _BYTES_A_CELL)
    command = [sys.executable, "-P", "-c", _TRIAL, str(_BYTES_A_CELL * most_cells + 2**26), *names]
    trial = subprocess.run(command, input=content, capture_output=True, timeout=600)
    has_failed = trial.returncode < 0 or re.search(b"memory allocation|MemoryError", trial.stderr)
    if has_failed or any(int(cells) > most_cells for cells in trial.stdout.split()):
        raise InputError.of("sheet_too_sparse")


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


def _error_cells(xml: bytes) -> Iterator[tuple[str, str]]:
    """Yield the address (B2) and text (#DIV/0!) of each error cell or formula with no result."""
    # Parsing the XML is slow, so a quicker search comes first.
    if not re.search(_ERROR_OR_BARE_FORMULA, xml):
        return
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        for cell in element.iterfind("{*}c"):
            value = cell.findtext("{*}v")
            kind = cell.get("t", "n")
            if kind == "e" or (kind == "n" and not value and cell.find("{*}f") is not None):
                yield cell.attrib["r"], value or "#NO_RESULT!"
            cell.clear()


def _cells(sheet: Any, xml: bytes) -> list[list[Any]]:
    """Return a sheet's rows, with its errors written in and its merged cells filled down."""
    cells = sheet.to_python(skip_empty_area=False)
    for name, error in _error_cells(xml):
        # This library is slow to import.
        from xlsxwriter.utility import xl_cell_to_rowcol  # type: ignore[import-untyped]

        row, column = xl_cell_to_rowcol(name)
        # calamine leaves out a formula with no result that lies beyond all the values.
        if row >= len(cells) or column >= len(cells[row]):
            raise InputError.of("formula_without_result", sheet=sheet.name, cell=name)
        cells[row][column] = error
    # A cell merged downwards holds for each of its rows. One merged across is a heading.
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or []:
        for below in cells[top + 1 : bottom + 1]:
            if left < len(below):
                below[left] = cells[top][left]
    return cells


def _workbook_sheets(content: bytes, wanted: Sequence[str]) -> list[Sheet]:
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
    _check_extent(content, size, wanted)
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheets: list[Sheet] = []
    for name in wanted or book.sheet_names:
        if name not in book.sheet_names:
            raise InputError.of("no_such_sheet", name=name, near=suggest(name, book.sheet_names))
        xml = archive.read(xml_paths[name]) if name in xml_paths else b""
        cells = _cells(book.get_sheet_by_name(name), xml)
        sheets.append(GridSheet(cells, {"container": "Excel", "sheet": name}, name))
        if is_1904:
            sheets[-1].epoch = datetime.date(1904, 1, 1)
    if unread := [name for name in book.sheet_names if wanted and name not in wanted]:
        sheets[0].detected["sheets not read"] = ", ".join(unread[:30])
    return sheets


def open_file(
    path: Path, reading: Reading, worth: Callable[[Sheet], int]
) -> list[Sheet] | SimpleNamespace:
    """Return a file's sheets, or the slots of an MLZ_data object (from the R package MLZ).

    A workbook gives its worksheets. A text file gives one sheet for each separator that it may use.
    An R file may hold several tables, and gives the one that the function `worth` scores highest.
    """
    require_file(path)
    start = next(text.unpacked_blocks(path, limits.MAX_DECOMPRESSED_BYTES), b"")
    if not start.strip(b" \t\r\n\xef\xbb\xbf"):
        raise InputError.of("file_empty")
    for pattern, kind in _NOT_TABLES.items():
        if re.match(pattern, start, re.IGNORECASE):
            raise InputError.of("not_a_table", kind=kind)
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        with refuse_on_failure("not_as_it_starts", kind="an Excel workbook"):
            return _workbook_sheets(_whole_content(path), reading.sheets)
    if start.startswith(b"PAR1"):
        with refuse_on_failure("not_as_it_starts", kind="Parquet"):
            return [_parquet_sheet(path)]
    if re.match(rb"RD[XAB][23]\n|X\n\0\0|A\n[23]\n", start):
        # rdata is slow to import.
        from lbar.ingest.containers.r_files import choose_table

        with refuse_on_failure("r_unreadable"):
            return choose_table(_whole_content(path), reading.object, worth)
    return text.text_sheets(path, start, reading)
