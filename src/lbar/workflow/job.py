"""One job of the workflow, and what it is given."""

from __future__ import annotations

import functools
import pickle
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lbar.config.project import Config
from lbar.results import Layout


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
    def earlier(self) -> dict[tuple[str, str], Any]:
        """All that earlier jobs left for this one, by their rules and keys."""
        paths = (path for path in self.inputs if path.suffix == ".pickle")
        return {(path.stem, path.parent.name): pickle.loads(path.read_bytes()) for path in paths}
