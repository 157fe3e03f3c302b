"""The decorators that compile lbar's numerical code with numba, and its cache on disk."""

import atexit
import contextlib
import functools
import hashlib
import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding

from lbar.core.environment import cache_root

# numba obeys a .numba_config.yaml in the current folder, as it is imported and as it compiles.
# That could change the rounding, or name a module to import.
with contextlib.chdir(sys.prefix):
    import numba

    numba.core.config._config_fname = os.devnull

Function = TypeVar("Function", bound=Callable[..., Any])
_ENTRY_POINTS: list[Any] = []
# The files that compiled code is made from. An edit to any of them starts a new cache.
_SOURCES = (
    "compiling.py",
    "mean_length/kernel.py",
    "mean_length/optimiser.py",
    "integrated/kernel.py",
    "../biology/per_recruit.py",
)


@functools.cache
def cache_folder() -> str:
    """Return a writable folder that is named after the kernels' source and this processor.

    numba alone would miss an edit to a function called from another file, and would let
    unlike cluster nodes race on one index.
    """
    key = hashlib.sha256(llvmlite.binding.get_host_cpu_name().encode())
    for pattern in _SOURCES:
        for source in sorted(Path(__file__).parent.glob(pattern)):
            key.update(source.read_bytes())
    folder = cache_root() / "compiled" / key.hexdigest()[:16]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        scratch = tempfile.mkdtemp(prefix="lbar-")
        atexit.register(shutil.rmtree, scratch, ignore_errors=True)
        return scratch
    return str(folder)


def _compile(function: Function, **options: Any) -> Function:
    """Compile on first use. numba reads the cache's folder from a global setting."""
    settings: Any = numba.config
    previous = settings.CACHE_DIR
    settings.CACHE_DIR = cache_folder()
    # Sums may be reordered, but NaN and infinity keep their meaning.
    options.setdefault("fastmath", {"reassoc", "contract", "nsz"})
    try:
        return cast(Function, numba.njit(function, cache=True, error_model="numpy", **options))
    finally:
        settings.CACHE_DIR = previous


def compiled(function: Function) -> Function:
    """Compile a function that Python calls. It may not allocate arrays."""
    # Without allocation there is no reference counting, which dominates small inner loops.
    _ENTRY_POINTS.append(_compile(function, _nrt=False, nogil=True))
    return _ENTRY_POINTS[-1]


def is_cached() -> bool:
    """Return whether every function that Python calls is on disk."""
    return all(
        any(Path(entry.stats.cache_path).glob(f"*.{entry.__name__}-*.nbi"))
        for entry in _ENTRY_POINTS
    )


def on_demand(function: Function) -> Function:
    """Compile a function that few runs need, and that calls no other. It may allocate arrays.

    Its sums keep their order, so that it rounds alike when fresh and when read from the cache.
    """
    return _compile(function, fastmath=False)


def inner(function: Function) -> Function:
    """Compile a function that only compiled code calls. It may not allocate arrays."""
    return _compile(function, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)


def inlined(function: Function) -> Function:
    """Compile a function as part of each caller, which saves optimising it twice."""
    return _compile(function, _nrt=False, inline="always")


def with_blas(function: Function) -> Function:
    """Compile an `inner` function that calls BLAS, which needs numba's reference counts."""
    return _compile(function, _nrt=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)
