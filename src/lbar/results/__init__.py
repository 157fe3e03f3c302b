"""The results folder and its tables. Loads no scientific library until a table is used."""

from lbar.results.columns import NO_STATUS, STUDY_TABLES, TABLES
from lbar.results.layout import STUDY_FOLDER, Layout
from lbar.results.tables import Tables, read_table, write_table

__all__ = [
    "NO_STATUS",
    "STUDY_FOLDER",
    "STUDY_TABLES",
    "TABLES",
    "Layout",
    "Tables",
    "read_table",
    "write_table",
]
