"""Stage ingest_source: read a source's files, and tabulate what the reader detected about them.

A source is one or more input files that the config lists under one name.
"""

from lbar.results import Tables
from lbar.stages import Load


def ingest_source(key: str, load: Load, tables: Tables) -> None:
    tables.add_rows("detected", [(key, *row) for row in load([key])[key].detected])
