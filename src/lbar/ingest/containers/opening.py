"""Tell a file's format from its content, not its name."""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace

from lbar.config.source import Reading
from lbar.core import limits
from lbar.errors import InputError, suggest
from lbar.ingest.containers import sheet, streams, text, workbook
from lbar.ingest.containers.sheet import Sheet

_FOREIGN = {
    rb"%PDF": "a PDF",
    rb"\x89PNG|\xff\xd8\xff": "a picture",
    rb"\s*<(!doctype|html|\?xml)": "a web page or XML",
    rb"version https://git-lfs": "a Git LFS pointer",
}


def require_file(path: Path) -> None:
    try:
        if path.is_dir():
            raise InputError.of("is_a_folder")
        if not path.is_file():
            beside = [one.name for one in path.parent.iterdir()] if path.parent.is_dir() else []
            raise InputError.of(
                "no_such_file", near=suggest(path.name, beside) if beside else "Check the path."
            )
        path.open("rb").close()
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError.of("cannot_open", why=getattr(error, "strerror", error)) from None
    if path.stat().st_size > limits.MAX_FILE_BYTES:
        raise InputError.of("file_too_large", max_file_bytes=limits.MAX_FILE_BYTES)


def open_file(
    path: Path, reading: Reading, worth: Callable[[Sheet], int]
) -> list[Sheet] | SimpleNamespace:
    """The sheets that the file might be, or an MLZ_data object. `worth` ranks R's tables."""
    require_file(path)
    start = streams.first_bytes(path, 2**16)
    if not start.strip(b" \t\r\n\xef\xbb\xbf"):
        raise InputError.of("file_empty")
    for pattern, kind in _FOREIGN.items():
        if re.match(pattern, start, re.IGNORECASE):
            raise InputError.of("not_a_table", kind=kind)
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return workbook.workbook_sheets(path, reading.sheets)
    if start.startswith(b"PAR1"):
        return [sheet.parquet_sheet(path)]
    if re.match(rb"RD[XAB][23]\n|X\n\0\0|A\n[23]\n", start):
        from lbar.ingest.containers.r_files import r_object

        found = r_object(path, reading.object, worth)
        return [found] if isinstance(found, Sheet) else found
    return text.text_sheets(path, start, reading.encoding, reading.separator)
