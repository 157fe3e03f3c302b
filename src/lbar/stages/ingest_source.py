"""Stage ingest_source: read a source's files, and list what was worked out about them."""

from lbar.results import Tables
from lbar.stages import Load


def ingest_source(key: str, load: Load, tables: Tables) -> None:
    tables.add_rows("detected", [(key, *row) for row in load([key])[key].detected])
