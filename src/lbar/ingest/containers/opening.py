"""Open a file as sheets, telling its kind from its content and not from its name."""

import re
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace

import pandas as pd

from lbar.config.source import Reading
from lbar.core import limits
from lbar.errors import InputError, suggest
from lbar.ingest.containers import text, workbook
from lbar.ingest.containers.sheet import (
    HEAD_ROWS,
    FrameSheet,
    Sheet,
    refuse_on_failure,
    require_memory,
)

# How the files begin that are often given by mistake.
_NOT_TABLES = {
    rb"%PDF": "a PDF",
    rb"\x89PNG|\xff\xd8\xff": "a picture",
    rb"\s*<(!doctype|html|\?xml)": "a web page or XML",
    rb"version https://git-lfs": "a Git LFS pointer",
}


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


def open_file(
    path: Path, reading: Reading, worth: Callable[[Sheet], int]
) -> list[Sheet] | SimpleNamespace:
    """Return the sheets that a file holds or might be read as, or the slots of an MLZ_data object.

    An R file may hold several tables. The one with the greatest `worth` is taken.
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
            return workbook.workbook_sheets(_whole_content(path), reading.sheets)
    if start.startswith(b"PAR1"):
        with refuse_on_failure("not_as_it_starts", kind="Parquet"):
            return [_parquet_sheet(path)]
    if re.match(rb"RD[XAB][23]\n|X\n\0\0|A\n[23]\n", start):
        # rdata is slow to import.
        from lbar.ingest.containers.r_files import choose_table

        with refuse_on_failure("r_unreadable"):
            return choose_table(_whole_content(path), reading.object, worth)
    return text.text_sheets(path, start, reading)
