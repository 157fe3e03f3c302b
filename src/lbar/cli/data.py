"""`lbar inspect`, `lbar means` and `lbar series` read files, and fit nothing."""
# ruff: noqa: B008

import sys
from pathlib import Path
from typing import Any

from lbar.cli.options import ReadingFlags, StockFlags, argument, with_flags
from lbar.core.messages import Notes
from lbar.errors import InputError
from lbar.results.outcome import printable, tell

_SERIES_COLUMNS = ["year", "gear", "name", "catch", "catch_cv", "index", "index_cv", "unit", "kind"]


@with_flags(ReadingFlags)
def inspect(file: Path = argument("Any table that lbar reads."), **flags: Any) -> None:
    """Show what is in a file, what can be assessed, and a config block to paste."""
    from lbar.drafting.flags import files_of, read_unless_aged, reading_of
    from lbar.drafting.overview import describe_file

    source = read_unless_aged(files_of([file], reading_of(flags), flags)[0])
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
    from lbar.drafting.flags import pairs, read_files, tell_notes
    from lbar.drafting.overview import describe_series
    from lbar.ingest.roles import mapping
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
        mapped = dict(pairs(flags, "column"))
        ways = "; ".join(mapping(role, "NAME") for role in by_role if role not in mapped)
        advice = f" Name a column: {ways}." if ways else ""
        raise InputError(f"No catch and no index were found.{advice}")
    tell(description)
    # This is a shape that lbar reads.
    parts = [
        table.rename(columns={"value": role, "cv": f"{role}_cv"})
        for role, table in by_role.items()
        if len(table)
    ]
    print(as_csv(pd.concat(parts or [tables.catch]).reindex(columns=_SERIES_COLUMNS)), end="")
