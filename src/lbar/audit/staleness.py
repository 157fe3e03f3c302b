"""Whether a job's results are those that the config, the data and the software would make now.

Only lbar's own records decide. Snakemake's are hidden, and file times do not survive a copy.

An evaluation is in the manifest while it stands. One that does not is marked, or taken away.

A run never makes one again, since that can take hours.
"""

from __future__ import annotations

import functools
import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from lbar.audit.keying import own_key
from lbar.audit.manifest import Record, describe_software
from lbar.audit.slices import slice_of
from lbar.config.advice import Evaluation
from lbar.config.project import Config
from lbar.core import files
from lbar.report.rendering import choose_renderer
from lbar.results import Layout, graph
from lbar.results.graph import STAGES


def read_record(path: Path) -> Record:
    """Empty if it is missing or damaged."""
    try:
        return dict(files.read_json(path))
    except (OSError, ValueError, TypeError):
        return {}


def _is_stamped(value: Path, basis: str) -> bool:
    """A stage's value ends with its basis, since results/ can be replaced without it."""
    with value.open("rb") as stream:
        stream.seek(max(0, stream.seek(0, os.SEEK_END) - len(basis)))
        return stream.read() == basis.encode()


class Currency:
    """`overrides` are the command line's changes to the config files."""

    def __init__(
        self, config: Config, config_files: Sequence[str], overrides: Mapping[str, Any]
    ) -> None:
        self.config, self.layout = config, Layout(Path(config.results))
        self._config_files, self._overrides = config_files, overrides
        self.asked = functools.cache(self._asked)

    def _asked(self, rule: str, key: str) -> dict[str, Any]:
        """All that a job is given. Its `basis` is a hash of that, and of the jobs behind it."""
        config, software = self.config, describe_software()
        own = graph.own_inputs(config, rule, key)
        found: dict[str, Any] = {
            "settings": slice_of(config, rule, key),
            "software": [software["code_sha256"], software["packages"]],
            # By content, since a replaced file can be older than the results.
            "inputs": [files.remembered_sha256(Path(name)) for name in own],
        }
        if rule == "ingest_source" and config.confidentiality.withholds:
            found["inputs"] = [*map(own_key().hide, found["inputs"])]
        if STAGES[rule].renders:
            found["renderer"] = choose_renderer(config.renderer.replace("quarto", "auto"))
        if rule == "report_evaluation":
            given = {*self._overrides.get("evaluation", ())} - {"stocks"}
            found["overrides"] = config.evaluation.model_dump(mode="json", include=given)
        if rule == "write_manifest":
            found["config_files"] = {one: files.sha256(Path(one)) for one in self._config_files}
            found["overrides"] = dict(self._overrides)
        behind = [self.asked(*job)["basis"] for job in graph.jobs_behind(config, rule, key)]
        return found | {"basis": files.digest([found, behind])}

    def record(self, rule: str, key: str) -> Record:
        return read_record(self.layout.record(rule, key))

    def is_current(self, rule: str, key: str) -> bool:
        basis, value = self.asked(rule, key)["basis"], self.layout.value(rule, key)
        if (record := self.record(rule, key)).get("basis") != basis:
            return False
        # On another processor, the same basis can give tables that are rounded otherwise.
        behind = (self.record(*job) for job in graph.jobs_behind(self.config, rule, key))
        return all(
            one.get("writes", {}).items() <= record.get("reads", {}).items() for one in behind
        ) and (not value.is_file() or _is_stamped(value, basis))

    def has_manifest(self, evaluations: Sequence[tuple[str, str]]) -> bool:
        """Whether it holds today's records, with those of the evaluations that still stand."""
        manifest, jobs = read_record(self.layout.manifest), (*graph.jobs(self.config), *evaluations)
        return (
            not self.layout.stale.is_file()
            and manifest.get("basis") == self.asked("write_manifest", "")["basis"]
            and manifest.get("steps") == [self.record(*job) for job in jobs]
        )


SET_ASIDE = files.WORK_FOLDER / "outdated"
_STALE = """\
This evaluation is STALE. The config, the data or lbar has changed since it was made, and it is no
part of the results around it. Run `lbar evaluate`, or delete this folder.
"""


def as_evaluated(config: Config, overrides: Mapping[str, Any]) -> Config:
    """The config with the changes that an evaluation's command line made."""
    evaluation = Evaluation.model_validate(config.evaluation.model_dump() | {**overrides})
    return config.model_copy(update={"evaluation": evaluation})


def jobs_of(config: Config, stock: str) -> list[tuple[str, str]]:
    batches = graph.evaluation_batches(config, stock)
    return [*(("evaluate_batch", name) for name in batches), ("report_evaluation", stock)]


def folders(layout: Layout) -> list[Path]:
    """One for each stock that was ever evaluated here."""
    return [path.parent for path in sorted(layout.evaluation("").glob("*/report.qmd"))]


def _currency(config: Config, overrides: Mapping[str, Any]) -> Currency:
    return Currency(as_evaluated(config, overrides), (), {"evaluation": overrides})


def standing(config: Config) -> list[tuple[str, str]]:
    """The jobs of the evaluations that are whole, and are what this config would make."""
    layout, found = Layout(Path(config.results)), []
    for stock in (one.name for one in folders(layout) if one.name in config.stocks):
        record = read_record(layout.record("report_evaluation", stock))
        currency = _currency(config, record.get("overrides", {}))
        jobs = jobs_of(currency.config, stock)
        if all(currency.is_current(*job) for job in jobs) and all(
            (layout.root / name).is_file()
            for job in jobs
            for name in currency.record(*job)["writes"]
        ):
            found += jobs
    return found


def mark(config: Config, jobs: list[tuple[str, str]]) -> list[Path]:
    """`jobs` are those that stand. Returns the folders that are now marked as stale."""
    layout, stale = Layout(Path(config.results)), []
    for folder in folders(layout):
        if ("report_evaluation", folder.name) in jobs:
            Layout(folder).stale.unlink(missing_ok=True)
        else:
            files.write_text(Layout(folder).stale, _STALE)
            stale.append(folder)
    return stale


def _outdated_batches(config: Config, layout: Layout) -> Iterator[Path]:
    """Each is judged by its own settings, so that an interrupted evaluation still resumes."""
    for path in sorted(layout.evaluation_batch("").parent.glob("*.csv")):
        job = "evaluate_batch", path.stem
        own = read_record(layout.record(*job)).get("settings", {}).get("evaluation")
        is_known = own and path.stem.partition(".")[0] in config.stocks
        if not (is_known and _currency(config, own).is_current(*job)):
            yield from (path, layout.record(*job))


def set_aside(config: Config) -> bool:
    """Move what is stale out of the results, as it may rest on years now withheld."""
    layout = Layout(Path(config.results))
    paths = [*_outdated_batches(config, layout)]
    for folder in mark(config, standing(config)):
        paths += [folder, layout.record("report_evaluation", folder.name)]
    for path in (path for path in paths if path.exists()):
        with files.atomic(SET_ASIDE / path.relative_to(layout.root)) as place:
            shutil.move(path, place)
    return bool(paths)
