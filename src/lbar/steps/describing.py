"""What the manifest and the reports say about inputs and settings."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from lbar import files
from lbar.config.project import Config
from lbar.provenance.manifest import Record, describe_input, distinct_inputs, flatten
from lbar.provenance.plan import formats
from lbar.provenance.software import describe_software
from lbar.report.rendering import describe_renderer
from lbar.results import Layout

if TYPE_CHECKING:
    from lbar.ingest.dataset import Dataset
    from lbar.steps.preparing.stock import Described

_NAMED_PACKAGES = ("numpy", "scipy", "pandas", "numba", "snakemake")


def describe_sources(
    config: Config, sources: Mapping[str, Dataset], stocks: Sequence[Described]
) -> list[Record]:
    from lbar.ingest.sources import locate

    confidential = {
        use.source for data in stocks if len(data.withheld) for use in data.settings.sources
    }
    found = []
    for key, dataset in sources.items():
        source = config.sources[key]
        reasons = {
            "its access is restricted": source.access != "public",
            "it has columns that identify people or vessels": dataset.has_identifying_columns,
            "it holds confidential years": key in confidential,
        }
        about = source.model_dump(
            include={"url", "originator", "period", "access", "source", "simulated"}
        )
        about["withheld_because"] = next(
            (reason for reason, applies in reasons.items() if applies), ""
        )
        found += [
            describe_input(name, path, source_key=key, **about)
            for name, path in locate(source, config.mirror).items()
        ]
    return found


def _as_text(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(
            f"[{_as_text(item)}]" if isinstance(item, list) else _as_text(item) for item in value
        )
    return "on" if value == {} else value if isinstance(value, str) else json.dumps(value)


def appendix(
    config: Config, layout: Layout, jobs: Iterable[tuple[str, str]], settings: Mapping[str, Any]
) -> dict[str, Any]:
    """The provenance appendix of a report that rests on the given jobs."""
    inputs = distinct_inputs(files.read_json(layout.record(*job)) for job in jobs)
    table = pd.DataFrame(
        inputs, columns=["name", "sha256", "originator", "period", "access", "source"]
    )
    software = describe_software()
    return {
        "software": software,
        "packages": ", ".join(f"{name} {software['packages'][name]}" for name in _NAMED_PACKAGES),
        "seed": config.seed,
        "renderer": describe_renderer(config.renderer),
        "inputs": table.assign(hash=[sha256[:12] for sha256 in table["sha256"]]),
        "settings": pd.DataFrame(
            [(key, _as_text(value)) for key, value in flatten(dict(settings)).items() if key],
            columns=["key", "value"],
        ),
    }


def report_paths(config: Config, layout: Layout, name: str) -> dict[str, Path]:
    return {kind: layout.report(name, kind) for kind in formats(config)}
