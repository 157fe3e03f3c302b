"""The code and packages that made a result."""

from __future__ import annotations

import functools
import importlib.metadata
import platform
from typing import Any

import lbar
from lbar import files, resources
from lbar.provenance.git import git_state

PACKAGES = (
    "numpy", "scipy", "pandas", "pandera", "numba", "llvmlite", "pyarrow", "pydantic", "rdata",
    "python-calamine", "arviz-stats", "matplotlib", "jinja2", "typst", "snakemake",
)  # fmt: skip


@functools.cache
def describe_software() -> dict[str, Any]:
    stamp = resources.ROOT / "commit.json"
    return {
        "lbar": lbar.__version__,
        "code_sha256": resources.code_sha256(),
        **(files.read_json(stamp) if stamp.is_file() else git_state(resources.ROOT)),
        "python": platform.python_version(),
        "platform": f"{platform.system()} {platform.machine()}",
        "packages": {name: importlib.metadata.version(name) for name in PACKAGES},
    }
