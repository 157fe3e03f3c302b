"""Read tables of sampled fish, which have ages, maturity, sex or weight beside their lengths."""

from lbar.ingest.aged.codes import sex_of
from lbar.ingest.aged.detection import has_ages_or_maturity, is_dated, locate, tables_in
from lbar.ingest.aged.reading import read_aged

__all__ = ["has_ages_or_maturity", "is_dated", "locate", "read_aged", "sex_of", "tables_in"]
