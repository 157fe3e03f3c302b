"""Declare the commands that work on files of lengths and yearly series, with no project.

Each command does its heavy imports inside its function, so that `lbar --help` is quick.
"""
# ruff: noqa: B008

import sys
from pathlib import Path
from typing import Any

from lbar.cli.options import (
    ComplexFlags,
    FitFlags,
    LifeFlags,
    ReadingFlags,
    SearchFlags,
    StockFlags,
    argument,
    with_flags,
)
from lbar.core.messages import Notes
from lbar.errors import InputError
from lbar.results.outcome import printable, tell

_SERIES_COLUMNS = ["year", "gear", "name", "catch", "catch_cv", "index", "index_cv", "unit", "kind"]


@with_flags(ReadingFlags)
def inspect(file: Path = argument("Any table that lbar reads."), **flags: Any) -> None:
    """Show what is in a file, what can be assessed, and a config block to paste."""
    from lbar.drafting.flags import files_of, reading_of
    from lbar.drafting.overview import describe_file

    source = files_of([file], reading_of(flags), flags)[0].read()
    print(printable(describe_file(source)))


@with_flags(StockFlags, ReadingFlags)
def means(files: list[Path] = argument("Lengths, in any layout."), **flags: Any) -> None:
    """Print year,mean_length,n as CSV, in the file's unit."""
    from lbar.data.sample import choose_sample_size, means_of_series, sample_of, take_means
    from lbar.drafting.flags import observe, tell_notes

    notes = Notes()
    settings, observed = observe(files, flags, notes)
    if observed.lengths is None and not flags["lc"]:
        table = means_of_series(observed.series, choose_sample_size(observed, settings, notes))
    else:
        sample = sample_of(observed, settings, notes)
        table = take_means(sample, settings, notes)
        tell(f"Lc is {sample.lc.value:g} ({sample.lc.rule.replace('_', ' ')}).")
    tell_notes(notes, observed)
    table.to_csv(sys.stdout, index=False, float_format="%.12g", lineterminator="\n")


@with_flags(StockFlags, ReadingFlags)
def series(
    files: list[Path] = argument("Catch and indices, and any lengths."), **flags: Any
) -> None:
    """Print the catch by gear and the index that would be used, as CSV."""
    import pandas as pd

    from lbar.data.observations import gather_series_alone
    from lbar.drafting.flags import read_files, tell_notes
    from lbar.drafting.overview import describe_series
    from lbar.results.tables import as_csv

    notes = Notes()
    observed = gather_series_alone(*read_files(files, flags, for_series=True), notes)
    if doubt := observed.doubts.get("catch"):
        notes.add(doubt, is_warning=True)
    tell_notes(notes, observed)
    tables = observed.catch_and_indices
    by_role = {"catch": tables.catch, "index": tables.index}
    description = describe_series(tables)
    if not description:
        raise InputError.of("no_catch_or_index")
    tell(description)
    # These columns make a CSV that lbar can read back as a file of catch and indices.
    parts = [
        table.rename(columns={"value": role, "cv": f"{role}_cv"})
        for role, table in by_role.items()
        if len(table)
    ]
    print(as_csv(pd.concat(parts or [tables.catch]).reindex(columns=_SERIES_COLUMNS)), end="")


@with_flags(LifeFlags, FitFlags, SearchFlags, StockFlags, ReadingFlags)
def fit(
    files: list[Path] = argument(
        "Lengths or mean lengths, then any files of index, effort or catch."
    ),
    **flags: Any,
) -> None:
    """Estimate Z for one stock, and with integrated or lbspr its SPR too.

    Lengths are in the file's unit. By default a catch is by weight, and an index is by numbers for
    mlcr and by weight for integrated. Without --change-points, exits with status 3 if the selected
    fit fails a check.
    """
    from lbar.cli.fit import fit_one_stock

    fit_one_stock(files, flags)


@with_flags(ComplexFlags, SearchFlags, ReadingFlags)
def fit_complex(
    files: list[Path] = argument("A file for each stock, or one R file with several."), **flags: Any
) -> None:
    """Estimate Z for several stocks that are caught together."""
    from lbar.cli.fit import fit_several_stocks

    fit_several_stocks(files, flags)
