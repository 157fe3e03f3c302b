"""Stage select_lc: screen a stock's rows, withhold the confidential years, and choose Lc.

Lc is the length from which fish count in the mean lengths.
"""

from typing import NamedTuple

from lbar.config.project import Config
from lbar.config.stock import StockSettings
from lbar.core.messages import Notes
from lbar.data.confidentiality import Withholding
from lbar.data.observations import gather
from lbar.data.sample import Sample, sample_of, unit_of
from lbar.results import Tables
from lbar.stages import Load


class ScreenedStock(NamedTuple):
    sample: Sample


def select_lc(
    key: str, config: Config, settings: StockSettings, load: Load, tables: Tables, notes: Notes
) -> ScreenedStock:
    sources = load(config.sources_of(key))
    whole = gather(settings, sources, unit_of(settings, sources), notes)
    observed = Withholding(config.confidentiality, settings, sources).apply(whole, notes)
    sample = sample_of(observed, settings, notes)
    add_sample(sample, settings, tables)
    return ScreenedStock(sample)


def add_sample(sample: Sample, settings: StockSettings, tables: Tables) -> None:
    """Tabulate the screening of the rows, the catch and indices, and the choice of Lc."""
    observed = sample.observed
    tables.add_rows("detected", observed.detected)
    for ledger, rejected in zip(observed.ledgers, observed.rejected, strict=True):
        tables.extend("screening", ledger)
        tables.extend("rejected_rows", rejected)
    series = observed.catch_and_indices
    catch, indices = series.for_sharing()
    tables.extend("catch", catch.rename(columns={"value": "catch"}))
    indices = indices.drop(columns="discards", errors="ignore").assign(
        used=series.is_index_used[indices.index], first=indices["name"] == series.index_name
    )
    tables.extend("indices", indices.rename(columns={"value": "index"}))
    tables.add(
        "lc",
        lc=sample.lc.value,
        rule=sample.lc.rule,
        bin_width=sample.lc.bin_width,
        inclusive=settings.lc.inclusive,
        unit=observed.unit,
        by=settings.means.by,
        sample_size=sample.sample_size,
    )
