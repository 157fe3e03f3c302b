"""Put the workflow, report sources, example and commit into the wheel."""

import json
import runpy
import tempfile
from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

BUNDLED = (
    "Snakefile",
    "workflow",
    "reports",
    "config",
    "data",
    "environment.yml",
    "requirements.lock",
)


class Bundle(BuildHookInterface):
    def initialize(self, version, build_data):
        if version == "editable":
            return
        root, self.scratch = Path(self.root), tempfile.TemporaryDirectory()
        stamp = Path(self.scratch.name, "commit.json")
        git_state = runpy.run_path(str(root / "src/lbar/audit/git.py"))["git_state"]
        stamp.write_text(json.dumps(git_state(root)))
        for path in (stamp, *(root / name for name in BUNDLED)):
            build_data["force_include"][str(path)] = f"lbar/_bundled/{path.name}"
