"""Timing and memory of calls and of whole processes."""

import atexit
import functools
import os
import shlex
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

LBAR = [sys.executable, "-m", "lbar"]
LAST_RELEASE = "c4d4cb0"


def say(text):
    print(text, flush=True)


def has_r_package(name):
    asked = ["Rscript", "-e", f"library({name})"]
    return (
        shutil.which("Rscript")
        and not subprocess.run(asked, capture_output=True, check=False).returncode
    )


def warm_seconds(call, repeats=15):
    call()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def whole_process(command, **options):
    """Seconds, the peak memory in GB of its largest process, and what it printed."""
    start = time.perf_counter()
    with subprocess.Popen(
        list(map(str, command)),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        **options,
    ) as process:
        said = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{command} failed:\n{said[-3000:]}")
    return (
        time.perf_counter() - start,
        usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024),
        said,
    )


@contextmanager
def one_core():
    """For this process and its children, where the system allows it."""
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    if cores:
        os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        if cores:
            os.sched_setaffinity(0, cores)


@functools.cache
def release(commit):
    """The command of a release, set up from this repository's history by its own make."""
    folder = Path(tempfile.mkdtemp(prefix="lbar-"))
    atexit.register(shutil.rmtree, folder)
    archive = subprocess.run(["git", "archive", commit], capture_output=True, check=True).stdout
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    whole_process(["make", ".venv/.ready", f"PYTHON={shlex.quote(sys.executable)}"], cwd=folder)
    return [folder / ".venv/bin/python", "-m", "lbar"]
