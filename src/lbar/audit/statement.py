"""Say whether a run is verified, and exactly what was and was not checked."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING

from lbar.audit import verify
from lbar.audit.manifest import describe_software, flatten
from lbar.audit.stored_run import StoredRun
from lbar.core import files
from lbar.core.wording import join_words, plural

if TYPE_CHECKING:
    from lbar.audit.rebuild import Rebuilt


def _other_software(run: StoredRun) -> str:
    """Name the software that made the run if it differs from what is installed, or return ""."""
    then, now = run.software, describe_software()
    if verify.is_by_other_code(run):
        return (
            f"lbar {then['lbar']} at commit {then['commit'] or 'unknown'}, whose code is not that"
            f" of this lbar {now['lbar']}"
        )
    return join_words(
        f"{name} {version}"
        for name, version in then["packages"].items()
        if now["packages"].get(name, version) != version
    )


def _scope_of_rebuild(rebuilt: Rebuilt) -> Iterator[str]:
    """Yield the lines that say what a rebuild did and did not check."""
    from_aggregates = join_words(rebuilt.from_aggregates)
    if rebuilt.from_data:
        yield f"Checked: the tables of {join_words(rebuilt.from_data)}, rebuilt from the data."
    if rebuilt.reports:
        yield (
            f"Checked: the text and figures of {plural(len(rebuilt.reports), 'report')}, made again"
            " from the tables."
        )
    if from_aggregates:
        yield f"Checked: the fits and status of {from_aggregates}, rebuilt from the aggregates."
        yield (
            "Not checked: those aggregates themselves (the screening, Lc, means, frequencies and"
            " series) and the notes on them, nor any indicator or sensitivity that needs raw rows."
        )
    yield from (f"Not checked: {what}." for what in rebuilt.unchecked)


def _scope(run: StoredRun, rebuilt: Rebuilt | None) -> Iterator[str]:
    """Yield the lines that say what was and was not checked, with or without a rebuild."""
    absent = [entry for entry in run.inputs if run.locate(entry) is None]
    yield (
        f"Checked: the hashes of {plural(len(run.outputs), 'output')} and"
        f" {plural(len(run.inputs) - len(absent), 'input')}, and the config against the manifest."
    )
    if overrides := run.manifest["config_overrides"]:
        yield f"Note: the command line overrode the config's {join_words(flatten(overrides))}."
    if rebuilt:
        yield from _scope_of_rebuild(rebuilt)
    for entry in absent:
        if because := entry.get("withheld_because"):
            yield f"Not checked: {entry['name']}, which is withheld, as {because}."
    for folder in verify.unlisted_evaluations(run):
        yield f"Not checked: the evaluation of {folder.name}, which may be out of date."
    if not rebuilt:
        yield "Not checked: whether the results follow from the inputs. --rebuild does that."
    yield "Not checked: whether the inputs are genuine. Nothing here is signed."


def _rebuild(run: StoredRun, cores: int | None) -> Rebuilt:
    """Rebuild the run. If no stock could be rebuilt, that is itself a finding."""
    # Import from an empty folder. Some libraries read settings from the current folder as they
    # load, and the current folder may be an untrusted bundle.
    with files.scratch_folder() as empty, contextlib.chdir(empty):
        from lbar.audit.rebuild import FAILED, Rebuilt, rebuild

    config = verify.shipped_config(run)
    rebuilt = rebuild(run, config, cores) if config and config.stocks else Rebuilt()
    if not (rebuilt.findings or rebuilt.from_data or rebuilt.from_aggregates):
        rebuilt.findings.append(verify.Finding(FAILED, "any stock's status"))
    return rebuilt


def audit(run: StoredRun, cores: int | None, *, rebuilds: bool) -> tuple[bool, list[str]]:
    """Return whether the run is verified, and the lines that say why."""
    faults_in_files, other_software = verify.verify(run), _other_software(run)
    rebuilt = _rebuild(run, cores) if rebuilds else None
    suffix = " with other software" if other_software else ""
    differences = dict.fromkeys(
        finding._replace(kind=finding.kind + suffix)
        for finding in (rebuilt.findings if rebuilt else ())
    )
    findings = [*faults_in_files, *differences]
    if faults_in_files or (differences and not other_software):
        verdict = f"NOT VERIFIED: {plural(len(findings), 'finding')}."
    elif differences:
        verdict = (
            "NOT CONFIRMED: every file is as the manifest records it, but the software has changed"
            " and rebuilds them otherwise. Rebuild with the software that made them."
        )
    elif rebuilt:
        verdict = (
            f"Verified{' in part' if rebuilt.from_aggregates or rebuilt.unchecked else ''}: the"
            " files match the manifest, and all that could be rebuilt came out the same."
        )
    else:
        verdict = "Verified: the files match the manifest."
    lines = [*map(str, findings), verdict]
    if other_software:
        lines.append(f"Software: these results were made by other software: {other_software}.")
    return not findings, [*lines, *_scope(run, rebuilt)]
