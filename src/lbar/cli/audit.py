"""Commands for a reviewer."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from lbar import resources
from lbar.cli.launching import snakemake
from lbar.cli.project import Cores
from lbar.errors import InputError
from lbar.outcome import FAILED, printable, tell
from lbar.wording import plural

ResultsFolder = Annotated[Path, typer.Argument(help="A results folder, or a bundle.")]


def verify(
    results: ResultsFolder = Path("results"),
    rebuild: Annotated[
        bool,
        typer.Option(
            "--rebuild", help="Also recompute in a scratch folder and compare the numbers."
        ),
    ] = False,
    cores: Cores = None,
) -> None:
    """Name every changed, missing, extra or stale file. Exits with status 1 if there is one."""
    from lbar.provenance import verify as verifying
    from lbar.provenance.run import open_run

    with open_run(results) as run:
        findings, manifest = verifying.verify(run), run.manifest
        if manifest["software"]["code_sha256"] != resources.code_sha256():
            tell(
                f"Note: these results were made by other code: lbar {manifest['software']['lbar']},"
                f" commit {manifest['software']['commit']}."
            )
        for entry in run.bundle["withheld"] if run.bundle else []:
            tell(f"Note: {entry['name']} is withheld from the bundle, as {entry['because']}.")
        if rebuild:
            from lbar.provenance import rebuild as rebuilding

            differences, skipped = rebuilding.rebuild(
                run, lambda folder, config: snakemake("tables", config, cores, folder=folder)
            )
            findings += differences
            rebuilt = (
                len(manifest["config"]["stocks"])
                + len(manifest["config"]["complexes"])
                - len(skipped)
            )
            print(
                f"Rebuilt {plural(rebuilt, 'assessment')}; {plural(len(differences), 'table')}"
                " differed."
            )
            if skipped:
                print(f"Not rebuilt, for want of their raw data: {', '.join(skipped)}.")
    for finding in findings:
        print(printable(str(finding)))
    if findings:
        print(f"NOT VERIFIED: {plural(len(findings), 'finding')}.")
        raise typer.Exit(FAILED)
    print(
        f"Verified: {plural(len(manifest['outputs']), 'output')} and their inputs match the"
        " manifest."
    )


def diff(a: ResultsFolder, b: ResultsFolder) -> None:
    """Say what changed between two runs, and what that did to each stock's status."""
    from lbar.provenance import diff as comparing
    from lbar.provenance.run import open_run

    with open_run(a) as before, open_run(b) as after:
        print(printable(comparing.diff(before, after)))


def bundle(
    results: Annotated[Path, typer.Argument(help="A results folder.")] = Path("results"),
    output: Annotated[Path, typer.Option("--output", "-o", help="The zip file to write.")] = Path(
        "bundle.zip"
    ),
) -> None:
    """Pack a run for review as an RO-Crate zip. Restricted raw data stay behind."""
    from lbar.provenance.bundle import write_bundle
    from lbar.provenance.run import open_run

    if output.suffix != ".zip" or output.is_dir():
        raise InputError(f"--output {output} must be a file whose name ends in .zip.")
    with open_run(results) as run:
        notes = write_bundle(run, output)
    for entry in notes["withheld"]:
        tell(f"Withheld {entry['name']}, as {entry['because']}.")
    if notes["unrebuildable"]:
        tell(f"A reviewer can verify, but not rebuild: {', '.join(notes['unrebuildable'])}.")
    print(f"Wrote {output}")
