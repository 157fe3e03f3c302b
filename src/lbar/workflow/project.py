"""Connect the Snakefile to lbar, for one run of a project.

`Project` reads and checks the config, gives each rule its inputs and parameters, and tells
Snakemake which jobs are stale (out of date). Its handlers protect the earlier results while the run
works, and print the outcome at the end.

A job is a rule run for one key: the name of a source, stock, complex or batch. A job's basis is a
hash of its settings, input files and software, and a change in it makes the job stale. The "study"
is the simulation study of `lbar simulate`. An "evaluation" is the closed-loop test of a stock's
catch rules by `lbar evaluate`.
"""

import atexit
import contextlib
import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import Any

from lbar.audit import staleness
from lbar.audit.keying import project_key, warning_of_pinned_sources
from lbar.audit.manifest import read_record, record_evaluations
from lbar.config.loading import load_config, read_config
from lbar.config.project import Config
from lbar.core import files
from lbar.core.wording import NOT_FOR_SHARING
from lbar.errors import InputError, Problems, lacking
from lbar.report.rendering import SOURCE, SUPPORT_FILES
from lbar.results import Layout, graph
from lbar.results.folder import ResultsFolder
from lbar.results.outcome import CONFIG_VARIABLE, FAILED, print_status, stop, tell
from lbar.workflow.checking import (
    all_analysts_files,
    check_project,
    check_results_folder,
    settle_confidentiality,
)
from lbar.workflow.running import Job
from lbar.workflow.workers import COMMAND, WORKER_DIED, Workers

_STUDY_RULES = {"compile_kernel", *graph.rules_of("study")}
# These rules' jobs leave the assessment's own results as they are.
_SIMULATION_RULES = {*_STUDY_RULES, *graph.rules_of("evaluation")}
# Before a job of one of these rules runs, the data of its stock or complex are checked.
_FITTING_RULES = {*graph.TABLES_OF} - {"ingest_source", "summarise_stock"}
_NO_CONDA = (
    "Jobs run in Snakemake's own Python, so --sdm conda would change nothing. Make and activate "
    "the environment of environment.yml, and run without that flag."
)


@contextlib.contextmanager
def _without_traceback() -> Iterator[None]:
    """End the run with a plain message, where Snakemake would show a traceback."""
    try:
        yield
    except InputError as error:
        stop(error.problems)
    except BrokenProcessPool:
        stop([WORKER_DIED], FAILED)
    except (OSError, MemoryError) as error:
        stop([lacking(error) or str(error)], FAILED)


def _key_of(wildcards: Any) -> str:
    """Return a job's key, which is its rule's only wildcard, or "" if the rule has none."""
    return next(iter(wildcards), "")


def _from_project_folder(name: str | Path) -> Path:
    """Return a path relative to the current folder if it is inside it, and otherwise absolute."""
    path = Path(name).absolute()
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path


class Project:
    """A project as one run sees it. A bad config, or a missing file, ends it with status 2."""

    command = COMMAND
    # A job on another node must be told which config `lbar run` was given.
    variables = (CONFIG_VARIABLE,) if CONFIG_VARIABLE in os.environ else ()
    # This file marks that the models' numerical code has been compiled.
    compiled = files.WORK_FOLDER / "compiled"
    # common.smk replaces this placeholder with a function that makes Snakemake redo an output.
    force: Callable[[str], None] = staticmethod(lambda output: None)

    @_without_traceback()
    def __init__(
        self, config_files: Sequence[Any], overrides: Mapping[str, Any], cores: int | None
    ) -> None:
        config_files = config_files or [os.environ.get(CONFIG_VARIABLE, "config/config.yaml")]
        paths = list(dict.fromkeys(map(_from_project_folder, config_files)))
        problems = Problems()
        config = read_config(paths, problems, overrides)
        if problems.messages or not all(map(Path.is_file, all_analysts_files(config))):
            check_project(config, problems)
            problems.raise_any()
        check_results_folder(config)
        self.layout = Layout(config.results)
        self.folder = ResultsFolder(self.layout)
        self.started = time.time()
        self.workers = Workers(cores)
        if cores and not self.layout.manifest.is_file():
            self.workers.warm_up()
        self.config = settle_confidentiality(config, self.workers.map if cores else map)
        if self.config.confidentiality.withholds:
            # Make the secret for hashing confidential files now, before any two jobs race to.
            project_key()
        self.staleness = staleness.Staleness(self.config, paths, overrides)
        # An earlier evaluation is checked for staleness using the flags that it was run with. So
        # keep a config without this run's evaluation flags, such as --years.
        self._config_without_flags = self.config
        if "evaluation" in overrides:
            others = {key: value for key, value in overrides.items() if key != "evaluation"}
            self._config_without_flags = settle_confidentiality(load_config(paths, others))
        # A run of only the study must not touch the evaluations. `start` sets the real value.
        self._is_only_study = True

    def refuse_conda(self, deployment_methods: Iterable[Any]) -> None:
        if any(method.name == "CONDA" for method in deployment_methods):
            stop([_NO_CONDA])

    # What the rules are given. Snakemake calls the inner functions for each job.

    def keys(self, function: Callable[[Config, str], Iterable[str]]) -> Callable[[Any], list[str]]:
        """Wrap a key function of lbar.results.graph so that it takes Snakemake's wildcards."""
        return lambda wildcards: list(function(self.config, _key_of(wildcards)))

    def config_and_files(self, rule: str) -> Callable[[Any], list[str]]:
        """Return a rule's input function, which lists the analyst's files that a job reads.

        As a side effect, the function forces the job to run if it is stale. That is how a change in
        the config reaches Snakemake.
        """

        def analysts_files(wildcards: Any) -> list[str]:
            key = _key_of(wildcards)
            self._force_if_stale(rule, key)
            # Leave out names with braces, which Snakemake would take for wildcards. A change in
            # such a file still changes the job's basis.
            names = graph.analysts_files(self.config, rule, key)
            return [name for name in names if not {"{", "}"} & {*name}]

        return analysts_files

    def _force_if_stale(self, rule: str, key: str) -> None:
        if rule == "compile_kernel":
            output = self.compiled
            basis = self.staleness.recipe(rule, key)["basis"]
            # Snakemake makes a missing output without being forced to.
            is_current = not output.exists() or read_record(output).get("basis") == basis
        elif rule == "write_manifest":
            output = self.layout.manifest
            evaluations = staleness.current_evaluation_jobs(self._config_without_flags)
            is_current = self.staleness.is_manifest_current(evaluations)
        else:
            output = self.layout.record(rule, key)
            is_current = self.staleness.is_current(rule, key)
        if not is_current:
            self.force(output.as_posix())

    def job(self, rule: str) -> dict[str, Callable[..., Any]]:
        """Return a rule's parameter `job`, which its shell command sends to the workers.

        Snakemake calls the parameter's function for each job. The function registers the job in
        `workers.jobs` and returns its name, such as "fit_models cod".
        """

        def register(wildcards: Any, output: Any) -> str:
            key = _key_of(wildcards)
            name = f"{rule} {key}".strip()
            self.workers.jobs[name] = Job(
                rule,
                key,
                recipe=self.staleness.recipe(rule, key),
                mirror=self.config.mirror,
                layout=self.layout,
                earlier_jobs=graph.jobs_behind(self.config, rule, key),
                outputs=[*map(Path, output)],
            )
            return name

        return {"job": register}

    def memory_for_sources(self, wildcards: Any, attempt: int) -> int:
        """Return the megabytes for a job that reads data: 1,000 to 2,000, times the attempt."""
        paths = (Path(name) for source in self.config.sources.values() for name in source.path)
        size = max((path.stat().st_size for path in paths if path.is_file()), default=0)
        return attempt * max(1000, min(2000, 700 + size // 2**20))

    def page(self, folder: Path, html: Path) -> list[Path]:
        """List a report's .qmd and style files, and the report itself in each format."""
        markup = [folder / name for name in (SOURCE, *SUPPORT_FILES)]
        return markup + [html.with_suffix(f".{kind}") for kind in self.config.every_format]

    # The handlers of the run's start and end.

    @_without_traceback()
    def start(self, snakemake_jobs: Iterable[Any]) -> None:
        """Take the lock, check the data and back up the outputs, before any job runs."""
        self.lock = files.take_lock("run")
        outputs = {
            (job.rule.name, _key_of(job.wildcards)): [*map(Path, job.output)]
            for job in snakemake_jobs
            if job.output
        }
        self._check_data({key for rule, key in outputs if rule in _FITTING_RULES})
        rules = {rule for rule, _ in outputs}
        self._is_only_study = rules <= _STUDY_RULES
        # A run that was killed may have left backups that it never restored.
        self.folder.put_back()
        if not self._is_only_study:
            self._flag_stale_evaluations()
        layout = self.layout
        tables = [path for job in outputs for path in layout.tables(*job)]
        declared = [
            path for paths in outputs.values() for path in paths if path.is_relative_to(layout.root)
        ]
        self.folder.prepare(dict.fromkeys([*declared, *tables]))
        files.remove_partials(layout.root)
        if rules - _SIMULATION_RULES:
            self.folder.mark_stale()
        if self.config.confidentiality.forbids_sharing:
            files.write_text(layout.not_for_sharing, f"{NOT_FOR_SHARING}\n")
        atexit.register(self.folder.put_back)
        # The jobs' records and the manifest are not backed up. A failed job is thus left with no
        # record, and is never taken for finished.
        self.folder.keep(
            path for path in declared if not path.is_relative_to(layout.manifest.parent)
        )

    def _check_data(self, keys: set[str]) -> None:
        """Check the data of these stocks, and of the stocks in these complexes.

        The complexes' stocks are added to the caller's `keys`. Any problem raises InputError.
        """
        config, problems = self.config, Problems()
        for key in keys & {*config.complexes}:
            keys |= {*config.complexes[key].stocks}
        if config.stocks:
            check_project(config, problems, only=keys, map_checks=self.workers.map)
        problems.raise_any()
        warning = warning_of_pinned_sources(config, config.stocks)
        if warning and config.confidentiality.withholds:
            tell(f"Warning: {warning}")

    def _flag_stale_evaluations(self) -> None:
        """Mark the stale evaluations or, if data are withheld, move them out of the results."""
        if not self.config.confidentiality.withholds:
            staleness.mark_stale_evaluations(self._config_without_flags)
        elif staleness.set_aside_stale_evaluations(self._config_without_flags):
            tell(
                "Note: an evaluation was out of date, and may rest on years that are now withheld."
                f" It was moved to {staleness.SET_ASIDE}. `lbar evaluate` makes it again."
            )

    def _record_evaluations(self) -> None:
        """Mark the stale evaluations, and put the current ones in the manifest."""
        if self._is_only_study:
            return
        config = self._config_without_flags
        for folder in staleness.mark_stale_evaluations(config):
            tell(f"Note: {folder} is out of date, and marked so. `lbar evaluate` makes it again.")
        if self.layout.manifest.is_file() and not self.layout.stale.is_file():
            record_evaluations(self.layout, config, staleness.current_evaluation_jobs(config))

    @_without_traceback()
    def finish(self) -> None:
        """End a run that succeeded. If it made new results, print the table of status."""
        layout = self.layout
        self.folder.put_back()
        is_new = layout.manifest.is_file() and layout.manifest.stat().st_mtime > self.started - 1
        # A run that makes only the tables leaves existing reports out of date, so STALE.txt stays.
        if is_new or not layout.report("index").parent.is_dir():
            layout.stale.unlink(missing_ok=True)
        if is_new and not self.config.confidentiality.forbids_sharing:
            layout.not_for_sharing.unlink(missing_ok=True)
        self._record_evaluations()
        # `lbar run` prints the table itself, after Snakemake's own last lines.
        if is_new and CONFIG_VARIABLE not in os.environ:
            exit_status = print_status(layout, self.config.complexes)
            if exit_status:
                sys.exit(exit_status)

    def fail(self) -> None:
        """End a run in which a job failed, and say why it did."""
        self.folder.put_back()
        with contextlib.suppress(OSError):
            self._record_evaluations()
        if self.layout.stale.is_file():
            tell(f"The results are marked as stale, by {self.layout.stale}, until a run succeeds.")
        if failures := self.workers.failures:
            problems = dict.fromkeys(
                problem for failure in failures for problem in failure.problems
            )
            stop(problems, max(failure.status for failure in failures))
