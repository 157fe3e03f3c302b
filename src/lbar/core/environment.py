"""The environment variables that lbar's commands and jobs run under."""

import os
from pathlib import Path

import platformdirs

# Through these, a library would compile, validate or draw otherwise than on another machine.
_UNHEEDED = ("NUMBA_", "PANDERA_", "MPLBACKEND", "MATPLOTLIBRC")


def cores() -> int:
    """How many one job may use: those of the run, or else all that this process has."""
    own = (
        os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1)
    )
    asked = os.environ.get("LBAR_CORES", "")
    return max(min(int(asked), len(own)), 1) if asked.isdecimal() else len(own)


def cache_root() -> Path:
    """For what all of a user's projects share."""
    return Path(os.environ.get("LBAR_CACHE") or platformdirs.user_cache_dir("lbar"))


def settle_environment() -> None:
    """Before the scientific libraries are loaded."""
    for name in [name for name in os.environ if name.startswith(_UNHEEDED)]:
        del os.environ[name]
    # The matrices are tiny, and threads would only cost start-up time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
