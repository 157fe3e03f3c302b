"""`lbar means` without the process."""

from lbar.core.messages import Notes
from lbar.data.sample import sample_of, take_means
from lbar.drafting.flags import observe
from lbar.results import Tables
from lbar.results.graph import TABLES_OF
from lbar.stages.select_lc import add_sample


def means_of(path, lc=300, reading=None, **flags):
    """The means as rows of (year, mean, n), and the tables of the ledger and the notes."""
    notes = Notes()
    settings, observed = observe([path], (reading or {}) | flags | {"lc": str(lc)}, notes)
    sample = sample_of(observed, settings, notes)
    means = take_means(sample, settings, notes).to_numpy()
    tables = Tables("select_lc")
    add_sample(sample, settings, tables)
    return means, {name: tables.frame(name) for name in TABLES_OF["select_lc"]} | {"notes": notes}
