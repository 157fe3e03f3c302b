"""The environment variables that lbar's commands and jobs run under."""

import os
from pathlib import Path

import platformdirs

# Through these, a library would compile, validate or draw otherwise than on another machine.
_IGNORED_VARIABLES = ("NUMBA_", "PANDERA_", "MPLBACKEND", "MATPLOTLIBRC")


def cores() -> int:
    """Return how many cores a job may use: the run's, or else all that this process has."""
    available = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    requested = os.environ.get("LBAR_CORES", "")
    return max(min(int(requested), available), 1) if requested.isdecimal() else available


def cache_root() -> Path:
    """Return the folder of the cache that all of a user's projects share."""
    return Path(os.environ.get("LBAR_CACHE") or platformdirs.user_cache_dir("lbar"))


def settle_environment() -> None:
    """Set the environment. Call this before the scientific libraries are loaded."""
    for name in list(os.environ):
        if name.startswith(_IGNORED_VARIABLES):
            del os.environ[name]
    # The matrices are tiny, and threads would only cost start-up time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
