"""How far a workbook's cells reach. calamine lays out every cell up to the last, filled or not."""

from __future__ import annotations

import re
import subprocess
import sys

from lbar.errors import InputError
from lbar.ingest.containers.room import free_bytes, too_large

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
