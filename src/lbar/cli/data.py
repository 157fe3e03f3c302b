"""Commands that read a file and fit nothing."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Annotated

import typer

from lbar.cli.options import Choosing, Reading, with_groups
from lbar.outcome import printable, tell
from lbar.results import Tables


@with_groups
def inspect(
    file: Annotated[Path, typer.Argument(help="Any table that lbar reads.")], reading: Reading
) -> None:
    """Show what is in a file, what can be assessed, and a config block to paste."""
    from lbar.cli.inspection import describe
    from lbar.cli.loading import reading_of
    from lbar.ingest.reading import read_source

    options = reading_of(reading)
    print(printable(describe(file, options, read_source({str(file): file}, options))))


@with_groups
def means(
    files: Annotated[list[Path], typer.Argument(help="Lengths, in any layout.")],
    choosing: Choosing,
    reading: Reading,
) -> None:
    """Print year,mean_length,n as CSV, in the file's unit."""
    from lbar.cli.loading import observe, tell_notes
    from lbar.steps.preparing.means import series_means, take_means

    tables = Tables()
    settings, observed = observe(files, reading, choosing, tables)
    if observed.lengths is None and choosing.lc is None:
        table = series_means(observed, settings, tables)[0]
    else:
        found = take_means(observed, settings, observed.constants.get("linf"), tables)
        table = found.table
        tell(f"Lc is {found.lc.value:g} ({found.lc.rule.replace('_', ' ')}).")
    tell_notes(tables)
    table.to_csv(sys.stdout, index=False, float_format="%.12g", lineterminator="\n")
