"""Commands that read a file and fit nothing."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Annotated

import typer

from lbar.assessment.notes import Notes
from lbar.cli.options import Choosing, Reading, with_groups
from lbar.outcome import printable, tell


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
    from lbar.assessment.compute_mean_lengths import series_means, take_means
    from lbar.assessment.select_lc import choose_sample_size, sample_of
    from lbar.cli.loading import observe, tell_notes

    notes = Notes()
    settings, observed = observe(files, reading, choosing, notes)
    if observed.lengths is None and choosing.lc is None:
        table = series_means(observed, choose_sample_size(observed, settings, notes))
    else:
        sample = sample_of(observed, settings, notes)
        table = take_means(sample, settings, notes)
        tell(f"Lc is {sample.lc.value:g} ({sample.lc.rule.replace('_', ' ')}).")
    tell_notes(notes, observed)
    table.to_csv(sys.stdout, index=False, float_format="%.12g", lineterminator="\n")
