"""The environment variables that lbar's commands and jobs run under."""

import os
from pathlib import Path

import platformdirs

# Variables that start with these names are removed. They change how Numba compiles, Pandera
# validates or Matplotlib draws, so results could differ between machines.
_IGNORED_VARIABLES = ("NUMBA_", "PANDERA_", "MPLBACKEND", "MATPLOTLIBRC")


def cores() -> int:
    """Return how many cores a job may use: all that are available, or LBAR_CORES if fewer."""
    available = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    requested = os.environ.get("LBAR_CORES", "")
    return max(min(int(requested), available), 1) if requested.isdecimal() else available


def cache_root() -> Path:
    """Return the folder of the cache that all of a user's projects share."""
    return Path(os.environ.get("LBAR_CACHE") or platformdirs.user_cache_dir("lbar"))


def settle_environment() -> None:
    """Remove the ignored variables from os.environ, and default OpenBLAS to one thread.

    Call this before the scientific libraries are imported, since they read the variables then.
    """
    for name in list(os.environ):
        if name.startswith(_IGNORED_VARIABLES):
            del os.environ[name]
    # The matrices are tiny, and threads would only cost start-up time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
