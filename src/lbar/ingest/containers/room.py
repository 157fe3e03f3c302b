"""Refuse a table that will not fit in memory, before the system ends the process unannounced."""

from __future__ import annotations

import contextlib
import sys
from pathlib import Path

import psutil

from lbar.errors import InputError

# Measured at the peak, from reading a file to its means.
BYTES_A_ROW, BYTES_A_CELL = 250, 25
_GROUP = Path("/sys/fs/cgroup")


def free_bytes() -> int:
    """The least that the machine, the container and the process's own limits leave."""
    limits = []
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            limits.append(int((_GROUP / name).read_text()))
    if sys.platform == "linux":
        import resource

        own = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
        limits += [limit for limit in own if limit != resource.RLIM_INFINITY]
    # Arrow reserves far more addresses than it uses, so only what is resident counts.
    used = psutil.Process().memory_info().rss
    return int(max(min([psutil.virtual_memory().available, *(one - used for one in limits)]), 0))


def too_large() -> InputError:
    return InputError.of("too_little_memory", free=free_bytes() / 1000000000.0)


def require_room(rows: int, columns: int = 2, text_bytes: int = 0) -> None:
    needed = rows * (BYTES_A_ROW + BYTES_A_CELL * columns) + 3 * text_bytes
    if needed > 2**24 and needed > free_bytes():
        raise too_large()
