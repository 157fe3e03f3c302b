"""`lbar means` without the process."""

from lbar.assessment.compute_mean_lengths import take_means
from lbar.assessment.select_lc import sample_of
from lbar.cli.loading import observe
from lbar.cli.options import Choosing, ReadingFlags
from lbar.messages.notes import Notes
from lbar.results.tabulate.data import of_sample


def means_of(path, lc=300, reading=None, **choosing):
    """The means as rows of (year, mean, n), and the tables of the ledger and the notes."""
    notes = Notes()
    settings, observed = observe(
        [path], reading or ReadingFlags(), Choosing(lc=str(lc), **choosing), notes
    )
    sample = sample_of(observed, settings, notes)
    means = take_means(sample, settings, notes).to_numpy()
    return means, of_sample(sample, settings).frames() | {"notes": notes}
