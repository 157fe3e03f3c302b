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

# numba reads a .numba_config.yaml from the current folder, both on import and when it compiles.
# Such a file could change the rounding, or name a module to import. So numba is imported from
# another folder, and is then pointed at an empty file.
with contextlib.chdir(sys.prefix):
    import numba

    numba.core.config._config_fname = os.devnull

Function = TypeVar("Function", bound=Callable[..., Any])
# Every function that has been decorated with `compiled`.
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
    """Create and return the cache's folder, named by a hash of `_SOURCES` and the processor type.

    numba's own cache would miss an edit to a function called from another file, and cluster nodes
    with different processors would overwrite each other's index file. If the folder is not
    writable, the result is a temporary folder that is deleted at exit.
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
    """Wrap a function so that numba compiles it on first use and caches it in `cache_folder()`."""
    settings: Any = numba.config
    # numba reads the cache's folder from a global setting, which is restored afterwards.
    previous = settings.CACHE_DIR
    settings.CACHE_DIR = cache_folder()
    # Sums may be reordered, but NaN and infinity keep their meaning.
    options.setdefault("fastmath", {"reassoc", "contract", "nsz"})
    try:
        return cast(Function, numba.njit(function, cache=True, error_model="numpy", **options))
    finally:
        settings.CACHE_DIR = previous


def compiled(function: Function) -> Function:
    """Compile a function that Python calls. The function must not allocate arrays."""
    # `_nrt=False` turns off numba's allocation and reference counting, which would take most of the
    # time in small inner loops.
    _ENTRY_POINTS.append(_compile(function, _nrt=False, nogil=True))
    return _ENTRY_POINTS[-1]


def is_cached() -> bool:
    """Return whether every function decorated with `compiled` is already cached on disk."""
    return all(
        any(Path(entry.stats.cache_path).glob(f"*.{entry.__name__}-*.nbi"))
        for entry in _ENTRY_POINTS
    )


def on_demand(function: Function) -> Function:
    """Compile a function that few runs need, and that calls no other. It may allocate arrays.

    Its sums are not reordered, so freshly compiled code and cached code round identically.
    """
    return _compile(function, fastmath=False)


def inner(function: Function) -> Function:
    """Compile a function that only compiled code calls. The function must not allocate arrays."""
    return _compile(function, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)


def inlined(function: Function) -> Function:
    """Compile a function as part of each caller, which saves optimising it twice."""
    return _compile(function, _nrt=False, inline="always")


def with_blas(function: Function) -> Function:
    """Compile an `inner` function that calls BLAS, which needs numba's reference counts."""
    return _compile(function, _nrt=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)
