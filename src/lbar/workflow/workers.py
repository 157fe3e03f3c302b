"""Run jobs in long-lived worker processes, so that the libraries are not imported for each job.

Snakemake still decides what runs, and when. A rule's shell command starts client.py, which sends
the job's name over a local socket and waits for the exit status. Each Snakemake process that runs
jobs has its own pool of workers: the local process, or the one inside each Slurm job.
"""

import atexit
import contextlib
import gc
import importlib
import multiprocessing
import os
import secrets
import shutil
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.connection import Connection, Listener
from pathlib import Path
from typing import Any

from lbar.core.environment import settle_environment
from lbar.core.limits import MOST_WORKERS
from lbar.results.outcome import FAILED
from lbar.workflow.running import Failure, Job, run_job

# Every rule's shell command. The paths are in environment variables so that spaces in them are
# safe, and so that Snakemake does not take a moved Python installation for a change of code.
COMMAND = (
    '"%LBAR_PYTHON%" -I -S "%LBAR_CLIENT%" {params.job}'
    if os.name == "nt"
    else '"$LBAR_PYTHON" -I -S "$LBAR_CLIENT" {params.job}'
)
# A socket's path must be under 104 bytes, so /tmp is used if the usual temporary folder's path has
# this many bytes or more.
LONG_PATH = 80
SECONDS_TO_ASK, LONGEST_REQUEST = 60, 4096
WORKER_DIED = "A worker died, perhaps for want of memory. Try fewer cores."


def _address() -> str | None:
    """Make a private folder and return a socket's path in it.

    On Windows, return None, which makes the listener choose a named pipe.
    """
    if os.name == "nt":
        return None
    usual = tempfile.gettempdir()
    folder = tempfile.mkdtemp("", "lbar-", usual if len(os.fsencode(usual)) < LONG_PATH else "/tmp")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return str(Path(folder, "workers"))


def _start_worker() -> None:
    """Set up a new worker process, which ends on Ctrl-C or when its parent ends."""

    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(FAILED)

    # Collect garbage less often. Drawing figures makes many short-lived objects, and each full
    # collection scans the objects of every imported library.
    gc.set_threshold(50_000)
    # Skip Python's clean-up at exit, which takes a second. The results are already on disk.
    atexit.register(os._exit, 0)
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=end_with_parent, daemon=True).start()


def _import_stages() -> None:
    importlib.import_module("lbar.stages.running")


class Workers:
    """A pool of worker processes, and the listener that takes requests from client.py.

    `jobs` holds each job that Snakemake may ask for, under a name such as "fit_models cod".
    `failures` collects those that failed. Creating the object sets the LBAR_* environment variables
    that the jobs need, and starts the listening thread.
    """

    def __init__(self, cores: int | None) -> None:
        self.jobs: dict[str, Job] = {}
        self.failures: list[Failure] = []
        self._size = min(cores or MOST_WORKERS, MOST_WORKERS)
        self._lock = threading.Lock()
        self._pool: ProcessPoolExecutor | None = None
        self._listener = Listener(_address(), backlog=128)
        # A request must carry this, so that only the jobs of this run are served.
        self._key = secrets.token_hex()
        atexit.register(self._listener.close)
        os.environ.update(
            LBAR_WORKERS=str(self._listener.address),
            LBAR_KEY=self._key,
            LBAR_PYTHON=sys.executable,
            LBAR_CLIENT=str(Path(__file__).with_name("client.py")),
            LBAR_CORES=str(self._size),
        )
        settle_environment()
        threading.Thread(target=self._listen, daemon=True).start()

    def _warm_pool(self) -> ProcessPoolExecutor:
        """Return the pool, which is made when first needed, and again after a worker dies."""
        with self._lock:
            context = multiprocessing.get_context("spawn")
            self._pool = self._pool or ProcessPoolExecutor(self._size, context, _start_worker)
            return self._pool

    def warm_up(self) -> None:
        """Start the first workers now, while Snakemake is still planning."""
        for _ in range(min(self._size, 2)):
            self._warm_pool().submit(_import_stages)

    def map(self, function: Callable[..., Any], *arguments: Iterable[Any]) -> Iterator[Any]:
        return self._warm_pool().map(function, *arguments)

    def _listen(self) -> None:
        """Accept clients, and serve each in its own thread so that none can delay the others."""
        while True:
            try:
                client = self._listener.accept()
            except OSError:
                # The process may be out of file descriptors until idle clients time out.
                time.sleep(0.1)
            else:
                threading.Thread(target=self._serve, args=[client], daemon=True).start()

    def _serve(self, client: Connection) -> None:
        """Run the job that a client asks for, and send back its exit status."""
        with client, contextlib.suppress(OSError, EOFError):
            if not client.poll(SECONDS_TO_ASK):
                return
            key, _, request = client.recv_bytes(LONGEST_REQUEST).partition(b" ")
            name = request.decode(errors="replace")
            if not secrets.compare_digest(key, self._key.encode()) or name not in self.jobs:
                return
            pool = self._warm_pool()
            try:
                failure = pool.submit(run_job, self.jobs[name]).result()
            except BrokenProcessPool:
                # The next job starts a new pool.
                if self._pool is pool:
                    self._pool = None
                failure = Failure(FAILED, [f"{name}: {WORKER_DIED}"])
            if failure:
                self.failures.append(failure)
            client.send_bytes(str(failure.status if failure else 0).encode())
