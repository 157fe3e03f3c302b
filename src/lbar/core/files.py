"""Read, write, lock and hash files. A write never leaves a half-written file in its place."""

import functools
import hashlib
import json
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from lbar.errors import InputError

# Caches and locks are kept here, in the project folder but outside the results.
WORK_FOLDER = Path(".lbar")
PARTIAL_PREFIX = ".partial-"


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path, and rename it to `path` only if the block succeeds.

    The block must create the scratch file or folder. Anything already at `path` is replaced.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f"{PARTIAL_PREFIX}{uuid.uuid4().hex[:8]}-{path.name}")
    try:
        yield scratch
        if scratch.is_dir() and path.is_dir():
            shutil.rmtree(path)
        scratch.replace(path)
    finally:
        _remove(scratch)


def remove_partials(folder: Path) -> None:
    """Delete the scratch files of `atomic` that a killed run left under this folder."""
    for path in list(folder.rglob(f"{PARTIAL_PREFIX}{'[0-9a-f]' * 8}-*")):
        _remove(path)


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    path.unlink(missing_ok=True)


@contextmanager
def scratch_folder() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="lbar-") as folder:
        yield Path(folder)


def take_lock(name: str) -> Any:
    """Take the project's lock of this name, or raise InputError if it is already held.

    Keep the returned object: the lock is released when it is discarded, or when its `with` block
    ends.
    """
    import filelock

    WORK_FOLDER.mkdir(exist_ok=True)
    try:
        return filelock.FileLock(WORK_FOLDER / f"{name}.lock", timeout=0).acquire()
    except filelock.Timeout:
        raise InputError("Another run is working in this folder. Wait for it to finish.") from None


def write_text(path: Path, text: str) -> None:
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")


def read_own_text(path: Path) -> str:
    """Read a text file that the analyst wrote, in UTF-8, UTF-16 or UTF-32, with LF line ends."""
    import charset_normalizer

    # The library would reject text that is unlike prose, so its threshold is lifted.
    match = charset_normalizer.from_path(
        path, cp_isolation=["utf_8", "utf_16", "utf_32"], threshold=100
    ).best()
    if match is None or "\0" in str(match):
        raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8.")
    return str(match).replace("\r\n", "\n")


def write_json(path: Path, content: Any) -> None:
    write_text(path, json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n")


def read_json(path: Path) -> Any:
    return json.loads(path.read_text(encoding="utf-8"))


def sha256(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def digest(content: Any) -> str:
    """Return the SHA-256 of any value that can be written as JSON, whatever its keys' order."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def remembered_sha256(path: Path) -> str:
    """Return a file's SHA-256, using a cache in .lbar/hashes for files of 16 MiB or more.

    A cached hash is used while the file's size, times and inode are unchanged. Windows does not use
    the cache.
    """
    status = path.stat()
    if status.st_size < 2**24 or os.name == "nt":
        return sha256(path)
    stamp = [status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino]
    memo = WORK_FOLDER / "hashes" / f"{digest(str(path.resolve()))}.json"
    if not memo.is_file() or read_json(memo)["stamp"] != stamp:
        write_json(memo, {"stamp": stamp, "sha256": sha256(path)})
    return read_json(memo)["sha256"]


@functools.cache
def folder_sha256(folder: Path) -> str:
    """Hash the names and contents of a folder's source files."""
    paths = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    skipped = {"__pycache__", "_bundled"}
    return digest(
        {path.as_posix(): sha256(folder / path) for path in paths if skipped.isdisjoint(path.parts)}
    )
