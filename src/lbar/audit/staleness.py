"""Decide whether results are those that the config, the data and the software would make now.

A job is one step of the workflow, such as fitting one stock's models. Its recipe is all that it is
given: its part of the config, the hashes of its input files, and the software. Its basis is a hash
of that recipe and of the basis of each earlier job that it reads. A finished job stores its basis
in a JSON record, and is stale when today's basis differs. File times are not used, since they do
not survive a copy.

An evaluation is the closed-loop test of a stock's catch rules by `lbar evaluate`, run in batches of
replicates. It can take hours, so `lbar run` only marks a stale one and does not repeat it.
"""

import functools
import shutil
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from lbar.audit.keying import project_key
from lbar.audit.manifest import Record, describe_software, read_record
from lbar.audit.slices import slice_of
from lbar.config.advice import Evaluation
from lbar.config.project import Config
from lbar.core import files
from lbar.report.rendering import choose_renderer
from lbar.results import Layout, graph

SET_ASIDE = files.WORK_FOLDER / "outdated"
_STALE_EVALUATION = """\
This evaluation is STALE. The config, the data or lbar has changed since it was made, and it is no
part of the results around it. Run `lbar evaluate`, or delete this folder.
"""


def _ends_with(path: Path, text: str) -> bool:
    with path.open("rb") as stream:
        stream.seek(max(0, path.stat().st_size - len(text)))
        return stream.read() == text.encode()


class Staleness:
    """Works out the recipes of a config's jobs, and whether their stored results are current.

    `recipe(rule, key)` returns a job's recipe, including its "basis". `overrides` are the settings
    given on the command line.
    """

    def __init__(
        self, config: Config, config_files: Sequence[Path], overrides: Mapping[str, Any]
    ) -> None:
        self.config = config
        self.layout = Layout(config.results)
        self._config_files = config_files
        self._overrides = overrides
        self.recipe = functools.cache(self._recipe)

    def _recipe(self, rule: str, key: str) -> Record:
        config, software = self.config, describe_software()
        # Files are compared by hash, since a replacement file can be older than the results.
        hashes = [
            files.remembered_sha256(Path(name)) for name in graph.analysts_files(config, rule, key)
        ]
        if rule == "ingest_source" and config.confidentiality.withholds:
            # A plain hash of confidential data would let someone test a guess at them.
            hashes = [*map(project_key().hide, hashes)]
        recipe: Record = {
            "settings": slice_of(config, rule, key),
            "software": [software["code_sha256"], software["packages"]],
            "inputs": hashes,
        }
        if graph.RULES[rule].is_report:
            # Use "auto" so that a missing Quarto raises no error here. It is reported later.
            recipe["renderer"] = choose_renderer(config.renderer.replace("quarto", "auto"))
        if rule == "report_evaluation":
            overridden = {*self._overrides.get("evaluation", ())} - {"stocks"}
            recipe["overrides"] = config.evaluation.model_dump(mode="json", include=overridden)
        if rule == "write_manifest":
            recipe["config_files"] = {
                path.as_posix(): files.sha256(path) for path in self._config_files
            }
            recipe["overrides"] = dict(self._overrides)
        earlier = [self.recipe(*job)["basis"] for job in graph.jobs_behind(config, rule, key)]
        return recipe | {"basis": files.digest([recipe, earlier])}

    def _record(self, job: graph.JobName) -> Record:
        return read_record(self.layout.record(*job))

    def is_current(self, rule: str, key: str) -> bool:
        """Return whether a job's files are all there, and are what its recipe would make."""
        basis, record = self.recipe(rule, key)["basis"], self._record((rule, key))
        if record.get("basis") != basis:
            return False
        # The job must have read the same tables that the earlier jobs last wrote. An earlier job
        # may have been run again with the same basis, on a processor that rounds differently.
        for job in graph.jobs_behind(self.config, rule, key):
            if not self._record(job).get("writes", {}).items() <= record.get("reads", {}).items():
                return False
        # The job's cached pickle must match its record, and may not if the results were restored
        # from a copy. The job appends its basis to the pickle for this check.
        value = self.layout.value(rule, key)
        if value.is_file() and not _ends_with(value, basis):
            return False
        return all((self.layout.root / name).is_file() for name in record.get("writes", ()))

    def is_manifest_current(self, evaluation_jobs: Sequence[graph.JobName]) -> bool:
        """Return whether the manifest has the current record of each job, evaluations included."""
        manifest = read_record(self.layout.manifest)
        jobs = [*graph.jobs(self.config), *evaluation_jobs]
        return (
            not self.layout.stale.is_file()
            and manifest.get("basis") == self.recipe("write_manifest", "")["basis"]
            and manifest.get("steps") == [*map(self._record, jobs)]
        )


def as_evaluated(config: Config, overrides: Record) -> Config:
    """Return the config with the changes that an evaluation's command line made."""
    evaluation = Evaluation.model_validate(config.evaluation.model_dump() | {**overrides})
    return config.model_copy(update={"evaluation": evaluation})


def evaluation_jobs(config: Config, stock: str) -> list[graph.JobName]:
    batches = [("evaluate_batch", name) for name in graph.its_batches(config, stock)]
    return [*batches, ("report_evaluation", stock)]


def evaluation_folders(layout: Layout) -> list[Path]:
    """List a folder for each stock that was ever evaluated here."""
    return [path.parent for path in sorted(layout.evaluation("").glob("*/report.qmd"))]


def _staleness_of_evaluation(config: Config, overrides: Record) -> Staleness:
    return Staleness(as_evaluated(config, overrides), (), {"evaluation": overrides})


def current_evaluation_jobs(config: Config) -> list[graph.JobName]:
    """List the jobs of each evaluation that is complete and is current for this config."""
    layout, current = Layout(config.results), []
    for folder in evaluation_folders(layout):
        if folder.name in config.stocks:
            record = read_record(layout.record("report_evaluation", folder.name))
            staleness = _staleness_of_evaluation(config, record.get("overrides", {}))
            jobs = evaluation_jobs(staleness.config, folder.name)
            if all(staleness.is_current(*job) for job in jobs):
                current += jobs
    return current


def mark_stale_evaluations(config: Config) -> list[Path]:
    """Write STALE.txt in each stale evaluation's folder, and return those folders.

    The file is removed from the folders of current evaluations.
    """
    current, stale = current_evaluation_jobs(config), []
    for folder in evaluation_folders(Layout(config.results)):
        if ("report_evaluation", folder.name) in current:
            Layout(folder).stale.unlink(missing_ok=True)
        else:
            files.write_text(Layout(folder).stale, _STALE_EVALUATION)
            stale.append(folder)
    return stale


def _stale_batch_files(config: Config, layout: Layout) -> Iterator[Path]:
    """Yield the table and the record of each stale batch of an evaluation.

    Each batch is checked with the evaluation settings in its own record, so that the finished
    batches of an interrupted evaluation are kept.
    """
    for path in sorted(layout.evaluation_batch("").parent.glob("*.csv")):
        job = "evaluate_batch", path.stem
        settings = read_record(layout.record(*job)).get("settings", {}).get("evaluation")
        is_known = settings and graph.its_stock(config, path.stem)[0] in config.stocks
        if not (is_known and _staleness_of_evaluation(config, settings).is_current(*job)):
            yield from (path, layout.record(*job))


def set_aside_stale_evaluations(config: Config) -> bool:
    """Move stale evaluations to .lbar/outdated, and return whether there were any.

    They may have used years that are now withheld as confidential.
    """
    layout = Layout(config.results)
    paths = [*_stale_batch_files(config, layout)]
    for folder in mark_stale_evaluations(config):
        paths += [folder, layout.record("report_evaluation", folder.name)]
    for path in filter(Path.exists, paths):
        with files.atomic(SET_ASIDE / path.relative_to(layout.root)) as place:
            shutil.move(path, place)
    return bool(paths)
