"""What turns a stock's Z into a status: its life history, selectivity and target."""

from __future__ import annotations

from dataclasses import dataclass

from lbar.assessment.compute_mean_lengths import MeanLengths
from lbar.assessment.inputs.life_history import Life, resolve_life
from lbar.assessment.inputs.selectivity import ChosenSelectivity, choose_selectivity
from lbar.config.stock import StockSettings
from lbar.messages.notes import Notes
from lbar.models import Fit


@dataclass(frozen=True, eq=False)
class Biology:
    key: str
    life: Life
    selection: ChosenSelectivity
    target_spr: float

    def is_in(self, fit: Fit) -> bool:
        """A fit by areas is of none of its stocks alone."""
        return any(stock.name == self.key for stock in fit.stocks)


def biology_of(key: str, means: MeanLengths, settings: StockSettings, notes: Notes) -> Biology:
    life = resolve_life(settings, means.sample.observed, notes)
    selection = choose_selectivity(
        settings, means.sample.observed.lengths, means.sample.lc, life.history, notes
    )
    return Biology(key, life, selection, settings.status.target_spr)
