"""The workflow's stages with no files, each made when it is first asked for."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from lbar.assessment.inputs.confidentiality import with_rule_settled
from lbar.config.project import Config
from lbar.ingest.dataset import Dataset
from lbar.provenance import plan
from lbar.results.tables import Tables
from lbar.steps.assessing import Given, Made, make


@dataclass(eq=False)
class InMemory:
    """`made` holds each job's tables and value, by rule and key. A caller may put its own there."""

    config: Config
    sources: Mapping[str, Dataset]
    made: dict[tuple[str, str], Made] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.config = with_rule_settled(self.config, self.sources)

    def _load(self, names: Iterable[str]) -> dict[str, Dataset]:
        return {name: self.sources[name] for name in names if name in self.sources}

    def value(self, rule: str, key: str) -> Any:
        if (rule, key) not in self.made:
            behind = plan.jobs_behind(self.config, rule, key)
            earlier = {job: self.value(*job) for job in behind if job[0] != "ingest_source"}
            self.made[rule, key] = make(rule, Given(key, self.config, earlier, self._load))
        return self.made[rule, key][1]

    def tables(self, rule: str, key: str) -> Tables:
        self.value(rule, key)
        return self.made[rule, key][0]
