"""What the Snakefile calls: the validated config, each rule's files, and the run's handlers."""

from __future__ import annotations

import atexit
import contextlib
import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import Any, NoReturn

from lbar.audit import manifest, staleness
from lbar.audit.keying import own_key, pinned_sources
from lbar.audit.staleness import Currency, read_record
from lbar.config.loading import load_config, read_config
from lbar.core import files
from lbar.core.wording import NOT_FOR_SHARING
from lbar.errors import InputError, Problems, lacking
from lbar.report.rendering import SOURCE, SUPPORT_FILES
from lbar.results import STUDY_FOLDER, STUDY_TABLES, Layout, graph
from lbar.results.columns import EVALUATION_TABLES
from lbar.results.folder import Folder
from lbar.results.graph import STAGES, TABLES_OF, rules_of
from lbar.results.outcome import BAD_INPUT, FAILED, LAUNCHED, print_problems, print_status, tell
from lbar.workflow.checking import check_project, check_results_folder, settle_confidentiality
from lbar.workflow.job import Job
from lbar.workflow.workers import COMMAND, DIED, Workers

_BESIDE_THE_RUN = ("compile_kernel", *rules_of("study", "evaluation"))
_NO_CONDA = (
    "Jobs run in Snakemake's own Python, so --sdm conda would change nothing. Make and activate "
    "the environment of environment.yml, and run without that flag."
)


def _stop(problems: Sequence[str], status: int = BAD_INPUT) -> NoReturn:
    print_problems(problems)
    sys.exit(status)


@contextlib.contextmanager
def _plainly() -> Iterator[None]:
    """Snakemake would show an error as a traceback."""
    try:
        yield
    except InputError as error:
        _stop(error.problems)
    except BrokenProcessPool:
        _stop([DIED], FAILED)
    except (OSError, MemoryError) as error:
        _stop([lacking(error) or str(error)], FAILED)


def _key(wildcards: Any) -> str:
    return str(wildcards.get("key", ""))


class Project:
    command = COMMAND
    # A job on another node must be told which config `lbar run` was given.
    variables = (LAUNCHED,) if LAUNCHED in os.environ else ()
    compiled = (files.WORK_FOLDER / "compiled").as_posix()
    # The workflow sets this. It has Snakemake make an output again, whatever its own records say.
    force: Callable[[str], None] = staticmethod(lambda output: None)

    @_plainly()
    def __init__(
        self, config_files: Sequence[Any], overrides: Mapping[str, Any], cores: int | None
    ) -> None:
        """Ends the run with status 2 if the config is bad or names a file that is not there."""
        config_files = config_files or [os.environ.get(LAUNCHED, "config/config.yaml")]
        paths = [Path(name).absolute() for name in dict.fromkeys(config_files)]
        paths = [
            path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
            for path in paths
        ]
        self.config_files = [path.as_posix() for path in dict.fromkeys(paths)]
        self.overrides = dict(overrides)
        problems = Problems()
        self.config = read_config(paths, problems, overrides)
        self.layout = Layout(Path(self.config.results))
        self.folder, self.started = Folder(self.layout), time.time()
        if problems.messages or not all(
            Path(name).is_file()
            for job in graph.jobs(self.config)
            for name in graph.own_inputs(self.config, *job)
        ):
            self._check(problems)
        check_results_folder(self.config)
        self.workers = Workers(cores)
        if cores and not self.layout.manifest.is_file():
            self.workers.warm_up()
        self.config = settle_confidentiality(self.config, self.workers.map if cores else map)
        if self.config.confidentiality.withholds:
            own_key()
        self.currency = Currency(self.config, self.config_files, self.overrides)
        # An evaluation records its own flags. Those of today's must not make another look stale.
        of_run = {key: value for key, value in overrides.items() if key != "evaluation"}
        self._of_run = self.config
        if of_run != self.overrides:
            self._of_run = settle_confidentiality(load_config(paths, of_run))
        self._is_only_study = True

    def refuse_conda(self, deployment_methods: Iterable[Any]) -> None:
        if any(method.name == "CONDA" for method in deployment_methods):
            _stop([_NO_CONDA])

    def _check(self, problems: Problems, **options: Any) -> None:
        check_project(self.config, problems, **options)
        problems.raise_any()

    @_plainly()
    def start(self, jobs: Iterable[Any]) -> None:
        """Before any result is touched: take the lock, check the data, and keep what is there."""
        self.lock, jobs = files.take_lock("run"), list(jobs)
        config, fitting = self.config, {*TABLES_OF} - {"ingest_source", "summarise_stock"}
        keys = {_key(job.wildcards) for job in jobs if job.rule.name in fitting}
        keys |= {n for key, group in config.complexes.items() if key in keys for n in group.stocks}
        if config.stocks:
            self._check(Problems(), only=keys, each=self.workers.map)
        if config.confidentiality.withholds and (warning := pinned_sources(config, config.stocks)):
            tell(f"Warning: {warning}")
        self._guard(jobs)

    def _guard(self, jobs: list[Any]) -> None:
        layout, folder = self.layout, self.folder
        folder.put_back()
        self._is_only_study = {job.rule.name for job in jobs if job.output} <= {
            "compile_kernel",
            *rules_of("study"),
        }
        self._guard_evaluations()
        outputs = [Path(name) for job in jobs for name in job.output]
        folder.prepare(outputs := [path for path in outputs if path.is_relative_to(layout.root)])
        files.remove_partials(layout.root)
        if any(job.output and job.rule.name not in _BESIDE_THE_RUN for job in jobs):
            folder.mark_stale()
        if self.config.confidentiality.forbids_sharing:
            files.write_text(layout.not_for_sharing, f"{NOT_FOR_SHARING}\n")
        atexit.register(folder.put_back)
        # A failed job is left without its record, and so is never taken for done.
        folder.keep(path for path in outputs if not path.is_relative_to(layout.manifest.parent))

    def _guard_evaluations(self) -> None:
        if self._is_only_study:
            return
        if not self.config.confidentiality.withholds:
            staleness.mark(self._of_run, staleness.standing(self._of_run))
        elif staleness.set_aside(self._of_run):
            tell(
                "Note: an evaluation was out of date, and may rest on years that are now withheld."
                f" It was moved to {staleness.SET_ASIDE}. `lbar evaluate` makes it again."
            )

    def _settle_evaluations(self) -> None:
        if self._is_only_study:
            return
        jobs = staleness.standing(self._of_run)
        for folder in staleness.mark(self._of_run, jobs):
            tell(f"Note: {folder} is out of date, and marked so. `lbar evaluate` makes it again.")
        if self.layout.manifest.is_file() and not self.layout.stale.is_file():
            manifest.enter_evaluations(self.layout, self._of_run, jobs)

    @_plainly()
    def finish(self) -> None:
        """After a run that remade the manifest, print the status table and exit as it says."""
        layout = self.layout
        self.folder.put_back()
        is_new = layout.manifest.is_file() and layout.manifest.stat().st_mtime > self.started - 1
        # The tables alone leave any earlier reports behind them.
        if is_new or not layout.report("index").parent.is_dir():
            layout.stale.unlink(missing_ok=True)
        if is_new and not self.config.confidentiality.forbids_sharing:
            layout.not_for_sharing.unlink(missing_ok=True)
        self._settle_evaluations()
        # `lbar run` prints the table itself, after Snakemake's own last lines.
        if (
            is_new
            and LAUNCHED not in os.environ
            and (code := print_status(layout, list(self.config.complexes)))
        ):
            sys.exit(code)

    def fail(self) -> None:
        self.folder.put_back()
        with contextlib.suppress(OSError):
            self._settle_evaluations()
        if self.layout.stale.is_file():
            tell(f"The results are marked as stale, by {self.layout.stale}, until a run succeeds.")
        if failures := self.workers.failures:
            problems = dict.fromkeys(one for ending in failures for one in ending.problems)
            _stop(list(problems), max(ending.status for ending in failures))

    def params(self, rule: str) -> dict[str, Callable[..., Any]]:
        """What a job is given, and its name."""

        def of_key(key: str) -> dict[str, Any]:
            return self.currency.asked(rule, key) | {
                "results": self.layout.root.as_posix(),
                "mirror": None if rule in _BESIDE_THE_RUN else self.config.mirror,
            }

        def job(wildcards: Any, input: Any, output: Any) -> str:
            """Tells the workers of the job, which its shell command can then ask for by name."""
            key, paths = _key(wildcards), ([*map(Path, side)] for side in (input, output))
            self.workers.jobs[name := f"{rule} {key}".strip()] = Job(rule, key, of_key(key), *paths)
            return name

        return {"settings": lambda wildcards: of_key(_key(wildcards)), "job": job}

    def _force_if_outdated(self, rule: str, key: str) -> None:
        currency, output = self.currency, self.record(rule, key)
        if rule == "compile_kernel":
            basis, output = currency.asked(rule, key)["basis"], self.compiled
            is_current = (
                read_record(Path(output)).get("basis") == basis or not Path(output).exists()
            )
        elif rule == "write_manifest":
            output = self.layout.manifest.as_posix()
            is_current = currency.has_manifest(staleness.standing(self._of_run))
        else:
            is_current = currency.is_current(rule, key)
        if not is_current:
            self.force(output)

    def inputs(self, rule: str) -> Callable[[Any], list[str]]:
        """The records of the earlier rules' jobs, their values, and the analyst's own files.

        A record stands for a job's many tables. Snakemake looks at every input of every waiting
        job each time it schedules one, so listing them would make a run quadratic in the stocks.
        """

        def names(wildcards: Any) -> list[str]:
            key, layout = _key(wildcards), self.layout
            self._force_if_outdated(rule, key)
            jobs = graph.jobs_behind(self.config, rule, key)
            paths = [layout.record(*job) for job in jobs]
            paths += [layout.batch(k) for e, k in jobs if e == "simulate_batch"]
            paths += [layout.evaluation_batch(k) for e, k in jobs if e == "evaluate_batch"]
            if not STAGES[rule].renders and key:
                paths += [layout.value(*job) for job in jobs if job[0] != "ingest_source"]
            # Snakemake would take braces for a wildcard. The hash in `params` still tracks it.
            own = [n for n in graph.own_inputs(self.config, rule, key) if not {"{", "}"} & {*n}]
            return [*(path.as_posix() for path in paths), *own]

        return names

    def resources(self, rule: str) -> dict[str, Any]:
        return {
            "mem_mb": STAGES[rule].megabytes or self._memory_mb,
            "runtime": STAGES[rule].minutes,
        }

    def _memory_mb(self, wildcards: Any, attempt: int) -> int:
        """Enough to hold the parsed sources, and more on each retry."""
        paths = (Path(name) for source in self.config.sources.values() for name in source.path)
        size = max((path.stat().st_size for path in paths if path.is_file()), default=0)
        return attempt * max(1000, min(2000, 700 + size // 2**20))

    def log(self, rule: str, key: str = "") -> str:
        return self.layout.log(rule, key).as_posix()

    def record(self, rule: str, key: str = "") -> str:
        return self.layout.record(rule, key).as_posix()

    def tables(self, rule: str, key: str = "{key}") -> list[str]:
        """A stage's tables, and its record."""
        return [*_tables(self.layout.tables(rule, key), TABLES_OF[rule]), self.record(rule, key)]

    def value(self, rule: str) -> str:
        return self.layout.value(rule, "{key}").as_posix()

    def all_tables(self) -> list[str]:
        jobs = (job for job in graph.jobs(self.config) if job[0] in TABLES_OF)
        return [path for job in jobs for path in self.tables(*job)]

    def page(self, folder: Path, name: str) -> list[str]:
        """A report's sources, less its figures, and the report in each format."""
        reports = [
            self.layout.report(name, kind) if name else folder / f"report.{kind}"
            for kind in graph.formats(self.config)
        ]
        return [
            path.as_posix()
            for path in (*(folder / one for one in (SOURCE, *SUPPORT_FILES)), *reports)
        ]

    def _all_reports(self) -> list[str]:
        layout, config = self.layout, self.config
        pages = {key: layout.stock(key) for key in config.stocks} | {
            key: layout.complex(key) for key in config.complexes
        }
        pages["index"] = layout.page("comparison")
        if config.published_values:
            pages["reproduction"] = layout.page("reproduction")
        found = [
            path
            for name, folder in pages.items()
            for path in (*self.page(folder, name), (folder / "figures").as_posix())
        ]
        return [*found, layout.summary.as_posix(), layout.workbook.as_posix()]

    def outputs(self) -> list[str]:
        """Naming every file as a target makes a run remake any that has been deleted."""
        return [*self.all_tables(), *self._all_reports(), self.layout.manifest.as_posix()]

    def study_outputs(self) -> list[str]:
        folder = self.layout.page(STUDY_FOLDER)
        return _tables(folder, STUDY_TABLES) + self.page(folder, "")

    def evaluation_outputs(self, key: str = "{key}") -> list[str]:
        folder = self.layout.evaluation(key)
        return _tables(folder, EVALUATION_TABLES) + self.page(folder, "")

    def evaluations(self) -> list[str]:
        return [
            path for key in graph.evaluated(self.config) for path in self.evaluation_outputs(key)
        ]


def _tables(folder: Path, names: Sequence[str]) -> list[str]:
    return [(folder / f"{name}.csv").as_posix() for name in names]
