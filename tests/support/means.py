"""`lbar means` without the process."""

from lbar.core.messages import Notes
from lbar.data.sample import sample_of, take_means
from lbar.drafting.loading import observe
from lbar.drafting.options import Choosing, ReadingFlags
from lbar.results import Tables
from lbar.stages.select_lc import add_sample


def means_of(path, lc=300, reading=None, **choosing):
    """The means as rows of (year, mean, n), and the tables of the ledger and the notes."""
    notes = Notes()
    settings, observed = observe(
        [path], reading or ReadingFlags(), Choosing(lc=str(lc), **choosing), notes
    )
    sample = sample_of(observed, settings, notes)
    means = take_means(sample, settings, notes).to_numpy()
    tables = Tables("select_lc")
    add_sample(sample, settings, tables)
    return means, tables.frames() | {"notes": notes}
