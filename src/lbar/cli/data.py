"""Commands that read a file and fit nothing."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Annotated

import typer

from lbar.cli.options import Choosing, ReadingFlags, pairs, with_groups
from lbar.messages.notes import Notes
from lbar.outcome import printable, tell


@with_groups
def inspect(
    file: Annotated[Path, typer.Argument(help="Any table that lbar reads.")], reading: ReadingFlags
) -> None:
    """Show what is in a file, what can be assessed, and a config block to paste."""
    from lbar.cli.assigning import readings_for
    from lbar.cli.inspection import describe
    from lbar.cli.loading import reading_of, refuse_aged
    from lbar.ingest.reading import read_source

    options = readings_for([file], reading_of(reading), pairs(reading.gear, "--gear"))[file]
    source = refuse_aged(file, read_source({str(file): file}, options))
    print(printable(describe(file, options, source)))


@with_groups
def means(
    files: Annotated[list[Path], typer.Argument(help="Lengths, in any layout.")],
    choosing: Choosing,
    reading: ReadingFlags,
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


@with_groups
def series(
    files: Annotated[list[Path], typer.Argument(help="Catch and indices, and any lengths.")],
    choosing: Choosing,
    reading: ReadingFlags,
) -> None:
    """Print the catch by gear and the index that would be used, as CSV."""
    from lbar.assessment.inputs.observations import gather_series_alone
    from lbar.cli.loading import read_files, tell_notes
    from lbar.cli.series import describe_series, series_table
    from lbar.results.tables import as_csv

    settings, sources = read_files(files, reading, choosing, for_series=True)
    observed = gather_series_alone(settings, sources, notes := Notes())
    if "catch" in observed.doubts:
        notes.add(observed.doubts["catch"], is_warning=True)
    tell_notes(notes, observed)
    table = series_table(observed.catch_and_indices, mapped=reading.column or [])
    tell(describe_series(observed.catch_and_indices))
    sys.stdout.write(as_csv(table))
