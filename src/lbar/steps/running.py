"""Run one job of the workflow, log it, and record what it read and wrote."""

from __future__ import annotations

import importlib
import logging
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from lbar import files
from lbar.config.project import Config
from lbar.errors import InputError
from lbar.provenance import manifest, plan
from lbar.report.rendering import describe_renderer
from lbar.results import Layout

# Marks lines in a job's log that are for the user, so that the run can end with them.
INPUT_PROBLEM = "Input problem: "
log = logging.getLogger("lbar")


def _start_log(path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    logging.basicConfig(filename=path, filemode="w", encoding="utf-8", format="%(message)s")
    logging.captureWarnings(True)
    log.setLevel(logging.INFO)


def _tables_read(inputs: Iterable[str], layout: Layout) -> list[Path]:
    """The tables behind a job's input records. One edited by hand must not reach a report."""
    records = [path for path in map(Path, inputs) if path.parent == layout.record("").parent]
    written = {
        name: sha for path in records for name, sha in files.read_json(path)["writes"].items()
    }
    for name, sha256 in written.items():
        if not (path := layout.root / name).is_file() or files.sha256(path) != sha256:
            raise InputError(f"{path} was changed after it was made. Run with --force.")
    return [layout.root / name for name in written]


def run_job(snakemake: Any) -> None:
    """A rule named verb_noun runs lbar.steps.verb_noun.verb_noun(config, key, layout).

    That function returns descriptions of the data files it read, if it read any.
    """
    job, rule = snakemake.params.job, snakemake.rule
    key, layout = job["key"], Layout(Path(job["results"]))
    _start_log(Path(snakemake.log[0]))
    config = Config.model_validate(job["settings"] | {"mirror": job["mirror"]})
    try:
        step = getattr(importlib.import_module(f"lbar.steps.{rule}"), rule)
        if rule == "write_manifest":
            step(config, job, layout)
            return
        reads = _tables_read(snakemake.input, layout)
        inputs = step(config, key, layout)
    except InputError as error:
        log.error(
            "\n".join(f"{INPUT_PROBLEM}{key or rule}: {problem}" for problem in error.problems)
        )
        sys.exit(2)
    except Exception:
        log.exception("%s failed", rule)
        raise
    if (rule, key) in plan.jobs(config):
        manifest.write_record(
            layout,
            rule,
            key,
            settings=job["settings"],
            inputs=inputs
            or [
                manifest.describe_input(name, Path(name))
                for name in plan.own_inputs(config, rule, key)
            ],
            reads=reads,
            writes=[
                path for path in map(Path, snakemake.output) if path != layout.record(rule, key)
            ],
            renderer=(None if rule in plan.FITTING_RULES else describe_renderer(config.renderer)),
        )
