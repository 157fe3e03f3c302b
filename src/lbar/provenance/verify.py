"""Name every changed, missing, extra or stale file of a run."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from lbar import files
from lbar.config.loading import load_config
from lbar.config.project import Config
from lbar.errors import InputError
from lbar.provenance import plan
from lbar.provenance.manifest import Record, files_in
from lbar.provenance.run import Run
from lbar.provenance.slices import slice_of
from lbar.results import STUDY_FOLDER, Layout


class Finding(NamedTuple):
    kind: str
    path: str
    detail: str = ""

    def __str__(self) -> str:
        return f"{self.kind}: {self.path}{f' ({self.detail})' if self.detail else ''}"


def _hash(path: Path) -> str | None:
    return files.sha256(path) if path.is_file() else None


def _compare(name: str, now: str | None, recorded: str, detail: str = "") -> Iterator[Finding]:
    if now != recorded:
        yield Finding("changed" if now else "missing", name, detail)


def extra_files(run: Run) -> Iterator[Finding]:
    layout = Layout(run.results)
    listed = {entry["path"] for entry in run.manifest["outputs"]}
    # Logs are not results, and a folder with a manifest of its own is another run.
    nested = [path.parents[1] for path in run.results.glob("*/provenance/manifest.json")]
    ignored = [layout.logs, layout.manifest, run.results / STUDY_FOLDER, *nested]
    for path in files_in(run.results):
        name = path.relative_to(run.results).as_posix()
        if name not in listed and not any(path.is_relative_to(other) for other in ignored):
            yield Finding("extra", name)


def _current_config(run: Run) -> Config | None:
    paths = [path for entry in run.manifest["config_files"] if (path := run.locate(entry))]
    try:
        return load_config(paths, run.manifest["config_overrides"]) if paths else None
    except InputError:
        return None


def _has_other_settings(step: Record, config: Config) -> bool:
    # Read back through today's schema, so that a key added since then is no difference.
    recorded, rule, key = Config.model_validate(step["settings"]), step["rule"], step["key"]
    jobs = [(rule, key)]
    if rule == plan.WHOLE_STOCK:
        jobs = [("summarise_stock", name) for name in recorded.fitted_with(key)]
        jobs += [("fit_complex", name) for name in recorded.complexes]
    elif rule == "fit_complex" and any(name.endswith("members.csv") for name in step["writes"]):
        # The first release assessed a complex in this rule too.
        jobs = [("assess_complex", key)]
    return any(
        job not in plan.jobs(config) or slice_of(config, *job) != slice_of(recorded, *job)
        for job in jobs
    )


def _why_stale(
    step: Record,
    config: Config | None,
    now: dict[str, str | None],
    inputs: dict[str, str | None],
    stale: set[str],
) -> str:
    for entry in step["inputs"]:
        if inputs.get(entry["path"], entry["sha256"]) not in (entry["sha256"], None):
            return f"{entry['name']} has changed"
    if config is not None and _has_other_settings(step, config):
        return "its settings have changed"
    for name, sha256 in step["reads"].items():
        if name in stale or now.get(name, sha256) not in (sha256, None):
            return f"made from {name}, which {'is stale' if name in stale else 'has changed'}"
    return ""


def verify(run: Run) -> list[Finding]:
    manifest, found = run.manifest, list[Finding]()
    inputs: dict[str, str | None] = {}
    for entry in (*manifest["config_files"], *manifest["inputs"]):
        if path := run.locate(entry):
            inputs[entry["path"]] = _hash(path)
            found += _compare(entry["path"], inputs[entry["path"]], entry["sha256"], "input")
    now = {entry["path"]: _hash(run.results / entry["path"]) for entry in manifest["outputs"]}
    for entry in manifest["outputs"]:
        found += _compare(entry["path"], now[entry["path"]], entry["sha256"])
    found += extra_files(run)
    is_edited = any(
        inputs.get(entry["path"]) != entry["sha256"] for entry in manifest["config_files"]
    )
    config, stale = _current_config(run) if is_edited else None, set[str]()
    for step in manifest["steps"]:
        if reason := _why_stale(step, config, now, inputs, stale):
            stale |= set(step["writes"])
            found += [Finding("stale", name, reason) for name in step["writes"]]
    return found
