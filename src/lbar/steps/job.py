"""One job of the workflow: what it is given, its log, and its record of what it read and wrote."""

from __future__ import annotations

import contextlib
import functools
import importlib
import logging
import pickle
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from lbar import files
from lbar.config.project import Config
from lbar.errors import InputError, RenderError, lacking
from lbar.outcome import BAD_INPUT, FAILED
from lbar.provenance import manifest, plan
from lbar.provenance.plan import RENDERING
from lbar.report.rendering import describe_renderer
from lbar.results import Layout, Tables
from lbar.wording import without_name_hashes

log = logging.getLogger("lbar")


class Ending(NamedTuple):
    """A job's exit status, and what the run should end by saying."""

    status: int
    problems: tuple[str, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.status)


@dataclass(frozen=True)
class Job:
    """`params` holds its slice of the config, and whatever else would make it run again."""

    rule: str
    key: str
    params: dict[str, Any]
    inputs: list[Path]
    outputs: list[Path]

    @functools.cached_property
    def config(self) -> Config:
        return Config.model_validate(self.params["settings"] | {"mirror": self.params["mirror"]})

    @property
    def layout(self) -> Layout:
        return Layout(Path(self.params["results"]))

    @functools.cached_property
    def earlier(self) -> dict[Path, Any]:
        """All that earlier jobs left for this one."""
        paths = (path for path in self.inputs if path.suffix == ".pickle")
        return {path: pickle.loads(path.read_bytes()) for path in paths}

    def values(self, rule: str) -> dict[str, Any]:
        """What the jobs of an earlier rule left, by key."""
        return {path.parent.name: one for path, one in self.earlier.items() if path.stem == rule}

    def value(self, rule: str) -> Any:
        return next(iter(self.values(rule).values()), None)

    def write(self, tables: Tables, value: Any = None) -> None:
        tables.write(self.layout.tables(self.rule, self.key))
        if value is not None:
            for note in value.notes:
                log.info("%s", without_name_hashes("{}, {}: {}".format(*note)))
            with files.atomic(self.layout.value(self.rule, self.key)) as scratch:
                scratch.write_bytes(pickle.dumps(value) + self.params["basis"].encode())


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


def _do(job: Job) -> None:
    name = "reporting" if job.rule in (*RENDERING, "write_manifest") else "assessing"
    name = "evaluating" if job.rule in plan.EVALUATION_RULES else name
    step = getattr(importlib.import_module(f"lbar.steps.{name}"), job.rule)
    if job.rule in RENDERING:
        render = importlib.import_module("lbar.steps.reporting").render_report
        step = functools.partial(render, write_source=step)
    if job.rule in ("compile_kernel", "write_manifest"):
        step(job)
        return
    reads, record = _tables_behind(job), job.layout.record(job.rule, job.key)
    # A step returns descriptions of its data files, if it has any.
    inputs = step(job) or [
        manifest.describe_input(name, Path(name))
        for name in plan.own_inputs(job.config, job.rule, job.key)
    ]
    manifest.write_record(
        job.layout,
        job.rule,
        job.key,
        asked=job.params,
        inputs=inputs,
        reads=reads,
        writes=[p for p in job.outputs if p not in (record, job.layout.value(job.rule, job.key))],
        renderer=describe_renderer(job.config.renderer, job.config.render_seconds)
        if job.rule in RENDERING
        else None,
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
