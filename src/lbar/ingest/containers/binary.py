"""Parquet files, and failures of the libraries that read binary formats."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from lbar import limits
from lbar.errors import InputError
from lbar.ingest.containers.sheet import HEAD_ROWS, FrameSheet, Sheet


def damaged(kind: str) -> str:
    return (
        f"The file starts like {kind} but cannot be read as such. It may be damaged, cut short or "
        "protected by a password. Export it again, as CSV if you can."
    )


@contextmanager
def parsing(problem: str) -> Iterator[None]:
    """The libraries fail on damaged files in many ways, Rust panics among them."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (InputError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException:
        raise InputError(problem) from None


def parquet_sheet(path: Path) -> Sheet:
    from pyarrow import parquet

    with parsing(damaged("Parquet")):
        source = parquet.ParquetFile(path)
        names = source.schema_arrow.names
    if source.metadata.num_rows > limits.MAX_ROWS:
        raise InputError.of("too_many_rows", max_rows=limits.MAX_ROWS)

    def fetch(position: int) -> pd.Series:
        with parsing(damaged("Parquet")):
            return pd.Series(source.read([names[position]]).column(0).to_pandas())

    @functools.cache
    def first_rows() -> Any:
        return next(source.iter_batches(HEAD_ROWS), source.schema_arrow.empty_table())

    def fetch_first(position: int) -> pd.Series:
        with parsing(damaged("Parquet")):
            return pd.Series(first_rows().column(position).to_pandas())

    return FrameSheet(names, fetch, "Parquet", source.metadata.num_rows, fetch_first)
