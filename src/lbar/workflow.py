"""What the Snakefile calls: the validated config, each rule's files, and the run's handlers."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NoReturn

import filelock

from lbar import files, resources
from lbar.config.loading import read_config
from lbar.errors import InputError, Problems
from lbar.outcome import BAD_INPUT, LAUNCHED, print_problems, print_status
from lbar.provenance import plan
from lbar.report.rendering import SOURCE, SUPPORT_FILES, choose_renderer
from lbar.results import COMPLEX_TABLES, STOCK_TABLES, STUDY_FOLDER, STUDY_TABLES, Layout
from lbar.steps.running import INPUT_PROBLEM

RUN_LOCK = files.WORK_FOLDER / "run.lock"


def _stop(problems: Sequence[str]) -> NoReturn:
    print_problems(problems)
    sys.exit(BAD_INPUT)


def _key(wildcards: Any) -> str:
    return str(wildcards.get("key", ""))


class Project:
    compiled = (files.WORK_FOLDER / "compiled").as_posix()

    def __init__(self, config_files: Sequence[Any], overrides: Mapping[str, Any]) -> None:
        """Ends the run with status 2 if the config is bad or names a file that is not there."""
        paths = [Path(name).absolute() for name in dict.fromkeys(config_files)]
        paths = [
            path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
            for path in paths
        ]
        self.config_files, self.overrides = (
            [path.as_posix() for path in dict.fromkeys(paths)],
            dict(overrides),
        )
        problems = Problems()
        try:
            self.config = read_config(paths, problems, overrides)
        except InputError as error:
            _stop(error.problems)
        self.layout = Layout(Path(self.config.results))
        self.started, self.lock = time.time(), filelock.FileLock(RUN_LOCK, timeout=0)
        if problems.found or not all(
            Path(name).is_file()
            for job in plan.jobs(self.config)
            for name in plan.own_inputs(self.config, *job)
        ):
            self._check(problems)

    def _check(self, problems: Problems) -> None:
        from lbar.steps.checking import check_project

        check_project(self.config, problems, is_strict=False)
        if problems.found:
            _stop(problems.found)

    def start(self) -> None:
        """Before any job, and so before any result is touched: take the lock and check the data."""
        RUN_LOCK.parent.mkdir(exist_ok=True)
        try:
            self.lock.acquire()
        except filelock.Timeout:
            _stop(["Another run is working in this folder. Wait for it to finish."])
        if self.config.stocks:
            self._check(Problems())
        files.remove_partials(self.layout.root)

    def finish(self) -> None:
        """After a run that remade the manifest, print the status table and exit as it says."""
        manifest = self.layout.manifest
        is_new = manifest.is_file() and manifest.stat().st_mtime > self.started - 1
        # `lbar run` prints the table itself, after Snakemake's own last lines.
        if (
            is_new
            and LAUNCHED not in os.environ
            and (code := print_status(self.layout, list(self.config.complexes)))
        ):
            sys.exit(code)

    def fail(self) -> None:
        logs = [
            path
            for path in self.layout.logs.glob("*.log")
            if path.stat().st_mtime > self.started - 1
        ]
        lines = [line for path in logs for line in path.read_text(encoding="utf-8").splitlines()]
        if problems := [
            line.removeprefix(INPUT_PROBLEM) for line in lines if line.startswith(INPUT_PROBLEM)
        ]:
            _stop(problems)

    def job(self, rule: str) -> Callable[[Any], dict[str, Any]]:
        """A rule's params. Anything here that changes makes Snakemake run the job again."""

        def params(wildcards: Any) -> dict[str, Any]:
            key, config = _key(wildcards), self.config
            job = {
                "key": key,
                "results": "" if rule == "compile_kernel" else self.layout.root.as_posix(),
                "mirror": config.mirror
                if rule in (*plan.FITTING_RULES, "write_manifest")
                else None,
                "settings": plan.settings(config, rule, key),
                "code": resources.code_sha256(),
                # By content, since a replaced file can be older than the results.
                "inputs": [
                    files.remembered_sha256(Path(name))
                    for name in plan.own_inputs(config, rule, key)
                ],
            }
            if rule.startswith(("report", "compare", "reproduce")):
                job["renderer"] = choose_renderer(
                    "auto" if config.renderer == "quarto" else config.renderer
                )
            if rule == "write_manifest":
                job["config_files"] = {name: files.sha256(Path(name)) for name in self.config_files}
                job["overrides"] = self.overrides
            return job

        return params

    def own_inputs(self, rule: str) -> Callable[[Any], list[str]]:
        def names(wildcards: Any) -> list[str]:
            # Snakemake would take braces for a wildcard. The hash in `job` still tracks that file.
            found = plan.own_inputs(self.config, rule, _key(wildcards))
            return [name for name in found if not {"{", "}"} & {*name}]

        return names

    def memory_mb(self, rule: str) -> Callable[[Any, int], int]:
        """Enough to hold the parsed sources, and more on each retry."""

        def estimate(wildcards: Any, attempt: int) -> int:
            size = sum(
                Path(name).stat().st_size
                for name in plan.own_inputs(self.config, rule, _key(wildcards))
            )
            return attempt * max(1000, min(2000, 700 + size // 2**20))

        return estimate

    def log(self, rule: str, key: str = "") -> str:
        return (self.layout.logs / f"{rule}{'-' if key else ''}{key}.log").as_posix()

    def record(self, rule: str, key: str = "") -> str:
        return self.layout.record(rule, key).as_posix()

    def records(self, *rules: str) -> list[str]:
        """Of the jobs of these rules, or of all."""
        return [self.record(*job) for job in plan.jobs(self.config) if job[0] in rules or not rules]

    def stock_tables(self, key: str) -> list[str]:
        return [*_tables(self.layout.stock(key), STOCK_TABLES), self.record("assess_stock", key)]

    def complex_tables(self, key: str) -> list[str]:
        return [*_tables(self.layout.complex(key), COMPLEX_TABLES), self.record("fit_complex", key)]

    def all_tables(self) -> list[str]:
        stocks = [path for key in self.config.stocks for path in self.stock_tables(key)]
        return stocks + [path for key in self.config.complexes for path in self.complex_tables(key)]

    def page(self, folder: Path, name: str) -> list[str]:
        """A report's sources, less its figures, and the report in each format."""
        reports = [
            self.layout.report(name, kind) if name else folder / f"report.{kind}"
            for kind in plan.formats(self.config)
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

    def batches(self) -> list[str]:
        return [self.layout.batch(name).as_posix() for name in plan.study_batches(self.config)]

    def study_outputs(self) -> list[str]:
        folder = self.layout.page(STUDY_FOLDER)
        return _tables(folder, STUDY_TABLES) + self.page(folder, "")


def _tables(folder: Path, names: Sequence[str]) -> list[str]:
    return [(folder / f"{name}.csv").as_posix() for name in names]
