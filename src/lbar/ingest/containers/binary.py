"""Excel, Parquet and R files."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import pandas as pd

from lbar import limits
from lbar.errors import InputError, suggest
from lbar.ingest.containers import streams
from lbar.ingest.containers.sheet import FrameSheet, GridSheet, Sheet

MAX_SHEET_CELLS = 10**8


@contextmanager
def _parsing(kind: str) -> Iterator[None]:
    """The libraries fail on damaged files in many ways, Rust panics among them."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException:
        raise InputError(
            f"The file starts like {kind} but cannot be read as such. It may be damaged, cut "
            "short or protected by a password. Export it again, as CSV if you can."
        ) from None


def _check_unpacked_size(size: int) -> None:
    if size > limits.MAX_IN_MEMORY_BYTES:
        raise InputError(
            f"The file unpacks to {size:,} bytes, over the limit of "
            f"{limits.MAX_IN_MEMORY_BYTES:,} for its format. Export it as CSV."
        )


def _check_workbook(archive: zipfile.ZipFile) -> None:
    _check_unpacked_size(sum(member.file_size for member in archive.infolist()))
    if not any(name.startswith(("xl/", "content.xml")) for name in archive.namelist()):
        raise InputError(
            "The file is a zip archive, not a workbook. Unzip it and give the table inside."
        )
    for name in archive.namelist():
        with archive.open(name) as member:
            extent = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', member.read(2048))
        if extent:
            columns = sum((letter - 64) * 26**i for i, letter in enumerate(extent[1][::-1]))
            if columns * int(extent[2]) > MAX_SHEET_CELLS:
                raise InputError(
                    f"A sheet spans over {MAX_SHEET_CELLS:,} cells, the limit. Export it as CSV."
                )


def excel_sheets(path: Path, wanted: str | None) -> list[Sheet]:
    from python_calamine import CalamineWorkbook

    with _parsing("an Excel workbook"):
        content = streams.all_bytes(path)
        if content.startswith(b"PK"):
            _check_workbook(zipfile.ZipFile(io.BytesIO(content)))
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        if wanted is not None and wanted not in book.sheet_names:
            raise InputError(f"There is no sheet {wanted!r}. {suggest(wanted, book.sheet_names)}")
        return [
            GridSheet(
                book.get_sheet_by_name(name).to_python(skip_empty_area=False),
                {"container": "Excel", "sheet": name},
                name,
            )
            for name in ([wanted] if wanted else book.sheet_names)
        ]


def parquet_sheet(path: Path) -> Sheet:
    from pyarrow import parquet

    with _parsing("Parquet"):
        source = parquet.ParquetFile(path)
        names = source.schema_arrow.names
    if source.metadata.num_rows > limits.MAX_ROWS:
        raise InputError(
            f"The file has over {limits.MAX_ROWS:,} rows, the limit. Split it by species."
        )

    def fetch(position: int) -> pd.Series:
        with _parsing("Parquet"):
            return pd.Series(source.read([names[position]]).column(0).to_pandas())

    return FrameSheet(names, fetch, "Parquet")


def _r_tables(name: str, value: Any) -> Iterator[tuple[list[str], Any]]:
    """Each data frame or MLZ_data object inside a value, with the names it answers to."""
    if isinstance(value, pd.DataFrame):
        yield [name], value
    elif isinstance(value, SimpleNamespace) and hasattr(value, "vbLinf"):
        yield [*map(str, getattr(value, "Stock", [])), name], value
    elif isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value, 1):
            yield from _r_tables(str(key), item)


def r_object(path: Path, wanted: str | None) -> Sheet | SimpleNamespace:
    """A data frame as a sheet, or the slots of an MLZ_data object."""
    import rdata

    def days(value: Any, _: Any) -> Any:
        return pd.to_datetime(value, unit="D")

    def seconds(value: Any, attributes: Any) -> Any:
        zone = str(next(iter(attributes.get("tzone", [""])), "")) or "UTC"
        return pd.to_datetime(value, unit="s", utc=True).tz_convert(zone).tz_localize(None)

    with _parsing("R data"):
        content = streams.all_bytes(path)
        parsed = rdata.parser.parse_data(
            content, extension=".rda" if content[:2] == b"RD" else ".rds"
        )
        classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": days, "POSIXct": seconds}
        found = list(
            _r_tables("1", rdata.conversion.convert(parsed, classes, default_encoding="utf-8"))
        )
    if not found:
        raise InputError("The file holds no data frame and no MLZ_data object.")
    matches = [
        value
        for position, (names, value) in enumerate(found, 1)
        if wanted is None
        or wanted.casefold() in [name.casefold() for name in (*names, str(position))]
    ]
    if len(matches) != 1:
        listed = "; ".join(f"{i}: {names[0]}" for i, (names, _) in enumerate(found, 1))
        raise InputError(
            f"Set `object` to the name or number of one of the file's tables ({listed})."
        )
    if isinstance(table := matches[0], pd.DataFrame):
        return FrameSheet([str(name) for name in table.columns], lambda at: table.iloc[:, at], "R")
    return SimpleNamespace(**vars(table))
