"""Pack a run as an RO-Crate zip that a reviewer can verify and rebuild elsewhere."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from rocrate.model import ContextEntity
from rocrate.rocrate import ROCrate

from lbar import resources
from lbar.audit.keying import pinned_sources
from lbar.audit.manifest import Record
from lbar.audit.stored_run import BUNDLE_NOTES, Run, portable_path
from lbar.audit.verify import OUTDATED, verify
from lbar.config.project import Config
from lbar.core import files
from lbar.errors import InputError
from lbar.results import Layout, read_table
from lbar.results.graph import ASSESSMENTS

_README = """\
This is an lbar assessment, packed for review. Start with results/reports/index.html.

To check it, install lbar {lbar} (commit {commit}) and the packages in requirements.lock,
and in this folder run:

    lbar verify results
    lbar verify results --rebuild

{withheld}
"""
_WITHHELD = """\
These inputs are withheld. The manifest holds their hashes, and results/stocks holds the
aggregates made from them that may be shared.

{files}

Without them, these are rebuilt only from those aggregates onward:

    {keys}"""


def _readme(manifest: Record, notes: Record) -> str:
    lines = "\n".join(f"    {one['name']}: {one['because']}" for one in notes["withheld"])
    withheld = (
        _WITHHELD.format(files=lines, keys=", ".join(notes["unrebuildable"]))
        if lines
        else "No input is withheld."
    )
    software = manifest["software"]
    return _README.format(
        lbar=software["lbar"], commit=software["commit"] or "unknown", withheld=withheld
    )


def unrebuildable(manifest: Record, is_available: Callable[[Record], bool]) -> list[str]:
    """The stocks and complexes that need a file which is not to hand."""
    steps = [step for step in manifest["steps"] if step["rule"] in ASSESSMENTS]
    steps.sort(key=lambda step: step["rule"] == "fit_complex")
    missing = {step["key"] for step in steps if not all(map(is_available, step["inputs"]))}
    for key in missing & {*manifest["config"]["complexes"]}:
        stocks = manifest["config"]["stocks"]
        members = manifest["config"]["complexes"][key]["stocks"]
        missing |= {name for name in members if "complex" in stocks[name]["status"]["models"]}
    return [step["key"] for step in steps if step["key"] in missing]


def _add_inputs(crate: ROCrate, run: Run, notes: Record) -> list[Any]:
    entities = []
    for entry in run.inputs:
        # A keyed hash would mislead other readers of the crate.
        about = {"name": entry["name"]} | (
            {} if entry.get("keyed_by") else {"sha256": entry["sha256"]}
        )
        terms = {
            "creditText": "originator",
            "temporalCoverage": "period",
            "conditionsOfAccess": "access",
            "description": "source",
        }
        about |= {term: entry[key] for term, key in terms.items() if entry.get(key)}
        if because := entry.get("withheld_because"):
            notes["withheld"].append(
                {"name": entry["name"], "sha256": entry["sha256"], "because": because}
            )
            entities.append(
                crate.add(
                    ContextEntity(
                        crate, f"#withheld-{entry['sha256']}", about | {"@type": "CreativeWork"}
                    )
                )
            )
        else:
            notes["inputs"][entry["path"]] = portable_path(entry)
            if entry.get("keyed_by") and (path := run.locate(entry)):
                notes.setdefault("salts", {})[entry["path"]] = run.salt(entry, files.sha256(path))
            entities.append(
                crate.add_file(run.locate(entry), portable_path(entry), properties=about)
            )
    return entities


def _refuse_confidential(run: Run) -> None:
    config = run.manifest["config"]
    rule = config["confidentiality"]
    if rule["enabled"] and rule.get("fit_withheld"):
        raise InputError(
            "These results are not for sharing, as confidentiality.fit_withheld is set. Remove it "
            "and run again."
        )
    means = {key: Layout(run.results).stock(key) / "mean_lengths.csv" for key in config["stocks"]}
    keys = [key for key, path in means.items() if read_table(path)["withheld"].any()]
    if keys and "fit_withheld" not in rule:
        raise InputError(
            "These results are not for sharing: the lbar that made them fitted their confidential "
            "years, which gives them away. Run again."
        )
    if keys and not all(
        one.get("keyed_by") for one in run.manifest["inputs"] if "source_key" in one
    ):
        raise InputError(
            "These results are not for sharing: the lbar that made them recorded plain hashes of "
            "the data, from which withheld values can be found by trial. Run again."
        )
    if keys and (warning := pinned_sources(Config.model_validate(config), keys)):
        raise InputError(warning)


def write_bundle(run: Run, destination: Path) -> Record:
    """Returns the bundle's notes: what it holds, withholds, and cannot rebuild from raw rows."""
    if run.bundle is not None:
        raise InputError("These results are already in a bundle.")
    left_out = ("extra", OUTDATED)
    if findings := [finding for finding in verify(run) if finding.kind not in left_out]:
        raise InputError(
            *map(str, findings[:10]),
            "The results do not verify. Run `lbar run` first, with --force if a result was edited.",
        )
    _refuse_confidential(run)
    manifest, crate = run.manifest, ROCrate()
    crate.name = manifest["config"]["title"]
    crate.description = "A length-based stock assessment made with lbar."
    crate.license = "The terms are those of each input's originator."
    notes: Record = {"format_version": 1, "inputs": {}, "withheld": []}
    inputs = _add_inputs(crate, run, notes)
    notes["unrebuildable"] = unrebuildable(manifest, lambda entry: entry["path"] in notes["inputs"])
    outputs = [
        crate.add_file(
            run.results / entry["path"],
            f"results/{entry['path']}",
            properties={"sha256": entry["sha256"]},
        )
        for entry in manifest["outputs"]
    ]
    crate.add_file(Layout(run.results).manifest, Layout(Path("results")).manifest.as_posix())
    crate.add_file(resources.LOCK, "requirements.lock")
    software = crate.add(
        ContextEntity(
            crate,
            "#lbar",
            {
                "@type": "SoftwareApplication",
                "name": "lbar",
                "version": manifest["software"]["lbar"],
            },
        )
    )
    finished = max(step["finished"] for step in manifest["steps"])
    crate.add_action(software, "#run", inputs, outputs, {"name": "lbar run", "endTime": finished})
    with files.scratch_folder() as scratch, files.atomic(destination) as partial:
        files.write_json(scratch / BUNDLE_NOTES, notes)
        files.write_text(scratch / "README.txt", _readme(manifest, notes))
        for name in (BUNDLE_NOTES, "README.txt"):
            crate.add_file(scratch / name, name)
        crate.write_zip(partial)
    return notes
