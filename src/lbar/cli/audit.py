"""Commands for a reviewer.

What `lbar verify` finds, and exactly what it did and did not check.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import lbar
from lbar.audit.manifest import describe_software, flatten
from lbar.audit.stored_run import Run
from lbar.audit.verify import (
    Finding,
    is_by_other_code,
    shipped_config,
    unlisted_evaluations,
)
from lbar.audit.verify import verify as verify_files
from lbar.cli.project import Cores
from lbar.core import files
from lbar.core.wording import join_words, plural
from lbar.errors import InputError
from lbar.results.outcome import FAILED, printable, tell

if TYPE_CHECKING:
    from lbar.audit.verify import Rebuilt


def _other_software(run: Run) -> str:
    then, now = run.manifest["software"], describe_software()
    if is_by_other_code(run):
        return (
            f"lbar {then['lbar']} at commit {then['commit'] or 'unknown'}, whose code is not that"
            f" of this lbar {lbar.__version__}"
        )
    packages = then["packages"].items()
    return join_words(f"{n} {v}" for n, v in packages if now["packages"].get(n, v) != v)


def _of_rebuilding(rebuilt: Rebuilt) -> Iterator[str]:
    if rebuilt.from_data:
        yield f"Checked: the tables of {join_words(rebuilt.from_data)}, rebuilt from the data."
    if keys := join_words(rebuilt.from_aggregates):
        yield f"Checked: the fits and status of {keys}, rebuilt from the aggregates onward."
    if rebuilt.reports:
        yield (
            f"Checked: the text and figures of {plural(len(rebuilt.reports), 'report')}, made again"
            " from those tables."
        )
    if keys:
        yield (
            "Not checked: those aggregates themselves (the screening, Lc, means, frequencies and"
            " series) and the notes on them, nor any indicator or sensitivity that needs raw rows."
        )
    yield from (f"Not checked: {what}." for what in rebuilt.unchecked)


def _scope(run: Run, rebuilt: Rebuilt | None) -> Iterator[str]:
    absent = [entry for entry in run.inputs if run.locate(entry) is None]
    yield (
        f"Checked: the hashes of {plural(len(run.manifest['outputs']), 'output')} and"
        f" {plural(len(run.inputs) - len(absent), 'input')}, and the config against the manifest."
    )
    if overrides := run.manifest["config_overrides"]:
        yield f"Note: the command line overrode the config's {join_words(flatten(overrides))}."
    if rebuilt:
        yield from _of_rebuilding(rebuilt)
    for entry in (entry for entry in absent if entry.get("withheld_because")):
        yield f"Not checked: {entry['name']}, which is withheld, as {entry['withheld_because']}."
    for folder in unlisted_evaluations(run):
        yield f"Not checked: the evaluation of {folder.name}, which may be out of date."
    if rebuilt is None:
        yield "Not checked: whether the results follow from the inputs. --rebuild does that."
    yield "Not checked: whether the inputs are genuine. Nothing here is signed."


def audit(run: Run, cores: int | None, *, rebuilds: bool) -> tuple[bool, list[str]]:
    """Whether the run is verified, and the lines that say why."""
    of_files, software, rebuilt = verify_files(run), _other_software(run), None
    if rebuilds:
        # Libraries read settings from the current folder as they load, and it may be a stranger's.
        with files.scratch_folder() as empty, contextlib.chdir(empty):
            from lbar.audit.rebuild import rebuild
            from lbar.audit.verify import FAILED, Rebuilt

        config = shipped_config(run)
        rebuilt = rebuild(run, config, cores) if config and config.stocks else Rebuilt()
        if not (rebuilt.findings or rebuilt.from_data or rebuilt.from_aggregates):
            rebuilt.findings.append(Finding(FAILED, "any stock's status"))
    differences = list(dict.fromkeys(rebuilt.findings)) if rebuilt else []
    if software:
        differences = [one._replace(kind=f"{one.kind} with other software") for one in differences]
    findings = [*of_files, *differences]
    if of_files or (differences and not software):
        verdict = f"NOT VERIFIED: {plural(len(findings), 'finding')}."
    elif differences:
        verdict = (
            "NOT CONFIRMED: every file is as the manifest records it, but the software has changed"
            " and rebuilds them otherwise. Rebuild with the software that made them."
        )
    elif rebuilt is None:
        verdict = "Verified: the files match the manifest."
    else:
        is_whole = not rebuilt.from_aggregates and not rebuilt.unchecked
        verdict = (
            f"Verified{'' if is_whole else ' in part'}: the files match the manifest, and all that"
            " could be rebuilt came out the same."
        )
    said = [f"Software: these results were made by other software: {software}."] if software else []
    return not findings, [*map(str, findings), verdict, *said, *_scope(run, rebuilt)]


ResultsFolder = Annotated[Path, typer.Argument(help="A results folder, or a bundle.")]


def verify(
    results: ResultsFolder = Path("results"),
    rebuild: Annotated[
        bool,
        typer.Option("--rebuild", help="Also make the tables and reports again, and compare."),
    ] = False,
    cores: Cores = None,
) -> None:
    """Name every changed, missing, extra or stale file. Exits with status 1 if there is one."""
    from lbar.audit.stored_run import open_run

    with open_run(results) as run:
        is_verified, lines = audit(run, cores, rebuilds=rebuild)
    for line in lines:
        print(printable(" ".join(line.splitlines())))
    if not is_verified:
        raise typer.Exit(FAILED)


def diff(a: ResultsFolder, b: ResultsFolder) -> None:
    """Say what changed between two runs, and what that did to each stock's status."""
    from lbar.audit import diff as comparing
    from lbar.audit.stored_run import open_run

    with open_run(a) as before, open_run(b) as after:
        print(printable(comparing.diff(before, after)))


def bundle(
    results: Annotated[Path, typer.Argument(help="A results folder.")] = Path("results"),
    output: Annotated[Path, typer.Option("--output", "-o", help="The zip file to write.")] = Path(
        "bundle.zip"
    ),
) -> None:
    """Pack a run for review as an RO-Crate zip. Restricted raw data stay behind."""
    from lbar.audit.bundle import write_bundle
    from lbar.audit.stored_run import open_run
    from lbar.audit.verify import unlisted_evaluations

    if output.suffix != ".zip" or output.is_dir():
        raise InputError(f"--output {output} must be a file whose name ends in .zip.")
    with open_run(results) as run:
        notes = write_bundle(run, output)
        for folder in unlisted_evaluations(run):
            tell(f"Left out {folder}, which is not of these results. `lbar evaluate` remakes it.")
    for entry in notes["withheld"]:
        tell(f"Withheld {entry['name']}, as {entry['because']}.")
    if keys := ", ".join(notes["unrebuildable"]):
        tell(f"A reviewer can rebuild these only from their aggregates onward: {keys}.")
    print(f"Wrote {output}")
