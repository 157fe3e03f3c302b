"""Check a run's files against its manifest, and name each changed, missing, extra or stale one.

The manifest lists the hash of each input and result, and has a record (a "step") for each job of
the workflow. A result is stale if the data, settings or earlier tables that it was made from have
changed since. A bundle is a run packed by `lbar bundle`, and an evaluation is the output of `lbar
evaluate` for one stock.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from lbar import resources
from lbar.audit.keying import KEY_FILE
from lbar.audit.manifest import Record, flatten, read_record, visible_files
from lbar.audit.slices import NO_PART_OF_A_RUN, slice_of
from lbar.audit.staleness import evaluation_folders
from lbar.audit.stored_run import BUNDLE_FILES, StoredRun
from lbar.config.loading import load_config
from lbar.config.project import Config
from lbar.core import files
from lbar.errors import InputError
from lbar.results import STUDY_FOLDER, graph
from lbar.results.folder import KEPT
from lbar.results.layout import RELATIVE

OUTDATED = "out of date"
# Each file's current hash, by its path in the manifest. A missing file has None.
Hashes = dict[str, str | None]


class Finding(NamedTuple):
    """One fault in a run. `kind` is a label such as "changed", "missing", "extra" or "stale"."""

    kind: str
    path: str
    detail: str = ""

    def __str__(self) -> str:
        return f"{self.kind}: {self.path}" + (f" ({self.detail})" if self.detail else "")


def _hash(path: Path) -> str | None:
    return files.sha256(path) if path.is_file() else None


def _compare_hash(entry: Record, now: str | None, detail: str = "") -> Iterator[Finding]:
    if now != entry["sha256"]:
        yield Finding("changed" if now else "missing", entry["path"], detail)


def edited_tables(run: StoredRun) -> list[str]:
    """List the result tables that still exist but no longer have their recorded hashes."""
    return [
        name
        for name, sha256 in run.outputs.items()
        if name.endswith(".csv") and _hash(run.results / name) not in (sha256, None)
    ]


def unlisted_evaluations(run: StoredRun) -> list[Path]:
    """List the folders of the evaluations that are beside the results but not in the manifest."""
    folders = [] if run.bundle else evaluation_folders(run.layout)
    return [folder for folder in folders if folder.name not in run.evaluations]


def extra_files(run: StoredRun) -> list[str]:
    """List the files that are among the results but not in the manifest."""
    layout = run.layout
    ignored = [layout.manifest]
    if run.bundle and run.zip_members:
        # The zip's own list is used, since its hidden files were not unpacked.
        expected = {*BUNDLE_FILES, *run.bundle["inputs"].values()}
        expected |= {f"results/{name}" for name in (*run.outputs, RELATIVE.manifest.as_posix())}
        return [name.removeprefix("results/") for name in run.zip_members if name not in expected]
    if not run.bundle:
        # These are ignored only outside a bundle. `lbar bundle` packs none of them, so in a bundle
        # they are reported, or a reviewer might assume that they had been checked.
        ignored += [layout.logs, layout.stale, layout.not_for_sharing, layout.root / KEPT]
        ignored += [layout.page(STUDY_FOLDER), *unlisted_evaluations(run)]
        # Unused batches of replicates are kept so that an interrupted evaluation can resume.
        ignored.append(layout.evaluation_batch("").parent)
        for rule in graph.rules_of("study", "evaluation"):
            ignored += layout.records.glob(f"{rule}*")
        # A folder with a manifest of its own is another run.
        ignored += [path.parents[1] for path in run.results.glob("*/provenance/manifest.json")]
    paths = {path.relative_to(run.results).as_posix(): path for path in visible_files(run.results)}
    return [
        name
        for name, path in paths.items()
        if name not in run.outputs and not any(map(path.is_relative_to, ignored))
    ]


def shipped_config(run: StoredRun) -> Config | None:
    """Read the config from the run's config files, and not from the copy in the manifest.

    The command-line overrides and the list of confidential sources do come from the manifest. That
    list depends on data that a bundle leaves out. Return None if a file is missing or invalid.
    """
    paths = [*map(run.locate, run.config_files)]
    if None in paths:
        return None
    try:
        config = load_config([*filter(None, paths)], run.manifest["config_overrides"])
    except InputError:
        return None
    confidential = filter(run.config.confidentiality.covers, config.sources_to_screen())
    return config.with_confidential_sources(confidential)


def is_by_other_code(run: StoredRun) -> bool:
    """Return whether the run was made by lbar code that differs from the installed code."""
    return run.software["code_sha256"] != resources.code_sha256()


def _check_inputs(run: StoredRun) -> tuple[Hashes, list[Finding]]:
    """Return the hashes of the inputs that can be checked, and what is wrong with any."""
    hashes: Hashes = {}
    findings = []
    for entry in run.inputs:
        name, path = entry["path"], run.locate(entry)
        if not path:
            # A config file is never withheld, whatever the manifest says.
            if not entry.get("withheld_because") or entry in run.config_files:
                findings.append(Finding("missing", name, "input, and not a withheld one"))
        elif entry.get("keyed_by") and not run.salt(entry, ""):
            detail = f"{name} cannot be checked without the key that it was hashed with"
            findings.append(Finding("missing", KEY_FILE.name, detail))
        else:
            plain_hash = _hash(path)
            hashes[name] = plain_hash and run.as_recorded(entry, plain_hash)
            findings += _compare_hash(entry, hashes[name], "input")
    return hashes, findings


def _check_manifest_adds_up(run: StoredRun, outputs: Hashes) -> Iterator[Finding]:
    """Check that the manifest agrees with the jobs' record files, and lists the main results."""
    manifest, config = RELATIVE.manifest.as_posix(), run.config
    inputs = {entry["path"]: entry["sha256"] for entry in run.manifest["inputs"]}
    # Use the steps as stored, not converted to the current format, so that they can be compared
    # with the record files.
    for step in run.manifest["steps"]:
        wrong = [name for name, sha256 in step["writes"].items() if run.outputs.get(name) != sha256]
        wrong += [
            entry["path"]
            for entry in step["inputs"]
            if inputs.get(entry["path"]) != entry["sha256"]
        ]
        record = RELATIVE.record(step["rule"], step["key"]).as_posix()
        # A record file whose hash has changed is already reported as "changed", so skip it here.
        if record not in run.outputs or (
            outputs[record] == run.outputs[record] and read_record(run.results / record) != step
        ):
            wrong.append(record)
        if wrong:
            yield Finding("inconsistent", manifest, f"it and its steps disagree on {wrong[0]}")
    needed = [RELATIVE.report(key) for key in ("index", *config.stocks, *config.complexes)]
    needed += [RELATIVE.summary, *(RELATIVE.stock(key) / "status.csv" for key in config.stocks)]
    for name in map(Path.as_posix, needed):
        if name not in run.outputs:
            yield Finding("inconsistent", manifest, f"it leaves out {name}")


def _check_config_is_the_recorded(run: StoredRun, config: Config | None) -> Iterator[Finding]:
    """Check that config files with the recorded hashes hold the settings that the manifest has."""
    name = run.config_files[-1]["path"]
    if config is None:
        yield Finding("inconsistent", name, "it is not a valid config")
        return
    # Another version of lbar may have had other defaults, so then compare only explicit settings.
    in_files = flatten(config.model_dump(mode="json", exclude_unset=is_by_other_code(run)))
    recorded = flatten(run.config.model_dump(mode="json"))
    keys = [key for key, value in in_files.items() if value not in ({}, recorded.get(key))]
    keys += sorted(
        {*run.config.stocks, *run.config.complexes} ^ {*config.stocks, *config.complexes}
    )
    if keys := [key for key in keys if key.partition(".")[0] not in NO_PART_OF_A_RUN]:
        yield Finding("inconsistent", name, f"{keys[0]} is not what the results were made with")


def _stale_files(
    run: StoredRun, config: Config, inputs: Hashes, outputs: Hashes
) -> Iterator[Finding]:
    """Name the files of each job whose data, settings or earlier tables have since changed."""
    configs, stale = run.jobs(config), set[str]()

    def reasons(step: Record) -> Iterator[str]:
        for entry in step["inputs"]:
            if inputs.get(entry["path"]) not in (entry["sha256"], None):
                yield f"{entry['name']} has changed"
        job = step["rule"], step["key"]
        # Validate the recorded settings, so that a key added to lbar since then gets its default
        # and does not count as a difference.
        recorded = Config.model_validate(step["settings"])
        try:
            if job not in configs or slice_of(configs[job], *job) != slice_of(recorded, *job):
                yield "its settings have changed"
        except KeyError:
            yield "the record of its settings is damaged"
        for name, sha256 in step["reads"].items():
            if name in stale or outputs.get(name) not in (sha256, None):
                yield f"made from {name}, which {'is stale' if name in stale else 'has changed'}"

    for step in run.steps:
        if reason := next(reasons(step), ""):
            stale.update(step["writes"])
            yield from (Finding("stale", name, reason) for name in step["writes"])


def verify(run: StoredRun) -> list[Finding]:
    """Return all that is wrong with a run's files. Nothing is rebuilt."""
    inputs, findings = _check_inputs(run)
    outputs = {name: _hash(run.results / name) for name in run.outputs}
    for entry in run.manifest["outputs"]:
        findings += _compare_hash(entry, outputs[entry["path"]])
    findings += [Finding("extra", name) for name in extra_files(run)]
    for folder in unlisted_evaluations(run):
        # Without its record, an evaluation cannot be called out of date.
        if run.layout.record("report_evaluation", folder.name).is_file():
            name = folder.relative_to(run.results).as_posix()
            findings.append(Finding(OUTDATED, name, "run `lbar evaluate`, or delete it"))
    findings += _check_manifest_adds_up(run, outputs)
    if run.layout.stale.is_file():
        detail = "a run has started since, and not finished"
        findings.append(Finding("stale", run.layout.stale.name, detail))
    config = shipped_config(run)
    # Judge staleness by the config files if they have changed, and else by the manifest's config.
    if all(inputs.get(entry["path"]) == entry["sha256"] for entry in run.config_files):
        findings += _check_config_is_the_recorded(run, config)
        config = run.config
    return [*findings, *_stale_files(run, config or run.config, inputs, outputs)]
