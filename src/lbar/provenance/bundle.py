"""Pack a run as an RO-Crate zip that a reviewer can verify and rebuild elsewhere."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from rocrate.model import ContextEntity
from rocrate.rocrate import ROCrate

from lbar import files, resources
from lbar.errors import InputError
from lbar.provenance.manifest import Record
from lbar.provenance.rebuild import unrebuildable
from lbar.provenance.run import BUNDLE_NOTES, Run, portable_path
from lbar.provenance.verify import verify
from lbar.results import Layout, read_table

_README = """\
This is an lbar assessment, packed for review. Start with results/reports/index.html.

To check it, install lbar {lbar} (commit {commit}) and the packages in requirements.lock,
and in this folder run:

    lbar verify results
    lbar verify results --rebuild

{withheld}
"""
_WITHHELD = """\
These inputs are withheld. The manifest holds their SHA-256, and results/stocks holds the
aggregates made from them that may be shared.

{files}

Without them, these results can be checked against their hashes but cannot be rebuilt:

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


def _add_inputs(crate: ROCrate, run: Run, notes: Record) -> list[Any]:
    entities = []
    for entry in (*run.manifest["config_files"], *run.manifest["inputs"]):
        about = {"name": entry["name"], "sha256": entry["sha256"]}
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
    means = (Layout(run.results).stock(key) / "mean_lengths.csv" for key in config["stocks"])
    if "fit_withheld" not in rule and any(read_table(path)["withheld"].any() for path in means):
        raise InputError(
            "These results are not for sharing: the lbar that made them fitted their confidential "
            "years, which gives them away. Run again."
        )


def write_bundle(run: Run, destination: Path) -> Record:
    """Returns the bundle's notes: what it holds, withholds, and leaves unrebuildable."""
    if run.bundle is not None:
        raise InputError("These results are already in a bundle.")
    if findings := [finding for finding in verify(run) if finding.kind != "extra"]:
        raise InputError(
            *map(str, findings[:10]),
            "The results do not verify. Run `lbar run` first, with --force if a result was edited.",
        )
    _refuse_confidential(run)
    manifest, crate = run.manifest, ROCrate()
    crate.name, crate.description = (
        manifest["config"]["title"],
        "A length-based stock assessment made with lbar.",
    )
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
