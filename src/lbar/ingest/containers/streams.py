"""Open a file's bytes, decompressing within the limits."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import zlib
from pathlib import Path
from typing import IO, Any, cast

from lbar.core import limits
from lbar.errors import InputError
from lbar.ingest.containers.sheet import require_room

_COMPRESSIONS: dict[bytes, tuple[str, Any]] = {
    b"\x1f\x8b": ("gzip", gzip.open),
    b"BZh": ("bzip2", bz2.open),
    b"\xfd7zXZ": ("xz", lzma.open),
}


def compression(path: Path) -> tuple[str, Any]:
    with path.open("rb") as stream:
        start = stream.read(6)
    return next(
        (kind for magic, kind in _COMPRESSIONS.items() if start.startswith(magic)), ("", open)
    )


class Counted(io.RawIOBase):
    """A file's decompressed bytes. Counts its lines, and refuses to outgrow `most`."""

    def __init__(self, path: Path, most: int | None = None) -> None:
        self.stream: IO[bytes] = compression(path)[1](path, "rb")
        self.most = most or limits.MAX_DECOMPRESSED_BYTES
        self.plausible = limits.most_unpacked(path.stat().st_size)
        self.size = self.newlines = 0
        self.last, self.is_stopped = b"", False

    def readable(self) -> bool:
        return True

    def read(self, size: int | None = -1) -> bytes:
        if size is None or size < 0:
            return b"".join(iter(lambda: self.read(2**20), b""))
        try:
            chunk = b"" if self.is_stopped else self.stream.read(size)
        except (OSError, EOFError, zlib.error, lzma.LZMAError):
            raise InputError.of("file_damaged") from None
        self.size += len(chunk)
        if self.size > min(self.most, self.plausible):
            raise InputError.of("unpacks_too_large", most=min(self.most, self.plausible))
        self.newlines += chunk.count(b"\n")
        self.last = chunk[-1:] or self.last
        return chunk

    def readinto(self, buffer: Any) -> int:
        chunk = self.read(len(buffer))
        buffer[: len(chunk)] = chunk
        return len(chunk)

    def close(self) -> None:
        self.stream.close()
        super().close()


def open_text(path: Path, encoding: str) -> IO[str]:
    """Undecodable bytes survive as surrogates, for `text.decode` to settle cell by cell."""
    buffered = io.BufferedReader(cast(Any, Counted(path)), 2**16)
    return io.TextIOWrapper(buffered, encoding=encoding, errors="surrogateescape", newline="")


def check_packed_lines(path: Path) -> None:
    """A small file can unpack to more rows than memory holds, and this is the quick way to tell."""
    returns = 0
    with Counted(path) as stream:
        while compression(path)[0] and (chunk := stream.read(2**23)):
            returns += chunk.count(b"\r")
            if (lines := max(stream.newlines, returns)) > limits.MAX_ROWS:
                raise InputError.of("unpacks_too_long", max_rows=limits.MAX_ROWS)
            require_room(lines)


def first_bytes(path: Path, size: int) -> bytes:
    with Counted(path) as stream:
        return stream.read(size)


def all_bytes(path: Path) -> bytes:
    with Counted(path, limits.MAX_IN_MEMORY_BYTES) as stream:
        chunks = []
        while chunk := stream.read(2**23):
            chunks.append(chunk)
            require_room(0, text_bytes=stream.size)
        return b"".join(chunks)
