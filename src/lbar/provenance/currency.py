"""Whether a job's results are those that the config, the data and the software would make now.

Only lbar's own records decide. Snakemake's are hidden, and file times do not survive a copy.
"""

from __future__ import annotations

import functools
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from lbar import files
from lbar.config.project import Config
from lbar.provenance import plan
from lbar.provenance.keying import own_key
from lbar.provenance.manifest import Record
from lbar.provenance.slices import slice_of
from lbar.provenance.software import describe_software
from lbar.report.rendering import choose_renderer
from lbar.results import Layout
from lbar.stages import STAGES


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
        own = plan.own_inputs(config, rule, key)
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
        behind = [self.asked(*job)["basis"] for job in plan.jobs_behind(config, rule, key)]
        return found | {"basis": files.digest([found, behind])}

    def record(self, rule: str, key: str) -> Record:
        return read_record(self.layout.record(rule, key))

    def is_current(self, rule: str, key: str) -> bool:
        basis, value = self.asked(rule, key)["basis"], self.layout.value(rule, key)
        if (record := self.record(rule, key)).get("basis") != basis:
            return False
        # On another processor, the same basis can give tables that are rounded otherwise.
        behind = (self.record(*job) for job in plan.jobs_behind(self.config, rule, key))
        return all(
            one.get("writes", {}).items() <= record.get("reads", {}).items() for one in behind
        ) and (not value.is_file() or _is_stamped(value, basis))

    def has_manifest(self, evaluations: Sequence[tuple[str, str]]) -> bool:
        """Whether it holds today's records, with those of the evaluations that still stand."""
        manifest, jobs = read_record(self.layout.manifest), (*plan.jobs(self.config), *evaluations)
        return (
            not self.layout.stale.is_file()
            and manifest.get("basis") == self.asked("write_manifest", "")["basis"]
            and manifest.get("steps") == [self.record(*job) for job in jobs]
        )
