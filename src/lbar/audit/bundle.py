"""Pack a run as an RO-Crate zip that a reviewer can verify and rebuild elsewhere.

RO-Crate is a standard for packaging research data with a description of each file. Inputs that must
not be shared are withheld: the bundle has their hashes, but not the files.
"""

from pathlib import Path, PureWindowsPath
from typing import Any

from rocrate.model import ContextEntity
from rocrate.rocrate import ROCrate

from lbar import resources
from lbar.audit.keying import warning_of_pinned_sources
from lbar.audit.manifest import Record
from lbar.audit.stored_run import BUNDLE_FILES, BUNDLE_NOTES, StoredRun
from lbar.audit.verify import OUTDATED, verify
from lbar.core import files
from lbar.errors import InputError
from lbar.results import read_table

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
# The record of one of these jobs lists every data file behind a stock or a complex.
_RULES_LISTING_DATA = ("summarise_stock", "fit_complex")
# RO-Crate's term for each of an input's details in the manifest.
_CRATE_TERMS = {
    "name": "name",
    "sha256": "sha256",
    "originator": "creditText",
    "period": "temporalCoverage",
    "access": "conditionsOfAccess",
    "source": "description",
}


def portable_path(entry: Record) -> str:
    """Return the path at which an input is stored in the bundle.

    That is normally its path in the project. A file that was downloaded, is outside the project, is
    hidden or would clash with the bundle's own files goes to inputs/HASH/NAME instead.
    """
    path = PureWindowsPath(entry["path"])
    if (
        path.anchor
        or entry.get("url")
        or path.parts[0].casefold() in ("results", *map(str.casefold, BUNDLE_FILES))
        or any(part.startswith(".") for part in path.parts)
    ):
        return f"inputs/{entry['sha256'][:12]}/{PureWindowsPath(entry['name']).name}"
    return path.as_posix()


def _refuse_confidential(run: StoredRun) -> None:
    """Raise InputError if sharing these results could reveal confidential data."""
    config = run.config
    if config.confidentiality.forbids_sharing:
        raise InputError(
            "These results are not for sharing, as confidentiality.fit_withheld is set. Remove it "
            "and run again."
        )
    withholding = [
        key
        for key in config.stocks
        if read_table(run.layout.stock(key) / "mean_lengths.csv")["withheld"].any()
    ]
    if withholding and any(
        "source_key" in entry and "keyed_by" not in entry for entry in run.inputs
    ):
        raise InputError(
            "These results are not for sharing: the lbar that made them recorded plain hashes of "
            "the data, from which withheld values can be found by trial. Run again."
        )
    if warning := warning_of_pinned_sources(config, withholding):
        raise InputError(warning)


def _needing_withheld_files(run: StoredRun, shipped: dict[str, str]) -> list[str]:
    """List the stocks and complexes that cannot be rebuilt from the files that are shipped."""
    config = run.config
    lacking_files = {
        step["key"]
        for step in run.steps
        if step["rule"] in _RULES_LISTING_DATA
        and any(entry["path"] not in shipped for entry in step["inputs"])
    }
    stocks = [key for key in config.stocks if {key, config.complex_of(key)} & lacking_files]
    return stocks + [key for key in config.complexes if key in lacking_files]


def _bundle_notes(run: StoredRun) -> Record:
    """Return the content of bundle.json.

    `inputs` says where each input is packed, and `withheld` lists those left out. `unrebuildable`
    names the stocks and complexes that need a withheld file. `salts` lets a reviewer check the
    packed files whose hashes are keyed with the project's secret.
    """
    notes: Record = {"format_version": 1, "inputs": {}, "withheld": []}
    for entry in run.inputs:
        if because := entry.get("withheld_because"):
            notes["withheld"].append(
                {"name": entry["name"], "sha256": entry["sha256"], "because": because}
            )
            continue
        notes["inputs"][entry["path"]] = portable_path(entry)
        if entry.get("keyed_by"):
            salt = run.salt(entry, files.sha256(run.project / entry["path"]))
            notes.setdefault("salts", {})[entry["path"]] = salt
    return notes | {"unrebuildable": _needing_withheld_files(run, notes["inputs"])}


def _readme(software: Record, notes: Record) -> str:
    withheld = "No input is withheld."
    if notes["withheld"]:
        lines = (f"    {entry['name']}: {entry['because']}" for entry in notes["withheld"])
        withheld = _WITHHELD.format(files="\n".join(lines), keys=", ".join(notes["unrebuildable"]))
    return _README.format(
        lbar=software["lbar"], commit=software["commit"] or "unknown", withheld=withheld
    )


def _add_input(crate: ROCrate, run: StoredRun, entry: Record) -> Any:
    terms = {term: entry[key] for key, term in _CRATE_TERMS.items() if entry.get(key)}
    if entry.get("keyed_by"):
        # A keyed hash is not the file's SHA-256, which other RO-Crate tools would take it for.
        del terms["sha256"]
    if entry.get("withheld_because"):
        terms["@type"] = "CreativeWork"
        return crate.add(ContextEntity(crate, f"#withheld-{entry['sha256']}", terms))
    return crate.add_file(run.locate(entry), portable_path(entry), properties=terms)


def _crate_of(run: StoredRun) -> ROCrate:
    crate = ROCrate()
    crate.name = run.config.title
    crate.description = "A length-based stock assessment made with lbar."
    crate.license = "The terms are those of each input's originator."
    inputs = [_add_input(crate, run, entry) for entry in run.inputs]
    outputs = [
        crate.add_file(run.results / name, f"results/{name}", properties={"sha256": sha256})
        for name, sha256 in run.outputs.items()
    ]
    crate.add_file(run.layout.manifest, "results/provenance/manifest.json")
    crate.add_file(resources.LOCK, "requirements.lock")
    terms = {"@type": "SoftwareApplication", "name": "lbar", "version": run.software["lbar"]}
    software = crate.add(ContextEntity(crate, "#lbar", terms))
    finished = max(step["finished"] for step in run.steps)
    crate.add_action(software, "#run", inputs, outputs, {"name": "lbar run", "endTime": finished})
    return crate


def write_bundle(run: StoredRun, destination: Path) -> Record:
    """Write the bundle of a run that verifies and may be shared, and return its bundle.json."""
    if run.bundle:
        raise InputError("These results are already in a bundle.")
    # Extra files and stale evaluations are left out of the bundle.
    if findings := [finding for finding in verify(run) if finding.kind not in ("extra", OUTDATED)]:
        raise InputError(
            *map(str, findings[:10]),
            "The results do not verify. Run `lbar run` first, with --force if a result was edited.",
        )
    _refuse_confidential(run)
    crate, notes = _crate_of(run), _bundle_notes(run)
    with files.scratch_folder() as scratch, files.atomic(destination) as unfinished:
        files.write_json(scratch / BUNDLE_NOTES, notes)
        files.write_text(scratch / "README.txt", _readme(run.software, notes))
        for name in (BUNDLE_NOTES, "README.txt"):
            crate.add_file(scratch / name, name)
        crate.write_zip(unfinished)
    return notes
