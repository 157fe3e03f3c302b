"""Name every changed, missing, extra or stale file of a run.

What a rebuild has found, and what it has and has not checked.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from lbar import resources
from lbar.audit import staleness
from lbar.audit.keying import KEY_FILE
from lbar.audit.manifest import Record, files_in, flatten
from lbar.audit.slices import NO_PART_OF_A_RUN, have_one_slice
from lbar.audit.stored_run import WRAPPING, Run
from lbar.config.loading import load_config
from lbar.config.project import Config
from lbar.core import files
from lbar.errors import InputError, lacking
from lbar.results import STUDY_FOLDER, Layout, graph
from lbar.results.folder import KEPT
from lbar.results.graph import rules_of

OUTDATED = "out of date"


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


def edited_tables(run: Run) -> list[str]:
    tables = (entry for entry in run.manifest["outputs"] if entry["path"].endswith(".csv"))
    return [e["path"] for e in tables if _hash(run.results / e["path"]) not in (e["sha256"], None)]


def unlisted_evaluations(run: Run) -> list[Path]:
    found = staleness.folders(Layout(run.results)) if run.bundle is None else []
    return [folder for folder in found if folder.name not in run.evaluations]


def _outdated_evaluations(run: Run) -> Iterator[Finding]:
    """Earlier releases kept no record of one, so nothing can be said of theirs."""
    for folder in unlisted_evaluations(run):
        if Layout(run.results).record("report_evaluation", folder.name).is_file():
            name = folder.relative_to(run.results).as_posix()
            yield Finding(OUTDATED, name, "run `lbar evaluate`, or delete it")


def extra_files(run: Run) -> Iterator[Finding]:
    layout = Layout(run.results)
    listed = {entry["path"] for entry in run.manifest["outputs"]}
    # Logs are not results, and a folder with a manifest of its own is another run.
    nested = [path.parents[1] for path in run.results.glob("*/provenance/manifest.json")]
    ignored = [layout.logs, layout.manifest, layout.page(STUDY_FOLDER), *nested]
    # Replicates that no evaluation uses are kept for one that resumes.
    ignored += [layout.evaluation_batch("").parent, *unlisted_evaluations(run)]
    ignored += [
        p
        for rule in rules_of("study", "evaluation")
        for p in layout.record(rule).parent.glob(f"{rule}*")
    ]
    ignored += [layout.stale, layout.not_for_sharing, layout.root / KEPT]
    if run.bundle is not None:
        # A bundle has none of those, and its reader would take them for checked.
        ignored = [layout.manifest]
        known = {
            *WRAPPING,
            *run.bundle["inputs"].values(),
            Layout(Path("results")).manifest.as_posix(),
        }
        known |= {f"results/{name}" for name in listed}
        if run.packed:
            yield from (
                Finding("extra", n.removeprefix("results/")) for n in run.packed if n not in known
            )
            return
    for path in files_in(run.results):
        name = path.relative_to(run.results).as_posix()
        if name not in listed and not any(path.is_relative_to(other) for other in ignored):
            yield Finding("extra", name)


def shipped_config(run: Run) -> Config | None:
    """Read the config from its files, and not from what the manifest says of them.

    Only the choice of confidential sources is the manifest's, since a bundle lacks their data.
    """
    paths = [path for entry in run.manifest["config_files"] if (path := run.locate(entry))]
    if len(paths) < len(run.manifest["config_files"]):
        return None
    try:
        config = load_config(paths, run.manifest["config_overrides"])
    except InputError:
        return None
    recorded = Config.model_validate(run.manifest["config"]).confidentiality
    return config.with_confidential_sources(filter(recorded.covers, config.sources_to_screen()))


def _has_other_settings(step: Record, configs: dict[tuple[str, str], Config]) -> bool:
    """`configs` has the config of each job that should exist."""
    # Read back through today's schema, so that a key added since then is no difference.
    recorded, rule, key = Config.model_validate(step["settings"]), step["rule"], step["key"]
    jobs = [(rule, key)]
    if rule == graph.WHOLE_STOCK:
        jobs = [("summarise_stock", name) for name in recorded.fitted_with(key)]
        jobs += [("fit_complex", name) for name in recorded.complexes]
    elif rule == "fit_complex" and any(name.endswith("members.csv") for name in step["writes"]):
        # The first release assessed a complex in this rule too.
        jobs = [("assess_complex", key)]
    return any(
        job not in configs or not have_one_slice(configs[job], recorded, *job) for job in jobs
    )


def _why_stale(
    step: Record,
    configs: dict[tuple[str, str], Config],
    now: dict[str, str | None],
    inputs: dict[str, str | None],
    stale: set[str],
) -> str:
    for entry in step["inputs"]:
        if inputs.get(entry["path"], entry["sha256"]) not in (entry["sha256"], None):
            return f"{entry['name']} has changed"
    try:
        if _has_other_settings(step, configs):
            return "its settings have changed"
    except KeyError:
        return "the record of its settings is damaged"
    for name, sha256 in step["reads"].items():
        if name in stale or now.get(name, sha256) not in (sha256, None):
            return f"made from {name}, which {'is stale' if name in stale else 'has changed'}"
    return ""


def is_by_other_code(run: Run) -> bool:
    return bool(run.manifest["software"]["code_sha256"] != resources.code_sha256())


def _unlike_its_config(run: Run, config: Config | None) -> Iterator[Finding]:
    """For config files that have the recorded hashes."""
    name = run.manifest["config_files"][-1]["path"]
    if config is None:
        yield Finding("inconsistent", name, "it is not a valid config")
        return
    recorded = Config.model_validate(run.manifest["config"])
    # Other code may have had other defaults.
    now = flatten(config.model_dump(mode="json", exclude_unset=is_by_other_code(run)))
    then = flatten(recorded.model_dump(mode="json"))
    keys = [key for key, value in now.items() if value != {} and then.get(key) != value]
    keys += sorted({*recorded.stocks, *recorded.complexes} ^ {*config.stocks, *config.complexes})
    if keys := [key for key in keys if key.partition(".")[0] not in NO_PART_OF_A_RUN]:
        yield Finding("inconsistent", name, f"{keys[0]} is not what the results were made with")


def _unlike_its_steps(run: Run, now: dict[str, str | None]) -> Iterator[Finding]:
    """The manifest must be what the jobs' own records add up to, for every stock."""
    manifest, inner = run.manifest, Layout(Path())
    name, config = inner.manifest.as_posix(), Config.model_validate(manifest["config"])
    listed = {entry["path"]: entry["sha256"] for entry in manifest["outputs"]}
    inputs = {entry["path"]: entry["sha256"] for entry in manifest["inputs"]}
    for step in manifest["steps"]:
        record = inner.record(step["rule"], step["key"]).as_posix()
        wrong = [path for path, sha256 in step["writes"].items() if listed.get(path) != sha256]
        wrong += [one["path"] for one in step["inputs"] if inputs.get(one["path"]) != one["sha256"]]
        if record not in listed or (now[record] == listed[record] and _read(run, record) != step):
            wrong.append(record)
        if wrong:
            yield Finding("inconsistent", name, f"it and its steps disagree on {wrong[0]}")
    needed = [inner.report(key) for key in ("index", *config.stocks, *config.complexes)]
    needed += [inner.summary, *(inner.stock(key) / "status.csv" for key in config.stocks)]
    for path in (path.as_posix() for path in needed if path.as_posix() not in listed):
        yield Finding("inconsistent", name, f"it leaves out {path}")


def _read(run: Run, name: str) -> object:
    try:
        return files.read_json(run.results / name)
    except (ValueError, RecursionError):
        return None


def verify(run: Run) -> list[Finding]:
    manifest, found = run.manifest, list[Finding]()
    inputs: dict[str, str | None] = {}
    for entry in run.inputs:
        if (path := run.locate(entry)) and entry.get("keyed_by") and not run.salt(entry, ""):
            detail = f"{entry['path']} cannot be checked without the key that it was hashed with"
            found.append(Finding("missing", KEY_FILE.name, detail))
        elif path:
            inputs[entry["path"]] = (plain := _hash(path)) and run.as_recorded(entry, plain)
            found += _compare(entry["path"], inputs[entry["path"]], entry["sha256"], "input")
        elif not entry.get("withheld_because") or entry in manifest["config_files"]:
            found.append(Finding("missing", entry["path"], "input, and not a withheld one"))
    now = {entry["path"]: _hash(run.results / entry["path"]) for entry in manifest["outputs"]}
    for entry in manifest["outputs"]:
        found += _compare(entry["path"], now[entry["path"]], entry["sha256"])
    found += [*extra_files(run), *_outdated_evaluations(run), *_unlike_its_steps(run, now)]
    if (mark := Layout(run.results).stale).is_file():
        found.append(Finding("stale", mark.name, "a run has started since, and not finished"))
    is_edited = any(
        inputs.get(entry["path"]) != entry["sha256"] for entry in manifest["config_files"]
    )
    config, stale = shipped_config(run), set[str]()
    found += [] if is_edited else _unlike_its_config(run, config)
    # An earlier release could gather steps that were made with another config than the manifest's.
    config = config if is_edited and config else Config.model_validate(manifest["config"])
    configs = run.jobs(config)
    for step in manifest["steps"]:
        if reason := _why_stale(step, configs, now, inputs, stale):
            stale |= set(step["writes"])
            found += [Finding("stale", name, reason) for name in step["writes"]]
    return found


DIFFERS, FAILED = "differs on rebuilding", "could not be rebuilt"


@dataclass
class Rebuilt:
    """The keys of what was rebuilt, by how. `names` are the files that are accounted for."""

    findings: list[Finding] = field(default_factory=list)
    from_data: list[str] = field(default_factory=list)
    from_aggregates: list[str] = field(default_factory=list)
    reports: list[str] = field(default_factory=list)
    unchecked: list[str] = field(default_factory=list)
    names: list[str] = field(default_factory=list)

    def compare(self, name: str, difference: Callable[[], str]) -> None:
        try:
            found = difference()
        except Exception as error:
            if lacking(error):
                raise
            found = "it is missing" if isinstance(error, FileNotFoundError) else "it is unreadable"
        self.names.append(name)
        self.findings += [Finding(DIFFERS, name, found)] if found else []
