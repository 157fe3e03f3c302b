"""What a table of sampled fish has beyond its lengths, which `layouts.records` reads."""

from lbar.ingest.aged.detection import has_ages_or_maturity, is_dated, locate, tables_in
from lbar.ingest.aged.reading import read_aged
from lbar.ingest.aged.sex_and_maturity import sex_of

__all__ = ["has_ages_or_maturity", "is_dated", "locate", "read_aged", "sex_of", "tables_in"]
