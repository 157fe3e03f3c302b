"""The commands for a reviewer: `lbar verify`, `lbar diff` and `lbar bundle`."""

from pathlib import Path
from typing import Annotated

import typer

from lbar.cli.project import Cores
from lbar.errors import InputError
from lbar.results.outcome import FAILED, printable, tell

Run = Annotated[Path, typer.Argument(help="A results folder, or a bundle.")]


def verify(
    results: Run = Path("results"),
    rebuild: Annotated[
        bool,
        typer.Option("--rebuild", help="Also make the tables and reports again, and compare."),
    ] = False,
    cores: Cores = None,
) -> None:
    """Name every changed, missing, extra or stale file. Exits with status 1 if there is one."""
    from lbar.audit.statement import audit
    from lbar.audit.stored_run import open_run

    with open_run(results) as run:
        is_verified, lines = audit(run, cores, rebuilds=rebuild)
    for line in lines:
        print(printable(" ".join(line.splitlines())))
    if not is_verified:
        raise typer.Exit(FAILED)


def diff(a: Run, b: Run) -> None:
    """Say what changed between two runs, and what that did to each stock's status."""
    from lbar.audit.diff import describe_differences
    from lbar.audit.stored_run import open_run

    with open_run(a) as before, open_run(b) as after:
        print(printable(describe_differences(before, after)))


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
