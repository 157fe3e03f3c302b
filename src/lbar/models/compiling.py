"""numba settings and the on-disk cache of compiled code."""

from __future__ import annotations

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
_SOURCES = (
    "compiling.py",
    "mean_length/kernel.py",
    "mean_length/optimiser.py",
    "integrated/kernel.py",
    "../biology/per_recruit.py",
)


@functools.cache
def cache_folder() -> str:
    """A writable folder named after the kernels' source and this processor.

    numba alone would miss an edit to a function called from another file, and would let
    unlike cluster nodes race on one index.
    """
    key = hashlib.sha256(llvmlite.binding.get_host_cpu_name().encode())
    for source in sorted(path for one in _SOURCES for path in Path(__file__).parent.glob(one)):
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
    settings: Any = numba.config
    previous, settings.CACHE_DIR = settings.CACHE_DIR, cache_folder()
    try:
        # Sums may be reordered, but NaN and infinity keep their meaning.
        options = {"fastmath": {"reassoc", "contract", "nsz"}} | options
        decorate = numba.njit(cache=True, error_model="numpy", **options)
        return cast(Function, decorate(function))
    finally:
        settings.CACHE_DIR = previous


def compiled(function: Function) -> Function:
    """Compile a function that Python calls. It may not allocate arrays."""
    # Without allocation there is no reference counting, which dominates small inner loops.
    _ENTRY_POINTS.append(dispatcher := _compile(function, _nrt=False, nogil=True))
    return dispatcher


def is_cached() -> bool:
    """Whether every function that Python calls is on disk."""
    return all(
        any(Path(one.stats.cache_path).glob(f"*.{one.__name__}-*.nbi")) for one in _ENTRY_POINTS
    )


def on_demand(function: Function) -> Function:
    """For a function that few runs need, and that calls no other. It may allocate arrays.

    Its sums keep their order, so that it rounds alike when fresh and when read from the cache.
    """
    return _compile(function, fastmath=False)


def inner(function: Function) -> Function:
    """Compile a function that only compiled code calls. It may not allocate arrays."""
    return _compile(function, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)


def inlined(function: Function) -> Function:
    """As `inner`, for a large function with one caller. It saves optimising it twice."""
    return _compile(function, _nrt=False, inline="always")


def with_blas(function: Function) -> Function:
    """As `inner`, for a function that calls BLAS, which numba allows only with reference counts."""
    return _compile(function, _nrt=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)
