"""Rule write_manifest: gather the jobs' records."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from lbar.config.project import Config
from lbar.provenance import manifest, plan
from lbar.results import Layout


def write_manifest(config: Config, job: Mapping[str, Any], layout: Layout) -> None:
    config = config.model_copy(update={"results": job["results"]})
    manifest.write_manifest(
        layout, config, list(job["config_files"]), job["overrides"], plan.jobs(config)
    )
