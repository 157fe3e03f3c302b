"""Run one job of the workflow: do its work, log it, and record what it read and wrote.

A job is one workflow rule run for one key: the name of a source, stock, complex or batch. It is a
stage (a step of the assessment that writes result tables), a report, a batch of simulations, the
compiling of the models, or the writing of the manifest.

The slow imports are inside the functions, so that a job loads no library that it does not use.
"""

import contextlib
import functools
import logging
import pickle
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

from lbar.audit import manifest
from lbar.audit.keying import project_key
from lbar.config.project import Config
from lbar.core import files
from lbar.core.wording import without_name_hashes
from lbar.errors import InputError, RenderError, lacking
from lbar.results import Layout, graph, read_table, write_table
from lbar.results.folder import ResultsFolder
from lbar.results.layout import FIGURES
from lbar.results.outcome import BAD_INPUT, FAILED

log = logging.getLogger("lbar")


@dataclass(frozen=True)
class Job:
    """All that a worker process needs to run one job.

    `recipe["settings"]` is the part of the config that can affect this job, and is all of the
    config that the job sees. `recipe["basis"]` is a hash of those settings, the input files, the
    software and the earlier jobs. `earlier_jobs` are the jobs whose results it reads. `mirror` is a
    folder to look in before downloading a source.
    """

    rule: str
    key: str
    recipe: manifest.Record
    mirror: str | None
    layout: Layout
    earlier_jobs: list[graph.JobName]
    outputs: list[Path]

    @functools.cached_property
    def config(self) -> Config:
        return Config.model_validate(self.recipe["settings"] | {"mirror": self.mirror})

    def earlier_values(self) -> dict[graph.JobName, Any]:
        """Load the Python objects that the earlier jobs pickled, by (rule, key)."""
        return {
            (rule, key): pickle.loads(self.layout.value(rule, key).read_bytes())
            for rule, key in self.earlier_jobs
            if graph.RULES[rule].leaves_pickle
        }


class Failure(NamedTuple):
    """The exit status of a job that failed, and the messages to print when the run ends."""

    status: int
    problems: list[str]


def _hashes_of_earlier_tables(job: Job) -> dict[str, str]:
    """Return the recorded hash of every result file that the job depends on, by relative path.

    Raise InputError if such a file is missing or was edited after it was made.
    """
    hashes: dict[str, str] = {}
    for earlier in job.earlier_jobs:
        record = files.read_json(job.layout.record(*earlier))
        hashes |= record["reads"] | record["writes"]
    for name, sha256 in hashes.items():
        path = job.layout.root / name
        if not path.is_file() or files.sha256(path) != sha256:
            raise InputError(f"{path} was changed after it was made. Run with --force.")
    return hashes


def _describe_files(config: Config, source: str, /, **details: Any) -> list[manifest.Record]:
    """Describe a source's files for the manifest, with their hashes.

    If confidential data are withheld, each hash is keyed with the project's secret.
    """
    from lbar.ingest.sources import locate

    entries = [
        manifest.describe_input(name, path, source_key=source, **details)
        for name, path in locate(config.sources[source], config.mirror).items()
    ]
    if config.confidentiality.withholds:
        key = project_key()
        for entry in entries:
            # A file's size would reveal roughly how many rows were withheld.
            entry.update(sha256=key.hide(entry["sha256"]), keyed_by=key.name, bytes=None)
    return entries


def _describe_data_of_stock(job: Job) -> Iterator[manifest.Record]:
    """Describe a stock's files, with where they came from and whether they may be shared."""
    from lbar.audit.reports import CREDIT_KEYS
    from lbar.ingest.sources import load_sources

    config = job.config
    withholds = read_table(job.layout.stock(job.key) / "mean_lengths.csv")["withheld"].any()
    for name, dataset in load_sources(config, config.sources_of(job.key)).items():
        because = ""
        if config.sources[name].access != "public":
            because = "its access is restricted"
        elif dataset.has_identifying_columns:
            because = "it has columns that identify people or vessels"
        elif withholds and name in graph.its_sources(config, job.key):
            because = "it holds confidential years"
        credit = config.sources[name].model_dump(include=CREDIT_KEYS)
        yield from _describe_files(config, name, **credit, withheld_because=because)


def _describe_inputs(job: Job) -> list[manifest.Record]:
    """Describe the input files that a job's record lists."""
    config = job.config
    if job.rule == "summarise_stock":
        return list(_describe_data_of_stock(job))
    if job.rule in ("ingest_source", "fit_complex"):
        return [entry for name in config.sources for entry in _describe_files(config, name)]
    names = graph.analysts_files(config, job.rule, job.key)
    return [manifest.describe_input(name, Path(name)) for name in names]


def _run_stage(job: Job) -> None:
    """Run a stage, write its tables, and pickle the values that later stages need."""
    from lbar.ingest.sources import load_sources
    from lbar.stages import running

    load = functools.partial(load_sources, job.config)
    inputs = running.values_for(job.key, job.config, job.earlier_values())
    tables, values = running.run_stage(job.rule, inputs, load)
    tables.write(job.layout.folder_of(job.rule, job.key))
    if graph.RULES[job.rule].leaves_pickle:
        for note in values.get("notes", ()):
            log.info("%s", without_name_hashes(f"{note.level}, {note.topic}: {note.message}"))
        with files.atomic(job.layout.value(job.rule, job.key)) as scratch:
            # The basis is appended so that lbar.audit.staleness can tell whether the pickle matches
            # the job's record. Unpickling ignores the extra bytes.
            scratch.write_bytes(pickle.dumps(values) + job.recipe["basis"].encode())


def _run_batch(job: Job) -> None:
    """Run a batch of replicates for `lbar simulate` or `lbar evaluate`, and write its table."""
    from lbar.stages.evaluate_batch import evaluate_batch
    from lbar.stages.simulate_batch import simulate_batch

    if job.rule == "simulate_batch":
        table = simulate_batch(job.config, job.key)
    else:
        table = evaluate_batch(job.config, job.key, job.earlier_values())
    write_table(job.outputs[0], table)


def _run_report(job: Job) -> str:
    """Write a report's source and figures, render it, and return the renderer and version."""
    from lbar.audit.reports import ReportWriter
    from lbar.report.rendering import describe_renderer, render

    config, results = job.config, ResultsFolder(job.layout)
    renderer = describe_renderer(config.renderer, config.render_seconds)
    writer = ReportWriter(config, job.layout, manifest.describe_software(), renderer)
    folder = getattr(writer, job.rule)(job.key)
    results.claim((folder / FIGURES).iterdir())
    reports = {
        path.suffix[1:]: path for path in job.outputs if path.suffix[1:] in config.every_format
    }
    for path in render(folder, reports, config.renderer, config.render_seconds):
        if len(reports) > 1:
            # Back up this format, which Snakemake would delete if a later format failed.
            results.keep([path])
    return renderer


def _write_record(job: Job, reads: dict[str, str], renderer: str | None) -> None:
    """Record a finished job for the manifest. `reads` has the hashes of the earlier tables."""
    layout, recipe, name = job.layout, job.recipe, (job.rule, job.key)
    outputs = [*layout.tables(*name), *job.outputs]
    results = [path for path in outputs if path not in (layout.record(*name), layout.value(*name))]
    record: manifest.Record = {
        "rule": job.rule,
        "key": job.key,
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "basis": recipe["basis"],
        "seed": recipe["settings"].get("seed"),
        "software": manifest.describe_software(),
        "renderer": renderer,
        **{part: recipe[part] for part in ("settings", "overrides") if part in recipe},
        "inputs": _describe_inputs(job),
        "reads": reads,
        "writes": manifest.hashes_of(results, layout),
    }
    files.write_json(layout.record(*name), record)


def _work(job: Job) -> None:
    if job.rule == "compile_kernel":
        from lbar.stages.compile_kernel import compile_kernel

        compile_kernel()
        files.write_json(job.outputs[0], {"basis": job.recipe["basis"]})
        return
    if job.rule == "write_manifest":
        # A job's settings leave out the results folder, but the manifest records it.
        config = job.config.model_copy(update={"results": job.layout.root.as_posix()})
        manifest.write_manifest(job.layout, config, job.recipe)
        return
    reads, renderer = _hashes_of_earlier_tables(job), None
    if graph.RULES[job.rule].tables:
        _run_stage(job)
    elif graph.RULES[job.rule].is_report:
        renderer = _run_report(job)
    else:
        _run_batch(job)
    _write_record(job, reads, renderer)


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


def _failure_from(error: Exception, job: Job) -> Failure:
    """Choose the exit status and message for an error. Log the traceback of an unexpected one."""
    name = job.key or job.rule
    if shortage := lacking(error):
        return Failure(FAILED, [shortage])
    if isinstance(error, InputError):
        return Failure(BAD_INPUT, [f"{name}: {problem}" for problem in error.problems])
    if isinstance(error, RenderError | OSError):
        return Failure(FAILED, [f"{name}: {error}"])
    log.error("The job failed.", exc_info=error)
    return Failure(FAILED, [f"A job failed. {job.layout.log(job.rule, job.key)} says why."])


def run_job(job: Job) -> Failure | None:
    """Run a job, and return why it failed if it did."""
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(_logging_to(job.layout.log(job.rule, job.key)))
            _work(job)
        except Exception as error:
            failure = _failure_from(error, job)
            log.error("%s", "\n".join(failure.problems))
            return failure
        log.info("%s finished", job.rule)
        return None
