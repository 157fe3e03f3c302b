"""Run one job: find its step, log it, and record what it read and wrote."""

from __future__ import annotations

import contextlib
import importlib
import logging
import pickle
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from lbar.audit import manifest
from lbar.core import files
from lbar.core.wording import without_name_hashes
from lbar.errors import InputError, RenderError, lacking
from lbar.results import graph
from lbar.results.graph import STAGES
from lbar.results.outcome import BAD_INPUT, FAILED
from lbar.results.tables import read_table
from lbar.workflow.job import Job

log = logging.getLogger("lbar")


class Ending(NamedTuple):
    """A job's exit status, and what the run should end by saying."""

    status: int
    problems: tuple[str, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.status)


@contextlib.contextmanager
def _logging_to(path: Path) -> Iterator[None]:
    path.parent.mkdir(parents=True, exist_ok=True)
    with contextlib.closing(logging.FileHandler(path, "w", "utf-8")) as handler:
        logging.captureWarnings(True)
        logging.root.addHandler(handler)
        log.setLevel(logging.INFO)
        # On a full disk, each line would otherwise print a traceback.
        logging.raiseExceptions = False
        try:
            yield
        finally:
            logging.root.removeHandler(handler)


def _tables_behind(job: Job) -> dict[str, str]:
    """The hashes of all that the job's inputs rest on. A table edited by hand goes no further."""
    folder, hashes = job.layout.record("").parent, dict[str, str]()
    for record in (files.read_json(path) for path in job.inputs if path.parent == folder):
        hashes |= record["reads"] | record["writes"]
    for name, sha256 in hashes.items():
        if not (path := job.layout.root / name).is_file() or files.sha256(path) != sha256:
            raise InputError(f"{path} was changed after it was made. Run with --force.")
    return hashes


def _step(job: Job) -> Any:
    """Its module is loaded only now, so that a job pays for no library that it does not use."""
    is_simulating = STAGES[job.rule].of in ("study", "evaluation")
    module = "workflow.simulating" if is_simulating else "workflow.reporting"
    if job.rule == "compile_kernel":
        module = "stages.compile_kernel"
    return getattr(importlib.import_module(f"lbar.{module}"), job.rule)


def _make_tables(job: Job) -> list[manifest.Record]:
    """Returns descriptions of the data files behind them, for the rules that list those."""
    from lbar.audit.describing import describe_files, describe_sources
    from lbar.ingest.sources import load_sources
    from lbar.stages import running

    config, key, rule = job.config, job.key, job.rule
    inputs = running.values_for(key, config, job.earlier)
    tables, values = running.run_stage(rule, inputs, partial(load_sources, config))
    tables.write(job.layout.tables(rule, key))
    if job.layout.value(rule, key) in job.outputs:
        for note in values.get("notes", ()):
            log.info("%s", without_name_hashes("{}, {}: {}".format(*note)))
        with files.atomic(job.layout.value(rule, key)) as scratch:
            scratch.write_bytes(pickle.dumps(values) + job.params["basis"].encode())
    if rule == "summarise_stock":
        means = read_table(job.layout.stock(key) / "mean_lengths.csv")
        return describe_sources(config, key, has_withheld_years=bool(means["withheld"].any()))
    names = config.sources if rule in ("ingest_source", "fit_complex") else ()
    return [entry for name in names for entry in describe_files(config, name)]


def _do(job: Job) -> None:
    if job.rule in ("compile_kernel", "write_manifest"):
        _step(job)(job)
        return
    stage, reads, inputs, renderer = STAGES[job.rule], _tables_behind(job), [], None
    if stage.tables:
        inputs = _make_tables(job)
    elif stage.renders:
        from lbar.workflow.reporting import render_report

        renderer = render_report(job, _step(job))
    else:
        _step(job)(job)
    own = graph.own_inputs(job.config, job.rule, job.key)
    kept_apart = job.layout.record(job.rule, job.key), job.layout.value(job.rule, job.key)
    manifest.write_record(
        job.layout,
        job.rule,
        job.key,
        asked=job.params,
        inputs=inputs or [manifest.describe_input(name, Path(name)) for name in own],
        reads=reads,
        writes=[path for path in job.outputs if path not in kept_apart],
        renderer=renderer,
    )


def _attempt(job: Job, path: Path) -> Ending:
    name = job.key or job.rule
    try:
        _do(job)
    except Exception as error:
        if want := lacking(error):
            ending = Ending(FAILED, (want,))
        elif isinstance(error, InputError):
            ending = Ending(BAD_INPUT, tuple(f"{name}: {one}" for one in error.problems))
        elif isinstance(error, RenderError | OSError):
            ending = Ending(FAILED, (f"{name}: {error}",))
        else:
            log.exception("The job failed.")
            return Ending(FAILED, (f"A job failed. {path} says why.",))
        log.error("%s", "\n".join(ending.problems))
        return ending
    log.info("%s finished", job.rule)
    return Ending(0)


def run_job(job: Job) -> Ending:
    """Run the function of the rule's name, and log why if it fails."""
    try:
        with _logging_to(path := job.layout.log(job.rule, job.key)):
            return _attempt(job, path)
    except OSError as error:
        return Ending(FAILED, (lacking(error) or str(error),))
