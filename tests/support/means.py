"""`lbar means` without the process."""

from lbar.cli.loading import observe
from lbar.cli.options import Choosing, Reading
from lbar.results import Tables
from lbar.steps.preparing.means import take_means


def means_of(path, lc=300, reading=None, **choosing):
    """The means as rows of (year, mean, n), and the tables with the ledger and notes."""
    tables = Tables()
    settings, observed = observe(
        [path], reading or Reading(), Choosing(lc=str(lc), **choosing), tables
    )
    return take_means(observed, settings, None, tables).table.to_numpy(), tables
