"""Make a run again from its config and data as they are shipped, and compare every result.

A bundle may be a stranger's, so its files are only ever read as data. No Snakemake is started, no
pickle is loaded, nothing is downloaded, and added text meets only a Pandoc that can read nothing.
"""

from __future__ import annotations

import contextlib
import multiprocessing
import os
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import replace
from functools import partial
from pathlib import Path

from lbar import files
from lbar.config.project import Config
from lbar.errors import lacking
from lbar.provenance.run import Run
from lbar.provenance.verify import Finding
from lbar.results import Layout
from lbar.stages import STAGES
from lbar.steps.compiling import warm_kernel
from lbar.steps.rebuilding.account import DIFFERS, FAILED, Rebuilt
from lbar.steps.rebuilding.pages import copy_tables, rebuild_page
from lbar.steps.rebuilding.tables import groups_of, rebuild_tables
from lbar.wording import join_words


def _attempt(task: tuple[str, Callable[[], Rebuilt]]) -> Rebuilt:
    try:
        return task[1]()
    except Exception as error:
        # Tables that are forged, or of another release, can fail a stage in any way.
        if lacking(error):
            raise
        return Rebuilt([Finding(FAILED, task[0], f"{type(error).__name__}: {error}"[:300])])


def rebuild(run: Run, config: Config, cores: int | None) -> Rebuilt:
    """Reports are made again only if the tables behind them have passed."""
    run, whole_run = replace(run, results=run.results.absolute()), Rebuilt()
    configs = run.jobs(config)
    cores = min(cores or os.cpu_count() or 1, len(config.stocks), 61)
    with contextlib.ExitStack() as stack:
        stack.enter_context(contextlib.chdir(stack.enter_context(files.scratch_folder())))
        warm_kernel()
        context = multiprocessing.get_context("spawn")
        pool = stack.enter_context(ProcessPoolExecutor(cores, context)) if cores > 1 else None

        def do(tasks: Iterable[tuple[str, Callable[[], Rebuilt]]]) -> None:
            try:
                parts = list((pool.map if pool else map)(_attempt, tasks))
            except BrokenProcessPool:
                raise MemoryError from None
            for found in parts:
                for name, values in vars(found).items():
                    getattr(whole_run, name).extend(values)

        do(
            (join_words(keys), partial(rebuild_tables, run, config, keys))
            for keys in groups_of(config)
        )
        if whole_run.findings:
            whole_run.unchecked.append("the reports and figures, since their tables differ")
            return whole_run
        batches = (key for rule, key in configs if rule == "evaluate_batch")
        whole_run.names += [Layout(Path()).evaluation_batch(key).as_posix() for key in batches]
        copy_tables(run, whole_run.names, config)
        do(
            (" ".join(job).strip(), partial(rebuild_page, run, own, job))
            for job, own in configs.items()
            if STAGES[job[0]].renders
        )
    if not whole_run.findings:
        made = {
            *whole_run.names,
            *(Layout(Path()).record(*job).as_posix() for job in configs),
        }
        whole_run.findings += [
            Finding(DIFFERS, entry["path"], "the config makes no such file")
            for entry in run.manifest["outputs"]
            if entry["path"] not in made
        ]
    return whole_run
